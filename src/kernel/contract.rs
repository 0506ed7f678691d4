//! `z += x · y` over named axes: matrix-vector, outer and elementwise products are all cases of it.

use super::tile::{Loop, ONCE, Tile, each, step};
use super::{Cpu, Lanes, spacing};

/// A product of two dense blocks, with the loops that compute it and its two derivatives.
#[derive(Clone, Debug)]
pub struct Dense {
    /// By falling stride in the result.
    loops: Vec<Loop>,
    /// The sizes of the two operands and of the result.
    pub sizes: [usize; 3],
    /// How many pairs of entries it multiplies.
    pub pairs: usize,
    /// `result += a · b`
    pub forward: Nest,
    /// `∂a += ∂result · b` and `∂b += ∂result · a`
    pub backward: [Nest; 2],
    /// For each of those that is a dot product with every row of a matrix, a faster way.
    pub transposed: [Option<Transposed>; 2],
}

/// A product with the rows of a matrix, as one with the columns of its transpose, which needs no sums across a vector.
#[derive(Clone, Debug)]
pub struct Transposed {
    pub nest: Nest,
    /// The size of the transpose.
    pub size: usize,
    rows: Loop,
    columns: usize,
}

impl Transposed {
    /// The result has `len` slots.
    fn new(Nest { outer, tile, .. }: &Nest, len: usize) -> Option<Transposed> {
        let rows = tile.middle;
        let columns = tile.inner.len;
        let loops = [(columns, [1, spacing(len), 0]), (len, [0, 1, 1])].map(|(len, strides)| Loop {
            len,
            padded: len,
            strides,
        });
        (outer.is_empty() && tile.inner.strides == [1, 1, 0] && matches!(rows.strides, [0, _, 1])).then(|| Transposed {
            nest: Nest::new(loops.into()),
            size: columns * spacing(len),
            rows,
            columns,
        })
    }

    /// Writes the transpose over zeros.
    pub fn write(&self, matrix: &[f64], transpose: &mut [f64]) {
        for (column, out) in transpose[..self.size].chunks_mut(self.size / self.columns).enumerate() {
            for row in 0..self.rows.len {
                out[row] = matrix[row * self.rows.strides[1] + column];
            }
        }
    }
}

