//! The rewritings that only large or many examples meet, and data that does not fit a loop.

use std::ops::ControlFlow;

use chartwell::semiring::{Reals, Viterbi};
use chartwell::{Facts, Iteration, Job, Method, Program, Semiring, Term, Training};

use crate::generated::Dice;

fn table(facts: &mut Facts, name: &str, values: impl IntoIterator<Item = impl Into<Term>>) {
    for (at, value) in (0..).zip(values) {
        facts.add(name, [Term::Int(at)], value);
    }
}

fn runs_as_loops(job: &Job, pred: &str) -> bool {
    let plan = job.check::<Reals>(&["goal"]).unwrap();
    plan.lines().any(|line| line.trim().starts_with(pred) && line.ends_with("as loops"))
}

fn goal(job: &Job) -> Term {
    job.run::<Reals>(&["goal"]).unwrap().value().unwrap().unwrap()
}

fn goals<S: Semiring>(job: &Job) -> Vec<Option<f64>> {
    let outcomes = job.run::<S>(&["goal"]).unwrap();
    outcomes.map(|outcome| outcome.unwrap().results[0].value.as_ref().and_then(Term::to_f64)).collect()
}

fn is_near(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= 1e-11 * expected.abs()
}

const LETTERS: [&str; 3] = ["a", "b", "c"];
const START: [f64; 2] = [0.25, 0.75];
const MOVE: [[f64; 2]; 2] = [[0.9, 0.1], [0.3, 0.7]];
const EMIT: [[f64; 3]; 2] = [[0.5, 0.4, 0.1], [0.2, 0.2, 0.6]];
const HMM: &str = "forward(T, 1) += start(T) * emit(T, W) * word(W, 0, _).
    forward(T, J) += forward(S, I) * move(S, T) * emit(T, W) * word(W, I, J).
    goal += forward(_, N) * length(N).";

fn hmm_tables(emissions: &str) -> Facts {
    let mut facts = Facts::new();
    table(&mut facts, "start", START);
    for state in 0..2 {
        for (next, weight) in (0..).zip(MOVE[state]) {
            facts.add("move", [state as i64, next].map(Term::Int), weight);
        }
        for (letter, weight) in LETTERS.into_iter().zip(EMIT[state]) {
            facts.add(emissions, [Term::Int(state as i64), letter.into()], weight);
        }
    }
    facts
}

fn sentences(count: usize) -> Vec<Vec<usize>> {
    let mut dice = Dice(5);
    (0..count).map(|_| (0..2 + dice.below(4)).map(|_| dice.below(3)).collect()).collect()
}

fn examples(sentences: &[Vec<usize>]) -> Vec<Facts> {
    sentences.iter().map(|sentence| Facts::sentence(sentence.iter().map(|&letter| LETTERS[letter]))).collect()
}

/// The weight of each sequence of states, whose bits are the states.
fn paths(sentence: &[usize]) -> Vec<f64> {
    let weight = |path: usize| {
        let mut weight = START[path & 1];
        for (at, &letter) in sentence.iter().enumerate() {
            let state = path >> at & 1;
            weight *= EMIT[state][letter] * if at > 0 { MOVE[path >> (at - 1) & 1][state] } else { 1.0 };
        }
        weight
    };
    (0..1 << sentence.len()).map(weight).collect()
}

#[test]
fn each_example_of_a_stack_gets_its_own_answer() {
    let sentences = sentences(1300);
    let mut examples = examples(&sentences);
    examples[1200] = Facts::sentence(["a", "unknown", "b"]);
    let program = Program::new(HMM).unwrap();
    let facts = hmm_tables("emit");
    let job = program.with(&facts).examples(&examples);
    let sums = goals::<Reals>(&job);
    let bests = goals::<Viterbi>(&job);
    assert_eq!([sums[1200], bests[1200]], [None, None]);
    for (at, sentence) in sentences.iter().enumerate().filter(|(at, _)| *at != 1200) {
        assert!(is_near(sums[at].unwrap(), paths(sentence).iter().sum()), "example {at}");
        assert!(is_near(bests[at].unwrap(), paths(sentence).into_iter().fold(0.0, f64::max)), "example {at}");
    }
}

#[test]
fn an_error_in_a_stack_is_that_of_its_own_example() {
    let rules = "sum(0) = 0.  sum(J) = sum(I) + sqrt(X) for word(X, I, J).  goal = sum(N) for length(N).";
    let mut examples = vec![Facts::sentence(["4", "9"]); 1100];
    examples[1050] = Facts::sentence(["4", "-9"]);
    let program = Program::new(rules).unwrap();
    let facts = Facts::new();
    for (at, outcome) in program.with(&facts).examples(&examples).run::<Reals>(&["goal"]).unwrap().enumerate() {
        let value = outcome.ok().map(|outcome| outcome.results[0].value.clone());
        assert_eq!(value, (at != 1050).then(|| Some(5.0.into())), "example {at}");
    }
}

