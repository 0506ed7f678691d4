//! The integration tests. They are one binary, since each binary costs a link.

mod automata;
mod cli;
mod docs;
mod files;
mod language;
mod programs;
mod shell;