impl Dense {
    pub fn new(mut loops: Vec<Loop>, sizes: [usize; 3]) -> Dense {
        loops.sort_by_key(|axis| std::cmp::Reverse(axis.strides[2]));
        let nest = |roles: [usize; 3]| {
            Nest::new(
                loops.iter().map(|axis| Loop { strides: roles.map(|role| axis.strides[role]), ..*axis }).collect(),
            )
        };
        let backward = [nest([2, 1, 0]), nest([2, 0, 1])];
        let pairs = loops.iter().map(|axis| axis.len).product();
        let transposed = [0, 1].map(|side| Transposed::new(&backward[side], sizes[side]));
        Dense { forward: nest([0, 1, 2]), backward, transposed, pairs, loops, sizes }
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

/// Loops in the order in which they run. The innermost three make the vector kernel.
#[derive(Clone, Debug)]
pub struct Nest {
    outer: Vec<Loop>,
    tile: Tile,
    /// Whether the operands change places, so that the first is the one broadcast.
    swapped: bool,
}

impl Nest {
    fn new(mut loops: Vec<Loop>) -> Nest {
        let is_vector =
            |axis: &Loop| axis.strides.iter().all(|&stride| stride <= 1) && axis.strides.iter().sum::<usize>() >= 2;
        for axis in loops.iter_mut().filter(|axis| is_vector(axis)) {
            axis.len = axis.padded;
        }
        let continues = |outer: &Loop, inner: &Loop| outer.strides == inner.strides.map(|stride| stride * inner.len);
        let pairs =
            |count: usize| (0..count).flat_map(move |a| (0..count).map(move |b| (a, b))).filter(|(a, b)| a != b);
        while let Some((outer, inner)) =
            pairs(loops.len()).find(|&(outer, inner)| continues(&loops[outer], &loops[inner]))
        {
            loops[inner].len *= loops[outer].len;
            loops.remove(outer);
        }
        let take = |loops: &mut Vec<Loop>, rank: &dyn Fn(&Loop) -> (bool, bool, usize)| {
            let best = (0..loops.len()).max_by_key(|&at| rank(&loops[at]));
            best.map_or(ONCE, |at| loops.remove(at))
        };
        let mut inner = take(&mut loops, &|axis| (is_vector(axis), axis.strides[2] == 1, axis.len));
        let swapped = inner.strides == [1, 0, 1];
        loops.iter_mut().chain([&mut inner]).filter(|_| swapped).for_each(|axis| axis.strides.swap(0, 1));
        let middle = take(&mut loops, &|axis| (axis.strides[2] == 0, true, axis.len));
        let mut tile = Tile { rows: ONCE, middle, inner };
        if let Some((at, larger)) = loops.iter().enumerate().find_map(|(at, &axis)| Some((at, tile.with(axis)?))) {
            tile = larger;
            loops.remove(at);
        }
        Nest { outer: loops, tile, swapped }
    }

    #[inline]
    pub fn run<L: Lanes>(&self, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
        let (x, y) = if self.swapped { (y, x) } else { (x, y) };
        if self.outer.is_empty() { L::run(&self.tile, cpu, x, y, z) } else { self.tiles::<L>(&self.tile, cpu, x, y, z) }
    }

    fn tiles<L: Lanes>(&self, tile: &Tile, cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
        each(&self.outer, [0; 3], &mut |at| L::run(tile, cpu, &x[at[0]..], &y[at[1]..], &mut z[at[2]..]));
    }

    /// The matrix product that this becomes if it is done `count` times, on blocks that lie `strides` apart.
    fn repeated(&self, count: usize, mut strides: [usize; 3]) -> Option<Tile> {
        if self.swapped {
            strides.swap(0, 1);
        }
        self.tile.with(Loop { len: count, padded: count, strides })
    }

    /// Whether [`run_many`](Nest::run_many) gains over single runs, where the blocks that are `fixed` stay the same.
    pub fn gains_by_repeating(&self, fixed: usize) -> bool {
        self.repeated(2, [0, 1, 2].map(|role| usize::from(role != fixed))).is_some()
    }

    /// Runs `count` times, on blocks that lie `strides` apart. The bits are those of single runs.
    pub fn run_many<L: Lanes>(&self, cpu: Cpu, count: usize, strides: [usize; 3], [x, y]: [&[f64]; 2], z: &mut [f64]) {
        match self.repeated(count, strides) {
            Some(tile) if self.swapped => self.tiles::<L>(&tile, cpu, y, x, z),
            Some(tile) => self.tiles::<L>(&tile, cpu, x, y, z),
            None => (0..count)
                .map(|turn| strides.map(|stride| turn * stride))
                .for_each(|at| self.run::<L>(cpu, &x[at[0]..], &y[at[1]..], &mut z[at[2]..])),
        }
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
            let mut firsts = [None, None];
            for cpu in Cpu::available() {
                let mut result = blocks[z].clone();
                nest.run::<L>(cpu, &blocks[x], &blocks[y], &mut result);
                assert!(
                    result.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= 1e-12 * b.abs()),
                    "{lens:?} {axes:?}"
                );
                let first = firsts[usize::from(cpu.fuses())].get_or_insert_with(|| result.clone());
                assert_eq!(result, *first, "instruction sets differ on {axes:?}");
            }
        }
    }

    #[test]
    fn many_runs_at_once_give_the_bits_of_single_runs() {
        let axis = |len, strides| Loop { len, padded: len, strides };
        let vector_by_matrix = Dense::new(vec![axis(7, [1, 43, 0]), axis(43, [0, 1, 1])], [7, 301, 43]);
        let outer = Dense::new(vec![axis(43, [1, 0, 1]), axis(7, [0, 1, 43])], [43, 7, 301]);
        for (dense, fixed) in [(&vector_by_matrix, 1), (&outer, 2), (&outer, 0)] {
            assert_eq!(dense.forward.gains_by_repeating(fixed), fixed > 0);
            let strides = [0, 1, 2].map(|role| if role == fixed { 0 } else { dense.sizes[role] });
            let [x, y, z] =
                [3, 5, 7].map(|seed| (0..3000).map(|i| f64::from(i * seed % 101) / 7.0).collect::<Vec<_>>());
            for cpu in Cpu::available() {
                let mut single = z.clone();
                let mut many = z.clone();
                for at in (0..9).map(|turn| strides.map(|stride| turn * stride)) {
                    dense.forward.run::<SumProduct>(cpu, &x[at[0]..], &y[at[1]..], &mut single[at[2]..]);
                }
                dense.forward.run_many::<SumProduct>(cpu, 9, strides, [&x, &y], &mut many);
                assert_eq!(single, many);
            }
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
