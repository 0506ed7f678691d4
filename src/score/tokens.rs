//! Predicted and gold labels, token by token, from one file of columns or two.

use super::{misaligned, unpaired};
use crate::base::error::{Diagnostic, Result};
use crate::data::term::Term;
use crate::formats::cells::{Constants, counted, quote};
use crate::formats::corpus::{Columns, is_conllu};
use crate::formats::lines::Lines;
use crate::formats::source::Source;

pub(super) struct Token {
    pub word: Term,
    pub gold: Term,
    pub predicted: Term,
}

pub(super) struct Labels<'a> {
    pub predicted: &'a Source,
    pub gold: Option<&'a Source>,
    pub gold_column: Option<usize>,
}

/// Where a sentence starts in the file with its predicted labels, and in that with its gold ones.
pub(super) type Starts<'a> = [(&'a Source, u32); 2];

impl Labels<'_> {
    pub fn each_sentence(&self, mut visit: impl FnMut(&[Token], Starts) -> Result<()>) -> Result<()> {
        let mut constants = Constants::new();
        let mut predicted = File::new(self.predicted, 1, self.gold_column.filter(|_| self.gold.is_none()))?;
        let mut gold = self.gold.map(|gold| File::new(gold, 0, self.gold_column)).transpose()?;
        if let Some(gold) = &gold
            && is_conllu(gold.lines.source)
            && ends_in_misc(self.predicted)
        {
            predicted = File::new(self.predicted, 0, self.gold_column)?;
            predicted.predicted = predicted.gold;
        }
        if gold.is_none() && self.gold_column.is_none() && predicted.columns.width < 3 {
            let error =
                Diagnostic::error(format!("{} has no gold column between its words and labels", self.predicted.name));
            return Err(error.help("give --gold FILE").into());
        }
        loop {
            let sentence = predicted.sentence(&mut constants)?;
            let Some(gold) = &mut gold else {
                let Some((tokens, line)) = sentence else { return Ok(()) };
                visit(&tokens, [(self.predicted, line); 2])?;
                continue;
            };
            let source = gold.lines.source;
            let ((mut tokens, line), (right, gold_line)) = match (sentence, gold.sentence(&mut constants)?) {
                (Some(ours), Some(theirs)) => (ours, theirs),
                (Some((_, line)), None) => return Err(unpaired(self.predicted, line, source)),
                (None, Some((_, line))) => return Err(unpaired(source, line, self.predicted)),
                (None, None) => return Ok(()),
            };
            if tokens.len() != right.len() {
                return Err(misaligned((self.predicted, line, tokens.len()), (source, gold_line, right.len())));
            }
            for (token, right) in tokens.iter_mut().zip(right) {
                if token.word != right.word && !std::mem::replace(&mut gold.differs, true) {
                    let ours = quote(&token.word.spelling());
                    let theirs = quote(&right.word.spelling());
                    let message = format!("this sentence has the word {ours} where {} has {theirs}", source.name);
                    self.predicted.note(Diagnostic::warning(message).at(self.predicted.place(line)));
                }
                token.gold = right.gold;
            }
            visit(&tokens, [(self.predicted, line), (source, gold_line)])?;
        }
    }
}

/// Whether a file is a tagger's own CoNLL-U, with no column added for the labels.
fn ends_in_misc(source: &Source) -> bool {
    let columns = Columns::unnamed(source, 2);
    let mut is_misc = is_conllu(source) && columns.width == 10;
    let first = columns.sentence(&mut source.lines(), |cells| {
        is_misc &= cells.last().is_some_and(|last| *last == "_" || last.contains('='));
    });
    is_misc && first.is_ok()
}

struct File<'a> {
    lines: Lines<'a>,
    columns: Columns,
    word: usize,
    gold: usize,
    predicted: usize,
    /// Whether a word has been found to differ from the other file's.
    differs: bool,
}

impl<'a> File<'a> {
    /// `added` is the number of columns after those of the tagger's input.
    fn new(source: &'a Source, added: usize, gold_column: Option<usize>) -> Result<File<'a>> {
        let columns = if source.extension() == "conllu" && added == 0 {
            Columns::conllu(false)
        } else {
            Columns::unnamed(source, 2)
        };
        let (word, gold) =
            if columns.width == 10 + added && columns.is_numbered() { (1, 3) } else { (0, columns.width - 1 - added) };
        let gold = gold_column.map_or(gold, |column| column.wrapping_sub(1));
        if gold >= columns.width - added {
            let message = format!(
                "--gold-column is not among the {} of {}",
                counted(columns.width - added, "input column"),
                source.name
            );
            return Err(Diagnostic::error(message).help("columns are counted from 1").into());
        }
        Ok(File { lines: source.lines(), predicted: columns.width - 1, columns, word, gold, differs: false })
    }

    fn sentence(&mut self, constants: &mut Constants) -> Result<Option<(Vec<Token>, u32)>> {
        let mut tokens = Vec::new();
        let line = self.columns.sentence(&mut self.lines, |cells| {
            let [word, gold, predicted] =
                [self.word, self.gold, self.predicted].map(|column| constants.get(cells[column]));
            tokens.push(Token { word, gold, predicted });
        })?;
        Ok(line.map(|line| (tokens, line)))
    }
}
