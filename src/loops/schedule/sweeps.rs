//! Groups arrays into sweeps, and finds those that need to keep only their latest fronts.
//!
//! A *sweep* goes through the fronts of one recursion. An array outside any recursion is a sweep with one front.
//!
//! Where only values are asked for, a sweep also takes in what would otherwise force a whole table to be kept: the
//! arrays that only it reads, such as the cost of each cell, and the rules that read it, such as
//! `goal max= match(_, _)`. An array that is read only a fixed number of fronts later then *rolls*.

use super::order::{self, Check, Timing, weightings};
use crate::loops::form::{Affine, ArrayId, Network, Read, Rule};
use crate::loops::misfit::{Fit, Reason};
use crate::loops::numbers::Combine;

/// Other arrays join a sweep only if its fronts have this many cells. Otherwise they are faster on their own.
const LEAST_FRONT: f64 = 8.0;
/// And only if its tables have this many. Smaller ones stay in the cache anyway.
const LEAST_CELLS: f64 = 2048.0;
/// No array keeps more fronts than this and rolls.
const MAX_WINDOW: i64 = 64;

#[derive(Clone, Debug)]
pub struct Member {
    pub array: ArrayId,
    pub timing: Timing,
    /// If it rolls, how many fronts it keeps. That is a power of two.
    pub window: Option<i64>,
}

/// A rule that adds to an array outside the sweep, on the front on which the last item that it reads is computed.
#[derive(Clone, Debug)]
pub struct Push {
    pub rule: Rule,
    pub time: Affine,
}

#[derive(Clone, Debug, Default)]
pub struct Sweep {
    /// In their order within a front.
    pub members: Vec<Member>,
    pub pushes: Vec<Push>,
    pub is_recursive: bool,
}

pub struct Sweeps {
    /// Each comes after those that it reads.
    pub sweeps: Vec<Sweep>,
    pub checks: Vec<Check>,
}

impl Member {
    pub fn new(array: ArrayId, timing: Timing) -> Member {
        Member { array, timing, window: None }
    }
}

impl Sweep {
    pub fn alone(network: &Network, array: ArrayId) -> Sweep {
        Sweep { members: vec![Member::new(array, Timing::timeless(network[array].arity()))], ..Sweep::default() }
    }

    pub fn member(&self, array: ArrayId) -> Option<&Member> {
        self.members.iter().find(|member| member.array == array)
    }

    /// The time of a cell, if it is one of the sweep's.
    pub fn time(&self, cell: &Read) -> Option<Affine> {
        self.member(cell.array).map(|member| member.timing.of(&cell.args))
    }

    /// Each rule that the sweep runs, with its time.
    pub fn rules<'a>(&'a self, network: &'a Network) -> impl Iterator<Item = (&'a Rule, Affine)> {
        let of_member = |member: &'a Member| {
            network[member.array].rules.iter().map(|rule| (rule, member.timing.of(&rule.head.args)))
        };
        self.members.iter().flat_map(of_member).chain(self.pushes.iter().map(|push| (&push.rule, push.time.clone())))
    }

    /// The most fronts after which the sweep reads a cell of one of its arrays, if each rule has a fixed distance.
    fn greatest_lag(&self, network: &Network, array: ArrayId) -> Option<i64> {
        let mut greatest = 0;
        for (rule, time) in self.rules(network) {
            for read in rule.reads().into_iter().filter(|read| read.array == array) {
                greatest = greatest.max((time.clone() - &self.time(read)?).as_constant()?);
            }
        }
        Some(greatest)
    }

    fn is_worth_joining(&self, network: &Network) -> bool {
        self.members.iter().any(|member| {
            let cells = network.typical_cells(member.array);
            let fronts = network.fronts(member.array, &member.timing);
            let can_roll = fronts > 1.0 && self.greatest_lag(network, member.array).is_some();
            self.is_recursive && can_roll && cells >= LEAST_CELLS && cells >= LEAST_FRONT * fronts
        })
    }
}

impl Sweeps {
    /// A sweep for each recursion, and for each other array.
    pub fn new(network: &mut Network, may_order_rows: impl Fn(&Network, &[ArrayId]) -> bool) -> Fit<Sweeps> {
        let mut all = Sweeps { sweeps: Vec::new(), checks: Vec::new() };
        for arrays in network.components() {
            if !network.is_recursive(&arrays) {
                all.sweeps.push(Sweep::alone(network, arrays[0]));
                continue;
            }
            let may_order_rows = may_order_rows(network, &arrays);
            let (order, checks) =
                order::find(network, &arrays, may_order_rows).ok_or(Reason::NoOrder.of(network[arrays[0]].pred))?;
            let members = order.into_iter().map(|(array, timing)| Member::new(array, timing)).collect();
            all.sweeps.push(Sweep { members, pushes: Vec::new(), is_recursive: true });
            all.checks.extend(checks);
        }
        Ok(all)
    }

