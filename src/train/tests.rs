//! The drivers, on objectives in closed form.

use super::*;
use crate::data::facts::{Relation, Signature};
use crate::data::model::Role;
use crate::data::term::{Item, Term};

/// One example's objective. It adds its gradient to the last argument.
type Formula = Box<dyn Fn(usize, &[f64], &mut [f64]) -> f64 + Send>;

struct Closed {
    parameters: Parameters,
    maximizes: bool,
    examples: usize,
    formula: Formula,
    held_out: Option<fn(&[f64]) -> f64>,
    evaluations: usize,
}

impl Objective for Closed {
    fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    fn maximizes(&self) -> bool {
        self.maximizes
    }

    fn examples(&self) -> usize {
        self.examples
    }

    fn evaluate(&mut self, weights: &[f64], batch: Option<&[usize]>, gradient: Option<&mut [f64]>) -> Result<f64> {
        self.evaluations += 1;
        let mut sum = vec![0.0; weights.len()];
        let batch = batch.map_or_else(|| (0..self.examples).collect(), <[usize]>::to_vec);
        let value = batch.into_iter().map(|example| (self.formula)(example, weights, &mut sum)).sum();
        gradient.into_iter().for_each(|gradient| gradient.copy_from_slice(&sum));
        Ok(value)
    }

    fn fault(&self) -> Diagnostic {
        Diagnostic::error("outside the domain")
    }

    fn held_out(&mut self, weights: &[f64]) -> Result<Option<f64>> {
        Ok(self.held_out.map(|formula| formula(weights)))
    }

    fn name(&self, weight: usize) -> Item {
        Item::new("w", [Term::Int(weight as i64)])
    }

    fn model(&self, weights: &[f64]) -> Model {
        let (args, values) = (0..).zip(weights).map(|(i, &weight)| (Term::Int(i), Term::from(weight))).unzip();
        Model {
            tables: vec![(Role::Param, Relation { args, values, ..Relation::new(Signature::new("w", 1)) })],
            ..Model::default()
        }
    }
}

fn minimize(start: &[f64], formula: impl Fn(usize, &[f64], &mut [f64]) -> f64 + Send + 'static) -> Closed {
    let parameters = Parameters { start: start.to_vec(), groups: vec![FREE; start.len()], group_count: 0 };
    Closed { parameters, maximizes: false, examples: 1, formula: Box::new(formula), held_out: None, evaluations: 0 }
}

/// A function of one weight, which returns its value and slope.
fn scalar(start: f64, formula: impl Fn(f64) -> (f64, f64) + Send + 'static) -> Closed {
    minimize(&[start], move |_, w, gradient| {
        gradient[0] += formula(w[0]).1;
        formula(w[0]).0
    })
}

/// The log-likelihood of examples that are each a list of derivations, each a list of weights.
fn likelihood(start: &[f64], groups: &[u32], examples: Vec<Vec<Vec<usize>>>) -> Closed {
    let count = examples.len();
    let mut closed = minimize(start, move |example, w, gradient| {
        let product = |derivation: &Vec<usize>| derivation.iter().map(|&i| w[i]).product::<f64>();
        let total: f64 = examples[example].iter().map(product).sum();
        for derivation in &examples[example] {
            for &i in derivation.iter() {
                gradient[i] += product(derivation) / w[i] / total;
            }
        }
        total.ln()
    });
    (closed.parameters.groups, closed.parameters.group_count) =
        (groups.to_vec(), 1 + *groups.iter().max().unwrap() as usize);
    Closed { maximizes: true, examples: count, ..closed }
}

/// A mixture of two coins, with weights [first, second, heads₁, tails₁, heads₂, tails₂], on runs of ten tosses.
fn coins(start: [f64; 6], heads: &[usize]) -> Closed {
    let run =
        |coin: usize, heads: usize| [vec![coin], vec![2 + 2 * coin; heads], vec![3 + 2 * coin; 10 - heads]].concat();
    likelihood(&start, &[0, 0, 1, 1, 2, 2], heads.iter().map(|&heads| vec![run(0, heads), run(1, heads)]).collect())
}

