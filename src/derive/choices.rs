//! Each node's products, best first, such that following first choices always ends.
//!
//! Sorting by value is not enough. On a cycle of weight one, going round again ties with leaving, and
//! rounding may even favor it. So a node *settles* only on a product whose factors have settled. At first
//! each node admits just its best product. If that settles the root, as it does without such cycles, no
//! other node was expanded. If the search is stuck, it admits the product that falls least short of its
//! own node's total, and goes on. Some best derivation is finite, so that shortfall is only rounding.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::ops::Range;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::Forest;
use crate::semiring::{Semiring, compare};

#[derive(Clone)]
pub(super) struct Product<V> {
    pub value: V,
    pub left: u32,
    pub right: u32,
}

struct Node {
    products: Range<usize>,
    /// How many of them it may settle on.
    admitted: usize,
    settled: bool,
    /// The admitted products, with their nodes, that wait for this node to settle.
    waiting: SmallVec<[(u32, usize); 1]>,
}

/// A node's next product to admit.
struct Reserve<S: Semiring> {
    value: S::Value,
    total: S::Value,
    node: u32,
}

/// By value / total, without division.
impl<S: Semiring> Ord for Reserve<S> {
    fn cmp(&self, other: &Self) -> Ordering {
        let ratio = || compare::<S>(&S::times(&self.value, &other.total), &S::times(&other.value, &self.total));
        (self.value == self.total).cmp(&(other.value == other.total)).then_with(ratio).then(other.node.cmp(&self.node))
    }
}

impl<S: Semiring> PartialOrd for Reserve<S> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<S: Semiring> PartialEq for Reserve<S> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<S: Semiring> Eq for Reserve<S> {}

pub(super) struct Choices<'a, S: Semiring> {
    forest: &'a dyn Forest<Value = S::Value>,
    nodes: HashMap<u32, Node>,
    products: Vec<Product<S::Value>>,
    /// Admitted products to look at, with their nodes.
    agenda: Vec<(u32, usize)>,
    /// Nodes whose next product is not yet in `reserves`, which is filled only when the search is stuck.
    unlisted: Vec<u32>,
    reserves: BinaryHeap<Reserve<S>>,
}

impl<'a, S: Semiring> Choices<'a, S> {
    pub fn new(forest: &'a dyn Forest<Value = S::Value>) -> Self {
        let nodes = HashMap::new();
        let reserves = BinaryHeap::new();
        Choices { forest, nodes, products: Vec::new(), agenda: Vec::new(), unlisted: Vec::new(), reserves }
    }

    /// A settled node's products that are not zero, best first. A leaf has none.
    pub fn of(&self, node: u32) -> &[Product<S::Value>] {
        self.nodes.get(&node).map_or(&[], |node| &self.products[node.products.clone()])
    }

    /// Settles a node and those of its best derivation. False if it has no derivation.
    pub fn settle(&mut self, node: u32) -> bool {
        while self.open(node).is_some() {
            if self.agenda.is_empty() && !self.admit_reserve() {
                return false;
            }
            while let Some((head, product)) = self.agenda.pop() {
                self.advance(head, product);
            }
        }
        true
    }

    /// The node, expanded if it is new, unless it has settled.
    fn open(&mut self, id: u32) -> Option<&mut Node> {
        if self.forest.is_leaf(id) {
            return None;
        }
        let node = self.nodes.entry(id).or_insert_with(|| {
            let start = self.products.len();
            self.forest.edges(id, &mut |left, right| {
                let value = S::times(&self.forest.value(left), &self.forest.value(right));
                self.products.extend((value != S::zero()).then_some(Product { value, left, right }));
            });
            self.products[start..].sort_by(|a, b| compare::<S>(&b.value, &a.value));
            self.agenda.extend((start < self.products.len()).then_some((id, start)));
            self.unlisted.push(id);
            Node { products: start..self.products.len(), admitted: 1, settled: false, waiting: SmallVec::new() }
        });
        (!node.settled).then_some(node)
    }

    /// Makes a product wait for a factor, or settles its node on it.
    fn advance(&mut self, head: u32, product: usize) {
        if self.nodes[&head].settled {
            return;
        }
        for factor in [self.products[product].left, self.products[product].right] {
            if let Some(node) = self.open(factor) {
                node.waiting.push((head, product));
                return;
            }
        }
        if let Some(node) = self.nodes.get_mut(&head) {
            node.settled = true;
            self.products[node.products.start..=product].rotate_right(1);
            self.agenda.extend(std::mem::take(&mut node.waiting));
        }
    }

    /// Admits the most promising product of any open node. False if there is none.
    fn admit_reserve(&mut self) -> bool {
        for id in self.unlisted.drain(..) {
            let node = &self.nodes[&id];
            if !node.settled && node.admitted < node.products.len() {
                let value = self.products[node.products.start + node.admitted].value.clone();
                self.reserves.push(Reserve { value, total: self.forest.value(id), node: id });
            }
        }
        while let Some(Reserve { node: id, .. }) = self.reserves.pop() {
            if let Some(node) = self.nodes.get_mut(&id).filter(|node| !node.settled) {
                self.agenda.push((id, node.products.start + node.admitted));
                node.admitted += 1;
                self.unlisted.push(id);
                return true;
            }
        }
        false
    }
}
