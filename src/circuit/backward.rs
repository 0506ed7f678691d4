//! The reverse pass: the backward, outside and expected-count algorithm of every program.
//!
//! On scaled doubles, the adjoint of a node with exponent e is stored times 2ᵉ. Value times adjoint is a
//! marginal, so these numbers stay near one wherever the forward mantissas do. If one does not, the
//! pass is run again with an exponent for each slot.

use std::cell::Cell;

use super::scaled::{Drift, FLOOR, View, times};
use super::transposes::Transposes;
use super::wave::Batch;
use super::{Circuit, Kernel, NodeId, Op, Product, Slot, Smooth};
use crate::base::real::power_of_two;
use crate::kernel::{self, Aligned, Cpu, SumProduct};

pub(super) struct ScaledPass<'a> {
    pub circuit: &'a Circuit,
    pub view: View<'a>,
    pub lower: &'a mut [f64],
    pub cpu: Cpu,
    pub is_strict: bool,
}

impl ScaledPass<'_> {
    pub fn run(&mut self, adjoints: &mut [f64]) -> Result<(), Drift> {
        let circuit = self.circuit;
        let mut scratch = Aligned::default();
        let mut transposes = Transposes::default();
        let mut end = circuit.nodes.len();
        while let Some(last) = circuit.nodes[..end].iter().rposition(|node| node.active && node.op != Op::Leaf) {
            let batch = circuit.batch_up_to(last);
            end = batch.as_ref().map_or(last, |batch| batch.nodes.start);
            let (earlier, adjoints) = adjoints.split_at_mut(circuit.nodes[end].start as usize);
            match batch {
                Some(batch) => self.batch(&batch, adjoints, earlier, &mut scratch, &mut transposes)?,
                None => self.node(last, &adjoints[..circuit.nodes[last].len as usize], earlier, &mut scratch)?,
            }
        }
        Ok(())
    }

    /// How far below one an adjoint goes, in bits, where that matters. `None` if it is known to be zero.
    #[inline]
    fn low(&self, adjoint: &[f64]) -> Option<i32> {
        if self.is_strict { kernel::extent(self.cpu, adjoint).map(|extent| extent.low.min(0)) } else { Some(0) }
    }

    /// The factor that brings the adjoint of the node `at` to the exponents of a product's operands.
    #[inline]
    fn factor(&self, at: usize, product: &Product, low: i32) -> Result<f64, Drift> {
        let a = self.view.scale(product.a);
        let b = self.view.scale(product.b);
        let shift = a.exponent + b.exponent - self.view.scales[at].exponent;
        if shift.abs() > -FLOOR || (self.is_strict && low + i32::from(a.low.min(b.low).min(0)) + shift.min(0) < FLOOR) {
            return Err(Drift);
        }
        Ok(power_of_two(shift.into()))
    }

    /// The adjoints from an operand's first on, if it wants any.
    #[inline]
    fn target<'t>(&'t mut self, id: NodeId, earlier: &'t mut [f64]) -> Option<&'t mut [f64]> {
        let scale = self.view.scale(id);
        let all = if id < self.circuit.base { &mut *self.lower } else { earlier };
        scale.active.then(|| &mut all[scale.start as usize..])
    }

    #[inline]
    fn node(&mut self, at: usize, adjoint: &[f64], earlier: &mut [f64], scratch: &mut Aligned) -> Result<(), Drift> {
        let circuit = self.circuit;
        let view = self.view;
        let cpu = self.cpu;
        let node = &self.circuit.nodes[at];
        let Some(low) = self.low(adjoint) else { return Ok(()) };
        for product in &circuit.products[node.parts()] {
            if let Op::Apply(function) = node.op {
                self.function(function, circuit.base + at as NodeId, product, adjoint, earlier)?;
                continue;
            }
            let (scale_a, a) = view.operand(product.a);
            let (scale_b, b) = view.operand(product.b);
            let by = self.factor(at, product, low)?;
            if let Kernel::Dense(id) = product.kernel {
                let nests = &circuit.dense[id as usize].backward;
                let adjoint = times(adjoint, by, scratch);
                for (nest, id, other) in [(&nests[0], product.a, b), (&nests[1], product.b, a)] {
                    if let Some(into) = self.target(id, earlier) {
                        nest.run::<SumProduct>(cpu, adjoint, other, into);
                    }
                }
                continue;
            }
            // The two operands may be one node.
            let [lower, earlier] = [&mut *self.lower, &mut *earlier].map(|all| Cell::from_mut(all).as_slice_of_cells());
            let into = |id: NodeId, start: u32| &(if id < circuit.base { lower } else { earlier })[start as usize..];
            let to_a = into(product.a, scale_a.start);
            let to_b = into(product.b, scale_b.start);
            circuit.each(product.kernel, |at| {
                let flow = adjoint[at[2]] * by;
                if scale_a.active {
                    to_a[at[0]].set(to_a[at[0]].get() + flow * b[at[1]]);
                }
                if scale_b.active {
                    to_b[at[1]].set(to_b[at[1]].get() + flow * a[at[0]]);
                }
            });
        }
        Ok(())
    }

    /// Both derivatives of a batch are matrix products. `adjoints` starts with its first node's.
    fn batch(
        &mut self,
        &Batch { ref nodes, id, side, matrix, vector, gap }: &Batch,
        adjoints: &[f64],
        earlier: &mut [f64],
        packed: &mut Aligned,
        transposes: &mut Transposes,
    ) -> Result<(), Drift> {
        let circuit = self.circuit;
        let view = self.view;
        let cpu = self.cpu;
        let dense = &self.circuit.dense[id as usize];
        let first = circuit.nodes[nodes.start].start;
        let len = dense.sizes[2];
        packed.clear();
        for at in nodes.clone() {
            let node = &circuit.nodes[at];
            let adjoint = &adjoints[(node.start - first) as usize..][..len];
            let start = packed.len();
            let product = &circuit.products[node.first as usize];
            let by = self.low(adjoint).map_or(Ok(0.0), |low| self.factor(at, product, low))?;
            packed.extend(adjoint);
            for x in packed[start..].iter_mut() {
                *x *= by;
            }
        }
        if let Some(into) = self.target(matrix, earlier) {
            let operands = [&packed[..], view.operand(vector).1];
            dense.backward[side].run_many::<SumProduct>(cpu, nodes.len(), [len, gap, 0], operands, into);
        }
        if let Some(into) = self.target(vector, earlier) {
            let mut nest = &dense.backward[1 - side];
            let mut entries = view.operand(matrix).1;
            if let Some(way) = &dense.transposed[1 - side] {
                let start = transposes.start((id, side, matrix), way, entries);
                (nest, entries) = (&way.nest, transposes.at(start));
            }
            nest.run_many::<SumProduct>(cpu, nodes.len(), [len, 0, gap], [packed, entries], into);
        }
        Ok(())
    }

    /// Carries the adjoint of a function's `result` to its operands.
    fn function(
        &mut self,
        function: Smooth,
        result: NodeId,
        product: &Product,
        adjoint: &[f64],
        earlier: &mut [f64],
    ) -> Result<(), Drift> {
        let view = self.view;
        let is_strict = self.is_strict;
        let mut fits = true;
        let (scale, values) = view.operand(result);
        let get = |node, offset| view.get(Slot { node, offset: offset as u32 });
        for (side, id) in [product.a, product.b].into_iter().enumerate().filter(|&(_, id)| view.operand(id).0.active) {
            let operand = view.operand(id).0;
            let into =
                &mut (if id < self.circuit.base { &mut *self.lower } else { &mut *earlier })[operand.start as usize..];
            if function == Smooth::Exp && operand.exponent == 0 && !(is_strict && scale.low < -200) {
                self.circuit.each(product.kernel, |at| into[at[0]] += adjoint[at[2]] * values[at[2]]);
                continue;
            }
            self.circuit.each(product.kernel, |at| {
                let slope = function.slopes(get(product.a, at[0]), get(product.b, at[1]), get(result, at[2]))[side]
                    .times(adjoint[at[2]].into());
                let scaled = slope.to_f64_scaled((operand.exponent - scale.exponent).into());
                fits &= !is_strict || slope.is_zero() || scaled.abs() > power_of_two(FLOOR.into());
                into[at[side]] += scaled;
            });
        }
        if fits { Ok(()) } else { Err(Drift) }
    }
}
