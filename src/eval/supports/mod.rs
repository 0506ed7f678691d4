//! Which entries of a block have a value, and how that follows through products.
//!
//! A *dense* block has a slot for every entry, with zero in those that are absent. A *sparse* one has
//! slots only for its entries. Two dense blocks multiply in a vector kernel, and the support of their
//! product is remembered. Any other product is a join of the two supports, written out as triples of offsets.

mod pairs;
mod positions;

use std::sync::Arc;

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::circuit::{Circuit, Kernel, Product, Slot};
use crate::plan::layout::{Contraction, Field, Layout};
use pairs::{Groups, Pair, Pairs};
use positions::Positions;

pub type SupportId = u32;

/// The support of a scalar.
pub const UNIT: SupportId = 0;

const ABSENT: u32 = u32::MAX;
/// A support with more entries than this is worth an index.
const SCANNED: usize = 16;
/// Joined codes of up to this many bits may index an array.
const KEY_BITS: u32 = 16;
/// An example's supports are kept for the next, until they have this many entries.
const KEPT_ENTRIES: usize = 1 << 16;

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub code: u64,
    pub offset: u32,
}

#[derive(Debug)]
pub struct Support {
    pub entries: Vec<Entry>,
    /// How many slots a block with this support has.
    pub len: u32,
    pub is_dense: bool,
}

/// A product of two blocks, each a node with its support in place of an offset.
#[derive(Clone, Copy)]
pub struct Term {
    /// Without one, the second block is added as it is.
    pub contraction: Option<u32>,
    pub operands: [Slot; 2],
}

/// A dense support: its layout, and a bit for each code.
type Shape = (SmallVec<[Field; 3]>, u32, SmallVec<[u64; 4]>);

#[derive(Default)]
struct Store {
    below: Option<Arc<Supports>>,
    first: usize,
    own: Vec<Support>,
    dense: HashMap<Shape, SupportId>,
    /// How much it holds, in entries.
    size: usize,
}

impl Store {
    #[inline]
    fn get(&self, id: SupportId) -> &Support {
        match &self.below {
            Some(below) if (id as usize) < self.first => &below.store.own[id as usize],
            _ => &self.own[id as usize - self.first],
        }
    }

    fn add(&mut self, codes: &[u64], layout: &Layout, must_be_dense: bool) -> SupportId {
        let Some(len) = layout.dense_len.filter(|_| must_be_dense || 2.0 * codes.len() as f64 >= layout.cells) else {
            let entries = codes.iter().zip(0..codes.len() as u32).map(|(&code, offset)| Entry { code, offset });
            return self.push(Support { entries: entries.collect(), len: codes.len() as u32, is_dense: false });
        };
        let mut shape: Shape =
            (layout.fields.clone(), len, SmallVec::from_elem(0, (1usize << layout.bits).div_ceil(64)));
        let words = &mut shape.2[..];
        for code in codes.iter() {
            words[(code / 64) as usize] |= 1 << (code % 64);
        }
        let shared = self.below.as_ref().and_then(|below| below.store.dense.get(&shape));
        if let Some(&known) = shared.or_else(|| self.dense.get(&shape)) {
            return known;
        }
        let mut entries = Vec::with_capacity(codes.len());
        for (mut word, first) in shape.2.iter().copied().zip((0..).step_by(64)) {
            while word != 0 {
                let code = first + u64::from(word.trailing_zeros());
                entries.push(Entry { code, offset: layout.offset(code) });
                word &= word - 1;
            }
        }
        let id = self.push(Support { entries, len, is_dense: true });
        self.size += shape.2.len();
        self.dense.insert(shape, id);
        id
    }

    fn push(&mut self, support: Support) -> SupportId {
        self.size += support.entries.len() + 8;
        self.own.push(support);
        (self.first + self.own.len() - 1) as SupportId
    }
}

#[derive(Default)]
struct Joiner {
    groups: HashMap<(u32, usize, SupportId), Groups>,
    pairs: Pairs,
}

