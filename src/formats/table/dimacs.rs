//! Graphs in the format of the DIMACS challenges: `p sp NODES ARCS`, then `a FROM TO COST` or `e FROM TO`.

use smallvec::SmallVec;

use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Relation;
use crate::data::term::Term;
use crate::formats::cells::{number, push_row, quote, relation};
use crate::formats::source::Source;

const PROBLEMS: &[&str] = &["sp", "edge", "edges", "col", "max", "min", "asn"];

/// The format asks only for the letter, as in `c-----`. Collections of graphs have added `#` and `%`.
fn is_comment(first_field: &str) -> bool {
    first_field.starts_with(['c', '#', '%'])
}

/// The number of arcs that the problem line promises, if the file has such a line before all but comments.
pub(super) fn promised_arcs(source: &Source) -> Result<Option<usize>> {
    let mut lines = source.lines();
    while let Some(line) = lines.next_filled()? {
        match line.text.split_ascii_whitespace().take(5).collect::<Vec<_>>()[..] {
            [first, ..] if is_comment(first) => {}
            ["p", problem, nodes, arcs] if PROBLEMS.contains(&problem) && nodes.parse::<u64>().is_ok() => {
                return Ok(arcs.parse().ok());
            }
            _ => break,
        }
    }
    Ok(None)
}

pub(super) fn read(source: &Source, name: &str, arities: &[usize], promised: usize) -> Result<Relation> {
    let mut lines = source.lines();
    let mut problem_line = 0;
    let mut undirected = false;
    let mut graph: Option<(Relation, usize)> = None;
    while let Some(line) = lines.next_filled()? {
        let mut fields = line.text.split_ascii_whitespace();
        match fields.next() {
            Some(first) if is_comment(first) => continue,
            Some("p") if problem_line == 0 => problem_line = line.number,
            Some("n") => source.note(Diagnostic::note(format!("the `n` lines of {} were left out", source.name))),
            Some(kind @ ("a" | "e")) => {
                undirected = kind == "e";
                let numbers = fields.map(|field| number(source, line.number, field, "node or cost"));
                let mut row = numbers.collect::<Result<SmallVec<[Term; 4]>>>()?;
                let (arcs, width) = match &mut graph {
                    Some(graph) => graph,
                    None => graph.insert((relation(source, name, arity(source, name, arities, row.len())?), row.len())),
                };
                if row.len() != *width {
                    let message = format!("this arc has {} numbers, but the first has {width}", row.len());
                    return Err(source.error(line.number, message).into());
                }
                let value = row.drain(arcs.signature.arity..).next().unwrap_or(Term::Bool(true));
                push_row(arcs, row, value, line.number);
            }
            _ => return Err(source.error(line.number, format!("{} is not a DIMACS line", quote(line.text))).into()),
        }
    }
    let arcs = graph.map_or_else(|| relation(source, name, arities[0]), |(arcs, _)| arcs);
    let found = arcs.values.len();
    // Some published files count each undirected edge twice.
    if found != promised && !(undirected && 2 * found == promised) {
        let error = source.error(problem_line, format!("this line promises {promised} arcs, but the file has {found}"));
        return Err(error.help("if the file is whole, correct the number").into());
    }
    Ok(arcs)
}

fn arity(source: &Source, name: &str, arities: &[usize], width: usize) -> Result<usize> {
    let fitting = [width.saturating_sub(1).max(2), width].into_iter().find(|a| *a <= width && arities.contains(a));
    fitting.ok_or_else(|| {
        let message =
            format!("the arcs of {} have {width} numbers, which do not fit {name}/{}", source.name, arities[0]);
        Diagnostic::error(message).into()
    })
}
