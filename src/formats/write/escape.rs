//! Constants as they are spelled, except for what would break the format around them.

use std::fmt::{self, Write};

use crate::data::term::Term;
use crate::formats::automaton::SPACES;
use crate::formats::exact::is_hidden;

/// A term that prints for its place.
#[derive(Clone, Copy)]
pub(super) enum Escaped<'a> {
    /// In a CoNLL column, where a token such as `1\/2` must stay as it was read.
    Token(&'a Term),
    /// Between the spaces of a sentence.
    Word(&'a Term),
    /// In AT&T text, where white space takes HFST's names.
    Label(&'a Term),
    /// In a tree, where brackets take the Treebank's names.
    Leaf(&'a Term),
}

impl<'a> Escaped<'a> {
    pub fn term(self) -> &'a Term {
        let (Escaped::Token(term) | Escaped::Word(term) | Escaped::Label(term) | Escaped::Leaf(term)) = self;
        term
    }

    /// Whether a constant is written as another, with no convention by which a reader would know it again.
    pub fn is_lossy(self) -> bool {
        let Term::Text(text) = self.term() else { return false };
        let is_kept = |c: char| match self {
            Escaped::Label(_) => c == '\t' || !is_hidden(c),
            Escaped::Token(_) => !is_hidden(c),
            Escaped::Word(_) | Escaped::Leaf(_) => c != ' ' && !is_hidden(c),
        };
        let is_padded = matches!(self, Escaped::Token(_)) && text.trim_ascii().len() < text.len();
        text.is_empty() || is_padded || !text.chars().all(is_kept)
    }
}

/// The readers divide only at ASCII's white space, so any other is written as it is.
impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use Escaped::{Label, Leaf, Token};
        let text = match self.term() {
            Term::Text(text) => &**text,
            term @ (Term::List(_) | Term::Compound(_)) => &term.to_string(),
            term => return term.fmt(f),
        };
        if text.is_empty() {
            return f.write_char('_');
        }
        let is_blank = text.trim_ascii().is_empty();
        let [(_, space), (_, tab)] = SPACES;
        text.chars().try_for_each(|c| match (c, self) {
            (' ', Label(_)) => f.write_str(space),
            ('\t', Label(_)) => f.write_str(tab),
            (' ', Token(_)) if !is_blank => f.write_char(' '),
            (' ', _) => f.write_char('_'),
            ('\t', _) => f.write_str("\\t"),
            ('\n', _) => f.write_str("\\n"),
            ('\r', _) => f.write_str("\\r"),
            ('(', Leaf(_)) => f.write_str("-LRB-"),
            (')', Leaf(_)) => f.write_str("-RRB-"),
            _ if is_hidden(c) => write!(f, "{}", c.escape_unicode()),
            _ => f.write_char(c),
        })
    }
}
