//! What is refused: programs that cannot be sampled, and parallel files that do not match.

use crate::shell::Scratch;

const COINS: &str = "\
:- sampled both/0.
:- param bias/0.
bias := 0.5.
coin(C, S) += exp(bias * S) for C in [1, 2], S in [0, 1].
toss(C) += coin(C, _).
both *= toss(C).
share = $uses(coin(1, 1)).
";
const COUPLED: &str = "both *= exp(bias * $uses(coin(1, S)) * $uses(coin(2, S))).";

#[track_caller]
fn assert_refused(scratch: &Scratch, command: &str, cause: &str, place: &str) {
    let ran = scratch.run(&format!("chartwell {command}"));
    assert!(ran.status == Some(1) && ran.stderr.contains(cause) && ran.stderr.contains(place), "{command}\n{ran:#?}");
}

#[test]
fn a_program_that_cannot_be_sampled_is_refused() {
    let ask = "run p -q share";
    let gibbs = "train p --method gibbs --out m";
    let cases = [
        (COUPLED, "run p -q both", "both/0 is sampled, so its value cannot be computed", 1),
        ("both *= 1 + $uses(coin(1, 1)).", ask, "is not an exponential", 8),
        ("both *= exp($uses(coin(1, 0)) * $uses(coin(1, 1)) - $uses(coin(1, 1)) ** 2).", ask, "not linear", 1),
        ("both *= exp(1) for $uses(coin(2, 1)) > 0.", ask, "decides which items exist", 1),
        ("both *= sqrt(coin(1, 1)).", ask, "through a function", 1),
        ("toss(1) += -1 * coin(1, 0). both *= exp($uses(coin(1, 1))).", ask, "negative", 1),
        ("toss(1) += 0.5 * toss(1).", ask, "cycle", 1),
        ("both *= 0.", ask, "zero or not finite", 1),
        ("again = $uses(share).", "run p -q again", "depends on the sample", 8),
        (":- sampled toss/1.", ask, "toss/1 is not a product", 8),
        (":- maximize both.", gibbs, "only under `log`", 8),
        (":- maximize (1 + log(both)) ** 2.", gibbs, "only under `log`", 8),
        (":- maximize bias * log(both).", gibbs, "only under `log`", 8),
        (":- maximize log(both) + share.", gibbs, "outside a sampled product", 7),
        (&format!("{COUPLED} :- maximize log(both)."), "train p --method lbfgs --out m", "use --method gibbs", 1),
    ];
    let scratch = Scratch::new();
    for (rules, command, cause, line) in cases {
        assert_refused(scratch.write("p", format!("{COINS}{rules}")), command, cause, &format!("p:{line}:"));
    }
    assert_refused(scratch.write("p", "x = 1.\ny = $uses(x)."), "run p", "nothing is sampled", "p:2:");
}

fn pairs(source: &str, target: &str, links: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("p", "pair(V, W) :- link(I, J), word(V, I, _), target_word(W, J, _).");
    scratch.write("s.txt", source).write("t.txt", target).write("l.txt", links);
    scratch
}

const PAIRS: &str = "run p --each s.txt --target t.txt --links l.txt --format tsv";

#[test]
fn links_join_the_words_of_each_pair() {
    let scratch = pairs("a b\nc\nd\n", "x y\nz\nv w\n", "0-1  1-0 0-1\r\n\r\n0-1\r\n\r\n");
    let expected = "0\tpair\ta\ty\ttrue\n0\tpair\tb\tx\ttrue\n2\tpair\td\tw\ttrue\n";
    assert_eq!(scratch.output(&format!("chartwell {PAIRS}")), expected);
}

#[test]
fn parallel_files_that_do_not_match_are_refused() {
    let cases = [
        ("a\nb\n", "x\n", "\n\n", "no partner in t.txt, which has 1 sentence", "s.txt:2"),
        ("a\n", "x\ny\n", "\n\n", "no partner in s.txt", "t.txt:2"),
        ("a\n\nb\nc\n", "x\ny\nz\n", "\n\n\n\n", "no partner in t.txt, which has 3 sentences", "s.txt:4"),
        ("a\nb\n", "x\ny\n", "0-0\n", "no line in l.txt", "s.txt:2"),
        ("a\n", "x\n", "0-0\n\n0-0\n", "after the last of 1 pair", "l.txt:3"),
        ("a\nb c\n", "x\ny\n", "\n1-0 2-0\n", "2-0 is past the end of its source sentence", "l.txt:2"),
        ("a\nb c\n", "x\ny\n", "\n0-1\n", "0-1 is past the end of its target sentence", "l.txt:2"),
        ("a\n", "x\n", "0:0\n", "is not a link", "l.txt:1"),
        ("a\n", "x\n", "-1-0\n", "is not a link", "l.txt:1"),
    ];
    for (source, target, links, cause, place) in cases {
        assert_refused(&pairs(source, target, links), PAIRS, cause, place);
    }
}

#[test]
fn a_bad_pair_leaves_the_others_aligned() {
    let ran = pairs("a\nb\n", "x\ny\n", "5-5\n0-0\n").run(&format!("chartwell {PAIRS} --keep-going"));
    assert_eq!((ran.status, &*ran.stdout), (Some(1), "1\tpair\tb\ty\ttrue\n"));
}
