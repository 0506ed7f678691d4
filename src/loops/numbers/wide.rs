//! Doubles with an exponent of their own, which neither underflow nor overflow.

use super::{Binary, Block, Combine, Pack, PackTask, Plain, Single, Unary};
use crate::base::real::Real;
use crate::kernel::{Cpu, Doubles, Float, LaneSet, Losses, Span, SpanMut, Task, Vector};
use crate::value::Value;

/// A wide pack has half as many lanes as one of plain doubles, and so takes the same registers.
const REGISTERS: usize = 2;
/// The exponent of zero. It is below any other, and a few of them still add up exactly.
const EXPONENT_OF_ZERO: f64 = -((1u64 << 48) as f64);
/// A number that is this many bits below another adds nothing to it. Scaling no further keeps it from underflowing.
const NEGLIGIBLE: f64 = -256.0;
/// A [`Real`] holds exponents up to this size.
const MAX_EXPONENT: f64 = (1u64 << 37) as f64;

/// `mantissa · 2^exponent`. A sum has a mantissa from 1 to 2 in size, and so has whatever is stored. That of a
/// product is left to grow, since a rule has few factors.
#[derive(Clone, Copy)]
pub struct Wide<D> {
    mantissa: D,
    exponent: D,
}

impl<D: Doubles> Wide<D> {
    #[inline(always)]
    fn new(mantissa: D, exponent: D) -> Self {
        let is_live = Plain(mantissa).is_true();
        Wide {
            mantissa: D::select(is_live, mantissa.mantissa(), mantissa),
            exponent: D::select(is_live, exponent.add(mantissa.exponent()), D::splat(EXPONENT_OF_ZERO)),
        }
    }

    #[inline(always)]
    fn of_plain(plain: Plain<D>) -> Self {
        Wide::new(plain.0, D::splat(0.0))
    }

    /// The number as a double, if it is one of moderate size such as an index.
    #[inline(always)]
    fn moderate(self) -> Plain<D> {
        let exponent = self.exponent.max(D::splat(NEGLIGIBLE)).min(D::splat(-NEGLIGIBLE));
        Plain(self.mantissa.scaled(exponent))
    }

    /// The mantissa that goes with an exponent no less than its own.
    #[inline(always)]
    fn aligned(self, exponent: D) -> Plain<D> {
        Plain(self.mantissa.scaled(self.exponent.sub(exponent).max(D::splat(NEGLIGIBLE))))
    }

    /// An operation on the two mantissas at the greater exponent, and that exponent.
    #[inline(always)]
    fn on_aligned(self, operation: Binary, other: Self) -> Self {
        let exponent = self.exponent.max(other.exponent);
        Wide { mantissa: self.aligned(exponent).binary(operation, other.aligned(exponent)).0, exponent }
    }

    #[inline(always)]
    fn tidied(self) -> Self {
        Wide::new(self.mantissa, self.exponent)
    }

    #[inline(always)]
    fn select(mask: D::Mask, chosen: Self, otherwise: Self) -> Self {
        Wide {
            mantissa: D::select(mask, chosen.mantissa, otherwise.mantissa),
            exponent: D::select(mask, chosen.exponent, otherwise.exponent),
        }
    }

    /// Where this or `other` is absent, the one that is not.
    #[inline(always)]
    fn or_one_of(self, if_both: Self, other: Self) -> Self {
        let if_present = Wide::select(other.plain_mantissa().is_present(), if_both, self);
        Wide::select(self.plain_mantissa().is_present(), if_present, other)
    }

    #[inline(always)]
    fn is_less(self, other: Self) -> D::Mask {
        let exponent = self.exponent.max(other.exponent);
        self.aligned(exponent).0.lt(other.aligned(exponent).0)
    }

    #[inline(always)]
    fn plain_mantissa(self) -> Plain<D> {
        Plain(self.mantissa)
    }

    #[inline(always)]
    fn with_mantissa(self, mantissa: Plain<D>) -> Self {
        Wide { mantissa: mantissa.0, ..self }
    }

    #[inline(always)]
    fn kept(self, mask: D::Mask) -> Self {
        self.with_mantissa(self.plain_mantissa().kept(mask))
    }
}

impl<D: Doubles> Pack for Wide<D> {
    type Cell = f64;
    const LANES: usize = D::LANES;

    #[inline(always)]
    fn absent() -> Self {
        Wide { mantissa: D::splat(f64::NAN), exponent: D::splat(0.0) }
    }

    #[inline(always)]
    fn ramp(start: i64, step: i64) -> Self {
        Wide::of_plain(Plain::ramp(start, step))
    }

    #[inline(always)]
    fn load(from: Span<f64>) -> Self {
        Wide { mantissa: D::load(from), exponent: D::load(from.second()) }
    }

    #[inline(always)]
    fn broadcast(from: Span<f64>) -> Self {
        Wide { mantissa: D::splat(from.get(0)), exponent: D::splat(from.second().get(0)) }
    }

    #[inline(always)]
    fn gather(from: Span<f64>, base: i64, index: Self, lanes: LaneSet) -> Self {
        let index = index.moderate().0;
        let wanted = D::mask(lanes);
        Wide { mantissa: D::gather(from, base, index, wanted), exponent: D::gather(from.second(), base, index, wanted) }
    }

