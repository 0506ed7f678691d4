//! The least solution of a cyclic system of sums and products, in any semiring.
//!
//! Variables that no derivation makes nonzero are dropped first, so that a cycle which nothing enters
//! cannot diverge. The rest fall into strongly connected components, which are solved in order, each
//! with the values of earlier ones put in:
//!
//! | component | method |
//! |---|---|
//! | in a selective semiring | [`relax`]: best first, with detection of an improving cycle |
//! | linear | [`eliminate`]: Gaussian elimination with `star`; [`krylov`] for a large core |
//! | quadratic | [`newton`]: Newton's method from zero |

pub mod bellman;
mod dense;
mod eliminate;
pub mod iterate;
mod krylov;
mod newton;
mod relax;
#[cfg(test)]
mod tests;

use crate::base::graph::{Lists, components, shortest_path};
use crate::base::real::Real;
use crate::semiring::{Reals, Semiring};

/// The equations `x[row] = constant[row] + terms`. Coefficients may be zero, and terms may repeat.
#[derive(Clone, Debug)]
pub struct System<V> {
    pub constant: Vec<V>,
    /// `(row, col, v)` is `x[row] += v * x[col]`.
    pub linear: Vec<(u32, u32, V)>,
    /// `(row, a, b)` is `x[row] += x[a] * x[b]`.
    pub quadratic: Vec<(u32, u32, u32)>,
}

impl<V> Default for System<V> {
    fn default() -> System<V> {
        System { constant: Vec::new(), linear: Vec::new(), quadratic: Vec::new() }
    }
}

/// Why a system has no solution to give.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unsolved {
    /// A variable on the offending cycle.
    pub variable: u32,
    pub cause: Cause,
    /// That cycle, if the method knows it. Each variable reads the next, and the last is `variable`.
    cycle: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The sum is infinite, or only rounding keeps it finite, or it does not converge absolutely.
    Diverges,
    /// Every turn of the cycle gives a better value: a negative cycle.
    Improves,
    /// No method reached an answer that could be verified.
    NoConvergence,
    /// The semiring is not selective and has no `star`.
    NoStar,
}

impl Cause {
    fn at(self, variable: u32) -> Unsolved {
        Unsolved { variable, cause: self, cycle: Vec::new() }
    }
}

impl Unsolved {
    /// From a part of a system to the whole, in which the part's variables are `names`.
    fn renamed(self, names: &[u32]) -> Unsolved {
        let cycle = self.cycle.iter().map(|&variable| names[variable as usize]).collect();
        Unsolved { cycle, ..self.cause.at(names[self.variable as usize]) }
    }

    /// The offending cycle, or else a shortest one through the variable. Each reads the next, and the last the first.
    pub fn way_around<S: Semiring>(&self, system: &System<S::Value>) -> Vec<u32> {
        if !self.cycle.is_empty() {
            return self.cycle.clone();
        }
        let live = live_terms::<S>(system);
        let reads = Lists::new(system.constant.len(), live.iter().map(|&(row, read, _)| (row, read)));
        let path = shortest_path(self.variable, self.variable, |row| reads.of(row).to_vec());
        path.into_iter().flatten().skip(1).collect()
    }
}

/// The least solution: for each variable, the sum over its derivations.
pub fn solve<S: Semiring>(system: &System<S::Value>) -> Result<Vec<S::Value>, Unsolved> {
    if let Some(absolute) = absolute_values::<S>(system) {
        by_components::<Reals>(&absolute)?;
    }
    by_components::<S>(system)
}

