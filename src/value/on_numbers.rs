//! Arithmetic on values that are known to be numbers, which needs no terms. `None` stands for an error.

use std::cell::RefCell;

use super::{Function, Terms, Value};
use crate::base::real::Real;

/// Integers stay exact until they overflow, and then become floats.
#[inline(always)]
fn arithmetic(
    a: Value,
    b: Value,
    exact: impl Fn(i64, i64) -> Option<i64>,
    float: impl Fn(Real, Real) -> Real,
) -> Option<Value> {
    if let (Some(a), Some(b)) = (a.int(), b.int())
        && let Some(n) = exact(a, b)
    {
        return Some(Value::Int(n));
    }
    Some(float(a.real()?, b.real()?).into())
}

#[inline(always)]
pub fn add(a: Value, b: Value) -> Option<Value> {
    arithmetic(a, b, i64::checked_add, |a, b| a + b)
}

#[inline(always)]
pub fn subtract(a: Value, b: Value) -> Option<Value> {
    arithmetic(a, b, i64::checked_sub, |a, b| a - b)
}

/// Zero times infinity is zero, as in a semiring, so that `p * log(p)` is zero at zero.
#[inline(always)]
pub fn multiply(a: Value, b: Value) -> Option<Value> {
    arithmetic(a, b, i64::checked_mul, Real::times)
}

#[inline(always)]
pub fn divide(a: Value, b: Value) -> Option<Value> {
    arithmetic(a, b, |_, _| None, |a, b| a / b)
}

/// A function of one argument ignores `b`.
#[inline]
pub fn apply(function: Function, a: Value, b: Value) -> Option<Value> {
    thread_local!(static NO_TERMS: RefCell<Terms> = RefCell::default());
    match (function, a, b) {
        (Function::Exp, ..) => {
            // A power beyond the range is left to the joins, which report it.
            let exponent = a.real()?;
            let power = exponent.exp();
            (!exponent.is_finite() || (power.is_finite() && !power.is_zero())).then(|| power.into())
        }
        (Function::Mod, Value::Int(a @ 0..), Value::Int(b @ 1..)) => Some(Value::Int(a % b)),
        _ => NO_TERMS.with_borrow_mut(|terms| {
            let result = function.apply(a, b, terms).ok();
            result.filter(|_| !std::mem::take(&mut terms.has_left_range))
        }),
    }
}
