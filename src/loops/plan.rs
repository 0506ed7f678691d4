//! Makes the plan for a group of predicates, on a typical example.

use std::sync::atomic::AtomicUsize;

use super::data::Kinds;
use super::form::{Algebra, ArrayId, Content, Expr, Extract, Lowered, Network, Origin, Source, Symbol};
use super::geometry::{Quantity, Recipe, Size};
use super::misfit::{Fit, Misfit, Reason};
use super::numbers::Binary;
use super::schedule::{Check, Compiled, Emitter, Inference, Layout, Member, Sweep, Sweeps, Worth, has_order};
use super::walk::Walk;
use crate::analysis::rules::PredId;

/// A group may have this many arrays.
const MAX_ARRAYS: usize = 1000;
/// A table with more cells than this is not held if its one reader can compute them.
const UNFOLDED_CELLS: f64 = (1 << 18) as f64;

/// What is asked of a group besides values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Values,
    /// Derivations under the semiring.
    Derivations,
    Gradient,
    /// A gradient, again and again with other weights.
    Training,
}

impl Purpose {
    pub fn has_gradient(self) -> bool {
        matches!(self, Purpose::Gradient | Purpose::Training)
    }
}

pub struct Wishes {
    pub purpose: Purpose,
    pub algebra: Algebra,
    /// The predicates whose items are read afterwards.
    pub kept: Vec<PredId>,
    /// Those of them that the question is about.
    pub roots: Vec<PredId>,
    /// Those whose back-pointers are read.
    pub keyed: Vec<PredId>,
    /// Those that the joins would have in blocks.
    pub blocked: Vec<PredId>,
}

/// The reverse pass as loops.
#[derive(Default)]
pub struct Reverse {
    pub adjoint_of: Vec<Option<ArrayId>>,
    /// These come before the seeds.
    pub clearings: Vec<Compiled>,
    pub sweeps: Vec<Compiled>,
}

pub struct Plan {
    pub network: Network,
    pub given: Vec<Vec<[Size; 2]>>,
    /// If it runs a stack of examples, the place of the last.
    pub last_place: Option<Size>,
    pub inference: Inference,
    pub checks: Vec<Check>,
    /// It gives every size that does not come from the example or from the inference of shapes.
    pub recipe: Recipe,
    pub layouts: Vec<Layout>,
    pub forward: Vec<Compiled>,
    /// There is none if the gradient is found by following winners.
    pub reverse: Option<Reverse>,
    pub walks: Vec<Vec<Walk>>,
    pub extracts: Vec<Extract>,
    /// For each array, whether anything touches it.
    pub is_used: Vec<bool>,
    /// For each array, whether it is the same for every example.
    pub is_steady: Vec<bool>,
    /// For each sweep, whether it computes anything that may be an integer.
    pub counts: Vec<bool>,
    /// The arrays whose values leave the loops.
    pub exported: Vec<ArrayId>,
    pub traits: Traits,
    /// Counts the examples, and remembers which kind of number the last one needed.
    pub runs: AtomicUsize,
    pub last_kind: AtomicUsize,
}

/// What a plan's rules mean for the kinds of number that can run it.
#[derive(Clone, Copy)]
pub struct Traits {
    pub always_rounds: bool,
    /// A rounded integer could change a result by more than rounding.
    pub is_delicate: bool,
    /// A back-pointer may be an integer or a float.
    pub has_mixed_keys: bool,
    pub needs_exact: bool,
    /// Its recursion may reach far fewer items than its bounds hold.
    pub may_be_sparse: bool,
}

impl Network {
    fn arrays_of<'a>(&'a self, preds: &'a [PredId]) -> impl Iterator<Item = ArrayId> {
        preds.iter().filter_map(|pred| self.parts.get(pred)).flatten().map(|part| part.array)
    }
}

impl Plan {
    pub fn new(source: &Source, wishes: &Wishes) -> Fit<Plan> {
        Plan::make(source, wishes).or_else(|misfit| match (misfit.reason, misfit.pred) {
            // Each side of `half(Side, Head, End)` may have an order of its own.
            (Reason::NoOrder, Some(pred)) if source.can_split(pred) => {
                Plan::make(&Source { splits_labels: true, ..*source }, wishes).or(Err(misfit))
            }
            _ => Err(misfit),
        })
    }

