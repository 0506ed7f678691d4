//! A second corpus beside the first, sentence by sentence, and the links between their words.

use std::sync::Arc;

use super::{Corpus, Layout, Reading};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;
use crate::formats::cells::{counted, quote};
use crate::formats::lines::{Line, Lines};
use crate::formats::source::Source;

const SAME_COUNT: &str = "the files must have the same sentences, in the same order";

pub(super) struct Parallel {
    pub target: Corpus,
    pub links: Option<Source>,
}

fn renamed(signature: &Signature) -> Signature {
    Signature { name: Arc::from(format!("target_{}", signature.name)), ..*signature }
}

fn link() -> Signature {
    Signature::new("link", 2)
}

impl Parallel {
    /// What it adds to each example.
    pub fn signatures(&self) -> impl Iterator<Item = Signature> {
        let target = self.target.given();
        target.into_iter().map(|signature| renamed(&signature)).chain(self.links.as_ref().map(|_| link()))
    }

    pub fn take_notes(&self) -> Vec<Diagnostic> {
        [self.target.take_notes(), self.links.as_ref().map_or(Vec::new(), Source::take_notes)].concat()
    }

    /// Pairs the sentences of `source` with its own. A pair with an error is left out whole, so the rest stay aligned.
    pub fn read<'a>(&'a self, source: &'a Corpus) -> Reading<'a> {
        let (sides, links) = ([source.sentences(), self.target.sentences()], self.links.as_ref().map(Source::lines));
        Box::new(Pairs { corpora: [source, &self.target], sides, links, count: 0, is_over: false })
    }
}

struct Pairs<'a> {
    corpora: [&'a Corpus; 2],
    sides: [Reading<'a>; 2],
    links: Option<Lines<'a>>,
    count: usize,
    /// Whether the files have ended, or can no longer be matched.
    is_over: bool,
}

impl Iterator for Pairs<'_> {
    type Item = Result<Facts>;

    fn next(&mut self) -> Option<Result<Facts>> {
        if std::mem::replace(&mut self.is_over, true) {
            return None;
        }
        match self.sides.each_mut().map(Iterator::next) {
            [Some(source), Some(target)] => Some(self.pair(source, target)),
            [Some(extra), None] => Some(extra.and_then(|extra| Err(self.unmatched(&extra, 1).into()))),
            [None, Some(extra)] => Some(extra.and_then(|extra| Err(self.unmatched(&extra, 0).into()))),
            [None, None] => self.check_end().err().map(Err),
        }
    }
}

impl Pairs<'_> {
    fn pair(&mut self, source: Result<Facts>, target: Result<Facts>) -> Result<Facts> {
        if let (Ok(source), Ok(target)) = (&source, &target) {
            self.check_lines([source, target])?;
        }
        let file = self.links.as_ref().map(|lines| lines.source);
        let line = self.links.as_mut().map(Lines::next);
        if let (Some(file), Some(Ok(None))) = (file, &line) {
            let message =
                format!("this sentence has no line in {}, which has {}", file.name, counted(self.count, "line"));
            return Err(Diagnostic::error(message)
                .at(source?.place)
                .help("a pair without links has an empty line")
                .into());
        }
        (self.count, self.is_over) = (self.count + 1, false);
        let (mut pair, target) = (source?, target?);
        if let Some((file, line)) = file.zip(line.transpose()?.flatten()) {
            pair.relations.push(links(file, line, [length(&pair), length(&target)])?);
        }
        let rename = |relation: Relation| Relation { signature: renamed(&relation.signature), ..relation };
        pair.relations.extend(target.relations.into_iter().map(rename));
        Ok(pair)
    }

    fn unmatched(&self, extra: &Facts, shorter: usize) -> Diagnostic {
        let (name, count) = (&self.corpora[shorter].source.name, counted(self.count, "sentence"));
        let error = Diagnostic::error(format!("this sentence has no partner in {name}, which has {count}"));
        error.at(extra.place.clone()).help(SAME_COUNT)
    }

    /// A blank line is no example, so one in only one of two text files would shift all that follows.
    fn check_lines(&self, pair: [&Facts; 2]) -> Result<()> {
        let lines = pair.map(|facts| facts.place().map(|place| place.line));
        if lines[0] == lines[1] || !self.corpora.iter().all(|corpus| matches!(corpus.layout, Layout::Text)) {
            return Ok(());
        }
        let early = usize::from(lines[1] < lines[0]);
        let message = format!("this sentence stands beside a blank line of {}", self.corpora[1 - early].source.name);
        Err(Diagnostic::error(message).at(pair[early].place.clone()).help("remove the line from both files").into())
    }

    fn check_end(&mut self) -> Result<()> {
        let Some(lines) = &mut self.links else { return Ok(()) };
        let (file, pairs) = (lines.source, counted(self.count, "pair"));
        match lines.next_filled()? {
            Some(line) => Err(file.error(line.number, format!("these links come after the last of {pairs}")).into()),
            None => Ok(()),
        }
    }
}

fn length(sentence: &Facts) -> Option<i64> {
    sentence.rows("length").find_map(|(args, _)| if let [Term::Int(length)] = args { Some(*length) } else { None })
}

/// `link(I, J)` for each `I-J` on a line.
fn links(file: &Source, line: Line, lengths: [Option<i64>; 2]) -> Result<Relation> {
    let mut relation = Relation::new(link());
    for text in line.text.split_whitespace() {
        let number = |digits: &str| digits.parse::<u32>().ok().map(i64::from);
        let Some(ends) = text.split_once('-').and_then(|(i, j)| Some([number(i)?, number(j)?])) else {
            let error = file.error(line.number, format!("{} is not a link", quote(text)));
            return Err(error.help("write `0-0 1-2`: a source position and a target position, from 0").into());
        };
        for ((end, length), side) in ends.into_iter().zip(lengths).zip(["source", "target"]) {
            if let Some(length) = length.filter(|&length| end >= length) {
                let words = counted(length as usize, "word");
                let message = format!("the link {text} is past the end of its {side} sentence, which has {words}");
                return Err(file.error(line.number, message).help("positions count from 0, the source's first").into());
            }
        }
        relation.args.extend(ends.map(Term::Int));
        relation.values.push(Term::Bool(true));
    }
    Ok(relation)
}
