//! The program that the machine runs.
//!
//! A *stage* computes one array on one front. It has some outer loops, and inside them a *row* of items, which it
//! takes a *strip* of some hundred lanes at a time. Each rule is a *term* of the stage, and may *repeat* over one
//! summed index. Each instruction is one pass over the strip:
//!
//! ```text
//! for each row:                     the stage's steps
//!     for each strip:
//!         for each term:            Op::Term
//!             for each repeat:      Op::Again, or all at once in Op::Fold
//!                 totals ⊕= values  Op::Collect
//! ```
//!
//! Every bound and every address is a *form*: a linear function of the loops' variables. The code only numbers its
//! forms. Their coefficients depend on the sizes of an example, and are in [`Forms`].

use smallvec::SmallVec;

use crate::loops::numbers::{Binary, Combine, Unary};

/// A form of one stage.
pub type FormId = u8;

/// The most forms that a stage may have.
pub const MAX_FORMS: usize = FormId::MAX as usize + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub array: u16,
    pub form: FormId,
}

/// Where the lanes of an operand or a result are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// Consecutive cells of an array.
    Row(Address),
    /// One cell for all lanes.
    Same(Address),
    Temporary(u8),
    /// The first cell of a temporary, for all lanes.
    Scalar(u8),
}

impl Source {
    #[inline(always)]
    pub fn is_same(self) -> bool {
        matches!(self, Source::Same(_) | Source::Scalar(_))
    }

    fn address(self) -> Option<Address> {
        if let Source::Row(address) | Source::Same(address) = self { Some(address) } else { None }
    }
}

/// The cells of a product. Those that are rows come first, and the others are the same in all lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Factors {
    pub addresses: [Address; Factors::MOST],
    pub count: u8,
    pub rows: u8,
}

impl Factors {
    pub const MOST: usize = 3;
}

/// A term without repeats that is a row, or a row times another cell.
#[derive(Clone, Copy, Debug)]
pub struct Product {
    pub term: u8,
    pub factors: Factors,
}

/// An instruction. Its result, `to`, is a temporary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Starts a term, on the lanes that it has instances for. If there are none, the code goes on at `end`.
    Term {
        term: u8,
        end: u16,
    },
    /// Goes back to `start` for the term's next repeat, if it has one.
    Again {
        start: u16,
    },
    /// Goes on at `end` unless a condition holds, which is the same in all lanes.
    Unless {
        condition: Source,
        end: u16,
    },
    /// A form itself, as a number.
    Number {
        form: FormId,
        to: Source,
    },
    /// Copies one number to all lanes.
    Spread {
        from: Source,
        to: Source,
    },
    /// Cells at any distance but one.
    Strided {
        from: Address,
        to: Source,
    },
    /// Adds an argument to a distance in an array. The forms are its least and greatest value, and its stride.
    Offset {
        so_far: Source,
        argument: Source,
        axis: [FormId; 3],
        to: Source,
    },
    /// The cells that are `index` away from an address.
    Gather {
        from: Address,
        index: Source,
        to: Source,
    },
    Unary {
        operation: Unary,
        of: Source,
        to: Source,
    },
    /// If it `is_collected` by the next instruction, the machine may do both in one pass.
    Binary {
        operation: Binary,
        left: Source,
        right: Source,
        to: Source,
        is_collected: bool,
    },
    /// The same for an operation that may be undefined, or is slow.
    Checked {
        operation: Binary,
        left: Source,
        right: Source,
        to: Source,
    },
    /// Gives up if a condition, which is in a temporary, is false in some lane.
    Insist(Source),
    /// Adds contributions to the totals.
    Collect(Source),
    /// A whole term that is a product of cells, with all its repeats.
    Fold {
        term: u8,
        times: Binary,
        factors: Factors,
    },
    /// All of the stage's [`products`](Stage::products), which come before any other term.
    Products {
        times: Binary,
    },
    /// Adds all lanes to the one cell of the head that the form `at` gives.
    Reduce {
        from: Source,
        at: FormId,
    },
    /// Adds each lane to the cell that is `index` away from an address.
    Scatter {
        from: Source,
        index: Source,
        to: Address,
    },
}

