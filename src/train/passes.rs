//! The loop of the methods that follow no gradient of the program: each iteration is a learner's own pass.

use std::ops::ControlFlow;

use super::{Iteration, Method, Stop, Trained, Training};
use crate::base::error::{Diagnostic, Result};
use crate::data::model::Model;

/// The exchange algorithm compares each pair of classes, in time that grows with the cube of their number.
const MAX_CLASSES: usize = 1024;

pub(crate) trait Learner {
    /// The objective at the start, or after the last pass.
    fn objective(&self) -> f64;

    /// The loss on held-out examples, if there are any.
    fn held_out(&mut self) -> Option<f64> {
        None
    }

    fn pass(&mut self) -> Result<()>;

    fn model(&self) -> Model;
}

/// What is wrong with the settings that concern these methods.
pub(super) fn faults(options: &Training) -> Vec<Diagnostic> {
    let Training { method, degree, aggressiveness, classes, .. } = *options;
    let classifies = method == Method::PassiveAggressive;
    let clusters = method == Method::Exchange;
    let is_plain = options.smoothing <= 0.0 && !options.random_start && options.restarts == 0;
    let requirements = [
        (aggressiveness > 0.0, format!("--aggressiveness must be above 0, not {aggressiveness}")),
        (degree != Some(0), "--degree must be at least 1".into()),
        (classifies || degree.is_none(), format!("{method} has no kernel, and takes no --degree")),
        ((1..=MAX_CLASSES).contains(&classes), format!("--classes must be from 1 to {MAX_CLASSES}, not {classes}")),
        (is_plain || !(classifies || clusters), format!("{method} takes no --smoothing, --random-start or --restarts")),
    ];
    requirements.into_iter().filter(|(holds, _)| !holds).map(|(_, message)| Diagnostic::error(message)).collect()
}

pub(crate) fn iterate(
    learner: &mut dyn Learner,
    options: &Training,
    observer: &mut dyn FnMut(&Iteration) -> ControlFlow<()>,
) -> Result<Trained> {
    let mut iteration = 0;
    let mut last = f64::NAN;
    let mut best = None::<Trained>;
    loop {
        let objective = learner.objective();
        let held_out = learner.held_out();
        if options.patience.is_some() && held_out.is_none() {
            return Err(Diagnostic::error("early stopping needs held-out examples")
                .help("give them with --dev")
                .into());
        }
        let model = &|| learner.model();
        let flow = observer(&Iteration { iteration, objective, held_out, restart: 0, beta: None, model });
        let now =
            |stop| Trained { model: model(), objective, held_out, iteration, restart: 0, stop, warnings: Vec::new() };
        if options.patience.is_some() && best.as_ref().is_none_or(|best| held_out < best.held_out) {
            best = Some(now(Stop::HeldOut));
        }
        let waited = best.as_ref().map(|best| iteration - best.iteration);
        let change = (objective - last).abs();
        let size = objective.abs().max(last.abs());
        // The first pass of an online learner may well suffer the very loss that it started with.
        let has_converged = iteration > 1 && options.tolerance > 0.0 && change <= options.tolerance * size;
        let reasons = [
            (flow.is_break(), Stop::Interrupted),
            (waited.is_some() && waited >= options.patience, Stop::HeldOut),
            (has_converged, Stop::Converged),
            (iteration >= options.iterations, Stop::Iterations),
        ];
        if let Some((_, stop)) = reasons.into_iter().find(|reason| reason.0) {
            let best = best.filter(|_| stop != Stop::Interrupted);
            return Ok(best.map_or_else(|| now(stop), |best| Trained { stop, ..best }));
        }
        learner.pass()?;
        (iteration, last) = (iteration + 1, objective);
    }
}
