//! JSON text, read straight into terms.
//!
//! `serde_json` only decodes strings that have escapes. It would round a number such as `1e-4000` to zero, and a
//! second pass for the numerals' own text takes ten times as long as this.

use std::borrow::Cow;

use crate::data::term::Term;
use crate::formats::cells::{Constants, quote};
use crate::formats::numerals::{self, Scanned};

const MAX_NESTING: usize = 128;

/// Why an example cannot be read.
pub(super) enum Fault {
    /// It is not JSON. This should have stood at the scanner's position.
    Expected(&'static str),
    /// It is JSON, but not a row of terms.
    Unfit(String),
}

pub(super) struct Scanner<'a> {
    pub text: &'a str,
    pub at: usize,
}

impl<'a> Scanner<'a> {
    /// Passes over white space, and gives the next byte.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match self.text.as_bytes().get(self.at) {
                Some(b' ' | b'\t' | b'\n') => self.at += 1,
                next => return next.copied(),
            }
        }
    }

    #[inline(always)]
    pub fn eat(&mut self, mark: u8) -> bool {
        let is_next = self.peek() == Some(mark);
        if is_next {
            self.at += 1;
        }
        is_next
    }

    /// After an element of a list: whether another follows.
    #[inline(always)]
    pub fn list_goes_on(&mut self) -> Result<bool, Fault> {
        if self.eat(b',') {
            Ok(true)
        } else if self.eat(b']') {
            Ok(false)
        } else {
            Err(Fault::Expected("`,` or `]`"))
        }
    }

    /// After a member of an object: whether another follows.
    pub fn object_goes_on(&mut self) -> Result<bool, Fault> {
        if self.eat(b',') {
            Ok(true)
        } else if self.eat(b'}') {
            Ok(false)
        } else {
            Err(Fault::Expected("`,` or `}`"))
        }
    }

    /// A member's name, and the colon after it.
    pub fn key(&mut self) -> Result<Cow<'a, str>, Fault> {
        if self.peek() != Some(b'"') {
            return Err(Fault::Expected("a name in double quotes"));
        }
        let name = self.string()?;
        if self.eat(b':') { Ok(name) } else { Err(Fault::Expected("`:`")) }
    }

    /// The next value, if it is a short integer.
    #[inline(always)]
    pub fn integer(&mut self) -> Option<i64> {
        self.peek();
        let Scanned { number, end } = numerals::integer(self.text.as_bytes(), self.at)?;
        self.end_numeral(end).then_some(number)
    }

    /// Moves to `end`, unless the numeral goes on there.
    #[inline(always)]
    fn end_numeral(&mut self, end: usize) -> bool {
        let is_whole = !matches!(self.text.as_bytes().get(end), Some(b'.' | b'e' | b'E'));
        if is_whole {
            self.at = end;
        }
        is_whole
    }

    pub fn term(&mut self, constants: &mut Constants, depth: usize) -> Result<Term, Fault> {
        match self.peek() {
            Some(b'"') => Ok(constants.get(&self.string()?)),
            Some(b'[') => self.list(constants, depth),
            Some(b'{') => {
                let start = self.at;
                self.skip_value()?;
                Err(not_a_term(&self.text[start..self.at]))
            }
            _ => {
                if let Some(Scanned { number, end }) = numerals::decimal(self.text.as_bytes(), self.at)
                    && self.end_numeral(end)
                {
                    return Ok(Term::from(number));
                }
                match self.literal()? {
                    "true" => Ok(Term::Bool(true)),
                    "false" => Ok(Term::Bool(false)),
                    // As in a table, it is text among the arguments, where rounding would merge two keys.
                    text if is_long_integer(text) => Ok(Term::Text(text.into())),
                    text => Term::number(text).ok_or_else(|| not_a_term(text)),
                }
            }
        }
    }

    fn list(&mut self, constants: &mut Constants, depth: usize) -> Result<Term, Fault> {
        if depth == MAX_NESTING {
            return Err(Fault::Unfit(format!("lists are nested deeper than the limit of {MAX_NESTING}")));
        }
        self.at += 1;
        let mut elements = Vec::new();
        let mut goes_on = !self.eat(b']');
        while goes_on {
            elements.push(self.term(constants, depth + 1)?);
            goes_on = self.list_goes_on()?;
        }
        Ok(Term::List(elements.into()))
    }

    /// The string whose opening quote is next.
    fn string(&mut self) -> Result<Cow<'a, str>, Fault> {
        let start = self.at;
        let mut has_escapes = false;
        loop {
            self.at += 1;
            match self.text.as_bytes().get(self.at) {
                Some(b'"') => break,
                Some(b'\\') if self.at + 1 < self.text.len() => {
                    has_escapes = true;
                    self.at += 1;
                }
                None | Some(..b' ') => return Err(Fault::Expected("a closing quote")),
                Some(_) => {}
            }
        }
        self.at += 1;
        if !has_escapes {
            return Ok(Cow::Borrowed(&self.text[start + 1..self.at - 1]));
        }
        serde_json::from_str(&self.text[start..self.at]).map(Cow::Owned).map_err(|_| {
            self.at = start;
            Fault::Expected("a string whose escapes are valid")
        })
    }

    /// A numeral, `true`, `false`, `null`, or what Python writes for a float that is not finite.
    fn literal(&mut self) -> Result<&'a str, Fault> {
        let rest = &self.text[self.at..];
        let length = rest.bytes().take_while(|b| b.is_ascii_alphanumeric() || b"+-.".contains(b)).count();
        let text = &rest[..length];
        if !is_numeral(text) && !matches!(text, "true" | "false" | "null" | "Infinity" | "-Infinity" | "NaN") {
            return Err(Fault::Expected("a value"));
        }
        self.at += length;
        Ok(text)
    }

    /// Passes over a value of any depth.
    pub fn skip_value(&mut self) -> Result<(), Fault> {
        // The brackets that are open around the scanner's position.
        let mut open: Vec<u8> = Vec::new();
        loop {
            if open.last() == Some(&b'{') {
                self.key()?;
            }
            match self.peek() {
                Some(b'"') => drop(self.string()?),
                Some(bracket @ (b'[' | b'{')) => {
                    self.at += 1;
                    if !self.eat(if bracket == b'[' { b']' } else { b'}' }) {
                        open.push(bracket);
                        continue;
                    }
                }
                _ => drop(self.literal()?),
            }
            loop {
                let goes_on = match open.last() {
                    None => return Ok(()),
                    Some(b'[') => self.list_goes_on()?,
                    Some(_) => self.object_goes_on()?,
                };
                if goes_on {
                    break;
                }
                open.pop();
            }
        }
    }
}

fn not_a_term(text: &str) -> Fault {
    Fault::Unfit(format!("{} is not a number, a string or a list", quote(text)))
}

/// Whether `text` is a whole number that does not fit 64 bits.
pub(super) fn is_long_integer(text: &str) -> bool {
    is_numeral(text) && !text.contains(['.', 'e', 'E']) && text.parse::<i64>().is_err()
}

/// Whether `text` is a number by JSON's grammar.
fn is_numeral(text: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
    let exponent = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
    is_digits(whole) && (whole == "0" || !whole.starts_with('0')) && is_digits(fraction) && is_digits(exponent)
}
