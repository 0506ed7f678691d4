//! Doubles that know whether they are integers, for programs that mix the two and give a whole number.

use super::plain::{double_of, value_of};
use super::{Binary, Block, Combine, Pack, PackTask, Plain, Single, Unary};
use crate::base::real::power_of_two;
use crate::kernel::{Cpu, Doubles, LaneSet, Losses, Span, SpanMut, Task, Vector};
use crate::value::Value;

/// A wide pack has half as many lanes as one of plain doubles, and so takes the same registers.
const REGISTERS: usize = 2;
const INTEGER: f64 = 0.0;
/// It is the greater tag, so the result of arithmetic has the greater of its operands' tags.
const FLOAT: f64 = 1.0;
/// This times a number overflows just if the number has reached 2⁵³.
const TO_THE_EDGE: f64 = power_of_two(1024 - 53);

#[derive(Clone, Copy)]
pub struct Tagged<D> {
    number: Plain<D>,
    tag: D,
}

impl<D: Doubles> Tagged<D> {
    #[inline(always)]
    fn new(number: Plain<D>, tag: f64) -> Self {
        Tagged { number, tag: D::splat(tag) }
    }

    /// The result of arithmetic. An integer that may have been rounded overflows, which the processor reports.
    #[inline(always)]
    fn checked(number: Plain<D>, tag: D) -> Self {
        let is_integer = tag.eq(D::splat(INTEGER));
        let up = D::select(is_integer, D::splat(TO_THE_EDGE), D::splat(1.0));
        let down = D::select(is_integer, D::splat(1.0 / TO_THE_EDGE), D::splat(1.0));
        Tagged { number: Plain(number.0.mul(up).mul(down)), tag }
    }

    #[inline(always)]
    fn with_number(self, number: Plain<D>) -> Self {
        Tagged { number, ..self }
    }
}

impl<D: Doubles> Pack for Tagged<D> {
    type Cell = f64;
    const LANES: usize = D::LANES;

    #[inline(always)]
    fn absent() -> Self {
        Tagged::new(Plain::absent(), INTEGER)
    }

    #[inline(always)]
    fn ramp(start: i64, step: i64) -> Self {
        Tagged::new(Plain::ramp(start, step), INTEGER)
    }

    #[inline(always)]
    fn load(from: Span<f64>) -> Self {
        Tagged { number: Plain::load(from), tag: D::load(from.second()) }
    }

    #[inline(always)]
    fn broadcast(from: Span<f64>) -> Self {
        Tagged::new(Plain::broadcast(from), from.second().get(0))
    }

    #[inline(always)]
    fn gather(from: Span<f64>, base: i64, index: Self, lanes: LaneSet) -> Self {
        let number = Plain::gather(from, base, index.number, lanes);
        Tagged { number, tag: Plain::gather(from.second(), base, index.number, lanes).0 }
    }

    #[inline(always)]
    fn store(self, to: SpanMut<f64>, lanes: LaneSet) {
        self.number.store(to, lanes);
        self.tag.store(to.second(), lanes);
    }

    #[inline(always)]
    fn swapped(self, by: usize) -> Self {
        Tagged { number: self.number.swapped(by), tag: self.tag.swapped(by) }
    }

    #[inline(always)]
    fn only(self, lanes: LaneSet) -> Self {
        self.with_number(self.number.only(lanes))
    }

    #[inline(always)]
    fn within(self, low: i64, high: i64) -> Self {
        self.with_number(self.number.within(low, high))
    }

    #[inline(always)]
    fn present(&self) -> LaneSet {
        self.number.present()
    }

    #[inline(always)]
    fn truths(&self) -> LaneSet {
        self.number.truths()
    }

    #[inline(always)]
    fn unary(self, operation: Unary) -> Self {
        let number = self.number.unary(operation);
        match operation {
            Unary::Neg | Unary::Abs => self.with_number(number),
            Unary::Not | Unary::Exists | Unary::Found => Tagged::new(number, INTEGER),
            _ => Tagged::new(number, FLOAT),
        }
    }

    #[inline(always)]
    fn binary(self, operation: Binary, other: Self) -> Self {
        let number = self.number.binary(operation, other.number);
        match operation {
            Binary::Add | Binary::Sub | Binary::Mul => Tagged::checked(number, self.tag.max(other.tag)),
            // A tie goes to the first operand.
            Binary::Min | Binary::Max => {
                Tagged { number, tag: D::select(number.0.eq(self.number.0), self.tag, other.tag) }
            }
            Binary::Lt | Binary::Le | Binary::Eq | Binary::Ne => Tagged::new(number, INTEGER),
            Binary::Either => Tagged { number, tag: D::select(self.number.is_present(), self.tag, other.tag) },
            Binary::When => self.with_number(number),
            _ => Tagged::new(number, FLOAT),
        }
    }

    #[inline(always)]
    fn combine(self, combine: Combine, contribution: Self) -> Self {
        let number = self.number.combine(combine, contribution.number);
        let tag = match combine {
            Combine::Sum | Combine::Product => {
                let old = D::select(self.number.is_present(), self.tag, D::splat(INTEGER));
                let new = D::select(contribution.number.is_present(), contribution.tag, D::splat(INTEGER));
                return Tagged::checked(number, old.max(new));
            }
            // Among equal values an integer wins.
            Combine::Min | Combine::Max => {
                let old = D::select(number.0.eq(self.number.0), self.tag, D::splat(FLOAT));
                let new = D::select(number.0.eq(contribution.number.0), contribution.tag, D::splat(FLOAT));
                old.min(new)
            }
            Combine::Same | Combine::Plus => D::select(self.number.is_present(), self.tag, contribution.tag),
            Combine::Last => D::select(contribution.number.is_present(), contribution.tag, self.tag),
        };
        Tagged { number, tag }
    }
}

struct WithTags<T>(T);

impl<T: PackTask<Tagged<f64>>> Task for WithTags<T> {
    type Output = T::Output;

    #[inline(always)]
    fn run<S: Vector<Float = f32>, D: Doubles>(self) -> T::Output {
        self.0.run::<Tagged<D>, Block<Tagged<D>, REGISTERS>>()
    }
}

impl Single for Tagged<f64> {
    const PLANES: usize = 2;
    const KNOWS_INTEGERS: bool = true;

    fn can_bear(losses: Losses) -> bool {
        !losses.has_left_range
    }

    fn blank() -> f64 {
        0.0
    }

    #[inline(always)]
    fn of(value: Value) -> Option<Self> {
        let tag = if matches!(value, Value::Float(..)) { FLOAT } else { INTEGER };
        Some(Tagged::new(Plain(double_of(value)?), tag))
    }

    #[inline(always)]
    fn value(&self) -> Value {
        let x = self.number.0;
        if self.tag == INTEGER && !x.is_nan() { Value::Int(x as i64) } else { value_of(x) }
    }

    #[inline(always)]
    fn index(&self) -> Option<i64> {
        self.number.index()
    }

    #[inline(always)]
    fn widen<T: PackTask<Self>>(cpu: Cpu, task: T) -> T::Output {
        cpu.vectorize(WithTags(task))
    }
}
