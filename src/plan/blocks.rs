//! Rewrites rules over items as rules over blocks, whose arguments are the keys alone.
//!
//! Where a rule wants a predicate in another form than it has, it reads a *view*: single items packed
//! into blocks, or blocks unpacked into items.

use hashbrown::{HashMap, HashSet};

use super::Plan;
use super::axes::{Choice, exponentiated, only_joined};
use super::chain::{Chain, Operand};
use super::estimate::{Measure, Sizes};
use super::layout::{Blocked, Conversion, Layout};
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, Level, Pred, PredId, Read, Rule, Var};

/// The example's own blocks are taken to be sparser than estimated, so that they are multiplied first.
const LOCAL_DENSITY: f64 = 0.5;

/// A form in which a rule reads a predicate.
#[derive(Clone, PartialEq, Eq, Hash)]
struct View {
    pred: PredId,
    axes: Vec<(usize, usize)>,
    is_ring: bool,
    mask: bool,
    holds: bool,
}

struct Rewriting<'a> {
    plan: &'a mut Plan,
    choice: Choice,
    packed: HashMap<View, PredId>,
    unpacked: HashMap<PredId, PredId>,
}

/// A rule, with the domain of each variable that is an axis and the density of each atom's blocks.
struct Marked {
    pred: PredId,
    rule: Rule,
    domains: Vec<Option<usize>>,
    densities: Vec<f64>,
}

pub fn rewrite(plan: &mut Plan, mut choice: Choice, measure: &dyn Measure) {
    plan.domains = std::mem::take(&mut choice.domains);
    let components = std::mem::take(&mut choice.components);
    let sizes = Sizes::for_rewriting(&plan.rules, &components.concat());
    let mut rewriting = Rewriting { plan, choice, packed: HashMap::new(), unpacked: HashMap::new() };
    let mut woven: Vec<Marked> = Vec::new();
    for component in &components {
        let rules: Vec<(PredId, Rule)> = component
            .iter()
            .flat_map(|&pred| rewriting.plan.rules[pred].rules.iter().map(move |rule| (pred, rule.clone())))
            .collect();
        let marked: Vec<Marked> =
            rules.into_iter().map(|(pred, rule)| rewriting.mark(component, pred, rule, measure, &sizes)).collect();
        let is_sum = rewriting.plan.rules[component[0]].aggregator == Aggregator::Sum;
        let has_head_axis = (0..rewriting.plan.rules[component[0]].arity)
            .any(|at| rewriting.choice.axes.contains_key(&(component[0], at)));
        if marked.iter().any(|marked| marked.domains.iter().any(Option::is_some)) && (is_sum || has_head_axis) {
            woven.extend(marked);
        }
    }
    let mut others: Vec<PredId> = rewriting.plan.rules.ids().filter(|&pred| rewriting.plan.rules[pred].local).collect();
    for marked in &woven {
        rewriting.declare(marked.pred);
    }
    let blocked: HashSet<PredId> = woven.iter().map(|marked| marked.pred).collect();
    others.retain(|pred| !blocked.contains(pred));
    woven.into_iter().for_each(|marked| rewriting.weave(marked));
    for pred in others {
        let mut rules = std::mem::take(&mut rewriting.plan.rules[pred].rules);
        rules.iter_mut().flat_map(Rule::atoms_mut).for_each(|atom| atom.pred = rewriting.items(atom.pred));
        rewriting.plan.rules[pred].rules = rules;
    }
}

