//! Gives a costly expression an array of its own, where it has fewer variables than its rule.
//!
//! In `forward(S, I) * exp(pair(S, T))`, the exponential is then taken once for each pair. In
//! `span(Y, I, J) * emit(Y, word(J))`, the table is looked up once for each `Y` and `J`, and then read along a row.
//!
//! A shared table that a gradient flows into is always looked up in this way. The derivatives of one example are then
//! an array of its own size, however large the table is. An exponential that a gradient flows into always gets an array
//! too, from which the reverse pass reads it.

use super::algebra::Algebra;
use super::expr::{Affine, ArrayId, Expr, Read, Symbol};
use super::network::{Content, Network, Origin};
use super::rule::Rule;
use crate::loops::data::{Kinds, Usage};
use crate::loops::numbers::{Binary, Combine, Unary};

/// An exponential with more variables is computed again, since its table could be larger than all the others.
const MAX_KEPT_VARIABLES: usize = 2;

/// The cells of a shared table that one example reads.
#[derive(Clone, Copy, Debug)]
pub struct Extract {
    pub input: usize,
    pub values: ArrayId,
    /// For each of them, the number of its row in the table.
    pub rows: ArrayId,
}

struct Hoisting<'a> {
    network: &'a mut Network,
    algebra: Algebra,
    usages: &'a [Usage],
    extracts: Vec<Extract>,
    first_helper: usize,
    /// The rule that is being rewritten, as it was.
    rule: Rule,
    /// The arrays of its recursion that it may not compute with in a helper.
    untouchable: Vec<ArrayId>,
}

fn is_gathered(read: &Read) -> bool {
    read.args.iter().any(|arg| arg.has_index_of(&|symbol| matches!(symbol, Symbol::Variable(_))))
}

impl Network {
    pub fn hoist(&mut self, algebra: Algebra, usages: &[Usage]) -> Vec<Extract> {
        let first_helper = self.arrays.len();
        let mut extracts = Vec::new();
        for component in self.components() {
            for &array in &component {
                for position in 0..self[array].rules.len() {
                    let mut rule = self[array].rules[position].clone();
                    // Without a sum, a helper inside the recursion would only take a step of its own.
                    let untouchable = if rule.is_single() { component.clone() } else { Vec::new() };
                    let mut hoisting = Hoisting {
                        network: self,
                        algebra,
                        usages,
                        extracts,
                        first_helper,
                        rule: rule.clone(),
                        untouchable,
                    };
                    for expr in rule.guards.iter_mut().chain([&mut rule.value]) {
                        expr.rewrite(&mut |part| hoisting.extract(part));
                        hoisting.hoist(expr);
                    }
                    extracts = hoisting.extracts;
                    self[array].rules[position] = rule;
                }
            }
        }
        extracts
    }
}

