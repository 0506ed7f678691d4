//! What the readers' tests share.

use super::ReadOptions;
use super::source::Source;
use crate::base::error::Result;
use crate::data::facts::Facts;
use crate::data::term::{Item, Term};

/// `f(1)=2 g(3)`, where a value of `true` is left out.
pub(super) fn items(facts: &Facts) -> String {
    let rows = facts.relations.iter().flat_map(|r| {
        r.values.iter().enumerate().map(|(row, value)| {
            let item = Item::new(&r.signature.name, r.row(row).to_vec());
            if *value == Term::Bool(true) { item.to_string() } else { format!("{item}={value}") }
        })
    });
    rows.collect::<Vec<_>>().join(" ")
}

/// What `read` gives or its error, and the notes.
pub(super) fn read_with(
    file: &str,
    text: &str,
    options: &ReadOptions,
    read: impl FnOnce(&Source) -> Result<String>,
) -> (String, String) {
    let source = Source::memory(file, text, options).unwrap();
    let result = read(&source).unwrap_or_else(|error| error.to_string());
    (result, source.take_notes().iter().map(|note| format!("{note}\n")).collect())
}

#[track_caller]
pub(super) fn assert_fails(result: &str, line: u32, cause: &str) {
    let placed = result.lines().nth(1).is_some_and(|place| place.ends_with(&format!(":{line}")));
    assert!(result.starts_with("error") && placed && result.contains(cause), "no `{cause}` on line {line}: {result}");
}
