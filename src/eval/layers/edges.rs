//! The graph that the layers share. Its edges are found by joins, when a layer first reaches their node.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::{Abandoned, Attempt};
use crate::analysis::rules::{Aggregator, Arg, Expr};
use crate::base::error::Result;
use crate::eval::Run;
use crate::eval::join::Sink;
use crate::kernel;
use crate::plan::layers::Layers;
use crate::plan::stratum::{Compiled, Stratum};
use crate::store::table::Table;
use crate::value::{Id, Value};

/// Sums of whole numbers are exact in doubles up to twice this.
pub const EXACT: f64 = (1u64 << 52) as f64;

#[derive(Clone, Copy)]
pub struct Edge {
    pub from: u32,
    pub to: u32,
    pub weight: f64,
}

/// The edges of one rule under one interface.
pub struct Edges {
    /// The rule's position among the moves.
    step: usize,
    interface: SmallVec<[Id; 2]>,
    pub all: Vec<Edge>,
    /// For each node, where its edges are.
    ranges: Vec<(u32, u32)>,
    /// How many nodes have theirs.
    joined: usize,
}

impl Edges {
    /// No slice has this range.
    const UNKNOWN: (u32, u32) = (1, 0);

    #[inline(always)]
    fn of(&self, node: u32) -> Option<&[Edge]> {
        let &(start, end) = self.ranges.get(node as usize)?;
        self.all.get(start as usize..end as usize)
    }
}

/// A rule's edges, as one layer uses them.
#[derive(Clone, Copy, PartialEq)]
pub struct Use {
    pub edges: usize,
    /// The layer that they lead to, and what is added to each.
    pub target: Id,
    pub weight: f64,
}

/// Turns values into costs, of which the least is the best.
pub struct Costs {
    pub aggregator: Aggregator,
    /// Whether only paths of integers count.
    is_whole: bool,
    /// Whether that has left out any.
    pub has_floats: bool,
    /// Whether every value so far was a number that a double holds.
    fit: bool,
}

impl Costs {
    pub fn new(aggregator: Aggregator, is_whole: bool) -> Costs {
        Costs { aggregator, is_whole, has_floats: false, fit: true }
    }

    fn of(&mut self, run: &mut Run, rule: &Compiled, expr: &Expr, registers: &[Id]) -> Option<f64> {
        let cost = match run.chart.eval(expr, rule.frame(registers)) {
            _ if self.aggregator == Aggregator::If => 0.0,
            Ok(Value::Int(n)) => n as f64,
            Ok(Value::Float(..)) if self.is_whole => {
                self.has_floats = true;
                return None;
            }
            Ok(Value::Float(x, 0)) => x,
            _ => f64::NAN,
        };
        self.fit &= cost.abs() < EXACT;
        Some(self.signed(cost))
    }

    /// From a value to its cost, or back.
    #[inline]
    pub fn signed(&self, x: f64) -> f64 {
        if self.aggregator == Aggregator::Max { 0.0 - x } else { x }
    }
}

pub struct Graph<'a> {
    pub stratum: &'a Stratum,
    pub layers: &'a Layers,
    pub costs: Costs,
    /// A predicate's position, and its arguments but for the layer.
    pub nodes: Table,
    pub edges: Vec<Edges>,
    known: HashMap<(usize, SmallVec<[Id; 2]>), usize>,
    /// How many ranges and edges it holds.
    pub size: usize,
}

/// Hands each binding to a closure.
struct Each<F>(F);

impl<F: FnMut(&mut Run, &Compiled, &[Id])> Sink for Each<F> {
    fn emit(&mut self, run: &mut Run, _: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        self.0(run, rule, registers);
        Ok(())
    }
}

