//! The forward pass on plain doubles, with one exponent for each node.
//!
//! Each node also knows how small its smallest entry is. From that, a product can tell beforehand
//! whether any part of it could underflow. If so the node has *drifted*, and the evaluation goes on
//! from there with an exponent for each slot. So this pass is never less accurate than that one.

use super::{Circuit, Cycle, Kernel, Leaf, Node, NodeId, Op, Product, Slot, Smooth};
use crate::kernel::{self, Aligned, Cpu, Lanes, MaxProduct, SumProduct};
use crate::real::{Real, power_of_two};
use crate::semiring::Viterbi;

/// The entries of a node do not fit one exponent.
pub(super) struct Drift;

/// No product may be smaller than 2 to this power.
pub(super) const FLOOR: i32 = -960;
/// A node is rescaled when its largest entry is further from one than this many bits.
const SLACK: i32 = 100;
const MAX_EXPONENT: i64 = 1 << 28;

/// A node's entries are its mantissas times 2^`exponent`.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub start: u32,
    pub exponent: i32,
    /// The binary exponent of the smallest mantissa that is not zero.
    pub low: i16,
    pub active: bool,
}

#[derive(Clone, Default)]
pub(super) struct Scaled {
    pub mantissas: Aligned,
    pub scales: Vec<Scale>,
    scratch: Vec<f64>,
}

/// The scaled values of a circuit and of the one below it.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub below: &'a Scaled,
    pub mantissas: &'a [f64],
    pub scales: &'a [Scale],
}

impl<'a> View<'a> {
    /// A node's scale, and the mantissas from its first on.
    #[inline(always)]
    pub fn operand(&self, id: NodeId) -> (Scale, &'a [f64]) {
        let (scale, mantissas) = match self.below.scales.get(id as usize) {
            Some(scale) => (*scale, &self.below.mantissas[..]),
            None => (self.scales[id as usize - self.below.scales.len()], self.mantissas),
        };
        (scale, &mantissas[scale.start as usize..])
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Real {
        let (scale, mantissas) = self.operand(slot.node);
        Real::scaled(mantissas[slot.offset as usize], scale.exponent.into())
    }
}

/// How a semiring over the reals differs from the ordinary sum.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub best: bool,
    /// Its leaves and results are logarithms.
    pub logs: bool,
}

impl Reading {
    /// `None` for a logarithm beyond even the range of a `Real`.
    pub fn real(self, x: Real) -> Option<Real> {
        if self.logs { Some(x.exp()).filter(|y| !y.is_zero() || !x.is_finite()) } else { Some(x) }
    }
}

impl Scaled {
    pub fn clear(&mut self) {
        self.mantissas.clear();
        self.scales.clear();
    }

    pub fn view<'a>(&'a self, below: &'a Scaled) -> View<'a> {
        View { below, mantissas: &self.mantissas, scales: &self.scales }
    }

    /// Appends one node. One that waits for its cycle to be solved gets zeros.
    #[inline]
    pub fn compute(
        &mut self,
        circuit: &Circuit,
        node: &Node,
        below: &Scaled,
        reading: Reading,
        cpu: Cpu,
    ) -> Result<(), Drift> {
        self.mantissas.grow(circuit.slots);
        let scale = match node.op {
            _ if node.cyclic => Scale { start: node.start, exponent: 0, low: 0, active: true },
            Op::Sum if !reading.best => self.sum::<SumProduct>(circuit, node, below, cpu)?,
            Op::Sum | Op::Best => self.sum::<MaxProduct>(circuit, node, below, cpu)?,
            Op::Apply(function) => self.apply(circuit, node, function, below, cpu)?,
            Op::Leaf => self.store(
                node,
                circuit.leaves[node.parts()].iter().map(|leaf| match *leaf {
                    Leaf::Zero => Some(Real::ZERO),
                    Leaf::One | Leaf::Reward(_) => Some(Real::ONE),
                    Leaf::Number(x) => reading.real(x),
                }),
            )?,
        };
        self.scales.push(scale);
        Ok(())
    }

