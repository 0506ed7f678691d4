//! Runs one stage on one front: its outer loops, its rows and its sink.

use std::ops::Range;

use super::code::{Address, Forms, MAX_FORMS, Op, Sink, Source, Stage, Step, TEMPORARIES};
use super::pack::{Row, merge};
use super::window::{Values, Window, first_lanes, hold};
use super::{GaveUp, Memory};
use crate::kernel::{LaneSet, SpanMut};
use crate::loops::numbers::{Combine, MAX_LANES, Pack, PackTask, Single};

/// The value of an index that has none. Every term that uses an index has a lower bound on it, which this fails.
const NO_INDEX: i64 = -(1 << 40);
/// Where items of a row depend on those fewer than this many places back, they are computed one by one.
const LEAST_PACK: i64 = 4;
/// A reduction keeps this many partial sums, whatever the width of a pack, so that all widths give the same bits.
/// Singles have wider packs, but never round.
const PARTIAL_SUMS: usize = 32;

/// The partial sums of a reduction.
#[derive(Clone, Copy, Default)]
struct Pending {
    /// The cell that they are for.
    at: i64,
    /// How many are in use. With none, nothing is pending.
    count: usize,
}

/// The memory that one thread works in.
pub struct Workspace<N: Single> {
    /// The forms' values after each step.
    levels: Vec<Values>,
    /// What is left of each step's range.
    rests: Vec<Range<i64>>,
    windows: Vec<Window>,
    temporaries: Vec<N::Cell>,
    /// For each stage of the sweep, the partial sums of its reduction.
    partial_sums: Vec<N::Cell>,
    pending: Vec<Pending>,
}

impl<N: Single> Default for Workspace<N> {
    fn default() -> Self {
        Workspace {
            levels: Vec::new(),
            rests: Vec::new(),
            windows: Vec::new(),
            temporaries: vec![N::blank(); TEMPORARIES * MAX_LANES * N::PLANES],
            partial_sums: Vec::new(),
            pending: Vec::new(),
        }
    }
}

impl<N: Single> Workspace<N> {
    pub fn prepare(&mut self, stages: &[Stage]) {
        for stage in stages {
            if self.levels.len() <= stage.steps.len() {
                self.levels.resize(stage.steps.len() + 1, [0; MAX_FORMS]);
                self.rests.resize(stage.steps.len(), 0..0);
            }
            if self.windows.len() < stage.terms.len() {
                self.windows.resize(stage.terms.len(), Window::default());
            }
        }
        self.pending.clear();
        self.pending.resize(stages.len(), Pending::default());
        let cells = stages.len() * MAX_LANES * N::PLANES;
        if self.partial_sums.len() < cells {
            self.partial_sums.resize(cells, N::blank());
        }
    }
}

/// Which lanes of each row to compute.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Whole,
    /// The first half, or the second.
    Half(usize),
    /// None: the sweep has ended, and a lasting reduction is added to its cell.
    Closing,
}

pub struct Front<'a, N: Single> {
    pub stage: &'a Stage,
    /// The stage's position in its sweep.
    pub position: usize,
    pub forms: &'a Forms,
    pub time: i64,
    pub part: Part,
    pub memory: &'a Memory<'a, N::Cell>,
    pub workspace: &'a mut Workspace<N>,
}

/// `to = from + x · coefficients`
#[inline(always)]
fn advance(to: &mut Values, from: &[[i64; 8]], x: i64, coefficients: &[[i64; 8]]) {
    for ((to, from), coefficients) in to.as_chunks_mut::<8>().0.iter_mut().zip(from).zip(coefficients) {
        let mut group = *from;
        for (value, coefficient) in group.iter_mut().zip(coefficients) {
            *value = value.wrapping_add(x.wrapping_mul(*coefficient));
        }
        *to = group;
    }
}

