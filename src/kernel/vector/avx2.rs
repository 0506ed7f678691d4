//! Vectors of 256 bits.
//!
//! SAFETY: these types are used only where the processor has AVX2. Each access to memory goes through a window of
//! a span, or a mask of the indexes that are within it.

use std::arch::x86_64::*;

use super::scalar::EXPONENT_BITS;
use super::{Doubles, LaneSet, Vector, by_instruction, reach};
use crate::kernel::{Span, SpanMut};

#[derive(Clone, Copy)]
pub struct Singles(__m256);

#[derive(Clone, Copy)]
pub struct Pairs(__m256d);

/// What the two types do alike, with instructions that differ only in their suffix. A mask is a vector.
macro_rules! shared {
    (
        $splat:ident, $load:ident, $store:ident, $store_some:ident, $to_bits:ident,
        $and_not:ident, $compare:ident, $blend:ident, $and:ident, $signs:ident
    ) => {
        #[inline(always)]
        fn splat(x: Self::Float) -> Self {
            Self(unsafe { $splat(x) })
        }

        #[inline(always)]
        fn load(from: Span<Self::Float>) -> Self {
            Self(unsafe { $load(from.window(0, Self::LANES).start()) })
        }

        #[inline(always)]
        fn store(self, to: SpanMut<Self::Float>, lanes: LaneSet) {
            let all = (1 << Self::LANES) - 1;
            let start = to.window(0, Self::LANES).start();
            // A masked store is slow on some processors.
            match lanes & all {
                0 => {}
                some if some != all => unsafe { $store_some(start, $to_bits(Self::mask(lanes)), self.0) },
                _ => unsafe { $store(start, self.0) },
            }
        }

        #[inline(always)]
        fn abs(self) -> Self {
            Self(unsafe { $and_not($splat(-0.0), self.0) })
        }

        #[inline(always)]
        fn lt(self, other: Self) -> Self::Mask {
            unsafe { $compare::<_CMP_LT_OQ>(self.0, other.0) }
        }

        #[inline(always)]
        fn le(self, other: Self) -> Self::Mask {
            unsafe { $compare::<_CMP_LE_OQ>(self.0, other.0) }
        }

        #[inline(always)]
        fn eq(self, other: Self) -> Self::Mask {
            unsafe { $compare::<_CMP_EQ_OQ>(self.0, other.0) }
        }

        #[inline(always)]
        fn ordered(self, other: Self) -> Self::Mask {
            unsafe { $compare::<_CMP_ORD_Q>(self.0, other.0) }
        }

        #[inline(always)]
        fn select(mask: Self::Mask, chosen: Self, otherwise: Self) -> Self {
            Self(unsafe { $blend(otherwise.0, chosen.0, mask) })
        }

        #[inline(always)]
        fn and(a: Self::Mask, b: Self::Mask) -> Self::Mask {
            unsafe { $and(a, b) }
        }

        #[inline(always)]
        fn lanes(mask: Self::Mask) -> LaneSet {
            unsafe { $signs(mask) as LaneSet }
        }
    };
}

impl Vector for Singles {
    type Float = f32;
    type Mask = __m256;
    const LANES: usize = 8;

    shared!(
        _mm256_set1_ps,
        _mm256_loadu_ps,
        _mm256_storeu_ps,
        _mm256_maskstore_ps,
        _mm256_castps_si256,
        _mm256_andnot_ps,
        _mm256_cmp_ps,
        _mm256_blendv_ps,
        _mm256_and_ps,
        _mm256_movemask_ps
    );
    by_instruction!(add: _mm256_add_ps, sub: _mm256_sub_ps, mul: _mm256_mul_ps, div: _mm256_div_ps);
    by_instruction!(min: _mm256_min_ps, max: _mm256_max_ps);

    #[inline(always)]
    fn iota() -> Self {
        Self(unsafe { _mm256_setr_ps(0., 1., 2., 3., 4., 5., 6., 7.) })
    }

    #[inline(always)]
    fn gather(from: Span<f32>, base: i64, index: Self, wanted: __m256) -> Self {
        unsafe {
            let wanted = Self::and(wanted, index.ordered(index));
            let at = _mm256_add_epi32(_mm256_cvttps_epi32(Self::and(wanted, index.0)), _mm256_set1_epi32(base as i32));
            let is_below_end = _mm256_cmpgt_epi32(_mm256_set1_epi32(reach(from)), at);
            // Only the sign of a mask counts, and that of a negative index clears it.
            let within = Self::and(wanted, _mm256_castsi256_ps(_mm256_andnot_si256(at, is_below_end)));
            Self(_mm256_mask_i32gather_ps::<4>(_mm256_set1_ps(f32::NAN), from.start(), at, within))
        }
    }

