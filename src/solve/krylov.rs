//! Large linear systems, by an iteration whose answer is verified.
//!
//! A Krylov method solves (I − A)x = b whether or not Σ Aⁿb converges, so that is settled first. Take any
//! d > 0, and any z with (I − |A|)z > d/2 in every component, as a rough solve of (I − |A|)z = d gives.
//! If z > 0, then |A|z < z, and the sum converges. Otherwise z's negative part v has |A|v ≥ v, and it
//! diverges. On the boundary there is no such z, but power iteration finds a v.
//!
//! The solution is then refined until each equation holds to its own rounding error. Each round works in
//! plain doubles, on the matrix scaled by an upper bound on the solution. The bound starts as a multiple
//! of z and closes in, so that each round resolves variables that the last one could not tell from zero.
//! The inner solver is BiCGSTAB, preconditioned by a Gauss-Seidel sweep. Nothing rests on its success.

use std::ops::Range;

use super::{Cause, System, Unsolved, add_product};
use crate::base::random::Random;
use crate::base::real::Real;
use crate::semiring::Semiring;

const MAX_SWEEPS: usize = 1000;
/// Gauss-Seidel gets this many sweeps first. They are enough where the terms fall off fast.
const FIRST_SWEEPS: usize = 24;
const MAX_ROUNDS: usize = 200;
/// How many rounds may pass without lowering the residual, or with nothing left to resolve.
const MAX_FAILURES: usize = 6;
/// The factors by which a round lowers the residual, and then the bound on the solution.
const RESIDUAL_GAIN: f64 = 1e-12;
const BOUND_GAIN: f64 = 1e-9;

/// Solves a system whose terms are in row order, with none on the diagonal. `None` if it cannot tell.
pub(super) fn solve<S: Semiring>(system: &System<S::Value>) -> Result<Option<Vec<S::Value>>, Unsolved> {
    let starts: Vec<usize> =
        (0..=system.constant.len() as u32).map(|row| system.linear.partition_point(|term| term.0 < row)).collect();
    let Some(series) = S::SERIES else { return Ok(fixed_point::<S>(system, &starts)) };
    let columns: Vec<u32> = system.linear.iter().map(|term| term.1).collect();
    let entries: Vec<[Real; 3]> = system.linear.iter().map(|term| (series.expand)(&term.2)).collect();
    let masses: Vec<Real> = entries.iter().map(|entry| entry[0]).collect();
    let sizes: Vec<Real> = masses.iter().map(|mass| mass.abs()).collect();
    let matrix = Sparse { starts: &starts, columns: &columns };
    let witness = match matrix.verdict(&sizes) {
        Verdict::Converges(witness) => witness,
        Verdict::Diverges(variable) => return Err(Cause::Diverges.at(variable as u32)),
        Verdict::Unknown => return Ok(None),
    };
    // Term k of the series satisfies xₖ = bₖ + A₁xₖ₋₁ + … + Aₖx₀ + A₀xₖ.
    let mut x: Vec<[Real; 3]> = system.constant.iter().map(series.expand).collect();
    for k in 0..series.terms {
        let mut b: Vec<Real> = x.iter().map(|terms| terms[k]).collect();
        for ((row, col, _), entry) in system.linear.iter().zip(&entries) {
            (1..=k).for_each(|j| b[*row as usize] += entry[j].times(x[*col as usize][k - j]));
        }
        let Some(solution) = matrix.refine(&masses, &sizes, &witness, &b) else { return Ok(None) };
        for (terms, value) in x.iter_mut().zip(solution) {
            terms[k] = value;
        }
    }
    Ok(Some(x.into_iter().map(series.collect).collect()))
}

/// Gauss-Seidel sweeps until nothing changes at all, for a semiring that has no view as numbers.
fn fixed_point<S: Semiring>(system: &System<S::Value>, starts: &[usize]) -> Option<Vec<S::Value>> {
    let mut x = system.constant.clone();
    for _ in 0..MAX_SWEEPS {
        let mut changed = false;
        for (row, constant) in system.constant.iter().enumerate() {
            let mut value = constant.clone();
            for (_, col, v) in &system.linear[starts[row]..starts[row + 1]] {
                add_product::<S>(&mut value, v, &x[*col as usize]);
            }
            changed |= value != x[row];
            x[row] = value;
        }
        if !changed {
            return Some(x);
        }
    }
    None
}

enum Verdict {
    /// With a vector z > 0 for which Az < z.
    Converges(Vec<Real>),
    Diverges(usize),
    Unknown,
}

/// Where a matrix has entries. Their values are passed beside it.
struct Sparse<'a> {
    starts: &'a [usize],
    columns: &'a [u32],
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn largest(vector: &[f64]) -> f64 {
    vector.iter().fold(0.0, |largest, x| x.abs().max(largest))
}

