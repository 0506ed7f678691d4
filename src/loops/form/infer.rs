//! Which kinds of value each array can have, and what follows from that.

use super::expr::{ArrayId, Expr};
use super::network::{Constant, Network};
use super::rule::Rule;
use crate::loops::data::Kinds;
use crate::loops::numbers::{Binary, Combine, Unary};

/// The types of the result of arithmetic, which is an integer only if both operands are.
fn types_of_arithmetic(a: Kinds, b: Kinds) -> Kinds {
    Kinds::INTEGER.when(are_integers(a, b)) | Kinds::FLOAT.when((a | b).may_be(Kinds::FLOAT))
}

fn are_integers(a: Kinds, b: Kinds) -> bool {
    a.as_number().may_be(Kinds::INTEGER) && b.as_number().may_be(Kinds::INTEGER)
}

fn of_sum(a: Kinds, b: Kinds) -> Kinds {
    types_of_arithmetic(a, b) | (a | b).without(Kinds::TYPES)
}

fn of_product(a: Kinds, b: Kinds) -> Kinds {
    let either = a | b;
    let is_infinite = either.may_be(Kinds::INFINITE);
    let grows = are_integers(a, b) && !a.is_only(Kinds::TRUTH) && !b.is_only(Kinds::TRUTH);
    types_of_arithmetic(a, b)
        | either & (Kinds::NEGATIVE | Kinds::LARGE)
        | Kinds::LARGE.when(grows)
        | Kinds::PLUS_INFINITY.when(is_infinite)
        | Kinds::MINUS_INFINITY.when(is_infinite && either.may_be(Kinds::NEGATIVE))
}

fn of_unary(operation: Unary, x: Kinds) -> Kinds {
    let unbounded = x & Kinds::PLUS_INFINITY;
    match operation {
        Unary::Found => Kinds::TRUTH,
        _ if x == Kinds::NONE => x,
        Unary::Neg => x.negated(),
        Unary::Abs => (x.as_number() | x.negated()).without(Kinds::NEGATIVE | Kinds::MINUS_INFINITY),
        Unary::Not | Unary::Exists => Kinds::TRUTH,
        Unary::Exp | Unary::Sqrt => Kinds::FLOAT | unbounded,
        Unary::Log => Kinds::FLOAT | Kinds::NEGATIVE | Kinds::MINUS_INFINITY | unbounded,
        // A whole number that is too large for an integer stays a float.
        Unary::Math(function) if function.gives_integers() => x.as_number() | Kinds::INTEGER | Kinds::LARGE,
        Unary::Math(_) => Kinds::FLOAT | Kinds::NEGATIVE | Kinds::INFINITE,
        Unary::Constant => x,
        Unary::Leaf | Unary::Reward => Kinds::FLOAT,
    }
}

fn of_binary(operation: Binary, a: Kinds, b: Kinds) -> Kinds {
    match operation {
        Binary::Either => a | b,
        _ if a == Kinds::NONE || b == Kinds::NONE => Kinds::NONE,
        Binary::Add => of_sum(a, b),
        Binary::Sub => of_sum(a, b.negated()),
        Binary::Mul => of_product(a, b),
        // Floats give up on a zero divisor, so a quotient is infinite only if its dividend is.
        Binary::Div => of_product(a | Kinds::FLOAT, Kinds::FLOAT | b & Kinds::NEGATIVE).without(Kinds::LARGE),
        Binary::Min | Binary::Max => a | b,
        Binary::Lt | Binary::Le | Binary::Eq | Binary::Ne => Kinds::TRUTH,
        Binary::When => a,
        Binary::Mod => types_of_arithmetic(a, b) | b.without(Kinds::TYPES),
        Binary::FloorDiv => of_sum(a, b),
        Binary::Pow => of_product(a, b) | Kinds::FLOAT | Kinds::INFINITE,
        Binary::LogAddExp => of_sum(a, b).without(Kinds::TYPES | Kinds::LARGE) | Kinds::FLOAT,
        Binary::Plus | Binary::Times => Kinds::FLOAT,
    }
}

impl Network {
    pub fn kinds(&self, expr: &Expr) -> Kinds {
        match expr {
            Expr::Constant(id) => match self.constants[id.0] {
                Constant::Number(value) => Kinds::of(value),
                Constant::Zero | Constant::One => Kinds::FLOAT,
            },
            Expr::Number(number) => Kinds::INTEGER | Kinds::NEGATIVE.when(number.as_constant().is_none_or(|n| n < 0)),
            Expr::Read(read) | Expr::Probe(read) => self[read.array].kinds,
            Expr::Unary(operation, operand) => of_unary(*operation, self.kinds(operand)),
            Expr::Binary(operation, operands) => {
                of_binary(*operation, self.kinds(&operands[0]), self.kinds(&operands[1]))
            }
            Expr::Truth(_) => Kinds::FLOAT,
            Expr::Provided(operands) => {
                let least =
                    if let Expr::Binary(Binary::Le, sides) = &operands[1] { self.value_of(&sides[0]) } else { None };
                let is_positive = least.is_some_and(|least| !Kinds::of(least).may_be(Kinds::NEGATIVE));
                self.kinds(&operands[0]).without((Kinds::NEGATIVE | Kinds::MINUS_INFINITY).when(is_positive))
            }
        }
    }

