//! A second corpus beside the first, sentence by sentence, and the links between their words.
//!
//! Text is paired line by line, as aligners pair it. A line that is blank on one side is a sentence without words, and
//! one that is blank on both is no example. A lone FASTA record is a query, and is paired with every example of the other
//! side.

use std::sync::Arc;

use super::links::Links;
use super::{Corpus, Layout, Reading};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;
use crate::formats::cells::counted;
use crate::formats::lines::Lines;
use crate::formats::source::Source;

const SAME_COUNT: &str = "the files must have the same sentences, in the same order";

pub(super) struct Parallel {
    pub target: Corpus,
    pub links: Option<Links>,
}

fn renamed(signature: &Signature) -> Signature {
    Signature { name: Arc::from(format!("target_{}", signature.name)), ..*signature }
}

impl Parallel {
    /// What it adds to each example.
    pub fn signatures(&self) -> impl Iterator<Item = Signature> {
        let target = self.target.given().into_iter().map(|signature| renamed(&signature));
        target.chain(self.links.iter().flat_map(Links::signatures))
    }

    /// What it adds unless the program has its own use for the name.
    pub fn offered(&self) -> Vec<Signature> {
        self.target.offered().iter().map(renamed).collect()
    }

    pub fn take_notes(&self) -> Vec<Diagnostic> {
        [self.target.take_notes(), self.links.as_ref().map_or(Vec::new(), |links| links.source.take_notes())].concat()
    }

    /// Pairs the sentences of `source` with its own. A pair with an error is left out whole, so the rest stay aligned.
    pub fn read<'a>(&'a self, source: &'a Corpus) -> Reading<'a> {
        let corpora = [source, &self.target];
        let by_line = matches!(
            corpora.map(|corpus| &corpus.layout),
            [Layout::Text, Layout::Text | Layout::Plf] | [Layout::Plf, Layout::Text]
        );
        let mut sides = corpora.map(|corpus| corpus.sentences(by_line));
        let query = [1, 0].into_iter().find_map(|side| Some((side, lone_record(corpora[side])?)));
        if let Some((side, record)) = &query {
            sides[*side] = Box::new(std::iter::repeat(Ok(record.clone())));
        }
        Box::new(Pairs {
            corpora,
            sides,
            repeated: query.map(|(side, _)| side),
            links: self.links.as_ref().map(|links| (links, links.source.lines())),
            by_line,
            links_cover_blanks: None,
            count: 0,
            is_over: false,
        })
    }
}

struct Pairs<'a> {
    corpora: [&'a Corpus; 2],
    sides: [Reading<'a>; 2],
    /// The side that gives its one record again and again.
    repeated: Option<usize>,
    links: Option<(&'a Links, Lines<'a>)>,
    /// Whether the sides give their blank lines too.
    by_line: bool,
    /// Whether the links have a line for a pair of blank lines. It is found out at the first such pair.
    links_cover_blanks: Option<bool>,
    count: usize,
    /// Whether the files have ended, or can no longer be matched.
    is_over: bool,
}

impl Iterator for Pairs<'_> {
    type Item = Result<Facts>;

    fn next(&mut self) -> Option<Result<Facts>> {
        while !self.is_over {
            let mut sides = self.sides.each_mut().map(Iterator::next);
            if self.repeated.is_some() && sides.iter().any(Option::is_none) {
                sides = [None, None];
            }
            let outcome = match sides {
                [None, None] => self.check_end().err().map(Err),
                _ if self.by_line && sides.iter().flatten().all(is_blank) => match self.pass_blank_pair() {
                    Ok(()) => continue,
                    Err(error) => return Some(Err(error)),
                },
                [Some(source), Some(target)] => return Some(self.pair(source, target)),
                [Some(extra), None] => Some(extra.and_then(|extra| Err(self.unmatched(&extra, 1).into()))),
                [None, Some(extra)] => Some(extra.and_then(|extra| Err(self.unmatched(&extra, 0).into()))),
            };
            self.is_over = true;
            return outcome;
        }
        None
    }
}

