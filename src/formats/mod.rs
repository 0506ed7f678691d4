//! Readers of the field's file formats, and writers of results.
//!
//! Every reader takes a path, or `-` for standard input; an [`Input`] has the same readers for any stream. They stand on
//! one decoding layer: any file may be gzipped, in UTF-8, UTF-16 or a legacy code page, and have any line ends. What a
//! reader had to guess it reports as a note.

pub(crate) mod arpa;
pub(crate) mod automaton;
pub(crate) mod cells;
pub(crate) mod corpus;
mod encoding;
mod exact;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
pub(crate) mod grammar;
mod input;
pub(crate) mod lines;
pub(crate) mod matrix;
mod npy;
mod numerals;
pub(crate) mod phrases;
#[cfg(test)]
mod round_trips;
pub(crate) mod source;
mod spelling;
pub(crate) mod table;
#[cfg(test)]
mod testing;
mod write;

use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Signature};
pub use corpus::{Corpus, CorpusFormat};
pub use input::Input;
use source::Source;
pub use spelling::check_spelling;
pub use write::{Format, Writer};

/// What a user can say about a file where its content does not. The default guesses everything.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The encoding of files without a byte-order mark, such as `latin1` (`--encoding`).
    pub encoding: Option<String>,
    /// The longest line, in bytes (`--max-line`).
    pub max_line: usize,
    /// The deepest nesting of a tree's brackets (`--max-depth`).
    pub max_depth: usize,
    /// Whether a table has a header row (`--header`, `--no-header`).
    pub header: Option<bool>,
    /// The ASCII character between a table's cells; a space stands for any run of them (`--delimiter`).
    pub delimiter: Option<char>,
    /// The decimal mark in a table's values, a point or a comma (`--decimal point|comma`).
    pub decimal: Option<char>,
    /// Whether an automaton has one label on each arc, or two (`--acceptor`, `--transducer`).
    pub acceptor: Option<bool>,
    /// Whether the scores of a PLF lattice are probabilities, and not their logarithms (`--probabilities`).
    pub probabilities: bool,
}

impl Default for ReadOptions {
    fn default() -> ReadOptions {
        ReadOptions {
            encoding: None,
            max_line: 64 << 20,
            max_depth: 10_000,
            header: None,
            delimiter: None,
            decimal: None,
            acceptor: None,
            probabilities: false,
        }
    }
}

/// Reads a table or a DIMACS graph as the predicate `name`, which has one of `arities`.
///
/// With as many columns as the arity each row is true. With one more, the last is the value.
pub fn read_table(
    path: &str,
    name: &str,
    arities: &[usize],
    options: &ReadOptions,
    notes: &mut Vec<Diagnostic>,
) -> Result<Facts> {
    Input::open(path, options)?.table(name, arities, notes)
}

/// Reads a matrix as `name(Row, Column)`, or a NumPy array with an argument for each axis.
///
/// The arguments are the labels in the first row and column, or else indexes from 0. `arities` are those with which
/// the program uses `name`, if it does: they decide between a vector and a matrix with one column.
pub fn read_matrix(
    path: &str,
    name: &str,
    arities: &[usize],
    options: &ReadOptions,
    notes: &mut Vec<Diagnostic>,
) -> Result<Facts> {
    Input::open(path, options)?.matrix(name, arities, notes)
}

/// Reads a context-free grammar, in NLTK's format or as `weight TAB lhs TAB rhs`.
///
/// It gives `root(Symbol)` and `production(Lhs, Rhs)`, whose value is the weight or `true`. `Rhs` is a list of
/// nonterminals and of terminals, which are `token(Word)`.
pub fn read_grammar(path: &str, options: &ReadOptions, notes: &mut Vec<Diagnostic>) -> Result<Facts> {
    Input::open(path, options)?.grammar(notes)
}

/// Reads an automaton in AT&T text as `NAME_initial(Q)`, `NAME_arc(Q, R, In, Out)` and `NAME_final(Q)`, with costs.
///
/// `symbols` are the paths of the symbol tables for the input and the output labels. An acceptor's arcs have no `Out`,
/// unless the `program` reads only arcs that do. If it reads `NAME_input_epsilon(Label)` or
/// `NAME_output_epsilon(Label)`, those give the empty labels.
pub fn read_automaton(
    path: &str,
    name: &str,
    symbols: [Option<&str>; 2],
    program: &[Signature],
    options: &ReadOptions,
    notes: &mut Vec<Diagnostic>,
) -> Result<Facts> {
    let [input, output] = symbols.map(|path| path.map(|path| Input::open(path, options)).transpose());
    let symbols = [input?, output?];
    Input::open(path, options)?.automaton(name, symbols.each_ref().map(Option::as_ref), program, notes)
}

/// Reads an ARPA language model as `ngram(Context, Word)`, `backoff(Context)` and `ngram_order`.
///
/// A context is a list of words in the order of the text. The values are the file's logarithms to base 10.
pub fn read_arpa(path: &str, options: &ReadOptions, notes: &mut Vec<Diagnostic>) -> Result<Facts> {
    Input::open(path, options)?.arpa(notes)
}

/// A whole file, decoded, with `\n` after each line.
pub(crate) fn read_text(path: &str, options: &ReadOptions, notes: &mut Vec<Diagnostic>) -> Result<String> {
    Input::open(path, options)?.read(notes, text)
}

pub(crate) fn text(source: &Source) -> Result<String> {
    let mut text = String::new();
    let mut lines = source.lines();
    while let Some(line) = lines.next()? {
        text.extend([line.text, "\n"]);
    }
    Ok(text)
}
