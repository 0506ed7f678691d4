//! A derivation as a token a line: the input's columns, then the label.

use std::io::{self, Write};

use hashbrown::HashMap;

use super::escape::Escaped;
use super::losses::Losses;
use super::nothing_shaped;
use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::data::term::Term;
use crate::formats::phrases::{span, words};

/// The labels are the derivation's items of the shape `label(T, I)`. A token that has none gets `_`.
pub(super) fn write(
    out: &mut impl Write,
    columns: &[String],
    example: &Facts,
    derivation: &Derivation,
    losses: &mut Losses,
) -> io::Result<()> {
    let words = words(example, derivation);
    let mut labels: Vec<Vec<&Term>> = vec![Vec::new(); words.len()];
    let mut has_labels = false;
    for used in &derivation.uses {
        let [label, Term::Int(position)] = &used.item.args[..] else { continue };
        has_labels = true;
        match words.binary_search_by_key(position, |&(_, start, _)| start) {
            Ok(token) if labels[token].contains(&label) => {}
            Ok(token) => labels[token].push(label),
            Err(_) => losses.unplaced(&used.item, example.place()),
        }
    }
    if derivation.value.is_some() && !has_labels && !words.is_empty() {
        return Err(nothing_shaped(derivation, "conll", "label(T, I)"));
    }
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
        for (i, label) in labels.into_iter().enumerate() {
            write!(out, "{}{}", if i == 0 { "" } else { "|" }, losses.checked(Escaped::Token(label)))?;
        }
        writeln!(out)?;
    }
    writeln!(out)
}
