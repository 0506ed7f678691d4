//! Writes the instructions for the expressions of one stage.

use super::formulas::{Formulas, Meaning};
use super::layout::Layout;
use super::sweeps::Sweep;
use crate::loops::form::{Affine, Expr, Network, Read, Symbol};
use crate::loops::geometry::Linear;
use crate::loops::machine::code::{Address, Factors, FormId, Op, Rolled, Source, TOTAL};
use crate::loops::machine::is_fused;
use crate::loops::numbers::{Binary, Combine, MAX_LANES, Unary};

/// Whether a symbol changes within a row.
pub fn varies(symbol: &Symbol) -> bool {
    matches!(symbol, Symbol::Lane | Symbol::Repeat)
}

/// Whether a symbol is an index that changes within a row, and so is a vector.
pub fn is_vector(symbol: &Symbol) -> bool {
    symbol.is_index() && symbol.mentions(&varies)
}

pub fn has_vector(function: &Affine) -> bool {
    function.symbols().any(is_vector)
}

/// Its methods give `None` if the stage needs more forms or temporaries than the machine has.
pub struct Writer<'a> {
    pub network: &'a Network,
    pub sweep: &'a Sweep,
    pub directions: &'a [Vec<i64>],
    pub layouts: &'a [Layout],
    /// The time of the rule at work, which is the front's number wherever the rule has an instance.
    pub time: Affine,
    pub formulas: Formulas,
    pub rolled: Vec<Rolled>,
    pub code: Vec<Op>,
    pub temporaries: Temporaries,
    /// It is true in the lanes in which the term's guards so far hold.
    pub guard: Option<Source>,
}

/// They are taken and given back in the order of a stack.
#[derive(Clone, Copy)]
pub struct Temporaries {
    pub next: u8,
    pub most: u8,
}

impl Default for Temporaries {
    fn default() -> Temporaries {
        Temporaries { next: TOTAL + 1, most: TOTAL + 1 }
    }
}

/// How the lanes meet a cell whose arguments have no vector.
pub enum Place {
    Direct(Source),
    Strided(Address),
}

