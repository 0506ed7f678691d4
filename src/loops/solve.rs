//! Runs a plan on one example, in the fastest kind of number that gives the right answer.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::arrays::{Arrays, Setting, SharedInputs, Typed};
use super::data::Kinds;
use super::group::{Group, Instance};
use super::machine::GaveUp;
use super::numbers::{Plain, Tagged, Wide};
use super::plan::{Plan, Purpose};
use super::schedule::Compiled;
use super::solved::Solved;
use super::walk::{Trace, Variables};
use crate::base::real::Real;
use crate::kernel::Losses;
use crate::syntax::ast::Span;
use crate::value::Value;

const SINGLES: usize = 0;
const DOUBLES: usize = 1;
const WIDE: usize = 2;
const TAGGED: usize = 3;
const EXACT: usize = 4;

/// An example starts with the kind that the last one needed. One in so many tries the faster kinds again.
const RETRY_PERIOD: usize = 32;
/// A gather has indexes of 32 bits.
const MAX_CELLS_OF_AN_ARRAY: i64 = i32::MAX as i64;
/// A whole number beyond this is a float, since no integer is so large.
const BEYOND_INTEGERS: f64 = (1u128 << 64) as f64;

/// Why loops have no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The program has an error, which the joins will name, or the work was cancelled.
    GaveUp,
    /// The arrays would take this many bytes.
    TooLarge(u64),
}

/// What one rule has cost.
pub struct Charge {
    pub span: Span,
    pub seconds: f64,
    pub instances: f64,
    pub cells: f64,
}

/// How to run.
#[derive(Clone, Copy)]
pub struct Manner<'a> {
    pub setting: Setting<'a>,
    pub shared: &'a Arc<SharedInputs>,
    pub max_bytes: u64,
    pub wants_gradient: bool,
    pub profile: Option<&'a dyn Fn(Charge)>,
}

enum Setback {
    /// The numbers left the range of this kind, or the program has an error.
    GaveUp,
    /// A whole number may be an integer or a float, or an integer may have been rounded.
    Ambiguous,
}

impl From<GaveUp> for Setback {
    fn from(_: GaveUp) -> Setback {
        Setback::GaveUp
    }
}

impl Plan {
    fn first_kind(&self) -> usize {
        match self.traits {
            traits if traits.needs_exact => EXACT,
            traits if traits.has_mixed_keys => TAGGED,
            traits if traits.always_rounds => DOUBLES,
            _ => SINGLES,
        }
    }
}

impl Group {
    fn arrays(&self, plan: &Arc<Plan>, kind: usize) -> Box<dyn Arrays> {
        self.take_spare(plan, kind).unwrap_or_else(match kind {
            SINGLES => Typed::<Plain<f32>>::boxed,
            DOUBLES => Typed::<Plain<f64>>::boxed,
            WIDE => Typed::<Wide<f64>>::boxed,
            TAGGED => Typed::<Tagged<f64>>::boxed,
            _ => self.outline.exact_arrays,
        })
    }

