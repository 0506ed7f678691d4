//! Quadratic systems, by Newton's method from zero.
//!
//! For x = F(x) = c + Ax + Q(x), a step solves the linear system δ = r + J(x)δ, where r = F(x) − x.
//! Since F is quadratic, the next residual is exactly Q(δ). Nothing is subtracted, so the method serves
//! any semiring: step k adds the derivations whose Strahler number is k. The iterates rise to the least
//! solution and never pass it, so if a step diverges, the sum does.
//!
//! The exception is a critical system, such as x = ½ + ½x², whose Jacobian reaches one at the solution.
//! There each step only halves the error, and the Jacobian may round to one when the error is about √ε.
//! By then some iterate has had a residual of about ε, which a divergent system never has. It is the answer.

use super::{Cause, System, Unsolved, add_product, by_components};
use crate::base::real::Real;
use crate::semiring::Semiring;

/// A critical system gains a bit with each step, and any other does better.
const MAX_STEPS: usize = 500;
/// The relative residual and last step at which a critical system counts as solved.
const CRITICAL_RESIDUAL: f64 = 64.0 * f64::EPSILON;
const CRITICAL_STEP: f64 = 1e-6;

pub(super) fn solve<S: Semiring>(system: &System<S::Value>) -> Result<Vec<S::Value>, Unsolved> {
    let mut x = vec![S::zero(); system.constant.len()];
    let mut tangent = System { constant: system.constant.clone(), ..System::default() };
    let mut moving = 0;
    let mut near_solution = None;
    for _ in 0..MAX_STEPS {
        tangent.linear.clear();
        tangent.linear.extend(system.jacobian(&x));
        let step = match by_components::<S>(&tangent) {
            Ok(step) => step,
            Err(unsolved) => return near_solution.ok_or(unsolved),
        };
        let next: Vec<_> = x.iter().zip(&step).map(|(x, step)| S::plus(x, step)).collect();
        let Some(changed) = x.iter().zip(&next).position(|(old, new)| old != new) else { return Ok(x) };
        (x, moving) = (next, changed);
        tangent.constant.fill(S::zero());
        for &(row, a, b) in &system.quadratic {
            add_product::<S>(&mut tangent.constant[row as usize], &step[a as usize], &step[b as usize]);
        }
        if nearly_solves::<S>(&x, &step, &tangent.constant) {
            near_solution = Some(x.clone());
        }
    }
    Err(Cause::NoConvergence.at(moving as u32))
}

/// Whether `x` is a solution but for rounding. The moments of a critical system are infinite, and fail
/// this test, because each step doubles them.
fn nearly_solves<S: Semiring>(x: &[S::Value], step: &[S::Value], residual: &[S::Value]) -> bool {
    let Some(series) = S::SERIES else { return false };
    let within = |part: Real, whole: Real, bound: f64| whole.is_finite() && part.abs() <= whole.abs() * bound.into();
    x.iter().zip(step).zip(residual).all(|((x, step), residual)| {
        let x = (series.expand)(x);
        let step = (series.expand)(step);
        within((series.mass)(residual), x[0], CRITICAL_RESIDUAL)
            && (0..series.terms).all(|k| within(step[k], x[k], CRITICAL_STEP))
    })
}
