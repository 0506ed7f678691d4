//! Real numbers that neither underflow nor overflow.

use std::cmp::Ordering;
use std::f64::consts::LN_2;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};
use std::str::FromStr;

/// The exponent counts steps of this many bits, so that nearby numbers share one and add as doubles.
const STEP: i64 = 256;
const HIGH: f64 = power_of_two(STEP / 2);
const LOW: f64 = power_of_two(-STEP / 2);
const UP: f64 = power_of_two(STEP);
const DOWN: f64 = power_of_two(-STEP);
/// Half of `i32`'s range, so that two exponents add without overflow.
const MAX_STEPS: i32 = (1 << 30) - 16;

/// 2ⁿ, for -1022 ≤ n ≤ 1023.
pub(crate) const fn power_of_two(n: i64) -> f64 {
    f64::from_bits(((n + 1023) as u64) << 52)
}

/// A double with a separate exponent: 53 bits of precision, and logarithms up to about ±10¹¹.
///
/// Within the normal range of `f64`, sums and products give exactly the same results.
///
/// ```
/// use chartwell::Real;
///
/// let tiny = Real::from(-5000.0).exp();
/// assert!(((tiny * tiny).ln() + 10000.0).abs() < 1e-9);
/// ```
#[derive(Clone, Copy, Default)]
pub struct Real {
    /// In `LOW..HIGH` by magnitude; or zero, infinite or NaN, and then `steps` is 0.
    pub(crate) mantissa: f64,
    pub(crate) steps: i32,
}

impl Real {
    /// 0.
    pub const ZERO: Real = Real { mantissa: 0.0, steps: 0 };
    /// 1.
    pub const ONE: Real = Real { mantissa: 1.0, steps: 0 };
    /// Positive infinity.
    pub const INFINITY: Real = Real { mantissa: f64::INFINITY, steps: 0 };

    #[inline]
    fn new(mantissa: f64, steps: i32) -> Real {
        if (LOW..HIGH).contains(&mantissa.abs()) && steps.abs() < MAX_STEPS {
            Real { mantissa, steps }
        } else if mantissa == 0.0 {
            Real::ZERO
        } else {
            Real::normalized(mantissa, steps)
        }
    }

    #[cold]
    fn normalized(mut mantissa: f64, mut steps: i32) -> Real {
        if !mantissa.is_finite() {
            return Real { mantissa, steps: 0 };
        }
        while mantissa.abs() >= HIGH {
            (mantissa, steps) = (mantissa * DOWN, steps + 1);
        }
        while mantissa.abs() < LOW {
            (mantissa, steps) = (mantissa * UP, steps - 1);
        }
        match steps {
            MAX_STEPS.. => Real { mantissa: mantissa * f64::INFINITY, steps: 0 },
            _ if steps <= -MAX_STEPS => Real::ZERO,
            _ => Real { mantissa, steps },
        }
    }

    /// `x` · 2^`bits`.
    #[inline]
    pub(crate) fn scaled(x: f64, bits: i64) -> Real {
        let x = Real::from(x);
        if bits == 0 {
            return x;
        }
        let steps =
            (bits.div_euclid(STEP) + i64::from(x.steps)).clamp(-i64::from(MAX_STEPS) - 4, i64::from(MAX_STEPS) + 4);
        Real::new(x.mantissa * power_of_two(bits.rem_euclid(STEP)), steps as i32)
    }

    /// The power of two by which the number differs from its mantissa.
    #[inline]
    pub(crate) fn bits_beside_mantissa(self) -> i64 {
        STEP * i64::from(self.steps)
    }

    /// ⌊log₂|x|⌋ of a finite number that is not zero.
    #[inline]
    pub(crate) fn magnitude(self) -> i64 {
        ((self.mantissa.to_bits() >> 52) & 0x7ff) as i64 - 1023 + STEP * i64::from(self.steps)
    }

    /// The double nearest to this number · 2^`bits`.
    #[inline]
    pub(crate) fn to_f64_scaled(self, bits: i64) -> f64 {
        let bits = bits + STEP * i64::from(self.steps);
        if bits == 0 {
            return self.mantissa;
        }
        let bits = bits.clamp(-2000, 2000);
        self.mantissa * power_of_two(bits / 2) * power_of_two(bits - bits / 2)
    }

