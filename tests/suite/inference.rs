//! On generated programs, `$under` and `$uses` agree with the semirings, `grad` and `best`, which share none of their
//! rules, and their gradients agree with finite differences. A program in a module gives the answers that it gives alone.
//!
//! The programs are of two kinds: sparse and cyclic ones for the joins, and recurrences for the loops.
//! `CHARTWELL_SEEDS` sets how many of each a test tries.

use std::collections::BTreeMap;

use chartwell::semiring::{Arctic, Boolean, Counting, Entropy, Expectation, Log, Reals, Tropical, Variance, Viterbi};
use chartwell::{Facts, Job, Outcomes, Program, Real, Result, Semiring, Signature, Term};

use crate::generated::{self, Dice, Kind};
use crate::recurrences::generator::{self, Algebra, Cycles, Numbers, Recipe};
use crate::reference::{Fact, Value};
use crate::shell::Scratch;

/// A chart with more items than this has run away.
const MAX_ITEMS: usize = 1_000_000;

/// A sum of products named `goal`, with its data.
struct Case {
    seed: u64,
    rules: String,
    derived: Vec<Signature>,
    /// The shared tables of weights.
    tables: Vec<Signature>,
    shared: Vec<Row>,
    /// One example's facts. Every other case gives them as shared ones.
    example: Facts,
}

#[derive(Clone)]
struct Row {
    name: String,
    args: Vec<Term>,
    value: Term,
}

/// Numbers by the arguments of their items.
type Table = BTreeMap<Vec<Term>, Real>;

impl Case {
    fn for_joins(seed: u64) -> Case {
        let generated = generated::generate(&mut Dice(seed), Kind::Sums);
        let signature =
            |pattern: &String| Signature::new(pattern.split('(').next().unwrap(), pattern.matches('_').count());
        let row = |(name, args, weight): &(&str, Vec<Term>, f64)| Row {
            name: name.to_string(),
            args: args.clone(),
            value: (*weight).into(),
        };
        let mut tables =
            [("u", 1), ("m", 2), ("t", 3), ("e", 2)].map(|(name, arity)| Signature::new(name, arity)).to_vec();
        tables.retain(|table| generated.rules.contains(&format!(" {}(", table.name)));
        Case {
            seed,
            derived: generated.patterns.iter().map(signature).collect(),
            tables,
            shared: generated.rows.iter().map(row).collect(),
            example: generated.sentences[0].clone(),
            rules: generated.rules,
        }
    }

    fn for_loops(seed: u64) -> Option<Case> {
        let recipe = Recipe {
            algebras: &[Algebra::SumProduct],
            numbers: &[Numbers::Probabilities],
            has_long_fronts: false,
            cycles: Cycles::None,
            is_polynomial: false,
        };
        let problem = generator::generate(recipe, seed);
        let row = |fact: &Fact| Row {
            name: fact.item.name.to_string(),
            args: fact.item.args.iter().map(term).collect(),
            value: term(&fact.value),
        };
        let mut example = Facts::new();
        for Row { name, args, value } in problem.examples.first().into_iter().flatten().map(row) {
            example.add(&name, args, value);
        }
        let tables = problem.inputs.iter().filter(|input| input.is_shared && input.holds_weights);
        // Every factor that is a table is a reward too, so that expectations are not all zero.
        let rules = problem.program().replace(" * ", " * $reward(0.5) * ");
        problem.rules.iter().any(|rule| rule.starts_with("goal +=")).then(|| Case {
            seed,
            rules,
            derived: problem.derived.iter().map(|(name, arity)| Signature::new(name, *arity)).collect(),
            tables: tables.map(|input| Signature::new(&input.name, input.arity)).collect(),
            shared: problem.shared.iter().map(row).collect(),
            example,
        })
    }

    /// Asks a question of the program with some more rules.
    fn ask<T>(&self, more: &str, question: impl FnOnce(Job) -> T) -> T {
        self.ask_program(&Program::new(&format!("{}\n{more}", self.rules)).unwrap(), question)
    }

