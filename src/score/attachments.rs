//! Attachment scores: how many words have the right head, and how many the right relation too.
//!
//! As in the CoNLL 2018 shared task, a relation loses its subtype, so that `nmod:poss` is `nmod`.

use super::{Matches, Measure, Score, misaligned, unpaired};
use crate::base::error::{Diagnostic, Result};
use crate::formats::cells::quote;
use crate::formats::corpus::Columns;
use crate::formats::corpus::conllu::{DEPREL, FORM, HEAD, Heads, UPOS};
use crate::formats::lines::Lines;
use crate::formats::source::Source;

struct Word {
    form: String,
    head: Option<usize>,
    relation: String,
    is_punctuation: bool,
    line: u32,
}

pub(super) fn score(predicted: &Source, gold: &Source, no_punctuation: bool) -> Result<Score> {
    let columns = Columns::conllu(false);
    let mut our_lines = predicted.lines();
    let mut their_lines = gold.lines();
    let mut unlabelled = Measure::new("uas", 0, 0);
    let mut labelled = Measure::new("las", 0, 0);
    let mut parsed = 0;
    let mut sentences = Vec::new();
    let mut words_differ = false;
    loop {
        let ours = sentence(&columns, &mut our_lines)?;
        let theirs = sentence(&columns, &mut their_lines)?;
        match (ours.first(), theirs.first()) {
            (None, None) => break,
            (Some(word), None) => return Err(unpaired(predicted, word.line, gold)),
            (None, Some(word)) => return Err(unpaired(gold, word.line, predicted)),
            (Some(our), Some(their)) if ours.len() != theirs.len() => {
                return Err(misaligned((predicted, our.line, ours.len()), (gold, their.line, theirs.len())));
            }
            _ => {}
        }
        let mut matches = Matches::default();
        for (our, their) in ours.iter().zip(&theirs) {
            if their.head.is_none() {
                let error = gold.error(their.line, "this word has no gold head");
                return Err(error.help("--gold names the file with the right trees").into());
            }
            if our.form != their.form && !std::mem::replace(&mut words_differ, true) {
                let message =
                    format!("this word is {}, but {} has {}", quote(&our.form), gold.name, quote(&their.form));
                predicted.note(Diagnostic::warning(message).at(predicted.place(our.line)));
            }
            if no_punctuation && their.is_punctuation {
                continue;
            }
            let is_attached = our.head == their.head;
            matches.add(Matches { right: usize::from(is_attached), predicted: 1, gold: 1 });
            labelled.count += usize::from(is_attached && our.relation == their.relation);
        }
        unlabelled.count += matches.right;
        unlabelled.total += matches.gold;
        parsed += usize::from(ours.iter().all(|word| word.head.is_some()));
        sentences.push(matches);
    }
    labelled.total = unlabelled.total;
    Ok(Score { measures: vec![unlabelled, labelled, Measure::new("parsed", parsed, sentences.len())], sentences })
}

/// The words of the next sentence, or none at the end of the file.
fn sentence(columns: &Columns, lines: &mut Lines) -> Result<Vec<Word>> {
    let mut words = Vec::new();
    let mut heads = Heads::default();
    columns.sentence_lines(lines, |line, cells| {
        let Some(cells) = cells else { return };
        let relation = cells[DEPREL].split(':').next().unwrap_or_default();
        heads.add(cells[HEAD], line.number);
        words.push(Word {
            form: cells[FORM].into(),
            head: cells[HEAD].parse().ok(),
            relation: relation.into(),
            is_punctuation: cells[UPOS] == "PUNCT" || (cells[UPOS] == "_" && relation == "punct"),
            line: line.number,
        });
    })?;
    heads.check(lines.source)?;
    Ok(words)
}
