//! The trigram taggers against an enumeration of every tagging of every string.

use chartwell::{Facts, Job, Method, Term};

use super::neighborhoods::{NAMES, Words, neighbors, vocabulary};
use super::{Table, assert_close, assert_sums_over, int, program, tagged, terms, train, tuples, values};
use crate::shell::root;

const TAGS: [&str; 3] = ["D", "N", "V"];
/// It lacks `c`, and has a word that the corpus lacks.
const DICTIONARY: [[&str; 2]; 4] = [["a", "D"], ["b", "N"], ["b", "V"], ["unused", "N"]];

fn dictionary() -> Facts {
    let mut facts = Facts::new();
    for entry in DICTIONARY.iter() {
        facts.add("dict", terms(entry), true);
    }
    facts
}

fn corpus() -> Vec<Words> {
    vec![vec!["a", "b", "b", "c"], vec!["b"], vec!["c", "a", "c"], vec!["a", "b"]]
}

fn examples(corpus: &[Words]) -> Vec<Facts> {
    corpus.iter().cloned().map(Facts::sentence).collect()
}

fn taggings(words: &[&str]) -> Vec<Words> {
    let allowed = |word: &&str| {
        let listed: Words = DICTIONARY.iter().filter(|entry| entry[0] == *word).map(|entry| entry[1]).collect();
        if listed.is_empty() { TAGS.to_vec() } else { listed }
    };
    tuples(&words.iter().map(allowed).collect::<Vec<_>>())
}

struct Tagger {
    trans: Table,
    emit: Table,
}

impl Tagger {
    fn of(job: &Job) -> Tagger {
        Tagger { trans: values(job, "trans(A, B, C)"), emit: values(job, "emit(T, W)") }
    }

    fn transitions(&self, tags: &[&str]) -> f64 {
        terms(&[&["<s>", "<s>"], tags, &["<s>"]].concat()).windows(3).map(|trigram| self.trans.at(trigram)).product()
    }

    fn weight(&self, words: &[&str], tags: &[&str]) -> f64 {
        let emissions = tags.iter().zip(words).map(|(tag, word)| self.emit.at(&terms(&[tag, word])));
        self.transitions(tags) * emissions.product::<f64>()
    }

    fn weights(&self, words: &[&str]) -> Vec<f64> {
        taggings(words).iter().map(|tags| self.weight(words, tags)).collect()
    }

    fn total(&self, words: &[&str]) -> f64 {
        self.weights(words).iter().sum()
    }

    fn contrast(&self, neighborhood: &str, corpus: &[Words]) -> f64 {
        let all =
            |x: &Words| neighbors(neighborhood, x, &vocabulary(corpus)).iter().map(|y| self.total(y)).sum::<f64>();
        corpus.iter().map(|words| (self.total(words) / all(words)).ln()).sum()
    }
}

#[test]
fn the_contrastive_objective_is_the_share_of_the_sentence_in_its_neighborhood() {
    let facts = dictionary();
    let examples = examples(&corpus());
    for name in NAMES {
        let program = program(&["std:tagging/contrastive", &format!("std:neighborhoods/{name}")]);
        let (model, objective) = train(&program.with(&facts).examples(&examples), Method::Lbfgs, 3);
        let job = program.with(&facts).model(&model);
        let tagger = Tagger::of(&job);
        assert_close(objective, tagger.contrast(name, &corpus()));
        assert_sums_over(&job.examples(&examples[..1].to_vec()), &tagger.weights(&corpus()[0]));
    }
}

#[test]
fn one_trellis_for_all_lengths_gives_the_objective_of_length() {
    let mut facts = dictionary();
    let examples = examples(&corpus());
    vocabulary(&corpus()).into_iter().for_each(|word| _ = facts.add("alphabet", [word.into()], true));
    for words in corpus().iter() {
        facts.add("sentences", [int(words.len())], 1.0);
    }
    let program = program(&[root().join("experiments/same-length.dyna").to_str().unwrap()]);
    let (model, objective) = train(&program.with(&facts).examples(&examples), Method::Lbfgs, 3);
    assert_close(objective, Tagger::of(&program.with(&facts).model(&model)).contrast("length", &corpus()));
}

#[test]
fn em_sets_each_emission_to_its_share_of_expected_uses() {
    let hmm = program(&["std:tagging/hmm"]);
    let facts = dictionary();
    let examples = examples(&corpus());
    let after = |iterations| {
        let (model, objective) = train(&hmm.with(&facts).examples(&examples), Method::Em, iterations);
        (Tagger::of(&hmm.with(&facts).model(&model)), objective)
    };
    let (first, likelihood) = after(1);
    let (second, _) = after(2);
    assert_close(likelihood, corpus().iter().map(|words| first.total(words).ln()).sum());
    let uses = |tag: &str, word: &str| -> f64 {
        let within = |words: &Words| -> f64 {
            let count = |tags: &Words| tags.iter().zip(words).filter(|&(&t, &w)| (t, w) == (tag, word)).count() as f64;
            taggings(words).iter().map(|tags| count(tags) * first.weight(words, tags) / first.total(words)).sum()
        };
        corpus().iter().map(within).sum()
    };
    for pair in tuples(&[TAGS.to_vec(), vocabulary(&corpus())]) {
        let all: f64 = vocabulary(&corpus()).iter().map(|word| uses(pair[0], word)).sum();
        assert_close(second.emit.at(&terms(&pair)), uses(pair[0], pair[1]) / all);
    }
}

