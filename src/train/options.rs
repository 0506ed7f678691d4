//! What to train with.

use std::fmt;
use std::str::FromStr;

use crate::base::error::{Diagnostic, Error, Result};

/// An annealing schedule with more values of β than this is taken for a mistake.
const MAX_STAGES: f64 = 1e5;

/// A way to choose the weights.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// No iterations: what the rules give, with each distribution normalized.
    Count,
    /// Expectation maximization, for distributions.
    Em,
    /// EM on the counts of each example's best derivation.
    ViterbiEm,
    /// Deterministic annealing: EM whose counts are taken at weight^β, as β rises to one.
    Anneal,
    /// Annealing at weight^β · start^(1 − β), which starts from the first model's posterior.
    SkewedAnneal,
    /// Limited-memory BFGS; with an L1 penalty, OWL-QN.
    #[default]
    Lbfgs,
    /// Adam, on minibatches.
    Adam,
    /// Stochastic gradient descent, on minibatches.
    Sgd,
    /// Batch gradient steps that move no weight by more than the rate, with Gibbs sampling for sampled items.
    Gibbs,
    /// Passive-aggressive learning (PA-I) of a binary classifier, as in `std:classifier`.
    PassiveAggressive,
    /// The exchange algorithm for classes of words or chunks, as in `std:classes`.
    Exchange,
}

impl Method {
    /// Every method.
    pub const ALL: &[Method] = &[
        Method::Count,
        Method::Em,
        Method::ViterbiEm,
        Method::Anneal,
        Method::SkewedAnneal,
        Method::Lbfgs,
        Method::Adam,
        Method::Sgd,
        Method::Gibbs,
        Method::PassiveAggressive,
        Method::Exchange,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Method::Count => "count",
            Method::Em => "em",
            Method::ViterbiEm => "viterbi-em",
            Method::Anneal => "anneal",
            Method::SkewedAnneal => "skewed-anneal",
            Method::Lbfgs => "lbfgs",
            Method::Adam => "adam",
            Method::Sgd => "sgd",
            Method::Gibbs => "gibbs",
            Method::PassiveAggressive => "passive-aggressive",
            Method::Exchange => "exchange",
        }
    }

    pub(crate) fn follows_gradients(self) -> bool {
        matches!(self, Method::Lbfgs | Method::Adam | Method::Sgd | Method::Gibbs)
    }

    pub(crate) fn anneals(self) -> bool {
        matches!(self, Method::Anneal | Method::SkewedAnneal)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Method> {
        Method::ALL.iter().copied().find(|method| method.name() == name).ok_or_else(|| {
            let names: Vec<_> = Method::ALL.iter().map(|method| method.name()).collect();
            let help = format!("the methods are {}", names.join(", "));
            Diagnostic::error(format!("there is no training method `{name}`")).help(help).into()
        })
    }
}

/// A method and its settings.
///
/// ```
/// use chartwell::train::{Method, Training};
///
/// let mut training = Training::new(Method::Em);
/// training.smoothing = 0.1;
/// assert!(training.validate().is_ok());
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Training {
    /// The method.
    pub method: Method,
    /// The most updates (100; 50 for `gibbs`). Under annealing it is the most at each β. An iteration of Adam or SGD is
    /// one pass over the examples.
    pub iterations: usize,
    /// The relative change in the objective at which training stops, or β rises (10⁻⁶). 0 runs all `iterations`.
    pub tolerance: f64,
    /// The penalty `l2` / 2 · Σθ² on the weights of each `param`, under a gradient method (0).
    pub l2: f64,
    /// The penalty `l1` · Σ|θ|, likewise (0).
    pub l1: f64,
    /// What is added to each count, under `count` and the forms of EM (0).
    pub smoothing: f64,
    /// The step size of Adam and SGD, which follow the mean gradient of a minibatch (0.01).
    /// Under `gibbs`, the most that a step moves a weight (0.1).
    pub rate: f64,
    /// The examples in a minibatch (32).
    pub batch_size: usize,
    /// Decides random starts, the order of minibatches, and annealing's perturbation (0).
    pub seed: u64,
    /// Whether the first run starts from random weights too (no). A random start adds a number between
    /// −1 and 1 to each weight of a `param`, and to the logarithm of each probability.
    pub random_start: bool,
    /// How many more runs to make, from random starts (0). The one with the best objective wins, on
    /// held-out examples if there are any.
    pub restarts: usize,
    /// Stop when the held-out objective has not improved for this many iterations, and keep the weights
    /// where it was best (never).
    pub patience: Option<usize>,
    /// Whether the corpus-level rules add items for the new examples to those of the starting model (no).
    pub extend: bool,
    /// Whether SGD, Adam and the passive-aggressive learner give the mean of the weights over their steps (no).
    pub average: bool,
    /// Annealing's first β (0.0001).
    pub beta_min: f64,
    /// The factor by which β rises (1.2).
    pub beta_rate: f64,
    /// The degree of the passive-aggressive learner's polynomial kernel (none: a linear classifier).
    pub degree: Option<u32>,
    /// Its largest step, C (1).
    pub aggressiveness: f64,
    /// How many classes the exchange algorithm finds (100).
    pub classes: usize,
    /// The most memory, in bytes, for recorded examples (none: a quarter of the machine's, up to 4 GiB). The rest are
    /// recorded again on each pass.
    pub memory_bytes: Option<usize>,
}

