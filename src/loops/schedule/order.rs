//! Finds an order for the items of a recursion.
//!
//! Each array gets a *time*: a linear function of its positions that rises along every dependency, such as `I + J` for
//! an alignment, or `K - I` for spans. The items of one time are a *front*. Within a front the arrays are taken in a
//! fixed order, so a dependency from an earlier array need not rise.
//!
//! An array may also depend on itself along one argument within a front, as in `ways(I, N + coin(I)) += ways(I, N)`.
//! Its rows are then computed in order, in pieces no longer than the shift.

use hashbrown::HashMap;

use super::sample::Sample;
use crate::loops::form::{Affine, ArrayId, Network, Read, Rule, Symbol};
use crate::loops::geometry::{Linear, Polyhedron, Quantity, Sizes};

/// The times of two arrays may be shifted against each other by this much.
const MAX_OFFSET: i64 = 4;
/// The search gives up on better orders after so many steps.
const MAX_STEPS: usize = 20_000;
/// For so few arrays, the search can try all weights.
const FEW_ARRAYS: usize = 4;
const MAX_POSITIONS: usize = 5;

/// Rough costs in nanoseconds, which only have to rank the orders.
const COST_OF_A_FRONT: f64 = 50.0;
const COST_OF_A_CELL: f64 = 0.25;
/// For a cell whose sources are at no fixed distance in time. They are gathered, and no front can be dropped.
const COST_OF_A_FAR_CELL: f64 = 1.0;
const COST_OF_A_PIECE: f64 = 8.0;
const LANES: f64 = 32.0;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timing {
    /// The coefficient of each argument.
    pub weights: Vec<i64>,
    pub offset: i64,
    /// If its rows depend on themselves: a step along them, in the order in which they must be computed.
    pub ordered: Option<Vec<i64>>,
}

impl Timing {
    pub fn timeless(arity: usize) -> Timing {
        Timing { weights: vec![0; arity], offset: 0, ordered: None }
    }

    pub fn of(&self, args: &[Affine]) -> Affine {
        Linear::weighted(&self.weights, args) + self.offset
    }

    pub fn reversed(&self) -> Timing {
        Timing { weights: self.weights.iter().map(|weight| -weight).collect(), offset: -self.offset, ordered: None }
    }
}

/// What the order needs of an example: that a rule has no instance, or that a margin is not negative.
#[derive(Clone)]
pub struct Check {
    pub array: ArrayId,
    pub room: Quantity,
    pub margin: Quantity,
}

/// A rule's dependence on an item of its own recursion. Arrays go by their positions in it.
struct Edge<'a> {
    rule: &'a Rule,
    read: &'a Read,
    to: usize,
    from: usize,
    constraints: Vec<Affine>,
    typical: Polyhedron<Symbol>,
    is_idle: bool,
    /// About how many instances its rule has, if that sums over a variable.
    summed: f64,
}

/// The least rise of the time along an edge, on the typical example.
#[derive(Clone, Copy)]
struct Rise {
    least: i64,
    is_constant: bool,
}

/// The arrays in their order within a front, each with its timing.
pub type Order = Vec<(ArrayId, Timing)>;

struct Search<'a> {
    network: &'a Network,
    arrays: &'a [ArrayId],
    edges: Vec<Edge<'a>>,
    may_order_rows: bool,
    /// For each array, the weights to try.
    candidates: Vec<Vec<Vec<i64>>>,
    /// By the edge, and the candidates of its two ends.
    rises: HashMap<[usize; 3], Option<Rise>>,
    chosen: Vec<usize>,
    steps: usize,
    best: Option<(f64, Order)>,
}

