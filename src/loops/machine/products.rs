//! The simple terms of a stage, all in one pass. Their total stays in registers.
//!
//! ```text
//! insert(I, J) += 0.05 * match(I - 1, J).
//! insert(I, J) += 0.3 * insert(I - 1, J).
//! ```

use std::ops::Range;

use super::code::{Address, Product};
use super::kernels::{Done, FUSED};
use super::strip::{Row, Totals};
use super::window::first_lanes;
use crate::kernel::{LaneSet, Span, Windows};
use crate::loops::numbers::{Binary, Combine, Pack, PackTask, Single};

/// The cells of so many terms are looked up at a time.
const GROUP: usize = 4;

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
        let mut is_fresh = self.0.totals.is_fresh;
        let mut products = self.0.row.products.iter();
        loop {
            let group = self.0.next_group(&mut products);
            if group.count > 0 || is_fresh {
                self.0.add::<P, Wide>(combine, times, &group, is_fresh);
            }
            if products.len() == 0 {
                return Ok(());
            }
            is_fresh = false;
        }
    }
}

/// What a term's row is multiplied by.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Second {
    Nothing,
    Same,
    Row,
}

/// A term that has instances in the strip. `T` gives the cells of a factor.
#[derive(Clone, Copy)]
struct Term<T> {
    first: T,
    second: T,
    kind: Second,
}

/// An array, and where lane 0 is in it.
struct Place<'a, C> {
    cells: Span<'a, C>,
    origin: i64,
}

impl<C> Clone for Place<'_, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for Place<'_, C> {}

struct Group<'a, C> {
    terms: [Term<Place<'a, C>>; GROUP],
    /// For each term, its first lane and the one after its last.
    lanes: [[i64; 2]; GROUP],
    count: usize,
    /// The lanes that all have.
    common: Range<i64>,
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
    fn next_group(&self, products: &mut std::slice::Iter<Product>) -> Group<'a, N::Cell> {
        let nowhere = Place { cells: self.totals.cells.read(), origin: 0 };
        let mut group = Group {
            terms: [Term { first: nowhere, second: nowhere, kind: Second::Nothing }; GROUP],
            lanes: [[0; 2]; GROUP],
            count: 0,
            common: self.totals.lanes.clone(),
        };
        while group.count < GROUP
            && let Some(Product { term, factors }) = products.next()
        {
            let lanes = self.row.windows[*term as usize].lanes_within(&self.totals.lanes);
            if lanes.is_empty() {
                continue;
            }
            let kind = match (factors.count, factors.rows) {
                (1, _) => Second::Nothing,
                (_, 1) => Second::Same,
                _ => Second::Row,
            };
            let [first, second, _] = factors.addresses;
            group.terms[group.count] = Term { first: self.place(first), second: self.place(second), kind };
            group.lanes[group.count] = [lanes.start, lanes.end];
            group.common = group.common.start.max(lanes.start)..group.common.end.min(lanes.end);
            group.count += 1;
        }
        group
    }

    #[inline(always)]
    fn place(&self, address: Address) -> Place<'a, N::Cell> {
        Place { cells: self.row.array(address), origin: self.row.values[address.form as usize] }
    }

    /// Most lanes have all the terms, and go in wide packs that need no masks. Those at the edges go in narrow ones.
    #[inline(always)]
    fn add<P: Pack<Cell = N::Cell>, Wide: Pack<Cell = N::Cell>>(
        &self,
        combine: Combine,
        times: Binary,
        group: &Group<'a, N::Cell>,
        is_fresh: bool,
    ) {
        let mut start = self.totals.lanes.start;
        while start < self.totals.lanes.end {
            let room = group.common.end - start;
            if start < group.common.start || room < P::LANES as i64 || group.count == 0 {
                self.edge::<P>(combine, times, group, is_fresh, start);
                start += P::LANES as i64;
            } else if room >= Wide::LANES as i64 {
                start = self.middle::<Wide>(combine, times, group, is_fresh, start);
            } else {
                start = self.middle::<P>(combine, times, group, is_fresh, start);
            }
        }
    }

    /// Does the whole packs from `start` on that have all the terms, and returns the lane after them.
    #[inline(always)]
    fn middle<P: Pack<Cell = N::Cell>>(
        &self,
        combine: Combine,
        times: Binary,
        group: &Group<'a, N::Cell>,
        is_fresh: bool,
        start: i64,
    ) -> i64 {
        let packs = (group.common.end - start) as usize / P::LANES;
        let mut terms = [group.terms[0].packs(start, P::LANES, packs); GROUP];
        for (term, whole) in terms[1..].iter_mut().zip(&group.terms[1..group.count]) {
            *term = whole.packs(start, P::LANES, packs);
        }
        let (first, others) = terms[..group.count].split_at(1);
        for at in 0..packs {
            let cells = self.totals.cells.window(start - self.totals.lanes.start + (at * P::LANES) as i64, P::LANES);
            let mut total = first[0].product::<P>(times, at);
            if !is_fresh {
                total = P::load(cells.read()).combine(combine, total);
            }
            for term in others {
                total = total.combine(combine, term.product(times, at));
            }
            total.store(cells, P::ALL);
        }
        start + (packs * P::LANES) as i64
    }

    #[inline(always)]
    fn edge<P: Pack<Cell = N::Cell>>(
        &self,
        combine: Combine,
        times: Binary,
        group: &Group<'a, N::Cell>,
        is_fresh: bool,
        start: i64,
    ) {
        let cells = self.totals.cells.window(start - self.totals.lanes.start, P::LANES);
        let mut total = if is_fresh { P::absent() } else { P::load(cells.read()) };
        for (term, [first, end]) in group.terms[..group.count].iter().zip(&group.lanes) {
            let lanes: LaneSet = P::ALL & first_lanes(end - start) & !first_lanes(first - start);
            if lanes != 0 {
                total = total.combine(combine, term.packs(start, P::LANES, 1).product::<P>(times, 0).only(lanes));
            }
        }
        total.store(cells, P::ALL & first_lanes(self.totals.lanes.end - start));
    }
}

impl<'a, C> Term<Place<'a, C>> {
    /// Its cells in `count` packs of some lanes each, from the lane `start` on.
    #[inline(always)]
    fn packs(&self, start: i64, lanes: usize, count: usize) -> Term<Windows<'a, C>> {
        let first = self.first.cells.windows(self.first.origin.wrapping_add(start), lanes as i64, lanes, count);
        let second = match self.kind {
            Second::Nothing => first,
            Second::Same => self.second.cells.windows(self.second.origin, 0, 1, count),
            Second::Row => {
                self.second.cells.windows(self.second.origin.wrapping_add(start), lanes as i64, lanes, count)
            }
        };
        Term { first, second, kind: self.kind }
    }
}

impl<C> Term<Windows<'_, C>> {
    #[inline(always)]
    fn product<P: Pack<Cell = C>>(&self, times: Binary, pack: usize) -> P {
        let row = P::load(self.first.get(pack).window(0, P::LANES));
        match self.kind {
            Second::Nothing => row,
            Second::Same => row.binary(times, P::broadcast(self.second.get(0))),
            Second::Row => row.binary(times, P::load(self.second.get(pack).window(0, P::LANES))),
        }
    }
}
