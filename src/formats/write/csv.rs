//! Results as a sheet: a header, and rows with commas between the cells.
//!
//! The header has a column for each argument of the widest item, so the rows are kept until all have come.

use std::io::{self, Write};

use super::losses::Losses;
use crate::data::results::{Answer, Derivation, Gradient};
use crate::data::term::{Item, Term};

/// A spreadsheet takes text that starts with one of these for a formula, also in their full-width forms.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

/// A column that every row has, and its cell in one row.
type Field = (&'static str, Option<Term>);

struct Row {
    /// The cells up to the item's last argument.
    start: String,
    arity: usize,
    /// Those after the arguments, each with the comma before it.
    end: String,
}

#[derive(Default)]
pub(super) struct Rows {
    /// The names of the columns before the arguments, and of those after them.
    headings: Option<[String; 2]>,
    rows: Vec<Row>,
}

impl Rows {
    pub fn answer(&mut self, example: Option<usize>, answer: &Answer, losses: &mut Losses) {
        self.add(numbered(example), &answer.item, &[("value", answer.value.clone())], losses);
    }

    /// A row for each shown item, or one for the derived item if none is shown.
    pub fn derivation(&mut self, example: Option<usize>, rank: usize, derivation: &Derivation, losses: &mut Losses) {
        let mut before = numbered(example);
        before.push(("rank", Some(Term::Int(rank as i64))));
        before.push(("value", derivation.value.clone()));
        if derivation.uses.is_empty() {
            return self.add(before, &derivation.item, &[], losses);
        }
        for used in &derivation.uses {
            self.add(before.clone(), &used.item, &[], losses);
        }
    }

    pub fn gradient(&mut self, example: Option<usize>, gradient: &Gradient, losses: &mut Losses) {
        let after = [
            ("value", gradient.value.clone()),
            ("gradient", Some(Term::Real(gradient.gradient))),
            ("count", gradient.count.map(Term::Real)),
        ];
        self.add(numbered(example), &gradient.item, &after, losses);
    }

    fn add(&mut self, mut before: Vec<Field>, item: &Item, after: &[Field], losses: &mut Losses) {
        before.push(("name", Some(Term::Text(item.name.clone()))));
        self.headings.get_or_insert_with(|| {
            let before: Vec<&str> = before.iter().map(|(heading, _)| *heading).collect();
            [before.join(","), after.iter().map(|(heading, _)| format!(",{heading}")).collect()]
        });
        let terms = before.iter().map(|(_, term)| term.as_ref()).chain(item.args.iter().map(Some));
        let start: Vec<String> = terms.map(|term| cell(term, losses)).collect();
        let end = after.iter().map(|(_, term)| format!(",{}", cell(term.as_ref(), losses))).collect();
        self.rows.push(Row { start: start.join(","), arity: item.args.len(), end });
    }

    pub fn write(self, out: &mut impl Write) -> io::Result<()> {
        let [before, after] = self.headings.unwrap_or_else(|| ["name".into(), ",value".into()]);
        let widest = self.rows.iter().map(|row| row.arity).max().unwrap_or(0);
        let arguments: String = (1..=widest).map(|number| format!(",arg{number}")).collect();
        writeln!(out, "{before}{arguments}{after}")?;
        for Row { start, arity, end } in self.rows {
            writeln!(out, "{start}{}{end}", ",".repeat(widest - arity))?;
        }
        Ok(())
    }
}

fn numbered(example: Option<usize>) -> Vec<Field> {
    Vec::from_iter(example.map(|number| ("example", Some(Term::Int(number as i64)))))
}

fn cell(term: Option<&Term>, losses: &mut Losses) -> String {
    let Some(term) = term else { return String::new() };
    let mut text = term.spelling();
    let is_number = term.to_real().is_some_and(|number| number.is_finite());
    if !is_number && text.trim_start().starts_with(FORMULA_STARTS) {
        losses.guarded(term);
        text.insert(0, '\'');
    }
    // Some spreadsheets split at semicolons and tabs too.
    let needs_quotes = text.is_empty() || text.trim() != text || text.contains([',', ';', '\t', '"', '\n', '\r']);
    if needs_quotes { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
