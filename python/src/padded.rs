//! A padded batch of tensors, cut into examples, with its outputs and gradients put back into padded tensors.

use std::ops::Range;

use chartwell::{Cells, Diagnostic, Facts, Request, Result, Tensor, TensorGradient};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use rayon::prelude::*;

use crate::bound::BoundProgram;
use crate::calls::{Threads, detached};
use crate::convert::{self, Object, Table};
use crate::job::borrowed;

/// A tensor as Python gives it: its name, its shape, its cells in a flat buffer, and whether its first axis is the
/// example. If it is, there may be a length of the second axis for each example.
#[derive(FromPyObject)]
pub struct Given<'py>(String, Vec<usize>, Object<'py>, bool, Option<Vec<usize>>);

/// An output for the whole batch: its shape, its cells, and the examples that lack it.
type Output<'py> = (Vec<usize>, Bound<'py, PyByteArray>, Vec<usize>);

enum Buffer {
    Singles(Vec<f32>),
    Doubles(Vec<f64>),
    Integers(Vec<i64>),
    Truths(Vec<u8>),
}

impl Buffer {
    fn new(object: &Object) -> PyResult<Buffer> {
        let py = object.py();
        if let Ok(buffer) = PyBuffer::get(object) {
            buffer.to_vec(py).map(Buffer::Singles)
        } else if let Ok(buffer) = PyBuffer::get(object) {
            buffer.to_vec(py).map(Buffer::Doubles)
        } else if let Ok(buffer) = PyBuffer::get(object) {
            buffer.to_vec(py).map(Buffer::Integers)
        } else {
            PyBuffer::get(object)?.to_vec(py).map(Buffer::Truths)
        }
    }

    fn cells(&self, range: Range<usize>) -> Option<Cells> {
        Some(match self {
            Buffer::Singles(all) => Cells::Floats(all.get(range)?.iter().map(|&x| f64::from(x)).collect()),
            Buffer::Doubles(all) => Cells::Floats(all.get(range)?.into()),
            Buffer::Integers(all) => Cells::Integers(all.get(range)?.into()),
            Buffer::Truths(all) => Cells::Truths(all.get(range)?.iter().map(|&byte| byte != 0).collect()),
        })
    }
}

/// Doubles that NumPy can take as they are, and write to.
fn byte_array<'py>(py: Python<'py>, doubles: &[f64]) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, size_of_val(doubles), |bytes| {
        for (chunk, x) in bytes.as_chunks_mut().0.iter_mut().zip(doubles) {
            *chunk = x.to_ne_bytes();
        }
        Ok(())
    })
}

impl Given<'_> {
    /// The tensor of each of `count` examples.
    fn cut(&self, count: usize) -> PyResult<Vec<Tensor>> {
        let Given(name, shape, object, is_batched, lengths) = self;
        let buffer = Buffer::new(object)?;
        let tensor = |start: usize, shape: &[usize], place: &dyn Fn() -> String| {
            let cells = buffer.cells(start..start + shape.iter().product::<usize>());
            let cells = cells.ok_or_else(|| PyValueError::new_err(format!("{name} does not fill its shape")))?;
            Tensor::new(name, shape, cells)
                .map_err(|error| PyValueError::new_err(error.diagnostics()[0].message.clone() + &place()))
        };
        let Some(padded) = shape.get(1..).filter(|_| *is_batched) else {
            return Ok(vec![tensor(0, shape, &String::new)?; count]);
        };
        let stride: usize = padded.iter().product();
        let mut own = padded.to_vec();
        let mut tensors = Vec::new();
        for example in 0..count {
            if let (Some(first), Some(lengths)) = (own.first_mut(), lengths) {
                *first = lengths.get(example).map_or(*first, |&length| length.min(padded[0]));
            }
            tensors.push(tensor(example * stride, &own, &|| format!(" in example {example}"))?);
        }
        Ok(tensors)
    }
}

struct Example {
    facts: Facts,
    tensors: Vec<Tensor>,
}

#[pyclass(frozen)]
pub struct Padded {
    bound: Py<BoundProgram>,
    examples: Vec<Example>,
    threads: Threads,
}

#[pymethods]
impl Padded {
    /// `facts` has the tables of each example.
    #[new]
    fn new(bound: Py<BoundProgram>, facts: Vec<Vec<Table>>, tensors: Vec<Given>, threads: Threads) -> PyResult<Padded> {
        let mut examples = Vec::new();
        for tables in facts {
            examples.push(Example { facts: convert::facts(tables)?, tensors: Vec::new() });
        }
        for given in &tensors {
            let parts = given.cut(examples.len())?;
            for (example, tensor) in examples.iter_mut().zip(parts) {
                example.tensors.push(tensor);
            }
        }
        Ok(Padded { bound, examples, threads })
    }

