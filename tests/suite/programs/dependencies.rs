//! The dependency parsers, against all trees of short sentences.

use super::*;

/// The head of each word, with words from 1 and the root at 0.
type Heads = Vec<usize>;

fn is_under(heads: &Heads, word: usize, ancestor: usize) -> bool {
    let upward = std::iter::successors(Some(word), |&word| (word > 0).then(|| heads[word - 1]));
    upward.take(heads.len() + 1).any(|above| above == ancestor)
}

fn trees(length: usize) -> Vec<Heads> {
    let has_one_root = |heads: &Heads| heads.iter().filter(|&&head| head == 0).count() == 1;
    let mut all = tuples(&vec![(0..=length).collect(); length]);
    all.retain(|heads| has_one_root(heads) && (1..=length).all(|word| is_under(heads, word, 0)));
    all
}

fn is_projective(heads: &Heads) -> bool {
    arcs(heads).all(|(head, word)| (head.min(word) + 1..head.max(word)).all(|between| is_under(heads, between, head)))
}

fn arcs(heads: &Heads) -> impl Iterator<Item = (usize, usize)> {
    heads.iter().copied().zip(1..)
}

/// Each word is its own tag, and an arc's relation is its direction.
fn annotated(words: &[&str], heads: &Heads) -> Facts {
    let mut facts = Facts::sentence(words.iter().copied());
    for (head, word) in arcs(heads) {
        let relation = if head < word { "after" } else { "before" };
        for (name, cell) in [("upos", words[word - 1].into()), ("head", int(head)), ("deprel", relation.into())] {
            facts.add(name, [cell, int(word - 1), int(word)], true);
        }
    }
    facts
}

#[test]
fn the_parser_normalizes_over_projective_trees() {
    let parser = program(&["std:dependency"]);
    let nothing = Facts::new();
    let mut dice = Dice(1);
    let mut corpus = Vec::new();
    for _ in 0..12 {
        let words = dice.sentence(4);
        let choices = trees(words.len());
        corpus.push(annotated(&words, &choices[dice.below(choices.len())]));
    }
    let (model, _) = train(&parser.with(&nothing).examples(&corpus), Method::Lbfgs, 2);
    for example in corpus {
        let length = example.rows("word").count();
        let examples = vec![example];
        let job = parser.with(&nothing).examples(&examples).model(&model);
        let weights = values(&parser.with(&nothing).model(&model), "weight(F)");
        let features = values(&job, "feature(F, H, D)");
        let score = |heads: &Heads| -> f64 {
            let is_in_tree = |args: &&Vec<Term>| arcs(heads).any(|(head, word)| args[1..] == [int(head), int(word)]);
            features.0.keys().filter(is_in_tree).map(|args| weights.at(&args[..1])).sum()
        };
        let total = trees(length).iter().filter(|heads| is_projective(heads)).map(|heads| score(heads).exp()).sum();
        assert_close(values(&job, "goal").at(&[]), total);
    }
}

#[test]
fn every_gold_tree_is_lifted_to_a_projective_one() {
    let all = trees(5);
    let examples: Vec<Facts> = all.iter().map(|heads| annotated(&["a"; 5], heads)).collect();
    let rules = program(&["std:dependency/gold"]);
    let nothing = Facts::new();
    let outcomes = rules.with(&nothing).examples(&examples).run::<Reals>(&["gold(H, D)"]).unwrap();
    for (heads, outcome) in all.iter().zip(outcomes) {
        let mut lifted = vec![usize::MAX; heads.len()];
        for answer in outcome.unwrap().results {
            let [Term::Int(head), Term::Int(word)] = answer.item.args[..] else { panic!("{}", answer.item) };
            lifted[word as usize - 1] = head as usize;
        }
        assert!(all.contains(&lifted) && is_projective(&lifted), "{heads:?} became {lifted:?}");
        assert!(arcs(&lifted).all(|(head, word)| is_under(heads, word, head)), "{heads:?} became {lifted:?}");
        assert_eq!(lifted == *heads, is_projective(heads));
    }
}

#[test]
fn at_zero_weights_each_tree_is_as_likely_and_what_is_no_tree_is_left_out() {
    let parser = program(&["std:dependency"]);
    let nothing = Facts::new();
    let crossing = annotated(&["a", "b", "c"], &vec![2, 0, 1]);
    let cyclic = annotated(&["d", "e", "f"], &vec![2, 1, 0]);
    let two_roots = annotated(&["g", "h"], &vec![0, 0]);
    let (_, objective) = train(&parser.with(&nothing).examples(&vec![crossing, cyclic, two_roots]), Method::Lbfgs, 0);
    assert_close(objective, -(trees(3).into_iter().filter(is_projective).count() as f64).ln());
}

#[test]
fn the_valence_model_sums_over_projective_trees() {
    let dmv = program(&["std:dmv"]);
    let nothing = Facts::new();
    let mut dice = Dice(2);
    let sentences: Vec<Vec<&str>> = (0..8).map(|_| dice.sentence(5)).collect();
    let corpus: Vec<Facts> = sentences.iter().map(|words| Facts::sentence(words.clone())).collect();
    let (model, _) = train(&dmv.with(&nothing).examples(&corpus), Method::Em, 2);
    let [root, attach, decide] = ["root(T)", "attach(T, S, U)", "decide(T, S, V, C)"]
        .map(|pattern| values(&dmv.with(&nothing).model(&model), pattern));
    for (words, example) in sentences.iter().zip(corpus) {
        let one_side = |heads: &Heads, head: usize, side: &str| {
            let tag = words[head - 1];
            let own = arcs(heads).filter(|&(other, word)| other == head && (word < head) == (side == "left"));
            let mut probability = 1.0;
            let mut valence = "0";
            for (_, word) in own {
                probability *= decide.at(&terms(&[tag, side, valence, "go"]));
                probability *= attach.at(&terms(&[tag, side, words[word - 1]]));
                valence = "1";
            }
            probability * decide.at(&terms(&[tag, side, valence, "stop"]))
        };
        let probability = |heads: Heads| {
            let top = heads.iter().position(|&head| head == 0).unwrap();
            let sides = (1..=words.len()).map(|head| one_side(&heads, head, "left") * one_side(&heads, head, "right"));
            root.at(&terms(&[words[top]])) * sides.product::<f64>()
        };
        let weights: Vec<f64> = trees(words.len()).into_iter().filter(is_projective).map(probability).collect();
        assert_sums_over(&dmv.with(&nothing).examples(&vec![example]).model(&model), &weights);
    }
}
