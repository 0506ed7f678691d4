//! Names and declarations.

mod names;
mod suggest;

use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

pub(super) use names::{Form, Meaning};

use super::inference::{Inference, Question};
use super::lower::Lowering;
use super::pattern::Pattern;
use super::rules::{Aggregator, Expr, Goal, Pred, PredId, Purpose, Read, Rule, Rules};
use super::sampled::{Counter, Sampling, USES};
use super::{Analysis, EXAMPLE, NOWHERE, Saved, TRAINING, place};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Signature;
use crate::data::model::Role;
use crate::syntax::Sources;
use crate::syntax::ast::{self, Clauses, Declaration, ExprKind, Span};
use crate::syntax::modules::SEPARATOR;
use crate::value::{Function, Registered, Terms};

/// The predicates that come from outside.
#[derive(Clone, Default)]
pub struct Given {
    pub shared: Vec<Signature>,
    pub examples: Vec<Signature>,
    /// The terms of the tables that earlier questions have left, whose ids must keep their meaning.
    pub terms: Option<Arc<Terms>>,
}

/// A program whose rules are lowered, and to which questions can still be added.
pub struct Scope<'a> {
    pub(super) terms: Terms,
    rules: Rules,
    clauses: &'a Clauses,
    sources: &'a Arc<Sources>,
    names: HashMap<Signature, PredId>,
    /// The arities of each name that a rule, a declaration or an input defines.
    defined: HashMap<Arc<str>, Vec<usize>>,
    /// The predicate that each `input` of a module stands for, by its name in the module.
    module_inputs: HashMap<Signature, Signature>,
    /// Names such as `m::edge`, by which a module could be given what it now shares with its importer.
    overridable: BTreeSet<Signature>,
    /// What `:- builtin` declares, with the prefix of its module.
    imported_functions: HashMap<Signature, Function>,
    /// Where each predicate's aggregator was first written.
    aggregated: HashMap<PredId, Span>,
    given: Given,
    sampling: Sampling,
    inferences: Vec<Inference>,
    in_query: bool,
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
}

fn signature_of(call: &ast::Expr) -> Signature {
    match &call.kind {
        ExprKind::Call(name, args) => Signature { name: name.clone(), arity: args.len() },
        _ => Signature::new("", 0),
    }
}

impl<'a> Scope<'a> {
    pub fn new(clauses: &'a Clauses, sources: &'a Arc<Sources>, functions: Arc<[Registered]>, given: Given) -> Self {
        let mut scope = Scope {
            terms: given.terms.as_deref().cloned().unwrap_or_default(),
            rules: Rules::default(),
            clauses,
            sources,
            names: HashMap::new(),
            defined: HashMap::new(),
            module_inputs: HashMap::new(),
            overridable: BTreeSet::new(),
            imported_functions: HashMap::new(),
            aggregated: HashMap::new(),
            given: given.clone(),
            sampling: Sampling::default(),
            inferences: Vec::new(),
            in_query: false,
            errors: Vec::new(),
            warnings: Vec::new(),
        };
        scope.terms.functions = functions;
        for rule in &clauses.rules {
            scope.define(&signature_of(&rule.head), Some((rule.aggregator, rule.head.span)));
        }
        for (declaration, span) in &clauses.declarations {
            scope.declare(declaration, *span);
        }
        for signature in given.shared.iter().chain(&given.examples) {
            scope.define(signature, None);
        }
        scope.declare_module_inputs();
        for written in &clauses.rules {
            if let Some(key) =
                written.key.as_ref().filter(|_| !matches!(written.aggregator, Aggregator::Min | Aggregator::Max))
            {
                scope.error(key.span, "only a `min=` or `max=` rule has a winner to give a key", "remove `with_key`");
            }
            let head = scope.pred(&signature_of(&written.head));
            let rule = Lowering::new(&mut scope, written.span).rule(written);
            scope.rules[head].rules.push(rule);
        }
        scope
    }

