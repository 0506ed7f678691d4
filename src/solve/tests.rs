use super::*;
use crate::base::random::Random;
use crate::data::term::Term;
use crate::semiring::{Arctic, Boolean, Counting, Entropy, Expectation, Log, Tropical, Variance, Viterbi};

fn system(constant: &[f64], linear: &[(u32, u32, f64)], quadratic: &[(u32, u32, u32)]) -> System<f64> {
    System { constant: constant.to_vec(), linear: linear.to_vec(), quadratic: quadratic.to_vec() }
}

fn lift<V>(system: &System<f64>, element: impl Fn(f64) -> V) -> System<V> {
    System {
        constant: system.constant.iter().map(|&x| element(x)).collect(),
        linear: system.linear.iter().map(|&(row, col, x)| (row, col, element(x))).collect(),
        quadratic: system.quadratic.clone(),
    }
}

/// A leaf with a reward of one.
fn rewarded<S: Semiring>(x: f64) -> S::Value {
    S::times(&S::leaf(x.into()).unwrap(), &S::reward(Real::ONE))
}

fn numbers<S: Semiring>(values: &[S::Value]) -> Vec<f64> {
    values.iter().map(|value| S::result(value).to_f64().unwrap()).collect()
}

fn solved<S: Semiring>(system: &System<f64>) -> Result<Vec<f64>, Cause> {
    solve::<S>(&lift(system, rewarded::<S>)).map(|x| numbers::<S>(&x)).map_err(|unsolved| unsolved.cause)
}

fn iterate<S: Semiring>(system: &System<S::Value>, rounds: usize) -> Vec<S::Value> {
    (0..rounds).fold(vec![S::zero(); system.constant.len()], |x, _| {
        let mut next = system.constant.clone();
        for (row, col, v) in &system.linear {
            add_product::<S>(&mut next[*row as usize], v, &x[*col as usize]);
        }
        for &(row, a, b) in &system.quadratic {
            add_product::<S>(&mut next[row as usize], &x[a as usize], &x[b as usize]);
        }
        next
    })
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (x, y) in found.iter().zip(expected) {
        let close = x == y || (x.is_nan() && y.is_nan()) || (x - y).abs() <= tolerance * (1e-3 + y.abs());
        assert!(close, "{x} is not {y}");
    }
}

/// Every variable stays below 0.2, where the Jacobian's rows sum to at most 0.7.
fn contraction(random: &mut Random, n: usize, degree: usize, products: bool) -> System<f64> {
    let mut system = System::default();
    for row in 0..n as u32 {
        system.constant.push(if random.below(3) == 0 { 0.1 * random.uniform() } else { 0.0 });
        for _ in 0..random.below(degree + 1) {
            let weight = if random.below(8) == 0 { 0.0 } else { 0.3 * random.uniform() / degree as f64 };
            system.linear.push((row, random.below(n) as u32, weight));
        }
        if products && random.below(2) == 0 {
            system.quadratic.push((row, random.below(n) as u32, random.below(n) as u32));
        }
    }
    system
}

fn agrees_with_iteration<S: Semiring>(element: fn(f64) -> S::Value) {
    let mut random = Random::new(3, 0);
    let small = (0..120).map(|i| (1 + i % 12, 3));
    for (i, (n, degree)) in small.chain([(150, 4), (150, 4), (500, 30), (500, 30)]).enumerate() {
        let system = lift(&contraction(&mut random, n, degree, (i / 12 + i) % 2 == 0), element);
        assert_close(&numbers::<S>(&solve::<S>(&system).unwrap()), &numbers::<S>(&iterate::<S>(&system, 70)), 1e-9);
    }
}

/// The reals as a user would write them, without the hidden view as numbers.
struct Plain<const STAR: bool>;

impl<const STAR: bool> Semiring for Plain<STAR> {
    type Value = f64;
    const NAME: &'static str = "plain";
    fn zero() -> f64 {
        0.0
    }
    fn one() -> f64 {
        1.0
    }
    fn plus(a: &f64, b: &f64) -> f64 {
        a + b
    }
    fn times(a: &f64, b: &f64) -> f64 {
        a * b
    }
    fn leaf(x: Real) -> Option<f64> {
        Some(x.to_f64())
    }
    fn star(a: &f64) -> Option<f64> {
        (STAR && *a < 1.0).then(|| 1.0 / (1.0 - a))
    }
    fn result(value: &f64) -> Term {
        Term::from(*value)
    }
}

#[test]
fn random_systems_agree_with_plain_iteration() {
    agrees_with_iteration::<Reals>(Real::from);
    agrees_with_iteration::<Reals>(|x| Real::from(if x.to_bits() & 16 == 0 { x } else { -x }));
    agrees_with_iteration::<Viterbi>(Real::from);
    agrees_with_iteration::<Log>(f64::ln);
    agrees_with_iteration::<Tropical>(|x| -x.ln());
    agrees_with_iteration::<Arctic>(f64::ln);
    agrees_with_iteration::<Boolean>(|x| x > 0.0);
    agrees_with_iteration::<Entropy>(rewarded::<Entropy>);
    agrees_with_iteration::<Expectation>(rewarded::<Expectation>);
    agrees_with_iteration::<Variance>(rewarded::<Variance>);
    agrees_with_iteration::<Plain<true>>(|x| x);
}

