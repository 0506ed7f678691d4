//! What a semiring reaches.
//!
//! The `+=` predicates that the query reaches through `+` and `*` are copied to another [`Level`].
//! The originals stay, for whatever reads them as ordinary numbers.

use hashbrown::HashMap;

use super::Analysis;
use super::rules::{Aggregator, Expr, Level, Pred, PredId, Read, Rule, Var};
use crate::value::Function;

impl Analysis {
    pub(super) fn is_sum(&self, id: PredId) -> bool {
        self.rules[id].aggregator == Aggregator::Sum
            && !self.rules[id].rules.is_empty()
            && self.saved.iter().all(|saved| saved.pred != id)
    }

    /// The predicate whose items the helper `query` holds.
    pub fn subject(&self, query: PredId) -> PredId {
        self.rules[query].reads().last().unwrap_or(query)
    }

    /// Makes each query of a `+=` predicate, and with `leaves_too` any other, ask for the semiring's values.
    pub fn apply_semiring(&mut self, queries: &[PredId], leaves_too: bool) {
        let reached: Vec<PredId> =
            queries.iter().copied().filter(|&query| leaves_too || self.is_sum(self.subject(query))).collect();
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
        self.copy_reached(above, Level::Best, |value| {
            let mut parts = Vec::new();
            value.walk(&mut |part| {
                if let Expr::Apply(Function::Log, args) = part {
                    args[0].reach(&mut |part| parts.push(part));
                }
            });
            parts
        });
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
                    if self.is_sum(atom.pred) && self.rules[atom.pred].level != level {
                        atom.pred = *copies.entry(atom.pred).or_insert_with(|| {
                            let copy = self.rules.add(Pred { level, ..self.rules[atom.pred].clone() });
                            work.push((copy, false));
                            self.backchained.extend(self.backchained.contains(&atom.pred).then_some(copy));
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
                let (tested, valued) = (rule.tested(), rule.marking(rule.value.vars()));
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
