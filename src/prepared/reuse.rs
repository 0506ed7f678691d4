//! Lets a question take the shared tables that earlier ones have computed.
//!
//! A stratum's tables follow from its rules and from the tables that it reads. So each table has a *version*, and a
//! stratum is kept with its rules and the versions that it read. A later question that has the same rules over the same
//! versions takes the tables as they are. If the versions differ, the stratum is computed again, and a table that comes
//! out the same keeps its version: a change stops there.
//!
//! Only ordinary values are kept. A table under a semiring, or one that a gradient flows through, holds places in its
//! own question's circuit.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use hashbrown::{HashMap, HashSet};

use crate::analysis::rules::{Level, Pred, PredId, Read, Rule};
use crate::base::error::Result;
use crate::data::facts::Signature;
use crate::eval::{Chart, Driver, Phase, Shared};
use crate::plan::Plan;
use crate::store::table::Table;
use crate::value::{Terms, Value};

/// A stratum is dropped once so many questions in a row have been planned without it.
const IDLE_QUESTIONS: u64 = 32;
/// Terms are only ever added. So all is dropped once they have doubled, and grown by so many more.
const FEW_TERMS: usize = 1 << 16;

type Version = u64;

/// What earlier questions have left.
#[derive(Clone, Default)]
pub struct Kept {
    /// The terms of all the tables.
    terms: Option<Arc<Terms>>,
    /// How many of those the first question had.
    first_terms: usize,
    strata: Vec<Stratum>,
    questions: u64,
    last_version: Version,
}

#[derive(Clone)]
struct Stratum {
    definition: Arc<Definition>,
    /// It is `None` for facts that may have changed.
    reads: Option<Vec<Version>>,
    versions: Vec<Version>,
    /// There are none if loops have computed it, and no table has listed its items.
    tables: Option<Vec<Arc<Table>>>,
    last_question: u64,
}

/// The predicates of a stratum, in a form that is the same in every question.
#[derive(PartialEq)]
struct Definition {
    /// They name each other by their positions, and then what they read in the order in which it comes.
    preds: Vec<Pred>,
    /// Whether back-pointers are read. Loops keep them only then.
    is_keyed: bool,
}

impl Kept {
    /// The same, after the facts of some predicates have changed.
    pub fn outdated(&self, changed: &[Signature]) -> Kept {
        let mut kept = self.clone();
        for stratum in &mut kept.strata {
            let pred = &stratum.definition.preds[0];
            if pred.given && changed.contains(&pred.signature) {
                stratum.reads = None;
            }
        }
        kept
    }
}

/// Carries the kept tables to the planning of one question, and back.
pub struct Memo {
    earlier: Arc<Kept>,
    later: Arc<Mutex<Option<Kept>>>,
    read: Mutex<BTreeSet<Signature>>,
}

impl Memo {
    pub fn new(earlier: Arc<Kept>) -> Memo {
        Memo { earlier, later: Arc::default(), read: Mutex::default() }
    }

    pub fn terms(&self) -> Option<Arc<Terms>> {
        self.earlier.terms.clone()
    }

    pub fn note_read(&self, signature: &Signature) {
        self.read.lock().unwrap_or_else(PoisonError::into_inner).insert(signature.clone());
    }

    /// The predicates of the shared facts that the question reads.
    pub fn read(&self) -> BTreeSet<Signature> {
        self.read.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// What is kept for the next question.
    pub fn finish(self) -> Arc<Kept> {
        let later = self.later.lock().unwrap_or_else(PoisonError::into_inner).take();
        later.map_or(self.earlier, Arc::new)
    }
}

/// The strata that one question has met.
pub struct Reuse {
    /// It loses the strata that are met.
    kept: Kept,
    later: Arc<Mutex<Option<Kept>>>,
    versions: HashMap<PredId, Version>,
    met: Vec<Met>,
}

struct Met {
    preds: Vec<PredId>,
    stratum: Stratum,
    /// Whether the chart has its tables.
    is_listed: bool,
}

impl Reuse {
    pub fn new(memo: &Memo) -> Reuse {
        let mut kept = Kept::clone(&memo.earlier);
        kept.questions += 1;
        Reuse { kept, later: memo.later.clone(), versions: HashMap::new(), met: Vec::new() }
    }

