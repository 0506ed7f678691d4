//! `train`: a program's objective as the drivers see it.

use std::ops::ControlFlow;

use super::Job;
use super::classes::Exchanging;
use super::classifier::Classifying;
use super::corpus::{Collected, groups, supplied};
use super::gibbs::Estimate;
use super::prepared::{Preparation, Prepared, ring};
use super::replay::{Corpus, Fault, Replay};
use crate::analysis::Analysis;
use crate::analysis::rules::PredId;
use crate::error::{Diagnostic, Result};
use crate::facts::Relation;
use crate::model::{Model, Role};
use crate::semiring::Reals;
use crate::term::{Item, Term};
use crate::train::passes::iterate;
use crate::train::{self, FREE, GradientCheck, Iteration, Method, Objective, Parameters, Trained, Training};

impl Job<'_> {
    /// Trains the program's parameters. `observer` is called at the start and after each update, and may stop it.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use chartwell::{Facts, Method, Program, Training};
    ///
    /// let program = Program::new(":- param x/0.  x := 0.  :- minimize (x - 3) ** 2 + 1.")?;
    /// let trained = program.with(&Facts::new()).train(&Training::new(Method::Lbfgs), &mut |_| ControlFlow::Continue(()))?;
    /// assert!((trained.objective - 1.0).abs() < 1e-9);
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    pub fn train(
        &self,
        options: &Training,
        observer: &mut dyn FnMut(&Iteration) -> ControlFlow<()>,
    ) -> Result<Trained> {
        options.validate()?;
        match options.method {
            Method::PassiveAggressive => return iterate(&mut Classifying::new(self, options)?, options, observer),
            Method::Exchange => return iterate(&mut Exchanging::new(self, options)?, options, observer),
            _ => {}
        }
        if let Some(estimate) = Estimate::new(self, options)? {
            return estimate.train(options, observer);
        }
        let mut recording = Recording::new(*self, options)?;
        let mut trained = train::train(&mut recording, options, observer)?;
        trained.warnings.splice(..0, recording.corpora.iter().filter_map(Corpus::warning));
        Ok(trained)
    }

    /// Compares the objective's gradient with finite differences.
    pub fn check_gradient(&self, seed: u64) -> Result<GradientCheck> {
        train::check_gradient(&mut Recording::new(*self, &Training::new(Method::Lbfgs))?, seed)
    }
}

pub(super) struct Recording<'a> {
    job: Job<'a>,
    /// With the saved predicates cut, and the parameters traced.
    analysis: Analysis,
    objective: (PredId, bool),
    /// In the order of their declarations.
    tables: Vec<Collected<'a>>,
    parameters: Parameters,
    prepared: Prepared,
    /// The training examples, and any held-out ones.
    pub corpora: Vec<Corpus>,
    /// Whether the weights decide which items exist, so that every pass records anew.
    is_fragile: bool,
    replay: Replay,
    pub fault: Option<Diagnostic>,
}

pub(super) fn is_trained(table: &&Collected) -> bool {
    table.saved.role != Role::Corpus
}

pub(super) fn parameters(tables: &[Collected]) -> Parameters {
    let mut all = Parameters::default();
    for table in tables.iter().filter(is_trained) {
        all.start.extend(
            table.raw.as_ref().unwrap_or(&table.relation.values).iter().map(|value| value.to_f64().unwrap_or(f64::NAN)),
        );
        if let Role::Distribution(given) = &table.saved.role {
            let (groups, count) = groups(&table.relation, given);
            all.groups.extend(groups.into_iter().map(|group| group + all.group_count as u32));
            all.group_count += count;
        }
        all.groups.resize(all.start.len(), FREE);
    }
    all
}

fn values<'w>(tables: &[Collected], mut weights: &'w [f64]) -> impl Iterator<Item = Option<Vec<Term>>> + use<'w> {
    let sizes: Vec<Option<usize>> =
        tables.iter().map(|table| is_trained(&table).then_some(table.relation.values.len())).collect();
    sizes
        .into_iter()
        .map(move |size| weights.split_off(..size?).map(|own| own.iter().map(|&weight| weight.into()).collect()))
}

pub(super) fn name(tables: &[Collected], weight: usize) -> Item {
    let mut rows = tables
        .iter()
        .filter(is_trained)
        .flat_map(|table| (0..table.relation.values.len()).map(move |row| (&table.relation, row)));
    rows.nth(weight).map_or_else(
        || Item::new("weight", []),
        |(relation, row)| Item::new(&relation.signature.name, relation.row(row).iter().cloned()),
    )
}

pub(super) fn model(tables: &[Collected], weights: &[f64]) -> Model {
    let table = |(values, table): (Option<Vec<Term>>, &Collected)| {
        let relation =
            Relation { args: table.relation.args.clone(), ..Relation::new(table.relation.signature.clone()) };
        (
            table.saved.role.clone(),
            Relation { values: values.unwrap_or_else(|| table.relation.values.clone()), ..relation },
        )
    };
    Model { tables: values(tables, weights).zip(tables).map(table).collect(), file: None }
}

