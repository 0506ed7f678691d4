//! Decides which predicates are tried as loops together, and which go to the joins.
//!
//! The two take turns. Loops read what the joins have put in tables, and the joins look up the items of loops. But a
//! gradient or a derivation is followed from the loops down into the circuit of the joins, and never the other way. So
//! a predicate that is *tied* to the question in that way runs as loops only if all that read it do.
//!
//! What fits is known only from the data. When a group turns out not to, it is routed again without the predicate at
//! fault, and the new route is remembered.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::{HashMap, HashSet};

use super::arrays::{Arrays, Typed};
use super::data::Roles;
use super::form::Algebra;
use super::group::{Group, Outline};
use super::inline::inline_helpers;
use super::misfit::{Fit, Misfit, Reason};
use super::numbers::Exact;
use super::plan::{Purpose, Wishes};
use crate::analysis::rules::{Aggregator, Goal, Level, PredId, Read, Rule, Rules};
use crate::semiring::{Reals, Semiring};

const MAX_RULES_OF_A_RECURSION: usize = 64;
const MAX_RULES_OF_A_GROUP: usize = 256;

/// What the loops need to know of a question.
#[derive(Clone, Copy)]
pub struct Question {
    /// `None` if its answer is read from a circuit, so that the loops can only give ordinary values.
    pub purpose: Option<Purpose>,
    algebra: Algebra,
    exact_arrays: fn() -> Box<dyn Arrays>,
}

impl Question {
    pub fn new<S: Semiring>(purpose: Option<Purpose>) -> Question {
        // The elements of a semiring that is arithmetic are ordinary numbers.
        let exact_arrays = const {
            if S::ARITHMETIC.is_some() { Typed::<Exact<Reals>>::boxed as fn() -> _ } else { Typed::<Exact<S>>::boxed }
        };
        Question { purpose, algebra: Algebra::of::<S>(), exact_arrays }
    }
}

/// What the joins would make of a predicate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Joined {
    Items,
    Blocks,
    /// Blocks, with products so large that they are the faster way.
    LargeBlocks,
}

struct Component {
    preds: Vec<PredId>,
    /// The components that read it, each with whether it needs the values before it can be planned.
    readers: Vec<(usize, bool)>,
    is_tied: bool,
    is_blocked: bool,
    /// It has a recursion over arguments, or a rule with several things to loop over.
    is_substantial: bool,
    misfit: Option<Misfit>,
}

pub struct Router {
    rules: Arc<Rules>,
    components: Vec<Component>,
    component_of: HashMap<PredId, usize>,
    /// The predicates that something outside all components needs.
    wanted: HashSet<PredId>,
    keyed: HashSet<PredId>,
    roots: Vec<PredId>,
    question: Question,
    is_local: bool,
}

pub enum Step {
    /// A component, with the reason why it is not run as loops.
    Joins(Vec<PredId>, Misfit),
    Loops(Stretch),
}

/// Components that are tried as one group.
pub struct Stretch {
    components: Vec<usize>,
    /// It is made when the shared inputs are ready.
    group: Mutex<Option<Fit<Arc<Group>>>>,
    /// The routes to take instead, by the component at fault.
    detours: Mutex<HashMap<Option<usize>, Arc<[Step]>>>,
}

impl Stretch {
    /// Its group, if that has been made. Other threads wait meanwhile.
    pub fn making(&self) -> MutexGuard<'_, Option<Fit<Arc<Group>>>> {
        self.group.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The steps to try first, and what gives any others.
pub struct Route {
    pub router: Router,
    pub steps: Vec<Step>,
}

fn lists(rule: &Rule) -> usize {
    let is_listing = |goal: &&Goal| match goal {
        Goal::Atom(atom) => !atom.read.is_optional() && atom.vars().next().is_some(),
        _ => matches!(goal, Goal::Range(..)),
    };
    rule.goals.iter().filter(is_listing).count()
}

impl Router {
    /// Whether some of these predicates have enough to loop over. It is cheap, and spares most programs the rest.
    pub fn is_promising(rules: &Rules, preds: &[PredId]) -> bool {
        let is_substantial = |component: &Vec<PredId>| {
            let least = if rules.is_recursive(component) { 1 } else { 2 };
            component.iter().flat_map(|&pred| &rules[pred].rules).any(|rule| lists(rule) >= least)
        };
        preds.iter().any(|&pred| rules[pred].rules.iter().any(|rule| lists(rule) > 0))
            && rules.components(preds).iter().any(is_substantial)
    }

