//! The semirings, in their textbook forms.

use num_bigint::BigUint;

use super::{Fallible, Wide};

pub trait Semiring {
    type Weight: Clone + PartialEq;

    fn zero(&self) -> Self::Weight;
    fn one(&self) -> Self::Weight;
    fn plus(&self, a: &Self::Weight, b: &Self::Weight) -> Self::Weight;
    fn times(&self, a: &Self::Weight, b: &Self::Weight) -> Self::Weight;
    fn leaf(&self, x: Wide) -> Fallible<Self::Weight>;

    fn reward(&self, _: Wide) -> Self::Weight {
        self.one()
    }

    /// The weight of an item on a cycle that never settles.
    fn endless(&self) -> Fallible<Self::Weight> {
        Err("a cycle never settles".into())
    }
}

/// What makes one derivation better than another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ranking {
    /// The greatest product.
    Viterbi,
    /// The least sum.
    Tropical,
    /// The greatest sum.
    Arctic,
    /// The greatest least leaf.
    MaxMin,
}

impl Ranking {
    /// The weight that is as good as no derivation.
    pub fn zero(self) -> Wide {
        match self {
            Ranking::Viterbi => Wide::ZERO,
            Ranking::Tropical => Wide::INFINITY,
            Ranking::Arctic | Ranking::MaxMin => -Wide::INFINITY,
        }
    }

    pub fn prefers(self, a: Wide, b: Wide) -> bool {
        if self == Ranking::Tropical { a < b } else { a > b }
    }

    fn one(self) -> Wide {
        match self {
            Ranking::Viterbi => Wide::ONE,
            Ranking::Tropical | Ranking::Arctic => Wide::ZERO,
            Ranking::MaxMin => Wide::INFINITY,
        }
    }

    fn times(self, a: Wide, b: Wide) -> Wide {
        match self {
            Ranking::Viterbi => a * b,
            Ranking::Tropical | Ranking::Arctic => a + b,
            Ranking::MaxMin => a.min(b),
        }
    }
}

/// The weights of the `k` best derivations, best first, without those that are the ranking's zero.
pub struct Best {
    pub ranking: Ranking,
    pub k: usize,
}

impl Best {
    fn best_of(&self, mut weights: Vec<Wide>) -> Vec<Wide> {
        weights.retain(|&weight| weight != self.ranking.zero());
        weights.sort();
        if self.ranking != Ranking::Tropical {
            weights.reverse();
        }
        weights.truncate(self.k);
        weights
    }
}

impl Semiring for Best {
    type Weight = Vec<Wide>;

    fn zero(&self) -> Vec<Wide> {
        Vec::new()
    }

    fn one(&self) -> Vec<Wide> {
        vec![self.ranking.one()]
    }

    fn plus(&self, a: &Vec<Wide>, b: &Vec<Wide>) -> Vec<Wide> {
        self.best_of([&a[..], b].concat())
    }

    fn times(&self, a: &Vec<Wide>, b: &Vec<Wide>) -> Vec<Wide> {
        self.best_of(a.iter().flat_map(|&a| b.iter().map(move |&b| self.ranking.times(a, b))).collect())
    }

    fn leaf(&self, x: Wide) -> Fallible<Vec<Wide>> {
        match self.ranking {
            Ranking::Viterbi if x < Wide::ZERO => Err(format!("the weight {x} is negative")),
            Ranking::Viterbi => Ok(self.best_of(vec![x])),
            _ => Ok(self.best_of(vec![double(x)?.into()])),
        }
    }
}

/// A leaf of a semiring of doubles.
fn double(x: Wide) -> Fallible<f64> {
    if x.is_finite() == x.to_f64().is_finite() { Ok(x.to_f64()) } else { Err(format!("{x} is too large")) }
}

/// The log-sum-exp of sums.
pub struct Log;

impl Semiring for Log {
    type Weight = f64;

    fn zero(&self) -> f64 {
        f64::NEG_INFINITY
    }

    fn one(&self) -> f64 {
        0.0
    }

    fn plus(&self, a: &f64, b: &f64) -> f64 {
        let larger = a.max(*b);
        if larger.is_infinite() { larger } else { larger + ((a - larger).exp() + (b - larger).exp()).ln() }
    }

    fn times(&self, a: &f64, b: &f64) -> f64 {
        if *a == self.zero() || *b == self.zero() { self.zero() } else { a + b }
    }

    fn leaf(&self, x: Wide) -> Fallible<f64> {
        double(x)
    }
}

/// How many derivations have no zero leaf. The Boolean semiring asks whether that is none.
pub struct Counting;

#[derive(Clone, Debug, PartialEq)]
pub enum Count {
    Finite(BigUint),
    Infinite,
}

impl Semiring for Counting {
    type Weight = Count;

    fn zero(&self) -> Count {
        Count::Finite(BigUint::ZERO)
    }

    fn one(&self) -> Count {
        Count::Finite(1u8.into())
    }

    fn plus(&self, a: &Count, b: &Count) -> Count {
        match (a, b) {
            (Count::Finite(a), Count::Finite(b)) => Count::Finite(a + b),
            _ => Count::Infinite,
        }
    }

    fn times(&self, a: &Count, b: &Count) -> Count {
        match (a, b) {
            (Count::Finite(a), Count::Finite(b)) => Count::Finite(a * b),
            _ if *a == self.zero() || *b == self.zero() => self.zero(),
            _ => Count::Infinite,
        }
    }

    fn leaf(&self, x: Wide) -> Fallible<Count> {
        Ok(if x.is_zero() { self.zero() } else { self.one() })
    }

    fn endless(&self) -> Fallible<Count> {
        Ok(Count::Infinite)
    }
}

/// The moments of a score r, over derivations with weights w.
#[derive(Clone, Copy, PartialEq)]
pub enum Scoring {
    /// r is the sum of the rewards.
    Rewards,
    /// r is log w, so that the entropy is log Σ w less the mean of r.
    LogWeight,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Moments {
    /// Σ w
    pub total: Wide,
    /// Σ w r
    first: Wide,
    /// Σ w r²
    second: Wide,
}

impl Moments {
    fn single(weight: Wide, score: Wide) -> Moments {
        Moments { total: weight, first: weight * score, second: weight * score * score }
    }

    pub fn mean(&self) -> Wide {
        self.first / self.total
    }

    pub fn mean_square(&self) -> Wide {
        self.second / self.total
    }
}

impl Semiring for Scoring {
    type Weight = Moments;

    fn zero(&self) -> Moments {
        Moments::single(Wide::ZERO, Wide::ZERO)
    }

    fn one(&self) -> Moments {
        Moments::single(Wide::ONE, Wide::ZERO)
    }

    fn plus(&self, a: &Moments, b: &Moments) -> Moments {
        Moments { total: a.total + b.total, first: a.first + b.first, second: a.second + b.second }
    }

    fn times(&self, a: &Moments, b: &Moments) -> Moments {
        Moments {
            total: a.total * b.total,
            first: a.first * b.total + a.total * b.first,
            second: a.second * b.total + Wide::from(2.0) * a.first * b.first + a.total * b.second,
        }
    }

    fn leaf(&self, x: Wide) -> Fallible<Moments> {
        if x < Wide::ZERO || !x.is_finite() {
            return Err(format!("{x} is not a weight of a distribution"));
        }
        Ok(Moments::single(x, if *self == Scoring::LogWeight { x.ln() } else { Wide::ZERO }))
    }

    fn reward(&self, reward: Wide) -> Moments {
        if *self == Scoring::Rewards { Moments::single(Wide::ONE, reward) } else { self.one() }
    }
}
