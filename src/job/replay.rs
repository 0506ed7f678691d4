//! Evaluates recorded examples again with new weights.
//!
//! The examples are cut into *lanes* by their sizes alone. Each lane adds up its own objective and
//! gradient, and lanes are joined in a fixed tree, so the number of threads never changes a bit.

use std::sync::{Mutex, PoisonError};

use super::Outcomes;
use super::prepared::{Example, Prepared};
use crate::analysis::rules::PredId;
use crate::circuit::{Adjoints, Circuit, Evaluation, Player, Slot, Stuck, Tape};
use crate::error::{Diagnostic, Error, Place, Result};
use crate::eval::Chart;
use crate::facts::{Examples, Facts};
use crate::real::Real;
use crate::semiring::Reals;

/// One example's objective.
#[derive(Clone)]
struct Recorded {
    circuit: Circuit,
    /// `Slot::NONE` if it depends on no parameter.
    root: Slot,
    constant: Real,
}

enum Stored {
    Recorded(Recorded),
    /// It is recorded again on each pass.
    Facts(Facts, usize),
}

struct Member {
    stored: Stored,
    work: usize,
    place: Option<Place>,
    /// If the budget has room for a tape. Only one lane ever holds the lock.
    compiled: Option<Mutex<Compiled>>,
}

/// An example's tape, which is made again when it fails, and ever more rarely if it goes on failing.
#[derive(Default)]
struct Compiled {
    tape: Option<Tape>,
    attempts: u32,
    /// How many passes are left before the next attempt.
    pause: u32,
}

impl Compiled {
    fn renew(&mut self, tape: impl FnOnce() -> Option<Tape>) {
        if self.pause > 0 {
            (self.tape, self.pause) = (None, self.pause - 1);
        } else {
            (self.tape, self.pause, self.attempts) = (tape(), (1 << self.attempts.min(20)) / 32, self.attempts + 1);
        }
    }
}

pub struct Corpus {
    objective: PredId,
    is_training: bool,
    examples: Vec<Member>,
    /// How many examples have no objective, and where the first is.
    left_out: (usize, Option<Place>),
    pub is_fragile: bool,
    /// The same sum, over groups of examples that have much work in common. It serves every pass over them all.
    merged: Option<Box<Corpus>>,
}

fn recorded(prepared: &Prepared, chart: &Chart, objective: PredId) -> Result<Option<Recorded>> {
    let table = chart.table(objective);
    let Some(row) = table.live_rows().next() else { return Ok(None) };
    let (value, span) = (table.values[row as usize], prepared.plan.rules[objective].rules[0].span);
    let constant = value.real().ok_or_else(|| {
        prepared.plan.error(span, format!("the objective is {}, which is not a number", chart.terms.show(value)))
    })?;
    Ok(Some(Recorded { circuit: chart.real.clone(), root: table.slot(row), constant }))
}

impl Corpus {
    /// Records each example, and keeps its circuit as long as the `budget` of bytes lasts.
    pub fn record(
        prepared: &Prepared,
        objective: PredId,
        (examples, is_training): (Option<&dyn Examples>, bool),
        budget: &mut usize,
    ) -> Result<Corpus> {
        let mut corpus = Corpus {
            objective,
            is_training,
            examples: Vec::new(),
            left_out: (0, None),
            is_fragile: false,
            merged: None,
        };
        let record = |example: Example| {
            prepared.run(example, |chart| Ok(vec![(recorded(prepared, chart, objective)?, chart.is_fragile)]))
        };
        for outcome in Outcomes::new(examples, is_training, record)? {
            let mut outcome = outcome?;
            let ((recorded, is_fragile), place) =
                (outcome.results.pop().unwrap_or_default(), outcome.facts.place.clone());
            corpus.is_fragile |= is_fragile;
            let Some(recorded) = recorded else {
                corpus.left_out = (corpus.left_out.0 + 1, corpus.left_out.1.or(place));
                continue;
            };
            let (work, rest) =
                (recorded.circuit.work() + 1, budget.checked_sub(recorded.circuit.bytes() + size_of::<Member>()));
            *budget = rest.unwrap_or(0);
            corpus.examples.push(Member {
                stored: if rest.is_some() {
                    Stored::Recorded(recorded)
                } else {
                    Stored::Facts(outcome.facts, outcome.example.unwrap_or(0))
                },
                work,
                place,
                compiled: None,
            });
        }
        for member in &mut corpus.examples {
            if let Stored::Recorded(recorded) = &member.stored
                && let Some(rest) = budget.checked_sub(recorded.circuit.bytes())
            {
                (*budget, member.compiled) = (rest, Some(Mutex::default()));
            }
        }
        corpus.merged = corpus.merge().map(Box::new);
        Ok(corpus)
    }

