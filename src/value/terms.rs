//! Interned terms.
//!
//! Equal terms have equal ids, so joins compare and hash 32 bits. A store can stand on a frozen one:
//! each example adds its own terms above the shared ones, without locks, and drops them when it ends.

use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::{DefaultHashBuilder, HashMap, HashTable};
use smallvec::SmallVec;

use super::{Registered, Value};
use crate::base::real::Real;
use crate::circuit::Slot;
use crate::data::term::{CONS, Item, Term};

/// A ground term. Small integers are their own ids, in order; the rest index a [`Terms`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(pub u32);

const INTERNED: u32 = 1 << 31;
/// Marks a term that holds an [`Entry::Traced`].
const TRACED: u32 = 1 << 30;
const ZERO: i64 = 1 << 30;

/// A term that leaves the engine is printed, compared and dropped by recursion. A list's length is no depth.
const MAX_DEPTH: usize = 1000;
/// A part is stored once but written out each time, so a small term can stand for a huge text. This many parts are
/// allowed beyond two for each stored term.
const SPARE_PARTS: usize = 1 << 22;

impl Id {
    /// No term, or no row.
    pub const NONE: Id = Id(u32::MAX);
    pub const FALSE: Id = Id(INTERNED);
    pub const TRUE: Id = Id(INTERNED + 1);
    pub const NIL: Id = Id(INTERNED + 2);
    /// The name of a list cell.
    pub const CONS: Id = Id(INTERNED + 3);

    #[inline]
    pub fn small(n: i64) -> Option<Id> {
        (-ZERO..ZERO).contains(&n).then(|| Id((n + ZERO) as u32))
    }

    #[inline]
    pub fn as_small(self) -> Option<i64> {
        (self.0 < INTERNED).then(|| i64::from(self.0) - ZERO)
    }

    #[inline]
    pub fn is_traced(self) -> bool {
        self.0 >= INTERNED | TRACED && self != Id::NONE
    }

    fn index(self) -> usize {
        (self.0 & (TRACED - 1)) as usize
    }
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Entry {
    Bool(bool),
    Nil,
    Int(i64),
    Real(Real),
    Text(Arc<str>),
    Compound(Id, SmallVec<[Id; 4]>),
    /// A number that remembers the slot it came from, so that a gradient can flow through a variable.
    Traced(Id, Slot),
}

#[derive(Clone)]
pub struct Terms {
    below: Option<Arc<Terms>>,
    first: usize,
    entries: Vec<Entry>,
    ids: HashTable<Id>,
    /// For each term that holds a traced number, the same term without.
    plain: HashMap<Id, Id>,
    hasher: DefaultHashBuilder,
    pub functions: Arc<[Registered]>,
    /// Whether a function has given zero or infinity for a number that is neither, but is beyond the range.
    pub has_left_range: bool,
}

/// Text is hashed as its bytes, so that it can be looked up without making an entry.
fn hash_of(hasher: &DefaultHashBuilder, entry: &Entry) -> u64 {
    match entry {
        Entry::Text(text) => hasher.hash_one(text.as_bytes()),
        _ => hasher.hash_one(entry),
    }
}

impl Default for Terms {
    fn default() -> Terms {
        let (entries, ids, plain, hasher, functions) = Default::default();
        let mut terms = Terms { below: None, first: 0, entries, ids, plain, hasher, functions, has_left_range: false };
        for entry in [Entry::Bool(false), Entry::Bool(true), Entry::Nil, Entry::Text(CONS.into())] {
            terms.add(entry);
        }
        terms
    }
}

impl Terms {
    /// An empty store in which the ids of `below` keep their meaning.
    pub fn above(below: Arc<Terms>) -> Terms {
        let first = below.first + below.entries.len();
        let hasher = below.hasher.clone();
        let (entries, ids, plain) = Default::default();
        let functions = below.functions.clone();
        Terms {
            has_left_range: below.has_left_range,
            below: Some(below),
            first,
            entries,
            ids,
            plain,
            hasher,
            functions,
        }
    }

    /// How many terms it stores, with those below it.
    pub fn stored(&self) -> usize {
        self.first + self.entries.len()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.ids.clear();
        self.plain.clear();
        self.has_left_range = self.below.as_ref().is_some_and(|below| below.has_left_range);
    }

    /// Whether an id means the same in all the terms that stand on those below these.
    pub fn is_shared(&self, id: Id) -> bool {
        id.as_small().is_some() || id.index() < self.first
    }

