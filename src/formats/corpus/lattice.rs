//! Lattices in the Python lattice format, PLF: a tuple of nodes, each a tuple of `('word', log probability, offset)`.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::{Builder, spans};
use crate::base::error::{Diagnostic, Result};
use crate::base::real::Real;
use crate::data::facts::{Facts, Relation};
use crate::data::term::Term;
use crate::formats::cells::{Constants, quote};
use crate::formats::lines::Lines;
use crate::formats::source::Source;

/// The word of an arc that reads nothing.
const EMPTY_WORD: &str = "*EPS*";
/// A recognizer's logarithm of a sure arc may be this far above zero.
const ROUNDING: f64 = 0.01;
/// Removing empty arcs can square the size of a lattice. It stops at this many steps.
const MAX_SKIPS: usize = 20_000_000;

/// Lattices are aligned with other files line by line, so a blank line before the last lattice is an empty one.
#[derive(Default)]
pub(super) struct Reader {
    /// The line of the last example.
    returned: u32,
    /// What reading the next line that is not blank gave.
    ahead: Option<Result<()>>,
    seen: Seen,
}

impl Reader {
    pub fn example(&mut self, lines: &mut Lines, builder: &mut Builder) -> Result<Option<Facts>> {
        let source = lines.source;
        let Some(ahead) = self.ahead.take().or_else(|| lines.next_filled().map(|l| l.map(drop)).transpose()) else {
            return Ok(None);
        };
        self.returned += 1;
        let line = lines.current();
        let mut words = spans(&builder.word, 0);
        if self.returned < line.number {
            self.ahead = Some(ahead);
            return Ok(Some(builder.finish(vec![words], 0, source, self.returned)));
        }
        ahead?;
        let constants = &mut builder.constants;
        let mut parser =
            Parser { rest: line.text, constants, probabilities: source.options.probabilities, seen: &mut self.seen };
        let failed = |message| source.error(line.number, message);
        let mut lattice = parser.lattice().map_err(failed)?;
        parser.seen.report(source, line.number);
        if lattice.remove_empty_arcs().map_err(failed)? {
            let warning = Diagnostic::warning(format!("a path of nothing but {EMPTY_WORD} was left out"));
            source.note(warning.at(source.place(line.number)));
        }
        add_up(lattice.arcs, &mut words);
        Ok(Some(builder.finish(vec![words], lattice.last_node, source, line.number)))
    }
}

#[derive(Clone)]
struct Arc {
    word: Term,
    from: usize,
    to: usize,
    probability: Real,
}

struct Lattice {
    /// In the order of their `from`.
    arcs: Vec<Arc>,
    last_node: usize,
}

impl Lattice {
    /// Lets each word reach past the empty arcs that follow it, and start before those that leave node 0. Every path
    /// keeps its weight, except one without words; the result tells whether there was such a path.
    fn remove_empty_arcs(&mut self) -> Result<bool, String> {
        let is_empty = |arc: &mut Arc| matches!(&arc.word, Term::Text(word) if **word == *EMPTY_WORD);
        let empty: Vec<Arc> = self.arcs.extract_if(.., is_empty).collect();
        if empty.is_empty() {
            return Ok(false);
        }
        let mut steps = 0;
        let mut spend = |count: usize| {
            steps += count;
            let message = || format!("this lattice needs over {MAX_SKIPS} arcs to do without {EMPTY_WORD}");
            if steps > MAX_SKIPS { Err(message()) } else { Ok(()) }
        };
        // For each node, those that empty arcs lead to, itself included, and the total weight of getting there.
        let mut reach: Vec<BTreeMap<usize, Real>> = (0..=self.last_node).map(|n| [(n, Real::ONE)].into()).collect();
        for arc in empty.iter().rev() {
            let (before, after) = reach.split_at_mut(arc.to);
            spend(after[0].len())?;
            for (&node, &weight) in &after[0] {
                *before[arc.from].entry(node).or_default() += arc.probability.times(weight);
            }
        }
        for arc in std::mem::take(&mut self.arcs) {
            spend(reach[arc.to].len())?;
            let from_start = reach[0].get(&arc.from).filter(|_| arc.from > 0);
            for (&to, &weight) in &reach[arc.to] {
                let longer = Arc { to, probability: arc.probability.times(weight), ..arc.clone() };
                if let Some(&before) = from_start {
                    self.arcs.push(Arc { from: 0, probability: before.times(longer.probability), ..longer.clone() });
                }
                self.arcs.push(longer);
            }
        }
        self.arcs.sort_by_key(|arc| arc.from);
        Ok(reach[0].contains_key(&self.last_node))
    }
}

