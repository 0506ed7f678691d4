//! Which entries of a block have a value, and how that follows through products.
//!
//! A *dense* block has a slot for every entry, with zero in those that are absent. A *sparse* one has
//! slots only for its entries. Two dense blocks multiply in a vector kernel, and the support of their
//! product is remembered. Any other product is a join of the two supports, written out as triples of offsets.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::circuit::{Circuit, Kernel, Product, Slot};
use crate::plan::layout::{Contraction, Layout};

pub type SupportId = u32;

/// The support of a scalar.
pub const UNIT: SupportId = 0;

const ABSENT: u32 = u32::MAX;
/// Codes of up to this many bits are looked up in an array.
const ARRAY_BITS: u32 = 22;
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

/// The entries of a support, grouped by the axes that it is joined on. Each holds its share of the result's code.
struct Groups {
    /// The joined codes in order, or nothing where a code is itself the position of its group.
    codes: Vec<u64>,
    starts: Vec<u32>,
    entries: Vec<Entry>,
}

impl Groups {
    fn new(support: &Support, contraction: &Contraction, side: usize) -> Groups {
        let joined: Vec<u64> = support.entries.iter().map(|entry| contraction.join[side].of(entry.code)).collect();
        let is_direct = 1 << contraction.join_bits <= 4 * joined.len() as u64 + 128;
        let mut codes = if is_direct { Vec::new() } else { joined.clone() };
        codes.sort_unstable();
        codes.dedup();
        let group =
            |code: &u64| if is_direct { *code as u32 } else { codes.partition_point(|other| other < code) as u32 };
        let lists = crate::graph::Lists::new(
            if is_direct { 1 << contraction.join_bits } else { codes.len() },
            joined.iter().map(group).zip(0..),
        );
        let entry = |&at: &u32| Entry {
            code: contraction.out[side].of(support.entries[at as usize].code),
            ..support.entries[at as usize]
        };
        Groups { entries: lists.members.iter().map(entry).collect(), starts: lists.starts, codes }
    }

    #[inline]
    fn of(&self, code: u64) -> &[Entry] {
        let group = if self.codes.is_empty() { Ok(code as usize) } else { self.codes.binary_search(&code) };
        group.map_or(&[], |group| &self.entries[self.starts[group] as usize..self.starts[group + 1] as usize])
    }
}

/// Gives the codes of a result their positions, in the order in which they turn up.
#[derive(Default)]
struct Positions {
    codes: Vec<u64>,
    array: Vec<u32>,
    hashed: HashMap<u64, u32>,
}

impl Positions {
    fn start(&mut self, layout: &Layout) {
        self.codes
            .drain(..)
            .for_each(|code| self.array.get_mut(code as usize).into_iter().for_each(|position| *position = 0));
        self.hashed.clear();
        if self.array.len() < 1 << layout.bits.min(ARRAY_BITS) {
            self.array = vec![0; 1 << layout.bits.min(ARRAY_BITS)];
        }
    }

    /// Whether a code is new cannot be predicted, so nothing branches on it.
    #[inline(always)]
    fn of(&mut self, code: u64) -> u32 {
        let position = match self.array.get_mut(code as usize) {
            Some(position) => position,
            None => hashed(&mut self.hashed, code),
        };
        let (count, is_new) = (self.codes.len(), *position == 0);
        *position = std::hint::select_unpredictable(is_new, count as u32 + 1, *position);
        self.codes.push(code);
        self.codes.truncate(count + usize::from(is_new));
        *position - 1
    }
}

#[cold]
fn hashed(positions: &mut HashMap<u64, u32>, code: u64) -> &mut u32 {
    positions.entry(code).or_insert(0)
}

#[derive(Default)]
struct Store {
    below: Option<Arc<Supports>>,
    first: usize,
    own: Vec<Support>,
}

impl Store {
    #[inline]
    fn get(&self, id: SupportId) -> &Support {
        match &self.below {
            Some(below) if (id as usize) < self.first => &below.store.own[id as usize],
            _ => &self.own[id as usize - self.first],
        }
    }
}

