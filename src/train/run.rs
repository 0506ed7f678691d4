//! What all drivers share: reporting an iteration, and deciding whether to stop.

use std::ops::ControlFlow;

use super::{Iteration, Objective, Stop, Training};
use crate::base::error::{Diagnostic, Result, Severity};
use crate::base::random::Random;

/// Weights, and what is known of them.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub weights: Vec<f64>,
    pub objective: f64,
    pub held_out: Option<f64>,
    pub iteration: usize,
    pub restart: usize,
    /// The objective at the start of its run.
    pub first_objective: f64,
    /// How many examples `held_out` is summed over.
    held_out_examples: usize,
}

pub(super) struct Run<'a> {
    pub objective: &'a mut dyn Objective,
    pub options: &'a Training,
    pub random: Random,
    pub warnings: Vec<Diagnostic>,
    observer: &'a mut dyn FnMut(&Iteration) -> ControlFlow<()>,
    restart: usize,
    /// The last report, without its weights.
    last: Option<Point>,
    /// Under early stopping, where the held-out objective was best, and the iterations since that count.
    best: Option<Point>,
    waited: usize,
}

impl<'a> Run<'a> {
    pub fn new(
        objective: &'a mut dyn Objective,
        options: &'a Training,
        observer: &'a mut dyn FnMut(&Iteration) -> ControlFlow<()>,
    ) -> Run<'a> {
        let random = Random::new(options.seed, 0);
        let warnings = Vec::new();
        Run { objective, options, random, warnings, observer, restart: 0, last: None, best: None, waited: 0 }
    }

    pub fn begin(&mut self, restart: usize) {
        self.random = Random::new(self.options.seed, restart as u64);
        (self.restart, self.last, self.best, self.waited) = (restart, None, None, 0);
    }

    pub fn has_reported(&self) -> bool {
        self.last.is_some()
    }

    /// The objective times this is to be minimized.
    pub fn sign(&self) -> f64 {
        if self.objective.maximizes() { -1.0 } else { 1.0 }
    }

    /// Whether `a` is strictly better than `b`: on held-out examples, if they tell the two apart.
    pub fn prefers(&self, a: &Point, b: &Point) -> bool {
        let loss = |value: f64| if value.is_nan() { f64::INFINITY } else { self.sign() * value };
        (a.held_out.map(loss), loss(a.objective)) < (b.held_out.map(loss), loss(b.objective))
    }

    /// Makes a point comparable with later ones, if held-out examples have been left out since.
    pub fn rescore(&mut self, point: &mut Point) -> Result<()> {
        if point.held_out_examples != self.objective.held_out_examples() {
            point.held_out = self.objective.held_out(&point.weights)?;
            point.held_out_examples = self.objective.held_out_examples();
        }
        Ok(())
    }

    /// Fails unless training can start where the objective has just been evaluated.
    pub fn check_start(&self, value: f64, gradient: &[f64]) -> Result<()> {
        if !value.is_finite() {
            return Err(self.objective.fault().into());
        }
        let Some(i) = gradient.iter().position(|slope| !slope.is_finite()) else { return Ok(()) };
        let message = format!("the gradient for {} is not finite at the start", self.objective.name(i));
        Err(Diagnostic::error(message).help("start it from another value").into())
    }

    /// Notes why the objective has just had no finite value.
    pub fn warn_of_fault(&mut self) {
        self.warnings.push(Diagnostic { severity: Severity::Warning, ..self.objective.fault() });
    }

    /// Tells the observer of the start or of an update, and returns a reason to stop, if there is one.
    /// The limit on iterations is the driver's to keep.
    pub fn report(&mut self, weights: &[f64], objective: f64, beta: Option<f64>) -> Result<Option<Stop>> {
        let held_out = self.objective.held_out(weights)?;
        if self.options.patience.is_some() && held_out.is_none() {
            return Err(Diagnostic::error("early stopping needs held-out examples")
                .help("give them with --dev")
                .into());
        }
        let iteration = self.last.as_ref().map_or(0, |last| last.iteration + 1);
        let restart = self.restart;
        let first_objective = self.last.as_ref().map_or(objective, |last| last.first_objective);
        let held_out_examples = self.objective.held_out_examples();
        let point =
            Point { weights: Vec::new(), objective, held_out, iteration, restart, first_objective, held_out_examples };
        if let Some(mut best) = self.best.take() {
            self.rescore(&mut best)?;
            self.best = Some(best);
        }
        let exhausted = self.out_of_patience(&point, weights, beta);
        let converged = self.last.replace(point).is_some_and(|last| {
            let tolerance = self.options.tolerance;
            let size = objective.abs().max(last.objective.abs());
            tolerance > 0.0 && (objective - last.objective).abs() <= tolerance * size
        });
        let model = &|| self.objective.model(weights);
        let flow = (self.observer)(&Iteration { iteration, objective, held_out, restart, beta, model });
        let reasons = [(flow.is_break(), Stop::Interrupted), (exhausted, Stop::HeldOut), (converged, Stop::Converged)];
        Ok(reasons.into_iter().find(|reason| reason.0).map(|reason| reason.1))
    }

    fn out_of_patience(&mut self, point: &Point, weights: &[f64], beta: Option<f64>) -> bool {
        let Some(patience) = self.options.patience else { return false };
        if self.best.as_ref().is_none_or(|best| self.prefers(point, best)) {
            (self.best, self.waited) = (Some(Point { weights: weights.to_vec(), ..*point }), 0);
        } else if beta.is_none_or(|beta| beta == 1.0) {
            // While β is below one, annealing is not yet trying to raise the objective.
            self.waited += 1;
        }
        self.waited >= patience
    }

    /// The result of a run whose last report was of `weights`.
    pub fn finish(&mut self, weights: Vec<f64>, stop: Stop) -> Point {
        let best = self.best.take().filter(|_| stop != Stop::Interrupted);
        best.unwrap_or_else(|| Point { weights, ..self.last.clone().unwrap_or_default() })
    }
}
