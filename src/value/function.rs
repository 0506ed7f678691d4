//! The built-in functions. Integers stay exact until they overflow, and then become floats.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Terms, Text, Value, on_numbers};
use crate::base::math::{self, Curve, Math};
use crate::base::real::Real;
use crate::data::term::Term;

/// What went wrong, without a place: the caller knows the rule.
type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// Its argument, which a semiring then sees as one leaf.
    Identity,
    /// Its argument without the marks of tracing, to match it as a term. A circuit then holds for no other weights.
    Plain,
    /// `$constant`: its argument, whose derivative is taken to be zero.
    Constant,
    /// Its argument, which must not be negative, as a leaf under `viterbi`.
    Weight,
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
    Math(Math),
    LogAddExp,
    /// The second argument if the first is true, and else the third. The other is not computed.
    If,
    Text(Text),
    /// It has no arguments, so lowering replaces it by its value.
    Pi,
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
/// It gives the slope by each argument.
type Derivative = dyn Fn(&[Term]) -> Result<Vec<f64>> + Send + Sync;

/// A function that the embedding program gives.
#[derive(Clone)]
pub struct Registered {
    pub name: Arc<str>,
    pub arity: usize,
    pub body: Arc<Body>,
    pub derivative: Option<Arc<Derivative>>,
}

impl Registered {
    fn call(&self, call: Value, terms: &mut Terms) -> Result<Value> {
        let args = self.arguments(call, terms)?;
        let result = (self.body)(&args).map_err(|message| failure(&self.name, &args, &message))?;
        Ok(terms.import_value(&result))
    }

    /// Whether a gradient must flow through a call that gave `result`. Without a derivative, an integer is a step.
    pub fn is_smooth(&self, result: Value) -> bool {
        matches!(result, Value::Float(..)) || self.derivative.is_some() && matches!(result, Value::Int(_))
    }

    /// The slope by each argument of a call.
    pub fn slopes(&self, call: Value, terms: &Terms) -> Result<Vec<f64>> {
        let Some(derivative) = &self.derivative else {
            return Err(format!("the registered function {} has no derivative", self.name));
        };
        let args = self.arguments(call, terms)?;
        let problem = match derivative(&args) {
            Ok(slopes) if slopes.len() != args.len() => {
                format!("it gives {} slopes, and must give one for each argument", slopes.len())
            }
            Ok(slopes) if slopes.iter().any(|slope| slope.is_nan()) => "it gives NaN".into(),
            Ok(slopes) => return Ok(slopes),
            Err(message) => message,
        };
        Err(failure(&format!("the derivative of {}", self.name), &args, &problem))
    }

    fn arguments(&self, call: Value, terms: &Terms) -> Result<Vec<Term>> {
        match terms.export_value(call) {
            Some(Term::Compound(call)) => Ok(call.args.clone()),
            Some(_) => Ok(Vec::new()),
            None => Err(format!("an argument of {} is nested too deeply", self.name)),
        }
    }
}

fn failure(function: &str, args: &[Term], message: &str) -> String {
    let args: Vec<String> = args.iter().map(Term::to_string).collect();
    format!("{function} fails{}{}: {message}", if args.is_empty() { "" } else { " on " }, args.join(", "))
}

