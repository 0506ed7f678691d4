//! The decoded lines of a source, a chunk at a time.
//!
//! ASCII reads the same in every encoding that has no byte-order mark, so the choice waits for the first other byte,
//! and a clean file is read only once. Bytes that do not decode become NUL, which text never holds. So one scan finds
//! both line ends and damage, and the lines after a damaged one can still be read.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use encoding_rs::{Decoder, DecoderResult, UTF_8};

use super::source::Source;
use crate::base::error::{Diagnostic, Error, Result};

const CHUNK: u64 = 1 << 16;

/// A line without its line end.
#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    pub text: &'a str,
    /// From 1.
    pub number: u32,
}

/// A reader of lines. After an error it goes on with the next line, or ends if it cannot.
pub(crate) struct Lines<'a> {
    pub source: &'a Source,
    bytes: Box<dyn Read + Send + 'a>,
    offset: Arc<AtomicU64>,
    chunk: Vec<u8>,
    /// `None` while everything has been ASCII.
    decoder: Option<Decoder>,
    text: String,
    /// Where the next line starts in `text`.
    start: usize,
    /// The length of the text that came before `text`.
    dropped: u64,
    /// The last line returned, in `text`.
    current: std::ops::Range<usize>,
    number: u32,
    ended: bool,
}

impl<'a> Lines<'a> {
    pub(super) fn new(source: &'a Source) -> Lines<'a> {
        let offset = Arc::<AtomicU64>::default();
        Lines {
            source,
            bytes: source.bytes(offset.clone()),
            offset,
            chunk: Vec::new(),
            decoder: source.declared.map(|encoding| encoding.new_decoder_without_bom_handling()),
            text: String::new(),
            start: 0,
            dropped: 0,
            current: 0..0,
            number: 0,
            ended: false,
        }
    }

    /// The next line, if there is one.
    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        Ok(self.advance()?.then(|| self.current()))
    }

