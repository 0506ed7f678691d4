//! Files of examples, read one example at a time.

mod columns;
pub(crate) mod conllu;
mod detect;
mod fasta;
mod jsonl;
mod lattice;
mod links;
mod parallel;
#[cfg(test)]
mod tests;
pub(crate) mod trees;

use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::ReadOptions;
use super::cells::{Constants, note_odd_spaces, push_made};
use super::lines::{Line, Lines};
use super::source::Source;
use crate::base::error::{Diagnostic, Error, Result};
use crate::data::facts::{Examples, Facts, Relation, Signature};
use crate::data::term::Term;
pub(crate) use columns::{Columns, is_conllu};
use parallel::Parallel;

/// How a file of examples is written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CorpusFormat {
    /// A sentence a line.
    Text,
    /// A token a line, with these columns, and a blank line between sentences. A column called `_` is left out.
    Columns(Vec<String>),
    /// The CoNLL-U format of Universal Dependencies.
    Conllu,
    /// Bracketed trees, as in the Penn Treebank.
    Trees,
    /// A lattice a line, in the Python lattice format.
    Plf,
    /// A JSON object a line, which maps the names of predicates to lists of rows.
    Jsonl,
    /// Sequences under `>` headers. An example is a record, and a word is a letter.
    Fasta,
}

/// Takes `text`, `conllu`, `trees`, `plf`, `jsonl` or `fasta`.
impl FromStr for CorpusFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<CorpusFormat> {
        CorpusFormat::named(name).ok_or_else(|| {
            Diagnostic::error(format!("`{name}` is not one of text, conllu, trees, plf, jsonl and fasta")).into()
        })
    }
}

impl CorpusFormat {
    /// The format that a file's extension stands for.
    pub fn of_path(path: &str) -> Option<CorpusFormat> {
        CorpusFormat::named(&super::source::extension(path))
    }

    /// By its name or its files' extension.
    fn named(name: &str) -> Option<CorpusFormat> {
        Some(match name {
            "text" | "sen" => CorpusFormat::Text,
            "conllu" => CorpusFormat::Conllu,
            "trees" | "tree" | "mrg" | "ptb" => CorpusFormat::Trees,
            "plf" => CorpusFormat::Plf,
            "jsonl" | "ndjson" | "json" => CorpusFormat::Jsonl,
            "fasta" | "fa" | "faa" | "fna" => CorpusFormat::Fasta,
            _ => return None,
        })
    }
}

/// A file of examples. It is streamed, so that its size does not matter, and can be read any number of times.
pub struct Corpus {
    source: Source,
    layout: Layout,
    /// The bits of a float from 0 to 1.
    progress: AtomicU64,
    parallel: Option<Box<Parallel>>,
}

enum Layout {
    Text,
    Columns(Columns),
    Trees,
    Plf,
    Jsonl(jsonl::Schema),
    Fasta,
}

impl Corpus {
    /// Opens a file, or standard input if `path` is `-`. Without a `format`, the file's name or first line gives it.
    ///
    /// JSON lines need the signatures of the `program`, to tell a value from an argument. If it reads `head/3`, a
    /// head in CoNLL-U must be within its sentence.
    pub fn open(
        path: &str,
        format: Option<CorpusFormat>,
        program: &[Signature],
        options: &ReadOptions,
    ) -> Result<Corpus> {
        super::Input::open(path, options)?.corpus(format, program)
    }

    pub(crate) fn new(source: Source, format: Option<CorpusFormat>, program: &[Signature]) -> Result<Corpus> {
        if matches!(source.lines().next_filled(), Ok(None)) {
            source.note(Diagnostic::warning(format!("{} has no examples", source.name)));
        }
        let layout = match format.map_or_else(|| detect::detect(&source), Ok)? {
            CorpusFormat::Text => Layout::Text,
            CorpusFormat::Columns(names) => Layout::Columns(Columns::named(&source, &names)?),
            CorpusFormat::Conllu => Layout::Columns(Columns::conllu(program.contains(&Signature::new("head", 3)))),
            CorpusFormat::Trees => Layout::Trees,
            CorpusFormat::Plf => Layout::Plf,
            CorpusFormat::Jsonl => Layout::Jsonl(jsonl::Schema::new(&source, program)),
            CorpusFormat::Fasta => Layout::Fasta,
        };
        Ok(Corpus { source, layout, progress: AtomicU64::new(0), parallel: None })
    }

    /// Pairs each example with that of `target`, whose predicates get the prefix `target_`. Each line of the file
    /// `links` aligns the words of one pair, as in `0-0 1-2`, and gives `link(I, J)`. A link that is written `1?2` or
    /// `1p2` also gives `possible_link(I, J)`. A FASTA file with one record is paired with every example of the other.
    pub fn beside(self, target: Corpus, links: Option<&str>) -> Result<Corpus> {
        if self.parallel.is_some() || target.parallel.is_some() {
            return Err(Diagnostic::error("a parallel corpus has two sides, and no more").into());
        }
        let links = links.map(|path| Source::open(path, &self.source.options)).transpose()?.map(links::Links::new);
        Ok(Corpus { parallel: Some(Box::new(Parallel { target, links })), ..self })
    }

    /// The predicates that have an item for each token, in the order of the file's columns.
    pub fn columns(&self) -> Vec<String> {
        match &self.layout {
            Layout::Columns(columns) => columns.names().map(|name| name.to_string()).collect(),
            Layout::Trees => vec!["word".into(), "tag".into()],
            Layout::Text | Layout::Plf | Layout::Jsonl(_) | Layout::Fasta => vec!["word".into()],
        }
    }

