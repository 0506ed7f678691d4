//! The functions that have no vector instruction.

use super::GaveUp;
use super::kernels::{Done, Operand, Target};
use crate::kernel::Span;
use crate::loops::numbers::Single;
use crate::value::{Function, Value, on_numbers};

/// Applies a function to each lane in which both operands have a value.
#[inline(never)]
pub fn apply<N: Single>(function: Function, operands: [Operand<N::Cell>; 2], to: Target<N::Cell>) -> Done {
    let is_about_integers =
        !N::KNOWS_INTEGERS && matches!(function, Function::Mod | Function::FloorDiv | Function::Pow);
    let read = |cell: Span<N::Cell>| {
        let number = N::load(cell);
        match (number.value(), number.index().filter(|_| is_about_integers)) {
            (Value::Float(x, 0), Some(whole)) if whole as f64 == x && whole.unsigned_abs() < 1 << 53 => {
                Value::Int(whole)
            }
            (value, _) => value,
        }
    };
    // The target may be where an operand is.
    let same = operands.map(|operand| operand.is_same.then(|| read(operand.cells)));
    for lane in 0..to.count {
        let left = same[0].unwrap_or_else(|| read(operands[0].cells.after(lane)));
        let right = same[1].unwrap_or_else(|| read(operands[1].cells.after(lane)));
        let result = match (left, right) {
            (Value::None, _) | (_, Value::None) => N::absent(),
            _ => on_numbers::apply(function, left, right).and_then(N::of).ok_or(GaveUp)?,
        };
        result.store(to.cells.after(lane), 1);
    }
    Ok(())
}
