//! The commands that ask about items: `run`, `best`, `sample`, `grad`, `explain` and `check`.

use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::mem::ManuallyDrop;
use std::num::NonZeroUsize;

use chartwell::formats::{Format, Writer};
use chartwell::semiring::{self, Semiring};
use chartwell::{Derivation, Diagnostic, Outcome, Outcomes, Signature, Totals};
use clap::{Args, ValueEnum};

use super::inputs::Inputs;
use super::options::{Common, one_of};
use super::{Done, console};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Ring {
    /// The sum of products
    Real,
    /// The best product
    Viterbi,
    /// The log-sum-exp of sums; leaves and results are logarithms
    Log,
    /// The least sum of leaves
    Tropical,
    /// The greatest sum of leaves
    Arctic,
    /// Whether there is a derivation without a zero leaf
    Boolean,
    /// How many there are
    Counting,
    /// The entropy of the distribution over derivations, in nats
    Entropy,
    /// The mean of a derivation's rewards
    Expectation,
    /// The variance of a derivation's rewards
    Variance,
}

/// The semirings in which one derivation is best.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Ranking {
    Viterbi,
    Tropical,
    Arctic,
}

/// Calls a method with the type of the semiring that was chosen.
macro_rules! under {
    ($ring:expr, $command:ident.$method:ident) => {
        match $ring {
            Ring::Real => $command.$method::<semiring::Reals>(),
            Ring::Viterbi => $command.$method::<semiring::Viterbi>(),
            Ring::Log => $command.$method::<semiring::Log>(),
            Ring::Tropical => $command.$method::<semiring::Tropical>(),
            Ring::Arctic => $command.$method::<semiring::Arctic>(),
            Ring::Boolean => $command.$method::<semiring::Boolean>(),
            Ring::Counting => $command.$method::<semiring::Counting>(),
            Ring::Entropy => $command.$method::<semiring::Entropy>(),
            Ring::Expectation => $command.$method::<semiring::Expectation>(),
            Ring::Variance => $command.$method::<semiring::Variance>(),
        }
    };
}

pub(super) use under;

/// Compute the values of items
#[derive(Args)]
#[command(after_help = "\
Examples:
  chartwell run paths.dyna --load edge=roads.csv -q 'dist(V)'
  chartwell run std:parse --grammar english.cfg --each sentences.txt --semiring counting
  chartwell run counts.dyna --each corpus.conllu -q 'count(W)' --sum --format tsv")]
pub struct Run {
    /// The items to print, such as 'dist(V)' [default: the program's outputs]
    #[arg(short, long, value_name = "PATTERN")]
    query: Vec<String>,
    /// What +=, + and * mean
    #[arg(long, value_name = "NAME", default_value = "real")]
    semiring: Ring,
    /// Add up the examples' results
    #[arg(long)]
    sum: bool,
    /// How to write the results
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv", "att", "links", "svg-lattice", "svg-heatmap"]))]
    format: Format,
    #[command(flatten)]
    pub common: Common,
}

impl Run {
    pub fn execute(&self) -> Done {
        under!(self.semiring, self.evaluate)
    }

    fn evaluate<S: Semiring>(&self) -> Done {
        let inputs = Inputs::read(&self.common)?;
        let outcomes = inputs.job().run::<S>(&strs(&self.query))?;
        let mut report =
            Report::new(inputs, &self.common, self.format, matches!(self.semiring, Ring::Real | Ring::Viterbi));
        if !self.sum {
            return report
                .each(outcomes, |out, outcome| out.about(&outcome.facts).answers(outcome.example, &outcome.results));
        }
        let mut totals = Totals::default();
        report.visit(outcomes, |_, outcome| Ok(totals.add(outcome.results)?))?;
        let totals = ManuallyDrop::new(totals.finish());
        report.finish(|out| out.answers(None, &totals))
    }
}

/// What `best` and `sample` share.
#[derive(Args)]
struct Derivations {
    /// The item to derive
    #[arg(short, long, value_name = "ITEM", default_value = "goal")]
    query: String,
    /// The items to list for each derivation, such as 'label(T, I)'
    #[arg(long, value_name = "PATTERN")]
    show: Vec<String>,
    /// How to write the results; conll shows label(T, I), tree shows phrase(Label, I, K), and words shows word(W, I, J)
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv", "conll", "tree", "words", "svg-tree"]))]
    format: Format,
}

impl Derivations {
    /// The patterns of `--show`, and those that the format needs.
    fn shown(&self, inputs: &Inputs) -> Done<Vec<&str>> {
        let mut patterns = strs(&self.show);
        let (default, signature) = match self.format {
            Format::Conll => ("label(T, I)", Signature::new("label", 2)),
            Format::Tree | Format::SvgTree => ("phrase(Label, I, K)", Signature::new("phrase", 3)),
            Format::Words => ("word(W, I, J)", Signature::new("word", 3)),
            _ => return Ok(patterns),
        };
        let signatures = inputs.program.signatures();
        if patterns.is_empty() {
            if !signatures.contains(&signature) {
                let error = Diagnostic::error(format!("this format shows {default}, which the program does not have"));
                return Err(error.help("name a predicate of that shape with --show").into());
            }
            patterns.push(default);
        }
        // In a lattice, only the derivation knows which words are meant.
        if signatures.contains(&Signature::new("word", 3)) {
            patterns.push("word(W, I, J)");
        }
        Ok(patterns)
    }

