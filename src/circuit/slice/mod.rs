//! The piece of an example's circuit that one slot needs, as a circuit of its own with inputs.
//!
//! A slice is evaluated and differentiated like any circuit, but with new inputs each time.

mod run;

use std::sync::Arc;

use hashbrown::HashMap;

pub use run::Runner;

use super::{Circuit, Kernel, Node, NodeId, Op, Product, Slot, Smooth, Tape};
use crate::kernel::{Dense, LINE, Loop};

/// Blocks of up to so many whole lines are tilted by a vector kernel, and any others entry by entry.
const MAX_LINES: usize = 16;

/// A plan's dense products, followed by those that tilt blocks. All its slices share them.
pub struct Kernels(Arc<[Dense]>);

impl Kernels {
    pub fn new(planned: &[Dense]) -> Kernels {
        let diagonal = |len| Dense::new(vec![Loop { len, padded: len, strides: [1; 3] }], [len; 3]);
        Kernels(planned.iter().cloned().chain((1..=MAX_LINES).map(|lines| diagonal(lines * LINE))).collect())
    }

    fn diagonal(&self, len: usize) -> Option<Kernel> {
        let fits = len.is_multiple_of(LINE) && (1..=MAX_LINES).contains(&(len / LINE));
        fits.then(|| Kernel::Dense((self.0.len() - MAX_LINES + len / LINE - 1) as u32))
    }
}

/// How an input acts on its node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input {
    /// It is the node's value.
    Value,
    /// The node is multiplied by its exponential. The derivative of the root's logarithm by such an input is the
    /// entry's expected number of uses.
    Tilt,
}

/// Why a slice cannot be made, or a derivation cannot be drawn from it.
#[derive(Clone, Copy, Debug)]
pub enum Unfit {
    Cyclic,
    /// A tilted node reaches the root through something other than sums and products.
    Nonlinear,
    Negative,
    TooLarge,
}

/// What a derivation finds at a node.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Find {
    Nothing,
    /// A tilted node lies below.
    Branch,
    /// It is `node`, tilted by the inputs from `position` on.
    Use {
        position: u32,
        node: NodeId,
    },
}

pub struct Slice {
    circuit: Circuit,
    root: Slot,
    /// For each of its first nodes, the node of the whole circuit that it is the input of.
    sources: Box<[NodeId]>,
    finds: Box<[Find]>,
    tape: Option<Tape>,
    /// How often it has been evaluated without a tape.
    untaped: u64,
}

impl Circuit {
    /// What `root`, which must be this circuit's own, needs, with an input for each node that `has_input`.
    pub fn slice(
        &self,
        root: Slot,
        input: Input,
        kernels: &Kernels,
        has_input: impl Fn(NodeId) -> bool,
    ) -> Result<Slice, Unfit> {
        let marks = self.needed(root.node, |id| input == Input::Value && has_input(id));
        let needed: Vec<NodeId> =
            (self.base..).zip(marks).filter_map(|(id, is_needed)| is_needed.then_some(id)).collect();
        let sources: Box<[NodeId]> = needed.iter().copied().filter(|&id| has_input(id)).collect();
        let circuit =
            Circuit { below: self.below.clone(), base: self.base, dense: kernels.0.clone(), ..Circuit::default() };
        let moved = vec![0; self.nodes.len()];
        let mut copy = Copy { from: self, circuit, moved, finds: Vec::new(), triples: HashMap::new() };
        for &id in &sources {
            let len = self.node(id).len;
            copy.circuit.add(Node { op: Op::Leaf, active: true, cyclic: false, start: 0, len, first: 0, count: 0 });
            copy.finds.push(Find::Nothing);
        }
        let mut next = self.base;
        let mut position = 0;
        for id in needed {
            copy.moved[(id - self.base) as usize] = match (has_input(id), input) {
                (false, _) => copy.node(id)?,
                (true, Input::Value) => next,
                (true, Input::Tilt) => copy.node(id).map(|node| copy.tilt(node, next, position, kernels))?,
            };
            if has_input(id) {
                (next, position) = (next + 1, position + self.node(id).len);
            }
        }
        let root = Slot { node: copy.moved(root.node), ..root };
        // A clone has no spare capacity.
        Ok(Slice { circuit: copy.circuit.clone(), root, sources, finds: copy.finds.into(), tape: None, untaped: 0 })
    }
}

