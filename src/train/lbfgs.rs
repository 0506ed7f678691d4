//! L-BFGS, and OWL-QN for an L1 penalty, as a solver for argmin's executor.
//!
//! argmin's own L-BFGS allocates dozens of vectors in an iteration, asks for the value and the gradient
//! separately, and gives up where the objective is infinite. This one works in place, evaluates each point
//! once, and makes one pass over memory for each stored vector pair in each loop of the recursion.
//!
//! OWL-QN differs in three ways. It follows the steepest slope that the L1 term allows, a weight leaves
//! zero only down that slope, and a weight that would change its sign stops at zero.
//!
//! Where features differ in scale by orders of magnitude, steps gain almost nothing long before the optimum. So before
//! it stops, the solver tries a few steps on rescaled weights, and goes on in that scale if they gain much more.

use std::collections::VecDeque;

use argmin::core::{Executor, IterState, KV, Problem, Solver, State, TerminationReason};

use super::line_search::{self, MAX_TRIALS, SUFFICIENT_DECREASE, Trial};
use super::loss::Loss;
use super::run::Run;
use super::vector::{self, chunk_dot, dot};
use super::{FREE, Stop};
use crate::base::error::{Diagnostic, Error, Result};

/// How many steps stand in for the Hessian.
const MEMORY: usize = 10;
/// How many rescaled steps test a stop. The first few only find the curvature.
const RESCALED_STEPS: usize = 8;
/// They must gain this many times the tolerance, which ordinary slow progress does not.
const RESCALED_GAIN: f64 = 10.0;
/// And at least this share of the loss, which rounding does not.
const LEAST_GAIN: f64 = 1e-9;

pub(super) fn train(run: &mut Run, start: Vec<f64>) -> Result<(Vec<f64>, Stop)> {
    let iterations = run.options.iterations as u64;
    let (mut loss, x) = Loss::new(run, start);
    let mut solver = Lbfgs::new(&mut loss, x)?;
    solver.stop = loss.report(&solver.x, solver.value)?;
    if solver.stop.is_none() {
        let executor = Executor::new(&mut loss, solver).configure(|state| state.max_iters(iterations)).ctrlc(false);
        let own = |error: argmin::core::Error| {
            error.downcast::<Error>().unwrap_or_else(|e| Diagnostic::error(e.to_string()).into())
        };
        solver = executor.run().map_err(own)?.solver;
    }
    Ok((loss.into_weights(&solver.x), solver.stop.unwrap_or(Stop::Iterations)))
}

/// A step s, and the change y that it made to the gradient.
struct Pair {
    s: Vec<f64>,
    y: Vec<f64>,
    sy: f64,
    yy: f64,
}

pub(super) struct Lbfgs {
    x: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
    /// The gradient with the L1 term's least subgradient. Empty without that term.
    steepest: Vec<f64>,
    direction: Vec<f64>,
    /// The point on trial and its gradient. Once it is accepted, their space takes the new pair.
    trial: Vec<f64>,
    trial_gradient: Vec<f64>,
    /// Oldest first.
    history: VecDeque<Pair>,
    /// The gradient at the start, whose entries grow with the scales of their features.
    first_gradient: Vec<f64>,
    /// The diagonal that stands in for the inverse Hessian, up to a factor. Empty for the identity.
    scales: Vec<f64>,
    /// A reason to stop that rescaled steps have yet to test.
    doubted: Option<Stop>,
    stop: Option<Stop>,
}

/// The vectors stay in the solver, since argmin would copy them from its state in every iteration.
type Progress = IterState<(), (), (), (), (), f64>;

impl Solver<&mut Loss<'_, '_>, Progress> for Lbfgs {
    fn name(&self) -> &str {
        "L-BFGS"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&mut Loss<'_, '_>>,
        state: Progress,
    ) -> Result<(Progress, Option<KV>), argmin::core::Error> {
        let loss = problem.problem.as_mut().ok_or_else(|| argmin::core::Error::msg("L-BFGS has no problem"))?;
        if self.stop.is_none() && self.doubted.is_none() && !self.advance(loss)? {
            self.doubted = Some(Stop::Stalled);
        }
        if let Some(stop) = self.doubted.take() {
            self.stop = (!self.escape(loss)?).then_some(stop);
        }
        // A tolerance of zero asks for every iteration, even those that cannot move.
        let reason = match self.stop {
            Some(stop) if loss.run.options.tolerance > 0.0 => Some(stop),
            _ => loss.report(&self.x, self.value)?,
        };
        let reason = if reason == Some(Stop::Converged) && self.stop.is_none() {
            self.doubted = reason;
            None
        } else {
            reason
        };
        self.stop = reason.or(self.stop);
        let state = state.cost(self.value);
        match reason {
            Some(stop) => Ok((state.terminate_with(TerminationReason::SolverExit(stop.to_string())), None)),
            None => Ok((state, None)),
        }
    }
}

