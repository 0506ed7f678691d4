//! A derivation as a token a line: the input's columns, then the label.

use std::io::{self, Write};

use hashbrown::HashMap;

use super::escape::Escaped;
use super::unfit;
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
) -> io::Result<()> {
    let mut labels: HashMap<i64, Vec<&Term>> = HashMap::new();
    for used in &derivation.uses {
        if let [label, Term::Int(position)] = &used.item.args[..] {
            let own = labels.entry(*position).or_default();
            own.extend((!own.contains(&label)).then_some(label));
        }
    }
    let words = words(example, derivation);
    if derivation.value.is_some() && labels.is_empty() && !words.is_empty() {
        return Err(unfit("the derivation has no label(T, I) items to write as conll; --show names other ones"));
    }
    let by_start = |name: &String| {
        example.rows(name).filter_map(|(args, _)| span(args)).map(|(cell, start, _)| (start, cell.clone())).collect()
    };
    let cells: Vec<Option<HashMap<i64, Term>>> =
        columns.iter().map(|name| (name != "word").then(|| by_start(name))).collect();
    let missing = Term::from("_");
    for (word, start, _) in words {
        for column in &cells {
            let cell = column.as_ref().map_or(word, |column| column.get(&start).unwrap_or(&missing));
            write!(out, "{}\t", Escaped::Token(cell))?;
        }
        for (i, label) in labels.get(&start).map_or(&[&missing][..], Vec::as_slice).iter().enumerate() {
            write!(out, "{}{}", if i == 0 { "" } else { "|" }, Escaped::Token(label))?;
        }
        writeln!(out)?;
    }
    writeln!(out)
}
