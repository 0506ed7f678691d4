//! Finds recursions that are shortest paths through layers of one graph.
//!
//! ```text
//! dist(D, V)         min= dist(D, U) + road(U, V).
//! cost(I + 1, J + 1) min= cost(I, J) for a(I, C), b(J, C).
//! ```
//! One argument, `D` or `I`, names a *layer*, and the others a *node*. Each rule is cut in two joins. One starts from
//! the layer, and finds the next layer and an *interface*: nothing in the first rule, and `C` in the second. The
//! other starts from the interface and a node, and finds edges. Those are the same in every layer with that
//! interface, so they are joined once, and all the rest is arithmetic on arrays.

use super::join::{Joins, Step};
use crate::analysis::binding::{Bound, Readiness};
use crate::analysis::counting::offsets;
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, PredId, Read, Rule, Rules, Var};

/// No more choices of a column for each predicate are tried.
const MAX_CHOICES: usize = 256;

#[derive(Clone, Debug)]
pub struct Layers {
    /// For each predicate of the stratum, the argument that names the layer.
    pub columns: Vec<usize>,
    /// Whether the rules lead from each layer to lower ones.
    pub falls: bool,
    pub moves: Vec<Move>,
}

/// A recursive rule, as two joins.
#[derive(Clone, Debug)]
pub struct Move {
    /// Its position in the stratum, and that of the predicate that it reads.
    pub rule: usize,
    pub from: usize,
    pub cut: Cut,
    pub joins: [Vec<Step>; 2],
}

#[derive(Clone, Debug)]
pub struct Cut {
    /// The arguments of the item that the rule reads.
    pub layer: Var,
    pub node: Vec<Arg>,
    pub interface: Vec<Var>,
    /// What is added to that item: terms that the first join finds, and terms that the second does.
    pub weights: [Expr; 2],
    /// The positions of each join's goals.
    goals: [Vec<usize>; 2],
    /// By how much the rule raises the layer, if that is a constant.
    step: Option<i64>,
}

fn recursive_atoms<'r>(rule: &'r Rule, component: &'r [PredId]) -> impl Iterator<Item = &'r Atom> {
    rule.atoms().filter(|atom| component.binary_search(&atom.pred).is_ok())
}

impl Cut {
    /// `columns` are those of the layer in the atom and in the head.
    fn new(rule: &Rule, atom: &Atom, columns: [usize; 2], has_values: bool) -> Option<Cut> {
        let mut node = atom.args.clone();
        let mut terms = if has_values { rule.value.summands() } else { Vec::new() };
        let layer = node.remove(columns[0]).var()?;
        let next = rule.args[columns[1]];
        if has_values {
            terms.remove(terms.iter().position(|term| *term == (false, Expr::Item(atom.row)))?);
        }
        let is_repeated = atom.vars().any(|var| atom.vars().filter(|&other| other == var).count() > 1);
        let is_read = terms.iter().any(|term| term.1.vars().contains(&atom.row)) || rule.tested()[atom.row];
        if is_repeated || is_read || rule.key.is_some() {
            return None;
        }
        let steps = offsets(rule, layer, false);
        let of_layer = rule.marking(steps.keys().copied().chain(next.var()));
        let of_node =
            rule.marking(node.iter().filter_map(|arg| arg.var()).flat_map(|var| offsets(rule, var, false).into_keys()));
        let mut goals = [Vec::new(), (0..rule.goals.len()).collect::<Vec<_>>()];
        goals[1].retain(|&at| rule.goals[at].atom().is_none_or(|other| other.row != atom.row));
        let mut bound = Bound::new(rule);
        bound.bind(layer);
        let goes_first = |goal: &Goal, bound: &Bound| {
            let is_near =
                goal.atom().is_none_or(|atom| atom.vars().next().is_none() || atom.vars().any(|var| of_layer[var]));
            is_near && bound.readiness(goal) != Readiness::Waits && goal.vars().iter().all(|&var| !of_node[var])
        };
        while let Some(position) = goals[1].iter().position(|&at| goes_first(&rule.goals[at], &bound)) {
            let at = goals[1].remove(position);
            bound.run(&rule.goals[at]);
            goals[0].push(at);
        }
        let (first, second): (Vec<_>, Vec<_>) = terms.into_iter().partition(|term| bound.missing(&term.1).is_empty());
        let weights = [Expr::Sum(first), Expr::Sum(second)];
        let head = rule.args.iter().enumerate().filter(|&(at, _)| at != columns[1]).filter_map(|(_, arg)| arg.var());
        let needed =
            rule.marking(goals[1].iter().flat_map(|&at| rule.goals[at].vars()).chain(head).chain(weights[1].vars()));
        let interface = (0..needed.len()).filter(|&var| needed[var] && bound.knows(var)).collect();
        let step = next.var().and_then(|next| steps.get(&next).copied());
        bound.has(next).then_some(Cut { layer, node, interface, weights, goals, step })
    }

