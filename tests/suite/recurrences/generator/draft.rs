//! The parts of a rule, and their wording under each aggregator.

use super::axis::Index;
use super::{Generator, Keys, Numbers};

/// An aggregator, with the operation that joins a rule's parts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Algebra {
    SumProduct,
    MinPlus,
    MaxPlus,
    MaxProduct,
    MaxMin,
    /// `*=` of products.
    Product,
    /// `:-`.
    Truth,
    /// `=`, with all the cases of a cell in one formula.
    Only,
    /// `:=` of sums.
    Last,
}

impl Algebra {
    pub(super) fn aggregator(self) -> &'static str {
        match self {
            Algebra::SumProduct => "+=",
            Algebra::MinPlus => "min=",
            Algebra::MaxPlus | Algebra::MaxProduct | Algebra::MaxMin => "max=",
            Algebra::Product => "*=",
            Algebra::Truth => ":-",
            Algebra::Only => "=",
            Algebra::Last => ":=",
        }
    }

    pub(super) fn multiplies(self) -> bool {
        matches!(self, Algebra::SumProduct | Algebra::MaxProduct | Algebra::Product)
    }

    pub(super) fn is_selective(self) -> bool {
        self.aggregator() == "min=" || self.aggregator() == "max="
    }

    /// Whether its results on such numbers are the same, but for rounding, in any order of work.
    pub(super) fn takes(self, numbers: Numbers) -> bool {
        match self {
            Algebra::MaxProduct => !numbers.may_be_negative() && numbers != Numbers::Mixed,
            // Of the equal values 2 and 2.0, `=` keeps whichever comes first.
            Algebra::Only | Algebra::Last => numbers.add_exactly() && numbers != Numbers::Mixed,
            _ => true,
        }
    }
}

/// A position on an axis.
#[derive(Clone)]
pub struct Place {
    pub axis: usize,
    pub index: Index,
}

#[derive(Default)]
pub struct Draft {
    /// The items of the recursion that the rule reads.
    pub sources: Vec<String>,
    /// What is multiplied with them, or added to them.
    pub costs: Vec<String>,
    pub conditions: Vec<String>,
    /// Items that must have a value. They become conditions unless a cost reads them.
    pub guards: Vec<String>,
    /// Expressions that a key may be made of.
    pub origins: Vec<Index>,

    /// What costs and conditions may be made of: the cell's positions, and what has been read from the data there.
    pub places: Vec<Place>,
    pub letters: Vec<String>,
    pub values: Vec<String>,
    pub labels: Vec<&'static str>,
}

impl Draft {
    pub fn require(&mut self, condition: String) {
        if !self.conditions.contains(&condition) {
            self.conditions.push(condition);
        }
    }
}

impl Generator {
    pub(super) fn literal(&mut self) -> String {
        self.numbers.draw(&mut self.dice).to_string()
    }

    /// Takes a draft's sources and costs, and joins them in a random order.
    pub(super) fn term(&mut self, algebra: Algebra, draft: &mut Draft) -> String {
        let mut parts = [std::mem::take(&mut draft.sources), std::mem::take(&mut draft.costs)].concat();
        if parts.is_empty() {
            return self.literal();
        }
        if self.dice.percent(60) {
            self.dice.shuffle(&mut parts);
        }
        match algebra {
            Algebra::MaxMin => parts.into_iter().reduce(|a, b| format!("min({a}, {b})")).unwrap(),
            _ if algebra.multiplies() => parts.join(" * "),
            _ => parts.join(" + ").replace(" + -", " - "),
        }
    }

    /// Adds a rule of the recursion.
    pub(super) fn add_step(&mut self, head: &str, mut draft: Draft) {
        let key = self.key(&draft);
        if self.algebra == Algebra::Truth {
            for cost in std::mem::take(&mut draft.costs) {
                let test = format!("{cost} {} {}", self.dice.one_of(&["!=", "!=", "!=", "<=", ">="]), self.literal());
                draft.require(test);
            }
            draft.conditions.append(&mut draft.sources);
            let conditions = self.conditions("", draft);
            let body = if conditions.is_empty() { String::new() } else { format!(" :- {conditions}") };
            self.rules.push(format!("{head}{body}."));
            return;
        }
        let value = self.term(self.algebra, &mut draft);
        self.add_rule(&format!("{head} {}", self.algebra.aggregator()), &value, draft, key);
    }

    /// Adds a rule that opens with a head and an aggregator, and has the draft's conditions.
    pub(super) fn add_rule(&mut self, opening: &str, value: &str, draft: Draft, key: Option<String>) {
        let conditions = self.conditions(value, draft);
        let key = key.map_or(String::new(), |key| format!(" with_key {key}"));
        self.rules.push(match conditions.as_str() {
            "" => format!("{opening} {value}{key}."),
            _ if self.dice.percent(10) => format!("{opening} {conditions}, {value}{key}."),
            _ => format!("{opening} {value} for {conditions}{key}."),
        });
    }

    fn conditions(&mut self, value: &str, mut draft: Draft) -> String {
        for guard in std::mem::take(&mut draft.guards) {
            if !value.contains(&guard) {
                draft.require(format!("?{guard}"));
            }
        }
        self.dice.shuffle(&mut draft.conditions);
        draft.conditions.join(", ")
    }

    pub(super) fn key(&mut self, draft: &Draft) -> Option<String> {
        let mut keys = self.keys;
        if keys == Keys::Any {
            keys = self.dice.one_of(&[Keys::None, Keys::Positions, Keys::Numbers, Keys::Constants, Keys::Lists]);
        }
        let mut origins: Vec<String> = draft.origins.iter().map(Index::to_string).collect();
        Some(match keys {
            Keys::None | Keys::Any => return None,
            Keys::Positions if origins.is_empty() => self.dice.one_of(&["-1", "none"]).into(),
            Keys::Positions => origins.remove(0),
            Keys::Numbers => self.dice.between(-2, 9).to_string(),
            Keys::Constants => self.dice.one_of(&["up", "left", "diagonal", "none", "\"Skip\""]).into(),
            Keys::Lists => {
                origins.extend(draft.labels.first().map(|label| label.to_string()));
                format!("[{}]", origins.join(", "))
            }
        })
    }
}
