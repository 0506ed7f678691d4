//! Fills a chart with whatever some predicates need, by loops where those fit and by joins elsewhere.
//!
//! The [`Router`] gives the stretches that are tried as loops, in order. The joins work on demand: before a stretch
//! they make its inputs, and at the end whatever the roots still lack. A stretch that does not fit this example's
//! data is simply left for them.

mod inputs;
mod joins;
mod survey;
mod tensors;

use std::sync::Arc;

pub use inputs::RingElements;
pub use joins::{Given, Phase, Strata};
pub use survey::Survey;
pub use tensors::tensor_of;

use super::{Chart, Run};
use crate::analysis::NOWHERE;
use crate::analysis::rules::PredId;
use crate::base::error::{Error, ErrorKind, Result};
use crate::kernel::Cpu;
use crate::loops::{
    Charge, Failure, Group, Instance, Manner, Misfit, Purpose, Refusal, Route, Setting, Solved, Step, Stretch,
};
use crate::plan::Plan;
use crate::plan::monitor::Cost;

/// Before loops take more cells than this for a recursion that may be sparse, the joins are given a try.
const CELLS_WITHOUT_A_TRIAL: i64 = 1 << 24;
/// In that trial they may find one item for so many cells, which takes about as long as the loops would.
const CELLS_FOR_AN_ITEM: i64 = 256;
/// Where the loops would not fit in memory, the trial may take this part of the limit on items.
const PART_FOR_A_LAST_TRIAL: usize = 16;

pub struct Driver<'a> {
    pub phase: Phase<'a>,
    pub chart: &'a mut Chart,
    /// It is needed where the question is under a semiring.
    pub ring: Option<&'a dyn RingElements>,
    /// If there is one, the driver only tells it what a run would do.
    pub survey: Option<&'a mut Survey>,
}

/// Loops that have an example's inputs, and have not run.
pub struct Waiting {
    pub group: Arc<Group>,
    pub instance: Arc<Instance>,
}

impl Waiting {
    fn may_stack(&self, plan: &Plan) -> bool {
        let fits = self.instance.bound.cells as usize <= plan.limits.items;
        fits && self.instance.is_short_sequence() && self.group.may_stack(&self.instance)
    }
}

