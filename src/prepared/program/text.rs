//! A program and its facts as the text of one file.

use std::fmt::Write;

use hashbrown::{HashMap, HashSet};

use super::Program;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Facts, Signature};
use crate::data::term::{Item, Term};
use crate::syntax::ast::{Aggregator, Declaration, Span};
use crate::syntax::{self, modules};

impl Program {
    /// A file that means the same as this program does with these facts. What is imported without `as` is written out.
    /// `semiring` is the default that it declares, in place of the program's own.
    ///
    /// It fails if a module has lost a rule, since a module is written as its import.
    ///
    /// ```
    /// let mut facts = chartwell::Facts::new();
    /// facts.add("price", ["tea".into()], 2);
    /// let text = chartwell::Program::new("bill += price(_).")?.to_text(&facts, None)?;
    /// assert_eq!(text, "bill += price(_).\nprice(\"tea\") = 2.\n");
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    pub fn to_text(&self, facts: &Facts, semiring: Option<&str>) -> Result<String> {
        self.check_modules_are_whole()?;
        let is_own = |span: Span| self.sources.prefix(span.file).is_empty();
        let mut lines = Vec::from_iter(semiring.map(|name| format!(":- semiring {name}.")));
        for (declaration, span) in self.clauses.declarations.iter().filter(|(_, span)| is_own(*span)) {
            match declaration {
                Declaration::Semiring(_) => {}
                Declaration::Module { name, path } => {
                    lines.push(format!(":- import {} as {name}.", Term::Text(syntax::absolute(path).into())));
                }
                _ => lines.push(self.sources.text(syntax::clause_around(&self.sources, *span)).to_string()),
            }
        }
        // One clause may declare several predicates.
        let mut seen = HashSet::new();
        lines.retain(|line| seen.insert(line.clone()));
        let rules = self.clauses.rules.iter().filter(|rule| is_own(rule.span));
        lines.extend(rules.map(|rule| self.sources.text(rule.span).to_string()));
        let text: String = lines.into_iter().map(|line| line + "\n").collect();
        Ok(text + &self.facts_as_rules(facts))
    }

    fn check_modules_are_whole(&self) -> Result<()> {
        let mut counts: HashMap<u32, usize> = HashMap::new();
        for rule in &self.clauses.rules {
            *counts.entry(rule.span.file).or_default() += 1;
        }
        let files = syntax::files(&self.sources);
        for (&[prefix, name, text], number) in files.iter().zip(0..).filter(|([prefix, ..], _)| !prefix.is_empty()) {
            // A file that has been read again leaves its earlier text behind.
            let is_latest = files[number as usize + 1..].iter().all(|other| other[..2] != [prefix, name]);
            if is_latest && syntax::count_rules(text) != counts.get(&number).copied().unwrap_or(0) {
                let module = prefix.trim_end_matches(modules::SEPARATOR);
                let error = Diagnostic::error(format!("the module {module} has lost a rule, which no import can say"));
                return Err(error.help(format!("edit {name}, and import it again")).into());
            }
        }
        Ok(())
    }

    /// Each fact has the aggregator of its predicate, so that it combines with the rules as a given row does.
    fn facts_as_rules(&self, facts: &Facts) -> String {
        let given = crate::analysis::Given { shared: facts.signatures().cloned().collect(), ..Default::default() };
        let analysis = self.scope(given).finish();
        let aggregator_of = |signature: &Signature| {
            let pred = analysis.rules.preds.iter().find(|pred| pred.signature == *signature);
            pred.map_or(Aggregator::Only, |pred| pred.aggregator)
        };
        let mut text = String::new();
        for relation in &facts.relations {
            let Signature { name, arity } = &relation.signature;
            let aggregator = aggregator_of(&relation.signature);
            if relation.values.is_empty() {
                _ = writeln!(text, ":- input {}/{arity}.", Item::new(name, []));
            }
            for (row, value) in relation.values.iter().enumerate() {
                let item = Item::new(name, relation.row(row).to_vec());
                _ = writeln!(text, "{item} {} {value}.", aggregator.symbol());
            }
        }
        text
    }
}
