//! Gives a function of one item, where it is a factor, a predicate of its own.
//!
//! In `forward(S, I) * exp(pair(S, T))`, the exponential is then taken once for each pair rather than
//! once for each position, and the factor is a table that can become a block.

use super::estimate::Measure;
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, Pred, PredId, Read, Rule, Rules};
use crate::value::Function;

pub fn hoist(rules: &mut Rules, component: &[PredId], measure: &dyn Measure) {
    for &pred in component.iter().filter(|&&pred| rules[pred].aggregator == Aggregator::Sum).collect::<Vec<_>>() {
        for at in 0..rules[pred].rules.len() {
            let mut rule = rules[pred].rules[at].clone();
            let mut factors = rule.value.factors();
            let mut changed = false;
            for factor in &mut factors {
                let Some(goal) = source(rules, component, &rule, factor, measure) else { continue };
                let Some(atom) = rule.goals[goal].atom().cloned() else { continue };
                let mut args: Vec<Arg> = Vec::new();
                for arg in atom.vars().map(Arg::Var) {
                    args.extend((!args.contains(&arg)).then_some(arg));
                }
                let definition = rule.sibling(
                    args.clone(),
                    std::mem::replace(factor, Expr::Item(atom.row)),
                    vec![rule.goals[goal].clone()],
                );
                let local = rules[atom.pred].local;
                let traced = rules[atom.pred].traced;
                let helper = rules.add(Pred {
                    local,
                    traced,
                    ..rules[pred].helper(args.len(), Aggregator::Only, vec![definition])
                });
                rule.goals[goal] = Goal::Atom(Atom { pred: helper, args, ..atom });
                changed = true;
            }
            // A quotient of integers is rounded once, so a rule is left as written unless it gains.
            if changed {
                rule.value = Expr::product(factors);
                rules[pred].rules[at] = rule;
            }
        }
    }
}

/// The one goal that `factor` reads, if the factor can be computed for all of that goal's items without harm.
fn source(rules: &Rules, component: &[PredId], rule: &Rule, factor: &Expr, measure: &dyn Measure) -> Option<usize> {
    let vars = factor.vars();
    let mut is_total = true;
    let mut is_reached = false;
    let row = *vars.first()?;
    let (at, atom) =
        rule.goals.iter().enumerate().find_map(|(at, goal)| Some((at, goal.atom().filter(|atom| atom.row == row)?)))?;
    factor.walk(&mut |part| {
        use Function::{Abs, Exp, Identity, Log, Pow, Sqrt};
        is_total &= match part {
            Expr::Apply(function, _) => matches!(function, Identity | Exp | Log | Sqrt | Abs | Pow),
            Expr::Const(value) => value.real().is_some(),
            _ => matches!(part, Expr::Item(_) | Expr::Sum(_) | Expr::Product(_)),
        }
    });
    factor.reach(&mut |part| is_reached |= part != factor || matches!(part, Expr::Item(_)));
    let uses = rule.value.vars().into_iter().filter(|&var| var == row).count();
    let is_alone =
        vars.iter().all(|&var| var == row) && uses == vars.len() && !rule.tested()[row] && atom.read == Read::Value;
    let is_numeric = match measure.rows(atom.pred) {
        Some(_) => !measure.numbers(atom.pred).has_text,
        None => {
            rules[atom.pred].aggregator == Aggregator::Sum
                && *factor == Expr::Apply(Function::Exp, vec![Expr::Item(row)])
        }
    };
    (is_total && !is_reached && is_alone && is_numeric && component.binary_search(&atom.pred).is_err()).then_some(at)
}
