//! Fourier-Motzkin elimination.
//!
//! To remove `x` from a set of inequalities, each lower bound on it is added to each upper bound: `x - i ≥ 0` and
//! `k - x - 1 ≥ 0` leave `k - i - 1 ≥ 0`. What is left holds for every point of the set, so it bounds the loops
//! outside `x`. Which inequalities are added depends only on their coefficients. So it is done once, when the plan is
//! made, and the constants become formulas over the example's sizes.

use smallvec::SmallVec;

use super::{Linear, Quantity, Size, Sizes};

/// An inequality that would have a larger coefficient is left out. That only makes the outer bounds looser.
const MAX_COEFFICIENT: i64 = 1 << 15;
/// So are those beyond this many.
const MAX_DERIVED: usize = 96;

/// A symbol that is either a size, or a dimension of the space.
pub trait Dimension: Ord + Clone {
    fn of_size(size: Size) -> Self;
    fn as_size(&self) -> Option<Size>;
}

type Direction = SmallVec<[i64; 8]>;

/// `direction · x + slack ≥ 0`
#[derive(Clone)]
struct Inequality {
    direction: Direction,
    slack: Quantity,
}

#[derive(Clone)]
pub struct Polyhedron<S> {
    dimensions: Vec<S>,
    /// No two have the same direction. Each has a last coefficient for the objective of a query.
    inequalities: Vec<Inequality>,
}

