//! A program with its facts, under a semiring, evaluated.

use std::collections::{BTreeMap, BTreeSet};

use chartwell::semiring::{self, Semiring};
use chartwell::{
    Answer, Cancel, Change, Diagnostic, Explanation, Facts, Item, Job, Live, Outcomes, Program, Result, Severity,
    Signature, Term,
};

use super::super::inputs::Inputs;
use super::super::query::{Ring, under};

/// How far `:explain` goes down, and how many contributions it lists.
const DEPTH: usize = 3;
const WIDTH: usize = 3;

/// All that an entry can change, but for the facts.
#[derive(Clone)]
pub struct Setting {
    /// The model and the options of the command line.
    pub inputs: &'static Inputs,
    pub program: Program,
    pub ring: Ring,
    pub watched: Vec<String>,
}

pub struct State {
    pub setting: Setting,
    pub live: Live,
    /// What the rules read and nothing defines yet, and what they are unlikely to mean.
    pub warnings: Vec<Diagnostic>,
    /// The program, in which those predicates are inputs.
    completed: Program,
}

/// The questions that take a semiring, for one of them.
struct Questions {
    live: fn(Job, &[&str]) -> Result<Live>,
    run: fn(Job, &str) -> Result<Vec<Answer>>,
    explain: fn(Job, &str) -> Result<Vec<Explanation>>,
}

pub fn only<T: Send>(outcomes: Result<Outcomes<T>>) -> Result<Vec<T>> {
    outcomes?.next().map_or(Ok(Vec::new()), |outcome| Ok(outcome?.results))
}

impl Setting {
    fn questions(&self) -> Questions {
        under!(self.ring, self.questions_under())
    }

    fn questions_under<S: Semiring>(&self) -> Questions {
        Questions {
            live: |job, patterns| job.live::<S>(patterns),
            run: |job, pattern| only(job.run::<S>(&[pattern])),
            explain: |job, item| only(job.explain::<S>(item, DEPTH, WIDTH)),
        }
    }

    /// Rules come one at a time and may read each other, so what nothing defines yet is taken to be empty.
    pub fn evaluate(self, facts: &Facts, cancel: &Cancel) -> Result<State> {
        let patterns: Vec<&str> = self.watched.iter().map(String::as_str).collect();
        let start = |program| (self.questions().live)(self.inputs.job_on(program, facts).cancel(cancel), &patterns);
        let undefined = self.program.inputs().into_iter().filter(|input| facts.rows(&input.name).next().is_none());
        let inputs: String = undefined.map(|s| format!(":- input {}/{}.\n", Item::new(&s.name, []), s.arity)).collect();
        let completed = self.program.extended("<inputs>", &inputs)?;
        let (live, mut warnings) = match start(&self.program) {
            Ok(live) => (live, Vec::new()),
            Err(error) if inputs.is_empty() => return Err(error),
            Err(error) => (start(&completed)?, warnings(error.diagnostics())),
        };
        let job = self.inputs.job_on(&completed, facts);
        warnings.extend(job.check_rules());
        if self.ring != Ring::Real {
            warnings.extend(job.check_products(&patterns));
        }
        Ok(State { setting: self, live, warnings, completed })
    }
}

/// One warning for each predicate that nothing defines, however many rules read it.
fn warnings(errors: &[Diagnostic]) -> Vec<Diagnostic> {
    let mut seen = BTreeSet::new();
    let mut warnings: Vec<Diagnostic> = errors.iter().filter(|error| seen.insert(&error.message)).cloned().collect();
    for warning in &mut warnings {
        warning.severity = Severity::Warning;
        warning.help = warning.help.take().map(|help| help.replace("--each FILE", ":sentence WORDS"));
    }
    warnings
}

impl State {
    pub fn job<'a>(&'a self, cancel: &'a Cancel) -> Job<'a> {
        self.setting.inputs.job_on(&self.completed, self.live.facts()).cancel(cancel)
    }

    pub fn run(&self, pattern: &str, cancel: &Cancel) -> Result<Vec<Answer>> {
        (self.setting.questions().run)(self.job(cancel), pattern)
    }

    /// The same, where the program has one more rule.
    pub fn run_with(&self, rule: &str, pattern: &str, cancel: &Cancel) -> Result<Vec<Answer>> {
        let program = self.completed.extended("<query>", rule)?;
        let job = self.setting.inputs.job_on(&program, self.live.facts()).cancel(cancel);
        (self.setting.questions().run)(job, pattern)
    }

    pub fn explain(&self, item: &str, cancel: &Cancel) -> Result<Vec<Explanation>> {
        (self.setting.questions().explain)(self.job(cancel), item)
    }

    /// Other rules may have other outputs, and an item that is no longer listed has not lost its value for that.
    pub fn changes_from(&self, earlier: &State, cancel: &Cancel) -> Vec<Change> {
        let mut changes = self.live.changes_from(&earlier.live);
        earlier.fill_in(&mut changes, |change| &mut change.before, cancel);
        self.fill_in(&mut changes, |change| &mut change.after, cancel);
        changes.retain(|change| change.before != change.after);
        changes
    }

    /// Looks up this state's side of the changes to predicates that it has but does not list. Those that cannot be
    /// listed, since they are computed on demand, are dropped.
    fn fill_in(&self, changes: &mut Vec<Change>, side: fn(&mut Change) -> &mut Option<Term>, cancel: &Cancel) {
        let signature = |item: &Item| Signature { name: item.name.clone(), arity: item.args.len() };
        let mut unlisted: BTreeSet<Signature> = changes.iter().map(|change| signature(&change.item)).collect();
        for answer in self.live.answers().iter() {
            unlisted.remove(&signature(&answer.item));
        }
        let known = self.completed.signatures();
        for own in unlisted.into_iter().filter(|own| known.contains(own)) {
            let args = if own.arity == 0 { String::new() } else { format!("({})", vec!["_"; own.arity].join(", ")) };
            let values: Option<BTreeMap<Item, Option<Term>>> = (self
                .run(&format!("{}{args}", Item::new(&own.name, [])), cancel))
            .map(|answers| answers.into_iter().map(|answer| (answer.item, answer.value)).collect())
            .ok();
            changes.retain(|change| values.is_some() || signature(&change.item) != own);
            for change in changes.iter_mut().filter(|change| signature(&change.item) == own) {
                *side(change) = values.as_ref().and_then(|values| values.get(&change.item)?.clone());
            }
        }
    }
}

/// The item and the value of a clause that reads nothing and gives one item.
pub fn fact(clause: &str, cancel: &Cancel) -> Result<Option<Answer>> {
    let program = Program::load(&[""; 0])?.extended("<fact>", clause)?;
    let nothing = Facts::new();
    if program.rules().count() != 1 || !program.inputs().is_empty() {
        return Ok(None);
    }
    let mut answers = only(program.with(&nothing).cancel(cancel).run::<semiring::Reals>(&[]))?;
    Ok(answers.pop().filter(|_| answers.is_empty()))
}
