//! The functions that a gradient flows through.

use crate::base::math::{self, Math};
use crate::base::real::Real;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Smooth {
    Exp,
    Log,
    Sqrt,
    Abs,
    Div,
    Pow,
    Min,
    Max,
    Math(Math),
    LogAddExp,
    /// Its argument, with a slope of zero.
    Constant,
    /// Its argument, or NaN if that is negative.
    Weight,
}

impl Smooth {
    /// A function of one argument ignores `b`.
    pub(super) fn apply(self, a: Real, b: Real) -> Real {
        match self {
            Smooth::Exp => a.exp(),
            Smooth::Log => a.ln().into(),
            Smooth::Sqrt => a.sqrt(),
            Smooth::Abs => a.abs(),
            Smooth::Div => a / b,
            Smooth::Pow => a.pow(b.to_f64()),
            Smooth::Math(function) => function.apply(a),
            Smooth::LogAddExp => math::log_add_exp(a, b),
            Smooth::Weight if a < Real::ZERO => f64::NAN.into(),
            Smooth::Constant | Smooth::Weight => a,
            Smooth::Min => {
                if b < a || b.is_nan() {
                    b
                } else {
                    a
                }
            }
            Smooth::Max => {
                if b > a || b.is_nan() {
                    b
                } else {
                    a
                }
            }
        }
    }

    /// The derivatives of `result` by `a` and by `b`. A tie goes to `a`.
    pub(super) fn slopes(self, a: Real, b: Real, result: Real) -> [Real; 2] {
        match self {
            Smooth::Exp => [result, Real::ZERO],
            Smooth::Log => [Real::ONE / a, Real::ZERO],
            Smooth::Sqrt => [Real::from(0.5) / result, Real::ZERO],
            Smooth::Abs => [if a.is_zero() { a } else { a.mantissa.signum().into() }, Real::ZERO],
            Smooth::Div => [Real::ONE / b, -result / b],
            Smooth::Pow => [b.times(a.pow(b.to_f64() - 1.0)), result.times(a.ln().into())],
            Smooth::Math(function) => [function.derivative().apply(a), Real::ZERO],
            Smooth::LogAddExp => [a, b].map(|part| if part == result { Real::ONE } else { (part - result).exp() }),
            Smooth::Constant => [Real::ZERO; 2],
            Smooth::Weight => [Real::ONE, Real::ZERO],
            Smooth::Min | Smooth::Max => {
                if result == a {
                    [Real::ONE, Real::ZERO]
                } else {
                    [Real::ZERO, Real::ONE]
                }
            }
        }
    }
}
