//! Finds recursions that would count on for ever.
//!
//! Each argument position is a node, and a rule that passes a position's value to its head, plus a
//! constant, is an edge. The recursion counts on if some cycle moves in one direction along edges
//! whose rules do not bound it in that direction. Adding a variable, or wrapping a term in a compound,
//! is taken as a step up.

use hashbrown::HashMap;

use super::binding::Bound;
use super::rules::{Arg, Expr, Goal, PredId, Rule, Rules, Var};
use crate::value::Function;

type Position = (PredId, usize);

/// An argument that only steps in one direction.
#[derive(Clone, Debug)]
pub struct Floor {
    pub position: Position,
    /// 1 if it counts up, -1 if down.
    pub direction: i64,
    /// The arguments of heads that it starts from. No item lies before all of them.
    pub starts: Vec<Start>,
}

/// An argument of the head of a rule that does not step on from the recursion.
#[derive(Clone, Copy, Debug)]
pub struct Start {
    pub position: Position,
    pub rule: usize,
}

/// How the arguments of a recursion step.
#[derive(Default)]
pub struct Counting {
    /// Those that count on for ever.
    pub counters: Vec<Position>,
    /// If there are any, what keeps calls on demand from stepping back for ever.
    pub floors: Vec<Floor>,
}

struct Edge {
    from: Position,
    to: Position,
    /// The step, in the direction under test.
    by: i64,
    is_bounded: bool,
    /// Whether the step is by something other than a constant.
    is_loose: bool,
    rule: usize,
}

pub fn counting(rules: &Rules, component: &[PredId], demanded: &[bool]) -> Counting {
    let mut found = Counting::default();
    let mut directed = Vec::new();
    for direction in [1, -1] {
        let mut edges = Vec::new();
        for &head in component {
            for (index, rule) in rules[head].rules.iter().enumerate() {
                for (column, var) in rule.args.iter().enumerate().filter_map(|(column, arg)| Some((column, arg.var()?)))
                {
                    let exact = offsets(rule, var, false);
                    let offsets = offsets(rule, var, true);
                    let is_outside = |pred: PredId| component.binary_search(&pred).is_err() && !demanded[pred.index()];
                    let bounded = |linked: &HashMap<Var, i64>, direction| {
                        rule.goals.iter().any(|goal| bounds(goal, linked, direction, is_outside))
                    };
                    for atom in rule
                        .atoms()
                        .filter(|atom| component.binary_search(&atom.pred).is_ok() && !atom.read.is_optional())
                    {
                        for (from, source) in
                            atom.args.iter().enumerate().filter_map(|(from, arg)| Some((from, arg.var()?)))
                        {
                            let Some(by) = exact.get(&source).or(offsets.get(&source)) else { continue };
                            let is_loose = !exact.contains_key(&source);
                            // The size of a loose step is a guess, so it counts only if nothing else in the atom is held back.
                            let is_held = |other: Var| {
                                let holds = |goal: &Goal| {
                                    goal.vars().contains(&other) && goal.atom().is_none_or(|atom| is_outside(atom.pred))
                                };
                                rule.goals.iter().any(holds)
                            };
                            let is_bounded = match is_loose {
                                false => bounded(&exact, direction),
                                true => {
                                    direction < 0
                                        || bounded(&offsets, direction)
                                        || atom.vars().any(|other| other != source && is_held(other))
                                }
                            };
                            let from = (atom.pred, from);
                            let to = (head, column);
                            let by = by.saturating_mul(-direction);
                            edges.push(Edge { from, to, by, is_bounded, is_loose, rule: index });
                        }
                    }
                }
            }
        }
        found.counters.extend(growing(&edges));
        directed.push((direction, edges));
    }
    for (direction, edges) in directed.iter().filter(|_| !found.counters.is_empty()) {
        for position in component.iter().flat_map(|&pred| (0..rules[pred].arity).map(move |column| (pred, column))) {
            let starts = starts(rules, position, edges, |pred| {
                component.binary_search(&pred).is_err() && !demanded[pred.index()]
            });
            found.floors.extend(starts.map(|starts| Floor { position, direction: *direction, starts }));
        }
    }
    found
}

/// The variables that differ from `var` by a constant, with that constant. With `loosely`, any other
/// term of a sum is taken to be one, and a compound to be one more than its parts.
pub fn offsets(rule: &Rule, var: Var, loosely: bool) -> HashMap<Var, i64> {
    let mut links: Vec<(Var, Var, i64)> = Vec::new();
    for goal in &rule.goals {
        match goal {
            Goal::Is(Arg::Var(target), expr) => {
                links.extend(
                    expr.offset()
                        .or_else(|| loose_offset(expr).filter(|_| loosely))
                        .map(|(source, by)| (*target, source, by)),
                );
            }
            Goal::Struct(whole, _, parts) if loosely => {
                links.extend(parts.iter().filter_map(|part| Some((*whole, part.var()?, 1))))
            }
            _ => {}
        }
    }
    let mut offsets = HashMap::from([(var, 0i64)]);
    loop {
        let before = offsets.len();
        for &(target, source, by) in &links {
            match (offsets.get(&target), offsets.get(&source)) {
                (Some(known), None) => offsets.insert(source, known.saturating_sub(by)),
                (None, Some(known)) => offsets.insert(target, known.saturating_add(by)),
                _ => None,
            };
        }
        if offsets.len() == before {
            return offsets;
        }
    }
}

