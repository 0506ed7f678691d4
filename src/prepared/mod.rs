//! A planned question with its shared strata, ready for examples.

mod confirm;
pub mod contributions;
pub mod corpus;
mod extend;
mod impossible;
mod job;
pub mod limits;
pub mod objective;
mod outcomes;
mod prior;
pub mod program;
mod question;
pub mod recording;
pub mod replay;
pub mod reuse;
pub mod tables;

pub use confirm::Patterns;
pub use job::Job;
pub use outcomes::{Outcomes, Planned};
pub use question::{Example, Preparation, Prepared, ring, ring_for};
