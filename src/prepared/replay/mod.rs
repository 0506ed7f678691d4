//! Evaluates recorded examples again with new weights.
//!
//! The examples are cut into *lanes* by their sizes alone. Each lane adds up its own objective and
//! gradient, and lanes are joined in a fixed tree, so the number of threads never changes a bit.

mod corpus;
mod looped;

use std::sync::PoisonError;

pub use corpus::{Corpus, left_out};

use super::objective::At;
use super::{Example, Prepared};
use crate::base::error::{Diagnostic, Error, Result};
use crate::base::real::Real;
use crate::circuit::{Adjoints, Evaluation, Player, Slot, Stuck, Tape};
use crate::eval::Chart;
use crate::semiring::Reals;
use corpus::{Compiled, Recorded, Stored, recorded};
use looped::Reweighed;

/// Why the objective is not a finite number.
pub enum Fault {
    /// This example's is this.
    NotFinite(usize, f64),
    Stuck(Option<usize>, Stuck),
    Error(Error),
}

impl Fault {
    pub fn objective(&self) -> f64 {
        if let Fault::NotFinite(_, value) = self { *value } else { f64::NAN }
    }

    pub fn diagnostic(&self, prepared: &Prepared, corpus: &Corpus) -> Diagnostic {
        let declared = prepared.plan.rules[corpus.objective].rules[0].span;
        let about = |example: usize, what: String| match &corpus.examples[example].place {
            Some(place) => Diagnostic::error(format!("{what} on this example")).at(place.clone()),
            None => prepared.plan.error(declared, what),
        };
        match self {
            Fault::NotFinite(example, value) => about(*example, format!("the objective is {}", Real::from(*value))),
            Fault::Stuck(Some(example), _) => about(*example, "a sum in the objective diverges".into()),
            Fault::Stuck(None, stuck) => {
                prepared.shared.chart(&prepared.plan).unsolved(&prepared.plan, stuck, false).diagnostics()[0].clone()
            }
            Fault::Error(error) => error.diagnostics()[0].clone(),
        }
    }
}

#[derive(Default)]
struct Lane {
    values: Evaluation<Reals>,
    own: Adjoints,
    player: Player,
    /// The lane's sum of derivatives by the shared circuit.
    lower: Adjoints,
}

#[derive(Default)]
pub struct Replay {
    shared: Evaluation<Reals>,
    lanes: Vec<Lane>,
}

/// What all lanes of one pass read.
struct Pass<'a> {
    prepared: &'a Prepared,
    corpus: &'a Corpus,
    shared: &'a Evaluation<Reals>,
    wants_gradient: bool,
    reweighed: Reweighed,
}

impl Replay {
    pub(crate) fn sum(&mut self, prepared: &Prepared, corpus: &Corpus, at: At) -> Result<f64, Fault> {
        let At { weights, batch, mut gradient } = at;
        // After a fault, the examples are run one by one, to name the one that has it.
        if let (Some(merged), None) = (&corpus.merged, batch)
            && let Ok(total) = self.sum(prepared, merged, At { weights, batch, gradient: gradient.as_deref_mut() })
        {
            return Ok(total);
        }
        let circuit = &prepared.shared.real;
        self.shared.replay(circuit, prepared.parameters, weights).map_err(|stuck| Fault::Stuck(None, stuck))?;
        let batch: Vec<usize> = batch.map_or_else(|| (0..corpus.len()).collect(), <[usize]>::to_vec);
        // A lane costs a pass over the shared slots, so it needs enough work to pay for that.
        let work: usize = batch.iter().map(|&at| corpus.examples[at].work).sum();
        let count =
            (work / (16 * circuit.slot_count() + 20_000)).clamp(1, 32).min(batch.len().max(1)).next_power_of_two();
        self.lanes.resize_with(self.lanes.len().max(count), Lane::default);
        let pass = Pass {
            prepared,
            corpus,
            shared: &self.shared,
            wants_gradient: gradient.is_some(),
            reweighed: Reweighed::default(),
        };
        let total = prepared.plan.monitor.arithmetic(|| pass.run(&batch, &mut self.lanes[..count]))?;
        if let Some(gradient) = gradient {
            let adjoints = &mut self.lanes[0].lower;
            adjoints.propagate_shared(circuit, &self.shared, false).map_err(|stuck| Fault::Stuck(None, stuck))?;
            adjoints.read(circuit, &self.shared, prepared.parameters, gradient);
        }
        Ok(total)
    }
}

