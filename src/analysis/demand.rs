//! Evaluation on demand, as a rewriting into rules that run forward (supplementary magic sets).
//!
//! ```text
//! fact(N) = N * fact(N - 1) for N > 0.
//! ```
//! becomes, for a caller that gives `N`:
//! ```text
//! so_far(N, M) :- asked(N), N > 0, M is N - 1.
//! asked(M)     :- so_far(N, M).
//! fact(N)       = N * fact(M) for so_far(N, M).
//! ```
//! Each calling component gets its own copies, so that a shared function ties no strata together.
//!
//! A number that a gradient flows through keeps its slot when it is bound to a variable. Such a
//! *carried* argument stays distinct from the bare number in a call, and is made plain anywhere else.

use hashbrown::HashMap;

use super::counting::{Floor, Start, listing};
use super::modes::{Mode, Modes, Schedule, Stage};
use super::rules::{Aggregator, Arg, Atom, Expr, Goal, Pred, PredId, Purpose, Read, Rule, Var};
use super::{Analysis, NOWHERE};
use crate::base::error::Diagnostic;
use crate::syntax::ast::Span;
use crate::value::{Function, Value};

/// One way in which a component calls a predicate.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Call {
    caller: usize,
    pred: PredId,
    mode: Mode,
    carried: Vec<bool>,
}

/// The copy of a predicate that answers a call, and the predicate of the arguments asked for.
#[derive(Clone, Copy)]
struct Callee {
    answers: PredId,
    asked: Option<PredId>,
}

struct Rewriting<'a> {
    analysis: &'a mut Analysis,
    modes: Modes,
    callees: HashMap<Call, Callee>,
    /// For each floor that tables give, by its position, the predicate that holds its first term.
    firsts: HashMap<usize, PredId>,
    work: Vec<(Call, Callee)>,
    errors: Vec<Diagnostic>,
}

pub fn rewrite(analysis: &mut Analysis, roots: &[PredId]) -> Vec<Diagnostic> {
    let modes = Modes::new(&analysis.rules, &analysis.backchained);
    let mut rewriting = Rewriting {
        analysis,
        modes,
        callees: HashMap::new(),
        firsts: HashMap::new(),
        work: Vec::new(),
        errors: Vec::new(),
    };
    for &root in roots.iter() {
        rewriting.forward(root);
    }
    let mut rewritten = Vec::new();
    while let Some((call, callee)) = rewriting.work.pop() {
        let heuristic = rewriting.analysis.rules[call.pred].heuristic.clone();
        for atom in heuristic.iter().flat_map(|rule| rule.atoms()) {
            rewriting.forward(atom.pred);
        }
        let count = rewriting.analysis.rules[call.pred].rules.len();
        let rules: Vec<Rule> = (0..count).filter_map(|index| rewriting.rule(&call, callee, index)).collect();
        rewritten.push((callee.answers, rules));
    }
    rewritten.into_iter().for_each(|(pred, rules)| rewriting.analysis.rules[pred].rules = rules);
    rewriting.errors
}

