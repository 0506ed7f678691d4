//! Word alignments: `0-0 1-2` on a line for each pair of sentences. A link that is only possible is `1?2` or `1p2`.

use crate::base::error::Result;
use crate::data::facts::{Relation, Signature};
use crate::data::term::Term;
use crate::formats::cells::{counted, quote};
use crate::formats::lines::Line;
use crate::formats::source::Source;

const POSSIBLE: [char; 3] = ['?', 'p', 'P'];

pub(super) struct Links {
    pub source: Source,
    /// How many lines the file has.
    pub line_count: u32,
    has_possible: bool,
}

impl Links {
    pub fn new(source: Source) -> Links {
        let mut lines = source.lines();
        let mut has_possible = false;
        while let Some(line) = lines.next().transpose() {
            has_possible |= line.is_ok_and(|line| line.text.contains(POSSIBLE));
        }
        let line_count = lines.current().number;
        drop(lines);
        Links { source, line_count, has_possible }
    }

    /// `link/2` for every link. Only a file with possible links gives `possible_link/2`, for those.
    pub fn signatures(&self) -> impl Iterator<Item = Signature> {
        let possible = self.has_possible.then_some("possible_link");
        ["link"].into_iter().chain(possible).map(|name| Signature::new(name, 2))
    }

    /// The relations of a line, whose sentences have these lengths.
    pub fn read(&self, line: Line, lengths: [Option<i64>; 2]) -> Result<Vec<Relation>> {
        let mut relations: Vec<Relation> = self.signatures().map(Relation::new).collect();
        for text in line.text.split_whitespace() {
            let ends = self.ends(text, line.number, lengths)?;
            let given = if text.contains(POSSIBLE) { relations.len() } else { 1 };
            for relation in &mut relations[..given] {
                relation.args.extend(ends.map(Term::Int));
                relation.values.push(Term::Bool(true));
            }
        }
        Ok(relations)
    }

    fn ends(&self, text: &str, line: u32, lengths: [Option<i64>; 2]) -> Result<[i64; 2]> {
        let number = |digits: &str| digits.parse::<u32>().ok().map(i64::from);
        let halves = text.split_once('-').or_else(|| text.split_once(POSSIBLE));
        let Some(ends) = halves.and_then(|(i, j)| Some([number(i)?, number(j)?])) else {
            let error = self.source.error(line, format!("{} is not a link", quote(text)));
            return Err(error.help("write `0-0 1-2`: a source position and a target position, from 0").into());
        };
        for ((end, length), side) in ends.into_iter().zip(lengths).zip(["source", "target"]) {
            if let Some(length) = length.filter(|&length| end >= length) {
                let words = counted(length as usize, "word");
                let message = format!("the link {text} is past the end of its {side} sentence, which has {words}");
                return Err(self.source.error(line, message).help("positions count from 0, the source's first").into());
            }
        }
        Ok(ends)
    }
}