#[test]
fn the_supervised_criteria_are_joint_and_conditional_likelihood() {
    let facts = dictionary();
    let examples = ["a/D b/N b/V c/N", "b/V", "c/V a/D c/N", "a/D b/N"].map(tagged).to_vec();
    let gold = [vec!["D", "N", "V", "N"], vec!["V"], vec!["V", "D", "N"], vec!["D", "N"]];
    let fit = |name: &str, method: Method| {
        let program = program(&[name]);
        let (model, objective) = train(&program.with(&facts).examples(&examples), method, 1);
        let tagger = Tagger::of(&program.with(&facts).model(&model));
        let joint: f64 = corpus().iter().zip(&gold).map(|(words, tags)| tagger.weight(words, tags).ln()).sum();
        (tagger, joint, objective)
    };
    let (hmm, joint, objective) = fit("std:tagging/joint", Method::Em);
    assert_close(objective, joint);
    assert_close(hmm.emit.at(&terms(&["V", "b"])), 2.0 / 3.0);
    assert_close(hmm.trans.at(&terms(&["D", "N", "<s>"])), 2.0 / 3.0);
    let (crf, joint, objective) = fit("std:tagging/conditional", Method::Lbfgs);
    assert_close(objective, joint - corpus().iter().map(|words| crf.total(words).ln()).sum::<f64>());
}

#[test]
fn a_word_that_training_never_met_may_take_any_tag() {
    let hmm = program(&["std:tagging/hmm"]);
    let facts = dictionary();
    let none = Facts::new();
    let (model, _) = train(&hmm.with(&facts).examples(&examples(&corpus())), Method::Em, 1);
    let job = hmm.with(&none).model(&model);
    let tagger = Tagger::of(&job);
    let weights = TAGS.map(|tag| tagger.transitions(&["D", tag]) * tagger.emit.at(&terms(&["D", "a"])));
    assert_sums_over(&job.examples(&examples(&[vec!["a", "new"]])), &weights);
}

#[test]
fn spelling_weighs_known_and_unknown_words_alike() {
    let crf = program(&["std:tagging/conditional", "std:tagging/spelling"]);
    let facts = dictionary();
    let corpus = ["a/D Re-2ing/V", "a/D b/N", "ng/N"].map(tagged).to_vec();
    let (model, _) = train(&crf.with(&facts).examples(&corpus), Method::Lbfgs, 3);
    let job = crf.with(&facts).model(&model);
    let spelling = values(&job, r#"spelling_weight("V", F)"#);
    let ending = |letters: &str| Term::from(chartwell::Item::new("suffix_of", [letters.into()]));
    let features = [terms(&["capital", "hyphen", "digit"]), ["g", "ng", "ing"].map(ending).to_vec()].concat();
    let score: f64 = features.into_iter().map(|feature| spelling.0[&vec!["V".into(), feature]]).sum();
    assert!(score > 0.0);
    let known = terms(&["V", "Re-2ing"]);
    let unknown = terms(&["V", "Un-3ing"]);
    let own = values(&job, "word_weight(T, W)").at(&known);
    assert_close(values(&job, "emit(T, W)").at(&known), (own + score).exp());
    assert_close(values(&job.examples(&examples(&[vec!["Un-3ing"]])), "guess(T, W)").at(&unknown), score.exp());
}

#[test]
fn a_long_sentence_does_not_underflow() {
    let words: Vec<String> = (0..250).map(|i| format!("w{i}")).collect();
    let mut facts = Facts::new();
    let examples = vec![Facts::sentence(words.iter().map(String::as_str))];
    for word in words.iter() {
        facts.add("dict", terms(&[word, "N"]), true);
    }
    let start = |names: &[&str], method| train(&program(names).with(&facts).examples(&examples), method, 0).1;
    // Each word is one of 250, and each of the 251 transitions is one of two: about 1e-675 in all.
    assert_close(start(&["std:tagging/hmm"], Method::Em), -250.0 * 250f64.ln() - 251.0 * 2f64.ln());
    assert_close(start(&["std:tagging/contrastive", "std:neighborhoods/length"], Method::Lbfgs), -250.0 * 250f64.ln());
    assert_close(start(&["std:tagging/contrastive", "std:neighborhoods/trans1"], Method::Lbfgs), -250f64.ln());
}