    pub fn solve(self: &Arc<Self>, instance: &Arc<Instance>, manner: Manner) -> Result<Solved, Failure> {
        let bound = &instance.bound;
        let plan = &bound.plan;
        let first = plan.first_kind();
        let is_retry = plan.runs.fetch_add(1, Ordering::Relaxed).is_multiple_of(RETRY_PERIOD);
        let mut kind = if is_retry { first } else { first.max(plan.last_kind.load(Ordering::Relaxed)) };
        let mut is_tried = [false; EXACT + 1];
        loop {
            let arrays = self.arrays(plan, kind);
            let bytes = (bound.cells as u64).saturating_mul(arrays.bytes_of_a_cell() as u64);
            if bytes > manner.max_bytes || bound.placements[bound.largest().0].len > MAX_CELLS_OF_AN_ARRAY {
                return Err(Failure::TooLarge(bytes));
            }
            let mut solved = Solved::new(self.clone(), instance.clone(), kind, arrays);
            let setback = match solved.attempt(manner) {
                Ok(()) if solved.is_beyond_the_semiring() => return Err(Failure::GaveUp),
                Ok(()) => {
                    plan.last_kind.store(if kind == EXACT { first } else { kind }, Ordering::Relaxed);
                    return Ok(solved);
                }
                Err(setback) => setback,
            };
            solved.forget_if_large();
            if kind == EXACT || (manner.setting.is_cancelled)() {
                return Err(Failure::GaveUp);
            }
            is_tried[kind] = true;
            let next = match (kind, setback) {
                (SINGLES, Setback::GaveUp) => DOUBLES,
                (_, Setback::GaveUp) if !plan.traits.has_mixed_keys => WIDE,
                _ => TAGGED,
            };
            kind = if is_tried[next] { EXACT } else { next };
        }
    }
}

impl Solved {
    fn attempt(&mut self, manner: Manner) -> Result<(), Setback> {
        let instance = self.instance.clone();
        let plan = &instance.bound.plan;
        let is_settled = self.arrays_mut().load(&instance.bound, manner.shared, &instance.inputs)?;
        let is_needed = |at: &usize| {
            let sweep = &plan.forward[*at];
            !is_settled || plan.counts[*at] || sweep.members.iter().any(|member| !plan.is_steady[member.array.0])
        };
        let has_rounded = self.run((0..plan.forward.len()).filter(is_needed), manner)?;
        self.arrays_mut().settle(manner.shared);
        if self.is_ambiguous(has_rounded) {
            return Err(Setback::Ambiguous);
        }
        if manner.wants_gradient {
            self.differentiate(manner)?;
        }
        Ok(())
    }

    /// Tells whether anything that may be an integer may have been rounded.
    fn run(&mut self, mut sweeps: impl Iterator<Item = usize>, manner: Manner) -> Result<bool, GaveUp> {
        let bound = self.instance.bound.clone();
        let mut has_rounded = false;
        let mut start = manner.profile.map(|_| Instant::now());
        self.arrays_mut().run(&bound, &mut sweeps, manner.setting, &mut |at, losses: Losses, work| {
            let sweep = bound.plan.sweep(at);
            has_rounded |= losses.has_rounded && bound.plan.counts[at];
            if let (Some(profile), Some(start)) = (manner.profile, &mut start) {
                let seconds = std::mem::replace(start, Instant::now()).elapsed().as_secs_f64();
                charge(&bound, sweep, work, seconds, profile);
            }
        })?;
        Ok(has_rounded)
    }

    /// Whether the tables cannot tell what the joins would give.
    fn is_ambiguous(&self, has_rounded: bool) -> bool {
        let plan = &self.instance.bound.plan;
        if self.arrays().knows_integers() {
            return false;
        }
        if has_rounded && plan.traits.is_delicate {
            return true;
        }
        plan.exported.iter().any(|&array| {
            let kinds = plan.network[array].kinds;
            let may_be_either = kinds.may_be(Kinds::INTEGER)
                && (has_rounded || kinds.may_be(Kinds::FLOAT | Kinds::LARGE))
                && !plan.network[array].is_ring
                && self.group.outline.wishes.purpose != Purpose::Training;
            // An exact integer is in doubt only where the joins would have overflowed.
            let least = if has_rounded || kinds.may_be(Kinds::FLOAT) { 0.0 } else { BEYOND_INTEGERS / 4.0 };
            let is_doubtful = |value: Value| {
                let size = value.real().map(|x| x.abs());
                let is_whole = |x: Real| x.is_zero() || x >= Real::ONE && x.to_f64().fract() == 0.0;
                value == Value::Pending
                    || may_be_either
                        && size.is_some_and(|x| is_whole(x) && (least..=BEYOND_INTEGERS).contains(&x.to_f64()))
            };
            let is_scanned = self.kind() == WIDE
                || may_be_either && (least == 0.0 || self.kind() != SINGLES || kinds.may_be(Kinds::LARGE));
            let mut is_found = false;
            if is_scanned {
                self.each_cell(array, |_, value| is_found |= is_doubtful(value));
            }
            is_found
        })
    }

