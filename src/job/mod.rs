//! The public questions, a file for each. Each goes through analysis, planning and evaluation.

mod advice;
pub(crate) mod answers;
mod bound;
mod check;
mod derivations;
mod explain;
mod gradients;
mod live;
mod recorded;
mod shard;
pub mod shards;
mod tensors;
mod train;

pub use answers::Totals;
pub use bound::{Bound, Request};
pub use live::{Change, Live};
pub use recorded::{Evaluated, Recorded};
pub use shard::Shard;
pub use tensors::TensorGradient;
