//! Training that could mislead: what it learns, what it leaves out, and what it says.

use crate::shell::Scratch;

const TAGGER: &str = ":- import \"std:crf\". feature(W, I) :- word(W, I, _).";

/// The objective of the last iteration that a command prints.
fn last_objective(scratch: &Scratch, command: &str) -> f64 {
    let output = scratch.output(&format!("{command} --format tsv"));
    output.lines().last().unwrap().split('\t').nth(1).unwrap().parse().unwrap()
}

#[test]
fn lbfgs_reaches_the_optimum_at_any_scale() {
    // Two sizes and a bias can fit each group's share exactly.
    let optimum = 4.0 * (2.0_f64 / 3.0).ln() + 2.0 * (1.0_f64 / 3.0).ln();
    let scratch = Scratch::new();
    for (small, large) in [(2e4, 9e4), (2e9, 9e9), (2e-7, 9e-7), (2019.0, 2024.0)] {
        let rows = [(small, 0), (small, 0), (small, 1), (large, 1), (large, 1), (large, 0)];
        let lines =
            rows.map(|(size, class)| format!("{{\"feature\": [[\"size\", {size:e}]], \"class\": [[{class}]]}}\n"));
        scratch.write("d.jsonl", lines.concat());
        let found = last_objective(&scratch, "chartwell train std:logistic --each d.jsonl --method lbfgs --out m");
        assert!((found - optimum).abs() < 1e-4, "{found} at {small}");
    }
}

#[test]
fn a_warm_start_grows_only_when_asked() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", TAGGER).write("a", "cat N\n\nnaps V\n").write("b", "fox N\n\nwow X\n\ncat N\n");
    let train = "chartwell train p.dyna --columns word,tag --method lbfgs --l2 0.1";
    scratch.output(&format!("{train} --each a --out a.model"));
    scratch.says(&format!("{train} --each b --model a.model --out b.model"), 0, &["add 2 weights", "--extend"]);
    assert!(!scratch.says(&format!("{train} --each a --model a.model --out b.model"), 0, &[]).contains("warning"));
    scratch.output(&format!("{train} --each b --model a.model --extend --iterations 0 --out b.model"));
    let weights = |model| scratch.output(&format!("chartwell run p.dyna --model {model} -q 'weight(F, T)'"));
    let mut expected: Vec<String> = weights("a.model").lines().map(String::from).collect();
    expected.extend(["weight(\"fox\", \"N\") = 0.0.".into(), "weight(\"wow\", \"X\") = 0.0.".into()]);
    expected.sort();
    assert_eq!(weights("b.model").lines().collect::<Vec<_>>(), expected);
}

#[test]
fn extended_counts_are_those_of_both_corpora() {
    let scratch = Scratch::new();
    let program = ":- corpus count/1, longest/0, common/1, size/0. :- param w/1.
        count(W) += word(W, _, _).  count(a) += 10.  longest max= N for length(N).
        common(W) :- count(W) > 1.  size += 1 for ?count(_).  w(W) := 0 for common(W).";
    scratch.write("p.dyna", program).write("old", "a b c\n").write("new", "a b\nd\n").write("both", "a b c\na b\nd\n");
    let items = |options: &str| {
        scratch.output(&format!("chartwell train p.dyna --method count {options} --out m"));
        scratch.output("chartwell run p.dyna --model m")
    };
    let expected = items("--each both");
    assert!(expected.contains("count(\"a\") = 12.") && expected.contains("w(\"b\")"), "{expected}");
    items("--each old");
    assert_eq!(items("--each new --model m --extend"), expected);
}

#[test]
fn a_model_is_extended_without_the_inputs_of_its_other_tables() {
    let scratch = Scratch::new();
    scratch.write("g", "S -> 'a' [0.5] | 'b' [0.5]").write("s", "a\na\nb\n");
    scratch.output("chartwell train std:pcfg --grammar g --each s --method em --out m");
    let found = last_objective(&scratch, "chartwell train std:pcfg --model m --extend --each s --method em --out m");
    assert!((found - (4.0_f64 / 27.0).ln()).abs() < 1e-9);
}

