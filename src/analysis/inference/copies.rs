//! The semirings that are ordinary rules with other operations. For `path(V) += path(U) * edge(U, V)`:
//!
//! ```text
//! viterbi    path(V) max= path(U) * edge(U, V).
//! tropical   path(V) min= path(U) + edge(U, V).
//! log        path(V)   += path(U) * exp(edge(U, V)).          % and the result is the logarithm
//! boolean    path(V)   :- path(U), edge(U, V) != 0.
//! counting   path(V)   += path(U) for edge(U, V) != 0.
//! ```

use super::monomials::{Entry, Factor, Monomial, product, redirect};
use super::{Expanded, Expansion};
use crate::analysis::nature::Nature;
use crate::analysis::reach::drop_idle_probes;
use crate::analysis::rules::{Aggregator, Expr, Goal, Pred, PredId, Rule};
use crate::syntax::ast::SemiringName;
use crate::value::{Function, Value};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Algebra {
    pub semiring: SemiringName,
    /// Whether each item keeps the name of its best instance, as its key.
    pub has_pointers: bool,
}

impl Algebra {
    pub fn of(semiring: SemiringName) -> Algebra {
        Algebra { semiring, has_pointers: false }
    }

    /// Whether the copy leaves out the derivations that have a zero leaf, and so may lack items.
    fn is_discrete(self) -> bool {
        matches!(self.semiring, SemiringName::Boolean | SemiringName::Counting)
    }

    fn aggregator(self) -> Aggregator {
        match self.semiring {
            SemiringName::Viterbi | SemiringName::Arctic => Aggregator::Max,
            SemiringName::Tropical => Aggregator::Min,
            SemiringName::Boolean => Aggregator::If,
            _ => Aggregator::Sum,
        }
    }

    fn times(self, factors: Vec<Expr>) -> Expr {
        match self.semiring {
            SemiringName::Boolean => Expr::TRUE,
            SemiringName::Counting if factors.is_empty() => Expr::Const(Value::Int(1)),
            SemiringName::Tropical | SemiringName::Arctic if factors.is_empty() => Expr::float(0.0),
            SemiringName::Tropical | SemiringName::Arctic => {
                Expr::Sum(factors.into_iter().map(|term| (false, term)).collect())
            }
            _ => product(factors),
        }
    }
}

impl Expansion<'_> {
    /// The rule of the placeholder for `$under`.
    pub(super) fn total(&mut self, item: PredId, semiring: SemiringName) -> Expanded<Rule> {
        let algebra = Algebra::of(semiring);
        let copy = self.copy(algebra, item)?;
        let mut rule = self.reading(copy);
        if !algebra.is_discrete() {
            rule.value = if semiring == SemiringName::Log {
                rule.value.apply(Function::Log)
            } else {
                rule.value.times(Expr::float(1.0))
            };
            return Ok(rule);
        }
        let (aggregator, none) = if semiring == SemiringName::Boolean {
            (Aggregator::Or, Value::Bool(false))
        } else {
            (Aggregator::Sum, Value::Int(0))
        };
        let exists = self.existence.of(self.analysis, item);
        let otherwise = Rule { value: Expr::Const(none), ..self.reading(exists) };
        let whole = self.helper(item, aggregator, vec![rule, otherwise]);
        Ok(self.reading(whole))
    }

    /// The copy of a sum, and of all the sums that it reaches.
    pub(super) fn copy(&mut self, algebra: Algebra, root: PredId) -> Expanded<PredId> {
        let mut fresh = self.analysis.reached(&[root]);
        fresh.retain(|&pred| !self.copies.contains_key(&(algebra, pred)));
        let mut bodies = Vec::new();
        for &pred in &fresh {
            bodies.push(self.declare_copy(algebra, pred));
        }
        for (pred, body) in fresh.into_iter().zip(bodies) {
            for (number, mut monomial) in self.monomials(pred)?.into_iter().enumerate() {
                if algebra.has_pointers {
                    monomial.rule.key = Some(self.analysis.name_instances(&mut monomial.rule, number));
                }
                let rule = self.copied(algebra, monomial);
                self.analysis.rules[body].rules.push(rule);
            }
        }
        Ok(self.copies[&(algebra, root)])
    }

    /// Adds the copy of a predicate, and returns the predicate that takes its rules.
    fn declare_copy(&mut self, algebra: Algebra, pred: PredId) -> PredId {
        let original = self.analysis.rules[pred].blank();
        let plain = Pred {
            purpose: original.purpose,
            counts_derivations: algebra.semiring == SemiringName::Counting,
            ..Pred::new(original.signature.clone(), algebra.aggregator())
        };
        let body = self.analysis.add_copy(pred, Pred { arity: original.arity, ..plain });
        let mut copy = body;
        // `--wrt` asks about the item as this semiring has it. Under `log` that is the logarithm of the copy.
        if original.watched && !algebra.is_discrete() && !algebra.has_pointers {
            let mut watched = body;
            if algebra.semiring == SemiringName::Log {
                watched = self.mapped(body, Function::Log);
                copy = self.mapped(watched, Function::Exp);
            }
            self.analysis.rules[watched].watched = true;
            self.analysis.rules[watched].traced = original.traced;
        }
        self.copies.insert((algebra, pred), copy);
        body
    }

    fn mapped(&mut self, source: PredId, function: Function) -> PredId {
        let mut rule = self.reading(source);
        rule.value = rule.value.apply(function);
        self.helper(source, Aggregator::Only, vec![rule])
    }

    fn copied(&mut self, algebra: Algebra, monomial: Monomial) -> Rule {
        let guards = monomial.guards();
        let Monomial { mut rule, factors } = monomial;
        // The ordinary value of an item is not needed to know that it exists, and may not even converge.
        for row in guards {
            redirect(&mut rule, row, |pred| match self.copies.get(&(algebra, pred)) {
                Some(&copy) if !algebra.is_discrete() => copy,
                _ => self.existence.of(self.analysis, pred),
            });
        }
        let mut operands = Vec::new();
        for factor in factors {
            match factor {
                Factor::Item(row) => {
                    redirect(&mut rule, row, |pred| self.copies[&(algebra, pred)]);
                    operands.push(Expr::Item(row));
                }
                Factor::Leaf(leaf) => operands.extend(self.leaf(algebra, &mut rule, leaf)),
                Factor::Reward(_) => {}
            }
        }
        rule.value = algebra.times(operands);
        drop_idle_probes(&mut rule);
        rule
    }

    /// The operand that stands for a leaf, unless it is the semiring's one or becomes a condition.
    fn leaf(&mut self, algebra: Algebra, rule: &mut Rule, leaf: Expr) -> Option<Expr> {
        let nature = self.analysis.nature(rule, &leaf);
        let entry = match algebra.semiring {
            SemiringName::Log => Entry::Potential,
            _ if nature == Nature::True => return None,
            SemiringName::Viterbi if nature.is_never_negative() => return Some(leaf),
            SemiringName::Viterbi => Entry::Checked,
            SemiringName::Tropical => Entry::Cost,
            SemiringName::Arctic => Entry::Score,
            _ => {
                // The product refuses text, which is unequal to zero but no weight.
                let sides = vec![product(vec![leaf]), Expr::Const(Value::Int(0))];
                rule.goals.push(Goal::Test(Expr::Apply(Function::Ne, sides)));
                return None;
            }
        };
        Some(self.entered(rule, leaf, entry))
    }
}