#[derive(Default)]
pub struct Supports {
    store: Store,
    entry_count: usize,
    /// Dense supports by their size and their entries' codes and offsets.
    dense: HashMap<(u32, Vec<(u64, u32)>), SupportId>,
    groups: HashMap<(u32, usize, SupportId), Groups>,
    /// The support of each product of dense blocks so far, or `ABSENT` if it is empty.
    products: HashMap<(u32, SupportId, SupportId), SupportId>,
    positions: Positions,
}

impl Supports {
    pub fn new() -> Supports {
        let mut supports = Supports::default();
        supports.add(&[0], &Layout::new(&[]), true);
        supports
    }

    pub fn above(below: Arc<Supports>) -> Supports {
        Supports {
            store: Store { first: below.store.own.len(), below: Some(below), own: Vec::new() },
            ..Supports::default()
        }
    }

    /// Between examples, forgets their supports if they have grown many.
    pub fn trim(&mut self) {
        if self.entry_count > KEPT_ENTRIES {
            self.store.own.clear();
            self.dense.clear();
            self.products.clear();
            self.groups.retain(|&(.., support), _| (support as usize) < self.store.first);
            self.entry_count = 0;
        }
    }

    #[inline]
    pub fn get(&self, id: SupportId) -> &Support {
        self.store.get(id)
    }

    /// The support with these codes. It is dense if it `must_be_dense`, or if they fill half of the layout.
    /// Otherwise the offsets are the codes' positions.
    pub fn add(&mut self, codes: &[u64], layout: &Layout, must_be_dense: bool) -> SupportId {
        let id = (self.store.first + self.store.own.len()) as SupportId;
        let support = match layout.dense_len.filter(|_| must_be_dense || 2.0 * codes.len() as f64 >= layout.cells) {
            None => Support {
                entries: codes.iter().zip(0..).map(|(&code, offset)| Entry { code, offset }).collect(),
                len: codes.len() as u32,
                is_dense: false,
            },
            Some(len) => {
                let mut key = (len, codes.iter().map(|&code| (code, layout.offset(code))).collect::<Vec<_>>());
                key.1.sort_unstable();
                if let Some(&known) =
                    self.store.below.as_ref().and_then(|below| below.dense.get(&key)).or_else(|| self.dense.get(&key))
                {
                    return known;
                }
                let entries = key.1.iter().map(|&(code, offset)| Entry { code, offset }).collect();
                self.dense.insert(key, id);
                Support { entries, len, is_dense: true }
            }
        };
        self.entry_count += support.entries.len() + 8;
        self.store.own.push(support);
        id
    }

    /// The offset of the `position`th code that a support was made from.
    pub fn offset(&self, id: SupportId, layout: &Layout, code: u64, position: usize) -> u32 {
        if self.get(id).is_dense { layout.offset(code) } else { position as u32 }
    }

    /// Joins two supports, and appends a triple for each pair that meets. Returns the side that comes first in them.
    #[inline]
    fn join(
        &mut self,
        contractions: &[Contraction],
        id: u32,
        operands: [SupportId; 2],
        triples: &mut Vec<[u32; 3]>,
    ) -> usize {
        let (contraction, supports) = (&contractions[id as usize], operands.map(|support| self.store.get(support)));
        let small = usize::from(supports[1].entries.len() < supports[0].entries.len());
        let (large, positions) = (1 - small, &mut self.positions);
        if supports[large].entries.len() <= 16 || contraction.join_bits == 0 {
            for a in &supports[small].entries {
                let (joined, code) = (contraction.join[small].of(a.code), contraction.out[small].of(a.code));
                let meeting = supports[large].entries.iter().filter(|b| contraction.join[large].of(b.code) == joined);
                meeting.for_each(|b| {
                    triples.push([a.offset, b.offset, positions.of(code | contraction.out[large].of(b.code))])
                });
            }
            return small;
        }
        let groups = self
            .groups
            .entry((id, large, operands[large]))
            .or_insert_with(|| Groups::new(supports[large], contraction, large));
        for a in &supports[small].entries {
            let group = groups.of(contraction.join[small].of(a.code));
            let code = if group.is_empty() { continue } else { contraction.out[small].of(a.code) };
            triples.extend(group.iter().map(|b| [a.offset, b.offset, positions.of(code | b.code)]));
        }
        small
    }

