//! Facts given from outside a program: tables, examples and models.

use std::fmt;
use std::sync::Arc;

use super::tensor::Tensor;
use super::term::Term;
use crate::base::error::{Place, Result};

/// A predicate's name and arity, such as `edge/2`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Signature {
    /// The name.
    pub name: Arc<str>,
    /// The number of arguments.
    pub arity: usize,
}

impl Signature {
    /// `name/arity`.
    pub fn new(name: &str, arity: usize) -> Signature {
        Signature { name: name.into(), arity }
    }

    pub(crate) fn in_module(&self, module: &str) -> Signature {
        Signature::new(&format!("{module}::{}", self.name), self.arity)
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.name, self.arity)
    }
}

/// Rows of one predicate from one source.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Relation {
    pub signature: Signature,
    /// Row after row, `arity` terms each.
    pub args: Vec<Term>,
    pub values: Vec<Term>,
    /// The file that the rows come from, if any.
    pub file: Option<Arc<str>>,
    /// Each row's line in `file`; empty where the rows have no lines of their own.
    pub lines: Vec<u32>,
    /// Whether it is known that no two rows have the same arguments.
    pub is_distinct: bool,
}

impl Relation {
    pub fn new(signature: Signature) -> Relation {
        Relation { signature, args: Vec::new(), values: Vec::new(), file: None, lines: Vec::new(), is_distinct: false }
    }

    pub fn row(&self, row: usize) -> &[Term] {
        &self.args[row * self.signature.arity..][..self.signature.arity]
    }

    pub fn place(&self, row: usize) -> Option<Place> {
        Some(Place::new(self.file.clone()?, *self.lines.get(row)? as usize))
    }
}

/// Items with values, to give to a program.
///
/// ```
/// use chartwell::{Facts, Term};
///
/// let mut facts = Facts::new();
/// facts.add("edge", ["a", "b"].map(Term::from), 0.5);
/// assert_eq!(facts.rows("edge").count(), 1);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Facts {
    pub(crate) relations: Vec<Relation>,
    /// Only the example of a [`Request`](crate::Request) has any.
    pub(crate) tensors: Vec<Tensor>,
    /// Where an example starts in its file.
    pub(crate) place: Option<Place>,
    /// Where its target starts, if it is a pair.
    pub(crate) target_place: Option<Place>,
    /// The lines of an example that was read from CoNLL-U, so that they can be written again.
    pub(crate) conllu: Option<Arc<str>>,
}

impl Facts {
    /// No facts.
    pub fn new() -> Facts {
        Facts::default()
    }

    /// A sentence: `word(W, I, I + 1)` for each word, from position 0, and `length(N)`.
    pub fn sentence<'a>(words: impl IntoIterator<Item = &'a str>) -> Facts {
        let mut tokens = Relation { is_distinct: true, ..Relation::new(Signature::new("word", 3)) };
        for (i, word) in (0..).zip(words) {
            tokens.args.extend([word.into(), Term::Int(i), Term::Int(i + 1)]);
            tokens.values.push(true.into());
        }
        let length = Term::Int(tokens.values.len() as i64);
        let mut facts = Facts { relations: vec![tokens], ..Facts::new() };
        facts.add("length", [length], true);
        facts
    }

    /// Adds the item `name(args...)` with a value.
    pub fn add(&mut self, name: &str, args: impl IntoIterator<Item = Term>, value: impl Into<Term>) -> &mut Facts {
        let args: smallvec::SmallVec<[Term; 4]> = args.into_iter().collect();
        let fits = |r: &Relation| *r.signature.name == *name && r.signature.arity == args.len() && r.file.is_none();
        let at = self.relations.iter().rposition(fits).unwrap_or_else(|| {
            self.relations.push(Relation::new(Signature::new(name, args.len())));
            self.relations.len() - 1
        });
        self.relations[at].is_distinct = false;
        self.relations[at].args.extend(args);
        self.relations[at].values.push(value.into());
        self
    }

    /// Gives a predicate that may have no items.
    pub fn declare(&mut self, signature: Signature) -> &mut Facts {
        self.relations.push(Relation::new(signature));
        self
    }

    /// Says where an example comes from, for messages about it.
    pub fn at(self, place: Place) -> Facts {
        Facts { place: Some(place), ..self }
    }

    /// Adds all of `other`.
    pub fn extend(&mut self, other: Facts) -> &mut Facts {
        self.relations.extend(other.relations);
        self
    }

    /// The same facts for one module alone: each `name` becomes `module::name`.
    #[must_use]
    pub fn for_module(mut self, module: &str) -> Facts {
        for relation in &mut self.relations {
            relation.signature = relation.signature.in_module(module);
        }
        self
    }

    /// Removes all the items called `name`.
    pub fn remove(&mut self, name: &str) -> &mut Facts {
        self.relations.retain(|r| *r.signature.name != *name);
        self
    }

    /// The arguments and value of each item called `name`, in the order given.
    pub fn rows<'a>(&'a self, name: &'a str) -> impl Iterator<Item = (&'a [Term], &'a Term)> {
        let named = self.relations.iter().filter(move |r| *r.signature.name == *name);
        named.flat_map(|r| r.values.iter().enumerate().map(|(row, value)| (r.row(row), value)))
    }

    /// Where these facts start in their file, if they are an example that was read from one.
    pub fn place(&self) -> Option<&Place> {
        self.place.as_ref()
    }

    pub(crate) fn signatures(&self) -> impl Iterator<Item = &Signature> {
        self.relations.iter().map(|r| &r.signature)
    }
}

/// A corpus that can be read more than once, one example at a time.
pub trait Examples: Sync {
    /// The predicates that examples give. One example need not give them all.
    fn signatures(&self) -> Vec<Signature>;

    /// More predicates that they give, unless the program has a use of its own for the name.
    fn optional_signatures(&self) -> Vec<Signature> {
        Vec::new()
    }

    /// Reads from the first example. After an error it may go on with the next example.
    fn read(&self) -> Result<Box<dyn Iterator<Item = Result<Facts>> + Send + '_>>;

    /// The number of the first example. A [shard](crate::job::shards) of a corpus starts after those before it.
    fn start(&self) -> usize {
        0
    }
}

impl Examples for Vec<Facts> {
    fn signatures(&self) -> Vec<Signature> {
        let all: std::collections::BTreeSet<&Signature> = self.iter().flat_map(Facts::signatures).collect();
        all.into_iter().cloned().collect()
    }

    fn read(&self) -> Result<Box<dyn Iterator<Item = Result<Facts>> + Send + '_>> {
        Ok(Box::new(self.iter().cloned().map(Ok)))
    }
}
