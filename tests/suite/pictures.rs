//! Pictures: what they hold, and that the manual's are the ones that the commands draw.

use std::fs;

use chartwell::{Facts, Item, Term, pictures};

use crate::shell::{Scratch, root};

/// The content of each `<text>`, in order. The first is the title.
fn texts(svg: &str) -> Vec<&str> {
    let inside = |part| -> &str { str::split_once(part, "</text>").unwrap().0.split_once('>').unwrap().1 };
    svg.split("<text").skip(1).map(inside).collect()
}

fn item(name: &str, args: &[&str], value: impl Into<Term>) -> (Item, Term) {
    (Item::new(name, args.iter().map(|&arg| arg.into())), value.into())
}

#[test]
fn the_manual_has_the_pictures_that_it_draws() {
    let scratch = Scratch::new();
    let page = fs::read_to_string(root().join("docs/exploring.md")).unwrap();
    let page = page.replace("\\\n", "");
    let commands: Vec<&str> =
        page.lines().filter_map(|l| l.strip_prefix("$ ")).filter(|l| l.ends_with(".svg")).collect();
    assert_eq!(commands.len(), 3);
    for command in commands {
        let name = command.rsplit(' ').next().unwrap();
        scratch.output(command);
        assert_eq!(scratch.read(name), fs::read_to_string(root().join("docs/pictures").join(name)).unwrap(), "{name}");
    }
}

#[test]
fn a_tree_has_the_labels_and_words_of_its_brackets() {
    let best =
        "chartwell best std:parse --grammar examples/parse/grammar.pcfg --each examples/parse/sentences.txt -k 2";
    let [svg, brackets] =
        ["svg-tree", "tree"].map(|format| Scratch::new().output(&format!("{best} --format {format}")));
    let drawn: Vec<&str> = texts(&svg).into_iter().filter(|text| !text.starts_with("<tspan")).collect();
    assert_eq!(drawn, Vec::from_iter(brackets.split(['(', ')', ' ', '\n']).filter(|token| !token.is_empty())));
    assert_eq!(svg.matches("<svg").count(), 1);
}

#[test]
fn other_items_make_a_derivation_tree() {
    let scratch = Scratch::new();
    scratch
        .write("p.dyna", "leaf(a) += 0.5. leaf(b) += 0.5. pair += leaf(a) * leaf(b). goal += pair. none += leaf(c).");
    let svg = scratch.output("chartwell best p.dyna --show pair --show 'leaf(X)' --format svg-tree");
    assert_eq!(texts(&svg)[1..3], ["goal", "pair"]);
    assert_eq!((texts(&svg).len(), svg.matches("<path").count()), (5, 3));
    assert!(
        scratch
            .output("chartwell best p.dyna -q none --show pair --format svg-tree")
            .contains("none has no derivation")
    );
}

#[test]
fn a_lattice_has_every_arc_and_state() {
    let arcs = [
        item("arc", &["p", "q", "<s>", "R&D"], 0.25),
        item("arc", &["q", "p", "back", "x"], true),
        item("arc", &["q", "q", "again", "y"], 2),
        item("arc", &["q", "r", "never", "z"], false),
        item("lm_final", &["q"], true),
    ];
    let svg = pictures::lattice(&arcs).unwrap();
    assert_eq!(texts(&svg)[1..], ["&lt;s&gt;:R&amp;D / 0.25", "back:x", "p", "again:y / 2", "q"]);
    let words = pictures::lattice(&[item("word", &["7", "0", "1"], true)]).unwrap();
    assert_eq!(texts(&words)[1..], ["7", "0", "1"]);
    assert!(pictures::lattice(&[item("goal", &[], 1)]).unwrap_err().to_string().contains("goal is not an arc"));
}

#[test]
fn a_heat_map_shows_the_arguments_that_vary() {
    let cells =
        [item("p", &["a", "np", "0"], 1.0), item("p", &["b", "np", "1"], -0.5), item("p", &["b", "np", "0"], 0.0)];
    let svg = pictures::heat_map(&cells, &Facts::sentence(["the", "end"])).unwrap();
    assert!(svg.contains("p(Row, np, Column)"));
    assert_eq!(texts(&svg)[1..8], ["a", "b", "the", "end", "1.00", "-0.50", "0.00"]);
    let svg = pictures::heat_map(&cells, &Facts::sentence(["three", "other", "words"])).unwrap();
    assert_eq!(texts(&svg)[3..5], ["0", "1"]);
}

#[test]
fn any_numbers_make_a_finite_picture() {
    let tiny: chartwell::Real = "3e-4000".parse().unwrap();
    for values in [[0.0.into(), 0.0.into()], [f64::INFINITY.into(), 0.0.into()], [Term::from(tiny), (-tiny).into()]] {
        let items = [item("f", &["a", "b"], values[0].clone()), item("f", &["b", "b"], values[1].clone())];
        for svg in [pictures::heat_map(&items, &Facts::new()), pictures::lattice(&items), pictures::lattice(&[])] {
            let svg = svg.unwrap();
            assert!(svg.split('"').skip(1).step_by(2).all(|value| !value.contains("NaN") && !value.contains("inf")));
        }
    }
}

#[test]
fn what_cannot_be_drawn_is_refused() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", "one(1) = 1. name(a, b) = c. many(I, J) = 1 for I in range(0, 300), J in range(0, 300).");
    for (options, message) in [
        ("-q 'one(X)' --format svg-heatmap", "has two axes"),
        ("-q 'name(X, Y)' --format svg-heatmap", "shows numbers"),
        ("-q 'name(X, Y)' -q 'many(1, 1)' --format svg-heatmap", "shows one predicate"),
        ("-q 'many(I, J)' --format svg-heatmap", "at most 40000 cells"),
        ("-q 'many(I, J)' --format svg-lattice", "at most 500 arcs"),
    ] {
        let ran = scratch.run(&format!("chartwell run p.dyna {options}"));
        assert!(ran.status == Some(1) && ran.stdout.is_empty() && ran.stderr.contains(message), "{ran:?}");
    }
}
