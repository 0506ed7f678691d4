//! The lists that `set=` and `bag=` gather. Each contribution is a list too, so gathering is associative.

use std::cmp::Ordering;

use super::{Id, Terms, Value};
use crate::data::term::Term;

/// The contribution that adds one value.
pub fn single(value: Value, terms: &mut Terms) -> Value {
    prepend(vec![terms.id(value)], Id::NIL, terms)
}

/// The elements of both lists, in time that grows with `more` alone.
pub fn join(so_far: Value, more: Value, terms: &mut Terms) -> Result<Value, String> {
    let tail = if let Value::Term(list) = so_far { list } else { Id::NIL };
    Ok(prepend(terms.elements(more)?, tail, terms))
}

/// The list in the order of output, except that integers and floats are ordered together.
pub fn sorted(list: Value, is_distinct: bool, terms: &mut Terms) -> Value {
    let Ok(elements) = terms.elements(list) else { return list };
    let mut keyed: Vec<(Option<Term>, Id)> = elements.into_iter().map(|id| (terms.export(id), id)).collect();
    keyed.sort_by(|(a, a_id), (b, b_id)| {
        let is_number = |term: &Option<Term>| matches!(term, Some(Term::Int(_) | Term::Real(_)));
        let by_size = (is_number(a) && is_number(b)).then(|| terms.value(*a_id).compare_numbers(terms.value(*b_id)));
        by_size.flatten().unwrap_or(Ordering::Equal).then_with(|| a.cmp(b))
    });
    if is_distinct {
        keyed.dedup_by_key(|(_, id)| terms.plain(*id));
    }
    prepend(keyed.into_iter().map(|(_, id)| id).collect(), Id::NIL, terms)
}

fn prepend(elements: Vec<Id>, tail: Id, terms: &mut Terms) -> Value {
    Value::Term(elements.into_iter().rfold(tail, |tail, head| terms.compound(Id::CONS, [head, tail])))
}
