//! On generated programs: the optimized and naive plans agree, gradients match finite differences,
//! and EM never lowers the likelihood. `CHARTWELL_SEEDS` sets how many programs each test tries.

use std::ops::ControlFlow;

use chartwell::semiring::{Arctic, Boolean, Counting, Entropy, Expectation, Log, Reals, Tropical, Viterbi};
use chartwell::{Facts, Item, Job, Method, Outcomes, Program, Result, Term, Training};

use crate::generated::{Dice, Generated, Kind, generate};

type Rows = Option<Vec<(Item, Option<Term>)>>;

fn each_program(kind: Kind, seeds: u64, mut test: impl FnMut(&Generated, &mut Dice)) {
    for seed in 0..std::env::var("CHARTWELL_SEEDS").map_or(seeds, |count| count.parse().unwrap()) {
        let mut dice = Dice(seed);
        test(&generate(&mut dice, kind), &mut dice);
    }
}

/// `None` for an error.
fn rows<T: Send>(outcomes: Result<Outcomes<T>>, row: fn(T) -> (Item, Option<Term>)) -> Rows {
    let all: Result<Vec<_>> = outcomes.ok()?.collect();
    Some(all.ok()?.into_iter().flat_map(|outcome| outcome.results).map(row).collect())
}

fn is_close(a: &Option<Term>, b: &Option<Term>) -> bool {
    let numbers = a.as_ref().and_then(Term::to_f64).zip(b.as_ref().and_then(Term::to_f64));
    a == b || numbers.is_some_and(|(a, b)| (a - b).abs() <= 1e-9 * b.abs() + 1e-12)
}

/// Asks under both plans, with the sentences as examples and with one as shared facts. Returns the rows compared.
fn compare(generated: &Generated, what: &str, ask: impl Fn(Job) -> Rows) -> usize {
    let program = Program::new(&generated.rules).unwrap();
    let facts = generated.facts();
    let mut alone = generated.facts();
    alone.extend(generated.sentences[0].clone());
    let compared = [program.with(&facts).examples(&generated.sentences), program.with(&alone)].map(|job| {
        let fast = ask(job);
        let naive = ask(job.naive(true));
        assert_eq!(fast.as_ref().map(Vec::len), naive.as_ref().map(Vec::len), "{what}:\n{}", generated.rules);
        for (a, b) in fast.iter().flatten().zip(naive.iter().flatten()) {
            assert!(a.0 == b.0 && is_close(&a.1, &b.1), "{what}: {a:?} is not {b:?}\n{}", generated.rules);
        }
        fast.map_or(0, |rows| rows.len())
    });
    compared.iter().sum()
}

fn compare_values<S: chartwell::Semiring>(generated: &Generated) -> usize {
    let patterns: Vec<&str> = generated.patterns.iter().map(String::as_str).chain(["goal"]).collect();
    compare(generated, S::NAME, |job| rows(job.run::<S>(&patterns), |answer| (answer.item, answer.value)))
}

#[test]
fn plans_agree_under_every_kind_of_semiring() {
    let mut compared = 0;
    each_program(Kind::Sums, 60, |generated, _| {
        let semirings = [
            compare_values::<Reals>,
            compare_values::<Viterbi>,
            compare_values::<Log>,
            compare_values::<Tropical>,
            compare_values::<Arctic>,
            compare_values::<Boolean>,
            compare_values::<Counting>,
            compare_values::<Entropy>,
            compare_values::<Expectation>,
        ];
        compared += semirings.iter().map(|compare| compare(generated)).sum::<usize>();
    });
    assert!(compared > 5000, "only {compared} values were compared");
}

#[test]
fn plans_agree_on_minima_and_truths() {
    let mut compared = 0;
    for kind in [Kind::Minima, Kind::Truths] {
        each_program(kind, 150, |generated, _| compared += compare_values::<Reals>(generated));
    }
    assert!(compared > 5000, "only {compared} values were compared");
}

#[test]
fn plans_agree_on_best_derivations_and_gradients() {
    let mut compared = 0;
    each_program(Kind::Sums, 120, |generated, _| {
        compared += compare(generated, "best", |job| {
            rows(job.best::<Viterbi>("goal", 4, &["m(A, B)"]), |found| (found.item, found.value))
        });
        let wrt = ["m(A, B)", "e(A, W)", "s(A, I)", &generated.patterns[0]];
        compared += compare(generated, "grad", |job| {
            rows(job.grad("goal", &wrt), |found| (found.item, Some(found.gradient.into())))
        });
    });
    assert!(compared > 2000, "only {compared} values were compared");
}

