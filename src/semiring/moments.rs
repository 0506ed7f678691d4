//! Semirings that describe the distribution over derivations.
//!
//! The textbook forms carry Σ w·r and Σ w·r², and subtract at the end: the variance is E r² − (E r)²,
//! and the entropy is log Z − E log w. On a long input both are small differences of huge numbers. So
//! those two carry the normalized statistic itself beside the total weight. A product then adds
//! independent parts, a sum mixes two distributions, and every term of either is positive.
//!
//! If the total weight is zero there is no distribution, and the result is NaN.

use super::series::Series;
use super::{Reals, Semiring};
use crate::base::real::Real;
use crate::data::term::Term;

/// The share of the total weight that the lighter of two parts has.
#[inline]
fn share(light: Real, total: Real) -> f64 {
    if light.is_zero() { 0.0 } else { (light / total).to_f64() }
}

/// The entropy of a coin that shows heads with probability `p < 1`.
fn coin_entropy(p: f64) -> f64 {
    if p == 0.0 { 0.0 } else { -p * p.ln() - (1.0 - p) * (-p).ln_1p() }
}

fn as_weight(x: Real) -> Option<Real> {
    (x >= Real::ZERO && x.is_finite()).then_some(x)
}

fn statistic(weight: Real, value: f64) -> Term {
    Term::from(if weight.is_zero() { f64::NAN } else { value })
}

/// The entropy, in nats, of the distribution over derivations. An element is a total weight and an entropy.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entropy;

impl Semiring for Entropy {
    type Value = (Real, f64);
    const NAME: &'static str = "entropy";
    /// Σ w¹⁺ᵗ = Σ w + t Σ w log w + …
    const SERIES: Option<Series<(Real, f64)>> = Some(Series {
        terms: 2,
        signed: false,
        mass: |x| x.0,
        expand: |&(weight, entropy)| [weight, weight.times((weight.ln() - entropy).into()), Real::ZERO],
        collect: |[weight, logs, _]| match weight.is_zero() {
            true => Entropy::zero(),
            false => (weight, (weight.ln() - (logs / weight).to_f64()).max(0.0)),
        },
    });

    #[inline]
    fn zero() -> (Real, f64) {
        (Real::ZERO, 0.0)
    }

    #[inline]
    fn one() -> (Real, f64) {
        (Real::ONE, 0.0)
    }

    #[inline]
    fn plus(a: &(Real, f64), b: &(Real, f64)) -> (Real, f64) {
        let (heavy, light) = if a.0 >= b.0 { (a, b) } else { (b, a) };
        let weight = a.0 + b.0;
        let p = share(light.0, weight);
        (weight, heavy.1 + p * (light.1 - heavy.1) + coin_entropy(p))
    }

    #[inline]
    fn times(a: &(Real, f64), b: &(Real, f64)) -> (Real, f64) {
        let weight = a.0.times(b.0);
        (weight, if weight.is_zero() { 0.0 } else { a.1 + b.1 })
    }

    fn leaf(x: Real) -> Option<(Real, f64)> {
        Some((as_weight(x)?, 0.0))
    }

    /// A coin is tossed 1 / (1 − p) times on average, and each head adds a derivation of `a`.
    fn star(a: &(Real, f64)) -> Option<(Real, f64)> {
        let tosses = Reals::star(&a.0)?;
        let p = a.0.to_f64();
        Some((tosses, tosses.to_f64() * (coin_entropy(p) + p * a.1)))
    }

    fn result(value: &(Real, f64)) -> Term {
        statistic(value.0, value.1)
    }
}

/// The mean, over derivations, of the sum of their rewards. An element is Σ w and Σ w·r.
#[derive(Clone, Copy, Debug, Default)]
pub struct Expectation;

impl Semiring for Expectation {
    type Value = (Real, Real);
    const NAME: &'static str = "expectation";
    const SERIES: Option<Series<(Real, Real)>> = Some(Series {
        terms: 2,
        signed: true,
        mass: |x| x.0,
        expand: |x| [x.0, x.1, Real::ZERO],
        collect: |[weight, rewards, _]| (weight, rewards),
    });

    #[inline]
    fn zero() -> (Real, Real) {
        (Real::ZERO, Real::ZERO)
    }

