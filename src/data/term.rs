//! Ground terms: the arguments and values that go into the engine and come out of it.

use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crate::base::real::Real;

/// The name of the compound that stands for a list whose tail is not a list: `[a|b]`.
pub(crate) const CONS: &str = "|";

/// A ground term. It prints as the rule language reads it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Term {
    /// `true` or `false`.
    Bool(bool),
    /// A 64-bit integer.
    Int(i64),
    /// A float.
    Real(Real),
    /// The decimal digits of a count too large for `Int`. As an input it is the nearest `Real`.
    BigInt(Arc<str>),
    /// A constant. Make one with [`Term::from`], which turns `"3"` into the number.
    Text(Arc<str>),
    /// A list.
    List(Arc<[Term]>),
    /// A name with at least one argument.
    Compound(Arc<Item>),
}

/// A name with ground arguments, such as `edge(a, b)` or `goal`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Item {
    /// The predicate's name.
    pub name: Arc<str>,
    /// Its arguments.
    pub args: Vec<Term>,
}

impl Item {
    /// The item `name(args...)`.
    pub fn new(name: &str, args: impl IntoIterator<Item = Term>) -> Item {
        Item { name: name.into(), args: args.into_iter().collect() }
    }
}

impl Term {
    /// The number or truth value that prints exactly as `text`, if there is one.
    pub(crate) fn spelled(text: &str) -> Option<Term> {
        let digits = text.strip_prefix('-').unwrap_or(text);
        match digits.as_bytes().first()? {
            b'0'..=b'9' if digits.bytes().all(|b| b.is_ascii_digit()) => {
                let canonical = !digits.starts_with('0') || text == "0";
                text.parse().ok().filter(|_| canonical).map(Term::Int)
            }
            b'0'..=b'9' if digits.contains('.') => {
                let x = Real::from(text.parse::<f64>().ok()?);
                (x.to_string() == text).then_some(Term::Real(x))
            }
            b't' | b'f' => text.parse().ok().map(Term::Bool),
            _ => None,
        }
    }

    /// The number that `text` writes in any spelling: `007`, `+1.50`, `1e-4000`, `inf`.
    pub(crate) fn number(text: &str) -> Option<Term> {
        text.parse().map(Term::Int).ok().or_else(|| text.parse().ok().filter(|x: &Real| !x.is_nan()).map(Term::Real))
    }

    /// The term as a number, where `true` is one and `false` is zero.
    pub fn to_real(&self) -> Option<Real> {
        match self {
            Term::Bool(b) => Some(Real::from(f64::from(*b))),
            Term::Int(n) => Some(Real::from(*n as f64)),
            Term::Real(x) => Some(*x),
            Term::BigInt(digits) => digits.parse().ok(),
            Term::Text(_) | Term::List(_) | Term::Compound(_) => None,
        }
    }

    /// The term as the nearest double.
    pub fn to_f64(&self) -> Option<f64> {
        self.to_real().map(Real::to_f64)
    }

    /// The term as a token of a corpus: a constant has no quotes.
    pub fn spelling(&self) -> String {
        match self {
            Term::Text(text) => text.to_string(),
            other => other.to_string(),
        }
    }

    fn rank(&self) -> u8 {
        match self {
            Term::Bool(_) => 0,
            Term::Int(_) => 1,
            Term::BigInt(_) => 2,
            Term::Real(_) => 3,
            Term::Text(_) => 4,
            Term::List(_) => 5,
            Term::Compound(_) => 6,
        }
    }
}

/// A constant is its spelling: text that is exactly how a number prints is that number.
impl From<&str> for Term {
    fn from(text: &str) -> Term {
        Term::spelled(text).unwrap_or_else(|| Term::Text(text.into()))
    }
}

impl From<bool> for Term {
    fn from(b: bool) -> Term {
        Term::Bool(b)
    }
}

impl From<i64> for Term {
    fn from(n: i64) -> Term {
        Term::Int(n)
    }
}

impl From<f64> for Term {
    fn from(x: f64) -> Term {
        Term::Real(x.into())
    }
}

impl From<Real> for Term {
    fn from(x: Real) -> Term {
        Term::Real(x)
    }
}

impl From<Item> for Term {
    fn from(item: Item) -> Term {
        if item.args.is_empty() { Term::from(&*item.name) } else { Term::Compound(Arc::new(item)) }
    }
}

