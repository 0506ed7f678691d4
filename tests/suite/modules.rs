//! `import … as`: what a module shares, what it is given, and what can go wrong.

use chartwell::semiring::Reals;
use chartwell::{Facts, Program};

use crate::shell::{Scratch, fits};

const PATHS: &str = "\
:- input arc/2.
:- output total/0.
:- maximize log(total).
:- semiring counting.
reach(Q) += initial(Q).
reach(R) += reach(Q) * arc(Q, R).
total    += reach(Q) * final(Q).
";
const UNIGRAM: &str = "\
:- distribution p(W).
p(W) += word(W, _, _).
fit  += log(p(W)) for word(W, _, _).
:- maximize fit.
";

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("paths.dyna", PATHS).write("unigram.dyna", UNIGRAM);
    scratch.write("x.txt", "a a a b\n").write("y.txt", "a b\n");
    scratch.write(
        "two.dyna",
        ":- import \"unigram.dyna\" as x.\n:- import \"unigram.dyna\" as y.\nodds = x::fit - y::fit.\n",
    );
    scratch
}

#[track_caller]
fn assert_prints(scratch: &Scratch, command: &str, expected: &str) {
    let output = scratch.output(command);
    assert!(fits(expected, &output, 1e-9), "{command}\n{output}");
}

#[test]
fn what_a_module_only_reads_comes_from_the_nearest_importer_that_has_it() {
    let scratch = scratch();
    scratch.write("pair.dyna", ":- import \"paths.dyna\" as a.\n:- import \"paths.dyna\" as b.\nb::arc(0, 1) = 3.\nboth = a::total * b::total.");
    scratch.write("top.dyna", ":- import \"pair.dyna\" as p.\n:- import \"pair.dyna\" as q.\ninitial(0). final(1). arc(0, 1) = 2.\nq::arc(0, 1) = 5.\n:- output p::both/0, q::both/0.");
    assert_prints(&scratch, "chartwell run top.dyna", "p::both = 6.\nq::both = 15.");
    scratch.write("seven.tsv", "0\t1\t7\n");
    assert_prints(&scratch, "chartwell run top.dyna --load p::a::arc=seven.tsv", "p::both = 21.\nq::both = 15.");
    scratch.write("own.jsonl", "{\"p::a::arc\": [[0, 1, 11]]}\n");
    assert_prints(&scratch, "chartwell run top.dyna --each own.jsonl -q p::both --sum", "p::both = 33.");
    assert!(scratch.output("chartwell run top.dyna --format json").contains("\"name\":\"p::both\""));
    assert!(scratch.output("chartwell explain top.dyna -q q::both").contains("q::a::total = 5"));
    scratch.says("chartwell train top.dyna --method lbfgs --out m", 1, &["no objective"]);
}

#[test]
fn an_importer_adds_rules_and_cannot_capture_functions_or_built_in_data() {
    let scratch = scratch();
    scratch.write("part.dyna", "size += exp(0). at(start) += 1.");
    scratch.write("top.dyna", ":- import \"part.dyna\" as m. :- import \"std:math\" as math.\nm::size += 2. exp(_) = 100. start = math::floor(4.5).");
    assert_prints(&scratch, "chartwell run top.dyna -q m::size -q 'm::at(X)'", "m::size = 3.0.\nm::at(4) = 1.");
    scratch.write("g.pcfg", "S -> 'a' [0.5]\n").write("parser.dyna", ":- import \"std:parse\" as p. token(_) = 1.");
    assert_prints(
        &scratch,
        "echo a | chartwell run parser.dyna --grammar p=g.pcfg --each - -q p::goal --sum",
        "p::goal = 0.5.",
    );
}

#[test]
fn printed_results_of_modules_are_a_program() {
    let scratch = scratch();
    scratch.output("chartwell run two.dyna --each x.txt -q x::fit --sum > printed.dyna");
    assert_eq!(scratch.output("chartwell run printed.dyna"), scratch.read("printed.dyna"));
    scratch.write("quoted.dyna", "'a::b'(1) += 2. c += 'a::b'(_).");
    assert_prints(&scratch, "chartwell run quoted.dyna -q c", "c = 2.");
}

#[test]
fn each_module_takes_a_model_or_else_its_own_rules() {
    let scratch = scratch();
    scratch.output("chartwell train unigram.dyna --each x.txt --method count --out x.model");
    let odds = format!("odds = {}.", (0.75f64 * 0.25 / 0.25).ln());
    assert_prints(&scratch, "chartwell run two.dyna --model x=x.model --each y.txt -q odds --sum", &odds);
    // A model of the whole has the prefixes, and a module's own model replaces its part of that.
    scratch.output("chartwell train two.dyna --each y.txt --method count --out whole.model");
    assert!(scratch.read("whole.model").contains("y::p"));
    assert_prints(&scratch, "chartwell run two.dyna --model whole.model --each y.txt -q odds --sum", "odds = 0.0.");
    assert_prints(
        &scratch,
        "chartwell run two.dyna --model x=x.model --model whole.model --each y.txt -q odds --sum",
        &odds,
    );
    scratch.output("cp x.model rate=1.model");
    assert_prints(&scratch, "chartwell run unigram.dyna --model rate=1.model -q 'p(a)'", "p(\"a\") = 0.75.");
}

