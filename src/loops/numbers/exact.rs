//! The numbers of the joins, one at a time, and the elements of a semiring that is not arithmetic on floats.

use std::any::Any;

use super::{Binary, Combine, Pack, PackTask, Single, Unary};
use crate::kernel::{Cpu, LaneSet, Losses, Span, SpanMut};
use crate::semiring::Semiring;
use crate::value::{Function, Value, on_numbers};

/// An error. It counts only if it reaches an item: with an absent operand it is absent.
const SPOILED: Value = Value::Pending;

pub enum Exact<S: Semiring> {
    Number(Value),
    Element(S::Value),
}

impl<S: Semiring> Clone for Exact<S> {
    #[inline(always)]
    fn clone(&self) -> Self {
        match self {
            Exact::Number(value) => Exact::Number(*value),
            Exact::Element(element) => Exact::Element(element.clone()),
        }
    }
}

fn truth(holds: bool) -> Value {
    Value::Int(holds.into())
}

#[inline(always)]
fn is_true(value: Value) -> bool {
    match value {
        Value::Int(n) => n != 0,
        Value::Float(x, _) => x != 0.0,
        _ => false,
    }
}

#[inline(always)]
fn defined(result: Option<Value>) -> Value {
    result.filter(|value| !value.is_nan()).unwrap_or(SPOILED)
}

impl Unary {
    /// The result for an ordinary number. It is `Value::None` if absent, and `Value::Pending` for an error.
    pub fn apply(self, x: Value) -> Value {
        match (self, x) {
            (Unary::Found, _) => truth(x != Value::None),
            (_, Value::None | Value::Pending) => x,
            (Unary::Neg, _) => Binary::Sub.apply(Value::Int(0), x),
            (Unary::Not, _) => truth(!is_true(x)),
            (Unary::Exists, _) => truth(true),
            _ => defined(on_numbers::apply(self.function().unwrap_or(Function::Abs), x, Value::None)),
        }
    }
}

impl Binary {
    /// The result for ordinary numbers. It is `Value::None` if absent, and `Value::Pending` for an error.
    pub fn apply(self, a: Value, b: Value) -> Value {
        match (a, b) {
            _ if self == Binary::Either => return if a == Value::None { b } else { a },
            (Value::None, _) | (_, Value::None) => return Value::None,
            (_, Value::Pending) => return SPOILED,
            _ if self == Binary::When => return if is_true(b) { a } else { Value::None },
            (Value::Pending, _) => return SPOILED,
            _ => {}
        }
        let order = || a.compare_numbers(b);
        defined(match self {
            Binary::Add => on_numbers::add(a, b),
            Binary::Sub => on_numbers::subtract(a, b),
            Binary::Mul => on_numbers::multiply(a, b),
            Binary::Div => on_numbers::divide(a, b),
            Binary::Min => order().map(|order| if order.is_gt() { b } else { a }),
            Binary::Max => order().map(|order| if order.is_lt() { b } else { a }),
            Binary::Lt => order().map(|order| truth(order.is_lt())),
            Binary::Le => order().map(|order| truth(order.is_le())),
            Binary::Eq => order().map(|order| truth(order.is_eq())),
            Binary::Ne => order().map(|order| truth(order.is_ne())),
            _ => self.function().and_then(|function| on_numbers::apply(function, a, b)),
        })
    }
}

impl<S: Semiring> Exact<S> {
    #[inline(always)]
    fn is_absent(&self) -> bool {
        matches!(self, Exact::Number(Value::None))
    }

    #[inline(always)]
    fn integer(&self) -> Option<i64> {
        if let Exact::Number(value) = self { value.int() } else { None }
    }

    /// `true` and `false` have become numbers, so the planner gives them constants of their own.
    fn lifted(x: Value, operation: Unary) -> Self {
        let element = match (x, operation) {
            (Value::None | Value::Pending, _) => return Exact::Number(x),
            (_, Unary::Reward) => x.real().map(S::reward),
            _ => x.real().and_then(S::leaf),
        };
        element.map_or(Exact::Number(SPOILED), Exact::Element)
    }
}

impl<S: Semiring> Pack for Exact<S> {
    type Cell = Self;
    const LANES: usize = 1;

    #[inline(always)]
    fn absent() -> Self {
        Exact::Number(Value::None)
    }

    #[inline(always)]
    fn ramp(start: i64, _: i64) -> Self {
        Exact::Number(Value::Int(start))
    }

    #[inline(always)]
    fn load(from: Span<Self>) -> Self {
        from.get(0)
    }

    #[inline(always)]
    fn broadcast(from: Span<Self>) -> Self {
        from.get(0)
    }

    fn gather(from: Span<Self>, base: i64, index: Self, _: LaneSet) -> Self {
        match index.integer().map(|index| base.wrapping_add(index)) {
            Some(at) if (at as usize) < from.len() => from.get(at),
            Some(_) => Self::absent(),
            None => index,
        }
    }

