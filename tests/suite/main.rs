//! The integration tests. They are one binary, since each binary costs a link.

mod automata;
mod chunking;
mod cli;
mod docs;
mod embedding;
mod expectations;
mod explain;
mod files;
mod generated;
mod gibbs;
mod jobs;
mod language;
mod layers;
mod live;
mod messages;
mod pictures;
mod plans;
mod programs;
mod recorded;
mod recurrences;
mod reference;
mod repl;
mod sentences;
mod shell;
mod training;
