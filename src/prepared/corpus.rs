//! Gets the corpus-level items and parameters that a question needs: from a model, or from passes over the examples.

use std::hash::Hash;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::program::Program;
use super::reuse::Reuse;
use super::{Example, Preparation, Prepared, ring_for};
use super::{Job, Outcomes};
use crate::analysis::corpus::Partial;
use crate::analysis::rules::PredId;
use crate::analysis::{Analysis, Saved};
use crate::base::error::{Diagnostic, Error, Result};
use crate::base::real::Real;
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::model::{Model, ModuleModel, Role};
use crate::data::term::{Item, Term};
use crate::eval::Tally;
use crate::loops::Purpose;
use crate::plan::Ring;
use crate::sampling::gibbs::Marginals;
use crate::semiring::Reals;
use crate::store::table::Table;
use crate::syntax::modules::SEPARATOR;
use crate::value::{Id, Terms, Value};

/// The items of a predicate that a model holds.
pub struct Collected<'a> {
    pub saved: Saved,
    pub relation: std::borrow::Cow<'a, Relation>,
    /// For a distribution that its rules gave, the weights before they were normalized.
    pub raw: Option<Vec<f64>>,
}

pub fn supplied<'r>(collected: &'r [Collected]) -> Vec<(PredId, &'r Relation)> {
    collected.iter().map(|table| (table.saved.pred, &*table.relation)).collect()
}

/// For each row of a distribution, the number of the group that it is normalized in; and how many there are.
pub fn groups(relation: &Relation, given: &[usize]) -> (Vec<u32>, usize) {
    fn numbered<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> (Vec<u32>, usize) {
        let mut numbers = HashMap::new();
        let number = |key: K| {
            let next = numbers.len() as u32;
            *numbers.entry(key).or_insert(next)
        };
        (keys.map(number).collect(), numbers.len())
    }
    let rows = (0..relation.values.len()).map(|row| relation.row(row));
    match *given {
        [at] => numbered(rows.map(|row| &row[at])),
        _ => numbered(rows.map(|row| given.iter().map(|&at| &row[at]).collect::<SmallVec<[&Term; 2]>>())),
    }
}

impl<'a> Job<'a> {
    /// Plans a question. Its `analysis` is cut first, and `rewrite` may then add to it.
    pub(crate) fn prepare(
        &self,
        mut analysis: Analysis,
        roots: &[PredId],
        ring: Ring,
        rewrite: impl FnOnce(&mut Analysis),
    ) -> Result<Prepared> {
        let marginals = Marginals::new(self, &analysis, roots)?;
        let collected = self.collect(&mut analysis, roots, false)?;
        rewrite(&mut analysis);
        let reuse = self.memo.map(Reuse::new);
        let mut prepared = Preparation::reusing(self, analysis, roots, &supplied(&collected), ring, reuse)?.finish()?;
        prepared.marginals = marginals;
        Ok(prepared)
    }

