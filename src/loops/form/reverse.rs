//! The reverse pass, as more rules.
//!
//! ```text
//! left(I, H) += left(I, D) * arc(D, H).
//! ```
//! gives one rule for each item that it reads, in which that item and the head have changed places:
//!
//! ```text
//! ∂left(I, D) += ∂left(I, H) * arc(D, H).
//! ∂arc(D, H)  += ∂left(I, H) * left(I, D).
//! ```
//! These are planned like any others. A derivative that nothing contributes to is absent: the item takes no part.

use super::expr::{Affine, ArrayId, Expr, Read};
use super::network::{Array, Network, Origin};
use super::rule::Rule;
use crate::loops::data::Kinds;
use crate::loops::numbers::{Binary, Combine, Unary};

/// What a rule's value passes on to one cell that it reads.
pub struct Flow {
    pub to: Read,
    pub amount: Expr,
}

impl Network {
    /// Whether an item's derivative goes to only one of its contributions, the one that won.
    pub fn has_winners(&self, array: ArrayId) -> bool {
        let is_single = matches!(&self[array].rules[..], [rule] if rule.is_single());
        !is_single && !matches!(self[array].combine, Combine::Sum | Combine::Product)
    }

    /// Whether [`add_winners`](Network::add_winners) can number an array's instances.
    pub fn can_number_instances(&self, array: ArrayId) -> bool {
        self[array].rules.iter().all(|rule| rule.is_pulled() && rule.variable_count() <= self[array].arity() + 1)
    }

    /// A number that tells apart the instances of one item. A later rule has the lesser ones.
    fn instance_number(&self, array: ArrayId, position: usize) -> Expr {
        let rules = &self[array].rules;
        let summed = if rules[position].is_single() { Affine::from(0) } else { Affine::variable(self[array].arity()) };
        Expr::Number(&summed * rules.len() as i64 + -(position as i64))
    }

    /// Adds an array that holds, for each item of another, the number of an instance that gives it its value.
    pub fn add_winners(&mut self, array: ArrayId) -> ArrayId {
        let winners = self.add_like(array, Origin::Helper);
        let mut rules = self[array].rules.clone();
        for (position, rule) in rules.iter_mut().enumerate() {
            let value = std::mem::replace(&mut rule.value, self.instance_number(array, position));
            rule.guards.push(value.binary(Binary::Eq, Expr::Read(rule.head.clone())));
            rule.head.array = winners;
            rule.key = None;
        }
        let kinds = Kinds::INTEGER | Kinds::NEGATIVE;
        self[winners] = Array { rules, kinds, combine: Combine::Min, is_traced: false, ..self[winners].clone() };
        winners
    }

    /// The flows out of a rule's value, whose own derivative is `adjoint`.
    pub fn flows(&self, rule: &Rule, adjoint: Expr) -> Vec<Flow> {
        let mut flows = Vec::new();
        let is_whole_item = rule.is_single() && self[rule.head.array].rules.len() == 1;
        let result = if is_whole_item { Expr::Read(rule.head.clone()) } else { rule.value.clone() };
        let adjoint = match self[rule.head.array].combine {
            Combine::Product if !is_whole_item => {
                adjoint.binary(Binary::Mul, Expr::Read(rule.head.clone()).binary(Binary::Div, rule.value.clone()))
            }
            _ => adjoint,
        };
        self.descend(&rule.value, result, adjoint, &mut flows);
        flows
    }

    /// `result` has the value of `expr`, and may be cheaper.
    fn descend(&self, expr: &Expr, result: Expr, adjoint: Expr, flows: &mut Vec<Flow>) {
        if !self.is_traced(expr) {
            return;
        }
        if let Expr::Read(read) = expr {
            return flows.push(Flow { to: read.clone(), amount: adjoint });
        }
        for (operand, amount) in expr.operands().iter().zip(shares(expr, result, adjoint)) {
            self.descend(operand, operand.clone(), amount, flows);
        }
    }

