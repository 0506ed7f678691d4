//! Which columns draw their terms from the shared tables alone, and from which.
//!
//! Such a column is *closed*: whatever the example, its terms are known at planning time. Tags and
//! nonterminals are closed; words and positions are not. The states of a recursion stay closed where a table of the
//! example only scores or forbids them, as `score` does here:
//!
//! ```text
//! forward(T, I + 1) += forward(S, I) * move(S, T) * score(T, I).
//! ```

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::estimate::{Estimates, Measure};
use super::layout::Domain;
use crate::analysis::rules::{Aggregator, Arg, Atom, Level, PredId, Rule, Rules, Var};
use crate::base::real::Real;

pub type Column = (PredId, usize);

/// Without examples, a table with at least this share of its possible rows counts as a model's.
const DENSE: f64 = 0.25;
/// Of more states than this, an example is taken to pick too few to fill a block.
const MAX_FILTERED: f64 = 512.0;

/// The columns in which a variable is matched.
pub fn columns(rule: &Rule, var: Var) -> impl Iterator<Item = Column> + '_ {
    let atoms = rule.atoms().filter(|atom| !atom.read.is_optional());
    atoms.flat_map(move |atom| {
        (0..atom.args.len()).filter(move |&at| atom.args[at] == Arg::Var(var)).map(|at| (atom.pred, at))
    })
}

/// Whether an atom only weighs the steps of a recursion that the other atoms find. An arc such as `tag(T, I, J)` does
/// more, and picks few terms.
fn is_filter(rule: &Rule, atom: &Atom, recursive: &BTreeSet<PredId>) -> bool {
    atom.vars().all(|var| {
        let mut others = rule.atoms().filter(|other| other.row != atom.row && other.args.contains(&Arg::Var(var)));
        others.any(|other| recursive.contains(&other.pred) || rule.args.contains(&Arg::Var(var)))
    })
}

/// Sets of columns that are joined with each other.
#[derive(Default)]
pub struct Classes(HashMap<Column, Column>);

impl Classes {
    pub fn root(&self, column: Column) -> Column {
        std::iter::successors(Some(column), |column| self.0.get(column).copied()).last().unwrap_or(column)
    }

    pub fn unite(&mut self, columns: impl IntoIterator<Item = Column>) {
        let roots: Vec<Column> = columns.into_iter().map(|column| self.root(column)).collect();
        let Some(&least) = roots.iter().min() else { return };
        self.0.extend(roots.into_iter().filter(|&root| root != least).map(|root| (root, least)));
    }
}

pub struct Closed {
    /// The closed columns, in order.
    columns: BTreeSet<Column>,
    classes: Classes,
    /// The position in `domains` of each class that has been asked for.
    found: HashMap<Column, usize>,
    pub domains: Vec<Domain>,
}

