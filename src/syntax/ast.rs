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

impl Expr {
    /// Visits this expression and its parts, but for the parts of those for which `visit` returns false.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr) -> bool) {
        if !visit(self) {
            return;
        }
        let parts: Vec<&Expr> = match &self.kind {
            ExprKind::Var(_) | ExprKind::Const(_) => return,
            ExprKind::Call(_, args) => args.iter().collect(),
            ExprKind::List(items, tail) => items.iter().chain(tail.as_deref()).collect(),
            ExprKind::Prefix(_, operand) => vec![operand],
            ExprKind::Infix(first, rest) => [&**first].into_iter().chain(rest.iter().map(|(_, part)| part)).collect(),
        };
        for part in parts {
            part.walk(visit);
        }
    }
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
    /// `set=`
    Set,
    /// `bag=`
    Bag,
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
    pub fn of_symbol(symbol: &str) -> Aggregator {
        use Aggregator::*;
        let all = [Sum, Product, Max, Min, Mean, Set, Bag, Or, And, Only, Last];
        all.into_iter().find(|aggregator| aggregator.symbol() == symbol).unwrap_or(If)
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Aggregator::Sum => "+=",
            Aggregator::Product => "*=",
            Aggregator::Max => "max=",
            Aggregator::Min => "min=",
            Aggregator::Mean => "mean=",
            Aggregator::Set => "set=",
            Aggregator::Bag => "bag=",
            Aggregator::Or => "|=",
            Aggregator::And => "&=",
            Aggregator::If => ":-",
            Aggregator::Only => "=",
            Aggregator::Last => ":=",
        }
    }

    /// Whether the value is a list of the contributions. In a flat rule, each of those is a list of one.
    pub fn gathers(self) -> bool {
        matches!(self, Aggregator::Set | Aggregator::Bag)
    }

    /// Whether an item may depend on itself through it.
    pub fn may_form_cycle(self) -> bool {
        !matches!(self, Aggregator::Product | Aggregator::Mean) && !self.gathers()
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

impl Rule {
    /// The head, and all that stands after it.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        [&self.head].into_iter().chain(&self.value).chain(&self.conditions).chain(&self.key)
    }

    pub fn signature(&self) -> Signature {
        match &self.head.kind {
            ExprKind::Call(name, args) => Signature { name: name.clone(), arity: args.len() },
            _ => Signature::new("", 0),
        }
    }
}

/// The semirings that a program can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SemiringName {
    Real,
    Viterbi,
    Log,
    Tropical,
    Arctic,
    Boolean,
    Counting,
    Entropy,
    Expectation,
    Variance,
}

impl SemiringName {
    pub const ALL: [SemiringName; 10] = {
        use SemiringName::*;
        [Real, Viterbi, Log, Tropical, Arctic, Boolean, Counting, Entropy, Expectation, Variance]
    };

    pub fn parse(text: &str) -> Option<SemiringName> {
        SemiringName::ALL.into_iter().find(|name| name.text() == text)
    }

    pub fn text(self) -> &'static str {
        match self {
            SemiringName::Real => "real",
            SemiringName::Viterbi => "viterbi",
            SemiringName::Log => "log",
            SemiringName::Tropical => "tropical",
            SemiringName::Arctic => "arctic",
            SemiringName::Boolean => "boolean",
            SemiringName::Counting => "counting",
            SemiringName::Entropy => "entropy",
            SemiringName::Expectation => "expectation",
            SemiringName::Variance => "variance",
        }
    }

    /// The help for a name that is none of them.
    pub fn help() -> String {
        format!("the semirings are {}", SemiringName::ALL.map(SemiringName::text).join(", "))
    }
}

/// Which of a predicate's items keep their values.
#[derive(Clone, Debug, PartialEq)]
pub struct Beam {
    /// The positions of the arguments that the items of one group share.
    pub per: Vec<usize>,
    /// How many of a group's best.
    pub keep: Option<usize>,
    /// The factor, or the difference, by which an item may be worse than its group's best.
    pub within: Option<f64>,
    pub span: Span,
}

/// Any declaration but a plain `import`, which the loader resolves.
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
    Transparent(Signature),
    /// A function of the engine that has no name until it is declared.
    Builtin(Signature),
    Beam(Signature, Beam),
    /// The rule gives an item's estimate.
    Heuristic(Signature, Box<Rule>),
    Maximize(Expr),
    Minimize(Expr),
    Prior(Expr),
    /// The default semiring.
    Semiring(SemiringName),
    /// `import path as name`. Both are as the loader has resolved them.
    Module {
        name: Arc<str>,
        path: String,
    },
}

impl Declaration {
    /// The predicate or the function that it is about.
    pub fn signature_mut(&mut self) -> Option<&mut Signature> {
        use Declaration::*;
        match self {
            Input(signature, _) | Distribution(signature, _) | Output(signature) | Corpus(signature) => Some(signature),
            Param(signature) | Backchain(signature) | Sampled(signature) | Normalized(signature) => Some(signature),
            Transparent(signature) | Builtin(signature) | Beam(signature, _) | Heuristic(signature, _) => {
                Some(signature)
            }
            Maximize(_) | Minimize(_) | Prior(_) | Semiring(_) | Module { .. } => None,
        }
    }

    fn exprs(&self) -> Vec<&Expr> {
        match self {
            Declaration::Maximize(expr) | Declaration::Minimize(expr) | Declaration::Prior(expr) => vec![expr],
            Declaration::Heuristic(_, rule) => rule.exprs().collect(),
            _ => Vec::new(),
        }
    }
}

/// A whole program. An imported file's clauses stand where it is first imported. The heads and the declarations of a
/// module bear its prefix, while its bodies are as they are written.
#[derive(Clone, Debug, Default)]
pub struct Clauses {
    pub rules: Vec<Rule>,
    pub declarations: Vec<(Declaration, Span)>,
}

impl Clauses {
    /// The full name of each module, and where it is imported.
    pub fn modules(&self) -> impl Iterator<Item = (&str, Span)> + Clone {
        self.declarations.iter().filter_map(|(declaration, span)| match declaration {
            Declaration::Module { name, .. } => Some((&**name, *span)),
            _ => None,
        })
    }

    /// The expressions of all rules and declarations.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let declared = self.declarations.iter().flat_map(|(declaration, _)| declaration.exprs());
        self.rules.iter().flat_map(Rule::exprs).chain(declared)
    }
}
