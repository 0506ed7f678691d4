//! Predicates whose items are in the arrays of loops, and not in their tables.
//!
//! A traceback reads a few thousand items of a table that has millions. So a row is added when a join looks its item
//! up, and all are added only for a join that lists them.

use std::sync::Arc;

use super::{Chart, Run};
use crate::analysis::rules::PredId;
use crate::base::error::Result;
use crate::loops::{Args, Purpose, Solved};
use crate::plan::Plan;
use crate::plan::stratum::Stratum;
use crate::store::key_map::NO_ROW;
use crate::value::{Id, Value};

impl Chart {
    /// Takes the items of some loops as those of their predicates.
    pub(super) fn attach(&mut self, solved: Solved) {
        let solved = Arc::new(solved);
        for &pred in &solved.group.outline.wishes.kept {
            self.abandon(pred);
            self.unlisted.insert(pred, solved.clone());
        }
        if solved.group.outline.wishes.purpose != Purpose::Values {
            self.loops = Some(solved);
        }
    }

    /// The loops that hold a predicate's items.
    #[inline]
    pub fn unlisted(&self, pred: PredId) -> Option<&Arc<Solved>> {
        if self.unlisted.is_empty() { None } else { self.unlisted.get(&pred) }
    }

    /// Lets the loops' memory serve another example.
    pub fn release_loops(&mut self) {
        self.unlisted.clear();
        self.loops = None;
    }

    /// Adds all of a predicate's rows to its table.
    pub fn list(&mut self, plan: &Plan, pred: PredId) -> Result<()> {
        let Some(solved) = self.unlisted.remove(&pred) else { return Ok(()) };
        let mut table = std::mem::take(self.table_mut(pred));
        table.clear();
        let room = self.max_items.saturating_sub(self.items);
        solved.each_item(pred, &self.terms, |args, value| {
            if table.len() as usize <= room {
                table.push_new(args, value);
            }
        });
        table.seal();
        for row in (0..table.len()).filter(|_| solved.has_keys(pred)) {
            let key = solved.locate(pred, table.args(row)).map_or(Id::NONE, |at| solved.key_at(&at, &mut self.terms));
            table.set_key(row, key);
        }
        let count = table.len() as usize;
        *self.table_mut(pred) = table;
        if count > room {
            return Err(Run { plan, chart: self }.too_many().into());
        }
        self.items += count;
        self.table_mut(pred).is_done = true;
        Ok(())
    }

    /// Lists the predicates that a stratum does more with than look items up, and empties its own.
    pub(super) fn make_ready_for(&mut self, plan: &Plan, stratum: &Stratum) -> Result<()> {
        if self.unlisted.is_empty() {
            return Ok(());
        }
        for &pred in &stratum.preds {
            self.unlisted.remove(&pred);
            self.table_mut(pred).clear();
        }
        stratum.listed().into_iter().try_for_each(|pred| self.list(plan, pred))
    }

    /// The row of an item that its table lacks, if loops hold it.
    #[cold]
    pub(super) fn fetch(&mut self, pred: PredId, args: Args) -> u32 {
        let Some(solved) = self.unlisted.get(&pred) else { return NO_ROW };
        let Some(at) = solved.locate(pred, &args) else { return NO_ROW };
        let value: Value = solved.value_at(&at, &self.terms);
        let key = if solved.has_keys(pred) { solved.key_at(&at, &mut self.terms) } else { Id::NONE };
        let table = self.table_mut(pred);
        let row = table.append(&args);
        table.values[row as usize] = value;
        table.set_key(row, key);
        table.publish(row);
        row
    }
}
