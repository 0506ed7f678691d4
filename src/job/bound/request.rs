//! The questions that a bound program answers about one example.

use std::any::TypeId;

use super::constants::{General, generalize};
use super::{Bound, Form, Question};
use crate::base::error::{Diagnostic, ErrorKind, Result};
use crate::data::explanation::Explanation;
use crate::data::facts::{Facts, Signature};
use crate::data::results::{Answer, Derivation, Gradient};
use crate::data::tensor::{Cells, Tensor};
use crate::job::tensors::{TensorGradient, axes, weight_name};
use crate::plan::monitor::Cancel;
use crate::prepared::{Example, Job, Planned};
use crate::sampling::generate::Wanted;
use crate::semiring::Semiring;

/// One example for a [`Bound`]. Each question means what it does for a [`Job`], and runs on the calling thread.
#[derive(Clone, Copy)]
#[must_use]
pub struct Request<'a> {
    bound: &'a Bound,
    example: &'a Facts,
    cancel: &'a Cancel,
}

type Planner<T> = fn(&Job, &Form) -> Result<Planned<T>>;

impl Bound {
    /// Starts a question about one example, which may have no facts.
    pub fn with<'a>(&'a self, example: &'a Facts) -> Request<'a> {
        Request { bound: self, example, cancel: &self.cancel }
    }
}

fn borrowed(patterns: &[String]) -> Vec<&str> {
    patterns.iter().map(String::as_str).collect()
}

fn example_for<'a>(job: &Job, facts: &'a Facts) -> Example<'a> {
    Example { facts, number: 0, is_training: job.model.is_none() }
}

impl<'a> Request<'a> {
    /// Lets another thread stop this request alone.
    pub fn cancel(self, cancel: &'a Cancel) -> Self {
        Request { cancel, ..self }
    }

    /// As [`Job::run`].
    pub fn run<S: Semiring>(&self, patterns: &[&str]) -> Result<Vec<Answer>> {
        self.ask_in_general(self.run_form::<S>(patterns), plan_run::<S>)
    }

    /// The same, with a plan for just these constants.
    pub(in crate::job) fn run_as_written<S: Semiring>(&self, patterns: &[&str]) -> Result<Vec<Answer>> {
        self.ask(self.run_form::<S>(patterns), plan_run::<S>)
    }

    fn run_form<S: Semiring>(&self, patterns: &[&str]) -> Form {
        self.form(Question::Run { semiring: TypeId::of::<S>() }, patterns, &[])
    }

    /// As [`Job::best`].
    pub fn best<S: Semiring>(&self, item: &str, k: usize, show: &[&str]) -> Result<Vec<Derivation>> {
        let form = self.form(Question::Best { semiring: TypeId::of::<S>(), k }, &[item], show);
        self.ask_in_general(form, |job, form| {
            let Question::Best { k, .. } = form.question else { unreachable!("the form is that of `best`") };
            job.ranked::<S>(&form.queries[0], k, &borrowed(&form.watched))
        })
    }

    /// As [`Job::sample`].
    pub fn sample(&self, item: &str, n: usize, seed: u64, show: &[&str]) -> Result<Vec<Derivation>> {
        self.confirmed(self.form(Question::Sample, &[item], show), |form| {
            let sampler = self.bound.plan(form, |job, form| job.sampler(&form.queries[0], &borrowed(&form.watched)))?;
            sampler(example_for(&self.bound.job(), self.example), Wanted { count: n, seed })
        })
    }

    /// As [`Job::grad`].
    pub fn grad(&self, item: &str, wrt: &[&str]) -> Result<Vec<Gradient>> {
        let form = self.form(Question::Grad, &[item], wrt);
        self.ask_in_general(form, |job, form| job.gradients(&form.queries[0], &borrowed(&form.watched)))
    }

    /// As [`Job::explain`]. It is planned anew each time.
    pub fn explain<S: Semiring>(&self, item: &str, depth: usize, width: usize) -> Result<Vec<Explanation>> {
        let examples = vec![self.example.clone()];
        let job = self.bound.job().cancel(self.cancel).examples(&examples);
        let outcome = job.explain::<S>(item, depth, width)?.next().transpose()?;
        Ok(outcome.map_or(Vec::new(), |outcome| outcome.results))
    }

    /// For each pattern, the items that match it as a tensor of floats, where the example also has the `inputs`.
    ///
    /// A tensor is just large enough, and has zero for an item without a value. It is `None` if no item has one.
    /// One plan serves inputs of all shapes.
    ///
    /// ```
    /// use chartwell::{Cells, Facts, Program, Tensor};
    ///
    /// let no_facts = Facts::new();
    /// let bound = Program::new("square(I) = x(I) * x(I).")?.with(&no_facts).bind()?;
    /// let x = [Tensor::new("x", &[2], Cells::Floats([3.0, 4.0].into()))?];
    /// let squares = bound.with(&no_facts).tensors(&x, &["square(I)"])?.remove(0).unwrap();
    /// assert_eq!(*squares.cells(), Cells::Floats([9.0, 16.0].into()));
    ///
    /// let weights = Tensor::new("weights", &[2], Cells::Floats([1.0, 10.0].into()))?;
    /// let gradient = bound.with(&no_facts).tensor_gradient(&x, &[("square(I)", Some(weights))])?;
    /// assert_eq!((gradient.value, &*gradient.by_input[0]), (Some(169.0), &[6.0, 80.0][..]));
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    pub fn tensors(&self, inputs: &[Tensor], patterns: &[&str]) -> Result<Vec<Option<Tensor>>> {
        let example = self.example_with(inputs)?;
        let request = Request { example: &example, ..*self };
        request.ask(request.form(Question::Tensors, patterns, &[]), |job, form| job.tensors(&borrowed(&form.queries)))
    }

