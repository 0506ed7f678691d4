//! Recursion in which values decide which items exist: through negation, comparisons or `is`.
//!
//! No order is known beforehand, so values are tentative. An item is computed afresh from its rules,
//! after any item that it reads and that is itself waiting. When it changes, the heads that it took
//! part in, and those that it now takes part in, wait in turn. If no item depends on itself this ends
//! in the one consistent chart, and errors met on the way count only if they are still there.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

use super::Run;
use super::aggregate::Aggregate;
use super::chart::unsolved;
use super::cycle::differs;
use super::ground::{Instances, Numbering};
use super::join::Sink;
use crate::analysis::rules::{Aggregator, Level, PredId, Purpose};
use crate::base::error::{Error, Result};
use crate::base::graph::{self, Lists};
use crate::circuit::Slot;
use crate::plan::stratum::{Compiled, Dependence, Stratum, dependence, subtracts};
use crate::solve::Cause;
use crate::value::{Id, Value};

/// An item may change this often, and once more for each item, before it is given up.
const MAX_CHANGES: usize = 200_000;
/// How often a cycle is unrolled for its gradient after its values have settled.
const MAX_RETRACINGS: u32 = 200;

/// A predicate's position in the stratum, and a row.
type Item = (usize, u32);

const NOTHING: Aggregate = Aggregate { value: Value::None, key: Id::NONE, slot: Slot::NONE, winner: 0 };

#[derive(Clone, Copy, Default)]
struct State {
    is_waiting: bool,
    is_visited: bool,
    changes: u32,
    retracings: u32,
    /// A hash of the instances and slots that it was last computed from.
    origin: u64,
}

struct Agenda {
    states: Vec<Vec<State>>,
    queue: VecDeque<Item>,
    errors: BTreeMap<Item, Error>,
    changes: usize,
}

impl Agenda {
    fn state(&mut self, (member, row): Item) -> &mut State {
        let states = &mut self.states[member];
        states.resize(states.len().max(row as usize + 1), State::default());
        &mut states[row as usize]
    }

    fn wake(&mut self, item: Item) {
        if !std::mem::replace(&mut self.state(item).is_waiting, true) {
            self.queue.push_back(item);
        }
    }
}

impl Sink for Agenda {
    const IS_TENTATIVE: bool = true;

    fn emit(&mut self, run: &mut Run, _: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        self.wake((rule.member, run.head(rule, registers)?.0));
        Ok(())
    }
}

/// The instances of one item, and the rows that finding them looked at.
#[derive(Default)]
struct Sources {
    row: u32,
    instances: Instances,
    watched: Vec<(PredId, u32, bool)>,
}

impl Sink for Sources {
    const IS_TENTATIVE: bool = true;

    fn emit(&mut self, _: &mut Run, index: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        self.instances.push(index, rule, self.row, registers);
        Ok(())
    }

    fn watch(&mut self, pred: PredId, row: u32, is_monotone: bool) {
        self.watched.push((pred, row, is_monotone));
    }
}

/// Takes no notice of bindings, so that a join only raises its errors.
struct Errors;

impl Sink for Errors {
    fn emit(&mut self, _: &mut Run, _: usize, _: &Compiled, _: &[Id]) -> Result<()> {
        Ok(())
    }
}

struct Propagation<'a, 'r> {
    run: &'a mut Run<'r>,
    stratum: &'a Stratum,
    agenda: Agenda,
    /// After this many changes, cycles are looked for.
    suspicion: usize,
}

impl Run<'_> {
    pub(super) fn propagate(&mut self, stratum: &Stratum) -> Result<()> {
        let agenda = Agenda {
            states: vec![Vec::new(); stratum.preds.len()],
            queue: VecDeque::new(),
            errors: BTreeMap::new(),
            changes: 0,
        };
        let mut propagation = Propagation { run: self, stratum, agenda, suspicion: 64 };
        propagation.run.join_bases(stratum, &mut propagation.agenda)?;
        propagation.settle()?;
        // A cycle may be holding itself up with a value that has since been retracted, so each starts again.
        for cycle in propagation.cycles(false)? {
            for &item in cycle.iter() {
                propagation.agenda.wake(item);
            }
            cycle.iter().try_for_each(|&item| propagation.change(item, NOTHING))?;
            propagation.settle()?;
        }
        if let Some((_, error)) = propagation.agenda.errors.pop_first() {
            return Err(error);
        }
        stratum
            .rules
            .iter()
            .enumerate()
            .try_for_each(|(index, rule)| self.join(stratum, index, &rule.join, 0, &mut Errors))?;
        let ground = self.ground_woven(stratum)?;
        self.compute_in_order(&ground)
    }
}

