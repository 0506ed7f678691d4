//! The memory of a plan's arrays, in one kind of number.

use std::any::{Any, TypeId};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use hashbrown::HashMap;

use super::bound::Bound;
use super::data::{Input, Kinds};
use super::form::{ArrayId, Constant, Content, Network, Origin};
use super::machine::{self, GaveUp, Memory, Workspace};
use super::numbers::{Combine, Exact, MAX_LANES, Single};
use super::schedule::Layout;
use super::walk::{Columns, Walk, Walker};
use crate::kernel::{Cpu, Losses, Span, SpanMut};
use crate::semiring::Semiring;
use crate::value::Value;

const CACHE_LINE: usize = 64;

/// The cells of one array. They start on a cache line.
struct Buffer<C> {
    cells: Vec<C>,
    used: Range<usize>,
}

impl<C> Default for Buffer<C> {
    fn default() -> Self {
        Buffer { cells: Vec::new(), used: 0..0 }
    }
}

impl<C: Clone> Buffer<C> {
    /// Makes room, and leaves in the cells whatever they held.
    fn resize<N: Single<Cell = C>>(&mut self, len: i64) {
        let len = (len as usize).next_multiple_of(MAX_LANES) * N::PLANES;
        if self.cells.len() < len + CACHE_LINE {
            self.cells = Vec::new();
            self.cells = vec![N::blank(); len + len / 8 + CACHE_LINE];
        }
        let start = self.cells.as_ptr().align_offset(CACHE_LINE) % CACHE_LINE;
        self.used = start..start + len;
    }

    #[inline]
    fn span<N: Single<Cell = C>>(&self) -> Span<'_, C> {
        Span::new(&self.cells[self.used.clone()], N::PLANES)
    }

    #[inline]
    fn span_mut<N: Single<Cell = C>>(&mut self) -> SpanMut<'_, C> {
        SpanMut::new(&mut self.cells[self.used.clone()], N::PLANES)
    }
}

#[derive(PartialEq, Eq, Hash)]
struct Filling {
    input: usize,
    content: Content,
    layout: Layout,
    kind: TypeId,
}

/// The inputs that all examples share, and the arrays that have been filled from them.
#[derive(Default)]
pub struct SharedInputs {
    /// An input that differs with the example has an empty one here.
    pub inputs: Vec<Arc<Input>>,
    /// It is `None` if the kind of number cannot hold the input.
    filled: Mutex<HashMap<Filling, Option<Arc<dyn Any + Send + Sync>>>>,
}

impl SharedInputs {
    pub fn new(inputs: Vec<Arc<Input>>) -> SharedInputs {
        SharedInputs { inputs, filled: Mutex::default() }
    }
}

/// What a sweep needs from outside.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub cpu: Cpu,
    pub may_use_two_threads: bool,
    pub is_cancelled: &'a dyn Fn() -> bool,
}

/// The arrays of one plan, whatever their kind of number.
pub trait Arrays: Any + Send + Sync {
    fn knows_integers(&self) -> bool;
    fn bytes_of_a_cell(&self) -> usize;
    /// Makes room for an example, and fills the inputs. Tells whether the steady arrays still hold their values.
    fn load(&mut self, bound: &Bound, shared: &Arc<SharedInputs>, local: &[Input]) -> Result<bool, GaveUp>;
    /// Says that the steady arrays have been computed.
    fn settle(&mut self, shared: &Arc<SharedInputs>);
    /// Runs some of the plan's sweeps. `after` is told of each that ends, with what it lost and the work of its stages.
    fn run(
        &mut self,
        bound: &Bound,
        sweeps: &mut dyn Iterator<Item = usize>,
        setting: Setting,
        after: &mut dyn FnMut(usize, Losses, &[i64]),
    ) -> Result<(), GaveUp>;
    fn get(&self, array: ArrayId, address: i64) -> Value;
    fn set(&mut self, array: ArrayId, address: i64, value: Value) -> Result<(), GaveUp>;
    /// Replaces `into` with the values of `count` cells that are `step` apart.
    fn line(&self, array: ArrayId, start: i64, step: i64, count: i64, into: &mut Vec<Value>);
    /// A stretch of the innermost variable's range that has all the best instances.
    fn best_stretch(
        &self,
        walker: &Walker,
        walk: &Walk,
        variables: &[i64],
        range: Range<i64>,
        combine: Combine,
    ) -> Option<Range<i64>>;
}