    fn sweep_of(&self, array: ArrayId) -> Option<usize> {
        self.sweeps.iter().position(|sweep| sweep.member(array).is_some())
    }

    /// The sweeps that must have run before one can.
    fn before(&self, network: &Network, at: usize) -> Vec<usize> {
        let sweep = &self.sweeps[at];
        let reads = sweep.rules(network).flat_map(|(rule, _)| rule.reads()).map(|read| read.array);
        let mut before = Vec::new();
        for array in reads.filter(|&array| sweep.member(array).is_none()) {
            let pushes_to = |other: &usize| self.sweeps[*other].pushes.iter().any(|push| push.rule.head.array == array);
            before.extend((0..self.sweeps.len()).filter(pushes_to).chain(self.sweep_of(array)));
        }
        before.extend(sweep.pushes.iter().filter_map(|push| self.sweep_of(push.rule.head.array)));
        before
    }

    /// The positions of the sweeps in an order in which they can run, if there is one.
    fn sorted(&self, network: &Network) -> Option<Vec<usize>> {
        let before: Vec<Vec<usize>> = (0..self.sweeps.len()).map(|at| self.before(network, at)).collect();
        let mut order = Vec::new();
        while order.len() < before.len() {
            let is_ready = |at: &usize| !order.contains(at) && before[*at].iter().all(|other| order.contains(other));
            order.push((0..before.len()).find(is_ready)?);
        }
        Some(order)
    }

    /// Lets each recursion take in its neighbors. An array that `is_kept` will be read whole afterwards.
    pub fn merge(&mut self, network: &mut Network, is_kept: &[bool]) {
        for host in 0..self.sweeps.len() {
            let has_free_member = self.sweeps[host].members.iter().any(|member| !is_kept[member.array.0]);
            if has_free_member && self.sweeps[host].is_worth_joining(network) {
                while (0..self.sweeps.len()).any(|guest| self.take_in(network, host, guest, is_kept)) {}
            }
        }
        let order = self.sorted(network).unwrap_or_default();
        let mut sweeps: Vec<Sweep> = order.into_iter().map(|at| std::mem::take(&mut self.sweeps[at])).collect();
        sweeps.retain(|sweep| !sweep.members.is_empty());
        self.sweeps = sweeps;
    }

    /// Tells whether the one array of the sweep `guest`, or some of its rules, have gone to the sweep `host`.
    fn take_in(&mut self, network: &mut Network, host: usize, guest: usize, is_kept: &[bool]) -> bool {
        let [Member { array, .. }] = self.sweeps[guest].members[..] else { return false };
        let is_pushed_to = self.sweeps.iter().flat_map(|sweep| &sweep.pushes).any(|push| push.rule.head.array == array);
        if self.sweeps[guest].is_recursive || is_pushed_to {
            return false;
        }
        let old_sweeps = [host, guest].map(|at| self.sweeps[at].clone());
        let old_rules = network[array].rules.clone();
        let is_consumer = network
            .sources(array)
            .iter()
            .any(|&source| self.sweeps[host].member(source).is_some() && !is_kept[source.0]);
        let is_read_by = |at: usize| {
            self.sweeps[at].rules(network).any(|(rule, _)| rule.reads().iter().any(|read| read.array == array))
        };
        let is_producer = !is_kept[array.0] && (0..self.sweeps.len()).all(|at| is_read_by(at) == (at == host));
        let has_moved = (is_consumer || is_producer) && self.join_as_member(network, host, guest, is_consumer)
            || is_consumer && self.join_by_pushes(network, host, array);
        if has_moved && self.sorted(network).is_none() {
            [self.sweeps[host], self.sweeps[guest]] = old_sweeps;
            network[array].rules = old_rules;
            return false;
        }
        has_moved
    }

