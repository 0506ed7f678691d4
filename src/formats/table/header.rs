//! Telling a header and a title from data. In doubt a row is data, where a wrong one is an error and not a loss.

use super::dialect::Sample;
use super::records::{Delimiter, Record};
use super::values::numeral;

const MAX_PREAMBLE: usize = 10;

/// What stands for a missing number, and so does not make its row a header.
const MISSING: &[&str] = &["na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nil", "missing", "unknown", "tbd"];

/// The rows above the data.
#[derive(Default)]
pub(super) struct Preamble<'a> {
    pub titles: &'a [Record],
    pub header: Option<&'a Record>,
}

/// `stated` is the user's word on whether there is a header; `valued` says that the last column may be a value.
pub(super) fn find(sample: &Sample, stated: Option<bool>, valued: bool) -> Preamble<'_> {
    let rows = &sample.rows;
    let header = match stated {
        Some(false) => return Preamble::default(),
        Some(true) => above_numbers(sample, valued)
            .or_else(|| rows.iter().take(MAX_PREAMBLE).position(|row| row.width >= sample.width)),
        None => above_numbers(sample, valued),
    };
    match header {
        Some(at) => Preamble { titles: &rows[..at], header: Some(&rows[at]) },
        None => Preamble { titles: &rows[..lone_titles(sample)], header: None },
    }
}

/// The position of a row of names that stands over a column of numbers.
fn above_numbers(sample: &Sample, valued: bool) -> Option<usize> {
    let width = sample.width;
    let spaced = matches!(sample.dialect.delimiter, Delimiter::Spaces | Delimiter::Gaps);
    (0..width).rev().take(64).find_map(|column| {
        let is_data = |row: &Record| row.width == width && numeral(row.cell(column));
        let first = sample.rows.iter().take(MAX_PREAMBLE + 1).position(is_data)?;
        let (above, data) = sample.rows.split_at(first);
        let (header, titles) = above.split_last()?;
        let shaped = header.width == width || (spaced && header.width > width);
        let named = shaped && header.cells().all(|cell| !numeral(cell)) && is_name(header.cell(column));
        let alone = spaced || titles.iter().all(|title| title.width != width);
        let numbers = data.iter().filter(|row| is_data(row)).count();
        let recurs = |cell: &str| data.iter().any(|row| row.cells().any(|other| other == cell));
        let sure = if valued && column == width - 1 {
            2 * numbers > data.len() && !(width > 2 && header.cells().take(column).all(recurs))
        } else {
            // Keys may mix names and numbers, so that more evidence is needed.
            let enough = if width == 1 { 10 } else { 2 };
            numbers == data.len() && numbers >= enough && !header.cells().take(64).any(|c| recurs(c) || is_symbol(c))
        };
        (named && alone && sure).then_some(first - 1)
    })
}

/// Whether each cell could name a column.
pub(super) fn is_all_names(row: &Record) -> bool {
    row.cells().all(|cell| is_name(cell) && !is_symbol(cell) && !numeral(cell))
}

fn is_name(cell: &str) -> bool {
    let starts_as_number = cell.trim_start_matches(['-', '+', '.', '$']).starts_with(|c: char| c.is_ascii_digit());
    // `about 1.5` is a spoiled value, but `Fare 2024` is a name.
    let ends_as_value = cell
        .rsplit_once(' ')
        .is_some_and(|(_, last)| numeral(last) && !(last.len() == 4 && last.parse::<u16>().is_ok()));
    let is_formula_error = cell.starts_with('#') && cell.ends_with(['!', '?']);
    let is_missing = is_formula_error || MISSING.contains(&cell.to_lowercase().as_str());
    cell.contains(char::is_alphabetic) && !starts_as_number && !ends_as_value && !is_missing
}

/// A single letter is more likely a node or a state than the name of a column, except for coordinates.
fn is_symbol(cell: &str) -> bool {
    cell.len() == 1 && !"xyzuvij".contains(cell)
}

/// How many opening rows are titles with no header beneath: one cell of several words, or above an empty row.
fn lone_titles(sample: &Sample) -> usize {
    let is_title = |pair: &[Record]| {
        sample.width > 1 && pair[0].width == 1 && (pair[0].cell(0).contains(' ') || pair[1].line > pair[0].line + 1)
    };
    sample.rows.windows(2).take(MAX_PREAMBLE).take_while(|pair| is_title(pair)).count()
}
