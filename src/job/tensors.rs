//! A program as a differentiable function from tensors to tensors.
//!
//! The inputs are an example's facts, so one plan serves all their shapes. The product of the Jacobian with weights for
//! the outputs is the gradient of one more item, which has a rule for each output:
//!
//! ```text
//! total += posterior(I, T) * $weight0(I, T).
//! ```

mod axes;

pub use axes::axes;

use super::answers::Query;
use crate::analysis::NOWHERE;
use crate::analysis::rules::{Aggregator, PredId, Rule};
use crate::base::error::{Diagnostic, Error, ErrorKind, Result};
use crate::base::real::Real;
use crate::circuit::{Adjoints, Slot};
use crate::data::facts::Signature;
use crate::data::tensor::{Cells, Tensor, cell_count};
use crate::eval::{Chart, tensor_of};
use crate::loops::Purpose;
use crate::prepared::{Example, Job, Planned, Prepared, ring_for};
use crate::semiring::Reals;
use crate::syntax::ast::ExprKind;
use crate::syntax::parse_query;
use crate::value::{Id, Value};

/// A weighted sum of outputs, and how it depends on the inputs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TensorGradient {
    /// The sum. It is `None` if no item with a weight has a value.
    pub value: Option<f64>,
    /// For each input, the derivative by each of its cells. It is empty for an input that is not of floats.
    pub by_input: Vec<Vec<f64>>,
}

pub struct TensorDifferentiation {
    prepared: Prepared,
    total: PredId,
    /// The inputs that are differentiated by.
    inputs: Vec<(Signature, PredId)>,
    /// For each output, the predicate of its weights.
    weights: Vec<Signature>,
}

/// The name of the tensor that weighs the output at a position.
pub fn weight_name(position: usize) -> String {
    format!("$weight{position}")
}

fn answers_of(queries: &[Query]) -> Vec<PredId> {
    queries.iter().map(|query| query.0).collect()
}

fn no_outputs() -> Error {
    Diagnostic::error("no output is asked for").into()
}

impl Job<'_> {
    pub(super) fn tensors(&self, patterns: &[&str]) -> Result<Planned<Option<Tensor>>> {
        if patterns.is_empty() {
            return Err(no_outputs());
        }
        let (analysis, queries) = self.queries(self.given(), patterns)?;
        let outputs = answers_of(&queries);
        let prepared = self.prepare(analysis, &outputs, ring_for::<Reals>(Purpose::Values), axes::read_axes)?;
        Ok(Planned::new(move |example| {
            prepared.run(example, |chart| outputs.iter().map(|&pred| prepared.tensor(chart, pred)).collect())
        }))
    }

    pub(super) fn tensor_differentiation(
        &self,
        inputs: &[Signature],
        patterns: &[&str],
    ) -> Result<TensorDifferentiation> {
        let mut weights = Vec::new();
        for (position, pattern) in patterns.iter().enumerate() {
            let arity = if let ExprKind::Call(_, args) = parse_query(pattern)?.kind { args.len() } else { 0 };
            weights.push(Signature::new(&weight_name(position), arity));
        }
        let mut given = self.given();
        given.examples.extend(weights.iter().cloned());
        let (mut analysis, queries) = self.queries(given, patterns)?;
        let outputs = answers_of(&queries);
        let first = *outputs.first().filter(|_| !patterns.is_empty()).ok_or_else(no_outputs)?;
        if !analysis.counted(&outputs).is_empty() {
            return Err(Diagnostic::error("this `$uses` is estimated by sampling, and has no gradient").into());
        }
        let mut rules = Vec::new();
        for (signature, receiver) in &analysis.examples {
            if let Some(position) = weights.iter().position(|own| own == signature) {
                rules.push(weighted(outputs[position], *receiver, signature.arity));
            }
        }
        let total = analysis.rules.add(analysis.rules[first].helper(0, Aggregator::Sum, rules));
        let inputs: Vec<_> = analysis.examples.iter().filter(|(own, _)| inputs.contains(own)).cloned().collect();
        let prepared = self.prepare(analysis, &[total], ring_for::<Reals>(Purpose::Gradient), |analysis| {
            axes::read_axes(analysis);
            for (_, pred) in &inputs {
                analysis.rules[*pred].traced = true;
            }
        })?;
        Ok(TensorDifferentiation { prepared, total, inputs, weights })
    }
}

/// `total += output(X, ...) * weights(X, ...)`.
fn weighted(output: PredId, weights: PredId, arity: usize) -> Rule {
    let mut rule = Rule::copy_of(output, arity, NOWHERE);
    let args = std::mem::take(&mut rule.args);
    let weight = rule.read(weights, args);
    rule.value = rule.value.times(weight);
    rule
}

