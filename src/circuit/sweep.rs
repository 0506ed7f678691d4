//! Cycles, on scaled doubles.

use super::scaled::{Drift, FLOOR, Reading, Scaled, Scratch, Summing};
use super::{Circuit, Cycle, Op, Product};
use crate::kernel::{Cpu, MaxProduct};
use crate::semiring::Viterbi;

impl Scaled {
    /// Solves a cycle of best products by sweeping over it, which is quick where it is small and shallow.
    fn sweep(&mut self, circuit: &Circuit, cycle: &Cycle, below: &Scaled, cpu: Cpu) -> Result<(), Drift> {
        const SWEEPS: usize = 12;
        let mut out = Vec::new();
        let mut known = Vec::<Product>::new();
        let mut scratch = Scratch::default();
        for sweep in 0..SWEEPS {
            let mut changed = false;
            for (id, node) in circuit.unknowns(cycle) {
                let view = self.view(below);
                let products = &circuit.products[node.parts()];
                let is_unset = |id| {
                    sweep == 0
                        && circuit.variable(cycle, id).is_some()
                        && view.operand(id).1[..circuit.node(id).len as usize].iter().all(|&x| x == 0.0)
                };
                known.clear();
                known.extend(products.iter().filter(|product| !is_unset(product.a) && !is_unset(product.b)));
                out.clear();
                out.resize(node.len as usize, 0.0);
                let scale = Summing { circuit, view, cpu }.sum::<MaxProduct>(node, &known, &mut out, &mut scratch)?;
                let old = &mut self.scales[(id - circuit.base) as usize];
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
        let solution = solution.map_err(|_| Drift)?;
        let first = circuit.cycle_slots(cycle).start;
        for (id, node) in circuit.unknowns(cycle) {
            let values = &solution[node.slots().start - first..][..node.len as usize];
            self.scales[(id - circuit.base) as usize] = self.store(node, values.iter().copied().map(Some))?;
        }
        Ok(())
    }
}