impl Writer<'_> {
    pub fn linear(&mut self, function: Affine) -> Option<FormId> {
        self.formulas.add(Meaning::Linear(function))
    }

    /// The address of `shown`, which is `cell` with some arguments left out.
    fn address_within(&mut self, cell: &Read, shown: Read) -> Option<Address> {
        let array = cell.array.0 as u16;
        let Some(window) = self.layouts[cell.array.0].window else {
            return Some(Address { array, form: self.formulas.add(Meaning::Address(shown))? });
        };
        let lag = (self.time.clone() - &self.sweep.time(cell)?).as_constant()?;
        let form = self.formulas.add(Meaning::Rolled(shown, lag))?;
        if self.rolled.iter().all(|rolled| rolled.form != form) {
            let stride = self.formulas.add(Meaning::Front(cell.array))?;
            self.rolled.push(Rolled { form, lag, window, stride });
        }
        Some(Address { array, form })
    }

    pub fn address(&mut self, cell: &Read) -> Option<Address> {
        self.address_within(cell, cell.clone())
    }

    pub fn place(&mut self, cell: &Read) -> Option<Place> {
        let address = self.address(cell)?;
        let own = &self.directions[cell.array.0];
        let is_along =
            |sign: i64| cell.args.iter().zip(own).all(|(arg, step)| arg.coefficient(&Symbol::Lane) == sign * step);
        Some(match [0, 1].map(is_along) {
            [true, _] => Place::Direct(Source::Same(address)),
            [_, true] => Place::Direct(Source::Row(address)),
            _ => Place::Strided(address),
        })
    }

    /// Gives back the temporaries from `mark` on, and takes one for a result.
    fn result(&mut self, mark: u8, is_same: bool) -> Option<Source> {
        self.temporaries.next = mark.checked_add(1)?;
        self.temporaries.most = self.temporaries.most.max(self.temporaries.next);
        Some(if is_same { Source::Scalar(mark) } else { Source::Temporary(mark) })
    }

    /// Adds an instruction, and gives its result.
    fn push(&mut self, mark: u8, is_same: bool, op: impl FnOnce(Source) -> Op) -> Option<Source> {
        let to = self.result(mark, is_same)?;
        self.code.push(op(to));
        Some(to)
    }

    fn apply(&mut self, mark: u8, operation: Binary, mut left: Source, mut right: Source) -> Option<Source> {
        if operation.is_commutative() && left.is_same() {
            std::mem::swap(&mut left, &mut right);
        }
        self.push(mark, left.is_same() && right.is_same(), |to| Op::Binary {
            operation,
            left,
            right,
            to,
            is_collected: false,
        })
    }

    /// An expression that is absent where a guard has failed.
    pub fn guarded(&mut self, expr: &Expr) -> Option<Source> {
        let mark = self.temporaries.next;
        let value = self.write(expr)?;
        self.guard.map_or(Some(value), |guard| self.apply(mark, Binary::When, value, guard))
    }

    /// A source with a cell for each lane.
    pub fn spread(&mut self, from: Source) -> Option<Source> {
        if from.is_same() { self.push(self.temporaries.next, false, |to| Op::Spread { from, to }) } else { Some(from) }
    }

    /// Adds the code for an expression, and tells where its value then is.
    pub fn write(&mut self, expr: &Expr) -> Option<Source> {
        let mark = self.temporaries.next;
        match expr {
            Expr::Constant(id) => {
                let form = self.linear(((MAX_LANES + id.0) as i64).into())?;
                Some(Source::Same(Address { array: Network::CONSTANTS.0 as u16, form }))
            }
            Expr::Number(number) if has_vector(number) => self.write(&spelled_out(number)),
            Expr::Number(number) if number.as_constant() == Some(0) => self.write(&Expr::Constant(Network::ZERO)),
            Expr::Number(number) => {
                let form = self.linear(number.clone())?;
                self.push(mark, number.coefficient(&Symbol::Lane) == 0, |to| Op::Number { form, to })
            }
            Expr::Read(cell) if !cell.args.iter().any(has_vector) => match self.place(cell)? {
                Place::Direct(source) => Some(source),
                Place::Strided(from) => self.push(mark, false, |to| Op::Strided { from, to }),
            },
            Expr::Read(cell) | Expr::Probe(cell) => {
                let is_probe = matches!(expr, Expr::Probe(_));
                let (from, index) = self.index(cell, |arg| is_probe || has_vector(arg))?;
                self.push(mark, index.is_same(), |to| Op::Gather { from, index, to })
            }
            &Expr::Unary(operation, ref operand) => {
                let of = if operation.is_slow() { self.guarded(operand)? } else { self.write(operand)? };
                self.push(mark, of.is_same(), |to| Op::Unary { operation, of, to })
            }
            &Expr::Binary(operation, ref operands) if self.network.needs_check(operation, operands) => {
                let left = self.guarded(&operands[0])?;
                let right = self.write(&operands[1])?;
                self.push(mark, left.is_same() && right.is_same(), |to| Op::Checked { operation, left, right, to })
            }
            Expr::Binary(operation, operands) => {
                let left = self.write(&operands[0])?;
                let right = if operands[0] == operands[1] { left } else { self.write(&operands[1])? };
                self.apply(mark, *operation, left, right)
            }
            Expr::Provided(operands) => {
                let condition = self.guarded(&operands[1])?;
                if matches!(condition, Source::Row(_) | Source::Same(_)) {
                    return None;
                }
                self.code.push(Op::Insist(condition));
                self.temporaries.next = mark;
                self.write(&operands[0])
            }
            Expr::Truth(_) => None,
        }
    }

    /// An address, and how far a cell is from it. That is absent if the cell is outside its array's bounds. The
    /// arguments that `is_checked` are those that the loops do not keep within them.
    pub fn index(&mut self, cell: &Read, is_checked: impl Fn(&Affine) -> bool) -> Option<(Address, Source)> {
        let mark = self.temporaries.next;
        let shape = self.network.shape(cell.array);
        let mut fixed = cell.clone();
        let mut so_far = self.write(&Expr::integer(0))?;
        let is_loose = |(_, arg): &(usize, &Affine)| is_checked(arg) || arg.coefficient(&Symbol::Lane) != 0;
        for (column, arg) in cell.args.iter().enumerate().filter(is_loose) {
            let argument = self.write(&Expr::Number(arg.clone()))?;
            let [low, high] = shape.range(column).map(|end| self.linear(Affine::of_sizes(&end)));
            let axis = [low?, high?, self.formulas.add(Meaning::Stride(cell.array, column))?];
            so_far = self.push(mark, so_far.is_same() && argument.is_same(), |to| Op::Offset {
                so_far,
                argument,
                axis,
                to,
            })?;
            fixed.args[column] = 0.into();
        }
        for face in &shape.faces[2 * cell.args.len()..] {
            let is_open = cell.args.iter().zip(&face.direction).any(|(arg, weight)| *weight != 0 && is_checked(arg));
            if is_open || cell.args.is_empty() {
                let room = Linear::weighted(&face.direction, &cell.args) + &Affine::of_sizes(&face.slack);
                let is_within = self.write(&is_not_negative(&room))?;
                so_far = self.apply(mark, Binary::When, so_far, is_within)?;
            }
        }
        Some((self.address_within(cell, fixed)?, so_far))
    }

    /// Adds the code of some guards. Gives the places of the jumps that are taken where one fails for all lanes.
    pub fn guards(&mut self, guards: &[Expr]) -> Option<Vec<usize>> {
        self.guard = None;
        self.temporaries.next = TOTAL + 1;
        let mut jumps = Vec::new();
        for guard in guards {
            if self.sees_to(guard) {
                continue;
            }
            let mark = self.temporaries.next;
            let condition = self.write(guard)?;
            if condition.is_same() {
                jumps.push(self.code.len());
                self.code.push(Op::Unless { condition, end: 0 });
                self.temporaries.next = mark;
            } else {
                self.guard =
                    self.guard.map_or(Some(condition), |before| self.apply(mark, Binary::When, condition, before));
                self.guard?;
            }
        }
        Some(jumps)
    }

    /// Adds contributions to the totals.
    pub fn collect(&mut self, from: Source) {
        if let Some(Op::Binary { to, is_collected, .. }) = self.code.last_mut() {
            *is_collected = *to == from && !from.is_same();
        }
        self.code.push(Op::Collect(from));
    }

    /// The cells of a value that is a product of at most `most` of them, of which at least one is a row.
    pub fn factors(&mut self, value: &Expr, times: Binary, most: usize) -> Option<Factors> {
        let is_cell = |operand: &Expr| {
            matches!(operand, Expr::Constant(_) | Expr::Read(_)) && !operand.affines().iter().any(has_vector)
        };
        let is_unchecked = |part: &Expr| match part {
            Expr::Binary(operation, operands) => !self.network.needs_check(*operation, operands),
            _ => true,
        };
        let operands = value.chain(times);
        if operands.len() > most || !operands.iter().all(is_cell) || value.has(|part| !is_unchecked(part)) {
            return None;
        }
        let mut rows = Vec::new();
        let mut others = Vec::new();
        let start = self.code.len();
        let mark = self.temporaries.next;
        for operand in &operands {
            match self.write(operand)? {
                Source::Row(address) => rows.push(address),
                Source::Same(address) => others.push(address),
                Source::Temporary(_) | Source::Scalar(_) => {}
            }
        }
        self.code.truncate(start);
        self.temporaries.next = mark;
        let mut addresses = [*rows.first()?; Factors::MOST];
        for (address, own) in addresses.iter_mut().zip(rows.iter().chain(&others)) {
            *address = *own;
        }
        let factors = Factors { addresses, count: operands.len() as u8, rows: rows.len() as u8 };
        (rows.len() + others.len() == operands.len()).then_some(factors)
    }

    /// Whether the loops see to a guard, so that it needs no code.
    pub fn sees_to(&self, guard: &Expr) -> bool {
        self.network.is_only_for_bounds(guard) && !guard.operands()[0].affines().iter().any(has_vector)
    }
}

