use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::base::random::Random;
use crate::base::real::Real;
use crate::data::term::Term;
use crate::semiring::{Reals, Tropical, Viterbi};
use crate::solve::{System, solve};

/// A forest whose first nodes are its leaves. It fails the test if a node is expanded twice.
struct Table<V> {
    leaves: usize,
    edges: Vec<Vec<(u32, u32)>>,
    values: Vec<V>,
    expanded: RefCell<BTreeSet<u32>>,
}

impl<V: Clone> Forest for Table<V> {
    type Value = V;

    fn edges(&self, node: u32, visit: &mut dyn FnMut(u32, u32)) {
        assert!(self.expanded.borrow_mut().insert(node));
        for &(left, right) in self.edges[node as usize - self.leaves].iter() {
            visit(left, right);
        }
    }

    fn is_leaf(&self, node: u32) -> bool {
        (node as usize) < self.leaves
    }

    fn value(&self, node: u32) -> V {
        self.values[node as usize].clone()
    }
}

fn table<S: Semiring>(leaves: &[f64], edges: Vec<Vec<(u32, u32)>>) -> Table<S::Value> {
    let constant = leaves.iter().map(|&x| S::leaf(x.into()).unwrap()).chain(edges.iter().map(|_| S::zero())).collect();
    let rows = edges.iter().zip(leaves.len() as u32..);
    let quadratic = rows.flat_map(|(edges, row)| edges.iter().map(move |&(a, b)| (row, a, b))).collect();
    let values = solve::<S>(&System { constant, linear: Vec::new(), quadratic }).unwrap();
    Table { leaves: leaves.len(), edges, values, expanded: RefCell::default() }
}

/// Distinct products for each of `inner` nodes. Without `cyclic`, a node reads only earlier ones.
fn random_edges(random: &mut Random, leaves: usize, inner: usize, cyclic: bool) -> Vec<Vec<(u32, u32)>> {
    let products = |node: usize| {
        let reach = if cyclic { leaves + inner } else { node };
        let products: BTreeSet<_> = (0..3).map(|_| (random.below(reach) as u32, random.below(reach) as u32)).collect();
        products.into_iter().collect()
    };
    (leaves..leaves + inner).map(products).collect()
}

/// Every derivation of at most `size` nodes, as its preorder and its value.
fn enumerate<S: Semiring>(forest: &Table<S::Value>, node: u32, size: usize) -> Vec<(Vec<u32>, S::Value)> {
    if forest.is_leaf(node) || size < 3 {
        return Vec::from_iter((forest.is_leaf(node) && size > 0).then(|| (vec![node], forest.value(node))));
    }
    let mut all = Vec::new();
    for &(left, right) in &forest.edges[node as usize - forest.leaves] {
        for (a, x) in enumerate::<S>(forest, left, size - 2) {
            for (b, y) in enumerate::<S>(forest, right, size - 1 - a.len()) {
                all.push(([&[node], &a[..], &b[..]].concat(), S::times(&x, &y)));
            }
        }
    }
    all
}

fn preorder<V>(tree: &Tree<V>) -> Vec<u32> {
    tree.nodes.iter().map(|node| node.0).collect()
}

#[test]
fn all_derivations_come_once_and_in_order() {
    let mut random = Random::new(1, 0);
    for _ in 0..200 {
        let leaves = [0.0, 0.5, 2.0, 0.25 * (1 + random.below(8)) as f64];
        let forest = table::<Viterbi>(&leaves, random_edges(&mut random, 4, 3, false));
        let mut expected = enumerate::<Viterbi>(&forest, 6, 99);
        expected.retain(|derivation| !derivation.1.is_zero());
        let trees = best::<Viterbi>(&forest, 6, usize::MAX, 99).unwrap();
        assert!(trees.is_sorted_by(|a, b| a.value >= b.value));
        assert_eq!(trees.len(), expected.len());
        let found: BTreeMap<_, _> = trees.iter().map(|tree| (preorder(tree), tree.value)).collect();
        assert_eq!(found, expected.into_iter().collect());
    }
}

fn cyclic_forests_agree_with_brute_force<S: Semiring<Value = f64>>() {
    let mut random = Random::new(2, 0);
    for round in 0..400 {
        // A free leaf makes cycles of weight one.
        let leaves = [(round % 2) as f64, 1.0, 2.0];
        let forest = table::<S>(&leaves, random_edges(&mut random, 3, 4, true));
        let trees = best::<S>(&forest, 6, 6, 9999).unwrap();
        let small: BTreeMap<_, _> = enumerate::<S>(&forest, 6, 11).into_iter().collect();
        let found: BTreeMap<_, _> = trees.iter().map(|tree| (preorder(tree), tree.value)).collect();
        assert_eq!(found.len(), trees.len());
        assert_eq!(trees.first().map_or(f64::INFINITY, |tree| tree.value), forest.value(6));
        assert!(found.iter().all(|(tree, cost)| tree.len() > 11 || small.get(tree) == Some(cost)));
        let worst = trees.get(5).map_or(f64::INFINITY, |tree| tree.value);
        assert!(small.iter().all(|(tree, &cost)| cost >= worst || found.contains_key(tree)));
    }
}

