//! The command line's own behavior: statuses, pipes, limits, and what surrounds training.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::shell::{BINARY, Scratch};

const COIN: &str = "
    :- param odds/0.
    odds := 0.
    p(h) = 1 / (1 + exp(-odds)).
    p(t) = 1 - p(h).
    likelihood += log(p(W)) for word(W, _, _).
    :- maximize likelihood.";

/// Gradient descent on this never converges.
const ENDLESS: &str = ":- param x/0. x := 0. :- maximize x.";

fn records(output: &str) -> Vec<Value> {
    output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn number(scratch: &Scratch, command: &str) -> f64 {
    records(&scratch.output(&format!("{command} --format json")))[0]["value"].as_f64().unwrap()
}

#[track_caller]
fn assert_fails(scratch: &Scratch, arguments: &str, status: i32, words: &str) {
    let ran = scratch.run(&format!("chartwell {arguments}"));
    assert!(ran.status == Some(status) && ran.stderr.contains(words) && ran.stdout.is_empty(), "{arguments}: {ran:?}");
}

#[test]
fn wrong_usage_exits_with_two() {
    let scratch = Scratch::new();
    for (arguments, words) in [
        ("", "Usage"),
        ("run", "PROGRAM"),
        ("run p.dyna --semiring vitterbi", "viterbi"),
        ("run p.dyna --format tree", "json"),
        ("run p.dyna --load roads.csv", "edge=roads.csv"),
        ("run p.dyna --load edge/two=roads.csv", "two"),
        ("run p.dyna --columns word", "--each"),
        ("run p.dyna --threads 0", "--threads"),
        ("run p.dyna --isymbols a=a.syms", "--fst a="),
        ("run - --each -", "standard input"),
        ("best p.dyna --semiring real", "tropical"),
        ("sample p.dyna -n 0", "-n"),
        ("grad p.dyna", "--wrt"),
        ("train p.dyna --method sgd --out m --l2 -1", "0 or more"),
        ("train p.dyna --method em --out m --l2 1", "--smoothing"),
        ("train p.dyna --method adam --out m --rate 0", "--rate"),
        ("train p.dyna --method em --out m --patience 3", "--dev"),
    ] {
        assert_fails(&scratch, arguments, 2, words);
    }
}

#[test]
fn wrong_input_exits_with_one() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", "n += edge(_, _).").write("e.tsv", "a\tb\n");
    for (arguments, words) in [
        ("run lost.dyna", "lost.dyna"),
        ("run std:ckyy", "std:cky?"),
        ("show std:window", "std:features/window?"),
        ("run p.dyna --load egde=e.tsv", "edge/2"),
        ("run p.dyna --load edge=e.tsv -q 'n +'", "one item"),
        ("best p.dyna --load edge=e.tsv -q n --format tree", "--show"),
        ("run p.dyna --load edge=e.tsv > /dev/full", "cannot be written"),
    ] {
        assert_fails(&scratch, arguments, 1, words);
    }
}

#[test]
fn every_command_takes_the_common_options_and_the_last_one_wins() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", ":- param w/0. w := 2. goal += w * w. :- minimize goal.");
    for command in ["run", "best", "sample", "grad --wrt w --sum", "check", "train --method lbfgs --out m"] {
        let common = "--threads 2 --plan fast --format text p.dyna --threads 1 --plan naive --format json";
        let ran = scratch.run(&format!("chartwell {command} {common}"));
        assert!(ran.status == Some(0) && records(&ran.stdout)[0].is_object(), "{command}: {ran:?}");
        assert!(command.starts_with("train") || ran.stderr.is_empty(), "{command}: {ran:?}");
    }
}

#[test]
fn the_tool_describes_itself() {
    let scratch = Scratch::new();
    assert!(scratch.output("chartwell list").lines().any(|line| line.starts_with("std:cky ") && line.ends_with("CKY")));
    assert_eq!(scratch.output("chartwell show std:cky"), include_str!("../../programs/cky.dyna"));
    assert!(scratch.output("chartwell completions bash").contains("--semiring"));
    for command in ["", "run", "best", "sample", "grad", "train", "score", "check"] {
        assert!(scratch.output(&format!("chartwell {command} --help")).contains("Examples:\n  chartwell"), "{command}");
    }
}

#[test]
fn text_output_is_a_program_with_the_same_output() {
    let scratch = Scratch::new();
    let program = r#"t = 1. f("t", "a\"b\n", &t, [x | y], &g(-0.5, []), 'é %') = 3.1e-4000. 'A b' = -inf. v = &f(&t)."#;
    let first = scratch.write("p.dyna", program).output("chartwell run p.dyna");
    assert_eq!(first.lines().count(), 4);
    assert_eq!(scratch.output("chartwell run p.dyna | chartwell run -"), first);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", "n(I) = I for I in range(0, 100000).");
    let ran = scratch.run("(chartwell run p.dyna; echo status $? >&2) | head -n 1");
    assert_eq!((&*ran.stdout, &*ran.stderr), ("n(0) = 0.\n", "status 0\n"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_small_address_space_is_enough_or_is_reported() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", "nat(0). nat(N + 1) :- nat(N). two = 1 + 1.");
    assert_eq!(scratch.output("ulimit -v 200000; chartwell run p.dyna -q two --threads 4"), "two = 2.\n");
    let ran = scratch.run("ulimit -v 200000; chartwell run p.dyna -q 'nat(N)' --max-items 1e12");
    assert!(ran.status == Some(1) && ran.stderr.contains("--max-items"), "{ran:?}");
    let ran = scratch.run("ulimit -v 400000; chartwell run p.dyna -q 'nat(N)'");
    assert!(ran.status == Some(1) && ran.stderr.contains("nat/1"), "{ran:?}");
}

#[test]
fn encoding_applies_to_programs() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", b"a = \"\xe1\".");
    assert_eq!(scratch.output("chartwell run p.dyna --encoding iso-8859-7"), "a = \"α\".\n");
}

