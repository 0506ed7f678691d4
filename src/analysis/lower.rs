//! From a written rule to a flat one.

use std::sync::Arc;

use hashbrown::HashMap;

use super::inference::Question;
use super::rules::{Aggregator, Arg, Atom, Expr, Goal, PredId, Read, Rule, Var};
use super::sampled::USES;
use super::scope::{Form, Meaning, Scope};
use crate::data::term::Term;
use crate::syntax::ast::{self, ExprKind, Infix, Prefix, SemiringName, Span};
use crate::value::{Function, Id, Value};

/// Lowers one rule.
pub struct Lowering<'a, 's> {
    scope: &'a mut Scope<'s>,
    rule: Rule,
    names: HashMap<Arc<str>, Var>,
    in_condition: bool,
}

impl<'a, 's> Lowering<'a, 's> {
    pub fn new(scope: &'a mut Scope<'s>, span: Span) -> Self {
        Lowering { scope, rule: Rule::empty(span), names: HashMap::new(), in_condition: false }
    }

    pub fn rule(mut self, written: &ast::Rule) -> Rule {
        self.in_condition = true;
        for condition in written.conditions.iter() {
            self.condition(condition);
        }
        self.in_condition = false;
        if let Some(value) = &written.value {
            self.rule.value = match written.aggregator {
                Aggregator::Only | Aggregator::Last => self.operand(value),
                Aggregator::Set | Aggregator::Bag => self.list_of(value),
                _ => self.value(value),
            };
        }
        if let ExprKind::Call(_, args) = &written.head.kind {
            self.rule.args = args.iter().map(|arg| self.argument(arg)).collect();
        }
        self.rule.key = written.key.as_ref().map(|key| self.argument(key));
        self.rule
    }

    /// The rule `objective = expr`.
    pub fn objective(mut self, expr: &ast::Expr) -> Rule {
        self.rule.value = self.value(expr);
        self.rule
    }

    /// A rule whose head has the arguments of the items that match `pattern`, and their values.
    /// The atom that reads them is the last goal.
    pub fn query(mut self, pred: PredId, args: &[ast::Expr]) -> Rule {
        self.rule.args = args.iter().map(|arg| self.argument(arg)).collect();
        let atom = self.rule.new_atom(pred, self.rule.args.clone(), Read::Value);
        self.rule.value = Expr::Item(atom.row);
        self.rule.goals.push(Goal::Atom(atom));
        self.rule
    }

    fn variable(&mut self, name: &Arc<str>, span: Span) -> Var {
        if let Some(&var) = self.names.get(name) {
            return var;
        }
        self.rule.vars.push(span);
        let var = self.rule.vars.len() - 1;
        if &**name != "_" {
            self.names.insert(name.clone(), var);
        }
        var
    }

    fn constant(&mut self, term: &Term) -> Arg {
        Arg::Const(self.scope.terms.import(term))
    }

    fn meaning(&self, name: &Arc<str>, arity: usize) -> Meaning {
        self.scope.meaning(self.rule.span, name, arity)
    }

    fn is_evaluated(&self, name: &Arc<str>, arity: usize) -> bool {
        !matches!(self.meaning(name, arity), Meaning::Unknown(_))
    }

    /// The list of one element that a `set=` or `bag=` rule contributes.
    fn list_of(&mut self, element: &ast::Expr) -> Expr {
        let element = match self.operand(element) {
            Expr::Var(var) => Arg::Var(var),
            Expr::Const(value) => Arg::Const(self.scope.terms.id(value)),
            computed => self.bound_to(computed),
        };
        self.structure(Id::CONS, vec![element, Arg::Const(Id::NIL)]).into()
    }

    fn bound_to(&mut self, value: Expr) -> Arg {
        let var = Arg::Var(self.rule.fresh());
        self.rule.goals.push(Goal::Is(var, value));
        var
    }

    /// Warns of data such as `floor(x(I))`, where the function of that name is likely meant.
    fn check_data(&mut self, expr: &ast::Expr, name: &str, args: &[ast::Expr]) {
        let Some((library, _)) = Function::in_library(name, args.len()) else { return };
        let is_computed = |arg: &ast::Expr| match &arg.kind {
            ExprKind::Call(name, args) => self.is_evaluated(name, args.len()),
            ExprKind::Prefix(prefix, _) => *prefix != Prefix::Quote,
            kind => matches!(kind, ExprKind::Infix(..)),
        };
        if args.iter().any(is_computed) {
            let help = format!("for the function, write `:- import \"{library}\".`; for the term, put & before it");
            self.scope.warn(expr.span, &format!("{name}/{} is data here, and computes nothing", args.len()), &help);
        }
    }

