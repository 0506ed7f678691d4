//! Lets a rule that only lists a tensor's indexes read its axes, so that no table is made of its cells.
//!
//! ```text
//! last max= T for ?emit(T, _).
//! last max= T for ?$axis0(T), ?$axis1(_).
//! ```

use crate::analysis::Analysis;
use crate::analysis::rules::{Expr, Goal, PredId, Read, Rule};
use crate::base::error::Result;
use crate::data::facts::Signature;
use crate::data::tensor::{Cells, Tensor};

fn name(tensor: &Signature, axis: usize) -> String {
    format!("$axis{axis}({tensor})")
}

/// A tensor for each axis, with an item for each of its indexes. A vector needs none.
pub fn axes(tensor: &Tensor) -> Result<Vec<Tensor>> {
    if tensor.shape().len() < 2 {
        return Ok(Vec::new());
    }
    let of_axis = |(axis, &length): (usize, &usize)| {
        let length = length.min(tensor.cells().len());
        Tensor::new(&name(tensor.signature(), axis), &[length], Cells::Truths(vec![true; length].into()))
    };
    tensor.shape().iter().enumerate().map(of_axis).collect()
}

pub fn read_axes(analysis: &mut Analysis) {
    let receiver = |name: String| analysis.examples.iter().find(|(own, _)| *own.name == name).map(|(_, pred)| *pred);
    for (signature, tensor) in analysis.examples.iter().filter(|(signature, _)| signature.arity >= 2) {
        let axes: Option<Vec<PredId>> = (0..signature.arity).map(|axis| receiver(name(signature, axis))).collect();
        let Some(axes) = axes else { continue };
        for rule in analysis.rules.preds.iter_mut().flat_map(|pred| &mut pred.rules) {
            if only_lists(rule, *tensor) {
                replace(rule, &axes);
            }
        }
    }
}

/// Whether the rule's one atom reads this tensor, and nothing uses the value.
fn only_lists(rule: &Rule, tensor: PredId) -> bool {
    let mut atoms = rule.atoms();
    let (Some(atom), None) = (atoms.next(), atoms.next()) else { return false };
    let mut exprs = rule.goals.iter().flat_map(Goal::exprs).chain([&rule.value]);
    let reads_row = |expr: &Expr| expr.vars().contains(&atom.row);
    atom.pred == tensor && atom.read == Read::Value && rule.key.is_none() && !exprs.any(reads_row)
}

fn replace(rule: &mut Rule, axes: &[PredId]) {
    let Some(at) = rule.goals.iter().position(|goal| goal.atom().is_some()) else { return };
    let Goal::Atom(whole) = rule.goals.remove(at) else { return };
    for (&pred, &arg) in axes.iter().zip(&whole.args).rev() {
        let mut atom = whole.clone();
        atom.pred = pred;
        atom.args = vec![arg];
        atom.row = rule.fresh();
        rule.goals.insert(at, Goal::Atom(atom));
    }
}
