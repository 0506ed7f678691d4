//! The columns of CoNLL-U, and what its HEAD column may hold.

use crate::base::error::Result;
use crate::formats::cells::{counted, quote};
use crate::formats::source::Source;

/// The predicate that each column gives.
pub(crate) const COLUMNS: [&str; 10] =
    ["id", "word", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc"];

pub(crate) const ID: usize = 0;
pub(crate) const FORM: usize = 1;
pub(crate) const UPOS: usize = 3;
pub(crate) const HEAD: usize = 6;
pub(crate) const DEPREL: usize = 7;

/// The heads of a sentence's words, as they are read.
#[derive(Default)]
pub(crate) struct Heads {
    words: usize,
    /// The head that lies furthest to the right, as it is written, and its line. What is no number lies beyond all.
    furthest: Option<(usize, String, u32)>,
}

impl Heads {
    pub fn add(&mut self, cell: &str, line: u32) {
        self.words += 1;
        let head = if cell == "_" { 0 } else { cell.parse().unwrap_or(usize::MAX) };
        if self.furthest.as_ref().is_none_or(|(furthest, ..)| head > *furthest) {
            self.furthest = Some((head, cell.into(), line));
        }
    }

    /// Fails unless each is a word of the sentence, 0 or `_`.
    pub fn check(self, source: &Source) -> Result<()> {
        let Some((_, cell, line)) = self.furthest.filter(|(head, ..)| *head > self.words) else { return Ok(()) };
        let message = format!("the head {} is outside this sentence of {}", quote(&cell), counted(self.words, "word"));
        Err(source.error(line, message).help("HEAD is the ID of a word, 0 for the root, or `_`").into())
    }
}
