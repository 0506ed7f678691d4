//! Evaluates a recursion that has a beam, one group of items at a time.
//!
//! A group goes through three steps. The rules that stay inside it run until it has all its items. These are
//! computed, with whatever they read that has no value yet, and pruned. Only then do the survivors start the other
//! joins, so that an item which is pruned costs nothing more.
//!
//! That needs an order in which each group is complete when its turn comes. The plan offers several. A contribution
//! to an item that has been computed shows that an order is wrong, and the next one is tried.

mod prune;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::Run;
use super::ground::{Ground, Instances, Numbering, Selection};
use super::join::Sink;
use crate::analysis::NOWHERE;
use crate::base::error::{Error, Result};
use crate::plan::beam::{Beams, Pooled};
use crate::plan::stratum::{Compiled, Method, Stratum};
use crate::syntax::ast::Span;
use crate::value::Id;

/// A row, and its predicate's position in the stratum.
#[derive(Clone, Copy)]
struct Item {
    member: usize,
    row: u32,
}

const NO_LINK: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Progress {
    /// The link to its latest instance.
    latest: u32,
    is_computed: bool,
}

/// An instance, in the chain of those that have the same head.
struct Link {
    start: u32,
    earlier: u32,
}

#[derive(Default)]
struct Group {
    items: Vec<Item>,
    is_pruned: bool,
}

/// When a group's turn comes. The last field is also its position.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    time: i64,
    pool: u32,
    arrival: usize,
}

struct Search<'a> {
    stratum: &'a Stratum,
    beams: &'a Beams,
    order: &'a [i64],
    instances: Instances,
    links: Vec<Link>,
    /// For each predicate and row.
    progress: Vec<Vec<Progress>>,
    /// The items that are in no group, and have not been joined.
    loose: VecDeque<Item>,
    groups: Vec<Group>,
    /// The position of each group, by its pool and its arguments.
    positions: HashMap<(u32, SmallVec<[Id; 4]>), usize>,
    turns: BinaryHeap<Reverse<Turn>>,
    selection: Selection,
    /// An item that had a contribution too late, with the rule that gave it.
    late: Option<(Item, Span)>,
}

impl Sink for Search<'_> {
    fn emit(&mut self, run: &mut Run, index: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        let start = self.instances.words.len();
        let (row, is_new) = self.instances.add(run, index, rule, registers)?;
        let item = Item { member: rule.member, row };
        let mut is_late = false;
        if is_new {
            self.progress[item.member].push(Progress { latest: NO_LINK, is_computed: false });
            match &self.beams.members[item.member] {
                Some(pooled) => {
                    let group = self.group_of(pooled, run.chart.table(rule.head).args(row));
                    group.items.push(item);
                    is_late = group.is_pruned;
                }
                None => self.loose.push_back(item),
            }
        }
        if self.instances.words.len() > start {
            let progress = &mut self.progress[item.member][row as usize];
            is_late |= progress.is_computed;
            self.links.push(Link { start: start as u32, earlier: progress.latest });
            progress.latest = self.links.len() as u32 - 1;
        }
        if is_late && self.late.is_none() {
            self.late = Some((item, rule.span));
        }
        Ok(())
    }
}

impl<'a> Search<'a> {
    fn new(stratum: &'a Stratum, beams: &'a Beams, order: &'a [i64]) -> Self {
        Search {
            stratum,
            beams,
            order,
            instances: Instances::default(),
            links: Vec::new(),
            progress: vec![Vec::new(); stratum.preds.len()],
            loose: VecDeque::new(),
            groups: Vec::new(),
            positions: HashMap::new(),
            turns: BinaryHeap::new(),
            selection: Selection::new(stratum),
            late: None,
        }
    }

    /// The group of an item with these arguments. A new one gets its turn.
    fn group_of(&mut self, pooled: &Pooled, args: &[Id]) -> &mut Group {
        let shared: SmallVec<[Id; 4]> = pooled.columns.iter().map(|&column| args[column]).collect();
        let time = shared.iter().zip(self.order).map(|(id, weight)| weight * id.as_small().unwrap_or(0)).sum();
        let arrival = self.groups.len();
        let position = *self.positions.entry((pooled.pool, shared)).or_insert(arrival);
        if position == arrival {
            let pool = if self.order.is_empty() { 0 } else { pooled.pool };
            self.turns.push(Reverse(Turn { time, pool, arrival }));
            self.groups.push(Group::default());
        }
        &mut self.groups[position]
    }

