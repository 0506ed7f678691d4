//! Computes only the items that are read, where all readers of a predicate fix one argument alike.
//!
//! For the query `dist(a, V)`, the all-pairs rule `dist(S, V) min= dist(S, U) + road(U, V)` runs for `S = a` alone.

use hashbrown::HashMap;

use super::rules::{Arg, Expr, Goal, PredId, Rule, Rules};
use crate::value::{Id, Terms};

/// For each argument, the constant that every reader so far has there.
type Fixed = Vec<Option<Id>>;

pub fn select(rules: &mut Rules, roots: &[PredId], terms: &mut Terms) {
    let mut wanted: HashMap<PredId, Fixed> = roots.iter().map(|&root| (root, vec![None; rules[root].arity])).collect();
    for component in rules.components(&rules.reachable(roots)).into_iter().rev() {
        if let (&[id], Some(fixed)) = (&component[..], wanted.get(&component[0])) {
            for (at, constant) in fixed.iter().enumerate().filter_map(|(at, constant)| Some((at, (*constant)?))) {
                let passes_on =
                    |rule: &Rule| rule.atoms().all(|atom| atom.pred != id || atom.args[at] == rule.args[at]);
                let has_rivals = rules[id].beam.as_ref().is_some_and(|beam| !beam.per.contains(&at));
                if !has_rivals && rules[id].rules.iter().all(passes_on) {
                    rules[id]
                        .rules
                        .retain(|rule| rule.args[at].var().is_some() || rule.args[at] == Arg::Const(constant));
                    for rule in rules[id].rules.iter_mut().filter(|rule| rule.args[at].var().is_some()) {
                        rule.goals.insert(0, Goal::Is(rule.args[at], Expr::Const(terms.value(constant))));
                    }
                }
            }
        }
        for rule in component.iter().flat_map(|&id| &rules[id].rules) {
            let known: HashMap<Arg, Id> = rule
                .goals
                .iter()
                .filter_map(|goal| match goal {
                    Goal::Is(target, Expr::Const(value)) => Some((*target, terms.id(*value))),
                    _ => None,
                })
                .collect();
            for atom in rule.atoms() {
                let here = atom
                    .args
                    .iter()
                    .map(|arg| if let Arg::Const(id) = arg { Some(*id) } else { known.get(arg).copied() });
                let fixed = wanted.entry(atom.pred).or_insert_with(|| here.clone().collect());
                for (fixed, here) in fixed.iter_mut().zip(here) {
                    *fixed = fixed.filter(|_| *fixed == here);
                }
            }
        }
    }
}
