//! The reverse pass of a recursion under `min=` or `max=`.
//!
//! The derivative of such an item goes to its winner alone, so few items get one. They are visited from the last that
//! was computed to the first.

use std::collections::BTreeMap;

use super::walker::{Instance, Variables, Walker};
use crate::base::real::Real;
use crate::loops::form::ArrayId;
use crate::loops::machine::GaveUp;
use crate::loops::numbers::Combine;

/// When a cell was computed. The fields are in the order in which they decide that.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Moment {
    sweep: Option<usize>,
    time: i64,
    member: usize,
    place_in_row: i64,
    array: ArrayId,
    args: Variables,
}

/// The derivatives that are not zero, by array.
#[derive(Default)]
pub struct Trace {
    pub adjoints: Vec<Vec<(Variables, Real)>>,
}

impl Trace {
    pub fn new(walker: Walker, seeds: impl Iterator<Item = (ArrayId, Variables, Real)>) -> Result<Trace, GaveUp> {
        let plan = &walker.bound.plan;
        let mut places = vec![None; plan.network.arrays.len()];
        for (at, sweep) in plan.forward.iter().enumerate() {
            for (position, member) in sweep.members.iter().enumerate() {
                places[member.array.0] = Some((at, position, &member.timing));
            }
        }
        let moment = |array: ArrayId, args: Variables| {
            let Some((sweep, member, timing)) = places[array.0] else {
                return Moment { sweep: None, time: 0, member: 0, place_in_row: 0, array, args };
            };
            let dot = |weights: &[i64]| weights.iter().zip(&args).map(|(weight, arg)| weight * arg).sum::<i64>();
            let place_in_row = timing.ordered.as_deref().map_or(0, dot);
            Moment { sweep: Some(sweep), time: dot(&timing.weights) + timing.offset, member, place_in_row, array, args }
        };

        let mut waiting: BTreeMap<Moment, Real> = BTreeMap::new();
        for (array, args, seed) in seeds {
            *waiting.entry(moment(array, args)).or_default() += seed;
        }
        let mut trace = Trace { adjoints: vec![Vec::new(); places.len()] };
        let mut instances = Vec::new();
        while let Some((Moment { array, args, .. }, adjoint)) = waiting.pop_last() {
            instances.clear();
            match plan.network[array].combine {
                _ if adjoint.is_zero() || plan.extracts.iter().any(|extract| extract.values == array) => {}
                Combine::Sum | Combine::Product => walker.each_instance(array, &args, |walk, variables, _| {
                    instances.push(Instance { walk, variables: variables.clone() });
                }),
                _ => instances.extend(walker.winners(array, &args).into_iter().next()),
            }
            for Instance { walk, variables } in &instances {
                for slope in &walk.slopes {
                    let amount = match walker.evaluate(&slope.amount, variables) {
                        crate::value::Value::None => continue,
                        amount => amount.real().ok_or(GaveUp)?,
                    };
                    *waiting.entry(moment(slope.to.array, walker.args(&slope.to, variables))).or_default() +=
                        adjoint.times(amount);
                }
            }
            trace.adjoints[array.0].push((args, adjoint));
        }
        Ok(trace)
    }
}