    #[inline]
    fn sum<L: Lanes>(&mut self, circuit: &Circuit, node: &Node, below: &Scaled, cpu: Cpu) -> Result<Scale, Drift> {
        let (earlier, rest) = self.mantissas.split_at_mut(node.start as usize);
        let (view, out) = (View { below, mantissas: earlier, scales: &self.scales }, &mut rest[..node.len as usize]);
        let products = &circuit.products[node.parts()];
        let exponent = products
            .iter()
            .map(|product| view.operand(product.a).0.exponent + view.operand(product.b).0.exponent)
            .max()
            .unwrap_or(0);
        for product in products {
            let ((scale_a, a), (scale_b, b)) = (view.operand(product.a), view.operand(product.b));
            let shift = scale_a.exponent + scale_b.exponent - exponent;
            if i32::from(scale_a.low.min(0)) + i32::from(scale_b.low.min(0)) + shift < FLOOR {
                return Err(Drift);
            }
            add_product::<L>(circuit, product, power_of_two(shift.into()), [a, b], out, &mut self.scratch, cpu);
        }
        settle(node, out, exponent, cpu)
    }

    fn apply(
        &mut self,
        circuit: &Circuit,
        node: &Node,
        function: Smooth,
        below: &Scaled,
        cpu: Cpu,
    ) -> Result<Scale, Drift> {
        let (earlier, rest) = self.mantissas.split_at_mut(node.start as usize);
        let (view, product) =
            (View { below, mantissas: earlier, scales: &self.scales }, circuit.products[node.first as usize]);
        let (scale, a) = view.operand(product.a);
        if let (Smooth::Exp, Kernel::Prefix(count), 0) = (function, product.kernel, scale.exponent) {
            let (a, out) = (&a[..count as usize], &mut rest[..node.len as usize]);
            if kernel::extent(cpu, a).is_none_or(|extent| extent.high < 9) {
                kernel::exp(cpu, a, &mut out[..a.len()]);
                return settle(node, out, 0, cpu);
            }
        }
        let mut values = smallvec::SmallVec::<[Real; 1]>::from_elem(Real::ZERO, node.len as usize);
        let get = |node, offset| view.get(Slot { node, offset: offset as u32 });
        circuit.each(product.kernel, |at| values[at[2]] = function.apply(get(product.a, at[0]), get(product.b, at[1])));
        if [product.a, product.b].iter().any(|&id| i32::from(view.operand(id).0.low) < FLOOR) {
            return Err(Drift);
        }
        self.store(node, values.iter().copied().map(Some))
    }

    /// Writes a node's values under one exponent.
    pub fn store(&mut self, node: &Node, values: impl Iterator<Item = Option<Real>> + Clone) -> Result<Scale, Drift> {
        let (mut high, mut low) = (i64::MIN, i64::MAX);
        for value in values.clone() {
            let value = value.filter(|value| value.is_finite()).ok_or(Drift)?;
            if !value.is_zero() {
                (high, low) = (high.max(value.magnitude()), low.min(value.magnitude()));
            }
        }
        let exponent = if high == i64::MIN || high.abs() <= SLACK.into() { 0 } else { high };
        let low = low.min(exponent) - exponent;
        if low < FLOOR.into() || exponent.abs() > MAX_EXPONENT {
            return Err(Drift);
        }
        let out = &mut self.mantissas[node.slots()];
        out.iter_mut().zip(values.flatten()).for_each(|(out, value)| *out = value.to_f64_scaled(-exponent));
        Ok(Scale { start: node.start, exponent: exponent as i32, low: low as i16, active: node.active })
    }

    /// Writes a node's values from doubles.
    pub fn store_doubles(&mut self, node: &Node, values: &[f64], cpu: Cpu) -> Result<Scale, Drift> {
        let out = &mut self.mantissas[node.slots()];
        out.copy_from_slice(values);
        settle(node, out, 0, cpu)
    }

    /// Solves a cycle of best products by sweeping over it, which is quick where it is small and shallow.
    pub fn sweep(&mut self, circuit: &Circuit, cycle: &Cycle, below: &Scaled, cpu: Cpu) -> Result<(), Drift> {
        const SWEEPS: usize = 12;
        let mut out = Vec::new();
        for sweep in 0..SWEEPS {
            let mut changed = false;
            for (id, node) in circuit.unknowns(cycle) {
                let (view, products) = (self.view(below), &circuit.products[node.parts()]);
                let is_unset = |id| {
                    sweep == 0
                        && circuit.variable(cycle, id).is_some()
                        && view.operand(id).1[..circuit.node(id).len as usize].iter().all(|&x| x == 0.0)
                };
                let known = || products.iter().filter(|product| !is_unset(product.a) && !is_unset(product.b));
                let exponent = known()
                    .map(|product| view.operand(product.a).0.exponent + view.operand(product.b).0.exponent)
                    .max()
                    .unwrap_or(0);
                out.clear();
                out.resize(node.len as usize, 0.0);
                for product in known() {
                    let ((scale_a, a), (scale_b, b)) = (view.operand(product.a), view.operand(product.b));
                    let shift = scale_a.exponent + scale_b.exponent - exponent;
                    if i32::from(scale_a.low.min(0)) + i32::from(scale_b.low.min(0)) + shift < FLOOR {
                        return Err(Drift);
                    }
                    add_product::<MaxProduct>(
                        circuit,
                        product,
                        power_of_two(shift.into()),
                        [a, b],
                        &mut out,
                        &mut Vec::new(),
                        cpu,
                    );
                }
                let (scale, old) =
                    (settle(node, &mut out, exponent, cpu)?, &mut self.scales[(id - circuit.base) as usize]);
                changed |= scale.exponent != old.exponent || out[..] != self.mantissas[node.slots()];
                *old = scale;
                self.mantissas[node.slots()].copy_from_slice(&out);
            }
            if !changed {
                return Ok(());
            }
        }
        Err(Drift)
    }

