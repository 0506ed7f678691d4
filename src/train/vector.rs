//! Vector arithmetic on all cores. The chunks depend only on the length and their sums are added in
//! order, so the number of threads never changes a bit.

use std::ops::Range;

use rayon::prelude::*;

use super::objective::{FREE, Parameters};

/// Small enough that a few chunks stay in cache between the loops of one pass.
const CHUNK: usize = 8192;

/// The sum of `term` over the chunks of `0..n`.
pub(super) fn sum(n: usize, term: impl Fn(Range<usize>) -> f64 + Sync) -> f64 {
    let chunks = (0..n.div_ceil(CHUNK)).into_par_iter().map(|i| term(i * CHUNK..n.min((i + 1) * CHUNK)));
    chunks.collect::<Vec<f64>>().iter().sum()
}

/// Calls `change` on each chunk of `vector`, with its range, and adds the results.
pub(super) fn update(vector: &mut [f64], change: impl Fn(&mut [f64], Range<usize>) -> f64 + Sync) -> f64 {
    let chunks = vector.par_chunks_mut(CHUNK).enumerate().map(|(i, chunk)| {
        let range = i * CHUNK..i * CHUNK + chunk.len();
        change(chunk, range)
    });
    chunks.collect::<Vec<f64>>().iter().sum()
}

/// Sets each entry to a function of its position and its old value.
pub(super) fn set(vector: &mut [f64], entry: impl Fn(usize, f64) -> f64 + Sync) {
    update(vector, |chunk, range| {
        for (x, i) in chunk.iter_mut().zip(range) {
            *x = entry(i, *x);
        }
        0.0
    });
}

/// A dot product on one thread, with separate sums that the compiler can keep in vector registers.
pub(super) fn chunk_dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, a_rest) = a.as_chunks::<8>();
    let (b, b_rest) = b.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum(a.len(), |range| chunk_dot(&a[range.clone()], &b[range]))
}

/// The sum of `term` over the weights of each distribution.
pub(super) fn group_sums(parameters: &Parameters, term: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
    group_fold(parameters, 0.0, term, |a, b| a + b)
}

/// `term` over the weights of each distribution, combined.
pub(super) fn group_fold(
    parameters: &Parameters,
    identity: f64,
    term: impl Fn(usize) -> f64 + Sync,
    combine: impl Fn(f64, f64) -> f64 + Sync,
) -> Vec<f64> {
    // Each chunk has a result for every group, so it must be long beside their number.
    let length = CHUNK.max(8 * parameters.group_count);
    let chunks = parameters.groups.par_chunks(length).enumerate().map(|(chunk, groups)| {
        let mut results = vec![identity; parameters.group_count];
        for (&group, i) in groups.iter().zip(chunk * length..).filter(|(group, _)| **group != FREE) {
            results[group as usize] = combine(results[group as usize], term(i));
        }
        results
    });
    let merge = |all: Vec<f64>, part: Vec<f64>| all.into_iter().zip(part).map(|(a, b)| combine(a, b)).collect();
    chunks.collect::<Vec<_>>().into_iter().fold(vec![identity; parameters.group_count], merge)
}
