//! The weights by which a search ranks items.

use std::cmp::Ordering;

use super::{Chart, Run};
use crate::base::error::Result;
use crate::base::real::Real;
use crate::circuit::{Circuit, Evaluation, Slot, Stuck};
use crate::semiring::{Arctic, Arithmetic, Leaves, Log, Operation, Reals, Semiring, Tropical, Viterbi};

/// How weights are compared.
#[derive(Clone, Copy)]
pub struct Scale {
    pub prefers_least: bool,
    /// Whether a derivation's weight is a product. Otherwise it is a sum.
    pub multiplies: bool,
}

impl Scale {
    pub fn of_semiring(arithmetic: Option<Arithmetic>) -> Scale {
        let ranking = Ranking::new(arithmetic);
        let multiplies = matches!(ranking, Ranking::Reals | Ranking::Viterbi);
        Scale { prefers_least: matches!(ranking, Ranking::Tropical), multiplies }
    }

    /// The better weight is the lesser in this order.
    pub fn compare(self, a: Real, b: Real) -> Ordering {
        let order = a.partial_cmp(&b).unwrap_or_else(|| b.is_nan().cmp(&a.is_nan()));
        if self.prefers_least { order } else { order.reverse() }
    }

    pub fn is_within(self, weight: Real, best: Real, margin: f64) -> bool {
        let (low, high) = if self.prefers_least { (best, weight) } else { (weight, best) };
        let reach = if self.multiplies { low * Real::from(margin) } else { low + Real::from(margin) };
        weight == best || margin.is_infinite() || high <= reach
    }
}

/// The semiring whose values rank the items of the query's.
#[derive(Clone, Copy)]
enum Ranking {
    Viterbi,
    Tropical,
    Arctic,
    Log,
    /// For all the others, such as entropy, an item's weight is its ordinary value.
    Reals,
}

impl Ranking {
    fn new(arithmetic: Option<Arithmetic>) -> Ranking {
        let Some(Arithmetic { plus, times, leaves }) = arithmetic else { return Ranking::Reals };
        match (plus, times, leaves) {
            (.., Leaves::Logarithms) => Ranking::Log,
            (Operation::Max, Operation::Multiply, Leaves::Between(..)) => Ranking::Viterbi,
            (Operation::Min, Operation::Add, Leaves::Between(..)) => Ranking::Tropical,
            (Operation::Max, Operation::Add, Leaves::Between(..)) => Ranking::Arctic,
            _ => Ranking::Reals,
        }
    }

    fn weights(self) -> Box<dyn RingWeights> {
        match self {
            Ranking::Viterbi => Weights::<Viterbi>::boxed(),
            Ranking::Tropical => Weights::<Tropical>::boxed(),
            Ranking::Arctic => Weights::<Arctic>::boxed(),
            Ranking::Log => Weights::<Log>::boxed(),
            Ranking::Reals => Weights::<Reals>::boxed(),
        }
    }
}

/// The weights in the semiring's circuit, which a beam needs while that is still being recorded.
pub trait RingWeights: Send + Sync {
    fn advance(&mut self, circuit: &Circuit) -> Result<(), Stuck>;
    fn get(&self, circuit: &Circuit, slot: Slot) -> Real;
    /// Forgets the example.
    fn clear(&mut self);
}

struct Weights<S: Semiring> {
    own: Evaluation<S>,
    below: Evaluation<S>,
    has_below: bool,
}

impl<S: Semiring> Weights<S> {
    fn boxed() -> Box<dyn RingWeights> {
        Box::new(Weights::<S> { own: Evaluation::default(), below: Evaluation::default(), has_below: false })
    }
}

impl<S: Semiring> RingWeights for Weights<S> {
    fn advance(&mut self, circuit: &Circuit) -> Result<(), Stuck> {
        if let Some(shared) = circuit.shared().filter(|_| !self.has_below) {
            self.below.advance(shared, &Evaluation::default())?;
            self.below.publish(shared);
            self.has_below = true;
        }
        self.own.advance(circuit, &self.below)
    }

    fn get(&self, circuit: &Circuit, slot: Slot) -> Real {
        S::result(&self.own.get(circuit, &self.below, slot)).to_real().unwrap_or_default()
    }

    fn clear(&mut self) {
        self.own.clear();
    }
}

impl Run<'_> {
    /// Brings the weights in the semiring's circuit up to date.
    pub(super) fn weigh_ring(&mut self) -> Result<()> {
        let chart = &mut *self.chart;
        chart.ring.close_node();
        let weights = chart.ring_weights.get_or_insert_with(|| Ranking::new(self.plan.ring.arithmetic).weights());
        weights.advance(&chart.ring).map_err(|stuck| chart.unsolved(self.plan, &stuck, true))
    }
}

impl Chart {
    pub(super) fn ring_weight(&self, slot: Slot) -> Real {
        self.ring_weights.as_ref().map_or(Real::ZERO, |weights| weights.get(&self.ring, slot))
    }
}
