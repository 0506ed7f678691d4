//! Clauses that are each well formed, but are unlikely to be meant together.

use hashbrown::{HashMap, HashSet};

use super::Sources;
use super::ast::{Aggregator, Clauses, Declaration, Expr, ExprKind, Rule, Span};
use crate::base::error::Diagnostic;

/// A warning for each two files that give rules to one predicate, where no program imports both.
///
/// `programs` has the files of each. Rules of `:-` only gather items, those of `:=` are there to override, and facts
/// are data, so that none of them counts.
pub(super) fn shared_predicates(clauses: &Clauses, sources: &Sources, programs: &[HashSet<u32>]) -> Vec<Diagnostic> {
    let are_together =
        |a: Span, b: Span| programs.iter().any(|files| files.contains(&a.file) && files.contains(&b.file));
    let mut first_heads: HashMap<(&str, usize), Span> = HashMap::new();
    let mut clashes: Vec<(Span, Span, Vec<String>)> = Vec::new();
    for rule in clauses.rules.iter().filter(|rule| changes_values(rule)) {
        let ExprKind::Call(name, args) = &rule.head.kind else { continue };
        let here = rule.head.span;
        let first = *first_heads.entry((name, args.len())).or_insert(here);
        if are_together(first, here) {
            continue;
        }
        let signature = format!("{name}/{}", args.len());
        match clashes.iter_mut().find(|(one, other, _)| one.file == first.file && other.file == here.file) {
            Some((.., signatures)) if signatures.contains(&signature) => {}
            Some((.., signatures)) => signatures.push(signature),
            None => clashes.push((first, here, vec![signature])),
        }
    }
    let warning = |(first, second, signatures): (Span, Span, Vec<String>)| {
        let [one, other] = [first, second].map(|span| sources.place(span).file);
        let message = format!("both {one} and {other} define {}, and their rules are combined", signatures.join(", "));
        let editable = [second, first].into_iter().find(|&span| sources.builtin(span).is_none());
        let help = "if that is meant, import them in one file";
        Diagnostic::warning(message).at(editable.map(|span| sources.place(span))).help(help)
    };
    clashes.into_iter().map(warning).collect()
}

fn changes_values(rule: &Rule) -> bool {
    let is_fact = rule.conditions.is_empty() && matches!(rule.value, Some(Expr { kind: ExprKind::Const(_), .. }));
    !is_fact && !matches!(rule.aggregator, Aggregator::If | Aggregator::Or | Aggregator::Last | Aggregator::Only)
}

/// The error for a file that declares two semirings.
pub(super) fn second_semiring(clauses: &Clauses, sources: &Sources) -> Option<Diagnostic> {
    let mut first_names = HashMap::new();
    for (declaration, span) in &clauses.declarations {
        let Declaration::Semiring(name) = declaration else { continue };
        let first = *first_names.entry(span.file).or_insert(name);
        if first != name {
            let error = Diagnostic::error(format!("this file has already declared the semiring {}", first.text()));
            return Some(error.at(sources.place(*span)).help("keep one declaration"));
        }
    }
    None
}
