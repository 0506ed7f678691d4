//! Runs an example's loops again with new weights. It keeps only their inputs from one pass to the next.

use std::sync::{Arc, Mutex, PoisonError};

use super::{Fault, Lane, Pass};
use crate::circuit::Circuit;
use crate::loops::{Group, Instance, SharedInputs};

/// An operation on a circuit takes about as long as so many cells of an array are worth.
const WORK_OF_A_CELL: usize = 4;

/// Fewer examples than this are faster one by one.
const LEAST_STACK: usize = 8;

#[derive(Clone)]
pub(super) struct Looped {
    pub group: Arc<Group>,
    pub instance: Arc<Instance>,
}

impl Looped {
    /// Some examples that have one bound plan, as one, if that is possible and pays.
    pub fn stack<'a>(examples: impl Iterator<Item = &'a Looped> + Clone) -> Option<Looped> {
        let group = &examples.clone().next()?.group;
        let instances: Vec<&Arc<Instance>> = examples.map(|example| &example.instance).collect();
        if instances.len() < LEAST_STACK || !instances.iter().all(|instance| group.may_stack(instance)) {
            return None;
        }
        Some(Looped { group: group.clone(), instance: Arc::new(group.stack(&instances)?) })
    }

    pub fn work(&self) -> usize {
        WORK_OF_A_CELL * self.instance.bound.cells as usize
    }
}

/// The shared inputs of each group that has run in this pass.
#[derive(Default)]
pub(super) struct Reweighed(Mutex<Vec<(Arc<Group>, Arc<SharedInputs>)>>);

impl Pass<'_> {
    fn shared_inputs(&self, group: &Arc<Group>, circuit: &Circuit, lane: &Lane) -> Arc<SharedInputs> {
        let mut known = self.reweighed.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, inputs)) = known.iter().find(|(other, _)| Arc::ptr_eq(other, group)) {
            return inputs.clone();
        }
        let inputs = Arc::new(group.reweighed(|slot| lane.values.get(circuit, self.shared, slot)));
        known.push((group.clone(), inputs.clone()));
        inputs
    }

    /// The lane has the values of the example's circuit. It is `None` if the scaled adjoints lost range.
    pub(super) fn run_loops(
        &self,
        at: usize,
        Looped { group, instance }: &Looped,
        circuit: &Circuit,
        lane: &mut Lane,
        may_scale: bool,
    ) -> Result<Option<f64>, Fault> {
        let plan = &self.prepared.plan;
        let instance = match instance.has_weights() {
            true => Arc::new(instance.reweighed(|slot| lane.values.get(circuit, self.shared, slot))),
            false => instance.clone(),
        };
        let solved = plan.solve(group, &instance, &self.shared_inputs(group, circuit, lane), self.wants_gradient);
        plan.monitor.cancel.check().map_err(Fault::Error)?;
        let solved = solved.map_err(|_| Fault::NotFinite(at, f64::NAN))?;
        let value = solved.number(self.corpus.objective).map_or(f64::NAN, |value| value.to_f64());
        if !value.is_finite() {
            return Err(Fault::NotFinite(at, value));
        }
        if !self.wants_gradient {
            return Ok(Some(value));
        }
        lane.own.clear();
        solved.each_slot_derivative(|slot, derivative| match circuit.owns(slot) {
            true => lane.own.seed(circuit, &lane.values, slot, derivative, may_scale),
            false => lane.lower.seed(&self.prepared.shared.real, self.shared, slot, derivative, may_scale),
        });
        let is_in_range = !instance.has_weights() || {
            let passed = lane.own.propagate(circuit, [&lane.values, self.shared], &mut lane.lower, false);
            passed.map_err(|stuck| Fault::Stuck(Some(at), stuck))?
        };
        Ok(is_in_range.then_some(value))
    }
}
