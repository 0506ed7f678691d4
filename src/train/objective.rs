//! All that a driver knows of a program: weights, an objective and its gradient.

use crate::base::error::{Diagnostic, Result};
use crate::data::model::Model;
use crate::data::term::Item;

/// The group of a weight that belongs to no distribution.
pub(crate) const FREE: u32 = u32::MAX;

#[derive(Clone, Debug, Default)]
pub(crate) struct Parameters {
    /// The weights as their rules give them. The drivers normalize them, so that `count` can smooth them first.
    pub start: Vec<f64>,
    /// Which distribution each weight is normalized in; [`FREE`] for a `param`.
    pub groups: Vec<u32>,
    pub group_count: usize,
}

/// A program's objective and its gradient, added up over examples that may be on other machines.
pub trait Sum {
    /// How many examples have an objective.
    fn examples(&self) -> usize;

    /// The objective summed over the examples at the positions in `batch`, or over all. If `gradient` is given, the
    /// derivative by each weight is written over it.
    ///
    /// Where the objective is undefined for these weights, the result is a number that is not finite, and no error.
    fn sum(&mut self, weights: &[f64], batch: Option<&[usize]>, gradient: Option<&mut [f64]>) -> Result<f64>;

    /// After a sum that was not finite: which example or item is at fault.
    fn fault(&self) -> Option<Diagnostic> {
        None
    }
}

pub(crate) trait Objective {
    fn parameters(&self) -> &Parameters;

    fn maximizes(&self) -> bool;

    fn examples(&self) -> usize;

    /// The declared objective summed over `batch` (`None`: all), with its gradient written over
    /// `gradient` if that is given. Outside the domain (NaN, a diverging cycle) it is a number that is
    /// not finite, and no error. A distribution's weights are used as given, not normalized.
    fn evaluate(&mut self, weights: &[f64], batch: Option<&[usize]>, gradient: Option<&mut [f64]>) -> Result<f64>;

    /// After an `evaluate` that was not finite: which example or item is at fault.
    fn fault(&self) -> Diagnostic;

    /// The objective on held-out examples, if there are any.
    fn held_out(&mut self, weights: &[f64]) -> Result<Option<f64>>;

    /// How many of those count. It falls when one turns out to be impossible.
    fn held_out_examples(&self) -> usize {
        0
    }

    /// The part of the program that keeps the objective from being the logarithm of a sum of products, if it is known.
    fn unlike_a_likelihood(&self) -> Option<Diagnostic> {
        None
    }

    fn name(&self, weight: usize) -> Item;

    fn model(&self, weights: &[f64]) -> Model;
}
