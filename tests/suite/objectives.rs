//! `:- prior`, `--average`, and training through `$under`, `$uses` and `$constant`.

use std::ops::ControlFlow;

use chartwell::{Facts, Method, Model, Program, Term, Trained, Training};

use crate::shell::Scratch;

fn numbers(values: &[f64]) -> Vec<Facts> {
    let example = |&x: &f64| Facts::new().add("x", [], x).clone();
    values.iter().map(example).collect()
}

fn train(rules: &str, examples: &Vec<Facts>, options: &Training) -> Trained {
    let program = Program::new(rules).unwrap();
    program.with(&Facts::new()).examples(examples).train(options, &mut |_| ControlFlow::Continue(())).unwrap()
}

fn weights(model: &Model, name: &str) -> Vec<f64> {
    model.rows(name).map(|(_, value)| value.to_f64().unwrap()).collect()
}

fn steps(method: Method, iterations: usize, rate: f64) -> Training {
    let mut options = Training::new(method);
    options.iterations = iterations;
    options.rate = rate;
    options.tolerance = 0.0;
    options
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-6, "{found} is not {expected}");
}

#[test]
fn a_prior_counts_once_whatever_the_sign_the_batches_and_the_examples_left_out() {
    // The optimum is the mean of the examples and of one more at zero.
    let mut examples = numbers(&[2.0, 4.0, 6.0]);
    examples.push(Facts::new());
    for objective in [":- minimize (x - m) ** 2.", ":- maximize -(x - m) ** 2."] {
        let rules = format!(":- param m/0. m := 0. :- prior -m ** 2. {objective}");
        let trained = train(&rules, &examples, &steps(Method::Lbfgs, 20, 1.0));
        assert_close(weights(&trained.model, "m")[0], 3.0);
        assert_close(trained.objective.abs(), 20.0);
    }
    // Three steps, on one example each, follow -2(3 - m) + 2m/3.
    let mut options = steps(Method::Sgd, 1, 0.1);
    options.batch_size = 1;
    let trained =
        train(":- param m/0. m := 0. :- prior -m ** 2. :- minimize (x - m) ** 2.", &numbers(&[3.0; 3]), &options);
    assert_close(weights(&trained.model, "m")[0], (0..3).fold(0.0, |m, _| m + 0.1 * (2.0 * (3.0 - m) - 2.0 * m / 3.0)));
}

#[test]
fn a_dirichlet_prior_adds_to_the_counts_of_em() {
    let rules = ":- distribution p(W). p(W) := 1 for W in [1.0, 2.0]. :- maximize log(p(x)). :- prior 2 * log(p(_)).";
    let trained = train(rules, &numbers(&[1.0, 1.0, 1.0, 2.0]), &steps(Method::Em, 1, 1.0));
    assert_close(weights(&trained.model, "p")[0], 5.0 / 8.0);
}

#[test]
fn a_prior_that_cannot_be_computed_once_is_an_error() {
    let scratch = Scratch::new();
    let fails = |prior: &str, causes: &[&str]| {
        scratch.write(
            "p.dyna",
            format!(":- param m/0. m := 0. :- input other/0. :- maximize -m ** 2.\n:- prior {prior}."),
        );
        scratch.says(
            "echo a | chartwell train p.dyna --each - --method lbfgs --out m",
            1,
            &[causes, &["p.dyna:2"]].concat(),
        );
    };
    fails("m * length(_)", &["the prior reads length/1"]);
    fails("other", &["the prior has no value"]);
    fails("log(m)", &["the prior is -inf"]);
}

#[test]
fn averaging_saves_the_mean_of_the_steps() {
    let rules =
        ":- param m/0. m := 0. :- distribution p(W). p(W) := 1 for W in [a, b]. :- minimize (x - m) ** 2 - log(p(a)).";
    for method in [Method::Sgd, Method::Adam] {
        let after = |count: usize, average: bool| {
            let mut options = steps(method, count, 0.1);
            options.average = average;
            train(rules, &numbers(&[3.0]), &options)
        };
        let averaged = after(4, true);
        let [m, p] =
            ["m", "p"].map(|name| (1..=4).map(|count| weights(&after(count, false).model, name)[0]).sum::<f64>() / 4.0);
        assert_close(weights(&averaged.model, "m")[0], m);
        assert_close(weights(&averaged.model, "p")[0], p);
        assert_close(averaged.objective, (3.0 - m).powi(2) - p.ln());
    }
    Scratch::new().says("chartwell train std:crf --method lbfgs --average --out m", 2, &["--average is for"]);
}

