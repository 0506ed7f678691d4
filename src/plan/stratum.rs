//! Compiled components, each with the method that evaluates it.

use super::Plan;
use super::beam::Beams;
use super::chain::Chain;
use super::estimate::Estimates;
use super::join::{Entry, Joins, Path, Registers, Step};
use super::layers::Layers;
use super::layout::Conversion;
use super::linear::Linear;
use super::triggers::{Trigger, Triggers};
use crate::analysis::rules::{Aggregator, Expr, Level, PredId, Read, Rule, Rules, Var};
use crate::syntax::ast::Span;
use crate::value::{Function, Id};

#[derive(Clone, Copy, Debug)]
pub enum Method {
    /// The rows come from outside.
    Given,
    Convert(Conversion),
    /// No recursion and no circuit: each contribution is aggregated as it is found.
    Direct,
    /// Finds every contribution first, and then computes the items in topological order.
    Ordered,
    /// Which items exist depends on values in the recursion, so changes are passed on until they stop.
    Propagate,
}

/// Predicates that depend on each other.
#[derive(Clone, Debug)]
pub struct Stratum {
    pub preds: Vec<PredId>,
    pub method: Method,
    /// How to try solving it on arrays, before anything else.
    pub layers: Option<Layers>,
    /// How to try solving it with a matrix that all examples share.
    pub linear: Option<Linear>,
    /// Whether to try settling the items best first, before the method.
    pub is_best_first: bool,
    /// An argument that the recursion passes on unchanged, so that each of its terms is a problem of its own.
    pub partition: Option<usize>,
    /// If any of its predicates has a beam, that decides the order of work.
    pub beams: Option<Beams>,
    /// For each predicate, the position of its heuristic among the rules. It is empty if there are none to use.
    pub heuristics: Vec<Option<usize>>,
    pub is_recursive: bool,
    /// Those of one predicate stand together, the last rule first.
    pub rules: Vec<Compiled>,
    /// For each predicate, the joins that a new row starts.
    pub triggers: Vec<Triggers>,
}

/// An atom on a predicate of the rule's own stratum.
#[derive(Clone, Copy, Debug)]
pub struct Inner {
    pub row: Var,
    /// The predicate's position in the stratum.
    pub member: usize,
}

#[derive(Clone, Debug)]
pub struct Compiled {
    pub head: PredId,
    pub member: usize,
    pub aggregator: Aggregator,
    /// The rule's position among its predicate's.
    pub order: u32,
    pub span: Span,
    pub traced: bool,
    /// How many registers it needs, and those that hold constants.
    pub registers: usize,
    pub constants: Vec<(Var, Id)>,
    /// For each register that holds a row, its predicate.
    pub preds: Vec<PredId>,
    pub args: Registers,
    pub key: Option<Var>,
    pub value: Expr,
    /// How a circuit computes the value, unless the predicate is [`Level::Direct`].
    pub weave: Option<Weave>,
    /// The atoms that must be computed before the head.
    pub inner: Vec<Inner>,
    /// Whether the value multiplies one of those, so that a negative factor would reverse their order.
    pub is_scaling: bool,
    /// The registers that the value needs.
    pub saved: Vec<Var>,
    /// Whether it can contribute before its stratum has any row.
    pub is_base: bool,
    pub join: Vec<Step>,
    /// The join for one given head, for a heuristic or under [`Method::Propagate`].
    pub backward: Vec<Step>,
}

/// A value as a product of scalars and blocks.
#[derive(Clone, Debug)]
pub struct Weave {
    pub scalars: Vec<Factor>,
    pub chain: Chain,
}

#[derive(Clone, Debug)]
pub enum Factor {
    /// An item in the same circuit.
    Item(Var),
    Sum(Vec<Vec<Factor>>),
    Reward(Expr),
    /// An ordinary number.
    Leaf(Expr),
}

/// How a value depends on some items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dependence {
    None,
    /// Through sums and products.
    Polynomial,
    /// Through `min` and `max` too.
    Selecting,
    Other,
}