impl<N: Single> PackTask<N> for Front<'_, N> {
    /// About how many instances there were.
    type Output = Result<i64, GaveUp>;

    #[inline(always)]
    fn run<P: Pack<Cell = N::Cell>>(mut self) -> Result<i64, GaveUp> {
        let mut work = 0;
        if self.part != Part::Closing && self.start() {
            let steps = self.stage.steps.len();
            let mut depth = 0;
            let mut is_entering = true;
            // An odometer: each step is entered once for each value of the one before, and left when it has run out.
            loop {
                if depth == steps {
                    work += self.row::<P>()?;
                } else {
                    if is_entering {
                        self.workspace.rests[depth] = self.range(depth)?;
                    }
                    if let Some(x) = self.workspace.rests[depth].next() {
                        self.descend(depth, x);
                        depth += 1;
                        is_entering = true;
                        continue;
                    }
                }
                let Some(outer) = depth.checked_sub(1) else { break };
                depth = outer;
                is_entering = false;
            }
        }
        if let Sink::Reduce { to, is_lasting } = self.stage.sink
            && (!is_lasting || self.part == Part::Closing)
        {
            let mut partial_sums = self.workspace.partial_sums(self.position);
            partial_sums.flush::<P>(self.stage.combine, self.memory.write(to)?)?;
        }
        Ok(work)
    }
}

impl<N: Single> Front<'_, N> {
    /// Evaluates the forms for this front, and tells whether the stage has anything to do on it.
    #[inline(always)]
    fn start(&mut self) -> bool {
        let (constants, rest) = self.forms.coefficients.split_at(self.forms.groups);
        let values = &mut self.workspace.levels[0];
        advance(values, constants, self.time, rest);
        for rolled in &self.stage.rolled {
            let slot = (self.time - rolled.lag) & (rolled.window - 1);
            values[rolled.form as usize] += slot * values[rolled.stride as usize];
        }
        hold(&self.stage.conditions, values)
    }

    #[inline(always)]
    fn descend(&mut self, depth: usize, x: i64) {
        let groups = self.forms.groups;
        let coefficients = &self.forms.coefficients[(depth + 2) * groups..][..groups];
        let (outer, inner) = self.workspace.levels.split_at_mut(depth + 1);
        advance(&mut inner[0], outer[depth].as_chunks::<8>().0, x, coefficients);
    }

    /// The values of a step's variable.
    #[inline(always)]
    fn range(&mut self, depth: usize) -> Result<Range<i64>, GaveUp> {
        let values = &self.workspace.levels[depth];
        let index = match &self.stage.steps[depth] {
            Step::Loop(limits) => return Ok(limits.range(values)),
            Step::Index { conditions, .. } if !hold(conditions, values) => None,
            Step::Index { code, .. } => match code[..] {
                [Op::Load(Source::Same(from))] => {
                    N::load(self.memory.reads[from.array as usize].window(values[from.form as usize], 1)).index()
                }
                _ => self.computed_index(depth, code)?,
            },
        };
        Ok(match index {
            Some(index) => index..index.saturating_add(1),
            // The other terms may not need this index. A stage without a row of its own has no others.
            None if self.stage.lanes.is_some() => NO_INDEX..NO_INDEX + 1,
            None => 0..0,
        })
    }

    #[inline(never)]
    fn computed_index(&mut self, depth: usize, code: &[Op]) -> Result<Option<i64>, GaveUp> {
        let row = Row::<N> {
            memory: self.memory,
            values: &self.workspace.levels[depth],
            paces: &self.forms.paces,
            windows: &[],
            temporaries: SpanMut::new(&mut self.workspace.temporaries, N::PLANES),
            combine: self.stage.combine,
        };
        let index = run_on_one(&row, code, 0)?.accumulator;
        if index.spoiled() != 0 { Err(GaveUp) } else { Ok(index.index()) }
    }

    #[inline(always)]
    fn row<P: Pack<Cell = N::Cell>>(&mut self) -> Result<i64, GaveUp> {
        let stage = self.stage;
        let Workspace { levels, windows, temporaries, partial_sums, pending, .. } = &mut *self.workspace;
        let values = &levels[stage.steps.len()];
        let mut work = 0;
        let mut width = P::LANES as i64;
        for (term, window) in stage.terms.iter().zip(windows.iter_mut()) {
            window.open(term, values, &self.forms.paces);
            if !window.lanes.is_empty() {
                work += (window.lanes.end - window.lanes.start) * (window.repeats.end - window.repeats.start);
                for &distance in &term.distances {
                    width = width.min(values[distance as usize]);
                }
            }
        }
        let mut lanes = stage.lanes.as_ref().map_or_else(|| windows[0].lanes.clone(), |limits| limits.range(values));
        if let Part::Half(half) = self.part {
            let middle = lanes.start + (lanes.end - lanes.start) / 2 / MAX_LANES as i64 * MAX_LANES as i64;
            lanes = if half == 0 { lanes.start..middle } else { middle..lanes.end };
        }
        if lanes.is_empty() {
            return Ok(0);
        }
        let row = Row::<N> {
            memory: self.memory,
            values,
            paces: &self.forms.paces,
            windows,
            temporaries: SpanMut::new(temporaries, N::PLANES),
            combine: stage.combine,
        };
        let mut partial_sums = PartialSums::new::<N>(partial_sums, pending, self.position);
        if let Sink::Reduce { to, .. } = stage.sink {
            partial_sums.aim::<P>(stage.combine, self.memory.write(to)?, values[to.form as usize])?;
        }
        if P::LANES == 1 || width < LEAST_PACK || lanes.end - lanes.start == 1 {
            one_by_one(&row, stage, lanes, &mut partial_sums)?;
        } else {
            packs::<N, P>(&row, stage, lanes, width, &mut partial_sums)?;
        }
        Ok(work)
    }
}

