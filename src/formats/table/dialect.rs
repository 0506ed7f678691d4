//! Telling a table's delimiter from its first rows.
//!
//! A delimiter is chosen because most rows agree under it, not because it yields the number of columns that the
//! program wants: a table with a column too many must be an error, not a table of something else. The wanted widths
//! only decide between delimiters that both split the rows evenly.

use std::collections::BTreeMap;

use super::records::{Delimiter, Dialect, Record, Records};
use super::values::numeral;
use crate::base::error::{Diagnostic, Result};
use crate::formats::cells::{counted, quote};
use crate::formats::exact;
use crate::formats::source::Source;

const SAMPLE_ROWS: usize = 500;
const TAB: Delimiter = Delimiter::Byte(b'\t');
const COMMA: Delimiter = Delimiter::Byte(b',');
const SEMICOLON: Delimiter = Delimiter::Byte(b';');

/// The first rows of a table, under one dialect.
pub(super) struct Sample {
    pub dialect: Dialect,
    pub rows: Vec<Record>,
    /// How many columns at the left are empty. `rows` are without them.
    pub margin: usize,
    /// The commonest width.
    pub width: usize,
    /// How many rows have it.
    agreeing: usize,
    /// Whether an error ended the sample.
    broken: bool,
}

impl Sample {
    fn new(source: &Source, dialect: Dialect) -> Sample {
        let mut records = Records::new(source, dialect);
        let mut record = Record::default();
        let mut rows = Vec::new();
        let mut more = Ok(true);
        while rows.len() < SAMPLE_ROWS && matches!(more, Ok(true)) {
            more = records.next(&mut record);
            rows.extend(matches!(more, Ok(true)).then(|| record.clone()));
        }
        let margin = rows.iter().map(|row| row.cells().take_while(|cell| cell.is_empty()).count()).min().unwrap_or(0);
        let mut counts = BTreeMap::new();
        for row in &mut rows {
            row.drop_margin(margin);
            *counts.entry(row.width).or_insert(0) += 1;
        }
        let (width, agreeing) = counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0));
        Sample { dialect, rows, margin, width, agreeing, broken: more.is_err() }
    }

    fn is_even(&self) -> bool {
        self.agreeing == self.rows.len()
    }

    /// Whether the delimiter is on at least half of the rows.
    fn splits(&self) -> bool {
        let split = self.rows.iter().filter(|row| row.written() > 1 || self.margin > 0).count();
        split > 0 && 2 * split >= self.rows.len()
    }

    fn last_cells(&self) -> impl Iterator<Item = &str> {
        self.rows.iter().filter(|row| row.width == self.width).map(|row| row.cell(self.width - 1))
    }

    fn ends_in_numbers(&self) -> bool {
        2 * self.last_cells().filter(|cell| numeral(cell)).count() >= self.agreeing
    }

    /// Whether it has cells below its first row and after its first column, and all of those are numbers.
    fn has_only_numbers(&self) -> bool {
        let mut inner = self.rows.iter().skip(1).flat_map(|row| row.cells().skip(1)).peekable();
        inner.peek().is_some() && inner.all(numeral)
    }

    /// Whether every comma in its cells is that of a number, or has a space after it as in `Smith, John`.
    fn explains_commas(&self) -> bool {
        let is_explained = |cell: &str| numeral(cell) || cell.split(',').skip(1).all(|rest| rest.starts_with(' '));
        self.rows.iter().flat_map(Record::cells).all(is_explained)
    }

    /// For a sample without quotes: whether each of its delimiters stands between a pair of them.
    fn splits_only_in_quotes(&self) -> bool {
        self.rows.iter().all(|row| {
            let mut quotes = 0;
            row.cells().take(row.width - 1).all(|cell| {
                quotes += cell.matches('"').count();
                quotes % 2 == 1
            })
        })
    }
}

/// Samples a table under the dialect that it is written in.
pub(super) fn detect(source: &Source, arities: &[usize]) -> Result<Sample> {
    let (skip, stated) = opening(source, |line| line.starts_with("# "))?;
    let detector = Detector { source, arities, skip };
    let sample = stated.map_or_else(|| detector.by_content(), |delimiter| detector.sample(delimiter));
    Ok(detector.with_quotes(sample))
}

/// The same for a matrix, which may have any width. Its cells are numbers, so the first mark that splits it is right.
pub(super) fn detect_grid(source: &Source) -> Result<Sample> {
    let is_comment = |line: &str| line.strip_prefix('#').is_some_and(|rest| !rest.starts_with([',', ';', '\t']));
    let (skip, stated) = opening(source, is_comment)?;
    let sample = |delimiter| {
        let quoted = Sample::new(source, Dialect { delimiter, quotes: true, skip });
        let bare = Dialect { quotes: false, ..quoted.dialect };
        if quoted.broken && matches!(delimiter, TAB | Delimiter::Spaces) { Sample::new(source, bare) } else { quoted }
    };
    if let Some(delimiter) = stated {
        return Ok(sample(delimiter));
    }
    let marked = [TAB, SEMICOLON, Delimiter::Byte(b'|'), COMMA].into_iter().map(sample).find(Sample::splits);
    let spaces = sample(Delimiter::Spaces);
    // Tabs may only align the columns, and commas may be decimal ones.
    Ok(marked.filter(|marked| !spaces.has_only_numbers() || marked.has_only_numbers()).unwrap_or(spaces))
}

