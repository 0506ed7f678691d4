//! Changes to facts, and the way back from them.

use std::collections::BTreeMap;

use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::{Item, Term};

/// What an edit has replaced.
pub struct Undo {
    /// How many relations there were.
    count: usize,
    /// The relations of each predicate that was touched, with their positions.
    earlier: Vec<(Signature, Vec<(usize, Relation)>)>,
}

/// The last word on an item counts. A predicate stays known when its last row goes.
pub fn apply(facts: &mut Facts, edits: impl IntoIterator<Item = (Item, Option<Term>)>) -> Undo {
    let mut by_predicate: BTreeMap<Signature, BTreeMap<Vec<Term>, Option<Term>>> = BTreeMap::new();
    for (Item { name, args }, value) in edits {
        by_predicate.entry(Signature { name, arity: args.len() }).or_default().insert(args, value);
    }
    let mut undo = Undo { count: facts.relations.len(), earlier: Vec::new() };
    for (signature, rows) in by_predicate {
        let own = facts.relations.iter_mut().enumerate().filter(|(_, relation)| relation.signature == signature);
        let replace = |(at, relation): (usize, &mut Relation)| {
            let kept = filtered(relation, |args| !rows.contains_key(args));
            (at, std::mem::replace(relation, kept))
        };
        let earlier: Vec<(usize, Relation)> = own.map(replace).collect();
        if !earlier.is_empty() || rows.values().any(Option::is_some) {
            undo.earlier.push((signature.clone(), earlier));
        }
        for (args, value) in rows.into_iter().filter_map(|(args, value)| Some((args, value?))) {
            facts.add(&signature.name, args, value);
        }
    }
    undo
}

fn filtered(relation: &Relation, keep: impl Fn(&[Term]) -> bool) -> Relation {
    let mut kept = Relation { file: relation.file.clone(), ..Relation::new(relation.signature.clone()) };
    for row in (0..relation.values.len()).filter(|&row| keep(relation.row(row))) {
        kept.args.extend_from_slice(relation.row(row));
        kept.values.push(relation.values[row].clone());
        kept.lines.extend(relation.lines.get(row));
    }
    kept
}

impl Undo {
    pub fn signatures(&self) -> Vec<Signature> {
        self.earlier.iter().map(|(signature, _)| signature.clone()).collect()
    }

    /// Whether the facts had none of some predicate before.
    pub fn has_new_predicate(&self) -> bool {
        self.earlier.iter().any(|(_, relations)| relations.is_empty())
    }

    pub fn restore(self, facts: &mut Facts) {
        facts.relations.truncate(self.count);
        for (at, relation) in self.earlier.into_iter().flat_map(|(_, own)| own) {
            facts.relations[at] = relation;
        }
    }
}
