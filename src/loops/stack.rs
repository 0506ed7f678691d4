//! Runs small examples of the same size together, one in each lane. `form::stack` rewrites the rules for that.

use std::sync::Arc;

use super::data::Input;
use super::group::{Group, Instance};
use super::plan::Purpose;

/// An example with more cells has rows that are long enough.
const MAX_CELLS_OF_AN_EXAMPLE: i64 = 1 << 16;
/// Among a few thousand sequences that are no longer than this, many have the same length.
const MAX_LENGTH: i64 = 128;
/// A stack takes this many examples, or more if they then have no more than `CACHED_CELLS` together.
const USUAL_STACK: usize = 32;
const LARGEST_STACK: usize = 128;
const CACHED_CELLS: usize = 1 << 17;

impl Instance {
    /// How many examples like it are best stacked.
    pub fn stack_size(&self) -> usize {
        let fitting = CACHED_CELLS / self.bound.cells.max(1) as usize;
        (fitting / USUAL_STACK * USUAL_STACK).clamp(USUAL_STACK, LARGEST_STACK)
    }

    /// Whether it is one short sequence, with any numbers such as its length.
    pub fn is_short_sequence(&self) -> bool {
        let mut tables = self.inputs.iter().map(|input| &input.profile).filter(|profile| !profile.form.key.is_empty());
        let is_short =
            tables.next().is_some_and(|table| table.form.key.len() == 1 && table.bounds[0].len() <= MAX_LENGTH);
        is_short && tables.next().is_none()
    }
}

impl Group {
    /// Whether an example is small enough for a stack, and nothing is asked of it that a stack cannot give.
    pub fn may_stack(&self, instance: &Instance) -> bool {
        let wishes = &self.outline.wishes;
        let is_plain = |input: &Input| input.slots.is_empty() && input.elements.is_none();
        matches!(wishes.purpose, Purpose::Values | Purpose::Training)
            && wishes.keyed.is_empty()
            && self.outline.is_local
            && instance.bound.cells <= MAX_CELLS_OF_AN_EXAMPLE
            && instance.inputs.iter().all(is_plain)
    }

    /// Some examples that [may be stacked](Group::may_stack) and have one bound plan, as one. It is `None` if the rules
    /// do not allow that.
    pub fn stack(&self, examples: &[&Arc<Instance>]) -> Option<Instance> {
        let first = examples.first()?;
        let bound = self.bound(&first.inputs, &first.codes, Some(examples.len() as i64)).ok()?;
        let plan = &bound.plan;
        if plan.exported.iter().any(|&array| !plan.network[array].is_stacked) {
            return None;
        }
        let stacked = |at: usize| Input::stacked(examples.iter().map(|example| &example.inputs[at]));
        let inputs = (0..first.inputs.len()).map(stacked).collect();
        Some(Instance { bound, inputs, codes: first.codes.clone() })
    }
}
