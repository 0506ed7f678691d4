//! A table that loops read, and the way in which it fits an array.
//!
//! `score(A, B)` is an array over both arguments. In `word(W, I, J)` the last argument is always one more than the one
//! before, and the first is a function of it. So that is an array over `I` alone, which holds the code of `W`.

use std::any::Any;
use std::sync::Arc;

use smallvec::SmallVec;

use super::classes::ClassId;
use super::codes::{Codes, Coding};
use super::kinds::Kinds;
use crate::base::grid;
use crate::base::real::Real;
use crate::circuit::Slot;
use crate::value::{Id, Terms, Value};

/// An array may have this many cells for each row, beyond a few that cost nothing.
const CELLS_FOR_A_ROW: i64 = 16;
/// Those of a shared table are filled once, and those of an example's table each time.
const FREE_SHARED_CELLS: i64 = 1 << 16;
const FREE_LOCAL_CELLS: i64 = 1 << 10;

/// A `Vec` of the values of a semiring that is not arithmetic on floats.
pub type Elements = Arc<dyn Any + Send + Sync>;

/// The items of a predicate.
#[derive(Clone, Default)]
pub struct Rows {
    pub arity: usize,
    /// Row after row.
    pub args: Vec<Id>,
    /// In place of those, if the rows are the cells of a tensor: its shape.
    pub shape: Vec<usize>,
    pub values: Vec<Value>,
    /// In place of the values, which are then only placeholders.
    pub elements: Option<Elements>,
    /// Where a circuit holds each row, if derivations or derivatives go on there.
    pub slots: Vec<Slot>,
    /// Whether it is known that no two rows have the same arguments.
    pub is_distinct: bool,
}

impl Rows {
    /// The same rows, with their arguments written out.
    pub fn listed(mut self) -> Rows {
        if !self.shape.is_empty() {
            let shape = std::mem::take(&mut self.shape);
            self.args = grid::indexes(&shape, |index| Id::small(index as i64).unwrap_or(Id::NONE));
        }
        self
    }

    pub fn column(&self, column: usize) -> impl Iterator<Item = Id> {
        self.args.iter().skip(column).step_by(self.arity.max(1)).copied()
    }
}

/// The integers from `low` to `high`, both included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bounds {
    pub low: i64,
    pub high: i64,
}

impl Bounds {
    pub fn around(numbers: impl Iterator<Item = i64>) -> Option<Bounds> {
        let widest = Bounds { low: i64::MAX, high: i64::MIN };
        let bounds = numbers.fold(widest, |so_far, n| Bounds { low: so_far.low.min(n), high: so_far.high.max(n) });
        (bounds.low <= bounds.high).then_some(bounds)
    }

    pub fn of_count(count: usize) -> Option<Bounds> {
        (count > 0).then(|| Bounds { low: 0, high: count as i64 - 1 })
    }

    pub fn len(self) -> i64 {
        self.high.saturating_sub(self.low).saturating_add(1).max(0)
    }
}

/// Which arguments index the array.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Form {
    pub key: SmallVec<[usize; 4]>,
    /// An argument that is a function of the key.
    pub function: Option<usize>,
    /// An argument that is one more than the one before it.
    pub follower: Option<usize>,
}

/// All that a plan knows of a table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Profile {
    pub form: Form,
    pub is_empty: bool,
    /// Every cell of the array has a row.
    pub is_full: bool,
    /// The array has about two to this power times as many cells as the table has rows.
    pub sparsity: u32,
    pub kinds: Kinds,
    pub is_all_true: bool,
    /// Those of each argument of the key, then those of the function, and then those of the values if they are
    /// integers that go into arguments. What there is not has zeros.
    pub bounds: SmallVec<[Bounds; 6]>,
    /// If a shared table gives each point a later one, or each an earlier one, as the parents of a tree that is
    /// numbered in order do: the bounds on the difference.
    pub steps: Option<Bounds>,
}

/// The size of a table that `check` has no data for.
const ASSUMED_BOUNDS: Bounds = Bounds { low: 0, high: 15 };

impl Profile {
    /// That of a dense table of which nothing is known. Without labels, the last two of three arguments are taken to
    /// be a token's positions.
    pub fn assumed(arity: usize, is_sentence: bool, kinds: Kinds) -> Profile {
        let form = match is_sentence {
            true => Form { key: [1].into_iter().collect(), function: Some(0), follower: Some(2) },
            false => Form { key: (0..arity).collect(), function: None, follower: None },
        };
        let mut bounds: SmallVec<[Bounds; 6]> = SmallVec::from_elem(ASSUMED_BOUNDS, form.key.len() + 1);
        bounds.push(Bounds { low: if arity == 0 { ASSUMED_BOUNDS.high } else { 1 }, high: ASSUMED_BOUNDS.high });
        Profile { form, is_full: true, kinds, bounds, ..Profile::default() }
    }
}

