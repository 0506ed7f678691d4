//! The simple terms of a stage, all in one pass. Their total stays in registers.
//!
//! ```text
//! insert(I, J) += 0.05 * match(I - 1, J).
//! insert(I, J) += 0.3 * insert(I - 1, J).
//! ```

use super::code::{Address, Product};
use super::fold::prefers_wide;
use super::kernels::{Done, FUSED};
use super::strip::{Row, Totals};
use super::window::first_lanes;
use crate::kernel::{LaneSet, Span};
use crate::loops::numbers::{Binary, Combine, Pack, PackTask, Single};

pub struct Products<'p, 'a, N: Single> {
    pub row: &'p Row<'a, N>,
    pub totals: &'p Totals<'a, N::Cell>,
}

/// Products under one of the [`FUSED`] pairs.
struct Kind<'p, 'a, N: Single, const PAIR: usize>(Products<'p, 'a, N>);

impl<N: Single, const PAIR: usize> PackTask<N> for Kind<'_, '_, N, PAIR> {
    type Output = Done;

    #[inline(always)]
    fn run<P: Pack<Cell = N::Cell>, Wide: Pack<Cell = N::Cell>>(self) -> Done {
        let (combine, times) = FUSED[PAIR];
        let lanes = self.0.totals.lanes.clone();
        let mut start = lanes.start;
        while prefers_wide::<P, Wide>(lanes.end - start) {
            self.0.pack::<Wide>(combine, times, start);
            start += Wide::LANES as i64;
        }
        while start < lanes.end {
            self.0.pack::<P>(combine, times, start);
            start += P::LANES as i64;
        }
        Ok(())
    }
}

impl<'a, N: Single> Products<'_, 'a, N> {
    /// Writes all of the totals.
    #[inline(always)]
    pub fn run(self, times: Binary) -> Done {
        let cpu = self.row.cpu;
        match (self.row.combine, times) {
            (Combine::Plus, _) if N::IS_EXACT => N::widen(cpu, Kind::<N, 4>(self)),
            (Combine::Sum, _) => N::widen(cpu, Kind::<N, 0>(self)),
            (Combine::Min, _) => N::widen(cpu, Kind::<N, 1>(self)),
            (_, Binary::Add) => N::widen(cpu, Kind::<N, 2>(self)),
            _ => N::widen(cpu, Kind::<N, 3>(self)),
        }
    }

    #[inline(always)]
    fn pack<P: Pack<Cell = N::Cell>>(&self, combine: Combine, times: Binary, start: i64) {
        let wanted = P::ALL & first_lanes(self.totals.lanes.end - start);
        let cells = self.totals.cells.window(start - self.totals.lanes.start, P::LANES);
        let mut total = if self.totals.is_fresh { P::absent() } else { P::load(cells.read()) };
        for product in self.row.products {
            let own = &self.row.windows[product.term as usize].lanes;
            let mut lanes: LaneSet = wanted;
            let is_cut = own.start > start || own.end < start + P::LANES as i64;
            if is_cut {
                lanes &= first_lanes(own.end.saturating_sub(start)) & !first_lanes(own.start.saturating_sub(start));
                if lanes == 0 {
                    continue;
                }
            }
            let contribution = self.product::<P>(product, times, start);
            total = total.combine(combine, if is_cut { contribution.only(lanes) } else { contribution });
        }
        total.store(cells, wanted);
    }

    #[inline(always)]
    fn product<P: Pack<Cell = N::Cell>>(&self, product: &Product, times: Binary, start: i64) -> P {
        let [first, second, _] = product.factors.addresses;
        let row = P::load(self.cells(first, start, P::LANES));
        match (product.factors.count, product.factors.rows) {
            (1, _) => row,
            (_, 1) => row.binary(times, P::broadcast(self.cells(second, 0, 1))),
            _ => row.binary(times, P::load(self.cells(second, start, P::LANES))),
        }
    }

    #[inline(always)]
    fn cells(&self, address: Address, lane: i64, lanes: usize) -> Span<'a, N::Cell> {
        self.row.array(address).window(self.row.values[address.form as usize].wrapping_add(lane), lanes)
    }
}
