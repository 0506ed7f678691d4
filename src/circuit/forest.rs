//! An evaluated circuit as a forest of derivations, with one vertex for each slot.

use super::{Circuit, Evaluation, Kernel, NodeId, Op, Slot};
use crate::derive;
use crate::semiring::Semiring;

pub struct Forest<'a, S: Semiring> {
    pub circuit: &'a Circuit,
    pub values: &'a Evaluation<S>,
    pub below: &'a Evaluation<S>,
}

impl<S: Semiring> Forest<'_, S> {
    fn slots_below(&self) -> usize {
        self.circuit.below.as_ref().map_or(0, |below| below.slots)
    }

    pub fn vertex(&self, slot: Slot) -> u32 {
        let (position, is_below) = self.circuit.locate(slot);
        (position + if is_below { 0 } else { self.slots_below() }) as u32
    }

    pub fn slot(&self, vertex: u32) -> Slot {
        let (owner, position) = match (&self.circuit.below, vertex.checked_sub(self.slots_below() as u32)) {
            (Some(below), None) => (&**below, vertex),
            (_, position) => (self.circuit, position.unwrap_or(vertex)),
        };
        let at = owner.nodes.partition_point(|node| node.start + node.len <= position);
        Slot { node: owner.base + at as NodeId, offset: position - owner.nodes[at].start }
    }

    pub fn get(&self, slot: Slot) -> S::Value {
        self.values.get(self.circuit, self.below, slot)
    }
}

impl<S: Semiring> derive::Forest for Forest<'_, S> {
    type Value = S::Value;

    /// A product with a zero is no derivation. That also leaves out the absent entries of dense blocks.
    fn edges(&self, vertex: u32, visit: &mut dyn FnMut(u32, u32)) {
        let slot = self.slot(vertex);
        let zero = S::zero();
        let owner = self.circuit.below.as_deref().filter(|_| slot.node < self.circuit.base).unwrap_or(self.circuit);
        for product in &owner.products[owner.node(slot.node).parts()] {
            let mut offer = |at: [usize; 3]| {
                let a = Slot { node: product.a, offset: at[0] as u32 };
                let b = Slot { node: product.b, offset: at[1] as u32 };
                if at[2] == slot.offset as usize && self.get(a) != zero && self.get(b) != zero {
                    visit(self.vertex(a), self.vertex(b));
                }
            };
            match product.kernel {
                Kernel::Dense(id) => owner.dense[id as usize].each_into(slot.offset as usize, &mut offer),
                kernel => owner.each(kernel, offer),
            }
        }
    }

    fn is_leaf(&self, vertex: u32) -> bool {
        self.circuit.node(self.slot(vertex).node).op == Op::Leaf
    }

    fn value(&self, vertex: u32) -> S::Value {
        self.get(self.slot(vertex))
    }
}
