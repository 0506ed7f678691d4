//! Gaussian elimination on a full matrix, with `star` in place of division.

use super::{Cause, Unsolved, add_product};
use crate::base::real::Real;
use crate::semiring::Semiring;

/// A pivot whose star is above this may be one but for rounding.
const SUSPECT_STAR: f64 = 1e5;

/// The star of a pivot. Sets `suspect` if it is so large that the sum may in truth diverge.
#[inline]
pub(super) fn pivot_star<S: Semiring>(
    pivot: &S::Value,
    variable: u32,
    suspect: &mut Option<u32>,
) -> Result<S::Value, Unsolved> {
    let star = S::star(pivot).ok_or(Cause::Diverges.at(variable))?;
    if S::SERIES.is_some_and(|series| (series.mass)(&star) > Real::from(SUSPECT_STAR)) {
        *suspect = Some(variable);
    }
    Ok(star)
}

/// Solves x = b + Ax. Variables with few neighbors go first, which keeps most of the matrix zero.
pub(super) fn solve<S: Semiring>(
    constant: &[S::Value],
    linear: &[(u32, u32, S::Value)],
    suspect: &mut Option<u32>,
) -> Result<Vec<S::Value>, Unsolved> {
    let n = constant.len();
    let zero = S::zero();
    let (order, position) = by_degree(n, linear);
    // The constants are the last column.
    let width = n + 1;
    let mut matrix = vec![S::zero(); n * width];
    for (i, &v) in order.iter().enumerate() {
        matrix[i * width + n] = constant[v as usize].clone();
    }
    for (row, col, v) in linear {
        let entry = &mut matrix[position[*row as usize] * width + position[*col as usize]];
        *entry = S::plus(entry, v);
    }
    let mut columns = Vec::with_capacity(4 * n);
    let mut ends = Vec::with_capacity(width);
    for k in 0..n {
        let (pivot, below) = matrix[k * width..].split_at_mut(width);
        ends.push(columns.len());
        columns.extend((k + 1..width).filter(|&j| pivot[j] != zero));
        let columns = &columns[ends[k]..];
        if pivot[k] != zero {
            let star = pivot_star::<S>(&pivot[k], order[k], suspect)?;
            for &j in columns.iter() {
                pivot[j] = S::times(&star, &pivot[j]);
            }
        }
        for row in below.chunks_exact_mut(width).filter(|row| row[k] != zero) {
            let factor = row[k].clone();
            for &j in columns.iter() {
                add_product::<S>(&mut row[j], &factor, &pivot[j]);
            }
        }
    }
    ends.push(columns.len());
    let mut x = vec![S::zero(); n];
    for (k, row) in matrix.chunks_exact(width).enumerate().rev() {
        let mut value = row[n].clone();
        for &j in columns[ends[k]..ends[k + 1]].iter().filter(|&&j| j < n) {
            add_product::<S>(&mut value, &row[j], &x[order[j] as usize]);
        }
        x[order[k] as usize] = value;
    }
    Ok(x)
}

/// The variables by the product of their degrees, and each one's position in that order.
fn by_degree<V>(n: usize, linear: &[(u32, u32, V)]) -> (Vec<u32>, Vec<usize>) {
    let mut degrees = vec![(0u64, 0u64); n];
    for &(row, col, _) in linear.iter().filter(|term| term.0 != term.1) {
        degrees[row as usize].0 += 1;
        degrees[col as usize].1 += 1;
    }
    let mut order: Vec<u32> = (0..n as u32).collect();
    order.sort_unstable_by_key(|&v| (degrees[v as usize].0 * degrees[v as usize].1, v));
    let mut position = vec![0; n];
    for (i, &v) in order.iter().enumerate() {
        position[v as usize] = i;
    }
    (order, position)
}
