//! Terms as a model file spells them.
//!
//! This is not the rule language, which may grow, and which rounds numbers beyond the range of a double.
//! Those are `1.5p-9000` here, for 1.5 · 2⁻⁹⁰⁰⁰. Constants are always quoted, and a big count ends in `n`.

use std::borrow::Cow;
use std::fmt::{self, Write};
use std::sync::Arc;

use hashbrown::HashSet;

use crate::base::real::Real;
use crate::data::term::{Item, Term};

/// Reading and writing recurse, so both refuse a term that is nested deeper.
pub(super) const MAX_DEPTH: usize = 1000;

fn is_plain(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '$' | '.' | '+' | '-')
}

/// Fails only on a term that is too deep.
pub(super) fn write(out: &mut String, term: &Term, depth: usize) -> fmt::Result {
    match term {
        Term::Bool(b) => write!(out, "{b}"),
        Term::Int(n) => write!(out, "{n}"),
        Term::BigInt(digits) => write!(out, "{digits}n"),
        Term::Real(x) if x.fits_f64() => out.write_str(zmij::Buffer::new().format(x.to_f64())),
        Term::Real(x) => write!(out, "{:?}p{}", x.to_f64_scaled(-x.magnitude()), x.magnitude()),
        Term::Text(text) => write_quoted(out, text),
        Term::List(terms) => write_all(out, '[', terms, ']', depth),
        Term::Compound(item) => write_name(out, &item.name).and_then(|()| write_all(out, '(', &item.args, ')', depth)),
    }
}

pub(super) fn write_name(out: &mut String, name: &str) -> fmt::Result {
    if !name.is_empty() && name.chars().all(is_plain) { out.write_str(name) } else { write_quoted(out, name) }
}

fn write_all(out: &mut String, open: char, terms: &[Term], close: char, depth: usize) -> fmt::Result {
    if depth >= MAX_DEPTH {
        return Err(fmt::Error);
    }
    out.push(open);
    for (i, term) in terms.iter().enumerate() {
        out.push_str(if i == 0 { "" } else { ", " });
        write(out, term, depth + 1)?;
    }
    out.write_char(close)
}

fn write_quoted(out: &mut String, text: &str) -> fmt::Result {
    out.push('"');
    // Most text needs no escapes.
    let (plain, rest) =
        text.split_at(text.bytes().take_while(|b| matches!(b, b' '..=b'~') && !b"\"\\".contains(b)).count());
    out.push_str(plain);
    for c in rest.chars() {
        match c {
            '"' | '\\' => out.extend(['\\', c]),
            _ if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') => write!(out, "{}", c.escape_unicode())?,
            _ => out.push(c),
        }
    }
    out.write_char('"')
}

/// Reads terms from the front of `rest`. Equal constants share their text.
#[derive(Default)]
pub(super) struct Reader<'a> {
    pub rest: &'a str,
    texts: HashSet<Arc<str>>,
}

impl<'a> Reader<'a> {
    /// Skips `prefix`, if it is next.
    pub fn skip(&mut self, prefix: &str) -> Option<()> {
        self.rest = self.rest.strip_prefix(prefix)?;
        Some(())
    }

    /// A name or a number.
    pub fn word(&mut self) -> &'a str {
        let end = self.rest.bytes().position(|b| !is_plain(b.into())).unwrap_or(self.rest.len());
        let word;
        (word, self.rest) = self.rest.split_at(end);
        word
    }

    pub fn name(&mut self) -> Option<Arc<str>> {
        let name = if self.skip("\"").is_some() { self.quoted()? } else { self.word().into() };
        Some(self.shared(&name))
    }

    pub fn term(&mut self, depth: usize) -> Option<Term> {
        if self.skip("[").is_some() {
            return Some(Term::List(self.terms("]", depth)?.into()));
        }
        let name = if self.rest.starts_with('"') {
            self.name()?
        } else {
            let word = self.word();
            if !self.rest.starts_with('(') {
                return literal(word);
            }
            self.shared(word)
        };
        match self.skip("(") {
            Some(()) => Some(Term::Compound(Arc::new(Item { name, args: self.terms(")", depth)? }))),
            None => Some(Term::Text(name)),
        }
    }

    fn terms(&mut self, close: &str, depth: usize) -> Option<Vec<Term>> {
        let mut terms = (depth < MAX_DEPTH).then(Vec::new)?;
        while self.skip(close).is_none() {
            self.skip(if terms.is_empty() { "" } else { ", " })?;
            terms.push(self.term(depth + 1)?);
        }
        terms.shrink_to_fit();
        Some(terms)
    }

    fn shared(&mut self, text: &str) -> Arc<str> {
        self.texts.get_or_insert_with(text, |text| text.into()).clone()
    }

    /// The text up to the closing quote.
    fn quoted(&mut self) -> Option<Cow<'a, str>> {
        let mut text = Cow::Borrowed("");
        loop {
            let plain;
            (plain, self.rest) = self.rest.split_at(self.rest.find(['"', '\\'])?);
            text += plain;
            if self.skip("\"").is_some() {
                return Some(text);
            }
            let escaped = if self.skip("\\u{").is_some() {
                let code = u32::from_str_radix(self.word(), 16).ok()?;
                self.skip("}").and(char::from_u32(code))
            } else {
                self.skip("\\\"").map(|()| '"').or_else(|| self.skip("\\\\").map(|()| '\\'))
            };
            text.to_mut().push(escaped?);
        }
    }
}

fn literal(word: &str) -> Option<Term> {
    let wide = || {
        let (mantissa, bits) = word.split_once('p')?;
        Some(Term::Real(Real::scaled(mantissa.parse().ok()?, bits.parse().ok()?)))
    };
    let big = || {
        let digits = word.strip_suffix('n').filter(|d| !d.is_empty() && d.bytes().all(|b| b.is_ascii_digit()))?;
        Some(Term::BigInt(digits.into()))
    };
    (word.parse().map(Term::Int).ok())
        .or_else(|| word.parse().map(Term::Real).ok())
        .or_else(|| word.parse().map(Term::Bool).ok())
        .or_else(wide)
        .or_else(big)
}
