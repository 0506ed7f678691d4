//! What the command line says when little comes out, and where its errors point.

use crate::shell::Scratch;

const MODEL: &str = "\\data\\\nngram 1=4\nngram 2=1\n\\1-grams:\n-99 <s> -0.5\n-0.5 go -0.25\n-1 </s>\n-2 <unk>\n\
                     \\2-grams:\n-0.125 <s> go\n\\end\\\n";

fn parsing() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("g.cfg", "S -> N V\nN -> 'owls'\nV -> 'hoot'").write("good", "owls hoot\n");
    scratch.write("s", "owls hoot\n\nowls sing\nhoot\n");
    scratch
}

#[test]
fn examples_without_a_result_are_counted() {
    let scratch = parsing();
    for command in ["best", "sample", "grad --wrt 'phrase(X, I, K)'", "run --sum"] {
        let on = |file| format!("chartwell {command} --grammar g.cfg --each {file} -- std:parse");
        scratch.says(&on("s"), 0, &["2 of 3 examples", "s:3"]);
        assert_eq!(scratch.says(&on("good"), 0, &[]), "");
    }
    scratch.says("chartwell run std:parse --each s", 0, &["production/2, root/1"]);
}

#[test]
fn no_output_is_explained() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", "twice(X) = 2 * X.").write("q.dyna", "f(1) = 2.");
    scratch.says("chartwell run p.dyna", 0, &["twice/1", "-q"]);
    scratch.says("chartwell run q.dyna -q 'f([X])'", 0, &["no item matches"]);
    assert_eq!(scratch.says("chartwell run p.dyna -q 'twice(2)'", 0, &[]), "");
}

#[test]
fn programs_and_files_that_collide_are_reported() {
    let scratch = parsing();
    scratch.write("more.dyna", "goal += length(_).").write("both.dyna", ":- import \"std:parse\". goal += length(_).");
    let run = |programs| format!("chartwell run {programs} --grammar g.cfg --each good -q goal");
    scratch.says(&run("std:parse std:earley"), 0, &["both std:parse and std:earley define", "goal/0"]);
    scratch.says(&run("more.dyna std:parse"), 0, &["more.dyna:1"]);
    assert_eq!(scratch.says(&run("std:parse both.dyna"), 0, &[]), "");
    scratch.says(&run("std:parse --grammar=other.cfg"), 0, &["g.cfg replaces other.cfg"]);
    scratch.write("a.arpa", MODEL);
    scratch.says("chartwell run std:arpa --arpa b.arpa --arpa a.arpa --each s", 0, &["a.arpa replaces b.arpa"]);
}

#[test]
fn markers_in_the_text_are_not_added_again() {
    let scratch = Scratch::new();
    scratch.write("m", MODEL).write("s", "go\n<s> go </s>\n<s> go\ngo </s>\n").write("u", "<unk> zebra\n");
    let rows = |file| scratch.output(&format!("chartwell run std:arpa --arpa m --each {file} --format tsv | cut -f 3"));
    // p(go | <s>), then the back-off of go and p(</s>).
    assert_eq!(rows("s"), "-1.375\n2\n0\n".repeat(4));
    assert_eq!(rows("u"), "-5.5\n3\n2\n");
    scratch.write("m", MODEL.replace("</s>", "</S>")).write("p.dyna", "size += 1 for ?ngram(_, _).");
    scratch.says("chartwell run std:arpa --arpa m --each s", 1, &["m has no </s>"]);
    assert_eq!(scratch.output("chartwell run p.dyna --arpa m"), "size = 5.\n");
}

#[test]
fn a_program_may_declare_its_semiring() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", ":- semiring tropical. w(a) = 2. w(b) = 3. goal += w(_) * w(_).");
    scratch.write("q.dyna", ":- semiring arctic. :- import \"p.dyna\".");
    for (command, value) in [("run p", 4), ("best p", 4), ("run q", 6), ("run --semiring real p", 25)] {
        let output = scratch.output(&format!("chartwell {command}.dyna -q goal"));
        assert_eq!(output.replace(".0", ""), format!("goal = {value}.\n"));
    }
    scratch.write("r.dyna", ":- semiring tropic.").says("chartwell run r.dyna", 1, &["r.dyna:1", "tropical"]);
    scratch.write("r.dyna", ":- semiring log.\n:- semiring real.").says("chartwell run r.dyna", 1, &["r.dyna:2"]);
}

#[test]
fn an_error_leads_with_what_the_user_can_mend() {
    let scratch = Scratch::new();
    scratch.write("a", "cat N\n").write("e", "a\tb\tfar\n").write("from", "a\n");
    let missing = scratch.says("chartwell best std:crf std:features/words --each a", 1, &["--columns", "--model"]);
    assert!(missing.matches("nothing defines tag/3").count() == 1 && !missing.contains("-->"), "{missing}");
    let first_place = |command: &str| {
        let said = scratch.says(command, 1, &[]);
        said.lines().find_map(|line| line.trim().strip_prefix("--> ")).unwrap().to_string()
    };
    scratch.write("max.dyna", "\nscore(T, I) max= 1 for tag(T, I, _).");
    assert_eq!(
        first_place("chartwell run max.dyna std:crf std:features/words --each a --columns word,tag"),
        "max.dyna:2:1"
    );
    assert_eq!(first_place("chartwell run std:shortest-paths --load edge=e --load source=from"), "e:1");
    scratch.write("own.dyna", "\nfeature(W, I) = 2 for word(W, I, _).");
    let chunker = "chartwell train own.dyna std:chunking/crf --each a --columns word,pos --method lbfgs --out m";
    scratch.says(chunker, 1, &["own.dyna:2"]);
    scratch.write("term.dyna", "spot(home) := point(1, 2).").says("chartwell run term.dyna", 1, &["&point(1, 2)"]);
}

#[test]
fn a_cycle_is_named_whole() {
    let scratch = Scratch::new();
    let edges = "e(a, b) = 1. e(b, c) = 1. e(c, a) = 1. e(c, d) = -9. e(d, c) = -9.";
    let rotations = ["a\") -> f(\"c\") -> f(\"b", "c\") -> f(\"b\") -> f(\"a", "b\") -> f(\"a\") -> f(\"c"];
    for (rules, cause) in [
        ("f(a) max= 0. f(V) max= f(U) + e(U, V).", "raises it"),
        ("f(a) min= 0. f(V) min= f(U) - e(U, V).", "negative cycle"),
        ("f(a) += 1. f(V) += f(U) * e(U, V) for e(U, V) > 0.", "diverges"),
        ("f(V) :- e(U, V) > 0, !f(U).", "depends on itself"),
    ] {
        let said = scratch.write("p.dyna", format!("{edges} {rules}")).says("chartwell run p.dyna", 1, &[cause]);
        assert!(rotations.iter().any(|cycle| said.contains(cycle)) && !said.contains("f(\"d\")"), "{said}");
    }
}
