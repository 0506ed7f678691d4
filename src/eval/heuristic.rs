//! A* search: best first, by an item's value together with a bound on what remains.
//!
//! If the heuristic is consistent, no step leads to a better estimate than the one that it starts from. An item is
//! then final when it leaves the agenda. A step that does is an error, since the answer could be wrong.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::Run;
use super::aggregate::Tally;
use super::join::Sink;
use super::stopping::Targets;
use super::weights::Scale;
use crate::analysis::rules::{Aggregator, PredId};
use crate::base::error::{Error, Result};
use crate::base::real::Real;
use crate::plan::stratum::{Compiled, Stratum};
use crate::value::{Id, Value};

/// An estimate may improve by this share of itself, which is put down to rounding.
const ROUNDING: f64 = 1e-9;

/// An item on the agenda.
#[derive(Clone, Copy)]
struct Entry {
    /// Its value with its heuristic, negated if the least is the best.
    promise: Real,
    /// Among equals the latest goes first, which follows one path to its end.
    arrival: usize,
    member: usize,
    row: u32,
}

impl Ord for Entry {
    fn cmp(&self, other: &Entry) -> Ordering {
        self.promise.partial_cmp(&other.promise).unwrap_or(Ordering::Equal).then(self.arrival.cmp(&other.arrival))
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Entry) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Entry) -> bool {
        self.arrival == other.arrival
    }
}

impl Eq for Entry {}

/// A contribution that is better than what its item had.
struct Improvement {
    member: usize,
    row: u32,
    value: Value,
}

#[derive(Default)]
struct Improvements(Vec<Improvement>);

impl Sink for Improvements {
    fn emit(&mut self, run: &mut Run, _: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        let (row, _) = run.head(rule, registers)?;
        let value =
            run.chart.eval(&rule.value, rule.frame(registers)).map_err(|message| run.plan.fail(rule.span, message))?;
        let table = run.chart.table(rule.head);
        let old = table.values[row as usize];
        let is_final = table.is_live(row);
        let mut tally = Tally { value: old, key: table.key(row), count: 0 };
        run.contribute(&mut tally, rule, row, value, rule.key_in(registers))?;
        if tally.value != old {
            self.0.push(Improvement { member: rule.member, row, value: tally.value });
        }
        if !is_final {
            let table = run.chart.table_mut(rule.head);
            table.values[row as usize] = tally.value;
            table.set_key(row, tally.key);
        }
        Ok(())
    }
}

/// The best that the bindings of a heuristic give, as where there are several goals.
struct Estimate {
    scale: Scale,
    best: Option<Real>,
}

impl Sink for Estimate {
    fn emit(&mut self, run: &mut Run, _: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        let value =
            run.chart.eval(&rule.value, rule.frame(registers)).map_err(|message| run.plan.fail(rule.span, message))?;
        let Some(number) = value.real().filter(|number| !number.is_nan()) else {
            let message = format!("the heuristic gives {}, which is not a number", run.chart.terms.show(value));
            return Err(run.plan.error(rule.span, message).into());
        };
        if self.best.is_none_or(|best| self.scale.compare(number, best).is_lt()) {
            self.best = Some(number);
        }
        Ok(())
    }
}

impl Run<'_> {
    pub(super) fn guided(&mut self, stratum: &Stratum, mut targets: Option<Targets>) -> Result<()> {
        let mut agenda = BinaryHeap::new();
        let mut found = Improvements::default();
        let mut arrivals = 0..;
        let mut latest: Option<Entry> = None;
        self.join_bases(stratum, &mut found)?;
        while !targets.as_ref().is_some_and(Targets::are_final) {
            self.plan.monitor.cancel.check()?;
            for (improvement, arrival) in found.0.drain(..).zip(&mut arrivals) {
                let promise = self.promise(stratum, &improvement)?;
                let entry = Entry { promise, arrival, member: improvement.member, row: improvement.row };
                if let Some(from) = latest.filter(|from| is_better_beyond_rounding(promise, from.promise))
                    && stratum.heuristics[entry.member].is_some()
                {
                    return Err(self.inconsistent(stratum, from, entry));
                }
                agenda.push(entry);
            }
            let Some(entry) = agenda.pop() else { break };
            let table = self.chart.table_mut(stratum.preds[entry.member]);
            if table.is_live(entry.row) {
                continue;
            }
            table.publish(entry.row);
            if let Some(targets) = &mut targets {
                targets.reach(self.chart, stratum, entry.member, entry.row);
            }
            if stratum.heuristics[entry.member].is_some() {
                latest = Some(entry);
            }
            self.join_from(stratum, entry.member, entry.row, &mut found)?;
        }
        Ok(())
    }

    /// An item that is only true goes first, since nothing can improve it.
    fn promise(&mut self, stratum: &Stratum, improvement: &Improvement) -> Result<Real> {
        let pred = stratum.preds[improvement.member];
        let aggregator = self.plan.rules[pred].aggregator;
        let Some(index) = stratum.heuristics[improvement.member] else {
            return if aggregator == Aggregator::If { Ok(Real::INFINITY) } else { Err(self.unguided(stratum, pred)) };
        };
        let multiplies = stratum.rules.iter().any(|rule| rule.is_scaling);
        let scale = Scale { prefers_least: aggregator == Aggregator::Min, multiplies };
        let heuristic = &stratum.rules[index];
        let mut estimate = Estimate { scale, best: None };
        self.join(stratum, index, &heuristic.backward, improvement.row, &mut estimate)?;
        let Some((value, rest)) = improvement.value.real().zip(estimate.best) else {
            let name = self.chart.name(self.plan, pred, self.chart.table(pred).args(improvement.row));
            let error = self.plan.error(heuristic.span, format!("the heuristic has no value for {name}"));
            return Err(error.help("it needs a number for every item that the search reaches").into());
        };
        let total = if multiplies { value * rest } else { value + rest };
        Ok(if scale.prefers_least { -total } else { total })
    }

    fn unguided(&self, stratum: &Stratum, pred: PredId) -> Error {
        let declared = stratum.heuristics.iter().flatten().map(|&index| stratum.rules[index].span).min();
        let message = format!("{} is in the same recursion, and has no heuristic", self.plan.rules[pred].signature);
        self.plan.error(declared.unwrap_or_default(), message).help("declare one for it too").into()
    }

    fn inconsistent(&self, stratum: &Stratum, from: Entry, to: Entry) -> Error {
        let describe = |entry: Entry| {
            let pred = stratum.preds[entry.member];
            let total =
                if self.plan.rules[pred].aggregator == Aggregator::Min { -entry.promise } else { entry.promise };
            let name = self.chart.name(self.plan, pred, self.chart.table(pred).args(entry.row));
            format!("{} at {name}", self.chart.terms.show(total.into()))
        };
        let span = stratum.heuristics[to.member].map(|index| stratum.rules[index].span).unwrap_or_default();
        let message = format!(
            "the heuristic is inconsistent: the estimated total goes from {} to {}",
            describe(from),
            describe(to)
        );
        self.plan.error(span, message).help("over one step, it may change by no more than that step costs").into()
    }
}

fn is_better_beyond_rounding(promise: Real, earlier: Real) -> bool {
    promise > earlier && (!earlier.is_finite() || promise > earlier + earlier.abs() * Real::from(ROUNDING))
}
