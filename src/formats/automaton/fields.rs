//! Splitting the lines of an automaton. OpenFst splits them at any white space, but foma and HFST only at tabs.

use smallvec::SmallVec;

use crate::base::error::Result;
use crate::formats::source::Source;

/// One more than an arc may have.
const MAX_FIELDS: usize = 6;

type Split<'a> = SmallVec<[&'a str; MAX_FIELDS]>;

/// The lines of a file, as fields.
pub(super) struct Fields<'a> {
    pub source: &'a Source,
    /// Whether a label may be a space, or hold one.
    only_tabs: bool,
}

impl<'a> Fields<'a> {
    pub fn new(source: &'a Source) -> Result<Fields<'a>> {
        Ok(Fields { source, only_tabs: has_spaces_in_labels(source)? })
    }

    /// Visits the fields and the number of each line that is not blank.
    pub fn each_line(&self, mut visit: impl FnMut(&[&str], u32) -> Result<()>) -> Result<()> {
        let mut lines = self.source.lines();
        while let Some(line) = lines.next_filled()? {
            let fields = if self.only_tabs {
                at_tabs(line.text)
            } else {
                line.text.split_ascii_whitespace().take(MAX_FIELDS).collect()
            };
            visit(&fields, line.number)?;
        }
        Ok(())
    }
}

fn at_tabs(text: &str) -> Split<'_> {
    text.split('\t').filter(|field| !field.is_empty()).take(MAX_FIELDS).collect()
}

/// Spaces are part of labels if tabs set every state apart, and either a label is nothing but a space, or tabs give
/// all arcs as many fields as those without a space have.
fn has_spaces_in_labels(source: &Source) -> Result<bool> {
    let mut lines = source.lines();
    let mut fewest = MAX_FIELDS;
    let mut most = 0;
    let mut last_blank = None;
    let mut has_inner_space = false;
    let mut has_plain_arc = false;
    while let Some(line) = lines.next_filled()? {
        let fields = at_tabs(line.text);
        if fields.iter().take(2).any(|field| field.contains(' ')) {
            return Ok(false);
        }
        if fields.len() > 2 {
            fewest = fewest.min(fields.len());
            most = most.max(fields.len());
            last_blank = last_blank.max(fields.iter().take(4).rposition(|field| *field == " "));
            has_inner_space |= fields.iter().any(|field| field.trim_ascii().contains(' '));
            has_plain_arc |= !line.text.contains(' ');
        }
    }
    // A blank where other arcs have no field is padding.
    Ok(last_blank.is_some_and(|at| at < fewest) || (has_inner_space && has_plain_arc && fewest == most))
}
