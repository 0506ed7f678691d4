//! The shapes of blocks, and of their products.
//!
//! An entry of a block has a *code*, with a bit field for its index on each axis, the first axis highest.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::analysis::rules::{PredId, Var};
use crate::kernel::{Dense, Loop};
use crate::value::Id;

/// The largest block that is ever laid out densely.
const MAX_DENSE: f64 = (1 << 24) as f64;

/// The terms that an axis ranges over.
#[derive(Clone, Debug, Default)]
pub struct Domain {
    pub terms: Vec<Id>,
    pub index: HashMap<Id, u32>,
}

impl Domain {
    pub fn insert(&mut self, term: Id) {
        self.index.entry(term).or_insert_with(|| {
            self.terms.push(term);
            self.terms.len() as u32 - 1
        });
    }
}

pub fn bits(len: usize) -> u32 {
    len.next_power_of_two().trailing_zeros()
}

/// A last axis is padded to whole vectors.
fn padded(len: usize) -> usize {
    if len <= 4 { len } else { len.next_multiple_of(8) }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    pub shift: u32,
    mask: u64,
    stride: usize,
}

impl Field {
    #[inline]
    pub fn of(&self, code: u64) -> u64 {
        (code >> self.shift) & self.mask
    }
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub fields: SmallVec<[Field; 3]>,
    pub bits: u32,
    /// How many entries there can be.
    pub cells: f64,
    /// The slots of the dense form, if that is not too large.
    pub dense_len: Option<u32>,
}

impl Layout {
    pub fn new(lens: &[usize]) -> Layout {
        let mut fields = SmallVec::new();
        let mut shift = 0;
        let mut stride = 1usize;
        for (from_end, &len) in lens.iter().rev().enumerate() {
            fields.insert(0, Field { shift, mask: (1 << bits(len)) - 1, stride });
            (shift, stride) = (shift + bits(len), stride.saturating_mul(if from_end == 0 { padded(len) } else { len }));
        }
        let cells = lens.iter().map(|&len| len as f64).product();
        Layout { fields, bits: shift, cells, dense_len: (cells <= MAX_DENSE).then_some(stride as u32) }
    }

    /// Where an entry lies in the dense form.
    #[inline]
    pub fn offset(&self, code: u64) -> u32 {
        self.fields.iter().map(|field| field.of(code) as usize * field.stride).sum::<usize>() as u32
    }
}

/// How the arguments of a predicate's items are divided between its rows and its blocks.
#[derive(Clone, Debug)]
pub struct Blocked {
    /// The argument positions that a row holds.
    pub keys: Vec<usize>,
    /// The position and the domain of each axis.
    pub axes: Vec<(usize, usize)>,
    pub layout: Layout,
}

/// How a predicate gets its rows from another's.
#[derive(Clone, Copy, Debug)]
pub enum Conversion {
    /// Gathers single items into blocks, or just into a circuit. A `mask` has the value one in each
    /// entry, and with `holds` only true items count.
    Pack { from: PredId, mask: bool, holds: bool },
    /// Lists the entries of blocks as single items.
    Unpack { from: PredId },
}

/// Moves some fields of a code to where another layout has them: each mask's bits are rotated to the left.
#[derive(Clone, Debug)]
pub struct Projection(Vec<(u64, u32)>);

impl Projection {
    /// Each field comes with its new shift. Those that move equally far move together.
    fn new(fields: impl Iterator<Item = (Field, u32)>) -> Projection {
        let mut moves: Vec<(u64, u32)> = Vec::new();
        for (field, shift) in fields {
            let mask = field.mask.rotate_left(field.shift);
            let turn = shift.wrapping_sub(field.shift) % u64::BITS;
            match moves.iter_mut().find(|other| other.1 == turn) {
                Some(other) => other.0 |= mask,
                None => moves.push((mask, turn)),
            }
        }
        Projection(moves)
    }

    /// As a function that a loop can keep in registers. Most make one move or none.
    #[inline(always)]
    pub fn function(&self) -> impl Fn(u64) -> u64 + Copy {
        #[cold]
        #[inline(never)]
        fn all(moves: &[(u64, u32)], code: u64) -> u64 {
            moves.iter().fold(0, |result, &(mask, turn)| result | (code & mask).rotate_left(turn))
        }
        let moves = &self.0[..];
        let (mask, turn) = self.0.first().copied().unwrap_or_default();
        move |code| if moves.len() > 1 { all(moves, code) } else { (code & mask).rotate_left(turn) }
    }
}

/// The product of two blocks, summed over the axes that the result lacks.
#[derive(Clone, Debug)]
pub struct Contraction {
    /// For each operand, the axes that both have.
    pub join: [Projection; 2],
    pub join_bits: u32,
    /// For each operand, whether those are all its axes.
    pub is_key: [bool; 2],
    /// For each operand, what it adds to the result's code.
    pub out: [Projection; 2],
    pub layout: Layout,
    /// Its loops among the plan's, if all three blocks have a dense form.
    pub dense: Option<u32>,
    /// Whether it only scales the second operand.
    pub is_scaling: bool,
}

impl Contraction {
    /// The axes of the operands and of the result are named by variables, whose lengths are in `lens`.
    pub fn new(axes: [&[Var]; 3], lens: &[usize], kernels: &mut Vec<Dense>) -> Contraction {
        let layout = |vars: &[Var]| Layout::new(&vars.iter().map(|&var| lens[var]).collect::<Vec<_>>());
        let layouts = axes.map(layout);
        let [a, b, out] = axes;
        let common: Vec<Var> = a.iter().copied().filter(|var| b.contains(var)).collect();
        let field =
            |vars: &[Var], var: Var| vars.iter().position(|&other| other == var).map(|at| layout(vars).fields[at]);
        let project = |from: &[Var], to: &[Var]| {
            Projection::new(from.iter().filter_map(|&var| Some((field(from, var)?, field(to, var)?.shift))))
        };
        let dense = layouts
            .iter()
            .map(|layout| layout.dense_len.map(|len| len as usize))
            .collect::<Option<Vec<usize>>>()
            .map(|sizes| {
                let vars = a.iter().chain(b.iter().filter(|var| !a.contains(var)));
                let strides = |var| axes.map(|vars| field(vars, var).map_or(0, |field| field.stride));
                let loops = vars.map(|&var| Loop { len: lens[var], padded: padded(lens[var]), strides: strides(var) });
                kernels.push(Dense::new(loops.collect(), [sizes[0], sizes[1], sizes[2]]));
                kernels.len() as u32 - 1
            });
        let join = [project(a, &common), project(b, &common)];
        let join_bits = layout(&common).bits;
        Contraction {
            join,
            join_bits,
            is_key: [a, b].map(|own| own.len() == common.len()),
            out: [project(a, out), project(b, out)],
            layout: layout(out),
            dense,
            is_scaling: a.is_empty() && b == out,
        }
    }
}