    fn write(&self, inputs: &Inputs, common: &Common, outcomes: Outcomes<Derivation>, log: bool) -> Done {
        Report::new(inputs, common, self.format, log).each(outcomes, |out, outcome| out.derivations(outcome))
    }
}

/// Find the best derivations of an item
#[derive(Args)]
#[command(after_help = "\
Examples:
  chartwell best std:parse --grammar english.pcfg --each sentences.txt -k 5 --format tree
  chartwell best std:hmm --model hmm.model --each test.txt --columns word,tag --format conll
  chartwell best std:lattice --each lattices.jsonl --semiring tropical --show 'arc(Q, R, W)'")]
pub struct Best {
    /// How many derivations
    #[arg(short, default_value = "1")]
    k: NonZeroUsize,
    /// What makes a derivation best: the greatest product, the least sum or the greatest sum
    #[arg(long, value_name = "NAME", default_value = "viterbi")]
    semiring: Ranking,
    #[command(flatten)]
    derivations: Derivations,
    #[command(flatten)]
    pub common: Common,
}

impl Best {
    pub fn execute(&self) -> Done {
        let inputs = Inputs::read(&self.common)?;
        let (job, item, k, show) =
            (inputs.job(), &self.derivations.query, self.k.get(), self.derivations.shown(inputs)?);
        let outcomes = match self.semiring {
            Ranking::Viterbi => job.best::<semiring::Viterbi>(item, k, &show),
            Ranking::Tropical => job.best::<semiring::Tropical>(item, k, &show),
            Ranking::Arctic => job.best::<semiring::Arctic>(item, k, &show),
        };
        self.derivations.write(inputs, &self.common, outcomes?, self.semiring == Ranking::Viterbi)
    }
}

/// Draw derivations of an item, in proportion to their weights
#[derive(Args)]
#[command(after_help = "\
Examples:
  chartwell sample std:parse --grammar english.pcfg --each sentences.txt -n 10 --format tree
  chartwell sample walks.dyna -n 1000 --seed 7 --show 'edge(U, V)' --format json
  chartwell sample std:generate/ngram --model news.model -n 100 --format words")]
pub struct Sample {
    /// How many derivations
    #[arg(short, default_value = "1")]
    n: NonZeroUsize,
    /// The same seed gives the same samples
    #[arg(long, value_name = "S", default_value = "0")]
    seed: u64,
    #[command(flatten)]
    derivations: Derivations,
    #[command(flatten)]
    pub common: Common,
}

impl Sample {
    pub fn execute(&self) -> Done {
        let inputs = Inputs::read(&self.common)?;
        let outcomes =
            inputs.job().sample(&self.derivations.query, self.n.get(), self.seed, &self.derivations.shown(inputs)?)?;
        self.derivations.write(inputs, &self.common, outcomes, true)
    }
}

/// Compute gradients, marginals and expected counts
#[derive(Args)]
#[command(after_help = "\
Examples:
  chartwell grad std:hmm --model hmm.model --each text.txt --wrt 'label(T, I)'
  chartwell grad std:parse --grammar english.pcfg --each text.txt --wrt 'production(X, Rhs)' --sum")]
pub struct Grad {
    /// The item to differentiate
    #[arg(short, long, value_name = "ITEM", default_value = "goal")]
    query: String,
    /// The items to differentiate it by, leaves or derived
    #[arg(long, value_name = "PATTERN", required = true, num_args = 1..)]
    wrt: Vec<String>,
    /// Add up the examples' gradients and counts
    #[arg(long)]
    sum: bool,
    /// How to write the results; a picture shows the counts
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv", "svg-lattice", "svg-heatmap"]))]
    format: Format,
    #[command(flatten)]
    pub common: Common,
}

impl Grad {
    pub fn execute(&self) -> Done {
        let inputs = Inputs::read(&self.common)?;
        let (mut report, wrt) = (Report::new(inputs, &self.common, self.format, false), strs(&self.wrt));
        if self.sum {
            let sums = ManuallyDrop::new(inputs.job().grad_sum(&self.query, &wrt)?);
            return report.finish(|out| out.gradients(None, &sums));
        }
        let outcomes = inputs.job().grad(&self.query, &wrt)?;
        report.each(outcomes, |out, outcome| out.about(&outcome.facts).gradients(outcome.example, &outcome.results))
    }
}

