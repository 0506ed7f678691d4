//! All the items of a predicate whose arguments are indexes, as one block of numbers.

use std::sync::Arc;

use super::facts::{Relation, Signature};
use super::term::Term;
use crate::base::error::{Diagnostic, ErrorKind, Result};
use crate::base::grid;

/// A tensor has fewer cells than this, so that each index is a small integer and each row has a number.
const MAX_CELLS: usize = 1 << 28;

/// The values of a [`Tensor`], with the last index running fastest.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cells {
    /// Only these have a gradient.
    Floats(Arc<[f64]>),
    /// They can be arguments of other items, as labels are.
    Integers(Arc<[i64]>),
    /// They can be conditions.
    Truths(Arc<[bool]>),
}

impl Cells {
    pub(crate) fn len(&self) -> usize {
        match self {
            Cells::Floats(cells) => cells.len(),
            Cells::Integers(cells) => cells.len(),
            Cells::Truths(cells) => cells.len(),
        }
    }
}

/// A predicate with an item for each cell of an array, whose indexes from 0 are the arguments. It is cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Tensor {
    signature: Signature,
    shape: Vec<usize>,
    cells: Cells,
}

impl Tensor {
    /// It fails unless `shape` has just so many cells, and on a NaN.
    pub fn new(name: &str, shape: &[usize], cells: Cells) -> Result<Tensor> {
        let problem = match &cells {
            _ if cell_count(shape) != Some(cells.len()) => {
                format!("{name} has {} cells, which do not fill the shape {shape:?}", cells.len())
            }
            Cells::Floats(floats) if floats.iter().fold(false, |is_found, x| is_found | x.is_nan()) => {
                format!("{name} has a NaN")
            }
            _ => return Ok(Tensor { signature: Signature::new(name, shape.len()), shape: shape.to_vec(), cells }),
        };
        Err(Diagnostic::error(problem).of_kind(ErrorKind::Data).into())
    }

    /// The predicate.
    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values.
    pub fn cells(&self) -> &Cells {
        &self.cells
    }

    pub(crate) fn renamed(&self, name: &str) -> Tensor {
        Tensor { signature: Signature::new(name, self.shape.len()), ..self.clone() }
    }

    pub(crate) fn to_relation(&self) -> Relation {
        let values = match &self.cells {
            Cells::Floats(cells) => cells.iter().map(|&x| Term::from(x)).collect(),
            Cells::Integers(cells) => cells.iter().map(|&n| Term::Int(n)).collect(),
            Cells::Truths(cells) => cells.iter().map(|&truth| Term::Bool(truth)).collect(),
        };
        let args = grid::indexes(&self.shape, |at| Term::Int(at as i64));
        Relation { args, values, is_distinct: true, ..Relation::new(self.signature.clone()) }
    }
}

/// It is `None` for a shape that is too large.
pub(crate) fn cell_count(shape: &[usize]) -> Option<usize> {
    let count = shape.iter().try_fold(1, |count: usize, &length| count.checked_mul(length));
    count.filter(|&count| count < MAX_CELLS)
}
