//! Finds the instances of one item again, from the finished tables.
//!
//! The loops store no instances. A back-pointer, a derivation, or the gradient of a minimum visits few items, so their
//! instances are listed when they are needed, one at a time and with the exact arithmetic of the joins.

mod column;
mod forest;
mod node;
mod trace;
mod walker;

pub use column::Columns;
pub use forest::{Forest, Shown};
pub use node::Walk;
pub use trace::Trace;
pub use walker::{Variables, Walker, as_integer};