    fn declare(&mut self, declaration: &Declaration, span: Span) {
        match declaration {
            Declaration::Input(signature, aggregator) if self.name_in_module(signature, span).is_none() => {
                self.define(signature, aggregator.map(|aggregator| (aggregator, span)));
            }
            Declaration::Corpus(signature)
            | Declaration::Param(signature)
            | Declaration::Distribution(signature, _) => {
                self.define(signature, None);
            }
            Declaration::Sampled(signature) => {
                let pred = self.pred(signature);
                self.sampling.products.retain(|product| product.0 != pred);
                self.sampling.products.push((pred, span));
            }
            Declaration::Builtin(signature) => {
                let name = signature.name.rsplit(SEPARATOR).next().unwrap_or_default();
                match Function::in_library(name, signature.arity) {
                    Some((_, function)) => _ = self.imported_functions.insert(signature.clone(), function),
                    None => {
                        let message = format!("there is no built-in function {name}/{}", signature.arity);
                        self.error(span, &message, "std:math and std:text declare all that there are");
                    }
                }
            }
            _ => {}
        }
    }

    /// The plain name that a module wrote in its declaration at `span`, if it is a module's.
    fn name_in_module(&self, signature: &Signature, span: Span) -> Option<Arc<str>> {
        let prefix = self.sources.prefix(span.file);
        let name = signature.name.strip_prefix(prefix)?;
        (!prefix.is_empty() && !name.contains(SEPARATOR)).then(|| name.into())
    }

    /// A module's input is its importer's, unless it is provided under the module's name.
    fn declare_module_inputs(&mut self) {
        for (declaration, span) in &self.clauses.declarations {
            let Declaration::Input(own, aggregator) = declaration else { continue };
            let Some(name) = self.name_in_module(own, *span) else { continue };
            let prefix = self.sources.prefix(span.file);
            let outermost = Signature { name: name.clone(), arity: own.arity };
            let input = self.nearest_defined(prefix, &name, own.arity).unwrap_or(outermost);
            self.define(&input, aggregator.map(|aggregator| (aggregator, *span)));
            self.note_overridable(prefix, &name, &input);
            self.module_inputs.insert(own.clone(), input);
        }
    }

    /// The predicates that are declared as inputs.
    pub fn inputs(&self) -> impl Iterator<Item = &Signature> {
        self.clauses.declarations.iter().filter_map(|(declaration, _)| match declaration {
            Declaration::Input(signature, _) => Some(self.module_inputs.get(signature).unwrap_or(signature)),
            _ => None,
        })
    }

    fn define(&mut self, signature: &Signature, aggregator: Option<(Aggregator, Span)>) {
        let arities = self.defined.entry(signature.name.clone()).or_default();
        if !arities.contains(&signature.arity) {
            arities.push(signature.arity);
        }
        let id = self.pred(signature);
        let Some((aggregator, span)) = aggregator else { return };
        let first = *self.aggregated.entry(id).or_insert_with(|| {
            self.rules[id].aggregator = aggregator;
            span
        });
        let one = self.rules[id].aggregator.symbol();
        let other = aggregator.symbol();
        if one != other {
            // The error stands where the user can mend it.
            let (span, help) = match self.sources.builtin(span) {
                Some(program) if self.sources.builtin(first).is_none() => (first, format!("{program} uses `{other}`")),
                _ => (span, format!("it uses `{one}` at {}", self.sources.place(first))),
            };
            self.error(span, &format!("{signature} has two aggregators, `{one}` and `{other}`"), &help);
        }
    }

    pub(super) fn pred(&mut self, signature: &Signature) -> PredId {
        *self
            .names
            .entry(signature.clone())
            .or_insert_with(|| self.rules.add(Pred::new(signature.clone(), Aggregator::Only)))
    }

    /// The predicate that counts the uses of `choice`. To a question, its items come with the example.
    pub(super) fn counter(&mut self, choice: PredId, span: Span) -> PredId {
        let Signature { name, arity } = &self.rules[choice].signature;
        let signature = Signature::new(&format!("{USES}({name})"), *arity);
        if !self.names.contains_key(&signature) {
            self.define(&signature, None);
            let pred = self.pred(&signature);
            self.rules[pred].purpose = Purpose::Helper;
            self.sampling.counters.push(Counter { pred, choice, span });
            self.given.examples.push(signature.clone());
        }
        self.pred(&signature)
    }