    fn owner(&self, id: Id) -> &Terms {
        match &self.below {
            Some(below) if id.index() < self.first => below.owner(id),
            _ => self,
        }
    }

    /// What an id stands for, unless it is a small integer.
    #[inline]
    pub fn entry(&self, id: Id) -> Option<&Entry> {
        let owner = (id.0 >= INTERNED).then(|| self.owner(id))?;
        owner.entries.get(id.index() - owner.first)
    }

    #[inline]
    fn find(&self, hash: u64, is_it: impl Fn(&Entry) -> bool) -> Option<Id> {
        // A term is in only one of the stores, and mostly in the lowest.
        let in_store =
            |terms: &Terms| terms.ids.find(hash, |id| is_it(&terms.entries[id.index() - terms.first])).copied();
        let mut below = std::iter::successors(self.below.as_deref(), |terms| terms.below.as_deref());
        below.find_map(in_store).or_else(|| in_store(self))
    }

    fn add(&mut self, entry: Entry) -> Id {
        let hash = hash_of(&self.hasher, &entry);
        self.find(hash, |other| *other == entry).unwrap_or_else(|| self.push(hash, entry))
    }

    fn push(&mut self, hash: u64, entry: Entry) -> Id {
        let plain = match &entry {
            Entry::Traced(number, _) => Some(*number),
            Entry::Compound(name, parts) if parts.iter().any(|part| part.is_traced()) => {
                Some(self.add(Entry::Compound(*name, parts.iter().map(|&part| self.plain(part)).collect())))
            }
            _ => None,
        };
        let id = Id(INTERNED | plain.map_or(0, |_| TRACED) | (self.first + self.entries.len()) as u32);
        self.plain.extend(plain.map(|plain| (id, plain)));
        self.entries.push(entry);
        self.ids.insert_unique(hash, id, |id| hash_of(&self.hasher, &self.entries[id.index() - self.first]));
        id
    }

    /// A functor's name, which is text even if it looks like a number.
    pub fn name(&mut self, name: &Arc<str>) -> Id {
        let hash = self.hasher.hash_one(name.as_bytes());
        let is_it = |entry: &Entry| matches!(entry, Entry::Text(text) if text == name);
        self.find(hash, is_it).unwrap_or_else(|| self.push(hash, Entry::Text(name.clone())))
    }

    pub fn compound(&mut self, name: Id, parts: impl IntoIterator<Item = Id>) -> Id {
        self.add(Entry::Compound(name, parts.into_iter().collect()))
    }

    pub fn traced(&mut self, number: Id, slot: Slot) -> Id {
        self.add(Entry::Traced(number, slot))
    }

    /// The term without the marks of tracing.
    #[inline]
    pub fn plain(&self, id: Id) -> Id {
        if id.is_traced() { self.owner(id).plain[&id] } else { id }
    }

    /// The arguments of a compound with this name.
    pub fn parts(&self, id: Id, name: Id) -> Option<&[Id]> {
        match self.entry(id)? {
            Entry::Compound(found, parts) if *found == name => Some(parts),
            _ => None,
        }
    }

    /// A list's first element and the rest.
    pub fn uncons(&self, id: Id) -> Option<(Id, Id)> {
        match *self.parts(id, Id::CONS)? {
            [head, tail] => Some((head, tail)),
            _ => None,
        }
    }

    /// The elements of a list.
    pub fn elements(&self, list: Value) -> Result<Vec<Id>, String> {
        let mut rest = if let Value::Term(id) = list { id } else { Id::NONE };
        let mut items = Vec::new();
        while let Some((head, tail)) = self.uncons(rest) {
            items.push(head);
            rest = tail;
        }
        if rest == Id::NIL { Ok(items) } else { Err(format!("{} is not a list", self.show(list))) }
    }

    #[inline]
    pub fn value(&self, id: Id) -> Value {
        if let Some(n) = id.as_small() {
            return Value::Int(n);
        }
        match self.entry(id) {
            None => Value::None,
            Some(Entry::Bool(b)) => Value::Bool(*b),
            Some(Entry::Int(n)) => Value::Int(*n),
            Some(Entry::Real(x)) => Value::from(*x),
            Some(Entry::Traced(number, _)) => self.value(*number),
            Some(_) => Value::Term(id),
        }
    }

    #[inline]
    pub fn id(&mut self, value: Value) -> Id {
        match value {
            Value::None | Value::Pending => Id::NONE,
            Value::Bool(b) => {
                if b {
                    Id::TRUE
                } else {
                    Id::FALSE
                }
            }
            Value::Int(n) => Id::small(n).unwrap_or_else(|| self.add(Entry::Int(n))),
            Value::Float(mantissa, steps) => self.add(Entry::Real(Real { mantissa, steps })),
            Value::Term(id) => id,
        }
    }

