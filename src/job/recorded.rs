//! `record`: a program as a differentiable function of some of its facts.

use std::sync::Arc;

use crate::analysis::NOWHERE;
use crate::analysis::rules::{Aggregator, Pred, PredId, Rule, Rules};
use crate::base::error::{Diagnostic, Error, Result};
use crate::base::real::Real;
use crate::circuit::{Adjoints, Circuit, Evaluation, NodeId, Slot, Stuck};
use crate::data::facts::{Facts, Signature};
use crate::data::term::Item;
use crate::prepared::Job;
use crate::prepared::{Example, ring};
use crate::semiring::Reals;

/// The arithmetic of one run, to repeat with other numbers and to differentiate, without any joins.
///
/// It is a function from the values of the *inputs*, as a flat list, to those of the *outputs*.
/// It is cheap to clone, and threads can share it.
#[derive(Clone)]
pub struct Recorded(Arc<Circuits>);

/// A [`Recorded`] function at some inputs, with all that its gradient needs.
pub struct Evaluated {
    circuits: Arc<Circuits>,
    shared: Evaluation<Reals>,
    own: Evaluation<Reals>,
    values: Vec<f64>,
}

struct Circuits {
    shared: Arc<Circuit>,
    own: Circuit,
    /// The leaf of the shared circuit that holds the inputs.
    leaf: NodeId,
    /// The inputs that it was recorded with.
    inputs: Vec<f64>,
    items: Vec<Item>,
    /// For each item its slot, or `Slot::NONE` and its value.
    outputs: Vec<(Slot, Real)>,
    is_fragile: bool,
}

impl Job<'_> {
    /// Records how the items that match `pattern` follow from the shared facts of the predicates `inputs`.
    ///
    /// The function takes a number for each of those facts: predicate after predicate, in the order given.
    ///
    /// ```
    /// use chartwell::{Facts, Program, Signature, Term};
    ///
    /// let program = Program::new("squares += x(I) * x(I).")?;
    /// let mut facts = Facts::new();
    /// facts.add("x", [Term::Int(0)], 1.0).add("x", [Term::Int(1)], 1.0);
    ///
    /// let squares = program.with(&facts).record("squares", &[Signature::new("x", 1)])?;
    /// let at = squares.evaluate(&[3.0, 4.0])?;
    /// assert_eq!(at.values(), [25.0]);
    /// assert_eq!(at.gradient(&[1.0])?, [6.0, 8.0]);
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    pub fn record(&self, pattern: &str, inputs: &[Signature]) -> Result<Recorded> {
        if self.examples.is_some() {
            return Err(Diagnostic::error("only a job without examples can be recorded")
                .help("give one example's facts as the shared ones")
                .into());
        }
        let (mut analysis, queries) = self.queries(self.given(), &[pattern])?;
        // The leaf holds the predicates in the order in which they are loaded.
        analysis.shared.sort_by_key(|(given, _)| inputs.iter().position(|input| input == given).unwrap_or(usize::MAX));
        let mut traced = Vec::new();
        for (_, pred) in analysis.shared.iter_mut().filter(|(given, _)| inputs.contains(given)) {
            *pred = localize(&mut analysis.rules, *pred);
            traced.push(*pred);
        }
        if traced.len() != inputs.len() {
            return Err(Diagnostic::error("each input must be a predicate of the facts, named once").into());
        }
        let answers = queries[0].0;
        let numbers = self.numbers(inputs)?;
        if !analysis.counted(&[answers]).is_empty() {
            return Err(Diagnostic::error("`$uses` is estimated by sampling, which cannot be recorded").into());
        }
        let needed = analysis.rules.reachable(&[answers]);
        let reads = |pred| analysis.rules.reachable(&[pred]);
        let mut saved = analysis.saved.iter().filter(|saved| self.model.is_none() && needed.contains(&saved.pred));
        if let Some(saved) = saved.find(|saved| reads(saved.pred).iter().any(|read| traced.contains(read))) {
            let message =
                format!("{} is computed once, so it cannot read an input", analysis.rules[saved.pred].signature);
            return Err(analysis.error(saved.span, message).help("remove this declaration, or give a model").into());
        }
        let roots: Vec<_> = traced.iter().copied().chain([answers]).collect();
        let prepared = self.prepare(analysis, &roots, ring::<Reals>(), |analysis| {
            traced.iter().for_each(|&pred| analysis.rules[pred].traced = true)
        })?;
        if traced.iter().map(|&pred| prepared.shared.table(pred).len() as usize).sum::<usize>() != numbers.len() {
            return Err(Diagnostic::error("an item of an input is given twice").into());
        }
        prepared.run(Example { facts: &Facts::new(), number: 0, is_training: self.model.is_none() }, |chart| {
            let mut found = Vec::new();
            prepared.each_item(chart, answers, |args, value, slot| {
                found.push(chart.item(&prepared.plan, answers, args).and_then(|item| match value.real() {
                    Some(number) => Ok((item, (slot, number))),
                    None => Err(Diagnostic::error(format!("{item} is {}, not a number", chart.terms.show(value)))),
                }))
            });
            let mut found = found.into_iter().collect::<Result<Vec<_>, _>>()?;
            found.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            let (items, outputs) = found.into_iter().unzip();
            Ok(Recorded(Arc::new(Circuits {
                shared: prepared.shared.real.clone(),
                own: chart.real.clone(),
                leaf: prepared.parameters,
                inputs: numbers,
                items,
                outputs,
                is_fragile: prepared.shared.is_fragile || chart.is_fragile,
            })))
        })
    }

    fn numbers(&self, inputs: &[Signature]) -> Result<Vec<f64>> {
        let relations = inputs.iter().flat_map(|input| self.facts.relations.iter().filter(|r| r.signature == *input));
        let values = relations.flat_map(|relation| relation.values.iter().map(|value| (&relation.signature, value)));
        let unfit = |input, value| Diagnostic::error(format!("the input {input} has {value}, which is not a number"));
        values.map(|(input, value)| Ok(value.to_f64().ok_or_else(|| unfit(input, value))?)).collect()
    }
}

