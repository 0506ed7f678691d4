//! One example of a sampled objective. It keeps its chains and its random numbers from one pass to the next.

use super::chain::{Chain, Halt, Sweep, Workspace};
use crate::base::error::Place;
use crate::base::random::Random;
use crate::circuit::Slice;

/// A term cₖ log Zₖ.
pub struct Term {
    pub kind: usize,
    pub coefficient: f64,
    pub chain: Chain,
}

pub struct Member {
    /// The objective, with an input for each term.
    pub rest: Slice,
    pub terms: Vec<Term>,
    pub random: Random,
    pub is_started: bool,
    pub place: Option<Place>,
}

/// Why a pass failed.
pub enum Fault {
    Chain(usize, Halt),
    NotFinite,
    NotLinear,
}

/// Sums some examples, and leaves their gradient in `space`.
pub fn lane(
    members: &mut [&mut Member],
    sweep: Sweep,
    sweeps: usize,
    space: &mut Workspace,
) -> Result<f64, (Fault, Option<Place>)> {
    let place = |member: &Member, fault| (fault, member.place.clone());
    space.runner.clear(false);
    members.iter_mut().try_for_each(|member| member.start(sweep, space).map_err(|fault| place(member, fault)))?;
    let mut total = 0.0;
    for is_exact in [false, true] {
        space.runner.clear(is_exact);
        total = 0.0;
        for member in &mut *members {
            total += member.pass(sweep, sweeps, space).map_err(|fault| place(member, fault))?;
        }
        if sweep.weight.is_none() || !space.runner.is_spoiled() {
            break;
        }
    }
    Ok(total)
}

impl Member {
    pub fn work(&self) -> usize {
        self.terms.iter().flat_map(|term| &term.chain.parts).map(|part| part.slice.work()).sum()
    }

    /// Gives each part its first derivation.
    fn start(&mut self, sweep: Sweep, space: &mut Workspace) -> Result<(), Fault> {
        for term in self.terms.iter_mut().filter(|term| !self.is_started && term.chain.is_coupled()) {
            let swept = term.chain.sweep(Sweep { weight: None, ..sweep }, space, &mut self.random, |_, _, _| {});
            swept.map_err(|halt| Fault::Chain(term.kind, halt))?;
        }
        self.is_started = true;
        Ok(())
    }

    fn pass(&mut self, sweep: Sweep, sweeps: usize, space: &mut Workspace) -> Result<f64, Fault> {
        let ones = vec![1.0; self.terms.len()];
        let (mut total, slopes) =
            space.differentiate(&mut self.rest, sweep.shared, &ones).map_err(|_| Fault::NotFinite)?;
        for (Term { kind, coefficient, chain }, slope) in self.terms.iter_mut().zip(slopes) {
            if slope.is_nan() || (slope - *coefficient).abs() > 1e-9 * coefficient.abs() {
                return Err(Fault::NotLinear);
            }
            let sweeps = if chain.is_coupled() { sweeps } else { 1 };
            let share = slope / sweeps as f64;
            let sweep = Sweep { weight: sweep.weight.map(|_| share), ..sweep };
            for _ in (0..sweeps).filter(|_| share != 0.0) {
                let swept = chain.sweep(sweep, space, &mut self.random, |_, _, _| {});
                total += share * swept.map_err(|halt| Fault::Chain(*kind, halt))?;
            }
        }
        Some(total).filter(|total| total.is_finite()).ok_or(Fault::NotFinite)
    }
}
