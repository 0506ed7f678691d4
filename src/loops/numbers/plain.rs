//! Floats as the processor has them.

use super::{Binary, Block, Combine, Pack, PackTask, Single, Unary};
use crate::base::real::Real;
use crate::kernel::{Cpu, Doubles, Float, LaneSet, Losses, Span, SpanMut, Task, Vector};
use crate::value::Value;

/// So many registers make a wide pack.
const REGISTERS: usize = 4;

#[derive(Clone, Copy)]
pub struct Plain<V>(pub V);

impl<V: Vector> Plain<V> {
    #[inline(always)]
    pub(super) fn is_present(self) -> V::Mask {
        self.0.ordered(self.0)
    }

    #[inline(always)]
    pub(super) fn kept(self, mask: V::Mask) -> Self {
        Plain(V::select(mask, self.0, Self::absent().0))
    }

    #[inline(always)]
    fn truth(mask: V::Mask) -> Self {
        Plain(V::select(mask, V::constant(1.0), V::constant(0.0)))
    }

    #[inline(always)]
    pub(super) fn is_true(self) -> V::Mask {
        V::constant(0.0).lt(self.0.abs())
    }
}

impl<V: Vector> Pack for Plain<V> {
    type Cell = V::Float;
    const LANES: usize = V::LANES;

    #[inline(always)]
    fn absent() -> Self {
        Plain(V::constant(f64::NAN))
    }

    #[inline(always)]
    fn ramp(start: i64, step: i64) -> Self {
        let steps = V::iota().mul(V::splat(Float::of_integer(step)));
        Plain(steps.add(V::splat(Float::of_integer(start))))
    }

    #[inline(always)]
    fn load(from: Span<V::Float>) -> Self {
        Plain(V::load(from))
    }

    #[inline(always)]
    fn broadcast(from: Span<V::Float>) -> Self {
        Plain(V::splat(from.get(0)))
    }

    #[inline(always)]
    fn gather(from: Span<V::Float>, base: i64, index: Self, lanes: LaneSet) -> Self {
        Plain(V::gather(from, base, index.0, V::mask(lanes)))
    }

    #[inline(always)]
    fn store(self, to: SpanMut<V::Float>, lanes: LaneSet) {
        self.0.store(to, lanes);
    }

    #[inline(always)]
    fn or_where_equal(self, other: Self, [a, b]: [Self; 2]) -> Self {
        Plain(V::select(a.0.eq(b.0), other.0, self.0))
    }

    #[inline(always)]
    fn swapped(self, by: usize) -> Self {
        Plain(self.0.swapped(by))
    }

    #[inline(always)]
    fn only(self, lanes: LaneSet) -> Self {
        self.kept(V::mask(lanes))
    }

    #[inline(always)]
    fn within(self, low: i64, high: i64) -> Self {
        let limit = V::Float::EXACT;
        let low = V::splat(Float::of_integer(low.clamp(-limit, limit)));
        let high = V::splat(Float::of_integer(high.clamp(-limit, limit)));
        self.kept(V::and(low.le(self.0), self.0.le(high)))
    }

    #[inline(always)]
    fn present(&self) -> LaneSet {
        V::lanes(self.is_present())
    }

    #[inline(always)]
    fn truths(&self) -> LaneSet {
        V::lanes(self.is_true())
    }

    #[inline(always)]
    fn unary(self, operation: Unary) -> Self {
        let x = self.0;
        match operation {
            Unary::Neg => Plain(V::constant(0.0).sub(x)),
            Unary::Abs => Plain(x.abs()),
            Unary::Not => Plain(V::constant(1.0).sub(x)),
            Unary::Exists => Plain(V::constant(1.0)).kept(self.is_present()),
            Unary::Found => Self::truth(self.is_present()),
            Unary::Exp | Unary::Log | Unary::Sqrt | Unary::Math(_) | Unary::Constant | Unary::Leaf | Unary::Reward => {
                Self::absent()
            }
        }
    }

    #[inline(always)]
    fn binary(self, operation: Binary, other: Self) -> Self {
        let a = self.0;
        let b = other.0;
        match operation {
            Binary::Add => Plain(a.add(b)),
            Binary::Sub => Plain(a.sub(b)),
            Binary::Mul => Plain(a.mul(b)),
            // Giving up on a zero divisor means that no quotient of finite numbers is infinite.
            Binary::Div => Plain(a.div(b)).kept(other.is_true()),
            Binary::Min => Plain(b.min(a)).kept(other.is_present()),
            Binary::Max => Plain(b.max(a)).kept(other.is_present()),
            Binary::Lt => Self::truth(a.lt(b)).kept(a.ordered(b)),
            Binary::Le => Self::truth(a.le(b)).kept(a.ordered(b)),
            Binary::Eq => Self::truth(a.eq(b)).kept(a.ordered(b)),
            Binary::Ne => Plain(V::select(a.eq(b), V::constant(0.0), V::constant(1.0))).kept(a.ordered(b)),
            Binary::Either => Plain(V::select(self.is_present(), a, b)),
            Binary::When => self.kept(other.is_true()),
            Binary::FloorDiv | Binary::Mod | Binary::Pow | Binary::LogAddExp | Binary::Plus | Binary::Times => {
                Self::absent()
            }
        }
    }

