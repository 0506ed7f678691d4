//! Expressions over arrays, and the linear functions that index them.

use std::sync::Arc;

use crate::loops::geometry::{Dimension, Linear, Size};
use crate::loops::numbers::{Binary, Unary};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ArrayId(pub usize);

/// A number among those of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConstantId(pub usize);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Symbol {
    /// A variable that is looped over.
    Variable(usize),
    /// The number of the front. Like the next two, it replaces a variable once the loops are chosen.
    Time,
    Lane,
    Repeat,
    /// An integer that is no linear function of the variables, such as `weight(I)` or `mod(R, 7)`.
    Index(Arc<Expr>),
    Size(Size),
}

pub type Affine = Linear<Symbol>;

impl Dimension for Symbol {
    fn of_size(size: Size) -> Symbol {
        Symbol::Size(size)
    }

    fn as_size(&self) -> Option<Size> {
        if let Symbol::Size(size) = self { Some(*size) } else { None }
    }
}

/// One cell of an array.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Read {
    pub array: ArrayId,
    pub args: Vec<Affine>,
}

/// An expression is absent if anything that it reads is.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Expr {
    Constant(ConstantId),
    Number(Affine),
    Read(Read),
    /// A cell that need not be within its array's bounds. [`Unary::Found`] then tells whether it has a value.
    Probe(Read),
    Unary(Unary, Box<Expr>),
    Binary(Binary, Box<[Expr; 2]>),
    /// The semiring's one for true, and its zero for false.
    Truth(Box<Expr>),
    /// The first operand. It is an error if the second is false.
    Provided(Box<[Expr; 2]>),
}

impl Symbol {
    /// Whether it is, or is computed from, a symbol that `is_wanted`.
    pub fn mentions(&self, is_wanted: &impl Fn(&Symbol) -> bool) -> bool {
        is_wanted(self) || matches!(self, Symbol::Index(expr) if expr.mentions(is_wanted))
    }

    pub fn is_index(&self) -> bool {
        matches!(self, Symbol::Index(_))
    }
}

impl Affine {
    pub fn variable(number: usize) -> Affine {
        Linear::of(Symbol::Variable(number))
    }

    pub fn index(expr: Expr) -> Affine {
        Linear::of(Symbol::Index(Arc::new(expr)))
    }

    pub fn mentions(&self, is_wanted: &impl Fn(&Symbol) -> bool) -> bool {
        self.symbols().any(|symbol| symbol.mentions(is_wanted))
    }

    /// Whether it is variables and a constant, none of which steps over more than one position.
    pub fn is_small_step(&self) -> bool {
        let is_plain =
            |(symbol, coefficient): &(Symbol, i64)| matches!(symbol, Symbol::Variable(_)) && coefficient.abs() == 1;
        self.constant.abs() <= 2 && self.terms().iter().all(is_plain)
    }

    /// Whether one of its indexes is computed from a symbol that `is_wanted`.
    pub fn has_index_of(&self, is_wanted: &impl Fn(&Symbol) -> bool) -> bool {
        self.symbols().any(|symbol| matches!(symbol, Symbol::Index(expr) if expr.mentions(is_wanted)))
    }

    /// Puts functions in the place of the variables, inside indexes too.
    pub fn substituted(&self, replacement: &impl Fn(usize) -> Affine) -> Affine {
        self.replaced(|symbol| match symbol {
            Symbol::Variable(number) => replacement(*number),
            Symbol::Index(expr) => Affine::index(expr.substituted(replacement)),
            _ => Linear::of(symbol.clone()),
        })
    }

    /// The same function, after `change` has had each cell that its indexes read.
    pub fn with_reads(&self, change: &impl Fn(&mut Read)) -> Affine {
        self.replaced(|symbol| match symbol {
            Symbol::Index(expr) => Affine::index(expr.with_reads(change)),
            _ => Linear::of(symbol.clone()),
        })
    }

    /// Visits each of its indexes' expressions, and all their parts.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        for symbol in self.symbols() {
            if let Symbol::Index(expr) = symbol {
                expr.walk(visit);
            }
        }
    }

    /// Adds all its symbols that `found` lacks, each after those that it is computed from.
    pub fn collect_symbols(&self, found: &mut Vec<Symbol>) {
        for symbol in self.symbols() {
            if let Symbol::Index(expr) = symbol {
                expr.collect_symbols(found);
            }
            if !found.contains(symbol) {
                found.push(symbol.clone());
            }
        }
    }
}

impl Read {
    /// The cell whose arguments are the first variables.
    pub fn of_variables(array: ArrayId, arity: usize) -> Read {
        Read { array, args: (0..arity).map(Affine::variable).collect() }
    }

    pub fn substituted(&self, replacement: &impl Fn(usize) -> Affine) -> Read {
        Read { array: self.array, args: self.args.iter().map(|arg| arg.substituted(replacement)).collect() }
    }

    pub fn mentions(&self, is_wanted: &impl Fn(&Symbol) -> bool) -> bool {
        self.args.iter().any(|arg| arg.mentions(is_wanted))
    }
}

impl Expr {
    pub fn integer(n: i64) -> Expr {
        Expr::Number(n.into())
    }

    pub fn unary(self, operation: Unary) -> Expr {
        Expr::Unary(operation, Box::new(self))
    }

    pub fn binary(self, operation: Binary, other: Expr) -> Expr {
        Expr::Binary(operation, Box::new([self, other]))
    }

