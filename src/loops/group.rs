//! Some predicates that run as loops together, with the plans that have been made for them.
//!
//! A plan is made for a *typical* example, whose sizes are those of a real one, rounded. So a corpus needs few plans,
//! and the plan for an example depends on that example alone.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;

use super::arrays::{Arrays, SharedInputs};
use super::bound::Bound;
use super::data::{Bounds, Classes, Codes, Coding, Input, Kinds, Profile, Roles, Rows, Unfit, Usage};
use super::form::Source;
use super::misfit::{Fit, Misfit, Reason};
use super::plan::{Plan, Purpose, Wishes};
use crate::analysis::rules::{Level, PredId, Read, Rules};
use crate::base::real::Real;
use crate::circuit::Slot;
use crate::value::{Terms, Value};

/// Past this many bound plans, all are forgotten.
const MAX_BOUNDS: usize = 1 << 12;
/// The plan for a stack is made for this many examples.
const TYPICAL_STACK: i64 = 32;
/// The memory of this many runs is kept for later ones, for each thread.
const SPARE_FOR_A_THREAD: usize = 8;

/// All that a plan depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Signature {
    are_labels: Vec<bool>,
    /// Those of the example's own inputs.
    profiles: Vec<Profile>,
    /// How many examples there are, if they are stacked.
    stack: Option<i64>,
}

/// Arrays that no example is using.
pub(super) struct Spare {
    pub plan: Arc<Plan>,
    pub kind: usize,
    pub arrays: Box<dyn Arrays>,
}

/// What a group consists of.
pub struct Outline {
    pub rules: Arc<Rules>,
    pub components: Vec<Vec<PredId>>,
    pub inputs: Vec<PredId>,
    /// Whether the group itself differs with the example. If not, all its inputs are shared.
    pub is_local: bool,
    pub wishes: Wishes,
    /// Makes the arrays of exact numbers, which also hold the elements of the question's semiring.
    pub exact_arrays: fn() -> Box<dyn Arrays>,
}

pub struct Group {
    pub outline: Outline,
    pub usages: Vec<Usage>,
    pub(super) classes: Classes,
    pub(super) codings: Vec<Coding>,
    pub shared: Arc<SharedInputs>,
    /// The codes before any example has added to them.
    codes: Codes,
    plans: Mutex<HashMap<Signature, Fit<Arc<Plan>>>>,
    bounds: Mutex<HashMap<Signature, Fit<Arc<Bound>>>>,
    spare: Mutex<Vec<Spare>>,
}

/// One example's inputs, with the plan for them.
#[derive(Clone)]
pub struct Instance {
    pub bound: Arc<Bound>,
    /// One for each of the group's inputs. Those that are shared are empty.
    pub inputs: Vec<Input>,
    pub(super) codes: Codes,
}

impl Instance {
    /// Whether a gradient flows into any of the example's own inputs.
    pub fn has_weights(&self) -> bool {
        self.inputs.iter().any(|input| !input.slots.is_empty())
    }

    /// The same example with other weights. `weight` gives the one in a slot.
    pub fn reweighed(&self, weight: impl Fn(Slot) -> Real) -> Instance {
        let inputs = self.inputs.iter().map(|input| input.reweighed(&weight)).collect();
        Instance { bound: self.bound.clone(), inputs, codes: self.codes.clone() }
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        let of_row = |input: &Input| size_of::<Value>() + size_of::<Slot>() + size_of::<i32>() * input.columns.len();
        self.inputs.iter().map(|input| size_of::<Input>() + input.values.len() * of_row(input)).sum()
    }
}

/// Why an example's inputs cannot be used.
pub enum Refusal {
    Misfit(Misfit),
    /// This input has two rows for one item, and must be aggregated first.
    Repeated(usize),
}

