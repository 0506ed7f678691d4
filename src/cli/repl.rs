//! `repl`: a program that grows a line at a time.

mod entry;
mod expression;
mod questions;
mod session;
mod state;
mod terminal;

use std::io::{self, BufWriter, IsTerminal, Write};

use chartwell::{Cancel, Diagnostic};
use clap::Args;

use super::inputs::Inputs;
use super::options::Common;
use super::query::Ring;
use super::{Done, Failure, console};
use entry::Entry;
use session::Session;
use terminal::Terminal;

/// Add and retract rules and facts, and see what changes
#[derive(Args)]
#[command(mut_arg("programs", |programs| programs.required(false)), after_help = "\
Examples:
  chartwell repl
  chartwell repl std:parse --grammar english.pcfg

At the prompt, :help lists the commands.")]
pub struct Repl {
    /// What +=, + and * mean at first [default: the program's, or real]
    #[arg(long, value_name = "NAME", hide_possible_values = true)]
    semiring: Option<Ring>,
    #[command(flatten)]
    pub common: Common,
}

impl Repl {
    pub fn execute(&self) -> Done {
        if self.common.each.is_some() {
            return Err(Failure::Usage("the REPL has no examples; at its prompt, `:sentence WORDS` gives one".into()));
        }
        if self.common.paths().any(|path| path == "-") {
            return Err(Failure::Usage("the REPL reads its entries from standard input, so no file can be -".into()));
        }
        let inputs = Inputs::read(&self.common)?;
        let mut session = Session::new(inputs, &self.common, Ring::chosen(self.semiring, &inputs.program))?;
        console::stop_progress();
        if io::stdin().is_terminal() { converse(&mut session) } else { follow_script(&mut session) }
    }
}

/// A mistake at the prompt is no failure of the command.
fn converse(session: &mut Session) -> Done {
    let mut terminal = Terminal::open()?;
    console::say("End a rule with `.` and a query with `?`. Type :help for more.");
    while let Some(text) = terminal.read(session.names())? {
        if !answer(session, &text, terminal.interrupter(), |error| console::say(error))? {
            break;
        }
    }
    Ok(())
}

fn follow_script(session: &mut Session) -> Done {
    let mut lines = io::stdin().lines();
    let unreadable = |error| Diagnostic::error(format!("standard input cannot be read: {error}")).into();
    while let Some(text) = entry::gather(|_| lines.next().transpose().map_err(unreadable))? {
        if !answer(session, &text, Cancel::new(), console::error)? {
            break;
        }
    }
    Ok(())
}

/// Carries out one entry, and tells whether to go on.
fn answer(session: &mut Session, text: &str, cancel: Cancel, report: fn(&dyn std::fmt::Display)) -> Done<bool> {
    let mut out = BufWriter::new(io::stdout());
    let done = match Entry::parse(text) {
        Ok(Entry::Quit) => return Ok(false),
        Ok(entry) => session.perform(entry, cancel, &mut out),
        Err(error) => Err(error.into()),
    };
    out.flush()?;
    match done {
        Err(Failure::Wrong(error)) => report(&error),
        other => other?,
    }
    Ok(true)
}