    fn ask_program<T>(&self, program: &Program, question: impl FnOnce(Job) -> T) -> T {
        let mut shared = Facts::new();
        for Row { name, args, value } in &self.shared {
            shared.add(name, args.clone(), value.clone());
        }
        if self.seed.is_multiple_of(2) {
            return question(program.with(&shared).examples(&vec![self.example.clone()]).max_items(MAX_ITEMS));
        }
        shared.extend(self.example.clone());
        question(program.with(&shared).max_items(MAX_ITEMS))
    }

    /// The values of `answer` under the one rule `answer(args) = body`, where `body` is about `subject(args)`.
    fn inferred(&self, subject: &Signature, body: impl Fn(&str) -> String) -> Result<Table> {
        let head = item("answer", subject.arity);
        let rule = format!("{head} = {}.", body(&item(&subject.name, subject.arity)));
        self.ask(&rule, |job| values(job.run::<Reals>(&[&head])))
    }

    #[track_caller]
    fn assert_close(&self, what: &str, found: &Table, expected: &Table, tolerance: f64) {
        for args in found.keys().chain(expected.keys()) {
            let [a, b] = [found, expected].map(|table| table.get(args).copied().unwrap_or(Real::ZERO));
            let is_close = a == b || (a - b).abs() <= Real::from(tolerance) * (b.abs() + Real::ONE);
            assert!(is_close, "{what} at {args:?} is {a}, not {b}, with seed {}:\n{}", self.seed, self.rules);
        }
    }

    #[track_caller]
    fn succeeded<T>(&self, what: &str, result: Result<T>) -> T {
        result.unwrap_or_else(|error| panic!("{what} fails with seed {}:\n{}\n{error}", self.seed, self.rules))
    }

    /// The value of `goal`, if it has one that can be divided by.
    fn total(&self) -> Option<Real> {
        let total = self.ask("", |job| values(job.run::<Reals>(&["goal"]))).ok()?.into_values().next()?;
        (total.is_finite() && !total.is_zero()).then_some(total)
    }
}

fn term(value: &Value) -> Term {
    match value {
        Value::Bool(truth) => Term::Bool(*truth),
        Value::Int(n) => Term::Int(*n),
        Value::Float(x) => x.to_f64().into(),
        Value::Constant(name) => Term::from(&**name),
        Value::List(elements) => Term::List(elements.iter().map(term).collect()),
    }
}

fn item(name: &str, arity: usize) -> String {
    let args: Vec<String> = (0..arity).map(|at| format!("X{at}")).collect();
    if arity == 0 { name.into() } else { format!("{name}({})", args.join(", ")) }
}

fn results<T: Send>(outcomes: Result<Outcomes<T>>) -> Result<Vec<T>> {
    Ok(outcomes?.next().unwrap()?.results)
}

fn values(outcomes: Result<Outcomes<chartwell::Answer>>) -> Result<Table> {
    let answers = results(outcomes)?.into_iter();
    Ok(answers.filter_map(|answer| Some((answer.item.args, answer.value?.to_real()?))).collect())
}

/// Tries so many programs of each kind. `test` returns how many numbers it compared, which must add up to `least`.
fn each_case(seeds: u64, least: usize, test: impl Fn(&Case) -> usize) {
    let seeds = std::env::var("CHARTWELL_SEEDS").map_or(seeds, |count| count.parse().unwrap());
    let for_joins: usize = (0..seeds).map(|seed| test(&Case::for_joins(seed))).sum();
    let for_loops: usize = (0..seeds).filter_map(Case::for_loops).map(|case| test(&case)).sum();
    assert!(for_joins >= least && for_loops >= least, "only {for_joins} and {for_loops} numbers were compared");
}