    /// A term in argument position: evaluated if its name is defined, and otherwise data.
    fn argument(&mut self, expr: &ast::Expr) -> Arg {
        match &expr.kind {
            ExprKind::Var(name) => Arg::Var(self.variable(name, expr.span)),
            ExprKind::Const(term) => self.constant(term),
            ExprKind::Call(name, args) if !self.is_evaluated(name, args.len()) => {
                self.check_data(expr, name, args);
                self.data(name, args)
            }
            ExprKind::Prefix(Prefix::Quote, quoted) => match &quoted.kind {
                ExprKind::Call(name, args) => self.data(name, args),
                _ => self.argument(quoted),
            },
            ExprKind::List(items, tail) => {
                let items: Vec<Arg> = items.iter().map(|item| self.argument(item)).collect();
                let tail = tail.as_ref().map_or(Arg::Const(Id::NIL), |tail| self.argument(tail));
                items.into_iter().rfold(tail, |tail, head| self.structure(Id::CONS, vec![head, tail]))
            }
            _ => {
                let value = self.value(expr);
                self.bound_to(value)
            }
        }
    }

    fn data(&mut self, name: &Arc<str>, args: &[ast::Expr]) -> Arg {
        if args.is_empty() {
            return self.constant(&Term::from(&**name));
        }
        let name = self.scope.terms.name(name);
        let parts = args.iter().map(|arg| self.argument(arg)).collect();
        self.structure(name, parts)
    }

    fn structure(&mut self, name: Id, parts: Vec<Arg>) -> Arg {
        let ground: Option<Vec<Id>> =
            parts.iter().map(|part| if let Arg::Const(id) = part { Some(*id) } else { None }).collect();
        if let Some(ids) = ground {
            return Arg::Const(self.scope.terms.compound(name, ids));
        }
        let whole = self.rule.fresh();
        self.rule.goals.push(Goal::Struct(whole, name, parts));
        Arg::Var(whole)
    }

    fn term(&mut self, expr: &ast::Expr) -> Expr {
        match self.argument(expr) {
            Arg::Var(var) => Expr::Var(var),
            Arg::Const(id) => Expr::Const(self.scope.terms.value(id)),
        }
    }

    /// An expression in which a bare name that nothing defines is a constant.
    fn operand(&mut self, expr: &ast::Expr) -> Expr {
        match &expr.kind {
            ExprKind::Call(name, args) if args.is_empty() && !self.is_evaluated(name, 0) => self.term(expr),
            _ => self.value(expr),
        }
    }

    /// A side of `==` or `!=`, where a compound that nothing defines is data too.
    fn comparand(&mut self, expr: &ast::Expr) -> Expr {
        match &expr.kind {
            ExprKind::Call(name, args)
                if !self.is_evaluated(name, args.len()) && !self.scope.resembles(self.rule.span, name) =>
            {
                self.term(expr)
            }
            _ => self.operand(expr),
        }
    }

    fn value(&mut self, expr: &ast::Expr) -> Expr {
        match &expr.kind {
            ExprKind::Const(term) => Expr::Const(self.scope.terms.import_value(term)),
            ExprKind::Var(_) | ExprKind::List(..) | ExprKind::Prefix(Prefix::Quote, _) => self.term(expr),
            ExprKind::Call(name, args) => self.call(expr, name, args),
            ExprKind::Prefix(Prefix::Minus, operand) => Expr::Sum(vec![(true, self.value(operand))]),
            ExprKind::Prefix(Prefix::Has, item) => self.item(item, Read::Any, "?").map_or(Expr::TRUE, Expr::Found),
            ExprKind::Prefix(Prefix::Not, operand) => {
                let holds = match &operand.kind {
                    ExprKind::Call(name, args) if self.is_item(name, args.len()) => {
                        Expr::Found(self.atom(operand.span, name, args, Read::AnyTrue))
                    }
                    _ => self.value(operand),
                };
                Expr::Apply(Function::Not, vec![holds])
            }
            ExprKind::Infix(first, rest) => match &rest[..] {
                [(Infix::Add | Infix::Sub, _), ..] => self.sum(first, rest),
                [(Infix::Mul | Infix::Div | Infix::FloorDiv, _), ..] => self.product(first, rest),
                [(op, second), ..] => self.binary(*op, first, second, expr.span),
                [] => self.value(first),
            },
        }
    }

    fn is_item(&self, name: &Arc<str>, arity: usize) -> bool {
        matches!(self.meaning(name, arity), Meaning::Defined(_) | Meaning::Unknown(_))
    }

