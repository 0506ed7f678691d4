//! Linear systems, by sparse Gaussian elimination.
//!
//! To eliminate k is to rewrite xₖ = a·xₖ + rest as xₖ = a*·rest, and to put that in wherever xₖ is read.
//! Only `star` subtracts, so with positive weights the result is accurate in every component, and the
//! sum diverges just if some `star` does. The next variable is the one with the least product of readers
//! and terms (Markowitz's rule). That dissolves chains, bands and trees. What resists is the core. A
//! small core is solved as a full matrix, and a large one by iteration. If iteration cannot vouch for an
//! answer, which happens on graphs that mix slowly, elimination goes on: those graphs fill in least.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::dense::{self, pivot_star};
use super::{Cause, System, Unsolved, add_product, krylov};
use crate::base::real::Real;
use crate::semiring::{Reals, Semiring};

/// Systems and cores up to these sizes go straight to a full matrix.
const SMALL_SYSTEM: usize = 64;
const SMALL_CORE: usize = 160;
/// The largest full matrix that is tried when iteration has failed.
const LARGEST_CORE: usize = 1500;
/// Before iteration, a variable is eliminated only if that updates at most this many entries.
const CHEAP: u64 = 1024;
/// The most entries that elimination may hold, beyond those that it started with, and may update.
const MAX_FILL: usize = 20_000_000;
const MAX_WORK: u64 = 150_000_000;
/// Where derivations are longer than this on average, the last bits of the weights decide the sum.
const MAX_MEAN_LENGTH: f64 = 1e14;

pub(super) fn solve<S: Semiring>(system: &System<S::Value>) -> Result<Vec<S::Value>, Unsolved> {
    if system.constant.len() > SMALL_SYSTEM && never_leaks::<S>(system) {
        return Err(Cause::Diverges.at(0));
    }
    let mut suspect = None;
    let x = unchecked::<S>(&system.constant, &system.linear, &mut suspect)?;
    let (Some(variable), Some(series)) = (suspect, S::SERIES) else { return Ok(x) };
    // Weights that sum to one, such as 0.1, 0.2 and 0.7, can leave a pivot just under one.
    // With y = x + Ay, the mean length of the derivations of xᵢ is yᵢ / xᵢ.
    let size = |v: &S::Value| Some((series.mass)(v).abs()).filter(|size| size.is_finite()).unwrap_or(Real::ZERO);
    let sizes: Vec<Real> = x.iter().map(size).collect();
    let masses: Vec<_> = system.linear.iter().map(|(row, col, v)| (*row, *col, (series.mass)(v))).collect();
    let lengths = unchecked::<Reals>(&sizes, &masses, &mut None)?;
    let i = variable as usize;
    let endless = !sizes[i].is_zero() && lengths[i] > sizes[i] * MAX_MEAN_LENGTH.into();
    if endless { Err(Cause::Diverges.at(variable)) } else { Ok(x) }
}

/// Whether all rows, or all columns, sum to one or more, as in a random walk that never stops. That is the
/// commonest sum on the very edge of divergence, where the other methods are slowest to decide.
fn never_leaks<S: Semiring>(system: &System<S::Value>) -> bool {
    let Some(series) = S::SERIES else { return false };
    let mut sums = vec![[0.0; 2]; system.constant.len()];
    for (row, col, v) in &system.linear {
        // Each term brings the allowance for its own rounding.
        let size = (series.mass)(v).to_f64().abs() + f64::EPSILON;
        sums[*row as usize][0] += size;
        sums[*col as usize][1] += size;
    }
    [0, 1].into_iter().any(|side| sums.iter().all(|sum| sum[side] >= 1.0))
}

fn unchecked<S: Semiring>(
    constant: &[S::Value],
    linear: &[(u32, u32, S::Value)],
    suspect: &mut Option<u32>,
) -> Result<Vec<S::Value>, Unsolved> {
    if constant.len() <= SMALL_SYSTEM {
        return dense::solve::<S>(constant, linear, suspect);
    }
    let mut matrix = Matrix::<S>::new(constant, linear);
    let entries = matrix.entries.len();
    matrix.eliminate_while(suspect, |matrix, cost| cost <= CHEAP && matrix.entries.len() <= 2 * entries)?;
    if matrix.remaining > SMALL_CORE {
        let (names, core) = matrix.core(suspect)?;
        if let Some(values) = krylov::solve::<S>(&core).map_err(|unsolved| unsolved.renamed(&names))? {
            return Ok(matrix.substitute(&names, values));
        }
        matrix.eliminate_while(suspect, |matrix, cost| {
            let full = matrix.remaining <= LARGEST_CORE && cost as usize > matrix.remaining.pow(2) / 32;
            !full && matrix.entries.len() <= entries + MAX_FILL && matrix.work <= MAX_WORK
        })?;
    }
    let (names, core) = matrix.core(suspect)?;
    if names.len() > LARGEST_CORE {
        return Err(Cause::NoConvergence.at(names[0]));
    }
    let mut core_suspect = None;
    let values = dense::solve::<S>(&core.constant, &core.linear, &mut core_suspect);
    *suspect = core_suspect.map(|variable| names[variable as usize]).or(*suspect);
    Ok(matrix.substitute(&names, values.map_err(|unsolved| unsolved.renamed(&names))?))
}

#[derive(Clone, Default)]
struct Links {
    /// The variables that this one reads, and those that read it. Both lists keep eliminated ones.
    reads: Vec<u32>,
    readers: Vec<u32>,
    /// How many of each are left.
    read_count: u32,
    reader_count: u32,
    eliminated: bool,
}

