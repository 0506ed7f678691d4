//! What a name in a body means.
//!
//! In a module `m`, a predicate is `m::name` if the module defines it, if an importer has rules for that, or if that is
//! given. Otherwise it is what the importer means by `name`, so that modules share the example.

use std::sync::Arc;

use super::Scope;
use crate::analysis::rules::PredId;
use crate::analysis::sampled::USES;
use crate::analysis::{EXAMPLE, TRAINING};
use crate::data::facts::Signature;
use crate::syntax::ast::Span;
use crate::syntax::modules::{module_of, outward, qualified};
use crate::syntax::nearest;
use crate::value::Function;

pub enum Meaning {
    Defined(Signature),
    Function(Function),
    Form(Form),
    /// As an argument it is data. Where a value is wanted, it reads this predicate.
    Unknown(Signature),
}

/// What looks like a function, but takes an item and not its value, or means something only to a semiring.
#[derive(Clone, Copy)]
pub enum Form {
    Key,
    Reward,
    Under,
    Uses,
    SampledUses,
}

impl Form {
    pub(super) fn named(name: &str, arity: usize) -> Option<Form> {
        match (name, arity) {
            ("$key", 1) => Some(Form::Key),
            ("$reward", 1) => Some(Form::Reward),
            ("$under", 2) => Some(Form::Under),
            (USES, 1) => Some(Form::SampledUses),
            (USES, 2 | 3) => Some(Form::Uses),
            _ => None,
        }
    }
}

impl Scope<'_> {
    pub(super) fn defines(&self, name: &str, arity: usize) -> bool {
        self.defined.get(name).is_some_and(|arities| arities.contains(&arity))
            || (arity == 0 && [EXAMPLE, TRAINING].contains(&name))
    }

    /// The nearest predicate of this name that is defined, from a module outward.
    pub(super) fn nearest_defined(&self, prefix: &str, name: &Arc<str>, arity: usize) -> Option<Signature> {
        let name = outward(prefix).map(|prefix| qualified(prefix, name)).find(|name| self.defines(name, arity))?;
        Some(Signature { name, arity })
    }

    /// What a name means in the clause at `span`.
    pub(in crate::analysis) fn meaning(&self, span: Span, name: &Arc<str>, arity: usize) -> Meaning {
        let prefix = self.sources.prefix(span.file);
        let own = Signature { name: qualified(prefix, name), arity };
        if self.defines(&own.name, arity) {
            return Meaning::Defined(own);
        }
        if let Some(input) = self.module_inputs.get(&own) {
            return Meaning::Defined(input.clone());
        }
        if let Some(function) = self.function(name, &own) {
            return Meaning::Function(function);
        }
        if let Some(form) = Form::named(name, arity) {
            return Meaning::Form(form);
        }
        match self.nearest_defined(prefix, name, arity) {
            // The user cannot put `&` before the data of a built-in module, so an importer's rule must not capture it.
            Some(outer) if self.sources.builtin(span).is_some() && !self.comes_from_outside(&outer) => {
                Meaning::Unknown(outer)
            }
            Some(outer) => Meaning::Defined(outer),
            // The name of a module's item is never data, even if it is misspelled.
            None if module_of(&own.name).is_some_and(|module| name.contains(':') && self.has_module(module)) => {
                Meaning::Defined(own)
            }
            None => Meaning::Unknown(Signature { name: name.clone(), arity }),
        }
    }

    /// The predicate that the clause at `span` reads by this name.
    pub(in crate::analysis) fn read(&mut self, span: Span, name: &Arc<str>, arity: usize) -> PredId {
        let signature = match self.meaning(span, name, arity) {
            Meaning::Defined(signature) | Meaning::Unknown(signature) => signature,
            Meaning::Function(_) | Meaning::Form(_) => Signature { name: name.clone(), arity },
        };
        self.note_overridable(self.sources.prefix(span.file), name, &signature);
        self.pred(&signature)
    }

    /// Notes the names by which a module could be given its own table, where it now shares `found`.
    pub(super) fn note_overridable(&mut self, prefix: &str, name: &Arc<str>, found: &Signature) {
        let nearer = outward(prefix).map(|prefix| qualified(prefix, name)).take_while(|name| *name != found.name);
        self.overridable.extend(nearer.map(|name| Signature { name, arity: found.arity }));
    }

    pub(super) fn has_module(&self, name: &str) -> bool {
        self.clauses.modules().any(|(module, _)| module == name)
    }

    fn comes_from_outside(&self, signature: &Signature) -> bool {
        let mut given = self.given.shared.iter().chain(&self.given.examples);
        [EXAMPLE, TRAINING].contains(&&*signature.name) || given.any(|own| own == signature)
    }

    /// A registered function, or else a built-in one. `own` is the name with the prefix of the module that calls it.
    fn function(&self, name: &str, own: &Signature) -> Option<Function> {
        let mut registered = self.terms.functions.iter();
        match registered.rposition(|function| *function.name == *name && function.arity == own.arity) {
            Some(at) => Some(Function::Registered(at as u32)),
            None => Function::named(name, own.arity).or_else(|| self.imported_functions.get(own).copied()),
        }
    }

    /// Whether `name` is defined with some arity where `span` stands, or is one slip away from a name that is.
    pub(in crate::analysis) fn resembles(&self, span: Span, name: &str) -> bool {
        let prefix = self.sources.prefix(span.file);
        let mut near = self.defined.keys().filter_map(|own| own.strip_prefix(prefix));
        nearest(name, near.clone()).is_some() || near.any(|own| own == name)
    }
}
