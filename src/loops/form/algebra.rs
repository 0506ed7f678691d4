//! Writes a semiring that is arithmetic on floats as that arithmetic, so that it runs on vectors.

use super::expr::Expr;
use super::network::{Constant, Network, Origin};
use crate::base::real::Real;
use crate::loops::data::Kinds;
use crate::loops::numbers::{Binary, Combine, Unary};
use crate::semiring::{Arithmetic, Leaves, Operation, Semiring};
use crate::value::Value;

/// What the loops need to know of the question's semiring.
#[derive(Clone, Copy)]
pub struct Algebra {
    /// `None` if its elements have to be computed by its own methods.
    pub arithmetic: Option<Arithmetic>,
    zero: Value,
    one: Value,
}

fn binary(operation: Operation) -> Binary {
    match operation {
        Operation::Add => Binary::Add,
        Operation::Multiply => Binary::Mul,
        Operation::Min => Binary::Min,
        Operation::Max => Binary::Max,
    }
}

impl Algebra {
    pub fn of<S: Semiring>() -> Algebra {
        Algebra {
            arithmetic: S::ARITHMETIC,
            zero: Algebra::number::<S>(&S::zero()),
            one: Algebra::number::<S>(&S::one()),
        }
    }

    /// The number that stands for an element, if the semiring is arithmetic.
    pub fn number<S: Semiring>(element: &S::Value) -> Value {
        let Some(arithmetic) = S::ARITHMETIC else { return Value::Int(1) };
        let result = S::result(element).to_real();
        result.map_or(Value::Pending, |x| if arithmetic.leaves == Leaves::Logarithms { x.exp() } else { x }.into())
    }

    /// The reverse of [`number`](Algebra::number).
    pub fn element<S: Semiring>(number: Real) -> Option<S::Value> {
        S::leaf(if S::ARITHMETIC?.leaves == Leaves::Logarithms { number.ln().into() } else { number })
    }

    /// Whether the loops compute with the exponentials of its elements.
    pub fn is_logarithmic(&self) -> bool {
        self.arithmetic.is_some_and(|arithmetic| arithmetic.leaves == Leaves::Logarithms)
    }

    /// Whether its product is a sum, as that of costs is.
    pub fn adds_costs(&self) -> bool {
        self.arithmetic.is_some_and(|arithmetic| arithmetic.times == Operation::Add)
    }

    /// Whether making an element of a number takes many times longer than an addition.
    pub fn has_slow_leaves(&self) -> bool {
        self.arithmetic.is_none() || self.is_logarithmic()
    }

    fn leaf(&self, arithmetic: Arithmetic, number: Expr, network: &mut Network) -> Expr {
        match arithmetic.leaves {
            Leaves::Logarithms => number.unary(Unary::Exp),
            Leaves::Truths => number.binary(Binary::Ne, Expr::integer(0)),
            Leaves::Between(low, high) => {
                let is_low_met =
                    low == f64::NEG_INFINITY || low <= 0.0 && !network.kinds(&number).may_be(Kinds::NEGATIVE);
                let mut leaf = number.clone();
                if !is_low_met {
                    let condition = network.number(Real::from(low).into()).binary(Binary::Le, number.clone());
                    leaf = Expr::Provided(Box::new([leaf, condition]));
                }
                if high != f64::INFINITY {
                    let condition = number.binary(Binary::Le, network.number(Real::from(high).into()));
                    leaf = Expr::Provided(Box::new([leaf, condition]));
                }
                leaf
            }
        }
    }

    fn resolve_part(&self, arithmetic: Arithmetic, part: &mut Expr, network: &mut Network) {
        match part {
            Expr::Binary(operation @ Binary::Plus, _) => *operation = binary(arithmetic.plus),
            Expr::Binary(operation @ Binary::Times, _) => *operation = binary(arithmetic.times),
            Expr::Unary(Unary::Leaf, number) => *part = self.leaf(arithmetic, (**number).clone(), network),
            Expr::Unary(Unary::Reward, reward) => {
                *part = network.number(self.one).binary(Binary::When, (**reward).clone().unary(Unary::Exists));
            }
            Expr::Constant(id) if network.constants[id.0] == Constant::One => *part = network.number(self.one),
            Expr::Truth(truth) if [self.zero, self.one] == [Real::ZERO.into(), Real::ONE.into()] => {
                *part = (**truth).clone()
            }
            Expr::Truth(truth) => {
                let if_true = network.number(self.one).binary(Binary::When, (**truth).clone());
                let if_false = network.number(self.zero).binary(Binary::When, (**truth).clone().unary(Unary::Not));
                *part = if_true.binary(Binary::Either, if_false);
            }
            _ => {}
        }
    }

    /// Replaces the semiring's operations in all rules, and leaves out the factors that are always true.
    pub fn resolve(&self, network: &mut Network) {
        for array in network.ids() {
            let mut rules = std::mem::take(&mut network[array].rules);
            for rule in &mut rules {
                let needs: Vec<_> = rule.needs().into_iter().cloned().collect();
                rule.value = without_truths(&rule.value, network);
                for guard in &mut rule.guards {
                    if is_always_true(guard, network) {
                        *guard = guard.clone().unary(Unary::Exists);
                    }
                }
                rule.value.rewrite(&mut |part| match self.arithmetic {
                    Some(arithmetic) => self.resolve_part(arithmetic, part, network),
                    None => resolve_truth(part, network),
                });
                for read in &needs {
                    rule.require(read);
                }
            }
            network[array].rules = rules;
            if let (Some(arithmetic), Combine::Plus) = (self.arithmetic, network[array].combine) {
                network[array].combine = match arithmetic.plus {
                    Operation::Add => Combine::Sum,
                    Operation::Multiply => Combine::Product,
                    Operation::Min => Combine::Min,
                    Operation::Max => Combine::Max,
                };
            }
        }
    }
}

fn resolve_truth(part: &mut Expr, network: &mut Network) {
    if let Expr::Truth(truth) = part {
        let if_true = network.constant(Constant::One).binary(Binary::When, (**truth).clone());
        let if_false = network.constant(Constant::Zero).binary(Binary::When, (**truth).clone().unary(Unary::Not));
        *part = if_true.binary(Binary::Either, if_false);
    }
}

/// Whether an expression reads a table whose values are all true, and that no gradient is wanted for.
fn is_always_true(expr: &Expr, network: &Network) -> bool {
    match expr {
        Expr::Truth(truth) => is_always_true(truth, network),
        Expr::Read(read) => {
            !network[read.array].is_traced
                && matches!(network[read.array].origin, Origin::Input { is_all_true: true, .. })
        }
        _ => false,
    }
}

fn without_truths(value: &Expr, network: &mut Network) -> Expr {
    let times = match value {
        Expr::Binary(times @ (Binary::Mul | Binary::Times), _) => *times,
        Expr::Truth(_) => Binary::Times,
        _ => return value.clone(),
    };
    let mut factors = value.chain(times);
    let count = factors.len();
    factors.retain(|factor| !is_always_true(factor, network));
    if factors.len() == count {
        return value.clone();
    }
    Expr::of_chain(times, factors).unwrap_or_else(|| network.neutral(times))
}