#[test]
fn impossible_examples_are_left_out() {
    let scratch = Scratch::new();
    scratch.write("g", "S -> 'a' [0.25] | 'b' [0.25] | 'c' [0.5] | 'd' [0]").write("s", "a\nd\na\nb\na\nd\n");
    scratch.write("dev", "a\nb\nc\na\n").write("lost", "c\n");
    let train = "chartwell train std:pcfg --grammar g --each s --out m";
    let share_of_a = || scratch.output("chartwell run std:pcfg --model m -q 'rule(\"S\", [token(a)])'");
    scratch.says(
        &format!("{train} --method em --dev dev"),
        0,
        &["2 examples", "s:2", "1 held-out", "dev:3", "--smoothing"],
    );
    assert!(share_of_a().ends_with("= 0.75.\n"));
    scratch.says(&format!("{train} --method em --dev lost"), 0, &["lost:1", "--smoothing"]);
    assert!(share_of_a().ends_with("= 0.75.\n"));
    for method in ["lbfgs", "adam --rate 0.3 --batch-size 3 --tolerance 0"] {
        let found = last_objective(&scratch, &format!("{train} --method {method}"));
        assert!((found - (27.0_f64 / 256.0).ln()).abs() < 0.2, "{method}: {found}");
    }
    scratch.write("s", "d\nd\n").says(&format!("{train} --method em"), 1, &["-inf", "s:1"]);
}

#[test]
fn a_crf_takes_values_and_knows_its_tags() {
    let scratch = Scratch::new();
    let features =
        ":- import \"std:crf\". feature(size, I) = X for size(X, I, _). feature(big, I) = X > 99 for size(X, I, _).";
    scratch.write("p.dyna", features).write("d", "w 2 A\n\nw 2 A\n\nw 2 B\n").write("dev", "w 2 A\n\nw 2 C\n");
    let train = "chartwell train p.dyna --each d --columns word,size,tag --method lbfgs --out m";
    assert!((last_objective(&scratch, train) - (4.0_f64 / 27.0).ln()).abs() < 1e-6);
    assert!(!scratch.read("m").contains("big"));
    // The odds of 2 to 1 at size 2 are 4 to 1 at size 4.
    let posterior =
        "echo w 4 | chartwell grad p.dyna --model m --each - --columns word,size --wrt 'label(\"A\", 0)' --format tsv";
    let count: f64 = scratch.output(posterior).trim().rsplit('\t').next().unwrap().parse().unwrap();
    assert!((count - 0.8).abs() < 1e-3, "{count}");
    scratch.says(&format!("{train} --dev dev"), 0, &["dev:3"]);
}

#[test]
fn a_diverged_run_saves_nothing() {
    let scratch = Scratch::new();
    let train = |objective: &str, options: &str, status, cause| {
        scratch.write("p.dyna", format!(":- param x/0. x := 1.0. :- {objective}.")).write("m", "old");
        scratch.says(&format!("chartwell train p.dyna --out m --method {options}"), status, &[cause]);
        assert_eq!(scratch.read("m") == "old", status == 1);
    };
    train("minimize x * x * x * x", "sgd --rate 10", 1, "--rate");
    train("minimize x * x", "sgd --rate 1.1", 1, "diverged");
    train("maximize x * x", "lbfgs", 1, "no optimum");
    train("minimize x * x", "sgd --rate 1.1 --iterations 1", 0, "made the model worse");
}

#[test]
fn em_says_what_keeps_it_from_learning() {
    let scratch = Scratch::new();
    let coins = ":- distribution pick(C). :- distribution flip(C, S) given C.
        pick(C) := 1 for C in range(0, 2).  flip(C, S) := 1 for ?pick(C), S in range(0, 2).
        flips(C) *= flip(C, S) for word(S, _, _).  goal += pick(C) * flips(C).\n";
    scratch.write("p.dyna", format!("{coins}:- maximize log(goal).")).write("s", "0 0 0\n1 1 1\n0 0 0\n");
    let train = "chartwell train p.dyna --each s --method em --out m";
    scratch.says(train, 0, &["given 0 and given 1", "--random-start"]);
    assert!(!scratch.says(&format!("{train} --random-start"), 0, &[]).contains("warning"));
    for (rule, cause) in [("odds = goal / pick(0) / pick(0).", "divides"), ("odds = goal * exp(-9 * pick(0)).", "exp")]
    {
        scratch.write("p.dyna", format!("{coins}{rule}\n:- maximize log(odds).")).says(train, 1, &[cause, "p.dyna:4"]);
    }
    scratch.write("p.dyna", format!("{coins}risk += goal * $reward(2).\n:- maximize log(risk)."));
    scratch.says(train, 0, &["$reward", "p.dyna:4"]);
}

#[test]
fn a_limit_on_file_size_is_an_error_that_keeps_the_old_model() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", ":- corpus f/1. f(I) = I for I in range(0, 9999).").write("m", "old");
    scratch.says("ulimit -f 1; chartwell train p.dyna --method count --out m", 1, &["cannot write the model"]);
    assert_eq!(scratch.output("ls -A; cat m"), "examples\nm\np.dyna\nold");
}