impl Rewriting<'_> {
    fn mark(
        &mut self,
        component: &[PredId],
        pred: PredId,
        mut rule: Rule,
        measure: &dyn Measure,
        sizes: &Sizes,
    ) -> Marked {
        let mut domains = self.choice.variables(component, pred, &rule);
        let joined = only_joined(component, &rule);
        let span = rule.span;
        // A constant on an axis becomes a variable, and a mask with that one entry.
        let places = rule
            .goals
            .iter()
            .enumerate()
            .filter_map(|(at, goal)| Some((Some(at), goal.atom().filter(|atom| joined[atom.row])?.pred)));
        for (goal, owner) in places.chain([(None, pred)]).collect::<Vec<_>>() {
            for (&(_, column), &domain) in self.choice.axes.range((owner, 0)..(owner, usize::MAX)) {
                let var = rule.vars.len();
                let arg = match goal.map(|at| &mut rule.goals[at]) {
                    Some(Goal::Atom(atom)) => &mut atom.args[column],
                    _ => &mut rule.args[column],
                };
                if arg.var().is_none() {
                    let fact = Rule {
                        args: vec![std::mem::replace(arg, Arg::Var(var))],
                        value: Expr::TRUE,
                        key: None,
                        goals: Vec::new(),
                        vars: Vec::new(),
                        span,
                    };
                    let mask = self.plan.rules.add(self.plan.rules[pred].helper(1, Aggregator::If, vec![fact]));
                    rule.fresh();
                    let atom = rule.new_atom(mask, vec![Arg::Var(var)], Read::Value);
                    rule.goals.push(Goal::Atom(atom));
                    domains.extend([Some(domain), None]);
                }
            }
        }
        let estimates = sizes.estimates(&self.plan.rules, measure);
        let mut densities = vec![1.0; rule.vars.len()];
        for atom in rule.atoms().filter(|atom| atom.vars().any(|var| domains[var].is_some())) {
            let size = estimates.size(atom.pred);
            let len = |(arg, distinct): (&Arg, &f64)| {
                arg.var()
                    .and_then(|var| domains[var])
                    .map_or(*distinct, |domain| self.plan.domains[domain].terms.len() as f64)
            };
            let cells: f64 = atom.args.iter().zip(&size.distinct).map(len).product();
            let is_recursive = component.binary_search(&atom.pred).is_ok();
            densities[atom.row] = if is_recursive { LOCAL_DENSITY } else { (size.rows / cells).min(1.0) };
        }
        Marked { pred, rule, domains, densities }
    }

    fn blocked(&self, arity: usize, axes: Vec<(usize, usize)>) -> Blocked {
        let lens: Vec<usize> = axes.iter().map(|&(_, domain)| self.plan.domains[domain].terms.len()).collect();
        Blocked {
            keys: (0..arity).filter(|&at| axes.iter().all(|axis| axis.0 != at)).collect(),
            layout: Layout::new(&lens),
            axes,
        }
    }

    /// Empties a predicate for its new rules, and gives it its new form.
    fn declare(&mut self, id: PredId) {
        if self.plan.rules[id].rules.is_empty() {
            return;
        }
        let axes: Vec<(usize, usize)> =
            self.choice.axes.range((id, 0)..(id, usize::MAX)).map(|(&(_, column), &domain)| (column, domain)).collect();
        let blocked = self.blocked(self.plan.rules[id].arity, axes);
        let pred = &mut self.plan.rules[id];
        (pred.arity, pred.level) =
            (blocked.keys.len(), if pred.level == Level::Direct { Level::Real } else { pred.level });
        pred.rules.clear();
        for column in pred.beam.iter_mut().flat_map(|beam| &mut beam.per) {
            *column = blocked.keys.partition_point(|key| key < column);
        }
        self.plan.blocked.extend((!blocked.axes.is_empty()).then_some((id, blocked)));
    }

    fn convert(&mut self, from: PredId, form: Pred, conversion: Conversion) -> PredId {
        let source = &self.plan.rules[from];
        // The rule only says what the view reads, and how many rows to expect.
        let mut rule =
            Rule::copy_of(from, source.arity, source.rules.first().map_or(crate::analysis::NOWHERE, |rule| rule.span));
        rule.args.resize(form.arity, Arg::Const(crate::value::Id::NIL));
        let id = self.plan.rules.add(Pred { rules: vec![rule], local: source.local, ..form });
        self.plan.conversions.insert(id, conversion);
        id
    }

    /// The predicate as single items.
    fn items(&mut self, from: PredId) -> PredId {
        let Some(blocked) = self.plan.blocked.get(&from) else { return from };
        if !self.unpacked.contains_key(&from) {
            let source = &self.plan.rules[from];
            let form = Pred {
                level: source.level,
                traced: source.traced,
                ..source.helper(blocked.keys.len() + blocked.axes.len(), Aggregator::Sum, Vec::new())
            };
            let id = self.convert(from, form, Conversion::Unpack { from });
            self.unpacked.insert(from, id);
        }
        self.unpacked[&from]
    }

    fn view(&mut self, view: View, arity: usize) -> PredId {
        let is_same_circuit = (self.plan.rules[view.pred].level == Level::Ring) == view.is_ring;
        if is_same_circuit
            && !view.mask
            && !view.holds
            && self.plan.blocked.get(&view.pred).is_some_and(|own| own.axes == view.axes)
        {
            return view.pred;
        }
        if !self.packed.contains_key(&view) {
            let from = self.items(view.pred);
            let blocked = self.blocked(arity, view.axes.clone());
            let source = &self.plan.rules[view.pred];
            let level = if view.is_ring { Level::Ring } else { Level::Real };
            let traced = source.traced && !view.mask;
            let watched = source.watched && !view.mask && !is_same_circuit;
            let form =
                Pred { level, traced, watched, ..source.helper(blocked.keys.len(), Aggregator::Sum, Vec::new()) };
            let id = self.convert(from, form, Conversion::Pack { from, mask: view.mask, holds: view.holds });
            self.plan.rules[id].rules[0].args = blocked.keys.iter().map(|&at| Arg::Var(at)).collect();
            self.plan.blocked.insert(id, blocked);
            self.packed.insert(view.clone(), id);
        }
        self.packed[&view]
    }

    fn weave(&mut self, Marked { pred, mut rule, domains, densities }: Marked) {
        let axis = |arg: &Arg| arg.var().filter(|&var| domains[var].is_some());
        let head = rule.args.iter().filter_map(axis).collect::<Vec<Var>>();
        let used = rule.marking(rule.value.vars());
        let is_exp = self.plan.rules[pred].aggregator != Aggregator::Sum && exponentiated(&rule).is_some();
        let mut operands = Vec::new();
        for atom in rule.atoms_mut() {
            let mut axes: Vec<(usize, Var)> =
                atom.args.iter().enumerate().filter_map(|(at, arg)| Some((at, axis(arg)?))).collect();
            if axes.is_empty() {
                atom.pred = self.items(atom.pred);
                continue;
            }
            let view = |axes: &[(usize, Var)]| View {
                pred: atom.pred,
                axes: axes.iter().map(|&(at, var)| (at, domains[var].unwrap_or(0))).collect(),
                is_ring: self.plan.rules[pred].level == Level::Ring,
                mask: !used[atom.row],
                holds: atom.read == Read::Holds,
            };
            // A view that must be made anyway has the head's axes last, where kernels run along them.
            if is_exp || self.plan.blocked.get(&atom.pred).is_none_or(|own| own.axes != view(&axes).axes) {
                axes.sort_by_key(|(_, var)| head.iter().position(|kept| kept == var));
            }
            let view = view(&axes);
            let keys = atom.args.iter().filter(|arg| axis(arg).is_none()).copied().collect();
            operands.push(Operand {
                row: atom.row,
                axes: axes.iter().map(|axis| axis.1).collect(),
                density: densities[atom.row],
            });
            *atom = Atom { pred: self.view(view, atom.args.len()), args: keys, read: Read::Value, ..*atom };
        }
        rule.args.retain(|arg| axis(arg).is_none());
        if !operands.is_empty() {
            let is_block = |factor: &Expr| operands.iter().any(|operand| *factor == Expr::Item(operand.row));
            rule.value = if is_exp {
                Expr::TRUE
            } else {
                Expr::product(rule.value.factors().into_iter().filter(|factor| !is_block(factor)).collect())
            };
            let lens: Vec<usize> =
                domains.iter().map(|domain| domain.map_or(1, |domain| self.plan.domains[domain].terms.len())).collect();
            let chain = Chain { is_exp, ..Chain::new(self.plan, operands, &head, &lens) };
            self.plan.chains.insert((pred, self.plan.rules[pred].rules.len()), chain);
        }
        self.plan.rules[pred].rules.push(rule);
    }
}