    /// The nearest double, which is zero or infinite if the number is out of its range.
    #[inline]
    pub fn to_f64(self) -> f64 {
        self.to_f64_scaled(0)
    }

    /// Whether `to_f64` loses nothing.
    pub(crate) fn fits_f64(self) -> bool {
        self.steps == 0 || Real::from(self.to_f64()) == self
    }

    /// Whether the number is zero.
    #[inline]
    pub fn is_zero(self) -> bool {
        self.mantissa == 0.0
    }

    /// Whether the number is neither infinite nor NaN.
    #[inline]
    pub fn is_finite(self) -> bool {
        self.mantissa.is_finite()
    }

    /// Whether this is the result of an undefined operation, such as 0 / 0.
    #[inline]
    pub fn is_nan(self) -> bool {
        self.mantissa.is_nan()
    }

    /// The absolute value.
    #[inline]
    pub fn abs(self) -> Real {
        Real { mantissa: self.mantissa.abs(), ..self }
    }

    /// The natural logarithm.
    pub fn ln(self) -> f64 {
        match self.steps {
            -3..=3 => self.to_f64().ln(),
            steps => self.mantissa.ln() + f64::from(steps) * (STEP as f64 * LN_2),
        }
    }

    /// e to the power of this number.
    pub fn exp(self) -> Real {
        let x = self.to_f64();
        if x.abs() < 700.0 || x.abs() > 1e12 || x.is_nan() {
            return Real::from(x.exp());
        }
        // ln 2 in two parts, so that the remainder keeps its low digits.
        const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
        let bits = (x / LN_2).round();
        let rest = (-bits).mul_add(LN_2, x) - bits * LN_2_REST;
        Real::scaled(rest.exp(), bits as i64)
    }

    /// The square root.
    pub fn sqrt(self) -> Real {
        Real::scaled(self.mantissa.sqrt(), i64::from(self.steps) * STEP / 2)
    }

    /// This number to the power of `exponent`.
    pub fn pow(self, exponent: f64) -> Real {
        let plain = self.to_f64().powf(exponent);
        if self.is_zero() || !self.is_finite() || !exponent.is_finite() || (self.fits_f64() && plain.is_normal()) {
            return Real::from(plain);
        }
        if exponent.fract() != 0.0 || exponent.abs() > 1e9 {
            return Real::from(self.abs().ln() * exponent).exp() * Real::from(self.mantissa.signum().powf(exponent));
        }
        let mut result = Real::ONE;
        let mut square = self;
        let mut n = exponent.abs() as u64;
        while n > 0 {
            if n & 1 == 1 {
                result = result * square;
            }
            (square, n) = (square * square, n >> 1);
        }
        if exponent < 0.0 { Real::ONE / result } else { result }
    }

    /// The product, in which zero annihilates even an infinity, as a semiring requires.
    #[inline]
    pub(crate) fn times(self, other: Real) -> Real {
        if self.is_zero() || other.is_zero() { Real::ZERO } else { self * other }
    }

    fn add_unaligned(self, other: Real) -> Real {
        if self.is_zero() || other.is_zero() {
            return if self.is_zero() { other } else { self };
        }
        if !self.is_finite() || !other.is_finite() {
            return Real::from(self.mantissa + other.mantissa);
        }
        let (large, small) = if self.steps > other.steps { (self, other) } else { (other, self) };
        if large.steps - small.steps > 1 {
            large
        } else {
            Real::new(large.mantissa + small.mantissa * DOWN, large.steps)
        }
    }
}

impl From<f64> for Real {
    #[inline]
    fn from(x: f64) -> Real {
        Real::new(x, 0)
    }
}

impl Add for Real {
    type Output = Real;
    #[inline]
    fn add(self, other: Real) -> Real {
        if self.steps == other.steps {
            Real::new(self.mantissa + other.mantissa, self.steps)
        } else {
            self.add_unaligned(other)
        }
    }
}

impl AddAssign for Real {
    #[inline]
    fn add_assign(&mut self, other: Real) {
        *self = *self + other;
    }
}

impl Neg for Real {
    type Output = Real;
    #[inline]
    fn neg(self) -> Real {
        Real { mantissa: 0.0 - self.mantissa, ..self }
    }
}

impl Sub for Real {
    type Output = Real;
    #[inline]
    fn sub(self, other: Real) -> Real {
        self + -other
    }
}