/// The order of output: truth values, integers, floats, constants, lists, compounds.
impl Ord for Term {
    fn cmp(&self, other: &Term) -> Ordering {
        match (self, other) {
            (Term::Bool(a), Term::Bool(b)) => a.cmp(b),
            (Term::Int(a), Term::Int(b)) => a.cmp(b),
            (Term::Real(a), Term::Real(b)) => a.partial_cmp(b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan())),
            (Term::BigInt(a), Term::BigInt(b)) => (a.len(), a).cmp(&(b.len(), b)),
            (Term::Text(a), Term::Text(b)) => a.cmp(b),
            (Term::List(a), Term::List(b)) => a.cmp(b),
            (Term::Compound(a), Term::Compound(b)) => a.cmp(b),
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Term {
    fn partial_cmp(&self, other: &Term) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Term {
    fn eq(&self, other: &Term) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Term {}

impl Hash for Term {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Term::Bool(b) => b.hash(state),
            Term::Int(n) => n.hash(state),
            Term::Real(x) => x.hash(state),
            Term::BigInt(text) | Term::Text(text) => text.hash(state),
            Term::List(items) => items.hash(state),
            Term::Compound(item) => item.hash(state),
        }
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.print(f)
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.print(f)
    }
}

impl Term {
    /// What `Display` writes, without a formatter's cost for each piece.
    ///
    /// Constants are always quoted and compounds carry `&`, so that reading the text back evaluates nothing.
    pub(crate) fn print(&self, out: &mut impl Write) -> fmt::Result {
        match self {
            Term::Bool(b) => out.write_str(if *b { "true" } else { "false" }),
            Term::Int(n) => out.write_str(itoa::Buffer::new().format(*n)),
            Term::Real(x) => write!(out, "{x}"),
            Term::BigInt(digits) => out.write_str(digits),
            Term::Text(text) => print_quoted(out, text, '"'),
            Term::List(items) => print_all(out, '[', items, ']'),
            Term::Compound(item) => match &item.args[..] {
                [head, tail] if &*item.name == CONS => write!(out, "[{head} | {tail}]"),
                _ => write!(out, "&{item}"),
            },
        }
    }
}

impl Item {
    /// What `Display` writes, without a formatter's cost for each piece.
    pub(crate) fn print(&self, out: &mut impl Write) -> fmt::Result {
        if is_bare_name(&self.name) {
            out.write_str(&self.name)?;
        } else {
            print_quoted(out, &self.name, '\'')?;
        }
        if self.args.is_empty() { Ok(()) } else { print_all(out, '(', &self.args, ')') }
    }
}

fn is_bare_name(name: &str) -> bool {
    let is_word = |word: &str| {
        let mut chars = word.chars();
        chars.next().is_some_and(|c| c.is_lowercase() || c == '$') && chars.all(|c| c.is_alphanumeric() || c == '_')
    };
    is_word(name) || name.split("::").all(is_word)
}

#[inline]
fn print_all(out: &mut impl Write, open: char, terms: &[Term], close: char) -> fmt::Result {
    out.write_char(open)?;
    for (i, term) in terms.iter().enumerate() {
        if i > 0 {
            out.write_str(", ")?;
        }
        term.print(out)?;
    }
    out.write_char(close)
}

fn print_quoted(out: &mut impl Write, text: &str, quote: char) -> fmt::Result {
    out.write_char(quote)?;
    for c in text.chars() {
        match c {
            '\\' => out.write_str("\\\\"),
            '\n' => out.write_str("\\n"),
            '\t' => out.write_str("\\t"),
            '\r' => out.write_str("\\r"),
            _ if c == quote => write!(out, "\\{c}"),
            _ if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}') => {
                write!(out, "\\u{{{:x}}}", u32::from(c))
            }
            _ => out.write_char(c),
        }?;
    }
    out.write_char(quote)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_printed_spelling_is_a_number() {
        assert_eq!(Term::from("3"), Term::Int(3));
        assert_eq!(Term::from("-1.5"), Term::from(-1.5));
        assert_ne!(Term::from("3.0"), Term::Int(3));
        for text in ["007", "1.50", "-0", "+3", "1e5", "3.", "99999999999999999999", "inf"] {
            assert_eq!(Term::from(text), Term::Text(text.into()));
        }
    }
}
