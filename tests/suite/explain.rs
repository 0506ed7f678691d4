//! `explain`: its numbers against closed forms and against each other, and whom it blames.

use chartwell::semiring::{self, Semiring};
use chartwell::{Explanation, Facts, Program, Term};

use crate::shell::{Scratch, root};

fn explain<S: Semiring>(text: &str, item: &str, depth: usize, width: usize) -> Explanation {
    let program = Program::new(text).unwrap();
    let facts = Facts::new();
    program.with(&facts).explain::<S>(item, depth, width).unwrap().next().unwrap().unwrap().results.remove(0)
}

fn number(value: &Option<Term>) -> f64 {
    value.as_ref().and_then(Term::to_f64).unwrap()
}

fn close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * a.abs().max(b.abs())
}

/// Checks that each opened item is the sum of the products of its factors, and counts those items.
fn check_sums(explained: &Explanation, plus: fn(f64, f64) -> f64) -> usize {
    let values = explained.contributions.iter().map(|part| number(&part.value));
    let Some(total) = values.reduce(plus) else { return 0 };
    assert!(explained.omitted == 0 && close(total, number(&explained.value)), "{explained}");
    let below = explained.contributions.iter().map(|part| {
        assert!(close(part.factors.iter().map(|factor| number(&factor.value)).product(), number(&part.value)));
        part.factors.iter().map(|factor| check_sums(factor, plus)).sum::<usize>()
    });
    1 + below.sum::<usize>()
}

#[test]
fn a_folded_and_blocked_program_is_explained_by_its_own_rules() {
    let rule = "phrase(X, I, K) += rewrite(X, Y, Z) * phrase(Y, I, J) * phrase(Z, J, K).";
    let text = format!("{rule} phrase(X, I, K) += emit(X, W) * word(W, I, K). goal += phrase(0, 0, N) * length(N).");
    let program = Program::new(&text).unwrap();
    let mut grammar = Facts::new();
    for n in 0..64 {
        grammar.add("rewrite", [n / 16, n / 4 % 4, n % 4].map(Term::Int), (1 + n * 7 % 11) as f64 / 100.0);
    }
    for x in 0..4 {
        grammar.add("emit", [Term::Int(x), "w".into()], (1 + x) as f64 / 10.0);
    }
    let examples = vec![Facts::sentence(["w"; 4])];
    for naive in [false, true] {
        let job = program.with(&grammar).examples(&examples).naive(naive);
        let sum = job.explain::<semiring::Reals>("goal", 9, 999).unwrap().next().unwrap().unwrap().results.remove(0);
        let best = job.explain::<semiring::Viterbi>("goal", 9, 999).unwrap().next().unwrap().unwrap().results.remove(0);
        // The goal, the root, and four labels over each of the nine shorter spans.
        assert_eq!([check_sums(&sum, |a, b| a + b), check_sums(&best, f64::max)], [38, 38]);
        assert!(close(number(&sum.value), number(&job.run::<semiring::Reals>(&["goal"]).unwrap().value().unwrap())));
        let splits = &sum.contributions[0].factors[0].contributions;
        assert!(splits.len() == 3 * 4 * 4 && splits.iter().all(|part| part.rule == rule));
        assert!(splits.is_sorted_by(|a, b| a.share >= b.share));
    }
}

#[test]
fn shares_follow_the_semiring() {
    fn shares<S: Semiring>() -> Vec<(f64, f64)> {
        let text = "two += 1. two += 2. goal += two. goal += 1.";
        explain::<S>(text, "goal", 1, 9).contributions.iter().map(|c| (number(&c.value), c.share.unwrap())).collect()
    }
    let e = 1f64.exp();
    for (found, expected) in [
        (shares::<semiring::Reals>(), [(3.0, 0.75), (1.0, 0.25)]),
        (shares::<semiring::Viterbi>(), [(2.0, 1.0), (1.0, 0.0)]),
        (shares::<semiring::Tropical>(), [(1.0, 1.0), (1.0, 1.0)]),
        (shares::<semiring::Counting>(), [(2.0, 2.0 / 3.0), (1.0, 1.0 / 3.0)]),
        (shares::<semiring::Log>(), [((e + e * e).ln(), (1.0 + e) / (2.0 + e)), (1.0, 1.0 / (2.0 + e))]),
        (shares::<semiring::Entropy>(), [(3f64.ln() - 2.0 * 2f64.ln() / 3.0, 0.75), (0.0, 0.25)]),
    ] {
        assert!(
            found.len() == 2 && found.iter().zip(expected).all(|(a, b)| close(a.0, b.0) && close(a.1, b.1)),
            "{found:?}"
        );
    }
}

#[test]
fn a_cycle_is_opened_once() {
    let text = "dies += 0.25. dies += 0.75 * dies * dies.";
    let explained = explain::<semiring::Reals>(text, "dies", 200, 9);
    assert!(close(explained.contributions[0].share.unwrap(), 0.75));
    assert_eq!(explained.to_string().matches("dies = 0.333333  (a cycle)").count(), 2);
    // The ordinary sum diverges, and must not be computed.
    let costs = explain::<semiring::Tropical>("at(a) += 2. at(b) += at(a) * 3. at(a) += at(b) * 4.", "at(b)", 9, 9);
    assert_eq!(
        Vec::from_iter(costs.contributions[0].factors[0].contributions.iter().map(|c| number(&c.value))),
        [2.0, 9.0]
    );
}

