//! The innermost loops. Each makes one pass over a strip of items, a register at a time.
//!
//! A strip is padded, so the last register may read lanes beyond it. Only in a temporary does it write them.

use super::GaveUp;
use super::window::first_lanes;
use crate::kernel::{LaneSet, Span, SpanMut};
use crate::loops::numbers::{Binary, Combine, Pack, Unary};

/// Expands to one copy of `$body` for each listed variant, in which `$name` is that variant as a constant.
macro_rules! specialize {
    ($name:ident: $type:ident::{$($variant:ident),*} => $body:expr) => {
        match $name {
            $($type::$variant => {
                let $name = $type::$variant;
                $body
            })*
            #[allow(unreachable_patterns)]
            _ => Err(GaveUp),
        }
    };
}

pub(super) use specialize;

/// The pairs of aggregator and product that rules mostly have. Such a product is added to a total in one pass.
pub const FUSED: [(Combine, Binary); 5] = [
    (Combine::Sum, Binary::Mul),
    (Combine::Min, Binary::Add),
    (Combine::Max, Binary::Add),
    (Combine::Max, Binary::Mul),
    (Combine::Plus, Binary::Times),
];

#[inline(always)]
pub fn is_fused(combine: Combine, times: Binary) -> bool {
    FUSED.contains(&(combine, times))
}

/// The cells of an operand.
pub struct Operand<'a, C> {
    pub cells: Span<'a, C>,
    /// Whether its first cell stands for all lanes.
    pub is_same: bool,
}

/// Where a pass writes, and how many items.
pub struct Target<'a, C> {
    pub cells: SpanMut<'a, C>,
    pub count: usize,
    /// Whether the rest of the last pack may be written too. In a temporary that needs no mask, and leaves no stale
    /// numbers on which a later pass could raise a flag.
    pub is_padded: bool,
}

impl<'a, C> Target<'a, C> {
    #[inline(always)]
    pub fn exactly(cells: SpanMut<'a, C>, count: usize) -> Self {
        Target { cells, count, is_padded: false }
    }
}

impl<C> Clone for Operand<'_, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for Operand<'_, C> {}

pub type Done = Result<(), GaveUp>;

/// Writes to each pack of the target what `step` makes of the packs of `rows`. It is told which lanes count.
#[inline(always)]
fn pass<P: Pack, const ROWS: usize>(
    rows: [Span<P::Cell>; ROWS],
    to: Target<P::Cell>,
    step: impl FnMut([Span<P::Cell>; ROWS], LaneSet) -> Result<P, GaveUp>,
) -> Done {
    each_pack::<P, ROWS, true>(rows, to, step)
}

/// The same for a step that only moves numbers.
#[inline(always)]
fn moving_pass<P: Pack, const ROWS: usize>(
    rows: [Span<P::Cell>; ROWS],
    to: Target<P::Cell>,
    step: impl FnMut([Span<P::Cell>; ROWS], LaneSet) -> Result<P, GaveUp>,
) -> Done {
    each_pack::<P, ROWS, false>(rows, to, step)
}

#[inline(always)]
fn each_pack<P: Pack, const ROWS: usize, const COMPUTES: bool>(
    mut rows: [Span<P::Cell>; ROWS],
    to: Target<P::Cell>,
    mut step: impl FnMut([Span<P::Cell>; ROWS], LaneSet) -> Result<P, GaveUp>,
) -> Done {
    let padded = to.count.next_multiple_of(P::LANES);
    let mut cells = to.cells.window(0, padded);
    for row in &mut rows {
        *row = row.window(0, padded);
    }
    while cells.read().len() > P::LANES {
        write::<P, COMPUTES>(step(rows, P::ALL)?, cells, P::ALL);
        cells = cells.after(P::LANES);
        for row in &mut rows {
            *row = row.after(P::LANES);
        }
    }
    let last = P::ALL >> (padded - to.count);
    write::<P, COMPUTES>(step(rows, last)?, cells, if to.is_padded { P::ALL } else { last });
    Ok(())
}

#[inline(always)]
fn write<P: Pack, const IS_COMPUTED: bool>(pack: P, to: SpanMut<P::Cell>, lanes: LaneSet) {
    if IS_COMPUTED { pack.store(to, lanes) } else { pack.put(to, lanes) }
}

