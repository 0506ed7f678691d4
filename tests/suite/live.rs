//! The live chart: after any changes it equals a fresh run, and it computes only what they reach.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use chartwell::semiring::{Counting, Log, Reals, Semiring, Tropical, Viterbi};
use chartwell::{Cancel, Facts, Item, Program, Result, Term};

/// Between them they have every aggregator and method, folds, rules on demand, parameters, and ways to fail.
const PROGRAMS: [&str; 7] = [
    "path(V) += mark(V).  path(V) += path(U) * edge(U, V).  goal += path(V) * cost(V).",
    "dist(V) min= cost(V) with_key none.  dist(V) min= dist(U) + edge(U, V) with_key U.
     back(V) = $key(dist(V)).  far max= dist(_).  near(V) :- dist(V) < 0.3, !mark(V).",
    "reach(U, V) :- ?edge(U, V).  reach(U, W) :- reach(U, V), reach(V, W).
     apart(U, V) :- ?cost(U), ?cost(V), !reach(U, V).  pairs += 1 for apart(_, _).  all &= reach(V, V) for ?mark(V).",
    "walk(A, E) += edge(A, B) * edge(B, C) * edge(C, D) * edge(D, E).  goal += walk(A, E) * mark(A) * cost(E).
     best(A) max= edge(A, B) * edge(B, C) * cost(C).  typical mean= edge(_, _).  joint *= cost(_).",
    "power(X, 0) = 1.  power(X, N) = X * power(X, N - 1) for N > 0.  grown(V) = power(cost(V), V) + $example.
     pick(V) := 0 for ?cost(V).  pick(V) := mark(V).  only = V for mark(V) > 0.2.",
    ":- distribution prior(V).  prior(V) += abs(mark(V)).  :- corpus busy/1.  busy(V) :- ?mark(V).
     goal += prior(U) * edge(U, V) * cost(V) for !busy(V).",
    "edge(0, 1) += 0.125.  edge(V, V) += cost(V) / 2.  level(V) += mark(V).
     level(V) += level(U) * edge(U, V) for U < V, level(U) > 0.1.  shape(extra(V)) += cost(V).",
];

struct Dice(u64);

impl Dice {
    fn below(&mut self, n: i64) -> i64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as i64 % n
    }

    /// Weights are sixteenths, so that sums are exact and no comparison turns on rounding. A few are negative.
    fn edit(&mut self) -> (Item, Option<Term>) {
        let (name, arity) = [("edge", 2), ("edge", 2), ("edge", 2), ("mark", 1), ("cost", 1)][self.below(5) as usize];
        let name = if arity == 1 && self.below(30) == 0 { "extra" } else { name };
        let item = Item::new(name, (0..arity).map(|_| Term::Int(self.below(5))));
        let weight = if self.below(25) == 0 { -3 } else { 1 + self.below(5) };
        (item, (self.below(4) > 0).then(|| Term::from(weight as f64 / 16.0)))
    }
}

type Values = BTreeMap<Item, Term>;

fn fresh<S: Semiring>(program: &Program, rows: &Values, has_extra: bool) -> Result<Values> {
    let mut facts = Facts::new();
    for (item, value) in rows.iter() {
        facts.add(&item.name, item.args.clone(), value.clone());
    }
    // A predicate stays known after its last row is retracted.
    let program = program.extended("more", if has_extra { ":- input extra/1." } else { "" })?;
    let answers = program.with(&facts).naive(true).run::<S>(&[])?.next().unwrap()?.results;
    Ok(answers.into_iter().filter_map(|answer| Some((answer.item, answer.value?))).collect())
}

fn agree(a: &Values, b: &Values) -> bool {
    let close =
        |x: &Term, y: &Term| x.to_f64().zip(y.to_f64()).is_some_and(|(x, y)| (x - y).abs() <= 1e-9 * x.abs() + 1e-15);
    // Of two equally short paths, either may give the key.
    a.keys().eq(b.keys()) && a.iter().all(|(item, x)| x == &b[item] || close(x, &b[item]) || &*item.name == "back")
}

