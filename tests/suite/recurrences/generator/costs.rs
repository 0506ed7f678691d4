//! What a rule pays for a step, and the conditions on which it takes one.

use super::axis::{Form, Index};
use super::data::{Column, Content};
use super::draft::{Draft, Place};
use super::{Algebra, Cycles, Generator, Numbers, State};

impl Generator {
    /// Adds up to two costs, and perhaps a condition.
    pub(super) fn decorate(&mut self, draft: &mut Draft) {
        for _ in 0..self.dice.one_of(&[0, 1, 1, 1, 1, 2]) {
            let mut cost = self.cost(draft);
            if self.dice.percent(20) {
                cost = self.transformed(cost, draft);
            }
            draft.costs.push(cost);
        }
        if self.algebra == Algebra::SumProduct && !self.recipe.is_polynomial && self.dice.percent(20) {
            let mut rewards = vec!["1".to_string(), "-0.5".into()];
            rewards.extend(draft.places.first().map(|place| format!("mod({}, 3)", place.index)));
            draft.costs.push(format!("$reward({})", self.dice.one_of(&rewards)));
        }
        if self.dice.percent(20) {
            self.add_condition(draft);
        }
    }

    /// Binds the labels of a rule's head and sources by a table over all of them. Returns one for each state.
    pub(super) fn relate_labels(&mut self, draft: &mut Draft, states: &[&State]) -> Vec<&'static str> {
        let may_keep_label = states.len() == 2 && states.iter().all(|state| state.has_label);
        if may_keep_label && self.dice.percent(25) {
            draft.labels.push("T");
            return vec!["T", "T"];
        }
        let labels = ["T", "S", "R"][..states.len()].to_vec();
        for (state, label) in states.iter().zip(&labels).rev() {
            if state.has_label {
                draft.labels.push(label);
            }
        }
        if !draft.labels.is_empty() {
            let name = ["prior", "move", "rewrite"][draft.labels.len() - 1];
            let args: Vec<_> = draft.labels.iter().map(|label| (Column::Label, label as &dyn ToString)).collect();
            let table = self.table(name, Content::Weight, &args);
            draft.costs.push(table);
        }
        labels
    }

    /// A cost that is made of whatever the rule has at hand.
    fn cost(&mut self, draft: &mut Draft) -> String {
        loop {
            if let Some(cost) = self.try_cost(draft) {
                return cost;
            }
        }
    }

    fn try_cost(&mut self, draft: &Draft) -> Option<String> {
        let letter = |at: usize| draft.letters.get(at).map(|letter| (Column::Letter, letter as &dyn ToString));
        let label = draft.labels.last().map(|label| (Column::Label, label as &dyn ToString));
        // A truth value must not stand alone, where it could tie with a number.
        let is_arithmetic = self.algebra != Algebra::MaxMin && !draft.sources.is_empty();
        Some(match self.dice.below(16) {
            0 => self.literal(),
            1 => self.table("gap", Content::Weight, &[]),
            2 => self.table("lone", Content::Weight, &[letter(0)?]),
            3..=5 => self.table("score", Content::Weight, &[letter(0)?, letter(1)?]),
            6 | 7 => self.table("emit", Content::Weight, &[label?, letter(0)?]),
            8 if self.allows_zeros() && is_arithmetic => {
                format!("({} != {})", draft.letters.first()?, draft.letters.get(1)?)
            }
            9 | 10 if !draft.values.is_empty() => self.dice.one_of(&draft.values),
            11 if self.allows_zeros() => format!("abs({} - {})", draft.values.first()?, draft.values.get(1)?),
            12 => self.by_place("cell", Content::Weight, draft.places.get(..2)?),
            13 => {
                let place = draft.places.last()?;
                let name = format!("local{}", place.axis);
                self.table(&name, Content::Weight, &[label?, (Column::Cell(place.axis), &place.index)])
            }
            14 => {
                let positions: Vec<String> = draft.places.iter().map(|place| place.index.operand()).collect();
                format!("(mod({} + 2 * {}, 3) + 1)", positions.first()?, positions.last()?)
            }
            15 => self.helper(draft.places.get(..draft.places.len().clamp(1, 2))?)?,
            _ => return None,
        })
    }

    /// An item of a table that has a row for each combination of positions.
    pub(super) fn by_place(&mut self, stem: &str, content: Content, places: &[Place]) -> String {
        let axes: String = places.iter().map(|place| place.axis.to_string()).collect();
        let args: Vec<_> =
            places.iter().map(|place| (Column::Cell(place.axis), &place.index as &dyn ToString)).collect();
        self.table(&format!("{stem}{axes}"), content, &args)
    }

    /// An item of a predicate without recursion, which works out a cost from the data just before these places.
    fn helper(&mut self, places: &[Place]) -> Option<String> {
        if places.iter().any(|place| self.axes[place.axis].form == Form::Amount) {
            return None;
        }
        let name = format!("near{}", places.iter().map(|place| place.axis.to_string()).collect::<String>());
        if self.define(&name, places.len()) {
            let mut draft = Draft::default();
            let variables = &["I", "J"][..places.len()];
            for (place, variable) in places.iter().zip(variables) {
                self.read(&mut draft, place.axis, &Index::of(variable), "_");
            }
            let cost = self.cost(&mut draft);
            draft.costs.push(cost);
            let value = self.term(self.algebra, &mut draft);
            let aggregator = match self.algebra {
                Algebra::SumProduct if self.recipe.is_polynomial => "+=",
                Algebra::SumProduct => self.dice.one_of(&["+=", "+=", "max="]),
                _ => self.dice.one_of(&["min=", "max="]),
            };
            let is_unique = places.iter().all(|place| !self.axes[place.axis].is_flawed);
            let aggregator =
                if is_unique && !self.recipe.is_polynomial && self.dice.percent(40) { "=" } else { aggregator };
            self.add_rule(&format!("{name}({}) {aggregator}", variables.join(", ")), &value, draft, None);
        }
        let args: Vec<String> = places.iter().map(|place| place.index.plus(-1).to_string()).collect();
        Some(format!("{name}({})", args.join(", ")))
    }

    /// A cost inside a larger expression.
    fn transformed(&mut self, cost: String, draft: &mut Draft) -> String {
        let is_moderate = matches!(self.numbers, Numbers::Probabilities | Numbers::Quarters | Numbers::SignedQuarters);
        let may_round = self.algebra == Algebra::SumProduct && is_moderate && !self.recipe.is_polynomial;
        let may_subtract = !self.algebra.multiplies() && self.numbers.add_exactly();
        match self.dice.below(8) {
            0 if may_round => format!("exp({cost} / 4)"),
            1 if may_round => format!("{cost} / 3"),
            2 if may_round => format!("sqrt(1 + {cost} ** 2)"),
            0 | 1 if may_subtract && !cost.starts_with('-') => format!("-{cost}"),
            3 if !self.recipe.is_polynomial => format!("max({cost}, {})", self.literal()),
            4 => format!("2 * {cost}"),
            5 if !self.recipe.is_polynomial => {
                let variable = format!("V{}", draft.conditions.len());
                draft.require(format!("{variable} is {cost}"));
                variable
            }
            _ => format!("({cost} + {})", self.cost(draft)),
        }
    }

    fn add_condition(&mut self, draft: &mut Draft) {
        let condition = (0..5).find_map(|_| self.try_condition(draft));
        draft.conditions.extend(condition);
    }

    fn try_condition(&mut self, draft: &Draft) -> Option<String> {
        let letter = |at: usize| draft.letters.get(at).map(|letter| (Column::Letter, letter as &dyn ToString));
        let first = draft.places.first()?;
        let last = draft.places.last()?;
        Some(match self.dice.below(9) {
            0 => format!("{} != {}", last.index, self.axes[last.axis].origin + self.dice.between(1, 4)),
            1 => format!("mod({}, 3) != {}", first.index.added_to(&last.index), self.dice.below(3)),
            2 => format!("!{}", self.by_place("blocked", Content::Rare, draft.places.get(..2)?)),
            3 => format!("?{}", self.by_place("cell", Content::Weight, draft.places.get(..2)?)),
            4 => format!("{} {} {}", draft.letters.first()?, self.dice.one_of(&["==", "!="]), draft.letters.get(1)?),
            5 => format!("!{}", self.table("clash", Content::Rare, &[letter(0)?, letter(1)?])),
            6 => format!("{} {} {}", draft.values.first()?, self.dice.one_of(&["<", "<=", ">="]), draft.values.last()?),
            7 if draft.labels.len() > 1 => {
                format!("{} {} {}", draft.labels[0], self.dice.one_of(&["!=", "<="]), draft.labels[1])
            }
            8 if draft.places.len() > 1 => self.band(first, last),
            _ => return None,
        })
    }

    /// A condition that keeps two positions near each other.
    pub(super) fn band(&mut self, a: &Place, b: &Place) -> String {
        let centered = |place: &Place| place.index.plus(-self.axes[place.axis].origin);
        let a = centered(a);
        let b = centered(b);
        let width = self.dice.between(1, 3) * if self.recipe.has_long_fronts { 35 } else { 1 };
        self.dice.one_of(&[
            format!("abs({}) <= {width}", a.minus(&b)),
            format!("{} <= {width}, {} < {width}", a.minus(&b), b.minus(&a)),
            format!("{b} <= {}", a.plus(width)),
            format!("2 * {} >= {}", a.operand(), b.plus(-width)),
        ])
    }

    /// Perhaps makes a rule test the value of an item that it reads, alone or against another that is earlier. Tells
    /// whether it did.
    pub(super) fn test_values(&mut self, draft: &mut Draft, source: &str, earlier: &str) -> bool {
        if self.recipe.cycles != Cycles::None || self.recipe.is_polynomial || !self.dice.percent(6) {
            return false;
        }
        let condition = match self.dice.below(3) {
            _ if self.algebra == Algebra::Truth => format!("!{earlier}"),
            0 => format!("?{earlier}"),
            1 if self.is_exact() => format!("{source} {} {earlier}", self.dice.one_of(&["<", "<=", ">=", "!="])),
            _ if self.is_exact() => format!("{source} {} {}", self.dice.one_of(&["<", ">=", "!="]), self.literal()),
            // No sum of the generated numbers is likely to round to either side of this.
            _ => format!("{source} {} 0.73519", self.dice.one_of(&["<", ">"])),
        };
        draft.require(condition);
        true
    }
}