impl Driver<'_> {
    fn plan(&self) -> &Plan {
        self.phase.plan()
    }

    fn run(&mut self) -> Run<'_> {
        Run { plan: self.phase.plan(), chart: self.chart }
    }

    /// Evaluates the roots, and all that they need in this phase.
    pub fn fill(&mut self, route: Option<&Route>, roots: &[PredId]) -> Result<()> {
        if let Some(route) = route {
            self.follow(route, &route.steps, false)?;
        }
        self.join(roots)
    }

    /// Does as [`fill`](Driver::fill), unless the last loops could run in a stack. It then stops before those.
    pub fn fill_or_wait(&mut self, route: &Route, roots: &[PredId]) -> Result<Option<Waiting>> {
        let waiting = self.follow(route, &route.steps, true)?;
        if waiting.is_none() {
            self.join(roots)?;
        }
        Ok(waiting)
    }

    /// Goes on after [`fill_or_wait`](Driver::fill_or_wait), with the example's part of a stack if that was solved.
    pub fn resume(&mut self, waiting: Waiting, solved: Option<Solved>, roots: &[PredId]) -> Result<()> {
        match solved {
            Some(solved) => self.chart.attach(solved),
            None => self.solve(&waiting.group, waiting.instance)?,
        }
        self.join(roots)
    }

    fn follow(&mut self, route: &Route, steps: &[Step], may_wait: bool) -> Result<Option<Waiting>> {
        let last = steps.iter().rposition(|step| matches!(step, Step::Loops(_)));
        for (at, step) in steps.iter().enumerate() {
            let may_wait = may_wait && Some(at) == last;
            let stretch = match step {
                Step::Loops(stretch) => stretch,
                Step::Joins(preds, misfit) => {
                    if let Some(survey) = &mut self.survey {
                        survey.description.note_misfit(preds, misfit);
                    }
                    continue;
                }
            };
            let waiting = match self.prepare(route, stretch)? {
                Err(misfit) => self.follow(route, &route.router.detour(stretch, &misfit), may_wait)?,
                Ok(Some(ready)) if !(may_wait && ready.may_stack(self.plan())) => {
                    self.solve(&ready.group, ready.instance)?;
                    None
                }
                Ok(waiting) => waiting,
            };
            if waiting.is_some() {
                return Ok(waiting);
            }
        }
        Ok(None)
    }

    /// The loops of a stretch with this example's inputs, or why they do not fit. A survey has nothing to run.
    fn prepare(&mut self, route: &Route, stretch: &Stretch) -> Result<Result<Option<Waiting>, Misfit>> {
        let group = match self.group(route, stretch)? {
            Ok(group) => group,
            Err(misfit) => return Ok(Err(misfit)),
        };
        if self.survey.is_some() {
            return Ok(self.foresee(&group)?.map_or(Ok(None), Err));
        }
        let instance = self.coded(&group, Group::instance)?;
        Ok(instance.map(|instance| Some(Waiting { group, instance: Arc::new(instance) })))
    }

    /// Lets `code` take this example's inputs. One that repeats an item is aggregated by the joins first.
    fn coded<T>(
        &mut self,
        group: &Group,
        code: fn(&Group, &mut [crate::loops::Rows], &crate::value::Terms) -> Result<T, Refusal>,
    ) -> Result<Result<T, Misfit>> {
        loop {
            let mut tables = self.local_rows(group)?;
            match code(group, &mut tables, &self.chart.terms) {
                Ok(coded) => return Ok(Ok(coded)),
                Err(Refusal::Misfit(misfit)) => return Ok(Err(misfit)),
                Err(Refusal::Repeated(input)) => self.join(&[group.outline.inputs[input]])?,
            }
        }
    }

    /// If the loops have no result, the joins will find it, or else the program's error.
    fn solve(&mut self, group: &Arc<Group>, instance: Arc<Instance>) -> Result<()> {
        let limits = self.plan().limits;
        let cells = instance.bound.cells;
        let may_be_sparse = instance.bound.plan.traits.may_be_sparse;
        if limits.is_given && cells as usize > limits.items {
            return Ok(());
        }
        let fits = (cells as usize).saturating_mul(size_of::<f32>()) <= limits.bytes;
        if may_be_sparse && cells > CELLS_WITHOUT_A_TRIAL {
            let items = if fits { (cells / CELLS_FOR_AN_ITEM) as usize } else { limits.items / PART_FOR_A_LAST_TRIAL };
            if self.join_within(&group.outline.wishes.kept, items)? {
                return Ok(());
            }
        }
        match self.plan().solve(group, &instance, &group.shared, group.outline.wishes.purpose == Purpose::Gradient) {
            Ok(solved) => self.chart.attach(solved),
            Err(Failure::GaveUp) => self.plan().monitor.cancel.check()?,
            Err(Failure::TooLarge(bytes)) => return Err(too_large(self.plan(), &instance, bytes)),
        }
        Ok(())
    }
}

impl Plan {
    /// Runs a group's loops within this plan's limits.
    pub fn solve(
        &self,
        group: &Arc<Group>,
        instance: &Arc<Instance>,
        shared: &Arc<crate::loops::SharedInputs>,
        wants_gradient: bool,
    ) -> Result<Solved, Failure> {
        let setting = Setting {
            cpu: Cpu::default(),
            may_use_two_threads: rayon::current_num_threads() > 1,
            is_cancelled: &|| self.monitor.cancel.check().is_err(),
        };
        let charge = |charge: Charge| {
            let cost =
                Cost { seconds: charge.seconds, items: charge.cells, bindings: charge.instances, ..Cost::default() };
            if let Some(profile) = &self.monitor.profile {
                profile.charge(charge.span, (charge.span != NOWHERE).then_some(&self.sources), cost);
            }
        };
        let profile = self.monitor.profile.is_some().then_some(&charge as &dyn Fn(Charge));
        group.solve(instance, Manner { setting, shared, max_bytes: self.limits.bytes as u64, wants_gradient, profile })
    }
}

fn too_large(plan: &Plan, instance: &Instance, bytes: u64) -> Error {
    let bound = &instance.bound;
    let largest = bound.largest();
    let pred = &plan.rules[bound.plan.network[largest].pred];
    let message = format!(
        "{} has a table of {} items, and with the others needs {} MB where {} MB are allowed",
        pred.signature,
        bound.cells_of(largest),
        bytes >> 20,
        plan.limits.bytes >> 20
    );
    let span = pred.rules.iter().max_by_key(|rule| rule.goals.len()).map_or(NOWHERE, |rule| rule.span);
    let help = "narrow it with a condition, or ask for values alone, which may need only a few rows; --max-items raises the limit";
    plan.error(span, message).of_kind(ErrorKind::Limit).help(help).into()
}
