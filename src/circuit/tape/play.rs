//! Runs a tape, forward and backward.

use std::ops::Range;

use super::{Back, Call, Place, RANGE, Stack, Step, Tape};
use crate::base::real::Real;
use crate::circuit::transposes::Transposes;
use crate::circuit::{Adjoints, Evaluation};
use crate::kernel::{self, Aligned, Cpu, SumProduct};
use crate::semiring::Reals;

/// The memory that tapes run in.
#[derive(Default)]
pub struct Player {
    values: Aligned,
    adjoints: Aligned,
    /// The two operands of a stack, packed.
    stacked: [Aligned; 2],
    transposes: Transposes,
    /// Where those of the present tape start.
    in_use: Vec<usize>,
}

#[inline(always)]
fn part<'a, T>(all: &'a [T], range: &Range<u32>) -> &'a [T] {
    &all[range.start as usize..range.end as usize]
}

#[inline(always)]
fn block<'a>(place: Place, own: &'a [f64], shared: &'a [f64]) -> &'a [f64] {
    &(if place.is_shared { shared } else { own })[place.at as usize..]
}

impl Tape {
    fn prefetch(&self, shared: &[f64]) {
        for block in self.scattered.iter() {
            part(shared, block).iter().step_by(kernel::LINE).for_each(kernel::prefetch);
        }
    }
}

impl Call {
    fn arguments(&self, own: &[f64], shared: &[f64]) -> [Real; 2] {
        self.operands.map(|(place, exponent)| Real::scaled(block(place, own, shared)[0], exponent.into()))
    }
}

impl Player {
    /// Forgets the shared values, which are about to change.
    pub fn clear(&mut self) {
        self.transposes.clear();
    }

    /// The tape's result, unless some number has left the range.
    pub fn forward(&mut self, tape: &Tape, shared: &Evaluation<Reals>) -> Option<Real> {
        self.forward_at(tape, shared, &[])
    }

    /// The same for a tape with inputs, which are given one after another.
    pub fn forward_at(&mut self, tape: &Tape, shared: &Evaluation<Reals>, mut inputs: &[f64]) -> Option<Real> {
        let cpu = shared.cpu;
        let shared = shared.is_plain.then_some(&shared.scaled.mantissas[..])?;
        tape.prefetch(shared);
        self.values.clear();
        self.values.grow(tape.slots as usize);
        let own = &mut self.values[..];
        for slots in &tape.inputs {
            own[slots.start as usize..slots.end as usize].copy_from_slice(inputs.split_off(..slots.len())?);
        }
        for &(at, x) in tape.constants.iter() {
            own[at as usize] += x;
        }
        for step in &tape.steps {
            match *step {
                Step::Transfers { ref range, is_shared: true } => part(&tape.transfers, range)
                    .iter()
                    .for_each(|step| own[step.to as usize] += shared[step.from as usize] * step.by),
                Step::Transfers { ref range, .. } => part(&tape.transfers, range)
                    .iter()
                    .for_each(|step| own[step.to as usize] += own[step.from as usize] * step.by),
                Step::Triples { ref range, is_shared: true } => part(&tape.triples, range)
                    .iter()
                    .for_each(|&[a, b, out]| own[out as usize] += own[a as usize] * shared[b as usize]),
                Step::Triples { ref range, .. } => part(&tape.triples, range)
                    .iter()
                    .for_each(|&[a, b, out]| own[out as usize] += own[a as usize] * own[b as usize]),
                Step::Dense { id, operands: [a, b], out, .. } => {
                    let (earlier, out) = own.split_at_mut(out as usize);
                    let (a, b) = (block(a, earlier, shared), block(b, earlier, shared));
                    tape.dense[id as usize].forward.run::<SumProduct>(cpu, a, b, out);
                }
                Step::Exp { from, to, count, len } => {
                    let (earlier, out) = own.split_at_mut(to as usize);
                    kernel::exp(cpu, &earlier[from as usize..][..len as usize], out);
                    for padding in out[count as usize..len as usize].iter_mut() {
                        *padding = 0.0;
                    }
                }
                Step::Call(at) => {
                    let call = &tape.calls[at as usize];
                    let [a, b] = call.arguments(own, shared);
                    let (to, exponent) = call.result;
                    let result = call.function.apply(a, b);
                    own[to as usize] = result.to_f64_scaled((-exponent).into());
                    if own[to as usize] == 0.0 && !result.is_zero() {
                        return None;
                    }
                }
            }
        }
        let fits = kernel::extent(cpu, own).is_none_or(|extent| extent.high < RANGE && extent.low >= -RANGE);
        fits.then(|| Real::scaled(own[tape.root.0 as usize], tape.root.1.into()))
    }

    /// After [`forward`](Player::forward), adds the result's derivatives by the shared slots to `lower`.
    pub fn backward(&mut self, tape: &Tape, shared: &Evaluation<Reals>, lower: &mut Adjoints) {
        self.backward_from(tape, shared, Real::ONE, lower);
    }

    /// After a forward pass, a node's exponent and the mantissas from its first on.
    #[inline]
    pub fn block(&self, tape: &Tape, node: usize) -> (i32, &[f64]) {
        (tape.nodes[node].1, &self.values[tape.nodes[node].0 as usize..])
    }

