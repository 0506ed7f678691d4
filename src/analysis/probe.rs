//! Queries that show the inside of a rule.
//!
//! The planner folds rules beyond recognition, so an explanation does not read its plan. It adds copies of the
//! user's rules that keep every variable, and that fire only for the items that are asked about:
//!
//! ```text
//! path(V) += path(U) * edge(U, V).
//! instance(V, found(1, U, V)) = path(U) * edge(U, V) for asked(V).
//! ```
//!
//! `asked` comes with the example, so one plan serves every step of an explanation.

mod attempts;

pub use attempts::{Attempt, Attempts, Mode};

use hashbrown::HashMap;

use super::binding::Bound;
use super::lower::Lowering;
use super::rules::{Aggregator, Arg, Expr, Goal, Level, Pred, PredId, Read, Rule, Var};
use super::select::select;
use super::{Analysis, NOWHERE, Scope};
use crate::data::facts::Signature;
use crate::syntax::ast::{self, ExprKind, Span};
use crate::value::{Id, Value};

/// The queries about one predicate.
pub struct Probe {
    /// The items that are asked about. One is `true` if its instances are wanted too.
    pub asked: Signature,
    /// Their values.
    pub values: PredId,
    /// Their instances. The last argument holds the rule's number and the terms of its [`named`] variables.
    pub instances: PredId,
}

/// The variables that hold a term once the rule fires.
pub fn named(rule: &Rule) -> Vec<Var> {
    let rows = rule.row_preds();
    let bound = Bound::new(rule);
    let is_mentioned =
        rule.marking(rule.goals.iter().flat_map(Goal::vars).chain(rule.head_vars()).chain(rule.value.vars()));
    (0..rows.len()).filter(|&var| is_mentioned[var] && rows[var].is_none() && !bound.is_wild(Arg::Var(var))).collect()
}

/// `rule`, for those of its heads alone whose `args` are asked about.
fn guarded(mut rule: Rule, asked: PredId, args: Vec<Arg>, read: Read) -> Rule {
    let atom = rule.new_atom(asked, args, read);
    rule.goals.insert(0, Goal::Atom(atom));
    Rule { key: None, ..rule }
}

impl Analysis {
    /// Restricts the rules to the constants that `query` fixes, which the probes would hide. The goals that this
    /// adds go last, so that the written ones keep their positions.
    pub fn narrow(&mut self, query: PredId) {
        let rules = self.rules.preds.iter().flat_map(|pred| &pred.rules);
        let written: HashMap<Span, usize> = rules.map(|rule| (rule.span, rule.goals.len())).collect();
        select(&mut self.rules, &[query], &mut self.terms);
        for rule in self.rules.preds.iter_mut().flat_map(|pred| &mut pred.rules) {
            let added = rule.goals.len().saturating_sub(written[&rule.span]);
            rule.goals.rotate_left(added);
        }
    }

    pub fn probe(&mut self, pred: PredId) -> Probe {
        let arity = self.rules[pred].arity;
        let (signature, asked) = self.asked(pred, arity);
        let copy = Rule::copy_of(pred, arity, NOWHERE);
        let values = vec![guarded(copy.clone(), asked, copy.args, Read::Value)];
        let own = self.rules[pred].rules.iter();
        let mut instances: Vec<Rule> =
            own.map(|rule| guarded(rule.clone(), asked, rule.args.clone(), Read::Holds)).collect();
        if self.rules[pred].aggregator == Aggregator::Last {
            self.keep_last(pred, &mut instances);
        }
        for (number, rule) in instances.iter_mut().enumerate() {
            self.record(rule, &[number], &named(&self.rules[pred].rules[number]));
        }
        Probe {
            asked: signature,
            values: self.beside(pred, arity, values),
            instances: self.beside(pred, arity + 1, instances),
        }
    }

    /// A predicate whose rows come with the example, under a name that no program can write.
    fn asked(&mut self, pred: PredId, arity: usize) -> (Signature, PredId) {
        let helper = self.rules[pred].helper(arity, Aggregator::Only, Vec::new());
        let id = self.rules.add(Pred { given: true, local: true, ..helper });
        let receiver = (Signature::new(&format!("$asked {}", id.0), arity), id);
        self.examples.push(receiver.clone());
        receiver
    }

    /// A helper whose values are of the same kind as those of `pred`: ordinary, or the semiring's.
    fn beside(&mut self, pred: PredId, arity: usize, rules: Vec<Rule>) -> PredId {
        let level = self.rules[pred].level;
        let aggregator = if level == Level::Ring { Aggregator::Sum } else { Aggregator::Only };
        self.rules.add(Pred { level, ..self.rules[pred].helper(arity, aggregator, rules) })
    }

    /// Gives the head one more argument, which holds `numbers` and the terms of `vars`.
    fn record(&mut self, rule: &mut Rule, numbers: &[usize], vars: &[Var]) {
        let numbers: Vec<Id> = numbers.iter().map(|&n| self.terms.id(Value::Int(n as i64))).collect();
        let parts = numbers.into_iter().map(Arg::Const).chain(vars.iter().map(|&var| Arg::Var(var)));
        let whole = rule.fresh();
        rule.goals.push(Goal::Struct(whole, self.terms.name(&"found".into()), parts.collect()));
        rule.args.push(Arg::Var(whole));
    }

    /// Under `:=`, a rule that is overruled is never evaluated, and might fail if it were.
    fn keep_last(&mut self, pred: PredId, instances: &mut [Rule]) {
        let number = |at: usize| Expr::Const(Value::Int(at as i64));
        let fired = instances.iter().enumerate().map(|(at, rule)| Rule { value: number(at), ..rule.clone() });
        let last = self.rules[pred].helper(self.rules[pred].arity, Aggregator::Max, fired.collect());
        let last = self.rules.add(last);
        for (at, rule) in instances.iter_mut().enumerate() {
            let atom = rule.new_atom(last, rule.args.clone(), Read::Value);
            let wins = Goal::Is(Arg::Const(self.terms.id(Value::Int(at as i64))), Expr::Item(atom.row));
            rule.goals.extend([Goal::Atom(atom), wins]);
        }
    }
}

impl Scope<'_> {
    /// Each condition of a written rule, with the position of the goal that decides it.
    pub fn conditions(&mut self, written: &ast::Rule) -> Vec<(usize, Span)> {
        let head = ast::Expr { kind: ExprKind::Call("".into(), Vec::new()), span: written.span };
        let mut goals = 0;
        let lower = |condition: &ast::Expr| {
            let conditions = vec![condition.clone()];
            let alone = ast::Rule { head: head.clone(), value: None, key: None, conditions, ..*written };
            goals += Lowering::new(self, written.span).rule(&alone).goals.len();
            (goals.saturating_sub(1), condition.span)
        };
        written.conditions.iter().map(lower).collect()
    }
}