fn compare_under<S: Semiring>(case: &Case) -> usize {
    let mut compared = 0;
    for subject in [&case.derived[0], &Signature::new("goal", 0)] {
        let pattern = item(&subject.name, subject.arity);
        let Ok(expected) = case.ask("", |job| values(job.run::<S>(&[&pattern]))) else { continue };
        let what = format!("$under({}, {pattern})", S::NAME);
        let found = case.succeeded(&what, case.inferred(subject, |_| what.clone()));
        assert!(found.keys().eq(expected.keys()), "{what} has other items, with seed {}:\n{}", case.seed, case.rules);
        case.assert_close(&what, &found, &expected, 1e-8);
        compared += found.len();
    }
    compared
}

#[test]
fn under_gives_what_each_semiring_does() {
    let semirings = [
        compare_under::<Reals>,
        compare_under::<Viterbi>,
        compare_under::<Log>,
        compare_under::<Tropical>,
        compare_under::<Arctic>,
        compare_under::<Boolean>,
        compare_under::<Counting>,
        compare_under::<Entropy>,
        compare_under::<Expectation>,
        compare_under::<Variance>,
    ];
    each_case(30, 1000, |case| semirings.iter().map(|compare| compare(case)).sum());
}

#[test]
fn uses_are_the_counts_of_grad() {
    each_case(50, 300, |case| {
        let mut compared = 0;
        for subject in case.derived.iter().chain(&case.tables).filter(|_| case.total().is_some()) {
            let pattern = item(&subject.name, subject.arity);
            let Ok(gradients) = case.ask("", |job| results(job.naive(true).grad("goal", &[&pattern]))) else {
                continue;
            };
            let counts: Table = gradients.into_iter().filter_map(|own| Some((own.item.args, own.count?))).collect();
            let Ok(listed) = case.ask("", |job| values(job.run::<Reals>(&[&pattern]))) else { continue };
            let found = case.succeeded(&pattern, case.inferred(subject, |item| format!("$uses({item}, goal)")));
            assert!(
                found.keys().eq(listed.keys()),
                "{pattern} has other items, with seed {}:\n{}",
                case.seed,
                case.rules
            );
            case.assert_close(&pattern, &found, &counts, 1e-8);
            compared += counts.len();
        }
        compared
    });
}

fn compare_best<S: Semiring>(case: &Case) -> usize {
    let mut compared = 0;
    for subject in case.derived.iter().chain(&case.tables) {
        let pattern = item(&subject.name, subject.arity);
        let Ok(best) = case.ask("", |job| results(job.naive(true).best::<S>("goal", 2, &[&pattern]))) else { continue };
        let weights: Vec<f64> = best.iter().filter_map(|derivation| derivation.value.as_ref()?.to_f64()).collect();
        if weights.is_empty() || matches!(weights[..], [a, b] if (a - b).abs() <= 1e-9 * a.abs()) {
            continue;
        }
        let mut counts = Table::new();
        for used in &best[0].uses {
            *counts.entry(used.item.args.clone()).or_default() += Real::ONE;
        }
        let what = format!("$uses({pattern}, goal, {})", S::NAME);
        // A predicate that counts on for ever cannot be listed.
        if case.ask("", |job| values(job.run::<Boolean>(&[&pattern]))).is_ok() {
            case.assert_close(&what, &case.succeeded(&what, case.inferred(subject, |_| what.clone())), &counts, 0.0);
            compared += counts.len();
        }
    }
    compared
}

#[test]
fn uses_under_a_best_semiring_are_those_of_the_best_derivation() {
    each_case(30, 60, |case| {
        compare_best::<Viterbi>(case) + compare_best::<Tropical>(case) + compare_best::<Arctic>(case)
    });
}

/// The derivative of the one value that `question` gives, by a shared row.
fn finite_difference(case: &Case, row: usize, question: impl Fn(&Case) -> Result<Table>) -> Option<f64> {
    const STEP: f64 = 1e-5;
    let weight = case.shared[row].value.to_f64()?;
    let at = |change: f64| {
        let mut shared = case.shared.clone();
        shared[row].value = (weight * (1.0 + change)).into();
        let moved = Case {
            shared,
            rules: case.rules.clone(),
            example: case.example.clone(),
            derived: Vec::new(),
            tables: Vec::new(),
            seed: case.seed,
        };
        Some(question(&moved).ok()?.into_values().next()?.to_f64())
    };
    Some((at(STEP)? - at(-STEP)?) / (2.0 * STEP * weight)).filter(|slope| slope.is_finite())
}

