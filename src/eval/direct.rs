//! Predicates without recursion, whose contributions are combined as they come: from rules, or from outside.

use smallvec::SmallVec;

use super::Run;
use super::aggregate::{Refusal, Tally};
use super::join::Sink;
use crate::analysis::rules::{Aggregator, PredId};
use crate::base::error::{Diagnostic, Error, Result};
use crate::circuit::{Leaf, NodeId, Slot};
use crate::data::facts::Relation;
use crate::data::term::{Item, Term};
use crate::plan::stratum::{Compiled, Stratum};
use crate::value::{Id, Terms, Value};

/// The part of each row's tally that its table has no place for.
#[derive(Default)]
struct Counts(Vec<u32>);

impl Counts {
    #[inline(always)]
    fn tally(&self, run: &Run, pred: PredId, row: u32) -> Tally {
        let table = run.chart.table(pred);
        Tally {
            value: table.values[row as usize],
            key: table.key(row),
            count: self.0.get(row as usize).copied().unwrap_or(0),
        }
    }

    #[inline(always)]
    fn keep(&mut self, run: &mut Run, pred: PredId, aggregator: Aggregator, row: u32, tally: Tally) {
        let table = run.chart.table_mut(pred);
        table.values[row as usize] = tally.value;
        table.set_key(row, tally.key);
        if matches!(aggregator, Aggregator::Mean | Aggregator::Last) {
            self.0.resize(table.len() as usize, 0);
            self.0[row as usize] = tally.count;
        }
    }

    fn finish(self, run: &mut Run, pred: PredId) {
        let aggregator = run.plan.rules[pred].aggregator;
        for row in 0..run.chart.table(pred).len() {
            let value = self.tally(run, pred, row).finish(aggregator, &mut run.chart.terms);
            let table = run.chart.table_mut(pred);
            table.values[row as usize] = value;
            if value != Value::None {
                table.publish(row);
            }
        }
    }
}

impl Sink for Counts {
    #[inline]
    fn emit(&mut self, run: &mut Run, _: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        let (row, _) = run.head(rule, registers)?;
        if rule.aggregator == Aggregator::Last && rule.order < self.tally(run, rule.head, row).count {
            return Ok(());
        }
        let value =
            run.chart.eval(&rule.value, rule.frame(registers)).map_err(|message| run.plan.fail(rule.span, message))?;
        // A long sum of floats is several times faster in place.
        if rule.aggregator == Aggregator::Sum && run.chart.table_mut(rule.head).values[row as usize].absorb(value) {
            return Ok(());
        }
        let mut tally = self.tally(run, rule.head, row);
        run.contribute(&mut tally, rule, row, value, rule.key_in(registers))?;
        self.keep(run, rule.head, rule.aggregator, row, tally);
        Ok(())
    }
}

/// The ids of the texts that a large table has held lately, by their addresses. Rows mostly share their texts,
/// and this saves hashing them again.
struct Recent(Vec<(usize, Id)>);

impl Recent {
    const SIZE: usize = 1 << 16;

    fn new(terms: usize) -> Recent {
        Recent(vec![(0, Id::NONE); if terms > Recent::SIZE { Recent::SIZE } else { 0 }])
    }

    #[inline]
    fn import(&mut self, term: &Term, terms: &mut Terms) -> Id {
        let (Term::Text(text), false) = (term, self.0.is_empty()) else { return terms.import(term) };
        let address = text.as_ptr().addr();
        let entry = &mut self.0[address / 32 % Recent::SIZE];
        if entry.0 != address {
            *entry = (address, terms.import(term));
        }
        entry.1
    }
}

impl Run<'_> {
    pub(super) fn direct(&mut self, stratum: &Stratum) -> Result<()> {
        let mut counts = Counts::default();
        self.join_bases(stratum, &mut counts)?;
        counts.finish(self, stratum.preds[0]);
        Ok(())
    }

    /// Adds up what the rules without recursion give, in rows that stay hidden.
    pub(super) fn sum_bases(&mut self, stratum: &Stratum) -> Result<()> {
        self.join_bases(stratum, &mut Counts::default())
    }

    /// Gives a predicate all its rows from outside.
    pub fn load<'r>(&mut self, pred: PredId, relations: impl Iterator<Item = &'r Relation> + Clone) -> Result<()> {
        let aggregator = self.plan.rules[pred].aggregator;
        let mut counts = Counts::default();
        let mut args = SmallVec::<[Id; 8]>::new();
        for relation in relations.clone() {
            let mut recent = Recent::new(relation.args.len());
            let are_new = relation.is_distinct && self.chart.table(pred).len() == 0;
            for (at, given) in relation.values.iter().enumerate() {
                args.clear();
                args.extend(relation.row(at).iter().map(|term| recent.import(term, &mut self.chart.terms)));
                // What is given is not counted against the limit on items.
                let mut value = self.chart.terms.import_value(given);
                if aggregator.gathers() {
                    value = crate::value::lists::single(value, &mut self.chart.terms);
                }
                let table = self.chart.table_mut(pred);
                let row = if are_new { table.append(&args) } else { table.insert(&args).0 };
                let mut tally = counts.tally(self, pred, row);
                match tally.add(aggregator, value, Id::NONE, 0, &mut self.chart.terms) {
                    Err(Refusal::Conflict) if aggregator == Aggregator::Last => tally.value = value,
                    Err(refusal) => return Err(refused(refusal, relations, relation, at)),
                    Ok(_) => {}
                }
                counts.keep(self, pred, aggregator, row, tally);
            }
        }
        counts.finish(self, pred);
        self.chart.table_mut(pred).is_done = true;
        Ok(())
    }

    /// Gives the items of loaded predicates their slots, in order, in one leaf that gradients flow into.
    pub fn trace_given(&mut self, preds: &[PredId]) -> NodeId {
        let node = self.chart.real.next_id();
        let mut leaves = Vec::new();
        for &pred in preds {
            let table = self.chart.table_mut(pred);
            for row in 0..table.len() {
                if let Some(number) = table.values[row as usize].real() {
                    table.set_slot(row, Slot { node, offset: leaves.len() as u32 });
                    leaves.push(Leaf::Number(number));
                }
            }
        }
        self.chart.real.leaves(leaves, true)
    }
}

#[cold]
fn refused<'r>(refusal: Refusal, mut all: impl Iterator<Item = &'r Relation>, relation: &Relation, at: usize) -> Error {
    let item = Item::new(&relation.signature.name, relation.row(at).iter().cloned());
    let error = match refusal {
        Refusal::Invalid(message) => Diagnostic::error(format!("{message}, in {item}")),
        Refusal::Conflict => {
            let first = all.find_map(|other| {
                (0..other.values.len()).find(|&row| other.row(row) == relation.row(at)).map(|row| (other, row))
            });
            let (other, row) = first.unwrap_or((relation, at));
            let place = other.place(row).map_or("before".into(), |place| format!("at {place}"));
            let error = Diagnostic::error(format!(
                "{item} is given as {} here, but as {} {place}",
                relation.values[at], other.values[row]
            ));
            error.help(format!(
                "to combine repeated rows, declare an aggregator, as in `:- input {} +=.`",
                relation.signature
            ))
        }
    };
    error.at(relation.place(at)).of_kind(crate::ErrorKind::Data).into()
}
