//! Telling a run that went wrong from one that is merely not finished.

use super::run::Point;
use super::{Method, Stop};
use crate::base::error::{Diagnostic, Result};
use crate::base::real::Real;

/// A loss that has grown by this many times its first size has not done so by the noise of minibatches.
const WORSE: f64 = 10.0;
/// No objective with an optimum improves by this many times its first size, and still goes on.
const UNBOUNDED: f64 = 1e15;
/// An objective that has improved to this size has stopped only because doubles end.
const HUGE: f64 = 1e100;

/// Fails if the weights of `end` are not worth saving, and warns if they are worse than those at the start. The
/// objective times `sign` is to be minimized.
pub(super) fn check(method: Method, sign: f64, end: &Point, stop: Stop) -> Result<Option<Diagnostic>> {
    let growth = sign * (end.objective - end.first_objective) / end.first_objective.abs().max(1.0);
    let shown = |x: f64| crate::data::rounding::Rounded(&Real::from(x).into(), 6).to_string();
    let course = format!("the objective went from {} to {}", shown(end.first_objective), shown(end.objective));
    let diverged = |help: &str| Err(Diagnostic::error(format!("training diverged: {course}")).help(help).into());
    if -growth > UNBOUNDED && (stop != Stop::Converged || end.objective.abs() > HUGE) {
        return diverged("it seems to have no optimum: check its sign and its normalizer, or give --l2");
    }
    // The perceptron's loss is zero where all weights are, and yet any step from there is progress.
    let is_perceptron = end.first_objective == 0.0 && growth < UNBOUNDED;
    if !matches!(method, Method::Adam | Method::Sgd) || growth <= 0.0 || is_perceptron {
        return Ok(None);
    }
    if growth > WORSE {
        return diverged("the steps are too large; lower --rate");
    }
    // Held-out examples may have chosen these weights.
    let warning = Diagnostic::warning(format!("training made the model worse: {course}")).help("lower --rate");
    Ok(end.held_out.is_none().then_some(warning))
}
