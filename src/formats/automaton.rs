//! Automata in AT&T text: `FROM TO IN [OUT] [COST]` for an arc, `STATE [COST]` for a final state.
//!
//! The format does not say whether four fields are a weighted acceptor's or an unweighted transducer's, nor whether a
//! label is a symbol or its number. A first pass over the file settles both.

use hashbrown::HashMap;

use super::cells::{Constants, number, push_row, quote, relation};
use super::source::Source;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Signature};
use crate::data::term::Term;

/// What toolkits call the empty label.
pub(super) const EPSILONS: [&str; 6] = ["<eps>", "<epsilon>", "<EPS>", "@0@", "@_EPSILON_SYMBOL_@", "ε"];

/// A symbol table: `SYMBOL NUMBER` on each line.
pub(crate) struct Symbols {
    file: std::sync::Arc<str>,
    names: HashMap<Box<str>, Term>,
    numbers: HashMap<u64, Term>,
}

impl Symbols {
    pub fn read(source: &Source) -> Result<Symbols> {
        let mut symbols = Symbols { file: source.name.clone(), names: HashMap::new(), numbers: HashMap::new() };
        each_line(source, |fields, line| {
            let (&[name, _], Some(Ok(id))) = (fields, fields.get(1).map(|id| id.parse())) else {
                return Err(source.error(line, "a line of a symbol table is a symbol and its number").into());
            };
            let symbol = Term::from(name);
            if let Some(other) = symbols.numbers.insert(id, symbol.clone()).filter(|other| *other != symbol) {
                return Err(source.error(line, format!("{id} is already the number of {other}")).into());
            }
            symbols.names.insert(name.into(), symbol);
            Ok(())
        })?;
        Ok(symbols)
    }
}

fn each_line(source: &Source, mut visit: impl FnMut(&[&str], u32) -> Result<()>) -> Result<()> {
    let mut lines = source.lines();
    while let Some(line) = lines.next_filled()? {
        let (mut fields, mut count) = ([""; 6], 0);
        for field in line.text.split_ascii_whitespace().take(fields.len()) {
            (fields[count], count) = (field, count + 1);
        }
        visit(&fields[..count], line.number)?;
    }
    Ok(())
}

/// What the first pass finds.
#[derive(Default)]
struct Survey {
    /// The first line with three, four and five fields.
    first: [Option<u32>; 3],
    /// Whether the third and the fourth field are ever anything but a whole number.
    symbolic: [bool; 2],
    /// Whether they are ever not a symbol of their table.
    unlisted: [bool; 2],
    /// Whether the fourth field is ever not a number, for as long as that could decide anything.
    wordy: bool,
}

impl Survey {
    fn new(source: &Source, tables: [Option<&Symbols>; 2]) -> Result<Survey> {
        let mut survey = Survey::default();
        each_line(source, |fields, line| {
            if fields.len() > 5 {
                return Err(source.error(line, "this line has more than the five fields of an arc").into());
            }
            if fields.len() >= 3 {
                survey.first[fields.len() - 3].get_or_insert(line);
            }
            for (side, label) in fields.iter().skip(2).take(2).enumerate() {
                survey.symbolic[side] |= label.parse::<u64>().is_err();
                survey.unlisted[side] |= tables[side].is_some_and(|table| !table.names.contains_key(*label));
            }
            let is_open = !survey.wordy && source.options.acceptor.is_none() && matches!(survey.first, [None, _, None]);
            survey.wordy |= is_open && fields.get(3).is_some_and(|field| Term::number(field).is_none());
            Ok(())
        })?;
        Ok(survey)
    }

    /// `arities` are those of the arcs in the program.
    fn is_acceptor(&self, source: &Source, arities: &[usize], output_table: bool) -> Result<bool> {
        let line = match (source.options.acceptor, self.first) {
            (Some(stated), _) => return Ok(stated),
            (_, [Some(three), _, Some(five)]) => return Ok(three < five),
            (_, [Some(_), ..]) => return Ok(true),
            (_, [_, _, Some(_)]) => return Ok(false),
            (_, [_, None, _]) => return Ok(arities != [4]),
            _ if self.wordy || output_table => return Ok(false),
            _ if self.symbolic[1] => return Ok(true),
            (_, [_, Some(line), _]) => line,
        };
        let help = "say which with --acceptor or --transducer";
        let (&[3] | &[4]) = arities else {
            return Err(source.error(line, "the fourth field may be a cost or an output label").help(help).into());
        };
        if arities == [4] {
            let note = Diagnostic::note("the fourth field was read as an output label, but may be a cost");
            source.note(note.at(source.place(line)).help(help));
        }
        Ok(arities == [3])
    }
}