impl Pairs<'_> {
    fn pair(&mut self, source: Result<Facts>, target: Result<Facts>) -> Result<Facts> {
        if self.by_line {
            self.note_blank_side([&source, &target]);
        }
        let links = self.links.as_mut().map(|(links, lines)| (*links, lines.next()));
        if let Some((links, Ok(None))) = links {
            self.is_over = true;
            let lines = counted(links.line_count as usize, "line");
            let error =
                Diagnostic::error(format!("this sentence has no line in {}, which has {lines}", links.source.name));
            return Err(error.at(source?.place).help("a pair without links has an empty line").into());
        }
        self.count += 1;
        let mut pair = source?;
        let target = target?;
        if let Some((links, line)) = links
            && let Some(line) = line?
        {
            pair.relations.extend(links.read(line, [length(&pair), length(&target)])?);
        }
        let rename = |relation: Relation| Relation { signature: renamed(&relation.signature), ..relation };
        pair.relations.extend(target.relations.into_iter().map(rename));
        pair.target_place = target.place;
        Ok(pair)
    }

    /// A stray blank line would shift all that follows, so the user hears of the first.
    fn note_blank_side(&self, pair: [&Result<Facts>; 2]) {
        for (side, corpus) in pair.into_iter().zip(self.corpora) {
            if let (Ok(facts), Layout::Text, true) = (side, &corpus.layout, is_blank(side)) {
                let message =
                    format!("a blank line of {} beside a sentence was read as an empty one", corpus.source.name);
                corpus.source.note(Diagnostic::warning(message).at(facts.place.clone()));
            }
        }
    }

    /// An aligner writes a line for a blank pair, but `--format links` writes one only for each example.
    fn pass_blank_pair(&mut self) -> Result<()> {
        let Some((links, lines)) = &mut self.links else { return Ok(()) };
        let covers = || self.corpora.iter().all(|corpus| last_filled_line(&corpus.source) <= links.line_count);
        if !*self.links_cover_blanks.get_or_insert_with(covers) {
            return Ok(());
        }
        match lines.next()? {
            Some(line) if !line.text.trim().is_empty() => {
                Err(links.source.error(line.number, "these links stand beside a pair of blank lines").into())
            }
            _ => Ok(()),
        }
    }

    fn unmatched(&self, extra: &Facts, shorter: usize) -> Diagnostic {
        let name = &self.corpora[shorter].source.name;
        let count = counted(self.count, "sentence");
        let error = Diagnostic::error(format!("this sentence has no partner in {name}, which has {count}"));
        error.at(extra.place.clone()).help(SAME_COUNT)
    }

    fn check_end(&mut self) -> Result<()> {
        let Some((links, lines)) = &mut self.links else { return Ok(()) };
        let Some(line) = lines.next_filled()? else { return Ok(()) };
        let message = format!("these links come after the last of {}", counted(self.count, "pair"));
        Err(links.source.error(line.number, message).into())
    }
}

fn lone_record(corpus: &Corpus) -> Option<Facts> {
    if !matches!(corpus.layout, Layout::Fasta) {
        return None;
    }
    let mut records = corpus.sentences(false);
    let first = records.next()?.ok()?;
    records.next().is_none().then_some(first)
}

fn is_blank(sentence: &Result<Facts>) -> bool {
    sentence.as_ref().is_ok_and(|facts| length(facts) == Some(0))
}

fn length(sentence: &Facts) -> Option<i64> {
    sentence.rows("length").find_map(|(args, _)| if let [Term::Int(length)] = args { Some(*length) } else { None })
}

fn last_filled_line(source: &Source) -> u32 {
    let mut lines = source.lines();
    let mut last = 0;
    while lines.next_filled().transpose().is_some() {
        last = lines.current().number;
    }
    last
}
