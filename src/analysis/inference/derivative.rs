//! The derivative of a rule's value by one item that it reads, as an expression.

use crate::analysis::rules::{Arg, Expr, Goal, PredId, Rule, Var};
use crate::value::{Function, Value};

/// Differentiates the expressions of one rule by the item in one row.
pub struct Derivative<'r> {
    row: Var,
    /// For each variable that `is` computes from that item, its formula.
    formulas: Vec<Option<&'r Expr>>,
}

impl<'r> Derivative<'r> {
    /// `None` if the item goes into a term or into a call on demand, where rules cannot follow it back.
    pub fn new(rule: &'r Rule, row: Var, is_on_demand: impl Fn(PredId) -> bool) -> Option<Derivative<'r>> {
        let (calls, tables): (Vec<_>, Vec<_>) = rule.atoms().partition(|atom| is_on_demand(atom.pred));
        let mut derivative = Derivative { row, formulas: vec![None; rule.vars.len()] };
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for goal in &rule.goals {
                if let Goal::Is(Arg::Var(var), formula) = goal
                    && derivative.formulas[*var].is_none()
                    && derivative.reads(formula.vars())
                {
                    derivative.formulas[*var] = Some(formula);
                    has_grown = true;
                }
            }
        }
        // An argument of a table only picks a row.
        let is_key = rule.marking(tables.iter().flat_map(|atom| atom.vars()).chain(rule.head_vars()));
        let escapes = |goal: &Goal| match goal {
            Goal::Struct(whole, ..) => !is_key[*whole] && derivative.reads(goal.vars()),
            Goal::Member(_, list) => derivative.reads(list.vars()),
            _ => false,
        };
        let is_passed = calls.iter().any(|atom| derivative.reads(atom.vars().collect()));
        (!is_passed && !rule.goals.iter().any(escapes)).then_some(derivative)
    }

    fn reads(&self, vars: Vec<Var>) -> bool {
        vars.into_iter().any(|var| var == self.row || self.formulas[var].is_some())
    }

    /// The derivative as a sum of products, each a list of factors. It is empty where the derivative is zero.
    pub fn of(&self, expr: &Expr) -> Vec<Vec<Expr>> {
        match expr {
            Expr::Item(row) if *row == self.row => vec![Vec::new()],
            Expr::Var(var) => self.formulas[*var].map_or(Vec::new(), |formula| {
                // Without this variable's formula, two that are defined by each other cannot go round.
                let mut inner = Derivative { row: self.row, formulas: self.formulas.clone() };
                inner.formulas[*var] = None;
                inner.of(formula)
            }),
            Expr::Sum(terms) => {
                let of_term = |(is_subtracted, term): &(bool, Expr)| {
                    self.scaled(term, || Vec::from_iter(is_subtracted.then(minus_one)))
                };
                terms.iter().flat_map(of_term).collect()
            }
            Expr::Product(factors) => {
                (0..factors.len()).flat_map(|at| self.scaled(&factors[at].1, || cofactors(factors, at))).collect()
            }
            Expr::Apply(function, args) => {
                let of_argument = |at: usize| match slope(*function, args, at, expr) {
                    Some(factors) => self.scaled(&args[at], || factors),
                    None => Vec::new(),
                };
                (0..args.len()).flat_map(of_argument).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The derivative of `part`, times some factors.
    fn scaled(&self, part: &Expr, factors: impl FnOnce() -> Vec<Expr>) -> Vec<Vec<Expr>> {
        let products = self.of(part);
        if products.is_empty() {
            return products;
        }
        let factors = factors();
        products.into_iter().map(|product| [factors.clone(), product].concat()).collect()
    }
}

fn minus_one() -> Expr {
    Expr::Const(Value::Int(-1))
}

fn inverse(divisor: Expr) -> Expr {
    Expr::float(1.0).over(divisor).apply(Function::Identity)
}

/// The derivative of a product by one of its factors.
fn cofactors(factors: &[(bool, Expr)], at: usize) -> Vec<Expr> {
    let mut others = factors.to_vec();
    let (divides, own) = others.remove(at);
    let mut cofactors = Expr::Product(others).factors();
    cofactors.retain(|factor| !matches!(factor, Expr::Reward(_)));
    if divides {
        cofactors.extend([minus_one(), inverse(own.clone().times(own))]);
    }
    cofactors
}

/// The derivative of `call` by one of its arguments, as factors, unless it is zero. A tie goes to the first argument.
fn slope(function: Function, args: &[Expr], at: usize, call: &Expr) -> Option<Vec<Expr>> {
    let own = args[at].clone();
    let compare = |test: Function, a: &Expr, b: &Expr| Expr::Apply(test, vec![a.clone(), b.clone()]);
    let zero = Expr::Const(Value::Int(0));
    Some(match (function, at) {
        (Function::Identity | Function::Weight | Function::Cost | Function::Mod, 0) => Vec::new(),
        (Function::Exp, _) => vec![call.clone()],
        (Function::Log, _) => vec![inverse(own)],
        (Function::Sqrt, _) => vec![Expr::float(0.5), inverse(call.clone())],
        (Function::Abs, _) => vec![compare(Function::Lt, &zero, &own).minus(compare(Function::Lt, &own, &zero))],
        (Function::Math(function), _) => vec![own.apply(Function::Math(function.derivative()))],
        (Function::LogAddExp, _) => vec![own.minus(call.clone()).apply(Function::Exp)],
        (Function::Pow, 0) => {
            let lower = args[1].clone().minus(Expr::Const(Value::Int(1)));
            vec![args[1].clone(), Expr::Apply(Function::Pow, vec![own, lower])]
        }
        (Function::Pow, _) => vec![call.clone(), args[0].clone().apply(Function::Log)],
        (Function::Mod, _) => vec![minus_one(), Expr::Apply(Function::FloorDiv, args.to_vec())],
        (Function::Min, 0) => vec![compare(Function::Le, &own, &args[1])],
        (Function::Min, _) => vec![compare(Function::Lt, &own, &args[0])],
        (Function::Max, 0) => vec![compare(Function::Le, &args[1], &own)],
        (Function::Max, _) => vec![compare(Function::Lt, &args[0], &own)],
        (Function::If, 1) => vec![args[0].clone()],
        (Function::If, 2) => vec![args[0].clone().apply(Function::Not)],
        _ => return None,
    })
}
