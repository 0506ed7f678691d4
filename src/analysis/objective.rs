//! What an objective's rules show about how it can be trained.

use super::rules::{Expr, PredId, Rule};
use super::{Analysis, place};
use crate::base::error::Diagnostic;
use crate::value::Function;

impl Analysis {
    /// Warns of a `$reward` in what the objective adds and multiplies, since training takes it as one.
    pub fn ignored_reward(&self, objective: PredId) -> Option<Diagnostic> {
        let has_reward = |rule: &&Rule| {
            let mut found = false;
            rule.value.walk(&mut |part| found |= matches!(part, Expr::Reward(_)));
            found && self.sources.builtin(rule.span).is_none()
        };
        if self.reads_rewards(objective) {
            return None;
        }
        let reached = self.rules.reachable(&[objective]);
        let rule = reached.iter().flat_map(|&pred| &self.rules[pred].rules).find(has_reward)?;
        let warning = Diagnostic::warning("$reward is 1 in the objective, so training ignores it");
        let help =
            "only the semirings expectation and variance see it; to train on it, write $under(expectation, goal)";
        Some(warning.at(place(&self.sources, rule.span)).help(help))
    }

    /// A note on an operation on the `weights` that the logarithm of a sum of products would not have.
    pub fn unlike_a_likelihood(&self, objective: PredId, weights: &[PredId]) -> Option<Diagnostic> {
        let reached = self.rules.reachable(&[objective]);
        let mut varies = vec![false; self.rules.preds.len()];
        for &pred in &reached {
            varies[pred.index()] = self.rules.reachable(&[pred]).iter().any(|read| weights.contains(read));
        }
        for rule in reached.iter().flat_map(|&pred| &self.rules[pred].rules) {
            let row_preds = rule.row_preds();
            let is_varying =
                |part: &Expr| part.vars().iter().any(|&var| row_preds[var].is_some_and(|pred| varies[pred.index()]));
            let mut cause = None;
            rule.value.walk(&mut |part| cause = cause.take().or_else(|| operation(part, &is_varying)));
            if let Some(cause) = cause {
                let note = Diagnostic::note(format!("this {cause} a value that depends on the weights"));
                return Some(note.at(place(&self.sources, rule.span)));
            }
        }
        None
    }
}

/// What an expression does to a part that varies, unless it adds it, multiplies by it or takes its logarithm.
fn operation(expr: &Expr, varies: &impl Fn(&Expr) -> bool) -> Option<String> {
    let inverts = |parts: &[(bool, Expr)]| parts.iter().any(|(is_inverted, part)| *is_inverted && varies(part));
    match expr {
        Expr::Product(factors) if inverts(factors) => Some("divides by".into()),
        // `:- minimize -log(goal)` is a likelihood too.
        Expr::Sum(terms) if terms.len() > 1 && inverts(terms) => Some("subtracts".into()),
        Expr::Apply(Function::Log | Function::Identity, _) => None,
        Expr::Apply(Function::Pow, parts) if !varies(&parts[1]) && is_positive(&parts[1]) => None,
        Expr::Apply(function, parts) if parts.iter().any(varies) => {
            let unnamed = if *function == Function::Pow { "`**`" } else { "a function" };
            Some(format!("applies {} to", function.name().unwrap_or(unnamed)))
        }
        _ => None,
    }
}

/// A power whose exponent is not known to be negative repeats a factor.
fn is_positive(exponent: &Expr) -> bool {
    match exponent {
        Expr::Const(value) => value.real().is_some_and(|x| x.to_f64() > 0.0),
        _ => !matches!(exponent, Expr::Sum(_)),
    }
}
