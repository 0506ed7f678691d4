//! Lists the instances of one item, and evaluates expressions on them.

use std::ops::Range;

use smallvec::SmallVec;

use super::node::{Cell, KeyNode, Node, Step, Walk};
use crate::loops::arrays::Arrays;
use crate::loops::bound::Bound;
use crate::loops::data::ClassId;
use crate::loops::form::ArrayId;
use crate::loops::numbers::{Binary, Combine, Unary};
use crate::value::{Id, Terms, Value};

pub type Variables = SmallVec<[i64; 6]>;

/// The finished tables of one example.
#[derive(Clone, Copy)]
pub struct Walker<'a> {
    pub bound: &'a Bound,
    pub arrays: &'a dyn Arrays,
}

#[derive(Clone)]
pub struct Instance<'a> {
    pub walk: &'a Walk,
    pub variables: Variables,
}

/// The integer that a whole float is, for a kind of number that holds integers as floats.
#[inline]
pub fn as_integer(value: Value) -> Value {
    const TWO_TO_THE_63: f64 = (1u64 << 63) as f64;
    match value {
        Value::Float(x, 0) if x.abs() < TWO_TO_THE_63 && x as i64 as f64 == x => Value::Int(x as i64),
        _ => value,
    }
}

impl<'a> Walker<'a> {
    pub fn args(&self, cell: &Cell, variables: &[i64]) -> Variables {
        cell.args.iter().map(|arg| arg.value(variables, &self.bound.sizes)).collect()
    }

    #[inline]
    pub fn address(&self, cell: &Cell, variables: &[i64]) -> i64 {
        let placement = &self.bound.placements[cell.array.0];
        let parts = cell.args.iter().zip(&placement.strides);
        parts.fold(placement.origin, |sum, (arg, stride)| {
            sum.wrapping_add(arg.value(variables, &self.bound.sizes).wrapping_mul(*stride))
        })
    }

    /// It is `Value::None` if the expression is absent.
    pub fn evaluate(&self, node: &Node, variables: &[i64]) -> Value {
        match node {
            Node::Constant(value) => *value,
            Node::One => Value::Int(1),
            Node::Number(line) => Value::Int(line.value(variables, &self.bound.sizes)),
            Node::Cell(cell) => {
                let shape = || self.bound.plan.network.shape(cell.array);
                if cell.is_checked && !shape().contains(&self.args(cell, variables), &self.bound.sizes) {
                    return Value::None;
                }
                let value = self.arrays.get(cell.array, self.address(cell, variables));
                if cell.is_integer { as_integer(value) } else { value }
            }
            // For a semiring that is not arithmetic, this only tells whether there is a value.
            Node::Truth(operand) | Node::Unary(Unary::Leaf | Unary::Reward, operand) => {
                self.evaluate(operand, variables)
            }
            Node::Binary(Binary::Plus | Binary::Times, operands) => {
                let is_absent = operands.iter().any(|operand| self.evaluate(operand, variables) == Value::None);
                if is_absent { Value::None } else { Value::Int(1) }
            }
            Node::Unary(operation, operand) => operation.apply(self.evaluate(operand, variables)),
            Node::Binary(operation, operands) => {
                operation.apply(self.evaluate(&operands[0], variables), self.evaluate(&operands[1], variables))
            }
        }
    }

    /// The values of the variable that follows `variables`.
    fn range(&self, step: &Step, variables: &[i64]) -> Range<i64> {
        let mut range = match &step.index {
            None => i64::MIN..i64::MAX,
            Some(index) => self.evaluate(index, variables).int().map_or(0..0, |index| index..index.saturating_add(1)),
        };
        for bound in &step.bounds {
            let room = bound.value(variables, &self.bound.sizes);
            match bound.slope(variables.len()) {
                1 => range.start = range.start.max(-room),
                -1 => range.end = range.end.min(room + 1),
                slope @ 2.. => range.start = range.start.max(-room.div_euclid(slope)),
                slope => range.end = range.end.min(room.div_euclid(-slope) + 1),
            }
        }
        range
    }