impl Sparse<'_> {
    fn rows(&self) -> Range<usize> {
        0..self.starts.len() - 1
    }

    /// The column and value of each entry of a row.
    #[inline]
    fn row<T: Copy>(&self, row: usize, values: &[T]) -> impl Iterator<Item = (usize, T)> {
        let range = self.starts[row]..self.starts[row + 1];
        self.columns[range.clone()].iter().zip(&values[range]).map(|(&col, &value)| (col as usize, value))
    }

    fn wide_product(&self, row: usize, a: &[Real], x: &[Real]) -> Real {
        self.row(row, a).fold(Real::ZERO, |sum, (col, value)| sum + value.times(x[col]))
    }

    #[inline]
    fn product(&self, row: usize, a: &[f64], x: &[f64]) -> f64 {
        self.row(row, a).map(|(col, value)| value * x[col]).sum()
    }

    /// A bound on the relative rounding error of a row's product.
    fn rounding(&self, row: usize) -> f64 {
        f64::EPSILON * (8 + (self.starts[row + 1] - self.starts[row]) / 2) as f64
    }

    /// Gauss-Seidel for x = b + Ax, forward and back.
    fn sweep(&self, a: &[Real], b: &[Real], x: &mut [Real]) {
        self.rows().chain(self.rows().rev()).for_each(|row| x[row] = b[row] + self.wide_product(row, a, x));
    }

    /// D⁻¹AD, where D is the diagonal matrix of `scale`.
    fn scaled(&self, a: &[Real], scale: &[Real]) -> Vec<f64> {
        let row = |row| self.row(row, a).map(move |(col, value)| (value * scale[col] / scale[row]).to_f64());
        self.rows().flat_map(row).collect()
    }

    /// Whether Σ Aⁿ converges, for A ≥ 0.
    fn verdict(&self, a: &[Real]) -> Verdict {
        let n = self.rows().len();
        if let Some(row) = self.rows().find(|&row| self.row(row, a).any(|(_, value)| !value.is_finite())) {
            return Verdict::Diverges(row);
        }
        let zero = vec![Real::ZERO; n];
        let mut v = vec![Real::ONE; n];
        // Power iteration also gives the scale: it tends to the vector that makes all row sums equal.
        for sweeps in [0, 8, 64, 256] {
            for _ in 0..sweeps {
                let old = v.clone();
                self.sweep(a, &zero, &mut v);
                for (new, old) in v.iter_mut().zip(old) {
                    *new += old * Real::from(1.0 / 16.0);
                }
            }
            let scaled = self.scaled(a, &v);
            let ones = vec![1.0; n];
            if self.rows().all(|row| self.product(row, &scaled, &ones) < 1.0 - 1e-9) {
                return Verdict::Converges(v);
            }
            if let Some(row) = self.growing(&scaled) {
                return Verdict::Diverges(row);
            }
            if sweeps == 0 || sweeps == 256 {
                continue;
            }
            let z = self.bicgstab(&scaled, &ones, 0.1);
            let magnitudes: Vec<f64> = z.iter().map(|z| z.abs()).collect();
            let error = |row| self.rounding(row) * (magnitudes[row] + self.product(row, &scaled, &magnitudes));
            if self.rows().all(|row| z[row] - self.product(row, &scaled, &z) - error(row) > 0.5) {
                let witness = v.iter().zip(&z).map(|(v, &z)| *v * z.into()).collect();
                return z.iter().position(|&z| z < 0.0).map_or(Verdict::Converges(witness), Verdict::Diverges);
            }
        }
        Verdict::Unknown
    }

    /// A member of a set of variables within which every row sums to one or more, but for rounding.
    fn growing(&self, a: &[f64]) -> Option<usize> {
        let mut member = vec![1.0; self.rows().len()];
        for _ in 0..32 {
            let mut shrank = false;
            for row in self.rows() {
                if member[row] > 0.0 {
                    let sum: f64 = self.row(row, a).filter(|&(col, _)| member[col] > 0.0).map(|entry| entry.1).sum();
                    if sum < 1.0 - 8.0 * self.rounding(row) {
                        (member[row], shrank) = (0.0, true);
                    }
                }
            }
            if !shrank {
                return member.iter().position(|&m| m > 0.0);
            }
        }
        None
    }

    /// Solves x = b + Ax, where `sizes` is |A| and `witness` shows that it converges.
    fn refine(&self, a: &[Real], sizes: &[Real], witness: &[Real], b: &[Real]) -> Option<Vec<Real>> {
        if b.iter().all(|b| b.is_zero()) || b.iter().any(|b| !b.is_finite()) {
            return self.spread(a, b);
        }
        // A lower bound on the sum of absolute values, which sets the accuracy where terms cancel.
        let b_sizes: Vec<Real> = b.iter().map(|b| b.abs()).collect();
        let mut floor = b_sizes.clone();
        (1..MAX_SWEEPS).find(|&sweeps| {
            self.sweep(sizes, &b_sizes, &mut floor);
            sweeps >= FIRST_SWEEPS && floor.iter().all(|x| !x.is_zero())
        })?;
        let ratios = floor.iter().zip(witness).map(|(floor, z)| *floor / *z);
        let multiple = ratios.fold(Real::ZERO, |most, ratio| if ratio > most { ratio } else { most });
        let mut bound: Vec<Real> = witness.iter().map(|z| *z * multiple).collect();
        let mut x = if a == sizes && b == b_sizes { floor.clone() } else { b.to_vec() };
        let mut failures = 0;
        for _ in 0..MAX_ROUNDS {
            if self.holds(a, sizes, b, &x, &floor) {
                return Some(x);
            }
            let (before, size) = self.residual(a, b, &x, &bound);
            let tolerance = (RESIDUAL_GAIN * size).max(f64::EPSILON / 4.0);
            let step = self.bicgstab(&self.scaled(a, &bound), &before, tolerance);
            for row in self.rows() {
                x[row] += bound[row] * step[row].into();
            }
            let after = self.residual(a, b, &x, &bound).1;
            failures += usize::from(after > RESIDUAL_GAIN.max(size / 1000.0));
            let closed_in = self.rows().all(|row| bound[row] <= (x[row].abs() + floor[row]) * 2.0.into());
            failures += usize::from(closed_in);
            if failures > MAX_FAILURES {
                break;
            }
            for row in self.rows() {
                bound[row] = x[row].abs() + floor[row] + bound[row] * BOUND_GAIN.into();
            }
        }
        self.holds(a, sizes, b, &x, &floor).then_some(x)
    }

    /// b + Ax − x in units of `scale`, and its largest magnitude.
    fn residual(&self, a: &[Real], b: &[Real], x: &[Real], scale: &[Real]) -> (Vec<f64>, f64) {
        let entry = |row| ((b[row] + self.wide_product(row, a, x) - x[row]) / scale[row]).to_f64();
        let residual: Vec<f64> = self.rows().map(entry).collect();
        let size = largest(&residual);
        (residual, size)
    }

    /// Whether every equation holds to the rounding error of its own terms.
    fn holds(&self, a: &[Real], sizes: &[Real], b: &[Real], x: &[Real], floor: &[Real]) -> bool {
        let scale: Vec<Real> = x.iter().zip(floor).map(|(x, floor)| x.abs() + *floor).collect();
        let terms = |row| 1.0 + (self.wide_product(row, sizes, &scale) / scale[row]).to_f64();
        let residual = self.residual(a, b, x, &scale).0;
        self.rows().all(|row| residual[row].abs() <= self.rounding(row) * terms(row) / 2.0)
    }

    /// The solution where `b` is all zero, or has an infinity or NaN, which reaches every variable.
    fn spread(&self, a: &[Real], b: &[Real]) -> Option<Vec<Real>> {
        let mut x = b.to_vec();
        let sweeps = (0..MAX_SWEEPS).find(|_| {
            self.sweep(a, b, &mut x);
            x.iter().all(|x| x.is_zero()) || x.iter().all(|x| !x.is_finite())
        });
        sweeps.map(|_| x)
    }

    /// Tries to solve (I − A)x = b until no residual is above `tolerance`, and returns the best that it saw.
    fn bicgstab(&self, a: &[f64], b: &[f64], tolerance: f64) -> Vec<f64> {
        let n = b.len();
        // Sets y to the sweep of `input` from zero, and `output` to (I − A)y.
        let apply = |input: &[f64], y: &mut [f64], output: &mut [f64]| {
            y.fill(0.0);
            for row in self.rows() {
                y[row] = input[row] + self.product(row, a, y);
            }
            for row in self.rows() {
                output[row] = y[row] - self.product(row, a, y);
            }
        };
        let mut random = Random::new(0, 0);
        let shadow: Vec<f64> = (0..n).map(|_| random.uniform()).collect();
        let [mut x, mut best, mut y, mut v, mut t] = [(); 5].map(|()| vec![0.0; n]);
        let mut r = b.to_vec();
        let mut p = b.to_vec();
        let mut rho = dot(&shadow, b);
        let mut least = f64::INFINITY;
        // A grid in the plane, which mixes slowly, needs a few times √n steps.
        for _ in 0..500 + 5 * n.isqrt() {
            apply(&p, &mut y, &mut v);
            let alpha = rho / dot(&shadow, &v);
            for i in 0..n {
                (x[i], r[i]) = (x[i] + alpha * y[i], r[i] - alpha * v[i]);
            }
            apply(&r, &mut y, &mut t);
            let omega = Some(dot(&t, &r) / dot(&t, &t)).filter(|omega| omega.is_finite()).unwrap_or(0.0);
            for i in 0..n {
                (x[i], r[i]) = (x[i] + omega * y[i], r[i] - omega * t[i]);
            }
            let previous = std::mem::replace(&mut rho, dot(&shadow, &r));
            let size = largest(&r);
            if rho.is_finite() && size < least {
                least = size;
                best.copy_from_slice(&x);
            }
            let beta = (rho / previous) * (alpha / omega);
            if least <= tolerance || !beta.is_finite() {
                break;
            }
            for i in 0..n {
                p[i] = r[i] + beta * (p[i] - omega * v[i]);
            }
        }
        best
    }
}
