//! A token a line and a blank line between sentences: the CoNLL shared tasks' files, and CoNLL-U.

use std::ops::RangeInclusive;
use std::sync::Arc;

use smallvec::SmallVec;

use super::conllu::{COLUMNS as CONLLU, HEAD, Heads};
use super::{Builder, push_token, tokens};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Facts;
use crate::formats::cells::{counted, quote};
use crate::formats::lines::{Line, Lines};
use crate::formats::source::Source;

/// So many tokens tell whether two tabs in a row enclose an empty cell.
const SAMPLE_TOKENS: usize = 500;

type Cells<'a> = SmallVec<[&'a str; 12]>;

/// The shape of a file of columns, which its first token sets.
pub(crate) struct Columns {
    /// Each predicate, and its column.
    predicates: Vec<(Arc<str>, usize)>,
    pub width: usize,
    /// Whether only tabs divide the columns, so that a word may hold a space.
    tabs: bool,
    numbering: Numbering,
    /// The line that names the columns, or 0.
    header: u32,
    /// Whether a head outside its sentence is an error.
    checks_heads: bool,
}

/// What the first column says of the tokens.
#[derive(Clone, Copy, PartialEq)]
enum Numbering {
    None,
    /// It seems to count them.
    Plain,
    /// It has the IDs of CoNLL-U, so comments, ranges and empty nodes are not tokens.
    Conllu,
    /// The same, and a wrong number is an error.
    CheckedConllu,
}

impl Columns {
    pub fn conllu(checks_heads: bool) -> Columns {
        let predicates = CONLLU.into_iter().map(Arc::from).zip(0..).collect();
        Columns {
            predicates,
            width: CONLLU.len(),
            tabs: true,
            numbering: Numbering::CheckedConllu,
            header: 0,
            checks_heads,
        }
    }

    /// Columns without names, of which there must be `least`.
    pub fn unnamed(source: &Source, least: usize) -> Columns {
        let is_conllu = is_conllu(source);
        let sample = first_tokens(source, is_conllu);
        let first = sample.first().map_or("", |token| &token.text);
        let by_tabs = width_by_tabs(&sample, least);
        let by_spaces = split(first, false).len();
        let tabs = by_tabs >= least && (by_tabs > 1 || by_spaces == 1);
        let width = least.max(if tabs { by_tabs } else { by_spaces });
        let numbering = match is_conllu {
            true => Numbering::Conllu,
            false if first.starts_with("1\t") => Numbering::Plain,
            false => Numbering::None,
        };
        Columns { predicates: Vec::new(), width, tabs, numbering, header: 0, checks_heads: false }
    }

    /// Whether the first column seems to count the tokens.
    pub fn is_numbered(&self) -> bool {
        self.numbering != Numbering::None
    }

    fn has_ids(&self) -> bool {
        matches!(self.numbering, Numbering::Conllu | Numbering::CheckedConllu)
    }

    pub(super) fn named(source: &Source, names: &[String]) -> Result<Columns> {
        let mut columns = Columns::unnamed(source, names.len());
        for (column, name) in names.iter().map(|name| name.trim()).enumerate().filter(|(_, name)| *name != "_") {
            if name.is_empty() || columns.names().any(|other| **other == *name) {
                let error = Diagnostic::error(format!("column {} needs a name of its own", column + 1));
                return Err(error.help("`_` leaves a column out").into());
            }
            columns.predicates.push((name.into(), column));
        }
        if !columns.names().any(|name| **name == *"word") {
            return Err(Diagnostic::error("one of the columns must be called `word`").into());
        }
        if columns.width > names.len() && !columns.has_ids() {
            let message =
                format!("{} has {} columns, of which --columns names {}", source.name, columns.width, names.len());
            source.note(Diagnostic::note(message).help("the others were left out"));
        }
        if let Some(Sampled { text, line }) = first_tokens(source, columns.has_ids()).into_iter().next() {
            let cells = split(&text, columns.tabs);
            if cells.iter().all(|cell| cell.len() > 2 && cell.starts_with('"') && cell.ends_with('"')) {
                let warning = Diagnostic::warning("the quotes around these cells are read as part of them");
                source.note(warning.at(source.place(line)).help("save the file without quotes"));
            }
            let repeats_names = names.len() > 1
                && cells.len() >= names.len()
                && cells.iter().zip(names).all(|(a, b)| a.eq_ignore_ascii_case(b));
            if repeats_names && source.options.header != Some(false) {
                columns.header = line;
                source.note(Diagnostic::note(format!("skipped {} as the header", quote(&text))).at(source.place(line)));
            }
        }
        Ok(columns)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        self.predicates.iter().map(|(name, _)| name)
    }

