//! A question that is planned, with its shared strata evaluated, ready for examples.

mod together;

use std::sync::{Mutex, PoisonError};

use smallvec::SmallVec;

use super::Job;
use super::limits::limits;
use super::reuse::Reuse;
use crate::analysis::rules::{Aggregator, PredId};
use crate::analysis::{Analysis, EXAMPLE, TRAINING};
use crate::base::error::{Diagnostic, Error, Result};
use crate::circuit::{NodeId, Slot};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::tensor::Tensor;
use crate::data::term::Term;
use crate::eval::{Chart, Driver, Given, Phase, RingElements, Run, Shared, Strata, Survey};
use crate::loops::{Purpose, Question, Route};
use crate::plan::monitor::Monitor;
use crate::plan::{Plan, Ring};
use crate::sampling::gibbs::Marginals;
use crate::semiring::{Operation, Semiring};
use crate::value::{Id, Value};

/// Rows for predicates that neither the facts nor the examples give.
pub type Supplied<'r> = [(PredId, &'r Relation)];

/// For a question whose answer is read from a circuit.
pub fn ring<S: Semiring>() -> Ring {
    let accepts = |x| S::leaf(x).is_some();
    Ring {
        name: S::NAME,
        is_selective: S::SELECTIVE,
        accepts,
        arithmetic: S::ARITHMETIC,
        aggregator: None,
        question: Question::new::<S>(None),
    }
}

/// For a question that loops can answer too.
pub fn ring_for<S: Semiring>(purpose: Purpose) -> Ring {
    let aggregator = match S::ARITHMETIC.map(|arithmetic| (arithmetic.plus, arithmetic.times)) {
        Some((Operation::Min, Operation::Add)) => Some(Aggregator::Min),
        Some((Operation::Max, Operation::Add)) => Some(Aggregator::Max),
        _ => None,
    };
    let question = Question::new::<S>(Some(purpose));
    Ring { aggregator: aggregator.filter(|_| purpose == Purpose::Values), question, ..ring::<S>() }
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
    roots: Vec<PredId>,
    /// How an example is evaluated: the stretches that are tried as loops, and the joins for all the rest.
    route: Option<Route>,
    strata: Strata,
    receivers: Vec<(Signature, PredId)>,
    /// What gives each example the `$uses` that the question reads.
    pub marginals: Option<Box<Marginals>>,
    /// Charts that have served an example, and keep their memory for the next.
    #[expect(clippy::vec_box, reason = "a chart is large, and is moved in and out for each example")]
    spare: Mutex<Vec<Box<Chart>>>,
}

/// A plan and the shared chart, as they grow in turns.
pub struct Preparation {
    pub plan: Plan,
    pub chart: Chart,
    pub roots: Vec<PredId>,
    has_examples: bool,
    parameters: NodeId,
    receivers: Vec<(Signature, PredId)>,
    reuse: Option<Reuse>,
}

impl Preparation {
    pub fn new(
        job: &Job,
        analysis: Analysis,
        roots: &[PredId],
        supplied: &Supplied,
        ring: Ring,
    ) -> Result<Preparation> {
        Preparation::reusing(job, analysis, roots, supplied, ring, None)
    }

    /// With `reuse`, it takes the tables that earlier questions have left, and leaves its own.
    pub(super) fn reusing(
        job: &Job,
        mut analysis: Analysis,
        roots: &[PredId],
        supplied: &Supplied,
        ring: Ring,
        mut reuse: Option<Reuse>,
    ) -> Result<Preparation> {
        analysis.specialize(roots)?;
        let needed = analysis.rules.reachable(roots);
        let has_examples = needed.iter().any(|&pred| analysis.rules[pred].local);
        let limits = limits(job.max_items, if has_examples { rayon::current_num_threads() } else { 1 });
        let mut plan = Plan::new(analysis.rules, analysis.sources, ring, limits, job.is_naive);
        let mut chart = Chart::new(analysis.terms);
        plan.monitor = Monitor {
            cancel: job.cancel.cloned().unwrap_or_default(),
            profile: job.profile.cloned(),
            warnings: job.warnings.cloned(),
        };
        plan.flatten_tables(roots);
        if job.examples.is_none() && !has_examples {
            // What an example holds is not kept for later questions.
            plan.localize(roots, reuse.is_none());
        }
        plan.list_targets(roots, false);
        chart.fit(&plan);
        let is_needed = |pred: &PredId| needed.binary_search(pred).is_ok();
        let mut loaded = Vec::new();
        for (pred, relation) in supplied.iter().filter(|(pred, _)| is_needed(pred)) {
            Run { plan: &plan, chart: &mut chart }.load(*pred, [*relation].into_iter())?;
            if let Some(reuse) = &mut reuse {
                reuse.note_supplied(&plan, &chart, *pred);
            }
            loaded.push(*pred);
        }
        for (signature, pred) in analysis.shared.iter().filter(|(_, pred)| is_needed(pred)) {
            let relations = job.facts.relations.iter().filter(|relation| relation.signature == *signature);
            let load = |plan: &Plan, chart: &mut Chart| Run { plan, chart }.load(*pred, relations);
            match &mut reuse {
                Some(reuse) => reuse.take_facts(&mut plan, &mut chart, *pred, load)?,
                None => load(&plan, &mut chart)?,
            }
            if let Some(memo) = job.memo {
                memo.note_read(signature);
            }
            loaded.push(*pred);
        }
        loaded.retain(|&pred| plan.rules[pred].traced);
        let parameters = Run { plan: &plan, chart: &mut chart }.trace_given(&loaded);
        let mut receivers = analysis.examples;
        receivers.retain(|(_, pred)| is_needed(pred));
        plan.show_leaves(roots, false);
        Ok(Preparation { plan, chart, roots: roots.to_vec(), has_examples, parameters, receivers, reuse })
    }