/// A few rows of a table that have a derivative, by their positions among the shared ones.
fn sample_rows(case: &Case, table: &Signature, slopes: &Table) -> Vec<usize> {
    let has_slope = |row: &Row| *row.name == *table.name && slopes.get(&row.args).is_some_and(|slope| !slope.is_zero());
    (0..case.shared.len()).filter(|&at| has_slope(&case.shared[at])).step_by(3).take(2).collect()
}

#[test]
fn uses_under_log_are_the_derivatives_of_its_total() {
    each_case(40, 15, |case| {
        let mut compared = 0;
        let total = |case: &Case| case.ask("", |job| values(job.run::<Log>(&["goal"])));
        for table in case.tables.iter().filter(|_| total(case).is_ok_and(|total| total.values().all(|x| x.is_finite())))
        {
            let uses = case.succeeded("log", case.inferred(table, |item| format!("$uses({item}, goal, log)")));
            for row in sample_rows(case, table, &uses) {
                let Some(slope) = finite_difference(case, row, total) else { continue };
                let found = uses[&case.shared[row].args].to_f64();
                assert!(
                    (found - slope).abs() < 1e-5 * (1.0 + slope.abs()),
                    "{found} is not {slope}, with seed {}:\n{}",
                    case.seed,
                    case.rules
                );
                compared += 1;
            }
        }
        compared
    });
}

#[test]
fn gradients_through_inference_match_finite_differences() {
    each_case(24, 30, |case| {
        let mut compared = 0;
        let squared = format!("$uses({}, goal) ** 2", item(&case.derived[0].name, case.derived[0].arity));
        let unders = ["entropy", "expectation", "variance", "log"].map(|name| format!("$under({name}, goal)"));
        for body in unders.iter().chain([&squared]).filter(|_| case.total().is_some()) {
            let rule = format!("answer += {body}.");
            let value = |case: &Case| case.ask(&rule, |job| values(job.run::<Reals>(&["answer"])));
            let Some(table) = case.tables.get(case.seed as usize % case.tables.len().max(1)) else { continue };
            if value(case).is_err() {
                continue;
            }
            let pattern = item(&table.name, table.arity);
            let gradients = case.succeeded(body, case.ask(&rule, |job| results(job.grad("answer", &[&pattern]))));
            let slopes: Table = gradients.into_iter().map(|own| (own.item.args, own.gradient)).collect();
            for row in sample_rows(case, table, &slopes) {
                let Some(slope) = finite_difference(case, row, value) else { continue };
                let found = slopes[&case.shared[row].args].to_f64();
                assert!(
                    (found - slope).abs() < 1e-4 * (1.0 + slope.abs()),
                    "{body}: {found} is not {slope}, with seed {}:\n{}",
                    case.seed,
                    case.rules
                );
                compared += 1;
            }
        }
        compared
    });
}

#[test]
fn a_module_has_the_answers_and_the_plan_of_its_program() {
    let scratch = Scratch::new();
    each_case(20, 5, |case| {
        scratch.write("alone.dyna", &case.rules).write("importer.dyna", ":- import \"alone.dyna\" as m.");
        let load = |name: &str| Program::load(&[scratch.path().join(name).to_string_lossy()]).unwrap();
        let ask = |file: &str, goal: &str| {
            case.ask_program(&load(file), |job| {
                (values(job.run::<Reals>(&[goal])).ok(), job.check::<Reals>(&[goal]).ok())
            })
        };
        let (value, plan) = ask("alone.dyna", "goal");
        let (in_module, plan_in_module) = ask("importer.dyna", "m::goal");
        assert_eq!(value, in_module, "{}", case.rules);
        assert_eq!(plan, plan_in_module.map(|plan| plan.replace("m::", "")));
        value.map_or(0, |value| value.len())
    });
}
