//! A cycle of nodes as a system of equations, with one variable for each slot.

use std::ops::Range;

use super::{Circuit, Cycle, Node, NodeId, Op, Slot};
use crate::semiring::Semiring;
use crate::solve::{Cause, System, Unsolved, imprecise, solve};

/// A cycle without a solution, and the slot of a member on it.
#[derive(Clone, Debug)]
pub struct Stuck {
    pub slot: Slot,
    pub cause: Cause,
    /// Slots on the cycle. Each reads the next, and the last reads the first.
    pub way_around: Box<[Slot]>,
}

impl Circuit {
    pub(super) fn cycle_slots(&self, cycle: &Cycle) -> Range<usize> {
        self.nodes[cycle.nodes.start].slots().start..self.nodes[cycle.nodes.end - 1].slots().end
    }

    pub(super) fn cycle_op(&self, cycle: &Cycle) -> Op {
        self.nodes[cycle.nodes.start].op
    }

    /// The cycle's nodes that depend on its members, with their ids.
    pub(super) fn unknowns(&self, cycle: &Cycle) -> impl Iterator<Item = (NodeId, &Node)> {
        cycle.nodes.clone().map(|at| (self.base + at as NodeId, &self.nodes[at])).filter(|(_, node)| node.cyclic)
    }

    /// The variable of a node's first slot, if the node is one of the cycle's unknowns.
    pub(super) fn variable(&self, cycle: &Cycle, id: NodeId) -> Option<u32> {
        let at = id.checked_sub(self.base).filter(|&at| cycle.nodes.contains(&(at as usize)))?;
        Some(&self.nodes[at as usize])
            .filter(|node| node.cyclic)
            .map(|node| node.start - self.nodes[cycle.nodes.start].start)
    }

    /// The equations, from the products that `keeps` accepts. It is given a product's operands and its result.
    pub(super) fn system<S: Semiring>(
        &self,
        cycle: &Cycle,
        value: impl Fn(Slot) -> S::Value,
        mut keeps: impl FnMut([Slot; 3]) -> bool,
    ) -> System<S::Value> {
        let slots = self.cycle_slots(cycle);
        let mut system = System { constant: vec![S::zero(); slots.len()], linear: Vec::new(), quadratic: Vec::new() };
        for (id, node) in self.unknowns(cycle) {
            for product in &self.products[node.parts()] {
                let variables = (self.variable(cycle, product.a), self.variable(cycle, product.b));
                self.each(product.kernel, |at| {
                    let [a, b, out] = [(product.a, at[0]), (product.b, at[1]), (id, at[2])]
                        .map(|(node, at)| Slot { node, offset: at as u32 });
                    let row = node.start - slots.start as u32 + out.offset;
                    match variables {
                        _ if !keeps([a, b, out]) => {}
                        (Some(x), Some(y)) => system.quadratic.push((row, x + a.offset, y + b.offset)),
                        (Some(x), None) => system.linear.push((row, x + a.offset, value(b))),
                        (None, Some(y)) => system.linear.push((row, y + b.offset, value(a))),
                        (None, None) => {
                            let sum = &mut system.constant[row as usize];
                            *sum = S::plus(sum, &S::times(&value(a), &value(b)));
                        }
                    }
                });
            }
        }
        system
    }

    /// The least solution. Slots of nodes that are not unknowns come back as zero.
    pub(super) fn solve<S: Semiring>(
        &self,
        cycle: &Cycle,
        value: impl Fn(Slot) -> S::Value,
    ) -> Result<Vec<S::Value>, Stuck> {
        let system = self.system::<S>(cycle, value, |_| true);
        let solution = solve::<S>(&system).map_err(|unsolved| {
            let around = unsolved.way_around::<S>(&system).into_iter().map(|variable| self.slot_of(cycle, variable));
            Stuck { way_around: around.collect(), ..self.blame(cycle, unsolved) }
        })?;
        if let Some(variable) = imprecise::<S>(&system, &solution) {
            self.imprecise.get_or_init(|| self.member_below(cycle, variable));
        }
        Ok(solution)
    }

    /// The first member of a cycle that has been solved to only about half its digits.
    pub fn imprecise(&self) -> Option<Slot> {
        self.imprecise.get().copied()
    }

    fn slot_of(&self, cycle: &Cycle, variable: u32) -> Slot {
        let position = self.nodes[cycle.nodes.start].start + variable;
        let at = self.nodes.partition_point(|node| node.start + node.len <= position);
        Slot { node: self.base + at as NodeId, offset: position - self.nodes[at].start }
    }

    pub(super) fn blame(&self, cycle: &Cycle, unsolved: Unsolved) -> Stuck {
        Stuck { slot: self.member_below(cycle, unsolved.variable), cause: unsolved.cause, way_around: Box::default() }
    }

    /// Goes from a variable, which may be a partial product, down to a member.
    fn member_below(&self, cycle: &Cycle, variable: u32) -> Slot {
        let mut slot = self.slot_of(cycle, variable);
        while (slot.node - self.base) as usize >= cycle.nodes.start + cycle.members {
            let mut next = None;
            for product in &self.products[self.node(slot.node).parts()] {
                let side =
                    [product.a, product.b].into_iter().enumerate().find(|&(_, id)| self.variable(cycle, id).is_some());
                self.each(product.kernel, |at| {
                    next = next.or(side
                        .filter(|_| at[2] == slot.offset as usize)
                        .map(|(side, node)| Slot { node, offset: at[side] as u32 }));
                });
            }
            slot = next.unwrap_or(Slot::of(self.base + cycle.nodes.start as NodeId));
        }
        slot
    }
}
