//! `train`, and what a person expects around it: progress, checkpoints, Ctrl-C and a learning curve.

use std::fs;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use chartwell::formats::Format;
use chartwell::train::Plot;
use chartwell::{Diagnostic, Iteration, Job, Method, Model, Real, Stop, Trained, Training};
use clap::Args;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::inputs::{ExampleFile, Inputs};
use super::options::{Common, bytes, count, one_of};
use super::sentences::SentenceOptions;
use super::{Done, Failure, console};

const PATIENCE: usize = 10;

/// Train a program's parameters, and save them as a model
#[derive(Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Ctrl-C saves the last finished iteration. --model starts from a saved model.

Examples:
  chartwell train std:hmm --each train.txt --columns word,tag --method count --out hmm.model
  chartwell train std:pcfg --grammar start.pcfg --each text.txt --method em --restarts 4 --out pcfg.model
  chartwell train std:crf std:features/window --each train.txt --columns word,pos,tag \\
      --method lbfgs --l2 1 --dev dev.txt --plot curve.svg --out crf.model"
)]
pub struct Train {
    /// How to choose the weights
    #[arg(long, value_name = "NAME", value_parser = one_of::<Method>(Method::ALL.iter().map(|method| method.name())))]
    method: Method,
    /// Where to save the model
    #[arg(long, value_name = "MODEL")]
    out: String,
    /// How to write each iteration's objective
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv"]))]
    format: Format,
    /// Held-out examples, written like those of --each, for their objective and for early stopping
    #[arg(long, value_name = "FILE", requires = "each", conflicts_with = "target")]
    dev: Option<String>,
    /// Draw the learning curve
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<String>,
    /// First compare the gradient with finite differences, and stop if they disagree
    #[arg(long)]
    check_gradient: bool,
    /// Save MODEL.checkpoint this often; 0 saves it after every iteration
    #[arg(long, value_name = "SECONDS", default_value = "60")]
    checkpoint: u64,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    sentences: SentenceOptions,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
#[command(next_help_heading = "Training")]
struct Settings {
    /// The most updates; for adam and sgd, passes over the examples [default: 100; 50 for gibbs]
    #[arg(long, value_name = "N", value_parser = count)]
    iterations: Option<usize>,
    /// Stop at this relative change in the objective; 0 runs all the iterations
    #[arg(long, value_name = "T", default_value_t = Training::default().tolerance)]
    tolerance: f64,
    /// The penalty X/2 times the sum of the squared weights
    #[arg(long, value_name = "X", default_value = "0")]
    l2: f64,
    /// The penalty X times the sum of the weights' absolute values
    #[arg(long, value_name = "X", default_value = "0")]
    l1: f64,
    /// Add X to each count
    #[arg(long, value_name = "X", default_value = "0")]
    smoothing: f64,
    /// The step size of adam and sgd [default: 0.01], or the most that gibbs moves a weight [default: 0.1]
    #[arg(long, value_name = "X")]
    rate: Option<f64>,
    /// The examples in a minibatch of adam and sgd
    #[arg(long, value_name = "N", default_value_t = Training::default().batch_size, alias = "batch")]
    batch_size: usize,
    /// The first exponent of annealing
    #[arg(long, value_name = "X", default_value_t = Training::default().beta_min)]
    beta_min: f64,
    /// The factor by which that exponent rises to one
    #[arg(long, value_name = "X", default_value_t = Training::default().beta_rate)]
    beta_rate: f64,
    /// Decides random starts, the order of minibatches, and Gibbs samples
    #[arg(long, value_name = "S", default_value = "0")]
    seed: u64,
    /// Add the weights and corpus-level items of the new examples to those of --model
    #[arg(long, requires = "model")]
    extend: bool,
    /// Save the mean of the weights over the steps of sgd, adam or passive-aggressive
    #[arg(long)]
    average: bool,
    /// Perturb the starting weights at random
    #[arg(long)]
    random_start: bool,
    /// Train this many more times from random starts, and keep the best
    #[arg(long, value_name = "N", default_value = "0")]
    restarts: usize,
    /// Stop when --dev has not improved for N iterations, and keep its best weights; 0 never stops [default: 10]
    #[arg(long, value_name = "N", requires = "dev")]
    patience: Option<usize>,
    /// The memory for recorded examples; the rest are recorded again on each pass [default: a quarter of the
    /// machine's, up to 4G]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    memory: Option<usize>,
}

impl Train {
    pub fn execute(&self) -> Done {
        let training = self.training()?;
        self.check_outputs()?;
        Inputs::work_on(&self.common, |inputs| self.train(inputs, &training))
    }

