//! A semiring written outside the library, run on an unchanged program.
//!
//! `std:lattice` sums over the paths of a network. With `max` as the sum and `min` as the product, the same
//! rules find the route whose narrowest link is widest.
//!
//!     cargo run --example widest_path

use chartwell::{Facts, Program, Real, Result, Semiring, Term};

struct Widest;

impl Semiring for Widest {
    type Value = f64;
    const NAME: &'static str = "widest";
    // `plus` picks one of its operands, so cycles and best derivations need nothing more.
    const SELECTIVE: bool = true;

    fn zero() -> f64 {
        0.0
    }

    fn one() -> f64 {
        f64::INFINITY
    }

    fn plus(a: &f64, b: &f64) -> f64 {
        a.max(*b)
    }

    fn times(a: &f64, b: &f64) -> f64 {
        a.min(*b)
    }

    fn leaf(x: Real) -> Option<f64> {
        Some(x.to_f64()).filter(|width| *width >= 0.0)
    }

    fn result(width: &f64) -> Term {
        Term::from(*width)
    }
}

fn main() -> Result<()> {
    let pipes = [
        ("spring", "town", 2.0),
        ("spring", "tower", 9.0),
        ("tower", "mill", 6.0),
        ("mill", "tower", 8.0),
        ("mill", "town", 7.0),
        ("tower", "town", 4.0),
    ];
    let mut network = Facts::new();
    network.add("initial", ["spring".into()], true).add("final", ["town".into()], true);
    for (from, to, width) in pipes {
        network.add("arc", [from, to, "pipe"].map(Term::from), width);
    }

    let program = Program::load(&["std:lattice"])?;
    let width = program.with(&network).run::<Widest>(&["goal"])?.value()?;
    assert_eq!(width, Some(Term::from(6.0)));

    for outcome in program.with(&network).best::<Widest>("goal", 1, &["arc(From, To, _)"])? {
        for route in outcome?.results {
            for width in route.value.iter() {
                println!("The widest route carries {width}:");
            }
            for pipe in route.uses.iter() {
                println!("  {}", pipe.item);
            }
        }
    }
    Ok(())
}
