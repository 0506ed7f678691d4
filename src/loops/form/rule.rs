//! A rule in normal form: for each integer point between some linear bounds, a contribution to one cell.

use super::expr::{Affine, Expr, Read, Symbol, variables_among};
use crate::loops::numbers::Unary;
use crate::syntax::ast::Span;
use crate::value::Id;

#[derive(Clone, Debug)]
pub struct Rule {
    pub head: Read,
    pub value: Expr,
    /// Functions that must not be negative. Each read must also be within its array's bounds.
    pub constraints: Vec<Affine>,
    /// Expressions that must be true.
    pub guards: Vec<Expr>,
    pub key: Option<Key>,
    pub span: Span,
}

/// The term that `with_key` gives.
#[derive(Clone, Debug)]
pub enum Key {
    Constant(Id),
    /// A number, or the code of a term of this class.
    Value {
        expr: Expr,
        class: Option<usize>,
    },
    Compound(Id, Vec<Key>),
}

impl Key {
    fn substituted(&self, replacement: &impl Fn(usize) -> Affine) -> Key {
        match self {
            Key::Constant(id) => Key::Constant(*id),
            Key::Value { expr, class } => Key::Value { expr: expr.substituted(replacement), class: *class },
            Key::Compound(name, parts) => {
                Key::Compound(*name, parts.iter().map(|part| part.substituted(replacement)).collect())
            }
        }
    }

    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Key::Constant(_) => Vec::new(),
            Key::Value { expr, .. } => vec![expr],
            Key::Compound(_, parts) => parts.iter().flat_map(Key::exprs).collect(),
        }
    }
}

/// The variable that an equation can be solved for, if there is one that `may_go`, and what it then equals.
pub fn solve(equation: &Affine, may_go: impl Fn(usize) -> bool) -> Option<(usize, Affine)> {
    equation.terms().iter().rev().find_map(|(symbol, coefficient)| {
        let &Symbol::Variable(variable) = symbol else { return None };
        let is_free = coefficient.abs() == 1 && may_go(variable) && !equation.has_index_of(&|other| other == symbol);
        is_free.then(|| (variable, Affine::variable(variable) - &(equation * *coefficient)))
    })
}

/// The substitution of one variable.
pub fn replacing(variable: usize, value: &Affine) -> impl Fn(usize) -> Affine {
    move |number| if number == variable { value.clone() } else { Affine::variable(number) }
}

impl Rule {
    pub fn new(head: Read, value: Expr, span: Span) -> Rule {
        Rule { head, value, constraints: Vec::new(), guards: Vec::new(), key: None, span }
    }

    pub fn substituted(&self, replacement: &impl Fn(usize) -> Affine) -> Rule {
        Rule {
            head: self.head.substituted(replacement),
            value: self.value.substituted(replacement),
            constraints: self.constraints.iter().map(|constraint| constraint.substituted(replacement)).collect(),
            guards: self.guards.iter().map(|guard| guard.substituted(replacement)).collect(),
            key: self.key.as_ref().map(|key| key.substituted(replacement)),
            span: self.span,
        }
    }

    /// The same rule without its key, after `change` has had each cell that it reads.
    pub fn with_reads(&self, change: &impl Fn(&mut Read)) -> Rule {
        Rule {
            head: Read { args: self.head.args.iter().map(|arg| arg.with_reads(change)).collect(), ..self.head },
            value: self.value.with_reads(change),
            constraints: self.constraints.iter().map(|constraint| constraint.with_reads(change)).collect(),
            guards: self.guards.iter().map(|guard| guard.with_reads(change)).collect(),
            key: None,
            span: self.span,
        }
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.guards.iter().chain([&self.value])
    }

