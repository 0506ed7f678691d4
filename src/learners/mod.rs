//! The training methods that are not dynamic programs.

pub mod classes;
pub mod classifier;
mod exchange;
mod margin;