    fn make(source: &Source, wishes: &Wishes) -> Fit<Plan> {
        let Lowered { mut network, given } = source.lower()?;
        unfold_large_tables(&mut network, wishes)?;
        network.fold();
        let extracts = network.hoist(wishes.algebra, source.usages);
        let mut weights = values(&network);
        wishes.algebra.resolve(&mut network);
        for arrays in network.components() {
            network.infer_kinds(&arrays);
        }
        let inference = Inference::new(&mut network)?;
        let last_place = source.stack.map(|count| network.sizes.given(count - 1));
        if let Some(last) = last_place {
            network.stack(source.usages, last);
            weights = values(&network);
        }
        if wishes.purpose == Purpose::Values {
            order_closures(&mut network);
            weights = values(&network);
        }

        let follows_winners = wishes.purpose.has_gradient() && follows_winners(&network);
        let has_reverse = wishes.purpose.has_gradient() && !follows_winners;
        let is_reversed = |network: &Network, array: ArrayId| has_reverse && network[array].is_traced;
        let mut sweeps = Sweeps::new(&mut network, |network, arrays| {
            !is_reversed(network, arrays[0]) && !network[arrays[0]].is_stacked
        })?;
        let walks = walks(&mut network, wishes, &weights, follows_winners);
        let is_kept = kept(&network, wishes, &walks);
        if wishes.purpose == Purpose::Values {
            sweeps.merge(&mut network, &is_kept);
        }
        // A winner is known by its value, which factoring could round otherwise.
        sweeps.factor(&mut network, |network, sweep| {
            !sweep.members.iter().any(|member| is_reversed(network, member.array) && network.has_winners(member.array))
        });
        sweeps.roll(&network, |array| is_kept.get(array.0).copied().unwrap_or(has_reverse));
        let backward = has_reverse.then(|| Backward::new(&mut network, &sweeps.sweeps, wishes, &extracts));
        add_row_numbers(&mut network, wishes.purpose, backward.as_ref());

        let mut emitter = Emitter::new(&mut network);
        let worth = Worth::new(emitter.network, &sweeps.sweeps, &emitter.courses.cells);
        // Examples are stacked only after the plan for one has been found worthwhile.
        let worth = Some(worth).filter(|_| last_place.is_none());
        if !sweeps.sweeps.iter().any(|sweep| sweep.is_recursive) && worth.as_ref().is_some_and(Worth::is_trivial) {
            return Err(Misfit { pred: None, span: None, reason: Reason::NothingToLoopOver });
        }
        let mut forward = Vec::new();
        for sweep in &sweeps.sweeps {
            forward.extend(emitter.sweep(sweep, |_| false)?);
        }
        let has_blocks = |array| wishes.blocked.contains(&emitter.network[array].pred);
        if let Some(array) = worth.and_then(|worth| worth.wasteful(emitter.network, &forward, has_blocks)) {
            return Err(Reason::Sparse.of(network[array].pred));
        }
        let reverse = backward.map(|backward| backward.compile(&mut emitter)).transpose()?;
        let layouts = emitter.layouts;
        if network.arrays.len() > MAX_ARRAYS {
            return Err(Misfit { pred: None, span: None, reason: Reason::TooLarge });
        }

        let mut plan = Plan {
            traits: traits(&network, &sweeps.sweeps, wishes),
            exported: network.arrays_of(&wishes.kept).collect(),
            is_steady: steady(&network, source, &forward),
            network,
            given,
            last_place,
            counts: Vec::new(),
            inference,
            checks: sweeps.checks,
            recipe: Recipe::default(),
            layouts,
            forward,
            reverse,
            walks,
            extracts,
            is_used: Vec::new(),
            runs: AtomicUsize::new(0),
            last_kind: AtomicUsize::new(0),
        };
        plan.walks.resize(plan.network.arrays.len(), Vec::new());
        plan.recipe = plan.network.sizes.recipe(plan.quantities());
        plan.is_used = plan.used(&is_kept, wishes.purpose);
        plan.counts = plan.sweeps().map(|sweep| plan.may_count(sweep)).collect();
        Ok(plan)
    }

    /// Every sweep: the forward ones, then the clearings, and then those of the reverse pass.
    pub fn sweeps(&self) -> impl Iterator<Item = &Compiled> {
        self.forward
            .iter()
            .chain(self.reverse.iter().flat_map(|reverse| reverse.clearings.iter().chain(&reverse.sweeps)))
    }

    /// About how many nanoseconds the typical example takes.
    pub fn cost(&self) -> f64 {
        self.sweeps().flat_map(|sweep| &sweep.costs).sum()
    }

