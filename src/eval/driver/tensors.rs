//! Gives an example's tensors to the loops and to the joins, without making a term for each cell.

use crate::analysis::rules::{Aggregator, PredId};
use crate::base::error::Result;
use crate::base::real::Real;
use crate::circuit::{NodeId, Slot};
use crate::data::tensor::{Cells, Tensor};
use crate::eval::Run;
use crate::loops::Rows;
use crate::value::Value;

/// Loops give derivatives by slots, and a tensor needs no circuit for that. Its cells have slots in a node that no
/// circuit has: this one for an example's first tensor, and lower ones for the next.
const FIRST_NODE: NodeId = Slot::NONE.node - 1;

/// The position among an example's `count` tensors of the one that has this slot, if any does.
#[inline]
pub fn tensor_of(slot: Slot, count: usize) -> Option<usize> {
    Some(FIRST_NODE.wrapping_sub(slot.node) as usize).filter(|&position| position < count)
}

/// Whether an item that is given once has the value that it is given.
pub(super) fn keeps_values(aggregator: Aggregator) -> bool {
    matches!(aggregator, Aggregator::Only | Aggregator::Last | Aggregator::Min | Aggregator::Max)
}

/// With its `position` among the example's tensors, the rows have slots.
pub(super) fn rows(tensor: &Tensor, position: Option<usize>) -> Rows {
    let values: Vec<Value> = match tensor.cells() {
        Cells::Floats(cells) => cells.iter().map(|&x| Real::from(x).into()).collect(),
        Cells::Integers(cells) => cells.iter().map(|&n| Value::Int(n)).collect(),
        Cells::Truths(cells) => cells.iter().map(|&truth| Value::Bool(truth)).collect(),
    };
    let slots = position.map_or(Vec::new(), |position| {
        let node = FIRST_NODE - position as NodeId;
        (0..values.len() as u32).map(|offset| Slot { node, offset }).collect()
    });
    let shape = tensor.shape().to_vec();
    Rows { arity: shape.len(), shape, values, slots, is_distinct: true, ..Rows::default() }
}

impl Run<'_> {
    /// Gives a predicate a row for each cell, in their order.
    pub(super) fn load_tensor(&mut self, pred: PredId, tensor: &Tensor) -> Result<()> {
        if !keeps_values(self.plan.rules[pred].aggregator) {
            return self.load(pred, [&tensor.to_relation()].into_iter());
        }
        let Rows { arity, args, values, .. } = rows(tensor, None).listed();
        let table = self.chart.table_mut(pred);
        for (row, value) in values.into_iter().enumerate() {
            table.push_new(&args[row * arity..][..arity], value);
        }
        table.seal();
        table.is_done = true;
        Ok(())
    }
}
