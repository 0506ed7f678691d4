//! Refuses text in a table of numbers that the rules compute with.
//!
//! Only an example's rules may read the table. An update would then succeed, and the requests after it would fail.

use std::collections::BTreeSet;

use super::Bound;
use crate::analysis::rules::{Expr, PredId, Rule};
use crate::base::error::{ErrorKind, Result};
use crate::data::facts::Signature;
use crate::data::term::{Item, Term};

impl Bound {
    pub(super) fn check_numbers(&self, edits: &[(Item, Option<Term>)]) -> Result<()> {
        let mut checked = BTreeSet::new();
        for (item, value) in edits {
            let Some(value) = value.as_ref().filter(|value| value.to_real().is_none()) else { continue };
            let signature = Signature { name: item.name.clone(), arity: item.args.len() };
            if !checked.insert(signature.clone()) || !self.has_only_numbers(&signature) {
                continue;
            }
            let analysis = self.job().scope().finish();
            let is_subject = |pred: PredId| analysis.rules[pred].signature == signature;
            let mut rules = analysis.rules.preds.iter().flat_map(|pred| &pred.rules);
            if let Some(rule) = rules.find(|rule| computes_with_any(rule, is_subject)) {
                let message = format!("{item} cannot be {value}, which is not a number");
                let error = analysis.error(rule.span, message).of_kind(ErrorKind::Data);
                return Err(error.help("this rule computes with it").into());
            }
        }
        Ok(())
    }

    fn has_only_numbers(&self, signature: &Signature) -> bool {
        let rows = self.facts.rows(&signature.name).filter(|(args, _)| args.len() == signature.arity);
        let mut values = rows.map(|(_, value)| value).peekable();
        values.peek().is_some() && values.all(|value| value.to_real().is_some())
    }
}

/// Whether the rule's value adds or multiplies an item of such a predicate, and names none of its arguments.
fn computes_with_any(rule: &Rule, is_subject: impl Fn(PredId) -> bool) -> bool {
    let mut atoms = rule.atoms().filter(|atom| is_subject(atom.pred) && atom.vars().count() == atom.args.len());
    atoms.any(|atom| {
        let mut is_operand = false;
        rule.value.walk(&mut |part| {
            if let Expr::Sum(operands) | Expr::Product(operands) = part {
                is_operand |= operands.iter().any(|(_, operand)| *operand == Expr::Item(atom.row));
            }
        });
        is_operand
    })
}
