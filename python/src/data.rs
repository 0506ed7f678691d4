//! What a job is made of: a program, examples and a model.

use std::path::PathBuf;
use std::sync::Arc;

use chartwell::formats::{Corpus, CorpusFormat};
use chartwell::{Diagnostic, Examples as _, Facts, Place, Result, Signature};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::calls::detached;
use crate::convert::{self, Predicate, PyDiagnostic, PyItem, PyTerm, Table, diagnostics, predicates, raise};
use crate::functions::{self, Function};
use crate::readers::read_options;

#[pyclass(frozen)]
pub struct Program(pub chartwell::Program);

#[pymethods]
impl Program {
    #[new]
    fn new(py: Python, text: &str) -> PyResult<Program> {
        detached(py, None, |_| chartwell::Program::new(text).map(Program))
    }

    #[staticmethod]
    fn load(py: Python, paths: Vec<String>) -> PyResult<Program> {
        detached(py, None, |_| chartwell::Program::load(&paths).map(Program))
    }

    #[staticmethod]
    fn from_bytes(py: Python, data: &[u8]) -> PyResult<Program> {
        detached(py, None, |_| chartwell::Program::from_bytes(data).map(Program))
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    fn with_functions(&self, functions: Vec<Function>) -> Program {
        Program(functions::register(self.0.clone(), functions))
    }

    /// Its inputs, and all its predicates.
    fn predicates(&self, py: Python) -> PyResult<(Vec<Predicate>, Vec<Predicate>)> {
        detached(py, None, |_| Ok((predicates(&self.0.inputs()), predicates(&self.0.signatures()))))
    }

    /// The names in its rules. One in an argument is data until something gives it.
    fn mentions(&self, py: Python) -> PyResult<Vec<Predicate>> {
        detached(py, None, |_| Ok(predicates(&self.0.mentions())))
    }

    fn semiring(&self) -> Option<&'static str> {
        self.0.semiring()
    }

    fn warnings(&self) -> Vec<PyDiagnostic> {
        diagnostics(self.0.warnings())
    }
}

#[pyclass(frozen)]
pub struct Model(pub chartwell::Model);

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Model> {
        detached(py, None, |_| chartwell::Model::load(path).map(Model))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        detached(py, None, |_| self.0.save(path))
    }

    #[staticmethod]
    fn from_bytes(py: Python, data: &[u8]) -> PyResult<Model> {
        detached(py, None, |_| chartwell::Model::from_bytes(data, "the model").map(Model))
    }

    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        let mut bytes = Vec::new();
        detached(py, None, |_| Ok(self.0.write(&mut bytes).map_err(|error| Diagnostic::error(error.to_string()))?))?;
        Ok(bytes)
    }

    fn items(&self) -> Vec<(PyItem, PyTerm)> {
        names(self.0.signatures()).flat_map(|name| convert::items(name, self.0.rows(name))).collect()
    }
}

fn names<'s>(signatures: impl IntoIterator<Item = &'s Signature>) -> impl Iterator<Item = &'s str> {
    let names: std::collections::BTreeSet<&str> = signatures.into_iter().map(|signature| &*signature.name).collect();
    names.into_iter()
}

/// A file of examples, with its format or its columns, and the options for reading it.
#[derive(FromPyObject)]
struct CorpusFile<'py>(String, Option<String>, Option<Vec<String>>, Bound<'py, PyDict>);

impl CorpusFile<'_> {
    fn open(self, program: &Program) -> PyResult<Corpus> {
        let CorpusFile(path, format, columns, options) = self;
        let format = format.as_deref().map(str::parse).transpose().map_err(raise)?;
        let format = columns.map(CorpusFormat::Columns).or(format);
        let py = options.py();
        let options = read_options(&options)?;
        detached(py, None, |_| Corpus::open(&path, format, &program.0.signatures(), &options))
    }
}

enum Source {
    Memory(Vec<Facts>),
    File(Box<Corpus>),
}

#[pyclass(frozen)]
pub struct Examples {
    source: Arc<Source>,
    signatures: Vec<Signature>,
    start: usize,
}

#[pymethods]
impl Examples {
    #[new]
    fn new(examples: &Bound<PyAny>) -> PyResult<Examples> {
        let noted = |(number, tables): (usize, PyResult<Bound<PyAny>>)| {
            let facts = tables.and_then(|tables| convert::facts(tables.extract::<Vec<Table>>()?));
            facts.inspect_err(|error| drop(error.add_note(examples.py(), format!("that was in example {number}"))))
        };
        let examples = examples.try_iter()?.enumerate().map(noted).collect::<PyResult<Vec<Facts>>>()?;
        Ok(Examples { signatures: examples.signatures(), source: Arc::new(Source::Memory(examples)), start: 0 })
    }

    #[staticmethod]
    fn open(
        py: Python,
        file: CorpusFile,
        target: Option<CorpusFile>,
        links: Option<&str>,
        program: &Program,
    ) -> PyResult<Examples> {
        let mut corpus = file.open(program)?;
        if let Some(target) = target {
            let target = target.open(program)?;
            corpus = detached(py, None, |_| corpus.beside(target, links))?;
        }
        let inputs = program.0.inputs();
        let mut signatures = corpus.signatures();
        signatures.extend(corpus.optional_signatures().into_iter().filter(|signature| inputs.contains(signature)));
        Ok(Examples { signatures, source: Arc::new(Source::File(Box::new(corpus))), start: 0 })
    }

    /// The same examples, as a shard that starts at example `start` of a corpus that gives these `predicates`.
    fn within(&self, start: usize, predicates: Vec<Predicate>) -> Examples {
        Examples { source: self.source.clone(), signatures: convert::signatures(&predicates), start }
    }

    fn predicates(&self) -> Vec<Predicate> {
        predicates(&self.signatures)
    }

    fn count(&self, py: Python) -> PyResult<usize> {
        detached(py, None, |_| self.read()?.try_fold(0, |count, example| example.map(|_| count + 1)))
    }

    fn take_notes(&self) -> Vec<PyDiagnostic> {
        match &*self.source {
            Source::Memory(_) => Vec::new(),
            Source::File(corpus) => diagnostics(&corpus.take_notes()),
        }
    }
}

impl chartwell::Examples for Examples {
    fn signatures(&self) -> Vec<Signature> {
        self.signatures.clone()
    }

    fn read(&self) -> Result<Box<dyn Iterator<Item = Result<Facts>> + Send + '_>> {
        let placed = |(facts, line): (&Facts, usize)| Ok(facts.clone().at(Place::new("<examples>", line)));
        match &*self.source {
            Source::Memory(examples) => Ok(Box::new(examples.iter().zip(self.start + 1..).map(placed))),
            Source::File(corpus) => corpus.read(),
        }
    }

    fn start(&self) -> usize {
        self.start
    }
}