#[test]
fn gradients_match_finite_differences() {
    let mut compared = 0;
    each_program(Kind::Sums, 120, |generated, dice| {
        let program = Program::new(&generated.rules).unwrap();
        let facts = generated.facts();
        let Ok(gradients) = program
            .with(&facts)
            .examples(&generated.sentences)
            .grad_sum("goal", &["u(A)", "m(A, B)", "t(A, B, C)", "e(A, W)"])
        else {
            return;
        };
        for moved in (0..6).map(|_| dice.below(generated.rows.len())) {
            let total = |step: f64| {
                let mut facts = Facts::new();
                for (at, (name, args, weight)) in generated.rows.iter().enumerate() {
                    facts.add(name, args.clone(), if at == moved { weight + step } else { *weight });
                }
                let totals =
                    program.with(&facts).examples(&generated.sentences).run::<Reals>(&["goal"]).ok()?.total().ok()?;
                totals[0].value.as_ref()?.to_f64()
            };
            let Some((above, below)) = total(1e-5).zip(total(-1e-5)) else { continue };
            let item = Item::new(generated.rows[moved].0, generated.rows[moved].1.clone());
            let gradient =
                gradients.iter().find(|found| found.item == item).map_or(0.0, |found| found.gradient.to_f64());
            let slope = (above - below) / 2e-5;
            assert!(
                (gradient - slope).abs() <= 1e-5 * slope.abs() + 1e-7 * above.abs() + 1e-9,
                "{item}: {gradient} is not {slope}\n{}",
                generated.rules
            );
            compared += usize::from(gradient != 0.0);
        }
    });
    assert!(compared > 50, "only {compared} gradients were not zero");
}

#[test]
fn em_never_lowers_the_likelihood_whatever_the_plan_and_the_memory() {
    let mut compared = 0;
    each_program(Kind::Polynomials, 60, |generated, _| {
        let declarations = ":- distribution u(A). :- distribution m(A, B) given A. :- distribution e(A, W) given A. :- maximize log(goal).";
        let program = Program::new(&format!("{}{declarations}", generated.rules)).unwrap();
        let facts = generated.facts();
        let curve = |method, naive, memory_bytes| {
            let mut options = Training::new(method);
            let mut curve = Vec::new();
            (options.iterations, options.tolerance, options.memory_bytes) = (5, 0.0, Some(memory_bytes));
            let mut observer = |iteration: &chartwell::Iteration| {
                curve.push(iteration.objective);
                ControlFlow::Continue(())
            };
            drop(program.with(&facts).examples(&generated.sentences).naive(naive).train(&options, &mut observer));
            curve
        };
        let fast = curve(Method::Em, false, 1 << 30);
        for (other, rounding) in [(curve(Method::Em, true, 1 << 30), 1e-8), (curve(Method::Em, false, 0), 1e-12)] {
            let agree = fast.len() == other.len() && fast.iter().zip(other).all(|(a, b)| (a - b).abs() < rounding);
            assert!(agree, "{}", generated.rules);
        }
        for curve in [fast, curve(Method::ViterbiEm, false, 1 << 30)] {
            assert!(curve.windows(2).all(|pair| pair[1] >= pair[0] - 1e-9), "{curve:?}\n{}", generated.rules);
            compared += curve.len();
        }
    });
    assert!(compared > 200, "only {compared} iterations were run");
}

/// Without memory nothing is replayed, so every pass evaluates a fresh circuit, and no tape.
fn assert_replays_agree(job: Job, mut options: Training, what: &str) -> usize {
    let [replayed, fresh] = [None, Some(0)].map(|bytes| {
        let mut objectives = Vec::new();
        (options.memory_bytes, options.tolerance) = (bytes, 0.0);
        _ = job.train(&options, &mut |iteration| {
            objectives.push(iteration.objective);
            ControlFlow::Continue(())
        });
        objectives
    });
    assert_eq!(replayed.len(), fresh.len(), "{what}");
    assert!(
        replayed.iter().zip(&fresh).all(|(a, b)| (a - b).abs() <= 1e-7 * (1.0 + b.abs())),
        "{replayed:?}\n{fresh:?}\n{what}"
    );
    fresh.len()
}

#[test]
fn replays_agree_with_fresh_circuits() {
    let mut compared = 0;
    each_program(Kind::Sums, 120, |generated, _| {
        let rules = format!("{}:- param u/1, m/2, e/2.\n:- maximize log(1 + goal) - sqrt(2 + goal).", generated.rules);
        let mut options = Training::new(Method::Sgd);
        options.iterations = 4;
        let program = Program::new(&rules).unwrap();
        let facts = generated.facts();
        compared += assert_replays_agree(program.with(&facts).examples(&generated.sentences), options, &rules);
    });
    assert!(compared > 300, "only {compared} objectives were compared");
}

