//! From an evaluated circuit to its tape.

use hashbrown::HashMap;

use super::{Back, Call, Matrix, Place, RANGE, Stack, Step, Tape, Transfer};
use crate::base::graph::Lists;
use crate::base::real::power_of_two;
use crate::circuit::scaled::View;
use crate::circuit::{Circuit, Evaluation, Kernel, Node, NodeId, Op, Product, Slot, Smooth};
use crate::kernel::LINE;
use crate::semiring::Reals;

/// A node, as the tape finds it.
#[derive(Clone, Copy)]
struct Operand<'a> {
    id: NodeId,
    /// A constant of the example's own has none, until a kernel needs it in memory.
    place: Option<Place>,
    exponent: i32,
    is_active: bool,
    mantissas: &'a [f64],
}

struct Compiler<'a> {
    circuit: &'a Circuit,
    view: View<'a>,
    /// For each own node so far that is computed: its position, exponent and depth.
    nodes: Vec<Option<(u32, i32, u32)>>,
    /// Its steps are in the order of the nodes.
    tape: Tape,
    /// For each step, when it runs: by depth, and then by kind.
    turns: Vec<u32>,
    depth: u32,
    stacks: HashMap<Matrix, usize>,
    transposes: HashMap<Matrix, u32>,
}

const KINDS: u32 = 5;
/// The processor does not learn to load a block of so few slots ahead, which matters past the first so many.
const SMALL_BLOCK: usize = 128;
const CACHED_SLOTS: u32 = 1 << 16;

impl Tape {
    /// `None` if the circuit is not made of sums, products and functions alone, or its `values` do not fit.
    pub fn new(circuit: &Circuit, root: Slot, values: [&Evaluation<Reals>; 2]) -> Option<Tape> {
        Compiler::run(circuit, root, 0, values).filter(|done| done.tape.root.1.abs() < RANGE).map(Compiler::finish)
    }

    /// A tape whose first `inputs` nodes are given on each pass. Its computed nodes can be read, as can the `kept` ones.
    pub fn with_inputs(
        circuit: &Circuit,
        root: Slot,
        inputs: usize,
        kept: impl Iterator<Item = NodeId>,
        values: [&Evaluation<Reals>; 2],
    ) -> Option<Tape> {
        let mut compiler = Compiler::run(circuit, root, inputs, values)?;
        for id in kept.filter(|&id| id >= circuit.base) {
            let operand = compiler.operand(id);
            let at = compiler.in_memory(operand, 1.0).at;
            compiler.nodes[(id - circuit.base) as usize] = Some((at, operand.exponent, 0));
        }
        compiler.tape.nodes = compiler.nodes.iter().map(|node| node.map_or((0, 0), |node| (node.0, node.1))).collect();
        Some(compiler.finish())
    }
}

