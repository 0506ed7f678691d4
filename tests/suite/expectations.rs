//! The expectation programs and the M-estimator, against enumerations and closed forms.

use serde_json::Value;

use crate::shell::Scratch;

/// The values that a `run` prints, in which a missing one is zero.
fn numbers(scratch: &Scratch, arguments: &str) -> Vec<f64> {
    let output = scratch.output(&format!("chartwell run {arguments} --format json"));
    output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["value"].as_f64().unwrap_or(0.0)).collect()
}

#[track_caller]
fn assert_values(scratch: &Scratch, program: &str, tolerance: f64, expected: &[(&str, f64)]) {
    for (query, value) in expected {
        let found = numbers(scratch, &format!("{program} -q '{query}'"));
        assert!(matches!(found[..], [x] if (x - value).abs() <= tolerance), "{query}: {found:?} is not {value}");
    }
}

/// A state and its word, each 0 or 1.
type Token = (usize, usize);

/// Every string of up to eight tokens with its weight. The weights are so small that longer ones hardly count.
struct Strings(Vec<(Vec<Token>, f64)>);

impl Strings {
    fn new(weight: impl Fn(&[Token]) -> f64) -> Strings {
        let string =
            |length, code: usize| (0..length).map(|i| (code >> (2 * i) & 1, code >> (2 * i + 1) & 1)).collect();
        let strings = (0..=8).flat_map(|length| (0..1 << (2 * length)).map(move |code| string(length, code)));
        Strings(strings.map(|tokens: Vec<Token>| (tokens.clone(), weight(&tokens))).collect())
    }

    fn mass(&self) -> f64 {
        self.0.iter().map(|(_, weight)| weight).sum()
    }

    /// The expected number of windows of this width that pass the test.
    fn mean(&self, width: usize, test: impl Fn(&[Token]) -> bool) -> f64 {
        let count = |tokens: &[Token]| tokens.windows(width).filter(|window| test(window)).count() as f64;
        self.0.iter().map(|(tokens, weight)| weight * count(tokens)).sum::<f64>() / self.mass()
    }
}

const START: [f64; 2] = [0.9, 0.4];
const STOP: [f64; 2] = [0.3, 1.5];
const MOVE: [[f64; 2]; 2] = [[0.02, 0.05], [0.04, 0.01]];
const EMIT: [[f64; 2]; 2] = [[0.7, 0.4], [0.2, 0.6]];
const PAIRS: [(usize, usize); 4] = [(0, 0), (0, 1), (1, 0), (1, 1)];

#[test]
fn an_hmm_has_the_expectations_of_its_strings() {
    let strings = Strings::new(|tokens| match (tokens.first(), tokens.last()) {
        (Some(first), Some(last)) => {
            let moves: f64 = tokens.windows(2).map(|pair| MOVE[pair[0].0][pair[1].0]).product();
            START[first.0] * moves * tokens.iter().map(|&(s, w)| EMIT[s][w]).product::<f64>() * STOP[last.0]
        }
        _ => 0.0,
    });
    let ends = (0..2).map(|s| format!("start({s}) = {}. stop({s}) = {}.\n", START[s], STOP[s]));
    let tables = PAIRS.map(|(s, t)| format!("move({s}, {t}) = {}. emit({s}, {t}) = {}.\n", MOVE[s][t], EMIT[s][t]));
    let trap = "move(0, trap) = 1. move(trap, trap) = 1. emit(trap, 0) = 1.";
    let scratch = Scratch::new();
    scratch.write("hmm.dyna", ends.chain(tables).collect::<String>() + trap);
    let expected = [
        ("mass", strings.mass()),
        ("expected_length", strings.mean(1, |_| true)),
        ("visits(1)", strings.mean(1, |w| w[0].0 == 1)),
        ("emissions(0, 1)", strings.mean(1, |w| w[0] == (0, 1))),
        ("transitions(1, 0)", strings.mean(2, |w| w[0].0 == 1 && w[1].0 == 0)),
        ("window([at(0, 1), at(1, 0)])", strings.mean(2, |w| w == [(0, 1), (1, 0)])),
        ("window([at(0, []), at([], []), at([], 1)])", strings.mean(3, |w| w[0].0 == 0 && w[2].1 == 1)),
    ];
    assert_values(&scratch, "std:expectation/hmm hmm.dyna", 1e-8, &expected);
}

