//! Derivatives by the slots of a circuit, and how they pass from an example's to the shared one.

use std::ops::Range;

use super::backward::ScaledPass;
use super::exact::Layers;
use super::exact_backward::ExactPass;
use super::{Circuit, Evaluation, Kernel, NodeId, Op, Slot, Stuck};
use crate::base::real::Real;
use crate::kernel::{self, Aligned, Cpu, Extent};
use crate::semiring::Reals;

/// One example's derivatives by the few shared slots that it reads.
#[derive(Default)]
pub struct Outflow {
    /// The positions that `scaled` is for, each run with its node's exponent.
    runs: Vec<(Range<usize>, i32)>,
    scaled: Vec<f64>,
    extent: Option<Extent>,
    exact: Vec<(usize, Real)>,
}

impl Outflow {
    /// Adds to the derivative by a slot of the circuit below this one.
    pub fn add(&mut self, circuit: &Circuit, slot: Slot, adjoint: Real) {
        self.exact.push((circuit.locate(slot).0, adjoint));
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty() && self.exact.is_empty()
    }

    pub fn overflowed(&self) -> bool {
        self.extent.is_some_and(|extent| extent.high > 1000)
    }
}

/// Derivatives by the slots of one circuit. Each is the sum of a scaled part and an exact part,
/// and an empty part is zero.
#[derive(Clone, Default)]
pub struct Adjoints {
    scaled: Aligned,
    exact: Vec<Real>,
}

impl Adjoints {
    /// Sets all to zero.
    pub fn clear(&mut self) {
        self.scaled.clear();
        self.exact.clear();
    }

    /// The scaled part, for a circuit with so many slots.
    pub(super) fn doubles(&mut self, slots: usize) -> &mut [f64] {
        self.scaled.grow(slots);
        &mut self.scaled
    }

    pub fn add(&mut self, other: &Adjoints) {
        self.scaled.grow(other.scaled.len());
        for (sum, x) in self.scaled.iter_mut().zip(other.scaled.iter()) {
            *sum += x;
        }
        self.exact.resize(self.exact.len().max(other.exact.len()), Real::ZERO);
        for (sum, x) in self.exact.iter_mut().zip(&other.exact) {
            *sum += *x;
        }
    }

    /// Whether the scaled part overflowed somewhere.
    pub fn overflowed(&self) -> bool {
        kernel::extent(Cpu::default(), &self.scaled).is_some_and(|extent| extent.high > 1000)
    }

    /// Adds `other` to the exact part, where both are for the circuit with these `values`.
    fn add_exactly(&mut self, other: &Adjoints, circuit: &Circuit, values: &Evaluation<Reals>) {
        self.exact.resize(circuit.slots, Real::ZERO);
        for (node, scale) in circuit.nodes.iter().zip(&values.scaled.scales).filter(|_| !other.scaled.is_empty()) {
            for position in node.slots().filter(|&position| other.scaled[position] != 0.0) {
                self.exact[position] += Real::scaled(other.scaled[position], (-scale.exponent).into());
            }
        }
        for (sum, x) in self.exact.iter_mut().zip(&other.exact) {
            *sum += *x;
        }
    }

    /// Takes out the derivatives by the slots that `above` reads, and leaves zeros. That costs no
    /// more than `above` does, however large the shared circuit is.
    pub fn drain(&mut self, above: &Circuit, values: &Evaluation<Reals>) -> Outflow {
        let mut flow = Outflow::default();
        let mut seen = hashbrown::HashSet::new();
        for product in &above.products {
            for (side, id) in [product.a, product.b]
                .into_iter()
                .enumerate()
                .filter(|&(_, id)| id < above.base && above.node(id).active)
            {
                let node = above.node(id);
                let exponent = values.scaled.scales[id as usize].exponent;
                let mut take = |slots: Range<usize>| {
                    if let Some(scaled) =
                        self.scaled.get_mut(slots.clone()).filter(|scaled| scaled.iter().any(|&x| x != 0.0))
                    {
                        flow.runs.push((slots.clone(), exponent));
                        flow.scaled.extend_from_slice(scaled);
                        scaled.fill(0.0);
                    }
                    let exact = self.exact.get_mut(slots.clone()).into_iter().flatten().map(std::mem::take);
                    flow.exact.extend(slots.zip(exact).filter(|(_, adjoint)| !adjoint.is_zero()));
                };
                match product.kernel {
                    Kernel::Dense(_) if seen.insert(id) => take(node.slots()),
                    Kernel::Dense(_) => {}
                    kernel => above
                        .each(kernel, |at| take(node.start as usize + at[side]..node.start as usize + at[side] + 1)),
                }
            }
        }
        flow.extent = kernel::extent(values.cpu, &flow.scaled);
        flow
    }