/// `tables` are for the input and the output labels.
pub(crate) fn read(source: &Source, name: &str, program: &[Signature], tables: [Option<&Symbols>; 2]) -> Result<Facts> {
    let named = |part: &str, arity| relation(source, &format!("{name}_{part}"), arity);
    let arc_name = format!("{name}_arc");
    let arities: Vec<usize> = program.iter().filter(|s| *s.name == arc_name).map(|s| s.arity).collect();
    let survey = Survey::new(source, tables)?;
    let acceptor = survey.is_acceptor(source, &arities, tables[1].is_some())?;
    if !acceptor && arities == [3] {
        let message = format!("{} is a transducer, but the program reads {arc_name}/3", source.name);
        return Err(Diagnostic::error(message).help(format!("read {arc_name}(Q, R, In, Out)")).into());
    }
    let labels = if acceptor { 1 } else { 2 };
    // A program that is written for transducers takes an acceptor as the identity on its language.
    let arity = if arities == [4] { 4 } else { 2 + labels };
    let (mut initial, mut arcs, mut finals) = (named("initial", 1), named("arc", arity), named("final", 1));
    let mut constants = Constants::new();
    each_line(source, |fields, line| {
        let cost = |at: usize| fields.get(at).map_or(Ok(Term::Int(0)), |text| number(source, line, text, "cost"));
        let from = constants.get(fields[0]);
        if initial.values.is_empty() {
            push_row(&mut initial, [from.clone()], Term::Int(0), line);
        }
        if fields.len() <= 2 {
            let cost = cost(1)?;
            if cost != Term::from(f64::INFINITY) {
                push_row(&mut finals, [from], cost, line);
            }
            return Ok(());
        }
        if !(2 + labels..=3 + labels).contains(&fields.len()) {
            let kind = if acceptor { "an acceptor has 3 or 4" } else { "a transducer has 4 or 5" };
            return Err(source.error(line, format!("this arc has {} fields, but one of {kind}", fields.len())).into());
        }
        arcs.args.push(from);
        arcs.args.push(constants.get(fields[1]));
        for side in (0..arity - 2).map(|side| side.min(labels - 1)) {
            let label = fields[2 + side];
            let Some(table) = tables[side] else {
                arcs.args.push(constants.get(label));
                continue;
            };
            let numbered = survey.unlisted[side] && !survey.symbolic[side];
            let symbol = if numbered {
                label.parse().ok().and_then(|id: u64| table.numbers.get(&id))
            } else {
                table.names.get(label)
            };
            let missing = || source.error(line, format!("the label {} is not in {}", quote(label), table.file));
            arcs.args.push(symbol.ok_or_else(missing)?.clone());
        }
        push_row(&mut arcs, [], cost(2 + labels)?, line);
        Ok(())
    })?;
    if finals.values.is_empty() {
        source.note(Diagnostic::warning(format!("{} has no final state", source.name)));
    }
    let mut facts = Facts { relations: vec![initial, arcs, finals], place: None };
    for (part, side) in [("input_epsilon", 0), ("output_epsilon", labels - 1)] {
        let part = format!("{name}_{part}");
        if program.contains(&Signature::new(&part, 1)) {
            for label in epsilons(tables[side], survey.symbolic[side]) {
                facts.add(&part, [label], true);
            }
        }
    }
    Ok(facts)
}

/// The empty label is number 0. Where labels are symbols and there is no table, it is known by its name.
fn epsilons(table: Option<&Symbols>, symbolic: bool) -> Vec<Term> {
    match table {
        Some(table) => table.numbers.get(&0).cloned().into_iter().collect(),
        None if symbolic => EPSILONS.map(Term::from).into(),
        None => vec![Term::Int(0)],
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::ReadOptions;
    use crate::formats::testing::{assert_fails, items, read_with};

    fn load(text: &str, arities: &[usize], symbols: Option<&str>) -> String {
        let options = ReadOptions::default();
        let program: Vec<_> = arities.iter().map(|&arity| Signature::new("m_arc", arity)).collect();
        let table = symbols.map(|text| Symbols::read(&Source::memory("s", text, &options).unwrap()).unwrap());
        let read = |source: &Source| Ok(items(&read(source, "m", &program, [table.as_ref(), None])?));
        read_with("f", text, &options, read).0.replace("m_", "").replace('"', "")
    }

    #[test]
    fn costs_default_to_zero_and_infinity_is_not_final() {
        assert_eq!(
            load("2 Infinity\n2 0 a x 3.\n0\t1\tc\tz\n1\n", &[], None),
            "initial(2)=0 arc(2, 0, a, x)=3.0 arc(0, 1, c, z)=0 final(1)=0"
        );
    }

    #[test]
    fn four_fields_are_told_by_content_then_by_the_program() {
        assert_eq!(load("0 1 a 0.5", &[], None), "initial(0)=0 arc(0, 1, a)=0.5");
        assert_eq!(load("0 1 a 0.5", &[4], None), "initial(0)=0 arc(0, 1, a, a)=0.5");
        assert_eq!(load("0 1 a b", &[], None), "initial(0)=0 arc(0, 1, a, b)=0");
        assert_eq!(load("0 1 2 3", &[3], None), "initial(0)=0 arc(0, 1, 2)=3");
        assert_eq!(load("0 1 2 3", &[4], None), "initial(0)=0 arc(0, 1, 2, 3)=0");
        assert_fails(&load("0 1 2 3", &[], None), 1, "--acceptor");
        assert_fails(&load("0 1 a b 1\n1 2 a", &[], None), 2, "3 fields");
    }

    #[test]
    fn a_symbol_table_takes_symbols_or_numbers() {
        let table = Some("<eps> 0\na 1\n");
        assert_eq!(load("0 1 1\n1 2 0", &[], table), "initial(0)=0 arc(0, 1, a)=0 arc(1, 2, <eps>)=0");
        assert_eq!(load("0 1 a", &[], table), "initial(0)=0 arc(0, 1, a)=0");
        assert_fails(&load("0 1 a\n1 2 b", &[], table), 2, "`b` is not in s");
    }
}
