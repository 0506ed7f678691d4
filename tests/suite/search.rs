//! Beams, heuristics and searches that stop early, against the same algorithms written out here.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::generated::Dice;
use crate::shell::Scratch;

const PLANS: [&str; 2] = ["fast", "naive"];

/// The value on the first line of output.
fn value(scratch: &Scratch, command: &str) -> f64 {
    let output = scratch.output(&format!("{command} --format json"));
    let first: serde_json::Value = serde_json::from_str(output.lines().next().unwrap()).unwrap();
    first["value"].as_f64().unwrap_or(0.0)
}

#[track_caller]
fn assert_close(found: f64, expected: f64, context: &str) {
    assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{context}: {found}, not {expected}");
}

fn weight(dice: &mut Dice) -> f64 {
    (1 + dice.below(9999)) as f64 / 10_000.0
}

#[derive(Clone, Copy)]
struct Beam {
    keep: usize,
    within: f64,
}

impl Beam {
    fn prune(self, weights: &mut [f64]) {
        let mut sorted = weights.to_vec();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let least = sorted[self.keep - 1].max(sorted[0] / self.within);
        for weight in weights.iter_mut().filter(|weight| **weight < least) {
            *weight = 0.0;
        }
    }
}

const SYMBOLS: usize = 6;

/// Unary rules lead from each symbol to the next, so that a pruned phrase can be the child of one that is kept.
struct Grammar {
    lexical: Vec<[f64; SYMBOLS]>,
    unary: [f64; SYMBOLS],
    binary: BTreeMap<[usize; 3], f64>,
}

impl Grammar {
    fn new(dice: &mut Dice, length: usize) -> Grammar {
        let mut binary = BTreeMap::new();
        for _ in 0..90 {
            binary.insert([(); 3].map(|()| dice.below(SYMBOLS)), weight(dice));
        }
        let lexical = (0..length).map(|_| [(); SYMBOLS].map(|()| weight(dice))).collect();
        Grammar { lexical, unary: [(); SYMBOLS].map(|()| 2.0 * weight(dice)), binary }
    }

    fn facts(&self) -> String {
        let mut text = String::new();
        for (word, weights) in self.lexical.iter().enumerate() {
            for (symbol, weight) in weights.iter().enumerate() {
                writeln!(text, "lexical({symbol}, w{word}) = {weight:?}.").unwrap();
            }
        }
        for symbol in 1..SYMBOLS {
            writeln!(text, "unary({symbol}, {}) = {:?}.", symbol - 1, self.unary[symbol]).unwrap();
        }
        for ([x, y, z], weight) in &self.binary {
            writeln!(text, "binary({x}, {y}, {z}) = {weight:?}.").unwrap();
        }
        text
    }

    fn parse(&self, beam: Beam, plus: fn(f64, f64) -> f64) -> f64 {
        let length = self.lexical.len();
        let mut chart: BTreeMap<(usize, usize), [f64; SYMBOLS]> = BTreeMap::new();
        for width in 1..=length {
            for i in 0..=length - width {
                let k = i + width;
                let mut cell = if width == 1 { self.lexical[i] } else { [0.0; SYMBOLS] };
                for j in i + 1..k {
                    for (&[x, y, z], weight) in &self.binary {
                        cell[x] = plus(cell[x], weight * chart[&(i, j)][y] * chart[&(j, k)][z]);
                    }
                }
                for x in 1..SYMBOLS {
                    cell[x] = plus(cell[x], self.unary[x] * cell[x - 1]);
                }
                beam.prune(&mut cell);
                chart.insert((i, k), cell);
            }
        }
        chart[&(0, length)].into_iter().fold(0.0, plus)
    }
}

const PARSER: &str = "
    phrase(X, I, K) += lexical(X, W) * word(W, I, K).
    phrase(X, I, K) += unary(X, Y) * phrase(Y, I, K).
    phrase(X, I, K) += binary(X, Y, Z) * phrase(Y, I, J) * phrase(Z, J, K).
    goal += phrase(_, 0, N) * length(N).
";

#[test]
fn a_beam_parses_as_one_written_by_hand() {
    for seed in 0..4 {
        let grammar = Grammar::new(&mut Dice(seed), 6);
        let beam = Beam { keep: 2 + seed as usize, within: 4.0 };
        let declaration = format!(":- beam phrase(X, I, K) per I, K keep {} within {}.\n", beam.keep, beam.within);
        let through_a_helper =
            PARSER.replace("phrase(X, I, K) += unary", "phrase(X, I, K) += up(K, X, I).\nup(K, X, I) += unary");
        let scratch = Scratch::new();
        scratch.write("g.dyna", declaration + &grammar.facts()).write("s.txt", "w0 w1 w2 w3 w4 w5\n");
        scratch.write("sums.dyna", PARSER).write("helper.dyna", through_a_helper);
        scratch.write("maxima.dyna", PARSER.replace("+=", "max="));
        let sum = grammar.parse(beam, |a, b| a + b);
        let best = grammar.parse(beam, f64::max);
        for plan in PLANS {
            for (command, expected) in [
                ("run sums.dyna -q goal", sum),
                ("run helper.dyna -q goal", sum),
                ("run sums.dyna -q goal --semiring viterbi", best),
                ("run maxima.dyna -q goal", best),
                ("best sums.dyna", best),
                ("best maxima.dyna", best),
            ] {
                let found = value(&scratch, &format!("chartwell {command} g.dyna --each s.txt --plan {plan}"));
                assert_close(found, expected, &format!("{command}, {plan}, seed {seed}"));
            }
        }
    }
}

