use super::*;
use crate::base::real::Real;
use crate::data::facts::Facts;
use crate::data::results::Use;

const NASTY: &str = "a\t\"b\"\n(c) \\ \u{2028}<i>";

fn written(format: Format, write: impl FnOnce(&mut Writer<&mut Vec<u8>>) -> io::Result<()>) -> String {
    let mut out = Vec::new();
    write(&mut Writer::new(&mut out, format).log(true).columns(vec!["pos".into(), "word".into()])).unwrap();
    String::from_utf8(out).unwrap()
}

/// `f a 1` is the item `f(a, 1)`.
fn item(text: &str) -> Item {
    let mut words = text.split(' ');
    Item::new(words.next().unwrap(), words.map(Term::from))
}

fn answer(text: &str, value: impl Into<Term>) -> Answer {
    Answer { item: item(text), value: Some(value.into()) }
}

fn outcome(words: &[&str], uses: &[(&str, Option<usize>)]) -> Outcome<Derivation> {
    let uses: Vec<Use> = uses.iter().map(|&(text, parent)| Use { item: item(text), parent }).collect();
    let derivation = Derivation { item: item("goal"), value: (!uses.is_empty()).then_some(1.0.into()), uses };
    Outcome { example: Some(3), facts: Facts::sentence(words.iter().copied()), results: vec![derivation] }
}

#[test]
fn answers_in_each_format() {
    let answers = [answer("f a 2", 1), Answer { item: item("goal"), value: None }];
    let shown = |format| written(format, |writer| writer.answers(Some(0), &answers));
    assert_eq!(shown(Format::Text), "% example 0\nf(\"a\", 2) = 1.\n% goal has no value\n");
    assert_eq!(shown(Format::Tsv), "0\tf\ta\t2\t1\n0\tgoal\t\n");
    assert_eq!(
        shown(Format::Json).lines().collect::<Vec<_>>(),
        [
            r#"{"example": 0, "item": "f(\"a\", 2)", "name": "f", "args": ["a", 2], "value": 1, "log": 0.0}"#,
            r#"{"example": 0, "item": "goal", "name": "goal", "args": [], "value": null}"#
        ]
    );
}

