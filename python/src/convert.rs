//! Terms, facts and diagnostics, to and from Python's own types.

use chartwell::{Caller, Diagnostic, ErrorKind, Facts, Item, Place, Real, Severity, Signature, Term};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyList, PyString, PyTuple, PyType};

/// As deep as the engine gives terms back. A list that holds itself is deeper.
const MAX_DEPTH: usize = 1000;

pub type Object<'py> = Bound<'py, PyAny>;

/// A predicate's name and arity.
pub type Predicate = (String, usize);

/// A predicate and its rows. Each has the arguments, and then the value unless that is `true`.
pub type Table<'py> = (String, usize, Object<'py>);

fn item_class(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "chartwell._terms", "Item")
}

fn decimal_class(py: Python<'_>) -> PyResult<&Bound<'_, PyType>> {
    static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    CLASS.import(py, "decimal", "Decimal")
}

/// A term on its way to or from Python.
pub struct PyTerm(pub Term);

impl<'py> IntoPyObject<'py> for PyTerm {
    type Target = PyAny;
    type Output = Object<'py>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Object<'py>> {
        object(py, &self.0)
    }
}

impl FromPyObject<'_, '_> for PyTerm {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<PyTerm> {
        term(&object, 0).map(PyTerm)
    }
}

/// An item on its way to or from Python, where it is an `Item`.
pub struct PyItem(pub Item);

impl<'py> IntoPyObject<'py> for PyItem {
    type Target = PyAny;
    type Output = Object<'py>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Object<'py>> {
        item_object(py, &self.0)
    }
}

impl FromPyObject<'_, '_> for PyItem {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<PyItem> {
        item(&object, 0).map(PyItem)
    }
}

fn tuple<'py, 't>(py: Python<'py>, terms: impl IntoIterator<Item = &'t Term>) -> PyResult<Object<'py>> {
    let objects = terms.into_iter().map(|term| object(py, term)).collect::<PyResult<Vec<_>>>()?;
    PyTuple::new(py, objects).map(Bound::into_any)
}

fn item_object<'py>(py: Python<'py>, item: &Item) -> PyResult<Object<'py>> {
    item_class(py)?.call1((&*item.name, tuple(py, &item.args)?))
}

fn object<'py>(py: Python<'py>, term: &Term) -> PyResult<Object<'py>> {
    match term {
        Term::Bool(b) => b.into_bound_py_any(py),
        Term::Int(n) => n.into_bound_py_any(py),
        Term::Real(x) if Real::from(x.to_f64()) == *x => x.to_f64().into_bound_py_any(py),
        Term::Real(x) => decimal_class(py)?.call1((x.to_string(),)),
        // Python limits the digits that `int` reads from text.
        Term::BigInt(digits) => py.get_type::<PyInt>().call1((decimal_class(py)?.call1((&**digits,))?,)),
        Term::List(terms) => tuple(py, terms.iter()),
        Term::Compound(item) => item_object(py, item),
        other => other.spelling().into_bound_py_any(py),
    }
}

fn terms(objects: &Object, depth: usize) -> PyResult<Vec<Term>> {
    if depth >= MAX_DEPTH {
        return Err(PyValueError::new_err(format!("a term is nested more than {MAX_DEPTH} deep")));
    }
    objects.try_iter()?.map(|object| term(&object?, depth + 1)).collect()
}

fn item(object: &Object, depth: usize) -> PyResult<Item> {
    Ok(Item::new(object.getattr("name")?.extract()?, terms(&object.getattr("args")?, depth)?))
}

fn term(object: &Object, depth: usize) -> PyResult<Term> {
    let py = object.py();
    let number = |x: Option<Real>| {
        x.filter(|x| !x.is_nan()).map(Term::Real).ok_or_else(|| PyValueError::new_err("NaN is not a number"))
    };
    if let Ok(truth) = object.cast::<PyBool>() {
        Ok(truth.is_true().into())
    } else if let Ok(text) = object.cast::<PyString>() {
        Ok(text.to_str()?.into())
    } else if let Ok(float) = object.cast::<PyFloat>() {
        number(Some(float.value().into()))
    } else if object.is_instance_of::<PyInt>() {
        let digits = |_| Ok(Term::BigInt(decimal_class(py)?.call1((object,))?.str()?.to_str()?.into()));
        object.extract().map(Term::Int).or_else(digits)
    } else if object.is_instance(item_class(py)?)? {
        item(object, depth).map(Term::from)
    } else if object.is_instance_of::<PyTuple>() || object.is_instance_of::<PyList>() {
        Ok(Term::List(terms(object, depth)?.into()))
    } else if object.is_instance(decimal_class(py)?)? {
        number(object.str()?.to_str()?.parse().ok())
    } else if object.hasattr("tolist")? && depth < MAX_DEPTH {
        term(&object.call_method0("tolist")?, depth + 1)
    } else {
        Err(PyTypeError::new_err(format!("{} is not a number, a string, a list or an Item", object.repr()?)))
    }
}