/// A variable that rounding leaves with about half its digits, if there is one. That is so where a quadratic system
/// is critical: its Jacobian J nearly reaches one, and so y = x + Jy is far larger than the solution x.
pub fn imprecise<S: Semiring>(system: &System<S::Value>, solution: &[S::Value]) -> Option<u32> {
    const MAX_AMPLIFICATION: f64 = 1e7;
    let mass = S::SERIES.filter(|_| !system.quadratic.is_empty())?.mass;
    let constant: Vec<Real> = solution.iter().map(|x| mass(x).abs()).collect();
    let linear = system.jacobian(solution).map(|(row, col, v)| (row, col, mass(&v).abs())).collect();
    let tangent = System { constant, linear, quadratic: Vec::new() };
    match by_components::<Reals>(&tangent) {
        Ok(amplified) => {
            let is_imprecise = |(x, y): (&Real, &Real)| !x.is_zero() && *y > *x * Real::from(MAX_AMPLIFICATION);
            tangent.constant.iter().zip(&amplified).position(is_imprecise).map(|variable| variable as u32)
        }
        Err(unsolved) => Some(unsolved.variable),
    }
}

/// Solves y = `adjoint` + Jᵀy, where J is the Jacobian of `system` at `solution`.
pub fn solve_adjoint(system: &System<Real>, solution: &[Real], adjoint: &[Real]) -> Result<Vec<Real>, Unsolved> {
    let linear = system.jacobian(solution).map(|(row, col, v)| (col, row, v)).collect();
    solve::<Reals>(&System { constant: adjoint.to_vec(), linear, quadratic: Vec::new() })
}

/// The system of absolute values, unless its convergence is that of `system` anyway.
fn absolute_values<S: Semiring>(system: &System<S::Value>) -> Option<System<Real>> {
    let mass = S::SERIES.filter(|series| series.signed)?.mass;
    let negative = |v: &S::Value| mass(v).mantissa < 0.0;
    let constants_matter = !system.quadratic.is_empty();
    let signed = system.linear.iter().any(|term| negative(&term.2))
        || (constants_matter && system.constant.iter().any(negative));
    signed.then(|| System {
        constant: system.constant.iter().map(|v| mass(v).abs()).collect(),
        linear: system.linear.iter().map(|(row, col, v)| (*row, *col, mass(v).abs())).collect(),
        quadratic: system.quadratic.clone(),
    })
}

/// A term of a system. Terms are numbered with the linear ones first.
enum Monomial<'a, V> {
    Linear(u32, &'a V),
    Quadratic(u32, u32),
}

impl<V: Clone> System<V> {
    /// A term's row, and the term.
    #[inline]
    fn term(&self, term: u32) -> (u32, Monomial<'_, V>) {
        match self.linear.get(term as usize) {
            Some((row, col, v)) => (*row, Monomial::Linear(*col, v)),
            None => {
                let (row, a, b) = self.quadratic[term as usize - self.linear.len()];
                (row, Monomial::Quadratic(a, b))
            }
        }
    }

    /// The terms that read each variable.
    fn readers(&self) -> Lists {
        let linear = self.linear.iter().zip(0..).map(|(term, id)| (term.1, id));
        let quadratic = self.quadratic.iter().zip(self.linear.len() as u32..);
        Lists::new(self.constant.len(), linear.chain(quadratic.flat_map(|(&(_, a, b), id)| [(a, id), (b, id)])))
    }

    /// The entries of the Jacobian at `x`, with repeats.
    fn jacobian<'a>(&'a self, x: &'a [V]) -> impl Iterator<Item = (u32, u32, V)> {
        let partials =
            |&(row, a, b): &(u32, u32, u32)| [(row, a, x[b as usize].clone()), (row, b, x[a as usize].clone())];
        self.linear.iter().cloned().chain(self.quadratic.iter().flat_map(partials))
    }
}

/// `total += a * b`.
#[inline]
fn add_product<S: Semiring>(total: &mut S::Value, a: &S::Value, b: &S::Value) {
    *total = S::plus(total, &S::times(a, b));
}

