//! A weighted logic programming engine: a dynamic program is a few rules, which run under any
//! semiring and can be differentiated and trained.
//!
//! A [`Program`] is read once. With [`Facts`] it makes a [`Job`], which answers questions:
//!
//! ```
//! use chartwell::{Facts, Program, Term, semiring};
//!
//! let program = Program::new(
//!     "path(a) += true.
//!      path(V) += path(U) * edge(U, V).
//!      goal    += path(c).",
//! )?;
//! let mut facts = Facts::new();
//! for (from, to, weight) in [("a", "b", 0.5), ("b", "c", 0.5), ("a", "c", 0.125)] {
//!     facts.add("edge", [from, to].map(Term::from), weight);
//! }
//! let job = program.with(&facts);
//!
//! // The same rules sum the paths, find the best one, or count them.
//! assert_eq!(job.run::<semiring::Reals>(&["goal"])?.value()?, Some(0.375.into()));
//! assert_eq!(job.run::<semiring::Viterbi>(&["goal"])?.value()?, Some(0.25.into()));
//! assert_eq!(job.run::<semiring::Counting>(&["goal"])?.value()?, Some(2.into()));
//!
//! // The backward pass needs no rules of its own.
//! let gradients = job.grad_sum("goal", &["edge(a, b)"])?;
//! assert_eq!(gradients[0].gradient.to_f64(), 0.5);
//! # Ok::<(), chartwell::Error>(())
//! ```
//!
//! [`Job::examples`] runs a corpus on all cores, [`Job::bind`] keeps what is shared for a service to ask many times,
//! [`Job::train`] fits parameters, [`formats`] reads and writes files, and a new [`Semiring`] is one trait.

// The command line names the library as any other caller does.
#[cfg(feature = "cli")]
extern crate self as chartwell;

mod analysis;
mod base;
mod circuit;
#[cfg(feature = "cli")]
pub mod cli;
mod data;
mod derive;
mod eval;
pub mod formats;
mod job;
mod kernel;
mod learners;
mod loops;
pub mod pictures;
mod plan;
mod prepared;
mod sampling;
pub mod score;
pub mod semiring;
mod solve;
mod store;
mod syntax;
pub mod train;
mod value;

pub use base::error::{Diagnostic, Error, ErrorKind, Place, Result, Severity};
pub use base::real::Real;
pub use base::wording::Caller;
pub use data::explanation::{Contribution, Explanation, Miss};
pub use data::facts::{Examples, Facts, Signature};
pub use data::model::Model;
pub use data::results::{Answer, Derivation, Gradient, Outcome, Use};
pub use data::tensor::{Cells, Tensor};
pub use data::term::{Item, Term};
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub use formats::fuzzing;
pub use job::{Bound, Change, Evaluated, Live, Recorded, Request, TensorGradient, Totals, shards};
pub use plan::monitor::{Cancel, Profile, Warnings};
pub use prepared::program::Program;
pub use prepared::{Job, Outcomes};
pub use semiring::Semiring;
pub use syntax::{builtin_program, builtin_programs};
pub use train::{Iteration, Method, Stop, Trained, Training};

/// The manual's Rust examples, as doc tests.
#[cfg(doctest)]
#[allow(rustdoc::invalid_codeblock_attributes)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/training.md")]
#[doc = include_str!("../docs/exploring.md")]
struct Manual;