impl<'a> Compiler<'a> {
    fn run(
        circuit: &'a Circuit,
        root: Slot,
        inputs: usize,
        [values, shared]: [&'a Evaluation<Reals>; 2],
    ) -> Option<Self> {
        if !(values.is_scaled && shared.is_plain && circuit.cycles.is_empty() && circuit.owns(root)) {
            return None;
        }
        let view = values.scaled.view(&shared.scaled);
        let tape = Tape { dense: circuit.dense.clone(), ..Tape::default() };
        let (nodes, turns, stacks, transposes) = Default::default();
        let mut compiler = Compiler { circuit, view, nodes, tape, turns, depth: 0, stacks, transposes };
        // Rescaling a large block takes a transfer for each entry, which would make the tape the slower of the two.
        let most = 1024 + circuit.bytes() / 4;
        for node in &circuit.nodes[..inputs] {
            let at = compiler.allocate(node.len);
            compiler.tape.inputs.push(at..at + node.len);
            compiler.nodes.push(Some((at, 0, 0)));
        }
        for (node, is_needed) in circuit.nodes.iter().zip(circuit.needed(root.node, |_| false)).skip(inputs) {
            let compiled =
                if is_needed && node.active && node.op != Op::Leaf { Some(compiler.node(node)?) } else { None };
            compiler.nodes.push(compiled);
            if compiler.tape.transfers.len() > most {
                return None;
            }
        }
        let (at, exponent, _) = compiler.nodes[(root.node - circuit.base) as usize]?;
        compiler.tape.root = (at + root.offset, exponent);
        Some(compiler)
    }

    fn allocate(&mut self, len: u32) -> u32 {
        let at = if len as usize >= LINE { self.tape.slots.next_multiple_of(LINE as u32) } else { self.tape.slots };
        self.tape.slots = at + len;
        at
    }

    fn operand(&self, id: NodeId) -> Operand<'a> {
        let (scale, mantissas) = self.view.operand(id);
        let (place, exponent, is_active) = match id.checked_sub(self.circuit.base).map(|own| self.nodes[own as usize]) {
            None => (Some(Place { at: scale.start, is_shared: true }), 0, scale.active),
            Some(Some((at, exponent, _))) => (Some(Place { at, is_shared: false }), exponent, true),
            Some(None) => (None, scale.exponent, false),
        };
        Operand { id, place, exponent, is_active, mantissas }
    }

    /// Adds a step at the present depth. Transfers come first there, since they prepare operands for the others.
    fn push(&mut self, step: Step) {
        let kind = match &step {
            Step::Transfers { range, .. } | Step::Triples { range, .. } if range.is_empty() => return,
            Step::Transfers { is_shared, .. } => u32::from(*is_shared),
            Step::Triples { is_shared, .. } => 2 + u32::from(*is_shared),
            _ => 4,
        };
        self.turns.push(self.depth * KINDS + kind);
        self.tape.steps.push(step);
    }

    /// A node's position, exponent and depth. Whatever it reads lies before it.
    fn node(&mut self, node: &Node) -> Option<(u32, i32, u32)> {
        let products = &self.circuit.products[node.parts()];
        let operands = products.iter().flat_map(|product| [product.a, product.b]);
        let depths = operands.filter_map(|id| Some(self.nodes[id.checked_sub(self.circuit.base)? as usize]?.2 + 1));
        self.depth = depths.max().unwrap_or(0);
        let exponent = self.view.scales[self.nodes.len()].exponent;
        let (at, exponent) = match node.op {
            Op::Sum => {
                let prepared = products.iter().map(|product| self.prepare(product, exponent));
                let prepared = prepared.collect::<Option<smallvec::SmallVec<[_; 4]>>>()?;
                let at = self.allocate(node.len);
                for (product, (operands, by)) in products.iter().zip(prepared) {
                    self.product(product.kernel, operands, by, at)?;
                }
                (at, exponent)
            }
            Op::Apply(function) => self.function(function, products[0], node.len, exponent)?,
            Op::Best | Op::Leaf => return None,
        };
        Some((at, exponent, self.depth))
    }

