//! The reverse pass: the backward, outside and expected-count algorithm of every program.
//!
//! On scaled doubles, the adjoint of a node with exponent e is stored times 2ᵉ. Value times adjoint is a
//! marginal, so these numbers stay near one wherever the forward mantissas do. If one does not, the
//! pass is run again with an exponent for each slot.

use std::cell::Cell;

use super::exact::Layers;
use super::scaled::{Drift, FLOOR, View, times};
use super::{Circuit, Cycle, Kernel, Node, NodeId, Op, Product, Slot, Smooth, Stuck};
use crate::kernel::{self, Cpu, SumProduct};
use crate::real::{Real, power_of_two};
use crate::semiring::Reals;
use crate::solve::solve_adjoint;

pub(super) struct ScaledPass<'a> {
    pub circuit: &'a Circuit,
    pub view: View<'a>,
    pub lower: &'a mut [f64],
    pub cpu: Cpu,
    pub is_strict: bool,
}

impl ScaledPass<'_> {
    pub fn run(&mut self, adjoints: &mut [f64]) -> Result<(), Drift> {
        let (circuit, mut scratch) = (self.circuit, kernel::Aligned::default());
        for (at, node) in circuit.nodes.iter().enumerate().rev().filter(|(_, node)| node.active && node.op != Op::Leaf)
        {
            let (earlier, rest) = adjoints.split_at_mut(node.start as usize);
            let (adjoint, exponent) = (&rest[..node.len as usize], self.view.scales[at].exponent);
            let low = match self.is_strict.then(|| kernel::extent(self.cpu, adjoint)) {
                Some(None) => continue,
                Some(Some(extent)) => extent.low.min(0),
                None => 0,
            };
            for product in &circuit.products[node.parts()] {
                if let Op::Apply(function) = node.op {
                    self.function(function, circuit.base + at as NodeId, product, adjoint, earlier)?;
                    continue;
                }
                let ((scale_a, a), (scale_b, b)) = (self.view.operand(product.a), self.view.operand(product.b));
                let shift = scale_a.exponent + scale_b.exponent - exponent;
                if shift.abs() > -FLOOR
                    || (self.is_strict && low + i32::from(scale_a.low.min(scale_b.low).min(0)) + shift.min(0) < FLOOR)
                {
                    return Err(Drift);
                }
                let by = power_of_two(shift.into());
                if let Kernel::Dense(id) = product.kernel {
                    let (nests, adjoint) = (&circuit.dense[id as usize].backward, times(adjoint, by, &mut scratch));
                    for (nest, id, scale, other) in
                        [(&nests[0], product.a, scale_a, b), (&nests[1], product.b, scale_b, a)]
                    {
                        if scale.active {
                            let into = if id < circuit.base { &mut *self.lower } else { &mut *earlier };
                            nest.run::<SumProduct>(self.cpu, adjoint, other, &mut into[scale.start as usize..]);
                        }
                    }
                    continue;
                }
                // The two operands may be one node.
                let (lower, earlier) = (
                    Cell::from_mut(&mut *self.lower).as_slice_of_cells(),
                    Cell::from_mut(&mut *earlier).as_slice_of_cells(),
                );
                let into =
                    |id: NodeId, start: u32| &(if id < circuit.base { lower } else { earlier })[start as usize..];
                let (to_a, to_b) = (into(product.a, scale_a.start), into(product.b, scale_b.start));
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
        let (view, is_strict, mut fits) = (self.view, self.is_strict, true);
        let ((scale, values), get) =
            (view.operand(result), |node, offset| view.get(Slot { node, offset: offset as u32 }));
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

pub(super) struct ExactPass<'a> {
    pub values: Layers<'a, Real>,
    pub own: &'a mut [Real],
    pub lower: &'a mut [Real],
}

impl ExactPass<'_> {
    pub fn run(&mut self) -> Result<(), Stuck> {
        let circuit = self.values.circuit;
        for (nodes, cycle) in circuit.stretches(0).into_iter().rev() {
            if let Some(cycle) = cycle {
                self.solve(cycle)?;
                circuit.unknowns(cycle).for_each(|(id, node)| self.carry(id, node, Some(cycle)));
            }
            for at in nodes.rev().filter(|&at| !circuit.nodes[at].cyclic) {
                self.carry(circuit.base + at as NodeId, &circuit.nodes[at], None);
            }
        }
        Ok(())
    }

    /// For each slot of a `Best` node, the operands of its first best product.
    fn winners(&self, node: &Node) -> Vec<Option<(Real, [Slot; 2])>> {
        let mut winners = vec![None; node.len as usize];
        for product in &self.values.circuit.products[node.parts()] {
            let (a, b) = (self.values.block(product.a), self.values.block(product.b));
            self.values.circuit.each(product.kernel, |at| {
                let value = a[at[0]].times(b[at[1]]);
                if winners[at[2]].is_none_or(|(best, _)| value > best) {
                    winners[at[2]] = Some((
                        value,
                        [
                            Slot { node: product.a, offset: at[0] as u32 },
                            Slot { node: product.b, offset: at[1] as u32 },
                        ],
                    ));
                }
            });
        }
        winners
    }

    /// Replaces the adjoints that reach a cycle from outside by the solution of the transposed system.
    fn solve(&mut self, cycle: &Cycle) -> Result<(), Stuck> {
        let (circuit, slots) = (self.values.circuit, self.values.circuit.cycle_slots(cycle));
        if self.own[slots.clone()].iter().all(|adjoint| adjoint.is_zero()) {
            return Ok(());
        }
        let is_best = circuit.cycle_op(cycle) == Op::Best;
        let mut winners: hashbrown::HashMap<NodeId, _> =
            circuit.unknowns(cycle).filter(|_| is_best).map(|(id, node)| (id, self.winners(node))).collect();
        let keeps = |[a, b, out]: [Slot; 3]| {
            winners
                .get_mut(&out.node)
                .is_none_or(|all| all[out.offset as usize].take_if(|won| won.1 == [a, b]).is_some())
        };
        let system = circuit.system::<Reals>(cycle, |slot| *self.values.get(slot), keeps);
        let solution = solve_adjoint(&system, &self.values.own[slots.clone()], &self.own[slots.clone()]);
        self.own[slots].copy_from_slice(&solution.map_err(|unsolved| circuit.blame(cycle, unsolved))?);
        Ok(())
    }

    /// Carries a node's adjoint to its operands, but for the unknowns of its `cycle`.
    fn carry(&mut self, id: NodeId, node: &Node, cycle: Option<&Cycle>) {
        let (circuit, start) = (self.values.circuit, node.start as usize);
        if !node.active || node.op == Op::Leaf || self.own[node.slots()].iter().all(|adjoint| adjoint.is_zero()) {
            return;
        }
        let wants =
            |id: NodeId| circuit.node(id).active && cycle.is_none_or(|cycle| circuit.variable(cycle, id).is_none());
        if node.op == Op::Best {
            for (at, (_, [a, b])) in
                self.winners(node).into_iter().enumerate().filter_map(|(at, winner)| Some((at, winner?)))
            {
                for (to, other) in [(a, b), (b, a)].into_iter().filter(|(to, _)| wants(to.node)) {
                    self.add(to, self.own[start + at].times(*self.values.get(other)));
                }
            }
            return;
        }
        for product in &circuit.products[node.parts()] {
            let (a, b, result) = (self.values.block(product.a), self.values.block(product.b), self.values.block(id));
            for (side, to) in [product.a, product.b].into_iter().enumerate().filter(|&(_, to)| wants(to)) {
                circuit.each(product.kernel, |at| {
                    let slopes = if let Op::Apply(function) = node.op {
                        function.slopes(a[at[0]], b[at[1]], result[at[2]])
                    } else {
                        [b[at[1]], a[at[0]]]
                    };
                    self.add(Slot { node: to, offset: at[side] as u32 }, self.own[start + at[2]].times(slopes[side]));
                });
            }
        }
    }

    #[inline]
    fn add(&mut self, slot: Slot, adjoint: Real) {
        let (position, is_below) = self.values.circuit.locate(slot);
        (if is_below { &mut *self.lower } else { &mut *self.own })[position] += adjoint;
    }
}
