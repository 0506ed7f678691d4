//! Runs recurrences over positions as loops over arrays.
//!
//! ```text
//! cost(I, J) min= cost(I - 1, J)     + abs(x(I) - y(J)).
//! cost(I, J) min= cost(I, J - 1)     + abs(x(I) - y(J)).
//! cost(I, J) min= cost(I - 1, J - 1) + abs(x(I) - y(J)).
//! ```
//! The items with one value of `I + J` do not depend on each other. They are a *front*. If the table is stored front
//! by front, each rule is a few vector instructions on consecutive cells, and interpreting those costs little.
//!
//! | step | where | what it gives |
//! |---|---|---|
//! | route | `route` | the predicates that are tried together, as a *group* |
//! | code | `data` | each table as small integers, and the *profile* that a plan may rely on |
//! | translate | `form` | rules over arrays with linear bounds, and the rules of the reverse pass |
//! | schedule | `schedule` | the bounds, an order, the direction of the vectors, and code |
//! | bind | `bound` | numbers for all that depends on the example's size |
//! | stack | `stack` | one example out of many small ones of one size |
//! | run | `solve`, `machine`, `numbers` | the tables, in the fastest kind of number that is exact enough |
//! | read | `solved`, `walk` | items, back-pointers, derivations and derivatives |
//!
//! Any step may find that the rules or the data do not fit. It then gives a [`Misfit`], and the joins do the work.

mod arrays;
mod bound;
mod data;
mod describe;
mod form;
mod geometry;
mod group;
mod inline;
mod machine;
mod misfit;
mod numbers;
mod plan;
mod route;
mod schedule;
mod solve;
mod solved;
mod stack;
mod walk;

pub use arrays::{Setting, SharedInputs};
pub use data::Rows;
pub use form::Algebra;
pub use group::{Group, Instance, Outline, Refusal};
pub use misfit::{Misfit, Reason};
pub use plan::{Plan as Loops, Purpose};
pub use route::{Joined, Question, Route, Router, Step, Stretch};
pub use solve::{Charge, Failure, Manner};
pub use solved::{Args, Solved};
pub use walk::{Forest, Shown};
