//! The reverse pass with an exponent for each slot. It also goes through cycles and maxima.

use super::exact::Layers;
use super::{Cycle, Node, NodeId, Op, Slot, Stuck};
use crate::base::real::Real;
use crate::semiring::Reals;
use crate::solve::solve_adjoint;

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
                for (id, node) in circuit.unknowns(cycle) {
                    self.carry(id, node, Some(cycle));
                }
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
        let circuit = self.values.circuit;
        let slots = self.values.circuit.cycle_slots(cycle);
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
        let circuit = self.values.circuit;
        let start = node.start as usize;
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
