//! What a semiring reaches.
//!
//! The `+=` predicates that the query reaches through `+` and `*` are copied to another [`Level`].
//! So are the transparent `*=` predicates. The originals stay, for whatever reads them as ordinary numbers.

use hashbrown::HashMap;

use super::Analysis;
use super::rules::{Aggregator, Atom, Expr, Goal, Level, Pred, PredId, Read, Rule, Var};
use crate::value::Function;

impl Analysis {
    pub(super) fn is_sum(&self, id: PredId) -> bool {
        self.rules[id].aggregator == Aggregator::Sum
            && !self.rules[id].rules.is_empty()
            && self.saved.iter().all(|saved| saved.pred != id)
    }

    /// Whether a semiring reaches into a predicate's rules.
    pub(super) fn is_reached_through(&self, id: PredId) -> bool {
        self.is_sum(id) || self.is_transparent(id)
    }

    /// The predicates whose rules a semiring reaches from `roots`, these included.
    pub(super) fn reached(&self, roots: &[PredId]) -> Vec<PredId> {
        let mut is_seen = vec![false; self.rules.preds.len()];
        let mut waiting = roots.to_vec();
        let mut reached = Vec::new();
        while let Some(id) = waiting.pop() {
            if self.is_reached_through(id) && !std::mem::replace(&mut is_seen[id.index()], true) {
                reached.push(id);
                waiting.extend(self.factors_of(id).into_iter().map(|atom| atom.pred));
            }
        }
        reached
    }

    /// The atoms whose items the rules of a predicate add or multiply.
    pub(super) fn factors_of(&self, id: PredId) -> Vec<&Atom> {
        let mut factors = Vec::new();
        for rule in &self.rules[id].rules {
            let is_factor = rule.marking(rule.value.reached_rows());
            factors.extend(rule.atoms().filter(|atom| is_factor[atom.row]));
        }
        factors
    }

    /// The predicates that the objective adds and multiplies under a `log`.
    pub(super) fn under_logarithms(&self, objective: PredId) -> Vec<PredId> {
        let mut preds = Vec::new();
        for rule in self.rules.reachable(&[objective]).into_iter().flat_map(|pred| &self.rules[pred].rules) {
            let rows = rule.row_preds();
            preds.extend(logged(&rule.value).into_iter().filter_map(|part| rows[item_row(part)?]));
        }
        preds
    }

    /// Outside a semiring a reward is one. Without it, the variables that only it reads may be axes.
    pub(super) fn drop_rewards(&mut self, roots: &[PredId]) {
        let is_reward = |part: &Expr| matches!(part, Expr::Reward(_));
        for id in self.rules.reachable(roots) {
            let pred = &mut self.rules[id];
            for rule in pred.rules.iter_mut().filter(|_| pred.level != Level::Ring) {
                let mut has_changed = false;
                rule.value.rewrite(&mut |part| {
                    if let Expr::Product(factors) = part
                        && factors.iter().any(|(_, factor)| is_reward(factor))
                        && !factors.iter().all(|(_, factor)| is_reward(factor))
                    {
                        factors.retain(|(_, factor)| !is_reward(factor));
                        has_changed = true;
                    }
                });
                if has_changed {
                    drop_idle_probes(rule);
                }
            }
        }
    }

    /// The predicate whose items the helper `query` holds.
    pub fn subject(&self, query: PredId) -> PredId {
        self.rules[query].reads().last().unwrap_or(query)
    }

    /// Makes each query of a `+=` predicate, and with `leaves_too` any other, ask for the semiring's values.
    pub fn apply_semiring(&mut self, queries: &[PredId], leaves_too: bool) {
        let reached: Vec<PredId> = queries
            .iter()
            .copied()
            .filter(|&query| leaves_too || self.is_reached_through(self.subject(query)))
            .collect();
        for &query in &reached {
            (self.rules[query].level, self.rules[query].aggregator) = (Level::Ring, Aggregator::Sum);
        }
        self.copy_reached(reached, Level::Ring, |value| {
            let mut parts = Vec::new();
            value.reach(&mut |part| parts.push(part));
            parts
        });
    }