impl Mul for Real {
    type Output = Real;
    #[inline]
    fn mul(self, other: Real) -> Real {
        Real::new(self.mantissa * other.mantissa, self.steps + other.steps)
    }
}

impl Div for Real {
    type Output = Real;
    #[inline]
    fn div(self, other: Real) -> Real {
        Real::new(self.mantissa / other.mantissa, self.steps - other.steps)
    }
}

impl PartialEq for Real {
    #[inline]
    fn eq(&self, other: &Real) -> bool {
        self.mantissa == other.mantissa && self.steps == other.steps
    }
}

impl PartialOrd for Real {
    #[inline]
    fn partial_cmp(&self, other: &Real) -> Option<Ordering> {
        let a = self.mantissa;
        let b = other.mantissa;
        let product = a * b;
        if self.steps == other.steps || product <= 0.0 || !product.is_finite() {
            a.partial_cmp(&b)
        } else if a > 0.0 {
            Some(self.steps.cmp(&other.steps))
        } else {
            Some(other.steps.cmp(&self.steps))
        }
    }
}

impl Hash for Real {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (ordered_float::OrderedFloat(self.mantissa), self.steps).hash(state);
    }
}

/// The shortest form that reads back as the same double, always with a point: `3.0`, `1.0e-7`.
/// Beyond the range of a double it has 13 digits: `3.1e-4000`.
impl fmt::Display for Real {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_nan() {
            return f.write_str("nan");
        }
        if self.fits_f64() {
            let text = format!("{:?}", self.to_f64());
            return match text.split_once('e') {
                Some((digits, exponent)) if !digits.contains('.') => write!(f, "{digits}.0e{exponent}"),
                _ => f.write_str(&text),
            };
        }
        let decade = (self.abs().ln() / std::f64::consts::LN_10).floor();
        let text = format!("{:.12e}", (*self / Real::from(10.0).pow(decade)).to_f64());
        let (digits, rest) = text.split_once('e').ok_or(fmt::Error)?;
        let digits = digits.trim_end_matches('0');
        let padding = if digits.ends_with('.') { "0" } else { "" };
        write!(f, "{digits}{padding}e{}", decade as i64 + rest.parse::<i64>().map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Real {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Reads what `f64` reads, and exponents beyond its range.
impl FromStr for Real {
    type Err = std::num::ParseFloatError;

    fn from_str(text: &str) -> Result<Real, Self::Err> {
        let plain: f64 = text.parse()?;
        if plain != 0.0 && !plain.is_infinite() {
            return Ok(Real::from(plain));
        }
        let (digits, decade) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        if !digits.bytes().any(|b| (b'1'..=b'9').contains(&b)) {
            return Ok(Real::from(plain));
        }
        let (whole, fraction) = digits
            .trim_start_matches(['+', '-'])
            .split_once('.')
            .unwrap_or((digits.trim_start_matches(['+', '-']), ""));
        let all = format!("{whole}{fraction}");
        let significant = all.trim_start_matches('0');
        let decade = decade.parse::<f64>()? + significant.len() as f64 - fraction.len() as f64;
        let size = Real::from(format!("0.{significant}").parse::<f64>()?) * Real::from(10.0).pow(decade);
        Ok(if text.starts_with('-') { -size } else { size })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_doubles_in_their_range() {
        let samples = [0.0, 1.0, -2.5, 3e-40, 7e38, 3.5e38, -1e-140, 1e150, 0.1];
        for a in samples {
            for b in samples {
                let x = Real::from(a);
                let y = Real::from(b);
                assert_eq!((x + y).to_f64(), a + b);
                assert_eq!((x - y).to_f64(), a - b);
                assert_eq!((x * y).to_f64(), a * b);
                assert_eq!(x.partial_cmp(&y), a.partial_cmp(&b));
            }
        }
    }

    #[test]
    fn prints_and_reads_beyond_doubles() {
        for text in ["3.1e-4000", "-2.0e999", "1.0e-7", "3.0", "1.5e300", "5.0e-324", "inf"] {
            assert_eq!(text.parse::<Real>().unwrap().to_string(), text);
        }
        assert!(("1e-4000".parse::<Real>().unwrap().ln() + 4000.0 * 10f64.ln()).abs() < 1e-9);
    }
}
