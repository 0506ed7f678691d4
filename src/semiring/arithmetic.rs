//! How a semiring declares that it is arithmetic on plain numbers.

/// An operation that processors do on vectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// `a + b`
    Add,
    /// `a * b`
    Multiply,
    /// The lesser.
    Min,
    /// The greater.
    Max,
}

/// What a leaf's number has to do with the one that loops compute with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Leaves {
    /// It is the same, and must be within these bounds.
    Between(f64, f64),
    /// It is its logarithm, and so is a result.
    Logarithms,
    /// Any but zero stands for one.
    Truths,
}

/// The two operations of a semiring whose elements are numbers: those that [`leaf`](super::Semiring::leaf) takes and
/// [`result`](super::Semiring::result) gives back unchanged.
///
/// ```
/// use chartwell::semiring::{Arithmetic, Operation};
///
/// // The widest path, over capacities that are not negative.
/// const WIDEST: Arithmetic = Arithmetic::new(Operation::Max, Operation::Min).between(0.0, f64::INFINITY);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Arithmetic {
    pub(crate) plus: Operation,
    pub(crate) times: Operation,
    pub(crate) leaves: Leaves,
}

impl Arithmetic {
    /// A semiring that has an element for every number.
    pub const fn new(plus: Operation, times: Operation) -> Arithmetic {
        Arithmetic { plus, times, leaves: Leaves::Between(f64::NEG_INFINITY, f64::INFINITY) }
    }

    /// The same, with elements only for the numbers from `low` to `high`.
    #[must_use]
    pub const fn between(self, low: f64, high: f64) -> Arithmetic {
        self.of(Leaves::Between(low, high))
    }

    pub(crate) const fn of(self, leaves: Leaves) -> Arithmetic {
        Arithmetic { leaves, ..self }
    }
}
