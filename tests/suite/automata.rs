//! `std:fst/*` and `std:arpa` against brute force, through files and the command line.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::Value;

use crate::shell::Scratch;

const EPSILON: &str = "<eps>";

/// Knuth's linear congruential generator.
struct Dice(u64);

impl Dice {
    fn below(&mut self, n: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % n
    }

    /// Eighths add up exactly.
    fn cost(&mut self) -> f64 {
        self.below(200) as f64 / 8.0 - 2.0
    }
}

/// An acyclic transducer in AT&T text. No two arcs join the same states, so that none are merged.
fn random_transducer(dice: &mut Dice) -> String {
    let mut text = String::new();
    let labels = ["x", "y", EPSILON, EPSILON];
    for (from, to) in (0..5).flat_map(|from| (from + 1..5).map(move |to| (from, to))) {
        if to == from + 1 || dice.below(2) == 0 {
            writeln!(text, "{from} {to} {} {} {:?}", labels[dice.below(4)], labels[dice.below(4)], dice.cost())
                .unwrap();
        }
    }
    format!("{text}4 {:?}\n{} {:?}\n", dice.cost(), dice.below(4), dice.cost())
}

/// What each complete path reads, writes and costs.
fn paths(text: &str) -> Vec<(String, String, f64)> {
    let lines: Vec<Vec<&str>> = text.lines().map(|line| line.split_whitespace().collect()).collect();
    let mut open: Vec<_> = lines.first().map(|line| (line[0], String::new(), String::new(), 0.0)).into_iter().collect();
    let mut complete = Vec::new();
    while let Some((state, input, output, cost)) = open.pop() {
        for line in lines.iter().filter(|line| line[0] == state) {
            let cost = cost + line[line.len() - 1].parse::<f64>().unwrap();
            let longer = |text: &str, label: &str| format!("{text}{}", label.replace(EPSILON, ""));
            match line[..] {
                [_, to, read, written, _] => open.push((to, longer(&input, read), longer(&output, written), cost)),
                _ => complete.push((input.clone(), output.clone(), cost)),
            }
        }
    }
    complete
}

fn sorted<T: PartialOrd>(mut all: Vec<T>) -> Vec<T> {
    all.sort_by(|a, b| a.partial_cmp(b).unwrap());
    all
}

fn values(scratch: &Scratch, command: &str) -> Vec<f64> {
    let output = scratch.output(&format!("chartwell {command} --format json"));
    output.lines().filter_map(|line| serde_json::from_str::<Value>(line).unwrap()["value"].as_f64()).collect()
}

#[test]
fn composition_has_one_path_for_each_pair_of_matching_paths() {
    let scratch = Scratch::new();
    let mut dice = Dice(1);
    let mut total = 0;
    for _ in 0..25 {
        let a = random_transducer(&mut dice);
        let b = random_transducer(&mut dice);
        let mut expected = Vec::new();
        for (input, middle, first) in paths(&a) {
            let matching = paths(&b).into_iter().filter(|path| path.0 == middle);
            expected.extend(matching.map(|(_, output, second)| (input.clone(), output, first + second)));
        }
        total += expected.len();
        scratch.write("a", &a).write("b", &b);
        let least = expected.iter().map(|path| path.2).reduce(f64::min);
        let found = values(&scratch, "run std:fst/compose std:fst/distance --fst a=a --fst b=b -q total");
        assert_eq!(found.first().copied(), least, "{a}\n{b}");
        let composed = scratch.output("chartwell run std:fst/compose --fst a=a --fst b=b --format att");
        assert_eq!(sorted(paths(&composed)), sorted(expected), "{a}\n{b}");
    }
    assert!(total > 100);
}

