use std::collections::{BTreeMap, BTreeSet};

use super::*;

const TRAIN: &str = "train std:classes --each text.txt --method exchange --out m";
const SLOTS: [&[&str]; 3] = [&["ann", "bob", "cy"], &["left", "saw"], &["new york", "paris", "las vegas", "rome"]];

/// Every way to fill the slots, twice.
fn corpus() -> Scratch {
    let sentence = |i: usize| format!("{} {} {}\n", SLOTS[0][i % 3], SLOTS[1][i / 3 % 2], SLOTS[2][i / 6 % 4]);
    let scratch = Scratch::new();
    scratch.write("text.txt", (0..48).map(sentence).collect::<String>());
    scratch.write("long.dyna", "longest := 2.  least_count := 12.");
    scratch
}

/// The chunks of each class, which are read as another program would read them.
fn partition(scratch: &Scratch) -> BTreeSet<Vec<String>> {
    scratch.output("chartwell run std:classes --model m -q 'class(Chunk)' --format tsv | cut -f 2- > classes.tsv");
    scratch.write("own.dyna", ":- input class/1.  member(K, Chunk) :- K is class(Chunk).");
    let mut classes = BTreeMap::<_, Vec<String>>::new();
    for record in records(scratch, "run own.dyna --load class=classes.tsv") {
        classes.entry(record["args"][0].as_i64()).or_default().push(record["args"][1].as_str().unwrap().into());
    }
    classes.into_values().collect()
}

#[test]
fn words_are_clustered_by_their_places() {
    let scratch = corpus();
    scratch.write("text.txt", scratch.read("text.txt").replace("new ", "").replace("las ", ""));
    let steps = records(&scratch, &format!("{TRAIN} --classes 3"));
    assert_close(&[steps.last().unwrap()["objective"].as_f64().unwrap()], &[-48.0 * 24f64.ln()]);
    let expected = [&["ann", "bob", "cy"][..], &["left", "saw"], &["paris", "rome", "vegas", "york"]];
    assert!(partition(&scratch).iter().eq(&expected), "{:?}", partition(&scratch));
}

#[test]
fn words_that_go_together_become_chunks() {
    let scratch = corpus();
    scratch.output(&format!("chartwell {TRAIN} long.dyna --classes 3"));
    let expected = [&["ann", "bob", "cy"][..], &["las vegas", "new york", "paris", "rome"], &["left", "saw"]];
    assert!(partition(&scratch).iter().eq(&expected), "{:?}", partition(&scratch));
    scratch.write("test.txt", "zoe saw new york\n");
    let chunks = records(&scratch, "run std:classes --model m --each test.txt -q 'chunk(Chunk, I, K)'");
    assert!(chunks.iter().map(|chunk| &chunk["args"][0]).eq(&["new york", "saw", "zoe"]), "{chunks:?}");
}

#[test]
fn the_segmentation_is_the_best_of_all() {
    let scratch = Scratch::new();
    // Each chunk has its class and its count.
    let chunks = [("a", 1, 3.0), ("b", 2, 1.0), ("a b", 1, 1.0), ("b a", 2, 4.0), ("b b a", 1, 2.0)];
    let links = [[0.0, 4.0, 1.0], [2.0, 1.0, 3.0], [3.0, 2.0, 0.0]];
    let mut model =
        String::from("chartwell model 1\ncorpus known/1 rows 0\ncorpus longest/0 rows 1\n3\ncorpus $class/1 rows 5\n");
    model.extend(chunks.map(|(chunk, class, _)| format!("\"{chunk}\"\t{class}\n")));
    model += "corpus $count/1 rows 5\n";
    model.extend(chunks.map(|(chunk, _, count)| format!("\"{chunk}\"\t{count}\n")));
    model += "corpus $link/2 rows 9\n";
    model.extend((0..9).map(|at| format!("{}\t{}\t{}\n", at / 3, at % 3, links[at / 3][at % 3])));
    let link = |c: usize, d: usize| ((links[c][d] + 0.1) / (links[c].iter().sum::<f64>() + 0.4)).ln();
    let score = |words: &[&str], cuts: usize| {
        let mut total = 0.0;
        let mut last = 0;
        let mut start = 0;
        for end in (1..=words.len()).filter(|&end| end == words.len() || cuts >> (end - 1) & 1 == 1) {
            let &(_, class, count) = chunks.iter().find(|chunk| chunk.0 == words[start..end].join(" "))?;
            (total, last, start) = (total + link(last, class) + f64::ln(count / [0.0, 6.0, 5.0][class]), class, end);
        }
        Some(total + link(last, 0))
    };
    let sentences: Vec<Vec<&str>> = (0..32).map(|bits| (0..5).map(|at| ["a", "b"][bits >> at & 1]).collect()).collect();
    let best = |words: &Vec<&str>| (0..16).filter_map(|cuts| score(words, cuts)).fold(f64::NEG_INFINITY, f64::max);
    scratch
        .write("m", model + "end\n")
        .write("all.txt", sentences.iter().map(|words| words.join(" ") + "\n").collect::<String>());
    scratch.write(
        "own.dyna",
        "path += move(class_at(H, I), class_at(I, K)) + emit_at(I, K) for segment(H, I), segment(I, K).",
    );
    let found = values(&scratch, "run std:classes own.dyna --model m --each all.txt -q path");
    assert_close(&found, &sentences.iter().map(best).collect::<Vec<_>>());
}

#[test]
fn a_classifier_keeps_the_classes_that_it_was_given() {
    let scratch = corpus();
    scratch.output(&format!("chartwell {TRAIN} long.dyna --classes 3"));
    scratch.write("real.txt", "ann saw rome\n").write("fake.txt", "rome saw ann\n");
    let program = "std:classifier std:sentences/classes";
    let options = "--each real.txt --negative fake.txt --method passive-aggressive";
    scratch.output(&format!("chartwell train {program} --model m {options} --out both"));
    scratch.write("test.txt", "bob left las vegas\nnew york left cy\n");
    assert_close(&values(&scratch, &format!("run {program} --model both --each test.txt -q margin")), &[1.0, -1.0]);
}

#[test]
fn more_classes_than_chunks_are_refused() {
    let scratch = corpus();
    assert_refused(&scratch, &format!("{TRAIN} --classes 12"), "more classes than chunks: 12 for 11");
    assert_refused(&scratch, &format!("{TRAIN} --classes 0"), "--classes must be from 1 to 1024");
    scratch.write("half.dyna", "$pair(a, b) += 0.5 for length(_).");
    assert_refused(&scratch, &format!("{TRAIN} half.dyna --classes 2"), r#"$pair("a", "b") is not a count"#);
}
