//! A saved model, with the items that its program's rules give for new examples.

use std::borrow::Cow;

use hashbrown::HashMap;

use super::Job;
use super::corpus::Collected;
use crate::analysis::Analysis;
use crate::analysis::rules::{Aggregator, PredId, Rule};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Relation;
use crate::data::model::{Model, Role};
use crate::data::term::{Item, Term};
use crate::eval::Tally;
use crate::value::{Id, Terms};

pub(crate) struct Extended {
    pub model: Model,
    /// How many weights were added.
    added: usize,
    first_added: Option<Item>,
}

impl Extended {
    /// What to say if the model is trained without these weights.
    pub fn warning(&self) -> Option<Diagnostic> {
        let first = self.first_added.as_ref()?;
        let weights = if self.added == 1 { "1 weight".into() } else { format!("{} weights", self.added) };
        let message = format!("the examples would add {weights} that the starting model lacks, such as {first}");
        Some(Diagnostic::warning(message).help("give --extend to train those too"))
    }
}

impl Job<'_> {
    /// Runs the corpus-level rules on this job's examples, a pass at a time, and adds what `saved` lacks.
    pub(crate) fn extend(&self, saved: &Model) -> Result<Extended> {
        let mut analysis = self.scope().finish();
        let roots: Vec<PredId> = analysis.saved.iter().map(|saved| saved.pred).collect();
        let mut unvisited = Job { model: Some(saved), ..*self }.modeled(&mut analysis.clone(), &roots, true)?;
        let mut extended = Extended { model: Model::default(), added: 0, first_added: None };
        let mut collected: Vec<Collected> = Vec::new();
        loop {
            let mut pass = analysis.next_pass(&roots);
            if pass.is_empty() {
                break;
            }
            // A table whose rules read an input that is not given this time, such as a grammar, stays as it is.
            let cannot_run = |table: &mut Collected| {
                pass.contains(&table.saved.pred) && analysis.clone().specialize(&[table.saved.pred]).is_err()
            };
            for table in unvisited.extract_if(.., cannot_run).collect::<Vec<_>>() {
                analysis.cut(table.saved.pred);
                collected.push(table);
            }
            pass.retain(|&pred| !analysis.rules[pred].given);
            if pass.is_empty() {
                continue;
            }
            let before = analysis.clone();
            let earlier = collected.len();
            self.collect_pass(&mut analysis, &pass, &mut collected)?;
            let (earlier, fresh) = collected.split_at_mut(earlier);
            for table in fresh {
                let Some(at) = unvisited.iter().position(|old| old.saved.pred == table.saved.pred) else { continue };
                let mut relation = unvisited.swap_remove(at).relation.into_owned();
                if table.saved.role == Role::Corpus {
                    self.update(&mut relation, &before, table, earlier)?;
                }
                let old_rows = relation.values.len();
                add_missing(&mut relation, &table.relation);
                if table.saved.role != Role::Corpus && relation.values.len() > old_rows {
                    extended.added += relation.values.len() - old_rows;
                    let first = || Item::new(&relation.signature.name, relation.row(old_rows).to_vec());
                    extended.first_added.get_or_insert_with(first);
                }
                table.relation = Cow::Owned(relation);
            }
        }
        extended.model.tables =
            collected.into_iter().map(|table| (table.saved.role, table.relation.into_owned())).collect();
        Ok(extended)
    }

    /// Brings the values of saved corpus-level items up to date, where `fresh` has them for the new examples alone.
    fn update(
        &self,
        saved: &mut Relation,
        analysis: &Analysis,
        fresh: &Collected,
        earlier: &[Collected],
    ) -> Result<()> {
        let pred = fresh.saved.pred;
        let mut split = analysis.clone();
        split.rules[pred].rules.clear();
        split.rules.spread_local();
        let reads_example = |rule: &&Rule| rule.atoms().any(|atom| split.rules[atom.pred].local);
        let rules = &analysis.rules[pred].rules;
        let of_examples: Vec<Rule> = rules.iter().filter(reads_example).cloned().collect();
        match analysis.rules[pred].aggregator {
            // It follows from other corpus-level items, which have grown.
            _ if of_examples.is_empty() => combine(saved, &fresh.relation, None),
            Aggregator::Only | Aggregator::Last | Aggregator::Mean => {}
            // What the other rules contribute is in the saved value already.
            aggregator @ (Aggregator::Sum | Aggregator::Product | Aggregator::Bag)
                if of_examples.len() < rules.len() =>
            {
                split.rules[pred].rules = of_examples;
                combine(saved, &self.run_pass(split, &[pred], earlier)?[0], Some(aggregator));
            }
            aggregator => combine(saved, &fresh.relation, Some(aggregator)),
        }
        Ok(())
    }
}

fn rows_by_args(relation: &Relation) -> HashMap<&[Term], usize> {
    (0..relation.values.len()).map(|row| (relation.row(row), row)).collect()
}

/// Aggregates each saved value with the new one, or without an aggregator replaces it.
fn combine(saved: &mut Relation, new: &Relation, aggregator: Option<Aggregator>) {
    let new_rows = rows_by_args(new);
    let mut terms = Terms::default();
    for row in 0..saved.values.len() {
        let Some(&new_row) = new_rows.get(saved.row(row)) else { continue };
        let Some(aggregator) = aggregator else {
            saved.values[row] = new.values[new_row].clone();
            continue;
        };
        let mut tally = Tally { value: terms.import_value(&saved.values[row]), ..Tally::EMPTY };
        let more = terms.import_value(&new.values[new_row]);
        if tally.add(aggregator, more, Id::NONE, 0, &mut terms).is_ok()
            && let total = tally.finish(aggregator, &mut terms)
            && let Some(total) = terms.export_value(total)
        {
            saved.values[row] = total;
        }
    }
}

fn add_missing(saved: &mut Relation, new: &Relation) {
    let saved_rows = rows_by_args(saved);
    let missing: Vec<usize> = (0..new.values.len()).filter(|&row| !saved_rows.contains_key(new.row(row))).collect();
    drop(saved_rows);
    for row in missing {
        saved.args.extend_from_slice(new.row(row));
        saved.values.push(new.values[row].clone());
    }
    saved.file = None;
    saved.lines.clear();
}
