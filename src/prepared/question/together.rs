//! Answers a question for several examples at once, so that those of one size can be stacked.

use std::sync::Arc;

use super::{Example, Prepared, Received, in_example};
use crate::base::error::Result;
use crate::eval::{Chart, Driver, RingElements, Waiting};
use crate::loops::{Instance, Route, Solved};

/// The examples before this one run alone, since a small corpus has too few of any one size. The others are stacked
/// even where they have no company. So the order of an example's sums never depends on what it is read with.
const FIRST_STACKED: usize = 1000;

/// An example whose last loops wait.
struct Paused<'a> {
    /// Its position among the examples.
    at: usize,
    chart: Box<Chart>,
    given: Received<'a>,
    waiting: Waiting,
}

impl Prepared {
    /// Whether [`run_together`](Prepared::run_together) can be faster than running each example alone.
    pub fn has_loops(&self) -> bool {
        self.route.is_some()
    }

    /// Does as [`run_under`](Prepared::run_under) for each example.
    pub fn run_together<T>(
        &self,
        ring: &dyn RingElements,
        examples: &[Example],
        read: impl Fn(&mut Chart) -> Result<T>,
    ) -> Vec<Result<T>> {
        let mut results = Vec::with_capacity(examples.len());
        let mut finish = |at: usize, mut chart: Box<Chart>, filled: Result<()>| {
            let advanced = filled.and_then(|()| self.complete(&mut chart));
            let result = advanced.and_then(|()| read(&mut chart));
            self.keep_chart(chart);
            results.push((at, result.map_err(|error| in_example(error, examples[at].facts))));
        };
        let mut paused = Vec::new();
        for (at, &example) in examples.iter().enumerate() {
            let mut chart = self.take_chart();
            match self.start(&mut chart, example, ring) {
                Ok((given, Some(waiting))) => paused.push(Paused { at, chart, given, waiting }),
                ended => finish(at, chart, ended.map(|_| ())),
            }
        }
        while !paused.is_empty() {
            let stack = take_stack(&mut paused);
            let solved = self.solve_stack(&stack);
            for (place, Paused { at, mut chart, given, waiting }) in stack.into_iter().enumerate() {
                let own = solved.as_ref().map(|solved| solved.unstacked(place, waiting.instance.clone()));
                let mut driver =
                    Driver { phase: self.phase(&given), chart: &mut chart, ring: Some(ring), survey: None };
                let filled = driver.resume(waiting, own, &self.roots);
                finish(at, chart, filled);
            }
        }
        results.sort_by_key(|(at, _)| *at);
        results.into_iter().map(|(_, result)| result).collect()
    }

    fn start<'a>(
        &'a self,
        chart: &mut Chart,
        example: Example<'a>,
        ring: &dyn RingElements,
    ) -> Result<(Received<'a>, Option<Waiting>)> {
        self.plan.monitor.cancel.check()?;
        let given = self.received(example)?;
        let mut driver = Driver { phase: self.phase(&given), chart, ring: Some(ring), survey: None };
        let route: Option<&Route> = self.route.as_ref();
        let waiting = match route.filter(|_| example.number >= FIRST_STACKED) {
            Some(route) => driver.fill_or_wait(route, &self.roots)?,
            None => driver.fill(route, &self.roots).map(|()| None)?,
        };
        Ok((given, waiting))
    }

    /// It is `None` if the examples must run alone, which then names any that has an error.
    fn solve_stack(&self, stack: &[Paused]) -> Option<Solved> {
        let group = &stack.first()?.waiting.group;
        let instances: Vec<&Arc<Instance>> = stack.iter().map(|paused| &paused.waiting.instance).collect();
        self.plan.solve(group, &Arc::new(group.stack(&instances)?), &group.shared, false).ok()
    }
}

/// Takes out the first example, and those that can be stacked with it.
fn take_stack<'a>(paused: &mut Vec<Paused<'a>>) -> Vec<Paused<'a>> {
    let first = paused[0].waiting.instance.clone();
    let is_alike = |other: &mut Paused| Arc::ptr_eq(&other.waiting.instance.bound, &first.bound);
    paused.extract_if(.., is_alike).take(first.stack_size()).collect()
}
