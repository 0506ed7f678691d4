//! How much each contribution to an item matters.

use std::cmp::Ordering;

use super::Row;
use crate::analysis::rules::Aggregator;
use crate::base::real::Real;
use crate::data::term::Term;
use crate::semiring::{self, Semiring};

/// Contributions in the order of their importance.
pub struct Ranking {
    /// Each one's position among the rows, and its share.
    pub order: Vec<(usize, Option<f64>)>,
    /// Whether the item takes the best one alone.
    pub selects: bool,
}

pub fn rank<S: Semiring>(aggregator: Aggregator, total: &Row<S>, rows: &[&Row<S>]) -> Ranking {
    let by_value = |a: &Row<S>, b: &Row<S>| {
        number(a).zip(number(b)).and_then(|(a, b)| a.partial_cmp(&b)).unwrap_or_else(|| a.value.cmp(&b.value))
    };
    match aggregator {
        Aggregator::Sum if total.element.is_some() && S::SELECTIVE => select(rows, |a, b| {
            a.element.as_ref().zip(b.element.as_ref()).map_or(Ordering::Equal, |(a, b)| semiring::compare::<S>(b, a))
        }),
        Aggregator::Min | Aggregator::And => select(rows, by_value),
        Aggregator::Max | Aggregator::Or => select(rows, |a, b| by_value(b, a)),
        Aggregator::Sum | Aggregator::Mean => divide(total, rows),
        _ => Ranking { order: (0..rows.len()).map(|at| (at, None)).collect(), selects: false },
    }
}

fn number<S: Semiring>(row: &Row<S>) -> Option<Real> {
    row.value.as_ref().and_then(Term::to_real)
}

fn select<S: Semiring>(rows: &[&Row<S>], first: impl Fn(&Row<S>, &Row<S>) -> Ordering) -> Ranking {
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by(|&a, &b| first(rows[a], rows[b]));
    let share = |&at: &usize| (at, Some(f64::from(first(rows[at], rows[order[0]]).is_eq())));
    Ranking { order: order.iter().map(share).collect(), selects: true }
}

/// Shares of the weight, which under `log` or `entropy` is not the value that is shown.
fn divide<S: Semiring>(total: &Row<S>, rows: &[&Row<S>]) -> Ranking {
    let weight = |row: &Row<S>| {
        let mass = S::SERIES.zip(row.element.as_ref()).map(|(series, element)| (series.mass)(element));
        mass.or_else(|| number(row)).filter(|weight| !weight.is_nan()).unwrap_or(Real::ZERO)
    };
    let weights: Vec<Real> = rows.iter().map(|row| weight(row)).collect();
    let sum = weights.iter().fold(Real::ZERO, |sum, &weight| sum + weight);
    // Of a semiring from outside, nothing says that its results add up.
    let adds_up = total.element.is_none() || ((weight(total) / sum).to_f64() - 1.0).abs() < 1e-6;
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by(|&a, &b| weights[b].abs().partial_cmp(&weights[a].abs()).unwrap_or(Ordering::Equal));
    let share = |at: usize| Some((weights[at] / sum).to_f64()).filter(|x| adds_up && sum.is_finite() && x.is_finite());
    Ranking { order: order.into_iter().map(|at| (at, share(at))).collect(), selects: false }
}