#[inline(never)]
fn run_on_one<N: Single>(row: &Row<N>, code: &[Op], lane: i64) -> Result<super::pack::Totals<N>, GaveUp> {
    row.run::<N>(code, lane, 1)
}

#[inline(never)]
fn one_by_one<N: Single>(
    row: &Row<N>,
    stage: &Stage,
    lanes: Range<i64>,
    partial_sums: &mut PartialSums<N::Cell>,
) -> Result<(), GaveUp> {
    packs::<N, N>(row, stage, lanes, 1, partial_sums)
}

/// Computes a row, `width` lanes at a time.
#[inline(always)]
fn packs<N: Single, P: Pack<Cell = N::Cell>>(
    row: &Row<N>,
    stage: &Stage,
    lanes: Range<i64>,
    width: i64,
    partial_sums: &mut PartialSums<N::Cell>,
) -> Result<(), GaveUp> {
    let (Sink::Store(to) | Sink::Update(to) | Sink::Reduce { to, .. } | Sink::Scatter(to)) = stage.sink;
    let head = row.memory.write(to)?;
    let first_cell = row.values[to.form as usize];
    let mut start = lanes.start;
    while start < lanes.end {
        let wanted = first_lanes(width.min(lanes.end - start));
        let totals = row.run::<P>(&stage.code, start, wanted)?;
        match stage.sink {
            Sink::Store(_) => totals.total.store(head.window(first_cell + start, P::LANES), wanted),
            Sink::Update(_) => add_to(stage.combine, head.window(first_cell + start, P::LANES), totals.total, wanted)?,
            Sink::Reduce { .. } => partial_sums.add(stage.combine, start - lanes.start, totals.total, wanted)?,
            Sink::Scatter(_) => {
                if totals.accumulator.spoiled() & totals.total.present() != 0 {
                    return Err(GaveUp);
                }
                let lanes = totals.total.present() & totals.accumulator.present();
                totals.total.store(row.temporary(0), P::ALL);
                totals.accumulator.store(row.temporary(1), P::ALL);
                scatter(row, to, lanes)?;
            }
        }
        start += width;
    }
    Ok(())
}

