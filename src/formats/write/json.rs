//! Results as JSON lines. Numbers are written from their own text, since they may not fit a double.

use std::fmt::{self, Write};

use crate::base::error::Place;
use crate::base::real::Real;
use crate::data::explanation::{Contribution, Explanation, Miss};
use crate::data::results::{Derivation, Gradient};
use crate::data::term::{Item, Term};

pub(super) fn answer(
    out: &mut String,
    example: Option<usize>,
    item: &Item,
    value: Option<&Term>,
    log: bool,
) -> fmt::Result {
    open(out, example, item)?;
    value_and_log(out, value, log)?;
    out.write_str("}\n")
}

pub(super) fn derivation(
    out: &mut String,
    example: Option<usize>,
    rank: usize,
    derivation: &Derivation,
    log: bool,
) -> fmt::Result {
    open(out, example, &derivation.item)?;
    member(out, "rank", Some(&Term::Int(rank as i64)))?;
    value_and_log(out, derivation.value.as_ref(), log)?;
    out.push_str(", \"items\": ");
    list(out, &derivation.uses, |out, used| {
        open(out, None, &used.item)?;
        out.write_char('}')
    })?;
    out.write_str("}\n")
}

pub(super) fn gradient(out: &mut String, example: Option<usize>, gradient: &Gradient) -> fmt::Result {
    open(out, example, &gradient.item)?;
    member(out, "value", gradient.value.as_ref())?;
    member(out, "gradient", Some(&Term::Real(gradient.gradient)))?;
    member(out, "count", gradient.count.map(Term::Real).as_ref())?;
    out.write_str("}\n")
}

/// An object, without a line end, since it holds others of its kind.
pub(super) fn explanation(out: &mut String, example: Option<usize>, explained: &Explanation) -> fmt::Result {
    open(out, example, &explained.item)?;
    member(out, "value", explained.value.as_ref())?;
    out.push_str(", \"contributions\": ");
    list(out, &explained.contributions, contribution)?;
    write!(out, ", \"omitted\": {}, \"misses\": ", explained.omitted)?;
    list(out, &explained.misses, miss)?;
    out.write_char('}')
}

fn contribution(out: &mut String, contribution: &Contribution) -> fmt::Result {
    open_rule(out, Some(&contribution.rule), contribution.place.as_ref())?;
    member(out, "value", contribution.value.as_ref())?;
    member(out, "share", contribution.share.map(Term::from).as_ref())?;
    out.push_str(", \"factors\": ");
    list(out, &contribution.factors, |out, factor| explanation(out, None, factor))?;
    out.write_char('}')
}

fn miss(out: &mut String, miss: &Miss) -> fmt::Result {
    open_rule(out, miss.rule.as_deref(), miss.place.as_ref())?;
    text(out, "pattern", Some(&miss.pattern))?;
    text(out, "missing", miss.missing.as_deref())?;
    out.push_str(", \"found\": ");
    list(out, &miss.found, |out, found| {
        open(out, None, &found.item)?;
        member(out, "value", found.value.as_ref())?;
        out.write_char('}')
    })?;
    out.write_char('}')
}

/// Starts an object with the members that name a rule.
fn open_rule(out: &mut String, rule: Option<&str>, place: Option<&Place>) -> fmt::Result {
    out.push_str("{\"rule\": ");
    match rule {
        Some(rule) => string(out, rule)?,
        None => out.push_str("null"),
    }
    text(out, "place", place.map(Place::to_string).as_deref())
}

fn text(out: &mut String, name: &str, text: Option<&str>) -> fmt::Result {
    member(out, name, text.map(|text| Term::Text(text.into())).as_ref())
}

/// Starts an object with the members that name an item.
fn open(out: &mut String, example: Option<usize>, item: &Item) -> fmt::Result {
    out.push('{');
    if let Some(example) = example {
        out.push_str("\"example\": ");
        out.push_str(itoa::Buffer::new().format(example));
        out.push_str(", ");
    }
    out.push_str("\"item\": \"");
    item.print(&mut InString(out))?;
    out.push_str("\", \"name\": ");
    string(out, &item.name)?;
    out.push_str(", \"args\": ");
    list(out, &item.args, term)
}

fn value_and_log(out: &mut String, value: Option<&Term>, log: bool) -> fmt::Result {
    member(out, "value", value)?;
    let number = value.filter(|value| log && !matches!(value, Term::Bool(_))).and_then(Term::to_real);
    match number {
        Some(x) if x > Real::ZERO => member(out, "log", Some(&x.ln().into())),
        _ => Ok(()),
    }
}

#[inline]
fn member(out: &mut String, name: &str, value: Option<&Term>) -> fmt::Result {
    out.push_str(", \"");
    out.push_str(name);
    out.push_str("\": ");
    match value {
        Some(value) => term(out, value),
        None => out.write_str("null"),
    }
}

fn term(out: &mut String, value: &Term) -> fmt::Result {
    match value {
        Term::Int(n) => out.write_str(itoa::Buffer::new().format(*n)),
        Term::Real(x) if !x.is_finite() => write!(out, "\"{x}\""),
        Term::Text(text) => string(out, text),
        Term::List(items) => list(out, items, term),
        Term::Compound(_) => string(out, value.to_string().trim_start_matches('&')),
        _ => value.print(out),
    }
}

fn list<T>(out: &mut String, items: &[T], write: impl Fn(&mut String, &T) -> fmt::Result) -> fmt::Result {
    out.push('[');
    for (i, item) in items.iter().enumerate() {
        if i > 0 {
            out.push_str(", ");
        }
        write(out, item)?;
    }
    out.write_char(']')
}

fn string(out: &mut String, text: &str) -> fmt::Result {
    out.push('"');
    InString(out).write_str(text)?;
    out.write_char('"')
}

/// Escapes what is written between the quotes of a JSON string.
struct InString<'a>(&'a mut String);

impl Write for InString<'_> {
    #[inline(always)]
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if text.bytes().all(is_plain) {
            return self.0.write_str(text);
        }
        text.chars().try_for_each(|c| self.write_char(c))
    }

    #[inline(always)]
    fn write_char(&mut self, c: char) -> fmt::Result {
        match c {
            _ if u8::try_from(c).is_ok_and(is_plain) => self.0.write_char(c),
            '"' => self.0.write_str("\\\""),
            _ => escape(self.0, c),
        }
    }
}

#[inline]
fn is_plain(byte: u8) -> bool {
    matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\'
}

fn escape(out: &mut String, c: char) -> fmt::Result {
    match c {
        '\\' => out.write_str("\\\\"),
        '\n' => out.write_str("\\n"),
        '\t' => out.write_str("\\t"),
        '\r' => out.write_str("\\r"),
        '\u{8}' => out.write_str("\\b"),
        '\u{c}' => out.write_str("\\f"),
        // JSON allows Unicode's own line ends in a string, but readers such as Python's `splitlines` split at them.
        ..' ' | '\u{85}' | '\u{2028}' | '\u{2029}' => write!(out, "\\u{:04x}", u32::from(c)),
        _ => out.write_char(c),
    }
}
