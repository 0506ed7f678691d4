//! Takes the constants out of queries, so that `dist(7)` and `dist(8)` have one plan.
//!
//! Both become `dist($asked0)`, and the example gives `$asked0` its value.

use crate::analysis::rules::{Goal, PredId};
use crate::data::facts::Facts;
use crate::data::term::Term;
use crate::prepared::Job;
use crate::syntax::ast::{Expr, ExprKind};
use crate::syntax::parse_query;

/// Queries without constants, and the facts that stand for those.
pub struct General {
    pub queries: Vec<String>,
    pub constants: Facts,
}

/// It is `None` if no query has a constant as an argument, or if one cannot be read.
/// `is_evaluated` tells whether a bare name has a value, and so is no constant.
pub fn generalize(queries: &[String], is_evaluated: impl Fn(&str) -> bool) -> Option<General> {
    let mut general = General { queries: Vec::new(), constants: Facts::new() };
    for query in queries {
        let mut text = query.clone();
        if query.contains('(')
            && let ExprKind::Call(_, args) = parse_query(query).ok()?.kind
        {
            for arg in args.iter().rev() {
                let Some(constant) = constant(arg, &is_evaluated) else { continue };
                let name = format!("$asked{}", general.constants.relations.len());
                text.replace_range(arg.span.start as usize..arg.span.end as usize, &name);
                general.constants.add(&name, [], constant);
            }
        }
        general.queries.push(text);
    }
    (!general.constants.relations.is_empty()).then_some(general)
}

fn constant(arg: &Expr, is_evaluated: impl Fn(&str) -> bool) -> Option<Term> {
    match &arg.kind {
        ExprKind::Const(term) => Some(term.clone()),
        ExprKind::Call(name, args) if args.is_empty() && !name.contains('$') && !is_evaluated(name) => {
            Some(Term::from(&**name))
        }
        _ => None,
    }
}

impl Job<'_> {
    /// Whether the shared strata under some queries can be computed whole. A search that makes up its states, or has
    /// a heuristic, may end only because it knows which item is asked for.
    pub(super) fn has_finite_shared_strata(&self, queries: &[&str]) -> bool {
        let Ok((mut analysis, queries)) = self.queries(self.given(), queries) else { return false };
        analysis.rules.spread_local();
        let rules = &analysis.rules;
        let roots: Vec<PredId> = queries.iter().map(|query| query.0).collect();
        let may_not_end = |&pred: &PredId| {
            let mut goals = rules[pred].rules.iter().flat_map(|rule| &rule.goals);
            let makes_terms = goals.any(|goal| matches!(goal, Goal::Is(..) | Goal::Struct(..)));
            !rules[pred].local && (makes_terms || rules[pred].is_searched())
        };
        let components = rules.components(&rules.reachable(&roots));
        !components.iter().any(|component| rules.is_recursive(component) && component.iter().any(may_not_end))
    }
}
