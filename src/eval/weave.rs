//! Records sums of products in a circuit, without computing them.
//!
//! A row becomes one node. In a table, a block is a [`Slot`] with its support in place of an offset;
//! for a scalar at the start of its node, the two readings agree.

use std::sync::LazyLock;

use super::Run;
use super::expr::Frame;
use super::ground::Ground;
use super::ordered::Cycle;
use super::supports::{Term, UNIT};
use crate::analysis::rules::{Expr, Level, PredId};
use crate::base::error::Result;
use crate::circuit::{Kernel, Leaf, Op, Product, Slot, Smooth};
use crate::plan::chain::Chain;
use crate::plan::layout::Layout;
use crate::plan::stratum::{Compiled, Factor};
use crate::value::Value;

static SCALAR: LazyLock<Layout> = LazyLock::new(|| Layout::new(&[]));

/// The parts of the sum for one row.
#[derive(Default)]
pub struct Buffers {
    products: Vec<Product>,
    terms: Vec<Term>,
    /// For a partial product.
    spare: Vec<Product>,
    registers: Vec<crate::value::Id>,
}

fn op(level: Level) -> Op {
    if level == Level::Best { Op::Best } else { Op::Sum }
}

impl<'p> Run<'p> {
    /// A number as a leaf of a circuit at this level.
    pub(super) fn leaf(&self, level: Level, value: Value) -> std::result::Result<Leaf, String> {
        match (value, value.real()) {
            (Value::Bool(b), _) => Ok(if b { Leaf::One } else { Leaf::Zero }),
            (_, None) => Err(format!("{} is not a number", self.chart.terms.show(value))),
            (_, Some(x)) if x.is_nan() => Err(super::aggregate::UNDEFINED.into()),
            (_, Some(x)) if level == Level::Ring && !(self.plan.ring.accepts)(x) => Err(format!(
                "the weight {} has no meaning under the semiring {}",
                self.chart.terms.show(value),
                self.plan.ring.name
            )),
            (_, Some(x)) => Ok(Leaf::Number(x)),
        }
    }

