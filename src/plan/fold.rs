//! Rule folding: summing a variable out early, in a helper predicate.
//!
//! ```text
//! phrase(X, I, K) += rewrite(X, Y, Z) * phrase(Y, I, J) * phrase(Z, J, K).
//! ```
//! Only the two phrases mention `J`, so their product can be summed over it before the grammar is
//! consulted. That needs only distributivity, which `*` has over `+=`, `+` over `min=` and `max=`,
//! and conjunction over `:-`. A fold is made when the estimates say that it saves work.

use super::estimate::{Estimates, Measure};
use crate::analysis::binding::Bound;
use crate::analysis::rules::{Aggregator, Arg, Expr, Goal, Pred, PredId, Read, Rule, Rules, Var};

/// A fold must bring the cost below this share, to pay for its table.
const WORTHWHILE: f64 = 0.7;
/// One that costs next to nothing is made unless it loses: a recursion may have to join in a worse order than estimated.
const HARMLESS: f64 = 1.1;
/// What is shared is computed once, for what is taken to be this many examples.
const EXAMPLES: f64 = 100.0;
const MAX_GOALS: usize = 24;

pub fn fold(rules: &mut Rules, component: &[PredId], measure: &dyn Measure) {
    let is_tested = |rule: &Rule| {
        let tested = rule.tested();
        rule.atoms().any(|atom| tested[atom.row] && component.contains(&atom.pred))
    };
    let is_uniform = component.iter().all(|&pred| rules[pred].aggregator == rules[component[0]].aggregator);
    if !is_uniform || component.iter().flat_map(|&pred| &rules[pred].rules).any(is_tested) {
        return;
    }
    let mut work: Vec<(PredId, usize)> =
        component.iter().flat_map(|&pred| (0..rules[pred].rules.len()).map(move |at| (pred, at))).collect();
    while let Some((pred, at)) = work.pop() {
        let rule = &rules[pred].rules[at];
        if rule.atoms().count() < 2 || rule.goals.len() > MAX_GOALS || rule.key.is_some() {
            continue;
        }
        let Some(operands) = operands(rules[pred].aggregator, &rule.value) else { continue };
        let (before, mut best) = (cost(rules, rule, measure), None);
        let candidates: Vec<Split> =
            (0..rule.vars.len()).filter_map(|var| Split::new(rules, pred, rule, &operands, var)).collect();
        for split in candidates {
            let after = split.cost(rules, pred, measure);
            let bound =
                if rules[pred].local && split.is_cheap_and_shared(rules, measure) { HARMLESS } else { WORTHWHILE };
            if after < bound * before && best.as_ref().is_none_or(|(least, _)| after < *least) {
                best = Some((after, split));
            }
        }
        if let Some((_, Split { helper, rest })) = best {
            rules[pred].rules[at] = rest;
            work.extend([(pred, at), (rules.add(helper), 0)]);
        }
    }
}

fn cost(rules: &Rules, rule: &Rule, measure: &dyn Measure) -> f64 {
    Estimates::new(rules, measure).course(rule, &rule.goals, Bound::new(rule), &|_, _| false).cost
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
        let (mut bound, mut stuck) = (Bound::new(rule), inner.clone());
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
        let (owner, reads) = (&rules[pred], || inner.iter().filter_map(Goal::atom).map(|atom| &rules[atom.pred]));
        let (local, traced) = (reads().any(|read| read.local), owner.traced && reads().any(|read| read.traced));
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
    fn is_cheap_and_shared(&self, rules: &Rules, measure: &dyn Measure) -> bool {
        let rows = self.helper.reads().map(|read| measure.rows(read)).sum::<Option<usize>>();
        !self.helper.local && rows.is_some_and(|rows| cost(rules, &self.helper.rules[0], measure) <= 2.0 * rows as f64)
    }

    fn cost(&self, rules: &mut Rules, pred: PredId, measure: &dyn Measure) -> f64 {
        rules.add(self.helper.clone());
        let (first, second) = (cost(rules, &self.helper.rules[0], measure), cost(rules, &self.rest, measure));
        rules.preds.pop();
        // Between equals, the example's own tables are joined first: they are the ones in the cache.
        let shared_reads = self.helper.reads().filter(|&read| !rules[read].local).count() as f64;
        let share = if rules[pred].local && !self.helper.local { 1.0 / EXAMPLES } else { 1.0 };
        (first * share + second) * (1.0 + 0.2 * shared_reads * share)
    }
}
