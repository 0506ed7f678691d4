//! Line editing, history, completion and Ctrl-C.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{env, fs, thread};

use chartwell::{Cancel, Diagnostic};
use clap::ValueEnum;
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Context, Editor};
use signal_hook::consts::SIGINT;

use super::super::query::Ring;
use super::super::{Done, Failure, console};
use super::entry::{COMMANDS, gather};

const HISTORY: usize = 2000;
const POLL: Duration = Duration::from_millis(50);

pub struct Terminal {
    editor: Editor<Names, DefaultHistory>,
    history: Option<PathBuf>,
    interrupted: Arc<AtomicBool>,
    cancel: Arc<Mutex<Cancel>>,
}

fn broken(error: impl std::fmt::Display) -> Failure {
    Diagnostic::error(format!("the terminal cannot be used: {error}")).into()
}

fn history_file() -> Option<PathBuf> {
    let chosen = env::var_os("XDG_STATE_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    Some(chosen.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("chartwell/history"))
}

impl Terminal {
    pub fn open() -> Done<Terminal> {
        let config =
            Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY).map_err(broken)?;
        let mut editor = Editor::with_config(config.build()).map_err(broken)?;
        let history = history_file();
        // The first time there is none.
        for path in history.iter() {
            drop(editor.load_history(path));
        }
        let terminal = Terminal { editor, history, interrupted: Arc::default(), cancel: Arc::default() };
        terminal.catch_interrupts().map_err(broken)?;
        Ok(terminal)
    }

    /// Ctrl-C stops the entry that is running. A second one, if that does not stop, ends the process as usual.
    fn catch_interrupts(&self) -> std::io::Result<()> {
        signal_hook::flag::register_conditional_default(SIGINT, self.interrupted.clone())?;
        signal_hook::flag::register(SIGINT, self.interrupted.clone())?;
        let interrupted = self.interrupted.clone();
        let cancel = self.cancel.clone();
        let pass_on = move || {
            loop {
                thread::sleep(POLL);
                let cancel = cancel.lock().unwrap_or_else(PoisonError::into_inner);
                interrupted.load(Ordering::Relaxed).then(|| cancel.cancel());
            }
        };
        thread::Builder::new().spawn(pass_on).map(drop)
    }

    /// The switch that the next Ctrl-C turns.
    pub fn interrupter(&self) -> Cancel {
        let mut cancel = self.cancel.lock().unwrap_or_else(PoisonError::into_inner);
        self.interrupted.store(false, Ordering::Relaxed);
        *cancel = Cancel::new();
        cancel.clone()
    }

    /// The next entry, or `None` at Ctrl-D. Ctrl-C drops what has been typed of it.
    pub fn read(&mut self, names: Vec<String>) -> Done<Option<String>> {
        self.editor.set_helper(Some(Names(names)));
        loop {
            let entry = gather(|goes_on| match self.editor.readline(if goes_on { "... " } else { ">>> " }) {
                Ok(line) => Ok(Some(line)),
                Err(ReadlineError::Eof) => Ok(None),
                Err(ReadlineError::Interrupted) => Err(Failure::Interrupted),
                Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                    console::say(Diagnostic::error("what was typed is not UTF-8"));
                    Err(Failure::Interrupted)
                }
                Err(error) => Err(broken(error)),
            });
            if !matches!(entry, Err(Failure::Interrupted)) {
                return entry.inspect(|entry| entry.iter().for_each(|text| self.remember(text)));
            }
        }
    }

    /// Each entry is saved at once, so that none is lost if the process is killed.
    fn remember(&mut self, text: &str) {
        let Some(path) = self.editor.add_history_entry(text.trim_end()).ok().and(self.history.as_ref()) else { return };
        let made = path.parent().map_or(Ok(()), fs::create_dir_all).map_err(ReadlineError::from);
        if let Err(error) = made.and_then(|()| self.editor.append_history(path)) {
            console::say(Diagnostic::warning(format!("the history cannot be saved in {}: {error}", path.display())));
            self.history = None;
        }
    }
}

/// The names of the predicates.
struct Names(Vec<String>);

impl Completer for Names {
    type Candidate = Pair;

    fn complete(&self, line: &str, position: usize, _: &Context) -> rustyline::Result<(usize, Vec<Pair>)> {
        let typed = &line[..position];
        let word_start = typed.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_').len();
        let (start, words): (usize, Vec<String>) = match typed.split_once(' ') {
            None if typed.starts_with(':') => (0, COMMANDS.iter().map(|command| format!("{} ", command.0)).collect()),
            Some((":semiring", _)) => {
                let names = Ring::value_variants().iter().filter_map(Ring::to_possible_value);
                (word_start, names.map(|name| name.get_name().into()).collect())
            }
            Some((":load", rest)) if rest.starts_with("std:") => {
                (position - rest.len(), chartwell::builtin_programs().map(|(name, _)| format!("std:{name}")).collect())
            }
            Some((":load", _)) => return FilenameCompleter::new().complete_path(line, position),
            _ => (word_start, self.0.clone()),
        };
        let fitting = words.into_iter().filter(|word| word.starts_with(&typed[start..]));
        Ok((start, fitting.map(|word| Pair { display: word.clone(), replacement: word }).collect()))
    }
}

impl rustyline::hint::Hinter for Names {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for Names {}

impl rustyline::validate::Validator for Names {}

impl rustyline::Helper for Names {}
