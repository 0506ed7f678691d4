//! `train --method exchange`: rules count each example's `$pair(A, B)` of adjacent chunks, under the classes so far.

use hashbrown::HashMap;

use super::exchange::{BOUNDARY, Clustering};
use crate::base::error::{Diagnostic, Result};
use crate::base::random::Random;
use crate::data::facts::Facts;
use crate::data::model::Model;
use crate::data::results::Answer;
use crate::data::term::Term;
use crate::prepared::Job;
use crate::prepared::tables::{Numbering, rewritten};
use crate::train::Training;
use crate::train::passes::Learner;

const WRITTEN: &[(&str, usize)] = &[("$class", 1), ("$count", 1), ("$link", 2)];

pub struct Exchanging<'a> {
    job: Job<'a>,
    model: Model,
    class_count: usize,
    chunks: Vec<Term>,
    clustering: Clustering,
    /// Whether the classes have changed since the pairs were counted.
    is_stale: bool,
    random: Random,
}

impl<'a> Exchanging<'a> {
    pub fn new(job: &Job<'a>, options: &Training) -> Result<Exchanging<'a>> {
        if job.held_out.is_some() {
            return Err(Diagnostic::error("exchange has no objective on held-out examples")
                .help("leave out --dev")
                .into());
        }
        let model = job.starting_model(WRITTEN, "std:classes")?;
        let class_count = options.classes;
        let (chunks, clustering) = segment(job, &model, class_count)?;
        let found = chunks.len() - 1;
        if found < class_count {
            let error = Diagnostic::error(format!("there are more classes than chunks: {class_count} for {found}"));
            return Err(error.help("lower --classes, or give more text").into());
        }
        let random = Random::new(options.seed, 0);
        let mut exchanging = Exchanging { job: *job, model, class_count, chunks, clustering, is_stale: false, random };
        exchanging.save();
        Ok(exchanging)
    }

    fn save(&mut self) {
        let mut facts = Facts::new();
        let number = |n: usize| Term::Int(n as i64);
        for (at, chunk) in self.chunks.iter().enumerate().skip(BOUNDARY + 1) {
            facts.add("$class", [chunk.clone()], number(self.clustering.classes[at]));
            facts.add("$count", [chunk.clone()], self.clustering.frequency(at) as i64);
        }
        for (c, d, n) in self.clustering.links() {
            facts.add("$link", [number(c), number(d)], n as i64);
        }
        self.model = rewritten(&self.model, WRITTEN, facts);
    }
}

/// Counts the pairs under a model. Each chunk starts in the class that it has there, or else in the first.
fn segment(job: &Job, model: &Model, class_count: usize) -> Result<(Vec<Term>, Clustering)> {
    let mut chunks = Numbering::default();
    let mut counts = HashMap::<(u32, u32), u64>::new();
    chunks.number(&Term::List([].into()));
    for outcome in job.read_each((job.examples, true), model, &["$pair(A, B)"])? {
        let outcome = outcome?;
        for Answer { item, value } in &outcome.results {
            let is_count = |n: &f64| n.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(n);
            let Some(n) = value.as_ref().and_then(Term::to_f64).filter(is_count) else {
                let error = Diagnostic::error(format!("{item} is not a count")).at(outcome.facts.place().cloned());
                return Err(error.help(format!("it must be a whole number from 0 to {}", u32::MAX)).into());
            };
            if n > 0.0 {
                *counts.entry((chunks.number(&item.args[0]), chunks.number(&item.args[1]))).or_default() += n as u64;
            }
        }
    }
    let mut pairs: Vec<(u32, u32, u64)> = counts.into_iter().map(|((a, b), n)| (a, b, n)).collect();
    pairs.sort_unstable();
    let chunks = chunks.into_terms();
    let old = model.rows("$class").collect::<HashMap<&[Term], &Term>>();
    let class = |chunk: &Term| match old.get(std::slice::from_ref(chunk)) {
        Some(Term::Int(class)) if (1..=class_count as i64).contains(class) => *class as usize,
        _ => 1,
    };
    let classes = [BOUNDARY].into_iter().chain(chunks[1..].iter().map(class)).collect();
    Ok((chunks, Clustering::new(&pairs, classes, class_count)))
}

impl Learner for Exchanging<'_> {
    fn objective(&self) -> f64 {
        self.clustering.likelihood
    }

    fn pass(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_stale, true) {
            (self.chunks, self.clustering) = segment(&self.job, &self.model, self.class_count)?;
        }
        self.clustering.improve(&mut self.random);
        self.save();
        Ok(())
    }

    fn model(&self) -> Model {
        self.model.clone()
    }
}
