//! A question that is planned, with its shared strata evaluated, ready for examples.

use std::any::TypeId;
use std::sync::{Mutex, PoisonError};

use super::Job;
use super::limits::limits;
use crate::analysis::rules::{Aggregator, PredId};
use crate::analysis::{Analysis, EXAMPLE, TRAINING};
use crate::base::error::{Diagnostic, Error, Result};
use crate::circuit::{NodeId, Slot};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;
use crate::eval::{Chart, Run, Shared};
use crate::plan::monitor::Monitor;
use crate::plan::stratum::Stratum;
use crate::plan::{Plan, Ring};
use crate::sampling::gibbs::Marginals;
use crate::semiring::{Arctic, Semiring, Tropical};
use crate::value::{Id, Value};

/// Rows for predicates that neither the facts nor the examples give.
pub type Supplied<'r> = [(PredId, &'r Relation)];

pub fn ring<S: Semiring>() -> Ring {
    Ring { name: S::NAME, is_selective: S::SELECTIVE, accepts: |x| S::leaf(x).is_some(), aggregator: None }
}

/// As [`ring`], for a question that needs no derivations.
pub fn ring_of_values<S: Semiring>() -> Ring {
    let costs = [(TypeId::of::<Tropical>(), Aggregator::Min), (TypeId::of::<Arctic>(), Aggregator::Max)];
    Ring { aggregator: costs.iter().find(|known| known.0 == TypeId::of::<S>()).map(|known| known.1), ..ring::<S>() }
}

/// One example, with what `$example` and `$training` say of it.
#[derive(Clone, Copy)]
pub struct Example<'a> {
    pub facts: &'a Facts,
    pub number: usize,
    pub is_training: bool,
}

pub struct Prepared {
    pub plan: Plan,
    pub shared: Shared,
    /// The leaf of the traced items that are supplied or given, the supplied ones first.
    pub parameters: NodeId,
    receivers: Vec<(Signature, PredId)>,
    /// What gives each example the `$uses` that the question reads.
    pub marginals: Option<Box<Marginals>>,
    /// Charts that have served an example, and keep their memory for the next.
    spare: Mutex<Vec<Chart>>,
}

/// A plan and the shared chart, as they grow in turns.
pub struct Preparation {
    pub plan: Plan,
    pub chart: Chart,
    pub roots: Vec<PredId>,
    has_examples: bool,
    parameters: NodeId,
    receivers: Vec<(Signature, PredId)>,
}

impl Preparation {
    pub fn new(
        job: &Job,
        mut analysis: Analysis,
        roots: &[PredId],
        supplied: &Supplied,
        ring: Ring,
    ) -> Result<Preparation> {
        analysis.specialize(roots)?;
        let needed = analysis.rules.reachable(roots);
        let has_examples = needed.iter().any(|&pred| analysis.rules[pred].local);
        let limits = limits(job.max_items, if has_examples { rayon::current_num_threads() } else { 1 });
        let (mut plan, mut chart) =
            (Plan::new(analysis.rules, analysis.sources, ring, limits, job.is_naive), Chart::new(analysis.terms));
        plan.monitor = Monitor { cancel: job.cancel.cloned().unwrap_or_default(), profile: job.profile.cloned() };
        if job.examples.is_none() && !has_examples {
            plan.localize_sums(roots);
        }
        plan.list_wanted_layers(roots, false);
        chart.fit(&plan);
        let (mut run, is_needed) =
            (Run { plan: &plan, chart: &mut chart }, |pred: &PredId| needed.binary_search(pred).is_ok());
        let mut loaded = Vec::new();
        for (pred, relation) in supplied.iter().filter(|(pred, _)| is_needed(pred)) {
            run.load(*pred, [*relation].into_iter())?;
            loaded.push(*pred);
        }
        for (signature, pred) in analysis.shared.iter().filter(|(_, pred)| is_needed(pred)) {
            run.load(*pred, job.facts.relations.iter().filter(|relation| relation.signature == *signature))?;
            loaded.push(*pred);
        }
        loaded.retain(|&pred| plan.rules[pred].traced);
        let (parameters, mut receivers) = (run.trace_given(&loaded), analysis.examples);
        receivers.retain(|(_, pred)| is_needed(pred));
        plan.show_leaves(roots, false);
        Ok(Preparation { plan, chart, roots: roots.to_vec(), has_examples, parameters, receivers })
    }

