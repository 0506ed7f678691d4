//! A matrix as text, whose first row and first column may be labels.

use hashbrown::HashSet;

use super::dialect::{self, Sample};
use super::records::{Delimiter, Dialect, Record, Records};
use super::values::{Reading, Survey, numeral};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Relation;
use crate::data::term::Term;
use crate::formats::cells::{counted, push_row, quote, relation};
use crate::formats::source::Source;

pub(in crate::formats) fn read(source: &Source, name: &str) -> Result<Relation> {
    let sample = dialect::detect_grid(source)?;
    let Some(grid) = Grid::new(source, &sample)? else { return Ok(relation(source, name, 2)) };
    let first = source.options.decimal.map_or(Reading::Plain, Reading::Local);
    let unread = match grid.load(name, first)? {
        Ok(relation) => return Ok(relation),
        Err(unread) => unread,
    };
    let mut survey = Survey::default();
    grid.each_row(|row| {
        for column in grid.first_column..grid.width {
            survey.add(row.cell(column), row.line);
        }
        Ok(())
    })?;
    match survey.conclude(source, sample.dialect.delimiter == Delimiter::Byte(b';'))? {
        Reading::Text => Err(unread.into()),
        reading => Ok(grid.load(name, reading)??),
    }
}

/// A matrix whose shape is known.
struct Grid<'a> {
    source: &'a Source,
    dialect: Dialect,
    /// How many columns at the left are empty.
    margin: usize,
    /// The line of the first row of numbers.
    first_line: u32,
    /// 1 if the rows have labels, and otherwise 0.
    first_column: usize,
    width: usize,
    /// The label or the index of each column of numbers.
    columns: Vec<Term>,
}

/// How the first row stands to those below it.
enum Top {
    Numbers,
    /// It has a label for each column, after a cell above the rows' labels if they have any.
    Labels,
    /// It lacks that cell, as in BLOSUM and from R.
    LabelsWithoutCorner,
}

impl<'a> Grid<'a> {
    fn new(source: &'a Source, sample: &Sample) -> Result<Option<Grid<'a>>> {
        let [top, below @ ..] = without_titles(source, sample) else { return Ok(None) };
        let has_names = below.iter().filter(|row| is_name(row.cell(0))).count() * 2 > below.len();
        let kind = classify(source, top, below, has_names);
        let (labels_start, has_row_labels) = match kind {
            Top::Numbers => (None, has_names || is_name(top.cell(0))),
            Top::LabelsWithoutCorner => (Some(0), true),
            Top::Labels if has_names || top.cell(0).is_empty() => (Some(1), true),
            Top::Labels => (Some(0), false),
        };
        let first_column = usize::from(has_row_labels);
        let columns: Vec<Term> = match labels_start {
            Some(start) => labels(source, top, start)?,
            None => (0..top.width - first_column).map(|index| Term::Int(index as i64)).collect(),
        };
        if source.options.header.is_none() && labels_start.is_some() != has_row_labels {
            source.note(only_one_side_is_labelled(source, has_row_labels).at(source.place(top.line)));
        }
        Ok(Some(Grid {
            source,
            dialect: sample.dialect,
            margin: sample.margin,
            first_line: top.line.saturating_add(u32::from(labels_start.is_some())),
            first_column,
            width: first_column + columns.len(),
            columns,
        }))
    }

    fn each_row(&self, mut visit: impl FnMut(&Record) -> Result<()>) -> Result<()> {
        let mut records = Records::new(self.source, self.dialect);
        let mut row = Record::default();
        while records.next(&mut row)? {
            if row.line < self.first_line {
                continue;
            }
            if self.margin > 0 && !row.drop_margin(self.margin) {
                return Err(self.source.error(row.line, "this row has a cell to the left of the first column").into());
            }
            if row.width != self.width {
                return Err(self.ragged(&row).into());
            }
            visit(&row)?;
        }
        Ok(())
    }

    fn ragged(&self, row: &Record) -> Diagnostic {
        let found = counted(row.width.saturating_sub(self.first_column), "value");
        let message = format!("this row has {found}, but the matrix has {}", counted(self.columns.len(), "column"));
        let help = format!("the columns were split at {}; --delimiter says otherwise", self.dialect.delimiter.name());
        self.source.error(row.line, message).help(help)
    }

    /// All cells, or the error for the first one that cannot be read in this way.
    fn load(&self, name: &str, reading: Reading) -> Result<Result<Relation, Diagnostic>> {
        let mut cells = Relation { is_distinct: true, ..relation(self.source, name, 2) };
        let mut seen = HashSet::new();
        let mut count = 0;
        let mut unread = None;
        self.each_row(|row| {
            let label = match self.first_column {
                0 => Term::Int(count),
                _ => new_label(self.source, row, 0, &mut seen)?,
            };
            count += 1;
            for (column, cell) in self.columns.iter().zip(row.cells().skip(self.first_column)) {
                match reading.read(cell) {
                    Some(value) => push_row(&mut cells, [label.clone(), column.clone()], value, row.line),
                    None if unread.is_some() => {}
                    None => {
                        unread = Some(self.source.error(row.line, format!("the value {} is not a number", quote(cell))))
                    }
                }
            }
            Ok(())
        })?;
        Ok(unread.map_or(Ok(cells), Err))
    }
}

fn is_name(cell: &str) -> bool {
    !cell.is_empty() && !numeral(cell)
}

/// A title is a lone cell of text above a matrix of several columns.
fn without_titles<'s>(source: &Source, sample: &'s Sample) -> &'s [Record] {
    let mut rows = &sample.rows[..];
    while let [title, next, ..] = rows
        && title.width == 1
        && is_name(title.cell(0))
        && (sample.width > 2 || (sample.width == 2 && !numeral(next.cell(1))))
    {
        let note = Diagnostic::note(format!("skipped {} as a title", quote(title.cell(0))));
        source.note(note.at(source.place(title.line)));
        rows = &rows[1..];
    }
    rows
}

