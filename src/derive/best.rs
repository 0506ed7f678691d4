//! The k best derivations, by Lawler's partition.
//!
//! A derivation is its list of *detours*: the positions, in preorder, where it takes a product other than
//! the node's first. Each one but the best has one predecessor that is no worse: undo one step of its last
//! detour. So a heap of the successors of those found so far holds the next best. A successor's value is
//! the product of the leaves outside the changed position and the total of the new product, and one pass
//! over the tree gives them all. Cycles need no special care, since detours are by position, not by node.

use std::collections::BinaryHeap;

use super::choices::Choices;
use super::{Forest, TooLarge, Tree, grow, inside};
use crate::semiring::{Ranked, Semiring, compare};

/// The derivation that differs from `found[base]` by taking product number `rank` at `position`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Successor {
    base: usize,
    position: u32,
    rank: u32,
}

/// The `k` best derivations of `root` in a selective semiring, best first, or all that are not zero.
/// `limit` caps the nodes of one tree.
pub fn best<S: Semiring>(
    forest: &dyn Forest<Value = S::Value>,
    root: u32,
    k: usize,
    limit: usize,
) -> Result<Vec<Tree<S::Value>>, TooLarge> {
    let mut choices = Choices::<S>::new(forest);
    if k == 0 || forest.value(root) == S::zero() || !choices.settle(root) {
        return Ok(Vec::new());
    }
    let mut found: Vec<Tree<S::Value>> = Vec::new();
    let mut all_detours: Vec<Vec<(u32, u32)>> = Vec::new();
    let mut heap = BinaryHeap::<Ranked<S, Successor>>::new();
    let mut next = Some(Vec::new());
    while let Some(detours) = next {
        let nodes = follow(&mut choices, root, &detours, limit)?;
        let mut inside = inside::<S>(forest, &nodes);
        let wanted = k - found.len() - 1;
        if wanted > 0 {
            let (last, rank) = detours.last().copied().unwrap_or((0, 0));
            for (position, outside) in (0..).zip(outside::<S>(&nodes, &inside)).skip(last as usize) {
                let rank = if position == last { rank + 1 } else { 1 };
                if let Some(product) = choices.of(nodes[position as usize].0).get(rank as usize) {
                    let successor = Successor { base: found.len(), position, rank };
                    heap.push(Ranked(S::times(&outside, &product.value), successor));
                }
            }
        }
        if heap.len() / 4 >= wanted {
            heap = (0..wanted).filter_map(|_| heap.pop()).collect();
        }
        found.push(Tree { value: inside.swap_remove(0), nodes });
        all_detours.push(detours);
        next = heap.pop().map(|Ranked(_, Successor { base, position, rank })| {
            let kept = all_detours[base].iter().copied().filter(|detour| detour.0 < position);
            kept.chain([(position, rank)]).collect()
        });
    }
    // Rounding can swap derivations whose values nearly tie.
    found.sort_by(|a, b| compare::<S>(&b.value, &a.value));
    Ok(found)
}

/// The derivation with the given detours.
fn follow<S: Semiring>(
    choices: &mut Choices<'_, S>,
    root: u32,
    detours: &[(u32, u32)],
    limit: usize,
) -> Result<Vec<(u32, Option<u32>)>, TooLarge> {
    let mut detours = detours.iter().peekable();
    grow(root, limit, |node, position| {
        let rank = detours.next_if(|detour| detour.0 == position).map_or(0, |detour| detour.1);
        let factors = choices.of(node).get(rank as usize).map(|product| (product.left, product.right));
        match factors {
            // A factor has a total, so if it has no finite derivation, its derivations are endless.
            Some((left, right)) if rank > 0 && !(choices.settle(left) && choices.settle(right)) => Err(TooLarge),
            _ => Ok(factors),
        }
    })
}

/// The product of the leaves that are not below each position.
fn outside<S: Semiring>(nodes: &[(u32, Option<u32>)], inside: &[S::Value]) -> Vec<S::Value> {
    let mut right_child = vec![0; nodes.len()];
    let parents = || nodes.iter().enumerate().filter_map(|(position, node)| Some((position, node.1? as usize)));
    for (position, parent) in parents() {
        right_child[parent] = position;
    }
    let mut outside = vec![S::one(); nodes.len()];
    for (position, parent) in parents() {
        let sibling = if position == parent + 1 { right_child[parent] } else { parent + 1 };
        outside[position] = S::times(&outside[parent], &inside[sibling]);
    }
    outside
}
