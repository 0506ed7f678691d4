//! Cycles through `min=` or `max=`, by Bellman-Ford with a queue.

use std::collections::VecDeque;

use super::Run;
use super::cycle::differs;
use super::ordered::Cycle;
use crate::analysis::rules::{Aggregator, Expr};
use crate::base::error::Result;
use crate::base::graph::{self, Lists};
use crate::base::real::Real;
use crate::plan::stratum::{Compiled, Dependence, dependence};
use crate::solve::Cause;
use crate::value::Value;

/// The winner of an item that has none yet.
const NO_WINNER: u32 = u32::MAX;

/// An instance that gives its item's value, but for rounding.
#[derive(Clone, Copy)]
struct Tie {
    position: u32,
    start: u32,
}

impl Run<'_> {
    fn value_at(&self, cycle: &Cycle, position: usize) -> Value {
        let (pred, row) = cycle.row(position);
        self.chart.table(pred).values[row as usize]
    }

    /// Returns each item's winning instance.
    pub(super) fn relax(&mut self, cycle: &Cycle, chosen: &[Vec<u32>]) -> Result<Vec<u32>> {
        let count = chosen.len();
        let ground = cycle.ground;
        let edges = chosen.iter().zip(0..).flat_map(|(starts, reader)| {
            starts.iter().flat_map(|&start| cycle.reads(start)).map(move |read| (read.1, reader))
        });
        let readers = Lists::new(count, edges);
        let rules = rules_of(cycle, chosen);
        let adds = rules.iter().all(|rule| extends_path(rule, true));
        let is_path_problem = adds || rules.iter().all(|rule| extends_path(rule, false));
        let mut budget = if is_path_problem { usize::MAX } else { 20_000_000 + 3000 * readers.members.len() };
        let mut queue: VecDeque<usize> = (0..count).collect();
        let mut is_queued = vec![true; count];
        let mut winners = vec![NO_WINNER; count];
        let mut updates = 0;
        let mut known = Vec::new();
        while let Some(position) = queue.pop_front() {
            self.plan.monitor.cancel.check()?;
            is_queued[position] = false;
            known.clear();
            known.extend(chosen[position].iter().filter(|&&start| {
                cycle.reads(start).all(|read| self.value_at(cycle, read.1 as usize) != Value::Pending)
            }));
            budget = budget
                .checked_sub(known.len())
                .ok_or_else(|| self.cycle_error(cycle, position, Cause::NoConvergence, chosen))?;
            let old = self.value_at(cycle, position);
            let aggregate = self.aggregate(ground.stratum, &ground.instances, &known, false)?;
            if known.is_empty() || !differs(old, aggregate.value) {
                continue;
            }
            let has_overflowed =
                [old, aggregate.value].map(|value| value.real().map(Real::is_finite)) == [Some(true), Some(false)];
            if has_overflowed && !is_path_problem {
                return Err(self.cycle_error(cycle, position, Cause::Diverges, chosen));
            }
            let (pred, row) = cycle.row(position);
            self.store(pred, row, aggregate);
            winners[position] = aggregate.winner;
            updates += 1;
            for &reader in readers.of(position as u32) {
                if !std::mem::replace(&mut is_queued[reader as usize], true) {
                    queue.push_back(reader as usize);
                }
            }
            if is_path_problem && updates % count == 0 {
                self.check_winners(cycle, &winners)?;
            }
        }
        let has_keys = rules.iter().any(|rule| rule.key.is_some());
        if adds || has_keys {
            let ties = self.ties(cycle, chosen)?;
            if adds {
                self.check_ties(cycle, &ties)?;
            }
            if has_keys {
                self.break_ties(cycle, &ties, &mut winners)?;
            }
        }
        Ok(winners)
    }

    /// Fails if some item's winners lead back to it, since each turn of that cycle has improved it.
    fn check_winners(&self, cycle: &Cycle, winners: &[u32]) -> Result<()> {
        let won = winners.iter().zip(0..).filter(|(start, _)| **start != NO_WINNER);
        let graph = Lists::new(
            winners.len(),
            won.flat_map(|(&start, from)| cycle.reads(start).map(move |read| (from, read.1))),
        );
        let components = graph::components(winners.len(), &graph.starts, &graph.members);
        let Some(items) = components.iter().find(|items| items.len() > 1 || graph.of(items[0]).contains(&items[0]))
        else {
            return Ok(());
        };
        let winning = |&start: &u32| Vec::from_iter((start != NO_WINNER).then_some(start));
        Err(self.cycle_error(cycle, items[0] as usize, Cause::Improves, &Vec::from_iter(winners.iter().map(winning))))
    }

    fn ties(&mut self, cycle: &Cycle, chosen: &[Vec<u32>]) -> Result<Vec<Tie>> {
        let mut ties = Vec::new();
        let mut registers = Vec::new();
        for (position, starts) in chosen.iter().enumerate() {
            let value = self.value_at(cycle, position);
            for &start in starts {
                let (rule, _) = cycle.ground.instances.restore(cycle.ground.stratum, start, &mut registers);
                let Ok(own) = self.chart.eval(&rule.value, rule.frame(&registers)) else { continue };
                let selects = matches!(rule.aggregator, Aggregator::Min | Aggregator::Max);
                if !selects || !differs(value, own) || value.compare_numbers(own).is_some_and(|order| order.is_eq()) {
                    ties.push(Tie { position: position as u32, start });
                }
            }
        }
        self.plan.monitor.cancel.check().map(|()| ties)
    }

    /// Fails if a cycle of ties improves by so little that large values hide it. Its steps are added up from zero.
    fn check_ties(&mut self, cycle: &Cycle, ties: &[Tie]) -> Result<()> {
        /// A step is taken to be worse by this share of its terms, for their rounding.
        const ROUNDING: f64 = 2e-15;
        let count = cycle.items.len();
        let knot = knots(cycle, ties);
        let mut steps = Vec::new();
        let mut registers = Vec::new();
        for &tie in ties {
            let mut reads = cycle.reads(tie.start);
            let (Some((var, from)), None) = (reads.next(), reads.next()) else { continue };
            let value = self.value_at(cycle, tie.position as usize);
            if knot[from as usize] != knot[tie.position as usize] || !value.real().is_some_and(Real::is_finite) {
                continue;
            }
            let (rule, _) = cycle.ground.instances.restore(cycle.ground.stratum, tie.start, &mut registers);
            let mut cost = 0.0;
            for (minus, term) in rule.value.summands().iter().filter(|(_, term)| *term != Expr::Item(var)) {
                let term = self.chart.eval(term, rule.frame(&registers)).ok().and_then(Value::real);
                let term = term.map_or(0.0, Real::to_f64);
                let is_gain = *minus != (rule.aggregator == Aggregator::Max);
                cost += if is_gain { -term } else { term } + ROUNDING * term.abs();
            }
            steps.push((tie, from as usize, cost));
        }
        let mut costs = vec![0.0; count];
        let mut winners = vec![NO_WINNER; count];
        for round in 1..=count + 1 {
            let mut has_changed = false;
            for &(tie, from, cost) in &steps {
                let reached = costs[from] + cost;
                if reached + ROUNDING * f64::abs(reached) < costs[tie.position as usize] {
                    costs[tie.position as usize] = reached;
                    winners[tie.position as usize] = tie.start;
                    has_changed = true;
                }
            }
            if !has_changed {
                break;
            }
            if round.is_power_of_two() || round > count {
                self.check_winners(cycle, &winners)?;
            }
        }
        Ok(())
    }

    /// Gives each item the least key among its ties. Where ties form a cycle, only those count that lead out of it in
    /// the fewest steps, so that following keys comes to an end.
    fn break_ties(&mut self, cycle: &Cycle, ties: &[Tie], winners: &mut [u32]) -> Result<()> {
        let knot = knots(cycle, ties);
        let inside = |tie: Tie| {
            let knot = &knot;
            cycle
                .reads(tie.start)
                .map(|read| read.1)
                .filter(move |&read| knot[read as usize] == knot[tie.position as usize])
        };
        let waiting = Lists::new(
            knot.len(),
            ties.iter().zip(0u32..).flat_map(|(&tie, at)| inside(tie).map(move |read| (read, at))),
        );
        let mut missing: Vec<usize> = ties.iter().map(|&tie| inside(tie).count()).collect();
        let mut ready: Vec<Tie> = ties.iter().copied().filter(|&tie| inside(tie).next().is_none()).collect();
        let mut is_settled = vec![false; knot.len()];
        while !ready.is_empty() {
            let mut round = std::mem::take(&mut ready);
            round.sort_by_key(|tie| tie.position);
            for own in round.chunk_by(|a, b| a.position == b.position) {
                let position = own[0].position as usize;
                if std::mem::replace(&mut is_settled[position], true) {
                    continue;
                }
                let (pred, row) = cycle.row(position);
                if matches!(self.plan.rules[pred].aggregator, Aggregator::Min | Aggregator::Max) {
                    let starts: Vec<u32> = own.iter().map(|tie| tie.start).collect();
                    let best = self.aggregate(cycle.ground.stratum, &cycle.ground.instances, &starts, false)?;
                    self.chart.table_mut(pred).set_key(row, best.key);
                    winners[position] = best.winner;
                }
                for &at in waiting.of(position as u32) {
                    missing[at as usize] -= 1;
                    ready.extend((missing[at as usize] == 0).then_some(ties[at as usize]));
                }
            }
        }
        Ok(())
    }
}

