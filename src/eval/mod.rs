//! Runs a plan's strata, and fills a chart.
//!
//! Every method drives the same join over the same tables; they differ in when an item is final:
//!
//! | module | for | an item is final |
//! |---|---|---|
//! | `direct` | no recursion | when the joins end |
//! | `layers` | linear `min=`, `max=`, `:-` whose edges repeat | when its layer is |
//! | `best_first` | `min=`, `max=`, `:-` | when it is the best on the agenda |
//! | `linear` | a sum over the cycles of a shared graph | when the iteration has settled |
//! | `beam` | a recursion with a beam | when its group is |
//! | `ordered` | any other recursion, and all that a circuit records | after all that it reads |
//! | `propagate` | recursion that tests its own values | when nothing changes |

mod affine;
mod aggregate;
mod beam;
mod best_first;
mod chart;
mod convert;
mod cycle;
mod direct;
mod driver;
mod expr;
mod ground;
mod heuristic;
mod join;
mod layers;
mod linear;
mod meter;
mod ordered;
mod propagate;
mod relax;
mod stopping;
mod supports;
mod trace;
mod unlisted;
mod warnings;
mod weave;
mod weights;
mod whole_cycle;

pub use aggregate::Tally;
pub use chart::{Chart, Shared};
pub use driver::{Driver, Given, Phase, RingElements, Strata, Survey, Waiting, tensor_of};

use crate::analysis::rules::{Level, PredId};
use crate::base::error::{Diagnostic, ErrorKind, Result};
use crate::circuit::Slot;
use crate::data::facts::Signature;
use crate::plan::Plan;
use crate::plan::stratum::{Method, Stratum};
use crate::syntax::ast::Span;
use crate::value::{Id, Value};

/// A chart, with the plan that fills it.
pub struct Run<'a> {
    pub plan: &'a Plan,
    pub chart: &'a mut Chart,
}

