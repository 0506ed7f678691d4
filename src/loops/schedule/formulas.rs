//! The forms of a stage before the example is known, and how they become numbers.

use smallvec::SmallVec;

use super::layout::Placement;
use crate::loops::form::{Affine, ArrayId, Read, Symbol};
use crate::loops::geometry::Quantity;
use crate::loops::machine::code::{FormId, Forms, MAX_FORMS, Pace};

/// What a form stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Meaning {
    Linear(Affine),
    Address(Read),
    /// The distance between two cells of an array that differ by one in this argument.
    Stride(ArrayId, usize),
    /// The distance between two fronts of an array that rolls.
    Front(ArrayId),
    /// An address in an array that rolls, to which the place of its front is added. Each lag needs a form of its own.
    Rolled(Read, i64),
}

/// A linear function of a stage's variables.
#[derive(Clone)]
struct Line {
    constant: Quantity,
    /// For each variable that it has, the position among the stage's and the coefficient.
    slopes: SmallVec<[(usize, i64); 3]>,
}

#[derive(Clone)]
enum Formula {
    Linear(Line),
    Address(ArrayId, Vec<Line>),
    Stride(ArrayId, usize),
    Front(ArrayId),
}

#[derive(Clone, Default)]
pub struct Formulas {
    /// The time, the variable of each step, the lane and the repeat.
    variables: Vec<Symbol>,
    meanings: Vec<Meaning>,
    formulas: Vec<Formula>,
}

impl Formulas {
    pub fn new(steps: &[Symbol]) -> Formulas {
        let variables = [&[Symbol::Time], steps, &[Symbol::Lane, Symbol::Repeat]].concat();
        Formulas { variables, ..Formulas::default() }
    }

    /// `None` if the function has a symbol that is none of the stage's.
    fn line(&self, function: &Affine) -> Option<Line> {
        let is_size = |symbol: &Symbol| matches!(symbol, Symbol::Size(_));
        let constant = (function.part(|symbol, _| is_size(symbol)) + function.constant).as_quantity()?;
        let mut slopes = SmallVec::new();
        for (symbol, coefficient) in function.terms().iter().filter(|(symbol, _)| !is_size(symbol)) {
            slopes.push((self.variables.iter().position(|variable| variable == symbol)?, *coefficient));
        }
        Some(Line { constant, slopes })
    }

    /// `None` if there are too many forms.
    pub fn add(&mut self, meaning: Meaning) -> Option<FormId> {
        if let Some(known) = self.meanings.iter().position(|other| *other == meaning) {
            return Some(known as FormId);
        }
        let formula = match &meaning {
            Meaning::Linear(function) => Formula::Linear(self.line(function)?),
            Meaning::Address(cell) | Meaning::Rolled(cell, _) => {
                Formula::Address(cell.array, cell.args.iter().map(|arg| self.line(arg)).collect::<Option<_>>()?)
            }
            Meaning::Stride(array, column) => Formula::Stride(*array, *column),
            Meaning::Front(array) => Formula::Front(*array),
        };
        self.meanings.push(meaning);
        self.formulas.push(formula);
        (self.formulas.len() <= MAX_FORMS).then(|| (self.formulas.len() - 1) as FormId)
    }

    /// The quantities that binding needs.
    pub fn quantities(&self) -> impl Iterator<Item = &Quantity> {
        let lines = self.formulas.iter().flat_map(|formula| match formula {
            Formula::Linear(line) => std::slice::from_ref(line),
            Formula::Address(_, args) => args,
            Formula::Stride(..) | Formula::Front(_) => &[],
        });
        lines.map(|line| &line.constant)
    }

    pub fn bind(&self, sizes: &[i64], placements: &[Placement]) -> Forms {
        let groups = self.formulas.len().div_ceil(8);
        let lane = self.variables.len() - 2;
        let mut coefficients = vec![[0i64; 8]; (lane + 1) * groups];
        let mut paces = vec![Pace::default(); self.formulas.len()];
        let flat = coefficients.as_flattened_mut();
        for (form, formula) in self.formulas.iter().enumerate() {
            let mut constant = 0i64;
            let mut add = |line: &Line, factor: i64| {
                constant = constant.wrapping_add(line.constant.value(sizes).wrapping_mul(factor));
                for &(variable, slope) in &line.slopes {
                    let coefficient = match variable.checked_sub(lane) {
                        None => &mut flat[(variable + 1) * 8 * groups + form],
                        Some(0) => &mut paces[form].lane,
                        Some(_) => &mut paces[form].repeat,
                    };
                    *coefficient = coefficient.wrapping_add(slope.wrapping_mul(factor));
                }
            };
            let start = match formula {
                Formula::Linear(line) => {
                    add(line, 1);
                    0
                }
                Formula::Address(array, args) => {
                    for (arg, &stride) in args.iter().zip(&placements[array.0].strides) {
                        add(arg, stride);
                    }
                    placements[array.0].origin
                }
                Formula::Stride(array, column) => placements[array.0].strides[*column],
                Formula::Front(array) => placements[array.0].front,
            };
            flat[form] = constant.wrapping_add(start);
        }
        Forms { groups, coefficients, paces: paces.into() }
    }
}