/// Some functions, with the names and arities by which rules call them.
type Table = [(&'static str, usize, Function)];

const fn curve(curve: Curve) -> Function {
    Function::Math(Math::of(curve))
}

const EVERYWHERE: &Table = &[
    ("mod", 2, Function::Mod),
    ("abs", 1, Function::Abs),
    ("min", 2, Function::Min),
    ("max", 2, Function::Max),
    ("exp", 1, Function::Exp),
    ("log", 1, Function::Log),
    ("sqrt", 1, Function::Sqrt),
    ("lower", 1, Function::Text(Text::Lower)),
    ("prefix", 2, Function::Text(Text::Prefix)),
    ("suffix", 2, Function::Text(Text::Suffix)),
    ("concat", 2, Function::Text(Text::Concat)),
    ("strlen", 1, Function::Text(Text::Strlen)),
    ("matches", 2, Function::Text(Text::Matches)),
    ("$constant", 1, Function::Constant),
    ("$error", 1, Function::Error),
];

const MATH: &Table = &[
    ("floor", 1, curve(Curve::Floor)),
    ("ceil", 1, curve(Curve::Ceil)),
    ("round", 1, curve(Curve::Round)),
    ("sign", 1, curve(Curve::Sign)),
    ("pi", 0, Function::Pi),
    ("log1p", 1, curve(Curve::Log1p)),
    ("expm1", 1, curve(Curve::Expm1)),
    ("log2", 1, curve(Curve::Log2)),
    ("log10", 1, curve(Curve::Log10)),
    ("logaddexp", 2, Function::LogAddExp),
    ("tanh", 1, curve(Curve::Tanh)),
    ("sin", 1, curve(Curve::Sin)),
    ("cos", 1, curve(Curve::Cos)),
    ("lgamma", 1, curve(Curve::Lgamma)),
    ("erf", 1, curve(Curve::Erf)),
    ("if", 3, Function::If),
];

const TEXT: &Table = &[
    ("number", 1, Function::Text(Text::Number)),
    ("upper", 1, Function::Text(Text::Upper)),
    ("substring", 3, Function::Text(Text::Substring)),
    ("replace", 3, Function::Text(Text::Replace)),
    ("split", 2, Function::Text(Text::Split)),
    ("chars", 1, Function::Text(Text::Chars)),
];

/// The functions that `:- builtin` brings in, by the program that declares them. Without it their names are data.
const LIBRARIES: [(&str, &Table); 2] = [("std:math", MATH), ("std:text", TEXT)];

fn find(table: &Table, name: &str, arity: usize) -> Option<Function> {
    table.iter().find(|&&(own, count, _)| own == name && count == arity).map(|&(.., function)| function)
}

impl Function {
    /// A function that needs no import.
    pub fn named(name: &str, arity: usize) -> Option<Function> {
        find(EVERYWHERE, name, arity)
    }

    /// A function that comes by import, with the program to import.
    pub fn in_library(name: &str, arity: usize) -> Option<(&'static str, Function)> {
        LIBRARIES.iter().find_map(|&(library, table)| Some((library, find(table, name, arity)?)))
    }

    /// The names and arities of those that need no import.
    pub fn signatures() -> impl Iterator<Item = (&'static str, usize)> {
        EVERYWHERE.iter().map(|&(name, arity, _)| (name, arity))
    }

    /// The name by which rules call it, unless it is an operator.
    pub fn name(self) -> Option<&'static str> {
        let mut all = EVERYWHERE.iter().chain(MATH).chain(TEXT);
        all.find(|(.., function)| *function == self).map(|&(name, ..)| name)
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
            _ => self.name().unwrap_or_default(),
        }
    }

    /// Applies a function of one argument, which ignores `b`, or of two.
    pub fn apply(self, a: Value, b: Value, terms: &mut Terms) -> Result<Value> {
        let real = |value| number(value, terms);
        Ok(match self {
            Function::Identity => a,
            Function::Plain | Function::Constant => plain(a, terms),
            Function::Weight if real(a)? < Real::ZERO => {
                return Err(format!("the weight {} has no meaning under the semiring viterbi", terms.show(a)));
            }
            Function::Weight => real(a)?.into(),
            Function::Cost => match a {
                Value::Bool(true) => Real::ZERO.into(),
                Value::Bool(false) => b,
                _ if real(a)?.is_finite() && real(a)?.to_f64().is_infinite() => {
                    return Err(format!("the weight {} is too large for a semiring of costs", terms.show(a)));
                }
                _ => real(a)?.into(),
            },
            Function::FloorDiv | Function::Mod => floor_division(a, b, self == Function::Mod, terms)?,
            Function::Pow => match a.int().zip(b.int()).and_then(|(a, b)| a.checked_pow(b.try_into().ok()?)) {
                Some(n) => Value::Int(n),
                None => {
                    let base = real(a)?;
                    let exponent = real(b)?;
                    let power = base.pow(exponent.to_f64());
                    terms.has_left_range |= is_at_an_end(power) && !is_at_an_end(base) && exponent.is_finite();
                    power.into()
                }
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
            Function::Exp => {
                let exponent = real(a)?;
                let power = exponent.exp();
                terms.has_left_range |= is_at_an_end(power) && exponent.is_finite();
                power.into()
            }
            Function::Log if terms.has_left_range && is_at_an_end(real(a)?) => {
                return Err("the logarithm is of a number that may be beyond the range, and so is unknown".into());
            }
            Function::Log => Real::from(real(a)?.ln()).into(),
            Function::Sqrt => real(a)?.sqrt().into(),
            Function::Math(function) if function.gives_integers() => integer(function, a, real(a)?),
            Function::Math(function) => function.apply(real(a)?).into(),
            Function::LogAddExp => math::log_add_exp(real(a)?, real(b)?).into(),
            Function::Pi => Real::from(std::f64::consts::PI).into(),
            Function::If => return Err("if needs three arguments".into()),
            Function::Eq => Value::Bool(equal(a, b, terms)),
            Function::Ne => Value::Bool(!equal(a, b, terms)),
            Function::Lt => Value::Bool(order(a, b, terms)?.is_lt()),
            Function::Le => Value::Bool(order(a, b, terms)?.is_le()),
            Function::Not => Value::Bool(!truth(a, terms)?),
            Function::And => Value::Bool(truth(a, terms)? && truth(b, terms)?),
            Function::Contains => Value::Bool(terms.elements(a)?.contains(&terms.id(plain(b, terms)))),
            Function::Registered(at) => terms.functions.clone()[at as usize].call(a, terms)?,
            Function::Error => return Err(message(a, terms)),
            Function::Text(function) => function.apply(&[a, b], terms)?,
        })
    }
}

/// Whether a number is zero or infinite, as a result beyond the range is.
fn is_at_an_end(x: Real) -> bool {
    x.is_zero() || x.abs() == Real::INFINITY
}

/// A product or a quotient, unless it has left the range.
#[inline(always)]
fn within_range(result: Option<Value>, a: Value, b: Value, terms: &Terms) -> Result<Value> {
    #[cold]
    fn check(result: Value, operands: [Value; 2]) -> Result<Value> {
        let is_end = |value: Value| value.real().is_some_and(is_at_an_end);
        if is_end(result) && !operands.into_iter().any(is_end) {
            return Err("a product is beyond the range of numbers, whose logarithms reach about 1.9e11".into());
        }
        Ok(result)
    }
    match (result, a) {
        // Zero and infinity have no exponent, and only an operand with one can lead out of the range.
        (Some(result @ Value::Float(_, 0)), Value::Float(_, steps)) if steps != 0 => check(result, [a, b]),
        _ => or_refusal(result, a, b, terms),
    }
}

/// The result of a step function: an integer, unless it is too large for one.
fn integer(function: Math, argument: Value, number: Real) -> Value {
    let result = function.apply(number);
    match argument {
        // Rounding leaves an integer as it is, even one that a double cannot hold.
        Value::Int(_) if result == number => argument,
        _ if result.to_f64().abs() < i64::MAX as f64 => Value::Int(result.to_f64() as i64),
        _ => result.into(),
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

pub fn truth(value: Value, terms: &Terms) -> Result<bool> {
    match value {
        Value::Bool(b) => Ok(b),
        _ => Err(format!("{} is neither true nor false", terms.show(value))),
    }
}

fn plain(value: Value, terms: &Terms) -> Value {
    if let Value::Term(id) = value { Value::Term(terms.plain(id)) } else { value }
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
    let x = number(a, terms)?;
    let y = number(b, terms)?;
    if y.is_zero() {
        return Err(format!("{} is divided by zero", terms.show(a)));
    }
    if let Some((a, b)) = a.int().zip(b.int()).map(|(a, b)| (i128::from(a), i128::from(b))) {
        let quotient = a / b - i128::from(a % b != 0 && (a < 0) != (b < 0));
        let exact = if remainder { a - quotient * b } else { quotient };
        return Ok(i64::try_from(exact).map_or(Real::from(exact as f64).into(), Value::Int));
    }
    let x = x.to_f64();
    let y = y.to_f64();
    let rest = x % y;
    let rest = if rest != 0.0 && (rest < 0.0) != (y < 0.0) { rest + y } else { rest };
    Ok(Real::from(if remainder { rest } else { ((x - rest) / y).round() }).into())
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
    within_range(on_numbers::multiply(a, b), a, b, terms)
}

#[inline(always)]
pub fn divide(a: Value, b: Value, terms: &Terms) -> Result<Value> {
    within_range(on_numbers::divide(a, b), a, b, terms)
}
