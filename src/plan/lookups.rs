//! Indexes a table by its values, where a rule would otherwise search it for one.
//!
//! ```text
//! depth(I) += depth(next(I)) + 1.
//! ```
//! A new `depth(J)` must find each `I` whose `next` is `J`. So the rule reads a helper that has both as arguments.

use crate::analysis::binding::{Bound, Readiness};
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, Pred, PredId, Read, Rule, Rules, Var};

pub fn index_values(rules: &mut Rules, component: &[PredId]) {
    for &pred in component {
        for at in 0..rules[pred].rules.len() {
            while let Some((goal, source)) = searched(rules, component, &rules[pred].rules[at]) {
                let mut rule = rules[pred].rules[at].clone();
                read_index(rules, pred, &mut rule, goal, source);
                rules[pred].rules[at] = rule;
            }
        }
    }
}

/// The position of a goal `X is expr` for which `X` can be known first, and the one atom that `expr` reads.
fn searched(rules: &Rules, component: &[PredId], rule: &Rule) -> Option<(usize, Atom)> {
    let is_own = |atom: &Atom| component.binary_search(&atom.pred).is_ok();
    for (at, goal) in rule.goals.iter().enumerate() {
        let Goal::Is(Arg::Var(target), expr) = goal else { continue };
        let Some(source) = only_atom(rule, expr).filter(|atom| !is_own(atom) && !rules[atom.pred].traced) else {
            continue;
        };
        let lists_source = |atom: &Atom| source.vars().all(|var| atom.args.contains(&Arg::Var(var)));
        if source.args.contains(&Arg::Var(*target)) || rule.atoms().any(|atom| is_own(atom) && lists_source(atom)) {
            continue;
        }
        let is_found_from_a_new_item = rule.atoms().any(|atom| is_own(atom) && leads_to(rule, atom, *target, source));
        let is_computed_before = rule.goals[..at].iter().any(|other| {
            matches!(other, Goal::Is(Arg::Var(same), expr) if same == target && only_atom(rule, expr).is_some())
        });
        if is_found_from_a_new_item
            || (is_computed_before && !rule.atoms().any(|atom| atom.row != source.row && lists_source(atom)))
        {
            return Some((at, source.clone()));
        }
    }
    None
}

/// The atom that an expression reads, if it needs nothing but that atom, and the atom has variables.
fn only_atom<'r>(rule: &'r Rule, expr: &Expr) -> Option<&'r Atom> {
    let vars = expr.vars();
    let atom = vars.iter().find_map(|&var| rule.atom_at(var))?;
    let is_alone = vars.iter().all(|&var| var == atom.row || atom.args.contains(&Arg::Var(var)));
    (is_alone && !atom.read.is_optional() && atom.vars().next().is_some()).then_some(atom)
}

/// Whether a join that starts from an item of `start` knows `target`, while it would still have to list `source`.
fn leads_to(rule: &Rule, start: &Atom, target: Var, source: &Atom) -> bool {
    let mut bound = Bound::new(rule);
    bound.run(&Goal::Atom(start.clone()));
    let mut waiting: Vec<&Goal> = rule.goals.iter().collect();
    while let Some(at) = waiting.iter().position(|goal| bound.readiness(goal) == Readiness::Once) {
        bound.run(waiting.remove(at));
    }
    bound.knows(target) && !bound.knows(source.row)
}

/// Puts an atom on a new helper in the place of the goal `at`.
fn read_index(rules: &mut Rules, owner: PredId, rule: &mut Rule, at: usize, source: Atom) {
    let Goal::Is(target, _) = rule.goals[at] else { return };
    let mut args = vec![target];
    for arg in source.vars().map(Arg::Var) {
        if !args.contains(&arg) {
            args.push(arg);
        }
    }
    let source_row = source.row;
    let local = rules[source.pred].local;
    let definition = rule.sibling(args.clone(), Expr::TRUE, vec![Goal::Atom(source), rule.goals[at].clone()]);
    let index = rules.add(Pred { local, ..rules[owner].helper(args.len(), Aggregator::If, vec![definition]) });
    rule.goals[at] = Goal::Atom(rule.new_atom(index, args, Read::Value));
    if !rule.tested()[source_row] && !rule.value.vars().contains(&source_row) {
        rule.goals.retain(|goal| goal.atom().is_none_or(|atom| atom.row != source_row));
    }
}
