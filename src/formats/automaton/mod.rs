//! Automata in AT&T text: `FROM TO IN [OUT] [COST]` for an arc, `STATE [COST]` for a final state.
//!
//! The format does not say whether four fields are a weighted acceptor's or an unweighted transducer's, nor whether a
//! label is a symbol or its number. A first pass over the file settles both.

mod fields;
mod symbols;

use std::borrow::Cow;

use hashbrown::HashMap;

use super::cells::{Constants, number, push_row, quote, relation};
use super::source::Source;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;
use fields::Fields;
pub(crate) use symbols::Symbols;

/// What toolkits call the empty label.
pub(super) const EPSILONS: [&str; 6] = ["<eps>", "<epsilon>", "<EPS>", "@0@", "@_EPSILON_SYMBOL_@", "ε"];

/// How HFST writes white space in a label.
pub(super) const SPACES: [(&str, &str); 2] = [(" ", "@_SPACE_@"), ("\t", "@_TAB_@")];

/// The label that a field stands for.
fn label(field: &str) -> Cow<'_, str> {
    let mut label = Cow::Borrowed(field);
    for (space, name) in SPACES {
        if field.len() >= name.len() && field.contains(name) {
            label = Cow::Owned(label.replace(name, space));
        }
    }
    label
}

/// Warns of a label to which foma and HFST give a meaning of their own.
fn note_special(source: &Source, label: &str, line: u32) {
    let what = match label.as_bytes() {
        b"@_IDENTITY_SYMBOL_@" | b"@_UNKNOWN_SYMBOL_@" => format!("{label} stands for any other symbol"),
        [b'@', b'P' | b'N' | b'R' | b'D' | b'C' | b'U' | b'E', b'.', .., b'@'] => "a flag diacritic is a test".into(),
        _ => return,
    };
    let warning = Diagnostic::warning(format!("in foma and HFST {what}, but here it is a label like any other"));
    source.note(warning.at(source.place(line)));
}

/// What the first pass finds.
#[derive(Default)]
struct Survey {
    /// The first line with three, four and five fields.
    first: [Option<u32>; 3],
    /// Whether the third and the fourth field are ever anything but a whole number.
    symbolic: [bool; 2],
    /// The first line on which they are `0`.
    zero: [Option<u32>; 2],
    /// Whether they are ever not a symbol of their table.
    unlisted: [bool; 2],
    /// Whether the fourth field is ever not a number, for as long as that could decide anything.
    wordy: bool,
}

impl Survey {
    fn new(lines: &Fields, tables: [Option<&Symbols>; 2]) -> Result<Survey> {
        let source = lines.source;
        let mut survey = Survey::default();
        let mut initial = None;
        // The last line, if it gave a final state.
        let mut last_final = None;
        lines.each_line(|fields, line| {
            let one_each = "save each automaton in a file of its own";
            if fields == ["--"] {
                return Err(source.error(line, "a second automaton starts after this line").help(one_each).into());
            }
            let leaves_initial = fields.len() > 2 && initial.as_deref() == Some(fields[0]);
            if leaves_initial && last_final.is_some_and(|last| line > last + 1) {
                let warning =
                    Diagnostic::warning("a second automaton seems to start here, but was read as part of the first");
                source.note(warning.at(source.place(line)).help(one_each));
            }
            initial.get_or_insert_with(|| fields[0].to_string());
            last_final = (fields.len() <= 2).then_some(line);
            if fields.len() > 5 {
                return Err(source.error(line, "this line has more than the five fields of an arc").into());
            }
            if fields.len() >= 3 {
                survey.first[fields.len() - 3].get_or_insert(line);
            }
            for (side, label) in fields.iter().skip(2).take(2).enumerate() {
                survey.symbolic[side] |= label.parse::<u64>().is_err();
                if *label == "0" {
                    survey.zero[side].get_or_insert(line);
                }
                note_special(source, label, line);
                survey.unlisted[side] |= tables[side].is_some_and(|table| !table.names.contains_key(*label));
            }
            let is_open = !survey.wordy && source.options.acceptor.is_none() && matches!(survey.first, [None, _, None]);
            survey.wordy |= is_open && fields.get(3).is_some_and(|field| Term::number(field).is_none());
            Ok(())
        })?;
        Ok(survey)
    }

