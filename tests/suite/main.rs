//! The integration tests. They are one binary, since each binary costs a link.

mod cli;
mod docs;
mod language;
mod programs;
mod shell;
