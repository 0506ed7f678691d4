//! Finds which items of a stratum exist and what each reads, before any value is known.

use std::collections::BTreeSet;

use super::Run;
use super::join::Sink;
use crate::analysis::rules::{Aggregator, Level};
use crate::base::error::Result;
use crate::base::graph::Lists;
use crate::kernel;
use crate::plan::stratum::{Compiled, Inner, Stratum};
use crate::value::{Id, Value};

/// Bindings of rules. Each is the rule's position, the head's row and the saved registers, and is
/// known by where it starts.
#[derive(Default)]
pub struct Instances {
    pub words: Vec<u32>,
}

impl Instances {
    #[inline]
    pub fn push(&mut self, index: usize, rule: &Compiled, row: u32, registers: &[Id]) {
        self.words.extend([index as u32, row]);
        self.words.extend(rule.saved.iter().map(|&var| registers[var].0));
    }

    #[inline]
    pub fn rule<'a>(&self, stratum: &'a Stratum, start: u32) -> &'a Compiled {
        &stratum.rules[self.words[start as usize] as usize]
    }

    pub fn starts<'a>(&'a self, stratum: &'a Stratum) -> impl Iterator<Item = u32> + Clone + 'a {
        let next = move |&start: &u32| {
            Some(start + 2 + self.rule(stratum, start).saved.len() as u32)
                .filter(|&next| (next as usize) < self.words.len())
        };
        std::iter::successors((!self.words.is_empty()).then_some(0), next)
    }

    /// Loads the registers that an instance's value needs, and returns its rule and its head's row.
    #[inline]
    pub fn restore<'a>(&self, stratum: &'a Stratum, start: u32, registers: &mut Vec<Id>) -> (&'a Compiled, u32) {
        let rule = self.rule(stratum, start);
        let words = &self.words[start as usize + 1..];
        if registers.len() < rule.registers {
            registers.resize(rule.registers, Id::NONE);
        }
        for (&var, &word) in rule.saved.iter().zip(&words[1..]) {
            registers[var] = Id(word);
        }
        (rule, words[0])
    }

    /// An item's instances lie far apart, and would otherwise be waited for one by one.
    #[inline]
    pub fn prefetch(&self, starts: &[u32]) {
        for &start in starts.iter() {
            kernel::prefetch(&self.words[start as usize]);
        }
    }

    /// The atoms of an instance that are in its own stratum, with their rows.
    #[inline]
    pub fn inner<'a>(&'a self, stratum: &'a Stratum, start: u32) -> impl Iterator<Item = (Inner, u32)> + Clone + 'a {
        self.rule(stratum, start).inner.iter().copied().zip(self.words[start as usize + 2..].iter().copied())
    }

    /// Those of one item's instances that count: under `:=`, only the last rule's.
    #[inline]
    pub fn decisive<'a>(&'a self, stratum: &'a Stratum, starts: &'a [u32]) -> impl Iterator<Item = u32> + Clone + 'a {
        let is_last = starts.first().is_some_and(|&start| self.rule(stratum, start).aggregator == Aggregator::Last);
        let last = is_last.then(|| starts.iter().map(|&start| self.words[start as usize]).min()).flatten();
        starts.iter().copied().filter(move |&start| last.is_none_or(|last| self.words[start as usize] == last))
    }
}

impl Instances {
    /// Adds a binding, unless its head's value is known without it. Returns the head's row, and whether that is new.
    #[inline]
    pub fn add(&mut self, run: &mut Run, index: usize, rule: &Compiled, registers: &[Id]) -> Result<(u32, bool)> {
        let (row, is_new) = run.head(rule, registers)?;
        let is_known = rule.aggregator == Aggregator::If && !run.plan.rules[rule.head].watched;
        if is_new {
            run.chart.table_mut(rule.head).values[row as usize] =
                if rule.aggregator == Aggregator::If { Value::TRUE } else { Value::Pending };
        }
        if !is_known {
            if self.words.capacity() - self.words.len() < 2 + rule.saved.len() {
                run.check_memory(rule.head, 2 * size_of_val(&self.words[..]))?;
            }
            self.push(index, rule, row, registers);
        }
        Ok((row, is_new))
    }

    /// The words of one instance.
    pub fn words_of(&self, stratum: &Stratum, start: u32) -> &[u32] {
        &self.words[start as usize..][..2 + self.rule(stratum, start).saved.len()]
    }
}

impl Sink for Instances {
    #[inline]
    fn emit(&mut self, run: &mut Run, index: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        self.add(run, index, rule, registers).map(drop)
    }
}

/// Some rows of a stratum. They are numbered from 1, and 0 stands for all the others.
pub struct Selection {
    /// For each number, the position of a predicate in the stratum, and a row.
    rows: Vec<(usize, u32)>,
    numbers: Vec<Vec<u32>>,
}

impl Selection {
    pub fn new(stratum: &Stratum) -> Selection {
        Selection { rows: vec![(0, 0)], numbers: vec![Vec::new(); stratum.preds.len()] }
    }

