//! Training, on this machine's examples or on a sum over shards that Python takes.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use chartwell::shards::{Contributions, Shard as Recording, Sum};
use chartwell::{Diagnostic, Iteration, Result, Training};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyDict};

use crate::calls::{Caller, detached};
use crate::convert::{PyDiagnostic, bytes, diagnostics, doubles, raise};
use crate::data::Model;
use crate::job::Job;

/// The model, its objective and that on held-out examples, its iteration and run, why it stopped, and warnings.
pub type Trained = (Model, (f64, Option<f64>, usize, usize, String), Vec<PyDiagnostic>);

fn options(settings: &Bound<PyDict>) -> PyResult<Training> {
    let method = settings.get_item("method")?.map(|name| name.extract::<String>()).transpose()?;
    let mut options = Training::new(method.map(|name| name.parse()).transpose().map_err(raise)?.unwrap_or_default());
    for (name, value) in settings {
        macro_rules! set {
            ($($field:ident),*) => {
                match name.extract()? {
                    "method" => {}
                    $(stringify!($field) => options.$field = value.extract()?,)*
                    _ => return Err(PyTypeError::new_err(format!("training has no setting called {name:?}"))),
                }
            };
        }
        set! {
            iterations, tolerance, l2, l1, smoothing, rate, batch_size, seed, random_start, restarts, patience, extend,
            average, beta_min, beta_rate, degree, aggressiveness, classes, memory_bytes
        }
    }
    Ok(options)
}

/// `observer` is called with each iteration, and with its model if that is wanted. It returns whether to stop.
pub fn train(
    job: &Job,
    settings: &Bound<PyDict>,
    (observer, wants_models): (Py<PyAny>, bool),
    shards: Option<Bound<PyAny>>,
) -> PyResult<Trained> {
    let options = options(settings)?;
    let observer = Arc::new(observer);
    let examples = shards.as_ref().map_or(Ok(0), |shards| shards.getattr("examples")?.extract())?;
    let shards = shards.map(|shards| Arc::new(shards.unbind()));
    let trained = job.ask(settings.py(), |job, caller| {
        let observe = &mut |state: &Iteration| {
            let Iteration { iteration, objective, held_out, restart, beta, .. } = *state;
            let observer = observer.clone();
            let model = wants_models.then(|| Model(state.model()));
            let fields = ((iteration, objective, held_out, restart, beta), model);
            match caller.ask(move |py| observer.bind(py).call1(fields)?.is_truthy()) {
                Ok(false) => ControlFlow::Continue(()),
                _ => ControlFlow::Break(()),
            }
        };
        match shards.clone() {
            Some(shards) => job.train_with(&mut Remote { shards, caller, examples, fault: None }, &options, observe),
            None => job.train(&options, observe),
        }
    })?;
    let chartwell::Trained { model, objective, held_out, iteration, restart, stop, warnings, .. } = trained;
    Ok((Model(model), (objective, held_out, iteration, restart, stop.to_string()), diagnostics(&warnings)))
}

/// A Python object with a method that is called as [`Shard::sum`] is.
struct Remote<'a> {
    shards: Arc<Py<PyAny>>,
    caller: &'a Caller,
    examples: usize,
    fault: Option<Diagnostic>,
}

impl Sum for Remote<'_> {
    fn examples(&self) -> usize {
        self.examples
    }

    fn sum(&mut self, weights: &[f64], batch: Option<&[usize]>, gradient: Option<&mut [f64]>) -> Result<f64> {
        let shards = self.shards.clone();
        let weights = weights.to_vec();
        let batch = batch.map(<[usize]>::to_vec);
        let wants_gradient = gradient.is_some();
        let (total, slopes, fault): (f64, PyBackedBytes, Option<PyDiagnostic>) = self.caller.ask(move |py| {
            shards.bind(py).call_method1("sum", (bytes(py, &weights), batch, wants_gradient))?.extract()
        })?;
        gradient.into_iter().flatten().zip(doubles(&slopes)).for_each(|(slope, sum)| *slope = sum);
        self.fault = fault.map(|fault| fault.0);
        Ok(total)
    }

    fn fault(&self) -> Option<Diagnostic> {
        self.fault.clone()
    }
}

type Locked<'a> = Mutex<Recording<'a>>;

self_cell::self_cell!(
    /// A shard with the job that it borrows.
    struct Owned {
        owner: Py<Job>,
        #[not_covariant]
        dependent: Locked,
    }
);

#[pyclass(frozen)]
pub struct Shard(Owned);

impl Shard {
    pub fn new(job: Py<Job>, settings: &Bound<PyDict>) -> PyResult<Shard> {
        let py = settings.py();
        let options = options(settings)?;
        Owned::try_new(job, |job| detached(py, job.get().threads, |_| job.get().job().shard(&options).map(Mutex::new)))
            .map(Shard)
    }

    fn with<T: Send>(&self, py: Python, work: impl FnOnce(&mut Recording) -> Result<T> + Send) -> PyResult<T> {
        detached(py, self.0.borrow_owner().get().threads, |_| {
            self.0.with_dependent(|_, shard| work(&mut shard.lock().unwrap_or_else(PoisonError::into_inner)))
        })
    }
}

#[pymethods]
impl Shard {
    /// How many examples have an objective, and the warning about those that have none.
    fn survey(&self, py: Python) -> PyResult<(usize, Option<PyDiagnostic>)> {
        self.with(py, |shard| Ok((shard.examples(), shard.warning().map(PyDiagnostic))))
    }

    /// The objective; its gradient, which is empty unless it is wanted; and the fault if it is not finite.
    fn sum<'py>(
        &self,
        py: Python<'py>,
        weights: &[u8],
        batch: Option<Vec<usize>>,
        wants_gradient: bool,
    ) -> PyResult<(f64, Bound<'py, PyBytes>, Option<PyDiagnostic>)> {
        let weights = doubles(weights);
        let mut gradient = vec![0.0; if wants_gradient { weights.len() } else { 0 }];
        let (total, fault) = self.with(py, |shard| {
            let total = shard.sum(&weights, batch.as_deref(), wants_gradient.then_some(&mut gradient[..]))?;
            Ok((total, shard.fault().filter(|_| !total.is_finite())))
        })?;
        Ok((total, bytes(py, &gradient), fault.map(PyDiagnostic)))
    }
}

#[pyfunction]
pub fn merge(py: Python, parts: Vec<PyBackedBytes>) -> PyResult<Vec<u8>> {
    detached(py, None, |_| {
        let parts = parts.iter().map(|part| Contributions::from_bytes(part)).collect::<Result<Vec<_>>>()?;
        Contributions::merge(&parts.iter().collect::<Vec<_>>())?.to_bytes()
    })
}
