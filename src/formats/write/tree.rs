//! A derivation as a bracketed tree.

use std::io::{self, Write};

use super::escape::Escaped;
use super::losses::Losses;
use super::nothing_shaped;
use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::data::term::Term;
use crate::formats::phrases::{Bracket, brackets};

/// The phrases are the derivation's items of the shape `phrase(Label, I, K)`. No derivation is `(())`.
pub(super) fn write(
    out: &mut impl Write,
    example: &Facts,
    derivation: &Derivation,
    losses: &mut Losses,
) -> io::Result<()> {
    if derivation.value.is_none() {
        return writeln!(out, "(())");
    }
    let brackets =
        brackets(example, derivation).ok_or_else(|| nothing_shaped(derivation, "a tree", "phrase(Label, I, K)"))?;
    // The bracket around several roots needs a label, or a first word would be read as one.
    let unlabelled = Term::from("ROOT");
    for (at, bracket) in brackets.into_iter().enumerate() {
        match bracket {
            Bracket::Open(label) => {
                write!(
                    out,
                    "{}({}",
                    if at == 0 { "" } else { " " },
                    losses.checked(Escaped::Leaf(label.unwrap_or(&unlabelled)))
                )
            }
            Bracket::Word(word) => write!(out, " {}", losses.checked(Escaped::Leaf(word))),
            Bracket::Close => out.write_all(b")"),
        }?;
    }
    writeln!(out)
}
