//! `best` and `sample`: single derivations.

use hashbrown::HashMap;

use super::answers::{Query, RingValues, ground_query, roots};
use crate::analysis::pattern::Pattern;
use crate::analysis::rules::{Level, PredId};
use crate::analysis::{Analysis, Extremes, Scope};
use crate::base::error::{Diagnostic, ErrorKind, Result};
use crate::circuit::{self, NodeId, Slot};
use crate::data::results::{Derivation, Use};
use crate::data::term::Item;
use crate::derive::{self, Forest, SampleError, Tree};
use crate::eval::Chart;
use crate::loops::{self, Purpose, Solved};
use crate::prepared::{Example, Job, Outcomes, Patterns, Planned, Prepared, ring_for};
use crate::sampling::generate::{Deriver, Request, Wanted};
use crate::semiring::{Arctic, Reals, Semiring, Tropical, Viterbi};
use crate::syntax::ast::SemiringName;
use crate::syntax::parse_query;
use crate::value::Id;

/// Why no derivations were taken from a forest.
enum Failure {
    TooLarge,
    Negative(u32),
}

type Taken<S> = Result<Vec<Tree<<S as Semiring>::Value>>, Failure>;

/// An item whose derivations are wanted, and what to show of them.
struct Asked {
    analysis: Analysis,
    query: Query,
    patterns: Vec<Pattern>,
    /// It is set if the derivations go through `min=` or `max=`.
    extremes: Option<Extremes>,
}

/// The rows of shown predicates, by their nodes.
type Shown = HashMap<NodeId, (PredId, u32)>;

