//! From rows of terms to columns of small integers, and what a plan needs to know of them.

mod classes;
mod codes;
mod input;
mod kinds;
mod roles;

pub use classes::{ClassId, Classes, id_of};
pub use codes::{Codes, Coding};
pub use input::{Bounds, Input, Profile, Rows, Unfit, Usage};
pub use kinds::Kinds;
pub use roles::{Roles, structure};