#[test]
fn depth_and_width_cut_it_off() {
    let text = "square(X) = X * X.\ntotal += square(N) % of each\n    for N in range(1, 5), !odd(N, _).\nodd(1, a).";
    let expected = "\
total = 29
├─ 16 (55.2%) from total += square(N) for N in range(1, 5), !odd(N, _).  (<program>:2)
│  └─ square(4) = 16 …
└─ 2 more, with 44.8%";
    assert_eq!(explain::<semiring::Reals>(text, "total", 1, 1).to_string(), expected);
    let hidden = explain::<semiring::Reals>("total += N for N in range(1, 3).", "total", 1, 1).to_string();
    assert!(hidden.contains("with N = 2"), "{hidden}");
}

#[test]
fn an_overruled_rule_is_not_evaluated() {
    let explained = explain::<semiring::Reals>("f(X) := 6 // X for X in range(0, 3).\nf(0) := 0.", "f(0)", 3, 3);
    assert_eq!(explained.to_string(), "f(0) = 0  (<program>:2)");
}

#[test]
fn the_last_line_has_the_cause() {
    let text = "
        fact(0) = 1.  fact(N) = N * fact(N - 1) for N > 0.
        size([]) = 0.  size([_ | Rest]) = 1 + size(Rest).
        edge(a, b).  shut(b).  flag(a) = false.  route(a) = [].
        loop :- edge(X, X).  flagged :- flag(a).  open(V) :- edge(_, V), !shut(V).
        first(V) = H for [H | _] is route(V).
        hen :- egg.  egg :- hen.
        both :- edge(b, _), shut(a).  both :- edge(a, X), shut(X), edge(X, c).";
    for (item, cause) in [
        ("fact(-1)", "N > 0 does not hold for N = -1"),
        ("size([a | b])", r#"size("b") has no value: the head of no rule fits"#),
        ("edge(b, a)", r#"edge("b", "a") has no value: there is no such fact"#),
        ("loop", "edge(X, X) matches nothing"),
        ("flagged", "flag(a) does not hold"),
        ("open(b)", r#"!shut(V) does not hold for V = "b""#),
        ("first(a)", r#"[H | _] is route(V) does not hold for V = "a""#),
        ("hen", "hen is missing, which closes a cycle"),
        ("both", r#"edge("b", "c") has no value: there is no such fact"#),
    ] {
        let explained = explain::<semiring::Reals>(text, item, 3, 3).to_string();
        assert!(explained.ends_with(cause), "{explained}");
    }
}

#[test]
fn an_unknown_word_is_found() {
    let scratch = Scratch::new();
    for (command, word) in [
        ("echo walk swim read shop | chartwell explain std:forward examples/forward/weather.dyna", "swim"),
        ("echo the heron flew | chartwell explain std:parse --grammar examples/parse/grammar.pcfg", "flew"),
    ] {
        let output = scratch.output(&format!("{command} --each -"));
        assert!(output.lines().last().unwrap().contains(word), "{output}");
    }
}

#[test]
fn facts_and_parameters_tell_where_they_are_from() {
    let scratch = Scratch::new();
    scratch
        .write("w.tsv", "a\t2\nb\t3\n")
        .write("p.dyna", ":- param scale/0. scale := 2.\nw(b) += 1.\ngoal += w(_) * scale.");
    let output = scratch.output("chartwell explain p.dyna --load w=w.tsv");
    for part in [r#"w("a") = 2  (w.tsv:1)"#, "3 (75.0%) from the input (w.tsv:2)", "scale = 2.0  (a parameter)"] {
        assert!(output.contains(part), "{output}");
    }
    let json = scratch.output("chartwell explain p.dyna --load w=w.tsv --format json");
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json["contributions"][0]["factors"][0]["contributions"][1]["place"], "p.dyna:2:1");
    assert_eq!(json["contributions"][0]["share"], 8.0 / 12.0);
}

/// Whatever the headers of the built-in programs ask of `best` or `grad`, `explain` finds the value that `run` does.
#[test]
fn the_built_in_programs_can_be_explained() {
    let mut count = 0;
    for path in crate::shell::files(&root().join("programs"), "dyna") {
        let scratch = Scratch::new();
        let text = std::fs::read_to_string(&path).unwrap().replace("\\\n%", "");
        let lines = text.lines().filter_map(|line| line.strip_prefix('%')?.trim().strip_prefix("chartwell "));
        for line in
            lines.filter(|line| line.contains("examples/") && !line.contains(" -q ") && !line.contains("--model"))
        {
            let Some(inputs) = line.strip_prefix("best ").or(line.strip_prefix("grad ")) else { continue };
            let inputs = [" -k ", " --show ", " --wrt ", " --format ", " --semiring ", " --sum"]
                .iter()
                .fold(inputs, |inputs, option| inputs.split(option).next().unwrap());
            let [run, explained] = ["run", "explain"].map(|command| {
                let output = scratch.output(&format!("chartwell {command} {inputs} -q goal --format json"));
                let value = |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["value"].as_f64();
                output.lines().map(|line| value(line).unwrap_or(0.0)).collect::<Vec<f64>>()
            });
            assert!(run.len() == explained.len() && run.iter().zip(explained).all(|(&a, b)| close(a, b)), "{line}");
            count += 1;
        }
    }
    assert!(count >= 4);
}

#[test]
fn only_the_part_that_the_query_fixes_is_computed() {
    let text = "node(I) :- I in range(0, 300).  road(I, I + 1) = 1 for node(I).
        dist(S, S) min= 0 for node(S).  dist(S, V) min= dist(S, U) + road(U, V) for V < 299.";
    let program = Program::new(text).unwrap();
    let facts = Facts::new();
    let explain = |item| program.with(&facts).max_items(5000).explain::<semiring::Reals>(item, 3, 3).unwrap().next();
    assert_eq!(explain("dist(7, 207)").unwrap().unwrap().results[0].value, Some(Term::Int(200)));
    assert_eq!(explain("dist(7, 299)").unwrap().unwrap().results[0].misses[0].missing.as_deref(), Some("V < 299"));
}
