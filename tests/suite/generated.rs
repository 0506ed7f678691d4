//! Random programs and data: ragged tables, zeros, repeated variables, constants, conditions and cycles.

use chartwell::{Facts, Term};

pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, n: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        ((mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb) >> 33) as usize % n
    }

    fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Sums,
    /// Sums that are polynomials in the tables, with no cycle, as EM needs.
    Polynomials,
    Minima,
    Truths,
}

pub struct Generated {
    pub rules: String,
    /// The rows of `u/1`, `m/2`, `t/3` and `e/2`.
    pub rows: Vec<(&'static str, Vec<Term>, f64)>,
    pub sentences: Vec<Facts>,
    /// A pattern for each derived predicate.
    pub patterns: Vec<String>,
}

/// A derived predicate has some tags, and then some positions.
#[derive(Clone)]
struct Shape {
    name: String,
    tags: usize,
    positions: usize,
}

struct Writer<'a> {
    dice: &'a mut Dice,
    kind: Kind,
    /// The tag variables of the rule so far.
    used: Vec<&'static str>,
}

impl Writer<'_> {
    fn atom(&mut self, name: &str, tags: usize, rest: &[&str]) -> String {
        let mut args: Vec<&str> = Vec::new();
        for _ in 0..tags {
            let free: Vec<&str> = ["A", "B", "C", "D"].into_iter().filter(|var| !args.contains(var)).collect();
            args.push(if self.dice.chance(8) {
                self.dice.pick(&["0", "1", "A"])
            } else {
                self.dice.pick(&free[..free.len().min(3)])
            });
        }
        self.used.extend(["A", "B", "C", "D"].into_iter().filter(|var| args.contains(var)));
        args.extend(rest);
        if args.is_empty() { name.into() } else { format!("{name}({})", args.join(", ")) }
    }

    fn table(&mut self) -> String {
        let (name, arity) = self.dice.pick(&[("u", 1), ("m", 2), ("m", 2), ("t", 3)]);
        let atom = self.atom(name, arity, &[]);
        match self.dice.below(if self.kind == Kind::Sums { 14 } else { 1 }) {
            1 => format!("exp({atom})"),
            2 => format!("({atom} + {})", self.atom("u", 1, &[])),
            3 => format!("{atom} * $reward(2)"),
            4 => format!("{atom} / (1 + {})", self.atom("u", 1, &[])),
            _ => atom,
        }
    }

    /// The factors that give a head its positions, which are the first of `I`, `K`.
    fn spine(&mut self, head: &Shape, earlier: &[Shape], is_recursive: bool) -> Vec<String> {
        let own = |writer: &mut Self, positions: &[&str]| writer.atom(&head.name, head.tags, positions);
        let may_cycle = self.kind != Kind::Polynomials && self.dice.chance(35);
        match (is_recursive, head.positions) {
            (true, count) if may_cycle => vec![own(self, &["I", "K"][..count]), "0.0001".into()],
            (true, 1) => vec![own(self, &["J"]), "word(W, J, I)".into(), self.atom("e", 1, &["W"])],
            (true, 2) => vec![own(self, &["I", "J"]), own(self, &["J", "K"])],
            (_, count) => {
                let sources: Vec<Shape> = earlier.iter().filter(|shape| shape.positions >= count).cloned().collect();
                if sources.is_empty() || self.dice.chance(25) {
                    return vec!["word(W, I, K)".into(), self.atom("e", 1, &["W"])];
                }
                let source = self.dice.pick(&sources);
                vec![self.atom(&source.name, source.tags, &["I", "K"][..source.positions])]
            }
        }
    }

    fn rule(&mut self, head: &Shape, earlier: &[Shape], is_recursive: bool) -> String {
        self.used.clear();
        let mut factors = self.spine(head, earlier, is_recursive);
        for _ in 0..self.dice.below(3) {
            factors.push(self.table());
        }
        if head.positions > 0 && !self.used.is_empty() && self.dice.chance(20) {
            factors.push(format!("s({}, I)", self.dice.pick(&self.used)));
        }
        let turn = self.dice.below(factors.len());
        factors.rotate_left(turn);
        let mut conditions = Vec::new();
        let mut args = Vec::new();
        if !self.used.is_empty() && self.dice.chance(25) {
            let a = self.dice.pick(&self.used);
            let b = self.dice.pick(&self.used);
            conditions.push(self.dice.pick(&[
                format!("?m({a}, {b})"),
                format!("?u({a})"),
                format!("!u({a})"),
                format!("{a} <= {b}"),
            ]));
        }
        for _ in 0..head.tags {
            let free: Vec<&str> =
                self.used.iter().copied().filter(|var| !args.contains(var) || head.name == "p3").collect();
            args.push(if free.is_empty() || self.dice.chance(5) { "1" } else { self.dice.pick(&free) });
        }
        args.extend(&["I", "K"][..head.positions]);
        let head = if args.is_empty() { head.name.clone() } else { format!("{}({})", head.name, args.join(", ")) };
        let tail = if conditions.is_empty() { String::new() } else { format!(" for {}", conditions[0]) };
        match self.kind {
            Kind::Sums | Kind::Polynomials => format!("{head} += {}{tail}.\n", factors.join(" * ")),
            Kind::Minima => format!("{head} min= {}{tail}.\n", factors.join(" + ")),
            Kind::Truths => {
                conditions.extend(
                    factors.iter().filter(|factor| !factor.starts_with('0')).map(|factor| format!("?{factor}")),
                );
                format!("{head} :- {}.\n", conditions.join(", "))
            }
        }
    }
}

