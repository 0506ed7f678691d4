use super::*;
use crate::formats::testing::{assert_fails, items};

fn open(file: &str, text: &str, columns: &str) -> Corpus {
    let format = (!columns.is_empty()).then(|| CorpusFormat::Columns(columns.split(',').map(String::from).collect()));
    let program = [Signature::new("edge", 2), Signature::new("n", 0), Signature::new("unused", 1)];
    Corpus::new(Source::memory(file, text, &ReadOptions::default()).unwrap(), format, &program).unwrap()
}

/// Each example's items without their quotes, or its error.
fn read(file: &str, text: &str, columns: &str) -> Vec<String> {
    let shown = |example: Result<Facts>| example.map_or_else(|e| e.to_string(), |facts| items(&facts).replace('"', ""));
    open(file, text, columns).read().unwrap().map(shown).collect()
}

#[test]
fn text_can_be_read_twice_and_knows_its_places() {
    let corpus = open("f", " a  3 \n\n( b\n", "");
    for _ in 0..2 {
        let examples: Vec<Facts> = corpus.read().unwrap().map(Result::unwrap).collect();
        assert_eq!(items(&examples[0]), r#"word("a", 0, 1) word(3, 1, 2) length(2)"#);
        assert_eq!(examples.iter().map(|e| e.place().unwrap().line).collect::<Vec<_>>(), [1, 3]);
        assert_eq!(corpus.progress(), 1.0);
    }
}

#[test]
fn a_sentence_may_have_a_million_tokens() {
    let example = open("f", &"a b ".repeat(500_000), "").read().unwrap().next().unwrap().unwrap();
    assert_eq!(example.rows("word").last().unwrap().0, ["b".into(), Term::Int(999_999), Term::Int(1_000_000)]);
}

#[test]
fn columns_skip_what_is_not_a_token() {
    let expected = ["word(#, 0, 1) pos(#, 0, 1) length(1)", "word(b, 0, 1) pos(N, 0, 1) length(1)"];
    assert_eq!(read("f", "-DOCSTART- -X- O\n\n# #\n \n\t\n# id = 2\nb\tN", "word,pos"), expected);
    assert_eq!(read("f", "Word\tPOS\n#\t#\t\n\nb \t N\n", "word,pos"), expected);
    assert_eq!(read("f", "1\t10 000\tNUM\n", "_,word"), ["word(10 000, 0, 1) length(1)"]);
}

#[test]
fn a_bad_token_spoils_only_its_sentence() {
    let examples = read("f", "a D\ndog\nruns V\n\nb N\n", "word,pos");
    assert_fails(&examples[0], 2, "1 column,");
    assert_eq!(examples[1..], ["word(b, 0, 1) pos(N, 0, 1) length(1)"]);
}

#[test]
fn conllu_leaves_out_ranges_and_empty_nodes() {
    let row = |id: &str, word: &str| format!("{id}\t{word}\t_\tX\t_\t_\t0\troot\t_\t_\n");
    let text = ["# text = du\n".into(), row("1-2", "du"), row("1", "de"), row("1.1", "x"), row("2", "le")].concat();
    for file in ["f.CONLLU", "f"] {
        let example = &read(file, &text, "")[0];
        assert!(example.contains("word(de, 0, 1) word(le, 1, 2) lemma") && example.ends_with("length(2)"), "{example}");
    }
    assert_fails(&read("f.conllu", &(row("1", "a") + &row("1", "b")), "")[0], 2, "blank line");
}

#[test]
fn trees_lose_their_empty_elements() {
    let examples = read("f.mrg", "( (S (NP-SBJ (-NONE- *))\n  (VP (V go)) ! )) (X a b)\n(())", "");
    assert_eq!(
        examples,
        [
            "word(go, 0, 1) word(!, 1, 2) tag(V, 0, 1) bracket(VP, 0, 1) bracket(S, 0, 2) tree_node(0, S, 0, 2) \
             tree_node(1, VP, 0, 1) tree_node(2, V, 0, 1) tree_child(0, 0, 1) tree_child(1, 0, 2) length(2)",
            "word(a, 0, 1) word(b, 1, 2) bracket(X, 0, 2) tree_node(0, X, 0, 2) length(2)",
            "length(0)"
        ]
    );
    assert_eq!(read("f.mrg", "(S\n(S (A a))\n(S (A b)))", "").len(), 1);
}

#[test]
fn a_bad_tree_does_not_swallow_the_next() {
    let examples = read("f.mrg", "(S (A a)\n(S (A b))\nstray (A\n  c)\n(S (A d)", "");
    assert_fails(&examples[0], 1, "never closed");
    assert!(examples[1].starts_with("word(b, 0, 1) tag"));
    assert_fails(&examples[2], 3, "outside any tree");
    assert_fails(&examples[3], 5, "never closed");
    assert_fails(&read("f.mrg", &"(S ".repeat(20_000), "").concat(), 1, "--max-depth");
}

#[test]
fn lattices_keep_their_lines_and_add_parallel_arcs() {
    let examples = read(
        "f.plf",
        "((('a', 0, 1),('a',0,1),(\"it's\", -inf, 2),),(('\\'', 0, 1)))\n\n()\n((('a', 0, 2),),)\n\n",
        "",
    );
    assert_eq!(
        examples[..3],
        ["word(a, 0, 1)=2.0 word(it's, 0, 2)=0.0 word(', 1, 2)=1.0 length(2)", "length(0)", "length(0)"]
    );
    assert_fails(&examples[3], 4, "ends at node 1");
    assert_eq!(examples.len(), 4);
}

#[test]
fn json_rows_are_read_by_the_arity() {
    let text = r#"{"edge": [["a", [1, "é\n"], 1e-4000], ["3", 2.50]], "id": 7, "edge": [[1, 2, "inf"]]}
        {"n": 5}
        {"edge": [["a"]]}
        {"edge": [["a", null]]}
        {"edge": [["a", 1]"#;
    let examples = read("f.jsonl", text, "");
    assert_eq!(examples[..2], [r"edge(a, [1, é\n])=1.0e-4000 edge(3, 2.5) edge(1, 2)=inf", "n=5"]);
    assert_fails(&examples[2], 3, "1 element,");
    assert_fails(&examples[3], 4, "`null`");
    assert_fails(&examples[4], 5, "not a JSON object");
    assert_eq!(open("f.jsonl", text, "").signatures(), [Signature::new("edge", 2), Signature::new("n", 0)]);
}

#[test]
fn any_line_may_be_the_first_to_give_a_predicate() {
    let usual = "{\"edge\": [[1, 2]], \"id\": {\"n\": 1}}\n".repeat(3);
    for last in [r#"{"n" : 5}"#, r#"{"edge": [[":", "\":"]], "\u006e": 5}"#, "{'n': 5}"] {
        let signatures = open("f.jsonl", &(usual.clone() + last), "").signatures();
        assert_eq!(signatures, [Signature::new("edge", 2), Signature::new("n", 0)], "{last}");
    }
    assert_eq!(open("f.jsonl", &usual, "").signatures(), [Signature::new("edge", 2)]);
}

#[test]
fn json_is_taken_where_serde_takes_it() {
    let pieces =
        ["[", "]", "{", "}", ",", ":", " ", "\"k\"", "\"k\":", "\"\\n\"", "1", "0", "-", ".", "e", "true", "null"];
    let mut random = crate::base::random::Random::new(0, 0);
    let value = |_| (0..=random.below(5)).map(|_| pieces[random.below(pieces.len())]).collect::<String>();
    let lines: Vec<String> = (0..20_000).map(value).map(|value| format!("{{\"other\": {value}}}")).collect();
    let corpus = open("f.jsonl", &lines.join("\n"), "");
    for (line, example) in lines.iter().zip(corpus.read().unwrap()) {
        assert_eq!(example.is_ok(), serde_json::from_str::<serde_json::Value>(line).is_ok(), "{line}");
    }
}

#[test]
fn a_file_that_may_not_be_what_it_seems_gets_one_note() {
    for (text, columns, cause) in [
        ("a\u{a0}b\nc\u{a0}d", "", "U+00A0"),
        ("\n \n", "", "no examples"),
        ("a\tN\nb\tV", "", "--columns"),
        ("\"a\"\t\"N\"", "word,pos", "quotes"),
        ("a N B-NP", "word,pos", "3 columns"),
    ] {
        let corpus = open("f", text, columns);
        assert!(corpus.read().unwrap().chain(corpus.read().unwrap()).all(|example| example.is_ok()));
        assert!(matches!(&corpus.take_notes()[..], [note] if note.to_string().contains(cause)), "{text}");
    }
}

fn notes(file: &str, text: &str, columns: &str) -> String {
    let corpus = open(file, text, columns);
    assert!(corpus.read().unwrap().all(|example| example.is_ok()));
    corpus.take_notes().iter().map(ToString::to_string).collect()
}

#[test]
fn two_tabs_enclose_an_empty_cell_unless_they_align() {
    let expected = ["word(a, 0, 1) word(b, 1, 2) pos(N, 0, 1) pos(V, 1, 2) length(2)"];
    for text in ["a\t\tN\tx\nb\tb\tV\tx", "a\ta\tN\t\nb\t\tV\tx", "a\t\tN\nb\t\tV", "a\t\tx\tN\nb\tx\tV"] {
        assert_eq!(read("f", text, "word,_,pos"), expected, "{text}");
    }
    assert!(notes("f", "a\t\tN\nb\tb\tV", "word,lemma,pos").contains("empty cell"));
    assert_eq!(notes("f", "a\t\tN\nb\tb\tV", "word,_,pos"), "");
}

#[test]
fn named_columns_of_conllu_are_its_words() {
    let row = |id: &str, word: &str| format!("{id}\t{word}\t_\tX\t_\t_\t0\troot\t_\t_\n");
    let text = ["#newdoc\n".into(), row("0.1", "x"), row("1-2", "du"), row("1", "de"), row("2", "le")].concat();
    for file in ["f.conllu", "f"] {
        assert_eq!(read(file, &text, "_,word"), ["word(de, 0, 1) word(le, 1, 2) length(2)"]);
    }
}

#[test]
fn a_format_is_known_however_it_is_spaced() {
    let detected = |text: &str| detect::detect(&Source::memory("f", text, &ReadOptions::default()).unwrap());
    for (format, texts) in [
        (
            CorpusFormat::Trees,
            &["(S\n  (NP (N a)))", "*x* notice\n(\n(X (a b) (c d)))", "(3 (2 It) (4 is))", "(())"][..],
        ),
        (CorpusFormat::Trees, &["( IP ( NN a ) )", "(NP (D the) big dog)", "#1\n  (s (n a) (v b))"]),
        (CorpusFormat::Plf, &["( ( (\"it's\", 0, 1), ), )", "()\n(((u'a',0,1),),)"]),
        (CorpusFormat::Jsonl, &["{ \"n\" : 1 }", "{}\n{\"n\": 1}", "[\n {\n  \"n\": 1\n }\n]"]),
        (CorpusFormat::Conllu, &["#a\n1-2\tb\t_\t_\t_\t_\t_\t_\t_\t_"]),
        (CorpusFormat::Text, &["( He said ( to me ) so . )", "(A man)", "(a) one (b) two", "( open", "{ a }", "[ 1 ]"]),
        (CorpusFormat::Text, &["(A (B c)) is a tree", "N=3 is small", "# a b"]),
    ] {
        for text in texts {
            assert_eq!(detected(text).unwrap(), format, "{text}");
        }
    }
    for text in ["VERSION=1.0\nN=2 L=1\n", "# lattice\nlmscale=9\nN=2\tL=1\nI=0\nI=1\nJ=0 S=0 E=1 W=a\n"] {
        assert!(detected(text).unwrap_err().to_string().contains("HTK"));
    }
}

#[test]
fn leaves_with_lemmas_are_reported() {
    assert!(notes("f.mrg", "(S (NP (N dogs dog)) (V bark bark))", "").contains("lemma"));
    for text in ["(S (NP the dog) (VP barks))", "(S a b)", "(S (NP the old dog) (VP ate it))"] {
        assert_eq!(notes("f.mrg", text, ""), "", "{text}");
    }
}

#[test]
fn json_is_read_as_python_writes_it() {
    let text = r#"{"edge": [[12345678901234567891, 1, -Infinity], [1, 2, 12345678901234567891]], "loss": NaN}"#;
    assert_eq!(read("f.jsonl", text, ""), ["edge(12345678901234567891, 1)=-inf edge(1, 2)=1.2345678901234567e19"]);
    assert_fails(&read("f.jsonl", r#"{"n": NaN}"#, "")[0], 1, "`NaN`");
    let expected = ["edge(}, 1)", "n=5"];
    for text in [
        "[\n  {\n    \"edge\": [\n      [\"}\", 1]\n    ]\n  },\n\n  {\"n\": 5}\n]\n",
        r#"[{"edge": [["}", 1]]}, {"n": 5}]"#,
        "{\n \"edge\": [[\"}\", 1]]\n}\n{\n \"n\": 5\n}",
    ] {
        assert_eq!(read("f.json", text, ""), expected, "{text}");
    }
    assert_fails(&read("f.json", "[\n{\"n\": 5},\n", "")[1], 1, "never closed");
    assert_fails(&read("f.json", "[{\n\"n\":\n5 6}]", "")[0], 3, "expected `,` or `}`");
}

#[test]
fn lattice_arcs_have_any_number_of_scores() {
    let text = "((('a', 0),('b', -1, 1, 2,),),(('c', 0,),),)";
    assert_eq!(read("f.plf", text, ""), ["word(a, 0, 1)=1.0 word(b, 0, 2)=1.0 word(c, 1, 2)=1.0 length(2)"]);
    assert!(notes("f.plf", text, "").contains("several scores"));
    let moses = "((('a', 0.75, 1),('b', 0.25, 1),),)";
    assert!(notes("f.plf", moses, "").contains("--probabilities"));
    assert_eq!(notes("f.plf", "((('a', 6e-5, 1),),)\n((('b', -0.25, 1),),)\n((('c', 0.1, 1),),)", ""), "");
    let options = ReadOptions { probabilities: true, ..ReadOptions::default() };
    let corpus = Corpus::new(Source::memory("f.plf", moses, &options).unwrap(), None, &[]).unwrap();
    let example = corpus.read().unwrap().next().unwrap().unwrap();
    assert_eq!(items(&example), r#"word("a", 0, 1)=0.75 word("b", 0, 1)=0.25 length(1)"#);
}

#[test]
fn empty_arcs_leave_each_string_its_weight() {
    use std::collections::BTreeMap;

    type Arcs = Vec<(String, usize, usize, f64)>;
    /// Lists every path.
    fn strings(arcs: &Arcs, from: usize, last: usize) -> BTreeMap<String, f64> {
        let mut all = BTreeMap::from_iter((from == last).then(|| (String::new(), 1.0)));
        for (word, _, to, weight) in arcs.iter().filter(|arc| arc.1 == from) {
            for (rest, more) in strings(arcs, *to, last) {
                *all.entry(word.replace("*EPS*", "") + &rest).or_default() += weight * more;
            }
        }
        all
    }
    let mut random = crate::base::random::Random::new(0, 0);
    for last in (1..6).cycle().take(200) {
        let mut arcs = Arcs::new();
        let mut text = String::from("(");
        for from in 0..last {
            text += "(";
            for _ in 0..=random.below(3) {
                let word = ["a", "b", "*EPS*"][random.below(3)];
                let offset = 1 + random.below(last - from);
                let score = random.signed() - 1.0;
                text += &format!("('{word}', {score}, {offset}),");
                arcs.push((word.into(), from, from + offset, score.exp()));
            }
            text += "),";
        }
        let example = open("f.plf", &(text + ")"), "").read().unwrap().next().unwrap().unwrap();
        let node = |term: &Term| term.to_f64().unwrap() as usize;
        let arc = |(args, value): (&[Term], &Term)| {
            (args[0].spelling(), node(&args[1]), node(&args[2]), value.to_f64().unwrap())
        };
        let found = strings(&example.rows("word").map(arc).collect(), 0, last);
        let mut expected = strings(&arcs, 0, last);
        expected.remove("");
        assert!(found.keys().eq(expected.keys()));
        assert!(found.values().zip(expected.values()).all(|(a, b)| (a / b - 1.0).abs() < 1e-12));
    }
}

#[test]
fn parallel_text_is_paired_by_line() {
    let pairs = |source: &str, target: &str, links: &str| {
        let links = links::Links::new(Source::memory("l", links, &ReadOptions::default()).unwrap());
        let parallel = Parallel { target: open("t", target, ""), links: Some(links) };
        let corpus = Corpus { parallel: Some(Box::new(parallel)), ..open("s", source, "") };
        let shown = |example: Result<Facts>| {
            example.map_or_else(|e| e.to_string(), |mut facts| items(facts.remove("word").remove("target_word")))
        };
        corpus.read().unwrap().map(shown).collect::<Vec<_>>()
    };
    let expected = ["length(1) link(0, 0) target_length(1)", "length(2) link(1, 0) target_length(1)"];
    for links in ["0-0\n\n1-0\n", "0-0\n1-0\n"] {
        assert_eq!(pairs("a\n\nb c\n\n", "x\n\ny\n", links), expected);
    }
    assert_fails(&pairs("a\n\nb\n", "x\n\ny\n", "0-0\n0-0\n0-0\n")[1], 2, "blank lines");
    assert_eq!(pairs("\nb\n", "x\n\n", "\n\n"), ["length(0) target_length(1)", "length(1) target_length(0)"]);
    assert_eq!(
        pairs("a b", "x y", "0-0 0?1 1p1"),
        ["length(2) link(0, 0) link(0, 1) link(1, 1) possible_link(0, 1) possible_link(1, 1) target_length(2)"]
    );
}

#[test]
fn fasta_has_a_letter_for_a_word() {
    let records = read("f.fa", "; old\n>one first\nMv\n\n L*\n>2\n", "");
    let first = "word(M, 0, 1) word(v, 1, 2) word(L, 2, 3) word(*, 3, 4) length(4) record(one)";
    assert_eq!(records, [first, "length(0) record(2)"]);
    assert!(read("f", &format!(">r\n{}\n", "ACGT".repeat(5)), "")[0].ends_with("length(20) record(r)"));
    assert_eq!(read("train.fa", "سلام\n", ""), ["word(سلام, 0, 1) length(1)"]);
}

#[test]
fn a_bad_fasta_record_spoils_no_other() {
    let records = read("f.fasta", "\nACGT\nAC\n>a\nA>b\nC\n>c\nG\n", "");
    assert_fails(&records[0], 2, "before any FASTA header");
    assert_fails(&records[1], 5, "in the middle of this line");
    assert_eq!(records[2..], ["word(G, 0, 1) length(1) record(c)"]);
}

#[test]
fn nodes_are_numbered_as_they_open_without_the_empty_ones() {
    let tree = &read("f.mrg", "( (S (NP (-NONE- *)) (VP (VP ((V go)) (R on)))) )", "")[0];
    let nodes = "tree_node(0, S, 0, 2) tree_node(1, VP, 0, 2) tree_node(2, VP, 0, 2) tree_node(3, V, 0, 1) \
                 tree_node(4, R, 1, 2) tree_child(0, 0, 1) tree_child(1, 0, 2) tree_child(2, 0, 3) tree_child(2, 1, 4)";
    assert!(tree.contains(nodes), "{tree}");
}
