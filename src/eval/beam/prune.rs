//! Takes the values from those items of a group that are outside the beam.

use smallvec::SmallVec;

use super::Item;
use crate::analysis::rules::{Aggregator, Beam, Level, PredId};
use crate::base::error::Result;
use crate::base::real::Real;
use crate::circuit::Slot;
use crate::data::term::Term;
use crate::eval::Run;
use crate::eval::weights::Scale;
use crate::plan::stratum::Stratum;
use crate::value::Id;

/// One of the items that compete.
struct Rival {
    row: u32,
    /// Its position among the entries of the row's block.
    entry: usize,
    weight: Real,
}

impl Run<'_> {
    /// The `items` are a whole group, and have been computed.
    pub(super) fn prune(&mut self, stratum: &Stratum, items: &[Item]) -> Result<()> {
        for (member, &pred) in stratum.preds.iter().enumerate() {
            let Some(beam) = &self.plan.rules[pred].beam else { continue };
            let table = self.chart.table(pred);
            let is_rival = |item: &&Item| item.member == member && table.is_live(item.row);
            let rows: SmallVec<[u32; 4]> = items.iter().filter(is_rival).map(|item| item.row).collect();
            if rows.is_empty() {
                continue;
            }
            self.chart.is_fragile |= self.plan.rules[pred].traced;
            let mut rivals = self.rivals(pred, &rows)?;
            let count = rivals.len();
            self.keep_best(pred, beam, self.scale(stratum, pred), &mut rivals)?;
            if rivals.len() < count {
                self.keep_only(pred, &rows, rivals);
            }
        }
        Ok(())
    }

    fn scale(&self, stratum: &Stratum, pred: PredId) -> Scale {
        let pred = &self.plan.rules[pred];
        let multiplies = pred.aggregator == Aggregator::Sum || stratum.rules.iter().any(|rule| rule.is_scaling);
        match pred.level {
            Level::Ring => Scale::of_semiring(self.plan.ring.arithmetic),
            _ => Scale { prefers_least: pred.aggregator == Aggregator::Min, multiplies },
        }
    }

    fn rivals(&mut self, id: PredId, rows: &[u32]) -> Result<Vec<Rival>> {
        let pred = &self.plan.rules[id];
        match pred.level {
            Level::Direct => {}
            Level::Ring => self.weigh_ring()?,
            Level::Real | Level::Best => {
                self.chart.real.close_node();
                self.advance()?;
            }
        }
        let chart = &*self.chart;
        let mut rivals = Vec::new();
        for &row in rows {
            let value = chart.table(id).values[row as usize];
            if pred.level == Level::Direct {
                let not_a_number = || {
                    let name = chart.name(self.plan, id, chart.table(id).args(row));
                    let span = pred.beam.as_ref().map(|beam| beam.span).unwrap_or_default();
                    self.plan.error(span, format!("a beam cannot rank {name}, which is {}", chart.terms.show(value)))
                };
                rivals.push(Rival { row, entry: 0, weight: value.real().ok_or_else(not_a_number)? });
                continue;
            }
            let weight = |slot| if pred.level == Level::Ring { chart.ring_weight(slot) } else { chart.number(slot) };
            let slot = chart.table(id).slot(row);
            if self.plan.blocked.contains_key(&id) {
                for (entry, place) in chart.supports.get(slot.offset).entries.iter().enumerate() {
                    rivals.push(Rival { row, entry, weight: weight(Slot { node: slot.node, offset: place.offset }) });
                }
            } else {
                rivals.push(Rival { row, entry: 0, weight: weight(slot) });
            }
        }
        Ok(rivals)
    }

    fn keep_best(&self, pred: PredId, beam: &Beam, scale: Scale, rivals: &mut Vec<Rival>) -> Result<()> {
        if let Some(margin) = beam.within {
            if scale.multiplies && margin < 1.0 {
                let error = self.plan.error(beam.span, "these weights multiply, so `within` is a factor of at least 1");
                return Err(error.help("`within 1000` keeps what has a thousandth of the best weight").into());
            }
            let best = rivals.iter().map(|rival| rival.weight).min_by(|a, b| scale.compare(*a, *b)).unwrap_or_default();
            rivals.retain(|rival| scale.is_within(rival.weight, best, margin));
        }
        let Some(keep) = beam.keep.filter(|&keep| keep < rivals.len()) else { return Ok(()) };
        let (_, last, _) = rivals.select_nth_unstable_by(keep - 1, |a, b| scale.compare(a.weight, b.weight));
        let cut = last.weight;
        let mut tied: Vec<Rival> = rivals.extract_if(.., |rival| scale.compare(rival.weight, cut).is_eq()).collect();
        rivals.retain(|rival| scale.compare(rival.weight, cut).is_lt());
        // Among equals the first items in print are kept, so that the order of work does not show.
        if rivals.len() + tied.len() > keep {
            tied.sort_by_cached_key(|rival| self.terms_of(pred, rival));
            tied.truncate(keep - rivals.len());
        }
        rivals.append(&mut tied);
        Ok(())
    }

    fn terms_of(&self, pred: PredId, rival: &Rival) -> Vec<Option<Term>> {
        let mut terms = Vec::new();
        let mut entry = 0;
        self.chart.each_in_row(self.plan, pred, rival.row, |args: &[Id], _| {
            if entry == rival.entry {
                terms.extend(args.iter().map(|&id| self.chart.terms.export(id)));
            }
            entry += 1;
        });
        terms
    }

    fn keep_only(&mut self, pred: PredId, rows: &[u32], mut survivors: Vec<Rival>) {
        survivors.sort_unstable_by_key(|rival| (rival.row, rival.entry));
        for &row in rows {
            let first = survivors.partition_point(|rival| rival.row < row);
            let own = survivors[first..].iter().take_while(|rival| rival.row == row);
            let entries: SmallVec<[usize; 32]> = own.map(|rival| rival.entry).collect();
            if entries.is_empty() {
                self.chart.table_mut(pred).retract(row);
            } else if self.plan.blocked.contains_key(&pred) {
                let whole = self.chart.table(pred).slot(row);
                let support = self.chart.supports.part(whole.offset, &entries);
                self.chart.table_mut(pred).set_slot(row, Slot { offset: support, ..whole });
                self.chart.unpruned.insert((pred, row), whole);
            }
        }
    }
}