impl Links {
    fn cost(&self) -> u64 {
        u64::from(self.read_count) * u64::from(self.reader_count)
    }
}

struct Matrix<S: Semiring> {
    constant: Vec<S::Value>,
    diagonal: Vec<S::Value>,
    /// The other entries. They are only looked up, never listed, so hash order does not matter.
    entries: HashMap<(u32, u32), S::Value>,
    links: Vec<Links>,
    /// The rows of eliminated variables, in order. Each reads only variables that were left at the time.
    finished: Vec<(u32, u32, S::Value)>,
    remaining: usize,
    work: u64,
}

impl<S: Semiring> Matrix<S> {
    fn new(constant: &[S::Value], linear: &[(u32, u32, S::Value)]) -> Matrix<S> {
        let n = constant.len();
        let mut matrix = Matrix {
            constant: constant.to_vec(),
            diagonal: vec![S::zero(); n],
            entries: HashMap::with_capacity(linear.len()),
            links: vec![Links::default(); n],
            finished: Vec::new(),
            remaining: n,
            work: 0,
        };
        for (row, col, v) in linear.iter() {
            matrix.add(*row, *col, v.clone());
        }
        matrix
    }

    fn add(&mut self, row: u32, col: u32, value: S::Value) {
        let entry = match self.entries.entry((row, col)) {
            _ if row == col => &mut self.diagonal[row as usize],
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                entry.insert(value);
                self.links[row as usize].reads.push(col);
                self.links[row as usize].read_count += 1;
                self.links[col as usize].readers.push(row);
                self.links[col as usize].reader_count += 1;
                return;
            }
        };
        *entry = S::plus(entry, &value);
    }

    /// Eliminates the cheapest variable for as long as `go_on` accepts its cost.
    fn eliminate_while(
        &mut self,
        suspect: &mut Option<u32>,
        go_on: impl Fn(&Self, u64) -> bool,
    ) -> Result<(), Unsolved> {
        let left = self.links.iter().zip(0..).filter(|(links, _)| !links.eliminated);
        let mut heap: BinaryHeap<_> = left.map(|(links, k)| Reverse((links.cost(), k))).collect();
        while let Some(Reverse((cost, k))) = heap.pop() {
            if self.links[k as usize].eliminated || self.links[k as usize].cost() != cost {
                continue;
            }
            if !go_on(self, cost) {
                break;
            }
            let Links { reads, readers, .. } = self.eliminate(k, suspect)?;
            let neighbors = reads.into_iter().chain(readers).filter(|&v| !self.links[v as usize].eliminated);
            heap.extend(neighbors.map(|v| Reverse((self.links[v as usize].cost(), v))));
            self.work += cost;
        }
        Ok(())
    }

    /// Removes variable `k`'s reading of itself, and returns the factor that its other terms then need.
    fn close_loop(&mut self, k: u32, suspect: &mut Option<u32>) -> Result<S::Value, Unsolved> {
        let star = pivot_star::<S>(&std::mem::replace(&mut self.diagonal[k as usize], S::zero()), k, suspect)?;
        self.constant[k as usize] = S::times(&star, &self.constant[k as usize]);
        Ok(star)
    }

    fn eliminate(&mut self, k: u32, suspect: &mut Option<u32>) -> Result<Links, Unsolved> {
        let star = self.close_loop(k, suspect)?;
        let links = std::mem::replace(&mut self.links[k as usize], Links { eliminated: true, ..Links::default() });
        let start = self.finished.len();
        let constant = self.constant[k as usize].clone();
        for &col in &links.reads {
            if let Some(value) = self.entries.remove(&(k, col)) {
                self.links[col as usize].reader_count -= 1;
                self.finished.push((k, col, S::times(&star, &value)));
            }
        }
        for &row in &links.readers {
            let Some(factor) = self.entries.remove(&(row, k)) else { continue };
            self.links[row as usize].read_count -= 1;
            add_product::<S>(&mut self.constant[row as usize], &factor, &constant);
            for at in start..self.finished.len() {
                self.add(row, self.finished[at].1, S::times(&factor, &self.finished[at].2));
            }
        }
        self.remaining -= 1;
        Ok(links)
    }

    /// The variables that are left, and their system, with its terms in row order and none on the diagonal.
    fn core(&mut self, suspect: &mut Option<u32>) -> Result<(Vec<u32>, System<S::Value>), Unsolved> {
        let names: Vec<u32> = (0..self.links.len() as u32).filter(|&v| !self.links[v as usize].eliminated).collect();
        let mut local = vec![0; self.links.len()];
        for (&v, i) in names.iter().zip(0..) {
            local[v as usize] = i;
        }
        let mut core = System::default();
        for &row in &names {
            let star = self.close_loop(row, suspect)?;
            core.constant.push(self.constant[row as usize].clone());
            for &col in &self.links[row as usize].reads {
                if let Some(value) = self.entries.get_mut(&(row, col)) {
                    *value = S::times(&star, value);
                    core.linear.push((local[row as usize], local[col as usize], value.clone()));
                }
            }
        }
        Ok((names, core))
    }

    /// All the variables, given those of the core.
    fn substitute(self, names: &[u32], values: Vec<S::Value>) -> Vec<S::Value> {
        let mut x = self.constant;
        for (&v, value) in names.iter().zip(values) {
            x[v as usize] = value;
        }
        for (row, col, v) in self.finished.iter().rev() {
            let read = x[*col as usize].clone();
            add_product::<S>(&mut x[*row as usize], v, &read);
        }
        x
    }
}
