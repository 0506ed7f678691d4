//! From a key to a row.
//!
//! While the keys fill a good part of the grid of their columns' terms, as positions and interned names
//! do, this is an array. Otherwise it is a hash table. It is never iterated in a way that shows which.

use hashbrown::HashTable;

use crate::value::Id;

pub const NO_ROW: u32 = u32::MAX;

/// An array may have this many cells for each key, beyond a few that cost nothing.
const SPARSITY: u64 = 16;
const FREE_CELLS: u64 = 4096;
/// A hash table looks whether it could be an array each time that it has grown this many times larger.
const REVIEW_GROWTH: usize = 4;

/// Where the keys of rows are found.
#[derive(Clone, Copy)]
pub struct Keys<'a> {
    pub args: &'a [Id],
    pub arity: usize,
    pub columns: &'a [usize],
}

impl Keys<'_> {
    #[inline(always)]
    fn at(&self, row: u32, position: usize) -> Id {
        self.args[row as usize * self.arity + self.columns[position]]
    }
}

/// One column of the array.
#[derive(Clone, Debug)]
struct Axis {
    low: u32,
    len: u32,
    /// For a few terms that lie far apart, the index of each from `low` on. Otherwise it is empty.
    compact: Vec<u32>,
    /// How many indexes `compact` has given out.
    used: u32,
}

impl Axis {
    #[inline(always)]
    fn index(&self, id: Id) -> u32 {
        let index = id.0.wrapping_sub(self.low);
        if self.compact.is_empty() { index } else { self.compact.get(index as usize).copied().unwrap_or(u32::MAX) }
    }

    /// The axis for these terms, with room for more where the `old` one has run out.
    fn new(terms: impl Iterator<Item = Id> + Clone, count: u64, old: Option<&Axis>, newest: Id) -> Axis {
        let (low, end) =
            terms.clone().fold((u64::MAX, 0), |(low, end), id| (low.min(id.0.into()), end.max(u64::from(id.0) + 1)));
        let is_full = old.is_some_and(|old| old.index(newest) >= old.len);
        let span = end - low;
        let slack = |at_edge: bool| if is_full && at_edge { span / 2 + 3 } else { 0 };
        let mut low = low.saturating_sub(slack(u64::from(newest.0) == low));
        let mut end = end + slack(u64::from(newest.0) + 1 == end);
        if let Some(old) = old.filter(|old| old.compact.is_empty() && u64::from(old.len) <= 2 * span + 8) {
            (low, end) = (low.min(old.low.into()), end.max(u64::from(old.low) + u64::from(old.len)));
        }
        let mut axis =
            Axis { low: low as u32, len: (end - low).min(u32::MAX.into()) as u32, compact: Vec::new(), used: 0 };
        if (64..=count).contains(&(end - low)) {
            let mut compact = Axis { compact: vec![u32::MAX; axis.len as usize], ..axis };
            terms.for_each(|id| _ = compact.admit(id));
            if 4 * u64::from(compact.used) < span {
                axis = Axis { len: 2 * compact.used, ..compact };
            }
        }
        axis
    }

    /// Gives a term an index on a compact axis, and tells whether it lacked one.
    fn admit(&mut self, id: Id) -> bool {
        let free = self
            .compact
            .get_mut(id.0.wrapping_sub(self.low) as usize)
            .filter(|index| **index == u32::MAX && self.used < self.len);
        free.map(|index| (*index, self.used) = (self.used, self.used + 1)).is_some()
    }
}

#[derive(Clone, Default)]
pub struct KeyMap {
    /// Empty while the keys are hashed.
    axes: Vec<Axis>,
    /// A row plus one, or 0, which lets the allocator leave untouched pages unmapped.
    cells: Vec<u32>,
    /// Rows with their keys' hashes, so that growing reads no key, and a search only the one that it finds.
    hashed: HashTable<(u32, u32)>,
    count: usize,
    /// The count at which a hash table is next reviewed.
    review: usize,
}