    /// The exponential of a huge logarithm is zero or infinite even as a [`Real`], and a cost must fit a double.
    fn is_beyond_the_semiring(&self) -> bool {
        let plan = &self.instance.bound.plan;
        let algebra = self.group.outline.wishes.algebra;
        let is_beyond = |x: Real| {
            let is_lost = algebra.is_logarithmic() && (x.is_zero() || !x.is_finite());
            is_lost || (algebra.adds_costs() && x.is_finite() && x.to_f64().is_infinite())
        };
        let mut is_found = false;
        if algebra.is_logarithmic() || (algebra.adds_costs() && self.kind() >= WIDE) {
            for &array in plan.exported.iter().filter(|&&array| plan.network[array].is_ring) {
                self.each_cell(array, |_, value| is_found |= value.real().is_some_and(is_beyond));
            }
        }
        is_found
    }

    /// Runs the reverse pass from each item of the roots. In `grad` their seed is near one over their value, which
    /// keeps the derivatives near marginals.
    fn differentiate(&mut self, manner: Manner) -> Result<(), GaveUp> {
        let bound = self.instance.bound.clone();
        let plan = &bound.plan;
        let mut seeds = Vec::new();
        for part in self.group.outline.wishes.roots.iter().filter_map(|root| plan.network.parts.get(root)).flatten() {
            self.each_cell(part.array, |args, value| seeds.push((part.array, Variables::from_slice(args), value)));
        }
        let size =
            seeds.first().and_then(|(.., value)| value.real()).filter(|size| size.is_finite() && !size.is_zero());
        let is_scaled = self.group.outline.wishes.purpose == Purpose::Gradient;
        self.scale = size.filter(|_| is_scaled).map_or(Real::ONE, |size| Real::scaled(1.0, size.magnitude()));
        let seed = Real::ONE / self.scale;

        let Some(reverse) = &plan.reverse else {
            self.trace =
                Some(Trace::new(self.walker(), seeds.into_iter().map(|(array, args, _)| (array, args, seed)))?);
            return Ok(());
        };
        let first = plan.forward.len() + reverse.clearings.len();
        self.run(plan.forward.len()..first, manner)?;
        for (array, args, _) in seeds {
            if let Some(adjoint) = reverse.adjoint_of[array.0] {
                self.arrays_mut().set(adjoint, bound.placements[adjoint.0].address(&args), seed.into())?;
            }
        }
        self.run(first..first + reverse.sweeps.len(), manner)?;
        Ok(())
    }
}

/// Shares a sweep's time among its rules, by the instances of their stages.
fn charge(bound: &super::bound::Bound, sweep: &Compiled, work: &[i64], seconds: f64, profile: &dyn Fn(Charge)) {
    let total: f64 = work.iter().map(|&instances| instances as f64).sum();
    let mut counted = Vec::new();
    for ((array, spans), &instances) in sweep.subjects.iter().zip(work).filter(|((_, spans), _)| !spans.is_empty()) {
        let mut cells = 0.0;
        if bound.plan.network[*array].origin == super::form::Origin::Items && !counted.contains(array) {
            counted.push(*array);
            let shape = bound.plan.network.shape(*array);
            shape.each_line(bound.plan.network[*array].arity(), &bound.sizes, |_, line| {
                cells += (line.end - line.start) as f64
            });
        }
        let share = 1.0 / spans.len() as f64;
        for &span in spans {
            let instances = share * instances as f64;
            profile(Charge { span, seconds: seconds * instances / total.max(1.0), instances, cells: share * cells });
        }
    }
}
