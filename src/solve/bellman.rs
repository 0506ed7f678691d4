//! Bellman's equations: each variable is the least or the greatest of some affine functions of the others.
//!
//! If the equations shrink every difference, as a discount makes them, they have one solution, and policy iteration
//! finds it. Each round takes the best option for every variable, and then solves the linear system of these options.
//! A few sweeps do that roughly, which is enough while the options still change. Where sweeps gain too slowly, as at
//! a discount of 0.9999, the linear solver takes over.

use super::{System, solve};
use crate::base::real::Real;
use crate::semiring::Reals;

/// The sweeps within which every difference must be seen to shrink, and by how much more than rounding.
const SWEEPS_OF_PROOF: usize = 64;
const SHRUNK: f64 = 1.0 - 1e-10;
/// A round has this many sweeps over the options that it has taken.
const SWEEPS_OF_A_ROUND: usize = 16;
/// If a round leaves more than this share of the change, sweeps would take thousands of passes.
const SLOW: f64 = 0.8;
/// Sweeps may seem slow at first, while values spread.
const ROUNDS_OF_GRACE: usize = 8;
const MAX_ROUNDS: usize = 2000;
/// A relative change that rounding can explain, after sweeps and after the linear solver.
const ROUNDING: f64 = 1e-15;
const SOLVER_ROUNDING: f64 = 1e-13;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Choice {
    Least,
    Greatest,
    /// There is one option.
    None,
}

#[derive(Clone, Copy)]
struct Term {
    variable: u32,
    factor: f64,
}

/// A constant plus the terms from `first` to `end`.
#[derive(Clone, Copy, Default)]
struct Affine {
    constant: f64,
    first: u32,
    end: u32,
}

/// The options from `first` to `end`.
#[derive(Clone, Copy)]
struct Variable {
    choice: Choice,
    first: u32,
    end: u32,
}

/// They are written a variable at a time, and that an option at a time.
#[derive(Default)]
pub struct Equations {
    variables: Vec<Variable>,
    options: Vec<Affine>,
    terms: Vec<Term>,
    open: Affine,
}

pub struct Solution {
    pub values: Vec<f64>,
    /// For each variable, the position of the best among its options.
    pub options: Vec<u32>,
}

impl Equations {
    pub fn add_constant(&mut self, constant: f64) {
        self.open.constant += constant;
    }

    pub fn add_term(&mut self, variable: u32, factor: f64) {
        self.terms.push(Term { variable, factor });
    }

    pub fn end_option(&mut self) {
        let end = self.terms.len() as u32;
        self.options.push(Affine { end, ..self.open });
        self.open = Affine { constant: 0.0, first: end, end };
    }

    pub fn end_variable(&mut self, choice: Choice) {
        let first = self.variables.last().map_or(0, |last| last.end);
        self.variables.push(Variable { choice, first, end: self.options.len() as u32 });
    }

    #[inline]
    fn options_of(&self, variable: Variable) -> &[Affine] {
        &self.options[variable.first as usize..variable.end as usize]
    }

    #[inline]
    fn terms_of(&self, option: &Affine) -> &[Term] {
        &self.terms[option.first as usize..option.end as usize]
    }

    #[inline]
    fn value(&self, option: &Affine, values: &[f64]) -> f64 {
        self.terms_of(option)
            .iter()
            .fold(option.constant, |sum, term| sum + term.factor * values[term.variable as usize])
    }

    /// The one solution, unless there may be more or none.
    pub fn solve(&self, is_cancelled: &dyn Fn() -> bool) -> Option<Solution> {
        let count = self.variables.len();
        let is_finite = self.terms.iter().all(|term| term.factor.is_finite());
        if !is_finite || !self.shrinks() {
            return None;
        }
        let mut solution = Solution { values: vec![0.0; count], options: vec![0; count] };
        let mut last_change = f64::INFINITY;
        let mut is_slow = false;
        for round in 0..MAX_ROUNDS {
            let taken = solution.options.clone();
            let change = self.improve(&mut solution);
            if is_cancelled() || solution.values.iter().any(|value| !value.is_finite()) {
                return None;
            }
            let is_exact = is_slow && (change <= SOLVER_ROUNDING || taken == solution.options);
            if change <= ROUNDING || is_exact {
                return Some(solution);
            }
            is_slow |= round > ROUNDS_OF_GRACE && change > SLOW * last_change && taken == solution.options;
            is_slow |= round > MAX_ROUNDS / 32;
            last_change = change;
            if is_slow {
                solution.values = self.solve_linear(&solution.options)?;
            } else {
                let policy = Policy::new(self, &solution.options);
                policy.sweep(&mut solution.values);
                for &at in &policy.unread {
                    let option = &self.options_of(self.variables[at])[solution.options[at] as usize];
                    solution.values[at] = self.value(option, &solution.values);
                }
            }
        }
        None
    }

