//! What a run says although it goes on.

use std::time::Duration;

use super::{Chart, Run};
use crate::analysis::NOWHERE;
use crate::analysis::rules::PredId;
use crate::base::error::Diagnostic;
use crate::circuit::Slot;
use crate::plan::Plan;
use crate::plan::stratum::Stratum;
use crate::syntax::ast::Span;

/// The clock is read once for so many new items.
pub const ITEMS_BETWEEN_LOOKS: usize = 64;
/// A chart that has grown for this long may never stop.
const PATIENCE: Duration = Duration::from_secs(10);

impl Run<'_> {
    #[cold]
    pub(super) fn warn_of_growth(&mut self) {
        if self.chart.started.take_if(|started| started.elapsed() > PATIENCE).is_none() {
            return;
        }
        let (signature, span) = self.growing();
        let message = format!("{signature} is still growing after {} seconds", PATIENCE.as_secs());
        let help = "if it should have ended, bound the recursion; --max-items sets a limit";
        self.plan.monitor.warn(Diagnostic::warning(message).at(self.plan.place(span)).help(help));
    }

    /// Warns if this stratum was the first to compute a number beyond the range.
    pub(super) fn warn_of_range(&mut self, stratum: &Stratum) {
        if !self.chart.terms.has_left_range || std::mem::replace(&mut self.chart.has_warned_of_range, true) {
            return;
        }
        let signature = &self.plan.rules[stratum.preds[0]].signature;
        let message = format!("in {signature}, a result is beyond the range of numbers, and counts as 0 or infinity");
        let place = stratum.rules.first().and_then(|rule| self.plan.place(rule.span));
        let help = "logarithms up to about 1.9e11 fit; write `inf` where infinity is meant";
        self.plan.monitor.warn(Diagnostic::warning(message).at(place).help(help));
    }
}

impl Chart {
    /// Warns if a cycle of either circuit has been solved to only a few digits.
    pub fn warn_of_precision(&self, plan: &Plan, is_ring: bool) {
        let circuit = if is_ring { &self.ring } else { &self.real };
        if let Some(slot) = circuit.imprecise() {
            self.warn_of_slot(plan, slot, is_ring);
        }
    }

    /// Warns that the item in a slot has only a few digits.
    pub fn warn_of_slot(&self, plan: &Plan, slot: Slot, is_ring: bool) {
        if let Some((pred, _)) = self.name_slot(plan, slot, is_ring) {
            let rule = plan.rules[pred].rules.iter().max_by_key(|rule| rule.atoms().count());
            plan.monitor.warn(imprecise(plan, pred, rule.map_or(NOWHERE, |rule| rule.span)));
        }
    }
}

pub(super) fn imprecise(plan: &Plan, pred: PredId, span: Span) -> Diagnostic {
    let signature = &plan.rules[pred].signature;
    let message = format!("the cycle of {signature} is at the edge of converging, so only about 8 digits are accurate");
    let help = "each further cycle of this kind that reads it halves the digits again";
    Diagnostic::warning(message).at(plan.place(span)).help(help)
}
