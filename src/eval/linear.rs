//! Sums over the cycles of a graph that all examples share. `plan::linear` says which rules those are.

use smallvec::SmallVec;

use super::Run;
use super::join::Sink;
use crate::base::error::{Diagnostic, Result};
use crate::base::real::Real;
use crate::plan::linear::{Edges, Linear, Matrix};
use crate::plan::stratum::{Compiled, Stratum};
use crate::solve::iterate::{Edge, Graph, is_moderate};
use crate::store::key_map::NO_ROW;
use crate::store::table::Table;
use crate::value::{Id, Value};

/// The graph may have this many edges for each row of its tables. A larger one is a product, of which an example may
/// reach very little.
const EDGES_FOR_A_ROW: usize = 4;
/// Smaller graphs are left to elimination, which is exact.
const LEAST_EDGES: usize = 256;

/// Collects the graph. Its nodes are numbered as they come.
struct Collector<'a> {
    rule: &'a Edges,
    items: Vec<Table>,
    nodes: Vec<Vec<u32>>,
    places: Vec<(usize, u32)>,
    edges: Vec<Edge>,
    most_edges: usize,
}

impl Collector<'_> {
    /// It is `None` for an item with a term that only this example knows.
    fn node(&mut self, run: &Run, member: usize, args: &[usize], registers: &[Id]) -> Option<u32> {
        let args: SmallVec<[Id; 4]> = args.iter().map(|&arg| registers[arg]).collect();
        if !args.iter().all(|&arg| run.chart.terms.is_shared(arg)) {
            return None;
        }
        let (row, is_new) = self.items[member].insert(&args);
        if is_new {
            self.nodes[member].push(self.places.len() as u32);
            self.places.push((member, row));
        }
        Some(self.nodes[member][row as usize])
    }

    fn edge(&mut self, run: &mut Run, rule: &Compiled, registers: &[Id]) -> Option<Edge> {
        let value = run.chart.eval(&self.rule.weight, rule.frame(registers)).ok()?;
        // With whole weights, some sums would be exact integers.
        let weight = value.real().filter(|_| matches!(value, Value::Float(..)))?.to_f64();
        let from = self.node(run, self.rule.source, &self.rule.args, registers)?;
        let to = self.node(run, rule.member, &rule.args, registers)?;
        (is_moderate(weight) && self.edges.len() < self.most_edges).then_some(Edge { from, to, weight })
    }
}

impl Sink for Collector<'_> {
    fn emit(&mut self, run: &mut Run, _: usize, rule: &Compiled, registers: &[Id]) -> Result<()> {
        let edge = self.edge(run, rule, registers).ok_or_else(|| Diagnostic::error("the graph does not suit"))?;
        self.edges.push(edge);
        Ok(())
    }
}

impl Run<'_> {
    /// Returns whether it worked. If not, the stratum's tables are empty again.
    pub(super) fn linear(&mut self, stratum: &Stratum, linear: &Linear) -> Result<bool> {
        if linear.matrix.get().is_none() {
            let matrix = self.matrix(stratum, linear);
            // A matrix that was cut short must not be taken for one that does not suit.
            self.plan.monitor.cancel.check()?;
            linear.matrix.get_or_init(|| matrix);
        }
        let Some(Some(matrix)) = linear.matrix.get() else { return Ok(false) };
        self.sum_bases(stratum)?;
        let Some(reached) = self.constants(stratum, matrix).and_then(|given| matrix.graph.solve(&given)) else {
            self.forget(stratum);
            return Ok(false);
        };
        for found in reached.into_iter().filter(|found| found.has_source) {
            let (member, row) = matrix.places[found.node as usize];
            let pred = stratum.preds[member];
            let (own_row, _) = self.row(pred, matrix.items[member].args(row))?;
            self.chart.table_mut(pred).values[own_row as usize] = Real::from(found.value).into();
        }
        for &pred in &stratum.preds {
            let table = self.chart.table_mut(pred);
            for row in 0..table.len() {
                table.publish(row);
            }
        }
        Ok(true)
    }

    fn matrix(&mut self, stratum: &Stratum, linear: &Linear) -> Option<Matrix> {
        let rules = &self.plan.rules;
        let tables = stratum.preds.iter().flat_map(|&pred| rules[pred].reads()).filter(|&read| !rules[read].local);
        let rows: usize = tables.map(|read| self.chart.table(read).len() as usize).sum();
        let mut collector = Collector {
            rule: linear.edges.first()?,
            items: stratum.preds.iter().map(|&pred| Table::new(rules[pred].arity)).collect(),
            nodes: vec![Vec::new(); stratum.preds.len()],
            places: Vec::new(),
            edges: Vec::new(),
            most_edges: EDGES_FOR_A_ROW * rows,
        };
        for edges in &linear.edges {
            collector.rule = edges;
            self.join(stratum, edges.rule, &edges.join, 0, &mut collector).ok()?;
        }
        let Collector { items, mut nodes, places: found, edges, .. } = collector;
        if edges.len() < LEAST_EDGES {
            return None;
        }
        let (graph, numbers) = Graph::new(found.len(), &edges)?;
        let mut places = found.clone();
        for (&(member, row), number) in found.iter().zip(numbers) {
            nodes[member][row as usize] = number;
            places[number as usize] = (member, row);
        }
        Some(Matrix { items, nodes, places, graph })
    }

    /// What the other rules have given to the nodes.
    fn constants(&self, stratum: &Stratum, matrix: &Matrix) -> Option<Vec<(u32, f64)>> {
        let mut given = Vec::new();
        for (member, &pred) in stratum.preds.iter().enumerate() {
            let table = self.chart.table(pred);
            for row in 0..table.len() {
                let known = matrix.items[member].find(|column| table.args(row)[column]);
                if known == NO_ROW {
                    continue;
                }
                let value = table.values[row as usize];
                let constant = value.real().map(Real::to_f64).filter(|&constant| is_moderate(constant))?;
                given.push((matrix.nodes[member][known as usize], constant));
            }
        }
        Some(given)
    }
}
