//! All that has been computed: the tables, their terms, and the circuits behind them.

use std::sync::Arc;
use std::time::Instant;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::supports::Supports;
use super::trace::Site;
use super::weave::Buffers;
use super::weights::RingWeights;
use super::whole_cycle::with_cycle;
use crate::analysis::rules::{Level, PredId, Purpose};
use crate::base::error::{Diagnostic, Error};
use crate::base::real::Real;
use crate::circuit::{Circuit, Evaluation, Slot, Stuck};
use crate::data::term::{Item, Term};
use crate::kernel::Dense;
use crate::loops::Solved;
use crate::plan::monitor::Cost;
use crate::plan::stratum::Stratum;
use crate::plan::{Measure, Numbers, Plan};
use crate::semiring::Reals;
use crate::solve::Cause;
use crate::store::table::Table;
use crate::value::{Id, Terms, Value};

/// A table is this chart's own, or one of the shared ones, which nothing writes to.
enum Held {
    Own(Box<Table>),
    Shared(Arc<Table>),
}

type Operands = SmallVec<[(Id, Slot); 4]>;

pub struct Chart {
    tables: Vec<Held>,
    pub terms: Terms,
    /// The circuit of ordinary numbers.
    pub real: Circuit,
    /// The circuit of the query's semiring.
    pub ring: Circuit,
    pub numbers: Evaluation<Reals>,
    pub numbers_below: Arc<Evaluation<Reals>>,
    /// Whether a traced value decided which items exist, so that the circuit holds for these weights only.
    pub is_fragile: bool,
    pub(super) supports: Supports,
    /// The loops that the question's derivations or derivatives go through, if there are any.
    pub loops: Option<Arc<Solved>>,
    /// The loops that hold the items of a predicate whose table has only those that were looked up.
    pub(super) unlisted: HashMap<PredId, Arc<Solved>>,
    /// The blocks that a beam has pruned, by their predicates and rows, as they were before.
    pub(super) unpruned: HashMap<(PredId, u32), Slot>,
    pub(super) ring_weights: Option<Box<dyn RingWeights>>,
    pub(super) items: usize,
    pub(super) max_items: usize,
    pub(super) bindings: usize,
    /// When it began to be filled, until a warning has said that this takes long.
    pub(super) started: Option<Instant>,
    pub(super) has_warned_of_range: bool,
    /// Under a profile, the cost of each rule of the stratum at work.
    pub(super) costs: Vec<Cost>,
    /// The traced term that each `is` has made from given operands, so that a repeated join finds the same.
    pub(super) traced_terms: HashMap<(Site, Operands), Id>,
    pub(super) registers: Vec<Id>,
    pub(super) buffers: Buffers,
}

/// The chart of all that does not depend on the example, frozen.
pub struct Shared {
    tables: Vec<Arc<Table>>,
    pub terms: Arc<Terms>,
    pub real: Arc<Circuit>,
    pub ring: Arc<Circuit>,
    pub numbers: Arc<Evaluation<Reals>>,
    pub is_fragile: bool,
    supports: Arc<Supports>,
    dense: Arc<[Dense]>,
}

impl Shared {
    pub fn table(&self, pred: PredId) -> &Table {
        &self.tables[pred.index()]
    }

    /// A table, to keep for another chart with these terms.
    pub fn lend(&self, pred: PredId) -> Arc<Table> {
        self.tables[pred.index()].clone()
    }

    /// An empty chart for examples.
    pub fn chart(&self, plan: &Plan) -> Chart {
        let held = |pred: PredId| {
            if plan.rules[pred].local {
                Held::Own(Box::new(self.table(pred).clone()))
            } else {
                Held::Shared(self.tables[pred.index()].clone())
            }
        };
        Chart {
            tables: plan.rules.ids().map(held).collect(),
            real: Circuit::above(self.real.clone(), self.dense.clone()),
            ring: Circuit::above(self.ring.clone(), self.dense.clone()),
            numbers_below: self.numbers.clone(),
            supports: Supports::above(self.supports.clone()),
            max_items: plan.limits.items,
            ..Chart::new(Terms::above(self.terms.clone()))
        }
    }
}

impl Chart {
    pub fn new(terms: Terms) -> Chart {
        let (tables, numbers, numbers_below, traced_terms, registers, buffers) = Default::default();
        let has_warned_of_range = terms.has_left_range;
        let real = Circuit::new();
        let ring = Circuit::new();
        let supports = Supports::new();
        Chart {
            tables,
            terms,
            real,
            ring,
            numbers,
            numbers_below,
            is_fragile: false,
            supports,
            loops: None,
            unlisted: HashMap::new(),
            unpruned: HashMap::new(),
            ring_weights: None,
            items: 0,
            max_items: usize::MAX,
            bindings: 0,
            started: Some(Instant::now()),
            has_warned_of_range,
            costs: Vec::new(),
            traced_terms,
            registers,
            buffers,
        }
    }

