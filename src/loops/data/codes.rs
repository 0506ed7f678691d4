//! The small integers that stand for the terms of each class.
//!
//! Positions stand for themselves. Labels are numbered from zero: first those of the shared tables and the rules, so
//! that arrays of shared data serve every example, and then the example's own.

use hashbrown::HashMap;

use super::classes::{Class, ClassId, Classes, id_of};
use super::input::{Bounds, Rows};
use crate::analysis::rules::PredId;
use crate::value::{Id, Terms, Value};

/// Where integers stand for themselves, they are below this in size, and any other term gets a code from here on.
const FIRST_FOREIGN: i64 = 1 << 28;

/// Integers are numbered as labels if they lie further apart than this on average. In a matrix, the gaps would be
/// paid for twice.
const WIDEST_GAP: i64 = 16;
const WIDEST_GAP_IN_A_MATRIX: i64 = 2;
/// A range of this length costs nothing, whatever its gaps.
const FREE_RANGE: i64 = 1024;

#[derive(Clone, Default)]
struct Dictionary {
    terms: Vec<Id>,
    codes: HashMap<Id, u32>,
}

impl Dictionary {
    #[inline]
    fn insert(&mut self, term: Id) -> u32 {
        *self.codes.entry(term).or_insert_with(|| {
            self.terms.push(term);
            self.terms.len() as u32 - 1
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Manner {
    Numbers,
    Labels,
    /// No shared table has terms of this class, so each example decides.
    Open,
}

/// How one class is coded, as far as that is the same for all examples.
#[derive(Clone)]
pub struct Coding {
    pub class: Class,
    manner: Manner,
    labels: Dictionary,
    /// The codes that the shared tables have.
    pub shared: Option<Bounds>,
}

#[inline]
fn position(term: Id) -> Option<i64> {
    term.as_small().filter(|n| n.abs() < FIRST_FOREIGN)
}

/// What the shared tables hold of one class.
#[derive(Default)]
struct Census {
    terms: Dictionary,
    has_numbers_as_values: bool,
    is_in_matrix: bool,
}

impl Coding {
    /// The coding of each class, from the shared tables.
    pub fn of_all(classes: &Classes, tables: &[(PredId, &Rows)]) -> Vec<Coding> {
        let mut censuses: Vec<Census> = classes.classes.iter().map(|_| Census::default()).collect();
        for &(pred, rows) in tables {
            let columns: Vec<ClassId> = (0..rows.arity).map(|column| classes.of_column(pred, column)).collect();
            for (column, &class) in columns.iter().enumerate().filter(|(_, class)| !classes.classes[**class].is_numeric)
            {
                censuses[class].is_in_matrix |= columns[..column].contains(&class);
                let mut last = Id::NONE;
                for term in rows.column(column) {
                    if std::mem::replace(&mut last, term) != term {
                        censuses[class].terms.insert(term);
                    }
                }
            }
            let class = classes.of_value(pred);
            if !classes.classes[class].is_numeric {
                censuses[class].count_values(&rows.values, classes.classes[class].is_argument);
            }
        }
        let mut codings: Vec<Coding> = classes.classes.iter().zip(censuses).map(Coding::new).collect();
        // Numbers that were not counted get their codes too, in a class that turns out to have labels.
        for &(pred, rows) in tables {
            let coding = &mut codings[classes.of_value(pred)];
            if coding.manner == Manner::Labels {
                for term in rows.values.iter().filter_map(|value| id_of(*value)) {
                    coding.labels.insert(term);
                }
                coding.shared = Bounds::of_count(coding.labels.terms.len());
            }
        }
        codings
    }

    fn new((class, census): (&Class, Census)) -> Coding {
        let mut labels = census.terms;
        let positions: Option<Vec<i64>> = labels.terms.iter().map(|&term| position(term)).collect();
        let range = positions.as_ref().and_then(|positions| Bounds::around(positions.iter().copied()));
        let count = labels.terms.len() as i64;
        let widest = if census.is_in_matrix { WIDEST_GAP_IN_A_MATRIX * count } else { WIDEST_GAP * count + FREE_RANGE };
        let is_number =
            |term: Id| position(term).is_some() || !class.is_argument && [Id::TRUE, Id::FALSE].contains(&term);
        let manner = match range {
            _ if class.is_numeric => Manner::Numbers,
            _ if positions.is_none() || !class.constants.iter().all(|&term| is_number(term)) => Manner::Labels,
            Some(range) if range.len() > widest => Manner::Labels,
            None if !census.has_numbers_as_values => Manner::Open,
            _ => Manner::Numbers,
        };
        for &term in &class.constants {
            labels.insert(term);
        }
        let shared = if manner == Manner::Numbers { range } else { Bounds::of_count(labels.terms.len()) };
        Coding { class: class.clone(), manner, labels, shared: shared.filter(|_| manner != Manner::Open) }
    }

    /// Bounds on some codes that seldom differ between examples, so that those can share a plan.
    pub fn rounded(&self, bounds: Bounds) -> Bounds {
        let above = |n: i64| (n.max(0) as u64 + 1).next_power_of_two() as i64 - 1;
        match self.shared {
            _ if self.class.is_numeric => bounds,
            Some(shared) if shared.low <= bounds.low && bounds.high <= shared.high => shared,
            Some(shared) => {
                Bounds { low: -above(-bounds.low.min(shared.low)), high: above(bounds.high.max(shared.high)) }
            }
            None => Bounds { low: -above(-bounds.low), high: above(bounds.high) },
        }
    }
}

impl Census {
    fn count_values(&mut self, values: &[Value], are_arguments: bool) {
        for &value in values {
            match id_of(value) {
                Some(term) if are_arguments || matches!(value, Value::Term(_)) => _ = self.terms.insert(term),
                _ => self.has_numbers_as_values = true,
            }
        }
    }
}

/// The codes of one example.
#[derive(Clone)]
pub struct Codes {
    /// For each class, whether its terms are numbered as labels.
    pub are_labels: Vec<bool>,
    /// For each class, the terms that only this example has.
    own: Vec<Dictionary>,
}

impl Codes {
    pub fn new(codings: &[Coding]) -> Codes {
        let are_labels = codings.iter().map(|coding| coding.manner == Manner::Labels).collect();
        Codes { are_labels, own: vec![Dictionary::default(); codings.len()] }
    }

    /// Settles the open classes that one of the example's tables has other terms than numbers for.
    pub fn survey(&mut self, codings: &[Coding], columns: &[ClassId], value: ClassId, rows: &Rows) {
        for (column, &class) in columns.iter().enumerate() {
            if codings[class].manner == Manner::Open && !self.are_labels[class] {
                self.are_labels[class] = rows.column(column).any(|term| position(term).is_none());
            }
        }
        if codings[value].manner == Manner::Open && !self.are_labels[value] {
            self.are_labels[value] = rows.values.iter().any(|value| matches!(value, Value::Term(_)));
        }
    }

    /// The code of a term that the shared tables, the rules or this example have, if it is one of those.
    #[inline]
    pub fn find(&self, codings: &[Coding], class: ClassId, term: Id) -> Option<i64> {
        let own = || self.own[class].codes.get(&term).map(|&code| i64::from(code));
        if !self.are_labels[class] {
            return position(term).or_else(|| Some(FIRST_FOREIGN + own()?));
        }
        let labels = &codings[class].labels;
        labels.codes.get(&term).map(|&code| code.into()).or_else(|| Some(labels.terms.len() as i64 + own()?))
    }

    /// The code of any term. There is none for text that the rules compute with, or for a float among labels that
    /// they compare.
    #[inline]
    pub fn insert(&mut self, codings: &[Coding], class: ClassId, term: Id, terms: &Terms) -> Option<i64> {
        if let Some(code) = self.find(codings, class, term) {
            return Some(code);
        }
        let is_number = || !matches!(terms.value(term), Value::Term(_)) && term.as_small().is_none();
        if codings[class].class.is_numeric || term.is_traced() || codings[class].class.is_compared && is_number() {
            return None;
        }
        self.own[class].insert(term);
        self.find(codings, class, term)
    }

    /// The codes of one argument of a table.
    pub fn insert_column(
        &mut self,
        codings: &[Coding],
        class: ClassId,
        rows: &Rows,
        column: usize,
        terms: &Terms,
    ) -> Option<Vec<i32>> {
        let mut codes = vec![0; rows.values.len()];
        let are_labels = self.are_labels[class];
        let labels = &codings[class].labels.codes;
        for (code, row) in codes.iter_mut().zip(rows.args.chunks_exact(rows.arity.max(1))) {
            let term = row[column];
            let usual = if are_labels { labels.get(&term).map(|&code| code.into()) } else { position(term) };
            *code = match usual {
                Some(code) => code,
                None => self.insert(codings, class, term, terms)?,
            } as i32;
        }
        Some(codes)
    }

    /// Whether an array holds codes for the values of a class, and not the values themselves.
    #[inline]
    pub fn has_coded_values(&self, codings: &[Coding], class: ClassId) -> bool {
        self.are_labels[class] || codings[class].class.is_argument && !codings[class].class.is_numeric
    }

    /// An item's value as an array holds it.
    #[inline]
    pub fn insert_value(&mut self, codings: &[Coding], class: ClassId, value: Value, terms: &Terms) -> Option<Value> {
        if self.has_coded_values(codings, class) {
            return self.insert(codings, class, id_of(value)?, terms).map(Value::Int);
        }
        Some(value).filter(|value| !matches!(value, Value::Term(_)) && !value.is_nan())
    }

    #[inline]
    pub fn term(&self, codings: &[Coding], class: ClassId, code: i64) -> Id {
        let own = |at: i64| self.own[class].terms.get(at as usize).copied();
        let labels = &codings[class].labels.terms;
        let term = if self.are_labels[class] {
            labels.get(code as usize).copied().or_else(|| own(code - labels.len() as i64))
        } else {
            own(code - FIRST_FOREIGN).or_else(|| Id::small(code))
        };
        term.unwrap_or(Id::NONE)
    }

    /// The value that an array's integer stands for.
    #[inline]
    pub fn value(&self, codings: &[Coding], class: ClassId, value: Value, terms: &Terms) -> Value {
        match value {
            Value::Int(code)
                if self.are_labels[class] || code >= FIRST_FOREIGN && !self.own[class].terms.is_empty() =>
            {
                terms.value(self.term(codings, class, code))
            }
            _ => value,
        }
    }

    /// Whether a class has labels that `==` would find equal although they are not the same.
    pub fn confuses(codings: &[Coding], class: ClassId, terms: &Terms) -> bool {
        let coding = &codings[class];
        let is_odd = |term: &Id| !matches!(terms.value(*term), Value::Term(_)) && term.as_small().is_none();
        coding.manner == Manner::Labels && coding.class.is_compared && coding.labels.terms.iter().any(is_odd)
    }
}
