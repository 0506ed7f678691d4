//! Ground terms, and the operators and functions on them.

use std::cmp::Ordering;
use std::fmt;
use std::rc::Rc;

use super::{Fallible, Wide};

/// A ground term. The derived order is that of output, by which tied keys are chosen. `2` is not `2.0`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Value {
    Bool(bool),
    Int(i64),
    Float(Wide),
    Constant(Rc<str>),
    List(Rc<[Value]>),
}

impl Value {
    /// The value as an integer, where `true` is one.
    pub fn integer(&self) -> Option<i64> {
        match self {
            Value::Bool(truth) => Some(i64::from(*truth)),
            Value::Int(n) => Some(*n),
            _ => None,
        }
    }

    pub fn number(&self) -> Fallible<Wide> {
        match (self, self.integer()) {
            (Value::Float(x), _) => Ok(*x),
            (_, Some(n)) => Ok(Wide::from(n as f64)),
            _ => Err(format!("{self} is not a number")),
        }
    }

    pub fn truth(&self) -> Fallible<bool> {
        match self {
            Value::Bool(truth) => Ok(*truth),
            _ => Err(format!("{self} is neither true nor false")),
        }
    }

    /// Numbers compare with numbers exactly, whatever their types, and other terms with each other.
    pub fn compare(&self, other: &Value) -> Fallible<Ordering> {
        match (self.number(), other.number()) {
            (Ok(a), Ok(b)) => Ok(a.cmp(&b).then(self.lost_as_float().cmp(&other.lost_as_float()))),
            (Err(_), Err(_)) => Ok(self.cmp(other)),
            _ => Err(format!("{self} cannot be compared with {other}")),
        }
    }

    /// Whether `==` holds.
    pub fn equals(&self, other: &Value) -> bool {
        self.compare(other) == Ok(Ordering::Equal)
    }

    /// What an integer beyond 2⁵³ has over the nearest float.
    fn lost_as_float(&self) -> i128 {
        self.integer().map_or(0, |n| i128::from(n) - n as f64 as i128)
    }
}

/// Whether a name and an arity are those of an operator or a function.
pub fn is_function(name: &str, arity: usize) -> bool {
    match name {
        "[]" => true,
        "-" => arity == 1 || arity == 2,
        "abs" | "exp" | "log" | "sqrt" | "$reward" => arity == 1,
        "+" | "*" | "/" | "//" | "**" | "mod" | "min" | "max" | "==" | "!=" | "<" | "<=" | ">" | ">=" => arity == 2,
        _ => false,
    }
}

pub fn apply(function: &str, args: &[Value]) -> Fallible<Value> {
    match (function, args) {
        ("+", [a, b]) => exact_or_float(a, b, i64::checked_add, |a, b| a + b),
        ("-", [a, b]) => exact_or_float(a, b, i64::checked_sub, |a, b| a - b),
        ("*", [a, b]) => exact_or_float(a, b, i64::checked_mul, |a, b| a * b),
        ("/", [a, b]) => float(a.number()? / b.number()?),
        ("-", [a]) => apply("-", &[Value::Int(0), a.clone()]),
        ("**", [a, b]) => exact_or_float(a, b, exact_power, float_power),
        ("//" | "mod", [_, b]) if b.number()?.is_zero() => Err("a division by zero".into()),
        ("//", [a, b]) => exact_or_float(a, b, exact_quotient, float_quotient),
        ("mod", [a, b]) => exact_or_float(a, b, exact_remainder, |a, b| a - b * float_quotient(a, b)),
        ("abs", [a]) => apply(if a.number()? < Wide::ZERO { "-" } else { "+" }, &[Value::Int(0), a.clone()]),
        ("min", [a, b]) => Ok(if b.compare(a)?.is_lt() { b.clone() } else { a.clone() }),
        ("max", [a, b]) => Ok(if b.compare(a)?.is_gt() { b.clone() } else { a.clone() }),
        ("exp", [a]) => float(a.number()?.exp()),
        ("log", [a]) => float(a.number()?.ln()),
        ("sqrt", [a]) => float(a.number()?.sqrt()),
        ("==", [a, b]) => Ok(Value::Bool(a.equals(b))),
        ("!=", [a, b]) => Ok(Value::Bool(!a.equals(b))),
        ("<", [a, b]) => Ok(Value::Bool(a.compare(b)?.is_lt())),
        ("<=", [a, b]) => Ok(Value::Bool(a.compare(b)?.is_le())),
        (">", [a, b]) => Ok(Value::Bool(a.compare(b)?.is_gt())),
        (">=", [a, b]) => Ok(Value::Bool(a.compare(b)?.is_ge())),
        ("is", [a]) => Ok(a.clone()),
        ("$reward", [_]) => Ok(Value::Int(1)),
        ("[]", elements) => Ok(Value::List(elements.into())),
        _ => panic!("the reference has no function {function}/{}", args.len()),
    }
}

fn float(x: Wide) -> Fallible<Value> {
    if x.is_nan() { Err("a result is undefined".into()) } else { Ok(Value::Float(x)) }
}

/// Integers give an integer unless it overflows.
fn exact_or_float(
    a: &Value,
    b: &Value,
    exact: fn(i64, i64) -> Option<i64>,
    rounded: fn(Wide, Wide) -> Wide,
) -> Fallible<Value> {
    if let (Some(a), Some(b)) = (a.integer(), b.integer())
        && let Some(result) = exact(a, b)
    {
        return Ok(Value::Int(result));
    }
    float(rounded(a.number()?, b.number()?))
}

fn exact_power(base: i64, exponent: i64) -> Option<i64> {
    base.checked_pow(exponent.try_into().ok()?)
}

pub fn float_power(base: Wide, exponent: Wide) -> Wide {
    let plain = base.to_f64().powf(exponent.to_f64());
    if plain.is_normal() || plain.is_nan() || base.is_zero() {
        return plain.into();
    }
    let sign = base.to_f64().signum().powf(exponent.to_f64());
    (base.abs().ln() * exponent).exp() * sign.into()
}

fn exact_quotient(a: i64, b: i64) -> Option<i64> {
    if b > 0 { Some(a.div_euclid(b)) } else { Some(a.checked_neg()?.div_euclid(b.checked_neg()?)) }
}

fn exact_remainder(a: i64, b: i64) -> Option<i64> {
    let above_zero = a.checked_rem_euclid(b)?;
    Some(if b < 0 && above_zero > 0 { above_zero + b } else { above_zero })
}

fn float_quotient(a: Wide, b: Wide) -> Wide {
    (a / b).to_f64().floor().into()
}

/// The values with commas between them.
pub fn listed(values: &[Value]) -> String {
    values.iter().map(Value::to_string).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Bool(truth) => write!(f, "{truth}"),
            Value::Int(n) => write!(f, "{n}"),
            Value::Float(x) => write!(f, "{x}"),
            Value::Constant(name) => write!(f, "{name}"),
            Value::List(elements) => write!(f, "[{}]", listed(elements)),
        }
    }
}
