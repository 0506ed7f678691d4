//! Lets one run of the loops serve a *stack* of examples that have the same sizes.
//!
//! A short sentence with a few labels cannot fill a vector, however its tables are laid out. So each array that depends
//! on the example gets one more argument, the example's place in the stack, and the vectors run along that.

use super::expr::{Affine, ArrayId, Read};
use super::network::{Face, Network, Origin, unit};
use super::rule::Rule;
use crate::loops::data::Usage;
use crate::loops::geometry::{Linear, Quantity, Size};

impl Network {
    /// The arrays must have their shapes. `last` stands for the place of the last example.
    pub fn stack(&mut self, usages: &[Usage], last: Size) {
        for array in &mut self.arrays {
            array.is_stacked = matches!(array.origin, Origin::Input { input, .. } if usages[input].is_local);
        }
        for component in self.components() {
            let mut sources = component.iter().flat_map(|&array| self.sources(array));
            let is_stacked = sources.any(|source| self[source].is_stacked);
            for array in component {
                self[array].is_stacked = is_stacked;
            }
        }
        for array in self.ids() {
            if self[array].is_stacked {
                self[array].rules = self[array].rules.iter().map(|rule| self.stacked(rule)).collect();
                self.add_place(array, last);
            }
        }
    }

    fn stacked(&self, rule: &Rule) -> Rule {
        // The head of a pulled rule must still have the first variables.
        let place = if rule.is_pulled() { rule.head.args.len() } else { rule.variable_count() };
        let shifted = rule.substituted(&|variable| Affine::variable(variable + usize::from(variable >= place)));
        let add_place = |read: &mut Read| {
            if self[read.array].is_stacked {
                read.args.push(Affine::variable(place));
            }
        };
        let mut stacked = shifted.with_reads(&add_place);
        add_place(&mut stacked.head);
        stacked
    }

    fn add_place(&mut self, array: ArrayId, last: Size) {
        let array = &mut self[array];
        let column = array.arity();
        array.positions.push(false);
        let faces = &mut array.shape.faces;
        // The one face of an item without arguments has a slack of zero, unless it says that there is no such item.
        let slack = faces.pop_if(|_| column == 0).map_or(Quantity::from(0), |face| face.slack);
        for face in faces.iter_mut() {
            face.direction.push(0);
        }
        let lower = Face { direction: unit(column + 1, column, 1), slack };
        let upper = Face { direction: unit(column + 1, column, -1), slack: Linear::of(last) };
        let at = faces.len().min(2 * column);
        faces.splice(at..at, [lower, upper]);
    }
}
