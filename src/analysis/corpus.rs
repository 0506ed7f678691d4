//! Corpus-level predicates, which are aggregated over all examples in a pass of their own.
//!
//! Each rule that reads the example is cut in two. One half runs on every example, and its items are
//! merged; the other half reads the merged items, once.

use super::Analysis;
use super::binding::Bound;
use super::rules::{Aggregator, Arg, Expr, Goal, Pred, PredId, Read, Rule, Rules};
use crate::base::error::Result;
use crate::value::Value;

/// A predicate to evaluate on each example, and the one that takes its merged items.
#[derive(Clone, Copy, Debug)]
pub struct Partial {
    pub each: PredId,
    pub merged: PredId,
}

impl Analysis {
    /// Makes `pred` take its rows from a model, in place of its rules.
    pub fn cut(&mut self, pred: PredId) {
        let pred = &mut self.rules[pred];
        *pred = Pred { given: true, local: false, aggregator: Aggregator::Only, ..pred.blank() };
    }

    /// Cuts all that a model can hold.
    pub fn cut_saved(&mut self) {
        for saved in self.saved.clone().iter() {
            self.cut(saved.pred);
        }
    }

    /// Whether `roots` can run with a model, but not with the rules of what it holds.
    pub fn needs_model(&self, roots: &[PredId]) -> bool {
        let mut modeled = self.clone();
        modeled.cut_saved();
        self.clone().specialize(roots).is_err() && modeled.specialize(roots).is_ok()
    }

    /// The corpus-level predicates that `roots` need and that can be computed next, in one pass.
    pub fn next_pass(&self, roots: &[PredId]) -> Vec<PredId> {
        let is_open = |pred: PredId| !self.rules[pred].given && self.saved.iter().any(|saved| saved.pred == pred);
        let open: Vec<PredId> = self.rules.reachable(roots).into_iter().filter(|&pred| is_open(pred)).collect();
        let needs: Vec<Vec<PredId>> = open.iter().map(|&pred| self.rules.reachable(&[pred])).collect();
        let is_ready = |a: usize| (0..open.len()).all(|b| !needs[a].contains(&open[b]) || needs[b].contains(&open[a]));
        (0..open.len()).filter(|&a| is_ready(a)).map(|a| open[a]).collect()
    }

    /// Cuts the rules of `preds` that read the example.
    pub fn split_corpus(&mut self, preds: &[PredId]) -> Result<Vec<Partial>> {
        let mut probe = self.rules.clone();
        for &pred in preds.iter() {
            probe[pred].rules.clear();
        }
        probe.spread_local();
        let demanded = self.on_demand();
        let mut partials = Vec::new();
        for &pred in preds {
            for index in 0..self.rules[pred].rules.len() {
                let rule = self.rules[pred].rules[index].clone();
                if !rule.atoms().any(|atom| probe[atom.pred].local) {
                    continue;
                }
                let name = &self.rules[pred].signature;
                if probe
                    .reachable(&rule.atoms().map(|atom| atom.pred).collect::<Vec<_>>())
                    .iter()
                    .any(|read| preds.contains(read))
                {
                    let error =
                        self.error(rule.span, format!("the corpus-level {name} depends on itself through the example"));
                    return Err(error.help("collect what the examples give in another corpus-level predicate").into());
                }
                if rule.key.is_some() {
                    let error =
                        self.error(rule.span, format!("the corpus-level {name} cannot keep a key from the example"));
                    return Err(error.help("remove `with_key`").into());
                }
                let mut halves = Halves { rules: &mut self.rules, owner: pred, partials: &mut partials };
                let rest = halves.by_projection(&rule, &probe, &demanded).unwrap_or_else(|| halves.by_value(rule));
                self.rules[pred].rules[index] = rest;
            }
        }
        Ok(partials)
    }
}

struct Halves<'a> {
    rules: &'a mut Rules,
    owner: PredId,
    partials: &'a mut Vec<Partial>,
}

impl Halves<'_> {
    fn merged(&mut self, rule: Rule, aggregator: Aggregator) -> PredId {
        let each = self.rules[self.owner].helper(rule.args.len(), aggregator, vec![rule]);
        // A merged list is a whole contribution, and not a row to gather.
        let aggregator = if aggregator.gathers() { Aggregator::Only } else { aggregator };
        let merged = self.rules.add(Pred { given: true, aggregator, ..each.blank() });
        self.partials.push(Partial { each: self.rules.add(each), merged });
        merged
    }

    /// The examples aggregate the whole rule.
    fn by_value(&mut self, rule: Rule) -> Rule {
        let arity = rule.args.len();
        let span = rule.span;
        match self.rules[self.owner].aggregator {
            Aggregator::Last => Rule::copy_of(self.merged(rule, Aggregator::Only), arity, span),
            Aggregator::Mean => {
                // The mean so far contributes as many times as it has parts.
                let counts = self.merged(Rule { value: Expr::Const(Value::Int(1)), ..rule.clone() }, Aggregator::Sum);
                let mut rest = Rule::copy_of(self.merged(rule, Aggregator::Sum), arity, span);
                let count = rest.new_atom(counts, rest.args.clone(), Read::Value);
                let turn = rest.fresh();
                rest.value = Expr::Product(vec![(false, rest.value), (true, Expr::Item(count.row))]);
                rest.goals.extend([
                    Goal::Range(Arg::Var(turn), Expr::Const(Value::Int(0)), Expr::Item(count.row)),
                    Goal::Atom(count),
                ]);
                rest
            }
            aggregator => Rule::copy_of(self.merged(rule, aggregator), arity, span),
        }
    }

    /// Where repeats change nothing, the examples only say which bindings occur:
    /// `emit(T, W) := 1 for state(T), word(W, _, _)` runs once for each word type, not each token.
    fn by_projection(&mut self, rule: &Rule, probe: &Rules, demanded: &[bool]) -> Option<Rule> {
        use Aggregator::{Bag, Mean, Product, Sum};
        if matches!(self.rules[self.owner].aggregator, Sum | Product | Mean | Bag) {
            return None;
        }
        let is_local =
            |goal: &Goal| goal.atom().is_none_or(|atom| probe[atom.pred].local && !demanded[atom.pred.index()]);
        let mut bound = Bound::new(rule);
        let mut others = rule.goals.clone();
        let local = bound.saturate(&mut others, |goal| goal.atom().is_some() && is_local(goal));
        let needed = rule.marking(others.iter().flat_map(Goal::vars).chain(rule.head_vars()).chain(rule.value.vars()));
        let atoms = || local.iter().filter_map(Goal::atom);
        let is_separate = others.iter().filter_map(Goal::atom).all(|atom| !probe[atom.pred].local)
            && atoms().all(|atom| !needed[atom.row]);
        let multiplies = others.iter().any(|goal| matches!(goal, Goal::Atom(_) | Goal::Range(..) | Goal::Member(..)));
        let is_joined = atoms()
            .skip(1)
            .all(|atom| atom.vars().any(|var| atoms().filter(|other| other.vars().any(|v| v == var)).count() > 1));
        if !(is_separate && multiplies && is_joined) {
            return None;
        }
        let args: Vec<Arg> = (0..needed.len()).filter(|&var| needed[var] && bound.knows(var)).map(Arg::Var).collect();
        let merged = self.merged(rule.sibling(args.clone(), Expr::TRUE, local), Aggregator::If);
        let mut rest = Rule { goals: others, ..rule.clone() };
        let atom = rest.new_atom(merged, args, Read::Value);
        rest.goals.insert(0, Goal::Atom(atom));
        Some(rest)
    }
}
