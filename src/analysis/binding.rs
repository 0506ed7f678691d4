//! When a goal can run, and what it binds.

use super::rules::{Arg, Expr, Goal, Rule, Var};

/// The variables of one rule that have a term so far.
#[derive(Clone, Debug)]
pub struct Bound {
    known: Vec<bool>,
    /// Variables that only one optional atom mentions, as in `!edge(X, _)`.
    wild: Vec<bool>,
}

/// How a goal would run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readiness {
    /// It needs a variable that is not bound.
    Waits,
    /// It succeeds at most once.
    Once,
    /// It may list several bindings.
    Lists,
}

impl Bound {
    pub fn new(rule: &Rule) -> Bound {
        let mut wild = vec![false; rule.vars.len()];
        if rule.atoms().any(|atom| atom.read.is_optional()) {
            let mut uses = vec![0; rule.vars.len()];
            rule.goals
                .iter()
                .flat_map(Goal::vars)
                .chain(rule.head_vars())
                .chain(rule.value.vars())
                .for_each(|var| uses[var] += 1);
            let optional = rule.atoms().filter(|atom| atom.read.is_optional());
            optional.flat_map(|atom| atom.vars()).for_each(|var| wild[var] = uses[var] == 1);
        }
        Bound { known: vec![false; rule.vars.len()], wild }
    }

    pub fn has(&self, arg: Arg) -> bool {
        arg.var().is_none_or(|var| self.knows(var))
    }

    pub fn knows(&self, var: Var) -> bool {
        self.known.get(var) == Some(&true)
    }

    pub fn is_wild(&self, arg: Arg) -> bool {
        arg.var().is_some_and(|var| self.wild.get(var) == Some(&true))
    }

    pub fn bind(&mut self, var: Var) {
        if var >= self.known.len() {
            self.known.resize(var + 1, false);
        }
        self.known[var] = true;
    }

    /// Binds all that `goal` does.
    pub fn run(&mut self, goal: &Goal) {
        match goal {
            Goal::Atom(atom) if atom.read.is_optional() => self.bind(atom.row),
            _ => goal.vars().into_iter().for_each(|var| self.bind(var)),
        }
    }

    /// The variables of `expr` that are not bound, once for each use.
    pub fn missing(&self, expr: &Expr) -> Vec<Var> {
        expr.vars().into_iter().filter(|&var| !self.knows(var)).collect()
    }

    /// For `target is expr`, where the target is known: the one unknown in the sum, and its formula.
    pub fn inverse(&self, target: Arg, expr: &Expr) -> Option<(Var, Expr)> {
        let [var] = self.missing(expr)[..] else { return None };
        self.has(target).then(|| expr.solve(var, target.into())).flatten().map(|formula| (var, formula))
    }

    pub fn readiness(&self, goal: &Goal) -> Readiness {
        let all = |args: &[Arg]| args.iter().all(|&arg| self.has(arg));
        let evaluable = goal.exprs().all(|expr| self.missing(expr).is_empty());
        let once_if = |ready| if ready { Readiness::Once } else { Readiness::Waits };
        match goal {
            Goal::Atom(atom) if atom.read.is_optional() => {
                once_if(atom.args.iter().all(|&arg| self.has(arg) || self.is_wild(arg)))
            }
            Goal::Atom(atom) => {
                if all(&atom.args) {
                    Readiness::Once
                } else {
                    Readiness::Lists
                }
            }
            Goal::Is(target, expr) => once_if(evaluable || self.inverse(*target, expr).is_some()),
            Goal::Struct(whole, _, parts) => once_if(self.knows(*whole) || all(parts)),
            Goal::Range(target, ..) | Goal::Member(target, _) if evaluable && !self.has(*target) => Readiness::Lists,
            Goal::Test(_) | Goal::Range(..) | Goal::Member(..) => once_if(evaluable),
        }
    }

    /// Runs every goal of `waiting` that is `allowed` and can run, and returns them in a working order.
    pub fn saturate(&mut self, waiting: &mut Vec<Goal>, allowed: impl Fn(&Goal) -> bool) -> Vec<Goal> {
        let mut done = Vec::new();
        loop {
            let before = done.len();
            done.extend(waiting.extract_if(.., |goal| {
                let runs = allowed(goal) && self.readiness(goal) != Readiness::Waits;
                if runs {
                    self.run(goal);
                }
                runs
            }));
            if done.len() == before {
                return done;
            }
        }
    }
}
