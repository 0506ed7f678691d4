//! The bytes of an input, which can be read any number of times: a file or a spooled stream, gzipped or not.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use encoding_rs::{Encoding, UTF_8};
use flate2::read::MultiGzDecoder;

use super::lines::Lines;
use super::{ReadOptions, encoding};
use crate::base::error::{Diagnostic, Error, ErrorKind, Place, Result};

/// A stream that is longer than this is spooled to a temporary file.
const SPOOL_IN_MEMORY: usize = 8 << 20;
/// More than anyone reads, and few enough to search on every line.
const MAX_NOTES: usize = 50;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

trait Store: Read + Seek + Send {}
impl<T: Read + Seek + Send> Store for T {}

/// An open input.
pub(crate) struct Source {
    pub name: Arc<str>,
    pub options: ReadOptions,
    /// The encoding, if the file's first bytes or the user have given it.
    pub(super) declared: Option<&'static Encoding>,
    guessed: OnceLock<&'static Encoding>,
    store: Mutex<Box<dyn Store>>,
    size: u64,
    gzip: bool,
    notes: Mutex<Notes>,
}

#[derive(Default)]
struct Notes {
    all: Vec<Diagnostic>,
    taken: usize,
}

impl Source {
    /// Opens a file, or standard input if `path` is `-`.
    pub fn open(path: &str, options: &ReadOptions) -> Result<Source> {
        let (name, store) = if path == "-" { ("<stdin>", spool_stdin()) } else { (path, open_file(path)) };
        Source::new(name, store.map_err(|error| unreadable(name, &error))?, options)
    }

    /// Takes all that a stream has.
    pub fn stream(name: &str, stream: &mut dyn Read, options: &ReadOptions) -> Result<Source> {
        Source::new(name, spool(stream).map_err(|error| unreadable(name, &error))?, options)
    }

    /// An input in memory.
    pub fn memory(name: &str, bytes: impl Into<Vec<u8>>, options: &ReadOptions) -> Result<Source> {
        Source::new(name, Box::new(io::Cursor::new(bytes.into())), options)
    }

    fn new(name: &str, mut store: Box<dyn Store>, options: &ReadOptions) -> Result<Source> {
        let size = store.seek(SeekFrom::End(0)).map_err(|error| unreadable(name, &error))?;
        let mut source = Source {
            name: name.into(),
            options: options.clone(),
            declared: None,
            guessed: OnceLock::new(),
            store: Mutex::new(store),
            size,
            gzip: false,
            notes: Mutex::default(),
        };
        source.gzip = source.head()?.starts_with(&GZIP_MAGIC);
        source.declared = encoding::declared(name, &source.head()?, options.encoding.as_deref())?;
        Ok(source)
    }

    fn head(&self) -> Result<Vec<u8>> {
        let mut head = Vec::with_capacity(512);
        self.bytes(Arc::default()).take(512).read_to_end(&mut head).map_err(|error| self.failed(&error))?;
        Ok(head)
    }

    /// The lines, from the first.
    pub fn lines(&self) -> Lines<'_> {
        Lines::new(self)
    }

    /// The uncompressed bytes, from the first. `offset` follows the position in the stored ones.
    pub(super) fn bytes(&self, offset: Arc<AtomicU64>) -> Box<dyn Read + Send + '_> {
        let stored = Stored { store: &self.store, offset };
        if self.gzip { Box::new(MultiGzDecoder::new(stored)) } else { Box::new(stored) }
    }

    /// The number of stored bytes.
    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// The encoding of a file that has turned out not to be plain UTF-8.
    pub(super) fn guess_encoding(&self) -> &'static Encoding {
        self.guessed.get_or_init(|| {
            let guess = encoding::guess(self.bytes(Arc::default()));
            if guess != UTF_8 {
                let note = Diagnostic::note(format!("{} is not UTF-8, and was read as {}", self.name, guess.name()));
                self.note(note.help("if that is wrong, name its encoding with --encoding"));
            }
            guess
        })
    }

    /// The file's extension in lower case, without `.gz`.
    pub fn extension(&self) -> String {
        extension(&self.name)
    }

    pub fn place(&self, line: u32) -> Place {
        Place::new(self.name.clone(), line as usize)
    }

    /// An error on a line.
    pub fn error(&self, line: u32, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(self.place(line)).of_kind(ErrorKind::Data)
    }

    pub(super) fn failed(&self, error: &io::Error) -> Error {
        if self.gzip && error.raw_os_error().is_none() {
            let message = format!("{} is a gzip file that is damaged or cut short ({error})", self.name);
            return Diagnostic::error(message).of_kind(ErrorKind::Data).help("copy or download it again").into();
        }
        unreadable(&self.name, error)
    }

    /// Records a note, unless it has been made about another line or in another reading.
    pub fn note(&self, note: Diagnostic) {
        let mut notes = lock(&self.notes);
        if notes.all.len() < MAX_NOTES && notes.all.iter().all(|other| other.message != note.message) {
            notes.all.push(note);
        }
    }

    /// The notes recorded since the last call.
    pub fn take_notes(&self) -> Vec<Diagnostic> {
        let mut notes = lock(&self.notes);
        let fresh = notes.all[notes.taken..].to_vec();
        notes.taken = notes.all.len();
        fresh
    }
}

pub(super) fn extension(path: &str) -> String {
    let name = path.to_lowercase();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    std::path::Path::new(name).extension().map(|e| e.to_string_lossy().into_owned()).unwrap_or_default()
}

/// One reader's view of the store, which several may read at once.
struct Stored<'a> {
    store: &'a Mutex<Box<dyn Store>>,
    offset: Arc<AtomicU64>,
}

impl Read for Stored<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut store = lock(self.store);
        store.seek(SeekFrom::Start(self.offset.load(Ordering::Relaxed)))?;
        let count = store.read(buffer)?;
        self.offset.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn open_file(path: &str) -> io::Result<Box<dyn Store>> {
    let file = File::open(path)?;
    let kind = file.metadata()?.file_type();
    if kind.is_dir() {
        return Err(io::Error::other("it is a folder"));
    }
    if kind.is_file() { Ok(Box::new(file)) } else { spool(file) }
}

fn spool_stdin() -> io::Result<Box<dyn Store>> {
    static TAKEN: AtomicBool = AtomicBool::new(false);
    if TAKEN.swap(true, Ordering::Relaxed) {
        return Err(io::Error::other("only one input can be `-`"));
    }
    spool(io::stdin().lock())
}

fn spool(mut stream: impl Read) -> io::Result<Box<dyn Store>> {
    let mut spool = tempfile::spooled_tempfile(SPOOL_IN_MEMORY);
    io::copy(&mut stream, &mut spool)?;
    Ok(Box::new(spool))
}

fn unreadable(name: &str, error: &io::Error) -> Error {
    let reason = match error.kind() {
        io::ErrorKind::NotFound => "there is no such file".to_string(),
        io::ErrorKind::PermissionDenied => "permission is denied".to_string(),
        _ => error.to_string(),
    };
    Diagnostic::error(format!("cannot read {name}: {reason}")).of_kind(ErrorKind::Io).into()
}
