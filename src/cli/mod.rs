//! The command line: a thin caller of the public API.
//!
//! Results go to standard output, and all else through `console` to standard error. The exit status is 0 when
//! the work is done, 1 after an error in the program, the data or the evaluation, and 2 for wrong usage.

mod catalog;
mod console;
mod inputs;
mod options;
mod query;
mod repl;
mod report;
mod resources;
mod score;
mod sentences;
mod shown;
mod train;

use std::ffi::OsString;
use std::io;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

/// Dynamic programs as rules: under any semiring, with gradients and training
#[derive(Parser)]
#[command(name = "chartwell", version, args_override_self = true, max_term_width = 110, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  chartwell run paths.dyna --load edge=roads.csv -q 'dist(V)'
  chartwell best std:parse --grammar english.pcfg --each sentences.txt --format tree
  chartwell train std:hmm --each train.txt --columns word,tag --method count --out hmm.model

`chartwell COMMAND --help` has each command's options and more examples.";

#[derive(Subcommand)]
enum Command {
    Run(query::Run),
    Best(query::Best),
    Sample(query::Sample),
    Grad(query::Grad),
    Train(Box<train::Train>),
    Score(score::Score),
    Explain(query::Explain),
    Check(query::Check),
    Repl(repl::Repl),
    /// List the built-in programs, by topic
    List {
        /// List their parts, variants and features too
        #[arg(long, alias = "parts")]
        all: bool,
    },
    /// Print the rules of a built-in program
    Show {
        /// Such as std:parse
        name: String,
    },
    /// Print a script that completes commands and options in a shell
    #[command(after_help = "Example:\n  source <(chartwell completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Why a command stopped early.
enum Failure {
    Wrong(chartwell::Error),
    Usage(String),
    Output(io::Error),
    /// Ctrl-C, after which the work so far has been saved.
    Interrupted,
}

type Done<T = ()> = Result<T, Failure>;

impl From<chartwell::Error> for Failure {
    fn from(error: chartwell::Error) -> Failure {
        Failure::Wrong(error)
    }
}

impl From<chartwell::Diagnostic> for Failure {
    fn from(diagnostic: chartwell::Diagnostic) -> Failure {
        Failure::Wrong(diagnostic.into())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Failure {
        Failure::Output(error)
    }
}

impl Command {
    fn execute(&self) -> Done {
        match self {
            Command::Run(run) => resources::on_threads(run.common.threads, || run.execute()),
            Command::Best(best) => resources::on_threads(best.common.threads, || best.execute()),
            Command::Sample(sample) => resources::on_threads(sample.common.threads, || sample.execute()),
            Command::Grad(grad) => resources::on_threads(grad.common.threads, || grad.execute()),
            Command::Train(train) => resources::on_threads(train.common.threads, || train.execute()),
            Command::Explain(explain) => resources::on_threads(explain.common.threads, || explain.execute()),
            Command::Check(check) => resources::on_threads(check.common.threads, || check.execute()),
            Command::Repl(repl) => resources::on_threads(repl.common.threads, || repl.execute()),
            Command::Score(score) => score.execute(),
            Command::List { all } => catalog::list(*all),
            Command::Show { name } => catalog::show(name),
            Command::Completions { shell } => catalog::completions(*shell, &mut Cli::command()),
        }
    }
}

/// Runs a command, whose first word is the program's name, and returns the exit status.
pub fn main(words: impl IntoIterator<Item = OsString>) -> u8 {
    let words: Vec<OsString> = words.into_iter().collect();
    let command = Cli::parse_from(&words).command;
    console::notes(&options::replaced_files(&words));
    resources::survive_file_limit();
    let result = command.execute();
    console::stop_progress();
    console::print_profile();
    match result {
        Ok(()) => {}
        // The reader, such as `head`, has all that it wants.
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {}
        Err(Failure::Output(error)) if error.kind() == io::ErrorKind::InvalidInput => {
            console::error(&chartwell::Diagnostic::error(error.to_string()));
        }
        Err(Failure::Output(error)) => {
            console::error(&chartwell::Diagnostic::error(format!("the results cannot be written: {error}")));
        }
        Err(Failure::Wrong(error)) => console::error(&error),
        Err(Failure::Usage(message)) => clap::Error::raw(ErrorKind::InvalidValue, message + "\n").exit(),
        Err(Failure::Interrupted) => return 130,
    }
    console::has_failed().into()
}

#[cfg(test)]
#[test]
fn the_options_are_consistent() {
    Cli::command().debug_assert();
}