    /// The operands of a product, and the power of two that goes with it. A dense one has that in an operand.
    fn prepare(&mut self, product: &Product, exponent: i32) -> Option<([Operand<'a>; 2], f64)> {
        let mut operands = [product.a, product.b].map(|id| self.operand(id));
        let shift = operands[0].exponent + operands[1].exponent - exponent;
        let by = (shift.abs() < RANGE).then(|| power_of_two(shift.into()))?;
        if let Kernel::Dense(id) = product.kernel {
            let sizes = self.circuit.dense[id as usize].sizes;
            let smaller = usize::from(sizes[1] < sizes[0]);
            for (side, operand) in operands.iter_mut().enumerate() {
                operand.place = Some(self.in_memory(*operand, if side == smaller { by } else { 1.0 }));
            }
        }
        Some((operands, by))
    }

    /// Where a block times `by` is found.
    fn in_memory(&mut self, operand: Operand, by: f64) -> Place {
        if let Some(place) = operand.place.filter(|_| by == 1.0) {
            return place;
        }
        let len = self.circuit.node(operand.id).len;
        let at = self.allocate(len);
        let first = self.tape.transfers.len() as u32;
        if let Some(Place { at: from, is_shared }) = operand.place {
            self.tape.transfers.extend((0..len).map(|entry| Transfer { from: from + entry, to: at + entry, by }));
            self.push(Step::Transfers { range: first..first + len, is_shared });
        } else {
            let values = (at..at + len).zip(operand.mantissas.iter().map(|x| x * by));
            self.tape.constants.extend(values.filter(|(_, x)| *x != 0.0));
        }
        Place { at, is_shared: false }
    }

    fn product(&mut self, kernel: Kernel, operands: [Operand; 2], by: f64, out: u32) -> Option<()> {
        let circuit = self.circuit;
        match (kernel, operands.map(|operand| operand.place.filter(|_| operand.is_active))) {
            (Kernel::Dense(id), _) => self.dense(id, operands, out)?,
            (_, [None, None]) => circuit.each(kernel, |at| {
                let x = operands[0].mantissas[at[0]] * by * operands[1].mantissas[at[1]];
                self.tape.constants.extend((x != 0.0).then_some((out + at[2] as u32, x)));
            }),
            (_, [Some(place), None]) => self.transfers(kernel, (place, 0), operands[1].mantissas, by, out)?,
            (_, [None, Some(place)]) => self.transfers(kernel, (place, 1), operands[0].mantissas, by, out)?,
            (_, [Some(a), Some(b)]) => self.triples(kernel, [a, b], by, out),
        }
        Some(())
    }

    /// A product of the operand on one side with constants.
    fn transfers(
        &mut self,
        kernel: Kernel,
        (place, side): (Place, usize),
        constants: &[f64],
        by: f64,
        out: u32,
    ) -> Option<()> {
        let first = self.tape.transfers.len() as u32;
        let mut fits = true;
        self.circuit.each(kernel, |at| {
            if constants[at[1 - side]] != 0.0 {
                let by = by * constants[at[1 - side]];
                fits &= by.abs() >= power_of_two((-RANGE).into());
                self.tape.transfers.push(Transfer { from: place.at + at[side] as u32, to: out + at[2] as u32, by });
            }
        });
        self.push(Step::Transfers { range: first..self.tape.transfers.len() as u32, is_shared: place.is_shared });
        fits.then_some(())
    }

    /// The first operand must be the tape's own and needs no scaling, or else its entries are copied.
    fn triples(&mut self, kernel: Kernel, places: [Place; 2], by: f64, out: u32) {
        let side = usize::from(places[0].is_shared);
        let firsts = (self.tape.transfers.len(), self.tape.triples.len());
        let a = places[side];
        let b = places[1 - side];
        self.circuit.each(kernel, |at| {
            let mut from = a.at + at[side] as u32;
            if a.is_shared || by != 1.0 {
                let to = self.allocate(1);
                self.tape.transfers.push(Transfer { from: std::mem::replace(&mut from, to), to, by });
            }
            self.tape.triples.push([from, b.at + at[1 - side] as u32, out + at[2] as u32]);
        });
        self.push(Step::Transfers { range: firsts.0 as u32..self.tape.transfers.len() as u32, is_shared: a.is_shared });
        self.push(Step::Triples { range: firsts.1 as u32..self.tape.triples.len() as u32, is_shared: b.is_shared });
    }

    fn dense(&mut self, id: u32, operands: [Operand; 2], out: u32) -> Option<()> {
        let dense = &self.circuit.dense[id as usize];
        let places = [operands[0].place?, operands[1].place?];
        let backs = [0, 1].map(|side| match (places[side], places[1 - side]) {
            _ if !operands[side].is_active => Back::Not,
            (Place { at, is_shared: true }, other)
                if !other.is_shared && dense.backward[side].gains_by_repeating(2) =>
            {
                let stack = *self.stacks.entry((id, side, at)).or_insert_with(|| {
                    self.tape.stacks.push(Stack { matrix: (id, side, at), pairs: Vec::new() });
                    self.tape.stacks.len() - 1
                });
                self.tape.stacks[stack].pairs.push([out, other.at]);
                Back::Not
            }
            (_, Place { at, is_shared: true }) if dense.transposed[side].is_some() => {
                Back::Transposed(*self.transposes.entry((id, 1 - side, at)).or_insert_with(|| {
                    self.tape.transposes.push((id, 1 - side, at));
                    self.tape.transposes.len() as u32 - 1
                }))
            }
            _ => Back::Plain,
        });
        for (place, size) in places.into_iter().zip(dense.sizes) {
            if place.is_shared && size <= SMALL_BLOCK && place.at >= CACHED_SLOTS {
                self.tape.scattered.push(place.at..place.at + size as u32);
            }
        }
        self.push(Step::Dense { id, operands: places, backs, out });
        Some(())
    }

    /// The position and exponent of a function's result.
    fn function(&mut self, function: Smooth, product: Product, len: u32, exponent: i32) -> Option<(u32, i32)> {
        let operands = [product.a, product.b].map(|id| self.operand(id));
        let places = operands.map(|operand| self.in_memory(operand, 1.0));
        let to = self.allocate(len);
        if let (Smooth::Exp, Kernel::Prefix(count), 0, false) =
            (function, product.kernel, operands[0].exponent, places[0].is_shared)
        {
            self.push(Step::Exp { from: places[0].at, to, count, len });
            return (exponent.abs() < RANGE).then_some((to, 0));
        }
        self.circuit.each(product.kernel, |at| {
            let operand = |side: usize| {
                (Place { at: places[side].at + at[side] as u32, ..places[side] }, operands[side].exponent)
            };
            let is_active = operands.map(|operand| operand.is_active);
            let result = (to + at[2] as u32, exponent);
            self.tape.calls.push(Call { function, operands: [0, 1].map(operand), is_active, result });
            self.push(Step::Call(self.tape.calls.len() as u32 - 1));
        });
        Some((to, exponent))
    }

    /// Puts the steps in their turns, and merges the loops that then stand together.
    fn finish(self) -> Tape {
        fn gather<T: Copy>(from: &[T], range: std::ops::Range<u32>, into: &mut Vec<T>) -> std::ops::Range<u32> {
            into.extend_from_slice(&from[range.start as usize..range.end as usize]);
            (into.len() - range.len()) as u32..into.len() as u32
        }
        let old = self.tape;
        let count = self.turns.iter().max().map_or(0, |&last| last as usize + 1);
        let mut steps = Vec::new();
        let mut transfers = Vec::with_capacity(old.transfers.len());
        let mut triples = Vec::with_capacity(old.triples.len());
        let mut last_turn = u32::MAX;
        for at in Lists::new(count, self.turns.iter().copied().zip(0u32..)).members {
            let mut step = old.steps[at as usize].clone();
            let range = match &mut step {
                Step::Transfers { range, .. } => Some((gather(&old.transfers, range.clone(), &mut transfers), range)),
                Step::Triples { range, .. } => Some((gather(&old.triples, range.clone(), &mut triples), range)),
                _ => None,
            };
            let is_same_turn = std::mem::replace(&mut last_turn, self.turns[at as usize]) == last_turn;
            match (range, steps.last_mut().filter(|_| is_same_turn)) {
                (Some((new, _)), Some(Step::Transfers { range, .. } | Step::Triples { range, .. })) => {
                    range.end = new.end
                }
                (range, _) => {
                    range.into_iter().for_each(|(new, range)| *range = new);
                    steps.push(step);
                }
            }
        }
        steps.shrink_to_fit();
        Tape { steps, transfers, triples, ..old }
    }
}