impl Rewriting<'_> {
    fn forward(&mut self, pred: PredId) -> Callee {
        let open = vec![false; self.analysis.rules[pred].arity];
        self.callee(Call { caller: self.modes.component[pred.index()], pred, mode: open.clone(), carried: open })
    }

    fn callee(&mut self, call: Call) -> Callee {
        if let Some(&callee) = self.callees.get(&call) {
            return callee;
        }
        let rules = &mut self.analysis.rules;
        let mut callee = Callee { answers: call.pred, asked: None };
        if call.mode.contains(&true) {
            let given = call.mode.iter().filter(|given| **given).count();
            let asked = Pred { purpose: Purpose::Demand, ..rules[call.pred].helper(given, Aggregator::If, Vec::new()) };
            let original = &rules[call.pred];
            let answers = Pred {
                traced: original.traced || call.carried.contains(&true),
                beam: original.beam.clone(),
                heuristic: original.heuristic.clone(),
                ..original.blank()
            };
            callee = Callee { answers: rules.add(answers), asked: Some(rules.add(asked)) };
        }
        self.callees.insert(call.clone(), callee);
        self.work.push((call, callee));
        callee
    }

    fn rule(&mut self, call: &Call, callee: Callee, index: usize) -> Option<Rule> {
        let mut rule = self.analysis.rules[call.pred].rules[index].clone();
        if rule.vars.is_empty() && callee.asked.is_none() {
            return Some(rule);
        }
        let schedule = self.modes.schedule(&self.analysis.rules, call.pred, &rule, &call.mode);
        if !schedule.unlisted.is_empty() {
            self.report(&rule, &schedule);
            // Its atoms are still visited, so that their errors come now too.
            let listed = rule.atoms().map(|atom| atom.pred).filter(|pred| !self.modes.demanded[pred.index()]);
            listed.collect::<Vec<_>>().into_iter().for_each(|pred| _ = self.forward(pred));
            return None;
        }
        rule.goals.clear();
        let mut body = Body { rule, known: Vec::new(), carried: Vec::new() };
        if let Some(asked) = callee.asked {
            body.receive(asked, call);
        }
        let later = |from: usize, rule: &Rule| {
            let goals = schedule.stages[from..].iter().flat_map(|stage| &stage.goals);
            rule.marking(goals.flat_map(Goal::vars).chain(rule.value.vars()))
        };
        for (index, Stage { goals, calls }) in schedule.stages.iter().enumerate() {
            for goal in goals {
                goal.atom().into_iter().for_each(|atom| _ = self.forward(atom.pred));
                let rules = &self.analysis.rules;
                body.push(goal.clone(), |pred| rules[pred].traced);
            }
            if calls.iter().any(|(_, mode)| mode.contains(&true)) && body.rule.goals.len() > 1 {
                let needed = later(index + 1, &body.rule);
                self.record_so_far(call.pred, &mut body, &needed);
            }
            let atoms: Vec<(Atom, Mode)> =
                calls.iter().map(|(atom, mode)| (self.ask(call.caller, atom, mode, &body), mode.clone())).collect();
            atoms.into_iter().for_each(|(atom, mode)| body.push_atom(atom, &mode));
        }
        self.analysis.rules[callee.answers].traced |= !body.carried.is_empty();
        Some(body.finish(&call.carried))
    }

    /// Replaces the goals so far by one atom that holds their bindings. Rows that are `needed` are read again.
    fn record_so_far(&mut self, owner: PredId, body: &mut Body, needed: &[bool]) {
        let args: Vec<Arg> = body.known.iter().map(|&var| Arg::Var(var)).collect();
        let rule = body.rule.sibling(args.clone(), Expr::TRUE, body.rule.goals.clone());
        let helper = Pred {
            traced: !body.carried.is_empty(),
            ..self.analysis.rules[owner].helper(args.len(), Aggregator::If, vec![rule])
        };
        let atom = body.rule.new_atom(self.analysis.rules.add(helper), args, Read::Value);
        body.rule.goals.retain(|goal| goal.atom().is_some_and(|atom| needed.get(atom.row) == Some(&true)));
        body.rule.goals.insert(0, Goal::Atom(atom));
    }

    /// Asks for `atom` after the goals so far, and returns the atom that reads the answer.
    fn ask(&mut self, caller: usize, atom: &Atom, mode: &Mode, body: &Body) -> Atom {
        if !mode.contains(&true) {
            return Atom { pred: self.forward(atom.pred).answers, ..atom.clone() };
        }
        let carried = atom.args.iter().zip(mode).map(|(&arg, &given)| given && body.carries(arg)).collect();
        let callee = self.callee(Call { caller, pred: atom.pred, mode: mode.clone(), carried });
        let args = atom.args.iter().zip(mode).filter(|(_, given)| **given).map(|(&arg, _)| arg).collect();
        let mut asking = body.rule.sibling(args, Expr::TRUE, body.rule.goals.iter().take(1).cloned().collect());
        for at in 0..self.modes.floors.len() {
            let Floor { position: (pred, column), direction, .. } = self.modes.floors[at];
            if pred == atom.pred
                && mode[column]
                && let Arg::Var(var) = atom.args[column]
            {
                let mut sides = vec![self.first_term(at, &mut asking), Expr::Var(var)];
                sides.rotate_left(usize::from(direction < 0));
                asking.goals.push(Goal::Test(Expr::Apply(Function::Le, sides)));
            }
        }
        if let Some(asked) = callee.asked {
            self.analysis.rules[asked].rules.push(asking);
        }
        Atom { pred: callee.answers, ..atom.clone() }
    }

    /// The term that the floor at this position starts from, as an expression in `asking`.
    fn first_term(&mut self, at: usize, asking: &mut Rule) -> Expr {
        let floor = self.modes.floors[at].clone();
        let rule_of = |analysis: &Analysis, start: &Start| analysis.rules[start.position.0].rules[start.rule].clone();
        let constant =
            |start: &Start| match self.analysis.rules[start.position.0].rules[start.rule].args[start.position.1] {
                Arg::Const(id) => id.as_small(),
                Arg::Var(_) => None,
            };
        let constants: Option<Vec<i64>> = floor.starts.iter().map(constant).collect();
        if let Some(first) = constants.and_then(|all| all.into_iter().min_by_key(|constant| constant * floor.direction))
        {
            return Expr::Const(Value::Int(first));
        }
        if !self.firsts.contains_key(&at) {
            let own = self.modes.component[floor.position.0.index()];
            let mut rules = Vec::new();
            for start in &floor.starts {
                let rule = rule_of(self.analysis, start);
                let arg = rule.args[start.position.1];
                let is_outside =
                    |pred: PredId| self.modes.component[pred.index()] != own && !self.modes.demanded[pred.index()];
                let goals = arg.var().and_then(|var| listing(&rule, var, is_outside)).unwrap_or_default();
                for atom in goals.iter().filter_map(Goal::atom) {
                    self.forward(atom.pred);
                }
                rules.push(rule.sibling(Vec::new(), arg.into(), goals));
            }
            let aggregator = if floor.direction > 0 { Aggregator::Min } else { Aggregator::Max };
            let first = self.analysis.rules[floor.position.0].helper(0, aggregator, rules);
            self.firsts.insert(at, self.analysis.rules.add(first));
        }
        asking.read(self.firsts[&at], Vec::new())
    }

    fn report(&mut self, rule: &Rule, schedule: &Schedule) {
        let stuck = schedule.stuck.map(|pred| &self.analysis.rules[pred].signature);
        let written = schedule.unlisted.iter().map(|&var| rule.vars[var]).filter(|&span| span != Span::default()).min();
        let error = match written.filter(|_| rule.span != NOWHERE) {
            Some(span) => {
                self.analysis.error(span, format!("nothing lists the values of {}", self.analysis.sources.text(span)))
            }
            None if rule.span == NOWHERE => Diagnostic::error("the query leaves open an argument that nothing lists"),
            None => self.analysis.error(rule.span, "nothing lists the values of a variable"),
        };
        self.errors.push(error.help(match stuck {
            Some(signature) => format!("{signature} is computed on demand, so it must be given its arguments"),
            None => "put it in an item, or bind it with `is` or `in`".into(),
        }));
    }
}

