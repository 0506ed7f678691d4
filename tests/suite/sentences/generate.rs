use super::*;

#[test]
fn trees_follow_their_grammar() {
    let scratch = Scratch::new();
    scratch.write("g.pcfg", "S -> S S [0.3] | 'a' B [0.7]\nB -> 'b' [0.25] | [0.75]\n");
    let command = "chartwell sample std:generate/pcfg --grammar g.pcfg -n 10000";
    let sentences = scratch.output(&format!("{command} --format words"));
    let trees = scratch.output(&format!("{command} --format tree"));
    let a = 0.7 * 0.75;
    let ab = 0.7 * 0.25;
    for (sentence, p) in [("a", a), ("a b", ab), ("a b a", 0.3 * ab * a), ("a a a", 2.0 * 0.09 * a * a * a), ("b", 0.0)]
    {
        assert_share(&sentences, sentence, p);
    }
    assert_share(&trees, "(S (S a (B b)) (S a (B)))", 0.3 * ab * a);
    assert_eq!(sentences, scratch.output(&format!("{command} --format words --plan naive")));
    assert_ne!(sentences, scratch.output(&format!("{command} --format words --seed 1")));
}

#[test]
fn a_walk_without_bounds_has_the_probability_of_its_steps() {
    let scratch = Scratch::new();
    scratch.write(
        "walk.dyna",
        ":- normalized walk/1.
         step(1) = 0.2.  step(-1) = 0.8.
         walk(0) += true.
         walk(N) += walk(N + D) * step(D) for N > 0.",
    );
    let mut lengths = String::new();
    for record in records(&scratch, "sample walk.dyna -q 'walk(1 + 1)' -n 4000 --show 'step(1)'") {
        let ups = record["items"].as_array().unwrap().len() as i32;
        assert_eq!(record["item"], "walk(2)");
        assert_close(&[record["value"].as_f64().unwrap()], &[0.2f64.powi(ups) * 0.8f64.powi(ups + 2)]);
        lengths += &format!("{ups}\n");
    }
    // The ballot numbers.
    for (ups, paths) in (0..).zip([1.0, 2.0, 5.0]) {
        assert_share(&lengths, &ups.to_string(), paths * 0.2f64.powi(ups) * 0.8f64.powi(ups + 2));
    }
}

#[test]
fn a_call_gives_what_is_left_open_and_each_example_its_own_tables() {
    let scratch = Scratch::new();
    scratch.write("text.txt", "a b b b\nc\n").write(
        "pick.dyna",
        ":- normalized goal/0, pick/1.
         pick(W) += word(W, _, _) / N for length(N).
         echo(W, loud(W)) = 0.25.  echo(W, W) = 0.75.
         goal += pick(W) * echo(W, _).",
    );
    let drawn = records(&scratch, "sample pick.dyna --each text.txt -n 2000 --show 'echo(W, V)'");
    let lines = |part: &[Value]| {
        part.iter().map(|one| format!("{}\n", one["items"][0]["item"].as_str().unwrap())).collect::<String>()
    };
    assert_share(&lines(&drawn[..2000]), r#"echo("b", "b")"#, 0.75 * 0.75);
    assert_share(&lines(&drawn[..2000]), r#"echo("a", &loud("a"))"#, 0.25 * 0.25);
    assert_share(&lines(&drawn[2000..]), r#"echo("c", "c")"#, 0.75);
}

#[test]
fn what_would_not_follow_the_weights_is_refused() {
    let scratch = Scratch::new();
    for (rules, message) in [
        ("goal += f(1).  f(1) += 0.5.", "the choices for f(1) sum to 0.5, not to one"),
        ("goal += f(2).  f(1) += 1.", "the choices for f(2) sum to 0.0, not to one"),
        ("goal += f(_).  f(1) += 1.5.  f(2) += -0.5.", "has the weight -0.5"),
        ("goal += f(X) for X > 1.  f(1) += 1.", "what depends on a call in this rule sums to 0.0"),
        ("goal += 0.5 * (f(1) + f(1)).  f(1) += 1.", "f/1 is normalized, so here it can only be a factor"),
        ("goal += f(1).  f(1) = 1.", "f/1 is declared normalized, but has no `+=` rules"),
        ("goal += f(_).  f(X) += 1.", "nothing lists the values"),
        ("goal += g.  g += shown.  f(1) += 1.", "g/0 is summed whole, so the shown/0 under it cannot be shown"),
        ("goal += f(0).  f(N) += f(N + 1).", "a derivation has not stopped after 5000 calls, the last of them to f/1"),
    ] {
        scratch.write("p.dyna", format!(":- normalized goal/0, f/1.  shown = 1.\n{rules}"));
        assert_refused(&scratch, "sample p.dyna --show shown --max-items 5000", message);
        assert_refused(&scratch, "sample p.dyna --show shown --max-items 5000", "p.dyna:2:");
    }
    scratch.write("g.cfg", "S -> S S\n");
    assert_refused(&scratch, "sample std:generate/pcfg --grammar g.cfg", "has not stopped after 1000000 calls");
}