    /// Visits every expression and part of one, but for the key.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        for expr in self.exprs() {
            expr.walk(visit);
        }
        for affine in self.head.args.iter().chain(&self.constraints) {
            affine.walk(visit);
        }
    }

    /// The cells that must have a value, each once.
    pub fn needs(&self) -> Vec<&Read> {
        self.cells(|part| matches!(part, Expr::Read(_)))
    }

    /// Those, and the cells that it only probes.
    pub fn reads(&self) -> Vec<&Read> {
        self.cells(|_| true)
    }

    fn cells(&self, is_wanted: impl Fn(&Expr) -> bool) -> Vec<&Read> {
        let mut cells = Vec::new();
        self.walk(&mut |part| {
            if let Expr::Read(read) | Expr::Probe(read) = part
                && is_wanted(part)
                && !cells.contains(&read)
            {
                cells.push(read);
            }
        });
        cells
    }

    /// All its symbols, each after those that it is computed from.
    pub fn symbols(&self) -> Vec<Symbol> {
        let mut symbols = Vec::new();
        for affine in self.head.args.iter().chain(&self.constraints) {
            affine.collect_symbols(&mut symbols);
        }
        for expr in self.exprs() {
            expr.collect_symbols(&mut symbols);
        }
        symbols
    }

    pub fn variables(&self) -> Vec<usize> {
        variables_among(&self.symbols())
    }

    /// One more than its greatest variable.
    pub fn variable_count(&self) -> usize {
        self.variables().last().map_or(0, |last| last + 1)
    }

    /// Whether its head's arguments are its first variables. Any other variable is then summed over.
    pub fn is_pulled(&self) -> bool {
        self.head == Read::of_variables(self.head.array, self.head.args.len())
    }

    /// Whether it contributes at most once to each cell.
    pub fn is_single(&self) -> bool {
        self.is_pulled() && self.variable_count() == self.head.args.len()
    }

    /// Numbers its variables from zero, in their order.
    pub fn compacted(&self) -> Rule {
        let variables = self.variables();
        self.substituted(&|number| Affine::variable(variables.partition_point(|&other| other < number)))
    }

    /// Requires each function to be zero. Where one can be solved for a variable that `may_go`, that one is replaced.
    /// Also gives the equations that are left, which have become constraints.
    pub fn with_equations(mut self, mut equations: Vec<Affine>, may_go: impl Fn(usize) -> bool) -> (Rule, Vec<Affine>) {
        loop {
            // One with fewer terms comes first, so that `J = I + 1` is used before `A = word(I) + J`.
            let solvable = equations.iter().enumerate().filter(|(_, equation)| solve(equation, &may_go).is_some());
            let simplest = solvable.min_by_key(|(_, equation)| equation.terms().len()).map(|(at, _)| at);
            let Some((variable, value)) = simplest.and_then(|at| solve(&equations.remove(at), &may_go)) else { break };
            let replacement = replacing(variable, &value);
            self = self.substituted(&replacement);
            for equation in &mut equations {
                *equation = equation.substituted(&replacement);
            }
        }
        equations.retain(|equation| equation.as_constant() != Some(0));
        for equation in &equations {
            self.constraints.extend([equation.clone(), -equation]);
        }
        (self, equations)
    }

    /// The same rule with its head's arguments as its first variables, so that pushing to `I + 1` becomes pulling from
    /// `I - 1`. Also tells whether all was solved. If not, finding the instances of one cell takes a search.
    pub fn pulled(&self) -> (Rule, bool) {
        let arity = self.head.args.len();
        let mut rule = self.substituted(&|number| Affine::variable(arity + number));
        let head = std::mem::replace(&mut rule.head, Read::of_variables(self.head.array, arity));
        let equations = head.args.into_iter().zip(&rule.head.args).map(|(old, new)| old - new).collect();
        let (rule, left) = rule.with_equations(equations, |variable| variable >= arity);
        let is_summed = |symbol: &Symbol| matches!(symbol, Symbol::Variable(number) if *number >= arity);
        let is_solved = !left.iter().any(|equation| equation.mentions(&is_summed));
        (rule.compacted(), is_solved)
    }

    /// The pulled rule if it is solved, and else this one.
    pub fn pulled_if_solved(self) -> Rule {
        match self.pulled() {
            (pulled, true) => pulled,
            _ => self.compacted(),
        }
    }

    /// Adds a guard that a cell has a value, unless the rule needs that already.
    pub fn require(&mut self, read: &Read) {
        if !self.needs().contains(&read) {
            self.guards.push(Expr::Read(read.clone()).unary(Unary::Exists));
        }
    }
}
