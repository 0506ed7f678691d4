//! What `+=`, `+` and `*` mean.

use crate::real::Real;
use crate::term::Term;

/// A commutative semiring, with a way in from ordinary numbers and a way out to a result.
///
/// The engine reorders and regroups sums and products, so the laws must hold: `plus` and `times` are
/// associative and commutative, with identities `zero` and `one`; `times` distributes over `plus`;
/// and `zero` annihilates.
pub trait Semiring: 'static {
    /// An element.
    type Value: Clone + PartialEq + Send + Sync;

    /// The name in messages.
    const NAME: &'static str;

    /// `plus` returns one of its operands, as `min` and `or` do. Cycles are then solved exactly by
    /// relaxation, and need no [`star`](Semiring::star).
    const SELECTIVE: bool = false;

    /// The identity of `plus`.
    fn zero() -> Self::Value;

    /// The identity of `times`, and the value of the leaf `true`.
    fn one() -> Self::Value;

    /// Combines alternatives.
    fn plus(a: &Self::Value, b: &Self::Value) -> Self::Value;

    /// Combines the parts of one alternative.
    fn times(a: &Self::Value, b: &Self::Value) -> Self::Value;

    /// The element that an ordinary number stands for, or `None` if the semiring has none for it.
    fn leaf(x: Real) -> Option<Self::Value>;

    /// The factor `$reward(x)`.
    fn reward(_x: Real) -> Self::Value {
        Self::one()
    }

    /// 1 + a + a² + …, or `None` if it diverges. Cycles need it unless the semiring is selective.
    fn star(_a: &Self::Value) -> Option<Self::Value> {
        None
    }

    /// What the user sees.
    fn result(value: &Self::Value) -> Term;
}