#[test]
fn keep_going_reports_bad_examples_and_keeps_their_numbers() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", ":- corpus all/0. all += 1 for ?x(_). twice += 2 * X for x(X), all > 0.");
    scratch.write("e.jsonl", "{\"x\": [[1]]}\n{\"x\": [\n{\"x\": [[\"text\"]]}\n{\"x\": [[4]]}\n");
    assert_fails(&scratch, "run p.dyna --each e.jsonl -q twice", 1, "e.jsonl:2");
    let ran = scratch.run("chartwell run p.dyna --each e.jsonl -q twice --format tsv --keep-going");
    assert_eq!((ran.status, &*ran.stdout), (Some(1), "0\ttwice\t2\n3\ttwice\t8\n"));
    assert_eq!(["e.jsonl:2", "e.jsonl:3"].map(|place| ran.stderr.matches(place).count()), [1, 1], "{}", ran.stderr);
}

#[test]
fn an_unfit_output_is_found_before_training() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", ENDLESS);
    assert_fails(&scratch, "train p.dyna --method sgd --out no/such/m", 1, "no/such/m");
    assert_fails(&scratch, "train p.dyna --method sgd --out m --plot no/such.svg", 1, "no/such.svg");
    assert_fails(&scratch, "train p.dyna --method sgd --out ./p.dyna", 1, "overwritten");
    assert_fails(&scratch, "train p.dyna --method sgd --out m --plot ./m", 1, "overwritten");
    assert_eq!(scratch.read("p.dyna"), ENDLESS);
}

#[test]
fn a_saved_model_is_a_warm_start() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", COIN).write("train.txt", "h h t h\n");
    let train = "chartwell train p.dyna --each train.txt --method lbfgs --out m --format json";
    let first = records(&scratch.output(&format!("{train} --iterations 1 --check-gradient")));
    let second = records(&scratch.output(&format!("{train} --model m --tolerance 1e-14")));
    assert_eq!(first[1]["objective"], second[0]["objective"]);
    assert!((number(&scratch, "chartwell run p.dyna --model m -q odds") - 3f64.ln()).abs() < 1e-6);
}

#[test]
fn held_out_examples_stop_training_at_their_best() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", COIN).write("train.txt", "h\n").write("dev.txt", "h h t\n");
    let options = "--each train.txt --dev dev.txt --method sgd --rate 0.1 --out m --plot curve.svg --format json";
    let lines = records(&scratch.output(&format!("chartwell train p.dyna {options} --checkpoint 0")));
    let dev: Vec<f64> = lines.iter().map(|line| line["dev"].as_f64().unwrap()).collect();
    let best = dev.iter().copied().fold(f64::MIN, f64::max);
    assert_eq!(dev[dev.len() - 11], best);
    assert!((number(&scratch, "chartwell run p.dyna --model m --each dev.txt -q likelihood") - best).abs() < 1e-12);
    assert!(scratch.read("curve.svg").contains(">dev<") && !scratch.path().join("m.checkpoint").exists());
}

#[test]
fn restarts_are_numbered_and_seeded() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", COIN).write("train.txt", "h t t\n");
    let train = |seed: u64| {
        let options = "--each train.txt --method adam --iterations 1 --restarts 2 --out m --format tsv";
        scratch.output(&format!("chartwell train p.dyna {options} --seed {seed}"))
    };
    let output = train(1);
    assert_eq!(output.lines().map(|line| &line[..3]).collect::<Vec<_>>().join(" "), "0\t0 0\t1 1\t0 1\t1 2\t0 2\t1");
    assert!(output == train(1) && output != train(2));
}

/// Trains until a few iterations have been printed, sends a signal, and returns the status and the last objective.
fn interrupt(scratch: &Scratch, signal: &str) -> (Option<i32>, f64) {
    let arguments =
        "train p.dyna --method sgd --rate 1 --iterations 1e9 --tolerance 0 --checkpoint 0 --out m --format json";
    let mut command = Command::new(BINARY);
    command.args(arguments.split(' ')).current_dir(scratch.path()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let fifth = lines.nth(4).unwrap();
    scratch.output(&format!("kill -{signal} {}", child.id()));
    let last = records(&lines.last().unwrap_or(fifth)).remove(0);
    (child.wait().unwrap().code(), last["objective"].as_f64().unwrap())
}

#[test]
fn ctrl_c_saves_the_last_iteration() {
    let scratch = Scratch::new();
    let (status, objective) = interrupt(scratch.write("p.dyna", ENDLESS), "INT");
    assert_eq!((status, number(&scratch, "chartwell run p.dyna --model m -q x")), (Some(130), objective));
}

#[test]
fn a_kill_leaves_the_old_model_and_a_checkpoint() {
    let scratch = Scratch::new();
    let (status, objective) = interrupt(scratch.write("p.dyna", ENDLESS).write("m", "the old model"), "KILL");
    assert_eq!((status, &*scratch.read("m")), (None, "the old model"));
    let saved = number(&scratch, "chartwell run p.dyna --model m.checkpoint -q x");
    assert!(saved == objective || saved == objective - 1.0, "{saved}, {objective}");
}

#[test]
fn training_outlives_a_closed_pipe() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", ENDLESS);
    scratch.output("chartwell train p.dyna --method sgd --rate 1 --iterations 9000 --tolerance 0 --out m | head -n 1");
    assert_eq!(number(&scratch, "chartwell run p.dyna --model m -q x"), 9000.0);
}
