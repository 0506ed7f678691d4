//! Loops over dense blocks of doubles.
//!
//! Each loop is written once, in a form that vectorizes without reordering any sum, and compiled for
//! several instruction sets. So every CPU gives the same bits. All `unsafe` of the library is here.

mod aligned;
mod contract;
mod elementwise;
mod strided;
mod tile;

pub use aligned::{Aligned, LINE};
pub use contract::{Dense, Nest};
pub use elementwise::{Extent, add_products, exp, extent};
pub use tile::Loop;
use tile::Tile;

/// A semiring over doubles.
pub trait Lanes {
    const ZERO: f64;
    fn plus(a: f64, b: f64) -> f64;
    fn times(a: f64, b: f64) -> f64;
    /// [`Tile::run`], compiled once: it is far too large to be copied into each caller.
    fn run(tile: &Tile, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]);
}

macro_rules! lanes {
    ($name:ident, $zero:expr, |$a:ident, $b:ident| $plus:expr, $times:expr) => {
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

            #[inline(never)]
            fn run(tile: &Tile, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
                tile.run::<Self>(cpu, x, y, z);
            }
        }
    };
}

// An infinity plus its opposite is NaN, which these comparisons pass over as they would a zero.
lanes!(SumProduct, 0.0, |a, b| a + b, a * b);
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
    /// Those that this CPU has, the widest last.
    pub fn available() -> impl Iterator<Item = Cpu> {
        let widths = [
            Some(Width::Baseline),
            #[cfg(target_arch = "x86_64")]
            is_x86_feature_detected!("avx2").then_some(Width::Avx2),
            #[cfg(target_arch = "x86_64")]
            (is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512vl")).then_some(Width::Avx512),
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

    /// Runs `work`, compiled for this instruction set. Only what is inlined into it gains.
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2")]
        fn avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }

        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx512f,avx512vl")]
        fn avx512<T>(work: impl FnOnce() -> T) -> T {
            work()
        }

        match self.0 {
            Width::Baseline => work(),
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