    pub fn add(&mut self, member: usize, row: u32) {
        let numbers = &mut self.numbers[member];
        numbers.resize(numbers.len().max(row as usize + 1), 0);
        numbers[row as usize] = self.rows.len() as u32;
        self.rows.push((member, row));
    }

    pub fn rows(&self) -> &[(usize, u32)] {
        &self.rows[1..]
    }

    /// It takes as long as there are rows in it.
    pub fn clear(&mut self) {
        for (member, row) in self.rows.drain(1..) {
            self.numbers[member][row as usize] = 0;
        }
    }
}

/// Numbers the rows of a stratum's predicates in one range.
pub enum Numbering<'a> {
    /// Where each predicate's rows start, and then their count.
    All(Vec<u32>),
    Only(&'a Selection),
}

impl Numbering<'_> {
    pub fn new(run: &Run, stratum: &Stratum) -> Numbering<'static> {
        let mut firsts = vec![0];
        for &pred in &stratum.preds {
            firsts.push(firsts[firsts.len() - 1] + run.chart.table(pred).len());
        }
        Numbering::All(firsts)
    }

    pub fn count(&self) -> u32 {
        match self {
            Numbering::All(firsts) => firsts[firsts.len() - 1],
            Numbering::Only(selection) => selection.rows.len() as u32,
        }
    }

    #[inline]
    pub fn item(&self, member: usize, row: u32) -> u32 {
        match self {
            Numbering::All(firsts) => firsts[member] + row,
            Numbering::Only(selection) => selection.numbers[member].get(row as usize).copied().unwrap_or(0),
        }
    }

    /// An item's predicate, by its position in the stratum, and its row.
    #[inline]
    pub fn locate(&self, item: u32) -> (usize, u32) {
        match self {
            Numbering::All(firsts) => {
                let member = firsts.partition_point(|&first| first <= item) - 1;
                (member, item - firsts[member])
            }
            Numbering::Only(selection) => selection.rows[item as usize],
        }
    }
}

/// A stratum's instances, grouped by their heads.
pub struct Ground<'a> {
    pub stratum: &'a Stratum,
    pub instances: Instances,
    pub numbering: Numbering<'a>,
    pub by_head: Lists,
}

impl<'a> Ground<'a> {
    pub fn new(stratum: &'a Stratum, instances: Instances, numbering: Numbering<'a>) -> Ground<'a> {
        let head = |start: u32| {
            (numbering.item(instances.rule(stratum, start).member, instances.words[start as usize + 1]), start)
        };
        let by_head = Lists::new(numbering.count() as usize, instances.starts(stratum).map(head));
        Ground { stratum, instances, numbering, by_head }
    }

    #[inline]
    pub fn head(&self, start: u32) -> u32 {
        self.numbering.item(self.instances.rule(self.stratum, start).member, self.instances.words[start as usize + 1])
    }

    /// The items of the stratum that an instance reads, each with its register.
    #[inline]
    pub fn reads(&self, start: u32) -> impl Iterator<Item = (Inner, u32)> + Clone + '_ {
        self.instances.inner(self.stratum, start).map(|(atom, row)| (atom, self.numbering.item(atom.member, row)))
    }

    /// The instances that count for an item.
    #[inline]
    pub fn decisive(&self, item: u32) -> impl Iterator<Item = u32> + Clone + '_ {
        self.instances.decisive(self.stratum, self.by_head.of(item))
    }
}

impl Run<'_> {
    /// Joins each row once, with those before it, until no new one comes.
    pub(super) fn ground<'s>(&mut self, stratum: &'s Stratum) -> Result<Ground<'s>> {
        let mut instances = Instances::default();
        let mut done = vec![0; stratum.preds.len()];
        self.join_bases(stratum, &mut instances)?;
        // The predicates that may have rows which have not been joined. The first goes first.
        let mut waiting: BTreeSet<usize> = (0..done.len()).collect();
        while let Some(member) = waiting.pop_first() {
            let first = done[member];
            while done[member] < self.chart.table(stratum.preds[member]).len() {
                self.chart.table_mut(stratum.preds[member]).publish(done[member]);
                self.join_from(stratum, member, done[member], &mut instances)?;
                done[member] += 1;
            }
            if done[member] > first {
                waiting.extend(stratum.triggers[member].all.iter().map(|trigger| stratum.rules[trigger.rule].member));
            }
        }
        Ok(Ground::new(stratum, instances, Numbering::new(self, stratum)))
    }

    /// Finds the instances of the rules that a circuit computes, where all rows exist already.
    pub(super) fn ground_woven<'s>(&mut self, stratum: &'s Stratum) -> Result<Ground<'s>> {
        let mut instances = Instances::default();
        for (index, rule) in stratum
            .rules
            .iter()
            .enumerate()
            .filter(|(_, rule)| self.plan.rules[rule.head].level != Level::Direct)
            .collect::<Vec<_>>()
        {
            self.join(stratum, index, &rule.join, 0, &mut instances)?;
        }
        Ok(Ground::new(stratum, instances, Numbering::new(self, stratum)))
    }
}
