//! The joins, on demand.

use smallvec::SmallVec;

use super::Driver;
use crate::analysis::rules::{PredId, Rules};
use crate::base::error::Result;
use crate::data::facts::Relation;
use crate::data::tensor::Tensor;
use crate::eval::Run;
use crate::plan::Plan;
use crate::plan::stratum::{Method, Stratum};

/// The rows that one example gives.
pub trait Given {
    /// It is `None` for a predicate that examples do not give.
    fn relations(&self, pred: PredId) -> Option<SmallVec<[&Relation; 2]>>;

    /// The tensor that stands in place of those, and its position among the example's.
    fn tensor(&self, pred: PredId) -> Option<(usize, &Tensor)>;
}

pub enum Phase<'a> {
    /// Each component is planned when its turn comes, from the sizes of what it reads.
    Shared(&'a mut Plan),
    Local {
        plan: &'a Plan,
        strata: &'a Strata,
        given: &'a dyn Given,
    },
}

impl Phase<'_> {
    pub fn plan(&self) -> &Plan {
        match self {
            Phase::Shared(plan) => plan,
            Phase::Local { plan, .. } => plan,
        }
    }
}

/// The strata that an example may need, each after those that it reads.
#[derive(Default)]
pub struct Strata {
    all: Vec<Stratum>,
    /// For each of them, the example's predicates that it reads from others.
    reads: Vec<Vec<PredId>>,
    /// For each predicate, the position of its stratum.
    positions: Vec<Option<usize>>,
}

impl Strata {
    pub fn new(rules: &Rules, all: Vec<Stratum>) -> Strata {
        let mut positions = vec![None; rules.preds.len()];
        for (at, stratum) in all.iter().enumerate() {
            for pred in &stratum.preds {
                positions[pred.index()] = Some(at);
            }
        }
        let reads_of = |(at, stratum): (usize, &Stratum)| {
            let mut reads: Vec<PredId> = stratum.preds.iter().flat_map(|&pred| rules[pred].reads()).collect();
            reads.retain(|read| positions[read.index()].is_some_and(|other| other != at));
            reads.sort_unstable();
            reads.dedup();
            reads
        };
        Strata { reads: all.iter().enumerate().map(reads_of).collect(), all, positions }
    }

    /// The strata that some predicates wait for, in order.
    fn waiting(&self, preds: &[PredId], is_done: impl Fn(PredId) -> bool) -> SmallVec<[&Stratum; 16]> {
        let position = |pred: &PredId| self.positions[pred.index()].filter(|_| !is_done(*pred));
        let Some(last) = preds.iter().filter_map(position).max() else { return SmallVec::new() };
        let mut is_needed = SmallVec::<[bool; 64]>::from_elem(false, last + 1);
        for at in preds.iter().filter_map(position) {
            is_needed[at] = true;
        }
        for reader in (0..=last).rev() {
            if is_needed[reader] {
                for at in self.reads[reader].iter().filter_map(position) {
                    is_needed[at] = true;
                }
            }
        }
        self.all.iter().zip(is_needed).filter(|(_, is_needed)| *is_needed).map(|(stratum, _)| stratum).collect()
    }
}

impl Driver<'_> {
    /// Evaluates by joins whatever some predicates still lack.
    pub(super) fn join(&mut self, preds: &[PredId]) -> Result<()> {
        match self.phase {
            Phase::Local { strata, given, .. } => {
                for stratum in strata.waiting(preds, |pred| self.chart.table(pred).is_done) {
                    match stratum.method {
                        Method::Given => self.load(stratum.preds[0], given)?,
                        _ => self.evaluate(stratum)?,
                    }
                }
            }
            Phase::Shared(_) => {
                for component in self.plan().waiting(preds, self.chart) {
                    let Phase::Shared(plan) = &mut self.phase else { break };
                    let strata = plan.shared(&component, self.chart);
                    self.chart.fit_for(plan, &strata);
                    for stratum in &strata {
                        self.evaluate(stratum)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Tells whether the joins could evaluate some predicates with so many more items.
    pub(super) fn join_within(&mut self, preds: &[PredId], items: usize) -> Result<bool> {
        let limit = self.chart.max_items;
        self.chart.max_items = limit.min(self.chart.items.saturating_add(items));
        let is_done = self.join(preds).is_ok();
        self.chart.max_items = limit;
        self.plan().monitor.cancel.check()?;
        if !is_done {
            self.chart.forget_unfinished();
        }
        Ok(is_done)
    }

    fn load(&mut self, pred: PredId, given: &dyn Given) -> Result<()> {
        let relations = given.relations(pred);
        let mut run = self.run();
        match given.tensor(pred) {
            Some((_, tensor)) => run.load_tensor(pred, tensor)?,
            None => run.load(pred, relations.iter().flatten().copied())?,
        }
        if run.plan.rules[pred].traced && relations.is_some() {
            run.trace_given(&[pred]);
        }
        Ok(())
    }

    fn evaluate(&mut self, stratum: &Stratum) -> Result<()> {
        self.chart.make_ready_for(self.phase.plan(), stratum)?;
        let mut run = Run { plan: self.phase.plan(), chart: self.chart };
        match &mut self.survey {
            Some(survey) => survey.evaluate(&mut run, stratum),
            None => run.evaluate(stratum)?,
        }
        Ok(())
    }
}
