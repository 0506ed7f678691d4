//! The items of one predicate.

use std::sync::OnceLock;

use hashbrown::HashSet;

use super::key_map::{KeyMap, Keys, NO_ROW};
use crate::base::interval::Interval;
use crate::base::random::Random;
use crate::circuit::Slot;
use crate::plan::Numbers;
use crate::value::{Id, Terms, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Not yet in the indexes.
    Hidden,
    /// Joins see it.
    Live,
    /// In the indexes, but joins pass over it.
    Dead,
}

/// The rows with one key, as a chain from the newest.
#[derive(Clone)]
struct Index {
    columns: Vec<usize>,
    newest: KeyMap,
    older: Vec<u32>,
}

/// Rows are only ever added, and keep their numbers.
#[derive(Clone, Default)]
pub struct Table {
    columns: Vec<usize>,
    args: Vec<Id>,
    pub values: Vec<Value>,
    states: Vec<State>,
    /// Where a circuit holds each row, as far as any does. A block has its support in place of an offset.
    slots: Vec<Slot>,
    /// Each row's back-pointer, as far as any has one.
    keys: Vec<Id>,
    /// Made when it is first needed, since a sealed table may only be listed.
    primary: OnceLock<KeyMap>,
    indexes: Vec<Index>,
    pub is_done: bool,
    distinct: OnceLock<Vec<usize>>,
    numbers: OnceLock<Numbers>,
    /// Of the numbers in each column, and then of the values.
    ranges: OnceLock<Vec<Interval>>,
}

impl Table {
    pub fn new(arity: usize) -> Table {
        Table { columns: (0..arity).collect(), ..Table::default() }
    }

    pub fn clear(&mut self) {
        self.args.clear();
        self.values.clear();
        self.states.clear();
        self.slots.clear();
        self.keys.clear();
        self.primary.get_mut().into_iter().for_each(KeyMap::clear);
        for index in &mut self.indexes {
            index.newest.clear();
            index.older.clear();
        }
        self.is_done = false;
        self.distinct.take();
        self.numbers.take();
        self.ranges.take();
    }

    pub fn arity(&self) -> usize {
        self.columns.len()
    }

    /// The columns of each of its indexes.
    pub fn indexed(&self) -> impl ExactSizeIterator<Item = &Vec<usize>> {
        self.indexes.iter().map(|index| &index.columns)
    }

    /// Adds the indexes that it lacks of these, which start with those that it has.
    pub fn index(&mut self, wanted: &[Vec<usize>]) {
        for columns in wanted.iter().skip(self.indexes.len()) {
            let mut index =
                Index { columns: columns.clone(), newest: KeyMap::default(), older: vec![NO_ROW; self.values.len()] };
            let keys = Keys { args: &self.args, arity: self.columns.len(), columns };
            // Backwards, so that a chain runs forward through memory.
            for row in (0..self.len()).rev().filter(|&row| self.states[row as usize] != State::Hidden) {
                index.older[row as usize] = index.newest.put(row, keys);
            }
            self.indexes.push(index);
        }
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.values.len() as u32
    }

    #[inline]
    pub fn args(&self, row: u32) -> &[Id] {
        &self.args[row as usize * self.columns.len()..][..self.columns.len()]
    }

    #[inline]
    pub fn is_live(&self, row: u32) -> bool {
        self.states[row as usize] == State::Live
    }

