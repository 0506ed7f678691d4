//! The constituent-context models against an enumeration of every binary tree.

use std::collections::HashMap;

use chartwell::{Facts, Job, Method, Term};

use super::{Table, assert_close, assert_sums_over, int, program, terms, train, values};
use crate::shell::Scratch;

const CORPUS: [&[&str]; 4] = [&["D", "N", "V", "D", "N"], &["N"], &["N", "V", "N"], &["D", "N", "N", "V"]];

type Span = (usize, usize);

fn example(tags: &[&str]) -> Facts {
    let mut facts = Facts::sentence(tags.to_vec());
    for (i, &tag) in tags.iter().enumerate() {
        facts.add("tag", [tag.into(), int(i), int(i + 1)], true);
    }
    facts
}

fn spans(n: usize) -> impl Iterator<Item = Span> {
    (0..n).flat_map(move |i| (i + 1..=n).map(move |k| (i, k)))
}

/// The constituents of each binary tree, and its probability when every split point is chosen evenly.
fn trees(i: usize, k: usize) -> Vec<(Vec<Span>, f64)> {
    let mut found = vec![(vec![(i, k)], 1.0); usize::from(k == i + 1)];
    for j in i + 1..k {
        for (left, p) in trees(i, j) {
            for (right, q) in trees(j, k) {
                found.push(([vec![(i, k)], left.clone(), right].concat(), p * q / (k - i - 1) as f64));
            }
        }
    }
    found
}

struct Ccm {
    yields: Table,
    contexts: Table,
    by_length: bool,
}

impl Ccm {
    fn of(job: &Job, by_length: bool) -> Ccm {
        Ccm { yields: values(job, "yield(C, Bin, Y)"), contexts: values(job, "context(C, X)"), by_length }
    }

    /// The probability of the tags with each tree.
    fn joint(&self, tags: &[&str]) -> Vec<f64> {
        let padded = [&["<s>"], tags, &["</s>"]].concat();
        let trees = trees(0, tags.len());
        let or_unseen = |table: &Table, given: &[Term], outcome: &[&str]| {
            let at = |outcome: Term| table.0.get(&[given, &[outcome]].concat()).copied();
            at(Term::List(terms(outcome).into())).or_else(|| at("unseen".into())).unwrap()
        };
        let emits = |(i, k): Span, constituent: Term| {
            let bin = if self.by_length { int((k - i).min(CORPUS[0].len())) } else { "all".into() };
            or_unseen(&self.yields, &[constituent.clone(), bin], &tags[i..k])
                * or_unseen(&self.contexts, &[constituent], &[padded[i], padded[k + 1]])
        };
        let weight = |tree: &[Span]| spans(tags.len()).map(|s| emits(s, tree.contains(&s).into())).product::<f64>();
        trees.iter().map(|(tree, _)| weight(tree) / trees.len() as f64).collect()
    }
}

const MODELS: [(&str, bool); 2] = [("std:ccm", false), ("std:ccm/by-length", true)];

#[test]
fn goal_sums_over_binary_trees_of_old_and_new_sentences() {
    let none = Facts::new();
    let corpus = CORPUS.map(example).to_vec();
    for (name, by_length) in MODELS {
        let program = program(&[name]);
        let (model, _) = train(&program.with(&none).examples(&corpus), Method::Em, 2);
        let job = program.with(&none).model(&model);
        let ccm = Ccm::of(&job, by_length);
        for tags in CORPUS.into_iter().chain([&["V", "P", "D", "N", "V", "N"][..]]) {
            assert_sums_over(&job.examples(&vec![example(tags)]), &ccm.joint(tags));
        }
    }
}

#[test]
fn the_posterior_at_the_start_is_the_random_split_or_uniform() {
    let none = Facts::new();
    let corpus = CORPUS.map(example).to_vec();
    for ((name, by_length), uniform) in MODELS.into_iter().flat_map(|model| [(model, false), (model, true)]) {
        let program = program(&[name, "std:ccm/uniform"][..1 + usize::from(uniform)]);
        let (model, _) = train(&program.with(&none).examples(&corpus), Method::Em, 0);
        let joint = Ccm::of(&program.with(&none).model(&model), by_length).joint(CORPUS[0]);
        for (weight, (_, split)) in joint.iter().zip(trees(0, 5)) {
            assert_close(weight / joint.iter().sum::<f64>(), if uniform { 1.0 / 14.0 } else { split });
        }
    }
}

#[test]
fn em_adds_the_pseudocounts_to_the_expected_counts() {
    let none = Facts::new();
    let corpus = CORPUS.map(example).to_vec();
    let scratch = Scratch::new();
    for added in [[2.0, 8.0], [0.0, 0.0]] {
        scratch.write("prior.dyna", format!("pseudocount(true) := {}. pseudocount(false) := {}.", added[0], added[1]));
        let program = program(&["std:ccm", scratch.path().join("prior.dyna").to_str().unwrap()]);
        let (model, objective) = train(&program.with(&none).examples(&corpus), Method::Em, 1);
        assert!(objective.is_finite());
        let yields = Ccm::of(&program.with(&none).model(&model), false).yields;
        for (constituent, added) in [true, false].into_iter().zip(added) {
            let mut counts = HashMap::from([(Term::from("unseen"), added)]);
            for (tags, (i, k)) in CORPUS.into_iter().flat_map(|tags| spans(tags.len()).map(move |span| (tags, span))) {
                let agreeing = trees(0, tags.len()).into_iter().filter(|tree| tree.0.contains(&(i, k)) == constituent);
                let count = counts.entry(Term::List(terms(&tags[i..k]).into())).or_insert(added);
                *count += agreeing.map(|tree| tree.1).sum::<f64>();
            }
            for (outcome, count) in &counts {
                let found = yields.at(&[constituent.into(), "all".into(), outcome.clone()]);
                assert_close(found, count / counts.values().sum::<f64>());
            }
        }
    }
}