#[test]
fn geometric_series() {
    let series = |start, ratio| system(&[start], &[(0, 0, ratio)], &[]);
    assert_close(&solved::<Reals>(&series(1.0, 0.999_999_999)).unwrap(), &[1e9], 1e-6);
    assert_close(&solved::<Reals>(&series(1.0, -0.5)).unwrap(), &[2.0 / 3.0], 1e-15);
    assert_close(&solved::<Log>(&series(-1000.0, -0.1)).unwrap(), &[-997.647831539], 1e-12);
    assert_eq!(solved::<Counting>(&series(1.0, 0.5)), Ok(vec![f64::INFINITY]));
    assert_eq!(solved::<Counting>(&series(1.0, 0.0)), Ok(vec![1.0]));
    assert_eq!(solved::<Reals>(&series(0.0, 5.0)), Ok(vec![0.0]));
    assert_eq!(solved::<Plain<false>>(&series(1.0, 0.5)), Err(Cause::NoStar));
    for ratio in [1.0, 1.01, -1.0, f64::INFINITY, f64::NAN] {
        assert_eq!(solved::<Reals>(&series(1.0, ratio)), Err(Cause::Diverges));
    }
    assert_eq!(solved::<Reals>(&system(&[1.0], &[(0, 0, 2.0), (0, 0, -2.0)], &[])), Err(Cause::Diverges));
}

#[test]
fn the_error_names_a_variable_on_the_cycle() {
    let chain = system(&[1.0, 0.0, 0.0, 0.0], &[(1, 0, 1.0), (2, 1, 2.0), (1, 2, 2.0), (3, 2, 1.0)], &[]);
    assert!(matches!(solve::<Reals>(&lift(&chain, Real::from)).unwrap_err().variable, 1 | 2));
    assert!(matches!(solve::<Viterbi>(&lift(&chain, Real::from)).unwrap_err().variable, 1 | 2));
}

/// x = leaf + branch · x².
fn grammar(leaf: f64, branch: f64) -> System<f64> {
    system(&[leaf, 0.0], &[(0, 1, branch)], &[(1, 0, 0)])
}

#[test]
fn grammars_below_at_and_above_the_critical_point() {
    assert_close(&solved::<Reals>(&grammar(0.4, 0.6)).unwrap()[..1], &[2.0 / 3.0], 1e-14);
    // 5.5 leaves and 4.5 branches.
    assert_close(&solved::<Expectation>(&grammar(0.55, 0.45)).unwrap()[..1], &[10.0], 1e-12);
    for branch in (1..200).map(|i| f64::from(i) / 70.0) {
        let leaf = 0.25 / branch;
        let root = 0.5 / branch;
        assert_close(&solved::<Reals>(&grammar(leaf, branch)).unwrap()[..1], &[root], 2e-7);
        assert_close(
            &solved::<Log>(&lift(&grammar(leaf, branch), f64::ln)).map(|x| [x[0].exp()]).unwrap(),
            &[root],
            2e-7,
        );
        assert_eq!(solved::<Reals>(&grammar(leaf * (1.0 + 1e-12), branch)), Err(Cause::Diverges));
    }
    assert_eq!(solved::<Expectation>(&grammar(0.5, 0.5)), Err(Cause::Diverges));
    assert_eq!(solved::<Reals>(&grammar(-0.6, 0.6)), Err(Cause::Diverges));
    assert_eq!(solved::<Viterbi>(&grammar(2.0, 0.6)), Err(Cause::Improves));
}

/// A random walk in which each state passes on the share `damping` of its mass. The total is n / (1 − damping).
fn walk(n: usize, degree: usize, damping: f64, seed: u64) -> System<f64> {
    let mut random = Random::new(seed, 0);
    let mut linear = Vec::new();
    for col in 0..n {
        let weights: Vec<f64> = (0..degree).map(|_| 0.1 + random.uniform()).collect();
        for (k, weight) in weights.iter().enumerate() {
            let row = if k == 0 { (col + 1) % n } else { random.below(n) };
            linear.push((row as u32, col as u32, damping * weight / weights.iter().sum::<f64>()));
        }
    }
    system(&vec![1.0; n], &linear, &[])
}

#[test]
fn walks_converge_just_if_they_leak() {
    for (seed, n) in (0..).zip((2..40).chain([100, 300, 3000])) {
        for damping in [0.85, 0.9999, 1.0 - 1e-8] {
            let total: f64 = solved::<Reals>(&walk(n, 4, damping, seed)).unwrap().iter().sum();
            assert_close(&[total], &[n as f64 / (1.0 - damping)], 1e-14 / (1.0 - damping));
        }
        for damping in [1.0, 1.0 + 1e-9, 1.5, 100.0] {
            assert_eq!(solved::<Reals>(&walk(n, 4, damping, seed)), Err(Cause::Diverges), "{n} states at {damping}");
        }
    }
}

