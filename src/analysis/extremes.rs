//! The derivations of a `min=` or `max=` item.
//!
//! ```text
//! dist(V) min= dist(U) + road(U, V).
//! ```
//! is `dist(V) += dist(U) * road(U, V)` under the tropical semiring. So `best` asks for that, and needs no way of its
//! own to rank such derivations. It also goes through an `=` that passes such items on, as `goal = dist(end)` does.

use hashbrown::HashMap;

use super::Analysis;
use super::rules::{Aggregator, Expr, Pred, PredId, Purpose, Read, Rule, Var};
use crate::syntax::ast::SemiringName;
use crate::value::Function;

/// The predicates that `best` goes through, and the semiring in which it does.
pub struct Extremes {
    pub semiring: SemiringName,
    preds: Vec<PredId>,
}

impl Extremes {
    fn aggregator(&self) -> Aggregator {
        if self.semiring == SemiringName::Tropical { Aggregator::Min } else { Aggregator::Max }
    }

    /// The operands of an expression that is the semiring's product. A subtracted term is the leaf `-term`.
    fn factors(&self, expr: &Expr) -> Option<Vec<Expr>> {
        let signed = |(is_subtracted, term): (bool, Expr)| if is_subtracted { term.negated() } else { term };
        match expr {
            Expr::Product(_) if self.semiring == SemiringName::Viterbi => Some(expr.factors()),
            Expr::Sum(terms) if self.semiring != SemiringName::Viterbi && !matches!(terms[..], [(true, _)]) => {
                Some(expr.summands().into_iter().map(signed).collect())
            }
            _ => None,
        }
    }

    /// The expression with the semiring's operations written as `*` and `+`, and with `leaf` of anything else.
    fn translated(&self, expr: &Expr, leaf: &mut impl FnMut(&Expr) -> Expr) -> Expr {
        let choice = if self.aggregator() == Aggregator::Min { Function::Min } else { Function::Max };
        match (self.factors(expr), expr) {
            (Some(factors), _) => Expr::product(factors.iter().map(|factor| self.translated(factor, leaf)).collect()),
            (None, Expr::Apply(function, args)) if *function == choice => {
                Expr::Sum(args.iter().map(|arg| (false, self.translated(arg, leaf))).collect())
            }
            _ => leaf(expr),
        }
    }

    /// The predicates whose items a rule combines by those operations.
    fn operands(&self, rule: &Rule) -> Vec<PredId> {
        let mut operands = Vec::new();
        self.translated(&rule.value, &mut |leaf| {
            if let Expr::Item(row) = leaf {
                operands.extend(rule.atom_at(*row).map(|atom| atom.pred));
            }
            Expr::TRUE
        });
        operands
    }
}

impl Analysis {
    /// How to find the derivations of a query's item, if that is a minimum or a maximum.
    pub fn extremes(&self, query: PredId) -> Option<Extremes> {
        let subject = self.subject(query);
        let [least, greatest, likeliest] = [SemiringName::Tropical, SemiringName::Arctic, SemiringName::Viterbi]
            .map(|semiring| self.extremes_in(semiring, subject));
        // Maxima that are multiplied by each other are the Viterbi algorithm, written by hand.
        let size = |extremes: &Option<Extremes>| extremes.as_ref().map_or(0, |own| self.links(own));
        least.or(if size(&likeliest) > size(&greatest) { likeliest } else { greatest })
    }

    /// How often the predicates read each other.
    fn links(&self, extremes: &Extremes) -> usize {
        let rules = extremes.preds.iter().flat_map(|&pred| &self.rules[pred].rules);
        rules.flat_map(|rule| extremes.operands(rule)).filter(|operand| extremes.preds.contains(operand)).count()
    }

