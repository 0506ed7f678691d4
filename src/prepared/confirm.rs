//! Keeps the plan from adding errors.
//!
//! A helper or a block holds values ahead of their use, such as the square root of each row of a table. If one of
//! them cannot be computed, the rules as they are written may never need it. So they have the last word.

use std::sync::OnceLock;

use super::{Example, Job, Outcomes, Planned};
use crate::base::error::Result;

impl<'a> Job<'a> {
    /// What `ask` gives. Where that is an error that the plan may have caused, it is what the naive plan gives.
    pub(crate) fn confirmed<T: Send + 'static>(
        &self,
        ask: impl Fn(&Job<'a>) -> Result<Planned<T>> + Send + Sync + 'a,
    ) -> Result<Outcomes<'a, T>> {
        let naive = self.naive(true);
        let mut is_as_written = self.is_naive;
        let planned = match ask(self) {
            Err(error) if error.is_doubtful && !is_as_written => {
                is_as_written = true;
                ask(&naive)?
            }
            planned => planned?,
        };
        let as_written = OnceLock::new();
        let ask_again = move |example: Example| {
            // Preparing may run examples on the pool, so no thread may wait here for another.
            let planned = match as_written.get() {
                Some(planned) => planned,
                None => {
                    let planned = ask(&naive)?;
                    as_written.get_or_init(|| planned)
                }
            };
            planned.answer(example)
        };
        Outcomes::together(self.examples, self.model.is_none(), planned.is_stacked, move |examples| {
            let mut results = (planned.work)(examples);
            for (result, &example) in results.iter_mut().zip(examples) {
                if !is_as_written && result.as_ref().is_err_and(|error| error.is_doubtful) {
                    *result = ask_again(example);
                }
            }
            results
        })
    }
}

/// Patterns that a question can keep, to be asked again.
pub struct Patterns(Vec<String>);

impl Patterns {
    pub fn new(patterns: &[&str]) -> Patterns {
        Patterns(patterns.iter().map(ToString::to_string).collect())
    }

    pub fn borrowed(&self) -> Vec<&str> {
        self.0.iter().map(String::as_str).collect()
    }
}
