//! Rule folding: summing a variable out early, in a helper predicate.
//!
//! ```text
//! phrase(X, I, K) += rewrite(X, Y, Z) * phrase(Y, I, J) * phrase(Z, J, K).
//! ```
//! Only the two phrases mention `J`, so their product can be summed over it before the grammar is
//! consulted. That needs only distributivity, which `*` has over `+=`, `+` over `min=` and `max=`,
//! and conjunction over `:-`. A fold is made when the estimates say that it saves work.

use super::estimate::{Measure, Sizes};
use crate::analysis::binding::Bound;
use crate::analysis::rules::{Aggregator, Arg, Expr, Goal, Pred, PredId, Read, Rule, Rules, Var};

/// A fold must bring the cost below this share, to pay for its table.
const WORTHWHILE: f64 = 0.7;
/// One that costs next to nothing is made unless it loses: a recursion may have to join in a worse order than estimated.
const HARMLESS: f64 = 1.1;
/// What is shared is computed once, for what is taken to be this many examples.
const EXAMPLES: f64 = 100.0;
/// A longer rule has too many ways to be cut for all to be estimated.
const MAX_GOALS: usize = 24;

/// What estimates the cost of rules.
#[derive(Clone, Copy)]
struct Costs<'a> {
    measure: &'a dyn Measure,
    sizes: &'a Sizes,
}

impl Costs<'_> {
    fn of(self, rules: &Rules, rule: &Rule) -> f64 {
        self.sizes.estimates(rules, self.measure).course(rule, &rule.goals, Bound::new(rule), &|_, _| false).cost
    }
}

pub fn fold(rules: &mut Rules, component: &[PredId], measure: &dyn Measure, sizes: &Sizes) {
    let is_tested = |rule: &Rule| {
        let tested = rule.tested();
        rule.atoms().any(|atom| tested[atom.row] && component.binary_search(&atom.pred).is_ok())
    };
    let is_uniform = component.iter().all(|&pred| rules[pred].aggregator == rules[component[0]].aggregator);
    // A helper would have no heuristic.
    let is_guided = component.iter().any(|&pred| rules[pred].heuristic.is_some());
    if !is_uniform || is_guided || component.iter().flat_map(|&pred| &rules[pred].rules).any(is_tested) {
        return;
    }
    let mut work: Vec<(PredId, usize)> =
        component.iter().flat_map(|&pred| (0..rules[pred].rules.len()).map(move |at| (pred, at))).collect();
    while let Some((pred, at)) = work.pop() {
        let rule = &rules[pred].rules[at];
        if rule.atoms().count() < 2 || rule.key.is_some() {
            continue;
        }
        let Some(operands) = operands(rules[pred].aggregator, &rule.value) else { continue };
        let split = if rule.goals.len() > MAX_GOALS {
            by_degree(rule).into_iter().find_map(|var| Split::new(rules, pred, rule, &operands, var))
        } else {
            cheapest(rules, pred, at, &operands, Costs { measure, sizes })
        };
        if let Some(Split { helper, rest }) = split {
            rules[pred].rules[at] = rest;
            work.extend([(pred, at), (rules.add(helper), 0)]);
        }
    }
}

/// The way to cut a rule that saves most, if any saves enough.
fn cheapest(rules: &mut Rules, pred: PredId, at: usize, operands: &[Expr], costs: Costs) -> Option<Split> {
    let rule = &rules[pred].rules[at];
    let candidates: Vec<Split> =
        (0..rule.vars.len()).filter_map(|var| Split::new(rules, pred, rule, operands, var)).collect();
    if candidates.is_empty() {
        return None;
    }
    let before = costs.of(rules, rule);
    let mut least = f64::INFINITY;
    let mut best = None;
    for split in candidates {
        let after = split.cost(rules, pred, costs);
        let bound = if rules[pred].local && split.is_cheap_and_shared(rules, costs) { HARMLESS } else { WORTHWHILE };
        if after < bound * before && after < least {
            least = after;
            best = Some(split);
        }
    }
    best
}

/// The variables that several goals share, those with the fewest neighbors first. That is the usual order of
/// elimination in a graphical model, and keeps the helpers narrow.
fn by_degree(rule: &Rule) -> Vec<Var> {
    let mut neighbors = vec![Vec::new(); rule.vars.len()];
    let mut goal_counts = vec![0; rule.vars.len()];
    for goal in &rule.goals {
        let vars = goal.atom().map_or_else(|| goal.vars(), |atom| atom.vars().collect());
        for &var in &vars {
            neighbors[var].extend_from_slice(&vars);
            goal_counts[var] += 1;
        }
    }
    let is_shared = |var: &Var| goal_counts[*var] > 1;
    for list in &mut neighbors {
        list.retain(is_shared);
        list.sort_unstable();
        list.dedup();
    }
    let mut vars: Vec<Var> = (0..rule.vars.len()).filter(is_shared).collect();
    vars.sort_by_key(|&var| neighbors[var].len());
    vars
}

