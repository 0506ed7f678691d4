//! The axes of a table: runs of positions, with the data that lies along them.

use std::fmt;

use super::data::{Column, Content};
use super::draft::Draft;
use super::{Algebra, Generator, Numbers};

/// An expression for a position: some text, plus a constant.
#[derive(Clone)]
pub struct Index {
    base: String,
    offset: i64,
}

impl Index {
    pub fn of(base: impl ToString) -> Index {
        Index { base: base.to_string(), offset: 0 }
    }

    pub fn fixed(position: i64) -> Index {
        Index { base: String::new(), offset: position }
    }

    pub fn plus(&self, step: i64) -> Index {
        Index { base: self.base.clone(), offset: self.offset + step }
    }

    pub fn added_to(&self, other: &Index) -> Index {
        let terms: Vec<&str> = [other.base.as_str(), &self.base].into_iter().filter(|term| !term.is_empty()).collect();
        Index { base: terms.join(" + "), offset: self.offset + other.offset }
    }

    pub fn minus(&self, other: &Index) -> Index {
        let base = match &other.base {
            base if *base == self.base => String::new(),
            base if base.is_empty() => self.base.clone(),
            base => format!("{} - {}", self.base, Index::of(base).operand()),
        };
        Index { base, offset: self.offset - other.offset }
    }

    /// The expression, in brackets if it has an operator.
    pub fn operand(&self) -> String {
        let text = self.to_string();
        if text.contains(' ') { format!("({text})") } else { text }
    }
}

impl fmt::Display for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.offset {
            offset if self.base.is_empty() => write!(f, "{offset}"),
            0 => write!(f, "{}", self.base),
            1.. => write!(f, "{} + {}", self.base, self.offset),
            _ => write!(f, "{} - {}", self.base, -self.offset),
        }
    }
}

/// How an axis's data is given.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// `word(W, I, I + 1)` is true.
    Sentence,
    /// `word(W, I, I + 1)` is a weight.
    WeightedSentence,
    /// `first(I, C)` is true.
    Table,
    /// `first(I)` is a letter.
    Function,
    /// `x(I)` is a number.
    Series,
    /// There is none: the axis is an amount, such as a knapsack's weight.
    Amount,
}

/// Cells are at the positions from `origin` to the end, both included. Data is at all of them but the end.
#[derive(Clone)]
pub struct Axis {
    pub form: Form,
    pub origin: i64,
    /// The least and the greatest distance from the origin to the end.
    pub lengths: [i64; 2],
    pub is_shared: bool,
    /// Whether the recursion runs from the end to the origin.
    pub is_backward: bool,
    /// Whether a rule finds the end in the data. Otherwise it is an input.
    pub is_measured: bool,
    /// Whether the data may have a gap, two letters at one position, or a position far from the rest.
    pub is_flawed: bool,
}

impl Axis {
    pub fn is_sentence(&self) -> bool {
        matches!(self.form, Form::Sentence | Form::WeightedSentence)
    }
}

impl Generator {
    pub(super) fn add_axis(&mut self, lengths: [i64; 2], is_amount: bool, is_backward: bool) {
        let mut form = self.dice.one_of(&[Form::Sentence, Form::Sentence, Form::Table, Form::Function, Form::Series]);
        if form == Form::Sentence && self.algebra == Algebra::SumProduct && self.dice.percent(20) {
            form = Form::WeightedSentence;
        }
        let mut axis = Axis {
            form: if is_amount { Form::Amount } else { form },
            origin: 0,
            lengths,
            is_shared: !self.has_examples || (!self.axes.is_empty() && self.dice.percent(40)),
            is_backward,
            is_measured: false,
            is_flawed: self.dice.percent(if self.recipe.has_long_fronts { 5 } else { 15 }),
        };
        if !axis.is_sentence() && !is_amount {
            axis.origin = self.dice.one_of(&[0, 0, 0, 0, 1, 1, -2, 1000]);
            axis.is_measured = self.dice.percent(50);
        }
        self.axes.push(axis);
    }

