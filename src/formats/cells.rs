//! From pieces of a line to terms.

use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::DefaultHashBuilder;

use super::lines::Line;
use super::numerals::{self, Scanned};
use super::source::Source;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Relation, Signature};
use crate::data::term::Term;

const SLOTS: usize = 1 << 12;

/// Makes constants, and shares the text of recent ones. Unlike a full table it stays in the processor's cache, and
/// does not grow with a corpus.
pub(crate) struct Constants {
    /// The text of each ASCII character, which is a token in a sequence of letters.
    letters: Vec<Arc<str>>,
    recent: Vec<Option<Arc<str>>>,
    hasher: DefaultHashBuilder,
}

impl Constants {
    pub fn new() -> Constants {
        let letters = (0..128).map(|byte| char::from(byte).to_string().into()).collect();
        Constants { letters, recent: vec![None; SLOTS], hasher: DefaultHashBuilder::default() }
    }

    /// The same as `Term::from(text)`.
    pub fn get(&mut self, text: &str) -> Term {
        Term::spelled(text).unwrap_or_else(|| Term::Text(self.shared(text)))
    }

    /// Adds `Term::from(text)` to `terms`.
    #[inline(always)]
    pub fn push(&mut self, text: &str, terms: &mut Vec<Term>) {
        match text.as_bytes() {
            [b'0'..=b'9' | b'-', ..] | b"true" | b"false" => match numerals::integer(text.as_bytes(), 0) {
                Some(Scanned { number, end }) if end == text.len() => push_made(terms, || Term::Int(number)),
                _ => terms.push(self.get(text)),
            },
            [letter] => {
                let shared = self.letters[usize::from(*letter)].clone();
                push_made(terms, || Term::Text(shared));
            }
            _ => {
                let shared = self.shared(text);
                push_made(terms, || Term::Text(shared));
            }
        }
    }

    fn shared(&mut self, text: &str) -> Arc<str> {
        match &mut self.recent[self.hasher.hash_one(text) as usize % SLOTS] {
            Some(shared) if **shared == *text => shared.clone(),
            slot => slot.insert(text.into()).clone(),
        }
    }
}

/// Makes a term in its place at the end of `terms`. Where `Vec::push` may have to grow, it makes the term on the stack
/// and copies it, and the processor then stalls for longer than it takes to read the term's text.
#[inline(always)]
pub(super) fn push_made(terms: &mut Vec<Term>, make: impl FnOnce() -> Term) {
    if terms.len() < terms.capacity() {
        terms.push(make());
    } else {
        grow_and_push(terms, make());
    }
}

#[cold]
#[inline(never)]
fn grow_and_push(terms: &mut Vec<Term>, term: Term) {
    terms.push(term);
}

/// An empty relation whose rows will come from `source`.
pub(super) fn relation(source: &Source, name: &str, arity: usize) -> Relation {
    Relation { file: Some(source.name.clone()), ..Relation::new(Signature::new(name, arity)) }
}

pub(super) fn push_row(relation: &mut Relation, args: impl IntoIterator<Item = Term>, value: Term, line: u32) {
    relation.args.extend(args);
    relation.values.push(value);
    relation.lines.push(line);
}

/// `text` as a number, or an error that says `what` it should have been.
pub(super) fn number(source: &Source, line: u32, text: &str, what: &str) -> Result<Term> {
    Term::number(text).ok_or_else(|| source.error(line, format!("the {what} {} is not a number", quote(text))).into())
}

/// Says so if a line that is split at ASCII spaces has one of Unicode's others, which looks the same.
pub(crate) fn note_odd_spaces(source: &Source, line: Line) {
    if !line.text.is_ascii()
        && let Some(space) = line.text.chars().filter(|c| !c.is_ascii()).find(|c| c.is_whitespace())
    {
        let message = format!("the space U+{:04X} in {} does not divide words", u32::from(space), source.name);
        source.note(Diagnostic::note(message).at(source.place(line.number)).help("only plain spaces and tabs do"));
    }
}

/// A piece of a file for a message: short, and without control characters.
pub(crate) fn quote(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(60).is_some() { "…" } else { "" })
}

/// `1 column`, `2 columns`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
