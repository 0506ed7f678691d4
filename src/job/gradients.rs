//! `grad`: derivatives, and the expected counts that follow from them.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use hashbrown::HashMap;

use super::answers::{ground_query, roots};
use crate::analysis::Analysis;
use crate::analysis::pattern::Pattern;
use crate::analysis::rules::PredId;
use crate::base::error::{Diagnostic, Result};
use crate::base::real::Real;
use crate::circuit::{Adjoints, Outflow, Slot, Stuck};
use crate::data::results::Gradient;
use crate::data::term::{Item, Term};
use crate::eval::Chart;
use crate::loops::{Args, Purpose};
use crate::prepared::{Example, Job, Outcomes, Patterns, Planned, Prepared, ring_for};
use crate::semiring::Reals;
use crate::syntax::parse_query;
use crate::value::{Id, Value};

struct Differentiation {
    prepared: Prepared,
    query: PredId,
    /// Each predicate that is asked about, with the patterns for it.
    watched: Vec<(PredId, Vec<Pattern>)>,
    /// A chart without an example, for the shared items and terms.
    shared_chart: Chart,
    /// Adjoints for the shared circuit, all zero, for examples to borrow.
    spare: Mutex<Vec<Adjoints>>,
}

/// A [`Gradient`] before its terms are spelled out.
struct Slope {
    pred: PredId,
    args: Args,
    /// It is `Value::None` in a sum over examples that disagree on it.
    value: Value,
    gradient: Real,
    count: Option<Real>,
}

/// The derivatives by many items of one predicate, as compactly as they can be held.
struct Slopes {
    pred: PredId,
    /// The arguments of one item after those of another.
    args: Vec<Id>,
    values: Vec<Value>,
    gradients: Vec<Real>,
}

impl Slopes {
    fn iter(&self) -> impl Iterator<Item = (&[Id], Value, Real)> {
        let arity = self.args.len() / self.values.len().max(1);
        (0..self.values.len()).map(move |at| (&self.args[at * arity..][..arity], self.values[at], self.gradients[at]))
    }
}

/// An item's expected count. `per_value` is one over the queried value.
#[inline]
fn count(value: Value, gradient: Real, per_value: Option<Real>) -> Option<Real> {
    Some(gradient.times(per_value?).times(value.real()?))
}

impl Slope {
    fn new(pred: PredId, args: &[Id], value: Value, gradient: Real, per_value: Option<Real>) -> Slope {
        Slope { pred, args: args.into(), value, gradient, count: count(value, gradient, per_value) }
    }
}

/// What one example's reverse pass gives.
#[derive(Default)]
struct Pass {
    /// One over the queried value, unless that is zero.
    per_value: Option<Real>,
    /// For the example's items whose terms mean the same in every example. These are cheap to add up.
    common: Vec<Slopes>,
    /// For its other items.
    own: Vec<Gradient>,
    /// The derivatives by shared slots are these, times `scale`.
    shared: Outflow,
    scale: Real,
}

