//! From a key to a row.
//!
//! While the keys fill a good part of their bounding box, as positions and interned names do, this is
//! an array. Otherwise it is a hash table. It is never iterated in a way that shows which.

use hashbrown::HashTable;
use smallvec::SmallVec;

use crate::value::Id;

pub const NO_ROW: u32 = u32::MAX;

/// An array may have this many cells for each key, beyond a few that cost nothing.
const SPARSITY: u64 = 16;
const FREE_CELLS: u64 = 4096;
const FIRST_REVIEW: usize = 256;

/// Where the keys of rows are found.
#[derive(Clone, Copy)]
pub struct Keys<'a> {
    pub args: &'a [Id],
    pub arity: usize,
    pub columns: &'a [usize],
}

impl Keys<'_> {
    #[inline]
    pub fn of(&self, row: u32) -> impl Iterator<Item = Id> + Clone {
        let args = &self.args[row as usize * self.arity..];
        self.columns.iter().map(move |&column| args[column])
    }
}

#[derive(Clone, Copy, Debug)]
struct Axis {
    low: u32,
    len: u32,
}

#[derive(Clone, Default)]
pub struct KeyMap {
    is_hashed: bool,
    axes: SmallVec<[Axis; 4]>,
    /// A row plus one, or 0, which lets the allocator leave untouched pages unmapped.
    cells: Vec<u32>,
    hashed: HashTable<u32>,
    count: usize,
}

#[inline]
fn hash(key: impl Iterator<Item = Id>) -> u64 {
    let mixed = key.fold(0x243f_6a88_85a3_08d3_u64, |state, id| {
        (state.rotate_left(29) ^ u64::from(id.0)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    });
    mixed ^ (mixed >> 32)
}

#[inline]
fn cell(axes: &[Axis], key: impl Iterator<Item = Id>) -> Option<usize> {
    axes.iter().zip(key).try_fold(0, |cell, (axis, id)| {
        let index = id.0.wrapping_sub(axis.low);
        (index < axis.len).then(|| cell * axis.len as usize + index as usize)
    })
}

fn size(axes: &[Axis]) -> u64 {
    axes.iter().fold(1, |size, axis| size.saturating_mul(axis.len.into()))
}

impl KeyMap {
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

    #[inline]
    pub fn get(&self, key: impl Iterator<Item = Id> + Clone, keys: Keys) -> u32 {
        if self.is_hashed {
            return self.hashed.find(hash(key.clone()), |&row| keys.of(row).eq(key.clone())).copied().unwrap_or(NO_ROW);
        }
        cell(&self.axes, key).and_then(|cell| self.cells.get(cell)).map_or(NO_ROW, |row| row.wrapping_sub(1))
    }

    /// Maps a row's key to it, and returns the row that the key had before.
    #[inline]
    pub fn put(&mut self, row: u32, keys: Keys) -> u32 {
        if !self.is_hashed {
            match cell(&self.axes, keys.of(row)).and_then(|cell| self.cells.get_mut(cell)) {
                Some(cell) => {
                    self.count += usize::from(*cell == 0);
                    return std::mem::replace(cell, row + 1).wrapping_sub(1);
                }
                None => return self.grow(row, keys),
            }
        }
        let code = hash(keys.of(row));
        if let Some(old) = self.hashed.find_mut(code, |&other| keys.of(other).eq(keys.of(row))) {
            return std::mem::replace(old, row);
        }
        self.hashed.insert_unique(code, row, |&other| hash(keys.of(other)));
        self.count += 1;
        if self.count >= FIRST_REVIEW && self.count.is_power_of_two() {
            self.review(keys);
        }
        NO_ROW
    }

    /// Widens the array to take a row's key, or gives it up.
    #[cold]
    fn grow(&mut self, row: u32, keys: Keys) -> u32 {
        let widen = |(at, id): (usize, Id)| {
            let Axis { low, len } =
                self.axes.get(at).copied().filter(|_| self.count > 0).unwrap_or(Axis { low: id.0, len: 1 });
            let (low, end, id, slack) =
                (u64::from(low), u64::from(low) + u64::from(len), u64::from(id.0), u64::from(len / 2 + 3));
            let (low, end) =
                (if id < low { id.saturating_sub(slack) } else { low }, if id >= end { id + slack } else { end });
            Axis { low: low as u32, len: (end - low).min(u32::MAX.into()) as u32 }
        };
        let axes: SmallVec<[Axis; 4]> = keys.of(row).enumerate().map(widen).collect();
        let old = std::mem::take(&mut self.cells);
        if size(&axes) > FREE_CELLS + SPARSITY * self.count as u64 {
            self.is_hashed = true;
            for row in old.into_iter().filter_map(|cell| cell.checked_sub(1)) {
                self.hashed.insert_unique(hash(keys.of(row)), row, |&other| hash(keys.of(other)));
            }
        } else {
            self.cells = vec![0; size(&axes) as usize];
            let width = self.axes.last().map_or(1, |axis| axis.len as usize);
            for line in old.chunks(width) {
                // A line moves whole, and any one of its rows tells where to.
                let Some(at) = line.iter().position(|&cell| cell != 0) else { continue };
                let Some(to) = cell(&axes, keys.of(line[at] - 1)) else { continue };
                self.cells[to - at..][..width].copy_from_slice(line);
            }
            self.axes = axes;
        }
        self.put(row, keys)
    }

    /// Goes back to an array if the keys have come to fill their box.
    #[cold]
    fn review(&mut self, keys: Keys) {
        let mut bounds = vec![(u32::MAX, 0); keys.columns.len()];
        for &row in &self.hashed {
            bounds.iter_mut().zip(keys.of(row)).for_each(|(bound, id)| *bound = (bound.0.min(id.0), bound.1.max(id.0)));
        }
        let axes: SmallVec<[Axis; 4]> =
            bounds.into_iter().map(|(low, high)| Axis { low, len: (high - low).saturating_add(1) }).collect();
        if size(&axes) <= SPARSITY / 2 * self.count as u64 {
            self.cells = vec![0; size(&axes) as usize];
            for row in std::mem::take(&mut self.hashed) {
                cell(&axes, keys.of(row)).into_iter().for_each(|cell| self.cells[cell] = row + 1);
            }
            (self.axes, self.is_hashed) = (axes, false);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_plain_map_as_it_changes_form() {
        for spread in [3u32, 40, 700, 100_000] {
            let (mut map, mut plain, mut args) = (KeyMap::default(), std::collections::HashMap::new(), Vec::new());
            for row in 0..20_000u32 {
                let key = [Id(1_000_000 - row.wrapping_mul(2_654_435_761) % spread), Id(row * 7 % (row / 50 + 1))];
                args.extend(key);
                let keys = Keys { args: &args, arity: 2, columns: &[0, 1] };
                assert_eq!(map.get(key.into_iter(), keys), plain.get(&key).copied().unwrap_or(NO_ROW));
                assert_eq!(map.put(row, keys), plain.insert(key, row).unwrap_or(NO_ROW));
            }
        }
    }
}
