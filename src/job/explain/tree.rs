//! The tree of contributions to an item that has a value.
//!
//! Items are opened a level at a time, and each only once, as near the root as it occurs. So the tree is finite on a
//! cycle, and no larger than the chart.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::{Bindings, Example, Explainer, Key, Row, shares};
use crate::analysis::probe::named;
use crate::analysis::rules::{Atom, PredId, Rule};
use crate::base::error::Result;
use crate::data::explanation::{Contribution, Ending, Explanation};
use crate::data::facts::Facts;
use crate::data::model::Role;
use crate::data::term::Term;
use crate::semiring::Semiring;

/// What is known of an item.
#[derive(Default)]
struct Node {
    value: Option<Term>,
    level: usize,
    is_opened: bool,
    /// Each has the keys of its factors in place of their explanations. They are taken when the item is written out.
    contributions: Vec<(Contribution, Vec<Key>)>,
    omitted: usize,
    /// Set if it is only a fact.
    source: Option<String>,
}

struct Tree<'e, 'a, S: Semiring> {
    explainer: &'e Explainer<'a, S>,
    example: Example<'e>,
    nodes: HashMap<Key, Node>,
}

pub fn explain<S: Semiring>(
    explainer: &Explainer<S>,
    example: Example,
    root: &Key,
    depth: usize,
    width: usize,
) -> Result<Explanation> {
    let mut tree = Tree { explainer, example, nodes: HashMap::new() };
    let mut frontier = vec![root.clone()];
    for level in 0..=depth {
        frontier = tree.visit(frontier, level, level < depth, width)?;
    }
    Ok(tree.write(root, &mut Vec::new()))
}

impl<S: Semiring> Tree<'_, '_, S> {
    /// Finds the values of some items and, with `open`, their contributions. Returns the factors of those.
    fn visit(&mut self, mut keys: Vec<Key>, level: usize, open: bool, width: usize) -> Result<Vec<Key>> {
        let Explainer { analysis, probes, values, .. } = self.explainer;
        keys.retain(|key| self.nodes.try_insert(key.clone(), Node { level, ..Node::default() }).is_ok());
        // A fact is opened at any depth, to tell where it is written.
        let is_opened = |pred: PredId| {
            let rules = &analysis.rules[pred].rules;
            open || rules.iter().all(|rule| rule.vars.is_empty() || self.explainer.passes_on(pred, rule))
        };
        let mut preds: BTreeMap<PredId, bool> = keys.iter().map(|key| (key.0, false)).collect();
        for (&pred, opened) in preds.iter_mut() {
            *opened = is_opened(pred);
        }
        if preds.is_empty() {
            return Ok(Vec::new());
        }
        let asked = keys.iter().map(|(pred, args)| (&probes[pred].asked, &args[..], preds[pred]));
        let queries: Vec<PredId> =
            preds.keys().flat_map(|pred| [probes[pred].values, probes[pred].instances]).collect();
        let mut answers = values.ask(self.example, asked, &queries)?.into_iter();
        let mut next = Vec::new();
        for (&pred, &is_opened) in &preds {
            let (totals, mut instances) = answers.next().zip(answers.next()).unwrap_or_default();
            let records: Vec<([usize; 1], Vec<Term>)> = instances.iter_mut().map(Row::record).collect();
            for total in totals {
                let first = instances.partition_point(|row| row.args < total.args);
                let own: Vec<&Row<S>> = instances[first..].iter().take_while(|row| row.args == total.args).collect();
                let key = (pred, total.args.clone());
                let ranking = shares::rank(analysis.rules[pred].aggregator, &total, &own);
                let mut node = Node { value: total.value, level, is_opened, ..Node::default() };
                for &(at, share) in ranking.order.iter().take(width.max(1)) {
                    let ([rule], terms) = &records[first + at];
                    let value = own[at].value.clone();
                    let (part, factors) = self.contribution(&key, &analysis.rules[pred].rules[*rule], terms);
                    next.extend(factors.iter().cloned());
                    node.contributions.push((Contribution { value, share, selects: ranking.selects, ..part }, factors));
                }
                node.omitted = own.len() - node.contributions.len();
                node.source = match (&node.contributions[..], own.len()) {
                    _ if analysis.rules[pred].given => Some(self.origin(&key)),
                    _ if analysis.is_inferred(pred) => Some("inferred".into()),
                    ([(only, _)], 1) => self.fact(&key, &analysis.rules[pred].rules[records[first].0[0]], only),
                    _ => None,
                };
                self.nodes.insert(key, node);
            }
        }
        Ok(next)
    }

