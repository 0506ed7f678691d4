//! Checks `run`: which items have a value, and its type and size.

use chartwell::semiring::{self, Reals};
use chartwell::{Answer, Real, Semiring, Term};

use super::trial::{Trial, Verdict, borrowed, each_example, from_item, from_term, mismatch, unless_both_fail};
use crate::reference::semirings::{Best, Count, Counting, Log, Ranking, Scoring};
use crate::reference::{self, Chart, Estimate, Fallible, Forest, Id, Value, Wide, duals};

/// The error that is allowed under a semiring, relative to the numbers that go into a result.
const TOLERANCE: f64 = 1e-10;

/// A user's semiring: the width of the widest path.
pub struct MaxMin;

impl Semiring for MaxMin {
    type Value = f64;
    const NAME: &'static str = "max-min";
    const SELECTIVE: bool = true;

    fn zero() -> f64 {
        f64::NEG_INFINITY
    }

    fn one() -> f64 {
        f64::INFINITY
    }

    fn plus(a: &f64, b: &f64) -> f64 {
        a.max(*b)
    }

    fn times(a: &f64, b: &f64) -> f64 {
        a.min(*b)
    }

    fn leaf(x: Real) -> Option<f64> {
        (x.is_finite() == x.to_f64().is_finite()).then_some(x.to_f64())
    }

    fn result(value: &f64) -> Term {
        Term::from(*value)
    }
}

/// What an item's value may be.
#[derive(Clone)]
enum Expected {
    Exactly(Value),
    Float(Estimate),
    /// This value, or a number of the other type that is as good as equal to it.
    EitherType(Value, Estimate),
}

impl Expected {
    fn admits(&self, found: &Value) -> bool {
        match (self, found) {
            (Expected::Exactly(value), _) => value == found,
            (Expected::Float(estimate), Value::Float(x)) => estimate.admits(*x),
            (Expected::Float(_), _) => false,
            (Expected::EitherType(Value::Int(expected), _), Value::Int(n)) => expected == n,
            (Expected::EitherType(_, estimate), _) => found.number().is_ok_and(|x| estimate.admits(x)),
        }
    }

    fn is_rounded_to(&self, found: &Value) -> bool {
        match (self, found) {
            (Expected::Exactly(Value::Int(n)), Value::Float(x)) => Estimate::from(Wide::from(*n as f64)).admits(*x),
            _ => false,
        }
    }

    fn describe(&self) -> String {
        match self {
            Expected::Exactly(value) | Expected::EitherType(value, _) => value.to_string(),
            Expected::Float(estimate) => format!("the float {estimate}"),
        }
    }
}

/// What the reference says of one example: a value or an error for each item of its chart.
struct Sheet<'a> {
    chart: &'a Chart,
    values: Vec<Option<Fallible<Expected>>>,
}

