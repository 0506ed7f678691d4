//! Expected uses, by the outside algorithm: the reverse pass, written as rules (Eisner, Goldlust and Smith, 2005).
//!
//! An item's *outside* weight is the derivative of the root by it. Each atom of each rule gives one rule for that:
//!
//! ```text
//! phrase(X, I, K)  += rewrite(X, Y, Z) * phrase(Y, I, J) * phrase(Z, J, K).
//! outside(Y, I, J) += outside(X, I, K) * rewrite(X, Y, Z) * phrase(Z, J, K) for ?phrase(Y, I, J).
//! ```
//! The uses are the item's value, times its outside weight, over the root's value. That is the `count` of `grad`, so
//! the rules follow the item through functions and other aggregators, as `grad` does.
//!
//! The open arguments of the root come first in each outside predicate.

use hashbrown::HashMap;

use super::copies::Algebra;
use super::derivative::Derivative;
use super::monomials::product;
use super::{Expanded, Expansion, Root};
use crate::analysis::reach::drop_idle_probes;
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, Pred, PredId, Read, Rule};
use crate::syntax::ast::SemiringName;
use crate::value::Value;

/// How an item's outside weight is passed on to its contributions.
#[derive(Clone, Copy)]
enum Share {
    /// Each gets all of it.
    Whole,
    /// It is divided by their number, which this predicate has.
    Divided(PredId),
    /// The one that this predicate has as its key gets it.
    Winner(PredId),
}

/// The outside rules of one root, as they are being written.
struct Pass<'r> {
    root: &'r Root,
    /// The predicate that has the root's total.
    total: PredId,
    /// For each predicate below it, those that read it.
    readers: HashMap<PredId, Vec<PredId>>,
    shares: HashMap<PredId, Share>,
    /// The predicates whose outside weights have no rules yet.
    waiting: Vec<PredId>,
}