#[test]
fn em_on_stacks_gives_the_expected_counts() {
    let sentences = sentences(200);
    let mut counts = [[0.0; 3]; 2];
    let mut likelihood = 0.0;
    for sentence in &sentences {
        let total: f64 = paths(sentence).iter().sum();
        likelihood += total.ln();
        for (path, weight) in paths(sentence).into_iter().enumerate() {
            for (at, &letter) in sentence.iter().enumerate() {
                counts[path >> at & 1][letter] += weight / total;
            }
        }
    }
    let declarations = ":- distribution emit(T, W) given T.  emit(T, W) := first(T, W).  :- maximize log(goal).";
    let program = Program::new(&format!("{HMM}\n{declarations}")).unwrap();
    let mut options = Training::new(Method::Em);
    options.iterations = 1;
    let mut objectives = Vec::new();
    let mut observer = |iteration: &Iteration| {
        objectives.push(iteration.objective);
        ControlFlow::Continue(())
    };
    let facts = hmm_tables("first");
    let trained = program.with(&facts).examples(&examples(&sentences)).train(&options, &mut observer).unwrap();
    assert!(is_near(objectives[0], likelihood));
    assert_eq!(trained.model.rows("emit").count(), 6);
    for (args, weight) in trained.model.rows("emit") {
        let own = counts[args[0].to_f64().unwrap() as usize];
        let letter = LETTERS.iter().position(|letter| args[1] == Term::from(*letter)).unwrap();
        assert!(is_near(weight.to_f64().unwrap(), own[letter] / own.iter().sum::<f64>()));
    }
}

#[test]
fn a_number_that_follows_from_the_length_is_computed_for_each_example() {
    let rules = "ways(0, J) += 1 / N for length(N), word(_, J, _).
        ways(I + 1, J) += ways(I, J) for word(_, I, _).
        goal += ways(N, _) for length(N).";
    let examples: Vec<Facts> = (20..30).map(|length| Facts::sentence(vec!["a"; length])).collect();
    let program = Program::new(rules).unwrap();
    let facts = Facts::new();
    for value in goals::<Reals>(&program.with(&facts).examples(&examples)) {
        assert!(is_near(value.unwrap(), 1.0));
    }
}

const CLOSURE: &str = "dist(U, V) min= edge(U, V).  dist(U, W) min= dist(U, V) + dist(V, W).  goal += dist(_, _).";

#[test]
fn a_closure_agrees_with_relaxing_edges() {
    const NODES: usize = 23;
    let mut dice = Dice(2);
    let heights: Vec<i64> = (0..NODES).map(|_| dice.below(9) as i64).collect();
    let mut edges = Vec::new();
    let mut facts = Facts::new();
    for (from, to) in (0..NODES * NODES).map(|cell| (cell / NODES, cell % NODES)) {
        if dice.below(3) == 0 && to != 7 {
            // Some edges are negative, but no cycle is.
            let weight = dice.below(20) as i64 + heights[to] - heights[from];
            edges.push((from, to, weight));
            facts.add("edge", [from, to].map(|node| Term::from(&*format!("n{node}"))), weight);
        }
    }
    let mut total = 0;
    for source in 0..NODES {
        let mut best = [None::<i64>; NODES];
        for &(from, to, weight) in edges.iter().cycle().take(NODES * edges.len()) {
            let before = if from == source { Some(0) } else { best[from] };
            best[to] = best[to].into_iter().chain(before.map(|before| before + weight)).min();
        }
        total += best.iter().flatten().sum::<i64>();
    }
    let program = Program::new(CLOSURE).unwrap();
    assert!(runs_as_loops(&program.with(&facts), "dist/2"));
    assert_eq!(goal(&program.with(&facts)), Term::Int(total));

    facts.add("edge", ["n1", "far"].map(Term::from), 1).add("edge", ["far", "n1"].map(Term::from), -2);
    let error = program.with(&facts).run::<Reals>(&["goal"]).and_then(|all| all.value()).unwrap_err();
    assert!(error.to_string().contains("negative cycle"), "{error}");
}

#[test]
fn reachability_in_a_ring_with_a_tail() {
    let mut facts = Facts::new();
    for node in 0..12 {
        facts.add("edge", [node, if node == 11 { 4 } else { node + 1 }].map(Term::Int), true);
        facts.add("edge", [node, 11].map(Term::Int), true);
    }
    let rules = "reach(U, V) :- edge(U, V).  reach(U, W) :- reach(U, V), reach(V, W).  goal += 1 for reach(_, _).";
    // Each node reaches the ring of eight, and the four of the tail reach those after them.
    assert_eq!(goal(&Program::new(rules).unwrap().with(&facts)), Term::Int(12 * 8 + 6));
}

