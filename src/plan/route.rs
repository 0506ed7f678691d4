//! Offers the loops what the joins have been planned for.

use super::Plan;
use crate::analysis::rules::{Level, PredId, Rules};
use crate::loops::{Joined, Purpose, Route, Router};

/// Blocks are faster than loops where one binding of a rule multiplies this many pairs.
const LARGE_PRODUCT: usize = 4096;
/// In training they are from this many, since their tapes are replayed with no work but the arithmetic.
const LARGE_PRODUCT_IN_TRAINING: usize = 64;

impl Plan {
    /// The rules as they are now, if those of this phase have anything to loop over.
    pub fn rules_for_loops(&self, roots: &[PredId], is_local: bool) -> Option<Rules> {
        let mut preds = self.rules.reachable(roots);
        preds.retain(|&pred| self.rules[pred].local == is_local);
        (!self.is_naive && Router::is_promising(&self.rules, &preds)).then(|| self.rules.clone())
    }

    /// The route through one phase. `rules` are from before the joins' own rewritings.
    pub fn route(&self, rules: Rules, roots: &[PredId], is_local: bool) -> Route {
        let is_training = self.ring.question.purpose == Some(Purpose::Training);
        let large = if is_training { LARGE_PRODUCT_IN_TRAINING } else { LARGE_PRODUCT };
        let mut with_large_products = hashbrown::HashSet::new();
        for ((pred, _), chain) in &self.chains {
            let kernels =
                chain.links.iter().filter_map(|(_, contraction)| self.contractions[*contraction as usize].dense);
            if kernels.into_iter().any(|kernel| self.dense[kernel as usize].pairs >= large) {
                with_large_products.insert(&self.rules[*pred].signature);
            }
        }
        let was_direct: Vec<bool> = rules.preds.iter().map(|pred| pred.level == Level::Direct).collect();
        let joined = |pred: PredId| {
            let has_blocks =
                self.blocked.contains_key(&pred) || was_direct[pred.index()] && self.rules[pred].level != Level::Direct;
            match has_blocks {
                false => Joined::Items,
                true if with_large_products.contains(&self.rules[pred].signature) => Joined::LargeBlocks,
                true => Joined::Blocks,
            }
        };
        Router::new(rules, roots, is_local, self.ring.question, joined).route()
    }
}
