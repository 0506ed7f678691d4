//! Which predicates are computed on demand, and in what order a rule calls them.

use hashbrown::HashMap;

use super::binding::{Bound, Readiness};
use super::counting::{Floor, counting};
use super::rules::{Atom, Goal, PredId, Rule, Rules, Var};

/// For each argument of a call, whether the caller gives it.
pub type Mode = Vec<bool>;

/// Goals that run forward, and then the calls that they make possible.
pub struct Stage {
    pub goals: Vec<Goal>,
    pub calls: Vec<(Atom, Mode)>,
}

/// The stages of a rule, and the variables that they leave unbound.
pub struct Schedule {
    pub stages: Vec<Stage>,
    pub unlisted: Vec<Var>,
    /// A call that could not be made.
    pub stuck: Option<PredId>,
}

pub struct Modes {
    pub demanded: Vec<bool>,
    /// The arguments that count on for ever.
    counters: Vec<(PredId, usize)>,
    pub floors: Vec<Floor>,
    /// Each predicate's component.
    pub component: Vec<usize>,
    feasible: HashMap<(PredId, Mode), bool>,
}

impl Modes {
    pub fn new(rules: &Rules, backchained: &[PredId]) -> Modes {
        let count = rules.preds.len();
        let mut modes = Modes {
            demanded: vec![false; count],
            counters: Vec::new(),
            floors: Vec::new(),
            component: vec![0; count],
            feasible: HashMap::new(),
        };
        for &pred in backchained.iter() {
            modes.demanded[pred.index()] = !rules[pred].rules.is_empty();
        }
        for (index, component) in rules.components(&rules.ids().collect::<Vec<_>>()).iter().enumerate() {
            for pred in component.iter() {
                modes.component[pred.index()] = index;
            }
            if rules.is_recursive(component) && !rules[component[0]].is_finite {
                let found = counting(rules, component, &modes.demanded);
                for (pred, _) in &found.counters {
                    modes.demanded[pred.index()] = true;
                }
                modes.counters.extend(found.counters);
                modes.floors.extend(found.floors);
            }
            while let Some(&pred) =
                component.iter().find(|&&pred| !modes.demanded[pred.index()] && modes.leaves_head_open(rules, pred))
            {
                modes.demanded[pred.index()] = true;
                modes.feasible.retain(|(pred, _), _| modes.component[pred.index()] != index);
            }
        }
        modes
    }

    /// Whether some head variable is listed by nothing, or only by an on-demand predicate run forward.
    fn leaves_head_open(&mut self, rules: &Rules, pred: PredId) -> bool {
        rules[pred].rules.iter().filter(|rule| !rule.vars.is_empty()).any(|rule| {
            let unlisted = self.order(rules, rule, Bound::new(rule), None, false).unlisted;
            rule.args.iter().any(|arg| arg.var().is_some_and(|var| unlisted.contains(&var)))
        })
    }

    /// Orders a rule of `pred` for a caller that gives the arguments in `mode`.
    pub fn schedule(&mut self, rules: &Rules, pred: PredId, rule: &Rule, mode: &[bool]) -> Schedule {
        let mut bound = Bound::new(rule);
        for var in rule.args.iter().zip(mode).filter(|(_, given)| **given).filter_map(|(arg, _)| arg.var()) {
            bound.bind(var);
        }
        self.order(rules, rule, bound, (!mode.contains(&true)).then_some(pred), true)
    }

    fn is_feasible(&mut self, rules: &Rules, pred: PredId, mode: &Mode) -> bool {
        if let Some(&known) = self.feasible.get(&(pred, mode.clone())) {
            return known;
        }
        // A recursive call in the same mode works if this one does.
        self.feasible.insert((pred, mode.clone()), true);
        let works = rules[pred].rules.iter().all(|rule| self.schedule(rules, pred, rule, mode).unlisted.is_empty());
        self.feasible.insert((pred, mode.clone()), works);
        works
    }

    /// A predicate that runs `forward` reads the rest of its recursion forward too, where it can.
    fn order(
        &mut self,
        rules: &Rules,
        rule: &Rule,
        mut bound: Bound,
        forward: Option<PredId>,
        may_list: bool,
    ) -> Schedule {
        let mut is_call = vec![false; rule.vars.len()];
        for atom in rule.atoms() {
            let is_own = forward.is_some_and(|pred| self.component[pred.index()] == self.component[atom.pred.index()]);
            is_call[atom.row] = self.demanded[atom.pred.index()]
                && !(is_own && self.is_feasible(rules, atom.pred, &vec![false; atom.args.len()]));
        }
        let mut waiting = rule.goals.clone();
        let mut stages = Vec::new();
        loop {
            let goals = bound.saturate(&mut waiting, |goal| goal.atom().is_none_or(|atom| !is_call[atom.row]));
            let calls = self.next_calls(rules, &waiting, &bound, may_list);
            for goal in waiting
                .extract_if(.., |goal| goal.atom().is_some_and(|atom| calls.iter().any(|call| call.0.row == atom.row)))
            {
                bound.run(&goal);
            }
            let is_last = calls.is_empty();
            stages.push(Stage { goals, calls });
            if is_last {
                let needed = waiting.iter().flat_map(Goal::vars).chain(rule.head_vars()).chain(rule.value.vars());
                let unlisted = needed.filter(|&var| !bound.knows(var)).collect();
                let stuck = waiting.iter().filter_map(Goal::atom).find(|atom| is_call[atom.row]).map(|atom| atom.pred);
                return Schedule { stages, unlisted, stuck };
            }
        }
    }

    /// Conditions go first and one at a time, since each may be what stops the recursion.
    fn next_calls(&mut self, rules: &Rules, waiting: &[Goal], bound: &Bound, may_list: bool) -> Vec<(Atom, Mode)> {
        let mut calls: Vec<(Atom, Mode)> = Vec::new();
        for atom in waiting.iter().filter(|goal| bound.readiness(goal) != Readiness::Waits).filter_map(Goal::atom) {
            let mut mode: Mode = atom.args.iter().map(|&arg| bound.has(arg)).collect();
            // The items of a beam's group compete, so a call asks for all of them.
            if let Some(beam) = &rules[atom.pred].beam {
                for (column, is_given) in mode.iter_mut().enumerate() {
                    *is_given &= beam.per.contains(&column);
                }
            }
            if self.counters.iter().any(|&(pred, column)| pred == atom.pred && !mode[column]) {
                let open = vec![false; mode.len()];
                mode = if self.is_feasible(rules, atom.pred, &open) { open } else { mode };
            }
            let is_whole = !mode.contains(&false);
            if is_whole || ((may_list || mode.contains(&true)) && self.is_feasible(rules, atom.pred, &mode)) {
                calls.push((atom.clone(), mode));
            }
        }
        let open = |call: &(Atom, Mode)| call.1.iter().filter(|given| !**given).count();
        calls.sort_by_key(|call| (!call.1.contains(&true), open(call), !call.0.guards));
        let together = calls.iter().take_while(|call| open(call) == 0 && !call.0.guards).count();
        calls.truncate(together.max(1));
        calls
    }
}