    /// `narrow` may cut down the values of the innermost variable.
    fn descend(
        &self,
        walk: &Walk,
        steps: &[Step],
        variables: &mut Variables,
        narrow: &impl Fn(&Walk, &[i64], Range<i64>) -> Range<i64>,
        visit: &mut impl FnMut(&Variables, Value),
    ) {
        let Some((step, rest)) = steps.split_first() else {
            let holds = |guard: &Node| Binary::When.apply(Value::TRUE, self.evaluate(guard, variables)) == Value::TRUE;
            if walk.guards.iter().all(holds) {
                match self.evaluate(&walk.value, variables) {
                    Value::None => {}
                    value => visit(variables, value),
                }
            }
            return;
        };
        let range = self.range(step, variables);
        for x in if rest.is_empty() { narrow(walk, variables, range) } else { range } {
            variables.push(x);
            self.descend(walk, rest, variables, narrow, visit);
            variables.pop();
        }
    }

    fn visit_instances(
        &self,
        array: ArrayId,
        args: &[i64],
        narrow: impl Fn(&Walk, &[i64], Range<i64>) -> Range<i64>,
        mut visit: impl FnMut(&'a Walk, &Variables, Value),
    ) {
        let mut variables = Variables::from_slice(args);
        for walk in &self.bound.plan.walks[array.0] {
            if walk.conditions.iter().all(|condition| condition.value(args, &self.bound.sizes) >= 0) {
                self.descend(walk, &walk.steps, &mut variables, &narrow, &mut |variables, value| {
                    visit(walk, variables, value)
                });
            }
        }
    }

    /// Visits each instance of an item, with what it contributes.
    pub fn each_instance(&self, array: ArrayId, args: &[i64], visit: impl FnMut(&'a Walk, &Variables, Value)) {
        self.visit_instances(array, args, |_, _, range| range, visit);
    }

    /// The instances that give an item its value, where its aggregator picks one. Under `:=` only the last counts.
    pub fn winners(&self, array: ArrayId, args: &[i64]) -> SmallVec<[Instance<'a>; 2]> {
        let combine = self.bound.plan.network[array].combine;
        let narrow = |walk: &Walk, variables: &[i64], range: Range<i64>| {
            let is_long = range.end.saturating_sub(range.start) > 2 && combine.is_selective();
            is_long
                .then(|| self.arrays.best_stretch(self, walk, variables, range.clone(), combine))
                .flatten()
                .unwrap_or(range)
        };
        let mut winners = SmallVec::new();
        let mut best = Value::None;
        self.visit_instances(array, args, narrow, |walk, variables, value| {
            let order = match combine {
                Combine::Min => best.compare_numbers(value),
                Combine::Max => value.compare_numbers(best),
                _ => None,
            };
            if order.is_none_or(|order| order.is_gt()) {
                winners.clear();
                best = value;
            }
            if order.is_none_or(|order| order.is_ge()) {
                winners.push(Instance { walk, variables: variables.clone() });
            }
        });
        winners
    }

    /// An item's back-pointer: the least key of its winners. `decode` gives the value that a class has for a code.
    pub fn key(
        &self,
        array: ArrayId,
        args: &[i64],
        terms: &mut Terms,
        decode: &impl Fn(ClassId, Value, &Terms) -> Value,
    ) -> Id {
        let mut least = Id::NONE;
        for Instance { walk, variables } in self.winners(array, args) {
            let Some(key) = &walk.key else { continue };
            let key = self.build(key, &variables, terms, decode);
            if least == Id::NONE || terms.export(key) < terms.export(least) {
                least = key;
            }
        }
        least
    }

    fn build(
        &self,
        key: &KeyNode,
        variables: &[i64],
        terms: &mut Terms,
        decode: &impl Fn(ClassId, Value, &Terms) -> Value,
    ) -> Id {
        match key {
            KeyNode::Constant(term) => *term,
            KeyNode::Value(node, class) => {
                let value = self.evaluate(node, variables);
                terms.id(class.map_or(value, |class| decode(class, value, terms)))
            }
            KeyNode::Compound(name, parts) => {
                let parts: Vec<Id> = parts.iter().map(|part| self.build(part, variables, terms, decode)).collect();
                terms.compound(*name, parts)
            }
        }
    }
}
