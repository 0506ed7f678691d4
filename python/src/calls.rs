//! Runs the engine without the GIL.
//!
//! The work is done in a pool of threads. The calling thread waits for it, and meanwhile answers signals and makes
//! the work's calls into Python, since only the main thread can be interrupted.

use std::cell::Cell;
use std::num::NonZeroUsize;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use chartwell::{Cancel, Diagnostic};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::functions::Exceptions;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// Address space, not memory: only what a deep rule touches is ever used.
const STACKS: [usize; 2] = [256 << 20, 8 << 20];

pub type Threads = Option<NonZeroUsize>;
type Errand = Box<dyn FnOnce(Python) -> PyResult<()> + Send>;

/// The work's way back to the thread that started it.
pub struct Caller {
    errands: Sender<Errand>,
    pub cancel: Cancel,
}

impl Caller {
    /// Calls Python. If that raises an exception, the work is cancelled and ends with that exception.
    pub fn ask<T: Send + 'static>(
        &self,
        call: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
    ) -> chartwell::Result<T> {
        let (reply, replies) = mpsc::channel();
        drop(self.errands.send(Box::new(move |py| call(py).map(|answer| drop(reply.send(answer))))));
        replies.recv().map_err(|_| Diagnostic::error("Python raised an exception").into())
    }
}

struct Pool {
    pool: ThreadPool,
    threads: Threads,
    process: u32,
    exceptions: Exceptions,
}

thread_local! {
    /// The pool of this thread's last call. A callback that calls the engine finds none, and so cannot wait on itself.
    static IDLE: Cell<Option<Pool>> = const { Cell::new(None) };
}

impl Pool {
    fn take(threads: Threads) -> PyResult<Pool> {
        let process = std::process::id();
        match IDLE.take() {
            // Its threads did not survive the fork, and may have held its locks.
            Some(idle) if idle.process != process => std::mem::forget(idle),
            Some(idle) if idle.threads == threads => return Ok(idle),
            _ => {}
        }
        let exceptions = Exceptions::default();
        let builder = || {
            let exceptions = exceptions.clone();
            let builder = ThreadPoolBuilder::new().num_threads(threads.map_or(0, NonZeroUsize::get));
            builder.start_handler(move |_| exceptions.collect_from_this_thread())
        };
        let pool = STACKS.into_iter().find_map(|stack| builder().stack_size(stack).build().ok());
        let refused = || PyRuntimeError::new_err("the threads cannot be started; ask for fewer");
        Ok(Pool { pool: pool.ok_or_else(refused)?, threads, process, exceptions })
    }
}

pub fn detached<T: Send>(
    py: Python,
    threads: Threads,
    work: impl FnOnce(&Caller) -> chartwell::Result<T> + Send,
) -> PyResult<T> {
    let pool = Pool::take(threads)?;
    let cancel = Cancel::new();
    let mut result = Err(Diagnostic::error("the work was not started").into());
    let mut raised = None;
    py.detach(|| {
        pool.pool.in_place_scope(|scope| {
            let (errands, waiting) = mpsc::channel();
            let caller = Caller { errands, cancel: cancel.clone() };
            let result = &mut result;
            scope.spawn(move |_| *result = work(&caller));
            while raised.is_none() {
                let errand: Errand = match waiting.recv_timeout(SIGNAL_INTERVAL) {
                    Ok(errand) => errand,
                    Err(RecvTimeoutError::Timeout) => Box::new(|_| Ok(())),
                    Err(RecvTimeoutError::Disconnected) => return,
                };
                raised = Python::try_attach(|py| py.check_signals().and_then(|()| errand(py)).err()).flatten();
            }
            cancel.cancel();
        })
    });
    let result = pool.exceptions.raise(py, result);
    IDLE.set(Some(pool));
    raised.map_or(result, Err)
}
