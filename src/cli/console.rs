//! Standard error: diagnostics, and a progress bar when a person is watching.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use chartwell::{Diagnostic, Profile, Warnings};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

/// Work that is over sooner than this shows no bar.
const DELAY: Duration = Duration::from_millis(700);
const TICK: Duration = Duration::from_millis(100);
const STEPS: u64 = 1000;

static FAILED: AtomicBool = AtomicBool::new(false);
static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);
pub static WARNINGS: LazyLock<Warnings> = LazyLock::new(|| Warnings::new(|warning| say(warning)));
static PROFILE: OnceLock<Profile> = OnceLock::new();
static WATCHED: Mutex<Option<Watched>> = Mutex::new(None);

/// Tells how much of the work is done, from 0 to 1.
type Watched = Box<dyn Fn() -> f64 + Send>;

/// Writes a line. If standard error is closed there is nobody to tell.
pub fn say(text: impl Display) {
    let line = format!("{text}\n");
    drop(BAR.suspend(|| io::stderr().write_all(line.as_bytes())));
}

pub fn notes<'a>(notes: impl IntoIterator<Item = &'a Diagnostic>) {
    notes.into_iter().for_each(say);
}

/// The profile that [`print_profile`] will print.
pub fn profile() -> &'static Profile {
    PROFILE.get_or_init(Profile::new)
}

pub fn print_profile() {
    PROFILE.get().into_iter().for_each(say);
}

/// Reports an error, after which the exit status is 1 even if the work goes on.
pub fn error(error: &dyn Display) {
    FAILED.store(true, Ordering::Relaxed);
    say(error);
}

pub fn has_failed() -> bool {
    FAILED.load(Ordering::Relaxed)
}

/// Writes to standard output without drawing over the bar.
pub fn above_bar<T>(write: impl FnOnce() -> T) -> T {
    BAR.suspend(write)
}

/// Shows the time that has passed and, once `done` is between 0 and 1, a bar and the time left.
pub fn progress(message: impl Into<Cow<'static, str>>, done: impl Fn() -> f64 + Send + 'static) {
    if !io::stderr().is_terminal() {
        return;
    }
    BAR.set_message(message);
    if WATCHED.lock().unwrap_or_else(PoisonError::into_inner).replace(Box::new(done)).is_none() {
        // Without a thread there is no bar, and the work goes on.
        drop(thread::Builder::new().stack_size(1 << 18).spawn(draw));
    }
}

pub fn stop_progress() {
    let mut watched = WATCHED.lock().unwrap_or_else(PoisonError::into_inner);
    if watched.take().is_some() {
        BAR.finish_and_clear();
    }
}

fn draw() {
    let style = |template| ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let spinner = style("{spinner} {elapsed} {msg}");
    let bar = style("{bar:24} {percent:>2}%, {eta} left  {wide_msg}");
    thread::sleep(DELAY);
    BAR.set_length(STEPS);
    loop {
        // The lock is held while drawing, so that nothing is drawn after `stop_progress`.
        let watched = WATCHED.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(done) = watched.as_ref().map(|done| done()) else { return };
        let position = (done * STEPS as f64) as u64;
        if position < BAR.position() {
            BAR.reset_eta();
        }
        BAR.set_style(if 0.0 < done && done < 1.0 { bar.clone() } else { spinner.clone() });
        BAR.set_position(position);
        if BAR.is_hidden() {
            BAR.set_draw_target(ProgressDrawTarget::stderr());
        }
        BAR.tick();
        drop(watched);
        thread::sleep(TICK);
    }
}
