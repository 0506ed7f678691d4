//! Cuts an example's circuit into the chains of its sampled items.

use std::sync::OnceLock;

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use super::chain::{Chain, Halt, Part, UNCOUNTED};
use crate::analysis::Analysis;
use crate::analysis::rules::PredId;
use crate::analysis::sampled::{Counter, Split};
use crate::base::error::{Error, Result};
use crate::circuit::{Input, Kernels, NodeId, Slot, Unfit};
use crate::eval::Chart;
use crate::prepared::Prepared;
use crate::syntax::ast::Span;
use crate::value::Id;

type Args = SmallVec<[Id; 6]>;

/// The pieces of a program's sampled predicates.
pub struct Pieces {
    splits: Vec<Split>,
    counters: Vec<Counter>,
    kernels: OnceLock<Kernels>,
}

/// An item whose uses can be counted.
pub struct Choice {
    pub counter: PredId,
    pub args: Args,
    pub slot: Slot,
    /// The slot of its count.
    count: Slot,
}

/// A sampled item of one example.
pub struct Sampled {
    /// Which of the sampled predicates it belongs to.
    pub kind: usize,
    pub slot: Slot,
    parts: Vec<Slot>,
    coupling: Option<Slot>,
}

impl Pieces {
    pub fn new(analysis: &mut Analysis) -> Pieces {
        let (splits, counters) = analysis.split_sampled();
        Pieces { splits, counters, kernels: OnceLock::new() }
    }

    /// The predicates that an example must evaluate.
    pub fn roots(&self) -> Vec<PredId> {
        let splits = self.splits.iter().flat_map(|split| split.parts.iter().chain([&split.product, &split.coupling]));
        splits.chain(self.counters.iter().flat_map(|counter| [&counter.pred, &counter.choice])).copied().collect()
    }

    pub fn kernels(&self, prepared: &Prepared) -> &Kernels {
        self.kernels.get_or_init(|| Kernels::new(&prepared.plan.dense))
    }

    /// Where a sampled predicate is declared.
    pub fn span(&self, kind: usize) -> Span {
        self.splits[kind].span
    }

    pub fn choices(&self, prepared: &Prepared, chart: &Chart) -> Vec<Choice> {
        let mut choices = Vec::new();
        for counter in &self.counters {
            let counts: HashMap<Args, Slot> = items(prepared, chart, counter.pred).into_iter().collect();
            choices.extend(items(prepared, chart, counter.choice).into_iter().filter_map(|(args, slot)| {
                Some(Choice { counter: counter.pred, count: *counts.get(&args)?, args, slot })
            }));
        }
        choices
    }

    pub fn sampled(&self, prepared: &Prepared, chart: &Chart) -> Result<Vec<Sampled>> {
        let mut all = Vec::new();
        for (kind, split) in self.splits.iter().enumerate() {
            if chart.is_fragile || prepared.shared.is_fragile {
                let message = "a weight or a count of uses decides which items exist, so they cannot be sampled";
                let help = "use them in sums, products and smooth functions, but not in conditions or keys";
                return Err(prepared.plan.error(split.span, message).help(help).into());
            }
            let arity = prepared.plan.rules[split.product].arity;
            let mut positions = HashMap::new();
            for (args, slot) in items(prepared, chart, split.product) {
                positions.insert(args, all.len());
                all.push(Sampled { kind, slot, parts: Vec::new(), coupling: None });
            }
            for &pred in split.parts.iter().chain([&split.coupling]) {
                for (args, slot) in items(prepared, chart, pred) {
                    let Some(&at) = positions.get(&args[..arity]) else { continue };
                    if pred == split.coupling { all[at].coupling = Some(slot) } else { all[at].parts.push(slot) }
                }
            }
        }
        Ok(all)
    }

    /// What to tell the user of a chain that cannot go on.
    pub fn explain(&self, prepared: &Prepared, kind: usize, halt: Halt) -> Error {
        let name = &prepared.plan.rules[self.splits[kind].product].signature;
        let (problem, help) = match halt {
            Halt::Cancelled => return Error::cancelled(),
            Halt::NotFinite => ("a factor is zero or not finite", "every part needs a derivation with a weight"),
            Halt::SelfCoupled => (
                "its coupling is not linear in the `$uses` of one part",
                "multiply only the uses of different parts; what lies within one part belongs in that part's rules",
            ),
            Halt::Unfit(Unfit::Cyclic) => ("a factor sums over a cycle of items", "bound the recursion"),
            Halt::Unfit(Unfit::Nonlinear) => (
                "an item under `$uses` reaches its part through a function",
                "count an item that the part reads through `+` and `*` alone",
            ),
            Halt::Unfit(Unfit::Negative) => ("a weight in one of its parts is negative", "weigh by `exp(score)`"),
            Halt::Unfit(Unfit::TooLarge) => ("a derivation of one of its parts is too large", "raise --max-items"),
        };
        prepared.plan.error(self.span(kind), format!("cannot sample {name}: {problem}")).help(help).into()
    }
}

fn items(prepared: &Prepared, chart: &Chart, pred: PredId) -> Vec<(Args, Slot)> {
    let mut items = Vec::new();
    prepared.each_item(chart, pred, |args, _, slot| items.extend((slot != Slot::NONE).then(|| (args.into(), slot))));
    items
}

impl Sampled {
    /// Its chain, in which no part has a derivation yet. The parts have an input for each choice that the coupling
    /// counts, and for the `measured` ones.
    pub fn chain(
        &self,
        chart: &Chart,
        kernels: &Kernels,
        choices: &[Choice],
        measured: &HashSet<NodeId>,
    ) -> Result<Chain, Halt> {
        let counted: HashSet<NodeId> = choices.iter().map(|choice| choice.count.node).collect();
        let coupling =
            self.coupling.map(|root| chart.real.slice(root, Input::Value, kernels, |node| counted.contains(&node)));
        let coupling = coupling.transpose().map_err(Halt::Unfit)?;
        let inputs: HashMap<Slot, u32> = coupling.iter().flat_map(|slice| slice.inputs()).zip(0..).collect();
        let cells: HashMap<Slot, u32> =
            choices.iter().filter_map(|choice| Some((choice.slot, *inputs.get(&choice.count)?))).collect();
        let tilted: HashSet<NodeId> = cells.keys().map(|slot| slot.node).chain(measured.iter().copied()).collect();
        let part = |&root: &Slot| {
            let slice =
                chart.real.slice(root, Input::Tilt, kernels, |node| tilted.contains(&node)).map_err(Halt::Unfit)?;
            let cells = slice.inputs().map(|slot| cells.get(&slot).copied().unwrap_or(UNCOUNTED)).collect();
            Ok(Part { slice, cells, used: Vec::new() })
        };
        let parts = self.parts.iter().map(part).collect::<Result<_, Halt>>()?;
        Ok(Chain { parts, coupling: coupling.map(|slice| (slice, inputs.len())) })
    }
}
