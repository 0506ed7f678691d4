//! Flat rules: the form that analysis produces and the planner rewrites.
//!
//! Nothing is nested. Every item that a rule reads is an atom among its goals, every argument is a
//! variable or a constant, and expressions refer to atoms through the variable that holds their row.

use std::ops::{Index, IndexMut};

use crate::data::facts::Signature;
use crate::syntax::ast::Span;
pub use crate::syntax::ast::{Aggregator, Beam};
use crate::value::{Function, Id, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PredId(pub u32);

impl PredId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A variable of one rule. It holds a term, or the row that an atom matched.
pub type Var = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arg {
    Var(Var),
    Const(Id),
}

impl Arg {
    pub fn var(self) -> Option<Var> {
        if let Arg::Var(var) = self { Some(var) } else { None }
    }
}

/// What an atom asks of an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Read {
    /// That it has a value, which an expression may use.
    Value,
    /// That it is true.
    Holds,
    /// That its winner has a key.
    Key,
    /// Nothing: the atom succeeds once, and [`Expr::Found`] tells if some item matched.
    Any,
    /// As `Any`, but a false item does not match.
    AnyTrue,
}

impl Read {
    pub fn is_optional(self) -> bool {
        matches!(self, Read::Any | Read::AnyTrue)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Atom {
    pub pred: PredId,
    pub args: Vec<Arg>,
    pub row: Var,
    pub read: Read,
    /// Whether it was written among the conditions.
    pub guards: bool,
    pub span: Span,
}

impl Atom {
    pub fn vars(&self) -> impl Iterator<Item = Var> + '_ {
        self.args.iter().filter_map(|arg| arg.var())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Goal {
    Atom(Atom),
    Is(Arg, Expr),
    Test(Expr),
    /// The variable is the compound with this name and these arguments. It works in both directions.
    Struct(Var, Id, Vec<Arg>),
    Range(Arg, Expr, Expr),
    Member(Arg, Expr),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Const(Value),
    Var(Var),
    /// The value of the atom whose row this variable holds.
    Item(Var),
    /// That atom's back-pointer.
    Key(Var),
    /// Whether that optional atom matched.
    Found(Var),
    /// Terms from left to right, each added or (`true`) subtracted.
    Sum(Vec<(bool, Expr)>),
    /// Factors from left to right, each multiplied or (`true`) divided by.
    Product(Vec<(bool, Expr)>),
    Apply(Function, Vec<Expr>),
    Reward(Box<Expr>),
}

impl Expr {
    pub const TRUE: Expr = Expr::Const(Value::TRUE);

    pub fn float(x: f64) -> Expr {
        Expr::Const(crate::base::real::Real::from(x).into())
    }

    pub fn apply(self, function: Function) -> Expr {
        Expr::Apply(function, vec![self])
    }

    pub fn times(self, factor: Expr) -> Expr {
        Expr::Product(vec![(false, self), (false, factor)])
    }

    pub fn over(self, divisor: Expr) -> Expr {
        Expr::Product(vec![(false, self), (true, divisor)])
    }

    pub fn minus(self, other: Expr) -> Expr {
        Expr::Sum(vec![(false, self), (true, other)])
    }

    pub fn negated(self) -> Expr {
        Expr::Sum(vec![(true, self)])
    }

    /// The rows of the items that a semiring reaches.
    pub fn reached_rows(&self) -> Vec<Var> {
        let mut rows = Vec::new();
        self.reach(&mut |part| {
            if let Expr::Item(row) = part {
                rows.push(*row);
            }
        });
        rows
    }

    /// Visits this expression and every part of it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        match self {
            Expr::Sum(parts) | Expr::Product(parts) => parts.iter().for_each(|(_, part)| part.walk(visit)),
            Expr::Apply(_, parts) => parts.iter().for_each(|part| part.walk(visit)),
            Expr::Reward(part) => part.walk(visit),
            _ => {}
        }
    }

    /// Lets `change` rewrite every part, from the inside out.
    pub fn rewrite(&mut self, change: &mut impl FnMut(&mut Expr)) {
        match self {
            Expr::Sum(parts) | Expr::Product(parts) => parts.iter_mut().for_each(|(_, part)| part.rewrite(change)),
            Expr::Apply(_, parts) => parts.iter_mut().for_each(|part| part.rewrite(change)),
            Expr::Reward(part) => part.rewrite(change),
            _ => {}
        }
        change(self);
    }

    /// Gives each variable its new number.
    pub fn rename(&mut self, renamed: &[Var]) {
        self.rewrite(&mut |part| {
            if let Expr::Var(var) | Expr::Item(var) | Expr::Key(var) | Expr::Found(var) = part {
                *var = renamed[*var];
            }
        });
    }

    /// Its variables, those that hold rows included, once for each use.
    pub fn vars(&self) -> Vec<Var> {
        let mut vars = Vec::new();
        self.walk(&mut |part| {
            if let Expr::Var(var) | Expr::Item(var) | Expr::Key(var) | Expr::Found(var) = part {
                vars.push(*var);
            }
        });
        vars
    }

    /// The parts that a semiring reaches through `+` and `*`: items, rewards and leaves.
    pub fn reach<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        match self {
            Expr::Sum(terms) if terms.iter().all(|(minus, _)| !minus) => {
                terms.iter().for_each(|(_, term)| term.reach(visit))
            }
            Expr::Product(factors) => {
                factors.iter().filter(|(over, _)| !over).for_each(|(_, factor)| factor.reach(visit))
            }
            _ => visit(self),
        }
    }

