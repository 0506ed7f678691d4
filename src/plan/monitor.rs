//! What a caller can do while a question runs: stop it, hear its warnings, or see where its time goes.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::base::error::{Diagnostic, Error, Result};
use crate::syntax::Sources;
use crate::syntax::ast::Span;

/// Stops a question from another thread. Its clones are the same switch.
///
/// ```
/// use chartwell::{Cancel, Facts, Program, semiring};
///
/// let program = Program::new("total += I * J for I in range(0, 1000000), J in range(0, 1000000).")?;
/// let cancel = Cancel::new();
/// let switch = cancel.clone();
/// std::thread::spawn(move || switch.cancel());
/// let facts = Facts::new();
/// let total = program.with(&facts).cancel(&cancel).run::<semiring::Reals>(&["total"]).and_then(|all| all.value());
/// assert!(total.is_err_and(|error| error.is_cancelled()));
/// # Ok::<(), chartwell::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Cancel(Option<Arc<AtomicBool>>);

thread_local! {
    /// The switch of the request that this thread is answering.
    static REQUEST: RefCell<Option<Arc<AtomicBool>>> = const { RefCell::new(None) };
}

impl Default for Cancel {
    fn default() -> Cancel {
        Cancel(Some(Arc::default()))
    }
}

impl Cancel {
    /// A switch that is off.
    pub fn new() -> Cancel {
        Cancel::default()
    }

    /// Makes every job that has this switch fail soon.
    pub fn cancel(&self) {
        if let Some(switch) = &self.0 {
            switch.store(true, Ordering::Relaxed);
        }
    }

    /// For a plan that serves many requests at once. It stands for the switch that [governs](Cancel::govern) each.
    pub(crate) const OF_REQUEST: &Cancel = &Cancel(None);

    /// Lets this switch stop the plans that `work` runs on this thread.
    pub(crate) fn govern<T>(&self, work: impl FnOnce() -> T) -> T {
        let outer = REQUEST.replace(self.0.clone());
        let result = work();
        REQUEST.set(outer);
        result
    }

    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        let is_on = |switch: &Arc<AtomicBool>| switch.load(Ordering::Relaxed);
        let is_cancelled = match &self.0 {
            Some(switch) => is_on(switch),
            None => REQUEST.with_borrow(|switch| switch.as_ref().is_some_and(is_on)),
        };
        if is_cancelled { Err(Error::cancelled()) } else { Ok(()) }
    }
}

/// Takes the warnings that arise while a question runs, each once, on whichever thread finds it.
///
/// ```
/// use chartwell::{Facts, Program, Warnings, semiring};
///
/// let (sender, receiver) = std::sync::mpsc::channel();
/// let warnings = Warnings::new(move |warning| drop(sender.send(warning.to_string())));
/// let program = Program::new("x += 0.5.  x += 0.5 * x * x.")?;
/// program.with(&Facts::new()).warnings(&warnings).run::<semiring::Reals>(&["x"])?.value()?;
/// assert!(receiver.try_iter().any(|warning| warning.contains("8 digits")));
/// # Ok::<(), chartwell::Error>(())
/// ```
#[derive(Clone)]
pub struct Warnings {
    report: Arc<dyn Fn(&Diagnostic) + Send + Sync>,
    said: Arc<Mutex<BTreeSet<String>>>,
}

impl Warnings {
    /// Gives each warning to `report`.
    pub fn new(report: impl Fn(&Diagnostic) + Send + Sync + 'static) -> Warnings {
        Warnings { report: Arc::new(report), said: Arc::default() }
    }
}

impl fmt::Debug for Warnings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Warnings").finish_non_exhaustive()
    }
}

/// What one rule has cost.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// Without the arithmetic of circuits.
    pub seconds: f64,
    pub items: f64,
    pub bindings: f64,
    pub multiplications: f64,
}

impl std::ops::AddAssign for Cost {
    fn add_assign(&mut self, other: Cost) {
        self.seconds += other.seconds;
        self.items += other.items;
        self.bindings += other.bindings;
        self.multiplications += other.multiplications;
    }
}

#[derive(Debug, Default)]
struct Ledger {
    rules: BTreeMap<Span, (String, Cost)>,
    arithmetic: f64,
}

/// The time and items of each rule of one program, summed over all threads and examples. It prints as a table.
///
/// A circuit knows no rules, so the time of its arithmetic is shared out by their multiplications.
///
/// ```
/// use chartwell::{Facts, Profile, Program, semiring};
///
/// let (program, profile) = (Program::new("square(I) = I * I for I in range(0, 1000).")?, Profile::new());
/// program.with(&Facts::new()).profile(&profile).run::<semiring::Reals>(&[])?.value()?;
/// assert!(profile.to_string().lines().any(|line| line.contains(" 1000 ") && line.contains("square(I) =")));
/// # Ok::<(), chartwell::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Profile(Arc<Mutex<Ledger>>);

impl Profile {
    /// A profile of nothing so far.
    pub fn new() -> Profile {
        Profile::default()
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `sources` is `None` for what no rule of the user's does.
    pub(crate) fn charge(&self, span: Span, sources: Option<&Sources>, cost: Cost) {
        let describe = || match sources {
            None => "(queries, and packing items into blocks)".into(),
            Some(sources) => {
                let place = sources.place(span);
                let words = sources.text(span).split_whitespace();
                format!("{}:{}: {}", place.file, place.line, words.collect::<Vec<_>>().join(" "))
            }
        };
        self.ledger().rules.entry(span).or_insert_with(|| (describe(), Cost::default())).1 += cost;
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ledger = self.ledger();
        let all = ledger.rules.values().map(|(_, cost)| cost.multiplications).sum::<f64>().max(1.0);
        let seconds = |cost: &Cost| cost.seconds + ledger.arithmetic * cost.multiplications / all;
        let mut rules: Vec<&(String, Cost)> = ledger.rules.values().collect();
        rules.sort_by(|a, b| seconds(&b.1).total_cmp(&seconds(&a.1)));
        let total = rules.iter().map(|(_, cost)| seconds(cost)).sum::<f64>().max(f64::MIN_POSITIVE);
        write!(f, "  seconds  share        items     bindings  multiplications  rule")?;
        rules.into_iter().try_for_each(|(rule, cost)| {
            let Cost { items, bindings, multiplications, .. } = cost;
            let time = seconds(cost);
            let share = 100.0 * time / total;
            write!(f, "\n{time:9.3} {share:5.1}% {items:12.0} {bindings:12.0} {multiplications:16.0}  {rule}")
        })
    }
}

/// All that watches one question.
#[derive(Clone, Default)]
pub(crate) struct Monitor {
    pub cancel: Cancel,
    pub profile: Option<Profile>,
    pub warnings: Option<Warnings>,
}

impl Monitor {
    pub fn warn(&self, warning: Diagnostic) {
        let Some(warnings) = &self.warnings else { return };
        let is_new = warnings.said.lock().unwrap_or_else(PoisonError::into_inner).insert(warning.message.clone());
        if is_new {
            (warnings.report)(&warning);
        }
    }

    /// Runs `work`, which evaluates circuits.
    #[inline]
    pub fn arithmetic<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = self.profile.as_ref().map(|profile| (profile, Instant::now()));
        let result = work();
        start.inspect(|(profile, start)| profile.ledger().arithmetic += start.elapsed().as_secs_f64());
        result
    }
}
