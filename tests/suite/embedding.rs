//! Registered functions, cancellation and profiles, through the Rust API.

use chartwell::semiring::Reals;
use chartwell::{Cancel, Facts, Profile, Program, Term};

fn with_functions(text: &str) -> Program {
    let total =
        |args: &[Term]| args.iter().map(Term::to_f64).sum::<Option<f64>>().map(Term::from).ok_or("not numbers".into());
    let program = Program::new(text).unwrap().register("total", 3, total);
    program
        .register("seven", 0, |_| Ok(Term::Int(7)))
        .register("is_big", 1, |args| Ok((args[0].to_f64() > Some(1.0)).into()))
}

fn goal(text: &str) -> chartwell::Result<Option<Term>> {
    with_functions(text).with(&Facts::new()).run::<Reals>(&["goal"])?.value()
}

#[test]
fn a_registered_function_stands_wherever_a_built_in_one_does() {
    assert_eq!(goal("x = 2. goal = total(1, x, seven)."), Ok(Some(10.0.into())));
    assert_eq!(goal("f(7) = 3. goal = f(seven)."), Ok(Some(3.into())));
    assert_eq!(goal("goal += I for I in range(0, 4), is_big(I)."), Ok(Some(5.into())));
    assert_eq!(goal("seven = 8. goal = seven."), Ok(Some(8.into())));
}

#[test]
fn a_registered_function_fails_at_its_rule() {
    let error = goal("x = 1.\ngoal = total(a, 2, 3).").unwrap_err().to_string();
    assert!(error.contains("total fails on \"a\", 2, 3: not numbers") && error.contains(":2:1"), "{error}");
    assert!(goal("goal = totl(1, 2, 3).").unwrap_err().to_string().contains("did you mean total/3?"));
}

#[test]
fn a_gradient_never_passes_a_registered_function_in_silence() {
    let program = with_functions("x = 2.0. y = 3.0. goal = y * total(x, 1, 1).");
    let facts = Facts::new();
    assert!(program.with(&facts).grad_sum("goal", &["x"]).unwrap_err().to_string().contains("no derivative"));
    assert_eq!(program.with(&facts).grad_sum("goal", &["y"]).unwrap()[0].gradient.to_f64(), 4.0);
}

#[test]
fn every_kind_of_recursion_can_be_cancelled() {
    for rules in [
        "n(0). n(N + 1) :- n(N), go(N).",
        "n(0) += 1. n(N + 1) += n(N) for go(N).",
        "n(0) = 0. n(N + 1) = n(N) for n(N) < 1, go(N).",
    ] {
        let cancel = Cancel::new();
        let switch = cancel.clone();
        let program = Program::new(rules).unwrap().register("go", 1, move |args| {
            if args[0] == Term::Int(100) {
                switch.cancel();
            }
            Ok(true.into())
        });
        let facts = Facts::new();
        let result = program.with(&facts).cancel(&cancel).max_items(10_000).run::<Reals>(&["n(N)"]);
        assert!(result.and_then(|all| all.value()).unwrap_err().is_cancelled(), "{rules}");
    }
}

#[test]
fn a_profile_counts_the_items_and_multiplications_of_blocks() {
    let rules = "move(S, T) = 0.5 for S in range(0, 96), T in range(0, 96).
        at(S, 0) += move(0, S) * word(_, 0, _).
        at(T, J) += at(S, I) * move(S, T) for word(_, I, J).
        goal += at(_, N) * length(N).";
    let program = Program::new(rules).unwrap();
    let profile = Profile::new();
    let examples = vec![Facts::sentence(["a"; 10]); 3];
    program.with(&Facts::new()).examples(&examples).profile(&profile).run::<Reals>(&["goal"]).unwrap().total().unwrap();
    let table = profile.to_string();
    let counts = |rule: &str| {
        let line = table.lines().find(|line| line.contains(rule)).unwrap();
        line.split_whitespace().skip(2).take(3).map(|count| count.parse().unwrap()).collect::<Vec<usize>>()
    };
    assert_eq!(counts("move(S, T) = "), [96 * 96, 96 * 96, 0], "{table}");
    assert_eq!(counts("at(T, J) +="), [3 * 10 * 96, 3 * 10, 3 * 10 * 96 * 96], "{table}");
}
