//! A search along a line for a step that meets the strong Wolfe conditions.
//!
//! It keeps the best step so far and, once it has one, a step beyond the minimum, and tries the minimum of
//! the cubic through both. A step where the function is infinite or undefined counts as beyond the
//! minimum, so the search backs away from the edge of the domain and from overflow.

use crate::base::error::Result;

/// A step must gain this share of what the first slope promises.
pub(super) const SUFFICIENT_DECREASE: f64 = 1e-4;
/// It must also leave at most this share of the slope.
const CURVATURE: f64 = 0.9;
pub(super) const MAX_TRIALS: usize = 60;

/// The function at one step along the line.
#[derive(Clone, Copy)]
pub(super) struct Trial {
    pub step: f64,
    pub value: f64,
    pub slope: f64,
}

/// The accepted trial, which is always the last that `probe` made. `None` if no step improves on `origin`.
pub(super) fn search(origin: Trial, mut probe: impl FnMut(f64) -> Result<Trial>) -> Result<Option<Trial>> {
    let mut best = origin;
    let mut beyond = None::<Trial>;
    let mut step = 1.0;
    let mut last = 0.0;
    for count in 0..MAX_TRIALS {
        let trial = probe(step)?;
        let previous = best;
        last = step;
        let enough = origin.value + SUFFICIENT_DECREASE * step * origin.slope;
        if !(trial.value.is_finite() && trial.slope.is_finite()) || trial.value > enough || trial.value >= best.value {
            beyond = Some(trial);
        } else if trial.slope.abs() <= -CURVATURE * origin.slope {
            return Ok(Some(trial));
        } else {
            if trial.slope * (trial.step - best.step) > 0.0 {
                beyond = Some(best);
            }
            best = trial;
        }
        let Some(beyond) = beyond else {
            step = cubic_minimum(previous, best)
                .filter(|&t| t > step)
                .map_or(5.0 * step, |t| t.clamp(2.0 * step, 5.0 * step));
            continue;
        };
        let width = beyond.step - best.step;
        if (width * best.slope).abs() <= f64::EPSILON * best.value.abs() {
            break;
        }
        // Until some step is good, the scale may be wrong by any factor, so the search shrinks ever faster.
        let least = if best.step == 0.0 { 0.1f64.powi(1 + count as i32 / 4) } else { 0.1 };
        let fallback = if best.step == 0.0 && count > 0 { least } else { 0.5 };
        let share = cubic_minimum(best, beyond).map_or(fallback, |t| ((t - best.step) / width).clamp(least, 0.9));
        step = best.step + share * width;
    }
    match best.step {
        0.0 => Ok(None),
        step if step == last => Ok(Some(best)),
        step => probe(step).map(Some),
    }
}

/// Where the cubic with the values and slopes of two trials has its minimum, if it has one.
fn cubic_minimum(a: Trial, b: Trial) -> Option<f64> {
    let width = b.step - a.step;
    let theta = a.slope + b.slope - 3.0 * (b.value - a.value) / width;
    let gamma = (theta * theta - a.slope * b.slope).sqrt().copysign(width);
    Some(b.step - width * (b.slope + gamma - theta) / (b.slope - a.slope + 2.0 * gamma)).filter(|t| t.is_finite())
}
