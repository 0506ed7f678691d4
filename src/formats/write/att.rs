//! Answers as an automaton in AT&T text.

use std::io::{self, Write};

use hashbrown::HashMap;

use super::escape::Escaped;
use super::losses::Losses;
use super::unfit;
use crate::base::real::Real;
use crate::data::results::Answer;
use crate::data::term::Term;
use crate::formats::automaton::EPSILONS;

/// An item's arguments, and its cost unless that is none.
type Row<'a> = (&'a [Term], Option<Real>);

/// Writes the `initial`, `arc` and `final` items, whose names may have a prefix as in `lm_arc`.
///
/// The format has one initial state, without a cost, on the first line. States are numbered from it, and a new one is
/// added where that is not enough. A blank line follows each example.
pub(super) fn write(
    out: &mut impl Write,
    example: Option<usize>,
    answers: &[Answer],
    losses: &mut Losses,
) -> io::Result<()> {
    let initial = rows(answers, "initial", &[1])?;
    let finals = rows(answers, "final", &[1])?;
    let mut arcs = rows(answers, "arc", &[3, 4])?;
    if initial.is_empty() && !(arcs.is_empty() && finals.is_empty()) {
        return Err(unfit("an automaton needs initial(Q) among the results, besides arc and final"));
    }
    let mut numbers: HashMap<&Term, usize> = HashMap::new();
    let added = usize::from(!matches!(initial[..], [(_, cost)] if cost.is_none_or(Real::is_zero)));
    let mut number = |state| {
        let next = numbers.len() + added;
        *numbers.entry(state).or_insert(next)
    };
    let labels = arcs.first().map_or(1, |(args, _)| args.len() - 2);
    let numeric = !arcs.is_empty() && arcs.iter().all(|(args, _)| args[2..].iter().all(|l| matches!(l, Term::Int(_))));
    let epsilon = format!("\t{}", if numeric { "0" } else { EPSILONS[0] }).repeat(labels);
    for (args, cost) in &initial {
        let state = number(&args[0]);
        if added == 1 {
            write!(out, "0\t{state}{epsilon}")?;
            end_line(out, *cost)?;
        } else if !arcs.iter().any(|(arc, _)| arc[0] == args[0]) {
            // Nothing else can be reached, and another state must not come first.
            let accepts = finals.iter().find(|(state, _)| state == args);
            accepts.map(|(_, cost)| write!(out, "0").and_then(|()| end_line(out, *cost))).transpose()?;
            return example.map_or(Ok(()), |_| writeln!(out));
        }
    }
    arcs.sort_by_key(|(args, _)| args[0] != initial[0].0[0]);
    for (args, cost) in arcs {
        write!(out, "{}\t{}", number(&args[0]), number(&args[1]))?;
        args[2..].iter().try_for_each(|label| write!(out, "\t{}", losses.checked(Escaped::Label(label))))?;
        end_line(out, cost)?;
    }
    for (args, cost) in finals {
        write!(out, "{}", number(&args[0]))?;
        end_line(out, cost)?;
    }
    example.map_or(Ok(()), |_| writeln!(out))
}

fn rows<'a>(answers: &'a [Answer], part: &str, arities: &[usize]) -> io::Result<Vec<Row<'a>>> {
    let mut rows = Vec::new();
    let mut first = None;
    for Answer { item, value } in answers {
        let is_part = item.name.rsplit('_').next() == Some(part) && arities.contains(&item.args.len());
        let cost = match value.as_ref().filter(|_| is_part) {
            None | Some(Term::Bool(false)) => continue,
            Some(Term::Bool(true)) => None,
            Some(value) => Some(value.to_real().ok_or_else(|| unfit(format!("the value of {item} is not a cost")))?),
        };
        let other = *first.get_or_insert(item);
        if (&other.name, other.args.len()) != (&item.name, item.args.len()) {
            return Err(unfit(format!("{other} and {item} belong to two automata; choose one with -q")));
        }
        rows.push((&item.args[..], cost));
    }
    Ok(rows)
}

/// A cost always has a point, so that a reader can tell it from a label.
fn end_line(out: &mut impl Write, cost: Option<Real>) -> io::Result<()> {
    match cost {
        None => writeln!(out),
        Some(cost) if cost.is_finite() => writeln!(out, "\t{cost}"),
        Some(cost) => writeln!(out, "\t{}Infinity", if cost < Real::ZERO { "-" } else { "" }),
    }
}
