//! A dry run, for `chartwell check`. It evaluates only what is cheap, for the sizes that later choices depend on.

use std::sync::Arc;

use super::{Driver, Phase};
use crate::base::error::Result;
use crate::eval::Run;
use crate::loops::{Group, Misfit};
use crate::plan::Description;
use crate::plan::stratum::Stratum;

/// Loops are run if they are expected to take fewer nanoseconds than this.
const CHEAP: f64 = 2e8;

#[derive(Default)]
pub struct Survey {
    pub description: Description,
    /// After an error, or once the chart is too large, predicates are left empty.
    has_failed: bool,
}

impl Survey {
    pub(super) fn evaluate(&mut self, run: &mut Run, stratum: &Stratum) {
        self.description.add(run.plan, stratum);
        // An example's recursion may be slow, and no choice is made from its size.
        let is_skipped = stratum.is_recursive && run.plan.rules[stratum.preds[0]].local;
        self.has_failed = self.has_failed || !is_skipped && run.evaluate(stratum).is_err();
        if self.has_failed || is_skipped {
            for &pred in &stratum.preds {
                run.chart.abandon(pred);
            }
        }
    }
}

impl Driver<'_> {
    /// Describes the loops of a group, or tells why it has none.
    pub(super) fn foresee(&mut self, group: &Arc<Group>) -> Result<Option<Misfit>> {
        let loops = match self.coded(group, Group::foresee)? {
            Ok(loops) => loops,
            Err(misfit) => return Ok(Some(misfit)),
        };
        if let Some(survey) = &mut self.survey {
            survey.description.add_loops(self.phase.plan(), &group.outline, &loops);
        }
        if matches!(self.phase, Phase::Shared(_))
            && loops.cost() < CHEAP
            && let Ok(instance) = self.coded(group, Group::instance)?
            && let Ok(solved) = self.plan().solve(group, &Arc::new(instance), &group.shared, false)
        {
            self.chart.attach(solved);
            return Ok(None);
        }
        for &pred in &group.outline.wishes.kept {
            self.chart.abandon(pred);
        }
        Ok(None)
    }
}
