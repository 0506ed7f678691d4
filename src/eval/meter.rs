//! Charges the work on a stratum to its rules, when a profile is asked for.

use std::time::Instant;

use super::Run;
use super::ground::Ground;
use crate::analysis::NOWHERE;
use crate::base::error::Result;
use crate::circuit::Slot;
use crate::plan::monitor::Cost;
use crate::plan::stratum::Stratum;

/// How far the work had come.
pub struct Reading {
    time: Instant,
    items: usize,
    bindings: usize,
    products: [usize; 2],
}

impl Run<'_> {
    #[inline]
    pub(super) fn reading(&self) -> Option<Reading> {
        let chart = &self.chart;
        self.plan.monitor.profile.is_some().then(|| Reading {
            time: Instant::now(),
            items: chart.items,
            bindings: chart.bindings,
            products: [&chart.real, &chart.ring].map(|circuit| circuit.product_count()),
        })
    }

    /// Shares all that was done since `start` among the rules at these positions.
    #[cold]
    pub(super) fn charge(&mut self, start: Reading, rules: impl ExactSizeIterator<Item = usize>) {
        let chart = &mut *self.chart;
        let share = 1.0 / rules.len() as f64;
        let multiplications =
            chart.real.multiplications(start.products[0]) + chart.ring.multiplications(start.products[1]);
        let cost = Cost {
            seconds: share * start.time.elapsed().as_secs_f64(),
            items: share * (chart.items as f64 - start.items as f64),
            bindings: share * (chart.bindings - start.bindings) as f64,
            multiplications: share * multiplications as f64,
        };
        rules.for_each(|rule| chart.costs[rule] += cost);
    }

    /// Charges the computing of some rows to the rules of their instances.
    #[cold]
    pub(super) fn charge_items(&mut self, start: Reading, ground: &Ground, items: &[u32]) {
        let rules = |item: u32| ground.by_head.of(item).iter().map(|&at| ground.instances.words[at as usize] as usize);
        self.charge(start, items.iter().flat_map(|&item| rules(item)).collect::<Vec<_>>().into_iter());
        for &item in items {
            let (member, row) = ground.numbering.locate(item);
            let pred = ground.stratum.preds[member];
            let supports = &self.chart.supports;
            // The join has counted a block as one item.
            if let Some(rule) = rules(item).next().filter(|_| self.plan.blocked.contains_key(&pred)) {
                let slot = self.chart.table(pred).slot(row);
                let entries = if slot == Slot::NONE { 0 } else { supports.get(slot.offset).entries.len() };
                self.chart.costs[rule].items += entries as f64 - 1.0;
            }
        }
    }

    /// Runs `work` on a stratum. The time that no rule is charged for is shared out by their bindings.
    #[inline]
    pub(super) fn metered(&mut self, stratum: &Stratum, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let Some(profile) = &self.plan.monitor.profile else { return work(self) };
        self.chart.costs = vec![Cost::default(); stratum.rules.len().max(1)];
        let start = Instant::now();
        let result = work(self);
        let mut total = Cost::default();
        for &cost in self.chart.costs.iter() {
            total += cost;
        }
        let rest = (start.elapsed().as_secs_f64() - total.seconds).max(0.0);
        let spans = stratum.rules.iter().map(|rule| rule.span).chain([NOWHERE]);
        for (span, cost) in spans.zip(&self.chart.costs) {
            let share = (cost.bindings + 1.0) / (total.bindings + self.chart.costs.len() as f64);
            let cost = Cost { seconds: cost.seconds + share * rest, ..*cost };
            profile.charge(span, (span != NOWHERE).then_some(&self.plan.sources), cost);
        }
        result
    }
}
