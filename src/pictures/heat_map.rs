//! The values of a predicate as a grid of colors.

use std::collections::{BTreeMap, BTreeSet};

use super::sheet::{GREY, Picture, Point, check_size, label};
use super::svg::{escape, width};
use crate::base::error::{Diagnostic, Result};
use crate::base::real::Real;
use crate::data::facts::Facts;
use crate::data::rounding::Rounded;
use crate::data::term::{Item, Term};
use crate::formats::phrases::span;

const MAX_CELLS: usize = 40_000;
/// With more rows or columns than this, cells are small and hold no numbers.
const FEW: usize = 24;
const POSITIVE: [f64; 3] = [0.0, 94.0, 160.0];
const NEGATIVE: [f64; 3] = [196.0, 78.0, 0.0];
const PALE: [f64; 3] = [240.0, 244.0, 248.0];
const LEGEND_STEPS: u8 = 24;

pub fn draw(items: &[(Item, Term)], example: &Facts) -> Result<Picture> {
    let Some((first, _)) = items.first() else { return Ok(Picture::new("no items".into())) };
    let axes = axes(items)?;
    let values = items.iter().map(number).collect::<Result<Vec<Real>>>()?;
    let [rows, columns] =
        axes.map(|at| Vec::from_iter(BTreeSet::from_iter(items.iter().map(|(item, _)| &item.args[at]))));
    check_size(rows.len() * columns.len(), MAX_CELLS, "cells")?;
    let scale = Scale::new(&values);
    let is_roomy = rows.len().max(columns.len()) <= FEW;
    let texts: Vec<String> = items.iter().map(|(_, value)| scale.text(value)).collect();
    let widest = |texts: &[String]| texts.iter().map(|text| width(text)).fold(0.0, f64::max);
    let row_names = Vec::from_iter(rows.iter().map(|row| label(row)));
    let column_names = headings(&columns, example);
    let is_level = is_roomy && widest(&column_names) <= 72.0;
    let inside = (0.85 * widest(&texts)).max(if is_level { widest(&column_names) } else { 0.0 });
    let cell = if is_roomy { (inside.max(30.0).ceil() + 10.0, 28.0) } else { (16.0, 16.0) };
    let corner = (widest(&row_names).ceil() + 8.0, if is_level { 18.0 } else { widest(&column_names).ceil() + 8.0 });
    let place = |column: usize, row: usize| (corner.0 + cell.0 * column as f64, corner.1 + cell.1 * row as f64);

    let mut picture = Picture::new(title(first, axes));
    for (row, name) in row_names.iter().enumerate() {
        picture.text((corner.0 - 8.0, place(0, row).1 + cell.1 / 2.0 + 4.0), name, r#"text-anchor="end""#);
    }
    for (column, name) in column_names.iter().enumerate() {
        let x = place(column, 0).0 + cell.0 / 2.0;
        let y = corner.1 - 7.0;
        let upright = format!(r#"text-anchor="start" dy="4" transform="rotate(-90 {x:.1} {y:.1})""#);
        picture.text((x, y), name, if is_level { "" } else { &upright });
    }
    for (((item, value), &number), text) in items.iter().zip(&values).zip(&texts) {
        let position = |terms: &[&Term], at: usize| terms.partition_point(|term| **term < item.args[at]);
        let (x, y) = place(position(&columns, axes[1]), position(&rows, axes[0]));
        let strength = scale.strength(number);
        let tip = format!("<title>{}</title>", escape(&format!("{item} = {}", Rounded(value, 6))));
        picture.add(patch((x, y), (cell.0 - 1.0, cell.1 - 1.0), strength, &tip));
        if is_roomy {
            let style = if strength.abs() > 0.6 { r#"font-size="11" fill="white""# } else { r#"font-size="11""# };
            picture.text((x + cell.0 / 2.0, y + cell.1 / 2.0 + 3.5), text, style);
        }
    }
    let (right, bottom) = place(columns.len(), rows.len());
    picture.size = (right.max(scale.legend(&mut picture, (corner.0, bottom + 12.0))), bottom + 40.0);
    Ok(picture)
}

/// The two arguments to draw: those that vary, and if fewer do, the last of the others.
fn axes(items: &[(Item, Term)]) -> Result<[usize; 2]> {
    let first = &items[0].0;
    let refuse =
        |message: String| Err(Diagnostic::error(message).help("ask for one pattern with two variables").into());
    if let Some((other, _)) = items.iter().find(|(i, _)| (&i.name, i.args.len()) != (&first.name, first.args.len())) {
        return refuse(format!("a heat map shows one predicate, but here are {first} and {other}"));
    }
    let (mut varying, fixed): (Vec<usize>, Vec<usize>) =
        (0..first.args.len()).partition(|&at| items.iter().any(|(item, _)| item.args[at] != first.args[at]));
    varying.extend(fixed.into_iter().rev().take(2usize.saturating_sub(varying.len())));
    match varying[..] {
        [a, b] => Ok([a.min(b), a.max(b)]),
        _ => refuse(format!("a heat map has two axes, but items such as {first} have {}", varying.len())),
    }
}

fn number((item, value): &(Item, Term)) -> Result<Real> {
    let unfit = || Diagnostic::error(format!("a heat map shows numbers, but {item} is {value}")).into();
    value.to_real().filter(|x| !x.is_nan()).ok_or_else(unfit)
}

fn title(item: &Item, axes: [usize; 2]) -> String {
    let mut args: Vec<String> = item.args.iter().map(label).collect();
    (args[axes[0]], args[axes[1]]) = ("Row".into(), "Column".into());
    format!("{}({})", item.name, args.join(", "))
}

/// The example's words, if the columns are just the positions at which they start.
fn headings(columns: &[&Term], example: &Facts) -> Vec<String> {
    let words: Vec<_> = example.rows("word").filter_map(|(args, _)| span(args)).collect();
    let starts: BTreeMap<Term, &Term> = words.iter().map(|&(word, start, _)| (Term::Int(start), word)).collect();
    if starts.len() == words.len() && starts.keys().eq(columns.iter().copied()) {
        starts.into_values().map(label).collect()
    } else {
        columns.iter().map(|column| label(column)).collect()
    }
}

/// A rectangle whose color has a strength between -1 and 1.
fn patch((x, y): Point, (across, down): Point, strength: f64, inside: &str) -> String {
    let full = if strength < 0.0 { NEGATIVE } else { POSITIVE };
    let [r, g, b] = [0, 1, 2].map(|at| (PALE[at] + strength.abs() * (full[at] - PALE[at])).round() as u8);
    let fill = format!("#{r:02x}{g:02x}{b:02x}");
    format!(r#"<rect x="{x}" y="{y}" width="{across}" height="{down}" fill="{fill}">{inside}</rect>"#)
}

/// The finite values and zero lie between `low` and `high`. Zero is pale.
struct Scale {
    low: Real,
    high: Real,
}

impl Scale {
    fn new(values: &[Real]) -> Scale {
        let finite = || values.iter().copied().filter(|x| x.is_finite());
        let low = finite().fold(Real::ZERO, |low, x| if x < low { x } else { low });
        Scale { low, high: finite().fold(Real::ZERO, |high, x| if x > high { x } else { high }) }
    }

    fn reach(&self) -> Real {
        if -self.low > self.high { -self.low } else { self.high }
    }

    fn strength(&self, x: Real) -> f64 {
        if x.is_zero() { 0.0 } else { (x / self.reach()).to_f64().clamp(-1.0, 1.0) }
    }

    /// Probabilities and the like have two places, so that they line up.
    fn text(&self, value: &Term) -> String {
        match value {
            Term::Real(x) if (0.2..10.0).contains(&self.reach().to_f64()) => format!("{:.2}", x.to_f64()),
            _ => Rounded(value, 3).to_string(),
        }
    }

    /// Draws the colors from `low` to `high`, and returns where that ends.
    fn legend(&self, picture: &mut Picture, (x, y): Point) -> f64 {
        let low = self.strength(self.low);
        let high = self.strength(self.high);
        let steps = f64::from(LEGEND_STEPS);
        let [least, most] = [self.low, self.high].map(|end| Rounded(&end.into(), 3).to_string());
        let step = ((width(&least) + width(&most) + 16.0) / steps).ceil().max(5.0);
        for at in (0..LEGEND_STEPS).map(f64::from) {
            picture.add(patch((x + step * at, y), (step, 8.0), low + (high - low) * at / (steps - 1.0), ""));
        }
        let style = |anchor: &str| format!(r#"text-anchor="{anchor}" font-size="11" fill="{GREY}""#);
        picture.text((x, y + 21.0), &least, &style("start"));
        picture.text((x + step * steps, y + 21.0), &most, &style("end"));
        x + step * steps
    }
}
