//! The commands that ask about items: `run`, `best`, `sample`, `grad`, `explain` and `check`.

use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::num::NonZeroUsize;

use chartwell::formats::Format;
use chartwell::semiring::{self, Semiring};
use chartwell::{Derivation, Diagnostic, Job, Outcomes, Program, Signature, Term, Totals};
use clap::{Args, ValueEnum};

use super::inputs::Inputs;
use super::options::{Common, one_of};
use super::report::{Lacking, Report};
use super::{Done, console, shown};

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

impl Ring {
    /// The semiring of `--semiring`, or else the one that the program declares, or else the reals.
    pub fn chosen(given: Option<Ring>, program: &Program) -> Ring {
        given.or_else(|| Ring::from_str(program.semiring()?, false).ok()).unwrap_or(Ring::Real)
    }

    pub fn name(self) -> String {
        self.to_possible_value().map_or(String::new(), |value| value.get_name().into())
    }
}

/// The semirings in which one derivation is best.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Ranking {
    Viterbi,
    Tropical,
    Arctic,
}

impl Ranking {
    /// What makes a derivation best, among those that a semiring combines.
    pub fn within(ring: Ring) -> Ranking {
        match ring {
            Ring::Tropical => Ranking::Tropical,
            // The best of the derivations that `log` adds up has the greatest sum.
            Ring::Arctic | Ring::Log => Ranking::Arctic,
            _ => Ranking::Viterbi,
        }
    }

    pub fn best<'a>(
        self,
        job: &Job<'a>,
        item: &str,
        k: usize,
        show: &[&str],
    ) -> chartwell::Result<Outcomes<'a, Derivation>> {
        match self {
            Ranking::Viterbi => job.best::<semiring::Viterbi>(item, k, show),
            Ranking::Tropical => job.best::<semiring::Tropical>(item, k, show),
            Ranking::Arctic => job.best::<semiring::Arctic>(item, k, show),
        }
    }
}