    pub fn finish(self) -> Result<Prepared> {
        self.finish_with(None)
    }

    /// With a `survey`, only what is cheap is evaluated.
    pub fn finish_with(mut self, mut survey: Option<&mut Survey>) -> Result<Prepared> {
        let roots = self.roots.clone();
        let mut reuse = self.reuse.take();
        if let Some(reuse) = &mut reuse {
            reuse.take_derived(&mut self.plan, &mut self.chart, &roots)?;
        }
        let shared_route = self.plan.rules_for_loops(&roots, false).map(|rules| self.plan.route(rules, &roots, false));
        self.settle(shared_route.as_ref(), survey.as_deref_mut())?;
        let local = self.plan.local_preds(&roots);
        for pred in local.iter().flat_map(|&pred| self.plan.rules[pred].reads()).chain(roots.iter().copied()) {
            match self.chart.list(&self.plan, pred) {
                Err(_) if survey.is_some() => self.chart.abandon(pred),
                listed => listed?,
            }
        }
        if let Some(reuse) = &mut reuse {
            reuse.note_listed(&self.chart);
        }
        self.chart.release_loops();

        self.plan.separate_local(&roots);
        self.settle(None, survey.as_deref_mut())?;
        let rules_for_loops = self.plan.rules_for_loops(&roots, true);
        self.plan.fold_local(&roots, &self.chart);
        self.plan.show_leaves(&roots, false);
        self.settle(None, survey.as_deref_mut())?;
        if let Some(survey) = &mut survey {
            survey.description.note_costs(&self.plan, &roots);
        }
        self.plan.block_local(&roots, &self.chart, self.has_examples);
        self.plan.show_leaves(&roots, true);
        self.settle(None, survey)?;

        let Preparation { mut plan, mut chart, parameters, receivers, .. } = self;
        let route = rules_for_loops.map(|rules| plan.route(rules, &roots, true));
        let routed = route.iter().flat_map(|route| route.router.preds());
        let strata = plan.compile_local(&routed.chain(roots.iter().copied()).collect::<Vec<_>>(), &chart);
        Run { plan: &plan, chart: &mut chart }.advance()?;
        let shared = chart.freeze(&plan);
        if let Some(reuse) = reuse {
            reuse.leave(&shared);
        }
        Ok(Prepared {
            shared,
            strata: Strata::new(&plan.rules, strata),
            plan,
            parameters,
            roots,
            route,
            receivers,
            marginals: None,
            spare: Mutex::default(),
        })
    }

    /// Evaluates the shared predicates that wait.
    fn settle(&mut self, route: Option<&Route>, survey: Option<&mut Survey>) -> Result<()> {
        Driver { phase: Phase::Shared(&mut self.plan), chart: &mut self.chart, ring: None, survey }
            .fill(route, &self.roots)
    }
}

/// All that one example gives.
struct Received<'a> {
    receivers: &'a [(Signature, PredId)],
    own: &'a Facts,
    /// The built-in items, and any that sampling estimates.
    added: Facts,
}

