//! Reads a program's files, and the files that they import.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::ast::{Clauses, Declaration, ExprKind, Rule, Span};
use super::clause::{Clause, clauses};
use super::expression::literal;
use super::{Sources, clashes, modules, nearest};
use crate::base::error::{Diagnostic, Error, Result};
use crate::formats::{self, ReadOptions};

pub(super) const STD: &str = "std:";
/// Files that each import the next one twice would make copies without end.
const MAX_MODULES: usize = 4096;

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
            meant.map_or("`chartwell list --all` names them all".into(), |meant| format!("did you mean {STD}{meant}?"));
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
    loader.push(&Arc::default(), "<program>", text.strip_prefix('\u{feff}').unwrap_or(text).to_string())?;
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
        loader.open(&Arc::default(), path, None);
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

/// The prefix, the name and the text of each of a program's files.
pub fn files(sources: &Sources) -> Vec<[&str; 3]> {
    sources.files().zip(0..).map(|((name, text), number)| [sources.prefix(number), name, text]).collect()
}

/// Parses a program's [`files`] again, and opens none. The texts may hold clauses that the program has since lost, so
/// only those at `starts` are kept, in that order.
pub fn parse_again(files: Vec<[String; 3]>, starts: &[Start]) -> Result<Parsed> {
    let mut loader = Loader { skips_imports: true, ..Loader::default() };
    for [prefix, name, text] in files {
        loader.push(&prefix.into(), &name, text)?;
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
    let seen = files(sources).into_iter().map(|[prefix, name, _]| (prefix.into(), identity(name))).collect();
    let mut loader =
        Loader { clauses: clauses.clone(), sources: sources.clone(), seen, rereads: true, ..Loader::default() };
    loader.push(&Arc::default(), name, text.to_string())?;
    loader.drain();
    loader.finish()
}

/// A name by which a file can be imported from any folder.
pub fn absolute(name: &str) -> String {
    identity(name).to_string_lossy().into_owned()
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
    /// The files that have been read, each with the prefix of the module that it was read for.
    seen: HashSet<(Arc<str>, PathBuf)>,
    module_count: usize,
    /// What each file imports.
    imports: HashMap<PathBuf, Vec<PathBuf>>,
    /// Whether an import in the first file replaces what was read of that file before.
    rereads: bool,
    /// The chain of imports under way.
    open: Vec<OpenFile>,
}

struct OpenFile {
    name: String,
    prefix: Arc<str>,
    rest: std::vec::IntoIter<Clause>,
}

impl Loader {
    /// Starts on a file, unless this module has read it. `import` is the declaration that asks for it.
    fn open(&mut self, prefix: &Arc<str>, name: &str, import: Option<Span>) {
        if let Err(error) = self.read(prefix, name) {
            let place = import.map(|span| self.sources.place(span));
            let placed = |d: &Diagnostic| d.clone().at(d.place.clone().or_else(|| place.clone()));
            self.errors.extend(error.diagnostics().iter().map(placed));
        }
    }

    fn read(&mut self, prefix: &Arc<str>, name: &str) -> Result<()> {
        let builtin = name.starts_with(STD).then(|| builtin_program(name)).transpose()?;
        if !self.seen.insert((prefix.clone(), identity(name))) {
            return Ok(());
        }
        if let Some(text) = builtin {
            return self.push(prefix, name.strip_suffix(".dyna").unwrap_or(name), text.to_string());
        }
        let text = formats::read_text(name, &self.options, &mut self.notes)?;
        self.push(prefix, name, text)
    }

    fn push(&mut self, prefix: &Arc<str>, name: &str, text: String) -> Result<()> {
        if u32::try_from(text.len()).is_err() {
            let error = Diagnostic::error(format!("{name} is larger than the limit of 4 GB for a program"));
            return Err(error.help("give its facts as a table, with --load").into());
        }
        let whole = self.sources.add_to_module(prefix.clone(), name, text);
        let rest = clauses(self.sources.text(whole), whole.file).into_iter();
        self.open.push(OpenFile { name: name.to_string(), prefix: prefix.clone(), rest });
        Ok(())
    }

    fn drain(&mut self) {
        while let Some(file) = self.open.last_mut() {
            match file.rest.next() {
                None => drop(self.open.pop()),
                Some(Clause::Rule(rule)) => self.add(rule),
                Some(Clause::Declaration(declaration, span)) => {
                    let kept = modules::declared_in(&file.prefix, declaration);
                    self.clauses.declarations.extend(kept.map(|declaration| (declaration, span)));
                }
                Some(Clause::Wrong(mistake)) => self.errors.push(mistake.diagnostic(&self.sources)),
                Some(Clause::Import(path, module, span)) => self.import(&path, module.as_deref(), span),
            }
        }
    }

    /// Follows an import of the innermost open file.
    fn import(&mut self, path: &str, module: Option<&str>, span: Span) {
        let Some(importer) = self.open.last() else { return };
        let path = resolve(&importer.name, path);
        let mut prefix = importer.prefix.clone();
        if let Some(module) = module {
            let name: Arc<str> = format!("{prefix}{module}").into();
            prefix = format!("{name}{}", modules::SEPARATOR).into();
            self.clauses.declarations.push((Declaration::Module { name, path: path.clone() }, span));
        }
        if self.skips_imports {
            return;
        }
        self.imports.entry(identity(&importer.name)).or_default().push(identity(&path));
        if let Some(error) = module.and_then(|_| self.endless_copies(&path)) {
            return self.errors.push(error.at(self.sources.place(span)));
        }
        if self.rereads && self.open.len() == 1 {
            self.forget(&prefix, &path);
        }
        self.open(&prefix, &path, Some(span));
    }

    /// The error, if making one more module of this file would never end.
    fn endless_copies(&mut self, path: &str) -> Option<Diagnostic> {
        self.module_count += 1;
        if self.module_count > MAX_MODULES {
            self.open.clear();
            return Some(Diagnostic::error(format!("the program has more than {MAX_MODULES} modules")));
        }
        let wanted = identity(path);
        let first = self.open.iter().position(|file| identity(&file.name) == wanted)?;
        let cycle: Vec<&str> = self.open[first..].iter().map(|file| file.name.as_str()).chain([path]).collect();
        let error = Diagnostic::error(format!("the imports form a cycle: {}", cycle.join(" -> ")));
        Some(error.help("a module is a copy, so it cannot hold itself; move what the files share to a third"))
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

    fn forget(&mut self, prefix: &Arc<str>, name: &str) {
        let forgotten = identity(name);
        if self.seen.remove(&(prefix.clone(), forgotten.clone())) {
            let is_other = |[own, name, _]: [&str; 3]| *own != **prefix || identity(name) != forgotten;
            let stays: Vec<bool> = files(&self.sources).into_iter().map(is_other).collect();
            self.clauses.rules.retain(|rule| stays[rule.span.file as usize]);
            self.clauses.declarations.retain(|(_, span)| stays[span.file as usize]);
        }
    }

    fn add(&mut self, mut rule: Rule) {
        if let ExprKind::Call(name, args) = &rule.head.kind
            && args.is_empty()
            && literal(name).is_some()
        {
            let warning = Diagnostic::warning(format!("no rule can read this item, since `{name}` is a literal"));
            self.notes.push(warning.at(self.sources.place(rule.head.span)).help("give it another name"));
        }
        if let ExprKind::Call(name, _) = &mut rule.head.kind {
            *name = modules::qualified(self.sources.prefix(rule.span.file), name);
        }
        self.clauses.rules.push(rule);
    }

    fn finish(mut self) -> Result<Parsed> {
        self.errors.extend(clashes::second_semiring(&self.clauses, &self.sources));
        if self.errors.is_empty() {
            self.errors = modules::unknown(&self.clauses, &self.sources);
        }
        // Each copy of a file has the same faults.
        let mut seen = HashSet::new();
        self.errors.retain(|error| seen.insert(error.to_string()));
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
