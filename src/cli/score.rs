//! `chartwell score`.

use std::io::{self, Write};

use chartwell::score::{self, Measure, Metric, ScoreOptions, SignTest};
use clap::{Args, ValueEnum};

use super::options::Reading;
use super::{Done, Failure, console};

const EXAMPLES: &str = "\
Examples:
  chartwell best std:hmm --model hmm.model --each test.txt --columns word,gold --format conll | chartwell score tags -
  chartwell score chunks crf.conll --only NP --compare hmm.conll
  chartwell score brackets parsed.mrg --gold gold.mrg --collins
  chartwell score attachments parsed.conllu --gold gold.conllu --no-punctuation
  chartwell score wer heard.txt --gold said.txt";

/// Score what `best` wrote: accuracy, chunk F1, bracket F1, attachments, word errors
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Score {
    /// What to compare
    #[arg(value_enum)]
    what: What,
    /// The output of `best --format conll`, `tree`, `conllu` or `words`; - is standard input
    #[arg(value_name = "FILE", default_value = "-")]
    predicted: String,
    /// The gold standard [default: the column before the predicted labels]
    #[arg(long, value_name = "FILE", required_if_eq_any([("what", "brackets"), ("what", "attachments"), ("what", "wer")]))]
    gold: Option<String>,
    /// The gold labels' column, from 1 [default: the input's last, or UPOS in CoNLL-U]
    #[arg(long, value_name = "N")]
    gold_column: Option<usize>,
    /// Score a second output too, and compare the two with a sign test over the sentences
    #[arg(long, value_name = "FILE")]
    compare: Option<String>,
    /// Text has percentages, and JSON has fractions
    #[arg(long, value_enum, default_value = "text")]
    format: Layout,

    /// A table of words and their possible tags, for the accuracy on ambiguous tokens
    #[arg(long, alias = "dict", value_name = "FILE", help_heading = "Tags")]
    dictionary: Option<String>,
    /// Take each predicted tag as the gold tag that it most often goes with
    #[arg(long, help_heading = "Tags")]
    many_to_one: bool,
    /// Count only chunks of these types
    #[arg(long, value_name = "TYPE,...", value_delimiter = ',', help_heading = "Chunks")]
    only: Vec<String>,
    /// Leave out the brackets around one word and around the whole sentence
    #[arg(long, help_heading = "Brackets")]
    nontrivial: bool,
    /// Leave out punctuation and take PRT as ADVP, as evalb does with COLLINS.prm
    #[arg(long, help_heading = "Brackets")]
    collins: bool,
    /// Leave out the words whose gold UPOS is PUNCT
    #[arg(long, help_heading = "Attachments")]
    no_punctuation: bool,

    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum What {
    /// Token accuracy
    #[value(alias = "accuracy")]
    Tags,
    /// Precision, recall and F1 of chunks, by the rules of CoNLL-2000
    Chunks,
    /// Precision, recall and F1 of brackets, and crossing brackets
    Brackets,
    /// Unlabelled and labelled attachment scores of CoNLL-U
    Attachments,
    /// The word error rate of a text with a sentence a line
    Wer,
}

#[derive(Clone, Copy, ValueEnum)]
enum Layout {
    Text,
    Json,
}

impl Score {
    pub(super) fn execute(&self) -> Done {
        let (metric, options) = self.options()?;
        let mut scores = Vec::new();
        for file in [&self.predicted].into_iter().chain(&self.compare) {
            let mut notes = Vec::new();
            let score = score::score(metric, file, &options, &mut notes);
            console::notes(&notes);
            scores.push((file, score?));
        }
        let test = scores.get(1).map(|(_, second)| scores[0].1.sign_test(second)).transpose()?;
        let mut out = io::stdout().lock();
        for (file, score) in &scores {
            match self.format {
                Layout::Json => write_json(&mut out, file, &score.measures)?,
                Layout::Text if test.is_some() => writeln!(out, "{file}\n{}", table(&score.measures))?,
                Layout::Text => write!(out, "{}", table(&score.measures))?,
            }
        }
        if let Some(SignTest { wins, losses, ties, p, .. }) = test {
            let rounded = if p.to_f64() < 1e-300 { "< 1e-300".into() } else { format!("= {:.2e}", p.to_f64()) };
            match self.format {
                Layout::Json => writeln!(
                    out,
                    r#"{{"name": "sign_test", "value": {p}, "wins": {wins}, "losses": {losses}, "ties": {ties}}}"#
                )?,
                Layout::Text => writeln!(
                    out,
                    "sign test: {} wins {wins}, loses {losses} and ties {ties} sentences; p {rounded}",
                    self.predicted
                )?,
            }
        }
        Ok(())
    }

    fn options(&self) -> Done<(Metric, ScoreOptions)> {
        let misplaced = [
            ("--dictionary", self.dictionary.is_some() && self.what != What::Tags),
            ("--many-to-one", self.many_to_one && self.what != What::Tags),
            ("--only", !self.only.is_empty() && self.what != What::Chunks),
            ("--nontrivial", self.nontrivial && self.what != What::Brackets),
            ("--collins", self.collins && self.what != What::Brackets),
            ("--gold-column", self.gold_column.is_some() && !matches!(self.what, What::Tags | What::Chunks)),
            ("--no-punctuation", self.no_punctuation && self.what != What::Attachments),
        ];
        if let Some((option, _)) = misplaced.into_iter().find(|(_, wrong)| *wrong) {
            return Err(Failure::Usage(format!("{option} does not apply to this kind of score")));
        }
        let mut options = ScoreOptions::default();
        options.gold.clone_from(&self.gold);
        options.gold_column = self.gold_column;
        options.dictionary.clone_from(&self.dictionary);
        options.many_to_one = self.many_to_one;
        options.only.clone_from(&self.only);
        options.nontrivial = self.nontrivial;
        options.collins = self.collins;
        options.no_punctuation = self.no_punctuation;
        options.read = self.reading.options();
        let metric = match self.what {
            What::Tags => Metric::Tags,
            What::Chunks => Metric::Chunks,
            What::Brackets => Metric::Brackets,
            What::Attachments => Metric::Attachments,
            What::Wer => Metric::WordErrors,
        };
        Ok((metric, options))
    }
}

fn table(measures: &[Measure]) -> String {
    let width = measures.iter().map(|measure| measure.name.chars().count()).max().unwrap_or(0);
    let row = |measure: &Measure| {
        let Measure { name, count, total, is_share, .. } = measure;
        format!("{name:width$}  {:6.2}  {count}/{total}\n", measure.value() * if *is_share { 100.0 } else { 1.0 })
    };
    measures.iter().map(row).collect()
}

fn write_json(out: &mut impl Write, file: &str, measures: &[Measure]) -> io::Result<()> {
    measures.iter().try_for_each(|measure| {
        let Measure { name, count, total, .. } = measure;
        let object =
            serde_json::json!({"file": file, "name": name, "value": measure.value(), "count": count, "total": total});
        writeln!(out, "{object}")
    })
}
