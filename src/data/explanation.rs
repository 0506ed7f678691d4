//! Where a value came from, or why there is none.

use std::fmt::{self, Formatter};

use super::results::Answer;
use super::rounding::Rounded;
use super::term::{Item, Term};
use crate::base::error::Place;

/// An item with what contributes to it. It prints as a tree.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// The item.
    pub item: Item,
    /// Its value.
    pub value: Option<Term>,
    /// The greatest or best contributions, in that order. An item that is not opened here has none.
    pub contributions: Vec<Contribution>,
    /// How many more contributions an opened item has.
    pub omitted: usize,
    /// Why the queried item has no value. Each miss after the first is about what the one before it lacks.
    pub misses: Vec<Miss>,
    pub(crate) ending: Ending,
}

/// What a rule gives an item for one binding of its variables.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Contribution {
    /// The rule as it is written, on one line.
    pub rule: String,
    /// Where it is written.
    pub place: Option<Place>,
    /// What it contributes. `None` is a result that is undefined, such as the entropy of no weight.
    pub value: Option<Term>,
    /// Its part of a sum's total weight. Where the best contribution is taken, that has 1 and the others 0.
    pub share: Option<f64>,
    /// The items that it reads, as they are written.
    pub factors: Vec<Explanation>,
    /// The variables that neither the head nor a factor shows.
    pub(crate) bindings: Vec<(String, Term)>,
    pub(crate) selects: bool,
}

/// The rule that came closest to giving an item a value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Miss {
    /// The item, with `_` for each argument that could be anything.
    pub pattern: String,
    /// The rule as it is written, on one line. There is none if no rule's head fits.
    pub rule: Option<String>,
    /// Where it is written.
    pub place: Option<Place>,
    /// The factors that are there.
    pub found: Vec<Answer>,
    /// The factor or the condition that stops the rule.
    pub missing: Option<String>,
    /// What is said after `missing`, or in place of a rule.
    pub(crate) verdict: String,
}

/// What is said after an item's value.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Ending {
    Nothing,
    /// Where a fact comes from.
    Source(String),
    /// It is being explained further up.
    Cycle,
    /// It is opened in another branch.
    Elsewhere,
    /// The depth is used up.
    Cut,
}

const DIGITS: usize = 6;

fn line(place: Option<&Place>) -> String {
    place.map_or(String::new(), |place| format!("  ({}:{})", place.file, place.line))
}

fn percent(share: f64) -> String {
    match 100.0 * share {
        x if 0.0 < x && x < 0.05 => "<0.1%".into(),
        x if 99.95 < x && x < 100.0 - 1e-9 => ">99.9%".into(),
        x => format!("{:.1}%", x + 0.0),
    }
}

/// The start of a child's line, and of the lines below it.
fn branch(margin: &str, is_last: bool) -> (String, String) {
    let (own, below) = if is_last { ("└─ ", "   ") } else { ("├─ ", "│  ") };
    (format!("\n{margin}{own}"), format!("{margin}{below}"))
}

impl Explanation {
    fn write(&self, f: &mut Formatter<'_>, margin: &str) -> fmt::Result {
        match &self.value {
            Some(value) => write!(f, "{} = {}", self.item, Rounded(value, DIGITS))?,
            None => write!(f, "{} has no value", self.item)?,
        }
        match &self.ending {
            Ending::Nothing => {}
            Ending::Source(source) => return write!(f, "  ({source})"),
            Ending::Cycle => f.write_str("  (a cycle)")?,
            Ending::Elsewhere => f.write_str("  (opened elsewhere)")?,
            Ending::Cut => f.write_str(" …")?,
        }
        let count = self.contributions.len() + self.omitted;
        for (at, contribution) in self.contributions.iter().enumerate() {
            let (own, below) = branch(margin, at + 1 == count);
            f.write_str(&own)?;
            contribution.write(f, &below, count > 1)?;
        }
        if self.omitted > 0 {
            write!(f, "{}{} more", branch(margin, true).0, self.omitted)?;
            let shown: Option<f64> = self.contributions.iter().map(|part| part.share.filter(|_| !part.selects)).sum();
            shown.map_or(Ok(()), |shown| write!(f, ", with {}", percent(1.0 - shown)))?;
        }
        Ok(())
    }
}

impl Contribution {
    fn write(&self, f: &mut Formatter<'_>, margin: &str, has_rivals: bool) -> fmt::Result {
        if has_rivals {
            self.value.iter().try_for_each(|value| write!(f, "{} ", Rounded(value, DIGITS)))?;
            match self.share {
                Some(share) if !self.selects => write!(f, "({}) ", percent(share))?,
                Some(1.0) => f.write_str("(best) ")?,
                _ => {}
            }
        }
        write!(f, "from {}{}", self.rule, line(self.place.as_ref()))?;
        for (at, (name, term)) in self.bindings.iter().enumerate() {
            write!(f, "{}{name} = {}", if at == 0 { "  with " } else { ", " }, Rounded(term, DIGITS))?;
        }
        for (at, factor) in self.factors.iter().enumerate() {
            let (own, below) = branch(margin, at + 1 == self.factors.len());
            f.write_str(&own)?;
            factor.write(f, &below)?;
        }
        Ok(())
    }
}

impl fmt::Display for Miss {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} has no value", self.pattern)?;
        let (Some(rule), Some(missing)) = (&self.rule, &self.missing) else { return write!(f, ": {}", self.verdict) };
        write!(f, "\n└─ closest is {rule}{}", line(self.place.as_ref()))?;
        for Answer { item, value } in &self.found {
            write!(f, "\n   ├─ {item}")?;
            value.iter().try_for_each(|value| write!(f, " = {}", Rounded(value, DIGITS)))?;
        }
        write!(f, "\n   └─ {missing} {}", self.verdict)
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some((first, rest)) = self.misses.split_first() else { return self.write(f, "") };
        write!(f, "{first}")?;
        rest.iter().try_for_each(|miss| write!(f, "\n{miss}"))
    }
}