    #[inline]
    fn one() -> (Real, Real) {
        (Real::ONE, Real::ZERO)
    }

    #[inline]
    fn plus(a: &(Real, Real), b: &(Real, Real)) -> (Real, Real) {
        (a.0 + b.0, a.1 + b.1)
    }

    #[inline]
    fn times(a: &(Real, Real), b: &(Real, Real)) -> (Real, Real) {
        (a.0.times(b.0), a.0.times(b.1) + a.1.times(b.0))
    }

    fn leaf(x: Real) -> Option<(Real, Real)> {
        x.is_finite().then_some((x, Real::ZERO))
    }

    fn reward(x: Real) -> (Real, Real) {
        (Real::ONE, x)
    }

    fn star(a: &(Real, Real)) -> Option<(Real, Real)> {
        Reals::star(&a.0).map(|weight| (weight, weight * weight * a.1))
    }

    fn result(value: &(Real, Real)) -> Term {
        Term::Real(value.1 / value.0)
    }
}

/// The variance, over derivations, of the sum of their rewards.
#[derive(Clone, Copy, Debug, Default)]
pub struct Variance;

/// A weighted set of derivations, summed up: an element of [`Variance`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Moments {
    /// Their total weight.
    pub weight: Real,
    /// The mean of their rewards.
    pub mean: f64,
    /// The variance of their rewards.
    pub variance: f64,
}

impl Moments {
    /// Σ w·exp(rt) = Σ w + t Σ w·r + t² Σ w·r²/2 + …
    fn expand(&self) -> [Real; 3] {
        [1.0, self.mean, (self.variance + self.mean * self.mean) / 2.0].map(|x| self.weight.times(x.into()))
    }

    fn collect([weight, first, second]: [Real; 3]) -> Moments {
        if weight.is_zero() {
            return Moments::default();
        }
        let mean = (first / weight).to_f64();
        Moments { weight, mean, variance: (2.0 * (second / weight).to_f64() - mean * mean).max(0.0) }
    }
}

impl Semiring for Variance {
    type Value = Moments;
    const NAME: &'static str = "variance";
    const SERIES: Option<Series<Moments>> = Some(Series {
        terms: 3,
        signed: false,
        mass: |x| x.weight,
        expand: Moments::expand,
        collect: Moments::collect,
    });

    #[inline]
    fn zero() -> Moments {
        Moments::default()
    }

    #[inline]
    fn one() -> Moments {
        Moments { weight: Real::ONE, mean: 0.0, variance: 0.0 }
    }

    /// The law of total variance.
    #[inline]
    fn plus(a: &Moments, b: &Moments) -> Moments {
        let (heavy, light) = if a.weight >= b.weight { (a, b) } else { (b, a) };
        if light.weight.is_zero() {
            return *heavy;
        }
        let weight = a.weight + b.weight;
        let p = share(light.weight, weight);
        let gap = light.mean - heavy.mean;
        let variance = heavy.variance + p * (light.variance - heavy.variance) + p * (1.0 - p) * gap * gap;
        Moments { weight, mean: heavy.mean + p * gap, variance }
    }

    #[inline]
    fn times(a: &Moments, b: &Moments) -> Moments {
        match a.weight.times(b.weight) {
            weight if weight.is_zero() => Moments::default(),
            weight => Moments { weight, mean: a.mean + b.mean, variance: a.variance + b.variance },
        }
    }

    fn leaf(x: Real) -> Option<Moments> {
        Some(Moments { weight: as_weight(x)?, mean: 0.0, variance: 0.0 })
    }

    fn reward(x: Real) -> Moments {
        Moments { weight: Real::ONE, mean: x.to_f64(), variance: 0.0 }
    }

    /// The number of turns is geometric, with mean p / (1 − p) and variance p / (1 − p)².
    fn star(a: &Moments) -> Option<Moments> {
        let weight = Reals::star(&a.weight)?;
        let turns = (a.weight * weight).to_f64();
        let variance = turns * (a.variance + weight.to_f64() * a.mean * a.mean);
        Some(Moments { weight, mean: turns * a.mean, variance })
    }

    fn result(value: &Moments) -> Term {
        statistic(value.weight, value.variance)
    }
}