    /// The next line that holds more than white space.
    pub fn next_filled(&mut self) -> Result<Option<Line<'_>>> {
        while self.advance()? {
            if !self.current().text.trim_start().is_empty() {
                return Ok(Some(self.current()));
            }
        }
        Ok(None)
    }

    /// Lets `take` read lines straight from the text that is decoded already, until it gives `None`. It gets that
    /// text, where a line starts in it, and the line's number. It must find the line's end itself, and refuse a line
    /// that holds a NUL or opens with a byte-order mark. It returns where the next line starts.
    #[inline]
    pub fn take_whole(&mut self, mut take: impl FnMut(&str, usize, u32) -> Option<usize>) {
        if self.text.len() > self.source.options.max_line {
            return;
        }
        self.current = 0..0;
        while let Some(next) = take(&self.text, self.start, self.number.saturating_add(1)) {
            self.start = next;
            self.number = self.number.saturating_add(1);
        }
    }

    /// The line that was returned last.
    pub fn current(&self) -> Line<'_> {
        Line { text: &self.text[self.current.clone()], number: self.number }
    }

    /// About how much of the source has been returned, from 0 to 1.
    pub fn progress(&self) -> f64 {
        let stored = self.offset.load(Ordering::Relaxed) as f64 / self.source.size().max(1) as f64;
        let returned = (self.dropped + self.start as u64) as f64;
        (stored * returned / (self.dropped + self.text.len() as u64).max(1) as f64).min(1.0)
    }

    fn advance(&mut self) -> Result<bool> {
        self.current = 0..0;
        let mut length = 0;
        let mut damaged = false;
        let line_end = loop {
            let rest = &self.text.as_bytes()[self.start + length..];
            let found = memchr::memchr3(b'\n', b'\r', 0, rest).unwrap_or(rest.len());
            length += found;
            if length > self.source.options.max_line {
                return Err(self.too_long());
            }
            // `\r\r\n` is what Windows makes of a `\r\n` that is written in text mode.
            match rest[found..] {
                [b'\n', ..] => break 1,
                [0, ..] => (length, damaged) = (length + 1, true),
                [b'\r', b'\n', ..] => break 2,
                [b'\r', b'\r', b'\n', ..] => break 3,
                [] | [b'\r'] | [b'\r', b'\r'] if !self.ended => self.fill()?,
                [] if matches!(&self.text[self.start..], "" | "\u{1a}" | "\u{feff}") => return Ok(false),
                [] => break 0,
                _ => break 1,
            }
        };
        let end = self.start + length;
        // Files that were joined with `cat` have a byte-order mark at the start of each.
        self.current = end - self.text[self.start..end].trim_start_matches('\u{feff}').len()..end;
        self.start = end + line_end;
        self.number = self.number.saturating_add(1);
        if damaged { Err(self.not_text()) } else { Ok(true) }
    }

    fn fill(&mut self) -> Result<()> {
        self.text.drain(..self.start);
        self.dropped += std::mem::take(&mut self.start) as u64;
        self.chunk.clear();
        match self.bytes.by_ref().take(CHUNK).read_to_end(&mut self.chunk) {
            Ok(count) => self.ended = (count as u64) < CHUNK,
            Err(error) => return Err(self.stop(self.source.failed(&error))),
        }
        if self.decoder.is_none() {
            let encoding = match str::from_utf8(&self.chunk) {
                Ok(text) if text.is_ascii() => {
                    self.text.push_str(text);
                    return Ok(());
                }
                Ok(_) => UTF_8,
                Err(_) => self.source.guess_encoding(),
            };
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        let mut rest = &self.chunk[..];
        while let Some(decoder) = &mut self.decoder {
            let room = decoder.max_utf8_buffer_length_without_replacement(rest.len()).unwrap_or(0);
            let mut decoded = String::with_capacity(room.min(CHUNK as usize / 4) + 4);
            let (result, read) = decoder.decode_to_string_without_replacement(rest, &mut decoded, self.ended);
            self.text.push_str(&decoded);
            rest = &rest[read..];
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::Malformed(..) => self.text.push('\0'),
                DecoderResult::OutputFull => {}
            }
        }
        Ok(())
    }

    fn stop(&mut self, error: Error) -> Error {
        (self.ended, self.start) = (true, self.text.len());
        error
    }

    #[cold]
    fn too_long(&mut self) -> Error {
        let message = format!("this line is longer than the limit of {} bytes", self.source.options.max_line);
        self.stop(self.source.error(self.number.saturating_add(1), message).help("raise it with --max-line").into())
    }

    #[cold]
    fn not_text(&self) -> Error {
        let encoding = self.decoder.as_ref().map_or(UTF_8, Decoder::encoding).name();
        let message = format!("this line has bytes that are not {encoding} text");
        let error: Diagnostic = self.source.error(self.number, message);
        error.help("the file is binary, damaged or in mixed encodings; --encoding names its encoding").into()
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::formats::ReadOptions;

    fn read_with(bytes: &[u8], options: &ReadOptions) -> (Vec<String>, usize) {
        let source = Source::memory("f", bytes, options).unwrap();
        let mut all = Vec::new();
        let mut lines = source.lines();
        while let Some(line) = lines.next().transpose() {
            all.push(line.map_or_else(|error| error.to_string(), |line| line.text.to_string()));
        }
        (all, source.take_notes().len())
    }

    fn read(bytes: &[u8]) -> Vec<String> {
        read_with(bytes, &ReadOptions::default()).0
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    #[test]
    fn every_line_end_is_one_line_end_even_across_chunks() {
        for end in ["\n", "\r\n", "\r", "\r\r\n"] {
            for length in CHUNK as usize - 5..=CHUNK as usize {
                let long = "x".repeat(length) + "é";
                assert_eq!(read(format!("{long}{end}{end}b{end}c").as_bytes()), [&long, "", "b", "c"]);
            }
        }
    }

    #[test]
    fn unicode_is_known_with_or_without_a_mark() {
        for text in ["\u{feff}Zürich 1\r\nЖук 2\r\n", "Zürich 1\nЖук 2"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big, &gzip(&little)] {
                assert_eq!(read(bytes), ["Zürich 1", "Жук 2"]);
            }
        }
    }

    #[test]
    fn code_pages_are_guessed_with_a_note() {
        for (encoding, text) in [
            (encoding_rs::WINDOWS_1252, "café au lait\ncafé"),
            (encoding_rs::WINDOWS_1252, "Zürich,Genève,1.5\nZürich,St. Gallen,2.25\nBern,Zürich,4"),
            (encoding_rs::WINDOWS_1251, "мама мыла раму\nи читала книгу"),
        ] {
            let text = "plain\n".repeat(20_000) + text;
            let (lines, notes) = read_with(&encoding.encode(&text).0, &ReadOptions::default());
            assert_eq!((lines.join("\n"), notes), (text, 1));
        }
        let options = ReadOptions { encoding: Some("mac_roman".into()), ..ReadOptions::default() };
        assert_eq!(read_with(b"caf\x8e", &options), (vec!["café".to_string()], 0));
    }

    #[test]
    fn a_stray_byte_in_utf8_spoils_only_its_line() {
        let lines = read(b"caf\xe9\ncaf\xc3\xa9\n");
        assert!(lines[0].contains("f:1") && lines[0].contains("--encoding"), "{lines:?}");
        assert_eq!(lines[1], "café");
        assert!(read(b"caf\xe9 caf\xc3\xa9")[0].contains("f:1"));
    }

    #[test]
    fn gzip_members_are_joined_and_a_cut_is_an_error() {
        assert_eq!(read(&[gzip(b"a\n"), gzip(b"b\n")].concat()), ["a", "b"]);
        let whole = gzip("word\n".repeat(1000).as_bytes());
        assert!(read(&whole[..whole.len() - 3]).last().unwrap().contains("cut short"));
    }

    #[test]
    fn a_long_line_names_the_limit() {
        let (lines, _) = read_with(b"abc\nabcd\nab", &ReadOptions { max_line: 3, ..ReadOptions::default() });
        assert!(lines.len() == 2 && lines[1].contains("f:2") && lines[1].contains("--max-line"), "{lines:?}");
    }
}
