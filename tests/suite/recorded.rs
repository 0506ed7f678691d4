//! Recorded functions and shards refuse what they cannot answer. The Python package's tests check their numbers.

use std::ops::ControlFlow;

use chartwell::shards::{Contributions, Sum};
use chartwell::{Cancel, Facts, Method, Program, Result, Signature, Term, Training, semiring};

fn refusal<T>(result: Result<T>) -> String {
    result.err().map_or("it succeeded".into(), |error| error.to_string())
}

#[test]
fn inputs_come_in_the_order_asked_for() -> Result<()> {
    let mut facts = Facts::new();
    facts.add("a", [], 1.0).add("unused", [], 1.0).add("b", [], 1.0).add("fixed", [], 10.0);
    let inputs = ["b", "unused", "a"].map(|name| Signature::new(name, 0));
    let recorded = Program::new("goal = fixed * a / b.")?.with(&facts).record("goal", &inputs)?;
    let at = recorded.evaluate(&[2.0, 7.0, 3.0])?;
    assert_eq!((at.values(), &at.gradient(&[2.0])?[..]), (&[15.0][..], &[-15.0, 0.0, 10.0][..]));
    assert!(refusal(recorded.evaluate(&[1.0])).contains("must be 3"));
    assert!(refusal(at.gradient(&[])).contains("must be 1"));
    Ok(())
}

#[test]
fn a_recording_that_a_comparison_shaped_takes_no_other_inputs() -> Result<()> {
    let mut facts = Facts::new();
    let inputs = [Signature::new("x", 1)];
    facts.add("x", [Term::Int(0)], 2.0).add("x", [Term::Int(1)], -1.0);
    let program = Program::new("goal += x(I) for x(I) > 0.")?;
    let recorded = program.with(&facts).record("goal", &inputs)?;
    assert_eq!(recorded.evaluate(&[2.0, -1.0])?.gradient(&[1.0])?, [1.0, 0.0]);
    assert!(!recorded.is_reusable() && refusal(recorded.evaluate(&[2.0, 1.0])).contains("holds for no others"));
    facts.add("x", [Term::Int(0)], 2.0);
    assert!(refusal(program.with(&facts).record("goal", &inputs)).contains("given twice"));
    Ok(())
}

#[test]
fn a_shard_never_passes_for_the_whole_corpus() -> Result<()> {
    let program = Program::new(":- param w/1.  w(W) := 1 for word(W, _, _).  sum += w(_).  :- maximize -(sum ** 2).")?;
    let facts = Facts::new();
    let examples = vec![Facts::sentence(["a", "b"])];
    let unmerged = Contributions::default();
    let job = program.with(&facts).examples(&examples);
    let options = Training::new(Method::Lbfgs);
    assert!(refusal(job.merged(&unmerged).run::<semiring::Reals>(&["sum"])).contains("have not been merged"));

    let mut shard = job.shard(&options)?;
    assert_eq!(shard.sum(&[1.0, 2.0], None, None)?, -9.0);
    assert!(refusal(shard.sum(&[1.0], None, None)).contains("must be 2"));
    assert!(refusal(shard.sum(&[1.0, 2.0], Some(&[1]), None)).contains("no example 1"));
    let trained = job.train_with(&mut shard, &options, &mut |_| ControlFlow::Continue(()));
    assert!(refusal(trained).contains("have not been merged"));
    Ok(())
}

#[test]
fn a_replay_can_be_cancelled() -> Result<()> {
    let program = Program::new(":- param x/0.  x := 0.  :- minimize (x - 3) ** 4.")?;
    for method in [Method::Lbfgs, Method::Adam] {
        let cancel = Cancel::new();
        let trained = program.with(&Facts::new()).cancel(&cancel).train(&Training::new(method), &mut |_| {
            cancel.cancel();
            ControlFlow::Continue(())
        });
        assert!(trained.is_err_and(|error| error.is_cancelled()), "{method}");
    }
    Ok(())
}
