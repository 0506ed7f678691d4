//! Evaluates an expression, and records in the circuit how it follows from traced items.

use smallvec::SmallVec;

use super::Run;
use super::expr::Frame;
use crate::analysis::rules::{Expr, Level, PredId, Var};
use crate::base::real::Real;
use crate::circuit::{Circuit, Leaf, Op, Product, Slot, Smooth};
use crate::value::{self, Entry, Function, Id, Value};

/// Where an `is` stands: its predicate, its rule's position there, and its own among the goals.
pub type Site = (PredId, u32, usize);

/// A value, and unless it is a constant, two slots whose product it is.
#[derive(Clone, Copy)]
pub struct Traced {
    pub value: Value,
    pub slots: Option<[Slot; 2]>,
}

impl Traced {
    pub fn new(value: Value, slot: Slot) -> Traced {
        Traced { value, slots: (slot != Slot::NONE).then_some([slot, Slot::ONE]) }
    }

    /// Its slot, which for a constant is a new leaf.
    pub fn slot(self, circuit: &mut Circuit) -> Slot {
        match self.slots {
            Some([a, b]) => circuit.product(Op::Sum, a, b),
            None => number(circuit, self.value.real().unwrap_or_default()),
        }
    }

    /// Its slot, or none for a constant.
    pub fn traced_slot(self, circuit: &mut Circuit) -> Slot {
        self.slots.map_or(Slot::NONE, |_| self.slot(circuit))
    }
}

pub fn number(circuit: &mut Circuit, x: Real) -> Slot {
    circuit.constant(if x == Real::ONE {
        Leaf::One
    } else if x.is_zero() {
        Leaf::Zero
    } else {
        Leaf::Number(x)
    })
}

/// The products of a sum of terms, each added or (`true`) subtracted.
pub fn sum_products(circuit: &mut Circuit, terms: impl Iterator<Item = (bool, Traced)>) -> SmallVec<[Product; 4]> {
    let mut products = SmallVec::new();
    let mut constant = Real::ZERO;
    for (minus, term) in terms {
        match term.slots {
            None => constant += term.value.real().map_or(Real::ZERO, |x| if minus { -x } else { x }),
            Some([a, b]) if !minus => products.push(Product::of(a, b)),
            Some(_) => products.push(Product::of(term.slot(circuit), number(circuit, -Real::ONE))),
        }
    }
    products.extend((!constant.is_zero()).then(|| Product::of(number(circuit, constant), Slot::ONE)));
    products
}

pub fn sum(circuit: &mut Circuit, value: Value, terms: &[(bool, Traced)]) -> Traced {
    match terms {
        [(false, only)] => Traced { value, ..*only },
        _ if terms.iter().all(|(_, term)| term.slots.is_none()) => Traced { value, slots: None },
        _ => {
            let products = sum_products(circuit, terms.iter().copied());
            Traced::new(value, Slot::of(circuit.push(Op::Sum, 1, &products)))
        }
    }
}

pub fn product(circuit: &mut Circuit, value: Value, a: Traced, b: Traced) -> Traced {
    Traced { value, slots: (a.slots.is_some() || b.slots.is_some()).then(|| [a.slot(circuit), b.slot(circuit)]) }
}

pub fn apply(circuit: &mut Circuit, function: Smooth, value: Value, a: Traced, b: Traced) -> Traced {
    let slots = product(circuit, value, a, b).slots;
    Traced::new(value, slots.map_or(Slot::NONE, |[a, b]| circuit.apply(function, a, b)))
}

const ONE: Traced = Traced { value: Value::Int(1), slots: None };

