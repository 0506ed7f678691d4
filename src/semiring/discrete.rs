//! Semirings that ask of a leaf only whether it is zero.

use std::borrow::Cow;
use std::sync::Arc;

use num_bigint::BigUint;

use super::{Arithmetic, Leaves, Operation, Semiring};
use crate::base::real::Real;
use crate::data::term::Term;

/// Whether there is a derivation without a zero leaf.
#[derive(Clone, Copy, Debug, Default)]
pub struct Boolean;

impl Semiring for Boolean {
    type Value = bool;
    const NAME: &'static str = "boolean";
    const ARITHMETIC: Option<Arithmetic> =
        Some(Arithmetic::new(Operation::Max, Operation::Multiply).of(Leaves::Truths));
    const SELECTIVE: bool = true;
    const ENDLESS: Option<bool> = Some(true);

    #[inline]
    fn zero() -> bool {
        false
    }

    #[inline]
    fn one() -> bool {
        true
    }

    #[inline]
    fn plus(a: &bool, b: &bool) -> bool {
        a | b
    }

    #[inline]
    fn times(a: &bool, b: &bool) -> bool {
        a & b
    }

    #[inline]
    fn leaf(x: Real) -> Option<bool> {
        (!x.is_nan()).then(|| !x.is_zero())
    }

    fn star(_a: &bool) -> Option<bool> {
        Some(true)
    }

    fn result(value: &bool) -> Term {
        Term::Bool(*value)
    }
}

/// How many derivations have no zero leaf: exact at any size, and infinite on a cycle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counting;

/// A natural number or infinity: an element of [`Counting`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Count(Size);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Size {
    Small(u64),
    /// Always above `u64::MAX`, so that each number has one form.
    Big(Arc<BigUint>),
    Infinite,
}

impl Count {
    fn finite(&self) -> Option<Cow<'_, BigUint>> {
        match &self.0 {
            Size::Small(n) => Some(Cow::Owned(BigUint::from(*n))),
            Size::Big(n) => Some(Cow::Borrowed(n)),
            Size::Infinite => None,
        }
    }

    /// An operation whose result is known to be too large for `Size::Small`.
    fn large(&self, other: &Count, operation: fn(&BigUint, &BigUint) -> BigUint) -> Count {
        Count(self.finite().zip(other.finite()).map_or(Size::Infinite, |(a, b)| Size::Big(operation(&a, &b).into())))
    }
}

impl Semiring for Counting {
    type Value = Count;
    const NAME: &'static str = "counting";
    const ENDLESS: Option<Count> = Some(Count(Size::Infinite));

    #[inline]
    fn zero() -> Count {
        Count(Size::Small(0))
    }

    #[inline]
    fn one() -> Count {
        Count(Size::Small(1))
    }

    #[inline]
    fn plus(a: &Count, b: &Count) -> Count {
        match (&a.0, &b.0) {
            (Size::Small(m), Size::Small(n)) if m.checked_add(*n).is_some() => Count(Size::Small(m + n)),
            (Size::Small(0), other) | (other, Size::Small(0)) => Count(other.clone()),
            _ => a.large(b, |a, b| a + b),
        }
    }

    #[inline]
    fn times(a: &Count, b: &Count) -> Count {
        match (&a.0, &b.0) {
            (Size::Small(m), Size::Small(n)) if m.checked_mul(*n).is_some() => Count(Size::Small(m * n)),
            (Size::Small(0), _) | (_, Size::Small(0)) => Counting::zero(),
            (Size::Small(1), other) | (other, Size::Small(1)) => Count(other.clone()),
            _ => a.large(b, |a, b| a * b),
        }
    }

    #[inline]
    fn leaf(x: Real) -> Option<Count> {
        Boolean::leaf(x).map(|present| Count(Size::Small(present.into())))
    }

    fn star(a: &Count) -> Option<Count> {
        Some(if a.0 == Size::Small(0) { Counting::one() } else { Count(Size::Infinite) })
    }

    fn result(value: &Count) -> Term {
        match &value.0 {
            Size::Small(n) => i64::try_from(*n).map_or_else(|_| Term::BigInt(n.to_string().into()), Term::Int),
            Size::Big(n) => Term::BigInt(n.to_string().into()),
            Size::Infinite => Term::Real(Real::INFINITY),
        }
    }
}
