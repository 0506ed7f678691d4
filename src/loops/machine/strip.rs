//! Runs a stage's code on one strip of a row.

use std::ops::Range;

use super::code::{Address, Factors, Op, Pace, Product, Source, TOTAL};
use super::fold::{Factor, Fold};
use super::kernels::{self, Axis, Done, Operand, SHORT_AXIS, Target, is_fused, merge};
use super::products::Products;
use super::reduce::{Contributions, Reduce, Reduction};
use super::window::{Values, Window};
use super::{GaveUp, Memory, by_lane, passes};
use crate::kernel::{Cpu, Losses, Span, SpanMut};
use crate::loops::numbers::{Binary, Combine, MAX_LANES, Single, Unary};

/// A strip has at most this many items, so that a few temporaries stay in the nearest cache.
pub const STRIP: usize = 512;
/// Fewer lanes than this are gathered, however short the axis.
const LEAST_CHOSEN: usize = 16;
/// The cells of a temporary.
pub const TEMPORARY: usize = STRIP + MAX_LANES;

/// What the strips of one row share.
pub struct Row<'a, N: Single> {
    pub cpu: Cpu,
    pub memory: &'a Memory<'a, N::Cell>,
    pub values: &'a Values,
    pub paces: &'a [Pace],
    pub windows: &'a [Window],
    pub products: &'a [Product],
    pub temporaries: SpanMut<'a, N::Cell>,
    pub combine: Combine,
}

/// The totals of a strip's items.
pub struct Totals<'a, C> {
    pub cells: SpanMut<'a, C>,
    pub lanes: Range<i64>,
    /// Whether nothing has been written to them.
    pub is_fresh: bool,
}

/// The instances that the code is at: some lanes of one repeat.
#[derive(Clone, Copy)]
struct Place {
    start: i64,
    count: usize,
    repeat: i64,
}

impl Place {
    #[inline(always)]
    fn new(lanes: Range<i64>, repeat: i64) -> Place {
        Place { start: lanes.start, count: (lanes.end - lanes.start) as usize, repeat }
    }
}

impl<'a, C> Totals<'a, C> {
    /// The totals of some lanes. If they are the first to be written, all others are made absent.
    #[inline(always)]
    fn claim<N: Single<Cell = C>>(&mut self, cpu: Cpu, place: Place) -> Result<Target<'a, C>, GaveUp> {
        let before = (place.start - self.lanes.start) as usize;
        if std::mem::take(&mut self.is_fresh) {
            let after = (self.lanes.end - place.start) as usize - place.count;
            for (first, count) in [(0, before), (before + place.count, after)] {
                if count == 1 {
                    N::absent().store(self.cells.after(first), 1);
                } else if count > 1 {
                    passes::clear::<C, N>(cpu, Target::exactly(self.cells.after(first), count))?;
                }
            }
        }
        Ok(Target::exactly(self.cells.after(before), place.count))
    }
}

