//! The costs of one layer's nodes, and how edges lower them.

use super::bands::{Bands, Waiting};
use super::edges::{Edge, Graph, Use};
use super::{Abandoned, Attempt};
use crate::base::graph::{self, Lists};
use crate::eval::Run;

#[derive(Default)]
pub struct Layer {
    /// Infinite for a node that is not reached.
    costs: Vec<f64>,
    /// Those that are, unless a pass over whole arrays has left this behind.
    reached: Vec<u32>,
    is_stale: bool,
}

impl Layer {
    #[inline(always)]
    pub fn offer(&mut self, node: u32, cost: f64) -> bool {
        self.fit(node as usize + 1);
        let old = &mut self.costs[node as usize];
        let is_better = cost < *old;
        if is_better && std::mem::replace(old, cost) == f64::INFINITY {
            self.reached.push(node);
        }
        is_better
    }

    #[inline]
    fn fit(&mut self, nodes: usize) {
        if self.costs.len() < nodes {
            self.costs.resize(nodes, f64::INFINITY);
        }
    }

    pub fn reached(&mut self) -> &[u32] {
        if std::mem::take(&mut self.is_stale) {
            self.reached.clear();
            if self.costs.iter().fold(true, |all, &cost| all & (cost < f64::INFINITY)) {
                self.reached.extend(0..self.costs.len() as u32);
            } else {
                self.reached.extend((0..).zip(&self.costs).filter(|(_, cost)| cost.is_finite()).map(|(node, _)| node));
            }
        }
        &self.reached
    }

    /// At most so many nodes are reached.
    pub fn count(&self) -> usize {
        if self.is_stale { self.costs.len() } else { self.reached.len() }
    }

    /// As [`reached`](Layer::reached), in the order of memory if they are many.
    pub fn reached_in_order(&mut self) -> &[u32] {
        self.is_stale = self.is_dense(self.costs.len());
        self.reached()
    }

    /// The nodes that are [`reached`](Layer::reached), with their costs.
    pub fn items(&self) -> impl Iterator<Item = (u32, f64)> {
        self.reached.iter().map(|&node| (node, self.costs[node as usize]))
    }

    pub fn is_within(&self, limit: f64) -> bool {
        if self.reached.len() == self.costs.len() {
            return self.costs.iter().fold(true, |all, cost| all & (cost.abs() < limit));
        }
        self.items().all(|(_, cost)| cost.abs() < limit)
    }

    /// Whether it pays to pass over all of so many nodes or edges, rather than pick out the ones that matter.
    fn is_dense(&self, among: usize) -> bool {
        self.is_stale || 4 * self.reached.len() >= among
    }

    pub fn clear(&mut self) {
        if self.is_dense(self.costs.len()) {
            self.costs.fill(f64::INFINITY);
        } else {
            for &node in self.reached.iter() {
                self.costs[node as usize] = f64::INFINITY;
            }
        }
        self.reached.clear();
        self.is_stale = false;
    }

    /// Follows edges from a finished layer into a later one.
    pub fn cross(&mut self, run: &mut Run, graph: &mut Graph, using: Use, into: &mut Layer) -> Attempt {
        let nodes = graph.nodes.len() as usize;
        if graph.is_complete(using.edges) && self.is_dense(nodes) {
            self.fit(nodes);
            into.fit(nodes);
            into.is_stale = true;
            let from = &self.costs[..];
            let into = &mut into.costs[..];
            for edge in &graph.edges[using.edges].all {
                lower(&mut into[edge.to as usize], from[edge.from as usize] + (using.weight + edge.weight));
            }
            return Ok(());
        }
        for at in 0..self.reached().len() {
            let node = self.reached[at];
            let cost = self.costs[self.reached[at] as usize];
            for edge in graph.from(run, using.edges, node)?.iter() {
                into.offer(edge.to, cost + (using.weight + edge.weight));
            }
        }
        Ok(())
    }
}

