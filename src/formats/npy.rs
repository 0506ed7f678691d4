//! NumPy's `.npy`: a line that gives the type and the shape of an array, and then its elements as they lie in memory.
//!
//! The crates for it read into a type that is known beforehand. Here any type of number becomes a term.

use std::io::Read;
use std::sync::{Arc, LazyLock};

use regex::Regex;

use super::cells::{counted, quote};
use super::source::Source;
use crate::base::error::{Diagnostic, Result};
use crate::data::term::Term;

const MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy's own limit.
const MAX_RANK: usize = 64;
/// The header is the file's first line, and the only one.
const HEADER_LINE: u32 = 1;

static FIELDS: LazyLock<[Regex; 3]> = LazyLock::new(|| {
    [r#"descr["']\s*:\s*["']([^"']*)"#, r#"fortran_order["']\s*:\s*(True|False)"#, r#"shape["']\s*:\s*\(([^)]*)\)"#]
        .map(|pattern| Regex::new(pattern).expect("the pattern is valid"))
});

pub(super) struct Array {
    pub shape: Vec<usize>,
    /// With the last index changing fastest.
    pub elements: Vec<Term>,
}

/// Steps `index` to the next element of an array, with the last index changing fastest.
pub(super) fn advance(index: &mut [usize], shape: &[usize]) {
    for (at, &size) in index.iter_mut().zip(shape).rev() {
        *at += 1;
        if *at < size {
            return;
        }
        *at = 0;
    }
}

pub(super) fn is_npy(source: &Source) -> bool {
    let mut start = [0; MAGIC.len()];
    source.extension() == "npy" || (source.bytes(Arc::default()).read_exact(&mut start).is_ok() && start == MAGIC)
}

pub(super) fn read(source: &Source) -> Result<Array> {
    let mut bytes = Vec::new();
    source.bytes(Arc::default()).read_to_end(&mut bytes).map_err(|error| source.failed(&error))?;
    decode(&bytes, source).map_err(|error| error.at(source.place(HEADER_LINE)).into())
}

fn decode(bytes: &[u8], source: &Source) -> Result<Array, Diagnostic> {
    let (header, data) = split(bytes)?;
    let Header { element, is_column_major, shape } = Header::parse(&String::from_utf8_lossy(header))?;
    let promised = shape.iter().try_fold(element.size, |bytes, &size| bytes.checked_mul(size)).ok_or_else(damaged)?;
    if data.len() < promised {
        let found = counted(data.len(), "byte");
        return Err(cut_short(&format!("it has {found} of data, but its shape {shape:?} needs {promised}")));
    }
    if data.len() > promised {
        let message = format!("{} goes on after its array, and the rest was left out", source.name);
        source.note(Diagnostic::warning(message).help("save each array in a file of its own"));
    }
    let mut elements = Vec::with_capacity(promised / element.size);
    let mut index = vec![0; shape.len()];
    for row_major in 0..promised / element.size {
        let position = match is_column_major {
            true => index.iter().zip(&shape).rfold(0, |position, (at, size)| position * size + at),
            false => row_major,
        };
        let Some(term) = element.read(&data[position * element.size..][..element.size]) else {
            let error = Diagnostic::error(format!("the element at {index:?} is NaN"));
            return Err(error.help("fill it in, or leave its row out"));
        };
        elements.push(term);
        advance(&mut index, &shape);
    }
    Ok(Array { shape, elements })
}

/// The text of the header, and the data.
fn split(bytes: &[u8]) -> Result<(&[u8], &[u8]), Diagnostic> {
    let ends_early = || cut_short("it ends within its header");
    let Some(rest) = bytes.strip_prefix(MAGIC) else {
        let foreign = Diagnostic::error("this is not an array in NumPy's format").help("write it with numpy.save");
        return Err(if MAGIC.starts_with(bytes) { ends_early() } else { foreign });
    };
    let (&[major, minor], rest) = rest.split_first_chunk().ok_or_else(ends_early)?;
    let width_of_length = match major {
        1 => 2,
        2 | 3 => 4,
        _ => return Err(Diagnostic::error(format!("version {major}.{minor} of NumPy's format is not known"))),
    };
    let (length, rest) = rest.split_at_checked(width_of_length).ok_or_else(ends_early)?;
    rest.split_at_checked(unsigned(length.iter().rev()) as usize).ok_or_else(ends_early)
}

fn cut_short(how: &str) -> Diagnostic {
    Diagnostic::error(format!("this array is cut short: {how}")).help("copy or save it again")
}

fn damaged() -> Diagnostic {
    Diagnostic::error("the header of this array is damaged").help("copy or save it again")
}

/// The number that these bytes make, the most significant first.
fn unsigned<'a>(bytes: impl Iterator<Item = &'a u8>) -> u64 {
    bytes.fold(0, |number, &byte| number << 8 | u64::from(byte))
}

