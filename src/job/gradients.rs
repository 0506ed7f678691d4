//! `grad`: derivatives, and the expected counts that follow from them.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::answers::{ground_query, roots};
use crate::analysis::pattern::Pattern;
use crate::analysis::rules::PredId;
use crate::base::error::{Diagnostic, Result};
use crate::base::real::Real;
use crate::circuit::{Adjoints, Outflow, Slot, Stuck};
use crate::data::results::Gradient;
use crate::data::term::Item;
use crate::eval::Chart;
use crate::prepared::{Example, Prepared, ring};
use crate::prepared::{Job, Outcomes};
use crate::semiring::Reals;
use crate::syntax::parse_query;

struct Differentiation {
    prepared: Prepared,
    query: PredId,
    patterns: Vec<Pattern>,
    /// Adjoints for the shared circuit, all zero, for examples to borrow.
    spare: Mutex<Vec<Adjoints>>,
}

/// What one example's reverse pass gives.
#[derive(Default)]
struct Pass {
    /// One over the queried value, unless that is zero.
    per_value: Option<Real>,
    local: Vec<Gradient>,
    /// The derivatives by shared slots are these, times `scale`.
    shared: Outflow,
    scale: Real,
}

impl<'a> Job<'a> {
    /// The derivative of an item by each item that matches one of `wrt`, for each example.
    pub fn grad(&self, item: &str, wrt: &[&str]) -> Result<Outcomes<'a, Gradient>> {
        let task = Differentiation::new(self, item, wrt)?;
        Outcomes::new(self.examples, self.model.is_none(), move |example| {
            let (pass, mut adjoints) = (task.pass(example)?, Adjoints::default());
            adjoints.absorb(&task.prepared.shared.real, &pass.shared, pass.scale);
            let mut all =
                if pass.shared.is_empty() { Vec::new() } else { task.shared(adjoints, None, pass.per_value)? };
            all.extend(pass.local);
            Ok(merged(all).into_values().collect())
        })
    }

    /// As [`grad`](Job::grad), with the gradients and counts added up over the examples.
    pub fn grad_sum(&self, item: &str, wrt: &[&str]) -> Result<Vec<Gradient>> {
        let task = Differentiation::new(self, item, wrt)?;
        let (mut gradients, mut counts, mut totals, mut has_counts) =
            (Adjoints::default(), Adjoints::default(), BTreeMap::new(), false);
        for outcome in Outcomes::new(self.examples, self.model.is_none(), |example| Ok(vec![task.pass(example)?]))? {
            for pass in outcome?.results {
                gradients.absorb(&task.prepared.shared.real, &pass.shared, pass.scale);
                counts.absorb(
                    &task.prepared.shared.real,
                    &pass.shared,
                    pass.scale.times(pass.per_value.unwrap_or_default()),
                );
                has_counts |= pass.per_value.is_some();
                pass.local.into_iter().for_each(|gradient| add(&mut totals, gradient));
            }
        }
        task.shared(gradients, Some(counts), has_counts.then_some(Real::ONE))?
            .into_iter()
            .for_each(|gradient| add(&mut totals, gradient));
        Ok(totals.into_values().collect())
    }
}

/// An item that is computed on demand can stand in several tables.
fn merged(all: Vec<Gradient>) -> BTreeMap<Item, Gradient> {
    let mut totals = BTreeMap::new();
    all.into_iter().for_each(|gradient| add(&mut totals, gradient));
    totals
}

fn add(totals: &mut BTreeMap<Item, Gradient>, part: Gradient) {
    let Some(total) = totals.get_mut(&part.item) else { return drop(totals.insert(part.item.clone(), part)) };
    total.gradient += part.gradient;
    total.count = [total.count, part.count].into_iter().flatten().reduce(|a, b| a + b);
    total.value.take_if(|value| Some(&*value) != part.value.as_ref());
}

impl Differentiation {
    fn new(job: &Job, item: &str, wrt: &[&str]) -> Result<Differentiation> {
        let mut scope = job.scope();
        let (query, _) = ground_query(&mut scope, item)?;
        let (watched, patterns): (Vec<PredId>, Vec<Pattern>) =
            wrt.iter().map(|pattern| scope.watch(&parse_query(pattern)?)).collect::<Result<_>>()?;
        let mut analysis = scope.finish();
        // The passes that compute a parameter's start are not differentiated.
        watched.iter().for_each(|&pred| analysis.rules[pred].watched = false);
        let trace = |analysis: &mut crate::analysis::Analysis| {
            watched.iter().for_each(|&pred| (analysis.rules[pred].watched, analysis.rules[pred].traced) = (true, true))
        };
        let prepared = job.prepare(analysis, &roots(&[(query, None)]), ring::<Reals>(), trace)?;
        Ok(Differentiation { prepared, query, patterns, spare: Mutex::default() })
    }

