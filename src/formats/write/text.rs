//! Results as clauses, so that the output is itself a program.

use std::fmt::{self, Write};

use crate::data::results::{Derivation, Gradient};
use crate::data::term::{Item, Term};

pub(super) fn answer(out: &mut String, item: &Item, value: Option<&Term>) -> fmt::Result {
    match value {
        Some(value) => clause(out, item, value)?,
        None => write!(out, "% {item} has no value")?,
    }
    out.write_char('\n')
}

/// `rank` is given where there are other derivations.
pub(super) fn derivation(out: &mut String, rank: Option<usize>, derivation: &Derivation) -> fmt::Result {
    if let Some(rank) = rank {
        writeln!(out, "% rank {rank}")?;
    }
    answer(out, &derivation.item, derivation.value.as_ref())?;
    for used in &derivation.uses {
        if used.item != derivation.item {
            used.item.print(out)?;
            out.push_str(".\n");
        }
    }
    Ok(())
}

pub(super) fn gradient(out: &mut String, Gradient { item, value, gradient, count }: &Gradient) -> fmt::Result {
    match value {
        Some(value) => {
            clause(out, item, value)?;
            out.push_str("  % ");
        }
        None => write!(out, "% {item}: ")?,
    }
    write!(out, "gradient {gradient}")?;
    if let Some(count) = count {
        write!(out, ", count {count}")?;
    }
    out.write_char('\n')
}

fn clause(out: &mut String, item: &Item, value: &Term) -> fmt::Result {
    item.print(out)?;
    out.push_str(" = ");
    value.print(out)?;
    out.write_char('.')
}
