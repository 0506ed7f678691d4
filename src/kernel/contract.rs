//! `z += x · y` over named axes: matrix-vector, outer and elementwise products are all cases of it.

use super::{Cpu, Lanes};

/// One axis of a contraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loop {
    pub len: usize,
    /// The length with its padding, which holds zeros wherever this is a block's last axis.
    pub padded: usize,
    /// Its stride in the two operands and in the result: 0 where a block lacks the axis.
    pub strides: [usize; 3],
}

const ONCE: Loop = Loop { len: 1, padded: 1, strides: [0; 3] };

/// A product of two dense blocks, with the loops that compute it and its two derivatives.
#[derive(Clone, Debug)]
pub struct Dense {
    /// By falling stride in the result.
    loops: Vec<Loop>,
    /// The sizes of the two operands and of the result.
    pub sizes: [usize; 3],
    /// `result += a · b`
    pub forward: Nest,
    /// `∂a += ∂result · b` and `∂b += ∂result · a`
    pub backward: [Nest; 2],
}

impl Dense {
    pub fn new(mut loops: Vec<Loop>, sizes: [usize; 3]) -> Dense {
        loops.sort_by_key(|axis| std::cmp::Reverse(axis.strides[2]));
        let nest = |roles: [usize; 3]| {
            Nest::new(
                loops.iter().map(|axis| Loop { strides: roles.map(|role| axis.strides[role]), ..*axis }).collect(),
            )
        };
        Dense { forward: nest([0, 1, 2]), backward: [nest([2, 1, 0]), nest([2, 0, 1])], loops, sizes }
    }

    /// Visits the offsets of every product: in `a`, in `b` and in the result.
    pub fn each(&self, visit: &mut impl FnMut([usize; 3])) {
        each(&self.loops, [0; 3], visit);
    }

    /// Visits the products that add to one entry of the result.
    pub fn each_into(&self, entry: usize, visit: &mut impl FnMut([usize; 3])) {
        let (kept, summed) = self.loops.split_at(self.loops.partition_point(|axis| axis.strides[2] > 0));
        let mut at = [0; 3];
        for axis in kept {
            let index = (entry - at[2]) / axis.strides[2];
            if index >= axis.len {
                return;
            }
            at = step(at, axis, index);
        }
        each(summed, at, visit);
    }
}

#[inline(always)]
fn step(at: [usize; 3], axis: &Loop, index: usize) -> [usize; 3] {
    [at[0] + index * axis.strides[0], at[1] + index * axis.strides[1], at[2] + index * axis.strides[2]]
}

fn each(loops: &[Loop], at: [usize; 3], visit: &mut impl FnMut([usize; 3])) {
    match loops {
        [] => visit(at),
        [last] => (0..last.len).for_each(|index| visit(step(at, last, index))),
        [first, rest @ ..] => (0..first.len).for_each(|index| each(rest, step(at, first, index), visit)),
    }
}

/// Loops in the order in which they run. The innermost two make the vector kernel.
#[derive(Clone, Debug)]
pub struct Nest {
    outer: Vec<Loop>,
    middle: Loop,
    inner: Loop,
    /// Whether the operands change places, so that the first is the one broadcast.
    swapped: bool,
}

impl Nest {
    fn new(mut loops: Vec<Loop>) -> Nest {
        let is_vector =
            |axis: &Loop| axis.strides.iter().all(|&stride| stride <= 1) && axis.strides.iter().sum::<usize>() >= 2;
        loops.iter_mut().filter(|axis| is_vector(axis)).for_each(|axis| axis.len = axis.padded);
        let continues = |outer: &Loop, inner: &Loop| outer.strides == inner.strides.map(|stride| stride * inner.len);
        let pairs =
            |count: usize| (0..count).flat_map(move |a| (0..count).map(move |b| (a, b))).filter(|(a, b)| a != b);
        while let Some((outer, inner)) =
            pairs(loops.len()).find(|&(outer, inner)| continues(&loops[outer], &loops[inner]))
        {
            loops[inner].len *= loops[outer].len;
            loops.remove(outer);
        }
        let mut take = |rank: &dyn Fn(&Loop) -> (bool, bool, usize)| {
            let best = (0..loops.len()).max_by_key(|&at| rank(&loops[at]));
            best.map_or(ONCE, |at| loops.remove(at))
        };
        let inner = take(&|axis| (is_vector(axis), axis.strides[2] == 1, axis.len));
        let middle = take(&|axis| (axis.strides[2] == 0, true, axis.len));
        let mut nest = Nest { outer: loops, middle, inner, swapped: inner.strides == [1, 0, 1] };
        if nest.swapped {
            nest.outer.iter_mut().chain([&mut nest.middle, &mut nest.inner]).for_each(|axis| axis.strides.swap(0, 1));
        }
        nest
    }