impl<'a, N: Single> Row<'a, N> {
    #[inline(always)]
    pub fn temporary(&self, number: u8) -> SpanMut<'a, N::Cell> {
        self.temporaries.window(i64::from(number) * TEMPORARY as i64, TEMPORARY)
    }

    /// The value of a form in lane 0 of a repeat.
    #[inline(always)]
    fn origin(&self, form: u8, repeat: i64) -> i64 {
        self.values[form as usize].wrapping_add(repeat.wrapping_mul(self.paces[form as usize].repeat))
    }

    /// The value of a form in the first lane of a place.
    #[inline(always)]
    fn first(&self, form: u8, place: Place) -> i64 {
        self.origin(form, place.repeat).wrapping_add(place.start.wrapping_mul(self.paces[form as usize].lane))
    }

    #[inline(always)]
    pub fn array(&self, address: Address) -> Span<'a, N::Cell> {
        self.memory.reads[address.array as usize]
    }

    #[inline(always)]
    fn cells(&self, source: Source, place: Place) -> Span<'a, N::Cell> {
        match source {
            Source::Row(from) | Source::Same(from) => self.array(from).after(self.first(from.form, place) as usize),
            Source::Temporary(number) | Source::Scalar(number) => self.temporary(number).read(),
        }
    }

    /// The one number of a source that is the same in all lanes.
    #[inline(always)]
    pub fn scalar(&self, source: Source) -> N {
        N::load(self.cells(source, Place::new(0..1, 0)))
    }

    /// Where the result is the same in all lanes too, the operands are rows of one.
    #[inline(always)]
    fn operand(&self, source: Source, to: Source, place: Place) -> Operand<'a, N::Cell> {
        Operand { cells: self.cells(source, place), is_same: source.is_same() && !to.is_same() }
    }

    #[inline(always)]
    fn target(&self, to: Source, place: Place) -> Target<'a, N::Cell> {
        match to {
            Source::Scalar(number) => Target { cells: self.temporary(number), count: 1, is_padded: true },
            Source::Temporary(number) => Target { cells: self.temporary(number), count: place.count, is_padded: true },
            Source::Row(_) | Source::Same(_) => unreachable!("results go to temporaries"),
        }
    }

    /// Runs code on the lanes of some totals.
    #[inline(never)]
    pub fn run(
        &self,
        code: &[Op],
        totals: &mut Totals<'a, N::Cell>,
        reduction: &mut Option<Reduction<'a, N::Cell>>,
    ) -> Done {
        let combine = self.combine;
        let cpu = self.cpu;
        let mut place = Place::new(totals.lanes.clone(), 0);
        let mut term = 0;
        let mut next = 0;
        while let Some(op) = code.get(next) {
            next += 1;
            match *op {
                Op::Term { term: number, end } => {
                    term = number as usize;
                    let window = &self.windows[term];
                    match window.next_instances(&totals.lanes, window.repeats.start) {
                        Some((lanes, repeat)) => place = Place::new(lanes, repeat),
                        None => next = end as usize,
                    }
                }
                Op::Again { start } => {
                    if let Some((lanes, repeat)) = self.windows[term].next_instances(&totals.lanes, place.repeat + 1) {
                        place = Place::new(lanes, repeat);
                        next = start as usize;
                    }
                }
                Op::Unless { condition, end } => {
                    let condition = N::load(self.cells(condition, place));
                    if condition.spoiled() != 0 {
                        return Err(GaveUp);
                    }
                    if condition.truths() == 0 {
                        next = end as usize;
                    }
                }
                Op::Binary { operation, left, right, to, is_collected } => {
                    let operands = [self.operand(left, to, place), self.operand(right, to, place)];
                    if is_collected && !totals.is_fresh && is_fused(combine, operation) {
                        passes::collect_products::<_, N>(
                            self.cpu,
                            combine,
                            operation,
                            operands,
                            totals.claim::<N>(cpu, place)?,
                        )?;
                        next += 1;
                        continue;
                    }
                    let is_first = is_collected && totals.is_fresh;
                    let target = if is_first { totals.claim::<N>(cpu, place)? } else { self.target(to, place) };
                    next += usize::from(is_first);
                    match operation {
                        _ if N::IS_EXACT => {
                            kernels::exactly::<N>(operands, target, &|left, right| left.binary(operation, right))?
                        }
                        Binary::Add | Binary::Sub | Binary::Mul => {
                            passes::arithmetic::<_, N>(cpu, operation, operands, target)?
                        }
                        _ => passes::logic::<_, N>(cpu, operation, operands, target)?,
                    }
                }
                Op::Collect(from) => {
                    let from = Operand { cells: self.cells(from, place), is_same: from.is_same() };
                    let is_first = totals.is_fresh;
                    let target = totals.claim::<N>(cpu, place)?;
                    if is_first {
                        passes::copy::<_, N>(self.cpu, from, target)?
                    } else {
                        passes::collect::<_, N>(self.cpu, combine, from, target)?
                    }
                }
                Op::Choose { from, argument, axis: [low, high, stride], to } => {
                    let axis = Axis {
                        low: self.values[low as usize],
                        high: self.values[high as usize],
                        stride: self.values[stride as usize],
                    };
                    if (0..SHORT_AXIS as i64).contains(&(axis.high - axis.low))
                        && place.count >= LEAST_CHOSEN
                        && !N::IS_EXACT
                    {
                        let base = self.origin(from.form, place.repeat);
                        passes::choose::<_, N>(
                            cpu,
                            self.array(from),
                            base,
                            self.cells(argument, place),
                            axis,
                            self.target(to, place),
                        )?;
                        next += 2;
                    }
                }
                Op::Products { times } => {
                    Products { row: self, totals }.run(times)?;
                    totals.is_fresh = false;
                }
                Op::Fold { term, times, factors: Factors { addresses: [first, second, third], count, rows } } => {
                    let window = &self.windows[term as usize];
                    let lanes = window.lanes_within(&totals.lanes);
                    if !lanes.is_empty() {
                        let is_fresh = totals.is_fresh;
                        let totals = totals.claim::<N>(cpu, Place::new(lanes.clone(), 0))?.cells;
                        let factors = [self.factor(first), self.factor(second), self.factor(third)];
                        Fold { combine, times, factors, count, rows, window, lanes, totals, is_fresh }.run::<N>(cpu)?;
                    }
                }
                Op::Reduce { from, at } => {
                    let is_total = from == Source::Temporary(TOTAL);
                    let place = if is_total { Place::new(totals.lanes.clone(), 0) } else { place };
                    if let Some(reduction) = reduction.as_mut().filter(|_| !(is_total && totals.is_fresh)) {
                        let new = Contributions {
                            cells: self.cells(from, place),
                            count: place.count,
                            at: self.values[at as usize],
                        };
                        N::widen(self.cpu, Reduce(reduction, Some(new)))?;
                    }
                }
                _ => self.compute(op, place)?,
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn factor(&self, address: Address) -> Factor<'a, N::Cell> {
        let form = address.form as usize;
        Factor { cells: self.array(address), origin: self.values[form], step: self.paces[form].repeat }
    }

    /// Runs an instruction that neither jumps nor touches the totals.
    #[inline(always)]
    fn compute(&self, op: &Op, place: Place) -> Done {
        match *op {
            Op::Number { form, to } => passes::ramp::<_, N>(
                self.cpu,
                self.first(form, place),
                self.paces[form as usize].lane,
                self.target(to, place),
            ),
            Op::Spread { from, to } => {
                passes::copy::<_, N>(self.cpu, self.operand(from, to, place), self.target(to, place))
            }
            Op::Strided { from, to } => {
                let step = self.paces[from.form as usize].lane;
                passes::strided::<_, N>(
                    self.cpu,
                    self.array(from),
                    self.first(from.form, place),
                    step,
                    self.target(to, place),
                )
            }
            Op::Gather { from, index, to } => {
                let base = self.origin(from.form, place.repeat);
                passes::gather::<_, N>(
                    self.cpu,
                    self.array(from),
                    base,
                    self.cells(index, place),
                    self.target(to, place),
                )
            }
            Op::Offset { so_far, argument, axis, to } => {
                let [low, high, stride] = axis.map(|form| self.values[form as usize]);
                let operands = [self.operand(so_far, to, place), self.operand(argument, to, place)];
                passes::offset::<_, N>(self.cpu, operands, Axis { low, high, stride }, self.target(to, place))
            }
            Op::Unary { operation, of, to } => {
                self.unary(operation, self.operand(of, to, place), self.target(to, place))
            }
            Op::Checked { operation, left, right, to } => {
                let operands = [self.operand(left, to, place), self.operand(right, to, place)];
                self.checked(operation, operands, self.target(to, place))
            }
            Op::Insist(condition) => passes::insist::<_, N>(self.cpu, self.target(condition, place)),
            Op::Scatter { from, index, to } => {
                self.scatter(self.cells(from, place), self.cells(index, place), place.count, to)
            }
            _ => Err(GaveUp),
        }
    }

    #[inline(always)]
    fn unary(&self, operation: Unary, of: Operand<N::Cell>, to: Target<N::Cell>) -> Done {
        match operation.function() {
            _ if N::IS_EXACT => kernels::exactly::<N>([of, of], to, &|of, _| of.unary(operation)),
            Some(function) => by_lane::apply::<N>(function, [of, of], to),
            None => passes::unary::<_, N>(self.cpu, operation, of.cells, to),
        }
    }

    #[inline(always)]
    fn checked(&self, operation: Binary, operands: [Operand<N::Cell>; 2], to: Target<N::Cell>) -> Done {
        match operation.function() {
            _ if N::IS_EXACT => kernels::exactly::<N>(operands, to, &|left, right| left.binary(operation, right)),
            Some(_) if self.divide_whole(operation, operands, &to) => Ok(()),
            Some(function) => by_lane::apply::<N>(function, operands, to),
            None => passes::checked::<_, N>(self.cpu, operation, operands, to),
        }
    }

    /// Takes a remainder or a rounded quotient with vectors, and tells whether the operands allowed that.
    #[inline(always)]
    fn divide_whole(&self, operation: Binary, operands: [Operand<N::Cell>; 2], to: &Target<N::Cell>) -> bool {
        let Some(exact) = N::EXACT_INTEGERS.filter(|_| operation != Binary::Pow) else { return false };
        let to = Target { cells: to.cells, ..*to };
        Losses::unnoticed(|| passes::divide_whole::<_, N>(self.cpu, operation, exact, operands, to).is_ok())
    }

    /// Adds contributions to the cells that are `index` away from an address.
    #[inline(never)]
    fn scatter(&self, from: Span<N::Cell>, index: Span<N::Cell>, count: usize, to: Address) -> Done {
        let head = self.memory.write(to)?;
        for lane in 0..count {
            let contribution = N::load(from.after(lane));
            let index = N::load(index.after(lane));
            if contribution.present() & index.present() != 0 {
                let cell = head.window(self.values[to.form as usize] + index.index().ok_or(GaveUp)?, 1);
                let total = merge(self.combine, N::load(cell.read()), contribution, 1)?;
                if total.spoiled() != 0 {
                    return Err(GaveUp);
                }
                total.store(cell, 1);
            }
        }
        Ok(())
    }
}