    /// Gives a version to a table that comes from a model or a pass. It is loaded anew for each question.
    pub fn note_supplied(&mut self, plan: &Plan, chart: &Chart, pred: PredId) {
        if is_ordinary(&plan.rules[pred]) {
            let (definition, _) = define(plan, &[pred], false);
            let earlier = self.take_kept(&definition, None);
            let versions = self.versions_of(chart, &[pred], earlier.as_ref());
            self.meet(vec![pred], definition, None, versions);
        }
    }

    /// Gives a predicate its shared facts: those that are kept, or else by `load`.
    pub fn take_facts(
        &mut self,
        plan: &mut Plan,
        chart: &mut Chart,
        pred: PredId,
        load: impl FnOnce(&Plan, &mut Chart) -> Result<()>,
    ) -> Result<()> {
        if !is_ordinary(&plan.rules[pred]) {
            return load(plan, chart);
        }
        let (definition, _) = define(plan, &[pred], false);
        let versions = match self.take_kept(&definition, Some(&[])) {
            Some(Stratum { reads: Some(_), tables: Some(tables), versions, .. }) => {
                adopt(plan, chart, &[pred], &tables);
                versions
            }
            earlier => {
                load(plan, chart)?;
                self.versions_of(chart, &[pred], earlier.as_ref())
            }
        };
        self.meet(vec![pred], definition, Some(Vec::new()), versions);
        Ok(())
    }

    /// Takes the shared strata that are kept, and computes those that a change has reached. New ones are left waiting.
    pub fn take_derived(&mut self, plan: &mut Plan, chart: &mut Chart, roots: &[PredId]) -> Result<()> {
        chart.fit(plan);
        let keyed = keyed(plan, roots);
        for preds in plan.waiting(roots, chart) {
            let is_keyed = preds.iter().any(|pred| keyed.contains(pred));
            let (definition, sources) = define(plan, &preds, is_keyed);
            let reads: Option<Vec<Version>> = sources.iter().map(|pred| self.versions.get(pred).copied()).collect();
            let Some(reads) = reads.filter(|_| definition.preds.iter().all(|pred| is_ordinary(pred) && !pred.given))
            else {
                continue;
            };
            let versions = match self.take_kept(&definition, Some(&reads)) {
                Some(same) if same.reads.as_ref() == Some(&reads) => {
                    if let Some(tables) = &same.tables {
                        adopt(plan, chart, &preds, tables);
                    }
                    same.versions
                }
                Some(earlier) if earlier.tables.is_some() => {
                    compute(plan, chart, &preds, is_keyed)?;
                    self.versions_of(chart, &preds, Some(&earlier))
                }
                _ => self.versions_of(chart, &preds, None),
            };
            self.meet(preds, definition, Some(reads), versions);
        }
        Ok(())
    }

    /// Notes which strata have all their items in tables, once the shared ones have been evaluated.
    pub fn note_listed(&mut self, chart: &Chart) {
        for met in &mut self.met {
            met.is_listed = met.preds.iter().all(|&pred| chart.table(pred).is_done && chart.unlisted(pred).is_none());
        }
    }

    /// Leaves the question's tables for later ones.
    pub fn leave(self, shared: &Shared) {
        let Reuse { mut kept, later, met, .. } = self;
        for Met { preds, stratum, is_listed } in met {
            let tables = is_listed.then(|| preds.iter().map(|&pred| shared.lend(pred)).collect());
            kept.strata.push(Stratum { tables, ..stratum });
        }
        kept.strata.retain(|stratum| stratum.last_question + IDLE_QUESTIONS > kept.questions);
        if kept.terms.replace(shared.terms.clone()).is_none() {
            kept.first_terms = shared.terms.stored();
        }
        if shared.terms.stored() > 2 * kept.first_terms + FEW_TERMS {
            kept = Kept::default();
        }
        *later.lock().unwrap_or_else(PoisonError::into_inner) = Some(kept);
    }

    /// The kept stratum with these rules: the one that has read these versions, or else any.
    fn take_kept(&mut self, definition: &Definition, reads: Option<&[Version]>) -> Option<Stratum> {
        let strata = &mut self.kept.strata;
        let alike = (0..strata.len()).filter(|&at| *strata[at].definition == *definition);
        let at = alike.max_by_key(|&at| strata[at].reads.as_deref() == reads)?;
        Some(strata.swap_remove(at))
    }