    /// Makes each sum under a `log` in the objective keep its best product.
    pub fn apply_viterbi(&mut self, objective: PredId) {
        let above: Vec<PredId> = self.rules.reachable(&[objective]);
        self.copy_reached(above, Level::Best, logged);
    }

    /// Redirects the `entry` parts of the rules of `roots` to copies at `level`, and all that these reach.
    fn copy_reached(&mut self, roots: Vec<PredId>, level: Level, entry: fn(&Expr) -> Vec<&Expr>) {
        let mut copies: HashMap<PredId, PredId> = HashMap::new();
        let mut work: Vec<(PredId, bool)> = roots.into_iter().map(|root| (root, true)).collect();
        let mut done = Vec::new();
        while let Some((id, is_root)) = work.pop() {
            let mut rules = self.rules[id].rules.clone();
            for rule in &mut rules {
                let mut parts = Vec::new();
                if is_root {
                    parts = entry(&rule.value)
                } else {
                    rule.value.reach(&mut |part| parts.push(part))
                }
                let reached = rule.marking(parts.into_iter().filter_map(item_row));
                for atom in rule.atoms_mut().filter(|atom| reached[atom.row]) {
                    if self.is_reached_through(atom.pred) && self.rules[atom.pred].level != level {
                        atom.pred = *copies.entry(atom.pred).or_insert_with(|| {
                            let copy = self.add_copy(atom.pred, Pred { level, ..self.rules[atom.pred].clone() });
                            work.push((copy, false));
                            copy
                        });
                    }
                }
                if self.rules[id].level == Level::Ring {
                    self.show_conditions(rule);
                }
            }
            done.push((id, rules));
        }
        for (id, mut rules) in done {
            // `?item` asks nothing of the value, and the ordinary one may not even converge.
            for rule in rules.iter_mut().filter(|_| self.rules[id].level == level) {
                let tested = rule.tested();
                let valued = rule.marking(rule.value.vars());
                for atom in
                    rule.atoms_mut().filter(|atom| atom.read == Read::Value && !tested[atom.row] && !valued[atom.row])
                {
                    atom.pred = copies.get(&atom.pred).copied().unwrap_or(atom.pred);
                }
            }
            self.rules[id].rules = rules;
        }
    }

    /// A condition that `--show` asks about becomes the factor `true`, so that derivations hold it.
    fn show_conditions(&self, rule: &mut Rule) {
        let shown = rule.atoms().filter(|atom| atom.read == Read::Holds && self.rules[atom.pred].watched);
        let factors: Vec<Expr> = shown.map(|atom| Expr::Item(atom.row)).collect();
        if !factors.is_empty() {
            rule.value = Expr::product([rule.value.clone()].into_iter().chain(factors).collect());
        }
    }
}

fn item_row(part: &Expr) -> Option<Var> {
    if let Expr::Item(row) = part { Some(*row) } else { None }
}

/// What a semiring would reach under each `log` of an expression.
fn logged(value: &Expr) -> Vec<&Expr> {
    let mut parts = Vec::new();
    value.walk(&mut |part| {
        if let Expr::Apply(Function::Log, args) = part {
            args[0].reach(&mut |part| parts.push(part));
        }
    });
    parts
}

/// Removes each atom of `?item` or `!item` whose answer the rule no longer uses. Such an atom always succeeds.
pub(super) fn drop_idle_probes(rule: &mut Rule) {
    let is_used = rule.marking(rule.goals.iter().flat_map(Goal::exprs).chain([&rule.value]).flat_map(Expr::vars));
    rule.goals.retain(|goal| goal.atom().is_none_or(|atom| !atom.read.is_optional() || is_used[atom.row]));
}
