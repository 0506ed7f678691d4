//! Reads a program's files, and the files that they import.

use std::path::{Path, PathBuf};

use hashbrown::{HashMap, HashSet};

use super::ast::{Clauses, ExprKind, Rule, Span};
use super::clause::{Clause, clauses};
use super::expression::literal;
use super::{Sources, clashes, nearest};
use crate::base::error::{Diagnostic, Error, Result};
use crate::formats::{self, ReadOptions};

pub(super) const STD: &str = "std:";

/// The name and text of each file in `programs/`, by name.
static BUILTIN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/programs.rs"));

/// The name, without `std:`, and the text of each built-in program, in the order of their names.
pub fn builtin_programs() -> impl Iterator<Item = (&'static str, &'static str)> {
    BUILTIN.iter().copied()
}

/// The text of the built-in program called `name`, with or without `std:`.
pub fn builtin_program(name: &str) -> Result<&'static str> {
    let name = name.strip_prefix(STD).unwrap_or(name);
    let name = name.strip_suffix(".dyna").unwrap_or(name);
    let names = || builtin_programs().map(|(name, _)| name);
    builtin_programs().find(|(known, _)| *known == name).map(|(_, text)| text).ok_or_else(|| {
        let meant = nearest(name, names()).or_else(|| names().find(|known| known.split('/').any(|part| part == name)));
        let help =
            meant.map_or("`chartwell list` names them all".into(), |meant| format!("did you mean {STD}{meant}?"));
        Diagnostic::error(format!("there is no built-in program {STD}{name}")).help(help).into()
    })
}

/// A program as it is written.
pub struct Parsed {
    pub clauses: Clauses,
    pub sources: Sources,
    /// What the user should know, such as a guessed encoding.
    pub notes: Vec<Diagnostic>,
}

/// Parses a program from memory. Its imports are relative to the current folder.
pub fn parse_text(text: &str) -> Result<Parsed> {
    let mut loader = Loader::default();
    loader.push("<program>", text.strip_prefix('\u{feff}').unwrap_or(text).to_string())?;
    loader.drain();
    loader.finish()
}

/// Parses files, and `std:NAME`s, as one program.
pub fn parse_files(paths: &[&str]) -> Result<Parsed> {
    parse_files_with(paths, &ReadOptions::default())
}

/// As [`parse_files`], where the user has said how the files are written.
pub fn parse_files_with(paths: &[&str], options: &ReadOptions) -> Result<Parsed> {
    let mut loader = Loader { options: options.clone(), ..Loader::default() };
    for path in paths {
        loader.open(path, None);
        loader.drain();
    }
    if paths.len() > 1 {
        let programs: Vec<HashSet<u32>> = paths.iter().map(|path| loader.files_of(path)).collect();
        loader.notes.extend(clashes::shared_predicates(&loader.clauses, &loader.sources, &programs));
    }
    loader.finish()
}

/// Where a clause starts: the number of its file, and the byte.
pub type Start = (u32, u32);

/// The rules and then the declarations, in order.
pub fn starts(clauses: &Clauses) -> Vec<Start> {
    let spans = clauses.rules.iter().map(|rule| rule.span).chain(clauses.declarations.iter().map(|(_, span)| *span));
    spans.map(|span| (span.file, span.start)).collect()
}

/// Parses the names and texts of a program's [`Sources`] again, and opens no file. The texts may hold clauses that
/// the program has since lost, so only those at `starts` are kept, in that order.
pub fn parse_again(files: Vec<(String, String)>, starts: &[Start]) -> Result<Parsed> {
    let mut loader = Loader { skips_imports: true, ..Loader::default() };
    for (name, text) in files {
        loader.push(&name, text)?;
        loader.drain();
    }
    let positions: HashMap<Start, usize> = starts.iter().copied().zip(0..).collect();
    let position = |span: &Span| positions.get(&(span.file, span.start));
    let Clauses { rules, declarations } = &mut loader.clauses;
    rules.retain(|rule| position(&rule.span).is_some());
    rules.sort_by_key(|rule| position(&rule.span));
    declarations.retain(|(_, span)| position(span).is_some());
    declarations.sort_by_key(|(_, span)| position(span));
    loader.finish()
}

/// Parses `text` as the continuation of a program. The files that it imports itself are read again.
pub fn parse_more(clauses: &Clauses, sources: &Sources, name: &str, text: &str) -> Result<Parsed> {
    let seen = sources.files().map(|(name, _)| identity(name)).collect();
    let mut loader =
        Loader { clauses: clauses.clone(), sources: sources.clone(), seen, rereads: true, ..Loader::default() };
    loader.push(name, text.to_string())?;
    loader.drain();
    loader.finish()
}

/// What tells two names of one file from two files.
fn identity(name: &str) -> PathBuf {
    if name.starts_with(STD) {
        return name.strip_suffix(".dyna").unwrap_or(name).into();
    }
    Path::new(name).canonicalize().unwrap_or_else(|_| name.into())
}

