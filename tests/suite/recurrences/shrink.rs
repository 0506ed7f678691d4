//! Cuts a failing problem down, so that its fault is easy to see.

use std::time::{Duration, Instant};

use super::problem::Problem;
use super::trial::{Check, Mismatch, Trial};

const PATIENCE: Duration = Duration::from_secs(15);

/// The lists of a problem from which elements may be left out.
#[derive(Clone, Copy)]
enum List {
    Examples,
    Rules,
    Shared,
    FactsOf(usize),
}

struct Shrinker {
    problem: Problem,
    mismatch: Mismatch,
    check: Check,
    deadline: Instant,
}

/// Leaves out examples, rules and facts for as long as the same question fails in the same way.
pub fn shrink(problem: Problem, mismatch: Mismatch, check: Check) -> (Problem, Mismatch) {
    let mut shrinker = Shrinker { problem, mismatch, check, deadline: Instant::now() + PATIENCE };
    // Another panic is too easy to cause, and is not told from the first.
    if shrinker.mismatch.kind != "a panic" {
        for list in [List::Examples, List::Rules, List::Shared] {
            shrinker.shorten(list);
        }
        for example in 0..shrinker.problem.examples.len() {
            shrinker.shorten(List::FactsOf(example));
        }
        shrinker.shorten(List::Rules);
    }
    (shrinker.problem, shrinker.mismatch)
}

impl Shrinker {
    /// Tries to leave out each half of a list, then each quarter, and so on.
    fn shorten(&mut self, list: List) {
        let mut size = length(&self.problem, list);
        while size > 0 {
            for start in (0..length(&self.problem, list)).step_by(size).rev() {
                if Instant::now() > self.deadline {
                    return;
                }
                if let Some(smaller) = without(&self.problem, list, start, size)
                    && let Err(mismatch) = Trial::run(&smaller, self.check)
                    && mismatch.question == self.mismatch.question
                    && mismatch.kind == self.mismatch.kind
                {
                    self.problem = smaller;
                    self.mismatch = mismatch;
                }
            }
            size /= 2;
        }
    }
}

fn length(problem: &Problem, list: List) -> usize {
    match list {
        List::Examples => problem.examples.len(),
        List::Rules => problem.rules.len(),
        List::Shared => problem.shared.len(),
        List::FactsOf(example) => problem.examples[example].len(),
    }
}

/// The problem without part of a list, if it is still well formed.
fn without(problem: &Problem, list: List, start: usize, size: usize) -> Option<Problem> {
    let mut smaller = problem.clone();
    let part = start..length(problem, list).min(start + size);
    match list {
        List::Examples => drop(smaller.examples.drain(part)),
        List::Rules => drop(smaller.rules.drain(part)),
        List::Shared => drop(smaller.shared.drain(part)),
        List::FactsOf(example) => drop(smaller.examples[example].drain(part)),
    }
    let words: Vec<Vec<&str>> =
        smaller.rules.iter().map(|rule| rule.split(|c: char| !c.is_alphanumeric() && c != '_').collect()).collect();
    let is_used = |name: &str| name == "goal" || words.iter().flatten().any(|&word| word == name);
    let is_defined = |name: &str| words.iter().any(|rule| rule[0] == name);
    smaller.derived.retain(|(name, _)| is_used(name));
    smaller.inputs.retain(|input| is_used(&input.name));
    for facts in smaller.examples.iter_mut().chain([&mut smaller.shared]) {
        facts.retain(|fact| is_used(&fact.item.name));
    }
    let is_whole = smaller.derived.iter().all(|(name, _)| is_defined(name));
    (is_whole && smaller.examples.is_empty() == problem.examples.is_empty()).then_some(smaller)
}
