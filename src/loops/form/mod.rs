//! The normal form: rules over arrays, with linear bounds. Also the rewritings that make them cheaper.

mod algebra;
mod closure;
mod expr;
mod factor;
mod fold;
mod hoist;
mod infer;
mod lower;
mod network;
mod reverse;
mod rule;
mod stack;
mod streamline;
mod translate;
mod unfold;

pub use algebra::Algebra;
pub use expr::{Affine, ArrayId, Expr, Read, Symbol};
pub use hoist::Extract;
pub use lower::{Lowered, Source};
pub use network::{Argument, Array, Constant, Content, Face, Network, Origin, Part, Shape, unit};
pub use rule::{Key, Rule, replacing, solve};
