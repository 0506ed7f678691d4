//! An Ising grid, sampled a row at a time, against a sum over all its states.

use std::ops::ControlFlow;

use chartwell::{Cancel, Facts, Method, Program, Term, Training};

use super::{SAMPLING_ERROR, SWEEPS, Table, YARDSTICK, arbitrary, assert_near, gradient, means, train, values};

const ROWS: usize = 3;
const COLUMNS: usize = 3;
const WEIGHTS: [&str; 4] = ["field(R, C)", "across", "down", "column"];

/// `column` joins three parts at once.
const GRID: &str = "
    :- param field/2, across/0, down/0, column/0.
    :- sampled grid/0.
    sign(-1).  sign(1).
    spin(R, C, S)     += exp(field(R, C) * S) for sign(S).
    left(R, 0, S)     += spin(R, 0, S).
    left(R, C + 1, T) += left(R, C, S) * exp(across * S * T) * spin(R, C + 1, T).
    row(R)            += left(R, 2, _).
    state(R, C)       += S * $uses(spin(R, C, S)).
    grid *= row(R).
    grid *= exp(down * state(R, C) * state(R + 1, C)).
    grid *= exp(column * state(0, 1) * state(1, 1) * state(2, 1)).
    up(R, C) = $uses(spin(R, C, 1)).
";

fn cells() -> impl Iterator<Item = (usize, usize)> {
    (0..ROWS).flat_map(|r| (0..COLUMNS).map(move |c| (r, c)))
}

fn weight(item: &str) -> f64 {
    match item {
        "across" => 0.4,
        "down" => -0.45,
        "column" => 0.3,
        _ => 0.5 * arbitrary(item),
    }
}

/// The means of each weight's statistic, and of each spin's being up.
fn enumerate() -> [Table; 2] {
    let states = (0..1 << (ROWS * COLUMNS)).map(|bits: usize| {
        let spin = move |r: usize, c: usize| if bits >> (r * COLUMNS + c) & 1 == 1 { 1.0 } else { -1.0 };
        let mut statistics = vec![("column".to_string(), spin(0, 1) * spin(1, 1) * spin(2, 1))];
        for (r, c) in cells() {
            statistics.push((format!("field({r}, {c})"), spin(r, c)));
            statistics.extend((c > 0).then(|| ("across".into(), spin(r, c - 1) * spin(r, c))));
            statistics.extend((r > 0).then(|| ("down".into(), spin(r - 1, c) * spin(r, c))));
        }
        let energy: f64 = statistics.iter().map(|(item, statistic)| weight(item) * statistic).sum();
        let ups = cells().map(|(r, c)| (format!("up({r}, {c})"), spin(r, c).max(0.0))).collect();
        [(energy.exp(), statistics), (energy.exp(), ups)]
    });
    [0, 1].map(|at| means(states.clone().map(|both| both[at].clone())))
}

fn program(rules: &str) -> Program {
    let weights: String = enumerate()[0].keys().map(|item| format!("{item} := {:?}.\n", weight(item))).collect();
    Program::new(&format!("{GRID}{weights}{rules}")).unwrap()
}

#[test]
fn the_marginals_are_those_of_enumeration() {
    let program = program("");
    let facts = Facts::new();
    for naive in [false, true] {
        let job = program.with(&facts).naive(naive).sweeps(SWEEPS);
        assert_near(&values(job, &["up(R, C)"]), &enumerate()[1], SAMPLING_ERROR);
    }
}

#[test]
fn the_gradient_is_that_of_enumeration() {
    let program = program(&format!("{YARDSTICK} :- maximize known - 0.5 * log(grid)."));
    let facts = Facts::new();
    let expected = enumerate()[0].iter().map(|(item, mean)| (item.clone(), -0.5 * mean)).collect();
    assert_near(&gradient(program.with(&facts), &WEIGHTS), &expected, SAMPLING_ERROR);
}

#[test]
fn no_step_moves_a_weight_by_more_than_the_rate() {
    let program = program(":- maximize 3 * down - log(grid).");
    let facts = Facts::new();
    let job = program.with(&facts);
    let steps: Vec<Table> = (0..4).map(|steps| values(job.model(&train(job, steps, 0)), &WEIGHTS)).collect();
    for pair in steps.windows(2) {
        let longest = pair[0].iter().map(|(item, weight)| (pair[1][item] - weight).abs()).fold(0.0, f64::max);
        assert!((longest - 0.1).abs() < 1e-12, "{longest}");
    }
}

