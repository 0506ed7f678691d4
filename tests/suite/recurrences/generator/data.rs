//! Fills the tables that the rules have asked for.

use super::super::problem::{Input, Problem};
use super::Generator;
use crate::reference::{Fact, Item, Value};

/// A position that no array should reach.
const FAR: i64 = 1_000_000_000;

/// What an argument of a table ranges over.
#[derive(Clone, Copy, PartialEq)]
pub enum Column {
    /// The positions of an axis's own data. Such a table has one letter at each, not all.
    Data(usize),
    /// The position after that one.
    Next,
    /// The positions of an axis's cells.
    Cell(usize),
    /// The last of those alone.
    End(usize),
    Letter,
    Label,
    Between(i64, i64),
}

/// What a table's values are.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Truth,
    /// Truths, for a few of the rows.
    Rare,
    Weight,
    /// Positive weights below a fifth.
    Leak,
    Letter,
    Between(i64, i64),
    /// The last position of an axis.
    End(usize),
}

#[derive(Clone)]
pub struct Table {
    name: String,
    columns: Vec<Column>,
    content: Content,
    is_shared: bool,
}

/// What the rows of all tables must agree on.
#[derive(Clone)]
struct Domains {
    letters: Vec<Value>,
    labels: Vec<Value>,
    /// The last position of each axis.
    ends: Vec<i64>,
}

impl Generator {
    /// An item of an input, which comes into being when it is first asked for.
    pub(super) fn table(&mut self, name: &str, content: Content, args: &[(Column, &dyn ToString)]) -> String {
        if self.tables.iter().all(|table| table.name != name) {
            let columns: Vec<Column> = args.iter().map(|&(column, _)| column).collect();
            let mut axes = Vec::new();
            for column in &columns {
                if let Column::Data(axis) | Column::Cell(axis) | Column::End(axis) = column {
                    axes.push(*axis);
                }
            }
            if let Content::End(axis) = content {
                axes.push(axis);
            }
            let varies_anyway = self.has_examples && axes.is_empty() && self.dice.percent(10);
            let is_shared = !varies_anyway && axes.iter().all(|&axis| self.axes[axis].is_shared);
            self.tables.push(Table { name: name.into(), columns, content, is_shared });
        }
        let args: Vec<String> = args.iter().map(|(_, arg)| arg.to_string()).collect();
        if args.is_empty() { name.into() } else { format!("{name}({})", args.join(", ")) }
    }

    pub(super) fn finish(mut self) -> Problem {
        let letters = self.dice.between(2, 4) as usize;
        let mut domains = Domains {
            letters: self.symbols("c", letters),
            labels: self.symbols("s", self.labels),
            ends: (0..self.axes.len()).map(|axis| self.draw_end(axis)).collect(),
        };
        let shared = self.fill(&domains, true);
        // Small examples are sometimes so many that they could fill the lanes of a vector.
        let cells: i64 = self.axes.iter().map(|axis| axis.lengths[1]).product();
        let counts: &[usize] = match cells * self.labels as i64 {
            _ if self.recipe.has_long_fronts => &[1, 1, 2],
            ..=64 => &[1, 2, 2, 3, 3, 4, 4, 10, 18],
            _ => &[1, 2, 2, 3],
        };
        let mut examples = Vec::new();
        for _ in 0..if self.has_examples { self.dice.one_of(counts) } else { 0 } {
            for axis in 0..self.axes.len() {
                if !self.axes[axis].is_shared {
                    domains.ends[axis] = self.draw_end(axis);
                }
            }
            examples.push(self.fill(&domains, false));
        }
        let input = |table: &Table| Input {
            name: table.name.clone(),
            arity: table.columns.len(),
            is_shared: table.is_shared,
            holds_weights: matches!(table.content, Content::Weight | Content::Leak),
        };
        let inputs = self.tables.iter().map(input).collect();
        Problem { rules: self.rules, derived: self.derived, inputs, shared, examples, numbers: self.numbers }
    }

