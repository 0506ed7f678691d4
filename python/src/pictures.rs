//! Pictures, as the text of SVG documents. `words` are the facts of an example that label them.

use chartwell::{Derivation, Item, Term, pictures};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::calls::detached;
use crate::convert::{PyItem, PyTerm, Table, facts};

fn pairs(items: Vec<(PyItem, PyTerm)>) -> Vec<(Item, Term)> {
    items.into_iter().map(|(item, value)| (item.0, value.0)).collect()
}

#[pyfunction]
pub fn tree(
    py: Python,
    item: PyItem,
    value: PyTerm,
    uses: Vec<(PyItem, Option<usize>)>,
    words: Vec<Table>,
) -> PyResult<String> {
    let derivation = Derivation::new(item.0, value.0, uses.into_iter().map(|(item, parent)| (item.0, parent)))
        .ok_or_else(|| PyValueError::new_err("an item must come after its parent"))?;
    let words = facts(words)?;
    detached(py, None, |_| pictures::tree(&derivation, &words))
}

#[pyfunction]
pub fn lattice(py: Python, items: Vec<(PyItem, PyTerm)>) -> PyResult<String> {
    detached(py, None, |_| pictures::lattice(&pairs(items)))
}

#[pyfunction]
pub fn heat_map(py: Python, items: Vec<(PyItem, PyTerm)>, words: Vec<Table>) -> PyResult<String> {
    let words = facts(words)?;
    detached(py, None, |_| pictures::heat_map(&pairs(items), &words))
}
