//! What the engine returns.

use super::facts::Facts;
use super::term::{Item, Term};
use crate::base::real::Real;

/// The results for one example. A run without examples has exactly one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome<T> {
    /// The example's position in its corpus, from 0.
    pub example: Option<usize>,
    /// The example itself.
    pub facts: Facts,
    /// The results, in a stable order.
    pub results: Vec<T>,
}

/// An item and its value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// The item.
    pub item: Item,
    /// `None` only for a ground query that nothing contributes to.
    pub value: Option<Term>,
}

/// One way to derive an item.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Derivation {
    /// The item that is derived.
    pub item: Item,
    /// The product of the leaves. `None` stands alone, and says that the item has no derivation.
    pub value: Option<Term>,
    /// The items asked for, once for each use, with an item before those it is derived from.
    pub uses: Vec<Use>,
}

impl Derivation {
    /// A derivation from each used item and its parent, unless some parent does not come before its item.
    pub fn new(item: Item, value: Term, uses: impl IntoIterator<Item = (Item, Option<usize>)>) -> Option<Derivation> {
        let checked = |(at, (item, parent))| (parent < Some(at)).then_some(Use { item, parent });
        Some(Derivation {
            item,
            value: Some(value),
            uses: uses.into_iter().enumerate().map(checked).collect::<Option<_>>()?,
        })
    }
}

/// One use of an item in a derivation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Use {
    /// The item.
    pub item: Item,
    /// The position in `uses` of the nearest item that this one helps to derive.
    pub parent: Option<usize>,
}

/// How the queried item depends on another.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gradient {
    /// The other item.
    pub item: Item,
    /// Its value. In a sum over examples, `None` unless they all agree on it.
    pub value: Option<Term>,
    /// The derivative of the queried item with respect to it.
    pub gradient: Real,
    /// value × gradient / queried value: an expected count or a marginal. `None` if the queried value is zero.
    pub count: Option<Real>,
}