/// The least of the costliest leaves. Its product cannot be undone, and every cycle ties.
struct Bottleneck;

impl Semiring for Bottleneck {
    type Value = f64;
    const NAME: &'static str = "bottleneck";
    const SELECTIVE: bool = true;
    fn zero() -> f64 {
        f64::INFINITY
    }
    fn one() -> f64 {
        0.0
    }
    fn plus(a: &f64, b: &f64) -> f64 {
        a.min(*b)
    }
    fn times(a: &f64, b: &f64) -> f64 {
        a.max(*b)
    }
    fn leaf(x: Real) -> Option<f64> {
        Some(x.to_f64())
    }
    fn result(value: &f64) -> Term {
        Term::from(*value)
    }
}

#[test]
fn the_best_of_a_cyclic_forest_are_those_of_brute_force() {
    cyclic_forests_agree_with_brute_force::<Tropical>();
    cyclic_forests_agree_with_brute_force::<Bottleneck>();
}

#[test]
fn a_cycle_that_rounding_favors_is_left() {
    // 3 = 3 · 0 + 2 · 0 + 1 · 0, with a total that is one bit better than any derivation.
    let mut forest = table::<Tropical>(&[0.0, 0.1 + 0.2, 5.0], vec![vec![(3, 0), (2, 0), (1, 0)]]);
    forest.values[3] = 0.3;
    let trees = best::<Tropical>(&forest, 3, 2, 99).unwrap();
    assert_eq!(trees[0].nodes, [(3, None), (1, Some(0)), (0, Some(0))]);
    assert_eq!(preorder(&trees[1]), [3, 3, 1, 0, 0]);
}

#[test]
fn only_the_nodes_of_the_best_derivation_are_expanded() {
    let forest = table::<Tropical>(&[1.0, 2.0], vec![vec![(0, 0)], vec![(1, 1)], vec![(3, 0), (2, 0)]]);
    assert_eq!(preorder(&best::<Tropical>(&forest, 4, 1, 99).unwrap()[0]), [4, 2, 0, 0, 0]);
    assert_eq!(*forest.expanded.borrow(), BTreeSet::from([2, 4]));
}

#[test]
fn depth_needs_no_stack_and_size_has_a_limit() {
    let depth = 200_000;
    let chain = || (1..=depth).map(|node| vec![(node, 0), (node, 1)]).collect();
    let trees = best::<Viterbi>(&table::<Viterbi>(&[0.5, 0.25], chain()), depth + 1, 2, usize::MAX).unwrap();
    assert_eq!(trees[1].value, Real::from(0.5).pow(f64::from(depth + 3)));
    let trees = sample(&table::<Reals>(&[0.5, 0.25], chain()), depth + 1, 1, 0, 0, usize::MAX).unwrap();
    assert_eq!(trees[0].nodes.len(), 2 * depth as usize + 1);

    let doubling = || (0..60).map(|node| vec![(node, node)]).collect();
    assert_eq!(best::<Viterbi>(&table::<Viterbi>(&[1.0], doubling()), 60, 1, 1000), Err(TooLarge));
    assert_eq!(sample(&table::<Reals>(&[1.0], doubling()), 60, 1, 0, 0, 1000), Err(SampleError::TooLarge));
}

#[test]
fn samples_follow_the_weights() {
    let mut random = Random::new(3, 0);
    for seed in 0..20 {
        let mut edges = random_edges(&mut random, 3, 3, true);
        for products in edges.iter_mut() {
            products.retain(|&product| product != (0, 1));
        }
        for products in edges.iter_mut() {
            products.push((0, 1));
        }
        let forest = table::<Reals>(&[0.1, 0.2, 0.0], edges);
        let trees = sample(&forest, 5, 5000, seed, 0, 9999).unwrap();
        for (derivation, value) in enumerate::<Reals>(&forest, 5, 7) {
            let drawn: Vec<_> = trees.iter().filter(|tree| preorder(tree) == derivation).collect();
            let expected = 5000.0 * (value / forest.value(5)).to_f64();
            assert!((drawn.len() as f64 - expected).abs() <= 5.0 * expected.sqrt() + 2.0 * expected.min(1.0).ceil());
            assert!(drawn.iter().all(|tree| tree.value == value));
        }
    }
}

#[test]
fn sampling_needs_a_distribution() {
    let draw = |leaves: &[f64]| sample(&table::<Reals>(leaves, vec![vec![(0, 0), (0, 1)]]), 2, 1, 0, 0, 99);
    assert_eq!(draw(&[2.0, -1.0]), Err(SampleError::Negative(1)));
    assert_eq!(draw(&[0.0, 1.0]), Err(SampleError::ZeroTotal));
}
