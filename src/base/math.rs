//! The functions of `std:math`, with their derivatives.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LN_10, PI};

use super::real::Real;

/// From here on, the asymptotic series of the polygamma functions have all the digits of a double.
const ASYMPTOTIC: f64 = 15.0;
/// The Bernoulli numbers B₂, B₄, …, B₁₂, which are the coefficients of those series.
const BERNOULLI: [f64; 6] = [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0];

/// A function of one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Curve {
    Floor,
    Ceil,
    Round,
    Sign,
    Log1p,
    Expm1,
    Log2,
    Log10,
    Tanh,
    Sin,
    Cos,
    Lgamma,
    Erf,
}

/// A [`Curve`], or one of its derivatives. `$uses` may need the first, and its gradient the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Math {
    curve: Curve,
    order: u8,
}

impl Math {
    pub const fn of(curve: Curve) -> Math {
        Math { curve, order: 0 }
    }

    pub fn derivative(self) -> Math {
        Math { order: self.order.saturating_add(1), ..self }
    }

    /// Whether it is a step function, whose results are whole numbers.
    pub fn gives_integers(self) -> bool {
        matches!(self.curve, Curve::Floor | Curve::Ceil | Curve::Round | Curve::Sign)
    }

    /// The result is NaN outside the domain, and for a derivative beyond the second.
    pub fn apply(self, x: Real) -> Real {
        match self.order {
            0 => self.curve.value(x),
            _ if self.gives_integers() => Real::ZERO,
            1 => self.curve.slope(x),
            2 => self.curve.curvature(x),
            _ => f64::NAN.into(),
        }
    }
}

impl Curve {
    fn value(self, x: Real) -> Real {
        let plain = x.to_f64();
        let is_tiny = !x.fits_f64() && x.abs() < Real::ONE;
        let is_huge = !x.fits_f64() && !is_tiny;
        match self {
            Curve::Floor | Curve::Ceil | Curve::Round if is_huge => x,
            Curve::Floor | Curve::Ceil if is_tiny => self.value(f64::EPSILON.copysign(x.mantissa).into()),
            Curve::Log1p | Curve::Expm1 | Curve::Tanh | Curve::Sin if is_tiny => x,
            Curve::Erf if is_tiny => x * Real::from(FRAC_2_SQRT_PI),
            Curve::Log1p if is_huge => x.ln().into(),
            Curve::Expm1 if plain > 1.0 => x.exp() - Real::ONE,
            Curve::Log2 if !x.fits_f64() => (x.ln() / LN_2).into(),
            Curve::Log10 if !x.fits_f64() => (x.ln() / LN_10).into(),
            Curve::Lgamma if is_tiny => (-x.abs().ln()).into(),
            Curve::Sign if x.is_zero() => Real::ZERO,
            Curve::Sign => x.mantissa.signum().into(),
            Curve::Floor => plain.floor().into(),
            Curve::Ceil => plain.ceil().into(),
            Curve::Round => plain.round().into(),
            Curve::Log1p => plain.ln_1p().into(),
            Curve::Expm1 => plain.exp_m1().into(),
            Curve::Log2 => plain.log2().into(),
            Curve::Log10 => plain.log10().into(),
            Curve::Tanh => plain.tanh().into(),
            Curve::Sin => plain.sin().into(),
            Curve::Cos => plain.cos().into(),
            Curve::Lgamma => libm::lgamma(plain).into(),
            Curve::Erf => libm::erf(plain).into(),
        }
    }

    fn slope(self, x: Real) -> Real {
        let plain = x.to_f64();
        match self {
            Curve::Floor | Curve::Ceil | Curve::Round | Curve::Sign => Real::ZERO,
            Curve::Log1p => Real::ONE / (Real::ONE + x),
            Curve::Expm1 => x.exp(),
            Curve::Log2 => Real::from(1.0 / LN_2) / x,
            Curve::Log10 => Real::from(1.0 / LN_10) / x,
            Curve::Tanh => plain.cosh().powi(-2).into(),
            Curve::Sin => plain.cos().into(),
            Curve::Cos => (-plain.sin()).into(),
            Curve::Lgamma => digamma(plain).into(),
            Curve::Erf => Real::from(FRAC_2_SQRT_PI) * (-(x * x)).exp(),
        }
    }

