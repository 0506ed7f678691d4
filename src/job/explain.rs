//! `explain`: where an item's value came from, or why it has none.
//!
//! An explanation is a dialogue with one plan: each step asks about some items, runs the example again, and finds
//! the items to ask about next. `analysis/probe` writes the queries.

mod misses;
mod shares;
mod tree;

use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;

use super::answers::{RingValues, apply, ground_query};
use crate::analysis::probe::Probe;
use crate::analysis::rules::{Arg, Level, PredId, Rule, Var};
use crate::analysis::{Analysis, place};
use crate::base::error::{Diagnostic, Place, Result};
use crate::data::explanation::Explanation;
use crate::data::facts::{Relation, Signature};
use crate::data::term::{Item, Term};
use crate::eval::Chart;
use crate::prepared::corpus::{Collected, supplied};
use crate::prepared::{Example, Preparation, Prepared, ring};
use crate::prepared::{Job, Outcomes};
use crate::semiring::Semiring;
use crate::syntax::one_line;

/// An explanation is built and printed by recursion, which this bounds.
const MAX_DEPTH: usize = 200;

/// An item of one copy of a predicate: the ordinary one, or the semiring's.
type Key = (PredId, Vec<Term>);

impl<'a> Job<'a> {
    /// The contributions to an item under a semiring, and to their factors, down to `depth` rules (at most 200).
    /// Each item lists its `width` greatest. For an item without a value, it finds the rule that came closest.
    ///
    /// ```
    /// use chartwell::{Facts, Program, semiring::Reals};
    ///
    /// let program = Program::new("price(tea) = 1.  price(cake) = 3.  bill += price(_).")?;
    /// let outcome = program.with(&Facts::new()).explain::<Reals>("bill", 3, 3)?.next().unwrap()?;
    /// let greatest = &outcome.results[0].contributions[0];
    /// assert_eq!(greatest.share, Some(0.75));
    /// assert_eq!(greatest.factors[0].item.to_string(), r#"price("cake")"#);
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    pub fn explain<S: Semiring>(&self, item: &str, depth: usize, width: usize) -> Result<Outcomes<'a, Explanation>> {
        if depth > MAX_DEPTH {
            let error = Diagnostic::error(format!("an explanation is at most {MAX_DEPTH} rules deep"));
            return Err(error.help("go on from an item at its edge").into());
        }
        let explainer = Explainer::<S>::new(*self, item)?;
        Outcomes::new(self.examples, self.model.is_none(), move |example| {
            let explain = |item: Item| {
                let root = (explainer.root, item.args);
                let mut explanation = tree::explain(&explainer, example, &root, depth, width)?;
                if explanation.value.is_none() {
                    explanation.misses = misses::explain(&explainer, example, &root)?;
                }
                Ok(explanation)
            };
            let prepared = &explainer.values.prepared;
            prepared.run(example, |chart| prepared.named(chart, explainer.naming))?.into_iter().map(explain).collect()
        })
    }
}

struct Explainer<'a, S: Semiring> {
    job: Job<'a>,
    /// The user's rules, with the semiring's copies, before any query about them is added.
    analysis: Analysis,
    collected: Vec<Collected<'a>>,
    root: PredId,
    naming: Option<PredId>,
    probes: HashMap<PredId, Probe>,
    values: Oracle<S>,
    /// Planned for the first item that has no value.
    misses: OnceLock<Result<misses::Planned<S>>>,
}

impl<'a, S: Semiring> Explainer<'a, S> {
    fn new(job: Job<'a>, item: &str) -> Result<Self> {
        let mut scope = job.scope();
        let (query, naming) = ground_query(&mut scope, item)?;
        let mut analysis = scope.finish();
        let asked = crate::job::answers::roots(&[(query, naming)]);
        if !analysis.counted(&asked).is_empty() {
            return Err(Diagnostic::error(format!("`{item}` is estimated by sampling, and cannot be explained")).into());
        }
        let collected = job.collect(&mut analysis, &asked, false)?;
        apply::<S>(&mut analysis, &[(query, naming)]);
        // A copy of a rule would report its faults a second time.
        analysis.clone().specialize(&[query])?;
        let root = analysis.subject(query);
        analysis.narrow(query);
        analysis.seal_inferences();
        let mut probed = analysis.clone();
        let mut probes = HashMap::new();
        let mut roots = Vec::from_iter(naming);
        for pred in analysis.rules.reachable(&[root]) {
            let probe = probed.probe(pred);
            roots.extend([probe.values, probe.instances]);
            probes.insert(pred, probe);
        }
        let values = Oracle::new(&job, probed, &roots, &collected)?;
        Ok(Explainer { job, analysis, collected, root, naming, probes, values, misses: OnceLock::new() })
    }