#[test]
fn best_paths_are_all_paths_in_order() {
    let scratch = Scratch::new();
    let mut dice = Dice(2);
    for _ in 0..10 {
        let text = random_transducer(&mut dice);
        let expected = sorted(paths(&text).into_iter().map(|path| path.2).collect());
        scratch.write("m", &text);
        assert_eq!(values(&scratch, "best std:fst/paths --fst fst=m --semiring tropical -k 100"), expected, "{text}");
        assert_eq!(values(&scratch, "run std:fst/distance --fst fst=m -q 'remaining(0)'"), expected[..1], "{text}");
    }
}

#[test]
fn a_loop_gives_ever_longer_paths() {
    let scratch = Scratch::new();
    scratch.write("m", "0 1 1 1.0\n1 1 2 0.5\n1 1 2 7.0\n1\n").write("s", "<eps> 0\na 1\nb 2\n");
    let command = "best std:fst/paths --fst fst=m --isymbols fst=s --semiring tropical -k 3";
    assert_eq!(values(&scratch, command), [1.0, 1.5, 2.0]);
    assert!(scratch.output(&format!("chartwell {command} --show 'fst_arc(Q, R, I, O)'")).contains(r#"1, "b", "b")"#));
}

/// Each n-gram's log probability and back-off weight.
type Ngrams = BTreeMap<Vec<&'static str>, (f64, f64)>;

/// Any n-gram may be missing, even where a longer one that ends in it is there.
fn random_model(dice: &mut Dice, vocabulary: &[&'static str], order: usize) -> (Ngrams, String) {
    let mut ngrams = Ngrams::new();
    let mut contexts = vec![Vec::new()];
    let mut header = String::from("\\data\\\n");
    let mut body = String::new();
    for n in 1..=order {
        let longer =
            contexts.iter().flat_map(|context| vocabulary.iter().map(move |word| [&context[..], &[*word]].concat()));
        contexts = longer.filter(|_| n == 1 || dice.below(3) > 0).collect();
        writeln!(header, "ngram {n}={}", contexts.len()).unwrap();
        writeln!(body, "\n\\{n}-grams:").unwrap();
        for words in &contexts {
            let log = -dice.cost().abs();
            let backoff = (n < order && dice.below(4) > 0).then(|| dice.cost());
            writeln!(body, "{log}\t{}\t{}", words.join(" "), backoff.map_or(String::new(), |b| b.to_string())).unwrap();
            ngrams.insert(words.clone(), (log, backoff.unwrap_or(0.0)));
        }
    }
    (ngrams, format!("{header}{body}\\end\\\n"))
}

fn log_probability(ngrams: &Ngrams, words: &[&'static str]) -> f64 {
    match (ngrams.get(words), words) {
        (Some(listed), _) => listed.0,
        (None, [_]) => -100.0,
        (None, _) => ngrams.get(&words[..words.len() - 1]).map_or(0.0, |c| c.1) + log_probability(ngrams, &words[1..]),
    }
}

#[test]
fn back_off_follows_its_recursive_definition() {
    let scratch = Scratch::new();
    let mut dice = Dice(3);
    for (order, known) in (1..=4).flat_map(|order| [(order, 4), (order, 5)]) {
        let (ngrams, text) = random_model(&mut dice, &["<s>", "</s>", "a", "3", "<unk>"][..known], order);
        let mut corpus = String::new();
        let mut expected = Vec::new();
        for length in 1..15 {
            let words: Vec<&str> = (0..length).map(|_| ["a", "a", "3", "3", "new"][dice.below(5)]).collect();
            writeln!(corpus, "{}", words.join(" ")).unwrap();
            let inner = words.iter().map(|&word| if word == "new" { "<unk>" } else { word });
            let all: Vec<&str> = ["<s>"].into_iter().chain(inner).chain(["</s>"]).collect();
            let terms = (2..=all.len()).map(|end| log_probability(&ngrams, &all[end.saturating_sub(order)..end]));
            expected.push(terms.sum::<f64>());
        }
        scratch.write("lm", text).write("s", corpus);
        assert_eq!(values(&scratch, "run std:arpa --arpa lm --each s -q log10_sentence"), expected, "order {order}");
    }
}
