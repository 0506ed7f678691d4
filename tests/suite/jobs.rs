//! Whole jobs on the command line: the formats at both ends, and what is said of bad input.

use crate::shell::Scratch;

const LOCAL: &str = "chartwell best std:sequence/local --matrix substitution=examples/sequence/dna.txt";
const TRAIN_PARSER: &str = "chartwell train std:dependency --method lbfgs --l2 1 --out m --each";
/// Each word hangs from the next one.
const CHAIN: &str = "
    head(D + 1, D) += 1 for word(_, _, D), length(N), D < N.
    head(0, N) += length(N) for N < 4.
    chain(0) += 1.
    chain(D) += chain(D - 1) * head(_, D).
    goal += chain(N) * length(N).";

fn conllu(rows: &[&str]) -> String {
    rows.iter().map(|row| if row.starts_with('#') { row.to_string() } else { row.replace(' ', "\t") } + "\n").collect()
}

#[test]
fn conllu_keeps_all_but_the_heads_and_relations() {
    let scratch = Scratch::new();
    let sentence = |first: &str, second: &str| {
        let first = format!("1 de de ADP _ _ {first} _ _");
        let second = format!("2 el el DET _ _ {second} _ X=1");
        conllu(&["# text = del", "1-2 del _ _ _ _ _ _ _ _", &first, "1.1 e _ _ _ _ _ _ 1:x _", &second, ""])
    };
    scratch.write("p.dyna", CHAIN).write("s.conllu", sentence("0 root", "1 det"));
    assert_eq!(scratch.output("chartwell best p.dyna --each s.conllu --format conllu"), sentence("2 _", "0 _"));
}

#[test]
fn a_sentence_without_a_parse_keeps_its_place_and_counts_as_wrong() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", CHAIN).write("s", "a b c d\ne\n");
    scratch.says("chartwell best p.dyna --each s --format conllu > out", 0, &["1 of 2 examples", "s:1"]);
    let unparsed = ["1 a _ _ _ _ _ _ _ _", "2 b _ _ _ _ _ _ _ _", "3 c _ _ _ _ _ _ _ _", "4 d _ _ _ _ _ _ _ _", ""];
    assert_eq!(scratch.read("out"), conllu(&unparsed) + &conllu(&["1 e _ _ _ _ 0 _ _ _", ""]));
    scratch.write("gold", scratch.read("out").replace("_\t_\t_\t_\t_\t_\t_\t_", "_\t_\t_\t_\t0\t_\t_\t_"));
    assert!(scratch.output("chartwell score attachments out --gold gold").contains("20.00  1/5"));
}

#[test]
fn a_gold_head_outside_its_sentence_is_an_error() {
    let scratch = Scratch::new();
    scratch.write("t.conllu", conllu(&["# one", "1 a _ X _ _ 0 root _ _", "2 b _ X _ _ 3 dep _ _"]));
    scratch.says(&format!("{TRAIN_PARSER} t.conllu"), 1, &["t.conllu:3", "the head `3` is outside"]);
    scratch.says("chartwell score attachments t.conllu --gold t.conllu", 1, &["t.conllu:3"]);
    scratch.write("t.txt", "a X 0 root\n\nb X 2 root\n");
    scratch.says(&format!("{TRAIN_PARSER} t.txt --columns word,upos,head,deprel"), 1, &["t.txt:3", "is outside"]);
    // A program that reads no heads has no quarrel with them.
    scratch.write("p.dyna", "n += word(_, _, _).").output("chartwell run p.dyna --each t.conllu");
}

