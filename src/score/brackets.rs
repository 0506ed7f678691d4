//! Bracket precision, recall and F1, and crossing brackets (PARSEVAL).
//!
//! As in evalb, tags and a `ROOT` or `TOP` around the sentence are not brackets, a label loses its function tags, and
//! a labelled bracket counts as often as it occurs. Unlabelled brackets are a set of spans.

use std::cmp::Reverse;

use super::{Matches, Measure, Score, ScoreOptions, misaligned, unpaired};
use crate::base::error::{Diagnostic, Result};
use crate::data::term::Term;
use crate::formats::cells::Constants;
use crate::formats::corpus::trees::{Reader, Tree};
use crate::formats::lines::Lines;
use crate::formats::source::Source;

const PUNCTUATION: [&str; 5] = [",", ":", ".", "``", "''"];

type Span = (usize, usize);

pub(super) fn score(predicted: &Source, gold: &Source, options: &ScoreOptions) -> Result<Score> {
    let mut labelled = Matches::default();
    let mut unlabelled = Matches::default();
    let mut sentences = Vec::new();
    let mut crossing = 0;
    let mut uncrossed = 0;
    let mut exact = 0;
    let mut parsed = 0;
    let mut unlabelled_sentences = Vec::new();
    each_pair(predicted, gold, |ours, theirs| {
        let positions = positions(theirs, options.collins);
        let [our_brackets, their_brackets] = [ours, theirs].map(|tree| brackets(tree, &positions, options));
        let [our_spans, their_spans] = [&our_brackets, &their_brackets].map(|brackets| spans(brackets));
        let with = Matches::between(&our_brackets, &their_brackets);
        let without = Matches::between(&our_spans, &their_spans);
        labelled.add(with);
        unlabelled.add(without);
        sentences.push(with);
        unlabelled_sentences.push(without);
        if ours.words.len() == theirs.words.len() {
            let count = crossings(our_brackets.iter().map(|bracket| bracket.0), &their_spans, theirs.words.len());
            crossing += count;
            uncrossed += usize::from(count == 0);
            exact += usize::from(our_brackets == their_brackets);
            parsed += 1;
        }
    })?;
    let mut measures = [labelled.measures("labelled_"), unlabelled.measures("unlabelled_")].concat();
    measures.extend([
        Measure::new("exact_match", exact, sentences.len()),
        Measure { is_share: false, ..Measure::new("crossing_brackets", crossing, parsed) },
        Measure::new("no_crossing", uncrossed, parsed),
        Measure::new("parsed", parsed, sentences.len()),
    ]);
    // Spans without trivial ones are how induced grammars are scored, and their labels mean nothing.
    Ok(Score { measures, sentences: if options.nontrivial { unlabelled_sentences } else { sentences } })
}

/// The trees of a file.
struct Trees<'a> {
    reader: Reader,
    lines: Lines<'a>,
    /// Up to this line, one without a tree stands for a tree without words.
    lines_to_cover: u32,
    returned: u32,
    ahead: Option<Tree>,
}

