//! Gives the codes of a result their positions, in the order in which they turn up.

use hashbrown::HashMap;

use super::pairs::Pair;
use crate::plan::layout::Layout;

/// Codes of up to this many bits are looked up in an array.
const ARRAY_BITS: u32 = 22;

#[derive(Default)]
pub struct Positions {
    /// The first `count` are those so far.
    codes: Vec<u64>,
    count: usize,
    /// For each code its position plus one, or zero.
    array: Vec<u32>,
    hashed: HashMap<u64, u32>,
}

impl Positions {
    pub fn start(&mut self, layout: &Layout) {
        for &code in &self.codes[..std::mem::take(&mut self.count)] {
            self.array.get_mut(code as usize).into_iter().for_each(|position| *position = 0);
        }
        self.hashed.clear();
        if self.array.len() < 1 << layout.bits.min(ARRAY_BITS) {
            self.array = vec![0; 1 << layout.bits.min(ARRAY_BITS)];
        }
    }

    #[inline]
    pub fn codes(&self) -> &[u64] {
        &self.codes[..self.count]
    }

    /// With room for so many new codes.
    #[inline(always)]
    fn numbering(&mut self, more: usize) -> Numbering<'_> {
        if self.codes.len() < self.count + more {
            self.codes.resize(self.count + more, 0);
        }
        Numbering { codes: &mut self.codes, count: self.count, array: &mut self.array, hashed: &mut self.hashed }
    }

    pub fn add(&mut self, codes: impl ExactSizeIterator<Item = u64>) {
        let mut numbering = self.numbering(codes.len());
        codes.for_each(|code| _ = numbering.of(code));
        self.count = numbering.count;
    }

    /// Appends a triple for each pair, with the position of its code.
    #[inline(never)]
    pub fn write(&mut self, pairs: &[Pair], triples: &mut Vec<[u32; 3]>) {
        let mut numbering = self.numbering(pairs.len());
        triples.extend(pairs.iter().map(|pair| pair.triple(numbering.of(pair.code))));
        self.count = numbering.count;
    }
}

/// The fields of [`Positions`], in a form that a loop can keep in registers.
struct Numbering<'a> {
    codes: &'a mut [u64],
    count: usize,
    array: &'a mut [u32],
    hashed: &'a mut HashMap<u64, u32>,
}

impl Numbering<'_> {
    /// Whether a code is new cannot be predicted, so nothing branches on it.
    #[inline(always)]
    fn of(&mut self, code: u64) -> u32 {
        let cell = self.array.get_mut(code as usize).unwrap_or_else(|| hashed(self.hashed, code));
        let old = *cell;
        let count = self.count;
        let position = std::hint::select_unpredictable(old == 0, count as u32 + 1, old);
        (*cell, self.codes[count], self.count) = (position, code, count + usize::from(old == 0));
        position - 1
    }
}

#[cold]
fn hashed(positions: &mut HashMap<u64, u32>, code: u64) -> &mut u32 {
    positions.entry(code).or_insert(0)
}
