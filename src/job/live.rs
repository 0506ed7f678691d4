//! A chart that outlives changes to its facts: a bound program with one question.

use std::cmp::Ordering;

use super::Bound;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Facts;
use crate::data::results::Answer;
use crate::data::term::{Item, Term};
use crate::plan::monitor::Cancel;
use crate::prepared::{Job, Patterns};
use crate::semiring::Semiring;

/// The answers to some queries, kept up to date while facts are added, changed and retracted.
///
/// It is a [`Bound`] with one question, which also tells what an update has changed.
///
/// ```
/// use chartwell::{Facts, Item, Program, Term, semiring::Reals};
///
/// let program = Program::new(":- input price/1.  bill += price(_).")?;
/// let mut live = program.with(&Facts::new()).live::<Reals>(&["bill"])?;
/// let [tea, cake] = ["tea", "cake"].map(|name| Item::new("price", [Term::from(name)]));
///
/// live.update([(tea.clone(), Some(Term::Int(2))), (cake, Some(Term::Int(3)))])?;
/// assert_eq!(live.value(&Item::new("bill", [])), Some(&Term::Int(5)));
///
/// let changes = live.update([(tea, None)])?;
/// assert_eq!((&changes[0].before, &changes[0].after), (&Some(Term::Int(5)), &Some(Term::Int(3))));
/// # Ok::<(), chartwell::Error>(())
/// ```
pub struct Live {
    bound: Bound,
    patterns: Patterns,
    /// [`ask`] for the semiring.
    ask: fn(&Bound, &[&str]) -> Result<Vec<Answer>>,
    /// Those that have a value, in the order of their items.
    answers: Vec<Answer>,
}

/// An item whose value is not what it was.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// The item.
    pub item: Item,
    /// The value that it had, if any.
    pub before: Option<Term>,
    /// The value that it has, if any.
    pub after: Option<Term>,
}

impl Job<'_> {
    /// As [`run`](Job::run), but keeps the chart, with a copy of the facts that can be changed. It takes no examples.
    pub fn live<S: Semiring>(&self, patterns: &[&str]) -> Result<Live> {
        if self.examples.is_some() {
            let error = Diagnostic::error("a live chart has no examples");
            return Err(error.help("give one example's facts with the others").into());
        }
        let (analysis, queries) = self.queries(self.given(), patterns)?;
        if !analysis.counted(&super::answers::roots(&queries)).is_empty() {
            let error = Diagnostic::error("a live chart cannot hold what is estimated by sampling");
            return Err(error.help("ask for items that do not read `$uses`").into());
        }
        let bound = Job { profile: None, warnings: None, ..*self }.bind()?;
        let answers = ask::<S>(&bound, patterns)?;
        Ok(Live { bound, patterns: Patterns::new(patterns), ask: ask::<S>, answers })
    }
}

fn ask<S: Semiring>(bound: &Bound, patterns: &[&str]) -> Result<Vec<Answer>> {
    let mut answers = bound.with(&Facts::new()).run_as_written::<S>(patterns)?;
    answers.retain(|answer| answer.value.is_some());
    answers.sort_by(|a, b| a.item.cmp(&b.item));
    Ok(answers)
}

impl Live {
    /// Gives each item its value in place of any that it was given before, or with `None` retracts it. What rules
    /// contribute to it stays. Returns the answers that have changed, in order. After an error, nothing has.
    pub fn update(&mut self, facts: impl IntoIterator<Item = (Item, Option<Term>)>) -> Result<Vec<Change>> {
        self.bound.update(facts)?;
        // The update has computed them, so this cannot fail.
        let answers = (self.ask)(&self.bound, &self.patterns.borrowed())?;
        let before = std::mem::replace(&mut self.answers, answers);
        Ok(differences(&before, &self.answers))
    }

    /// The value of an item that matches one of the queries.
    pub fn value(&self, item: &Item) -> Option<&Term> {
        let at = self.answers.binary_search_by(|answer| answer.item.cmp(item)).ok()?;
        self.answers[at].value.as_ref()
    }

    /// All the items that match the queries and have a value, in order.
    pub fn answers(&self) -> Vec<Answer> {
        self.answers.clone()
    }

    /// How the answers differ from those of another chart, such as one for other rules.
    pub fn changes_from(&self, earlier: &Live) -> Vec<Change> {
        differences(&earlier.answers, &self.answers)
    }

    /// The facts as they are now, for other questions about them.
    pub fn facts(&self) -> &Facts {
        self.bound.facts()
    }

    /// Lets this switch stop the updates from now on, in place of the job's.
    pub fn cancel_with(&mut self, cancel: &Cancel) {
        self.bound.cancel_with(cancel);
    }
}

impl std::fmt::Debug for Live {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Live").field("patterns", &self.patterns.borrowed()).finish_non_exhaustive()
    }
}

fn differences(before: &[Answer], after: &[Answer]) -> Vec<Change> {
    let mut before = before.iter().peekable();
    let mut after = after.iter().peekable();
    let mut changes = Vec::new();
    loop {
        let order = before.peek().zip(after.peek()).map_or(Ordering::Equal, |(old, new)| old.item.cmp(&new.item));
        let old = before.next_if(|_| order.is_le());
        let new = after.next_if(|_| order.is_ge());
        let Some(Answer { item, .. }) = old.or(new) else { return changes };
        if old != new {
            let [before, after] = [old, new].map(|answer| answer?.value.clone());
            changes.push(Change { item: item.clone(), before, after });
        }
    }
}
