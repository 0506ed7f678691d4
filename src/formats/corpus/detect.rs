//! Telling the format of a file of examples, by its extension or else by an opening that no sentence would have.

use super::columns::is_conllu;
use super::{CorpusFormat, fasta, trees};
use crate::base::error::{Diagnostic, Result};
use crate::formats::cells::Constants;
use crate::formats::source::Source;

/// About so many bytes of a file are looked at.
const OPENING: usize = 1 << 16;
/// A file that opens so holds trees, even if the first one is broken.
const TREE_OPENINGS: [&str; 5] = ["(ROOT", "(TOP", "(S (", "( (S", "((S"];

pub(super) fn detect(source: &Source) -> Result<CorpusFormat> {
    if is_persian(source) {
        return Ok(CorpusFormat::Text);
    }
    if let Some(format) = CorpusFormat::named(&source.extension()) {
        return Ok(format);
    }
    if source.name.to_lowercase().contains(".plf.") {
        return Ok(CorpusFormat::Plf);
    }
    let opening = opening(source);
    let (format, name) = if is_conllu(source) {
        (CorpusFormat::Conllu, "CoNLL-U")
    } else if is_plf(&opening) {
        (CorpusFormat::Plf, "PLF lattices")
    } else if is_json(&opening) {
        (CorpusFormat::Jsonl, "JSON lines")
    } else if is_trees(&opening, source) {
        (CorpusFormat::Trees, "trees")
    } else if fasta::opens(&opening) {
        (CorpusFormat::Fasta, "FASTA")
    } else if is_htk(&opening) {
        let error = Diagnostic::error(format!("cannot read {}: it is a lattice in HTK's format", source.name));
        return Err(error.help("convert it to PLF; if it is plain text, give --each-format text").into());
    } else {
        let has_tab = opening.lines().next().is_some_and(|first| first.trim().contains('\t'));
        if has_tab || source.extension().starts_with("conll") {
            let warning = Diagnostic::warning(format!("each line of {} was read as a sentence", source.name));
            source.note(warning.help("if it has a token a line, name its columns: --columns word,tag"));
        }
        return Ok(CorpusFormat::Text);
    };
    let note = Diagnostic::note(format!("{} was read as {name}", source.name));
    source.note(note.help("if that is wrong, give --each-format"));
    Ok(format)
}

/// The sides of a parallel corpus are named after their languages, and `fa` is the code of Persian too.
fn is_persian(source: &Source) -> bool {
    const ARABIC_SCRIPT: std::ops::RangeInclusive<char> = '\u{600}'..='\u{6ff}';
    if source.extension() != "fa" {
        return false;
    }
    let opening = opening(source);
    !opening.starts_with(['>', ';']) && opening.contains(|letter| ARABIC_SCRIPT.contains(&letter))
}

/// The first lines that are not blank, after any comments.
fn opening(source: &Source) -> String {
    let mut lines = source.lines();
    let mut opening = String::new();
    while opening.len() < OPENING
        && let Ok(Some(line)) = lines.next_filled()
    {
        if !(opening.is_empty() && trees::is_comment(line.text)) {
            opening.extend([line.text, "\n"]);
        }
    }
    opening
}

/// The first characters that are not white space.
fn squeezed(text: &str) -> String {
    text.chars().filter(|c| !c.is_whitespace()).take(1000).collect()
}

fn is_plf(opening: &str) -> bool {
    let first = opening.lines().map(squeezed).find(|line| line != "()").unwrap_or_default();
    let Some(arc) = first.strip_prefix("(((") else { return false };
    arc.trim_start_matches('u').starts_with(['\'', '"']) && arc.contains(',')
}

/// An object with a key, alone or in an array, and perhaps after empty ones.
fn is_json(opening: &str) -> bool {
    let text = squeezed(opening);
    let objects = text.strip_prefix('[').unwrap_or(&text).trim_start_matches("{},").trim_start_matches("{}");
    let after_key = objects.strip_prefix("{\"").and_then(|rest| rest.split_once('"'));
    after_key.is_some_and(|(_, rest)| rest.starts_with(':'))
}

/// A sentence in brackets also reads as a tree, but not as one whose words have tags or whose labels are capitals.
fn is_trees(opening: &str, source: &Source) -> bool {
    let opening = opening.trim_start();
    if !opening.starts_with('(') {
        return false;
    }
    if TREE_OPENINGS.iter().any(|start| opening.starts_with(start)) || squeezed(opening).starts_with("(())") {
        return true;
    }
    let options = crate::formats::ReadOptions { encoding: None, ..source.options.clone() };
    let Ok(sample) = Source::memory("", opening, &options) else { return false };
    let mut lines = sample.lines();
    let mut reader = trees::Reader::default();
    let Ok(Some(tree)) = reader.next(&mut lines, &mut Constants::new()) else { return false };
    let tags = tree.words.iter().filter_map(|(_, tag)| tag.as_ref());
    let mut labels = tree.brackets.iter().map(|(label, ..)| label).chain(tags.clone());
    let is_nested = !tree.brackets.is_empty() && labels.clone().count() > 1;
    let is_labelled = tags.count() == tree.words.len() || labels.all(|l| !l.spelling().contains(char::is_lowercase));
    is_nested && is_labelled && reader.ends_cleanly(&lines)
}

/// Every field of the Standard Lattice Format is `name=value`, and it counts its nodes and links before it lists them.
fn is_htk(opening: &str) -> bool {
    let lines = opening.lines().filter(|line| !line.starts_with('#'));
    let fields = lines.flat_map(str::split_ascii_whitespace);
    let names: Vec<&str> = fields.map_while(|field| Some(field.split_once('=')?.0)).take(100).collect();
    let has = |spellings: [&str; 2]| names.iter().any(|name| spellings.contains(name));
    opening.starts_with("VERSION=") || (has(["N", "NODES"]) && has(["L", "LINKS"]))
}
