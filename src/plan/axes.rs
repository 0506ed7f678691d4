//! Chooses which arguments index within a block, rather than being hashed.
//!
//! A column can be an axis if it is closed, and if its predicate is a sum of products in which the
//! column's variable is only ever joined on. All such columns start as axes, and each rule that
//! cannot be run on blocks takes some back, until none objects.

use std::collections::{BTreeMap, BTreeSet};

use super::Plan;
use super::domains::{Closed, Column, columns};
use super::estimate::Measure;
use super::floats::Floats;
use super::layout::{Domain, bits};
use crate::analysis::rules::{Aggregator, Arg, Expr, Goal, Level, Pred, PredId, Read, Rule, Var};
use crate::value::Function;

pub const MAX_GOALS: usize = 64;
/// The codes of a rule's axes must fit one word.
const MAX_BITS: u32 = 62;
/// A recursion without keys is one block that depends on itself, which pays only while it is small.
const MAX_KEYLESS: usize = 512;

/// A few terms that are never summed over only tell cases apart, and share no work.
const MIN_BATCH: usize = 5;

pub struct Choice {
    /// The domain of each column that is an axis.
    pub axes: BTreeMap<Column, usize>,
    pub domains: Vec<Domain>,
    /// The components that may be computed on blocks.
    pub components: Vec<Vec<PredId>>,
}

pub fn choose(plan: &Plan, local: &[PredId], measure: &dyn Measure, has_examples: bool) -> Choice {
    let rules = &plan.rules;
    let components = candidates(plan, local, measure);
    if components.is_empty() {
        return Choice { axes: BTreeMap::new(), domains: Vec::new(), components };
    }
    let mut closed = Closed::new(rules, local, measure, has_examples, plan.ring.accepts);
    let mut axes = BTreeMap::new();
    for component in &components {
        for &pred in component {
            // A beam prunes within rows, so the arguments that name its groups stay keys.
            let is_free = |at: &usize| rules[pred].beam.as_ref().is_none_or(|beam| !beam.per.contains(at));
            let columns = (0..rules[pred].arity).filter(is_free).map(|at| (pred, at));
            let columns: Vec<Column> = columns.filter(|&column| closed.has(column)).collect();
            let is_keyless = columns.len() == rules[pred].arity && rules.is_recursive(component);
            for column in columns {
                let domain = closed.domain(column, rules, measure);
                let least = if closed.is_summed(column, rules, local) { 2 } else { MIN_BATCH };
                if (least..=if is_keyless { MAX_KEYLESS } else { usize::MAX })
                    .contains(&closed.domains[domain].terms.len())
                {
                    axes.insert(column, domain);
                }
            }
        }
    }
    let mut choice = Choice { axes, domains: closed.domains, components };
    loop {
        let each_rule =
            choice.components.iter().flat_map(|component| component.iter().map(move |&pred| (component, pred)));
        let objections: Vec<Column> = each_rule
            .flat_map(|(component, pred)| {
                rules[pred].rules.iter().flat_map(|rule| choice.objections(component, pred, rule)).collect::<Vec<_>>()
            })
            .collect();
        if objections.is_empty() {
            return choice;
        }
        for column in objections.iter() {
            choice.axes.remove(column);
        }
    }
}

impl Choice {
    /// The domain of each variable that is an axis in this rule.
    pub fn variables(&self, component: &[PredId], pred: PredId, rule: &Rule) -> Vec<Option<usize>> {
        if rule.goals.len() > MAX_GOALS {
            return vec![None; rule.vars.len()];
        }
        let joined = only_joined(component, rule);
        let domain = |var: Var| {
            let mut own = own_columns(component, pred, rule, var);
            let found = own_columns(component, pred, rule, var)
                .chain(columns(rule, var))
                .find_map(|column| self.axes.get(&column).copied());
            found.filter(|_| joined[var] && own.all(|column| self.axes.contains_key(&column)))
        };
        (0..rule.vars.len()).map(domain).collect()
    }

    /// The axes of the component that this rule cannot work with.
    fn objections(&self, component: &[PredId], pred: PredId, rule: &Rule) -> Vec<Column> {
        let variables = self.variables(component, pred, rule);
        let atoms = rule.atoms().filter(|atom| component.binary_search(&atom.pred).is_ok());
        let joined = only_joined(component, rule);
        let uses = atoms.map(|atom| (atom.pred, &atom.args, joined[atom.row])).chain([(pred, &rule.args, true)]);
        let own = uses.flat_map(|(pred, args, is_factor)| {
            args.iter().enumerate().map(move |(at, &arg)| ((pred, at), arg, is_factor))
        });
        let own: Vec<(Column, Arg, bool)> = own.filter(|(column, ..)| self.axes.contains_key(column)).collect();
        let constants =
            rule.atoms().map(|atom| (atom.pred, &atom.args)).chain([(pred, &rule.args)]).flat_map(|(pred, args)| {
                (0..args.len()).filter(|&at| args[at].var().is_none()).filter_map(move |at| self.axes.get(&(pred, at)))
            });
        let width: u32 =
            variables.iter().flatten().chain(constants).map(|&domain| bits(self.domains[domain].terms.len())).sum();
        if width > MAX_BITS || rule.goals.len() > MAX_GOALS {
            let read = rule.atoms().flat_map(|atom| (0..atom.args.len()).map(|at| (atom.pred, at)));
            return own
                .into_iter()
                .map(|(column, ..)| column)
                .chain(read)
                .filter(|column| self.axes.contains_key(column))
                .collect();
        }
        own.into_iter()
            .filter(|(_, arg, is_factor)| !is_factor || arg.var().is_some_and(|var| variables[var].is_none()))
            .map(|(column, ..)| column)
            .collect()
    }
}

