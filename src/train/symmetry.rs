//! Hidden states that EM has not told apart.
//!
//! States that start alike get the same expected counts, and so stay alike. EM then converges at once, on a saddle.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use hashbrown::HashMap;

use crate::base::error::Diagnostic;
use crate::data::facts::Relation;
use crate::data::model::{Model, Role};
use crate::data::term::{Item, Term};

/// Sums of hashes over the items of one distribution, which do not depend on their order.
#[derive(Clone, Copy, Default)]
struct Summary {
    /// Of each outcome with its probability.
    outcomes: u64,
    /// Of the probabilities alone. Moves between twins have other outcomes, since they name the twins.
    probabilities: u64,
    positive: usize,
}

/// The distributions of a table, by their `given` arguments.
type Summaries<'a> = BTreeMap<Vec<&'a Term>, Summary>;

/// Warns of two states with the same distribution in one table, and the same probabilities in every other.
/// `start` tells a state that training has changed from one that no example uses.
pub(super) fn check(start: &Model, trained: &Model) -> Option<Diagnostic> {
    let before = summarize_all(start);
    let after = summarize_all(trained);
    for ((relation, table), (_, old)) in after.iter().zip(&before) {
        let has_changed = |state| old.get(state).is_none_or(|old| old.outcomes != table[state].outcomes);
        let is_idle = !table.keys().any(has_changed);
        let mut first_with: HashMap<u64, &Vec<&Term>> = HashMap::new();
        for (state, summary) in table {
            let twin = *first_with.entry(summary.outcomes).or_insert(state);
            // States with a single outcome are alike by chance.
            if twin == state || summary.positive < 2 || !(is_idle || has_changed(state)) {
                continue;
            }
            let agrees = |(_, other): &(&Relation, Summaries)| {
                let probabilities = |state| other.get(state).map(|summary| summary.probabilities);
                probabilities(twin) == probabilities(state)
            };
            if after.iter().all(agrees) && (state.len() == 1 || table.values().all(|s| s.outcomes == summary.outcomes))
            {
                return Some(warning(relation, twin, state));
            }
        }
    }
    None
}

fn summarize_all(model: &Model) -> Vec<(&Relation, Summaries<'_>)> {
    let mut all = Vec::new();
    for (role, relation) in &model.tables {
        if let Role::Distribution(given) = role {
            all.push((relation, summarize(relation, given)));
        }
    }
    all
}

fn summarize<'a>(relation: &'a Relation, given: &[usize]) -> Summaries<'a> {
    let mut summaries = Summaries::new();
    for (row, value) in relation.values.iter().enumerate() {
        // Twins differ by rounding, which single precision hides.
        let probability = value.to_f64().unwrap_or(0.0) as f32;
        let mut hasher = DefaultHasher::new();
        probability.to_bits().hash(&mut hasher);
        let args = relation.row(row);
        let summary = summaries.entry(given.iter().map(|&at| &args[at]).collect()).or_default();
        summary.probabilities = summary.probabilities.wrapping_add(hasher.finish());
        for (_, outcome) in args.iter().enumerate().filter(|(at, _)| !given.contains(at)) {
            outcome.hash(&mut hasher);
        }
        summary.outcomes = summary.outcomes.wrapping_add(hasher.finish());
        summary.positive += usize::from(probability > 0.0);
    }
    summaries
}

fn warning(relation: &Relation, one: &[&Term], other: &[&Term]) -> Diagnostic {
    let [one, other] = [one, other].map(|state| state.iter().map(ToString::to_string).collect::<Vec<_>>().join(", "));
    let name = Item::new(&relation.signature.name, []);
    let message = format!("{name} is the same given {one} and given {other}: EM cannot part states that start alike");
    Diagnostic::warning(message).help("give --random-start, or start them from different weights")
}
