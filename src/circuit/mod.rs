//! Recorded arithmetic.
//!
//! A circuit is a list of nodes, each a block of slots; a scalar is a block of one. A node is a leaf,
//! a function of earlier nodes, or a sum of products of two nodes. It knows nothing of rules, terms or
//! semirings, so it can be evaluated under any semiring, again with new weights, and backwards.
//!
//! An example's circuit stands on the shared one, whose node ids it continues.

mod adjoints;
mod backward;
mod cycle;
mod evaluation;
mod exact;
mod exact_backward;
mod forest;
mod function;
mod merge;
mod scaled;
mod slice;
mod sweep;
mod tape;
mod transposes;
mod wave;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub use adjoints::{Adjoints, Outflow};
pub use cycle::Stuck;
pub use evaluation::Evaluation;
pub use forest::Forest;
pub use function::Smooth;
pub use slice::{Input, Kernels, Runner, Slice, Unfit};
pub use tape::{Player, Tape};

use crate::base::real::Real;
use crate::kernel::{Dense, LINE, spacing};

pub type NodeId = u32;

/// One entry of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot {
    pub node: NodeId,
    pub offset: u32,
}

impl Slot {
    pub const ONE: Slot = Slot::of(0);
    pub const ZERO: Slot = Slot::of(1);
    /// Stands for no slot in a table.
    pub const NONE: Slot = Slot::of(NodeId::MAX);

