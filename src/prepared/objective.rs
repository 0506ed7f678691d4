//! A program's parameters and objective, as the drivers see them.

use std::ops::ControlFlow;

use super::Job;
use super::corpus::{Collected, groups};
use super::impossible::Screen;
use super::prior::Prior;
use crate::analysis::Analysis;
use crate::analysis::rules::PredId;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Relation;
use crate::data::model::{Model, Role};
use crate::data::term::{Item, Term};
use crate::train::{self, FREE, Iteration, Method, Objective, Parameters, Trained, Training};

/// A way to sum the objective over examples. Corpus 0 is for training, and corpus 1 is held out.
pub(crate) trait Passes {
    /// How many examples of a corpus have an objective, if there is such a corpus.
    fn examples(&self, corpus: usize) -> Option<usize>;

    /// As [`Objective::evaluate`]. It may write the weights into their `tables`.
    fn sum(&mut self, tables: &mut Tables, corpus: usize, at: At) -> Result<f64>;

    /// After a sum that was not finite: which example or item is at fault.
    fn fault(&self) -> Option<Diagnostic>;

    fn warnings(&self) -> Vec<Diagnostic>;
}

/// Where a pass is made, and what it gives besides the sum.
pub(crate) struct At<'w> {
    pub weights: &'w [f64],
    pub batch: Option<&'w [usize]>,
    pub gradient: Option<&'w mut [f64]>,
}

/// What a model will hold, in the order of the declarations, and what the rules show about training it.
pub(crate) struct Tables<'a>(pub Vec<Collected<'a>>, Remarks, Option<Prior<'a>>);

#[derive(Default)]
struct Remarks {
    ignored_reward: Option<Diagnostic>,
    unlike_a_likelihood: Option<Diagnostic>,
    /// The products that keep sums from `viterbi-em`.
    hidden_sums: Vec<Diagnostic>,
}

impl<'a> Job<'a> {
    /// Gets every saved predicate, cuts its rules, and traces it if it is trained. The `roots` are needed too.
    pub(crate) fn saved_tables(&self, analysis: &mut Analysis, roots: &[PredId]) -> Result<Tables<'a>> {
        let saved: Vec<PredId> = analysis.saved.iter().map(|saved| saved.pred).collect();
        let roots = [&saved, roots, analysis.prior.as_slice()].concat();
        let mut tables = Tables(self.collect(analysis, &roots, true)?, Remarks::default(), None);
        tables.0.sort_by_key(|table| saved.iter().position(|&pred| pred == table.saved.pred));
        for pred in tables.preds() {
            analysis.rules[pred].traced = true;
        }
        if let Some((objective, _)) = analysis.objective {
            tables.1 = Remarks {
                ignored_reward: analysis.ignored_reward(objective),
                unlike_a_likelihood: analysis.unlike_a_likelihood(objective, &Vec::from_iter(tables.preds())),
                hidden_sums: analysis.hidden_sums_in_objective(objective),
            };
            tables.2 = Prior::new(self, analysis, &tables)?;
        }
        Ok(tables)
    }
}

fn is_trained(table: &Collected) -> bool {
    table.saved.role != Role::Corpus
}

/// Takes a table's values from the front of the weights, if it is trained.
fn values(table: &Collected, weights: &mut &[f64]) -> Option<Vec<Term>> {
    let own = is_trained(table).then(|| weights.split_off(..table.relation.values.len()))??;
    Some(own.iter().map(|&weight| weight.into()).collect())
}

