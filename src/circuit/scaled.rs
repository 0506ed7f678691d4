//! The forward pass on plain doubles, with one exponent for each node.
//!
//! Each node also knows how small its smallest entry is. From that, a product can tell beforehand
//! whether any part of it could underflow. If so the node has *drifted*, and the evaluation goes on
//! from there with an exponent for each slot. So this pass is never less accurate than that one.

use super::tape::RANGE;
use super::{Circuit, Kernel, Leaf, Node, NodeId, Op, Product, Slot, Smooth};
use crate::base::real::{Real, power_of_two};
use crate::kernel::{self, Aligned, Cpu, Dense, Lanes, MaxProduct, SumProduct};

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
    pub scratch: Scratch,
}

/// Room for two operands.
pub(super) type Scratch = [Aligned; 2];

/// The scaled values of a circuit and of the one below it.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub below: &'a Scaled,
    pub mantissas: &'a [f64],
    pub scales: &'a [Scale],
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn scale(&self, id: NodeId) -> Scale {
        *self.below.scales.get(id as usize).unwrap_or_else(|| &self.scales[id as usize - self.below.scales.len()])
    }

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

    /// Makes room for a node. Zeros are written only a little ahead, so that they are still in the cache when needed.
    #[inline]
    pub fn reach(&mut self, circuit: &Circuit, node: &Node) {
        const AHEAD: usize = 2048;
        if self.mantissas.len() <= node.slots().end {
            self.mantissas.grow((node.slots().end + AHEAD).min(circuit.slots));
        }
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
        self.reach(circuit, node);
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
        let view = View { below, mantissas: earlier, scales: &self.scales };
        let out = &mut rest[..node.len as usize];
        Summing { circuit, view, cpu }.sum::<L>(node, &circuit.products[node.parts()], out, &mut self.scratch)
    }

    /// Gives every node the exponent zero, and tells whether all are then in the range of a tape.
    pub fn flatten(&mut self, circuit: &Circuit, cpu: Cpu) -> bool {
        circuit.nodes.iter().zip(&mut self.scales).all(|(node, scale)| {
            let low = i32::from(scale.low) + scale.exponent;
            let block = &mut self.mantissas[node.slots()];
            if scale.exponent == 0 || low < -RANGE {
                return low >= -RANGE;
            }
            let fits = scale.exponent.abs() < RANGE
                && kernel::extent(cpu, block).is_none_or(|extent| extent.high + scale.exponent < RANGE);
            if fits {
                for x in block.iter_mut() {
                    *x *= power_of_two(scale.exponent.into());
                }
                *scale = Scale { exponent: 0, low: low as i16, ..*scale };
            }
            fits
        })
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
        let view = View { below, mantissas: earlier, scales: &self.scales };
        let product = circuit.products[node.first as usize];
        let (scale, a) = view.operand(product.a);
        if function == Smooth::Exp && scale.exponent == 0 && i32::from(scale.low) >= FLOOR {
            let out = &mut rest[..node.len as usize];
            let [arguments, results] = &mut self.scratch;
            arguments.clear();
            arguments.grow(out.len());
            circuit.each(product.kernel, |at| arguments[at[2]] = a[at[0]]);
            if kernel::extent(cpu, arguments).is_none_or(|extent| extent.high < 9) {
                results.grow(out.len());
                kernel::exp(cpu, arguments, results);
                circuit.each(product.kernel, |at| out[at[2]] = results[at[2]]);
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
        let mut high = i64::MIN;
        let mut low = i64::MAX;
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
        self.mantissas.grow(node.slots().end);
        let out = &mut self.mantissas[node.slots()];
        out.copy_from_slice(values);
        settle(node, out, 0, cpu)
    }
}

/// What a sum of products reads.
#[derive(Clone, Copy)]
pub(super) struct Summing<'a> {
    pub circuit: &'a Circuit,
    pub view: View<'a>,
    pub cpu: Cpu,
}

