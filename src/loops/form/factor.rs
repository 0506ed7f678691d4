//! Takes a common factor out of the sum for one item.
//!
//! ```text
//! match(I, J) += 0.9 * match(I - 1, J - 1) * emit(word(I), target(J)).
//! match(I, J) += 0.7 * insert(I - 1, J - 1) * emit(word(I), target(J)).
//! ```
//! A helper array gets the sum of the rest, and the table is looked up once. The same is done for the factors of one
//! rule that do not have its summed variable. A helper has its owner's shape, and is computed on the same front.

use super::expr::{ArrayId, Expr, Read, Symbol};
use super::fold::Share;
use super::network::{Network, Origin};
use super::rule::Rule;
use crate::loops::numbers::{Binary, Unary};

/// Whether an operand takes several instructions.
fn is_costly(operand: &Expr) -> bool {
    match operand {
        Expr::Read(read) => read.args.iter().any(|arg| arg.symbols().any(Symbol::is_index)),
        Expr::Unary(Unary::Neg, negated) => is_costly(negated),
        Expr::Constant(_) | Expr::Number(_) => false,
        _ => true,
    }
}

impl Network {
    /// Gives the helpers that it has added for an array.
    pub fn factor(&mut self, array: ArrayId) -> Vec<ArrayId> {
        let mut waiting = std::mem::take(&mut self[array].rules);
        let mut done = Vec::new();
        let mut helpers = Vec::new();
        while !waiting.is_empty() {
            let first = waiting.remove(0);
            let Some(times) = self.times(&first).filter(|_| first.is_pulled()) else {
                done.push(first);
                continue;
            };
            let [inner, outer] = divide(&first, times);
            let has = |rule: &Rule, operand: &Expr| {
                rule.is_pulled() && self.times(rule) == Some(times) && divide(rule, times)[1].operands.contains(operand)
            };
            let sharers = |operand: &Expr| waiting.iter().filter(|rule| has(rule, operand)).count();
            let shared =
                outer.operands.iter().filter(|operand| is_costly(operand)).max_by_key(|operand| sharers(operand));
            let (outer_rule, inner_rules) = match shared.filter(|operand| sharers(operand) > 0) {
                Some(shared) => {
                    let mut rules = vec![first.clone()];
                    rules.extend(waiting.extract_if(.., |rule| has(rule, shared)));
                    self.without_common(rules, outer.operands, times)
                }
                None if !inner.operands.is_empty() && self.has_work(&outer) => {
                    let sum =
                        Rule { value: self.product(times, inner.operands), guards: inner.guards, ..first.clone() };
                    (outer, vec![sum])
                }
                None => {
                    done.push(first);
                    continue;
                }
            };
            let helper = self.add_like(array, Origin::Helper);
            let cell = Expr::Read(Read { array: helper, ..first.head.clone() });
            self[helper].is_traced &= inner_rules.iter().any(|rule| self.is_traced(&rule.value));
            self[helper].rules = inner_rules.into_iter().map(|rule| redirected(rule, helper)).collect();
            self[helper].kinds = Default::default();
            self.infer_kinds(&[helper]);
            let value = self.product(times, [vec![cell], outer_rule.operands].concat());
            done.push(Rule { guards: outer_rule.guards, ..Rule::new(first.head, value, first.span) });
            helpers.push(helper);
        }
        self[array].rules = done;
        helpers
    }

    /// Whether some operands or guards would be evaluated again for each value of a summed variable.
    fn has_work(&self, share: &Share) -> bool {
        !share.operands.is_empty() || share.guards.iter().any(|guard| !self.is_only_for_bounds(guard))
    }

    /// Whether a guard holds wherever its cell is within its array's bounds, which the loops see to.
    pub fn is_only_for_bounds(&self, guard: &Expr) -> bool {
        matches!(guard, Expr::Unary(Unary::Exists, cell) if matches!(&**cell, Expr::Read(read) if self[read.array].is_full()))
    }

    fn product(&mut self, times: Binary, operands: Vec<Expr>) -> Expr {
        Expr::of_chain(times, operands).unwrap_or_else(|| self.neutral(times))
    }

    /// Those of the candidates that all the rules have, and the rules without them.
    fn without_common(&mut self, rules: Vec<Rule>, candidates: Vec<Expr>, times: Binary) -> (Share, Vec<Rule>) {
        let mut chains: Vec<Vec<Expr>> = rules.iter().map(|rule| rule.value.chain(times)).collect();
        let mut common = Share::default();
        for candidate in candidates {
            let places: Option<Vec<usize>> =
                chains.iter().map(|chain| chain.iter().position(|operand| *operand == candidate)).collect();
            if let Some(places) = places {
                for (chain, place) in chains.iter_mut().zip(places) {
                    chain.remove(place);
                }
                common.operands.push(candidate);
            }
        }
        let rests =
            rules.into_iter().zip(chains).map(|(rule, chain)| Rule { value: self.product(times, chain), ..rule });
        (common, rests.collect())
    }
}

/// What mentions a summed variable, and what does not.
fn divide(rule: &Rule, times: Binary) -> [Share; 2] {
    Share::divide(rule, times, &|symbol| matches!(symbol, Symbol::Variable(number) if *number >= rule.head.args.len()))
}

fn redirected(mut rule: Rule, array: ArrayId) -> Rule {
    rule.head.array = array;
    rule
}