struct Header {
    element: Element,
    is_column_major: bool,
    shape: Vec<usize>,
}

impl Header {
    /// It is a Python dictionary: `{'descr': '<f8', 'fortran_order': False, 'shape': (2, 3), }`.
    fn parse(text: &str) -> Result<Header, Diagnostic> {
        let [code, order, shape] = FIELDS.each_ref().map(|field| Some(field.captures(text)?.get(1)?.as_str()));
        let element = match code {
            Some(code) => Element::coded(code)?,
            None if text.contains("[(") => return Err(not_numbers("records")),
            None => return Err(damaged()),
        };
        let sizes = shape.ok_or_else(damaged)?.split_terminator(',').map(str::trim);
        // Python 2 wrote an `L` after a long integer.
        let shape: Option<Vec<usize>> = sizes.map(|size| size.trim_end_matches('L').parse().ok()).collect();
        let shape = shape.filter(|shape| shape.len() <= MAX_RANK).ok_or_else(damaged)?;
        Ok(Header { element, is_column_major: order.ok_or_else(damaged)? == "True", shape })
    }
}

fn not_numbers(what: &str) -> Diagnostic {
    let error = Diagnostic::error(format!("this array holds {what}, and only one of real numbers can be read"));
    error.help("convert it with .astype(float) before saving it; its rows must have one length")
}

enum Kind {
    Truth,
    Signed,
    Unsigned,
    Float,
}

struct Element {
    kind: Kind,
    size: usize,
    is_big_endian: bool,
}

impl Element {
    /// `code` is such as `<f8`: the order of the bytes, the kind, and the number of bytes.
    fn coded(code: &str) -> Result<Element, Diagnostic> {
        let (kind, size) = match code.trim_start_matches(['<', '>', '|', '=']).as_bytes() {
            [b'b', size @ b'1'] => (Kind::Truth, size),
            [b'i', size @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Signed, size),
            [b'u', size @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Unsigned, size),
            [b'f', size @ (b'2' | b'4' | b'8')] => (Kind::Float, size),
            [b'O', ..] => return Err(not_numbers("Python objects")),
            [b'U' | b'S', ..] => return Err(not_numbers("text")),
            [b'c', ..] => return Err(not_numbers("complex numbers")),
            _ => return Err(not_numbers(&format!("elements of the type {}", quote(code)))),
        };
        Ok(Element { kind, size: usize::from(size - b'0'), is_big_endian: code.starts_with('>') })
    }

    /// `None` for NaN.
    fn read(&self, bytes: &[u8]) -> Option<Term> {
        let bits = if self.is_big_endian { unsigned(bytes.iter()) } else { unsigned(bytes.iter().rev()) };
        let unused_bits = 64 - 8 * self.size;
        let float = match (&self.kind, self.size) {
            (Kind::Truth, _) => return Some(Term::Bool(bits != 0)),
            (Kind::Signed, _) => return Some(Term::Int((bits << unused_bits) as i64 >> unused_bits)),
            (Kind::Unsigned, _) => return Some(i64::try_from(bits).map_or(Term::from(bits as f64), Term::Int)),
            (Kind::Float, 2) => half_precision(bits),
            (Kind::Float, 4) => f64::from(f32::from_bits(bits as u32)),
            (Kind::Float, _) => f64::from_bits(bits),
        };
        (!float.is_nan()).then(|| Term::from(float))
    }
}

/// A sign, five bits of exponent and ten of fraction.
fn half_precision(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64 / 1024.0;
    let size = match (bits >> 10 & 0x1f) as i32 {
        0 => fraction * 2f64.powi(-14),
        0x1f if fraction == 0.0 => f64::INFINITY,
        0x1f => f64::NAN,
        exponent => (1.0 + fraction) * 2f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}
