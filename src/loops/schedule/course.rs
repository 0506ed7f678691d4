//! Chooses the direction in which each rule's vectors run.
//!
//! An array's *direction* is the step in its arguments from one lane to the next, and so from one cell in memory to the
//! next. It must stay within a front: `(1, -1)` along an anti-diagonal, `(1, 1)` along the spans of one width. A rule's
//! *course* is such a step in all its variables. The best one lets the rule read its operands as consecutive cells, or
//! as one cell for all lanes. Tables are copied into whatever direction a rule wants.

use super::layout::lane_of;
use super::sample::{Sample, has_moving_index, slope};
use super::sweeps::Sweep;
use crate::loops::form::{Affine, Network, Read, Rule, unit};
use crate::loops::numbers::Combine;

/// Rough costs in nanoseconds, which only have to rank the choices.
const COST_OF_A_ROW: f64 = 25.0;
const COST_OF_A_TERM: f64 = 8.0;
const COST_OF_A_REDUCTION: f64 = 15.0;
const COST_OF_A_LOAD: f64 = 1.0;
const COST_OF_A_GATHER: f64 = 3.0;
const COST_OF_A_GATHERED_LANE: f64 = 0.4;
const COST_OF_A_SCATTERED_LANE: f64 = 2.0;
const LANES: f64 = 32.0;
/// An array is copied into another direction for a rule that reads each of its cells this often.
const READS_FOR_A_COPY: f64 = 4.0;
/// More summed variables than this are not tilted against the lanes.
const MAX_TILTED: usize = 3;

#[derive(Clone, Debug)]
pub struct Course {
    /// It is all zeros if a row has one cell.
    pub direction: Vec<i64>,
    /// The variable that counts the lanes.
    pub lane: Option<usize>,
    /// The summed variable that is looped over inside a pack.
    pub repeat: Option<usize>,
    /// Whether the rule is a term of the stage that defines its head. If not, it has a stage that adds to that.
    pub is_term: bool,
    pub cost: f64,
}

/// A rule as a sweep runs it.
pub struct Job {
    pub rule: Rule,
    pub time: Affine,
    /// The position of its head among the sweep's members, unless it is a push.
    pub member: Option<usize>,
    pub sample: Sample,
    pub course: Course,
}

/// The choices so far.
pub struct Courses {
    /// For each array, its direction. That of an input is not set.
    pub directions: Vec<Vec<i64>>,
    pub cells: Vec<f64>,
}

/// How a rule's lanes meet the cells of an array.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Access {
    Same,
    Row,
    Reversed,
    /// They would be a row in a copy of the array with this direction.
    Copied(Vec<i64>),
    Strided,
    Gathered,
}

/// The steps that stay within a front: along one variable, with another making up for it in the time.
fn directions(time: &Affine, count: usize) -> Vec<Vec<i64>> {
    let weights: Vec<i64> = (0..count).map(|variable| slope(time, &unit(count, variable, 1))).collect();
    let mut all = Vec::new();
    for lane in 0..count {
        if weights[lane] == 0 {
            all.push(unit(count, lane, 1));
        }
        for pivot in (0..count).filter(|&pivot| pivot != lane && weights[lane] != 0 && weights[pivot].abs() == 1) {
            let mut direction = unit(count, lane, 1);
            direction[pivot] = -weights[lane] * weights[pivot];
            if !all.contains(&direction) && !all.contains(&direction.iter().map(|step| -step).collect()) {
                all.push(direction);
            }
        }
    }
    all.retain(|direction| !has_moving_index(time, direction));
    all
}

/// The direction with each of some variables also moving up, down or not at all.
fn tilted(direction: Vec<i64>, variables: &[usize]) -> Vec<Vec<i64>> {
    let mut all = vec![direction];
    for &variable in variables.iter().take(MAX_TILTED) {
        let with_step = |direction: &Vec<i64>, step: i64| {
            let mut direction = direction.clone();
            direction[variable] = step;
            direction
        };
        all = all.iter().flat_map(|direction| [0, 1, -1].map(|step| with_step(direction, step))).collect();
    }
    all
}

impl Courses {
    pub fn new(network: &Network) -> Courses {
        let mut all: Vec<f64> = Vec::new();
        for array in network.ids() {
            all.push(all.get(network[array].shape_of.0).copied().unwrap_or_else(|| network.typical_cells(array)));
        }
        Courses { directions: network.arrays.iter().map(|array| vec![0; array.arity()]).collect(), cells: all }
    }