impl Hoisting<'_> {
    fn is_costly(&self, part: &Expr) -> bool {
        match part {
            Expr::Read(read) => is_gathered(read),
            Expr::Unary(Unary::Leaf | Unary::Reward, _) => self.algebra.has_slow_leaves(),
            _ => part.is_slow() || matches!(part, Expr::Binary(Binary::Div, _)),
        }
    }

    /// Replaces the largest costly parts that have fewer variables than the rule.
    fn hoist(&mut self, expr: &mut Expr) {
        let is_for_bounds = matches!(expr, Expr::Unary(Unary::Exists, _));
        if is_for_bounds || !expr.has(|part| self.is_costly(part)) {
            return;
        }
        let is_touchable = !expr
            .has(|part| matches!(part, Expr::Read(read) | Expr::Probe(read) if self.untouchable.contains(&read.array)));
        let is_whole_item =
            *expr == self.rule.value && self.rule.is_single() && self.network[self.rule.head.array].rules.len() == 1;
        let is_needed_again =
            matches!(expr, Expr::Unary(Unary::Exp, _)) && self.network.is_traced(expr) && !is_whole_item;
        let variables = expr.variables().len();
        if is_touchable
            && (variables < self.rule.variable_count() || is_needed_again && variables <= MAX_KEPT_VARIABLES)
            && let Some(cell) = self.helper(expr)
        {
            *expr = Expr::Read(cell);
            return;
        }
        for operand in expr.operands_mut() {
            self.hoist(operand);
        }
    }

    fn extract(&mut self, part: &mut Expr) {
        let Expr::Read(read) = part else { return };
        let Origin::Input { input, is_full, .. } = self.network[read.array].origin else { return };
        if self.usages[input].is_local || !self.network[read.array].is_traced || !is_gathered(read) {
            return;
        }
        let read = read.clone();
        let Some(cell) = self.helper(part) else { return };
        if self.extracts.iter().all(|extract| extract.values != cell.array) {
            let origin = Origin::Input { input, content: Content::Rows, is_full, is_all_true: false };
            let numbers = self.network.row_numbers(input).unwrap_or_else(|| self.network.add_like(read.array, origin));
            let rows = self.network.add_like(cell.array, Origin::Helper);
            for array in [numbers, rows] {
                self.network[array].kinds = Kinds::INTEGER;
                self.network[array].is_traced = false;
            }
            let mut rule = self.network[cell.array].rules[0].clone();
            rule.head.array = rows;
            if let Expr::Read(read) = &mut rule.value {
                read.array = numbers;
            }
            self.network[rows].rules.push(rule);
            self.extracts.push(Extract { input, values: cell.array, rows });
        }
        *part = Expr::Read(cell);
    }

    /// The cell of a helper array that holds an expression, unless nothing in it bounds its variables.
    fn helper(&mut self, expr: &Expr) -> Option<Read> {
        let variables = expr.variables();
        let positions = self.network.bounded(&variables, [expr].into_iter())?;
        let is_other = |symbol: &Symbol| matches!(symbol, Symbol::Variable(number) if !variables.contains(number));
        let args: Vec<Affine> = variables.iter().copied().map(Affine::variable).collect();
        let mut rule = Rule::new(
            Read { array: ArrayId(self.network.arrays.len()), args: args.clone() },
            expr.clone(),
            self.rule.span,
        );
        // The rule's own conditions may be what keeps the expression from an error.
        let is_computed =
            |part: &Expr| matches!(part, Expr::Read(read) | Expr::Probe(read) if !self.network[read.array].is_input());
        let is_condition = |guard: &&Expr| {
            matches!(guard, Expr::Binary(..))
                && !guard.mentions(&is_other)
                && !guard.has(is_computed)
                && !guard.has(|part| part == expr)
        };
        rule.guards.extend(self.rule.guards.iter().filter(is_condition).cloned());
        rule.constraints
            .extend(self.rule.constraints.iter().filter(|constraint| !constraint.mentions(&is_other)).cloned());
        let rule = rule.compacted();

        let is_same = |other: &Rule| {
            (&other.value, &other.guards, &other.constraints) == (&rule.value, &rule.guards, &rule.constraints)
        };
        let mut helpers = self.network.ids().skip(self.first_helper);
        if let Some(array) = helpers.find(|&array| self.network[array].rules.first().is_some_and(is_same)) {
            return Some(Read { array, args });
        }
        let array = self.network.add(self.network[self.rule.head.array].pred, Origin::Helper, positions, Combine::Same);
        self.network[array].is_traced = self.network.is_traced(expr);
        self.network[array].is_ring = match expr {
            Expr::Read(read) => self.network[read.array].is_ring,
            Expr::Unary(Unary::Leaf | Unary::Reward, _) | Expr::Truth(_) => true,
            _ => {
                matches!(expr, Expr::Binary(Binary::Plus | Binary::Times, _))
                    && self.network[self.rule.head.array].is_ring
            }
        };
        self.network[array].rules.push(rule);
        self.network.infer_kinds(&[array]);
        Some(Read { array, args })
    }
}
