//! The five chunkers against an enumeration of the labelings, with features that are built here from their definition.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use chartwell::semiring::{Reals, Viterbi};
use chartwell::{Facts, Item, Job, Method, Model, Program, Term, Training};

/// No label trigram can recur in a sentence, so the HMM generates no more than five tokens.
const TRAIN: [&str; 6] = [
    "the/D/B-NP dog/N/I-NP saw/V/B-VP the/D/B-NP",
    "the/D/B-NP dog/N/I-NP ran/V/B-VP",
    "saw/V/B-VP dog/N/B-NP",
    "dog/N/B-NP",
    "a/D/B-NP saw/N/I-NP",
    "the/D/B-NP dog/N/I-NP saw/V/O a/D/B-NP dog/N/B-NP",
];
/// Its first word stands where that word first occurred in training, and must still be known.
const TEST: &str = "the/D/B-NP cat/N/I-NP saw/V/O dog/X/B-NP";
const LABELS: [&str; 3] = ["B-NP", "I-NP", "O"];
const COLUMNS: [&str; 2] = ["word", "pos"];

/// The arguments of a weight: a feature and one or two labels, or three labels.
type Event = Vec<Term>;
type Table = HashMap<Vec<Term>, f64>;

fn compound(name: &str, args: impl IntoIterator<Item = Term>) -> Term {
    Item::new(name, args).into()
}

fn padded(terms: &[Term], at: i64) -> Term {
    let pad = || compound("pad", [if at < 0 { "before" } else { "after" }.into()]);
    usize::try_from(at).ok().and_then(|at| terms.get(at)).cloned().unwrap_or_else(pad)
}

fn cells(text: &str) -> impl Iterator<Item = Vec<&str>> {
    text.split(' ').map(|token| token.split('/').collect())
}

fn facts(text: &str) -> Facts {
    let mut facts = Facts::sentence(cells(text).map(|cells| cells[0]));
    for (i, cells) in (0..).zip(cells(text)) {
        facts.add("pos", [cells[1].into(), Term::Int(i), Term::Int(i + 1)], true);
        facts.add("chunk", [cells[2].into(), Term::Int(i), Term::Int(i + 1)], true);
    }
    facts
}

struct Sentence {
    tokens: [Vec<Term>; 2],
    gold: Vec<Term>,
}

impl Sentence {
    fn new(text: &'static str, mut is_known: impl FnMut(usize, &'static str) -> bool) -> Sentence {
        let mut token = |c: usize, x| if is_known(c, x) { x.into() } else { compound("unknown", [COLUMNS[c].into()]) };
        let gold = cells(text).map(|cells| if cells[2].ends_with("-NP") { cells[2] } else { "O" }.into()).collect();
        Sentence { tokens: [0, 1].map(|c| cells(text).map(|cells| token(c, cells[c])).collect()), gold }
    }

    /// The events that end at position `i`, which may be the sentence's end.
    fn events_at(&self, labels: &[Term], i: i64) -> Vec<Event> {
        let [r, s, t] = [2, 1, 0].map(|back| padded(labels, i - back));
        let mut features = vec![Term::from("bias")];
        for (c, offsets, size) in [(0, -2..3, 1), (0, -1..1, 2), (1, -2..3, 1), (1, -2..2, 2), (1, -2..1, 3)] {
            features.extend(offsets.map(|d| {
                let tokens = (0..size).map(|k| padded(&self.tokens[c], i + d + k));
                compound("at", [COLUMNS[c].into(), Term::Int(d)].into_iter().chain(tokens))
            }));
        }
        features.retain(|_| i < labels.len() as i64);
        let weighed = features.into_iter().flat_map(|f| [vec![f.clone(), t.clone()], vec![f, s.clone(), t.clone()]]);
        weighed.chain([vec![r, s.clone(), t.clone()]]).collect()
    }

    fn events(&self, labels: &[Term]) -> Vec<Event> {
        (0..=labels.len() as i64).flat_map(|i| self.events_at(labels, i)).collect()
    }
}

fn training_sentences() -> [Sentence; 6] {
    let mut seen = HashSet::new();
    TRAIN.map(|text| Sentence::new(text, |c, x| !seen.insert((c, x))))
}

