//! The Markov chain of one sampled item.

use std::sync::{Mutex, PoisonError};

use crate::base::random::Random;
use crate::base::real::Real;
use crate::circuit::{Evaluation, Runner, Slice, Unfit};
use crate::plan::Plan;
use crate::semiring::Reals;

/// The cell of an input that the coupling does not count.
pub const UNCOUNTED: u32 = u32::MAX;
/// How far the coupling may be from linear by rounding alone, relative to its terms.
const ROUNDING: f64 = 1e-7;

pub struct Part {
    pub slice: Slice,
    /// For each of the slice's inputs, the input of the coupling that counts the same choice.
    pub cells: Box<[u32]>,
    /// The cells that the part's present derivation uses, once for each use.
    pub used: Vec<u32>,
}

pub struct Chain {
    pub parts: Vec<Part>,
    /// With the number of its inputs.
    pub coupling: Option<(Slice, usize)>,
}

/// Why a chain cannot go on.
#[derive(Clone, Copy, Debug)]
pub enum Halt {
    Unfit(Unfit),
    /// A part's total is not a positive number, or the coupling is not finite.
    NotFinite,
    /// The coupling is not linear in one part's counts.
    SelfCoupled,
    Cancelled,
}

/// The memory that one thread samples in.
#[derive(Default)]
pub struct Workspace {
    pub runner: Runner,
    counts: Vec<f64>,
    slopes: Vec<f64>,
    tilts: Vec<f64>,
}

impl Workspace {
    fn forward(&mut self, slice: &mut Slice, shared: &Evaluation<Reals>, inputs: &[f64]) -> Result<Real, Halt> {
        self.runner.forward(slice, shared, inputs).ok().filter(|value| value.is_finite()).ok_or(Halt::NotFinite)
    }

    fn backward(&mut self, slice: &Slice, shared: &Evaluation<Reals>, seed: Real) -> Result<(), Halt> {
        self.runner.backward(slice, shared, seed).map_err(|_| Halt::NotFinite)
    }

    /// The root of a slice and its derivatives by the inputs. Those by the shared circuit go to the runner's sum.
    pub fn differentiate(
        &mut self,
        slice: &mut Slice,
        shared: &Evaluation<Reals>,
        inputs: &[f64],
    ) -> Result<(f64, Vec<f64>), Halt> {
        let value = self.forward(slice, shared, inputs)?;
        let mut slopes = Vec::new();
        self.backward(slice, shared, Real::ONE)?;
        self.runner.slopes(slice, &mut slopes);
        Ok((value.to_f64(), slopes))
    }
}

/// Workspaces to borrow, where the sum of gradients does not matter. Each is as large as the shared circuit.
#[derive(Default)]
pub struct Spare(Mutex<Vec<Workspace>>);

impl Spare {
    pub fn with<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> T {
        let spare = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut space = spare().pop().unwrap_or_default();
        let result = work(&mut space);
        spare().push(space);
        result
    }
}

/// What the sweeps of one pass read.
#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub shared: &'a Evaluation<Reals>,
    pub plan: &'a Plan,
    /// The factor on the gradient, if one is wanted. It is not zero.
    pub weight: Option<f64>,
}

impl Chain {
    /// Whether any part's derivation matters to the coupling. If not, a sweep is exact.
    pub fn is_coupled(&self) -> bool {
        self.parts.iter().any(Part::is_coupled)
    }

