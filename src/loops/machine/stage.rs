//! Runs one stage on one front: its outer loops, its rows and its sink.

use std::ops::Range;

use super::code::{Forms, Op, Sink, Source, Stage, Step, TOTAL, Term};
use super::kernels::Target;
use super::reduce::{Pending, Reduce, Reduction};
use super::strip::{Row, STRIP, TEMPORARY, Totals};
use super::window::{Values, Window, hold};
use super::{GaveUp, Memory, passes};
use crate::kernel::{Cpu, Losses, SpanMut};
use crate::loops::numbers::{MAX_LANES, Pack, PackTask, Single};

/// The value of an index that has none. Every term that uses an index has a lower bound on it, which this fails.
const NO_INDEX: i64 = -(1 << 40);
/// Where items of a row depend on those fewer than this many places back, they are computed one by one.
const LEAST_PACK: i64 = 4;
/// One front may have all the work of a sum, so it looks whether it should go on after this many instances.
const WORK_BETWEEN_LOOKS: i64 = 1 << 16;
const CACHE_LINE: usize = 64;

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
            temporaries: Vec::new(),
            partial_sums: Vec::new(),
            pending: Vec::new(),
        }
    }
}

impl<N: Single> Workspace<N> {
    pub fn prepare(&mut self, stages: &[Stage]) {
        for stage in stages {
            if self.levels.len() <= stage.steps.len() {
                self.levels.resize(stage.steps.len() + 1, [0; _]);
                self.rests.resize(stage.steps.len(), 0..0);
            }
            // With room to start on a cache line.
            let cells = (stage.temporaries * TEMPORARY + MAX_LANES) * N::PLANES;
            if self.temporaries.len() < cells {
                self.temporaries.resize(cells, N::blank());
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
    pub cpu: Cpu,
    pub stage: &'a Stage,
    /// The stage's position in its sweep.
    pub position: usize,
    pub forms: &'a Forms,
    pub time: i64,
    pub part: Part,
    pub memory: &'a Memory<'a, N::Cell>,
    pub workspace: &'a mut Workspace<N>,
    pub should_go_on: &'a dyn Fn(Losses) -> bool,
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
        // There are too few groups for the compiler to gain by unrolling this loop.
        std::hint::black_box(());
    }
}

impl<N: Single> PackTask<N> for &mut Front<'_, N> {
    /// About how many instances there were.
    type Output = Result<i64, GaveUp>;

    #[inline(always)]
    fn run<P: Pack<Cell = N::Cell>, Wide: Pack<Cell = N::Cell>>(self) -> Result<i64, GaveUp> {
        let mut work = 0;
        let mut next_look = WORK_BETWEEN_LOOKS;
        if self.part != Part::Closing && self.start() {
            let steps = self.stage.steps.len();
            let mut depth = 0;
            let mut is_entering = true;
            // An odometer: each step is entered once for each value of the one before, and left when it has run out.
            loop {
                if depth == steps {
                    work += self.row()?;
                    if work >= next_look {
                        next_look = work + WORK_BETWEEN_LOOKS;
                        if !(self.should_go_on)(Losses::default()) {
                            return Err(GaveUp);
                        }
                    }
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
            let Workspace { partial_sums, pending, .. } = &mut *self.workspace;
            let mut reduction =
                reduction::<N>(self.stage, self.position, partial_sums, pending, self.memory.write(to)?);
            N::widen(self.cpu, Reduce(&mut reduction, None))?;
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
            Step::Index { result: Source::Same(from), code, .. } if code.is_empty() => {
                N::load(self.memory.reads[from.array as usize].window(values[from.form as usize], 1)).index()
            }
            Step::Index { code, result, .. } => self.computed_index(depth, code, *result)?,
        };
        Ok(match index {
            Some(index) => index..index.saturating_add(1),
            // The other terms may not need this index. A stage without a row of its own has no others.
            None if self.stage.lanes.is_some() => NO_INDEX..NO_INDEX + 1,
            None => 0..0,
        })
    }

    #[inline(never)]
    fn computed_index(&mut self, depth: usize, code: &[Op], result: Source) -> Result<Option<i64>, GaveUp> {
        let row = Row::<N> {
            cpu: Cpu::BASELINE,
            memory: self.memory,
            values: &self.workspace.levels[depth],
            paces: &self.forms.paces,
            windows: &[],
            products: &[],
            temporaries: aligned::<N>(&mut self.workspace.temporaries),
            combine: self.stage.combine,
        };
        row.run(code, &mut Totals { cells: row.temporary(TOTAL), lanes: 0..1, is_fresh: true }, &mut None)?;
        let index = row.scalar(result);
        if index.spoiled() != 0 { Err(GaveUp) } else { Ok(index.index()) }
    }

    #[inline(always)]
    fn row(&mut self) -> Result<i64, GaveUp> {
        let stage = self.stage;
        let Workspace { levels, windows, temporaries, partial_sums, pending, .. } = &mut *self.workspace;
        let values = &levels[stage.steps.len()];
        let mut work = 0;
        let mut width = STRIP as i64;
        for (term, window) in stage.terms.iter().zip(windows.iter_mut()) {
            window.open(term, values, &self.forms.paces);
            if !window.lanes.is_empty() {
                work += (window.lanes.end - window.lanes.start) * (window.repeats.end - window.repeats.start);
                if !term.distances.is_empty() {
                    width = width.min(least_distance(term, values));
                }
            }
        }
        let mut lanes = match &stage.lanes {
            Some(limits) => limits.range(values),
            None => windows[0].lanes.clone(),
        };
        if let Part::Half(half) = self.part {
            let middle = lanes.start + (lanes.end - lanes.start) / 2 / MAX_LANES as i64 * MAX_LANES as i64;
            lanes = if half == 0 { lanes.start..middle } else { middle..lanes.end };
        }
        if lanes.is_empty() {
            return Ok(0);
        }
        // Without vectors, a load need not wait for a masked store.
        let is_narrow =
            (width < LEAST_PACK || lanes.end - lanes.start == 1) && !matches!(stage.sink, Sink::Reduce { .. });
        let row = Row::<N> {
            cpu: if is_narrow { Cpu::BASELINE } else { self.cpu },
            memory: self.memory,
            values,
            paces: &self.forms.paces,
            windows,
            products: &stage.products,
            temporaries: aligned::<N>(temporaries),
            combine: stage.combine,
        };
        let mut reduction = match stage.sink {
            Sink::Reduce { to, .. } => {
                Some(reduction::<N>(stage, self.position, partial_sums, pending, self.memory.write(to)?))
            }
            _ => None,
        };
        let mut start = lanes.start;
        while start < lanes.end {
            // With its repeats, one row can take seconds.
            if work >= WORK_BETWEEN_LOOKS && !(self.should_go_on)(Losses::default()) {
                return Err(GaveUp);
            }
            let strip = start..lanes.end.min(start + width);
            start = strip.end;
            let cells = match stage.sink {
                Sink::Store(to) | Sink::Update(to) => {
                    self.memory.write(to)?.after((values[to.form as usize] + strip.start) as usize)
                }
                Sink::Reduce { .. } | Sink::Scatter => row.temporary(TOTAL),
            };
            let count = (strip.end - strip.start) as usize;
            let mut totals = Totals { cells, lanes: strip, is_fresh: !matches!(stage.sink, Sink::Update(_)) };
            row.run(&stage.code, &mut totals, &mut reduction)?;
            if totals.is_fresh && matches!(stage.sink, Sink::Store(_)) {
                passes::clear::<_, N>(row.cpu, Target::exactly(cells, count))?;
            } else if N::IS_EXACT
                && !totals.is_fresh
                && (0..count).any(|at| N::load(cells.read().after(at)).spoiled() != 0)
            {
                return Err(GaveUp);
            }
        }
        Ok(work)
    }
}

#[inline(never)]
fn least_distance(term: &Term, values: &Values) -> i64 {
    term.distances.iter().map(|&distance| values[distance as usize]).min().unwrap_or(i64::MAX)
}

/// All of some cells but a few, from the start of a cache line on.
#[inline(always)]
fn aligned<N: Single>(cells: &mut [N::Cell]) -> SpanMut<'_, N::Cell> {
    let start = (cells.as_ptr().addr().wrapping_neg() % CACHE_LINE) / size_of::<N::Cell>();
    SpanMut::new(cells, N::PLANES).after(start)
}

#[inline(always)]
fn reduction<'a, N: Single>(
    stage: &Stage,
    position: usize,
    partial_sums: &'a mut [N::Cell],
    pending: &'a mut [Pending],
    head: SpanMut<'a, N::Cell>,
) -> Reduction<'a, N::Cell> {
    let sums = SpanMut::new(partial_sums, N::PLANES).window((position * MAX_LANES) as i64, MAX_LANES);
    Reduction { combine: stage.combine, sums, pending: &mut pending[position], head }
}
