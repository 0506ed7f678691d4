//! The function that gradient methods minimize: the objective with its sign and its penalty, over
//! coordinates that are free to take any value.
//!
//! A `param` is its own coordinate. A distribution is the softmax of its coordinates, so with gradient g
//! for the probabilities, that for coordinate i is pᵢ(gᵢ − Σⱼ pⱼgⱼ). A probability that starts at zero stays there.

use super::em::FLOOR;
use super::run::Run;
use super::vector::{self, chunk_dot};
use super::{FREE, Parameters, Stop};
use crate::base::error::Result;

pub(super) struct Loss<'r, 'a> {
    pub run: &'r mut Run<'a>,
    /// The weights at the last coordinates, if there are distributions.
    weights: Vec<f64>,
}

impl<'r, 'a> Loss<'r, 'a> {
    /// The loss, and the coordinates of `start`.
    pub fn new(run: &'r mut Run<'a>, mut start: Vec<f64>) -> (Loss<'r, 'a>, Vec<f64>) {
        let Parameters { groups, group_count, .. } = run.objective.parameters();
        into_coordinates(groups, &mut start);
        let weights = vec![0.0; if *group_count == 0 { 0 } else { start.len() }];
        (Loss { run, weights }, start)
    }

    /// Which coordinates the penalties apply to: those whose group is [`FREE`].
    pub fn groups(&self) -> &[u32] {
        &self.run.objective.parameters().groups
    }

    /// The loss at `x` on `batch`, with the batch's share of the penalty. The gradient leaves out the L1 term.
    pub fn evaluate(&mut self, x: &[f64], batch: Option<&[usize]>, mut gradient: Option<&mut [f64]>) -> Result<f64> {
        let weights = weights_at(self.run.objective.parameters(), x, &mut self.weights);
        let sign = self.run.sign();
        let value = sign * self.run.objective.evaluate(weights, batch, gradient.as_deref_mut())?;
        let share = batch.map_or(1.0, |batch| batch.len() as f64 / self.run.objective.examples() as f64);
        let l1 = share * self.run.options.l1;
        let l2 = share * self.run.options.l2;
        let parameters = self.run.objective.parameters();
        if let Some(gradient) = gradient.filter(|_| value.is_finite()) {
            pull_back(parameters, weights, gradient, sign, l2);
        }
        if l1 == 0.0 && l2 == 0.0 {
            return Ok(value);
        }
        let penalty = vector::sum(x.len(), |range| match &x[range.clone()] {
            x if l1 == 0.0 && parameters.group_count == 0 => l2 / 2.0 * chunk_dot(x, x),
            x => {
                let free = x.iter().zip(&parameters.groups[range]).filter(|(_, group)| **group == FREE);
                free.map(|(x, _)| l2 / 2.0 * x * x + l1 * x.abs()).sum()
            }
        });
        Ok(value + penalty)
    }

    /// Reports that the loss at `x` is `value`.
    pub fn report(&mut self, x: &[f64], value: f64) -> Result<Option<Stop>> {
        let weights = weights_at(self.run.objective.parameters(), x, &mut self.weights);
        self.run.report(weights, self.run.sign() * value, None)
    }

    pub fn weights<'w>(&'w mut self, x: &'w [f64]) -> &'w [f64] {
        weights_at(self.run.objective.parameters(), x, &mut self.weights)
    }

    pub fn coordinates(&self, mut weights: Vec<f64>) -> Vec<f64> {
        into_coordinates(self.groups(), &mut weights);
        weights
    }

    pub fn into_weights(mut self, x: &[f64]) -> Vec<f64> {
        self.weights(x).to_vec()
    }
}

fn into_coordinates(groups: &[u32], weights: &mut [f64]) {
    vector::set(weights, |i, weight| if groups[i] == FREE || weight == 0.0 { weight } else { weight.ln() });
}

fn weights_at<'w>(parameters: &Parameters, x: &'w [f64], weights: &'w mut [f64]) -> &'w [f64] {
    let Parameters { start, groups, group_count } = parameters;
    if *group_count == 0 {
        return x;
    }
    let logit = |i: usize| if start[i] == 0.0 { f64::NEG_INFINITY } else { x[i] };
    let peaks = vector::group_fold(parameters, f64::MIN, logit, f64::max);
    vector::set(weights, |i, _| if groups[i] == FREE { x[i] } else { (logit(i) - peaks[groups[i] as usize]).exp() });
    let totals = vector::group_sums(parameters, |i| weights[i]);
    vector::set(weights, |i, weight| match groups[i] {
        group if group == FREE || start[i] == 0.0 => weight,
        group => (weight / totals[group as usize]).max(FLOOR),
    });
    weights
}

/// Turns the objective's gradient for the weights into the loss's gradient for the coordinates.
fn pull_back(parameters: &Parameters, weights: &[f64], gradient: &mut [f64], sign: f64, l2: f64) {
    if parameters.group_count == 0 {
        return vector::set(gradient, |i, slope| sign * slope + l2 * weights[i]);
    }
    let count = |i: usize, slope: f64| if weights[i] == 0.0 { 0.0 } else { weights[i] * slope };
    let totals = vector::group_sums(parameters, |i| count(i, gradient[i]));
    vector::set(gradient, |i, slope| match parameters.groups[i] {
        FREE => sign * slope + l2 * weights[i],
        group => sign * (count(i, slope) - weights[i] * totals[group as usize]),
    });
}
