//! Rough measures of a set of points on the typical example, taken through a point near its middle.

use crate::loops::form::{Affine, ArrayId, Network, Read, Symbol};
use crate::loops::geometry::{Polyhedron, Sizes};

/// Stands for the length of what has no bound.
const ENDLESS: i64 = 1 << 32;

pub struct Sample {
    /// Each constraint, with its value at the middle.
    constraints: Vec<(Affine, i64)>,
    /// About how many points there are, where an index is no dimension.
    pub volume: f64,
}

impl Sample {
    pub fn new(constraints: &[Affine], sizes: &Sizes) -> Sample {
        let scratch = &mut Sizes::default();
        let mut rest = Polyhedron::typical(constraints, sizes);
        let constraints: Vec<Affine> = rest.constraints().collect();
        let dimensions = rest.dimensions().to_vec();
        let mut bounds = Vec::new();
        for dimension in dimensions.iter().rev() {
            bounds.push(rest.bounds_on(dimension));
            rest.eliminate(dimension, scratch);
        }
        let mut volume = if rest.room(scratch).constant < 0 { 0.0 } else { 1.0 };
        let mut middle: Vec<i64> = Vec::new();
        let value = |function: &Affine, middle: &[i64]| {
            let parts =
                dimensions.iter().zip(middle).map(|(dimension, x)| function.coefficient(dimension).saturating_mul(*x));
            parts.fold(function.constant, i64::saturating_add)
        };
        for (dimension, bounds) in dimensions.iter().zip(bounds.iter().rev()) {
            let [low, high] = range(bounds.iter().map(|bound| (value(bound, &middle), bound.coefficient(dimension))));
            middle.push(low.midpoint(high));
            if !dimension.is_index() {
                volume *= (high - low + 1).max(1) as f64;
            }
        }
        let with_value = |constraint: Affine| {
            let slack = value(&constraint, &middle).max(0);
            (constraint, slack)
        };
        Sample { constraints: constraints.into_iter().map(with_value).collect(), volume }
    }

    /// How many points the line through the middle has, which takes these steps in the variables.
    pub fn length_along(&self, direction: &[i64]) -> f64 {
        let [low, high] =
            range(self.constraints.iter().map(|(constraint, slack)| (*slack, slope(constraint, direction))));
        (high - low + 1).max(1) as f64
    }
}

impl Network {
    /// About how many cells an array has on the typical example.
    pub fn typical_cells(&self, array: ArrayId) -> f64 {
        let within: Vec<Affine> = self.within(&Read::of_variables(array, self[array].arity())).collect();
        Sample::new(&within, &self.sizes).volume
    }
}

/// The least and the greatest `x` for which no `value + coefficient · x` is negative.
fn range(bounds: impl Iterator<Item = (i64, i64)>) -> [i64; 2] {
    let mut low = -ENDLESS;
    let mut high = ENDLESS;
    for (value, coefficient) in bounds {
        match coefficient {
            0 => {}
            1.. => low = low.max(-value.div_euclid(coefficient)),
            _ => high = high.min(value.div_euclid(-coefficient)),
        }
    }
    [low, high]
}

/// How much a function changes with these steps in the variables, apart from its indexes.
pub fn slope(function: &Affine, direction: &[i64]) -> i64 {
    let step =
        |symbol: &Symbol| if let Symbol::Variable(number) = symbol { direction.get(*number).copied() } else { None };
    function.terms().iter().map(|(symbol, coefficient)| coefficient * step(symbol).unwrap_or(0)).sum()
}

/// Whether one of a function's indexes changes with these steps in the variables.
pub fn has_moving_index(function: &Affine, direction: &[i64]) -> bool {
    let mut moves = false;
    function.walk(&mut |part| moves |= part.affines().iter().any(|affine| slope(affine, direction) != 0));
    moves
}
