//! Writing results.

mod att;
mod conll;
mod escape;
mod json;
#[cfg(test)]
mod tests;
mod tree;

use std::io::{self, Write};
use std::str::FromStr;

use crate::error::{Diagnostic, Error};
use crate::results::{Answer, Derivation, Gradient, Outcome};
use crate::term::{Item, Term};
use escape::Escaped;

/// How results are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// `item = value.`, which is itself a program.
    #[default]
    Text,
    /// A JSON object a line.
    Json,
    /// A row a line, with tabs between the cells.
    Tsv,
    /// For derivations: a token a line, with the input's columns and the label.
    Conll,
    /// For derivations: a bracketed tree a line.
    Tree,
    /// For answers: the automaton of the `initial`, `arc` and `final` items, in AT&T text.
    Att,
}

/// Takes `text`, `json`, `tsv`, `conll`, `tree` or `att`.
impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Format, Error> {
        Ok(match name {
            "text" => Format::Text,
            "json" => Format::Json,
            "tsv" => Format::Tsv,
            "conll" => Format::Conll,
            "tree" => Format::Tree,
            "att" => Format::Att,
            _ => {
                return Err(
                    Diagnostic::error(format!("`{name}` is not one of text, json, tsv, conll, tree and att")).into()
                );
            }
        })
    }
}

/// Writes results in a format, to an output that should be buffered.
///
/// Results that the format cannot show are an error of the kind [`io::ErrorKind::InvalidInput`].
pub struct Writer<W> {
    out: W,
    format: Format,
    log: bool,
    columns: Vec<String>,
}

impl<W: Write> Writer<W> {
    /// A writer without logarithms, for an input whose only column is `word`.
    pub fn new(out: W, format: Format) -> Writer<W> {
        Writer { out, format, log: false, columns: vec!["word".into()] }
    }

    /// Whether JSON gives the `log` of each positive value, as it does under `real` and `viterbi`.
    pub fn log(self, log: bool) -> Writer<W> {
        Writer { log, ..self }
    }

    /// The input's columns, for [`Format::Conll`]. See [`Corpus::columns`](super::Corpus::columns).
    pub fn columns(self, columns: Vec<String>) -> Writer<W> {
        Writer { columns, ..self }
    }

    /// Flushes the output.
    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// Writes the answers for one example, or for a run without examples.
    pub fn answers(&mut self, example: Option<usize>, answers: &[Answer]) -> io::Result<()> {
        match self.format {
            Format::Att => return att::write(&mut self.out, example, answers),
            Format::Conll | Format::Tree => return Err(unfit("conll and tree show derivations: use best or sample")),
            _ => self.begin(example)?,
        }
        for Answer { item, value } in answers {
            match self.format {
                Format::Json => json::answer(&mut self.out, example, item, value.as_ref(), self.log)?,
                Format::Tsv => self.row(example, &[], item, &[value.as_ref()])?,
                _ => self.clause(item, value.as_ref(), format_args!(""))?,
            }
        }
        Ok(())
    }

    /// Writes the derivations for one example, best first.
    pub fn derivations(&mut self, outcome: &Outcome<Derivation>) -> io::Result<()> {
        let example = outcome.example;
        self.begin(example)?;
        for (rank, derivation) in outcome.results.iter().enumerate() {
            let Derivation { item, value, uses } = derivation;
            match self.format {
                Format::Text => {
                    let has_others = outcome.results.len() > 1;
                    has_others.then(|| writeln!(self.out, "% rank {rank}")).transpose()?;
                    self.clause(item, value.as_ref(), format_args!(""))?;
                    for used in uses.iter().filter(|used| used.item != *item) {
                        writeln!(self.out, "{}.", used.item)?;
                    }
                }
                Format::Json => json::derivation(&mut self.out, example, rank, derivation, self.log)?,
                Format::Tsv => {
                    let rank = Term::Int(rank as i64);
                    for shown in uses.iter().map(|used| &used.item).chain(uses.is_empty().then_some(item)) {
                        self.row(example, &[Some(&rank), value.as_ref()], shown, &[])?;
                    }
                }
                Format::Conll => conll::write(&mut self.out, &self.columns, &outcome.facts, derivation)?,
                Format::Tree => tree::write(&mut self.out, &outcome.facts, derivation)?,
                Format::Att => return Err(unfit("att shows the items of an automaton: use run")),
            }
        }
        Ok(())
    }