/// All weights of at most `limit` in size for an array's positions, the simplest first.
pub fn weightings(positions: &[bool], limit: i64) -> Vec<Vec<i64>> {
    let mut all = vec![Vec::new()];
    let mut count = 0;
    for &is_position in positions {
        count += usize::from(is_position);
        let limit = if is_position && count <= MAX_POSITIONS { limit } else { 0 };
        all = all
            .iter()
            .flat_map(|start| (-limit..=limit).rev().map(|weight| [&start[..], &[weight]].concat()))
            .collect();
    }
    all.sort_by_key(|weights: &Vec<i64>| weights.iter().map(|weight| weight.abs()).sum::<i64>());
    all
}

pub fn has_order(network: &mut Network, arrays: &[ArrayId]) -> bool {
    find(network, arrays, false).is_some()
}

/// The arrays, each with as many neighbors before it as it can have. A wrong choice of weights then shows early.
fn neighbors_first(network: &Network, arrays: &[ArrayId]) -> Vec<ArrayId> {
    if arrays.len() <= FEW_ARRAYS {
        return arrays.to_vec();
    }
    let are_neighbors = |a: ArrayId, b: ArrayId| network.sources(a).contains(&b) || network.sources(b).contains(&a);
    let mut ordered = Vec::new();
    let mut waiting = arrays.to_vec();
    while !waiting.is_empty() {
        let neighbors = |at: &usize| ordered.iter().filter(|&&other| are_neighbors(waiting[*at], other)).count();
        let next = (0..waiting.len()).rev().max_by_key(neighbors).unwrap_or_default();
        ordered.push(waiting.remove(next));
    }
    ordered
}

/// The best order of a recursion on the typical example, and what to check on any other.
pub fn find(network: &mut Network, arrays: &[ArrayId], may_order_rows: bool) -> Option<(Order, Vec<Check>)> {
    let arrays = &neighbors_first(network, arrays);
    let mut search = Search::new(network, arrays, may_order_rows);
    for limit in [1, 2] {
        if search.best.is_none() {
            search.candidates = arrays.iter().map(|&array| weightings(&network[array].positions, limit)).collect();
            search.rises.clear();
            search.steps = 0;
            search.extend();
        }
    }
    let (_, order) = search.best.take()?;
    let needs: Vec<(ArrayId, Vec<Affine>, Affine)> = search
        .edges
        .iter()
        .map(|edge| (edge.rule.head.array, edge.constraints.clone(), search.margin(edge, &order)))
        .collect();
    let mut checks = Vec::new();
    for (array, constraints, margin) in
        needs.into_iter().filter(|(.., margin)| margin.as_constant().is_none_or(|n| n < 0))
    {
        let domain = Polyhedron::new(&constraints, &mut network.sizes);
        let room = domain.room(&mut network.sizes);
        checks.push(Check { array, room, margin: domain.least(&margin, &mut network.sizes).unwrap_or((-1).into()) });
    }
    Some((order, checks))
}

impl<'a> Search<'a> {
    fn new(network: &'a Network, arrays: &'a [ArrayId], may_order_rows: bool) -> Self {
        let mut edges = Vec::new();
        for (to, &array) in arrays.iter().enumerate() {
            for rule in &network[array].rules {
                for read in rule.reads() {
                    let Some(from) = arrays.iter().position(|&other| other == read.array) else { continue };
                    let constraints: Vec<Affine> =
                        network.whole_domain(rule).into_iter().chain(network.within(read)).collect();
                    let typical = Polyhedron::typical(&constraints, &network.sizes);
                    let is_idle = typical.room(&mut Sizes::default()).constant < 0;
                    let summed = if rule.is_single() { 0.0 } else { Sample::new(&constraints, &network.sizes).volume };
                    edges.push(Edge { rule, read, to, from, constraints, typical, is_idle, summed });
                }
            }
        }
        let (candidates, rises, chosen) = Default::default();
        Search { network, arrays, edges, may_order_rows, candidates, rises, chosen, steps: 0, best: None }
    }

