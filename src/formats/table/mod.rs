//! Tables, as programs and spreadsheets save them.
//!
//! A sample of the first rows gives the dialect, the width and the header. Then every row must fit.

mod dialect;
mod dimacs;
pub(super) mod grid;
mod header;
mod plain;
mod records;
#[cfg(test)]
mod tests;
mod values;

use super::cells::{Constants, counted, push_row, quote, relation};
use super::exact;
use super::source::Source;
use crate::base::error::{Diagnostic, Place, Result};
use crate::data::facts::{Facts, Relation};
use crate::data::term::Term;
use dialect::Sample;
use plain::PlainRows;
use records::{Delimiter, Dialect, Record, Records};
pub(super) use values::numeral;
use values::{Reading, Survey};

pub(crate) fn read(source: &Source, name: &str, arities: &[usize]) -> Result<Facts> {
    if arities.is_empty() {
        let error = Diagnostic::error(format!("the program does not use {name}, which {} is loaded as", source.name));
        return Err(error.help(format!("check the spelling, or give the arity: {name}/2")).into());
    }
    let relation = match dimacs::promised_arcs(source)? {
        Some(promised) => dimacs::read(source, name, arities, promised)?,
        None => read_rows(source, name, arities)?,
    };
    let relations = if relation.values.is_empty() {
        source.note(Diagnostic::warning(format!("{} has no rows", source.name)));
        arities.iter().map(|&arity| super::cells::relation(source, name, arity)).collect()
    } else {
        check_total(source, &relation)?;
        vec![relation]
    };
    Ok(Facts { relations, ..Facts::new() })
}

fn read_rows(source: &Source, name: &str, arities: &[usize]) -> Result<Relation> {
    let sample = dialect::detect(source, arities)?;
    let table = Table::new(source, name, arities, &sample)?;
    table.doubt_comments();
    table.doubt_lone_row();
    let first = source.options.decimal.map_or(Reading::Plain, Reading::Local);
    if let Ok(relation) = table.load(first)? {
        table.doubt_points(first);
        return Ok(relation);
    }
    let mut survey = Survey::default();
    let mut records = Records::new(source, sample.dialect);
    let mut row = Record::default();
    while table.next_row(&mut records, &mut row)? {
        if table.exact_value(&row).is_none() {
            survey.add(row.cell(table.arity), row.line);
        }
    }
    let reading = survey.conclude(source, table.has_semicolons())?;
    table.load(reading)?.map_err(|row| {
        let message = format!("the value {} does not have the decimal mark of --decimal", quote(row.cell(table.arity)));
        source.error(row.line, message).into()
    })
}

/// A spreadsheet's closing row of totals would count everything twice.
fn check_total(source: &Source, rows: &Relation) -> Result<()> {
    let last = rows.values.len() - 1;
    let [Term::Text(first), others @ ..] = rows.row(last) else { return Ok(()) };
    if last < 2
        || rows.row(0)[0] == rows.row(last)[0]
        || !["total", "totals", "grand total", "sum"].contains(&first.trim_end_matches(':').to_lowercase().as_str())
    {
        return Ok(());
    }
    let help = "remove it, or the table is counted twice";
    if !others.is_empty() && others.iter().all(|key| *key == Term::from("")) {
        return Err(source.error(rows.lines[last], "this is a row of totals").help(help).into());
    }
    let sum: f64 = rows.values[..last].iter().filter_map(Term::to_f64).sum();
    if rows.values[last].to_f64().is_some_and(|total| (total - sum).abs() < 1e-6 * sum.abs()) {
        source
            .note(Diagnostic::warning("this row seems to be the total of the others").at(rows.place(last)).help(help));
    }
    Ok(())
}

/// A table whose shape is known.
struct Table<'a> {
    source: &'a Source,
    sample: &'a Sample,
    name: &'a str,
    arity: usize,
    header: Option<&'a Record>,
    /// The rows that start on this line or before it are titles or the header.
    preamble_end: u32,
}