impl From<Misfit> for Refusal {
    fn from(misfit: Misfit) -> Refusal {
        Refusal::Misfit(misfit)
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Outline {
    pub fn preds(&self) -> impl Iterator<Item = PredId> {
        self.components.iter().flatten().copied()
    }

    pub fn is_local_input(&self, pred: PredId) -> bool {
        self.is_local && self.rules[pred].local
    }

    /// Blames the first rule that reads an input.
    fn blame(&self, input: PredId, reason: Reason) -> Misfit {
        let rules = self.preds().flat_map(|pred| self.rules[pred].rules.iter().map(move |rule| (pred, rule)));
        let mut readers = rules.filter(|(_, rule)| rule.atoms().any(|atom| atom.pred == input));
        readers.next().map_or(Misfit { pred: None, span: None, reason }, |(pred, rule)| reason.at(pred, rule.span))
    }

    fn refusal(&self, input: usize, unfit: Unfit) -> Refusal {
        let pred = self.inputs[input];
        match unfit {
            Unfit::Repeated => Refusal::Repeated(input),
            Unfit::Sparse => self.blame(pred, Reason::SparseTable(pred)).into(),
            Unfit::Terms => self.blame(pred, Reason::UnfitTable(pred)).into(),
        }
    }

    fn usage(&self, input: PredId, classes: &Classes) -> Usage {
        let mut is_index = false;
        for rule in self.preds().flat_map(|pred| &self.rules[pred].rules) {
            let Ok(roles) = Roles::new(rule) else { continue };
            let mut atoms = rule.atoms().filter(|atom| atom.pred == input);
            is_index |= atoms.any(|atom| roles.feeds_argument[atom.row] || roles.feeds_bound[atom.row]);
        }
        let columns = (0..self.rules[input].arity).map(|column| classes.of_column(input, column)).collect();
        Usage { columns, value: classes.of_value(input), is_local: self.is_local_input(input), is_index }
    }

    /// In training, the plan must hold for any weights.
    fn allow_for_new_weights(&self, input: usize, profile: &mut Profile) {
        if self.wishes.purpose == Purpose::Training && self.rules[self.inputs[input]].traced {
            // Keeping the best product presumes that no weight is negative.
            let keeps_best = self.preds().any(|pred| self.rules[pred].level == Level::Best);
            profile.kinds = Kinds::FLOAT | Kinds::NEGATIVE.when(!keeps_best) | profile.kinds & Kinds::INFINITE;
            profile.is_all_true = false;
        }
    }

    /// The profile of an input that `check` has no rows for.
    fn assumed(&self, input: PredId) -> Profile {
        let atoms = || {
            self.preds()
                .flat_map(|pred| &self.rules[pred].rules)
                .flat_map(|rule| rule.atoms())
                .filter(|atom| atom.pred == input)
        };
        let is_sentence = self.is_local_input(input) && self.rules[input].arity == 3 && self.rules[input].given;
        let is_condition = is_sentence || atoms().any(|atom| atom.read == Read::Holds);
        Profile::assumed(self.rules[input].arity, is_sentence, if is_condition { Kinds::TRUTH } else { Kinds::INTEGER })
    }
}

impl Group {
    /// `tables` has one for each input, and is empty for those of the example.
    pub fn new(outline: Outline, tables: Vec<Rows>, terms: &Terms) -> Fit<Group> {
        let preds: Vec<PredId> = outline.preds().collect();
        let classes = Classes::new(&outline.rules, &preds, &outline.inputs);
        let usages: Vec<Usage> = outline.inputs.iter().map(|&input| outline.usage(input, &classes)).collect();
        let shared_tables =
            outline.inputs.iter().copied().zip(&tables).filter(|(pred, _)| !outline.is_local_input(*pred));
        let codings = Coding::of_all(&classes, &shared_tables.collect::<Vec<_>>());
        if (0..codings.len()).any(|class| Codes::confuses(&codings, class, terms)) {
            return Err(Misfit { pred: None, span: None, reason: Reason::MixedValues });
        }
        let mut codes = Codes::new(&codings);
        let mut inputs = Vec::new();
        for (at, (rows, usage)) in tables.into_iter().zip(&usages).enumerate() {
            let mut input = match Input::new(rows, usage, &codings, &mut codes, terms)
                .map_err(|unfit| outline.refusal(at, unfit))
            {
                Ok(input) => input,
                Err(Refusal::Misfit(misfit)) => return Err(misfit),
                Err(Refusal::Repeated(_)) => {
                    return Err(outline.blame(outline.inputs[at], Reason::UnfitTable(outline.inputs[at])));
                }
            };
            outline.allow_for_new_weights(at, &mut input.profile);
            inputs.push(Arc::new(input));
        }
        let shared = Arc::new(SharedInputs::new(inputs));
        Ok(Group {
            outline,
            usages,
            classes,
            codings,
            shared,
            codes,
            plans: Mutex::default(),
            bounds: Mutex::default(),
            spare: Mutex::default(),
        })
    }

    /// Codes an example's inputs, and finds the plan for them. `tables` has one for each input, and is emptied.
    pub fn instance(&self, tables: &mut [Rows], terms: &Terms) -> Result<Instance, Refusal> {
        let (inputs, codes) = self.code(tables, terms)?;
        Ok(Instance { bound: self.bound(&inputs, &codes, None)?, inputs, codes })
    }

    /// The bound plan for an example with these inputs, or for a stack of such examples.
    pub(super) fn bound(&self, inputs: &[Input], codes: &Codes, stack: Option<i64>) -> Fit<Arc<Bound>> {
        let local = inputs.iter().zip(&self.usages).filter(|(_, usage)| usage.is_local);
        let signature = Signature {
            are_labels: codes.are_labels.clone(),
            profiles: local.map(|(input, _)| input.profile.clone()).collect(),
            stack,
        };
        let known = locked(&self.bounds).get(&signature).cloned();
        known.unwrap_or_else(|| {
            let bound = self.bind(&signature, inputs).map(Arc::new);
            let mut bounds = locked(&self.bounds);
            if bounds.len() >= MAX_BOUNDS {
                bounds.clear();
            }
            bounds.insert(signature, bound.clone());
            bound
        })
    }

    /// The plan for an example's inputs, where a table without rows is taken to be dense. It cannot be run.
    pub fn foresee(&self, tables: &mut [Rows], terms: &Terms) -> Result<Plan, Refusal> {
        let (inputs, codes) = self.code(tables, terms)?;
        let profile = |(at, input): (usize, &Input)| {
            let profile =
                if self.usages[at].is_local { rounded(&input.profile) } else { self.shared.inputs[at].profile.clone() };
            if profile.is_empty { self.outline.assumed(self.outline.inputs[at]) } else { profile }
        };
        Ok(self.plan_for(&codes.are_labels, &inputs.iter().enumerate().map(profile).collect::<Vec<_>>(), None)?)
    }

    fn code(&self, tables: &mut [Rows], terms: &Terms) -> Result<(Vec<Input>, Codes), Refusal> {
        let mut codes = self.codes.clone();
        for (rows, usage) in tables.iter().zip(&self.usages).filter(|(_, usage)| usage.is_local) {
            codes.survey(&self.codings, &usage.columns, usage.value, rows);
        }
        let mut inputs = Vec::with_capacity(tables.len());
        for (at, (rows, usage)) in tables.iter_mut().zip(&self.usages).enumerate() {
            if !usage.is_local {
                inputs.push(Input::default());
                continue;
            }
            let input = Input::new(std::mem::take(rows), usage, &self.codings, &mut codes, terms);
            let mut input = input.map_err(|unfit| self.outline.refusal(at, unfit))?;
            self.outline.allow_for_new_weights(at, &mut input.profile);
            inputs.push(input);
        }
        Ok((inputs, codes))
    }

    fn bind(&self, signature: &Signature, inputs: &[Input]) -> Fit<Bound> {
        let profiles = || inputs.iter().map(|input| &input.profile);
        let typical = Signature {
            are_labels: signature.are_labels.clone(),
            profiles: signature.profiles.iter().map(rounded).collect(),
            stack: signature.stack.map(|_| TYPICAL_STACK),
        };
        let plan = locked(&self.plans).entry(typical).or_insert_with_key(|typical| self.plan(typical)).clone()?;
        // What held on the typical example may not hold on this one, which then gets a plan of its own.
        let stack = signature.stack;
        Bound::new(&plan, profiles(), stack).or_else(|_| Bound::new(&self.plan(signature)?, profiles(), stack))
    }

    fn plan(&self, signature: &Signature) -> Fit<Arc<Plan>> {
        let mut local = signature.profiles.iter();
        let profile = |(usage, shared): (&Usage, &Arc<Input>)| {
            if usage.is_local { local.next().cloned().unwrap_or_default() } else { shared.profile.clone() }
        };
        let profiles: Vec<Profile> = self.usages.iter().zip(&self.shared.inputs).map(profile).collect();
        self.plan_for(&signature.are_labels, &profiles, signature.stack).map(Arc::new)
    }

    fn plan_for(&self, are_labels: &[bool], profiles: &[Profile], stack: Option<i64>) -> Fit<Plan> {
        let mut codes = self.codes.clone();
        codes.are_labels = are_labels.to_vec();
        let source = Source {
            rules: &self.outline.rules,
            components: &self.outline.components,
            inputs: &self.outline.inputs,
            usages: &self.usages,
            profiles,
            classes: &self.classes,
            codings: &self.codings,
            codes: &codes,
            splits_labels: false,
            stack,
        };
        Plan::new(&source, &self.outline.wishes)
    }

    /// The shared inputs with other weights. `weight` gives the one in a slot.
    pub fn reweighed(&self, weight: impl Fn(Slot) -> Real) -> SharedInputs {
        let renewed = |input: &Arc<Input>| {
            if input.slots.is_empty() { input.clone() } else { Arc::new(input.reweighed(&weight)) }
        };
        SharedInputs::new(self.shared.inputs.iter().map(renewed).collect())
    }

    pub(super) fn take_spare(&self, plan: &Arc<Plan>, kind: usize) -> Option<Box<dyn Arrays>> {
        let mut spare = locked(&self.spare);
        let at = spare.iter().rposition(|spare| Arc::ptr_eq(&spare.plan, plan) && spare.kind == kind)?;
        Some(spare.remove(at).arrays)
    }

    pub(super) fn keep_spare(&self, arrays: Spare) {
        let mut spare = locked(&self.spare);
        if spare.len() >= SPARE_FOR_A_THREAD * rayon::current_num_threads() {
            spare.remove(0);
        }
        spare.push(arrays);
    }
}

/// The profile of the typical example for a real one. Its bounds have the same signs, and are at least as wide.
fn rounded(profile: &Profile) -> Profile {
    /// Sizes are rounded up to one less than a power of four, and to no less than this.
    const LEAST: u64 = 15;
    let outward = |n: i64| {
        let bits = (n.unsigned_abs().max(LEAST).ilog2() / 2 * 2 + 2).min(62);
        n.signum() * ((1 << bits) - 1)
    };
    let round = |bounds: &Bounds| match profile.form.key[..] {
        [] => Bounds { low: outward(bounds.low), high: outward(bounds.high) },
        _ => Bounds {
            low: if bounds.low < 0 { outward(bounds.low) } else { bounds.low.min(1) },
            high: if bounds.high < 0 { -1 } else { outward(bounds.high) },
        },
    };
    Profile { bounds: profile.bounds.iter().map(round).collect(), ..profile.clone() }
}
