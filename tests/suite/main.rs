//! The integration tests. They are one binary, since each binary costs a link.

mod automata;
mod chunking;
mod cli;
mod docs;
mod embedding;
mod expectations;
mod files;
mod generated;
mod language;
mod layers;
mod plans;
mod programs;
mod shell;
