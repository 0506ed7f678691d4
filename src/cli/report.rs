//! Writing results as they come, and saying so where there are none.

use std::io::{self, BufWriter, IsTerminal, Stdout};
use std::mem::ManuallyDrop;

use chartwell::formats::{Format, Writer};
use chartwell::{Diagnostic, Outcome, Outcomes, Place};

use super::inputs::Inputs;
use super::options::Common;
use super::{Done, console};

pub type Output = Writer<BufWriter<Stdout>>;

/// Writes results as they come.
pub struct Report<'a> {
    inputs: &'a Inputs,
    keep_going: bool,
    format: Format,
    out: Output,
}

impl<'a> Report<'a> {
    pub fn new(inputs: &'a Inputs, common: &Common, format: Format, log: bool) -> Report<'a> {
        let mut out = Writer::new(BufWriter::with_capacity(1 << 16, io::stdout()), format).log(log);
        if let Some(examples) = &inputs.examples {
            out = out.columns(examples.corpus.columns());
        }
        Report { inputs, keep_going: common.keep_going, format, out }
    }

    pub fn spans(self, shows_spans: bool) -> Report<'a> {
        Report { out: self.out.spans(shows_spans), ..self }
    }

    pub fn visit<T: Send>(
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
            console::notes(&self.out.take_notes());
            match visited {
                Err(super::Failure::Wrong(error)) if self.keep_going => {
                    console::error(&self.inputs.job().trace_back(&error))
                }
                Err(failure) if self.format == Format::Csv => {
                    // The other formats have written the results so far.
                    self.out.finish()?;
                    return Err(failure);
                }
                other => other?,
            }
        }
        Ok(())
    }

    pub fn each<T: Send>(
        &mut self,
        outcomes: Outcomes<T>,
        mut write: impl FnMut(&mut Output, &Outcome<T>) -> io::Result<()>,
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

    pub fn finish(&mut self, write: impl FnOnce(&mut Output) -> io::Result<()>) -> Done {
        console::stop_progress();
        write(&mut self.out)?;
        self.out.finish()?;
        console::notes(&self.out.take_notes());
        Ok(())
    }
}

/// Counts the examples that lack a result.
#[derive(Default)]
pub struct Lacking {
    count: usize,
    examples: usize,
    first: Option<Place>,
}

impl Lacking {
    pub fn add<T>(&mut self, outcome: &Outcome<T>, lacks: bool) {
        self.examples += usize::from(outcome.example.is_some());
        if lacks {
            self.count += 1;
            self.first = self.first.take().or_else(|| outcome.facts.place().cloned());
        }
    }

    /// `what` is a clause such as "goal has no derivation".
    pub fn warn(&self, what: &str) {
        let Lacking { count, examples, .. } = *self;
        let message = match (count, examples) {
            (0, _) => return,
            (_, 0) => what.to_string(),
            (_, 1) => format!("{what} in the only example"),
            (1, _) => format!("{what} in 1 of {examples} examples"),
            _ => format!("{what} in {count} of {examples} examples; this is the first"),
        };
        console::say(Diagnostic::warning(message).at(self.first.clone()).help("`explain` shows what is missing"));
    }
}
