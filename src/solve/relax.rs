//! Cycles in a selective semiring, by relaxation.
//!
//! Variables leave a heap best first, each at most a few times in a pass; one that improves after its
//! last turn waits for the next pass. If no term improves on its factors, each has one turn, and this is
//! Dijkstra's algorithm, or Knuth's with products. Otherwise it needs no more passes than Bellman-Ford.
//!
//! Each variable remembers the term that last improved it. Those terms form a cycle only if the cycle
//! improves, and a search for one after every n improvements costs a constant for each. Rounding can
//! also close a cycle whose true weight is one, as in 0.3 − 0.1 − 0.2. Then the work starts again, and
//! ignores improvements as small as that rounding.

use std::collections::BinaryHeap;

use super::{Cause, Monomial, System, Unsolved};
use crate::base::graph::Lists;
use crate::semiring::{Ranked, Semiring, better};

const NO_TERM: u32 = u32::MAX;
/// Enough turns to mend the effect of a negative edge before it spreads over the graph.
const TURNS: u64 = 16;
/// The slack doubles with each attempt, so these cover any rounding error.
const ATTEMPTS: usize = 24;

pub(super) fn solve<S: Semiring>(system: &System<S::Value>) -> Result<Vec<S::Value>, Unsolved> {
    let readers = system.readers();
    let mut slack = S::one();
    let mut suspects = Vec::new();
    for _ in 0..ATTEMPTS {
        let last_term = vec![NO_TERM; system.constant.len()];
        let mut state = Relaxation::<S> { system, x: system.constant.clone(), last_term };
        let Some(cycle) = state.run(&readers, &slack) else { return Ok(state.x) };
        suspects = cycle;
        let Some(rounding) = state.rounding(&suspects) else { break };
        slack = S::times(&S::times(&slack, &slack), &rounding);
    }
    let variable = suspects[0];
    suspects.rotate_left(1);
    Err(Unsolved { variable, cause: Cause::Improves, cycle: suspects })
}

struct Relaxation<'a, S: Semiring> {
    system: &'a System<S::Value>,
    x: Vec<S::Value>,
    last_term: Vec<u32>,
}

impl<S: Semiring> Relaxation<'_, S> {
    /// Relaxes until nothing improves by more than `slack`, or the last terms form a cycle.
    fn run(&mut self, readers: &Lists, slack: &S::Value) -> Option<Vec<u32>> {
        let n = self.x.len();
        let mut dirty: Vec<bool> = self.x.iter().map(|v| *v != S::zero()).collect();
        let mut waiting: Vec<u32> = (0..n as u32).filter(|&v| dirty[v as usize]).collect();
        // A variable's turns are numbered so that those of a pass come after `earlier`.
        let mut turn = vec![0u64; n];
        let mut earlier = 0;
        let mut unchecked = 0;
        let mut repeated = false;
        let mut heap = BinaryHeap::with_capacity(n.min(64));
        while !waiting.is_empty() {
            let last = earlier + TURNS;
            heap.extend(waiting.drain(..).map(|v| Ranked::<S, u32>(self.x[v as usize].clone(), v)));
            while let Some(Ranked(_, variable)) = heap.pop() {
                let v = variable as usize;
                if !dirty[v] || turn[v] == last {
                    continue;
                }
                repeated |= turn[v] > 0;
                (dirty[v], turn[v]) = (false, turn[v].max(earlier) + 1);
                for &term in readers.of(variable) {
                    let Some(row) = self.improve(term, slack) else { continue };
                    unchecked += 1;
                    let was_dirty = std::mem::replace(&mut dirty[row as usize], true);
                    if turn[row as usize] < last {
                        heap.push(Ranked(self.x[row as usize].clone(), row));
                    } else if !was_dirty {
                        waiting.push(row);
                    }
                }
            }
            // There is no cycle unless some variable has improved after a turn.
            if repeated && (unchecked >= n || waiting.is_empty()) {
                unchecked = 0;
                if let Some(cycle) = self.cycle() {
                    return Some(cycle);
                }
            }
            earlier = last;
        }
        None
    }

    /// Applies a term, and returns its row if that improved.
    #[inline]
    fn improve(&mut self, term: u32, slack: &S::Value) -> Option<u32> {
        let (row, monomial) = self.system.term(term);
        let value = match monomial {
            Monomial::Linear(col, v) => S::times(v, &self.x[col as usize]),
            Monomial::Quadratic(a, b) => S::times(&self.x[a as usize], &self.x[b as usize]),
        };
        better::<S>(&S::times(&value, slack), &self.x[row as usize]).then(|| {
            (self.x[row as usize], self.last_term[row as usize]) = (value, term);
            row
        })
    }

    /// The first or second variable that `variable`'s last term reads.
    fn source(&self, variable: u32, which: u8) -> Option<u32> {
        let term = Some(self.last_term[variable as usize]).filter(|&term| term != NO_TERM)?;
        match (self.system.term(term).1, which) {
            (Monomial::Linear(source, _) | Monomial::Quadratic(source, _), 0) => Some(source),
            (Monomial::Quadratic(_, source), 1) => Some(source),
            _ => None,
        }
    }

    /// Variables that each got their value from the next, and the last from the first.
    fn cycle(&self) -> Option<Vec<u32>> {
        let mut seen = vec![false; self.x.len()];
        let mut on_path = vec![false; self.x.len()];
        let mut path: Vec<(u32, u8)> = Vec::new();
        for root in 0..self.x.len() as u32 {
            let mut next = Some(root);
            loop {
                match next {
                    Some(v) if on_path[v as usize] => {
                        return Some(path.iter().map(|step| step.0).skip_while(|&u| u != v).collect());
                    }
                    Some(v) if !seen[v as usize] => {
                        (seen[v as usize], on_path[v as usize]) = (true, true);
                        path.push((v, 0));
                    }
                    _ => {}
                }
                let Some((variable, which)) = path.last_mut() else { break };
                next = self.source(*variable, *which);
                *which += 1;
                if next.is_none() {
                    on_path[*variable as usize] = false;
                    path.pop();
                }
            }
        }
        None
    }

    /// The rounding error of one turn of a cycle, or `None` if the cycle improves by more than rounding.
    fn rounding(&self, cycle: &[u32]) -> Option<S::Value> {
        let mut weight = S::one();
        let mut rounding = S::one();
        for (&variable, &next) in cycle.iter().zip(cycle.iter().cycle().skip(1)) {
            let factor = match self.system.term(self.last_term[variable as usize]).1 {
                Monomial::Linear(_, v) => v,
                Monomial::Quadratic(a, b) => &self.x[if a == next { b } else { a } as usize],
            };
            weight = S::times(&weight, factor);
            weight = S::times(&S::times(&weight, &S::slack(factor)), &S::slack(&weight));
            rounding = S::times(&rounding, &S::times(&S::slack(factor), &S::slack(&self.x[variable as usize])));
        }
        (!better::<S>(&weight, &S::one())).then_some(rounding)
    }
}
