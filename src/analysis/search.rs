//! What `:- beam` and `:- heuristic` ask of the other rewritings.

use super::Analysis;
use super::binding::Bound;
use super::rules::{Aggregator, Atom, PredId, Read, Rule};
use crate::base::error::Diagnostic;
use crate::syntax::ast::Span;

impl Analysis {
    /// Makes each heuristic read copies of its own. Rewritings that look at rules alone then see a reader that needs
    /// all the items, and leave them as they are.
    pub(super) fn detach_heuristics(&mut self, roots: &[PredId]) -> Vec<Diagnostic> {
        let mut guided = self.rules.reachable(roots);
        guided.retain(|&pred| self.rules[pred].heuristic.is_some());
        if guided.is_empty() {
            return Vec::new();
        }
        let on_demand = self.on_demand();
        let mut errors = Vec::new();
        for pred in guided {
            let Some(mut heuristic) = self.rules[pred].heuristic.take() else { continue };
            errors.extend(self.unbound_in(&heuristic));
            for atom in heuristic.atoms_mut() {
                errors.extend(self.unreadable(pred, atom, on_demand[atom.pred.index()]));
                let source = &self.rules[atom.pred];
                if !source.given {
                    let copy = Rule::copy_of(atom.pred, source.arity, atom.span);
                    atom.pred = self.rules.add(source.helper(source.arity, Aggregator::Only, vec![copy]));
                }
            }
            self.rules[pred].heuristic = Some(heuristic);
        }
        errors
    }

    /// The error for a variable of a heuristic that follows neither from the item nor from a table.
    fn unbound_in(&self, heuristic: &Rule) -> Option<Diagnostic> {
        let mut bound = Bound::new(heuristic);
        for var in heuristic.head_vars() {
            bound.bind(var);
        }
        let mut waiting = heuristic.goals.clone();
        bound.saturate(&mut waiting, |_| true);
        if waiting.is_empty() && bound.missing(&heuristic.value).is_empty() {
            return None;
        }
        let error = self.error(heuristic.span, "nothing lists the values of a variable of this heuristic");
        Some(error.help("put it in the item before `=`, or bind it with `for`"))
    }

    fn unreadable(&self, guided: PredId, atom: &Atom, is_on_demand: bool) -> Option<Diagnostic> {
        let name = &self.rules[atom.pred].signature;
        let (message, help) = if self.rules.reachable(&[atom.pred]).contains(&guided) {
            (format!("{name} depends on the search that this heuristic guides"), "estimate from what is known before")
        } else if is_on_demand {
            let help = "it can call a function of one rule; for any other, list its arguments with `for`";
            (format!("a heuristic cannot call {name}, which is computed on demand"), help)
        } else if atom.read == Read::Key {
            ("a heuristic cannot read `$key`".into(), "read it in a predicate of its own")
        } else {
            return None;
        };
        Some(self.error(atom.span, message).help(help))
    }

    /// The error for a call of `$under` or `$uses` whose derivations go through a beam.
    pub(super) fn pruned_inference(&self, top: PredId, call: Span) -> Option<Diagnostic> {
        let pruned = self.reached(&[top]).into_iter().find(|&pred| self.rules[pred].beam.is_some())?;
        let name = &self.rules[pruned].signature;
        let error = self.error(call, format!("`$under` and `$uses` cannot see through the beam on {name}"));
        Some(error.help("`--semiring`, `best` and `grad` can; or remove the beam"))
    }
}
