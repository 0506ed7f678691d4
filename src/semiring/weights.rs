//! Semirings that multiply real weights.

use super::series::Series;
use super::{Arithmetic, Operation, Semiring};
use crate::base::real::Real;
use crate::data::term::Term;

/// The sum of products. It neither underflows nor overflows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reals;

impl Semiring for Reals {
    type Value = Real;
    const NAME: &'static str = "real";
    const ARITHMETIC: Option<Arithmetic> = Some(Arithmetic::new(Operation::Add, Operation::Multiply));
    const SERIES: Option<Series<Real>> = Some(Series {
        terms: 1,
        signed: true,
        mass: |x| *x,
        expand: |x| [*x, Real::ZERO, Real::ZERO],
        collect: |[x, ..]| x,
    });

    #[inline]
    fn zero() -> Real {
        Real::ZERO
    }

    #[inline]
    fn one() -> Real {
        Real::ONE
    }

    #[inline]
    fn plus(a: &Real, b: &Real) -> Real {
        *a + *b
    }

    #[inline]
    fn times(a: &Real, b: &Real) -> Real {
        a.times(*b)
    }

    #[inline]
    fn leaf(x: Real) -> Option<Real> {
        Some(x)
    }

    #[inline]
    fn star(a: &Real) -> Option<Real> {
        (a.abs() < Real::ONE).then(|| Real::ONE / (Real::ONE - *a))
    }

    fn result(value: &Real) -> Term {
        Term::Real(*value)
    }
}

/// The greatest product of weights that are not negative, with the range of [`Reals`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Viterbi;

impl Semiring for Viterbi {
    type Value = Real;
    const NAME: &'static str = "viterbi";
    const ARITHMETIC: Option<Arithmetic> =
        Some(Arithmetic::new(Operation::Max, Operation::Multiply).between(0.0, f64::INFINITY));
    const SELECTIVE: bool = true;

    #[inline]
    fn zero() -> Real {
        Real::ZERO
    }

    #[inline]
    fn one() -> Real {
        Real::ONE
    }

    #[inline]
    fn plus(a: &Real, b: &Real) -> Real {
        if a > b { *a } else { *b }
    }

    #[inline]
    fn times(a: &Real, b: &Real) -> Real {
        a.times(*b)
    }

    #[inline]
    fn leaf(x: Real) -> Option<Real> {
        (x >= Real::ZERO).then_some(x)
    }

    fn star(a: &Real) -> Option<Real> {
        (*a <= Real::ONE).then_some(Real::ONE)
    }

    /// A weight is often the `exp` of a score, and then has that score's absolute error.
    fn slack(a: &Real) -> Real {
        let score = Some(a.ln().abs()).filter(|score| score.is_finite()).unwrap_or(0.0);
        Real::from(1.0 - 2.0 * f64::EPSILON * (1.0 + score.min(1e3)))
    }

    fn result(value: &Real) -> Term {
        Term::Real(*value)
    }
}