#[test]
fn the_averaged_classifier_is_the_mean_over_its_turns() {
    // The kernels of the two examples with each other are zero, so each is learned at its first turn and for good:
    // one with a step of 1/2 that all four turns have, and the other with one that three have.
    let example = |value: f64| Facts::new().add("feature", [Term::Int(0)], value).add("label", [], value).clone();
    let examples = vec![example(1.0), example(-1.0)];
    let program = Program::load(&["std:classifier"]).unwrap();
    for degree in [None, Some(1)] {
        let mut options = steps(Method::PassiveAggressive, 2, 1.0);
        options.average = true;
        options.degree = degree;
        let none = Facts::new();
        let job = program.with(&none).examples(&examples);
        let model = job.train(&options, &mut |_| ControlFlow::Continue(())).unwrap().model;
        let outcomes = job.model(&model).run::<chartwell::semiring::Reals>(&["margin"]).unwrap();
        let mut margins: Vec<f64> =
            outcomes.map(|own| own.unwrap().results[0].value.as_ref().unwrap().to_f64().unwrap().abs()).collect();
        margins.sort_by(f64::total_cmp);
        assert_eq!(margins, [0.75, 1.0]);
    }
}

/// Each objective is over the eight labelings of three positions, and is compared after some steps with the same
/// objective written over that list. So what is replayed must follow the weights.
#[test]
fn training_through_inference_follows_the_same_objective_written_out() {
    let model = "
        :- param w/2.
        w(T, I) := 0.3 * T - 0.17 * I * T + 0.05 * I for T in range(0, 2), I in range(0, 3).
        label(T, I) += exp(x * w(T, I)) * $reward(T * I).
        move(S, T) = 1 + 0.4 * (S == T) for S in range(0, 2), T in range(0, 2).
        forward(T, 1) += label(T, 0).
        forward(T, I + 1) += forward(S, I) * move(S, T) * label(T, I).
        goal += forward(_, 3).
        path(A, B, C) = exp(x * (w(A, 0) + w(B, 1) + w(C, 2))) * move(A, B) * move(B, C).
        z += path(_, _, _).
        p(A, B, C) = path(A, B, C) / z.
        risk += p(_, B, C) * (B + 2 * C).
        entropy += -p(A, B, C) * log(p(A, B, C)).
        second += p(_, 1, _).
        top max= path(_, _, _) with_key 0.
        middle max= path(_, B, _) with_key B.";
    let pairs = [
        ("$under(expectation, goal)", "risk"),
        ("$under(entropy, goal)", "entropy"),
        ("$uses(label(1, 1), goal) ** 2", "second ** 2"),
        ("log($under(viterbi, goal))", "log(top)"),
        ("$uses(label(1, 1), goal, viterbi) * w(1, 1)", "$key(middle) * w(1, 1)"),
        ("$constant(goal) * w(0, 0) / 100", "(z - (z - $constant(z))) * w(0, 0) / 100"),
    ];
    for (inferred, written) in pairs {
        let [found, expected] = [inferred, written].map(|loss| {
            train(&format!("{model} :- minimize {loss}."), &numbers(&[1.0, 2.0]), &steps(Method::Sgd, 6, 0.1))
        });
        assert_close(found.objective, expected.objective);
        for (a, b) in weights(&found.model, "w").into_iter().zip(weights(&expected.model, "w")) {
            assert_close(a, b);
        }
    }
}

#[test]
fn a_constant_follows_the_weights_and_passes_no_gradient() {
    // The slope of m * $constant(m) is m, so each step halves it.
    let trained =
        train(":- param m/0. m := 8. :- minimize x * m * $constant(m).", &numbers(&[1.0]), &steps(Method::Sgd, 3, 0.5));
    assert_close(weights(&trained.model, "m")[0], 1.0);
    assert_close(trained.objective, 1.0);
}

#[test]
fn viterbi_em_reaches_through_a_transparent_product_and_warns_of_any_other() {
    let scratch = Scratch::new();
    scratch.write("text.txt", "a b\n").write("open.dyna", ":- transparent goal/0.");
    scratch.write(
        "p.dyna",
        ":- distribution p(Z, W). p(1, a) := 4. p(2, a) := 1. p(1, b) := 2. p(2, b) := 3.
        token(I) += p(_, W) * word(W, I, _). goal *= token(_). :- maximize log(goal).",
    );
    let train = "--each text.txt --method viterbi-em --iterations 1 --out m";
    scratch.says(&format!("chartwell train p.dyna {train}"), 0, &[":- transparent goal/0."]);
    assert!(!scratch.says(&format!("chartwell train p.dyna open.dyna {train}"), 0, &[]).contains("transparent"));
    let learned = Model::load(scratch.path().join("m")).unwrap();
    assert_close(weights(&learned, "p").iter().map(|p| p * p).sum(), 0.5);
}