    /// The sweep at a position among [all](Plan::sweeps).
    pub fn sweep(&self, at: usize) -> &Compiled {
        match (&self.reverse, at.checked_sub(self.forward.len())) {
            (Some(reverse), Some(at)) => {
                reverse.clearings.get(at).unwrap_or_else(|| &reverse.sweeps[at - reverse.clearings.len()])
            }
            _ => &self.forward[at],
        }
    }

    /// The array that numbers the rows behind an input's values, or behind an extract.
    pub fn rows_of(&self, array: ArrayId) -> Option<ArrayId> {
        match self.network[array].origin {
            Origin::Input { input, .. } => self.network.row_numbers(input),
            _ => self.extracts.iter().find(|extract| extract.values == array).map(|extract| extract.rows),
        }
    }

    fn may_count(&self, sweep: &Compiled) -> bool {
        let may_be_integer =
            |array: ArrayId| !self.network[array].is_ring && self.network[array].kinds.may_be(Kinds::INTEGER);
        self.traits.is_delicate || sweep.subjects.iter().any(|(array, _)| may_be_integer(*array))
    }

    fn quantities(&self) -> impl Iterator<Item = &Quantity> {
        let of_stages = self.sweeps().flat_map(|sweep| &sweep.formulas).flat_map(|formulas| formulas.quantities());
        let of_checks = self.checks.iter().flat_map(|check| [&check.room, &check.margin]);
        let of_walks = self.walks.iter().flatten().flat_map(|walk| &walk.quantities);
        of_stages.chain(of_checks).chain(of_walks).chain(&self.network.assumptions)
    }

    /// An input is filled only if some code or some walk reads it.
    fn used(&self, is_kept: &[bool], purpose: Purpose) -> Vec<bool> {
        let is_wanted = |array: ArrayId| match self.network[array].origin {
            Origin::Input { content: Content::Rows, input, .. } => self.network.row_numbers(input) == Some(array),
            Origin::Input { .. } if purpose.has_gradient() && self.reverse.is_some() => false,
            Origin::Input { .. } => is_kept.get(array.0) == Some(&true),
            _ => true,
        };
        let mut is_used: Vec<bool> = self.network.ids().map(is_wanted).collect();
        for stage in self.sweeps().flat_map(|sweep| &sweep.stages) {
            for address in stage.addresses() {
                is_used[address.array as usize] = true;
            }
        }
        is_used
    }
}

/// For each array, the value of each of its rules.
fn values(network: &Network) -> Vec<Vec<Expr>> {
    network.arrays.iter().map(|array| array.rules.iter().map(|rule| rule.value.clone()).collect()).collect()
}

fn unfold_large_tables(network: &mut Network, wishes: &Wishes) -> Fit<()> {
    let is_candidate = |array: &ArrayId| !wishes.kept.contains(&network[*array].pred) && network.can_unfold(*array);
    let candidates: Vec<ArrayId> = network.ids().filter(is_candidate).collect();
    if !candidates.is_empty() {
        let mut shaped = network.clone();
        Inference::new(&mut shaped)?;
        for array in candidates.into_iter().filter(|&array| shaped.typical_cells(array) > UNFOLDED_CELLS) {
            network.unfold(array);
        }
    }
    Ok(())
}

fn order_closures(network: &mut Network) {
    for arrays in network.components() {
        if let [array] = arrays[..]
            && let Some(position) = network.closing_rule(array)
            && !has_order(network, &arrays)
        {
            network.order_closure(array, position);
        }
    }
}

/// Whether a gradient goes through a recursion that picks among its contributions, so that few items get one.
fn follows_winners(network: &Network) -> bool {
    network.components().iter().any(|arrays| {
        let is_sparse = |&array: &ArrayId| {
            let picks = network[array].combine.is_selective() && network.is_recursive(arrays);
            network[array].is_traced && network.has_winners(array) && (picks || !network.can_number_instances(array))
        };
        arrays.iter().any(is_sparse)
    })
}

fn walks(network: &mut Network, wishes: &Wishes, weights: &[Vec<Expr>], follows_winners: bool) -> Vec<Vec<Walk>> {
    let keyed: Vec<ArrayId> = network.arrays_of(&wishes.keyed).collect();
    let mut all = Vec::new();
    for array in network.ids() {
        let may_be_in_derivation = network[array].is_ring || network[array].origin == Origin::Helper;
        let is_walked = keyed.contains(&array)
            || follows_winners && network[array].is_traced
            || wishes.purpose == Purpose::Derivations && may_be_in_derivation;
        let rules = if is_walked { network[array].rules.clone() } else { Vec::new() };
        all.push(rules.iter().zip(&weights[array.0]).map(|(rule, weight)| Walk::new(network, rule, weight)).collect());
    }
    all
}