impl Summing<'_> {
    /// Adds a node's products to `out`, which holds zeros.
    #[inline]
    pub fn sum<L: Lanes>(
        &self,
        node: &Node,
        products: &[Product],
        out: &mut [f64],
        scratch: &mut Scratch,
    ) -> Result<Scale, Drift> {
        let mut rest = products;
        let exponent = products.iter().map(|product| self.exponent(product)).max().unwrap_or(0);
        while let [product, others @ ..] = rest {
            let ([a, b], by) = self.operands(product, exponent)?;
            let count = self.stackable(product, others);
            match product.kernel {
                Kernel::Dense(id) if count > 1 => self.stack::<L>(id, &rest[..count], exponent, out, scratch)?,
                Kernel::Dense(id) => match &self.circuit.dense[id as usize] {
                    Dense { forward, sizes: [len, other, _], .. } if len <= other => {
                        forward.run::<L>(self.cpu, times(&a[..*len], by, &mut scratch[0]), b, out)
                    }
                    Dense { forward, sizes: [_, len, _], .. } => {
                        forward.run::<L>(self.cpu, a, times(&b[..*len], by, &mut scratch[0]), out)
                    }
                },
                kernel => self.circuit.each(kernel, |at| out[at[2]] = L::plus(out[at[2]], a[at[0]] * by * b[at[1]])),
            }
            rest = &rest[count..];
        }
        settle(node, out, exponent, self.cpu)
    }

    #[inline(always)]
    pub fn exponent(&self, product: &Product) -> i32 {
        self.view.scale(product.a).exponent + self.view.scale(product.b).exponent
    }

    /// A product's mantissas, and the factor that brings it to `exponent`.
    #[inline(always)]
    pub fn operands(&self, product: &Product, exponent: i32) -> Result<([&[f64]; 2], f64), Drift> {
        let (scale_a, a) = self.view.operand(product.a);
        let (scale_b, b) = self.view.operand(product.b);
        let shift = scale_a.exponent + scale_b.exponent - exponent;
        if i32::from(scale_a.low.min(0)) + i32::from(scale_b.low.min(0)) + shift < FLOOR {
            return Err(Drift);
        }
        Ok(([a, b], power_of_two(shift.into())))
    }

    /// How many products from this one on are outer products of one shape, or else one.
    #[inline(always)]
    fn stackable(&self, product: &Product, others: &[Product]) -> usize {
        let is_alike = |other: &&Product| other.kernel == product.kernel;
        match product.kernel {
            Kernel::Dense(id)
                if !others.is_empty() && self.circuit.dense[id as usize].forward.gains_by_repeating(2) =>
            {
                1 + others.iter().take(63).take_while(is_alike).count()
            }
            _ => 1,
        }
    }

    /// Adds outer products, as one matrix product.
    fn stack<L: Lanes>(
        &self,
        id: u32,
        products: &[Product],
        exponent: i32,
        out: &mut [f64],
        [x, y]: &mut Scratch,
    ) -> Result<(), Drift> {
        let Dense { forward, sizes, .. } = &self.circuit.dense[id as usize];
        x.clear();
        y.clear();
        for product in products {
            let ([a, b], by) = self.operands(product, exponent)?;
            let start = x.len();
            x.extend(&a[..sizes[0]]);
            y.extend(&b[..sizes[1]]);
            for x in x[start..].iter_mut().filter(|_| by != 1.0) {
                *x *= by;
            }
        }
        forward.run_many::<L>(self.cpu, products.len(), [sizes[0], sizes[1], 0], [x, y], out);
        Ok(())
    }
}

#[inline(always)]
pub(super) fn times<'a>(block: &'a [f64], by: f64, scratch: &'a mut Aligned) -> &'a [f64] {
    if by == 1.0 {
        return block;
    }
    scratch.clear();
    scratch.extend(block);
    for x in scratch.iter_mut() {
        *x *= by;
    }
    scratch
}

/// Brings a node's mantissas back near one, if they have left it.
#[inline(always)]
pub(super) fn settle(node: &Node, out: &mut [f64], mut exponent: i32, cpu: Cpu) -> Result<Scale, Drift> {
    let kernel::Extent { high, mut low } = kernel::extent(cpu, out).unwrap_or(kernel::Extent { high: 0, low: 0 });
    if high.abs() > SLACK {
        if !(FLOOR..1000).contains(&high) || i64::from(exponent).abs() > MAX_EXPONENT {
            return Err(Drift);
        }
        let by = power_of_two((-high).into());
        for x in out.iter_mut() {
            *x *= by;
        }
        (exponent, low) = (exponent + high, low - high);
    }
    if low < FLOOR || i64::from(exponent).abs() > MAX_EXPONENT {
        return Err(Drift);
    }
    Ok(Scale { start: node.start, exponent, low: low as i16, active: node.active })
}
