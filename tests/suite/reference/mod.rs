//! A reference interpreter: slow, plain, and with no code in common with the engine.
//!
//! | file | its job |
//! |---|---|
//! | `syntax`, `rules` | read a program, and flatten each rule into goals |
//! | `ground` | lists every instance of every rule |
//! | `order` | sorts items so that each comes after what it reads, and iterates on cycles |
//! | `chart` | gives each item its ordinary value |
//! | `forest`, `semirings` | weigh the derivations of items in other ways |
//! | `slopes` | differentiates with dual numbers, and bounds what rounding can do |
//! | `value`, `wide` | terms, functions, and floats with a wide exponent |
//!
//! Every predicate is computed forward, so a program must have finitely many items even if all its tests of a
//! recursion's own values held. Declarations are skipped. There are no patterns of lists, no functions of text, and no
//! check that a cyclic sum with negative weights converges absolutely. What is not supported is a panic, so that it
//! cannot pass for an error that the engine should share.

mod chart;
mod forest;
mod ground;
mod order;
mod rules;
pub mod semirings;
mod slopes;
mod syntax;
mod tests;
mod value;
mod wide;

pub use chart::{Chart, Fact};
pub use forest::{Forest, Node};
pub use ground::{Id, Item};
pub use slopes::{Estimate, duals};
pub use value::Value;
pub use wide::Wide;

/// A result, or why the program has none.
pub type Fallible<T> = Result<T, String>;
