//! The reverse pass: the backward, outside and expected-count algorithm of every program.
//!
//! On scaled doubles, the adjoint of a node with exponent e is stored times 2ᵉ. Value times adjoint is a
//! marginal, so these numbers stay near one wherever the forward mantissas do. If one does not, the
//! pass is run again with an exponent for each slot.

use super::exact::Layers;
use super::scaled::{Drift, FLOOR, View, times};
use super::{Circuit, Cycle, Evaluation, Kernel, Node, NodeId, Op, Slot, Smooth, Stuck};
use crate::kernel::{self, Cpu, SumProduct};
use crate::real::{Real, power_of_two};
use crate::semiring::Reals;
use crate::solve::solve_adjoint;

/// Derivatives by the slots of one circuit. Each is the sum of a scaled part and an exact part,
/// and an empty part is zero.
#[derive(Clone, Default)]
pub struct Adjoints {
    scaled: Vec<f64>,
    exact: Vec<Real>,
}

impl Adjoints {
    /// Sets all to zero.
    pub fn clear(&mut self) {
        self.scaled.clear();
        self.exact.clear();
    }

    pub fn add(&mut self, other: &Adjoints) {
        self.scaled.resize(self.scaled.len().max(other.scaled.len()), 0.0);
        self.scaled.iter_mut().zip(&other.scaled).for_each(|(sum, x)| *sum += x);
        self.exact.resize(self.exact.len().max(other.exact.len()), Real::ZERO);
        self.exact.iter_mut().zip(&other.exact).for_each(|(sum, x)| *sum += *x);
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
        self.exact.iter_mut().zip(&other.exact).for_each(|(sum, x)| *sum += *x);
    }

    /// Takes out the derivatives by the slots that `above` reads, and leaves zeros. That costs no
    /// more than `above` does, however large the shared circuit is.
    pub fn drain(&mut self, above: &Circuit, values: &Evaluation<Reals>, mut visit: impl FnMut(usize, Real)) {
        let mut seen = hashbrown::HashSet::new();
        for product in &above.products {
            for (side, id) in [product.a, product.b]
                .into_iter()
                .enumerate()
                .filter(|&(_, id)| id < above.base && above.node(id).active)
            {
                let (node, exponent) = (above.node(id), values.scaled.scales[id as usize].exponent);
                let mut take = |position: usize| {
                    let scaled = self
                        .scaled
                        .get_mut(position)
                        .map_or(Real::ZERO, |x| Real::scaled(std::mem::take(x), (-exponent).into()));
                    let adjoint = self.exact.get_mut(position).map_or(scaled, |x| scaled + std::mem::take(x));
                    (!adjoint.is_zero()).then(|| visit(position, adjoint));
                };
                match product.kernel {
                    Kernel::Dense(_) if seen.insert(id) => node.slots().for_each(take),
                    Kernel::Dense(_) => {}
                    kernel => above.each(kernel, |at| take(node.start as usize + at[side])),
                }
            }
        }
    }

    /// Adds to the derivative at a position that `drain` gave.
    #[inline]
    pub fn add_at(&mut self, circuit: &Circuit, position: usize, adjoint: Real) {
        self.exact.resize(circuit.slots, Real::ZERO);
        self.exact[position] += adjoint;
    }

    /// Carries the seeds down through a shared circuit.
    pub fn propagate_shared(
        &mut self,
        circuit: &Circuit,
        values: &Evaluation<Reals>,
        is_strict: bool,
    ) -> Result<(), Stuck> {
        let (nothing, seeds) = (Evaluation::default(), self.exact.is_empty().then(|| self.clone()));
        if !self.propagate(circuit, [values, &nothing], &mut Adjoints::default(), is_strict)? {
            self.clear();
            self.add_exactly(&seeds.unwrap_or_default(), circuit, values);
            self.propagate(circuit, [values, &nothing], &mut Adjoints::default(), is_strict)?;
        }
        Ok(())
    }

    /// The derivative by a slot of `circuit` itself.
    pub fn get(&self, circuit: &Circuit, values: &Evaluation<Reals>, slot: Slot) -> Real {
        let (position, exponent) =
            (circuit.locate(slot).0, || values.scaled.scales[(slot.node - circuit.base) as usize].exponent);
        let scaled = self.scaled.get(position).filter(|x| **x != 0.0).map(|&x| Real::scaled(x, (-exponent()).into()));
        scaled.unwrap_or_default() + self.exact.get(position).copied().unwrap_or_default()
    }

