//! The circuits of a corpus's examples, as far as the budget of memory holds them.

use std::sync::{Arc, Mutex};

use hashbrown::HashMap;

use super::looped::Looped;
use crate::analysis::rules::PredId;
use crate::base::error::{Diagnostic, Place, Result};
use crate::base::real::Real;
use crate::circuit::{Circuit, Slot, Tape};
use crate::data::facts::{Examples, Facts};
use crate::eval::Chart;
use crate::prepared::Outcomes;
use crate::prepared::{Example, Prepared};

/// One example's objective.
#[derive(Clone)]
pub(super) struct Recorded {
    pub(super) circuit: Circuit,
    /// `Slot::NONE` if it depends on no parameter.
    pub(super) root: Slot,
    pub(super) constant: Real,
    /// If loops compute the objective, the circuit holds only what they read.
    pub(super) loops: Option<Looped>,
}

impl Recorded {
    fn bytes(&self) -> usize {
        self.circuit.bytes() + self.loops.as_ref().map_or(0, |loops| loops.instance.bytes())
    }

    fn work(&self) -> usize {
        self.circuit.work() + self.loops.as_ref().map_or(0, Looped::work) + 1
    }
}

pub(super) enum Stored {
    Recorded(Recorded),
    /// It is recorded again on each pass.
    Facts(Facts, usize),
}

pub(super) struct Member {
    pub(super) stored: Stored,
    pub(super) work: usize,
    pub(super) place: Option<Place>,
    /// If the budget has room for a tape. Only one lane ever holds the lock.
    pub(super) compiled: Option<Mutex<Compiled>>,
}

/// An example's tape, which is made again when it fails, and ever more rarely if it goes on failing.
#[derive(Default)]
pub(super) struct Compiled {
    pub(super) tape: Option<Tape>,
    attempts: u32,
    /// How many passes are left before the next attempt.
    pause: u32,
}

impl Compiled {
    pub(super) fn renew(&mut self, tape: impl FnOnce() -> Option<Tape>) -> Option<&Tape> {
        if self.pause > 0 {
            (self.tape, self.pause) = (None, self.pause - 1);
        } else {
            (self.tape, self.pause, self.attempts) = (tape(), (1 << self.attempts.min(20)) / 32, self.attempts + 1);
        }
        self.tape.as_ref()
    }
}

pub struct Corpus {
    pub(super) objective: PredId,
    pub(super) is_training: bool,
    pub(super) examples: Vec<Member>,
    /// How many examples have no objective, and where the first is.
    left_out: (usize, Option<Place>),
    pub is_fragile: bool,
    /// The same sum, over groups of examples that have much work in common. It serves every pass over them all.
    pub(super) merged: Option<Box<Corpus>>,
}

pub(super) fn recorded(prepared: &Prepared, chart: &Chart, objective: PredId) -> Result<Option<Recorded>> {
    let Some((value, root)) = prepared.first_item(chart, objective) else { return Ok(None) };
    let span = prepared.plan.rules[objective].rules[0].span;
    let constant = value.real().ok_or_else(|| {
        prepared.plan.error(span, format!("the objective is {}, which is not a number", chart.terms.show(value)))
    })?;
    let loops =
        chart.loops.as_ref().map(|solved| Looped { group: solved.group.clone(), instance: solved.instance.clone() });
    Ok(Some(Recorded { circuit: chart.real.clone(), root, constant, loops }))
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
            let (recorded, is_fragile) = outcome.results.pop().unwrap_or_default();
            let place = outcome.facts.place.clone();
            corpus.is_fragile |= is_fragile;
            let Some(recorded) = recorded else {
                corpus.left_out = (corpus.left_out.0 + 1, corpus.left_out.1.or(place));
                continue;
            };
            let work = recorded.work();
            let rest = budget.checked_sub(recorded.bytes() + size_of::<Member>());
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
            if let Stored::Recorded(recorded @ Recorded { loops: None, .. }) = &member.stored
                && let Some(rest) = budget.checked_sub(recorded.circuit.bytes())
            {
                (*budget, member.compiled) = (rest, Some(Mutex::default()));
            }
        }
        Ok(corpus)
    }

    /// Lets groups of examples share their common work, if that pays and the `budget` has room.
    pub fn merge(&mut self, budget: &mut usize) {
        if let Some(examples) = self.stacked(budget) {
            self.merged = Some(Box::new(Corpus { examples, left_out: (0, None), merged: None, ..*self }));
            return;
        }
        /// Few enough to leave work for every thread.
        const GROUP: usize = 128;
        let mut left = *budget;
        let group = |members: &[Member]| {
            let parts = members.iter().map(|member| match &member.stored {
                Stored::Recorded(Recorded { circuit, root, .. }) if *root != Slot::NONE && circuit.owns(*root) => {
                    Some((circuit, *root))
                }
                _ => None,
            });
            let (circuit, root) = Circuit::merge(&parts.collect::<Option<Vec<_>>>()?)?;
            left = left.checked_sub(2 * circuit.bytes())?;
            let work = circuit.work();
            let compiled = Some(Mutex::default());
            Some(Member {
                stored: Stored::Recorded(Recorded { circuit, root, constant: Real::ZERO, loops: None }),
                work,
                place: None,
                compiled,
            })
        };
        let size = self.len().div_ceil(self.len().div_ceil(GROUP).max(1)).max(1);
        if let Some(examples) = self.examples.chunks(size).map(group).collect::<Option<Vec<Member>>>() {
            self.merged = Some(Box::new(Corpus { examples, left_out: (0, None), merged: None, ..*self }));
            *budget = left;
        }
    }

    /// The examples with those of one size in stacks, if all run as loops and some can be stacked.
    fn stacked(&self, budget: &mut usize) -> Option<Vec<Member>> {
        let mut classes: Vec<Vec<(&Recorded, &Looped)>> = Vec::new();
        let mut class_of = HashMap::new();
        for member in &self.examples {
            let Stored::Recorded(recorded @ Recorded { loops: Some(loops), .. }) = &member.stored else { return None };
            let class = *class_of.entry(Arc::as_ptr(&loops.instance.bound)).or_insert(classes.len());
            classes.resize_with(classes.len().max(class + 1), Vec::new);
            classes[class].push((recorded, loops));
        }
        let mut all = Vec::new();
        for class in &classes {
            let stacks = class.len().div_ceil(class[0].1.instance.stack_size());
            for stack in class.chunks(class.len().div_ceil(stacks)) {
                match Looped::stack(stack.iter().map(|(_, loops)| *loops)) {
                    Some(loops) => all.push(Recorded { loops: Some(loops), ..stack[0].0.clone() }),
                    None => all.extend(stack.iter().map(|(recorded, _)| (*recorded).clone())),
                }
            }
        }
        let bytes = all.iter().map(Recorded::bytes).sum();
        *budget = budget.checked_sub(bytes).filter(|_| all.len() < self.len())?;
        let member = |recorded: Recorded| Member {
            work: recorded.work(),
            stored: Stored::Recorded(recorded),
            place: None,
            compiled: None,
        };
        Some(all.into_iter().map(member).collect())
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
