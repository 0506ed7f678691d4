//! Products that a semiring reaches through.
//!
//! A semiring knows only sums of binary products. So `goal *= token(I)` becomes a chain along the list of its
//! contributions, which every evaluator and every other rewriting takes as it takes any sum:
//!
//! ```text
//! factor(I)        += token(I).
//! all              set= I for ?token(I).
//! tail(List)       :- List is all.
//! tail(Rest)       :- tail([_ | Rest]).
//! chain([])        += true for ?all.
//! chain([I | Rest]) += factor(I) * chain(Rest) for tail([I | Rest]).
//! goal             += chain(all).
//! ```
//! The list must be known before any value is, even where the product is recursive. So `?token(I)` asks a copy of
//! `token` that only says which items exist.

use hashbrown::HashMap;

use super::rules::{Aggregator, Arg, Expr, Goal, Level, Pred, PredId, Read, Rule};
use super::{Analysis, place};
use crate::base::error::Diagnostic;
use crate::syntax::ast::Span;
use crate::value::{Id, Value};

/// For some sums and products, a predicate that is true of their items. It converges where they may not.
#[derive(Default)]
pub struct Existence(HashMap<PredId, PredId>);

impl Existence {
    /// A predicate that has the same items as `pred`.
    pub fn of(&mut self, analysis: &mut Analysis, pred: PredId) -> PredId {
        let mut waiting = Vec::new();
        let copy = self.copy(analysis, pred, &mut waiting);
        while let Some(original) = waiting.pop() {
            let rules = analysis.rules[original].rules.clone();
            let rules = rules.into_iter().map(|rule| self.conditions_within(analysis, rule, &mut waiting)).collect();
            analysis.rules[self.0[&original]].rules = rules;
        }
        copy
    }

    /// A rule that has the same instances, and is true.
    pub fn conditions(&mut self, analysis: &mut Analysis, rule: Rule) -> Rule {
        for atom in rule.atoms() {
            self.of(analysis, atom.pred);
        }
        self.conditions_within(analysis, rule, &mut Vec::new())
    }

    fn conditions_within(&mut self, analysis: &mut Analysis, mut rule: Rule, waiting: &mut Vec<PredId>) -> Rule {
        let is_tested = rule.tested();
        for atom in rule.atoms_mut().filter(|atom| atom.read == Read::Value && !is_tested[atom.row]) {
            atom.pred = self.copy(analysis, atom.pred, waiting);
        }
        Rule { value: Expr::TRUE, ..rule }
    }

    fn copy(&mut self, analysis: &mut Analysis, pred: PredId, waiting: &mut Vec<PredId>) -> PredId {
        let original = &analysis.rules[pred];
        if !matches!(original.aggregator, Aggregator::Sum | Aggregator::Product) || original.rules.is_empty() {
            return pred;
        }
        let copy =
            Pred { is_finite: original.is_finite, ..original.helper(original.arity, Aggregator::If, Vec::new()) };
        *self.0.entry(pred).or_insert_with(|| {
            waiting.push(pred);
            analysis.add_copy(pred, copy)
        })
    }
}

impl Analysis {
    /// Whether a predicate is a `*=` that its rules compute.
    pub(super) fn is_product(&self, id: PredId) -> bool {
        let pred = &self.rules[id];
        pred.aggregator == Aggregator::Product
            && !pred.rules.is_empty()
            && self.saved.iter().all(|saved| saved.pred != id)
            && self.sampling.products.iter().all(|&(sampled, _)| sampled != id)
    }

    pub(super) fn is_transparent(&self, id: PredId) -> bool {
        self.transparent.contains(&id) && self.is_product(id)
    }

    /// Turns the transparent products that a semiring reaches from `roots` into sums.
    pub(super) fn open_products(&mut self, roots: &[PredId]) {
        if !self.transparent.is_empty() {
            let mut products = self.reached(roots);
            products.retain(|&pred| self.is_transparent(pred));
            self.chain_products(&products);
        }
    }

    /// The same for the copies of them that a question's own semiring has made. Until now they were as the user wrote
    /// them, which is how an explanation shows them.
    pub(super) fn open_copied_products(&mut self, roots: &[PredId]) {
        if !self.transparent.is_empty() {
            let mut products = self.rules.reachable(roots);
            products.retain(|&pred| self.is_transparent(pred) && self.rules[pred].level != Level::Direct);
            self.chain_products(&products);
        }
    }

    /// Rewrites products as chains. One that is not transparent stays a leaf to a semiring.
    pub(super) fn chain_products(&mut self, products: &[PredId]) {
        let mut existence = Existence::default();
        for &product in products {
            existence.of(self, product);
        }
        for &product in products {
            let aggregator = if self.is_transparent(product) { Aggregator::Sum } else { Aggregator::Only };
            self.rules[product].rules = vec![self.chain(product, &mut existence)];
            self.rules[product].aggregator = aggregator;
        }
    }

