//! The program that the machine runs.
//!
//! A *stage* computes one array on one front. It has some outer loops, and inside them a *row* of items, which it
//! takes a pack of lanes at a time. Each rule is a *term* of the stage, and may *repeat* over one summed index:
//!
//! ```text
//! for each row:                     the stage's steps
//!     for each pack of lanes:
//!         total = absent
//!         for each term:            Op::Term
//!             for each repeat:      Op::Again, or all at once in Op::Fold
//!                 total ⊕= value    Op::Collect
//!         head = total              the sink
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

/// Where the lanes of an operand come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// Consecutive cells.
    Row(Address),
    /// One cell for all lanes.
    Same(Address),
    /// Consecutive cells, the last one first.
    Reversed(Address),
    /// Cells at any other distance.
    Strided(Address),
    /// The form itself, as a number.
    Number(FormId),
    Temporary(u8),
}

/// An instruction. Most change the *accumulator*, a pack that holds the value so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Starts a term, on the lanes that it has instances for. If there are none, the code goes on at `end`.
    Term {
        term: u8,
        end: u16,
    },
    Load(Source),
    Apply(Binary, Source),
    /// As `Apply`, for an operation that may be undefined or slow.
    Checked(Binary, Source),
    Unary(Unary),
    /// Copies the accumulator to a temporary.
    Save(u8),
    /// Drops the lanes in which the accumulator is not true.
    Require,
    /// Gives up if the accumulator is false in a lane.
    Insist,
    /// Makes the accumulator absent where it is not between the two forms.
    Within {
        low: FormId,
        high: FormId,
    },
    /// Reads the cells that are the accumulator away from the address.
    Gather(Address),
    /// Adds the accumulator to the total.
    Collect,
    /// A whole term `row ⊗ other` that does not repeat.
    Product {
        times: Binary,
        row: Address,
        other: Source,
    },
    /// A whole term `row ⊗ other` with all its repeats. The other operand is a row, or the same in all lanes.
    Fold {
        times: Binary,
        row: Address,
        other: Address,
        is_other_row: bool,
    },
    /// Goes back to `start` for the term's next repeat, if it has one.
    Again {
        start: u16,
    },
}

impl Op {
    /// The addresses that it reads.
    pub fn addresses(self) -> impl Iterator<Item = Address> {
        let of = |source: Source| match source {
            Source::Row(address) | Source::Same(address) | Source::Reversed(address) | Source::Strided(address) => {
                Some(address)
            }
            Source::Number(_) | Source::Temporary(_) => None,
        };
        let addresses = match self {
            Op::Load(source) | Op::Apply(_, source) | Op::Checked(_, source) => [of(source), None],
            Op::Gather(address) => [Some(address), None],
            Op::Product { row, other, .. } => [Some(row), of(other)],
            Op::Fold { row, other, .. } => [Some(row), Some(other)],
            _ => [None, None],
        };
        addresses.into_iter().flatten()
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
    /// They are added to the cells that are the accumulator away from the address.
    Scatter(Address),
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
    pub code: Vec<Op>,
    pub sink: Sink,
}

/// The temporaries that the machine keeps for itself. The code may use those from here on.
pub const FIRST_TEMPORARY: u8 = 2;
pub const TEMPORARIES: usize = 64;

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
    pub paces: Vec<Pace>,
}