    pub(super) fn example(&self, lines: &mut Lines, builder: &mut Builder) -> Result<Option<Facts>> {
        let mut relations = Vec::with_capacity(self.predicates.len() + 1);
        relations.extend(self.names().map(|name| tokens(name, 32)));
        let mut length = 0;
        let mut heads = Heads::default();
        let mut conllu = (self.has_ids() && self.width == CONLLU.len()).then(String::new);
        let start = self.sentence_lines(lines, |line, cells| {
            if let Some(text) = &mut conllu {
                keep_line(text, line, cells);
            }
            let Some(cells) = cells else { return };
            if self.checks_heads {
                heads.add(cells[HEAD], line.number);
            }
            for (relation, (_, column)) in relations.iter_mut().zip(&self.predicates) {
                push_token(relation, cells[*column], length, &mut builder.constants);
            }
            length += 1;
        })?;
        heads.check(lines.source)?;
        let Some(line) = start else { return Ok(None) };
        Ok(Some(Facts { conllu: conllu.map(Arc::from), ..builder.finish(relations, length, lines.source, line) }))
    }

    /// Visits the tokens of the next sentence, and returns the first one's line. After an error it still reads to the
    /// end of the sentence, so that the rest is not taken for another.
    pub fn sentence(&self, lines: &mut Lines, mut visit: impl FnMut(&[&str])) -> Result<Option<u32>> {
        self.sentence_lines(lines, |_, cells| {
            if let Some(cells) = cells {
                visit(cells);
            }
        })
    }

    /// The same, but it visits each line, with its cells if it is a token.
    pub fn sentence_lines(
        &self,
        lines: &mut Lines,
        mut visit: impl FnMut(Line, Option<&[&str]>),
    ) -> Result<Option<u32>> {
        let source = lines.source;
        let mut start = None;
        let mut failure = None;
        let mut length = 0;
        loop {
            let token = match lines.next() {
                Ok(None) => break,
                Ok(Some(line)) if !is_boundary(line.text) => {
                    self.token(source, line, length).map(|cells| (line, cells))
                }
                Ok(Some(_)) if start.is_some() || failure.is_some() => break,
                Ok(Some(_)) => continue,
                Err(error) => Err(error),
            };
            match token {
                Ok((line, Some(cells))) => {
                    visit(line, Some(&cells));
                    start.get_or_insert(line.number);
                    length += 1;
                }
                Ok((line, None)) => visit(line, None),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        failure.map_or(Ok(start), Err)
    }

    /// The cells of the token at `position`, or `None` if the line is not a token.
    fn token<'t>(&self, source: &Source, line: Line<'t>, position: usize) -> Result<Option<Cells<'t>>> {
        let is_comment = if self.has_ids() {
            line.text.trim_start().starts_with('#')
        } else {
            position == 0 && is_metadata(line.text)
        };
        if is_comment || line.number == self.header {
            return Ok(None);
        }
        let mut cells = split(line.text, self.tabs);
        if self.has_ids() && cells.len() == 1 {
            cells = split(line.text, false);
        }
        if self.has_ids() && cells.first().is_some_and(|id| is_range_or_empty_node(id)) {
            return Ok(None);
        }
        if self.tabs && cells.len() < self.width {
            cells = self.with_empty_cells(source, line).unwrap_or(cells);
        }
        if cells.len() != self.width {
            let message = format!("this token has {}, but should have {}", counted(cells.len(), "column"), self.width);
            let help = if self.tabs {
                "tabs divide the columns of this file"
            } else {
                "if a word holds a space, divide the columns with tabs"
            };
            return Err(source.error(line.number, message).help(help).into());
        }
        if self.numbering == Numbering::CheckedConllu && cells[0].parse() != Ok(position + 1) {
            let message = format!("this word has the number {}, but should have {}", quote(cells[0]), position + 1);
            return Err(source.error(line.number, message).help("a blank line must follow each sentence").into());
        }
        Ok(Some(cells))
    }

