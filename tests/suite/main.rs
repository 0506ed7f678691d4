//! The integration tests. They are one binary, since each binary costs a link.

mod automata;
mod chunking;
mod cli;
mod docs;
mod expectations;
mod files;
mod language;
mod programs;
mod shell;