#[test]
fn replays_agree_while_the_weights_leave_every_range() {
    let rules = ":- param link/2, weight/2.
        link(S, T) := mod(S * T, 3) for S in range(0, 9), T in range(0, 9).
        weight(W, T) := T / 9 for word(W, _, _), T in range(0, 9).
        score(T, I) += weight(W, T) * word(W, I, _).
        label(T, I) = exp(score(T, I)).
        forward(T, 1) += label(T, 0).
        forward(T, I + 1) += forward(S, I) * exp(link(S, T)) * label(T, I).
        goal += forward(_, N) * length(N).";
    let sentences = [3, 40, 300].map(|n| Facts::sentence(["a", "b", "a"].into_iter().cycle().take(n))).to_vec();
    for (objective, rate) in [("maximize", 0.5), ("minimize", 0.5), ("maximize", 40.0), ("minimize", 40.0)] {
        let program = Program::new(&format!("{rules} :- {objective} log(goal).")).unwrap();
        let mut options = Training::new(Method::Adam);
        (options.iterations, options.rate) = (25, rate);
        assert_eq!(assert_replays_agree(program.with(&Facts::new()).examples(&sentences), options, objective), 26);
    }
}

#[test]
fn examples_that_share_a_trellis_train_as_they_do_apart() {
    let words = ["a", "b", "c", "d"];
    let mut facts = Facts::new();
    (0..24).for_each(|tag: usize| _ = facts.add("dict", [words[tag % 4].into(), Term::Int(tag as i64)], true));
    let sentences: Vec<Facts> = (0..9).map(|n| Facts::sentence((0..8 + n).map(|i| words[i * i * n % 4]))).collect();
    let program = Program::load(&["std:tagging/contrastive", "std:neighborhoods/length"]).unwrap();
    let mut options = Training::new(Method::Lbfgs);
    (options.iterations, options.l2) = (4, 1.0);
    assert_eq!(assert_replays_agree(program.with(&facts).examples(&sentences), options, "length"), 5);
}

/// The join that `check` describes from each new row of `trigger`.
fn join_from(trigger: &str, text: &str, facts: &Facts) -> String {
    let plan = Program::new(text).unwrap().with(facts).check::<Reals>(&[]).unwrap();
    plan.lines().find_map(|line| line.split_once(&format!("each new {trigger}, then "))).expect(&plan).1.into()
}

#[test]
fn a_join_does_not_list_the_arcs_of_a_hub() {
    let mut facts = Facts::new();
    for i in 0..2000 {
        facts.add("even", [i / 10, i / 10 + 1, i].map(Term::Int), 1.0);
        facts.add("hub", [0, i, i].map(Term::Int), 1.0);
        facts.add("hub", [i + 1, 0, i].map(Term::Int), 1.0);
    }
    let text = "cost(0, 0) min= 0.  cost(P2, Q2) min= cost(P, Q) + hub(Q, Q2, W) + even(P, P2, W).";
    assert!(join_from("cost/2", text, &facts).starts_with("even/3"));
}

#[test]
fn a_join_follows_an_index_of_its_recursion_rather_than_scan_a_table() {
    let mut facts = Facts::new();
    for i in 0..3000 {
        facts.add("takes", [i, i].map(Term::Int), true);
        facts.add("load", [i / 3, i / 3 + 1000].map(Term::Int), true);
    }
    let text = "points(V, O) :- takes(V, O).  holds(C, O) :- points(C, O).
        points(V, O) :- load(V, A), points(A, C), holds(C, O).";
    assert!(join_from("holds/2", text, &facts).starts_with("points/2 indexed"));
}

#[test]
fn scores_of_the_example_leave_the_states_in_loops_or_blocks() {
    let rules = "forward(T, 1) += start(T) * score(T, 0).
        forward(T, I + 1) += forward(S, I) * move(S, T) * score(T, I).
        goal += forward(_, 3).";
    let program = Program::new(rules).unwrap();
    for (tags, method) in
        [(8, "forward/2: for each example, as loops"), (128, "forward/2 is in blocks over argument 1")]
    {
        let mut facts = Facts::new();
        let mut example = Facts::new();
        for tag in 0..tags {
            facts.add("start", [Term::Int(tag)], 0.125);
            for next in 0..tags {
                facts.add("move", [tag, next].map(Term::Int), 0.125);
            }
            // The model lacks the last two tags, and the example forbids 0 and 1.
            for at in 0..3 {
                example.add("score", [tag + 2, at].map(Term::Int), 2.0);
            }
        }
        let examples = vec![example];
        let job = program.with(&facts).examples(&examples);
        assert!(job.check::<Reals>(&["goal"]).unwrap().contains(method));
        let expected = f64::powi((tags - 2) as f64 * 0.125 * 2.0, 3);
        assert_eq!(job.run::<Reals>(&["goal"]).unwrap().value().unwrap(), Some(expected.into()));
    }
}

