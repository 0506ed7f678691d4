//! Strongly connected components, by Tarjan's algorithm with an explicit stack, and shortest paths.

use std::collections::VecDeque;

use hashbrown::HashMap;

/// The components of a graph. Each comes after every component that it has an edge to.
#[derive(Clone, Debug, Default)]
pub struct Components {
    /// The nodes, component after component.
    pub order: Vec<u32>,
    /// Where each component ends in `order`.
    pub ends: Vec<u32>,
}

impl Components {
    /// For each node, the position of its component.
    pub fn positions(&self) -> Vec<u32> {
        let mut positions = vec![0; self.order.len()];
        for (nodes, position) in self.iter().zip(0..) {
            for &node in nodes {
                positions[node as usize] = position;
            }
        }
        positions
    }

    /// The nodes of each component, dependencies first.
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.order[start as usize..end as usize])
    }

    /// As [`iter`](Components::iter), by the longest path of dependencies below each, so that those which
    /// stand together seldom depend on each other.
    pub fn by_depth(&self, starts: &[u32], targets: &[u32]) -> impl Iterator<Item = &[u32]> + use<'_> {
        let mut depths = vec![0; self.order.len()];
        let mut deepest = 0;
        for nodes in self.iter() {
            let edges = |node: u32| &targets[starts[node as usize] as usize..starts[node as usize + 1] as usize];
            let below = nodes.iter().flat_map(|&node| edges(node)).map(|&target| depths[target as usize]).max();
            let depth = below.unwrap_or(0) + 1;
            for &node in nodes.iter() {
                depths[node as usize] = depth;
            }
            deepest = depth.max(deepest);
        }
        let of_each = self.ends.iter().map(|&end| depths[self.order[end as usize - 1] as usize]);
        Lists::new(deepest as usize + 1, of_each.zip(0u32..)).members.into_iter().map(|at| {
            let start = at.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
            &self.order[start as usize..self.ends[at as usize] as usize]
        })
    }
}

/// The components of the graph in which node `v < n` depends on `targets[starts[v]..starts[v + 1]]`.
pub fn components(n: usize, starts: &[u32], targets: &[u32]) -> Components {
    const UNSEEN: u32 = 0;
    const DONE: u32 = u32::MAX;
    let mut found = Components { order: Vec::with_capacity(n), ends: Vec::with_capacity(n) };
    // A node's height on `open`, from 1, serves as its discovery time. `low` is the least height that it reaches.
    let mut low = vec![UNSEEN; n];
    let mut open: Vec<u32> = Vec::with_capacity(n.min(64));
    let mut path: Vec<(u32, u32, u32)> = Vec::with_capacity(n.min(64));
    for root in 0..n as u32 {
        if low[root as usize] != UNSEEN {
            continue;
        }
        open.push(root);
        low[root as usize] = 1;
        path.push((root, starts[root as usize], 1));
        'descend: while let Some((node, edge, height)) = path.last_mut() {
            let node = *node as usize;
            while *edge < starts[node + 1] {
                let target = targets[*edge as usize];
                if low[target as usize] == UNSEEN {
                    // The edge is read again on the way back, which passes the target's `low` up.
                    open.push(target);
                    low[target as usize] = open.len() as u32;
                    path.push((target, starts[target as usize], open.len() as u32));
                    continue 'descend;
                }
                low[node] = low[node].min(low[target as usize]);
                *edge += 1;
            }
            if low[node] == *height {
                for member in open.drain(*height as usize - 1..).rev() {
                    low[member as usize] = DONE;
                    found.order.push(member);
                }
                found.ends.push(found.order.len() as u32);
            }
            path.pop();
        }
    }
    found
}

/// The nodes of a shortest path of at least one step, from `start` to `end`, with both.
pub fn shortest_path(start: u32, end: u32, next: impl Fn(u32) -> Vec<u32>) -> Option<Vec<u32>> {
    let mut previous: HashMap<u32, u32> = HashMap::new();
    let mut queue = VecDeque::from([start]);
    while !previous.contains_key(&end) {
        let from = queue.pop_front()?;
        for to in next(from) {
            if previous.try_insert(to, from).is_ok() {
                queue.push_back(to);
            }
        }
    }
    let mut path = vec![end, previous[&end]];
    while let Some(&last) = path.last().filter(|&&last| last != start) {
        path.push(previous[&last]);
    }
    path.reverse();
    Some(path)
}

/// A list for each key, in two flat arrays.
#[derive(Clone, Debug, Default)]
pub struct Lists<T = u32> {
    /// Where each key's list starts in `members`, and then where the last one ends.
    pub starts: Vec<u32>,
    pub members: Vec<T>,
}

impl<T: Copy + Default> Lists<T> {
    /// Groups `(key, member)` pairs by their keys, which are below `n`. Each list keeps the order given.
    pub fn new(n: usize, pairs: impl Iterator<Item = (u32, T)> + Clone) -> Lists<T> {
        let mut starts = vec![0u32; n + 2];
        for (key, _) in pairs.clone() {
            starts[key as usize + 2] += 1;
        }
        for key in 2..n + 2 {
            starts[key] += starts[key - 1];
        }
        let mut members = vec![T::default(); starts[n + 1] as usize];
        pairs.for_each(|(key, member)| {
            let next = &mut starts[key as usize + 1];
            members[*next as usize] = member;
            *next += 1;
        });
        starts.pop();
        Lists { starts, members }
    }

    #[inline]
    pub fn of(&self, key: u32) -> &[T] {
        &self.members[self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    #[test]
    fn agrees_with_the_transitive_closure() {
        let mut random = Random::new(1, 0);
        for _ in 0..300 {
            let n = 1 + random.below(9);
            let edges: Vec<_> =
                (0..random.below(2 * n)).map(|_| (random.below(n) as u32, random.below(n) as u32)).collect();
            let mut reach: Vec<u32> = (0..n).map(|v| 1 << v).collect();
            for _ in 0..n {
                for &(u, v) in edges.iter() {
                    reach[u as usize] |= reach[v as usize];
                }
            }
            let graph = Lists::new(n, edges.iter().copied());
            let found = components(n, &graph.starts, &graph.members);
            let position = |v: usize| found.iter().position(|nodes| nodes.contains(&(v as u32))).unwrap();
            assert_eq!(found.order.len(), n);
            for (u, v) in (0..n).flat_map(|u| (0..n).map(move |v| (u, v))) {
                assert_eq!(position(u) == position(v), reach[u] == reach[v]);
                assert!(reach[u] >> v & 1 == 0 || position(v) <= position(u));
            }
        }
    }

    #[test]
    fn a_long_ring_is_one_component() {
        let n = 1_000_000;
        let ring = Lists::new(n as usize, (0..n).map(|v| (v, (v + 1) % n)));
        assert_eq!(components(n as usize, &ring.starts, &ring.members).ends, [n]);
    }
}