    fn pass(&self, example: Example) -> Result<Pass> {
        let (plan, shared) = (&self.prepared.plan, &self.prepared.shared);
        self.prepared.run(example, |chart| {
            let table = chart.table(self.query);
            let Some(row) = table.live_rows().next() else { return Ok(Pass::default()) };
            let (value, root) = (chart.export(plan, self.query, table.values[row as usize])?, table.slot(row));
            let value = value.to_real().ok_or_else(|| {
                Diagnostic::error(format!("{} is {value}, which has no gradient", plan.rules[self.query].signature))
            })?;
            let mut pass = Pass { per_value: (!value.is_zero()).then(|| Real::ONE / value), ..Pass::default() };
            if root == Slot::NONE || !chart.real.owns(root) {
                if root != Slot::NONE {
                    (pass.shared, pass.scale) = (Outflow::unit(&chart.real, root), Real::ONE);
                }
                return Ok(pass);
            }
            // The seed is a power of two near one over the value, which keeps the adjoints near marginals.
            let bits = if value.is_zero() || !value.is_finite() { 0 } else { value.magnitude() };
            let (spare, scale) =
                (|| self.spare.lock().unwrap_or_else(PoisonError::into_inner), Real::scaled(1.0, bits));
            let (mut own, mut lower) = (Adjoints::default(), spare().pop().unwrap_or_default());
            for may_scale in [true, false] {
                own.clear();
                own.seed(&chart.real, &chart.numbers, root, Real::ONE / scale, may_scale);
                if own
                    .propagate(&chart.real, [&chart.numbers, &shared.numbers], &mut lower, true)
                    .map_err(|stuck| self.stuck(chart, stuck))?
                {
                    (pass.shared, pass.scale) = (lower.drain(&chart.real, &shared.numbers), scale);
                    if !pass.shared.overflowed() {
                        break;
                    }
                }
                lower.clear();
            }
            spare().push(lower);
            let gradient = |slot| {
                if chart.real.owns(slot) { own.get(&chart.real, &chart.numbers, slot) * scale } else { Real::ZERO }
            };
            pass.local = self.read(chart, true, |slot| {
                (gradient(slot), pass.per_value.map(|per_value| gradient(slot).times(per_value)))
            })?;
            Ok(pass)
        })
    }

    fn stuck(&self, chart: &Chart, stuck: Stuck) -> Diagnostic {
        let item = chart.name_slot(&self.prepared.plan, stuck.slot, false).map_or("an item".into(), |(_, name)| name);
        Diagnostic::error(format!("the gradient through {item} is infinite"))
            .help("its cycle is at the very edge of converging")
    }

    /// The gradients of shared items. Without `counts` of their own, those follow from the gradients.
    fn shared(
        &self,
        mut gradients: Adjoints,
        mut counts: Option<Adjoints>,
        per_value: Option<Real>,
    ) -> Result<Vec<Gradient>> {
        let (shared, chart) = (&self.prepared.shared, self.prepared.shared.chart(&self.prepared.plan));
        for adjoints in counts.iter_mut().chain([&mut gradients]) {
            adjoints
                .propagate_shared(&shared.real, &shared.numbers, true)
                .map_err(|stuck| self.stuck(&chart, stuck))?;
        }
        let get = |adjoints: &Adjoints, slot| adjoints.get(&shared.real, &shared.numbers, slot);
        self.read(&chart, false, |slot| {
            (
                get(&gradients, slot),
                per_value.map(|per_value| get(counts.as_ref().unwrap_or(&gradients), slot).times(per_value)),
            )
        })
    }

    /// The matching items that take part. `slopes` gives a slot's gradient, and that over the queried value.
    fn read(&self, chart: &Chart, local: bool, slopes: impl Fn(Slot) -> (Real, Option<Real>)) -> Result<Vec<Gradient>> {
        let (plan, mut found) = (&self.prepared.plan, Vec::new());
        for pred in plan.rules.ids().filter(|&pred| plan.rules[pred].watched && plan.rules[pred].local == local) {
            self.prepared.each_item(chart, pred, |args, value, slot| {
                let (gradient, relative) = if slot == Slot::NONE { return } else { slopes(slot) };
                let is_wanted = || {
                    self.patterns.iter().any(|pattern| {
                        pattern.signature == plan.rules[pred].signature && pattern.matches(args, &chart.terms)
                    })
                };
                if !gradient.is_zero() && is_wanted() {
                    let count = relative.zip(value.real()).map(|(relative, value)| relative.times(value));
                    found.push(chart.item(plan, pred, args).and_then(|item| match gradient.is_nan() {
                        true => Err(Diagnostic::error(format!("the gradient by {item} is undefined"))),
                        false => Ok(Gradient { item, value: Some(chart.export(plan, pred, value)?), gradient, count }),
                    }));
                }
            });
        }
        Ok(found.into_iter().collect::<Result<_, _>>()?)
    }
}