    /// Solves a cycle. Anything but success is left for the exact pass to find again and report.
    pub fn solve(
        &mut self,
        circuit: &Circuit,
        cycle: &Cycle,
        below: &Scaled,
        reading: Reading,
        cpu: Cpu,
    ) -> Result<(), Drift> {
        let is_best = reading.best || circuit.cycle_op(cycle) == Op::Best;
        let operands = circuit
            .unknowns(cycle)
            .flat_map(|(_, node)| &circuit.products[node.parts()])
            .flat_map(|product| [product.a, product.b]);
        if operands.map(|id| self.view(below).operand(id).0.low).any(|low| i32::from(low) < FLOOR) {
            return Err(Drift);
        }
        if is_best && self.sweep(circuit, cycle, below, cpu).is_ok() {
            return Ok(());
        }
        let value = |slot| self.view(below).get(slot);
        let solution = if is_best {
            circuit.solve::<Viterbi>(cycle, value)
        } else {
            circuit.solve::<crate::semiring::Reals>(cycle, value)
        };
        let (solution, first) = (solution.map_err(|_| Drift)?, circuit.cycle_slots(cycle).start);
        for (id, node) in circuit.unknowns(cycle) {
            let values = &solution[node.slots().start - first..][..node.len as usize];
            self.scales[(id - circuit.base) as usize] = self.store(node, values.iter().copied().map(Some))?;
        }
        Ok(())
    }
}

#[inline(always)]
fn add_product<L: Lanes>(
    circuit: &Circuit,
    product: &Product,
    by: f64,
    [a, b]: [&[f64]; 2],
    out: &mut [f64],
    scratch: &mut Vec<f64>,
    cpu: Cpu,
) {
    let Kernel::Dense(id) = product.kernel else {
        return circuit.each(product.kernel, |at| out[at[2]] = L::plus(out[at[2]], a[at[0]] * by * b[at[1]]));
    };
    let dense = &circuit.dense[id as usize];
    if dense.sizes[0] <= dense.sizes[1] {
        dense.forward.run::<L>(cpu, times(&a[..dense.sizes[0]], by, scratch), b, out);
    } else {
        dense.forward.run::<L>(cpu, a, times(&b[..dense.sizes[1]], by, scratch), out);
    }
}

#[inline(always)]
pub(super) fn times<'a>(block: &'a [f64], by: f64, scratch: &'a mut Vec<f64>) -> &'a [f64] {
    if by == 1.0 {
        return block;
    }
    scratch.clear();
    scratch.extend(block.iter().map(|x| x * by));
    scratch
}

/// Brings a node's mantissas back near one, if they have left it.
#[inline(always)]
fn settle(node: &Node, out: &mut [f64], mut exponent: i32, cpu: Cpu) -> Result<Scale, Drift> {
    let kernel::Extent { high, mut low } = kernel::extent(cpu, out).unwrap_or(kernel::Extent { high: 0, low: 0 });
    if high.abs() > SLACK {
        if !(FLOOR..1000).contains(&high) || i64::from(exponent).abs() > MAX_EXPONENT {
            return Err(Drift);
        }
        let by = power_of_two((-high).into());
        out.iter_mut().for_each(|x| *x *= by);
        (exponent, low) = (exponent + high, low - high);
    }
    if low < FLOOR || i64::from(exponent).abs() > MAX_EXPONENT {
        return Err(Drift);
    }
    Ok(Scale { start: node.start, exponent, low: low as i16, active: node.active })
}
