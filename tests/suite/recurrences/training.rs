//! Checks one step of training, with the shared tables of weights as parameters and `log(goal)` as the objective.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use chartwell::{Method, Training};

use super::gradients::slope;
use super::problem::{Input, Problem};
use super::trial::{Mismatch, Trial, Verdict, from_term, goal, mismatch};
use crate::reference::{Chart, Fact, Item, Value, Wide};

const TOLERANCE: f64 = 1e-8;
const RATE: f64 = 1e-4;
/// Tables with more rows than this stay fixed, since each weight costs the reference a pass.
const MAX_ROWS: usize = 30;

/// A value for each parameter.
type Weights = BTreeMap<Item, f64>;

/// A problem in which some inputs are parameters.
struct Model<'a> {
    problem: &'a Problem,
    parameters: Vec<&'a Input>,
}

impl<'a> Model<'a> {
    fn new(problem: &'a Problem) -> Model<'a> {
        let rows = |input: &Input| problem.shared.iter().filter(|fact| *fact.item.name == input.name).count();
        let is_parameter = |input: &&Input| input.holds_weights && (1..=MAX_ROWS).contains(&rows(input));
        Model { problem, parameters: problem.inputs.iter().filter(is_parameter).collect() }
    }

    fn is_parameter(&self, name: &str) -> bool {
        self.parameters.iter().any(|input| input.name == name)
    }

    fn given_weights(&self) -> Weights {
        let facts = self.problem.shared.iter().filter(|fact| self.is_parameter(&fact.item.name));
        facts.map(|fact| (fact.item.clone(), fact.value.number().unwrap().to_f64())).collect()
    }

    /// The problem for the engine, in which each parameter starts from an input with another name.
    fn declared(&self, method: Method) -> Problem {
        let mut problem = self.problem.clone();
        for Input { name, arity, .. } in &self.parameters {
            let args = if *arity == 0 { String::new() } else { format!("({})", ["A", "B", "C"][..*arity].join(", ")) };
            problem.rules.push(match method {
                Method::Em if *arity > 1 => format!(":- distribution {name}{args} given A."),
                Method::Em => format!(":- distribution {name}{args}."),
                _ => format!(":- param {name}/{arity}."),
            });
            problem.rules.push(format!("{name}{args} := first_{name}{args}."));
        }
        problem.rules.push(":- maximize log(goal).".into());
        for input in problem.inputs.iter_mut().filter(|input| self.is_parameter(&input.name)) {
            input.name = format!("first_{}", input.name);
        }
        for fact in problem.shared.iter_mut().filter(|fact| self.is_parameter(&fact.item.name)) {
            fact.item.name = format!("first_{}", fact.item.name).into();
        }
        problem
    }

    /// The charts of the examples in which `goal` has a value.
    fn charts(&self, weights: &Weights) -> Vec<Chart> {
        let mut problem = self.problem.clone();
        for Fact { item, value } in &mut problem.shared {
            if let Some(&weight) = weights.get(item) {
                *value = Value::Float(weight.into());
            }
        }
        problem.charts().into_iter().filter(|chart| goal(chart).is_some()).collect()
    }

    fn objective(&self, weights: &Weights) -> f64 {
        let log = |chart: &Chart| chart.value(goal(chart).unwrap()).number().unwrap().ln().to_f64();
        self.charts(weights).iter().map(log).sum()
    }

    /// Each parameter's expected count, which is its weight times the objective's slope. `None` if the objective is
    /// not finite or has a kink here, or if no parameter takes part.
    fn counts(&self, weights: &Weights) -> Option<Weights> {
        let charts = self.charts(weights);
        let charts: Vec<&Chart> = charts.iter().collect();
        let mut counts = Weights::new();
        for item in weights.keys() {
            let count = slope(&charts, |other| if other == item { Wide::ONE } else { Wide::ZERO }).count;
            counts.insert(item.clone(), count.value.to_f64());
        }
        let is_smooth = counts.values().all(|count| count.is_finite());
        (is_smooth && counts.values().any(|&count| count != 0.0)).then_some(counts)
    }

    /// Makes the engine take one step, and compares the objectives before and after it, and the new weights.
    fn check_step(&self, options: &Training, before: &Weights, after: &Weights) -> Verdict {
        let declared = self.declared(options.method);
        let trial = Trial::new(&declared)?;
        let mut objectives = Vec::new();
        let mut observer = |iteration: &chartwell::Iteration| {
            objectives.push(iteration.objective);
            ControlFlow::Continue(())
        };
        let trained = trial.job().train(options, &mut observer).or_else(only_the_engine_fails)?;
        for (step, weights) in [before, after].into_iter().enumerate() {
            let expected = self.objective(weights);
            if !objectives.get(step).is_some_and(|&found| is_near(found, expected)) {
                return mismatch("a wrong objective", format!("at {step} of {objectives:?} it should be {expected}"));
            }
        }
        for (item, &expected) in after {
            let is_its_row = |args: &[_]| args.iter().map(from_term).eq(item.args.iter().cloned());
            let row = trained.model.rows(&item.name).find(|(args, _)| is_its_row(args));
            let found = row.and_then(|(_, value)| value.to_f64());
            if !found.is_some_and(|found| is_near(found, expected)) {
                return mismatch("a wrong weight", format!("{item} is {found:?}, not {expected}"));
            }
        }
        let check = trial.job().check_gradient(0).or_else(only_the_engine_fails)?;
        if check.passed() { Ok(after.len()) } else { mismatch("its own check fails", check.to_string()) }
    }

    /// The same, with the declarations and the method in any mismatch.
    fn check(&self, method: Method, before: &Weights, after: &Weights) -> Verdict {
        let mut options = Training::new(method);
        options.iterations = 1;
        options.tolerance = 0.0;
        if method == Method::Sgd {
            options.rate = RATE;
        }
        self.check_step(&options, before, after).map_err(|Mismatch { kind, detail, .. }| {
            let added = self.declared(method).rules[self.problem.rules.len()..].join("  ");
            Mismatch {
                question: format!("train --method {}", method.name()),
                kind,
                detail: format!("{detail}\n{added}"),
            }
        })
    }
}

fn only_the_engine_fails<T>(error: chartwell::Error) -> Result<T, Mismatch> {
    mismatch("only the engine fails", error.to_string())
}

fn is_near(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= TOLERANCE * (1.0 + expected.abs())
}

/// Makes the weights of each distribution sum to one. One that has no weight at all keeps those of `old`.
fn normalized(weights: &Weights, old: &Weights) -> Weights {
    let is_rival = |a: &Item, b: &Item| a.name == b.name && (a.args.len() < 2 || a.args[0] == b.args[0]);
    let mut shares = Weights::new();
    for (item, weight) in weights {
        let total: f64 = weights.iter().filter(|(other, _)| is_rival(item, other)).map(|(_, weight)| weight).sum();
        shares.insert(item.clone(), if total > 0.0 { weight / total } else { old[item] });
    }
    shares
}

/// A step of `sgd` on a batch of all examples adds the mean gradient times the rate.
pub fn gradient_step(trial: &Trial) -> Verdict {
    let model = Model::new(trial.problem);
    let before = model.given_weights();
    let Some(counts) = trial.good_charts().and_then(|_| model.counts(&before)) else { return Ok(0) };
    let examples = model.charts(&before).len() as f64;
    let stepped = |(item, &weight): (&Item, &f64)| (item.clone(), weight + RATE * counts[item] / weight / examples);
    model.check(Method::Sgd, &before, &before.iter().map(stepped).collect())
}

pub fn em_step(trial: &Trial) -> Verdict {
    let model = Model::new(trial.problem);
    let given = model.given_weights();
    let before = normalized(&given, &given);
    let Some(counts) = trial.good_charts().and_then(|_| model.counts(&before)) else { return Ok(0) };
    model.check(Method::Em, &before, &normalized(&counts, &before))
}
