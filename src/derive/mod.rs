//! Single derivations, taken from a forest whose totals are known: the best ones, or random ones.
//!
//! Both work from the root down and expand only the nodes that they visit, so their cost follows the
//! size of their output, not of the forest. Neither recurses, and the forest may have cycles.

mod best;
mod choices;
mod sample;
#[cfg(test)]
mod tests;

pub use best::best;
pub use sample::{SampleError, sample};

use crate::semiring::Semiring;

/// A graph in which every inner node is a sum of binary products.
pub trait Forest {
    type Value;

    /// Calls `visit` with the factors of each product. It is asked once for a node.
    fn edges(&self, node: u32, visit: &mut dyn FnMut(u32, u32));

    fn is_leaf(&self, node: u32) -> bool;

    /// A leaf's value, or the sum over an inner node's derivations.
    fn value(&self, node: u32) -> Self::Value;
}

/// One derivation.
#[derive(Clone, Debug, PartialEq)]
pub struct Tree<V> {
    /// The product of its leaves.
    pub value: V,
    /// Its nodes in preorder, the left factor first, each with the position of its parent.
    pub nodes: Vec<(u32, Option<u32>)>,
}

/// A derivation has more nodes than the limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLarge;

/// Grows a tree from `root`. `choose` is given a node and its position, and returns its factors if it has any.
fn grow<E: From<TooLarge>>(
    root: u32,
    limit: usize,
    mut choose: impl FnMut(u32, u32) -> Result<Option<(u32, u32)>, E>,
) -> Result<Vec<(u32, Option<u32>)>, E> {
    let mut nodes = Vec::new();
    let mut pending = vec![(root, None)];
    while let Some((node, parent)) = pending.pop() {
        if nodes.len() + pending.len() >= limit.min(u32::MAX as usize) {
            return Err(TooLarge.into());
        }
        let position = nodes.len() as u32;
        nodes.push((node, parent));
        if let Some((left, right)) = choose(node, position)? {
            pending.extend([(right, Some(position)), (left, Some(position))]);
        }
    }
    Ok(nodes)
}

/// The product of the leaves below each position of a tree.
fn inside<S: Semiring>(forest: &dyn Forest<Value = S::Value>, nodes: &[(u32, Option<u32>)]) -> Vec<S::Value> {
    let own = |&(node, _): &(u32, Option<u32>)| if forest.is_leaf(node) { forest.value(node) } else { S::one() };
    let mut values: Vec<S::Value> = nodes.iter().map(own).collect();
    for (position, &(_, parent)) in nodes.iter().enumerate().rev() {
        if let Some(parent) = parent {
            values[parent as usize] = S::times(&values[position], &values[parent as usize]);
        }
    }
    values
}