fn prepare(job: &Job, analysis: &Analysis, objective: PredId, tables: &[Collected]) -> Result<Prepared> {
    let roots: Vec<PredId> =
        tables.iter().filter(is_trained).map(|table| table.saved.pred).chain([objective]).collect();
    Preparation::new(job, analysis.clone(), &roots, &supplied(tables), ring::<Reals>())?.finish()
}

impl<'a> Recording<'a> {
    fn new(job: Job<'a>, options: &Training) -> Result<Recording<'a>> {
        let recording = Recording::of_part(job, options)?;
        let (corpus, analysis) = (&recording.corpora[0], &recording.analysis);
        match corpus.warning() {
            _ if corpus.len() > 0 => Ok(recording),
            None => Err(Diagnostic::error("there are no examples to train on").into()),
            Some(left_out) => {
                let span = analysis.rules[recording.objective.0].rules[0].span;
                let error = analysis.error(span, "the objective has no value on any example");
                Err(vec![error.help("`run` shows which items have one"), left_out].into())
            }
        }
    }

    /// As `new`, for a part of a corpus, which may be empty.
    pub fn of_part(job: Job<'a>, options: &Training) -> Result<Recording<'a>> {
        let mut analysis = job.scope().finish();
        if analysis.objective.is_none() && options.method != Method::Count {
            return Err(Diagnostic::error("the program has no objective")
                .help("declare one, as in `:- maximize log(goal).`")
                .into());
        }
        let objective = analysis.objective.unwrap_or_else(|| (analysis.constant_objective(), true));
        let roots: Vec<PredId> = analysis.saved.iter().map(|saved| saved.pred).chain([objective.0]).collect();
        let mut tables = job.collect(&mut analysis, &roots, true)?;
        tables.sort_by_key(|table| roots.iter().position(|&pred| pred == table.saved.pred));
        tables.iter().filter(is_trained).for_each(|table| analysis.rules[table.saved.pred].traced = true);
        if options.method == Method::ViterbiEm {
            analysis.apply_viterbi(objective.0);
        }
        let (prepared, mut budget) = (prepare(&job, &analysis, objective.0, &tables)?, options.memory_bytes);
        let sources =
            [Some((job.examples, true)), job.held_out.map(|examples| (Some(examples), false))].into_iter().flatten();
        let mut corpora = sources
            .clone()
            .map(|examples| Corpus::record(&prepared, objective.0, examples, &mut budget))
            .collect::<Result<Vec<_>>>()?;
        let is_fragile = prepared.shared.is_fragile || corpora.iter().any(|corpus| corpus.is_fragile);
        if is_fragile {
            corpora = sources
                .map(|examples| Corpus::record(&prepared, objective.0, examples, &mut 0))
                .collect::<Result<_>>()?;
        }
        let parameters = parameters(&tables);
        Ok(Recording {
            job,
            analysis,
            objective,
            tables,
            parameters,
            prepared,
            corpora,
            is_fragile,
            replay: Replay::default(),
            fault: None,
        })
    }

    fn sum(
        &mut self,
        corpus: usize,
        weights: &[f64],
        batch: Option<&[usize]>,
        gradient: Option<&mut [f64]>,
    ) -> Result<f64> {
        let mut ready = Ok(());
        if self.is_fragile {
            for (values, table) in values(&self.tables, weights).zip(&mut self.tables) {
                values.into_iter().for_each(|values| table.relation.to_mut().values = values);
            }
            ready = prepare(&self.job, &self.analysis, self.objective.0, &self.tables)
                .map(|prepared| self.prepared = prepared)
                .map_err(Fault::Error);
        }
        let total =
            ready.and_then(|()| self.replay.sum(&self.prepared, &self.corpora[corpus], weights, batch, gradient));
        total.or_else(|fault| match fault {
            Fault::Error(error) if error.is_cancelled() => Err(error),
            _ => {
                self.fault = Some(fault.diagnostic(&self.prepared, &self.corpora[corpus]));
                Ok(fault.objective())
            }
        })
    }
}

impl Objective for Recording<'_> {
    fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    fn maximizes(&self) -> bool {
        self.objective.1
    }

    fn examples(&self) -> usize {
        self.corpora[0].len()
    }

    fn evaluate(&mut self, weights: &[f64], batch: Option<&[usize]>, gradient: Option<&mut [f64]>) -> Result<f64> {
        self.sum(0, weights, batch, gradient)
    }

    fn fault(&self) -> Diagnostic {
        self.fault.clone().unwrap_or_else(|| Diagnostic::error("the objective is not finite"))
    }

    fn held_out(&mut self, weights: &[f64]) -> Result<Option<f64>> {
        (self.corpora.len() > 1).then(|| self.sum(1, weights, None, None)).transpose()
    }

    fn name(&self, weight: usize) -> Item {
        name(&self.tables, weight)
    }

    fn model(&self, weights: &[f64]) -> Model {
        model(&self.tables, weights)
    }
}
