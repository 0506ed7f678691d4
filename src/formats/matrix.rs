//! Matrices and arrays: a value for each row and column, or for each list of indexes.

use super::npy::{self, Array};
use super::source::Source;
use super::table::grid;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;

/// `arities` are those with which the program uses `name`.
pub(crate) fn read(source: &Source, name: &str, arities: &[usize]) -> Result<Facts> {
    let relation = match npy::is_npy(source) {
        true => indexed(npy::read(source)?, name),
        false => grid::read(source, name)?,
    };
    if relation.values.is_empty() {
        source.note(Diagnostic::warning(format!("{} has no numbers", source.name)));
    }
    Ok(Facts { relations: vec![fitted(source, relation, arities)?], ..Facts::new() })
}

fn indexed(Array { shape, elements }: Array, name: &str) -> Relation {
    let mut args = Vec::with_capacity(elements.len() * shape.len());
    let mut index = vec![0; shape.len()];
    for _ in &elements {
        args.extend(index.iter().map(|&at| Term::Int(at as i64)));
        npy::advance(&mut index, &shape);
    }
    Relation { args, values: elements, is_distinct: true, ..Relation::new(Signature::new(name, shape.len())) }
}

/// A vector and a matrix with one column stand for each other, and so does a matrix with one row.
fn fitted(source: &Source, relation: Relation, arities: &[usize]) -> Result<Relation> {
    let Signature { name, arity: rank } = &relation.signature;
    if arities.is_empty() || arities.contains(rank) {
        return Ok(relation);
    }
    let rows = || (0..relation.values.len()).map(|row| relation.row(row));
    let is_flat = |axis: usize| rows().all(|row| row[axis] == relation.args[axis]);
    let (arity, args) = match rank {
        1 if arities.contains(&2) => (2, rows().flat_map(|row| [row[0].clone(), Term::Int(0)]).collect()),
        2 if arities.contains(&1) && is_flat(1) => (1, rows().map(|row| row[0].clone()).collect()),
        2 if arities.contains(&1) && is_flat(0) => (1, rows().map(|row| row[1].clone()).collect()),
        _ => {
            let wanted: Vec<String> = arities.iter().map(|arity| format!("{name}/{arity}")).collect();
            let message = format!("this gives {name}/{rank}, but the program reads {}", wanted.join(" and "));
            return Err(source.error(1, message).help("each axis of a matrix is an argument").into());
        }
    };
    Ok(Relation { signature: Signature::new(name, arity), args, ..relation })
}

#[cfg(test)]
mod tests;