pub fn dependence(expr: &Expr, is_item: &dyn Fn(Var) -> bool) -> Dependence {
    let at_least = |floor: Dependence, part: &Expr| {
        Some(dependence(part, is_item)).filter(|&found| found != Dependence::None).map(|found| found.max(floor))
    };
    let found = match expr {
        Expr::Item(row) => is_item(*row).then_some(Dependence::Polynomial),
        Expr::Key(row) | Expr::Found(row) => is_item(*row).then_some(Dependence::Other),
        Expr::Sum(terms) => terms.iter().filter_map(|(_, term)| at_least(Dependence::None, term)).max(),
        Expr::Product(factors) => factors
            .iter()
            .filter_map(|(over, factor)| at_least(if *over { Dependence::Other } else { Dependence::None }, factor))
            .max(),
        Expr::Apply(Function::Identity, args) => at_least(Dependence::None, &args[0]),
        Expr::Apply(Function::Min | Function::Max, args) => {
            args.iter().filter_map(|arg| at_least(Dependence::Selecting, arg)).max()
        }
        Expr::Apply(_, args) => args.iter().filter_map(|arg| at_least(Dependence::Other, arg)).max(),
        Expr::Const(_) | Expr::Var(_) | Expr::Reward(_) => None,
    };
    found.unwrap_or(Dependence::None)
}

/// Whether an expression subtracts one of some items, so that it may fall as they rise.
pub fn subtracts(expr: &Expr, is_item: &dyn Fn(Var) -> bool) -> bool {
    let mut found = false;
    expr.walk(&mut |part| {
        if let Expr::Sum(terms) = part {
            found |= terms.iter().any(|(minus, term)| *minus && dependence(term, is_item) != Dependence::None);
        }
    });
    found
}

/// Whether an expression multiplies one of some items by something.
pub fn scales(expr: &Expr, is_item: &dyn Fn(Var) -> bool) -> bool {
    let mut found = false;
    expr.walk(&mut |part| found |= matches!(part, Expr::Product(_)) && dependence(part, is_item) != Dependence::None);
    found
}

impl Stratum {
    pub(super) fn new(
        plan: &Plan,
        preds: Vec<PredId>,
        estimates: &Estimates,
        indexes: &mut [Vec<Vec<usize>>],
    ) -> Stratum {
        let rules = &plan.rules;
        let first = &plan.rules[preds[0]];
        let is_recursive = rules.is_recursive(&preds);
        let each_rule = || preds.iter().flat_map(|&pred| &rules[pred].rules);
        let method = match plan.conversions.get(&preds[0]) {
            Some(&conversion) => Method::Convert(conversion),
            None if first.rules.is_empty() => Method::Given,
            None if is_recursive && each_rule().any(|rule| tests_own_values(plan, &preds, rule)) => Method::Propagate,
            None if is_recursive
                || first.level != Level::Direct
                || (first.traced && first.aggregator != Aggregator::If)
                || first.watched
                || first.beam.is_some() =>
            {
                Method::Ordered
            }
            None => Method::Direct,
        };
        let is_best_first = is_recursive && is_selective(rules, &preds);
        let is_tuned = is_best_first && !plan.is_naive;
        let mut stratum = Stratum {
            triggers: vec![Triggers::default(); preds.len()],
            preds: preds.clone(),
            method,
            layers: is_tuned.then(|| Layers::choose(rules, &preds)).flatten(),
            linear: (is_recursive && !plan.is_naive).then(|| Linear::choose(rules, &preds)).flatten(),
            is_best_first,
            beams: Beams::new(rules, &preds),
            heuristics: Vec::new(),
            partition: is_tuned.then(|| partition(plan, &preds)).flatten(),
            is_recursive,
            rules: Vec::new(),
        };
        let estimates = (!plan.is_naive).then_some(estimates);
        for (member, &head) in preds.iter().enumerate().filter(|_| !matches!(method, Method::Convert(_))) {
            for (order, rule) in rules[head].rules.iter().enumerate().rev() {
                stratum.compile(plan, Joins::new(rule, &preds, estimates, indexes), member, order);
            }
        }
        if is_best_first && preds.iter().any(|&pred| rules[pred].heuristic.is_some()) {
            for (member, &head) in preds.iter().enumerate() {
                let joins = rules[head].heuristic.as_ref().map(|rule| Joins::new(rule, &preds, estimates, indexes));
                let position = joins.map(|joins| stratum.compile_heuristic(plan, joins, member));
                stratum.heuristics.push(position);
            }
        }
        stratum
    }

