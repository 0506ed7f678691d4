//! An objective with sampled items, as the training drivers see it.
//!
//! It must be r(θ) + Σ cₖ log Zₖ(θ), with constants cₖ on the sampled items Zₖ. With every Zₖ at one, its circuit gives
//! r, and the cₖ as derivatives.

use hashbrown::HashSet;
use rayon::prelude::*;

use super::chain::{Halt, Spare, Sweep, Workspace};
use super::member::{Fault, Member, Term, lane};
use super::record::Pieces;
use crate::analysis::rules::PredId;
use crate::base::error::{Diagnostic, Error, Place, Result};
use crate::base::random::Random;
use crate::circuit::{Evaluation, Input, Slot};
use crate::data::facts::Examples;
use crate::eval::Chart;
use crate::prepared::corpus::supplied;
use crate::prepared::objective::{At, Passes, Tables, Trainee};
use crate::prepared::replay::left_out;
use crate::prepared::{Example, Preparation, Prepared, ring};
use crate::prepared::{Job, Outcomes};
use crate::semiring::Reals;
use crate::train::{Method, Training};

/// Each lane sums its own gradient, so their number follows from the corpus and not from the threads.
const MAX_LANES: usize = 32;

pub struct Estimate {
    pieces: Pieces,
    prepared: Prepared,
    objective: PredId,
    /// The training examples, and any held-out ones.
    corpora: Vec<Vec<Member>>,
    sweeps: usize,
    shared: Evaluation<Reals>,
    lanes: Vec<Workspace>,
    spare: Spare,
    fault: Option<Diagnostic>,
    warnings: Vec<Diagnostic>,
}

impl Estimate {
    /// Records the examples, if the objective needs a sampled item.
    pub(crate) fn trainee<'a>(job: &Job<'a>, options: &Training) -> Result<Option<Trainee<'a, Estimate>>> {
        let mut analysis = job.scope().finish();
        let Some((objective, maximizes)) = analysis.objective.filter(|(pred, _)| analysis.samples(&[*pred])) else {
            return Ok(None);
        };
        let pieces = Pieces::new(&mut analysis);
        analysis.expose(objective);
        let mut roots = [pieces.roots(), vec![objective]].concat();
        let tables = job.saved_tables(&mut analysis, &roots)?;
        roots.extend(tables.preds());
        let mut estimate = Estimate {
            prepared: Preparation::new(job, analysis, &roots, &supplied(&tables.0), ring::<Reals>())?.finish()?,
            pieces,
            objective,
            corpora: Vec::new(),
            sweeps: job.sweeps.map_or(1, |sweeps| sweeps.get()),
            shared: Evaluation::default(),
            lanes: Vec::new(),
            spare: Spare::default(),
            fault: None,
            warnings: Vec::new(),
        };
        estimate.record(job.examples, true, options.seed)?;
        job.held_out.map_or(Ok(()), |examples| estimate.record(Some(examples), false, options.seed))?;
        estimate.check(options.method).map(|()| Some(Trainee::new(tables, maximizes, estimate)))
    }

    fn record(&mut self, examples: Option<&dyn Examples>, is_training: bool, seed: u64) -> Result<()> {
        let mut members = Vec::new();
        let mut missing = (0, None);
        let record = |example: Example| {
            // The drivers' own streams count up from zero.
            let random = Random::new(seed, !(2 * example.number as u64 + u64::from(is_training)));
            self.prepared.run(example, |chart| Ok(Vec::from_iter(self.member(chart, random, example)?)))
        };
        for outcome in Outcomes::new(examples, is_training, record)? {
            let outcome = outcome?;
            if outcome.results.is_empty() {
                missing = (missing.0 + 1, missing.1.or(outcome.facts.place));
            }
            members.extend(outcome.results);
        }
        self.warnings.extend(left_out(&missing));
        self.corpora.push(members);
        Ok(())
    }

    fn member(&self, chart: &Chart, random: Random, example: Example) -> Result<Option<Member>> {
        let prepared = &self.prepared;
        let Some((_, root)) = prepared.first_item(chart, self.objective) else { return Ok(None) };
        let sampled = self.pieces.sampled(prepared, chart)?;
        let choices = self.pieces.choices(prepared, chart);
        let kernels = self.pieces.kernels(prepared);
        let is_sampled = |node| sampled.iter().any(|item| item.slot.node == node);
        let rest = (root != Slot::NONE).then(|| chart.real.slice(root, Input::Value, kernels, is_sampled).ok());
        let mut rest = rest.flatten().ok_or_else(|| self.explain(Fault::NotLinear))?;
        // At these values, only a sum of logarithms has the same coefficients as at one.
        let probes: Vec<f64> = rest.inputs().zip(2..).map(|(_, probe)| f64::from(probe)).collect();
        let slopes = self.spare.with(|space| space.differentiate(&mut rest, &prepared.shared.numbers, &probes));
        let (_, slopes) = slopes.map_err(|_| self.explain(Fault::NotFinite))?;
        let mut terms = Vec::new();
        for ((slot, probe), slope) in rest.inputs().zip(probes).zip(slopes) {
            let Some(item) = sampled.iter().find(|item| item.slot == slot) else { continue };
            let chain = item.chain(chart, kernels, &choices, &HashSet::new());
            let chain = chain.map_err(|halt| self.explain(Fault::Chain(item.kind, halt)))?;
            terms.push(Term { kind: item.kind, coefficient: slope * probe, chain });
        }
        Ok(Some(Member { rest, terms, random, is_started: false, place: example.facts.place.clone() }))
    }

    /// Fails if there is nothing to train on, or if the method would take an estimate for the truth.
    fn check(&self, method: Method) -> Result<()> {
        if self.corpora[0].is_empty() {
            let error = Diagnostic::error("there are no examples on which the objective has a value");
            return Err([&[error][..], &self.warnings].concat().into());
        }
        let mut terms = self.corpora.iter().flatten().flat_map(|member| &member.terms);
        match terms.find(|term| term.chain.is_coupled() || method == Method::ViterbiEm) {
            Some(term) if !matches!(method, Method::Gibbs | Method::Count) => {
                let message = format!("{method} needs an exact objective, and this one is sampled");
                Err(self.prepared.plan.error(self.pieces.span(term.kind), message).help("use --method gibbs").into())
            }
            _ => Ok(()),
        }
    }

    fn explain(&self, fault: Fault) -> Error {
        let plan = &self.prepared.plan;
        let objective = self.objective;
        let about = |message| plan.error(plan.rules[objective].rules[0].span, message);
        match fault {
            Fault::Chain(kind, halt) => self.pieces.explain(&self.prepared, kind, halt),
            Fault::NotFinite => about("the objective is not finite").into(),
            Fault::NotLinear => about("the objective must be a sum, in which a sampled item stands only under `log`")
                .help("a logarithm may have a constant factor, as in `score - 2 * log(total)`")
                .into(),
        }
    }

    /// A fault in the program is an error. Weights outside the domain only give no number.
    fn fail(&mut self, fault: Fault, place: Option<Place>) -> Result<f64> {
        let is_outside = matches!(fault, Fault::NotFinite | Fault::Chain(_, Halt::NotFinite));
        let error = self.explain(fault);
        match place {
            _ if is_outside => {
                self.fault =
                    error.diagnostics().first().map(|cause| place.into_iter().fold(cause.clone(), Diagnostic::at));
                Ok(f64::NAN)
            }
            Some(place) if !error.is_cancelled() => {
                Err([error.diagnostics(), &[Diagnostic::note("that was in this example").at(place)]].concat().into())
            }
            _ => Err(error),
        }
    }
}

