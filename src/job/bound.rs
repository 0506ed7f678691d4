//! `bind`: a program that keeps its shared facts, and the plans of the questions that it has been asked.

mod constants;
mod edit;
mod numbers;
mod request;

use std::any::{Any, TypeId};
use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;

pub use request::Request;

use crate::base::error::{Diagnostic, ErrorKind, Result};
use crate::data::facts::{Examples, Facts, Signature};
use crate::data::model::Model;
use crate::data::term::{Item, Term};
use crate::plan::monitor::{Cancel, Profile, Warnings};
use crate::prepared::Job;
use crate::prepared::program::Program;
use crate::prepared::reuse::{Kept, Memo};

/// The plans of so many questions are kept, and then the one that was asked longest ago goes.
const MAX_PLANS: usize = 32;

/// A program with its shared facts, which many threads can ask about one example at a time.
///
/// The first question of a form is planned, and the strata that do not depend on the example are computed. Later ones
/// only do the example's own work. Questions of different forms share their tables of ordinary values.
///
/// ```
/// use chartwell::{Facts, Item, Program, Term, semiring::Reals};
///
/// let program = Program::new("dist(V) min= 0 for source(V).  dist(V) min= dist(U) + edge(U, V).")?;
/// let mut roads = Facts::new();
/// roads.add("edge", ["home", "park"].map(Term::from), 4).add("edge", ["park", "shop"].map(Term::from), 2);
/// let mut bound = program.with(&roads).bind()?;
///
/// let mut trip = Facts::new();
/// trip.add("source", [Term::from("home")], true);
/// assert_eq!(bound.with(&trip).run::<Reals>(&["dist(shop)"])?[0].value, Some(6.into()));
///
/// bound.update([(Item::new("edge", ["home", "shop"].map(Term::from)), Some(5.into()))])?;
/// assert_eq!(bound.with(&trip).run::<Reals>(&["dist(shop)"])?[0].value, Some(5.into()));
/// # Ok::<(), chartwell::Error>(())
/// ```
pub struct Bound {
    program: Program,
    facts: Facts,
    model: Option<Model>,
    is_naive: bool,
    max_items: Option<usize>,
    sweeps: Option<NonZeroUsize>,
    cancel: Cancel,
    profile: Option<Profile>,
    warnings: Option<Warnings>,
    /// The names that the program gives a value where they stand alone in a query.
    evaluated_names: BTreeSet<Arc<str>>,
    cache: Mutex<Cache>,
}

/// All that a plan depends on, besides the shared facts.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Form {
    question: Question,
    /// The patterns of the items that are asked for.
    queries: Vec<String>,
    /// Those of the items that are shown, or differentiated by.
    watched: Vec<String>,
    /// The predicates that the example gives, in order.
    given: Vec<Signature>,
    /// Whether the example gives the constants of the queries. There may be no plan for that.
    is_general: bool,
    is_naive: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Question {
    Run { semiring: TypeId },
    Best { semiring: TypeId, k: usize },
    Sample,
    Grad,
    Tensors,
    TensorGradient { inputs: Vec<Signature> },
}

/// What answers the questions of one form. Its type follows from the form.
type Plan = Arc<dyn Any + Send + Sync>;
type Planner = Arc<dyn Fn(&Job, &Form) -> Result<Plan> + Send + Sync>;

#[derive(Clone, Default)]
struct Cache {
    plans: HashMap<Form, Cached>,
    kept: Arc<Kept>,
    /// How many requests there have been.
    clock: u64,
}

#[derive(Clone)]
struct Cached {
    plan: Plan,
    /// It makes the plan again after an update.
    planner: Planner,
    /// The predicates of the shared facts that the plan has read.
    reads: BTreeSet<Signature>,
    last_used: u64,
}

impl Job<'_> {
    /// Keeps a copy of the program, the facts, the model and the options, to ask about many examples, one at a time.
    pub fn bind(&self) -> Result<Bound> {
        if self.examples.is_some() {
            let error = Diagnostic::error("a bound program has no examples of its own");
            return Err(error.help("give each to `Bound::with`").into());
        }
        Ok(Bound {
            program: self.program.clone(),
            facts: self.facts.clone(),
            model: self.model.cloned(),
            is_naive: self.is_naive,
            max_items: self.max_items,
            sweeps: self.sweeps,
            cancel: self.cancel.cloned().unwrap_or_default(),
            profile: self.profile.cloned(),
            warnings: self.warnings.cloned(),
            evaluated_names: self.program.evaluated_names(),
            cache: Mutex::default(),
        })
    }
}

