//! One register of floats, with the same operations on every instruction set.
//!
//! The types for x86-64 are private. Code reaches them only as the type arguments that [`Cpu::vectorize`] gives to a
//! task, after the processor has been seen to have their instructions.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod scalar;

use super::span::{Span, SpanMut};
use super::{Cpu, Width};

/// A bit for each lane, the first lane lowest.
pub type LaneSet = u64;

/// `f32` or `f64`.
pub trait Float: Vector<Float = Self> + PartialEq + Into<f64> + Default + Send + Sync + 'static {
    /// The integers up to this one in size are exact.
    const EXACT: i64;

    fn of(x: f64) -> Self;
    fn of_integer(n: i64) -> Self;
}

pub trait Vector: Copy {
    type Float: Float;
    type Mask: Copy;
    const LANES: usize;

    fn splat(x: Self::Float) -> Self;
    /// 0, 1, 2 and so on.
    fn iota() -> Self;
    /// The first cells of a span.
    fn load(from: Span<Self::Float>) -> Self;
    /// Writes some lanes to the first cells of a span.
    fn store(self, to: SpanMut<Self::Float>, lanes: LaneSet);
    /// The cells at `base + index`. A lane is NaN if it is not wanted, or if its index is NaN or outside the span.
    fn gather(from: Span<Self::Float>, base: i64, index: Self, wanted: Self::Mask) -> Self;
    /// Lane `i` of the result is lane `i ^ by`.
    fn swapped(self, by: usize) -> Self;

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    fn abs(self) -> Self;
    /// `other` if the two are equal or either is NaN.
    fn min(self, other: Self) -> Self;
    /// `other` if the two are equal or either is NaN.
    fn max(self, other: Self) -> Self;

    /// Like the two that follow, false for a NaN.
    fn lt(self, other: Self) -> Self::Mask;
    fn le(self, other: Self) -> Self::Mask;
    fn eq(self, other: Self) -> Self::Mask;
    /// Where neither is NaN.
    fn ordered(self, other: Self) -> Self::Mask;

    fn select(mask: Self::Mask, chosen: Self, otherwise: Self) -> Self;
    fn and(a: Self::Mask, b: Self::Mask) -> Self::Mask;
    fn mask(lanes: LaneSet) -> Self::Mask;
    fn lanes(mask: Self::Mask) -> LaneSet;

    #[inline(always)]
    fn constant(x: f64) -> Self {
        Self::splat(Self::Float::of(x))
    }
}

/// Vectors of doubles, which can be taken apart.
pub trait Doubles: Vector<Float = f64> {
    /// The binary exponent of a normal number.
    fn exponent(self) -> Self;
    /// A normal number over two to the power of its exponent.
    fn mantissa(self) -> Self;
    /// The product with 2ⁿ, for a whole `n` of at most 1,000 in size.
    fn scaled(self, n: Self) -> Self;
}

/// Work that can be done with the vectors of any instruction set. Only what is inlined into `run` can use them well.
pub trait Task {
    type Output;

    fn run<S: Vector<Float = f32>, D: Doubles>(self) -> Self::Output;
}

impl Cpu {
    /// Runs a task with this instruction set's vectors.
    #[inline(always)]
    pub fn vectorize<T: Task>(self, task: T) -> T::Output {
        self.run(
            #[inline(always)]
            |cpu| match cpu.0 {
                Width::Baseline => task.run::<f32, f64>(),
                #[cfg(target_arch = "x86_64")]
                Width::Avx2 => task.run::<avx2::Singles, avx2::Pairs>(),
                #[cfg(target_arch = "x86_64")]
                Width::Avx512 => task.run::<avx512::Singles, avx512::Pairs>(),
            },
        )
    }
}

/// The cells that a gather can reach with 32-bit indexes.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn reach<C>(span: Span<C>) -> i32 {
    span.len().min(i32::MAX as usize) as i32
}

/// The cells at some indexes. Loading them one by one is faster than the gather instruction of most processors.
///
/// # Safety
/// Each index must be within the span.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn picked<C: Copy + Default, const LANES: usize>(from: Span<C>, indexes: [u32; LANES]) -> [C; LANES] {
    let mut cells = [C::default(); LANES];
    for (cell, index) in cells.iter_mut().zip(&indexes) {
        // SAFETY: the caller has promised it. Being volatile keeps the compiler from making a gather of these loads,
        // and lets it read each index from memory, which is faster than taking it out of a register.
        *cell = unsafe { *from.start().add(std::ptr::read_volatile(index) as usize) };
    }
    cells
}

/// Implements methods of two vectors, each by one instruction.
#[cfg(target_arch = "x86_64")]
macro_rules! by_instruction {
    ($($method:ident: $instruction:ident),*) => {$(
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            // SAFETY: see the module's opening.
            Self(unsafe { $instruction(self.0, other.0) })
        }
    )*};
}

#[cfg(target_arch = "x86_64")]
use by_instruction;

#[cfg(test)]
mod tests {
    use super::*;

    struct Check;

    fn lanes_of<V: Vector>(vector: V) -> Vec<f64> {
        let mut cells = vec![V::Float::default(); V::LANES];
        vector.store(SpanMut::new(&mut cells, 1), LaneSet::MAX);
        cells.into_iter().map(Into::into).collect()
    }

    fn check<V: Vector>() {
        let count: Vec<f64> = (0..V::LANES).map(|lane| lane as f64).collect();
        assert_eq!(lanes_of(V::iota()), count);
        let reversed: Vec<f64> = count.iter().rev().copied().collect();
        assert_eq!(lanes_of(V::iota().swapped(V::LANES - 1)), reversed);

        let squares: Vec<V::Float> = (0..10).map(|n| V::Float::of_integer(n * n)).collect();
        let all_but_second = V::mask(!2);
        let gathered = V::gather(Span::new(&squares, 1), 7, V::iota(), all_but_second);
        for (lane, x) in lanes_of(gathered).into_iter().enumerate() {
            let expected = [(0, 49.0), (2, 81.0)].into_iter().find(|known| known.0 == lane);
            assert!(expected.map_or(x.is_nan(), |known| known.1 == x));
        }
        assert_eq!(V::lanes(V::iota().lt(V::constant(1.0))), 1);
    }

    impl Task for Check {
        type Output = ();

        fn run<S: Vector<Float = f32>, D: Doubles>(self) {
            check::<S>();
            check::<D>();
            let x = D::constant(-0.375);
            assert_eq!(lanes_of(x.exponent())[0], -2.0);
            assert_eq!(lanes_of(x.mantissa())[0], -1.5);
            assert_eq!(lanes_of(x.scaled(D::constant(-3.0)))[0], -0.375 / 8.0);
        }
    }

    #[test]
    fn all_instruction_sets_agree() {
        for cpu in Cpu::available() {
            cpu.vectorize(Check);
        }
    }
}
