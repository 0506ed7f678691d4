//! The exchange algorithm (Martin, Liermann and Ney, 1998): each chunk in turn moves to the class that makes a class
//! bigram model most likely.
//!
//! As in Okanohara and Tsujii (2007), classes come from splitting in two, again and again, and a move's exact gain is
//! computed only if a cheap estimate of it is positive.

mod counts;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use counts::{Counts, FIRST, Profile, SECOND, n_log_n};
use ordered_float::OrderedFloat;

use crate::base::random::Random;

/// The chunk at both ends of a sentence, and the class that it has to itself.
pub const BOUNDARY: usize = 0;
/// Sweeps end when one raises the log-likelihood by less than this share of it.
const PROGRESS: f64 = 1e-4;
/// One class in so many is given up, to be used better.
const MERGE_ONE_IN: usize = 10;
/// A gain below this share of the largest term may be rounding.
const ROUNDING: f64 = 1e-13;

pub struct Clustering {
    /// Each chunk's class. Those of all but the boundary are from 1.
    pub classes: Vec<usize>,
    /// The log-likelihood, as the moves have changed it.
    pub likelihood: f64,
    /// For each side and each chunk on it, the other chunks of its pairs, with their counts.
    partners: [Vec<Vec<(u32, u64)>>; 2],
    /// The chunks that may move, the most frequent first.
    order: Vec<usize>,
    counts: Counts,
    class_count: usize,
    least_gain: f64,
    profile: Profile,
    candidates: Vec<usize>,
    /// A count for each class. All are zero between uses.
    tally: Vec<u64>,
}

impl Clustering {
    /// `pairs` has the count of each pair of chunks, and `classes` says where each starts, up to `class_count`.
    pub fn new(pairs: &[(u32, u32, u64)], classes: Vec<usize>, class_count: usize) -> Clustering {
        let mut partners = [vec![Vec::new(); classes.len()], vec![Vec::new(); classes.len()]];
        for &(a, b, n) in pairs {
            partners[FIRST][a as usize].push((b, n));
            partners[SECOND][b as usize].push((a, n));
        }
        let counts =
            Counts::new(class_count + 1, pairs.iter().map(|&(a, b, n)| (classes[a as usize], classes[b as usize], n)));
        let frequencies: Vec<u64> = partners[SECOND].iter().map(|own| own.iter().map(|pair| pair.1).sum()).collect();
        let mut order: Vec<usize> = (1..classes.len()).collect();
        order.sort_by_key(|&chunk| Reverse(frequencies[chunk]));
        Clustering {
            likelihood: counts.likelihood() + frequencies.iter().map(|&n| n_log_n(n)).sum::<f64>(),
            least_gain: ROUNDING * n_log_n(frequencies.iter().sum()),
            profile: Profile::default(),
            candidates: Vec::new(),
            tally: vec![0; class_count + 1],
            classes,
            partners,
            order,
            counts,
            class_count,
        }
    }

    /// How often a chunk is the second of a pair.
    pub fn frequency(&self, chunk: usize) -> u64 {
        self.partners[SECOND][chunk].iter().map(|pair| pair.1).sum()
    }

    /// The count of each pair of classes that occurs.
    pub fn links(&self) -> impl Iterator<Item = (usize, usize, u64)> {
        let last = self.last_class();
        let all = (0..=last).flat_map(move |c| (0..=last).map(move |d| (c, d, self.counts.cell(c, d))));
        all.filter(|link| link.2 > 0)
    }

    /// Climbs to a local maximum, and then tries to leave it: no move of one chunk mends a class that should be two
    /// while two others should be one.
    pub fn improve(&mut self, random: &mut Random) {
        self.climb(random);
        let classes = self.classes.clone();
        let likelihood = self.likelihood;
        self.merge_closest();
        self.climb(random);
        if self.likelihood <= likelihood + self.least_gain {
            self.classes = classes;
            self.recount(self.last_class());
            self.likelihood = likelihood;
        }
    }

    /// Empties a share of the classes, by merging the pairs that lose least.
    fn merge_closest(&mut self) {
        let last = self.last_class();
        let mut pairs: Vec<(usize, usize)> = (1..=last).flat_map(|b| (1..b).map(move |a| (a, b))).collect();
        pairs.sort_by_cached_key(|&(a, b)| OrderedFloat(self.counts.merging_loss(a, b)));
        let mut into = vec![None; last + 1];
        let mut wanted = last.div_ceil(MERGE_ONE_IN);
        for (a, b) in pairs {
            if wanted > 0 && into[a].is_none() && into[b].is_none() {
                (into[a], into[b], wanted) = (Some(a), Some(a), wanted - 1);
            }
        }
        for class in self.classes.iter_mut() {
            *class = into[*class].unwrap_or(*class);
        }
        self.recount(last);
    }

    /// Fills the empty classes by splitting, and moves chunks until that gains little.
    fn climb(&mut self, random: &mut Random) {
        while self.split(random) {
            self.sweep();
        }
        self.settle(Clustering::sweep);
    }

