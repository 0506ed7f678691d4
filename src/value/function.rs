//! The built-in functions. Integers stay exact until they overflow, and then become floats.

use std::borrow::Cow;
use std::cell::RefCell;
use std::cmp::Ordering;
use std::sync::Arc;

use hashbrown::HashMap;
use regex::Regex;

use super::{Entry, Terms, Value, on_numbers};
use crate::base::real::Real;
use crate::data::term::Term;

/// What went wrong, without a place: the caller knows the rule.
type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// Its argument, which a semiring then sees as one leaf.
    Identity,
    /// Its argument, cut off from the gradient.
    Plain,
    /// A leaf of a semiring of costs, as a float. The second argument is what `false` costs.
    Cost,
    FloorDiv,
    Pow,
    Mod,
    Abs,
    Min,
    Max,
    Exp,
    Log,
    Sqrt,
    Lower,
    Prefix,
    Suffix,
    Concat,
    Strlen,
    Matches,
    /// It has no value: it stops the work, with its argument as the message.
    Error,
    Eq,
    Ne,
    Lt,
    Le,
    Not,
    And,
    /// Whether a list has an element.
    Contains,
    /// This one of the registered functions. Its one argument is a compound of those that it is called with.
    Registered(u32),
}

type Body = dyn Fn(&[Term]) -> Result<Term> + Send + Sync;

/// A function that the embedding program gives.
#[derive(Clone)]
pub struct Registered {
    pub name: Arc<str>,
    pub arity: usize,
    pub body: Arc<Body>,
}

impl Registered {
    fn call(&self, call: Value, terms: &mut Terms) -> Result<Value> {
        let args = match terms.export_value(call) {
            Some(Term::Compound(call)) => call.args.clone(),
            Some(_) => Vec::new(),
            None => return Err(format!("an argument of {} is nested too deeply", self.name)),
        };
        (self.body)(&args).map(|term| terms.import_value(&term)).map_err(|message| {
            let args: Vec<String> = args.iter().map(Term::to_string).collect();
            format!("{} fails{}{}: {message}", self.name, if args.is_empty() { "" } else { " on " }, args.join(", "))
        })
    }
}

/// Text that grows with each item would fill memory long before the limit on items.
const MAX_TEXT: usize = 1 << 16;

/// The functions that a rule calls by name, with their arities.
const NAMED: [(&str, usize, Function); 14] = [
    ("mod", 2, Function::Mod),
    ("abs", 1, Function::Abs),
    ("min", 2, Function::Min),
    ("max", 2, Function::Max),
    ("exp", 1, Function::Exp),
    ("log", 1, Function::Log),
    ("sqrt", 1, Function::Sqrt),
    ("lower", 1, Function::Lower),
    ("prefix", 2, Function::Prefix),
    ("suffix", 2, Function::Suffix),
    ("concat", 2, Function::Concat),
    ("strlen", 1, Function::Strlen),
    ("matches", 2, Function::Matches),
    ("$error", 1, Function::Error),
];

impl Function {
    pub fn named(name: &str, arity: usize) -> Option<Function> {
        NAMED.iter().find(|entry| (entry.0, entry.1) == (name, arity)).map(|entry| entry.2)
    }

    pub fn signatures() -> impl Iterator<Item = (&'static str, usize)> {
        NAMED.iter().map(|entry| (entry.0, entry.1))
    }

