//! A bound program: each question equals a fresh one, and what is shared is computed once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use chartwell::formats::{Input, ReadOptions};
use chartwell::semiring::{Reals, Viterbi};
use chartwell::{Answer, Bound, Cancel, ErrorKind, Examples, Facts, Item, Outcomes, Program, Result, Term};

/// Each has strata that are shared, and strata that read the example's `start`.
const PATHS: &str = "
    :- input edge/2, toll/1, start/1.
    link(U, V) += edge(U, V) for U < V.
    link(U, V) += toll(U) * toll(V) for U < V.
    path(V) += start(V).
    path(V) += path(U) * link(U, V).
    goal += path(V) * toll(V).
    far(0) min= 0 with_key none.
    far(V) min= far(U) + edge(U, V) + V / 1024 with_key U.
    back(V) = $key(far(V)).
    trip(V) = far(V) + start(V).
    walk(0, V) += toll(V).
    walk(I + 1, V) += walk(I, U) * edge(U, V) for I < 3.
    ends += walk(3, V) * start(V).";

struct Dice(u64);

impl Dice {
    fn below(&mut self, n: u64) -> i64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        ((self.0 >> 33) % n) as i64
    }

    /// Weights are eighths, so that sums are exact in any order.
    fn weight(&mut self) -> Term {
        Term::from((1 + self.below(7)) as f64 / 8.0)
    }

    fn edit(&mut self) -> (Item, Option<Term>) {
        let (name, arity) = if self.below(3) == 0 { ("toll", 1) } else { ("edge", 2) };
        let item = Item::new(name, (0..arity).map(|_| Term::Int(self.below(5))));
        (item, (self.below(4) > 0).then(|| self.weight()))
    }
}

fn only<T: Send>(outcomes: Result<Outcomes<T>>) -> Vec<T> {
    outcomes.unwrap().next().unwrap().unwrap().results
}

fn numbers(answers: Vec<Answer>) -> Vec<(Item, Option<f64>)> {
    answers.into_iter().map(|answer| (answer.item, answer.value.and_then(|value| value.to_f64()))).collect()
}

#[test]
fn after_any_updates_each_question_equals_a_fresh_one() {
    let program = Program::new(PATHS).unwrap();
    let mut valued = 0;
    for seed in 0..4 {
        let mut dice = Dice(seed);
        let mut bound = program.with(&Facts::new()).bind().unwrap();
        let mut rows = BTreeMap::new();
        for _ in 0..25 {
            let edits: Vec<_> = (0..=dice.below(3)).map(|_| dice.edit()).collect();
            rows.extend(edits.clone());
            bound.update(edits).unwrap();
            let mut facts = Facts::new();
            for (item, value) in rows.iter().filter_map(|(item, value)| Some((item, value.clone()?))) {
                facts.add(&item.name, item.args.clone(), value);
            }
            let mut example = Facts::new();
            example.add("start", [Term::Int(dice.below(3))], dice.weight());
            let request = bound.with(&example);
            let examples = vec![example.clone()];
            let fresh = program.with(&facts).examples(&examples).naive(true);

            let place = dice.below(5);
            let ground = ["path", "far", "trip"].map(|name| format!("{name}({place})"));
            for query in
                ["goal", "ends", "far(V)", "back(V)", "link(U, V)"].into_iter().chain(ground.iter().map(|q| &**q))
            {
                let found = numbers(request.run::<Reals>(&[query]).unwrap());
                assert_eq!(found, numbers(only(fresh.run::<Reals>(&[query]))), "{query} on {rows:?}");
                valued += found.iter().filter(|(_, value)| value.is_some()).count();
            }
            assert_eq!(request.run::<Viterbi>(&["goal"]).unwrap(), only(fresh.run::<Viterbi>(&["goal"])));
            let weights = |all: Vec<chartwell::Derivation>| all.into_iter().map(|one| one.value).collect::<Vec<_>>();
            let best = request.best::<Viterbi>(&ground[0], 3, &[]).unwrap();
            assert_eq!(weights(best), weights(only(fresh.best::<Viterbi>(&ground[0], 3, &[]))));
            let slopes =
                |all: Vec<chartwell::Gradient>| all.into_iter().map(|g| (g.item, g.gradient)).collect::<Vec<_>>();
            let gradients = request.grad("goal", &["toll(V)"]).unwrap();
            assert_eq!(slopes(gradients), slopes(only(fresh.grad("goal", &["toll(V)"]))));
        }
    }
    assert!(valued > 500);
}

