//! The kinds of numbers that fill a program's tables.

use crate::generated::Dice;
use crate::reference::Value;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Numbers {
    /// From 0 to 4, so with many zeros and ties.
    Integers,
    SignedIntegers,
    /// Multiples of a quarter, which add without rounding.
    Quarters,
    SignedQuarters,
    /// Tables of integers, of quarters, of both, and of integers but for a rare float.
    Mixed,
    /// Signed quarters, and some infinities.
    Infinite,
    /// Positive integers, of which some are just under two to this power, or under a half or a quarter of that.
    Near(u32),
    Probabilities,
    /// Floats whose products soon leave the range of a double.
    Extreme,
}

impl Numbers {
    pub fn are_positive(self) -> bool {
        matches!(self, Numbers::Near(_) | Numbers::Probabilities | Numbers::Extreme)
    }

    pub fn may_be_negative(self) -> bool {
        matches!(self, Numbers::SignedIntegers | Numbers::SignedQuarters | Numbers::Infinite)
    }

    pub fn add_exactly(self) -> bool {
        !matches!(self, Numbers::Near(60..) | Numbers::Probabilities | Numbers::Extreme)
    }

    /// The kind of one table.
    pub fn for_table(self, dice: &mut Dice) -> Numbers {
        match self {
            Numbers::Mixed => dice.one_of(&[Numbers::Integers, Numbers::Quarters, Numbers::Mixed]),
            Numbers::Infinite => dice.one_of(&[Numbers::SignedQuarters, Numbers::Infinite, Numbers::Infinite]),
            _ => self,
        }
    }

    pub fn draw(self, dice: &mut Dice) -> Value {
        let float = |x: f64| Value::Float(x.into());
        match self {
            Numbers::Integers => Value::Int(dice.between(0, 4)),
            Numbers::SignedIntegers => Value::Int(dice.between(-3, 5)),
            Numbers::Quarters => float(dice.between(0, 10) as f64 / 4.0),
            Numbers::SignedQuarters => float(dice.between(-6, 10) as f64 / 4.0),
            Numbers::Mixed if dice.percent(20) => float(dice.between(0, 8) as f64 / 2.0),
            Numbers::Mixed => Numbers::Integers.draw(dice),
            Numbers::Infinite if dice.percent(10) => float(if dice.percent(80) { 1.0 } else { -1.0 } * f64::INFINITY),
            Numbers::Infinite => Numbers::SignedQuarters.draw(dice),
            Numbers::Near(bits) if dice.percent(30) => {
                let bound = i64::MAX >> (63 - bits + dice.below(3) as u32);
                Value::Int(bound - dice.between(0, 4))
            }
            Numbers::Near(_) => Value::Int(dice.between(1, 4)),
            Numbers::Probabilities => float(dice.between(10, 999) as f64 / 1000.0),
            Numbers::Extreme => {
                let scale = dice.one_of(&[1e-200, 1e-200, 1e-200, 1e-305, 1e-160, 1e-30, 1.0, 1.0, 1e160, 1e200]);
                float(dice.between(10, 999) as f64 / 1000.0 * scale)
            }
        }
    }
}