impl dyn Arrays {
    /// The element in a cell, if the semiring is not arithmetic on floats.
    pub fn element<S: Semiring>(&self, array: ArrayId, address: i64) -> Option<S::Value> {
        let typed = (self as &dyn Any).downcast_ref::<Typed<Exact<S>>>()?;
        if let Exact::Element(element) = typed.span(array).get(address) { Some(element) } else { None }
    }
}

enum Held<C> {
    Own(Buffer<C>),
    Shared(Arc<Buffer<C>>),
}

pub struct Typed<N: Single> {
    arrays: Vec<Held<N::Cell>>,
    workspaces: [Workspace<N>; 2],
    /// The inputs that the steady arrays are from.
    settled: Option<Arc<SharedInputs>>,
}

impl<N: Single> Typed<N> {
    pub fn boxed() -> Box<dyn Arrays> {
        Box::new(Typed::<N> { arrays: Vec::new(), workspaces: Default::default(), settled: None })
    }

    #[inline]
    fn span(&self, array: ArrayId) -> Span<'_, N::Cell> {
        match &self.arrays[array.0] {
            Held::Own(buffer) => buffer.span::<N>(),
            Held::Shared(buffer) => buffer.span::<N>(),
        }
    }

    fn constants(network: &Network, buffer: &mut Buffer<N::Cell>) -> Result<(), GaveUp> {
        for (at, constant) in network.constants.iter().enumerate() {
            let number = match *constant {
                Constant::Number(value) => N::of(value).ok_or(GaveUp)?,
                Constant::Zero => N::identity(false),
                Constant::One => N::identity(true),
            };
            number.store(buffer.span_mut::<N>().window((MAX_LANES + at) as i64, 1), 1);
        }
        Ok(())
    }

    fn fill(
        bound: &Bound,
        array: ArrayId,
        content: Content,
        input: &Input,
        buffer: &mut Buffer<N::Cell>,
    ) -> Result<(), GaveUp> {
        let placement = &bound.placements[array.0];
        let cells = buffer.span_mut::<N>();
        if !input.profile.is_full {
            for address in 0..placement.len {
                N::absent().store(cells.window(address, 1), 1);
            }
        }
        let addresses = input.addresses(placement.origin, &placement.strides);
        // New weights may be infinite although the plan has not allowed for that.
        let unforeseen = Kinds::INFINITE.without(bound.plan.network[array].kinds).when(!N::IS_EXACT);
        let function = input.profile.form.function.map_or(&[][..], |column| &input.columns[column]);
        Losses::take();
        for (row, address) in addresses.into_iter().enumerate() {
            let number = match (content, &input.elements) {
                (Content::Function, _) => N::ramp(function[row].into(), 0),
                (Content::Rows, _) => N::ramp(row as i64, 0),
                (Content::Values, Some(elements)) => N::element(&**elements, row).ok_or(GaveUp)?,
                (Content::Values, None) if Kinds::of(input.values[row]).may_be(unforeseen) => return Err(GaveUp),
                (Content::Values, None) => N::of(input.values[row]).ok_or(GaveUp)?,
            };
            number.store(cells.window(address, 1), 1);
        }
        if N::can_bear(Losses::take()) { Ok(()) } else { Err(GaveUp) }
    }

    fn shared_array(
        bound: &Bound,
        array: ArrayId,
        filling: Filling,
        shared: &SharedInputs,
    ) -> Result<Arc<Buffer<N::Cell>>, GaveUp> {
        let input = &shared.inputs[filling.input];
        let content = filling.content;
        let mut filled = shared.filled.lock().unwrap_or_else(PoisonError::into_inner);
        let buffer = filled.entry(filling).or_insert_with(|| {
            let mut buffer = Buffer::default();
            buffer.resize::<N>(bound.placements[array.0].len);
            Self::fill(bound, array, content, input, &mut buffer).ok()?;
            Some(Arc::new(buffer))
        });
        buffer.clone().and_then(|buffer| buffer.downcast().ok()).ok_or(GaveUp)
    }
}

impl<N: Single> Arrays for Typed<N> {
    fn knows_integers(&self) -> bool {
        N::KNOWS_INTEGERS
    }

    fn bytes_of_a_cell(&self) -> usize {
        size_of::<N::Cell>() * N::PLANES
    }