    /// The rules that carry an array's derivatives to those that it reads. `adjoint_of` gives each one's array.
    pub fn reversed(&self, array: ArrayId, winners: Option<ArrayId>, adjoint_of: &[Option<ArrayId>]) -> Vec<Rule> {
        let mut reversed = Vec::new();
        let Some(own) = adjoint_of[array.0] else { return reversed };
        for (position, rule) in self[array].rules.iter().enumerate() {
            for flow in self.flows(rule, Expr::Read(Read { array: own, ..rule.head.clone() })) {
                let Some(target) = adjoint_of[flow.to.array.0] else { continue };
                let head = Read { array: target, ..flow.to.clone() };
                let mut back = Rule { head, value: flow.amount, key: None, ..rule.clone() };
                if let Some(winners) = winners {
                    let winner = Expr::Read(Read { array: winners, ..rule.head.clone() });
                    back.guards.push(winner.binary(Binary::Eq, self.instance_number(array, position)));
                }
                // What goes to an item without a value goes no further, so that item need not be looked at.
                for read in rule.needs().into_iter().filter(|read| **read != flow.to) {
                    back.require(read);
                }
                reversed.push(back.pulled_if_solved());
            }
        }
        reversed
    }
}

/// The derivative by each operand of an expression, given that by the expression. A tie goes to the first operand.
fn shares(expr: &Expr, result: Expr, adjoint: Expr) -> Vec<Expr> {
    let times = |factor: Expr| adjoint.clone().binary(Binary::Mul, factor);
    let over = |divisor: Expr| adjoint.clone().binary(Binary::Div, divisor);
    let when =
        |comparison, a: &Expr, b: &Expr| adjoint.clone().binary(Binary::When, a.clone().binary(comparison, b.clone()));
    match (expr, expr.operands()) {
        (Expr::Provided(_), _) => vec![adjoint],
        (Expr::Unary(operation, _), [x]) => match operation {
            Unary::Neg => vec![adjoint.unary(Unary::Neg)],
            Unary::Exp => vec![times(result)],
            Unary::Log => vec![over(x.clone())],
            Unary::Sqrt => vec![over(result.binary(Binary::Mul, Expr::integer(2)))],
            Unary::Math(function) => vec![times(x.clone().unary(Unary::Math(function.derivative())))],
            Unary::Abs => {
                let is_positive = Expr::integer(0).binary(Binary::Lt, x.clone());
                let is_negative = x.clone().binary(Binary::Lt, Expr::integer(0));
                vec![times(is_positive.binary(Binary::Sub, is_negative))]
            }
            _ => Vec::new(),
        },
        (Expr::Binary(operation, _), [a, b]) => match operation {
            Binary::Add => vec![adjoint.clone(), adjoint],
            Binary::Sub => vec![adjoint.clone(), adjoint.unary(Unary::Neg)],
            Binary::Mul => vec![times(b.clone()), times(a.clone())],
            Binary::Div => vec![over(b.clone()), times(result).binary(Binary::Div, b.clone()).unary(Unary::Neg)],
            Binary::Min => vec![when(Binary::Le, a, b), when(Binary::Lt, b, a)],
            Binary::Max => vec![when(Binary::Le, b, a), when(Binary::Lt, a, b)],
            Binary::When => vec![adjoint],
            Binary::Either => {
                let has_first = a.clone().unary(Unary::Found);
                let lacks_first = has_first.clone().unary(Unary::Not);
                vec![adjoint.clone().binary(Binary::When, has_first), adjoint.binary(Binary::When, lacks_first)]
            }
            Binary::LogAddExp => {
                [a, b].map(|part| times(part.clone().binary(Binary::Sub, result.clone()).unary(Unary::Exp))).into()
            }
            Binary::Mod => {
                vec![adjoint.clone(), times(a.clone().binary(Binary::FloorDiv, b.clone())).unary(Unary::Neg)]
            }
            Binary::Pow => {
                let lower = a.clone().binary(Binary::Pow, b.clone().binary(Binary::Sub, Expr::integer(1)));
                vec![
                    times(b.clone().binary(Binary::Mul, lower)),
                    times(result.binary(Binary::Mul, a.clone().unary(Unary::Log))),
                ]
            }
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}