    #[inline(always)]
    fn swapped(self, by: usize) -> Self {
        unsafe {
            let lanes = _mm256_xor_si256(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(by as i32));
            Self(_mm256_permutevar8x32_ps(self.0, lanes))
        }
    }

    #[inline(always)]
    fn mask(lanes: LaneSet) -> __m256 {
        unsafe {
            let bits = _mm256_setr_epi32(1, 2, 4, 8, 16, 32, 64, 128);
            _mm256_castsi256_ps(_mm256_cmpeq_epi32(_mm256_and_si256(_mm256_set1_epi32(lanes as i32), bits), bits))
        }
    }
}

impl Vector for Pairs {
    type Float = f64;
    type Mask = __m256d;
    const LANES: usize = 4;

    shared!(
        _mm256_set1_pd,
        _mm256_loadu_pd,
        _mm256_storeu_pd,
        _mm256_maskstore_pd,
        _mm256_castpd_si256,
        _mm256_andnot_pd,
        _mm256_cmp_pd,
        _mm256_blendv_pd,
        _mm256_and_pd,
        _mm256_movemask_pd
    );
    by_instruction!(add: _mm256_add_pd, sub: _mm256_sub_pd, mul: _mm256_mul_pd, div: _mm256_div_pd);
    by_instruction!(min: _mm256_min_pd, max: _mm256_max_pd);

    #[inline(always)]
    fn iota() -> Self {
        Self(unsafe { _mm256_setr_pd(0., 1., 2., 3.) })
    }

    #[inline(always)]
    fn gather(from: Span<f64>, base: i64, index: Self, wanted: __m256d) -> Self {
        unsafe {
            let wanted = Self::and(wanted, index.ordered(index));
            let at = _mm_add_epi32(_mm256_cvttpd_epi32(Self::and(wanted, index.0)), _mm_set1_epi32(base as i32));
            let is_below_end = _mm_cmpgt_epi32(_mm_set1_epi32(reach(from)), at);
            // Only the sign of a mask counts, and that of a negative index clears it.
            let is_within = _mm_srai_epi32::<31>(_mm_andnot_si128(at, is_below_end));
            let within = Self::and(wanted, _mm256_castsi256_pd(_mm256_cvtepi32_epi64(is_within)));
            // Four loads are faster than the instruction for a gather, on many processors by half. A lane that is out
            // of bounds reads the first cell.
            let first = from.window(0, 1).start();
            let [a, b, c, d] = std::mem::transmute::<__m128i, [u32; 4]>(_mm_and_si128(at, is_within));
            let cells = _mm256_setr_pd(
                *first.add(a as usize),
                *first.add(b as usize),
                *first.add(c as usize),
                *first.add(d as usize),
            );
            Self(_mm256_blendv_pd(_mm256_set1_pd(f64::NAN), cells, within))
        }
    }

    #[inline(always)]
    fn swapped(self, by: usize) -> Self {
        // A double is two singles side by side.
        unsafe { Self(_mm256_castps_pd(Singles(_mm256_castpd_ps(self.0)).swapped(2 * by).0)) }
    }

    #[inline(always)]
    fn mask(lanes: LaneSet) -> __m256d {
        unsafe {
            let bits = _mm256_setr_epi64x(1, 2, 4, 8);
            _mm256_castsi256_pd(_mm256_cmpeq_epi64(_mm256_and_si256(_mm256_set1_epi64x(lanes as i64), bits), bits))
        }
    }
}

/// The double 2⁵², plus a small integer, has that integer in its low bits.
const LOW_BITS: f64 = (1u64 << 52) as f64;
const BIAS: f64 = 1023.0;

impl Doubles for Pairs {
    #[inline(always)]
    fn exponent(self) -> Self {
        unsafe {
            let biased = _mm256_castsi256_pd(_mm256_srli_epi64::<52>(_mm256_castpd_si256(self.abs().0)));
            Self(_mm256_or_pd(biased, _mm256_set1_pd(LOW_BITS))).sub(Self::splat(LOW_BITS + BIAS))
        }
    }

    #[inline(always)]
    fn mantissa(self) -> Self {
        unsafe {
            let fraction = _mm256_andnot_pd(_mm256_set1_pd(f64::from_bits(EXPONENT_BITS)), self.0);
            Self(_mm256_or_pd(fraction, _mm256_set1_pd(1.0)))
        }
    }

    #[inline(always)]
    fn scaled(self, n: Self) -> Self {
        let biased = n.add(Self::splat(LOW_BITS + BIAS));
        self.mul(Self(unsafe { _mm256_castsi256_pd(_mm256_slli_epi64::<52>(_mm256_castpd_si256(biased.0))) }))
    }
}
