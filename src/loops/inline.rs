//! Writes out the helpers that a recursion on demand keeps its bindings in.
//!
//! ```text
//! so_far(N, M) :- asked(N), N > 0, M is N - 1.
//! fact(N)       = N * fact(M) for so_far(N, M).
//! ```
//! The joins gain from such a table. As an array it would have an axis for each variable, though most follow from
//! the others.

use crate::analysis::rules::{Aggregator, Arg, Expr, Goal, PredId, Purpose, Read, Rule, Rules, Var};

/// Helpers may read helpers, this many deep.
const MAX_DEPTH: usize = 8;

pub fn inline_helpers(rules: &mut Rules, roots: &[PredId], is_local: bool) {
    let mut preds = rules.reachable(roots);
    preds.retain(|&pred| rules[pred].local == is_local);
    for &pred in &preds {
        for position in 0..rules[pred].rules.len() {
            for _ in 0..MAX_DEPTH {
                let rule = &rules[pred].rules[position];
                let is_inlined = |goal: &Goal| {
                    goal.atom().is_some_and(|atom| {
                        let is_only_joined = atom.read == Read::Value
                            && !rule.value.vars().contains(&atom.row)
                            && !rule.tested()[atom.row];
                        rules[atom.pred].local == is_local && only_lists_bindings(rules, atom.pred) && is_only_joined
                    })
                };
                let Some(at) = rule.goals.iter().position(is_inlined) else { break };
                rules[pred].rules[position] = inlined(rules, rule, at);
            }
        }
    }
}

/// Whether a predicate has one item for each binding of its one rule.
fn only_lists_bindings(rules: &Rules, id: PredId) -> bool {
    let pred = &rules[id];
    let [rule] = &pred.rules[..] else { return false };
    let is_plain = pred.purpose == Purpose::Helper && pred.aggregator == Aggregator::If && rule.value == Expr::TRUE;
    is_plain && !rule.args.is_empty() && {
        let is_kept = rule.marking(rule.head_vars().chain(rule.atoms().map(|atom| atom.row)));
        let bound = crate::analysis::binding::Bound::new(rule);
        let is_distinct =
            rule.args.iter().enumerate().all(|(at, arg)| arg.var().is_some() && !rule.args[..at].contains(arg));
        is_distinct && rule.goals.iter().flat_map(Goal::vars).all(|var| is_kept[var] || bound.is_wild(Arg::Var(var)))
    }
}

/// The rule with the goals of the helper that its goal `at` reads.
fn inlined(rules: &Rules, rule: &Rule, at: usize) -> Rule {
    let mut rule = rule.clone();
    let Goal::Atom(call) = rule.goals.remove(at) else { return rule };
    let helper = &rules[call.pred].rules[0];
    let mut renamed: Vec<Var> = (rule.vars.len()..rule.vars.len() + helper.vars.len()).collect();
    rule.vars.extend(&helper.vars);
    for (parameter, arg) in helper.head_vars().zip(&call.args) {
        match *arg {
            Arg::Var(var) => renamed[parameter] = var,
            Arg::Const(_) => rule.goals.push(Goal::Is(Arg::Var(renamed[parameter]), (*arg).into())),
        }
    }
    rule.goals.splice(at..at, helper.goals.iter().map(|goal| goal.renamed(&renamed)));
    rule
}