#[test]
fn an_automaton_has_the_expectations_of_its_paths() {
    // A token is the state that an arc leads to, and its symbol. Paths start in state 0.
    let strings = Strings::new(|tokens| {
        let step = |(from, weight): (usize, f64), &(to, w): &Token| (to, weight * MOVE[from][to] * EMIT[to][w]);
        let (last, weight) = tokens.iter().fold((0, 2.0), step);
        weight * STOP[last]
    });
    let arc =
        |(q, r): (usize, usize)| (0..2).map(move |w| format!("arc({q}, {r}, {w}) = {}.\n", MOVE[q][r] * EMIT[r][w]));
    let ends = "initial(0) = 2. final(0) = 0.3. final(1) = 1.5. arc(0, trap, 0) = 1. arc(trap, trap, 0) = 2.";
    let scratch = Scratch::new();
    scratch.write("automaton.dyna", PAIRS.into_iter().flat_map(arc).collect::<String>() + ends);
    let expected = [
        ("mass", strings.mass()),
        ("expected_length", strings.mean(1, |_| true)),
        ("visits(0)", 1.0 + strings.mean(1, |w| w[0].0 == 0)),
        ("symbols(1)", strings.mean(1, |w| w[0].1 == 1)),
        ("arcs(1, 0, 1)", strings.mean(2, |w| w[0].0 == 1 && w[1] == (0, 1))),
        ("window([1, [], 0])", strings.mean(3, |w| w[0].1 == 1 && w[2].1 == 0)),
    ];
    assert_values(&scratch, "std:expectation/automaton automaton.dyna", 1e-8, &expected);
}

#[test]
fn an_automaton_file_has_costs() {
    let scratch = Scratch::new();
    let half = 2f64.ln();
    scratch.write("acceptor.txt", format!("0 0 a {half}\n0 1 b\n1 {half}\n"));
    scratch.write("transducer.txt", format!("0 0 a x {half}\n0 1 b y\n1 {half}\n"));
    let expected = |symbol| [("mass", 1.0), ("expected_length", 2.0), (symbol, 1.0)];
    assert_values(&scratch, "std:expectation/fst --fst fst=acceptor.txt", 1e-12, &expected("symbols(a)"));
    assert_values(&scratch, "std:expectation/fst --fst fst=transducer.txt", 1e-12, &expected("symbols(pair(a, x))"));
}

#[test]
fn a_grammar_has_the_expectations_of_its_branching_process() {
    // With p above a half, the finite trees have the mass (1 - p) / p, and are distributed as under 1 - p.
    for (p, mass) in [(0.25, 1.0), (0.75, 1.0 / 3.0)] {
        let scratch = Scratch::new();
        let grammar =
            format!("S -> S 'and' S [{p}] | 'a' B [{}]\nB -> 'b' B [0.8] | [0.2]\nLost -> Lost Lost [1.0]", 1.0 - p);
        scratch.write("g.pcfg", grammar);
        let expected = [
            ("mass", mass),
            ("occurrences(\"S\")", 2.0),
            ("uses(\"S\", [\"S\", token(and), \"S\"])", 0.5),
            ("uses(\"B\", [])", 1.5),
            ("words(b)", 6.0),
            ("expected_length", 8.0),
        ];
        assert_values(&scratch, "std:expectation/pcfg --grammar g.pcfg", 1e-9, &expected);
    }
}

#[test]
fn a_grammar_of_infinite_mass_is_refused() {
    let scratch = Scratch::new();
    scratch.write("g.gr", "1\tROOT\tROOT ROOT\n0.26\tROOT\ta\n");
    let ran = scratch.run("chartwell run std:expectation/pcfg --grammar g.gr");
    assert!(ran.status == Some(1) && ran.stderr.contains("diverges"), "{ran:?}");
}

