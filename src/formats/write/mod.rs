//! Writing results.

mod alignment;
mod att;
mod conll;
mod conllu;
mod csv;
mod escape;
mod json;
mod links;
mod losses;
#[cfg(test)]
mod tests;
mod text;
mod tree;
mod tsv;
mod words;

use std::fmt;
use std::io::{self, Write};
use std::str::FromStr;

use crate::base::error::{Diagnostic, Error};
use crate::data::explanation::Explanation;
use crate::data::facts::Facts;
use crate::data::results::{Answer, Derivation, Gradient, Outcome};
use crate::data::term::{Item, Term};
use crate::formats::phrases::is_called;
use crate::pictures::{self, Picture, Sheet};
use losses::Losses;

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
    /// For derivations: a sentence a line.
    Words,
    /// For answers: the automaton of the `initial`, `arc` and `final` items, in AT&T text.
    Att,
    /// For answers and derivations: word alignments such as `0-0 1-2`, a line for each example.
    Links,
    /// For derivations: a picture of a [tree](pictures::tree).
    SvgTree,
    /// For answers and counts: a picture of a [lattice](pictures::lattice).
    SvgLattice,
    /// For answers and counts: a [heat map](pictures::heat_map).
    SvgHeatMap,
    /// A header and rows for a spreadsheet, which [`Writer::finish`] writes.
    Csv,
    /// For derivations: the input's sentences in CoNLL-U, with the heads and relations that were found.
    Conllu,
    /// For derivations: the example and its target as two gapped rows.
    Alignment,
}

const NAMES: [(&str, Format); 14] = [
    ("text", Format::Text),
    ("json", Format::Json),
    ("tsv", Format::Tsv),
    ("csv", Format::Csv),
    ("conll", Format::Conll),
    ("conllu", Format::Conllu),
    ("alignment", Format::Alignment),
    ("tree", Format::Tree),
    ("words", Format::Words),
    ("att", Format::Att),
    ("links", Format::Links),
    ("svg-tree", Format::SvgTree),
    ("svg-lattice", Format::SvgLattice),
    ("svg-heatmap", Format::SvgHeatMap),
];

/// Takes the names of the command line's `--format`, such as `json` or `svg-tree`.
impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Format, Error> {
        let unknown = || Diagnostic::error(format!("`{name}` is not one of {}", NAMES.map(|known| known.0).join(", ")));
        Ok(NAMES.iter().find(|known| known.0 == name).ok_or_else(unknown)?.1)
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
    shows_spans: bool,
    /// The rows of a spreadsheet so far.
    rows: csv::Rows,
    /// The pictures so far, which [`finish`](Writer::finish) writes as one document.
    sheet: Sheet,
    /// The example whose results are being written.
    example: Facts,
    /// The text of one result, which is put together here and written in one piece.
    pending: String,
    losses: Losses,
}

impl<W: Write> Writer<W> {
    /// A writer without logarithms, for an input whose only column is `word`.
    pub fn new(out: W, format: Format) -> Writer<W> {
        Writer {
            out,
            format,
            log: false,
            columns: vec!["word".into()],
            shows_spans: false,
            rows: csv::Rows::default(),
            sheet: Sheet::default(),
            example: Facts::new(),
            pending: String::new(),
            losses: Losses::default(),
        }
    }

    /// Whether JSON gives the `log` of each positive value, as it does under `real` and `viterbi`.
    pub fn log(self, log: bool) -> Writer<W> {
        Writer { log, ..self }
    }

    /// The input's columns, for [`Format::Conll`]. See [`Corpus::columns`](super::Corpus::columns).
    pub fn columns(self, columns: Vec<String>) -> Writer<W> {
        Writer { columns, ..self }
    }

    /// Whether derivations show spans, so that under [`Format::Conll`] one without any has the label `O` throughout.
    pub fn spans(self, shows_spans: bool) -> Writer<W> {
        Writer { shows_spans, ..self }
    }

