//! The plan as text, for `chartwell check`.

use std::collections::BTreeMap;
use std::fmt::Write;

use hashbrown::HashMap;

use super::Plan;
use super::domains::{Classes, Column, columns};
use super::join::{Path, Step};
use super::stratum::{Method, Stratum};
use crate::analysis::NOWHERE;
use crate::analysis::rules::{Aggregator, Arg, Goal, Level, PredId, Purpose, Rule, Var};
use crate::loops::{Loops, Misfit, Outline, Reason};
use crate::syntax::ast::Span;

/// How often each range of terms is looped over.
type Degrees = BTreeMap<String, usize>;

/// Collects the strata as they are planned.
#[derive(Default)]
pub struct Description {
    text: String,
    /// For each written rule, its cost before folding and its parts after.
    costs: BTreeMap<Span, (Degrees, Vec<Degrees>)>,
    misfits: HashMap<PredId, Misfit>,
}

impl Description {
    /// Notes each rule's cost. This is for when the rules are folded, but not yet over blocks.
    pub fn note_costs(&mut self, plan: &Plan, roots: &[PredId]) {
        let preds = plan.rules.reachable(roots);
        let rules = || {
            preds
                .iter()
                .flat_map(|&pred| plan.rules[pred].rules.iter().map(move |rule| (pred, rule)))
                .filter(|(_, rule)| rule.span != NOWHERE && !rule.vars.is_empty())
        };
        let mut classes = Classes::default();
        let mut names = HashMap::new();
        for (pred, rule) in rules() {
            (0..rule.vars.len()).for_each(|var| classes.unite(places(pred, rule, var)));
        }
        let mut looped: BTreeMap<Span, BTreeMap<Var, String>> = BTreeMap::new();
        for (pred, rule) in rules() {
            let mut degrees = Degrees::new();
            for var in (0..rule.vars.len()).filter(|&var| is_looped(rule, var)) {
                let written = Some(plan.sources.text(rule.vars[var])).filter(|name| !matches!(*name, "" | "_"));
                let name: &String = &match places(pred, rule, var).first().map(|&column| classes.root(column)) {
                    Some(root) => {
                        let is_free = |name: &&str| names.values().all(|taken| taken != name);
                        let fresh = written
                            .filter(is_free)
                            .map_or_else(|| format!("{}{}", written.unwrap_or("N"), names.len() + 1), String::from);
                        names.entry(root).or_insert(fresh).clone()
                    }
                    None => written.unwrap_or("N").into(),
                };
                *degrees.entry(name.clone()).or_default() += 1;
                looped.entry(rule.span).or_default().insert(var, name.clone());
            }
            self.costs.entry(rule.span).or_default().1.push(degrees);
        }
        for (span, vars) in looped {
            for name in vars.into_values() {
                *self.costs.entry(span).or_default().0.entry(name).or_default() += 1;
            }
        }
    }

    /// Notes why some predicates are left to the joins.
    pub fn note_misfit(&mut self, preds: &[PredId], misfit: &Misfit) {
        self.misfits.extend(preds.iter().map(|&pred| (pred, misfit.clone())));
    }

    pub fn add_loops(&mut self, plan: &Plan, outline: &Outline, loops: &Loops) {
        for component in &outline.components {
            let named: Vec<PredId> =
                component.iter().copied().filter(|&pred| plan.rules[pred].purpose == Purpose::User).collect();
            let Some(&first) = named.first() else { continue };
            let is_ring = outline.rules[first].level == Level::Ring;
            let under = if is_ring { format!(", under {}", plan.ring.name) } else { String::new() };
            _ = writeln!(self.text, "  {}, as loops{under}", heading(plan, &named));
            for pred in named {
                let way = loops.describe(pred);
                if !way.is_empty() {
                    _ = writeln!(self.text, "    {} goes {way}", plan.rules[pred].signature);
                }
            }
        }
    }