impl<'a> Table<'a> {
    fn new(source: &'a Source, name: &'a str, arities: &[usize], sample: &'a Sample) -> Result<Table<'a>> {
        let valued = sample.width > 0 && arities.contains(&(sample.width - 1));
        let preamble = header::find(sample, source.options.header, valued);
        let titles = preamble.titles.iter().map(|row| (row, "a title"));
        let mut preamble_end = 0;
        for (row, what) in titles.chain(preamble.header.map(|row| (row, "the header"))) {
            let text = quote(&row.cells().collect::<Vec<_>>().join(", "));
            let note = Diagnostic::note(format!("skipped {text} as {what}")).at(source.place(row.line));
            source.note(if source.options.header.is_none() {
                note.help("if it is data, give --no-header")
            } else {
                note
            });
            preamble_end = row.line;
        }
        let data = sample.rows.iter().filter(|row| row.line > preamble_end && row.width == sample.width);
        let arity = match data.clone().next() {
            None => arities[0],
            Some(row) => {
                let numbers = data.clone().any(|row| numeral(row.cell(row.width - 1)));
                choose_arity(name, arities, sample, numbers, source.place(row.line))?
            }
        };
        Ok(Table { source, sample, name, arity, header: preamble.header, preamble_end })
    }

    fn has_semicolons(&self) -> bool {
        self.sample.dialect.delimiter == Delimiter::Byte(b';')
    }

    /// Reads the next row of data into `row`, or returns false at the end.
    fn next_row(&self, records: &mut Records, row: &mut Record) -> Result<bool> {
        let Sample { width, margin, .. } = *self.sample;
        while records.next(row)? {
            if row.line <= self.preamble_end {
                continue;
            }
            if margin > 0 && !row.drop_margin(margin) {
                return Err(self.source.error(row.line, "this row has a cell to the left of the first column").into());
            }
            let ends_in_empty_key = width == self.arity && row.width < width && row.written() >= width;
            if row.width != width && !ends_in_empty_key {
                return Err(self.ragged(row).into());
            }
            if width > self.arity && self.header.is_some_and(|header| header.cells().eq(row.cells())) {
                self.source
                    .note(Diagnostic::note(format!("skipped the repeats of the header in {}", self.source.name)));
            } else {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn ragged(&self, row: &Record) -> Diagnostic {
        let Sample { width, dialect, .. } = *self.sample;
        if row.width + 1 == width && row.written() >= width {
            return self
                .source
                .error(row.line, "this row has no value")
                .help("fill in the last cell, or remove the row");
        }
        let message = format!("this row has {}, but the table has {width}", counted(row.width, "column"));
        let help = format!("the columns were split at {}; --delimiter says otherwise", dialect.delimiter.name());
        self.source.error(row.line, message).help(help)
    }

    /// All rows, or the first one whose value cannot be read in this way.
    fn load(&self, reading: Reading) -> Result<Result<Relation, Record>> {
        let mut rows = relation(self.source, self.name, self.arity);
        let mut constants = Constants::new();
        let mut records = Records::new(self.source, self.sample.dialect);
        let mut row = Record::default();
        let plain_rows = self.plain_rows(reading);
        while self.next_row(&mut records, &mut row)? {
            let Some(value) = self.value(&row, reading) else { return Ok(Err(row)) };
            let keys = (0..self.arity).map(|column| row.cell(column));
            if keys.clone().any(str::is_empty) {
                let warning = Diagnostic::warning("an empty cell was read as the constant \"\"");
                self.source.note(warning.at(self.source.place(row.line)));
            }
            for cell in keys {
                match self.sample.dialect.is_exact().then(|| exact::key(cell)).flatten() {
                    Some(term) => rows.args.push(term),
                    None => constants.push(cell, &mut rows.args),
                }
            }
            push_row(&mut rows, [], value, row.line);
            if let Some(plain_rows) = plain_rows {
                plain_rows.read(&mut records.lines, &mut rows, &mut constants);
            }
        }
        Ok(Ok(rows))
    }

    fn has_value(&self) -> bool {
        self.sample.width > self.arity
    }

    fn value(&self, row: &Record, reading: Reading) -> Option<Term> {
        if !self.has_value() {
            return Some(Term::Bool(true));
        }
        self.exact_value(row).or_else(|| reading.read(row.cell(self.arity)))
    }

    fn exact_value(&self, row: &Record) -> Option<Term> {
        self.sample.dialect.is_exact().then(|| exact::value(row.cell(self.arity))).flatten()
    }

    /// An opening line such as `# of items,3` is a comment by the rule, but may be meant as a row.
    fn doubt_comments(&self) {
        let Sample { dialect, width, rows, .. } = self.sample;
        let Some(last) = rows.last().filter(|_| dialect.skip > 0 && *width > 1) else { return };
        let mut records = Records::new(self.source, Dialect { skip: 0, ..*dialect });
        let mut comment = Record::default();
        while records.next(&mut comment).unwrap_or(false) && comment.line <= dialect.skip {
            let fits = |column| numeral(comment.cell(column)) || !numeral(last.cell(column));
            // Between spaces, any comment of so many words would fit a table of words.
            let is_telling = matches!(dialect.delimiter, Delimiter::Byte(_)) || comment.cells().any(numeral);
            if comment.cell(0).starts_with('#') && comment.width == *width && (0..*width).all(fits) && is_telling {
                let warning = Diagnostic::warning("this line was skipped as a comment, but has the shape of a row");
                let help = "if it is data, move it below another row: only opening lines are comments";
                self.source.note(warning.at(self.source.place(comment.line)).help(help));
            }
        }
    }

    /// An export that found nothing is a header alone, with no numbers beneath it to tell it by.
    fn doubt_lone_row(&self) {
        if let [row] = &self.sample.rows[..]
            && self.source.options.header.is_none()
            && self.has_value()
            && self.arity > 0
            && header::is_all_names(row)
        {
            let message = format!("the only row of {} was read as data, but may be a header", self.source.name);
            let warning = Diagnostic::warning(message).help("say which with --header or --no-header");
            self.source.note(warning.at(self.source.place(row.line)));
        }
    }

    /// The quick reader, unless even a plain row of this table needs a closer look.
    fn plain_rows(&self, reading: Reading) -> Option<PlainRows> {
        let header_may_pass = self.header.is_some_and(|header| Term::number(header.cell(self.arity)).is_some());
        if reading != Reading::Plain || self.sample.margin > 0 || header_may_pass {
            return None;
        }
        PlainRows::new(self.sample.dialect.delimiter, self.has_value())
    }

    /// Between semicolons, a column whose every point has three digits after it may well hold thousands.
    fn doubt_points(&self, reading: Reading) {
        let data = self.sample.rows.iter().filter(|row| row.line > self.preamble_end);
        let mut pointed = data.filter(|row| row.cell(self.arity).contains('.'));
        if reading == Reading::Plain
            && self.has_semicolons()
            && let Some(row) = pointed.clone().next()
            && pointed.all(|row| values::may_be_thousands(row.cell(self.arity)))
        {
            let message = format!("the point in {} was read as a decimal point", quote(row.cell(self.arity)));
            let warning = Diagnostic::warning(message).help("if it sets thousands apart, give --decimal comma");
            self.source.note(warning.at(self.source.place(row.line)));
        }
    }
}

/// `numbers` says that the last column has some, and so may be a value.
fn choose_arity(name: &str, arities: &[usize], sample: &Sample, numbers: bool, place: Place) -> Result<usize> {
    let width = sample.width;
    match (arities.contains(&width), arities.contains(&(width - 1))) {
        (true, true) if numbers => {
            let less = width - 1;
            let message = format!("{} can be {name}/{less} with a value, or {name}/{width}", counted(width, "column"));
            Err(Diagnostic::error(message).help(format!("say which: --load {name}/{less}=FILE")).at(place).into())
        }
        (true, _) => Ok(width),
        (_, true) => Ok(width - 1),
        _ => {
            let needs = arities.iter().map(|a| format!("{name}/{a} needs {a}, or {} with a value", a + 1));
            let needs = needs.collect::<Vec<_>>().join("; ");
            let error = Diagnostic::error(format!("this table has {}, but {needs}", counted(width, "column")));
            let delimiter = sample.dialect.delimiter.name();
            Err(error
                .help(format!("the columns were split at {delimiter}; --delimiter says otherwise"))
                .at(place)
                .into())
        }
    }
}
