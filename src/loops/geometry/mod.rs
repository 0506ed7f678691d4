//! Sets of integer points between linear bounds, whose constants depend on the sizes of an example.

mod linear;
mod polyhedron;
mod sizes;

pub use linear::Linear;
pub use polyhedron::{Dimension, Polyhedron};
pub use sizes::{Quantity, Recipe, Size, Sizes, UNBOUNDED, is_bounded};
