//! Constants as they are spelled, except for what would break the format around them.

use std::fmt::{self, Write};

use crate::data::term::Term;

/// A term that prints for its place.
#[derive(Clone, Copy)]
pub(super) enum Escaped<'a> {
    /// In TSV. The escapes can be undone, because the backslash has one too.
    Cell(&'a Term),
    /// In a CoNLL column, where a token such as `1\/2` must stay as it was read.
    Token(&'a Term),
    /// Between spaces, in AT&T text.
    Symbol(&'a Term),
    /// In a tree, where brackets take the Treebank's names.
    Leaf(&'a Term),
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use Escaped::{Cell, Leaf, Symbol, Token};
        let (Cell(term) | Token(term) | Symbol(term) | Leaf(term)) = *self;
        let text = match term {
            Term::Text(text) => &**text,
            Term::List(_) | Term::Compound(_) => &term.to_string(),
            _ => return term.fmt(f),
        };
        let blank = text.trim().is_empty() && !matches!(self, Cell(_));
        if blank && text.is_empty() {
            return f.write_char('_');
        }
        text.chars().try_for_each(|c| match (c, self) {
            ('\t', _) => f.write_str("\\t"),
            ('\n', _) => f.write_str("\\n"),
            ('\r', _) => f.write_str("\\r"),
            ('\\', Cell(_)) => f.write_str("\\\\"),
            ('(', Leaf(_)) => f.write_str("-LRB-"),
            (')', Leaf(_)) => f.write_str("-RRB-"),
            _ if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}') => {
                write!(f, "{}", c.escape_unicode())
            }
            _ if c.is_whitespace() && (blank || matches!(self, Symbol(_) | Leaf(_))) => f.write_char('_'),
            _ => f.write_char(c),
        })
    }
}
