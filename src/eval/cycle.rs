//! Cycles among items with ordinary values.
//!
//! Sums of products become a cycle of the circuit, which the solvers take. Anything with `min=` or `max=` in it goes
//! to `affine` or `relax`; its gradient is that of the winning contributions.

use super::Run;
use super::chart::unsolved;
use super::ordered::Cycle;
use super::trace::sum_products;
use crate::analysis::rules::{Aggregator, PredId, Purpose};
use crate::base::error::{Diagnostic, Error, Result};
use crate::base::real::Real;
use crate::circuit::{Circuit, Evaluation, Op, Slot};
use crate::plan::stratum::{Dependence, dependence, subtracts};
use crate::semiring::Reals;
use crate::solve::Cause;
use crate::syntax::ast::Span;
use crate::value::Value;

/// Whether a value has changed by more than rounding, which alone could keep a cycle turning.
pub fn differs(old: Value, new: Value) -> bool {
    match (old, new, old.real().zip(new.real())) {
        (Value::Float(..), Value::Float(..), Some((a, b))) if a.is_finite() => {
            (a - b).abs() > a.abs() * Real::from(2e-15)
        }
        _ => old != new && !(old.is_nan() && new.is_nan()),
    }
}

impl Run<'_> {
    pub(super) fn depends_on_itself(&self, pred: PredId, row: u32, span: Span) -> Diagnostic {
        let item = self.chart.name(self.plan, pred, self.chart.table(pred).args(row));
        let error = self.plan.error(span, format!("{item} depends on itself through a negation, a test or a function"));
        error.help("only sums, products, `min=`, `max=` and `:-` can form a cycle")
    }

    pub(super) fn solve_cycle(&mut self, cycle: &Cycle) -> Result<()> {
        let ground = cycle.ground;
        let mut is_sum = true;
        let mut chosen: Vec<Vec<u32>> = cycle.items.iter().map(|&item| ground.decisive(item).collect()).collect();
        for (position, starts) in chosen.iter().enumerate() {
            for &start in starts {
                let rule = ground.instances.rule(ground.stratum, start);
                let found = dependence(&rule.value, &|row| cycle.reads(start).any(|read| read.0 == row));
                let is_single = matches!(rule.aggregator, Aggregator::Only | Aggregator::Last);
                if found == Dependence::Other || !rule.aggregator.may_form_cycle() || (is_single && starts.len() > 1) {
                    let (pred, row) = cycle.row(position);
                    let error = self.depends_on_itself(pred, row, rule.span);
                    return Err(self.with_way_around(error, cycle, position, |at| {
                        if at == position { vec![start] } else { chosen[at].clone() }
                    }));
                }
                is_sum &= found <= Dependence::Polynomial && (is_single || rule.aggregator == Aggregator::Sum);
            }
        }
        if (0..chosen.len()).any(|position| self.plan.rules[cycle.row(position).0].counts_derivations) {
            for position in 0..chosen.len() {
                let (pred, row) = cycle.row(position);
                self.chart.table_mut(pred).values[row as usize] = Real::INFINITY.into();
            }
            return Ok(());
        }
        let traced = self.plan.rules[cycle.row(0).0].traced;
        if is_sum {
            return self.solve_sums(cycle, &chosen, traced);
        }
        let winners = match self.solve_affine(cycle, &chosen)? {
            Some(winners) => winners,
            None => {
                self.check_monotone(cycle, &chosen)?;
                self.relax(cycle, &chosen)?
            }
        };
        if traced
            && (0..chosen.len())
                .map(|position| cycle.row(position))
                .all(|(pred, row)| self.chart.table(pred).values[row as usize].real().is_some())
        {
            for (position, starts) in chosen.iter_mut().enumerate() {
                starts.retain(|&start| {
                    start == winners[position] || self.plan.rules[cycle.row(position).0].aggregator == Aggregator::Sum
                });
            }
            self.chart.is_fragile = true;
            self.record_cycle(cycle, &chosen)?;
        }
        Ok(())
    }

    /// Fails if an item falls as one that it reads rises. The best contribution would then depend on the order of work.
    pub(super) fn check_monotone(&mut self, cycle: &Cycle, chosen: &[Vec<u32>]) -> Result<()> {
        let mut registers = Vec::new();
        for (position, starts) in chosen.iter().enumerate() {
            for &start in starts {
                let (rule, _) = cycle.ground.instances.restore(cycle.ground.stratum, start, &mut registers);
                let is_on_cycle = |row| cycle.reads(start).any(|read| read.0 == row);
                let falls = subtracts(&rule.value, &is_on_cycle)
                    || rule.is_scaling
                        && self.chart.has_negative_factor(&rule.value, rule.frame(&registers), &is_on_cycle);
                if falls {
                    let (pred, row) = cycle.row(position);
                    let item = self.chart.name(self.plan, pred, self.chart.table(pred).args(row));
                    let message = format!("{item} depends on itself through a subtraction or a negative factor");
                    let help = "with `min=` or `max=`, such a cycle has one solution only if a factor below 1 damps it";
                    let through = |at: usize| if at == position { vec![start] } else { chosen[at].clone() };
                    return Err(self.with_way_around(
                        self.plan.error(rule.span, message).help(help),
                        cycle,
                        position,
                        through,
                    ));
                }
            }
        }
        Ok(())
    }

    /// Records each item as the sum of its `chosen` instances, and returns the first item's node.
    fn record_cycle(&mut self, cycle: &Cycle, chosen: &[Vec<u32>]) -> Result<u32> {
        let first = self.chart.real.open_cycle(Op::Sum, chosen.iter().map(|_| 1));
        let mut registers = Vec::new();
        for position in 0..chosen.len() {
            let (pred, row) = cycle.row(position);
            self.chart.table_mut(pred).set_slot(row, Slot::of(first + position as u32));
        }
        for (starts, node) in chosen.iter().zip(first..) {
            let mut terms = Vec::new();
            for &start in starts {
                let (rule, _) = cycle.ground.instances.restore(cycle.ground.stratum, start, &mut registers);
                let term = self.trace(&rule.value, rule.frame(&registers)).and_then(|term| match term.value.real() {
                    Some(x) if term.slots.is_none() && x.is_nan() => Err(super::aggregate::UNDEFINED.into()),
                    Some(_) => Ok(term),
                    None => Err(format!("{} is not a number", self.chart.terms.show(term.value))),
                });
                terms.push((false, term.map_err(|message| self.plan.fail(rule.span, message))?));
            }
            let products = sum_products(&mut self.chart.real, terms.into_iter());
            self.chart.real.define(node, &products);
        }
        self.chart.real.close_cycle();
        Ok(first)
    }

    /// A cycle that no gradient flows through is solved in a circuit of its own, and leaves only its values.
    fn solve_sums(&mut self, cycle: &Cycle, chosen: &[Vec<u32>], traced: bool) -> Result<()> {
        let rows = || (0..chosen.len()).map(|position| cycle.row(position));
        for (pred, row) in rows() {
            self.chart.table_mut(pred).values[row as usize] = Value::Int(1);
        }
        let mut scratch = Evaluation::<Reals>::default();
        let nothing = Evaluation::default();
        let kept = (!traced).then(|| std::mem::replace(&mut self.chart.real, Circuit::new()));
        let solved = self.record_cycle(cycle, chosen).and_then(|_| {
            let chart = &mut *self.chart;
            let result = if traced {
                chart.numbers.advance(&chart.real, &chart.numbers_below)
            } else {
                scratch.advance(&chart.real, &nothing)
            };
            result.map_err(|stuck| {
                let at = rows().position(|(pred, row)| self.chart.table(pred).slot(row) == stuck.slot);
                self.cycle_error(cycle, at.unwrap_or(0), stuck.cause, chosen)
            })
        });
        let imprecise = self.chart.real.imprecise().filter(|_| !traced);
        if let Some((pred, _)) = rows().find(|&(pred, row)| Some(self.chart.table(pred).slot(row)) == imprecise) {
            let rule = self.plan.rules[pred].rules.iter().max_by_key(|rule| rule.atoms().count());
            let span = rule.map_or(crate::analysis::NOWHERE, |rule| rule.span);
            self.plan.monitor.warn(super::warnings::imprecise(self.plan, pred, span));
        }
        for (pred, row) in rows().filter(|_| solved.is_ok()) {
            let slot = self.chart.table(pred).slot(row);
            let value = if traced { self.chart.number(slot) } else { scratch.get(&self.chart.real, &nothing, slot) };
            self.chart.table_mut(pred).values[row as usize] = value.into();
            self.chart.table_mut(pred).set_slot(row, if traced { slot } else { Slot::NONE });
        }
        kept.into_iter().for_each(|kept| self.chart.real = kept);
        solved
    }

    pub(super) fn cycle_error(&self, cycle: &Cycle, position: usize, cause: Cause, chosen: &[Vec<u32>]) -> Error {
        let is_named = |&position: &usize| self.plan.rules[cycle.row(position).0].purpose == Purpose::User;
        let inside =
            |position: usize| chosen[position].iter().copied().find(|&start| cycle.reads(start).next().is_some());
        let below = |&position: &usize| cycle.reads(inside(position)?).next().map(|read| read.1 as usize);
        let position =
            std::iter::successors(Some(position), below).take(cycle.items.len()).find(is_named).unwrap_or(position);
        let span = inside(position)
            .map_or(crate::analysis::NOWHERE, |start| cycle.ground.instances.rule(cycle.ground.stratum, start).span);
        let (pred, row) = cycle.row(position);
        let item = self.chart.name(self.plan, pred, self.chart.table(pred).args(row));
        self.with_way_around(unsolved(self.plan, span, Some(pred), &item, cause), cycle, position, |at| {
            chosen[at].clone()
        })
    }
}
