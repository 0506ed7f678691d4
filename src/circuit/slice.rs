//! The piece of an example's circuit that one slot needs, as a circuit of its own with inputs.
//!
//! A slice is evaluated and differentiated like any circuit, but with new inputs each time.

use hashbrown::HashMap;

use super::{Adjoints, Circuit, Evaluation, Kernel, Node, NodeId, Op, Product, Slot, Smooth, Stuck};
use crate::random::Random;
use crate::real::{Real, power_of_two};
use crate::semiring::Reals;

/// How an input acts on its node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Input {
    /// It is the node's value.
    Value,
    /// The node is multiplied by its exponential. The derivative of the root's logarithm by such an input,
    /// which is computed only if it `is_active`, is the entry's expected number of uses.
    Tilt { is_active: bool },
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
    /// It is the factor that tilts a node, from the inputs at this position on.
    Use(u32),
}

pub struct Slice {
    pub circuit: Circuit,
    pub root: Slot,
    /// For each of its first nodes, the node of the whole circuit that it is the input of.
    sources: Box<[NodeId]>,
    finds: Box<[Find]>,
}

impl Circuit {
    /// What `root`, which must be this circuit's own, needs, with an input for each node that `has_input`.
    pub fn slice(&self, root: Slot, input: Input, has_input: impl Fn(NodeId) -> bool) -> Result<Slice, Unfit> {
        let needed = self.needed(root.node, |id| input == Input::Value && has_input(id))?;
        let sources: Box<[NodeId]> = needed.iter().copied().filter(|&id| has_input(id)).collect();
        let circuit =
            Circuit { below: self.below.clone(), base: self.base, dense: self.dense.clone(), ..Circuit::default() };
        let moved = vec![0; self.nodes.len()];
        let mut copy = Copy { from: self, circuit, moved, finds: Vec::new(), triples: HashMap::new() };
        for &id in &sources {
            let (len, active) = (self.node(id).len, input != Input::Tilt { is_active: false });
            copy.circuit.add(Node { op: Op::Leaf, active, cyclic: false, start: 0, len, first: 0, count: 0 });
            copy.finds.push(Find::Nothing);
        }
        let (mut next, mut position) = (self.base, 0);
        for id in needed {
            copy.moved[(id - self.base) as usize] = match (has_input(id), input) {
                (false, _) => copy.node(id)?,
                (true, Input::Value) => next,
                (true, Input::Tilt { .. }) => copy.node(id).map(|node| copy.tilt(node, next, position))?,
            };
            if has_input(id) {
                (next, position) = (next + 1, position + self.node(id).len);
            }
        }
        let root = Slot { node: copy.moved(root.node), ..root };
        // A clone has no spare capacity.
        Ok(Slice { circuit: copy.circuit.clone(), root, sources, finds: copy.finds.into() })
    }