fn rosenbrock(n: usize) -> Closed {
    minimize(&[-1.2, 1.0].repeat(n / 2), |_, w, gradient| {
        (1..w.len()).fold(1.0, |sum, i| {
            let x = w[i - 1];
            let bend = w[i] - w[i - 1] * w[i - 1];
            gradient[i - 1] += 2.0 * (x - 1.0) - 400.0 * x * bend;
            gradient[i] += 200.0 * bend;
            sum + (1.0 - x).powi(2) + 100.0 * bend * bend
        })
    })
}

/// Σ (wᵢ − targetᵢ)² / 2, with each term as an example.
fn distance(targets: Vec<f64>) -> Closed {
    let examples = targets.len();
    let closed = minimize(&vec![0.0; examples], move |i, w, gradient| {
        gradient[i] += w[i] - targets[i];
        (w[i] - targets[i]).powi(2) / 2.0
    });
    Closed { examples, ..closed }
}

fn options(method: Method, iterations: usize, tolerance: f64) -> Training {
    Training { iterations, tolerance, ..Training::new(method) }
}

fn weights(model: &Model) -> Vec<f64> {
    model.rows("w").map(|row| row.1.to_f64().unwrap()).collect()
}

/// The methods that improve a declared objective.
fn optimizers() -> impl Iterator<Item = Method> {
    let others = [Method::Count, Method::PassiveAggressive, Method::Exchange];
    Method::ALL.iter().copied().filter(move |method| !others.contains(method))
}

/// The result, and each reported objective.
fn fit(objective: &mut Closed, options: &Training) -> (Trained, Vec<f64>) {
    let mut curve = Vec::new();
    let mut observer = |iteration: &Iteration| {
        curve.push(iteration.objective);
        ControlFlow::Continue(())
    };
    (train(objective, options, &mut observer).unwrap(), curve)
}

fn refusal(mut objective: Closed, options: &Training) -> String {
    train(&mut objective, options, &mut |_| panic!("training began")).unwrap_err().to_string()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close = found.len() == expected.len() && found.iter().zip(expected).all(|(x, y)| (x - y).abs() <= tolerance);
    assert!(close, "{found:?} is not {expected:?}");
}

#[test]
fn lbfgs_follows_a_curved_valley() {
    for (n, budget) in [(2, 60), (100, 700)] {
        let mut valley = rosenbrock(n);
        let (trained, curve) = fit(&mut valley, &options(Method::Lbfgs, 1000, 1e-14));
        assert_close(&weights(&trained.model), &vec![1.0; n], 1e-5);
        assert!(curve.is_sorted_by(|a, b| a > b));
        assert!(valley.evaluations <= budget, "{} evaluations", valley.evaluations);
    }
}

#[test]
fn the_line_search_survives_the_edge_of_the_domain_and_overflow() {
    let least = |mut objective: Closed| fit(&mut objective, &options(Method::Lbfgs, 500, 1e-14)).0.objective;
    let edge = Closed { maximizes: true, ..scalar(1.0, |x| (x.ln() - 100.0 * x, 1.0 / x - 100.0)) };
    assert_close(&[least(edge)], &[0.01f64.ln() - 1.0], 1e-10);
    for start in [-3.0, -1000.0, 0.3] {
        let wall = scalar(start, |x| ((900.0 * x).exp() - 1000.0 * x, 900.0 * (900.0 * x).exp() - 1000.0));
        assert_close(&[least(wall)], &[(1.0 - (10.0f64 / 9.0).ln()) * 10.0 / 9.0], 1e-9);
    }
    let narrow = scalar(3e-30, |x| (1e30 * x - x.ln(), 1e30 - 1.0 / x));
    assert_close(&[least(narrow)], &[1.0 + 1e30f64.ln()], 1e-9);
    let far = scalar(0.0, |x| (1.0 + (1e-9 * x - 1.0).powi(2), 2e-9 * (1e-9 * x - 1.0)));
    assert_close(&[least(far)], &[1.0], 1e-9);
}

