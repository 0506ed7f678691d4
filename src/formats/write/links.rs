//! Word alignments: `0-0 1-2`, a line for each example or derivation.

use std::io::{self, Write};

use super::unfit;
use crate::data::results::{Answer, Derivation};
use crate::data::term::{Item, Term};

/// Writes the two positions of each item that has a value other than `false`.
pub(super) fn write(out: &mut impl Write, answers: &[Answer]) -> io::Result<()> {
    let holds = |answer: &&Answer| answer.value.as_ref().is_some_and(|value| *value != Term::Bool(false));
    write_line(out, answers.iter().filter(holds).map(|answer| &answer.item), "-q")
}

/// Writes those of each shown item, in order. No derivation is an empty line.
pub(super) fn write_derivation(out: &mut impl Write, derivation: &Derivation) -> io::Result<()> {
    let mut items: Vec<&Item> = derivation.uses.iter().map(|used| &used.item).collect();
    items.sort_by_key(|item| &item.args);
    write_line(out, items.into_iter(), "--show")
}

/// `option` is the one that chooses the items.
fn write_line<'a>(out: &mut impl Write, items: impl Iterator<Item = &'a Item>, option: &str) -> io::Result<()> {
    let link = |item: &Item| match item.args[..] {
        [Term::Int(i @ 0..), Term::Int(j @ 0..)] => Ok(format!("{i}-{j}")),
        _ => Err(unfit(format!("{item} is not a link between two positions; {option} names other items"))),
    };
    let links: Vec<String> = items.map(link).collect::<io::Result<_>>()?;
    writeln!(out, "{}", links.join(" "))
}