impl Tables<'_> {
    fn trained(&self) -> impl Iterator<Item = &Collected<'_>> {
        self.0.iter().filter(|table| is_trained(table))
    }

    /// The predicates that are trained.
    pub fn preds(&self) -> impl Iterator<Item = PredId> {
        self.trained().map(|table| table.saved.pred)
    }

    pub fn set(&mut self, mut weights: &[f64]) {
        for table in &mut self.0 {
            values(table, &mut weights).into_iter().for_each(|values| table.relation.to_mut().values = values);
        }
    }

    fn parameters(&self) -> Parameters {
        let mut all = Parameters::default();
        for table in self.trained() {
            match &table.raw {
                Some(raw) => all.start.extend(raw),
                None => all.start.extend(table.relation.values.iter().map(|value| value.to_f64().unwrap_or(f64::NAN))),
            }
            if let Role::Distribution(given) = &table.saved.role {
                let (groups, count) = groups(&table.relation, given);
                all.groups.extend(groups.into_iter().map(|group| group + all.group_count as u32));
                all.group_count += count;
            }
            all.groups.resize(all.start.len(), FREE);
        }
        all
    }
}

pub(crate) struct Trainee<'a, P> {
    tables: Tables<'a>,
    parameters: Parameters,
    maximizes: bool,
    pub passes: P,
    prior: Option<Prior<'a>>,
    /// Whether it was the prior that made the last evaluation not finite.
    is_prior_at_fault: bool,
    training: Screen,
    held_out: Screen,
    /// Whether the next evaluation is the first of a run of training, which leaves impossible examples out.
    is_starting: bool,
    /// Whether every held-out example has turned out impossible. All weights then tie on them.
    is_held_out_lost: bool,
    /// Why the held-out objective is still not finite, if it has been so.
    held_out_fault: Option<Diagnostic>,
}

impl<'a, P: Passes> Trainee<'a, P> {
    pub fn new(mut tables: Tables<'a>, maximizes: bool, passes: P) -> Self {
        Trainee {
            prior: tables.2.take(),
            is_prior_at_fault: false,
            parameters: tables.parameters(),
            tables,
            maximizes,
            passes,
            training: Screen::new(0),
            held_out: Screen::new(1),
            is_starting: false,
            is_held_out_lost: false,
            held_out_fault: None,
        }
    }

    /// The same parameters, under other passes.
    pub fn map<Q: Passes>(self, change: impl FnOnce(P) -> Q) -> Trainee<'a, Q> {
        Trainee { prior: self.prior, ..Trainee::new(self.tables, self.maximizes, change(self.passes)) }
    }

    /// The examples' part of the objective alone, as for one shard of a corpus.
    pub fn without_prior(self) -> Self {
        Trainee { prior: None, ..self }
    }

    /// Adds the prior to the objective of so many examples. A minibatch, or a held-out corpus, bears its share.
    fn with_prior(
        &mut self,
        value: f64,
        examples: usize,
        weights: &[f64],
        gradient: Option<&mut [f64]>,
    ) -> Result<f64> {
        let share = examples as f64 / self.examples().max(1) as f64;
        let Some(prior) = self.prior.as_mut().filter(|_| value.is_finite()) else { return Ok(value) };
        let prior = prior.add(&mut self.tables, weights, if self.maximizes { share } else { -share }, gradient)?;
        self.is_prior_at_fault = !prior.is_finite();
        Ok(value + prior)
    }

    /// The objective summed over some examples.
    fn sum(&mut self, weights: &[f64], batch: Option<&[usize]>, mut gradient: Option<&mut [f64]>) -> Result<f64> {
        let at = At { weights, batch, gradient: gradient.as_deref_mut() };
        let value = self.training.sum(&mut self.passes, &mut self.tables, at)?;
        if !std::mem::take(&mut self.is_starting) || value != self.worst() {
            return Ok(value);
        }
        self.training.narrow(&mut self.passes, &mut self.tables, weights, value)?;
        self.sum(weights, batch, gradient)
    }

    /// The objective of an impossible example.
    fn worst(&self) -> f64 {
        if self.maximizes { f64::NEG_INFINITY } else { f64::INFINITY }
    }

    fn warnings(&self, method: Method) -> Vec<Diagnostic> {
        let unseen = if method.follows_gradients() {
            "it may have a label or a word that training never saw"
        } else {
            "--smoothing keeps some probability for what training never saw"
        };
        let mut warnings = self.passes.warnings();
        warnings.extend(self.training.warning("example", "a weight that it needs may start at zero"));
        warnings.extend(self.held_out.warning("held-out example", unseen));
        warnings.extend(self.held_out_fault.clone().map(|fault| {
            let message =
                format!("the held-out objective is not finite, and cannot choose the weights: {}", fault.message);
            Diagnostic::warning(message).at(fault.place).help(unseen)
        }));
        warnings.extend(self.tables.1.ignored_reward.clone().filter(|_| method != Method::Count));
        warnings.extend(self.tables.1.hidden_sums.iter().filter(|_| method == Method::ViterbiEm).cloned());
        warnings
    }

    pub fn train(
        mut self,
        options: &Training,
        observer: &mut dyn FnMut(&Iteration) -> ControlFlow<()>,
    ) -> Result<Trained> {
        // Counting has already taken in every example.
        self.is_starting = options.method != Method::Count;
        let mut trained = train::train(&mut self, options, observer)?;
        trained.warnings.splice(..0, self.warnings(options.method));
        Ok(trained)
    }
}

