//! The public questions, a file for each. Each goes through analysis, planning and evaluation.

mod advice;
pub(crate) mod answers;
mod check;
mod derivations;
mod explain;
mod gradients;
mod live;
mod recorded;
mod shard;
pub mod shards;
mod train;

pub use answers::Totals;
pub use live::{Change, Live};
pub use recorded::{Evaluated, Recorded};
pub use shard::Shard;
