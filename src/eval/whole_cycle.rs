//! Naming every item of a cycle, in a note after the error that names one.

use super::Run;
use super::ordered::Cycle;
use crate::analysis::rules::{PredId, Purpose};
use crate::base::error::{Diagnostic, Error};
use crate::base::graph::shortest_path;

/// A longer cycle is shown by its two ends.
const MAX_SHOWN: usize = 12;

impl Run<'_> {
    /// `error`, and a way around the cycle from the item at `position`. `instances` are those that an item is
    /// followed through.
    pub(super) fn with_way_around(
        &self,
        error: Diagnostic,
        cycle: &Cycle,
        position: usize,
        instances: impl Fn(usize) -> Vec<u32>,
    ) -> Error {
        let next = |from: u32| {
            instances(from as usize).into_iter().flat_map(|start| cycle.reads(start)).map(|read| read.1).collect()
        };
        let path = shortest_path(position as u32, position as u32, next).unwrap_or_default();
        self.with_items(error, path.into_iter().skip(1).map(|position| cycle.row(position as usize)))
    }

    /// `error`, and a note on the items of a cycle. Each reads the next, and the last reads the first.
    pub(super) fn with_items(&self, error: Diagnostic, items: impl Iterator<Item = (PredId, u32)>) -> Error {
        let is_users = |(pred, _): &(PredId, u32)| self.plan.rules[*pred].purpose == Purpose::User;
        let name = |(pred, row): (PredId, u32)| self.chart.name(self.plan, pred, self.chart.table(pred).args(row));
        with_cycle(error, items.filter(is_users).map(name).collect())
    }
}

/// `error`, and a note with the names of a cycle's items. Each reads the next, and the last reads the first.
pub(super) fn with_cycle(error: Diagnostic, mut names: Vec<String>) -> Error {
    if names.len() < 2 {
        return error.into();
    }
    names.insert(0, names[names.len() - 1].clone());
    if names.len() > MAX_SHOWN + 1 {
        let middle = MAX_SHOWN / 2..names.len() - MAX_SHOWN / 2;
        let gap = format!("({} more)", middle.len());
        names.splice(middle, [gap]);
    }
    vec![error, Diagnostic::note(format!("on the cycle, each item reads the next: {}", names.join(" -> ")))].into()
}
