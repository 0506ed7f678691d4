//! Never lists a relation that pairs each of the example's rows with each of a shared table's.
//!
//! ```text
//! arc(I, J, W) :- word(_, I, J), vocabulary(W).
//! ```
//! Whatever reads `arc` reads its two sides instead, and folding can then sum over the shared side once.

use crate::analysis::binding::Bound;
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, Pred, PredId, Read, Rule, Rules};

/// A predicate for one side, and the argument positions that it holds.
type Side = (PredId, Vec<usize>);

pub fn separate(rules: &mut Rules, local: &[PredId]) {
    for &product in local {
        let Some(sides) = sides(rules, product) else { continue };
        for &reader in local {
            for rule in rules[reader].rules.iter_mut() {
                redirect(rule, product, &sides);
            }
        }
    }
}

fn sides(rules: &mut Rules, id: PredId) -> Option<[Side; 2]> {
    let pred = &rules[id];
    let [rule] = &pred.rules[..] else { return None };
    let is_shared = |goal: &Goal| goal.atom().is_some_and(|atom| !rules[atom.pred].local && !atom.read.is_optional());
    let (shared, own): (Vec<Goal>, Vec<Goal>) = rule.goals.iter().cloned().partition(is_shared);
    let in_shared = rule.marking(shared.iter().flat_map(Goal::vars));
    let mut stuck = own.clone();
    Bound::new(rule).saturate(&mut stuck, |_| true);
    let (listed, rest): (Vec<usize>, Vec<usize>) =
        (0..pred.arity).partition(|&at| rule.args[at].var().is_some_and(|var| in_shared[var]));
    let is_apart = stuck.is_empty() && own.iter().flat_map(Goal::vars).all(|var| !in_shared[var]);
    let is_plain = pred.aggregator == Aggregator::If && rule.value == Expr::TRUE && !pred.watched && !pred.traced;
    if !is_plain || !is_apart || listed.is_empty() || rules.reachable(&pred.reads().collect::<Vec<_>>()).contains(&id) {
        return None;
    }
    let helpers = [(rest, own, true), (listed, shared, false)].map(|(positions, goals, local)| {
        let rule = rule.sibling(positions.iter().map(|&at| rule.args[at]).collect(), Expr::TRUE, goals);
        (Pred { local, ..pred.helper(positions.len(), Aggregator::If, vec![rule]) }, positions)
    });
    Some(helpers.map(|(helper, positions)| (rules.add(helper), positions)))
}

/// The atom keeps its row for the example's side, whose value is the same `true`.
fn redirect(rule: &mut Rule, product: PredId, [own, shared]: &[Side; 2]) {
    for at in 0..rule.goals.len() {
        let Some(atom) = rule.goals[at].atom().filter(|atom| atom.pred == product && !atom.read.is_optional()).cloned()
        else {
            continue;
        };
        let pick = |positions: &[usize]| positions.iter().map(|&position| atom.args[position]).collect::<Vec<Arg>>();
        let other = rule.new_atom(shared.0, pick(&shared.1), Read::Value);
        rule.goals[at] = Goal::Atom(Atom { pred: own.0, args: pick(&own.1), ..atom });
        rule.goals.push(Goal::Atom(other));
    }
}