fn test_sentence() -> Sentence {
    Sentence::new(TEST, |c, x| TRAIN.iter().flat_map(|text| cells(text)).filter(|cells| cells[c] == x).count() > 1)
}

fn labelings(length: usize) -> Vec<Vec<Term>> {
    let labeling = |code: usize| (0..length).map(|i| LABELS[code / 3usize.pow(i as u32) % 3].into()).collect();
    (0..3usize.pow(length as u32)).map(labeling).collect()
}

fn trigrams(labels: &[Term]) -> impl Iterator<Item = [Term; 3]> {
    (0..=labels.len() as i64).map(|i| [2, 1, 0].map(|back| padded(labels, i - back)))
}

/// The HMM's probability of the labels alone.
fn prior(labels: &[Term]) -> f64 {
    let seen: Vec<[Term; 3]> = training_sentences().iter().flat_map(|sentence| trigrams(&sentence.gold)).collect();
    let count = |start: &[Term]| seen.iter().filter(|trigram| trigram.starts_with(start)).count() as f64;
    trigrams(labels).map(|trigram| count(&trigram) / count(&trigram[..2]).max(1.0)).product()
}

fn emission(c: usize, label: &Term, token: &Term) -> f64 {
    if !LABELS.map(Term::from).contains(label) {
        return f64::from(u8::from(label == token));
    }
    let sentences = training_sentences();
    let pairs: Vec<(&Term, &Term)> = sentences.iter().flat_map(|s| s.gold.iter().zip(&s.tokens[c])).collect();
    let vocabulary: HashSet<&Term> = pairs.iter().map(|pair| pair.1).collect();
    let count = pairs.iter().filter(|&&pair| pair == (label, token)).count() + usize::from(vocabulary.contains(token));
    count as f64 / (pairs.iter().filter(|pair| pair.0 == label).count() + vocabulary.len()) as f64
}

fn joint(sentence: &Sentence, labels: &[Term]) -> f64 {
    let column = |c: usize| labels.iter().zip(&sentence.tokens[c]).map(|(t, x)| emission(c, t, x)).product::<f64>();
    prior(labels) * column(0) * column(1)
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * expected.abs() + 1e-300, "{found} is not {expected}");
}

fn values(job: &Job, patterns: &[&str]) -> Table {
    let answers = job.run::<Reals>(patterns).unwrap().total().unwrap();
    answers.into_iter().filter_map(|answer| Some((answer.item.args, answer.value?.to_f64()?))).collect()
}

/// A chunker after a few steps of training, which leave its weights at no special point.
struct Chunker {
    program: Program,
    model: Model,
    objective: f64,
}

impl Chunker {
    fn new(names: &[&str]) -> Chunker {
        let program =
            Program::load(&names.iter().map(|name| format!("std:chunking/{name}")).collect::<Vec<_>>()).unwrap();
        let mut training = Training::new(if names == ["hmm"] { Method::Count } else { Method::Lbfgs });
        training.iterations = 2;
        let none = Facts::new();
        let corpus = TRAIN.map(facts).to_vec();
        let trained =
            program.with(&none).examples(&corpus).train(&training, &mut |_| ControlFlow::Continue(())).unwrap();
        Chunker { program, model: trained.model, objective: trained.objective }
    }

    fn saved(&self, patterns: &[&str]) -> Table {
        values(&self.program.with(&Facts::new()).model(&self.model), patterns)
    }

    /// The score of some events. There must be a weight for exactly the events of the training data.
    fn scorer(&self) -> impl Fn(Vec<Event>) -> f64 + use<> {
        let weights = self.saved(&["weight(F, T)", "weight(F, S, T)", "link(R, S, T)"]);
        let seen: HashSet<Event> = training_sentences().iter().flat_map(|s| s.events(&s.gold)).collect();
        assert_eq!(weights.keys().cloned().collect::<HashSet<_>>(), seen);
        assert!(weights.values().any(|weight| weight.abs() > 1e-3));
        move |events| events.iter().filter_map(|event| weights.get(event)).sum()
    }