#[test]
fn penalties_shrink_as_the_closed_form_says() {
    // The minimum is at sign(t) · max(|t| − l1, 0) / (1 + l2).
    let expected = [1.25, -0.75, 0.0, 0.0, 0.25];
    for (method, batch_size, tolerance) in
        [(Method::Lbfgs, 5, 1e-7), (Method::Sgd, 5, 1e-7), (Method::Adam, 5, 1e-3), (Method::Sgd, 1, 0.02)]
    {
        let options = Training { l1: 0.5, l2: 1.0, batch_size, ..options(method, 5000, 0.0) };
        let (trained, curve) = fit(&mut distance(vec![3.0, -2.0, 0.3, 0.0, 1.0]), &options);
        assert_close(&weights(&trained.model), &expected, tolerance);
        assert_close(&[trained.objective], &[4.8575], tolerance);
        assert_eq!((weights(&trained.model)[3], curve.len()), (0.0, 5001));
    }
}

#[test]
fn owlqn_meets_the_conditions_for_a_sparse_optimum() {
    let mut random = Random::new(4, 0);
    let rows: Vec<Vec<f64>> = (0..60).map(|_| (0..30).map(|_| 0.1 + random.signed()).collect()).collect();
    let logistic = minimize(&[0.0; 30], move |row, w, gradient| {
        let odds = (-rows[row].iter().zip(w).map(|(x, w)| x * w).sum::<f64>()).exp();
        for (slope, x) in gradient.iter_mut().zip(&rows[row]) {
            *slope -= x * odds / (1.0 + odds);
        }
        odds.ln_1p()
    });
    let mut logistic = Closed { examples: 60, ..logistic };
    let w = weights(&fit(&mut logistic, &Training { l1: 1.5, ..options(Method::Lbfgs, 100, 1e-15) }).0.model);
    let mut gradient = [0.0; 30];
    logistic.evaluate(&w, None, Some(&mut gradient)).unwrap();
    assert!((3..27).contains(&w.iter().filter(|&&w| w == 0.0).count()));
    for (w, slope) in w.into_iter().zip(gradient) {
        assert!(if w == 0.0 { slope.abs() <= 1.5 } else { (slope + 1.5 * w.signum()).abs() < 1e-5 });
    }
}

#[test]
fn every_method_finds_relative_frequencies() {
    // The steps of `gibbs` never shrink, so it ends near an optimum and not on it.
    for method in optimizers().filter(|&method| method != Method::Gibbs) {
        let mut die = likelihood(&[1.0, 1.0, 2.0, 0.0], &[0; 4], [0, 0, 0, 1, 2].map(|side| vec![vec![side]]).into());
        let (trained, curve) = fit(&mut die, &Training { rate: 0.1, ..options(method, 3000, 1e-15) });
        assert_close(&curve[..1], &[(0.25f64.powi(4) * 0.5).ln()], 1e-12);
        assert_close(&weights(&trained.model), &[0.6, 0.2, 0.2, 0.0], 1e-4);
    }
}

#[test]
fn smoothing_adds_to_counts_and_a_group_without_counts_stays() {
    let after = |method, smoothing| {
        let mut die = likelihood(&[3.0, 1.0, 9.0, 1.0], &[0, 0, 1, 1], vec![vec![vec![0]]; 2]);
        weights(&fit(&mut die, &Training { smoothing, ..options(method, 1, 0.0) }).0.model)
    };
    assert_close(&after(Method::Count, 0.0), &[0.75, 0.25, 0.9, 0.1], 1e-15);
    assert_close(&after(Method::Count, 3.0), &[0.6, 0.4, 0.75, 0.25], 1e-15);
    assert_close(&after(Method::Em, 0.0), &[1.0, 0.0, 0.9, 0.1], 1e-15);
    assert_close(&after(Method::Em, 1.0), &[0.75, 0.25, 0.5, 0.5], 1e-15);
}

