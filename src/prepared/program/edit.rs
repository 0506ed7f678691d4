//! Programs made from others, a few rules at a time.

use std::sync::Arc;

use super::Program;
use crate::base::error::{Place, Result};
use crate::syntax::{self, Parsed, one_line};

impl Program {
    /// This program with more clauses, which messages place in a file called `name`. A file that `text` itself
    /// imports is read again, in place of what it gave before.
    ///
    /// ```
    /// let program = chartwell::Program::new("total += 1.")?.extended("more", "total  +=  2.")?.without_rule(0);
    /// let rules: Vec<String> = program.rules().map(|(rule, place)| format!("{place}: {rule}")).collect();
    /// assert_eq!(rules, ["more:1:1: total += 2."]);
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    pub fn extended(&self, name: &str, text: &str) -> Result<Program> {
        let Parsed { clauses, sources, notes } =
            syntax::parse_more(&self.clauses, &self.sources, name, text).map_err(super::in_program)?;
        Ok(Program { clauses: Arc::new(clauses), sources: Arc::new(sources), notes: notes.into(), ..self.clone() })
    }

    /// Each rule as it is written, on one line, and its place.
    pub fn rules(&self) -> impl Iterator<Item = (String, Place)> + '_ {
        self.clauses.rules.iter().map(|rule| (one_line(self.sources.text(rule.span)), self.sources.place(rule.span)))
    }

    /// This program without the rule at a position in [`rules`](Program::rules), if there is one.
    #[must_use]
    pub fn without_rule(mut self, position: usize) -> Program {
        if position < self.clauses.rules.len() {
            Arc::make_mut(&mut self.clauses).rules.remove(position);
        }
        self
    }
}
