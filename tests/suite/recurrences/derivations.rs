//! Checks `best` and `sample`: the weights, and that the items shown are a derivation with that weight.

use std::collections::BTreeMap;

use chartwell::semiring::{Arctic, Tropical, Viterbi};
use chartwell::{Derivation, Semiring};

use super::problem::pattern;
use super::trial::{
    Mismatch, Trial, Verdict, borrowed, each_example, from_item, from_term, goal, mismatch, unless_both_fail,
};
use super::values::{MaxMin, ranked};
use crate::reference::semirings::{Best, Ranking, Scoring};
use crate::reference::{Chart, Fallible, Forest, Id, Node, Wide, duals};

/// The most derivations that `best` is asked for.
const K: usize = 5;
/// Derivations with the same items differ only in leaves that are not shown. Their weights are listed this far.
const ALIKE: usize = 8;
/// In a chart with more contributions than this, few samples are drawn and their frequencies are not checked.
const SMALL_CHART: usize = 1500;
const FEW_SAMPLES: usize = 3;
const SAMPLES: usize = 200;
/// By Hoeffding's bound, the share of that many samples is this far from its probability less than once in 10⁹ tries.
const SAMPLING_ERROR: f64 = 0.235;

/// Which items a derivation is asked to show. The engine may plan differently for each.
#[derive(Clone, Copy, PartialEq)]
enum Show {
    Nothing,
    Derived,
    Everything,
}

impl Show {
    fn patterns(self, trial: &Trial) -> Vec<String> {
        let inputs = trial.problem.inputs.iter().map(|input| pattern(&input.name, input.arity));
        match self {
            Show::Nothing => Vec::new(),
            Show::Derived => trial.problem.derived_patterns(),
            Show::Everything => trial.problem.derived_patterns().into_iter().chain(inputs).collect(),
        }
    }

    fn description(self) -> &'static str {
        match self {
            Show::Nothing => "showing nothing",
            Show::Derived => "showing all derived items",
            Show::Everything => "showing inputs too",
        }
    }
}

/// What the reference knows of one example's derivations.
struct Known<'a> {
    chart: &'a Chart,
    forest: Forest<'a>,
    ranking: Ranking,
    largest_leaf: Wide,
    /// The weights of the best derivations of `goal`.
    best: Fallible<Vec<Wide>>,
    /// Whether any sum has a bad weight, even one that `goal` does not use.
    has_bad_weight: bool,
}

