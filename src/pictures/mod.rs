//! Results as SVG documents: a tree, a lattice and a heat map.
//!
//! ```
//! use chartwell::{Facts, Program, pictures, semiring::Viterbi};
//!
//! let program = Program::new("phrase(np, I, K) += word(_, I, J) * word(_, J, K).  goal += phrase(np, 0, 2).")?;
//! let sentence = Facts::sentence(["grey", "heron"]);
//! let best = program.with(&sentence).best::<Viterbi>("goal", 1, &["phrase(X, I, K)"])?.next().unwrap()?;
//! let svg = pictures::tree(&best.results[0], &sentence)?;
//! assert!(svg.starts_with("<svg") && svg.contains("heron"));
//! # Ok::<(), chartwell::Error>(())
//! ```

mod heat_map;
mod lattice;
mod layers;
pub(crate) mod plot;
mod sheet;
mod svg;
mod tree;

pub(crate) use heat_map::draw as draw_heat_map;
pub(crate) use lattice::draw as draw_lattice;
pub(crate) use sheet::{Picture, Sheet};
pub(crate) use tree::draw as draw_tree;

use crate::base::error::Result;
use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::data::term::{Item, Term};

/// A derivation. If the items that it shows are shaped like `phrase(Label, I, K)`, it is a parse tree over the words of
/// `example`. Otherwise each item hangs below the one that it helps to derive.
pub fn tree(derivation: &Derivation, example: &Facts) -> Result<String> {
    alone(draw_tree(derivation, example)?)
}

/// Arcs with their weights: items shaped like `arc(From, To, Label...)` or `word(Label, From, To)`. An item
/// `initial(Q)` or `final(Q)` marks a state, and its name may have a prefix, as in `lm_final`.
pub fn lattice(items: &[(Item, Term)]) -> Result<String> {
    alone(draw_lattice(items)?)
}

/// The values of one predicate, with a row for each first argument and a column for each second. Further arguments
/// must be the same in all the items. Columns that are the positions of the words of `example` show those words.
pub fn heat_map(items: &[(Item, Term)], example: &Facts) -> Result<String> {
    alone(draw_heat_map(items, example)?)
}

fn alone(picture: Picture) -> Result<String> {
    let mut sheet = Sheet::default();
    sheet.add(picture, String::new())?;
    Ok(sheet.to_string())
}