/// Calls a method with the type of the semiring that was chosen.
macro_rules! under {
    ($ring:expr, $command:ident.$method:ident($($argument:expr),*)) => {
        match $ring {
            Ring::Real => $command.$method::<semiring::Reals>($($argument),*),
            Ring::Viterbi => $command.$method::<semiring::Viterbi>($($argument),*),
            Ring::Log => $command.$method::<semiring::Log>($($argument),*),
            Ring::Tropical => $command.$method::<semiring::Tropical>($($argument),*),
            Ring::Arctic => $command.$method::<semiring::Arctic>($($argument),*),
            Ring::Boolean => $command.$method::<semiring::Boolean>($($argument),*),
            Ring::Counting => $command.$method::<semiring::Counting>($($argument),*),
            Ring::Entropy => $command.$method::<semiring::Entropy>($($argument),*),
            Ring::Expectation => $command.$method::<semiring::Expectation>($($argument),*),
            Ring::Variance => $command.$method::<semiring::Variance>($($argument),*),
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
    /// What +=, + and * mean [default: the program's, or real]
    #[arg(long, value_name = "NAME")]
    semiring: Option<Ring>,
    /// Add up the examples' results
    #[arg(long)]
    sum: bool,
    /// How to write the results
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv", "csv", "att", "links", "svg-lattice", "svg-heatmap"]))]
    format: Format,
    #[command(flatten)]
    pub common: Common,
}

impl Run {
    pub fn execute(&self) -> Done {
        Inputs::work_on(&self.common, |inputs| {
            let ring = Ring::chosen(self.semiring, &inputs.program);
            if ring != Ring::Real {
                console::notes(&inputs.job().check_products(&strs(&self.query)));
            }
            let report = Report::new(inputs, &self.common, self.format, matches!(ring, Ring::Real | Ring::Viterbi));
            under!(ring, self.evaluate(inputs, report))
        })
    }

    fn evaluate<S: Semiring>(&self, inputs: &Inputs, mut report: Report) -> Done {
        let outcomes = inputs.job().run::<S>(&strs(&self.query))?;
        let mut has_answers = false;
        if self.sum {
            let mut totals = Totals::default();
            let mut lacking = Lacking::default();
            let mut has_numbers = false;
            let mut first_lacking = None;
            report.visit(outcomes, |_, outcome| {
                let valueless = outcome.results.iter().find(|answer| answer.value.is_none());
                lacking.add(
                    &outcome,
                    valueless
                        .is_some_and(|answer| *first_lacking.get_or_insert_with(|| answer.item.clone()) == answer.item),
                );
                has_numbers |= outcome.results.iter().any(|answer| !matches!(answer.value, None | Some(Term::Bool(_))));
                Ok(totals.add(outcome.results)?)
            })?;
            let totals = ManuallyDrop::new(totals.finish());
            has_answers = !totals.is_empty();
            report.finish(|out| out.answers(None, &totals))?;
            // A sum of truth values is a count, from which examples are meant to be missing.
            if let Some(item) = first_lacking.filter(|_| has_numbers) {
                lacking.warn(&format!("{item} has no value to add"));
            }
        } else {
            report.each(outcomes, |out, outcome| {
                has_answers |= !outcome.results.is_empty();
                out.about(&outcome.facts).answers(outcome.example, &outcome.results)
            })?;
        }
        if !has_answers && !console::has_failed() {
            console::say(self.nothing_to_print(inputs));
        }
        Ok(())
    }

    fn nothing_to_print(&self, inputs: &Inputs) -> Diagnostic {
        if !self.query.is_empty() {
            return Diagnostic::note(format!("no item matches {}", self.query.join(" or ")));
        }
        let note = Diagnostic::note("there is no item to print");
        let on_demand: Vec<String> = inputs.job().on_demand().iter().map(Signature::to_string).collect();
        if on_demand.is_empty() {
            return note;
        }
        note.help(format!("{} is computed on demand: name an item and its arguments with -q", on_demand.join(" or ")))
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
    /// How to write the results; conll shows label(T, I), conllu head(H, D), tree phrase(Label, I, K), words
    /// word(W, I, J), and links and alignment link(I, J)
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv", "csv", "conll", "conllu", "tree", "words", "links", "alignment", "svg-tree"]))]
    format: Format,
}

impl Derivations {
    fn shown(&self, inputs: &Inputs) -> Done<Vec<&str>> {
        shown::patterns(self.format, &self.show, &inputs.program)
    }

    fn write(&self, inputs: &Inputs, common: &Common, outcomes: Outcomes<Derivation>, log: bool) -> Done {
        console::notes(&inputs.job().check_products(&[&self.query]));
        let mut lacking = Lacking::default();
        let shows_spans = shown::are_spans(&self.shown(inputs)?);
        Report::new(inputs, common, self.format, log).spans(shows_spans).each(outcomes, |out, outcome| {
            lacking.add(outcome, outcome.results.iter().all(|derivation| derivation.value.is_none()));
            out.derivations(outcome)
        })?;
        lacking.warn(&format!("{} has no derivation", self.query));
        Ok(())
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
    /// What makes a derivation best: the greatest product, the least sum or the greatest sum [default: the program's, or
    /// viterbi]; a min= or max= item has its own
    #[arg(long, value_name = "NAME")]
    semiring: Option<Ranking>,
    #[command(flatten)]
    derivations: Derivations,
    #[command(flatten)]
    pub common: Common,
}

impl Best {
    pub fn execute(&self) -> Done {
        Inputs::work_on(&self.common, |inputs| self.rank(inputs))
    }

    fn rank(&self, inputs: &Inputs) -> Done {
        let ranking = self.semiring.unwrap_or(Ranking::within(Ring::chosen(None, &inputs.program)));
        let shown = self.derivations.shown(inputs)?;
        let outcomes = ranking.best(&inputs.job(), &self.derivations.query, self.k.get(), &shown);
        self.derivations.write(inputs, &self.common, outcomes?, ranking == Ranking::Viterbi)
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
        Inputs::work_on(&self.common, |inputs| self.draw(inputs))
    }

    fn draw(&self, inputs: &Inputs) -> Done {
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
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv", "csv", "svg-lattice", "svg-heatmap"]))]
    format: Format,
    #[command(flatten)]
    pub common: Common,
}

impl Grad {
    pub fn execute(&self) -> Done {
        Inputs::work_on(&self.common, |inputs| self.differentiate(inputs))
    }

    fn differentiate(&self, inputs: &Inputs) -> Done {
        let mut report = Report::new(inputs, &self.common, self.format, false);
        let wrt = strs(&self.wrt);
        if self.sum {
            let sums = ManuallyDrop::new(inputs.job().grad_sum(&self.query, &wrt)?);
            if sums.is_empty() {
                console::say(Diagnostic::warning(self.no_gradient()));
            }
            return report.finish(|out| out.gradients(None, &sums));
        }
        let outcomes = inputs.job().grad(&self.query, &wrt)?;
        let mut lacking = Lacking::default();
        report.each(outcomes, |out, outcome| {
            lacking.add(outcome, outcome.results.is_empty());
            out.about(&outcome.facts).gradients(outcome.example, &outcome.results)
        })?;
        lacking.warn(&self.no_gradient());
        Ok(())
    }

    fn no_gradient(&self) -> String {
        format!("{} has no derivation that uses {}", self.query, self.wrt.join(" or "))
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
    /// What +=, + and * mean [default: the program's, or real]
    #[arg(long, value_name = "NAME", hide_possible_values = true)]
    semiring: Option<Ring>,
    /// How to write the results
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json"]))]
    format: Format,
    #[command(flatten)]
    pub common: Common,
}

impl Explain {
    pub fn execute(&self) -> Done {
        Inputs::work_on(&self.common, |inputs| {
            let ring = Ring::chosen(self.semiring, &inputs.program);
            if ring != Ring::Real {
                console::notes(&inputs.job().check_products(&[&self.query]));
            }
            under!(ring, self.explain(inputs))
        })
    }

    fn explain<S: Semiring>(&self, inputs: &Inputs) -> Done {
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
    /// The semiring to plan for [default: the program's, or real]
    #[arg(long, value_name = "NAME", hide_possible_values = true)]
    semiring: Option<Ring>,
    /// json wraps the same text in {"plan": ...}
    #[arg(long, default_value = "text", value_parser = one_of::<Format>(["text", "json", "tsv"]))]
    format: Format,
    #[command(flatten)]
    pub common: Common,
}

impl Check {
    pub fn execute(&self) -> Done {
        let inputs = Inputs::read(&self.common)?;
        console::notes(&inputs.job().check_rules());
        let ring = Ring::chosen(self.semiring, &inputs.program);
        if ring != Ring::Real {
            console::notes(&inputs.job().check_products(&strs(&self.query)));
        }
        under!(ring, self.plan(inputs))
    }

    fn plan<S: Semiring>(&self, inputs: &Inputs) -> Done {
        let plan = inputs.job().check::<S>(&strs(&self.query))?;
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
