//! A sum of products over one index, as in `span(I, J) * span(J, K)`. Its totals stay in registers.

use std::ops::Range;

use super::kernels::{Done, FUSED};
use super::window::{Window, first_lanes};
use crate::kernel::{Cpu, LaneSet, Span, SpanMut};
use crate::loops::numbers::{Binary, Combine, Pack, PackTask, Single};

/// A factor: where its lane 0 is in repeat 0, and how far it moves in each repeat.
pub struct Factor<'a, C> {
    pub cells: Span<'a, C>,
    pub origin: i64,
    pub step: i64,
}

pub struct Fold<'a, C> {
    pub combine: Combine,
    pub times: Binary,
    /// The first is a row.
    pub factors: [Factor<'a, C>; 2],
    pub is_second_a_row: bool,
    pub window: &'a Window,
    pub lanes: Range<i64>,
    /// The totals of those lanes.
    pub totals: SpanMut<'a, C>,
    /// Whether they hold nothing yet.
    pub is_fresh: bool,
}

/// A fold under one of the [`FUSED`] pairs, whose second factor is a row or not.
struct Kind<'f, 'a, C, const PAIR: usize, const ROWS: bool>(&'f Fold<'a, C>);

impl<N: Single, const PAIR: usize, const ROWS: bool> PackTask<N> for Kind<'_, '_, N::Cell, PAIR, ROWS> {
    type Output = Done;

    #[inline(always)]
    fn run<P: Pack<Cell = N::Cell>, Wide: Pack<Cell = N::Cell>>(self) -> Done {
        self.0.all_packs::<P, Wide, ROWS>(FUSED[PAIR].0, FUSED[PAIR].1)
    }
}

impl<C> Fold<'_, C> {
    #[inline(always)]
    pub fn run<N: Single<Cell = C>>(&self, cpu: Cpu) -> Done {
        match (self.combine, self.times) {
            (Combine::Plus, _) if N::IS_EXACT => self.run_as::<N, 4>(cpu),
            (Combine::Sum, _) => self.run_as::<N, 0>(cpu),
            (Combine::Min, _) => self.run_as::<N, 1>(cpu),
            (_, Binary::Add) => self.run_as::<N, 2>(cpu),
            _ => self.run_as::<N, 3>(cpu),
        }
    }

    #[inline(always)]
    fn run_as<N: Single<Cell = C>, const PAIR: usize>(&self, cpu: Cpu) -> Done {
        match self.is_second_a_row {
            true => N::widen(cpu, Kind::<C, PAIR, true>(self)),
            false => N::widen(cpu, Kind::<C, PAIR, false>(self)),
        }
    }

    #[inline(always)]
    fn all_packs<P: Pack<Cell = C>, Wide: Pack<Cell = C>, const ROWS: bool>(
        &self,
        combine: Combine,
        times: Binary,
    ) -> Done {
        let mut start = self.lanes.start;
        // A wide pack pays unless half of its lanes are idle.
        while Wide::LANES > P::LANES && 2 * (self.lanes.end - start) > Wide::LANES as i64 {
            self.pack::<Wide, ROWS>(combine, times, start)?;
            start += Wide::LANES as i64;
        }
        while start < self.lanes.end {
            self.pack::<P, ROWS>(combine, times, start)?;
            start += P::LANES as i64;
        }
        Ok(())
    }

    #[inline(always)]
    fn pack<P: Pack<Cell = C>, const ROWS: bool>(&self, combine: Combine, times: Binary, start: i64) -> Done {
        let [first, second] = &self.factors;
        let wanted = P::ALL & first_lanes(self.lanes.end - start);
        let second_start = if ROWS { start } else { 0 };
        let second_len = if ROWS { P::LANES } else { 1 };
        let mut sum = P::start(combine);
        let mut seen: LaneSet = 0;
        let mut repeats = self.window.repeats_of(start, wanted);
        let whole = self.window.whole_repeats_of(start, wanted);
        while let Some(repeat) = repeats.next() {
            let first_at = first.origin + start + repeat * first.step;
            let second_at = second.origin + second_start + repeat * second.step;
            if whole.contains(&repeat) {
                let count = (whole.end - repeat) as usize;
                let firsts = first.cells.windows(first_at, first.step, P::LANES, count);
                let seconds = second.cells.windows(second_at, second.step, second_len, count);
                for at in 0..count {
                    let product = product::<P, ROWS>(times, firsts.get(at), seconds.get(at));
                    seen |= product.present();
                    sum = sum.absorb(combine, product);
                }
                repeats.start = whole.end;
                continue;
            }
            let lanes = self.window.lanes_in_repeat(start, wanted, repeat);
            if lanes != 0 {
                let product = product::<P, ROWS>(
                    times,
                    first.cells.window(first_at, P::LANES),
                    second.cells.window(second_at, second_len),
                );
                let product = product.only(lanes);
                seen |= product.present();
                sum = sum.absorb(combine, product);
            }
        }
        let cells = self.totals.window(start - self.lanes.start, P::LANES);
        let sum = sum.only(seen);
        let total = if self.is_fresh { sum } else { P::load(cells.read()).combine(combine, sum) };
        total.store(cells, wanted);
        Ok(())
    }
}

#[inline(always)]
fn product<P: Pack, const ROWS: bool>(times: Binary, first: Span<P::Cell>, second: Span<P::Cell>) -> P {
    P::load(first).binary(times, if ROWS { P::load(second) } else { P::broadcast(second) })
}
