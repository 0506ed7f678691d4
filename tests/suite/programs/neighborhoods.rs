//! Each neighborhood's lattice against its definition as a set of strings.

use std::collections::BTreeSet;

use chartwell::{Facts, Method, Term};

use super::{
    Dice, Production, assert_close, parse_weights, program, random_grammar, right_side, train, tuples, values,
};

pub const NAMES: [&str; 6] = ["del1word", "trans1", "delortrans1", "del1subseq", "dynasearch", "length"];

pub type Words = Vec<&'static str>;

pub fn neighbors(name: &str, x: &[&'static str], vocabulary: &[&'static str]) -> BTreeSet<Words> {
    let n = x.len();
    let without = |i: usize, j: usize| [&x[..i], &x[j..]].concat();
    let strings: Vec<Words> = match name {
        "del1word" => (0..n).map(|i| without(i, i + 1)).collect(),
        "trans1" => (1..n).map(|i| [&x[..i - 1], &[x[i], x[i - 1]], &x[i + 1..]].concat()).collect(),
        "delortrans1" => ["del1word", "trans1"].iter().flat_map(|part| neighbors(part, x, vocabulary)).collect(),
        "del1subseq" => (0..n).flat_map(|i| (i..=n).map(move |j| without(i, j))).collect(),
        "dynasearch" => swaps(x),
        "length" => tuples(&vec![vocabulary.to_vec(); n]),
        _ => unreachable!("{name}"),
    };
    strings.into_iter().chain([x.to_vec()]).filter(|string| !string.is_empty()).collect()
}

fn swaps(x: &[&'static str]) -> Vec<Words> {
    let [a, b, rest @ ..] = x else { return vec![x.to_vec()] };
    let kept = swaps(&x[1..]).into_iter().map(|tail| [vec![*a], tail].concat());
    kept.chain(swaps(rest).into_iter().map(|tail| [vec![*b, *a], tail].concat())).collect()
}

pub fn vocabulary(corpus: &[Words]) -> Words {
    corpus.iter().flatten().copied().collect::<BTreeSet<_>>().into_iter().collect()
}

/// The string of each path through the sentence's lattice, and the number of its arcs.
fn paths(name: &str, words: &[&str]) -> (Vec<Vec<String>>, usize) {
    let program = program(&[&format!("std:neighborhoods/{name}")]);
    let none = Facts::new();
    let examples = vec![Facts::sentence(words.to_vec())];
    let job = program.with(&none).examples(&examples);
    let [initial, arcs, last] = ["initial(Q)", "arc(Q, R, W)", "final(Q)"].map(|pattern| values(&job, pattern).0);
    let mut open: Vec<(&Term, Vec<String>)> = initial.keys().map(|state| (&state[0], Vec::new())).collect();
    let mut strings = Vec::new();
    while let Some((state, string)) = open.pop() {
        for arc in arcs.keys().filter(|arc| arc[0] == *state) {
            let word = words.iter().find(|&&word| Term::from(word) == arc[2]).unwrap();
            open.push((&arc[1], [string.clone(), vec![word.to_string()]].concat()));
        }
        strings.extend(last.contains_key(std::slice::from_ref(state)).then_some(string));
    }
    strings.sort();
    (strings, arcs.len())
}

#[test]
fn each_string_has_exactly_one_path() {
    let mut dice = Dice(0);
    let two_letters = (1..=4).flat_map(|n| tuples(&vec![vec!["a", "b"]; n]));
    // These numbers are equal, yet they are different words.
    let numerals = vec!["3", "3.0", "3"];
    for words in two_letters.chain((0..20).map(|_| dice.sentence(6))).chain([numerals]) {
        for name in NAMES {
            let expected = Vec::from_iter(neighbors(name, &words, &vocabulary(std::slice::from_ref(&words))));
            assert_eq!(paths(name, &words).0, expected, "{name} of {words:?}");
        }
    }
}

#[test]
fn the_lattices_of_local_edits_are_linear_in_size() {
    let words = ["a", "b", "c"].repeat(6);
    for (name, arcs_a_word) in [("del1word", 3), ("trans1", 4), ("delortrans1", 5), ("dynasearch", 3)] {
        assert!(paths(name, &words).1 <= arcs_a_word * words.len(), "{name}");
    }
}

#[test]
fn a_grammar_contrasts_its_parses_with_those_of_the_neighbors() {
    let mut facts = Facts::new();
    let grammar = random_grammar(&mut Dice(0), &mut facts);
    let corpus = [vec!["a", "b", "c", "a"], vec!["c", "c"], vec!["b", "a", "b"], vec!["a"]];
    let examples = corpus.clone().map(Facts::sentence).to_vec();
    for name in NAMES {
        let program = program(&["std:parsing/contrastive", &format!("std:neighborhoods/{name}")]);
        let job = program.with(&facts).examples(&examples);
        let (model, objective) = train(&job, Method::Lbfgs, 2);
        let learned = values(&program.with(&Facts::new()).model(&model), "rule(X, Rhs)");
        let reweigh = |(left, right, _): &Production| {
            (left.clone(), right.clone(), learned.at(&[left.clone(), right_side(right)]))
        };
        let contrast = |grammar: &[Production]| -> f64 {
            let weight = |words: &Words| parse_weights(grammar, words).iter().sum::<f64>();
            let all = |words: &Words| neighbors(name, words, &vocabulary(&corpus)).iter().map(weight).sum::<f64>();
            corpus.iter().map(|words| (weight(words) / all(words)).ln()).sum()
        };
        assert_close(objective, contrast(&grammar.iter().map(reweigh).collect::<Vec<_>>()));
        assert!(objective > contrast(&grammar), "{name}");
    }
}
