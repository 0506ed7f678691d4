//! Compiles a rule's goals into the steps of a nested-loop join over registers.
//!
//! Each variable is a register. So is each constant, which is loaded before the join starts.

use super::estimate::Estimates;
use crate::analysis::binding::{Bound, Readiness};
use crate::analysis::rules::{Arg, Atom, Expr, Goal, PredId, Read, Rule, Var};
use crate::value::Id;

pub type Registers = Vec<Var>;

/// How rows are found from a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// The key is the whole row.
    Primary,
    /// This one of the predicate's indexes.
    Index(usize),
    All,
}

#[derive(Clone, Debug)]
pub struct Lookup {
    pub pred: PredId,
    pub read: Read,
    pub path: Path,
    pub key: Registers,
    /// The register for each column that is not in the key.
    pub binds: Vec<(usize, Var)>,
    pub row: Var,
    /// A register with a row to pass over, so that a self-join finds each binding once.
    pub unless: Option<Var>,
}

#[derive(Clone, Debug)]
pub enum Step {
    /// Takes the row that the join was started for.
    Start(Lookup),
    /// Goes on with each matching row.
    Each(Lookup),
    /// Goes on once, with the first matching row or none.
    Optional(Lookup),
    /// Says that what follows depends on this item, and whether a true one can only help.
    Watch {
        lookup: Lookup,
        is_monotone: bool,
    },
    Copy {
        to: Var,
        from: Var,
    },
    Same(Var, Var),
    /// Adds a constant to a small integer, and leaves any other term to the general step.
    Offset {
        to: Var,
        from: Var,
        by: i64,
        otherwise: Box<Step>,
    },
    /// Binds a register to a value. The goal's position tells it from the rule's other computations.
    Bind {
        to: Var,
        expr: Expr,
        goal: usize,
    },
    /// Binds a register by a formula, and goes on if `expr` then equals the target. An error is a failure to match.
    Solve {
        to: Var,
        formula: Expr,
        expr: Expr,
        target: Var,
    },
    Test(Expr),
    Build {
        to: Var,
        name: Id,
        parts: Registers,
    },
    Split {
        from: Var,
        name: Id,
        parts: Registers,
    },
    /// Lists the integers of a range, or checks that the register holds one.
    Range {
        to: Var,
        low: Expr,
        high: Expr,
        is_check: bool,
    },
    Member {
        to: Var,
        list: Expr,
    },
}

/// What is known when a join starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Entry {
    Nothing,
    /// The row of the atom at this position among the goals.
    Goal(usize),
    /// The head's row.
    Head(PredId),
}

/// Compiles the joins of one rule, which share their registers.
pub struct Joins<'a> {
    pub rule: &'a Rule,
    pub registers: Vec<Id>,
    pub component: &'a [PredId],
    /// Without them, goals run in the rule's own order.
    pub estimates: Option<&'a Estimates<'a>>,
    pub indexes: &'a mut [Vec<Vec<usize>>],
}

impl<'a> Joins<'a> {
    pub fn new(
        rule: &'a Rule,
        component: &'a [PredId],
        estimates: Option<&'a Estimates<'a>>,
        indexes: &'a mut [Vec<Vec<usize>>],
    ) -> Self {
        Joins { rule, registers: vec![Id::NONE; rule.vars.len()], component, estimates, indexes }
    }

    fn spare(&mut self, initial: Id) -> Var {
        self.registers.push(initial);
        self.registers.len() - 1
    }

    pub fn register(&mut self, arg: Arg) -> Var {
        match arg {
            Arg::Var(var) => var,
            Arg::Const(id) => self.spare(id),
        }
    }

