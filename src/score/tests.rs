use super::*;
use crate::data::facts::Facts;

fn run(metric: Metric, predicted: &str, gold: Option<&str>, options: &ScoreOptions) -> Result<Score> {
    let open = |name, text: &str| Source::memory(name, text.replace(" / ", "\n"), &options.read).unwrap();
    let mut dictionary = Facts::new();
    for (word, tag) in [("the", "D"), ("the", "D"), ("can", "N"), ("can", "V")] {
        dictionary.add("dict", [word.into(), tag.into()], true);
    }
    let gold = gold.map(|gold| open("gold", gold));
    score_sources(metric, &open("out", predicted), gold.as_ref(), Some(&tags::Dictionary::new(&dictionary)), options)
}

/// The count and total of each of the measures `names`.
fn counts<const N: usize>(score: Result<Score>, names: [&str; N]) -> [(usize, usize); N] {
    let score = score.unwrap();
    names.map(|name| score.measures.iter().find(|m| m.name == name).map(|m| (m.count, m.total)).unwrap())
}

#[test]
fn tags_are_scored_against_a_column_or_a_file() {
    let options = ScoreOptions::default();
    let names = ["accuracy", "ambiguous_accuracy"];
    assert_eq!(counts(run(Metric::Tags, "the D D / can N V / rusts V V", None, &options), names), [(2, 3), (1, 2)]);
    let gold = Some("the x D / can x N / rusts x V");
    assert_eq!(counts(run(Metric::Tags, "the D / can V / rusts V", gold, &options), names), [(2, 3), (1, 2)]);
    let error = run(Metric::Tags, "the D / can V", gold, &options).unwrap_err().to_string();
    assert!(error.contains("out:1") && error.contains("gold:1 has 3"), "{error}");
    assert!(run(Metric::Tags, "the D / can V", None, &options).unwrap_err().to_string().contains("--gold"));
}

#[test]
fn many_to_one_maps_each_state_to_its_commonest_tag() {
    let options = ScoreOptions { many_to_one: true, ..ScoreOptions::default() };
    let score = run(Metric::Tags, "a N 0 / b N 0 / c V 0 / d N 1 / e V _", None, &options);
    assert_eq!(counts(score, ["accuracy"]), [(3, 5)]);
}

#[test]
fn chunks_need_their_type_and_both_ends() {
    // Gold: NP 0-1, NP 2, VP 3, NP 5, NP in the next sentence. Predicted: NP 0-2, VP 3, PP 4, NP 5, the same NP.
    let text = "a B-NP B-NP / b I-NP I-NP / c B-NP I-NP / d B-VP I-VP / e O S-PP / f I-NP B-NP /  / g I-NP I-NP";
    let score = run(Metric::Chunks, text, None, &ScoreOptions::default());
    assert_eq!(counts(score, ["precision", "recall", "NP_f1", "PP_precision"]), [(3, 5), (3, 5), (4, 7), (0, 1)]);
    let only = ScoreOptions { only: vec!["NP".into()], ..ScoreOptions::default() };
    assert_eq!(counts(run(Metric::Chunks, text, None, &only), ["precision", "recall"]), [(2, 3), (2, 4)]);
    assert_eq!(counts(run(Metric::Chunks, "a B-NP B / b I-NP I / c B-VP O", None, &only), ["f1"]), [(2, 2)]);
    assert!(run(Metric::Chunks, "a NN B-NP", None, &only).unwrap_err().to_string().contains("`NN`"));
}

#[test]
fn brackets_follow_parseval() {
    let gold = Some("( (S (NP-SBJ (N a)) (VP (V b) (NP (D c) (N d))) (. .)) ) (S (N e) (V f))");
    let ours = "(ROOT (S (NP (N a)) (X (VP (V b) (D c)) (N d) (. .)))) (())";
    let names = ["labelled_precision", "labelled_recall", "unlabelled_precision", "crossing_brackets", "parsed"];
    let score = |options| counts(run(Metric::Brackets, ours, gold, &options), names);
    assert_eq!(score(ScoreOptions::default()), [(2, 4), (2, 5), (2, 4), (1, 1), (1, 2)]);
    let collins = ScoreOptions { collins: true, ..ScoreOptions::default() };
    assert_eq!(score(collins.clone()), [(2, 4), (2, 5), (3, 4), (1, 1), (1, 2)]);
    assert_eq!(score(ScoreOptions { nontrivial: true, ..collins }), [(0, 2), (0, 2), (1, 2), (1, 1), (1, 2)]);
}

