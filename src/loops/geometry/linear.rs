//! Linear functions with integer coefficients.

use std::ops::{Add, Mul, Neg, Sub};

use smallvec::SmallVec;

/// A constant plus multiples of some symbols. The terms are sorted and none is zero, so equal functions compare equal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Linear<S> {
    terms: SmallVec<[(S, i64); 3]>,
    pub constant: i64,
}

impl<S> From<i64> for Linear<S> {
    fn from(constant: i64) -> Self {
        Linear { terms: SmallVec::new(), constant }
    }
}

impl<S: Ord + Clone> Linear<S> {
    pub fn of(symbol: S) -> Self {
        Linear { terms: smallvec::smallvec![(symbol, 1)], constant: 0 }
    }

    /// Each symbol with its coefficient.
    pub fn terms(&self) -> &[(S, i64)] {
        &self.terms
    }

    pub fn symbols(&self) -> impl Iterator<Item = &S> {
        self.terms.iter().map(|(symbol, _)| symbol)
    }

    pub fn coefficient(&self, symbol: &S) -> i64 {
        self.terms.iter().find(|(own, _)| own == symbol).map_or(0, |(_, coefficient)| *coefficient)
    }

    pub fn as_constant(&self) -> Option<i64> {
        self.terms.is_empty().then_some(self.constant)
    }

    pub fn add_term(&mut self, symbol: S, coefficient: i64) {
        match self.terms.binary_search_by(|(own, _)| own.cmp(&symbol)) {
            Ok(at) => {
                self.terms[at].1 = self.terms[at].1.saturating_add(coefficient);
                if self.terms[at].1 == 0 {
                    self.terms.remove(at);
                }
            }
            Err(at) if coefficient != 0 => self.terms.insert(at, (symbol, coefficient)),
            Err(_) => {}
        }
    }

    /// Adds `factor` times `other`.
    pub fn add_multiple(&mut self, other: &Self, factor: i64) {
        self.constant = self.constant.saturating_add(other.constant.saturating_mul(factor));
        for (symbol, coefficient) in &other.terms {
            self.add_term(symbol.clone(), coefficient.saturating_mul(factor));
        }
    }

    /// The sum of each function times its weight.
    pub fn weighted(weights: &[i64], functions: &[Self]) -> Self {
        let mut sum = Linear::from(0);
        for (function, &weight) in functions.iter().zip(weights) {
            sum.add_multiple(function, weight);
        }
        sum
    }

    /// Puts a function in the place of each symbol.
    pub fn replaced<T: Ord + Clone>(&self, mut replacement: impl FnMut(&S) -> Linear<T>) -> Linear<T> {
        let mut result = Linear::from(self.constant);
        for (symbol, coefficient) in &self.terms {
            result.add_multiple(&replacement(symbol), *coefficient);
        }
        result
    }

    /// The terms that `keeps` accepts, without the constant.
    pub fn part(&self, mut keeps: impl FnMut(&S, i64) -> bool) -> Self {
        let terms = self.terms.iter().filter(|(symbol, coefficient)| keeps(symbol, *coefficient));
        Linear { terms: terms.cloned().collect(), constant: 0 }
    }
}

impl<S: Ord + Clone> Add<&Linear<S>> for Linear<S> {
    type Output = Self;

    fn add(mut self, other: &Self) -> Self {
        self.add_multiple(other, 1);
        self
    }
}

impl<S: Ord + Clone> Sub<&Linear<S>> for Linear<S> {
    type Output = Self;

    fn sub(mut self, other: &Self) -> Self {
        self.add_multiple(other, -1);
        self
    }
}

impl<S> Add<i64> for Linear<S> {
    type Output = Self;

    fn add(mut self, constant: i64) -> Self {
        self.constant = self.constant.saturating_add(constant);
        self
    }
}

impl<S: Ord + Clone> Mul<i64> for &Linear<S> {
    type Output = Linear<S>;

    fn mul(self, factor: i64) -> Linear<S> {
        let mut product = Linear::from(0);
        product.add_multiple(self, factor);
        product
    }
}

impl<S: Ord + Clone> Neg for &Linear<S> {
    type Output = Linear<S>;

    fn neg(self) -> Linear<S> {
        self * -1
    }
}
