//! Cutting a JSON file into the text of its objects. They stand one on a line, or are indented, or are in an array.

use crate::base::error::Result;
use crate::formats::cells::quote;
use crate::formats::lines::{Line, Lines};
use crate::formats::source::Source;

/// The state of one reading.
#[derive(Default)]
pub(in crate::formats::corpus) struct Objects {
    /// The last object, if lines do not divide the objects.
    text: String,
    /// Where the rest of the current line starts, if there is a rest.
    resume: Option<usize>,
    /// The line of the `[` around the objects, until it is closed.
    array: Option<u32>,
    /// Without lines to go by, nothing after a misplaced bracket can be trusted.
    has_failed: bool,
}

/// Whether the file is an array, or its first object goes on in the next line.
pub(super) fn is_free_form(source: &Source) -> bool {
    let mut lines = source.lines();
    let mut next = || lines.next_filled().ok().flatten().map_or(String::new(), |line| line.text.trim().to_string());
    let first = next();
    if let Some(elements) = first.strip_prefix('[') {
        return elements.is_empty() || elements.trim_start().starts_with(['{', ']']);
    }
    first.starts_with('{') && !first.ends_with('}') && next().starts_with(['"', '[', ']', '}'])
}

impl Objects {
    /// The next object's text, and the line that it starts on.
    pub(super) fn next<'a>(&'a mut self, lines: &'a mut Lines, is_free_form: bool) -> Result<Option<Line<'a>>> {
        if !is_free_form {
            return lines.next_filled();
        }
        if self.has_failed {
            return Ok(None);
        }
        let start = self.gather(lines).inspect_err(|_| self.has_failed = true)?;
        Ok(start.map(|number| Line { text: &self.text, number }))
    }

    /// After an error: what was being read.
    pub(super) fn last_text<'a>(&'a self, lines: &'a Lines) -> &'a str {
        if self.has_failed { &self.text } else { lines.current().text }
    }

    /// Copies the next object to `text`.
    fn gather(&mut self, lines: &mut Lines) -> Result<Option<u32>> {
        let source = lines.source;
        let Some(mut at) = self.find_start(lines)? else { return Ok(None) };
        let start = lines.current().number;
        let mut depth = 0;
        self.text.clear();
        loop {
            let rest = &lines.current().text[at..];
            if let Some(end) = find_end(rest, &mut depth) {
                self.text.push_str(&rest[..end]);
                self.resume = Some(at + end);
                return Ok(Some(start));
            }
            self.text.extend([rest, "\n"]);
            if self.text.len() > source.options.max_line {
                let message = format!("this object is longer than the limit of {} bytes", source.options.max_line);
                return Err(source.error(start, message).help("raise it with --max-line").into());
            }
            if lines.next()?.is_none() {
                return Err(source.error(start, "this object is never closed").into());
            }
            at = 0;
        }
    }

    /// Moves to the line of the next object, and returns where that opens.
    fn find_start(&mut self, lines: &mut Lines) -> Result<Option<usize>> {
        let source = lines.source;
        loop {
            let from = match (self.resume.take(), self.array) {
                (Some(at), _) => at,
                _ if lines.next_filled()?.is_some() => 0,
                (_, Some(line)) => return Err(source.error(line, "this array is never closed").into()),
                (_, None) => return Ok(None),
            };
            let line = lines.current();
            for (at, byte) in line.text.bytes().enumerate().skip(from) {
                match (byte, self.array) {
                    (b'{', _) => return Ok(Some(at)),
                    (b' ' | b'\t', _) | (b',', Some(_)) => {}
                    (b'[', None) => self.array = Some(line.number),
                    (b']', Some(_)) => self.array = None,
                    _ => {
                        let error = source.error(line.number, format!("{} is not an object", quote(&line.text[at..])));
                        return Err(error.help(super::SHAPE).into());
                    }
                }
            }
        }
    }
}

/// The position after the brace that closes the outermost object, if it is in this line.
fn find_end(line: &str, depth: &mut usize) -> Option<usize> {
    let mut in_string = false;
    let mut bytes = line.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => drop(bytes.next()),
            (b'{', false) => *depth += 1,
            (b'}', false) if *depth == 1 => return Some(at + 1),
            (b'}', false) => *depth -= 1,
            _ => {}
        }
    }
    None
}
