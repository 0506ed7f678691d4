//! Chunk precision, recall and F1, by the rules of the CoNLL-2000 shared task.
//!
//! A chunk is right if its type and both ends are. `I-X` starts a chunk where it does not continue one of type X.

use std::collections::BTreeMap;

use super::tokens::Labels;
use super::{Matches, Measure, Score};
use crate::base::error::{Error, Result};
use crate::data::term::Term;
use crate::formats::cells::quote;

/// A type, and the first and last token.
type Chunk<'a> = (&'a str, usize, usize);

pub(super) fn score(labels: &Labels, only: &[String]) -> Result<Score> {
    let mut all = Matches::default();
    let mut by_type = BTreeMap::<String, Matches>::new();
    let mut sentences = Vec::new();
    labels.each_sentence(|tokens, starts| {
        let [predicted, gold] = [0, 1].map(|side| {
            let (source, line) = starts[side];
            chunks(tokens.iter().map(|token| [&token.predicted, &token.gold][side]), only).map_err(|label| {
                let message = format!("this sentence has the label {}, which marks no chunk", quote(&label.spelling()));
                Error::from(
                    source.error(line, message).help("a chunk label is O, or B, I, E or S with a type, as in B-NP"),
                )
            })
        });
        let predicted = predicted?;
        let gold = gold?;
        for chunk in &gold {
            by_type.entry(chunk.0.into()).or_default().gold += 1;
        }
        for chunk in &predicted {
            let right = usize::from(gold.binary_search(chunk).is_ok());
            by_type.entry(chunk.0.into()).or_default().add(Matches { right, predicted: 1, gold: 0 });
        }
        let matches = Matches::between(&predicted, &gold);
        all.add(matches);
        sentences.push(matches);
        Ok(())
    })?;
    let mut measures: Vec<Measure> = all.measures("").into();
    if by_type.len() > 1 {
        measures.extend(by_type.iter().flat_map(|(kind, matches)| matches.measures(&format!("{kind}_"))));
    }
    Ok(Score { measures, sentences })
}

/// The chunks in sorted order, or a label that is not a chunk label.
fn chunks<'a>(labels: impl Iterator<Item = &'a Term>, only: &[String]) -> Result<Vec<Chunk<'a>>, &'a Term> {
    let mut chunks = Vec::<Chunk>::new();
    let mut open = false;
    for (i, label) in labels.enumerate() {
        let Term::Text(text) = label else { return Err(label) };
        let (mark, kind) = text.split_once(['-', '_']).filter(|_| &**text != "_").unwrap_or((text, ""));
        match (mark, chunks.last_mut()) {
            ("O" | "_", _) => {}
            ("I" | "E" | "L", Some(last)) if open && last.0 == kind => last.2 = i,
            ("B" | "I" | "E" | "L" | "S" | "U", _) => chunks.push((kind, i, i)),
            _ => return Err(label),
        }
        open = matches!(mark, "B" | "I");
    }
    // A chunker for one type may write bare `B` and `I`.
    if let [kind] = only {
        chunks.retain(|chunk| chunk.0 == kind || chunk.0.is_empty());
        for chunk in chunks.iter_mut() {
            chunk.0 = "";
        }
    } else {
        chunks.retain(|chunk| only.is_empty() || only.iter().any(|kind| kind == chunk.0));
    }
    chunks.sort_unstable();
    Ok(chunks)
}
