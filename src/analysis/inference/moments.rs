//! Expectations, variances and entropies, by the product rule (Eisner, 2002; Li and Eisner, 2009).
//!
//! Give a derivation of weight w and reward r the weight w·exp(rt). An item's total is then a power series in t. Its
//! constant term is the ordinary value z, and the next are m₁ = Σ w·r and m₂ = Σ w·r²/2. Multiplying series gives:
//!
//! ```text
//! z(V)  += z(U) * edge(U, V) * $reward(R).
//! m1(V) += m1(U) * edge(U, V).
//! m1(V) += z(U) * edge(U, V) * R.
//! ```
//! The mean is m₁/z, and the variance 2m₂/z − (m₁/z)². The entropy is log z − m₁/z, if each leaf rewards its logarithm.

use hashbrown::HashSet;

use super::monomials::{Entry, Factor, Monomial, product, redirect};
use super::{Expanded, Expansion};
use crate::analysis::reach::drop_idle_probes;
use crate::analysis::rules::{Aggregator, Atom, Expr, Goal, PredId, Read, Rule, Var};
use crate::syntax::ast::SemiringName;
use crate::value::Function;

/// One coefficient of a predicate's series.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Moment {
    pred: PredId,
    degree: usize,
    /// Whether the rewards are the logarithms of the leaves, and not those of `$reward`.
    is_entropy: bool,
}

/// The predicates whose derivations may have a reward.
struct Rewarded {
    preds: HashSet<PredId>,
    is_entropy: bool,
}

impl Expansion<'_> {
    /// The rule of the placeholder for `$under`.
    pub(super) fn statistic(&mut self, item: PredId, semiring: SemiringName) -> Expanded<Rule> {
        let rewarded = self.rewarded(item, semiring == SemiringName::Entropy)?;
        let mut rule = self.reading(item);
        let total = rule.value.clone();
        let first = self.moment(item, 1, &rewarded)?;
        let mean = rule.read(first, rule.args.clone()).over(total.clone());
        // Rounding must not make a result negative that cannot be.
        rule.value = match semiring {
            SemiringName::Entropy => total.apply(Function::Log).minus(mean).apply(Function::Abs),
            SemiringName::Variance => {
                let second = self.moment(item, 2, &rewarded)?;
                let square = rule.read(second, rule.args.clone()).over(total).times(Expr::float(2.0));
                square.minus(mean.clone().times(mean)).apply(Function::Abs)
            }
            _ => mean,
        };
        Ok(rule)
    }

    fn rewarded(&self, root: PredId, is_entropy: bool) -> Expanded<Rewarded> {
        let mut rewarded = Rewarded { preds: HashSet::new(), is_entropy };
        let mut rest = Vec::new();
        for pred in self.analysis.reached(&[root]) {
            rest.push((pred, self.monomials(pred)?));
        }
        let has_reward =
            |own: &Monomial, rewarded: &Rewarded| own.factors.iter().any(|f| self.varies(&own.rule, f, rewarded));
        while let Some(at) = rest.iter().rposition(|(_, all)| all.iter().any(|own| has_reward(own, &rewarded))) {
            rewarded.preds.insert(rest.remove(at).0);
        }
        Ok(rewarded)
    }

    /// Whether a factor's series has more than its constant term.
    fn varies(&self, rule: &Rule, factor: &Factor, rewarded: &Rewarded) -> bool {
        match factor {
            Factor::Item(row) => rule.atom_at(*row).is_some_and(|atom| rewarded.preds.contains(&atom.pred)),
            Factor::Leaf(leaf) => rewarded.is_entropy && !self.analysis.nature(rule, leaf).is_truth(),
            Factor::Reward(_) => !rewarded.is_entropy,
        }
    }

    /// A coefficient of `root`, which is zero for an item whose derivations have no reward.
    fn moment(&mut self, root: PredId, degree: usize, rewarded: &Rewarded) -> Expanded<PredId> {
        let key = |pred| Moment { pred, degree, is_entropy: rewarded.is_entropy };
        let mut fresh = self.analysis.reached(&[root]);
        fresh.retain(|&pred| rewarded.preds.contains(&pred) && !self.moments.contains_key(&key(pred)));
        for &pred in &fresh {
            let original = &self.analysis.rules[pred];
            let moment = self.analysis.add_copy(pred, original.helper(original.arity, Aggregator::Sum, Vec::new()));
            self.moments.insert(key(pred), moment);
        }
        for pred in fresh {
            for monomial in self.monomials(pred)? {
                let varying = (0..monomial.factors.len())
                    .filter(|&at| self.varies(&monomial.rule, &monomial.factors[at], rewarded));
                for chosen in multisets(&varying.collect::<Vec<_>>(), degree) {
                    let rule = self.term(&monomial, &chosen, rewarded.is_entropy);
                    self.analysis.rules[self.moments[&key(pred)]].rules.push(rule);
                }
            }
        }
        let mut rules = vec![Rule { value: Expr::float(0.0), ..self.reading(root) }];
        rules.extend(self.moments.get(&key(root)).map(|&moment| self.reading(moment)));
        Ok(self.helper(root, Aggregator::Sum, rules))
    }

    /// The term of a product of series in which each factor has the degree that is how often it is `chosen`.
    fn term(&mut self, monomial: &Monomial, chosen: &[usize], is_entropy: bool) -> Rule {
        let mut rule = monomial.rule.clone();
        let mut operands = Vec::new();
        for (at, factor) in monomial.factors.iter().cloned().enumerate() {
            let degree = chosen.iter().filter(|&&own| own == at).count();
            match (factor, degree) {
                (Factor::Item(row), 0) => operands.push(Expr::Item(row)),
                (Factor::Item(row), _) => {
                    self.ask_original_first(&mut rule, row);
                    redirect(&mut rule, row, |pred| self.moments[&Moment { pred, degree, is_entropy }]);
                    operands.push(Expr::Item(row));
                }
                (Factor::Leaf(leaf), 0) => operands.push(leaf),
                (Factor::Leaf(leaf), _) => operands.push(self.entered(&mut rule, leaf, Entry::Surprise)),
                (Factor::Reward(_), 0) => {}
                (Factor::Reward(reward), 1) => operands.push(reward),
                (Factor::Reward(reward), _) => operands.extend([reward.clone(), reward, Expr::float(0.5)]),
            }
        }
        rule.value = product(operands);
        drop_idle_probes(&mut rule);
        rule
    }

    /// A moment has no base case to stop a recursion on demand, so it is asked only for items that exist.
    fn ask_original_first(&self, rule: &mut Rule, row: Var) {
        if let Some(atom) = rule.atom_at(row).filter(|atom| self.is_on_demand(atom.pred)).cloned() {
            let guard = Atom { guards: true, ..rule.new_atom(atom.pred, atom.args, Read::Value) };
            rule.goals.insert(0, Goal::Atom(guard));
        }
    }
}

/// All ways to choose `count` of the options, with repeats and without regard to order.
fn multisets(options: &[usize], count: usize) -> Vec<Vec<usize>> {
    if count == 0 {
        return vec![Vec::new()];
    }
    let mut all = Vec::new();
    for (at, &first) in options.iter().enumerate() {
        all.extend(multisets(&options[at..], count - 1).into_iter().map(|rest| [vec![first], rest].concat()));
    }
    all
}
