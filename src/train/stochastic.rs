//! Stochastic gradient descent and Adam. An iteration is one pass over the examples, in a new order.
//!
//! A step follows the minibatch's mean gradient, with its share of the penalty. The L1 term is applied
//! after the step, as a pull toward zero that stops there. A pass that leaves the objective's domain is
//! made again at half the rate.
//!
//! With averaging, the descent is the same, but what each pass reports and saves is the mean of the weights after
//! each step so far.

use std::borrow::Cow;

use super::loss::Loss;
use super::run::Run;
use super::{FREE, Method, Stop, vector};
use crate::base::error::{Diagnostic, Result};

/// How much of Adam's running mean and mean square survives a step.
const MEAN_DECAY: f64 = 0.9;
const SQUARE_DECAY: f64 = 0.999;
const EPSILON: f64 = 1e-8;
const MAX_HALVINGS: i32 = 40;

pub(super) fn train(run: &mut Run, start: Vec<f64>) -> Result<(Vec<f64>, Stop)> {
    let options = run.options;
    let (mut loss, x) = Loss::new(run, start);
    let mut gradient = vec![0.0; x.len()];
    let value = loss.evaluate(&x, None, Some(&mut gradient))?;
    loss.run.check_start(value, &gradient)?;
    // The first evaluation may have left examples out.
    let mut order: Vec<usize> = (0..loss.run.objective.examples()).collect();
    let moments = vec![0.0; if options.method == Method::Adam { x.len() } else { 0 }];
    let average = vec![0.0; if options.average { x.len() } else { 0 }];
    let mut descent = Descent { x, gradient, mean: moments.clone(), square: moments, average, steps: 0.0 };
    let mut stop = loss.report(&descent.x, value)?;
    let mut iterations = 0;
    let mut halvings = 0;
    while stop.is_none() && iterations < options.iterations {
        let mut next = descent.clone();
        loss.run.random.shuffle(&mut order);
        if let Some(value) = next.pass(&mut loss, &order, options.rate * 0.5f64.powi(halvings))? {
            (descent, iterations) = (next, iterations + 1);
            stop = loss.report(&descent.result(&loss), value)?;
        } else if halvings < MAX_HALVINGS {
            halvings += 1;
        } else {
            stop = Some(Stop::NotFinite);
        }
    }
    if halvings > 0 {
        let rate = options.rate * 0.5f64.powi(halvings);
        let message = format!("the rate was lowered to {rate:.3e}, because larger steps had no finite objective");
        loss.run.warnings.push(Diagnostic::warning(message));
    }
    let result = descent.result(&loss);
    Ok((loss.into_weights(&result), stop.unwrap_or(Stop::Iterations)))
}

#[derive(Clone)]
struct Descent {
    x: Vec<f64>,
    gradient: Vec<f64>,
    /// Adam's running moments of the gradient. Empty under SGD.
    mean: Vec<f64>,
    square: Vec<f64>,
    /// The mean of the weights after each step. Empty without averaging.
    average: Vec<f64>,
    steps: f64,
}

impl Descent {
    /// The coordinates of the weights that it would save.
    fn result(&self, loss: &Loss) -> Cow<'_, [f64]> {
        if self.average.is_empty() || self.steps == 0.0 {
            return Cow::Borrowed(&self.x);
        }
        Cow::Owned(loss.coordinates(self.average.clone()))
    }

    /// One pass, and the loss after it, if all was finite.
    fn pass(&mut self, loss: &mut Loss, order: &[usize], rate: f64) -> Result<Option<f64>> {
        let size = loss.run.options.batch_size;
        // With one batch, the evaluation that scores a pass also gives the gradient for the next.
        let whole = order.len() <= size;
        for batch in order.chunks(size) {
            if !whole && !loss.evaluate(&self.x, Some(batch), Some(&mut self.gradient))?.is_finite() {
                return Ok(None);
            }
            self.step(loss, batch.len() as f64, rate);
            if !self.average.is_empty() {
                let weights = loss.weights(&self.x);
                vector::set(&mut self.average, |i, old| old + (weights[i] - old) / self.steps);
            }
        }
        let mut value = 0.0;
        if whole || self.average.is_empty() {
            value = loss.evaluate(&self.x, None, whole.then_some(&mut self.gradient[..]))?;
        }
        if value.is_finite() && !self.average.is_empty() {
            value = loss.evaluate(&self.result(loss), None, None)?;
        }
        Ok((value.is_finite() && self.x.iter().chain(&self.gradient).all(|x| x.is_finite())).then_some(value))
    }

    fn step(&mut self, loss: &Loss, batch: f64, rate: f64) {
        self.steps += 1.0;
        let slope = |i: usize| self.gradient[i] / batch;
        vector::set(&mut self.mean, |i, old| MEAN_DECAY * old + (1.0 - MEAN_DECAY) * slope(i));
        vector::set(&mut self.square, |i, old| SQUARE_DECAY * old + (1.0 - SQUARE_DECAY) * slope(i) * slope(i));
        let [mean_scale, square_scale] = [MEAN_DECAY, SQUARE_DECAY].map(|decay| 1.0 / (1.0 - decay.powf(self.steps)));
        let l1 = loss.run.options.l1 / loss.run.objective.examples() as f64;
        let groups = loss.groups();
        vector::set(&mut self.x, |i, x| {
            let (slope, rate) = match self.mean.get(i) {
                Some(mean) => (mean * mean_scale, rate / ((self.square[i] * square_scale).sqrt() + EPSILON)),
                None => (slope(i), rate),
            };
            let moved = x - rate * slope;
            let pull = if groups[i] == FREE { rate * l1 } else { 0.0 };
            if moved.abs() <= pull { 0.0 } else { moved - pull.copysign(moved) }
        });
    }
}