    /// Whether the labels of a side that has no table are symbols. Digits are symbols too if the other side has some.
    fn has_symbols(&self, source: &Source, side: usize, acceptor: bool, tables: [Option<&Symbols>; 2]) -> bool {
        let by_other_side = !acceptor && !self.symbolic[side] && self.symbolic[1 - side] && tables[1 - side].is_none();
        if let Some(line) = self.zero[side].filter(|_| by_other_side) {
            let note =
                Diagnostic::note("`0` was read as a digit and not as the empty label, since other labels are symbols");
            let help = "if it is the empty label, write <eps>, or give --isymbols and --osymbols";
            source.note(note.at(source.place(line)).help(help));
        }
        self.symbolic[side] || by_other_side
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
    let lines = Fields::new(source)?;
    let survey = Survey::new(&lines, tables)?;
    let acceptor = survey.is_acceptor(source, &arities, tables[1].is_some())?;
    if !acceptor && arities == [3] {
        let message = format!("{} is a transducer, but the program reads {arc_name}/3", source.name);
        return Err(Diagnostic::error(message).help(format!("read {arc_name}(Q, R, In, Out)")).into());
    }
    let labels = if acceptor { 1 } else { 2 };
    // A program that is written for transducers takes an acceptor as the identity on its language.
    let arity = if arities == [4] { 4 } else { 2 + labels };
    let mut initial = named("initial", 1);
    let mut arcs = named("arc", arity);
    let mut finals = named("final", 1);
    let mut constants = Constants::new();
    lines.each_line(|fields, line| {
        let cost = |at: usize| fields.get(at).map_or(Ok(Term::Int(0)), |text| number(source, line, text, "cost"));
        let from = constants.get(fields[0]);
        if initial.values.is_empty() {
            push_row(&mut initial, [from.clone()], Term::Int(0), line);
        }
        if fields.len() <= 2 {
            push_row(&mut finals, [from], cost(1)?, line);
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
                arcs.args.push(constants.get(&self::label(label)));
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
    let finals = last_costs(source, &finals);
    if finals.values.is_empty() {
        source.note(Diagnostic::warning(format!("{} has no final state", source.name)));
    }
    let mut facts = Facts { relations: vec![initial, arcs, finals], ..Facts::new() };
    for (part, side) in [("input_epsilon", 0), ("output_epsilon", labels - 1)] {
        let part = format!("{name}_{part}");
        if program.contains(&Signature::new(&part, 1)) {
            let symbolic = tables[side].is_none() && survey.has_symbols(source, side, acceptor, tables);
            for label in epsilons(tables[side], symbolic) {
                facts.add(&part, [label], true);
            }
        }
    }
    Ok(facts)
}

/// As in OpenFst, a state's last final cost replaces the others, and one of infinity says that it is not final.
fn last_costs(source: &Source, written: &Relation) -> Relation {
    let last_rows: HashMap<&Term, usize> = written.args.iter().zip(0..).collect();
    let mut finals = relation(source, &written.signature.name, 1);
    for (row, (state, cost)) in written.args.iter().zip(&written.values).enumerate() {
        let last = last_rows[state];
        if written.values[last].to_real() != cost.to_real() {
            source.note(Diagnostic::warning("this final cost replaces an earlier one").at(written.place(last)));
        }
        if row == last && *cost != Term::from(f64::INFINITY) {
            push_row(&mut finals, [state.clone()], cost.clone(), written.lines[row]);
        }
    }
    finals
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

    /// The items and the notes, for a program that reads the empty labels of a transducer.
    fn load_noted(text: &str) -> (String, String) {
        let program = [Signature::new("m_arc", 4), Signature::new("m_input_epsilon", 1)];
        read_with("f", text, &ReadOptions::default(), |source| Ok(items(&read(source, "m", &program, [None; 2])?)))
    }

    #[test]
    fn between_tabs_a_space_may_be_a_label() {
        assert_eq!(load("0\t1\t \t \n1\t2\ta\t ", &[], None), "initial(0)=0 arc(0, 1,  ,  )=0 arc(1, 2, a,  )=0");
        assert_eq!(load("0\t1\ta b\t1.5\n1\t2\tc\t2", &[], None), "initial(0)=0 arc(0, 1, a b)=1.5 arc(1, 2, c)=2");
        assert_eq!(load("0 1 a@_SPACE_@b", &[], None), "initial(0)=0 arc(0, 1, a b)=0");
        assert_eq!(load("0\t1\ta\t \n1\t2\tb", &[], None), "initial(0)=0 arc(0, 1, a)=0 arc(1, 2, b)=0");
        assert_eq!(load("0\t1\ta b\n1\t2\tc d 1", &[], None), "initial(0)=0 arc(0, 1, a, b)=0 arc(1, 2, c, d)=1");
        assert_eq!(load("0 1 1", &[], Some("<eps>\t0\n \t1\n")), "initial(0)=0 arc(0, 1,  )=0");
    }

    #[test]
    fn repeats_are_read_as_openfst_reads_them() {
        assert_eq!(load("0 0.5\n1\n0 2.5\n1 Infinity", &[], None), "initial(0)=0 final(0)=2.5");
        assert_eq!(load("0 1 b\n1 2 a", &[], Some("a 1\nb 1\n")), "initial(0)=0 arc(0, 1, a)=0 arc(1, 2, a)=0");
    }

    #[test]
    fn zero_is_empty_only_among_numbers() {
        assert!(load_noted("0 1 0 2 0.5\n1").0.ends_with("m_input_epsilon(0)"));
        let (items, notes) = load_noted("0 1 0 zero\n1");
        assert!(!items.contains("epsilon(0)") && notes.contains("digit"), "{items} {notes}");
    }

    #[test]
    fn what_another_toolkit_would_read_otherwise_is_reported() {
        assert_fails(&load_noted("0 1 a a\n1\n--\n0 1 b b\n1").0, 3, "second automaton");
        for (text, cause) in [
            ("0 1 a a\n1\n\n0 1 b b\n1", "second automaton"),
            ("0 0 @_UNKNOWN_SYMBOL_@ a\n0", "UNKNOWN"),
            ("0 0 @U.CASE.NOM@ a\n0", "flag diacritic"),
            ("0 1\n0 2", "replaces"),
        ] {
            assert!(load_noted(text).1.contains(cause), "{text}");
        }
        assert_eq!(load_noted("0 1 @ 1\n\n0 1 @0@ b\n1\n1").1, "");
    }
}
