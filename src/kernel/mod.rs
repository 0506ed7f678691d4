//! Loops over dense blocks of doubles.
//!
//! Each loop is written once, in a form that vectorizes without reordering any sum, and compiled for
//! several instruction sets. So all CPUs with a fused multiply-add give the same bits, as do all without.
//! All `unsafe` of the library is here, but for the one call of [`in_halves`].

mod aligned;
mod contract;
mod elementwise;
mod flags;
mod span;
mod strided;
mod tile;
mod vector;

pub use aligned::{Aligned, LINE, spacing};
pub use contract::{Dense, Nest, Transposed};
pub use elementwise::{Extent, add_products, exp, extent};
pub use flags::Losses;
pub use span::{Span, SpanMut, Windows, in_halves};
pub use tile::Loop;
use tile::Tile;
pub use vector::{Doubles, Float, LaneSet, Task, Vector};

/// A semiring over doubles.
pub trait Lanes {
    const ZERO: f64;
    fn plus(a: f64, b: f64) -> f64;
    fn times(a: f64, b: f64) -> f64;

    /// `sum + a · b`, in a loop that is compiled for `cpu`.
    #[inline(always)]
    fn add_product(_cpu: Cpu, sum: f64, a: f64, b: f64) -> f64 {
        Self::plus(sum, Self::times(a, b))
    }

    /// [`Tile::run`], compiled once: it is far too large to be copied into each caller.
    fn run(tile: &Tile, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]);
}

macro_rules! lanes {
    ($name:ident, $zero:expr, |$a:ident, $b:ident| $plus:expr, $times:expr $(, $more:item)?) => {
        pub struct $name;

        impl Lanes for $name {
            const ZERO: f64 = $zero;

            #[inline(always)]
            fn plus($a: f64, $b: f64) -> f64 {
                $plus
            }

            #[inline(always)]
            fn times($a: f64, $b: f64) -> f64 {
                $times
            }

            $($more)?

            #[inline(never)]
            fn run(tile: &Tile, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
                tile.run::<Self>(cpu, x, y, z);
            }
        }
    };
}

lanes!(
    SumProduct,
    0.0,
    |a, b| a + b,
    a * b,
    #[inline(always)]
    fn add_product(cpu: Cpu, sum: f64, a: f64, b: f64) -> f64 {
        if cpu.fuses() { a.mul_add(b, sum) } else { sum + a * b }
    }
);
// An infinity plus its opposite is NaN, which these comparisons pass over as they would a zero.
lanes!(MaxProduct, 0.0, |a, b| if b > a { b } else { a }, a * b);
lanes!(MinPlus, f64::INFINITY, |a, b| if b < a { b } else { a }, a + b);
lanes!(MaxPlus, f64::NEG_INFINITY, |a, b| if b > a { b } else { a }, a + b);

/// Starts to bring something into the cache, and does not wait for it.
#[inline(always)]
pub fn prefetch<T>(item: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has this instruction, which has no effect but on the cache.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(std::ptr::from_ref(item).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = item;
}

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub struct Cpu(Width);

#[derive(Clone, Copy, Debug)]
enum Width {
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Cpu {
    /// What every processor has.
    pub const BASELINE: Cpu = Cpu(Width::Baseline);

    /// Those that this CPU has, the widest last.
    pub fn available() -> impl Iterator<Item = Cpu> {
        let widths = [
            Some(Width::Baseline),
            #[cfg(target_arch = "x86_64")]
            (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") && is_x86_feature_detected!("bmi2"))
                .then_some(Width::Avx2),
            #[cfg(target_arch = "x86_64")]
            (is_x86_feature_detected!("avx512f")
                && is_x86_feature_detected!("avx512vl")
                && is_x86_feature_detected!("avx512dq")
                && is_x86_feature_detected!("avx512bw")
                && is_x86_feature_detected!("bmi2"))
            .then_some(Width::Avx512),
        ];
        widths.into_iter().flatten().map(Cpu)
    }

    /// Whether its registers hold 256 doubles.
    #[inline(always)]
    fn is_wide(self) -> bool {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Width::Avx512 => true,
            _ => false,
        }
    }

    /// Whether it multiplies and adds in one instruction, with one rounding.
    #[inline(always)]
    fn fuses(self) -> bool {
        cfg!(target_arch = "aarch64") || !matches!(self.0, Width::Baseline)
    }

    /// Runs `work`, compiled for this instruction set, which it gets as a constant. Only what is inlined gains.
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce(Cpu) -> T) -> T {
        // Apart, so that the others do not pay for its frame.
        #[inline(never)]
        fn baseline<T>(work: impl FnOnce(Cpu) -> T) -> T {
            work(Cpu(Width::Baseline))
        }

        #[cfg(target_arch = "x86_64")]
        #[inline(never)]
        #[target_feature(enable = "avx2,fma,bmi2")]
        fn avx2<T>(work: impl FnOnce(Cpu) -> T) -> T {
            work(Cpu(Width::Avx2))
        }

        #[cfg(target_arch = "x86_64")]
        #[inline(never)]
        #[target_feature(enable = "avx512f,avx512vl,avx512dq,avx512bw,bmi2")]
        fn avx512<T>(work: impl FnOnce(Cpu) -> T) -> T {
            work(Cpu(Width::Avx512))
        }

        match self.0 {
            Width::Baseline => baseline(work),
            // SAFETY: only `available` makes a `Cpu`, after it has detected the features.
            #[cfg(target_arch = "x86_64")]
            Width::Avx2 => unsafe { avx2(work) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Width::Avx512 => unsafe { avx512(work) },
        }
    }
}

impl Default for Cpu {
    fn default() -> Cpu {
        Cpu::available().last().unwrap_or(Cpu(Width::Baseline))
    }
}
