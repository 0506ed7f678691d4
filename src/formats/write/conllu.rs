//! A derivation as a sentence in CoNLL-U, with its HEAD and DEPREL columns.

use std::borrow::Cow;
use std::io::{self, Write};

use hashbrown::HashMap;

use super::escape::Escaped;
use super::losses::Losses;
use super::{is_called, nothing_shaped, unfit};
use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::data::term::{Item, Term};
use crate::formats::corpus::conllu::{COLUMNS, DEPREL, FORM, HEAD, ID};
use crate::formats::phrases::{span, words};

/// The heads are the derivation's items `head(H, D)`, and the relations its items `deprel(L, D)`. A word that has none
/// gets `_`, whatever the input had.
pub(super) fn write(
    out: &mut impl Write,
    example: &Facts,
    derivation: &Derivation,
    losses: &mut Losses,
) -> io::Result<()> {
    let words = words(example, derivation);
    let heads = by_dependent(derivation, "head", words.len())?;
    let relations = by_dependent(derivation, "deprel", words.len())?;
    if derivation.value.is_some() && !words.is_empty() && heads.iter().chain(&relations).all(Option::is_none) {
        return Err(nothing_shaped(derivation, "conllu", "head(H, D)"));
    }
    let is_in_sentence = |head: &Term| matches!(head, Term::Int(at) if (0..=words.len() as i64).contains(at));
    if let Some(stray) = heads.iter().flatten().find(|item| !is_in_sentence(&item.args[0])) {
        return Err(outside(stray, words.len()));
    }
    let lines = match &example.conllu {
        Some(lines) => Cow::Borrowed(&**lines),
        None => Cow::Owned(lines_of(example, &words, losses)),
    };
    let mut parses = heads.into_iter().zip(relations);
    for line in lines.lines() {
        let mut cells: Vec<Cow<str>> = line.split('\t').map(Cow::Borrowed).collect();
        let is_word = cells.len() == COLUMNS.len() && cells[ID].parse::<usize>().is_ok();
        if is_word && let Some((head, relation)) = parses.next() {
            cells[HEAD] = cell(head.map(|item| &item.args[0]), losses).into();
            cells[DEPREL] = cell(relation.map(|item| &item.args[0]), losses).into();
        }
        writeln!(out, "{}", cells.join("\t"))?;
    }
    writeln!(out)
}

fn cell(term: Option<&Term>, losses: &mut Losses) -> String {
    term.map_or("_".into(), |term| losses.checked(Escaped::Token(term)).to_string())
}

/// For each word, the item called `name` whose second argument is its number.
fn by_dependent<'a>(derivation: &'a Derivation, name: &str, length: usize) -> io::Result<Vec<Option<&'a Item>>> {
    let mut items = vec![None; length];
    for item in derivation.uses.iter().map(|used| &used.item) {
        if !is_called(item, name) || item.args.len() != 2 {
            continue;
        }
        let slot = match item.args[1] {
            Term::Int(number @ 1..) => items.get_mut(number as usize - 1),
            _ => None,
        };
        let slot = slot.ok_or_else(|| outside(item, length))?;
        if let Some(other) = slot.replace(item).filter(|other| *other != item) {
            return Err(unfit(format!(
                "CoNLL-U has one {name} for each word, but a derivation has {other} and {item}"
            )));
        }
    }
    Ok(items)
}

fn outside(item: &Item, length: usize) -> io::Error {
    unfit(format!("{item} is outside its sentence, whose words count from 1 to {length}, with 0 for the root"))
}

/// The lines of a sentence that was not read from CoNLL-U. A predicate that is named after a column fills it.
fn lines_of(example: &Facts, words: &[(&Term, i64, i64)], losses: &mut Losses) -> String {
    let columns: [HashMap<i64, &Term>; COLUMNS.len()] = COLUMNS.map(|name| {
        let rows = example.rows(name).filter_map(|(args, _)| span(args));
        rows.map(|(label, start, _)| (start, label)).collect()
    });
    let mut lines = String::new();
    for (at, (word, start, _)) in words.iter().enumerate() {
        let mut cells = columns.each_ref().map(|column| cell(column.get(start).copied(), losses));
        cells[ID] = (at + 1).to_string();
        cells[FORM] = cell(Some(word), losses);
        lines.push_str(&cells.join("\t"));
        lines.push('\n');
    }
    lines
}
