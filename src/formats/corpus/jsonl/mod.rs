//! JSON lines: `{"edge": [["a", "b", 0.5]]}`.

mod objects;
mod scanner;

use std::collections::BTreeSet;

use hashbrown::HashSet;

use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;
use crate::formats::cells::{Constants, counted, push_made, quote};
use crate::formats::lines::{Line, Lines};
use crate::formats::source::Source;
pub(super) use objects::Objects;
use scanner::{Fault, Scanner, is_long_integer};

const SHAPE: &str = r#"each example is one object, such as {"edge": [["a", "b", 0.5]]}"#;
/// A file with more keys than this uses them as data. The skim stops remembering them, so that memory stays small.
const MAX_SETTLED: usize = 1000;

pub(super) struct Schema {
    program: Vec<Signature>,
    /// Whether the objects do not stand one on a line.
    is_free_form: bool,
    /// The predicates that some line gives.
    pub given: BTreeSet<Signature>,
}

impl Schema {
    /// Skims the whole file, since any line may be the first to give a predicate. Only a line with a key that may
    /// add one is parsed.
    pub fn new(source: &Source, program: &[Signature]) -> Schema {
        let is_free_form = objects::is_free_form(source);
        let mut schema = Schema { program: program.to_vec(), is_free_form, given: BTreeSet::new() };
        let mut constants = Constants::new();
        // The keys that can add nothing: the program lacks the name, or all its arities are given.
        let mut settled: HashSet<String> = HashSet::new();
        let mut first_bad_line = None;
        let mut lines = source.lines();
        let mut objects = Objects::default();
        while let Some(outcome) = objects.next(&mut lines, is_free_form).transpose() {
            let Ok(line) = outcome else {
                first_bad_line.get_or_insert_with(|| objects.last_text(&lines).to_string());
                continue;
            };
            let text = line.text;
            if keys(text).all(|key| settled.contains(key)) {
                continue;
            }
            let Ok(facts) = schema.parse(source, line, &mut constants) else {
                first_bad_line.get_or_insert_with(|| text.to_string());
                continue;
            };
            schema.given.extend(facts.signatures().cloned());
            for key in keys(text) {
                if settled.len() < MAX_SETTLED && !schema.may_add(key) {
                    settled.insert(key.to_string());
                }
            }
        }
        schema.add_mentioned(&first_bad_line.unwrap_or_default());
        schema
    }

    /// Whether a key, as it is spelled in the file, may give a predicate that no line has given so far.
    fn may_add(&self, key: &str) -> bool {
        let decoded = serde_json::from_str::<String>(&format!("\"{key}\""));
        let name = decoded.as_deref().unwrap_or(key);
        self.program.iter().any(|signature| *signature.name == *name && !self.given.contains(signature))
    }

    /// What a bad line seems to give counts too, so that the user hears of that line and not of a missing input.
    fn add_mentioned(&mut self, bad_line: &str) {
        let is_new = |signature: &&Signature| self.given.iter().all(|other| other.name != signature.name);
        let is_mentioned = |signature: &&Signature| {
            ['"', '\''].iter().any(|mark| bad_line.contains(&format!("{mark}{}{mark}", signature.name)))
        };
        let mentioned: Vec<Signature> = self.program.iter().filter(is_new).filter(is_mentioned).cloned().collect();
        self.given.extend(mentioned);
    }

    pub fn example(
        &self,
        objects: &mut Objects,
        lines: &mut Lines,
        constants: &mut Constants,
    ) -> Result<Option<Facts>> {
        let source = lines.source;
        match objects.next(lines, self.is_free_form)? {
            Some(line) => self.parse(source, line, constants).map(Some),
            None => Ok(None),
        }
    }

    fn parse(&self, source: &Source, line: Line, constants: &mut Constants) -> Result<Facts> {
        let mut scanner = Scanner { text: line.text, at: 0 };
        match self.object(source, &mut scanner, constants) {
            Ok(relations) => Ok(Facts { relations, place: Some(source.place(line.number)), ..Facts::new() }),
            Err(Fault::Unfit(message)) => Err(source.error(line.number, message).into()),
            Err(Fault::Expected(what)) => {
                let before = &line.text[..scanner.at];
                let message = if self.is_free_form {
                    format!("this is not JSON: expected {what} at {}", quote(line.text[scanner.at..].trim_start()))
                } else {
                    format!("this line is not a JSON object: expected {what} at column {}", before.chars().count() + 1)
                };
                let number = line.number.saturating_add(before.matches('\n').count() as u32);
                Err(source.error(number, message).help(SHAPE).into())
            }
        }
    }

