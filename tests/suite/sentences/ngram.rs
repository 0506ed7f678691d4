use super::*;

/// Only `c` is rare, and every fourth sentence is held out.
fn trained(method: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("text.txt", "a b\na b a\nb c\nb a b\n").write("own.dyna", "held_out_every := 4.");
    scratch.output(&format!("chartwell train std:ngram own.dyna --each text.txt --method {method} --out m"));
    scratch
}

#[test]
fn a_sentence_has_the_probability_that_the_counts_give() {
    let scratch = trained("count");
    scratch.write("test.txt", "a zebra\n");
    // The counts of a, b, <unk> and the end are 3, 3, 1 + 1 and 3. The orders that a history has are weighted equally.
    let a = (2.0 / 3.0 + 2.0 / 3.0 + 3.0 / 11.0) / 3.0;
    let unknown = 2.0 / 11.0 / 3.0;
    let end = (1.0 + 3.0 / 11.0) / 2.0;
    let found = values(&scratch, "run std:ngram --model m --each test.txt -q goal -q tokens -q unknown_words");
    assert_close(&found, &[a * unknown * end, 3.0, 1.0]);
}

#[test]
fn every_history_sums_to_one() {
    let rules = r#"symbol(W) :- W in [a, b, "<unk>", []].
        past(W) :- symbol(W).  past(never).
        mass(U, V) += next(U, V, W) for past(U), past(V), symbol(W)."#;
    for (method, least) in [("count", 2), ("em", 2), ("em --smoothing 1", 2), ("em", 1)] {
        let scratch = trained("count");
        scratch.write("own.dyna", format!("held_out_every := 4.  least_count := {least}."));
        scratch.output(&format!("chartwell train std:ngram own.dyna --each text.txt --method {method} --out m"));
        scratch.write("mass.dyna", if least == 1 { rules.replace("[a, b,", "[a, b, c,") } else { rules.into() });
        let masses = values(&scratch, "run std:ngram mass.dyna --model m -q 'mass(U, V)'");
        assert_close(&masses, &vec![1.0; if least == 1 { 36 } else { 25 }]);
    }
}

#[test]
fn em_fits_the_mixture_to_the_held_out_sentences_alone() {
    let scratch = trained("count");
    scratch.write("held.txt", "b a b\n");
    let steps = records(&scratch, "train std:ngram own.dyna --each text.txt --method em --iterations 5 --out m");
    let objectives: Vec<f64> = steps.iter().map(|step| step["objective"].as_f64().unwrap()).collect();
    assert!(objectives.is_sorted_by(|a, b| a < b), "{objectives:?}");
    assert_close(&values(&scratch, "run std:ngram --model m --each held.txt -q log_probability"), &objectives[5..]);
    assert_close(&values(&scratch, "run std:ngram --model m -q 'count([], [], b)'"), &[1.0]);
}

#[test]
fn every_sentence_of_a_dev_file_is_scored() {
    let scratch = trained("count");
    let steps = records(&scratch, "train std:ngram own.dyna --each text.txt --dev text.txt --method count --out m");
    let total = values(&scratch, "run std:ngram --model m --each text.txt -q log_probability --sum");
    assert_close(&[steps[0]["dev"].as_f64().unwrap()], &total);
}

#[test]
fn generated_sentences_follow_the_model() {
    let scratch = trained("em --smoothing 1");
    let sample = scratch.output("chartwell sample std:generate/ngram --model m -n 20000 --format words");
    let mut sentences = vec![String::new()];
    for at in 0..13 {
        sentences.extend(["a", "b", "<unk>"].map(|word| format!("{} {word}", sentences[at]).trim().to_string()));
    }
    scratch.write("all.txt", sentences[1..].join("\n"));
    let probabilities = values(&scratch, "run std:ngram --model m --each all.txt -q goal");
    assert_eq!(probabilities.len(), 39);
    for (sentence, p) in sentences[1..].iter().zip(probabilities) {
        assert_share(&sample, sentence, p);
    }
    assert_share(&sample, "", values(&scratch, "run std:ngram --model m -q 'next([], [], [])'")[0]);
}

#[test]
fn the_generator_asks_for_a_model_and_is_checked_without_one() {
    let scratch = Scratch::new();
    let ran = scratch.run("chartwell sample std:generate/ngram");
    assert_eq!((ran.status, ran.stderr.matches("error").count()), (Some(1), 1), "{}", ran.stderr);
    assert!(ran.stderr.contains("--model"), "{}", ran.stderr);
    scratch.output("chartwell check std:generate/ngram");
}