/// A rule being rebuilt goal by goal.
struct Body {
    rule: Rule,
    /// The variables that hold a term so far.
    known: Vec<Var>,
    /// Those that may hold a traced number.
    carried: Vec<Var>,
}

impl Body {
    fn carries(&self, arg: Arg) -> bool {
        arg.var().is_some_and(|var| self.carried.contains(&var))
    }

    /// Starts from the arguments asked for.
    fn receive(&mut self, asked: PredId, call: &Call) {
        let mut args = Vec::new();
        let mut unpacking = Vec::new();
        for column in (0..call.mode.len()).filter(|&column| call.mode[column]) {
            if call.carried[column] {
                let var = self.rule.fresh();
                unpacking.push(Goal::Is(std::mem::replace(&mut self.rule.args[column], Arg::Var(var)), Expr::Var(var)));
                self.carried.push(var);
            }
            args.push(self.rule.args[column]);
        }
        let atom = self.rule.new_atom(asked, args.clone(), Read::Value);
        let mode = vec![true; args.len()];
        self.push_atom(atom, &mode);
        unpacking.into_iter().for_each(|goal| self.push(goal, |_| false));
    }

    fn learn(&mut self, vars: impl Iterator<Item = Var>, is_carried: bool) {
        for var in vars {
            if !self.known.contains(&var) {
                self.known.push(var);
                self.carried.extend(is_carried.then_some(var));
            }
        }
    }

    fn plain(&mut self, arg: Arg) -> Arg {
        if !self.carries(arg) {
            return arg;
        }
        let var = self.rule.fresh();
        self.known.push(var);
        self.rule.goals.push(Goal::Is(Arg::Var(var), Expr::Apply(Function::Plain, vec![arg.into()])));
        Arg::Var(var)
    }

    fn push_atom(&mut self, mut atom: Atom, may_carry: &[bool]) {
        for column in (0..atom.args.len()).filter(|&column| may_carry.get(column) != Some(&true)) {
            atom.args[column] = self.plain(atom.args[column]);
        }
        if !atom.read.is_optional() {
            self.learn(atom.vars(), false);
        }
        self.rule.goals.push(Goal::Atom(atom));
    }

    fn push(&mut self, goal: Goal, is_traced: impl Fn(PredId) -> bool) {
        if let Goal::Atom(atom) = goal {
            return self.push_atom(atom, &[]);
        }
        let preds = self.rule.row_preds();
        let (rows, terms): (Vec<Var>, Vec<Var>) = goal.vars().into_iter().partition(|&var| preds[var].is_some());
        let reads_traced = rows.iter().filter_map(|&row| preds[row]).any(is_traced)
            || terms.iter().any(|var| self.carried.contains(var));
        self.learn(terms.into_iter(), reads_traced && !matches!(goal, Goal::Range(..)));
        self.rule.goals.push(goal);
    }

    fn finish(mut self, carried: &[bool]) -> Rule {
        for column in (0..carried.len()).filter(|&column| !carried[column]) {
            self.rule.args[column] = self.plain(self.rule.args[column]);
        }
        self.rule
    }
}
