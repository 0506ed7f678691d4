//! The readers of files of facts.

use chartwell::formats::{self, ReadOptions};
use chartwell::{Diagnostic, Examples, Facts, Result};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};

use crate::calls::detached;
use crate::convert::{self, Predicate, PyTerm, diagnostics};

/// For each predicate, as `name/arity`, rows that end in their values.
type Rows<'py> = Bound<'py, PyDict>;
/// The list that takes a reader's notes, also if it fails.
type Notes<'a, 'py> = &'a Bound<'py, PyList>;

pub fn read_options(given: &Bound<PyDict>) -> PyResult<ReadOptions> {
    let mut options = ReadOptions::default();
    for (name, value) in given {
        macro_rules! set {
            ($($field:ident),*) => {
                match name.extract()? {
                    $(stringify!($field) if !value.is_none() => options.$field = value.extract()?,)*
                    $(stringify!($field))|* => {}
                    _ => return Err(PyTypeError::new_err(format!("there is no option called {name:?}"))),
                }
            };
        }
        set! { encoding, max_line, max_depth, header, delimiter, decimal, acceptor, probabilities }
    }
    Ok(options)
}

#[pyclass(frozen)]
pub struct Input(formats::Input);

#[pymethods]
impl Input {
    /// The file at a path, or some `content` that goes by that name.
    #[new]
    fn new(py: Python, path: &str, content: Option<&[u8]>, options: &Bound<PyDict>) -> PyResult<Input> {
        let options = read_options(options)?;
        let input = detached(py, None, |_| match content {
            Some(content) => formats::Input::new(path, content, &options),
            None => formats::Input::open(path, &options),
        });
        input.map(Input)
    }

    fn table<'py>(&self, name: &str, arities: Vec<usize>, notes: Notes<'_, 'py>) -> PyResult<Rows<'py>> {
        read(notes, |notes| self.0.table(name, &arities, notes))
    }

    fn matrix<'py>(&self, name: &str, arities: Vec<usize>, notes: Notes<'_, 'py>) -> PyResult<Rows<'py>> {
        read(notes, |notes| self.0.matrix(name, &arities, notes))
    }

    fn grammar<'py>(&self, notes: Notes<'_, 'py>) -> PyResult<Rows<'py>> {
        read(notes, |notes| self.0.grammar(notes))
    }

    fn arpa<'py>(&self, notes: Notes<'_, 'py>) -> PyResult<Rows<'py>> {
        read(notes, |notes| self.0.arpa(notes))
    }

    fn automaton<'py>(
        &self,
        name: &str,
        symbols: [Option<Py<Input>>; 2],
        program: Vec<Predicate>,
        notes: Notes<'_, 'py>,
    ) -> PyResult<Rows<'py>> {
        let symbols = symbols.each_ref().map(|table| table.as_ref().map(|table| &table.get().0));
        read(notes, |notes| self.0.automaton(name, symbols, &convert::signatures(&program), notes))
    }
}

fn read<'py>(
    list: Notes<'_, 'py>,
    reader: impl FnOnce(&mut Vec<Diagnostic>) -> Result<Facts> + Send,
) -> PyResult<Rows<'py>> {
    let py = list.py();
    let mut notes = Vec::new();
    let facts = detached(py, None, |_| reader(&mut notes));
    for note in diagnostics(&notes) {
        list.append(note)?;
    }
    let facts = vec![facts?];
    let tables = PyDict::new(py);
    for signature in facts.signatures() {
        let rows = PyList::empty(py);
        for (args, value) in facts[0].rows(&signature.name).filter(|(args, _)| args.len() == signature.arity) {
            let row: Vec<PyTerm> = args.iter().chain([value]).cloned().map(PyTerm).collect();
            rows.append(PyTuple::new(py, row)?)?;
        }
        tables.set_item(signature.to_string(), rows)?;
    }
    Ok(tables)
}