/// Makes a given predicate a sum that copies its facts from a new one, which it returns. What reads it is then
/// planned as an example's rules are, and so a function of a whole table is one block, not a node for each item.
fn localize(rules: &mut Rules, pred: PredId) -> PredId {
    let facts = rules.add(rules[pred].clone());
    let copy = Rule::copy_of(facts, rules[pred].arity, NOWHERE);
    rules[pred] =
        Pred { rules: vec![copy], aggregator: Aggregator::Sum, given: false, local: true, ..rules[pred].clone() };
    facts
}

impl Recorded {
    /// The outputs: the items that matched the pattern and have a value, in order.
    pub fn items(&self) -> &[Item] {
        &self.0.items
    }

    /// Whether it holds for any inputs. It does not where their values decide which rules fire, as in a
    /// comparison. Then it takes only the inputs that it was recorded with.
    pub fn is_reusable(&self) -> bool {
        !self.0.is_fragile
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        let Circuits { shared, own, inputs, items, .. } = &*self.0;
        let of_item = |item: &Item| size_of::<(Item, Slot, Real)>() + size_of_val(&item.args[..]);
        shared.bytes() + own.bytes() + size_of_val(&inputs[..]) + items.iter().map(of_item).sum::<usize>()
    }

    /// Computes the outputs.
    pub fn evaluate(&self, inputs: &[f64]) -> Result<Evaluated> {
        let circuits = &self.0;
        check_count("inputs", inputs.len(), circuits.inputs.len())?;
        if inputs.iter().any(|input| input.is_nan()) {
            return Err(Diagnostic::error("an input is NaN").into());
        }
        if circuits.is_fragile && inputs != circuits.inputs {
            return Err(Diagnostic::error("the inputs decide which rules fire, so the recording holds for no others")
                .help("record it again with the new ones")
                .into());
        }
        let mut own = Evaluation::default();
        let mut shared = Evaluation::default();
        shared.replay(&circuits.shared, circuits.leaf, inputs).map_err(diverges)?;
        own.advance(&circuits.own, &shared).map_err(diverges)?;
        let value = |(item, &(slot, constant)): (&Item, &(Slot, Real))| {
            let value = if slot == Slot::NONE { constant } else { own.get(&circuits.own, &shared, slot) };
            if value.is_nan() { Err(undefined(item)) } else { Ok(value.to_f64()) }
        };
        let values = circuits.items.iter().zip(&circuits.outputs).map(value).collect::<Result<_>>()?;
        Ok(Evaluated { circuits: circuits.clone(), shared, own, values })
    }
}

impl Evaluated {
    /// The value of each output.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The derivative, by each input, of the sum of the outputs times their `weights`.
    pub fn gradient(&self, weights: &[f64]) -> Result<Vec<f64>> {
        let Circuits { shared, own, leaf, inputs, outputs, .. } = &*self.circuits;
        check_count("weights", weights.len(), outputs.len())?;
        let seeds = outputs.iter().zip(weights).filter(|(output, weight)| output.0 != Slot::NONE && **weight != 0.0);
        let mut upper = Adjoints::default();
        let mut lower = Adjoints::default();
        for may_scale in [true, false] {
            upper.clear();
            lower.clear();
            for (&(slot, _), &weight) in seeds.clone() {
                match own.owns(slot) {
                    true => upper.seed(own, &self.own, slot, weight.into(), may_scale),
                    false => lower.seed(shared, &self.shared, slot, weight.into(), may_scale),
                }
            }
            let in_range = upper.propagate(own, [&self.own, &self.shared], &mut lower, true).map_err(diverges)?;
            if in_range && !lower.overflowed() {
                break;
            }
        }
        lower.propagate_shared(shared, &self.shared, true).map_err(diverges)?;
        let mut gradient = vec![0.0; inputs.len()];
        lower.read(shared, &self.shared, *leaf, &mut gradient);
        Ok(gradient)
    }
}

impl std::fmt::Debug for Recorded {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Recorded").field("items", &self.0.items).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Evaluated {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Evaluated").field("values", &self.values).finish_non_exhaustive()
    }
}

pub(crate) fn check_count(what: &str, given: usize, wanted: usize) -> Result<()> {
    let wrong = || Diagnostic::error(format!("the number of {what} is {given}, and must be {wanted}"));
    if given == wanted { Ok(()) } else { Err(wrong().into()) }
}

fn undefined(item: &Item) -> Error {
    Diagnostic::error(format!("{item} is undefined, as for 0 / 0 or the logarithm of a negative number")).into()
}

fn diverges(_: Stuck) -> Error {
    Diagnostic::error("a sum over a cycle diverges").help("running the program on these inputs names the item").into()
}