/// Returns how many updates changed something, and how many failed.
fn follow<S: Semiring>(text: &str, seed: u64) -> [usize; 2] {
    let program = Program::new(&format!(":- input edge/2, mark/1, cost/1. {text}")).unwrap();
    let mut live = program.with(&Facts::new()).live::<S>(&[]).unwrap();
    let values = |live: &chartwell::Live| live.answers().into_iter().map(|a| (a.item, a.value.unwrap())).collect();
    let mut dice = Dice(seed);
    let mut rows = Values::new();
    let mut has_extra = false;
    let mut counts = [0, 0];
    for step in 0..60 {
        let edits: Vec<_> = (0..=dice.below(3)).map(|_| dice.edit()).collect();
        let mut next: Values = rows.clone();
        let mut known: Values = values(&live);
        for (item, value) in edits.clone() {
            _ = value.map_or(next.remove(&item), |value| next.insert(item, value));
        }
        let will_have_extra = has_extra || next.keys().any(|item| &*item.name == "extra");
        let context = format!("{} with seed {seed}, at step {step} of\n{text}", S::NAME);
        let facts = live.facts().clone();
        match (live.update(edits), fresh::<S>(&program, &next, will_have_extra)) {
            (Ok(changes), Ok(expected)) => {
                assert!(agree(&values(&live), &expected), "{context}\n{:?}\n{expected:?}", values(&live));
                counts[0] += usize::from(!changes.is_empty());
                for change in changes {
                    assert!(known.remove(&change.item) == change.before && change.before != change.after, "{context}");
                    assert_eq!(live.value(&change.item), change.after.as_ref());
                    known.extend(change.after.map(|after| (change.item, after)));
                }
                (rows, has_extra) = (next, will_have_extra);
            }
            (Err(_), Err(_)) => {
                assert_eq!(*live.facts(), facts, "{context}");
                counts[1] += 1;
            }
            (live, fresh) => panic!("{context}\n{live:?}\n{fresh:?}"),
        }
        assert_eq!(known, values(&live), "{context}");
    }
    counts
}

#[test]
fn any_sequence_of_changes_equals_a_fresh_run() {
    let rings = [follow::<Reals>, follow::<Viterbi>, follow::<Tropical>, follow::<Counting>, follow::<Log>];
    let mut failed = 0;
    for (at, text) in PROGRAMS.iter().enumerate() {
        let counts = (0..15).map(|seed| rings[seed % rings.len()](text, (100 * at + seed) as u64));
        let [changed, errors] = counts.fold([0, 0], |sum, counts| [sum[0] + counts[0], sum[1] + counts[1]]);
        assert!(changed > 100, "{text}");
        failed += errors;
    }
    assert!(failed > 20);
}

#[test]
fn only_what_depends_on_a_change_is_computed_again() {
    let text = "
        :- input big/1, small/1.
        heavy(X) = spy(big(X)).
        positive(X) :- small(X) > 0.
        count += spy(1) for positive(_).
        both += heavy(X) * small(X).";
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
    let mut live = program.with(facts.add("small", [Term::Int(7)], 1)).live::<Reals>(&["count", "both"]).unwrap();
    let mut calls_for = |name, x, value| {
        calls.store(0, Ordering::Relaxed);
        live.update([(Item::new(name, [Term::Int(x)]), Some(Term::Int(value)))]).unwrap();
        (calls.load(Ordering::Relaxed), live.value(&Item::new("both", [])).cloned())
    };
    // `positive` comes out the same, so `count` is left alone.
    assert_eq!(calls_for("small", 7, 2), (0, Some(Term::Int(14))));
    assert_eq!(calls_for("small", 8, 1), (2, Some(Term::Int(22))));
    assert_eq!(calls_for("big", 8, 8), (0, Some(Term::Int(22))));
    assert_eq!(calls_for("big", 8, 9), (100, Some(Term::Int(23))));
}

#[test]
fn many_updates_do_not_use_up_the_limit_on_items() {
    let program = Program::new(":- input n/0.  term(I) += I * n for I in range(0, 50).  sum += term(_).").unwrap();
    let mut live = program.with(&Facts::new()).max_items(200).live::<Viterbi>(&["sum"]).unwrap();
    for n in 1..3000 {
        live.update([(Item::new("n", []), Some(Term::Int(n)))]).unwrap();
        assert_eq!(live.value(&Item::new("sum", [])), Some(&Term::from(49.0 * n as f64)));
    }
}

#[test]
fn an_update_that_is_cancelled_changes_nothing() {
    let program = Program::new(":- input n/0.  sum += I for I in range(0, n).").unwrap();
    let cancel = Cancel::new();
    let mut live = program.with(Facts::new().add("n", [], 4)).cancel(&cancel).live::<Reals>(&["sum"]).unwrap();
    cancel.cancel();
    assert!(live.update([(Item::new("n", []), Some(Term::Int(1 << 40)))]).unwrap_err().is_cancelled());
    live.cancel_with(&Cancel::new());
    let changes = live.update([(Item::new("n", []), Some(Term::Int(5)))]).unwrap();
    assert_eq!((&changes[0].before, &changes[0].after), (&Some(Term::Int(6)), &Some(Term::Int(10))));
}
