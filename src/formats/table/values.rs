//! A table's value column: numbers as any locale writes them, or text.
//!
//! `1,234` alone cannot be read, so the decimal mark is decided once for the whole column, by the cells that can be
//! read in only one way.

use crate::base::error::{Diagnostic, Result};
use crate::data::term::Term;
use crate::formats::cells::quote;
use crate::formats::source::Source;

/// How the cells of a value column are read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reading {
    /// As a program writes numbers. This is tried first.
    Plain,
    /// With this decimal mark, and perhaps with thousands set apart.
    Local(char),
    /// As constants, with a number here and there.
    Text,
}

impl Reading {
    pub fn read(self, cell: &str) -> Option<Term> {
        match self {
            Reading::Plain => Term::number(cell),
            Reading::Local(mark) => local(cell, mark).or_else(|| truth(cell)),
            Reading::Text => Some(Term::number(cell).filter(|_| has_digit(cell)).unwrap_or_else(|| cell.into())),
        }
    }
}

/// Whether `cell` is a number or a truth value in some locale, or an amount such as `$3`.
pub(crate) fn numeral(cell: &str) -> bool {
    let bare = cell.trim_matches(['$', '€', '£', '¥', '%', ' ', '\u{a0}']);
    local(bare, '.').or_else(|| local(bare, ',')).or_else(|| truth(cell)).is_some()
}

fn has_digit(cell: &str) -> bool {
    cell.bytes().any(|b| b.is_ascii_digit())
}

fn truth(cell: &str) -> Option<Term> {
    [false, true].into_iter().find(|b| cell.eq_ignore_ascii_case(if *b { "true" } else { "false" })).map(Term::Bool)
}

fn local(cell: &str, mark: char) -> Option<Term> {
    let other = if mark == '.' { ',' } else { '.' };
    let is_separator = |c: char| c == other || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’');
    if !has_digit(cell) || (mark == '.' && cell.bytes().all(|b| b.is_ascii_digit() || b == b'.')) {
        return Term::number(cell);
    }
    let (sign, digits) = cell.strip_prefix(['-', '−']).map_or(("", cell), |digits| ("-", digits));
    let (whole, fraction) = digits.split_once(mark).map_or((digits, None), |(whole, rest)| (whole, Some(rest)));
    let groups: Vec<&str> = whole.split(is_separator).collect();
    if let [first, rest @ ..] = &groups[..]
        && !rest.is_empty()
    {
        let is_group = |group: &&str| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit());
        if !(1..=3).contains(&first.len()) || first.starts_with('0') || !rest.iter().all(is_group) {
            return None;
        }
    }
    let point = if fraction.is_some() { "." } else { "" };
    Term::number(&[sign, &groups.concat(), point, fraction.unwrap_or("")].concat())
}

/// The evidence on how to read a column: the first cell of each kind, with its line.
#[derive(Default)]
pub(super) struct Survey {
    numerals: usize,
    words: usize,
    point: Option<(u32, String)>,
    comma: Option<(u32, String)>,
    either: Option<(u32, String)>,
    neither: Option<(u32, String)>,
}

impl Survey {
    pub fn add(&mut self, cell: &str, line: u32) {
        *(if numeral(cell) { &mut self.numerals } else { &mut self.words }) += 1;
        let kind = match (Reading::Local('.').read(cell), Reading::Local(',').read(cell)) {
            (Some(a), Some(b)) if a == b => return,
            (Some(_), Some(_)) if !cell.contains(',') => return,
            (Some(_), Some(_)) => &mut self.either,
            (Some(_), None) => &mut self.point,
            (None, Some(_)) => &mut self.comma,
            (None, None) => &mut self.neither,
        };
        kind.get_or_insert_with(|| (line, quote(cell)));
    }

    /// `semicolons` says that the table has the delimiter of the locales with a decimal comma.
    pub fn conclude(self, source: &Source, semicolons: bool) -> Result<Reading> {
        if self.words > self.numerals {
            return Ok(Reading::Text);
        }
        if let Some((line, cell)) = self.neither {
            let error = source.error(line, format!("the value {cell} is not a number"));
            let help = "write a plain number or remove the row; if it is the header, give --header";
            return Err(error.help(help).into());
        }
        match (source.options.decimal, self.point, self.comma, self.either) {
            (Some(mark), ..) => Ok(Reading::Local(mark)),
            (_, Some(point), Some(comma), _) => {
                let (first, second) = if point < comma { (point, comma) } else { (comma, point) };
                let message =
                    format!("the value {} has another decimal mark than {} on line {}", second.1, first.1, first.0);
                Err(source.error(second.0, message).help("use a point or a comma throughout").into())
            }
            (_, None, Some(_), _) => Ok(Reading::Local(',')),
            (_, None, None, Some((line, cell))) if semicolons => {
                let note = Diagnostic::note(format!("the comma in {cell} was read as a decimal comma"));
                source.note(note.at(source.place(line)).help("if it sets thousands apart, give --decimal point"));
                Ok(Reading::Local(','))
            }
            (_, None, None, Some((line, cell))) => {
                let error = source.error(line, format!("the comma in {cell} may mark decimals or thousands"));
                Err(error.help("give --decimal comma or --decimal point").into())
            }
            _ => Ok(Reading::Local('.')),
        }
    }
}

/// Whether `cell` is a whole number where the decimal mark is a comma, and a fraction elsewhere: `1.234`.
pub(super) fn may_be_thousands(cell: &str) -> bool {
    cell.contains('.') && !cell.contains(',') && local(cell, ',').is_some()
}
