//! Running the binary as a user would, and comparing what it prints.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

pub const BINARY: &str = env!("CARGO_BIN_EXE_chartwell");

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The files in `folder` and below it that have this extension, in order.
pub fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let within = |path: PathBuf| if path.is_dir() { files(&path, extension) } else { vec![path] };
    paths.into_iter().flat_map(within).filter(|path| path.extension().is_some_and(|e| e == extension)).collect()
}

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a shell command in `folder`, with `chartwell` on the path.
pub fn shell(folder: &Path, command: &str) -> Ran {
    let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), env::var("PATH").unwrap());
    let mut sh = Command::new("sh");
    let output = sh.args(["-c", command]).current_dir(folder).env("PATH", path).stdin(Stdio::null()).output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Ran { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

/// An empty folder, but for a link to `examples/`.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Scratch {
        let folder = tempfile::tempdir().unwrap();
        std::os::unix::fs::symlink(root().join("examples"), folder.path().join("examples")).unwrap();
        Scratch(folder)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Scratch {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap()
    }

    pub fn run(&self, command: &str) -> Ran {
        shell(self.path(), command)
    }

    /// The standard error of a command, which must end with this status and mention each of `causes`.
    #[track_caller]
    pub fn says(&self, command: &str, status: i32, causes: &[&str]) -> String {
        let ran = self.run(command);
        assert_eq!(ran.status, Some(status), "{command}\n{}", ran.stderr);
        assert!(causes.iter().all(|cause| ran.stderr.contains(cause)), "{command}\n{}", ran.stderr);
        ran.stderr
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub fn output(&self, command: &str) -> String {
        let ran = self.run(command);
        assert_eq!(ran.status, Some(0), "{command}\n{}", ran.stderr);
        ran.stdout
    }
}

/// Whether `actual` is the `expected` text. There, a line `...` stands for any lines, and `...` at the end
/// of a line for the rest of it. Floats may differ by `tolerance`, relatively, and spacing is free.
pub fn fits(expected: &str, actual: &str, tolerance: f64) -> bool {
    fn lines_fit(expected: &[&str], actual: &[&str], tolerance: f64) -> bool {
        match (expected, actual) {
            ([], _) => actual.is_empty(),
            (["...", rest @ ..], _) => (0..=actual.len()).any(|skip| lines_fit(rest, &actual[skip..], tolerance)),
            ([want, rest @ ..], [got, more @ ..]) => {
                line_fits(want, got, tolerance) && lines_fit(rest, more, tolerance)
            }
            (_, []) => false,
        }
    }
    let expected: Vec<_> = expected.trim().lines().collect();
    let actual: Vec<_> = actual.trim().lines().collect();
    lines_fit(&expected, &actual, tolerance)
}

fn line_fits(expected: &str, actual: &str, tolerance: f64) -> bool {
    let want = tokens(expected.strip_suffix("...").unwrap_or(expected));
    let got = tokens(actual);
    let close = |a: &str, b: &str| match (a.parse::<f64>(), b.parse::<f64>()) {
        (Ok(x), Ok(y)) if x.is_normal() || a.len() < 4 => {
            (a.contains('.') || b.contains('.')) && (x - y).abs() <= tolerance * x.abs()
        }
        _ => false,
    };
    (want.len() == got.len() || (expected.ends_with("...") && want.len() < got.len()))
        && want.iter().zip(&got).all(|(a, b)| a == b || close(a, b))
}

/// Numerals and words whole, and each other character but a space on its own.
fn tokens(line: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = line.trim_start();
    while let Some(first) = rest.chars().next() {
        let run = rest.find(|c: char| !c.is_alphanumeric() && !".-".contains(c)).unwrap_or(rest.len());
        let length = rest[..run].trim_end_matches('.').len().max(first.len_utf8());
        tokens.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    tokens
}

#[test]
fn only_rounding_and_ellipses_are_forgiven() {
    assert!(fits("a = 0.3.\n...\nz = 1...", "a = 0.30000000000000004.\nb = 2.\nz = 1.0 more", 1e-9));
    for wrong in ["a = 0.31.", "b = 0.3.", "a = 0.3.\nb = 1.", "a = 0.3", ""] {
        assert!(!fits("a = 0.3.", wrong, 1e-9), "{wrong}");
    }
    assert!(!fits("9007199254740993", "9007199254740992", 1e-9));
    assert!(!fits("1.0e-4000", "0.0", 1e-9));
}