impl Joiner {
    /// The pairs of entries that meet in a contraction, and the side that comes first in them.
    #[inline]
    fn join(&mut self, store: &Store, (id, contraction): (u32, &Contraction), ids: [SupportId; 2]) -> (&[Pair], usize) {
        let supports = ids.map(|support| store.get(support));
        let side = usize::from(supports[1].entries.len() < supports[0].entries.len());
        let small = supports[side];
        let large = supports[1 - side];
        let other = 1 - side;
        if large.entries.len() <= SCANNED || contraction.join_bits == 0 {
            return (self.pairs.of_all(contraction, side, [small, large]), side);
        }
        // A scan runs along memory, and so beats an index that saves it only a little.
        let scanned = 8 * small.entries.len();
        if contraction.is_key[side] && contraction.join_bits <= KEY_BITS && large.entries.len() <= scanned {
            return (self.pairs.of_keys(contraction, side, [small, large]), side);
        }
        let groups =
            self.groups.entry((id, other, ids[other])).or_insert_with(|| Groups::new(large, contraction, other));
        (self.pairs.of_groups(contraction, side, small, groups), side)
    }
}

#[derive(Default)]
pub struct Supports {
    store: Store,
    joiner: Joiner,
    /// The support of each product of dense blocks so far, or `ABSENT` if it is empty.
    products: HashMap<(u32, [SupportId; 2]), SupportId>,
    /// For a sum, and for one of its dense products.
    positions: [Positions; 2],
}

impl Supports {
    pub fn new() -> Supports {
        let mut supports = Supports::default();
        supports.add(&[0], &Layout::new(&[]), true);
        supports
    }

    pub fn above(below: Arc<Supports>) -> Supports {
        let store = Store { first: below.store.own.len(), below: Some(below), ..Store::default() };
        Supports { store, ..Supports::default() }
    }

    /// Between examples, forgets their supports if they have grown many.
    pub fn trim(&mut self) {
        if self.store.size > KEPT_ENTRIES {
            self.store.own.clear();
            self.store.dense.clear();
            self.products.clear();
            self.joiner.groups.retain(|&(.., support), _| (support as usize) < self.store.first);
            self.store.size = 0;
        }
    }

    #[inline]
    pub fn get(&self, id: SupportId) -> &Support {
        self.store.get(id)
    }

    /// The support with these codes. It is dense if it `must_be_dense`, or if they fill half of the layout.
    /// Otherwise the offsets are the codes' positions.
    pub fn add(&mut self, codes: &[u64], layout: &Layout, must_be_dense: bool) -> SupportId {
        self.store.add(codes, layout, must_be_dense)
    }

    /// A support for the same slots, with only the entries at some positions.
    pub fn part(&mut self, id: SupportId, positions: &[usize]) -> SupportId {
        let whole = self.get(id);
        if positions.len() == whole.entries.len() {
            return id;
        }
        let entries = positions.iter().map(|&at| whole.entries[at]).collect();
        self.store.push(Support { entries, len: whole.len, is_dense: false })
    }

    /// The offset of the `position`th code that a support was made from.
    pub fn offset(&self, id: SupportId, layout: &Layout, code: u64, position: usize) -> u32 {
        if self.get(id).is_dense { layout.offset(code) } else { position as u32 }
    }

    /// If a term is for a vector kernel: that kernel, and the support of its result.
    #[inline]
    fn dense_product(&mut self, contractions: &[Contraction], term: &Term) -> Option<(u32, SupportId)> {
        let id = term.contraction?;
        let operands = term.operands.map(|block| block.offset);
        let contraction = &contractions[id as usize];
        let [a, b] = operands.map(|support| self.store.get(support));
        let is_full = 32 * a.entries.len() as u64 * b.entries.len() as u64 >= u64::from(a.len) * u64::from(b.len);
        let kernel = contraction.dense.filter(|_| a.is_dense && b.is_dense && is_full)?;
        let support = self.products.get(&(id, operands)).copied();
        Some((kernel, support.unwrap_or_else(|| self.learn((id, contraction), operands))))
    }