/// The number of opening lines that are not rows, and the delimiter that the user has stated, or a spreadsheet among them.
fn opening(source: &Source, is_comment: fn(&str) -> bool) -> Result<(u32, Option<Delimiter>)> {
    let mut lines = source.lines();
    let mut skip = 0;
    let mut stated = None;
    while let Some(line) = lines.next_filled()? {
        let mut after = line.text.trim_matches('"').strip_prefix("sep=").unwrap_or("").chars();
        match after.next() {
            Some(c) if !c.is_alphanumeric() && after.all(|other| other == c) => stated = Some(c),
            _ if is_comment(line.text) => {}
            _ => break,
        }
        skip = line.number;
    }
    let delimiter = match source.options.delimiter.or(stated) {
        Some(' ') => Some(Delimiter::Spaces),
        Some(c) if c.is_ascii() && c != '"' => Some(Delimiter::Byte(c as u8)),
        Some(c) => return Err(Diagnostic::error(format!("`{c}` cannot be the delimiter of {}", source.name)).into()),
        None => None,
    };
    Ok((skip, delimiter))
}

/// Whether `other` is the better reading of a table that commas split as evenly.
fn is_likelier(other: &Sample, commas: &Sample) -> bool {
    match (other.ends_in_numbers(), commas.ends_in_numbers()) {
        (true, false) => true,
        _ => other.explains_commas(),
    }
}

struct Detector<'a> {
    source: &'a Source,
    arities: &'a [usize],
    skip: u32,
}

