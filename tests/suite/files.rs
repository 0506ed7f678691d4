//! Files in and out of the command line: pipes, round trips and scores.

use crate::shell::Scratch;

#[test]
fn any_constant_survives_text_output() {
    let scratch = Scratch::new();
    let table = "\"a\n\"\"b\"\"\t\\\",1\n% c.,2\n<i>'é'</i>,3\n007,4\n\u{2028}x\u{7f}y,inf\n";
    scratch.write("t.csv", table).write("p.dyna", "copy(K) = t(K).");
    scratch.write("again.dyna", scratch.output("chartwell run p.dyna --load t=t.csv"));
    let direct = scratch.output("chartwell run p.dyna --load t=t.csv --format json");
    assert_eq!(scratch.output("chartwell run again.dyna --format json"), direct);
    let rows = scratch.output("chartwell run again.dyna --format tsv");
    assert_eq!(rows.lines().map(|row| row.split('\t').count()).collect::<Vec<_>>(), [3; 5]);
}

#[test]
fn a_pipe_can_be_read_twice() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", ":- corpus count/1. count(W) += word(W, _, _). own += count(W) * word(W, _, _).");
    let output = scratch.output("printf 'a b\\r\\na\\r\\n' | gzip | chartwell run p.dyna --each - -q own --format tsv");
    assert_eq!(output.replace(".0", ""), "0\town\t3\n1\town\t2\n");
}

#[test]
fn trees_and_labels_that_best_writes_can_be_scored() {
    let scratch = Scratch::new();
    scratch.write("g.cfg", "S -> A B\nA -> '('\nB -> C C\nC -> 'c'").write("s", "( c c\nc\n");
    scratch.write("gold.mrg", "(S (X (A -LRB-) (C c)) (C c))\n(S (C c))");
    let scores = scratch.output(
        "chartwell best std:parse --grammar g.cfg --each s --format tree | chartwell score brackets --gold gold.mrg",
    );
    let counts: Vec<&str> = scores.lines().filter_map(|line| line.split(' ').next_back()).collect();
    assert_eq!(counts, ["1/2", "1/3", "2/5", "1/2", "1/3", "2/5", "0/2", "1/1", "0/1", "1/2"]);

    scratch.write(
        "p.dyna",
        "label(n, I) += word(_, I, _). to(0) += 1. to(I + 1) += to(I) * label(_, I). goal += to(N) * length(N).",
    );
    scratch.write("c", "10 000\tn\ngo\tv\n\nit\tn\n").write("perfect", "a n n\nb v v\n\nc n n\n");
    let labelled = scratch.output("chartwell best p.dyna --each c --columns word,gold --format conll | tee out");
    assert_eq!(labelled, "10 000\tn\tn\ngo\tv\tn\n\nit\tn\tn\n\n");
    let compared = scratch.output("chartwell score tags out --compare perfect");
    assert!(compared.contains("66.67  2/3") && compared.contains("wins 0, loses 1 and ties 1"), "{compared}");
}