    /// Plans each shared component that waits, and hands its strata to `visit`, which evaluates them.
    pub fn settle(&mut self, visit: &mut dyn FnMut(&mut Run, &Stratum) -> Result<()>) -> Result<()> {
        for component in self.plan.waiting(&self.roots, &self.chart) {
            let strata = self.plan.shared(&component, &self.chart);
            self.chart.fit(&self.plan);
            strata
                .iter()
                .try_for_each(|stratum| visit(&mut Run { plan: &self.plan, chart: &mut self.chart }, stratum))?;
        }
        Ok(())
    }

    pub fn fold(&mut self) {
        self.plan.fold_local(&self.roots, &self.chart);
    }

    pub fn block(&mut self) {
        self.plan.block_local(&self.roots, &self.chart, self.has_examples);
        self.plan.show_leaves(&self.roots, true);
    }

    pub fn finish(mut self) -> Result<Prepared> {
        let evaluate = &mut |run: &mut Run, stratum: &Stratum| run.evaluate(stratum);
        self.settle(evaluate)?;
        self.fold();
        self.settle(evaluate)?;
        self.block();
        self.settle(evaluate)?;
        let Preparation { mut plan, mut chart, roots, parameters, receivers, .. } = self;
        plan.compile_local(&roots, &chart);
        Run { plan: &plan, chart: &mut chart }.advance()?;
        Ok(Prepared {
            shared: chart.freeze(&plan),
            plan,
            parameters,
            receivers,
            marginals: None,
            spare: Mutex::default(),
        })
    }
}

impl Prepared {
    /// Fills a chart for one example, and lets `read` take what it needs from it.
    pub fn run<T>(&self, example: Example, read: impl FnOnce(&mut Chart) -> Result<T>) -> Result<T> {
        self.plan.monitor.cancel.check()?;
        let spare = || self.spare.lock().unwrap_or_else(PoisonError::into_inner);
        let reused = spare().pop();
        let mut chart = reused.unwrap_or_else(|| self.shared.chart(&self.plan));
        chart.clear();
        let result = self.fill(&mut chart, example).and_then(|()| read(&mut chart));
        spare().push(chart);
        result.map_err(|error| in_example(error, example.facts))
    }

    fn fill(&self, chart: &mut Chart, example: Example) -> Result<()> {
        let sampled = self.marginals.as_ref().map_or(Ok(Facts::new()), |marginals| marginals.facts(example))?;
        let relations = || example.facts.relations.iter().chain(&sampled.relations);
        let mut run = Run { plan: &self.plan, chart };
        for (signature, pred) in &self.receivers {
            let built_in = match &*signature.name {
                EXAMPLE => Some(Term::Int(example.number as i64)),
                TRAINING => Some(Term::Bool(example.is_training)),
                _ => None,
            };
            let built_in = built_in.map(|value| Relation { values: vec![value], ..Relation::new(signature.clone()) });
            run.load(*pred, relations().filter(|relation| relation.signature == *signature).chain(&built_in))?;
            if self.plan.rules[*pred].traced {
                run.trace_given(&[*pred]);
            }
        }
        self.plan.local.iter().try_for_each(|stratum| run.evaluate(stratum))?;
        run.advance()
    }

    /// Visits the arguments, ordinary value and slot of each item of a predicate.
    pub fn each_item(&self, chart: &Chart, pred: PredId, mut visit: impl FnMut(&[Id], Value, Slot)) {
        let (table, is_blocked) = (chart.table(pred), self.plan.blocked.contains_key(&pred));
        let has_numbers = is_blocked && self.plan.rules[pred].level != crate::analysis::rules::Level::Ring;
        for row in table.live_rows() {
            let value = |slot| if has_numbers { chart.number(slot).into() } else { table.values[row as usize] };
            chart.each_item(&self.plan, pred, row, |args, slot| visit(args, value(slot), slot));
        }
    }
}

fn in_example(error: Error, example: &Facts) -> Error {
    let is_named = |place: &&crate::base::error::Place| {
        error.diagnostics().iter().filter_map(|found| found.place.as_ref()).any(|other| other.file == place.file)
    };
    match example.place().filter(|place| !is_named(place)) {
        Some(place) => error
            .diagnostics()
            .iter()
            .cloned()
            .chain([Diagnostic::note("that was in this example").at(place.clone())])
            .collect::<Vec<_>>()
            .into(),
        None => error,
    }
}