#[test]
fn a_large_core_may_span_any_range() {
    let plain = lift(&walk(1500, 5, 0.99, 1), Real::from);
    let scale = |v: u32| Real::from(f64::from(v * 7919 % 4001) - 2000.0).exp();
    let mut wide = plain.clone();
    for (b, v) in wide.constant.iter_mut().zip(0..) {
        *b = *b * scale(v);
    }
    for (row, col, a) in wide.linear.iter_mut() {
        *a = *a * scale(*row) / scale(*col);
    }
    let back: Vec<_> = solve::<Reals>(&wide).unwrap().iter().zip(0..).map(|(x, v)| (*x / scale(v)).to_f64()).collect();
    assert_close(&back, &numbers::<Reals>(&solve::<Reals>(&plain).unwrap()), 1e-11);
}

#[test]
fn a_long_fair_walk() {
    let steps: Vec<_> = (1..1999).flat_map(|i| [(i, i - 1, 0.5), (i - 1, i, 0.5)]).collect();
    assert_close(&solved::<Reals>(&system(&[1.0; 1999], &steps, &[])).unwrap()[699..700], &[910_000.0], 1e-9);
}

#[test]
fn negative_edges_are_fine_and_negative_cycles_are_not() {
    let mut random = Random::new(5, 0);
    for n in (2..60).chain([3000]) {
        // Differences of potentials: every cycle costs zero, but for rounding.
        let potential: Vec<f64> = (0..n).map(|_| 100.0 * random.signed()).collect();
        let mut graph = walk(n, 3, 1.0, n as u64);
        for (row, col, cost) in graph.linear.iter_mut() {
            *cost = potential[*row as usize] - potential[*col as usize];
        }
        graph.constant.fill(f64::INFINITY);
        graph.constant[0] = potential[0];
        assert_close(&solved::<Tropical>(&graph).unwrap(), &potential, 1e-7);
        assert_close(
            &solved::<Viterbi>(&lift(&graph, |x| (-x).exp())).unwrap().iter().map(|x| -x.ln()).collect::<Vec<_>>(),
            &potential,
            1e-7,
        );
        graph.linear[0].2 -= 1e-6;
        assert_eq!(solved::<Tropical>(&graph), Err(Cause::Improves));
    }
}

#[test]
fn the_adjoint_agrees_with_finite_differences() {
    let mut random = Random::new(9, 0);
    for n in 1..30 {
        let plain = contraction(&mut random, n, 3, true);
        let seeds: Vec<Real> = (0..n).map(|_| random.signed().into()).collect();
        let lifted = lift(&plain, Real::from);
        let gradient = solve_adjoint(&lifted, &solve::<Reals>(&lifted).unwrap(), &seeds).unwrap();
        let output = |variable: usize, step: f64| -> f64 {
            let mut moved = plain.clone();
            moved.constant[variable] += step;
            iterate::<Plain<true>>(&moved, 100).iter().zip(&seeds).map(|(x, seed)| x * seed.to_f64()).sum()
        };
        let expected: Vec<f64> = (0..n).map(|v| (output(v, 1e-6) - output(v, -1e-6)) / 2e-6).collect();
        assert_close(&numbers::<Reals>(&gradient), &expected, 1e-6);
    }
}

#[test]
fn a_cube_that_mixes_slowly_is_solved_in_every_component() {
    // A walk on a torus from one corner. By Fourier, x(d) = Σₖ cos(k·d) / (n (1 − damping · mean cos kᵢ)).
    let side = 16u32;
    let n = side.pow(3);
    let torus = |damping: f64| {
        let step = |v: u32, unit: u32, by: u32| v - v / unit % side * unit + (v / unit + by) % side * unit;
        let moves = [1, side, side * side].into_iter().flat_map(|unit| [(unit, 1), (unit, side - 1)]);
        let linear = moves.flat_map(|(unit, by)| (0..n).map(move |v| (step(v, unit, by), v, damping / 6.0))).collect();
        System { constant: (0..n).map(|v| f64::from(v == 0)).collect(), linear, quadratic: Vec::new() }
    };
    let far = (side / 2 * (1 + side + side * side)) as usize;
    let mode = |k: u32| {
        let k = [k % side, k / side % side, k / side / side];
        let mean = k.map(|k| (std::f64::consts::TAU * f64::from(k) / f64::from(side)).cos()).iter().sum::<f64>() / 3.0;
        (-1f64).powi(k.iter().sum::<u32>() as i32) / f64::from(n) / (1.0 - 0.9999 * mean)
    };
    assert_close(&[solved::<Reals>(&torus(0.9999)).unwrap()[far]], &[(0..n).map(mode).sum()], 1e-10);
    let faint = lift(&torus(0.6), Real::from);
    assert_close(&[solve::<Reals>(&faint).unwrap()[far].ln()], &[iterate::<Reals>(&faint, 150)[far].ln()], 1e-12);
    assert_eq!(solved::<Reals>(&torus(1.0)), Err(Cause::Diverges));
}