    fn load(&mut self, bound: &Bound, shared: &Arc<SharedInputs>, local: &[Input]) -> Result<bool, GaveUp> {
        let plan = &bound.plan;
        let is_settled = self.settled.as_ref().is_some_and(|settled| Arc::ptr_eq(settled, shared));
        if !is_settled {
            self.settled = None;
        }
        self.arrays.resize_with(plan.network.arrays.len(), || Held::Own(Buffer::default()));
        // The inputs come first, so that a kind of number which cannot hold them is given no tables.
        let inputs = plan.network.ids().filter(|&array| plan.network[array].is_input());
        let computed = plan.network.ids().filter(|&array| !plan.network[array].is_input());
        for array in
            inputs.chain(computed).filter(|array| plan.is_used[array.0] && !(is_settled && plan.is_steady[array.0]))
        {
            let origin = plan.network[array].origin;
            // The row of a tensor's cell follows from its indexes.
            if matches!(origin, Origin::Input { input, content: Content::Rows, .. } if !local[input].shape.is_empty()) {
                continue;
            }
            if let Origin::Input { input, content, .. } = origin
                && plan.is_steady[array.0]
            {
                let filling =
                    Filling { input, content, layout: plan.layouts[array.0].clone(), kind: TypeId::of::<N>() };
                self.arrays[array.0] = Held::Shared(Self::shared_array(bound, array, filling, shared)?);
            } else if let Held::Own(buffer) = &mut self.arrays[array.0] {
                buffer.resize::<N>(bound.placements[array.0].len);
                match origin {
                    Origin::Constants => Self::constants(&plan.network, buffer)?,
                    Origin::Input { input, content, .. } => Self::fill(bound, array, content, &local[input], buffer)?,
                    _ => {}
                }
            }
        }
        Ok(is_settled)
    }

    fn settle(&mut self, shared: &Arc<SharedInputs>) {
        self.settled.get_or_insert_with(|| shared.clone());
    }

    fn run(
        &mut self,
        bound: &Bound,
        sweeps: &mut dyn Iterator<Item = usize>,
        setting: Setting,
        after: &mut dyn FnMut(usize, Losses, &[i64]),
    ) -> Result<(), GaveUp> {
        let mut memory = Memory::with_capacity(self.arrays.len());
        for held in &mut self.arrays {
            match held {
                Held::Own(buffer) => memory.push(buffer.span_mut::<N>()),
                Held::Shared(buffer) => memory.push_input(buffer.span::<N>()),
            }
        }
        let should_go_on = |losses| N::can_bear(losses) && !(setting.is_cancelled)();
        let mut work = smallvec::SmallVec::<[i64; 16]>::new();
        for at in sweeps {
            let stages = &bound.plan.sweep(at).stages;
            let sweep = machine::Sweep {
                stages,
                forms: &bound.sweeps[at].forms,
                times: bound.sweeps[at].times.clone(),
                cpu: setting.cpu,
                may_use_two_threads: setting.may_use_two_threads,
                should_go_on: &should_go_on,
            };
            work.clear();
            work.resize(stages.len(), 0);
            let losses = sweep.run(&memory, &mut self.workspaces, &mut work)?;
            after(at, losses, &work);
        }
        Ok(())
    }

    fn get(&self, array: ArrayId, address: i64) -> Value {
        N::load(self.span(array).window(address, 1)).value()
    }

    fn set(&mut self, array: ArrayId, address: i64, value: Value) -> Result<(), GaveUp> {
        let Held::Own(buffer) = &mut self.arrays[array.0] else { return Err(GaveUp) };
        N::of(value).ok_or(GaveUp)?.store(buffer.span_mut::<N>().window(address, 1), 1);
        Ok(())
    }

    fn line(&self, array: ArrayId, start: i64, step: i64, count: i64, into: &mut Vec<Value>) {
        let span = self.span(array);
        into.clear();
        into.extend((0..count).map(|at| N::load(span.window(start + at * step, 1)).value()));
    }

    fn best_stretch(
        &self,
        walker: &Walker,
        walk: &Walk,
        variables: &[i64],
        range: Range<i64>,
        combine: Combine,
    ) -> Option<Range<i64>> {
        Columns::<N> { walker, span_of: &|array| self.span(array), variables, range }.best_stretch(walk, combine)
    }
}