#[test]
fn json_keeps_numbers_that_no_double_holds() {
    let shown = |value: Term| written(Format::Json, |writer| writer.answers(None, &[answer("x", value)]));
    assert!(shown("3.1e-4000".parse::<Real>().unwrap().into()).contains(r#""value": 3.1e-4000, "log": -9209.20896"#));
    assert!(shown(Term::BigInt("123456789012345678901".into())).contains(r#""value": 123456789012345678901,"#));
    assert!(shown(f64::NEG_INFINITY.into()).ends_with("\"value\": \"-inf\"}\n"));
    assert!(shown(true.into()).ends_with("\"value\": true}\n"));
}

#[test]
fn gradients_in_each_format() {
    let gradients = [Gradient { item: item("w"), value: Some(0.5.into()), gradient: 2.0.into(), count: None }];
    let shown = |format| written(format, |writer| writer.gradients(None, &gradients));
    assert_eq!(shown(Format::Text), "w = 0.5.  % gradient 2.0\n");
    assert_eq!(shown(Format::Tsv), "w\t0.5\t2.0\t\n");
    assert!(shown(Format::Json).ends_with("\"value\": 0.5, \"gradient\": 2.0, \"count\": null}\n"));
}

#[test]
fn no_constant_breaks_a_format() {
    let nasty = Term::from(NASTY);
    let answers = [Answer { item: Item::new("f", [Term::List([nasty.clone()].into())]), value: Some(nasty) }];
    let tsv = written(Format::Tsv, |writer| writer.answers(None, &answers));
    assert_eq!((tsv.matches('\t').count(), tsv.matches(['\n', '\u{2028}']).count()), (2, 1));
    let json = written(Format::Json, |writer| writer.answers(None, &answers));
    let parsed: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert!(parsed["value"] == NASTY && parsed["args"][0][0] == NASTY && !json.contains('\u{2028}'));
    let outcome = outcome(&[NASTY, ""], &[("phrase :-) 0 2", None), ("label \t 0", None)]);
    let shown = |format| written(format, |writer| writer.derivations(&outcome));
    assert_eq!(shown(Format::Tree), "(:--RRB- a\\t\"b\"\\n-LRB-c-RRB-_\\_\\u{2028}<i> _)\n");
    assert_eq!(shown(Format::Conll), "_\ta\\t\"b\"\\n(c) \\ \\u{2028}<i>\t\\t\n_\t_\t_\n\n");
}

#[test]
fn trees_nest_by_derivation_and_then_by_span() {
    let tree = |words: &[&str], uses: &[_]| written(Format::Tree, |writer| writer.derivations(&outcome(words, uses)));
    let chain =
        [("phrase S 0 2", None), ("phrase B 1 2", Some(0)), ("phrase A 1 2", Some(1)), ("phrase E 1 1", Some(0))];
    assert_eq!(tree(&["a", "b"], &chain), "(S a (E) (B (A b)))\n");
    assert_eq!(tree(&["a", "b", "c"], &[("span X 1 3", None), ("span Y 0 3", None)]), "(Y a (X b c))\n");
    assert_eq!(tree(&["a", "b", "c"], &[("span X 0 2", None), ("span Y 1 3", None)]), "(ROOT (X a b) (Y c))\n");
    assert_eq!(tree(&[], &[("phrase S 0 5", None), ("word b 2 5", Some(0)), ("word a 0 2", Some(0))]), "(S a b)\n");
    assert_eq!(tree(&["a"], &[]), "(())\n");
}

#[test]
fn what_a_format_cannot_hold_is_reported_once() {
    let notes = |format, words: &[&str], uses: &[_]| {
        let mut writer = Writer::new(Vec::new(), format);
        writer.derivations(&outcome(words, uses)).unwrap();
        writer.take_notes().iter().map(|note| note.message.clone()).collect::<Vec<_>>()
    };
    let labels = [("arc 0 1", None), ("arc 1 2", None), ("arc 1 -1", None)];
    assert_eq!(
        notes(Format::Conll, &["a", "b"], &labels),
        ["arc(1, 2) is left out, since no token starts at its position"]
    );
    assert!(notes(Format::Conll, &["\u{3000}", "New York"], &labels[..1]).is_empty());
    let tree = notes(Format::Tree, &["(", "New York", "a b"], &[("phrase S 0 3", None)]);
    assert_eq!(tree, ["\"New York\" is written as `New_York`, since this format cannot hold it"]);
}

#[test]
fn a_derivation_of_the_wrong_shape_is_named() {
    let error = Writer::new(Vec::new(), Format::Conll).derivations(&outcome(&["a"], &[("arc 0 1 a", None)]));
    assert!(
        error
            .unwrap_err()
            .to_string()
            .ends_with("label(T, I) or segment(T, I, K), but this one shows arc(0, 1, \"a\")")
    );
}

#[test]
fn an_automaton_starts_with_its_initial_state() {
    let shown = |answers: &[Answer]| written(Format::Att, |writer| writer.answers(None, answers));
    let mut answers =
        vec![answer("arc p q a", 2), answer("arc s p b", true), answer("final q", 0.5), answer("initial s", 0)];
    assert_eq!(shown(&answers), "0\t1\tb\n1\t2\ta\t2.0\n2\t0.5\n");
    answers[3] = answer("initial s", 1);
    assert_eq!(shown(&answers), "0\t1\t<eps>\t1.0\n1\t2\tb\n2\t3\ta\t2.0\n3\t0.5\n");
    answers[3] = answer("initial q", 0);
    assert_eq!(shown(&answers), "0\t0.5\n");
}
