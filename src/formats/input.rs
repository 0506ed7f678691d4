//! A file or a stream, and the readers that can take it.

use std::io::Read;

use super::automaton::{self, Symbols};
use super::source::Source;
use super::{Corpus, CorpusFormat, ReadOptions, arpa, grammar, matrix, table};
use crate::base::error::{Diagnostic, ErrorKind, Result};
use crate::data::facts::{Facts, Signature};

/// Bytes to read facts or examples from.
///
/// ```
/// use chartwell::formats::{Input, ReadOptions};
///
/// let input = Input::new("roads.csv", "home,park,4\npark,shop,2\n".as_bytes(), &ReadOptions::default())?;
/// assert_eq!(input.table("edge", &[2], &mut Vec::new())?.rows("edge").count(), 2);
/// # Ok::<(), chartwell::Error>(())
/// ```
pub struct Input(Source);

impl Input {
    /// Takes all that `stream` has; a long one goes to a temporary file. Messages call it `name`, and the extension
    /// of that counts as a file's does.
    pub fn new(name: &str, mut stream: impl Read, options: &ReadOptions) -> Result<Input> {
        Source::stream(name, &mut stream, options).map(Input)
    }

    /// Opens a file, or standard input if `path` is `-`.
    pub fn open(path: &str, options: &ReadOptions) -> Result<Input> {
        Source::open(path, options).map(Input)
    }

    /// As [`read_table`](super::read_table).
    pub fn table(&self, name: &str, arities: &[usize], notes: &mut Vec<Diagnostic>) -> Result<Facts> {
        self.read(notes, |source| table::read(source, name, arities))
    }

    /// As [`read_matrix`](super::read_matrix).
    pub fn matrix(&self, name: &str, arities: &[usize], notes: &mut Vec<Diagnostic>) -> Result<Facts> {
        self.read(notes, |source| matrix::read(source, name, arities))
    }

    /// As [`read_grammar`](super::read_grammar).
    pub fn grammar(&self, notes: &mut Vec<Diagnostic>) -> Result<Facts> {
        self.read(notes, grammar::read)
    }

    /// As [`read_automaton`](super::read_automaton).
    pub fn automaton(
        &self,
        name: &str,
        symbols: [Option<&Input>; 2],
        program: &[Signature],
        notes: &mut Vec<Diagnostic>,
    ) -> Result<Facts> {
        let [input, output] = symbols.map(|table| table.map(|table| table.read(notes, Symbols::read)).transpose());
        let symbols = [input?, output?];
        self.read(notes, |source| automaton::read(source, name, program, symbols.each_ref().map(Option::as_ref)))
    }

    /// As [`read_arpa`](super::read_arpa).
    pub fn arpa(&self, notes: &mut Vec<Diagnostic>) -> Result<Facts> {
        self.read(notes, arpa::read)
    }

    /// As [`Corpus::open`].
    pub fn corpus(self, format: Option<CorpusFormat>, program: &[Signature]) -> Result<Corpus> {
        Corpus::new(self.0, format, program).map_err(|error| error.or_kind(ErrorKind::Data))
    }

    /// Keeps the notes even if `read` fails, since a wrong guess may be the cause.
    pub(super) fn read<T>(&self, notes: &mut Vec<Diagnostic>, read: impl FnOnce(&Source) -> Result<T>) -> Result<T> {
        let result = read(&self.0);
        notes.extend(self.0.take_notes());
        result.map_err(|error| error.or_kind(ErrorKind::Data))
    }
}

impl std::fmt::Debug for Input {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Input").field(&self.0.name).finish()
    }
}