/// For each item, a number that it shares with those to which its ties lead, and whose ties lead back.
fn knots(cycle: &Cycle, ties: &[Tie]) -> Vec<u32> {
    let edges = ties.iter().flat_map(|tie| cycle.reads(tie.start).map(|read| (tie.position, read.1)));
    let graph = Lists::new(cycle.items.len(), edges);
    graph::components(cycle.items.len(), &graph.starts, &graph.members).positions()
}

/// The rules of some instances.
pub(super) fn rules_of<'a>(cycle: &Cycle<'a>, chosen: &[Vec<u32>]) -> Vec<&'a Compiled> {
    let mut used: Vec<u32> = Vec::new();
    for &start in chosen.iter().flatten() {
        let index = cycle.ground.instances.words[start as usize];
        if let Err(at) = used.binary_search(&index) {
            used.insert(at, index);
        }
    }
    used.into_iter().map(|index| &cycle.ground.stratum.rules[index as usize]).collect()
}

/// Whether a rule keeps the best of plain sums, or of plain products. A cycle among winners then improves for ever.
pub(super) fn extends_path(rule: &Compiled, is_sum: bool) -> bool {
    let is_inner = |row| rule.inner.iter().any(|atom| atom.row == row);
    let is_plain = |(inverted, part): &(bool, Expr)| {
        (!inverted && matches!(part, Expr::Item(_))) || dependence(part, &is_inner) == Dependence::None
    };
    let is_flat = match &rule.value {
        Expr::Sum(_) if is_sum => rule.value.summands().iter().all(is_plain),
        Expr::Product(_) if !is_sum => rule.value.factors().into_iter().all(|factor| is_plain(&(false, factor))),
        other => is_plain(&(false, other.clone())),
    };
    is_flat && matches!(rule.aggregator, Aggregator::Min | Aggregator::Max)
}