#[test]
fn weights_beyond_the_range_of_a_double_are_sampled() {
    // Each coin has the odds 3 : 1, whatever tiny and huge factors make them up, and two heads count double.
    for size in [1, 200, 2000] {
        let program = Program::new(&format!(
            ":- sampled both/0.  :- param bonus/0.  bonus := log(2).
             coin(C, heads) += 3 * exp(-{size}) for C in [a, b].
             coin(C, tails) += exp({size}) for C in [a, b].
             toss(C) += coin(C, _).
             both *= toss(C).
             both *= exp(2 * {size} * $uses(coin(C, heads))).
             both *= exp(bonus * $uses(coin(a, heads)) * $uses(coin(b, heads))).
             share = $uses(coin(a, heads)).
             {YARDSTICK} :- maximize known + log(both)."
        ));
        let program = program.unwrap();
        let facts = Facts::new();
        let shares = values(program.with(&facts).sweeps(SWEEPS), &["share"]);
        assert_near(&shares, &Table::from([("share".into(), 21.0 / 25.0)]), SAMPLING_ERROR);
        let slopes = gradient(program.with(&facts), &["bonus"]);
        assert_near(&slopes, &Table::from([("bonus".into(), 18.0 / 25.0)]), SAMPLING_ERROR);
    }
}

#[test]
fn wide_blocks_are_sampled() {
    // Two variables of 20 values prefer to be equal, and the first prefers 0: p(x, y) ∝ 5^[x = 0] · 30^[x = y].
    let mut facts = Facts::new();
    for (variable, value) in [0, 1].into_iter().flat_map(|variable| (0..20).map(move |value| (variable, value))) {
        facts.add("prior", [Term::Int(variable), Term::Int(value)], if variable + value == 0 { 5.0 } else { 1.0 });
    }
    let program = Program::new(&format!(
        ":- sampled both/0.  :- param same/0.  same := log(30).
         takes(V, X) += prior(V, X) * 1.0.
         any(V) += takes(V, _).
         both *= any(V).
         both *= exp(same * $uses(takes(0, X)) * $uses(takes(1, X))).
         zero = $uses(takes(1, 0)).
         {YARDSTICK} :- maximize known + log(both)."
    ));
    let program = program.unwrap();
    let total = 24.0 * 49.0;
    let zero = values(program.with(&facts).sweeps(SWEEPS), &["zero"]);
    assert_near(&zero, &Table::from([("zero".into(), (5.0 * 30.0 + 19.0) / total)]), SAMPLING_ERROR);
    let slopes = gradient(program.with(&facts), &["same"]);
    assert_near(&slopes, &Table::from([("same".into(), 24.0 * 30.0 / total)]), SAMPLING_ERROR);
}

#[test]
fn sampling_can_be_cancelled() {
    let program = program(":- maximize log(grid).");
    let facts = Facts::new();
    let cancel = Cancel::new();
    let stopped = program.with(&facts).cancel(&cancel).train(&Training::new(Method::Gibbs), &mut |_| {
        cancel.cancel();
        ControlFlow::Continue(())
    });
    assert!(stopped.is_err_and(|error| error.is_cancelled()));
}

#[test]
fn a_loaded_item_may_be_used_by_two_parts_and_twice_by_one() {
    // One part draws twice and the other once, from a and b with the weights 1 and 2. Each use of a doubles the weight.
    let program = Program::new(
        ":- sampled all/0.
         once += w(_).
         twice += once * once.
         all *= once.  all *= twice.
         all *= exp(log(2) * $uses(w(a))).
         uses(X) = $uses(w(X)).",
    );
    let mut facts = Facts::new();
    facts.add("w", ["a".into()], 1.0).add("w", ["b".into()], 2.0);
    let expected = Table::from([("uses(\"a\")".into(), 1.5), ("uses(\"b\")".into(), 1.5)]);
    assert_near(&values(program.unwrap().with(&facts), &["uses(X)"]), &expected, 1e-9);
}
