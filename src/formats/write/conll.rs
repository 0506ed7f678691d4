//! A derivation as a token a line: the input's columns, then the label.

use std::io::{self, Write};

use hashbrown::HashMap;

use super::escape::Escaped;
use super::losses::Losses;
use super::{nothing_shaped, unfit};
use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::data::term::{Item, Term};
use crate::formats::phrases::{labelled_span, span, words};

/// The labels are the derivation's items of the shape `label(T, I)`. A token that has none gets `_`.
///
/// Without such items, those of the shape `segment(T, I, K)` give the labels `B-T`, `I-T` and `O`. `shows_spans` says
/// that they were asked for, so that a derivation without any is all `O`.
pub(super) fn write(
    out: &mut impl Write,
    columns: &[String],
    shows_spans: bool,
    example: &Facts,
    derivation: &Derivation,
    losses: &mut Losses,
) -> io::Result<()> {
    let words = words(example, derivation);
    let has_spans = shows_spans || derivation.uses.iter().any(|used| labelled_span(&used.item).is_some());
    let labels = match token_labels(&words, example, derivation, losses) {
        Some(labels) => labels,
        None if derivation.value.is_none() || words.is_empty() => vec![Vec::new(); words.len()],
        None if has_spans => span_labels(&words, example, derivation, losses)?,
        None => return Err(nothing_shaped(derivation, "conll", "label(T, I) or segment(T, I, K)")),
    };
    let by_start = |name: &String| {
        example.rows(name).filter_map(|(args, _)| span(args)).map(|(cell, start, _)| (start, cell.clone())).collect()
    };
    let cells: Vec<Option<HashMap<i64, Term>>> =
        columns.iter().map(|name| (name != "word").then(|| by_start(name))).collect();
    let missing = Term::from("_");
    for ((word, start, _), labels) in words.into_iter().zip(labels) {
        for column in &cells {
            let cell = column.as_ref().map_or(word, |column| column.get(&start).unwrap_or(&missing));
            write!(out, "{}\t", losses.checked(Escaped::Token(cell)))?;
        }
        if labels.is_empty() {
            write!(out, "{}", missing.spelling())?;
        }
        for (i, label) in labels.iter().enumerate() {
            write!(out, "{}{}", if i == 0 { "" } else { "|" }, losses.checked(Escaped::Token(label)))?;
        }
        writeln!(out)?;
    }
    writeln!(out)
}

/// The labels of each word, unless the derivation shows none.
fn token_labels(
    words: &[(&Term, i64, i64)],
    example: &Facts,
    derivation: &Derivation,
    losses: &mut Losses,
) -> Option<Vec<Vec<Term>>> {
    let mut labels = vec![Vec::new(); words.len()];
    let mut has_labels = false;
    for used in &derivation.uses {
        let [label, Term::Int(position)] = &used.item.args[..] else { continue };
        has_labels = true;
        match words.binary_search_by_key(position, |&(_, start, _)| start) {
            Ok(token) if labels[token].contains(label) => {}
            Ok(token) => labels[token].push(label.clone()),
            Err(_) => losses.unplaced(&used.item, example.place()),
        }
    }
    has_labels.then_some(labels)
}

/// A span whose label is `O` is outside every chunk, like a word in no span.
fn span_labels(
    words: &[(&Term, i64, i64)],
    example: &Facts,
    derivation: &Derivation,
    losses: &mut Losses,
) -> io::Result<Vec<Vec<Term>>> {
    let outside = Term::from("O");
    let mut labels = vec![vec![outside.clone()]; words.len()];
    let mut owners: Vec<Option<&Item>> = vec![None; words.len()];
    for item in derivation.uses.iter().map(|used| &used.item) {
        let Some((label, start, end)) = labelled_span(item).filter(|(label, ..)| **label != outside) else { continue };
        let [first, past] = [start, end].map(|position| words.partition_point(|&(_, start, _)| start < position));
        if first >= past {
            losses.unplaced(item, example.place());
        }
        for token in first..past {
            if let Some(other) = owners[token].replace(item).filter(|other| *other != item) {
                return Err(unfit(format!(
                    "{other} and {item} overlap, which BIO labels cannot show; try --format tree"
                )));
            }
            let prefix = if token == first { "B" } else { "I" };
            labels[token] = vec![Term::from(format!("{prefix}-{}", label.spelling()).as_str())];
        }
    }
    Ok(labels)
}