impl<'a> Trees<'a> {
    fn new(source: &'a Source) -> Trees<'a> {
        Trees { reader: Reader::default(), lines: source.lines(), lines_to_cover: 0, returned: 0, ahead: None }
    }

    fn next(&mut self, constants: &mut Constants) -> Result<Option<Tree>> {
        if self.ahead.is_none() {
            self.ahead = self.reader.next(&mut self.lines, constants)?;
        }
        self.returned += 1;
        let line = self.returned;
        if line <= self.lines_to_cover && self.ahead.as_ref().is_none_or(|tree| tree.line > line) {
            return Ok(Some(Tree { line, ..Tree::default() }));
        }
        Ok(self.ahead.take())
    }
}

/// The number of gold trees, if the predicted file has fewer, and a line for each that is a tree or blank. Some parsers
/// write a blank line where they fail, but in other files it only sets trees apart.
fn count_if_blanks_fail(predicted: &Source, gold: &Source) -> Option<u32> {
    let mut lines = predicted.lines();
    let mut has_blanks = false;
    let mut last_tree = 0;
    while let Some(line) = lines.next().ok()? {
        if line.text.trim().is_empty() {
            has_blanks = true;
        } else if line.text.matches('(').count() == line.text.matches(')').count() {
            last_tree = line.number;
        } else {
            return None;
        }
    }
    let line_count = lines.current().number;
    let sentences = if has_blanks { count_trees(gold)? } else { return None };
    ((last_tree..=line_count).contains(&sentences) && count_trees(predicted)? < sentences).then_some(sentences)
}

fn count_trees(source: &Source) -> Option<u32> {
    let mut trees = Trees::new(source);
    let mut constants = Constants::new();
    let mut count = 0;
    while trees.next(&mut constants).ok()?.is_some() {
        count += 1;
    }
    Some(count)
}

/// Visits each predicted tree with its gold tree. A predicted tree without words is a failure to parse.
fn each_pair(predicted: &Source, gold: &Source, mut visit: impl FnMut(&Tree, &Tree)) -> Result<()> {
    let mut constants = Constants::new();
    let mut warned = false;
    let mut our_trees = Trees::new(predicted);
    let mut their_trees = Trees::new(gold);
    if let Some(sentences) = count_if_blanks_fail(predicted, gold) {
        our_trees.lines_to_cover = sentences;
        let note = Diagnostic::note(format!("each blank line of {} was read as a failed parse", predicted.name));
        predicted.note(note);
    }
    loop {
        let ours = our_trees.next(&mut constants);
        let theirs = their_trees.next(&mut constants);
        let (ours, theirs) = match (ours?, theirs?) {
            (Some(ours), Some(theirs)) => (ours, theirs),
            (Some(tree), None) => return Err(unpaired(predicted, tree.line, gold)),
            (None, Some(tree)) => return Err(unpaired(gold, tree.line, predicted)),
            (None, None) => return Ok(()),
        };
        if !ours.words.is_empty() && ours.words.len() != theirs.words.len() {
            return Err(misaligned((predicted, ours.line, ours.words.len()), (gold, theirs.line, theirs.words.len())));
        }
        // A parser may have been given the tags as its words.
        let differs =
            |((ours, _), (word, tag)): (&(Term, _), &(Term, Option<Term>))| ours != word && Some(ours) != tag.as_ref();
        if ours.words.iter().zip(&theirs.words).any(differs) && !std::mem::replace(&mut warned, true) {
            let message = format!("this tree has other words than the one at {}", gold.place(theirs.line));
            predicted.note(Diagnostic::warning(message).at(predicted.place(ours.line)));
        }
        visit(&ours, &theirs);
    }
}

/// For each position in the sentence, the number of words before it that count.
fn positions(gold: &Tree, collins: bool) -> Vec<usize> {
    let mut positions = vec![0];
    for (i, (_, tag)) in gold.words.iter().enumerate() {
        let left_out = collins && matches!(tag, Some(Term::Text(tag)) if PUNCTUATION.contains(&&**tag));
        positions.push(positions[i] + usize::from(!left_out));
    }
    positions
}

/// The brackets that count, in sorted order.
fn brackets(tree: &Tree, positions: &[usize], options: &ScoreOptions) -> Vec<(Span, String)> {
    let length = positions[positions.len() - 1];
    let mut brackets = Vec::new();
    for (label, start, end) in &tree.brackets {
        let label = label.spelling();
        let span = (positions[*start], positions[*end]);
        let bare = label.split(['-', '=']).next().filter(|bare| !bare.is_empty()).unwrap_or(&label);
        let width = span.1 - span.0;
        let trivial = options.nontrivial && (width == 1 || width == length);
        if width > 0 && !trivial && !(width == length && matches!(bare, "ROOT" | "TOP")) {
            brackets.push((span, if options.collins && bare == "PRT" { "ADVP" } else { bare }.to_string()));
        }
    }
    brackets.sort_unstable();
    brackets
}

fn spans(brackets: &[(Span, String)]) -> Vec<Span> {
    let mut spans: Vec<Span> = brackets.iter().map(|bracket| bracket.0).collect();
    spans.dedup();
    spans
}

/// How many of `predicted` overlap a gold span without either holding the other. Gold spans nest, so it is enough to
/// look at the smallest one around each end.
fn crossings(predicted: impl Iterator<Item = Span>, gold: &[Span], length: usize) -> usize {
    let mut waiting = gold.to_vec();
    waiting.sort_unstable_by_key(|&(start, end)| (Reverse(start), end));
    let mut open = Vec::<Span>::new();
    let mut around = Vec::with_capacity(length + 1);
    for position in 0..=length {
        while open.pop_if(|span| span.1 <= position).is_some() {}
        around.push(open.last().copied().unwrap_or((0, length)));
        open.extend(std::iter::from_fn(|| waiting.pop_if(|span| span.0 == position)));
    }
    predicted.filter(|&(start, end)| around[start].1 < end || around[end].0 > start).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    fn random_tree(random: &mut Random, start: usize, end: usize, spans: &mut Vec<Span>) {
        spans.extend((random.below(3) > 0).then_some((start, end)));
        if end - start > 1 {
            let middle = start + 1 + random.below(end - start - 1);
            random_tree(random, start, middle, spans);
            random_tree(random, middle, end, spans);
        }
    }

    #[test]
    fn crossings_agree_with_the_definition() {
        let mut random = Random::new(1, 0);
        for length in (1..12).cycle().take(500) {
            let mut ours = Vec::new();
            let mut gold = Vec::new();
            random_tree(&mut random, 0, length, &mut ours);
            random_tree(&mut random, 0, length, &mut gold);
            let cross = |a: Span, b: Span| a.0 < b.0 && b.0 < a.1 && a.1 < b.1;
            let expected = ours.iter().filter(|&&a| gold.iter().any(|&b| cross(a, b) || cross(b, a))).count();
            assert_eq!(crossings(ours.into_iter(), &gold, length), expected);
        }
    }
}
