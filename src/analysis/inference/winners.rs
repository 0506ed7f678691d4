//! The uses in the best derivation, by following back-pointers down from the root.
//!
//! ```text
//! path(V) += path(U) * edge(U, V).
//! best(V) max= best(U) * edge(U, V) with_key instance(0, U).
//! used(U) += used(V) for instance(0, U) is $key(best(V)).
//! ```
//! Each item has one key, so the uses are those of one derivation even where several tie.

use super::copies::Algebra;
use super::monomials::{Factor, Monomial};
use super::outside::follow_key;
use super::{Expanded, Expansion, Root};
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, PredId, Read, Rule};
use crate::syntax::ast::SemiringName;
use crate::value::{Function, Value};

impl Expansion<'_> {
    /// The rule of the placeholder for `$uses` under `viterbi`, `tropical` or `arctic`.
    pub(super) fn best_uses(&mut self, item: PredId, root: &Root) -> Expanded<Rule> {
        let algebra = Algebra { semiring: root.semiring, has_pointers: true };
        let best = self.copy(algebra, root.pred)?;
        let seeds = self.seeds(root, best);
        let mut monomials = Vec::new();
        for reader in self.analysis.reached(&[root.pred]) {
            monomials
                .extend(self.monomials(reader)?.into_iter().enumerate().map(|(number, own)| (reader, number, own)));
        }

        let (used, is_new) = self.declare_outside(root, item);
        let mut waiting = Vec::from_iter(is_new.then_some((item, used)));
        while let Some((pred, own)) = waiting.pop() {
            let mut rules = Vec::from_iter((pred == root.pred).then(|| self.best_seed(root, seeds, best)));
            for (reader, number, monomial) in &monomials {
                for atom in parts(monomial).filter(|atom| atom.pred == pred) {
                    let (above, is_new) = self.declare_outside(root, *reader);
                    waiting.extend(is_new.then_some((*reader, above)));
                    let mut rule = monomial.rule.clone();
                    let name = self.analysis.name_instances(&mut rule, *number);
                    // The head and the key give every variable, so the other goals are known to hold.
                    rule.goals.retain(|goal| matches!(goal, Goal::Struct(whole, ..) if Arg::Var(*whole) == name));
                    let open = rule.fresh_args(root.open_count());
                    rule.value = rule.read(above, [&open[..], &rule.args].concat());
                    follow_key(&mut rule, self.copies[&(algebra, *reader)], name);
                    rule.args = [&open[..], &atom.args].concat();
                    rules.push(rule);
                }
            }
            self.analysis.rules[own].rules = rules;
        }

        let listed = self.existence.of(self.analysis, item);
        let unused = self.for_each_seed(listed, seeds, Expr::Const(Value::Int(0)));
        let mut counted = self.reading(used);
        counted.args.rotate_left(root.open_count());
        let uses = self.helper(item, Aggregator::Sum, vec![unused, counted]);
        Ok(self.reading(uses))
    }

    /// The root is used once, unless its best weight is the semiring's zero, and so it has no derivation.
    fn best_seed(&self, root: &Root, seeds: PredId, best: PredId) -> Rule {
        let zero = match root.semiring {
            SemiringName::Tropical => f64::INFINITY,
            SemiringName::Arctic => f64::NEG_INFINITY,
            _ => 0.0,
        };
        let mut seed = Rule { value: Expr::Const(Value::Int(1)), ..self.reading(seeds) };
        let args = root.args(&seed.args);
        let weight = seed.read(best, args.clone());
        seed.goals.push(Goal::Test(Expr::Apply(Function::Ne, vec![weight, Expr::float(zero)])));
        seed.args.extend(args);
        seed
    }
}

/// The items that an instance uses: its factors, and its conditions, as `best --show` lists them.
fn parts(monomial: &Monomial) -> impl Iterator<Item = &Atom> {
    let is_factor = |row| {
        monomial
            .factors
            .iter()
            .any(|factor| matches!(factor, Factor::Item(own) | Factor::Leaf(Expr::Item(own)) if *own == row))
    };
    monomial.rule.atoms().filter(move |atom| atom.read == Read::Holds || is_factor(atom.row))
}