    /// A table has the version of an `earlier` one with the same items, or else a new one.
    fn versions_of(&mut self, chart: &Chart, preds: &[PredId], earlier: Option<&Stratum>) -> Vec<Version> {
        let mut versions = Vec::new();
        for (at, &pred) in preds.iter().enumerate() {
            let is_same = |earlier: &&Stratum| {
                earlier.tables.as_ref().is_some_and(|tables| have_same_items(chart.table(pred), &tables[at]))
            };
            self.kept.last_version += 1;
            versions.push(earlier.filter(is_same).map_or(self.kept.last_version, |earlier| earlier.versions[at]));
        }
        versions
    }

    fn meet(
        &mut self,
        preds: Vec<PredId>,
        definition: Definition,
        reads: Option<Vec<Version>>,
        versions: Vec<Version>,
    ) {
        self.versions.extend(preds.iter().copied().zip(versions.iter().copied()));
        let definition = Arc::new(definition);
        let stratum = Stratum { definition, reads, versions, tables: None, last_question: self.kept.questions };
        self.met.push(Met { preds, stratum, is_listed: false });
    }
}

fn is_ordinary(pred: &Pred) -> bool {
    pred.level == Level::Direct && !pred.traced
}

/// The predicates whose back-pointers are read.
fn keyed(plan: &Plan, roots: &[PredId]) -> HashSet<PredId> {
    let needed = plan.rules.reachable(roots);
    let atoms = needed.iter().flat_map(|&pred| plan.rules[pred].bodies()).flat_map(Rule::atoms);
    atoms.filter(|atom| atom.read == Read::Key).map(|atom| atom.pred).collect()
}

/// The definition of a stratum, and the other predicates that it reads.
fn define(plan: &Plan, own: &[PredId], is_keyed: bool) -> (Definition, Vec<PredId>) {
    let mut named = own.to_vec();
    let mut rename = |pred: &mut PredId| {
        let position = named.iter().position(|other| other == pred).unwrap_or(named.len());
        if position == named.len() {
            named.push(*pred);
        }
        *pred = PredId(position as u32);
    };
    let mut preds: Vec<Pred> = own.iter().map(|&pred| plan.rules[pred].clone()).collect();
    for pred in &mut preds {
        for atom in pred.bodies_mut().flat_map(Rule::atoms_mut) {
            rename(&mut atom.pred);
        }
        for list in pred.wanted.iter_mut().map(|(_, list)| list).chain(&mut pred.targets) {
            rename(list);
        }
    }
    (Definition { preds, is_keyed }, named.split_off(own.len()))
}

fn adopt(plan: &mut Plan, chart: &mut Chart, preds: &[PredId], tables: &[Arc<Table>]) {
    plan.indexes.resize(plan.rules.preds.len(), Vec::new());
    for (&pred, table) in preds.iter().zip(tables) {
        plan.indexes[pred.index()] = table.indexed().cloned().collect();
        chart.adopt(pred, table.clone());
    }
    cut(plan, preds);
}

/// Evaluates one stratum ahead of the rest, so that its tables can be compared with the earlier ones.
fn compute(plan: &mut Plan, chart: &mut Chart, preds: &[PredId], is_keyed: bool) -> Result<()> {
    // Loops would not know that a later rule reads the back-pointers.
    let rules = plan.rules_for_loops(preds, false).filter(|_| !is_keyed);
    let route = rules.map(|rules| plan.route(rules, preds, false));
    Driver { phase: Phase::Shared(plan), chart, ring: None, survey: None }.fill(route.as_ref(), preds)?;
    for &pred in preds {
        chart.list(plan, pred)?;
    }
    cut(plan, preds);
    Ok(())
}

/// Makes predicates given, so that nothing computes them again.
fn cut(plan: &mut Plan, preds: &[PredId]) {
    for &pred in preds {
        plan.rules[pred] = Pred { given: true, ..plan.rules[pred].blank() };
    }
}

fn have_same_items(table: &Table, earlier: &Table) -> bool {
    let is_kept = |row: u32| {
        let now = table.find(|at| earlier.args(row)[at]);
        now < table.len()
            && table.is_live(now)
            && table.key(now) == earlier.key(row)
            && is_same(table.values[now as usize], earlier.values[row as usize])
    };
    table.live_rows().count() == earlier.live_rows().count() && earlier.live_rows().all(is_kept)
}

/// A rule can tell the two zeros apart.
fn is_same(a: Value, b: Value) -> bool {
    a == b && !matches!((a, b), (Value::Float(x, _), Value::Float(y, _)) if x.to_bits() != y.to_bits())
}
