//! Answers as word alignments: `0-0 1-2`, a line for each example.

use std::io::{self, Write};

use super::unfit;
use crate::data::results::Answer;
use crate::data::term::Term;

/// Writes the two positions of each item that has a value other than `false`.
pub(super) fn write(out: &mut impl Write, answers: &[Answer]) -> io::Result<()> {
    let holds = |answer: &&Answer| answer.value.as_ref().is_some_and(|value| *value != Term::Bool(false));
    let link = |Answer { item, .. }: &Answer| match item.args[..] {
        [Term::Int(i @ 0..), Term::Int(j @ 0..)] => Ok(format!("{i}-{j}")),
        _ => Err(unfit(format!("{item} is not a link between two positions; -q names other items"))),
    };
    let links: Vec<String> = answers.iter().filter(holds).map(link).collect::<io::Result<_>>()?;
    writeln!(out, "{}", links.join(" "))
}
