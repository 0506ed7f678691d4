//! Training on a corpus in shards: one machine's part of the objective, and the driver's view of their sum.

use std::ops::ControlFlow;

use super::recorded::check_count;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Examples, Facts, Signature};
use crate::prepared::Job;
use crate::prepared::objective::{At, Passes, Tables, Trainee};
use crate::prepared::recording::Recording;
use crate::train::objective::Sum;
use crate::train::{Iteration, Objective, Trained, Training};

/// The recorded examples of one part of a corpus. As a [`Sum`], it gives their objective for any weights.
pub struct Shard<'a>(Trainee<'a, Recording<'a>>);

impl<'a> Job<'a> {
    /// Records this job's examples, as one of the [`shards`](crate::job::shards) to train on with these options.
    pub fn shard(&self, options: &Training) -> Result<Shard<'a>> {
        self.check_summable(options)?;
        Recording::of_part(Job { held_out: None, ..*self }, options).map(|trainee| Shard(trainee.without_prior()))
    }

    /// As [`train`](Job::train), with the objective and its gradient from `sum`. This job's examples are not read,
    /// so the contributions of the [`shards`](crate::job::shards) must be [`merged`](Job::merged). Held-out examples
    /// are evaluated here.
    pub fn train_with(
        &self,
        sum: &mut dyn Sum,
        options: &Training,
        observer: &mut dyn FnMut(&Iteration) -> ControlFlow<()>,
    ) -> Result<Trained> {
        self.check_summable(options)?;
        if sum.examples() == 0 {
            return Err(Diagnostic::error("no shard has an example whose objective has a value").into());
        }
        let elsewhere = Elsewhere(self.given().examples);
        let nothing = Default::default();
        let job = Job { examples: Some(&elsewhere), merged: self.merged.or(Some(&nothing)), ..*self };
        Recording::of_part(job, options)?.map(|local| Summed { local, sum }).train(options, observer)
    }

    fn check_summable(&self, options: &Training) -> Result<()> {
        let analysis = self.scope().finish();
        if analysis.objective.is_some_and(|(objective, _)| analysis.samples(&[objective])) {
            return Err(Diagnostic::error("an objective with a sampled item cannot be trained on shards").into());
        }
        if options.extend {
            let error = Diagnostic::error("a model cannot be extended on shards");
            return Err(error.help("extend it on one machine with 0 iterations, and start from that").into());
        }
        options.validate()
    }
}

impl Shard<'_> {
    /// The warning about examples that are left out because their objective has no value, if there are any.
    pub fn warning(&self) -> Option<Diagnostic> {
        self.0.passes.warnings().pop()
    }
}

impl Sum for Shard<'_> {
    fn examples(&self) -> usize {
        self.0.examples()
    }

    fn sum(&mut self, weights: &[f64], batch: Option<&[usize]>, gradient: Option<&mut [f64]>) -> Result<f64> {
        check_count("weights", weights.len(), self.0.parameters().start.len())?;
        check_count("derivatives", gradient.as_ref().map_or(weights.len(), |gradient| gradient.len()), weights.len())?;
        if let Some(beyond) = batch.into_iter().flatten().find(|&&at| at >= self.examples()) {
            return Err(Diagnostic::error(format!("the shard has no example {beyond}")).into());
        }
        self.0.evaluate(weights, batch, gradient)
    }

    fn fault(&self) -> Option<Diagnostic> {
        self.0.passes.fault()
    }
}

/// Examples of which only the predicates are known.
struct Elsewhere(Vec<Signature>);

impl Examples for Elsewhere {
    fn signatures(&self) -> Vec<Signature> {
        self.0.clone()
    }

    fn read(&self) -> Result<Box<dyn Iterator<Item = Result<Facts>> + Send + '_>> {
        Ok(Box::new(std::iter::empty()))
    }
}

/// The shards' sum, with the held-out examples of a recording that has no others.
struct Summed<'a, 's> {
    local: Recording<'a>,
    sum: &'s mut dyn Sum,
}

impl Passes for Summed<'_, '_> {
    fn examples(&self, corpus: usize) -> Option<usize> {
        if corpus == 0 { Some(self.sum.examples()) } else { self.local.examples(corpus) }
    }

    fn sum(&mut self, tables: &mut Tables, corpus: usize, at: At) -> Result<f64> {
        if corpus == 0 { self.sum.sum(at.weights, at.batch, at.gradient) } else { self.local.sum(tables, corpus, at) }
    }

    fn fault(&self) -> Option<Diagnostic> {
        self.sum.fault().or_else(|| self.local.fault())
    }

    fn warnings(&self) -> Vec<Diagnostic> {
        self.local.warnings()
    }
}