#[test]
fn em_never_lowers_the_likelihood_and_evaluates_once_an_iteration() {
    let mut random = Random::new(1, 0);
    for _ in 0..50 {
        let heads: Vec<usize> = (0..8).map(|_| 1 + random.below(9)).collect();
        let mut mixture = coins([(); 6].map(|()| 0.01 + random.uniform()), &heads);
        let (trained, curve) = fit(&mut mixture, &options(Method::Em, 20, 0.0));
        assert!(curve.is_sorted_by(|a, b| *a <= b + 1e-12));
        assert_eq!((curve.len(), mixture.evaluations, trained.stop), (21, 21, Stop::Iterations));
    }
}

#[test]
fn annealing_and_restarts_leave_the_saddle_where_em_stays() {
    let heads = |options: &Training| {
        let w = weights(&fit(&mut coins([1.0; 6], &[1, 9, 1, 9]), options).0.model);
        [w[2].min(w[4]), w[2].max(w[4])]
    };
    assert_close(&heads(&Training::new(Method::Em)), &[0.5, 0.5], 1e-12);
    for seed in 0..10 {
        assert_close(&heads(&Training { seed, ..Training::new(Method::Anneal) }), &[0.1, 0.9], 1e-3);
        assert_close(&heads(&Training { seed, restarts: 2, ..Training::new(Method::Em) }), &[0.1, 0.9], 1e-3);
    }
}

#[test]
fn annealing_starts_from_a_flat_posterior_and_skewed_annealing_from_the_first_model() {
    let first_update = |method| {
        let mut observer =
            |at: &Iteration| if at.iteration == 1 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        let mut mixture = coins([1.0, 2.0, 1.0, 3.0, 2.0, 1.0], &[1, 9, 2, 4]);
        let trained = train(&mut mixture, &Training::new(method), &mut observer).unwrap();
        assert_eq!(trained.objective, mixture.evaluate(&weights(&trained.model), None, None).unwrap());
        weights(&trained.model)
    };
    assert_close(&first_update(Method::Anneal), &[0.5, 0.5, 0.4, 0.6, 0.4, 0.6], 1e-3);
    assert_close(&first_update(Method::SkewedAnneal), &first_update(Method::Em), 1e-4);
}

#[test]
fn annealing_skips_temperatures_at_which_a_cycle_diverges() {
    // Z = stop / (1 − a − b), which diverges when a^β + b^β reaches one.
    let mut walks = likelihood(&[1.0, 1.0, 2.0], &[0; 3], vec![vec![]]);
    walks.formula = Box::new(|_, w, gradient| {
        let rest = 1.0 - w[0] - w[1];
        gradient.copy_from_slice(&[1.0 / rest, 1.0 / rest, 1.0 / w[2]]);
        (w[2] / rest).ln()
    });
    let (trained, curve) = fit(&mut walks, &Training { beta_rate: 10.0, ..options(Method::Anneal, 2, 0.0) });
    assert!(curve.len() == 3 && trained.warnings[0].message.contains("0.1000"));
}

