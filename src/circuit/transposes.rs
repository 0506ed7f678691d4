//! Transposed copies of the matrices that a reverse pass multiplies by again and again.

use hashbrown::HashMap;

use crate::kernel::{Aligned, LINE, Transposed};

/// An operand of a dense product, by the product's id, the operand's side, and a number that tells it from others there.
pub(super) type Matrix = (u32, usize, u32);

#[derive(Default)]
pub(super) struct Transposes {
    all: Aligned,
    starts: HashMap<Matrix, usize>,
}

impl Transposes {
    pub fn clear(&mut self) {
        self.all.clear();
        self.starts.clear();
    }

    /// Where the transpose of a matrix with these `entries` starts. It is written on the first call.
    pub fn start(&mut self, matrix: Matrix, way: &Transposed, entries: &[f64]) -> usize {
        *self.starts.entry(matrix).or_insert_with(|| {
            let start = self.all.len().next_multiple_of(LINE);
            self.all.grow(start + way.size);
            way.write(entries, &mut self.all[start..]);
            start
        })
    }

    #[inline]
    pub fn at(&self, start: usize) -> &[f64] {
        &self.all[start..]
    }
}