    /// Adds an example's outflow, times `by`.
    pub fn absorb(&mut self, circuit: &Circuit, flow: &Outflow, by: Real) {
        let is_in_range = |bits: i32| (i64::from(bits) + by.magnitude()).abs() < 900;
        let may_scale = by.is_zero()
            || (is_in_range(0) && flow.extent.is_none_or(|extent| is_in_range(extent.low) && is_in_range(extent.high)));
        self.scaled.grow(circuit.slots);
        if !may_scale || !flow.exact.is_empty() {
            self.exact.resize(circuit.slots, Real::ZERO);
        }
        let mut rest = &flow.scaled[..];
        let factor = by.to_f64();
        for (slots, exponent) in &flow.runs {
            let run = rest.split_off(..slots.len()).unwrap_or_default();
            if may_scale {
                for (sum, x) in self.scaled[slots.clone()].iter_mut().zip(run) {
                    *sum += x * factor;
                }
            } else {
                for (sum, &x) in self.exact[slots.clone()].iter_mut().zip(run) {
                    *sum += Real::scaled(x, (-exponent).into()).times(by);
                }
            }
        }
        for &(position, adjoint) in flow.exact.iter() {
            self.exact[position] += adjoint.times(by);
        }
    }

    /// Carries the seeds down through a shared circuit.
    pub fn propagate_shared(
        &mut self,
        circuit: &Circuit,
        values: &Evaluation<Reals>,
        is_strict: bool,
    ) -> Result<(), Stuck> {
        let nothing = Evaluation::default();
        let seeds = self.exact.is_empty().then(|| self.clone());
        if !self.propagate(circuit, [values, &nothing], &mut Adjoints::default(), is_strict)? {
            self.clear();
            self.add_exactly(&seeds.unwrap_or_default(), circuit, values);
            self.propagate(circuit, [values, &nothing], &mut Adjoints::default(), is_strict)?;
        }
        Ok(())
    }

    /// The derivative by a slot of `circuit` itself.
    pub fn get(&self, circuit: &Circuit, values: &Evaluation<Reals>, slot: Slot) -> Real {
        let position = circuit.locate(slot).0;
        let exponent = || values.scaled.scales[(slot.node - circuit.base) as usize].exponent;
        let scaled = self.scaled.get(position).filter(|x| **x != 0.0).map(|&x| Real::scaled(x, (-exponent()).into()));
        scaled.unwrap_or_default() + self.exact.get(position).copied().unwrap_or_default()
    }

    /// Writes out the derivatives by the first slots of a node of `circuit` itself.
    pub fn read(&self, circuit: &Circuit, values: &Evaluation<Reals>, node: NodeId, out: &mut [f64]) {
        match self.scaled.get(circuit.node(node).slots()) {
            Some(scaled)
                if self.exact.is_empty() && values.scaled.scales[(node - circuit.base) as usize].exponent == 0 =>
            {
                out.copy_from_slice(&scaled[..out.len()])
            }
            _ => out
                .iter_mut()
                .zip(0..)
                .for_each(|(out, offset)| *out = self.get(circuit, values, Slot { node, offset }).to_f64()),
        }
    }

    /// Adds to the derivative by a slot of `circuit` itself.
    pub fn seed(&mut self, circuit: &Circuit, values: &Evaluation<Reals>, slot: Slot, adjoint: Real, may_scale: bool) {
        let position = circuit.locate(slot).0;
        let scale =
            values.scaled.scales.get((slot.node - circuit.base) as usize).filter(|_| may_scale && values.is_scaled);
        match scale
            .map(|scale| adjoint.to_f64_scaled(scale.exponent.into()))
            .filter(|x| (1e-100..1e100).contains(&x.abs()))
        {
            Some(scaled) => {
                self.scaled.grow(circuit.slots);
                self.scaled[position] += scaled;
            }
            None => {
                self.exact.resize(circuit.slots, Real::ZERO);
                self.exact[position] += adjoint;
            }
        }
    }

    /// Carries the seeds down through `circuit`, and adds what leaves it to `lower`.
    ///
    /// Returns `false` if the scaled pass lost range. `lower` is then spoiled, and the caller starts
    /// again with exact seeds. Unless `is_strict`, a derivative may underflow where that loses less
    /// than 10⁻²⁸⁰ of a marginal.
    pub fn propagate(
        &mut self,
        circuit: &Circuit,
        [values, below]: [&Evaluation<Reals>; 2],
        lower: &mut Adjoints,
        is_strict: bool,
    ) -> Result<bool, Stuck> {
        let lower_slots = circuit.below.as_ref().map_or(0, |lower| lower.slots);
        let is_plain = circuit.cycles.is_empty() && circuit.nodes.iter().all(|node| node.op != Op::Best);
        if values.is_scaled && self.exact.is_empty() && is_plain {
            self.scaled.grow(circuit.slots);
            lower.scaled.grow(lower_slots);
            let view = values.scaled.view(&below.scaled);
            let mut pass = ScaledPass { circuit, view, lower: &mut lower.scaled, cpu: values.cpu, is_strict };
            return Ok(pass.run(&mut self.scaled).is_ok() && !self.overflowed());
        }
        let seeds = std::mem::take(self);
        self.add_exactly(&seeds, circuit, values);
        lower.exact.resize(lower_slots, Real::ZERO);
        let below = circuit.below.as_ref().map_or(&[][..], |lower| below.exact(lower));
        ExactPass {
            values: Layers { circuit, below, own: values.exact(circuit) },
            own: &mut self.exact,
            lower: &mut lower.exact,
        }
        .run()?;
        Ok(true)
    }
}
