//! A derivation as two gapped rows: the example's sequence above its target's.
//!
//! ```text
//! score 28
//! first   5  AWGHE  9
//! second  2  AW-HE  5
//! ```

use std::io::{self, Write};

use super::escape::Escaped;
use super::losses::Losses;
use super::{is_called, unfit};
use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::data::term::{Item, Term};
use crate::formats::phrases::span;

/// The items that are columns, and whether each takes a letter of the example and one of the target.
const COLUMNS: [(&str, [bool; 2]); 3] =
    [("link", [true, true]), ("deletion", [true, false]), ("insertion", [false, true])];
const GAP: &str = "-";

struct Column<'a> {
    item: &'a Item,
    /// How many letters of each sequence come before it.
    start: [usize; 2],
    takes: [bool; 2],
}

struct Row {
    name: String,
    letters: Vec<String>,
    /// The positions of the first letter that is shown, and of the next one.
    start: usize,
    end: usize,
    cells: Vec<String>,
}

impl Row {
    /// `prefix` is that of its predicates.
    fn new(example: &Facts, prefix: &str, unnamed: &str, start: usize, losses: &mut Losses) -> Row {
        let mut spell = |term: &Term| losses.checked(Escaped::Word(term)).to_string();
        let name = example.rows(&format!("{prefix}record")).find_map(|(args, _)| args.first().map(&mut spell));
        let word = format!("{prefix}word");
        let mut words: Vec<_> = example.rows(&word).filter_map(|(args, _)| span(args)).collect();
        words.sort_by_key(|&(_, position, _)| position);
        let letters = words.into_iter().map(|(letter, ..)| spell(letter)).collect();
        Row { name: name.unwrap_or(unnamed.into()), letters, start, end: start, cells: Vec::new() }
    }
}

/// Letters that lie between two columns stand against gaps, so links alone are enough.
pub(super) fn write(
    out: &mut impl Write,
    example: &Facts,
    derivation: &Derivation,
    losses: &mut Losses,
) -> io::Result<()> {
    let Some(score) = &derivation.value else { return writeln!(out, "no alignment\n") };
    let mut columns: Vec<Column> = derivation.uses.iter().filter_map(|used| column(&used.item)).collect();
    columns.sort_by_key(|column| column.start);
    let [source_start, target_start] = columns.first().map_or([0, 0], |first| first.start);
    let mut rows = [
        Row::new(example, "", "source", source_start, losses),
        Row::new(example, "target_", "target", target_start, losses),
    ];
    for Column { item, start, takes } in columns {
        let fits = |side: usize| {
            start[side] >= rows[side].end && start[side] + usize::from(takes[side]) <= rows[side].letters.len()
        };
        if !fits(0) || !fits(1) {
            let reason = "it crosses another column, or lies outside the example and its --target";
            return Err(unfit(format!("{item} cannot be written in an alignment: {reason}")));
        }
        for side in [0, 1] {
            while rows[side].end < start[side] {
                add_column(&mut rows, [side == 0, side == 1]);
            }
        }
        add_column(&mut rows, takes);
    }
    writeln!(out, "score {score}")?;
    write_rows(out, &rows)?;
    writeln!(out)
}

fn column(item: &Item) -> Option<Column<'_>> {
    let [Term::Int(i @ 0..), Term::Int(j @ 0..)] = item.args[..] else { return None };
    let (_, takes) = COLUMNS.into_iter().find(|(name, _)| is_called(item, name))?;
    Some(Column { item, start: [i as usize, j as usize], takes })
}

fn add_column(rows: &mut [Row; 2], takes: [bool; 2]) {
    for (row, takes_letter) in rows.iter_mut().zip(takes) {
        row.cells.push(if takes_letter { row.letters[row.end].clone() } else { GAP.into() });
        row.end += usize::from(takes_letter);
    }
}

/// Positions count from 1. Words, unlike letters, are set apart and padded to one width.
fn write_rows(out: &mut impl Write, rows: &[Row; 2]) -> io::Result<()> {
    let widest = |text: &dyn Fn(&Row) -> String| rows.iter().map(|row| text(row).chars().count()).max().unwrap_or(0);
    let name_width = widest(&|row| row.name.clone());
    let start_width = widest(&|row| (row.start + 1).to_string());
    let widths: Vec<usize> = (0..rows[0].cells.len()).map(|at| widest(&|row| row.cells[at].clone())).collect();
    let separator = if widths.iter().all(|&width| width == 1) { "" } else { " " };
    for Row { name, start, end, cells, .. } in rows {
        if cells.is_empty() {
            writeln!(out, "{name}")?;
            continue;
        }
        let padded: Vec<String> = cells.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}")).collect();
        writeln!(out, "{name:name_width$}  {:start_width$}  {}  {end}", start + 1, padded.join(separator))?;
    }
    Ok(())
}
