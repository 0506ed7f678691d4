//! Splitting a table's lines into cells.
//!
//! The `csv` crate is not used because it takes a quote after padding (`a, "b, c"`) as data, passes over a quote that
//! is never closed, and cannot split at runs of spaces.

use std::ops::Range;

use crate::base::error::Result;
use crate::formats::lines::Lines;
use crate::formats::source::Source;

/// What stands between two cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Delimiter {
    /// One ASCII character.
    Byte(u8),
    /// A run of tabs.
    Tabs,
    /// A run of spaces and tabs.
    Spaces,
    /// Two or more spaces, so that a cell may hold single ones.
    Gaps,
}

impl Delimiter {
    pub fn name(self) -> String {
        match self {
            Delimiter::Byte(b'\t') | Delimiter::Tabs => "tabs".into(),
            Delimiter::Byte(b',') => "commas".into(),
            Delimiter::Byte(b';') => "semicolons".into(),
            Delimiter::Byte(other) => format!("`{}`", char::from(other)),
            Delimiter::Spaces | Delimiter::Gaps => "spaces".into(),
        }
    }

    /// The length of the cell that `text` starts with.
    fn find(self, text: &[u8]) -> usize {
        let found = match self {
            Delimiter::Byte(byte) => text.iter().position(|&b| b == byte),
            Delimiter::Tabs => text.iter().position(|&b| b == b'\t'),
            Delimiter::Spaces => text.iter().position(|&b| b == b' ' || b == b'\t'),
            Delimiter::Gaps => text.windows(2).position(|pair| pair == b"  "),
        };
        found.unwrap_or(text.len())
    }

    /// The length of the padding that `text` starts with.
    fn padding(self, text: &[u8]) -> usize {
        text.iter().take_while(|&&b| b == b' ' || (b == b'\t' && self != Delimiter::Byte(b'\t'))).count()
    }
}

/// How a table is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Dialect {
    pub delimiter: Delimiter,
    /// Whether `"` encloses a cell.
    pub quotes: bool,
    /// How many opening lines are comments or a `sep=` line.
    pub skip: u32,
}

impl Dialect {
    /// Whether it is the dialect of `--format tsv`, whose cells may be [exact](crate::formats::exact).
    pub fn is_exact(self) -> bool {
        self.delimiter == Delimiter::Byte(b'\t') && !self.quotes
    }
}

/// A row that is not empty.
#[derive(Clone, Default)]
pub(super) struct Record {
    text: String,
    cells: Vec<Range<usize>>,
    /// The number of cells, without the empty ones at the end.
    pub width: usize,
    pub line: u32,
}

impl Record {
    /// A cell without its padding and quotes; empty past the end of the row.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |range| &self.text[range.clone()])
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.width).map(|column| self.cell(column))
    }

    /// The number of cells, with the empty ones at the end.
    pub fn written(&self) -> usize {
        self.cells.len()
    }

    /// Removes the first `count` cells, if they are empty.
    pub fn drop_margin(&mut self, count: usize) -> bool {
        let empty = self.cells().take(count).all(str::is_empty);
        if empty {
            self.cells.drain(..count);
            self.width -= count;
        }
        empty
    }

    /// Adds a cell that is written without quotes.
    fn push_bare(&mut self, cell: &str) {
        let start = self.text.len();
        self.text.push_str(trim(cell));
        self.end_cell(start);
    }

    fn end_cell(&mut self, start: usize) {
        self.cells.push(start..self.text.len());
        if start < self.text.len() {
            self.width = self.cells.len();
        }
    }
}

/// Removes padding, but keeps a token that is nothing but a no-break or ideographic space.
fn trim(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => cell,
        _ => Some(cell.trim()).filter(|bare| !bare.is_empty()).unwrap_or(cell.trim_ascii()),
    }
}

pub(super) struct Records<'a> {
    pub lines: Lines<'a>,
    dialect: Dialect,
}

impl<'a> Records<'a> {
    pub fn new(source: &'a Source, dialect: Dialect) -> Records<'a> {
        Records { lines: source.lines(), dialect }
    }

    /// Reads the next row that is not empty into `record`, or returns false at the end.
    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        while let Some(line) = self.lines.next()? {
            if line.number > self.dialect.skip {
                record.text.clear();
                record.cells.clear();
                (record.width, record.line) = (0, line.number);
                self.split(record)?;
                if record.width > 0 {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn split(&mut self, record: &mut Record) -> Result<()> {
        let Dialect { delimiter, quotes, .. } = self.dialect;
        let mut text = self.lines.current().text;
        let mut at = 0;
        loop {
            at += delimiter.padding(&text.as_bytes()[at..]);
            if quotes && text.as_bytes().get(at) == Some(&b'"') {
                at = self.quoted(at + 1, record)?;
                text = self.lines.current().text;
                let length = delimiter.find(&text.as_bytes()[at..]);
                if !text[at..at + length].trim().is_empty() {
                    let error = self.lines.source.error(record.line, "a cell goes on after its closing quote");
                    return Err(error.help("inside quotes, a quote is written twice: \"a \"\"b\"\"\"").into());
                }
                at += length;
            } else {
                let length = delimiter.find(&text.as_bytes()[at..]);
                record.push_bare(&text[at..at + length]);
                at += length;
            }
            if at == text.len() {
                return Ok(());
            }
            at += 1;
        }
    }

    /// Adds the cell whose opening quote is before `at`, and returns the position after its closing quote, which may
    /// be on a later line.
    fn quoted(&mut self, mut at: usize, record: &mut Record) -> Result<usize> {
        let start = record.text.len();
        let opened = self.lines.current().number;
        loop {
            let rest = &self.lines.current().text[at..];
            if let Some((piece, after)) = rest.split_once('"') {
                record.text.push_str(piece);
                if !after.starts_with('"') {
                    record.end_cell(start);
                    return Ok(at + piece.len() + 1);
                }
                record.text.push('"');
                at += piece.len() + 2;
                continue;
            }
            record.text.extend([rest, "\n"]);
            at = 0;
            if record.text.len() > self.lines.source.options.max_line || self.lines.next()?.is_none() {
                let error = self.lines.source.error(opened, "a quote on this line is never closed");
                return Err(error.help("a cell that is one quote is written \"\"\"\", or use tabs").into());
            }
        }
    }
}
