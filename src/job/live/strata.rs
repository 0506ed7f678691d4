//! A plan and its chart, of which any stratum can be computed again.
//!
//! All is planned as shared, so each stratum is planned by itself from the tables that it reads. It starts from its
//! rules as they were before folding each time, since a fold that suited the old tables may be wrong for the new.

use hashbrown::{HashMap, HashSet};

use super::Answers;
use crate::analysis::rules::{Level, PredId, Rule};
use crate::analysis::{Analysis, EXAMPLE};
use crate::base::error::{Diagnostic, Result};
use crate::circuit::{Evaluation, Slot};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;
use crate::eval::{Chart, Run};
use crate::job::answers::{apply, defined};
use crate::plan::Plan;
use crate::plan::monitor::Cancel;
use crate::prepared::Job;
use crate::prepared::corpus::supplied;
use crate::prepared::{Preparation, ring};
use crate::semiring::Semiring;
use crate::store::table::Table;
use crate::value::Value;

/// Terms, circuit nodes and helpers are only ever added. So all starts afresh once the rows that have been replaced
/// outnumber the present ones so many times, or so many helpers have been. That adds a small part to the mean cost.
const STALE_ROWS: usize = 8;
const STALE_HELPERS: usize = 1024;
/// What is too small to be worth starting afresh.
const FEW_ROWS: usize = 10_000;

pub struct Strata {
    plan: Plan,
    chart: Chart,
    /// Each after those that it reads.
    components: Vec<Component>,
    queries: Vec<PredId>,
    /// The predicates that can change without a fresh start, each with its table if the queries need that.
    inputs: HashMap<Signature, Option<PredId>>,
    elements: Box<dyn Elements>,
    stale_rows: usize,
    stale_helpers: usize,
}

/// Predicates that depend on each other.
struct Component {
    preds: Vec<PredId>,
    rules: Vec<Vec<Rule>>,
    reads: Vec<PredId>,
    /// What the planner added for them the last time.
    helpers: Vec<PredId>,
}

/// The values of the semiring's circuit.
trait Elements: Send + Sync {
    fn advance(&mut self, plan: &Plan, chart: &Chart) -> Result<()>;
    fn result(&self, chart: &Chart, slot: Slot, item: &dyn Fn() -> String) -> Result<Term>;
}

/// The second is what stands below the first, which is nothing.
impl<S: Semiring> Elements for (Evaluation<S>, Evaluation<S>) {
    fn advance(&mut self, plan: &Plan, chart: &Chart) -> Result<()> {
        self.0.advance(&chart.ring, &self.1).map_err(|stuck| chart.unsolved(plan, &stuck, true))
    }

    fn result(&self, chart: &Chart, slot: Slot, item: &dyn Fn() -> String) -> Result<Term> {
        Ok(defined::<S>(S::result(&self.0.get(&chart.ring, &self.1, slot)), item)?)
    }
}

impl Strata {
    pub fn new<S: Semiring>(job: &Job, patterns: &[&str]) -> Result<(Strata, Vec<Answers>)> {
        let (mut analysis, asked) = job.queries(job.given(), patterns)?;
        let queries: Vec<PredId> = asked.iter().map(|query| query.0).collect();
        if !analysis.counted(&queries).is_empty() {
            let error = Diagnostic::error("a live chart cannot hold what is estimated by sampling");
            return Err(error.help("ask for items that do not read `$uses`").into());
        }
        // Corpus-level items and parameters come from passes of their own.
        let saved = analysis.saved.iter().map(|saved| saved.pred).filter(|_| job.model.is_none());
        let settled = analysis.rules.reachable(&saved.collect::<Vec<_>>());
        let collected = job.collect(&mut analysis, &queries, false)?;
        apply::<S>(&mut analysis, &asked);
        let (built_in, receivers, mut tables) =
            (share_built_ins(job, &mut analysis), analysis.shared.clone(), supplied(&collected));
        tables.extend(built_in.iter().map(|(pred, relation)| (*pred, relation)));
        // Without a corpus, the sums would be planned as an example's, whose chart is not kept.
        let no_examples: Vec<Facts> = Vec::new();
        let Preparation { plan, chart, .. } =
            Preparation::new(&job.examples(&no_examples), analysis, &queries, &tables, ring::<S>())?;
        let needed = plan.rules.reachable(&queries);
        let inputs = receivers.into_iter().filter(|(_, pred)| !settled.contains(pred));
        let inputs = inputs.map(|(signature, pred)| (signature, needed.contains(&pred).then_some(pred))).collect();
        let component = |preds: Vec<PredId>| Component {
            rules: preds.iter().map(|&pred| plan.rules[pred].rules.clone()).collect(),
            reads: preds.iter().flat_map(|&pred| plan.rules[pred].reads()).collect(),
            preds,
            helpers: Vec::new(),
        };
        let components = plan.waiting(&queries, &chart).into_iter().map(component).collect();
        let elements = Box::new((Evaluation::<S>::default(), Evaluation::default()));
        let mut strata = Strata { plan, chart, components, queries, inputs, elements, stale_rows: 0, stale_helpers: 0 };
        (0..strata.components.len()).try_for_each(|at| strata.compute(at).map(drop))?;
        strata.elements.advance(&strata.plan, &strata.chart)?;
        let answers = strata.queries.iter().map(|&query| strata.answers(query)).collect::<Result<_>>()?;
        Ok((strata, answers))
    }

