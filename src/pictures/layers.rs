//! Lays a graph out from left to right, in the manner of Sugiyama.
//!
//! States stand in the even columns. An arc has a bend in each column that it crosses, so it always has a place of its
//! own for its label, and never runs through a state.

use crate::base::graph;

const SWEEPS: usize = 24;

/// A state, or a bend of an arc.
#[derive(Clone, Default)]
pub struct Spot {
    pub column: usize,
    pub y: f64,
    /// The room that it needs above and below `y`.
    room: (f64, f64),
    neighbors: [Vec<usize>; 2],
}

pub struct Layout {
    /// The states first.
    pub spots: Vec<Spot>,
    /// For each arc, its spots from its source to its target. A loop has only its state.
    pub routes: Vec<Vec<usize>>,
}

/// `rooms` has what each state needs above and below, and `bend` what an arc does.
pub fn lay_out(rooms: &[(f64, f64)], bend: (f64, f64), arcs: &[(usize, usize)]) -> Layout {
    let state = |(rank, &room): (usize, _)| Spot { column: 2 * rank, room, ..Spot::default() };
    let mut spots: Vec<Spot> = ranks(rooms.len(), arcs).into_iter().zip(rooms).map(state).collect();
    let mut routes = Vec::new();
    for &(from, to) in arcs {
        let (left, right) = if spots[from].column <= spots[to].column { (from, to) } else { (to, from) };
        let first = spots.len();
        let columns = spots[left].column + 1..spots[right].column;
        spots.extend(columns.map(|column| Spot { column, room: bend, ..Spot::default() }));
        let mut route: Vec<usize> = [left].into_iter().chain(first..spots.len()).chain([right]).collect();
        route.dedup();
        for pair in route.windows(2) {
            spots[pair[1]].neighbors[0].push(pair[0]);
            spots[pair[0]].neighbors[1].push(pair[1]);
        }
        if left != from {
            route.reverse();
        }
        routes.push(route);
    }
    place(&mut spots);
    Layout { spots, routes }
}

/// The length of the longest path to each state. Within a cycle, arcs count as leading to the later state.
fn ranks(count: usize, arcs: &[(usize, usize)]) -> Vec<usize> {
    let mut sorted = arcs.to_vec();
    sorted.sort_unstable();
    let starts: Vec<u32> = (0..=count).map(|state| sorted.partition_point(|arc| arc.0 < state) as u32).collect();
    let targets: Vec<u32> = sorted.iter().map(|arc| arc.1 as u32).collect();
    let mut order = vec![(0, 0); count];
    for (at, members) in graph::components(count, &starts, &targets).iter().enumerate() {
        for &state in members.iter() {
            order[state as usize] = (count - at, state);
        }
    }
    let forward = |&(from, to): &(usize, usize)| if order[from] < order[to] { (from, to) } else { (to, from) };
    let mut forward: Vec<(usize, usize)> = arcs.iter().filter(|arc| arc.0 != arc.1).map(forward).collect();
    forward.sort_by_key(|arc| order[arc.0]);
    let mut ranks = vec![0; count];
    forward.into_iter().for_each(|(from, to)| ranks[to] = ranks[to].max(ranks[from] + 1));
    ranks
}

/// Sweeps to and fro, and moves each spot toward the mean of its neighbors. The first sweeps may reorder a column.
fn place(spots: &mut [Spot]) {
    let mut columns = vec![Vec::new(); spots.iter().map(|spot| spot.column + 1).max().unwrap_or(0)];
    for (at, spot) in spots.iter().enumerate() {
        columns[spot.column].push(at);
    }
    for sweep in 0..SWEEPS {
        let reorders = sweep <= SWEEPS / 4;
        for column in &mut columns {
            let wish = |at: usize| {
                let sides = if reorders { &spots[at].neighbors[sweep % 2..][..1] } else { &spots[at].neighbors[..] };
                let ys: Vec<f64> = sides.iter().flatten().map(|&other| spots[other].y).collect();
                if ys.is_empty() { spots[at].y } else { ys.iter().sum::<f64>() / ys.len() as f64 }
            };
            let mut wishes: Vec<(usize, f64)> = column.iter().map(|&at| (at, wish(at))).collect();
            if reorders {
                wishes.sort_by(|a, b| a.1.total_cmp(&b.1));
                *column = wishes.iter().map(|wish| wish.0).collect();
            }
            separate(spots, &wishes);
        }
        columns.reverse();
    }
    let top = spots.iter().map(|spot| spot.y - spot.room.0).fold(f64::INFINITY, f64::min);
    for spot in spots.iter_mut() {
        spot.y -= top;
    }
}

/// Puts spots as near their wishes as their order and their room allow. Less the room of those before it, each must
/// be no higher than the last, which is isotonic regression: neighbors that violate it are pooled.
fn separate(spots: &mut [Spot], wishes: &[(usize, f64)]) {
    let mut pools: Vec<(f64, usize)> = Vec::new();
    let mut taken: f64 = 0.0;
    for &(at, wish) in wishes {
        spots[at].y = taken + spots[at].room.0;
        taken = spots[at].y + spots[at].room.1;
        let mut pool = (wish - spots[at].y, 1);
        while let Some(last) = pools.pop_if(|last| last.0 / last.1 as f64 > pool.0 / pool.1 as f64) {
            pool = (last.0 + pool.0, last.1 + pool.1);
        }
        pools.push(pool);
    }
    let shifts = pools.into_iter().flat_map(|(sum, count)| std::iter::repeat_n(sum / count as f64, count));
    for (&(at, _), shift) in wishes.iter().zip(shifts) {
        spots[at].y += shift;
    }
}

#[cfg(test)]
#[test]
fn nothing_overlaps_in_any_graph() {
    let mut random = crate::base::random::Random::new(1, 0);
    for count in 1..20 {
        let arcs: Vec<_> = (0..2 * count).map(|_| (random.below(count), random.below(count))).collect();
        let Layout { spots, routes } = lay_out(&vec![(10.0, 10.0); count], (10.0, 10.0), &arcs);
        for (at, spot) in spots.iter().enumerate() {
            let mut others = spots[..at].iter().filter(|other| other.column == spot.column);
            assert!(spot.y > 9.99 && others.all(|other| (other.y - spot.y).abs() > 19.99));
        }
        for (route, arc) in routes.iter().zip(&arcs) {
            assert_eq!((route[0], route[route.len() - 1]), *arc);
            assert!(route.windows(2).all(|pair| spots[pair[0]].column.abs_diff(spots[pair[1]].column) == 1));
        }
    }
}