    pub fn compile(&mut self, entry: Entry) -> Vec<Step> {
        let rule = self.rule;
        let mut bound = Bound::new(self.rule);
        let mut steps = Vec::new();
        let mut goals = rule.goals.clone();
        let mut positions: Vec<usize> = (0..rule.goals.len()).collect();
        let mut started = None;
        match entry {
            Entry::Nothing => {}
            Entry::Head(pred) => {
                let row = self.spare(Id::NONE);
                self.start(
                    &Atom { pred, args: rule.args.clone(), row, read: Read::Any, guards: false, span: rule.span },
                    &mut bound,
                    &mut steps,
                );
            }
            Entry::Goal(at) => {
                let Some(atom) = rule.goals[at].atom() else { return steps };
                self.start(atom, &mut bound, &mut steps);
                if !atom.read.is_optional() {
                    bound.bind(atom.row);
                    goals.remove(at);
                    positions.remove(at);
                    started = Some(atom);
                }
            }
        }
        let inner: Vec<&Atom> = rule.atoms().filter(|atom| self.component.binary_search(&atom.pred).is_ok()).collect();
        let tests = |goal: &Goal| -> Vec<&Atom> {
            let rows: Vec<Var> = goal.exprs().flat_map(Expr::vars).collect();
            inner.iter().copied().filter(|atom| rows.contains(&atom.row)).collect()
        };
        let is_watching = matches!(entry, Entry::Head(_));
        let earlier: Vec<Var> = started
            .iter()
            .flat_map(|start| rule.atoms().take_while(|atom| atom.row != start.row))
            .map(|atom| atom.row)
            .collect();
        // What is watched comes late, so that an item depends only on those that the other conditions let it read.
        let is_late = |goal: &Goal, bound: &Bound| {
            let is_inner = goal.atom().is_some_and(|atom| inner.iter().any(|own| own.row == atom.row));
            is_watching && (is_inner && bound.readiness(goal) == Readiness::Once || !tests(goal).is_empty())
        };
        for at in self.order(&goals, bound.clone(), &is_late) {
            let goal = &goals[at];
            let mut watches = Vec::new();
            for atom in tests(goal).into_iter().filter(|_| is_watching) {
                watches.push(Step::Watch { lookup: self.lookup(atom, &bound), is_monotone: false });
            }
            // A value that becomes an argument picks one item, and the others do not depend on it.
            if !matches!(goal, Goal::Is(Arg::Var(_), _)) {
                steps.append(&mut watches);
            }
            match goal {
                Goal::Atom(atom) => {
                    if is_watching
                        && self.component.binary_search(&atom.pred).is_ok()
                        && !atom.read.is_optional()
                        && bound.readiness(goal) == Readiness::Once
                    {
                        steps.push(Step::Watch { lookup: self.lookup(atom, &bound), is_monotone: true });
                    }
                    let unless = started
                        .filter(|start| start.pred == atom.pred && earlier.contains(&atom.row))
                        .map(|start| start.row);
                    self.atom(atom, unless, &mut bound, &mut steps);
                }
                _ => self.builtin(goal, positions[at], &mut bound, &mut steps),
            }
            steps.append(&mut watches);
            bound.run(goal);
        }
        steps
    }

    /// The join of the goals at some positions, where some variables are known.
    pub fn compile_part(&mut self, positions: &[usize], known: &[Var]) -> Vec<Step> {
        let mut bound = Bound::new(self.rule);
        let mut steps = Vec::new();
        for &var in known.iter() {
            bound.bind(var);
        }
        let goals: Vec<Goal> = positions.iter().map(|&at| self.rule.goals[at].clone()).collect();
        for at in self.order(&goals, bound.clone(), &|_, _| false) {
            match &goals[at] {
                Goal::Atom(atom) => self.atom(atom, None, &mut bound, &mut steps),
                goal => self.builtin(goal, positions[at], &mut bound, &mut steps),
            }
            bound.run(&goals[at]);
        }
        steps
    }

    fn order(&self, goals: &[Goal], mut bound: Bound, late: &dyn Fn(&Goal, &Bound) -> bool) -> Vec<usize> {
        let choices = goals.iter().filter(|goal| bound.readiness(goal) == Readiness::Lists).count();
        if let Some(estimates) = self.estimates.filter(|_| goals.len() > 1 && choices > 0) {
            return estimates.course(self.rule, goals, bound, late).order;
        }
        let mut order: Vec<usize> = Vec::new();
        let mut waiting: std::collections::VecDeque<usize> = (0..goals.len()).collect();
        loop {
            let first = |is_late| {
                waiting.iter().position(|&at| {
                    late(&goals[at], &bound) == is_late && bound.readiness(&goals[at]) != Readiness::Waits
                })
            };
            let Some(at) = first(false).or_else(|| first(true)).and_then(|position| waiting.remove(position)) else {
                return order;
            };
            bound.run(&goals[at]);
            order.push(at);
        }
    }