    fn layout(&self, pred: PredId) -> &'p Layout {
        self.plan.blocked.get(&pred).map_or(&SCALAR, |blocked| &blocked.layout)
    }

    fn ordinary(&mut self, level: Level, expr: &Expr, frame: Frame) -> std::result::Result<Slot, String> {
        if level == Level::Ring {
            let leaf = self.chart.eval(expr, frame).and_then(|value| self.leaf(level, value))?;
            return Ok(self.chart.ring.constant(leaf));
        }
        let traced = self.trace(expr, frame)?;
        self.leaf(level, traced.value).map(|_| traced.slot(&mut self.chart.real))
    }

    /// Two slots whose product is that of the factors, unless one of these has no value.
    fn scalars(
        &mut self,
        level: Level,
        factors: &[Factor],
        frame: Frame,
    ) -> std::result::Result<Option<[Slot; 2]>, String> {
        let mut pair = [Slot::ONE; 2];
        for factor in factors {
            let slot = match factor {
                Factor::Item(row) => self.chart.table(frame.preds[*row]).slot(frame.registers[*row].0),
                Factor::Leaf(expr) => self.ordinary(level, expr, frame)?,
                Factor::Reward(_) if level != Level::Ring => Slot::ONE,
                Factor::Reward(expr) => {
                    let value = self.chart.eval(expr, frame)?;
                    self.leaf(Level::Real, value)?;
                    self.chart.ring.constant(Leaf::Reward(value.real().unwrap_or_default()))
                }
                Factor::Sum(terms) => {
                    let pairs: Option<Vec<[Slot; 2]>> = terms
                        .iter()
                        .map(|term| self.scalars(level, term, frame))
                        .collect::<std::result::Result<_, _>>()?;
                    let products =
                        pairs.map(|pairs| pairs.into_iter().map(|[a, b]| Product::of(a, b)).collect::<Vec<_>>());
                    products.map_or(Slot::NONE, |products| {
                        Slot::of(self.chart.circuit(level).push(op(level), 1, &products))
                    })
                }
            };
            match slot {
                Slot::NONE => return Ok(None),
                Slot::ONE => {}
                _ => pair = [self.chart.circuit(level).product(op(level), pair[0], pair[1]), slot],
            }
        }
        Ok(Some(pair))
    }

    /// Adds one instance to the sum: a product of scalars, or the last term of a chain of blocks.
    fn gather(&mut self, level: Level, rule: &Compiled, sum: &mut Buffers) -> Result<()> {
        let (Some(weave), frame) = (&rule.weave, rule.frame(&sum.registers)) else { return Ok(()) };
        let block = |run: &Run, row: usize| run.chart.table(frame.preds[row]).slot(frame.registers[row].0);
        if rule.inner.iter().any(|atom| {
            block(self, atom.row) == Slot::NONE && self.plan.rules[frame.preds[atom.row]].level != Level::Direct
        }) {
            return Ok(());
        }
        let Some([a, b]) =
            self.scalars(level, &weave.scalars, frame).map_err(|message| self.plan.fail(rule.span, message))?
        else {
            return Ok(());
        };
        let Chain { links, dense_links, .. } = &weave.chain;
        let is_dense = |link: &(usize, u32)| self.chart.supports.get(block(self, link.0).offset).is_dense;
        let links = if !dense_links.is_empty() && dense_links.iter().all(is_dense) { dense_links } else { links };
        let Some((&(last_row, last), links)) = links.split_last() else {
            sum.products.push(Product::of(a, b));
            return Ok(());
        };
        let circuit = self.chart.circuit(level);
        let scalar = circuit.product(op(level), a, b);
        let mut so_far = if scalar.offset == UNIT {
            scalar
        } else {
            Slot::of(circuit.push(op(level), 1, &[Product::of(scalar, Slot::ONE)]))
        };
        for &(row, id) in links {
            let (term, contraction) = (
                Term { contraction: Some(id), operands: [so_far, block(self, row)] },
                &self.plan.contractions[id as usize],
            );
            sum.spare.clear();
            so_far = if so_far == Slot::ONE && contraction.is_scaling {
                term.operands[1]
            } else {
                self.node(level, &contraction.layout, &[term], &mut sum.spare)
            };
            if so_far == Slot::NONE {
                return Ok(());
            }
        }
        sum.terms.push(Term { contraction: Some(last), operands: [so_far, block(self, last_row)] });
        Ok(())
    }

    /// Adds the terms' products to `products`, and returns the support of the whole, if it has one.
    fn combine(
        &mut self,
        level: Level,
        layout: &Layout,
        terms: &[Term],
        seed: Option<u32>,
        products: &mut Vec<Product>,
    ) -> Option<u32> {
        let chart = &mut *self.chart;
        let scalar = (!products.is_empty()).then_some(UNIT);
        let circuit = if level == Level::Ring { &mut chart.ring } else { &mut chart.real };
        let blocks = (!terms.is_empty())
            .then(|| chart.supports.sum((&self.plan.contractions, layout), terms, seed, circuit, products));
        blocks.flatten().or(scalar)
    }

    fn node(&mut self, level: Level, layout: &Layout, terms: &[Term], products: &mut Vec<Product>) -> Slot {
        let Some(support) = self.combine(level, layout, terms, None, products) else { return Slot::NONE };
        let len = self.chart.supports.get(support).len;
        // A product with zero adds entries, but no work.
        products.retain(|product| product.a != Slot::ZERO.node);
        Slot { node: self.chart.circuit(level).push(op(level), len, products), offset: support }
    }

    fn gather_all(
        &mut self,
        ground: &Ground,
        level: Level,
        starts: impl Iterator<Item = u32>,
        sum: &mut Buffers,
    ) -> Result<()> {
        sum.products.clear();
        sum.terms.clear();
        for start in starts {
            let (rule, _) = ground.instances.restore(ground.stratum, start, &mut sum.registers);
            self.gather(level, rule, sum)?;
        }
        Ok(())
    }

    /// Records a row that is on no cycle.
    pub(super) fn weave(&mut self, ground: &Ground, id: PredId, row: u32, starts: &[u32]) -> Result<()> {
        let pred = &self.plan.rules[id];
        let mut sum = std::mem::take(&mut self.chart.buffers);
        self.gather_all(ground, pred.level, starts.iter().copied(), &mut sum)?;
        let is_exp =
            ground.instances.rule(ground.stratum, starts[0]).weave.as_ref().is_some_and(|weave| weave.chain.is_exp);
        let is_copy = |term: &Term| {
            term.operands[0] == Slot::ONE
                && term.contraction.is_some_and(|id| self.plan.contractions[id as usize].is_scaling)
        };
        let slot = match (&sum.products[..], &sum.terms[..]) {
            ([], [term]) if is_exp => self.exponentiate(term.operands[1]),
            ([], [term]) if is_copy(term) && !pred.watched => term.operands[1],
            _ => self.node(pred.level, self.layout(id), &sum.terms, &mut sum.products),
        };
        if pred.watched && slot != Slot::NONE {
            self.chart.circuit(pred.level).activate(slot.node);
        }
        self.chart.buffers = sum;
        self.place(id, row, slot);
        Ok(())
    }

    fn place(&mut self, pred: PredId, row: u32, slot: Slot) {
        let table = self.chart.table_mut(pred);
        table.set_slot(row, slot);
        if slot == Slot::NONE {
            table.retract(row);
        }
    }

    fn exponentiate(&mut self, block: Slot) -> Slot {
        let support = self.chart.supports.get(block.offset);
        let circuit = &mut self.chart.real;
        let count = support.entries.len() as u32;
        let start = circuit.triples.len() as u32;
        let kernel = if support.entries.last().is_some_and(|last| last.offset + 1 == count) {
            Kernel::Prefix(count)
        } else {
            circuit.triples.extend(support.entries.iter().map(|entry| [entry.offset, 0, entry.offset]));
            Kernel::Sparse(start, start + count)
        };
        Slot {
            node: circuit.push(
                Op::Apply(Smooth::Exp),
                support.len,
                &[Product { a: block.node, b: Slot::ONE.node, kernel }],
            ),
            ..block
        }
    }

    /// Records rows that depend on each other. Their supports are not known beforehand, so the cycle
    /// is recorded again for as long as they grow. What enters it from outside is recorded once.
    pub(super) fn weave_cycle(&mut self, cycle: &Cycle) -> Result<()> {
        let ground = cycle.ground;
        let mut sum = std::mem::take(&mut self.chart.buffers);
        let level = self.plan.rules[cycle.row(0).0].level;
        let count = cycle.items.len();
        let has_blocks = ground
            .stratum
            .rules
            .iter()
            .filter_map(|rule| rule.weave.as_ref())
            .any(|weave| !weave.chain.links.is_empty());
        let instances = |position: usize, is_inside: bool| {
            ground
                .by_head
                .of(cycle.items[position])
                .iter()
                .copied()
                .filter(move |&start| (!has_blocks || cycle.reads(start).next().is_some()) == is_inside)
        };
        let mut inflows = Vec::with_capacity(count);
        for position in 0..count {
            self.gather_all(ground, level, instances(position, false), &mut sum)?;
            inflows.push(self.node(level, self.layout(cycle.row(position).0), &sum.terms, &mut sum.products));
        }
        let mut supports: Vec<Option<u32>> = inflows
            .iter()
            .map(|&inflow| if has_blocks { (inflow != Slot::NONE).then_some(inflow.offset) } else { Some(UNIT) })
            .collect();
        let mark = self.chart.circuit(level).mark();
        loop {
            let lens: Vec<u32> = supports
                .iter()
                .map(|support| support.map_or(0, |support| self.chart.supports.get(support).len))
                .collect();
            let first = self.chart.circuit(level).open_cycle(op(level), lens);
            let mut has_grown = false;
            let slot = |position: usize, support: Option<u32>| {
                support.map_or(Slot::NONE, |offset| Slot { node: first + position as u32, offset })
            };
            for (position, &support) in supports.iter().enumerate() {
                self.chart.table_mut(cycle.row(position).0).set_slot(cycle.row(position).1, slot(position, support));
            }
            for (position, (pred, row)) in (0..count).map(|position| (position, cycle.row(position))) {
                self.gather_all(ground, level, instances(position, true), &mut sum)?;
                sum.terms.extend(
                    (inflows[position] != Slot::NONE)
                        .then_some(Term { contraction: None, operands: [Slot::ONE, inflows[position]] }),
                );
                let support = self
                    .combine(level, self.layout(pred), &sum.terms, supports[position], &mut sum.products)
                    .or(supports[position]);
                self.chart.circuit(level).define(first + position as u32, &sum.products);
                has_grown |= std::mem::replace(&mut supports[position], support) != support;
                self.chart.table_mut(pred).set_slot(row, slot(position, support));
            }
            if !has_grown {
                break;
            }
            self.chart.circuit(level).rewind(Some(mark));
        }
        self.chart.circuit(level).close_cycle();
        for (pred, row) in (0..count).map(|position| cycle.row(position)) {
            self.place(pred, row, self.chart.table(pred).slot(row));
        }
        self.chart.buffers = sum;
        Ok(())
    }
}
