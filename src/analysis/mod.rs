//! From clauses to the flat rules that one question needs.
//!
//! [`Scope`] resolves names and lowers every rule. [`Analysis::specialize`] then rewrites the rules
//! for some roots, after which every predicate runs forward and the evaluator knows no other way.

pub mod binding;
pub mod corpus;
pub mod counting;
mod demand;
mod extremes;
pub mod generative;
mod inference;
mod inline;
mod lower;
mod modes;
mod nature;
mod objective;
pub mod pattern;
pub mod probe;
mod reach;
pub mod rules;
pub mod sampled;
mod scope;
mod search;
mod select;
mod strata;
mod transparent;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use extremes::Extremes;
pub use scope::{Given, Scope};

use crate::base::error::{Diagnostic, Error, ErrorKind, Place, Result};
use crate::data::facts::Signature;
use crate::data::model::Role;
use crate::syntax::Sources;
use crate::syntax::ast::Span;
use crate::value::{Id, Terms, Value};
use rules::{Aggregator, Arg, Atom, Expr, Pred, PredId, Purpose, Rule, Rules};

/// The span of what was written on the command line rather than in a file.
pub const NOWHERE: Span = Span { file: u32::MAX, start: 0, end: 0 };

/// The built-in item whose value is the example's number.
pub const EXAMPLE: &str = "$example";
/// The built-in item that tells whether the example is one of those that corpus-level items come from.
pub const TRAINING: &str = "$training";

pub fn place(sources: &Sources, span: Span) -> Option<Place> {
    (span.file != NOWHERE.file).then(|| sources.place(span))
}

/// A predicate that a model holds.
#[derive(Clone, Debug)]
pub struct Saved {
    pub pred: PredId,
    pub role: Role,
    pub span: Span,
}

/// A lowered program, with what its declarations say.
#[derive(Clone)]
pub struct Analysis {
    pub rules: Rules,
    pub terms: Terms,
    pub sources: Arc<Sources>,
    /// The predicates that take rows from the shared facts.
    pub shared: Vec<(Signature, PredId)>,
    /// The predicates that take rows from each example.
    pub examples: Vec<(Signature, PredId)>,
    pub saved: Vec<Saved>,
    /// The item that `maximize` or `minimize` declares, and whether it is to be maximized.
    pub objective: Option<(PredId, bool)>,
    /// The sum of what `prior` declares.
    pub prior: Option<PredId>,
    /// The `*=` predicates that a semiring reaches through.
    transparent: Vec<PredId>,
    /// The predicates that stand for `$under` and `$uses`, until they are expanded.
    inferences: Vec<inference::Inference>,
    /// Names such as `m::edge`, by which a module could be given what it now shares with its importer.
    overridable: BTreeSet<Signature>,
    sampling: sampled::Sampling,
    backchained: Vec<PredId>,
    /// Predicates that are read but defined nowhere, each with a suggestion.
    undefined: Vec<(PredId, String)>,
    errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
}

impl Analysis {
    pub fn error(&self, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(place(&self.sources, span)).of_kind(ErrorKind::Program)
    }

    /// For each predicate, whether it is computed only for the arguments asked for.
    pub fn on_demand(&self) -> Vec<bool> {
        modes::Modes::new(&self.rules, &self.backchained).demanded
    }

    /// Adds another form of `original`, of which the same is declared.
    fn add_copy(&mut self, original: PredId, copy: Pred) -> PredId {
        let copy = self.rules.add(copy);
        if self.backchained.contains(&original) {
            self.backchained.push(copy);
        }
        if self.transparent.contains(&original) {
            self.transparent.push(copy);
        }
        copy
    }

    /// Adds a query for all the items of `pred`. With `is_named`, one without arguments is ground.
    pub fn query_all(&mut self, pred: PredId, is_named: bool) -> (PredId, Option<PredId>) {
        let source = self.rules[pred].blank();
        let rule = Rule::copy_of(pred, self.rules[pred].arity, NOWHERE);
        let naming = source.helper(0, Aggregator::If, vec![rule.sibling(Vec::new(), Expr::TRUE, Vec::new())]);
        let answers = self.rules.add(source.helper(source.arity, Aggregator::Only, vec![rule]));
        (answers, (is_named && source.arity == 0).then(|| self.rules.add(naming)))
    }

