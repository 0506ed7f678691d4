//! From flat rules to steps.
//!
//! The planner works in turns with the evaluator: each shared component is planned from the measured
//! sizes of what it reads, and then evaluated. What depends on the example is planned last, once.

mod axes;
pub mod beam;
mod blocks;
pub mod chain;
mod costs;
mod describe;
mod domains;
mod estimate;
mod flatten;
mod floats;
mod fold;
mod hoist;
pub mod join;
pub mod layers;
pub mod layout;
pub mod linear;
mod lookups;
pub mod monitor;
mod route;
mod separate;
pub mod stratum;
mod targets;
pub mod triggers;

use std::sync::Arc;

use hashbrown::HashMap;

pub use describe::Description;
pub use estimate::{Measure, Numbers};

use crate::analysis::rules::{Aggregator, Goal, Level, PredId, Rules};
use crate::base::error::{Diagnostic, Error, ErrorKind, Place};
use crate::base::real::Real;
use crate::kernel::Dense;
use crate::loops::Question;
use crate::plan::monitor::Monitor;
use crate::semiring::Arithmetic;
use crate::syntax::Sources;
use crate::syntax::ast::Span;
use estimate::{Estimates, Sizes};
use layout::{Blocked, Contraction, Conversion, Domain};
use stratum::Stratum;

/// What the evaluator must know of the query's semiring.
#[derive(Clone, Copy)]
pub struct Ring {
    pub name: &'static str,
    pub is_selective: bool,
    pub accepts: fn(Real) -> bool,
    pub arithmetic: Option<Arithmetic>,
    /// `min=` or `max=`, if only values are asked for, and the semiring is that of sums.
    pub aggregator: Option<Aggregator>,
    pub question: Question,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub items: usize,
    /// Whether the user has set that, so that it counts the cells of arrays too.
    pub is_given: bool,
    /// For the derivations of one example.
    pub bytes: usize,
}

pub struct Plan {
    pub rules: Rules,
    pub sources: Arc<Sources>,
    pub ring: Ring,
    pub limits: Limits,
    pub monitor: Monitor,
    pub is_naive: bool,
    /// How many predicates there were before planning.
    first_made: usize,
    /// For each predicate, the sets of columns that it is indexed by.
    pub indexes: Vec<Vec<Vec<usize>>>,
    /// The predicates whose rows are blocks.
    pub blocked: HashMap<PredId, Blocked>,
    /// The predicates that hold another's items in another form.
    pub conversions: HashMap<PredId, Conversion>,
    pub domains: Vec<Domain>,
    pub contractions: Vec<Contraction>,
    pub dense: Vec<Dense>,
    /// For each rule with blocks, by its predicate and position, how they are multiplied.
    chains: HashMap<(PredId, usize), chain::Chain>,
}

impl Plan {
    pub fn new(rules: Rules, sources: Arc<Sources>, ring: Ring, limits: Limits, is_naive: bool) -> Plan {
        let (indexes, blocked, conversions, domains, contractions, dense, chains) = Default::default();
        Plan {
            first_made: rules.preds.len(),
            rules,
            sources,
            ring,
            limits,
            monitor: Monitor::default(),
            is_naive,
            indexes,
            blocked,
            conversions,
            domains,
            contractions,
            dense,
            chains,
        }
    }

    pub fn error(&self, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(self.place(span)).of_kind(ErrorKind::Evaluation)
    }

    pub fn place(&self, span: Span) -> Option<Place> {
        crate::analysis::place(&self.sources, span)
    }

    /// The error for a value that cannot be computed.
    pub fn fail(&self, span: Span, message: impl Into<String>) -> Error {
        Error::from(self.error(span, message)).doubted()
    }

    /// Whether the planner has made a predicate up. It may then hold values that no rule of the user's needs.
    pub fn has_made(&self, pred: PredId) -> bool {
        pred.index() >= self.first_made
    }