    /// If a term is for a vector kernel: that kernel, and the support of its result.
    #[inline]
    fn dense_product(&mut self, contractions: &[Contraction], term: &Term) -> Option<(u32, SupportId)> {
        let (id, operands) = (term.contraction?, term.operands.map(|block| block.offset));
        let (contraction, [a, b]) = (&contractions[id as usize], operands.map(|support| self.store.get(support)));
        let is_full = 32 * a.entries.len() as u64 * b.entries.len() as u64 >= u64::from(a.len) * u64::from(b.len);
        let kernel = contraction.dense.filter(|_| a.is_dense && b.is_dense && is_full)?;
        if let Some(&known) = self.products.get(&(id, operands[0], operands[1])) {
            return Some((kernel, known));
        }
        let outer = std::mem::take(&mut self.positions);
        self.positions.start(&contraction.layout);
        self.join(contractions, id, operands, &mut Vec::new());
        let codes = std::mem::replace(&mut self.positions, outer).codes;
        let support = if codes.is_empty() { ABSENT } else { self.add(&codes, &contraction.layout, true) };
        self.products.insert((id, operands[0], operands[1]), support);
        self.entry_count += 1;
        Some((kernel, support))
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
        let (first_triple, mut dense) = (circuit.triples.len(), smallvec::SmallVec::<[SupportId; 4]>::new());
        self.positions.start(layout);
        seed.iter().flat_map(|&seed| &self.store.get(seed).entries).for_each(|entry| _ = self.positions.of(entry.code));
        for term in terms {
            let (start, [mut a, mut b]) = (circuit.triples.len() as u32, term.operands);
            match (self.dense_product(contractions, term), term.contraction) {
                (Some((_, ABSENT)), _) => {}
                (Some((kernel, support)), _) => {
                    products.push(Product { a: a.node, b: b.node, kernel: Kernel::Dense(kernel) });
                    dense.extend((!dense.contains(&support)).then_some(support));
                }
                (None, None) => circuit.triples.extend(
                    self.store
                        .get(b.offset)
                        .entries
                        .iter()
                        .map(|entry| [0, entry.offset, self.positions.of(entry.code)]),
                ),
                (None, Some(id)) => {
                    if self.join(contractions, id, [a.offset, b.offset], &mut circuit.triples) == 1 {
                        (a, b) = (b, a);
                    }
                }
            }
            let end = circuit.triples.len() as u32;
            products.extend((end > start).then_some(Product {
                a: a.node,
                b: b.node,
                kernel: Kernel::Sparse(start, end),
            }));
        }
        let is_full = |&support: &SupportId| self.get(support).entries.len() as f64 == layout.cells;
        let full = &dense[dense.iter().position(is_full).unwrap_or(dense.len())..];
        let support = match dense[..] {
            [] if self.positions.codes.is_empty() => return None,
            [only] if self.positions.codes.is_empty() => only,
            _ if !full.is_empty() => full[0],
            _ => {
                dense
                    .iter()
                    .flat_map(|&support| &self.store.get(support).entries)
                    .for_each(|entry| _ = self.positions.of(entry.code));
                let codes = std::mem::take(&mut self.positions.codes);
                let must_be_dense = !dense.is_empty() || seed.is_some_and(|seed| self.get(seed).is_dense);
                let unchanged = seed.filter(|&seed| {
                    self.get(seed).entries.len() == codes.len() && self.get(seed).is_dense == must_be_dense
                });
                let support = unchanged.unwrap_or_else(|| self.add(&codes, layout, must_be_dense));
                self.positions.codes = codes;
                support
            }
        };
        if self.get(support).is_dense {
            circuit.triples[first_triple..]
                .iter_mut()
                .for_each(|triple| triple[2] = layout.offset(self.positions.codes[triple[2] as usize]));
        }
        Some(support)
    }
}