/// Blocks this large are multiplied in batches, forward and backward. The naive plan multiplies item by item.
#[test]
fn batched_matrix_products_give_the_gradients_of_single_items() {
    let mut dice = Dice(1);
    let mut facts = Facts::new();
    for x in 0..16 {
        for (y, z) in (0..16).flat_map(|y| (0..16).map(move |z| (y, z))) {
            facts.add("rule", [x, y, z].map(Term::Int), dice.below(100) as f64 * 1e-3);
            facts.add("move", [x, y].map(Term::Int), (1 + (x * y) % 7) as f64);
        }
        // Words of very different weights give the spans of one width different exponents.
        for (word, scale) in [("a", 1e-40), ("b", 1.0), ("c", 1e35)] {
            facts.add("lex", [Term::Int(x), word.into()], (1 + dice.below(9)) as f64 * scale);
        }
    }
    let sentences = vec![Facts::sentence("a b c c a b a".split(' '))];
    for binary in ["rule(X, Y, Z)", "rule(Y, Z, X)", "rule(Z, X, Y)", "move(X, Y) * move(Z, X)"] {
        let rules = format!(
            "span(X, I, K) += lex(X, W) * word(W, I, K).
            span(X, I, K) += {binary} * span(Y, I, J) * span(Z, J, K).
            total += span(0, 0, N) * length(N).
            goal = log(total)."
        );
        let program = Program::new(&rules).unwrap();
        let wrt = [&binary[..binary.find(')').unwrap() + 1], "lex(X, W)"];
        let job = program.with(&facts).examples(&sentences);
        let [fast, naive] = [job, job.naive(true)].map(|job| job.grad_sum("goal", &wrt).unwrap());
        assert!(fast.len() == naive.len() && fast.len() > 256, "{binary}");
        for (a, b) in fast.iter().zip(&naive) {
            assert!(
                a.item == b.item && ((a.gradient / b.gradient).to_f64() - 1.0).abs() < 1e-9,
                "{binary}: {a:?} {b:?}"
            );
        }
    }
}

#[test]
fn a_long_product_is_summed_a_variable_at_a_time() {
    let factors: Vec<String> = (0..60).map(|at| format!("e(X{at}, X{})", (at + 1) % 60)).collect();
    let program = format!("e(I, J) = 0.5 for I in range(0, 4), J in range(0, 4).  ring += {}.", factors.join(" * "));
    let scratch = crate::shell::Scratch::new();
    let output = scratch.write("p.dyna", program).output("chartwell run p.dyna -q ring");
    assert!(crate::shell::fits(&format!("ring = {:e}.", 2f64.powi(60)), &output, 1e-9), "{output}");
}

#[test]
fn examples_share_the_matrix_of_a_walk() {
    // On a ring of N nodes, a walk that goes on with probability p is at its start 1 / (1 - p^N) times.
    let scratch = crate::shell::Scratch::new();
    scratch.write("starts.txt", "7\n299 outside\n");
    for chance in [0.9_f64, 0.99999] {
        let program = format!(
            "edge(U, mod(U + 1, 300)) = {chance} for U in range(0, 300).  edge(500, 0) = 0.5.
             visits(V) += 1 for word(V, _, _).
             visits(V) += visits(U) * edge(U, V)."
        );
        let queries = "-q 'visits(9)' -q 'visits(500)' -q 'visits(outside)'";
        let output =
            scratch.write("p.dyna", program).output(&format!("chartwell run p.dyna --each starts.txt {queries}"));
        let [near, far] = [2, 10].map(|steps| chance.powi(steps) / (1.0 - chance.powi(300)));
        let expected = format!(
            "% example 0\nvisits(9) = {near:?}.\n% visits(500) has no value\n% visits(\"outside\") has no value
             % example 1\nvisits(9) = {far:?}.\n% visits(500) has no value\nvisits(\"outside\") = 1."
        );
        assert!(crate::shell::fits(&expected, &output, 1e-9), "{output}");
    }
}
