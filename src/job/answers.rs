//! `run`: the values of items.

use std::collections::BTreeMap;
use std::sync::Arc;

use num_bigint::BigInt;

use crate::analysis::rules::{Level, PredId};
use crate::analysis::{Analysis, Given, Scope};
use crate::base::error::{Diagnostic, Result};
use crate::circuit::{Evaluation, Slot};
use crate::data::results::Answer;
use crate::data::term::{Item, Term};
use crate::eval::{Chart, RingElements};
use crate::loops::{Algebra, Purpose, Rows};
use crate::plan::Plan;
use crate::prepared::{Job, Outcomes, Patterns, Planned};
use crate::prepared::{Prepared, ring_for};
use crate::semiring::{Reals, Semiring};
use crate::syntax::parse_query;
use crate::value::Id;

/// The predicate of a query's answers and, if it is ground, the one that names its item.
pub type Query = (PredId, Option<PredId>);

pub fn roots(queries: &[Query]) -> Vec<PredId> {
    queries.iter().flat_map(|&(answers, naming)| [Some(answers), naming]).flatten().collect()
}

/// A query for exactly one item.
pub fn ground_query(scope: &mut Scope, item: &str) -> Result<Query> {
    let query = scope.query(&parse_query(item)?)?;
    query.1.map(|_| query).ok_or_else(|| {
        Diagnostic::error(format!("`{item}` is not one item")).help("give an item without variables").into()
    })
}

/// The values of the shared circuit under a semiring, on which those of each example stand.
pub struct RingValues<S: Semiring>(pub Evaluation<S>);

impl<S: Semiring> RingValues<S> {
    pub fn new(prepared: &Prepared) -> Result<Self> {
        let mut values = Evaluation::default();
        let circuit = &prepared.shared.ring;
        values
            .advance(circuit, &Evaluation::default())
            .map_err(|stuck| prepared.shared.chart(&prepared.plan).unsolved(&prepared.plan, &stuck, true))?;
        if let Some(slot) = circuit.imprecise() {
            prepared.shared.chart(&prepared.plan).warn_of_slot(&prepared.plan, slot, true);
        }
        values.publish(circuit);
        Ok(RingValues(values))
    }

    pub fn above(&self, plan: &Plan, chart: &Chart) -> Result<Evaluation<S>> {
        let mut values = Evaluation::default();
        let advanced = plan.monitor.arithmetic(|| values.advance(&chart.ring, &self.0));
        advanced.map_err(|stuck| chart.unsolved(plan, &stuck, true))?;
        chart.warn_of_precision(plan, true);
        Ok(values)
    }

    /// The element of an item, whether loops hold it or the example's circuit, which has these `values`.
    fn element(&self, values: &Evaluation<S>, chart: &Chart, pred: PredId, args: &[Id], slot: Slot) -> S::Value {
        match chart.unlisted(pred) {
            Some(solved) => {
                solved.locate(pred, args).and_then(|at| solved.element_at::<S>(&at)).unwrap_or_else(S::zero)
            }
            None => values.get(&chart.ring, &self.0, slot),
        }
    }
}

impl<S: Semiring> RingElements for RingValues<S> {
    fn fill(&self, plan: &Plan, chart: &Chart, rows: &mut Rows) -> Result<()> {
        let are_shared = rows.slots.iter().all(|&slot| !chart.ring.owns(slot));
        let values = if are_shared { Evaluation::default() } else { self.above(plan, chart)? };
        let elements: Vec<S::Value> = rows.slots.iter().map(|&slot| values.get(&chart.ring, &self.0, slot)).collect();
        rows.values = elements.iter().map(Algebra::number::<S>).collect();
        if S::ARITHMETIC.is_none() {
            rows.elements = Some(Arc::new(elements));
        }
        Ok(())
    }
}

impl Prepared {
    /// The item of a ground query, if its arguments have values.
    pub fn named(&self, chart: &Chart, naming: Option<PredId>) -> Result<Option<Item>> {
        let Some(pred) = naming else { return Ok(None) };
        let mut item = None;
        self.each_item(chart, pred, |args, _, _| _ = item.get_or_insert_with(|| chart.item(&self.plan, pred, args)));
        let unnamed = || {
            Diagnostic::error(format!("an argument of the query on {} has no value", self.plan.rules[pred].signature))
        };
        Ok(Some(item.ok_or_else(unnamed)??))
    }
}

impl<'a> Job<'a> {
    /// Without patterns: the declared outputs, or else every predicate that has rules and can be listed.
    pub(crate) fn queries(&self, given: Given, patterns: &[&str]) -> Result<(Analysis, Vec<Query>)> {
        let mut scope = self.program.scope(given);
        let mut queries =
            patterns.iter().map(|pattern| scope.query(&parse_query(pattern)?)).collect::<Result<Vec<Query>>>()?;
        let declared = scope.outputs();
        let derived = scope.derived();
        let mut analysis = scope.finish();
        if patterns.is_empty() && declared.is_empty() {
            let on_demand = analysis.on_demand();
            queries = derived
                .into_iter()
                .filter(|pred| !on_demand[pred.index()])
                .map(|pred| analysis.query_all(pred, false))
                .collect();
        } else if patterns.is_empty() {
            queries = declared.into_iter().map(|pred| analysis.query_all(pred, true)).collect();
        }
        Ok((analysis, queries))
    }