/// For each array, whether it is read after its sweep has ended.
fn kept(network: &Network, wishes: &Wishes, walks: &[Vec<Walk>]) -> Vec<bool> {
    let mut is_kept = vec![wishes.purpose != Purpose::Values; network.arrays.len()];
    for array in network.arrays_of(&wishes.kept) {
        is_kept[array.0] = true;
    }
    for array in network.ids().filter(|array| !walks[array.0].is_empty()) {
        for source in network.sources(array) {
            is_kept[source.0] = true;
        }
        for expr in network[array].rules.iter().flat_map(|rule| &rule.key).flat_map(|key| key.exprs()) {
            expr.walk(&mut |part| {
                if let Expr::Read(read) | Expr::Probe(read) = part {
                    is_kept[read.array.0] = true;
                }
            });
        }
    }
    is_kept
}

/// Derivations and gradients go on below the loops, from the rows of their inputs.
fn add_row_numbers(network: &mut Network, purpose: Purpose, backward: Option<&Backward>) {
    for array in network.ids() {
        let Origin::Input { input, content: Content::Values, is_full, .. } = network[array].origin else { continue };
        let has_adjoint = backward.is_none_or(|backward| backward.adjoint_of[array.0].is_some());
        let is_wanted = match purpose {
            Purpose::Values => false,
            Purpose::Derivations => network[array].is_ring,
            Purpose::Gradient | Purpose::Training => network[array].is_traced && has_adjoint,
        };
        if is_wanted && network.row_numbers(input).is_none() {
            let rows =
                network.add_like(array, Origin::Input { input, content: Content::Rows, is_full, is_all_true: false });
            network[rows].kinds = Kinds::INTEGER;
            network[rows].is_traced = false;
            network[rows].is_ring = false;
        }
    }
}

/// The sweeps of the reverse pass, before they are compiled.
struct Backward {
    adjoint_of: Vec<Option<ArrayId>>,
    seeded: Vec<ArrayId>,
    sweeps: Vec<Sweep>,
}

impl Backward {
    fn new(network: &mut Network, forward: &[Sweep], wishes: &Wishes, extracts: &[Extract]) -> Backward {
        let mut backward =
            Backward { adjoint_of: vec![None; network.arrays.len()], seeded: Vec::new(), sweeps: Vec::new() };
        for root in network.arrays_of(&wishes.roots).collect::<Vec<_>>() {
            if network[root].is_traced {
                let adjoint = backward.adjoint(network, root);
                backward.seeded.push(adjoint);
            }
        }
        for sweep in forward.iter().rev() {
            if sweep.members.iter().all(|member| backward.adjoint_of[member.array.0].is_none()) {
                continue;
            }
            let members: Vec<&Member> =
                sweep.members.iter().rev().filter(|member| network[member.array].is_traced).collect();
            let adjoints = members
                .iter()
                .map(|member| Member::new(backward.adjoint(network, member.array), member.timing.reversed()));
            let adjoints = adjoints.collect();
            for member in members.iter().filter(|member| extracts.iter().all(|extract| extract.values != member.array))
            {
                backward.reverse(network, member.array);
            }
            backward.sweeps.push(Sweep { members: adjoints, pushes: Vec::new(), is_recursive: sweep.is_recursive });
        }
        for (array, adjoint) in backward.adjoint_of.iter().enumerate() {
            if let Some(adjoint) = adjoint.filter(|_| network.arrays[array].is_input()) {
                backward.sweeps.push(Sweep::alone(network, adjoint));
            }
        }
        let adjoints: Vec<ArrayId> = backward.adjoint_of.iter().flatten().copied().collect();
        network.infer_kinds(&adjoints);
        backward
    }

    fn adjoint(&mut self, network: &mut Network, array: ArrayId) -> ArrayId {
        *self.adjoint_of[array.0].get_or_insert_with(|| {
            let adjoint = network.add_like(array, Origin::Adjoint(array));
            network[adjoint].combine = super::numbers::Combine::Sum;
            network[adjoint].kinds = Kinds::FLOAT | Kinds::NEGATIVE;
            network[adjoint].is_traced = false;
            adjoint
        })
    }

