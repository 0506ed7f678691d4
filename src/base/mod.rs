//! What knows nothing of rules: numbers, errors, graphs and random bits.

pub mod error;
pub mod graph;
pub mod grid;
pub mod interval;
pub mod math;
pub mod random;
pub mod real;
pub mod wording;
