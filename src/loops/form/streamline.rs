//! Small rewritings that save the machine a pass, and change no bit of any value.

use super::expr::{ArrayId, Expr};
use super::network::{Network, Origin};
use super::rule::Rule;
use crate::loops::numbers::{Binary, Combine, Unary};
use crate::value::Value;

impl Network {
    pub fn streamline(&mut self, rule: &mut Rule) {
        // Only a sum is fused with its aggregator, so `x - 11` becomes `x + -11`.
        if let Expr::Binary(operation @ Binary::Sub, operands) = &mut rule.value
            && let Some(number) = self.value_of(&operands[1])
            && number != Value::Int(i64::MIN)
        {
            *operation = Binary::Add;
            operands[1] = self.number(Unary::Neg.apply(number));
        }

        // A cell that is true whenever it has a value is its own condition, and can stand for the value `true`.
        for guard in &mut rule.guards {
            if !self.is_only_for_bounds(guard)
                && let Expr::Unary(Unary::Exists, cell) = guard
                && self.is_true_cell(cell)
            {
                *guard = (**cell).clone();
            }
        }
        if self.value_of(&rule.value) == Some(Value::TRUE)
            && let Some(at) = rule.guards.iter().rposition(|guard| self.is_true_cell(guard))
        {
            rule.value = rule.guards.remove(at);
        }
    }

    fn is_true_cell(&self, expr: &Expr) -> bool {
        matches!(expr, Expr::Read(read) if self.is_all_true(read.array))
    }

    fn is_all_true(&self, array: ArrayId) -> bool {
        let array = &self[array];
        let gives_true = |rule: &Rule| self.value_of(&rule.value) == Some(Value::TRUE);
        match array.origin {
            Origin::Input { is_all_true, .. } => is_all_true,
            Origin::Items => array.combine == Combine::Max && array.rules.iter().all(gives_true),
            _ => false,
        }
    }
}
