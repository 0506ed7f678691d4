//! Checks `grad` and `grad_sum`, by inputs and by derived items.

use std::collections::{BTreeMap, BTreeSet};

use chartwell::Gradient;

use super::problem::pattern;
use super::trial::{
    Mismatch, Trial, Verdict, borrowed, each_example, from_item, from_real, from_term, goal, mismatch, unless_both_fail,
};
use crate::generated::Dice;
use crate::reference::{Chart, Estimate, Item, Wide, duals};

/// Each item that is checked alone costs a pass over the charts. The passes visit about this many contributions.
const BUDGET: usize = 15_000;
const FEWEST_PASSES: usize = 3;

/// The gradient of the sum of some examples' goals, and the sum of their counts, along one direction.
pub struct Slope {
    pub gradient: Estimate,
    pub count: Estimate,
}

/// `push` gives each item's part in the direction.
pub fn slope(charts: &[&Chart], push: impl Fn(&Item) -> Wide) -> Slope {
    let mut total = Slope { gradient: Estimate::ZERO, count: Estimate::ZERO };
    for chart in charts {
        let Some(goal) = goal(chart) else { continue };
        let value = |id| chart.value(id).number().unwrap_or(Wide::ZERO);
        let plain = duals(chart, |id| push(chart.item(id)))[goal].unwrap();
        let scaled = duals(chart, |id| push(chart.item(id)) * value(id))[goal].unwrap();
        total.gradient = total.gradient + plain.slope;
        total.count = total.count + scaled.slope / scaled.value;
    }
    total
}

pub fn grad(trial: &Trial) -> Verdict {
    let Some(charts) = trial.good_charts() else { return Ok(0) };
    // The derivatives of a truth value, and those at an infinity, are left open.
    if trial.problem.rules.iter().any(|rule| rule.starts_with("goal |=") || rule.starts_with("goal &=")) {
        return Ok(0);
    }
    let is_infinite = |chart: &Chart, id| chart.value(id).number().is_ok_and(|x| !x.is_finite());
    if charts.iter().any(|chart| chart.ids().any(|id| is_infinite(chart, id))) {
        return Ok(0);
    }
    let weights = trial.problem.inputs.iter().filter(|input| input.holds_weights);
    let inputs: Vec<(String, usize)> = weights.map(|input| (input.name.clone(), input.arity)).collect();
    let is_numeric = |name: &str| !name.starts_with("key_of") && !name.starts_with("end") && name != "trail";
    let mut all = inputs.clone();
    all.extend(trial.problem.derived.iter().filter(|(name, _)| is_numeric(name)).cloned());
    Ok(by(trial, &charts, &inputs)? + by(trial, &charts, &all)?)
}

fn by(trial: &Trial, charts: &[&Chart], predicates: &[(String, usize)]) -> Verdict {
    let patterns: Vec<String> = predicates.iter().map(|(name, arity)| pattern(name, *arity)).collect();
    let names: Vec<&str> = predicates.iter().map(|(name, _)| name.as_str()).collect();
    let question = format!("grad --wrt '{}'", patterns.join("' '"));
    let passes = (BUDGET / (1 + charts.iter().map(|chart| chart.size()).sum::<usize>())).max(FEWEST_PASSES);
    let outcomes = trial.job().grad("goal", &borrowed(&patterns));
    let apart = each_example(&question, charts, outcomes, |chart, found| {
        let gradients = unless_both_fail(found, None)?.unwrap();
        check_values(chart, &gradients)?;
        check(&[chart], &names, &gradients, passes)
    })?;
    let found = trial.job().grad_sum("goal", &borrowed(&patterns)).map_err(|error| error.to_string());
    let summed = unless_both_fail(found, None).and_then(|found| check(charts, &names, &found.unwrap(), passes));
    Ok(apart + summed.map_err(|mismatch| Mismatch { question: format!("{question} --sum"), ..mismatch })?)
}

fn check_values(chart: &Chart, gradients: &[Gradient]) -> Verdict {
    let duals = duals(chart, |_| Wide::ZERO);
    for gradient in gradients {
        let expected = chart.find(&from_item(&gradient.item)).and_then(|id| duals[id]);
        let found = gradient.value.as_ref().and_then(|value| from_term(value).number().ok());
        if !expected.zip(found).is_some_and(|(expected, found)| expected.value.admits(found)) {
            return mismatch("a wrong value", format!("{} is not {:?}", gradient.item, gradient.value));
        }
    }
    Ok(gradients.len())
}

/// Checks some items alone, and all together along a random direction. An item that is left out has no slope.
fn check(charts: &[&Chart], names: &[&str], gradients: &[Gradient], passes: usize) -> Verdict {
    let found: BTreeMap<Item, &Gradient> = gradients.iter().map(|one| (from_item(&one.item), one)).collect();
    let mut items = BTreeSet::new();
    for chart in charts {
        items.extend(chart.ids().map(|id| chart.item(id)).filter(|item| names.contains(&&*item.name)));
    }
    if let Some(item) = found.keys().find(|item| !items.contains(item)) {
        return mismatch("an item too many", item.to_string());
    }
    let mut dice = Dice(items.len() as u64);
    let mut items = Vec::from_iter(items);
    dice.shuffle(&mut items);
    let mut directions: Vec<BTreeMap<&Item, Wide>> =
        items.iter().take(passes).map(|&item| BTreeMap::from([(item, Wide::ONE)])).collect();
    directions.push(items.iter().map(|&item| (item, Wide::from(1.0 + dice.below(1000) as f64 / 1000.0))).collect());

    let mut compared = 0;
    for direction in &directions {
        let expected = slope(charts, |item| direction.get(item).copied().unwrap_or(Wide::ZERO));
        let mut gradient = Wide::ZERO;
        let mut count = Wide::ZERO;
        for (item, &rate) in direction {
            if let Some(one) = found.get(item) {
                gradient = gradient + rate * from_real(one.gradient);
                count = count + rate * one.count.map_or(Wide::ZERO, from_real);
            }
        }
        let name = match Vec::from_iter(direction.keys())[..] {
            [item] => item.to_string(),
            _ => "a random direction".into(),
        };
        if !expected.gradient.admits(gradient) {
            return mismatch("a wrong gradient", format!("for {name} it is {gradient}, not {}", expected.gradient));
        }
        if !expected.count.admits(count) {
            return mismatch("a wrong count", format!("for {name} it is {count}, not {}", expected.count));
        }
        compared += usize::from(!expected.gradient.value.is_nan() && !gradient.is_zero());
    }
    Ok(compared)
}