    #[inline(always)]
    fn combine(self, combine: Combine, contribution: Self) -> Self {
        let total = self.0;
        let new = contribution.0;
        let if_total = match combine {
            Combine::Sum => V::select(contribution.is_present(), total.add(new), total),
            Combine::Product => V::select(contribution.is_present(), total.mul(new), total),
            Combine::Min => new.min(total),
            Combine::Max => new.max(total),
            Combine::Same | Combine::Plus => total,
            Combine::Last => return Plain(V::select(contribution.is_present(), new, total)),
        };
        Plain(V::select(self.is_present(), if_total, new))
    }

    #[inline(always)]
    fn start(combine: Combine) -> Self {
        match combine {
            Combine::Sum => Plain(V::constant(0.0)),
            Combine::Min => Plain(V::constant(f64::INFINITY)),
            Combine::Max => Plain(V::constant(f64::NEG_INFINITY)),
            _ => Self::absent(),
        }
    }

    #[inline(always)]
    fn absorb(self, combine: Combine, contribution: Self) -> Self {
        match combine {
            Combine::Sum => Plain(V::select(contribution.is_present(), self.0.add(contribution.0), self.0)),
            Combine::Min => Plain(contribution.0.min(self.0)),
            Combine::Max => Plain(contribution.0.max(self.0)),
            _ => self.combine(combine, contribution),
        }
    }
}

/// The double that is exactly this value, or NaN for none. An integer must be one that its neighbors do not round to.
#[inline(always)]
pub(super) fn double_of(value: Value) -> Option<f64> {
    match value {
        Value::None => Some(f64::NAN),
        Value::Bool(truth) => Some(f64::from(u8::from(truth))),
        Value::Int(n) => (n.unsigned_abs() < f64::EXACT as u64).then_some(n as f64),
        Value::Float(x, 0) => (!x.is_nan()).then_some(x),
        Value::Float(..) => value.real().map(Real::to_f64).filter(|x| x.is_normal()),
        Value::Pending | Value::Term(_) => None,
    }
}

#[inline(always)]
pub(super) fn value_of(x: f64) -> Value {
    if x.is_nan() { Value::None } else { Real::from(x).into() }
}

struct WithSingles<T>(T);

struct WithDoubles<T>(T);

impl<T: PackTask<Plain<f32>>> Task for WithSingles<T> {
    type Output = T::Output;

    #[inline(always)]
    fn run<S: Vector<Float = f32>, D: Doubles>(self) -> T::Output {
        self.0.run::<Plain<S>, Block<Plain<S>, REGISTERS>>()
    }
}

impl<T: PackTask<Plain<f64>>> Task for WithDoubles<T> {
    type Output = T::Output;

    #[inline(always)]
    fn run<S: Vector<Float = f32>, D: Doubles>(self) -> T::Output {
        self.0.run::<Plain<D>, Block<Plain<D>, REGISTERS>>()
    }
}

impl Single for Plain<f32> {
    const KNOWS_INTEGERS: bool = false;
    const EXACT_INTEGERS: Option<i64> = Some(f32::EXACT);

    fn can_bear(losses: Losses) -> bool {
        losses == Losses::default()
    }

    fn blank() -> f32 {
        0.0
    }

    #[inline(always)]
    fn of(value: Value) -> Option<Self> {
        let double = double_of(value)?;
        let single = double as f32;
        (f64::from(single) == double || double.is_nan()).then_some(Plain(single))
    }

    #[inline(always)]
    fn value(&self) -> Value {
        value_of(self.0.into())
    }

    #[inline(always)]
    fn index(&self) -> Option<i64> {
        (!self.0.is_nan()).then_some(self.0 as i64)
    }

    #[inline(always)]
    fn widen<T: PackTask<Self>>(cpu: Cpu, task: T) -> T::Output {
        cpu.vectorize(WithSingles(task))
    }
}

impl Single for Plain<f64> {
    const KNOWS_INTEGERS: bool = false;
    const EXACT_INTEGERS: Option<i64> = Some(f64::EXACT);

    fn can_bear(losses: Losses) -> bool {
        !losses.has_left_range
    }

    fn blank() -> f64 {
        0.0
    }

    #[inline(always)]
    fn of(value: Value) -> Option<Self> {
        double_of(value).map(Plain)
    }

    #[inline(always)]
    fn value(&self) -> Value {
        value_of(self.0)
    }

    #[inline(always)]
    fn index(&self) -> Option<i64> {
        (!self.0.is_nan()).then_some(self.0 as i64)
    }

    #[inline(always)]
    fn widen<T: PackTask<Self>>(cpu: Cpu, task: T) -> T::Output {
        cpu.vectorize(WithDoubles(task))
    }
}