#[inline(always)]
fn hash(len: usize, key: impl Fn(usize) -> Id) -> u32 {
    let mut state = 0x243f_6a88_85a3_08d3_u64;
    for position in 0..len {
        state = (state.rotate_left(29) ^ u64::from(key(position).0)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    (state >> 32) as u32
}

/// The table takes a position from the low bits and a tag from the high ones.
#[inline(always)]
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl KeyMap {
    /// The map of so many rows, whose keys all differ.
    pub fn of_all(count: u32, keys: Keys) -> KeyMap {
        let mut map = KeyMap { count: count as usize, ..KeyMap::default() };
        if count > 0 && !map.fill_array(0..count, count - 1, keys) {
            map.fill_hashed(0..count, keys);
        }
        map
    }

    pub fn clear(&mut self) {
        if self.cells.len() as u64 > FREE_CELLS + SPARSITY * self.count as u64
            || self.hashed.capacity() > 1024 + 64 * self.count
        {
            *self = KeyMap::default();
        }
        self.cells.fill(0);
        self.hashed.clear();
        self.count = 0;
    }

    #[inline(always)]
    fn cell(&self, key: impl Fn(usize) -> Id) -> Option<usize> {
        let mut cell = 0;
        for (position, axis) in self.axes.iter().enumerate() {
            let index = axis.index(key(position));
            if index >= axis.len {
                return None;
            }
            cell = cell * axis.len as usize + index as usize;
        }
        Some(cell)
    }

    /// `key` gives the term at each position of the key.
    #[inline(always)]
    pub fn get(&self, key: impl Fn(usize) -> Id, keys: Keys) -> u32 {
        if self.cells.is_empty() {
            return self.get_hashed(key, keys);
        }
        self.cell(key).map_or(NO_ROW, |cell| self.cells[cell].wrapping_sub(1))
    }

    fn get_hashed(&self, key: impl Fn(usize) -> Id, keys: Keys) -> u32 {
        let code = hash(keys.columns.len(), &key);
        let is_same =
            |&(other, row): &(u32, u32)| other == code && (0..keys.columns.len()).all(|at| keys.at(row, at) == key(at));
        self.hashed.find(widen(code), is_same).map_or(NO_ROW, |found| found.1)
    }

    /// Maps a row's key to it, and returns the row that the key had before.
    #[inline]
    pub fn put(&mut self, row: u32, keys: Keys) -> u32 {
        if self.cells.is_empty() {
            return self.put_hashed(row, keys);
        }
        let Some(cell) = self.cell(|at| keys.at(row, at)) else { return self.put_outside(row, keys) };
        self.count += usize::from(self.cells[cell] == 0);
        std::mem::replace(&mut self.cells[cell], row + 1).wrapping_sub(1)
    }

    fn put_hashed(&mut self, row: u32, keys: Keys) -> u32 {
        let code = hash(keys.columns.len(), |at| keys.at(row, at));
        let is_same = |&(other, old): &(u32, u32)| {
            other == code && (0..keys.columns.len()).all(|at| keys.at(old, at) == keys.at(row, at))
        };
        if let Some(old) = self.hashed.find_mut(widen(code), is_same) {
            return std::mem::replace(&mut old.1, row);
        }
        self.hashed.insert_unique(widen(code), (code, row), |entry| widen(entry.0));
        self.count += 1;
        if self.count >= self.review {
            self.review = REVIEW_GROWTH * self.count;
            self.rebuild(self.hashed.iter().map(|entry| entry.1).collect(), row, keys);
        }
        NO_ROW
    }

    #[cold]
    fn put_outside(&mut self, row: u32, keys: Keys) -> u32 {
        if self.axes.iter_mut().enumerate().filter_map(|(at, axis)| axis.admit(keys.at(row, at)).then_some(())).count()
            > 0
        {
            return self.put(row, keys);
        }
        self.count += 1;
        self.rebuild(self.cells.iter().filter_map(|cell| cell.checked_sub(1)).chain([row]).collect(), row, keys);
        NO_ROW
    }

    /// Takes the form that suits these rows, of which `newest` has just come.
    #[cold]
    fn rebuild(&mut self, mut rows: Vec<u32>, newest: u32, keys: Keys) {
        if rows.iter().max().is_some_and(|&last| last as usize + 1 == rows.len()) {
            // These are all the table's rows, and its own order reads their keys fastest.
            for (row, next) in rows.iter_mut().zip(0..) {
                *row = next;
            }
        }
        if !self.fill_array(rows.iter().copied(), newest, keys) && !self.cells.is_empty() {
            self.fill_hashed(rows.iter().copied(), keys);
        }
    }

    /// Becomes an array of these rows, if they fill enough of one.
    fn fill_array(&mut self, rows: impl ExactSizeIterator<Item = u32> + Clone, newest: u32, keys: Keys) -> bool {
        let count = rows.len() as u64;
        let axis =
            |at| Axis::new(rows.clone().map(|row| keys.at(row, at)), count, self.axes.get(at), keys.at(newest, at));
        let axes: Vec<Axis> = (0..keys.columns.len()).map(axis).collect();
        let size = axes.iter().fold(1u64, |size, axis| size.saturating_mul(axis.len.into()));
        if size > FREE_CELLS + SPARSITY * count {
            return false;
        }
        (self.axes, self.cells, self.hashed) = (axes, Vec::new(), HashTable::new());
        self.cells = vec![0; size as usize];
        for row in rows {
            self.cell(|at| keys.at(row, at)).into_iter().for_each(|cell| self.cells[cell] = row + 1);
        }
        true
    }

    fn fill_hashed(&mut self, rows: impl ExactSizeIterator<Item = u32>, keys: Keys) {
        (self.axes, self.cells, self.review) = (Vec::new(), Vec::new(), self.review.max(REVIEW_GROWTH * rows.len()));
        self.hashed.reserve(rows.len(), |entry| widen(entry.0));
        for row in rows {
            let code = hash(keys.columns.len(), |at| keys.at(row, at));
            self.hashed.insert_unique(widen(code), (code, row), |entry| widen(entry.0));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_plain_map_as_it_changes_form() {
        for (spread, gap) in [(3u32, 1), (40, 1), (40, 97), (700, 5), (100_000, 1)] {
            let mut map = KeyMap::default();
            let mut plain = std::collections::HashMap::new();
            let mut args = Vec::new();
            for row in 0..40_000u32 {
                let first = row.wrapping_mul(2_654_435_761) % spread.min(row / 500 + 2);
                let key = [Id(1_000_000 - first * gap), Id(row * 7 % (row / 50 + 1))];
                args.extend(key);
                let keys = Keys { args: &args, arity: 2, columns: &[0, 1] };
                assert_eq!(map.get(|at| key[at], keys), plain.get(&key).copied().unwrap_or(NO_ROW));
                assert_eq!(map.put(row, keys), plain.insert(key, row).unwrap_or(NO_ROW));
            }
        }
    }
}
