//! What to suggest for a predicate that nothing defines.

use super::{Scope, signature_of};
use crate::analysis::rules::{Aggregator, Rule};
use crate::data::facts::Signature;
use crate::syntax::ast::{self, ExprKind};
use crate::syntax::{nearest, one_line};
use crate::value::Function;

impl<'a> Scope<'a> {
    pub(super) fn suggestion(&self, wanted: &Signature) -> String {
        let as_item = self.item_suggestion(wanted);
        let Some(term) = self.assigned_term(wanted) else { return as_item };
        let as_term = format!("for the term itself, write &{}", one_line(self.sources.text(term.span)));
        // With nothing but variables it is more likely a copy of a table.
        let is_copy = matches!(&term.kind, ExprKind::Call(_, args) if args.iter().all(|arg| matches!(arg.kind, ExprKind::Var(_))));
        if is_copy { format!("{as_item}; {as_term}") } else { format!("{as_term}; for an item: {as_item}") }
    }

    fn item_suggestion(&self, wanted: &Signature) -> String {
        let defined =
            self.defined.iter().flat_map(|(name, arities)| arities.iter().map(move |&arity| (&**name, arity)));
        let mut known: Vec<(&str, usize)> = defined.collect();
        known.sort_unstable();
        Function::signatures().for_each(|signature| known.push(signature));
        known.extend(self.terms.functions.iter().map(|function| (&*function.name, function.arity)));
        known.sort_by_key(|(_, arity)| arity.abs_diff(wanted.arity));
        let names = || known.iter().map(|(name, _)| *name);
        let name = names().find(|name| **name == *wanted.name).or_else(|| nearest(&wanted.name, names()));
        let meant = known.iter().find(|entry| Some(entry.0) == name);
        let is_given = |name: &str| self.given.shared.iter().chain(&self.given.examples).any(|s| *s.name == *name);
        let is_built_in = self.is_read_only_by_built_ins(wanted);
        match meant {
            Some((name, arity)) if !is_built_in || **name == *wanted.name || is_given(name) => {
                format!("did you mean {name}/{arity}?")
            }
            _ if *wanted == Signature::new("range", 2) => "a range stands only after `in`".into(),
            _ if matches!((&*wanted.name, wanted.arity), ("word", 3) | ("length", 1)) => {
                "sentences come from `--each FILE`".into()
            }
            _ if matches!((&*wanted.name, wanted.arity), ("production", 2) | ("root", 1)) && is_built_in => {
                "it comes from `--grammar FILE`".into()
            }
            _ if is_built_in && wanted.arity == 3 && is_given("word") => {
                format!("if it is a column of the examples, call that `{}` in --columns", wanted.name)
            }
            _ if is_built_in => "give it rules in a file of your own, load it, or put it in the examples".into(),
            _ if wanted.arity == 0 => {
                format!("give it a rule or load it; for the constant, write \"{}\"", wanted.name)
            }
            _ => format!("give it a rule, load it, or declare `:- input {wanted}.`"),
        }
    }

    /// A compound with this signature that is the whole right side of `=` or `:=`.
    fn assigned_term(&self, signature: &Signature) -> Option<&'a ast::Expr> {
        let assigns = |rule: &&ast::Rule| matches!(rule.aggregator, Aggregator::Only | Aggregator::Last);
        let mut values = self.clauses.rules.iter().filter(assigns).filter_map(|rule| rule.value.as_ref());
        let term = values.find(|value| signature.arity > 0 && signature_of(value) == *signature)?;
        self.sources.builtin(term.span).is_none().then_some(term)
    }

    fn is_read_only_by_built_ins(&self, signature: &Signature) -> bool {
        let atoms = self.rules.preds.iter().flat_map(|pred| &pred.rules).flat_map(Rule::atoms);
        let mut readers = atoms.filter(|atom| self.names.get(signature) == Some(&atom.pred)).peekable();
        readers.peek().is_some() && readers.all(|atom| self.sources.builtin(atom.span).is_some())
    }
}
