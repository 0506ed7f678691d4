//! A token a line and a blank line between sentences: the CoNLL shared tasks' files, and CoNLL-U.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Builder, push_token, tokens};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Facts;
use crate::formats::cells::{counted, quote};
use crate::formats::lines::{Line, Lines};
use crate::formats::source::Source;

const CONLLU: [&str; 10] = ["id", "word", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc"];

type Cells<'a> = SmallVec<[&'a str; 12]>;

/// The shape of a file of columns, which its first token sets.
pub(crate) struct Columns {
    /// Each predicate, and its column.
    predicates: Vec<(Arc<str>, usize)>,
    pub width: usize,
    /// Whether only tabs divide the columns, so that a word may hold a space.
    tabs: bool,
    conllu: bool,
    /// Whether the first column seems to count the tokens.
    pub numbered: bool,
    /// The line that names the columns, or 0.
    header: u32,
}

impl Columns {
    pub fn conllu() -> Columns {
        let predicates = CONLLU.into_iter().map(Arc::from).zip(0..).collect();
        Columns { predicates, width: CONLLU.len(), tabs: true, conllu: true, numbered: true, header: 0 }
    }

    /// Columns without names, of which there must be `least`.
    pub fn unnamed(source: &Source, least: usize) -> Columns {
        let first = first_token(source).map_or(String::new(), |(text, _)| text);
        let (by_tabs, by_spaces) = (split(&first, true).len(), split(&first, false).len());
        let tabs = by_tabs >= least && (by_tabs > 1 || by_spaces == 1);
        let width = least.max(if tabs { by_tabs } else { by_spaces });
        Columns { predicates: Vec::new(), width, tabs, conllu: false, numbered: first.starts_with("1\t"), header: 0 }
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
        if columns.width > names.len() {
            let message =
                format!("{} has {} columns, of which --columns names {}", source.name, columns.width, names.len());
            source.note(Diagnostic::note(message).help("the others were left out"));
        }
        if let Some((text, line)) = first_token(source) {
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
        let start = self.sentence(lines, |cells| {
            for (relation, (_, column)) in relations.iter_mut().zip(&self.predicates) {
                push_token(relation, cells[*column], length, &mut builder.constants);
            }
            length += 1;
        })?;
        Ok(start.map(|line| builder.finish(relations, length, lines.source, line)))
    }

    /// Visits the tokens of the next sentence, and returns the first one's line. After an error it still reads to the
    /// end of the sentence, so that the rest is not taken for another.
    pub fn sentence(&self, lines: &mut Lines, mut visit: impl FnMut(&[&str])) -> Result<Option<u32>> {
        let source = lines.source;
        let (mut start, mut failure, mut length) = (None, None, 0);
        loop {
            let token = match lines.next() {
                Ok(None) => break,
                Ok(Some(line)) if !is_boundary(line.text) => {
                    self.token(source, line, length).map(|cells| Some((cells?, line.number)))
                }
                Ok(Some(_)) if start.is_some() || failure.is_some() => break,
                Ok(Some(_)) => continue,
                Err(error) => Err(error),
            };
            match token {
                Ok(Some((cells, line))) => {
                    visit(&cells);
                    start.get_or_insert(line);
                    length += 1;
                }
                Ok(None) => {}
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        failure.map_or(Ok(start), Err)
    }

    /// The cells of the token at `position`, or `None` if the line is not a token.
    fn token<'t>(&self, source: &Source, line: Line<'t>, position: usize) -> Result<Option<Cells<'t>>> {
        let is_comment =
            if self.conllu { line.text.trim_start().starts_with('#') } else { position == 0 && is_metadata(line.text) };
        if is_comment || line.number == self.header {
            return Ok(None);
        }
        let mut cells = split(line.text, self.tabs);
        if self.conllu && cells.len() == 1 {
            cells = split(line.text, false);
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
        if self.conllu && cells[0].parse() != Ok(position + 1) {
            let is_number = |text: &str| text.parse::<u32>().is_ok();
            if cells[0].split_once(['-', '.']).is_some_and(|(from, to)| is_number(from) && is_number(to)) {
                return Ok(None);
            }
            let message = format!("this word has the number {}, but should have {}", quote(cells[0]), position + 1);
            return Err(source.error(line.number, message).help("a blank line must follow each sentence").into());
        }
        Ok(Some(cells))
    }
}

fn split(text: &str, tabs: bool) -> Cells<'_> {
    let mut cells = Cells::new();
    if tabs {
        text.split('\t').map(str::trim_ascii).filter(|cell| !cell.is_empty()).for_each(|cell| cells.push(cell));
    } else {
        text.split_ascii_whitespace().for_each(|cell| cells.push(cell));
    }
    cells
}

fn is_boundary(text: &str) -> bool {
    let text = text.trim_start();
    text.is_empty() || text.starts_with("-DOCSTART-")
}

/// `# id = 7` above a sentence. Otherwise `#` is a word.
fn is_metadata(text: &str) -> bool {
    text.starts_with("# ") && text.contains(" = ")
}

fn first_token(source: &Source) -> Option<(String, u32)> {
    let mut lines = source.lines();
    while let Some(line) = lines.next().transpose() {
        if let Some(line) = line.ok().filter(|line| !is_boundary(line.text) && !is_metadata(line.text)) {
            return Some((line.text.into(), line.number));
        }
    }
    None
}
