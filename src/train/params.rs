//! The numerical part of EM's M step, for the `param`s that stand beside a program's distributions.
//!
//! They have no closed form, so L-BFGS raises the objective by them while the distributions are held. It climbs the
//! likelihood itself and not EM's lower bound on it, as in ECME (Liu and Rubin, 1994). That needs only the gradient,
//! and has the same fixed points. What L-BFGS has learned of the curvature is kept from one M step to the next.

use std::ops::ControlFlow;

use super::lbfgs::Lbfgs;
use super::loss::Loss;
use super::run::Run;
use super::{FREE, Iteration, Objective, Parameters};
use crate::base::error::{Diagnostic, Result};
use crate::data::model::Model;
use crate::data::term::Item;

/// An M step ends with a step that gains less than this share of what all its steps have. The next E step moves the
/// optimum by more than is left then.
const LEAST_SHARE: f64 = 0.1;
const MAX_STEPS: usize = 20;

pub(super) struct Params {
    /// Their positions among the weights.
    positions: Vec<usize>,
    /// They alone, as L-BFGS sees them.
    parameters: Parameters,
    solver: Lbfgs,
}

impl Params {
    /// `None` if all weights belong to distributions.
    pub fn among(all: &Parameters) -> Option<Params> {
        let positions: Vec<usize> = (0..all.groups.len()).filter(|&i| all.groups[i] == FREE).collect();
        if positions.is_empty() {
            return None;
        }
        let start = positions.iter().map(|&i| all.start[i]).collect();
        let parameters = Parameters { start, groups: vec![FREE; positions.len()], group_count: 0 };
        Some(Params { solver: Lbfgs::unplaced(positions.len()), positions, parameters })
    }

    /// Improves the params among the `weights`, at which the objective has this `value` and `gradient`. It leaves the
    /// gradient at the new weights, and returns the objective there.
    pub fn maximize(&mut self, run: &mut Run, weights: &mut [f64], value: f64, gradient: &mut [f64]) -> Result<f64> {
        let sign = run.sign();
        let own = |all: &[f64], factor: f64| self.positions.iter().map(|&i| factor * all[i]).collect();
        self.solver.place(own(weights, 1.0), sign * value, own(gradient, sign));
        let mut held = Held {
            whole: run.objective,
            positions: &self.positions,
            parameters: &self.parameters,
            weights: weights.to_vec(),
            gradient: gradient.to_vec(),
        };
        let mut gained = 0.0;
        for _ in 0..MAX_STEPS {
            let before = self.solver.value();
            let mut unobserved = |_: &Iteration| ControlFlow::Continue(());
            let mut inner = Run::new(&mut held, run.options, &mut unobserved);
            let (mut loss, _) = Loss::new(&mut inner, Vec::new());
            if !self.solver.advance(&mut loss)? {
                break;
            }
            // The point that a line search accepts is the last that it has tried.
            weights.copy_from_slice(&held.weights);
            gradient.copy_from_slice(&held.gradient);
            let gain = before - self.solver.value();
            gained += gain;
            if gain < LEAST_SHARE * gained {
                break;
            }
        }
        Ok(sign * self.solver.value())
    }
}

/// The objective as a function of the params alone.
struct Held<'a> {
    whole: &'a mut dyn Objective,
    positions: &'a [usize],
    parameters: &'a Parameters,
    /// All the weights at the last evaluation, and the gradient for them.
    weights: Vec<f64>,
    gradient: Vec<f64>,
}

impl Held<'_> {
    fn with(&self, params: &[f64]) -> Vec<f64> {
        let mut weights = self.weights.clone();
        for (&position, &param) in self.positions.iter().zip(params) {
            weights[position] = param;
        }
        weights
    }
}

impl Objective for Held<'_> {
    fn parameters(&self) -> &Parameters {
        self.parameters
    }

    fn maximizes(&self) -> bool {
        self.whole.maximizes()
    }

    fn examples(&self) -> usize {
        self.whole.examples()
    }

    fn evaluate(&mut self, params: &[f64], batch: Option<&[usize]>, slopes: Option<&mut [f64]>) -> Result<f64> {
        self.weights = self.with(params);
        let value = self.whole.evaluate(&self.weights, batch, Some(&mut self.gradient))?;
        for (slope, &position) in slopes.into_iter().flatten().zip(self.positions) {
            *slope = self.gradient[position];
        }
        Ok(value)
    }

    fn fault(&self) -> Diagnostic {
        self.whole.fault()
    }

    fn held_out(&mut self, params: &[f64]) -> Result<Option<f64>> {
        let weights = self.with(params);
        self.whole.held_out(&weights)
    }

    fn name(&self, param: usize) -> Item {
        self.whole.name(self.positions[param])
    }

    fn model(&self, params: &[f64]) -> Model {
        self.whole.model(&self.with(params))
    }
}