    #[inline(always)]
    pub fn import_value(&mut self, term: &Term) -> Value {
        match term {
            Term::Bool(b) => Value::Bool(*b),
            Term::Int(n) => Value::Int(*n),
            _ => self.import_any(term),
        }
    }

    fn import_any(&mut self, term: &Term) -> Value {
        match term {
            Term::Bool(b) => Value::Bool(*b),
            Term::Int(n) => Value::Int(*n),
            Term::Real(_) | Term::BigInt(_) => term.to_real().map_or(Value::None, Value::from),
            Term::Text(text) => Value::Term(self.name(text)),
            Term::List(items) => Value::Term(items.iter().rfold(Id::NIL, |tail, item| {
                let head = self.import(item);
                self.compound(Id::CONS, [head, tail])
            })),
            Term::Compound(item) => {
                let parts = item.args.iter().map(|arg| self.import(arg)).collect();
                let name = self.name(&item.name);
                Value::Term(self.add(Entry::Compound(name, parts)))
            }
        }
    }

    #[inline(always)]
    pub fn import(&mut self, term: &Term) -> Id {
        match term {
            Term::Int(n) => Id::small(*n).unwrap_or_else(|| self.add(Entry::Int(*n))),
            Term::Text(text) => self.name(text),
            _ => {
                let value = self.import_any(term);
                self.id(value)
            }
        }
    }

    /// The public form of a term, or `None` if it is too large or nested too deeply to have one.
    pub fn export(&self, id: Id) -> Option<Term> {
        self.export_value(self.value(id))
    }

    /// The public form of a value, or `None` if there is no value or it is too large or nested too deeply.
    pub fn export_value(&self, value: Value) -> Option<Term> {
        self.export_within(value, MAX_DEPTH, &mut (SPARE_PARTS + 2 * (self.first + self.entries.len())))
    }

    fn export_within(&self, value: Value, depth: usize, parts_left: &mut usize) -> Option<Term> {
        *parts_left = parts_left.checked_sub(1)?;
        let id = match value {
            Value::None | Value::Pending => return None,
            Value::Bool(b) => return Some(Term::Bool(b)),
            Value::Int(n) => return Some(Term::Int(n)),
            Value::Float(..) => return value.real().map(Term::Real),
            Value::Term(id) => id,
        };
        let mut part = |id: Id| self.export_within(self.value(id), depth.checked_sub(1)?, parts_left);
        if std::iter::successors(Some(id), |&rest| Some(self.uncons(rest)?.1)).last() == Some(Id::NIL) {
            return self.elements(value).ok()?.into_iter().map(part).collect::<Option<_>>().map(Term::List);
        }
        match self.entry(id)? {
            Entry::Text(text) => Some(Term::Text(text.clone())),
            Entry::Compound(name, parts) => {
                let Entry::Text(name) = self.entry(*name)? else { return None };
                let args = parts.iter().map(|&id| part(id)).collect::<Option<_>>()?;
                Some(Term::Compound(Arc::new(Item { name: name.clone(), args })))
            }
            _ => None,
        }
    }

    /// A value as a message shows it.
    pub fn show(&self, value: Value) -> String {
        let text = self.export_value(value).map_or_else(|| "…".into(), |term| term.to_string());
        text.char_indices().nth(120).map(|(cut, _)| format!("{}…", &text[..cut])).unwrap_or(text)
    }

    /// Takes in the terms of `other`, which stands on the same frozen store.
    pub fn adopt(&mut self, other: &Terms) -> Adopted {
        let mut adopted = Adopted { first: other.first, ids: Vec::with_capacity(other.entries.len()) };
        for entry in &other.entries {
            adopted.ids.push(match entry {
                Entry::Compound(name, parts) => {
                    self.compound(adopted.id(*name), parts.iter().map(|&part| adopted.id(part)))
                }
                Entry::Traced(number, _) => adopted.id(*number),
                _ => self.add(entry.clone()),
            });
        }
        adopted
    }
}

/// The ids that one store's terms have in another.
pub struct Adopted {
    first: usize,
    ids: Vec<Id>,
}

impl Adopted {
    pub fn id(&self, id: Id) -> Id {
        let own = id.index().checked_sub(self.first).filter(|_| id.0 >= INTERNED);
        own.and_then(|at| self.ids.get(at)).copied().unwrap_or(id)
    }
}
