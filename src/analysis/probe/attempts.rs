//! Queries that show how far each rule gets toward an item without a value.
//!
//! A rule's goals are put in a row, and each prefix becomes a query. The longest prefix with an answer ends just
//! before the goal that is to blame. The order decides which that is: in `phrase(s, 0, N) * length(N)` the phrase is
//! missing, not the length. So facts come before what is derived from them, and recursions come last.

use hashbrown::{HashMap, HashSet};

use super::super::binding::{Bound, Readiness};
pub use super::super::modes::Mode;
use super::super::modes::Modes;
use super::super::rules::{Arg, Atom, Expr, Goal, PredId, Read, Rule, Var};
use super::super::{Analysis, NOWHERE};
use super::guarded;
use crate::data::facts::Signature;
use crate::syntax::ast::Span;

/// The queries about one predicate, for patterns that give some of its arguments.
pub struct Attempts {
    /// The given arguments of the patterns that are asked about.
    pub asked: Signature,
    /// The patterns that some item does match.
    pub matched: PredId,
    /// The prefixes that hold. The last argument has the positions of the rule and the step, and the step's `known`.
    pub reached: PredId,
    /// For each rule, its steps. The first is taken once the head fits.
    pub steps: Vec<Vec<Attempt>>,
}

/// A point in a rule, and the goal that is tried next.
pub struct Attempt {
    /// The variables that have a term by then.
    pub known: Vec<Var>,
    /// The goal's position in the rule.
    pub goal: usize,
    /// Whether it reads the recursion that the rule is part of.
    pub recurs: bool,
}

struct Ordering<'a> {
    modes: Modes,
    /// For each predicate: 0 if it only holds facts, 2 if it rests on a recursion, and otherwise 1.
    heights: Vec<u8>,
    /// The predicates with so few items that a product with them is harmless.
    small: HashSet<PredId>,
    /// The goals that stand for conditions, by their rule's span.
    conditions: &'a dyn Fn(Span) -> Vec<usize>,
}

/// A predicate with at most so many facts is small.
const FEW: usize = 16;

impl Analysis {
    /// Adds the queries about `root`, and about each pattern that may turn out to be missing below it.
    pub fn attempts(
        &mut self,
        root: PredId,
        rows: impl Fn(&Signature) -> usize,
        conditions: &dyn Fn(Span) -> Vec<usize>,
    ) -> HashMap<(PredId, Mode), Attempts> {
        let heights = self.heights();
        let is_small = |&id: &PredId| {
            let pred = &self.rules[id];
            let size = pred.rules.len() + rows(&pred.signature);
            heights[id.index()] == 0 && pred.arity <= 1 && size <= FEW && self.saved.iter().all(|s| s.pred != id)
        };
        let small = self.rules.ids().filter(is_small).collect();
        let mut ordering = Ordering { modes: Modes::new(&self.rules, &self.backchained), heights, small, conditions };
        let mut all = HashMap::new();
        let mut work = vec![(root, vec![true; self.rules[root].arity])];
        while let Some(pattern) = work.pop() {
            if !all.contains_key(&pattern) {
                let attempts = self.attempts_at(pattern.0, &pattern.1, &mut ordering);
                for (rule, steps) in self.rules[pattern.0].rules.iter().zip(&attempts.steps) {
                    work.extend(
                        steps.iter().filter_map(|step| step.sought(rule)).map(|(atom, mode)| (atom.pred, mode)),
                    );
                }
                all.insert(pattern, attempts);
            }
        }
        all
    }

    fn heights(&self) -> Vec<u8> {
        let mut heights = vec![0; self.rules.preds.len()];
        for component in self.rules.components(&self.rules.ids().collect::<Vec<_>>()) {
            let pred = &self.rules[component[0]];
            let read = pred.reads().filter(|&read| self.rules[read].signature != pred.signature);
            let above = read.map(|read| heights[read.index()].max(1)).max().unwrap_or(0);
            let height = if self.rules.is_recursive(&component) { 2 } else { above };
            for pred in component.iter() {
                heights[pred.index()] = height;
            }
        }
        heights
    }

