//! Symbol tables: `SYMBOL NUMBER` on each line.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::base::error::{Diagnostic, Result};
use crate::data::term::Term;
use crate::formats::cells::quote;
use crate::formats::source::Source;

pub(crate) struct Symbols {
    pub(super) file: Arc<str>,
    /// As in OpenFst, symbols with one number are one label, which is called by the first of them.
    pub(super) names: HashMap<Box<str>, Term>,
    pub(super) numbers: HashMap<u64, Term>,
}

impl Symbols {
    pub fn read(source: &Source) -> Result<Symbols> {
        let mut symbols = Symbols { file: source.name.clone(), names: HashMap::new(), numbers: HashMap::new() };
        let mut lines = source.lines();
        let mut has_synonyms = false;
        while let Some(line) = lines.next_filled()? {
            let Some((name, id)) = entry(line.text) else {
                return Err(source.error(line.number, "a line of a symbol table is a symbol and its number").into());
            };
            let symbol = Term::from(&*super::label(name));
            let label = symbols.numbers.entry(id).or_insert_with(|| symbol.clone());
            if *label != symbol && !std::mem::replace(&mut has_synonyms, true) {
                let first = quote(&label.spelling());
                let note =
                    Diagnostic::note(format!("{} is read as {first}, since both have the number {id}", quote(name)));
                source.note(note.at(source.place(line.number)));
            }
            symbols.names.entry(name.into()).or_insert_with(|| label.clone());
        }
        Ok(symbols)
    }
}

/// Before a tab, a symbol may be a space or hold some.
fn entry(text: &str) -> Option<(&str, u64)> {
    let (name, id) = match text.split_ascii_whitespace().collect::<Vec<_>>()[..] {
        [name, id] => (name, id),
        _ => text.split_once('\t').filter(|(name, _)| !name.is_empty())?,
    };
    Some((name, id.trim().parse().ok()?))
}
