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
            "word(go, 0, 1) word(!, 1, 2) tag(V, 0, 1) bracket(VP, 0, 1) bracket(S, 0, 2) length(2)",
            "word(a, 0, 1) word(b, 1, 2) bracket(X, 0, 2) length(2)",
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