    /// The cells of a line on which each tab divides two, if that gives the file's width.
    fn with_empty_cells<'t>(&self, source: &Source, line: Line<'t>) -> Option<Cells<'t>> {
        if !written_widths(line.text).contains(&self.width) {
            return None;
        }
        let cells: Cells = line.text.split('\t').map(str::trim_ascii).take(self.width).collect();
        if self.predicates.is_empty() || self.predicates.iter().any(|(_, column)| cells[*column].is_empty()) {
            let warning = Diagnostic::warning("an empty cell was read as the constant \"\"");
            source.note(warning.at(source.place(line.number)));
        }
        Some(cells)
    }
}

/// Adds a line of CoNLL-U to `text`, with one tab between the cells of a token however they were divided.
fn keep_line(text: &mut String, line: Line, cells: Option<&[&str]>) {
    for (column, cell) in cells.unwrap_or(&[line.text]).iter().enumerate() {
        if column > 0 {
            text.push('\t');
        }
        text.push_str(cell);
    }
    text.push('\n');
}

/// How many cells a line may have if each tab divides two. Empty ones at its end may be padding.
fn written_widths(text: &str) -> RangeInclusive<usize> {
    text.trim_ascii_end().split('\t').count()..=text.split('\t').count()
}

/// Two tabs in a row enclose an empty cell, unless they are there to align the columns.
fn width_by_tabs(sample: &[Sampled], least: usize) -> usize {
    let filled = |token: &Sampled| split(&token.text, true).len();
    let aligned = sample.first().map_or(0, filled);
    let widths = || sample.iter().map(|token| written_widths(&token.text));
    let written = widths().map(|widths| *widths.start()).max().unwrap_or(0);
    if !widths().all(|widths| widths.contains(&written)) {
        return aligned;
    }
    // A column that is never filled is only padding, if the names can do without it.
    let is_empty =
        |token: &Sampled, column| token.text.split('\t').nth(column).is_none_or(|cell| cell.trim_ascii().is_empty());
    let has_padding = (0..written).any(|column| sample.iter().all(|token| is_empty(token, column)));
    if has_padding && aligned >= least && sample.iter().all(|token| filled(token) == aligned) {
        aligned
    } else {
        written
    }
}

/// Whether a file is CoNLL-U: its first line that is not a comment has an ID, and ten columns unless its name says so.
pub(crate) fn is_conllu(source: &Source) -> bool {
    let mut lines = source.lines();
    while lines.next_filled().is_ok_and(|line| line.is_some_and(|line| line.text.trim_start().starts_with('#'))) {}
    let first = lines.current().text.trim_ascii_start();
    let id = first.split_ascii_whitespace().next().unwrap_or("");
    let has_id = id == "1" || is_range_or_empty_node(id);
    has_id && (written_widths(first).contains(&CONLLU.len()) || source.extension() == "conllu")
}

/// `3-4` or `3.1`.
fn is_range_or_empty_node(id: &str) -> bool {
    let is_number = |text: &str| text.parse::<u32>().is_ok();
    id.split_once(['-', '.']).is_some_and(|(from, to)| is_number(from) && is_number(to))
}

fn split(text: &str, tabs: bool) -> Cells<'_> {
    let mut cells = Cells::new();
    if tabs {
        for cell in text.split('\t').map(str::trim_ascii).filter(|cell| !cell.is_empty()) {
            cells.push(cell);
        }
    } else {
        for cell in text.split_ascii_whitespace() {
            cells.push(cell);
        }
    }
    cells
}

/// To conlleval, the word `-X-` is the end of a sentence too.
fn is_boundary(text: &str) -> bool {
    let text = text.trim_start();
    let is_marker = |rest: &str| rest.is_empty() || rest.starts_with([' ', '\t']);
    text.is_empty() || text.starts_with("-DOCSTART-") || text.strip_prefix("-X-").is_some_and(is_marker)
}

/// `# id = 7` above a sentence. Otherwise `#` is a word.
fn is_metadata(text: &str) -> bool {
    text.starts_with("# ") && text.contains(" = ")
}

struct Sampled {
    text: String,
    line: u32,
}

fn first_tokens(source: &Source, has_comments: bool) -> Vec<Sampled> {
    let mut lines = source.lines();
    let mut tokens = Vec::new();
    while tokens.len() < SAMPLE_TOKENS
        && let Some(outcome) = lines.next().transpose()
    {
        let Ok(Line { text, number }) = outcome else { continue };
        let is_comment = is_metadata(text) || (has_comments && text.trim_start().starts_with('#'));
        if !is_boundary(text) && !is_comment {
            tokens.push(Sampled { text: text.into(), line: number });
        }
    }
    tokens
}