/// The operands of the operation that distributes over the aggregator.
fn operands(aggregator: Aggregator, value: &Expr) -> Option<Vec<Expr>> {
    match (aggregator, value) {
        (Aggregator::If, Expr::Const(_)) => Some(Vec::new()),
        (Aggregator::Sum, Expr::Product(factors)) if factors.iter().any(|(over, _)| *over) => None,
        (Aggregator::Sum, _) => Some(value.factors()),
        (Aggregator::Min | Aggregator::Max, Expr::Sum(terms)) => {
            terms.iter().map(|(minus, term)| (!minus).then(|| term.clone())).collect()
        }
        _ => None,
    }
}

fn combine(aggregator: Aggregator, operands: Vec<Expr>) -> Expr {
    match aggregator {
        Aggregator::Min | Aggregator::Max => Expr::Sum(operands.into_iter().map(|term| (false, term)).collect()),
        _ => Expr::product(operands),
    }
}

/// A rule cut in two, where `helper` would be the next predicate.
struct Split {
    helper: Pred,
    rest: Rule,
}

impl Split {
    /// Moves all that mentions `var` to the helper, if that can stand alone.
    fn new(rules: &Rules, pred: PredId, rule: &Rule, operands: &[Expr], var: Var) -> Option<Split> {
        let (inner, mut goals): (Vec<Goal>, Vec<Goal>) =
            rule.goals.iter().cloned().partition(|goal| goal.vars().contains(&var));
        let mut bound = Bound::new(rule);
        let mut stuck = inner.clone();
        bound.saturate(&mut stuck, |_| true);
        let rows: Vec<Var> = inner.iter().filter_map(Goal::atom).map(|atom| atom.row).collect();
        let (moved, mut kept): (Vec<Expr>, Vec<Expr>) =
            operands.iter().cloned().partition(|part| matches!(part, Expr::Item(row) if rows.contains(row)));
        let outside = rule
            .marking(goals.iter().flat_map(Goal::vars).chain(rule.head_vars()).chain(kept.iter().flat_map(Expr::vars)));
        let lists_more = goals.iter().any(|goal| goal.atom().is_some_and(|atom| !atom.read.is_optional()));
        if rows.len() < 2 || !stuck.is_empty() || !lists_more || outside[var] || rows.iter().any(|&row| outside[row]) {
            return None;
        }
        let mut args: Vec<Arg> = Vec::new();
        for arg in inner.iter().flat_map(Goal::vars).filter(|&var| outside[var]).map(Arg::Var) {
            args.extend((!args.contains(&arg)).then_some(arg));
        }
        let owner = &rules[pred];
        let reads = || inner.iter().filter_map(Goal::atom).map(|atom| &rules[atom.pred]);
        let local = reads().any(|read| read.local);
        let traced = owner.traced && reads().any(|read| read.traced);
        let aggregator =
            if moved.is_empty() && owner.aggregator != Aggregator::Sum { Aggregator::If } else { owner.aggregator };
        let value = if aggregator == Aggregator::If { Expr::TRUE } else { combine(aggregator, moved) };
        let helper = Pred {
            level: owner.level,
            local,
            traced,
            ..owner.helper(args.len(), aggregator, vec![rule.sibling(args.clone(), value, inner)])
        };
        let mut rest = rule.clone();
        let atom = rest.new_atom(PredId(rules.preds.len() as u32), args, Read::Value);
        kept.extend((aggregator != Aggregator::If).then_some(Expr::Item(atom.row)));
        goals.push(Goal::Atom(atom));
        (rest.value, rest.goals) = (combine(owner.aggregator, kept), goals);
        Some(Split { helper, rest })
    }

    /// Whether the helper reads no example, and costs little more than reading its tables.
    fn is_cheap_and_shared(&self, rules: &Rules, costs: Costs) -> bool {
        let rows = self.helper.reads().map(|read| costs.measure.rows(read)).sum::<Option<usize>>();
        !self.helper.local && rows.is_some_and(|rows| costs.of(rules, &self.helper.rules[0]) <= 2.0 * rows as f64)
    }

    fn cost(&self, rules: &mut Rules, pred: PredId, costs: Costs) -> f64 {
        let trial = rules.add(self.helper.clone());
        let first = costs.of(rules, &self.helper.rules[0]);
        let second = costs.of(rules, &self.rest);
        rules.preds.pop();
        costs.sizes.forget(trial);
        // Between equals, the example's own tables are joined first: they are the ones in the cache.
        let shared_reads = self.helper.reads().filter(|&read| !rules[read].local).count() as f64;
        let share = if rules[pred].local && !self.helper.local { 1.0 / EXAMPLES } else { 1.0 };
        (first * share + second) * (1.0 + 0.2 * shared_reads * share)
    }
}
