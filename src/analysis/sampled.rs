//! Products that are sampled rather than summed.
//!
//! ```text
//! :- sampled grid/0.
//! grid *= row(R).
//! grid *= exp(bond * $uses(spin(R, C, S)) * $uses(spin(R + 1, C, S))).
//! ```
//! A derivation of `grid` is one derivation of each *part*, here each row. Its weight is their product, times the
//! exponential of the *coupling*, which may count the *choices* that they make: the items under `$uses`.

use super::Analysis;
use super::rules::{Aggregator, Arg, Expr, PredId, Rule};
use crate::base::error::Diagnostic;
use crate::syntax::ast::Span;
use crate::value::{Function, Id, Value};

/// The built-in function that counts an item's uses in a sampled derivation.
pub const USES: &str = "$uses";

const EXACT_USES: &str = "see `:- sampled`, or name the root whose derivations count, as in `$uses(item, goal)`";

/// The predicate that `$uses` reads in place of `choice`.
#[derive(Clone, Copy, Debug)]
pub struct Counter {
    pub pred: PredId,
    pub choice: PredId,
    pub span: Span,
}

/// What a program says about sampling.
#[derive(Clone, Debug, Default)]
pub struct Sampling {
    /// The predicates that are declared as sampled.
    pub products: Vec<(PredId, Span)>,
    pub counters: Vec<Counter>,
}

/// A sampled predicate, taken apart. The arguments of its parts and of its coupling begin with its own.
#[derive(Clone, Debug)]
pub struct Split {
    /// Its items are one, wherever they have a value.
    pub product: PredId,
    pub parts: Vec<PredId>,
    pub coupling: PredId,
    pub span: Span,
}

/// Items that a question counts: those of one counter that have these constants.
pub type Wanted = (PredId, Vec<Option<Id>>);

impl Analysis {
    fn needs(&self, roots: &[PredId], preds: impl IntoIterator<Item = PredId>) -> bool {
        let needed = self.rules.reachable(roots);
        preds.into_iter().any(|pred| needed.contains(&pred))
    }

    /// Whether `roots` need a sampled predicate.
    pub fn samples(&self, roots: &[PredId]) -> bool {
        self.needs(roots, self.sampling.products.iter().map(|product| product.0))
    }

    fn counts(&self, roots: &[PredId]) -> bool {
        self.needs(roots, self.sampling.counters.iter().map(|counter| counter.pred))
    }

    /// The `$uses` that `roots` read.
    pub fn counted(&self, roots: &[PredId]) -> Vec<Wanted> {
        let constant = |arg: &Arg| if let Arg::Const(id) = arg { Some(*id) } else { None };
        let rules = self.rules.reachable(roots).into_iter().flat_map(|pred| &self.rules[pred].rules);
        let atoms = rules.flat_map(Rule::atoms);
        atoms
            .filter(|atom| self.sampling.counters.iter().any(|counter| counter.pred == atom.pred))
            .map(|atom| (atom.pred, atom.args.iter().map(constant).collect()))
            .collect()
    }

    /// An error for each sampled predicate whose value `roots` need.
    pub(super) fn unsummable(&self, roots: &[PredId]) -> Vec<Diagnostic> {
        let needed = self.sampling.products.iter().filter(|(pred, _)| self.needs(roots, [*pred]));
        let refuse = |&(pred, span): &(PredId, Span)| {
            self.error(span, format!("{} is sampled, so its value cannot be computed", self.rules[pred].signature))
                .help("`train --method gibbs` follows the gradient of its logarithm, and `$uses` gives its marginals")
        };
        needed.map(refuse).collect()
    }

    /// Notes what is wrong with the program's use of `:- sampled` and `$uses`.
    pub(super) fn check_sampling(&mut self) {
        let Sampling { products, counters } = &self.sampling;
        if products.is_empty() && counters.is_empty() {
            return;
        }
        let mut faults: Vec<(Span, String, &str)> = Vec::new();
        for &(pred, span) in products {
            let name = &self.rules[pred].signature;
            let rules = &self.rules[pred].rules;
            if self.rules[pred].aggregator != Aggregator::Product || rules.is_empty() {
                faults.push((span, format!("the sampled {name} is not a product"), "give it `*=` rules"));
            }
            for rule in rules {
                let reads: Vec<PredId> = rule.atoms().map(|atom| atom.pred).collect();
                if self.samples(&reads) {
                    let message = format!("the sampled {name} depends on a sampled item");
                    faults.push((rule.span, message, "multiply all the parts in one predicate"));
                } else if self.counts(&reads) && exponent(rule).is_none() {
                    let message = format!("this factor of {name} depends on `$uses`, but is not an exponential");
                    faults.push((rule.span, message, "write it as `exp(score)`; a part cannot read `$uses`"));
                }
            }
        }
        let mut outside = self.clone();
        for &(pred, _) in products.iter() {
            outside.rules[pred].rules.clear();
        }
        let exact: Vec<PredId> =
            self.saved.iter().map(|saved| saved.pred).chain(self.objective.map(|objective| objective.0)).collect();
        for &Counter { pred, choice, span } in counters {
            let name = &self.rules[choice].signature;
            if products.is_empty() {
                faults.push((span, "`$uses` counts in samples, and nothing is sampled".into(), EXACT_USES));
            } else if self.counts(&[choice]) || self.samples(&[choice]) {
                let message = format!("{name} depends on the sample, so its own uses cannot be counted");
                faults.push((span, message, "count the items that the parts multiply"));
            } else if outside.needs(&exact, [pred]) {
                let message = format!("training would need the uses of {name} outside a sampled product");
                faults.push((span, message, "read them in a `*=` rule of a sampled predicate"));
            }
        }
        let errors: Vec<Diagnostic> =
            faults.into_iter().map(|(span, message, help)| self.error(span, message).help(help)).collect();
        self.errors.extend(errors);
    }

