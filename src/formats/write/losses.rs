//! What a format could not hold. The first loss of each kind becomes a warning.

use super::escape::Escaped;
use crate::base::error::{Diagnostic, Place};
use crate::data::term::{Item, Term};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Respelled,
    Unplaced,
    List,
    Guarded,
}

#[derive(Default)]
pub(super) struct Losses {
    reported: Vec<Kind>,
    pub warnings: Vec<Diagnostic>,
}

impl Losses {
    fn report(&mut self, kind: Kind, warning: impl FnOnce() -> Diagnostic) {
        if !self.reported.contains(&kind) {
            self.reported.push(kind);
            self.warnings.push(warning());
        }
    }

    /// Passes on a constant that is about to be written.
    pub fn checked<'a>(&mut self, escaped: Escaped<'a>) -> Escaped<'a> {
        if escaped.is_lossy() {
            self.report(Kind::Respelled, || {
                let message = format!("{} is written as `{escaped}`, since this format cannot hold it", escaped.term());
                Diagnostic::warning(message).help("text, json and tsv keep every constant")
            });
        }
        escaped
    }

    /// A label whose position is that of no token.
    pub fn unplaced(&mut self, label: &Item, example: Option<&Place>) {
        self.report(Kind::Unplaced, || {
            let warning = Diagnostic::warning(format!("{label} is left out, since no token starts at its position"));
            warning.at(example.cloned()).help("the label comes first, and then the token's position, from 0")
        });
    }

    /// Text that a spreadsheet would take for a formula.
    pub fn guarded(&mut self, text: &Term) {
        self.report(Kind::Guarded, || {
            let message =
                format!("text such as {text} is written after a `'`, or a spreadsheet would run it as a formula");
            Diagnostic::note(message).help("text, json and tsv keep every constant")
        });
    }

    /// In a table, `[1, 2]` is a constant like any other.
    pub fn check_cells<'a>(&mut self, cells: impl IntoIterator<Item = &'a Term>) {
        if let Some(list) = cells.into_iter().find(|cell| matches!(cell, Term::List(_))) {
            self.report(Kind::List, || {
                let note = Diagnostic::note(format!("a list in a table, such as {list}, would load back as text"));
                note.help("--format text keeps it a list")
            });
        }
    }
}
