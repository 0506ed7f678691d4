//! Which instances a term has in one row.

use std::ops::Range;

use super::code::{Conditions, FormId, Least, Limit, Limits, Pace, Term};
use crate::kernel::LaneSet;

/// The value of each form.
pub type Values = [i64; FormId::MAX as usize + 1];

#[inline(always)]
pub fn hold(conditions: &Conditions, values: &Values) -> bool {
    conditions.value(values) >= 0
}

/// The quotient, rounded down. Nearly every divisor is one.
#[inline(always)]
fn floor(dividend: i64, divisor: i64) -> i64 {
    if divisor == 1 { dividend } else { dividend.div_euclid(divisor) }
}

impl Least {
    /// It is zero if there are no forms.
    #[inline(always)]
    fn value(&self, values: &Values) -> i64 {
        let [a, b, c, d] = self.first;
        let least = values[a as usize].min(values[b as usize]).min(values[c as usize].min(values[d as usize]));
        match &self.others {
            None => least,
            Some(others) => least_of(others, values, if self.has_first { least } else { i64::MAX }),
        }
    }
}

#[inline(never)]
fn least_of(limits: &[Limit], values: &Values, so_far: i64) -> i64 {
    limits.iter().fold(so_far, |least, limit| least.min(floor(values[limit.form as usize], limit.divisor.into())))
}

impl Limits {
    #[inline(always)]
    pub fn range(&self, values: &Values) -> Range<i64> {
        self.lower.value(values).wrapping_neg()..self.upper.value(values).wrapping_add(1)
    }
}

/// The lanes below `count`.
#[inline(always)]
pub fn first_lanes(count: i64) -> LaneSet {
    let lanes = !(LaneSet::MAX << (count.max(0) & 63));
    if count >= 64 { LaneSet::MAX } else { lanes }
}

/// `value + lane · pace.lane + repeat · pace.repeat ≥ 0`
#[derive(Clone, Copy, Debug)]
struct Slant {
    value: i64,
    pace: Pace,
}

#[derive(Clone, Debug, Default)]
pub struct Window {
    pub lanes: Range<i64>,
    pub repeats: Range<i64>,
    /// Only those that cut something off the rectangle of lanes and repeats.
    slants: Vec<Slant>,
}

impl Window {
    #[inline(always)]
    pub fn open(&mut self, term: &Term, values: &Values, paces: &[Pace]) {
        self.lanes = if hold(&term.conditions, values) { term.lanes.range(values) } else { 0..0 };
        let Some(repeats) = &term.repeats else {
            self.repeats = 0..1;
            self.slants.clear();
            return;
        };
        self.repeats = repeats.range(values);
        if self.lanes.is_empty() || self.repeats.is_empty() {
            self.lanes = 0..0;
            return;
        }
        self.slants.clear();
        for &form in &term.slants {
            let slant = Slant { value: values[form as usize], pace: paces[form as usize] };
            let worst_lane = if slant.pace.lane > 0 { self.lanes.start } else { self.lanes.end - 1 };
            let worst_repeat = if slant.pace.repeat > 0 { self.repeats.start } else { self.repeats.end - 1 };
            if slant.value + worst_lane * slant.pace.lane + worst_repeat * slant.pace.repeat < 0 {
                self.slants.push(slant);
            }
        }
    }

    /// Those of some lanes that may have an instance.
    #[inline(always)]
    pub fn lanes_within(&self, lanes: &Range<i64>) -> Range<i64> {
        self.lanes.start.max(lanes.start)..self.lanes.end.min(lanes.end)
    }

    /// The first repeat from `first` on in which some of these lanes have an instance, with those lanes.
    #[inline(always)]
    pub fn next_instances(&self, lanes: &Range<i64>, first: i64) -> Option<(Range<i64>, i64)> {
        let lanes = self.lanes_within(lanes);
        if lanes.is_empty() {
            return None;
        }
        for repeat in first..self.repeats.end {
            let mut own = lanes.clone();
            for slant in &self.slants {
                let room = slant.value + repeat * slant.pace.repeat;
                if slant.pace.lane > 0 {
                    own.start = own.start.max(-floor(room, slant.pace.lane));
                } else {
                    own.end = own.end.min(floor(room, -slant.pace.lane) + 1);
                }
            }
            if !own.is_empty() {
                return Some((own, repeat));
            }
        }
        None
    }

    /// The repeats in which some of a pack's lanes may have an instance.
    #[inline(always)]
    pub fn repeats_of(&self, start: i64, lanes: LaneSet) -> Range<i64> {
        self.repeats_between(start + i64::from(lanes.ilog2()), start)
    }

    /// The repeats in which all of them have one.
    #[inline(always)]
    pub fn whole_repeats_of(&self, start: i64, lanes: LaneSet) -> Range<i64> {
        self.repeats_between(start, start + i64::from(lanes.ilog2()))
    }

    /// The repeats in which the lane `above` meets the lower bounds on lanes, and the lane `below` the upper ones.
    #[inline(always)]
    fn repeats_between(&self, above: i64, below: i64) -> Range<i64> {
        let mut repeats = self.repeats.clone();
        for slant in &self.slants {
            let room = slant.value + if slant.pace.lane > 0 { above } else { below } * slant.pace.lane;
            if slant.pace.repeat > 0 {
                repeats.start = repeats.start.max(-floor(room, slant.pace.repeat));
            } else {
                repeats.end = repeats.end.min(floor(room, -slant.pace.repeat) + 1);
            }
        }
        repeats
    }

    /// Those of a pack's lanes that have an instance in one repeat.
    #[inline(always)]
    pub fn lanes_in_repeat(&self, start: i64, mut lanes: LaneSet, repeat: i64) -> LaneSet {
        for slant in &self.slants {
            let room = slant.value + start * slant.pace.lane + repeat * slant.pace.repeat;
            if slant.pace.lane > 0 {
                lanes &= !first_lanes(-floor(room, slant.pace.lane));
            } else {
                lanes &= first_lanes(floor(room, -slant.pace.lane) + 1);
            }
        }
        lanes
    }
}