    /// Whether many layers can share its edges.
    fn is_shared(&self, rule: &Rule) -> bool {
        let steps = offsets(rule, self.layer, false);
        self.interface.iter().all(|var| !steps.contains_key(var))
    }
}

impl Layers {
    /// The columns under which most is shared, if there are any. The moves are yet to be added.
    pub(super) fn choose(rules: &Rules, component: &[PredId]) -> Option<Layers> {
        let preds = component.iter().map(|&pred| &rules[pred]);
        let aggregator = rules[component[0]].aggregator;
        let choices = preds.clone().try_fold(1usize, |count, pred| count.checked_mul(pred.arity))?;
        let is_plain = preds.clone().all(|pred| pred.aggregator == aggregator && !pred.traced && !pred.watched)
            && preds.clone().all(|pred| !pred.is_searched())
            && preds.flat_map(|pred| &pred.rules).all(|rule| {
                let mut atoms = recursive_atoms(rule, component);
                atoms.next().is_none_or(|atom| !atom.read.is_optional() && atom.read != Read::Key)
                    && atoms.next().is_none()
                    && rule.key.is_none()
            });
        if !is_plain
            || !matches!(aggregator, Aggregator::Min | Aggregator::Max | Aggregator::If)
            || !(2..=MAX_CHOICES).contains(&choices)
        {
            return None;
        }
        let layers = |mut choice: usize| {
            let column = |&pred: &PredId| {
                let column = choice % rules[pred].arity;
                choice /= rules[pred].arity;
                column
            };
            Layers { columns: component.iter().map(column).collect(), falls: false, moves: Vec::new() }
        };
        let ranked = (0..choices).map(layers).filter_map(|mut layers| Some((layers.rank(rules, component)?, layers)));
        ranked.min_by_key(|(rank, _)| *rank).map(|(_, layers)| layers)
    }

    /// How many rules share no edges, may lead backwards, and leave their layer. It also settles the direction.
    fn rank(&mut self, rules: &Rules, component: &[PredId]) -> Option<[usize; 3]> {
        let mut unshared = 0;
        let mut steps = Vec::new();
        for (member, &pred) in component.iter().enumerate() {
            for rule in rules[pred].rules.iter().filter(|rule| recursive_atoms(rule, component).next().is_some()) {
                let (_, cut) = self.cut(rules, component, member, rule)?;
                unshared += usize::from(!cut.is_shared(rule));
                steps.push(cut.step);
            }
        }
        let count = |test: fn(Option<i64>) -> bool| steps.iter().filter(|&&step| test(step)).count();
        self.falls = count(|step| step.is_some_and(|step| step < 0)) > 0;
        let is_steady = !(self.falls && count(|step| step > Some(0)) > 0);
        (is_steady && unshared < steps.len()).then_some([
            unshared,
            count(|step| step.is_none()),
            count(|step| step != Some(0)),
        ])
    }

    /// The position of the predicate that a recursive rule reads, and the rule's two parts.
    fn cut(&self, rules: &Rules, component: &[PredId], member: usize, rule: &Rule) -> Option<(usize, Cut)> {
        let atom = recursive_atoms(rule, component).next()?;
        let from = component.iter().position(|&pred| pred == atom.pred)?;
        let has_values = rules[atom.pred].aggregator != Aggregator::If;
        Some((from, Cut::new(rule, atom, [self.columns[from], self.columns[member]], has_values)?))
    }

    /// Adds the rule that `joins` compiles, if it is recursive. `index` is its position in the stratum.
    pub(super) fn add(&mut self, rules: &Rules, member: usize, index: usize, joins: &mut Joins) {
        let Some((from, cut)) = self.cut(rules, joins.component, member, joins.rule) else { return };
        let known =
            [vec![cut.layer], cut.node.iter().filter_map(|arg| arg.var()).chain(cut.interface.clone()).collect()];
        let joins = [0, 1].map(|part| joins.compile_part(&cut.goals[part], &known[part]));
        self.moves.push(Move { rule: index, from, cut, joins });
    }
}
