//! Results as JSON lines. Numbers are written from their own text, since they may not fit a double.

use std::io::{self, Write};

use crate::base::error::Place;
use crate::base::real::Real;
use crate::data::explanation::{Contribution, Explanation, Miss};
use crate::data::results::{Derivation, Gradient};
use crate::data::term::{Item, Term};

pub(super) fn answer(
    out: &mut impl Write,
    example: Option<usize>,
    item: &Item,
    value: Option<&Term>,
    log: bool,
) -> io::Result<()> {
    open(out, example, item)?;
    value_and_log(out, value, log)?;
    out.write_all(b"}\n")
}

pub(super) fn derivation(
    out: &mut impl Write,
    example: Option<usize>,
    rank: usize,
    derivation: &Derivation,
    log: bool,
) -> io::Result<()> {
    open(out, example, &derivation.item)?;
    write!(out, ", \"rank\": {rank}")?;
    value_and_log(out, derivation.value.as_ref(), log)?;
    out.write_all(b", \"items\": ")?;
    list(out, &derivation.uses, |out, used| {
        open(out, None, &used.item)?;
        out.write_all(b"}")
    })?;
    out.write_all(b"}\n")
}

pub(super) fn gradient(out: &mut impl Write, example: Option<usize>, gradient: &Gradient) -> io::Result<()> {
    open(out, example, &gradient.item)?;
    member(out, "value", gradient.value.as_ref())?;
    member(out, "gradient", Some(&Term::Real(gradient.gradient)))?;
    member(out, "count", gradient.count.map(Term::Real).as_ref())?;
    out.write_all(b"}\n")
}

/// An object, without a line end, since it holds others of its kind.
pub(super) fn explanation<W: Write>(out: &mut W, example: Option<usize>, explained: &Explanation) -> io::Result<()> {
    open(out, example, &explained.item)?;
    member(out, "value", explained.value.as_ref())?;
    out.write_all(b", \"contributions\": ")?;
    list(out, &explained.contributions, contribution)?;
    write!(out, ", \"omitted\": {}, \"misses\": ", explained.omitted)?;
    list(out, &explained.misses, miss)?;
    out.write_all(b"}")
}

fn contribution<W: Write>(out: &mut W, contribution: &Contribution) -> io::Result<()> {
    open_rule(out, Some(&contribution.rule), contribution.place.as_ref())?;
    member(out, "value", contribution.value.as_ref())?;
    member(out, "share", contribution.share.map(Term::from).as_ref())?;
    out.write_all(b", \"factors\": ")?;
    list(out, &contribution.factors, |out, factor| explanation(out, None, factor))?;
    out.write_all(b"}")
}

fn miss<W: Write>(out: &mut W, miss: &Miss) -> io::Result<()> {
    open_rule(out, miss.rule.as_deref(), miss.place.as_ref())?;
    text(out, "pattern", Some(&miss.pattern))?;
    text(out, "missing", miss.missing.as_deref())?;
    out.write_all(b", \"found\": ")?;
    list(out, &miss.found, |out, found| {
        open(out, None, &found.item)?;
        member(out, "value", found.value.as_ref())?;
        out.write_all(b"}")
    })?;
    out.write_all(b"}")
}

/// Starts an object with the members that name a rule.
fn open_rule(out: &mut impl Write, rule: Option<&str>, place: Option<&Place>) -> io::Result<()> {
    out.write_all(b"{\"rule\": ")?;
    match rule {
        Some(rule) => string(out, rule),
        None => out.write_all(b"null"),
    }?;
    text(out, "place", place.map(Place::to_string).as_deref())
}

fn text(out: &mut impl Write, name: &str, text: Option<&str>) -> io::Result<()> {
    member(out, name, text.map(|text| Term::Text(text.into())).as_ref())
}

/// Starts an object with the members that name an item.
fn open(out: &mut impl Write, example: Option<usize>, item: &Item) -> io::Result<()> {
    match example {
        Some(example) => write!(out, "{{\"example\": {example}, \"item\": ")?,
        None => out.write_all(b"{\"item\": ")?,
    }
    string(out, &item.to_string())?;
    out.write_all(b", \"name\": ")?;
    string(out, &item.name)?;
    out.write_all(b", \"args\": ")?;
    list(out, &item.args, term)
}

fn value_and_log(out: &mut impl Write, value: Option<&Term>, log: bool) -> io::Result<()> {
    member(out, "value", value)?;
    let number = value.filter(|value| log && !matches!(value, Term::Bool(_))).and_then(Term::to_real);
    number.filter(|x| *x > Real::ZERO).map_or(Ok(()), |x| member(out, "log", Some(&x.ln().into())))
}

fn member(out: &mut impl Write, name: &str, value: Option<&Term>) -> io::Result<()> {
    write!(out, ", \"{name}\": ")?;
    match value {
        Some(value) => term(out, value),
        None => out.write_all(b"null"),
    }
}

fn term<W: Write>(out: &mut W, value: &Term) -> io::Result<()> {
    match value {
        Term::Real(x) if !x.is_finite() => write!(out, "\"{x}\""),
        Term::Text(text) => string(out, text),
        Term::List(items) => list(out, items, term),
        Term::Compound(_) => string(out, value.to_string().trim_start_matches('&')),
        _ => write!(out, "{value}"),
    }
}

fn list<W: Write, T>(out: &mut W, items: &[T], write: impl Fn(&mut W, &T) -> io::Result<()>) -> io::Result<()> {
    out.write_all(b"[")?;
    for (i, item) in items.iter().enumerate() {
        out.write_all(if i == 0 { b"" } else { b", " })?;
        write(out, item)?;
    }
    out.write_all(b"]")
}

/// JSON allows Unicode's own line ends in a string, but readers such as Python's `splitlines` split at them.
fn string(out: &mut impl Write, text: &str) -> io::Result<()> {
    const LINE_ENDS: [char; 3] = ['\u{85}', '\u{2028}', '\u{2029}'];
    if text.is_ascii() || !text.contains(LINE_ENDS) {
        return Ok(serde_json::to_writer(out, text)?);
    }
    let escape = |json: String, end: char| json.replace(end, &format!("\\u{:04x}", u32::from(end)));
    out.write_all(LINE_ENDS.into_iter().fold(serde_json::to_string(text)?, escape).as_bytes())
}