    /// Finds a time for the guest at which it is a fixed number of fronts from all that it meets in the host.
    fn join_as_member(&mut self, network: &Network, host: usize, guest: usize, is_consumer: bool) -> bool {
        let array = self.sweeps[guest].members[0].array;
        let sweep = &self.sweeps[host];
        let offset = |weights: &Vec<i64>| {
            let timing = Timing { weights: weights.clone(), offset: 0, ordered: None };
            let mut gaps = Vec::new();
            if is_consumer {
                for rule in &network[array].rules {
                    let times = rule.reads().into_iter().filter_map(|read| sweep.time(read));
                    gaps.extend(times.map(|time| (time - &timing.of(&rule.head.args)).as_constant()));
                }
            } else {
                for (rule, time) in sweep.rules(network) {
                    let reads = rule.reads().into_iter().filter(|read| read.array == array);
                    gaps.extend(reads.map(|read| (time.clone() - &timing.of(&read.args)).as_constant()));
                }
            }
            let gaps = gaps.into_iter().collect::<Option<Vec<i64>>>()?.into_iter();
            let offset = if is_consumer { gaps.max()? } else { gaps.min()? };
            Some(Timing { offset, ..timing })
        };
        // An array with one position would have one cell on each front.
        let is_wide = network[array].arity() > 1 || is_consumer;
        let is_read_by_host = sweep.rules(network).any(|(rule, _)| rule.reads().iter().any(|read| read.array == array));
        let candidates = weightings(&network[array].positions, 2);
        let Some(timing) =
            candidates.iter().skip(1).find_map(offset).filter(|_| is_wide && !(is_consumer && is_read_by_host))
        else {
            return false;
        };
        let members = &mut self.sweeps[host].members;
        members.insert(if is_consumer { members.len() } else { 0 }, Member::new(array, timing));
        self.sweeps[guest].members.clear();
        true
    }

    /// Moves the rules of an array that read the host's into the host.
    fn join_by_pushes(&mut self, network: &mut Network, host: usize, array: ArrayId) -> bool {
        let sweep = &mut self.sweeps[host];
        let mut pushes = Vec::new();
        let mut others = Vec::new();
        for rule in &network[array].rules {
            // A probe may find nothing, on a front that does not exist.
            let needs: Vec<Affine> = rule.needs().into_iter().filter_map(|read| sweep.time(read)).collect();
            let count = rule.reads().iter().filter(|read| sweep.member(read.array).is_some()).count();
            let is_latest =
                |time: &&Affine| needs.iter().all(|other| ((*time).clone() - other).as_constant() >= Some(0));
            match needs.iter().find(is_latest) {
                None if count == 0 => others.push(rule.clone()),
                Some(time) if count == needs.len() && !time.symbols().any(|symbol| symbol.is_index()) => {
                    pushes.push(Push { rule: rule.clone(), time: time.clone() });
                }
                _ => return false,
            }
        }
        if network[array].combine == Combine::Last && network[array].rules.len() > 1 {
            return false;
        }
        network[array].rules = others;
        sweep.pushes.extend(pushes);
        true
    }

    /// Adds the helpers that take out common factors, each just before its owner.
    pub fn factor(&mut self, network: &mut Network, is_wanted: impl Fn(&Network, &Sweep) -> bool) {
        for sweep in &mut self.sweeps {
            if !is_wanted(network, sweep) {
                continue;
            }
            for member in std::mem::take(&mut sweep.members) {
                // A helper outside a recursion would be a second whole table, for little gain.
                let has_sum = network[member.array].rules.iter().any(|rule| !rule.is_single());
                let has_keys = network[member.array].rules.iter().any(|rule| rule.key.is_some());
                if member.timing.ordered.is_none() && !has_keys && (sweep.is_recursive || has_sum) {
                    let helpers = network.factor(member.array);
                    sweep.members.extend(helpers.into_iter().map(|helper| Member::new(helper, member.timing.clone())));
                }
                sweep.members.push(member);
            }
        }
    }

    /// Gives a window to each array that only its own sweep reads, a fixed number of fronts later.
    pub fn roll(&mut self, network: &Network, is_kept: impl Fn(ArrayId) -> bool) {
        let mut is_read_later = vec![false; network.arrays.len()];
        for sweep in &self.sweeps {
            for read in sweep.rules(network).flat_map(|(rule, _)| rule.reads()) {
                is_read_later[read.array.0] |= sweep.member(read.array).is_none();
            }
        }
        for sweep in &mut self.sweeps {
            for at in 0..sweep.members.len() {
                let Member { array, timing, .. } = &sweep.members[at];
                let can_roll = !is_kept(*array)
                    && !is_read_later[array.0]
                    && timing.weights.iter().any(|weight| weight.abs() == 1);
                let lag = sweep.greatest_lag(network, *array).filter(|lag| can_roll && *lag < MAX_WINDOW);
                sweep.members[at].window = lag.map(|lag| (lag as u64 + 1).next_power_of_two() as i64);
            }
        }
    }
}
