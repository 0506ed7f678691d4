//! A plan with numbers for its sizes. Examples of the same size share one.

use std::ops::Range;
use std::sync::Arc;

use super::data::Profile;
use super::form::ArrayId;
use super::machine::code::Forms;
use super::misfit::{Fit, Misfit, Reason};
use super::numbers::MAX_LANES;
use super::plan::Plan;
use super::schedule::{Compiled, Placement};

pub struct BoundSweep {
    pub times: Range<i64>,
    /// Those of each stage.
    pub forms: Vec<Forms>,
}

pub struct Bound {
    pub plan: Arc<Plan>,
    pub sizes: Vec<i64>,
    pub placements: Vec<Placement>,
    /// In the order of [`Plan::sweeps`].
    pub sweeps: Vec<BoundSweep>,
    /// How many cells the computed arrays hold.
    pub cells: i64,
}

impl Bound {
    /// `profiles` has one for each input, though only those of the example matter. `stack` counts the examples.
    pub fn new<'a>(plan: &Arc<Plan>, profiles: impl Iterator<Item = &'a Profile>, stack: Option<i64>) -> Fit<Bound> {
        let network = &plan.network;
        let mut sizes = vec![0; network.sizes.typical.len()];
        for (given, profile) in plan.given.iter().zip(profiles) {
            for ([low, high], bounds) in given.iter().zip(&profile.bounds) {
                sizes[low.index()] = bounds.low;
                sizes[high.index()] = bounds.high;
            }
        }
        if let (Some(last), Some(count)) = (plan.last_place, stack) {
            sizes[last.index()] = count - 1;
        }
        plan.inference.run(&mut sizes).map_err(|array| Reason::Unbounded.of(network[array].pred))?;
        plan.recipe.follow(&mut sizes);
        if network.assumptions.iter().any(|assumption| assumption.value(&sizes) < 0) {
            return Err(Misfit { pred: None, span: None, reason: Reason::NotAnInteger });
        }
        if let Some(check) =
            plan.checks.iter().find(|check| check.room.value(&sizes) >= 0 && check.margin.value(&sizes) < 0)
        {
            return Err(Reason::NoOrder.of(network[check.array].pred));
        }

        let place = |array: ArrayId| match plan.is_used[array.0] {
            true => plan.layouts[array.0].place(network.shape(array), &sizes),
            false => Placement::default(),
        };
        let mut placements: Vec<Placement> = network.ids().map(place).collect();
        placements[0].len = (network.constants.len() + 2 * MAX_LANES) as i64;
        let bind = |sweep: &Compiled| BoundSweep {
            times: times(plan, sweep, &sizes),
            forms: sweep.formulas.iter().map(|formulas| formulas.bind(&sizes, &placements)).collect(),
        };
        let sweeps = plan.sweeps().map(bind).collect();
        let computed = network.ids().filter(|&array| !network[array].is_input());
        let cells =
            computed.fold(0i64, |cells, array| cells.saturating_add(placements[array.0].len - 2 * MAX_LANES as i64));
        Ok(Bound { plan: plan.clone(), sizes, placements, sweeps, cells })
    }

    /// How many cells an array holds.
    pub fn cells_of(&self, array: ArrayId) -> i64 {
        self.placements[array.0].len - 2 * MAX_LANES as i64
    }

    /// The array that takes the most cells.
    pub fn largest(&self) -> ArrayId {
        self.plan.network.ids().max_by_key(|array| self.placements[array.0].len).unwrap_or(ArrayId(0))
    }
}

/// The fronts on which a sweep's arrays have cells.
fn times(plan: &Plan, sweep: &Compiled, sizes: &[i64]) -> Range<i64> {
    let mut start = i64::MAX;
    let mut end = i64::MIN;
    for member in &sweep.members {
        let extent = plan.network.shape(member.array).extent(&member.timing.weights, sizes);
        if extent.len() > 0 {
            start = start.min(extent.low + member.timing.offset);
            end = end.max(extent.high + member.timing.offset + 1);
        }
    }
    start..end
}
