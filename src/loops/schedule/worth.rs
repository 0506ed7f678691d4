//! Whether loops pay. They visit every cell between the bounds, where joins visit only the items that have a value.

use super::emit::Compiled;
use super::sample::Sample;
use super::sweeps::Sweep;
use crate::loops::form::{Affine, ArrayId, Expr, Network, Rule, Symbol};

/// Rough costs in nanoseconds.
pub(super) const COST_OF_A_CELL: f64 = 0.1;
const COST_OF_A_JOINED_INSTANCE: f64 = 80.0;
/// Where the joins have labels in blocks, an instance is an entry in a list of products.
const COST_OF_A_BLOCKED_INSTANCE: f64 = 5.0;
/// Loops that take less than this are never refused as wasteful.
const NEGLIGIBLE: f64 = 5000.0;
/// Rules without recursion run as loops only if the joins would take longer than this, and a few times longer than
/// it takes to put their tables in arrays.
const LEAST_WORTHWHILE: f64 = 20_000.0;
const COST_OF_AN_INPUT_ROW: f64 = 150.0;
/// The shares of cells with a value are passed round a recursion this often.
const ROUNDS: usize = 2;

/// Estimates for the typical example.
pub struct Worth {
    /// For each array, how many instances its rules have.
    instances: Vec<f64>,
    input_rows: f64,
}

/// The share of a rule's points at which its equations with an index hold.
fn selectivity(network: &Network, rule: &Rule) -> f64 {
    let choices = |symbol: &Symbol| match symbol {
        Symbol::Index(expr) => match &**expr {
            Expr::Read(read) => network[read.array].values.as_ref().map(|[low, high]| {
                (high.value(&network.sizes.typical) - low.value(&network.sizes.typical) + 1).max(1) as f64
            }),
            _ => None,
        },
        _ => None,
    };
    let is_equation = |constraint: &&Affine| **constraint < -*constraint && rule.constraints.contains(&-*constraint);
    let equations = rule.constraints.iter().filter(is_equation);
    equations.filter_map(|equation| equation.symbols().find_map(choices)).map(f64::recip).product()
}

impl Worth {
    pub fn new(network: &Network, sweeps: &[Sweep], cells: &[f64]) -> Worth {
        let mut densities: Vec<f64> = network.arrays.iter().map(|array| array.density).collect();
        let mut instances = vec![0.0; network.arrays.len()];
        for sweep in sweeps {
            let volume = |rule: &Rule| {
                Sample::new(&network.whole_domain(rule), &network.sizes).volume * selectivity(network, rule)
            };
            let rules: Vec<(&Rule, f64)> = sweep.rules(network).map(|(rule, _)| (rule, volume(rule))).collect();
            let expected = |densities: &[f64], (rule, volume): &(&Rule, f64)| {
                rule.needs().iter().fold(*volume, |count, read| count * densities[read.array.0])
            };
            for _ in 0..if sweep.is_recursive { ROUNDS } else { 1 } {
                for member in &sweep.members {
                    let own = rules.iter().filter(|(rule, _)| rule.head.array == member.array);
                    let count: f64 = own.map(|rule| expected(&densities, rule)).sum();
                    instances[member.array.0] = count;
                    densities[member.array.0] = (count / cells[member.array.0].max(1.0)).min(1.0);
                }
            }
            for rule in rules.iter().filter(|(rule, _)| sweep.member(rule.head.array).is_none()) {
                let head = rule.0.head.array.0;
                instances[head] += expected(&densities, rule);
                densities[head] = (instances[head] / cells[head].max(1.0)).min(1.0);
            }
            let most = reachable(network, sweep, &rules, cells);
            for member in &sweep.members {
                instances[member.array.0] = instances[member.array.0].min(most);
            }
        }
        let inputs = network.ids().filter(|&array| network[array].is_input() && network[array].shape_of == array);
        Worth { instances, input_rows: inputs.map(|array| cells[array.0] * network[array].density).sum() }
    }

    /// An array of a predicate whose loops would take longer than its joins.
    pub fn wasteful(
        &self,
        network: &Network,
        sweeps: &[Compiled],
        has_blocks: impl Fn(ArrayId) -> bool,
    ) -> Option<ArrayId> {
        sweeps.iter().find_map(|sweep| {
            let subjects = || sweep.subjects.iter().map(|(array, _)| *array).zip(&sweep.costs);
            let is_own = |array: &ArrayId| sweep.members.iter().any(|member| member.array == *array);
            let loops: f64 = subjects().filter(|(array, _)| is_own(array)).map(|(_, cost)| cost).sum();
            let (heaviest, _) = subjects().max_by(|a, b| a.1.total_cmp(b.1))?;
            // A helper or a copy is judged with all that serves the same predicate.
            let serves =
                |array: &ArrayId| sweep.members.iter().any(|member| network[member.array].pred == network[*array].pred);
            let instances: f64 =
                (0..self.instances.len()).map(ArrayId).filter(serves).map(|array| self.instances[array.0]).sum();
            let each = if has_blocks(heaviest) { COST_OF_A_BLOCKED_INSTANCE } else { COST_OF_A_JOINED_INSTANCE };
            (loops > NEGLIGIBLE + instances * each).then_some(heaviest)
        })
    }

    /// Whether the joins would be done about as soon as the arrays were filled.
    pub fn is_trivial(&self) -> bool {
        let joins = self.instances.iter().sum::<f64>() * COST_OF_A_JOINED_INSTANCE;
        joins < LEAST_WORTHWHILE + self.input_rows * COST_OF_AN_INPUT_ROW
    }
}

/// A bound on the instances of a linear recursion with few fronts, each of which at most multiplies its items. The
/// subsets of twenty weights are a million, however large the weights.
fn reachable(network: &Network, sweep: &Sweep, rules: &[(&Rule, f64)], cells: &[f64]) -> f64 {
    let mut starts = 0.0;
    let mut branching = 0.0;
    for (rule, volume) in rules {
        let own: Vec<ArrayId> =
            rule.needs().iter().map(|read| read.array).filter(|&array| sweep.member(array).is_some()).collect();
        match own[..] {
            [] => starts += volume,
            [source] => branching += (volume / cells[source.0].max(1.0)).max(1.0),
            _ => return f64::INFINITY,
        }
    }
    if sweep.members.iter().any(|member| member.timing.ordered.is_some()) {
        return f64::INFINITY;
    }
    let steps: f64 = sweep.members.iter().map(|member| network.fronts(member.array, &member.timing)).sum();
    starts * steps * f64::max(branching, 1.0).powf(steps)
}
