use super::*;

const TRAIN: &str = "train std:classifier --method passive-aggressive --out m";

/// Points whose label is whether their two features agree, which no linear classifier can tell.
fn points() -> Scratch {
    let point = |i: i32| {
        let x = f64::from(i % 2 * 2 - 1) * (1.0 + f64::from(i) / 40.0);
        let y = f64::from(i / 2 % 2 * 2 - 1);
        format!(
            "{{\"feature\": [[\"x\", {x:?}], [\"y\", {y:?}], [\"own{}\", 1]], \"label\": [[{}]]}}\n",
            i % 7,
            (x * y).signum()
        )
    };
    let scratch = Scratch::new();
    scratch.write("points.jsonl", (0..24).map(point).collect::<String>());
    scratch
}

fn margins(scratch: &Scratch, options: &str) -> Vec<f64> {
    scratch.output(&format!("chartwell {TRAIN} --each points.jsonl --iterations 3 {options}"));
    values(scratch, "run std:classifier --model m --each points.jsonl -q margin")
}

fn labels() -> impl Iterator<Item = f64> {
    [1.0, -1.0, -1.0, 1.0].into_iter().cycle()
}

#[test]
fn neither_the_index_nor_a_kernel_of_degree_one_changes_a_margin() {
    let scratch = points();
    assert_close(&margins(&scratch, "--degree 3"), &margins(&scratch, "--degree 3 --plan naive"));
    assert_close(&margins(&scratch, "--degree 1"), &margins(&scratch, ""));
}

#[test]
fn a_kernel_learns_what_no_line_separates() {
    let scratch = points();
    let errors = |options| margins(&scratch, options).iter().zip(labels()).filter(|(f, y)| *f * y <= 0.0).count();
    assert_eq!(errors("--degree 2"), 0);
    assert!(errors("") >= 4);
}

#[test]
fn a_saved_model_has_the_loss_that_the_learner_reported() {
    let scratch = points();
    for options in ["", "--degree 3 --aggressiveness 0.001"] {
        let command = format!("{TRAIN} --each points.jsonl --dev points.jsonl --iterations 4 {options}");
        let best = records(&scratch, &command).iter().map(|step| step["dev"].as_f64().unwrap()).fold(2.0, f64::min);
        let margins = values(&scratch, "run std:classifier --model m --each points.jsonl -q margin");
        assert_close(&[margins.iter().zip(labels()).map(|(f, y)| (1.0 - f * y).max(0.0)).sum::<f64>() / 24.0], &[best]);
    }
}

#[test]
fn rare_words_are_one_symbol_in_training_and_after() {
    let scratch = Scratch::new();
    scratch.write("real.txt", "the zebra\n").write("fake.txt", "<unk> the\n").write("known.dyna", "known(the).");
    scratch.output(&format!("chartwell {TRAIN} std:sentences/words known.dyna --each real.txt --negative fake.txt"));
    scratch.write("test.txt", "the okapi\nokapi the\n").write("strict.dyna", "threshold := 1.5.");
    let run = "run std:classifier std:sentences/words --model m --each test.txt";
    assert_close(&values(&scratch, &format!("{run} -q margin")), &[1.0, -1.0]);
    assert_eq!(scratch.output(&format!("chartwell {run} -q accepted --sum")), "accepted = 1.\n");
    assert_eq!(scratch.output(&format!("chartwell {run} strict.dyna -q accepted --sum")), "accepted = 0.\n");
}

#[test]
fn what_cannot_be_learned_from_is_refused() {
    let scratch = points();
    for (lines, message) in [
        (r#"{"feature": [["x", 1]], "label": [[1]]}"#, "every example is positive"),
        (r#"{"feature": [["x", 1]], "label": [[0]]}"#, "every example is negative"),
        (r#"{"feature": [["x", 1]], "label": [[2]]}"#, "the example's label is 2"),
        (r#"{"feature": [["x", 1]]}"#, "bad.jsonl:1"),
        (r#"{"feature": [["x", 1e200]], "label": [[1]]}"#, "kernel with itself overflows"),
    ] {
        scratch.write("bad.jsonl", lines);
        assert_refused(&scratch, &format!("{TRAIN} --each bad.jsonl"), message);
    }
    assert_refused(&scratch, &format!("{TRAIN} --each points.jsonl --degree 0"), "--degree must be at least 1");
    assert_refused(
        &scratch,
        "train std:logistic --each points.jsonl --method passive-aggressive --out m",
        "name std:classifier",
    );
    margins(&scratch, "");
    assert_refused(&scratch, &format!("{TRAIN} --each points.jsonl --model m"), "has a classifier already");
}