    /// Takes the sampled predicates apart, so that a circuit records each piece with slots of its own.
    /// Each counter gets an item for each of its choices, whose value the sampler will replace.
    pub fn split_sampled(&mut self) -> (Vec<Split>, Vec<Counter>) {
        let splits = std::mem::take(&mut self.sampling.products).into_iter().map(|product| self.split(product));
        let splits: Vec<Split> = splits.collect();
        let mut counters = std::mem::take(&mut self.sampling.counters);
        for Counter { pred, choice, span } in &mut counters {
            *choice = self.derived_form(*choice, *span);
            let rules = vec![Rule::copy_of(*choice, self.rules[*choice].arity, *span)];
            self.rules[*pred] = self.rules[*pred].helper(self.rules[*pred].arity, Aggregator::Sum, rules);
            self.examples.retain(|(_, receiver)| receiver != pred);
            [*pred, *choice].into_iter().for_each(|pred| self.expose(pred));
        }
        (splits, counters)
    }

    /// Gives each item of a predicate a slot of its own, in the circuit of the example.
    pub fn expose(&mut self, pred: PredId) {
        let pred = &mut self.rules[pred];
        (pred.local, pred.traced, pred.watched) = (true, true, true);
    }

    fn split(&mut self, (product, span): (PredId, Span)) -> Split {
        let arity = self.rules[product].arity;
        let mut parts = Vec::new();
        let mut scores = Vec::new();
        for rule in std::mem::take(&mut self.rules[product].rules) {
            let reads: Vec<PredId> = rule.atoms().map(|atom| atom.pred).collect();
            match exponent(&rule).filter(|_| self.counts(&reads)).cloned() {
                Some(value) => scores.push(Rule { value, ..rule }),
                None => {
                    let args: Vec<Arg> =
                        rule.args.iter().copied().chain(rule.listed().into_iter().map(Arg::Var)).collect();
                    let part = self.rules[product].helper(args.len(), Aggregator::Sum, vec![Rule { args, ..rule }]);
                    parts.push(self.rules.add(part));
                }
            }
        }
        let coupling = self.rules[product].helper(arity, Aggregator::Sum, scores);
        let coupling = self.rules.add(coupling);
        for &factor in parts.iter().chain([&coupling]) {
            let mut one = Rule::copy_of(factor, self.rules[factor].arity, span);
            one.args.truncate(arity);
            one.value = Expr::Const(Value::Int(1));
            self.rules[product].rules.push(one);
            self.expose(factor);
        }
        self.rules[product].aggregator = Aggregator::Only;
        self.expose(product);
        Split { product, parts, coupling, span }
    }

    /// The predicate itself or, if its items come from outside, a copy that all its readers read instead.
    fn derived_form(&mut self, choice: PredId, span: Span) -> PredId {
        if !self.rules[choice].rules.is_empty() && self.saved.iter().all(|saved| saved.pred != choice) {
            return choice;
        }
        let arity = self.rules[choice].arity;
        let copy = PredId(self.rules.preds.len() as u32);
        let saved: Vec<PredId> = self.saved.iter().map(|saved| saved.pred).collect();
        for reader in self.rules.ids().filter(|reader| !saved.contains(reader)) {
            let atoms = self.rules[reader].rules.iter_mut().flat_map(Rule::atoms_mut);
            for atom in atoms.filter(|atom| atom.pred == choice) {
                atom.pred = copy;
            }
        }
        let form = self.rules[choice].helper(arity, Aggregator::Only, vec![Rule::copy_of(choice, arity, span)]);
        self.rules.add(form)
    }
}

/// `E`, if the rule's value is `exp(E)`.
fn exponent(rule: &Rule) -> Option<&Expr> {
    if let Expr::Apply(Function::Exp, args) = &rule.value { args.first() } else { None }
}
