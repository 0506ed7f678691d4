//! Writes a large table's one rule into the one rule that reads it, so that the table is never held.
//!
//! ```text
//! error(I, J) = (sum(J) - sum(I)) ** 2 / (J - I) for I < J.
//! best(J) min= best(I) + error(I, J).
//! ```
//! The second rule reads each `error` once, and may as well compute it there.

use super::expr::{ArrayId, Expr, Read};
use super::network::{Network, Origin};
use super::rule::Rule;
use crate::loops::data::Kinds;

/// The one place where an array is read.
struct Reader {
    array: ArrayId,
    position: usize,
    cell: Read,
}

impl Network {
    /// Whether an array could be written into its reader without any cell being computed twice.
    pub fn can_unfold(&self, array: ArrayId) -> bool {
        self.only_reader(array).is_some()
    }

    /// Leaves the array without rules, if it [can be unfolded](Network::can_unfold).
    pub fn unfold(&mut self, array: ArrayId) {
        let Some(Reader { array: owner, position, cell }) = self.only_reader(array) else { return };
        let Some(definition) = self[array].rules.pop() else { return };
        let definition = definition.substituted(&|variable| cell.args[variable].clone());
        let rule = &mut self[owner].rules[position];
        for expr in rule.guards.iter_mut().chain([&mut rule.value]) {
            expr.rewrite(&mut |part| {
                if matches!(part, Expr::Read(read) if *read == cell) {
                    *part = definition.value.clone();
                }
            });
        }
        rule.guards.splice(0..0, definition.guards);
        rule.constraints.extend(definition.constraints);
    }

    fn only_reader(&self, array: ArrayId) -> Option<Reader> {
        let own = &self[array];
        let [definition] = &own.rules[..] else { return None };
        let is_plain =
            own.origin == Origin::Items && !own.is_ring && !self.kinds(&definition.value).may_be(Kinds::TRUTH);
        if !is_plain || !definition.is_single() || definition.key.is_some() || self.sources(array).contains(&array) {
            return None;
        }
        let mut found = None;
        for reader in self.ids() {
            for (position, rule) in self[reader].rules.iter().enumerate() {
                if reads_otherwise(rule, array) {
                    return None;
                }
                for cell in rule.needs().into_iter().filter(|cell| cell.array == array) {
                    if found.is_some() || rule.variable_count() > own.arity() {
                        return None;
                    }
                    found = Some(Reader { array: reader, position, cell: cell.clone() });
                }
            }
        }
        found
    }
}

/// Whether a rule probes an array, or has it in its key.
fn reads_otherwise(rule: &Rule, array: ArrayId) -> bool {
    let is_probe = |part: &Expr| matches!(part, Expr::Probe(read) if read.array == array);
    let is_read = |part: &Expr| matches!(part, Expr::Read(read) | Expr::Probe(read) if read.array == array);
    rule.exprs().any(|expr| expr.has(is_probe))
        || rule.key.iter().flat_map(|key| key.exprs()).any(|expr| expr.has(is_read))
}
