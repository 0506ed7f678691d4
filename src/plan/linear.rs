//! Finds the sums over cycles whose matrix is the same for every example.
//!
//! ```text
//! rank(V) += 0.15 for word(V, _, _).
//! rank(V) += 0.85 * rank(U) * edge(U, V) / degree(U).
//! ```
//! Only the first rule reads the example. So the second is joined once, without its `rank(U)`, to give the edges of a
//! graph. An example then costs some products of that matrix with a vector.

use std::sync::{Arc, OnceLock};

use super::join::{Joins, Registers, Step};
use crate::analysis::binding::Bound;
use crate::analysis::rules::{Aggregator, Atom, Expr, Goal, Level, PredId, Read, Rule, Rules};
use crate::solve::iterate::Graph;
use crate::store::table::Table;

#[derive(Clone, Default)]
pub struct Linear {
    pub edges: Vec<Edges>,
    /// The first example makes it. It is `None` if the tables turn out not to suit.
    pub matrix: Arc<OnceLock<Option<Matrix>>>,
}

/// A recursive rule without the item that it reads.
#[derive(Clone)]
pub struct Edges {
    /// Its position in the stratum, and that of the predicate that it reads.
    pub rule: usize,
    pub source: usize,
    /// The arguments of that item.
    pub args: Registers,
    pub weight: Expr,
    pub join: Vec<Step>,
}

pub struct Matrix {
    /// For each predicate of the stratum, the items that are nodes.
    pub items: Vec<Table>,
    /// For each predicate and each of those rows, its node.
    pub nodes: Vec<Vec<u32>>,
    /// For each node, the position of its predicate and its row.
    pub places: Vec<(usize, u32)>,
    pub graph: Graph,
}

impl std::fmt::Debug for Linear {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Linear").finish_non_exhaustive()
    }
}

fn own_atom<'r>(rule: &'r Rule, component: &[PredId]) -> Option<&'r Atom> {
    rule.atoms().find(|atom| component.binary_search(&atom.pred).is_ok())
}

/// The rule's value without its factor `own`, if that is all the use that it has of it.
fn weight(rule: &Rule, own: &Atom) -> Option<Expr> {
    let mut factors = rule.value.factors();
    factors.remove(factors.iter().position(|factor| *factor == Expr::Item(own.row))?);
    let weight = Expr::product(factors);
    (own.read == Read::Value && !rule.tested()[own.row] && !weight.vars().contains(&own.row)).then_some(weight)
}

/// The positions of all goals but one atom.
fn other_goals(rule: &Rule, own: &Atom) -> Vec<usize> {
    (0..rule.goals.len()).filter(|&at| rule.goals[at].atom().is_none_or(|atom| atom.row != own.row)).collect()
}

impl Linear {
    /// The edges are yet to be added.
    pub(super) fn choose(rules: &Rules, component: &[PredId]) -> Option<Linear> {
        let gives_edges = |rule: &Rule| {
            let Some(own) = own_atom(rule, component) else { return true };
            let mut goals: Vec<Goal> = other_goals(rule, own).into_iter().map(|at| rule.goals[at].clone()).collect();
            let are_shared = goals.iter().filter_map(Goal::atom).all(|atom| !rules[atom.pred].local);
            let mut bound = Bound::new(rule);
            bound.saturate(&mut goals, |_| true);
            let are_listed = goals.is_empty() && own.args.iter().chain(&rule.args).all(|&arg| bound.has(arg));
            are_shared && are_listed && weight(rule, own).is_some()
        };
        let fits = |&pred: &PredId| {
            let pred = &rules[pred];
            let is_plain = pred.level == Level::Direct && !pred.traced && !pred.watched && pred.beam.is_none();
            pred.local && is_plain && pred.aggregator == Aggregator::Sum && pred.rules.iter().all(gives_edges)
        };
        component.iter().all(fits).then(Linear::default)
    }

    /// Adds the rule that `joins` compiles, if it is recursive. `index` is its position in the stratum.
    pub(super) fn add(&mut self, index: usize, joins: &mut Joins) {
        let rule = joins.rule;
        let Some(own) = own_atom(rule, joins.component) else { return };
        let (Ok(source), Some(weight)) = (joins.component.binary_search(&own.pred), weight(rule, own)) else { return };
        let join = joins.compile_part(&other_goals(rule, own), &[]);
        let args = own.args.iter().map(|&arg| joins.register(arg)).collect();
        self.edges.push(Edges { rule: index, source, args, weight, join });
    }
}