impl Propagation<'_, '_> {
    fn sources(&mut self, (member, row): Item) -> Result<Sources> {
        let mut sources = Sources { row, ..Sources::default() };
        let first = self.stratum.rules.partition_point(|rule| rule.member < member);
        for (index, rule) in
            self.stratum.rules.iter().enumerate().skip(first).take_while(|(_, rule)| rule.member == member)
        {
            self.run.join(self.stratum, index, &rule.backward, row, &mut sources)?;
            if rule.aggregator == Aggregator::Last && !sources.instances.words.is_empty() {
                break;
            }
        }
        Ok(sources)
    }

    /// What an item depends on, and for each whether it could be on a cycle with it. Being asked for is no dependence.
    fn dependencies(&self, sources: &Sources, with_failures: bool) -> Vec<(Item, bool)> {
        let stratum = self.stratum;
        let instances = &sources.instances;
        let watched = sources.watched.iter().filter(|(.., is_monotone)| with_failures || !is_monotone);
        let mut found: Vec<(Item, bool)> = watched
            .filter_map(|&(pred, row, is_monotone)| {
                Some(((stratum.preds.binary_search(&pred).ok()?, row), is_monotone))
            })
            .collect();
        for start in instances.starts(stratum) {
            let rule = instances.rule(stratum, start);
            let may_cycle = |var| {
                let is_it = |row| row == var;
                let selects = matches!(rule.aggregator, Aggregator::Min | Aggregator::Max);
                dependence(&rule.value, &is_it) != Dependence::Other
                    && rule.aggregator.may_form_cycle()
                    && !(selects && subtracts(&rule.value, &is_it))
            };
            found.extend(instances.inner(stratum, start).map(|(atom, row)| ((atom.member, row), may_cycle(atom.row))));
        }
        found.retain(|((member, _), _)| self.run.plan.rules[stratum.preds[*member]].purpose != Purpose::Demand);
        found
    }

    fn settle(&mut self) -> Result<()> {
        let mut stack = Vec::new();
        while let Some(item) = stack.pop().or_else(|| self.agenda.queue.pop_front()) {
            if !self.agenda.state(item).is_waiting {
                continue;
            }
            let sources = self.sources(item)?;
            if !std::mem::replace(&mut self.agenda.state(item).is_visited, true) {
                let mut before: Vec<Item> =
                    self.dependencies(&sources, true).into_iter().map(|(item, _)| item).collect();
                before.retain(|&other| {
                    matches!(self.agenda.state(other), State { is_waiting: true, is_visited: false, .. })
                });
                if !before.is_empty() {
                    stack.push(item);
                    stack.append(&mut before);
                    continue;
                }
            }
            let state = self.agenda.state(item);
            (state.is_waiting, state.is_visited) = (false, false);
            self.recompute(item, &sources.instances)?;
        }
        Ok(())
    }

    fn recompute(&mut self, item: Item, instances: &Instances) -> Result<()> {
        let id: PredId = self.stratum.preds[item.0];
        let starts: Vec<u32> = instances.starts(self.stratum).collect();
        let pred = &self.run.plan.rules[id];
        let table = self.run.chart.table(id);
        let old = table.values[item.1 as usize];
        let old_key = table.key(item.1);
        let old_slot = table.slot(item.1);
        self.agenda.errors.remove(&item);
        let new = match pred.level {
            _ if pred.purpose == Purpose::Demand && old != Value::None => return Ok(()),
            Level::Direct => {
                self.run.aggregate(self.stratum, instances, &starts, pred.traced).unwrap_or_else(|error| {
                    self.agenda.errors.insert(item, error);
                    NOTHING
                })
            }
            _ => Aggregate { value: if starts.is_empty() { Value::None } else { Value::Pending }, ..NOTHING },
        };
        let mut hasher = DefaultHasher::new();
        if new.slot != Slot::NONE {
            instances.words.hash(&mut hasher);
            let inner = starts.iter().flat_map(|&start| instances.inner(self.stratum, start));
            inner.for_each(|(atom, row)| {
                self.run.chart.table(self.stratum.preds[atom.member]).slot(row).hash(&mut hasher)
            });
        }
        let state = self.agenda.state(item);
        let has_moved = std::mem::replace(&mut state.origin, hasher.finish()) != state.origin && new.slot != old_slot;
        if !differs(old, new.value) && old_key == new.key {
            state.retracings += u32::from(has_moved);
            if !has_moved || state.retracings > MAX_RETRACINGS {
                return Ok(());
            }
        }
        self.change(item, new)?;
        self.check_progress(item)
    }