/// The terms that can be nonzero, each as `(row, variable read, term)`. A quadratic term is there twice.
fn live_terms<S: Semiring>(system: &System<S::Value>) -> Vec<(u32, u32, u32)> {
    let zero = S::zero();
    let readers = system.readers();
    let mut reached: Vec<bool> = system.constant.iter().map(|v| *v != zero).collect();
    let mut agenda = Vec::with_capacity(reached.len());
    agenda.extend((0..reached.len() as u32).filter(|&v| reached[v as usize]));
    let mut missing = vec![2u8; system.quadratic.len()];
    let mut live = Vec::with_capacity(readers.members.len());
    while let Some(variable) = agenda.pop() {
        for &id in readers.of(variable) {
            let (row, term) = system.term(id);
            match term {
                Monomial::Linear(_, v) if *v == zero => continue,
                Monomial::Linear(col, _) => live.push((row, col, id)),
                Monomial::Quadratic(a, b) => {
                    let missing = &mut missing[id as usize - system.linear.len()];
                    *missing -= 1;
                    if *missing > 0 {
                        continue;
                    }
                    live.extend([(row, a, id), (row, b, id)]);
                }
            }
            if !std::mem::replace(&mut reached[row as usize], true) {
                agenda.push(row);
            }
        }
    }
    live
}

fn by_components<S: Semiring>(system: &System<S::Value>) -> Result<Vec<S::Value>, Unsolved> {
    const SOLVED: u32 = u32::MAX;
    let n = system.constant.len();
    let live = live_terms::<S>(system);
    let terms = Lists::new(n, live.iter().map(|&(row, _, id)| (row, id)));
    let mut reads = vec![0; live.len()];
    let mut next = terms.starts.clone();
    for &(row, read, _) in &live {
        reads[next[row as usize] as usize] = read;
        next[row as usize] += 1;
    }
    let mut x = system.constant.clone();
    let mut local = next;
    let mut part = System::default();
    local.fill(SOLVED);
    for members in components(n, &terms.starts, &reads).iter() {
        for (&variable, i) in members.iter().zip(0..) {
            local[variable as usize] = i;
        }
        for (&variable, row) in members.iter().zip(0..) {
            let mut constant = x[variable as usize].clone();
            let mut previous = None;
            for &id in terms.of(variable).iter().filter(|&&id| previous.replace(id) != Some(id)) {
                let (col, factor) = match system.term(id).1 {
                    Monomial::Linear(col, v) => (col, v),
                    Monomial::Quadratic(a, b) if local[b as usize] == SOLVED => (a, &x[b as usize]),
                    Monomial::Quadratic(a, b) if local[a as usize] == SOLVED => (b, &x[a as usize]),
                    Monomial::Quadratic(a, b) => {
                        part.quadratic.push((row, local[a as usize], local[b as usize]));
                        continue;
                    }
                };
                match local[col as usize] {
                    SOLVED => add_product::<S>(&mut constant, factor, &x[col as usize]),
                    col => part.linear.push((row, col, factor.clone())),
                }
            }
            x[variable as usize] = constant;
        }
        if !part.linear.is_empty() || !part.quadratic.is_empty() {
            part.constant.clear();
            part.constant.extend(members.iter().map(|&variable| x[variable as usize].clone()));
            let values = component::<S>(&part).map_err(|unsolved| unsolved.renamed(members))?;
            for (&variable, value) in members.iter().zip(values) {
                x[variable as usize] = value;
            }
            part.linear.clear();
            part.quadratic.clear();
        }
        for &variable in members.iter() {
            local[variable as usize] = SOLVED;
        }
    }
    Ok(x)
}

/// Solves a strongly connected system in which every term can be nonzero.
fn component<S: Semiring>(system: &System<S::Value>) -> Result<Vec<S::Value>, Unsolved> {
    match S::ENDLESS {
        Some(endless) => Ok(vec![endless; system.constant.len()]),
        None if S::SELECTIVE => relax::solve::<S>(system),
        None if S::star(&S::zero()).is_none() => Err(Cause::NoStar.at(0)),
        None if system.quadratic.is_empty() => eliminate::solve::<S>(system),
        None => newton::solve::<S>(system),
    }
}
