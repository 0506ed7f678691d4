//! Sums a variable out early, in a helper array, where only some of a rule's factors have it.
//!
//! ```text
//! forward(Y, J) += forward(X, I) * move(X, Y) * segment(Y, I, J).
//! ```
//! The sum over `X` does not depend on `J`, so it is made once for each `Y` and `I`. Every cell is taken to have a
//! value, and so a fold pays whenever the helper's rule has fewer variables than the whole.

use super::expr::{Affine, ArrayId, Expr, Read, Symbol, variables_among};
use super::network::{Network, Origin};
use super::rule::Rule;
use crate::loops::numbers::{Binary, Combine, Unary};

/// What a rule has that mentions one variable, or else all the rest.
#[derive(Default)]
pub(super) struct Share {
    pub operands: Vec<Expr>,
    pub guards: Vec<Expr>,
    pub constraints: Vec<Affine>,
}

impl Share {
    /// Divides a rule into what mentions a symbol that `is_wanted`, and what does not.
    pub fn divide(rule: &Rule, times: Binary, is_wanted: &impl Fn(&Symbol) -> bool) -> [Share; 2] {
        let mut shares = [Share::default(), Share::default()];
        for operand in rule.value.chain(times) {
            shares[usize::from(!operand.mentions(is_wanted))].operands.push(operand);
        }
        for guard in &rule.guards {
            shares[usize::from(!guard.mentions(is_wanted))].guards.push(guard.clone());
        }
        for constraint in &rule.constraints {
            shares[usize::from(!constraint.mentions(is_wanted))].constraints.push(constraint.clone());
        }
        shares
    }

    fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.operands.iter().chain(&self.guards)
    }

    fn variables(&self) -> Vec<usize> {
        let mut symbols = Vec::new();
        for expr in self.exprs() {
            expr.collect_symbols(&mut symbols);
        }
        for constraint in &self.constraints {
            constraint.collect_symbols(&mut symbols);
        }
        variables_among(&symbols)
    }
}

impl Network {
    /// For each variable, whether it is a position. It is `None` unless some cell that the expressions read has the
    /// variable alone in an argument, and so bounds it.
    pub(super) fn bounded<'e>(&self, variables: &[usize], exprs: impl Iterator<Item = &'e Expr>) -> Option<Vec<bool>> {
        let mut positions = vec![None; variables.len()];
        for expr in exprs {
            expr.walk(&mut |part| {
                let Expr::Read(read) = part else { return };
                for (arg, &is_position) in read.args.iter().zip(&self[read.array].positions) {
                    if let [(Symbol::Variable(number), _)] =
                        arg.part(|symbol, _| !matches!(symbol, Symbol::Size(_))).terms()
                        && let Ok(at) = variables.binary_search(number)
                    {
                        positions[at] = Some(is_position || positions[at] == Some(true));
                    }
                }
            });
        }
        positions.into_iter().collect()
    }

    pub fn fold(&mut self) {
        let mut next = 0;
        // The helpers are folded in their turn.
        while next < self.arrays.len() {
            let array = ArrayId(next);
            if self[array].rules.iter().all(|rule| rule.key.is_none()) {
                for position in 0..self[array].rules.len() {
                    while let Some(rest) = self.fold_once(&self[array].rules[position].clone()) {
                        self[array].rules[position] = rest;
                    }
                }
            }
            next += 1;
        }
    }

    /// Adds a helper if the rule has a use for one, and gives the rule that reads it.
    fn fold_once(&mut self, rule: &Rule) -> Option<Rule> {
        let times = self.times(rule).filter(|_| rule.is_pulled())?;
        let count = rule.variable_count();
        let candidates = (rule.head.args.len()..count).filter_map(|summed| {
            let [inner, outer] = Share::divide(rule, times, &|symbol| *symbol == Symbol::Variable(summed));
            let mut kept = inner.variables();
            kept.retain(|&variable| variable != summed);
            let positions = self.bounded(&kept, inner.exprs()).filter(|_| kept.len() + 1 < count)?;
            Some((kept, positions, [inner, outer]))
        });
        let (kept, positions, [inner, mut outer]) = candidates.min_by_key(|(kept, ..)| kept.len())?;

        let owner = self[rule.head.array].clone();
        let helper = self.add(owner.pred, Origin::Helper, positions, owner.combine);
        let head = Read { array: helper, args: kept.into_iter().map(Affine::variable).collect() };
        // Under `min=` and `max=`, a helper without operands only says whether there is an instance.
        if inner.operands.is_empty() && matches!(owner.combine, Combine::Min | Combine::Max) {
            outer.guards.push(Expr::Read(head.clone()).unary(Unary::Exists));
        } else {
            outer.operands.insert(0, Expr::Read(head.clone()));
        }
        let value = Expr::of_chain(times, inner.operands).unwrap_or_else(|| self.neutral(times));
        self[helper].is_ring = owner.is_ring;
        self[helper].is_traced = owner.is_traced && self.is_traced(&value);
        let sum = Rule { constraints: inner.constraints, guards: inner.guards, ..Rule::new(head, value, rule.span) };
        self[helper].rules.push(sum.pulled_if_solved());
        self.infer_kinds(&[helper]);

        let value = Expr::of_chain(times, outer.operands)?;
        Some(Rule { value, constraints: outer.constraints, guards: outer.guards, ..rule.clone() }.compacted())
    }
}