/// The contribution must be absent outside its lanes.
#[inline(always)]
fn add_to<P: Pack>(combine: Combine, cells: SpanMut<P::Cell>, contribution: P, lanes: LaneSet) -> Result<(), GaveUp> {
    let total = merge(combine, P::load(cells.read()), contribution)?;
    if total.spoiled() != 0 {
        return Err(GaveUp);
    }
    total.store(cells, lanes);
    Ok(())
}

/// Adds the first temporary to the cells that the second one gives.
#[inline(never)]
fn scatter<N: Single>(row: &Row<N>, to: Address, mut lanes: LaneSet) -> Result<(), GaveUp> {
    let head = row.memory.write(to)?;
    while lanes != 0 {
        let lane = lanes.trailing_zeros().into();
        let contribution = N::load(row.temporary(0).window(lane, 1).read());
        let index = N::load(row.temporary(1).window(lane, 1).read()).index().ok_or(GaveUp)?;
        add_to(row.combine, head.window(row.values[to.form as usize] + index, 1), contribution, 1)?;
        lanes &= lanes - 1;
    }
    Ok(())
}

/// The reduction of one stage. Lane `i` of a row goes to partial sum `i` modulo their number.
struct PartialSums<'a, C> {
    cells: SpanMut<'a, C>,
    pending: &'a mut Pending,
}

impl<N: Single> Workspace<N> {
    #[inline(always)]
    fn partial_sums(&mut self, position: usize) -> PartialSums<'_, N::Cell> {
        PartialSums::new::<N>(&mut self.partial_sums, &mut self.pending, position)
    }
}

impl<'a, C> PartialSums<'a, C> {
    #[inline(always)]
    fn new<N: Single<Cell = C>>(all: &'a mut [C], pending: &'a mut [Pending], position: usize) -> Self {
        let cells = SpanMut::new(all, N::PLANES).window((position * MAX_LANES) as i64, MAX_LANES);
        PartialSums { cells, pending: &mut pending[position] }
    }

    /// Makes ready for a row that goes to the cell `at`.
    #[inline(always)]
    fn aim<P: Pack<Cell = C>>(&mut self, combine: Combine, head: SpanMut<C>, at: i64) -> Result<(), GaveUp> {
        if self.pending.at != at {
            self.flush::<P>(combine, head)?;
            self.pending.at = at;
        }
        if self.pending.count == 0 {
            for first in (0..PARTIAL_SUMS.max(P::LANES)).step_by(P::LANES) {
                P::absent().store(self.cells.window(first as i64, P::LANES), P::ALL);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn add<P: Pack<Cell = C>>(&mut self, combine: Combine, lane: i64, total: P, lanes: LaneSet) -> Result<(), GaveUp> {
        let first = lane % PARTIAL_SUMS.max(P::LANES) as i64;
        self.pending.count = self.pending.count.max(first as usize + lanes.ilog2() as usize + 1);
        add_to(combine, self.cells.window(first, P::LANES), total, P::ALL)
    }

    /// Adds the upper half of the partial sums to the lower until one is left, and adds that to its cell.
    #[inline(always)]
    fn flush<P: Pack<Cell = C>>(&mut self, combine: Combine, head: SpanMut<C>) -> Result<(), GaveUp> {
        if self.pending.count == 0 {
            return Ok(());
        }
        let mut half = std::mem::take(&mut self.pending.count).next_power_of_two() / 2;
        while half >= P::LANES {
            for first in (0..half).step_by(P::LANES) {
                let upper = P::load(self.cells.window((first + half) as i64, P::LANES).read());
                add_to(combine, self.cells.window(first as i64, P::LANES), upper, P::ALL)?;
            }
            half /= 2;
        }
        let mut sum = P::load(self.cells.read());
        while half >= 1 {
            sum = merge(combine, sum.clone(), sum.swapped(half))?;
            half /= 2;
        }
        add_to(combine, head.window(self.pending.at, P::LANES), sum.only(1), 1)
    }
}