    fn change(&mut self, (member, row): Item, new: Aggregate) -> Result<()> {
        self.run.join_from(self.stratum, member, row, &mut self.agenda)?;
        self.run.store(self.stratum.preds[member], row, new);
        self.run.join_from(self.stratum, member, row, &mut self.agenda)
    }

    fn check_progress(&mut self, item: Item) -> Result<()> {
        let pred = self.stratum.preds[item.0];
        let rows = self.agenda.states.iter().map(Vec::len).sum::<usize>();
        self.agenda.changes += 1;
        self.agenda.state(item).changes += 1;
        if self.agenda.changes > self.suspicion.max(8 * rows) {
            self.suspicion = 2 * self.agenda.changes + 1;
            self.cycles(true)?;
        }
        if self.agenda.state(item).changes as usize > MAX_CHANGES + rows {
            let name = self.run.chart.name(self.run.plan, pred, self.run.chart.table(pred).args(item.1));
            let error = unsolved(self.run.plan, self.span(item), None, &name, Cause::NoConvergence);
            let around = self.way_around(item)?;
            return Err(self.run.with_items(error, around.into_iter()));
        }
        self.run.check_memory(pred, 0)
    }

    fn span(&self, (member, _): Item) -> crate::syntax::ast::Span {
        let triggers = self.stratum.triggers.iter().flat_map(|triggers| &triggers.all);
        let own = triggers.map(|trigger| &self.stratum.rules[trigger.rule]).find(|rule| rule.member == member);
        own.map_or(crate::analysis::NOWHERE, |rule| rule.span)
    }

    /// Each item with one that it depends on, and whether the two could be on a cycle.
    fn edges(&mut self, numbering: &Numbering, with_failures: bool) -> Result<Vec<(u32, u32, bool)>> {
        let mut edges = Vec::new();
        for from in 0..numbering.count() {
            let sources = self.sources(numbering.locate(from))?;
            edges.extend(
                self.dependencies(&sources, with_failures)
                    .into_iter()
                    .map(|((member, row), may_cycle)| (from, numbering.item(member, row), may_cycle)),
            );
        }
        Ok(edges)
    }

    /// The items of a shortest cycle through an item, which comes last.
    fn way_around(&mut self, (member, row): Item) -> Result<Vec<(PredId, u32)>> {
        let numbering = Numbering::new(self.run, self.stratum);
        let edges = self.edges(&numbering, true)?;
        let graph = Lists::new(numbering.count() as usize, edges.iter().map(|&(from, to, _)| (from, to)));
        let start = numbering.item(member, row);
        let path = graph::shortest_path(start, start, |at| graph.of(at).to_vec()).unwrap_or_default();
        let items = path.into_iter().skip(1).map(|at| numbering.locate(at));
        Ok(items.map(|(member, row)| (self.stratum.preds[member], row)).collect())
    }

    /// The cycles, each after those that it reads. One that runs through a test is an error.
    fn cycles(&mut self, with_failures: bool) -> Result<Vec<Vec<Item>>> {
        let numbering = Numbering::new(self.run, self.stratum);
        let edges = self.edges(&numbering, with_failures)?;
        let count = numbering.count() as usize;
        let graph = Lists::new(count, edges.iter().map(|&(from, to, _)| (from, to)));
        let components = graph::components(count, &graph.starts, &graph.members);
        let component_of = components.positions();
        if let Some(&(from, to, _)) = edges
            .iter()
            .find(|&&(from, to, may_cycle)| !may_cycle && component_of[from as usize] == component_of[to as usize])
        {
            let (member, row) = numbering.locate(to);
            let error = self.run.depends_on_itself(self.stratum.preds[member], row, self.span(numbering.locate(from)));
            let path = graph::shortest_path(to, from, |at| graph.of(at).to_vec()).filter(|_| from != to);
            let items = path.into_iter().flatten().map(|at| numbering.locate(at));
            return Err(self.run.with_items(error, items.map(|(member, row)| (self.stratum.preds[member], row))));
        }
        let cyclic = components.iter().filter(|items| items.len() > 1 || graph.of(items[0]).contains(&items[0]));
        Ok(cyclic.map(|items| items.iter().map(|&item| numbering.locate(item)).collect()).collect())
    }
}