/// Why a table is no array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unfit {
    /// A term has no code.
    Terms,
    Sparse,
    /// Two rows have the same arguments, and must be aggregated first.
    Repeated,
}

/// A table in codes.
#[derive(Clone, Default)]
pub struct Input {
    pub columns: Vec<Vec<i32>>,
    /// In place of those, if the rows are the cells of a tensor whose indexes are their own codes: its shape.
    pub shape: Vec<usize>,
    pub values: Vec<Value>,
    pub elements: Option<Elements>,
    pub slots: Vec<Slot>,
    pub profile: Profile,
}

/// How the rules use a table.
#[derive(Clone)]
pub struct Usage {
    pub columns: Vec<ClassId>,
    pub value: ClassId,
    pub is_local: bool,
    /// Its values go into arguments or bounds.
    pub is_index: bool,
}

impl Input {
    pub fn new(
        rows: Rows,
        usage: &Usage,
        codings: &[Coding],
        codes: &mut Codes,
        terms: &Terms,
    ) -> Result<Input, Unfit> {
        let has_labels = usage.columns.iter().any(|&class| codes.are_labels[class]);
        let rows = if has_labels || rows.values.len() < 2 { rows.listed() } else { rows };
        let mut columns = Vec::with_capacity(rows.arity);
        for (column, &class) in usage.columns.iter().enumerate().filter(|_| rows.shape.is_empty()) {
            columns.push(codes.insert_column(codings, class, &rows, column, terms).ok_or(Unfit::Terms)?);
        }
        let mut input = Input {
            columns,
            shape: rows.shape,
            values: rows.values,
            elements: rows.elements,
            slots: rows.slots,
            profile: Profile::default(),
        };
        input.profile.is_empty = input.values.is_empty();
        input.profile.is_all_true = input.values.iter().all(|value| matches!(value, Value::Bool(true)));
        // A tensor has only numbers.
        if input.shape.is_empty() || codes.has_coded_values(codings, usage.value) {
            for value in &mut input.values {
                *value = codes.insert_value(codings, usage.value, *value, terms).ok_or(Unfit::Terms)?;
            }
        }
        input.profile.kinds = input.values.iter().fold(Kinds::NONE, |kinds, &value| kinds | Kinds::of(value));
        input.profile.is_all_true &= input.profile.kinds == Kinds::TRUTH;
        if input.profile.is_empty {
            return Ok(input);
        }

        let of_column = |column: &Vec<i32>| Bounds::around(column.iter().map(|&code| code.into()));
        let of_axes = input.shape.iter().map(|&length| Bounds::of_count(length));
        let bounds: SmallVec<[Bounds; 4]> =
            input.columns.iter().map(of_column).chain(of_axes).map(Option::unwrap_or_default).collect();
        let is_number = |column: usize| !codes.are_labels[usage.columns[column]];
        let form = match input.shape.len() {
            0 => input.choose_form(&bounds, &is_number, usage.is_local, rows.is_distinct)?,
            axes => Form { key: (0..axes).collect(), function: None, follower: None },
        };
        let cells = cells(&form.key, &bounds);
        let rounded = |column: usize| match form.key[..] {
            [] => bounds[column],
            _ => codings[usage.columns[column]].rounded(bounds[column]),
        };
        let integers = input.values.iter().filter(|_| usage.is_index).map_while(|value| value.int());
        let of_values = Bounds::around(integers).unwrap_or_default();

        let profile = &mut input.profile;
        if let ([key], Some(function), false) = (&form.key[..], form.function, usage.is_local) {
            let pairs = input.columns[function].iter().zip(&input.columns[*key]);
            let steps = Bounds::around(pairs.map(|(&to, &from)| i64::from(to) - i64::from(from)));
            let is_one_class = usage.columns[function] == usage.columns[*key];
            profile.steps = steps.filter(|steps| is_one_class && (steps.low > 0 || steps.high < 0));
        }
        profile.is_full = cells == input.values.len() as i64;
        profile.sparsity = (cells / input.values.len() as i64).ilog2();
        profile.bounds = form.key.iter().map(|&column| bounds[column]).collect();
        profile.bounds.push(form.function.map(rounded).unwrap_or_default());
        profile.bounds.push(if form.key.is_empty() { of_values } else { codings[usage.value].rounded(of_values) });
        profile.form = form;
        Ok(input)
    }