    #[inline(always)]
    fn store(self, to: SpanMut<f64>, lanes: LaneSet) {
        self.tidied().put(to, lanes);
    }

    #[inline(always)]
    fn put(self, to: SpanMut<f64>, lanes: LaneSet) {
        self.mantissa.store(to, lanes);
        self.exponent.store(to.second(), lanes);
    }

    #[inline(always)]
    fn or_where_equal(self, other: Self, [a, b]: [Self; 2]) -> Self {
        Wide::select(D::and(a.mantissa.eq(b.mantissa), a.exponent.eq(b.exponent)), other, self)
    }

    #[inline(always)]
    fn swapped(self, by: usize) -> Self {
        Wide { mantissa: self.mantissa.swapped(by), exponent: self.exponent.swapped(by) }
    }

    #[inline(always)]
    fn only(self, lanes: LaneSet) -> Self {
        self.kept(D::mask(lanes))
    }

    #[inline(always)]
    fn within(self, low: i64, high: i64) -> Self {
        self.kept(self.moderate().within(low, high).is_present())
    }

    #[inline(always)]
    fn present(&self) -> LaneSet {
        self.plain_mantissa().present()
    }

    #[inline(always)]
    fn truths(&self) -> LaneSet {
        self.plain_mantissa().truths()
    }

    #[inline(always)]
    fn unary(self, operation: Unary) -> Self {
        match operation {
            Unary::Neg | Unary::Abs => self.with_mantissa(self.plain_mantissa().unary(operation)),
            Unary::Not => Wide::of_plain(self.moderate().unary(operation)),
            _ => Wide::of_plain(self.plain_mantissa().unary(operation)),
        }
    }

    #[inline(always)]
    fn binary(self, operation: Binary, other: Self) -> Self {
        let of_mantissas = self.plain_mantissa().binary(operation, other.plain_mantissa());
        let are_present = self.mantissa.ordered(other.mantissa);
        match operation {
            Binary::Add | Binary::Sub => self.on_aligned(operation, other).tidied(),
            Binary::Mul => Wide { mantissa: of_mantissas.0, exponent: self.exponent.add(other.exponent) },
            Binary::Div => Wide { mantissa: of_mantissas.0, exponent: self.exponent.sub(other.exponent) },
            Binary::Either => Wide::select(self.plain_mantissa().is_present(), self, other),
            Binary::Min => Wide::select(other.is_less(self), other, self).kept(are_present),
            Binary::Max => Wide::select(self.is_less(other), other, self).kept(are_present),
            Binary::Lt | Binary::Le | Binary::Eq | Binary::Ne => {
                Wide::of_plain(self.on_aligned(operation, other).plain_mantissa())
            }
            _ => self.with_mantissa(of_mantissas),
        }
    }

    #[inline(always)]
    fn combine(self, combine: Combine, contribution: Self) -> Self {
        let if_both = match combine {
            Combine::Sum => self.binary(Binary::Add, contribution),
            Combine::Product => self.binary(Binary::Mul, contribution).tidied(),
            Combine::Min => Wide::select(contribution.is_less(self), contribution, self),
            Combine::Max => Wide::select(self.is_less(contribution), contribution, self),
            Combine::Same | Combine::Plus => self,
            Combine::Last => contribution,
        };
        self.or_one_of(if_both, contribution)
    }

    #[inline(always)]
    fn add_last(self, contribution: Self) -> Self {
        self.or_one_of(self.on_aligned(Binary::Add, contribution), contribution)
    }
}

struct WithWide<T>(T);

impl<T: PackTask<Wide<f64>>> Task for WithWide<T> {
    type Output = T::Output;

    #[inline(always)]
    fn run<S: Vector<Float = f32>, D: Doubles>(self) -> T::Output {
        self.0.run::<Wide<D>, Block<Wide<D>, REGISTERS>>()
    }
}

impl Single for Wide<f64> {
    const PLANES: usize = 2;
    const KNOWS_INTEGERS: bool = false;

    fn can_bear(_: Losses) -> bool {
        true
    }

    fn blank() -> f64 {
        0.0
    }

    #[inline(always)]
    fn of(value: Value) -> Option<Self> {
        match value {
            Value::None => Some(Self::absent()),
            Value::Int(n) if n.unsigned_abs() >= f64::EXACT as u64 => None,
            _ => {
                let number = value.real().filter(|number| number.is_finite())?;
                Some(Wide::new(number.mantissa, number.bits_beside_mantissa() as f64))
            }
        }
    }

    /// A number that is beyond even a [`Real`] is left to the exact kind.
    #[inline(always)]
    fn value(&self) -> Value {
        if self.mantissa.is_nan() {
            Value::None
        } else if self.mantissa == 0.0 {
            Real::ZERO.into()
        } else if self.exponent.abs() > MAX_EXPONENT {
            Value::Pending
        } else {
            Real::scaled(self.mantissa, self.exponent as i64).into()
        }
    }

    #[inline(always)]
    fn index(&self) -> Option<i64> {
        self.moderate().index()
    }

    #[inline(always)]
    fn widen<T: PackTask<Self>>(cpu: Cpu, task: T) -> T::Output {
        cpu.vectorize(WithWide(task))
    }
}