    fn curvature(self, x: Real) -> Real {
        let slope = self.slope(x);
        match self {
            Curve::Floor | Curve::Ceil | Curve::Round | Curve::Sign => Real::ZERO,
            Curve::Log1p => -(slope * slope),
            Curve::Expm1 => slope,
            Curve::Log2 | Curve::Log10 => -(slope / x),
            Curve::Tanh => Real::from(-2.0) * self.value(x) * slope,
            Curve::Sin | Curve::Cos => -self.value(x),
            Curve::Lgamma => trigamma(x.to_f64()).into(),
            Curve::Erf => (Real::from(-2.0) * x).times(slope),
        }
    }
}

/// ψ(x). Negative arguments are reflected, and small ones raised by ψ(x) = ψ(x + 1) − 1/x.
fn digamma(x: f64) -> f64 {
    if x <= 0.0 {
        return if x == x.floor() { f64::NAN } else { digamma(1.0 - x) - PI / (PI * x).tan() };
    }
    if x < ASYMPTOTIC {
        return digamma(x + 1.0) - 1.0 / x;
    }
    let tail: f64 = BERNOULLI.iter().zip(1..).map(|(b, k)| b / (f64::from(2 * k) * x.powi(2 * k))).sum();
    x.ln() - 0.5 / x - tail
}

/// ψ′(x), in the same way.
fn trigamma(x: f64) -> f64 {
    if x <= 0.0 {
        return if x == x.floor() { f64::NAN } else { (PI / (PI * x).sin()).powi(2) - trigamma(1.0 - x) };
    }
    if x < ASYMPTOTIC {
        return trigamma(x + 1.0) + 1.0 / (x * x);
    }
    let tail: f64 = BERNOULLI.iter().zip(1..).map(|(b, k)| b / x.powi(2 * k + 1)).sum();
    1.0 / x + 0.5 / (x * x) + tail
}

/// log(exp(a) + exp(b)).
pub fn log_add_exp(a: Real, b: Real) -> Real {
    let high = if a < b { b } else { a };
    let low = if a < b { a } else { b };
    if !high.is_finite() && !low.is_nan() {
        return high;
    }
    high + Curve::Log1p.value((low - high).exp())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_agree_with_finite_differences() {
        use Curve::{Cos, Erf, Expm1, Lgamma, Log1p, Log2, Log10, Sin, Tanh};
        const STEP: f64 = 1e-5;
        let cases = [Log1p, Expm1, Log2, Log10, Tanh, Sin, Cos, Lgamma, Erf].map(|curve| (curve, [0.3, 1.7, 16.5]));
        for (curve, points) in cases.into_iter().chain([(Lgamma, [-0.5, -2.3, 14.9])]) {
            for function in [Math::of(curve), Math::of(curve).derivative()] {
                let at = |x: f64| function.apply(x.into()).to_f64();
                for x in points {
                    let estimate = (at(x + STEP) - at(x - STEP)) / (2.0 * STEP);
                    let slope = function.derivative().apply(x.into()).to_f64();
                    assert!((slope - estimate).abs() < 1e-7 * (1.0 + slope.abs()), "{function:?} at {x}");
                }
            }
        }
    }

    #[test]
    fn the_polygamma_functions_have_their_known_values() {
        const EULER: f64 = 0.577_215_664_901_532_9;
        assert!((digamma(1.0) + EULER).abs() < 1e-15);
        assert!((trigamma(1.0) - PI * PI / 6.0).abs() < 1e-15);
    }
}
