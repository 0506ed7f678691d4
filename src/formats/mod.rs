//! Readers of the field's file formats, and writers of results.
//!
//! Every reader takes a path, or `-` for standard input, and stands on one decoding layer: any file may be gzipped,
//! in UTF-8, UTF-16 or a legacy code page, and have any line ends. What a reader had to guess it reports as a note.

mod encoding;
mod lines;
mod source;

use crate::error::{Diagnostic, Result};
use source::Source;

/// What a user can say about a file where its content does not. The default guesses everything.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The encoding of files without a byte-order mark, such as `latin1` (`--encoding`).
    pub encoding: Option<String>,
    /// The longest line, in bytes (`--max-line`).
    pub max_line: usize,
    /// Whether a table has a header row (`--header`, `--no-header`).
    pub header: Option<bool>,
    /// The ASCII character between a table's cells; a space stands for any run of them (`--delimiter`).
    pub delimiter: Option<char>,
    /// The decimal mark in a table's values, a point or a comma (`--decimal`).
    pub decimal: Option<char>,
}

impl Default for ReadOptions {
    fn default() -> ReadOptions {
        ReadOptions { encoding: None, max_line: 64 << 20, header: None, delimiter: None, decimal: None }
    }
}

/// A whole file, decoded, with `\n` after each line.
pub(crate) fn read_text(path: &str, options: &ReadOptions, notes: &mut Vec<Diagnostic>) -> Result<String> {
    with_source(path, options, notes, |source| {
        let (mut text, mut lines) = (String::new(), source.lines());
        while let Some(line) = lines.next()? {
            text.push_str(line.text);
            text.push('\n');
        }
        Ok(text)
    })
}

/// Reads a file with `read`, and keeps the notes even if that fails, since a wrong guess may be the cause.
fn with_source<T>(
    path: &str,
    options: &ReadOptions,
    notes: &mut Vec<Diagnostic>,
    read: impl FnOnce(&Source) -> Result<T>,
) -> Result<T> {
    let source = Source::open(path, options)?;
    let result = read(&source);
    notes.extend(source.take_notes());
    result
}