fn greatest_common_divisor(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

impl<S: Dimension> Polyhedron<S> {
    /// The points at which none of the functions is negative.
    pub fn new(constraints: &[Linear<S>], sizes: &mut Sizes) -> Self {
        let symbols = constraints.iter().flat_map(Linear::symbols);
        let mut dimensions: Vec<S> = symbols.filter(|symbol| symbol.as_size().is_none()).cloned().collect();
        dimensions.sort();
        dimensions.dedup();
        let mut polyhedron = Polyhedron { dimensions, inequalities: Vec::new() };
        for constraint in constraints {
            if let Some(inequality) = polyhedron.inequality(constraint) {
                polyhedron.insert(inequality, sizes);
            }
        }
        polyhedron
    }

    /// The same on the typical example, which needs no formulas.
    pub fn typical(constraints: &[Linear<S>], sizes: &Sizes) -> Self {
        let constraints: Vec<Linear<S>> = constraints.iter().map(|constraint| constraint.at(&sizes.typical)).collect();
        Polyhedron::new(&constraints, &mut Sizes::default())
    }

    pub fn dimensions(&self) -> &[S] {
        &self.dimensions
    }

    /// `None` if the function has a dimension that no constraint has.
    fn inequality(&self, function: &Linear<S>) -> Option<Inequality> {
        let mut direction = Direction::from_elem(0, self.dimensions.len() + 1);
        let mut slack = Quantity::from(function.constant);
        for (symbol, coefficient) in function.terms() {
            match symbol.as_size() {
                Some(size) => slack.add_term(size, *coefficient),
                None => direction[self.dimensions.binary_search(symbol).ok()?] = *coefficient,
            }
        }
        Some(Inequality { direction, slack })
    }

    fn function(&self, inequality: &Inequality) -> Linear<S> {
        let mut function = Linear::of_sizes(&inequality.slack);
        for (dimension, &coefficient) in self.dimensions.iter().zip(&inequality.direction) {
            function.add_term(dimension.clone(), coefficient);
        }
        function
    }

    fn insert(&mut self, mut inequality: Inequality, sizes: &mut Sizes) {
        let divisor = inequality.direction.iter().fold(0, |divisor, x| greatest_common_divisor(x.abs(), divisor));
        if divisor > 1 {
            for coefficient in &mut inequality.direction {
                *coefficient /= divisor;
            }
            inequality.slack = sizes.quotient(inequality.slack, divisor);
        }
        if divisor == 0 && inequality.slack.as_constant().is_some_and(|slack| slack >= 0) {
            return;
        }
        match self.inequalities.iter_mut().find(|other| other.direction == inequality.direction) {
            Some(other) => other.slack = sizes.least(&other.slack, &inequality.slack),
            None => self.inequalities.push(inequality),
        }
    }

    fn eliminate_at(&mut self, at: usize, sizes: &mut Sizes) {
        let lower: Vec<Inequality> = self.inequalities.extract_if(.., |bound| bound.direction[at] > 0).collect();
        let upper: Vec<Inequality> = self.inequalities.extract_if(.., |bound| bound.direction[at] < 0).collect();
        for low in &lower {
            for high in &upper {
                let of_low = -high.direction[at];
                let of_high = low.direction[at];
                let add = |(a, b): (&i64, &i64)| a.saturating_mul(of_low).saturating_add(b.saturating_mul(of_high));
                let direction: Direction = low.direction.iter().zip(&high.direction).map(add).collect();
                let is_simple = direction.iter().filter(|coefficient| **coefficient != 0).count() <= 1;
                let is_small = direction.iter().all(|coefficient| coefficient.abs() <= MAX_COEFFICIENT);
                if is_small && (is_simple || self.inequalities.len() < MAX_DERIVED) {
                    let mut slack = &low.slack * of_low;
                    slack.add_multiple(&high.slack, of_high);
                    self.insert(Inequality { direction, slack }, sizes);
                }
            }
        }
    }

    pub fn eliminate(&mut self, dimension: &S, sizes: &mut Sizes) {
        if let Ok(at) = self.dimensions.binary_search(dimension) {
            self.eliminate_at(at, sizes);
        }
    }

    /// Eliminates each dimension that `is_dropped`, always the one that makes the fewest new inequalities.
    pub fn project(&mut self, is_dropped: impl Fn(&S) -> bool, sizes: &mut Sizes) {
        let mut left: Vec<usize> = (0..self.dimensions.len()).filter(|&at| is_dropped(&self.dimensions[at])).collect();
        while let Some(position) = (0..left.len()).min_by_key(|&position| self.pairs(left[position])) {
            self.eliminate_at(left.remove(position), sizes);
        }
    }

    fn pairs(&self, at: usize) -> usize {
        let count = |sign: i64| self.inequalities.iter().filter(|bound| bound.direction[at].signum() == sign).count();
        count(1) * count(-1)
    }

    /// The functions that must not be negative.
    pub fn constraints(&self) -> impl Iterator<Item = Linear<S>> {
        self.inequalities.iter().map(|inequality| self.function(inequality))
    }

    /// Those of them that have this dimension.
    pub fn bounds_on(&self, dimension: &S) -> Vec<Linear<S>> {
        self.constraints().filter(|constraint| constraint.coefficient(dimension) != 0).collect()
    }

    /// A quantity that is negative only if there is no point.
    pub fn room(&self, sizes: &mut Sizes) -> Quantity {
        let mut rest = self.clone();
        rest.project(|_| true, sizes);
        rest.inequalities.pop().map_or(Quantity::from(0), |inequality| inequality.slack)
    }

    /// A lower bound on a function over all points, if it has one. It means nothing if there is no point.
    pub fn least(&self, objective: &Linear<S>, sizes: &mut Sizes) -> Option<Quantity> {
        // The least `z` for which `z - objective ≥ 0` can hold.
        let mut above = self.inequality(&-objective)?;
        let shift = std::mem::replace(&mut above.slack, 0.into());
        if above.direction.iter().all(|coefficient| *coefficient == 0) {
            return Some(-&shift);
        }
        let z = self.dimensions.len();
        above.direction[z] = 1;
        let mut rest = self.clone();
        rest.inequalities.push(above);
        rest.project(|_| true, sizes);
        let bound = rest.inequalities.into_iter().find(|inequality| inequality.direction[z] == 1)?;
        Some(-&(bound.slack + &shift))
    }

    /// An upper bound on a function over all points, if it has one.
    pub fn greatest(&self, objective: &Linear<S>, sizes: &mut Sizes) -> Option<Quantity> {
        self.least(&-objective, sizes).map(|least| -&least)
    }
}

impl<S: Dimension> Linear<S> {
    pub fn of_sizes(quantity: &Quantity) -> Self {
        quantity.replaced(|size| Linear::of(S::of_size(*size)))
    }

    /// The function as a quantity, if it has no dimension.
    pub fn as_quantity(&self) -> Option<Quantity> {
        let mut quantity = Quantity::from(self.constant);
        for (symbol, coefficient) in self.terms() {
            quantity.add_term(symbol.as_size()?, *coefficient);
        }
        Some(quantity)
    }

    /// The function with numbers for its sizes.
    pub fn at(&self, sizes: &[i64]) -> Self {
        self.replaced(|symbol| match symbol.as_size() {
            Some(size) => Linear::from(sizes[size.index()]),
            None => Linear::of(symbol.clone()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    impl Dimension for u8 {
        fn of_size(_: Size) -> u8 {
            u8::MAX
        }

        fn as_size(&self) -> Option<Size> {
            None
        }
    }

    fn random_function(random: &mut Random) -> Linear<u8> {
        let mut function = Linear::from(random.below(9) as i64 - 2);
        for dimension in 0..3 {
            function.add_term(dimension, random.below(5) as i64 - 2);
        }
        function
    }

    #[test]
    fn no_point_is_outside_the_bounds() {
        let mut random = Random::new(3, 0);
        for _ in 0..300 {
            let mut constraints: Vec<Linear<u8>> = (0..3).map(|_| random_function(&mut random)).collect();
            for dimension in 0..3 {
                constraints.push(Linear::of(dimension) + 4);
                constraints.push(-&Linear::of(dimension) + 4);
            }
            let objective = random_function(&mut random);
            let value = |function: &Linear<u8>, point: [i64; 3]| {
                function.replaced::<u8>(|dimension| point[*dimension as usize].into()).constant
            };
            let points = (0..729).map(|n| [n % 9 - 4, n / 9 % 9 - 4, n / 81 - 4]);
            let inside = points.filter(|point| constraints.iter().all(|constraint| value(constraint, *point) >= 0));
            let Some(least) = inside.map(|point| value(&objective, point)).min() else { continue };

            let sizes = &mut Sizes::default();
            let polyhedron = Polyhedron::new(&constraints, sizes);
            assert!(polyhedron.room(sizes).constant >= 0);
            assert!(polyhedron.least(&objective, sizes).unwrap().constant <= least);
        }
    }

    #[test]
    fn a_span_with_a_split_point_is_at_least_two_wide() {
        let [i, j, k] = [0u8, 1, 2].map(Linear::of);
        let constraints = [j.clone() - &i + -1, k.clone() - &j + -1];
        let sizes = &mut Sizes::default();
        assert_eq!(Polyhedron::new(&constraints, sizes).least(&(k - &i), sizes), Some(2.into()));
    }
}