    /// Adds the helpers of a product, and returns the one rule that it then needs.
    fn chain(&mut self, product: PredId, existence: &mut Existence) -> Rule {
        let original = self.rules[product].clone();
        let Pred { arity, level, .. } = original;
        let span = original.rules[0].span;
        let mut helper =
            |arity, aggregator, level| self.rules.add(Pred { level, ..original.helper(arity, aggregator, Vec::new()) });
        let factor = helper(arity + 1, Aggregator::Sum, level);
        let all = helper(arity, Aggregator::Set, Level::Direct);
        let tail = helper(arity + 1, Aggregator::If, Level::Direct);
        let chain = helper(arity + 1, Aggregator::Sum, level);
        for (number, mut rule) in original.rules.into_iter().enumerate() {
            let name = self.name_instances(&mut rule, number);
            let mut gathering = existence.conditions(self, rule.clone());
            gathering.value = cons(&mut gathering, name, Arg::Const(Id::NIL)).into();
            self.rules[all].rules.push(gathering);
            rule.args.push(name);
            self.rules[factor].rules.push(rule);
        }
        let link = Link { arity, span };
        self.rules[tail].rules = vec![link.whole_list(all, None), link.rest_of_list(tail)];
        self.rules[chain].rules = vec![link.end(all), link.step(tail, factor, chain)];
        let mut whole = link.whole_list(all, Some(chain));
        whole.args.pop();
        whole
    }

    /// Binds a term that tells an instance of the rule from all others of its head. `number` is the rule's own.
    pub(super) fn name_instances(&mut self, rule: &mut Rule, number: usize) -> Arg {
        let number = Arg::Const(self.terms.id(Value::Int(number as i64)));
        let listed = rule.listed();
        if listed.is_empty() {
            return number;
        }
        let whole = rule.fresh();
        let parts = [number].into_iter().chain(listed.into_iter().map(Arg::Var)).collect();
        rule.goals.push(Goal::Struct(whole, self.terms.name(&"instance".into()), parts));
        Arg::Var(whole)
    }

    /// A warning for each product that keeps a sum from a semiring which starts at `roots`.
    pub fn hidden_sums(&self, roots: &[PredId]) -> Vec<Diagnostic> {
        let factors = self.reached(roots).into_iter().flat_map(|pred| self.factors_of(pred)).map(|atom| atom.pred);
        let mut products: Vec<PredId> = roots.iter().copied().chain(factors).collect();
        products.retain(|&pred| self.is_product(pred) && !self.is_transparent(pred));
        products.sort_unstable();
        products.dedup();
        let warning = |product: PredId| {
            let sum = &self.rules[self.sum_below(product)?].signature;
            let Pred { signature, rules, .. } = &self.rules[product];
            let warning =
                Diagnostic::warning(format!("the `*=` of {signature} hides {sum}, which stays an ordinary sum"));
            let help = format!("to reach through the product, declare `:- transparent {signature}.`");
            Some(warning.at(place(&self.sources, rules[0].span)).help(help))
        };
        products.into_iter().filter_map(warning).collect()
    }

    /// The same for `viterbi-em`, which keeps the best derivation under each `log` of the objective.
    pub fn hidden_sums_in_objective(&self, objective: PredId) -> Vec<Diagnostic> {
        self.hidden_sums(&self.under_logarithms(objective))
    }

    /// A sum that a product multiplies, itself or through other products.
    fn sum_below(&self, product: PredId) -> Option<PredId> {
        let mut products = vec![product];
        let mut next = 0;
        while let Some(&product) = products.get(next) {
            for atom in self.factors_of(product) {
                if self.is_sum(atom.pred) {
                    return Some(atom.pred);
                }
                if self.is_product(atom.pred) && !products.contains(&atom.pred) {
                    products.push(atom.pred);
                }
            }
            next += 1;
        }
        None
    }
}

fn cons(rule: &mut Rule, first: Arg, rest: Arg) -> Arg {
    let list = rule.fresh();
    rule.goals.push(Goal::Struct(list, Id::CONS, vec![first, rest]));
    Arg::Var(list)
}

/// Writes the rules that walk along a list. Each head has the product's arguments, and then a list.
struct Link {
    arity: usize,
    span: Span,
}

impl Link {
    fn start(&self) -> Rule {
        let mut rule = Rule::empty(self.span);
        rule.args = rule.fresh_args(self.arity);
        rule
    }

    fn read_with(rule: &mut Rule, pred: PredId, last: Arg) -> Expr {
        let args = [&rule.args[..], &[last]].concat();
        rule.read(pred, args)
    }

    /// The rule for the list of all contributions. Its value is that of the `chain` along it, or else true.
    fn whole_list(&self, all: PredId, chain: Option<PredId>) -> Rule {
        let mut rule = self.start();
        let list = Arg::Var(rule.fresh());
        let gathered = rule.read(all, rule.args.clone());
        rule.goals.push(Goal::Is(list, gathered));
        if let Some(chain) = chain {
            rule.value = Link::read_with(&mut rule, chain, list);
        }
        rule.args.push(list);
        rule
    }

    fn rest_of_list(&self, tail: PredId) -> Rule {
        let mut rule = self.start();
        let parts = rule.fresh_args(2);
        let list = cons(&mut rule, parts[0], parts[1]);
        Link::read_with(&mut rule, tail, list);
        rule.args.push(parts[1]);
        rule
    }

    fn end(&self, all: PredId) -> Rule {
        let mut rule = self.start();
        rule.read(all, rule.args.clone());
        rule.args.push(Arg::Const(Id::NIL));
        rule
    }

    fn step(&self, tail: PredId, factor: PredId, chain: PredId) -> Rule {
        let mut rule = self.start();
        let parts = rule.fresh_args(2);
        let list = cons(&mut rule, parts[0], parts[1]);
        Link::read_with(&mut rule, tail, list);
        rule.value = Link::read_with(&mut rule, factor, parts[0]).times(Link::read_with(&mut rule, chain, parts[1]));
        rule.args.push(list);
        rule
    }
}