/// The product that the machine can add to a total in one pass: that of this value, or else the aggregator's usual one.
pub fn fused_times(combine: Combine, value: &Expr) -> Option<Binary> {
    let own = if let Expr::Binary(times, _) = value { Some(*times) } else { None };
    let candidates = own.into_iter().chain([Binary::Add, Binary::Mul, Binary::Times]);
    candidates.into_iter().find(|&times| is_fused(combine, times))
}

/// A function with vectors among its terms, as arithmetic on those.
fn spelled_out(function: &Affine) -> Expr {
    let rest = function.part(|symbol, _| !is_vector(symbol)) + function.constant;
    let vectors = function.terms().iter().filter_map(|(symbol, coefficient)| match symbol {
        Symbol::Index(expr) if is_vector(symbol) => Some(match coefficient {
            1 => (**expr).clone(),
            -1 => (**expr).clone().unary(Unary::Neg),
            _ => (**expr).clone().binary(Binary::Mul, Expr::integer(*coefficient)),
        }),
        _ => None,
    });
    let first = (rest.as_constant() != Some(0)).then_some(Expr::Number(rest));
    Expr::of_chain(Binary::Add, first.into_iter().chain(vectors)).unwrap_or(Expr::integer(0))
}

/// The two sides of `function = 0`, each without a minus sign.
pub fn sides(function: &Affine) -> [Expr; 2] {
    let subtracted = -&function.part(|_, coefficient| coefficient < 0);
    [Expr::Number(subtracted.clone()), Expr::Number(subtracted + function)]
}

pub fn is_not_negative(function: &Affine) -> Expr {
    Expr::Binary(Binary::Le, Box::new(sides(function)))
}