    /// The items that match the patterns, such as `dist(a, V)`, with their values under a semiring.
    /// Without patterns, they are the program's outputs.
    pub fn run<S: Semiring>(&self, patterns: &[&str]) -> Result<Outcomes<'a, Answer>> {
        let patterns = Patterns::new(patterns);
        self.confirmed(move |job| job.answers::<S>(&patterns.borrowed()))
    }

    pub(super) fn answers<S: Semiring>(&self, patterns: &[&str]) -> Result<Planned<Answer>> {
        let (analysis, queries) = self.queries(self.given(), patterns)?;
        let prepared = self.prepare(analysis, &roots(&queries), ring_for::<S>(Purpose::Values), |analysis| {
            apply::<S>(analysis, &queries)
        })?;
        let subjects: hashbrown::HashSet<_> =
            queries.iter().map(|query| &prepared.plan.rules[query.0].signature).collect();
        let may_overlap = subjects.len() < queries.len();
        let shared = RingValues::<S>::new(&prepared)?;
        drop(subjects);
        let is_stacked = prepared.has_loops();
        Ok(Planned::together(is_stacked, move |examples| {
            prepared.run_together(&shared, examples, |chart| {
                let values = shared.above(&prepared.plan, chart)?;
                let mut answers = Vec::new();
                for &query in &queries {
                    shared.add_answers(&prepared, chart, &values, query, &mut answers)?;
                }
                if may_overlap {
                    let mut seen = hashbrown::HashSet::new();
                    answers.retain(|answer| seen.insert(answer.item.clone()));
                }
                Ok(answers)
            })
        }))
    }
}

impl<S: Semiring> RingValues<S> {
    /// Adds a query's answers, in the order of their items. `values` are those of the example's circuit.
    fn add_answers(
        &self,
        prepared: &Prepared,
        chart: &Chart,
        values: &Evaluation<S>,
        (pred, naming): Query,
        answers: &mut Vec<Answer>,
    ) -> Result<()> {
        let plan = &prepared.plan;
        let first = answers.len();
        let mut result = Ok(());
        prepared.each_item(chart, pred, |args, value, slot| {
            let value = match plan.rules[pred].level {
                Level::Ring => {
                    let element = self.element(values, chart, pred, args, slot);
                    defined::<S>(S::result(&element), || chart.name(plan, pred, args))
                }
                _ => chart.export(plan, pred, value),
            };
            match chart.item(plan, pred, args).and_then(|item| Ok(Answer { item, value: Some(value?) })) {
                Ok(answer) => answers.push(answer),
                Err(error) => result = Err(error),
            }
        });
        result?;
        answers[first..].sort_unstable_by(|a, b| a.item.args.cmp(&b.item.args));
        if answers.len() == first {
            answers.extend(prepared.named(chart, naming)?.map(|item| Answer { item, value: None }));
        }
        Ok(())
    }
}

/// The ordinary numbers are the semiring of the reals, so under that nothing needs copying.
pub fn apply<S: Semiring>(analysis: &mut Analysis, queries: &[Query]) {
    if std::any::TypeId::of::<S>() != std::any::TypeId::of::<Reals>() {
        analysis.apply_semiring(&queries.iter().map(|query| query.0).collect::<Vec<_>>(), false);
    }
}

pub fn defined<S: Semiring>(result: Term, item: impl FnOnce() -> String) -> Result<Term, Diagnostic> {
    match result {
        Term::Real(x) if x.is_nan() => Err(Diagnostic::error(format!("the {} of {} is undefined", S::NAME, item()))
            .help("its total weight may be zero or infinite")),
        _ => Ok(result),
    }
}

impl Outcomes<'_, Answer> {
    /// Adds up each item's values over the examples.
    pub fn total(self) -> Result<Vec<Answer>> {
        let mut totals = Totals::default();
        for outcome in self {
            totals.add(outcome?.results)?;
        }
        Ok(totals.finish())
    }

    /// The value of the first answer for the first example.
    pub fn value(mut self) -> Result<Option<Term>> {
        Ok(self.next().transpose()?.and_then(|outcome| outcome.results.into_iter().next()?.value))
    }
}

/// The sum of each item's values over examples, as ordinary numbers.
#[derive(Debug, Default)]
pub struct Totals(BTreeMap<Item, Option<Term>>);

impl Totals {
    /// Adds one example's answers. It fails on a value that is not a number.
    pub fn add(&mut self, answers: Vec<Answer>) -> Result<()> {
        for Answer { item, value } in answers {
            let so_far = self.0.get(&item).cloned().flatten();
            let total = value.map(|value| {
                let unfit =
                    || Diagnostic::error(format!("{item} is {value}, which cannot be added to its other values"));
                sum(so_far.as_ref().unwrap_or(&Term::Int(0)), &value).ok_or_else(unfit)
            });
            self.0.insert(item.clone(), total.transpose()?.or(so_far));
        }
        Ok(())
    }

    /// The totals, in the order of their items.
    pub fn finish(self) -> Vec<Answer> {
        self.0.into_iter().map(|(item, value)| Answer { item, value }).collect()
    }
}

/// Counts stay exact at any size.
fn sum(a: &Term, b: &Term) -> Option<Term> {
    let whole = |term: &Term| match term {
        Term::Bool(b) => Some(BigInt::from(u8::from(*b))),
        Term::Int(n) => Some(BigInt::from(*n)),
        Term::BigInt(digits) => digits.parse().ok(),
        _ => None,
    };
    match whole(a).zip(whole(b)).map(|(a, b)| a + b) {
        Some(total) => Some(i64::try_from(&total).map_or_else(|_| Term::BigInt(total.to_string().into()), Term::Int)),
        None => Some(a.to_real()? + b.to_real()?).filter(|total| !total.is_nan()).map(Term::Real),
    }
}