impl<'a> Graph<'a> {
    pub fn new(run: &Run, stratum: &'a Stratum, layers: &'a Layers, costs: Costs) -> Graph<'a> {
        let nodes = Table::new(stratum.preds.iter().map(|&pred| run.plan.rules[pred].arity).max().unwrap_or(1));
        Graph { stratum, layers, costs, nodes, edges: Vec::new(), known: HashMap::new(), size: 0 }
    }

    /// The layer and the node of a binding's head.
    fn head(&mut self, rule: &Compiled, registers: &[Id]) -> (Id, u32) {
        let mut args: SmallVec<[Id; 8]> = rule.args.iter().map(|&arg| registers[arg]).collect();
        let layer = args.remove(self.layers.columns[rule.member]);
        args.insert(0, Id(rule.member as u32));
        args.resize(self.nodes.arity(), Id::NIL);
        (layer, self.nodes.insert(&args).0)
    }

    /// An error is left for the general method to find again, and to judge.
    fn checked(&self, joined: Result<()>) -> Attempt {
        if joined.is_ok() && self.costs.fit { Ok(()) } else { Err(Abandoned) }
    }

    /// The layer, node and cost of each contribution that needs no other.
    pub fn seeds(&mut self, run: &mut Run) -> Attempt<Vec<(Id, u32, f64)>> {
        let mut seeds = Vec::new();
        let joined = run.join_bases(
            self.stratum,
            &mut Each(|run: &mut Run, rule: &Compiled, registers: &[Id]| {
                let cost = self.costs.of(run, rule, &rule.value, registers);
                let (layer, node) = self.head(rule, registers);
                seeds.extend(cost.map(|cost| (layer, node, cost)));
            }),
        );
        self.checked(joined).map(|()| seeds)
    }

    /// The edges that lead from a layer.
    pub fn uses(&mut self, run: &mut Run, layer: Id, uses: &mut Vec<Use>) -> Attempt {
        uses.clear();
        for (step, found) in self.layers.moves.iter().enumerate() {
            let stratum = self.stratum;
            let mut sink = Each(|run: &mut Run, rule: &Compiled, registers: &[Id]| {
                let Some(weight) = self.costs.of(run, rule, &found.cut.weights[0], registers) else { return };
                let interface = found.cut.interface.iter().map(|&var| registers[var]).collect();
                let edges = *self.known.entry((step, interface)).or_insert_with_key(|(_, interface)| {
                    let interface = interface.clone();
                    let all = Vec::new();
                    let ranges = Vec::new();
                    self.edges.push(Edges { step, interface, all, ranges, joined: 0 });
                    self.edges.len() - 1
                });
                uses.push(Use { edges, target: registers[rule.args[self.layers.columns[rule.member]]], weight });
            });
            let joined = run.join_given(stratum, found.rule, &found.joins[0], [(found.cut.layer, layer)], &mut sink);
            self.checked(joined)?;
        }
        Ok(())
    }

    /// Whether these edges are known for every node so far.
    pub fn is_complete(&self, edges: usize) -> bool {
        self.edges[edges].joined == self.nodes.len() as usize
    }

    /// Starts to load the edges from a node, if they are known.
    #[inline(always)]
    pub fn prefetch(&self, edges: usize, node: u32) {
        let Edges { ranges, all, .. } = &self.edges[edges];
        ranges.get(node as usize).and_then(|range| all.get(range.0 as usize)).into_iter().for_each(kernel::prefetch);
    }

    /// The edges from a node.
    #[inline(always)]
    pub fn from(&mut self, run: &mut Run, edges: usize, node: u32) -> Attempt<&[Edge]> {
        if self.edges[edges].of(node).is_none() {
            self.join(run, edges, node)?;
        }
        Ok(self.edges[edges].of(node).unwrap_or_default())
    }

    #[cold]
    #[inline(never)]
    fn join(&mut self, run: &mut Run, edges: usize, node: u32) -> Attempt {
        let found = &self.layers.moves[self.edges[edges].step];
        let stratum = self.stratum;
        let member = self.nodes.args(node)[0];
        let args = found.cut.node.iter().zip(&self.nodes.args(node)[1..]);
        let start = self.edges[edges].all.len();
        if member == Id(found.from as u32)
            && args.clone().all(|(&arg, &id)| arg.var().is_some() || arg == Arg::Const(id))
        {
            let interface = found.cut.interface.iter().copied().zip(self.edges[edges].interface.iter().copied());
            let given: SmallVec<[_; 8]> =
                args.filter_map(|(arg, &id)| Some((arg.var()?, id))).chain(interface).collect();
            let mut sink = Each(|run: &mut Run, rule: &Compiled, registers: &[Id]| {
                if let Some(weight) = self.costs.of(run, rule, &found.cut.weights[1], registers) {
                    let edge = Edge { from: node, to: self.head(rule, registers).1, weight };
                    self.edges[edges].all.push(edge);
                }
            });
            let joined = run.join_given(stratum, found.rule, &found.joins[1], given, &mut sink);
            self.checked(joined)?;
        }
        let own = &mut self.edges[edges];
        self.size += own.all.len() - start + (node as usize + 1).saturating_sub(own.ranges.len());
        own.ranges.resize(own.ranges.len().max(node as usize + 1), Edges::UNKNOWN);
        (own.ranges[node as usize], own.joined) = ((start as u32, own.all.len() as u32), own.joined + 1);
        if self.size > run.plan.limits.items { Err(Abandoned) } else { Ok(()) }
    }

    /// Forgets the edges, and keeps the nodes.
    pub fn forget(&mut self) {
        (self.edges, self.known, self.size) = Default::default();
    }
}