#[test]
fn spans_become_bio_labels() {
    let scratch = Scratch::new();
    let rules = "
        segment(name, I, I + 2) += word(\"New\", I, _).
        segment(name, I, I + 1) += word(\"Oslo\", I, _).
        to(0) += 1.
        to(K) += to(I) * segment(_, I, K).
        to(K) += to(I) * word(_, I, K) * 0.5.
        goal += to(N) * length(N).";
    scratch.write("p.dyna", rules).write("s", "no names\nNew York Oslo then\n");
    let labelled = scratch.output("chartwell best p.dyna --each s --format conll");
    assert_eq!(labelled, "no\tO\nnames\tO\n\nNew\tB-name\nYork\tI-name\nOslo\tB-name\nthen\tO\n\n");
    let parse = "chartwell best std:parse --grammar examples/parse/grammar.pcfg --each examples/parse/sentences.txt";
    scratch.says(&format!("{parse} --format conll --show 'phrase(X, I, K)'"), 1, &["overlap"]);
}

#[test]
fn an_alignment_is_written_as_rows_or_as_links() {
    let scratch = Scratch::new();
    scratch.write("a.fa", ">long\nCCgattCCacaGG\n>none\nCC\n").write("b.txt", "G A T T A C A\nA A\n");
    scratch.write("cheap.dyna", "gap_open := 6.");
    let command = format!("{LOCAL} cheap.dyna --each a.fa --target b.txt");
    let rows = "score 28.0\nlong    3  gattCCaca  11\ntarget  1  GATT--ACA  7\n\nscore 0.0\nnone\ntarget\n\n";
    assert_eq!(scratch.output(&format!("{command} --format alignment")), rows);
    assert_eq!(scratch.output(&format!("{command} --format links")), "2-0 3-1 4-2 5-3 8-4 9-5 10-6\n\n");
    let global = scratch.output(&format!("{} --format alignment", command.replace("local", "global")));
    assert!(global.contains("CCgattCCacaGG  13\ntarget  1  --GATT--ACA--  7"), "{global}");
}

#[test]
fn a_letter_that_the_matrix_lacks_is_an_error() {
    let scratch = Scratch::new();
    scratch.write("good.fa", ">a\nAC\n>b\nGT\n").write("bad.fa", ">c\nAC\n\n>d\nGJT\n");
    scratch.says(&format!("{LOCAL} --each bad.fa --target good.fa"), 1, &["lacks J, letter 2 of the seq", "bad.fa:4"]);
    scratch.says(&format!("{LOCAL} --each good.fa --target bad.fa"), 1, &["lacks J, letter 2 of the tar", "bad.fa:4"]);
}

#[test]
fn a_target_may_have_another_format() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", "n = N for target_length(N).").write("c", "a X\n\nb Y\n").write("t", "p q r\ns\n");
    scratch.write("t.mrg", "(S (A p) (B q) (C r))\n(S (A s))");
    for target in ["t.mrg", "t --target-format text"] {
        let command = format!("chartwell run p.dyna --each c --columns word,tag --format tsv --target {target}");
        assert_eq!(scratch.output(&command), "0\tn\t3\n1\tn\t1\n");
    }
}

#[test]
fn a_reader_does_not_take_a_name_that_the_program_uses() {
    let scratch = Scratch::new();
    scratch.write("t.mrg", "(S (A a))").write("s.fa", ">r\nA\n");
    scratch.write("p.dyna", "tree_child(a, b, c) += 2.  kept(tree_node(1, 2, 3, 4), record(5)) = 1.");
    for file in ["t.mrg", "s.fa"] {
        let items = scratch.output(&format!("chartwell run p.dyna --each {file} --sum"));
        assert_eq!(items, "kept(&tree_node(1, 2, 3, 4), &record(5)) = 1.\ntree_child(\"a\", \"b\", \"c\") = 2.\n");
    }
    let asked =
        scratch.write("q.dyna", "x = 1.").output("chartwell run q.dyna --each s.fa -q 'record(R)' --format tsv");
    assert_eq!(asked, "0\trecord\tr\ttrue\n");
}

#[test]
fn a_sheet_has_a_header_and_no_formula() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", r#"c("=1+1") = -2.  d("a,\"b\"", "@x") = "-y".  e = 0.5."#);
    scratch.says("chartwell run p.dyna --format csv > out", 0, &["formula"]);
    assert_eq!(scratch.read("out"), "name,arg1,arg2,value\nc,'=1+1,,-2\nd,\"a,\"\"b\"\"\",'@x,'-y\ne,,,0.5\n");
    scratch.write("q.dyna", "w(a) += 0.5.  goal += w(_) * length(N) * N.");
    let sheet = |command: &str| scratch.output(&format!("echo x y | chartwell {command} --each - --format csv"));
    assert_eq!(sheet("best q.dyna --show 'w(X)'"), "example,rank,value,name,arg1\n0,0,1.0,w,a\n");
    assert_eq!(sheet("grad q.dyna --wrt 'w(X)'"), "example,name,arg1,value,gradient,count\n0,w,a,0.5,2.0,1.0\n");
}

#[test]
fn ctc_names_a_token_without_logits() {
    let scratch = Scratch::new();
    let ctc = "chartwell run std:ctc --matrix logit=examples/speech/logits.csv --each t";
    scratch.write("t", "1 2\n1 9\n").says(ctc, 1, &["token 2 has the class 9", "t:2"]);
    scratch.write("t", "0\n").says(ctc, 1, &["token 1 has the class 0", "t:1"]);
}