impl Bound {
    /// Gives each item its value in place of any that it was given before, or with `None` retracts it. What rules
    /// contribute to it stays.
    ///
    /// The kept questions that read a changed predicate are planned again at once. If one of them fails, so does the
    /// update, and nothing has changed. Text in a table of numbers that a rule computes with is refused too.
    pub fn update(&mut self, facts: impl IntoIterator<Item = (Item, Option<Term>)>) -> Result<()> {
        let edits = Vec::from_iter(facts);
        self.check_numbers(&edits)?;
        let undo = edit::apply(&mut self.facts, edits);
        match self.cancel.govern(|| self.renewed(&undo.signatures(), undo.has_new_predicate())) {
            Ok(cache) => *self.cache() = cache,
            Err(error) => {
                undo.restore(&mut self.facts);
                return Err(error);
            }
        }
        Ok(())
    }

    /// A predicate that is new can change what any name means.
    fn renewed(&self, changed: &[Signature], has_new_predicate: bool) -> Result<Cache> {
        let Cache { plans, kept, clock } = self.cache().clone();
        let mut cache = Cache { plans: HashMap::new(), kept: Arc::new(kept.outdated(changed)), clock };
        let mut plans = Vec::from_iter(plans);
        plans.sort_by_key(|(_, cached)| cached.last_used);
        for (form, mut cached) in plans {
            if has_new_predicate || changed.iter().any(|signature| cached.reads.contains(signature)) {
                let memo = Memo::new(cache.kept);
                cached.plan = self.make_plan(&form, &cached.planner, &memo)?;
                cached.reads = memo.read();
                cache.kept = memo.finish();
            }
            cache.plans.insert(form, cached);
        }
        Ok(cache)
    }

    /// The shared facts as they are now.
    pub fn facts(&self) -> &Facts {
        &self.facts
    }

    /// A job with its program, facts and options, for any other question. That job keeps nothing.
    pub fn job(&self) -> Job<'_> {
        Job {
            model: self.model.as_ref(),
            is_naive: self.is_naive,
            max_items: self.max_items,
            sweeps: self.sweeps,
            cancel: Some(&self.cancel),
            profile: self.profile.as_ref(),
            warnings: self.warnings.as_ref(),
            ..self.program.with(&self.facts)
        }
    }

    /// Lets this switch stop the work from now on, in place of the job's.
    pub fn cancel_with(&mut self, cancel: &Cancel) {
        self.cancel = cancel.clone();
    }

    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The plan for a form, which `planner` makes if none is kept.
    ///
    /// Planning may use the thread pool, so no thread waits for another's. Two that ask a new question at once both
    /// plan it.
    fn plan<P: Send + Sync + 'static>(
        &self,
        form: &Form,
        planner: impl Fn(&Job, &Form) -> Result<P> + Send + Sync + 'static,
    ) -> Result<Arc<P>> {
        let plan = match self.kept_plan(form) {
            Some(plan) => plan,
            None => self.new_plan(form, Arc::new(move |job, form| Ok(Arc::new(planner(job, form)?))))?,
        };
        Ok(plan.downcast().unwrap_or_else(|_| unreachable!("a form has one type of plan")))
    }

    fn kept_plan(&self, form: &Form) -> Option<Plan> {
        let cache = &mut *self.cache();
        cache.clock += 1;
        let cached = cache.plans.get_mut(form)?;
        cached.last_used = cache.clock;
        Some(cached.plan.clone())
    }

    fn new_plan(&self, form: &Form, planner: Planner) -> Result<Plan> {
        let memo = Memo::new(self.cache().kept.clone());
        let plan = self.make_plan(form, &planner, &memo)?;
        let mut cache = self.cache();
        let cached = Cached { plan: plan.clone(), planner, reads: memo.read(), last_used: cache.clock };
        cache.kept = memo.finish();
        cache.plans.insert(form.clone(), cached);
        if cache.plans.len() > MAX_PLANS {
            let oldest = cache.plans.values().map(|cached| cached.last_used).min();
            cache.plans.retain(|_, cached| Some(cached.last_used) != oldest);
        }
        Ok(plan)
    }

    /// Where the plan may have caused an error, the rules as they are written have the last word.
    fn make_plan(&self, form: &Form, planner: &Planner, memo: &Memo) -> Result<Plan> {
        let unseen = Unseen(form.given.clone());
        let examples = (!form.given.is_empty()).then_some(&unseen as &dyn Examples);
        let job = Job { examples, memo: Some(memo), ..self.job() }.cancel(Cancel::OF_REQUEST).naive(form.is_naive);
        match planner(&job, form) {
            Err(error) if error.is_doubtful && !form.is_naive => planner(&job.naive(true), form),
            plan => plan,
        }
    }
}

impl std::fmt::Debug for Bound {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Bound").field("program", &self.program).finish_non_exhaustive()
    }
}

/// The examples that are yet to come, of which only the predicates are known.
struct Unseen(Vec<Signature>);

impl Examples for Unseen {
    fn signatures(&self) -> Vec<Signature> {
        self.0.clone()
    }

    fn read(&self) -> Result<Box<dyn Iterator<Item = Result<Facts>> + Send + '_>> {
        let error = Diagnostic::error("this question needs parameters or corpus-level items that examples give");
        Err(error.of_kind(ErrorKind::Program).help("a bound program has no corpus, so bind it with a model").into())
    }
}