    /// Chooses the directions of a sweep's arrays, and the courses of its rules.
    pub fn choose(&mut self, network: &Network, sweep: &Sweep) -> Vec<Job> {
        let mut jobs = Vec::new();
        for (rule, time) in sweep.rules(network) {
            let sample = Sample::new(&network.whole_domain(rule), &network.sizes);
            let member = sweep.members.iter().position(|member| member.array == rule.head.array);
            let course = Course { direction: Vec::new(), lane: None, repeat: None, is_term: false, cost: 0.0 };
            jobs.push(Job { rule: rule.clone(), time, member, sample, course });
        }
        let mut candidates = Vec::new();
        for member in &sweep.members {
            let cell = Read::of_variables(member.array, member.timing.weights.len());
            let shape = Sample::new(&network.within(&cell).collect::<Vec<_>>(), &network.sizes);
            let mut own = match &member.timing.ordered {
                Some(step) => vec![step.clone()],
                None if network[member.array].is_stacked => vec![unit(cell.args.len(), cell.args.len() - 1, 1)],
                None => directions(&member.timing.of(&cell.args), cell.args.len()),
            };
            own.sort_by_key(|direction| -shape.length_along(direction).min(LANES) as i64);
            if let Some(first) = own.first() {
                self.directions[member.array.0] = first.clone();
            }
            candidates.push((own, shape));
        }
        self.improve(network, sweep, &jobs, &candidates);
        for job in &mut jobs {
            job.course = self.best_course(network, sweep, job);
        }
        jobs
    }

    /// Tries each direction for all arrays that can have it, and then for each array alone.
    fn improve(&mut self, network: &Network, sweep: &Sweep, jobs: &[Job], candidates: &[(Vec<Vec<i64>>, Sample)]) {
        if candidates.iter().all(|(own, _)| own.len() <= 1) {
            return;
        }
        let cost = |courses: &Courses| {
            let of_rules: f64 = jobs.iter().map(|job| courses.best_course(network, sweep, job).cost).sum();
            let of_member = |(member, (_, shape)): (&super::Member, &(_, Sample))| {
                let length = shape.length_along(&courses.directions[member.array.0]);
                shape.volume / length * (COST_OF_A_ROW + (length / LANES).ceil())
            };
            of_rules + sweep.members.iter().zip(candidates).map(of_member).sum::<f64>()
        };
        let all_members: Vec<usize> = (0..candidates.len()).collect();
        let mut moves: Vec<(&[usize], &Vec<i64>)> = Vec::new();
        for (own, _) in candidates.iter().filter(|_| all_members.len() > 1) {
            for direction in own {
                moves.extend(
                    (!moves.iter().any(|(_, other)| *other == direction)).then_some((&all_members[..], direction)),
                );
            }
        }
        for (at, (own, _)) in candidates.iter().enumerate() {
            moves.extend(own.iter().map(|direction| (&all_members[at..=at], direction)));
        }
        let mut least = cost(self);
        for (members, direction) in moves {
            let before = self.directions.clone();
            for &at in members.iter().filter(|&&at| candidates[at].0.contains(direction)) {
                self.directions[sweep.members[at].array.0] = direction.clone();
            }
            match (self.directions != before).then(|| cost(self)) {
                Some(cost) if cost < least => least = cost,
                _ => self.directions = before,
            }
        }
    }

    fn best_course(&self, network: &Network, sweep: &Sweep, job: &Job) -> Course {
        let rule = &job.rule;
        let count = rule.variable_count();
        let is_summed = |variable: &usize| {
            let step = unit(count, *variable, 1);
            let moves = |function: &Affine| slope(function, &step) != 0 || has_moving_index(function, &step);
            !rule.head.args.iter().any(moves) && !moves(&job.time)
        };
        let summed: Vec<usize> = (0..count).filter(is_summed).collect();
        let reads = rule.reads();
        let course = |direction, lane, repeat, is_term| {
            let course = Course { direction, lane, repeat, is_term, cost: 0.0 };
            Course { cost: self.cost(network, sweep, job, &reads, &course), ..course }
        };
        let mut courses = Vec::new();
        if let Some(member) = job.member.filter(|_| rule.is_pulled() && summed.len() <= 1) {
            let mut direction = self.directions[rule.head.array.0].clone();
            let lane = lane_of(&direction);
            direction.resize(count, 0);
            for direction in tilted(direction, if lane.is_some() { &summed } else { &[] }) {
                courses.push(course(direction, lane, summed.first().copied(), true));
            }
            // These have an order to keep, which one stage does.
            let is_bound =
                sweep.members[member].timing.ordered.is_some() || network[rule.head.array].combine == Combine::Last;
            if is_bound {
                return cheapest(courses);
            }
        }
        courses.push(course(vec![0; count], None, summed.last().copied(), false));
        for direction in directions(&job.time, count) {
            let lane = lane_of(&direction);
            let others: Vec<usize> = summed.iter().copied().filter(|&variable| direction[variable] == 0).collect();
            let is_scattered = !matches!(self.head_access(rule, &direction), Access::Row | Access::Same);
            for direction in tilted(direction, &others) {
                courses.push(course(direction.clone(), lane, None, false));
                for &repeat in others.iter().filter(|_| !is_scattered) {
                    courses.push(course(direction.clone(), lane, Some(repeat), false));
                }
            }
        }
        cheapest(courses)
    }

