//! Gives a group of loops the items that it reads.

use std::sync::Arc;

use super::{Driver, Phase, tensors};
use crate::analysis::rules::{Level, PredId};
use crate::base::error::Result;
use crate::data::facts::Relation;
use crate::eval::Chart;
use crate::loops::{Group, Misfit, Route, Rows, Stretch};
use crate::plan::Plan;
use crate::value::Terms;

/// Evaluates the circuit of the question's semiring.
pub trait RingElements {
    /// Gives some rows the values that are in their slots.
    fn fill(&self, plan: &Plan, chart: &Chart, rows: &mut Rows) -> Result<()>;
}

impl Driver<'_> {
    /// The group of a stretch, which is made from its shared inputs when it is first needed.
    pub(super) fn group(&mut self, route: &Route, stretch: &Stretch) -> Result<Result<Arc<Group>, Misfit>> {
        let mut making = stretch.making();
        if let Some(group) = &*making {
            return Ok(group.clone());
        }
        let outline = route.router.outline(stretch);
        let mut tables = Vec::new();
        for &input in &outline.inputs {
            tables.push(if outline.is_local_input(input) { Rows::default() } else { self.rows(input)? });
        }
        Ok(making.insert(Group::new(outline, tables, &self.chart.terms).map(Arc::new)).clone())
    }

    /// The rows of each of a group's inputs. Those that all examples share are left empty.
    pub(super) fn local_rows(&mut self, group: &Group) -> Result<Vec<Rows>> {
        let inputs = group.outline.inputs.iter().zip(&group.usages);
        inputs.map(|(&input, usage)| if usage.is_local { self.rows(input) } else { Ok(Rows::default()) }).collect()
    }

    fn rows(&mut self, pred: PredId) -> Result<Rows> {
        if let Some(rows) = self.given_rows(pred) {
            return Ok(rows);
        }
        self.join(&[pred])?;
        let plan = self.phase.plan();
        let level = plan.rules[pred].level;
        let is_blocked = plan.blocked.contains_key(&pred);
        if is_blocked && level != Level::Ring {
            self.run().advance()?;
        }
        let plan = self.phase.plan();
        let mut rows = Rows { arity: plan.arity(pred), is_distinct: true, ..Rows::default() };
        let has_slots = level == Level::Ring || plan.rules[pred].traced;
        self.chart.each_item(plan, pred, |args, value, slot| {
            rows.args.extend_from_slice(args);
            rows.values.push(value);
            if has_slots {
                rows.slots.push(slot);
            }
        });
        if let (Level::Ring, Some(ring)) = (level, self.ring) {
            ring.fill(plan, self.chart, &mut rows)?;
        }
        Ok(rows)
    }

    /// An example's own rows, which need no table if they have no slots and nothing to aggregate.
    fn given_rows(&mut self, id: PredId) -> Option<Rows> {
        let Phase::Local { plan, given, .. } = self.phase else { return None };
        let pred = &plan.rules[id];
        if !pred.given || !tensors::keeps_values(pred.aggregator) {
            return None;
        }
        if let Some((position, tensor)) = given.tensor(id) {
            return Some(tensors::rows(tensor, pred.traced.then_some(position)));
        }
        if pred.traced || self.chart.table(id).is_done {
            return None;
        }
        let relations = given.relations(id)?;
        let is_distinct = matches!(relations[..], [Relation { is_distinct: true, .. }]);
        let mut rows = Rows { arity: pred.arity, is_distinct, ..Rows::default() };
        let terms: &mut Terms = &mut self.chart.terms;
        for relation in relations {
            rows.args.extend(relation.args.iter().map(|term| terms.import(term)));
            rows.values.extend(relation.values.iter().map(|term| terms.import_value(term)));
        }
        Some(rows)
    }
}
