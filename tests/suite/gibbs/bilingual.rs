//! `std:bilingual` against a sum over every order and every tagging of both sentences.

use std::ops::ControlFlow;

use chartwell::{Facts, Item, Method, Program, Term, Training};

use super::{SAMPLING_ERROR, SWEEPS, Table, YARDSTICK, arbitrary, assert_near, gradient, means, train, values};
use crate::shell::Scratch;

const SIDES: [&str; 2] = ["source", "target"];
const TAGS: [&str; 3] = ["A", "N", "V"];
/// The only word in the dictionaries, which cannot take the last tag.
const LISTED: &str = "a";
const WEIGHTS: [&str; 3] = ["emission(S, F, T)", "transition(S, A, B)", "aligned(X, Y)"];

#[derive(Clone, Copy)]
struct Pair {
    words: [&'static [&'static str]; 2],
    links: &'static [(usize, usize)],
}

/// Crossing links, words that repeat side by side and apart, and a word with two links.
const PAIRS: [Pair; 2] = [
    Pair { words: [&["a", "bc", "bc"], &["c", "a", "c"]], links: &[(0, 2), (1, 0), (2, 1)] },
    Pair { words: [&["b", "a", "b", "ab"], &["cb", "c"]], links: &[(0, 1), (2, 0), (3, 0)] },
];

