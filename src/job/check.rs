//! `check`: the plan, without running any example.

use super::answers::{Query, RingValues, apply, roots};
use crate::analysis::Analysis;
use crate::analysis::generative::Generator;
use crate::analysis::rules::PredId;
use crate::base::error::Result;
use crate::data::facts::Signature;
use crate::eval::Survey;
use crate::loops::Purpose;
use crate::prepared::corpus::supplied;
use crate::prepared::{Example, Job, Preparation, ring_for};
use crate::semiring::Semiring;

/// The shared strata are evaluated for their sizes, as long as they have no more items than this.
const MAX_ITEMS: usize = 2_000_000;

impl Job<'_> {
    /// Reports all that is wrong with the program, or else describes the plan for these patterns
    /// and each rule's cost. Without examples, `word/3` and `length/1` are taken to come from some.
    pub fn check<S: Semiring>(&self, patterns: &[&str]) -> Result<String> {
        let mut given = self.given();
        let inputs = self.program.inputs();
        let sentence = [Signature::new("word", 3), Signature::new("length", 1)];
        given.examples.extend(sentence.into_iter().filter(|signature| {
            self.examples.is_none() && inputs.contains(signature) && !given.shared.contains(signature)
        }));
        let normalized = self.program.scope(given.clone()).normalized();
        let (mut analysis, mut queries) = self.queries(given, patterns)?;
        let draws = draws(&mut analysis, &mut queries, &normalized)?;
        queries.extend(analysis.objective.filter(|_| patterns.is_empty()).map(|(pred, _)| (pred, None)));
        if patterns.is_empty() {
            analysis.split_sampled();
        }
        let mut everything = analysis.clone();
        self.modeled(&mut everything, &[], true)?;
        let mut uncalled = if draws.is_empty() { Vec::new() } else { normalized };
        if !draws.is_empty() && analysis.needs_model(&draws) {
            // What only training reads is checked with the program that trains.
            uncalled
                .extend(analysis.rules.reachable(&analysis.saved.iter().map(|saved| saved.pred).collect::<Vec<_>>()));
            everything.cut_saved();
        }
        let called = everything.call_everything(|pred| patterns.is_empty() && !uncalled.contains(&pred));
        let roots = [roots(&queries), draws.clone()].concat();
        everything.specialize(&[roots.clone(), called].concat())?;
        let collected = if self.model.is_some() || self.examples.is_some() {
            self.collect(&mut analysis, &roots, false)?
        } else {
            Vec::new()
        };
        analysis.cut_saved();
        apply::<S>(&mut analysis, &queries);
        let job = self.max_items(self.max_items.unwrap_or(MAX_ITEMS));
        let trains = analysis.objective.is_some() && patterns.is_empty();
        let ring = ring_for::<S>(if trains { Purpose::Training } else { Purpose::Values });
        let mut survey = Survey::default();
        let prepared =
            Preparation::new(&job, analysis, &roots, &supplied(&collected), ring)?.finish_with(Some(&mut survey))?;
        let first = self.examples.map(|examples| examples.read()).transpose()?.and_then(|mut all| all.next());
        let example = Example { facts: &first.transpose()?.unwrap_or_default(), number: 0, is_training: true };
        prepared.survey(example, &RingValues::<S>::new(&prepared)?, &mut survey)?;
        Ok(survey.description.finish(&prepared.plan))
    }
}

/// Takes out the queries on normalized predicates, and returns the predicates that sampling them needs.
fn draws(analysis: &mut Analysis, queries: &mut Vec<Query>, normalized: &[PredId]) -> Result<Vec<PredId>> {
    let generated: Vec<Query> =
        queries.extract_if(.., |query| normalized.contains(&analysis.subject(query.0))).collect();
    let mut draws = Vec::new();
    for (query, naming) in generated {
        if naming.is_some() || analysis.rules[query].arity == 0 {
            draws.extend(Generator::new(analysis, query, normalized)?.roots());
        }
    }
    Ok(draws)
}
