//! What to suggest for a predicate that nothing defines.

use super::{Scope, signature_of};
use crate::analysis::rules::{Aggregator, Rule};
use crate::data::facts::Signature;
use crate::syntax::ast::{self, ExprKind};
use crate::syntax::modules::{self, module_of};
use crate::syntax::{nearest, one_line};
use crate::value::Function;

fn plain_name(name: &str) -> &str {
    name.rsplit(modules::SEPARATOR).next().unwrap_or(name)
}

impl<'a> Scope<'a> {
    pub(super) fn suggestion(&self, wanted: &Signature) -> String {
        if let Some(help) = self.library_suggestion(wanted).or_else(|| self.module_suggestion(wanted)) {
            return help;
        }
        let mut as_item = self.item_suggestion(wanted);
        let is_same = |own: &&Signature| own.arity == wanted.arity && plain_name(&own.name) == &*wanted.name;
        if let Some(own) = self.overridable.iter().find(is_same).filter(|own| self.is_written_by_user(own)) {
            as_item += &format!("; to give it to the module alone, call it {}", own.name);
        }
        let Some(term) = self.assigned_term(wanted) else { return as_item };
        let as_term = format!("for the term itself, write &{}", one_line(self.sources.text(term.span)));
        // With nothing but variables it is more likely a copy of a table.
        let is_copy = matches!(&term.kind, ExprKind::Call(_, args) if args.iter().all(|arg| matches!(arg.kind, ExprKind::Var(_))));
        if is_copy { format!("{as_item}; {as_term}") } else { format!("{as_term}; for an item: {as_item}") }
    }

    fn library_suggestion(&self, wanted: &Signature) -> Option<String> {
        let usage = match &*wanted.name {
            "$under" => "$under(viterbi, goal)",
            "$uses" => "$uses(label(T, I), goal)",
            name => {
                let (library, _) = Function::in_library(name, wanted.arity)?;
                return Some(format!("the function {name} comes with `:- import \"{library}\".`"));
            }
        };
        Some(format!("write it as in `{usage}`"))
    }

    fn module_suggestion(&self, wanted: &Signature) -> Option<String> {
        let name = plain_name(&wanted.name);
        match module_of(&wanted.name) {
            Some(module) if !self.has_module(module) => {
                let help = modules::suggestion(module, self.clauses.modules().map(|(name, _)| name));
                Some(format!("there is no module {module}; {help}"))
            }
            Some(module) => {
                let is_shared = self.overridable.contains(wanted);
                is_shared.then(|| format!("{module} only reads {name}/{}, which is its importer's", wanted.arity))
            }
            // A module that reads the name lacks it, whichever other one has it.
            None if self.overridable.iter().any(|own| plain_name(&own.name) == name) => None,
            None => {
                let has_it = |own: &&std::sync::Arc<str>| plain_name(own) == name && self.defines(own, wanted.arity);
                let own = self.defined.keys().filter(has_it).min()?;
                Some(format!("did you mean {own}/{}?", wanted.arity))
            }
        }
    }

    /// Whether the user has imported the module of a predicate, as opposed to a built-in program.
    fn is_written_by_user(&self, signature: &Signature) -> bool {
        let is_own = |(name, span)| Some(name) == module_of(&signature.name) && self.sources.builtin(span).is_none();
        self.clauses.modules().any(is_own)
    }

    fn item_suggestion(&self, wanted: &Signature) -> String {
        let defined =
            self.defined.iter().flat_map(|(name, arities)| arities.iter().map(move |&arity| (&**name, arity)));
        let mut known: Vec<(&str, usize)> = defined.collect();
        known.sort_unstable();
        for signature in Function::signatures() {
            known.push(signature);
        }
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
