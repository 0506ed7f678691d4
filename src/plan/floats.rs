//! Which sums of ordinary numbers may be computed in floats, as blocks are.
//!
//! A sum of integers is exact, and prints without a point. So blocks are for sums that are floats whatever the data.
//! One exception keeps `forward(start, 0) += 1` from slowing a model down: a sum over a large table of floats is
//! taken to be a float, where no rule could tell.

use std::collections::BTreeSet;

use super::Plan;
use super::estimate::Measure;
use crate::analysis::rules::{Aggregator, Expr, Goal, PredId, Rule, Rules, Var};
use crate::loops::Purpose;
use crate::value::{Function, Value};

/// With fewer rows than this in every table, blocks gain too little to give up integers for.
const LARGE_TABLE: usize = 256;
/// A table counts as one of floats if at least this share of its values are.
const MOSTLY: f64 = 0.5;

/// How far a predicate's values are floats.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Floating {
    No,
    Mostly,
    Always,
}

pub struct Floats<'a> {
    rules: &'a Rules,
    measure: &'a dyn Measure,
    /// Whether the question shows values at all. Training does not.
    shows_values: bool,
    spelled: BTreeSet<PredId>,
    derived: Vec<Floating>,
    /// For each derived predicate, whether it comes from a large table.
    is_large: Vec<bool>,
}

impl<'a> Floats<'a> {
    pub fn new(plan: &'a Plan, local: &[PredId], measure: &'a dyn Measure) -> Floats<'a> {
        let count = plan.rules.preds.len();
        Floats {
            rules: &plan.rules,
            measure,
            shows_values: !matches!(plan.ring.question.purpose, None | Some(Purpose::Training)),
            spelled: spelled(&plan.rules, local),
            derived: vec![Floating::No; count],
            is_large: vec![false; count],
        }
    }

    /// Tells whether a component may be computed in floats. Those that it reads must have come before.
    pub fn admit(&mut self, component: &[PredId]) -> bool {
        let rules = self.rules;
        let each_rule = || component.iter().flat_map(|&pred| &rules[pred].rules);
        let has_float = each_rule().any(|rule| self.of_rule(rule) != Floating::No);
        let is_large = each_rule().flat_map(Rule::atoms).any(|atom| {
            self.is_large[atom.pred.index()] || self.measure.rows(atom.pred).is_some_and(|rows| rows >= LARGE_TABLE)
        });
        for pred in component {
            self.is_large[pred.index()] = is_large;
            self.derived[pred.index()] = if has_float { Floating::Always } else { Floating::No };
        }
        // By induction on derivations, the items are floats if each rule makes a float of floats.
        let is_mean = |pred: &PredId| rules[*pred].aggregator == Aggregator::Mean;
        let is_always = component.iter().all(is_mean) || each_rule().all(|rule| self.of_rule(rule) == Floating::Always);
        if has_float && !is_always {
            for pred in component {
                self.derived[pred.index()] = Floating::Mostly;
            }
        }
        let is_spelled = component.iter().any(|pred| self.spelled.contains(pred));
        has_float && !is_spelled && (is_always || is_large || !self.shows_values)
    }

    fn of_pred(&self, pred: PredId) -> Floating {
        match self.measure.rows(pred).map(|_| self.measure.numbers(pred).floats) {
            None => self.derived[pred.index()],
            Some(1.0) => Floating::Always,
            Some(share) if share >= MOSTLY || (share > 0.0 && !self.shows_values) => Floating::Mostly,
            Some(_) => Floating::No,
        }
    }

    fn of_rule(&self, rule: &Rule) -> Floating {
        self.of_expr(&rule.value, &rule.row_preds())
    }

    fn of_expr(&self, expr: &Expr, preds: &[Option<PredId>]) -> Floating {
        let of_part = |part: &Expr| self.of_expr(part, preds);
        let found = match expr {
            Expr::Const(Value::Float(..)) => Some(Floating::Always),
            Expr::Item(row) => preds[*row].map(|pred| self.of_pred(pred)),
            Expr::Product(factors) if factors.iter().any(|(over, _)| *over) => Some(Floating::Always),
            Expr::Sum(parts) | Expr::Product(parts) => parts.iter().map(|(_, part)| of_part(part)).max(),
            Expr::Apply(function, args) => match function {
                Function::Exp | Function::Log | Function::Sqrt | Function::LogAddExp => Some(Floating::Always),
                Function::Math(function) => (!function.gives_integers()).then_some(Floating::Always),
                Function::Identity | Function::Constant | Function::Abs | Function::Pow => {
                    args.iter().map(of_part).max()
                }
                _ => args.iter().map(of_part).max().min(Some(Floating::Mostly)),
            },
            _ => None,
        };
        found.unwrap_or(Floating::No)
    }
}

/// The predicates whose values may become arguments, text or remainders, where `3` is not `3.0` and each digit counts.
fn spelled(rules: &Rules, local: &[PredId]) -> BTreeSet<PredId> {
    let mut sources = Vec::new();
    for rule in local.iter().flat_map(|&pred| &rules[pred].rules) {
        let binding = rule.goals.iter().filter(|goal| !matches!(goal, Goal::Test(_)));
        let mut spelled: Vec<Var> = binding.flat_map(Goal::exprs).flat_map(Expr::vars).collect();
        for expr in rule.goals.iter().flat_map(Goal::exprs).chain([&rule.value]) {
            expr.walk(&mut |part| {
                if let Expr::Apply(Function::Text(_) | Function::Mod | Function::FloorDiv | Function::Contains, _) =
                    part
                {
                    spelled.extend(part.vars());
                }
            });
        }
        let spelled = rule.marking(spelled);
        sources.extend(rule.atoms().filter(|atom| spelled[atom.row]).map(|atom| atom.pred));
    }
    rules.reachable(&sources).into_iter().collect()
}