    /// Adds the tables and indexes that the plan has come to need.
    pub fn fit(&mut self, plan: &Plan) {
        self.fit_some(plan, plan.rules.ids());
    }

    /// Adds those that some strata need.
    pub fn fit_for(&mut self, plan: &Plan, strata: &[Stratum]) {
        let own = strata.iter().flat_map(|stratum| &stratum.preds);
        self.fit_some(plan, own.flat_map(|&pred| plan.rules[pred].reads().chain([pred])));
    }

    fn fit_some(&mut self, plan: &Plan, preds: impl Iterator<Item = PredId>) {
        self.max_items = self.max_items.min(plan.limits.items);
        self.tables.resize_with(plan.rules.preds.len(), || Held::Own(Box::default()));
        for pred in preds {
            if self.table(pred).arity() != plan.rules[pred].arity {
                *self.table_mut(pred) = Table::new(plan.rules[pred].arity);
            }
            // A table that other charts share is copied only if it lacks an index.
            let wanted = plan.indexes.get(pred.index()).map_or(&[][..], Vec::as_slice);
            if self.table(pred).indexed().len() < wanted.len() {
                self.table_mut(pred).index(wanted);
            }
        }
    }

    /// The circuit of ordinary numbers must be up to date.
    pub fn freeze(mut self, plan: &Plan) -> Shared {
        self.fit(plan);
        self.numbers.publish(&self.real);
        let shared = |held| match held {
            Held::Own(table) => Arc::from(table),
            Held::Shared(table) => table,
        };
        Shared {
            tables: self.tables.into_iter().map(shared).collect(),
            terms: Arc::new(self.terms),
            real: Arc::new(self.real),
            ring: Arc::new(self.ring),
            numbers: Arc::new(self.numbers),
            is_fragile: self.is_fragile,
            supports: Arc::new(self.supports),
            dense: plan.dense.clone().into(),
        }
    }

    /// Forgets the example, and keeps the memory.
    pub fn clear(&mut self) {
        for held in self.tables.iter_mut() {
            if let Held::Own(table) = held {
                table.clear()
            }
        }
        self.terms.clear();
        self.real.rewind(None);
        self.ring.rewind(None);
        self.numbers.clear();
        self.supports.trim();
        self.traced_terms.clear();
        self.unpruned.clear();
        if let Some(weights) = &mut self.ring_weights {
            weights.clear();
        }
        self.started = Some(Instant::now());
        self.has_warned_of_range = self.terms.has_left_range;
        (self.items, self.is_fragile) = (0, false);
    }

    #[inline]
    pub fn table(&self, pred: PredId) -> &Table {
        match &self.tables[pred.index()] {
            Held::Own(table) => table,
            Held::Shared(table) => table,
        }
    }

    #[inline(always)]
    pub(super) fn table_mut(&mut self, pred: PredId) -> &mut Table {
        #[cold]
        fn unshared(table: &mut Arc<Table>) -> &mut Table {
            Arc::make_mut(table)
        }
        match &mut self.tables[pred.index()] {
            Held::Own(table) => table,
            Held::Shared(table) => unshared(table),
        }
    }

    /// Takes a finished table from another chart, whose terms mean the same here.
    pub fn adopt(&mut self, pred: PredId, table: Arc<Table>) {
        self.tables[pred.index()] = Held::Shared(table);
    }

    /// Leaves a predicate empty, as if it had been evaluated.
    pub fn abandon(&mut self, pred: PredId) {
        self.table_mut(pred).clear();
        self.table_mut(pred).is_done = true;
    }

    /// Empties the tables that were being filled when the work stopped.
    pub(super) fn forget_unfinished(&mut self) {
        for held in &mut self.tables {
            if let Held::Own(table) = held
                && !table.is_done
            {
                self.items = self.items.saturating_sub(table.len() as usize);
                table.clear();
            }
        }
    }

    /// Whether the predicate is this chart's own, and may still grow.
    pub(super) fn is_open(&self, pred: PredId) -> bool {
        matches!(&self.tables[pred.index()], Held::Own(table) if !table.is_done)
    }

    pub(super) fn circuit(&mut self, level: Level) -> &mut Circuit {
        if level == Level::Ring { &mut self.ring } else { &mut self.real }
    }

    /// The value in a slot of the circuit of ordinary numbers.
    pub fn number(&self, slot: Slot) -> Real {
        self.numbers.get(&self.real, &self.numbers_below, slot)
    }

