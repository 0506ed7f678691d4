//! Runs examples on all cores, and gives their results in order.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::Example;
use crate::base::error::Result;
use crate::data::facts::{Examples, Facts};
use crate::data::results::Outcome;

/// A batch has at most so many examples, and stops once it has so many facts for each thread.
const MAX_BATCH: usize = 512;
const MAX_FACTS: usize = 1 << 14;
/// Batches grow until one takes this long, which keeps results flowing when examples are slow.
const BATCH_TIME: Duration = Duration::from_millis(300);
/// Where small examples of one size are faster together, all three limits are this many times as high.
const STACKED_FACTOR: u32 = 8;
/// An example is small if it has at most this many facts, and this many small ones go to a thread at once.
const SMALL_EXAMPLE: usize = 256;
const MAX_TOGETHER: usize = 128;

type Source<'a> = Box<dyn Iterator<Item = Result<Facts>> + Send + 'a>;
/// It gives a result for each example.
type Work<'a, T> = Box<dyn Fn(&[Example]) -> Vec<Result<Vec<T>>> + Send + Sync + 'a>;

/// A question that is planned, and owns all that it needs to answer for any example.
pub struct Planned<T> {
    pub(super) work: Work<'static, T>,
    /// Whether small examples of one size are faster together.
    pub(super) is_stacked: bool,
}

impl<T> Planned<T> {
    pub fn new(work: impl Fn(Example) -> Result<Vec<T>> + Send + Sync + 'static) -> Self {
        Planned::together(false, move |examples| examples.iter().copied().map(&work).collect())
    }

    /// The same for work on several examples. If it `is_stacked`, it is given small ones of one size together.
    pub fn together(
        is_stacked: bool,
        work: impl Fn(&[Example]) -> Vec<Result<Vec<T>>> + Send + Sync + 'static,
    ) -> Self {
        Planned { work: Box::new(work), is_stacked }
    }

    pub fn answer(&self, example: Example) -> Result<Vec<T>> {
        (self.work)(&[example]).pop().unwrap_or(Ok(Vec::new()))
    }
}

/// The results of a question, one [`Outcome`] for each example, in the order of the input.
///
/// Examples are read and run a batch at a time, as the results are taken. After an error in one
/// example, the next follows.
#[must_use]
pub struct Outcomes<'a, T> {
    source: Source<'a>,
    work: Work<'a, T>,
    is_numbered: bool,
    /// Whether small examples of one size are faster together.
    is_stacked: bool,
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

fn read_batch(source: &mut Source, count: usize, is_stacked: bool) -> Vec<Result<Facts>> {
    let threads = rayon::current_num_threads();
    let mut batch = Vec::new();
    let mut facts = 0;
    while batch.len() < count && (facts < MAX_FACTS * threads || batch.len() < threads) {
        let Some(example) = source.next() else { break };
        let size = size(&example);
        facts += if is_stacked && size <= SMALL_EXAMPLE { size / STACKED_FACTOR as usize } else { size };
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
        Outcomes::together(examples, is_training, false, move |examples| examples.iter().copied().map(&work).collect())
    }

    /// The same for work on several examples. If it `is_stacked`, it is given small ones of one size together.
    pub(super) fn together(
        examples: Option<&'a dyn Examples>,
        is_training: bool,
        is_stacked: bool,
        work: impl Fn(&[Example]) -> Vec<Result<Vec<T>>> + Send + Sync + 'a,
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
            is_stacked,
            is_training,
            ahead: None,
            batch_size,
            done: examples.map_or(0, Examples::start),
            ready: VecDeque::new(),
        })
    }

    /// The examples of a batch that could be read, in the portions that a thread takes at once. The largest go first,
    /// so that no thread is left with one at the end.
    fn turns<'b>(&self, batch: &'b [Result<Facts>]) -> Vec<Vec<Example<'b>>> {
        let mut sized = Vec::new();
        for (number, example) in (self.done..).zip(batch) {
            if let Ok(facts) = example {
                sized.push((size(example), Example { facts, number, is_training: self.is_training }));
            }
        }
        sized.sort_by_key(|(size, _)| std::cmp::Reverse(*size));
        let most = MAX_TOGETHER.min(batch.len() / (2 * rayon::current_num_threads())).max(1);
        let mut turns = Vec::new();
        for alike in sized.chunk_by(|a, b| a.0 == b.0) {
            let count = if self.is_stacked && alike[0].0 <= SMALL_EXAMPLE { most } else { 1 };
            turns.extend(alike.chunks(count).map(|turn| turn.iter().map(|(_, example)| *example).collect()));
        }
        turns
    }

    fn run_batch(&mut self) {
        let batch = self.ahead.take().unwrap_or_else(|| read_batch(&mut self.source, self.batch_size, self.is_stacked));
        let start = Instant::now();
        let turns = self.turns(&batch);
        let next = AtomicUsize::new(0);
        let work = &self.work;
        let take_turns = |_| {
            let mut results = Vec::new();
            while let Some(turn) = turns.get(next.fetch_add(1, Ordering::Relaxed)) {
                results.extend(turn.iter().map(|example| example.number).zip(work(turn)));
            }
            results
        };
        let threads = rayon::current_num_threads().min(batch.len());
        let mut results;
        if threads <= 1 {
            results = take_turns(0);
        } else {
            (self.ahead, results) = rayon::join(
                || Some(read_batch(&mut self.source, self.batch_size, self.is_stacked)),
                || (0..threads).into_par_iter().flat_map_iter(take_turns).collect(),
            );
        }
        results.sort_by_key(|(number, _)| *number);
        let mut results = results.into_iter().map(|(_, results)| results);
        for example in batch {
            let number = self.is_numbered.then_some(self.done);
            self.done += 1;
            self.ready.push_back(example.and_then(|facts| {
                let results = results.next().transpose()?.unwrap_or_default();
                Ok(Outcome { example: number, facts, results })
            }));
        }
        let factor = if self.is_stacked { STACKED_FACTOR } else { 1 };
        if start.elapsed() < factor * BATCH_TIME {
            self.batch_size = (2 * self.batch_size).min((factor as usize * MAX_BATCH).max(self.batch_size));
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
