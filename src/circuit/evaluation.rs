//! The values of a circuit under one semiring.

use std::any::Any;
use std::sync::OnceLock;

use super::exact::{self, is};
use super::scaled::{Reading, Scale, Scaled};
use super::{Circuit, NodeId, Slot, Stuck};
use crate::base::real::Real;
use crate::kernel::Cpu;
use crate::semiring::{Log, Reals, Semiring, Viterbi};

/// Starts on scaled doubles where the semiring allows, and goes on exactly from the first node that drifts.
pub struct Evaluation<S: Semiring> {
    pub(super) scaled: Scaled,
    /// While `is_scaled`, this is filled in only when an evaluation above needs it.
    exact: OnceLock<Vec<S::Value>>,
    pub(super) is_scaled: bool,
    /// Whether every exponent is zero, and every number in the range that a tape needs.
    pub(super) is_plain: bool,
    /// How many nodes have their values.
    done: usize,
    pub(super) cpu: Cpu,
}

impl<S: Semiring> Default for Evaluation<S> {
    fn default() -> Self {
        Evaluation {
            scaled: Scaled::default(),
            exact: OnceLock::new(),
            is_scaled: reading::<S>().is_some(),
            is_plain: false,
            done: 0,
            cpu: Cpu::default(),
        }
    }
}

fn reading<S: Semiring>() -> Option<Reading> {
    let best = is::<S, Viterbi>();
    let logs = is::<S, Log>();
    (best || logs || is::<S, Reals>()).then_some(Reading { best, logs })
}

fn from_real<S: Semiring>(x: Real) -> S::Value {
    let log = if is::<S, Log>() { x.ln() } else { 0.0 };
    let value: &dyn Any = if is::<S, Log>() { &log } else { &x };
    value.downcast_ref().cloned().unwrap_or_else(S::zero)
}

fn to_real(value: &dyn Any, reading: Reading) -> Option<Real> {
    reading.real(value.downcast_ref().copied().or_else(|| value.downcast_ref::<f64>().map(|&log| log.into()))?)
}

impl<S: Semiring> Evaluation<S> {
    pub fn clear(&mut self) {
        self.scaled.clear();
        (self.exact, self.is_scaled, self.done) = (OnceLock::new(), reading::<S>().is_some(), 0);
    }

    /// The values of the nodes done so far, one in each slot.
    pub(super) fn exact(&self, circuit: &Circuit) -> &Vec<S::Value> {
        self.exact.get_or_init(|| {
            let mut values = Vec::new();
            for (node, scale) in circuit.nodes[..self.done].iter().zip(&self.scaled.scales) {
                values.resize(node.start as usize, S::zero());
                values.extend(
                    self.scaled.mantissas[node.slots()]
                        .iter()
                        .map(|&x| from_real::<S>(Real::scaled(x, scale.exponent.into()))),
                );
            }
            values
        })
    }

    /// Evaluates the nodes that have been added since the last call.
    pub fn advance(&mut self, circuit: &Circuit, below: &Evaluation<S>) -> Result<(), Stuck> {
        // Logarithms go through reals only for the sake of vector kernels, since it costs their last digit.
        let reading = reading::<S>().filter(|reading| self.is_scaled && !(reading.logs && circuit.dense.is_empty()));
        if let Some(reading) = reading {
            self.exact.take();
            if self.advance_scaled(circuit, &below.scaled, reading).is_some() {
                return Ok(());
            }
        }
        self.exact(circuit);
        self.is_scaled = false;
        let nothing = Vec::new();
        let cpu = self.cpu;
        let below = circuit.below.as_ref().map_or(&nothing, |lower| below.exact(lower));
        let Some(values) = self.exact.get_mut() else { return Ok(()) };
        for (nodes, cycle) in circuit.stretches(self.done) {
            for node in circuit.nodes[nodes].iter() {
                exact::compute::<S>(circuit, node, below, values, cpu);
            }
            cycle.map_or(Ok(()), |cycle| exact::solve::<S>(circuit, cycle, below, values))?;
        }
        self.done = circuit.nodes.len();
        Ok(())
    }

