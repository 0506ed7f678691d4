//! Random derivations that need no whole chart: Gibbs chains, and generation from the top.

pub mod generate;
pub mod gibbs;