    /// The warnings, since the last call, about what the format could not hold.
    pub fn take_notes(&mut self) -> Vec<Diagnostic> {
        std::mem::take(&mut self.losses.warnings)
    }

    /// Flushes the output.
    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// Ends the output. Pictures are written only now, one below the other, and so is a spreadsheet.
    pub fn finish(&mut self) -> io::Result<()> {
        if self.format == Format::Csv {
            std::mem::take(&mut self.rows).write(&mut self.out)?;
        }
        if matches!(self.format, Format::SvgTree | Format::SvgLattice | Format::SvgHeatMap) {
            write!(self.out, "{}", std::mem::take(&mut self.sheet))?;
        }
        self.flush()
    }

    /// Gives the example that the next results belong to, so that a heat map can show its words.
    pub fn about(&mut self, example: &Facts) -> &mut Self {
        if self.format == Format::SvgHeatMap {
            self.example.clone_from(example);
        }
        self
    }

    /// Writes the answers for one example, or for a run without examples.
    pub fn answers(&mut self, example: Option<usize>, answers: &[Answer]) -> io::Result<()> {
        match self.format {
            Format::Att => return att::write(&mut self.out, example, answers, &mut self.losses),
            Format::Links => return links::write(&mut self.out, answers),
            Format::Conll | Format::Conllu | Format::Alignment | Format::Tree | Format::Words | Format::SvgTree => {
                return Err(unfit("conll, conllu, alignment, tree and words show derivations: use best or sample"));
            }
            Format::SvgLattice | Format::SvgHeatMap => {
                return self.draw(example, None, answers.iter().map(|answer| (&answer.item, answer.value.clone())));
            }
            _ => self.begin(example)?,
        }
        let log = self.log;
        for answer @ Answer { item, value } in answers {
            let value = value.as_ref();
            match self.format {
                Format::Json => self.emit(|out| json::answer(out, example, item, value, log))?,
                Format::Tsv => {
                    self.losses.check_cells(item.args.iter().chain(value));
                    self.emit(|out| tsv::answer(out, example, item, value))?;
                }
                Format::Csv => self.rows.answer(example, answer, &mut self.losses),
                _ => self.emit(|out| text::answer(out, item, value))?,
            }
        }
        Ok(())
    }

    /// Writes the derivations for one example, best first.
    pub fn derivations(&mut self, outcome: &Outcome<Derivation>) -> io::Result<()> {
        let example = outcome.example;
        self.begin(example)?;
        let log = self.log;
        let has_others = outcome.results.len() > 1;
        for (rank, derivation) in outcome.results.iter().enumerate() {
            match self.format {
                Format::Text => self.emit(|out| text::derivation(out, has_others.then_some(rank), derivation))?,
                Format::Json => self.emit(|out| json::derivation(out, example, rank, derivation, log))?,
                Format::Tsv => self.emit(|out| tsv::derivation(out, example, rank, derivation))?,
                Format::Conll => {
                    let Writer { out, columns, shows_spans, losses, .. } = self;
                    conll::write(out, columns, *shows_spans, &outcome.facts, derivation, losses)?
                }
                Format::Csv => self.rows.derivation(example, rank, derivation, &mut self.losses),
                Format::Conllu => conllu::write(&mut self.out, &outcome.facts, derivation, &mut self.losses)?,
                Format::Alignment => alignment::write(&mut self.out, &outcome.facts, derivation, &mut self.losses)?,
                Format::Links => links::write_derivation(&mut self.out, derivation)?,
                Format::Tree => tree::write(&mut self.out, &outcome.facts, derivation, &mut self.losses)?,
                Format::Words => words::write(&mut self.out, &outcome.facts, derivation, &mut self.losses)?,
                Format::Att => return Err(unfit("att shows items: use run")),
                Format::SvgTree => {
                    let rank = has_others.then(|| format!("rank {rank}"));
                    self.add(example, rank, pictures::draw_tree(derivation, &outcome.facts))?;
                }
                Format::SvgLattice | Format::SvgHeatMap => return Err(unfit("a derivation is drawn by svg-tree")),
            }
        }
        Ok(())
    }

