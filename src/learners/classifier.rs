//! `train --method passive-aggressive`: rules give each example's `$feature(F)` and `$label`.

use super::margin::{Classifier, Form, Sample, SupportVectors};
use crate::base::error::{Diagnostic, Result};
use crate::base::random::Random;
use crate::data::facts::Facts;
use crate::data::model::Model;
use crate::data::results::{Answer, Outcome};
use crate::data::term::Term;
use crate::plan::monitor::Cancel;
use crate::prepared::Job;
use crate::prepared::tables::{Numbering, rewritten};
use crate::train::Training;
use crate::train::passes::Learner;

const WRITTEN: &[(&str, usize)] = &[("$bias", 0), ("$weight", 1), ("$degree", 0), ("$alpha", 1), ("$support", 2)];

pub struct Classifying {
    start: Model,
    features: Vec<Term>,
    training: Vec<Sample>,
    held_out: Vec<Sample>,
    classifier: Classifier,
    average: Option<Average>,
    aggressiveness: f64,
    random: Random,
    cancel: Cancel,
    /// The mean loss that the last pass suffered.
    loss: f64,
}

/// The mean of the classifiers so far, and the empty form that it is built in after each pass.
struct Average {
    mean: Classifier,
    empty: Form,
}

impl Classifying {
    pub fn new(job: &Job, options: &Training) -> Result<Classifying> {
        let start = job.starting_model(WRITTEN, "std:classifier")?;
        let mut features = Numbering::default();
        if WRITTEN.iter().any(|(name, _)| start.rows(name).next().is_some()) {
            let error = Diagnostic::error(
                "passive-aggressive learning starts from zero, and the model has a classifier already",
            );
            return Err(error.help("train on all the examples at once").into());
        }
        let mut read = |examples| -> Result<Vec<Sample>> {
            let outcomes = job.read_each(examples, &start, &["$label", "$feature(F)"])?;
            outcomes.map(|outcome| sample(&outcome?, &mut features, options.degree.unwrap_or(1))).collect()
        };
        let training = read((job.examples, true))?;
        check_labels(&training)?;
        let held_out = job.held_out.map_or(Ok(Vec::new()), |examples| read((Some(examples), false)))?;
        let features = features.into_terms();
        let form = match options.degree {
            Some(degree) => Form::Kernel(SupportVectors::new(degree, training.len(), features.len(), !job.is_naive)),
            None => Form::Linear(vec![0.0; features.len()]),
        };
        let average = options.average.then(|| Average { mean: Classifier::new(form.clone()), empty: form.clone() });
        let classifier = Classifier::new(form);
        let random = Random::new(options.seed, 0);
        let aggressiveness = options.aggressiveness;
        let cancel = job.cancel.cloned().unwrap_or_default();
        Ok(Classifying {
            start,
            features,
            training,
            held_out,
            classifier,
            average,
            aggressiveness,
            random,
            cancel,
            loss: 1.0,
        })
    }
}

/// The first answer is the label, and the others are the features.
fn sample(outcome: &Outcome<Answer>, numbering: &mut Numbering, degree: u32) -> Result<Sample> {
    let refuse = |message: String| Diagnostic::error(message).at(outcome.facts.place().cloned());
    let Some((Answer { value: Some(label), .. }, answers)) = outcome.results.split_first() else {
        return Err(refuse("the example has no label".into()).help("give --negative FILE, or define `label`").into());
    };
    let Some(sign) = label.to_f64().filter(|x| [1.0, 0.0, -1.0].contains(x)) else {
        return Err(refuse(format!("the example's label is {label}")).help("use true or 1, and false, 0 or -1").into());
    };
    let mut sample = Sample { features: Vec::with_capacity(answers.len()), label: if sign > 0.0 { 1.0 } else { -1.0 } };
    for Answer { item, value } in answers {
        let Some(x) = value.as_ref().and_then(Term::to_f64).filter(|x| x.is_finite()) else {
            return Err(refuse(format!("the feature {} is not a finite number", item.args[0])).into());
        };
        sample.features.extend((x != 0.0).then(|| (numbering.number(&item.args[0]), x)));
    }
    sample.features.sort_unstable_by_key(|&(feature, _)| feature);
    if !sample.norm(degree).is_finite() {
        return Err(refuse("the example's kernel with itself overflows".into())
            .help("scale the features down, or lower --degree")
            .into());
    }
    Ok(sample)
}

fn check_labels(samples: &[Sample]) -> Result<()> {
    let Some(first) = samples.first() else {
        return Err(Diagnostic::error("there are no examples to train on").into());
    };
    if samples.iter().any(|sample| sample.label != first.label) {
        return Ok(());
    }
    let class = if first.label > 0.0 { "positive" } else { "negative" };
    Err(Diagnostic::error(format!("every example is {class}"))
        .help("a classifier needs examples of both classes")
        .into())
}

impl Learner for Classifying {
    fn objective(&self) -> f64 {
        self.loss
    }

    fn held_out(&mut self) -> Option<f64> {
        let classifier = self.average.as_mut().map_or(&mut self.classifier, |average| &mut average.mean);
        let total: f64 = self.held_out.iter().map(|x| classifier.loss(&self.training, x)).sum();
        (!self.held_out.is_empty()).then(|| total / self.held_out.len() as f64)
    }

    fn pass(&mut self) -> Result<()> {
        let mut order: Vec<usize> = (0..self.training.len()).collect();
        self.random.shuffle(&mut order);
        let mut total = 0.0;
        for &at in &order {
            self.cancel.check()?;
            total += self.classifier.learn(&self.training, at, self.aggressiveness);
        }
        self.loss = total / order.len() as f64;
        if let Some(average) = &mut self.average {
            average.mean = self.classifier.averaged(&self.training, average.empty.clone());
        }
        if self.loss.is_finite() {
            Ok(())
        } else {
            Err(Diagnostic::error("a margin overflows").help("scale the features down").into())
        }
    }

    fn model(&self) -> Model {
        let mut facts = Facts::new();
        let classifier = self.average.as_ref().map_or(&self.classifier, |average| &average.mean);
        facts.add("$bias", [], classifier.bias);
        match &classifier.form {
            Form::Linear(weights) => {
                for (feature, &weight) in self.features.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
                    facts.add("$weight", [feature.clone()], weight);
                }
            }
            Form::Kernel(vectors) => {
                facts.add("$degree", [], i64::from(vectors.degree));
                let mut rows = Vec::new();
                for (&example, &alpha) in vectors.examples.iter().zip(&vectors.alphas) {
                    facts.add("$alpha", [Term::Int(example as i64)], alpha);
                    rows.extend(self.training[example].features.iter().map(|&(feature, x)| (feature, example, x)));
                }
                // Scoring reads the rows of one feature together.
                rows.sort_unstable_by_key(|&(feature, example, _)| (feature, example));
                for (feature, example, x) in rows {
                    facts.add("$support", [self.features[feature as usize].clone(), Term::Int(example as i64)], x);
                }
            }
        }
        rewritten(&self.start, WRITTEN, facts)
    }
}