    fn item(&self, (pred, args): &Key) -> Item {
        Item { name: self.analysis.rules[*pred].signature.name.clone(), args: args.clone() }
    }

    fn source(&self, rule: &Rule) -> (String, Option<Place>) {
        (one_line(self.analysis.sources.text(rule.span)), place(&self.analysis.sources, rule.span))
    }

    /// Whether the rule only passes on the rows that its predicate is given from outside.
    fn passes_on(&self, pred: PredId, rule: &Rule) -> bool {
        let rules = &self.analysis.rules;
        rule.atoms().any(|atom| rules[atom.pred].given && rules[atom.pred].signature == rules[pred].signature)
    }

    fn term(&self, arg: Arg, bindings: &Bindings) -> Option<Term> {
        match arg {
            Arg::Const(id) => self.analysis.terms.export(id),
            Arg::Var(var) => bindings.iter().find(|(bound, _)| *bound == var).map(|(_, term)| term.clone()),
        }
    }

    /// The names and terms of those of `bindings` that the user has named.
    fn named<'b>(&self, rule: &Rule, bindings: impl Iterator<Item = &'b (Var, Term)>) -> Vec<(String, Term)> {
        let all = bindings.map(|(var, term)| (self.analysis.sources.text(rule.vars[*var]).to_string(), term.clone()));
        all.filter(|(name, _)| !matches!(&**name, "" | "_")).collect()
    }
}

type Bindings = Vec<(Var, Term)>;

/// A plan that answers questions about an example.
struct Oracle<S: Semiring> {
    prepared: Prepared,
    shared: RingValues<S>,
}

/// An item of a query, with its value as the user sees it and, under the semiring, as an element.
struct Row<S: Semiring> {
    args: Vec<Term>,
    value: Option<Term>,
    element: Option<S::Value>,
}

impl<S: Semiring> Row<S> {
    /// Takes off the last argument, and gives the numbers and the terms that it records.
    fn record<const N: usize>(&mut self) -> ([usize; N], Vec<Term>) {
        let Some(Term::Compound(record)) = self.args.pop() else { return ([0; N], Vec::new()) };
        let mut parts = Arc::unwrap_or_clone(record).args.into_iter();
        let numbers = std::array::from_fn(|_| parts.next().and_then(|n| n.to_f64()).unwrap_or(0.0) as usize);
        (numbers, parts.collect())
    }
}

impl<S: Semiring> Oracle<S> {
    fn new(job: &Job, analysis: Analysis, roots: &[PredId], collected: &[Collected]) -> Result<Self> {
        let prepared = Preparation::new(job, analysis, roots, &supplied(collected), ring::<S>())?.finish()?;
        Ok(Oracle { shared: RingValues::new(&prepared)?, prepared })
    }

    /// Runs the example with some more facts, and gives the items of each of `queries`, in order.
    fn ask<'q>(
        &self,
        example: Example,
        asked: impl Iterator<Item = (&'q Signature, &'q [Term], bool)>,
        queries: &[PredId],
    ) -> Result<Vec<Vec<Row<S>>>> {
        let mut facts = example.facts.clone();
        facts.relations.extend(asked.map(|(signature, args, value)| Relation {
            args: args.to_vec(),
            values: vec![value.into()],
            ..Relation::new(signature.clone())
        }));
        self.prepared.run(Example { facts: &facts, ..example }, |chart| {
            let plan = &self.prepared.plan;
            let chart: &Chart = chart;
            let elements = self.shared.above(&self.prepared.plan, chart)?;
            let rows = |&query: &PredId| {
                let mut rows = Vec::new();
                self.prepared.each_item(chart, query, |args, value, slot| {
                    let is_ring = plan.rules[query].level == Level::Ring;
                    let element = is_ring.then(|| elements.get(&chart.ring, &self.shared.0, slot));
                    let value = element.as_ref().map(S::result).or_else(|| chart.terms.export_value(value));
                    let value = value.filter(|value| !matches!(value, Term::Real(x) if x.is_nan()));
                    rows.push(chart.item(plan, query, args).map(|item| Row { args: item.args, value, element }));
                });
                let mut rows = rows.into_iter().collect::<Result<Vec<Row<S>>, _>>()?;
                rows.sort_unstable_by(|a, b| a.args.cmp(&b.args));
                Ok(rows)
            };
            queries.iter().map(rows).collect()
        })
    }
}
