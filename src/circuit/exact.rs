//! The forward pass for any semiring, with one of its values in each slot.

use std::any::{Any, TypeId};

use super::{Circuit, Cycle, Kernel, Leaf, Node, NodeId, Op, Slot, Stuck};
use crate::base::real::Real;
use crate::kernel::{Cpu, MaxPlus, MinPlus, Nest};
use crate::semiring::{Arctic, Semiring, Tropical, Viterbi};

/// The values of a circuit and of the one below it.
pub(super) struct Layers<'a, V> {
    pub circuit: &'a Circuit,
    pub below: &'a [V],
    pub own: &'a [V],
}

impl<'a, V> Layers<'a, V> {
    #[inline]
    pub fn block(&self, id: NodeId) -> &'a [V] {
        &(if id < self.circuit.base { self.below } else { self.own })[self.circuit.node(id).slots()]
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> &'a V {
        &self.block(slot.node)[slot.offset as usize]
    }
}

pub(super) fn is<S: 'static, T: 'static>() -> bool {
    TypeId::of::<S>() == TypeId::of::<T>()
}

fn lift<S: Semiring>(leaf: Leaf) -> S::Value {
    match leaf {
        Leaf::Zero => S::zero(),
        Leaf::One => S::one(),
        // The recorder has refused any number that the semiring has no element for.
        Leaf::Number(x) => S::leaf(x).unwrap_or_else(S::zero),
        Leaf::Reward(x) => S::reward(x),
    }
}

/// Appends the values of one node. One that waits for its cycle to be solved gets zeros.
#[expect(clippy::ptr_arg, reason = "only a sized type can be downcast")]
pub(super) fn compute<S: Semiring>(
    circuit: &Circuit,
    node: &Node,
    below: &Vec<S::Value>,
    values: &mut Vec<S::Value>,
    cpu: Cpu,
) {
    if node.op == Op::Leaf {
        values.resize(node.start as usize, S::zero());
        return values.extend(circuit.leaves[node.parts()].iter().map(|&leaf| lift::<S>(leaf)));
    }
    values.resize(node.slots().end, S::zero());
    if node.cyclic {
        return;
    }
    let any_below: &dyn Any = below;
    let any_values: &mut dyn Any = values;
    if node.op != Op::Sum {
        // Only the circuit of ordinary numbers has such nodes.
        if let (Some(below), Some(values)) =
            (any_below.downcast_ref::<Vec<Real>>(), any_values.downcast_mut::<Vec<Real>>())
        {
            match node.op {
                Op::Apply(function) => fold(circuit, node, below, values, |_, a, b| function.apply(*a, *b), None),
                _ => fold(circuit, node, below, values, |best, a, b| Viterbi::plus(best, &a.times(*b)), None),
            }
        }
    } else if let (true, Some(below), Some(values)) = (
        is::<S, Tropical>() || is::<S, Arctic>(),
        any_below.downcast_ref::<Vec<f64>>(),
        any_values.downcast_mut::<Vec<f64>>(),
    ) {
        if is::<S, Tropical>() {
            let add = |sum: &f64, a: &f64, b: &f64| Tropical::plus(sum, &Tropical::times(a, b));
            fold(circuit, node, below, values, add, Some(&|nest, a, b, out| nest.run::<MinPlus>(cpu, a, b, out)));
        } else {
            let add = |sum: &f64, a: &f64, b: &f64| Arctic::plus(sum, &Arctic::times(a, b));
            fold(circuit, node, below, values, add, Some(&|nest, a, b, out| nest.run::<MaxPlus>(cpu, a, b, out)));
        }
    } else {
        fold(circuit, node, below, values, |sum, a, b| S::plus(sum, &S::times(a, b)), None);
    }
}

type Vectorized<'a, V> = &'a dyn Fn(&Nest, &[V], &[V], &mut [V]);

fn fold<V>(
    circuit: &Circuit,
    node: &Node,
    below: &[V],
    values: &mut [V],
    add: impl Fn(&V, &V, &V) -> V,
    dense: Option<Vectorized<V>>,
) {
    let (own, out) = values.split_at_mut(node.start as usize);
    let layers = Layers { circuit, below, own };
    for product in &circuit.products[node.parts()] {
        let (a, b) = (layers.block(product.a), layers.block(product.b));
        match (product.kernel, dense) {
            (Kernel::Dense(id), Some(run)) => run(&circuit.dense[id as usize].forward, a, b, out),
            _ => circuit.each(product.kernel, |at| out[at[2]] = add(&out[at[2]], &a[at[0]], &b[at[1]])),
        }
    }
}

pub(super) fn solve<S: Semiring>(
    circuit: &Circuit,
    cycle: &Cycle,
    below: &Vec<S::Value>,
    values: &mut Vec<S::Value>,
) -> Result<(), Stuck> {
    if circuit.cycle_op(cycle) == Op::Best
        && !is::<S, Viterbi>()
        && let (Some(below), Some(values)) =
            ((below as &dyn Any).downcast_ref(), (values as &mut dyn Any).downcast_mut())
    {
        return solve::<Viterbi>(circuit, cycle, below, values);
    }
    let layers = Layers { circuit, below, own: values };
    let solution = circuit.solve::<S>(cycle, |slot| layers.get(slot).clone())?;
    let first = circuit.cycle_slots(cycle).start;
    for slots in circuit.unknowns(cycle).map(|(_, node)| node.slots()) {
        values[slots.clone()].clone_from_slice(&solution[slots.start - first..slots.end - first]);
    }
    Ok(())
}
