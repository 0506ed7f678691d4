//! `chartwell._core`: the public Rust API, in plain Python data. The package around it gives that its form.

mod calls;
// A wheel holds either a library or a binary, so the command is compiled into the library.
#[path = "../../src/cli/mod.rs"]
mod cli;
mod convert;
mod data;
mod job;
mod pictures;
mod recorded;
mod training;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use std::ffi::OsString;
    use std::io::Write;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::convert::{canonical, spell};
    #[pymodule_export]
    use crate::data::{Examples, Model, Program, read_grammar};
    #[pymodule_export]
    use crate::job::Job;
    #[pymodule_export]
    use crate::pictures::{heat_map, lattice, tree};
    #[pymodule_export]
    use crate::recorded::{Batch, Recorded};
    #[pymodule_export]
    use crate::training::{Shard, merge};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the command line, and returns its exit status.
    #[pyfunction]
    fn main(py: Python, words: Vec<OsString>) -> u8 {
        let status = py.detach(|| crate::cli::main(words));
        // Python does not know of this buffer. A reader that has gone is no error.
        drop(std::io::stdout().flush());
        status
    }
}
