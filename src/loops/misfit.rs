//! Why something is not run as loops, in words for `chartwell check`.

use std::fmt;

use crate::analysis::rules::PredId;
use crate::syntax::ast::Span;

/// What keeps a predicate from the loops. It is then evaluated by joins, with the same answer.
#[derive(Clone, Debug, PartialEq)]
pub struct Misfit {
    /// `None` if it is all the predicates of a group alike.
    pub pred: Option<PredId>,
    /// The rule at fault, if there is one.
    pub span: Option<Span>,
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// Its rules are facts, or have nothing to loop over.
    NothingToLoopOver,
    TooLarge,
    Terms,
    Text,
    Function,
    Mean,
    /// It has a beam or a heuristic.
    Search,
    Key,
    /// A `:=` rule that could give an item two values.
    Override,
    /// An argument is the value of an item of the recursion, or of one that a gradient flows through.
    ValueAsArgument,
    Wildcard,
    NotAnInteger,
    NotACondition,
    MixedValues,
    /// This table fills too little of the box around its arguments.
    SparseTable(PredId),
    /// This table has text or floats where the rules compute with it.
    UnfitTable(PredId),
    Unbounded,
    NoOrder,
    Sparse,
    /// Its arithmetic is large matrix products, which blocks do faster.
    Blocks,
    /// It is read by a predicate that needs a circuit from it.
    ReadByJoins(PredId),
    /// The question is one that is answered from a circuit.
    Question,
}

impl Reason {
    pub fn of(self, pred: PredId) -> Misfit {
        Misfit { pred: Some(pred), span: None, reason: self }
    }

    pub fn at(self, pred: PredId, span: Span) -> Misfit {
        Misfit { pred: Some(pred), span: Some(span), reason: self }
    }

    /// The reason as a clause, with what to change. `name` gives a predicate's.
    pub fn describe<N: fmt::Display>(self, name: impl Fn(PredId) -> N) -> String {
        match self {
            Reason::NothingToLoopOver => "there is too little to loop over".into(),
            Reason::TooLarge => "it has too many rules or variables; put ground rules in a table".into(),
            Reason::Terms => "it builds or takes apart a term or a list; give each part an argument of its own".into(),
            Reason::Text => "it computes with text; do that in a predicate of its own".into(),
            Reason::Function => "it calls a registered function; do that in a predicate of its own".into(),
            Reason::Mean => "it uses `mean=`; divide a sum by a count".into(),
            Reason::Search => "its beam or its heuristic picks the items that are computed".into(),
            Reason::Key => "it reads `$key`, which is followed an item at a time".into(),
            Reason::Override => "its `:=` rule may contribute twice to an item; use `=`, `+=` or `max=`".into(),
            Reason::ValueAsArgument => "an argument is a value that is still being computed or differentiated".into(),
            Reason::Wildcard => "`?` or `!` leaves an argument open; test a predicate without that argument".into(),
            Reason::NotAnInteger => "an argument that it computes may not be an integer".into(),
            Reason::NotACondition => "a condition may be neither true nor false".into(),
            Reason::MixedValues => "it mixes true and false with numbers; multiply them by 1".into(),
            Reason::SparseTable(table) => {
                format!("{} is sparse, as a graph or a lattice is, so that an array would be mostly empty", name(table))
            }
            Reason::UnfitTable(table) => {
                format!("{} has text, floats or huge numbers where the rules need positions or numbers", name(table))
            }
            Reason::Unbounded => "nothing bounds one of its arguments; add a comparison or a range".into(),
            Reason::NoOrder => "no sum of its positions rises at every step, so an item may depend on itself or on \
                                one that a table picks"
                .into(),
            Reason::Sparse => "few of the items between its bounds would have a value".into(),
            Reason::Blocks => "its work is large products of matrices, which blocks do faster".into(),
            Reason::ReadByJoins(reader) => format!("{} is not, and needs its derivations", name(reader)),
            Reason::Question => "this question is answered from a recorded circuit".into(),
        }
    }
}

pub type Fit<T> = Result<T, Misfit>;