impl Pass<'_> {
    /// Leaves the gradient in the first lane.
    fn run(&self, batch: &[usize], lanes: &mut [Lane]) -> Result<f64, Fault> {
        if let [lane] = lanes {
            return self
                .lane(batch, lane, true)?
                .map_or_else(|| Ok(self.lane(batch, lane, false)?.unwrap_or(f64::NAN)), Ok);
        }
        let works = || batch.iter().map(|&at| self.corpus.examples[at].work);
        let middle = works()
            .scan(works().sum::<usize>() / 2, |left, work| left.checked_sub(work).map(|rest| *left = rest))
            .count();
        let (first, second) = batch.split_at(middle);
        let (left, right) = lanes.split_at_mut(lanes.len() / 2);
        let (a, b) = rayon::join(|| self.run(first, left), || self.run(second, right));
        let total = a? + b?;
        left[0].lower.add(&right[0].lower);
        Ok(total)
    }

    /// `None` if the scaled adjoints lost range.
    fn lane(&self, batch: &[usize], lane: &mut Lane, may_scale: bool) -> Result<Option<f64>, Fault> {
        let mut total = 0.0;
        lane.lower.clear();
        lane.player.clear();
        for &at in batch {
            self.prepared.plan.monitor.cancel.check().map_err(Fault::Error)?;
            let compiled = self.corpus.examples[at].compiled.as_ref().filter(|_| may_scale);
            let mut compiled = compiled.map(|compiled| compiled.lock().unwrap_or_else(PoisonError::into_inner));
            let tape = compiled.as_ref().and_then(|compiled| compiled.tape.as_ref());
            let value = match tape.and_then(|tape| self.play(tape, lane)) {
                Some(value) => Some(value),
                None => self.evaluate(at, lane, may_scale, compiled.as_deref_mut())?,
            };
            let Some(value) = value else { return Ok(None) };
            total += value;
        }
        Ok((!lane.lower.overflowed()).then_some(total))
    }

    /// `None` if the tape does not hold for these weights.
    fn play(&self, tape: &Tape, lane: &mut Lane) -> Option<f64> {
        let value = lane.player.forward(tape, self.shared)?.to_f64();
        if self.wants_gradient {
            lane.player.backward(tape, self.shared, &mut lane.lower);
        }
        Some(value)
    }

    /// Evaluates an example's circuit itself. `None` if the scaled adjoints lost range.
    fn evaluate(
        &self,
        at: usize,
        lane: &mut Lane,
        may_scale: bool,
        compiled: Option<&mut Compiled>,
    ) -> Result<Option<f64>, Fault> {
        let again = &mut None;
        let stuck = |stuck| Fault::Stuck(Some(at), stuck);
        let Recorded { circuit, root, constant, loops } = match &self.corpus.examples[at].stored {
            Stored::Recorded(recorded) => recorded,
            Stored::Facts(facts, number) => {
                let example = Example { facts, number: *number, is_training: self.corpus.is_training };
                let record = |chart: &mut Chart| recorded(self.prepared, chart, self.corpus.objective);
                *again = self.prepared.run(example, record).map_err(Fault::Error)?;
                again.as_ref().ok_or(Fault::NotFinite(at, f64::NAN))?
            }
        };
        lane.values.clear();
        lane.values.advance(circuit, self.shared).map_err(stuck)?;
        if let Some(loops) = loops {
            return self.run_loops(at, loops, circuit, lane, may_scale);
        }
        let value = if *root == Slot::NONE { *constant } else { lane.values.get(circuit, self.shared, *root) }.to_f64();
        if !value.is_finite() {
            return Err(Fault::NotFinite(at, value));
        }
        if !self.wants_gradient || *root == Slot::NONE {
            return Ok(Some(value));
        }
        if !circuit.owns(*root) {
            lane.lower.seed(&self.prepared.shared.real, self.shared, *root, Real::ONE, may_scale);
            return Ok(Some(value));
        }
        let tape =
            compiled.and_then(|compiled| compiled.renew(|| Tape::new(circuit, *root, [&lane.values, self.shared])));
        if let Some(value) = tape.and_then(|tape| self.play(tape, lane)) {
            return Ok(Some(value));
        }
        let values = [&lane.values, self.shared];
        lane.own.clear();
        lane.own.seed(circuit, &lane.values, *root, Real::ONE, may_scale);
        Ok(lane.own.propagate(circuit, values, &mut lane.lower, false).map_err(stuck)?.then_some(value))
    }
}
