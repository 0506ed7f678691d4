//! A program with its data, and the questions that it answers. Each gives a list of results for each example.

use std::num::NonZeroUsize;

use chartwell::shards::Contributions;
use chartwell::{Derivation, Explanation, Facts, Gradient, Outcome, Outcomes, Result, Term};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::bound::BoundProgram;
use crate::calls::{Caller, Threads, detached};
use crate::convert::{self, Predicate, PyItem, PyTerm, Table, raise};
use crate::data::{Examples, Model, Program};
use crate::recorded::Recorded;
use crate::training::{self, Shard, Trained};

/// Evaluates `$work` with `$S` as the semiring that is called `$name`: any, or one of those `$known`.
macro_rules! under {
    ($name:expr, |$S:ident| $work:expr) => {
        under!($name, [Reals, Viterbi, Log, Tropical, Arctic, Boolean, Counting, Entropy, Expectation, Variance], |$S| $work)
    };
    ($name:expr, [$($known:ident),*], |$S:ident| $work:expr) => {{
        use chartwell::semiring::{self, Semiring};
        match $name {
            $(name if name == semiring::$known::NAME => {
                type $S = semiring::$known;
                $work
            })*
            name => {
                let known = [$(semiring::$known::NAME),*].join(", ");
                let message = format!("the semiring must be one of {known}, and not {name:?}");
                Err(pyo3::exceptions::PyValueError::new_err(message))
            }
        }
    }};
}
pub(crate) use under;

pub type Answers = Vec<(PyItem, Option<PyTerm>)>;
/// Each with its value, gradient and count.
pub type Gradients = Vec<(PyItem, Option<PyTerm>, PyTerm, Option<PyTerm>)>;
/// Each with its value, and its uses with their parents; and the example's words, which a picture shows.
pub type Derivations = (Vec<(PyItem, PyTerm, Vec<(PyItem, Option<usize>)>)>, Vec<Vec<PyTerm>>);

#[pyclass(frozen)]
pub struct Job {
    program: Py<Program>,
    facts: Facts,
    model: Option<Py<Model>>,
    examples: Option<Py<Examples>>,
    held_out: Option<Py<Examples>>,
    merged: Option<Contributions>,
    max_items: Option<usize>,
    sweeps: Option<NonZeroUsize>,
    pub threads: Threads,
}

impl Job {
    pub fn job(&self) -> chartwell::Job<'_> {
        let job = self.program.get().0.with(&self.facts);
        let job = self.model.as_ref().map_or(job, |model| job.model(&model.get().0));
        let job = self.examples.as_ref().map_or(job, |examples| job.examples(examples.get()));
        let job = self.held_out.as_ref().map_or(job, |examples| job.held_out(examples.get()));
        let job = self.merged.as_ref().map_or(job, |merged| job.merged(merged));
        let job = self.sweeps.map_or(job, |sweeps| job.sweeps(sweeps));
        self.max_items.map_or(job, |limit| job.max_items(limit))
    }

    pub fn ask<T: Send>(
        &self,
        py: Python,
        question: impl FnOnce(chartwell::Job, &Caller) -> Result<T> + Send,
    ) -> PyResult<T> {
        detached(py, self.threads, |caller| {
            question(self.job().cancel(&caller.cancel), caller).map_err(|error| self.job().trace_back(&error))
        })
    }

    fn derivations(&self, outcome: Outcome<Derivation>) -> Derivations {
        derivations(outcome.results, if outcome.example.is_some() { &outcome.facts } else { &self.facts })
    }

    fn each<T: Send, U: Send>(
        &self,
        py: Python,
        question: impl for<'a> FnOnce(chartwell::Job<'a>) -> Result<Outcomes<'a, T>> + Send,
        convert: impl Fn(Outcome<T>) -> U + Send,
    ) -> PyResult<Vec<U>> {
        self.ask(py, move |job, _| question(job)?.map(|outcome| outcome.map(&convert)).collect())
    }
}

pub fn borrowed(texts: &[String]) -> Vec<&str> {
    texts.iter().map(String::as_str).collect()
}

pub fn answers(all: Vec<chartwell::Answer>) -> Answers {
    all.into_iter().map(|answer| (PyItem(answer.item), answer.value.map(PyTerm))).collect()
}