impl Given for Received<'_> {
    fn relations(&self, pred: PredId) -> Option<SmallVec<[&Relation; 2]>> {
        let (signature, _) = self.receivers.iter().find(|(_, receiver)| *receiver == pred)?;
        let all = self.own.relations.iter().chain(&self.added.relations);
        Some(all.filter(|relation| relation.signature == *signature).collect())
    }

    fn tensor(&self, pred: PredId) -> Option<(usize, &Tensor)> {
        let (signature, _) = self.receivers.iter().find(|(_, receiver)| *receiver == pred)?;
        self.own.tensors.iter().enumerate().find(|(_, tensor)| tensor.signature() == signature)
    }
}

impl Prepared {
    /// Fills a chart for one example, and lets `read` take what it needs from it.
    pub fn run<T>(&self, example: Example, read: impl FnOnce(&mut Chart) -> Result<T>) -> Result<T> {
        self.run_under(None, example, read)
    }

    /// The same, for a question whose loops may read items of its semiring.
    pub fn run_under<T>(
        &self,
        ring: Option<&dyn RingElements>,
        example: Example,
        read: impl FnOnce(&mut Chart) -> Result<T>,
    ) -> Result<T> {
        self.plan.monitor.cancel.check()?;
        let mut chart = self.take_chart();
        let result = self.fill(&mut chart, example, ring, None).and_then(|()| read(&mut chart));
        self.keep_chart(chart);
        result.map_err(|error| in_example(error, example.facts))
    }

    /// An empty chart.
    fn take_chart(&self) -> Box<Chart> {
        let reused = self.spare.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut chart = reused.unwrap_or_else(|| Box::new(self.shared.chart(&self.plan)));
        chart.clear();
        chart
    }

    fn keep_chart(&self, mut chart: Box<Chart>) {
        chart.release_loops();
        self.spare.lock().unwrap_or_else(PoisonError::into_inner).push(chart);
    }

    /// Tells a survey how an example would be evaluated.
    pub fn survey(&self, example: Example, ring: &dyn RingElements, survey: &mut Survey) -> Result<()> {
        self.fill(&mut self.shared.chart(&self.plan), example, Some(ring), Some(survey))
    }

    fn fill(
        &self,
        chart: &mut Chart,
        example: Example,
        ring: Option<&dyn RingElements>,
        survey: Option<&mut Survey>,
    ) -> Result<()> {
        let given = self.received(example)?;
        Driver { phase: self.phase(&given), chart, ring, survey }.fill(self.route.as_ref(), &self.roots)?;
        self.complete(chart)
    }

    /// Does what is left once an example's strata have been evaluated.
    fn complete(&self, chart: &mut Chart) -> Result<()> {
        let mut run = Run { plan: &self.plan, chart };
        run.advance()?;
        run.check_blocks()
    }

    fn phase<'a>(&'a self, given: &'a Received) -> Phase<'a> {
        Phase::Local { plan: &self.plan, strata: &self.strata, given }
    }

    fn received<'a>(&'a self, example: Example<'a>) -> Result<Received<'a>> {
        let mut added = self.marginals.as_ref().map_or(Ok(Facts::new()), |marginals| marginals.facts(example))?;
        for (signature, _) in &self.receivers {
            let value = match &*signature.name {
                EXAMPLE => Term::Int(example.number as i64),
                TRAINING => Term::Bool(example.is_training),
                _ => continue,
            };
            added.relations.push(Relation { values: vec![value], ..Relation::new(signature.clone()) });
        }
        Ok(Received { receivers: &self.receivers, own: example.facts, added })
    }

    /// Visits the arguments, ordinary value and slot of each item of a predicate.
    pub fn each_item(&self, chart: &Chart, pred: PredId, visit: impl FnMut(&[Id], Value, Slot)) {
        chart.each_item(&self.plan, pred, visit);
    }

    /// The value and the slot of a predicate's first item.
    pub fn first_item(&self, chart: &Chart, pred: PredId) -> Option<(Value, Slot)> {
        let mut first = None;
        self.each_item(chart, pred, |_, value, slot| first = first.or(Some((value, slot))));
        first
    }
}

fn in_example(error: Error, example: &Facts) -> Error {
    let is_named = |place: &&crate::base::error::Place| {
        error.diagnostics().iter().filter_map(|found| found.place.as_ref()).any(|other| other.file == place.file)
    };
    match example.place().filter(|place| !is_named(place)) {
        Some(place) => {
            let target = example.target_place.clone().map(|target| Diagnostic::note("with this target").at(target));
            let own = Diagnostic::note("that was in this example").at(place.clone());
            error.followed_by([own].into_iter().chain(target))
        }
        None => error,
    }
}