#[test]
fn the_m_estimator_of_one_indicator_is_the_log_of_a_ratio() {
    // The loss is 1/4 + 3/4 exp(-w) + w/5, which is least at w = log(3/4 / (1/5)).
    let scratch = Scratch::new();
    scratch
        .write("model.dyna", "count(has_a) max= 1 for word(a, _, _).  expected(has_a) = 0.2.  expected(unseen) = 9.");
    scratch.write("text.txt", "a\nb a a\nb\na b\n");
    scratch
        .output("chartwell train std:m-estimator model.dyna --each text.txt --method lbfgs --tolerance 1e-14 --out m");
    assert_values(&scratch, "std:m-estimator model.dyna --model m", 1e-6, &[("weight(F)", 3.75f64.ln())]);
    let factors = numbers(&scratch, "std:m-estimator model.dyna --model m --each text.txt");
    assert_eq!(factors.iter().map(|x| (x * 1e4).round() / 1e4).collect::<Vec<_>>(), [3.75, 3.75, 1.0, 3.75]);
}

#[test]
fn sampled_expectations_are_means_over_all_the_samples() {
    let scratch = Scratch::new();
    scratch.write("counts.dyna", "count(W) += word(W, _, _).").write("samples.txt", "a b a\nb\nb\nc\n");
    let saved = scratch.output("chartwell run std:expectation/sampled counts.dyna --each samples.txt --sum");
    scratch.write("expected.dyna", saved);
    assert_eq!(numbers(&scratch, "expected.dyna"), [0.5, 0.75, 0.25]);
}

#[test]
fn samples_of_an_hmm_approach_its_exact_expectations() {
    let scratch = Scratch::new();
    let weather = "examples/expectation/weather.dyna";
    let samples = scratch.output(&format!("chartwell sample std:generate/hmm {weather} -n 4000 --format conll"));
    scratch.write("samples.txt", samples).write("f.dyna", "count(at(S, W)) += state(S, I, _) * word(W, I, _).");
    let sampled = numbers(&scratch, "std:expectation/sampled f.dyna --each samples.txt --columns word,state");
    let exact = numbers(&scratch, &format!("std:expectation/hmm {weather} -q 'emissions(S, W)'"));
    assert_eq!((sampled.len(), exact.len()), (4, 4));
    // Each count's standard deviation is at most twice its mean, so this allows three standard errors or more.
    assert!(sampled.iter().zip(&exact).all(|(x, y)| (x / y - 1.0).abs() < 0.1), "{sampled:?}, {exact:?}");
}

#[test]
fn a_chunkers_hmm_expects_the_training_means_of_any_chunk_types() {
    let scratch = Scratch::new();
    scratch.write("own.dyna", "types := \"NP|VP\".  template(word, 1, 2).");
    scratch.write("train.txt", "a D B-NP\na D I-NP\na D I-NP\na D I-NP\na D B-VP\na D B-PP\n\na D B-NP\na D I-NP\n");
    let program = "std:chunking/m-estimator own.dyna";
    scratch
        .output(&format!("chartwell train {program} --each train.txt --columns word,pos,chunk --method count --out m"));
    let expected = [
        ("expected(on(bias, any, \"I-NP\"))", 2.0),
        ("expected(on(bias, any, \"B-VP\"))", 0.5),
        ("expected(on(bias, any, \"O\"))", 0.5),
        ("expected(labels(\"I-NP\", \"I-NP\", \"I-NP\"))", 0.5),
        // B-VP is always followed by O and the end, and O emits its one word with probability 2/3.
        ("expected(on(at(word, 1, a, pad(after)), any, \"B-VP\"))", 0.5 * 2.0 / 3.0),
    ];
    assert_values(&scratch, &format!("{program} --model m"), 1e-12, &expected);
}
