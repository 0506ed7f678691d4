//! The joins that a new item of a recursion starts.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::join::Step;
use crate::analysis::rules::{Arg, Atom};
use crate::value::Id;

/// So few joins are all tried, which is faster than looking them up.
const FEW: usize = 8;

#[derive(Clone, Debug)]
pub struct Trigger {
    /// The position of its rule in the stratum.
    pub rule: usize,
    pub steps: Vec<Step>,
    /// Under a beam, whether the head is in the item's own group.
    pub is_inside: bool,
}

type Constants = SmallVec<[Id; 4]>;

/// The triggers whose atoms have constants in the same columns.
#[derive(Clone, Debug)]
struct Pattern {
    columns: Vec<usize>,
    positions: HashMap<Constants, Vec<usize>>,
}

/// Those of one predicate. A grammar that is written as rules has thousands, of which an item matches few.
#[derive(Clone, Debug, Default)]
pub struct Triggers {
    pub all: Vec<Trigger>,
    patterns: Vec<Pattern>,
}

impl Triggers {
    pub fn add(&mut self, atom: &Atom, trigger: Trigger) {
        let mut columns = Vec::new();
        let mut constants = Constants::new();
        for (column, arg) in atom.args.iter().enumerate() {
            if let Arg::Const(id) = arg {
                columns.push(column);
                constants.push(*id);
            }
        }
        let at = self.patterns.iter().position(|pattern| pattern.columns == columns).unwrap_or(self.patterns.len());
        if at == self.patterns.len() {
            self.patterns.push(Pattern { columns, positions: HashMap::new() });
        }
        self.patterns[at].positions.entry(constants).or_default().push(self.all.len());
        self.all.push(trigger);
    }

    #[inline]
    pub fn are_few(&self) -> bool {
        self.all.len() <= FEW
    }

    /// The positions, in order, of those whose constants an item has. `arg` gives its term in a column.
    pub fn matching(&self, arg: impl Fn(usize) -> Id) -> SmallVec<[usize; FEW]> {
        let mut found = SmallVec::new();
        for pattern in &self.patterns {
            let constants: Constants = pattern.columns.iter().map(|&column| arg(column)).collect();
            found.extend(pattern.positions.get(&constants).into_iter().flatten().copied());
        }
        found.sort_unstable();
        found
    }
}