/// A slice in the making.
struct Copy<'a> {
    from: &'a Circuit,
    circuit: Circuit,
    moved: Vec<NodeId>,
    finds: Vec<Find>,
    /// Where each range of triples went. An empty range at `n` stands for the diagonal of `n` entries.
    triples: HashMap<(u32, u32), Kernel>,
}

impl Copy<'_> {
    fn moved(&self, id: NodeId) -> NodeId {
        id.checked_sub(self.from.base).map_or(id, |at| self.moved[at as usize])
    }

    fn sparse(&mut self, key: (u32, u32), triples: impl Iterator<Item = [u32; 3]>) -> Kernel {
        let all = &mut self.circuit.triples;
        *self.triples.entry(key).or_insert_with(|| {
            let start = all.len() as u32;
            all.extend(triples);
            Kernel::Sparse(start, all.len() as u32)
        })
    }

    fn node(&mut self, id: NodeId) -> Result<NodeId, Unfit> {
        let from = self.from;
        let node = self.from.node(id);
        if node.cyclic {
            return Err(Unfit::Cyclic);
        } else if node.op == Op::Leaf {
            self.finds.push(Find::Nothing);
            return Ok(self.circuit.leaves(from.leaves[node.parts()].iter().copied(), false));
        }
        let mut products = smallvec::SmallVec::<[Product; 16]>::new();
        for product in &from.products[node.parts()] {
            let kernel = match product.kernel {
                Kernel::Sparse(start, end) if start < end => {
                    self.sparse((start, end), from.triples[start as usize..end as usize].iter().copied())
                }
                Kernel::Sparse(..) => Kernel::Sparse(0, 0),
                kernel => kernel,
            };
            products.push(Product { a: self.moved(product.a), b: self.moved(product.b), kernel });
        }
        let mut operands = products.iter().flat_map(|product| [product.a, product.b]);
        let branches = operands.any(|id| id >= from.base && self.finds[(id - from.base) as usize] != Find::Nothing);
        if branches && node.op != Op::Sum {
            return Err(Unfit::Nonlinear);
        }
        self.finds.push(if branches { Find::Branch } else { Find::Nothing });
        Ok(self.circuit.push(node.op, node.len, &products))
    }

    /// `node` times the exponential of `input`, entry by entry.
    fn tilt(&mut self, node: NodeId, input: NodeId, position: u32, kernels: &Kernels) -> NodeId {
        let len = self.circuit.node(node).len;
        let exp = Product { a: input, b: Slot::ONE.node, kernel: Kernel::Prefix(len) };
        let factor = self.circuit.push(Op::Apply(Smooth::Exp), len, &[exp]);
        let kernel =
            kernels.diagonal(len as usize).unwrap_or_else(|| self.sparse((len, len), (0..len).map(|at| [at; 3])));
        self.finds.extend([Find::Nothing, Find::Use { position, node }]);
        self.circuit.push(Op::Sum, len, &[Product { a: node, b: factor, kernel }])
    }
}

impl Slice {
    fn input_nodes(&self) -> &[Node] {
        &self.circuit.nodes[..self.sources.len()]
    }

    /// For each input, the slot of the whole circuit that it acts on.
    pub fn inputs(&self) -> impl Iterator<Item = Slot> {
        let nodes = self.sources.iter().zip(self.input_nodes());
        nodes.flat_map(|(&node, input)| (0..input.len).map(move |offset| Slot { node, offset }))
    }

    /// Roughly how many operations an evaluation takes.
    pub fn work(&self) -> usize {
        self.circuit.work()
    }

    #[inline]
    fn find(&self, id: NodeId) -> Find {
        id.checked_sub(self.circuit.base).map_or(Find::Nothing, |at| self.finds[at as usize])
    }

    /// The nodes whose values a draw may read, besides the root.
    fn drawn(&self) -> impl Iterator<Item = NodeId> {
        let branches = self.circuit.nodes.iter().zip(&self.finds).filter(|(_, find)| **find == Find::Branch);
        branches.flat_map(|(node, _)| &self.circuit.products[node.parts()]).flat_map(|product| [product.a, product.b])
    }
}
