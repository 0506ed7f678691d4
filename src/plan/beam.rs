//! Which items of a recursion are computed together before a beam prunes them.
//!
//! ```text
//! :- beam phrase(X, I, K) per I, K keep 20.
//! phrase(X, I, K) += unary(X, Y) * phrase(Y, I, K).
//! phrase(X, I, K) += binary(X, Y, Z) * phrase(Y, I, J) * phrase(Z, J, K).
//! ```
//! The phrases over one span are a *group*. The first rule stays inside the group, so it must run before the group is
//! final. The second reads only what is left after pruning. The way back into a group may also lead through other
//! predicates that pass its arguments on. All the predicates on such cycles are a *pool*.

use crate::analysis::rules::{Arg, Atom, PredId, Rule, Rules};
use crate::base::graph::{self, Lists};

/// No more of a group's arguments are used to order it.
const MAX_ORDERING: usize = 3;

/// A predicate of a pool.
#[derive(Clone, Debug)]
pub struct Pooled {
    /// Pools are numbered so that, for the same arguments, each comes after those that it reads.
    pub pool: u32,
    /// The arguments that name an item's group.
    pub columns: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Beams {
    /// For each predicate of the stratum, its place in a pool.
    pub members: Vec<Option<Pooled>>,
    /// The orders in which groups are tried. Each has a weight for the arguments of a group, and the least sum goes
    /// first. The last has no weights, and takes groups as they are found.
    pub orders: Vec<Vec<i64>>,
}

/// A predicate, with the columns in which it holds the arguments of some group.
#[derive(PartialEq)]
struct Carrier {
    pred: PredId,
    columns: Vec<usize>,
}

/// The columns of the head that have what an atom has in `columns`.
fn passed_on(rule: &Rule, atom: &Atom, columns: &[usize]) -> Option<Vec<usize>> {
    let in_head = |column: usize| {
        let arg: Arg = atom.args[column];
        let is_in_place = rule.args.get(column) == Some(&arg);
        if is_in_place { Some(column) } else { rule.args.iter().position(|&other| other == arg) }
    };
    columns.iter().map(|&column| in_head(column)).collect()
}

impl Beams {
    /// It is `None` if none of the predicates has a beam.
    pub fn new(rules: &Rules, preds: &[PredId]) -> Option<Beams> {
        let of_beam = |&pred: &PredId| Some(Carrier { pred, columns: rules[pred].beam.as_ref()?.per.clone() });
        let mut carriers: Vec<Carrier> = preds.iter().filter_map(of_beam).collect();
        let beam_count = carriers.len();
        let widest = carriers.iter().map(|carrier| carrier.columns.len()).max()?;
        let reads = follow(rules, preds, &mut carriers);
        let pools = graph::components(carriers.len(), &reads.starts, &reads.members).positions();
        let pooled = |&pred: &PredId| {
            let is_pooled = |at: &usize| carriers[*at].pred == pred && pools[..beam_count].contains(&pools[*at]);
            let at = (0..carriers.len()).find(is_pooled)?;
            Some(Pooled { pool: pools[at], columns: carriers[at].columns.clone() })
        };
        Some(Beams { members: preds.iter().map(pooled).collect(), orders: orders(widest.min(MAX_ORDERING)) })
    }

    /// Whether an atom is in the same group as its rule's head. `head` and `member` are their positions in the stratum.
    pub fn is_inside(&self, rule: &Rule, head: usize, atom: &Atom, member: usize) -> bool {
        let (Some(to), Some(from)) = (&self.members[head], &self.members[member]) else { return false };
        let is_same = |(&to, &from): (&usize, &usize)| rule.args[to] == atom.args[from];
        to.pool == from.pool && to.columns.iter().zip(&from.columns).all(is_same)
    }
}

/// Adds all that the carriers pass their arguments on to. Returns, for each, those that it has them from.
fn follow(rules: &Rules, preds: &[PredId], carriers: &mut Vec<Carrier>) -> Lists {
    let mut reads = Vec::new();
    let mut from = 0;
    while from < carriers.len() {
        let source = carriers[from].pred;
        for &pred in preds {
            for rule in &rules[pred].rules {
                for atom in rule.atoms().filter(|atom| atom.pred == source) {
                    let Some(columns) = passed_on(rule, atom, &carriers[from].columns) else { continue };
                    let carrier = Carrier { pred, columns };
                    let to = carriers.iter().position(|known| *known == carrier).unwrap_or(carriers.len());
                    if to == carriers.len() {
                        carriers.push(carrier);
                    }
                    reads.push((to as u32, from as u32));
                }
            }
        }
        from += 1;
    }
    Lists::new(carriers.len(), reads.iter().copied())
}

/// Every way to weigh so many arguments by 1, -1 or 0. Rising positions go first, and for a pair the width of a span.
fn orders(count: usize) -> Vec<Vec<i64>> {
    let mut orders = vec![Vec::new()];
    for _ in 0..count {
        let extended = |order: &Vec<i64>| [1, -1, 0].map(|weight| [&order[..], &[weight]].concat());
        orders = orders.iter().flat_map(extended).collect();
    }
    orders.sort_by_key(|order| order[..] != [-1, 1]);
    orders.push(Vec::new());
    orders
}