    /// Adds a rule that is only ever run for a given head, and returns its position.
    fn compile_heuristic(&mut self, plan: &Plan, mut joins: Joins, member: usize) -> usize {
        let head = self.preds[member];
        let backward = joins.compile(Entry::Head(head));
        self.rules.push(Compiled { backward, ..Compiled::without_joins(plan, joins, head, member) });
        self.rules.len() - 1
    }

    /// The predicates whose rows it goes through, where it could otherwise look each one up.
    pub fn listed(&self) -> Vec<PredId> {
        let of_rules = self.rules.iter().flat_map(|rule| [&rule.join, &rule.backward]);
        let of_triggers = self.triggers.iter().flat_map(|triggers| &triggers.all).map(|trigger| &trigger.steps);
        let of_layers = self.layers.iter().flat_map(|layers| &layers.moves).flat_map(|step| &step.joins);
        let of_edges = self.linear.iter().flat_map(|linear| &linear.edges).map(|edges| &edges.join);
        let mut listed = Vec::new();
        for step in of_rules.chain(of_triggers).chain(of_layers).chain(of_edges).flatten() {
            if let Step::Each(lookup) | Step::Optional(lookup) = step
                && lookup.path != Path::Primary
            {
                listed.push(lookup.pred);
            }
        }
        if let Method::Convert(Conversion::Pack { from, .. } | Conversion::Unpack { from }) = self.method {
            listed.push(from);
        }
        listed
    }

    fn compile(&mut self, plan: &Plan, mut joins: Joins, member: usize, order: usize) {
        let rule = joins.rule;
        let head = self.preds[member];
        let is_propagating = matches!(self.method, Method::Propagate);
        let is_woven = |pred: PredId| plan.rules[pred].level != Level::Direct;
        let valued = rule.marking(rule.value.vars());
        let mut inner = Vec::new();
        let mut is_base = true;
        for (at, atom) in rule.goals.iter().enumerate().filter_map(|(at, goal)| Some((at, goal.atom()?))) {
            let Ok(source) = self.preds.binary_search(&atom.pred) else { continue };
            let is_inside = self.beams.as_ref().is_some_and(|beams| beams.is_inside(rule, member, atom, source));
            let trigger = Trigger { rule: self.rules.len(), steps: joins.compile(Entry::Goal(at)), is_inside };
            self.triggers[source].add(atom, trigger);
            is_base &= atom.read.is_optional();
            let is_awaited = valued[atom.row] || is_propagating || (is_woven(head) && is_woven(atom.pred));
            if is_awaited && !atom.read.is_optional() {
                inner.push(Inner { row: atom.row, member: source });
            }
        }
        let join = if is_base || is_propagating { joins.compile(Entry::Nothing) } else { Vec::new() };
        let backward = if is_propagating { joins.compile(Entry::Head(head)) } else { Vec::new() };
        if let Some(layers) = &mut self.layers {
            layers.add(&plan.rules, member, self.rules.len(), &mut joins);
        }
        if let Some(linear) = &mut self.linear {
            linear.add(self.rules.len(), &mut joins);
        }
        let mut compiled = Compiled {
            order: order as u32,
            is_base,
            join,
            backward,
            ..Compiled::without_joins(plan, joins, head, member)
        };
        compiled.weave = is_woven(head).then(|| compiled.weave_in(plan));
        compiled.wait_for(inner);
        self.rules.push(compiled);
    }
}

impl Compiled {
    /// The head and the value of a rule, all of whose joins have been compiled.
    fn without_joins(plan: &Plan, mut joins: Joins, head: PredId, member: usize) -> Compiled {
        let rule = joins.rule;
        Compiled {
            head,
            member,
            aggregator: plan.rules[head].aggregator,
            order: 0,
            span: rule.span,
            traced: plan.rules[head].traced,
            preds: rule.row_preds().into_iter().map(|pred| pred.unwrap_or(head)).collect(),
            args: rule.args.iter().map(|&arg| joins.register(arg)).collect(),
            key: rule.key.map(|key| joins.register(key)),
            registers: joins.registers.len(),
            constants: joins.registers.into_iter().enumerate().filter(|&(_, id)| id != Id::NONE).collect(),
            value: rule.value.clone(),
            weave: None,
            inner: Vec::new(),
            is_scaling: false,
            saved: Vec::new(),
            is_base: false,
            join: Vec::new(),
            backward: Vec::new(),
        }
    }