impl<P: Passes> Objective for Trainee<'_, P> {
    fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    fn maximizes(&self) -> bool {
        self.maximizes
    }

    fn examples(&self) -> usize {
        self.training.examples(&self.passes).unwrap_or(0)
    }

    fn evaluate(&mut self, weights: &[f64], batch: Option<&[usize]>, mut gradient: Option<&mut [f64]>) -> Result<f64> {
        self.is_prior_at_fault = false;
        let value = self.sum(weights, batch, gradient.as_deref_mut())?;
        let examples = batch.map_or(self.examples(), <[usize]>::len);
        self.with_prior(value, examples, weights, gradient)
    }

    fn fault(&self) -> Diagnostic {
        let of_prior = self.prior.as_ref().filter(|_| self.is_prior_at_fault).and_then(Prior::fault);
        of_prior.or_else(|| self.passes.fault()).unwrap_or_else(|| Diagnostic::error("the objective is not finite"))
    }

    fn held_out(&mut self, weights: &[f64]) -> Result<Option<f64>> {
        if self.passes.examples(1).is_none() {
            return Ok(None);
        }
        if self.is_held_out_lost {
            return Ok(Some(self.worst()));
        }
        self.is_prior_at_fault = false;
        let at = || At { weights, batch: None, gradient: None };
        let mut value = self.held_out.sum(&mut self.passes, &mut self.tables, at())?;
        if value == self.worst() {
            self.is_held_out_lost = !self.held_out.narrow(&mut self.passes, &mut self.tables, weights, value)?;
            value = self.held_out.sum(&mut self.passes, &mut self.tables, at())?;
        }
        let value = self.with_prior(value, self.held_out_examples(), weights, None)?;
        if !value.is_finite() {
            self.held_out_fault = Some(self.fault());
        }
        Ok(Some(value))
    }

    fn held_out_examples(&self) -> usize {
        if self.is_held_out_lost { 0 } else { self.held_out.examples(&self.passes).unwrap_or(0) }
    }

    fn unlike_a_likelihood(&self) -> Option<Diagnostic> {
        self.tables.1.unlike_a_likelihood.clone()
    }

    fn name(&self, weight: usize) -> Item {
        let relations = self.tables.trained().map(|table| &table.relation);
        let found = relations.flat_map(|own| (0..own.values.len()).map(move |row| (own, row))).nth(weight);
        found
            .map_or_else(|| Item::new("weight", []), |(own, row)| Item::new(&own.signature.name, own.row(row).to_vec()))
    }

    fn model(&self, mut weights: &[f64]) -> Model {
        let table = |table: &Collected| {
            let Relation { signature, args, values: own, .. } = &*table.relation;
            let values = values(table, &mut weights).unwrap_or_else(|| own.clone());
            (table.saved.role.clone(), Relation { args: args.clone(), values, ..Relation::new(signature.clone()) })
        };
        Model::of_tables(self.tables.0.iter().map(table).collect())
    }
}