    pub fn live_rows(&self) -> impl Iterator<Item = u32> + '_ {
        (0..self.len()).filter(|&row| self.is_live(row))
    }

    /// The row with these arguments, live or not.
    #[inline(always)]
    pub fn find(&self, args: impl Fn(usize) -> Id) -> u32 {
        let keys = Keys { args: &self.args, arity: self.columns.len(), columns: &self.columns };
        self.primary.get_or_init(|| KeyMap::of_all(self.len(), keys)).get(args, keys)
    }

    /// The row with these arguments, and whether it is new. A new row is hidden and has no value.
    #[inline(always)]
    pub fn insert(&mut self, args: &[Id]) -> (u32, bool) {
        let found = self.find(|at| args[at]);
        if found == NO_ROW { (self.append(args), true) } else { (found, false) }
    }

    /// Adds a row that is known to be new. It is hidden and has no value.
    pub fn append(&mut self, args: &[Id]) -> u32 {
        let row = self.len();
        for &arg in args.iter() {
            self.args.push(arg);
        }
        self.values.push(Value::None);
        self.states.push(State::Hidden);
        let keys = Keys { args: &self.args, arity: self.columns.len(), columns: &self.columns };
        self.primary.get_mut().into_iter().for_each(|primary| _ = primary.put(row, keys));
        row
    }

    /// Adds a live row that is known to be new. Nothing can find it until the table is [sealed](Table::seal).
    #[inline]
    pub fn push_new(&mut self, args: &[Id], value: Value) {
        for &arg in args.iter() {
            self.args.push(arg);
        }
        self.values.push(value);
    }

    /// Indexes a table whose rows all came from [`push_new`](Table::push_new).
    pub fn seal(&mut self) {
        self.states.resize(self.values.len(), State::Live);
        self.primary.take();
        let wanted: Vec<Vec<usize>> = self.indexes.drain(..).map(|index| index.columns).collect();
        self.index(&wanted);
    }

    /// Takes the rows out, without their indexes.
    pub fn take(&mut self) -> Table {
        let args = std::mem::take(&mut self.args);
        let values = std::mem::take(&mut self.values);
        self.clear();
        Table { args, states: vec![State::Live; values.len()], values, ..Table::new(self.arity()) }
    }

    /// Lets joins see a row.
    #[inline]
    pub fn publish(&mut self, row: u32) {
        if std::mem::replace(&mut self.states[row as usize], State::Live) != State::Hidden {
            return;
        }
        for index in &mut self.indexes {
            index.older.resize(self.values.len(), NO_ROW);
            index.older[row as usize] =
                index.newest.put(row, Keys { args: &self.args, arity: self.columns.len(), columns: &index.columns });
        }
    }

    pub fn retract(&mut self, row: u32) {
        self.values[row as usize] = Value::None;
        self.hide(row);
    }

    /// Keeps joins from seeing a row until it is published again.
    pub fn hide(&mut self, row: u32) {
        if self.is_live(row) {
            self.states[row as usize] = State::Dead;
        }
    }

    /// The first row of the chain with this key.
    #[inline(always)]
    pub fn first(&self, index: usize, key: impl Fn(usize) -> Id) -> u32 {
        let index = &self.indexes[index];
        index.newest.get(key, Keys { args: &self.args, arity: self.columns.len(), columns: &index.columns })
    }

    #[inline]
    pub fn next(&self, index: usize, row: u32) -> u32 {
        self.indexes[index].older[row as usize]
    }

    #[inline]
    pub fn slot(&self, row: u32) -> Slot {
        self.slots.get(row as usize).copied().unwrap_or(Slot::NONE)
    }

    #[inline]
    pub fn set_slot(&mut self, row: u32, slot: Slot) {
        if slot != Slot::NONE || (row as usize) < self.slots.len() {
            self.slots.resize(self.values.len(), Slot::NONE);
            self.slots[row as usize] = slot;
        }
    }

    #[inline]
    pub fn key(&self, row: u32) -> Id {
        self.keys.get(row as usize).copied().unwrap_or(Id::NONE)
    }

    #[inline]
    pub fn set_key(&mut self, row: u32, key: Id) {
        if key != Id::NONE || (row as usize) < self.keys.len() {
            self.keys.resize(self.values.len(), Id::NONE);
            self.keys[row as usize] = key;
        }
    }

    /// The distinct terms of a column, as they first occur.
    pub fn column(&self, column: usize) -> Vec<Id> {
        let terms = || self.live_rows().map(|row| self.args[row as usize * self.columns.len() + column]);
        let (low, high) = terms().fold((u32::MAX, 0), |(low, high), id| (low.min(id.0), high.max(id.0)));
        if high.checked_sub(low).is_some_and(|span| span / 16 < self.len()) {
            let mut seen = vec![false; (high - low) as usize + 1];
            return terms().filter(|id| !std::mem::replace(&mut seen[(id.0 - low) as usize], true)).collect();
        }
        let mut seen = HashSet::new();
        let mut last = Id::NONE;
        terms().filter(|&id| std::mem::replace(&mut last, id) != id && seen.insert(id)).collect()
    }

    pub fn distinct(&self, column: usize) -> usize {
        self.distinct.get_or_init(|| self.columns.iter().map(|&column| self.column(column).len()).collect())[column]
    }

    /// The chance that two rows have the same term in a column, from a sample. It is zero if too few pairs of them do.
    pub fn coincidence(&self, column: usize) -> f64 {
        const SAMPLE: u32 = 256;
        const LEAST_PAIRS: usize = 16;
        // One row from each stretch, at random, so as not to fall in with the period of a dense table.
        let mut random = Random::new(0, 0);
        let stretch = (self.len() / SAMPLE).max(1);
        let rows = (0..self.len() / stretch).map(|at| at * stretch + random.below(stretch as usize) as u32);
        let mut terms: Vec<u32> = rows.map(|row| self.args(row)[column].0).collect();
        terms.sort_unstable();
        let pairs = |count: usize| count * count.saturating_sub(1) / 2;
        let agreeing: usize = terms.chunk_by(u32::eq).map(|same| pairs(same.len())).sum();
        if agreeing < LEAST_PAIRS { 0.0 } else { agreeing as f64 / pairs(terms.len()) as f64 }
    }

    /// The bounds of the numbers in a column. The one after the last stands for the values.
    pub fn range(&self, column: usize, terms: &Terms) -> Interval {
        let of_column = |column: usize| {
            let value = |row: u32| self.args(row).get(column).map_or(self.values[row as usize], |&id| terms.value(id));
            let each = self.live_rows().map(|row| value(row).real().map_or(Interval::ALL, Interval::around));
            each.fold(Interval::EMPTY, Interval::hull)
        };
        self.ranges.get_or_init(|| (0..=self.arity()).map(of_column).collect())[column]
    }

    pub fn numbers(&self) -> Numbers {
        *self.numbers.get_or_init(|| Numbers {
            has_text: self.values.iter().any(|value| matches!(value, Value::Term(_)) || value.is_nan()),
            floats: self.values.iter().filter(|value| matches!(value, Value::Float(..))).count() as f64
                / self.values.len().max(1) as f64,
            has_negative: self.values.iter().any(|value| matches!(*value, Value::Int(..0) | Value::Float(..0.0, _))),
        })
    }
}