    /// After a reverse pass, appends the derivatives by the inputs.
    pub fn slopes(&self, tape: &Tape, out: &mut Vec<f64>) {
        for slots in tape.inputs.iter() {
            out.extend_from_slice(part(&self.adjoints, slots));
        }
    }

    /// As [`backward`](Player::backward), for the result times `seed`.
    pub fn backward_from(&mut self, tape: &Tape, shared: &Evaluation<Reals>, seed: Real, lower: &mut Adjoints) {
        let cpu = shared.cpu;
        let shared = &shared.scaled.mantissas[..];
        self.transpose(tape, shared);
        self.adjoints.clear();
        self.adjoints.grow(tape.slots as usize);
        let values = &self.values[..];
        let own = &mut self.adjoints[..];
        let lower = lower.doubles(shared.len());
        tape.prefetch(lower);
        own[tape.root.0 as usize] = seed.to_f64_scaled(tape.root.1.into());
        for step in tape.steps.iter().rev() {
            match *step {
                Step::Transfers { ref range, is_shared: true } => part(&tape.transfers, range)
                    .iter()
                    .for_each(|step| lower[step.from as usize] += own[step.to as usize] * step.by),
                Step::Transfers { ref range, .. } => part(&tape.transfers, range)
                    .iter()
                    .for_each(|step| own[step.from as usize] += own[step.to as usize] * step.by),
                Step::Triples { ref range, is_shared: true } => {
                    part(&tape.triples, range).iter().for_each(|&[a, b, out]| {
                        let flow = own[out as usize];
                        own[a as usize] += flow * shared[b as usize];
                        lower[b as usize] += flow * values[a as usize];
                    })
                }
                Step::Triples { ref range, .. } => part(&tape.triples, range).iter().for_each(|&[a, b, out]| {
                    let flow = own[out as usize];
                    own[a as usize] += flow * values[b as usize];
                    own[b as usize] += flow * values[a as usize];
                }),
                Step::Dense { id, operands, backs, out } => {
                    let dense = &tape.dense[id as usize];
                    let (earlier, adjoint) = own.split_at_mut(out as usize);
                    for side in [0, 1] {
                        let (nest, other) = match (backs[side], &dense.transposed[side]) {
                            (Back::Not, _) => continue,
                            (Back::Transposed(at), Some(way)) => {
                                (&way.nest, self.transposes.at(self.in_use[at as usize]))
                            }
                            _ => (&dense.backward[side], block(operands[1 - side], values, shared)),
                        };
                        let into = if operands[side].is_shared { &mut *lower } else { &mut *earlier };
                        nest.run::<SumProduct>(cpu, adjoint, other, &mut into[operands[side].at as usize..]);
                    }
                }
                Step::Exp { from, to, len, .. } => {
                    let (earlier, adjoint) = own.split_at_mut(to as usize);
                    kernel::add_products(
                        cpu,
                        adjoint,
                        &values[to as usize..],
                        &mut earlier[from as usize..][..len as usize],
                    );
                }
                Step::Call(at) => {
                    let call = &tape.calls[at as usize];
                    let [a, b] = call.arguments(values, shared);
                    let (to, exponent) = call.result;
                    let slopes = call.function.slopes(a, b, Real::scaled(values[to as usize], exponent.into()));
                    for side in [0, 1].into_iter().filter(|&side| call.is_active[side]) {
                        let (place, scale) = call.operands[side];
                        let flow = slopes[side].times(own[to as usize].into()).to_f64_scaled((scale - exponent).into());
                        (if place.is_shared { &mut *lower } else { &mut *own })[place.at as usize] += flow;
                    }
                }
            }
        }
        for stack in tape.stacks.iter() {
            self.stack(tape, stack, lower, cpu);
        }
    }

    fn transpose(&mut self, tape: &Tape, shared: &[f64]) {
        self.in_use.clear();
        for &(id, side, at) in &tape.transposes {
            let way = tape.dense[id as usize].transposed[1 - side].as_ref();
            self.in_use.push(way.map_or(0, |way| self.transposes.start((id, side, at), way, &shared[at as usize..])));
        }
    }

    fn stack(&mut self, tape: &Tape, Stack { matrix: (id, side, at), pairs }: &Stack, lower: &mut [f64], cpu: Cpu) {
        /// As many as stay in the cache.
        const AT_ONCE: usize = 64;
        let dense = &tape.dense[*id as usize];
        let sizes = [dense.sizes[2], dense.sizes[1 - side], 0];
        for pairs in pairs.chunks(AT_ONCE) {
            for (role, from) in [&self.adjoints, &self.values].into_iter().enumerate() {
                self.stacked[role].clear();
                for pair in pairs.iter() {
                    self.stacked[role].extend(&from[pair[role] as usize..][..sizes[role]]);
                }
            }
            let operands = [&self.stacked[0][..], &self.stacked[1][..]];
            dense.backward[*side].run_many::<SumProduct>(cpu, pairs.len(), sizes, operands, &mut lower[*at as usize..]);
        }
    }
}