    fn train(&self, inputs: &Inputs, training: &Training) -> Done {
        let dev = self.dev.as_deref().map(|path| ExampleFile::open(path, &self.common, &inputs.program)).transpose()?;
        let job = dev.iter().fold(inputs.job(), |job, dev| job.held_out(dev));
        let labelled = self.sentences.labelled(inputs, &self.common)?;
        let job = labelled.iter().fold(job, |job, both| job.examples(both));
        if self.check_gradient {
            check_gradient(&job, training.seed)?;
        }
        let mut watcher = Watcher::new(self, training);
        let trained = ManuallyDrop::new(job.train(training, &mut |iteration| watcher.observe(iteration))?);
        console::stop_progress();
        console::notes(&trained.warnings);
        trained.model.save(&self.out)?;
        console::say(self.summary(&trained));
        watcher.finish(&trained)
    }

    fn training(&self) -> Done<Training> {
        let settings = &self.settings;
        let mut training = Training::new(self.method);
        training.iterations = settings.iterations.unwrap_or(training.iterations);
        training.tolerance = settings.tolerance;
        (training.l2, training.l1, training.smoothing) = (settings.l2, settings.l1, settings.smoothing);
        (training.rate, training.batch_size) = (settings.rate.unwrap_or(training.rate), settings.batch_size);
        (training.beta_min, training.beta_rate) = (settings.beta_min, settings.beta_rate);
        (training.seed, training.random_start, training.restarts) =
            (settings.seed, settings.random_start, settings.restarts);
        training.patience = Some(settings.patience.unwrap_or(PATIENCE)).filter(|&n| n > 0 && self.dev.is_some());
        training.extend = settings.extend;
        training.average = settings.average;
        training.memory_bytes = settings.memory;
        self.sentences.configure(&mut training);
        training.validate().map_err(|error| Failure::Usage(error.to_string().replacen("error: ", "", 1)))?;
        Ok(training)
    }

    /// Fails unless the outputs can be written, and nothing but the starting model would be lost by it.
    fn check_outputs(&self) -> Done {
        let inputs = || self.common.paths().chain(self.dev.as_deref()).chain(self.sentences.negative.as_deref());
        // The result holds a module's tables under its prefix, so it cannot stand in for that module's model.
        let of_modules = self.common.model.iter().filter(|file| file.module.is_some()).map(|file| &*file.path);
        check_output(&self.out, inputs().chain(of_modules))?;
        let models = || self.common.model.iter().map(|file| &*file.path).chain([&*self.out]);
        self.plot.iter().try_for_each(|plot| check_output(plot, inputs().chain(models())))
    }

    fn summary(&self, trained: &Trained) -> String {
        let Trained { stop, iteration, restart, objective, .. } = trained;
        if *stop == Stop::Counted {
            return format!("saved {}", self.out);
        }
        let run = if self.settings.restarts > 0 { format!(" of run {restart}") } else { String::new() };
        format!(
            "stopped because {stop}; saved {} from iteration {iteration}{run}, with objective {objective:.6}",
            self.out
        )
    }
}

fn check_output<'a>(path: &str, mut others: impl Iterator<Item = &'a str>) -> Done {
    let real = |path: &str| fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok();
    if others.any(|other| real(other) == real(path)) {
        return Err(Diagnostic::error(format!("{path} is already in use here, and would be overwritten")).into());
    }
    Ok(Model::check_writable(path)?)
}

fn check_gradient(job: &Job, seed: u64) -> Done {
    let check = job.check_gradient(seed)?;
    if !check.passed() {
        let help = "the objective may have a kink or a jump at the starting weights, as abs, max and comparisons make";
        return Err(Diagnostic::error(check.to_string()).help(help).into());
    }
    console::say(check);
    Ok(())
}

/// What is kept of an iteration, for the learning curve.
struct Point {
    restart: usize,
    iteration: f64,
    objective: f64,
    held_out: Option<f64>,
}

/// Follows the iterations.
struct Watcher<'a> {
    command: &'a Train,
    planned: f64,
    curve: Vec<Point>,
    interrupted: Arc<AtomicBool>,
    /// There is none beside a device, such as /dev/null.
    checkpoint: Option<String>,
    checkpointed: Option<Instant>,
    started: Instant,
    /// The first failure to print. Training goes on, since the model is what matters.
    printed: io::Result<()>,
}

