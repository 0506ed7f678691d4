//! The two Datalog races in Ascent: `peer closure EDGES`, or `peer points-to TAKES FLOW LOAD STORE`.
//! Each file has two names on a line. It prints the number of pairs that it derives.

use std::collections::HashMap;

ascent::ascent! {
    struct Closure;
    relation edge(u32, u32);
    relation path(u32, u32);

    path(x, y) <-- edge(x, y);
    path(x, z) <-- path(x, y), edge(y, z);
}

ascent::ascent! {
    struct PointsTo;
    relation takes(u32, u32);
    relation flow(u32, u32);
    relation load(u32, u32);
    relation store(u32, u32);
    relation points(u32, u32);
    relation holds(u32, u32);

    points(v, o) <-- takes(v, o);
    points(w, o) <-- points(v, o), flow(v, w);
    points(v, o) <-- load(v, a), points(a, cell), holds(cell, o);
    holds(cell, o) <-- store(v, a), points(a, cell), points(v, o);
}

fn main() {
    let (args, mut ids) = (std::env::args().collect::<Vec<_>>(), HashMap::new());
    let mut table = |at: usize| {
        let mut id = |name: &str| {
            let next = ids.len() as u32;
            *ids.entry(name.to_owned()).or_insert(next)
        };
        let text = std::fs::read_to_string(&args[at]).expect("a table");
        text.lines().filter_map(|line| line.split_once('\t')).map(|(a, b)| (id(a), id(b))).collect::<Vec<_>>()
    };
    if args[1] == "closure" {
        let mut program = Closure { edge: table(2), ..Default::default() };
        program.run();
        println!("{}", program.path.len());
    } else {
        let (takes, flow, load, store) = (table(2), table(3), table(4), table(5));
        let mut program = PointsTo { takes, flow, load, store, ..Default::default() };
        program.run();
        println!("{}", program.points.len());
    }
}
