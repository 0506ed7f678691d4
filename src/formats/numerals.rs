//! Short numerals, read as they are scanned. They are most of a large file, and the general parsers take several times
//! as long. Each function reads from `start`, and gives `None` for what it leaves to those parsers.

/// So many digits always fit an `i64`.
const INTEGER_DIGITS: usize = 18;
/// So many digits always fit a double exactly, as do the powers of ten below, so one division rounds correctly.
const DECIMAL_DIGITS: usize = 15;
const POWERS_OF_TEN: [f64; DECIMAL_DIGITS] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];

/// A number, and the position after it.
pub(super) struct Scanned<T> {
    pub number: T,
    pub end: usize,
}

/// Appends the digits at `start` to those of `number`. Too many of them wrap around, so the caller counts them.
#[inline(always)]
fn digits(bytes: &[u8], start: usize, mut number: i64) -> Scanned<i64> {
    let mut end = start;
    while let Some(digit @ b'0'..=b'9') = bytes.get(end) {
        number = number.wrapping_mul(10).wrapping_add(i64::from(digit - b'0'));
        end += 1;
    }
    Scanned { number, end }
}

/// An integer that is written as it prints: without `+`, leading zeros or `-0`.
#[inline(always)]
pub(super) fn integer(bytes: &[u8], start: usize) -> Option<Scanned<i64>> {
    let is_negative = *bytes.get(start)? == b'-';
    let first = start + usize::from(is_negative);
    let Scanned { number, end } = digits(bytes, first, 0);
    if !(1..=INTEGER_DIGITS).contains(&(end - first)) || (bytes[first] == b'0' && end - start > 1) {
        return None;
    }
    Some(Scanned { number: if is_negative { -number } else { number }, end })
}

/// A number with digits on both sides of its point, and no leading zeros. An exponent may follow `end`.
#[inline(always)]
pub(super) fn decimal(bytes: &[u8], start: usize) -> Option<Scanned<f64>> {
    let is_negative = *bytes.get(start)? == b'-';
    let first = start + usize::from(is_negative);
    let whole = digits(bytes, first, 0);
    let whole_digits = whole.end - first;
    if whole_digits == 0 || bytes.get(whole.end) != Some(&b'.') || (bytes[first] == b'0' && whole_digits > 1) {
        return None;
    }
    let all = digits(bytes, whole.end + 1, whole.number);
    let places = all.end - whole.end - 1;
    if places == 0 || whole_digits + places > DECIMAL_DIGITS {
        return None;
    }
    let size = all.number as f64 / POWERS_OF_TEN[places];
    Some(Scanned { number: if is_negative { -size } else { size }, end: all.end })
}

#[cfg(test)]
#[test]
fn short_numerals_are_read_as_the_general_parsers_read_them() {
    let mut random = crate::base::random::Random::new(0, 0);
    let mut integers = 0;
    let mut decimals = 0;
    for _ in 0..50_000 {
        let bytes: Vec<u8> = (0..random.below(22)).map(|_| b"00123456789123456789.-"[random.below(22)]).collect();
        let text = str::from_utf8(&bytes).unwrap();
        if let Some(Scanned { number, end }) = integer(&bytes, 0) {
            assert_eq!(number.to_string(), text[..end]);
            integers += 1;
        }
        if let Some(Scanned { number, end }) = decimal(&bytes, 0) {
            assert_eq!(number, text[..end].parse::<f64>().unwrap(), "{text}");
            decimals += 1;
        }
    }
    assert!(integers > 10_000 && decimals > 2_000, "{integers} {decimals}");
}
