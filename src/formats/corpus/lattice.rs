//! Lattices in the Python lattice format, PLF: a tuple of nodes, each a tuple of `('word', log probability, offset)`.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::{Builder, spans};
use crate::base::error::{Diagnostic, Result};
use crate::base::real::Real;
use crate::data::facts::{Facts, Relation};
use crate::data::term::Term;
use crate::formats::cells::{Constants, quote};
use crate::formats::lines::Lines;

/// Lattices are aligned with other files line by line, so a blank line before the last lattice is an empty one.
#[derive(Default)]
pub(super) struct Reader {
    /// The line of the last example.
    returned: u32,
    /// What reading the next line that is not blank gave.
    ahead: Option<Result<()>>,
}

impl Reader {
    pub fn example(&mut self, lines: &mut Lines, builder: &mut Builder) -> Result<Option<Facts>> {
        let source = lines.source;
        let Some(ahead) = self.ahead.take().or_else(|| lines.next_filled().map(|l| l.map(drop)).transpose()) else {
            return Ok(None);
        };
        self.returned += 1;
        let (line, mut words) = (lines.current(), spans(&builder.word, 0));
        if self.returned < line.number {
            self.ahead = Some(ahead);
            return Ok(Some(builder.finish(vec![words], 0, source, self.returned)));
        }
        ahead?;
        let mut parser = Parser { rest: line.text, constants: &mut builder.constants };
        let nodes = parser.lattice(&mut words).map_err(|message| source.error(line.number, message))?;
        if words.args.iter().any(|word| matches!(word, Term::Text(word) if **word == *"*EPS*")) {
            source.note(Diagnostic::warning(format!("*EPS* in {} is read as a word like any other", source.name)));
        }
        Ok(Some(builder.finish(vec![words], nodes, source, line.number)))
    }
}

struct Parser<'a> {
    rest: &'a str,
    constants: &'a mut Constants,
}

impl<'a> Parser<'a> {
    /// Adds the arcs to `words`, and returns the final node. Arcs that differ only in probability are added up.
    fn lattice(&mut self, words: &mut Relation) -> Result<usize, String> {
        let (mut node, mut farthest) = (0, 0);
        self.tuple(|parser| {
            let mut rows = HashMap::new();
            parser.tuple(|parser| {
                let (word, probability, offset) = parser.arc()?;
                let target = node + i64::from(offset);
                farthest = farthest.max(target);
                match rows.entry((word.clone(), offset)) {
                    Entry::Occupied(row) => {
                        let value: &mut Term = &mut words.values[*row.get()];
                        *value = Term::Real(value.to_real().unwrap_or(Real::ZERO) + probability);
                    }
                    Entry::Vacant(row) => {
                        row.insert(words.values.len());
                        words.args.extend([word, Term::Int(node), Term::Int(target)]);
                        words.values.push(Term::Real(probability));
                    }
                }
                Ok(())
            })?;
            node += 1;
            Ok(())
        })?;
        if !self.rest.trim().is_empty() {
            return Err(self.expected("the end of the line"));
        }
        if farthest > node {
            return Err(format!("an arc leads to node {farthest}, but the lattice ends at node {node}"));
        }
        Ok(node as usize)
    }

    fn tuple(&mut self, mut element: impl FnMut(&mut Self) -> Result<(), String>) -> Result<(), String> {
        self.expect('(')?;
        while !self.eat(')') {
            element(self)?;
            if !self.eat(',') {
                return self.expect(')');
            }
        }
        Ok(())
    }

    fn arc(&mut self) -> Result<(Term, Real, u32), String> {
        self.expect('(')?;
        let word = self.word()?;
        self.expect(',')?;
        let score = self.field("a log probability", |text| text.parse().ok().filter(|x: &f64| !x.is_nan()))?;
        self.expect(',')?;
        let offset = self.field("an offset of at least 1", |text| text.parse().ok().filter(|&offset| offset > 0))?;
        self.eat(',');
        self.expect(')')?;
        Ok((word, Real::from(score).exp(), offset))
    }

    fn word(&mut self) -> Result<Term, String> {
        let Some(mark) = ['\'', '"'].into_iter().find(|&mark| self.eat(mark)) else {
            return Err(self.expected("a word in quotes"));
        };
        let (mut word, mut chars) = (String::new(), self.rest.chars());
        while let Some(c) = chars.next() {
            if c == mark {
                self.rest = chars.as_str();
                return Ok(self.constants.get(&word));
            }
            let escapes = c == '\\' && chars.as_str().starts_with(['\\', '\'', '"']);
            word.extend(if escapes { chars.next() } else { Some(c) });
        }
        Err(format!("the quote before {} is never closed", quote(self.rest)))
    }

    fn field<T>(&mut self, what: &str, parse: impl Fn(&str) -> Option<T>) -> Result<T, String> {
        let (text, rest) = self.rest.split_at(self.rest.find([',', ')']).unwrap_or(self.rest.len()));
        let value = parse(text.trim()).ok_or_else(|| self.expected(what))?;
        self.rest = rest;
        Ok(value)
    }

    fn eat(&mut self, mark: char) -> bool {
        self.rest.trim_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, mark: char) -> Result<(), String> {
        if self.eat(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    fn expected(&self, what: &str) -> String {
        match self.rest.trim() {
            "" => format!("this lattice ends where {what} should be"),
            rest => format!("this lattice has {} where {what} should be", quote(rest)),
        }
    }
}
