//! The integration tests. They are one binary, since each binary costs a link.

mod automata;
mod chunking;
mod cli;
mod docs;
mod expectations;
mod files;
mod generated;
mod language;
mod plans;
mod programs;
mod shell;