/// Adds the arcs to `words`. Those that differ only in probability are added up.
fn add_up(arcs: Vec<Arc>, words: &mut Relation) {
    let mut rows = HashMap::new();
    for Arc { word, from, to, probability } in arcs {
        match rows.entry((word.clone(), from, to)) {
            Entry::Occupied(row) => {
                let value: &mut Term = &mut words.values[*row.get()];
                *value = Term::Real(value.to_real().unwrap_or(Real::ZERO) + probability);
            }
            Entry::Vacant(row) => {
                row.insert(words.values.len());
                words.args.extend([word, Term::Int(from as i64), Term::Int(to as i64)]);
                words.values.push(Term::Real(probability));
            }
        }
    }
}

/// What the scores have been like so far.
#[derive(Default)]
struct Seen {
    several_on_an_arc: bool,
    positive: bool,
    /// Below 0 or above 1.
    improbable: bool,
}

impl Seen {
    fn report(&self, source: &Source, line: u32) {
        if self.several_on_an_arc {
            let note = Diagnostic::note("an arc with several scores gets the product of their probabilities");
            source.note(note.at(source.place(line)));
        }
        if self.positive && !self.improbable && !source.options.probabilities {
            let warning = Diagnostic::warning("these scores were read as logarithms, but look like probabilities");
            source.note(warning.at(source.place(line)).help("if they are, as for Moses, give --probabilities"));
        }
    }
}

struct Parser<'a> {
    rest: &'a str,
    constants: &'a mut Constants,
    /// Whether the scores are not logarithms.
    probabilities: bool,
    seen: &'a mut Seen,
}

impl<'a> Parser<'a> {
    fn lattice(&mut self) -> Result<Lattice, String> {
        let mut arcs = Vec::new();
        let mut node = 0;
        self.tuple(|parser| {
            parser.tuple(|parser| {
                arcs.push(parser.arc(node)?);
                Ok(())
            })?;
            node += 1;
            Ok(())
        })?;
        if !self.rest.trim().is_empty() {
            return Err(self.expected("the end of the line"));
        }
        if let Some(farthest) = arcs.iter().map(|arc| arc.to).max().filter(|&farthest| farthest > node) {
            return Err(format!("an arc leads to node {farthest}, but the lattice ends at node {node}"));
        }
        Ok(Lattice { arcs, last_node: node })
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

    /// A word, its scores and an offset. After a single score the offset may be left out, and is then 1.
    fn arc(&mut self, from: usize) -> Result<Arc, String> {
        self.expect('(')?;
        let word = self.word()?;
        self.expect(',')?;
        let mut probability = self.score()?;
        let mut offset = 1;
        while self.eat(',') && !self.rest.trim_start().starts_with(')') {
            if self.is_at_last_field() {
                let positive = |text: &str| text.parse::<u32>().ok().filter(|&offset| offset > 0);
                offset = self.field("an offset of at least 1", positive)?;
            } else {
                probability = probability.times(self.score()?);
                self.seen.several_on_an_arc = true;
            }
        }
        self.expect(')')?;
        Ok(Arc { word, from, to: from + offset as usize, probability })
    }

    fn is_at_last_field(&self) -> bool {
        let end = self.rest.find([',', ')']).unwrap_or(self.rest.len());
        self.rest[end..].strip_prefix(',').is_none_or(|after| after.trim_start().starts_with(')'))
    }

    /// The next score, as a probability.
    fn score(&mut self) -> Result<Real, String> {
        if self.probabilities {
            return self.field("a probability", |text| text.parse().ok().filter(|x: &Real| *x >= Real::ZERO));
        }
        let score = self.field("a log probability", |text| text.parse().ok().filter(|x: &f64| !x.is_nan()))?;
        self.seen.positive |= score > ROUNDING;
        self.seen.improbable |= !(0.0..=1.0).contains(&score);
        Ok(Real::from(score).exp())
    }

    fn word(&mut self) -> Result<Term, String> {
        // Python 2 marks a Unicode string.
        self.eat('u');
        let Some(mark) = ['\'', '"'].into_iter().find(|&mark| self.eat(mark)) else {
            return Err(self.expected("a word in quotes"));
        };
        let mut word = String::new();
        let mut chars = self.rest.chars();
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
