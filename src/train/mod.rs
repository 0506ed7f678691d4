//! Training: the methods, their settings, and what they report.
//!
//! A driver knows only weights, an objective and its gradient. The model is the program's business.

mod capped;
mod check;
mod divergence;
mod em;
mod lbfgs;
mod line_search;
mod loss;
pub(crate) mod objective;
mod options;
mod params;
pub(crate) mod passes;
mod run;
mod stochastic;
mod symmetry;
#[cfg(test)]
mod tests;
mod vector;

use std::fmt;
use std::ops::ControlFlow;

pub use crate::pictures::plot::Plot;
pub use check::GradientCheck;
pub(crate) use check::check_gradient;
pub(crate) use objective::{FREE, Objective, Parameters};
pub use options::{Method, Training};
use run::{Point, Run};

use crate::base::error::{Diagnostic, Result};
use crate::base::random::Random;
use crate::data::model::Model;

/// The state of training at the start, and after each update.
#[non_exhaustive]
pub struct Iteration<'a> {
    /// How many updates this run has made.
    pub iteration: usize,
    /// The declared objective less the penalty (plus, for `minimize`).
    pub objective: f64,
    /// The declared objective on held-out examples, if there are any.
    pub held_out: Option<f64>,
    /// Which run this is: 0, and then each restart.
    pub restart: usize,
    /// Under annealing, the β of the update.
    pub beta: Option<f64>,
    model: &'a dyn Fn() -> Model,
}

impl Iteration<'_> {
    /// Builds the current model, as for a checkpoint.
    pub fn model(&self) -> Model {
        (self.model)()
    }
}

impl fmt::Debug for Iteration<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Iteration");
        fields.field("iteration", &self.iteration).field("objective", &self.objective).finish_non_exhaustive()
    }
}

/// Why training stopped. It prints as a clause: "the objective converged".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The method has no iterations.
    Counted,
    /// The objective changed by less than the tolerance.
    Converged,
    /// It made as many iterations as were allowed.
    Iterations,
    /// No step improves the objective, to the precision of a double.
    Stalled,
    /// The held-out objective stopped improving.
    HeldOut,
    /// The next update would have made the objective infinite or undefined.
    NotFinite,
    /// The observer asked it to.
    Interrupted,
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Stop::Counted => "counting needs no iterations",
            Stop::Converged => "the objective converged",
            Stop::Iterations => "the limit on iterations was reached",
            Stop::Stalled => "no step improves the objective",
            Stop::HeldOut => "the held-out objective stopped improving",
            Stop::NotFinite => "the next update had no finite objective",
            Stop::Interrupted => "it was interrupted",
        })
    }
}

/// The result of training.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trained {
    /// The weights.
    pub model: Model,
    /// Their objective, with the penalty.
    pub objective: f64,
    /// Their objective on held-out examples, if there are any.
    pub held_out: Option<f64>,
    /// The iteration that they come from.
    pub iteration: usize,
    /// The run that they come from.
    pub restart: usize,
    /// Why training stopped.
    pub stop: Stop,
    /// Examples that were left out, and the like.
    pub warnings: Vec<Diagnostic>,
}

/// Trains, and calls `observer` at the start and after each update. If that breaks, the result is the
/// last finished iteration, or an earlier run if that was better.
pub(crate) fn train(
    objective: &mut dyn Objective,
    options: &Training,
    observer: &mut dyn FnMut(&Iteration) -> ControlFlow<()>,
) -> Result<Trained> {
    options.validate()?;
    check_fit(objective, options)?;
    let mut run = Run::new(objective, options, observer);
    let (mut best, mut stop) = attempt(&mut run, 0)?;
    for restart in 1..=options.restarts {
        if stop == Stop::Interrupted {
            break;
        }
        let (point, reason) = match attempt(&mut run, restart) {
            Ok(outcome) => outcome,
            Err(error) if !run.has_reported() => {
                let skipped = |cause: &Diagnostic| format!("restart {restart} was skipped: {}", cause.message);
                run.warnings
                    .extend(error.diagnostics().iter().map(|d| Diagnostic::warning(skipped(d)).at(d.place.clone())));
                continue;
            }
            Err(error) => return Err(error),
        };
        run.rescore(&mut best)?;
        if run.prefers(&point, &best) {
            (best, stop) = (point, reason);
        }
        if reason == Stop::Interrupted {
            stop = reason;
        }
    }
    run.warnings.extend(divergence::check(options.method, run.sign(), &best, stop)?);
    let Point { weights, objective, held_out, iteration, restart, .. } = best;
    let model = run.objective.model(&weights);
    if options.method == Method::Em && !options.random_start && options.restarts == 0 && iteration > 0 {
        let start = starting_weights(run.objective.parameters(), 0.0, None);
        run.warnings.extend(symmetry::check(&run.objective.model(&start), &model));
    }
    Ok(Trained { model, objective, held_out, iteration, restart, stop, warnings: run.warnings })
}

