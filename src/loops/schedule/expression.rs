//! Writes the instructions for the expressions of one stage.

use super::formulas::{Formulas, Meaning};
use super::layout::Layout;
use super::sweeps::Sweep;
use crate::loops::form::{Affine, Expr, Network, Read, Symbol};
use crate::loops::geometry::Linear;
use crate::loops::machine::code::{Address, FIRST_TEMPORARY, FormId, Op, Rolled, Source, TEMPORARIES};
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
    pub temporaries: u8,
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

    /// How the lanes meet a cell whose arguments have no vector.
    pub fn place(&mut self, cell: &Read) -> Option<Source> {
        let address = self.address(cell)?;
        let own = &self.directions[cell.array.0];
        let is_along =
            |sign: i64| cell.args.iter().zip(own).all(|(arg, step)| arg.coefficient(&Symbol::Lane) == sign * step);
        Some(match [0, 1, -1].map(is_along) {
            [true, ..] => Source::Same(address),
            [_, true, _] => Source::Row(address),
            [.., true] => Source::Reversed(address),
            _ => Source::Strided(address),
        })
    }

    /// Whether an expression needs no instruction but the one that uses it.
    fn is_source(expr: &Expr) -> bool {
        matches!(expr, Expr::Constant(_) | Expr::Number(_) | Expr::Read(_)) && !expr.affines().iter().any(has_vector)
    }

    fn source(&mut self, expr: &Expr) -> Option<Source> {
        match expr {
            Expr::Constant(id) => {
                let form = self.linear(((MAX_LANES + id.0) as i64).into())?;
                Some(Source::Same(Address { array: Network::CONSTANTS.0 as u16, form }))
            }
            Expr::Number(number) => self.linear(number.clone()).map(Source::Number),
            Expr::Read(cell) => self.place(cell),
            _ => None,
        }
    }

    /// Saves the accumulator in a temporary, which is taken until [`release`](Writer::release).
    fn save(&mut self) -> Option<Source> {
        let number = FIRST_TEMPORARY + self.temporaries;
        self.temporaries += 1;
        self.code.push(Op::Save(number));
        (usize::from(number) < TEMPORARIES).then_some(Source::Temporary(number))
    }

    fn release(&mut self) {
        self.temporaries -= 1;
    }

    /// Leaves an expression in the accumulator.
    pub fn write(&mut self, expr: &Expr) -> Option<()> {
        match expr {
            _ if Self::is_source(expr) => {
                let source = self.source(expr)?;
                self.code.push(Op::Load(source));
            }
            Expr::Number(number) => self.write(&spelled_out(number))?,
            Expr::Read(cell) => {
                let address = self.index(cell, has_vector)?;
                self.code.push(Op::Gather(address));
            }
            Expr::Probe(cell) => {
                let address = self.index(cell, |_| true)?;
                self.code.push(Op::Gather(address));
            }
            Expr::Unary(operation, operand) => {
                self.write(operand)?;
                self.code.push(Op::Unary(*operation));
            }
            Expr::Binary(operation, operands) => self.binary(*operation, operands)?,
            Expr::Provided(operands) => {
                self.write(&operands[1])?;
                self.code.push(Op::Insist);
                self.write(&operands[0])?;
            }
            Expr::Constant(_) | Expr::Truth(_) => return None,
        }
        Some(())
    }

    fn binary(&mut self, operation: Binary, operands: &[Expr; 2]) -> Option<()> {
        let op = if self.network.needs_check(operation, operands) { Op::Checked } else { Op::Apply };
        let [mut first, mut second] = operands.each_ref();
        if operation.is_commutative() && !Self::is_source(second) {
            std::mem::swap(&mut first, &mut second);
        }
        if Self::is_source(second) {
            self.write(first)?;
            let source = self.source(second)?;
            self.code.push(op(operation, source));
            return Some(());
        }
        self.write(second)?;
        let saved = self.save()?;
        if first != second {
            self.write(first)?;
        }
        self.code.push(op(operation, saved));
        self.release();
        Some(())
    }

    /// Leaves in the accumulator how far a cell is from the address that it gives, or nothing if the cell is outside
    /// its array's bounds. The arguments that `is_checked` are those that the loops do not keep within them.
    pub fn index(&mut self, cell: &Read, is_checked: impl Fn(&Affine) -> bool) -> Option<Address> {
        let shape = self.network.shape(cell.array);
        let mut fixed = cell.clone();
        let mut has_sum = false;
        for (column, arg) in
            cell.args.iter().enumerate().filter(|(_, arg)| is_checked(arg) || arg.coefficient(&Symbol::Lane) != 0)
        {
            let sum = if has_sum { Some(self.save()?) } else { None };
            self.write(&Expr::Number(arg.clone()))?;
            if is_checked(arg) {
                let [low, high] = shape.range(column).map(|end| self.linear(Affine::of_sizes(&end)));
                self.code.push(Op::Within { low: low?, high: high? });
            }
            let stride = self.formulas.add(Meaning::Stride(cell.array, column))?;
            if !self.layouts[cell.array.0].is_innermost(column) {
                self.code.push(Op::Apply(Binary::Mul, Source::Number(stride)));
            }
            if let Some(sum) = sum {
                self.code.push(Op::Apply(Binary::Add, sum));
                self.release();
            }
            fixed.args[column] = 0.into();
            has_sum = true;
        }
        if !has_sum {
            self.write(&Expr::integer(0))?;
        }
        for face in &shape.faces[2 * cell.args.len()..] {
            let is_open = cell.args.iter().zip(&face.direction).any(|(arg, weight)| *weight != 0 && is_checked(arg));
            if is_open || cell.args.is_empty() {
                let room = Linear::weighted(&face.direction, &cell.args) + &Affine::of_sizes(&face.slack);
                let sum = self.save()?;
                self.write(&is_not_negative(&room))?;
                let condition = self.save()?;
                self.code.extend([Op::Load(sum), Op::Apply(Binary::When, condition)]);
                self.release();
                self.release();
            }
        }
        self.address_within(cell, fixed)
    }

    /// Drops the lanes in which a guard is not true.
    pub fn guard(&mut self, guard: &Expr) -> Option<()> {
        if let Expr::Unary(Unary::Exists, cell) = guard
            && self.network.is_only_for_bounds(guard)
            && Self::is_source(cell)
        {
            return Some(());
        }
        self.write(guard)?;
        self.code.push(Op::Require);
        Some(())
    }

    /// Adds a term's value to the total. `start` is where the term's code for one repeat begins, if it repeats.
    pub fn collect(&mut self, value: &Expr, combine: Combine, start: Option<usize>) -> Option<()> {
        let is_whole_term = start.is_none_or(|start| start == self.code.len());
        if let Some(op) = self.fused(value, combine, start.is_some()).filter(|_| is_whole_term) {
            self.code.push(op);
            return Some(());
        }
        self.write(value)?;
        self.code.push(Op::Collect);
        self.code.extend(start.map(|start| Op::Again { start: start as u16 }));
        Some(())
    }

    /// One instruction for a whole term, if it is a product of two operands.
    fn fused(&mut self, value: &Expr, combine: Combine, repeats: bool) -> Option<Op> {
        let Expr::Binary(times, operands) = value else { return None };
        if !is_fused(combine, *times)
            || self.network.needs_check(*times, operands)
            || !operands.iter().all(Self::is_source)
        {
            return None;
        }
        let ([Source::Row(row), other] | [other, Source::Row(row)]) =
            [self.source(&operands[0])?, self.source(&operands[1])?]
        else {
            return None;
        };
        match other {
            _ if !repeats => Some(Op::Product { times: *times, row, other }),
            Source::Row(other) => Some(Op::Fold { times: *times, row, other, is_other_row: true }),
            Source::Same(other) => Some(Op::Fold { times: *times, row, other, is_other_row: false }),
            _ => None,
        }
    }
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