pub fn derivations(all: Vec<Derivation>, example: &Facts) -> Derivations {
    let plain = |Derivation { item, value, uses, .. }| {
        Some((PyItem(item), PyTerm(value?), uses.into_iter().map(|used| (PyItem(used.item), used.parent)).collect()))
    };
    let words = example.rows("word").filter(|(args, _)| args.len() == 3);
    let words = words.map(|(args, _)| args.iter().cloned().map(PyTerm).collect()).collect();
    (all.into_iter().filter_map(plain).collect(), words)
}

pub fn gradients(all: Vec<Gradient>) -> Gradients {
    let number = |x| PyTerm(Term::Real(x));
    all.into_iter().map(|g| (PyItem(g.item), g.value.map(PyTerm), number(g.gradient), g.count.map(number))).collect()
}

#[pymethods]
impl Job {
    #[new]
    #[expect(clippy::too_many_arguments)]
    fn new(
        py: Python,
        program: Py<Program>,
        facts: Vec<Table>,
        model: Option<Py<Model>>,
        examples: Option<Py<Examples>>,
        held_out: Option<Py<Examples>>,
        merged: Option<&[u8]>,
        max_items: Option<usize>,
        sweeps: Option<NonZeroUsize>,
        threads: Threads,
    ) -> PyResult<Job> {
        let merged = py.detach(|| merged.map(Contributions::from_bytes).transpose()).map_err(raise)?;
        Ok(Job {
            program,
            facts: convert::facts(facts)?,
            model,
            examples,
            held_out,
            merged,
            max_items,
            sweeps,
            threads,
        })
    }

    fn run(&self, py: Python, patterns: Vec<String>, semiring: &str) -> PyResult<Vec<Answers>> {
        under!(semiring, |S| self.each(
            py,
            |job| job.run::<S>(&borrowed(&patterns)),
            |outcome| answers(outcome.results)
        ))
    }

    fn explain(&self, py: Python, item: &str, depth: usize, width: usize, semiring: &str) -> PyResult<Vec<String>> {
        let text = |outcome: Outcome<Explanation>| outcome.results.iter().map(ToString::to_string).collect();
        under!(semiring, |S| self.each(py, |job| job.explain::<S>(item, depth, width), text))
    }

    fn best(&self, py: Python, item: &str, k: usize, show: Vec<String>, semiring: &str) -> PyResult<Vec<Derivations>> {
        let show = borrowed(&show);
        under!(semiring, [Viterbi, Tropical, Arctic], |S| self.each(
            py,
            |job| job.best::<S>(item, k, &show),
            |outcome| self.derivations(outcome)
        ))
    }

    fn sample(&self, py: Python, item: &str, n: usize, seed: u64, show: Vec<String>) -> PyResult<Vec<Derivations>> {
        self.each(py, |job| job.sample(item, n, seed, &borrowed(&show)), |outcome| self.derivations(outcome))
    }

    /// With `total`, there is one list for all the examples.
    fn grad(&self, py: Python, item: &str, wrt: Vec<String>, total: bool) -> PyResult<Vec<Gradients>> {
        match total {
            true => self.ask(py, |job, _| Ok(vec![gradients(job.grad_sum(item, &borrowed(&wrt))?)])),
            false => self.each(py, |job| job.grad(item, &borrowed(&wrt)), |outcome| gradients(outcome.results)),
        }
    }

    fn bind(&self, py: Python) -> PyResult<BoundProgram> {
        self.ask(py, |job, _| Ok(BoundProgram::new(job.bind()?, self.threads)))
    }

    fn record(&self, py: Python, pattern: &str, inputs: Vec<Predicate>) -> PyResult<Recorded> {
        self.ask(py, |job, _| job.record(pattern, &convert::signatures(&inputs)).map(Recorded))
    }

    fn contribute(&self, py: Python, patterns: Option<Vec<String>>) -> PyResult<Option<Vec<u8>>> {
        let patterns = patterns.as_deref().map(borrowed);
        self.ask(py, |job, _| job.contribute(patterns.as_deref())?.map(|part| part.to_bytes()).transpose())
    }

    fn shard(this: Py<Job>, settings: &Bound<PyDict>) -> PyResult<Shard> {
        Shard::new(this, settings)
    }

    fn train(
        &self,
        settings: &Bound<PyDict>,
        observer: Py<PyAny>,
        wants_models: bool,
        shards: Option<Bound<PyAny>>,
    ) -> PyResult<Trained> {
        training::train(self, settings, (observer, wants_models), shards)
    }
}
