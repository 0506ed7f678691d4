//! Numbers for people to read.

use std::fmt;

use super::term::Term;

/// A term that prints a float with at most so many significant digits.
pub struct Rounded<'a>(pub &'a Term, pub usize);

impl fmt::Display for Rounded<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Rounded(term @ Term::Real(x), digits) = *self else { return self.0.fmt(f) };
        let round = |x: f64| format!("{x:.*e}", digits - 1).parse::<f64>().ok().filter(|x| x.is_finite());
        // The exponent may not fit a double, so it is set aside as text.
        let text = if (1e6..1e300).contains(&x.to_f64().abs()) { format!("{:e}", x.to_f64()) } else { x.to_string() };
        let (mantissa, exponent) = text.split_once('e').map_or((&*text, None), |(m, e)| (m, e.parse::<i64>().ok()));
        match (mantissa.parse().ok().and_then(round), exponent) {
            (Some(mantissa), None) => Term::from(mantissa).fmt(f),
            (Some(mantissa), Some(exponent)) if mantissa.abs() < 10.0 => write!(f, "{mantissa:?}e{exponent}"),
            (Some(mantissa), Some(exponent)) => write!(f, "{:?}e{}", mantissa / 10.0, exponent + 1),
            (None, _) => term.fmt(f),
        }
    }
}

#[cfg(test)]
#[test]
fn floats_of_any_size_are_rounded() {
    let rounded = |text: &str| Rounded(&Term::number(text).unwrap(), 3).to_string();
    let cases =
        ["0.30000000000000004", "-12.345", "3.14159e-4000", "9.9999e-4000", "inf", "0.0", "123456789", "123456789.0"];
    assert_eq!(cases.map(rounded), ["0.3", "-12.3", "3.14e-4000", "1.0e-3999", "inf", "0.0", "123456789", "1.23e8"]);
}