#[test]
fn the_sign_test_is_the_binomial_tail() {
    let output = |right: std::ops::Range<usize>| {
        let text: String = (0..12).map(|i| if right.contains(&i) { "a N N\n\n" } else { "a N V\n\n" }).collect();
        run(Metric::Tags, &text, None, &ScoreOptions::default()).unwrap()
    };
    let test = output(0..9).sign_test(&output(8..11)).unwrap();
    assert_eq!((test.wins, test.losses, test.ties), (8, 2, 2));
    assert!((test.p.to_f64() - 2.0 * (1.0 + 10.0 + 45.0) / 1024.0).abs() < 1e-12);
    assert_eq!(output(0..9).sign_test(&output(0..9)).unwrap().p.to_f64(), 1.0);
    let lopsided = SignTest::new(std::iter::repeat_n(std::cmp::Ordering::Less, 5000));
    assert!((lopsided.p.ln() + 4999.0 * std::f64::consts::LN_2).abs() < 1e-6);
}

#[test]
fn a_blank_line_is_a_failed_parse_only_where_a_tree_is_missing() {
    let gold = Some("(S (A a) (B b)) /  / (S (C c) (D d)) / (S (E e) (F f))");
    let parsed =
        |ours| counts(run(Metric::Brackets, ours, gold, &ScoreOptions::default()), ["parsed", "labelled_recall"]);
    assert_eq!(parsed(" / (S (C c) (D d)) /  / "), [(1, 3), (1, 3)]);
    assert_eq!(parsed("(S (A a) (B b)) /  / (S (E e) (F f))"), [(2, 3), (2, 3)]);
    assert_eq!(parsed("(S (A a) (B b)) /  / (S (C c) (D d)) /  / (S (E e) (F f)) / "), [(3, 3), (3, 3)]);
    assert!(run(Metric::Brackets, " / (S (C c) (D d))", gold, &ScoreOptions::default()).is_err());
}

#[test]
fn conllu_is_known_by_its_content_on_both_sides() {
    let row = |id: &str, word: &str, tag: &str| format!("{id}\t{word}\t_\t{tag}\t_\t_\t_\t_\t_\t_\n");
    let conllu = |tag| ["#text\n".into(), row("1-2", "du", "_"), row("1", "de", "P"), row("2", "le", tag)].concat();
    let accuracy = |ours| counts(run(Metric::Tags, ours, Some(&conllu("D")), &ScoreOptions::default()), ["accuracy"]);
    assert_eq!(accuracy("de P / le D"), [(2, 2)]);
    assert_eq!(accuracy(&conllu("N")), [(1, 2)]);
}

#[test]
fn the_boundary_of_conlleval_ends_a_chunk() {
    let text = "a B-NP B-NP / -X- O O / b I-NP I-NP / -X- -X- -X- / c I-NP O";
    assert_eq!(counts(run(Metric::Chunks, text, None, &ScoreOptions::default()), ["recall"]), [(2, 3)]);
    assert_eq!(counts(run(Metric::Tags, text, None, &ScoreOptions::default()), ["accuracy"]), [(2, 3)]);
}

#[test]
fn attachments_leave_out_subtypes_and_perhaps_punctuation() {
    let gold =
        "1 a _ X _ _ 2 nmod:poss _ _ / 2 b _ X _ _ 0 root _ _ / 3 c _ X _ _ 2 obj _ _ / 4 . _ PUNCT _ _ 2 punct _ _";
    let ours = "1 a _ X _ _ 2 nmod _ _ / 2 b _ X _ _ 0 root _ _ / 3 c _ X _ _ 2 obl _ _ / 4 . _ X _ _ 3 punct _ _";
    let scored = |no_punctuation| {
        let options = ScoreOptions { no_punctuation, ..ScoreOptions::default() };
        counts(run(Metric::Attachments, ours, Some(gold), &options), ["uas", "las"])
    };
    assert_eq!(scored(false), [(3, 4), (2, 4)]);
    assert_eq!(scored(true), [(3, 3), (2, 3)]);
}

#[test]
fn word_errors_are_the_fewest_edits_of_each_line() {
    let options = ScoreOptions::default();
    let scored = |ours| run(Metric::WordErrors, ours, Some("a b c\np q\n\nd\n"), &options);
    let names = ["wer", "substitutions", "deletions", "insertions", "wrong_sentences"];
    assert_eq!(counts(scored("a x c\n\nz\nd\n\n\n"), names), [(4, 6), (1, 6), (2, 6), (1, 6), (3, 4)]);
    assert_eq!(counts(scored("b c a\np q\n\nd"), names), [(2, 6), (0, 6), (1, 6), (1, 6), (1, 4)]);
    assert!(scored("a b c\n").unwrap_err().to_string().contains("gold:2"));
    let test = scored("a b\np q\n\nd").unwrap().sign_test(&scored("a\np q\nz\n\n").unwrap()).unwrap();
    assert_eq!((test.wins, test.losses, test.ties), (3, 0, 1));
}