    /// Its name or operator.
    pub fn symbol(self) -> &'static str {
        match self {
            Function::FloorDiv => "//",
            Function::Pow => "**",
            Function::Eq => "==",
            Function::Ne => "!=",
            Function::Lt => "<",
            Function::Le => "<=",
            Function::Not => "!",
            Function::And => "&",
            Function::Contains => "contains",
            _ => NAMED.iter().find(|entry| entry.2 == self).map_or("", |entry| entry.0),
        }
    }

    /// Applies the function. A function of one argument ignores `b`.
    pub fn apply(self, a: Value, b: Value, terms: &mut Terms) -> Result<Value> {
        let real = |value| number(value, terms);
        Ok(match self {
            Function::Identity => a,
            Function::Plain => plain(a, terms),
            Function::Cost => match a {
                Value::Bool(true) => Real::ZERO.into(),
                Value::Bool(false) => b,
                _ => real(a)?.into(),
            },
            Function::FloorDiv | Function::Mod => floor_division(a, b, self == Function::Mod, terms)?,
            Function::Pow => match a.int().zip(b.int()).and_then(|(a, b)| a.checked_pow(b.try_into().ok()?)) {
                Some(n) => Value::Int(n),
                None => real(a)?.pow(real(b)?.to_f64()).into(),
            },
            Function::Abs => a.int().and_then(i64::checked_abs).map_or(real(a)?.abs().into(), Value::Int),
            Function::Min => {
                if order(b, a, terms)?.is_lt() {
                    b
                } else {
                    a
                }
            }
            Function::Max => {
                if order(b, a, terms)?.is_gt() {
                    b
                } else {
                    a
                }
            }
            Function::Exp => real(a)?.exp().into(),
            Function::Log => Real::from(real(a)?.ln()).into(),
            Function::Sqrt => real(a)?.sqrt().into(),
            Function::Eq => Value::Bool(equal(a, b, terms)),
            Function::Ne => Value::Bool(!equal(a, b, terms)),
            Function::Lt => Value::Bool(order(a, b, terms)?.is_lt()),
            Function::Le => Value::Bool(order(a, b, terms)?.is_le()),
            Function::Not => Value::Bool(!truth(a, terms)?),
            Function::And => Value::Bool(truth(a, terms)? && truth(b, terms)?),
            Function::Contains => Value::Bool(terms.elements(a)?.contains(&terms.id(plain(b, terms)))),
            Function::Registered(at) => terms.functions.clone()[at as usize].call(a, terms)?,
            Function::Error => return Err(message(a, terms)),
            Function::Strlen => Value::Int(spelling(a, terms)?.chars().count() as i64),
            Function::Matches => Value::Bool(matches(&spelling(a, terms)?, &spelling(b, terms)?)?),
            Function::Lower | Function::Prefix | Function::Suffix | Function::Concat => {
                let text = self.on_text(&spelling(a, terms)?, b, terms)?;
                terms.import_value(&Term::from(text.as_str()))
            }
        })
    }

    fn on_text(self, text: &str, b: Value, terms: &Terms) -> Result<String> {
        let count = || {
            let count = b.int().and_then(|n| usize::try_from(n).ok());
            count.ok_or_else(|| format!("{} needs a number of characters, not {}", self.symbol(), terms.show(b)))
        };
        Ok(match self {
            Function::Prefix => text.chars().take(count()?).collect(),
            Function::Suffix => text.chars().skip(text.chars().count().saturating_sub(count()?)).collect(),
            Function::Concat if text.len() + spelling(b, terms)?.len() > MAX_TEXT => {
                return Err("concat makes a text of more than 64 KB".into());
            }
            Function::Concat => format!("{text}{}", spelling(b, terms)?),
            _ => text.to_lowercase(),
        })
    }
}

#[inline(always)]
fn number(value: Value, terms: &Terms) -> Result<Real> {
    #[cold]
    fn refuse(value: Value, terms: &Terms) -> String {
        format!("{} is not a number", terms.show(value))
    }
    value.real().ok_or_else(|| refuse(value, terms))
}

fn truth(value: Value, terms: &Terms) -> Result<bool> {
    match value {
        Value::Bool(b) => Ok(b),
        _ => Err(format!("{} is neither true nor false", terms.show(value))),
    }
}

fn plain(value: Value, terms: &Terms) -> Value {
    if let Value::Term(id) = value { Value::Term(terms.plain(id)) } else { value }
}

fn spelling(value: Value, terms: &Terms) -> Result<Cow<'_, str>> {
    match value {
        Value::Term(id) => match terms.entry(id) {
            Some(Entry::Text(text)) => Ok(Cow::Borrowed(text)),
            _ => Err(format!("{} is not text", terms.show(value))),
        },
        _ => Ok(terms.export_value(value).map_or(String::new(), |term| term.to_string()).into()),
    }
}

