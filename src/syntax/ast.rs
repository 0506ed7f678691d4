//! Clauses as they are written.

use std::sync::Arc;

use crate::data::facts::Signature;
use crate::data::term::Term;

/// A range of bytes in one of a program's files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    /// `X`, or `_`, which is a new variable each time.
    Var(Arc<str>),
    /// A numeral (a leading minus included), `inf`, `true`, `false` or a quoted constant.
    Const(Term),
    /// `name(args...)`, or a bare name.
    Call(Arc<str>, Vec<Expr>),
    /// `[A, B]` or `[A, B | Tail]`.
    List(Vec<Expr>, Option<Box<Expr>>),
    Prefix(Prefix, Box<Expr>),
    /// Operators of one precedence, applied from the left. It is flat, so that a long sum is not deep.
    /// `**` and the relations have exactly one operator.
    Infix(Box<Expr>, Vec<(Infix, Expr)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prefix {
    /// `-`
    Minus,
    /// `&`
    Quote,
    /// `?`
    Has,
    /// `!`
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Infix {
    Add,
    Sub,
    Mul,
    Div,
    FloorDiv,
    Pow,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    Is,
    In,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Aggregator {
    /// `+=`
    Sum,
    /// `*=`
    Product,
    /// `max=`
    Max,
    /// `min=`
    Min,
    /// `mean=`
    Mean,
    /// `|=`
    Or,
    /// `&=`
    And,
    /// `:-`, and a bare fact.
    If,
    /// `=`
    Only,
    /// `:=`
    Last,
}

impl Aggregator {
    pub fn symbol(self) -> &'static str {
        match self {
            Aggregator::Sum => "+=",
            Aggregator::Product => "*=",
            Aggregator::Max => "max=",
            Aggregator::Min => "min=",
            Aggregator::Mean => "mean=",
            Aggregator::Or => "|=",
            Aggregator::And => "&=",
            Aggregator::If => ":-",
            Aggregator::Only => "=",
            Aggregator::Last => ":=",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Rule {
    /// Always an `ExprKind::Call`.
    pub head: Expr,
    pub aggregator: Aggregator,
    /// `None` under `:-`.
    pub value: Option<Expr>,
    pub conditions: Vec<Expr>,
    /// What follows `with_key`.
    pub key: Option<Expr>,
    pub span: Span,
}

/// Any declaration but `import`, which the loader resolves.
#[derive(Clone, Debug)]
pub enum Declaration {
    Input(Signature, Option<Aggregator>),
    Output(Signature),
    Corpus(Signature),
    Param(Signature),
    /// With the positions of the `given` arguments.
    Distribution(Signature, Vec<usize>),
    Backchain(Signature),
    Sampled(Signature),
    Normalized(Signature),
    Maximize(Expr),
    Minimize(Expr),
    /// The name of the default semiring.
    Semiring(&'static str),
}

/// A whole program. An imported file's clauses stand where it is first imported.
#[derive(Clone, Debug, Default)]
pub struct Clauses {
    pub rules: Vec<Rule>,
    pub declarations: Vec<(Declaration, Span)>,
}