    /// Writes the gradients for one example, or their sums.
    pub fn gradients(&mut self, example: Option<usize>, gradients: &[Gradient]) -> io::Result<()> {
        match self.format {
            Format::Text | Format::Json | Format::Tsv | Format::Csv => self.begin(example)?,
            Format::SvgLattice | Format::SvgHeatMap => {
                let counts = gradients.iter().map(|each| (&each.item, each.count.map(Term::Real)));
                return self.draw(example, Some("expected counts".into()), counts);
            }
            _ => {
                return Err(unfit(
                    "gradients are written as text, json, tsv or csv, or drawn as a lattice or heat map",
                ));
            }
        }
        for gradient in gradients {
            match self.format {
                Format::Json => self.emit(|out| json::gradient(out, example, gradient))?,
                Format::Tsv => self.emit(|out| tsv::gradient(out, example, gradient))?,
                Format::Csv => self.rows.gradient(example, gradient, &mut self.losses),
                _ => self.emit(|out| text::gradient(out, gradient))?,
            }
        }
        Ok(())
    }

    /// Writes the explanations for one example, or for a run without examples.
    pub fn explanations(&mut self, example: Option<usize>, explanations: &[Explanation]) -> io::Result<()> {
        self.begin(example)?;
        explanations.iter().try_for_each(|explanation| match self.format {
            Format::Text => writeln!(self.out, "{explanation}"),
            Format::Json => {
                self.emit(|out| json::explanation(out, example, explanation))?;
                writeln!(self.out)
            }
            _ => Err(unfit("an explanation is written as text or json")),
        })
    }

    fn draw<'a>(
        &mut self,
        example: Option<usize>,
        note: Option<String>,
        items: impl Iterator<Item = (&'a Item, Option<Term>)>,
    ) -> io::Result<()> {
        let items: Vec<(Item, Term)> = items.filter_map(|(item, value)| Some((item.clone(), value?))).collect();
        let picture = match self.format {
            Format::SvgLattice => pictures::draw_lattice(&items),
            _ => pictures::draw_heat_map(&items, &self.example),
        };
        self.add(example, note, picture)
    }

    fn add(&mut self, example: Option<usize>, note: Option<String>, picture: Result<Picture, Error>) -> io::Result<()> {
        let note = Vec::from_iter(example.map(|number| format!("example {number}")).into_iter().chain(note)).join(", ");
        picture.and_then(|picture| self.sheet.add(picture, note)).map_err(|error| {
            let Diagnostic { message, help, .. } = &error.diagnostics()[0];
            unfit(help.iter().fold(message.clone(), |message, help| format!("{message}; {help}")))
        })
    }

    fn begin(&mut self, example: Option<usize>) -> io::Result<()> {
        match example {
            Some(example) if self.format == Format::Text => writeln!(self.out, "% example {example}"),
            _ => Ok(()),
        }
    }

    /// Writes the text that `compose` puts together.
    fn emit(&mut self, compose: impl FnOnce(&mut String) -> fmt::Result) -> io::Result<()> {
        self.pending.clear();
        compose(&mut self.pending).map_err(io::Error::other)?;
        self.out.write_all(self.pending.as_bytes())
    }
}

fn unfit(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message.into())
}

/// The error for a derivation that has no item like `shape`, which the format needs.
fn nothing_shaped(derivation: &Derivation, format: &str, shape: &str) -> io::Error {
    let found = match derivation.uses.iter().find(|used| *used.item.name != *"word") {
        Some(used) => format!("shows {}", used.item),
        None => "uses none of the items to be shown".into(),
    };
    unfit(format!("to be written as {format}, a derivation needs items shaped like {shape}, but this one {found}"))
}
