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
use crate::analysis::rules::Aggregator;
use crate::base::error::Result;
use crate::plan::stratum::{Compiled, Stratum};
use crate::value::{Id, Value};

/// A row, and its predicate's position in the stratum.
type Entry = (u32, u32);

#[derive(Default)]
struct Agenda {
    /// Items that are as good as the last one taken, or that nothing can improve.
    ready: VecDeque<Entry>,
    /// Items that came in order, as they do where all steps cost the same. They need no heap.
    rising: VecDeque<(u64, Entry)>,
    waiting: BinaryHeap<Reverse<(u64, Entry)>>,
    rank: u64,
    sweep: Option<[usize; 2]>,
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
        let (old, is_final) = (table.values[row as usize], table.is_live(row));
        let mut tally = Tally { value: old, key: table.key(row), count: 0 };
        run.contribute(&mut tally, rule, row, value, rule.key_in(registers))?;
        if rule.is_scaling && self.sweep.is_none() {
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
        match self.sweep {
            Some(columns) if is_new => {
                self.push(columns.iter().fold(0, |rank, &at| rank << 32 | u64::from(registers[rule.args[at]].0)), entry)
            }
            None if tally.value != old => self.push(rank(rule.aggregator, tally.value), entry),
            _ => {}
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

impl Run<'_> {
    /// Returns whether it worked. If not, the stratum's tables are empty again.
    pub(super) fn best_first(&mut self, stratum: &Stratum) -> Result<bool> {
        let (mut agenda, items) = (Agenda { sweep: stratum.sweep, ..Agenda::default() }, self.chart.items);
        self.join_bases(stratum, &mut agenda)?;
        // Each part is settled in turn, which keeps the agenda short and the rows that it touches in the cache.
        let part = |(row, member): Entry| {
            stratum.partition.map(|at| self.chart.table(stratum.preds[member as usize]).args(row)[at])
        };
        let mut seeds: Vec<_> =
            std::iter::from_fn(|| agenda.pop()).map(|(rank, entry)| (part(entry), rank, entry)).collect();
        seeds.sort_by_key(|seed| seed.0);
        for seeds in seeds.chunk_by(|a, b| a.0 == b.0) {
            agenda.rank = 0;
            seeds.iter().for_each(|&(_, rank, entry)| agenda.push(rank, entry));
            while let Some((_, (row, member))) = agenda.pop().filter(|_| !agenda.is_refuted) {
                self.plan.monitor.cancel.check()?;
                let table = self.chart.table_mut(stratum.preds[member as usize]);
                if !table.is_live(row) {
                    table.publish(row);
                    self.join_from(stratum, member as usize, row, &mut agenda)?;
                }
            }
        }
        if agenda.is_refuted {
            stratum.preds.iter().for_each(|&pred| self.chart.table_mut(pred).clear());
            self.chart.items = items;
        }
        Ok(!agenda.is_refuted)
    }
}
