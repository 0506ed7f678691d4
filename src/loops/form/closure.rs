//! Gives a transitive closure an order, as Floyd and Warshall did.
//!
//! ```text
//! dist(U, V) min= edge(U, V).
//! dist(U, W) min= dist(U, V) + dist(V, W).
//! ```
//! No item comes first here. But the paths whose inner points are all below `K` follow from those for `K - 1`:
//!
//! ```text
//! via(first, U, V) min= edge(U, V).
//! via(K, U, W)     min= via(K - 1, U, W).
//! via(K, U, W)     min= via(K - 1, U, K - 1) + via(K - 1, K - 1, W).
//! dist(U, W)       min= via(last + 1, U, W).
//! ```
//! That holds unless going round a cycle is better than staying. The loops then give up, and the joins name the cycle.

use super::expr::{Affine, ArrayId, Expr, Read};
use super::network::{Face, Network, Origin, unit};
use super::rule::Rule;
use crate::loops::data::Kinds;
use crate::loops::numbers::{Binary, Combine};
use crate::value::Value;

impl Network {
    /// The position of the one recursive rule of an array that is a closure.
    pub fn closing_rule(&self, array: ArrayId) -> Option<usize> {
        let own = &self[array];
        let is_recursive = |at: &usize| own.rules[*at].reads().iter().any(|read| read.array == array);
        let [position] = (0..own.rules.len()).filter(is_recursive).collect::<Vec<_>>()[..] else { return None };
        let rule = &own.rules[position];
        let is_plain = own.arity() == 2 && own.combine.is_selective() && !own.is_traced && rule.is_pulled();
        if !is_plain || !rule.constraints.is_empty() || own.rules.iter().any(|rule| rule.key.is_some()) {
            return None;
        }
        let halves = [[0, 2], [2, 1]].map(|ends| Expr::Read(Read { array, args: ends.map(Affine::variable).into() }));
        let are_halves = |operands: &[Expr]| operands.len() == 2 && halves.iter().all(|half| operands.contains(half));
        let joins_halves = match &rule.value {
            Expr::Binary(times, operands) => {
                let distributes = self.times(rule) == Some(*times) || matches!(times, Binary::Min | Binary::Max);
                distributes && rule.guards.is_empty() && are_halves(&operands[..])
            }
            value => {
                let is_logical = own.combine == Combine::Max && own.kinds.is_only(Kinds::TRUTH);
                is_logical && self.value_of(value) == Some(Value::TRUE) && are_halves(&rule.guards)
            }
        };
        joins_halves.then_some(position)
    }

    /// Rewrites an array that has a [closing rule](Network::closing_rule), and already has its shape.
    pub fn order_closure(&mut self, array: ArrayId, position: usize) {
        let closing = self[array].rules.remove(position);
        let span = closing.span;
        let steps = self.add_like(array, Origin::Helper);
        self[steps].rules = std::mem::take(&mut self[array].rules);
        for rule in &mut self[steps].rules {
            rule.head.array = steps;
        }

        let [first, last] = self.shape(array).range(0);
        let end = last + 1;
        let via = self.add_like(array, Origin::Helper);
        self[via].shape_of = via;
        self[via].positions.insert(0, true);
        let faces = &mut self[via].shape.faces;
        for face in faces.iter_mut() {
            face.direction.insert(0, 0);
        }
        faces.insert(0, Face { direction: unit(3, 0, 1), slack: -&first });
        faces.insert(1, Face { direction: unit(3, 0, -1), slack: end.clone() });

        let [round, from, to] = [0, 1, 2].map(Affine::variable);
        let head = Read::of_variables(via, 3);
        let mut start =
            Rule::new(head.clone(), Expr::Read(Read { array: steps, args: vec![from.clone(), to.clone()] }), span);
        start.constraints.push(Affine::of_sizes(&first) - &round);
        let before = round + -1;
        let stay = Rule::new(
            head.clone(),
            Expr::Read(Read { array: via, args: vec![before.clone(), from.clone(), to.clone()] }),
            span,
        );
        let renamed = [from, to, before.clone()];
        let mut through = closing.substituted(&|variable| renamed[variable].clone()).with_reads(&|read| {
            read.array = via;
            read.args.insert(0, before.clone());
        });
        through.head = head;
        self[via].rules = vec![start, stay, through];

        let done = |from, to| {
            Expr::Read(Read {
                array: via,
                args: vec![Affine::of_sizes(&end), Affine::variable(from), Affine::variable(to)],
            })
        };
        self[array].rules.push(Rule::new(Read::of_variables(array, 2), done(0, 1), span));
        if let Expr::Binary(times @ (Binary::Add | Binary::Mul), _) = closing.value {
            let neutral = self.neutral(times);
            let is_no_better = match self[array].combine {
                Combine::Min => neutral.binary(Binary::Le, done(0, 0)),
                _ => done(0, 0).binary(Binary::Le, neutral),
            };
            let cycle = Read { array, args: vec![Affine::variable(0); 2] };
            let checked = Expr::Provided(Box::new([done(0, 0), is_no_better]));
            self[array].rules.push(Rule::new(cycle, checked, span).pulled_if_solved());
        }
    }
}