impl Detector<'_> {
    fn sample(&self, delimiter: Delimiter) -> Sample {
        let quotes = matches!(delimiter, Delimiter::Byte(byte) if byte != b'\t');
        Sample::new(self.source, Dialect { delimiter, quotes, skip: self.skip })
    }

    fn fits(&self, width: usize) -> bool {
        self.arities.iter().any(|&arity| width == arity || width == arity + 1)
    }

    fn by_content(&self) -> Sample {
        let tabs = self.sample(TAB);
        if tabs.splits() && tabs.width > 1 && !self.tabs_are_data(&tabs) {
            return self.tabbed(tabs);
        }
        let spaces = self.spaced();
        let best = self.marked();
        match best {
            Some(marked) if !self.is_data(&marked, &spaces) => marked,
            _ if spaces.width > 1 && !self.fits(1) && (self.fits(spaces.width) || !self.is_csv()) => spaces,
            _ => self.one_column(tabs, spaces),
        }
    }

    /// Whether a delimiter gives whole rows of a width that the program can take.
    fn is_sound(&self, sample: &Sample) -> bool {
        sample.is_even() && !sample.broken && sample.width > 1 && self.fits(sample.width)
    }

    fn tabs_are_data(&self, tabs: &Sample) -> bool {
        if tabs.splits_only_in_quotes() && [COMMA, SEMICOLON].iter().any(|&mark| self.is_sound(&self.sample(mark))) {
            return true;
        }
        if !self.is_csv() {
            return false;
        }
        let commas = self.sample(COMMA);
        let semicolons = self.sample(SEMICOLON);
        let commas_win = self.is_sound(&commas) && !(self.is_sound(tabs) && is_likelier(tabs, &commas));
        commas_win || (self.is_sound(&semicolons) && semicolons.ends_in_numbers() && !tabs.ends_in_numbers())
    }

    /// The best of the marks that may divide cells.
    fn marked(&self) -> Option<Sample> {
        let rank = |sample: &Sample| (self.fits(sample.width), sample.agreeing);
        let candidate = |mark| Some(self.sample(mark)).filter(|s| s.splits() && (s.width > 1 || self.fits(1)));
        let other = [Delimiter::Byte(b'|'), SEMICOLON].into_iter().filter_map(candidate).max_by_key(rank);
        let (commas, other) = match (candidate(COMMA), other) {
            (Some(commas), Some(other)) => (commas, other),
            (commas, other) => return commas.or(other),
        };
        if rank(&commas) != rank(&other) {
            return Some(std::cmp::max_by_key(commas, other, rank));
        }
        if is_likelier(&other, &commas) {
            return Some(other);
        }
        if !self.is_csv() && !commas.ends_in_numbers() {
            let rival = other.dialect.delimiter.name();
            self.note(format!("{} was split at commas, but {rival} would split it as evenly", self.source.name));
        }
        Some(commas)
    }

    fn is_csv(&self) -> bool {
        self.source.extension() == "csv"
    }

    /// Tabs may also be there to align the columns, several in a row or mixed with spaces.
    fn tabbed(&self, tabs: Sample) -> Sample {
        if tabs.is_even() && self.fits(tabs.width) {
            return tabs;
        }
        let runs = self.sample(Delimiter::Tabs);
        if runs.is_even() && self.fits(runs.width) && tabs.rows.iter().any(|row| !self.fits(row.width)) {
            return runs;
        }
        let spaces = self.sample(Delimiter::Spaces);
        if !self.fits(tabs.width) && spaces.is_even() && self.fits(spaces.width) { spaces } else { tabs }
    }

    fn spaced(&self) -> Sample {
        let spaces = self.sample(Delimiter::Spaces);
        if spaces.is_even() && self.fits(spaces.width) {
            return spaces;
        }
        let gaps = self.sample(Delimiter::Gaps);
        if gaps.width > 1 && self.fits(gaps.width) && gaps.agreeing >= spaces.agreeing { gaps } else { spaces }
    }

    /// Whether what splits `marked` is really part of the cells of `spaces`: tokens, or decimal commas.
    fn is_data(&self, marked: &Sample, spaces: &Sample) -> bool {
        if !self.fits(spaces.width) || (self.is_csv() && self.fits(marked.width)) {
            return false;
        }
        let in_value = |row: &Record| {
            let last = row.width - 1;
            row.cells().enumerate().all(|(i, cell)| !cell.contains(',') || (i == last && numeral(cell)))
        };
        let has_value = self.arities.contains(&(spaces.width - 1));
        let decimal = marked.dialect.delimiter == COMMA && has_value && spaces.rows.iter().all(in_value);
        let minority = 2 * marked.agreeing <= spaces.rows.len() || marked.rows.len() < spaces.rows.len();
        (decimal && (spaces.width > 1 || !self.fits(2)))
            || (spaces.is_even() && spaces.width > 1 && minority && !marked.broken && !self.fits(marked.width))
    }

    /// A line may be one key with spaces in it, or a key and a value.
    fn one_column(&self, tabs: Sample, spaces: Sample) -> Sample {
        let named = matches!(self.source.extension().as_str(), "csv" | "tsv");
        if spaces.width > 1 && self.fits(spaces.width) {
            if spaces.ends_in_numbers() {
                return spaces;
            }
            if spaces.is_even() && !named {
                self.note(format!("{} was split at spaces into {}", self.source.name, counted(spaces.width, "column")));
                return spaces;
            }
        }
        if spaces.width > 1 && spaces.is_even() && self.fits(1) {
            self.note(format!("each line of {} was read as one cell, with its spaces", self.source.name));
        }
        if self.is_csv() && !self.arities.contains(&0) { self.sample(COMMA) } else { tabs }
    }

    fn note(&self, message: String) {
        self.source.note(Diagnostic::note(message).help("if that is wrong, give --delimiter"));
    }

    /// Between tabs or spaces a quote is a token, unless a whole column is quoted, as R does it, or the rows are
    /// even only if quotes enclose their tabs and line ends, as a spreadsheet does it.
    fn with_quotes(&self, bare: Sample) -> Sample {
        let enclosed = |cell: &str| cell.len() > 2 && cell.starts_with('"') && cell.ends_with('"');
        let opens = |cell: &str| cell.len() > 1 && cell.starts_with('"');
        let is_exact = |row: &Record, column: usize| {
            let read = if column > 0 && column + 1 == row.width { exact::value } else { exact::key };
            bare.dialect.is_exact() && read(row.cell(column)).is_some()
        };
        let has_other_quotes = |row: &Record| (0..row.width).any(|at| opens(row.cell(at)) && !is_exact(row, at));
        if bare.dialect.quotes || !bare.rows.iter().any(has_other_quotes) {
            return bare;
        }
        let whole = |column| bare.rows.iter().all(|row| row.width <= column || opens(row.cell(column)));
        let quoted = Sample::new(self.source, Dialect { quotes: true, ..bare.dialect });
        let mends_rows = !bare.is_even() && quoted.is_even();
        if (mends_rows || (bare.rows.len() > 1 && (0..bare.width.min(16)).any(whole))) && !quoted.broken {
            self.source
                .note(Diagnostic::note(format!("the quotes around the cells of {} were removed", self.source.name)));
            return quoted;
        }
        if let Some((row, cell)) = bare.rows.iter().find_map(|row| Some((row, row.cells().find(|c| enclosed(c))?))) {
            let note = Diagnostic::note(format!("the quotes in {} are part of the key", quote(cell)));
            self.source.note(note.at(self.source.place(row.line)).help("to have them removed, save the table as CSV"));
        }
        bare
    }
}
