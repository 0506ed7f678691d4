//! Cycles in which each contribution is a constant plus multiples of items, as in a decision process.
//!
//! They are copied to arrays of doubles for `solve::bellman`. That is an attempt: unless the cycle shrinks every
//! difference, and so has just one solution, it is left to `relax`.

use super::Run;
use super::expr::Frame;
use super::ordered::Cycle;
use super::relax::{extends_path, rules_of};
use crate::analysis::rules::{Aggregator, Expr, Var};
use crate::base::error::Result;
use crate::base::real::Real;
use crate::plan::stratum::{Dependence, dependence};
use crate::solve::bellman::{Choice, Equations};
use crate::value::{Function, Value};

/// The instance that is being copied.
struct Instance<'a> {
    frame: Frame<'a>,
    /// The register and the position of each item on the cycle that it reads.
    reads: &'a [(Var, u32)],
    /// Whether it has a number that is no integer, or a quotient.
    has_float: bool,
}

impl Run<'_> {
    /// Returns each item's winning instance, if the attempt works.
    pub(super) fn solve_affine(&mut self, cycle: &Cycle, chosen: &[Vec<u32>]) -> Result<Option<Vec<u32>>> {
        let rules = rules_of(cycle, chosen);
        let is_path_problem =
            [true, false].into_iter().any(|is_sum| rules.iter().all(|rule| extends_path(rule, is_sum)));
        // Relaxing settles a path problem exactly, in a few rounds.
        if is_path_problem && self.check_monotone(cycle, chosen).is_ok() {
            return Ok(None);
        }
        let mut equations = Equations::default();
        let mut registers = Vec::new();
        let mut reads = Vec::new();
        let mut may_be_integer = Vec::new();
        for (position, starts) in chosen.iter().enumerate() {
            let choice = match self.plan.rules[cycle.row(position).0].aggregator {
                Aggregator::Min => Choice::Least,
                Aggregator::Max => Choice::Greatest,
                Aggregator::Sum | Aggregator::Only | Aggregator::Last => Choice::None,
                _ => return Ok(None),
            };
            let mut floats = 0;
            for (at, &start) in starts.iter().enumerate() {
                let (rule, _) = cycle.ground.instances.restore(cycle.ground.stratum, start, &mut registers);
                reads.clear();
                reads.extend(cycle.reads(start));
                let mut instance = Instance { frame: rule.frame(&registers), reads: &reads, has_float: false };
                if self.copy_multiple(&rule.value, 1.0, &mut instance, &mut equations).is_none() {
                    return Ok(None);
                }
                floats += usize::from(instance.has_float);
                if choice != Choice::None || at + 1 == starts.len() {
                    equations.end_option();
                }
            }
            equations.end_variable(choice);
            let needed = if choice == Choice::None { 1 } else { starts.len() };
            may_be_integer.extend((floats < needed).then_some(position));
        }
        let Some(solution) = equations.solve(&|| self.plan.monitor.cancel.check().is_err()) else {
            return self.plan.monitor.cancel.check().map(|()| None);
        };
        for (position, &value) in solution.values.iter().enumerate() {
            let (pred, row) = cycle.row(position);
            self.chart.table_mut(pred).values[row as usize] = Real::from(value).into();
        }
        let mut winners: Vec<u32> =
            chosen.iter().zip(&solution.options).map(|(starts, &at)| starts[at as usize]).collect();
        if rules.iter().any(|rule| rule.key.is_some()) {
            may_be_integer = (0..chosen.len()).collect();
        }
        self.restore_integers(cycle, chosen, may_be_integer, &mut winners)?;
        Ok(Some(winners))
    }

    /// Computes some items again from their rules, for their keys, and for as long as more turn out to be integers.
    fn restore_integers(
        &mut self,
        cycle: &Cycle,
        chosen: &[Vec<u32>],
        mut positions: Vec<usize>,
        winners: &mut [u32],
    ) -> Result<()> {
        loop {
            let mut floats = Vec::new();
            for &position in &positions {
                let ground = cycle.ground;
                let aggregate = self.aggregate(ground.stratum, &ground.instances, &chosen[position], false)?;
                let (pred, row) = cycle.row(position);
                self.store(pred, row, aggregate);
                winners[position] = aggregate.winner;
                floats.extend(matches!(aggregate.value, Value::Float(..)).then_some(position));
            }
            if floats.len() == positions.len() {
                return Ok(());
            }
            positions = floats;
        }
    }

    /// Adds `factor` times an expression to the open option, unless it is not affine in the cycle's items.
    fn copy_multiple(
        &mut self,
        expr: &Expr,
        factor: f64,
        instance: &mut Instance,
        equations: &mut Equations,
    ) -> Option<()> {
        let reads = instance.reads;
        let position = |row: Var| reads.iter().find(|read| read.0 == row).map(|read| read.1);
        let is_known = |part: &Expr| match part {
            Expr::Item(row) => position(*row).is_none(),
            _ => dependence(part, &|row| position(row).is_some()) == Dependence::None,
        };
        match expr {
            Expr::Item(row) if !is_known(expr) => equations.add_term(position(*row)?, factor),
            _ if reads.is_empty() => equations.add_constant(factor * self.double(expr, instance)?),
            Expr::Sum(terms) => {
                for (minus, term) in terms {
                    self.copy_multiple(term, if *minus { -factor } else { factor }, instance, equations)?;
                }
            }
            Expr::Product(factors) => {
                let mut factor = factor;
                let mut unknown = None;
                for (over, part) in factors {
                    if is_known(part) {
                        let number = self.double(part, instance)?;
                        factor = if *over { factor / number } else { factor * number };
                        instance.has_float |= *over;
                    } else if *over || unknown.replace(part).is_some() {
                        return None;
                    }
                }
                match unknown {
                    Some(part) => self.copy_multiple(part, factor, instance, equations)?,
                    None => equations.add_constant(factor),
                }
            }
            _ if is_known(expr) => equations.add_constant(factor * self.double(expr, instance)?),
            Expr::Apply(Function::Identity, args) => self.copy_multiple(&args[0], factor, instance, equations)?,
            _ => return None,
        }
        Some(())
    }

    /// The value of an expression, if it is far enough from the ends of the range of doubles.
    fn double(&mut self, expr: &Expr, instance: &mut Instance) -> Option<f64> {
        let value = self.chart.eval(expr, instance.frame).ok()?;
        instance.has_float |= matches!(value, Value::Float(..));
        value.real().filter(|x| x.is_finite() && x.steps == 0).map(|x| x.mantissa)
    }
}
