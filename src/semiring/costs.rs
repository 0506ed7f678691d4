//! Semirings that add their leaves.
//!
//! `min` and `max` here are plain comparisons, which compile to one vector instruction. Each gives
//! its second operand if the first is NaN, so `times` uses them to make ∞ − ∞ the semiring's zero.

use super::series::Series;
use super::{Arithmetic, Leaves, Operation, Semiring};
use crate::base::real::Real;
use crate::data::term::Term;

#[inline]
fn min(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline]
fn max(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// A number as a double, unless it is NaN or too large for one.
#[inline]
fn double(x: Real) -> Option<f64> {
    let plain = x.to_f64();
    (!x.is_nan() && plain.is_finite() == x.is_finite()).then_some(plain)
}

fn rounding_error(a: f64) -> f64 {
    if a.is_finite() { 2.0 * f64::EPSILON * a.abs() } else { 0.0 }
}

/// The log-sum-exp of sums. Leaves and results are logarithms.
#[derive(Clone, Copy, Debug, Default)]
pub struct Log;

impl Semiring for Log {
    type Value = f64;
    const NAME: &'static str = "log";
    const ARITHMETIC: Option<Arithmetic> =
        Some(Arithmetic::new(Operation::Add, Operation::Multiply).of(Leaves::Logarithms));
    const SERIES: Option<Series<f64>> = Some(Series {
        terms: 1,
        signed: false,
        mass: |x| Real::from(*x).exp(),
        expand: |x| [Real::from(*x).exp(), Real::ZERO, Real::ZERO],
        collect: |[x, ..]| x.ln(),
    });

    #[inline]
    fn zero() -> f64 {
        f64::NEG_INFINITY
    }

    #[inline]
    fn one() -> f64 {
        0.0
    }

    #[inline]
    fn plus(a: &f64, b: &f64) -> f64 {
        let low = min(*a, *b);
        let high = max(*a, *b);
        let gap = low - high;
        if gap > f64::NEG_INFINITY { high + gap.exp().ln_1p() } else { high }
    }

    #[inline]
    fn times(a: &f64, b: &f64) -> f64 {
        max(a + b, f64::NEG_INFINITY)
    }

    #[inline]
    fn leaf(x: Real) -> Option<f64> {
        double(x)
    }

    /// −log(1 − eᵃ), in whichever form keeps its digits.
    fn star(a: &f64) -> Option<f64> {
        (*a < 0.0).then(|| 0.0 - if *a > -1.0 { (-a.exp_m1()).ln() } else { (-a.exp()).ln_1p() })
    }

    fn result(value: &f64) -> Term {
        Term::from(*value)
    }
}

/// The least sum of leaves: shortest paths.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tropical;

impl Semiring for Tropical {
    type Value = f64;
    const NAME: &'static str = "tropical";
    const ARITHMETIC: Option<Arithmetic> = Some(Arithmetic::new(Operation::Min, Operation::Add));
    const SELECTIVE: bool = true;

    #[inline]
    fn zero() -> f64 {
        f64::INFINITY
    }

    #[inline]
    fn one() -> f64 {
        0.0
    }

    #[inline]
    fn plus(a: &f64, b: &f64) -> f64 {
        min(*a, *b)
    }

    #[inline]
    fn times(a: &f64, b: &f64) -> f64 {
        min(a + b, f64::INFINITY)
    }

    #[inline]
    fn leaf(x: Real) -> Option<f64> {
        double(x)
    }

    fn star(a: &f64) -> Option<f64> {
        (*a >= 0.0).then_some(0.0)
    }

    fn slack(a: &f64) -> f64 {
        rounding_error(*a)
    }

    fn result(value: &f64) -> Term {
        Term::from(*value)
    }
}

/// The greatest sum of leaves: longest paths, or Viterbi over logarithms.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arctic;

impl Semiring for Arctic {
    type Value = f64;
    const NAME: &'static str = "arctic";
    const ARITHMETIC: Option<Arithmetic> = Some(Arithmetic::new(Operation::Max, Operation::Add));
    const SELECTIVE: bool = true;

    #[inline]
    fn zero() -> f64 {
        f64::NEG_INFINITY
    }

    #[inline]
    fn one() -> f64 {
        0.0
    }

    #[inline]
    fn plus(a: &f64, b: &f64) -> f64 {
        max(*a, *b)
    }

    #[inline]
    fn times(a: &f64, b: &f64) -> f64 {
        max(a + b, f64::NEG_INFINITY)
    }

    #[inline]
    fn leaf(x: Real) -> Option<f64> {
        double(x)
    }

    fn star(a: &f64) -> Option<f64> {
        (*a <= 0.0).then_some(0.0)
    }

    fn slack(a: &f64) -> f64 {
        -rounding_error(*a)
    }

    fn result(value: &f64) -> Term {
        Term::from(*value)
    }
}
