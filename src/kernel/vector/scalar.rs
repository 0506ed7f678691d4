//! A float as a vector of one lane.

use super::{Doubles, Float, LaneSet, Vector};
use crate::base::real::power_of_two;
use crate::kernel::{Span, SpanMut};

macro_rules! one_lane {
    ($float:ty) => {
        impl Float for $float {
            const EXACT: i64 = 1 << <$float>::MANTISSA_DIGITS;

            #[inline(always)]
            fn of(x: f64) -> Self {
                x as $float
            }

            #[inline(always)]
            fn of_integer(n: i64) -> Self {
                n as $float
            }
        }

        impl Vector for $float {
            type Float = $float;
            type Mask = bool;
            const LANES: usize = 1;

            #[inline(always)]
            fn splat(x: Self) -> Self {
                x
            }

            #[inline(always)]
            fn iota() -> Self {
                0.0
            }

            #[inline(always)]
            fn load(from: Span<Self>) -> Self {
                from.get(0)
            }

            #[inline(always)]
            fn store(self, to: SpanMut<Self>, lanes: LaneSet) {
                if Self::mask(lanes) {
                    to.set(0, self);
                }
            }

            #[inline(always)]
            fn gather(from: Span<Self>, base: i64, index: Self, wanted: bool) -> Self {
                if !wanted || index.is_nan() {
                    return Self::NAN;
                }
                let at = base.wrapping_add(index as i64);
                if (at as usize) < from.len() { from.get(at) } else { Self::NAN }
            }

            #[inline(always)]
            fn swapped(self, _: usize) -> Self {
                self
            }

            #[inline(always)]
            fn add(self, other: Self) -> Self {
                self + other
            }

            #[inline(always)]
            fn sub(self, other: Self) -> Self {
                self - other
            }

            #[inline(always)]
            fn mul(self, other: Self) -> Self {
                self * other
            }

            #[inline(always)]
            fn div(self, other: Self) -> Self {
                self / other
            }

            #[inline(always)]
            fn abs(self) -> Self {
                <$float>::abs(self)
            }

            #[inline(always)]
            fn min(self, other: Self) -> Self {
                if self < other { self } else { other }
            }

            #[inline(always)]
            fn max(self, other: Self) -> Self {
                if self > other { self } else { other }
            }

            #[inline(always)]
            fn lt(self, other: Self) -> bool {
                self < other
            }

            #[inline(always)]
            fn le(self, other: Self) -> bool {
                self <= other
            }

            #[inline(always)]
            fn eq(self, other: Self) -> bool {
                self == other
            }

            #[inline(always)]
            fn ordered(self, other: Self) -> bool {
                !self.is_nan() & !other.is_nan()
            }

            #[inline(always)]
            fn select(mask: bool, chosen: Self, otherwise: Self) -> Self {
                if mask { chosen } else { otherwise }
            }

            #[inline(always)]
            fn and(a: bool, b: bool) -> bool {
                a & b
            }

            #[inline(always)]
            fn mask(lanes: LaneSet) -> bool {
                lanes & 1 == 1
            }

            #[inline(always)]
            fn lanes(mask: bool) -> LaneSet {
                mask.into()
            }
        }
    };
}

one_lane!(f32);
one_lane!(f64);

pub(super) const EXPONENT_BITS: u64 = 0x7ff << 52;

impl Doubles for f64 {
    #[inline(always)]
    fn exponent(self) -> f64 {
        f64::from(((self.to_bits() & EXPONENT_BITS) >> 52) as i32 - 1023)
    }

    #[inline(always)]
    fn mantissa(self) -> f64 {
        f64::from_bits(self.to_bits() & !EXPONENT_BITS | 1f64.to_bits())
    }

    #[inline(always)]
    fn scaled(self, n: f64) -> f64 {
        self * power_of_two(i64::from(n as i32))
    }
}
