//! Names and declarations.

mod suggest;

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::lower::Lowering;
use super::pattern::Pattern;
use super::rules::{Aggregator, Expr, Goal, Pred, PredId, Purpose, Read, Rule, Rules};
use super::sampled::{Counter, Sampling, USES};
use super::{Analysis, EXAMPLE, NOWHERE, Saved, TRAINING, place};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Signature;
use crate::data::model::Role;
use crate::syntax::ast::{self, Clauses, Declaration, ExprKind, Span};
use crate::syntax::{Sources, nearest};
use crate::value::{Function, Registered, Terms};

/// The predicates that come from outside.
#[derive(Clone, Debug, Default)]
pub struct Given {
    pub shared: Vec<Signature>,
    pub examples: Vec<Signature>,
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
    /// Where each predicate's aggregator was first written.
    aggregated: HashMap<PredId, Span>,
    given: Given,
    sampling: Sampling,
    in_query: bool,
    errors: Vec<Diagnostic>,
}

fn signature_of(call: &ast::Expr) -> Signature {
    match &call.kind {
        ExprKind::Call(name, args) => Signature { name: name.clone(), arity: args.len() },
        _ => Signature::new("", 0),
    }
}

impl<'a> Scope<'a> {
    pub fn new(clauses: &'a Clauses, sources: &'a Arc<Sources>, functions: Arc<[Registered]>, given: Given) -> Self {
        let (names, defined, aggregated) = Default::default();
        let (terms, rules, errors) = Default::default();
        let mut scope = Scope {
            terms,
            rules,
            clauses,
            sources,
            names,
            defined,
            aggregated,
            given: given.clone(),
            sampling: Sampling::default(),
            in_query: false,
            errors,
        };
        scope.terms.functions = functions;
        for rule in &clauses.rules {
            scope.define(&signature_of(&rule.head), Some((rule.aggregator, rule.head.span)));
        }
        for (declaration, span) in &clauses.declarations {
            match declaration {
                Declaration::Input(signature, aggregator) => {
                    scope.define(signature, aggregator.map(|aggregator| (aggregator, *span)))
                }
                Declaration::Corpus(signature)
                | Declaration::Param(signature)
                | Declaration::Distribution(signature, _) => {
                    scope.define(signature, None);
                }
                Declaration::Sampled(signature) => {
                    let pred = scope.pred(signature);
                    scope.sampling.products.retain(|product| product.0 != pred);
                    scope.sampling.products.push((pred, *span));
                }
                _ => {}
            }
        }
        given.shared.iter().chain(&given.examples).for_each(|signature| scope.define(signature, None));
        for written in &clauses.rules {
            if let Some(key) =
                written.key.as_ref().filter(|_| !matches!(written.aggregator, Aggregator::Min | Aggregator::Max))
            {
                scope.error(key.span, "only a `min=` or `max=` rule has a winner to give a key", "remove `with_key`");
            }
            let (head, rule) =
                (scope.pred(&signature_of(&written.head)), Lowering::new(&mut scope, written.span).rule(written));
            scope.rules[head].rules.push(rule);
        }
        scope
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
        let (one, other) = (self.rules[id].aggregator.symbol(), aggregator.symbol());
        if one != other {
            // The error stands where the user can mend it.
            let (span, help) = match self.sources.builtin(span) {
                Some(program) if self.sources.builtin(first).is_none() => (first, format!("{program} uses `{other}`")),
                _ => (span, format!("it uses `{one}` at {}", self.sources.place(first))),
            };
            self.error(span, &format!("{signature} has two aggregators, `{one}` and `{other}`"), &help);
        }
    }

    pub(super) fn defines(&self, name: &str, arity: usize) -> bool {
        self.defined.get(name).is_some_and(|arities| arities.contains(&arity))
            || (arity == 0 && [EXAMPLE, TRAINING].contains(&name))
    }

    /// A registered function, or else a built-in one.
    pub(super) fn function(&self, name: &str, arity: usize) -> Option<Function> {
        let at = self.terms.functions.iter().rposition(|function| *function.name == *name && function.arity == arity);
        at.map(|at| Function::Registered(at as u32)).or_else(|| Function::named(name, arity))
    }

    /// Whether `name` is defined with some arity, or is one slip away from a name that is.
    pub(super) fn resembles(&self, name: &str) -> bool {
        self.defined.contains_key(name) || nearest(name, self.defined.keys().map(|name| &**name)).is_some()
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

    pub(super) fn error(&mut self, span: Span, message: &str, help: &str) {
        let span = if self.in_query { NOWHERE } else { span };
        self.errors.push(Diagnostic::error(message).at(place(self.sources, span)).help(help));
    }

    fn existing(&mut self, signature: &Signature) -> Result<PredId> {
        if self.defines(&signature.name, signature.arity) {
            return Ok(self.pred(signature));
        }
        Err(Diagnostic::error(format!("nothing defines {signature}")).help(self.suggestion(signature)).into())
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
        rule.atoms_mut().for_each(|atom| atom.span = NOWHERE);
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
            let (helper, span) = (self.rules.add(helper), self.aggregated.get(&id).copied().unwrap_or(NOWHERE));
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
        let saved = self.saved();
        let mut given = self.given.clone();
        given.examples.extend(
            [EXAMPLE, TRAINING]
                .map(|name| Signature::new(name, 0))
                .into_iter()
                .filter(|read| self.names.contains_key(read)),
        );
        self.check_keys();
        let is_saved = |id: PredId| saved.iter().any(|saved| saved.pred == id);
        let (mut shared, mut examples, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        for (signatures, local, receivers) in
            [(&given.shared, false, &mut shared), (&given.examples, true, &mut examples)]
        {
            for signature in signatures.iter().filter(|&signature| seen.insert((signature, local))) {
                let (id, twice) =
                    (self.pred(signature), given.shared.contains(signature) && given.examples.contains(signature));
                receivers.push(self.receiver(
                    signature,
                    local,
                    self.rules[id].rules.is_empty() && !twice && !is_saved(id),
                ));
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
        let (backchained, sources) = (backchained.collect(), self.sources.clone());
        let mut analysis = Analysis {
            rules: self.rules,
            terms: self.terms,
            sources,
            shared,
            examples,
            saved,
            objective,
            backchained,
            undefined,
            sampling: self.sampling,
            errors: self.errors,
        };
        analysis.check_sampling();
        analysis
    }
}