impl<'a> Job<'a> {
    /// The `k` best derivations of an item, best first, each with its items that match `show`.
    /// The semiring must be selective, as Viterbi's is. A `min=` or `max=` item ranks its derivations in its own way.
    pub fn best<S: Semiring>(&self, item: &str, k: usize, show: &[&str]) -> Result<Outcomes<'a, Derivation>> {
        let item = item.to_string();
        let show = Patterns::new(show);
        self.confirmed(move |job| job.ranked::<S>(&item, k, &show.borrowed()))
    }

    pub(super) fn ranked<S: Semiring>(&self, item: &str, k: usize, show: &[&str]) -> Result<Planned<Derivation>> {
        if !S::SELECTIVE {
            return Err(Diagnostic::error(format!("no derivation is best under the semiring {}", S::NAME))
                .help("use viterbi, tropical or arctic")
                .into());
        }
        let request = self.request(item, show)?;
        match request.extremes.as_ref().map(|extremes| extremes.semiring) {
            None => self.best_under::<S>(request, k),
            Some(SemiringName::Tropical) => self.best_under::<Tropical>(request, k),
            Some(SemiringName::Arctic) => self.best_under::<Arctic>(request, k),
            Some(_) => self.best_under::<Viterbi>(request, k),
        }
    }

    fn request(&self, item: &str, show: &[&str]) -> Result<Asked> {
        let mut scope = self.scope();
        let query = ground_query(&mut scope, item)?;
        let patterns = watch(&mut scope, show)?;
        let analysis = scope.finish();
        Ok(Asked { extremes: analysis.extremes(query.0), analysis, query, patterns })
    }

    fn best_under<S: Semiring>(&self, request: Asked, k: usize) -> Result<Planned<Derivation>> {
        let deriver = self.derivations::<S>(request, k == 1, |forest, root, wanted, _, limit| {
            derive::best::<S>(forest, root, wanted.count, limit).map_err(|_| Failure::TooLarge)
        })?;
        Ok(Planned::new(move |example| deriver(example, Wanted { count: k, seed: 0 })))
    }

    /// `n` derivations of an item, drawn in proportion to their weights, each with its items that match `show`.
    /// If the item is declared `normalized`, they are generated from the top, and no chart is filled.
    pub fn sample(&self, item: &str, n: usize, seed: u64, show: &[&str]) -> Result<Outcomes<'a, Derivation>> {
        let item = item.to_string();
        let show = Patterns::new(show);
        self.confirmed(move |job| {
            let sampler = job.sampler(&item, &show.borrowed())?;
            Ok(Planned::new(move |example| sampler(example, Wanted { count: n, seed })))
        })
    }

    pub(super) fn sampler(&self, item: &str, show: &[&str]) -> Result<Deriver> {
        let mut scope = self.scope();
        let (query, naming) = ground_query(&mut scope, item)?;
        let patterns = watch(&mut scope, show)?;
        let normalized = scope.normalized();
        let analysis = scope.finish();
        if normalized.contains(&analysis.subject(query)) {
            return self.generate(analysis, Request { query, normalized, patterns });
        }
        let request = Asked { extremes: None, analysis, query: (query, naming), patterns };
        self.derivations::<Reals>(request, false, |forest, root, wanted, example, limit| {
            match derive::sample(forest, root, wanted.count, wanted.seed, example as u64, limit) {
                Ok(trees) => Ok(trees),
                Err(SampleError::ZeroTotal) => Ok(Vec::new()),
                Err(SampleError::TooLarge) => Err(Failure::TooLarge),
                Err(SampleError::Negative(vertex)) => Err(Failure::Negative(vertex)),
            }
        })
    }

    /// `take` is given a forest, a root, what is wanted, the example's number, and the limit on a derivation's size.
    fn derivations<S: Semiring>(
        &self,
        request: Asked,
        wants_only_best: bool,
        take: impl Fn(&dyn Forest<Value = S::Value>, u32, Wanted, usize, usize) -> Taken<S> + Send + Sync + 'static,
    ) -> Result<Deriver> {
        let Asked { analysis, query: (query, naming), patterns, extremes } = request;
        let ring = ring_for::<S>(Purpose::Derivations);
        let prepared = self.prepare(analysis, &roots(&[(query, naming)]), ring, |analysis| {
            if let Some(extremes) = &extremes {
                analysis.follow_extremes(query, extremes);
            }
            analysis.apply_semiring(&[query], true);
        })?;
        let shared = RingValues::<S>::new(&prepared)?;
        let shown_below = shown(&prepared, &prepared.shared.chart(&prepared.plan), false);
        Ok(Box::new(move |example: Example, wanted: Wanted| {
            prepared.run_under(Some(&shared), example, |chart| {
                let values = shared.above(&prepared.plan, chart)?;
                let joined = circuit::Forest { circuit: &chart.ring, values: &values, below: &shared.0 };
                let solved = chart.loops.as_deref();
                let vertex_below = |input, row| solved.map_or(0, |solved| joined.vertex(solved.slot(input, row)));
                let forest_of =
                    |solved| loops::Forest::new(Solved::walker(solved), &joined, &vertex_below, wants_only_best);
                let looped = solved.map(forest_of);
                let mut reader = Reader {
                    prepared: &prepared,
                    chart,
                    patterns: &patterns,
                    joined: &joined,
                    looped: solved.zip(looped.as_ref()),
                    shown: [&shown(&prepared, chart, true), &shown_below],
                    items: HashMap::new(),
                };
                let mut derivations = Vec::new();
                for (item, root) in reader.subjects(query, naming)? {
                    let take_from =
                        |root| take(reader.forest(), root, wanted, example.number, prepared.plan.limits.items);
                    let trees =
                        root.map_or(Ok(Vec::new()), take_from).map_err(|failure| reader.error(&item, failure))?;
                    if trees.is_empty() {
                        derivations.push(Derivation { item: item.clone(), value: None, uses: Vec::new() });
                    }
                    for tree in trees {
                        let uses = reader.uses(&tree.nodes)?;
                        derivations.push(Derivation { item: item.clone(), value: Some(S::result(&tree.value)), uses });
                    }
                }
                Ok(derivations)
            })
        }))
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
    let mut shown = Shown::new();
    for pred in preds {
        let table = chart.table(pred);
        let recorded = (0..table.len()).filter(|&row| table.slot(row) != Slot::NONE);
        shown.extend(recorded.map(|row| (table.slot(row).node, (pred, row))));
    }
    shown
}