impl Closed {
    pub fn new(
        rules: &Rules,
        local: &[PredId],
        measure: &dyn Measure,
        has_examples: bool,
        accepts: fn(Real) -> bool,
    ) -> Closed {
        let mut closed = Closed {
            columns: Default::default(),
            classes: Classes::default(),
            found: HashMap::new(),
            domains: Vec::new(),
        };
        let is_steady = |pred: PredId| {
            let rows = measure.rows(pred).unwrap_or(0) as f64;
            let numbers = measure.numbers(pred);
            let cells = || (0..rules[pred].arity).map(|column| measure.distinct(pred, column) as f64).product::<f64>();
            let is_leaf = || {
                local
                    .iter()
                    .any(|&reader| rules[reader].level == Level::Ring && rules[reader].reads().any(|read| read == pred))
            };
            !numbers.has_text
                && (!numbers.has_negative || accepts(-Real::ONE) || !is_leaf())
                && (has_examples || rows >= DENSE * cells())
        };
        let shared: BTreeSet<PredId> =
            local.iter().flat_map(|&pred| rules[pred].reads()).filter(|&read| !rules[read].local).collect();
        let derived = local.iter().copied().filter(|&pred| !rules[pred].given);
        for pred in shared.into_iter().filter(|&pred| is_steady(pred)).chain(derived) {
            closed.columns.extend((0..rules[pred].arity).map(|column| (pred, column)));
        }
        let heads = || local.iter().flat_map(|&pred| rules[pred].rules.iter().map(move |rule| (pred, rule)));
        let head_vars = || {
            heads().flat_map(|(pred, rule)| {
                rule.args.iter().enumerate().filter_map(move |(at, arg)| Some(((pred, at), rule, arg.var()?)))
            })
        };
        let estimates = Estimates::new(rules, measure);
        let recursive = rules.components(local).into_iter().filter(|component| rules.is_recursive(component));
        let recursive: BTreeSet<PredId> = recursive.flatten().collect();
        loop {
            let before = closed.columns.len();
            for (column, rule, var) in head_vars() {
                let is_small = |(pred, at): Column| estimates.size(pred).distinct[at] <= MAX_FILTERED;
                let filters = |atom: &Atom| rules[atom.pred].local && is_filter(rule, atom, &recursive);
                let is_closed = closed.binds(rule, var, |_| true, |_| false)
                    || recursive.contains(&column.0) && closed.binds(rule, var, is_small, filters);
                if !is_closed {
                    closed.columns.remove(&column);
                }
            }
            if closed.columns.len() == before {
                break;
            }
        }
        for (pred, rule) in heads().filter(|(_, rule)| rule.goals.len() <= super::axes::MAX_GOALS) {
            for var in 0..rule.vars.len() {
                let in_head = (0..rule.args.len()).filter(|&at| rule.args[at] == Arg::Var(var)).map(|at| (pred, at));
                closed
                    .classes
                    .unite(columns(rule, var).chain(in_head).filter(|column| closed.columns.contains(column)));
            }
        }
        for (column, ..) in head_vars().filter(|(_, rule, _)| rule.goals.len() > super::axes::MAX_GOALS) {
            let root = closed.classes.root(column);
            closed.columns.retain(|&other| closed.classes.root(other) != root);
        }
        closed
    }

    /// Whether a variable is matched in a column that `fits`, and otherwise only in closed ones and excused atoms.
    fn binds(&self, rule: &Rule, var: Var, fits: impl Fn(Column) -> bool, is_excused: impl Fn(&Atom) -> bool) -> bool {
        let is_closed =
            |atom: &Atom| (0..atom.args.len()).all(|at| atom.args[at] != Arg::Var(var) || self.has((atom.pred, at)));
        rule.atoms().all(|atom| atom.read.is_optional() || is_closed(atom) || is_excused(atom))
            && columns(rule, var).any(|source| self.has(source) && fits(source))
    }

    pub fn has(&self, column: Column) -> bool {
        self.columns.contains(&column)
    }

    /// Whether some rule sums over a column's class.
    pub fn is_summed(&self, column: Column, rules: &Rules, local: &[PredId]) -> bool {
        let sums = |rule: &Rule, var: Var| {
            rule.head_vars().all(|kept| kept != var)
                && columns(rule, var).any(|other| self.classes.root(other) == self.classes.root(column))
        };
        let sum_preds = local.iter().filter(|&&pred| rules[pred].aggregator == Aggregator::Sum);
        sum_preds.flat_map(|&pred| &rules[pred].rules).any(|rule| (0..rule.vars.len()).any(|var| sums(rule, var)))
    }

    /// The domain of a closed column: every term of its class.
    pub fn domain(&mut self, column: Column, rules: &Rules, measure: &dyn Measure) -> usize {
        let root = self.classes.root(column);
        *self.found.entry(root).or_insert_with(|| {
            let mut domain = Domain::default();
            for &(pred, at) in self.columns.iter().filter(|&&other| self.classes.root(other) == root) {
                if rules[pred].local {
                    let constants = rules[pred]
                        .rules
                        .iter()
                        .filter_map(|rule| if let Arg::Const(id) = rule.args[at] { Some(id) } else { None });
                    constants.for_each(|term| domain.insert(term));
                } else {
                    measure.column(pred, at).into_iter().for_each(|term| domain.insert(term));
                }
            }
            self.domains.push(domain);
            self.domains.len() - 1
        })
    }
}
