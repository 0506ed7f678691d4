//! The order in which one binding of a rule multiplies its blocks.

use super::Plan;
use super::layout::Contraction;
use crate::analysis::rules::Var;

/// With more blocks than this, the rule's own order is kept.
const MAX_SEARCH: usize = 6;

/// A block that a rule multiplies.
#[derive(Clone, Debug)]
pub struct Operand {
    pub row: Var,
    pub axes: Vec<Var>,
    /// The share of its entries that are expected to have a value.
    pub density: f64,
}

/// The rows of the blocks in order, each with the contraction that multiplies it into the product so
/// far. That product starts as the rule's scalar factors.
#[derive(Clone, Debug, Default)]
pub struct Chain {
    pub links: Vec<(Var, u32)>,
    /// Another order, if that is much cheaper for a binding whose blocks all turn out to be dense.
    pub dense_links: Vec<(Var, u32)>,
    /// Instead of a product, the rule is `exp` of its one block.
    pub is_exp: bool,
}

impl Chain {
    pub fn new(plan: &mut Plan, operands: Vec<Operand>, head: &[Var], lens: &[usize]) -> Chain {
        let full = |operands: &[Operand]| {
            operands.iter().map(|operand| Operand { density: 1.0, ..operand.clone() }).collect::<Vec<_>>()
        };
        let dense = cheapest(full(&operands), head, lens);
        let expected = cheapest(operands, head, lens);
        let differs = 1.5 * cost(&dense, head, lens) < cost(&full(&expected), head, lens);
        let dense_links = if differs { links(plan, &dense, head, lens) } else { Vec::new() };
        Chain { links: links(plan, &expected, head, lens), dense_links, is_exp: false }
    }
}

fn cheapest(mut operands: Vec<Operand>, head: &[Var], lens: &[usize]) -> Vec<Operand> {
    let mut best = (f64::INFINITY, operands.clone());
    if operands.len() <= MAX_SEARCH {
        search(&mut operands, 0, head, lens, &mut best);
    }
    best.1
}

fn links(plan: &mut Plan, operands: &[Operand], head: &[Var], lens: &[usize]) -> Vec<(Var, u32)> {
    let mut links = Vec::new();
    let mut so_far = Vec::new();
    for (at, operand) in operands.iter().enumerate() {
        let out = kept(&so_far, operands, at, head);
        plan.contractions.push(Contraction::new([&so_far, &operand.axes, &out], lens, &mut plan.dense));
        links.push((operand.row, plan.contractions.len() as u32 - 1));
        so_far = out;
    }
    links
}

/// The axes that are left once the operand at `at` is multiplied in.
fn kept(so_far: &[Var], operands: &[Operand], at: usize, head: &[Var]) -> Vec<Var> {
    let own = &operands[at].axes;
    let later = &operands[at + 1..];
    if later.is_empty() {
        return head.to_vec();
    }
    let is_needed = |var: &Var| head.contains(var) || later.iter().any(|operand| operand.axes.contains(var));
    so_far.iter().filter(|var| !own.contains(var)).chain(own).copied().filter(is_needed).collect()
}

fn search(operands: &mut Vec<Operand>, fixed: usize, head: &[Var], lens: &[usize], best: &mut (f64, Vec<Operand>)) {
    if fixed == operands.len() {
        let cost = cost(operands, head, lens);
        if cost < best.0 {
            *best = (cost, operands.clone());
        }
    }
    for at in fixed..operands.len() {
        operands.swap(fixed, at);
        search(operands, fixed + 1, head, lens, best);
        operands.swap(fixed, at);
    }
}

/// The expected number of multiplications.
fn cost(operands: &[Operand], head: &[Var], lens: &[usize]) -> f64 {
    let cells = |vars: &mut dyn Iterator<Item = &Var>| vars.map(|&var| lens[var] as f64).product::<f64>();
    let mut total = 0.0;
    let mut density = 1.0;
    let mut so_far = Vec::<Var>::new();
    for (at, operand) in operands.iter().enumerate() {
        let work = cells(&mut so_far.iter().chain(operand.axes.iter().filter(|var| !so_far.contains(var))))
            * density
            * operand.density;
        so_far = kept(&so_far, operands, at, head);
        (total, density) = (total + work, (work / cells(&mut so_far.iter())).min(1.0));
    }
    total
}