impl<'a> Job<'a> {
    /// The derivative of an item by each item that matches one of `wrt`, for each example.
    pub fn grad(&self, item: &str, wrt: &[&str]) -> Result<Outcomes<'a, Gradient>> {
        let item = item.to_string();
        let wrt = Patterns::new(wrt);
        self.confirmed(move |job| job.gradients(&item, &wrt.borrowed()))
    }

    pub(super) fn gradients(&self, item: &str, wrt: &[&str]) -> Result<Planned<Gradient>> {
        let task = Differentiation::new(self, item, wrt)?;
        Ok(Planned::new(move |example| {
            let pass = task.pass(example)?;
            let mut common = Vec::new();
            for slopes in &pass.common {
                let each = slopes.iter();
                common.extend(
                    each.map(|(args, value, gradient)| Slope::new(slopes.pred, args, value, gradient, pass.per_value)),
                );
            }
            if !pass.shared.is_empty() {
                let mut adjoints = Adjoints::default();
                adjoints.absorb(&task.prepared.shared.real, &pass.shared, pass.scale);
                common.extend(task.shared(adjoints, None, pass.per_value)?);
            }
            task.finish(common, pass.own)
        }))
    }

    /// As [`grad`](Job::grad), with the gradients and counts added up over the examples.
    pub fn grad_sum(&self, item: &str, wrt: &[&str]) -> Result<Vec<Gradient>> {
        match self.summed_gradients(item, wrt) {
            Err(error) if error.is_doubtful && !self.is_naive => self.naive(true).summed_gradients(item, wrt),
            sums => sums,
        }
    }

    fn summed_gradients(&self, item: &str, wrt: &[&str]) -> Result<Vec<Gradient>> {
        let task = Differentiation::new(self, item, wrt)?;
        let circuit = &task.prepared.shared.real;
        let mut gradients = Adjoints::default();
        let mut counts = Adjoints::default();
        let mut has_counts = false;
        let mut common = Sums::default();
        let mut own = BTreeMap::new();
        for outcome in Outcomes::new(self.examples, self.model.is_none(), |example| Ok(vec![task.pass(example)?]))? {
            for pass in outcome?.results {
                gradients.absorb(circuit, &pass.shared, pass.scale);
                counts.absorb(circuit, &pass.shared, pass.scale.times(pass.per_value.unwrap_or_default()));
                has_counts |= pass.per_value.is_some();
                for slopes in &pass.common {
                    common.add(slopes, pass.per_value);
                }
                for gradient in pass.own {
                    match own.get_mut(&gradient.item) {
                        Some(total) => add(total, &gradient),
                        None => _ = own.insert(gradient.item.clone(), gradient),
                    }
                }
            }
        }
        common.slopes.extend(task.shared(gradients, Some(counts), has_counts.then_some(Real::ONE))?);
        task.finish(common.slopes, own.into_values().collect())
    }
}

/// Slopes that are added up by their items.
#[derive(Default)]
struct Sums {
    slopes: Vec<Slope>,
    positions: HashMap<(PredId, Args), usize>,
    /// Examples mostly give their items in the same order, so the one after the last is tried first.
    next: usize,
}

impl Sums {
    fn add(&mut self, slopes: &Slopes, per_value: Option<Real>) {
        for (args, value, gradient) in slopes.iter() {
            let at = self.position(slopes.pred, args);
            self.next = at + 1;
            let Some(total) = self.slopes.get_mut(at) else {
                self.slopes.push(Slope::new(slopes.pred, args, value, gradient, per_value));
                continue;
            };
            total.gradient += gradient;
            total.count = either_or_sum(total.count, count(value, gradient, per_value));
            if total.value != value {
                total.value = Value::None;
            }
        }
    }

    #[inline]
    fn position(&mut self, pred: PredId, args: &[Id]) -> usize {
        let is_it = |slope: &Slope| slope.pred == pred && slope.args.iter().zip(args).all(|(a, b)| a == b);
        if self.slopes.get(self.next).is_some_and(is_it) {
            return self.next;
        }
        *self.positions.entry((pred, args.into())).or_insert(self.slopes.len())
    }
}

#[inline]
fn either_or_sum(a: Option<Real>, b: Option<Real>) -> Option<Real> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a + b),
        _ => a.or(b),
    }
}

fn is_same_but_for_rounding(a: &Option<Term>, b: &Option<Term>) -> bool {
    const TOLERANCE: f64 = 1e-9;
    let numbers = a.as_ref().and_then(Term::to_real).zip(b.as_ref().and_then(Term::to_real));
    numbers.is_some_and(|(a, b)| (a - b).abs() <= a.abs() * Real::from(TOLERANCE))
}

fn add(total: &mut Gradient, part: &Gradient) {
    total.gradient += part.gradient;
    total.count = either_or_sum(total.count, part.count);
    total.value.take_if(|value| Some(&*value) != part.value.as_ref());
}

