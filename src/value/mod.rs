//! Terms and values as the engine holds them, and the built-in functions on them.

mod function;
pub mod lists;
pub mod on_numbers;
mod terms;
mod text;

use std::cmp::Ordering;

pub use function::{Function, Registered, add, divide, multiply, subtract, truth};
pub use terms::{Entry, Id, Terms};
pub use text::Text;

use crate::base::real::Real;

/// The value of an item or an expression, in 16 bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    /// Nothing has contributed.
    None,
    /// The item has a value, which is not known yet or which only a circuit holds.
    Pending,
    Bool(bool),
    Int(i64),
    /// The fields of a [`Real`], spelled out so that the tag fits in their padding.
    Float(f64, i32),
    /// A constant, list or compound.
    Term(Id),
}

impl From<Real> for Value {
    #[inline]
    fn from(x: Real) -> Value {
        Value::Float(x.mantissa, x.steps)
    }
}

impl Value {
    pub const TRUE: Value = Value::Bool(true);

    /// The value as a number, where `true` is one.
    #[inline]
    pub fn real(self) -> Option<Real> {
        match self {
            Value::Float(mantissa, steps) => Some(Real { mantissa, steps }),
            _ => self.int().map(|n| Real::from(n as f64)),
        }
    }

    #[inline]
    pub fn int(self) -> Option<i64> {
        match self {
            Value::Int(n) => Some(n),
            Value::Bool(b) => Some(b.into()),
            _ => None,
        }
    }

    #[inline]
    pub fn is_nan(self) -> bool {
        matches!(self, Value::Float(mantissa, _) if mantissa.is_nan())
    }

    /// Adds `other` if both are floats and their sum is defined, and tells whether it did.
    #[inline(always)]
    pub fn absorb(&mut self, other: Value) -> bool {
        let (Value::Float(mantissa, steps), Value::Float(more, at)) = (self, other) else { return false };
        let sum = Real { mantissa: *mantissa, steps: *steps } + Real { mantissa: more, steps: at };
        if !sum.mantissa.is_nan() {
            (*mantissa, *steps) = (sum.mantissa, sum.steps);
        }
        !sum.mantissa.is_nan()
    }

    /// Compares two numbers exactly, also an integer with a float.
    #[inline]
    pub fn compare_numbers(self, other: Value) -> Option<Ordering> {
        let whole = |x: Real| x.to_f64() as i128;
        match (self.int(), other.int()) {
            (Some(a), Some(b)) => Some(a.cmp(&b)),
            (None, None) => self.real()?.partial_cmp(&other.real()?),
            (Some(a), None) => {
                Some(self.real()?.partial_cmp(&other.real()?)?.then(i128::from(a).cmp(&whole(other.real()?))))
            }
            (None, Some(b)) => Some(self.real()?.partial_cmp(&other.real()?)?.then(whole(self.real()?).cmp(&b.into()))),
        }
    }
}