impl Plan {
    /// Gives each single item that `--show` asks about, and that a semiring reads as a leaf, a slot of its own.
    pub fn show_leaves(&mut self, roots: &[PredId], local: bool) {
        let choice = Choice { axes: Default::default(), domains: Vec::new(), components: Vec::new() };
        let preds: Vec<PredId> = self
            .rules
            .reachable(roots)
            .into_iter()
            .filter(|&pred| self.rules[pred].level == Level::Ring && self.rules[pred].local == local)
            .collect();
        let shown: HashMap<PredId, PredId> = self
            .conversions
            .iter()
            .filter_map(|(&view, how)| if let Conversion::Unpack { from } = how { Some((view, *from)) } else { None })
            .collect();
        let mut rewriting = Rewriting {
            plan: self,
            choice,
            packed: HashMap::new(),
            unpacked: shown.iter().map(|(&view, &from)| (from, view)).collect(),
        };
        for pred in preds.into_iter().filter(|pred| !rewriting.plan.conversions.contains_key(pred)).collect::<Vec<_>>()
        {
            let mut rules = std::mem::take(&mut rewriting.plan.rules[pred].rules);
            for rule in &mut rules {
                let mut leaves = vec![false; rule.vars.len()];
                rule.value.reach(&mut |part| {
                    if let Expr::Item(row) = part {
                        leaves[*row] = true
                    }
                });
                for atom in rule.atoms_mut().filter(|atom| leaves[atom.row]) {
                    let source = shown.get(&atom.pred).copied().unwrap_or(atom.pred);
                    if rewriting.plan.rules[source].watched && rewriting.plan.rules[source].level != Level::Ring {
                        let view = View {
                            pred: source,
                            axes: Vec::new(),
                            is_ring: true,
                            mask: false,
                            holds: atom.read == Read::Holds,
                        };
                        (atom.pred, atom.read) = (rewriting.view(view, atom.args.len()), Read::Value);
                    }
                }
            }
            rewriting.plan.rules[pred].rules = rules;
        }
    }
}