    /// About how much of the file the latest reading has covered, from 0 to 1.
    pub fn progress(&self) -> f64 {
        f64::from_bits(self.progress.load(Ordering::Relaxed))
    }

    /// The notes and warnings that have come up since the last call. Some come up only during reading.
    pub fn take_notes(&self) -> Vec<Diagnostic> {
        [self.source.take_notes(), self.parallel.as_ref().map_or(Vec::new(), |parallel| parallel.take_notes())].concat()
    }

    /// The predicates that its own file gives.
    fn given(&self) -> Vec<Signature> {
        let mut names = self.columns();
        match &self.layout {
            Layout::Jsonl(schema) => return schema.given.iter().cloned().collect(),
            Layout::Trees => names.push("bracket".into()),
            _ => {}
        }
        names.iter().map(|name| Signature::new(name, 3)).chain([Signature::new("length", 1)]).collect()
    }

    /// Those that it gives too, unless the program has its own use for the name.
    fn offered(&self) -> Vec<Signature> {
        match self.layout {
            Layout::Trees => trees::shape_signatures().into(),
            Layout::Fasta => vec![fasta::record_signature()],
            _ => Vec::new(),
        }
    }

    /// The examples of its own file. With `keeps_blanks`, a blank line of text is a sentence without words.
    fn sentences(&self, keeps_blanks: bool) -> Reading<'_> {
        let mut lines = self.source.lines();
        let mut builder = Builder::new();
        let mut trees = trees::Reader::default();
        let mut lattices = lattice::Reader::default();
        let mut objects = jsonl::Objects::default();
        let mut records = fasta::Reader::default();
        Box::new(std::iter::from_fn(move || {
            let example = match &self.layout {
                Layout::Text => sentence(&mut lines, &mut builder, keeps_blanks),
                Layout::Columns(columns) => columns.example(&mut lines, &mut builder),
                Layout::Trees => trees.example(&mut lines, &mut builder),
                Layout::Plf => lattices.example(&mut lines, &mut builder),
                Layout::Jsonl(schema) => schema.example(&mut objects, &mut lines, &mut builder.constants),
                Layout::Fasta => records.example(&mut lines, &mut builder),
            };
            self.progress.store(lines.progress().to_bits(), Ordering::Relaxed);
            example.transpose()
        }))
    }
}

type Reading<'a> = Box<dyn Iterator<Item = Result<Facts>> + Send + 'a>;

impl Examples for Corpus {
    fn signatures(&self) -> Vec<Signature> {
        self.given().into_iter().chain(self.parallel.iter().flat_map(|parallel| parallel.signatures())).collect()
    }

    fn optional_signatures(&self) -> Vec<Signature> {
        self.offered().into_iter().chain(self.parallel.iter().flat_map(|parallel| parallel.offered())).collect()
    }

    fn read(&self) -> Result<Reading<'_>> {
        Ok(self.parallel.as_ref().map_or_else(|| self.sentences(false), |parallel| parallel.read(self)))
    }
}

/// What the examples of one reading share.
struct Builder {
    constants: Constants,
    word: Arc<str>,
    length: Arc<str>,
}

impl Builder {
    fn new() -> Builder {
        Builder { constants: Constants::new(), word: "word".into(), length: "length".into() }
    }

    /// The example of these relations and `length(N)`, which starts on `line`.
    fn finish(&self, mut relations: Vec<Relation>, length: usize, source: &Source, line: u32) -> Facts {
        let args = vec![Term::Int(length as i64)];
        let values = vec![Term::Bool(true)];
        relations.push(Relation { args, values, ..Relation::new(Signature { name: self.length.clone(), arity: 1 }) });
        Facts { relations, place: Some(source.place(line)), ..Facts::new() }
    }
}

/// An empty relation shaped like `word`, with room for `rows`.
fn spans(name: &Arc<str>, rows: usize) -> Relation {
    let args = Vec::with_capacity(3 * rows);
    let values = Vec::with_capacity(rows);
    Relation { args, values, ..Relation::new(Signature { name: name.clone(), arity: 3 }) }
}

/// The same, for one row at each position.
fn tokens(name: &Arc<str>, rows: usize) -> Relation {
    Relation { is_distinct: true, ..spans(name, rows) }
}

fn push_span(relation: &mut Relation, label: Term, start: usize, end: usize) {
    relation.args.push(label);
    end_span(relation, start, end);
}

#[inline(always)]
fn push_token(relation: &mut Relation, text: &str, position: usize, constants: &mut Constants) {
    constants.push(text, &mut relation.args);
    end_span(relation, position, position + 1);
}

/// Completes a row whose label has been added.
#[inline(always)]
fn end_span(relation: &mut Relation, start: usize, end: usize) {
    push_made(&mut relation.args, || Term::Int(start as i64));
    push_made(&mut relation.args, || Term::Int(end as i64));
    push_made(&mut relation.values, || Term::Bool(true));
}

fn sentence(lines: &mut Lines, builder: &mut Builder, keeps_blanks: bool) -> Result<Option<Facts>> {
    let source = lines.source;
    let line = if keeps_blanks { lines.next()? } else { lines.next_filled()? };
    let Some(line) = line else { return Ok(None) };
    let line = if line.text.trim_start().is_empty() { Line { text: "", ..line } } else { line };
    note_odd_spaces(source, line);
    let spaces = memchr::memchr_iter(b' ', line.text.as_bytes()).count();
    let mut words = tokens(&builder.word, spaces + 1);
    for (i, word) in line.text.split_ascii_whitespace().enumerate() {
        push_token(&mut words, word, i, &mut builder.constants);
    }
    let length = words.values.len();
    Ok(Some(builder.finish(vec![words], length, source, line.number)))
}
