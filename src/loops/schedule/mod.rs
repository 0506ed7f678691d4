//! From rules in normal form to loops: bounds, an order, the direction of the vectors, and a place for each cell.

mod course;
mod emit;
mod expression;
mod formulas;
mod layout;
mod order;
mod sample;
mod shapes;
mod sweeps;
mod worth;

pub use emit::{Compiled, Emitter};
pub use layout::{Layout, Placement};
pub use order::{Check, has_order};
pub use shapes::Inference;
pub use sweeps::{Member, Sweep, Sweeps};
pub use worth::Worth;
