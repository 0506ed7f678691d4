//! Bounds on a number.

use std::ops::{Add, Mul, Neg};

use super::real::Real;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ALL: Interval = Interval::new(f64::NEG_INFINITY, f64::INFINITY);
    pub const EMPTY: Interval = Interval::new(f64::INFINITY, f64::NEG_INFINITY);
    pub const NOT_NEGATIVE: Interval = Interval::new(0.0, f64::INFINITY);
    pub const UNIT: Interval = Interval::new(0.0, 1.0);

    pub const fn new(low: f64, high: f64) -> Interval {
        Interval { low, high }
    }

    /// A number that is too small for a double keeps its sign.
    pub fn around(number: Real) -> Interval {
        match number.to_f64() {
            x if x.is_nan() => Interval::ALL,
            0.0 if number < Real::ZERO => Interval::new(-f64::MIN_POSITIVE, 0.0),
            0.0 if number > Real::ZERO => Interval::new(0.0, f64::MIN_POSITIVE),
            x => Interval::new(x, x),
        }
    }

    pub fn is_empty(self) -> bool {
        self.low > self.high
    }

    pub fn is_within(self, other: Interval) -> bool {
        self.is_empty() || (other.low <= self.low && self.high <= other.high)
    }

    pub fn hull(self, other: Interval) -> Interval {
        Interval::new(self.low.min(other.low), self.high.max(other.high))
    }

    /// The image under a function that never falls.
    pub fn map(self, function: impl Fn(f64) -> f64) -> Interval {
        if self.is_empty() { self } else { Interval::new(function(self.low), function(self.high)).or_all() }
    }

    pub fn inverse(self) -> Interval {
        if self.is_within(Interval::NOT_NEGATIVE) { -self.map(|x| -1.0 / x.abs()) } else { Interval::ALL }
    }

    fn or_all(self) -> Interval {
        if self.low.is_nan() || self.high.is_nan() { Interval::ALL } else { self }
    }
}

impl Neg for Interval {
    type Output = Interval;

    fn neg(self) -> Interval {
        Interval::new(-self.high, -self.low)
    }
}

impl Add for Interval {
    type Output = Interval;

    fn add(self, other: Interval) -> Interval {
        if self.is_empty() || other.is_empty() {
            return Interval::EMPTY;
        }
        Interval::new(self.low + other.low, self.high + other.high).or_all()
    }
}

impl Mul for Interval {
    type Output = Interval;

    fn mul(self, other: Interval) -> Interval {
        if self.is_empty() || other.is_empty() {
            return Interval::EMPTY;
        }
        let mut product = Interval::EMPTY;
        for a in [self.low, self.high] {
            for b in [other.low, other.high] {
                // An infinite bound is only approached, so zero times it is zero.
                let corner = if a == 0.0 || b == 0.0 { Real::ZERO } else { Real::from(a) * Real::from(b) };
                product = product.hull(Interval::around(corner));
            }
        }
        product
    }
}
