//! An interpreter whose every instruction is a loop over some hundred items, so that it needs no code generator.
//!
//! It knows nothing of rules. `code` describes what it runs.

mod by_lane;
pub mod code;
mod fold;
mod kernels;
mod passes;
mod products;
mod reduce;
mod stage;
mod strip;
mod window;

use std::ops::Range;

pub use kernels::is_fused;
pub use stage::Workspace;

use super::numbers::Single;
use crate::kernel::{self, Cpu, Losses, Span, SpanMut};
use code::{Address, Forms, Sink, Stage};
use stage::{Front, Part};

/// A stage is shared between two threads if it had this many instances on the front before. That takes some
/// microseconds, which is well above the cost of handing over.
const SHARED_WORK: i64 = 1 << 15;
/// After this much work, a sweep looks whether it should go on.
const WORK_BETWEEN_CHECKS: i64 = 1 << 13;
/// What a stage costs on a front, as a number of instances.
const WORK_OF_A_STAGE: i64 = 64;

/// This kind of number cannot hold the results, or the program has an error.
#[derive(Clone, Copy, Debug)]
pub struct GaveUp;

/// The arrays, by their numbers.
pub struct Memory<'a, C> {
    reads: Vec<Span<'a, C>>,
    writes: Vec<Option<SpanMut<'a, C>>>,
}

impl<'a, C> Memory<'a, C> {
    pub fn with_capacity(arrays: usize) -> Self {
        Memory { reads: Vec::with_capacity(arrays), writes: Vec::with_capacity(arrays) }
    }

    pub fn push_input(&mut self, cells: Span<'a, C>) {
        self.reads.push(cells);
        self.writes.push(None);
    }

    pub fn push(&mut self, cells: SpanMut<'a, C>) {
        self.reads.push(cells.read());
        self.writes.push(Some(cells));
    }

    #[inline(always)]
    fn write(&self, address: Address) -> Result<SpanMut<'a, C>, GaveUp> {
        self.writes[address.array as usize].ok_or(GaveUp)
    }
}

/// Stages that are run in turn on each of some fronts.
pub struct Sweep<'a> {
    pub stages: &'a [Stage],
    pub forms: &'a [Forms],
    pub times: Range<i64>,
    pub cpu: Cpu,
    pub may_use_two_threads: bool,
    /// It is asked now and then, with all that has been lost so far.
    pub should_go_on: &'a dyn Fn(Losses) -> bool,
}

impl Stage {
    /// Whether the halves of its rows can be computed at once, and give the same bits as the whole.
    fn can_be_halved(&self) -> bool {
        match self.sink {
            Sink::Store(_) => !self.is_in_place && self.terms.iter().all(|term| term.distances.is_empty()),
            Sink::Reduce { is_lasting, .. } => is_lasting && self.combine.is_selective() && self.steps.is_empty(),
            Sink::Update(_) | Sink::Scatter => false,
        }
    }
}

impl Sweep<'_> {
    /// `work` gets about how many instances each stage had.
    pub fn run<N: Single>(
        &self,
        memory: &Memory<N::Cell>,
        workspaces: &mut [Workspace<N>; 2],
        work: &mut [i64],
    ) -> Result<Losses, GaveUp> {
        let may_share = self.may_use_two_threads && !N::IS_EXACT;
        let used = if may_share { 2 } else { 1 };
        for workspace in &mut workspaces[..used] {
            workspace.prepare(self.stages);
        }
        let mut losses = Losses::default();
        let mut unchecked = 0;
        let mut latest = smallvec::SmallVec::<[i64; 16]>::from_elem(0, self.stages.len());
        Losses::take();
        for time in self.times.clone() {
            for (position, stage) in self.stages.iter().enumerate() {
                latest[position] = if may_share && latest[position] >= SHARED_WORK && stage.can_be_halved() {
                    self.in_halves(position, time, memory, workspaces, &mut losses)?
                } else {
                    self.front(position, time, Part::Whole, memory, &mut workspaces[0])?
                };
                work[position] += latest[position];
                unchecked += latest[position] + WORK_OF_A_STAGE;
            }
            if unchecked >= WORK_BETWEEN_CHECKS {
                unchecked = 0;
                losses |= Losses::peek();
                if !(self.should_go_on)(losses) {
                    return Err(GaveUp);
                }
            }
        }
        for (position, stage) in self.stages.iter().enumerate() {
            if matches!(stage.sink, Sink::Reduce { is_lasting: true, .. }) {
                for workspace in &mut workspaces[..used] {
                    self.front(position, 0, Part::Closing, memory, workspace)?;
                }
            }
        }
        losses |= Losses::take();
        if (self.should_go_on)(losses) { Ok(losses) } else { Err(GaveUp) }
    }

    #[inline]
    fn front<N: Single>(
        &self,
        position: usize,
        time: i64,
        part: Part,
        memory: &Memory<N::Cell>,
        workspace: &mut Workspace<N>,
    ) -> Result<i64, GaveUp> {
        let stage = &self.stages[position];
        let forms = &self.forms[position];
        // A half may run on another thread.
        let should_go_on = if matches!(part, Part::Half(_)) { &|_| true } else { self.should_go_on };
        let cpu = self.cpu;
        N::widen(cpu, &mut Front { cpu, stage, position, forms, time, part, memory, workspace, should_go_on })
    }

    #[cold]
    fn in_halves<N: Single>(
        &self,
        position: usize,
        time: i64,
        memory: &Memory<N::Cell>,
        workspaces: &mut [Workspace<N>; 2],
        losses: &mut Losses,
    ) -> Result<i64, GaveUp> {
        *losses |= Losses::take();
        let workspaces = workspaces.each_mut().map(std::cell::RefCell::new);
        let run_half = |half: usize| {
            // Each thread has flags of its own.
            Losses::take();
            let work = self.front(position, time, Part::Half(half), memory, &mut workspaces[half].borrow_mut());
            work.map(|work| (work, Losses::take()))
        };
        // SAFETY: the cells are floats. A stage that can be halved writes each item of its row once and reads none of
        // them, or else writes only to its workspace, of which each half has its own.
        let halves = unsafe { kernel::in_halves(&run_half) };
        // While it waited, this thread may have done other work.
        Losses::take();
        let mut work = 0;
        for half in halves {
            let (whole_work, lost) = half?;
            work = work.max(whole_work);
            *losses |= lost;
        }
        Ok(work)
    }
}