    fn object(
        &self,
        source: &Source,
        scanner: &mut Scanner,
        constants: &mut Constants,
    ) -> Result<Vec<Relation>, Fault> {
        if !scanner.eat(b'{') {
            return Err(Fault::Expected("`{`"));
        }
        let mut relations = Vec::new();
        let mut goes_on = !scanner.eat(b'}');
        while goes_on {
            let name = scanner.key()?;
            let named = self.program.iter().filter(|signature| *signature.name == *name);
            let mut candidates: Vec<Relation> = named.cloned().map(Relation::new).collect();
            if candidates.is_empty() {
                scanner.skip_value()?;
                let message = format!("the program does not use {}, which {} gives", quote(&name), source.name);
                source.note(Diagnostic::warning(message));
            } else {
                add_rows(&mut candidates, scanner, constants).map_err(|fault| match fault {
                    Fault::Unfit(message) => Fault::Unfit(format!("in {name}, {message}")),
                    other => other,
                })?;
                // An empty list gives the name with all its arities.
                let has_rows = candidates.iter().any(|relation| !relation.values.is_empty());
                relations.extend(candidates.into_iter().filter(|relation| !has_rows || !relation.values.is_empty()));
            }
            goes_on = scanner.object_goes_on()?;
        }
        if scanner.peek().is_some() { Err(Fault::Expected("the end of the line")) } else { Ok(relations) }
    }
}

/// What stands in quotes before each colon. That is every key, and little else.
fn keys(text: &str) -> impl Iterator<Item = &str> {
    memchr::memchr_iter(b':', text.as_bytes()).filter_map(|colon| {
        let before = text[..colon].trim_ascii_end();
        let mark = before.chars().next_back().filter(|mark| matches!(mark, '"' | '\''))?;
        let (_, key) = before[..before.len() - 1].rsplit_once(mark)?;
        Some(key)
    })
}

/// Adds each row of a list to the one of `relations`, which have the same name, that it fits. Anything but a list
/// stands for a list of itself, both here and as a row.
fn add_rows(relations: &mut [Relation], scanner: &mut Scanner, constants: &mut Constants) -> Result<(), Fault> {
    if !scanner.eat(b'[') {
        return add_row(relations, scanner, constants);
    }
    let mut goes_on = !scanner.eat(b']');
    while goes_on {
        add_row(relations, scanner, constants)?;
        goes_on = scanner.list_goes_on()?;
    }
    Ok(())
}

/// Most names have one arity, so the cells go straight to the first relation, and move if they fit another.
#[inline(always)]
fn add_row(relations: &mut [Relation], scanner: &mut Scanner, constants: &mut Constants) -> Result<(), Fault> {
    let Relation { signature, args, values, .. } = &mut relations[0];
    let arity = signature.arity;
    let is_list = scanner.eat(b'[');
    let start = scanner.at - usize::from(is_list);
    let mut width = 0;
    let mut goes_on = !(is_list && scanner.eat(b']'));
    while goes_on {
        let cells = if width < arity { &mut *args } else { &mut *values };
        match scanner.integer() {
            Some(number) => push_made(cells, || Term::Int(number)),
            None => cells.push(scanner.term(constants, 0)?),
        }
        width += 1;
        goes_on = is_list && scanner.list_goes_on()?;
    }
    if let [only] = relations {
        if width == arity {
            push_made(&mut only.values, || Term::Bool(true));
            return Ok(());
        }
        if width == arity + 1 && !matches!(only.values.last(), Some(Term::Text(_))) {
            return Ok(());
        }
    }
    move_row(relations, width, &scanner.text[start..scanner.at])
}

/// Takes the last `width` cells out of the first relation, and adds them as a row to the one that they fit.
fn move_row(relations: &mut [Relation], width: usize, text: &str) -> Result<(), Fault> {
    let Relation { signature, args, values, .. } = &mut relations[0];
    let first_arity = signature.arity;
    let among_args = width.min(first_arity);
    let mut cells = args.split_off(args.len() - among_args);
    cells.extend(values.drain(values.len() - (width - among_args)..));

    let of_arity = |arity: usize| relations.iter().position(|relation| relation.signature.arity == arity);
    let ends_in_number = match cells.last() {
        Some(Term::Text(text)) => is_long_integer(text),
        last => matches!(last, Some(Term::Int(_) | Term::Real(_) | Term::Bool(_))),
    };
    let (at, value) = match (of_arity(width), width.checked_sub(1).and_then(of_arity)) {
        (Some(_), Some(at)) if ends_in_number => (at, cells.pop()),
        (Some(at), _) => (at, None),
        (None, Some(at)) => (at, cells.pop()),
        (None, None) => {
            let found = counted(width, "element");
            let message =
                format!("the row {} has {found}, but needs {first_arity}, or one more as its value", quote(text));
            return Err(Fault::Unfit(message));
        }
    };
    relations[at].args.extend(cells);
    relations[at].values.push(match value.unwrap_or(Term::Bool(true)) {
        Term::Text(text) if is_numeral(&text) => Term::number(&text).unwrap_or(Term::Text(text)),
        value => value,
    });
    Ok(())
}

/// JSON has no infinity, so that it comes as a string, as in Chartwell's own output.
fn is_numeral(text: &str) -> bool {
    matches!(text, "inf" | "-inf") || text.bytes().any(|b| b.is_ascii_digit())
}