impl<'a> Watcher<'a> {
    fn new(command: &'a Train, training: &Training) -> Watcher<'a> {
        let out = Path::new(&command.out);
        Watcher {
            command,
            planned: (training.max_iterations() as f64 + 1.0) * (training.restarts as f64 + 1.0),
            curve: Vec::new(),
            interrupted: Arc::default(),
            checkpoint: (out.is_file() || !out.exists()).then(|| format!("{}.checkpoint", command.out)),
            checkpointed: None,
            started: Instant::now(),
            printed: Ok(()),
        }
    }

    fn observe(&mut self, state: &Iteration) -> ControlFlow<()> {
        if self.curve.is_empty() {
            self.catch_interrupts();
        }
        let Iteration { iteration, objective, held_out, restart, .. } = *state;
        self.curve.push(Point { restart, iteration: iteration as f64, objective, held_out });
        if self.printed.is_ok() {
            self.printed = console::above_bar(|| writeln!(io::stdout(), "{}", self.line(state)));
        }
        let runs = self.command.settings.restarts as f64 + 1.0;
        let done = restart as f64 / runs + (iteration as f64 + 1.0) / self.planned;
        console::progress(format!("iteration {iteration}, objective {objective:.6}"), move || done);
        if self.interrupted.load(Ordering::Relaxed) {
            return ControlFlow::Break(());
        }
        self.save_checkpoint(state);
        ControlFlow::Continue(())
    }

    /// Until there is something to save, and at a second Ctrl-C, the signal ends the process as usual.
    fn catch_interrupts(&self) {
        for signal in [SIGINT, SIGTERM] {
            let caught = signal_hook::flag::register_conditional_default(signal, self.interrupted.clone())
                .and_then(|_| signal_hook::flag::register(signal, self.interrupted.clone()));
            if let Err(error) = caught {
                console::say(Diagnostic::warning(format!("an interruption will not save the model: {error}")));
            }
        }
    }

    fn line(&self, state: &Iteration) -> String {
        let restart = (self.command.settings.restarts > 0).then_some(state.restart);
        let number = |x: f64| match Real::from(x) {
            x if x.is_finite() || self.command.format != Format::Json => x.to_string(),
            x if x.is_nan() => "null".into(),
            x => format!("\"{x}\""),
        };
        let fields = [
            ("restart", restart.map(|restart| restart.to_string())),
            ("iteration", Some(state.iteration.to_string())),
            ("objective", Some(number(state.objective))),
            ("dev", state.held_out.map(number)),
            ("beta", state.beta.map(number)),
        ];
        let present = || fields.iter().filter_map(|(name, value)| Some((*name, value.as_deref()?)));
        match self.command.format {
            Format::Json => {
                format!(
                    "{{{}}}",
                    present().map(|(name, value)| format!("\"{name}\":{value}")).collect::<Vec<_>>().join(",")
                )
            }
            Format::Tsv => present().map(|(_, value)| value).collect::<Vec<_>>().join("\t"),
            _ => {
                let keys = 1 + usize::from(restart.is_some());
                let key = present().take(keys).map(|(_, value)| value).collect::<Vec<_>>().join(", ");
                present()
                    .skip(keys)
                    .map(|(name, value)| format!("{name}({key}) = {value}."))
                    .collect::<Vec<_>>()
                    .join("  ")
            }
        }
    }

    fn save_checkpoint(&mut self, state: &Iteration) {
        let due = self.checkpointed.unwrap_or(self.started).elapsed() >= Duration::from_secs(self.command.checkpoint);
        let Some(path) = self.checkpoint.as_ref().filter(|_| due && state.iteration > 0) else { return };
        if let Err(error) = state.model().save(path) {
            let warning = |cause: &Diagnostic| Diagnostic::warning(format!("no checkpoint: {}", cause.message));
            error.diagnostics().iter().map(warning).for_each(console::say);
        }
        self.checkpointed = Some(Instant::now());
    }

    /// What is left to do once the model is saved.
    fn finish(self, trained: &Trained) -> Done {
        if let Some(path) = self.checkpoint.as_ref().filter(|_| self.checkpointed.is_some()) {
            // One that cannot be removed does no harm.
            drop(fs::remove_file(path));
        }
        if let Some(path) = &self.command.plot {
            fs::write(path, self.plot().to_string())
                .map_err(|error| Diagnostic::error(format!("cannot write {path}: {error}")))?;
        }
        if trained.stop == Stop::Interrupted { Err(Failure::Interrupted) } else { Ok(self.printed?) }
    }

    fn plot(&self) -> Plot {
        let mut plot = Plot::new(&format!("Training by {}", self.command.method), "iteration", "objective");
        for run in self.curve.chunk_by(|a, b| a.restart == b.restart) {
            let name = |series: &str| match self.command.settings.restarts {
                0 => series.to_string(),
                _ => format!("{series}, run {}", run[0].restart),
            };
            plot = plot.series(&name("training"), run.iter().map(|point| (point.iteration, point.objective)));
            if self.command.dev.is_some() {
                plot =
                    plot.series(&name("dev"), run.iter().filter_map(|point| Some((point.iteration, point.held_out?))));
            }
        }
        plot
    }
}
