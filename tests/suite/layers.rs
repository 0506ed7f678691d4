//! Recursions that run on arrays, as loops or in layers, give exactly what the naive plan gives, integers and errors too.

use chartwell::semiring::{Reals, Tropical};
use chartwell::{Facts, Job, Program, Term};

use crate::generated::Dice;

/// Rules for `p(I, J)`, where `#` stands for the aggregator.
const RULES: [&str; 16] = [
    "p(I + 1, J) # p(I, J) + 1 for ?a(I, _).",
    "p(I, J + 1) # p(I, J) + gap for ?b(J, _).",
    "p(I + 1, J + 1) # p(I, J) for ?a(I, C), ?b(J, C).",
    "p(I + 1, J + 1) # w(A, B) + p(I, J) for ?a(I, A), ?b(J, B).",
    "p(I, J) # p(I - 1, J - 1) + (A != B) for ?a(I - 1, A), ?b(J - 1, B).",
    "p(I, J) # p(I, J - 2) - a(I, _) + b(J, _).",
    "p(I, V) # p(I, U) + w(U, V).",
    "p(I, V) # p(I, U) + w(V, U) for !a(I, 0), V != 1.",
    "p(I + 2, T) # p(I, S) + w(S, T) + w(T, C) for ?a(I, C).",
    "p(I + 1, J + C) # p(I, J) + a(I, C) for J + C < 9.",
    "p(K, J) # p(I, J) + w(I, K).",
    "p(I - 1, J) # p(I, J) + 2 for I > -3.",
    "p(I + 1, 0) # p(I, 2) + I for I < 5.",
    "p(I + 1, J) # p(I, J) + 1 for I < J, J < 7.",
    "q(J + 1, I + 1, x) # p(I, J) + b(J, _) for ?a(I, _).  p(I, J) # q(J, I, x) + 1.",
    "p(I, J) # a(I, J).",
];
const GOALS: [&str; 4] = [
    "goal += p(_, _).",
    "m max= I for ?a(I, _).  goal += p(m, _).  goal += p(0, _).",
    "m max= I for ?a(I, _).  goal += p(m - 1, J) * J for !p(m, J).",
    "goal += p(I, I).",
];

fn facts(dice: &mut Dice) -> Facts {
    let mut facts = Facts::new();
    let floats = dice.below(3);
    let low = [0, 0, 0, -2][dice.below(4)];
    let mut add = |name: &str, args: &[usize], dice: &mut Dice| {
        // Halves add exactly in any order.
        let n = low + dice.below(6) as i64;
        let value = if dice.below(2) < floats { Term::from(n as f64 / 2.0) } else { Term::Int(n) };
        facts.add(name, args.iter().map(|&arg| Term::Int(arg as i64)), value);
    };
    add("gap", &[], dice);
    for at in 0..12 {
        add("a", &[at, dice.below(3)], dice);
        add("b", &[at, dice.below(3)], dice);
    }
    for cell in (0..16).step_by(1 + dice.below(3)) {
        add("w", &[cell / 4, cell % 4], dice);
    }
    facts
}

#[test]
fn layers_agree_with_the_naive_plan() {
    let mut layered = 0;
    let mut looped = 0;
    let mut compared = 0;
    for seed in 0..std::env::var("CHARTWELL_SEEDS").map_or(600, |count| count.parse().unwrap()) {
        let dice = &mut Dice(seed);
        let rules: Vec<&str> = (0..1 + dice.below(4)).map(|_| RULES[dice.below(RULES.len())]).collect();
        let rules = format!("p(0, 0) # 0.\n{}\n{}", rules.join("\n"), GOALS[dice.below(4)]);
        let rules = rules.replace('#', ["min=", "min=", "max="][dice.below(3)]);
        let program = Program::new(&rules).unwrap();
        let facts = facts(dice);
        let job = program.with(&facts).max_items(20_000);
        for query in ["p(I, J)", "goal"] {
            let ask = |job: Job| Some(job.run::<Reals>(&[query]).ok()?.next()?.ok()?.results);
            let fast = ask(job);
            assert_eq!(fast, ask(job.naive(true)), "seed {seed}:\n{rules}");
            compared += fast.map_or(0, |answers| answers.len());
        }
        let plan = job.check::<Reals>(&["p(I, J)"]).unwrap_or_default();
        layered += usize::from(plan.contains("in layers"));
        looped += usize::from(plan.contains("p/2: for each example, as loops") || plan.contains("p/2: once, as loops"));
    }
    assert!(layered > 100 && looped > 100, "{layered} programs had layers, and {looped} had loops");
    assert!(compared > 5000, "{compared} items were compared");
}

#[test]
fn sums_of_products_under_tropical_run_on_arrays() {
    let rules = "p(0, 0) += true.
        p(I + 1, J) += p(I, J) * (a(I, _) + 3).
        p(I, J + 1) += b(J, _) * p(I, J) * $reward(1).
        p(I + 1, J + 1) += p(I, J) * true for ?a(I, C), ?b(J, C).
        goal += p(12, 12).";
    for seed in 0..20 {
        let program = Program::new(rules).unwrap();
        let facts = facts(&mut Dice(seed));
        let job = program.with(&facts);
        let plan = job.check::<Tropical>(&["goal"]).unwrap();
        assert!(plan.contains(", as loops") || plan.contains("in layers"), "{plan}");
        for query in ["p(I, J)", "goal"] {
            let ask = |job: Job| job.run::<Tropical>(&[query]).unwrap().next().unwrap().unwrap().results;
            assert_eq!(ask(job), ask(job.naive(true)), "seed {seed}");
        }
    }
}

#[test]
fn a_negative_cycle_is_named_however_its_sum_is_written() {
    for value in ["p(1 - I) - 2 + 1", "(p(1 - I) + 1) - 2", "1 + (p(1 - I) + -2)"] {
        let program = Program::new(&format!("p(0) min= 0.  p(I) min= {value} for I in range(0, 2).")).unwrap();
        let error = program.with(&Facts::new()).run::<Reals>(&["p(I)"]).and_then(|all| all.value()).unwrap_err();
        assert!(error.to_string().contains("negative cycle"), "{error}");
    }
}

#[test]
fn integers_beyond_a_double_stay_exact() {
    let rules = "p(0, 0) min= 9007199254740990.  p(I + 1, J) min= p(I, J) + 1 for I < 5.  goal = p(5, 0).";
    let value = Program::new(rules).unwrap().with(&Facts::new()).run::<Reals>(&["goal"]).unwrap().value();
    assert_eq!(value, Ok(Some(Term::Int(9_007_199_254_740_995))));
}