    /// Says why a stratum is not run as loops, unless it is too small for that to matter.
    fn add_misfit(&mut self, plan: &Plan, stratum: &Stratum) {
        let Some(misfit) = stratum.preds.iter().find_map(|pred| self.misfits.get(pred)) else { return };
        let has_join =
            stratum.rules.iter().any(|rule| rule.join.iter().filter(|step| lookup(plan, step).is_some()).count() > 1);
        if !stratum.is_recursive && (!has_join || misfit.reason == Reason::NothingToLoopOver) {
            return;
        }
        let first_recursive = stratum.rules.iter().filter(|rule| !rule.is_base).map(|rule| rule.span).min();
        let span = misfit.span.or(first_recursive).filter(|span| *span != NOWHERE);
        let place = span.map(|span| plan.sources.place(span));
        let rule = place.map_or(String::new(), |place| format!(" (see {}:{})", place.file, place.line));
        let reason = misfit.reason.describe(|pred| &plan.rules[pred].signature);
        _ = writeln!(self.text, "    not as loops{rule}: {reason}");
    }

    pub fn add(&mut self, plan: &Plan, stratum: &Stratum) {
        let named: Vec<PredId> =
            stratum.preds.iter().copied().filter(|&pred| plan.rules[pred].purpose == Purpose::User).collect();
        if named.is_empty() || matches!(stratum.method, Method::Given | Method::Convert(_)) {
            return;
        }
        _ = writeln!(self.text, "  {}, {}", heading(plan, &named), method(plan, stratum));
        self.add_misfit(plan, stratum);
        for (pred, blocked) in named.iter().filter_map(|pred| Some((&plan.rules[*pred], plan.blocked.get(pred)?))) {
            let axes: Vec<String> = blocked
                .axes
                .iter()
                .map(|&(at, domain)| format!("argument {} ({} values)", at + 1, plan.domains[domain].terms.len()))
                .collect();
            _ = writeln!(self.text, "    {} is in blocks over {}", pred.signature, axes.join(" and "));
        }
        let triggers = stratum.triggers.iter().flat_map(|triggers| &triggers.all);
        let triggers = triggers.map(|trigger| (&stratum.rules[trigger.rule], &trigger.steps));
        let mut joins: Vec<_> =
            stratum.rules.iter().filter(|rule| rule.is_base).map(|rule| (rule, &rule.join)).chain(triggers).collect();
        joins.sort_by_key(|(rule, _)| rule.span);
        for (rule, steps) in joins.into_iter().filter(|(rule, _)| rule.span != NOWHERE) {
            let lookups: Vec<String> = steps.iter().filter_map(|step| lookup(plan, step)).collect();
            if lookups.len() > 1 {
                let place = plan.sources.place(rule.span);
                _ = writeln!(self.text, "    {}:{} joins {}", place.file, place.line, lookups.join(", then "));
            }
        }
    }

    pub fn finish(self, plan: &Plan) -> String {
        let mut text =
            format!("Plan\n{}\nCosts, where a variable stands for the number of terms it ranges over\n", self.text);
        for (span, (before, mut parts)) in self.costs {
            let place = plan.sources.place(span);
            let written = plan.sources.text(span).split_whitespace().collect::<Vec<_>>().join(" ");
            _ = writeln!(text, "  {}:{}: {written}", place.file, place.line);
            let all = parts.clone();
            parts.retain(|part| {
                !all.iter()
                    .any(|other| other != part && part.iter().all(|(name, degree)| other.get(name) >= Some(degree)))
            });
            parts.sort();
            parts.dedup();
            let after: Vec<String> = parts.iter().map(monomial).collect();
            let folded = if parts == [before.clone()] {
                "which folding does not lower".into()
            } else {
                format!("O({}) after folding", after.join(" + "))
            };
            _ = writeln!(text, "    O({}) as written, {folded}", monomial(&before));
        }
        text
    }
}

/// Some predicates' names, and how often they are computed.
fn heading(plan: &Plan, preds: &[PredId]) -> String {
    let names: Vec<String> = preds.iter().map(|&pred| plan.rules[pred].signature.to_string()).collect();
    let when = if plan.rules[preds[0]].local { "for each example" } else { "once" };
    format!("{}: {when}", names.join(", "))
}

/// The columns that hold a variable, or one that differs from it by a constant.
fn places(pred: PredId, rule: &Rule, var: Var) -> Vec<Column> {
    let shifted = rule.goals.iter().filter_map(|goal| match goal {
        Goal::Is(Arg::Var(target), expr) if expr.offset().is_some_and(|(source, _)| source == var) => Some(*target),
        _ => None,
    });
    let of = |var| {
        columns(rule, var)
            .chain((0..rule.args.len()).filter(move |&at| rule.args[at] == Arg::Var(var)).map(move |at| (pred, at)))
    };
    shifted.chain([var]).flat_map(of).collect()
}