pub fn generate(dice: &mut Dice, kind: Kind) -> Generated {
    let tags = dice.pick(&[2, 3, 5, 6]);
    let mut rows = Vec::new();
    for (name, arity) in [("u", 1), ("m", 2), ("t", 3), ("e", 2)] {
        let density = dice.pick(&[25, 70, 100, 100]);
        for cell in 0..i64::pow(tags, arity) {
            let mut args: Vec<Term> = (0..arity).map(|at| Term::Int(cell / tags.pow(at) % tags)).collect();
            if name == "e" {
                args[1] = Term::from(format!("w{}", args[1]).as_str());
            }
            let weight = if dice.chance(8) { 0.0 } else { (1 + dice.below(997)) as f64 / 1000.0 };
            rows.extend((cell == 0 || dice.chance(density)).then_some((name, args, weight)));
        }
    }
    let mut shapes = Vec::new();
    let mut rules = String::new();
    for index in 0..2 + dice.below(3) {
        let shape = Shape { name: format!("p{index}"), tags: dice.pick(&[0, 1, 1, 1, 2]), positions: dice.below(3) };
        for number in 0..1 + dice.below(3) {
            let is_recursive = number > 0 && dice.chance(70);
            rules += &Writer { dice, kind, used: Vec::new() }.rule(&shape, &shapes, is_recursive);
        }
        shapes.push(shape);
    }
    let open = |shape: &Shape| {
        if shape.tags + shape.positions == 0 {
            shape.name.clone()
        } else {
            format!("{}({})", shape.name, vec!["_"; shape.tags + shape.positions].join(", "))
        }
    };
    let patterns: Vec<String> = shapes.iter().map(open).collect();
    rules += &format!("goal += {}.\n", patterns[patterns.len() - 1]);
    Generated { rules, rows, sentences: (0..2).map(|_| sentence(dice, tags)).collect(), patterns }
}

/// Words, and scores `s(Tag, I)` of its own, some for a tag that no table has.
fn sentence(dice: &mut Dice, tags: i64) -> Facts {
    let words: Vec<&str> = (0..1 + dice.below(4)).map(|_| dice.pick(&["w0", "w1", "w0", "w2"])).collect();
    let mut facts = Facts::sentence(words.iter().copied());
    for (tag, at) in (0..=tags).flat_map(|tag| (0..=words.len() as i64).map(move |at| (tag, at))) {
        if tag == 0 || dice.chance(80) {
            facts.add("s", [tag, at].map(Term::Int), dice.below(10) as f64 / 8.0);
        }
    }
    facts
}

impl Generated {
    pub fn facts(&self) -> Facts {
        let mut facts = Facts::new();
        for (name, args, weight) in self.rows.iter() {
            facts.add(name, args.clone(), *weight);
        }
        facts
    }
}
