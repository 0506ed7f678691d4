//! Runs a stage's code on one pack of lanes. This is the innermost loop of every recurrence.

use super::code::{Address, Op, Pace, Source};
use super::window::{Values, Window};
use super::{GaveUp, Memory};
use crate::kernel::{LaneSet, Span, SpanMut};
use crate::loops::numbers::{Binary, Combine, MAX_LANES, Pack, Single, Unary};
use crate::value::{Function, Value, on_numbers};

/// Expands to one copy of `$body` for each listed variant, in which `$name` is that variant as a constant.
macro_rules! specialize {
    ($value:expr, $type:ident: $($variant:ident)*, |$name:ident| $body:expr) => {
        match $value {
            $($type::$variant => {
                let $name = $type::$variant;
                $body
            })*
        }
    };
}

/// The same for the pairs of aggregator and product that rules mostly have, and then for any other.
macro_rules! specialize_pair {
    ($combine:ident, $times:ident, $body:expr) => {
        specialize_pair!($combine, $times, $body, Sum Mul, Min Add, Max Add, Max Mul, Max Min, Plus Times)
    };
    ($combine:ident, $times:ident, $body:expr, $($sum:ident $product:ident),*) => {
        match ($combine, $times) {
            $((Combine::$sum, Binary::$product) => {
                let $combine = Combine::$sum;
                let $times = Binary::$product;
                $body
            })*
            _ => return Err(GaveUp),
        }
    };
}

/// Whether [`Op::Product`] and [`Op::Fold`] can be used for a pair.
pub fn is_fused(combine: Combine, times: Binary) -> bool {
    matches!(
        (combine, times),
        (Combine::Sum | Combine::Max, Binary::Mul)
            | (Combine::Min | Combine::Max, Binary::Add)
            | (Combine::Max, Binary::Min)
            | (Combine::Plus, Binary::Times)
    )
}

/// What the packs of one row share.
pub struct Row<'a, N: Single> {
    pub memory: &'a Memory<'a, N::Cell>,
    pub values: &'a Values,
    pub paces: &'a [Pace],
    pub windows: &'a [Window],
    pub temporaries: SpanMut<'a, N::Cell>,
    pub combine: Combine,
}

/// What the code leaves for the sink.
pub struct Totals<P> {
    pub total: P,
    pub accumulator: P,
}

#[inline(always)]
fn apply<P: Pack>(operation: Binary, a: P, b: P) -> P {
    specialize!(
        operation,
        Binary: Add Sub Mul Div Min Max Lt Le Eq Ne When Either FloorDiv Mod Pow Plus Times,
        |operation| a.binary(operation, b)
    )
}

/// Adds contributions to totals.
#[inline(always)]
pub fn merge<P: Pack>(combine: Combine, total: P, contribution: P) -> Result<P, GaveUp> {
    if combine == Combine::Same && total.clone().binary(Binary::Ne, contribution.clone()).truths() != 0 {
        return Err(GaveUp);
    }
    if contribution.spoiled() != 0 {
        return Err(GaveUp);
    }
    Ok(
        specialize!(combine, Combine: Sum Product Min Max Same Last Plus, |combine| total.combine(combine, contribution)),
    )
}

#[inline(always)]
fn only<P: Pack>(pack: P, lanes: LaneSet) -> P {
    if lanes == P::ALL { pack } else { pack.only(lanes) }
}

/// An operand of a fold: where it is in the first repeat, and how far it moves in each.
struct Cursor<'a, C> {
    span: Span<'a, C>,
    at: i64,
    step: i64,
}

impl<C> Cursor<'_, C> {
    #[inline(always)]
    fn fetch<P: Pack<Cell = C>>(&self, repeat: i64, is_row: bool) -> P {
        let at = self.at.wrapping_add(repeat.wrapping_mul(self.step));
        if is_row { P::load(self.span.window(at, P::LANES)) } else { P::broadcast(self.span.window(at, 1)) }
    }
}

/// A term `row ⊗ other`, on the pack that starts at `start`.
struct Fold<'a, C> {
    row: Cursor<'a, C>,
    other: Cursor<'a, C>,
    window: &'a Window,
    start: i64,
    lanes: LaneSet,
}

impl<C> Fold<'_, C> {
    #[inline(always)]
    fn product<P: Pack<Cell = C>>(&self, times: Binary, is_other_row: bool, repeat: i64) -> P {
        self.row.fetch::<P>(repeat, true).binary(times, self.other.fetch(repeat, is_other_row))
    }

    /// The sum over all repeats. Mostly no operand is absent, so a loop that counts on that is tried first.
    #[inline(always)]
    fn sum<P: Pack<Cell = C>>(&self, combine: Combine, times: Binary, is_other_row: bool) -> P {
        let repeats = self.window.repeats_of(self.start, self.lanes);
        if !self.window.is_slanted() {
            let mut sum: P = self.product(times, is_other_row, repeats.start);
            for repeat in repeats.start + 1..repeats.end {
                sum = sum.combine_present(combine, self.product(times, is_other_row, repeat));
            }
            if sum.present() & self.lanes == self.lanes {
                return only(sum, self.lanes);
            }
        }
        let mut sum = P::absent();
        for repeat in repeats {
            let lanes = self.window.lanes_in_repeat(self.start, self.lanes, repeat);
            if lanes != 0 {
                sum = sum.combine(combine, self.product::<P>(times, is_other_row, repeat).only(lanes));
            }
        }
        sum
    }
}