    /// Gives the rules that carry an array's derivatives back to their heads.
    fn reverse(&mut self, network: &mut Network, array: ArrayId) {
        let winners = network.has_winners(array).then(|| network.add_winners(array));
        self.sweeps.extend(winners.map(|winners| Sweep::alone(network, winners)));
        for source in network.sources(array) {
            if network[source].is_traced {
                self.adjoint(network, source);
            }
        }
        for rule in network.reversed(array, winners, &self.adjoint_of) {
            network[rule.head.array].rules.push(rule);
        }
    }

    fn compile(self, emitter: &mut Emitter) -> Fit<Reverse> {
        let mut reverse = Reverse { adjoint_of: self.adjoint_of, ..Reverse::default() };
        for sweep in &self.sweeps {
            reverse.sweeps.extend(emitter.sweep(sweep, |array| self.seeded.contains(&array))?);
        }
        for &array in &self.seeded {
            reverse.clearings.push(emitter.clearing(array)?);
        }
        Ok(reverse)
    }
}

fn steady(network: &Network, source: &Source, forward: &[Compiled]) -> Vec<bool> {
    let is_shared = |array: &super::form::Array| match array.origin {
        Origin::Input { input, .. } => !source.usages[input].is_local,
        origin => origin == Origin::Constants,
    };
    let mut is_steady: Vec<bool> = network.arrays.iter().map(is_shared).collect();
    let mut pushed = Vec::new();
    for sweep in forward {
        let is_own = |array: ArrayId| sweep.members.iter().any(|member| member.array == array);
        pushed.extend(sweep.subjects.iter().map(|(array, _)| *array).filter(|&array| !is_own(array)));
    }
    for sweep in forward {
        let [Member { array, .. }] = sweep.members[..] else { continue };
        // The array's shape may be another's, which the example has a say in.
        let has_own_shape = network[array].shape_of == array || is_steady[network[array].shape_of.0];
        let is_alone = !pushed.contains(&array) && sweep.subjects.iter().all(|(subject, _)| *subject == array);
        // A number that the example gives, such as its length, stands in the rules as a size.
        let has_size =
            network[array].rules.iter().flat_map(|rule| rule.symbols()).any(|symbol| matches!(symbol, Symbol::Size(_)));
        is_steady[array.0] =
            has_own_shape && is_alone && !has_size && network.sources(array).iter().all(|source| is_steady[source.0]);
    }
    is_steady
}

fn traits(network: &Network, sweeps: &[Sweep], wishes: &Wishes) -> Traits {
    let rules = || sweeps.iter().flat_map(|sweep| sweep.rules(network)).map(|(rule, _)| rule);
    let rounds =
        |part: &Expr| matches!(part, Expr::Binary(Binary::Div, _)) || part.is_slow() && matches!(part, Expr::Unary(..));
    let is_mixed = |kinds: Kinds| kinds.may_be(Kinds::INTEGER) && kinds.may_be(Kinds::FLOAT);
    let keyed = network.arrays_of(&wishes.keyed).flat_map(|array| &network[array].rules);
    let may_be_sparse = |sweep: &Sweep| {
        sweep.rules(network).any(|(rule, _)| {
            let own = rule.needs().into_iter().filter(|read| sweep.member(read.array).is_some());
            let mut args = own.flat_map(|read| &read.args).chain(&rule.head.args);
            let has_gaps =
                rule.needs().iter().any(|read| network[read.array].is_input() && !network[read.array].is_full());
            has_gaps
                || rule.guards.iter().any(|guard| !network.is_only_for_bounds(guard))
                || args.any(|arg| !arg.is_small_step())
        })
    };
    Traits {
        always_rounds: wishes.purpose.has_gradient() || rules().any(|rule| rule.exprs().any(|expr| expr.has(rounds))),
        is_delicate: rules().any(|rule| network.is_delicate(rule)),
        has_mixed_keys: keyed
            .flat_map(|rule| &rule.key)
            .flat_map(|key| key.exprs())
            .any(|expr| expr.has(|part| is_mixed(network.kinds(part)))),
        needs_exact: network.ids().any(|array| network.may_be_undefined(array))
            || wishes.algebra.arithmetic.is_none() && network.arrays.iter().any(|array| array.is_ring),
        may_be_sparse: sweeps.iter().any(|sweep| sweep.is_recursive && may_be_sparse(sweep)),
    }
}