    fn attempts_at(&mut self, pred: PredId, mode: &Mode, ordering: &mut Ordering) -> Attempts {
        let given = |args: &[Arg]| -> Vec<Arg> { args.iter().zip(mode).filter(|pair| *pair.1).map(|p| *p.0).collect() };
        let arity = mode.iter().filter(|given| **given).count();
        let (signature, asked) = self.asked(pred, arity);
        let prefix = |rule: &Rule, goals: Vec<Goal>| {
            guarded(rule.sibling(given(&rule.args), Expr::TRUE, goals), asked, given(&rule.args), Read::Value)
        };
        let copy = Rule::copy_of(pred, mode.len(), NOWHERE);
        let matched = vec![prefix(&copy, copy.goals.clone())];
        let mut reached = Vec::new();
        let mut steps = Vec::new();
        for (number, rule) in self.rules[pred].rules.clone().iter().enumerate() {
            let order = ordering.order(self, pred, rule, mode);
            let mut bound = head_bound(rule, mode);
            let rows = rule.row_preds();
            let mut own = Vec::new();
            let conditions = if order.is_empty() { Vec::new() } else { (ordering.conditions)(rule.span) };
            for (done, &goal) in order.iter().enumerate() {
                // A goal that only unpacks an argument fails together with the one before it.
                if rule.goals[goal].atom().is_some_and(|atom| !atom.read.is_optional()) || conditions.contains(&goal) {
                    let known: Vec<Var> = (0..rows.len()).filter(|&v| rows[v].is_none() && bound.knows(v)).collect();
                    let mut query = prefix(rule, order[..done].iter().map(|&at| rule.goals[at].clone()).collect());
                    self.record(&mut query, &[number, own.len()], &known);
                    reached.push(query);
                    let component = |pred: PredId| ordering.modes.component[pred.index()];
                    let recurs = rule.goals[goal].atom().is_some_and(|atom| component(atom.pred) == component(pred));
                    own.push(Attempt { known, goal, recurs });
                }
                bound.run(&rule.goals[goal]);
            }
            steps.push(own);
        }
        let matched = self.beside(pred, arity, matched);
        let reached = self.beside(pred, arity + 1, reached);
        Attempts { asked: signature, matched, reached, steps }
    }
}

impl Attempt {
    /// The atom that is tried, if the goal is one, and which of its arguments are known.
    pub fn sought<'r>(&self, rule: &'r Rule) -> Option<(&'r Atom, Mode)> {
        let atom = rule.goals[self.goal].atom()?;
        Some((atom, atom.args.iter().map(|arg| arg.var().is_none_or(|var| self.known.contains(&var))).collect()))
    }
}

fn head_bound(rule: &Rule, mode: &Mode) -> Bound {
    let mut bound = Bound::new(rule);
    for var in rule.args.iter().zip(mode).filter(|pair| *pair.1).filter_map(|pair| pair.0.var()) {
        bound.bind(var);
    }
    bound
}

impl Ordering<'_> {
    /// The positions of the rule's goals, in an order in which they can run.
    fn order(&mut self, analysis: &Analysis, pred: PredId, rule: &Rule, mode: &Mode) -> Vec<usize> {
        if rule.goals.is_empty() {
            return Vec::new();
        }
        // What is computed on demand must wait for the arguments that evaluation would give it.
        let stages = self.modes.schedule(&analysis.rules, pred, rule, mode).stages;
        let calls: HashMap<Var, &Mode> =
            stages.iter().flat_map(|stage| &stage.calls).map(|(atom, mode)| (atom.row, mode)).collect();
        let mut bound = head_bound(rule, mode);
        let mut waiting = Vec::from_iter(0..rule.goals.len());
        let mut order = vec![];
        loop {
            let has_arguments = |atom: &Atom| {
                let needs = calls.get(&atom.row).into_iter().flat_map(|mode| mode.iter());
                atom.args.iter().zip(needs).all(|(&arg, &needed)| !needed || bound.has(arg))
            };
            let can_run = |&at: &usize| {
                let goal = &rule.goals[waiting[at]];
                bound.readiness(goal) != Readiness::Waits && goal.atom().is_none_or(has_arguments)
            };
            let ready = (0..waiting.len()).filter(can_run);
            let Some(next) = ready.min_by_key(|&at| self.rank(analysis, &rule.goals[waiting[at]], &bound)) else {
                return order;
            };
            bound.run(&rule.goals[waiting[next]]);
            order.push(waiting.remove(next));
        }
    }

    /// The lowest goes first: tests, then what joins without a product, the lowest of those, and the example's.
    fn rank(&self, analysis: &Analysis, goal: &Goal, bound: &Bound) -> Option<(bool, u8, bool, bool)> {
        let lists = bound.readiness(goal) == Readiness::Lists;
        let Some(atom) = goal.atom() else { return lists.then_some((false, 1, true, true)) };
        let is_joined = !lists || atom.vars().any(|var| bound.knows(var)) || self.small.contains(&atom.pred);
        Some((!is_joined, self.heights[atom.pred.index()], !analysis.rules[atom.pred].local, !atom.guards))
    }
}
