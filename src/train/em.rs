//! Expectation maximization, and its annealed forms (Smith and Eisner, 2004).
//!
//! For the objective log Z, the expected count of a weight θ is θ · ∂ log Z / ∂θ. So the E step is one
//! gradient, and the M step normalizes. Annealing takes that gradient at θ^β, which raises the weight of
//! every derivation to the power β and so flattens the posterior. Skewed annealing takes it at
//! θ^β · θ₀^(1 − β), which pulls the posterior toward that of the starting weights. Each β gets its own run
//! of EM, and the last is β = 1. What is reported, and tested for convergence, is always the true objective.
//!
//! If the program has `param`s too, [`Params`] ends each M step.

use super::params::Params;
use super::run::Run;
use super::{FREE, Method, Stop, vector};
use crate::base::error::{Diagnostic, Result};

/// Positive probabilities are kept at least this large, so that their products stay within a double.
pub(super) const FLOOR: f64 = 1e-100;
/// Annealing makes interchangeable states equal, and EM cannot part them again. So the first E step at
/// each β moves each weight by up to this share.
const PERTURBATION: f64 = 0.02;
/// A count may be this far below zero by rounding.
const ROUNDING: f64 = 1e-9;

pub(super) fn train(run: &mut Run, start: Vec<f64>) -> Result<(Vec<f64>, Stop)> {
    let options = run.options;
    let n = start.len();
    let skew = (options.method == Method::SkewedAnneal).then(|| start.clone());
    let params = Params::among(run.objective.parameters());
    let mut em = Em { weights: start, next: vec![0.0; n], gradient: vec![0.0; n], update_is_ready: true, skew, params };
    let schedule = options.schedule();
    let value = run.objective.evaluate(&em.weights, None, Some(&mut em.gradient))?;
    let groups = &run.objective.parameters().groups;
    let of_params = |(slope, group): (&f64, &u32)| if *group == FREE { *slope } else { 0.0 };
    run.check_start(value, &Vec::from_iter(em.gradient.iter().zip(groups).map(of_params)))?;
    em.next.copy_from_slice(&em.weights);
    em.maximize(run)?;
    let mut stop = run.report(&em.weights, value, options.method.anneals().then_some(schedule[0]))?;
    let mut skipped = None;
    for beta in schedule {
        if stop.is_some_and(|stop| !matches!(stop, Stop::Converged | Stop::Iterations | Stop::NotFinite)) {
            break;
        }
        stop = Some(em.stage(run, beta)?);
        if stop == Some(Stop::NotFinite) && beta < 1.0 {
            skipped = Some(beta);
        }
    }
    if let Some(beta) = skipped {
        let message = format!("annealing skipped β up to {beta:.4}, where the objective is not finite");
        run.warnings.push(Diagnostic::warning(message).help("a cyclic sum may diverge as its weights near one"));
    }
    if stop == Some(Stop::NotFinite) {
        run.warn_of_fault();
    }
    Ok((em.weights, stop.unwrap_or(Stop::Iterations)))
}

struct Em {
    /// The weights of the last report.
    weights: Vec<f64>,
    /// Those of the E step, and then their successors.
    next: Vec<f64>,
    gradient: Vec<f64>,
    /// Whether `next` already holds the M step from `weights`, at β = 1.
    update_is_ready: bool,
    skew: Option<Vec<f64>>,
    params: Option<Params>,
}

impl Em {
    /// Iterates at one β.
    fn stage(&mut self, run: &mut Run, beta: f64) -> Result<Stop> {
        let anneals = run.options.method.anneals();
        let iterations = run.options.iterations;
        for iteration in 0..iterations {
            let perturb = anneals && iteration == 0;
            if beta < 1.0 || perturb || !self.update_is_ready {
                self.temper(run, beta, perturb);
                if !run.objective.evaluate(&self.next, None, Some(&mut self.gradient))?.is_finite() {
                    return Ok(Stop::NotFinite);
                }
                self.maximize(run)?;
            }
            // At β = 1, the pass that scores the new weights is also the next E step.
            self.update_is_ready = beta == 1.0 && iteration + 1 < iterations;
            let gradient = (self.update_is_ready || self.params.is_some()).then_some(&mut self.gradient[..]);
            let mut value = run.objective.evaluate(&self.next, None, gradient)?;
            if !value.is_finite() {
                return Ok(Stop::NotFinite);
            }
            if let Some(params) = &mut self.params {
                value = params.maximize(run, &mut self.next, value, &mut self.gradient)?;
            }
            vector::set(&mut self.weights, |i, _| self.next[i]);
            if let Some(stop) = run.report(&self.weights, value, anneals.then_some(beta))? {
                return Ok(stop);
            }
            if self.update_is_ready {
                self.maximize(run)?;
            }
        }
        Ok(Stop::Iterations)
    }

    /// Sets `next` to the weights for an E step.
    fn temper(&mut self, run: &mut Run, beta: f64, perturb: bool) {
        let skew = |i: usize| self.skew.as_ref().map_or(1.0, |skew| skew[i].powf(1.0 - beta));
        vector::set(&mut self.next, |i, _| self.weights[i].powf(beta) * skew(i));
        if perturb {
            for weight in self.next.iter_mut() {
                *weight *= 1.0 + beta * PERTURBATION * run.random.signed();
            }
        }
    }

    /// The M step for the distributions: replaces `next`, where `gradient` was taken, by its normalized counts.
    fn maximize(&mut self, run: &Run) -> Result<()> {
        let parameters = run.objective.parameters();
        let sign = -run.sign();
        let smoothing = run.options.smoothing;
        let is_param = |i: usize| parameters.groups[i] == FREE;
        let count =
            |i: usize, weight: f64| if weight == 0.0 || is_param(i) { 0.0 } else { sign * weight * self.gradient[i] };
        let is_count = |count: f64| (-ROUNDING..f64::INFINITY).contains(&count);
        let smoothed = |count: f64| if is_count(count) { count.max(0.0) + smoothing } else { f64::NAN };
        let totals = vector::group_sums(parameters, |i| smoothed(count(i, self.next[i])));
        if totals.iter().any(|total| total.is_nan()) {
            let i = (0..self.next.len()).find(|&i| !is_count(count(i, self.next[i]))).unwrap_or(0);
            let method = run.options.method;
            let item = run.objective.name(i);
            let count = count(i, self.next[i]);
            let message = format!("{method} does not fit this objective: the expected count of {item} is {count}");
            let help =
                "EM needs the logarithm of a sum of products, as in `:- maximize log(goal).`; try --method lbfgs";
            let error = Diagnostic::error(message).help(help);
            return Err(Vec::from_iter([error].into_iter().chain(run.objective.unlike_a_likelihood())).into());
        }
        vector::set(&mut self.next, |i, weight| {
            if is_param(i) {
                return weight;
            }
            match (smoothed(count(i, weight)), totals[parameters.groups[i] as usize]) {
                (_, 0.0) => self.weights[i],
                (0.0, _) => 0.0,
                (count, total) => (count / total).max(FLOOR),
            }
        });
        Ok(())
    }
}
