//! Recorded circuits, evaluated a batch at a time.

use chartwell::Evaluated;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use rayon::prelude::*;

use crate::calls::{Threads, detached};
use crate::convert::{PyItem, bytes, doubles};

#[pyclass(frozen)]
pub struct Recorded(pub chartwell::Recorded);

#[pymethods]
impl Recorded {
    fn items(&self) -> Vec<PyItem> {
        self.0.items().iter().cloned().map(PyItem).collect()
    }

    fn is_reusable(&self) -> bool {
        self.0.is_reusable()
    }

    fn size(&self) -> usize {
        self.0.bytes()
    }
}

/// A batch of circuits with their inputs, between the forward pass and the backward one.
#[pyclass(frozen)]
pub struct Batch {
    examples: Vec<Evaluated>,
    threads: Threads,
}

#[pymethods]
impl Batch {
    #[new]
    fn new(py: Python, batch: Vec<(Py<Recorded>, PyBackedBytes)>, threads: Threads) -> PyResult<Batch> {
        let evaluate = |(recorded, inputs): &(Py<Recorded>, PyBackedBytes)| recorded.get().0.evaluate(&doubles(inputs));
        Ok(Batch { examples: each(py, &batch, threads, evaluate)?, threads })
    }

    /// The outputs of all the examples, end to end.
    fn values<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        bytes(py, &self.examples.iter().flat_map(Evaluated::values).copied().collect::<Vec<_>>())
    }

    /// The gradient of each example, given a weight for each of the `values`.
    fn gradients<'py>(&self, py: Python<'py>, weights: &[u8]) -> PyResult<Vec<Bound<'py, PyBytes>>> {
        let weights = doubles(weights);
        let mut rest = &weights[..];
        let own = |example| (example, rest.split_off(..Evaluated::values(example).len()).unwrap_or_default());
        let batch: Vec<_> = self.examples.iter().map(own).collect();
        let gradients = each(py, &batch, self.threads, |(example, weights)| example.gradient(weights))?;
        Ok(gradients.iter().map(|gradient| bytes(py, gradient)).collect())
    }
}

/// An error is that of the first example that has one.
fn each<T: Sync, U: Send>(
    py: Python,
    batch: &[T],
    threads: Threads,
    work: impl Fn(&T) -> chartwell::Result<U> + Sync,
) -> PyResult<Vec<U>> {
    detached(py, threads, |_| batch.par_iter().map(&work).collect::<Vec<_>>().into_iter().collect())
}
