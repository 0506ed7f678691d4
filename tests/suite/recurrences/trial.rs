//! Gives a problem to both the engine and the reference, and translates between them.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use chartwell::{Examples, Facts, Job, Outcomes, Program, Real, Signature, Term};

use super::problem::Problem;
use crate::reference::{Chart, Fact, Fallible, Id, Item, Value, Wide};

/// A chart with more items than this has run away.
const MAX_ITEMS: usize = 3_000_000;

/// How the engine's answer differs from the reference's.
pub struct Mismatch {
    /// What was asked, in the words of the command line.
    pub question: String,
    pub kind: &'static str,
    pub detail: String,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}: {}", self.question, self.kind, self.detail)
    }
}

/// How many results were compared, if all agree.
pub type Verdict = Result<usize, Mismatch>;
pub type Check = fn(&Trial) -> Verdict;

pub fn mismatch<T>(kind: &'static str, detail: String) -> Result<T, Mismatch> {
    Err(Mismatch { question: String::new(), kind, detail })
}

/// The engine's results, unless both sides fail. It is a mismatch if only one does.
pub fn unless_both_fail<T>(found: Fallible<T>, expected_error: Option<&String>) -> Result<Option<T>, Mismatch> {
    match (found, expected_error) {
        (Ok(results), None) => Ok(Some(results)),
        (Err(_), Some(_)) => Ok(None),
        (Ok(_), Some(error)) => mismatch("only the reference fails", error.clone()),
        (Err(error), None) => mismatch("only the engine fails", error),
    }
}

pub struct Trial<'a> {
    pub problem: &'a Problem,
    /// The reference's chart of each example.
    pub charts: Vec<Chart>,
    program: Program,
    shared: Facts,
    examples: Late,
}

/// Examples that are numbered as if a long corpus came before them, so that the engine stacks them where it can.
struct Late {
    all: Vec<Facts>,
    start: usize,
}

impl Examples for Late {
    fn signatures(&self) -> Vec<Signature> {
        self.all.signatures()
    }

    fn read(&self) -> chartwell::Result<Box<dyn Iterator<Item = chartwell::Result<Facts>> + Send + '_>> {
        self.all.read()
    }

    fn start(&self) -> usize {
        self.start
    }
}

impl Trial<'_> {
    pub fn new(problem: &Problem) -> Result<Trial<'_>, Mismatch> {
        let facts = |rows: &[Fact], is_shared: bool| {
            let mut facts = Facts::new();
            for input in problem.inputs.iter().filter(|input| input.is_shared == is_shared) {
                facts.declare(Signature::new(&input.name, input.arity));
            }
            for row in rows {
                facts.add(&row.item.name, row.item.args.iter().map(to_term), to_term(&row.value));
            }
            facts
        };
        Ok(Trial {
            problem,
            charts: problem.charts(),
            program: Program::new(&problem.program()).or_else(|error| mismatch("no program", error.to_string()))?,
            shared: facts(&problem.shared, true),
            examples: Late {
                all: problem.examples.iter().map(|rows| facts(rows, false)).collect(),
                start: if problem.examples.len() > 1 { 1_000_000 } else { 0 },
            },
        })
    }

    /// Makes a check, for which a panic is one more way to fail.
    pub fn run(problem: &Problem, check: Check) -> Verdict {
        catch_unwind(AssertUnwindSafe(|| check(&Trial::new(problem)?))).unwrap_or_else(|payload| {
            let literal = payload.downcast_ref::<&str>().map(|text| text.to_string());
            mismatch("a panic", payload.downcast_ref::<String>().cloned().or(literal).unwrap_or_default())
        })
    }

    pub fn job(&self) -> Job<'_> {
        let job = self.program.with(&self.shared).max_items(MAX_ITEMS);
        if self.examples.all.is_empty() { job } else { job.examples(&self.examples) }
    }

    /// The charts, if no item is an error.
    pub fn good_charts(&self) -> Option<Vec<&Chart>> {
        let is_good = |chart: &Chart| chart.ids().all(|id| chart.check(id).is_ok());
        self.charts.iter().all(is_good).then(|| self.charts.iter().collect())
    }
}

/// Checks the engine's results for each example, up to the first that is an error. `expected` has what the reference
/// knows of each.
pub fn each_example<E, T: Send>(
    question: &str,
    expected: &[E],
    outcomes: chartwell::Result<Outcomes<T>>,
    check: impl Fn(&E, Fallible<Vec<T>>) -> Verdict,
) -> Verdict {
    let placed = |example: usize, verdict: Verdict| {
        verdict.map_err(|Mismatch { kind, detail, .. }| Mismatch {
            question: question.into(),
            kind,
            detail: format!("in example {example}, {detail}"),
        })
    };
    let mut outcomes = match outcomes {
        Ok(outcomes) => outcomes,
        // An error in what the examples share comes before any of them.
        Err(error) if expected.iter().any(|one| check(one, Err(error.to_string())).is_ok()) => return Ok(1),
        Err(error) => return placed(0, mismatch("only the engine fails", error.to_string())),
    };
    let mut compared = 0;
    for (example, one) in expected.iter().enumerate() {
        match outcomes.next().expect("an example has no outcome") {
            Ok(outcome) => compared += placed(example, check(one, Ok(outcome.results)))?,
            Err(error) => return Ok(compared + placed(example, check(one, Err(error.to_string())))?),
        }
    }
    assert!(outcomes.next().is_none(), "there are more outcomes than examples");
    Ok(compared)
}

pub fn borrowed(texts: &[String]) -> Vec<&str> {
    texts.iter().map(String::as_str).collect()
}

/// The item `goal`, if it has a value.
pub fn goal(chart: &Chart) -> Option<Id> {
    chart.find(&Item { name: "goal".into(), args: Vec::new() })
}

fn to_term(value: &Value) -> Term {
    match value {
        Value::Bool(truth) => Term::Bool(*truth),
        Value::Int(n) => Term::Int(*n),
        Value::Float(x) => Term::from(x.to_f64()),
        Value::Constant(name) => Term::from(&**name),
        Value::List(elements) => Term::List(elements.iter().map(to_term).collect()),
    }
}

pub fn from_item(item: &chartwell::Item) -> Item {
    Item { name: (*item.name).into(), args: item.args.iter().map(from_term).collect() }
}

/// A count that is too large for an integer becomes the constant with its digits.
pub fn from_term(term: &Term) -> Value {
    match term {
        Term::Bool(truth) => Value::Bool(*truth),
        Term::Int(n) => Value::Int(*n),
        Term::Real(x) => Value::Float(from_real(*x)),
        Term::List(elements) => Value::List(elements.iter().map(from_term).collect()),
        other => Value::Constant(other.spelling().into()),
    }
}

/// The same number, exactly: a power of two brings it into the range of a double.
pub fn from_real(x: Real) -> Wide {
    if x.is_zero() || !x.is_finite() {
        return x.to_f64().into();
    }
    let exponent = (x.abs().ln() / std::f64::consts::LN_2).round();
    Wide::new((x / Real::from(2.0).pow(exponent)).to_f64(), exponent as i64)
}