    fn weave_in(&self, plan: &Plan) -> Weave {
        let is_here = |row: Var| {
            let level = plan.rules[self.preds[row]].level;
            level != Level::Direct && (level == Level::Ring) == (plan.rules[self.head].level == Level::Ring)
        };
        let chain = plan.chains.get(&(self.head, self.order as usize)).cloned().unwrap_or_default();
        Weave { scalars: factors(&self.value, &is_here), chain }
    }

    /// Sets the atoms that are computed before the head, and with them the registers that an instance keeps.
    fn wait_for(&mut self, inner: Vec<Inner>) {
        let is_inner = |row: Var| inner.iter().any(|atom| atom.row == row);
        let blocks = self.weave.iter().flat_map(|weave| &weave.chain.links).map(|link| link.0);
        let mut others: Vec<Var> = self.value.vars().into_iter().chain(self.key).chain(blocks).collect();
        others.retain(|&var| !is_inner(var));
        others.sort_unstable();
        others.dedup();
        self.saved = inner.iter().map(|atom| atom.row).chain(others).collect();
        self.is_scaling = scales(&self.value, &is_inner);
        self.inner = inner;
    }
}

fn factors(expr: &Expr, is_here: &dyn Fn(Var) -> bool) -> Vec<Factor> {
    let factor = |expr: Expr| match expr {
        Expr::Item(row) if is_here(row) => Factor::Item(row),
        Expr::Sum(terms) if terms.iter().all(|(minus, _)| !minus) => {
            Factor::Sum(terms.iter().map(|(_, term)| factors(term, is_here)).collect())
        }
        Expr::Reward(reward) => Factor::Reward(*reward),
        leaf => Factor::Leaf(leaf),
    };
    expr.factors().into_iter().filter(|factor| *factor != Expr::TRUE).map(factor).collect()
}

/// Whether a rule's bindings depend on more than which items of its own recursion exist.
fn tests_own_values(plan: &Plan, component: &[PredId], rule: &Rule) -> bool {
    let tested = rule.tested();
    rule.atoms().filter(|atom| component.binary_search(&atom.pred).is_ok()).any(|atom| match atom.read {
        Read::Value => tested[atom.row],
        Read::Holds => plan.rules[atom.pred].aggregator != Aggregator::If,
        Read::Key | Read::Any | Read::AnyTrue => true,
    })
}

/// Whether each item takes its best contribution, so that Dijkstra's order may settle it at once.
pub(super) fn is_selective(rules: &Rules, component: &[PredId]) -> bool {
    let is_monotone = |rule: &Rule| {
        let inner =
            rule.marking(rule.atoms().filter(|atom| component.binary_search(&atom.pred).is_ok()).map(|atom| atom.row));
        dependence(&rule.value, &|row| inner[row]) != Dependence::Other
            && !subtracts(&rule.value, &|row| inner[row])
            && rule.atoms().all(|atom| !inner[atom.row] || !atom.read.is_optional())
    };
    component.iter().map(|&pred| &rules[pred]).all(|pred| {
        let is_plain = !pred.watched && pred.beam.is_none();
        let selects = matches!(pred.aggregator, Aggregator::Min | Aggregator::Max | Aggregator::Or) && !pred.traced;
        (selects || pred.aggregator == Aggregator::If) && is_plain && pred.rules.iter().all(is_monotone)
    })
}

fn partition(plan: &Plan, component: &[PredId]) -> Option<usize> {
    let passes = |rule: &Rule, at: usize| {
        rule.atoms()
            .filter(|atom| component.binary_search(&atom.pred).is_ok())
            .all(|atom| atom.args[at] == rule.args[at])
    };
    let arity = component.iter().map(|&pred| plan.rules[pred].arity).min()?;
    (0..arity).find(|&at| component.iter().flat_map(|&pred| &plan.rules[pred].rules).all(|rule| passes(rule, at)))
}
