//! An agenda that sorts only as far as it must: it is a quicksort that stops at the cheapest few.

/// A cost, and the node that has it.
pub type Waiting = (f64, u32);

pub struct Bands {
    /// They fall, and each band has the costs below its limit that the next one has not.
    limits: Vec<f64>,
    /// Those past the last limit are empty.
    bands: Vec<Vec<Waiting>>,
}

impl Default for Bands {
    fn default() -> Bands {
        Bands { limits: vec![f64::INFINITY], bands: vec![Vec::new()] }
    }
}

impl Bands {
    /// The cost must be below infinity.
    #[inline(always)]
    pub fn push(&mut self, waiting: Waiting) {
        self.bands[self.limits.partition_point(|&limit| waiting.0 < limit) - 1].push(waiting);
    }

    /// Moves the cheapest nodes to `batch`, in no order: at most `size`, unless they tie. False if there are none.
    pub fn take(&mut self, size: usize, batch: &mut Vec<Waiting>) -> bool {
        loop {
            let last = self.limits.len() - 1;
            match &self.bands[last][..] {
                [] if last == 0 => return false,
                [] => self.limits.truncate(last),
                band if band.len() > size && band.iter().any(|other| other.0 != band[0].0) => {
                    let [a, b, c] = [0, band.len() / 2, band.len() - 1].map(|at| band[at].0);
                    let median = a.max(b).min(a.min(b).max(c));
                    _ = self.split(median) || self.split(median.next_up());
                }
                _ => break,
            }
        }
        batch.clear();
        std::mem::swap(batch, &mut self.bands[self.limits.len() - 1]);
        true
    }

    /// Makes a new band of the costs below `limit`, if there are any.
    fn split(&mut self, limit: f64) -> bool {
        let last = self.limits.len() - 1;
        self.bands.resize_with(self.bands.len().max(last + 2), Vec::new);
        let [upper, lower, ..] = &mut self.bands[last..] else { return false };
        lower.extend_from_slice(upper);
        let mut kept = 0;
        let mut moved = 0;
        let high = &mut upper[..];
        let low = &mut lower[..];
        for at in 0..low.len() {
            let waiting = low[at];
            (high[kept], low[moved]) = (waiting, waiting);
            (kept, moved) = (kept + usize::from(waiting.0 >= limit), moved + usize::from(waiting.0 < limit));
        }
        upper.truncate(kept);
        lower.truncate(moved);
        self.limits.extend((moved > 0).then_some(limit));
        moved > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    #[test]
    fn each_batch_has_the_cheapest() {
        let mut random = Random::new(1, 0);
        for (size, spread) in [(1, 1000), (1, 3), (8, 1000), (8, 5)] {
            let mut bands = Bands::default();
            let mut plain = Vec::new();
            let mut batch = Vec::new();
            for round in 0..400 {
                for _ in 0..random.below(if round < 200 { 6 * size } else { 1 }) {
                    plain.push(random.below(spread) as f64 - 2.0);
                    bands.push((plain[plain.len() - 1], 0));
                }
                assert_eq!(bands.take(size, &mut batch), !plain.is_empty());
                let mut taken: Vec<f64> = batch.drain(..).map(|waiting| waiting.0).collect();
                [&mut taken, &mut plain].into_iter().for_each(|costs| costs.sort_by(f64::total_cmp));
                assert!(taken.len() <= size || taken.first() == taken.last());
                assert_eq!(plain.drain(..taken.len()).collect::<Vec<_>>(), taken);
            }
        }
    }
}
