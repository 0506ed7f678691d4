//! Derivatives by dual numbers, on floats that carry a bound on their rounding error.
//!
//! The engine may add and multiply in any order. Where terms cancel, no tolerance relative to the result covers that,
//! so each number has its own.

use std::cmp::Ordering;
use std::fmt;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::ground::{Id, Instance};
use super::rules::Expr;
use super::value::float_power;
use super::{Chart, Value, Wide};

/// The relative error that is allowed for one operation. It is some thousands of times that of a double.
const ROUNDING: f64 = 1e-12;

/// A number, and how far from it a right computation may end. NaN stands for a number that is not defined.
#[derive(Clone, Copy, PartialEq)]
pub struct Estimate {
    pub value: Wide,
    pub error: Wide,
}

impl Estimate {
    pub const ZERO: Estimate = Estimate { value: Wide::ZERO, error: Wide::ZERO };
    const UNDEFINED: Estimate = Estimate { value: Wide::NAN, error: Wide::ZERO };

    /// The result of one more operation, whose operands have brought this much error.
    pub fn new(value: Wide, error: Wide) -> Estimate {
        let error = if value.is_finite() { error + value.abs() * ROUNDING.into() } else { Wide::ZERO };
        Estimate { value, error }
    }

    /// Whether `x` may be this number. Anything may be one that is not defined.
    pub fn admits(self, x: Wide) -> bool {
        self.value.is_nan() || x == self.value || (x - self.value).abs() <= self.error
    }

    pub fn overlaps(self, other: Estimate) -> bool {
        self.value == other.value || (self.value - other.value).abs() <= self.error + other.error
    }

    /// The result of a function, which has this slope here.
    fn through(self, value: Wide, slope: Wide) -> Estimate {
        Estimate::new(value, self.error * slope.abs())
    }
}

impl From<Wide> for Estimate {
    fn from(value: Wide) -> Estimate {
        Estimate::new(value, Wide::ZERO)
    }
}

impl Add for Estimate {
    type Output = Estimate;

    fn add(self, other: Estimate) -> Estimate {
        Estimate::new(self.value + other.value, self.error + other.error)
    }
}

impl Neg for Estimate {
    type Output = Estimate;

    fn neg(self) -> Estimate {
        Estimate { value: -self.value, ..self }
    }
}

impl Sub for Estimate {
    type Output = Estimate;

    fn sub(self, other: Estimate) -> Estimate {
        self + -other
    }
}

impl Mul for Estimate {
    type Output = Estimate;

    fn mul(self, other: Estimate) -> Estimate {
        let error = self.error * other.value.abs() + self.value.abs() * other.error + self.error * other.error;
        Estimate::new(self.value * other.value, error)
    }
}

impl Div for Estimate {
    type Output = Estimate;

    fn div(self, other: Estimate) -> Estimate {
        if other.admits(Wide::ZERO) {
            return Estimate::UNDEFINED;
        }
        let reciprocal = Wide::ONE / other.value;
        self * other.through(reciprocal, reciprocal * reciprocal)
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (to within {})", self.value, self.error)
    }
}

/// A value and its derivative, which is undefined at a kink.
#[derive(Clone, Copy, PartialEq)]
pub struct Dual {
    pub value: Estimate,
    pub slope: Estimate,
}

impl Dual {
    fn constant(value: &Value) -> Dual {
        Dual { value: value.number().unwrap_or(Wide::NAN).into(), slope: Estimate::ZERO }
    }

    fn plus(self, other: Dual) -> Dual {
        Dual { value: self.value + other.value, slope: self.slope + other.slope }
    }

    fn negated(self) -> Dual {
        Dual { value: -self.value, slope: -self.slope }
    }

    fn times(self, other: Dual) -> Dual {
        Dual { value: self.value * other.value, slope: self.slope * other.value + self.value * other.slope }
    }

    fn over(self, other: Dual) -> Dual {
        let value = self.value / other.value;
        Dual { value, slope: (self.slope - value * other.slope) / other.value }
    }

    /// The chain rule, for a function with this value and slope here.
    fn through(self, value: Wide, slope: Wide) -> Dual {
        let value = self.value.through(value, slope);
        let relative_error = if value.value.is_zero() { Wide::ZERO } else { value.error / value.value.abs() };
        Dual { value, slope: self.slope * Estimate::new(slope, slope.abs() * relative_error) }
    }

