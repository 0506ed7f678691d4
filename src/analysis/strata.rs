//! Which predicates depend on which.

use hashbrown::HashMap;

use super::rules::{Pred, PredId, Rules};
use crate::base::graph;

impl Rules {
    /// The predicates that `roots` need, themselves included, in the order of their ids.
    pub fn reachable(&self, roots: &[PredId]) -> Vec<PredId> {
        self.reachable_through(roots, |_| true)
    }

    /// The same, where any predicate that is not `is_open` is left out and needs nothing.
    pub fn reachable_through(&self, roots: &[PredId], is_open: impl Fn(PredId) -> bool) -> Vec<PredId> {
        let mut seen = vec![false; self.preds.len()];
        let mut stack = roots.to_vec();
        while let Some(id) = stack.pop() {
            if is_open(id) && !std::mem::replace(&mut seen[id.index()], true) {
                stack.extend(self[id].reads());
            }
        }
        self.ids().filter(|id| seen[id.index()]).collect()
    }

    /// Groups `preds` into sorted sets that depend on each other, each after those that it reads.
    pub fn components(&self, preds: &[PredId]) -> Vec<Vec<PredId>> {
        let position: HashMap<PredId, u32> = preds.iter().copied().zip(0..).collect();
        let mut starts = vec![0];
        let mut targets = Vec::new();
        for &id in preds {
            targets.extend(self[id].reads().filter_map(|read| position.get(&read)));
            starts.push(targets.len() as u32);
        }
        let sorted = |members: &[u32]| {
            let mut members: Vec<PredId> = members.iter().map(|&at| preds[at as usize]).collect();
            members.sort_unstable();
            members
        };
        graph::components(preds.len(), &starts, &targets).iter().map(sorted).collect()
    }

    pub fn is_recursive(&self, component: &[PredId]) -> bool {
        component.len() > 1 || self[component[0]].reads().any(|read| read == component[0])
    }

    /// Sets a flag on each predicate that `passes` the flag from one that it reads.
    fn spread(&mut self, flag: fn(&mut Pred) -> &mut bool, passes: impl Fn(&Pred) -> Vec<PredId>) {
        let mut readers = vec![Vec::new(); self.preds.len()];
        for id in self.ids() {
            passes(&self[id]).into_iter().for_each(|read| readers[read.index()].push(id));
        }
        let mut stack: Vec<PredId> = self.ids().filter(|&id| *flag(&mut self[id])).collect();
        while let Some(id) = stack.pop() {
            stack.extend(
                readers[id.index()].iter().filter(|&&reader| !std::mem::replace(flag(&mut self[reader]), true)),
            );
        }
    }

    /// Whatever reads the example differs with it.
    pub fn spread_local(&mut self) {
        self.spread(|pred| &mut pred.local, |pred| pred.reads().collect());
    }

    /// Whatever uses the value of a traced item is traced.
    pub fn spread_traced(&mut self) {
        let values = |pred: &Pred| {
            let used = pred.rules.iter().flat_map(|rule| {
                let tested = rule.tested();
                let valued = rule.marking(rule.value.vars());
                rule.atoms().filter(move |atom| tested[atom.row] || valued[atom.row])
            });
            used.map(|atom| atom.pred).collect()
        };
        self.spread(|pred| &mut pred.traced, values);
    }
}