impl Prepared {
    /// The items of a predicate, unless it has none.
    fn tensor(&self, chart: &Chart, pred: PredId) -> Result<Option<Tensor>> {
        let signature = &self.plan.rules[pred].signature;
        let mut shape = vec![0; signature.arity];
        let mut indexes = Vec::new();
        let mut numbers = Vec::new();
        let mut misfit = None;
        self.each_item(chart, pred, |args, value, _| {
            let number = value.real().map_or(f64::NAN, |x| x.to_f64());
            let mut fits = !number.is_nan();
            for (length, arg) in shape.iter_mut().zip(args) {
                let index = arg.as_small().unwrap_or(-1);
                fits &= index >= 0;
                *length = (*length).max((index + 1).max(0) as usize);
                indexes.push(index as u32);
            }
            numbers.push(number);
            if !fits && misfit.is_none() {
                misfit = Some(self.misfit(chart, pred, args, value));
            }
        });
        if let Some(error) = misfit {
            return Err(error.of_kind(ErrorKind::Evaluation).into());
        }
        if numbers.is_empty() {
            return Ok(None);
        }
        let too_large =
            || Diagnostic::error(format!("{signature} needs a tensor of shape {shape:?}, which is too large"));
        let mut cells = vec![0.0; cell_count(&shape).ok_or_else(|| too_large().of_kind(ErrorKind::Limit))?];
        for (row, number) in numbers.into_iter().enumerate() {
            let own = indexes[row * shape.len()..].iter().zip(&shape);
            cells[own.fold(0, |cell, (&index, length)| cell * length + index as usize)] = number;
        }
        Tensor::new(&signature.name, &shape, Cells::Floats(cells.into())).map(Some)
    }

    /// The error for an item that a tensor cannot hold.
    #[cold]
    fn misfit(&self, chart: &Chart, pred: PredId, args: &[Id], value: Value) -> Diagnostic {
        let problem = |item| match chart.export(&self.plan, pred, value) {
            Ok(value) if value.to_real().is_none() => Diagnostic::error(format!("{item} is {value}, not a number")),
            Ok(_) => Diagnostic::error(format!("{item} has no place in a tensor"))
                .help("the arguments of an output must be integers from 0"),
            Err(undefined) => undefined,
        };
        chart.item(&self.plan, pred, args).map_or_else(|too_deep| too_deep, problem)
    }
}

impl TensorDifferentiation {
    /// It has an entry for each of the example's tensors.
    pub fn gradient(&self, example: Example) -> Result<TensorGradient> {
        let tensors = &example.facts.tensors;
        self.check_weights(tensors)?;
        let pred_of = |tensor: &Tensor| self.inputs.iter().find(|(own, _)| own == tensor.signature()).map(|own| own.1);
        self.prepared.run(example, |chart| {
            let zeros = |tensor: &Tensor| vec![0.0; pred_of(tensor).map_or(0, |_| tensor.cells().len())];
            let mut by_input: Vec<Vec<f64>> = tensors.iter().map(zeros).collect();
            let Some((value, root)) = self.prepared.first_item(chart, self.total) else {
                return Ok(TensorGradient { value: None, by_input });
            };
            let value = chart.export(&self.prepared.plan, self.total, value)?.to_f64();
            let mut seeds = Vec::new();
            match &chart.loops {
                Some(solved) => solved.each_slot_derivative(|slot, derivative| {
                    let derivative = derivative * solved.scale;
                    match tensor_of(slot, tensors.len()) {
                        Some(position) => by_input[position][slot.offset as usize] += derivative.to_f64(),
                        None => seeds.push((slot, derivative)),
                    }
                }),
                None => seeds.push((root, Real::ONE)),
            }
            seeds.retain(|&(slot, _)| slot != Slot::NONE && chart.real.owns(slot));
            if !seeds.is_empty() {
                let adjoints = self.propagate(chart, &seeds)?;
                for (tensor, derivatives) in tensors.iter().zip(&mut by_input) {
                    if let Some(pred) = pred_of(tensor) {
                        add_derivatives(chart, pred, &adjoints, derivatives);
                    }
                }
            }
            Ok(TensorGradient { value, by_input })
        })
    }

    fn check_weights(&self, tensors: &[Tensor]) -> Result<()> {
        for given in tensors.iter().map(Tensor::signature) {
            if let Some(wanted) = self.weights.iter().find(|own| own.name == given.name && own.arity != given.arity) {
                let message = format!("an output has {} arguments, but its weights {} axes", wanted.arity, given.arity);
                return Err(Diagnostic::error(message).of_kind(ErrorKind::Data).into());
            }
        }
        Ok(())
    }

    /// Carries some seeds down through the example's circuit. Nothing that is shared depends on an input.
    fn propagate(&self, chart: &Chart, seeds: &[(Slot, Real)]) -> Result<Adjoints> {
        let mut adjoints = Adjoints::default();
        for may_scale in [true, false] {
            adjoints.clear();
            for &(slot, seed) in seeds {
                adjoints.seed(&chart.real, &chart.numbers, slot, seed, may_scale);
            }
            let values = [&chart.numbers, &*self.prepared.shared.numbers];
            let passed = adjoints.propagate(&chart.real, values, &mut Adjoints::default(), true);
            if passed.map_err(|stuck| chart.unsolved(&self.prepared.plan, &stuck, false))? {
                break;
            }
        }
        Ok(adjoints)
    }
}

/// Adds what has come through the joins. If they have read a tensor, its table has a row for each cell, in order.
fn add_derivatives(chart: &Chart, pred: PredId, adjoints: &Adjoints, derivatives: &mut [f64]) {
    let table = chart.table(pred);
    for (row, derivative) in (0..table.len()).zip(derivatives) {
        if table.slot(row) != Slot::NONE {
            *derivative += adjoints.get(&chart.real, &chart.numbers, table.slot(row)).to_f64();
        }
    }
}
