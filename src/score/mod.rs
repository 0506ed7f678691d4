//! Scoring what `best` writes against a gold standard: tags, chunks, brackets, attachments and words.

mod attachments;
mod brackets;
mod chunks;
mod sign;
mod tags;
#[cfg(test)]
mod tests;
mod tokens;
mod wer;

use crate::base::error::{Diagnostic, Result};
use crate::formats::ReadOptions;
use crate::formats::source::Source;
pub use sign::SignTest;

/// What is compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// Each token's label, in the last column of a file with a token a line.
    Tags,
    /// The chunks that such labels mark with `B-`, `I-`, `E-`, `S-` and `O`, by the rules of CoNLL-2000.
    Chunks,
    /// The brackets of trees, above the tags.
    Brackets,
    /// The heads and relations of the words in two CoNLL-U files.
    Attachments,
    /// The edits between each line of a text and its gold line.
    WordErrors,
}

/// Where the gold standard is, and what counts.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ScoreOptions {
    /// The file with the gold standard. Without one, labels are compared with another column of their own file.
    pub gold: Option<String>,
    /// The gold labels' column, from 1. The default is the last of the input's columns, or UPOS in CoNLL-U.
    pub gold_column: Option<usize>,
    /// A table of words and their possible tags, for the accuracy on ambiguous tokens.
    pub dictionary: Option<String>,
    /// Whether each predicted tag stands for the gold tag that it most often goes with.
    pub many_to_one: bool,
    /// The types of chunk that count. If it is empty, all do.
    pub only: Vec<String>,
    /// Whether to leave out the brackets around one word and around the whole sentence.
    pub nontrivial: bool,
    /// Whether to leave out punctuation and take `PRT` as `ADVP`, as evalb does with `COLLINS.prm`.
    pub collins: bool,
    /// Whether to leave the attachments of punctuation out.
    pub no_punctuation: bool,
    /// How the files are read.
    pub read: ReadOptions,
}

/// One figure, as a ratio of counts.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measure {
    /// Such as `accuracy` or `labelled_f1`.
    pub name: String,
    /// The numerator.
    pub count: usize,
    /// The denominator.
    pub total: usize,
    /// Whether the ratio is a part of a whole, and not a mean.
    pub is_share: bool,
}

impl Measure {
    fn new(name: impl Into<String>, count: usize, total: usize) -> Measure {
        Measure { name: name.into(), count, total, is_share: true }
    }

    /// The ratio, or 0 if there was nothing to count.
    pub fn value(&self) -> f64 {
        self.count as f64 / self.total.max(1) as f64
    }
}

/// How well one output matches the gold standard.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Score {
    /// The figures over the whole corpus.
    pub measures: Vec<Measure>,
    sentences: Vec<Matches>,
}

impl Score {
    /// The value of the measure called `name`.
    pub fn get(&self, name: &str) -> Option<f64> {
        self.measures.iter().find(|measure| measure.name == name).map(Measure::value)
    }

    /// Compares two outputs for the same sentences, by each sentence's accuracy or F1.
    pub fn sign_test(&self, other: &Score) -> Result<SignTest> {
        let pairs = || self.sentences.iter().zip(&other.sentences);
        if self.sentences.len() != other.sentences.len() || pairs().any(|(a, b)| a.gold != b.gold) {
            return Err(Diagnostic::error("the two outputs do not have the same gold standard").into());
        }
        // F1 = 2 right / (predicted + gold), compared without dividing. Rightly predicting nothing is perfect.
        let f1 = |m: &Matches| if m.predicted + m.gold == 0 { (1, 1) } else { (2 * m.right, m.predicted + m.gold) };
        Ok(SignTest::new(pairs().map(|(a, b)| (f1(a), f1(b))).map(|(a, b)| (a.0 * b.1).cmp(&(b.0 * a.1)))))
    }
}