    /// The predicate that stands for `$under` or `$uses`. `operands` are the places of the item and of the root.
    pub(super) fn inferred(&mut self, question: Question, span: Span, operands: [Span; 2]) -> PredId {
        if let Some(known) = self.inferences.iter().find(|known| known.question == question) {
            return known.pred;
        }
        let placed = |span: Span| if self.in_query { NOWHERE } else { span };
        let inference = Inference::new(&mut self.rules, question, placed(span), operands.map(placed));
        let pred = inference.pred;
        self.inferences.push(inference);
        pred
    }

    pub(super) fn warn(&mut self, span: Span, message: &str, help: &str) {
        if !self.in_query && self.sources.builtin(span).is_none() {
            self.warnings.push(Diagnostic::warning(message).at(place(self.sources, span)).help(help));
        }
    }

    pub(super) fn error(&mut self, span: Span, message: &str, help: &str) {
        let span = if self.in_query { NOWHERE } else { span };
        self.errors.push(Diagnostic::error(message).at(place(self.sources, span)).help(help));
    }

    fn existing(&mut self, signature: &Signature) -> Result<PredId> {
        if self.defines(&signature.name, signature.arity) {
            return Ok(self.pred(signature));
        }
        let error = Diagnostic::error(format!("nothing defines {signature}")).help(self.suggestion(signature));
        Err(error.of_kind(crate::ErrorKind::Program).into())
    }

    /// Adds a predicate that holds the items that match `pattern`. If that has no variables, a second
    /// one holds its arguments, so that the item can be named even when it has no value.
    pub fn query(&mut self, pattern: &ast::Expr) -> Result<(PredId, Option<PredId>)> {
        let ExprKind::Call(_, args) = &pattern.kind else {
            return Err(Diagnostic::error("a query must be an item").into());
        };
        let source = self.existing(&signature_of(pattern))?;
        self.in_query = true;
        let mut rule = Lowering::new(self, NOWHERE).query(source, args);
        self.in_query = false;
        for atom in rule.atoms_mut() {
            atom.span = NOWHERE;
        }
        let is_ground = rule.vars.iter().all(|span| *span == Span::default());
        rule.vars.fill(Span::default());
        let goals: Vec<Goal> = rule.goals[..rule.goals.len() - 1].to_vec();
        let naming = is_ground.then(|| {
            self.rules[source].helper(
                args.len(),
                Aggregator::If,
                vec![rule.sibling(rule.args.clone(), Expr::TRUE, goals)],
            )
        });
        let answers = self.rules[source].helper(args.len(), Aggregator::Only, vec![rule]);
        Ok((self.rules.add(answers), naming.map(|pred| self.rules.add(pred))))
    }

    /// The pattern of a `--show` or `--wrt`. Its predicate's items get slots of their own.
    pub fn watch(&mut self, pattern: &ast::Expr) -> Result<(PredId, Pattern)> {
        let pred = self.existing(&signature_of(pattern))?;
        self.rules[pred].watched = true;
        Ok((pred, Pattern::new(signature_of(pattern), pattern, &mut self.terms)?))
    }

    /// The predicates declared as outputs.
    pub fn outputs(&mut self) -> Vec<PredId> {
        self.declared(
            |declaration| if let Declaration::Output(signature) = declaration { Some(signature) } else { None },
        )
    }

    /// The predicates declared to sum to one.
    pub fn normalized(&mut self) -> Vec<PredId> {
        self.declared(
            |declaration| if let Declaration::Normalized(signature) = declaration { Some(signature) } else { None },
        )
    }

    /// The products that a semiring reaches through.
    fn transparent(&mut self) -> Vec<PredId> {
        let mut preds = Vec::new();
        for (declaration, span) in &self.clauses.declarations {
            let Declaration::Transparent(signature) = declaration else { continue };
            match self.names.get(signature).copied().filter(|&pred| !self.rules[pred].rules.is_empty()) {
                Some(pred) if self.rules[pred].aggregator == Aggregator::Product => preds.push(pred),
                Some(_) => self.error(*span, &format!("{signature} is not a product"), "only `*=` can be transparent"),
                None => self.error(*span, &format!("no rule defines {signature}"), &self.suggestion(signature)),
            }
        }
        preds
    }