    fn access_in_place(&self, cell: &Read, direction: &[i64]) -> Access {
        if cell.args.iter().any(|arg| has_moving_index(arg, direction)) {
            return Access::Gathered;
        }
        let own = &self.directions[cell.array.0];
        let is_along = |sign: i64| cell.args.iter().zip(own).all(|(arg, step)| slope(arg, direction) == sign * step);
        match [0, 1, -1].map(is_along) {
            [true, ..] => Access::Same,
            [_, true, _] => Access::Row,
            [.., true] => Access::Reversed,
            _ => Access::Strided,
        }
    }

    pub fn head_access(&self, rule: &Rule, direction: &[i64]) -> Access {
        self.access_in_place(&rule.head, direction)
    }

    pub fn access(&self, network: &Network, sweep: &Sweep, job: &Job, read: &Read, direction: &[i64]) -> Access {
        let access = self.access_in_place(read, direction);
        let is_reused = job.sample.volume >= READS_FOR_A_COPY * self.cells[read.array.0];
        let may_be_copied = network[read.array].is_input() || is_reused && sweep.member(read.array).is_none();
        if matches!(access, Access::Strided | Access::Reversed) && may_be_copied {
            let steps: Vec<i64> = read.args.iter().map(|arg| slope(arg, direction)).collect();
            if lane_of(&steps).is_some() {
                return Access::Copied(steps);
            }
        }
        access
    }

    fn cost(&self, network: &Network, sweep: &Sweep, job: &Job, reads: &[&Read], course: &Course) -> f64 {
        let count = course.direction.len();
        let length = if course.lane.is_some() { job.sample.length_along(&course.direction) } else { 1.0 };
        let across = course.repeat.map(|repeat| unit(count, repeat, 1));
        let repeats = across.as_ref().map_or(1.0, |across| job.sample.length_along(across));
        let lanes = length.min(LANES);
        let gather = COST_OF_A_GATHER + COST_OF_A_GATHERED_LANE * lanes;
        let of_read = |read: &&Read| {
            let is_looked_up =
                across.as_ref().is_some_and(|across| read.args.iter().any(|arg| has_moving_index(arg, across)));
            match self.access(network, sweep, job, read, &course.direction) {
                Access::Gathered | Access::Strided => gather,
                _ if is_looked_up => gather,
                Access::Same => 0.5 * COST_OF_A_LOAD,
                Access::Row | Access::Copied(_) => COST_OF_A_LOAD,
                Access::Reversed => 1.5 * COST_OF_A_LOAD,
            }
        };
        let of_pack = repeats * reads.iter().map(of_read).sum::<f64>();
        let packs = (length / LANES).ceil();
        let of_sink = match self.head_access(&job.rule, &course.direction) {
            _ if course.is_term => COST_OF_A_TERM,
            Access::Row => COST_OF_A_ROW + packs * 2.0 * COST_OF_A_LOAD,
            Access::Same => COST_OF_A_ROW + packs * 2.0 * COST_OF_A_LOAD + COST_OF_A_REDUCTION,
            _ => COST_OF_A_ROW + length * COST_OF_A_SCATTERED_LANE,
        };
        // A rule that is idle on the typical example still needs a sensible course.
        let rows = (job.sample.volume / (length * repeats)).max(1.0);
        rows * (of_sink + packs * of_pack)
    }
}

fn cheapest(courses: Vec<Course>) -> Course {
    let none = Course { direction: Vec::new(), lane: None, repeat: None, is_term: false, cost: f64::INFINITY };
    courses.into_iter().fold(none, |best, course| if course.cost < best.cost { course } else { best })
}
