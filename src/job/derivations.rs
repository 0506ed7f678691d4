//! `best` and `sample`: single derivations.

use hashbrown::HashMap;

use super::answers::{RingValues, ground_query, roots};
use crate::analysis::Scope;
use crate::analysis::pattern::Pattern;
use crate::analysis::rules::{Level, PredId};
use crate::base::error::{Diagnostic, Result};
use crate::circuit::{Forest, NodeId, Slot};
use crate::data::results::{Derivation, Use};
use crate::data::term::Item;
use crate::derive::{self, SampleError, Tree};
use crate::eval::Chart;
use crate::prepared::{Job, Outcomes};
use crate::prepared::{Prepared, ring};
use crate::sampling::generate::Request;
use crate::semiring::{Reals, Semiring};
use crate::syntax::parse_query;

/// Why no derivations were taken from a forest.
enum Failure {
    TooLarge,
    Negative(u32),
}

/// The rows of shown predicates, by their nodes.
type Shown = HashMap<NodeId, (PredId, u32)>;

impl<'a> Job<'a> {
    /// The `k` best derivations of an item, best first, each with its items that match `show`.
    /// The semiring must be selective, as Viterbi's is.
    pub fn best<S: Semiring>(&self, item: &str, k: usize, show: &[&str]) -> Result<Outcomes<'a, Derivation>> {
        if !S::SELECTIVE {
            return Err(Diagnostic::error(format!("no derivation is best under the semiring {}", S::NAME))
                .help("use viterbi, tropical or arctic")
                .into());
        }
        self.derivations::<S>(item, show, move |forest, root, _, limit| {
            derive::best::<S>(forest, root, k, limit).map_err(|_| Failure::TooLarge)
        })
    }

    /// `n` derivations of an item, drawn in proportion to their weights, each with its items that match `show`.
    /// If the item is declared `normalized`, they are generated from the top, and no chart is filled.
    pub fn sample(&self, item: &str, n: usize, seed: u64, show: &[&str]) -> Result<Outcomes<'a, Derivation>> {
        let mut scope = self.scope();
        let ((query, _), patterns) = (ground_query(&mut scope, item)?, watch(&mut scope, show)?);
        let (normalized, analysis) = (scope.normalized(), scope.finish());
        if normalized.contains(&analysis.subject(query)) {
            return self.generate(analysis, Request { query, normalized, patterns }, n, seed);
        }
        self.derivations::<Reals>(item, show, move |forest, root, example, limit| {
            match derive::sample(forest, root, n, seed, example as u64, limit) {
                Ok(trees) => Ok(trees),
                Err(SampleError::ZeroTotal) => Ok(Vec::new()),
                Err(SampleError::TooLarge) => Err(Failure::TooLarge),
                Err(SampleError::Negative(vertex)) => Err(Failure::Negative(vertex)),
            }
        })
    }

    fn derivations<S: Semiring>(
        &self,
        item: &str,
        show: &[&str],
        take: impl Fn(&Forest<S>, u32, usize, usize) -> Result<Vec<Tree<S::Value>>, Failure> + Send + Sync + 'a,
    ) -> Result<Outcomes<'a, Derivation>> {
        let mut scope = self.scope();
        let (query, naming) = ground_query(&mut scope, item)?;
        let patterns = watch(&mut scope, show)?;
        let prepared = self.prepare(scope.finish(), &roots(&[(query, naming)]), ring::<S>(), |analysis| {
            analysis.apply_semiring(&[query], true)
        })?;
        let (shared, shown_below) =
            (RingValues::<S>::new(&prepared)?, shown(&prepared, &prepared.shared.chart(&prepared.plan), false));
        Outcomes::new(self.examples, self.model.is_none(), move |example| {
            prepared.run(example, |chart| {
                let (values, plan) = (shared.above(&prepared, chart)?, &prepared.plan);
                let forest = Forest { circuit: &chart.ring, values: &values, below: &shared.0 };
                let mut reader = Reader {
                    prepared: &prepared,
                    chart,
                    patterns: &patterns,
                    shown: [&shown(&prepared, chart, true), &shown_below],
                    items: HashMap::new(),
                };
                let (mut subjects, mut derivations) = (Vec::new(), Vec::new());
                prepared.each_item(chart, query, |args, _, slot| {
                    subjects.push(chart.item(plan, query, args).map(|item| (item, Some(slot))))
                });
                let mut subjects = subjects.into_iter().collect::<Result<Vec<_>, _>>()?;
                subjects
                    .extend(prepared.named(chart, naming.filter(|_| subjects.is_empty()))?.map(|item| (item, None)));
                for (item, slot) in subjects {
                    let trees = slot.map_or(Ok(Vec::new()), |slot| {
                        take(&forest, forest.vertex(slot), example.number, plan.limits.items)
                    });
                    let trees = trees.map_err(|failure| match failure {
                        Failure::TooLarge => Diagnostic::error(format!(
                            "a derivation of {item} has more than {} parts",
                            plan.limits.items
                        ))
                        .help("raise --max-items"),
                        Failure::Negative(vertex) => {
                            let under = chart
                                .name_slot(plan, forest.slot(vertex), true)
                                .map_or(item.to_string(), |(_, name)| name);
                            Diagnostic::error(format!(
                                "cannot sample {item}: a weight under {under} is negative or infinite"
                            ))
                        }
                    })?;
                    derivations.extend(trees.is_empty().then(|| Derivation {
                        item: item.clone(),
                        value: None,
                        uses: Vec::new(),
                    }));
                    for tree in trees {
                        derivations.push(Derivation {
                            item: item.clone(),
                            value: Some(S::result(&tree.value)),
                            uses: reader.uses(&forest, &tree.nodes)?,
                        });
                    }
                }
                Ok(derivations)
            })
        })
    }
}

