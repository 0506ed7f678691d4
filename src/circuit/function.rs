//! The functions that a gradient flows through.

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