    /// A predicate that is new can change what names mean, so it needs a fresh start.
    pub fn can_follow(&self, changed: &[Signature]) -> bool {
        let rows: usize = self.plan.rules.ids().map(|pred| self.chart.table(pred).len() as usize).sum();
        changed.iter().all(|signature| self.inputs.contains_key(signature))
            && self.stale_rows <= STALE_ROWS * (rows + FEW_ROWS)
            && self.stale_helpers <= STALE_HELPERS
    }

    /// Takes the rows of some predicates anew. Returns the queries that have changed, by their positions.
    pub fn follow(&mut self, inputs: &[Signature], facts: &Facts, cancel: &Cancel) -> Result<Vec<(usize, Answers)>> {
        self.plan.monitor.cancel = cancel.clone();
        let mut changed = HashSet::new();
        for signature in inputs {
            let Some(pred) = self.inputs[signature] else { continue };
            let (earlier, rows) = (self.take(pred), facts.relations.iter().filter(|rows| rows.signature == *signature));
            Run { plan: &self.plan, chart: &mut self.chart }.load(pred, rows)?;
            changed.extend(self.differs(pred, &earlier).then_some(pred));
        }
        for at in 0..self.components.len() {
            if self.components[at].reads.iter().any(|read| changed.contains(read)) {
                changed.extend(self.compute(at)?);
            }
        }
        self.elements.advance(&self.plan, &self.chart)?;
        let renewed = self.queries.iter().enumerate().filter(|(_, query)| changed.contains(*query));
        renewed.map(|(at, &query)| Ok((at, self.answers(query)?))).collect()
    }

    /// Plans and evaluates a component, and returns those of its predicates that are not as they were.
    fn compute(&mut self, at: usize) -> Result<Vec<PredId>> {
        for helper in std::mem::take(&mut self.components[at].helpers) {
            self.take(helper);
            self.plan.rules[helper].rules = Vec::new();
            self.stale_helpers += 1;
        }
        let preds = self.components[at].preds.clone();
        let earlier: Vec<Table> = preds.iter().map(|&pred| self.take(pred)).collect();
        for (&pred, rules) in preds.iter().zip(&self.components[at].rules) {
            self.plan.rules[pred].rules.clone_from(rules);
        }
        let first_helper = self.plan.rules.preds.len();
        let strata = self.plan.shared(&preds, &self.chart);
        self.components[at].helpers = self.plan.rules.ids().skip(first_helper).collect();
        self.chart.fit(&self.plan);
        let mut run = Run { plan: &self.plan, chart: &mut self.chart };
        strata.iter().try_for_each(|stratum| run.evaluate(stratum))?;
        Ok(preds.into_iter().zip(earlier).filter(|(pred, table)| self.differs(*pred, table)).map(|p| p.0).collect())
    }

    fn take(&mut self, pred: PredId) -> Table {
        let table = self.chart.take(&self.plan, pred);
        self.stale_rows += table.len() as usize;
        table
    }

    /// Under the semiring, a value is a place in the circuit, and that is new each time.
    fn differs(&self, pred: PredId, earlier: &Table) -> bool {
        let table = self.chart.table(pred);
        let is_kept = |row: u32| {
            let now = table.find(|at| earlier.args(row)[at]);
            now < table.len()
                && table.is_live(now)
                && table.key(now) == earlier.key(row)
                && is_same(table.values[now as usize], earlier.values[row as usize])
        };
        self.plan.rules[pred].level != Level::Direct
            || table.live_rows().count() != earlier.live_rows().count()
            || !earlier.live_rows().all(is_kept)
    }

    fn answers(&self, query: PredId) -> Result<Answers> {
        let (plan, chart, table) = (&self.plan, &self.chart, self.chart.table(query));
        let answer = |row: u32| {
            let value = match plan.rules[query].level {
                Level::Ring => {
                    self.elements.result(chart, table.slot(row), &|| chart.name(plan, query, table.args(row)))
                }
                _ => Ok(chart.export(plan, query, table.values[row as usize])?),
            };
            Ok((chart.item(plan, query, table.args(row))?, value?))
        };
        let mut answers = table.live_rows().map(answer).collect::<Result<Answers>>()?;
        answers.sort_unstable_by(|a, b| a.0.args.cmp(&b.0.args));
        Ok(answers)
    }
}

/// A rule can tell the two zeros apart.
fn is_same(a: Value, b: Value) -> bool {
    a == b && !matches!((a, b), (Value::Float(x, _), Value::Float(y, _)) if x.to_bits() != y.to_bits())
}

/// Gives `$example` and `$training` the values of a run without examples, as facts that are shared.
fn share_built_ins(job: &Job, analysis: &mut Analysis) -> Vec<(PredId, Relation)> {
    let share = |(signature, pred): (Signature, PredId)| {
        analysis.rules[pred].local = false;
        let value = if *signature.name == *EXAMPLE { Term::Int(0) } else { Term::Bool(job.model.is_none()) };
        (pred, Relation { values: vec![value], ..Relation::new(signature) })
    };
    std::mem::take(&mut analysis.examples).into_iter().map(share).collect()
}