    /// Widens the kinds of some arrays until they cover all that their rules can give.
    pub fn infer_kinds(&mut self, arrays: &[ArrayId]) {
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for &id in arrays {
                let mut kinds = self[id].rules.iter().fold(self[id].kinds, |all, rule| all | self.kinds(&rule.value));
                if matches!(self[id].combine, Combine::Sum | Combine::Product) && kinds != Kinds::NONE {
                    kinds = kinds.as_number() | Kinds::LARGE.when(are_integers(kinds, kinds));
                }
                if self[id].combine == Combine::Product {
                    kinds = of_product(kinds, kinds);
                }
                has_grown |= std::mem::replace(&mut self[id].kinds, kinds) != kinds;
            }
        }
    }

    /// Whether floats could make a NaN of an operation on values, or have no instruction for it.
    pub fn needs_check(&self, operation: Binary, operands: &[Expr; 2]) -> bool {
        let a = self.kinds(&operands[0]);
        let b = self.kinds(&operands[1]);
        let cancel = |a: Kinds, b: Kinds| {
            a.may_be(Kinds::PLUS_INFINITY) && b.may_be(Kinds::MINUS_INFINITY)
                || a.may_be(Kinds::MINUS_INFINITY) && b.may_be(Kinds::PLUS_INFINITY)
        };
        match operation {
            Binary::Add => cancel(a, b),
            Binary::Sub => cancel(a, b.negated()),
            Binary::Mul => (a | b).may_be(Kinds::INFINITE),
            Binary::Div => true,
            _ => operation.is_slow(),
        }
    }

    /// Whether an aggregator could make a NaN of an array's contributions, which only exact numbers would notice.
    pub fn may_be_undefined(&self, array: ArrayId) -> bool {
        let kinds = self[array].kinds;
        let is_single = matches!(&self[array].rules[..], [rule] if rule.is_single());
        match self[array].combine {
            _ if is_single => false,
            Combine::Sum => kinds.may_be(Kinds::PLUS_INFINITY) && kinds.may_be(Kinds::MINUS_INFINITY),
            Combine::Product => kinds.may_be(Kinds::INFINITE),
            _ => false,
        }
    }

    /// Whether an integer that was rounded could change a result by more than rounding: by cancelling, or in a
    /// comparison or a remainder.
    pub fn is_delicate(&self, rule: &Rule) -> bool {
        let is_large = |kinds: Kinds| kinds.may_be(Kinds::LARGE) && kinds.may_be(Kinds::INTEGER);
        let cancels = |a: Kinds, b: Kinds| are_integers(a, b) && is_large(a | b) && (a | b).may_be(Kinds::NEGATIVE);
        let head = &self[rule.head.array];
        let mut is_delicate = head.combine == Combine::Sum && !head.is_ring && cancels(head.kinds, head.kinds);
        rule.walk(&mut |part| {
            let Expr::Binary(operation, operands) = part else { return };
            let a = self.kinds(&operands[0]);
            let b = self.kinds(&operands[1]);
            is_delicate |= match operation {
                Binary::Add => cancels(a, b),
                Binary::Sub => cancels(a, b.negated()),
                _ => (operation.is_comparison() || operation.is_slow()) && (is_large(a) || is_large(b)),
            };
        });
        is_delicate
    }

    /// The operation at the top of a rule's value that distributes over its aggregator, or else the usual one.
    pub fn times(&self, rule: &Rule) -> Option<Binary> {
        let is_product = matches!(rule.value, Expr::Binary(Binary::Mul, _));
        let is_positive =
            || rule.value.chain(Binary::Mul).iter().all(|factor| !self.kinds(factor).may_be(Kinds::NEGATIVE));
        match self[rule.head.array].combine {
            Combine::Plus => Some(Binary::Times),
            Combine::Sum => Some(Binary::Mul),
            Combine::Min | Combine::Max if is_product && is_positive() => Some(Binary::Mul),
            Combine::Max if matches!(rule.value, Expr::Binary(Binary::Min, _)) && self[rule.head.array].is_ring => {
                Some(Binary::Min)
            }
            Combine::Min | Combine::Max => Some(Binary::Add),
            Combine::Product | Combine::Same | Combine::Last => None,
        }
    }

    /// The operand that changes nothing in a chain of this operation.
    pub fn neutral(&mut self, times: Binary) -> Expr {
        match times {
            Binary::Times => self.constant(Constant::One),
            Binary::Min => self.number(crate::base::real::Real::INFINITY.into()),
            _ => self.number(crate::value::Value::Int((times == Binary::Mul).into())),
        }
    }
}