    pub fn operands(&self) -> &[Expr] {
        match self {
            Expr::Unary(_, operand) | Expr::Truth(operand) => std::slice::from_ref(operand),
            Expr::Binary(_, operands) | Expr::Provided(operands) => &operands[..],
            Expr::Constant(_) | Expr::Number(_) | Expr::Read(_) | Expr::Probe(_) => &[],
        }
    }

    pub fn operands_mut(&mut self) -> &mut [Expr] {
        match self {
            Expr::Unary(_, operand) | Expr::Truth(operand) => std::slice::from_mut(operand),
            Expr::Binary(_, operands) | Expr::Provided(operands) => &mut operands[..],
            Expr::Constant(_) | Expr::Number(_) | Expr::Read(_) | Expr::Probe(_) => &mut [],
        }
    }

    /// The linear functions that stand in this node itself.
    pub fn affines(&self) -> &[Affine] {
        match self {
            Expr::Number(number) => std::slice::from_ref(number),
            Expr::Read(read) | Expr::Probe(read) => &read.args,
            _ => &[],
        }
    }

    /// Visits this expression and every part of it, those inside indexes included.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        for operand in self.operands() {
            operand.walk(visit);
        }
        for affine in self.affines() {
            affine.walk(visit);
        }
    }

    /// Whether it or a part of it is one that `is_wanted`.
    pub fn has(&self, is_wanted: impl Fn(&Expr) -> bool) -> bool {
        let mut is_found = false;
        self.walk(&mut |part| is_found |= is_wanted(part));
        is_found
    }

    pub fn mentions(&self, is_wanted: &impl Fn(&Symbol) -> bool) -> bool {
        self.operands().iter().any(|operand| operand.mentions(is_wanted))
            || self.affines().iter().any(|affine| affine.mentions(is_wanted))
    }

    pub fn collect_symbols(&self, found: &mut Vec<Symbol>) {
        for operand in self.operands() {
            operand.collect_symbols(found);
        }
        for affine in self.affines() {
            affine.collect_symbols(found);
        }
    }

    /// The numbers of its variables, in order.
    pub fn variables(&self) -> Vec<usize> {
        let mut symbols = Vec::new();
        self.collect_symbols(&mut symbols);
        variables_among(&symbols)
    }

    pub fn substituted(&self, replacement: &impl Fn(usize) -> Affine) -> Expr {
        let of = |operand: &Expr| operand.substituted(replacement);
        match self {
            Expr::Constant(_) => self.clone(),
            Expr::Number(number) => Expr::Number(number.substituted(replacement)),
            Expr::Read(read) => Expr::Read(read.substituted(replacement)),
            Expr::Probe(read) => Expr::Probe(read.substituted(replacement)),
            Expr::Unary(operation, operand) => of(operand).unary(*operation),
            Expr::Binary(operation, operands) => of(&operands[0]).binary(*operation, of(&operands[1])),
            Expr::Truth(operand) => Expr::Truth(Box::new(of(operand))),
            Expr::Provided(operands) => Expr::Provided(Box::new(operands.each_ref().map(of))),
        }
    }

    /// The same expression, after `change` has had each cell that it reads.
    pub fn with_reads(&self, change: &impl Fn(&mut Read)) -> Expr {
        let mut copy = self.clone();
        copy.rewrite(&mut |part| match part {
            Expr::Number(number) => *number = number.with_reads(change),
            Expr::Read(read) | Expr::Probe(read) => {
                change(read);
                for arg in &mut read.args {
                    *arg = arg.with_reads(change);
                }
            }
            _ => {}
        });
        copy
    }

    /// Lets `change` rewrite every part outside the indexes, from the inside out.
    pub fn rewrite(&mut self, change: &mut impl FnMut(&mut Expr)) {
        for operand in self.operands_mut() {
            operand.rewrite(change);
        }
        change(self);
    }

    /// The expression as a chain of one operation. Under `Add`, a subtraction adds the negation.
    pub fn chain(&self, operation: Binary) -> Vec<Expr> {
        match self {
            Expr::Binary(own, operands) if *own == operation => {
                operands.iter().flat_map(|operand| operand.chain(operation)).collect()
            }
            Expr::Binary(Binary::Sub, operands) if operation == Binary::Add => {
                let mut chain = operands[0].chain(operation);
                chain.push(operands[1].clone().unary(Unary::Neg));
                chain
            }
            _ => vec![self.clone()],
        }
    }

    /// The reverse of [`chain`](Expr::chain). It is `None` without operands.
    pub fn of_chain(operation: Binary, operands: impl IntoIterator<Item = Expr>) -> Option<Expr> {
        operands.into_iter().reduce(|left, right| match right {
            Expr::Unary(Unary::Neg, negated) if operation == Binary::Add => left.binary(Binary::Sub, *negated),
            _ => left.binary(operation, right),
        })
    }

    /// Whether it takes many times longer than an addition.
    pub fn is_slow(&self) -> bool {
        match self {
            Expr::Unary(operation, _) => operation.is_slow(),
            Expr::Binary(operation, _) => operation.is_slow(),
            _ => false,
        }
    }
}

/// The numbers of the variables among some symbols, in order.
pub fn variables_among(symbols: &[Symbol]) -> Vec<usize> {
    let number = |symbol: &Symbol| if let Symbol::Variable(number) = symbol { Some(*number) } else { None };
    let mut numbers: Vec<usize> = symbols.iter().filter_map(number).collect();
    numbers.sort_unstable();
    numbers
}
