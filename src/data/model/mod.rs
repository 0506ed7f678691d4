//! What training produces: the values of a program's parameters and corpus-level items.

mod cell;
mod draft;
mod file;
#[cfg(test)]
mod tests;

use std::fs;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::sync::Arc;

use flate2::read::MultiGzDecoder;

use super::facts::{Relation, Signature};
use super::term::Term;
use crate::base::error::{Diagnostic, Error, Result};
use draft::draft;

/// The values of a program's parameters and corpus-level items, which stand in for their rules.
///
/// Its file is readable text that loads back to the same bits:
///
/// ```text
/// chartwell model 1
/// distribution emit/2 given 1 rows 2
/// "hot"  3  0.75
/// "hot"  1  0.25
/// end d1807fc5
/// ```
///
/// A row has an item's arguments and its value, with tabs between them. The last line has a checksum.
/// To edit a model by hand, cut that line to `end`.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub(crate) tables: Vec<(Role, Relation)>,
    /// The file that it was loaded from, for messages.
    pub(crate) file: Option<Arc<str>>,
    /// The models that have been added for single modules.
    pub(crate) modules: Vec<ModuleModel>,
    /// Whether it is those alone, and says nothing of the rest of the program.
    pub(crate) is_partial: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct ModuleModel {
    pub module: Arc<str>,
    pub file: Option<Arc<str>>,
}

impl ModuleModel {
    pub fn covers(&self, signature: &Signature) -> bool {
        signature.name.strip_prefix(&*self.module).is_some_and(|rest| rest.starts_with("::"))
    }
}

/// How a program declares a predicate of a model.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Param,
    /// With the positions of the `given` arguments, from 0.
    Distribution(Vec<usize>),
    Corpus,
}

impl Model {
    /// Reads a model, which may be gzipped; `-` is standard input. A file that is cut short or damaged
    /// is refused whole.
    pub fn load(path: impl AsRef<Path>) -> Result<Model> {
        let path = path.as_ref();
        let name = if path == Path::new("-") { "<stdin>".into() } else { path.display().to_string() };
        let bytes = contents(path).map_err(|error| Diagnostic::error(format!("cannot read {name}: {error}")))?;
        Model::from_bytes(&bytes, &name)
    }

    /// Reads the contents of a model file. `name` stands for it in messages.
    pub fn from_bytes(bytes: &[u8], name: &str) -> Result<Model> {
        file::read(bytes, name.into())
    }

    /// Writes the model atomically: whatever happens, `path` holds either the old file or the new one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let save = || match draft(path)? {
            Some((draft, target)) => {
                self.write(draft.as_file())?;
                draft.as_file().sync_all()?;
                draft.persist(target).map(drop).map_err(|failure| failure.error)
            }
            None => self.write(fs::OpenOptions::new().write(true).open(path)?),
        };
        save().map_err(|error| unwritable(path, &error))
    }

    /// Fails if [`save`](Model::save) could not write to `path`. Call it before a long training run.
    pub fn check_writable(path: impl AsRef<Path>) -> Result<()> {
        draft(path.as_ref()).map(drop).map_err(|error| unwritable(path.as_ref(), &error))
    }

    /// Writes the contents of a model file.
    pub fn write(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        file::write(self, &mut out)?;
        out.flush()
    }

    /// Gives a module a model that was trained without a prefix, in place of any tables that it has here.
    ///
    /// Starting from [`Model::default`], the result is for the modules alone: all else comes from its rules.
    #[must_use]
    pub fn with_module(mut self, module: &str, model: Model) -> Model {
        self.is_partial |= self.tables.is_empty() && self.modules.is_empty() && self.file.is_none();
        let added = ModuleModel { module: module.into(), file: model.file };
        self.tables.retain(|(_, relation)| !added.covers(&relation.signature));
        for (role, mut relation) in model.tables {
            relation.signature = relation.signature.in_module(module);
            self.tables.push((role, relation));
        }
        self.modules.push(added);
        self
    }

    pub(crate) fn of_tables(tables: Vec<(Role, Relation)>) -> Model {
        Model { tables, ..Model::default() }
    }

    /// The predicates that the model gives.
    pub fn signatures(&self) -> impl Iterator<Item = &Signature> {
        self.tables.iter().map(|(_, relation)| &relation.signature)
    }

    /// The arguments and value of each item called `name`.
    pub fn rows<'a>(&'a self, name: &'a str) -> impl Iterator<Item = (&'a [Term], &'a Term)> {
        let named = self.tables.iter().map(|table| &table.1).filter(move |r| *r.signature.name == *name);
        named.flat_map(|r| r.values.iter().enumerate().map(|(row, value)| (r.row(row), value)))
    }
}

/// A file's uncompressed bytes; only the first few, if they show that it is not a model.
fn contents(path: &Path) -> io::Result<Vec<u8>> {
    let stored: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(fs::File::open(path)?) };
    let mut stored = BufReader::new(stored);
    let gzipped = stored.fill_buf()?.starts_with(&[0x1f, 0x8b]);
    let mut input: Box<dyn Read> = if gzipped { Box::new(MultiGzDecoder::new(stored)) } else { Box::new(stored) };
    let mut bytes = Vec::new();
    input.by_ref().take(64).read_to_end(&mut bytes)?;
    if file::body(&bytes).is_some() {
        input.read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    Diagnostic::error(format!("cannot write the model to {}: {error}", path.display())).into()
}
