//! Takes the lists and compounds in a table's arguments apart once, where a recursion would do so at every step.
//!
//! ```text
//! phrase(X, I, K) += rule(X, [Y, Z]) * phrase(Y, I, J) * phrase(Z, J, K).
//! ```
//! The rule reads a helper with the arguments `X`, `Y` and `Z`, which can then be indexes and axes like any other.

use super::Plan;
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, Level, Pred, PredId, Read, Rule, Rules, Var};

impl Plan {
    pub fn flatten_tables(&mut self, roots: &[PredId]) {
        if self.is_naive {
            return;
        }
        for component in self.rules.components(&self.rules.reachable(roots)) {
            if !self.rules.is_recursive(&component) {
                continue;
            }
            for &pred in &component {
                let mut rules = std::mem::take(&mut self.rules[pred].rules);
                for rule in &mut rules {
                    flatten_rule(&mut self.rules, &component, rule);
                }
                self.rules[pred].rules = rules;
            }
        }
    }
}

fn flatten_rule(rules: &mut Rules, component: &[PredId], rule: &mut Rule) {
    if !rule.goals.iter().any(|goal| matches!(goal, Goal::Struct(..))) {
        return;
    }
    let is_own = |atom: &Atom| component.binary_search(&atom.pred).is_ok();
    let is_table = |atom: &&Atom| {
        let source = &rules[atom.pred];
        !is_own(atom) && !source.local && !source.watched && matches!(atom.read, Read::Value | Read::Holds)
    };
    let tables: Vec<Atom> = rule.atoms().filter(is_table).cloned().collect();
    let of_items = rule.marking(rule.atoms().filter(|atom| is_own(atom)).flat_map(Atom::vars));
    for atom in tables {
        let mut wholes = Vec::new();
        let mut args = Vec::new();
        for var in atom.vars() {
            take_apart(rule, var, &mut wholes, &mut args);
        }
        let is_joined = |arg: &Arg| !atom.args.contains(arg) && arg.var().is_some_and(|var| of_items[var]);
        if args.iter().any(is_joined) {
            read_flat(rules, rule, atom, &wholes, args);
        }
    }
}

/// Adds the variables within a term to `args`. A compound that has no other use goes to `wholes` instead.
fn take_apart(rule: &Rule, var: Var, wholes: &mut Vec<Var>, args: &mut Vec<Arg>) {
    let in_goals = rule.goals.iter().flat_map(Goal::vars);
    let uses = in_goals.chain(rule.head_vars()).chain(rule.value.vars()).filter(|&other| other == var).count();
    let parts = rule.goals.iter().find_map(|goal| match goal {
        Goal::Struct(whole, _, parts) if *whole == var && uses == 2 => Some(parts),
        _ => None,
    });
    match parts {
        Some(parts) if !wholes.contains(&var) => {
            wholes.push(var);
            for part in parts.iter().filter_map(|part| part.var()) {
                take_apart(rule, part, wholes, args);
            }
        }
        _ if args.contains(&Arg::Var(var)) => {}
        _ => args.push(Arg::Var(var)),
    }
}

fn read_flat(rules: &mut Rules, rule: &mut Rule, atom: Atom, wholes: &[Var], args: Vec<Arg>) {
    let mut goals = vec![Goal::Atom(Atom { read: Read::Value, ..atom.clone() })];
    goals.extend(rule.goals.extract_if(.., |goal| matches!(goal, Goal::Struct(whole, ..) if wholes.contains(whole))));
    let source = &rules[atom.pred];
    let aggregator = match source.aggregator {
        _ if source.level != Level::Direct => Aggregator::Sum,
        Aggregator::If => Aggregator::If,
        _ => Aggregator::Only,
    };
    let value = if aggregator == Aggregator::If { Expr::TRUE } else { Expr::Item(atom.row) };
    let helper = source.helper(args.len(), aggregator, vec![rule.sibling(args.clone(), value, goals)]);
    let flat = rules.add(Pred { level: source.level, traced: source.traced, ..helper });
    if let Some(own) = rule.atoms_mut().find(|own| own.row == atom.row) {
        own.pred = flat;
        own.args = args;
    }
}
