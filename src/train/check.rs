//! Compares the gradient with finite differences.

use std::fmt;

use super::{FREE, Objective, starting_weights};
use crate::base::error::Result;
use crate::base::random::Random;
use crate::data::term::Item;

/// This many of the steepest weights are checked, and as many others at random.
const SAMPLE: usize = 8;
/// The relative error that passes.
const TOLERANCE: f64 = 1e-5;
/// Relative step sizes. The next is tried only if the last disagrees.
const STEPS: [f64; 3] = [1e-5, 1e-7, 1e-9];

/// The worst disagreement between the gradient and finite differences, at the starting weights.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct GradientCheck {
    /// How many weights were checked singly. All are also checked together, along a random direction.
    pub checked: usize,
    /// The weight with the largest error; `None` for the random direction.
    pub item: Option<Item>,
    /// Its slope, by the gradient.
    pub gradient: f64,
    /// Its slope, by a central difference.
    pub difference: f64,
    /// Their relative difference, beyond what rounding explains.
    pub error: f64,
}

impl GradientCheck {
    /// Whether the error is below 10⁻⁵.
    pub fn passed(&self) -> bool {
        self.error < TOLERANCE
    }
}

impl fmt::Display for GradientCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let GradientCheck { checked, gradient, difference, error, .. } = self;
        let verdict = if self.passed() { "agrees" } else { "disagrees" };
        let place = self.item.as_ref().map_or("along a random direction".into(), |item| format!("for {item}"));
        write!(
            f,
            "the gradient {verdict} with finite differences on {checked} of the weights and a random direction; "
        )?;
        write!(f, "the largest relative error is {error:.1e}, {place} ({gradient:.6e} against {difference:.6e})")
    }
}

pub(crate) fn check_gradient(objective: &mut dyn Objective, seed: u64) -> Result<GradientCheck> {
    let weights = starting_weights(objective.parameters(), 0.0, None);
    let mut gradient = vec![0.0; weights.len()];
    if !objective.evaluate(&weights, None, Some(&mut gradient))?.is_finite() {
        return Err(objective.fault().into());
    }
    // A probability moves by a share of itself, so that it stays positive.
    let scale = |(weight, &group): (&f64, &u32)| if group == FREE { weight.abs().max(1.0) } else { *weight };
    let scales: Vec<f64> = weights.iter().zip(&objective.parameters().groups).map(scale).collect();
    let mut random = Random::new(seed, 0);
    let mut chosen: Vec<usize> = (0..weights.len()).filter(|&i| scales[i] > 0.0).collect();
    let direction: Vec<_> = chosen.iter().map(|&i| (i, scales[i] * random.signed())).collect();
    let mut worst = compare(objective, &weights, &gradient, &direction, 1.0)?;
    chosen.sort_by(|&i, &j| (gradient[j] * scales[j]).abs().total_cmp(&(gradient[i] * scales[i]).abs()));
    random.shuffle(chosen.get_mut(SAMPLE..).unwrap_or_default());
    chosen.truncate(2 * SAMPLE);
    let mut worst_single = GradientCheck { error: -1.0, ..GradientCheck::default() };
    for &i in &chosen {
        let check = compare(objective, &weights, &gradient, &[(i, 1.0)], scales[i])?;
        if check.error > worst_single.error {
            worst_single = GradientCheck { item: Some(objective.name(i)), ..check };
        }
    }
    // A weight's name says more than a direction does.
    if !worst_single.passed() || worst_single.error >= worst.error {
        worst = worst_single;
    }
    Ok(GradientCheck { checked: chosen.len(), ..worst })
}

/// The slope along a sparse direction, both ways.
fn compare(
    objective: &mut dyn Objective,
    weights: &[f64],
    gradient: &[f64],
    direction: &[(usize, f64)],
    scale: f64,
) -> Result<GradientCheck> {
    let slope: f64 = direction.iter().map(|&(i, d)| gradient[i] * d).sum();
    let mut moved = weights.to_vec();
    let mut best = GradientCheck { gradient: slope, difference: f64::NAN, error: f64::INFINITY, ..Default::default() };
    let mut allowance = None;
    for step in STEPS.map(|step| step * scale) {
        let mut value = |step: f64| {
            for &(i, d) in direction.iter() {
                moved[i] = weights[i] + step * d;
            }
            objective.evaluate(&moved, None, None)
        };
        let above = value(step)?;
        let below = value(-step)?;
        let difference = (above - below) / (2.0 * step);
        if !difference.is_finite() || !slope.is_finite() {
            continue;
        }
        // The allowance for rounding is that of the largest step, lest a tiny step excuse any error.
        let rounding = *allowance.get_or_insert(16.0 * f64::EPSILON * above.abs().max(below.abs()) / step);
        let size = slope.abs().max(difference.abs()).max(1e-6 / scale);
        let error = ((slope - difference).abs() - rounding).max(0.0) / size;
        if error < best.error {
            (best.difference, best.error) = (difference, error);
        }
        if best.passed() {
            break;
        }
    }
    Ok(best)
}