    fn least(&self, edge: &Edge, function: &Affine) -> Option<i64> {
        match function.as_constant() {
            Some(constant) => Some(constant),
            None if edge.is_idle => Some(1),
            None => {
                Some(edge.typical.least(&function.at(&self.network.sizes.typical), &mut Sizes::default())?.constant)
            }
        }
    }

    fn weights(&self, array: usize) -> &[i64] {
        &self.candidates[array][self.chosen[array]]
    }

    fn rise(&mut self, at: usize) -> Option<Rise> {
        let edge = &self.edges[at];
        let key = [at, self.chosen[edge.to], self.chosen[edge.from]];
        if let Some(&known) = self.rises.get(&key) {
            return known;
        }
        let of_head = Linear::weighted(self.weights(edge.to), &edge.rule.head.args);
        let difference = of_head - &Linear::weighted(self.weights(edge.from), &edge.read.args);
        let floor = if edge.to == edge.from { 0 } else { -MAX_OFFSET };
        let least = self.least(edge, &difference).filter(|&least| least >= floor);
        let rise = least.map(|least| Rise { least, is_constant: difference.as_constant().is_some() });
        self.rises.insert(key, rise);
        rise
    }

    /// Tries each candidate for the next array.
    fn extend(&mut self) {
        let next = self.chosen.len();
        if next == self.arrays.len() {
            return self.consider();
        }
        let mut closed: Vec<usize> =
            (0..self.edges.len()).filter(|&at| self.edges[at].to.max(self.edges[at].from) == next).collect();
        closed.sort_by_key(|&at| self.edges[at].to != self.edges[at].from);
        for candidate in 0..self.candidates[next].len() {
            self.steps += 1;
            if self.steps > MAX_STEPS {
                return;
            }
            self.chosen.push(candidate);
            if closed
                .iter()
                .all(|&at| self.rise(at).is_some_and(|rise| !self.stalls(at, rise) || self.row_step(at).is_some()))
            {
                self.extend();
            }
            self.chosen.pop();
        }
    }

    /// Whether an edge may join two items of one array on one front.
    fn stalls(&self, at: usize, rise: Rise) -> bool {
        self.edges[at].to == self.edges[at].from && rise.least == 0
    }

    /// The step along the one argument in which an edge goes forward within a front, and how far it typically goes.
    fn row_step(&self, at: usize) -> Option<(Vec<i64>, f64)> {
        let edge = &self.edges[at];
        let array = &self.network[edge.rule.head.array];
        let is_plain = |rule: &Rule| rule.is_pulled() && rule.variable_count() <= array.arity() + 1;
        if !self.may_order_rows || !array.rules.iter().all(is_plain) {
            return None;
        }
        let differences = edge.rule.head.args.iter().zip(&edge.read.args).map(|(head, read)| head.clone() - read);
        let mut moved = differences.enumerate().filter(|(_, difference)| difference.as_constant() != Some(0));
        let (column, difference) = moved.next().filter(|(column, _)| self.weights(edge.to)[*column] == 0)?;
        if moved.next().is_some() {
            return None;
        }
        let sign = [1, -1]
            .into_iter()
            .find(|&sign| self.least(edge, &(&difference * sign)).is_some_and(|least| least >= 1))?;
        let least = self.least(edge, &(&difference * sign))?;
        let greatest = self.least(edge, &(&difference * -sign)).map_or(least, |negated| -negated);
        let is_steady = !difference
            .mentions(&|symbol| matches!(symbol, Symbol::Variable(n) if *n == column || *n >= array.arity()));
        let typical = if is_steady { least.midpoint(greatest) } else { 1 };
        Some((crate::loops::form::unit(array.arity(), column, sign), typical.max(1) as f64))
    }