impl Run<'_> {
    pub fn evaluate(&mut self, stratum: &Stratum) -> Result<()> {
        let filled = self.metered(stratum, |run| run.fill(stratum));
        if let Err(mut error) = filled {
            error.is_doubtful &= stratum.preds.iter().any(|&pred| self.plan.has_made(pred));
            return Err(error);
        }
        self.warn_of_range(stratum);
        self.chart.real.close_node();
        for &pred in &stratum.preds {
            if matches!(self.plan.rules[pred].level, Level::Real | Level::Best)
                && !self.plan.blocked.contains_key(&pred)
            {
                self.read_back(pred)?;
            }
            self.chart.table_mut(pred).is_done = true;
        }
        Ok(())
    }

    fn fill(&mut self, stratum: &Stratum) -> Result<()> {
        if let Some(beams) = &stratum.beams {
            return self.beamed(stratum, beams);
        }
        if let Some(linear) = &stratum.linear
            && self.linear(stratum, linear)?
        {
            return Ok(());
        }
        if stratum.is_best_first {
            let targets = self.targets(stratum);
            // Layers finish each problem of a partition, where a search may need a small part of it.
            let layers = stratum.layers.as_ref().filter(|_| targets.is_none() || stratum.partition.is_none());
            if layers.is_some_and(|layers| self.layered(stratum, layers)) || self.best_first(stratum, targets)? {
                return Ok(());
            }
        }
        match stratum.method {
            Method::Given => Ok(()),
            Method::Convert(conversion) => self.convert(stratum.preds[0], conversion),
            Method::Direct => self.direct(stratum),
            Method::Ordered => self.ordered(stratum),
            Method::Propagate => self.propagate(stratum),
        }
    }

    /// Empties the tables of a stratum, so that it can be evaluated in another way.
    fn forget(&mut self, stratum: &Stratum) {
        for &pred in &stratum.preds {
            let table = self.chart.table_mut(pred);
            let count = table.len() as usize;
            table.clear();
            self.chart.items = self.chart.items.saturating_sub(count);
        }
    }

    /// Brings the circuit of ordinary numbers up to date.
    pub fn advance(&mut self) -> Result<()> {
        let chart = &mut *self.chart;
        let advanced = self.plan.monitor.arithmetic(|| chart.numbers.advance(&chart.real, &chart.numbers_below));
        advanced.map_err(|stuck| chart.unsolved(self.plan, &stuck, false))?;
        chart.warn_of_precision(self.plan, false);
        Ok(())
    }

    /// Fails if an item in a block has no defined value, as it would outside one.
    pub fn check_blocks(&self) -> Result<()> {
        if !self.chart.numbers.has_undefined() {
            return Ok(());
        }
        let plan = self.plan;
        for id in plan.rules.ids().filter(|id| plan.blocked.contains_key(id) && !plan.has_made(*id)) {
            let mut undefined = None;
            self.chart.each_item(plan, id, |args, value, _| {
                if value.is_nan() && undefined.is_none() {
                    undefined = Some(self.chart.name(plan, id, args));
                }
            });
            if let Some(item) = undefined {
                let span = plan.rules[id].rules.last().map_or(crate::analysis::NOWHERE, |rule| rule.span);
                return Err(plan.fail(span, format!("in {item}, {}", aggregate::UNDEFINED)));
            }
        }
        Ok(())
    }

    /// Copies the values of single items from the circuit to their table.
    fn read_back(&mut self, pred: PredId) -> Result<()> {
        self.advance()?;
        for row in 0..self.chart.table(pred).len() {
            let slot = self.chart.table(pred).slot(row);
            if slot != Slot::NONE {
                self.chart.table_mut(pred).values[row as usize] = self.chart.number(slot).into();
            }
        }
        Ok(())
    }

    /// The row with these arguments, which is made, hidden and without a value, if there is none.
    #[inline(always)]
    fn row(&mut self, pred: PredId, args: &[Id]) -> Result<(u32, bool)> {
        let (row, is_new) = self.chart.table_mut(pred).insert(args);
        self.chart.items += usize::from(is_new);
        if is_new && self.chart.items.is_multiple_of(warnings::ITEMS_BETWEEN_LOOKS) {
            self.warn_of_growth();
        }
        if self.chart.items > self.chart.max_items { Err(self.too_many().into()) } else { Ok((row, is_new)) }
    }

    /// The largest of the predicates that are still being filled, and the rule that is most likely to fill it.
    fn growing(&self) -> (&Signature, Span) {
        let open = self.plan.rules.ids().filter(|&pred| self.chart.is_open(pred));
        let pred = &self.plan.rules[open.max_by_key(|&pred| self.chart.table(pred).len()).unwrap_or(PredId(0))];
        let rule = pred.rules.iter().rev().max_by_key(|rule| rule.goals.len());
        (&pred.signature, rule.map_or(crate::analysis::NOWHERE, |rule| rule.span))
    }

    #[cold]
    fn too_many(&self) -> Diagnostic {
        let (signature, span) = self.growing();
        let message =
            format!("{signature} keeps growing, and the chart has more than {} items", self.plan.limits.items);
        self.plan.error(span, message).of_kind(ErrorKind::Limit).help("bound the recursion, or raise --max-items")
    }

    /// Refuses to go on where the derivations of `pred` would not fit in memory.
    fn check_memory(&self, pred: PredId, pending_bytes: usize) -> Result<()> {
        self.plan.monitor.cancel.check()?;
        let chart = &self.chart;
        let slots = chart.real.slot_count() + chart.ring.slot_count();
        if pending_bytes + chart.real.bytes() + chart.ring.bytes() + size_of::<Value>() * slots
            <= self.plan.limits.bytes
        {
            return Ok(());
        }
        let pred = &self.plan.rules[pred];
        let megabytes = self.plan.limits.bytes >> 20;
        let message = format!("the derivations of {} need more than {megabytes} MB", pred.signature);
        let error = self.plan.error(pred.rules.last().map_or(crate::analysis::NOWHERE, |rule| rule.span), message);
        Err(error
            .of_kind(ErrorKind::Limit)
            .help("`chartwell check` shows each rule's cost; --max-items raises this limit too")
            .into())
    }
}
