//! Several packs as one.

use super::{Binary, Combine, Pack, Unary};
use crate::kernel::{LaneSet, Span, SpanMut};

/// The loops over its parts are unrolled, so that it lives in registers.
pub struct Block<P, const N: usize>([P; N]);

impl<P: Copy, const N: usize> Copy for Block<P, N> {}

/// A derived one would go through the parts in a loop that is not inlined.
impl<P: Copy, const N: usize> Clone for Block<P, N> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

/// The block whose part at each position is given by an expression. A closure would not always be inlined.
macro_rules! each_part {
    (|$at:ident| $part:expr) => {{
        let mut parts = [P::absent(); N];
        for ($at, part) in parts.iter_mut().enumerate() {
            *part = $part;
        }
        Block(parts)
    }};
}

/// The lanes of all parts that a method gives.
macro_rules! all_lanes {
    ($block:ident . $method:ident) => {{
        let mut lanes = 0;
        for (at, part) in $block.0.iter().enumerate() {
            lanes |= part.$method() << (at * P::LANES);
        }
        lanes
    }};
}

impl<P: Pack + Copy, const N: usize> Pack for Block<P, N> {
    type Cell = P::Cell;
    const LANES: usize = N * P::LANES;

    #[inline(always)]
    fn absent() -> Self {
        Block([P::absent(); N])
    }

    #[inline(always)]
    fn ramp(start: i64, step: i64) -> Self {
        each_part!(|at| P::ramp(start + step * (at * P::LANES) as i64, step))
    }

    #[inline(always)]
    fn load(from: Span<P::Cell>) -> Self {
        each_part!(|at| P::load(from.window((at * P::LANES) as i64, P::LANES)))
    }

    #[inline(always)]
    fn broadcast(from: Span<P::Cell>) -> Self {
        Block([P::broadcast(from); N])
    }

    #[inline(always)]
    fn gather(from: Span<P::Cell>, base: i64, index: Self, lanes: LaneSet) -> Self {
        each_part!(|at| {
            // A gather is slow even if it has nothing to fetch.
            match (lanes >> (at * P::LANES)) & P::ALL {
                0 => P::absent(),
                own => P::gather(from, base, index.0[at], own),
            }
        })
    }

    #[inline(always)]
    fn store(self, to: SpanMut<P::Cell>, lanes: LaneSet) {
        for at in 0..N {
            self.0[at].store(to.window((at * P::LANES) as i64, P::LANES), lanes >> (at * P::LANES));
        }
    }

    #[inline(always)]
    fn swapped(self, by: usize) -> Self {
        each_part!(|at| self.0[(at ^ (by / P::LANES)) % N].swapped(by % P::LANES))
    }

    #[inline(always)]
    fn only(self, lanes: LaneSet) -> Self {
        each_part!(|at| self.0[at].only(lanes >> (at * P::LANES)))
    }

    #[inline(always)]
    fn within(self, low: i64, high: i64) -> Self {
        each_part!(|at| self.0[at].within(low, high))
    }

    #[inline(always)]
    fn present(&self) -> LaneSet {
        all_lanes!(self.present)
    }

    #[inline(always)]
    fn truths(&self) -> LaneSet {
        all_lanes!(self.truths)
    }

    #[inline(always)]
    fn unary(self, operation: Unary) -> Self {
        each_part!(|at| self.0[at].unary(operation))
    }

    #[inline(always)]
    fn binary(self, operation: Binary, other: Self) -> Self {
        each_part!(|at| self.0[at].binary(operation, other.0[at]))
    }

    #[inline(always)]
    fn combine(self, combine: Combine, contribution: Self) -> Self {
        each_part!(|at| self.0[at].combine(combine, contribution.0[at]))
    }

    #[inline(always)]
    fn start(combine: Combine) -> Self {
        Block([P::start(combine); N])
    }

    #[inline(always)]
    fn absorb(self, combine: Combine, contribution: Self) -> Self {
        each_part!(|at| self.0[at].absorb(combine, contribution.0[at]))
    }
}
