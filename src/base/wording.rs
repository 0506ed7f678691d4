//! Messages in the terms of whoever calls the library.
//!
//! A message is written once, with the options of the command line. This table has the same options elsewhere.

use super::error::{Diagnostic, Error};

/// Who reads a message, and so by what names it should call options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Caller {
    /// A user of this crate.
    Rust,
    /// A user of the Python package.
    Python,
}

/// A phrase of the command line, and then its words in Rust and in Python. A phrase comes before any that it starts with.
const PHRASES: &[[&str; 3]] = &[
    ["--max-items", "`Job::max_items`", "`max_items`"],
    ["--model", "`Job::model`", "`model`"],
    ["--dev", "`Job::held_out`", "`held_out`"],
    ["--semiring", "a semiring", "semiring"],
    ["--each FILE", "Job::examples", "examples"],
    ["--each-format text", "`CorpusFormat::Text`", "`format=\"text\"`"],
    ["--each-format", "a `CorpusFormat`", "`format`"],
    ["--columns word,tag", "`CorpusFormat::Columns`", "`columns=[\"word\", \"tag\"]`"],
    ["--columns", "`CorpusFormat::Columns`", "`columns`"],
    ["--grammar FILE", "formats::read_grammar", "read_grammar"],
    ["--load", "`formats::read_table`", "`read_table`"],
    ["--isymbols and --osymbols", "its symbol tables", "`input_symbols` and `output_symbols`"],
    ["--acceptor or --transducer", "`ReadOptions::acceptor`", "`acceptor=True` or `acceptor=False`"],
    ["--header or --no-header", "`ReadOptions::header`", "`header=True` or `header=False`"],
    ["--header", "`header: Some(true)`", "`header=True`"],
    ["--no-header", "`header: Some(false)`", "`header=False`"],
    ["--decimal comma", "`decimal: Some(',')`", "`decimal=\",\"`"],
    ["--decimal point", "`decimal: Some('.')`", "`decimal=\".\"`"],
    ["--decimal", "`ReadOptions::decimal`", "`decimal`"],
    ["--delimiter", "`ReadOptions::delimiter`", "`delimiter`"],
    ["--encoding", "`ReadOptions::encoding`", "`encoding`"],
    ["--max-line", "`ReadOptions::max_line`", "`max_line`"],
    ["--max-depth", "`ReadOptions::max_depth`", "`max_depth`"],
    ["--probabilities", "`ReadOptions::probabilities`", "`probabilities=True`"],
    ["--method lbfgs", "`Method::Lbfgs`", "`method=\"lbfgs\"`"],
    ["--method em", "`Method::Em`", "`method=\"em\"`"],
    ["--method gibbs", "`Method::Gibbs`", "`method=\"gibbs\"`"],
    ["`train --method gibbs`", "`Method::Gibbs`", "`method=\"gibbs\"`"],
    ["--negative FILE", "negative examples", "negative examples"],
];

/// The options of training, which are fields of `Training` in Rust and keywords in Python.
const TRAINING: &[&str] = &[
    "--aggressiveness",
    "--average",
    "--beta-min",
    "--beta-rate",
    "--classes",
    "--degree",
    "--extend",
    "--l1",
    "--l2",
    "--patience",
    "--random-start",
    "--rate",
    "--restarts",
    "--smoothing",
];

impl Caller {
    /// The length of the phrase that `text` starts with, and this caller's words for it.
    fn translate(self, text: &str) -> Option<(usize, String)> {
        let is_next = |phrase: &str| {
            let rest = text.strip_prefix(phrase);
            rest.is_some_and(|rest| !rest.starts_with(|c: char| c.is_alphanumeric() || c == '-'))
        };
        if let Some([phrase, rust, python]) = PHRASES.iter().find(|[phrase, ..]| is_next(phrase)) {
            return Some((phrase.len(), if self == Caller::Rust { rust } else { python }.to_string()));
        }
        let option = TRAINING.iter().find(|option| is_next(option))?;
        let owner = if self == Caller::Rust { "Training::" } else { "" };
        Some((option.len(), format!("`{owner}{}`", option[2..].replace('-', "_"))))
    }

    fn reword(self, text: &str) -> String {
        let mut worded = String::new();
        let mut rest = text;
        while let Some(next) = rest.chars().next() {
            // What follows a quotation mark or a slash is the user's own data.
            let starts_word = worded.is_empty() || worded.ends_with([' ', '`']);
            match self.translate(rest).filter(|_| starts_word) {
                Some((length, words)) => {
                    worded += &words;
                    rest = &rest[length..];
                }
                None => {
                    worded.push(next);
                    rest = &rest[next.len_utf8()..];
                }
            }
        }
        worded
    }
}

impl Diagnostic {
    /// The same diagnostic, with the caller's own options in place of those of the command line.
    #[must_use]
    pub fn worded_for(&self, caller: Caller) -> Diagnostic {
        let message = caller.reword(&self.message);
        let help = self.help.as_deref().map(|help| caller.reword(help));
        Diagnostic { message, help, ..self.clone() }
    }
}

impl Error {
    /// The same error, with the caller's own options in place of those of the command line.
    ///
    /// ```
    /// use chartwell::{Caller, ErrorKind, Facts, Program, semiring::Reals};
    ///
    /// let program = Program::new("square(I) = I * I for I in range(0, 100).")?;
    /// let error = program.with(&Facts::new()).max_items(10).run::<Reals>(&[]).and_then(|all| all.value()).unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::Limit);
    /// assert!(error.worded_for(Caller::Rust).to_string().ends_with("raise `Job::max_items`"));
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    #[must_use]
    pub fn worded_for(&self, caller: Caller) -> Error {
        let worded: Vec<Diagnostic> = self.diagnostics().iter().map(|own| own.worded_for(caller)).collect();
        worded.into()
    }
}