    /// Draws each part in turn, given the others. With a weight, it adds the gradient to the workspace, and shows
    /// `visit` each part after its reverse pass.
    ///
    /// It returns log w(d) − Σₚ log p(dₚ | the other parts), which approximates the logarithm of the item.
    pub fn sweep(
        &mut self,
        sweep: Sweep,
        space: &mut Workspace,
        random: &mut Random,
        mut visit: impl FnMut(usize, &Slice, &Runner),
    ) -> Result<f64, Halt> {
        let [mut counts, mut slopes, mut tilts] =
            [&mut space.counts, &mut space.slopes, &mut space.tilts].map(std::mem::take);
        counts.clear();
        counts.resize(self.coupling.as_ref().map_or(0, |coupling| coupling.1), 0.0);
        self.parts.iter().flat_map(|part| &part.used).for_each(|&cell| counts[cell as usize] += 1.0);
        let turns = self.parts.iter().filter(|part| part.is_coupled()).count();
        // Each turn sees a state of the chain, and adds its share of the coupling's gradient there.
        let share = sweep.weight.unwrap_or(1.0) / turns.max(1) as f64;
        let per_share = 1.0 / share;
        let coupling = self.coupling.as_mut().map(|coupling| &mut coupling.0);
        let mut score = Score { coupling, shared: sweep.shared, expected: None };
        let mut total = 0.0;
        for (at, part) in self.parts.iter_mut().enumerate() {
            sweep.plan.monitor.cancel.check().map_err(|_| Halt::Cancelled)?;
            let before = if part.is_coupled() { Some(score.at(&counts, space)?) } else { None };
            before.map_or(Ok(()), |_| score.differentiate(share, space, &mut slopes))?;
            let slope = |cell: u32| slopes.get(cell as usize).map_or(0.0, |slope| slope * per_share);
            tilts.clear();
            tilts.extend(part.cells.iter().map(|&cell| slope(cell)));
            let value = space.forward(&mut part.slice, sweep.shared, &tilts)?;
            if value <= Real::ZERO {
                return Err(if value.is_zero() { Halt::NotFinite } else { Halt::Unfit(Unfit::Negative) });
            }
            total += value.ln();
            if let Some(weight) = sweep.weight {
                space.backward(&part.slice, sweep.shared, Real::from(weight) / value)?;
                visit(at, &part.slice, &space.runner);
            }
            if let Some(before) = before {
                let (old, old_size) = part.shift(&mut counts, -1.0, slope);
                part.draw(sweep, space, random)?;
                let (new, new_size) = part.shift(&mut counts, 1.0, slope);
                score.expected = Some((before - old + new, before.abs() + old_size + new_size));
                total -= new;
            }
        }
        total += score.at(&counts, space)?;
        if turns == 0 && sweep.weight.is_some() {
            score.differentiate(share, space, &mut slopes)?;
        }
        (space.counts, space.slopes, space.tilts) = (counts, slopes, tilts);
        Ok(total)
    }
}

/// Evaluates the coupling, and checks each value against the slopes at the last.
struct Score<'a> {
    coupling: Option<&'a mut Slice>,
    shared: &'a Evaluation<Reals>,
    /// The value if it is linear, and the size of that sum's terms.
    expected: Option<(f64, f64)>,
}

impl Score<'_> {
    fn at(&mut self, counts: &[f64], space: &mut Workspace) -> Result<f64, Halt> {
        let Some(coupling) = &mut self.coupling else { return Ok(0.0) };
        match (space.forward(coupling, self.shared, counts)?.to_f64(), self.expected) {
            (value, _) if !value.is_finite() => Err(Halt::NotFinite),
            (value, Some((expected, size))) if (value - expected).abs() > ROUNDING * (1.0 + size) => {
                Err(Halt::SelfCoupled)
            }
            (value, _) => Ok(value),
        }
    }

    /// After `at`, adds `share` of the gradient to the workspace, and gives that share of the slopes by the counts.
    fn differentiate(&self, share: f64, space: &mut Workspace, slopes: &mut Vec<f64>) -> Result<(), Halt> {
        let Some(coupling) = &self.coupling else { return Ok(()) };
        space.backward(coupling, self.shared, share.into()).map(|()| space.runner.slopes(coupling, slopes))
    }
}

impl Part {
    fn is_coupled(&self) -> bool {
        self.cells.iter().any(|&cell| cell != UNCOUNTED)
    }

    /// Adds `by` to the count of each use, and returns the sum of their slopes, and of those's sizes.
    fn shift(&self, counts: &mut [f64], by: f64, slope: impl Fn(u32) -> f64) -> (f64, f64) {
        self.used.iter().fold((0.0, 0.0), |(sum, size), &cell| {
            counts[cell as usize] += by;
            (sum + slope(cell), size + slope(cell).abs())
        })
    }

    /// Replaces the derivation by one from the circuit as it was last evaluated.
    fn draw(&mut self, sweep: Sweep, space: &Workspace, random: &mut Random) -> Result<(), Halt> {
        self.used.clear();
        let note = |input: usize| self.used.extend(Some(self.cells[input]).filter(|&cell| cell != UNCOUNTED));
        space.runner.draw(&self.slice, sweep.shared, random, sweep.plan.limits.items, note).map_err(Halt::Unfit)
    }
}
