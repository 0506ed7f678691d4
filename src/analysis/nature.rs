//! What the wording of rules tells about their values, whatever the data.

use super::Analysis;
use super::rules::{Aggregator, Expr, PredId, Rule};
use crate::base::real::Real;
use crate::data::model::Role;
use crate::value::{Function, Value};

/// A chain of predicates is followed this far.
const MAX_DEPTH: usize = 4;
/// A predicate with more rules is a table, and is not looked through.
const MAX_RULES: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Nature {
    True,
    /// True or false.
    Truth,
    /// A number that is not negative.
    Weight,
    Number,
    Unknown,
}

impl Nature {
    pub fn is_number(self) -> bool {
        matches!(self, Nature::Weight | Nature::Number)
    }

    pub fn is_truth(self) -> bool {
        matches!(self, Nature::True | Nature::Truth)
    }

    pub fn is_never_negative(self) -> bool {
        self.is_truth() || self == Nature::Weight
    }

    /// That of a value that is one or the other.
    fn or(self, other: Nature) -> Nature {
        match (self, other) {
            _ if self == other => self,
            _ if self.is_truth() && other.is_truth() => Nature::Truth,
            _ if self.is_number() && other.is_number() => Nature::Number,
            _ => Nature::Unknown,
        }
    }

    /// That of a sum or a product of such values.
    fn computed(self) -> Nature {
        if self.is_never_negative() { Nature::Weight } else { Nature::Number }
    }
}

impl Analysis {
    pub(super) fn nature(&self, rule: &Rule, expr: &Expr) -> Nature {
        self.nature_within(MAX_DEPTH, rule, expr)
    }

    fn nature_within(&self, depth: usize, rule: &Rule, expr: &Expr) -> Nature {
        let of_parts = |parts: &[(bool, Expr)]| {
            let natures = parts.iter().map(|(_, part)| self.nature_within(depth, rule, part).computed());
            natures.fold(Nature::Weight, Nature::or)
        };
        match expr {
            Expr::Const(Value::Bool(true)) => Nature::True,
            Expr::Const(Value::Bool(false)) | Expr::Found(_) => Nature::Truth,
            Expr::Const(value) => match value.real() {
                Some(x) if x >= Real::ZERO => Nature::Weight,
                Some(_) => Nature::Number,
                None => Nature::Unknown,
            },
            Expr::Var(_) | Expr::Key(_) => Nature::Unknown,
            Expr::Item(row) => rule.atom_at(*row).map_or(Nature::Unknown, |atom| self.nature_of(depth, atom.pred)),
            Expr::Reward(_) => Nature::Weight,
            Expr::Sum(terms) if terms.iter().any(|(is_subtracted, _)| *is_subtracted) => Nature::Number,
            Expr::Sum(parts) | Expr::Product(parts) => of_parts(parts),
            Expr::Apply(function, args) => {
                use Function::*;
                match function {
                    Identity | Plain | Constant => self.nature_within(depth, rule, &args[0]),
                    Eq | Ne | Lt | Le | Not | And | Contains => Nature::Truth,
                    Exp | Sqrt | Abs | Weight => Nature::Weight,
                    Log | Pow | Mod | FloorDiv | Cost | Math(_) | LogAddExp | Pi => Nature::Number,
                    Min | Max | If | Text(_) | Registered(_) | Error => Nature::Unknown,
                }
            }
        }
    }

    fn nature_of(&self, depth: usize, id: PredId) -> Nature {
        let pred = &self.rules[id];
        match self.saved.iter().find(|saved| saved.pred == id).map(|saved| &saved.role) {
            Some(Role::Distribution(_)) => return Nature::Weight,
            Some(Role::Param) => return Nature::Number,
            _ => {}
        }
        let may_look = depth > 0 && pred.rules.len() <= MAX_RULES;
        let natures =
            pred.rules.iter().filter(|_| may_look).map(|rule| self.nature_within(depth - 1, rule, &rule.value));
        match pred.aggregator {
            Aggregator::If => Nature::True,
            Aggregator::Or | Aggregator::And => Nature::Truth,
            Aggregator::Sum | Aggregator::Product | Aggregator::Mean => {
                natures.map(Nature::computed).reduce(Nature::or).unwrap_or(Nature::Number)
            }
            Aggregator::Set | Aggregator::Bag => Nature::Unknown,
            _ => natures.reduce(Nature::or).unwrap_or(Nature::Unknown),
        }
    }
}