/// The item with its arguments as the engine takes them, where `"3"` is `3`.
#[pyfunction]
pub fn canonical(item: PyItem) -> PyItem {
    item
}

/// An item, and then any value, as the rule language writes them.
#[pyfunction]
#[pyo3(signature = (item, value=None))]
pub fn spell(item: PyItem, value: Option<PyTerm>) -> String {
    value.map_or_else(|| item.0.to_string(), |value| format!("{} = {}.", item.0, value.0))
}

pub fn facts(tables: Vec<Table>) -> PyResult<Facts> {
    let mut facts = Facts::new();
    for (name, arity, rows) in tables {
        let signature = Signature::new(&name, arity);
        facts.declare(signature.clone());
        for (number, row) in rows.try_iter()?.enumerate() {
            let py = rows.py();
            let row = row?;
            py.check_signals()?;
            let placed = |error: PyErr| {
                let message = format!("row {number} of {signature}: {}", error.value(py));
                if error.is_instance_of::<PyTypeError>(py) {
                    PyTypeError::new_err(message)
                } else {
                    PyValueError::new_err(message)
                }
            };
            let mut args = terms(&row, 0).map_err(placed)?;
            if args.len() != arity && args.len() != arity + 1 {
                let columns = format!("it has {} columns, and needs {arity}, or one more for a value", args.len());
                return Err(placed(PyValueError::new_err(columns)));
            }
            let value = args.drain(arity..).next().unwrap_or(Term::Bool(true));
            facts.add(&name, args, value);
        }
    }
    Ok(facts)
}

pub fn predicates<'s>(signatures: impl IntoIterator<Item = &'s Signature>) -> Vec<Predicate> {
    signatures.into_iter().map(|signature| (signature.name.to_string(), signature.arity)).collect()
}

pub fn signatures(predicates: &[Predicate]) -> Vec<Signature> {
    predicates.iter().map(|(name, arity)| Signature::new(name, *arity)).collect()
}

pub fn items<'t>(name: &str, rows: impl Iterator<Item = (&'t [Term], &'t Term)>) -> Vec<(PyItem, PyTerm)> {
    rows.map(|(args, value)| (PyItem(Item::new(name, args.to_vec())), PyTerm(value.clone()))).collect()
}

/// Doubles cross as their bytes, which NumPy reads and writes at the speed of a copy.
pub fn doubles(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&chunk| f64::from_ne_bytes(chunk)).collect()
}

pub fn bytes<'py>(py: Python<'py>, doubles: &[f64]) -> Bound<'py, PyBytes> {
    PyBytes::new(py, doubles.iter().map(|x| x.to_ne_bytes()).collect::<Vec<_>>().as_flattened())
}

/// A diagnostic on its way to or from Python, where it is a `Diagnostic`.
pub struct PyDiagnostic(pub Diagnostic);

impl<'py> IntoPyObject<'py> for PyDiagnostic {
    type Target = PyAny;
    type Output = Object<'py>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Object<'py>> {
        let worded = self.0.worded_for(Caller::Python);
        let Diagnostic { severity, message, place, help, .. } = &worded;
        let severity = match severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
            _ => "note",
        };
        let (file, line) = place.as_ref().map(|place| (&*place.file, place.line)).unzip();
        let column = place.as_ref().and_then(|place| place.column);
        let class = py.import("chartwell._errors")?.getattr("Diagnostic")?;
        class.call1((severity, message, file, line, column, help, worded.to_string()))
    }
}

/// It comes back as an error, without its excerpt.
impl FromPyObject<'_, '_> for PyDiagnostic {
    type Error = PyErr;

    fn extract(object: Borrowed<PyAny>) -> PyResult<PyDiagnostic> {
        let text = |field: &str| object.getattr(field)?.extract::<Option<String>>();
        let number = |field: &str| object.getattr(field)?.extract::<Option<usize>>();
        let mut diagnostic = Diagnostic::error(text("message")?.unwrap_or_default());
        diagnostic.help = text("help")?;
        diagnostic.place = text("file")?.zip(number("line")?).map(|(file, line)| Place::new(file, line));
        if let Some(place) = &mut diagnostic.place {
            place.column = number("column")?;
        }
        Ok(PyDiagnostic(diagnostic))
    }
}

pub fn diagnostics(all: &[Diagnostic]) -> Vec<PyDiagnostic> {
    all.iter().cloned().map(PyDiagnostic).collect()
}

pub fn raise(error: chartwell::Error) -> PyErr {
    let kind = match error.kind() {
        ErrorKind::Program => "program",
        ErrorKind::Data => "data",
        ErrorKind::Io => "io",
        ErrorKind::Evaluation => "evaluation",
        ErrorKind::Limit => "limit",
        _ => "other",
    };
    Python::attach(|py| {
        let class = py.import("chartwell._errors").and_then(|errors| errors.getattr("Error"));
        let exception = class.and_then(|class| class.call1((diagnostics(error.diagnostics()), kind)));
        exception.map_or_else(|e| e, PyErr::from_value)
    })
}