    /// Where an item comes from, if its only contribution is a fact.
    fn fact(&self, key: &Key, rule: &Rule, only: &Contribution) -> Option<String> {
        if self.explainer.passes_on(key.0, rule) {
            return Some(self.origin(key));
        }
        only.place.as_ref().filter(|_| rule.vars.is_empty()).map(|place| format!("{}:{}", place.file, place.line))
    }

    /// Where an item that is given comes from.
    fn origin(&self, (pred, args): &Key) -> String {
        let Explainer { analysis, job, .. } = self.explainer;
        if let Some(saved) = analysis.saved.iter().find(|saved| saved.pred == *pred) {
            return if saved.role == Role::Corpus { "corpus-level" } else { "a parameter" }.into();
        }
        let find = |facts: &Facts| {
            let mut own = facts.relations.iter().filter(|rows| rows.signature == analysis.rules[*pred].signature);
            own.find_map(|rows| {
                let row = (0..rows.values.len()).find(|&row| rows.row(row) == args)?;
                let place = rows.place(row).or_else(|| facts.place.clone());
                place.map(|place| place.to_string()).or_else(|| rows.file.as_deref().map(String::from))
            })
        };
        find(self.example.facts).or_else(|| find(job.facts)).unwrap_or_else(|| "given".into())
    }

    fn contribution(&self, key: &Key, rule: &Rule, terms: &[Term]) -> (Contribution, Vec<Key>) {
        let explainer = self.explainer;
        let bindings: Bindings = named(rule).into_iter().zip(terms.iter().cloned()).collect();
        let mut atoms: Vec<&Atom> = rule.atoms().collect();
        atoms.sort_by_key(|atom| atom.span);
        let factor = |atom: &&Atom| {
            Some((atom.pred, atom.args.iter().map(|&arg| explainer.term(arg, &bindings)).collect::<Option<_>>()?))
        };
        let shown = rule.marking(rule.atoms().flat_map(Atom::vars).chain(rule.args.iter().filter_map(|arg| arg.var())));
        let (text, place) = explainer.source(rule);
        let mut contribution = Contribution {
            rule: text,
            place,
            value: None,
            share: None,
            factors: Vec::new(),
            bindings: explainer.named(rule, bindings.iter().filter(|(var, _)| !shown[*var])),
            selects: false,
        };
        if explainer.passes_on(key.0, rule) {
            (contribution.rule, contribution.place) = (format!("the input ({})", self.origin(key)), None);
            return (contribution, Vec::new());
        }
        (contribution, atoms.iter().filter_map(factor).collect())
    }

    fn write(&mut self, key: &Key, path: &mut Vec<Key>) -> Explanation {
        let node = self.nodes.entry(key.clone()).or_default();
        let mut explanation = Explanation {
            item: self.explainer.item(key),
            value: node.value.clone(),
            contributions: Vec::new(),
            omitted: 0,
            misses: Vec::new(),
            ending: Ending::Nothing,
        };
        explanation.ending = match &node.source {
            Some(source) => Ending::Source(source.clone()),
            None if node.value.is_none() => Ending::Nothing,
            None if path.contains(key) => Ending::Cycle,
            None if !node.is_opened => Ending::Cut,
            None if node.level < path.len() || node.contributions.is_empty() => Ending::Elsewhere,
            None => {
                explanation.omitted = node.omitted;
                path.push(key.clone());
                for (mut contribution, factors) in std::mem::take(&mut node.contributions) {
                    contribution.factors = factors.iter().map(|factor| self.write(factor, path)).collect();
                    explanation.contributions.push(contribution);
                }
                path.pop();
                Ending::Nothing
            }
        };
        explanation
    }
}