    fn values<'py>(&self, py: Python<'py>, patterns: Vec<String>) -> PyResult<Vec<Output<'py>>> {
        let found = self.each(py, |request, inputs, _| request.tensors(inputs, &borrowed(&patterns)))?;
        let of_pattern = |at: usize| found.iter().map(|outputs| outputs[at].as_ref()).collect::<Vec<_>>();
        (0..patterns.len()).map(|at| stack(py, &of_pattern(at))).collect()
    }

    /// The gradient of each example's outputs times their `weights`, which are named by their patterns.
    fn slopes(&self, py: Python, weights: Vec<(String, Given)>) -> PyResult<Slopes> {
        let mut outputs = Vec::new();
        for (pattern, given) in &weights {
            outputs.push((pattern.as_str(), given.cut(self.examples.len())?));
        }
        let examples = self.each(py, |request, inputs, example| {
            // An infinite output with a weight of zero would leave the sum undefined.
            let counts = |weights: &Tensor| floats(weights).iter().any(|&weight| weight != 0.0);
            let own =
                outputs.iter().map(|(pattern, weights)| (*pattern, Some(weights[example].clone()).filter(counts)));
            request.tensor_gradient(inputs, &own.collect::<Vec<_>>())
        })?;
        Ok(Slopes { examples })
    }
}

impl Padded {
    /// An error is that of the first example that has one.
    fn each<T: Send>(
        &self,
        py: Python,
        work: impl Fn(Request, &[Tensor], usize) -> Result<T> + Sync,
    ) -> PyResult<Vec<T>> {
        detached(py, self.threads, |caller| {
            let bound = &*self.bound.get().read();
            let answer = |(number, example): (usize, &Example)| {
                work(bound.with(&example.facts).cancel(&caller.cancel), &example.tensors, number).map_err(|error| {
                    let note = Diagnostic::note(format!("that was in example {number} of the batch"));
                    let is_of_example = error.kind() != chartwell::ErrorKind::Program;
                    [error.diagnostics(), is_of_example.then_some(note).as_slice()].concat().into()
                })
            };
            let results: Vec<_> = self.examples.par_iter().enumerate().with_max_len(1).map(answer).collect();
            results.into_iter().collect()
        })
    }
}

fn floats(tensor: &Tensor) -> &[f64] {
    if let Cells::Floats(cells) = tensor.cells() { cells } else { &[] }
}

/// The examples' tensors as one, padded with zeros.
fn stack<'py>(py: Python<'py>, tensors: &[Option<&Tensor>]) -> PyResult<Output<'py>> {
    let mut padded = Vec::new();
    for tensor in tensors.iter().flatten() {
        padded.resize(tensor.shape().len(), 0);
        for (longest, &length) in padded.iter_mut().zip(tensor.shape()) {
            *longest = length.max(*longest);
        }
    }
    let stride = padded.iter().fold(1, |cells: usize, &length| cells.saturating_mul(length));
    let mut cells = Vec::new();
    let too_large = |_| PyMemoryError::new_err(format!("an output of shape {padded:?} for each example is too large"));
    cells.try_reserve_exact(stride.saturating_mul(tensors.len())).map_err(too_large)?;
    cells.resize(stride * tensors.len(), 0.0);
    let mut lacking = Vec::new();
    for (example, (tensor, own)) in tensors.iter().zip(cells.chunks_exact_mut(stride)).enumerate() {
        match tensor {
            Some(tensor) => pad(floats(tensor), tensor.shape(), own, &padded),
            None => lacking.push(example),
        }
    }
    Ok((padded, byte_array(py, &cells)?, lacking))
}

/// Copies cells into the corner of a larger tensor. No axis is empty.
fn pad(cells: &[f64], shape: &[usize], into: &mut [f64], padded: &[usize]) {
    if shape.get(1..) == padded.get(1..) {
        return into[..cells.len()].copy_from_slice(cells);
    }
    let places = into.chunks_exact_mut(into.len() / padded[0]);
    for (part, place) in cells.chunks_exact(cells.len() / shape[0]).zip(places) {
        pad(part, &shape[1..], place, &padded[1..]);
    }
}

/// The gradient of each example of a batch.
#[pyclass(frozen)]
pub struct Slopes {
    examples: Vec<TensorGradient>,
}

#[pymethods]
impl Slopes {
    /// Each example's weighted sum.
    fn values(&self) -> Vec<Option<f64>> {
        self.examples.iter().map(|example| example.value).collect()
    }

    /// The sum of the examples' gradients by the input `name`, each times its factor. It has `size` cells, in which the
    /// examples are `stride` apart.
    fn total<'py>(
        &self,
        py: Python<'py>,
        input: usize,
        name: &str,
        factors: Vec<f64>,
        size: usize,
        stride: usize,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let unfit = || PyValueError::new_err(format!("the gradient by {name} does not fit its tensor"));
        PyByteArray::new_with(py, size * size_of::<f64>(), |bytes| {
            let total = bytes.as_chunks_mut().0;
            for (number, (example, factor)) in self.examples.iter().zip(factors).enumerate() {
                let slopes = example.by_input.get(input).ok_or_else(unfit)?;
                if factor == 0.0 {
                    continue;
                }
                let mut is_undefined = false;
                for (sum, slope) in total.get_mut(number * stride..).ok_or_else(unfit)?.iter_mut().zip(slopes) {
                    *sum = (f64::from_ne_bytes(*sum) + factor * slope).to_ne_bytes();
                    is_undefined |= slope.is_nan();
                }
                if is_undefined {
                    let message = format!("the gradient by {name} is undefined in example {number}");
                    return Err(PyValueError::new_err(message));
                }
            }
            Ok(())
        })
    }
}
