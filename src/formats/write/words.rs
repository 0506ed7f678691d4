//! A derivation as a sentence on a line.

use std::io::{self, Write};

use super::escape::Escaped;
use super::losses::Losses;
use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::formats::phrases::words;

/// No derivation is an empty line.
pub(super) fn write(
    out: &mut impl Write,
    example: &Facts,
    derivation: &Derivation,
    losses: &mut Losses,
) -> io::Result<()> {
    for (i, (word, ..)) in words(example, derivation).into_iter().enumerate().filter(|_| derivation.value.is_some()) {
        write!(out, "{}{}", if i == 0 { "" } else { " " }, losses.checked(Escaped::Word(word)))?;
    }
    writeln!(out)
}
