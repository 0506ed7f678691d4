//! The treebank parser, against grammars that are counted and enumerated here.

use super::*;
use crate::shell::Scratch;

/// Every word is seen more than ten times, so that none is emitted by its looks.
const COPIES: usize = 11;
const TREES: &str = "
    ( (S (NP-SBJ-1 (N a)) (VP (V b) (NP (N a) (N c)) (NP=2 (-NONE- *T*)))) )
    ( (S (NP (N c)) (VP (V b) (NP (N a)) (NP (N c)))) )
    ( (S (VP (V a) (NP (NP (N b)) (N c) (N c)))) )";
/// The rules of those trees, with their counts. The numbers are S, NP, VP, N and V.
const RULES: [(usize, &str, f64); 12] = [
    (0, "1 2", 2.0),
    (0, "2", 1.0),
    (1, "3", 5.0),
    (1, "3 3", 1.0),
    (1, "1 3 3", 1.0),
    (2, "4 1", 2.0),
    (2, "4 1 1", 1.0),
    (3, "a", 3.0),
    (3, "b", 1.0),
    (3, "c", 5.0),
    (4, "a", 1.0),
    (4, "b", 2.0),
];

fn trained(trees: &str, settings: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("t.mrg", trees.repeat(COPIES)).write("settings.dyna", settings);
    scratch.output("chartwell train std:treebank settings.dyna --each t.mrg --method count --out m");
    scratch
}

#[test]
fn without_markovization_the_grammar_is_the_treebanks_own() {
    let scratch = trained(TREES, "vertical := 1. horizontal := 9.");
    let model = Model::load(scratch.path().join("m").to_str().unwrap()).unwrap();
    let total = |left: usize| RULES.iter().filter(|rule| rule.0 == left).map(|rule| rule.2).sum::<f64>();
    let production = |(left, right, count): (usize, &str, f64)| {
        (int(left), right.split(' ').map(Term::from).collect(), count / total(left))
    };
    let grammar = RULES.map(production);
    let parser = program(&["std:treebank"]);
    for mut dice in (0..12).map(Dice) {
        let words = dice.sentence(5);
        let examples = vec![Facts::sentence(words.clone())];
        assert_sums_over(
            &parser.with(&Facts::new()).examples(&examples).model(&model),
            &parse_weights(&grammar, &words),
        );
    }
}

#[test]
fn a_parse_has_the_shape_of_the_treebank() {
    let tree = "(ROOT (SBAR (S (VP (V a) (-LRB- b) (N c) (NP (QP (N d)))))))\n";
    let scratch = trained(&tree.replace("(NP", "(NP-TMP"), "");
    for parser in ["std:treebank", "std:treebank/max-recall"] {
        let parses = scratch
            .output(&format!("printf 'a b c d\\nd\\n' | chartwell best {parser} --model m --each - --format tree"));
        assert_eq!(parses, format!("{tree}(())\n"));
    }
}

#[test]
fn max_recall_copes_with_labels_that_the_sentence_cannot_use() {
    let scratch = trained("(S (F (A (X a) (X a))) (X b))\n(S (Y c) (Y d))\n", "");
    let parse = scratch.output("echo c d | chartwell best std:treebank/max-recall --model m --each - --format tree");
    assert_eq!(parse, "(S (Y c) (Y d))\n");
}

#[test]
fn max_recall_takes_the_brackets_that_most_trees_share() {
    // The first tree is the likeliest, at 0.4. The others agree on `(B b c)`, which is right with probability 0.6.
    let likeliest = "(S (A (X a) (X b)) (X c) (X d))\n";
    let others = "(S (C (X a) (B (X b) (X c))) (X d))\n(S (X a) (D (B (X b) (X c)) (X d)))\n";
    let scratch = trained(&(likeliest.repeat(4) + &others.repeat(3)), "horizontal := 9.");
    let parse = |parser: &str| {
        scratch.output(&format!("echo a b c d | chartwell best {parser} --model m --each - --format tree"))
    };
    assert_eq!(parse("std:treebank"), likeliest);
    assert_eq!(parse("std:treebank/max-recall"), "(S (X a) (B (X b) (X c)) (X d))\n");
}