    /// Visits the arguments, ordinary value and slot of each item of a predicate. One that loops hold has no slot.
    pub fn each_item(&self, plan: &Plan, pred: PredId, mut visit: impl FnMut(&[Id], Value, Slot)) {
        if let Some(solved) = self.unlisted(pred) {
            return solved.each_item(pred, &self.terms, |args, value| visit(args, value, Slot::NONE));
        }
        let table = self.table(pred);
        let has_numbers = plan.blocked.contains_key(&pred) && plan.rules[pred].level != Level::Ring;
        for row in table.live_rows() {
            let value = |slot| if has_numbers { self.number(slot).into() } else { table.values[row as usize] };
            self.each_in_row(plan, pred, row, |args, slot| visit(args, value(slot), slot));
        }
    }

    /// Visits the arguments and the slot of each item in a row, which is more than one if it is a block.
    pub fn each_in_row(&self, plan: &Plan, pred: PredId, row: u32, visit: impl FnMut(&[Id], Slot)) {
        self.each_in_slot(plan, pred, row, self.table(pred).slot(row), visit);
    }

    /// The same, with the items that a beam has pruned. One that is kept may have been derived from them.
    pub fn each_recorded_in_row(&self, plan: &Plan, pred: PredId, row: u32, visit: impl FnMut(&[Id], Slot)) {
        let slot = self.unpruned.get(&(pred, row)).copied().unwrap_or(self.table(pred).slot(row));
        self.each_in_slot(plan, pred, row, slot, visit);
    }

    fn each_in_slot(&self, plan: &Plan, pred: PredId, row: u32, slot: Slot, mut visit: impl FnMut(&[Id], Slot)) {
        let table = self.table(pred);
        let Some(blocked) = plan.blocked.get(&pred).filter(|_| slot != Slot::NONE) else {
            return visit(table.args(row), slot);
        };
        let mut args: SmallVec<[Id; 8]> = SmallVec::from_elem(Id::NONE, blocked.keys.len() + blocked.axes.len());
        for (&at, &id) in blocked.keys.iter().zip(table.args(row)) {
            args[at] = id;
        }
        for entry in &self.supports.get(slot.offset).entries {
            for (&(at, domain), field) in blocked.axes.iter().zip(&blocked.layout.fields) {
                args[at] = plan.domains[domain].terms[field.of(entry.code) as usize];
            }
            visit(&args, Slot { node: slot.node, offset: entry.offset });
        }
    }

    /// The public form of an item. It fails if an argument is nested too deeply.
    pub fn item(&self, plan: &Plan, pred: PredId, args: &[Id]) -> Result<Item, Diagnostic> {
        let args: Option<Vec<Term>> = args.iter().map(|&id| self.terms.export(id)).collect();
        Ok(Item { name: plan.rules[pred].signature.name.clone(), args: args.ok_or_else(|| too_deep(plan, pred))? })
    }

    /// The public form of the value of one of `pred`'s items.
    pub fn export(&self, plan: &Plan, pred: PredId, value: Value) -> Result<Term, Diagnostic> {
        if value.is_nan() {
            return Err(Diagnostic::error(format!(
                "in {}, {}",
                plan.rules[pred].signature,
                super::aggregate::UNDEFINED
            )));
        }
        self.terms.export_value(value).ok_or_else(|| too_deep(plan, pred))
    }

    /// An item as a message names it. One of a helper goes by the predicate that it serves.
    pub fn name(&self, plan: &Plan, pred: PredId, args: &[Id]) -> String {
        let name = &plan.rules[pred].signature;
        let is_whole = plan.rules[pred].purpose == Purpose::User || plan.rules[pred].given;
        let shown: Vec<String> = args.iter().map(|&id| self.terms.show(self.terms.value(id))).collect();
        match shown.len() {
            count if !is_whole || count != name.arity => name.to_string(),
            0 => name.name.to_string(),
            _ => format!("{}({})", name.name, shown.join(", ")),
        }
    }

    /// The item in a slot of either circuit, with its predicate.
    pub fn name_slot(&self, plan: &Plan, slot: Slot, is_ring: bool) -> Option<(PredId, String)> {
        let mut preds: Vec<PredId> = plan
            .rules
            .ids()
            .take(self.tables.len())
            .filter(|&pred| (plan.rules[pred].level == Level::Ring) == is_ring)
            .collect();
        preds.sort_by_key(|&pred| plan.rules[pred].purpose != Purpose::User);
        let rows = preds.into_iter().flat_map(|pred| (0..self.table(pred).len()).map(move |row| (pred, row)));
        rows.filter(|&(pred, row)| self.table(pred).slot(row).node == slot.node).find_map(|(pred, row)| {
            let mut found = None;
            self.each_in_row(plan, pred, row, |args, at| {
                found = found.take().or_else(|| (at == slot).then(|| (pred, self.name(plan, pred, args))))
            });
            found
        })
    }