/// The columns of the head, and of the component's own atoms, that hold `var`.
fn own_columns<'a>(
    component: &'a [PredId],
    pred: PredId,
    rule: &'a Rule,
    var: Var,
) -> impl Iterator<Item = Column> + 'a {
    let head = (0..rule.args.len()).filter(move |&at| rule.args[at] == Arg::Var(var)).map(move |at| (pred, at));
    head.chain(columns(rule, var).filter(|(pred, _)| component.binary_search(pred).is_ok()))
}

/// The item under `exp`, if that is all that the rule computes.
pub fn exponentiated(rule: &Rule) -> Option<Var> {
    match (&rule.value, &rule.goals[..]) {
        (Expr::Apply(Function::Exp, args), [Goal::Atom(atom)]) if args[0] == Expr::Item(atom.row) => {
            let sorted = |args: &[Arg]| {
                args.iter()
                    .map(|arg| arg.var())
                    .collect::<Option<BTreeSet<Var>>>()
                    .filter(|vars| vars.len() == args.len())
            };
            sorted(&rule.args).filter(|head| Some(head) == sorted(&atom.args).as_ref()).map(|_| atom.row)
        }
        _ => None,
    }
}

/// Marks the rows of atoms that can be blocks (plain factors, and conditions from outside the
/// recursion), and the variables that occur in no other way.
pub fn only_joined(component: &[PredId], rule: &Rule) -> Vec<bool> {
    let mut joined = vec![true; rule.vars.len()];
    let mut uses = vec![0; rule.vars.len()];
    let factors = exponentiated(rule).map_or_else(|| rule.value.factors(), |row| vec![Expr::Item(row)]);
    for factor in &factors {
        match factor {
            Expr::Item(row) => uses[*row] += 1,
            _ => factor.vars().into_iter().for_each(|var| joined[var] = false),
        }
    }
    rule.goals.iter().filter(|goal| goal.atom().is_none()).flat_map(Goal::vars).for_each(|var| joined[var] = false);
    for atom in rule.atoms() {
        let is_mask = uses[atom.row] == 0 && component.binary_search(&atom.pred).is_err();
        joined[atom.row] &= matches!(atom.read, Read::Value | Read::Holds) && (uses[atom.row] == 1 || is_mask);
        let is_whole = joined[atom.row];
        for var in atom.vars() {
            joined[var] &= is_whole;
        }
    }
    for args in rule.atoms().map(|atom| &atom.args).chain([&rule.args]) {
        let repeated = args.iter().enumerate().filter(|(at, arg)| args[..*at].contains(arg));
        for var in repeated.filter_map(|(_, arg)| arg.var()) {
            joined[var] = false;
        }
    }
    joined
}

/// The components that are sums of products through and through, over floats or the query's semiring.
fn candidates(plan: &Plan, local: &[PredId], measure: &dyn Measure) -> Vec<Vec<PredId>> {
    let rules = &plan.rules;
    let mut floats = Floats::new(plan, local, measure);
    let mut found = Vec::new();
    for component in rules.components(local) {
        let members = || component.iter().map(|&pred| &rules[pred]);
        let is_float = floats.admit(&component);
        let is_map = |pred: &Pred| {
            matches!(&pred.rules[..], [rule] if exponentiated(rule).is_some()) && !rules.is_recursive(&component)
        };
        let is_sum = |pred: &Pred| {
            pred.aggregator == Aggregator::Sum && pred.rules.iter().all(|rule| is_polynomial(&component, rule))
        };
        let fits = |pred: &Pred| match pred.level {
            Level::Direct if matches!(pred.aggregator, Aggregator::Only | Aggregator::Last) => is_map(pred),
            Level::Direct => is_float && is_sum(pred),
            _ => is_sum(pred),
        };
        if members().all(|pred| !pred.given && pred.level == rules[component[0]].level && fits(pred)) {
            found.push(component);
        }
    }
    found
}

/// Whether a rule reads its own recursion only through `+` and `*`, and keeps its keys within bounds.
fn is_polynomial(component: &[PredId], rule: &Rule) -> bool {
    let tested = rule.tested();
    let mut uses = vec![0; rule.vars.len()];
    rule.value.vars().into_iter().for_each(|var| uses[var] += 1);
    rule.value.reach(&mut |part| {
        if let Expr::Item(row) = part {
            uses[*row] -= 1
        }
    });
    let (own, other): (Vec<_>, Vec<_>) = rule.atoms().partition(|atom| component.binary_search(&atom.pred).is_ok());
    // Keys are found before entries, so it must not be the entries that end the recursion.
    let computed =
        rule.goals.iter().filter(|goal| matches!(goal, Goal::Is(..) | Goal::Struct(..))).flat_map(Goal::vars);
    let computed = rule.marking(computed);
    let is_bounded = !computed.contains(&true)
        || other.iter().any(|atom| atom.vars().any(|var| computed[var]))
        || rule.goals.iter().any(|goal| {
            matches!(goal, Goal::Test(_) | Goal::Range(..)) && goal.vars().iter().any(|&var| computed[var])
        });
    own.is_empty()
        || (is_bounded && own.iter().all(|atom| atom.read == Read::Value && !tested[atom.row] && uses[atom.row] == 0))
}
