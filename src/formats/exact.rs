//! Cells between tabs that keep a term exactly, for `--format tsv` and for the reader of tables.
//!
//! Nearly every constant is its own cell, backslashes and all. One that would not load back so is written as the rule
//! language quotes it, as in `"a\tb"`. The reader undoes only the quotes that the writer would have needed, so in any
//! other table a quote is still part of its token.

use std::sync::Arc;

use crate::data::term::{Item, Term};

/// Terms are not printed any deeper.
const MAX_DEPTH: usize = 1000;

/// A character that cannot be seen, or that some readers take for a line end.
pub(super) fn is_hidden(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}')
}

/// Whether a constant would be changed if it were written bare and read as a key.
pub(super) fn needs_quotes(text: &str) -> bool {
    text.is_empty()
        || text.contains(is_hidden)
        || text.trim().len() < text.len()
        || (text.len() > 1 && text.starts_with('"'))
        || (text.starts_with('&') && printed(text).is_some())
}

/// The same for a value, which is a number in any spelling.
pub(super) fn value_needs_quotes(text: &str) -> bool {
    needs_quotes(text) || super::table::numeral(text)
}

/// The compound or the quoted constant in a key's cell, if that is one.
pub(super) fn key(cell: &str) -> Option<Term> {
    printed(cell).filter(|term| !matches!(term, Term::Text(text) if !needs_quotes(text)))
}

/// The same for a value's cell.
pub(super) fn value(cell: &str) -> Option<Term> {
    printed(cell).filter(|term| !matches!(term, Term::Text(text) if !value_needs_quotes(text)))
}

/// The constant or compound that prints exactly as `cell`.
fn printed(cell: &str) -> Option<Term> {
    if !cell.starts_with(['"', '&']) {
        return None;
    }
    let term = Reader { rest: cell }.term(0)?;
    (matches!(term, Term::Text(_) | Term::Compound(_)) && term.to_string() == cell).then_some(term)
}

/// Reads terms as they print. It is lenient, since its result is printed again and compared.
struct Reader<'a> {
    rest: &'a str,
}

impl<'a> Reader<'a> {
    fn term(&mut self, depth: usize) -> Option<Term> {
        if depth > MAX_DEPTH {
            return None;
        }
        if self.eat("\"") {
            return Some(Term::from(self.quoted('"')?.as_str()));
        }
        if self.eat("[") {
            return Some(Term::List(self.terms("]", depth)?.into()));
        }
        if self.eat("&") {
            let name: Arc<str> = if self.eat("'") { self.quoted('\'')?.into() } else { self.word().into() };
            let args = if self.eat("(") { self.terms(")", depth)? } else { return None };
            return Some(Item { name, args }.into());
        }
        let word = self.word();
        Term::spelled(word).or_else(|| Term::number(word))
    }

    fn terms(&mut self, close: &str, depth: usize) -> Option<Vec<Term>> {
        let mut terms = Vec::new();
        while !self.eat(close) {
            terms.push(self.term(depth + 1)?);
            self.eat(", ");
        }
        Some(terms)
    }

    fn word(&mut self) -> &'a str {
        let (word, rest) = self.rest.split_at(self.rest.find(['(', ')', ']', ',']).unwrap_or(self.rest.len()));
        self.rest = rest;
        word
    }

    /// The text up to the closing quote.
    fn quoted(&mut self, quote: char) -> Option<String> {
        let mut text = String::new();
        loop {
            match self.next_char()? {
                '\\' => text.push(self.escaped()?),
                c if c == quote => return Some(text),
                c => text.push(c),
            }
        }
    }

    fn escaped(&mut self) -> Option<char> {
        if self.eat("u{") {
            let (digits, rest) = self.rest.split_once('}')?;
            self.rest = rest;
            return char::from_u32(u32::from_str_radix(digits, 16).ok()?);
        }
        Some(match self.next_char()? {
            't' => '\t',
            'n' => '\n',
            'r' => '\r',
            other => other,
        })
    }

    fn next_char(&mut self) -> Option<char> {
        let next = self.rest.chars().next()?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(prefix) else { return false };
        self.rest = rest;
        true
    }
}
