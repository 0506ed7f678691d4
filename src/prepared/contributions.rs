//! Corpus-level items of a corpus that no one machine reads whole.

use smallvec::SmallVec;

use super::Job;
use super::corpus::{push, supplied};
use crate::analysis::Analysis;
use crate::analysis::corpus::Partial;
use crate::analysis::rules::{Aggregator, PredId};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Relation, Signature};
use crate::data::model::{Model, Role};
use crate::data::term::Item;
use crate::eval::Tally;
use crate::job::answers::roots;
use crate::store::table::Table;
use crate::value::{Id, Terms};

/// What examples give to the rules of corpus-level items and parameters, aggregated.
///
/// Those of the shards of a corpus merge into those of the whole. See [`shards`](crate::job::shards).
#[derive(Clone, Debug, Default)]
pub struct Contributions {
    /// Each is named by [`names`].
    tables: Vec<Relation>,
}

/// The aggregators under which examples contribute; `:=` and `mean=` are rewritten as these.
const AGGREGATORS: [Aggregator; 10] = {
    use Aggregator::{And, Bag, If, Max, Min, Only, Or, Product, Set, Sum};
    [Sum, Product, Max, Min, Or, And, If, Only, Set, Bag]
};

/// For each partial, a name that is the same on every machine and tells how to merge it, such as `+= 0 emit/2`.
/// The number counts the partials of that predicate.
fn names(analysis: &Analysis, partials: &[Partial]) -> Vec<Signature> {
    let name = |(at, partial): (usize, &Partial)| {
        let pred = &analysis.rules[partial.each];
        let number = partials[..at].iter().filter(|other| analysis.rules[other.each].signature == pred.signature);
        Signature::new(&format!("{} {} {}", pred.aggregator.symbol(), number.count(), pred.signature), pred.arity)
    };
    partials.iter().enumerate().map(name).collect()
}

impl Contributions {
    /// Aggregates the parts. In the order of the corpus, they give the items in the order that one machine would.
    pub fn merge(parts: &[&Contributions]) -> Result<Contributions> {
        let all = parts.iter().flat_map(|part| &part.tables);
        let mut tables = Vec::<Relation>::new();
        for Relation { signature, .. } in all.clone() {
            if tables.iter().all(|table| table.signature != *signature) {
                tables.push(aggregate(signature, all.clone().filter(|table| table.signature == *signature))?);
            }
        }
        Ok(Contributions { tables })
    }

    /// The form in which they travel between machines that run the same release.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let tables = self.tables.iter().map(|table| (Role::Corpus, table.clone())).collect();
        let mut bytes = Vec::new();
        Model::of_tables(tables).write(&mut bytes).map_err(|error| Diagnostic::error(error.to_string()))?;
        Ok(bytes)
    }

    /// Reads what [`to_bytes`](Contributions::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Contributions> {
        let tables = Model::from_bytes(bytes, "<contributions>")?.tables.into_iter().map(|(_, table)| table);
        Ok(Contributions { tables: tables.collect() })
    }

    /// The merged items of each partial.
    pub(crate) fn of(&self, analysis: &Analysis, partials: &[Partial]) -> Result<Vec<Relation>> {
        let find = |(name, partial): (Signature, &Partial)| {
            let signature = &analysis.rules[partial.each].signature;
            let table = self.tables.iter().find(|table| table.signature == name).ok_or_else(|| {
                Diagnostic::error(format!("the shards' contributions to {signature} have not been merged"))
                    .help("go on until `contribute` gives none")
            })?;
            Ok(Relation { signature: Signature::new(&signature.name, name.arity), ..table.clone() })
        };
        names(analysis, partials).into_iter().zip(partials).map(find).collect()
    }
}

fn aggregate<'r>(name: &Signature, parts: impl Iterator<Item = &'r Relation>) -> Result<Relation> {
    let words: Vec<&str> = name.name.splitn(3, ' ').collect();
    let (Some(aggregator), [_, _, predicate]) = (AGGREGATORS.into_iter().find(|a| a.symbol() == words[0]), &words[..])
    else {
        return Err(Diagnostic::error(format!("{name} is not a table of contributions")).into());
    };
    let mut terms = Terms::default();
    let mut table = Table::new(name.arity);
    for (part, at) in parts.flat_map(|part| (0..part.values.len()).map(move |at| (part, at))) {
        let args: SmallVec<[Id; 8]> = part.row(at).iter().map(|term| terms.import(term)).collect();
        let row = table.insert(&args).0 as usize;
        let value = terms.import_value(&part.values[at]);
        let mut tally = Tally { value: table.values[row], ..Tally::EMPTY };
        if tally.add(aggregator, value, Id::NONE, 0, &mut terms).is_err() {
            let item = Item::new(predicate.rsplit_once('/').map_or(predicate, |split| split.0), part.row(at).to_vec());
            let one = terms.show(tally.value);
            let other = terms.show(value);
            return Err(Diagnostic::error(format!("the examples give {item} two values, {one} and {other}"))
                .help("to combine them, use an aggregator such as `+=` or `max=`")
                .into());
        }
        table.values[row] = tally.value;
    }
    let mut merged = Relation::new(name.clone());
    (0..table.len()).try_for_each(|row| push(&mut merged, &terms, table.args(row), table.values[row as usize]))?;
    Ok(merged)
}

impl<'a> Job<'a> {
    /// Takes corpus-level items and parameters from the merged contributions of all shards, and not from a pass
    /// over this job's examples.
    pub fn merged(self, contributions: &'a Contributions) -> Self {
        Job { merged: Some(contributions), ..self }
    }

    /// What this job's examples contribute in the first pass that is not yet [`merged`](Job::merged), or `None`
    /// if no more passes are needed: to query `patterns`, or without them, to train.
    pub fn contribute(&self, patterns: Option<&[&str]>) -> Result<Option<Contributions>> {
        let (mut analysis, roots) = match patterns {
            Some(patterns) => self.queries(self.given(), patterns).map(|(all, queries)| (all, roots(&queries)))?,
            None => {
                let analysis = self.scope().finish();
                let saved: Vec<PredId> = analysis.saved.iter().map(|saved| saved.pred).collect();
                (analysis, saved)
            }
        };
        let mut collected = self.modeled(&mut analysis, &roots, patterns.is_none())?;
        loop {
            let pass = analysis.next_pass(&roots);
            let mut split = analysis.clone();
            if pass.is_empty() {
                return Ok(None);
            }
            let partials = split.split_corpus(&pass)?;
            if !partials.is_empty() && self.merged.is_none_or(|merged| merged.of(&split, &partials).is_err()) {
                let names = names(&split, &partials);
                let tables = self.merge(split, &partials, &supplied(&collected))?.into_iter().zip(names);
                let tables = tables.map(|(table, signature)| Relation { signature, ..table }).collect();
                return Ok(Some(Contributions { tables }));
            }
            self.collect_pass(&mut analysis, &pass, &mut collected)?;
        }
    }
}