    /// Gets the saved predicates that `roots` need, and cuts their rules. Only with `may_lack` do
    /// those that the model lacks come from their rules.
    pub(crate) fn collect(
        &self,
        analysis: &mut Analysis,
        roots: &[PredId],
        may_lack: bool,
    ) -> Result<Vec<Collected<'a>>> {
        let mut collected = self.modeled(analysis, roots, may_lack)?;
        let mut pass = analysis.next_pass(roots);
        if !pass.is_empty() {
            // Errors come all at once, and before any example is read.
            analysis.clone().specialize(roots)?;
        }
        while !pass.is_empty() {
            self.collect_pass(analysis, &pass, &mut collected)?;
            pass = analysis.next_pass(roots);
        }
        Ok(collected)
    }

    /// The saved predicates that the model holds.
    pub(crate) fn modeled(
        &self,
        analysis: &mut Analysis,
        roots: &[PredId],
        may_lack: bool,
    ) -> Result<Vec<Collected<'a>>> {
        self.model.map_or(Ok(Vec::new()), |model| from_model(model, self.program, analysis, roots, may_lack))
    }

    pub(crate) fn collect_pass(
        &self,
        analysis: &mut Analysis,
        pass: &[PredId],
        collected: &mut Vec<Collected>,
    ) -> Result<()> {
        for (pred, relation) in pass.iter().zip(self.run_pass(analysis.clone(), pass, collected)?) {
            let saved = analysis.saved.iter().find(|saved| saved.pred == *pred);
            collected.extend(saved.map(|saved| checked(analysis, saved.clone(), relation)).transpose()?);
            analysis.cut(*pred);
        }
        Ok(())
    }

    pub(super) fn run_pass(
        &self,
        mut analysis: Analysis,
        preds: &[PredId],
        collected: &[Collected],
    ) -> Result<Vec<Relation>> {
        let partials = analysis.split_corpus(preds)?;
        let mut tables = supplied(collected);
        let merged = match self.merged {
            _ if partials.is_empty() => Vec::new(),
            Some(merged) => merged.of(&analysis, &partials)?,
            None => self.merge(analysis.clone(), &partials, &tables)?,
        };
        tables.extend(partials.iter().map(|partial| partial.merged).zip(&merged));
        let prepared =
            Preparation::new(self, analysis, preds, &tables, ring_for::<Reals>(Purpose::Values))?.finish()?;
        prepared.run(Example { facts: &Facts::new(), number: 0, is_training: true }, |chart| {
            let export = |&pred: &PredId| {
                let mut relation = Relation::new(prepared.plan.rules[pred].signature.clone());
                let mut result = Ok(());
                prepared.each_item(chart, pred, |args, value, _| {
                    result = result.clone().and_then(|()| push(&mut relation, &chart.terms, args, value))
                });
                result.map(|()| Relation { is_distinct: true, ..relation })
            };
            preds.iter().map(export).collect()
        })
    }

    /// Evaluates the partial predicates on each example, and aggregates their items in order.
    pub(crate) fn merge(
        &self,
        analysis: Analysis,
        partials: &[Partial],
        tables: &[(PredId, &Relation)],
    ) -> Result<Vec<Relation>> {
        let (roots, arities): (Vec<PredId>, Vec<usize>) =
            partials.iter().map(|partial| (partial.each, analysis.rules[partial.each].arity)).unzip();
        let prepared =
            Preparation::new(self, analysis, &roots, tables, ring_for::<Reals>(Purpose::Values))?.finish()?;
        let export = |example: Example| {
            prepared.run(example, |chart| {
                let mut items = vec![(Vec::new(), Vec::new()); roots.len()];
                for (&pred, (all_args, values)) in roots.iter().zip(&mut items) {
                    prepared.each_item(chart, pred, |args, value, _| {
                        all_args.extend_from_slice(args);
                        values.push(value);
                    });
                }
                Ok(vec![(items, chart.terms.clone())])
            })
        };
        let mut terms = Terms::above(prepared.shared.terms.clone());
        let mut merged = arities.iter().map(|&arity| Table::new(arity)).collect::<Vec<_>>();
        for outcome in Outcomes::new(self.examples, true, export)? {
            let outcome = outcome?;
            for (items, own) in &outcome.results {
                let adopted = terms.adopt(own);
                for ((&pred, table), (args, values)) in roots.iter().zip(&mut merged).zip(items) {
                    for (at, &value) in values.iter().enumerate() {
                        let args: SmallVec<[Id; 8]> =
                            args[at * table.arity()..][..table.arity()].iter().map(|&id| adopted.id(id)).collect();
                        let value = if let Value::Term(id) = value { Value::Term(adopted.id(id)) } else { value };
                        add(&prepared, pred, table, &args, value, &mut terms).map_err(|error| {
                            vec![error, Diagnostic::note("that was in this example").at(outcome.facts.place.clone())]
                        })?;
                    }
                }
            }
        }
        let export = |(&pred, table): (&PredId, &Table)| {
            let mut relation = Relation::new(Signature::new(&prepared.plan.rules[pred].signature.name, table.arity()));
            (0..table.len())
                .try_for_each(|row| push(&mut relation, &terms, table.args(row), table.values[row as usize]))
                .map(|()| relation)
        };
        roots.iter().zip(&merged).map(export).collect()
    }
}

fn add(
    prepared: &Prepared,
    pred: PredId,
    table: &mut Table,
    args: &[Id],
    value: Value,
    terms: &mut Terms,
) -> Result<(), Diagnostic> {
    let pred = &prepared.plan.rules[pred];
    let row = table.insert(args).0 as usize;
    let mut tally = Tally { value: table.values[row], ..Tally::EMPTY };
    if tally.add(pred.aggregator, value, Id::NONE, 0, terms).is_err() {
        let item = Item::new(&pred.signature.name, args.iter().filter_map(|&id| terms.export(id)));
        let message =
            format!("the examples give {item} two values, {} and {}", terms.show(tally.value), terms.show(value));
        return Err(prepared
            .plan
            .error(pred.rules[0].span, message)
            .help("to combine them, use an aggregator such as `+=` or `max=`"));
    }
    table.values[row] = tally.value;
    Ok(())
}

pub fn push(relation: &mut Relation, terms: &Terms, args: &[Id], value: Value) -> Result<()> {
    let unfit = |signature: &Signature| {
        Diagnostic::error(format!("an item of {signature} is undefined, or nested too deeply to be saved"))
    };
    for &id in args {
        relation.args.push(terms.export(id).ok_or_else(|| unfit(&relation.signature))?);
    }
    relation
        .values
        .push(terms.export_value(value).filter(|_| !value.is_nan()).ok_or_else(|| unfit(&relation.signature))?);
    Ok(())
}