    /// A run without examples is planned as one example, which holds the sums of products and the recursions that a
    /// gradient flows through. It also holds any recurrence that those read, so that one sweep can serve both.
    /// Unless it `takes_products`, a sum is there only if it is recursive, or reads one that is.
    pub fn localize(&mut self, roots: &[PredId], takes_products: bool) {
        let components = self.rules.components(&self.rules.reachable(roots));
        for component in &components {
            let is_recursive = self.rules.is_recursive(component);
            for &id in component {
                let pred = &mut self.rules[id];
                let has_product = pred.rules.iter().any(|rule| rule.atoms().count() > 1);
                pred.local |= pred.aggregator == Aggregator::Sum && (is_recursive || has_product && takes_products);
                pred.local |= is_recursive && (pred.traced || pred.level != Level::Direct);
            }
        }
        self.rules.spread_local();
        let read = self.rules.reachable(&self.local_preds(roots));
        for component in components.iter().filter(|component| read.binary_search(&component[0]).is_ok()) {
            let mut goals = component.iter().flat_map(|&pred| &self.rules[pred].rules).flat_map(|rule| &rule.goals);
            let counts = goals.any(|goal| matches!(goal, Goal::Is(..) | Goal::Range(..)));
            self.rules[component[0]].local |= counts && self.rules.is_recursive(component);
        }
        self.rules.spread_local();
    }

    /// The shared components that some predicates wait for, in order.
    pub fn waiting(&self, preds: &[PredId], measure: &dyn Measure) -> Vec<Vec<PredId>> {
        let mut waiting = self.rules.reachable_through(preds, |pred| measure.rows(pred).is_none());
        waiting.retain(|&pred| !self.rules[pred].local);
        self.rules.components(&waiting)
    }

    /// How many arguments a predicate's items have. Its rows have fewer if they are blocks.
    pub fn arity(&self, pred: PredId) -> usize {
        self.rules[pred].arity + self.blocked.get(&pred).map_or(0, |blocked| blocked.axes.len())
    }

    /// Plans a shared component, all of whose inputs have been evaluated.
    pub fn shared(&mut self, component: &[PredId], measure: &dyn Measure) -> Vec<Stratum> {
        let first_new = self.rules.preds.len();
        if !self.is_naive && !self.conversions.contains_key(&component[0]) {
            lookups::index_values(&mut self.rules, component);
            let sizes = Sizes::for_rewriting(&self.rules, component);
            fold::fold(&mut self.rules, component, measure, &sizes);
        }
        let preds: Vec<PredId> = component.iter().copied().chain(self.rules.ids().skip(first_new)).collect();
        self.compile(&preds, measure)
    }

    pub fn local_preds(&self, roots: &[PredId]) -> Vec<PredId> {
        self.rules.reachable(roots).into_iter().filter(|&pred| self.rules[pred].local).collect()
    }

    /// Takes apart the example's relations that are products with a shared one.
    pub fn separate_local(&mut self, roots: &[PredId]) {
        if !self.is_naive {
            let preds = self.local_preds(roots);
            separate::separate(&mut self.rules, &preds);
        }
    }

    /// Rewrites the example's rules into cheaper ones. Some of the new predicates may be shared.
    pub fn fold_local(&mut self, roots: &[PredId], measure: &dyn Measure) {
        if self.is_naive {
            return;
        }
        let preds = self.local_preds(roots);
        let sizes = Sizes::for_rewriting(&self.rules, &preds);
        for component in &self.rules.components(&preds) {
            lookups::index_values(&mut self.rules, component);
            hoist::hoist(&mut self.rules, component, measure);
            fold::fold(&mut self.rules, component, measure, &sizes);
        }
    }

    /// Chooses the axes of the example's predicates, and rewrites their rules over keys alone.
    pub fn block_local(&mut self, roots: &[PredId], measure: &dyn Measure, has_examples: bool) {
        if !self.is_naive {
            let choice = axes::choose(self, &self.local_preds(roots), measure, has_examples);
            if choice.axes.is_empty() && self.lower_costs(roots) {
                return self.list_targets(roots, true);
            }
            blocks::rewrite(self, choice, measure);
        }
    }

    pub fn compile_local(&mut self, roots: &[PredId], measure: &dyn Measure) -> Vec<Stratum> {
        self.compile(&self.local_preds(roots), measure)
    }

    fn compile(&mut self, preds: &[PredId], measure: &dyn Measure) -> Vec<Stratum> {
        let mut indexes = std::mem::take(&mut self.indexes);
        indexes.resize(self.rules.preds.len(), Vec::new());
        let estimates = Estimates::new(&self.rules, measure);
        let components = self.rules.components(preds).into_iter();
        let strata = components.map(|component| Stratum::new(self, component, &estimates, &mut indexes)).collect();
        self.indexes = indexes;
        strata
    }
}
