//! Packs single items into blocks, and unpacks them again.

use smallvec::SmallVec;

use super::Run;
use crate::analysis::rules::{Level, PredId};
use crate::base::error::{Error, Result};
use crate::base::graph::Lists;
use crate::circuit::{Kernel, Leaf, NodeId, Op, Product, Slot};
use crate::plan::layout::Conversion;
use crate::value::{Id, Value};

impl Run<'_> {
    pub(super) fn convert(&mut self, pred: PredId, conversion: Conversion) -> Result<()> {
        match conversion {
            Conversion::Pack { from, mask, holds } => self.pack(pred, from, mask, holds),
            Conversion::Unpack { from } => self.unpack(pred, from),
        }
    }

    fn add_row(&mut self, pred: PredId, args: &[Id]) -> Result<u32> {
        let (row, _) = self.row(pred, args)?;
        self.chart.table_mut(pred).values[row as usize] = Value::Pending;
        self.chart.table_mut(pred).publish(row);
        Ok(row)
    }

    fn unpack(&mut self, pred: PredId, from: PredId) -> Result<()> {
        let arity = self.plan.rules[pred].arity;
        let mut args = Vec::new();
        let mut slots = Vec::new();
        for block in self.chart.table(from).live_rows() {
            self.chart.each_in_row(self.plan, from, block, |item, slot| {
                args.extend_from_slice(item);
                slots.push(slot);
            });
        }
        for (args, slot) in args.chunks(arity).zip(slots) {
            let row = self.add_row(pred, args)?;
            self.chart.table_mut(pred).set_slot(row, slot);
        }
        Ok(())
    }

    /// An item whose term on some axis is outside the domain joins with nothing, and is left out.
    fn pack(&mut self, pred: PredId, from: PredId, mask: bool, holds: bool) -> Result<()> {
        let plan = self.plan;
        let mut items = Vec::new();
        let blocked = &plan.blocked[&pred];
        let view = &plan.rules[pred];
        for source in 0..self.chart.table(from).len() {
            let table = self.chart.table(from);
            let args = table.args(source);
            let value = table.values[source as usize];
            let mut fields = blocked.axes.iter().zip(&blocked.layout.fields);
            let code = fields.try_fold(0, |code, (&(at, domain), field)| {
                Some(code | u64::from(*plan.domains[domain].index.get(&args[at])?) << field.shift)
            });
            let Some(code) = code.filter(|_| table.is_live(source) && !(holds && value == Value::Bool(false))) else {
                continue;
            };
            if holds && value != Value::TRUE {
                let message = format!(
                    "the condition {} is {}, neither true nor false",
                    self.chart.name(plan, from, args),
                    self.chart.terms.show(value)
                );
                let help = "to ask whether an item has a value, write `?item`";
                return Err(Error::from(plan.error(self.reader(pred), message).help(help)).doubted());
            }
            let key: SmallVec<[Id; 4]> = blocked.keys.iter().map(|&at| args[at]).collect();
            items.push((self.add_row(pred, &key)?, code, source));
        }
        let by_block = Lists::new(self.chart.table(pred).len() as usize, items.iter().map(|item| item.0).zip(0u32..));
        let has_slots =
            !mask && if view.level == Level::Ring { plan.rules[from].level == Level::Ring } else { view.traced };
        let mut codes = Vec::new();
        let mut entries = Vec::new();
        let mut support = 0;
        for row in 0..self.chart.table(pred).len() {
            let members = || by_block.of(row).iter().map(|&at| items[at as usize]);
            if !members().map(|item| item.1).eq(codes.iter().copied()) {
                codes.clear();
                codes.extend(members().map(|item| item.1));
                support = self.chart.supports.add(&codes, &blocked.layout, false);
            }
            entries.clear();
            entries.extend(members().enumerate().map(|(at, (_, code, source))| {
                (self.chart.supports.offset(support, &blocked.layout, code, at), source)
            }));
            let len = self.chart.supports.get(support).len;
            let node = if has_slots {
                self.gather_slots(pred, from, &entries, len)
            } else {
                self.gather_values(pred, from, &entries, len, mask)?
            };
            self.chart.table_mut(pred).set_slot(row, Slot { node, offset: support });
        }
        Ok(())
    }

    /// A rule that reads a view, to blame for what the view cannot hold.
    fn reader(&self, view: PredId) -> crate::syntax::ast::Span {
        let mut atoms = self.plan.rules.preds.iter().flat_map(|pred| &pred.rules).flat_map(|rule| rule.atoms());
        atoms.find(|atom| atom.pred == view).map_or(crate::analysis::NOWHERE, |atom| atom.span)
    }

    /// A leaf with the values of some rows, each at its offset.
    fn gather_values(
        &mut self,
        view: PredId,
        from: PredId,
        entries: &[(u32, u32)],
        len: u32,
        mask: bool,
    ) -> Result<NodeId> {
        let level = self.plan.rules[view].level;
        let mut leaves = SmallVec::<[Leaf; 8]>::from_elem(Leaf::Zero, len as usize);
        for &(offset, source) in entries {
            let value = if mask { Value::TRUE } else { self.chart.table(from).values[source as usize] };
            leaves[offset as usize] =
                self.leaf(level, value).map_err(|message| self.plan.fail(self.reader(view), message))?;
        }
        Ok(if leaves[..] == [Leaf::One] && !self.plan.rules[view].watched {
            Slot::ONE.node
        } else {
            self.chart.circuit(level).leaves(leaves, false)
        })
    }

    /// A node that copies the slots of some rows, each to its offset.
    fn gather_slots(&mut self, view: PredId, from: PredId, entries: &[(u32, u32)], len: u32) -> NodeId {
        let level = self.plan.rules[view].level;
        let mut products = SmallVec::<[Product; 4]>::new();
        for &(offset, source) in entries {
            let slot = self.chart.table(from).slot(source);
            let value = self.chart.table(from).values[source as usize];
            let circuit = self.chart.circuit(level);
            let slot = if slot == Slot::NONE {
                super::trace::number(circuit, value.real().unwrap_or(f64::NAN.into()))
            } else {
                slot
            };
            let start = circuit.triples.len() as u32;
            circuit.triples.push([slot.offset, 0, offset]);
            match products.last_mut() {
                Some(Product { a, kernel: Kernel::Sparse(_, end), .. }) if *a == slot.node => *end += 1,
                _ => {
                    products.push(Product { a: slot.node, b: Slot::ONE.node, kernel: Kernel::Sparse(start, start + 1) })
                }
            }
        }
        self.chart.circuit(level).push(Op::Sum, len, &products)
    }
}
