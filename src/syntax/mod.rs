//! From text to clauses.
//!
//! `scan` cuts a file into clauses, the grammar in `grammar/rules.pest` reads each one, and `clause`
//! and `expression` turn its tree into the types of `ast`. `load` follows imports. When the grammar
//! refuses a clause, `mistake` works out what the user meant.

pub mod ast;
mod clashes;
mod clause;
mod declaration;
mod expression;
mod load;
mod mistake;
pub mod modules;
mod scan;
mod sources;
mod suggest;
#[cfg(test)]
mod tests;

pub use clause::{clause_around, count_rules, parse_query};
pub use load::{
    Parsed, absolute, builtin_program, builtin_programs, files, parse_again, parse_files, parse_files_with, parse_more,
    parse_text, starts,
};
pub use scan::one_line;
pub use sources::Sources;
pub use suggest::nearest;

/// The deepest that brackets, signs and powers may nest. Every later stage may recurse this far.
pub const MAX_DEPTH: usize = 256;

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "../grammar/rules.pest"]
    pub struct Grammar;
}
