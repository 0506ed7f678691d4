//! Results as rows, with tabs between the cells.

use std::fmt::{self, Write};

use crate::data::results::{Derivation, Gradient};
use crate::data::term::{Item, Term};
use crate::formats::exact;

pub(super) fn answer(out: &mut String, example: Option<usize>, item: &Item, value: Option<&Term>) -> fmt::Result {
    start_row(out, example);
    name_and_args(out, item)?;
    next_value(out, value)?;
    out.write_char('\n')
}

/// A row for each shown item, or one for the derived item if none is shown.
pub(super) fn derivation(
    out: &mut String,
    example: Option<usize>,
    rank: usize,
    derivation: &Derivation,
) -> fmt::Result {
    let mut opening = String::new();
    start_row(&mut opening, example);
    opening.push_str(itoa::Buffer::new().format(rank));
    next_value(&mut opening, derivation.value.as_ref())?;
    opening.push('\t');
    let shown = derivation.uses.iter().map(|used| &used.item);
    for item in shown.chain(derivation.uses.is_empty().then_some(&derivation.item)) {
        out.push_str(&opening);
        name_and_args(out, item)?;
        out.push('\n');
    }
    Ok(())
}

pub(super) fn gradient(out: &mut String, example: Option<usize>, gradient: &Gradient) -> fmt::Result {
    start_row(out, example);
    name_and_args(out, &gradient.item)?;
    next_value(out, gradient.value.as_ref())?;
    next_value(out, Some(&Term::Real(gradient.gradient)))?;
    next_value(out, gradient.count.map(Term::Real).as_ref())?;
    out.write_char('\n')
}

fn start_row(out: &mut String, example: Option<usize>) {
    if let Some(example) = example {
        out.push_str(itoa::Buffer::new().format(example));
        out.push('\t');
    }
}

fn name_and_args(out: &mut String, item: &Item) -> fmt::Result {
    constant(out, &item.name, exact::needs_quotes)?;
    for arg in &item.args {
        out.push('\t');
        cell(out, arg, exact::needs_quotes)?;
    }
    Ok(())
}

fn next_value(out: &mut String, value: Option<&Term>) -> fmt::Result {
    out.push('\t');
    value.map_or(Ok(()), |value| cell(out, value, exact::value_needs_quotes))
}

fn cell(out: &mut String, term: &Term, needs_quotes: fn(&str) -> bool) -> fmt::Result {
    match term {
        Term::Text(text) => constant(out, text, needs_quotes),
        _ => term.print(out),
    }
}

fn constant(out: &mut String, text: &str, needs_quotes: fn(&str) -> bool) -> fmt::Result {
    if needs_quotes(text) { Term::Text(text.into()).print(out) } else { out.write_str(text) }
}
