//! The ordinary value of an expression.

use super::Chart;
use crate::analysis::rules::{Expr, PredId, Var};
use crate::base::real::Real;
use crate::plan::stratum::{Dependence, dependence};
use crate::value::{self, Function, Id, Value};

/// What an expression's variables stand for.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub registers: &'a [Id],
    /// The predicate of each register that holds a row.
    pub preds: &'a [PredId],
}

impl Chart {
    /// An error has no place: the caller knows the rule.
    #[inline(always)]
    pub(super) fn eval(&mut self, expr: &Expr, frame: Frame) -> Result<Value, String> {
        match expr {
            Expr::Const(value) => Ok(*value),
            Expr::Item(row) => Ok(self.read(frame.preds[*row], frame.registers[*row])),
            Expr::Var(var) => Ok(self.terms.value(frame.registers[*var])),
            _ => self.eval_compound(expr, frame),
        }
    }

    /// Whether an expression multiplies one of some items by a negative number that is none of them.
    pub(super) fn has_negative_factor(&mut self, expr: &Expr, frame: Frame, is_item: &dyn Fn(Var) -> bool) -> bool {
        match expr {
            Expr::Sum(terms) => terms.iter().any(|(_, term)| self.has_negative_factor(term, frame, is_item)),
            Expr::Apply(_, args) => args.iter().any(|arg| self.has_negative_factor(arg, frame, is_item)),
            Expr::Product(factors) => {
                let mut has_item = false;
                let mut is_negative = false;
                for (_, factor) in factors {
                    if dependence(factor, is_item) == Dependence::None {
                        let number = self.eval(factor, frame).ok().and_then(Value::real);
                        is_negative ^= number.is_some_and(|x| x < Real::ZERO);
                    } else if self.has_negative_factor(factor, frame, is_item) {
                        return true;
                    } else {
                        has_item = true;
                    }
                }
                has_item && is_negative
            }
            _ => false,
        }
    }

    fn eval_compound(&mut self, expr: &Expr, frame: Frame) -> Result<Value, String> {
        Ok(match expr {
            Expr::Const(_) | Expr::Item(_) | Expr::Var(_) => self.eval(expr, frame)?,
            Expr::Key(row) => self.terms.value(self.table(frame.preds[*row]).key(frame.registers[*row].0)),
            Expr::Found(row) => Value::Bool(frame.registers[*row] != Id::NONE),
            Expr::Reward(_) => Value::Int(1),
            Expr::Sum(terms) => {
                let mut sum = Value::Int(0);
                for (minus, term) in terms {
                    let term = self.eval(term, frame)?;
                    sum = if *minus {
                        value::subtract(sum, term, &self.terms)
                    } else {
                        value::add(sum, term, &self.terms)
                    }?;
                }
                sum
            }
            Expr::Product(factors) => {
                let mut product = Value::Int(1);
                for (over, factor) in factors {
                    let factor = self.eval(factor, frame)?;
                    product = if *over {
                        value::divide(product, factor, &self.terms)
                    } else {
                        value::multiply(product, factor, &self.terms)
                    }?;
                }
                product
            }
            Expr::Apply(Function::If, args) => {
                let holds = value::truth(self.eval(&args[0], frame)?, &self.terms)?;
                self.eval(&args[if holds { 1 } else { 2 }], frame)?
            }
            Expr::Apply(Function::Text(function), args) if args.len() > 2 => {
                let args = args.iter().map(|arg| self.eval(arg, frame)).collect::<Result<Vec<_>, _>>()?;
                function.apply(&args, &mut self.terms)?
            }
            Expr::Apply(function, args) => {
                let a = self.eval(&args[0], frame)?;
                let b = args.get(1).map_or(Ok(Value::None), |arg| self.eval(arg, frame))?;
                function.apply(a, b, &mut self.terms)?
            }
        })
    }
}
