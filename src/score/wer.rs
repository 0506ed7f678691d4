//! The word error rate: the fewest substitutions, deletions and insertions that make each line into its gold line.

use super::{Matches, Measure, Score, unpaired};
use crate::base::error::{Diagnostic, Result};
use crate::formats::cells::note_odd_spaces;
use crate::formats::lines::Line;
use crate::formats::source::Source;

/// They compare by their total. Of two alignments with as many errors, the one with fewer substitutions has more words
/// right, and is taken.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Errors {
    total: usize,
    substitutions: usize,
    deletions: usize,
}

impl Errors {
    const SUBSTITUTION: Errors = Errors { total: 1, substitutions: 1, deletions: 0 };
    const DELETION: Errors = Errors { total: 1, substitutions: 0, deletions: 1 };
    const INSERTION: Errors = Errors { total: 1, substitutions: 0, deletions: 0 };

    fn and(self, other: Errors) -> Errors {
        Errors {
            total: self.total + other.total,
            substitutions: self.substitutions + other.substitutions,
            deletions: self.deletions + other.deletions,
        }
    }
}

pub(super) fn score(predicted: &Source, gold: &Source) -> Result<Score> {
    let mut our_lines = predicted.lines();
    let mut their_lines = gold.lines();
    let mut errors = Errors::default();
    let mut sentences = Vec::new();
    let mut wrong_sentences = 0;
    loop {
        let (ours, theirs) = match (our_lines.next()?, their_lines.next()?) {
            (None, None) => break,
            (Some(ours), Some(theirs)) => (words(predicted, ours), words(gold, theirs)),
            // Blank lines at the end of one file stand for nothing.
            (Some(extra), None) | (None, Some(extra)) if extra.text.trim().is_empty() => continue,
            (Some(extra), None) => return Err(unpaired(predicted, extra.number, gold)),
            (None, Some(extra)) => return Err(unpaired(gold, extra.number, predicted)),
        };
        let found = fewest_errors(&ours, &theirs);
        errors = errors.and(found);
        wrong_sentences += usize::from(found.total > 0);
        // The sign test compares F1, which is then 1 without errors and falls with each one.
        let length = theirs.len() + 1;
        sentences.push(Matches { right: length, predicted: length + found.total, gold: length });
    }
    let gold_words: usize = sentences.iter().map(|sentence| sentence.gold - 1).sum();
    if gold_words == 0 {
        return Err(Diagnostic::error(format!("{} has no words", gold.name)).into());
    }
    let measures = vec![
        Measure::new("wer", errors.total, gold_words),
        Measure::new("substitutions", errors.substitutions, gold_words),
        Measure::new("deletions", errors.deletions, gold_words),
        Measure::new("insertions", errors.total - errors.substitutions - errors.deletions, gold_words),
        Measure::new("wrong_sentences", wrong_sentences, sentences.len()),
    ];
    Ok(Score { measures, sentences })
}

fn words<'t>(source: &Source, line: Line<'t>) -> Vec<&'t str> {
    note_odd_spaces(source, line);
    line.text.trim().split_ascii_whitespace().collect()
}

/// Levenshtein's recurrence. `row[j]` is for the words of `ours` so far, and the first `j` of `gold`.
fn fewest_errors(ours: &[&str], gold: &[&str]) -> Errors {
    let mut row: Vec<Errors> = (0..=gold.len()).map(|j| Errors { total: j, substitutions: 0, deletions: j }).collect();
    for word in ours {
        let mut diagonal = row[0];
        row[0] = row[0].and(Errors::INSERTION);
        for (j, right) in gold.iter().enumerate() {
            let paired = if word == right { diagonal } else { diagonal.and(Errors::SUBSTITUTION) };
            diagonal = row[j + 1];
            row[j + 1] = paired.min(row[j + 1].and(Errors::INSERTION)).min(row[j].and(Errors::DELETION));
        }
    }
    row[gold.len()]
}