    #[inline]
    pub fn run<L: Lanes>(&self, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
        let (x, y) = if self.swapped { (y, x) } else { (x, y) };
        if self.outer.is_empty() {
            return self.plane::<L>(cpu, x, y, z);
        }
        each(&self.outer, [0; 3], &mut |at| self.plane::<L>(cpu, &x[at[0]..], &y[at[1]..], &mut z[at[2]..]));
    }

    #[inline]
    fn plane<L: Lanes>(&self, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
        let (rows, n) = (&self.middle, self.inner.len);
        match self.inner.strides {
            [0, 1, 1] => cpu.run(
                #[inline(always)]
                || broadcast::<L>(rows, n, x, y, z),
            ),
            [1, 1, 1] => cpu.run(
                #[inline(always)]
                || zip::<L>(rows, n, x, y, z),
            ),
            [1, 1, 0] => cpu.run(
                #[inline(always)]
                || dots::<L>(rows, n, x, y, z),
            ),
            _ => {
                each(&[*rows, self.inner], [0; 3], &mut |at| z[at[2]] = L::plus(z[at[2]], L::times(x[at[0]], y[at[1]])))
            }
        }
    }
}

/// `z[.., j] += x[..] · y[.., j]`, in strips of as many columns as fit in registers.
#[inline(always)]
fn broadcast<L: Lanes>(rows: &Loop, n: usize, x: &[f64], y: &[f64], z: &mut [f64]) {
    let mut done = 0;
    while done < n {
        let (y, z) = (&y[done..], &mut z[done..]);
        done += match n - done {
            64.. => strip::<L, 64>(rows, x, y, z),
            48.. => strip::<L, 48>(rows, x, y, z),
            32.. => strip::<L, 32>(rows, x, y, z),
            24.. => strip::<L, 24>(rows, x, y, z),
            16.. => strip::<L, 16>(rows, x, y, z),
            8.. => strip::<L, 8>(rows, x, y, z),
            4.. => strip::<L, 4>(rows, x, y, z),
            _ => strip::<L, 1>(rows, x, y, z),
        };
    }
}

#[inline(always)]
fn add_scaled<L: Lanes, const N: usize>(sum: &mut [f64; N], scalar: f64, row: &[f64; N]) {
    for lane in 0..N {
        sum[lane] = L::plus(sum[lane], L::times(scalar, row[lane]));
    }
}

#[inline(always)]
fn lanes<const N: usize>(from: &[f64], at: usize) -> &[f64; N] {
    &from[at..].as_chunks().0[0]
}

#[inline(always)]
fn strip<L: Lanes, const N: usize>(rows: &Loop, x: &[f64], y: &[f64], z: &mut [f64]) -> usize {
    let [dx, dy, dz] = rows.strides;
    if dz == 0 {
        let mut sum = *lanes::<N>(z, 0);
        for row in 0..rows.len {
            add_scaled::<L, N>(&mut sum, x[row * dx], lanes(y, row * dy));
        }
        z.as_chunks_mut().0[0] = sum;
    } else {
        for row in 0..rows.len {
            let factors = *lanes::<N>(y, row * dy);
            add_scaled::<L, N>(&mut z[row * dz..].as_chunks_mut().0[0], x[row * dx], &factors);
        }
    }
    N
}

#[inline(always)]
fn add_products<L: Lanes>(mut sum: [f64; 8], x: &[f64; 8], y: &[f64; 8]) -> [f64; 8] {
    for lane in 0..8 {
        sum[lane] = L::plus(sum[lane], L::times(x[lane], y[lane]));
    }
    sum
}