impl<'a> Sheet<'a> {
    fn new(chart: &'a Chart, expected: impl Fn(Id) -> Fallible<Expected>) -> Sheet<'a> {
        let mut values = Vec::new();
        for id in chart.ids() {
            values.resize(id, None);
            values.push(Some(expected(id)));
        }
        Sheet { chart, values }
    }

    fn ordinary(trial: &Trial, chart: &'a Chart) -> Sheet<'a> {
        let duals = duals(chart, |_| Wide::ZERO);
        // Whether a sum overflows on its way, and so ends as a float, depends on the order of its terms if some are
        // negative. For a product it does if some factor is zero.
        let is_huge = |id| chart.value(id).number().is_ok_and(|x| x.is_finite() && x.abs() > Wide::new(1.0, 56));
        let types_may_differ = !trial.problem.numbers.are_positive() && chart.ids().any(is_huge);
        Sheet::new(chart, |id| {
            chart.check(id)?;
            Ok(match chart.value(id) {
                value @ (Value::Int(_) | Value::Float(_)) if types_may_differ => {
                    Expected::EitherType(value.clone(), duals[id].unwrap().value)
                }
                Value::Float(x) => Expected::Float(Estimate::new(*x, duals[id].unwrap().value.error)),
                value => Expected::Exactly(value.clone()),
            })
        })
    }

    fn expected(&self, id: Id) -> &Fallible<Expected> {
        self.values[id].as_ref().unwrap()
    }

    /// Checks the answers to a query for all items of these predicates.
    fn check(&self, names: &[&str], found: Fallible<Vec<Answer>>) -> Verdict {
        let asked: Vec<Id> = self.chart.ids().filter(|&id| names.contains(&&*self.chart.item(id).name)).collect();
        let error = asked.iter().find_map(|&id| self.expected(id).as_ref().err());
        // The engine need not compute what the query does not use, so it may or may not meet an error there.
        if error.is_none() && found.is_err() && self.values.iter().flatten().any(Result::is_err) {
            return Ok(0);
        }
        let Some(answers) = unless_both_fail(found, error)? else { return Ok(1) };
        let mut unseen = vec![true; self.values.len()];
        for answer in answers {
            let Some(value) = &answer.value else { continue };
            let Some(id) = self.chart.find(&from_item(&answer.item)).filter(|&id| unseen[id]) else {
                return mismatch("an item too many", format!("{} = {value}", answer.item));
            };
            unseen[id] = false;
            let expected = self.expected(id).as_ref().unwrap();
            let found = from_term(value);
            if !expected.admits(&found) {
                let kind = if expected.is_rounded_to(&found) { "a float for an integer" } else { "a wrong value" };
                return mismatch(kind, format!("{} is {value}, not {}", answer.item, expected.describe()));
            }
        }
        match asked.iter().find(|&&id| unseen[id]) {
            Some(&id) => mismatch("a missing item", self.chart.item(id).to_string()),
            None => Ok(asked.len()),
        }
    }
}

pub fn ordinary(trial: &Trial) -> Verdict {
    let sheets: Vec<Sheet> = trial.charts.iter().map(|chart| Sheet::ordinary(trial, chart)).collect();
    compare::<Reals>(trial, &sheets)
}

/// Asks for all derived items, and then for `goal` alone, which lets the engine keep less.
fn compare<S: Semiring>(trial: &Trial, sheets: &[Sheet]) -> Verdict {
    let ask = |patterns: &[&str], names: &[&str]| {
        let question = format!("run --semiring {} -q '{}'", S::NAME, patterns.join("' -q '"));
        each_example(&question, sheets, trial.job().run::<S>(patterns), |sheet, found| sheet.check(names, found))
    };
    let all = ask(&borrowed(&trial.problem.derived_patterns()), &trial.problem.derived_names())?;
    Ok(all + ask(&["goal"], &["goal"])?)
}

/// How far from `weight` the engine may be, where no finite leaf is larger than `largest_leaf`.
pub fn ranked(ranking: Ranking, weight: Wide, largest_leaf: Wide) -> Estimate {
    let scale = match ranking {
        Ranking::Viterbi => weight.abs(),
        Ranking::Tropical | Ranking::Arctic => weight.abs() + largest_leaf,
        Ranking::MaxMin => Wide::ZERO,
    };
    Estimate::new(weight, scale * TOLERANCE.into())
}

pub fn under_semirings(trial: &Trial) -> Verdict {
    let Some(charts) = trial.good_charts() else { return Ok(0) };
    let mut compared = 0;
    compared += best_weight::<semiring::Viterbi>(trial, &charts, Ranking::Viterbi)?;
    compared += best_weight::<semiring::Tropical>(trial, &charts, Ranking::Tropical)?;
    compared += best_weight::<semiring::Arctic>(trial, &charts, Ranking::Arctic)?;
    compared += best_weight::<MaxMin>(trial, &charts, Ranking::MaxMin)?;
    compared += under::<semiring::Log, _>(trial, &charts, Log, |&log, largest_leaf| {
        Ok(Expected::Float(ranked(Ranking::Arctic, log.into(), largest_leaf + Wide::ONE)))
    })?;
    compared += under::<semiring::Boolean, _>(trial, &charts, Counting, |count, _| {
        Ok(Expected::Exactly(Value::Bool(*count != Count::Finite(0u8.into()))))
    })?;
    compared += under::<semiring::Counting, _>(trial, &charts, Counting, |count, _| {
        Ok(Expected::Exactly(match count {
            Count::Finite(n) => i64::try_from(n).map_or(Value::Constant(n.to_string().into()), Value::Int),
            Count::Infinite => Value::Float(Wide::INFINITY),
        }))
    })?;
    compared += under::<semiring::Entropy, _>(trial, &charts, Scoring::LogWeight, |moments, _| {
        statistic(moments.total.ln() - moments.mean(), moments.mean())
    })?;
    compared += under::<semiring::Variance, _>(trial, &charts, Scoring::Rewards, |moments, _| {
        statistic(moments.mean_square() - moments.mean() * moments.mean(), moments.mean_square())
    })?;
    // The engine takes negative weights here, but then a total may be zero or merely round to it.
    if !trial.problem.numbers.may_be_negative() {
        compared += under::<semiring::Expectation, _>(trial, &charts, Scoring::Rewards, |moments, _| {
            statistic(moments.mean(), moments.mean_square())
        })?;
    }
    Ok(compared)
}

/// A result that is the difference of numbers as large as `scale`.
fn statistic(value: Wide, scale: Wide) -> Fallible<Expected> {
    if value.is_nan() {
        return Err("the total weight is zero".into());
    }
    Ok(Expected::Float(Estimate::new(value, (scale.abs() + Wide::ONE) * TOLERANCE.into())))
}

fn best_weight<S: Semiring>(trial: &Trial, charts: &[&Chart], ranking: Ranking) -> Verdict {
    under::<S, _>(trial, charts, Best { ranking, k: 1 }, |weights, largest_leaf| {
        Ok(Expected::Float(ranked(ranking, weights.first().copied().unwrap_or(ranking.zero()), largest_leaf)))
    })
}

/// Compares the engine's semiring `S` with one of the reference's, whose weights `result` reads.
fn under<S: Semiring, R: reference::semirings::Semiring>(
    trial: &Trial,
    charts: &[&Chart],
    semiring: R,
    result: impl Fn(&R::Weight, Wide) -> Fallible<Expected>,
) -> Verdict {
    let mut sheets = Vec::new();
    for &chart in charts {
        let forest = Forest::new(chart).unwrap();
        let weights = forest.weigh(&semiring);
        let largest_leaf = forest.largest_leaf();
        sheets.push(Sheet::new(chart, |id| match (forest.is_sum(id), chart.value(id)) {
            (true, _) => result(weights[id].as_ref()?, largest_leaf),
            (false, Value::Float(x)) => Ok(Expected::Float(ranked(Ranking::Arctic, *x, largest_leaf))),
            (false, value) => Ok(Expected::Exactly(value.clone())),
        }));
    }
    compare::<S>(trial, &sheets)
}
