//! Runs examples on all cores, and gives their results in order.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::Example;
use crate::base::error::Result;
use crate::data::facts::{Examples, Facts};
use crate::data::results::Outcome;

/// A batch has at most so many examples, and stops once it has so many facts.
const MAX_BATCH: usize = 512;
const MAX_FACTS: usize = 1 << 14;
/// Batches grow until one takes this long, which keeps results flowing when examples are slow.
const BATCH_TIME: Duration = Duration::from_millis(300);

type Source<'a> = Box<dyn Iterator<Item = Result<Facts>> + Send + 'a>;
type Work<'a, T> = Box<dyn Fn(Example) -> Result<Vec<T>> + Send + Sync + 'a>;

/// The results of a question, one [`Outcome`] for each example, in the order of the input.
///
/// Examples are read and run a batch at a time, as the results are taken. After an error in one
/// example, the next follows.
#[must_use]
pub struct Outcomes<'a, T> {
    source: Source<'a>,
    pub(super) work: Work<'a, T>,
    is_numbered: bool,
    pub(crate) is_training: bool,
    /// The next batch, which is read while this one runs.
    ahead: Option<Vec<Result<Facts>>>,
    batch_size: usize,
    done: usize,
    ready: VecDeque<Result<Outcome<T>>>,
}

fn size(example: &Result<Facts>) -> usize {
    example.iter().flat_map(|facts| &facts.relations).map(|relation| relation.values.len()).sum()
}

fn read_batch(source: &mut Source, count: usize) -> Vec<Result<Facts>> {
    let (mut batch, mut facts, threads) = (Vec::new(), 0, rayon::current_num_threads());
    while batch.len() < count && (facts < MAX_FACTS * threads || batch.len() < threads) {
        let Some(example) = source.next() else { break };
        facts += size(&example);
        batch.push(example);
    }
    batch
}

impl<'a, T: Send> Outcomes<'a, T> {
    /// Without a corpus there is one example, which is empty.
    pub(crate) fn new(
        examples: Option<&'a dyn Examples>,
        is_training: bool,
        work: impl Fn(Example) -> Result<Vec<T>> + Send + Sync + 'a,
    ) -> Result<Self> {
        let source: Source = match examples {
            Some(examples) => Box::new(examples.read()?.fuse()),
            None => Box::new(std::iter::once(Ok(Facts::new()))),
        };
        let batch_size = 8 * rayon::current_num_threads();
        Ok(Outcomes {
            source,
            work: Box::new(work),
            is_numbered: examples.is_some(),
            is_training,
            ahead: None,
            batch_size,
            done: examples.map_or(0, Examples::start),
            ready: VecDeque::new(),
        })
    }

    fn run_batch(&mut self) {
        let (batch, start) =
            (self.ahead.take().unwrap_or_else(|| read_batch(&mut self.source, self.batch_size)), Instant::now());
        // The largest go first, so that no thread is left with one at the end.
        let mut order: Vec<usize> = (0..batch.len()).collect();
        order.sort_by_cached_key(|&at| std::cmp::Reverse(size(&batch[at])));
        let (next, work, first, is_training) = (AtomicUsize::new(0), &self.work, self.done, self.is_training);
        let take_turns = |_| {
            let turns = std::iter::from_fn(|| order.get(next.fetch_add(1, Ordering::Relaxed)));
            turns
                .map(|&at| {
                    (
                        at,
                        batch[at]
                            .as_ref()
                            .map_err(Clone::clone)
                            .and_then(|facts| work(Example { facts, number: first + at, is_training })),
                    )
                })
                .collect::<Vec<_>>()
        };
        let threads = rayon::current_num_threads().min(batch.len());
        let (ahead, mut results): (_, Vec<_>) = if threads <= 1 {
            (None, take_turns(0))
        } else {
            rayon::join(
                || Some(read_batch(&mut self.source, self.batch_size)),
                || (0..threads).into_par_iter().flat_map_iter(take_turns).collect(),
            )
        };
        results.sort_by_key(|(at, _)| *at);
        (self.ahead, self.done) = (ahead, first + batch.len());
        for (example, (at, results)) in batch.into_iter().zip(results) {
            let number = self.is_numbered.then_some(first + at);
            self.ready.push_back(results.and_then(|results| Ok(Outcome { example: number, facts: example?, results })));
        }
        if start.elapsed() < BATCH_TIME {
            self.batch_size = (2 * self.batch_size).min(MAX_BATCH.max(self.batch_size));
        }
    }
}

impl<T: Send> Iterator for Outcomes<'_, T> {
    type Item = Result<Outcome<T>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty() {
            self.run_batch();
        }
        self.ready.pop_front()
    }
}