#[test]
fn a_derivation_shows_the_pruned_items_that_it_goes_through() {
    let scratch = Scratch::new();
    let facts = "lexical(n, a) = 0.5.  unary(np, n) = 4.0.  binary(s, np, np) = 0.5.  binary(s, n, n) = 9.0.";
    scratch.write("p.dyna", format!(":- beam phrase(X, I, K) per I, K keep 1.\n{PARSER}{facts}"));
    for plan in PLANS {
        let tree = scratch.output(&format!(
            "echo a a | chartwell best p.dyna --each - --format tree --show 'phrase(X, I, K)' --plan {plan}"
        ));
        assert_eq!(tree, "(s (np (n a)) (np (n a)))\n");
    }
}

/// A grid with some streets missing, on which each costs at least 1.
fn streets(dice: &mut Dice, side: usize) -> Vec<([usize; 2], [usize; 2], usize)> {
    let mut streets = Vec::new();
    for (x, y) in (0..side).flat_map(|x| (0..side).map(move |y| (x, y))) {
        for to in [[x + 1, y], [x, y + 1]].into_iter().filter(|to| to[0] < side && to[1] < side) {
            if dice.below(6) > 0 {
                streets.push(([x, y], to, 1 + dice.below(4)));
                streets.push((to, [x, y], 1 + dice.below(4)));
            }
        }
    }
    streets
}

#[test]
fn a_search_that_stops_has_the_distance_of_bellman_and_ford() {
    const SIDE: usize = 7;
    for seed in 0..6 {
        let mut dice = Dice(seed);
        let streets = streets(&mut dice, SIDE);
        let mut distances = BTreeMap::from([([0, 0], 0)]);
        for _ in 0..SIDE * SIDE {
            for &(from, to, cost) in &streets {
                if let Some(reached) = distances.get(&from).map(|distance| distance + cost) {
                    distances.entry(to).and_modify(|known| *known = reached.min(*known)).or_insert(reached);
                }
            }
        }
        let [x, y] = [(); 2].map(|()| dice.below(SIDE));
        let mut program = format!(
            "dist(0, 0) min= 0.  dist(X, Y) min= dist(A, B) + street(A, B, X, Y).
             end({x}, {y}).  trip = dist(X, Y) for end(X, Y).  apart(A, B) = abs(A - B).\n"
        );
        for ([a, b], [x, y], cost) in streets {
            writeln!(program, "street({a}, {b}, {x}, {y}) = {cost}.").unwrap();
        }
        let scratch = Scratch::new();
        scratch.write("p.dyna", program);
        scratch.write("h.dyna", ":- heuristic dist(X, Y) = apart(X, A) + apart(Y, B) for end(A, B).");
        let expected = distances.get(&[x, y]).map_or(0.0, |&distance| distance as f64);
        for plan in PLANS {
            for programs in ["p.dyna", "p.dyna h.dyna"] {
                let found = value(&scratch, &format!("chartwell run {programs} -q trip --plan {plan}"));
                assert_close(found, expected, &format!("{programs}, {plan}, seed {seed}"));
            }
        }
    }
}

#[test]
fn mistakes_in_a_search_are_errors_at_their_place() {
    let search =
        "d(0) min= 0.  d(V) min= d(U) + e(U, V).  e(0, 1) = 1.  e(1, 2) = 1.  e(2, 0) = 1.  h(0) = 9.  h(1) = 0.\n";
    for (declaration, cause) in [
        (":- heuristic d(V) = h(V).", "inconsistent: the estimated total goes from 9.0 at d(0) to 1.0 at d(1)"),
        (":- heuristic d(V) = 0 * h(V).", "no value for d(2)"),
        (":- heuristic d(V) = W.", "nothing lists"),
        (":- heuristic d(V) = d(V).", "d/1 depends on the search"),
        (":- heuristic d(V) = f(V).  f(0) = 0.  f(N) = f(N - 1) for N > 0, N != 9.", "on demand"),
        (":- heuristic h(V) = 0.", "`min=` or `max=`"),
        (":- heuristic d(V).", "not the form"),
        (":- beam d(V) per V keep 1.", "after the beam has used its value"),
        (":- beam d(V) per W keep 1.", "one of the beam's variables"),
        (":- beam d(V) per V.", "`keep` or `within`"),
        (":- beam d(V) keep 0.", "at least 1"),
        (":- beam h(V) keep 1.", "no weights to rank"),
        (":- beam dd(V) keep 1.", "no rule defines dd/1"),
    ] {
        let scratch = Scratch::new();
        scratch.write("p.dyna", format!("{search}{declaration}"));
        let place = if cause.starts_with("after") { "p.dyna:1" } else { "p.dyna:2" };
        scratch.says("chartwell run p.dyna -q 'd(2)'", 1, &[cause, place]);
    }
}
