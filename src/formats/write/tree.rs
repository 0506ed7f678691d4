//! A derivation as a bracketed tree.
//!
//! Spans alone cannot order a unary chain or place an empty phrase, so a phrase goes under the phrase that it helps to
//! derive. Only those that derive none are nested by their spans. Words are placed by position.

use std::cmp::Reverse;
use std::io::{self, Write};

use super::escape::Escaped;
use super::{span, unfit, words};
use crate::facts::Facts;
use crate::results::Derivation;
use crate::term::Term;

struct Phrase<'a> {
    label: Option<&'a Term>,
    start: i64,
    end: i64,
    children: Vec<usize>,
}

impl Phrase<'_> {
    fn contains(&self, other: &Phrase) -> bool {
        self.start <= other.start && other.end <= self.end
    }
}

/// The phrases are the derivation's items of the shape `phrase(Label, I, K)`. No derivation is `(())`.
pub(super) fn write(out: &mut impl Write, example: &Facts, derivation: &Derivation) -> io::Result<()> {
    if derivation.value.is_none() {
        return writeln!(out, "(())");
    }
    let (phrases, words) = (nest(derivation), words(example, derivation));
    if phrases.len() == 1 && words.len() > 1 {
        return Err(unfit(
            "the derivation has no phrase(Label, I, K) items to write as a tree; --show names other ones",
        ));
    }
    let covers = |root: &Phrase| words.iter().all(|&(_, start, _)| (root.start..root.end).contains(&start));
    let root = match phrases[0].children[..] {
        [only] if covers(&phrases[only]) => only,
        _ => 0,
    };
    let mut words = words.iter().peekable();
    let mut words_before = |out: &mut dyn Write, end: i64| {
        std::iter::from_fn(|| words.next_if(|word| word.1 < end))
            .try_for_each(|word| write!(out, " {}", Escaped::Leaf(word.0)))
    };
    // The bracket around several roots needs a label, or a first word would be read as one.
    let unlabelled = Term::from("ROOT");
    write!(out, "({}", Escaped::Leaf(phrases[root].label.unwrap_or(&unlabelled)))?;
    let mut path = vec![(&phrases[root], phrases[root].children.iter())];
    while let Some((phrase, children)) = path.last_mut() {
        if let Some(child) = children.next().map(|&child| &phrases[child]) {
            words_before(out, child.start)?;
            write!(out, " ({}", Escaped::Leaf(child.label.unwrap_or(&unlabelled)))?;
            path.push((child, child.children.iter()));
        } else {
            words_before(out, phrase.end)?;
            out.write_all(b")")?;
            path.pop();
        }
    }
    writeln!(out)
}

/// The phrases with their children in order, after one without a label that holds them all.
fn nest(derivation: &Derivation) -> Vec<Phrase<'_>> {
    let mut phrases = vec![Phrase { label: None, start: i64::MIN, end: i64::MAX, children: Vec::new() }];
    // For each use: the phrase that it is, or else the nearest one that it helps to derive.
    let mut nearest: Vec<usize> = Vec::with_capacity(derivation.uses.len());
    for used in &derivation.uses {
        let above = used.parent.and_then(|parent| nearest.get(parent).copied()).unwrap_or(0);
        let Some((label, start, end)) = span(&used.item.args).filter(|_| *used.item.name != *"word") else {
            nearest.push(above);
            continue;
        };
        let (phrase, id) = (Phrase { label: Some(label), start, end, children: Vec::new() }, phrases.len());
        let parent = if phrases[above].contains(&phrase) { above } else { 0 };
        phrases[parent].children.push(id);
        phrases.push(phrase);
        nearest.push(id);
    }
    let mut loose = std::mem::take(&mut phrases[0].children);
    loose.sort_by_key(|&id| (phrases[id].start, Reverse(phrases[id].end)));
    let mut open: Vec<usize> = Vec::new();
    for id in loose {
        while open.pop_if(|top| !phrases[*top].contains(&phrases[id])).is_some() {}
        phrases[open.last().copied().unwrap_or(0)].children.push(id);
        open.push(id);
    }
    for id in 0..phrases.len() {
        let mut children = std::mem::take(&mut phrases[id].children);
        children.sort_by_key(|&child| (phrases[child].start, phrases[child].end));
        phrases[id].children = children;
    }
    phrases
}