#[derive(Default)]
struct Loader {
    skips_imports: bool,
    options: ReadOptions,
    clauses: Clauses,
    sources: Sources,
    notes: Vec<Diagnostic>,
    errors: Vec<Diagnostic>,
    seen: HashSet<PathBuf>,
    /// What each file imports.
    imports: HashMap<PathBuf, Vec<PathBuf>>,
    /// Whether an import in the first file replaces what was read of that file before.
    rereads: bool,
    /// The chain of imports under way: each file's name, and the clauses that it has left.
    open: Vec<(String, std::vec::IntoIter<Clause>)>,
}

impl Loader {
    /// Starts on a file, unless it has been read. `import` is the declaration that asks for it.
    fn open(&mut self, name: &str, import: Option<Span>) {
        if let Err(error) = self.read(name) {
            let place = import.map(|span| self.sources.place(span));
            let placed = |d: &Diagnostic| d.clone().at(d.place.clone().or_else(|| place.clone()));
            self.errors.extend(error.diagnostics().iter().map(placed));
        }
    }

    fn read(&mut self, name: &str) -> Result<()> {
        if name.starts_with(STD) {
            let name = name.strip_suffix(".dyna").unwrap_or(name);
            let text = builtin_program(name)?;
            return if self.seen.insert(identity(name)) { self.push(name, text.to_string()) } else { Ok(()) };
        }

        if !self.seen.insert(identity(name)) {
            return Ok(());
        }
        let text = formats::read_text(name, &self.options, &mut self.notes)?;
        self.push(name, text)
    }

    fn push(&mut self, name: &str, text: String) -> Result<()> {
        if u32::try_from(text.len()).is_err() {
            let error = Diagnostic::error(format!("{name} is larger than the limit of 4 GB for a program"));
            return Err(error.help("give its facts as a table, with --load").into());
        }
        let whole = self.sources.add(name, text);
        self.open.push((name.to_string(), clauses(self.sources.text(whole), whole.file).into_iter()));
        Ok(())
    }

    fn drain(&mut self) {
        while let Some((name, rest)) = self.open.last_mut() {
            match rest.next() {
                None => drop(self.open.pop()),
                Some(Clause::Rule(rule)) => self.add(rule),
                Some(Clause::Declaration(declaration, span)) => self.clauses.declarations.push((declaration, span)),
                Some(Clause::Wrong(mistake)) => self.errors.push(mistake.diagnostic(&self.sources)),
                Some(Clause::Import(..)) if self.skips_imports => {}
                Some(Clause::Import(path, span)) => {
                    let path = resolve(name, &path);
                    self.imports.entry(identity(name)).or_default().push(identity(&path));
                    if self.rereads && self.open.len() == 1 {
                        self.forget(&path);
                    }
                    self.open(&path, Some(span));
                }
            }
        }
    }

    /// The numbers of a file and of all that it imports.
    fn files_of(&self, name: &str) -> HashSet<u32> {
        let mut reached = HashSet::new();
        let mut waiting = vec![identity(name)];
        while let Some(file) = waiting.pop() {
            if reached.insert(file.clone()) {
                waiting.extend(self.imports.get(&file).into_iter().flatten().cloned());
            }
        }
        let numbered = self.sources.files().zip(0..);
        numbered.filter(|((name, _), _)| reached.contains(&identity(name))).map(|(_, number)| number).collect()
    }

    fn forget(&mut self, name: &str) {
        let forgotten = identity(name);
        if self.seen.remove(&forgotten) {
            let stays: Vec<bool> = self.sources.files().map(|(name, _)| identity(name) != forgotten).collect();
            self.clauses.rules.retain(|rule| stays[rule.span.file as usize]);
            self.clauses.declarations.retain(|(_, span)| stays[span.file as usize]);
        }
    }

    fn add(&mut self, rule: Rule) {
        if let ExprKind::Call(name, args) = &rule.head.kind
            && args.is_empty()
            && literal(name).is_some()
        {
            let warning = Diagnostic::warning(format!("no rule can read this item, since `{name}` is a literal"));
            self.notes.push(warning.at(self.sources.place(rule.head.span)).help("give it another name"));
        }
        self.clauses.rules.push(rule);
    }

    fn finish(mut self) -> Result<Parsed> {
        self.errors.extend(clashes::second_semiring(&self.clauses, &self.sources));
        Error::check(self.errors)?;
        Ok(Parsed { clauses: self.clauses, sources: self.sources, notes: self.notes })
    }
}

/// The name of the file that `importer` means by `path`.
fn resolve(importer: &str, path: &str) -> String {
    if path.starts_with(STD) {
        return path.to_string();
    }
    let Some(builtin) = importer.strip_prefix(STD) else {
        return Path::new(importer).with_file_name("").join(path).to_string_lossy().into_owned();
    };
    let mut folders: Vec<&str> = builtin.split('/').collect();
    folders.pop();
    for part in path.split('/') {
        match part {
            "." => {}
            ".." => drop(folders.pop()),
            _ => folders.push(part),
        }
    }
    format!("{STD}{}", folders.join("/"))
}
