//! Functions that are written in Python, and the way back for their exceptions.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use chartwell::{Program, Term};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::convert::{Object, PyTerm, raise};

/// A function may fail on every example of a batch. One call into the engine keeps so many of its exceptions.
const MAX_EXCEPTIONS: usize = 4096;

/// A function's name and arity, its body, and any derivative, which gives a list of slopes.
pub type Function = (String, usize, Py<PyAny>, Option<Py<PyAny>>);

/// The exceptions of one pool's threads, by the messages that the engine was given for them.
///
/// The engine decides which of them is an error, since a plan may compute a value that the rules never need.
#[derive(Clone, Default)]
pub struct Exceptions(Arc<Mutex<HashMap<String, PyErr>>>);

thread_local! {
    static OF_THIS_POOL: OnceCell<Exceptions> = const { OnceCell::new() };
}

impl Exceptions {
    pub fn collect_from_this_thread(&self) {
        OF_THIS_POOL.with(|own| _ = own.set(self.clone()));
    }

    fn all(&self) -> MutexGuard<'_, HashMap<String, PyErr>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Turns an error into the exception that caused it, or else into `chartwell.Error`, and forgets the others.
    pub fn raise<T>(&self, py: Python, result: chartwell::Result<T>) -> PyResult<T> {
        let all = std::mem::take(&mut *self.all());
        result.map_err(|error| {
            let is_cause = |message: &str| error.diagnostics().iter().any(|own| own.message.ends_with(message));
            match all.into_iter().find(|(message, _)| is_cause(message)) {
                Some((_, exception)) => {
                    drop(exception.add_note(py, error.to_string().trim_start_matches("error: ")));
                    exception
                }
                None => raise(error),
            }
        })
    }
}

pub fn register(mut program: Program, functions: Vec<Function>) -> Program {
    for (name, arity, body, derivative) in functions {
        let body = move |args: &[Term]| call(&body, args, |result| Ok(result.extract::<PyTerm>()?.0));
        program = match derivative {
            Some(derivative) => {
                let slopes = move |args: &[Term]| call(&derivative, args, |result| result.extract());
                program.register_with_derivative(&name, arity, body, slopes)
            }
            None => program.register(&name, arity, body),
        };
    }
    program
}

fn call<T>(function: &Py<PyAny>, args: &[Term], convert: fn(&Object) -> PyResult<T>) -> Result<T, String> {
    let result = Python::try_attach(|py| {
        let args = PyTuple::new(py, args.iter().cloned().map(PyTerm));
        args.and_then(|args| convert(&function.bind(py).call1(args)?)).map_err(keep)
    });
    result.unwrap_or_else(|| Err("Python is shutting down".into()))
}

/// Returns the message by which the exception is found again.
fn keep(exception: PyErr) -> String {
    let message = exception.to_string();
    OF_THIS_POOL.with(|own| {
        if let Some(mut all) = own.get().map(Exceptions::all)
            && all.len() < MAX_EXCEPTIONS
            && !all.contains_key(&message)
        {
            all.insert(message.clone(), exception);
        }
    });
    message
}
