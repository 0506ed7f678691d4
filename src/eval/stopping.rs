//! When a best-first search may stop before it has found every item.
//!
//! It may once the items that are read from it are final. But an item that leaves the agenda is final only if no
//! step can improve on what it starts from, and a search that stops never sees the negative edge that lies further on.
//! So that must follow from the rules and from the least and greatest numbers in their tables, or from a heuristic.

use super::{Chart, Run};
use crate::analysis::rules::{Aggregator, Arg, Expr, Goal, PredId, Rule, Var};
use crate::base::interval::Interval;
use crate::plan::stratum::Stratum;
use crate::store::key_map::NO_ROW;
use crate::value::Function;

/// The items that a search is for.
pub struct Targets {
    /// For each predicate of the stratum, the one that lists them.
    lists: Vec<PredId>,
    missing: usize,
}

impl Targets {
    pub fn are_final(&self) -> bool {
        self.missing == 0
    }

    /// Notes that an item has become final.
    pub fn reach(&mut self, chart: &Chart, stratum: &Stratum, member: usize, row: u32) {
        let args = chart.table(stratum.preds[member]).args(row);
        let list = chart.table(self.lists[member]);
        let found = list.find(|column| args[column]);
        if found != NO_ROW && list.is_live(found) {
            self.missing -= 1;
        }
    }
}

impl Run<'_> {
    /// It is `None` if the search must run to its end.
    pub(super) fn targets(&self, stratum: &Stratum) -> Option<Targets> {
        let lists = stratum.preds.iter().map(|&pred| self.plan.rules[pred].targets).collect::<Option<Vec<PredId>>>()?;
        if stratum.heuristics.is_empty() && !self.never_improves(stratum) {
            return None;
        }
        let missing = lists.iter().map(|&list| self.chart.table(list).live_rows().count()).sum();
        Some(Targets { lists, missing })
    }

    /// Whether no rule can give a value that is better than one of the recursion's that it reads.
    fn never_improves(&self, stratum: &Stratum) -> bool {
        let preds = || stratum.preds.iter().map(|&pred| &self.plan.rules[pred]);
        let aggregator = self.plan.rules[stratum.preds[0]].aggregator;
        if preds().any(|pred| pred.aggregator != aggregator) || aggregator == Aggregator::Or {
            return false;
        }
        if aggregator == Aggregator::If {
            return preds().flat_map(|pred| &pred.rules).all(|rule| rule.value == Expr::TRUE);
        }
        let bounds =
            |rule, own| Bounds { chart: self.chart, stratum, rule, own, prefers_least: aggregator == Aggregator::Min };
        let rules = || preds().flat_map(|pred| &pred.rules);
        let range = |own| rules().map(|rule| bounds(rule, own).of(&rule.value)).fold(Interval::EMPTY, Interval::hull);

        // By induction, no item is better than the best that needs no other, and perhaps none is negative.
        let first = range(Interval::EMPTY);
        let own = match aggregator {
            Aggregator::Min => Interval::new(first.low, f64::INFINITY),
            _ if range(Interval::NOT_NEGATIVE).low >= 0.0 => Interval::new(0.0, first.high),
            _ => Interval::new(f64::NEG_INFINITY, first.high),
        };
        rules().all(|rule| {
            let mut reads = rule.atoms().filter(|atom| stratum.preds.contains(&atom.pred));
            reads.all(|atom| bounds(rule, own).is_no_better(&rule.value, atom.row))
        })
    }
}

/// Bounds the expressions of one rule.
struct Bounds<'a> {
    chart: &'a Chart,
    stratum: &'a Stratum,
    rule: &'a Rule,
    /// The values of the stratum's own items.
    own: Interval,
    prefers_least: bool,
}