impl Lbfgs {
    fn new(loss: &mut Loss, x: Vec<f64>) -> Result<Lbfgs> {
        let mut gradient = vec![0.0; x.len()];
        let value = loss.evaluate(&x, None, Some(&mut gradient))?;
        loss.run.check_start(value, &gradient)?;
        let steepest = vec![0.0; if loss.run.options.l1 > 0.0 { x.len() } else { 0 }];
        let mut solver = Lbfgs { steepest, first_gradient: gradient.clone(), ..Lbfgs::unplaced(x.len()) };
        solver.place(x, value, gradient);
        Ok(solver)
    }

    /// A solver for so many coordinates, without an L1 term, that has yet to be given a point.
    pub fn unplaced(size: usize) -> Lbfgs {
        Lbfgs {
            x: Vec::new(),
            value: f64::NAN,
            first_gradient: Vec::new(),
            scales: Vec::new(),
            gradient: Vec::new(),
            steepest: Vec::new(),
            direction: vec![0.0; size],
            trial: vec![0.0; size],
            trial_gradient: vec![0.0; size],
            history: VecDeque::new(),
            doubted: None,
            stop: None,
        }
    }

    /// Puts it at `x`, where the loss has this value and gradient. It keeps its history.
    pub fn place(&mut self, x: Vec<f64>, value: f64, gradient: Vec<f64>) {
        self.x = x;
        self.value = value;
        self.gradient = gradient;
    }

    pub fn value(&self) -> f64 {
        self.value
    }

    /// Takes some steps on rescaled weights, as one update. False if they gain little, and then they are undone.
    fn escape(&mut self, loss: &mut Loss) -> Result<bool> {
        let history = &self.history;
        let first = &self.first_gradient;
        let last = &self.gradient;
        self.scales.resize(self.x.len(), 0.0);
        vector::set(&mut self.scales, |i, _| {
            let changes: f64 = history.iter().map(|pair| pair.y[i] * pair.y[i]).sum();
            let scale = (first[i] * first[i] + last[i] * last[i] + changes).recip();
            if scale.is_finite() { scale } else { 0.0 }
        });
        self.history.clear();
        let before = self.x.clone();
        let value = self.value;
        let enough = (RESCALED_GAIN * loss.run.options.tolerance).max(LEAST_GAIN) * value.abs();
        for _ in 0..RESCALED_STEPS {
            if !self.advance(loss)? {
                break;
            }
        }
        let has_escaped = value - self.value > enough;
        if !has_escaped {
            self.x = before;
            self.value = value;
        }
        Ok(has_escaped)
    }

    /// Takes one step. False if not even the steepest direction improves the loss.
    pub fn advance(&mut self, loss: &mut Loss) -> Result<bool> {
        let l1 = loss.run.options.l1;
        let groups = loss.groups();
        vector::set(&mut self.steepest, |i, _| match (self.x[i], self.gradient[i]) {
            (_, slope) if groups[i] != FREE => slope,
            (0.0, slope) => slope - slope.clamp(-l1, l1),
            (x, slope) => slope + l1.copysign(x),
        });
        loop {
            let slope = self.choose_direction();
            let found = match slope < 0.0 && slope.is_finite() {
                false => None,
                true if l1 > 0.0 => self.search_orthant(loss)?,
                true => self.search_line(loss, slope)?,
            };
            match found {
                Some(value) => self.accept(value),
                None if self.history.is_empty() => {}
                None => {
                    self.history.clear();
                    continue;
                }
            }
            return Ok(found.is_some());
        }
    }

