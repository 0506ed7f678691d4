//! Which items of a root `$uses` is asked about.
//!
//! Each of them costs a pass of its own. So `$uses(item, span(0, N)) for length(N)` takes `N` from its condition, and
//! does not go through every `span(0, N)` that has a value.

use super::{Expansion, Question, Root};
use crate::analysis::binding::Bound;
use crate::analysis::rules::{Aggregator, Arg, Expr, Goal, PredId, Rule, Var};

impl Expansion<'_> {
    /// A predicate that is true of the open arguments of each item that is asked about. `total` has the root's items.
    pub(super) fn seeds(&mut self, root: &Root, total: PredId) -> PredId {
        if let Some(&seeds) = self.seeds.get(root) {
            return seeds;
        }
        let mut rules = if root.open_count() == 0 { vec![Rule::empty(self.span)] } else { self.contexts(root) };
        for rule in &mut rules {
            rule.read(total, root.args(&rule.args));
        }
        let seeds = self.helper(root.pred, Aggregator::If, rules);
        self.seeds.insert(root.clone(), seeds);
        seeds
    }

    /// For each call on this root, a rule that lists what the caller knows of its open arguments beforehand.
    fn contexts(&self, root: &Root) -> Vec<Rule> {
        let rules = &self.analysis.rules;
        let placeholders: Vec<PredId> = self.analysis.inferences.iter().map(|inference| inference.pred).collect();
        let is_on_root = |pred: PredId| {
            let mut inferences = self.analysis.inferences.iter();
            inferences
                .any(|own| own.pred == pred && matches!(&own.question, Question::Uses { root: own, .. } if own == root))
        };
        let is_known_beforehand = |pred: PredId| {
            !self.is_on_demand(pred) && rules.reachable(&[pred]).iter().all(|read| !placeholders.contains(read))
        };
        // A product that has become a chain has left its calls with its helpers.
        let mut contexts = Vec::new();
        for caller in rules.reachable(&self.needed).into_iter().flat_map(|pred| &rules[pred].rules) {
            for call in caller.atoms().filter(|atom| is_on_root(atom.pred)) {
                let open = call.args[call.args.len() - root.open_count()..].to_vec();
                let mut waiting = caller.goals.clone();
                let ready = Bound::new(caller).saturate(&mut waiting, |goal| match goal {
                    Goal::Atom(atom) => !atom.read.is_optional() && is_known_beforehand(atom.pred),
                    _ => true,
                });
                contexts.push(caller.sibling(open.clone(), Expr::TRUE, connected(ready, &open)));
            }
        }
        contexts
    }
}

/// The goals that share a variable with `args`, or with another such goal.
fn connected(mut goals: Vec<Goal>, args: &[Arg]) -> Vec<Goal> {
    let mut vars: Vec<Var> = args.iter().filter_map(|arg| arg.var()).collect();
    let mut kept = Vec::new();
    while let Some(at) = goals.iter().position(|goal| goal.vars().iter().any(|var| vars.contains(var))) {
        let goal = goals.remove(at);
        vars.extend(goal.vars());
        kept.push(goal);
    }
    kept
}
