//! What `+=`, `+` and `*` mean: the [`Semiring`] trait, and the ten semirings of the command line.
//!
//! ```
//! use chartwell::semiring::{Semiring, Tropical};
//!
//! assert_eq!(Tropical::plus(&2.0, &Tropical::times(&0.5, &1.0)), 1.5);
//! ```

mod arithmetic;
mod costs;
mod discrete;
mod moments;
#[cfg(test)]
mod tests;
mod weights;

use std::cmp::Ordering;

pub(crate) use arithmetic::Leaves;
pub use arithmetic::{Arithmetic, Operation};
pub use costs::{Arctic, Log, Tropical};
pub use discrete::{Boolean, Count, Counting};
pub use moments::{Entropy, Expectation, Moments, Variance};
pub use weights::{Reals, Viterbi};

use crate::base::real::Real;
use crate::data::term::Term;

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

    /// Says that the elements are plain numbers, and what is done with them. Loops then run on vectors, and are many
    /// times faster than by calling [`plus`](Semiring::plus) and [`times`](Semiring::times).
    const ARITHMETIC: Option<Arithmetic> = None;

    /// A view of the elements as real numbers, which opens numerical methods to the solvers.
    #[doc(hidden)]
    const SERIES: Option<series::Series<Self::Value>> = None;

    /// The value of every item on a cycle, if it does not depend on the cycle.
    #[doc(hidden)]
    const ENDLESS: Option<Self::Value> = None;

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

    /// For a selective semiring, a factor just worse than `one` that outweighs the rounding error of
    /// `a`. It tells a cycle that improves from one whose weight is `one` but for rounding.
    #[doc(hidden)]
    fn slack(_a: &Self::Value) -> Self::Value {
        Self::one()
    }

    /// What the user sees.
    fn result(value: &Self::Value) -> Term;
}

/// Whether a selective semiring strictly prefers `a` to `b`.
#[inline]
pub(crate) fn better<S: Semiring>(a: &S::Value, b: &S::Value) -> bool {
    S::plus(a, b) != *b
}

/// The order of a selective semiring, in which the better element is the greater.
#[inline]
pub(crate) fn compare<S: Semiring>(a: &S::Value, b: &S::Value) -> Ordering {
    match a == b {
        true => Ordering::Equal,
        false if better::<S>(a, b) => Ordering::Greater,
        false => Ordering::Less,
    }
}

/// An entry of a heap that yields the best value first, and among equals the least key.
pub(crate) struct Ranked<S: Semiring, K>(pub S::Value, pub K);

impl<S: Semiring, K: Ord> Ord for Ranked<S, K> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        compare::<S>(&self.0, &other.0).then_with(|| other.1.cmp(&self.1))
    }
}

impl<S: Semiring, K: Ord> PartialOrd for Ranked<S, K> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<S: Semiring, K: Ord> PartialEq for Ranked<S, K> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<S: Semiring, K: Ord> Eq for Ranked<S, K> {}

pub(crate) mod series {
    use crate::base::real::Real;

    /// Elements as power series c₀ + c₁t + c₂t², cut off after `terms` terms, so that `plus` and
    /// `times` are those of series. A sum converges just if the sum of the masses c₀ does.
    pub struct Series<V> {
        pub(crate) terms: usize,
        /// Whether a mass can be negative.
        pub(crate) signed: bool,
        pub(crate) mass: fn(&V) -> Real,
        pub(crate) expand: fn(&V) -> [Real; 3],
        pub(crate) collect: fn([Real; 3]) -> V,
    }
}
