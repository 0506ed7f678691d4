//! What can be done with numbers. Truth values are 1 and 0.

use crate::base::math::Math;
use crate::value::Function;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Unary {
    Neg,
    Abs,
    Not,
    /// True, if the operand has a value.
    Exists,
    /// Whether the operand has a value. This alone is never absent.
    Found,
    Exp,
    Log,
    Sqrt,
    Math(Math),
    /// The operand, with a derivative of zero.
    Constant,
    /// The element of the semiring that a number stands for.
    Leaf,
    /// The element that `$reward` gives.
    Reward,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
    Lt,
    Le,
    Eq,
    Ne,
    /// The first operand, if the second is true.
    When,
    /// The first operand, or the second if that is absent.
    Either,
    FloorDiv,
    Mod,
    Pow,
    LogAddExp,
    /// The semiring's sum.
    Plus,
    /// The semiring's product.
    Times,
}

/// How the contributions to an item are aggregated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Combine {
    Sum,
    Product,
    Min,
    Max,
    /// They must all be equal, which the caller checks. The first one stays.
    Same,
    Last,
    /// The semiring's sum.
    Plus,
}

impl Unary {
    /// The built-in function, for an operation that has no vector instruction.
    pub fn function(self) -> Option<Function> {
        match self {
            Unary::Exp => Some(Function::Exp),
            Unary::Log => Some(Function::Log),
            Unary::Sqrt => Some(Function::Sqrt),
            Unary::Math(function) => Some(Function::Math(function)),
            Unary::Constant => Some(Function::Constant),
            _ => None,
        }
    }

    pub fn is_slow(self) -> bool {
        self.function().is_some()
    }
}

impl Binary {
    /// The built-in function, for an operation that has no vector instruction.
    pub fn function(self) -> Option<Function> {
        match self {
            Binary::FloorDiv => Some(Function::FloorDiv),
            Binary::Mod => Some(Function::Mod),
            Binary::Pow => Some(Function::Pow),
            Binary::LogAddExp => Some(Function::LogAddExp),
            _ => None,
        }
    }

    /// Whether it is done a lane at a time.
    pub fn is_slow(self) -> bool {
        self.function().is_some()
    }

    pub fn is_comparison(self) -> bool {
        matches!(self, Binary::Lt | Binary::Le | Binary::Eq | Binary::Ne)
    }

    pub fn is_commutative(self) -> bool {
        matches!(self, Binary::Add | Binary::Mul | Binary::Eq | Binary::Ne | Binary::Plus | Binary::Times)
    }
}

impl Combine {
    /// Whether the result is one of the contributions, whatever their order.
    pub fn is_selective(self) -> bool {
        matches!(self, Combine::Min | Combine::Max)
    }
}