impl Run<'_> {
    /// The slot of an item whose value a gradient flows through, or which is on the cycle being recorded.
    fn item_slot(&self, pred: PredId, row: Id) -> Slot {
        let pred_info = &self.plan.rules[pred];
        if pred_info.traced || pred_info.level == Level::Direct {
            self.chart.table(pred).slot(row.0)
        } else {
            Slot::NONE
        }
    }

    fn term_slot(&self, id: Id) -> Slot {
        match self.chart.terms.entry(id) {
            Some(Entry::Traced(_, slot)) => *slot,
            _ => Slot::NONE,
        }
    }

    /// Notes that an expression decides something, which makes the circuit fragile if it is traced.
    pub(super) fn decide(&mut self, expr: &Expr, frame: Frame) {
        let mut is_traced = false;
        expr.walk(&mut |part| match *part {
            Expr::Item(row) => is_traced |= self.item_slot(frame.preds[row], frame.registers[row]) != Slot::NONE,
            Expr::Var(var) => is_traced |= frame.registers[var].is_traced(),
            _ => {}
        });
        self.chart.is_fragile |= is_traced;
    }

    /// The term for `X is expr`, which remembers its slot.
    pub(super) fn trace_term(&mut self, site: Site, expr: &Expr, frame: Frame) -> Result<Id, String> {
        let operand = |var: Var| match frame.preds.get(var) {
            Some(&pred) if is_row(expr, var) => (frame.registers[var], self.item_slot(pred, frame.registers[var])),
            _ => (frame.registers[var], Slot::NONE),
        };
        let operands: SmallVec<[(Id, Slot); 4]> = expr.vars().into_iter().map(operand).collect();
        let value = self.chart.eval(expr, frame)?;
        let plain = self.chart.terms.id(value);
        if operands.iter().all(|(id, slot)| !id.is_traced() && *slot == Slot::NONE) {
            return Ok(plain);
        }
        let key = (site, operands.into_iter().chain([(plain, Slot::NONE)]).collect());
        if let Some(&id) = self.chart.traced_terms.get(&key) {
            return Ok(id);
        }
        let slot = self.trace(expr, frame)?.traced_slot(&mut self.chart.real);
        let id = if slot == Slot::NONE { plain } else { self.chart.terms.traced(plain, slot) };
        self.chart.traced_terms.insert(key, id);
        Ok(id)
    }

    pub(super) fn trace(&mut self, expr: &Expr, frame: Frame) -> Result<Traced, String> {
        Ok(match expr {
            Expr::Item(row) => {
                Traced::new(self.chart.eval(expr, frame)?, self.item_slot(frame.preds[*row], frame.registers[*row]))
            }
            Expr::Var(var) => Traced::new(self.chart.eval(expr, frame)?, self.term_slot(frame.registers[*var])),
            Expr::Const(_) | Expr::Key(_) | Expr::Found(_) | Expr::Reward(_) => {
                Traced::new(self.chart.eval(expr, frame)?, Slot::NONE)
            }
            Expr::Sum(terms) => {
                let mut total = Value::Int(0);
                let mut parts = SmallVec::<[_; 4]>::new();
                for (minus, term) in terms {
                    let term = self.trace(term, frame)?;
                    total = (if *minus { value::subtract } else { value::add })(total, term.value, &self.chart.terms)?;
                    parts.push((*minus, term));
                }
                sum(&mut self.chart.real, total, &parts)
            }
            Expr::Product(factors) => {
                let mut so_far = ONE;
                for (over, factor) in factors {
                    let mut factor = self.trace(factor, frame)?;
                    let total = (if *over { value::divide } else { value::multiply })(
                        so_far.value,
                        factor.value,
                        &self.chart.terms,
                    )?;
                    if *over {
                        let inverse = value::divide(ONE.value, factor.value, &self.chart.terms)?;
                        factor = apply(&mut self.chart.real, Smooth::Div, inverse, ONE, factor);
                    }
                    so_far = product(&mut self.chart.real, total, so_far, factor);
                }
                so_far
            }
            Expr::Apply(Function::If, args) => {
                self.decide(&args[0], frame);
                let holds = value::truth(self.chart.eval(&args[0], frame)?, &self.chart.terms)?;
                self.trace(&args[if holds { 1 } else { 2 }], frame)?
            }
            Expr::Apply(Function::Text(_), _) => {
                self.decide(expr, frame);
                Traced::new(self.chart.eval(expr, frame)?, Slot::NONE)
            }
            Expr::Apply(function, args) => {
                let a = self.trace(&args[0], frame)?;
                let b = args.get(1).map_or(Ok(ONE), |arg| self.trace(arg, frame))?;
                self.trace_function(*function, a, b)?
            }
        })
    }

    fn trace_function(&mut self, function: Function, a: Traced, b: Traced) -> Result<Traced, String> {
        let value = function.apply(a.value, b.value, &mut self.chart.terms)?;
        let circuit = &mut self.chart.real;
        let holds_traced =
            |part: Traced| part.slots.is_some() || matches!(part.value, Value::Term(id) if id.is_traced());
        let smooth = match function {
            Function::Identity => return Ok(a),
            // A cycle can only be solved once it is linear in the winners.
            Function::Min | Function::Max if circuit.is_in_cycle() => return Ok(if value == a.value { a } else { b }),
            Function::Registered(at) if holds_traced(a) && self.chart.terms.functions[at as usize].is_smooth(value) => {
                return self.trace_registered(at, a.value, value);
            }
            Function::Cost if !matches!(a.value, Value::Bool(_)) => return Ok(Traced { value, ..a }),
            Function::Constant if value.real().is_some() => Smooth::Constant,
            Function::Weight => Smooth::Weight,
            Function::Math(function) => Smooth::Math(function),
            Function::LogAddExp => Smooth::LogAddExp,
            Function::Exp => Smooth::Exp,
            Function::Log => Smooth::Log,
            Function::Sqrt => Smooth::Sqrt,
            Function::Abs => Smooth::Abs,
            Function::Pow => Smooth::Pow,
            Function::Min => Smooth::Min,
            Function::Max => Smooth::Max,
            Function::Mod => {
                self.chart.is_fragile |= holds_traced(a) || holds_traced(b);
                let turns = Traced::new(Function::FloorDiv.apply(a.value, b.value, &mut self.chart.terms)?, Slot::NONE);
                let whole = product(circuit, value::multiply(turns.value, b.value, &self.chart.terms)?, turns, b);
                return Ok(sum(circuit, value, &[(false, a), (true, whole)]));
            }
            _ => {
                self.chart.is_fragile |= holds_traced(a) || holds_traced(b);
                return Ok(Traced::new(value, Slot::NONE));
            }
        };
        Ok(apply(circuit, smooth, value, a, b))
    }

    /// Records the tangent of a registered function: `value + slope * (x - $constant(x))` for each traced argument `x`.
    /// That is right for the present weights alone.
    fn trace_registered(&mut self, at: u32, call: Value, value: Value) -> Result<Traced, String> {
        let terms = &self.chart.terms;
        let function = &terms.functions[at as usize];
        let slopes = function.slopes(call, terms)?;
        if self.chart.real.is_in_cycle() {
            return Err(format!("the registered function {} is on a cycle, where it has no derivative", function.name));
        }
        let mut summands = vec![(false, Traced::new(value, Slot::NONE))];
        let Value::Term(call) = call else { return Ok(summands[0].1) };
        let Some(Entry::Compound(_, args)) = terms.entry(call) else { return Ok(summands[0].1) };
        for (&arg, slope) in args.iter().zip(slopes).filter(|(arg, _)| arg.is_traced()) {
            let x = Traced::new(terms.value(terms.plain(arg)), self.term_slot(arg));
            let Some(number) = x.value.real() else {
                return Err(format!("the registered function {} has no derivative by a list's parts", function.name));
            };
            if number.is_finite() {
                let circuit = &mut self.chart.real;
                let zero = Value::from(Real::ZERO);
                let fixed = apply(circuit, Smooth::Constant, x.value, x, ONE);
                let change = sum(circuit, zero, &[(false, x), (true, fixed)]);
                let slope = Traced::new(Real::from(slope).into(), Slot::NONE);
                summands.push((false, product(circuit, zero, slope, change)));
            }
        }
        self.chart.is_fragile = true;
        Ok(sum(&mut self.chart.real, value, &summands))
    }
}

fn is_row(expr: &Expr, var: Var) -> bool {
    let mut found = false;
    expr.walk(&mut |part| found |= *part == Expr::Item(var));
    found
}
