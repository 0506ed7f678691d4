//! Writes small on-demand functions out where they are called.
//!
//! `sigmoid(X) = 1 / (1 + exp(-X))` needs no table, and a recursion through it no longer has to
//! know a value before it can tell which items exist.

use super::binding::{Bound, Readiness};
use super::rules::{Aggregator, Arg, Expr, Goal, PredId, Read, Rule, Rules, Var};
use crate::value::{Function, Terms};

/// The most parts that an expression may have and still be copied.
const SMALL: usize = 64;

pub fn inline(rules: &mut Rules, roots: &[PredId], demanded: &[bool], terms: &Terms) {
    let mut functions: Vec<Option<Rule>> = vec![None; rules.preds.len()];
    for component in rules.components(&rules.reachable(roots)) {
        // A query is left as it is, so that an error can name what it asks for.
        for &id in component
            .iter()
            .filter(|&&id| rules[id].rules.iter().all(|rule| rule.span != super::NOWHERE))
            .collect::<Vec<_>>()
        {
            for rule in rules[id].bodies_mut() {
                for goal in std::mem::take(&mut rule.goals) {
                    match goal
                        .atom()
                        .filter(|atom| atom.read == Read::Value)
                        .and_then(|atom| Some((atom, functions[atom.pred.index()].as_ref()?)))
                    {
                        Some((atom, function)) => expand(rule, &atom.args, atom.row, function, terms),
                        None => rule.goals.push(goal),
                    }
                }
                resolve_calls(rule);
                drop_variables(rule);
            }
        }
        let pred = &rules[component[0]];
        let is_simple = matches!(pred.aggregator, Aggregator::Only | Aggregator::Last)
            && !pred.watched
            && pred.beam.is_none()
            && !rules.is_recursive(&component);
        if demanded[component[0].index()] && is_simple && matches!(&pred.rules[..], [rule] if is_function(rule)) {
            functions[component[0].index()] = pred.rules.first().cloned();
        }
    }
}

fn size(expr: &Expr) -> usize {
    let mut count = 0;
    expr.walk(&mut |_| count += 1);
    count
}

/// Whether the head has distinct variables, and the body at most one binding for each call.
fn is_function(rule: &Rule) -> bool {
    let mut bound = Bound::new(rule);
    for arg in &rule.args {
        match arg.var() {
            Some(var) if !bound.knows(var) => bound.bind(var),
            _ => return false,
        }
    }
    let mut waiting: Vec<&Goal> = rule.goals.iter().collect();
    while let Some(at) = waiting.iter().position(|goal| bound.readiness(goal) == Readiness::Once) {
        bound.run(waiting.remove(at));
    }
    waiting.is_empty() && bound.missing(&rule.value).is_empty() && size(&rule.value) + rule.goals.len() <= SMALL
}

/// Adds the function's goals to `rule`, and binds the call's `row` variable to its value.
fn expand(rule: &mut Rule, args: &[Arg], row: Var, function: &Rule, terms: &Terms) {
    let base = rule.vars.len();
    rule.vars.extend(&function.vars);
    let mut renamed: Vec<Var> = (base..rule.vars.len()).collect();
    for (parameter, arg) in function.head_vars().zip(args) {
        match *arg {
            Arg::Var(var) => renamed[parameter] = var,
            Arg::Const(id) => rule.goals.push(Goal::Is(Arg::Var(renamed[parameter]), Expr::Const(terms.value(id)))),
        }
    }
    rule.goals.extend(function.goals.iter().map(|goal| goal.renamed(&renamed)));
    let mut value = function.value.clone();
    value.rename(&renamed);
    rule.goals.push(Goal::Is(Arg::Var(row), value));
}

/// Where an expanded call's atom stood, a variable now holds the value.
fn resolve_calls(rule: &mut Rule) {
    let preds = rule.row_preds();
    for expr in rule.goals.iter_mut().flat_map(Goal::exprs_mut).chain([&mut rule.value]) {
        expr.rewrite(&mut |part| match *part {
            Expr::Item(row) if preds[row].is_none() => *part = Expr::Var(row),
            _ => {}
        });
    }
}

/// Moves `X is expr` into the rule's value, where nothing else needs `X`.
fn drop_variables(rule: &mut Rule) {
    if rule.goals.len() > SMALL * 4 {
        return;
    }
    for at in (0..rule.goals.len()).rev() {
        let Goal::Is(Arg::Var(var), expr) = &rule.goals[at] else { continue };
        let elsewhere =
            rule.goals.iter().flat_map(Goal::vars).chain(rule.head_vars()).filter(|other| other == var).count() - 1;
        let uses = rule.value.vars().iter().filter(|other| *other == var).count();
        if elsewhere == 0 && uses > 0 && (uses == 1 || uses * size(expr) <= SMALL) {
            rule.value.rewrite(&mut |part| {
                if *part == Expr::Var(*var) {
                    *part = Expr::Apply(Function::Identity, vec![expr.clone()]);
                }
            });
            rule.goals.remove(at);
        }
    }
}
