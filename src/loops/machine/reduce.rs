//! Sums along a row, into one cell.
//!
//! Lane `i` goes to partial sum `i` modulo their number, whatever the width of a register. So all processors give the
//! same bits.

use super::GaveUp;
use super::kernels::{Done, merge, specialize};
use super::window::first_lanes;
use crate::kernel::{Span, SpanMut};
use crate::loops::numbers::{Combine, MAX_LANES, Pack, PackTask, Single};

/// Singles have wider packs, and then more partial sums. They never round.
const PARTIAL_SUMS: usize = 32;

/// Which partial sums a stage holds.
#[derive(Clone, Copy, Default)]
pub struct Pending {
    /// The cell that they are for.
    at: i64,
    /// How many are in use.
    count: usize,
}

pub struct Reduction<'a, C> {
    pub combine: Combine,
    /// [`MAX_LANES`] cells.
    pub sums: SpanMut<'a, C>,
    pub pending: &'a mut Pending,
    /// The array that they are for.
    pub head: SpanMut<'a, C>,
}

/// Some contributions to the cell `at`.
pub struct Contributions<'a, C> {
    pub cells: Span<'a, C>,
    pub count: usize,
    pub at: i64,
}

/// Adds some contributions. Without any, it adds what is pending to its cell.
pub struct Reduce<'a, 'r, C>(pub &'r mut Reduction<'a, C>, pub Option<Contributions<'a, C>>);

impl<N: Single> PackTask<N> for Reduce<'_, '_, N::Cell> {
    type Output = Done;

    #[inline(always)]
    fn run<P: Pack<Cell = N::Cell>, Wide: Pack<Cell = N::Cell>>(self) -> Done {
        let Reduce(reduction, contributions) = self;
        let combine = reduction.combine;
        specialize!(combine: Combine::{Sum, Product, Min, Max, Same, Plus} => {
            if contributions.as_ref().is_none_or(|new| new.at != reduction.pending.at) {
                reduction.flush::<P>(combine)?;
            }
            // A combinator might not be inlined, and would then be compiled without the wide registers.
            match contributions {
                Some(new) => reduction.add::<Wide>(combine, new),
                None => Ok(()),
            }
        })
    }
}

impl<C> Reduction<'_, C> {
    #[inline(always)]
    fn add<P: Pack<Cell = C>>(&mut self, combine: Combine, new: Contributions<C>) -> Done {
        let period = PARTIAL_SUMS.max(P::LANES).min(MAX_LANES);
        for first in (0..period).step_by(P::LANES) {
            let cells = self.sums.window(first as i64, P::LANES);
            let mut sum = if self.pending.count == 0 { P::absent() } else { P::load(cells.read()) };
            let mut lane = first;
            while lane + P::LANES <= new.count {
                sum = merge(combine, sum, P::load(new.cells.window(lane as i64, P::LANES)), P::ALL)?;
                lane += period;
            }
            if lane < new.count {
                let rest =
                    P::load(new.cells.window(lane as i64, P::LANES)).only(first_lanes((new.count - lane) as i64));
                sum = merge(combine, sum, rest, P::ALL)?;
            }
            sum.store(cells, P::ALL);
        }
        *self.pending = Pending { at: new.at, count: self.pending.count.max(new.count.min(period)) };
        Ok(())
    }

    /// Adds the upper half of the partial sums to the lower until one is left, and adds that to its cell.
    #[inline(always)]
    fn flush<P: Pack<Cell = C>>(&mut self, combine: Combine) -> Done {
        if self.pending.count == 0 {
            return Ok(());
        }
        let mut half = std::mem::take(&mut self.pending.count).next_power_of_two() / 2;
        while half >= P::LANES {
            for first in (0..half).step_by(P::LANES) {
                let lower = self.sums.window(first as i64, P::LANES);
                let upper = P::load(self.sums.window((first + half) as i64, P::LANES).read());
                merge(combine, P::load(lower.read()), upper, P::ALL)?.store(lower, P::ALL);
            }
            half /= 2;
        }
        let mut sum = P::load(self.sums.read());
        while half >= 1 {
            sum = merge(combine, sum.clone(), sum.swapped(half), P::ALL)?;
            half /= 2;
        }
        let cell = self.head.window(self.pending.at, P::LANES);
        let total = merge(combine, P::load(cell.read()), sum, 1)?;
        if total.spoiled() != 0 {
            return Err(GaveUp);
        }
        total.store(cell, 1);
        Ok(())
    }
}