/// A program whose calls of `spy` are counted, bound to `big(X) = X` for a hundred `X`, and to `small = 1`.
fn spied(text: &str) -> (Bound, Arc<AtomicUsize>) {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    let program = Program::new(text).unwrap().register("spy", 1, move |args| {
        counter.fetch_add(1, Ordering::Relaxed);
        Ok(args[0].clone())
    });
    let mut facts = Facts::new();
    for x in 0..100 {
        facts.add("big", [Term::Int(x)], x);
    }
    (program.with(facts.add("small", [], 1)).bind().unwrap(), calls)
}

fn value(bound: &Bound, chosen: i64, query: &str) -> Result<Option<Term>> {
    let answers = bound.with(Facts::new().add("chosen", [Term::Int(chosen)], true)).run::<Reals>(&[query])?;
    Ok(answers[0].value.clone())
}

#[test]
fn what_is_shared_is_computed_once_for_all_threads_questions_and_updates() {
    let text = "heavy(X) = spy(big(X)).  scaled += heavy(X) * small for chosen(X).  sum += heavy(_).";
    let (mut bound, calls) = spied(text);
    assert_eq!(value(&bound, 7, "scaled"), Ok(Some(Term::Int(7))));
    std::thread::scope(|scope| {
        for x in 0..4 {
            let bound = &bound;
            scope.spawn(move || {
                assert_eq!(value(bound, x, "scaled"), Ok(Some(Term::Int(x))));
                assert_eq!(value(bound, 0, &format!("heavy({x})")), Ok(Some(Term::Int(x))));
                assert_eq!(value(bound, 0, "sum"), Ok(Some(Term::Int(4950))));
            });
        }
    });
    bound.update([(Item::new("small", []), Some(Term::Int(3)))]).unwrap();
    assert_eq!(value(&bound, 7, "scaled"), Ok(Some(Term::Int(21))));
    assert_eq!(calls.load(Ordering::Relaxed), 100);

    bound.update([(Item::new("big", [Term::Int(99)]), None)]).unwrap();
    assert_eq!(value(&bound, 0, "sum"), Ok(Some(Term::Int(4851))));
    assert_eq!(calls.load(Ordering::Relaxed), 199);
}

#[test]
fn a_failed_update_changes_nothing() {
    let (mut bound, _) = spied("twice(X) = big(X) + 2 * sqrt(big(X)).  picked += twice(X) for chosen(X).");
    assert_eq!(value(&bound, 4, "picked"), Ok(Some(8.0.into())));
    let facts = bound.facts().clone();
    let edit = |x, value: Term| (Item::new("big", [Term::Int(x)]), Some(value));
    for (wrong, kind) in [(Term::from("six"), ErrorKind::Data), (Term::Int(-1), ErrorKind::Evaluation)] {
        assert_eq!(bound.update([edit(4, 5.into()), edit(6, wrong)]).unwrap_err().kind(), kind);
        assert_eq!(*bound.facts(), facts);
        assert_eq!(value(&bound, 4, "picked"), Ok(Some(8.0.into())));
    }
}

#[test]
fn a_cancelled_request_leaves_the_others_alone() {
    let (bound, _) = spied("sum += I for chosen(N), I in range(0, N).");
    let cancel = Cancel::new();
    cancel.cancel();
    let mut endless = Facts::new();
    endless.add("chosen", [Term::Int(1 << 40)], true);
    assert!(bound.with(&endless).cancel(&cancel).run::<Reals>(&["sum"]).unwrap_err().is_cancelled());
    assert_eq!(value(&bound, 5, "sum"), Ok(Some(Term::Int(10))));
}

#[test]
fn a_search_without_end_stops_at_its_query() {
    let text = "
        steps(1) min= 0.
        steps(2 * N) min= steps(N) + 1 for N < 1000000000.
        steps(N + 3) min= steps(N) + 1 for N < 1000000000.";
    let bound = Program::new(text).unwrap().with(&Facts::new()).max_items(10_000).bind().unwrap();
    assert_eq!(value(&bound, 0, "steps(8)"), Ok(Some(Term::Int(2))));
    assert_eq!(value(&bound, 0, "steps(11)"), Ok(Some(Term::Int(3))));
}

#[test]
fn streams_are_read_as_files_are() {
    let input = |name, text: &'static str| Input::new(name, text.as_bytes(), &ReadOptions::default()).unwrap();
    let corpus = input("news.text", "a b\nc\n").corpus(None, &[]).unwrap();
    let sizes: Vec<usize> = corpus.read().unwrap().map(|example| example.unwrap().rows("word").count()).collect();
    assert_eq!(sizes, [2, 1]);

    let error = input("roads.tsv", "a\tb\t1\nb\tc\t2\nc\n").table("edge", &[2], &mut Vec::new()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Data);
    assert_eq!(error.diagnostics()[0].place.as_ref().unwrap().to_string(), "roads.tsv:3");
}
