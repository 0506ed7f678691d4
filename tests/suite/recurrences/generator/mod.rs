//! Writes random recurrences over positions, in the many ways that users word them, and data for them.
//!
//! `grid` and `spans` decide which cells a rule reads, `costs` adds what it pays and tests on the way, and `draft`
//! words it for an aggregator. Rules ask for tables as they need them, and `data` fills those at the end.

mod axis;
mod costs;
mod data;
mod draft;
mod goal;
mod grid;
mod numbers;
mod spans;

pub use draft::Algebra;
pub use numbers::Numbers;

use super::problem::Problem;
use crate::generated::Dice;
use axis::Axis;
use data::Table;

/// Which programs a test wants.
#[derive(Clone, Copy)]
pub struct Recipe {
    pub algebras: &'static [Algebra],
    pub numbers: &'static [Numbers],
    /// Whether a front of the table has more cells than any vector has lanes.
    pub has_long_fronts: bool,
    pub cycles: Cycles,
    /// Whether `goal` must be a sum of products of the tables, as EM needs.
    pub is_polynomial: bool,
}

/// How an item may depend on itself.
#[derive(Clone, Copy, PartialEq)]
pub enum Cycles {
    None,
    /// Through the aggregator's own operations, which may or may not settle.
    Monotone,
    /// Through subtraction or negation, which is an error.
    Forbidden,
}

impl Dice {
    fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    /// An integer from `low` to `high`, both included.
    fn between(&mut self, low: i64, high: i64) -> i64 {
        low + self.below((high - low + 1) as usize) as i64
    }

    pub fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for at in 1..items.len() {
            items.swap(at, self.below(at + 1));
        }
    }
}

/// One of the tables that the recursion fills.
#[derive(Clone)]
struct State {
    name: &'static str,
    /// A constant that tells it from other states of the same predicate.
    tag: Option<&'static str>,
    has_label: bool,
    /// Where the tag, the label and the positions stand among the arguments.
    order: Vec<usize>,
}

impl State {
    fn item(&self, label: &str, positions: &[impl ToString]) -> String {
        let mut args: Vec<String> = self.tag.iter().map(|tag| tag.to_string()).collect();
        if self.has_label {
            args.push(label.into());
        }
        args.extend(positions.iter().map(ToString::to_string));
        let args: Vec<&str> = self.order.iter().map(|&at| args[at].as_str()).collect();
        format!("{}({})", self.name, args.join(", "))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Keys {
    None,
    /// A position of the cell that a rule reads.
    Positions,
    /// A different number for each rule, or a different constant, or a list of positions; or any of those.
    Numbers,
    Constants,
    Lists,
    Any,
}

struct Generator {
    dice: Dice,
    recipe: Recipe,
    algebra: Algebra,
    numbers: Numbers,
    keys: Keys,
    has_examples: bool,
    axes: Vec<Axis>,
    labels: usize,
    states: Vec<State>,
    rules: Vec<String>,
    /// The name and arity of each derived predicate.
    derived: Vec<(String, usize)>,
    tables: Vec<Table>,
}

pub fn generate(recipe: Recipe, seed: u64) -> Problem {
    let mut dice = Dice(seed);
    let algebra = dice.one_of(recipe.algebras);
    let fitting: Vec<Numbers> = recipe.numbers.iter().copied().filter(|&numbers| algebra.takes(numbers)).collect();
    let mut generator = Generator {
        numbers: dice.one_of(&fitting),
        has_examples: dice.percent(60),
        dice,
        recipe,
        algebra,
        keys: Keys::None,
        axes: Vec::new(),
        labels: 0,
        states: Vec::new(),
        rules: Vec::new(),
        derived: Vec::new(),
        tables: Vec::new(),
    };
    // On a cycle of weight zero, the least key may be that of a contribution which needs the item itself.
    let may_have_keys = algebra.is_selective() && generator.is_exact() && recipe.cycles == Cycles::None;
    if may_have_keys && generator.dice.percent(45) {
        let kinds = [Keys::Positions, Keys::Positions, Keys::Numbers, Keys::Constants, Keys::Lists, Keys::Any];
        generator.keys = generator.dice.one_of(&kinds);
    }
    if algebra != Algebra::Only && generator.dice.percent(30) {
        generator.spans();
    } else {
        generator.grid();
    }
    if algebra != Algebra::Last && generator.dice.percent(30) {
        generator.dice.shuffle(&mut generator.rules);
    }
    generator.finish()
}

impl Generator {
    /// Whether the order of the arithmetic cannot change a value at all, so that ties and comparisons are reliable.
    fn is_exact(&self) -> bool {
        self.numbers.add_exactly() && !self.algebra.multiplies()
    }

    /// Makes from one to three states, each with this many positions.
    fn choose_states(&mut self, positions: usize, may_have_labels: bool) {
        let count = self.dice.one_of(&[1, 1, 1, 2, 2, 3]);
        let is_one_predicate = count > 1 && self.dice.percent(35);
        let has_labels = may_have_labels && self.dice.percent(if positions == 1 { 65 } else { 30 });
        self.labels = self.dice.between(1, 3) as usize;
        if positions == 1 && !self.recipe.has_long_fronts && self.recipe.cycles == Cycles::None {
            self.labels = self.dice.one_of(&[2, 3, 4, 5, 9]);
        }
        for number in 0..count {
            let tag = is_one_predicate.then_some(["mat", "del", "ins"][number]);
            if is_one_predicate && number > 0 {
                self.states.push(State { tag, ..self.states[0].clone() });
                continue;
            }
            let has_label = has_labels && (number == 0 || self.dice.percent(75));
            let mut order: Vec<usize> =
                (0..usize::from(is_one_predicate) + usize::from(has_label) + positions).collect();
            if self.dice.percent(50) {
                self.dice.shuffle(&mut order);
            }
            let name = ["p", "q", "r"][number];
            self.define(name, order.len());
            self.states.push(State { name, tag, has_label, order });
        }
    }

    fn any_state(&mut self) -> State {
        self.dice.one_of(&self.states)
    }

    /// Notes a derived predicate, and tells whether it is new.
    fn define(&mut self, name: &str, arity: usize) -> bool {
        let is_new = self.derived.iter().all(|(other, _)| other != name);
        if is_new {
            self.derived.push((name.into(), arity));
        }
        is_new
    }
}