    /// Sets `direction` by the two-loop recursion, and returns the slope along it.
    fn choose_direction(&mut self) -> f64 {
        let gradient = if self.steepest.is_empty() { &self.gradient } else { &self.steepest };
        let history = &self.history;
        let direction = &mut self.direction;
        let scales = &self.scales;
        let Some(newest) = history.back() else {
            if !scales.is_empty() {
                // A step of length one, as measured in the rescaled weights.
                vector::set(direction, |i, _| -scales[i] * gradient[i]);
                let norm = (-dot(direction, gradient)).sqrt();
                vector::set(direction, |_, d| d / norm);
                return dot(direction, gradient);
            }
            // A step of length one. The largest entry is divided out first, so that the norm cannot overflow.
            let largest = gradient.iter().fold(0.0, |largest, slope| slope.abs().max(largest));
            vector::set(direction, |i, _| -gradient[i] / largest);
            let norm = dot(direction, direction).sqrt();
            vector::set(direction, |_, d| d / norm);
            return dot(direction, gradient);
        };
        // Sets d to keep · d + add · v, and returns its dot product with `next`, which the next pass needs.
        let pass = |direction: &mut [f64], keep: f64, add: f64, v: &[f64], next: &[f64]| {
            vector::update(direction, |d, range| {
                for (d, v) in d.iter_mut().zip(&v[range.clone()]) {
                    *d = keep * *d + add * v;
                }
                chunk_dot(d, &next[range])
            })
        };
        let mut alphas = [0.0; MEMORY];
        let mut product = pass(direction, 0.0, -1.0, gradient, &newest.s);
        for (k, pair) in history.iter().enumerate().rev() {
            alphas[k] = product / pair.sy;
            product = if k > 0 {
                pass(direction, 1.0, -alphas[k], &pair.y, &history[k - 1].s)
            } else if scales.is_empty() {
                let scale = newest.sy / newest.yy;
                pass(direction, scale, -scale * alphas[k], &pair.y, &pair.y)
            } else {
                let yy = vector::sum(scales.len(), |range| range.map(|i| scales[i] * newest.y[i] * newest.y[i]).sum());
                vector::set(direction, |i, d| newest.sy / yy * scales[i] * (d - alphas[k] * pair.y[i]));
                dot(direction, &pair.y)
            };
        }
        for (k, pair) in history.iter().enumerate() {
            let next = history.get(k + 1).map_or(gradient, |next| &next.y);
            product = pass(direction, 1.0, alphas[k] - product / pair.sy, &pair.s, next);
        }
        product
    }

    fn search_line(&mut self, loss: &mut Loss, slope: f64) -> Result<Option<f64>> {
        let found = line_search::search(Trial { step: 0.0, value: self.value, slope }, |step| {
            let x = &self.x[..];
            let direction = &self.direction[..];
            vector::set(&mut self.trial, |i, _| x[i] + step * direction[i]);
            let value = loss.evaluate(&self.trial, None, Some(&mut self.trial_gradient))?;
            Ok(Trial { step, value, slope: dot(&self.trial_gradient, direction) })
        })?;
        Ok(found.map(|trial| trial.value))
    }

    /// Halves the step until the loss falls enough. The loss has kinks, so its slope is no guide.
    fn search_orthant(&mut self, loss: &mut Loss) -> Result<Option<f64>> {
        let x = &self.x;
        let steepest = &self.steepest;
        let direction = &self.direction;
        for step in (0..MAX_TRIALS as i32).map(|halvings| 0.5f64.powi(halvings)) {
            let groups = loss.groups();
            vector::set(&mut self.trial, |i, _| match x[i] + step * direction[i] {
                moved if groups[i] != FREE => moved,
                _ if x[i] == 0.0 && direction[i] * steepest[i] >= 0.0 => 0.0,
                moved if moved * x[i] < 0.0 => 0.0,
                moved => moved,
            });
            let promise = vector::sum(x.len(), |range| range.map(|i| steepest[i] * (self.trial[i] - x[i])).sum());
            if promise.abs() <= f64::EPSILON * self.value.abs() {
                break;
            }
            if promise < 0.0 {
                let value = loss.evaluate(&self.trial, None, Some(&mut self.trial_gradient))?;
                let finite = value.is_finite() && dot(&self.trial_gradient, direction).is_finite();
                if finite && value < self.value + SUFFICIENT_DECREASE * promise {
                    return Ok(Some(value));
                }
            }
        }
        Ok(None)
    }

    /// Moves to the point on trial, and remembers the step if it shows positive curvature.
    fn accept(&mut self, value: f64) {
        self.value = value;
        std::mem::swap(&mut self.x, &mut self.trial);
        std::mem::swap(&mut self.gradient, &mut self.trial_gradient);
        let s = &mut self.trial;
        let y = &mut self.trial_gradient;
        let x = &self.x[..];
        let gradient = &self.gradient[..];
        let yy = vector::update(y, |y, range| {
            for (y, new) in y.iter_mut().zip(&gradient[range]) {
                *y = new - *y;
            }
            chunk_dot(y, y)
        });
        let sy = vector::update(s, |s, range| {
            for (s, new) in s.iter_mut().zip(&x[range.clone()]) {
                *s = new - *s;
            }
            chunk_dot(s, &y[range])
        });
        if sy > 0.0 && (sy / yy).is_normal() {
            let oldest = if self.history.len() == MEMORY { self.history.pop_front() } else { None };
            let spare = oldest.map_or_else(|| (vec![0.0; x.len()], vec![0.0; x.len()]), |pair| (pair.s, pair.y));
            self.history.push_back(Pair { s: std::mem::replace(s, spare.0), y: std::mem::replace(y, spare.1), sy, yy });
        }
    }
}