    #[cold]
    fn learn(&mut self, (id, contraction): (u32, &Contraction), operands: [SupportId; 2]) -> SupportId {
        let positions = &mut self.positions[1];
        positions.start(&contraction.layout);
        positions.add(self.joiner.join(&self.store, (id, contraction), operands).0.iter().map(|pair| pair.code));
        let support = match positions.codes() {
            [] => ABSENT,
            codes => self.store.add(codes, &contraction.layout, true),
        };
        self.products.insert((id, operands), support);
        self.store.size += 1;
        support
    }

    /// Appends the products of a sum of terms, and returns its support unless that is empty.
    /// The support takes in the `seed`, and is the seed itself if nothing is new.
    pub fn sum(
        &mut self,
        (contractions, layout): (&[Contraction], &Layout),
        terms: &[Term],
        seed: Option<SupportId>,
        circuit: &mut Circuit,
        products: &mut Vec<Product>,
    ) -> Option<SupportId> {
        let first_triple = circuit.triples.len();
        let mut dense = SmallVec::<[SupportId; 4]>::new();
        self.positions[0].start(layout);
        seed.into_iter().for_each(|seed| self.include(seed));
        for term in terms {
            match self.dense_product(contractions, term) {
                Some((_, ABSENT)) => {}
                Some((kernel, support)) => {
                    let [a, b] = term.operands.map(|block| block.node);
                    products.push(Product { a, b, kernel: Kernel::Dense(kernel) });
                    if !dense.contains(&support) {
                        dense.push(support);
                    }
                }
                None => products.extend(self.sparse_product(contractions, term, &mut circuit.triples)),
            }
        }
        let support = match dense[..] {
            [] if self.positions[0].codes().is_empty() => return None,
            [only] if self.positions[0].codes().is_empty() => return Some(only),
            _ => self.union(layout, &dense, seed),
        };
        if self.get(support).is_dense {
            let codes = self.positions[0].codes();
            for at in circuit.triples[first_triple..].iter_mut() {
                at[2] = layout.offset(codes[at[2] as usize]);
            }
        }
        Some(support)
    }

    fn include(&mut self, support: SupportId) {
        self.positions[0].add(self.store.get(support).entries.iter().map(|entry| entry.code));
    }

    /// Appends a term's triples, whose results are positions in the sum.
    fn sparse_product(&mut self, all: &[Contraction], term: &Term, triples: &mut Vec<[u32; 3]>) -> Option<Product> {
        let start = triples.len() as u32;
        let supports = term.operands.map(|block| block.offset);
        let (pairs, side) = match term.contraction {
            Some(id) => self.joiner.join(&self.store, (id, &all[id as usize]), supports),
            None => (self.joiner.pairs.of_one(self.store.get(supports[1])), 0),
        };
        self.positions[0].write(pairs, triples);
        let a = term.operands[side].node;
        let b = term.operands[1 - side].node;
        (!pairs.is_empty()).then_some(Product { a, b, kernel: Kernel::Sparse(start, triples.len() as u32) })
    }

    /// The support of the sum's codes so far, and of its `dense` products.
    fn union(&mut self, layout: &Layout, dense: &[SupportId], seed: Option<SupportId>) -> SupportId {
        if let Some(&full) = dense.iter().find(|&&support| self.get(support).entries.len() as f64 == layout.cells) {
            return full;
        }
        for &support in dense.iter() {
            self.include(support);
        }
        let must_be_dense = !dense.is_empty() || seed.is_some_and(|seed| self.get(seed).is_dense);
        let codes = self.positions[0].codes();
        let is_same = |seed: &Support| seed.entries.len() == codes.len() && seed.is_dense == must_be_dense;
        seed.filter(|&seed| is_same(self.store.get(seed)))
            .unwrap_or_else(|| self.store.add(codes, layout, must_be_dense))
    }
}
