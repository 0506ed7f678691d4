//! Which encoding a file is in: what its first bytes say, what the user says, or a guess.

use std::io::Read;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::base::error::{Diagnostic, Result};

/// How many bytes of lines that are not ASCII a guess is based on.
const EVIDENCE: usize = 1 << 20;

/// Files that are given by mistake for text: their first bytes, what they are, and what to do.
const NOT_TEXT: &[(&[u8], &str, &str)] = &[
    (b"\xff\xfe\0\0", "in UTF-32", "save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32", "save it as UTF-8"),
    (b"PK\x03\x04", "a zip archive or a workbook", "unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "an Office document", "save it as CSV or plain text"),
    (b"\x1f\x8b", "gzipped twice", "unpack it once"),
    (b"\xfd7zXZ\0", "compressed with xz", "unpack it, or pipe it from xzcat to `-`"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it, or pipe it from zstdcat to `-`"),
    (b"BZh91AY&SY", "compressed with bzip2", "unpack it, or pipe it from bzcat to `-`"),
    (b"\xd6\xfd\xb2\x7e", "a binary OpenFst automaton", "print it as text with fstprint"),
    (b"%PDF-", "a PDF document", "save it as plain text"),
    (b"{\\rtf1", "a rich text document", "save it as plain text"),
    (b"\x89PNG", "a picture", "check the file's name"),
];

/// The encoding that `head`, the file's first bytes, or the user's `label` gives. A byte-order mark comes first,
/// because one `--encoding` covers all the files of a command.
pub(super) fn declared(name: &str, head: &[u8], label: Option<&str>) -> Result<Option<&'static Encoding>> {
    let named = label.map(by_label).transpose()?;
    if let Some((_, what, help)) = NOT_TEXT.iter().find(|(magic, ..)| head.starts_with(magic)) {
        return Err(Diagnostic::error(format!("cannot read {name}: it is {what}")).help(*help).into());
    }
    Ok(Encoding::for_bom(head).map(|(encoding, _)| encoding).or_else(|| unmarked_utf16(head)).or(named))
}

/// Takes Python's spellings (`latin-1`, `utf_8`, `cp932`) as well as the web's.
fn by_label(label: &str) -> Result<&'static Encoding> {
    let dashed = label.to_lowercase().replace('_', "-");
    let alias = match dashed.as_str() {
        "utf-8-sig" => "utf-8",
        "utf-16-le" | "utf16" => "utf-16le",
        "utf-16-be" => "utf-16be",
        "mac-roman" | "macroman" => "macintosh",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        other => other,
    };
    let spellings = [label, alias, &dashed.replace('-', "")];
    spellings.iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes())).ok_or_else(|| {
        let help = "use a name such as utf-8, utf-16le, latin1, windows-1251, macintosh or shift_jis";
        Diagnostic::error(format!("there is no encoding called `{label}`")).help(help).into()
    })
}

/// In UTF-16 the spaces, digits and line ends of any script have a zero byte, always on the same side.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |side: usize| head.chunks_exact(2).filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count();
    let dominates = |many: usize, few: usize| many >= 2 && many > 8 * few && 32 * many > head.len();
    let first = zeros(0);
    let second = zeros(1);
    dominates(second, first).then_some(UTF_16LE).or(dominates(first, second).then_some(UTF_16BE))
}

/// Guesses from the lines that are not ASCII. If half of their other characters are good UTF-8, the file is damaged
/// UTF-8, and to read it in a code page would respell the good ones.
pub(super) fn guess(mut bytes: impl Read) -> &'static Encoding {
    let is_line_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let mut good = 0;
    let mut bad = 0;
    let mut seen = 0;
    let mut buffer = Vec::new();
    while seen < EVIDENCE {
        // The reader of the lines meets the same failure, and reports it.
        let ended = bytes.by_ref().take(1 << 16).read_to_end(&mut buffer).map_or(true, |count| count == 0);
        let whole = buffer.iter().rposition(is_line_end).filter(|_| !ended).map_or(buffer.len(), |end| end + 1);
        for line in buffer[..whole].split_inclusive(is_line_end).filter(|line| !line.is_ascii()) {
            for chunk in line.utf8_chunks() {
                good += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
                bad += usize::from(!chunk.invalid().is_empty());
            }
            seen += line.len();
            detector.feed(line, false);
        }
        buffer.drain(..whole);
        if ended {
            break;
        }
    }
    detector.feed(b"\n", false);
    if good >= bad { UTF_8 } else { detector.guess(None, Utf8Detection::Allow) }
}