    pub const fn of(node: NodeId) -> Slot {
        Slot { node, offset: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Leaf {
    Zero,
    One,
    Number(Real),
    Reward(Real),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Leaf,
    Sum,
    /// The largest of the products, which are not negative.
    Best,
    /// The function of each pair of operands.
    Apply(Smooth),
}

/// Which entries of two operands meet, and in which entry of the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kernel {
    /// These offsets, in a scalar.
    Single(u32, u32),
    /// This range of the circuit's triples.
    Sparse(u32, u32),
    /// This one of the plan's dense contractions.
    Dense(u32),
    /// So many entries from the start of `a`, each with the scalar `b`, in the same place.
    Prefix(u32),
}

#[derive(Clone, Copy, Debug)]
pub struct Product {
    pub a: NodeId,
    pub b: NodeId,
    pub kernel: Kernel,
}

impl Product {
    pub fn of(a: Slot, b: Slot) -> Product {
        Product { a: a.node, b: b.node, kernel: Kernel::Single(a.offset, b.offset) }
    }
}

#[derive(Clone, Copy, Debug)]
struct Node {
    op: Op,
    /// Whether a gradient is wanted here or further down.
    active: bool,
    /// Whether it depends on the members of the cycle that it is recorded in.
    cyclic: bool,
    /// Its first slot, and how many it has.
    start: u32,
    len: u32,
    /// Its first product, or leaf, and how many it has.
    first: u32,
    count: u32,
}

impl Node {
    #[inline]
    fn slots(&self) -> Range<usize> {
        self.start as usize..(self.start + self.len) as usize
    }

    #[inline]
    fn parts(&self) -> Range<usize> {
        self.first as usize..(self.first + self.count) as usize
    }
}

/// Nodes that are solved together. The first `members` may be read before they stand.
#[derive(Clone, Debug)]
struct Cycle {
    nodes: Range<usize>,
    members: usize,
}

/// How far a circuit had come.
#[derive(Clone, Copy)]
pub struct Mark([usize; 5]);

#[derive(Clone, Default)]
pub struct Circuit {
    below: Option<Arc<Circuit>>,
    /// The id of the first of its own nodes.
    base: NodeId,
    nodes: Vec<Node>,
    products: Vec<Product>,
    /// Offsets in `a`, in `b` and in the result.
    pub triples: Vec<[u32; 3]>,
    leaves: Vec<Leaf>,
    dense: Arc<[Dense]>,
    cycles: Vec<Cycle>,
    /// The id of the first node of the cycle being recorded.
    open: Option<NodeId>,
    slots: usize,
    /// Whether the last node is a run of exponentials that nothing has evaluated yet.
    is_growing: bool,
    /// Evaluation notes here a cycle whose solution has few digits.
    imprecise: OnceLock<Slot>,
}

impl Circuit {
    /// A circuit with just [`Slot::ONE`] and [`Slot::ZERO`].
    pub fn new() -> Circuit {
        let mut circuit = Circuit::default();
        circuit.leaves([Leaf::One], false);
        circuit.leaves([Leaf::Zero], false);
        circuit
    }

    pub fn above(below: Arc<Circuit>, dense: Arc<[Dense]>) -> Circuit {
        Circuit { base: below.next_id(), below: Some(below), dense, ..Circuit::default() }
    }

    pub fn next_id(&self) -> NodeId {
        self.base + self.nodes.len() as NodeId
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.nodes[..])
            + size_of_val(&self.products[..])
            + size_of_val(&self.triples[..])
            + size_of_val(&self.leaves[..])
    }

    /// The circuit that this one stands above.
    pub fn shared(&self) -> Option<&Circuit> {
        self.below.as_deref()
    }

    /// Whether a slot is this circuit's own, rather than of the one below.
    pub fn owns(&self, slot: Slot) -> bool {
        slot.node >= self.base
    }

    pub fn slot_count(&self) -> usize {
        self.slots
    }

    pub fn product_count(&self) -> usize {
        self.products.len()
    }

    /// How many pairs of entries its products multiply, from the product `first` on.
    pub fn multiplications(&self, first: usize) -> usize {
        self.products[first..].iter().map(|product| self.pairs(product.kernel)).sum()
    }

    #[inline]
    fn pairs(&self, kernel: Kernel) -> usize {
        match kernel {
            Kernel::Single(..) => 1,
            Kernel::Sparse(from, to) => (to - from) as usize,
            Kernel::Dense(id) => self.dense[id as usize].pairs,
            Kernel::Prefix(count) => count as usize,
        }
    }

    /// Roughly how many operations an evaluation takes.
    pub fn work(&self) -> usize {
        16 * self.nodes.len() + 4 * self.products.len() + 2 * self.triples.len() + 4 * self.slots
    }

    #[inline]
    fn node(&self, id: NodeId) -> &Node {
        match &self.below {
            Some(below) if id < self.base => &below.nodes[id as usize],
            _ => &self.nodes[(id - self.base) as usize],
        }
    }

    /// The slot's position among those of its own circuit, and whether that is the one below.
    #[inline]
    fn locate(&self, slot: Slot) -> (usize, bool) {
        ((self.node(slot.node).start + slot.offset) as usize, slot.node < self.base)
    }

    fn add(&mut self, node: Node) -> NodeId {
        if node.len as usize >= LINE {
            self.slots = self.slots.next_multiple_of(LINE) + spacing(node.len as usize) - node.len as usize;
        }
        self.is_growing = false;
        self.nodes.push(Node { start: self.slots as u32, ..node });
        self.slots += node.len as usize;
        self.next_id() - 1
    }

    pub fn leaves(&mut self, leaves: impl IntoIterator<Item = Leaf>, active: bool) -> NodeId {
        let first = self.leaves.len() as u32;
        self.leaves.extend(leaves);
        let len = self.leaves.len() as u32 - first;
        self.add(Node { op: Op::Leaf, active, cyclic: false, start: 0, len, first, count: len })
    }

    /// A scalar that no gradient flows into.
    pub fn constant(&mut self, leaf: Leaf) -> Slot {
        match leaf {
            Leaf::One => Slot::ONE,
            Leaf::Zero => Slot::ZERO,
            _ => Slot::of(self.leaves([leaf], false)),
        }
    }

    #[inline]
    pub fn push(&mut self, op: Op, len: u32, products: &[Product]) -> NodeId {
        let mut active = false;
        let mut cyclic = false;
        for id in products.iter().flat_map(|product| [product.a, product.b]) {
            let operand = self.node(id);
            active |= operand.active;
            cyclic |= operand.cyclic && self.open.is_some_and(|open| id >= open);
        }
        let first = self.products.len() as u32;
        self.products.extend_from_slice(products);
        self.add(Node { op, active, cyclic, start: 0, len, first, count: products.len() as u32 })
    }

    pub fn product(&mut self, op: Op, a: Slot, b: Slot) -> Slot {
        match (a, b) {
            (Slot::ONE, other) | (other, Slot::ONE) => other,
            _ => Slot::of(self.push(op, 1, &[Product::of(a, b)])),
        }
    }

    /// A function of two slots. In the shared circuit, where there may be one for each of a million weights,
    /// exponentials of one node share a node too.
    pub fn apply(&mut self, function: Smooth, a: Slot, b: Slot) -> Slot {
        if function != Smooth::Exp || self.below.is_some() || self.open.is_some() {
            return Slot::of(self.push(Op::Apply(function), 1, &[Product::of(a, b)]));
        }
        let start = self.triples.len() as u32;
        if !(self.is_growing && self.products.last().is_some_and(|last| last.a == a.node)) {
            self.push(
                Op::Apply(function),
                0,
                &[Product { a: a.node, b: Slot::ONE.node, kernel: Kernel::Sparse(start, start) }],
            );
        }
        let node = self.nodes.len() - 1;
        let product = self.products.len() - 1;
        let offset = self.nodes[node].len;
        self.triples.push([a.offset, 0, offset]);
        self.products[product].kernel = Kernel::Sparse(start - offset, start + 1);
        (self.nodes[node].len, self.slots, self.is_growing) = (offset + 1, self.slots + 1, true);
        Slot { node: self.base + node as NodeId, offset }
    }

    /// Lets the last node grow no further. It must not, once triples or values may stand after its own.
    pub fn close_node(&mut self) {
        self.is_growing = false;
    }

    /// Asks for the gradient at one of this circuit's own nodes, before anything reads it.
    pub fn activate(&mut self, node: NodeId) {
        self.nodes[(node - self.base) as usize].active = true;
    }

    /// Starts a cycle with nodes of these sizes, whose products come later, and returns the first.
    pub fn open_cycle(&mut self, op: Op, lens: impl IntoIterator<Item = u32>) -> NodeId {
        let first = self.next_id();
        let start = self.nodes.len();
        lens.into_iter()
            .for_each(|len| _ = self.add(Node { op, active: true, cyclic: true, start: 0, len, first: 0, count: 0 }));
        self.cycles.push(Cycle { nodes: start..start, members: self.nodes.len() - start });
        self.open = Some(first);
        first
    }

    pub fn is_in_cycle(&self) -> bool {
        self.open.is_some()
    }

    pub fn define(&mut self, member: NodeId, products: &[Product]) {
        let node = &mut self.nodes[(member - self.base) as usize];
        (node.first, node.count) = (self.products.len() as u32, products.len() as u32);
        self.products.extend_from_slice(products);
    }

    pub fn close_cycle(&mut self) {
        self.open = None;
        self.cycles.last_mut().into_iter().for_each(|cycle| cycle.nodes.end = self.nodes.len());
    }

    pub fn mark(&self) -> Mark {
        Mark([self.nodes.len(), self.products.len(), self.triples.len(), self.leaves.len(), self.cycles.len()])
    }

    /// Forgets what was recorded since `mark`, or everything.
    pub fn rewind(&mut self, mark: Option<Mark>) {
        let [nodes, products, triples, leaves, cycles] = mark.map_or([0; 5], |mark| mark.0);
        self.nodes.truncate(nodes);
        self.products.truncate(products);
        self.triples.truncate(triples);
        self.leaves.truncate(leaves);
        self.cycles.truncate(cycles);
        self.imprecise.take();
        (self.open, self.is_growing) = (None, false);
        self.slots = self.nodes.last().map_or(0, |node| node.slots().end);
    }

    /// Visits the offsets of each pair of entries that a kernel multiplies, and of the entry they add to.
    #[inline(always)]
    fn each(&self, kernel: Kernel, mut visit: impl FnMut([usize; 3])) {
        match kernel {
            Kernel::Single(a, b) => visit([a as usize, b as usize, 0]),
            Kernel::Sparse(from, to) => self.triples[from as usize..to as usize]
                .iter()
                .for_each(|at| visit([at[0] as usize, at[1] as usize, at[2] as usize])),
            Kernel::Dense(id) => self.dense[id as usize].each(&mut visit),
            Kernel::Prefix(count) => (0..count as usize).for_each(|at| visit([at, 0, at])),
        }
    }

    /// Marks its own nodes that `root` reads, without looking below those that are cut, or around a cycle.
    fn needed(&self, root: NodeId, is_cut: impl Fn(NodeId) -> bool) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        root.checked_sub(self.base).into_iter().for_each(|own| needed[own as usize] = true);
        for (at, node) in self.nodes.iter().enumerate().rev() {
            if needed[at] && node.op != Op::Leaf && !is_cut(self.base + at as NodeId) {
                let operands = self.products[node.parts()].iter().flat_map(|product| [product.a, product.b]);
                for own in operands.filter_map(|id| id.checked_sub(self.base)) {
                    needed[own as usize] = true;
                }
            }
        }
        needed
    }

    /// Its own nodes from position `from`, as stretches to compute in order and cycles to solve.
    fn stretches(&self, mut from: usize) -> Vec<(Range<usize>, Option<&Cycle>)> {
        let mut stretches = Vec::new();
        for cycle in &self.cycles[self.cycles.partition_point(|cycle| cycle.nodes.start < from)..] {
            stretches.push((from..cycle.nodes.end, Some(cycle)));
            from = cycle.nodes.end;
        }
        stretches.push((from..self.nodes.len(), None));
        stretches
    }
}