    fn call(&mut self, expr: &ast::Expr, name: &Arc<str>, args: &[ast::Expr]) -> Expr {
        let lowered = match self.meaning(name, args.len()) {
            Meaning::Defined(_) | Meaning::Unknown(_) => {
                Some(Expr::Item(self.atom(expr.span, name, args, Read::Value)))
            }
            Meaning::Function(function) => Some(self.function(function, name, args)),
            Meaning::Form(Form::Key) => self.item(&args[0], Read::Key, "$key").map(Expr::Key),
            Meaning::Form(Form::Reward) => Some(Expr::Reward(Box::new(self.value(&args[0])))),
            Meaning::Form(Form::SampledUses) => self.sampled_uses(&args[0]).map(Expr::Item),
            Meaning::Form(Form::Under) => self.under(expr.span, args),
            Meaning::Form(Form::Uses) => self.uses(expr.span, args),
        };
        lowered.unwrap_or(Expr::TRUE)
    }

    fn function(&mut self, function: Function, name: &Arc<str>, args: &[ast::Expr]) -> Expr {
        let args = match (function, args) {
            (Function::Pi, _) => return Expr::float(std::f64::consts::PI),
            (Function::Registered(_), _) => vec![self.data(name, args).into()],
            (Function::If, [condition, a, b]) => vec![self.value(condition), self.operand(a), self.operand(b)],
            _ => args.iter().map(|arg| self.value(arg)).collect(),
        };
        Expr::Apply(function, args)
    }

    /// `$under(Semiring, item)`.
    fn under(&mut self, span: Span, args: &[ast::Expr]) -> Option<Expr> {
        let semiring = self.semiring(&args[0])?;
        let item = self.detached(&args[1], "$under")?;
        let pred = self.scope.inferred(Question::Under { item: item.pred, semiring }, span, [item.span; 2]);
        self.rule.goals.push(Goal::Atom(Atom { pred, span, ..item }));
        Some(Expr::Item(item.row))
    }

    /// `$uses(item, root)`, or `$uses(item, root, Semiring)`.
    fn uses(&mut self, span: Span, args: &[ast::Expr]) -> Option<Expr> {
        use SemiringName::{Arctic, Log, Real, Tropical, Viterbi};
        let semiring = args.get(2).map_or(Some(Real), |name| self.semiring(name))?;
        if !matches!(semiring, Real | Log | Viterbi | Tropical | Arctic) {
            let message = format!("`$uses` has no meaning under the semiring {}", semiring.text());
            self.scope.error(args[2].span, &message, "it takes real, log, viterbi, tropical or arctic");
            return None;
        }
        let mut item = self.detached(&args[0], USES)?;
        let root = self.detached(&args[1], USES)?;
        item.args.extend(root.vars().map(Arg::Var));
        let question = Question::uses(item.pred, &root, semiring);
        let pred = self.scope.inferred(question, span, [item.span, root.span]);
        self.rule.goals.push(Goal::Atom(Atom { pred, span, ..item }));
        Some(Expr::Item(item.row))
    }

    /// The atom for the operand of `operator`, which the rule does not itself read.
    fn detached(&mut self, expr: &ast::Expr, operator: &str) -> Option<Atom> {
        self.item(expr, Read::Value, operator)?;
        self.rule.goals.pop()?.atom().cloned()
    }

    fn semiring(&mut self, expr: &ast::Expr) -> Option<SemiringName> {
        let semiring = match &expr.kind {
            ExprKind::Call(name, args) if args.is_empty() => SemiringName::parse(name),
            ExprKind::Const(Term::Text(name)) => SemiringName::parse(name),
            _ => None,
        };
        if semiring.is_none() {
            self.scope.error(expr.span, "there is no such semiring", &SemiringName::help());
        }
        semiring
    }

    /// An atom that reads the item's counter.
    fn sampled_uses(&mut self, item: &ast::Expr) -> Option<Var> {
        let row = self.item(item, Read::Value, USES)?;
        let atom = self.rule.atoms_mut().last()?;
        atom.pred = self.scope.counter(atom.pred, atom.span);
        Some(row)
    }

    /// Subtraction is no semiring operation, so all up to the last `-` is one leaf.
    fn sum(&mut self, first: &ast::Expr, rest: &[(Infix, ast::Expr)]) -> Expr {
        let mut terms = vec![(false, self.value(first))];
        terms.extend(rest.iter().map(|(op, term)| (*op == Infix::Sub, self.value(term))));
        let tail = terms.iter().rposition(|(minus, _)| *minus).map_or(Vec::new(), |last| terms.split_off(last + 1));
        if tail.is_empty() {
            Expr::Sum(terms)
        } else {
            Expr::Sum([(false, Expr::Sum(terms))].into_iter().chain(tail).collect())
        }
    }

