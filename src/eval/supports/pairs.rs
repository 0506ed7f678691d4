//! The join of two supports.
//!
//! Few entries meet any one other, and how many cannot be predicted. So these loops write more pairs than they may
//! need, and then count only the right ones, which costs less than a branch.

use super::{Entry, Support};
use crate::base::graph::Lists;
use crate::plan::layout::Contraction;

/// The pairs that are written at once.
const CHUNK: usize = 4;

/// Two entries that meet, or one side's share of that.
#[derive(Clone, Copy, Default)]
#[repr(align(16))]
pub struct Pair {
    offsets: u64,
    /// The entry of the result that they add to.
    pub code: u64,
}

impl Pair {
    #[inline(always)]
    fn new([first, second]: [u32; 2], code: u64) -> Pair {
        Pair { offsets: u64::from(first) | u64::from(second) << 32, code }
    }

    #[inline(always)]
    fn with(self, other: Pair) -> Pair {
        Pair { offsets: self.offsets | other.offsets, code: self.code | other.code }
    }

    #[inline(always)]
    pub fn triple(self, result: u32) -> [u32; 3] {
        [self.offsets as u32, (self.offsets >> 32) as u32, result]
    }
}

/// The entries of a support as second halves of pairs, grouped by the axes that it is joined on.
pub struct Groups {
    /// The joined codes in order, or nothing where a code is itself the position of its group.
    codes: Vec<u64>,
    halves: Lists<Pair>,
}

impl Groups {
    pub fn new(support: &Support, contraction: &Contraction, side: usize) -> Groups {
        let join = contraction.join[side].function();
        let out = contraction.out[side].function();
        let entries = support.entries.iter();
        let half = |entry: &Entry| Pair::new([0, entry.offset], out(entry.code));
        let mut codes = Vec::new();
        let mut halves = if 1 << contraction.join_bits <= 16 * entries.len() as u64 + 128 {
            Lists::new(1 << contraction.join_bits, entries.map(|entry| (join(entry.code) as u32, half(entry))))
        } else {
            codes.extend(entries.clone().map(|entry| join(entry.code)));
            codes.sort_unstable();
            codes.dedup();
            let group = |entry: &Entry| codes.partition_point(|&code| code < join(entry.code)) as u32;
            Lists::new(codes.len(), entries.map(|entry| (group(entry), half(entry))))
        };
        halves.members.extend([Pair::default(); CHUNK]);
        Groups { codes, halves }
    }

    /// The size of a group, and the halves from its first on.
    #[inline(always)]
    fn of(&self, code: u64) -> (usize, &[Pair]) {
        let group = if self.codes.is_empty() { Ok(code as usize) } else { self.codes.binary_search(&code) };
        let [start, end] = group.map_or([0; 2], |group| [self.halves.starts[group], self.halves.starts[group + 1]]);
        ((end - start) as usize, &self.halves.members[start as usize..])
    }
}

/// The memory that a join writes to.
#[derive(Default)]
pub struct Pairs {
    all: Vec<Pair>,
    /// For each joined code, the offset plus one of the entry that has it. All zero between joins.
    keyed: Vec<u32>,
}

#[inline(always)]
fn room(all: &mut Vec<Pair>, start: usize, count: usize) -> &mut [Pair] {
    if all.len() < start + count {
        all.resize(start + count + 1024, Pair::default());
    }
    &mut all[start..]
}

impl Pairs {
    /// The entries of a block that is added as it is.
    pub fn of_one(&mut self, support: &Support) -> &[Pair] {
        let room = &mut room(&mut self.all, 0, support.entries.len())[..support.entries.len()];
        for (to, entry) in room.iter_mut().zip(&support.entries) {
            *to = Pair::new([0, entry.offset], entry.code);
        }
        room
    }

    /// Tries each entry of `first`, which is the operand on `side`, with each of `second`.
    pub fn of_all(&mut self, contraction: &Contraction, side: usize, [first, second]: [&Support; 2]) -> &[Pair] {
        let [join, out] =
            [&contraction.join, &contraction.out].map(|both| [side, 1 - side].map(|at| both[at].function()));
        let mut len = 0;
        for a in &first.entries {
            let joined = join[0](a.code);
            let code = out[0](a.code);
            let room = room(&mut self.all, len, second.entries.len());
            let mut count = 0;
            for b in &second.entries {
                room[count] = Pair::new([a.offset, b.offset], code | out[1](b.code));
                count += usize::from(join[1](b.code) == joined);
            }
            len += count;
        }
        &self.all[..len]
    }

    /// Looks each entry of `second` up in `first`, which is the operand on `side` and has only joined axes.
    #[inline(never)]
    pub fn of_keys(&mut self, contraction: &Contraction, side: usize, [first, second]: [&Support; 2]) -> &[Pair] {
        self.keyed.resize(self.keyed.len().max(1 << contraction.join_bits), 0);
        let join = [side, 1 - side].map(|at| contraction.join[at].function());
        let out = contraction.out[1 - side].function();
        let keyed = &mut self.keyed[..];
        for a in first.entries.iter() {
            keyed[join[0](a.code) as usize] = a.offset + 1;
        }
        let room = room(&mut self.all, 0, second.entries.len());
        let mut count = 0;
        for b in &second.entries {
            let found = keyed[join[1](b.code) as usize];
            room[count] = Pair::new([found.wrapping_sub(1), b.offset], out(b.code));
            count += usize::from(found != 0);
        }
        for a in first.entries.iter() {
            keyed[join[0](a.code) as usize] = 0;
        }
        &room[..count]
    }

    /// Looks each entry of `first`, which is the operand on `side`, up in the groups of the other.
    #[inline(never)]
    pub fn of_groups(&mut self, contraction: &Contraction, side: usize, first: &Support, second: &Groups) -> &[Pair] {
        let join = contraction.join[side].function();
        let out = contraction.out[side].function();
        let mut len = 0;
        for a in &first.entries {
            let own = Pair::new([a.offset, 0], out(a.code));
            let (count, halves) = second.of(join(a.code));
            let room = room(&mut self.all, len, count + CHUNK);
            let mut done = 0;
            loop {
                let from = &halves[done..][..CHUNK];
                let to = &mut room[done..][..CHUNK];
                for (to, half) in to.iter_mut().zip(from) {
                    *to = own.with(*half);
                }
                done += CHUNK;
                if done >= count {
                    break;
                }
            }
            len += count;
        }
        &self.all[..len]
    }
}
