//! The innermost loops of a contraction, which keep their sums in vector registers.

use super::strided::Strided;
use super::{Cpu, Lanes};

/// Covers `0..n` with strips, and runs the body on each, with its start and its width `N`. A constant width
/// becomes whole vectors, where the compiler makes poor code of a short loop.
macro_rules! strips {
    ($n:expr, $widths:tt, |$start:ident, $N:ident| $body:expr) => {
        strips!($n, $widths, usize::MAX, |$start, $N| $body)
    };
    ($n:expr, [$($width:literal),*], $widest:expr, |$start:ident, $N:ident| $body:expr) => {{
        let mut $start = 0;
        $(while ($n - $start).min($widest) >= $width {
            const $N: usize = $width;
            $body;
            $start += $width;
            if $n == $start {
                return;
            }
        })*
    }};
}
pub(super) use strips;

/// One axis of a contraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loop {
    pub len: usize,
    /// The length with its padding, which holds zeros wherever this is a block's last axis.
    pub padded: usize,
    /// Its stride in the two operands and in the result: 0 where a block lacks the axis.
    pub strides: [usize; 3],
}

pub(super) const ONCE: Loop = Loop { len: 1, padded: 1, strides: [0; 3] };

#[inline(always)]
pub(super) fn step(at: [usize; 3], axis: &Loop, index: usize) -> [usize; 3] {
    [at[0] + index * axis.strides[0], at[1] + index * axis.strides[1], at[2] + index * axis.strides[2]]
}

pub(super) fn each(loops: &[Loop], at: [usize; 3], visit: &mut impl FnMut([usize; 3])) {
    match loops {
        [] => visit(at),
        [last] => (0..last.len).for_each(|index| visit(step(at, last, index))),
        [first, rest @ ..] => (0..first.len).for_each(|index| each(rest, step(at, first, index), visit)),
    }
}

/// Three loops, of which `inner` runs along vectors. Only a matrix product has `rows`.
#[derive(Clone, Copy, Debug)]
pub struct Tile {
    pub rows: Loop,
    pub middle: Loop,
    pub inner: Loop,
}

impl Tile {
    /// The matrix product that one more loop makes of a matrix-vector product or an outer product.
    pub fn with(&self, axis: Loop) -> Option<Tile> {
        let is_rows = |axis: &Loop| axis.strides[1] == 0 && axis.strides[2] != 0;
        match (self.rows, self.inner.strides) {
            (ONCE, [0, 1, 1]) if self.middle.strides[2] == 0 && is_rows(&axis) => Some(Tile { rows: axis, ..*self }),
            (ONCE, [0, 1, 1]) if axis.strides[2] == 0 && is_rows(&self.middle) => {
                Some(Tile { rows: self.middle, middle: axis, ..*self })
            }
            _ => None,
        }
    }

    pub(super) fn run<L: Lanes>(&self, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
        let middle = &self.middle;
        let n = self.inner.len;
        match self.inner.strides {
            [0, 1, 1] if self.rows.len > 1 => cpu.run(
                #[inline(always)]
                |cpu| self.matrices::<L>(cpu, x, y, z),
            ),
            [0, 1, 1] => cpu.run(
                #[inline(always)]
                |cpu| broadcast::<L>(cpu, middle, n, x, y, z),
            ),
            [1, 1, 1] => cpu.run(
                #[inline(always)]
                |cpu| zip::<L>(cpu, middle, n, x, y, z),
            ),
            [1, 1, 0] => cpu.run(
                #[inline(always)]
                |cpu| dots::<L>(cpu, middle, n, x, y, z),
            ),
            _ => self.scalars::<L>(x, y, z),
        }
    }

    #[inline(never)]
    fn scalars<L: Lanes>(&self, x: &[f64], y: &[f64], z: &mut [f64]) {
        each(&[self.middle, self.inner], [0; 3], &mut |at| z[at[2]] = L::plus(z[at[2]], L::times(x[at[0]], y[at[1]])));
    }

    /// `z[r, j] += Σₖ x[r, k] · y[k, j]`, four rows at a time, so that each vector of `y` is loaded once for all.
    #[inline(always)]
    fn matrices<L: Lanes>(&self, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
        let [dx, _, dz] = self.rows.strides;
        let whole = self.rows.len / 4 * 4;
        for row in (0..whole).step_by(4) {
            self.four_rows::<L>(cpu, &x[row * dx..], y, &mut z[row * dz..]);
        }
        for row in whole..self.rows.len {
            L::run(&Tile { rows: ONCE, ..*self }, cpu, &x[row * dx..], y, &mut z[row * dz..]);
        }
    }