    /// The expression as a product; a divisor is the factor `1 / divisor`.
    pub fn factors(&self) -> Vec<Expr> {
        let Expr::Product(parts) = self else { return vec![self.clone()] };
        let inverse = |part: &Expr| {
            let quotient = Expr::Product(vec![(false, Expr::Const(Value::Int(1))), (true, part.clone())]);
            vec![Expr::Apply(Function::Identity, vec![quotient])]
        };
        parts.iter().flat_map(|(over, part)| if *over { inverse(part) } else { part.factors() }).collect()
    }

    /// The expression as a sum of terms, each added or (`true`) subtracted.
    pub fn summands(&self) -> Vec<(bool, Expr)> {
        let Expr::Sum(terms) = self else { return vec![(false, self.clone())] };
        terms
            .iter()
            .flat_map(|(minus, term)| if *minus { vec![(true, term.clone())] } else { term.summands() })
            .collect()
    }

    pub fn product(mut factors: Vec<Expr>) -> Expr {
        match factors.len() {
            0 => Expr::TRUE,
            1 => factors.remove(0),
            _ => Expr::Product(factors.into_iter().map(|factor| (false, factor)).collect()),
        }
    }

    /// The variable and the integer, if this is one plus or minus the other.
    pub fn offset(&self) -> Option<(Var, i64)> {
        match self {
            Expr::Var(var) => Some((*var, 0)),
            Expr::Apply(Function::Identity, parts) => parts[0].offset(),
            Expr::Sum(terms) => match &terms[..] {
                [(false, rest), (minus, Expr::Const(Value::Int(n)))]
                | [(minus, Expr::Const(Value::Int(n))), (false, rest)] => {
                    let (var, by) = rest.offset()?;
                    Some((var, if *minus { by.checked_sub(*n)? } else { by.checked_add(*n)? }))
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// What `var`, which occurs once, must be for this sum to equal `target`.
    pub fn solve(&self, var: Var, target: Expr) -> Option<Expr> {
        match self {
            Expr::Var(found) if *found == var => Some(target),
            Expr::Apply(Function::Identity, parts) => parts[0].solve(var, target),
            Expr::Sum(terms) => {
                let at = terms.iter().position(|(_, term)| term.vars().contains(&var))?;
                let flip = terms[at].0;
                let others = terms
                    .iter()
                    .enumerate()
                    .filter(|(i, _)| *i != at)
                    .map(|(_, (minus, term))| (*minus == flip, term.clone()));
                terms[at].1.solve(var, Expr::Sum([(flip, target)].into_iter().chain(others).collect()))
            }
            _ => None,
        }
    }
}

impl From<Arg> for Expr {
    fn from(arg: Arg) -> Expr {
        match arg {
            Arg::Var(var) => Expr::Var(var),
            Arg::Const(id) => Expr::Const(id.as_small().map_or(Value::Term(id), Value::Int)),
        }
    }
}

impl Goal {
    pub fn atom(&self) -> Option<&Atom> {
        if let Goal::Atom(atom) = self { Some(atom) } else { None }
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let pair = match self {
            Goal::Is(_, expr) | Goal::Test(expr) | Goal::Member(_, expr) => [Some(expr), None],
            Goal::Range(_, low, high) => [Some(low), Some(high)],
            Goal::Atom(_) | Goal::Struct(..) => [None, None],
        };
        pair.into_iter().flatten()
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let pair = match self {
            Goal::Is(_, expr) | Goal::Test(expr) | Goal::Member(_, expr) => [Some(expr), None],
            Goal::Range(_, low, high) => [Some(low), Some(high)],
            Goal::Atom(_) | Goal::Struct(..) => [None, None],
        };
        pair.into_iter().flatten()
    }

    /// The same goal, with a new number for each variable.
    pub fn renamed(&self, renamed: &[Var]) -> Goal {
        let mut goal = self.clone();
        for expr in goal.exprs_mut() {
            expr.rename(renamed);
        }
        let args = match &mut goal {
            Goal::Atom(Atom { row: var, args, .. }) | Goal::Struct(var, _, args) => {
                *var = renamed[*var];
                &mut args[..]
            }
            Goal::Is(target, _) | Goal::Range(target, ..) | Goal::Member(target, _) => std::slice::from_mut(target),
            Goal::Test(_) => &mut [],
        };
        for arg in args {
            *arg = arg.var().map_or(*arg, |var| Arg::Var(renamed[var]));
        }
        goal
    }

    /// Every variable that it binds or needs.
    pub fn vars(&self) -> Vec<Var> {
        let mut vars: Vec<Var> = match self {
            Goal::Atom(atom) => atom.vars().chain([atom.row]).collect(),
            Goal::Struct(whole, _, parts) => parts.iter().filter_map(|part| part.var()).chain([*whole]).collect(),
            Goal::Is(target, _) | Goal::Range(target, ..) | Goal::Member(target, _) => {
                target.var().into_iter().collect()
            }
            Goal::Test(_) => Vec::new(),
        };
        vars.extend(self.exprs().flat_map(Expr::vars));
        vars
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub args: Vec<Arg>,
    pub value: Expr,
    pub key: Option<Arg>,
    pub goals: Vec<Goal>,
    /// Where each variable is first written. One that analysis made up has an empty span.
    pub vars: Vec<Span>,
    pub span: Span,
}

impl Rule {
    /// `head(X1, ..., Xn) :- source(X1, ..., Xn)`, with the source's value.
    pub fn copy_of(source: PredId, arity: usize, span: Span) -> Rule {
        let args: Vec<Arg> = (0..arity).map(Arg::Var).collect();
        let atom = Atom { pred: source, args: args.clone(), row: arity, read: Read::Value, guards: false, span };
        Rule {
            args,
            value: Expr::Item(arity),
            key: None,
            goals: vec![Goal::Atom(atom)],
            vars: vec![Span::default(); arity + 1],
            span,
        }
    }

    /// A rule that has no arguments and no goals yet.
    pub fn empty(span: Span) -> Rule {
        Rule { args: Vec::new(), value: Expr::TRUE, key: None, goals: Vec::new(), vars: Vec::new(), span }
    }

    /// A rule over the same variables.
    pub fn sibling(&self, args: Vec<Arg>, value: Expr, goals: Vec<Goal>) -> Rule {
        Rule { args, value, key: None, goals, vars: self.vars.clone(), span: self.span }
    }

    pub fn fresh(&mut self) -> Var {
        self.vars.push(Span::default());
        self.vars.len() - 1
    }

    pub fn fresh_args(&mut self, count: usize) -> Vec<Arg> {
        (0..count).map(|_| Arg::Var(self.fresh())).collect()
    }

    /// Adds a goal that reads an item, and returns the expression for its value.
    pub fn read(&mut self, pred: PredId, args: Vec<Arg>) -> Expr {
        let atom = self.new_atom(pred, args, Read::Value);
        let value = Expr::Item(atom.row);
        self.goals.push(Goal::Atom(atom));
        value
    }

    /// The atom whose row a variable holds.
    pub fn atom_at(&self, row: Var) -> Option<&Atom> {
        self.atoms().find(|atom| atom.row == row)
    }

    /// The variables that tell one contribution from another to the same head.
    pub fn listed(&self) -> Vec<Var> {
        let mut vars = Vec::new();
        for goal in &self.goals {
            match goal {
                Goal::Atom(atom) if !atom.read.is_optional() => vars.extend(atom.vars()),
                Goal::Range(target, ..) | Goal::Member(target, _) => vars.extend(target.var()),
                _ => {}
            }
        }
        vars.sort_unstable();
        vars.dedup();
        vars.retain(|&var| !self.args.contains(&Arg::Var(var)));
        vars
    }

    /// A new atom, which is not yet among the goals.
    pub fn new_atom(&mut self, pred: PredId, args: Vec<Arg>, read: Read) -> Atom {
        Atom { pred, args, row: self.fresh(), read, guards: read != Read::Value, span: self.span }
    }

    pub fn atoms(&self) -> impl Iterator<Item = &Atom> {
        self.goals.iter().filter_map(Goal::atom)
    }

    pub fn atoms_mut(&mut self) -> impl Iterator<Item = &mut Atom> {
        self.goals.iter_mut().filter_map(|goal| if let Goal::Atom(atom) = goal { Some(atom) } else { None })
    }

    pub fn head_vars(&self) -> impl Iterator<Item = Var> + '_ {
        self.args.iter().chain(&self.key).filter_map(|arg| arg.var())
    }

    /// For each variable that holds a row, its predicate.
    pub fn row_preds(&self) -> Vec<Option<PredId>> {
        let mut preds = vec![None; self.vars.len()];
        for atom in self.atoms() {
            preds[atom.row] = Some(atom.pred);
        }
        preds
    }

    /// Marks the variables in `vars`.
    pub fn marking(&self, vars: impl IntoIterator<Item = Var>) -> Vec<bool> {
        let mut marks = vec![false; self.vars.len()];
        vars.into_iter().for_each(|var| marks[var] = true);
        marks
    }

    /// Marks the variables that the goals' expressions use.
    pub fn tested(&self) -> Vec<bool> {
        self.marking(self.goals.iter().flat_map(Goal::exprs).flat_map(Expr::vars))
    }
}

/// What a predicate is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The user's own, or a copy of it.
    User,
    /// The arguments that an on-demand predicate is asked for.
    Demand,
    /// Made up by analysis or the planner. Messages name the predicate that it serves.
    Helper,
}

/// Where a predicate's values are computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Level {
    /// One at a time, as terms or exact numbers.
    Direct,
    /// As sums of products, in the circuit of ordinary numbers.
    Real,
    /// There too, but keeping the best product in place of the sum.
    Best,
    /// In the circuit of the query's semiring.
    Ring,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Pred {
    /// The name in messages and output. A helper bears that of the predicate it serves.
    pub signature: Signature,
    pub arity: usize,
    pub purpose: Purpose,
    pub aggregator: Aggregator,
    pub rules: Vec<Rule>,
    pub level: Level,
    /// Its rows come from outside. Such a predicate has no rules.
    pub given: bool,
    /// It differs from one example to the next.
    pub local: bool,
    /// A gradient may flow through it, so each of its items has a slot.
    pub traced: bool,
    /// `--wrt` or `--show` asks about it, so no two of its items share a slot.
    pub watched: bool,
    /// A column, and a predicate that lists all the terms with which any other reads it.
    pub wanted: Option<(usize, PredId)>,
    /// A predicate that lists all the items that are read outside its recursion.
    pub targets: Option<PredId>,
    pub beam: Option<Beam>,
    /// For each of its items, the rule gives a bound on what remains of a search.
    pub heuristic: Option<Box<Rule>>,
    /// Its recursion is known to end, however its arguments step, so it runs forward.
    pub is_finite: bool,
    /// Its items count derivations, and none is zero. On a cycle they are infinite, and that is no error.
    pub counts_derivations: bool,
}

impl Pred {
    pub fn new(signature: Signature, aggregator: Aggregator) -> Pred {
        let arity = signature.arity;
        let purpose = Purpose::User;
        let level = Level::Direct;
        Pred {
            signature,
            arity,
            purpose,
            aggregator,
            rules: Vec::new(),
            level,
            given: false,
            local: false,
            traced: false,
            watched: false,
            wanted: None,
            targets: None,
            beam: None,
            heuristic: None,
            is_finite: false,
            counts_derivations: false,
        }
    }

    /// The same predicate without its rules, and without what guides the search for its items.
    pub fn blank(&self) -> Pred {
        let signature = self.signature.clone();
        Pred { signature, rules: Vec::new(), wanted: None, targets: None, beam: None, heuristic: None, ..*self }
    }

    /// Its rules, and its heuristic.
    pub fn bodies(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().chain(self.heuristic.as_deref())
    }

    pub fn bodies_mut(&mut self) -> impl Iterator<Item = &mut Rule> {
        self.rules.iter_mut().chain(self.heuristic.as_deref_mut())
    }

    /// Whether a beam or a heuristic says in what order its items are found.
    pub fn is_searched(&self) -> bool {
        self.beam.is_some() || self.heuristic.is_some()
    }

    /// A new predicate that serves this one.
    pub fn helper(&self, arity: usize, aggregator: Aggregator, rules: Vec<Rule>) -> Pred {
        Pred { arity, purpose: Purpose::Helper, rules, ..Pred::new(self.signature.clone(), aggregator) }
    }

    pub fn reads(&self) -> impl Iterator<Item = PredId> + '_ {
        let lists = self.wanted.map(|wanted| wanted.1).into_iter().chain(self.targets);
        self.bodies().flat_map(Rule::atoms).map(|atom| atom.pred).chain(lists)
    }
}

/// A whole program.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    pub preds: Vec<Pred>,
}

impl Index<PredId> for Rules {
    type Output = Pred;
    fn index(&self, id: PredId) -> &Pred {
        &self.preds[id.index()]
    }
}

impl IndexMut<PredId> for Rules {
    fn index_mut(&mut self, id: PredId) -> &mut Pred {
        &mut self.preds[id.index()]
    }
}

impl Rules {
    pub fn add(&mut self, pred: Pred) -> PredId {
        self.preds.push(pred);
        PredId(self.preds.len() as u32 - 1)
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = PredId> + use<> {
        (0..self.preds.len() as u32).map(PredId)
    }
}