/// One run, from its start to its stop.
fn attempt(run: &mut Run, restart: usize) -> Result<(Point, Stop)> {
    run.begin(restart);
    let options = run.options;
    let random = (options.random_start || restart > 0).then_some(&mut run.random);
    let smoothing = if options.method == Method::Count { options.smoothing } else { 0.0 };
    let start = starting_weights(run.objective.parameters(), smoothing, random);
    let (weights, stop) = match options.method {
        Method::Count => {
            let value = run.objective.evaluate(&start, None, None)?;
            run.report(&start, value, None)?;
            (start, Stop::Counted)
        }
        Method::Em | Method::ViterbiEm | Method::Anneal | Method::SkewedAnneal => em::train(run, start)?,
        Method::Lbfgs => lbfgs::train(run, start)?,
        Method::Adam | Method::Sgd => stochastic::train(run, start)?,
        Method::Gibbs => capped::train(run, start)?,
        method @ (Method::PassiveAggressive | Method::Exchange) => {
            return Err(Diagnostic::error(format!("{method} does not optimize a declared objective")).into());
        }
    };
    Ok((run.finish(weights, stop), stop))
}

fn starting_weights(parameters: &Parameters, smoothing: f64, mut random: Option<&mut Random>) -> Vec<f64> {
    let start = |(&weight, &group): (&f64, &u32)| {
        let noise = random.as_mut().map_or(0.0, |random| random.signed());
        if group == FREE { weight + noise } else { (weight + smoothing) * noise.exp() }
    };
    let mut weights: Vec<f64> = parameters.start.iter().zip(&parameters.groups).map(start).collect();
    let totals = vector::group_sums(parameters, |i| weights[i]);
    for (weight, &group) in weights.iter_mut().zip(&parameters.groups).filter(|(_, group)| **group != FREE) {
        // A distribution from a model keeps its bits.
        let total = totals[group as usize];
        if total > 0.0 && (total - 1.0).abs() > 1e-12 {
            *weight /= total;
        }
    }
    weights
}

/// Fails if the method cannot train these weights.
fn check_fit(objective: &dyn Objective, options: &Training) -> Result<()> {
    let Parameters { start, groups, group_count } = objective.parameters();
    let method = options.method;
    let fail = |message: String, help: &str| Err(Diagnostic::error(message).help(help).into());
    if let Some(i) = (0..start.len()).find(|&i| !start[i].is_finite() || (groups[i] != FREE && start[i] < 0.0)) {
        let help = "a weight must be finite, and that of a distribution must not be negative";
        return fail(format!("{} starts at {}", objective.name(i), start[i]), help);
    }
    match groups.iter().position(|&group| group == FREE) {
        _ if method == Method::Count => Ok(()),
        _ if start.is_empty() => fail(
            "the program has no weights to train".into(),
            "declare a `param` or a `distribution`, with rules that say which of its items exist",
        ),
        Some(_) if matches!(method, Method::Em | Method::ViterbiEm) && *group_count > 0 => Ok(()),
        Some(i) if method.anneals() && *group_count > 0 => fail(
            format!("{method} trains only distributions, and {} is a param", objective.name(i)),
            "use --method em, which trains params beside distributions",
        ),
        Some(i) if !method.follows_gradients() => fail(
            format!("{method} needs a distribution to train, and {} is a param", objective.name(i)),
            "use --method lbfgs, or declare it as a `distribution` if the program is your own",
        ),
        None if options.l1 > 0.0 || options.l2 > 0.0 => fail(
            "--l1 and --l2 apply to the weights of a param, and the program has only distributions".into(),
            "leave the penalty out, or use --method em with --smoothing",
        ),
        _ => Ok(()),
    }
}