    /// The error for a cycle of either circuit that has no solution.
    pub fn unsolved(&self, plan: &Plan, stuck: &Stuck, is_ring: bool) -> Error {
        let (pred, item) = self.name_slot(plan, stuck.slot, is_ring).unzip();
        let rules = pred.iter().flat_map(|&pred| &plan.rules[pred].rules);
        let span = rules.max_by_key(|rule| rule.atoms().count()).map_or(crate::analysis::NOWHERE, |rule| rule.span);
        let error = unsolved(plan, span, pred, &item.unwrap_or_else(|| "an item".into()), stuck.cause);
        with_cycle(error, self.names_in(plan, &stuck.way_around, is_ring))
    }

    /// The user's items that are in some slots, in the order of those.
    fn names_in(&self, plan: &Plan, slots: &[Slot], is_ring: bool) -> Vec<String> {
        let mut names: HashMap<Slot, Option<String>> = slots.iter().map(|&slot| (slot, None)).collect();
        for id in plan.rules.ids().take(self.tables.len()) {
            let pred = &plan.rules[id];
            if pred.purpose != Purpose::User || (pred.level == Level::Ring) != is_ring {
                continue;
            }
            for row in 0..self.table(id).len() {
                self.each_in_row(plan, id, row, |args, slot| {
                    if let Some(name @ None) = names.get_mut(&slot) {
                        *name = Some(self.name(plan, id, args));
                    }
                });
            }
        }
        slots.iter().filter_map(|slot| names.remove(slot)?).collect()
    }
}

pub(super) fn unsolved(
    plan: &Plan,
    span: crate::syntax::ast::Span,
    pred: Option<PredId>,
    item: &str,
    cause: Cause,
) -> Diagnostic {
    let keeps_least = plan.ring.name == "tropical" && pred.is_none_or(|pred| plan.rules[pred].level == Level::Ring)
        || pred.is_some_and(|pred| plan.rules[pred].aggregator == crate::analysis::rules::Aggregator::Min);
    let (message, help) = match cause {
        Cause::Diverges => (format!("the sum for {item} diverges"), "the weights around its cycle must shrink it"),
        Cause::Improves if !keeps_least => (
            format!("{item} is on a cycle that raises it"),
            "each turn of the cycle improves it, so it has no best value",
        ),
        Cause::Improves => {
            (format!("{item} is on a negative cycle"), "each turn of the cycle improves it, so it has no best value")
        }
        Cause::NoConvergence => {
            (format!("the value of {item} does not converge"), "it depends on itself, and may diverge")
        }
        Cause::NoStar => (
            format!("{item} is on a cycle, which the semiring {} cannot sum", plan.ring.name),
            "give the semiring a `star`",
        ),
    };
    plan.error(span, message).help(help)
}

fn too_deep(plan: &Plan, pred: PredId) -> Diagnostic {
    let signature = &plan.rules[pred].signature;
    Diagnostic::error(format!(
        "an item of {signature} holds a term that is too large to print, or nested more than 1000 deep"
    ))
    .help("a part that a term holds many times is printed each time; a list may have any length")
}

impl Measure for Chart {
    fn rows(&self, pred: PredId) -> Option<usize> {
        if let Some(solved) = self.unlisted(pred) {
            return Some(solved.measure(pred).0);
        }
        (pred.index() < self.tables.len())
            .then(|| self.table(pred))
            .filter(|table| table.is_done)
            .map(|table| table.len() as usize)
    }

    fn column(&self, pred: PredId, column: usize) -> Vec<Id> {
        self.rows(pred).map_or(Vec::new(), |_| self.table(pred).column(column))
    }

    fn distinct(&self, pred: PredId, column: usize) -> usize {
        if let Some(solved) = self.unlisted(pred) {
            return solved.measure(pred).1[column];
        }
        self.rows(pred).map_or(0, |_| self.table(pred).distinct(column))
    }

    fn coincidence(&self, pred: PredId, column: usize) -> f64 {
        self.rows(pred).map_or(0.0, |_| self.table(pred).coincidence(column))
    }

    fn numbers(&self, pred: PredId) -> Numbers {
        self.rows(pred).map_or(Numbers::default(), |_| self.table(pred).numbers())
    }
}

impl Chart {
    /// The value of the atom whose row is in a register.
    #[inline]
    pub(super) fn read(&self, pred: PredId, row: Id) -> Value {
        self.table(pred).values[row.0 as usize]
    }
}