#[test]
fn the_parameters_of_modules_are_trained_together() {
    let scratch = Scratch::new();
    scratch.write("mean.dyna", ":- param m/0. m := 0. error = (m - target) ** 2. :- maximize error.");
    scratch.write("top.dyna", ":- import \"mean.dyna\" as a. :- import \"mean.dyna\" as b.\na::target = 2. b::target = -1. :- minimize a::error + b::error.");
    scratch.output("chartwell train top.dyna --method lbfgs --out m");
    assert_prints(&scratch, "chartwell run top.dyna --model m -q a::m -q b::m", "a::m = 2.0.\nb::m = -1.0.");
}

#[test]
fn mistakes_with_modules_are_errors_at_their_place() {
    let scratch = scratch();
    let fails =
        |program: &str, causes: &[&str]| scratch.write("p.dyna", program).says("chartwell run p.dyna", 1, causes);
    fails(
        ":- import \"paths.dyna\" as news.\nx = nwes::total.",
        &["there is no module nwes", "p.dyna:2:5", "did you mean news?"],
    );
    fails(":- import \"paths.dyna\" as a.\nb::arc(0, 1) = 1.", &["there is no module b", "p.dyna:2:1"]);
    fails(":- output b::total/0. x = 1.", &["there is no module b"]);
    fails(
        ":- import \"paths.dyna\" as a. initial(0). final(0).\nx(a::totl) = 1.",
        &["nothing defines a::totl/0", "did you mean a::total/0?"],
    );
    fails(":- import \"paths.dyna\" as a.", &["nothing defines initial/1", "paths.dyna:5", "a::initial"]);
    fails(":- import \"paths.dyna\" as a::b.", &["one plain word"]);
    scratch.write("back.dyna", "\n:- import \"p.dyna\".");
    fails(":- import \"back.dyna\" as b.", &["p.dyna:1:11", "back.dyna -> p.dyna -> back.dyna"]);
    fails(":- import \"p.dyna\" as again.", &["cycle"]);

    scratch.output("chartwell train unigram.dyna --each x.txt --method count --out x.model");
    scratch.write("p.dyna", ":- import \"unigram.dyna\" as x.\n:- import \"std:logistic\" as y.");
    let run = |options: &str| format!("chartwell run p.dyna --each y.txt -q x::fit {options}");
    scratch.says(
        &run("--model y=x.model"),
        1,
        &["which the module y does not declare", "p.dyna:2", "--model x=x.model"],
    );
    scratch.says(&run("--model x.model"), 1, &["--model x=x.model"]);
    scratch.says(&run("--model z=x.model"), 1, &["there is no module z", "the modules are x, y"]);
    scratch.says(&run("--load z::word/3=x.txt"), 1, &["there is no module z"]);
    scratch.says(&run("--model x=x.model --model x=x.model"), 2, &["twice"]);
    scratch.says(&run("--grammar x=examples/parse/grammar.pcfg"), 1, &["the module x does not read production/2"]);
    scratch.says("chartwell train p.dyna --model x=x.model --method count --out x.model", 1, &["overwritten"]);
}

#[test]
fn copies_that_double_at_each_level_are_refused() {
    let scratch = Scratch::new();
    for level in 0..40 {
        let import = |name: &str| format!(":- import \"{}.dyna\" as {name}.", level + 1);
        scratch.write(&format!("{level}.dyna"), import("a") + &import("b"));
    }
    scratch.write("40.dyna", "x = 1.").says("chartwell run 0.dyna", 1, &["more than 4096 modules"]);
}

#[test]
fn a_program_with_modules_travels_as_bytes() {
    let program = Program::new(":- import \"std:lattice\" as m. initial(0). final(1). m::arc(0, 1, w) = 0.5.").unwrap();
    let copy = Program::from_bytes(&program.to_bytes()).unwrap();
    assert_eq!(copy.with(&Facts::new()).run::<Reals>(&["m::goal"]).unwrap().value().unwrap(), Some(0.5.into()));
}

/// The models in `tests/models/earlier` were saved when these programs had no modules, and `answers.txt` has what
/// that release printed for each command.
#[test]
fn models_from_before_modules_give_the_same_answers() {
    let scratch = Scratch::new();
    let folder = crate::shell::root().join("tests/models/earlier");
    std::os::unix::fs::symlink(&folder, scratch.path().join("earlier")).unwrap();
    let transcript = std::fs::read_to_string(folder.join("answers.txt")).unwrap();
    let exchanges: Vec<&str> = transcript.split("$ ").skip(1).collect();
    assert!(exchanges.len() >= 5);
    for (command, expected) in exchanges.iter().filter_map(|exchange| exchange.split_once('\n')) {
        assert_prints(&scratch, command, expected);
    }
}
