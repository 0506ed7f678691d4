//! The rows that programs write, which are read in one scan of the text: bare keys, a plain number, and one delimiter
//! between them. A row of any other shape is left to [`Records`](super::records::Records).

use super::records::Delimiter;
use crate::data::facts::Relation;
use crate::data::term::Term;
use crate::formats::cells::{Constants, push_made};
use crate::formats::lines::Lines;
use crate::formats::numerals::{self, Scanned};

/// So many rows tell how many the whole file has.
const ROWS_FOR_ESTIMATE: usize = 2000;
/// An estimate is trusted up to this multiple of the rows so far, since later rows may be much longer.
const MAX_GROWTH: f64 = 128.0;

#[derive(Clone, Copy)]
pub(super) struct PlainRows {
    delimiter: u8,
    has_value: bool,
}

impl PlainRows {
    /// `None` if the delimiter is longer than a byte, or could be part of a number.
    pub fn new(delimiter: Delimiter, has_value: bool) -> Option<PlainRows> {
        let delimiter = match delimiter {
            Delimiter::Byte(byte @ (b'\t' | b',' | b';' | b'|')) => byte,
            Delimiter::Tabs => b'\t',
            Delimiter::Spaces => b' ',
            Delimiter::Byte(_) | Delimiter::Gaps => return None,
        };
        Some(PlainRows { delimiter, has_value })
    }

    /// Adds the plain rows that come next.
    pub fn read(self, lines: &mut Lines, rows: &mut Relation, constants: &mut Constants) {
        lines.take_whole(|text, start, line| {
            let next = self.row(text, start, rows, constants)?;
            rows.lines.push(line);
            Some(next)
        });
        rows.values.truncate(rows.lines.len());
        rows.args.truncate(rows.lines.len() * rows.signature.arity);
        if rows.lines.len() >= ROWS_FOR_ESTIMATE {
            make_room(rows, lines.progress());
        }
    }

    /// Adds the cells of the row at `at`, and returns where the next line starts. If it fails, some cells may remain.
    #[inline(always)]
    fn row(self, text: &str, mut at: usize, rows: &mut Relation, constants: &mut Constants) -> Option<usize> {
        let bytes = text.as_bytes();
        let arity = rows.signature.arity;
        for column in 0..arity {
            at = self.key(text, at, &mut rows.args, constants)?;
            if self.has_value || column + 1 < arity {
                if *bytes.get(at)? != self.delimiter {
                    return None;
                }
                at += 1;
            }
        }
        if self.has_value {
            at = self.value(text, at, &mut rows.values)?;
        } else {
            push_made(&mut rows.values, || Term::Bool(true));
        }
        match bytes[at..] {
            [b'\n', ..] => Some(at + 1),
            [b'\r', b'\n', ..] => Some(at + 2),
            _ => None,
        }
    }

    #[inline(always)]
    fn key(self, text: &str, start: usize, args: &mut Vec<Term>, constants: &mut Constants) -> Option<usize> {
        if let Some(Scanned { number, end }) = numerals::integer(text.as_bytes(), start)
            && self.ends_cell(*text.as_bytes().get(end)?)
        {
            push_made(args, || Term::Int(number));
            return Some(end);
        }
        let cell = self.bare_cell(text, start)?;
        constants.push(cell, args);
        Some(start + cell.len())
    }

    #[inline(always)]
    fn value(self, text: &str, start: usize, values: &mut Vec<Term>) -> Option<usize> {
        let bytes = text.as_bytes();
        if let Some(Scanned { number, end }) = numerals::integer(bytes, start)
            && self.ends_cell(*bytes.get(end)?)
        {
            push_made(values, || Term::Int(number));
            return Some(end);
        }
        if let Some(Scanned { number, end }) = numerals::decimal(bytes, start)
            && self.ends_cell(*bytes.get(end)?)
        {
            push_made(values, || Term::from(number));
            return Some(end);
        }
        let cell = self.bare_cell(text, start)?;
        values.push(Term::number(cell)?);
        Some(start + cell.len())
    }

    #[inline(always)]
    fn ends_cell(self, byte: u8) -> bool {
        byte == self.delimiter || byte <= b' '
    }

    /// The cell at `start`, if it is not empty, quoted, padded or a compound, and does not open with a byte-order mark.
    fn bare_cell(self, text: &str, start: usize) -> Option<&str> {
        let rest = &text[start..];
        let cell = &rest[..rest.bytes().position(|byte| self.ends_cell(byte))?];
        let is_bare = !cell.is_empty() && !cell.starts_with(['"', '&', '\u{feff}']) && cell.trim().len() == cell.len();
        is_bare.then_some(cell)
    }
}

/// Reserves the rows that the rest of the file seems to hold, which saves copying them as the table grows.
fn make_room(rows: &mut Relation, progress: f64) {
    let count = rows.lines.len();
    if rows.lines.capacity() - count > ROWS_FOR_ESTIMATE {
        return;
    }
    let expected = (count as f64 * progress.recip().min(MAX_GROWTH)) as usize;
    let more = expected.saturating_sub(count);
    rows.args.reserve(more * rows.signature.arity);
    rows.values.reserve(more);
    rows.lines.reserve(more);
}