    #[inline(always)]
    fn four_rows<L: Lanes>(&self, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
        let [dx, _, dz] = self.rows.strides;
        let [step_x, step_y, _] = self.middle.strides;
        let count = self.middle.len;
        let scalars = |row: usize| Strided::<1>::new(&x[row * dx..], step_x, count);
        let x = [scalars(0), scalars(1), scalars(2), scalars(3)];
        let widest = if cpu.is_wide() { 32 } else { 8 };
        strips!(self.inner.len, [32, 24, 8, 1], widest, |at, N| {
            let y = Strided::<N>::new(&y[at..], step_y, count);
            let z = &mut z[at..];
            let mut a = *lanes::<N>(z, 0);
            let mut b = *lanes::<N>(z, dz);
            let mut c = *lanes::<N>(z, 2 * dz);
            let mut d = *lanes::<N>(z, 3 * dz);
            for k in 0..count {
                add_scaled::<L, N>(cpu, &mut a, x[0].get(k)[0], y.get(k));
                add_scaled::<L, N>(cpu, &mut b, x[1].get(k)[0], y.get(k));
                add_scaled::<L, N>(cpu, &mut c, x[2].get(k)[0], y.get(k));
                add_scaled::<L, N>(cpu, &mut d, x[3].get(k)[0], y.get(k));
            }
            store(z, 0, a);
            store(z, dz, b);
            store(z, 2 * dz, c);
            store(z, 3 * dz, d);
        });
    }
}

#[inline(always)]
pub(super) fn lanes<const N: usize>(from: &[f64], at: usize) -> &[f64; N] {
    &from[at..].as_chunks().0[0]
}

#[inline(always)]
pub(super) fn store<const N: usize>(into: &mut [f64], at: usize, lanes: [f64; N]) {
    into[at..].as_chunks_mut().0[0] = lanes;
}

#[inline(always)]
fn add_scaled<L: Lanes, const N: usize>(cpu: Cpu, sum: &mut [f64; N], scalar: f64, row: &[f64; N]) {
    for lane in 0..N {
        sum[lane] = L::add_product(cpu, sum[lane], scalar, row[lane]);
    }
}

#[inline(always)]
fn add_products<L: Lanes, const N: usize>(cpu: Cpu, mut sum: [f64; N], x: &[f64; N], y: &[f64; N]) -> [f64; N] {
    for lane in 0..N {
        sum[lane] = L::add_product(cpu, sum[lane], x[lane], y[lane]);
    }
    sum
}

/// `z[.., j] += x[..] · y[.., j]`
#[inline(always)]
fn broadcast<L: Lanes>(cpu: Cpu, rows: &Loop, n: usize, x: &[f64], y: &[f64], z: &mut [f64]) {
    let [dx, dy, dz] = rows.strides;
    if dz == 0 && rows.len > 1 {
        let widest = if cpu.is_wide() { 64 } else { 48 };
        strips!(n, [64, 48, 32, 24, 16, 8, 4, 1], widest, |at, N| {
            let x = Strided::<1>::new(x, dx, rows.len);
            let y = Strided::<N>::new(&y[at..], dy, rows.len);
            let mut sum = *lanes::<N>(z, at);
            for row in 0..rows.len {
                add_scaled::<L, N>(cpu, &mut sum, x.get(row)[0], y.get(row));
            }
            store(z, at, sum);
        });
    } else {
        strips!(n, [24, 8, 1], |at, N| for row in 0..rows.len {
            let mut sum = *lanes::<N>(z, at + row * dz);
            add_scaled::<L, N>(cpu, &mut sum, x[row * dx], lanes(y, at + row * dy));
            store(z, at + row * dz, sum);
        });
    }
}

/// `z[.., j] += x[.., j] · y[.., j]`
#[inline(always)]
fn zip<L: Lanes>(cpu: Cpu, rows: &Loop, n: usize, x: &[f64], y: &[f64], z: &mut [f64]) {
    strips!(n, [24, 8, 1], |start, N| for row in 0..rows.len {
        let at = step([start; 3], rows, row);
        let sum = add_products::<L, N>(cpu, *lanes(z, at[2]), lanes(x, at[0]), lanes(y, at[1]));
        store(z, at[2], sum);
    });
}

/// `z[..] += Σⱼ x[.., j] · y[.., j]`, in eight partial sums.
#[inline(always)]
fn dots<L: Lanes>(cpu: Cpu, rows: &Loop, n: usize, x: &[f64], y: &[f64], z: &mut [f64]) {
    for row in 0..rows.len {
        let at = step([0; 3], rows, row);
        let (x, x_rest) = x[at[0]..][..n].as_chunks();
        let (y, y_rest) = y[at[1]..][..n].as_chunks();
        let mut sums = [L::ZERO; 8];
        for (x, y) in x.iter().zip(y) {
            sums = add_products::<L, 8>(cpu, sums, x, y);
        }
        let half: [f64; 4] = std::array::from_fn(|lane| L::plus(sums[lane], sums[lane + 4]));
        let mut sum = L::plus(L::plus(half[0], half[2]), L::plus(half[1], half[3]));
        for (x, y) in x_rest.iter().zip(y_rest) {
            sum = L::plus(sum, L::times(*x, *y));
        }
        z[at[2]] = L::plus(z[at[2]], sum);
    }
}