    fn settle(&mut self, sweep: impl Fn(&mut Clustering)) {
        let mut last = f64::NEG_INFINITY;
        while self.likelihood - last > PROGRESS * self.likelihood.abs() {
            last = self.likelihood;
            sweep(self);
        }
    }

    /// Tries a split of every class, and gives the empty classes to the best. At most half are kept, so that a class
    /// with much in it is split again before one with little is split at all. Tells whether any was.
    fn split(&mut self, random: &mut Random) -> bool {
        let before = self.classes.clone();
        let mut members = vec![Vec::new(); self.class_count + 1];
        for &chunk in self.order.iter() {
            members[before[chunk]].push(chunk);
        }
        let empty: Vec<usize> = (1..=self.class_count).filter(|&class| members[class].is_empty()).collect();
        let mut large: Vec<usize> = (1..=self.class_count).filter(|&class| members[class].len() > 1).collect();
        if empty.is_empty() || large.is_empty() {
            return false;
        }
        // During the trial, the other half of the class c is c + offset.
        let offset = self.last_class();
        for &class in &large {
            random.shuffle(&mut members[class]);
            for &chunk in members[class].iter().step_by(2) {
                self.classes[chunk] += offset;
            }
        }
        self.recount(2 * offset);
        self.settle(|clustering| clustering.sweep_halves(offset));
        large.sort_by_cached_key(|&class| Reverse(OrderedFloat(self.counts.merging_loss(class, class + offset))));
        let trial = std::mem::replace(&mut self.classes, before);
        for (&class, new) in large[..large.len().div_ceil(2)].iter().zip(empty) {
            for &chunk in members[class].iter().filter(|&&chunk| trial[chunk] > offset) {
                self.classes[chunk] = new;
            }
        }
        self.recount(self.last_class());
        true
    }

    fn last_class(&self) -> usize {
        self.classes.iter().copied().max().unwrap_or(BOUNDARY)
    }

    /// Counts anew, for the classes up to `last`.
    fn recount(&mut self, last: usize) {
        let classes = &self.classes;
        let rows = self.partners[FIRST].iter().zip(classes);
        let counts = Counts::new(
            last + 1,
            rows.flat_map(|(own, &c)| own.iter().map(move |&(b, n)| (c, classes[b as usize], n))),
        );
        self.likelihood += counts.likelihood() - self.counts.likelihood();
        (self.counts, self.tally) = (counts, vec![0; last + 1]);
    }

    /// Lets each chunk choose between the halves of its class.
    fn sweep_halves(&mut self, offset: usize) {
        for at in 0..self.order.len() {
            let chunk = self.order[at];
            let class = self.classes[self.order[at]];
            self.exchange(chunk, |_, _, other| {
                other.push(if class > offset { class - offset } else { class + offset })
            });
        }
    }

    /// Lets each chunk choose among the classes whose estimate is above that of its own.
    fn sweep(&mut self) {
        let mut estimates = vec![0.0; self.last_class() + 1];
        for at in 0..self.order.len() {
            let chunk = self.order[at];
            let own = self.classes[self.order[at]];
            self.exchange(chunk, |counts, profile, promising| {
                counts.estimate(profile, &mut estimates);
                promising.extend((1..estimates.len()).filter(|&class| estimates[class] > estimates[own]));
            });
        }
    }

    /// Takes a chunk out of its class, and puts it in the best of those that `propose` lists, or else back.
    fn exchange(&mut self, chunk: usize, propose: impl FnOnce(&Counts, &Profile, &mut Vec<usize>)) {
        self.describe(chunk);
        let Clustering { counts, profile, candidates, .. } = self;
        let own = self.classes[chunk];
        counts.shift(profile, own, -1);
        candidates.clear();
        propose(counts, profile, candidates);
        let staying = counts.gain(profile, own);
        let changes = candidates.iter().map(|&class| (class, counts.gain(profile, class) - staying));
        let best = changes.filter(|(_, change)| *change > self.least_gain).max_by(|a, b| a.1.total_cmp(&b.1));
        let (class, change) = best.unwrap_or((own, 0.0));
        counts.shift(profile, class, 1);
        self.classes[chunk] = class;
        self.likelihood += change;
    }

    /// Makes `profile` that of a chunk.
    fn describe(&mut self, chunk: usize) {
        for side in [FIRST, SECOND] {
            let own = &self.partners[side][chunk];
            let classes = &mut self.profile.partners[side];
            classes.clear();
            (self.profile.repeats, self.profile.totals[side]) = (0, own.iter().map(|pair| pair.1).sum());
            for &(other, n) in own {
                if other as usize == chunk {
                    self.profile.repeats += n;
                    continue;
                }
                let class = self.classes[other as usize];
                classes.extend((self.tally[class] == 0).then_some((class, 0)));
                self.tally[class] += n;
            }
            for (class, n) in classes.iter_mut() {
                *n = std::mem::take(&mut self.tally[*class]);
            }
        }
    }
}