    /// The lesser or the greater of two. Where they tie but part at once, there is a kink.
    fn choose(self, other: Dual, better: Ordering) -> Dual {
        let mut best = if other.value.value.cmp(&self.value.value) == better { other } else { self };
        if self.value.overlaps(other.value) {
            best.value.error = self.value.error.max(other.value.error);
            if !self.slope.overlaps(other.slope) {
                best.slope = Estimate::UNDEFINED;
            }
        }
        best
    }
}

/// The value of each item that is no error, and the rate at which it changes if each item is pushed at the rate that `push` gives.
pub fn duals(chart: &Chart, push: impl Fn(Id) -> Wide) -> Vec<Option<Dual>> {
    let mut duals = vec![None; chart.cells.len()];
    for component in &chart.order {
        // The chart has settled, so on a cycle only the bounds on errors can keep changing.
        let compute = |id, duals: &[Option<Dual>]| {
            aggregate(chart, id, duals).map(|dual| Dual { slope: dual.slope + push(id).into(), ..dual })
        };
        component.settle(&mut duals, compute);
    }
    duals
}

fn aggregate(chart: &Chart, id: Id, duals: &[Option<Dual>]) -> Option<Dual> {
    let Some(aggregator @ ("+=" | "*=" | "mean=" | "min=" | "max=" | "=" | ":=")) = chart.aggregator(id) else {
        return chart.cells[id].value.as_ref().map(Dual::constant);
    };
    chart.check(id).ok()?;
    let instances = &chart.instances[id];
    let parts = instances.iter().filter_map(|one| evaluate(chart, &chart.rules[one.rule].value, one, duals));
    match aggregator {
        "+=" => parts.reduce(Dual::plus),
        "*=" => parts.reduce(Dual::times),
        "mean=" => Some(parts.reduce(Dual::plus)?.over(Dual::constant(&Value::Int(instances.len() as i64)))),
        "min=" => parts.reduce(|a, b| a.choose(b, Ordering::Less)),
        _ => parts.reduce(|a, b| a.choose(b, Ordering::Greater)),
    }
}

/// `None` if it reads an item of a cycle that has not been reached yet.
fn evaluate(chart: &Chart, expression: &Expr, instance: &Instance, duals: &[Option<Dual>]) -> Option<Dual> {
    let constant = || Dual::constant(&instance.evaluate(expression, &chart.cells).unwrap());
    let (function, args) = match expression {
        Expr::Item(read) => return duals[instance.item(*read)],
        Expr::Call(function, args) => (&**function, args),
        _ => return Some(constant()),
    };
    let args: Vec<Dual> = args.iter().map(|arg| evaluate(chart, arg, instance, duals)).collect::<Option<_>>()?;
    let x = args.first().map_or(Wide::NAN, |first| first.value.value);
    Some(match (function, &args[..]) {
        ("is", &[a]) => a,
        ("+", &[a, b]) => a.plus(b),
        ("-", &[a, b]) => a.plus(b.negated()),
        ("-", &[a]) => a.negated(),
        ("*", &[a, b]) => a.times(b),
        ("/", &[a, b]) => a.over(b),
        ("min", &[a, b]) => a.choose(b, Ordering::Less),
        ("max", &[a, b]) => a.choose(b, Ordering::Greater),
        ("abs", &[a]) => a.choose(a.negated(), Ordering::Greater),
        ("exp", &[a]) => a.through(x.exp(), x.exp()),
        ("log", &[a]) => a.through(x.ln(), Wide::ONE / x),
        ("sqrt", &[a]) => a.through(x.sqrt(), Wide::from(0.5) / x.sqrt()),
        ("**", &[a, b]) if b.slope == Estimate::ZERO => {
            let n = b.value.value;
            a.through(float_power(x, n), n * float_power(x, n - Wide::ONE))
        }
        ("**" | "mod", _) if args.iter().any(|arg| arg.slope != Estimate::ZERO) => {
            Dual { slope: Estimate::UNDEFINED, ..constant() }
        }
        _ => constant(),
    })
}