/// The spelling of a term, or those of a list's elements one after the other.
fn message(value: Value, terms: &Terms) -> String {
    match terms.export_value(value) {
        Some(Term::List(parts)) => parts.iter().map(Term::spelling).collect(),
        Some(term) => term.spelling(),
        None => terms.show(value).to_string(),
    }
}

fn equal(a: Value, b: Value, terms: &Terms) -> bool {
    a.compare_numbers(b).map_or_else(|| plain(a, terms) == plain(b, terms), Ordering::is_eq)
}

/// Numbers compare with numbers, and other terms with each other in the order of output.
fn order(a: Value, b: Value, terms: &Terms) -> Result<Ordering> {
    let other = || match (a, b) {
        (Value::Term(a), Value::Term(b)) => Some(terms.export(a)?.cmp(&terms.export(b)?)),
        _ => None,
    };
    a.compare_numbers(b)
        .or_else(other)
        .ok_or_else(|| format!("{} cannot be compared with {}", terms.show(a), terms.show(b)))
}

fn floor_division(a: Value, b: Value, remainder: bool, terms: &Terms) -> Result<Value> {
    if let (Value::Int(a @ 0..), Value::Int(b @ 1..)) = (a, b) {
        return Ok(Value::Int(if remainder { a % b } else { a / b }));
    }
    let (x, y) = (number(a, terms)?, number(b, terms)?);
    if y.is_zero() {
        return Err(format!("{} is divided by zero", terms.show(a)));
    }
    if let Some((a, b)) = a.int().zip(b.int()).map(|(a, b)| (i128::from(a), i128::from(b))) {
        let quotient = a / b - i128::from(a % b != 0 && (a < 0) != (b < 0));
        let exact = if remainder { a - quotient * b } else { quotient };
        return Ok(i64::try_from(exact).map_or(Real::from(exact as f64).into(), Value::Int));
    }
    let (x, y) = (x.to_f64(), y.to_f64());
    let rest = x % y;
    let rest = if rest != 0.0 && (rest < 0.0) != (y < 0.0) { rest + y } else { rest };
    Ok(Real::from(if remainder { rest } else { ((x - rest) / y).round() }).into())
}

fn matches(text: &str, pattern: &str) -> Result<bool> {
    thread_local!(static COMPILED: RefCell<HashMap<String, Regex>> = RefCell::default());
    COMPILED.with_borrow_mut(|compiled| {
        if !compiled.contains_key(pattern) {
            if compiled.len() >= 1024 {
                compiled.clear();
            }
            let regex =
                Regex::new(pattern).map_err(|error| format!("{pattern:?} is not a regular expression: {error}"))?;
            compiled.insert(pattern.into(), regex);
        }
        Ok(compiled[pattern].is_match(text))
    })
}

/// The result of arithmetic, or else the complaint about the operand that is not a number.
#[inline(always)]
fn or_refusal(result: Option<Value>, a: Value, b: Value, terms: &Terms) -> Result<Value> {
    match result {
        Some(value) => Ok(value),
        None => number(a, terms).and(number(b, terms)).map(Value::from),
    }
}

#[inline(always)]
pub fn add(a: Value, b: Value, terms: &Terms) -> Result<Value> {
    or_refusal(on_numbers::add(a, b), a, b, terms)
}

#[inline(always)]
pub fn subtract(a: Value, b: Value, terms: &Terms) -> Result<Value> {
    or_refusal(on_numbers::subtract(a, b), a, b, terms)
}

#[inline(always)]
pub fn multiply(a: Value, b: Value, terms: &Terms) -> Result<Value> {
    or_refusal(on_numbers::multiply(a, b), a, b, terms)
}

#[inline(always)]
pub fn divide(a: Value, b: Value, terms: &Terms) -> Result<Value> {
    or_refusal(on_numbers::divide(a, b), a, b, terms)
}
