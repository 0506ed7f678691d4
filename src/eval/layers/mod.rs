//! Shortest paths through layers of one graph, on arrays of doubles. `plan/layers` says when that applies.
//!
//! This is an attempt. Whatever it is not made for (a value that is no double, a step backwards, a negative
//! cycle, an error, a limit) abandons it, and the general method then finds the answer or the message.

mod bands;
mod edges;
mod search;

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::Run;
use crate::analysis::rules::Aggregator;
use crate::base::real::Real;
use crate::plan::layers::Layers;
use crate::plan::stratum::Stratum;
use crate::store::key_map::NO_ROW;
use crate::store::table::Table;
use crate::value::{Id, Value};
use edges::{Costs, EXACT, Graph, Use};
use search::{Layer, Search};

/// Past this many edges, those that no layer seems to share are forgotten.
const KEPT_EDGES: usize = 1 << 23;
/// Arrays may take this many cells for each item, beyond a few that cost nothing.
const SPARSITY: usize = 64;
const FREE_CELLS: usize = 1 << 19;

struct Abandoned;

type Attempt<T = ()> = Result<T, Abandoned>;

impl Run<'_> {
    /// Returns whether it worked. If not, the stratum's tables are empty again.
    pub(super) fn layered(&mut self, stratum: &Stratum, layers: &Layers) -> bool {
        let items = self.chart.items;
        let aggregator = self.plan.rules[stratum.preds[0]].aggregator;
        // An item is an integer if a path of integers alone is as good as any. So those paths are searched first.
        let mut graph = Graph::new(self, stratum, layers, Costs::new(aggregator, true));
        let mut attempt = self.pass(stratum, layers, &mut graph, &[]);
        if attempt.is_ok() && graph.costs.has_floats {
            let integers: Vec<Table> = stratum.preds.iter().map(|&pred| self.chart.table_mut(pred).take()).collect();
            let mut graph = Graph::new(self, stratum, layers, Costs::new(aggregator, false));
            self.chart.items = items;
            attempt = self.pass(stratum, layers, &mut graph, &integers);
        }
        if attempt.is_err() {
            for &pred in stratum.preds.iter() {
                self.chart.table_mut(pred).clear();
            }
            self.chart.items = items;
        }
        attempt.is_ok()
    }

    /// `integers` are the tables of the paths of integers, unless those are what this pass finds.
    fn pass(&mut self, stratum: &Stratum, layers: &Layers, graph: &mut Graph, integers: &[Table]) -> Attempt {
        // A layer's turn, from its name or back.
        let turn = |layer: Id| if layers.falls { Id(!layer.0) } else { layer };
        let mut seeds = graph.seeds(self)?;
        seeds.sort_by_key(|seed| std::cmp::Reverse(turn(seed.0)));
        let mut open = BTreeMap::<Id, Layer>::new();
        let mut spare = Vec::<Layer>::new();
        let mut search = Search::default();
        let mut uses = Vec::new();
        let mut within = Vec::<Use>::new();
        let first_item = self.chart.items;
        let mut forgotten = 0;
        while let Some(next) =
            open.keys().next().copied().into_iter().chain(seeds.last().map(|seed| turn(seed.0))).min()
        {
            let name = turn(next);
            let mut layer = open.remove(&next).or_else(|| spare.pop()).unwrap_or_default();
            while let Some((_, node, cost)) = seeds.pop_if(|seed| seed.0 == name) {
                layer.offer(node, cost);
            }
            uses.clear();
            if !layer.reached().is_empty() {
                graph.uses(self, name, &mut uses)?;
            }
            within.clear();
            within.extend(uses.iter().filter(|using| using.target == name));
            search.close(self, graph, &within, &mut layer)?;
            let items = self.chart.items - first_item + layer.count();
            for &using in uses.iter().filter(|using| using.target != name) {
                let cells = forgotten + graph.size + open.len() * graph.nodes.len() as usize;
                if turn(using.target) < next || cells > FREE_CELLS + SPARSITY * items {
                    return Err(Abandoned);
                }
                let into = open.entry(turn(using.target)).or_insert_with(|| spare.pop().unwrap_or_default());
                layer.cross(self, graph, using, into)?;
            }
            self.keep_layer(graph, integers, (name, &mut layer))?;
            if graph.size > KEPT_EDGES && graph.edges.len() > layers.moves.len() {
                (forgotten, search) = (forgotten + graph.size, Search::default());
                graph.forget();
            }
            layer.clear();
            spare.push(layer);
        }
        for &pred in stratum.preds.iter() {
            self.chart.table_mut(pred).seal();
        }
        Ok(())
    }

    /// Writes those items of a finished layer that anything reads.
    fn keep_layer(&mut self, graph: &Graph, integers: &[Table], (name, layer): (Id, &mut Layer)) -> Attempt {
        self.chart.items += layer.reached_in_order().len();
        if self.chart.items > self.chart.max_items
            || self.plan.monitor.cancel.check().is_err()
            || !layer.is_within(EXACT)
        {
            return Err(Abandoned);
        }
        for (member, (&pred, &column)) in graph.stratum.preds.iter().zip(&graph.layers.columns).enumerate() {
            let wanted = self.plan.rules[pred].wanted.filter(|wanted| wanted.0 == column);
            if wanted.is_some_and(|(_, wanted)| self.chart.table(wanted).find(|_| name) == NO_ROW) {
                continue;
            }
            let table = self.chart.table_mut(pred);
            let mut args: SmallVec<[Id; 8]> = SmallVec::from_elem(name, table.arity());
            let args = &mut args[..];
            for (node, cost) in layer.items() {
                let node = graph.nodes.args(node);
                let value = graph.costs.signed(cost);
                if node[0] != Id(member as u32) {
                    continue;
                }
                for at in 1..args.len() {
                    args[at - usize::from(at <= column)] = node[at];
                }
                let integer = Value::Int(value as i64);
                let is_integer = |table: &Table| {
                    value as i64 as f64 == value
                        && table.values.get(table.find(|at| args[at]) as usize) == Some(&integer)
                };
                let value = match graph.costs.aggregator {
                    Aggregator::If => Value::TRUE,
                    _ if integers.get(member).is_none_or(is_integer) => integer,
                    _ => Real::from(value).into(),
                };
                table.push_new(args, value);
            }
        }
        Ok(())
    }
}