    /// Its own nodes that `root` reads, in order, without looking below those that are cut.
    fn needed(&self, root: NodeId, is_cut: impl Fn(NodeId) -> bool) -> Result<Vec<NodeId>, Unfit> {
        let (mut seen, mut stack, mut needed) = (vec![false; self.nodes.len()], vec![root], Vec::new());
        while let Some(id) = stack.pop() {
            if id < self.base || std::mem::replace(&mut seen[(id - self.base) as usize], true) {
                continue;
            }
            needed.push(id);
            match self.node(id) {
                node if node.op == Op::Leaf || is_cut(id) => {}
                node if node.cyclic => return Err(Unfit::Cyclic),
                node => stack.extend(self.products[node.parts()].iter().flat_map(|product| [product.a, product.b])),
            }
        }
        needed.sort_unstable();
        Ok(needed)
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
        let (from, node) = (self.from, self.from.node(id));
        if node.op == Op::Leaf {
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
    fn tilt(&mut self, node: NodeId, input: NodeId, position: u32) -> NodeId {
        let len = self.circuit.node(node).len;
        let exp = Product { a: input, b: Slot::ONE.node, kernel: Kernel::Prefix(len) };
        let factor = self.circuit.push(Op::Apply(Smooth::Exp), len, &[exp]);
        let kernel = self.sparse((len, len), (0..len).map(|at| [at; 3]));
        self.finds.extend([Find::Use(position), Find::Branch]);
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

    /// The value of the root at these inputs.
    pub fn evaluate(
        &self,
        values: &mut Evaluation<Reals>,
        below: &Evaluation<Reals>,
        inputs: &[f64],
    ) -> Result<Real, Stuck> {
        values.restart(&self.circuit, self.sources.len(), inputs);
        values.advance(&self.circuit, below)?;
        Ok(values.get(&self.circuit, below, self.root))
    }

    /// The derivatives by the inputs, after a reverse pass.
    pub fn slopes(&self, values: &Evaluation<Reals>, adjoints: &Adjoints, out: &mut Vec<f64>) {
        out.clear();
        for (node, id) in self.input_nodes().iter().zip(self.circuit.base..) {
            let start = out.len();
            out.resize(start + node.len as usize, 0.0);
            adjoints.read(&self.circuit, values, id, &mut out[start..]);
        }
    }

    /// Draws a derivation of the root in proportion to its weight, and visits the input of each tilted entry that it
    /// uses. It goes down only where there is one to find, and into at most `limit` slots.
    pub fn draw(
        &self,
        [values, below]: [&Evaluation<Reals>; 2],
        random: &mut Random,
        limit: usize,
        mut visit: impl FnMut(usize),
    ) -> Result<(), Unfit> {
        let mut stack = smallvec::SmallVec::<[Slot; 32]>::from_elem(self.root, 1);
        for _ in 0..limit {
            let Some(slot) = stack.pop() else { return Ok(()) };
            match slot.node.checked_sub(self.circuit.base).map(|at| self.finds[at as usize]) {
                Some(Find::Use(position)) => visit((position + slot.offset) as usize),
                Some(Find::Branch) => stack.extend(self.pick([values, below], slot, random.uniform())?),
                _ => {}
            }
        }
        Err(Unfit::TooLarge)
    }

    /// The factors of the product at which the shares of a slot's value first add up to more than `point`.
    fn pick(&self, [values, below]: [&Evaluation<Reals>; 2], slot: Slot, mut point: f64) -> Result<[Slot; 2], Unfit> {
        let (circuit, mut picked, mut is_negative) = (&self.circuit, None, false);
        for product in &circuit.products[circuit.node(slot.node).parts()] {
            let factors = |at: [usize; 3]| {
                [Slot { node: product.a, offset: at[0] as u32 }, Slot { node: product.b, offset: at[1] as u32 }]
            };
            let mut offer = |at: [usize; 3], share: f64| {
                is_negative |= share < 0.0;
                if share > 0.0 && point >= 0.0 {
                    (point, picked) = (point - share, Some(factors(at)));
                }
            };
            if values.is_scaled {
                let view = values.scaled.view(&below.scaled);
                let [(scale_a, a), (scale_b, b), (scale, total)] =
                    [product.a, product.b, slot.node].map(|id| view.operand(id));
                let shift = scale_a.exponent + scale_b.exponent - scale.exponent;
                let by = power_of_two(shift.clamp(-1022, 1023).into());
                let per_total = 1.0 / total[slot.offset as usize];
                self.each_into(product, slot, |at| offer(at, a[at[0]] * by * b[at[1]] * per_total));
            } else {
                let get = |slot| values.get(circuit, below, slot);
                self.each_into(product, slot, |at| {
                    let [a, b] = factors(at).map(get);
                    offer(at, (a.times(b) / get(slot)).to_f64())
                });
            }
        }
        picked.filter(|_| !is_negative).ok_or(Unfit::Negative)
    }

    /// Visits the pairs of entries that a product adds to one slot.
    #[inline(always)]
    fn each_into(&self, product: &Product, slot: Slot, mut visit: impl FnMut([usize; 3])) {
        match product.kernel {
            Kernel::Dense(id) => self.circuit.dense[id as usize].each_into(slot.offset as usize, &mut visit),
            kernel => self.circuit.each(kernel, |at| {
                if at[2] == slot.offset as usize {
                    visit(at)
                }
            }),
        }
    }
}
