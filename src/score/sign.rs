//! The sign test.

use std::cmp::Ordering;

use crate::base::real::Real;

/// Whether one output is better than another more often than chance would have it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SignTest {
    /// The sentences on which the first output is better.
    pub wins: usize,
    /// Those on which the second is.
    pub losses: usize,
    /// The others, which the test leaves out.
    pub ties: usize,
    /// The exact two-sided probability of a split at least this uneven, if wins and losses are equally likely.
    pub p: Real,
}

impl SignTest {
    pub(super) fn new(comparisons: impl Iterator<Item = Ordering>) -> SignTest {
        let mut counts = [0; 3];
        comparisons.for_each(|order| counts[(order as isize + 1) as usize] += 1);
        let [losses, ties, wins] = counts;
        // p = 2 Σ C(n, k) / 2ⁿ, over k up to the smaller count.
        let n = wins + losses;
        let mut term = Real::from(0.5).pow(n as f64);
        let mut tail = Real::ZERO;
        for k in 0..=wins.min(losses) {
            tail += term;
            term = term * Real::from((n - k) as f64 / (k + 1) as f64);
        }
        SignTest { wins, losses, ties, p: if wins.abs_diff(losses) <= 1 { Real::ONE } else { tail + tail } }
    }
}
