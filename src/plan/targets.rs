//! Lists the items of a recursion that its readers want, where that can be done beforehand.
//!
//! ```text
//! dist(V) min= dist(U) + road(U, V).
//! trip       = dist(V) for destination(V).
//! ```
//! A best-first search can stop once those are final, and layers need not store any other.

use hashbrown::HashMap;

use super::Plan;
use super::layers::Layers;
use super::stratum::is_selective;
use crate::analysis::binding::Bound;
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, Level, PredId, Purpose, Read, Rule};
use crate::value::Function;

/// An atom, by its predicate, the position of its rule, and that of its goal.
#[derive(Clone, Copy)]
struct Use {
    reader: PredId,
    rule: usize,
    goal: usize,
}

impl Plan {
    /// Gives each recursion that takes its best contributions the lists of what is read from it.
    pub fn list_targets(&mut self, roots: &[PredId], only_local: bool) {
        let mut preds = self.rules.reachable(roots);
        preds.retain(|&pred| self.rules[pred].local || !only_local);
        let mut searches = self.rules.components(&preds);
        searches.retain(|component| self.rules.is_recursive(component) && is_selective(&self.rules, component));
        if searches.is_empty() {
            return;
        }
        let mut uses = self.uses_in(&preds);
        for component in searches {
            let mut outside = |pred: &PredId| {
                let mut own = uses.remove(pred).unwrap_or_default();
                own.retain(|used| component.binary_search(&used.reader).is_err());
                (!roots.contains(pred)).then_some(own)
            };
            let uses: Vec<Option<Vec<Use>>> = component.iter().map(&mut outside).collect();
            self.list_items(&component, &uses);
            self.list_layers(&component, &uses);
        }
    }

    fn uses_in(&self, readers: &[PredId]) -> HashMap<PredId, Vec<Use>> {
        let mut uses: HashMap<PredId, Vec<Use>> = HashMap::new();
        for &reader in readers {
            for (rule, written) in self.rules[reader].rules.iter().enumerate() {
                for (goal, atom) in written.goals.iter().enumerate().filter_map(|(at, goal)| Some((at, goal.atom()?))) {
                    uses.entry(atom.pred).or_default().push(Use { reader, rule, goal });
                }
            }
        }
        uses
    }

    /// A search can stop only if all its predicates have their lists. `uses` is `None` for one that is wanted whole.
    fn list_items(&mut self, component: &[PredId], uses: &[Option<Vec<Use>>]) {
        let listing = |(&pred, uses): (&PredId, &Option<Vec<Use>>)| {
            let columns: Vec<usize> = (0..self.rules[pred].arity).collect();
            self.listing(pred, uses.as_ref()?, &columns)
        };
        let Some(listings) = component.iter().zip(uses).map(listing).collect::<Option<Vec<_>>>() else { return };
        for (&pred, rules) in component.iter().zip(listings) {
            self.rules[pred].targets = Some(self.add_list(pred, self.rules[pred].arity, rules));
        }
    }

    fn list_layers(&mut self, component: &[PredId], uses: &[Option<Vec<Use>>]) {
        let Some(layers) = Layers::choose(&self.rules, component).filter(|_| !self.is_naive) else { return };
        for ((&pred, column), uses) in component.iter().zip(layers.columns).zip(uses) {
            if let Some(rules) = uses.as_ref().and_then(|uses| self.listing(pred, uses, &[column])) {
                self.rules[pred].wanted = Some((column, self.add_list(pred, 1, rules)));
            }
        }
    }

    fn add_list(&mut self, owner: PredId, arity: usize, rules: Vec<Rule>) -> PredId {
        let mut list = self.rules[owner].helper(arity, Aggregator::If, rules);
        list.local = self.rules[owner].local;
        self.rules.add(list)
    }

    /// Rules that list the terms which some uses of `pred` have in `columns`.
    fn listing(&self, pred: PredId, uses: &[Use], columns: &[usize]) -> Option<Vec<Rule>> {
        let of_use = |used: &Use| {
            let rule = &self.rules[used.reader].rules[used.rule];
            let atom = rule.goals[used.goal].atom()?;
            self.binding(rule, columns.iter().map(|&column| atom.args[column]).collect(), pred)
        };
        uses.iter().map(of_use).collect()
    }

    /// A rule that lists the terms of `args` in `rule`, from goals that cannot fail and can run before `pred`.
    /// Only one of them lists a table, so that the list is no longer than that.
    fn binding(&self, rule: &Rule, args: Vec<Arg>, pred: PredId) -> Option<Rule> {
        let is_ready = |atom: &Atom| {
            let source = &self.rules[atom.pred];
            let is_plain = source.level == Level::Direct && !source.traced && source.purpose != Purpose::Demand;
            let can_fail = atom.read == Read::Holds && source.aggregator != Aggregator::If && !source.given;
            is_plain
                && matches!(atom.read, Read::Value | Read::Holds)
                && !can_fail
                && (self.rules[pred].local || !source.local)
                && !self.rules.reachable(&[atom.pred]).contains(&pred)
        };
        let given = |atom: &Atom| atom.vars().filter(|&var| args.contains(&Arg::Var(var))).count();
        let table = rule.atoms().filter(|atom| given(atom) > 0 && is_ready(atom)).max_by_key(|atom| given(atom));
        let is_cheap = |goal: &Goal| match goal {
            Goal::Atom(atom) if atom.vars().next().is_none() => is_ready(atom),
            Goal::Atom(atom) => table.is_some_and(|table| table.row == atom.row),
            Goal::Is(target, expr) => args.contains(target) && is_linear(expr),
            Goal::Struct(whole, ..) => args.contains(&Arg::Var(*whole)),
            _ => false,
        };
        let mut bound = Bound::new(rule);
        let goals = bound.saturate(&mut rule.goals.clone(), is_cheap);
        args.iter().all(|&arg| bound.has(arg)).then(|| rule.sibling(args.clone(), Expr::TRUE, goals))
    }
}

fn is_linear(expr: &Expr) -> bool {
    let mut is_linear = true;
    expr.walk(&mut |part| {
        is_linear &= matches!(part, Expr::Item(_) | Expr::Const(_) | Expr::Sum(_) | Expr::Apply(Function::Identity, _))
    });
    is_linear
}
