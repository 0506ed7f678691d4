//! A sum of products over one index, as in `span(I, J) * span(J, K)`. Its totals stay in registers.

use std::ops::Range;

use super::code::Factors;
use super::kernels::{Done, FUSED};
use super::window::{Window, first_lanes};
use crate::kernel::{Cpu, LaneSet, Span, SpanMut, Windows};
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
    pub factors: [Factor<'a, C>; Factors::MOST],
    /// How many of those count.
    pub count: u8,
    /// How many of the first are rows. The others are the same in all lanes.
    pub rows: u8,
    pub window: &'a Window,
    pub lanes: Range<i64>,
    /// The totals of those lanes.
    pub totals: SpanMut<'a, C>,
    /// Whether they hold nothing yet.
    pub is_fresh: bool,
}

/// A fold under one of the [`FUSED`] pairs, with so many factors and rows.
struct Kind<'f, 'a, C, const PAIR: usize, const COUNT: usize, const ROWS: usize>(&'f Fold<'a, C>);

impl<N: Single, const PAIR: usize, const COUNT: usize, const ROWS: usize> PackTask<N>
    for Kind<'_, '_, N::Cell, PAIR, COUNT, ROWS>
{
    type Output = Done;

    #[inline(always)]
    fn run<P: Pack<Cell = N::Cell>, Wide: Pack<Cell = N::Cell>>(self) -> Done {
        let (combine, times) = FUSED[PAIR];
        let lanes = self.0.lanes.clone();
        let mut start = lanes.start;
        while prefers_wide::<P, Wide>(lanes.end - start) {
            self.0.pack::<Wide, COUNT, ROWS>(combine, times, start);
            start += Wide::LANES as i64;
        }
        while start < lanes.end {
            self.0.pack::<P, COUNT, ROWS>(combine, times, start);
            start += P::LANES as i64;
        }
        Ok(())
    }
}

/// A wide pack pays unless half of its lanes are idle.
#[inline(always)]
fn prefers_wide<P: Pack, Wide: Pack>(lanes: i64) -> bool {
    Wide::LANES > P::LANES && 2 * lanes > Wide::LANES as i64
}

impl<C> Fold<'_, C> {
    #[inline(always)]
    pub fn run<N: Single<Cell = C>>(&self, cpu: Cpu) -> Done {
        match (self.combine, self.times, self.count, self.rows) {
            (Combine::Plus, ..) if N::IS_EXACT => self.run_as::<N, 4>(cpu),
            (Combine::Sum, _, 3, 1) => N::widen(cpu, Kind::<C, 0, 3, 1>(self)),
            (Combine::Sum, _, 3, 2) => N::widen(cpu, Kind::<C, 0, 3, 2>(self)),
            (Combine::Sum, _, 3, _) => N::widen(cpu, Kind::<C, 0, 3, 3>(self)),
            (Combine::Sum, ..) => self.run_as::<N, 0>(cpu),
            (Combine::Min, ..) => self.run_as::<N, 1>(cpu),
            (_, Binary::Add, ..) => self.run_as::<N, 2>(cpu),
            _ => self.run_as::<N, 3>(cpu),
        }
    }

    #[inline(always)]
    fn run_as<N: Single<Cell = C>, const PAIR: usize>(&self, cpu: Cpu) -> Done {
        match (self.count, self.rows) {
            (1, _) => N::widen(cpu, Kind::<C, PAIR, 1, 1>(self)),
            (_, 1) => N::widen(cpu, Kind::<C, PAIR, 2, 1>(self)),
            _ => N::widen(cpu, Kind::<C, PAIR, 2, 2>(self)),
        }
    }

    #[inline(always)]
    fn pack<P: Pack<Cell = C>, const COUNT: usize, const ROWS: usize>(
        &self,
        combine: Combine,
        times: Binary,
        start: i64,
    ) {
        let wanted = P::ALL & first_lanes(self.lanes.end - start);
        let mut sum = P::start(combine);
        let mut seen: LaneSet = 0;
        let mut repeats = self.window.repeats_of(start, wanted);
        let whole = self.window.whole_repeats_of(start, wanted);
        while let Some(repeat) = repeats.next() {
            if whole.contains(&repeat) {
                let count = (whole.end - repeat) as usize;
                let cells = self.cells::<P, COUNT, ROWS>(start, repeat, count);
                for at in 0..count {
                    let product = product::<P, COUNT, ROWS>(times, &cells, at);
                    seen |= product.present();
                    sum = sum.absorb(combine, product);
                }
                repeats.start = whole.end;
                continue;
            }
            let lanes = self.window.lanes_in_repeat(start, wanted, repeat);
            if lanes != 0 {
                let cells = self.cells::<P, COUNT, ROWS>(start, repeat, 1);
                let product = product::<P, COUNT, ROWS>(times, &cells, 0).only(lanes);
                seen |= product.present();
                sum = sum.absorb(combine, product);
            }
        }
        let cells = self.totals.window(start - self.lanes.start, P::LANES);
        let sum = sum.only(seen);
        let total = if self.is_fresh { sum } else { P::load(cells.read()).combine(combine, sum) };
        total.store(cells, wanted);
    }

    /// The cells of each factor for one pack, in `count` repeats from `repeat` on.
    #[inline(always)]
    fn cells<P: Pack<Cell = C>, const COUNT: usize, const ROWS: usize>(
        &self,
        start: i64,
        repeat: i64,
        count: usize,
    ) -> [Windows<'_, C>; Factors::MOST] {
        let [first, second, third] = &self.factors;
        let first = first.windows(start, P::LANES, repeat, count);
        let second = match (COUNT, ROWS) {
            (1, _) => first,
            (_, 1) => second.windows(0, 1, repeat, count),
            _ => second.windows(start, P::LANES, repeat, count),
        };
        let third = match (COUNT, ROWS) {
            (..3, _) => first,
            (_, ..3) => third.windows(0, 1, repeat, count),
            _ => third.windows(start, P::LANES, repeat, count),
        };
        [first, second, third]
    }
}

impl<'a, C> Factor<'a, C> {
    #[inline(always)]
    fn windows(&self, lane: i64, lanes: usize, repeat: i64, count: usize) -> Windows<'a, C> {
        self.cells.windows(self.origin + lane + repeat * self.step, self.step, lanes, count)
    }
}

#[inline(always)]
fn product<P: Pack, const COUNT: usize, const ROWS: usize>(
    times: Binary,
    cells: &[Windows<P::Cell>; Factors::MOST],
    repeat: usize,
) -> P {
    let [first, second, third] = cells;
    let mut product = P::load(first.get(repeat));
    if COUNT > 1 {
        product = product.binary(times, factor(second.get(repeat), ROWS > 1));
    }
    if COUNT > 2 {
        product = product.binary(times, factor(third.get(repeat), ROWS > 2));
    }
    product
}

#[inline(always)]
fn factor<P: Pack>(cells: Span<P::Cell>, is_row: bool) -> P {
    if is_row { P::load(cells) } else { P::broadcast(cells) }
}
