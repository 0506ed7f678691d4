//! What goes into the engine and what comes out of it.

pub mod explanation;
pub mod facts;
pub mod model;
pub mod results;
pub mod rounding;
pub mod tensor;
pub mod term;
