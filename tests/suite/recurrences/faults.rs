//! The smallest cases of the faults that generated programs have found in the joins.

use chartwell::semiring::{Reals, Tropical, Viterbi};
use chartwell::{Facts, Program, Semiring, Term};

fn goal<S: Semiring>(rules: &str) -> chartwell::Result<Option<Term>> {
    Program::new(rules).unwrap().with(&Facts::new()).run::<S>(&["goal"])?.value()
}

#[test]
fn integer_sums_stay_integers_in_blocks() {
    let rules = "move(a, b) = 3.  move(b, a) = 2.  prior(a) = 3.
        p(T, 0) += prior(T).
        p(T, I + 1) += p(S, I) * move(S, T) * $reward(0.5) for I < 2.
        goal += p(_, 2).";
    assert_eq!(goal::<Reals>(rules), Ok(Some(Term::Int(18))));
}

#[test]
fn an_undefined_sum_is_an_error_under_either_plan_or_neither() {
    let rules = "w(a) = inf.  w(b) = -inf.  v(a) = 1.0.  v(b) = 1.0.
        p(T, 0) += w(T).
        r(I) += v(S) * p(S, I).
        p(T, I + 1) += r(I) * v(T) for I < 1.
        goal += p(_, 5).";
    let program = Program::new(rules).unwrap();
    let facts = Facts::new();
    let fails = |naive| program.with(&facts).naive(naive).run::<Reals>(&["goal"]).and_then(|all| all.value()).is_err();
    assert_eq!(fails(false), fails(true));
}

#[test]
fn a_cost_that_no_double_holds_is_an_error() {
    let rules = "v(I) = w(I) * w(I).
        p(0, 0) += 1.
        p(I + 1, J) += p(I, J) * v(I).
        goal += p(1, _).";
    let mut example = Facts::new();
    example.add("w", [Term::Int(0)], 1e200);
    let program = Program::new(rules).unwrap();
    let value = program.with(&Facts::new()).examples(&vec![example]).run::<Tropical>(&["goal"]).unwrap().value();
    assert!(value.is_err(), "{value:?}");
}

#[test]
fn the_least_key_wins_a_tie_that_arrives_late() {
    let rules = "p(1) max= 2 with_key 9.
        p(0) max= 2 with_key 9.
        p(I - 1) max= p(I) for I > 0 with_key 4.
        goal = $key(p(0)).";
    assert_eq!(goal::<Reals>(rules), Ok(Some(Term::Int(4))));
}

#[test]
fn a_derivation_shows_the_leaves_that_folding_moves() {
    let rules = "first(1, a).  lone(a) = 3.
        p(1) += 4.
        p(I + 1) += first(I, A) * p(I) * lone(A).
        goal += p(2).";
    let program = Program::new(rules).unwrap();
    let outcome =
        program.with(&Facts::new()).best::<Viterbi>("goal", 1, &["lone(A)"]).unwrap().next().unwrap().unwrap();
    let shown: Vec<String> = outcome.results[0].uses.iter().map(|one| one.item.to_string()).collect();
    assert_eq!(shown, [r#"lone("a")"#]);
}

#[test]
fn a_bad_weight_that_nothing_uses_is_no_error() {
    let rules = "lone(a) = -0.5.  first(1, a).  y(0) = 1.
        p(0, 1) += 1.
        p(J, I) += p(J - 1, I) * lone(A) for first(I, A), y(J - 1) < 0.
        goal += p(_, _).";
    assert_eq!(goal::<Viterbi>(rules), Ok(Some(Term::from(1.0))));
}

#[test]
fn a_test_of_values_makes_no_cycle() {
    let rules = "c(J) = 1 for J in range(0, 8).
        p(8) += 1.
        p(J) += p(K) * c(J) for J < K, p(K) > 0.5.
        goal += p(_).";
    assert_eq!(goal::<Reals>(rules), Ok(Some(Term::Int(256))));
}

#[test]
fn every_gradient_comes_with_a_value() {
    let rules = "w(I) = 0.1 * (I + 1) for I in range(0, 2).
        v(T) = 0.7 + T for T in range(0, 2).
        p(T, I, 0) += v(T) for I in range(0, 3).
        p(T, I, M + L + 1) += p(S, I, M) * p(R, I + M + 1, L) * w(I + M) * v(T).
        p(T, I, L) += p(S, I, L - 1) * w(I + L - 1) * v(T).
        goal += p(T, _, 2).";
    let program = Program::new(rules).unwrap();
    let outcome = program.with(&Facts::new()).grad("goal", &["p(T, I, L)"]).unwrap().next().unwrap().unwrap();
    assert!(!outcome.results.is_empty());
    assert!(outcome.results.iter().all(|gradient| gradient.value.is_some()));
}

#[test]
fn a_second_factor_bounds_a_recursion() {
    let rules = "p(0, 0) += 2.  p(1, 0) += 3.
        p(I, J + 1) += p(I, J) * p(I - 1, J) for J < 2.
        goal += p(1, 1).";
    let program = Program::new(rules).unwrap();
    let value = program.with(&Facts::new()).max_items(10_000).run::<Reals>(&["goal"]).and_then(|all| all.value());
    assert_eq!(value, Ok(Some(Term::Int(6))));
}