impl Passes for Estimate {
    fn examples(&self, corpus: usize) -> Option<usize> {
        self.corpora.get(corpus).map(Vec::len)
    }

    fn sum(&mut self, _: &mut Tables, corpus: usize, At { weights, batch, gradient }: At) -> Result<f64> {
        let circuit = &*self.prepared.shared.real;
        let parameters = self.prepared.parameters;
        if self.shared.replay(circuit, parameters, weights).is_err() {
            return self.fail(Fault::NotFinite, None);
        }
        let batch: Option<HashSet<usize>> = batch.map(|batch| batch.iter().copied().collect());
        let members = self.corpora[corpus].iter_mut().enumerate();
        let mut members: Vec<&mut Member> =
            members.filter(|(at, _)| batch.as_ref().is_none_or(|batch| batch.contains(at))).map(|m| m.1).collect();
        // A lane costs a pass over the shared slots, so it needs enough work to pay for that.
        let work: usize = members.iter().map(|member| member.work()).sum();
        let count = (work / (16 * circuit.slot_count() + 20_000)).clamp(1, MAX_LANES);
        self.lanes.resize_with(self.lanes.len().max(count), Workspace::default);
        let weight = gradient.is_some().then_some(1.0);
        let size = members.len().div_ceil(count).max(1);
        let sweep = Sweep { shared: &self.shared, plan: &self.prepared.plan, weight };
        let lanes = members.par_chunks_mut(size).zip(&mut self.lanes);
        let totals: Vec<_> = lanes.map(|(members, space)| lane(members, sweep, self.sweeps, space)).collect();
        let (used, total) = match totals.into_iter().collect::<Result<Vec<f64>, _>>() {
            Ok(totals) => (totals.len(), totals.iter().sum()),
            Err((fault, place)) => return self.fail(fault, place),
        };
        if let (Some(gradient), [first, others @ ..]) = (gradient, &mut self.lanes[..used]) {
            for other in others.iter() {
                first.runner.lower.add(&other.runner.lower);
            }
            if first.runner.lower.propagate_shared(circuit, &self.shared, false).is_err() {
                return self.fail(Fault::NotFinite, None);
            }
            first.runner.lower.read(circuit, &self.shared, parameters, gradient);
        }
        Ok(total)
    }

    fn fault(&self) -> Option<Diagnostic> {
        self.fault.clone()
    }

    fn warnings(&self) -> Vec<Diagnostic> {
        self.warnings.clone()
    }
}