#[test]
fn an_interrupt_keeps_the_last_finished_iteration() {
    for method in optimizers() {
        let mut seen = (Vec::new(), 0.0);
        let mut observer = |at: &Iteration| {
            seen = (weights(&at.model()), at.objective);
            if at.iteration == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let options = Training { restarts: 3, batch_size: 2, ..options(method, 9, 0.0) };
        let trained = train(&mut coins([1.0, 2.0, 1.0, 3.0, 2.0, 1.0], &[1, 9, 2]), &options, &mut observer).unwrap();
        assert_eq!((trained.stop, trained.iteration), (Stop::Interrupted, 2));
        assert_eq!((weights(&trained.model), trained.objective), seen);
    }
}

#[test]
fn early_stopping_keeps_the_best_held_out_weights() {
    // The weight goes 0, 4, 6, 7, 7.5.
    let mut objective = Closed { held_out: Some(|w| (w[0] - 5.8).abs()), ..distance(vec![8.0]) };
    let (trained, curve) =
        fit(&mut objective, &Training { rate: 0.5, patience: Some(2), ..Training::new(Method::Sgd) });
    assert_eq!((weights(&trained.model), trained.objective, trained.iteration), (vec![6.0], 2.0, 2));
    assert_eq!((trained.stop, curve.len()), (Stop::HeldOut, 5));
}

#[test]
fn a_rate_that_leaves_the_domain_is_lowered() {
    let mut edge = scalar(1.0, |x| (2.0 * x - x.ln(), 2.0 - 1.0 / x));
    let (trained, _) = fit(&mut edge, &Training { rate: 4.0, ..Training::new(Method::Sgd) });
    assert_eq!((weights(&trained.model), trained.warnings.len()), (vec![0.5], 1));
}

#[test]
fn what_cannot_work_is_refused_before_training() {
    let lbfgs = Training::default();
    assert!(refusal(rosenbrock(2), &Training::new(Method::Em)).contains("needs a distribution to train, and w(0)"));
    assert!(refusal(scalar(-1.0, |x| (x.ln(), 1.0 / x)), &lbfgs).contains("outside the domain"));
    assert!(refusal(scalar(0.0, |x| (x.sqrt(), 0.5 / x.sqrt())), &lbfgs).contains("gradient for w(0)"));
    assert!(refusal(distance(vec![]), &lbfgs).contains("no weights"));
    assert!(refusal(rosenbrock(2), &Training { patience: Some(1), ..lbfgs }).contains("held-out"));
    assert!(refusal(coins([1.0, -1.0, 1.0, 1.0, 1.0, 1.0], &[1]), &lbfgs).contains("w(1) starts at -1"));
    let backward = Closed { maximizes: false, ..coins([1.0; 6], &[1]) };
    assert!(refusal(backward, &Training::new(Method::Em)).contains("expected count of w(0)"));
    for (beta_min, beta_rate) in [(0.0, 1.2), (0.1, 1.0), (0.1, 0.5), (2.0, 1.2), (0.1, f64::NAN), (0.1, 1.0 + 1e-12)] {
        assert!(Training { beta_min, beta_rate, ..Training::new(Method::Anneal) }.validate().is_err());
    }
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let bits = |threads: usize, method: Method| {
        let n = 30_000;
        let mut objective = match method {
            Method::Em => {
                let groups: Vec<u32> = (0..n as u32).map(|i| i % 7).collect();
                likelihood(&vec![1.0; n], &groups, (0..n).map(|i| vec![vec![i], vec![i * i % n, i / 3]]).collect())
            }
            _ => rosenbrock(n),
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| weights(&fit(&mut objective, &options(method, 12, 0.0)).0.model))
    };
    for method in [Method::Lbfgs, Method::Adam, Method::Em] {
        assert!(bits(1, method) == bits(3, method));
    }
}

#[test]
fn the_gradient_check_names_a_wrong_slope() {
    assert!(check_gradient(&mut rosenbrock(100), 0).unwrap().passed());
    assert!(check_gradient(&mut coins([1.0, 2.0, 1e-9, 3.0, 2.0, 1.0], &[1, 9]), 0).unwrap().passed());
    let check = check_gradient(&mut scalar(2.0, |x| (x * x, 2.001 * x)), 0).unwrap();
    assert!(!check.passed() && check.to_string().contains("w(0)"));
    assert_close(&[check.gradient, check.difference], &[4.002, 4.0], 1e-5);
}