impl<'a, N: Single> Row<'a, N> {
    #[inline(always)]
    pub fn temporary(&self, number: u8) -> SpanMut<'a, N::Cell> {
        self.temporaries.window(i64::from(number) * MAX_LANES as i64, MAX_LANES)
    }

    /// The value of a form in a lane and a repeat.
    #[inline(always)]
    fn at(&self, form: u8, lane: i64, repeat: i64) -> i64 {
        let pace = self.paces[form as usize];
        let moved = lane.wrapping_mul(pace.lane).wrapping_add(repeat.wrapping_mul(pace.repeat));
        self.values[form as usize].wrapping_add(moved)
    }

    #[inline(always)]
    fn span(&self, address: Address) -> Span<'a, N::Cell> {
        self.memory.reads[address.array as usize]
    }

    #[inline(always)]
    fn cursor(&self, address: Address, start: i64) -> Cursor<'a, N::Cell> {
        let step = self.paces[address.form as usize].repeat;
        Cursor { span: self.span(address), at: self.at(address.form, start, 0), step }
    }

    /// What the other lanes hold is not defined.
    #[inline(always)]
    fn fetch<P: Pack<Cell = N::Cell>>(&self, source: Source, start: i64, repeat: i64, lanes: LaneSet) -> P {
        match source {
            Source::Row(from) => P::load(self.span(from).window(self.at(from.form, start, repeat), P::LANES)),
            Source::Same(from) => P::broadcast(self.span(from).window(self.at(from.form, 0, repeat), 1)),
            Source::Temporary(number) => P::load(self.temporary(number).read()),
            Source::Reversed(from) => {
                let lowest = self.at(from.form, start + P::LANES as i64 - 1, repeat);
                P::load(self.span(from).window(lowest, P::LANES)).swapped(P::LANES - 1)
            }
            Source::Strided(from) => {
                let index = P::ramp(0, self.paces[from.form as usize].lane);
                P::gather(self.span(from), self.at(from.form, start, repeat), index, lanes)
            }
            Source::Number(form) => P::ramp(self.at(form, start, repeat), self.paces[form as usize].lane),
        }
    }

    /// Applies a function to the first two temporaries a lane at a time, and leaves the results in the first.
    #[cold]
    #[inline(never)]
    fn apply_by_lane(&self, function: Function, mut lanes: LaneSet) -> Result<(), GaveUp> {
        let is_about_integers =
            !N::KNOWS_INTEGERS && matches!(function, Function::Mod | Function::FloorDiv | Function::Pow);
        let operand = |cell: SpanMut<N::Cell>| {
            let number = N::load(cell.read());
            let value = number.value();
            match (value, number.index().filter(|_| is_about_integers)) {
                (Value::Float(x, 0), Some(whole)) if whole as f64 == x && whole.unsigned_abs() < 1 << 53 => {
                    Value::Int(whole)
                }
                _ => value,
            }
        };
        while lanes != 0 {
            let lane = lanes.trailing_zeros().into();
            let first = self.temporary(0).window(lane, 1);
            let second = self.temporary(1).window(lane, 1);
            let result = on_numbers::apply(function, operand(first), operand(second));
            result.and_then(N::of).ok_or(GaveUp)?.store(first, 1);
            lanes &= lanes - 1;
        }
        Ok(())
    }

    #[inline(always)]
    fn slowly<P: Pack<Cell = N::Cell>>(&self, function: Function, a: P, b: P, lanes: LaneSet) -> Result<P, GaveUp> {
        let lanes = lanes & a.present() & b.present();
        a.store(self.temporary(0), P::ALL);
        b.store(self.temporary(1), P::ALL);
        self.apply_by_lane(function, lanes)?;
        Ok(P::load(self.temporary(0).read()).only(lanes))
    }

    /// Floats write an undefined result as they write an absent one, so here the two are told apart.
    #[inline(always)]
    fn checked<P: Pack<Cell = N::Cell>>(&self, operation: Binary, a: P, b: P, lanes: LaneSet) -> Result<P, GaveUp> {
        if N::IS_EXACT {
            return Ok(a.binary(operation, b));
        }
        if let Some(function) = operation.function() {
            return self.slowly(function, a, b, lanes);
        }
        let expected = lanes & a.present() & b.present();
        let result = match operation {
            Binary::Add => a.binary(Binary::Add, b),
            Binary::Sub => a.binary(Binary::Sub, b),
            Binary::Mul => a.binary(Binary::Mul, b),
            Binary::Div => a.binary(Binary::Div, b),
            _ => return Err(GaveUp),
        };
        if result.present() & expected == expected { Ok(result) } else { Err(GaveUp) }
    }

    /// Runs code on some lanes of the pack that starts at `start`.
    #[inline(always)]
    pub fn run<P: Pack<Cell = N::Cell>>(&self, code: &[Op], start: i64, wanted: LaneSet) -> Result<Totals<P>, GaveUp> {
        let combine = self.combine;
        let mut total = P::absent();
        let mut accumulator = P::absent();
        let mut term = 0;
        // The lanes of the term, and those of them that are still in use in this repeat.
        let mut term_lanes = wanted;
        let mut lanes = wanted;
        let mut repeats = 0..1;
        let mut next = 0;
        while let Some(op) = code.get(next) {
            next += 1;
            match *op {
                Op::Term { term: number, end } => {
                    term = number as usize;
                    let window = &self.windows[term];
                    term_lanes = wanted & window.lanes_from(start);
                    lanes = term_lanes;
                    repeats = window.repeats.clone();
                    if window.is_slanted() && lanes != 0 {
                        repeats = window.repeats_of(start, term_lanes);
                        lanes = next_repeat(window, start, term_lanes, &mut repeats);
                    }
                    if lanes == 0 {
                        next = end as usize;
                    }
                }
                Op::Again { start: first } => {
                    repeats.start += 1;
                    lanes = next_repeat(&self.windows[term], start, term_lanes, &mut repeats);
                    if lanes != 0 {
                        next = first as usize;
                    }
                }
                Op::Load(source) => accumulator = self.fetch(source, start, repeats.start, lanes),
                Op::Apply(operation, source) => {
                    accumulator = apply(operation, accumulator, self.fetch(source, start, repeats.start, lanes));
                }
                Op::Checked(operation, source) => {
                    let operand = self.fetch(source, start, repeats.start, lanes);
                    accumulator = self.checked(operation, accumulator, operand, lanes)?;
                }
                Op::Unary(operation) => {
                    accumulator = match operation.function() {
                        Some(function) if !N::IS_EXACT => {
                            self.slowly(function, accumulator.clone(), accumulator, lanes)?
                        }
                        _ => specialize!(
                            operation,
                            Unary: Neg Abs Not Exists Found Exp Log Sqrt Leaf Reward,
                            |operation| accumulator.unary(operation)
                        ),
                    };
                }
                Op::Save(number) => accumulator.clone().store(self.temporary(number), P::ALL),
                Op::Require => {
                    if accumulator.spoiled() & lanes != 0 {
                        return Err(GaveUp);
                    }
                    lanes &= accumulator.truths();
                }
                Op::Insist => {
                    if accumulator.present() & !accumulator.truths() & lanes != 0 {
                        return Err(GaveUp);
                    }
                }
                Op::Within { low, high } => {
                    accumulator = accumulator.within(self.values[low as usize], self.values[high as usize]);
                }
                Op::Gather(from) => {
                    accumulator = P::gather(self.span(from), self.at(from.form, 0, repeats.start), accumulator, lanes);
                }
                Op::Collect => total = merge(combine, total, only(accumulator.clone(), lanes))?,
                Op::Product { times, row, other } => {
                    let a: P = self.fetch(Source::Row(row), start, 0, lanes);
                    let b = self.fetch(other, start, 0, lanes);
                    total = specialize_pair!(combine, times, total.combine(combine, only(a.binary(times, b), lanes)));
                }
                Op::Fold { times, row, other, is_other_row } => {
                    let fold = Fold {
                        row: self.cursor(row, start),
                        other: self.cursor(other, start),
                        window: &self.windows[term],
                        start,
                        lanes: term_lanes,
                    };
                    total = specialize_pair!(combine, times, {
                        let sum =
                            if is_other_row { fold.sum(combine, times, true) } else { fold.sum(combine, times, false) };
                        total.combine(combine, sum)
                    });
                }
            }
        }
        if total.spoiled() != 0 {
            return Err(GaveUp);
        }
        Ok(Totals { total, accumulator })
    }
}

/// Skips the repeats in which no lane has an instance, and gives the lanes of the first that is left.
#[inline(always)]
fn next_repeat(window: &Window, start: i64, term_lanes: LaneSet, repeats: &mut std::ops::Range<i64>) -> LaneSet {
    while repeats.start < repeats.end {
        let lanes = window.lanes_in_repeat(start, term_lanes, repeats.start);
        if lanes != 0 {
            return lanes;
        }
        repeats.start += 1;
    }
    0
}