    /// Constants that start with `stem`, or small integers, or integers that are far apart.
    fn symbols(&mut self, stem: &str, count: usize) -> Vec<Value> {
        let spacing = self.dice.one_of(&[None, None, Some(1), Some(1), Some(1000)]);
        let symbol = |at| spacing.map_or(Value::Constant(format!("{stem}{at}").into()), |by| Value::Int(at * by));
        (0..count as i64).map(symbol).collect()
    }

    fn draw_end(&mut self, axis: usize) -> i64 {
        let [least, most] = self.axes[axis].lengths;
        self.axes[axis].origin + self.dice.between(least, most)
    }

    fn fill(&mut self, domains: &Domains, is_shared: bool) -> Vec<Fact> {
        let mut facts = Vec::new();
        for table in self.tables.clone().iter().filter(|table| table.is_shared == is_shared) {
            let numbers = self.numbers.for_table(&mut self.dice);
            for args in self.rows(table, domains) {
                let value = match table.content {
                    Content::Truth | Content::Rare => Value::Bool(true),
                    Content::Weight => numbers.draw(&mut self.dice),
                    Content::Leak => Value::Float((self.dice.between(1, 3) as f64 / 16.0).into()),
                    Content::Letter => self.dice.one_of(&domains.letters),
                    Content::Between(least, most) => Value::Int(self.dice.between(least, most)),
                    Content::End(axis) => Value::Int(domains.ends[axis]),
                };
                facts.push(Fact { item: Item { name: table.name.as_str().into(), args }, value });
            }
        }
        if self.dice.percent(20) {
            self.dice.shuffle(&mut facts);
        }
        facts
    }

    fn rows(&mut self, table: &Table, domains: &Domains) -> Vec<Vec<Value>> {
        let mut rows = vec![Vec::new()];
        for column in &table.columns {
            let terms: Vec<Value> = match *column {
                Column::Data(axis) => return self.sequence(table, axis, domains),
                Column::Next => unreachable!("it follows a position"),
                Column::End(axis) => return vec![vec![Value::Int(domains.ends[axis])]],
                Column::Cell(axis) => (self.axes[axis].origin..=domains.ends[axis]).map(Value::Int).collect(),
                Column::Between(least, most) => (least..=most).map(Value::Int).collect(),
                Column::Letter => domains.letters.clone(),
                Column::Label => domains.labels.clone(),
            };
            for row in std::mem::take(&mut rows) {
                for term in &terms {
                    rows.push(row.iter().chain([term]).cloned().collect());
                }
            }
        }
        let density = match table.content {
            Content::Rare => 25,
            _ if table.columns.is_empty() => 100,
            _ if self.recipe.has_long_fronts => self.dice.one_of(&[100, 100, 100, 100, 97]),
            _ => self.dice.one_of(&[100, 100, 100, 100, 90, 90, 50]),
        };
        rows.retain(|_| self.dice.percent(density));
        rows
    }

    /// The rows of an axis's own data.
    fn sequence(&mut self, table: &Table, axis: usize, domains: &Domains) -> Vec<Vec<Value>> {
        let end = domains.ends[axis];
        let axis = self.axes[axis].clone();
        let mut arcs: Vec<[i64; 2]> = (axis.origin..end).map(|at| [at, at + 1]).collect();
        if axis.is_flawed && !arcs.is_empty() {
            let at = self.dice.below(arcs.len());
            let [start, next] = arcs[at];
            match self.dice.below(5) {
                0 | 1 => drop(arcs.remove(at)),
                2 if !axis.is_measured && !axis.is_backward => arcs.push([FAR, FAR + 1]),
                3 if next < end => arcs.push([start, next + 1]),
                _ => arcs.push([start, next]),
            }
        }
        let mut rows = Vec::new();
        for [start, next] in arcs {
            let letter = self.dice.one_of(&domains.letters);
            let term = |column: &Column| match column {
                Column::Letter => letter.clone(),
                Column::Next => Value::Int(next),
                _ => Value::Int(start),
            };
            let row: Vec<Value> = table.columns.iter().map(term).collect();
            if !rows.contains(&row) {
                rows.push(row);
            }
        }
        rows
    }
}