    /// Routes the predicates that the `roots` need and that are `is_local` or not. Any other is ready by then.
    pub fn new(
        mut rules: Rules,
        roots: &[PredId],
        is_local: bool,
        question: Question,
        joined: impl Fn(PredId) -> Joined,
    ) -> Router {
        for pred in &mut rules.preds {
            pred.wanted = None;
            pred.targets = None;
        }
        inline_helpers(&mut rules, roots, is_local);
        let needed = rules.reachable(roots);
        let is_routed = |pred: &PredId| rules[*pred].local == is_local && !rules[*pred].given;
        let preds: Vec<PredId> = needed.iter().copied().filter(is_routed).collect();
        let mut router = Router {
            components: Vec::new(),
            component_of: HashMap::new(),
            wanted: roots
                .iter()
                .copied()
                .chain(needed.iter().filter(|pred| !is_routed(pred)).flat_map(|&pred| rules[pred].reads()))
                .collect(),
            keyed: needed
                .iter()
                .flat_map(|&pred| &rules[pred].rules)
                .flat_map(Rule::atoms)
                .filter(|atom| atom.read == Read::Key)
                .map(|atom| atom.pred)
                .collect(),
            roots: roots.to_vec(),
            question,
            is_local,
            rules: Arc::new(rules),
        };
        for preds in router.rules.components(&preds) {
            router.add(preds, &joined);
        }
        router
    }

    fn add(&mut self, preds: Vec<PredId>, joined: impl Fn(PredId) -> Joined) {
        let rules = self.rules.clone();
        let at = self.components.len();
        self.component_of.extend(preds.iter().map(|&pred| (pred, at)));
        let all_rules = || preds.iter().flat_map(|&pred| rules[pred].rules.iter().map(move |rule| (pred, rule)));
        let is_in_question =
            preds.iter().any(|&pred| rules[pred].level != Level::Direct || rules[pred].traced || rules[pred].watched);
        let is_blocked = preds.iter().any(|&pred| joined(pred) != Joined::Items);
        let mut misfit = if all_rules().all(|(_, rule)| rule.goals.is_empty()) {
            Some(Reason::NothingToLoopOver.of(preds[0]))
        } else if preds.iter().any(|&pred| rules[pred].is_searched()) {
            Some(Reason::Search.of(preds[0]))
        } else if all_rules().count() > MAX_RULES_OF_A_RECURSION {
            Some(Reason::TooLarge.of(preds[0]))
        } else if preds.iter().any(|&pred| joined(pred) == Joined::LargeBlocks) || self.only_sums_blocks(&preds) {
            Some(Reason::Blocks.of(preds[0]))
        } else if (is_in_question || is_blocked)
            && (self.question.purpose.is_none() || !self.is_local)
            && (is_in_question || self.has_root(&preds))
        {
            Some(Reason::Question.of(preds[0]))
        } else {
            preds.iter().find(|&&pred| rules[pred].aggregator == Aggregator::Mean).map(|&pred| Reason::Mean.of(pred))
        };
        for (pred, rule) in all_rules() {
            let roles = if misfit.is_none() {
                Roles::new(rule).map_err(|reason| misfit = Some(reason.at(pred, rule.span))).ok()
            } else {
                None
            };
            for atom in rule.atoms() {
                let Some(&source) = self.component_of.get(&atom.pred) else { continue };
                let is_argument = roles.as_ref().is_some_and(|roles| roles.feeds_argument[atom.row]);
                if source == at {
                    misfit = misfit.or(is_argument.then(|| Reason::ValueAsArgument.at(pred, rule.span)));
                    continue;
                }
                let source = &mut self.components[source];
                let is_bound = atom.args.is_empty()
                    && !source.is_tied
                    && roles.as_ref().is_some_and(|roles| roles.feeds_bound[atom.row]);
                source.readers.push((at, is_argument || is_bound));
            }
        }
        let least = if rules.is_recursive(&preds) { 1 } else { 2 };
        let is_substantial = all_rules().any(|(_, rule)| lists(rule) >= least);
        self.components.push(Component {
            preds,
            readers: Vec::new(),
            is_tied: is_in_question || is_blocked,
            is_blocked,
            is_substantial,
            misfit,
        });
    }

    /// Whether a predicate has one item, from large blocks. To copy those into arrays would cost more than its sum.
    fn only_sums_blocks(&self, preds: &[PredId]) -> bool {
        let has_blocks = |read: PredId| {
            let misfit = self.component_of.get(&read).and_then(|&at| self.components.get(at)?.misfit.as_ref());
            misfit.is_some_and(|misfit| misfit.reason == Reason::Blocks)
        };
        matches!(preds, &[pred] if self.rules[pred].arity == 0 && self.rules[pred].reads().any(has_blocks))
    }

    fn has_root(&self, preds: &[PredId]) -> bool {
        preds.iter().any(|pred| self.roots.contains(pred))
    }

    pub fn route(self) -> Route {
        let steps = self.route_among(&(0..self.components.len()).collect::<Vec<_>>(), None);
        Route { router: self, steps }
    }

    /// The predicates that it routes, and those that they read.
    pub fn preds(&self) -> impl Iterator<Item = PredId> {
        let own = self.components.iter().flat_map(|component| &component.preds);
        own.flat_map(|&pred| self.rules[pred].reads().chain([pred]))
    }