/// Finds the items behind the vertices of one example's forest.
struct Reader<'a, S: Semiring> {
    prepared: &'a Prepared,
    chart: &'a Chart,
    patterns: &'a [Pattern],
    joined: &'a circuit::Forest<'a, S>,
    /// If there are loops, their forest stands on that of the joins.
    looped: Option<(&'a Solved, &'a loops::Forest<'a, S>)>,
    shown: [&'a Shown; 2],
    /// What has been found for the vertices of the joins.
    items: HashMap<u32, Option<Item>>,
}

impl<'a, S: Semiring> Reader<'a, S> {
    fn forest(&self) -> &'a dyn Forest<Value = S::Value> {
        match self.looped {
            Some((_, forest)) => forest,
            None => self.joined,
        }
    }

    /// The queried item, with its vertex if it has a value.
    fn subjects(&self, query: PredId, naming: Option<PredId>) -> Result<Vec<(Item, Option<u32>)>> {
        let mut subjects = Vec::new();
        self.prepared.each_item(self.chart, query, |args, _, slot| {
            let vertex = match self.looped.filter(|_| slot == Slot::NONE) {
                Some((solved, forest)) => solved.locate(query, args).map(|at| forest.item(at.array, at.args)),
                None => Some(self.joined.vertex(slot)),
            };
            subjects.push(self.chart.item(&self.prepared.plan, query, args).map(|item| (item, vertex)));
        });
        let mut subjects = subjects.into_iter().collect::<Result<Vec<_>, _>>()?;
        if subjects.is_empty() {
            subjects.extend(self.prepared.named(self.chart, naming)?.map(|item| (item, None)));
        }
        Ok(subjects)
    }

    fn source(&self, vertex: u32) -> Option<loops::Shown> {
        self.looped.map_or(Some(loops::Shown::Below(vertex)), |(_, forest)| forest.shown(vertex))
    }

    fn error(&self, item: &Item, failure: Failure) -> Diagnostic {
        let plan = &self.prepared.plan;
        let Failure::Negative(vertex) = failure else {
            let message = format!("a derivation of {item} has more than {} parts", plan.limits.items);
            return Diagnostic::error(message).of_kind(ErrorKind::Limit).help("raise --max-items");
        };
        let name = self.source(vertex).and_then(|source| match source {
            loops::Shown::Below(vertex) => Some(self.chart.name_slot(plan, self.joined.slot(vertex), true)?.1),
            loops::Shown::Cell(array, cell) => {
                let (pred, args) = self.looped?.0.item_of(array, &cell, |_| true)?;
                Some(self.chart.name(plan, pred, &args))
            }
        });
        let under = name.unwrap_or_else(|| item.to_string());
        Diagnostic::error(format!("cannot sample {item}: a weight under {under} is negative or infinite"))
    }

    /// An item, if `--show` asks for it.
    fn if_wanted(&self, pred: PredId, args: &[Id]) -> Option<Result<Item, Diagnostic>> {
        let plan = &self.prepared.plan;
        let matches = |pattern: &Pattern| {
            pattern.signature == plan.rules[pred].signature && pattern.matches(args, &self.chart.terms)
        };
        self.patterns.iter().any(matches).then(|| self.chart.item(plan, pred, args))
    }

    fn in_slot(&self, slot: Slot) -> Result<Option<Item>> {
        let mut found = None;
        if let Some(&(pred, row)) = self.shown.iter().find_map(|shown| shown.get(&slot.node)) {
            self.chart.each_recorded_in_row(&self.prepared.plan, pred, row, |args, at| {
                if at == slot {
                    found = self.if_wanted(pred, args);
                }
            });
        }
        Ok(found.transpose()?)
    }

    fn item(&mut self, vertex: u32) -> Result<Option<Item>> {
        match self.source(vertex) {
            None => Ok(None),
            Some(loops::Shown::Cell(array, cell)) => {
                let is_watched = |pred: PredId| self.prepared.plan.rules[pred].watched;
                let found = self.looped.and_then(|(solved, _)| solved.item_of(array, &cell, is_watched));
                Ok(found.and_then(|(pred, args)| self.if_wanted(pred, &args)).transpose()?)
            }
            Some(loops::Shown::Below(vertex)) => {
                if !self.items.contains_key(&vertex) {
                    self.items.insert(vertex, self.in_slot(self.joined.slot(vertex))?);
                }
                Ok(self.items[&vertex].clone())
            }
        }
    }

    fn uses(&mut self, nodes: &[(u32, Option<u32>)]) -> Result<Vec<Use>> {
        let mut uses = Vec::new();
        // For each node, the position among the uses of the nearest one at or above it.
        let mut nearest = Vec::<Option<usize>>::new();
        for &(vertex, parent) in nodes.iter().filter(|_| !self.patterns.is_empty()) {
            let parent = parent.and_then(|parent| nearest[parent as usize]);
            let item = self.item(vertex)?;
            nearest.push(if item.is_some() { Some(uses.len()) } else { parent });
            uses.extend(item.map(|item| Use { item, parent }));
        }
        Ok(uses)
    }
}
