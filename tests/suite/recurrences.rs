//! On generated recurrences over positions, every question gets the reference interpreter's answer.
//!
//! `CHARTWELL_PROGRAMS` sets how many programs each test tries, and `CHARTWELL_SEED` the seed of the first. A program
//! that fails is shrunk, printed with its data, and written to files for the command line. With `--nocapture`,
//! each test says how much it compared.

mod derivations;
mod faults;
pub mod generator;
mod gradients;
pub mod problem;
mod shrink;
mod training;
mod trial;
mod values;

use std::path::Path;

use generator::Algebra::{self, Last, MaxMin, MaxPlus, MaxProduct, MinPlus, Only, Product, SumProduct, Truth};
use generator::Numbers::{
    self, Extreme, Infinite, Integers, Mixed, Near, Probabilities, Quarters, SignedIntegers, SignedQuarters,
};
use generator::{Cycles, Recipe, generate};
use trial::{Check, Trial, Verdict};

/// What is listed twice is drawn twice as often.
const ALGEBRAS: &[Algebra] = &[
    SumProduct, SumProduct, SumProduct, MinPlus, MinPlus, MaxPlus, MaxPlus, MaxProduct, MaxMin, Product, Truth, Only,
    Last,
];
const NUMBERS: &[Numbers] = &[
    Integers,
    Integers,
    SignedIntegers,
    Quarters,
    SignedQuarters,
    Mixed,
    Infinite,
    Near(31),
    Near(53),
    Near(63),
    Probabilities,
    Probabilities,
    Extreme,
];

const ANY: Recipe =
    Recipe { algebras: ALGEBRAS, numbers: NUMBERS, has_long_fronts: false, cycles: Cycles::None, is_polynomial: false };
const SUMS: Recipe = Recipe { algebras: &[SumProduct], ..ANY };
const MODELS: Recipe = Recipe { numbers: &[Probabilities], ..SUMS };

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

/// Checks `programs` programs. In a default run, they must give at least `least` comparisons in all.
fn check_programs(name: &str, recipe: Recipe, programs: u64, least: usize, check: Check) {
    let first = setting("CHARTWELL_SEED").unwrap_or(0);
    let count = setting("CHARTWELL_PROGRAMS").unwrap_or(programs);
    // The name keeps two tests from drawing the same programs.
    let salt = u64::from(crc32fast::hash(name.as_bytes())) << 32;
    let mut compared = 0;
    for seed in first..first + count {
        let problem = generate(recipe, salt + seed);
        let mismatch = match Trial::run(&problem, check) {
            Ok(comparisons) => {
                compared += comparisons;
                continue;
            }
            Err(mismatch) => mismatch,
        };
        let (problem, mismatch) = shrink::shrink(problem, mismatch, check);
        let command = problem.save(&Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{seed}")));
        panic!("CHARTWELL_SEED={seed} CHARTWELL_PROGRAMS=1\n{mismatch}\n\n{problem}\n{command}\n");
    }
    eprintln!("{name}: {count} programs gave {compared} comparisons");
    assert!(first != 0 || count != programs || compared >= least, "there were only {compared} comparisons");
}

fn every_question(trial: &Trial) -> Verdict {
    let checks: [Check; 5] =
        [values::ordinary, values::under_semirings, derivations::best, derivations::sample, gradients::grad];
    checks.iter().map(|check| check(trial)).sum()
}

#[test]
fn values_agree() {
    check_programs("values", ANY, 500, 20_000, values::ordinary);
}

#[test]
fn values_agree_under_every_semiring() {
    check_programs("semirings", SUMS, 50, 20_000, values::under_semirings);
}

#[test]
fn the_best_derivations_agree() {
    check_programs("best", SUMS, 60, 2000, derivations::best);
}

#[test]
fn samples_are_derivations() {
    check_programs("samples", SUMS, 60, 8000, derivations::sample);
}

#[test]
fn gradients_agree() {
    check_programs("gradients", ANY, 130, 2000, gradients::grad);
}

#[test]
fn a_step_of_training_follows_the_gradient() {
    check_programs("sgd", MODELS, 40, 150, training::gradient_step);
}

#[test]
fn a_step_of_em_normalizes_the_expected_counts() {
    check_programs("em", Recipe { is_polynomial: true, ..MODELS }, 40, 150, training::em_step);
}

#[test]
fn a_step_of_em_agrees_on_stacks_of_examples() {
    let on_stacks = |trial: &Trial| {
        let mut problem = trial.problem.clone();
        problem.examples = problem.examples.iter().take(2).flat_map(|example| vec![example.clone(); 8]).collect();
        training::em_step(&Trial::new(&problem)?)
    };
    check_programs("stacked-em", Recipe { is_polynomial: true, ..MODELS }, 25, 50, on_stacks);
}

#[test]
fn values_agree_on_long_fronts() {
    let algebras = &[SumProduct, MinPlus, MinPlus, MaxPlus, MaxPlus, MaxProduct, MaxMin, Truth, Only, Last];
    check_programs("long-values", Recipe { algebras, has_long_fronts: true, ..ANY }, 14, 60_000, values::ordinary);
}

#[test]
fn every_question_agrees_on_long_fronts() {
    let algebras = &[SumProduct, SumProduct, SumProduct, MinPlus];
    check_programs("long-questions", Recipe { algebras, has_long_fronts: true, ..ANY }, 4, 30_000, every_question);
}

#[test]
fn cycles_within_a_cell_settle_alike_or_fail_alike() {
    let minima = Recipe { algebras: &[MinPlus, MinPlus, MaxPlus, MaxMin, Truth], cycles: Cycles::Monotone, ..ANY };
    check_programs(
        "cycles",
        Recipe { numbers: &[Integers, Quarters, SignedIntegers, Mixed], ..minima },
        60,
        3000,
        values::ordinary,
    );
}

#[test]
fn cyclic_sums_agree_on_every_question() {
    check_programs("cyclic-sums", Recipe { cycles: Cycles::Monotone, ..MODELS }, 6, 2000, every_question);
}

#[test]
fn cycles_through_subtraction_or_negation_are_errors() {
    let recipe = Recipe { algebras: &[MinPlus, MaxPlus, Truth], cycles: Cycles::Forbidden, ..ANY };
    check_programs(
        "forbidden-cycles",
        Recipe { numbers: &[Integers, SignedQuarters], ..recipe },
        40,
        40,
        values::ordinary,
    );
}
