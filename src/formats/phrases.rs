//! A derivation as phrases over words.
//!
//! Spans alone cannot order a unary chain or place an empty phrase, so a phrase goes under the phrase that it helps to
//! derive. Only those that derive none are nested by their spans. Words are placed by position.

use std::cmp::Reverse;

use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::data::term::{Item, Term};

/// A piece of a tree, read from left to right.
pub enum Bracket<'a> {
    /// The bracket around several roots has no label.
    Open(Option<&'a Term>),
    Word(&'a Term),
    Close,
}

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

/// The tree of the derivation's items that have the shape `phrase(Label, I, K)`, unless it has words and none of those.
pub fn brackets<'a>(example: &'a Facts, derivation: &'a Derivation) -> Option<Vec<Bracket<'a>>> {
    let phrases = nest(derivation);
    let words = words(example, derivation);
    if phrases.len() == 1 && words.len() > 1 {
        return None;
    }
    let covers = |root: &Phrase| words.iter().all(|&(_, start, _)| (root.start..root.end).contains(&start));
    let root = match phrases[0].children[..] {
        [only] if covers(&phrases[only]) => only,
        _ => 0,
    };
    let mut words = words.iter().peekable();
    let mut brackets = vec![Bracket::Open(phrases[root].label)];
    let mut path = vec![(&phrases[root], phrases[root].children.iter())];
    while let Some((phrase, children)) = path.last_mut() {
        let child = children.next().map(|&child| &phrases[child]);
        let end = child.map_or(phrase.end, |child| child.start);
        brackets.extend(std::iter::from_fn(|| words.next_if(|word| word.1 < end)).map(|word| Bracket::Word(word.0)));
        brackets.push(child.map_or(Bracket::Close, |child| Bracket::Open(child.label)));
        match child {
            Some(child) => path.push((child, child.children.iter())),
            None => drop(path.pop()),
        }
    }
    Some(brackets)
}

/// The phrases with their children in order, after one without a label that holds them all.
fn nest(derivation: &Derivation) -> Vec<Phrase<'_>> {
    let mut phrases = vec![Phrase { label: None, start: i64::MIN, end: i64::MAX, children: Vec::new() }];
    // For each use: the phrase that it is, or else the nearest one that it helps to derive.
    let mut nearest: Vec<usize> = Vec::with_capacity(derivation.uses.len());
    let has_plain_phrases = derivation.uses.iter().any(|used| labelled_span(&used.item).is_some());
    let phrase_of = if has_plain_phrases { labelled_span } else { refined_span };
    for used in &derivation.uses {
        let above = used.parent.and_then(|parent| nearest.get(parent).copied()).unwrap_or(0);
        let Some((label, start, end)) = phrase_of(&used.item) else {
            nearest.push(above);
            continue;
        };
        let phrase = Phrase { label: Some(label), start, end, children: Vec::new() };
        let id = phrases.len();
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

/// The label, start and end of an item like `phrase(Label, I, K)`, other than a word.
pub fn labelled_span(item: &Item) -> Option<(&Term, i64, i64)> {
    span(&item.args).filter(|_| *item.name != *"word")
}

/// The same for `phrase(Label, Context, I, K)`, whose context is not part of the tree.
fn refined_span(item: &Item) -> Option<(&Term, i64, i64)> {
    match &item.args[..] {
        [label, _, Term::Int(start), Term::Int(end)] if is_called(item, "phrase") => Some((label, *start, *end)),
        _ => None,
    }
}

/// Whether an item has this name, in whatever module.
pub fn is_called(item: &Item, name: &str) -> bool {
    item.name.rsplit("::").next() == Some(name)
}

/// The label, start and end of an item shaped like `word`.
pub fn span(args: &[Term]) -> Option<(&Term, i64, i64)> {
    match args {
        [label, Term::Int(start), Term::Int(end)] => Some((label, *start, *end)),
        _ => None,
    }
}

/// The words that a derivation has used, which in a lattice are one path, or else the example's. They are in order.
pub fn words<'a>(example: &'a Facts, derivation: &'a Derivation) -> Vec<(&'a Term, i64, i64)> {
    let used = derivation.uses.iter().filter(|used| *used.item.name == *"word");
    let mut words: Vec<_> = used.filter_map(|used| span(&used.item.args)).collect();
    let own: Vec<_> = example.rows("word").filter_map(|(args, _)| span(args)).collect();
    let is_sentence = !own.is_empty() && own.windows(2).all(|pair| pair[0].2 == pair[1].1);
    if words.is_empty() || is_sentence {
        words = own;
    }
    words.sort_by_key(|&(_, start, _)| start);
    words.dedup_by_key(|&mut (_, start, _)| start);
    words
}
