//! An exact objective: each example is recorded once, and replayed on each pass.

use super::Job;
use super::corpus::supplied;
use super::limits::replay_budget;
use super::objective::{At, Passes, Tables, Trainee};
use super::replay::{Corpus, Fault, Replay};
use super::{Preparation, Prepared, ring_for};
use crate::analysis::Analysis;
use crate::analysis::rules::PredId;
use crate::base::error::{Diagnostic, Result};
use crate::loops::Purpose;
use crate::semiring::Reals;
use crate::train::{Method, Training};

pub(crate) struct Recording<'a> {
    job: Job<'a>,
    /// With the saved predicates cut, and the parameters traced.
    analysis: Analysis,
    objective: PredId,
    prepared: Prepared,
    /// The training examples, and any held-out ones.
    corpora: Vec<Corpus>,
    /// Whether the weights decide which items exist, so that every pass records anew.
    is_fragile: bool,
    replay: Replay,
    fault: Option<Diagnostic>,
}

fn prepare(job: &Job, analysis: &Analysis, objective: PredId, tables: &Tables) -> Result<Prepared> {
    let roots: Vec<PredId> = tables.preds().chain([objective]).collect();
    Preparation::new(job, analysis.clone(), &roots, &supplied(&tables.0), ring_for::<Reals>(Purpose::Training))?
        .finish()
}

impl<'a> Recording<'a> {
    pub fn trainee(job: Job<'a>, options: &Training) -> Result<Trainee<'a, Self>> {
        let trainee = Recording::of_part(job, options)?;
        let Recording { corpora, analysis, objective, .. } = &trainee.passes;
        match corpora[0].warning() {
            _ if corpora[0].len() > 0 => Ok(trainee),
            None => Err(Diagnostic::error("there are no examples to train on").into()),
            Some(left_out) => {
                let span = analysis.rules[*objective].rules[0].span;
                let error = analysis.error(span, "the objective has no value on any example");
                Err(vec![error.help("`run` shows which items have one"), left_out].into())
            }
        }
    }

    /// As `trainee`, for a part of a corpus, which may be empty.
    pub fn of_part(job: Job<'a>, options: &Training) -> Result<Trainee<'a, Self>> {
        let mut analysis = job.scope().finish();
        if analysis.objective.is_none() && options.method != Method::Count {
            return Err(Diagnostic::error("the program has no objective")
                .help("declare one, as in `:- maximize log(goal).`")
                .into());
        }
        let (objective, maximizes) = analysis.objective.unwrap_or_else(|| (analysis.constant_objective(), true));
        let tables = job.saved_tables(&mut analysis, &[objective])?;
        if options.method == Method::ViterbiEm {
            analysis.apply_viterbi(objective);
        }
        let recording = Recording::new(job, analysis, objective, &tables, options)?;
        Ok(Trainee::new(tables, maximizes, recording))
    }

    /// Records an item of each of the job's examples. The saved predicates must be cut.
    pub(super) fn new(
        job: Job<'a>,
        analysis: Analysis,
        objective: PredId,
        tables: &Tables,
        options: &Training,
    ) -> Result<Self> {
        let prepared = prepare(&job, &analysis, objective, tables)?;
        let record = |budget: &mut usize| {
            let sources =
                [(job.examples, true)].into_iter().chain(job.held_out.map(|examples| (Some(examples), false)));
            sources.map(|examples| Corpus::record(&prepared, objective, examples, budget)).collect::<Result<Vec<_>>>()
        };
        let mut budget = options.memory_bytes.unwrap_or_else(replay_budget);
        let mut corpora = record(&mut budget)?;
        let is_fragile = prepared.shared.is_fragile || corpora.iter().any(|corpus| corpus.is_fragile);
        if is_fragile {
            corpora = record(&mut 0)?;
        } else if !matches!(options.method, Method::Count | Method::Adam | Method::Sgd) {
            for corpus in corpora.iter_mut() {
                corpus.merge(&mut budget);
            }
        }
        let (replay, fault) = Default::default();
        Ok(Recording { job, analysis, objective, prepared, corpora, is_fragile, replay, fault })
    }
}

impl Passes for Recording<'_> {
    fn examples(&self, corpus: usize) -> Option<usize> {
        self.corpora.get(corpus).map(Corpus::len)
    }

    fn sum(&mut self, tables: &mut Tables, corpus: usize, at: At) -> Result<f64> {
        let mut ready = Ok(());
        let corpus = &self.corpora[corpus];
        if self.is_fragile {
            tables.set(at.weights);
            ready = prepare(&self.job, &self.analysis, self.objective, tables).map(|prepared| self.prepared = prepared);
        }
        let total = ready.map_err(Fault::Error).and_then(|()| self.replay.sum(&self.prepared, corpus, at));
        total.or_else(|fault| match fault {
            Fault::Error(error) if error.is_cancelled() => Err(error),
            _ => {
                self.fault = Some(fault.diagnostic(&self.prepared, corpus));
                Ok(fault.objective())
            }
        })
    }

    fn fault(&self) -> Option<Diagnostic> {
        self.fault.clone()
    }

    fn warnings(&self) -> Vec<Diagnostic> {
        self.corpora.iter().filter_map(Corpus::warning).collect()
    }
}