/// Show where an item's value comes from, or why it has none
#[derive(Args)]
#[command(after_help = "\
Examples:
  chartwell explain paths.dyna --load edge=roads.csv -q 'dist(harbor)' --depth 5
  echo 'the heron flew' | chartwell explain std:parse --grammar english.pcfg --each -")]
pub struct Explain {
    /// The item to explain
    #[arg(short, long, value_name = "ITEM", default_value = "goal")]
    query: String,
    /// How many rules to go down
    #[arg(long, value_name = "N", default_value = "3")]
    depth: usize,
    /// How many contributions to show for each item
    #[arg(long, value_name = "N", default_value = "3")]
    width: NonZeroUsize,
    /// What +=, + and * mean
    #[arg(long, value_name = "NAME", default_value = "real", hide_possible_values = true)]
    semiring: Ring,
    /// How to write the results
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json"]))]
    format: Format,
    #[command(flatten)]
    pub common: Common,
}

impl Explain {
    pub fn execute(&self) -> Done {
        under!(self.semiring, self.explain)
    }

    fn explain<S: Semiring>(&self) -> Done {
        let inputs = Inputs::read(&self.common)?;
        let outcomes = inputs.job().explain::<S>(&self.query, self.depth, self.width.get())?;
        Report::new(inputs, &self.common, self.format, false)
            .each(outcomes, |out, outcome| out.explanations(outcome.example, &outcome.results))
    }
}

/// Check a program, and print its plan and the cost of each rule
#[derive(Args)]
#[command(after_help = "\
Examples:
  chartwell check std:parse --grammar english.pcfg
  chartwell check inside.dyna --load rewrite/3=rules.tsv --each sentences.txt -q goal")]
pub struct Check {
    /// The items to plan for [default: the program's outputs]
    #[arg(short, long, value_name = "PATTERN")]
    query: Vec<String>,
    /// The semiring to plan for
    #[arg(long, value_name = "NAME", default_value = "real", hide_possible_values = true)]
    semiring: Ring,
    /// json wraps the same text in {"plan": ...}
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv"]))]
    format: Format,
    #[command(flatten)]
    pub common: Common,
}

impl Check {
    pub fn execute(&self) -> Done {
        under!(self.semiring, self.plan)
    }

    fn plan<S: Semiring>(&self) -> Done {
        let plan = Inputs::read(&self.common)?.job().check::<S>(&strs(&self.query))?;
        console::stop_progress();
        Ok(match self.format {
            Format::Json => writeln!(io::stdout(), "{}", serde_json::json!({ "plan": plan })),
            _ => writeln!(io::stdout(), "{}", plan.trim_end()),
        }?)
    }
}

fn strs(strings: &[String]) -> Vec<&str> {
    strings.iter().map(String::as_str).collect()
}

type Output = Writer<BufWriter<Stdout>>;

/// Writes results as they come.
struct Report<'a> {
    inputs: &'a Inputs,
    keep_going: bool,
    out: Output,
}

impl<'a> Report<'a> {
    fn new(inputs: &'a Inputs, common: &Common, format: Format, log: bool) -> Report<'a> {
        let mut out = Writer::new(BufWriter::with_capacity(1 << 16, io::stdout()), format).log(log);
        if let Some(examples) = &inputs.examples {
            out = out.columns(examples.corpus.columns());
        }
        Report { inputs, keep_going: common.keep_going, out }
    }

    fn visit<T: Send>(
        &mut self,
        outcomes: Outcomes<T>,
        mut visit: impl FnMut(&mut Output, Outcome<T>) -> Done,
    ) -> Done {
        // The shared chart may be large, and the process is about to end.
        let mut outcomes = ManuallyDrop::new(outcomes);
        for outcome in &mut *outcomes {
            let visited = outcome.map_err(Into::into).and_then(|mut outcome| {
                outcome.example = outcome.example.zip(self.inputs.examples.as_ref()).map(|(i, file)| file.position(i));
                visit(&mut self.out, outcome)
            });
            match visited {
                Err(super::Failure::Wrong(error)) if self.keep_going => console::error(&error),
                other => other?,
            }
        }
        Ok(())
    }

    fn each<T: Send>(
        &mut self,
        outcomes: Outcomes<T>,
        write: impl Fn(&mut Output, &Outcome<T>) -> io::Result<()>,
    ) -> Done {
        let watched = io::stdout().is_terminal();
        self.visit(outcomes, |out, outcome| {
            if watched {
                console::above_bar(|| write(out, &outcome).and_then(|()| out.flush()))
            } else {
                write(out, &outcome)
            }?;
            if outcome.example.is_none() {
                std::mem::forget(outcome);
            }
            Ok(())
        })?;
        self.finish(|_| Ok(()))
    }

    fn finish(&mut self, write: impl FnOnce(&mut Output) -> io::Result<()>) -> Done {
        console::stop_progress();
        write(&mut self.out)?;
        Ok(self.out.finish()?)
    }
}
