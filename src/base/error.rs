//! Errors and warnings, each with its place.

use std::fmt;
use std::sync::Arc;

/// The result of anything that can fail on a wrong program or wrong data.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A place in a program or a data file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The file's name, as the user gave it.
    pub file: Arc<str>,
    /// The line, from 1.
    pub line: usize,
    /// The column in characters, from 1. A place in data has none.
    pub column: Option<usize>,
    pub(crate) excerpt: Option<Box<Excerpt>>,
}

/// A piece of a line, and the characters to underline in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Excerpt {
    pub text: String,
    pub start: usize,
    pub width: usize,
}

impl Place {
    /// A line of a data file.
    pub fn new(file: impl Into<Arc<str>>, line: usize) -> Place {
        Place { file: file.into(), line, column: None, excerpt: None }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)?;
        self.column.map_or(Ok(()), |column| write!(f, ":{column}"))
    }
}

/// Whether a diagnostic stops the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// The work cannot go on.
    Error,
    /// The result may not be what the user meant.
    Warning,
    /// A choice that was made for the user.
    Note,
}

/// What an [`Error`] is about, so that a caller can act on it without reading its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The rules or a query cannot be read, or have no meaning.
    Program,
    /// The content of a file, or some facts.
    Data,
    /// A file or a stream cannot be read.
    Io,
    /// A value cannot be computed, as for a sum that diverges.
    Evaluation,
    /// The work needs more items or more memory than it may have.
    Limit,
    /// A [`Cancel`](crate::Cancel) stopped the work.
    Cancelled,
    /// Anything else, such as an option that is out of range.
    Other,
}

/// What is wrong, where, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the work.
    pub severity: Severity,
    /// What is wrong.
    pub message: String,
    /// Where.
    pub place: Option<Place>,
    /// What to do.
    pub help: Option<String>,
    pub(crate) kind: ErrorKind,
}

impl Diagnostic {
    /// An error without a place.
    pub fn error(message: impl Into<String>) -> Diagnostic {
        Diagnostic {
            severity: Severity::Error,
            message: message.into(),
            place: None,
            help: None,
            kind: ErrorKind::Other,
        }
    }

    /// A warning without a place.
    pub fn warning(message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(message) }
    }

    /// A note without a place.
    pub fn note(message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Note, ..Diagnostic::error(message) }
    }

    /// Sets the place.
    pub fn at(self, place: impl Into<Option<Place>>) -> Diagnostic {
        Diagnostic { place: place.into(), ..self }
    }

    /// Sets the suggestion.
    pub fn help(self, help: impl Into<String>) -> Diagnostic {
        Diagnostic { help: Some(help.into()), ..self }
    }

    pub(crate) fn of_kind(self, kind: ErrorKind) -> Diagnostic {
        Diagnostic { kind, ..self }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
            Severity::Note => "note",
        };
        write!(f, "{label}: {}", self.message)?;
        let mut margin = String::from(" ");
        if let Some(place) = &self.place {
            margin = " ".repeat(place.line.to_string().len());
            write!(f, "\n{margin}--> {place}")?;
            if let Some(Excerpt { text, start, width }) = place.excerpt.as_deref() {
                let indent = " ".repeat(*start);
                let carets = "^".repeat((*width).max(1));
                write!(f, "\n{margin} |\n{} | {text}\n{margin} | {indent}{carets}", place.line)?;
                return self.help.iter().try_for_each(|help| write!(f, " {help}"));
            }
        }
        self.help.iter().try_for_each(|help| write!(f, "\n{margin} = help: {help}"))
    }
}

/// One or more diagnostics that stopped the work. It prints as the command line shows it.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    diagnostics: Box<[Diagnostic]>,
    /// Whether it is about a value that the rules, as they are written, may never compute.
    pub(crate) is_doubtful: bool,
}

impl Error {
    #[cold]
    pub(crate) fn cancelled() -> Error {
        Diagnostic::error("the work was cancelled").of_kind(ErrorKind::Cancelled).into()
    }

    /// What it is about. Of several diagnostics, the first that has a kind decides.
    ///
    /// ```
    /// use chartwell::{ErrorKind, Program};
    ///
    /// assert_eq!(Program::new("total +=").unwrap_err().kind(), ErrorKind::Program);
    /// assert_eq!(Program::load(&["no/such/file.dyna"]).unwrap_err().kind(), ErrorKind::Io);
    /// ```
    pub fn kind(&self) -> ErrorKind {
        let mut kinds = self.diagnostics.iter().map(|diagnostic| diagnostic.kind);
        kinds.find(|&kind| kind != ErrorKind::Other).unwrap_or(ErrorKind::Other)
    }

    /// Whether it was a [`Cancel`](crate::Cancel) that stopped the work.
    pub fn is_cancelled(&self) -> bool {
        self.kind() == ErrorKind::Cancelled
    }

    /// Gives a kind to the diagnostics that have none.
    pub(crate) fn or_kind(mut self, kind: ErrorKind) -> Error {
        for diagnostic in self.diagnostics.iter_mut().filter(|diagnostic| diagnostic.kind == ErrorKind::Other) {
            diagnostic.kind = kind;
        }
        self
    }

    /// Everything that was found wrong.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    pub(crate) fn doubted(self) -> Error {
        Error { is_doubtful: true, ..self }
    }

    /// The same error, with more diagnostics after its own.
    pub(crate) fn followed_by(self, more: impl IntoIterator<Item = Diagnostic>) -> Error {
        Error { diagnostics: self.diagnostics.into_iter().chain(more).collect(), ..self }
    }

    /// Fails if `diagnostics` has any.
    pub(crate) fn check(diagnostics: Vec<Diagnostic>) -> Result<()> {
        if diagnostics.is_empty() { Ok(()) } else { Err(diagnostics.into()) }
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Error {
        vec![diagnostic].into()
    }
}

impl From<Vec<Diagnostic>> for Error {
    fn from(diagnostics: Vec<Diagnostic>) -> Error {
        Error { diagnostics: diagnostics.into(), is_doubtful: false }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.diagnostics
            .iter()
            .enumerate()
            .try_for_each(|(i, diagnostic)| write!(f, "{}{diagnostic}", if i == 0 { "" } else { "\n\n" }))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}