    fn advance_scaled(&mut self, circuit: &Circuit, below: &Scaled, reading: Reading) -> Option<()> {
        for (nodes, cycle) in circuit.stretches(self.done) {
            let mut at = nodes.start;
            while at < nodes.end {
                self.done = cycle.map_or(at, |cycle| at.min(cycle.nodes.start));
                let wave = circuit.wave(at..nodes.end);
                at += wave.len();
                match wave {
                    [node] => self.scaled.compute(circuit, node, below, reading, self.cpu).ok()?,
                    _ => self.scaled.compute_wave(circuit, wave, below, reading, self.cpu).ok()?,
                }
            }
            cycle.map_or(Ok(()), |cycle| self.scaled.solve(circuit, cycle, below, reading, self.cpu)).ok()?;
            self.done = nodes.end;
        }
        Some(())
    }

    /// Makes these values ready for circuits above to read. A node that does not fit one exponent is
    /// marked so that whatever reads it drifts.
    pub fn publish(&mut self, circuit: &Circuit) {
        let (Some(reading), Some(values), false) = (reading::<S>(), self.exact.get(), self.is_scaled) else { return };
        self.scaled.clear();
        self.scaled.mantissas.grow(circuit.slots);
        for node in &circuit.nodes {
            let scale = self.scaled.store(node, values[node.slots()].iter().map(|value| to_real(value, reading)));
            self.scaled.scales.push(scale.unwrap_or(Scale {
                start: node.start,
                exponent: 0,
                low: i16::MIN,
                active: node.active,
            }));
        }
    }

    pub fn get(&self, circuit: &Circuit, below: &Evaluation<S>, slot: Slot) -> S::Value {
        let (position, is_below) = circuit.locate(slot);
        let (owner, node) = if is_below { (below, slot.node) } else { (self, slot.node - circuit.base) };
        match owner.exact.get().filter(|_| !owner.is_scaled) {
            Some(values) => values[position].clone(),
            None => from_real::<S>(Real::scaled(
                owner.scaled.mantissas[position],
                owner.scaled.scales[node as usize].exponent.into(),
            )),
        }
    }
}

impl Evaluation<Reals> {
    /// Whether some value is undefined. None is while all are scaled doubles.
    pub fn has_undefined(&self) -> bool {
        !self.is_scaled && self.exact.get().is_some_and(|values| values.iter().any(|value| value.is_nan()))
    }

    /// Forgets all values, and gives the circuit's first `count` nodes these, one after another.
    pub(super) fn restart(&mut self, circuit: &Circuit, count: usize, values: &[f64]) {
        self.clear();
        self.scaled.mantissas.grow(circuit.slots);
        let blocks = || {
            circuit.nodes[..count].iter().scan(values, |rest, node| Some((node, rest.split_off(..node.len as usize)?)))
        };
        self.is_scaled = blocks().all(|(node, block)| {
            self.scaled.store_doubles(node, block, self.cpu).map(|scale| self.scaled.scales.push(scale)).is_ok()
        });
        if !self.is_scaled {
            let mut exact = Vec::new();
            for (node, block) in blocks() {
                exact.resize(node.start as usize, Real::ZERO);
                exact.extend(block.iter().map(|&value| Real::from(value)));
            }
            self.exact = OnceLock::from(exact);
        }
        self.done = count;
    }

    /// Evaluates a shared circuit again, with `weights` in place of the leaves of the node `parameters`.
    /// Only leaves may stand before that node.
    pub fn replay(&mut self, circuit: &Circuit, parameters: NodeId, weights: &[f64]) -> Result<(), Stuck> {
        self.clear();
        let nothing = Evaluation::default();
        let reading = Reading { best: false, logs: false };
        let earlier = &circuit.nodes[..parameters as usize];
        let node = &circuit.nodes[parameters as usize];
        self.is_scaled = earlier
            .iter()
            .all(|node| self.scaled.compute(circuit, node, &nothing.scaled, reading, self.cpu).is_ok())
            && self.scaled.store_doubles(node, weights, self.cpu).map(|scale| self.scaled.scales.push(scale)).is_ok();
        if !self.is_scaled {
            let mut values = Vec::new();
            for node in earlier.iter() {
                exact::compute::<Reals>(circuit, node, &Vec::new(), &mut values, self.cpu);
            }
            values.resize(node.start as usize, Real::ZERO);
            values.extend(weights.iter().map(|&weight| Real::from(weight)));
            self.exact = OnceLock::from(values);
        }
        self.done = parameters as usize + 1;
        self.advance(circuit, &nothing)?;
        self.publish(circuit);
        self.is_plain = self.is_scaled && self.scaled.flatten(circuit, self.cpu);
        Ok(())
    }
}
