//! Floats with a double's 53 bits and an exponent that does not run out.

use std::cmp::Ordering;
use std::f64::consts::{LN_2, LN_10};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{Add, Div, Mul, Neg, Sub};

/// A number this many binary places below another cannot change their sum.
const NEGLIGIBLE_BITS: i64 = 100;
/// Doubles are normal up to exponents of this size, with room to spare.
const DOUBLE_BITS: i64 = 1000;

/// `mantissa` · 2^`exponent`. The mantissa's size is from 1 up to 2, unless it is zero, infinite or NaN, and then the
/// exponent is 0.
#[derive(Clone, Copy, Debug)]
pub struct Wide {
    mantissa: f64,
    exponent: i64,
}

/// 2ⁿ, for an `n` in the range of normal doubles.
fn power_of_two(n: i64) -> f64 {
    f64::from_bits(((n + 1023) as u64) << 52)
}

impl Wide {
    pub const ZERO: Wide = Wide { mantissa: 0.0, exponent: 0 };
    pub const ONE: Wide = Wide { mantissa: 1.0, exponent: 0 };
    pub const INFINITY: Wide = Wide { mantissa: f64::INFINITY, exponent: 0 };
    pub const NAN: Wide = Wide { mantissa: f64::NAN, exponent: 0 };

    /// `x` · 2^`exponent`.
    pub fn new(x: f64, exponent: i64) -> Wide {
        if x == 0.0 {
            return Wide::ZERO;
        }
        if !x.is_finite() {
            return Wide { mantissa: x, exponent: 0 };
        }
        if x.is_subnormal() {
            return Wide::new(x * power_of_two(64), exponent - 64);
        }
        let own_exponent = (x.abs().to_bits() >> 52) as i64 - 1023;
        Wide { mantissa: x / power_of_two(own_exponent), exponent: exponent + own_exponent }
    }

    /// The nearest double.
    pub fn to_f64(self) -> f64 {
        let half = (self.exponent / 2).clamp(-DOUBLE_BITS, DOUBLE_BITS);
        self.mantissa * power_of_two(half) * power_of_two(half + self.exponent % 2)
    }

    /// The mantissa that goes with an exponent at least as large as its own.
    fn mantissa_at(self, exponent: i64) -> f64 {
        self.mantissa * power_of_two((self.exponent - exponent).max(-NEGLIGIBLE_BITS))
    }

    pub fn is_zero(self) -> bool {
        self.mantissa == 0.0
    }

    pub fn is_finite(self) -> bool {
        self.mantissa.is_finite()
    }

    pub fn is_nan(self) -> bool {
        self.mantissa.is_nan()
    }

    pub fn abs(self) -> Wide {
        Wide { mantissa: self.mantissa.abs(), ..self }
    }

    pub fn ln(self) -> Wide {
        if self.exponent.abs() < DOUBLE_BITS {
            return self.to_f64().ln().into();
        }
        (self.mantissa.ln() + self.exponent as f64 * LN_2).into()
    }

    pub fn exp(self) -> Wide {
        let x = self.to_f64();
        let bits = (x / LN_2).round();
        if !x.is_finite() || bits.abs() < DOUBLE_BITS as f64 {
            return x.exp().into();
        }
        Wide::new((x - bits * LN_2).exp(), bits as i64)
    }

    pub fn sqrt(self) -> Wide {
        let odd_part = power_of_two(self.exponent.rem_euclid(2));
        Wide::new((self.mantissa * odd_part).sqrt(), self.exponent.div_euclid(2))
    }
}

impl From<f64> for Wide {
    fn from(x: f64) -> Wide {
        Wide::new(x, 0)
    }
}

impl Add for Wide {
    type Output = Wide;

    fn add(self, other: Wide) -> Wide {
        if self.is_zero() {
            return other;
        }
        if other.is_zero() {
            return self;
        }
        let exponent = self.exponent.max(other.exponent);
        Wide::new(self.mantissa_at(exponent) + other.mantissa_at(exponent), exponent)
    }
}

impl Neg for Wide {
    type Output = Wide;

    fn neg(self) -> Wide {
        Wide::new(-self.mantissa, self.exponent)
    }
}

impl Sub for Wide {
    type Output = Wide;

    fn sub(self, other: Wide) -> Wide {
        self + -other
    }
}

/// Zero times infinity is zero, as in a semiring.
impl Mul for Wide {
    type Output = Wide;

    fn mul(self, other: Wide) -> Wide {
        if self.is_nan() || other.is_nan() {
            return Wide::NAN;
        }
        if self.is_zero() || other.is_zero() {
            return Wide::ZERO;
        }
        Wide::new(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

impl Div for Wide {
    type Output = Wide;

    fn div(self, other: Wide) -> Wide {
        Wide::new(self.mantissa / other.mantissa, self.exponent - other.exponent)
    }
}

/// The order of numbers, with NaN equal to itself and above all others.
impl Ord for Wide {
    fn cmp(&self, other: &Wide) -> Ordering {
        if self.is_nan() || other.is_nan() {
            return self.is_nan().cmp(&other.is_nan());
        }
        if self.exponent == other.exponent {
            return self.mantissa.total_cmp(&other.mantissa);
        }
        (*self - *other).mantissa.total_cmp(&0.0)
    }
}

impl PartialOrd for Wide {
    fn partial_cmp(&self, other: &Wide) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Wide {
    fn eq(&self, other: &Wide) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Wide {}

impl Hash for Wide {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.exponent.hash(state);
    }
}

impl fmt::Display for Wide {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if Wide::from(self.to_f64()) == *self {
            return write!(f, "{:?}", self.to_f64());
        }
        let decades = self.abs().ln().to_f64() / LN_10;
        let digits = 10f64.powf(decades - decades.floor()).copysign(self.mantissa);
        write!(f, "{digits:.10}e{}", decades.floor())
    }
}
