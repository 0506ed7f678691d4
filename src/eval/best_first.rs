//! Dijkstra's algorithm, for any recursion in which each item takes its best contribution.
//!
//! The best item on the agenda is taken to be final, and only final items are joined. If none is ever
//! improved afterwards, every item has its best contribution from final values, and that is the answer.
//! Otherwise (a negative weight, a longest path, a tie with a better key) the attempt is dropped for the stratum's own method.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::Run;
use super::aggregate::Tally;
use super::join::Sink;
use super::stopping::Targets;
use crate::analysis::rules::Aggregator;
use crate::base::error::Result;
use crate::base::real::Real;
use crate::plan::stratum::{Compiled, Stratum};
use crate::value::{Id, Value};

/// A row, and its predicate's position in the stratum.
type Entry = (u32, u32);

/// An item that is on the agenda from the start.
struct Seed {
    part: Id,
    rank: u64,
    entry: Entry,
}

#[derive(Default)]
struct Agenda {
    /// Items that are as good as the last one taken, or that nothing can improve.
    ready: VecDeque<Entry>,
    /// Items that came in order, as they do where all steps cost the same. They need no heap.
    rising: VecDeque<(u64, Entry)>,
    waiting: BinaryHeap<Reverse<(u64, Entry)>>,
    rank: u64,
    is_refuted: bool,
}

/// A number that is the less the better a value is.
#[inline]
fn rank(aggregator: Aggregator, value: Value) -> u64 {
    let x = value.real().map_or(0.0, |x| x.to_f64());
    let bits = (if aggregator == Aggregator::Min { x } else { 0.0 - x }).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

impl Sink for Agenda {
    #[inline]
    fn emit(&mut self, run: &mut Run, _: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        let (row, is_new) = run.head(rule, registers)?;
        let entry = (row, rule.member as u32);
        if rule.aggregator == Aggregator::If {
            run.chart.table_mut(rule.head).values[row as usize] = Value::TRUE;
            self.ready.extend(is_new.then_some(entry));
            return Ok(());
        }
        let value =
            run.chart.eval(&rule.value, rule.frame(registers)).map_err(|message| run.plan.fail(rule.span, message))?;
        let table = run.chart.table(rule.head);
        let old = table.values[row as usize];
        let is_final = table.is_live(row);
        let mut tally = Tally { value: old, key: table.key(row), count: 0 };
        run.contribute(&mut tally, rule, row, value, rule.key_in(registers))?;
        if rule.is_scaling {
            let is_inner = |row| rule.inner.iter().any(|atom| atom.row == row);
            self.is_refuted |= run.chart.has_negative_factor(&rule.value, rule.frame(registers), &is_inner);
        }
        if is_final {
            self.is_refuted |= tally.value != old || tally.key != run.chart.table(rule.head).key(row);
            return Ok(());
        }
        let table = run.chart.table_mut(rule.head);
        table.values[row as usize] = tally.value;
        table.set_key(row, tally.key);
        if tally.value != old {
            self.push(rank(rule.aggregator, tally.value), entry);
        }
        Ok(())
    }
}

impl Agenda {
    #[inline]
    fn push(&mut self, rank: u64, entry: Entry) {
        if rank == self.rank {
            self.ready.push_back(entry);
        } else if self.rising.back().is_none_or(|last| last.0 <= rank) {
            self.rising.push_back((rank, entry));
        } else {
            self.waiting.push(Reverse((rank, entry)));
        }
    }

    /// The best item, with its rank.
    #[inline]
    fn pop(&mut self) -> Option<(u64, Entry)> {
        if let Some(entry) = self.ready.pop_front() {
            return Some((self.rank, entry));
        }
        let is_rising =
            self.rising.front().is_some_and(|first| self.waiting.peek().is_none_or(|least| first.0 <= least.0.0));
        let best = if is_rising { self.rising.pop_front()? } else { self.waiting.pop()?.0 };
        self.rank = best.0;
        Some(best)
    }
}

/// Whether a double tells a value from all others, so that its rank is exact.
fn is_ranked_exactly(value: Value) -> bool {
    match value {
        Value::Int(n) => n.unsigned_abs() < 1 << f64::MANTISSA_DIGITS,
        _ => value.real().is_some_and(|x: Real| x.is_zero() || x.to_f64().is_normal()),
    }
}

impl Run<'_> {
    /// Returns whether it worked. If not, the stratum's tables are empty again.
    pub(super) fn best_first(&mut self, stratum: &Stratum, targets: Option<Targets>) -> Result<bool> {
        if !stratum.heuristics.is_empty() {
            return self.guided(stratum, targets).map(|()| true);
        }
        let mut agenda = Agenda::default();
        self.join_bases(stratum, &mut agenda)?;
        match stratum.partition {
            Some(column) if targets.is_none() => self.settle_each_part(stratum, column, &mut agenda)?,
            _ => self.settle(stratum, &mut agenda, targets)?,
        }
        if agenda.is_refuted {
            self.forget(stratum);
        }
        Ok(!agenda.is_refuted)
    }

    /// Settling each part in turn keeps the agenda short, and the rows that it touches in the cache.
    fn settle_each_part(&mut self, stratum: &Stratum, column: usize, agenda: &mut Agenda) -> Result<()> {
        let mut seeds = Vec::new();
        while let Some((rank, (row, member))) = agenda.pop() {
            let part = self.chart.table(stratum.preds[member as usize]).args(row)[column];
            seeds.push(Seed { part, rank, entry: (row, member) });
        }
        seeds.sort_by_key(|seed| seed.part);
        for seeds in seeds.chunk_by(|a, b| a.part == b.part) {
            agenda.rank = 0;
            for seed in seeds {
                agenda.push(seed.rank, seed.entry);
            }
            self.settle(stratum, agenda, None)?;
        }
        Ok(())
    }

    fn settle(&mut self, stratum: &Stratum, agenda: &mut Agenda, mut targets: Option<Targets>) -> Result<()> {
        let has_keys = targets.is_some() && stratum.rules.iter().any(|rule| rule.key.is_some());
        let mut latest = 0;
        while let Some((rank, (row, member))) = agenda.pop().filter(|_| !agenda.is_refuted) {
            // An item that ties with the last target may still give it a lesser key.
            if targets.as_ref().is_some_and(Targets::are_final) && !(has_keys && rank == latest) {
                break;
            }
            self.plan.monitor.cancel.check()?;
            let member = member as usize;
            let table = self.chart.table_mut(stratum.preds[member]);
            if table.is_live(row) {
                continue;
            }
            table.publish(row);
            latest = rank;
            targets.take_if(|_| !is_ranked_exactly(table.values[row as usize]));
            if let Some(targets) = &mut targets {
                targets.reach(self.chart, stratum, member, row);
            }
            self.join_from(stratum, member, row, agenda)?;
        }
        Ok(())
    }
}
