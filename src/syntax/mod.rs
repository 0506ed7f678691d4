//! From text to clauses.

pub mod ast;