impl Differentiation {
    fn new(job: &Job, item: &str, wrt: &[&str]) -> Result<Differentiation> {
        let mut scope = job.scope();
        let (query, _) = ground_query(&mut scope, item)?;
        let (asked, patterns): (Vec<PredId>, Vec<Pattern>) =
            wrt.iter().map(|pattern| scope.watch(&parse_query(pattern)?)).collect::<Result<_>>()?;
        let mut analysis = scope.finish();
        // The passes that compute a parameter's start are not differentiated.
        for &pred in &asked {
            analysis.rules[pred].watched = false;
        }
        let trace = |analysis: &mut Analysis| {
            for &pred in &asked {
                analysis.rules[pred].watched = true;
                analysis.rules[pred].traced = true;
            }
        };
        let prepared = job.prepare(analysis, &roots(&[(query, None)]), ring_for::<Reals>(Purpose::Gradient), trace)?;
        let rules = &prepared.plan.rules;
        let patterns_for = |pred: PredId| {
            patterns.iter().filter(|pattern| pattern.signature == rules[pred].signature).cloned().collect()
        };
        let watched = rules.ids().filter(|&pred| rules[pred].watched).map(|pred| (pred, patterns_for(pred))).collect();
        let shared_chart = prepared.shared.chart(&prepared.plan);
        Ok(Differentiation { prepared, query, watched, shared_chart, spare: Mutex::default() })
    }

    fn pass(&self, example: Example) -> Result<Pass> {
        let plan = &self.prepared.plan;
        self.prepared.run(example, |chart| {
            let Some((value, root)) = self.prepared.first_item(chart, self.query) else { return Ok(Pass::default()) };
            let value = chart.export(plan, self.query, value)?;
            let value = value.to_real().ok_or_else(|| {
                Diagnostic::error(format!("{} is {value}, which has no gradient", plan.rules[self.query].signature))
            })?;
            let mut pass = Pass { per_value: (!value.is_zero()).then(|| Real::ONE / value), ..Pass::default() };
            let mut seeds = Vec::new();
            if let Some(solved) = &chart.loops {
                pass.scale = solved.scale;
                solved.each_slot_derivative(|slot, derivative| seeds.push((slot, derivative)));
            } else if root != Slot::NONE {
                // The seed is a power of two near one over the value, which keeps the adjoints near marginals.
                let bits = if value.is_zero() || !value.is_finite() { 0 } else { value.magnitude() };
                pass.scale = Real::scaled(1.0, bits);
                seeds.push((root, Real::ONE / pass.scale));
            }
            let adjoints = self.propagate(chart, &seeds, &mut pass.shared)?;
            self.read_local(chart, &adjoints, &mut pass)?;
            Ok(pass)
        })
    }

    /// Carries some seeds down through the example's circuit. What leaves it goes to `outflow`.
    fn propagate(&self, chart: &Chart, seeds: &[(Slot, Real)], outflow: &mut Outflow) -> Result<Adjoints> {
        let shared = &self.prepared.shared;
        let own_seeds = || seeds.iter().filter(|(slot, _)| chart.real.owns(*slot));
        let mut own = Adjoints::default();
        if own_seeds().next().is_some() {
            let spare = || self.spare.lock().unwrap_or_else(PoisonError::into_inner);
            let mut lower = spare().pop().unwrap_or_default();
            for may_scale in [true, false] {
                own.clear();
                for &(slot, seed) in own_seeds() {
                    own.seed(&chart.real, &chart.numbers, slot, seed, may_scale);
                }
                let passed = own.propagate(&chart.real, [&chart.numbers, &shared.numbers], &mut lower, true);
                if passed.map_err(|stuck| self.stuck(chart, stuck))? {
                    *outflow = lower.drain(&chart.real, &shared.numbers);
                    if !outflow.overflowed() {
                        break;
                    }
                }
                lower.clear();
            }
            spare().push(lower);
        }
        for &(slot, seed) in seeds.iter().filter(|(slot, _)| !chart.real.owns(*slot)) {
            outflow.add(&chart.real, slot, seed);
        }
        Ok(own)
    }