impl Op {
    /// The addresses that it reads.
    pub fn addresses(self) -> SmallVec<[Address; 3]> {
        let addresses = match self {
            Op::Term { .. } | Op::Again { .. } | Op::Number { .. } | Op::Products { .. } => [None, None],
            Op::Strided { from, .. } => [Some(from), None],
            Op::Gather { from, index, .. } => [Some(from), index.address()],
            Op::Fold { factors, .. } => return factors.addresses.into(),
            Op::Unless { condition: from, .. }
            | Op::Spread { from, .. }
            | Op::Unary { of: from, .. }
            | Op::Insist(from)
            | Op::Collect(from)
            | Op::Reduce { from, .. } => [from.address(), None],
            Op::Offset { so_far: left, argument: right, .. }
            | Op::Binary { left, right, .. }
            | Op::Checked { left, right, .. }
            | Op::Scatter { from: left, index: right, .. } => [left.address(), right.address()],
        };
        addresses.into_iter().flatten().collect()
    }
}

/// `form + divisor · x ≥ 0` for a lower bound on `x`, and `form - divisor · x ≥ 0` for an upper one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    pub form: FormId,
    pub divisor: u16,
}

#[derive(Clone, Debug, Default)]
pub struct Limits {
    pub lower: SmallVec<[Limit; 4]>,
    pub upper: SmallVec<[Limit; 4]>,
}

/// Forms that must not be negative.
pub type Conditions = SmallVec<[FormId; 8]>;

/// Gives the next variable of a stage its values.
#[derive(Clone, Debug)]
pub enum Step {
    Loop(Limits),
    /// An index that comes from a table or a formula. It has no value unless the conditions hold.
    Index {
        conditions: Conditions,
        code: Vec<Op>,
        result: Source,
    },
}

#[derive(Clone, Debug, Default)]
pub struct Term {
    pub conditions: Conditions,
    pub lanes: Limits,
    pub repeats: Option<Limits>,
    /// The conditions that tie the lane to the repeat, as `J < I` does.
    pub slants: Conditions,
    /// If it reads earlier items of the row that is being computed, how far back they are.
    pub distances: SmallVec<[FormId; 2]>,
}

/// Where a stage's totals go.
#[derive(Clone, Copy, Debug)]
pub enum Sink {
    /// They replace consecutive cells.
    Store(Address),
    /// They are added to consecutive cells.
    Update(Address),
    /// They are all added to one cell. If that `is_lasting`, nothing reads it before the sweep ends.
    Reduce { to: Address, is_lasting: bool },
    /// The code adds each to a cell of its own choosing.
    Scatter,
}

/// An address in an array that keeps only its latest fronts.
#[derive(Clone, Copy, Debug)]
pub struct Rolled {
    pub form: FormId,
    /// How many fronts before the current one it is.
    pub lag: i64,
    /// How many fronts are kept, which is a power of two.
    pub window: i64,
    /// The distance from one front to the next.
    pub stride: FormId,
}

#[derive(Clone, Debug)]
pub struct Stage {
    pub combine: Combine,
    /// The fronts that it has anything to do on.
    pub conditions: Conditions,
    pub rolled: Vec<Rolled>,
    pub steps: Vec<Step>,
    /// The row, if it is more than the one term's lanes.
    pub lanes: Option<Limits>,
    pub terms: Vec<Term>,
    /// The terms that [`Op::Products`] adds up.
    pub products: Vec<Product>,
    pub code: Vec<Op>,
    pub sink: Sink,
    /// How many the code uses.
    pub temporaries: usize,
}

impl Stage {
    /// All the addresses that it reads.
    pub fn addresses(&self) -> Vec<Address> {
        let mut addresses: Vec<Address> = self.code.iter().flat_map(|op| op.addresses()).collect();
        addresses.extend(self.products.iter().flat_map(|product| product.factors.addresses));
        for step in &self.steps {
            if let Step::Index { code, result, .. } = step {
                addresses.extend(code.iter().flat_map(|op| op.addresses()).chain(result.address()));
            }
        }
        addresses
    }
}

/// The temporary for totals that are not a row of their array.
pub const TOTAL: u8 = 0;

/// How a form changes within a row.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pace {
    pub lane: i64,
    pub repeat: i64,
}

/// The forms of a stage, for one example. They are evaluated all at once, eight at a time.
#[derive(Clone, Debug, Default)]
pub struct Forms {
    /// How many groups of eight there are.
    pub groups: usize,
    /// The constants, then the coefficients of the front's time, and then those of each step's variable.
    pub coefficients: Vec<[i64; 8]>,
    pub paces: Box<[Pace]>,
}
