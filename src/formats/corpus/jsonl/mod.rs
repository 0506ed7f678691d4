//! JSON lines: `{"edge": [["a", "b", 0.5]]}`.
//!
//! Numbers are taken from their text, because one such as `1e-4000` is zero as a double.

use std::collections::BTreeSet;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;
use crate::formats::cells::{counted, quote};
use crate::formats::lines::Lines;
use crate::formats::source::Source;

const MAX_NESTING: usize = 128;

pub(super) struct Schema {
    program: Vec<Signature>,
    /// The predicates that some line gives.
    pub given: BTreeSet<Signature>,
}

impl Schema {
    /// Reads the file once, since any line may be the first to give a predicate.
    pub fn new(source: &Source, program: &[Signature]) -> Schema {
        let mut schema = Schema { program: program.to_vec(), given: BTreeSet::new() };
        let (mut lines, mut given, mut failed) = (source.lines(), BTreeSet::new(), None);
        while let Some(example) = schema.example(&mut lines).transpose() {
            match example {
                Ok(facts) => given.extend(facts.signatures().cloned()),
                Err(_) => failed = failed.or_else(|| Some(lines.current().text.to_string())),
            }
        }
        // What a bad line seems to give counts too, so that the user hears of that line and not of a missing input.
        let text = failed.unwrap_or_default();
        let is_new = |s: &&Signature| !given.iter().any(|other| other.name == s.name);
        let seeming: Vec<_> = program.iter().filter(is_new).filter(|s| mentions(&text, &s.name)).cloned().collect();
        schema.given = given.into_iter().chain(seeming).collect();
        schema
    }

    pub fn example(&self, lines: &mut Lines) -> Result<Option<Facts>> {
        let source = lines.source;
        let Some(line) = lines.next_filled()? else { return Ok(None) };
        let Entries(entries) = serde_json::from_str(line.text).map_err(|error| {
            let reason = error.to_string().replace(" at line 1 column", " at column");
            let error = source.error(line.number, format!("this line is not a JSON object: {reason}"));
            error.help(r#"each line is one example, such as {"edge": [["a", "b", 0.5]]}"#)
        })?;
        let mut relations = Vec::new();
        for (name, rows) in entries {
            let first = relations.len();
            relations.extend(self.program.iter().filter(|s| *s.name == name).cloned().map(Relation::new));
            if relations.len() > first {
                let failed = |message| source.error(line.number, format!("in {name}, {message}"));
                add_rows(&mut relations[first..], rows).map_err(failed)?;
                let given: Vec<_> = relations.extract_if(first.., |r| !r.values.is_empty()).collect();
                relations.truncate(if given.is_empty() { relations.len() } else { first });
                relations.extend(given);
            } else {
                let message = format!("the program does not use {}, which {} gives", quote(&name), source.name);
                source.note(Diagnostic::warning(message));
            }
        }
        Ok(Some(Facts { relations, place: Some(source.place(line.number)) }))
    }
}

/// Whether `text` has `name` as a key, in any quotes.
fn mentions(text: &str, name: &str) -> bool {
    ['"', '\''].iter().any(|mark| text.contains(&format!("{mark}{name}{mark}")))
}

/// Adds each row to the one of `relations`, which have the same name, that it fits.
fn add_rows(relations: &mut [Relation], rows: &RawValue) -> Result<(), String> {
    for row in elements(rows)? {
        let mut cells = elements(row)?.into_iter().map(|cell| term(cell, 0)).collect::<Result<Vec<_>, _>>()?;
        let of_arity = |arity: usize| relations.iter().position(|r| r.signature.arity == arity);
        let ends_in_number = matches!(cells.last(), Some(Term::Int(_) | Term::Real(_) | Term::Bool(_)));
        let (at, value) = match (of_arity(cells.len()), cells.len().checked_sub(1).and_then(of_arity)) {
            (Some(_), Some(at)) if ends_in_number => (at, cells.pop()),
            (Some(at), _) => (at, None),
            (None, Some(at)) => (at, cells.pop()),
            (None, None) => {
                let (found, Signature { arity, .. }) = (counted(cells.len(), "element"), &relations[0].signature);
                return Err(format!(
                    "the row {} has {found}, but needs {arity}, or one more as its value",
                    quote(row.get())
                ));
            }
        };
        relations[at].args.extend(cells);
        relations[at].values.push(match value.unwrap_or(Term::Bool(true)) {
            Term::Text(text) if is_numeral(&text) => Term::number(&text).unwrap_or(Term::Text(text)),
            value => value,
        });
    }
    Ok(())
}

/// JSON has no infinity, so that it comes as a string, as in Chartwell's own output.
fn is_numeral(text: &str) -> bool {
    matches!(text, "inf" | "-inf") || text.bytes().any(|b| b.is_ascii_digit())
}

/// The elements of a list. Anything else stands for a list of itself.
fn elements(json: &RawValue) -> Result<Vec<&RawValue>, String> {
    if json.get().starts_with('[') {
        serde_json::from_str(json.get()).map_err(|e| e.to_string())
    } else {
        Ok(vec![json])
    }
}

fn term(json: &RawValue, depth: usize) -> Result<Term, String> {
    let text = json.get();
    match text.as_bytes() {
        [b'[', ..] if depth == MAX_NESTING => Err(format!("lists are nested deeper than the limit of {MAX_NESTING}")),
        [b'[', ..] => elements(json)?.into_iter().map(|e| term(e, depth + 1)).collect::<Result<_, _>>().map(Term::List),
        [b'"', ..] if !text.contains('\\') => Ok(text[1..text.len() - 1].into()),
        [b'"', ..] => serde_json::from_str::<String>(text).map(|text| text.as_str().into()).map_err(|e| e.to_string()),
        b"true" | b"false" => Ok(Term::Bool(text == "true")),
        _ => Term::number(text).ok_or_else(|| format!("{} is not a number, a string or a list", quote(text))),
    }
}

/// An object's members in order. Unlike a map, it loses nothing when a key is repeated.
struct Entries<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Entries<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Entries(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Entries<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}