    /// The gradient, by the `inputs`, of a weighted sum of the items that match some patterns. Each pattern comes with
    /// a tensor of the weights of its items. An item without a weight adds nothing.
    pub fn tensor_gradient(&self, inputs: &[Tensor], outputs: &[(&str, Option<Tensor>)]) -> Result<TensorGradient> {
        let mut example = self.example_with(inputs)?;
        let floats = inputs.iter().filter(|input| matches!(input.cells(), Cells::Floats(_)));
        let question = Question::TensorGradient { inputs: floats.map(|input| input.signature().clone()).collect() };
        let patterns: Vec<&str> = outputs.iter().map(|(pattern, _)| *pattern).collect();
        let form = Request { example: &example, ..*self }.form(question, &patterns, &[]);
        for (position, (_, weights)) in outputs.iter().enumerate() {
            example.tensors.extend(weights.as_ref().map(|weights| weights.renamed(&weight_name(position))));
        }
        let mut gradient = self.confirmed(form, |form| {
            let differentiation = self.bound.plan(form, |job, form| {
                let Question::TensorGradient { inputs } = &form.question else { unreachable!("it has its inputs") };
                job.tensor_differentiation(inputs, &borrowed(&form.queries))
            })?;
            differentiation.gradient(example_for(&self.bound.job(), &example))
        })?;
        gradient.by_input.truncate(inputs.len());
        Ok(gradient)
    }

    fn example_with(&self, tensors: &[Tensor]) -> Result<Facts> {
        let mut given: Vec<&Signature> = self.example.signatures().collect();
        for signature in tensors.iter().map(Tensor::signature) {
            if given.contains(&signature) {
                let error = Diagnostic::error(format!("{signature} is a tensor, and is given a second time"));
                return Err(error.of_kind(ErrorKind::Data).into());
            }
            given.push(signature);
        }
        let mut example = Facts { tensors: tensors.to_vec(), ..self.example.clone() };
        for tensor in tensors {
            example.tensors.extend(axes(tensor)?);
        }
        Ok(example)
    }

    fn form(&self, question: Question, queries: &[&str], watched: &[&str]) -> Form {
        let of_tensors = self.example.tensors.iter().map(Tensor::signature);
        let mut given: Vec<Signature> = self.example.signatures().chain(of_tensors).cloned().collect();
        given.sort_unstable();
        given.dedup();
        let [queries, watched] = [queries, watched].map(|all| all.iter().map(ToString::to_string).collect());
        Form { question, queries, watched, given, is_general: false, is_naive: self.bound.is_naive }
    }

    /// What `answer` gives. Where that is an error that the plan may have caused, it is what the naive plan gives.
    fn confirmed<T>(&self, form: Form, answer: impl Fn(&Form) -> Result<T>) -> Result<T> {
        self.cancel.govern(|| match answer(&form) {
            Err(error) if error.is_doubtful && !form.is_naive => answer(&Form { is_naive: true, ..form }),
            result => result,
        })
    }

    fn ask<T: Clone + Send + Sync + 'static>(&self, form: Form, planner: Planner<T>) -> Result<Vec<T>> {
        if form.given.is_empty() {
            // Without an example there is one answer, which is kept in place of the plan.
            let answer = move |job: &Job, form: &Form| planner(job, form)?.answer(example_for(job, &Facts::new()));
            return self.cancel.govern(|| Ok(self.bound.plan(&form, answer)?.to_vec()));
        }
        let example = example_for(&self.bound.job(), self.example);
        self.confirmed(form, |form| self.bound.plan(form, planner)?.answer(example))
    }

    /// As [`ask`](Request::ask), by a plan for any constants in the queries, if there can be one.
    fn ask_in_general<T: Clone + Send + Sync + 'static>(&self, form: Form, planner: Planner<T>) -> Result<Vec<T>> {
        let is_evaluated = |name: &str| {
            let mut given = self.bound.facts.signatures().chain(&form.given);
            self.bound.evaluated_names.contains(name) || given.any(|given| given.arity == 0 && *given.name == *name)
        };
        let Some(General { queries, constants }) = generalize(&form.queries, is_evaluated) else {
            return self.ask(form, planner);
        };
        let given = form.given.iter().chain(constants.signatures()).cloned().collect();
        let general = Form { queries, given, is_general: true, ..form.clone() };
        let mut facts = self.example.clone();
        facts.extend(constants);
        let answer = self.cancel.govern(|| -> Result<_> {
            let plan = self.bound.plan(&general, move |job, form| plan_in_general(job, form, planner))?;
            Ok(Option::as_ref(&plan).map(|plan| plan.answer(example_for(&self.bound.job(), &facts))))
        });
        match answer {
            Ok(Some(Ok(results))) => Ok(results),
            Ok(Some(Err(error))) if !error.is_doubtful => Err(error),
            // The query as it is written may need less, and an error should be in its terms.
            _ => self.ask(form, planner),
        }
    }
}

fn plan_run<S: Semiring>(job: &Job, form: &Form) -> Result<Planned<Answer>> {
    job.answers::<S>(&borrowed(&form.queries))
}

/// It is `None` if each query needs a plan of its own.
fn plan_in_general<T>(job: &Job, form: &Form, planner: Planner<T>) -> Result<Option<Planned<T>>> {
    if !job.has_finite_shared_strata(&borrowed(&form.queries)) {
        return Ok(None);
    }
    match planner(job, form) {
        Err(error) if error.kind() == ErrorKind::Limit => Ok(None),
        planned => planned.map(Some),
    }
}

impl std::fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Request").field("example", &self.example).finish_non_exhaustive()
    }
}