impl Default for Training {
    fn default() -> Training {
        Training::new(Method::default())
    }
}

impl Training {
    /// A method with the default settings.
    pub fn new(method: Method) -> Training {
        Training {
            method,
            iterations: if method == Method::Gibbs { 50 } else { 100 },
            tolerance: 1e-6,
            l2: 0.0,
            l1: 0.0,
            smoothing: 0.0,
            rate: if method == Method::Gibbs { 0.1 } else { 0.01 },
            batch_size: 32,
            seed: 0,
            random_start: false,
            restarts: 0,
            patience: None,
            extend: false,
            average: false,
            beta_min: 1e-4,
            beta_rate: 1.2,
            degree: None,
            aggressiveness: 1.0,
            classes: 100,
            memory_bytes: None,
        }
    }

    /// Finds the settings that are wrong whatever the program.
    pub fn validate(&self) -> Result<()> {
        let mut faults = super::passes::faults(self);
        let mut require = |holds: bool, message: String| faults.extend((!holds).then(|| Diagnostic::error(message)));
        let Training { method, rate, beta_min, beta_rate, .. } = *self;
        for (name, x) in
            [("tolerance", self.tolerance), ("l2", self.l2), ("l1", self.l1), ("smoothing", self.smoothing)]
        {
            require(x >= 0.0 && x.is_finite(), format!("--{name} must be a finite number, 0 or more, not {x}"));
        }
        require(rate > 0.0 && rate.is_finite(), format!("--rate must be a finite number above 0, not {rate}"));
        require(self.batch_size > 0, "a minibatch needs at least one example".into());
        require(self.patience != Some(0), "--patience must be at least 1".into());
        require(beta_min > 0.0 && beta_min <= 1.0, format!("--beta-min must be above 0 and at most 1, not {beta_min}"));
        require(beta_rate > 1.0, format!("--beta-rate must be above 1, or β never reaches one; it is {beta_rate}"));
        let too_slow = beta_min > 0.0 && beta_rate > 1.0 && -beta_min.ln() / beta_rate.ln() > MAX_STAGES;
        require(!too_slow, format!("with --beta-rate {beta_rate}, β takes over {MAX_STAGES} steps to reach one"));
        if method.follows_gradients() {
            require(self.smoothing <= 0.0, format!("--smoothing adds to counts, and {method} has none; try --l2"));
        } else {
            require(self.l2 <= 0.0 && self.l1 <= 0.0, format!("{method} takes no --l1 or --l2; try --smoothing"));
        }
        let takes_steps = matches!(method, Method::Sgd | Method::Adam | Method::PassiveAggressive);
        require(
            takes_steps || !self.average,
            format!("--average is for sgd, adam and passive-aggressive, not {method}"),
        );
        let random = self.random_start || self.restarts > 0;
        require(method != Method::Count || !random, "count has no start to make random".into());
        Error::check(faults)
    }

    /// The values of β, which end with one.
    pub(super) fn schedule(&self) -> Vec<f64> {
        let first = if self.method.anneals() { self.beta_min } else { 1.0 };
        let betas = (0..).map(|stage| (first.ln() + f64::from(stage) * self.beta_rate.ln()).exp());
        std::iter::once(first).chain(betas.skip(1)).take_while(|&beta| beta < 1.0 - 1e-9).chain([1.0]).collect()
    }

    /// The most iterations that one run can make, for an estimate of the time left.
    pub fn max_iterations(&self) -> usize {
        match self.method {
            Method::Count => 0,
            _ if self.validate().is_err() => self.iterations,
            _ => self.iterations.saturating_mul(self.schedule().len()),
        }
    }
}
