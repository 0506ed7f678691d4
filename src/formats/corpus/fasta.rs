//! FASTA: a header that starts with `>`, and then a sequence of letters on any number of lines.

use super::{Builder, push_token, tokens};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Signature};
use crate::data::term::Term;
use crate::formats::cells::quote;
use crate::formats::lines::{Line, Lines};
use crate::formats::source::Source;

/// A line of so many letters, below one that starts with `>`, is no sentence.
const TELLING_LETTERS: usize = 20;

pub(super) fn record_signature() -> Signature {
    Signature::new("record", 1)
}

/// Whether the lines that open a file are a header and a long run of letters.
pub(super) fn opens(opening: &str) -> bool {
    let mut lines = opening.lines().map(str::trim).filter(|line| !is_comment(line));
    let has_header = lines.next().is_some_and(|line| line.starts_with('>'));
    let is_sequence = |line: &str| line.len() >= TELLING_LETTERS && line.bytes().all(|b| b.is_ascii_alphabetic());
    has_header && lines.next().is_some_and(is_sequence)
}

fn is_comment(text: &str) -> bool {
    text.trim_start().starts_with([';', '#'])
}

struct Header {
    name: Term,
    line: u32,
}

impl Header {
    /// The name is the first word, and the rest of the line describes the record.
    fn on(line: Line) -> Option<Header> {
        let title = line.text.trim_start().strip_prefix('>')?;
        let name = title.split_whitespace().next().unwrap_or("");
        Some(Header { name: name.into(), line: line.number })
    }
}

#[derive(Default)]
pub(super) struct Reader {
    /// The header that ended the last record.
    next: Option<Header>,
}

impl Reader {
    /// After an error it still reads on to the next header, so that the rest is not taken for another record.
    pub fn example(&mut self, lines: &mut Lines, builder: &mut Builder) -> Result<Option<Facts>> {
        let source = lines.source;
        let mut header = self.next.take();
        let mut letters = String::new();
        let mut failure = None;
        while let Some(outcome) = lines.next_filled().transpose() {
            let read = outcome.and_then(|line| {
                match Header::on(line) {
                    Some(found) if header.is_none() && failure.is_none() => header = Some(found),
                    Some(found) => self.next = Some(found),
                    None if is_comment(line.text) => {}
                    None if header.is_none() => return Err(lacks_header(source, line).into()),
                    None => add_letters(source, line, &mut letters)?,
                }
                Ok(())
            });
            failure = failure.or(read.err());
            if self.next.is_some() {
                break;
            }
        }
        if let Some(error) = failure {
            return Err(error);
        }
        let Some(Header { name, line }) = header else { return Ok(None) };
        if letters.is_empty() {
            source.note(Diagnostic::warning("this record has no letters").at(source.place(line)));
        }
        let mut words = tokens(&builder.word, letters.len());
        for (position, letter) in letters.chars().enumerate() {
            push_token(&mut words, letter.encode_utf8(&mut [0; 4]), position, &mut builder.constants);
        }
        let length = words.values.len();
        let mut example = builder.finish(vec![words], length, source, line);
        example.add(&record_signature().name, [name], true);
        Ok(Some(example))
    }
}

fn lacks_header(source: &Source, line: Line) -> Diagnostic {
    let error = source.error(line.number, format!("{} comes before any FASTA header", quote(line.text)));
    error.help("a record starts with a line such as `>name`; if this is plain text, give --each-format text")
}

fn add_letters(source: &Source, line: Line, letters: &mut String) -> Result<()> {
    if line.text.contains('>') {
        let error = source.error(line.number, "a header starts in the middle of this line");
        return Err(error.help("if files were joined here, the first lacked its last line end").into());
    }
    if line.text.bytes().any(|b| b.is_ascii_digit()) {
        let warning = Diagnostic::warning("the digits in this sequence were read as letters");
        source.note(warning.at(source.place(line.number)).help("if they number its positions, remove them"));
    }
    letters.extend(line.text.split_whitespace());
    Ok(())
}