    /// Completes the chosen weights to an order, and keeps that if it is the best so far.
    fn consider(&mut self) {
        let mut timings: Vec<Timing> = (0..self.arrays.len())
            .map(|array| Timing { weights: self.weights(array).to_vec(), offset: 0, ordered: None })
            .collect();
        let mut cell_costs = vec![COST_OF_A_CELL; self.arrays.len()];
        let mut crossings = Vec::new();
        let mut cost_of_sums = 0.0;
        for at in 0..self.edges.len() {
            let Some(rise) = self.rise(at) else { return };
            let Edge { to, from, .. } = self.edges[at];
            if !rise.is_constant {
                cell_costs[to] = cell_costs[to].max(COST_OF_A_FAR_CELL);
            }
            if self.stalls(at, rise) {
                let Some((step, shift)) = self.row_step(at) else { return };
                if *timings[to].ordered.get_or_insert_with(|| step.clone()) != step {
                    return;
                }
                cell_costs[to] = cell_costs[to].max(COST_OF_A_PIECE / shift.min(LANES));
                cost_of_sums += self.edges[at].summed * COST_OF_A_PIECE / shift.min(LANES);
            } else if to != from {
                crossings.push(Crossing { to, from, least: rise.least });
            }
        }
        let Some(ranks) = shift_and_rank(&mut timings, &crossings) else { return };
        let costs = (0..self.arrays.len()).map(|array| self.cost(array, &timings[array], cell_costs[array]));
        let cost = cost_of_sums + costs.sum::<f64>();
        if self.best.as_ref().is_none_or(|(least, _)| cost < *least) {
            self.best =
                Some((cost, ranks.into_iter().map(|array| (self.arrays[array], timings[array].clone())).collect()));
        }
    }

    fn cost(&self, array: usize, timing: &Timing, cell_cost: f64) -> f64 {
        let fronts = self.network.fronts(self.arrays[array], timing);
        fronts * COST_OF_A_FRONT + self.network.typical_cells(self.arrays[array]) * cell_cost
    }

    /// A function that must not be negative for an edge to be in order.
    fn margin(&self, edge: &Edge, order: &Order) -> Affine {
        let rank = |array: ArrayId| order.iter().position(|(other, _)| *other == array).unwrap_or_default();
        let head = &order[rank(edge.rule.head.array)].1;
        let rise = head.of(&edge.rule.head.args) - &order[rank(edge.read.array)].1.of(&edge.read.args);
        match &head.ordered {
            Some(step) if edge.to == edge.from && rise.as_constant() == Some(0) => {
                Linear::weighted(step, &edge.rule.head.args) - &Linear::weighted(step, &edge.read.args) + -1
            }
            _ if rank(edge.read.array) < rank(edge.rule.head.array) => rise,
            _ => rise + -1,
        }
    }
}

/// An edge between two arrays.
struct Crossing {
    to: usize,
    from: usize,
    least: i64,
}

/// Shifts the times so that none falls along an edge, and orders the arrays by the edges along which they need not rise.
fn shift_and_rank(timings: &mut [Timing], crossings: &[Crossing]) -> Option<Vec<usize>> {
    let slack = |timings: &[Timing], edge: &Crossing| timings[edge.to].offset - timings[edge.from].offset + edge.least;
    for _ in 0..timings.len() {
        for edge in crossings {
            timings[edge.to].offset -= slack(timings, edge).min(0);
        }
    }
    if crossings.iter().any(|edge| slack(timings, edge) < 0) {
        return None;
    }
    let mut ranks = Vec::new();
    while ranks.len() < timings.len() {
        let waits = |array: usize| {
            crossings.iter().any(|edge| edge.to == array && slack(timings, edge) == 0 && !ranks.contains(&edge.from))
        };
        ranks.push((0..timings.len()).find(|&array| !ranks.contains(&array) && !waits(array))?);
    }
    Some(ranks)
}

impl Network {
    /// About how many fronts an array has on the typical example.
    pub fn fronts(&self, array: ArrayId, timing: &Timing) -> f64 {
        self.shape(array).extent(&timing.weights, &self.sizes.typical).len().max(1) as f64
    }
}
