//! Finds where clauses end and how deeply they nest, without parsing them.

use super::MAX_DEPTH;

/// A walk over the bytes of a text that are in no comment, with each quoted constant as its opening quote.
struct Code<'a> {
    text: &'a str,
    bytes: &'a [u8],
    at: usize,
}

impl Iterator for Code<'_> {
    type Item = (usize, u8);

    fn next(&mut self) -> Option<(usize, u8)> {
        if self.bytes.get(self.at) == Some(&b'%') {
            self.at += self.bytes[self.at..].iter().position(|b| matches!(b, b'\n' | b'\r'))?;
        }
        let at = self.at;
        let byte = *self.bytes.get(self.at)?;
        self.at += match byte {
            b'\'' if is_prime(&self.text[..at]) => 1,
            b'"' | b'\'' => quoted_length(&self.bytes[at..]).unwrap_or_else(|line| line),
            _ => 1,
        };
        Some((at, byte))
    }
}

fn code(text: &str) -> Code<'_> {
    Code { text, bytes: text.as_bytes(), at: 0 }
}

/// Whether an apostrophe after `before` is the prime of a variable, as in `S'`, and so opens no quote.
pub fn is_prime(before: &str) -> bool {
    /// No variable has more primes, and looking further back could take quadratic time.
    const MAX_PRIMES: usize = 16;
    let primes = before.bytes().rev().take(MAX_PRIMES).take_while(|&byte| byte == b'\'').count();
    let before = &before[..before.len() - primes];
    let word = &before[before.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_').len()..];
    word.starts_with(|c: char| c.is_uppercase() || c == '_')
}

/// The length of the quoted constant that opens `bytes` or, if it is never closed, of the line.
pub fn quoted_length(bytes: &[u8]) -> Result<usize, usize> {
    let mut escaped = false;
    for (i, &byte) in bytes.iter().enumerate().skip(1) {
        match byte {
            b'\n' | b'\r' => return Err(i),
            _ if byte == bytes[0] && !escaped => return Ok(i + 1),
            _ => escaped = byte == b'\\' && !escaped,
        }
    }
    Err(bytes.len())
}

/// `text` without the spaces and comments that open it.
pub fn skip_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        if !text.starts_with('%') {
            return text;
        }
        text = text.trim_start_matches(|c| !matches!(c, '\n' | '\r'));
    }
}

/// How far a clause reaches.
pub struct Extent {
    /// Its length, with the period.
    pub length: usize,
    /// The first bracket that nests past `MAX_DEPTH`.
    pub too_deep: Option<usize>,
}

/// The extent of the clause that opens `text`. A period before a space ends it even inside brackets,
/// and so does a line that leaves a quote open, so that such mistakes spoil only one clause.
pub fn extent(text: &str) -> Extent {
    let bytes = text.as_bytes();
    let mut depth = 0usize;
    let mut too_deep = None;
    for (at, byte) in code(text) {
        match byte {
            b'(' | b'[' => {
                depth += 1;
                too_deep = too_deep.or((depth > MAX_DEPTH).then_some(at));
            }
            b')' | b']' => depth = depth.saturating_sub(1),
            b'.' if ends_clause(&text[..at], &text[at + 1..], depth) => return Extent { length: at + 1, too_deep },
            b'\'' if is_prime(&text[..at]) => {}
            b'"' | b'\'' => {
                if let Err(line) = quoted_length(&bytes[at..]) {
                    return Extent { length: at + line, too_deep };
                }
            }
            _ => {}
        }
    }
    Extent { length: text.len(), too_deep }
}

/// A period inside a word, as in `1.5` or `data.txt`, ends nothing.
fn ends_clause(before: &str, after: &str, depth: usize) -> bool {
    match after.chars().next() {
        None | Some('%') => true,
        Some(next) if next.is_whitespace() => true,
        Some(next) if depth > 0 || next.is_ascii_digit() => false,
        Some(next) => !(next.is_alphanumeric() && before.ends_with(char::is_alphanumeric)),
    }
}

/// Where the innermost bracket that is still open at the end of `text` stands.
pub fn open_bracket(text: &str) -> Option<usize> {
    let mut open = Vec::new();
    for (at, byte) in code(text) {
        match byte {
            b'(' | b'[' => open.push(at),
            b')' | b']' => drop(open.pop()),
            _ => {}
        }
    }
    open.pop()
}

/// The length of `text` without the spaces and comments that close it.
pub fn code_length(text: &str) -> usize {
    let mut walk = code(text);
    let mut length = 0;
    while let Some((_, byte)) = walk.next() {
        if !byte.is_ascii_whitespace() {
            length = walk.at;
        }
    }
    length
}

/// `text` without its comments, and with one space wherever it has any outside quotes.
pub fn one_line(text: &str) -> String {
    let mut walk = code(text);
    let mut line = Vec::new();
    while let Some((at, byte)) = walk.next() {
        if !byte.is_ascii_whitespace() {
            line.extend(&text.as_bytes()[at..walk.at]);
        } else if line.last().is_some_and(|&last| last != b' ') {
            line.push(b' ');
        }
    }
    String::from_utf8_lossy(line.trim_ascii_end()).into_owned()
}