    fn merge(&self) -> Option<Corpus> {
        /// Few enough to leave work for every thread.
        const GROUP: usize = 128;
        let group = |members: &[Member]| {
            let parts = members.iter().map(|member| match &member.stored {
                Stored::Recorded(Recorded { circuit, root, .. }) if *root != Slot::NONE && circuit.owns(*root) => {
                    Some((circuit, *root))
                }
                _ => None,
            });
            let (circuit, root) = Circuit::merge(&parts.collect::<Option<Vec<_>>>()?)?;
            let (work, compiled) = (circuit.work(), members[0].compiled.as_ref().map(|_| Mutex::default()));
            Some(Member {
                stored: Stored::Recorded(Recorded { circuit, root, constant: Real::ZERO }),
                work,
                place: None,
                compiled,
            })
        };
        let size = self.len().div_ceil(self.len().div_ceil(GROUP).max(1)).max(1);
        let examples = self.examples.chunks(size).map(group).collect::<Option<Vec<Member>>>()?;
        Some(Corpus { examples, left_out: (0, None), merged: None, ..*self })
    }

    pub fn len(&self) -> usize {
        self.examples.len()
    }

    pub fn warning(&self) -> Option<Diagnostic> {
        left_out(&self.left_out)
    }
}

/// The warning about examples without an objective, from their number and the place of the first.
pub fn left_out((count, first): &(usize, Option<Place>)) -> Option<Diagnostic> {
    let message = match count {
        0 => return None,
        1 => "1 example is left out, because its objective has no value".into(),
        count => format!("{count} examples are left out, because their objective has no value; this is the first"),
    };
    Some(Diagnostic::warning(message).at(first.clone()))
}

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
            Fault::Stuck(None, stuck) => prepared.shared.chart(&prepared.plan).unsolved(&prepared.plan, *stuck, false),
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
}

impl Replay {
    /// The objective summed over `batch`, or over the whole corpus.
    pub fn sum(
        &mut self,
        prepared: &Prepared,
        corpus: &Corpus,
        weights: &[f64],
        batch: Option<&[usize]>,
        mut gradient: Option<&mut [f64]>,
    ) -> Result<f64, Fault> {
        // After a fault, the examples are run one by one, to name the one that has it.
        if let (Some(merged), None) = (&corpus.merged, batch)
            && let Ok(total) = self.sum(prepared, merged, weights, None, gradient.as_deref_mut())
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
        let pass = Pass { prepared, corpus, shared: &self.shared, wants_gradient: gradient.is_some() };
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
        let ((first, second), (left, right)) = (batch.split_at(middle), lanes.split_at_mut(lanes.len() / 2));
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
        let (again, stuck) = (&mut None, |stuck| Fault::Stuck(Some(at), stuck));
        let Recorded { circuit, root, constant } = match &self.corpus.examples[at].stored {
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
        let values = [&lane.values, self.shared];
        compiled.into_iter().for_each(|compiled| compiled.renew(|| Tape::new(circuit, *root, values)));
        lane.own.clear();
        lane.own.seed(circuit, &lane.values, *root, Real::ONE, may_scale);
        Ok(lane.own.propagate(circuit, values, &mut lane.lower, false).map_err(stuck)?.then_some(value))
    }
}