    /// Where each row is in an array over its key.
    pub fn addresses(&self, origin: i64, strides: &[i64]) -> Vec<i64> {
        if !self.shape.is_empty() {
            return grid::addresses(&self.shape, origin, strides);
        }
        let mut addresses = vec![origin; self.values.len()];
        for (&column, &stride) in self.profile.form.key.iter().zip(strides) {
            for (address, &code) in addresses.iter_mut().zip(&self.columns[column]) {
                *address += i64::from(code) * stride;
            }
        }
        addresses
    }

    /// The same table with other weights. `weight` gives the one in a slot.
    pub fn reweighed(&self, weight: impl Fn(Slot) -> Real) -> Input {
        let mut input = self.clone();
        for (value, &slot) in input.values.iter_mut().zip(&self.slots) {
            if slot != Slot::NONE {
                *value = weight(slot).into();
            }
        }
        input
    }

    /// The tables of some examples that have one profile, with each one's place as a last argument.
    pub fn stacked<'a>(mut tables: impl Iterator<Item = &'a Input>) -> Input {
        let mut stack = tables.next().cloned().unwrap_or_default();
        let mut places = vec![0; stack.values.len()];
        for (place, table) in (1..).zip(tables) {
            for (all, own) in stack.columns.iter_mut().zip(&table.columns) {
                all.extend_from_slice(own);
            }
            stack.values.extend_from_slice(&table.values);
            places.resize(stack.values.len(), place);
        }
        stack.profile.form.key.push(stack.columns.len());
        stack.columns.push(places);
        stack
    }

    fn choose_form(
        &self,
        bounds: &[Bounds],
        is_number: &dyn Fn(usize) -> bool,
        is_local: bool,
        is_distinct: bool,
    ) -> Result<Form, Unfit> {
        let rows = self.values.len() as i64;
        let follows = |&column: &usize| {
            let steps = self.columns[column - 1].iter().zip(&self.columns[column]);
            is_number(column - 1) && is_number(column) && steps.into_iter().all(|(before, after)| after - before == 1)
        };
        let follower = (1..self.columns.len()).rev().find(follows);
        let others: SmallVec<[usize; 4]> = (0..self.columns.len()).filter(|&column| Some(column) != follower).collect();
        let most_cells = CELLS_FOR_A_ROW * rows + if is_local { FREE_LOCAL_CELLS } else { FREE_SHARED_CELLS };

        // The candidates for a function, the one with the smallest array first, and among those the last argument.
        let mut candidates: SmallVec<[Form; 4]> = SmallVec::new();
        for &function in others.iter().rev().filter(|&&column| Some(column + 1) != follower) {
            let key: SmallVec<[usize; 4]> = others.iter().copied().filter(|&column| column != function).collect();
            let is_worthwhile =
                bounds[function].len() > 1 || follower.is_some() || key.is_empty() && is_number(function);
            if is_worthwhile && (rows..=most_cells).contains(&cells(&key, bounds)) {
                candidates.push(Form { key, function: Some(function), follower });
            }
        }
        candidates.sort_by_key(|form| cells(&form.key, bounds));
        if let Some(form) = candidates.into_iter().find(|form| self.is_key(&form.key, bounds)) {
            return Ok(form);
        }
        if cells(&others, bounds) > most_cells {
            return Err(Unfit::Sparse);
        }
        if !is_distinct && !self.is_key(&others, bounds) {
            return Err(Unfit::Repeated);
        }
        Ok(Form { key: others, function: None, follower })
    }

    /// Whether no two rows agree in all these columns.
    fn is_key(&self, key: &[usize], bounds: &[Bounds]) -> bool {
        let mut cells_of_rows = vec![0; self.values.len()];
        for &column in key {
            let Bounds { low, .. } = bounds[column];
            let len = bounds[column].len();
            for (cell, &code) in cells_of_rows.iter_mut().zip(&self.columns[column]) {
                *cell = *cell * len + i64::from(code) - low;
            }
        }
        if cells_of_rows.is_sorted_by(|a, b| a < b) {
            return true;
        }
        let mut is_taken = vec![false; cells(key, bounds) as usize];
        cells_of_rows.into_iter().all(|cell| !std::mem::replace(&mut is_taken[cell as usize], true))
    }
}

fn cells(key: &[usize], bounds: &[Bounds]) -> i64 {
    key.iter().fold(1i64, |cells, &column| cells.saturating_mul(bounds[column].len()))
}
