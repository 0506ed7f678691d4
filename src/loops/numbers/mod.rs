//! The kinds of number that loops compute with, from the fastest to the most careful.
//!
//! | kind | a cell holds | it gives up when |
//! |---|---|---|
//! | [`Plain`] singles | an `f32` | anything is rounded |
//! | [`Plain`] doubles | an `f64` | anything underflows or overflows |
//! | [`Wide`] | a double and an exponent | an infinity turns up |
//! | [`Tagged`] | a double, and whether it is an integer | an integer reaches 2⁵³ |
//! | [`Exact`] | what the joins hold, or an element of any semiring | the program has an error |
//!
//! Where two kinds both succeed, they give the same bits. An item without a value is *absent*, which the floats write
//! as NaN: any operation on an absent operand is absent, and an aggregator passes over it.

mod block;
mod exact;
mod operations;
mod plain;
mod tagged;
mod wide;

use std::any::Any;

pub use block::Block;
pub use exact::Exact;
pub use operations::{Binary, Combine, Unary};
pub use plain::Plain;
pub use tagged::Tagged;
pub use wide::Wide;

use crate::kernel::{Cpu, LaneSet, Losses, Span, SpanMut};
use crate::value::Value;

/// The most lanes that a pack has. Every array has this many spare cells at each end.
pub const MAX_LANES: usize = 64;

/// Numbers side by side, one for each of some consecutive items.
///
/// A pack of floats need not know the [slow](Binary::is_slow) operations, which are done a lane at a time.
pub trait Pack: Clone {
    type Cell;
    const LANES: usize;
    const ALL: LaneSet = LaneSet::MAX >> (LaneSet::BITS as usize - Self::LANES);

    fn absent() -> Self;
    /// The integers `start`, `start + step` and so on.
    fn ramp(start: i64, step: i64) -> Self;
    /// The first cells of a span.
    fn load(from: Span<Self::Cell>) -> Self;
    /// The first cell of a span, in every lane.
    fn broadcast(from: Span<Self::Cell>) -> Self;
    /// The cells at `base + index`. The other lanes are absent, and so are those whose index is.
    fn gather(from: Span<Self::Cell>, base: i64, index: Self, lanes: LaneSet) -> Self;
    fn store(self, to: SpanMut<Self::Cell>, lanes: LaneSet);
    /// As [`store`](Pack::store), for numbers that have been loaded and not computed with since.
    #[inline(always)]
    fn put(self, to: SpanMut<Self::Cell>, lanes: LaneSet) {
        self.store(to, lanes);
    }
    /// Takes `other` in the lanes where two integers are equal, which have been loaded or come from a ramp.
    #[inline(always)]
    fn or_where_equal(self, other: Self, [a, b]: [Self; 2]) -> Self {
        other.binary(Binary::When, a.binary(Binary::Eq, b)).binary(Binary::Either, self)
    }
    /// Lane `i` of the result is lane `i ^ by`.
    fn swapped(self, by: usize) -> Self;

    /// Makes the other lanes absent.
    fn only(self, lanes: LaneSet) -> Self;
    /// Makes the lanes absent whose integer is below `low` or above `high`.
    fn within(self, low: i64, high: i64) -> Self;
    fn present(&self) -> LaneSet;
    /// The lanes that are present and not zero.
    fn truths(&self) -> LaneSet;
    /// The lanes that hold an error.
    #[inline(always)]
    fn spoiled(&self) -> LaneSet {
        0
    }

    fn unary(self, operation: Unary) -> Self;
    fn binary(self, operation: Binary, other: Self) -> Self;
    /// Adds a contribution to a total. Either may be absent.
    fn combine(self, combine: Combine, contribution: Self) -> Self;
    /// As [`combine`](Pack::combine) for a sum that is [stored](Pack::store) next.
    #[inline(always)]
    fn add_last(self, contribution: Self) -> Self {
        self.combine(Combine::Sum, contribution)
    }
    /// What a run of [`absorb`](Pack::absorb) starts from.
    #[inline(always)]
    fn start(_combine: Combine) -> Self {
        Self::absent()
    }
    /// As [`combine`](Pack::combine), where the caller keeps track of the lanes that have had a contribution.
    #[inline(always)]
    fn absorb(self, combine: Combine, contribution: Self) -> Self {
        self.combine(combine, contribution)
    }
    /// This plus `argument` times `stride`, where all are integers.
    #[inline(always)]
    fn offset(self, argument: Self, stride: i64) -> Self {
        self.binary(Binary::Add, argument.binary(Binary::Mul, Self::ramp(stride, 0)))
    }
}

/// A kind of number, as a pack of one lane.
pub trait Single: Pack<Cell: Clone + Send + Sync + 'static> + 'static {
    /// How many cells a number takes.
    const PLANES: usize = 1;
    /// Whether it tells `2` from `2.0`. If not, all its values are floats.
    const KNOWS_INTEGERS: bool;
    /// Whether it knows the slow operations, and has only packs of one lane.
    const IS_EXACT: bool = false;
    /// If it is one plain float, the integers up to this size are exact.
    const EXACT_INTEGERS: Option<i64> = None;

    /// Whether its results are still right after these losses.
    fn can_bear(losses: Losses) -> bool;
    /// What new memory is filled with.
    fn blank() -> Self::Cell;
    /// `None` if this kind cannot hold the value.
    fn of(value: Value) -> Option<Self>;
    /// The one or the zero of a semiring that is not arithmetic on floats. Only [`Exact`] has those.
    fn identity(_is_one: bool) -> Self {
        Self::absent()
    }
    /// One of a `Vec` of such a semiring's elements.
    fn element(_all: &dyn Any, _at: usize) -> Option<Self> {
        None
    }
    fn value(&self) -> Value;
    /// The integer that it is known to be, unless it is absent.
    fn index(&self) -> Option<i64>;
    /// Runs a task with this kind's widest packs.
    fn widen<T: PackTask<Self>>(cpu: Cpu, task: T) -> T::Output;
}

/// Work that can be done with packs of any width.
pub trait PackTask<N: Single> {
    type Output;

    /// `P` is one register, and `Wide` is as many as it takes to hide the latency of an addition.
    fn run<P: Pack<Cell = N::Cell>, Wide: Pack<Cell = N::Cell>>(self) -> Self::Output;
}