    #[inline(always)]
    fn store(self, to: SpanMut<Self>, lanes: LaneSet) {
        if lanes & 1 == 1 {
            to.set(0, self);
        }
    }

    #[inline(always)]
    fn swapped(self, _: usize) -> Self {
        self
    }

    #[inline(always)]
    fn only(self, lanes: LaneSet) -> Self {
        if lanes & 1 == 1 { self } else { Self::absent() }
    }

    #[inline(always)]
    fn within(self, low: i64, high: i64) -> Self {
        match self {
            Exact::Number(Value::Int(n)) if n < low || n > high => Self::absent(),
            Exact::Number(Value::Float(..)) => Exact::Number(SPOILED),
            _ => self,
        }
    }

    #[inline(always)]
    fn present(&self) -> LaneSet {
        (!self.is_absent()).into()
    }

    #[inline(always)]
    fn truths(&self) -> LaneSet {
        matches!(self, Exact::Number(value) if is_true(*value)).into()
    }

    #[inline(always)]
    fn spoiled(&self) -> LaneSet {
        matches!(self, Exact::Number(SPOILED)).into()
    }

    #[inline(never)]
    fn unary(self, operation: Unary) -> Self {
        match (self, operation) {
            (Exact::Number(x), Unary::Leaf | Unary::Reward) => Self::lifted(x, operation),
            (Exact::Number(x), _) => Exact::Number(operation.apply(x)),
            (Exact::Element(_), Unary::Exists | Unary::Found) => Exact::Number(truth(true)),
            (Exact::Element(_), _) => Exact::Number(SPOILED),
        }
    }

    #[inline(never)]
    fn binary(self, operation: Binary, other: Self) -> Self {
        match (self, other) {
            (first, second) if operation == Binary::Either => {
                if first.is_absent() {
                    second
                } else {
                    first
                }
            }
            (Exact::Number(a), Exact::Number(b)) => Exact::Number(operation.apply(a, b)),
            (Exact::Element(a), Exact::Element(b)) if operation == Binary::Plus => Exact::Element(S::plus(&a, &b)),
            (Exact::Element(a), Exact::Element(b)) => Exact::Element(S::times(&a, &b)),
            (element @ Exact::Element(_), Exact::Number(condition)) if is_true(condition) => element,
            (_, Exact::Number(Value::Pending)) | (Exact::Number(Value::Pending), _) => Exact::Number(SPOILED),
            _ => Self::absent(),
        }
    }

    #[inline(never)]
    fn combine(self, combine: Combine, contribution: Self) -> Self {
        if contribution.is_absent() {
            return self;
        }
        if self.is_absent() {
            return contribution;
        }
        let (Exact::Number(total), Exact::Number(new)) = (&self, &contribution) else {
            return self.binary(Binary::Plus, contribution);
        };
        // Among equal values an integer wins, and a tie goes to the first operand.
        let [first, second] = if matches!(new, Value::Int(_)) { [*new, *total] } else { [*total, *new] };
        Exact::Number(match combine {
            Combine::Sum => Binary::Add.apply(*total, *new),
            Combine::Product => Binary::Mul.apply(*total, *new),
            Combine::Min => Binary::Min.apply(first, second),
            Combine::Max => Binary::Max.apply(first, second),
            Combine::Same => *total,
            Combine::Last => *new,
            Combine::Plus => SPOILED,
        })
    }
}

impl<S: Semiring> Single for Exact<S> {
    const KNOWS_INTEGERS: bool = true;
    const IS_EXACT: bool = true;

    fn can_bear(_: Losses) -> bool {
        true
    }

    fn blank() -> Self {
        Self::absent()
    }

    fn of(value: Value) -> Option<Self> {
        match value {
            Value::Bool(holds) => Some(Exact::Number(truth(holds))),
            Value::Pending | Value::Term(_) => None,
            _ => (!value.is_nan()).then_some(Exact::Number(value)),
        }
    }

    fn identity(is_one: bool) -> Self {
        Exact::Element(if is_one { S::one() } else { S::zero() })
    }

    fn element(all: &dyn Any, at: usize) -> Option<Self> {
        all.downcast_ref::<Vec<S::Value>>()?.get(at).cloned().map(Exact::Element)
    }

    /// An element of the semiring is only seen to be there.
    fn value(&self) -> Value {
        match self {
            Exact::Number(value) => *value,
            Exact::Element(_) => Value::Int(1),
        }
    }

    #[inline(always)]
    fn index(&self) -> Option<i64> {
        self.integer()
    }

    #[inline(never)]
    fn widen<T: PackTask<Self>>(_: Cpu, task: T) -> T::Output {
        task.run::<Self, Self>()
    }
}