    /// On the test sentence, `goal`, the best labeling and the posteriors are those that `weight` gives.
    fn assert_decodes(&self, weight: impl Fn(&Sentence, &[Term]) -> f64) {
        let sentence = test_sentence();
        let none = Facts::new();
        let examples = vec![facts(TEST)];
        let all: Vec<(f64, Vec<Term>)> = labelings(4).into_iter().map(|y| (weight(&sentence, &y), y)).collect();
        let job = self.program.with(&none).model(&self.model);
        let total = all.iter().map(|each| each.0).sum();
        let job = job.examples(&examples);
        assert_close(values(&job, &["goal"])[&vec![]], total);

        let best = job.best::<Viterbi>("goal", 1, &["label(T, I)"]).unwrap().next().unwrap().unwrap().results.remove(0);
        let mut labels: Vec<&[Term]> = best.uses.iter().map(|used| &used.item.args[..]).collect();
        labels.sort_by_key(|args| &args[1]);
        let labels: Vec<Term> = labels.iter().map(|args| args[0].clone()).collect();
        assert_close(weight(&sentence, &labels), all.iter().map(|each| each.0).fold(0.0, f64::max));

        let posterior = &job.grad_sum("goal", &["label(\"I-NP\", 1)"]).unwrap()[0];
        let inside: f64 = all.iter().filter(|each| each.1[1] == "I-NP".into()).map(|each| each.0).sum();
        assert_close(posterior.count.unwrap().to_f64(), inside / total);
    }
}

/// The log probability of the label at `i`, against the others that could stand there.
fn log_choice(labels: &[Term], i: usize, score: impl Fn(&[Term]) -> f64) -> f64 {
    let with = |label: &str| [&labels[..i], &[label.into()], &labels[i + 1..]].concat();
    score(labels) - LABELS.iter().map(|label| score(&with(label)).exp()).sum::<f64>().ln()
}

#[test]
fn the_hmm_is_estimated_by_counting() {
    Chunker::new(&["hmm"]).assert_decodes(joint);
}

#[test]
fn the_crf_normalizes_over_labelings() {
    let crf = Chunker::new(&["crf"]);
    let score = crf.scorer();
    let weight = |s: &Sentence, labels: &[Term]| score(s.events(labels)).exp();
    let total = |s: &Sentence| labelings(s.gold.len()).iter().map(|labels| weight(s, labels)).sum::<f64>();
    assert_close(crf.objective, training_sentences().iter().map(|s| (weight(s, &s.gold) / total(s)).ln()).sum());
    crf.assert_decodes(weight);
}

#[test]
fn pseudolikelihood_predicts_each_label_from_the_rest() {
    let chunker = Chunker::new(&["pseudolikelihood"]);
    let score = chunker.scorer();
    let each = |s: &Sentence| (0..s.gold.len()).map(|i| log_choice(&s.gold, i, |y| score(s.events(y)))).sum::<f64>();
    assert_close(chunker.objective, training_sentences().iter().map(each).sum());
    chunker.assert_decodes(|s, labels| score(s.events(labels)).exp());
}

#[test]
fn the_memm_normalizes_each_step() {
    let memm = Chunker::new(&["memm"]);
    let score = memm.scorer();
    let log_probability = |s: &Sentence, labels: &[Term]| -> f64 {
        (0..labels.len()).map(|i| log_choice(labels, i, |y| score(s.events_at(y, i as i64)))).sum()
    };
    assert_close(memm.objective, training_sentences().iter().map(|s| log_probability(s, &s.gold)).sum());
    memm.assert_decodes(|s, labels| log_probability(s, labels).exp());
}

/// The probability that the HMM, given the labels, makes an event happen at position `i`.
fn chance(event: &[Term], labels: &[Term], i: i64) -> f64 {
    let ends_with = |own: &[Term]| (0..).zip(own.iter().rev()).all(|(back, label)| *label == padded(labels, i - back));
    let holds = |is_true: bool| f64::from(u8::from(is_true));
    let is_here = i < labels.len() as i64 && ends_with(&event[1..]);
    match &event[0] {
        Term::Compound(at) if *at.name == *"at" => {
            let c = usize::from(at.args[0] == "pos".into());
            let offset = at.args[1].to_f64().unwrap() as i64;
            let emitted = (i + offset..).zip(&at.args[2..]).map(|(j, x)| emission(c, &padded(labels, j), x));
            if is_here { emitted.product() } else { 0.0 }
        }
        bias if *bias == "bias".into() => holds(is_here),
        _ => holds(ends_with(event)),
    }
}

