//! Vectors of 512 bits.
//!
//! SAFETY: these types are used only where the processor has AVX-512. Each access to memory goes through a window of
//! a span, or a mask of the indexes that are within it.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Doubles, LaneSet, Vector, by_instruction, picked, reach};
use crate::kernel::{Span, SpanMut};

#[derive(Clone, Copy)]
pub struct Singles(__m512);

#[derive(Clone, Copy)]
pub struct Pairs(__m512d);

/// What the two types do alike, with instructions that differ only in their suffix.
macro_rules! shared {
    ($splat:ident, $load:ident, $store:ident, $abs:ident, $compare:ident, $blend:ident) => {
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
            unsafe { $store(to.window(0, Self::LANES).start(), Self::mask(lanes), self.0) }
        }

        #[inline(always)]
        fn abs(self) -> Self {
            Self(unsafe { $abs(self.0) })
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
            Self(unsafe { $blend(mask, otherwise.0, chosen.0) })
        }

        #[inline(always)]
        fn and(a: Self::Mask, b: Self::Mask) -> Self::Mask {
            a & b
        }

        #[inline(always)]
        fn mask(lanes: LaneSet) -> Self::Mask {
            lanes as Self::Mask
        }

        #[inline(always)]
        fn lanes(mask: Self::Mask) -> LaneSet {
            mask.into()
        }
    };
}

impl Vector for Singles {
    type Float = f32;
    type Mask = __mmask16;
    const LANES: usize = 16;

    shared!(
        _mm512_set1_ps,
        _mm512_loadu_ps,
        _mm512_mask_storeu_ps,
        _mm512_abs_ps,
        _mm512_cmp_ps_mask,
        _mm512_mask_blend_ps
    );
    by_instruction!(add: _mm512_add_ps, sub: _mm512_sub_ps, mul: _mm512_mul_ps, div: _mm512_div_ps);
    by_instruction!(min: _mm512_min_ps, max: _mm512_max_ps);

    #[inline(always)]
    fn iota() -> Self {
        Self(unsafe { _mm512_setr_ps(0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.) })
    }

    #[inline(always)]
    fn gather(from: Span<f32>, base: i64, index: Self, wanted: __mmask16) -> Self {
        unsafe {
            let wanted = wanted & index.ordered(index);
            let at = _mm512_add_epi32(_mm512_maskz_cvttps_epi32(wanted, index.0), _mm512_set1_epi32(base as i32));
            let within = _mm512_mask_cmplt_epu32_mask(wanted, at, _mm512_set1_epi32(reach(from)));
            let indexes = transmute::<__m512i, [u32; 16]>(_mm512_maskz_mov_epi32(within, at));
            let cells = transmute::<[f32; 16], __m512>(picked(from.window(0, from.len().max(1)), indexes));
            Self::select(within, Self(cells), Self::splat(f32::NAN))
        }
    }

    #[inline(always)]
    fn swapped(self, by: usize) -> Self {
        unsafe {
            let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
            Self(_mm512_permutexvar_ps(_mm512_xor_si512(lanes, _mm512_set1_epi32(by as i32)), self.0))
        }
    }
}

impl Vector for Pairs {
    type Float = f64;
    type Mask = __mmask8;
    const LANES: usize = 8;

    shared!(
        _mm512_set1_pd,
        _mm512_loadu_pd,
        _mm512_mask_storeu_pd,
        _mm512_abs_pd,
        _mm512_cmp_pd_mask,
        _mm512_mask_blend_pd
    );
    by_instruction!(add: _mm512_add_pd, sub: _mm512_sub_pd, mul: _mm512_mul_pd, div: _mm512_div_pd);
    by_instruction!(min: _mm512_min_pd, max: _mm512_max_pd);

    #[inline(always)]
    fn iota() -> Self {
        Self(unsafe { _mm512_setr_pd(0., 1., 2., 3., 4., 5., 6., 7.) })
    }

    #[inline(always)]
    fn gather(from: Span<f64>, base: i64, index: Self, wanted: __mmask8) -> Self {
        unsafe {
            let wanted = wanted & index.ordered(index);
            let at = _mm256_add_epi32(_mm512_maskz_cvttpd_epi32(wanted, index.0), _mm256_set1_epi32(base as i32));
            let within = _mm256_mask_cmplt_epu32_mask(wanted, at, _mm256_set1_epi32(reach(from)));
            let indexes = transmute::<__m256i, [u32; 8]>(_mm256_maskz_mov_epi32(within, at));
            let cells = transmute::<[f64; 8], __m512d>(picked(from.window(0, from.len().max(1)), indexes));
            Self::select(within, Self(cells), Self::splat(f64::NAN))
        }
    }

    #[inline(always)]
    fn swapped(self, by: usize) -> Self {
        unsafe {
            let lanes = _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7);
            Self(_mm512_permutexvar_pd(_mm512_xor_si512(lanes, _mm512_set1_epi64(by as i64)), self.0))
        }
    }
}

impl Doubles for Pairs {
    #[inline(always)]
    fn exponent(self) -> Self {
        Self(unsafe { _mm512_getexp_pd(self.0) })
    }

    #[inline(always)]
    fn mantissa(self) -> Self {
        Self(unsafe { _mm512_getmant_pd::<_MM_MANT_NORM_1_2, _MM_MANT_SIGN_SRC>(self.0) })
    }

    by_instruction!(scaled: _mm512_scalef_pd);
}