/// `z[.., j] += x[.., j] · y[.., j]`
#[inline(always)]
fn zip<L: Lanes>(rows: &Loop, n: usize, x: &[f64], y: &[f64], z: &mut [f64]) {
    for row in 0..rows.len {
        let at = step([0; 3], rows, row);
        let ((x, x_rest), (y, y_rest)) = (x[at[0]..][..n].as_chunks(), y[at[1]..][..n].as_chunks());
        let (z, z_rest) = z[at[2]..][..n].as_chunks_mut();
        for ((z, x), y) in z.iter_mut().zip(x).zip(y) {
            *z = add_products::<L>(*z, x, y);
        }
        for ((z, x), y) in z_rest.iter_mut().zip(x_rest).zip(y_rest) {
            *z = L::plus(*z, L::times(*x, *y));
        }
    }
}

/// `z[..] += Σⱼ x[.., j] · y[.., j]`, in eight partial sums.
#[inline(always)]
fn dots<L: Lanes>(rows: &Loop, n: usize, x: &[f64], y: &[f64], z: &mut [f64]) {
    for row in 0..rows.len {
        let at = step([0; 3], rows, row);
        let ((x, x_rest), (y, y_rest)) = (x[at[0]..][..n].as_chunks(), y[at[1]..][..n].as_chunks());
        let mut sums = [L::ZERO; 8];
        for (x, y) in x.iter().zip(y) {
            sums = add_products::<L>(sums, x, y);
        }
        let half: [f64; 4] = std::array::from_fn(|lane| L::plus(sums[lane], sums[lane + 4]));
        let mut sum = L::plus(L::plus(half[0], half[2]), L::plus(half[1], half[3]));
        for (x, y) in x_rest.iter().zip(y_rest) {
            sum = L::plus(sum, L::times(*x, *y));
        }
        z[at[2]] = L::plus(z[at[2]], sum);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{MaxPlus, MaxProduct, MinPlus, SumProduct};

    /// Compares every instruction set with the plain loop, on blocks with these axes.
    fn check<L: Lanes>(lens: [usize; 3], axes: [&[usize]; 3]) {
        let stride = |block: &[usize], axis| {
            block.iter().position(|&a| a == axis).map_or(0, |at| block[at + 1..].iter().map(|&a| lens[a]).product())
        };
        let used = (0..3).filter(|axis| axes.iter().any(|block| block.contains(axis)));
        let loops = used.map(|axis| Loop {
            len: lens[axis],
            padded: lens[axis],
            strides: axes.map(|block| stride(block, axis)),
        });
        let dense = Dense::new(loops.collect(), axes.map(|block| block.iter().map(|&axis| lens[axis]).product()));
        let blocks = [0, 1, 2]
            .map(|role| (0..dense.sizes[role]).map(|i| ((i * 37 + role * 11) % 101) as f64 / 7.0).collect::<Vec<_>>());
        for (nest, [x, y, z]) in
            [(&dense.forward, [0, 1, 2]), (&dense.backward[0], [2, 1, 0]), (&dense.backward[1], [2, 0, 1])]
        {
            let mut expected = blocks[z].clone();
            dense.each(&mut |at| {
                expected[at[z]] = L::plus(expected[at[z]], L::times(blocks[x][at[x]], blocks[y][at[y]]))
            });
            let results: Vec<Vec<f64>> = Cpu::available()
                .map(|cpu| {
                    let mut result = blocks[z].clone();
                    nest.run::<L>(cpu, &blocks[x], &blocks[y], &mut result);
                    result
                })
                .collect();
            assert!(results.iter().all(|result| *result == results[0]), "instruction sets differ on {axes:?}");
            assert!(
                results[0].iter().zip(&expected).all(|(a, b)| (a - b).abs() <= 1e-12 * b.abs()),
                "{lens:?} {axes:?}"
            );
        }
    }

    #[test]
    fn vector_kernels_agree_with_the_scalar_loop() {
        let shapes: [&[usize]; 9] = [&[], &[0], &[1], &[2], &[0, 1], &[1, 0], &[1, 2], &[0, 2], &[0, 1, 2]];
        for lens in [[2, 3, 5], [8, 24, 4], [3, 77, 9], [49, 2, 33]] {
            for a in shapes {
                for b in shapes {
                    for out in
                        shapes.into_iter().filter(|out| out.iter().all(|axis| a.contains(axis) || b.contains(axis)))
                    {
                        check::<SumProduct>(lens, [a, b, out]);
                        check::<MaxProduct>(lens, [a, b, out]);
                        check::<MinPlus>(lens, [a, b, out]);
                        check::<MaxPlus>(lens, [a, b, out]);
                    }
                }
            }
        }
    }
}
