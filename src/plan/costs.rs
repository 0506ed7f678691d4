//! Under `tropical` and `arctic`, a sum of products is a `min=` or `max=` of sums.
//!
//! Blocks are the fast way for the first, and layers for the second. So where the rules have no blocks, but would have
//! layers, they are rewritten.

use super::Plan;
use super::layers::Layers;
use crate::analysis::rules::{Aggregator, Expr, Level, PredId, Rule, Rules};
use crate::base::real::Real;
use crate::value::Function;

impl Plan {
    /// Rewrites all the predicates under the semiring, or none. Tells which.
    pub(super) fn lower_costs(&mut self, roots: &[PredId]) -> bool {
        let (Some(aggregator), mut ring) = (self.ring.aggregator, self.rules.reachable(roots)) else { return false };
        ring.retain(|&pred| self.rules[pred].level == Level::Ring);
        let is_plain = |&pred: &PredId| {
            self.rules[pred].local && self.rules[pred].aggregator == Aggregator::Sum && !self.rules[pred].watched
        };
        if !ring.iter().all(is_plain) {
            return false;
        }
        let mut lowered = self.rules.clone();
        for &id in &ring {
            (lowered[id].level, lowered[id].aggregator) = (Level::Direct, aggregator);
            for rule in lowered[id].rules.iter_mut() {
                rule.value = cost(&self.rules, rule, &rule.value, aggregator);
            }
        }
        let has_layers =
            lowered.components(&ring).iter().any(|component| Layers::choose(&lowered, component).is_some());
        if has_layers {
            self.rules = lowered;
        }
        has_layers
    }
}

fn cost(rules: &Rules, rule: &Rule, expr: &Expr, aggregator: Aggregator) -> Expr {
    let is_min = aggregator == Aggregator::Min;
    let part = |part: &Expr| cost(rules, rule, part, aggregator);
    match expr {
        Expr::Item(row) if rule.row_preds()[*row].is_some_and(|pred| rules[pred].level == Level::Ring) => expr.clone(),
        Expr::Product(_) => Expr::Sum(expr.factors().iter().map(|factor| (false, part(factor))).collect()),
        Expr::Sum(terms) if terms.iter().all(|(minus, _)| !minus) => {
            let best = |a, b| Expr::Apply(if is_min { Function::Min } else { Function::Max }, vec![a, b]);
            terms.iter().map(|(_, term)| part(term)).reduce(best).unwrap_or(Expr::TRUE)
        }
        Expr::Reward(_) => Expr::Const(Real::ZERO.into()),
        leaf => {
            let zero = if is_min { Real::INFINITY } else { -Real::INFINITY };
            Expr::Apply(Function::Cost, vec![leaf.clone(), Expr::Const(zero.into())])
        }
    }
}