    /// A register for a term that is about to be found, and the check that it needs if `arg` is known already.
    fn receive(&mut self, arg: Arg, bound: &mut Bound, checks: &mut Vec<Step>) -> Var {
        match arg {
            Arg::Var(var) if !bound.knows(var) && !bound.is_wild(arg) => {
                bound.bind(var);
                var
            }
            _ => {
                let found = self.spare(Id::NONE);
                checks.extend(bound.has(arg).then(|| Step::Same(found, self.register(arg))));
                found
            }
        }
    }

    fn start(&mut self, atom: &Atom, bound: &mut Bound, steps: &mut Vec<Step>) {
        let mut checks = Vec::new();
        let binds = atom
            .args
            .iter()
            .enumerate()
            .map(|(column, &arg)| (column, self.receive(arg, bound, &mut checks)))
            .collect();
        steps.push(Step::Start(Lookup {
            pred: atom.pred,
            read: atom.read,
            path: Path::All,
            key: Registers::new(),
            binds,
            row: atom.row,
            unless: None,
        }));
        steps.append(&mut checks);
    }

    fn lookup(&mut self, atom: &Atom, bound: &Bound) -> Lookup {
        let columns: Vec<usize> = (0..atom.args.len()).filter(|&column| bound.has(atom.args[column])).collect();
        let key = columns.iter().map(|&column| self.register(atom.args[column])).collect();
        let indexes = &mut self.indexes[atom.pred.index()];
        let path = match columns.len() {
            count if count == atom.args.len() => Path::Primary,
            0 => Path::All,
            _ => Path::Index(indexes.iter().position(|index| *index == columns).unwrap_or_else(|| {
                indexes.push(columns);
                indexes.len() - 1
            })),
        };
        Lookup { pred: atom.pred, read: atom.read, path, key, binds: Vec::new(), row: atom.row, unless: None }
    }

    fn atom(&mut self, atom: &Atom, unless: Option<Var>, bound: &mut Bound, steps: &mut Vec<Step>) {
        let lookup = self.lookup(atom, bound);
        if atom.read.is_optional() {
            return steps.push(Step::Optional(lookup));
        }
        let open: Vec<usize> = (0..atom.args.len()).filter(|&column| !bound.has(atom.args[column])).collect();
        let mut checks = Vec::new();
        let binds =
            open.into_iter().map(|column| (column, self.receive(atom.args[column], bound, &mut checks))).collect();
        steps.push(Step::Each(Lookup { binds, unless, ..lookup }));
        steps.append(&mut checks);
    }

    fn builtin(&mut self, goal: &Goal, position: usize, bound: &mut Bound, steps: &mut Vec<Step>) {
        let mut checks = Vec::new();
        let step = match goal {
            Goal::Atom(_) => return,
            Goal::Test(expr) => Step::Test(expr.clone()),
            Goal::Is(target, expr) if bound.missing(expr).is_empty() => {
                let to = self.receive(*target, bound, &mut checks);
                let general = Step::Bind { to, expr: expr.clone(), goal: position };
                match (expr, expr.offset()) {
                    (Expr::Var(from), _) => Step::Copy { to, from: *from },
                    (_, Some((from, by))) => Step::Offset { to, from, by, otherwise: Box::new(general) },
                    _ => general,
                }
            }
            Goal::Is(target, expr) => {
                let from = self.register(*target);
                bound.bind(from);
                let Some((to, formula)) = bound.inverse(Arg::Var(from), expr) else { return };
                let general = Step::Solve { to, formula, expr: expr.clone(), target: from };
                match (expr, expr.offset().and_then(|(_, by)| by.checked_neg())) {
                    (Expr::Var(_), _) => Step::Copy { to, from },
                    (_, Some(by)) => Step::Offset { to, from, by, otherwise: Box::new(general) },
                    _ => general,
                }
            }
            Goal::Struct(whole, name, parts) if bound.knows(*whole) => Step::Split {
                from: *whole,
                name: *name,
                parts: parts.iter().map(|&part| self.receive(part, bound, &mut checks)).collect(),
            },
            Goal::Struct(whole, name, parts) => {
                Step::Build { to: *whole, name: *name, parts: parts.iter().map(|&part| self.register(part)).collect() }
            }
            Goal::Range(target, low, high) => {
                let is_check = bound.has(*target);
                let low = low.clone();
                let high = high.clone();
                Step::Range { to: self.register(*target), low, high, is_check }
            }
            Goal::Member(target, list) => {
                Step::Member { to: self.receive(*target, bound, &mut checks), list: list.clone() }
            }
        };
        steps.push(step);
        steps.append(&mut checks);
    }
}
