//! What a front end can tell the user besides the results: where to look after an error, and why nothing came out.

use crate::analysis::rules::{Aggregator, PredId, Rule};
use crate::base::error::{Diagnostic, Error, Place};
use crate::data::facts::Signature;
use crate::prepared::Job;
use crate::syntax::ast::{Declaration, ExprKind};
use crate::value::Function;

impl Job<'_> {
    /// Moves each diagnostic that points into a built-in program to the user's own rule or row that it is about, if
    /// it names one. The built-in rule follows in a note.
    pub fn trace_back(&self, error: &Error) -> Error {
        let mut traced = Vec::new();
        for diagnostic in error.diagnostics() {
            let built_in = diagnostic.place.as_ref().filter(|place| place.file.starts_with("std:"));
            let Some((rule, own)) = built_in.and_then(|rule| Some((rule, self.own_place(&diagnostic.message)?))) else {
                traced.push(diagnostic.clone());
                continue;
            };
            // Any help was about rewriting the built-in rule.
            traced.push(Diagnostic { place: Some(own), help: None, ..diagnostic.clone() });
            traced.push(Diagnostic::note("this built-in rule reads it").at(rule.clone()));
        }
        traced.into()
    }

    /// Where the user gives the item or the constant that a message is about.
    fn own_place(&self, message: &str) -> Option<Place> {
        let names_item = |name: &str| {
            let starts_word =
                |at: usize| !message[..at].ends_with(|c: char| c.is_alphanumeric() || c == '_' || c == '&');
            message.match_indices(&format!("{name}(")).any(|(at, _)| starts_word(at))
        };
        for relation in &self.facts.relations {
            let is_named = names_item(&relation.signature.name);
            for (row, value) in relation.values.iter().enumerate() {
                let item = || crate::Item::new(&relation.signature.name, relation.row(row).to_vec()).to_string();
                let is_subject = value.to_real().is_none() && message.starts_with(&format!("{value} is "));
                if is_subject || (is_named && message.contains(&item())) {
                    return relation.place(row);
                }
            }
        }
        let sources = self.program.sources();
        let analysis = self.scope().finish();
        let is_own = |rule: &&Rule| rule.span != crate::analysis::NOWHERE && sources.builtin(rule.span).is_none();
        let mut named = analysis.rules.preds.iter().filter(|pred| names_item(&pred.signature.name));
        let rule = named.find_map(|pred| pred.rules.iter().find(is_own))?;
        Some(sources.place(rule.span))
    }

    /// The predicates that are computed only for the arguments that are asked for, and so are not listed by default.
    pub fn on_demand(&self) -> Vec<Signature> {
        let scope = self.scope();
        let derived = scope.derived();
        let analysis = scope.finish();
        let is_on_demand = analysis.on_demand();
        let on_demand = derived.into_iter().filter(|pred| is_on_demand[pred.index()]);
        on_demand.map(|pred| analysis.rules[pred].signature.clone()).collect()
    }

    /// Warns of rules that are unlikely to mean what they say, such as a function's name without its import.
    pub fn check_rules(&self) -> Vec<Diagnostic> {
        // Most programs have nothing to warn of, and lowering a large one again would take time.
        let mut is_suspect = false;
        for expr in self.program.clauses().exprs() {
            expr.walk(&mut |part| {
                if let ExprKind::Call(name, args) = &part.kind {
                    is_suspect |= name.starts_with("$u") || Function::in_library(name, args.len()).is_some();
                }
                !is_suspect
            });
        }
        let mut warnings = if is_suspect { self.scope().finish().warnings } else { Vec::new() };
        // Each copy of a module draws the same ones.
        let mut seen = hashbrown::HashSet::new();
        warnings.retain(|warning| seen.insert(warning.to_string()));
        warnings
    }

    /// Warns of each `*=` that keeps a `+=` from a semiring, from `best` or from `sample`, for these queries.
    pub fn check_products(&self, patterns: &[&str]) -> Vec<Diagnostic> {
        if self.program.clauses().rules.iter().all(|rule| rule.aggregator != Aggregator::Product) {
            return Vec::new();
        }
        // A wrong query is reported by the question itself.
        let Ok((analysis, queries)) = self.queries(self.given(), patterns) else { return Vec::new() };
        let subjects: Vec<PredId> = queries.iter().map(|query| analysis.subject(query.0)).collect();
        analysis.hidden_sums(&subjects)
    }

    /// Warns if built-in programs declare several inputs and get none of them. One alone may be optional.
    pub fn check_inputs(&self) -> Option<Diagnostic> {
        let sources = self.program.sources();
        let mut inputs = Vec::new();
        for (declaration, span) in &self.program.clauses().declarations {
            if let Declaration::Input(signature, _) = declaration
                && sources.builtin(*span).is_some()
                && sources.prefix(span.file).is_empty()
                && !inputs.contains(&signature)
            {
                inputs.push(signature);
            }
        }
        if inputs.len() < 2 || self.model.is_some() {
            return None;
        }
        let analysis = self.scope().finish();
        let mut declared = analysis.rules.preds.iter().filter(|pred| inputs.contains(&&pred.signature));
        if declared.any(|pred| pred.given || !pred.rules.is_empty()) {
            return None;
        }
        let names: Vec<String> = inputs.iter().map(ToString::to_string).collect();
        let warning = Diagnostic::warning(format!("nothing gives any of the inputs {}", names.join(", ")));
        Some(warning.help("`chartwell show std:NAME` says where a built-in program takes them from"))
    }
}