    /// Gives predicates their beams and their heuristics.
    fn searches(&mut self, saved: &[Saved]) {
        for (declaration, span) in &self.clauses.declarations {
            let (Declaration::Beam(signature, _) | Declaration::Heuristic(signature, _)) = declaration else {
                continue;
            };
            let Some(id) = self.names.get(signature).copied().filter(|&id| !self.rules[id].rules.is_empty()) else {
                self.error(*span, &format!("no rule defines {signature}"), &self.suggestion(signature));
                continue;
            };
            let pred = &self.rules[id];
            let selects = matches!(pred.aggregator, Aggregator::Min | Aggregator::Max);
            if pred.is_searched() {
                self.error(*span, &format!("{signature} has a beam or a heuristic already"), "keep one declaration");
                continue;
            }
            match declaration {
                _ if saved.iter().any(|saved| saved.pred == id) => self.error(
                    *span,
                    &format!("{signature} is part of the model"),
                    "declare this for one that reads it",
                ),
                Declaration::Beam(_, beam) if selects || pred.aggregator == Aggregator::Sum => {
                    self.rules[id].beam = Some(beam.clone());
                }
                Declaration::Heuristic(_, written) if selects => {
                    self.rules[id].heuristic = Some(Box::new(Lowering::new(self, written.span).rule(written)));
                }
                Declaration::Beam(..) => self.error(
                    *span,
                    &format!("{signature} has no weights to rank"),
                    "a beam is for `+=`, `min=` or `max=`",
                ),
                _ => self.error(
                    *span,
                    &format!("{signature} is not searched for"),
                    "a heuristic is for `min=` or `max=`",
                ),
            }
        }
    }

    /// Adds the sum of what `prior` declares.
    fn prior(&mut self) -> Option<PredId> {
        let mut rules = Vec::new();
        for (declaration, span) in &self.clauses.declarations {
            if let Declaration::Prior(expr) = declaration {
                rules.push(Lowering::new(self, *span).objective(expr));
            }
        }
        let prior = Pred::new(Signature::new("prior", 0), Aggregator::Sum).helper(0, Aggregator::Sum, rules);
        (!prior.rules.is_empty()).then(|| self.rules.add(prior))
    }

    fn declared(&mut self, subject: fn(&Declaration) -> Option<&Signature>) -> Vec<PredId> {
        let mut preds = Vec::new();
        for (declaration, span) in &self.clauses.declarations {
            let Some(signature) = subject(declaration) else { continue };
            match self.existing(signature) {
                Ok(pred) => preds.push(pred),
                Err(_) => self.error(*span, &format!("nothing defines {signature}"), &self.suggestion(signature)),
            }
        }
        preds
    }

    /// The user's predicates that have rules.
    pub fn derived(&self) -> Vec<PredId> {
        self.rules
            .ids()
            .filter(|&id| !self.rules[id].rules.is_empty() && self.rules[id].purpose == Purpose::User)
            .collect()
    }

    /// Adds the item that `maximize` or `minimize` declares, and tells whether it is to be maximized.
    fn objective(&mut self) -> Option<(PredId, bool)> {
        let mut found = None;
        for (declaration, span) in &self.clauses.declarations {
            let (Declaration::Maximize(expr) | Declaration::Minimize(expr)) = declaration else { continue };
            if found.is_some() {
                self.error(*span, "the program has a second objective", "add the two up in one declaration");
            }
            let rules = vec![Lowering::new(self, *span).objective(expr)];
            let pred = Pred::new(Signature::new("objective", 0), Aggregator::Only).helper(0, Aggregator::Only, rules);
            found = Some((self.rules.add(pred), matches!(declaration, Declaration::Maximize(_))));
        }
        found
    }

    /// The predicate that takes `signature`'s rows from one source. Where that is not its only
    /// source, the rows go to a helper, and a rule passes them on.
    fn receiver(&mut self, signature: &Signature, local: bool, is_alone: bool) -> (Signature, PredId) {
        let mut id = self.pred(signature);
        if !is_alone {
            let aggregator = Some(self.rules[id].aggregator).filter(|&aggregator| aggregator != Aggregator::Last);
            let helper = self.rules[id].helper(signature.arity, aggregator.unwrap_or(Aggregator::Only), Vec::new());
            let helper = self.rules.add(helper);
            let span = self.aggregated.get(&id).copied().unwrap_or(NOWHERE);
            self.rules[id].rules.push(Rule::copy_of(helper, signature.arity, span));
            id = helper;
        }
        (self.rules[id].given, self.rules[id].local) = (true, local);
        (signature.clone(), id)
    }