fn watch(scope: &mut Scope, show: &[&str]) -> Result<Vec<Pattern>> {
    show.iter().map(|pattern| Ok(scope.watch(&parse_query(pattern)?)?.1)).collect()
}

fn shown(prepared: &Prepared, chart: &Chart, local: bool) -> Shown {
    let rules = &prepared.plan.rules;
    let preds = rules
        .ids()
        .filter(|&pred| rules[pred].watched && rules[pred].level == Level::Ring && rules[pred].local == local);
    preds
        .flat_map(|pred| chart.table(pred).live_rows().map(move |row| (chart.table(pred).slot(row).node, (pred, row))))
        .collect()
}

/// Finds the items that are shown among the slots of derivations.
struct Reader<'a> {
    prepared: &'a Prepared,
    chart: &'a Chart,
    patterns: &'a [Pattern],
    shown: [&'a Shown; 2],
    items: HashMap<u32, Option<Item>>,
}

impl Reader<'_> {
    fn item(&self, slot: Slot) -> Result<Option<Item>> {
        let (plan, mut found) = (&self.prepared.plan, None);
        if let Some(&(pred, row)) = self.shown.iter().find_map(|shown| shown.get(&slot.node)) {
            let is_wanted = |args: &[_]| {
                self.patterns.iter().any(|pattern| {
                    pattern.signature == plan.rules[pred].signature && pattern.matches(args, &self.chart.terms)
                })
            };
            self.chart.each_item(plan, pred, row, |args, at| {
                if at == slot && is_wanted(args) {
                    found = Some(self.chart.item(plan, pred, args))
                }
            });
        }
        Ok(found.transpose()?)
    }

    fn uses<S: Semiring>(&mut self, forest: &Forest<S>, nodes: &[(u32, Option<u32>)]) -> Result<Vec<Use>> {
        let (mut uses, mut nearest) = (Vec::new(), Vec::<Option<usize>>::new());
        for &(vertex, parent) in nodes.iter().filter(|_| !self.patterns.is_empty()) {
            if !self.items.contains_key(&vertex) {
                self.items.insert(vertex, self.item(forest.slot(vertex))?);
            }
            let (parent, item) = (parent.and_then(|parent| nearest[parent as usize]), self.items[&vertex].clone());
            nearest.push(if item.is_some() { Some(uses.len()) } else { parent });
            uses.extend(item.map(|item| Use { item, parent }));
        }
        Ok(uses)
    }
}
