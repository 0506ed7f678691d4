//! Finds the best instances of a long sum in the tables' own kind of number, which is many times faster than
//! evaluating each exactly.

use std::ops::Range;

use super::node::{Node, Walk};
use super::walker::Walker;
use crate::kernel::{Losses, Span};
use crate::loops::form::ArrayId;
use crate::loops::numbers::{Binary, Combine, Single};

/// One expression, for each value of the innermost variable.
pub struct Columns<'a, N: Single> {
    pub walker: &'a Walker<'a>,
    pub span_of: &'a dyn Fn(ArrayId) -> Span<'a, N::Cell>,
    /// The variables before the innermost.
    pub variables: &'a [i64],
    pub range: Range<i64>,
}

fn zip<N: Single>(operation: Binary, left: &mut [N], right: Vec<N>) {
    for (a, b) in left.iter_mut().zip(right) {
        *a = a.clone().binary(operation, b);
    }
}

impl<N: Single> Columns<'_, N> {
    /// `None` for an expression that is not plain arithmetic.
    fn column(&self, node: &Node) -> Option<Vec<N>> {
        let innermost = self.variables.len();
        let bound = self.walker.bound;
        Some(match node {
            Node::Constant(value) => vec![N::of(*value)?; self.range.clone().count()],
            Node::Number(line) => {
                let start = line.value(self.variables, &bound.sizes);
                let slope = line.slope(innermost);
                self.range.clone().map(|x| N::ramp(start + x * slope, 0)).collect()
            }
            Node::Cell(cell) if !cell.is_checked => {
                let start = self.walker.address(cell, self.variables);
                let strides = cell.args.iter().zip(&bound.placements[cell.array.0].strides);
                let step: i64 = strides.map(|(arg, stride)| arg.slope(innermost) * stride).sum();
                let span = (self.span_of)(cell.array);
                self.range.clone().map(|x| N::load(span.window(start.wrapping_add(x.wrapping_mul(step)), 1))).collect()
            }
            Node::Unary(operation, operand) if !operation.is_slow() => {
                self.column(operand)?.into_iter().map(|x| x.unary(*operation)).collect()
            }
            Node::Binary(operation, operands) if !operation.is_slow() && *operation != Binary::Div => {
                let mut left = self.column(&operands[0])?;
                let right = self.column(&operands[1])?;
                match operation {
                    Binary::Add => zip(Binary::Add, &mut left, right),
                    Binary::Mul => zip(Binary::Mul, &mut left, right),
                    _ => zip(*operation, &mut left, right),
                }
                left
            }
            _ => return None,
        })
    }

    /// The stretch from the first of the best instances to the last.
    pub fn best_stretch(&self, walk: &Walk, combine: Combine) -> Option<Range<i64>> {
        if N::IS_EXACT {
            return None;
        }
        Losses::take();
        let mut values = self.column(&walk.value)?;
        for guard in &walk.guards {
            zip(Binary::When, &mut values, self.column(guard)?);
        }
        let best = match combine {
            Combine::Min => values.iter().fold(N::absent(), |best, value| best.combine(Combine::Min, value.clone())),
            _ => values.iter().fold(N::absent(), |best, value| best.combine(Combine::Max, value.clone())),
        };
        // The loops may have multiplied in another order, and stayed in range where this does not.
        std::hint::black_box(&values);
        if !N::can_bear(Losses::take()) {
            return None;
        }
        let is_best = |value: &N| value.clone().binary(Binary::Eq, best.clone()).truths() != 0;
        let Some(first) = values.iter().position(is_best) else { return Some(0..0) };
        let last = values.iter().rposition(is_best)?;
        Some(self.range.start + first as i64..self.range.start + last as i64 + 1)
    }
}