    fn product(&mut self, first: &ast::Expr, rest: &[(Infix, ast::Expr)]) -> Expr {
        let mut factors = vec![(false, self.value(first))];
        let whole = |mut factors: Vec<(bool, Expr)>| {
            if factors.len() == 1 { factors.remove(0).1 } else { Expr::Product(factors) }
        };
        for (count, (op, factor)) in rest.iter().enumerate() {
            let factor = self.value(factor);
            if *op != Infix::FloorDiv {
                factors.push((*op == Infix::Div, factor));
                continue;
            }
            let mut quotient = Expr::Apply(Function::FloorDiv, vec![whole(factors), factor]);
            // A long chain goes through variables, so that it is not deep.
            if count >= 32 {
                let var = self.rule.fresh();
                self.rule.goals.push(Goal::Is(Arg::Var(var), std::mem::replace(&mut quotient, Expr::Var(var))));
            }
            factors = vec![(false, quotient)];
        }
        whole(factors)
    }

    fn binary(&mut self, op: Infix, left: &ast::Expr, right: &ast::Expr, span: Span) -> Expr {
        match op {
            Infix::Eq | Infix::Ne => {
                let function = if op == Infix::Eq { Function::Eq } else { Function::Ne };
                Expr::Apply(function, vec![self.comparand(left), self.comparand(right)])
            }
            Infix::In => match self.range(right) {
                Some((low, high)) => {
                    let x = self.operand(left);
                    let whole = Expr::Apply(Function::FloorDiv, vec![x.clone(), Expr::Const(Value::Int(1))]);
                    let tests =
                        [(Function::Le, low, x.clone()), (Function::Lt, x.clone(), high), (Function::Eq, x, whole)];
                    tests.into_iter().fold(Expr::TRUE, |all, (test, a, b)| {
                        Expr::Apply(Function::And, vec![all, Expr::Apply(test, vec![a, b])])
                    })
                }
                None => Expr::Apply(Function::Contains, vec![self.value(right), self.comparand(left)]),
            },
            Infix::Is => {
                self.scope.error(
                    span,
                    "`is` is a condition, and has no value",
                    "put it after `for`, or compare with `==`",
                );
                Expr::TRUE
            }
            _ => {
                let a = self.value(left);
                let b = self.value(right);
                match op {
                    Infix::Lt => Expr::Apply(Function::Lt, vec![a, b]),
                    Infix::Le => Expr::Apply(Function::Le, vec![a, b]),
                    Infix::Gt => Expr::Apply(Function::Lt, vec![b, a]),
                    Infix::Ge => Expr::Apply(Function::Le, vec![b, a]),
                    _ => Expr::Apply(Function::Pow, vec![a, b]),
                }
            }
        }
    }

    fn range(&mut self, expr: &ast::Expr) -> Option<(Expr, Expr)> {
        match &expr.kind {
            ExprKind::Call(name, args) if &**name == "range" && args.len() == 2 && !self.is_evaluated(name, 2) => {
                Some((self.value(&args[0]), self.value(&args[1])))
            }
            _ => None,
        }
    }

    /// The operand of `operator`, which must be an item.
    fn item(&mut self, expr: &ast::Expr, read: Read, operator: &str) -> Option<Var> {
        match &expr.kind {
            ExprKind::Call(name, args) if self.is_item(name, args.len()) => {
                Some(self.atom(expr.span, name, args, read))
            }
            _ => {
                self.scope.error(
                    expr.span,
                    &format!("`{operator}` needs an item"),
                    "write a predicate's name and its arguments here",
                );
                None
            }
        }
    }

    fn atom(&mut self, span: Span, name: &Arc<str>, args: &[ast::Expr], read: Read) -> Var {
        let pred = self.scope.read(self.rule.span, name, args.len());
        let args: Vec<Arg> = args.iter().map(|arg| self.argument(arg)).collect();
        let row = self.rule.fresh();
        self.rule.goals.push(Goal::Atom(Atom { pred, args, row, read, guards: self.in_condition, span }));
        row
    }

    fn condition(&mut self, expr: &ast::Expr) {
        let goal = match &expr.kind {
            ExprKind::Call(name, args) if self.is_item(name, args.len()) => {
                self.atom(expr.span, name, args, Read::Holds);
                return;
            }
            ExprKind::Prefix(Prefix::Has, item) => {
                self.item(item, Read::Value, "?");
                return;
            }
            ExprKind::Infix(left, rest) if matches!(rest[..], [(Infix::Is, _)]) => {
                let value = self.comparand(&rest[0].1);
                Goal::Is(self.argument(left), value)
            }
            ExprKind::Infix(left, rest) if matches!(rest[..], [(Infix::In, _)]) => match self.range(&rest[0].1) {
                Some((low, high)) => Goal::Range(self.argument(left), low, high),
                None => {
                    let list = self.value(&rest[0].1);
                    Goal::Member(self.argument(left), list)
                }
            },
            _ => Goal::Test(self.value(expr)),
        };
        self.rule.goals.push(goal);
    }
}
