//! A program's files, and the way from a span to a line, a column and an excerpt.

use std::sync::{Arc, OnceLock};

use super::ast::Span;
use crate::base::error::{Excerpt, Place};

/// An excerpt shows at most this many characters before a span, and as many from its start.
const CONTEXT: usize = 72;
const CUT: &str = "...";

/// The names and texts of a program's files, in the order of `Span::file`.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: Vec<Arc<File>>,
}

#[derive(Debug)]
struct File {
    name: Arc<str>,
    /// The prefix of the module that this copy of the file is in, such as `a::b::`. It is empty outside any.
    prefix: Arc<str>,
    text: String,
    /// Found at the first diagnostic: most programs never need them.
    line_starts: OnceLock<Vec<usize>>,
}

impl Sources {
    /// Adds a file of less than 4 GB, and returns the span of all of it.
    pub fn add(&mut self, name: &str, text: String) -> Span {
        self.add_to_module("".into(), name, text)
    }

    pub fn add_to_module(&mut self, prefix: Arc<str>, name: &str, text: String) -> Span {
        let span = Span { file: self.files.len() as u32, start: 0, end: text.len() as u32 };
        self.files.push(Arc::new(File { name: name.into(), prefix, text, line_starts: OnceLock::new() }));
        span
    }

    /// The name and the text of each file.
    pub fn files(&self) -> impl Iterator<Item = (&str, &str)> {
        self.files.iter().map(|file| (&*file.name, &*file.text))
    }

    /// The prefix of the module that a file is in, such as `a::b::`.
    pub fn prefix(&self, file: u32) -> &str {
        self.files.get(file as usize).map_or("", |file| &file.prefix)
    }

    /// The name of the built-in program that `span` is in, if it is in one. The user cannot edit those.
    pub fn builtin(&self, span: Span) -> Option<&str> {
        self.files.get(span.file as usize).map(|file| &*file.name).filter(|name| name.starts_with(super::load::STD))
    }

    /// What is written in `span`.
    pub fn text(&self, span: Span) -> &str {
        let file = self.files.get(span.file as usize);
        file.and_then(|file| file.text.get(span.start as usize..span.end as usize)).unwrap_or_default()
    }

    /// Where `span` starts, with an excerpt of that line.
    pub fn place(&self, span: Span) -> Place {
        let Some(file) = self.files.get(span.file as usize) else {
            return Place::new("<unknown>", 1);
        };
        let starts = file.line_starts.get_or_init(|| line_starts(&file.text));
        let line = starts.partition_point(|&start| start <= span.start as usize);
        let before = file.text.get(starts[line - 1]..span.start as usize).unwrap_or_default();
        let rest = file.text.get(span.start as usize..).unwrap_or_default();
        Place {
            file: file.name.clone(),
            line,
            column: Some(before.chars().count() + 1),
            excerpt: Some(Box::new(excerpt(before, rest, self.text(span)))),
        }
    }
}

fn line_starts(text: &str) -> Vec<usize> {
    let bytes = text.as_bytes();
    let ends_line = |i: usize| bytes[i] == b'\n' || (bytes[i] == b'\r' && bytes.get(i + 1) != Some(&b'\n'));
    std::iter::once(0).chain((0..bytes.len()).filter(|&i| ends_line(i)).map(|i| i + 1)).collect()
}

/// `before` is the line up to the span, `rest` the file from there on, and `marked` the span itself.
fn excerpt(before: &str, rest: &str, marked: &str) -> Excerpt {
    let visible = |c: char| if c.is_control() { ' ' } else { c };
    let mut text = match before.char_indices().rev().nth(CONTEXT - 1) {
        Some((from, _)) if from > 0 => format!("{CUT}{}", &before[from..]),
        _ => before.to_string(),
    };
    let start = text.chars().count();
    let mut line = rest.chars().take_while(|c| !matches!(c, '\n' | '\r'));
    text.extend(line.by_ref().take(CONTEXT));
    let width = marked.chars().take(text.chars().count() - start).count();
    if line.next().is_some() {
        text.push_str(CUT);
    }
    Excerpt { text: text.chars().map(visible).collect(), start, width }
}