impl Expansion<'_> {
    /// The rule of the placeholder for `$uses` under `real` or `log`.
    pub(super) fn expected_uses(&mut self, item: PredId, root: &Root) -> Expanded<Rule> {
        let is_log = root.semiring == SemiringName::Log;
        let total = if is_log { self.copy(Algebra::of(root.semiring), root.pred)? } else { root.pred };
        let mut pass = self.start_pass(item, root, total);
        let seeds = self.seeds(root, total);
        let listed = if is_log { self.existence.of(self.analysis, item) } else { item };
        let mut rules = vec![self.for_each_seed(listed, seeds, Expr::float(0.0))];

        // Under `log`, a leaf is a logarithm, so that its derivative is its count already.
        let copy = self.copies.get(&(Algebra::of(root.semiring), item)).copied();
        for (source, is_weight) in [(item, !is_log)].into_iter().chain(copy.map(|copy| (copy, true))) {
            if source != total && !pass.readers.contains_key(&source) {
                continue;
            }
            let outside = self.outside_of(&mut pass, source);
            let mut rule = self.reading(source);
            let open = rule.fresh_args(root.open_count());
            let weight = rule.read(outside, [&open[..], &rule.args].concat());
            rule.value = if is_weight { rule.value.times(weight) } else { weight };
            rule.args.extend(open);
            rules.push(rule);
        }
        while let Some(pred) = pass.waiting.pop() {
            let rules = self.outside_rules(&mut pass, pred, seeds)?;
            self.analysis.rules[self.outside[&(root.clone(), pred)]].rules = rules;
        }

        let unnormalized = self.helper(item, Aggregator::Sum, rules);
        let mut rule = self.reading(unnormalized);
        let args = root.args(&rule.args[self.analysis.rules[item].arity..]);
        rule.value = rule.value.clone().over(rule.read(total, args));
        Ok(rule)
    }

    /// A rule that gives `value` to each item of `listed`, for each of the root's items that is asked about.
    pub(super) fn for_each_seed(&self, listed: PredId, seeds: PredId, value: Expr) -> Rule {
        let mut rule = Rule { value, ..self.reading(listed) };
        let open = rule.fresh_args(self.analysis.rules[seeds].arity);
        rule.read(seeds, open.clone());
        rule.args.extend(open);
        rule
    }

    /// The predicate that takes what comes down from the root to `pred`, and whether it is new.
    pub(super) fn declare_outside(&mut self, root: &Root, pred: PredId) -> (PredId, bool) {
        if let Some(&outside) = self.outside.get(&(root.clone(), pred)) {
            return (outside, false);
        }
        let original = &self.analysis.rules[pred];
        let helper = original.helper(root.open_count() + original.arity, Aggregator::Sum, Vec::new());
        let outside = self.analysis.rules.add(Pred { is_finite: true, ..helper });
        self.outside.insert((root.clone(), pred), outside);
        (outside, true)
    }

    fn start_pass<'r>(&mut self, item: PredId, root: &'r Root, total: PredId) -> Pass<'r> {
        // The other factors of a `*=` cannot be had by dividing, since one may be zero.
        let mut products = self.analysis.rules.reachable(&[total]);
        products
            .retain(|&pred| self.analysis.is_product(pred) && self.analysis.rules.reachable(&[pred]).contains(&item));
        self.analysis.chain_products(&products);
        self.demanded = self.analysis.on_demand();
        let mut readers: HashMap<PredId, Vec<PredId>> = HashMap::new();
        for reader in self.analysis.rules.reachable(&[total]) {
            for read in self.analysis.rules[reader].reads() {
                let known = readers.entry(read).or_default();
                known.extend((known.last() != Some(&reader)).then_some(reader));
            }
        }
        Pass { root, total, readers, shares: HashMap::new(), waiting: Vec::new() }
    }

    fn outside_of(&mut self, pass: &mut Pass, pred: PredId) -> PredId {
        let (outside, is_new) = self.declare_outside(pass.root, pred);
        pass.waiting.extend(is_new.then_some(pred));
        outside
    }

    fn outside_rules(&mut self, pass: &mut Pass, pred: PredId, seeds: PredId) -> Expanded<Vec<Rule>> {
        let mut rules = Vec::new();
        if pred == pass.total {
            let mut seed = Rule { value: Expr::float(1.0), ..self.reading(seeds) };
            seed.args.extend(pass.root.args(&seed.args));
            rules.push(seed);
        }
        for reader in pass.readers.get(&pred).cloned().unwrap_or_default() {
            if matches!(self.analysis.rules[reader].aggregator, Aggregator::If | Aggregator::Or | Aggregator::And) {
                continue;
            }
            for (number, rule) in self.analysis.rules[reader].rules.clone().iter().enumerate() {
                for atom in rule.atoms().filter(|atom| atom.pred == pred && atom.read == Read::Value) {
                    for factors in self.derivative(rule, atom)? {
                        let back = Back { reader, number, rule: rule.clone(), factors };
                        rules.push(self.reversed(pass, back, atom));
                    }
                }
            }
        }
        Ok(rules)
    }

    fn derivative(&self, rule: &Rule, atom: &Atom) -> Expanded<Vec<Vec<Expr>>> {
        let derivative = Derivative::new(rule, atom.row, |pred| self.is_on_demand(pred)).ok_or_else(|| {
            let name = &self.analysis.rules[atom.pred].signature;
            let error =
                self.analysis.error(atom.span, format!("`$uses` cannot follow {name} into a term or a call on demand"));
            error.help("count the uses of an item that the derivations multiply, such as the result of this call")
        })?;
        Ok(derivative.of(&rule.value))
    }

    /// The rule that passes the outside weight of a head on to one of its atoms.
    fn reversed(&mut self, pass: &mut Pass, back: Back, atom: &Atom) -> Rule {
        let Back { reader, number, mut rule, mut factors } = back;
        match self.share(pass, reader) {
            Share::Whole => {}
            Share::Divided(count) => factors.push(Expr::float(1.0).over(rule.read(count, rule.args.clone()))),
            Share::Winner(winners) => {
                let name = self.analysis.name_instances(&mut rule, number);
                follow_key(&mut rule, winners, name);
            }
        }
        let open = rule.fresh_args(pass.root.open_count());
        let above = self.outside_of(pass, reader);
        let weight = rule.new_atom(above, [&open[..], &rule.args].concat(), Read::Value);
        factors.insert(0, Expr::Item(weight.row));
        rule.goals.insert(0, Goal::Atom(weight));
        let mut rule = Rule { args: [&open[..], &atom.args].concat(), value: product(factors), key: None, ..rule };
        drop_idle_probes(&mut rule);
        rule
    }

    fn share(&mut self, pass: &mut Pass, pred: PredId) -> Share {
        if let Some(&share) = pass.shares.get(&pred) {
            return share;
        }
        let Pred { aggregator, mut rules, .. } = self.analysis.rules[pred].clone();
        let share = match aggregator {
            Aggregator::Sum => Share::Whole,
            _ if matches!(&rules[..], [rule] if rule.listed().is_empty()) => Share::Whole,
            Aggregator::Only | Aggregator::Mean => {
                for rule in &mut rules {
                    rule.value = Expr::Const(Value::Int(1));
                }
                Share::Divided(self.helper(pred, Aggregator::Sum, rules))
            }
            _ => {
                for (number, rule) in rules.iter_mut().enumerate() {
                    rule.key = Some(self.analysis.name_instances(rule, number));
                    if aggregator == Aggregator::Last {
                        rule.value = Expr::Const(Value::Int(number as i64));
                    }
                }
                Share::Winner(self.helper(
                    pred,
                    if aggregator == Aggregator::Min { aggregator } else { Aggregator::Max },
                    rules,
                ))
            }
        };
        pass.shares.insert(pred, share);
        share
    }
}

/// One product in the derivative of a rule's value.
struct Back {
    reader: PredId,
    /// The rule's position among those of `reader`.
    number: usize,
    rule: Rule,
    factors: Vec<Expr>,
}

/// Makes a rule fire only where `name` is the key that `winners` has for its head.
pub(super) fn follow_key(rule: &mut Rule, winners: PredId, name: Arg) {
    let winner = rule.new_atom(winners, rule.args.clone(), Read::Key);
    let wins = Goal::Is(name, Expr::Key(winner.row));
    rule.goals.extend([Goal::Atom(winner), wins]);
}