/// `has_names` says that the rows `below` start with text.
fn classify(source: &Source, top: &Record, below: &[Record], has_names: bool) -> Top {
    let longer = below.iter().filter(|row| row.width == top.width + 1).count();
    let is_short = longer > 0 && 2 * longer >= below.len();
    let labels = if is_short && !top.cell(0).is_empty() { Top::LabelsWithoutCorner } else { Top::Labels };
    if let Some(has_header) = source.options.header {
        return if has_header { labels } else { Top::Numbers };
    }
    let has_text = top.cells().skip(1).any(is_name) || (top.width == 1 && is_name(top.cell(0)));
    if has_text || top.cell(0).is_empty() {
        return labels;
    }
    // The labels would be numbers, so it takes other evidence to tell them from a row of data.
    let repeats_rows = top.cells().eq(below.iter().map(|row| row.cell(0)));
    if is_short && (has_names || repeats_rows) {
        return labels;
    }
    let whole_numbers: Option<Vec<i64>> = top.cells().skip(1).map(|cell| cell.parse().ok()).collect();
    let counts_up = whole_numbers.is_some_and(|numbers| numbers.len() > 1 && numbers.is_sorted_by(|a, b| a < b));
    if is_name(top.cell(0)) && !below.is_empty() && (counts_up || !has_names) {
        let warning = Diagnostic::warning("the numbers in this row were read as the labels of the columns");
        source.note(warning.at(source.place(top.line)).help("say what they are with --header or --no-header"));
        return labels;
    }
    Top::Numbers
}

fn only_one_side_is_labelled(source: &Source, has_row_labels: bool) -> Diagnostic {
    let name = &source.name;
    if has_row_labels {
        let note = Diagnostic::note(format!("the columns of {name} have no labels, and were numbered from 0"));
        return note.help("if its first row holds them, give --header");
    }
    let note = Diagnostic::note(format!("the rows of {name} have no labels, and were numbered from 0"));
    note.help("if its first column holds them, leave the cell above it empty")
}

fn labels(source: &Source, top: &Record, start: usize) -> Result<Vec<Term>> {
    let mut seen = HashSet::new();
    (start..top.width).map(|column| new_label(source, top, column, &mut seen)).collect()
}

fn new_label(source: &Source, row: &Record, column: usize, seen: &mut HashSet<Term>) -> Result<Term> {
    let cell = row.cell(column);
    if cell.is_empty() {
        return Err(source.error(row.line, format!("the label in column {} is empty", column + 1)).into());
    }
    if !seen.insert(Term::from(cell)) {
        return Err(source.error(row.line, format!("the label {} is used twice", quote(cell))).into());
    }
    Ok(Term::from(cell))
}
