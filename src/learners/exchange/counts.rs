//! The counts of a class bigram model, and what it gains from one chunk's joining a class.
//!
//! With f(n) = n log n, the log-likelihood of the pairs is
//!
//! ```text
//! Σ f(N(c, d)) − Σ f(N(c, ·)) − Σ f(N(·, d)) + Σ f(N(·, w))
//! ```
//! over classes c and d and chunks w. Moving a chunk changes only the cells of the classes that stand next to it.

use std::sync::LazyLock;

/// f(n) and f(n + 1) − f(n) for the counts that most cells have.
static SMALL: LazyLock<Vec<(f64, f32)>> = LazyLock::new(|| {
    let f = |n: u32| f64::from(n) * f64::from(n.max(1)).ln();
    (0..1 << 14).map(|n| (f(n), (f(n + 1) - f(n)) as f32)).collect()
});

pub fn n_log_n(n: u64) -> f64 {
    SMALL.get(n as usize).map_or_else(|| n as f64 * (n as f64).ln(), |small| small.0)
}

fn slope(n: u64) -> f32 {
    SMALL.get(n as usize).map_or_else(|| (n as f32).ln() + 1.0, |small| small.1)
}

/// The two sides of a pair. Whatever has one entry for each is indexed by these.
pub const FIRST: usize = 0;
pub const SECOND: usize = 1;

/// The pairs of one chunk.
#[derive(Default)]
pub struct Profile {
    /// Where it is on this side, the classes of the other chunk, with their counts.
    pub partners: [Vec<(usize, u64)>; 2],
    /// How often it follows itself, which `partners` leaves out.
    pub repeats: u64,
    /// How often it is on this side.
    pub totals: [u64; 2],
}

pub struct Counts {
    width: usize,
    /// N(c, d), row by row.
    cells: Vec<u64>,
    /// N(c, ·) and N(·, c).
    totals: [Vec<u64>; 2],
    /// The slope of f at each cell, with a row for each partner, and at each total.
    cell_slopes: [Vec<f32>; 2],
    total_slopes: [Vec<f32>; 2],
}

impl Counts {
    /// The counts of pairs of classes, which are below `width`.
    pub fn new(width: usize, pairs: impl Iterator<Item = (usize, usize, u64)>) -> Counts {
        let mut counts = Counts {
            width,
            cells: vec![0; width * width],
            totals: [vec![0; width], vec![0; width]],
            cell_slopes: [vec![0.0; width * width], vec![0.0; width * width]],
            total_slopes: [vec![0.0; width], vec![0.0; width]],
        };
        for (c, d, n) in pairs {
            counts.add_to_cell(c, d, n as i64);
            counts.add_to_totals(c, [n as i64, 0]);
            counts.add_to_totals(d, [0, n as i64]);
        }
        counts
    }

    pub fn cell(&self, c: usize, d: usize) -> u64 {
        self.cells[c * self.width + d]
    }

    /// What the log-likelihood would lose if two classes were one.
    pub fn merging_loss(&self, a: usize, b: usize) -> f64 {
        let apart = |parts: &[u64]| parts.iter().map(|&n| n_log_n(n)).sum::<f64>() - n_log_n(parts.iter().sum());
        let with = |other| {
            apart(&[self.cell(a, other), self.cell(b, other)]) + apart(&[self.cell(other, a), self.cell(other, b)])
        };
        (0..self.width).filter(|other| ![a, b].contains(other)).map(with).sum::<f64>()
            + apart(&[self.cell(a, a), self.cell(a, b), self.cell(b, a), self.cell(b, b)])
            - self.totals.iter().map(|totals| apart(&[totals[a], totals[b]])).sum::<f64>()
    }

    /// The log-likelihood, but for its last sum, which no move changes.
    pub fn likelihood(&self) -> f64 {
        let sum = |counts: &[u64]| counts.iter().map(|&n| n_log_n(n)).sum::<f64>();
        sum(&self.cells) - sum(&self.totals[FIRST]) - sum(&self.totals[SECOND])
    }

    fn add_to_cell(&mut self, c: usize, d: usize, n: i64) {
        let cell = &mut self.cells[c * self.width + d];
        *cell = cell.wrapping_add_signed(n);
        let slope = slope(*cell);
        self.cell_slopes[FIRST][d * self.width + c] = slope;
        self.cell_slopes[SECOND][c * self.width + d] = slope;
    }

    fn add_to_totals(&mut self, class: usize, counts: [i64; 2]) {
        for (side, n) in counts.into_iter().enumerate() {
            let total = &mut self.totals[side][class];
            *total = total.wrapping_add_signed(n);
            self.total_slopes[side][class] = slope(*total);
        }
    }

    /// Puts a chunk in a class if `sign` is 1, and takes it out if it is −1.
    pub fn shift(&mut self, chunk: &Profile, class: usize, sign: i64) {
        for &(other, n) in chunk.partners[FIRST].iter() {
            self.add_to_cell(class, other, sign * n as i64);
        }
        for &(other, n) in chunk.partners[SECOND].iter() {
            self.add_to_cell(other, class, sign * n as i64);
        }
        self.add_to_cell(class, class, sign * chunk.repeats as i64);
        self.add_to_totals(class, chunk.totals.map(|n| sign * n as i64));
    }

    /// The change in the log-likelihood if a chunk that is in no class joins this one.
    pub fn gain(&self, chunk: &Profile, class: usize) -> f64 {
        let rise = |old: u64, more: u64| n_log_n(old + more) - n_log_n(old);
        let mut gain = 0.0;
        let mut within = chunk.repeats;
        for side in [FIRST, SECOND] {
            for &(other, n) in &chunk.partners[side] {
                if other == class {
                    within += n;
                } else {
                    gain += rise(if side == FIRST { self.cell(class, other) } else { self.cell(other, class) }, n);
                }
            }
            gain -= rise(self.totals[side][class], chunk.totals[side]);
        }
        gain + rise(self.cell(class, class), within)
    }

    /// The gain of each class to the first order, which is a sum of rows and takes no logarithm.
    pub fn estimate(&self, chunk: &Profile, gains: &mut [f32]) {
        for (class, gain) in gains.iter_mut().enumerate() {
            *gain = if chunk.repeats == 0 { 0.0 } else { chunk.repeats as f32 * slope(self.cell(class, class)) };
        }
        let mut add =
            |times: f32, row: &[f32]| gains.iter_mut().zip(row).for_each(|(gain, slope)| *gain += times * slope);
        for side in [FIRST, SECOND] {
            for &(other, n) in chunk.partners[side].iter() {
                add(n as f32, &self.cell_slopes[side][other * self.width..]);
            }
            add(-(chunk.totals[side] as f32), &self.total_slopes[side]);
        }
    }
}