impl Bounds<'_> {
    /// Whether an expression is never better than the item in `row`.
    fn is_no_better(&self, expr: &Expr, row: Var) -> bool {
        // The other operands of a sum or a product, where one is no better than the item.
        let others = |parts: &[(bool, Expr)]| {
            let at = parts.iter().position(|(is_inverted, part)| !is_inverted && self.is_no_better(part, row))?;
            Some([&parts[..at], &parts[at + 1..]].concat())
        };
        match expr {
            Expr::Item(own) => *own == row,
            Expr::Sum(terms) => {
                let harmless = if self.prefers_least { Interval::NOT_NEGATIVE } else { -Interval::NOT_NEGATIVE };
                others(terms).is_some_and(|others| self.of(&Expr::Sum(others)).is_within(harmless))
            }
            Expr::Product(factors) if self.own.is_within(Interval::NOT_NEGATIVE) => {
                let harmless = if self.prefers_least { Interval::new(1.0, f64::INFINITY) } else { Interval::UNIT };
                others(factors).is_some_and(|others| self.of(&Expr::Product(others)).is_within(harmless))
            }
            Expr::Apply(function, args) => {
                let worse = if self.prefers_least { Function::Max } else { Function::Min };
                [Function::Identity, worse].contains(function) && args.iter().any(|arg| self.is_no_better(arg, row))
            }
            _ => false,
        }
    }

    fn of(&self, expr: &Expr) -> Interval {
        match expr {
            Expr::Const(value) => value.real().map_or(Interval::ALL, Interval::around),
            Expr::Item(row) => match self.rule.atom_at(*row) {
                Some(atom) if self.stratum.preds.contains(&atom.pred) => self.own,
                Some(atom) => self.of_column(atom.pred, atom.args.len()),
                None => Interval::ALL,
            },
            Expr::Var(var) => self.of_variable(*var),
            Expr::Found(_) => Interval::UNIT,
            Expr::Reward(_) => Interval::new(1.0, 1.0),
            Expr::Key(_) => Interval::ALL,
            Expr::Sum(terms) => {
                let signed = terms.iter().map(|(minus, term)| if *minus { -self.of(term) } else { self.of(term) });
                signed.fold(Interval::new(0.0, 0.0), |sum, term| sum + term)
            }
            Expr::Product(factors) => {
                let each =
                    factors.iter().map(|(over, part)| if *over { self.of(part).inverse() } else { self.of(part) });
                each.fold(Interval::new(1.0, 1.0), |product, factor| product * factor)
            }
            Expr::Apply(function, args) => self.of_call(*function, args),
        }
    }

    fn of_call(&self, function: Function, args: &[Expr]) -> Interval {
        use Function::*;
        let is_not_negative = |expr: &Expr| self.of(expr).is_within(Interval::NOT_NEGATIVE);
        match (function, args) {
            (Identity, [x]) => self.of(x),
            (Exp, [x]) => self.of(x).map(f64::exp),
            (Log, [x]) => self.of(x).map(f64::ln),
            (Abs | Sqrt, _) => Interval::NOT_NEGATIVE,
            (Pow, [x, y]) if is_not_negative(x) || self.of(y) == Interval::new(2.0, 2.0) => Interval::NOT_NEGATIVE,
            (Mod, [_, y]) if is_not_negative(y) => Interval::NOT_NEGATIVE,
            (FloorDiv, [x, y]) if is_not_negative(x) && is_not_negative(y) => Interval::NOT_NEGATIVE,
            (Max, [x, y]) => self
                .of(x)
                .map(|bound| bound.max(self.of(y).low))
                .hull(self.of(y).map(|bound| bound.max(self.of(x).low))),
            (Min, [x, y]) | (If, [_, x, y]) => self.of(x).hull(self.of(y)),
            (Eq | Ne | Lt | Le | Not | And, _) => Interval::UNIT,
            _ => Interval::ALL,
        }
    }

    /// From a table that has the variable, or else from a goal that computes it out of items alone.
    fn of_variable(&self, var: Var) -> Interval {
        let is_row = |other: Var| self.rule.atom_at(other).is_some();
        let bounds = self.rule.goals.iter().find_map(|goal| match goal {
            Goal::Atom(atom) if !atom.read.is_optional() && !self.stratum.preds.contains(&atom.pred) => {
                Some(self.of_column(atom.pred, atom.args.iter().position(|&arg| arg == Arg::Var(var))?))
            }
            Goal::Is(Arg::Var(target), expr) if *target == var && expr.vars().into_iter().all(is_row) => {
                Some(self.of(expr))
            }
            _ => None,
        });
        bounds.unwrap_or(Interval::ALL)
    }

    fn of_column(&self, pred: PredId, column: usize) -> Interval {
        if self.chart.unlisted(pred).is_some() {
            return Interval::ALL;
        }
        self.chart.table(pred).range(column, &self.chart.terms)
    }
}
