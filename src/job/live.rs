//! A chart that outlives changes to its facts.

mod edit;
mod strata;

use std::cmp::Ordering;

use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Signature};
use crate::data::model::Model;
use crate::data::results::Answer;
use crate::data::term::{Item, Term};
use crate::plan::monitor::Cancel;
use crate::prepared::Job;
use crate::prepared::program::Program;
use crate::semiring::Semiring;
use strata::Strata;

/// The items of one query with their values, in order.
type Answers = Vec<(Item, Term)>;

/// The answers to some queries, kept up to date while facts are added, changed and retracted.
///
/// The unit of work is a stratum: the predicates that depend on each other. An update computes those again that read
/// a predicate which has changed, and stops at any whose items come out the same.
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
    question: Question,
    facts: Facts,
    /// There are none after an error, until the next update.
    strata: Option<Strata>,
    answers: Vec<Answers>,
}

/// All of a job but its facts, owned.
struct Question {
    program: Program,
    model: Option<Model>,
    patterns: Vec<String>,
    is_naive: bool,
    max_items: Option<usize>,
    cancel: Cancel,
    /// [`Strata::new`] for the semiring.
    start: Start,
}

type Start = fn(&Job, &[&str]) -> Result<(Strata, Vec<Answers>)>;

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
        let question = Question {
            program: self.program.clone(),
            model: self.model.cloned(),
            patterns: patterns.iter().map(ToString::to_string).collect(),
            is_naive: self.is_naive,
            max_items: self.max_items,
            cancel: self.cancel.cloned().unwrap_or_default(),
            start: Strata::new::<S>,
        };
        let (strata, answers) = question.start(self.facts)?;
        Ok(Live { question, facts: self.facts.clone(), strata: Some(strata), answers })
    }
}

impl Question {
    fn start(&self, facts: &Facts) -> Result<(Strata, Vec<Answers>)> {
        let job = self.program.with(facts).naive(self.is_naive).cancel(&self.cancel);
        let patterns: Vec<&str> = self.patterns.iter().map(String::as_str).collect();
        (self.start)(&Job { model: self.model.as_ref(), max_items: self.max_items, ..job }, &patterns)
    }
}

impl Live {
    /// Gives each item its value in place of any that it was given before, or with `None` retracts it. What rules
    /// contribute to it stays. Returns the answers that have changed, in order. After an error, nothing has.
    pub fn update(&mut self, facts: impl IntoIterator<Item = (Item, Option<Term>)>) -> Result<Vec<Change>> {
        let undo = edit::apply(&mut self.facts, facts);
        let changes = self.catch_up(&undo.signatures());
        if changes.is_err() {
            undo.restore(&mut self.facts);
        }
        changes
    }

    fn catch_up(&mut self, changed: &[Signature]) -> Result<Vec<Change>> {
        if let Some(mut strata) = self.strata.take().filter(|strata| strata.can_follow(changed)) {
            // If this fails, a fresh start has the last word: the limit on memory also counts what is stale.
            if let Ok(mut renewed) = strata.follow(changed, &self.facts, &self.question.cancel) {
                renewed.iter_mut().for_each(|(query, answers)| std::mem::swap(&mut self.answers[*query], answers));
                self.strata = Some(strata);
                let (before, after) =
                    (renewed.iter().map(|old| &old.1), renewed.iter().map(|old| &self.answers[old.0]));
                return Ok(differences(merged(before), merged(after)));
            }
        }
        let (strata, answers) = self.question.start(&self.facts)?;
        let before = std::mem::replace(&mut self.answers, answers);
        self.strata = Some(strata);
        Ok(differences(merged(&before), merged(&self.answers)))
    }

    /// The value of an item that matches one of the queries.
    pub fn value(&self, item: &Item) -> Option<&Term> {
        self.answers.iter().find_map(|own| Some(&own[own.binary_search_by(|other| other.0.cmp(item)).ok()?].1))
    }

    /// All the items that match the queries and have a value, in order.
    pub fn answers(&self) -> Vec<Answer> {
        let answer = |(item, value): &(Item, Term)| Answer { item: item.clone(), value: Some(value.clone()) };
        merged(&self.answers).into_iter().map(answer).collect()
    }

    /// How the answers differ from those of another chart, such as one for other rules.
    pub fn changes_from(&self, earlier: &Live) -> Vec<Change> {
        differences(merged(&earlier.answers), merged(&self.answers))
    }

    /// The facts as they are now, for other questions about them.
    pub fn facts(&self) -> &Facts {
        &self.facts
    }

    /// Lets this switch stop the updates from now on, in place of the job's.
    pub fn cancel_with(&mut self, cancel: &Cancel) {
        self.question.cancel = cancel.clone();
    }
}

impl std::fmt::Debug for Live {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Live").field("patterns", &self.question.patterns).finish_non_exhaustive()
    }
}

/// The answers to several queries, in order, and once where the queries overlap.
fn merged<'a>(queries: impl IntoIterator<Item = &'a Answers>) -> Vec<&'a (Item, Term)> {
    let mut all: Vec<_> = queries.into_iter().flatten().collect();
    all.sort_by(|a, b| a.0.cmp(&b.0));
    all.dedup_by(|a, b| a.0 == b.0);
    all
}

fn differences(before: Vec<&(Item, Term)>, after: Vec<&(Item, Term)>) -> Vec<Change> {
    let (mut before, mut after, mut changes) = (before.into_iter().peekable(), after.into_iter().peekable(), vec![]);
    loop {
        let order = before.peek().zip(after.peek()).map_or(Ordering::Equal, |(old, new)| old.0.cmp(&new.0));
        let (old, new) = (before.next_if(|_| order.is_le()), after.next_if(|_| order.is_ge()));
        let Some((item, _)) = old.or(new) else { return changes };
        if old != new {
            let [before, after] = [old, new].map(|answer| answer.map(|(_, value)| value.clone()));
            changes.push(Change { item: item.clone(), before, after });
        }
    }
}