    /// The item that gives the data at a position. `letter` and `next` are used by the forms that have a place for them.
    pub(super) fn datum(&mut self, axis: usize, letter: &str, at: &Index, next: &str) -> String {
        let position = Column::Data(axis);
        let table_name = ["first", "second", "third"][axis];
        match self.axes[axis].form {
            form @ (Form::Sentence | Form::WeightedSentence) => {
                let content = if form == Form::Sentence { Content::Truth } else { Content::Weight };
                let name = ["word", "target_word", "third_word"][axis];
                self.table(name, content, &[(Column::Letter, &letter), (position, at), (Column::Next, &next)])
            }
            Form::Table => self.table(table_name, Content::Truth, &[(position, at), (Column::Letter, &letter)]),
            Form::Function => self.table(table_name, Content::Letter, &[(position, at)]),
            Form::Series => self.table(["x", "y", "z"][axis], Content::Weight, &[(position, at)]),
            Form::Amount => unreachable!("an amount has no data"),
        }
    }

    /// Makes a rule read the data at a position, which also keeps that position within the data.
    pub(super) fn read(&mut self, draft: &mut Draft, axis: usize, at: &Index, next: &str) {
        let letter = ["A", "B", "C", "D", "E", "F"][draft.letters.len()];
        let datum = self.datum(axis, letter, at, next);
        let form = self.axes[axis].form;
        match form {
            Form::Series => draft.values.push(datum.clone()),
            Form::Function => draft.letters.push(datum.clone()),
            _ => draft.letters.push(letter.into()),
        }
        match form {
            Form::Series | Form::Function => draft.guards.push(datum),
            Form::WeightedSentence => draft.costs.push(datum),
            _ if self.algebra == Algebra::SumProduct && self.dice.percent(50) => draft.costs.push(datum),
            _ => draft.require(datum),
        }
    }

    /// The last position of an axis.
    pub(super) fn end(&mut self, draft: &mut Draft, axis: usize) -> Index {
        if self.axes[axis].is_sentence() {
            let variable = format!("N{axis}");
            let name = ["length", "target_length", "third_length"][axis];
            draft.require(self.table(name, Content::Truth, &[(Column::End(axis), &variable)]));
            return Index::of(variable);
        }
        let name = format!("end{axis}");
        if !self.axes[axis].is_measured {
            self.table(&name, Content::End(axis), &[]);
        } else if self.define(&name, 0) {
            let datum = self.datum(axis, "_", &Index::of("I"), "_");
            self.rules.push(format!("{name} max= I + 1 for ?{datum}."));
        }
        Index::of(name)
    }

    /// Where the recursion starts on an axis.
    pub(super) fn start(&mut self, draft: &mut Draft, axis: usize) -> Index {
        if self.axes[axis].is_backward { self.end(draft, axis) } else { Index::fixed(self.axes[axis].origin) }
    }

    /// Where it finishes.
    pub(super) fn finish_line(&mut self, draft: &mut Draft, axis: usize) -> Index {
        if self.axes[axis].is_backward { Index::fixed(self.axes[axis].origin) } else { self.end(draft, axis) }
    }

    /// Lets a variable range over the positions of an axis.
    pub(super) fn range(&mut self, draft: &mut Draft, axis: usize, variable: &Index) {
        let end = self.end(draft, axis);
        draft.require(format!("{variable} in range({}, {})", self.axes[axis].origin, end.plus(1)));
    }

    /// Keeps a position that has risen, or else fallen, on its axis.
    pub(super) fn bound(&mut self, draft: &mut Draft, axis: usize, index: &Index, has_risen: bool) {
        let origin = self.axes[axis].origin;
        let wordings = if has_risen {
            let end = self.end(draft, axis);
            [format!("{index} <= {end}"), format!("{} < {end}", index.plus(-1)), format!("{end} >= {index}")]
        } else {
            [format!("{index} >= {origin}"), format!("{} > {origin}", index.plus(1)), format!("{origin} <= {index}")]
        };
        draft.require(self.dice.one_of(&wordings));
    }

    /// Whether a factor may be zero. With huge integers it may not: `huge * huge * 0` is a float, and `0 * huge * huge`
    /// is an integer.
    pub(super) fn allows_zeros(&self) -> bool {
        !matches!(self.numbers, Numbers::Near(_)) && !self.recipe.is_polynomial
    }
}