/// A pass with two operands, of which at most one is the same in all lanes.
#[inline(always)]
fn pass_of_two<P: Pack>(
    [left, right]: [Operand<P::Cell>; 2],
    to: Target<P::Cell>,
    step: impl Fn(P, P, LaneSet) -> Result<P, GaveUp>,
) -> Done {
    if right.is_same {
        let right = P::broadcast(right.cells);
        pass(
            [left.cells],
            to,
            #[inline(always)]
            |[left], lanes| step(P::load(left), right.clone(), lanes),
        )
    } else if left.is_same {
        let left = P::broadcast(left.cells);
        pass(
            [right.cells],
            to,
            #[inline(always)]
            |[right], lanes| step(left.clone(), P::load(right), lanes),
        )
    } else {
        pass(
            [left.cells, right.cells],
            to,
            #[inline(always)]
            |[left, right], lanes| step(P::load(left), P::load(right), lanes),
        )
    }
}

#[inline(always)]
fn fill<P: Pack>(pack: P, to: Target<P::Cell>) -> Done {
    moving_pass(
        [],
        to,
        #[inline(always)]
        |[], _| Ok(pack.clone()),
    )
}

#[inline(always)]
pub fn clear<P: Pack>(to: Target<P::Cell>) -> Done {
    fill(P::absent(), to)
}

#[inline(always)]
pub fn copy<P: Pack>(from: Operand<P::Cell>, to: Target<P::Cell>) -> Done {
    if from.is_same {
        return fill(P::broadcast(from.cells), to);
    }
    moving_pass(
        [from.cells],
        to,
        #[inline(always)]
        |[from], _| Ok(P::load(from)),
    )
}

/// The integers `start`, `start + step` and so on.
#[inline(always)]
pub fn ramp<P: Pack>(mut start: i64, step: i64, to: Target<P::Cell>) -> Done {
    pass(
        [],
        to,
        #[inline(always)]
        |[], _| {
            let pack = P::ramp(start, step);
            start += step * P::LANES as i64;
            Ok(pack)
        },
    )
}

/// The cells at `start`, `start + step` and so on.
#[inline(always)]
pub fn strided<P: Pack>(from: Span<P::Cell>, mut start: i64, step: i64, to: Target<P::Cell>) -> Done {
    let index = P::ramp(0, step);
    moving_pass(
        [],
        to,
        #[inline(always)]
        |[], lanes| {
            let pack = match step {
                -1 => P::load(from.window(start + 1 - P::LANES as i64, P::LANES)).swapped(P::LANES - 1),
                _ => P::gather(from, start, index.clone(), lanes),
            };
            start += step * P::LANES as i64;
            Ok(pack)
        },
    )
}

/// The cells that are `index` away from `base`.
#[inline(always)]
pub fn gather<P: Pack>(from: Span<P::Cell>, base: i64, index: Span<P::Cell>, to: Target<P::Cell>) -> Done {
    moving_pass(
        [index],
        to,
        #[inline(always)]
        |[index], lanes| Ok(P::gather(from, base, P::load(index), lanes)),
    )
}

/// One argument's part of an address.
pub struct Axis {
    pub low: i64,
    pub high: i64,
    pub stride: i64,
}

/// An axis with no more cells than this is looked up by comparing the argument with each.
pub const SHORT_AXIS: usize = 6;

/// The cells at `base + argument · stride`, on an axis that is [short](SHORT_AXIS) and has cells.
#[inline(always)]
pub fn choose<P: Pack>(
    from: Span<P::Cell>,
    base: i64,
    argument: Span<P::Cell>,
    axis: Axis,
    to: Target<P::Cell>,
) -> Done {
    let choices: [[P; 2]; SHORT_AXIS] = [
        choice(from, base, &axis, 0),
        choice(from, base, &axis, 1),
        choice(from, base, &axis, 2),
        choice(from, base, &axis, 3),
        choice(from, base, &axis, 4),
        choice(from, base, &axis, 5),
    ];
    moving_pass(
        [argument],
        to,
        #[inline(always)]
        |[argument], _| {
            let mut chosen = P::absent();
            for [code, cell] in &choices {
                chosen = chosen.or_where_equal(cell.clone(), [P::load(argument), code.clone()]);
            }
            Ok(chosen)
        },
    )
}