    /// The route to take where a stretch has turned out not to fit.
    pub fn detour(&self, stretch: &Stretch, misfit: &Misfit) -> Arc<[Step]> {
        let culprit = misfit
            .pred
            .and_then(|pred| self.component_of.get(&pred).copied())
            .filter(|at| stretch.components.contains(at));
        let mut detours = stretch.detours.lock().unwrap_or_else(PoisonError::into_inner);
        let route = || match culprit {
            Some(culprit) => self.route_among(&stretch.components, Some((culprit, misfit))).into(),
            None => stretch.components.iter().map(|&at| self.joins(at, misfit.clone())).collect(),
        };
        detours.entry(culprit).or_insert_with(route).clone()
    }

    fn joins(&self, component: usize, misfit: Misfit) -> Step {
        Step::Joins(self.components[component].preds.clone(), misfit)
    }

    /// A component's *height* is how many turns must come after its own. All that are tried at one height are a group.
    fn route_among(&self, members: &[usize], culprit: Option<(usize, &Misfit)>) -> Vec<Step> {
        let mut heights = vec![0; members.len()];
        let mut misfits: Vec<Option<Misfit>> = vec![None; members.len()];
        for (position, &at) in members.iter().enumerate().rev() {
            let component = &self.components[at];
            let mut blocker = None;
            for &(reader, is_staged) in &component.readers {
                let Ok(reader) = members.binary_search(&reader) else { continue };
                let height = heights[reader] + usize::from(is_staged || misfits[reader].is_some());
                if height > heights[position] {
                    heights[position] = height;
                    blocker = Some(self.components[members[reader]].preds[0]);
                }
            }
            let blocked =
                blocker.filter(|_| component.is_tied).map(|reader| Reason::ReadByJoins(reader).of(component.preds[0]));
            let given = culprit.filter(|(culprit, _)| *culprit == at).map(|(_, misfit)| misfit.clone());
            misfits[position] = component.misfit.clone().or(given).or(blocked);
        }
        let mut order: Vec<usize> = (0..members.len()).collect();
        order.sort_by_key(|&position| (std::cmp::Reverse(heights[position]), misfits[position].is_none()));
        let mut steps = Vec::new();
        for turn in order.chunk_by(|&a, &b| heights[a] == heights[b] && misfits[a].is_none() && misfits[b].is_none()) {
            let components: Vec<usize> = turn.iter().map(|&position| members[position]).collect();
            let preds = components.iter().flat_map(|&at| &self.components[at].preds);
            let reason = if preds.map(|&pred| self.rules[pred].rules.len()).sum::<usize>() > MAX_RULES_OF_A_GROUP {
                Some(Reason::TooLarge)
            } else {
                components.iter().all(|&at| !self.components[at].is_substantial).then_some(Reason::NothingToLoopOver)
            };
            match misfits[turn[0]].clone().or(reason.map(|reason| Misfit { pred: None, span: None, reason })) {
                Some(misfit) => steps.extend(components.into_iter().map(|at| self.joins(at, misfit.clone()))),
                None => {
                    steps.push(Step::Loops(Stretch { components, group: Mutex::default(), detours: Mutex::default() }))
                }
            }
        }
        steps
    }

    /// The predicates that a stretch reads, and that something else computes.
    fn inputs(&self, stretch: &Stretch) -> Vec<PredId> {
        let is_own = |pred: &PredId| self.component_of.get(pred).is_some_and(|at| stretch.components.contains(at));
        let preds = stretch.components.iter().flat_map(|&at| &self.components[at].preds);
        let mut inputs: Vec<PredId> =
            preds.flat_map(|&pred| self.rules[pred].reads()).filter(|pred| !is_own(pred)).collect();
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    pub fn outline(&self, stretch: &Stretch) -> Outline {
        let components = || stretch.components.iter().map(|&at| &self.components[at]);
        let is_read_later = |component: &Component, pred: PredId| {
            let outside = component.readers.iter().filter(|(reader, _)| !stretch.components.contains(reader));
            let mut readers = outside.flat_map(|(reader, _)| &self.components[*reader].preds);
            readers.any(|&reader| self.rules[reader].reads().any(|read| read == pred))
        };
        let mut kept = Vec::new();
        for component in components() {
            let is_kept = |&pred: &PredId| {
                self.wanted.contains(&pred) || self.rules[pred].watched || is_read_later(component, pred)
            };
            kept.extend(component.preds.iter().copied().filter(is_kept));
        }
        let is_in_question = components()
            .flat_map(|component| &component.preds)
            .any(|&pred| self.rules[pred].level != Level::Direct || self.rules[pred].traced);
        let wishes = Wishes {
            purpose: self.question.purpose.filter(|_| is_in_question).unwrap_or(Purpose::Values),
            algebra: self.question.algebra,
            roots: kept.iter().copied().filter(|pred| self.roots.contains(pred)).collect(),
            keyed: kept.iter().copied().filter(|pred| self.keyed.contains(pred)).collect(),
            blocked: components()
                .filter(|component| component.is_blocked)
                .flat_map(|component| component.preds.clone())
                .collect(),
            kept,
        };
        Outline {
            rules: self.rules.clone(),
            components: components().map(|component| component.preds.clone()).collect(),
            inputs: self.inputs(stretch),
            is_local: self.is_local,
            wishes,
            exact_arrays: self.question.exact_arrays,
        }
    }
}