/// For a sum that starts with a variable: that, and the number of terms added less those subtracted.
fn loose_offset(expr: &Expr) -> Option<(Var, i64)> {
    match expr {
        Expr::Sum(terms) if !terms[0].0 => {
            let (var, by) = terms[0].1.offset().or_else(|| loose_offset(&terms[0].1))?;
            Some((var, by.saturating_add(terms[1..].iter().map(|(minus, _)| if *minus { -1 } else { 1 }).sum())))
        }
        _ => None,
    }
}

fn bounds(goal: &Goal, linked: &HashMap<Var, i64>, direction: i64, is_outside: impl Fn(PredId) -> bool) -> bool {
    let is_linked = |arg: &Arg| arg.var().is_some_and(|var| linked.contains_key(&var));
    match goal {
        Goal::Atom(atom) => is_outside(atom.pred) && !atom.read.is_optional() && atom.args.iter().any(is_linked),
        Goal::Range(target, low, high) => is_linked(target) || limits(low, high, linked, direction),
        Goal::Member(target, _) => is_linked(target),
        Goal::Test(Expr::Apply(Function::Lt | Function::Le, sides)) => limits(&sides[0], &sides[1], linked, direction),
        Goal::Test(Expr::Apply(Function::Eq, sides)) => {
            [1, -1].iter().any(|&either| limits(&sides[0], &sides[1], linked, either))
        }
        Goal::Test(Expr::Apply(Function::Not, inner)) => match &inner[0] {
            Expr::Apply(Function::Lt | Function::Le, sides) => limits(&sides[1], &sides[0], linked, direction),
            _ => false,
        },
        _ => false,
    }
}

/// Whether `small < large` stops the linked variables as they move in `direction`.
fn limits(small: &Expr, large: &Expr, linked: &HashMap<Var, i64>, direction: i64) -> bool {
    trend(small, linked, direction) > trend(large, linked, direction)
}

/// Roughly how fast `expr` grows as the linked variables move in `direction`.
fn trend(expr: &Expr, linked: &HashMap<Var, i64>, direction: i64) -> i64 {
    let of = |part| trend(part, linked, direction);
    match expr {
        Expr::Var(var) if linked.contains_key(var) => direction,
        Expr::Sum(terms) => terms.iter().map(|(minus, term)| if *minus { -of(term) } else { of(term) }).sum(),
        Expr::Product(factors) => {
            factors.iter().map(|(over, factor)| if *over { -of(factor) } else { of(factor) }).sum()
        }
        Expr::Apply(Function::Mod, _) => 0,
        Expr::Apply(Function::Abs, parts) => of(&parts[0]).abs(),
        Expr::Apply(_, parts) => parts.iter().map(of).sum(),
        _ => 0,
    }
}

/// The positions on or after a cycle of unbounded edges with a positive sum, by Bellman-Ford.
fn growing(edges: &[Edge]) -> Vec<Position> {
    let free: Vec<&Edge> = edges.iter().filter(|edge| !edge.is_bounded).collect();
    let mut longest: HashMap<Position, i128> = HashMap::new();
    let mut growing = Vec::new();
    for round in 0..=3 * free.len() {
        let mut changed = false;
        for edge in &free {
            let length = longest.get(&edge.from).unwrap_or(&0) + i128::from(edge.by);
            let known = longest.entry(edge.to).or_default();
            if length > *known {
                (*known, changed) = (length, true);
                growing.extend((round > free.len() && !growing.contains(&edge.to)).then_some(edge.to));
            }
        }
        if !changed {
            break;
        }
    }
    growing
}

/// Where a position starts, if it steps and each rule on the way to it either steps on or gives a start: an integer,
/// or a variable that tables from outside the recursion list.
fn starts(
    rules: &Rules,
    position: Position,
    edges: &[Edge],
    is_outside: impl Fn(PredId) -> bool,
) -> Option<Vec<Start>> {
    let mut positions = vec![position];
    let mut starts = Vec::new();
    let mut does_step = false;
    let mut next = 0;
    while let Some(&position) = positions.get(next) {
        next += 1;
        for (index, rule) in rules[position.0].rules.iter().enumerate() {
            let Arg::Var(var) = rule.args[position.1] else {
                matches!(rule.args[position.1], Arg::Const(id) if id.as_small().is_some()).then_some(())?;
                starts.push(Start { position, rule: index });
                continue;
            };
            let steps = edges.iter().filter(|edge| edge.to == position && edge.rule == index && !edge.is_loose);
            match steps.max_by_key(|edge| edge.by).filter(|edge| edge.by >= 0) {
                Some(edge) => {
                    does_step |= edge.by > 0;
                    positions.extend(Some(edge.from).filter(|from| !positions.contains(from)));
                }
                None if listing(rule, var, &is_outside).is_some() => starts.push(Start { position, rule: index }),
                None => return None,
            }
        }
    }
    (does_step && !starts.is_empty()).then_some(starts)
}

/// The goals of a rule that can run on their own, if they read only what `is_outside` and list `var`.
pub fn listing(rule: &Rule, var: Var, is_outside: impl Fn(PredId) -> bool) -> Option<Vec<Goal>> {
    let mut bound = Bound::new(rule);
    let goals = bound.saturate(&mut rule.goals.clone(), |goal| goal.atom().is_none_or(|atom| is_outside(atom.pred)));
    bound.knows(var).then_some(goals)
}
