//! Batch gradient steps of a fixed size, for `gibbs`: each is scaled so that the weight that moves most moves by the rate.
//!
//! It needs no line search, and so no exact objective. For the same reason it does not test for convergence.

use super::loss::Loss;
use super::run::Run;
use super::{FREE, Stop, vector};
use crate::base::error::Result;

pub(super) fn train(run: &mut Run, start: Vec<f64>) -> Result<(Vec<f64>, Stop)> {
    let options = run.options;
    let (mut loss, mut x) = Loss::new(run, start);
    let mut gradient = vec![0.0; x.len()];
    let mut next = x.clone();
    let mut value = loss.evaluate(&x, None, Some(&mut gradient))?;
    loss.run.check_start(value, &gradient)?;
    let mut iterations = 0..options.iterations;
    let stop = loop {
        if let Some(stop) = loss.report(&x, value)?.filter(|&stop| stop != Stop::Converged) {
            break stop;
        }
        if iterations.next().is_none() {
            break Stop::Iterations;
        }
        let l1 = |i: usize| if loss.groups()[i] == FREE { options.l1 } else { 0.0 };
        let steepest = (0..x.len()).map(|i| steepness(x[i], gradient[i], l1(i))).fold(0.0, f64::max);
        if steepest == 0.0 {
            break Stop::Stalled;
        }
        let groups = loss.groups();
        vector::set(&mut next, |i, _| {
            let moved = x[i] - options.rate * (gradient[i] / steepest);
            let pull = if groups[i] == FREE { options.rate * options.l1 / steepest } else { 0.0 };
            if moved.abs() <= pull { 0.0 } else { moved - pull.copysign(moved) }
        });
        value = loss.evaluate(&next, None, Some(&mut gradient))?;
        if !value.is_finite() || gradient.iter().any(|slope| !slope.is_finite()) {
            loss.run.warn_of_fault();
            break Stop::NotFinite;
        }
        std::mem::swap(&mut x, &mut next);
    };
    Ok((loss.into_weights(&x), stop))
}

/// How fast the loss falls along one coordinate, with its L1 term.
fn steepness(x: f64, slope: f64, l1: f64) -> f64 {
    if x == 0.0 { (slope.abs() - l1).max(0.0) } else { (slope + l1.copysign(x)).abs() }
}
