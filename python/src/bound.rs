//! A bound program, which Python's threads can ask and update at once.

use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use chartwell::{Facts, Request, Result};
use pyo3::prelude::*;

use crate::calls::{Threads, detached};
use crate::convert::{self, PyItem, PyTerm, Table};
use crate::job::{Answers, Derivations, Gradients, answers, borrowed, derivations, gradients, under};

#[pyclass(frozen, name = "Bound")]
pub struct BoundProgram {
    /// It is locked only without the GIL, since whoever holds it may call a Python function.
    bound: RwLock<chartwell::Bound>,
    threads: Threads,
}

impl BoundProgram {
    pub fn new(bound: chartwell::Bound, threads: Threads) -> BoundProgram {
        BoundProgram { bound: RwLock::new(bound), threads }
    }

    pub fn read(&self) -> RwLockReadGuard<'_, chartwell::Bound> {
        self.bound.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn ask<T: Send>(
        &self,
        py: Python,
        example: &Facts,
        question: impl FnOnce(Request) -> Result<T> + Send,
    ) -> PyResult<T> {
        detached(py, self.threads, |caller| {
            let bound = self.read();
            question(bound.with(example).cancel(&caller.cancel)).map_err(|error| bound.job().trace_back(&error))
        })
    }
}

#[pymethods]
impl BoundProgram {
    fn run(&self, py: Python, example: Vec<Table>, patterns: Vec<String>, semiring: &str) -> PyResult<Answers> {
        let example = convert::facts(example)?;
        under!(semiring, |S| self.ask(py, &example, |request| request.run::<S>(&borrowed(&patterns)))).map(answers)
    }

    fn best(
        &self,
        py: Python,
        example: Vec<Table>,
        item: &str,
        k: usize,
        show: Vec<String>,
        semiring: &str,
    ) -> PyResult<Derivations> {
        let example = convert::facts(example)?;
        let show = borrowed(&show);
        let found = under!(semiring, [Viterbi, Tropical, Arctic], |S| {
            self.ask(py, &example, |request| request.best::<S>(item, k, &show))
        });
        Ok(derivations(found?, &example))
    }

    fn sample(
        &self,
        py: Python,
        example: Vec<Table>,
        item: &str,
        n: usize,
        seed: u64,
        show: Vec<String>,
    ) -> PyResult<Derivations> {
        let example = convert::facts(example)?;
        let found = self.ask(py, &example, |request| request.sample(item, n, seed, &borrowed(&show)))?;
        Ok(derivations(found, &example))
    }

    fn grad(&self, py: Python, example: Vec<Table>, item: &str, wrt: Vec<String>) -> PyResult<Gradients> {
        self.ask(py, &convert::facts(example)?, |request| request.grad(item, &borrowed(&wrt))).map(gradients)
    }

    fn explain(
        &self,
        py: Python,
        example: Vec<Table>,
        item: &str,
        depth: usize,
        width: usize,
        semiring: &str,
    ) -> PyResult<String> {
        let example = convert::facts(example)?;
        let found = under!(semiring, |S| self.ask(py, &example, |request| request.explain::<S>(item, depth, width)));
        Ok(found?.iter().map(ToString::to_string).collect())
    }

    fn update(&self, py: Python, edits: Vec<(PyItem, Option<PyTerm>)>) -> PyResult<()> {
        let edits = edits.into_iter().map(|(item, value)| (item.0, value.map(|value| value.0)));
        detached(py, self.threads, |caller| {
            let mut bound = self.bound.write().unwrap_or_else(PoisonError::into_inner);
            bound.cancel_with(&caller.cancel);
            bound.update(edits).map_err(|error| bound.job().trace_back(&error))
        })
    }
}