/// One side's tags, by the tokens' own positions, and the weights that it adds up.
type Tagging = (Vec<&'static str>, Vec<String>);

/// The orders that swaps of different neighbors give, from position `from` on.
fn orders(words: &[&str], from: usize) -> Vec<Vec<usize>> {
    let after = |first: &[usize]| {
        orders(words, from + first.len()).into_iter().map(|rest| [first, &rest].concat()).collect::<Vec<_>>()
    };
    match &words[from..] {
        [] => vec![Vec::new()],
        [a, b, ..] if a != b => [after(&[from]), after(&[from + 1, from])].concat(),
        _ => after(&[from]),
    }
}

fn taggings(side: &str, words: &[&str], may_swap: bool) -> Vec<Tagging> {
    let mut all = Vec::new();
    for code in 0..TAGS.len().pow(words.len() as u32) {
        let tags: Vec<&str> = (0..words.len()).map(|i| TAGS[code / TAGS.len().pow(i as u32) % TAGS.len()]).collect();
        if words.iter().zip(&tags).any(|(&word, &tag)| word == LISTED && tag == TAGS[2]) {
            continue;
        }
        let mut emissions = Vec::new();
        for (word, tag) in words.iter().zip(&tags) {
            let affixes = (1..=word.len()).flat_map(|n| [("starts", &word[..n]), ("ends", &word[word.len() - n..])]);
            let features = affixes.chain([("whole", *word)]);
            emissions.extend(features.map(|(kind, text)| format!("emission({side:?}, &{kind}({text:?}), {tag:?})")));
        }
        for order in orders(words, 0).into_iter().take(if may_swap { usize::MAX } else { 1 }) {
            let moves =
                order.windows(2).map(|at| format!("transition({side:?}, {:?}, {:?})", tags[at[0]], tags[at[1]]));
            all.push((tags.clone(), moves.chain(emissions.iter().cloned()).collect()));
        }
    }
    all
}

/// Aligned tags weigh most, so that a sampler that got the coupling wrong would be far off.
fn weight(item: &str) -> f64 {
    arbitrary(item) * if item.starts_with("aligned") { 1.5 } else { 0.5 }
}

impl Pair {
    /// Each joint structure's weight, with the counts that `count` takes from its tags and its features.
    fn expect(self, may_swap: bool, count: impl Fn([&[&str]; 2], Vec<String>) -> Vec<String>) -> Table {
        let [sources, targets] = [0, 1].map(|side| taggings(SIDES[side], self.words[side], may_swap));
        means(sources.iter().flat_map(|source| targets.iter().map(move |target| (source, target))).map(|(s, t)| {
            let aligned = self.links.iter().map(|&(i, j)| format!("aligned({:?}, {:?})", s.0[i], t.0[j]));
            let features: Vec<String> = aligned.chain(s.1.iter().chain(&t.1).cloned()).collect();
            let score: f64 = features.iter().map(|feature| weight(feature)).sum();
            (score.exp(), count([&s.0, &t.0], features).into_iter().map(|item| (item, 1.0)).collect())
        }))
    }

    fn marginals(self) -> Table {
        self.expect(false, |tags, _| {
            let tokens = (0..2).flat_map(|side| (0..tags[side].len()).map(move |i| (side, i)));
            tokens.map(|(side, i)| format!("marginal({:?}, {:?}, {i})", SIDES[side], tags[side][i])).collect()
        })
    }

    fn examples(self) -> Vec<Facts> {
        let int = |n: usize| Term::Int(n as i64);
        let mut facts = Facts::sentence(self.words[0].iter().copied());
        for (j, &word) in self.words[1].iter().enumerate() {
            facts.add("target_word", [word.into(), int(j), int(j + 1)], true);
        }
        facts.add("target_length", [int(self.words[1].len())], true);
        for &(i, j) in self.links.iter() {
            facts.add("link", [int(i), int(j)], true);
        }
        vec![facts]
    }

    /// The joint model, with a weight of its own for each feature, and these rules.
    fn program(self, rules: &str) -> Program {
        let features = self.expect(true, |_, features| features);
        let weights: String = features.keys().map(|item| format!("{item} := {:?}.\n", weight(item))).collect();
        Program::new(&format!(":- import \"std:bilingual/joint\".\n{weights}{rules}")).unwrap()
    }
}

fn dictionaries() -> Facts {
    let mut facts = Facts::new();
    for name in ["dict", "target_dict"] {
        for &tag in TAGS[..2].iter() {
            facts.add(name, [LISTED.into(), tag.into()], true);
        }
    }
    for &tag in TAGS.iter() {
        facts.add("tagset", [tag.into()], true);
    }
    facts
}

#[test]
fn the_marginals_are_those_of_enumeration() {
    for (pair, naive) in PAIRS.into_iter().zip([false, true]) {
        let program = pair.program("");
        let facts = dictionaries();
        let examples = pair.examples();
        let job = program.with(&facts).examples(&examples).naive(naive).sweeps(SWEEPS);
        let expected = pair.marginals();
        let unlinked = Pair { links: &[], ..pair }.marginals();
        assert_near(&values(job, &["marginal(S, T, I)"]), &expected, SAMPLING_ERROR);
        assert!(expected.iter().any(|(item, marginal)| (marginal - unlinked[item]).abs() > 5.0 * SAMPLING_ERROR));
    }
}

#[test]
fn both_expectations_of_the_gradient_are_those_of_enumeration() {
    for (pair, lattice) in PAIRS.into_iter().flat_map(|pair| [(pair, "sentence"), (pair, "neighborhood")]) {
        let program = pair.program(&format!("{YARDSTICK} :- maximize known + log(joint({lattice:?}))."));
        let facts = dictionaries();
        let examples = pair.examples();
        let expected = pair.expect(lattice == "neighborhood", |_, features| features);
        assert_near(&gradient(program.with(&facts).examples(&examples), &WEIGHTS), &expected, SAMPLING_ERROR);
    }
}

#[test]
fn best_and_grad_read_the_sampled_marginals() {
    let program = PAIRS[0].program("");
    let facts = dictionaries();
    let examples = PAIRS[0].examples();
    let job = program.with(&facts).examples(&examples).sweeps(SWEEPS);
    let marginals = PAIRS[0].marginals();
    let exact = |label: &Item| marginals[&format!("marginal(\"source\", {}, {})", label.args[0], label.args[1])];
    let posteriors = job.grad("goal", &["label(T, I)"]).unwrap().next().unwrap().unwrap().results;
    assert_eq!(posteriors.len(), 8);
    for p in posteriors.iter() {
        assert!((p.count.unwrap().to_f64() - exact(&p.item)).abs() < SAMPLING_ERROR);
    }
    let best = job.best::<chartwell::semiring::Viterbi>("goal", 1, &["label(T, I)"]).unwrap().next().unwrap().unwrap();
    assert_eq!(best.results[0].uses.len(), 3);
    for chosen in &best.results[0].uses {
        let mut rivals = posteriors.iter().filter(|p| p.item.args[1] == chosen.item.args[1]);
        assert!(rivals.all(|p| exact(&p.item) <= exact(&chosen.item) + SAMPLING_ERROR));
    }
}

#[test]
fn a_pair_without_links_trains_exactly_as_two_sentences() {
    let pair = Pair { links: &[], ..PAIRS[1] };
    let facts = dictionaries();
    let [joint, half] = ["std:bilingual", "std:bilingual/monolingual"].map(|name| Program::load(&[name]).unwrap());
    let examples = pair.examples();
    let patterns = ["emission(S, F, T)", "transition(S, A, B)"];
    let fit = |program: &Program, examples: &Vec<Facts>| {
        let job = program.with(&facts).examples(examples);
        let mut training = Training::new(Method::Sgd);
        (training.iterations, training.rate, training.tolerance) = (5, 0.5, 0.0);
        let trained = job.train(&training, &mut |_| ControlFlow::Continue(())).unwrap();
        (trained.objective, values(job.model(&trained.model), &patterns))
    };
    let (objective, weights) = fit(&joint, &examples);
    let [source, target] = pair.words.map(|words| fit(&half, &vec![Facts::sentence(words.iter().copied())]));
    assert!((objective - source.0 - target.0).abs() < 1e-9);
    let mut halves: Table = target.1.into_iter().map(|(item, x)| (item.replace("source", "target"), x)).collect();
    halves.retain(|_, weight| *weight != 0.0);
    halves.extend(source.1.into_iter().filter(|(_, weight)| *weight != 0.0));
    assert_near(&weights, &halves, 1e-9);
}

#[test]
fn the_seed_decides_the_model_and_the_threads_do_not() {
    let program = Program::load(&["std:bilingual"]).unwrap();
    let facts = dictionaries();
    let examples: Vec<Facts> = PAIRS.into_iter().cycle().take(200).flat_map(Pair::examples).collect();
    let job = program.with(&facts).examples(&examples);
    let run = |threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| values(job.model(&train(job, 3, seed)), &["aligned(X, Y)", "marginal(S, T, I)"]))
    };
    assert_eq!(run(1, 7), run(3, 7));
    assert_ne!(run(1, 7), run(1, 8));
}

#[test]
fn the_aligner_finds_crossing_links() {
    let scratch = Scratch::new();
    let pairs = "--each examples/bilingual/en.txt --target examples/bilingual/fr.txt";
    scratch.output(&format!("chartwell train std:align {pairs} --method em --iterations 5 --out m"));
    let links = scratch.output(&format!("chartwell run std:align {pairs} --model m --format links"));
    assert_eq!(links, scratch.read("examples/bilingual/links.txt"));
}

#[test]
fn the_aligner_starts_at_the_likelihood_of_model_1() {
    // From uniform tables, t(f | e) is one over the other side's words, and the prior sums to one: 1/2 · 1/2 · 1.
    let scratch = Scratch::new();
    scratch.write("s", "a b\n").write("t", "x\n");
    let start = scratch.output("chartwell train std:align --each s --target t --method em --iterations 0 --out m");
    assert!(crate::shell::fits(&format!("objective(0) = {}.", 0.25f64.ln()), &start, 1e-9), "{start}");
}