    fn extremes_in(&self, semiring: SemiringName, subject: PredId) -> Option<Extremes> {
        let mut extremes = Extremes { semiring, preds: Vec::new() };
        let wanted = extremes.aggregator();
        let may_enter = |id: PredId| {
            let pred = &self.rules[id];
            let passes_on =
                pred.aggregator == Aggregator::Only || (pred.aggregator == Aggregator::Last && pred.rules.len() == 1);
            let is_computed = !pred.rules.is_empty() && self.saved.iter().all(|saved| saved.pred != id);
            is_computed && pred.purpose == Purpose::User && (pred.aggregator == wanted || passes_on)
        };
        let mut operands: HashMap<PredId, Vec<PredId>> = HashMap::new();
        let mut waiting = vec![subject];
        while let Some(id) = waiting.pop() {
            if may_enter(id) && !operands.contains_key(&id) {
                let own: Vec<PredId> = self.rules[id].rules.iter().flat_map(|rule| extremes.operands(rule)).collect();
                waiting.extend(&own);
                operands.insert(id, own);
            }
        }
        // An `=` is entered only if it leads to an extreme.
        let mut candidates: Vec<PredId> = operands.keys().copied().collect();
        candidates.sort_unstable();
        while let Some(at) = candidates.iter().position(|id| {
            self.rules[*id].aggregator == wanted || operands[id].iter().any(|operand| extremes.preds.contains(operand))
        }) {
            extremes.preds.push(candidates.remove(at));
        }
        extremes.preds.contains(&subject).then_some(extremes)
    }

    /// Makes a query ask for the sum of products that stands for its item.
    pub fn follow_extremes(&mut self, query: PredId, extremes: &Extremes) {
        let mut sums = HashMap::new();
        for &pred in &extremes.preds {
            let original = &self.rules[pred];
            let sum = Pred { aggregator: Aggregator::Sum, beam: original.beam.clone(), ..original.blank() };
            sums.insert(pred, self.add_copy(pred, sum));
        }
        let mut shown = HashMap::new();
        for &pred in &extremes.preds {
            for written in self.rules[pred].rules.clone() {
                let mut rule = Rule { key: None, ..written.clone() };
                let mut operands = Vec::new();
                rule.value = extremes.translated(&written.value, &mut |leaf| {
                    let source = if let Expr::Item(row) = leaf { written.atom_at(*row) } else { None };
                    match source {
                        Some(atom)
                            if sums.contains_key(&atom.pred) || self.is_plain_leaf(&written, leaf, atom.pred) =>
                        {
                            operands.push(atom.row);
                            leaf.clone()
                        }
                        // In arithmetic `true` is the number one, where a semiring would take it for its own.
                        _ => Expr::Sum(vec![(false, leaf.clone())]).apply(Function::Identity),
                    }
                });
                self.show_inside_leaves(&mut rule, &operands, &mut shown);
                for atom in rule.atoms_mut().filter(|atom| operands.contains(&atom.row)) {
                    atom.pred = sums.get(&atom.pred).copied().unwrap_or(atom.pred);
                }
                self.rules[sums[&pred]].rules.push(rule);
            }
        }
        let subject = self.subject(query);
        if let Some(atom) = self.rules[query].rules[0].atoms_mut().last() {
            atom.pred = sums[&subject];
        }
    }

    /// Whether a semiring takes an item as the number that it is.
    fn is_plain_leaf(&self, rule: &Rule, leaf: &Expr, pred: PredId) -> bool {
        self.nature(rule, leaf).is_number() && !self.is_reached_through(pred)
    }

    /// Gives the rule a factor `true` for each item inside a leaf that `--show` asks about.
    fn show_inside_leaves(&mut self, rule: &mut Rule, operands: &[Var], shown: &mut HashMap<PredId, PredId>) {
        let is_valued = rule.marking(rule.value.vars());
        let mut atoms: Vec<_> = rule.atoms().filter(|atom| atom.read == Read::Value).cloned().collect();
        atoms.retain(|atom| is_valued[atom.row] && !operands.contains(&atom.row) && self.rules[atom.pred].watched);
        for atom in atoms {
            let twin = *shown.entry(atom.pred).or_insert_with(|| {
                let exists = Rule { value: Expr::TRUE, ..Rule::copy_of(atom.pred, atom.args.len(), atom.span) };
                let twin = Pred::new(self.rules[atom.pred].signature.clone(), Aggregator::If);
                self.rules.add(Pred { rules: vec![exists], watched: true, ..twin })
            });
            rule.value = rule.value.clone().times(rule.read(twin, atom.args));
        }
    }
}
