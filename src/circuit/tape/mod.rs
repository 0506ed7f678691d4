//! A circuit of ordinary numbers, compiled for the many passes of training.
//!
//! Where nodes are small, a pass spends its time between them: finding operands, aligning exponents, and leaving
//! short loops. A tape settles all that once. Its operands are offsets, its exponents are fixed, and the scalar
//! products of all nodes at one depth are one loop.
//!
//! Fixed exponents hold only while the weights stay near those that it was compiled at. If every number of a pass is
//! zero or within 2^±[`RANGE`], no product of two has left the range of a double, so the pass is right. That is
//! checked once, at its end. If it fails, the circuit itself is evaluated, and gives a new tape its exponents.

mod compile;
mod play;

use std::ops::Range;
use std::sync::Arc;

pub use play::Player;

use super::Smooth;
use super::transposes::Matrix;
use crate::kernel::Dense;

pub(super) const RANGE: i32 = 480;

/// A position among the tape's own slots, or among those of the shared circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Place {
    at: u32,
    is_shared: bool,
}

/// `own[to] += from · by`
#[derive(Clone, Copy)]
struct Transfer {
    from: u32,
    to: u32,
    by: f64,
}

/// How an operand of a dense product gets its derivative.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Back {
    /// It needs none, or gets it from a [`Stack`].
    Not,
    Plain,
    /// Through this one of the tape's transposes.
    Transposed(u32),
}

/// A function of single slots, each with its exponent.
struct Call {
    function: Smooth,
    operands: [(Place, i32); 2],
    is_active: [bool; 2],
    result: (u32, i32),
}

#[derive(Clone)]
enum Step {
    /// The sources of these transfers are all shared, or none is.
    Transfers {
        range: Range<u32>,
        is_shared: bool,
    },
    /// So are the second operands of these triples. The first never are.
    Triples {
        range: Range<u32>,
        is_shared: bool,
    },
    Dense {
        id: u32,
        operands: [Place; 2],
        backs: [Back; 2],
        out: u32,
    },
    /// `exp` of `count` slots, in a block that is padded to `len`.
    Exp {
        from: u32,
        to: u32,
        count: u32,
        len: u32,
    },
    Call(u32),
}

/// The outer products that add to the derivative by a shared matrix. Done at once, they are a matrix product.
struct Stack {
    matrix: Matrix,
    /// The positions of each result and of its other operand.
    pairs: Vec<[u32; 2]>,
}

#[derive(Default)]
pub struct Tape {
    steps: Vec<Step>,
    transfers: Vec<Transfer>,
    triples: Vec<[u32; 3]>,
    calls: Vec<Call>,
    stacks: Vec<Stack>,
    /// Each is a shared one, known by its position, as is the matrix of a stack.
    transposes: Vec<Matrix>,
    /// The small shared blocks that dense products read, such as one for each word. They lie far apart.
    scattered: Vec<Range<u32>>,
    /// The slots that do not start at zero.
    constants: Vec<(u32, f64)>,
    slots: u32,
    /// The result's position and exponent.
    root: (u32, i32),
    /// The slots that are given anew on each pass.
    inputs: Vec<Range<u32>>,
    /// If it has inputs, the position and exponent of each of the circuit's own nodes.
    nodes: Vec<(u32, i32)>,
    dense: Arc<[Dense]>,
}