    /// Whether differences of at most one, in all variables, lead to smaller ones in all.
    fn shrinks(&self) -> bool {
        let mut bounds = vec![1.0; self.variables.len()];
        for _ in 0..SWEEPS_OF_PROOF {
            for (at, &variable) in self.variables.iter().enumerate() {
                let bound = |option| -> f64 {
                    self.terms_of(option).iter().map(|term| term.factor.abs() * bounds[term.variable as usize]).sum()
                };
                bounds[at] = self.options_of(variable).iter().map(bound).fold(0.0, f64::max);
            }
            if bounds.iter().all(|&bound| bound < SHRUNK) {
                return true;
            }
        }
        false
    }

    /// Takes each variable's best option, and returns the greatest change, relative to the terms that make a value.
    fn improve(&self, solution: &mut Solution) -> f64 {
        let mut greatest: f64 = 0.0;
        for (at, &variable) in self.variables.iter().enumerate() {
            let options = self.options_of(variable);
            let mut best = self.value(&options[solution.options[at] as usize], &solution.values);
            for (option, position) in options.iter().zip(0..).filter(|_| options.len() > 1) {
                let value = self.value(option, &solution.values);
                let is_better = if variable.choice == Choice::Least { value < best } else { value > best };
                if is_better {
                    best = value;
                    solution.options[at] = position;
                }
            }
            let change = (best - std::mem::replace(&mut solution.values[at], best)).abs();
            if change > greatest * best.abs() {
                let option = &options[solution.options[at] as usize];
                let sizes = self
                    .terms_of(option)
                    .iter()
                    .map(|term| (term.factor * solution.values[term.variable as usize]).abs());
                greatest = greatest.max(change / (option.constant.abs() + sizes.sum::<f64>()).max(change));
            }
        }
        greatest
    }

    fn solve_linear(&self, options: &[u32]) -> Option<Vec<f64>> {
        let mut system = System::default();
        for ((&variable, &taken), row) in self.variables.iter().zip(options).zip(0..) {
            let option = &self.options_of(variable)[taken as usize];
            system.constant.push(Real::from(option.constant));
            system
                .linear
                .extend(self.terms_of(option).iter().map(|term| (row, term.variable, Real::from(term.factor))));
        }
        Some(solve::<Reals>(&system).ok()?.into_iter().map(Real::to_f64).collect())
    }
}

/// The linear equations of one option for each variable, without the variables that none of these reads.
struct Policy {
    equations: Equations,
    /// The variable that each option gives.
    rows: Vec<u32>,
    /// The variables that are left out.
    unread: Vec<usize>,
}

impl Policy {
    fn new(all: &Equations, options: &[u32]) -> Policy {
        let taken = |at: usize| &all.options_of(all.variables[at])[options[at] as usize];
        // A variable that only copies another, as a state's value does its best action's, takes over that equation.
        let direct = |at: usize| match all.terms_of(taken(at)) {
            [term] if term.factor == 1.0 && taken(at).constant == 0.0 => taken(term.variable as usize),
            _ => taken(at),
        };
        let mut is_read = vec![false; options.len()];
        for at in 0..options.len() {
            for term in all.terms_of(direct(at)) {
                is_read[term.variable as usize] = true;
            }
        }
        let unread = (0..options.len()).filter(|&at| !is_read[at]).collect();
        let mut policy = Policy { equations: Equations::default(), rows: Vec::new(), unread };
        for at in (0..options.len()).filter(|&at| is_read[at]) {
            policy.equations.add_constant(direct(at).constant);
            policy.equations.terms.extend_from_slice(all.terms_of(direct(at)));
            policy.equations.end_option();
            policy.rows.push(at as u32);
        }
        policy
    }

    fn sweep(&self, values: &mut [f64]) {
        for _ in 0..SWEEPS_OF_A_ROUND {
            for (option, &row) in self.equations.options.iter().zip(&self.rows) {
                values[row as usize] = self.equations.value(option, values);
            }
        }
    }
}