/// Makes the values of parameters floats, and normalizes a distribution.
fn checked<'a>(analysis: &Analysis, saved: Saved, mut relation: Relation) -> Result<Collected<'a>> {
    let refuse = |relation: &Relation, row: usize, problem: &str| -> Error {
        let item = Item::new(&relation.signature.name, relation.row(row).iter().cloned());
        analysis.error(saved.span, format!("{item} is {}, but {problem}", relation.values[row])).into()
    };
    let mut weights = Vec::new();
    for (row, value) in relation.values.iter().enumerate().filter(|_| saved.role != Role::Corpus) {
        match value.to_real().filter(|x| x.is_finite()) {
            Some(x) if x < Real::ZERO && saved.role != Role::Param => {
                return Err(refuse(&relation, row, "a distribution cannot be negative"));
            }
            Some(x) => weights.push(x),
            None => return Err(refuse(&relation, row, "a parameter must be a finite number")),
        }
    }
    let mut raw = None;
    if let Role::Distribution(given) = &saved.role {
        let (groups, count) = groups(&relation, given);
        let mut totals = vec![(Real::ZERO, 0.0); count];
        for (&group, &weight) in groups.iter().zip(&weights) {
            totals[group as usize] = (totals[group as usize].0 + weight, totals[group as usize].1 + 1.0);
        }
        raw = Some(weights.iter().map(|weight| weight.to_f64()).collect());
        // Weights that are all zero say nothing, and give the uniform distribution.
        let share = |(total, size): (Real, f64), weight: Real| {
            if total.is_zero() { Real::from(1.0 / size) } else { weight / total }
        };
        for (&group, weight) in groups.iter().zip(&mut weights) {
            *weight = share(totals[group as usize], *weight);
        }
    }
    for (value, weight) in relation.values.iter_mut().zip(weights) {
        *value = Term::Real(weight);
    }
    Ok(Collected { saved, relation: std::borrow::Cow::Owned(relation), raw })
}

fn describe(role: &Role) -> String {
    match role {
        Role::Param => "a param".into(),
        Role::Corpus => "corpus-level".into(),
        Role::Distribution(given) if given.is_empty() => "a distribution".into(),
        Role::Distribution(given) => format!(
            "a distribution given argument {}",
            given.iter().map(|at| (at + 1).to_string()).collect::<Vec<_>>().join(" and ")
        ),
    }
}

fn from_model<'a>(
    model: &'a Model,
    program: &Program,
    analysis: &mut Analysis,
    roots: &[PredId],
    may_lack: bool,
) -> Result<Vec<Collected<'a>>> {
    for own in &model.modules {
        program.check_module(&own.module)?;
    }
    let part_for = |signature: &Signature| model.modules.iter().rfind(|own| own.covers(signature));
    let file_for = |signature: &Signature| {
        part_for(signature).map_or(&model.file, |own| &own.file).as_deref().unwrap_or("the model")
    };
    let mut errors = Vec::new();
    let mut collected = Vec::new();
    for (role, relation) in &model.tables {
        let signature = &relation.signature;
        let name = file_for(signature);
        match analysis.saved.iter().find(|saved| analysis.rules[saved.pred].signature == *signature).cloned() {
            Some(saved) if saved.role == *role => {
                collected.push(Collected { saved, relation: std::borrow::Cow::Borrowed(relation), raw: None })
            }
            Some(saved) => errors.push(analysis.error(
                saved.span,
                format!("{signature} is {} here, but {} in {name}", describe(&saved.role), describe(role)),
            )),
            None => errors.push(undeclared(program, analysis, signature, name, part_for(signature))),
        }
    }
    for table in &collected {
        analysis.cut(table.saved.pred);
    }
    let needed = analysis.rules.reachable(roots);
    let is_wrong = !errors.is_empty();
    for saved in &analysis.saved {
        let signature = &analysis.rules[saved.pred].signature;
        let is_held = model.tables.iter().any(|(_, relation)| relation.signature == *signature);
        let is_expected = !model.is_partial || part_for(signature).is_some();
        if is_expected && !is_held && (is_wrong || (!may_lack && needed.contains(&saved.pred))) {
            errors.push(analysis.error(saved.span, format!("{} has no {signature}", file_for(signature))));
        }
    }
    Error::check(errors).map(|()| collected)
}

/// The error for a table of the model `file` that the program has no use for. `part` tells whose model that is.
fn undeclared(
    program: &Program,
    analysis: &Analysis,
    signature: &Signature,
    file: &str,
    part: Option<&ModuleModel>,
) -> Diagnostic {
    let name = part.map_or(&*signature.name, |own| &signature.name[own.module.len() + SEPARATOR.len()..]);
    let written = Signature::new(name, signature.arity);
    let declares = |module: &str| {
        let wanted = written.in_module(module);
        analysis.saved.iter().any(|saved| analysis.rules[saved.pred].signature == wanted)
    };
    let help = match program.clauses().modules().find(|(module, _)| declares(module)) {
        Some((module, _)) => {
            format!("the module {module} declares it; to give the model to that, write --model {module}={file}")
        }
        None => "was it trained with another program?".into(),
    };
    let import = part.and_then(|own| program.clauses().modules().find(|(module, _)| **module == *own.module));
    let error = match import {
        Some((module, span)) => {
            analysis.error(span, format!("{file} has {written}, which the module {module} does not declare"))
        }
        None => Diagnostic::error(format!("{file} has {written}, which the program does not declare")),
    };
    error.help(help)
}
