//! The names of modules.
//!
//! `:- import "f.dyna" as m.` reads the file again, and all that it imports, with the *prefix* `m::`. The loader puts
//! the prefix on heads and declarations. What a name in a body means also depends on the facts that are given, so
//! that is left to `analysis/scope/names`.

use std::sync::Arc;

use hashbrown::HashSet;

use super::ast::{Clauses, Declaration, Expr, ExprKind, Prefix, Span};
use super::{Sources, nearest};
use crate::base::error::Diagnostic;

pub const SEPARATOR: &str = "::";

pub fn qualified(prefix: &str, name: &Arc<str>) -> Arc<str> {
    if prefix.is_empty() { name.clone() } else { format!("{prefix}{name}").into() }
}

/// The module of a name such as `a::b::name`, which is `a::b`.
pub fn module_of(name: &str) -> Option<&str> {
    name.rsplit_once(SEPARATOR).map(|(module, _)| module)
}

/// A module's prefix, and then those of its importers. The last is empty.
pub fn outward(prefix: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(prefix), |prefix| {
        let name = prefix.strip_suffix(SEPARATOR)?;
        Some(name.rfind(SEPARATOR).map_or("", |at| &name[..at + SEPARATOR.len()]))
    })
}

/// The help for a name that is not among the `modules`.
pub fn suggestion<'a>(wanted: &str, modules: impl Iterator<Item = &'a str> + Clone) -> String {
    if let Some(meant) = nearest(wanted, modules.clone()) {
        return format!("did you mean {meant}?");
    }
    let mut names: Vec<&str> = modules.collect();
    names.sort_unstable();
    names.dedup();
    if names.is_empty() {
        return format!("`:- import \"file.dyna\" as {wanted}.` makes one");
    }
    format!("the modules are {}", names.join(", "))
}

/// A declaration as the whole program has it. How a module would be run alone is not for its importer.
pub(super) fn declared_in(prefix: &str, mut declaration: Declaration) -> Option<Declaration> {
    use Declaration::{Maximize, Minimize, Output, Semiring};
    if !prefix.is_empty() && matches!(declaration, Output(_) | Maximize(_) | Minimize(_) | Semiring(_)) {
        return None;
    }
    if let Some(signature) = declaration.signature_mut() {
        signature.name = qualified(prefix, &signature.name);
    }
    Some(declaration)
}

/// An error for each name whose module is not imported.
pub(super) fn unknown(clauses: &Clauses, sources: &Sources) -> Vec<Diagnostic> {
    if sources.files().all(|(_, text)| !text.contains(SEPARATOR)) {
        return Vec::new();
    }
    let modules: HashSet<&str> = clauses.modules().map(|(name, _)| name).collect();
    // Printed results are a program, and may have the items of modules that are not there.
    let facts =
        clauses.rules.iter().filter(|rule| rule.conditions.is_empty() && rule.value.as_ref().is_some_and(is_data));
    let printed: HashSet<Arc<str>> = facts.filter(|_| modules.is_empty()).map(|rule| rule.signature().name).collect();
    let mut errors = Vec::new();
    let mut check = |name: &str, span: Span| {
        let Some(module) = module_of(name) else { return };
        let is_quoted = sources.text(span).starts_with(['"', '\'']);
        // A head or a declaration bears its prefix already, which is the last and empty one here.
        let is_known = outward(sources.prefix(span.file)).any(|prefix| modules.contains(&*format!("{prefix}{module}")));
        if !is_known && !is_quoted && !printed.contains(name) {
            let error = Diagnostic::error(format!("there is no module {module}")).at(sources.place(span));
            errors.push(error.help(suggestion(module, clauses.modules().map(|(name, _)| name))));
        }
    };
    for expr in clauses.exprs() {
        expr.walk(&mut |part| {
            if let ExprKind::Call(name, _) = &part.kind {
                check(name, part.span);
            }
            !matches!(part.kind, ExprKind::Prefix(Prefix::Quote, _))
        });
    }
    for (declaration, span) in &clauses.declarations {
        if let Some(signature) = declaration.clone().signature_mut() {
            check(&signature.name, *span);
        }
    }
    errors
}

/// Whether an expression is written as a value is printed.
fn is_data(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Const(_) | ExprKind::List(..) | ExprKind::Prefix(Prefix::Quote, _))
}