    /// Adds the example's own items that are asked about and take part.
    fn read_local(&self, chart: &Chart, adjoints: &Adjoints, pass: &mut Pass) -> Result<()> {
        let mut own = Vec::new();
        let is_own = |id: Id| id.as_small().is_none() && !chart.terms.is_shared(id);
        for (pred, patterns) in self.watched.iter().filter(|(pred, _)| self.prepared.plan.rules[*pred].local) {
            let mut common = Slopes { pred: *pred, args: Vec::new(), values: Vec::new(), gradients: Vec::new() };
            let wants_all = patterns.iter().any(Pattern::matches_all);
            let mut keep = |args: &[Id], value: Value, derivative: Real| {
                if derivative.is_zero() || !(wants_all || patterns.iter().any(|own| own.matches(args, &chart.terms))) {
                    return;
                }
                let gradient = derivative * pass.scale;
                if matches!(value, Value::Term(id) if is_own(id))
                    || gradient.is_nan()
                    || args.iter().any(|&arg| is_own(arg))
                {
                    return own.push(Slope::new(*pred, args, value, gradient, pass.per_value));
                }
                common.args.extend(args.iter().copied());
                common.values.push(value);
                common.gradients.push(gradient);
            };
            match chart.unlisted(*pred) {
                Some(solved) => solved.each_item_derivative(*pred, &chart.terms, keep),
                None => self.prepared.each_item(chart, *pred, |args, value, slot| {
                    if slot != Slot::NONE && chart.real.owns(slot) {
                        keep(args, value, adjoints.get(&chart.real, &chart.numbers, slot));
                    }
                }),
            }
            pass.common.push(common);
        }
        pass.own = own.into_iter().map(|slope| self.spelled(chart, slope)).collect::<Result<_>>()?;
        Ok(())
    }

    fn stuck(&self, chart: &Chart, stuck: Stuck) -> Diagnostic {
        let item = chart.name_slot(&self.prepared.plan, stuck.slot, false).map_or("an item".into(), |(_, name)| name);
        Diagnostic::error(format!("the gradient through {item} is infinite"))
            .help("its cycle is at the very edge of converging")
    }

    /// The slopes of shared items. Without `counts` of their own, those follow from the gradients.
    fn shared(
        &self,
        mut gradients: Adjoints,
        mut counts: Option<Adjoints>,
        per_value: Option<Real>,
    ) -> Result<Vec<Slope>> {
        let shared = &self.prepared.shared;
        let chart = &self.shared_chart;
        for adjoints in counts.iter_mut().chain([&mut gradients]) {
            adjoints.propagate_shared(&shared.real, &shared.numbers, true).map_err(|stuck| self.stuck(chart, stuck))?;
        }
        let get = |adjoints: &Adjoints, slot| adjoints.get(&shared.real, &shared.numbers, slot);
        let mut slopes = Vec::new();
        for (pred, patterns) in self.watched.iter().filter(|(pred, _)| !self.prepared.plan.rules[*pred].local) {
            self.prepared.each_item(chart, *pred, |args, value, slot| {
                let gradient = if slot == Slot::NONE { Real::ZERO } else { get(&gradients, slot) };
                if !gradient.is_zero() && patterns.iter().any(|pattern| pattern.matches(args, &chart.terms)) {
                    let relative =
                        per_value.map(|per_value| get(counts.as_ref().unwrap_or(&gradients), slot).times(per_value));
                    let count = relative.zip(value.real()).map(|(relative, value)| relative.times(value));
                    slopes.push(Slope { pred: *pred, args: args.into(), value, gradient, count });
                }
            });
        }
        Ok(slopes)
    }

    fn spelled(&self, chart: &Chart, slope: Slope) -> Result<Gradient> {
        let plan = &self.prepared.plan;
        let item: Item = chart.item(plan, slope.pred, &slope.args)?;
        if slope.gradient.is_nan() {
            return Err(Diagnostic::error(format!("the gradient by {item} is undefined")).into());
        }
        let value = (slope.value != Value::None).then(|| chart.export(plan, slope.pred, slope.value)).transpose()?;
        Ok(Gradient { item, value, gradient: slope.gradient, count: slope.count })
    }

    /// Puts all in the order of their items. One that is computed on demand can stand in several tables.
    fn finish(&self, common: Vec<Slope>, mut all: Vec<Gradient>) -> Result<Vec<Gradient>> {
        for slope in common {
            all.push(self.spelled(&self.shared_chart, slope)?);
        }
        all.sort_by(|a, b| a.item.cmp(&b.item));
        all.dedup_by(|part, total| {
            let is_same = part.item == total.item;
            if is_same {
                // Two tables may have added up the same item in different orders.
                if is_same_but_for_rounding(&total.value, &part.value) {
                    part.value.clone_from(&total.value);
                }
                add(total, part);
            }
            is_same
        });
        Ok(all)
    }
}