    /// Adds a caller that gives all the arguments, for each `wanted` predicate that has rules.
    /// That reaches every rule, so that all can be checked.
    pub fn call_everything(&mut self, wanted: impl Fn(PredId) -> bool) -> Vec<PredId> {
        let callees: Vec<PredId> =
            self.rules.ids().filter(|&pred| wanted(pred) && !self.rules[pred].rules.is_empty()).collect();
        let caller = |pred: PredId| {
            let mut rule = Rule::copy_of(pred, self.rules[pred].arity, NOWHERE);
            for atom in rule.atoms_mut() {
                atom.args.fill(Arg::Const(Id::NIL));
            }
            rule.args.clear();
            let caller = self.rules[pred].helper(0, Aggregator::Only, vec![rule]);
            self.rules.add(caller)
        };
        callees.into_iter().map(caller).collect()
    }

    /// Adds an objective that is zero, for a program that only counts.
    pub fn constant_objective(&mut self) -> PredId {
        let zero = Rule {
            args: Vec::new(),
            value: Expr::Const(Value::Int(0)),
            key: None,
            goals: Vec::new(),
            vars: Vec::new(),
            span: NOWHERE,
        };
        self.rules.add(Pred::new(Signature::new("objective", 0), Aggregator::Only).helper(
            0,
            Aggregator::Only,
            vec![zero],
        ))
    }

    /// Every predicate that the program mentions.
    pub fn signatures(&self) -> impl Iterator<Item = &Signature> {
        let own = self.rules.preds.iter().filter(|pred| pred.purpose == Purpose::User).map(|pred| &pred.signature);
        own.chain(&self.overridable)
    }

    pub fn undefined(&self) -> impl Iterator<Item = &Signature> {
        self.undefined.iter().map(|(pred, _)| &self.rules[*pred].signature)
    }

    /// The error for an atom in a rule of `reader`. It has no place if that is in a built-in program.
    fn undefined_error(&self, reader: PredId, atom: &Atom, help: &str) -> Diagnostic {
        let message = format!("nothing defines {}", self.rules[atom.pred].signature);
        let Some(program) = self.sources.builtin(atom.span) else { return self.error(atom.span, message).help(help) };
        let is_saved = self.saved.iter().any(|saved| saved.pred == reader);
        let model = if is_saved { "; to use a trained model, give --model" } else { "" };
        Diagnostic::error(format!("{message}, which {program} reads")).help(format!("{help}{model}"))
    }

    /// Rewrites the rules that `roots` need so that all run forward, or reports all that is wrong with them.
    pub fn specialize(&mut self, roots: &[PredId]) -> Result<()> {
        self.unseal_inferences();
        let mut errors = [self.errors.clone(), self.unsummable(roots)].concat();
        for id in self.rules.reachable(roots) {
            for atom in self.rules[id].bodies().flat_map(Rule::atoms) {
                if let Some((_, help)) =
                    self.undefined.iter().find(|(pred, _)| *pred == atom.pred && !self.rules[*pred].given)
                {
                    let error = self.undefined_error(id, atom, help);
                    if error.place.is_some() || errors.iter().all(|other| other.message != error.message) {
                        errors.push(error);
                    }
                }
            }
        }
        self.open_copied_products(roots);
        let mut may_inline = self.on_demand();
        for pred in self.inferred_about() {
            may_inline[pred.index()] = false;
        }
        inline::inline(&mut self.rules, roots, &may_inline, &self.terms);
        if errors.is_empty() {
            errors = self.detach_heuristics(roots);
        }
        if errors.is_empty() {
            errors = self.expand_inferences(roots);
        }
        self.rules.spread_traced();
        errors.extend(demand::rewrite(self, roots));
        self.drop_rewards(roots);
        select::select(&mut self.rules, roots, &mut self.terms);
        self.rules.spread_traced();
        self.rules.spread_local();
        errors.sort_by_key(|error| error.place.as_ref().map(|place| (place.file.clone(), place.line, place.column)));
        errors.dedup();
        Error::check(errors).map_err(|error| error.or_kind(ErrorKind::Program))
    }
}
