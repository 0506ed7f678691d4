//! `$uses` as a question reads it: the mean over the samples of one example.

use hashbrown::{HashMap, HashSet};

use super::chain::{Chain, Halt, Spare, Sweep, Workspace};
use super::record::{Choice, Pieces};
use crate::analysis::Analysis;
use crate::analysis::rules::PredId;
use crate::analysis::sampled::Wanted;
use crate::base::error::Result;
use crate::base::random::Random;
use crate::circuit::{NodeId, Slot};
use crate::data::facts::Facts;
use crate::eval::Chart;
use crate::prepared::Job;
use crate::prepared::{Example, Prepared, ring};
use crate::semiring::Reals;

/// How many sweeps are averaged, unless the job says.
const SWEEPS: usize = 20;

pub struct Marginals {
    pieces: Pieces,
    prepared: Prepared,
    wanted: Vec<Wanted>,
    sweeps: usize,
    spare: Spare,
}

impl Marginals {
    /// The sampler that `roots` need, if they read `$uses`.
    pub fn new(job: &Job, analysis: &Analysis, roots: &[PredId]) -> Result<Option<Box<Marginals>>> {
        let wanted = analysis.counted(roots);
        if wanted.is_empty() || analysis.samples(roots) {
            return Ok(None);
        }
        let mut analysis = analysis.clone();
        let pieces = Pieces::new(&mut analysis);
        let prepared = job.prepare(analysis, &pieces.roots(), ring::<Reals>(), |_| {})?;
        let sweeps = job.sweeps.map_or(SWEEPS, |sweeps| sweeps.get());
        Ok(Some(Box::new(Marginals { pieces, prepared, wanted, sweeps, spare: Spare::default() })))
    }

    /// The items of the counters. They depend on nothing but the example and its number.
    pub fn facts(&self, example: Example) -> Result<Facts> {
        let mut random = Random::new(0, example.number as u64);
        self.prepared.run(example, |chart| self.spare.with(|space| self.measure(chart, space, &mut random)))
    }

    fn is_wanted(&self, choice: &Choice) -> bool {
        self.wanted.iter().any(|(counter, constants)| {
            *counter == choice.counter
                && constants.iter().zip(&choice.args).all(|(constant, arg)| constant.is_none_or(|id| id == *arg))
        })
    }

    fn measure(&self, chart: &Chart, space: &mut Workspace, random: &mut Random) -> Result<Facts> {
        let prepared = &self.prepared;
        let choices = self.pieces.choices(&self.prepared, chart);
        let wanted = || choices.iter().filter(|choice| self.is_wanted(choice));
        let measured: HashSet<NodeId> = wanted().map(|choice| choice.slot.node).collect();
        let mut means = HashMap::new();
        for sampled in self.pieces.sampled(prepared, chart)? {
            let explain = |halt| self.pieces.explain(prepared, sampled.kind, halt);
            let mut chain =
                sampled.chain(chart, self.pieces.kernels(prepared), &choices, &measured).map_err(explain)?;
            if chain.parts.iter().flat_map(|part| part.slice.inputs()).any(|slot| measured.contains(&slot.node)) {
                self.average(&mut chain, space, random, &mut means).map_err(explain)?;
            }
        }
        let mut facts = Facts::new();
        for choice in wanted() {
            let item = chart.item(&prepared.plan, choice.counter, &choice.args)?;
            facts.add(&item.name, item.args, means.get(&choice.slot).copied().unwrap_or(0.0));
        }
        Ok(facts)
    }

    /// Adds the mean uses of a chain's choices to `means`, after a quarter as many sweeps to leave the start behind.
    fn average(
        &self,
        chain: &mut Chain,
        space: &mut Workspace,
        random: &mut Random,
        means: &mut HashMap<Slot, f64>,
    ) -> Result<(), Halt> {
        let (burn_in, sweeps) = if chain.is_coupled() { (self.sweeps.div_ceil(4), self.sweeps) } else { (0, 1) };
        let mut sweep = Sweep { shared: &self.prepared.shared.numbers, plan: &self.prepared.plan, weight: None };
        for _ in 0..burn_in {
            chain.sweep(sweep, space, random, |_, _, _| {})?;
        }
        let mut sums: Vec<Vec<f64>> = chain.parts.iter().map(|part| vec![0.0; part.cells.len()]).collect();
        let mut uses = Vec::new();
        sweep.weight = Some(1.0);
        for _ in 0..sweeps {
            chain.sweep(sweep, space, random, |part, slice, runner| {
                runner.slopes(slice, &mut uses);
                for (sum, uses) in sums[part].iter_mut().zip(&uses) {
                    *sum += uses;
                }
            })?;
        }
        for (slot, sum) in chain.parts.iter().zip(sums).flat_map(|(part, sums)| part.slice.inputs().zip(sums)) {
            *means.entry(slot).or_default() += sum / sweeps as f64;
        }
        Ok(())
    }
}