    fn saved(&mut self) -> Vec<Saved> {
        let mut saved: Vec<Saved> = Vec::new();
        for (declaration, span) in &self.clauses.declarations {
            let (signature, role) = match declaration {
                Declaration::Corpus(signature) => (signature, Role::Corpus),
                Declaration::Param(signature) => (signature, Role::Param),
                Declaration::Distribution(signature, given) => (signature, Role::Distribution(given.clone())),
                _ => continue,
            };
            let pred = self.pred(signature);
            match saved.iter_mut().find(|earlier| earlier.pred == pred) {
                None => saved.push(Saved { pred, role, span: *span }),
                Some(earlier) if earlier.role == Role::Corpus => earlier.role = role,
                Some(earlier) if earlier.role == role || role == Role::Corpus => {}
                Some(_) => self.error(
                    *span,
                    &format!("{signature} is declared as two kinds of parameter"),
                    "keep one declaration",
                ),
            }
        }
        saved
    }

    fn check_keys(&mut self) {
        let atoms = self
            .rules
            .preds
            .iter()
            .flat_map(|pred| &pred.rules)
            .flat_map(Rule::atoms)
            .filter(|atom| atom.read == Read::Key);
        let keyless = atoms.filter(|atom| self.rules[atom.pred].rules.iter().all(|rule| rule.key.is_none()));
        for (span, signature) in
            keyless.map(|atom| (atom.span, self.rules[atom.pred].signature.clone())).collect::<Vec<_>>()
        {
            self.error(
                span,
                &format!("no rule gives {signature} a key"),
                "add `with_key` to its `min=` or `max=` rules",
            );
        }
    }

    pub fn finish(mut self) -> Analysis {
        let objective = self.objective();
        let prior = self.prior();
        let transparent = self.transparent();
        let saved = self.saved();
        self.searches(&saved);
        let mut given = self.given.clone();
        given.examples.extend(
            [EXAMPLE, TRAINING]
                .map(|name| Signature::new(name, 0))
                .into_iter()
                .filter(|read| self.names.contains_key(read)),
        );
        self.check_keys();
        let is_saved = |id: PredId| saved.iter().any(|saved| saved.pred == id);
        let mut shared = Vec::new();
        let mut examples = Vec::new();
        let mut seen = HashSet::new();
        for (signatures, local, receivers) in
            [(&given.shared, false, &mut shared), (&given.examples, true, &mut examples)]
        {
            for signature in signatures.iter().filter(|&signature| seen.insert((signature, local))) {
                let id = self.pred(signature);
                let twice = given.shared.contains(signature) && given.examples.contains(signature);
                // Rows that are gathered into lists must not be read as they are given.
                let is_plain = self.rules[id].rules.is_empty() && !self.rules[id].aggregator.gathers();
                receivers.push(self.receiver(signature, local, is_plain && !twice && !is_saved(id)));
            }
        }
        let is_undefined =
            |pred: &Pred| pred.rules.is_empty() && !self.defines(&pred.signature.name, pred.signature.arity);
        let undefined = self.rules.ids().filter(|&id| is_undefined(&self.rules[id]));
        let undefined = undefined.map(|id| (id, self.suggestion(&self.rules[id].signature))).collect();
        let backchained = self.clauses.declarations.iter().filter_map(|(declaration, _)| match declaration {
            Declaration::Backchain(signature) => self.names.get(signature).copied(),
            _ => None,
        });
        let backchained = backchained.collect();
        let sources = self.sources.clone();
        let mut analysis = Analysis {
            rules: self.rules,
            terms: self.terms,
            sources,
            shared,
            examples,
            saved,
            objective,
            prior,
            transparent,
            inferences: self.inferences,
            overridable: self.overridable,
            backchained,
            undefined,
            sampling: self.sampling,
            errors: self.errors,
            warnings: self.warnings,
        };
        analysis.check_sampling();
        analysis.check_inferences();
        analysis
    }
}