/// Checks the M-estimator's loss, given the expected score under its base model, and then its decoding.
fn assert_m_estimates(names: &[&str], expected_score: impl Fn(&dyn Fn(Vec<Event>) -> f64) -> f64) {
    let chunker = Chunker::new(names);
    let score = chunker.scorer();
    let mean = training_sentences().iter().map(|s| (-score(s.events(&s.gold))).exp()).sum::<f64>() / 6.0;
    assert_close(chunker.objective, mean + expected_score(&score));
    chunker.assert_decodes(|s, labels| joint(s, labels) * score(s.events(labels)).exp());
}

#[test]
fn the_m_estimator_takes_expectations_under_the_hmm() {
    let possible: Vec<(f64, Vec<Term>)> =
        (1..=5).flat_map(labelings).map(|y| (prior(&y), y)).filter(|y| y.0 > 0.0).collect();
    assert_close(possible.iter().map(|y| y.0).sum(), 1.0);
    let events: HashSet<Event> = training_sentences().iter().flat_map(|s| s.events(&s.gold)).collect();
    let count = |event: &Event, y: &[Term]| (0..=y.len() as i64).map(|i| chance(event, y, i)).sum::<f64>();
    let expected = |event: &Event| possible.iter().map(|(p, y)| p * count(event, y)).sum::<f64>();
    assert_m_estimates(&["m-estimator"], |score| events.iter().map(|e| score(vec![e.clone()]) * expected(e)).sum());
}

#[test]
fn the_empirical_base_model_labels_the_training_sentences() {
    assert_m_estimates(&["m-estimator", "bases/empirical"], |score| {
        let each = |s: &Sentence| {
            let all = labelings(s.gold.len());
            let total: f64 = all.iter().map(|y| joint(s, y)).sum();
            all.iter().map(|y| joint(s, y) / total * score(s.events(y))).sum::<f64>()
        };
        training_sentences().iter().map(each).sum::<f64>() / 6.0
    });
}

#[test]
fn the_uniform_base_model_has_the_expected_length_of_its_chain() {
    // The start goes to B, O or the end; B to B, I or the end; I to O or the end; and O to B or the end. So the tokens
    // still to come are b = (2 + b + i) / 3, i = (1 + o) / 2 and o = (1 + b) / 2, which is b = 11/7 and o = 9/7.
    let chunker = Chunker::new(&["bases/uniform", "m-estimator"]);
    assert_close(chunker.saved(&["expected(on(bias, any, T))"]).values().sum(), (2.0 + 11.0 / 7.0 + 9.0 / 7.0) / 3.0);
    // Five of the 17 words are first occurrences, and there are five symbols.
    let unknown = chunker.saved(&["emit(word, T, unknown(word))"]);
    assert_eq!(unknown.len(), 3);
    for &probability in unknown.values() {
        assert_close(probability, 6.0 / 22.0);
    }
}

#[test]
fn the_hmm_features_are_the_events_of_the_hmm() {
    let mut events: HashSet<Event> = HashSet::new();
    for sentence in training_sentences() {
        events.extend(trigrams(&sentence.gold).map(Vec::from));
        for (column, tokens) in COLUMNS.into_iter().zip(&sentence.tokens) {
            let feature = |x: &Term| compound("at", [column.into(), Term::Int(0), x.clone()]);
            events.extend(tokens.iter().zip(&sentence.gold).map(|(x, t)| vec![feature(x), t.clone()]));
        }
    }
    for names in [["crf", "features/hmm"], ["features/hmm", "m-estimator"]] {
        let weights = Chunker::new(&names).saved(&["weight(F, T)", "weight(F, S, T)", "link(R, S, T)"]);
        assert_eq!(weights.into_keys().collect::<HashSet<_>>(), events);
    }
}