/// Whether a variable takes its terms from a table or a range, rather than from other variables.
fn is_looped(rule: &Rule, var: Var) -> bool {
    let mentions = || rule.goals.iter().filter(|goal| goal.vars().contains(&var));
    let is_computed =
        mentions().any(|goal| matches!(goal, Goal::Is(Arg::Var(to), _) | Goal::Struct(to, ..) if *to == var));
    // A variable that stands once, in one atom, only counts that atom's rows.
    let is_idle = mentions().count() == 1
        && !rule.head_vars().any(|kept| kept == var)
        && mentions().all(|goal| goal.atom().is_some_and(|atom| atom.vars().count() > 2));
    !is_computed && !is_idle && mentions().next().is_some() && rule.atoms().all(|atom| atom.row != var)
}

fn monomial(degrees: &Degrees) -> String {
    let powers: Vec<String> = degrees
        .iter()
        .map(|(name, &degree)| if degree == 1 { name.clone() } else { format!("{name}^{degree}") })
        .collect();
    if powers.is_empty() { "1".into() } else { powers.join(" ") }
}

fn method(plan: &Plan, stratum: &Stratum) -> String {
    let is_ring = plan.rules[stratum.preds[0]].level == Level::Ring;
    let sums = stratum.rules.iter().filter(|rule| rule.aggregator == Aggregator::Sum);
    let solver = match sums.map(|rule| rule.inner.len()).max() {
        _ if is_ring && plan.ring.is_selective => "relaxation",
        None => "relaxation",
        Some(0 | 1) => "a linear solve",
        Some(_) => "Newton's method",
    };
    let how = match stratum.method {
        _ if !stratum.is_recursive => "without recursion".into(),
        _ if stratum.layers.is_some() => {
            let column = stratum.layers.iter().map(|layers| layers.columns[0] + 1).sum::<usize>();
            return format!("as shortest paths on arrays, in layers by argument {column}");
        }
        _ if stratum.rules.iter().all(|rule| rule.aggregator == Aggregator::If) && stratum.is_best_first => {
            "breadth first".into()
        }
        _ if !stratum.heuristics.is_empty() => return "best first, guided by its heuristic".into(),
        _ if stratum.beams.is_some() => "a group at a time, each pruned by its beam".into(),
        Method::Propagate => "passing on changes until they stop".into(),
        _ => format!("in topological order, with {solver} on any cycle"),
    };
    let first = if stratum.is_best_first && !how.starts_with("breadth") {
        "best first, or if a path can improve, "
    } else {
        ""
    };
    let demand =
        if stratum.rules.iter().flat_map(|rule| &rule.preds).any(|&pred| plan.rules[pred].purpose == Purpose::Demand) {
            ", on demand"
        } else {
            ""
        };
    format!("{first}{how}{demand}{}", if is_ring { format!(", under {}", plan.ring.name) } else { String::new() })
}

fn lookup(plan: &Plan, step: &Step) -> Option<String> {
    let (Step::Start(lookup) | Step::Each(lookup) | Step::Optional(lookup)) = step else { return None };
    let pred = &plan.rules[lookup.pred];
    let name = match pred.purpose {
        Purpose::Demand => format!("the calls of {}", pred.signature),
        Purpose::Helper if !plan.conversions.contains_key(&lookup.pred) && !pred.given => {
            format!("partial {}", pred.signature)
        }
        _ => pred.signature.to_string(),
    };
    Some(match (step, lookup.path) {
        (Step::Start(_), _) => format!("each new {name}"),
        (_, Path::Index(index)) => {
            let position = |&column: &usize| {
                (plan.blocked.get(&lookup.pred).map_or(column, |blocked| blocked.keys[column]) + 1).to_string()
            };
            format!(
                "{name} indexed by argument {}",
                plan.indexes[lookup.pred.index()][index].iter().map(position).collect::<Vec<_>>().join(" and ")
            )
        }
        (_, Path::Primary) => format!("one {name}"),
        (_, Path::All) => format!("all {name}"),
    })
}
