//! Random derivations: from the root down, each node picks a product in proportion to its total.

use std::ops::Range;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::{Forest, TooLarge, Tree, grow, inside};
use crate::base::random::Random;
use crate::base::real::Real;
use crate::semiring::Reals;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleError {
    TooLarge,
    /// This node's value is negative, infinite or NaN, so the derivations have no distribution.
    Negative(u32),
    /// The root's total is zero.
    ZeroTotal,
}

impl From<TooLarge> for SampleError {
    fn from(_: TooLarge) -> SampleError {
        SampleError::TooLarge
    }
}

/// `n` independent derivations of `root`, each drawn in proportion to its value. They depend only on
/// `seed` and `stream`. `limit` caps the nodes of one tree.
pub fn sample(
    forest: &dyn Forest<Value = Real>,
    root: u32,
    n: usize,
    seed: u64,
    stream: u64,
    limit: usize,
) -> Result<Vec<Tree<Real>>, SampleError> {
    if weight(forest, root)?.is_zero() {
        return Err(SampleError::ZeroTotal);
    }
    let mut random = Random::new(seed, stream);
    let mut ranges = HashMap::<u32, Range<usize>>::new();
    let mut products = Vec::new();
    let mut choose = |node: u32, _| -> Result<_, SampleError> {
        if forest.is_leaf(node) {
            return Ok(None);
        }
        let range = match ranges.entry(node) {
            Entry::Occupied(entry) => entry.get().clone(),
            Entry::Vacant(entry) => entry.insert(expand(forest, node, &mut products)?).clone(),
        };
        let (last, others) = products[range].split_last().ok_or(SampleError::ZeroTotal)?;
        let point = last.cumulative * random.uniform().into();
        let product = others.get(others.partition_point(|product| product.cumulative <= point)).unwrap_or(last);
        Ok(Some(product.factors))
    };
    let mut draw =
        || grow(root, limit, &mut choose).map(|nodes| Tree { value: inside::<Reals>(forest, &nodes)[0], nodes });
    (0..n).map(|_| draw()).collect()
}

struct Product {
    /// The total of this product and of the node's earlier ones.
    cumulative: Real,
    factors: (u32, u32),
}

fn weight(forest: &dyn Forest<Value = Real>, node: u32) -> Result<Real, SampleError> {
    Some(forest.value(node)).filter(|x| *x >= Real::ZERO && x.is_finite()).ok_or(SampleError::Negative(node))
}

/// Appends a node's products that are not zero, and returns where they are.
fn expand(
    forest: &dyn Forest<Value = Real>,
    node: u32,
    products: &mut Vec<Product>,
) -> Result<Range<usize>, SampleError> {
    let start = products.len();
    let mut cumulative = Real::ZERO;
    let mut fault = None;
    forest.edges(node, &mut |left, right| match (weight(forest, left), weight(forest, right)) {
        (Ok(zero), _) | (_, Ok(zero)) if zero.is_zero() => {}
        (Ok(a), Ok(b)) => {
            cumulative += a * b;
            products.push(Product { cumulative, factors: (left, right) });
        }
        (Err(error), _) | (_, Err(error)) => fault = fault.or(Some(error)),
    });
    fault.map_or(Ok(start..products.len()), Err)
}