    /// Writes the gradients for one example, or their sums.
    pub fn gradients(&mut self, example: Option<usize>, gradients: &[Gradient]) -> io::Result<()> {
        if matches!(self.format, Format::Conll | Format::Tree | Format::Att) {
            return Err(unfit("gradients are written as text, json or tsv"));
        }
        self.begin(example)?;
        for all @ Gradient { item, value, gradient, count } in gradients {
            let value = value.as_ref();
            match (self.format, count) {
                (Format::Json, _) => json::gradient(&mut self.out, example, all)?,
                (Format::Tsv, _) => self.row(
                    example,
                    &[],
                    item,
                    &[value, Some(&Term::Real(*gradient)), count.map(Term::Real).as_ref()],
                )?,
                _ => {
                    let count = count.map_or(String::new(), |count| format!(", count {count}"));
                    match value {
                        Some(_) => self.clause(item, value, format_args!("  % gradient {gradient}{count}"))?,
                        None => writeln!(self.out, "% {item}: gradient {gradient}{count}")?,
                    }
                }
            }
        }
        Ok(())
    }

    fn begin(&mut self, example: Option<usize>) -> io::Result<()> {
        match example {
            Some(example) if self.format == Format::Text => writeln!(self.out, "% example {example}"),
            _ => Ok(()),
        }
    }

    fn clause(&mut self, item: &Item, value: Option<&Term>, remark: std::fmt::Arguments) -> io::Result<()> {
        match value {
            Some(value) => writeln!(self.out, "{item} = {value}.{remark}"),
            None => writeln!(self.out, "% {item} has no value"),
        }
    }

    /// The example, the cells `before`, the item's name and arguments, and the cells `after`.
    fn row(
        &mut self,
        example: Option<usize>,
        before: &[Option<&Term>],
        item: &Item,
        after: &[Option<&Term>],
    ) -> io::Result<()> {
        let (example, name) = (example.map(|example| Term::Int(example as i64)), Term::Text(item.name.clone()));
        let item = [&name].into_iter().chain(&item.args).map(Some);
        let cells = example.iter().map(Some).chain(before.iter().copied()).chain(item).chain(after.iter().copied());
        for (i, cell) in cells.enumerate() {
            self.out.write_all(if i == 0 { b"" } else { b"\t" })?;
            cell.map(|cell| write!(self.out, "{}", Escaped::Cell(cell))).transpose()?;
        }
        writeln!(self.out)
    }
}

fn unfit(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message.into())
}

/// The label, start and end of an item shaped like `word`.
fn span(args: &[Term]) -> Option<(&Term, i64, i64)> {
    match args {
        [label, Term::Int(start), Term::Int(end)] => Some((label, *start, *end)),
        _ => None,
    }
}

/// The words that a derivation has used, which in a lattice are one path, or else the example's. They are in order.
fn words<'a>(example: &'a crate::Facts, derivation: &'a Derivation) -> Vec<(&'a Term, i64, i64)> {
    let used = derivation.uses.iter().filter(|used| *used.item.name == *"word");
    let mut words: Vec<_> = used.filter_map(|used| span(&used.item.args)).collect();
    let own: Vec<_> = example.rows("word").filter_map(|(args, _)| span(args)).collect();
    let is_sentence = !own.is_empty() && own.windows(2).all(|pair| pair[0].2 == pair[1].1);
    if words.is_empty() || is_sentence {
        words = own;
    }
    words.sort_by_key(|&(_, start, _)| start);
    words.dedup_by_key(|&mut (_, start, _)| start);
    words
}