/// Scores the file `predicted`, or standard input if it is `-`.
pub fn score(metric: Metric, predicted: &str, options: &ScoreOptions, notes: &mut Vec<Diagnostic>) -> Result<Score> {
    let open = |path: &str| Source::open(path, &options.read);
    let predicted = open(predicted)?;
    let gold = options.gold.as_deref().map(open).transpose()?;
    let dictionary = options.dictionary.as_ref().map(|path| tags::Dictionary::read(path, &options.read, notes));
    let score = score_sources(metric, &predicted, gold.as_ref(), dictionary.transpose()?.as_ref(), options);
    notes.extend(predicted.take_notes().into_iter().chain(gold.iter().flat_map(Source::take_notes)));
    score
}

fn score_sources(
    metric: Metric,
    predicted: &Source,
    gold: Option<&Source>,
    dictionary: Option<&tags::Dictionary>,
    options: &ScoreOptions,
) -> Result<Score> {
    let labels = tokens::Labels { predicted, gold, gold_column: options.gold_column };
    let score = match (metric, gold) {
        (Metric::Tags, _) => tags::score(&labels, dictionary, options.many_to_one)?,
        (Metric::Chunks, _) => chunks::score(&labels, &options.only)?,
        (Metric::Brackets, Some(gold)) => brackets::score(predicted, gold, options)?,
        (Metric::Attachments, Some(gold)) => attachments::score(predicted, gold, options.no_punctuation)?,
        (Metric::WordErrors, Some(gold)) => wer::score(predicted, gold)?,
        (Metric::Attachments | Metric::WordErrors, None) => {
            return Err(Diagnostic::error("this score needs a gold file").help("give --gold FILE").into());
        }
        (Metric::Brackets, None) => {
            return Err(Diagnostic::error("brackets need gold trees").help("give --gold FILE").into());
        }
    };
    if score.sentences.is_empty() {
        return Err(Diagnostic::error(format!("{} has no sentences", predicted.name)).into());
    }
    Ok(score)
}

/// For fuzzing: it panics unless a file that can be read agrees with itself in every sentence.
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) fn against_itself(metric: Metric, source: &Source) -> Result<()> {
    let score = score_sources(metric, source, Some(source), None, &ScoreOptions::default())?;
    assert!(score.sentences.iter().all(|each| each.right == each.predicted && each.right == each.gold));
    Ok(())
}

/// How many things were predicted, how many are in the gold standard, and how many are both.
#[derive(Clone, Copy, Debug, Default)]
struct Matches {
    right: usize,
    predicted: usize,
    gold: usize,
}

impl Matches {
    /// Of two sorted lists, in which each element can match once.
    fn between<T: Ord>(predicted: &[T], gold: &[T]) -> Matches {
        let mut unmatched = gold.iter().peekable();
        let right = predicted.iter().filter(|&one| {
            while unmatched.next_if(|&other| other < one).is_some() {}
            unmatched.next_if(|&other| other == one).is_some()
        });
        Matches { right: right.count(), predicted: predicted.len(), gold: gold.len() }
    }

    fn add(&mut self, other: Matches) {
        self.right += other.right;
        self.predicted += other.predicted;
        self.gold += other.gold;
    }

    fn measures(self, prefix: &str) -> [Measure; 3] {
        [
            Measure::new(format!("{prefix}precision"), self.right, self.predicted),
            Measure::new(format!("{prefix}recall"), self.right, self.gold),
            Measure::new(format!("{prefix}f1"), 2 * self.right, self.predicted + self.gold),
        ]
    }
}

/// The error for a sentence on `line` of `longer`, which `shorter` ends before.
fn unpaired(longer: &Source, line: u32, shorter: &Source) -> crate::Error {
    let error = longer.error(line, format!("{} ends before this sentence", shorter.name));
    error.help("the files must have the same sentences, and one derivation for each").into()
}

/// The error for a sentence whose `(file, line, length)` differ.
fn misaligned(predicted: (&Source, u32, usize), gold: (&Source, u32, usize)) -> crate::Error {
    let message =
        format!("this sentence has {} words, but the one at {} has {}", predicted.2, gold.0.place(gold.1), gold.2);
    predicted.0.error(predicted.1, message).into()
}
