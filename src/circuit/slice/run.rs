//! Evaluates a slice at new inputs, differentiates it, and draws derivations from it.

use smallvec::SmallVec;

use super::{Find, Slice, Unfit};
use crate::base::random::Random;
use crate::base::real::{Real, power_of_two};
use crate::circuit::{Adjoints, Evaluation, Kernel, NodeId, Player, Product, Slot, Stuck, Tape};
use crate::semiring::Reals;

/// The memory that slices run in. All but `forward` speak of the slice that was last evaluated.
#[derive(Default)]
pub struct Runner {
    values: Evaluation<Reals>,
    own: Adjoints,
    player: Player,
    /// Whether the last evaluation was of the slice's tape.
    is_taped: bool,
    /// The sum of the derivatives by the shared circuit.
    pub lower: Adjoints,
    is_exact: bool,
    is_spoiled: bool,
}

impl Runner {
    /// Starts a new sum, for new shared values. If `is_exact`, derivatives keep an exponent for each slot.
    pub fn clear(&mut self, is_exact: bool) {
        self.lower.clear();
        self.player.clear();
        (self.is_exact, self.is_spoiled) = (is_exact, false);
    }

    /// Whether the sum has lost range, and must be made again exactly.
    pub fn is_spoiled(&self) -> bool {
        self.is_spoiled || self.lower.overflowed()
    }

    /// The value of the root at these inputs.
    pub fn forward(&mut self, slice: &mut Slice, shared: &Evaluation<Reals>, inputs: &[f64]) -> Result<Real, Stuck> {
        let circuit = &slice.circuit;
        let count = slice.sources.len();
        let tape = slice.tape.as_ref().filter(|_| !self.is_exact);
        let played = tape.and_then(|tape| self.player.forward_at(tape, shared, inputs));
        self.is_taped = played.is_some();
        if let Some(value) = played {
            return Ok(value);
        }
        self.values.restart(circuit, count, inputs);
        self.values.advance(circuit, shared)?;
        // A tape that goes on failing is made again ever more rarely.
        slice.untaped += 1;
        if slice.untaped.is_power_of_two() {
            slice.tape = Tape::with_inputs(circuit, slice.root, count, slice.drawn(), [&self.values, shared]);
        }
        Ok(self.values.get(circuit, shared, slice.root))
    }

    /// Adds `seed` times the root's gradient to `lower`.
    pub fn backward(&mut self, slice: &Slice, shared: &Evaluation<Reals>, seed: Real) -> Result<(), Stuck> {
        if let Some(tape) = self.tape(slice) {
            self.player.backward_from(tape, shared, seed, &mut self.lower);
            return Ok(());
        }
        for may_scale in [!self.is_exact, false] {
            self.own.clear();
            self.own.seed(&slice.circuit, &self.values, slice.root, seed, may_scale);
            if self.own.propagate(&slice.circuit, [&self.values, shared], &mut self.lower, false)? {
                break;
            }
            self.is_spoiled = true;
        }
        Ok(())
    }

    fn tape<'s>(&self, slice: &'s Slice) -> Option<&'s Tape> {
        slice.tape.as_ref().filter(|_| self.is_taped)
    }

    /// After `backward`, the derivatives by the inputs.
    pub fn slopes(&self, slice: &Slice, out: &mut Vec<f64>) {
        out.clear();
        if let Some(tape) = self.tape(slice) {
            return self.player.slopes(tape, out);
        }
        for (node, id) in slice.input_nodes().iter().zip(slice.circuit.base..) {
            let start = out.len();
            out.resize(start + node.len as usize, 0.0);
            self.own.read(&slice.circuit, &self.values, id, &mut out[start..]);
        }
    }

    /// Draws a derivation of the root in proportion to its weight, and visits the input of each tilted entry that it
    /// uses. It goes down only where there is one to find, and into at most `limit` slots.
    pub fn draw(
        &self,
        slice: &Slice,
        shared: &Evaluation<Reals>,
        random: &mut Random,
        limit: usize,
        mut visit: impl FnMut(usize),
    ) -> Result<(), Unfit> {
        let mut stack = SmallVec::<[Slot; 32]>::from_elem(slice.root, 1);
        for _ in 0..limit {
            let Some(slot) = stack.pop() else { return Ok(()) };
            match slice.find(slot.node) {
                Find::Nothing => {}
                Find::Branch => {
                    self.pick(slice, shared, slot, random.uniform())?.into_iter().for_each(|f| stack.push(f))
                }
                Find::Use { position, node } => {
                    visit((position + slot.offset) as usize);
                    stack.push(Slot { node, ..slot });
                }
            }
        }
        Err(Unfit::TooLarge)
    }

    /// A node's exponent and the mantissas from its first on, unless each slot has an exponent of its own.
    #[inline(always)]
    fn block<'a>(&'a self, slice: &Slice, shared: &'a Evaluation<Reals>, id: NodeId) -> Option<(i32, &'a [f64])> {
        let scaled = |owner: &'a Evaluation<Reals>| {
            let (scale, mantissas) = owner.scaled.view(&shared.scaled).operand(id);
            (scale.exponent, mantissas)
        };
        match (self.tape(slice), id.checked_sub(slice.circuit.base)) {
            (Some(tape), Some(own)) => Some(self.player.block(tape, own as usize)),
            (Some(_), None) => Some(scaled(shared)),
            (None, _) => self.values.is_scaled.then(|| scaled(&self.values)),
        }
    }

    /// The factors of the product at which the shares of a slot's value first add up to more than `point`.
    fn pick(&self, slice: &Slice, shared: &Evaluation<Reals>, slot: Slot, mut point: f64) -> Result<[Slot; 2], Unfit> {
        let circuit = &slice.circuit;
        let mut picked = None;
        let mut is_negative = false;
        let whole = self.block(slice, shared, slot.node);
        for product in &circuit.products[circuit.node(slot.node).parts()] {
            let factors = |at: [usize; 3]| {
                [Slot { node: product.a, offset: at[0] as u32 }, Slot { node: product.b, offset: at[1] as u32 }]
            };
            let mut offer = |at: [usize; 3], share: f64| {
                is_negative |= share < 0.0;
                if point >= 0.0 && share > 0.0 {
                    (point, picked) = (point - share, Some(factors(at)));
                }
            };
            match (self.block(slice, shared, product.a), self.block(slice, shared, product.b), whole) {
                (Some((exponent_a, a)), Some((exponent_b, b)), Some((exponent, totals))) => {
                    let by = power_of_two((exponent_a + exponent_b - exponent).clamp(-1022, 1023).into());
                    let per_total = 1.0 / totals[slot.offset as usize];
                    each_into(slice, product, slot, |at| offer(at, a[at[0]] * by * b[at[1]] * per_total));
                }
                _ => each_into(slice, product, slot, |at| {
                    let get = |slot| self.values.get(circuit, shared, slot);
                    let [a, b] = factors(at).map(get);
                    offer(at, (a.times(b) / get(slot)).to_f64())
                }),
            }
        }
        picked.filter(|_| !is_negative).ok_or(Unfit::Negative)
    }
}

/// Visits the pairs of entries that a product adds to one slot.
#[inline(always)]
fn each_into(slice: &Slice, product: &Product, slot: Slot, mut visit: impl FnMut([usize; 3])) {
    match product.kernel {
        Kernel::Dense(id) => slice.circuit.dense[id as usize].each_into(slot.offset as usize, &mut visit),
        kernel => slice.circuit.each(kernel, |at| {
            if at[2] == slot.offset as usize {
                visit(at)
            }
        }),
    }
}