impl<'a> Known<'a> {
    fn new(chart: &'a Chart, ranking: Ranking) -> Known<'a> {
        let forest = Forest::new(chart).unwrap();
        let weights = forest.weigh(&Best { ranking, k: K });
        Known {
            chart,
            ranking,
            largest_leaf: forest.largest_leaf(),
            best: goal(chart).map_or(Ok(Vec::new()), |goal| weights[goal].clone()),
            has_bad_weight: chart.ids().any(|id| weights[id].is_err() && chart.value(id).number().is_ok()),
            forest,
        }
    }

    fn admits(&self, expected: Wide, found: Wide) -> bool {
        ranked(self.ranking, expected, self.largest_leaf).admits(found)
    }

    fn check_best(&self, k: usize, show: Show, found: Fallible<Vec<Derivation>>) -> Verdict {
        if found.is_err() && self.has_bad_weight {
            return Ok(1);
        }
        let Some(derivations) = unless_both_fail(found, self.best.as_ref().err())? else { return Ok(1) };
        let expected: Vec<Wide> = self.best.iter().flatten().copied().take(k).collect();
        // Whether a derivation whose weight is the semiring's zero is listed is left open.
        let found: Vec<Wide> = derivations.iter().filter_map(weight).filter(|&x| x != self.ranking.zero()).collect();
        if found.len() != expected.len() || expected.iter().zip(&found).any(|(&a, &b)| !self.admits(a, b)) {
            return mismatch("wrong weights", format!("they are {}, not {}", listed(&found), listed(&expected)));
        }
        for derivation in derivations.iter().take(found.len()).filter(|_| show != Show::Nothing) {
            self.check_tree(derivation, show)?;
        }
        Ok(found.len())
    }

    /// Checks that a derivation's items can be derived from each other with its weight, and returns them.
    fn check_tree(&self, derivation: &Derivation, show: Show) -> Result<Vec<Node>, Mismatch> {
        let mut tree = Vec::new();
        for one in &derivation.uses {
            match self.chart.find(&from_item(&one.item)) {
                Some(id) => tree.push(Node { id, parent: one.parent }),
                None => return mismatch("an item without a value is used", one.item.to_string()),
            }
        }
        let roots: Vec<Id> = tree.iter().filter(|node| node.parent.is_none()).map(|node| node.id).collect();
        let claimed = weight(derivation).unwrap();
        let alike = Best { ranking: self.ranking, k: ALIKE };
        let possible = self.forest.weigh_tree(&alike, &tree, show == Show::Everything).unwrap_or_default();
        let is_past_the_list = possible.len() == ALIKE && self.ranking.prefers(possible[ALIKE - 1], claimed);
        let has_weight = is_past_the_list || possible.iter().any(|&weight| self.admits(weight, claimed));
        if has_weight && roots == Vec::from_iter(goal(self.chart)) {
            return Ok(tree);
        }
        let uses: Vec<String> =
            derivation.uses.iter().map(|one| format!("{} under {:?}", one.item, one.parent)).collect();
        mismatch("no derivation", format!("{uses:?} can weigh {}, but not {claimed}", listed(&possible)))
    }

    fn check_samples(&self, count: usize, show: Show, found: Fallible<Vec<Derivation>>) -> Verdict {
        // With a negative or infinite weight there is no distribution. How far the engine looks for one is left open.
        let totals = self.forest.weigh(&Scoring::Rewards);
        if self.chart.ids().any(|id| self.forest.is_sum(id) && totals[id].is_err()) {
            return Ok(0);
        }
        let derivations = unless_both_fail(found, None)?.unwrap();
        let drawn: Vec<&Derivation> = derivations.iter().filter(|derivation| derivation.value.is_some()).collect();
        let expected = if self.best.as_ref().is_ok_and(Vec::is_empty) { 0 } else { count };
        if drawn.len() != expected {
            return mismatch("a wrong number of samples", format!("there are {}, not {expected}", drawn.len()));
        }
        let mut trees = Vec::new();
        for derivation in drawn {
            trees.push(self.check_tree(derivation, show)?);
        }
        if trees.len() == SAMPLES {
            self.check_frequencies(&trees)?;
        }
        Ok(trees.len())
    }

    /// An item that a derivation uses at most once must be in about as many samples as its marginal says.
    fn check_frequencies(&self, trees: &[Vec<Node>]) -> Verdict {
        let mut users: BTreeMap<Id, Vec<usize>> = BTreeMap::new();
        for (number, tree) in trees.iter().enumerate() {
            for node in tree.iter().filter(|node| self.forest.is_sum(node.id)) {
                users.entry(node.id).or_default().push(number);
            }
        }
        // A helper may also stand inside a leaf, where it has a slope but is not shown.
        users.retain(|&id, _| !self.chart.item(id).name.starts_with("near"));
        users.retain(|_, samples| samples.windows(2).all(|pair| pair[0] != pair[1]));
        for (&item, samples) in users.iter().step_by(1 + users.len() / 8) {
            let value = self.chart.value(item).number().unwrap();
            let root = duals(self.chart, |id| if id == item { value } else { Wide::ZERO })[goal(self.chart).unwrap()];
            let marginal = root.map(|root| root.slope / root.value).unwrap().value.to_f64();
            let share = samples.len() as f64 / SAMPLES as f64;
            if (share - marginal).abs() > SAMPLING_ERROR {
                let detail = format!("{} is in {share} of them, not {marginal}", self.chart.item(item));
                return mismatch("biased samples", detail);
            }
        }
        Ok(users.len())
    }
}

fn weight(derivation: &Derivation) -> Option<Wide> {
    derivation.value.as_ref().map(|value| from_term(value).number().unwrap())
}

fn listed(weights: &[Wide]) -> String {
    format!("[{}]", weights.iter().map(Wide::to_string).collect::<Vec<_>>().join(", "))
}

/// What is known of each example, unless one is an error or `goal` is not a sum.
fn known<'a>(trial: &'a Trial, ranking: Ranking) -> Option<Vec<Known<'a>>> {
    let is_sum = trial.problem.rules.iter().any(|rule| rule.starts_with("goal +="));
    let charts = trial.good_charts().filter(|_| is_sum)?;
    Some(charts.into_iter().map(|chart| Known::new(chart, ranking)).collect())
}

pub fn best(trial: &Trial) -> Verdict {
    let requests = [(1, Show::Nothing), (K, Show::Nothing), (1, Show::Derived), (K, Show::Derived)];
    let mut compared = best_under::<Viterbi>(trial, Ranking::Viterbi, &requests)?;
    compared += best_under::<Tropical>(trial, Ranking::Tropical, &requests)?;
    compared += best_under::<Arctic>(trial, Ranking::Arctic, &requests[2..])?;
    compared += best_under::<MaxMin>(trial, Ranking::MaxMin, &requests[2..])?;
    Ok(compared + best_under::<Tropical>(trial, Ranking::Tropical, &[(K, Show::Everything)])?)
}

fn best_under<S: Semiring>(trial: &Trial, ranking: Ranking, requests: &[(usize, Show)]) -> Verdict {
    let Some(known) = known(trial, ranking) else { return Ok(0) };
    let mut compared = 0;
    for &(k, show) in requests {
        let question = format!("best --semiring {} -k {k}, {}", S::NAME, show.description());
        let outcomes = trial.job().best::<S>("goal", k, &borrowed(&show.patterns(trial)));
        compared += each_example(&question, &known, outcomes, |one, found| one.check_best(k, show, found))?;
    }
    Ok(compared)
}

pub fn sample(trial: &Trial) -> Verdict {
    let Some(known) = known(trial, Ranking::Viterbi) else { return Ok(0) };
    let is_small = known.iter().map(|one| one.chart.size()).sum::<usize>() <= SMALL_CHART;
    let mut compared = 0;
    for (count, show) in
        [(if is_small { SAMPLES } else { FEW_SAMPLES }, Show::Derived), (FEW_SAMPLES, Show::Everything)]
    {
        let question = format!("sample -n {count} --seed 1, {}", show.description());
        let outcomes = trial.job().sample("goal", count, 1, &borrowed(&show.patterns(trial)));
        compared += each_example(&question, &known, outcomes, |one, found| one.check_samples(count, show, found))?;
    }
    Ok(compared)
}
