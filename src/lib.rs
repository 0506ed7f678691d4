//! A weighted logic programming engine.

mod analysis;
mod circuit;
mod derive;
mod error;
mod eval;
mod facts;
pub mod formats;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod graph;
mod job;
mod kernel;
mod model;
mod plan;
mod program;
mod random;
mod real;
mod results;
pub mod score;
pub mod semiring;
mod solve;
mod syntax;
mod term;
pub mod train;
mod value;

pub use error::{Diagnostic, Error, Place, Result, Severity};
pub use facts::{Examples, Facts, Signature};
pub use job::{Job, Outcomes, Totals};
pub use model::Model;
pub use program::Program;
pub use real::Real;
pub use results::{Answer, Derivation, Gradient, Outcome, Use};
pub use semiring::Semiring;
pub use syntax::{builtin_program, builtin_programs};
pub use term::{Item, Term};
pub use train::{Iteration, Method, Stop, Trained, Training};

/// The manual's Rust examples, as doc tests.
#[cfg(doctest)]
#[allow(rustdoc::invalid_codeblock_attributes)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/training.md")]
struct Manual;