#[inline(always)]
fn lower(old: &mut f64, cost: f64) {
    *old = if cost < *old { cost } else { *old };
}

/// Follows the edges that stay within a layer.
#[derive(Default)]
pub struct Search {
    waiting: Bands,
    batch: Vec<Waiting>,
    /// The edges and weights that the last layer used, and how many nodes there were.
    last: (Vec<(usize, f64)>, u32),
    /// Once two layers agree on those: the edges in topological order, unless they have a cycle.
    sorted: Option<Option<Vec<Edge>>>,
}

impl Search {
    pub fn close(&mut self, run: &mut Run, graph: &mut Graph, uses: &[Use], layer: &mut Layer) -> Attempt {
        let key = uses.iter().map(|using| (using.edges, using.weight));
        let nodes = graph.nodes.len();
        if uses.is_empty() {
            return Ok(());
        } else if !(key.clone().eq(self.last.0.iter().copied()) && nodes == self.last.1) {
            (self.last, self.sorted) = ((key.collect(), nodes), None);
        } else if layer.is_dense(nodes as usize)
            && uses.iter().all(|using| graph.is_complete(using.edges))
            && let Some(edges) = self.sorted.get_or_insert_with(|| sorted(graph, uses))
        {
            layer.fit(nodes as usize);
            layer.is_stale = true;
            let costs = &mut layer.costs[..];
            let mut last = (u32::MAX, 0.0);
            for edge in edges {
                // Along a chain, the cost stays in a register.
                let from = if edge.from == last.0 { last.1 } else { std::hint::black_box(costs[edge.from as usize]) };
                lower(&mut costs[edge.to as usize], from + edge.weight);
                last = (edge.to, costs[edge.to as usize]);
            }
            return Ok(());
        }
        self.best_first(run, graph, uses, layer)
    }

    /// Dijkstra's algorithm, on a few nodes at a time for as long as that seldom brings one back. Negative edges may
    /// do so too, but not very often.
    #[inline(never)]
    fn best_first(&mut self, run: &mut Run, graph: &mut Graph, uses: &[Use], layer: &mut Layer) -> Attempt {
        const FEW: usize = 32;
        layer.reached();
        for (node, cost) in layer.items() {
            self.waiting.push((cost, node));
        }
        let mut taken = 0;
        while self.waiting.take(if 2 * taken < 3 * layer.reached.len() { FEW } else { 1 }, &mut self.batch) {
            for using in uses.iter() {
                self.batch.iter().for_each(|next| graph.prefetch(using.edges, next.1));
            }
            for &(cost, node) in &self.batch {
                if cost > layer.costs[node as usize] {
                    continue;
                }
                taken += 1;
                for using in uses {
                    for edge in graph.from(run, using.edges, node)? {
                        let next = cost + (using.weight + edge.weight);
                        if layer.offer(edge.to, next) {
                            self.waiting.push((next, edge.to));
                        }
                    }
                }
            }
            if taken > 5 * layer.reached.len() + 64 {
                return Err(Abandoned);
            }
        }
        Ok(())
    }
}

fn sorted(graph: &Graph, uses: &[Use]) -> Option<Vec<Edge>> {
    let weighted = |using: &Use| {
        let weight = using.weight;
        graph.edges[using.edges].all.iter().map(move |edge| Edge { weight: weight + edge.weight, ..*edge })
    };
    let mut edges = uses.iter().flat_map(weighted).collect::<Vec<Edge>>();
    let count = graph.nodes.len() as usize;
    let sources = Lists::new(count, edges.iter().map(|edge| (edge.to, edge.from)));
    let order = graph::components(count, &sources.starts, &sources.members).order;
    let mut ranks = vec![0; count];
    for (node, rank) in order.into_iter().zip(0u32..) {
        ranks[node as usize] = rank;
    }
    edges.sort_by_key(|edge| ranks[edge.to as usize]);
    edges.iter().all(|edge| ranks[edge.from as usize] < ranks[edge.to as usize]).then_some(edges)
}
