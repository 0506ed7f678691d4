//! A program with its data and its settings.

use std::num::NonZeroUsize;

use super::contributions::Contributions;
use super::program::Program;
use super::reuse::Memo;
use crate::analysis::{Given, Scope};
use crate::data::facts::{Examples, Facts, Signature};
use crate::data::model::Model;
use crate::plan::monitor::{Cancel, Profile, Warnings};

/// A program with its data. Each question runs on the current rayon pool, and its answer is the
/// same for any number of threads.
#[derive(Clone, Copy)]
#[must_use]
pub struct Job<'a> {
    pub(crate) program: &'a Program,
    pub(crate) facts: &'a Facts,
    pub(crate) examples: Option<&'a dyn Examples>,
    pub(crate) held_out: Option<&'a dyn Examples>,
    pub(crate) model: Option<&'a Model>,
    pub(crate) merged: Option<&'a Contributions>,
    pub(crate) is_naive: bool,
    pub(crate) max_items: Option<usize>,
    pub(crate) cancel: Option<&'a Cancel>,
    pub(crate) profile: Option<&'a Profile>,
    pub(crate) warnings: Option<&'a Warnings>,
    pub(crate) sweeps: Option<NonZeroUsize>,
    /// It is there if a [`Bound`](crate::Bound) asks the question.
    pub(crate) memo: Option<&'a Memo>,
}

impl Program {
    /// Starts a job with the facts that all its examples share.
    pub fn with<'a>(&'a self, facts: &'a Facts) -> Job<'a> {
        Job {
            program: self,
            facts,
            examples: None,
            held_out: None,
            model: None,
            merged: None,
            is_naive: false,
            max_items: None,
            cancel: None,
            profile: None,
            warnings: None,
            sweeps: None,
            memo: None,
        }
    }
}

impl<'a> Job<'a> {
    /// Runs once for each example.
    pub fn examples(self, examples: &'a dyn Examples) -> Self {
        Job { examples: Some(examples), ..self }
    }

    /// Gives training a second corpus, on which it reports the objective.
    pub fn held_out(self, examples: &'a dyn Examples) -> Self {
        Job { held_out: Some(examples), ..self }
    }

    /// Takes parameters and corpus-level items from a model, instead of from their rules.
    pub fn model(self, model: &'a Model) -> Self {
        Job { model: Some(model), ..self }
    }

    /// Turns off folding, blocks and the reordering of joins. That changes no answer.
    pub fn naive(self, naive: bool) -> Self {
        Job { is_naive: naive, ..self }
    }

    /// Fails once a chart has more derived items than this. The default follows from the machine's memory.
    pub fn max_items(self, limit: usize) -> Self {
        Job { max_items: Some(limit), ..self }
    }

    /// Lets another thread stop the work.
    pub fn cancel(self, cancel: &'a Cancel) -> Self {
        Job { cancel: Some(cancel), ..self }
    }

    /// Adds the cost of each rule to `profile`. Measuring slows the joins down.
    pub fn profile(self, profile: &'a Profile) -> Self {
        Job { profile: Some(profile), ..self }
    }

    /// Reports what is worth knowing while the work goes on, such as a loss of precision.
    pub fn warnings(self, warnings: &'a Warnings) -> Self {
        Job { warnings: Some(warnings), ..self }
    }

    /// How many Gibbs sweeps to average: 1 for each step of training, and 20 for `$uses` in any other question.
    pub fn sweeps(self, sweeps: NonZeroUsize) -> Self {
        Job { sweeps: Some(sweeps), ..self }
    }

    pub(crate) fn given(&self) -> Given {
        let shared: Vec<Signature> = self.facts.signatures().cloned().collect();
        let mut examples = self.examples.map_or(Vec::new(), Examples::signatures);
        let optional = self.examples.map_or(Vec::new(), Examples::optional_signatures);
        examples.extend(optional.into_iter().filter(|name| !shared.contains(name) && self.leaves_free(name)));
        Given { shared, examples, terms: self.memo.and_then(Memo::terms) }
    }

    /// Whether the program reads a predicate from outside, or else has its name neither in a head nor as data.
    fn leaves_free(&self, signature: &Signature) -> bool {
        let is_mentioned = self.program.rules().any(|(rule, _)| rule.contains(&*signature.name));
        !is_mentioned || self.program.inputs().contains(signature)
    }

    pub(crate) fn scope(&self) -> Scope<'a> {
        self.program.scope(self.given())
    }
}
