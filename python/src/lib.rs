//! `chartwell._core`: the public Rust API, in plain Python data. The package around it gives that its form.

mod bound;
mod calls;
mod convert;
mod data;
mod functions;
mod job;
mod padded;
mod pictures;
mod readers;
mod recorded;
mod training;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use std::ffi::OsString;
    use std::io::Write;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::bound::BoundProgram;
    #[pymodule_export]
    use crate::convert::{canonical, spell};
    #[pymodule_export]
    use crate::data::{Examples, Model, Program};
    #[pymodule_export]
    use crate::job::Job;
    #[pymodule_export]
    use crate::padded::{Padded, Slopes};
    #[pymodule_export]
    use crate::pictures::{heat_map, lattice, tree};
    #[pymodule_export]
    use crate::readers::Input;
    #[pymodule_export]
    use crate::recorded::{Batch, Recorded};
    #[pymodule_export]
    use crate::training::{Shard, merge};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the command line, and returns its exit status.
    #[pyfunction]
    fn main(py: Python, words: Vec<OsString>) -> u8 {
        let status = py.detach(|| chartwell::cli::main(words));
        // Python does not know of this buffer. A reader that has gone is no error.
        drop(std::io::stdout().flush());
        status
    }
}