    /// Writes out the derivatives by the first slots of a node of a shared circuit.
    pub fn read(&self, circuit: &Circuit, values: &Evaluation<Reals>, node: NodeId, out: &mut [f64]) {
        match self.scaled.get(circuit.node(node).slots()) {
            Some(scaled) if self.exact.is_empty() && values.scaled.scales[node as usize].exponent == 0 => {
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
                self.scaled.resize(circuit.slots, 0.0);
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
            self.scaled.resize(circuit.slots, 0.0);
            lower.scaled.resize(lower_slots, 0.0);
            let view = values.scaled.view(&below.scaled);
            let mut pass =
                ScaledPass { circuit, view, lower: &mut lower.scaled, scratch: Vec::new(), cpu: values.cpu, is_strict };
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

struct ScaledPass<'a> {
    circuit: &'a Circuit,
    view: View<'a>,
    lower: &'a mut [f64],
    scratch: Vec<f64>,
    cpu: Cpu,
    is_strict: bool,
}

impl ScaledPass<'_> {
    fn run(&mut self, adjoints: &mut [f64]) -> Result<(), Drift> {
        let circuit = self.circuit;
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
                let operands = [self.view.operand(product.a), self.view.operand(product.b)];
                let shift = operands[0].0.exponent + operands[1].0.exponent - exponent;
                for (side, id) in
                    [(0, product.a), (1, product.b)].into_iter().filter(|&(side, _)| operands[side].0.active)
                {
                    let (own, other) = (operands[side], operands[1 - side]);
                    let into =
                        &mut (if id < circuit.base { &mut *self.lower } else { &mut *earlier })[own.0.start as usize..];
                    if let Op::Apply(function) = node.op {
                        let result = circuit.base + at as NodeId;
                        slope(circuit, &self.view, function, result, side, adjoint, into, self.is_strict)?;
                        continue;
                    }
                    if shift.abs() > -FLOOR
                        || (self.is_strict && low + i32::from(other.0.low.min(0)) + shift.min(0) < FLOOR)
                    {
                        return Err(Drift);
                    }
                    let (by, other) = (power_of_two(shift.into()), other.1);
                    match product.kernel {
                        Kernel::Dense(id) => {
                            let nest = &circuit.dense[id as usize].backward[side];
                            nest.run::<SumProduct>(self.cpu, times(adjoint, by, &mut self.scratch), other, into);
                        }
                        kernel if side == 0 => {
                            circuit.each(kernel, |at| into[at[0]] += adjoint[at[2]] * by * other[at[1]])
                        }
                        kernel => circuit.each(kernel, |at| into[at[1]] += adjoint[at[2]] * by * other[at[0]]),
                    }
                }
            }
        }
        Ok(())
    }
}

/// Carries a function's scaled adjoint to one of its operands.
#[expect(clippy::too_many_arguments, reason = "the borrows are of disjoint parts of one pass")]
fn slope(
    circuit: &Circuit,
    view: &View,
    function: Smooth,
    result: NodeId,
    side: usize,
    adjoint: &[f64],
    into: &mut [f64],
    is_strict: bool,
) -> Result<(), Drift> {
    let product = circuit.products[circuit.node(result).first as usize];
    let (from, (scale, values)) = (view.operand([product.a, product.b][side]).0.exponent, view.operand(result));
    if let (Smooth::Exp, Kernel::Prefix(count), 0, false) =
        (function, product.kernel, from, is_strict && scale.low < -200)
    {
        let products = adjoint[..count as usize].iter().zip(values).map(|(adjoint, value)| adjoint * value);
        into.iter_mut().zip(products).for_each(|(sum, x)| *sum += x);
        return Ok(());
    }
    let (get, mut fits) = (|node, offset| view.get(Slot { node, offset: offset as u32 }), true);
    circuit.each(product.kernel, |at| {
        let slope = function.slopes(get(product.a, at[0]), get(product.b, at[1]), get(result, at[2]))[side]
            .times(adjoint[at[2]].into());
        let scaled = slope.to_f64_scaled((from - scale.exponent).into());
        fits &= !is_strict || slope.is_zero() || scaled.abs() > power_of_two(FLOOR.into());
        into[at[side]] += scaled;
    });
    if fits { Ok(()) } else { Err(Drift) }
}

struct ExactPass<'a> {
    values: Layers<'a, Real>,
    own: &'a mut [Real],
    lower: &'a mut [Real],
}

impl ExactPass<'_> {
    fn run(&mut self) -> Result<(), Stuck> {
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
