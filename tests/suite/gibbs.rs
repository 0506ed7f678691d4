//! Gibbs sampling against enumeration: on pairs of sentences, and on an Ising grid.

mod bilingual;
mod ising;
mod mistakes;

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use chartwell::semiring::Reals;
use chartwell::{Job, Method, Model, Term, Training};

const SWEEPS: NonZeroUsize = NonZeroUsize::new(20_000).unwrap();
/// The means of so many sweeps have standard errors of at most about 0.005.
const SAMPLING_ERROR: f64 = 0.02;

/// Numbers by the text of their items.
type Table = BTreeMap<String, f64>;

/// Adds up the counts of some structures, each in proportion to its weight.
fn means(structures: impl IntoIterator<Item = (f64, Vec<(String, f64)>)>) -> Table {
    let mut sums = Table::new();
    let mut total = 0.0;
    for (weight, counts) in structures {
        total += weight;
        counts.into_iter().for_each(|(item, count)| *sums.entry(item).or_default() += weight * count);
    }
    sums.into_iter().map(|(item, sum)| (item, sum / total)).collect()
}

fn values(job: Job, patterns: &[&str]) -> Table {
    let answers = job.run::<Reals>(patterns).unwrap().flat_map(|outcome| outcome.unwrap().results);
    let number = |value: Option<Term>| value.unwrap().to_string().parse::<f64>().unwrap();
    answers.map(|answer| (answer.item.to_string(), number(answer.value))).collect()
}

fn train(job: Job, iterations: usize, seed: u64) -> Model {
    let mut training = Training::new(Method::Gibbs);
    (training.iterations, training.seed) = (iterations, seed);
    job.train(&training, &mut |_| ControlFlow::Continue(())).unwrap().model
}

/// A term for the objective whose slope is known and is the steepest, so that it sets the length of the step.
const YARDSTICK: &str = ":- param yardstick/0.  yardstick := 0.  known = 100 * yardstick.";

/// The sampled gradient for the weights that match `patterns`, from one step of an objective that adds `known`.
fn gradient(job: Job, patterns: &[&str]) -> Table {
    let start = train(job, 0, 0);
    let end = train(job.sweeps(SWEEPS), 1, 0);
    assert_eq!(values(job.model(&end), &["yardstick"])["yardstick"], 0.1);
    let before = values(job.model(&start), patterns);
    let after = values(job.model(&end), patterns);
    after.into_iter().map(|(item, weight)| (item.clone(), (weight - before[&item]) * 100.0 / 0.1)).collect()
}

/// An item that one table lacks counts as zero.
#[track_caller]
fn assert_near(actual: &Table, expected: &Table, tolerance: f64) {
    assert!(!expected.is_empty());
    for item in actual.keys().chain(expected.keys()) {
        let [got, want] = [actual, expected].map(|table| table.get(item).copied().unwrap_or(0.0));
        assert!((got - want).abs() <= tolerance, "{item} is {got}, but should be {want}");
    }
}

/// A fixed number between -1 and 1 for each text.
fn arbitrary(text: &str) -> f64 {
    let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    (text.bytes().fold(1, mix) % 2001) as f64 / 1000.0 - 1.0
}