    /// Runs until all is computed, or until a contribution has come too late.
    fn run(&mut self, run: &mut Run) -> Result<()> {
        run.join_bases(self.stratum, self)?;
        loop {
            while let Some(item) = self.loose.pop_front() {
                self.join_from(run, item, false)?;
            }
            if self.late.is_some() {
                return Ok(());
            }
            let Some(Reverse(turn)) = self.turns.pop() else { break };
            self.settle(run, turn.arrival)?;
        }
        let rows_of =
            |(member, rows): (usize, &Vec<Progress>)| (0..rows.len() as u32).map(move |row| Item { member, row });
        let all: Vec<Item> = self.progress.iter().enumerate().flat_map(rows_of).collect();
        self.compute(run, &all)
    }

    /// Lets joins see an item, and runs those of its own that stay inside its group, or else the others.
    fn join_from(&mut self, run: &mut Run, item: Item, is_inside: bool) -> Result<()> {
        run.chart.table_mut(self.stratum.preds[item.member]).publish(item.row);
        run.join_from_if(self.stratum, item.member, item.row, |trigger| trigger.is_inside == is_inside, self)
    }

    fn settle(&mut self, run: &mut Run, group: usize) -> Result<()> {
        let mut joined = 0;
        while let Some(&item) = self.groups[group].items.get(joined) {
            self.join_from(run, item, true)?;
            joined += 1;
        }
        self.groups[group].is_pruned = true;
        let mut items = std::mem::take(&mut self.groups[group].items);
        self.compute(run, &items)?;
        run.prune(self.stratum, &items)?;

        // The survivors appear one by one, so that a binding with two of them is found once.
        items.retain(|item| run.chart.table(self.stratum.preds[item.member]).is_live(item.row));
        for item in &items {
            run.chart.table_mut(self.stratum.preds[item.member]).hide(item.row);
        }
        items.into_iter().try_for_each(|item| self.join_from(run, item, false))
    }

    /// Computes some items, and all that they read, but for those that have their values.
    fn compute(&mut self, run: &mut Run, items: &[Item]) -> Result<()> {
        for &item in items {
            self.select(item);
        }
        let mut chosen = Instances::default();
        let mut starts = Vec::new();
        let mut reads = Vec::new();
        let mut next = 0;
        while let Some(&(member, row)) = self.selection.rows().get(next) {
            let mut link = self.progress[member][row as usize].latest;
            while link != NO_LINK {
                starts.push(self.links[link as usize].start);
                link = self.links[link as usize].earlier;
            }
            for start in starts.drain(..).rev() {
                chosen.words.extend_from_slice(self.instances.words_of(self.stratum, start));
                reads.extend(self.instances.inner(self.stratum, start));
            }
            for (atom, row) in reads.drain(..) {
                self.select(Item { member: atom.member, row });
            }
            next += 1;
        }
        run.compute_in_order(&Ground::new(self.stratum, chosen, Numbering::Only(&self.selection)))?;
        self.selection.clear();
        Ok(())
    }

    fn select(&mut self, item: Item) {
        let progress = &mut self.progress[item.member][item.row as usize];
        if !progress.is_computed {
            progress.is_computed = true;
            self.selection.add(item.member, item.row);
        }
    }
}

impl Run<'_> {
    pub(super) fn beamed(&mut self, stratum: &Stratum, beams: &Beams) -> Result<()> {
        if matches!(stratum.method, Method::Propagate) {
            let mut declared = stratum.preds.iter().filter_map(|&pred| self.plan.rules[pred].beam.as_ref());
            let span = declared.next().map_or(NOWHERE, |beam| beam.span);
            let error = self.plan.error(span, "a beam cannot prune a recursion that tests its own values");
            return Err(error.help("let `within` take the place of the test").into());
        }
        let mut first_failure = None;
        for order in &beams.orders {
            let mut search = Search::new(stratum, beams, order);
            search.run(self)?;
            let Some((item, span)) = search.late else { return Ok(()) };
            first_failure = first_failure.or_else(|| Some(self.too_late(stratum, item, span)));
            self.forget(stratum);
        }
        first_failure.map_or(Ok(()), Err)
    }

    fn too_late(&self, stratum: &Stratum, item: Item, span: Span) -> Error {
        let pred = stratum.preds[item.member];
        let name = self.chart.name(self.plan, pred, self.chart.table(pred).args(item.row));
        let error = self.plan.error(span, format!("{name} gets a contribution after the beam has used its value"));
        let help =
            "the groups need an order: each rule must keep the `per` arguments, or move them on in one direction";
        error.help(help).into()
    }
}
