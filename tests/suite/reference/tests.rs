//! The reference itself, against closed forms and values worked out on paper.

use super::semirings::{Best, Count, Counting, Log, Ranking, Scoring};
use super::{Chart, Forest, Id, Item, Node, Wide, duals};

/// Two paths from `a` to `c`, with the weights 0.3 and 0.1 and the rewards 2 and 1.
const PATHS: &str = "edge(a, b) = 0.5.  edge(b, c) = 0.6.  edge(a, c) = 0.1.
    path(a) += true.
    path(V) += path(U) * edge(U, V) * $reward(1).
    goal += path(c).";

fn chart(program: &str) -> Chart {
    Chart::new(program, &[], &[]).unwrap()
}

fn find(chart: &Chart, text: &str) -> Id {
    chart.ids().find(|&id| chart.item(id).to_string() == text).unwrap()
}

fn goal(program: &str) -> String {
    let chart = chart(program);
    match chart.find(&Item { name: "goal".into(), args: Vec::new() }) {
        None => "no value".into(),
        Some(id) if chart.check(id).is_err() => "an error".into(),
        Some(id) => chart.value(id).to_string(),
    }
}

fn assert_near(found: Wide, expected: f64) {
    assert!((found.to_f64() - expected).abs() < 1e-12 * expected.abs(), "{found} is not {expected}");
}

#[test]
fn recurrences_give_their_closed_forms() {
    let binomials = "c(0, 0) += 1.  c(N + 1, K) += c(N, K) for N < 70.  c(N, K) += c(N - 1, K - 1) for N <= 70.";
    assert_eq!(goal(&format!("{binomials} goal = c(60, 30).")), "118264581564861424");
    assert_eq!(goal(&format!("{binomials} goal = c(60, 61).")), "no value");
    let past_integers = chart(&format!("{binomials} goal += c(70, _)."));
    assert_near(past_integers.value(find(&past_integers, "goal")).number().unwrap(), 2f64.powi(70));

    let by_ends = "t(I, I + 1) += 1 for I in range(0, 11).  t(I, K) += t(I, J) * t(J, K).  goal = t(0, 11).";
    let by_width = "t(I, 1) += 1 for I in range(0, 11).  t(I, L + M) += t(I, L) * t(I + L, M).  goal = t(0, 11).";
    assert_eq!(goal(by_ends), "16796", "the tenth Catalan number");
    assert_eq!(goal(by_width), "16796");

    let nim = "wins(N) :- N in range(1, 13), K in range(1, 4), K <= N, !wins(N - K).";
    assert_eq!(goal(&format!("{nim} goal += N for N in range(0, 13), !wins(N).")), "24", "0 + 4 + 8 + 12");
}

#[test]
fn aggregators_and_functions_follow_the_manual() {
    for (program, expected) in [
        ("goal min= 2.0.  goal min= 2.", "2"),
        ("goal max= 9007199254740993.  goal max= 9007199254740992.0.", "9007199254740993"),
        ("p max= 1 with_key b.  p max= 1 with_key a.  p max= 0 with_key 3.  goal = $key(p).", "a"),
        ("goal mean= N for N in range(1, 5).", "2.5"),
        ("goal *= N for N in range(1, 6).", "120"),
        ("goal |= N > 2 for N in range(0, 4).", "true"),
        ("goal &= N > 2 for N in range(0, 4).", "false"),
        ("goal := 1.  goal := 2.  goal := 3 for 1 > 2.", "2"),
        ("goal = 1.  goal = 2.", "an error"),
        ("p = inf - inf.  goal = p + 1.", "an error"),
        ("goal = [-7 // 2, mod(-7, 2), mod(7, -2), -2 ** 2, 1 / 2, 0 * inf].", "[-4, 1, -1, -4, 0.5, 0.0]"),
        ("f(1) = 2.  f(2) = 5.  goal = M for M is f(f(1)) + 1, ?f(1).", "6"),
        ("goal = 1e-200 * 1e-200 * 1e300 > 0.9e-100.", "true"),
    ] {
        assert_eq!(goal(program), expected, "{program}");
    }
}

#[test]
fn a_cycle_settles_or_is_an_error() {
    for (program, expected) in [
        ("goal += 1.  goal += 0.5 * goal.", "2.0"),
        ("goal += 1.  goal += 2 * goal.", "an error"),
        ("goal min= 3.  goal min= goal + 1.", "3"),
        ("goal min= 1e9.  goal min= goal - 0.000001.", "an error"),
        ("goal max= -1.  goal max= -goal.", "an error"),
        ("goal max= 1.  goal max= 2 for goal > 0.", "an error"),
        ("goal :- !goal.", "an error"),
        ("goal :- goal.", "no value"),
    ] {
        assert_eq!(goal(program), expected, "{program}");
    }
}

#[test]
fn semirings_weigh_two_paths() {
    let chart = chart(PATHS);
    let forest = Forest::new(&chart).unwrap();
    let goal = find(&chart, "goal");
    for (ranking, first, second) in [
        (Ranking::Viterbi, 0.3, 0.1),
        (Ranking::Tropical, 0.1, 1.1),
        (Ranking::Arctic, 1.1, 0.1),
        (Ranking::MaxMin, 0.5, 0.1),
    ] {
        let weights = forest.weigh(&Best { ranking, k: 5 }).remove(goal).unwrap();
        assert_eq!(weights.len(), 2);
        assert_near(weights[0], first);
        assert_near(weights[1], second);
    }
    assert_eq!(forest.weigh(&Counting)[goal], Ok(Count::Finite(2u8.into())));
    assert_near(forest.weigh(&Log).remove(goal).unwrap().into(), (1.1f64.exp() + 0.1f64.exp()).ln());
    let rewards = forest.weigh(&Scoring::Rewards).remove(goal).unwrap();
    assert_near(rewards.mean(), 1.75);
    assert_near(rewards.mean_square(), 3.25);
    let logs = forest.weigh(&Scoring::LogWeight).remove(goal).unwrap();
    assert_near(logs.total.ln() - logs.mean(), -0.75 * 0.75f64.ln() - 0.25 * 0.25f64.ln());
}

#[test]
fn a_tree_has_a_weight_only_if_it_is_a_derivation() {
    let chart = chart(PATHS);
    let forest = Forest::new(&chart).unwrap();
    let weigh = |edge| {
        let nodes = [("path(c)", None), ("path(a)", Some(0)), (edge, Some(0))];
        let tree = nodes.map(|(text, parent)| Node { id: find(&chart, text), parent });
        forest.weigh_tree(&Best { ranking: Ranking::Viterbi, k: 5 }, &tree, true).unwrap()
    };
    assert_eq!(weigh("edge(a, c)"), [Wide::from(0.1)]);
    assert_eq!(weigh("edge(b, c)"), []);
}

#[test]
fn slopes_are_derivatives() {
    let slope = |program: &str, by: &str| {
        let chart = chart(program);
        let pushed = find(&chart, by);
        duals(&chart, |id| if id == pushed { Wide::ONE } else { Wide::ZERO })[find(&chart, "goal")].unwrap().slope.value
    };
    assert_near(slope(PATHS, "edge(a, b)"), 0.6);
    assert_near(slope(PATHS, "path(a)"), 0.4);
    assert_near(slope("x = 4.  goal = log(x) + sqrt(x) + x ** 3 + 1 / x.", "x"), 0.25 + 0.25 + 48.0 - 0.0625);
    assert_near(slope("x = 0.5.  goal += 1.  goal += x * goal.", "x"), 4.0);
    assert!(slope("x = 1.  goal max= x.  goal max= 1.", "x").is_nan());
}