/// One of an axis's codes, and its cell. Past the end of the axis, it is the last.
#[inline(always)]
fn choice<P: Pack>(from: Span<P::Cell>, base: i64, axis: &Axis, at: i64) -> [P; 2] {
    let code = axis.high.min(axis.low + at);
    [P::ramp(code, 0), P::broadcast(from.window(base + code * axis.stride, 1))]
}

/// `so_far + argument · stride`, which is absent where the argument is out of bounds.
#[inline(always)]
pub fn offset<P: Pack>(operands: [Operand<P::Cell>; 2], axis: Axis, to: Target<P::Cell>) -> Done {
    pass_of_two(
        operands,
        to,
        #[inline(always)]
        |so_far: P, argument: P, _| Ok(so_far.offset(argument.within(axis.low, axis.high), axis.stride)),
    )
}

#[inline(always)]
pub fn unary<P: Pack>(operation: Unary, of: Span<P::Cell>, to: Target<P::Cell>) -> Done {
    specialize!(operation: Unary::{Neg, Abs, Not, Exists, Found} => {
        pass([of], to, #[inline(always)] |[of], _| Ok(P::load(of).unary(operation)))
    })
}

#[inline(always)]
pub fn arithmetic<P: Pack>(operation: Binary, operands: [Operand<P::Cell>; 2], to: Target<P::Cell>) -> Done {
    specialize!(operation: Binary::{Add, Sub, Mul} => {
        pass_of_two(operands, to, #[inline(always)] |left: P, right, _| Ok(left.binary(operation, right)))
    })
}

#[inline(always)]
pub fn logic<P: Pack>(operation: Binary, operands: [Operand<P::Cell>; 2], to: Target<P::Cell>) -> Done {
    specialize!(operation: Binary::{Min, Max, Lt, Le, Eq, Ne, When, Either} => {
        pass_of_two(operands, to, #[inline(always)] |left: P, right, _| Ok(left.binary(operation, right)))
    })
}

/// Floats write an undefined result as they write an absent one, so here the two are told apart.
#[inline(always)]
pub fn checked<P: Pack>(operation: Binary, operands: [Operand<P::Cell>; 2], to: Target<P::Cell>) -> Done {
    specialize!(operation: Binary::{Add, Sub, Mul, Div} => {
        pass_of_two(operands, to, #[inline(always)] |left: P, right: P, lanes| {
            let expected = lanes & left.present() & right.present();
            let result = left.binary(operation, right);
            if result.present() & expected == expected { Ok(result) } else { Err(GaveUp) }
        })
    })
}

/// `mod` or `//` of plain floats, whose integers are exact up to `exact`. The results are exact, whatever the flags
/// say. It gives up, and writes nothing, unless all operands are whole and well within that, and the divisors positive.
#[inline(always)]
pub fn divide_whole<P: Pack>(
    operation: Binary,
    exact: i64,
    operands: [Operand<P::Cell>; 2],
    to: Target<P::Cell>,
) -> Done {
    let limit = exact / 8;
    // A sum with this has no bits left for a fraction.
    let shift = P::ramp(exact / 4 * 3, 0);
    for (operand, least) in operands.into_iter().zip([-limit, 1]) {
        let count = if operand.is_same { 1 } else { to.count as i64 };
        for first in (0..count).step_by(P::LANES) {
            let x = P::load(operand.cells.window(first, P::LANES));
            let nearest = x.clone().binary(Binary::Add, shift.clone()).binary(Binary::Sub, shift.clone());
            let fits = nearest.binary(Binary::Eq, x.clone().within(least, limit)).truths();
            if x.present() & !fits & first_lanes(count - first) != 0 {
                return Err(GaveUp);
            }
        }
    }
    pass_of_two(
        operands,
        to,
        #[inline(always)]
        |dividend: P, divisor: P, _| {
            let quotient = dividend.clone().binary(Binary::Div, divisor.clone());
            let nearest = quotient.binary(Binary::Add, shift.clone()).binary(Binary::Sub, shift.clone());
            let rest = dividend.binary(Binary::Sub, nearest.clone().binary(Binary::Mul, divisor.clone()));
            let is_over = rest.clone().binary(Binary::Lt, P::ramp(0, 0));
            Ok(match operation {
                Binary::Mod => rest.binary(Binary::Add, is_over.binary(Binary::Mul, divisor)),
                _ => nearest.binary(Binary::Sub, is_over),
            })
        },
    )
}

/// Any operation, for a kind of number that has no vectors and marks its own errors.
pub fn exactly<P: Pack>(operands: [Operand<P::Cell>; 2], to: Target<P::Cell>, apply: &dyn Fn(P, P) -> P) -> Done {
    pass_of_two(operands, to, |left, right, _| Ok(apply(left, right)))
}

/// Gives up if a condition is false, or has an error, in some lane. It writes nothing.
#[inline(always)]
pub fn insist<P: Pack>(conditions: Target<P::Cell>) -> Done {
    for first in (0..conditions.count as i64).step_by(P::LANES) {
        let pack = P::load(conditions.cells.read().window(first, P::LANES));
        if pack.present() & !pack.truths() & first_lanes(conditions.count as i64 - first) != 0 {
            return Err(GaveUp);
        }
    }
    Ok(())
}

/// Adds a contribution to a total, in some lanes.
#[inline(always)]
pub fn merge<P: Pack>(combine: Combine, total: P, contribution: P, lanes: LaneSet) -> Result<P, GaveUp> {
    let differs =
        combine == Combine::Same && total.clone().binary(Binary::Ne, contribution.clone()).truths() & lanes != 0;
    if differs || contribution.spoiled() != 0 { Err(GaveUp) } else { Ok(total.combine(combine, contribution)) }
}

/// The same for a total that is stored next.
#[inline(always)]
fn merge_last<P: Pack>(combine: Combine, total: P, contribution: P, lanes: LaneSet) -> Result<P, GaveUp> {
    if combine == Combine::Sum && contribution.spoiled() == 0 {
        return Ok(total.add_last(contribution));
    }
    merge(combine, total, contribution, lanes)
}

/// Adds contributions to the target.
#[inline(always)]
pub fn collect<P: Pack>(combine: Combine, from: Operand<P::Cell>, to: Target<P::Cell>) -> Done {
    let total = to.cells.read();
    specialize!(combine: Combine::{Sum, Product, Min, Max, Same, Last, Plus} => if from.is_same {
        let same = P::broadcast(from.cells);
        pass([total], to, #[inline(always)] |[total], lanes| merge(combine, P::load(total), same.clone(), lanes))
    } else {
        pass([total, from.cells], to, #[inline(always)] |[total, from], lanes| merge_last(combine, P::load(total), P::load(from), lanes))
    })
}

/// Adds products to the target. Only the second factor may be the same in all lanes.
#[inline(always)]
pub fn collect_products<P: Pack>(
    combine: Combine,
    times: Binary,
    operands: [Operand<P::Cell>; 2],
    to: Target<P::Cell>,
) -> Done {
    match (combine, times) {
        (Combine::Sum, _) => collect_fused::<P, 0>(operands, to),
        (Combine::Min, _) => collect_fused::<P, 1>(operands, to),
        (Combine::Max, Binary::Add) => collect_fused::<P, 2>(operands, to),
        (Combine::Max, _) => collect_fused::<P, 3>(operands, to),
        _ => collect_fused::<P, 4>(operands, to),
    }
}

#[inline(always)]
fn collect_fused<P: Pack, const PAIR: usize>([left, right]: [Operand<P::Cell>; 2], to: Target<P::Cell>) -> Done {
    let (combine, times) = FUSED[PAIR];
    let total = to.cells.read();
    if right.is_same {
        let right = P::broadcast(right.cells);
        pass(
            [total, left.cells],
            to,
            #[inline(always)]
            |[total, left], lanes| {
                merge_last(combine, P::load(total), P::load(left).binary(times, right.clone()), lanes)
            },
        )
    } else {
        pass(
            [total, left.cells, right.cells],
            to,
            #[inline(always)]
            |[total, left, right], lanes| {
                merge_last(combine, P::load(total), P::load(left).binary(times, P::load(right)), lanes)
            },
        )
    }
}
