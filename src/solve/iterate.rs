//! Solves `x = b + A x` for one sparse `A` and many `b`, none of them negative, by Gauss-Seidel iteration.
//!
//! Starting from zero, every unknown rises toward the least solution. It stops when none has changed beyond rounding.
//! That is an attempt: a cycle that shrinks too slowly, or a number near the end of a double's range, is left to the
//! exact solvers.

use crate::base::graph::{self, Lists};

/// An unknown has settled if it changes by no more than this share of itself.
const SETTLED: f64 = 1e-15;
const MAX_ROUNDS: usize = 1000;
/// A cycle that still changes by `SLOW` after `EARLY_ROUNDS` would not settle in time.
const EARLY_ROUNDS: usize = 200;
const SLOW: f64 = 1e-3;
/// Weights and unknowns stay between this and its inverse, so that no product leaves the range.
const LEAST: f64 = 1e-150;

#[derive(Clone, Copy)]
pub struct Edge {
    pub from: u32,
    pub to: u32,
    pub weight: f64,
}

#[derive(Clone, Copy, Default)]
struct Source {
    node: u32,
    weight: f64,
}

/// The nodes are numbered so that each component stands together, after those that lead to it.
pub struct Graph {
    sources: Lists<Source>,
    targets: Lists,
    component_of: Vec<u32>,
}

/// A node that has a value.
pub struct Reached {
    pub node: u32,
    pub value: f64,
    /// Whether any edge contributes to it.
    pub has_source: bool,
}

pub fn is_moderate(x: f64) -> bool {
    (LEAST..=1.0 / LEAST).contains(&x)
}

impl Graph {
    /// Also gives the number that each node has in it. There is none without a cycle, since one pass is then enough.
    pub fn new(count: usize, edges: &[Edge]) -> Option<(Graph, Vec<u32>)> {
        let reads = Lists::new(count, edges.iter().map(|edge| (edge.to, edge.from)));
        let components = graph::components(count, &reads.starts, &reads.members);
        if components.ends.len() == count {
            return None;
        }
        let mut numbers = vec![0; count];
        for (&node, number) in components.order.iter().zip(0..) {
            numbers[node as usize] = number;
        }
        let positions = components.positions();
        let number = |node: u32| numbers[node as usize];
        let source = |edge: &Edge| (number(edge.to), Source { node: number(edge.from), weight: edge.weight });
        let graph = Graph {
            sources: Lists::new(count, edges.iter().map(source)),
            targets: Lists::new(count, edges.iter().map(|edge| (number(edge.from), number(edge.to)))),
            component_of: components.order.iter().map(|&node| positions[node as usize]).collect(),
        };
        Some((graph, numbers))
    }

    /// The nodes that can be reached from those in `given`, which has each node's `b`.
    pub fn solve(&self, given: &[(u32, f64)]) -> Option<Vec<Reached>> {
        let count = self.component_of.len();
        let mut constants = vec![0.0; count];
        for &(node, constant) in given {
            constants[node as usize] = constant;
        }
        let nodes = self.reachable(given.iter().map(|&(node, _)| node).collect());
        let mut values = vec![0.0; count];
        for component in nodes.chunk_by(|&a, &b| self.component_of[a as usize] == self.component_of[b as usize]) {
            self.settle(component, &constants, &mut values)?;
        }
        let reached = |node: u32| {
            let has_source = self.sources.of(node).iter().any(|source| values[source.node as usize] > 0.0);
            Reached { node, value: values[node as usize], has_source }
        };
        Some(nodes.into_iter().map(reached).collect())
    }

    /// In rising order.
    fn reachable(&self, mut nodes: Vec<u32>) -> Vec<u32> {
        let mut is_seen = vec![false; self.component_of.len()];
        for &node in &nodes {
            is_seen[node as usize] = true;
        }
        let mut next = 0;
        while let Some(&node) = nodes.get(next) {
            for &target in self.targets.of(node) {
                if !std::mem::replace(&mut is_seen[target as usize], true) {
                    nodes.push(target);
                }
            }
            next += 1;
        }
        nodes.sort_unstable();
        nodes
    }

    fn settle(&self, component: &[u32], constants: &[f64], values: &mut [f64]) -> Option<()> {
        for round in 0..MAX_ROUNDS {
            let tolerance = if round == EARLY_ROUNDS { SLOW } else { SETTLED };
            let mut has_changed = false;
            for &node in component {
                let mut sum = constants[node as usize];
                for source in self.sources.of(node) {
                    sum += source.weight * values[source.node as usize];
                }
                has_changed |= sum - values[node as usize] > tolerance * sum;
                values[node as usize] = sum;
            }
            match (has_changed, round) {
                (true, EARLY_ROUNDS) => return None,
                (false, EARLY_ROUNDS) | (true, _) => {}
                (false, _) => return component.iter().all(|&node| is_moderate(values[node as usize])).then_some(()),
            }
        }
        None
    }
}