#[test]
fn a_large_table_that_is_read_once_is_not_held() {
    const POINTS: usize = 1500;
    let mut dice = Dice(3);
    let places: Vec<i64> = (0..POINTS).map(|at| (3 * at + dice.below(3)) as i64).collect();
    let mut best = vec![0; POINTS];
    for to in 1..POINTS {
        best[to] = (0..to).map(|from| best[from] + (places[to] - places[from] - 20).pow(2)).min().unwrap();
    }
    let rules = "cost(I, J) = (place(J) - place(I) - 20) ** 2 for I < J.
        best(0) min= 0.
        best(J) min= best(I) + cost(I, J).
        goal = best(1499).";
    let mut facts = Facts::new();
    table(&mut facts, "place", places);
    let program = Program::new(rules).unwrap();
    assert_eq!(goal(&program.with(&facts).max_items(100_000)), Term::Int(best[POINTS - 1]));
}

#[test]
fn each_label_may_have_its_own_order() {
    let rules = "side(l).  side(r).
        half(Side, H, H) += 1 for side(Side), word(_, H, _).
        arc(l, H, D) += half(l, H, E) * half(r, D, E - 1).
        arc(r, H, D) += half(r, H, E) * half(l, D, E + 1).
        half(Side, H, E) += arc(Side, H, D) * half(Side, D, E).
        goal += half(l, H, 0) * half(r, H, N - 1) for length(N).";
    let examples = vec![Facts::sentence(["a"; 8])];
    let program = Program::new(rules).unwrap();
    let facts = Facts::new();
    let job = program.with(&facts).examples(&examples);
    assert!(runs_as_loops(&job, "half/3"));
    // There are C(3n - 2, n - 1) / n projective trees with one root.
    assert_eq!(goal(&job), Term::Int(170_544 / 8));
}

#[test]
fn remainders_and_quotients_round_down() {
    let mut dice = Dice(4);
    let starts: Vec<i64> = (0..70).map(|_| dice.below(2_000_001) as i64 - 1_000_000).collect();
    for factor in [-3, 1_000_003, 5_000_000_029i64] {
        let rules = format!(
            "x(0, J) = start(J).
            x(I + 1, J) = mod({factor} * x(I, J) - J, 1000003) + x(I, J) // -7 + x(I, J) // 11 for I < 40.
            goal += x(40, _)."
        );
        let step =
            |x: i64, column: i64| (factor * x - column).rem_euclid(1_000_003) + (-x).div_euclid(7) + x.div_euclid(11);
        let expected = (0..).zip(&starts).map(|(column, &start)| (0..40).fold(start, |x, _| step(x, column))).sum();
        let mut facts = Facts::new();
        table(&mut facts, "start", starts.clone());
        assert_eq!(goal(&Program::new(&rules).unwrap().with(&facts)), Term::Int(expected), "{factor}");
    }
}

#[test]
fn a_tree_that_is_numbered_in_order_runs_as_loops() {
    let rules = "size(V) += 1 for V in range(0, 40).  size(P) += size(C) for child(P, C).  goal += size(_).";
    let program = Program::new(rules).unwrap();
    let depths: i64 = (1..=40i64).map(|node| i64::from(node.ilog2()) + 1).sum();
    for stride in [1, 39, 7] {
        let name = |node: i64| Term::Int((node * stride + if stride == 39 { 39 } else { 0 }) % 40);
        let mut facts = Facts::new();
        for node in 1..40 {
            facts.add("child", [name((node - 1) / 2), name(node)], true);
        }
        assert_eq!(runs_as_loops(&program.with(&facts), "size/1"), stride != 7);
        assert_eq!(goal(&program.with(&facts)), Term::Int(depths));
    }
}

#[test]
fn a_far_position_or_a_gap_takes_no_huge_array() {
    let rules = "sum(I + 1) += x(I).  sum(I + 1) += sum(I) for ?x(I).  goal += sum(_).";
    let mut facts = Facts::new();
    table(&mut facts, "x", [1, 2, 3]);
    facts.add("x", [Term::Int(1_000_000_000)], 10).add("x", [Term::Int(5)], 100);
    assert_eq!(goal(&Program::new(rules).unwrap().with(&facts).max_items(1000)), Term::Int(1 + 3 + 6 + 10 + 100));
}

#[test]
fn a_table_beyond_memory_is_named() {
    let rules = "cost(0, 0) min= 0.
        cost(I + 1, J) min= cost(I, J) + 1 for I < 900000.
        cost(I, J + 1) min= cost(I, J) + 1 for J < 900000.";
    let outcome =
        Program::new(rules).unwrap().with(&Facts::new()).run::<Reals>(&["cost(I, J)"]).and_then(|all| all.value());
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains("cost/2 has a table of 16"), "{message}");
}
