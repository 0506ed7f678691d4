//! Computes each item once, after all that it reads.

use super::Run;
use super::ground::Ground;
use crate::analysis::rules::Level;
use crate::base::error::Result;
use crate::base::graph;
use crate::plan::stratum::Stratum;

impl Run<'_> {
    pub(super) fn ordered(&mut self, stratum: &Stratum) -> Result<()> {
        let ground = self.ground(stratum)?;
        self.compute_in_order(&ground)
    }

    pub(super) fn compute_in_order(&mut self, ground: &Ground) -> Result<()> {
        let count = ground.numbering.count();
        if !ground.stratum.is_recursive {
            return (0..count).try_for_each(|item| self.compute(ground, item));
        }
        // Mostly, all that an item reads has been found whole before the item is.
        let last = |item: u32| ground.by_head.of(item).last().copied();
        let mut instances = ground.instances.starts(ground.stratum).map(|start| (start, ground.head(start)));
        if instances.clone().all(|(start, head)| ground.reads(start).all(|(_, read)| last(read) < last(head))) {
            return instances.try_for_each(|(start, head)| match last(head) == Some(start) {
                true => self.compute(ground, head),
                false => Ok(()),
            });
        }
        let mut starts = vec![0];
        let mut targets = Vec::new();
        for item in 0..count {
            for start in ground.decisive(item) {
                targets.extend(ground.reads(start).map(|(_, read)| read));
            }
            starts.push(targets.len() as u32);
        }
        let components = graph::components(count as usize, &starts, &targets);
        let mut positions = vec![u32::MAX; count as usize];
        for items in components.by_depth(&starts, &targets) {
            let first = items[0] as usize;
            if items.len() == 1 && !targets[starts[first] as usize..starts[first + 1] as usize].contains(&items[0]) {
                self.compute(ground, items[0])?;
                continue;
            }
            for (&item, position) in items.iter().zip(0..) {
                positions[item as usize] = position;
            }
            let cycle = Cycle { ground, items, positions: &positions };
            let reading = self.reading();
            match self.plan.rules[ground.stratum.preds[ground.numbering.locate(items[0]).0]].level {
                Level::Direct => self.solve_cycle(&cycle)?,
                _ => self.weave_cycle(&cycle)?,
            }
            reading.into_iter().for_each(|reading| self.charge_items(reading, ground, items));
            for &item in items.iter() {
                positions[item as usize] = u32::MAX;
            }
        }
        Ok(())
    }

    #[inline]
    fn compute(&mut self, ground: &Ground, item: u32) -> Result<()> {
        let (member, row) = ground.numbering.locate(item);
        let starts = ground.by_head.of(item);
        let id = ground.stratum.preds[member];
        let reading = self.reading().filter(|_| !starts.is_empty());
        if starts.len() > 4 {
            ground.instances.prefetch(starts);
        }
        match &self.plan.rules[id] {
            _ if starts.is_empty() => {}
            pred if pred.level == Level::Direct => {
                let aggregate = self.aggregate(ground.stratum, &ground.instances, starts, pred.traced)?;
                self.store(id, row, aggregate);
            }
            _ => self.weave(ground, id, row, starts)?,
        }
        reading.into_iter().for_each(|reading| self.charge_items(reading, ground, &[item]));
        self.check_memory(id, 0)
    }
}

/// Items that depend on each other.
pub struct Cycle<'a> {
    pub ground: &'a Ground<'a>,
    pub items: &'a [u32],
    positions: &'a [u32],
}

impl Cycle<'_> {
    /// The positions on the cycle of the items that an instance reads, each with its register.
    pub fn reads(&self, start: u32) -> impl Iterator<Item = (usize, u32)> + Clone + '_ {
        self.ground
            .reads(start)
            .map(|(atom, item)| (atom.row, self.positions[item as usize]))
            .filter(|&(_, position)| position != u32::MAX)
    }

    /// The predicate and the row at a position.
    pub fn row(&self, position: usize) -> (crate::analysis::rules::PredId, u32) {
        let (member, row) = self.ground.numbering.locate(self.items[position]);
        (self.ground.stratum.preds[member], row)
    }
}
