//! From a flat rule to the normal form.
//!
//! Each argument starts as a variable. What the rule says of them becomes equations (`J is I + 1`, or that `W` is the
//! word at `I`), constraints (`I < N`) and guards (anything else). The equations are then solved, so that only
//! independent variables are left.
//!
//! Some rules have several cases: one for each part of a predicate that they read, and one for each side of a `min`,
//! `max` or `abs` in an argument. The rule is translated once for each combination.

use super::expr::{Affine, Expr, Read, Symbol};
use super::lower::Lowering;
use super::network::{Argument, Constant, Part};
use super::rule::{Key, Rule};
use crate::analysis::binding::Bound;
use crate::analysis::rules::{self as flat, Aggregator, Arg, Atom, Goal, Level, PredId, Var};
use crate::loops::data::{ClassId, Kinds, Roles, id_of, structure};
use crate::loops::misfit::{Fit, Reason};
use crate::loops::numbers::{Binary, Unary};
use crate::value::{Function, Value};

const MAX_CASES: usize = 64;
/// A rule may have this many variables and indexes once its equations are solved.
const MAX_SYMBOLS: usize = 14;
/// A value that is named by a variable is written out at each use. This many uses are too many.
const MAX_EXPANSIONS: usize = 200;
/// An integer in an argument or a bound must be below this in size.
const MAX_INTEGER: i64 = 1 << 36;

/// A product with this is a float.
const ONE: Value = Value::Float(1.0, 0);

/// One of two expressions. Like any other, it is absent if one of its operands is.
fn choice(condition: &Expr, if_true: &Expr, if_false: &Expr) -> Expr {
    let branch = |own: &Expr, other: &Expr, holds: Expr| {
        own.clone().binary(Binary::When, holds).binary(Binary::When, other.clone().unary(Unary::Exists))
    };
    let otherwise = branch(if_false, if_true, condition.clone().unary(Unary::Not));
    branch(if_true, if_false, condition.clone()).binary(Binary::Either, otherwise)
}

/// Why a case gives no rule.
enum Stop {
    /// It has no instances.
    Empty,
    Misfit(Reason),
}

type Translated<T> = Result<T, Stop>;

/// Counts through the combinations of cases, like an odometer whose wheels are found as it goes.
#[derive(Default)]
struct Cases {
    /// For each choice so far, the case taken and how many there are.
    wheels: Vec<[usize; 2]>,
    next: usize,
}

impl Cases {
    fn choose(&mut self, count: usize) -> Translated<usize> {
        if count == 0 {
            return Err(Stop::Empty);
        }
        if self.next == self.wheels.len() {
            self.wheels.push([0, count]);
        }
        self.next += 1;
        Ok(self.wheels[self.next - 1][0])
    }

    /// Goes on to the next combination, if there is one.
    fn advance(&mut self) -> bool {
        self.next = 0;
        while let Some([case, count]) = self.wheels.pop() {
            if case + 1 < count {
                self.wheels.push([case + 1, count]);
                return true;
            }
        }
        false
    }
}

pub(super) fn translate(lowering: &mut Lowering, pred: PredId, position: usize) -> Fit<Vec<Rule>> {
    let rule = &lowering.source.rules[pred].rules[position];
    let misfit = |reason: Reason| reason.at(pred, rule.span);
    let roles = Roles::new(rule).map_err(misfit)?;
    let mut cases = Cases::default();
    let mut rules = Vec::new();
    for _ in 0..MAX_CASES {
        let translation = Translation {
            lowering,
            pred,
            position,
            rule,
            roles: &roles,
            cases: &mut cases,
            items: vec![None; rule.vars.len()],
            equations: Vec::new(),
            constraints: Vec::new(),
            guards: Vec::new(),
            expansions: 0,
        };
        match translation.finish() {
            Ok(rule) => rules.push(rule),
            Err(Stop::Empty) => {}
            Err(Stop::Misfit(reason)) => return Err(misfit(reason)),
        }
        if !cases.advance() {
            return Ok(rules);
        }
    }
    Err(misfit(Reason::TooLarge))
}

struct Translation<'a, 's> {
    lowering: &'a mut Lowering<'s>,
    pred: PredId,
    position: usize,
    rule: &'a flat::Rule,
    roles: &'a Roles<'a>,
    cases: &'a mut Cases,
    /// For each variable that holds a row, its cell. For an optional atom it is whether the atom matched.
    items: Vec<Option<Expr>>,
    equations: Vec<Affine>,
    constraints: Vec<Affine>,
    guards: Vec<Expr>,
    expansions: usize,
}

impl Translation<'_, '_> {
    fn finish(mut self) -> Translated<Rule> {
        let pred = &self.lowering.source.rules[self.pred];
        let head_args = self.arguments(self.pred, &self.rule.args)?;
        let head = self.part_of(self.pred, &head_args)?;
        for atom in self.rule.atoms() {
            let item = if atom.read.is_optional() { self.optional(atom)? } else { Expr::Read(self.atom(atom)?) };
            if atom.read == flat::Read::Holds {
                self.guards.push(item.clone());
            }
            self.items[atom.row] = Some(item);
        }
        for goal in &self.rule.goals {
            self.goal(goal)?;
        }
        let mut value = match pred.level {
            Level::Ring | Level::Best => self.weight(&self.rule.value, pred.level)?,
            _ => self.value(&self.rule.value, Some(self.lowering.source.classes.of_value(self.pred)))?,
        };
        if pred.aggregator == Aggregator::If && self.rule.value != flat::Expr::TRUE {
            self.guards.push(std::mem::replace(&mut value, self.lowering.network.number(Value::TRUE)));
        }
        let key = self.rule.key.map(|key| self.key(key)).transpose()?;
        let mut rule =
            Rule { head, value, constraints: self.constraints, guards: self.guards, key, span: self.rule.span };
        for item in &self.items {
            if let Some(Expr::Read(read)) = item {
                rule.require(read);
            }
        }
        let (mut rule, _) = rule.with_equations(self.equations, |_| true);
        if rule.constraints.iter().any(|constraint| constraint.as_constant().is_some_and(|n| n < 0)) {
            return Err(Stop::Empty);
        }
        rule.constraints.retain(|constraint| constraint.as_constant().is_none());
        if rule.symbols().iter().filter(|symbol| !matches!(symbol, Symbol::Size(_))).count() > MAX_SYMBOLS {
            return Err(Stop::Misfit(Reason::TooLarge));
        }
        Ok(rule)
    }

    fn class_of(&self, var: Var) -> Option<ClassId> {
        self.lowering.source.classes.of_variable(self.pred, self.position, var)
    }

    fn argument(&self, arg: Arg, class: Option<ClassId>) -> Translated<Affine> {
        match arg {
            Arg::Var(var) => Ok(Affine::variable(var)),
            Arg::Const(term) => {
                let code = class.map_or(term.as_small(), |class| self.lowering.source.code(class, term));
                code.map(Affine::from).ok_or(Stop::Misfit(Reason::NotAnInteger))
            }
        }
    }

    fn arguments(&self, pred: PredId, args: &[Arg]) -> Translated<Vec<Affine>> {
        let classes = self.lowering.source.classes;
        args.iter()
            .enumerate()
            .map(|(column, &arg)| self.argument(arg, Some(classes.of_column(pred, column))))
            .collect()
    }

    /// The parts of a computed predicate that may hold an item.
    fn parts_for(&self, pred: PredId, args: &[Affine]) -> Vec<Part> {
        let may_hold = |part: &&Part| {
            part.args.iter().zip(args).all(|(own, arg)| match (own, arg.as_constant()) {
                (Argument::Fixed(code), Some(wanted)) => *code == wanted,
                _ => true,
            })
        };
        self.lowering.network.parts.get(&pred).into_iter().flatten().filter(may_hold).cloned().collect()
    }

    /// The cell of a part that holds an item, and the functions that must be zero for it to do so.
    fn cell_of(part: &Part, args: &[Affine]) -> (Read, Vec<Affine>) {
        let mut read = Read { array: part.array, args: Vec::new() };
        let mut equations = Vec::new();
        for (own, arg) in part.args.iter().zip(args) {
            match *own {
                Argument::Fixed(code) => equations.push(arg.clone() + -code),
                Argument::Column { column, .. } if column == read.args.len() => read.args.push(arg.clone()),
                Argument::Column { column, plus } => equations.push(read.args[column].clone() + plus - arg),
            }
        }
        (read, equations)
    }

    fn part_of(&mut self, pred: PredId, args: &[Affine]) -> Translated<Read> {
        let parts = self.parts_for(pred, args);
        let (read, equations) = Self::cell_of(&parts[self.cases.choose(parts.len())?], args);
        self.equations.extend(equations);
        Ok(read)
    }

    fn atom(&mut self, atom: &Atom) -> Translated<Read> {
        let args = self.arguments(atom.pred, &atom.args)?;
        let Some(table) = self.lowering.tables.get(&atom.pred) else { return self.part_of(atom.pred, &args) };
        let form = &self.lowering.source.profiles[table.input].form;
        let key: Vec<Affine> = form.key.iter().map(|&column| args[column].clone()).collect();
        if let Some(follower) = form.follower {
            self.equations.push(args[follower - 1].clone() + 1 - &args[follower]);
        }
        if let (Some(column), Some(array)) = (form.function, table.function) {
            self.equations.push(self.lookup(Read { array, args: key.clone() })? - &args[column]);
        }
        Ok(Read { array: table.values, args: key })
    }

    /// The integer in a cell of an input. If that has only one cell, it is one of the example's sizes.
    fn lookup(&self, read: Read) -> Translated<Affine> {
        let network = &self.lowering.network;
        let is_small = |end: &crate::loops::geometry::Quantity| end.value(&network.sizes.typical).abs() < MAX_INTEGER;
        match &network[read.array].values {
            Some(ends) if !ends.iter().all(is_small) => Err(Stop::Misfit(Reason::NotAnInteger)),
            Some([value, _]) if read.args.is_empty() => Ok(Affine::of_sizes(value)),
            Some(_) => Ok(Affine::index(Expr::Read(read))),
            None if network[read.array].is_input() => Err(Stop::Misfit(Reason::NotAnInteger)),
            None => Err(Stop::Misfit(Reason::ValueAsArgument)),
        }
    }

    /// Whether `?item` or `!item` finds its item.
    fn optional(&mut self, atom: &Atom) -> Translated<Expr> {
        let mut args = self.arguments(atom.pred, &atom.args)?;
        let bound = Bound::new(self.rule);
        let mut is_wild: Vec<bool> = atom.args.iter().map(|&arg| bound.is_wild(arg)).collect();
        let is_zero = |function: Affine| Expr::Number(function).binary(Binary::Eq, Expr::integer(0));
        let mut conditions = Vec::new();
        let cell = match self.lowering.tables.get(&atom.pred) {
            Some(table) => {
                let form = &self.lowering.source.profiles[table.input].form;
                if let Some(follower) = form.follower {
                    if is_wild[follower - 1] {
                        args[follower - 1] = args[follower].clone() + -1;
                        is_wild[follower - 1] = is_wild[follower];
                    } else if !is_wild[follower] {
                        conditions.push(is_zero(args[follower - 1].clone() + 1 - &args[follower]));
                    }
                }
                if form.key.iter().any(|&column| is_wild[column]) {
                    return Err(Stop::Misfit(Reason::Wildcard));
                }
                let key: Vec<Affine> = form.key.iter().map(|&column| args[column].clone()).collect();
                if let (Some(column), Some(array)) = (form.function.filter(|&column| !is_wild[column]), table.function)
                {
                    let code = Expr::Probe(Read { array, args: key.clone() });
                    conditions.push(code.binary(Binary::Eq, Expr::Number(args[column].clone())));
                }
                Read { array: table.values, args: key }
            }
            None => match &self.parts_for(atom.pred, &args)[..] {
                [] => return Ok(self.lowering.network.number(Value::Bool(false))),
                [part] if !is_wild.contains(&true) => {
                    let (read, equations) = Self::cell_of(part, &args);
                    conditions.extend(equations.into_iter().map(is_zero));
                    read
                }
                _ => return Err(Stop::Misfit(Reason::Wildcard)),
            },
        };
        let kinds = self.lowering.network[cell.array].kinds;
        let may_be_false = match self.lowering.source.rules[atom.pred].aggregator {
            Aggregator::Or | Aggregator::And => true,
            Aggregator::If | Aggregator::Sum | Aggregator::Product => false,
            // The kinds of this rule's own recursion are not known yet.
            _ if atom.read == flat::Read::AnyTrue
                && (kinds == Kinds::NONE || !kinds.is_only(Kinds::TRUTH) && kinds.may_be(Kinds::TRUTH)) =>
            {
                return Err(Stop::Misfit(Reason::MixedValues));
            }
            _ => kinds.may_be(Kinds::TRUTH),
        };
        if atom.read == flat::Read::AnyTrue && may_be_false {
            conditions.push(Expr::Probe(cell.clone()));
        }
        let found =
            conditions.into_iter().fold(Expr::Probe(cell), |cell, condition| cell.binary(Binary::When, condition));
        Ok(found.unary(Unary::Found))
    }

    fn goal(&mut self, goal: &Goal) -> Translated<()> {
        match goal {
            Goal::Is(Arg::Var(target), _) if self.roles.definitions[*target].is_some() => {}
            Goal::Is(target, expr) => {
                let class = target.var().and_then(|var| self.class_of(var)).or(self.class_of_expr(expr));
                let equation = self.argument(*target, class)? - &self.integer(expr, class)?;
                self.equations.push(equation);
            }
            Goal::Range(target, low, high) => {
                let target = self.argument(*target, None)?;
                for low in self.least_of(low, -1)? {
                    self.constraints.push(low + &target);
                }
                for high in self.least_of(high, 1)? {
                    self.constraints.push(high - &target + -1);
                }
            }
            Goal::Test(test) => self.test(test)?,
            Goal::Atom(_) | Goal::Struct(..) | Goal::Member(..) => {}
        }
        Ok(())
    }

    /// A comparison of positions becomes a constraint, which bounds the loops. Any other test is a guard.
    fn test(&mut self, test: &flat::Expr) -> Translated<()> {
        if let flat::Expr::Apply(function @ (Function::Lt | Function::Le | Function::Eq), sides) = test
            && sides.iter().all(|side| self.is_integer(side))
            && sides.iter().any(|side| self.has_position(side))
        {
            if *function == Function::Eq {
                let class = sides.iter().find_map(|side| self.class_of_expr(side));
                let equation = self.integer(&sides[0], class)? - &self.integer(&sides[1], class)?;
                self.equations.push(equation);
                return Ok(());
            }
            let margin = i64::from(*function == Function::Lt);
            let mut constraints = Vec::new();
            for small in self.least_of(&sides[0], -1)? {
                constraints.extend(self.least_of(&sides[1], 1)?.into_iter().map(|large| large + &small + -margin));
            }
            // A product may be too large for a bound, so it can only be one that has to stay small.
            let is_product = |symbol: &Symbol| matches!(symbol, Symbol::Index(expr) if matches!(**expr, Expr::Binary(Binary::Mul, _)));
            let needs_large = |(symbol, coefficient): &(Symbol, i64)| *coefficient > 0 && is_product(symbol);
            if !constraints.iter().any(|constraint| constraint.terms().iter().any(needs_large)) {
                self.constraints.extend(constraints);
                return Ok(());
            }
        }
        let guard = self.value(test, None)?;
        self.guards.push(guard);
        Ok(())
    }

    fn class_of_expr(&self, expr: &flat::Expr) -> Option<ClassId> {
        match expr {
            flat::Expr::Var(var) => self.class_of(*var),
            flat::Expr::Item(row) => {
                self.rule.row_preds()[*row].map(|pred| self.lowering.source.classes.of_value(pred))
            }
            flat::Expr::Apply(Function::Identity | Function::Plain, args) => self.class_of_expr(&args[0]),
            _ => None,
        }
    }

    fn has_position(&self, expr: &flat::Expr) -> bool {
        let is_position = |var: Var| self.roles.definitions[var].is_none_or(|definition| self.has_position(definition));
        expr.vars().into_iter().any(|var| self.items[var].is_none() && is_position(var))
    }

    /// Whether [`integer`](Self::integer) can translate an expression.
    fn is_integer(&self, expr: &flat::Expr) -> bool {
        use Function::{Abs, FloorDiv, Identity, Max, Min, Mod, Plain};
        match expr {
            flat::Expr::Const(value) => {
                matches!(value, Value::Term(_))
                    || matches!(value, Value::Int(n) if n.unsigned_abs() < MAX_INTEGER as u64)
            }
            flat::Expr::Var(var) => self.roles.definitions[*var].is_none_or(|definition| self.is_integer(definition)),
            flat::Expr::Item(row) => {
                matches!(&self.items[*row], Some(Expr::Read(read)) if self.lookup(read.clone()).is_ok())
            }
            flat::Expr::Sum(terms) => terms.iter().all(|(_, term)| self.is_integer(term)),
            flat::Expr::Product(factors) => factors.iter().all(|(divides, factor)| !divides && self.is_integer(factor)),
            flat::Expr::Apply(Identity | Plain | Abs | Min | Max | Mod | FloorDiv, args) => {
                args.iter().all(|arg| self.is_integer(arg))
            }
            _ => false,
        }
    }

    fn definition(&mut self, var: Var) -> Translated<Option<&'_ flat::Expr>> {
        self.expansions += 1;
        if self.expansions > MAX_EXPANSIONS {
            Err(Stop::Misfit(Reason::TooLarge))
        } else {
            Ok(self.roles.definitions[var])
        }
    }

    /// The code of a constant, if its class is numbered as labels.
    fn label(&self, value: Value, class: Option<ClassId>) -> Translated<Option<i64>> {
        let source = self.lowering.source;
        match class.filter(|&class| source.codes.are_labels[class]) {
            Some(class) => {
                id_of(value).and_then(|term| source.code(class, term)).map(Some).ok_or(Stop::Misfit(Reason::Text))
            }
            None if matches!(value, Value::Term(_)) => Err(Stop::Misfit(Reason::Text)),
            None => Ok(None),
        }
    }

    /// An expression that stands in an argument or a bound.
    fn integer(&mut self, expr: &flat::Expr, class: Option<ClassId>) -> Translated<Affine> {
        let refusal = Stop::Misfit(Reason::NotAnInteger);
        Ok(match expr {
            flat::Expr::Const(value) => match (self.label(*value, class)?, *value) {
                (Some(code), _) => code.into(),
                (None, Value::Int(n)) if n.unsigned_abs() < MAX_INTEGER as u64 => n.into(),
                _ => return Err(refusal),
            },
            flat::Expr::Var(var) => match self.definition(*var)?.cloned() {
                Some(definition) => self.integer(&definition, self.class_of(*var))?,
                None => Affine::variable(*var),
            },
            flat::Expr::Item(row) => match &self.items[*row] {
                Some(Expr::Read(read)) => self.lookup(read.clone())?,
                _ => return Err(refusal),
            },
            flat::Expr::Sum(terms) => {
                let mut sum = Affine::from(0);
                for (subtracts, term) in terms {
                    sum.add_multiple(&self.integer(term, None)?, if *subtracts { -1 } else { 1 });
                }
                sum
            }
            flat::Expr::Product(factors) if factors.iter().all(|(divides, _)| !divides) => {
                let mut product = Affine::from(1);
                for (_, factor) in factors {
                    product = Self::product(product, self.integer(factor, None)?)?;
                }
                product
            }
            flat::Expr::Apply(Function::Identity | Function::Plain, args) => self.integer(&args[0], class)?,
            flat::Expr::Apply(Function::Abs, args) => {
                let x = self.integer(&args[0], None)?;
                self.greater(-&x, x)?
            }
            flat::Expr::Apply(function, args) if args.len() == 2 => {
                let a = self.integer(&args[0], None)?;
                let b = self.integer(&args[1], None)?;
                match function {
                    Function::Max => self.greater(a, b)?,
                    Function::Min => -&self.greater(-&a, -&b)?,
                    Function::Mod => self.division(Binary::Mod, a, b)?,
                    Function::FloorDiv => self.division(Binary::FloorDiv, a, b)?,
                    _ => return Err(refusal),
                }
            }
            _ => return Err(refusal),
        })
    }

    fn product(a: Affine, b: Affine) -> Translated<Affine> {
        /// A larger coefficient would be a stride that no array can have.
        const MAX_COEFFICIENT: u64 = 1 << 15;
        let product = match (a.as_constant(), b.as_constant()) {
            (Some(factor), _) => &b * factor,
            (_, Some(factor)) => &a * factor,
            _ => Affine::index(Expr::Number(a).binary(Binary::Mul, Expr::Number(b))),
        };
        let is_small = product.terms().iter().all(|(_, coefficient)| coefficient.unsigned_abs() <= MAX_COEFFICIENT);
        let fits = is_small && product.constant.unsigned_abs() < MAX_INTEGER as u64;
        if fits { Ok(product) } else { Err(Stop::Misfit(Reason::NotAnInteger)) }
    }

    fn division(&mut self, operation: Binary, dividend: Affine, divisor: Affine) -> Translated<Affine> {
        let network = &mut self.lowering.network;
        if let Some(divisor) = divisor.as_quantity() {
            if divisor.value(&network.sizes.typical) < 1 {
                return Err(Stop::Misfit(Reason::NotAnInteger));
            }
            network.assumptions.push(divisor + -1);
        }
        if let (Binary::FloorDiv, Some(dividend), Some(divisor)) =
            (operation, dividend.as_quantity(), divisor.as_constant())
        {
            return Ok(Affine::of_sizes(&network.sizes.quotient(dividend, divisor)));
        }
        Ok(Affine::index(Expr::Number(dividend).binary(operation, Expr::Number(divisor))))
    }

    /// The greater of two integers. Unless that is the same at every point, each is a case of its own.
    fn greater(&mut self, a: Affine, b: Affine) -> Translated<Affine> {
        if let (Some(a), Some(b)) = (a.as_quantity(), b.as_quantity()) {
            return Ok(-&Affine::of_sizes(&self.lowering.network.sizes.least(&-&a, &-&b)));
        }
        Ok(if self.cases.choose(2)? == 0 {
            self.constraints.push(a.clone() - &b);
            a
        } else {
            self.constraints.push(b.clone() - &a + -1);
            b
        })
    }

    /// Linear functions whose minimum is the expression times `sign`. So `abs(I - J) <= 3` is two constraints.
    fn least_of(&mut self, expr: &flat::Expr, sign: i64) -> Translated<Vec<Affine>> {
        Ok(match expr {
            flat::Expr::Apply(Function::Abs, args) if sign < 0 => {
                [self.least_of(&args[0], -1)?, self.least_of(&args[0], 1)?].concat()
            }
            flat::Expr::Apply(function, args) if *function == if sign < 0 { Function::Max } else { Function::Min } => {
                [self.least_of(&args[0], sign)?, self.least_of(&args[1], sign)?].concat()
            }
            flat::Expr::Sum(terms) if terms.len() <= 4 => {
                let mut sums = vec![Affine::from(0)];
                for (subtracts, term) in terms {
                    let options = self.least_of(term, if *subtracts { -sign } else { sign })?;
                    sums = sums.iter().flat_map(|sum| options.iter().map(|option| sum.clone() + option)).collect();
                }
                if sums.len() > MAX_CASES {
                    return Err(Stop::Misfit(Reason::TooLarge));
                }
                sums
            }
            _ => vec![&self.integer(expr, None)? * sign],
        })
    }

    /// An expression as an ordinary value. A constant is coded as a term of `class`.
    fn value(&mut self, expr: &flat::Expr, class: Option<ClassId>) -> Translated<Expr> {
        Ok(match expr {
            flat::Expr::Const(value) => {
                let value = self.label(*value, class)?.map_or(*value, Value::Int);
                self.lowering.network.number(value)
            }
            flat::Expr::Var(var) => match self.definition(*var)?.cloned() {
                Some(definition) => self.value(&definition, self.class_of(*var))?,
                None => Expr::Number(Affine::variable(*var)),
            },
            flat::Expr::Item(row) | flat::Expr::Found(row) => self.items[*row].clone().ok_or(Stop::Empty)?,
            flat::Expr::Key(_) => return Err(Stop::Misfit(Reason::Key)),
            flat::Expr::Sum(terms) => self.chain(terms, [Binary::Add, Binary::Sub], 0)?,
            flat::Expr::Product(factors) => self.chain(factors, [Binary::Mul, Binary::Div], 1)?,
            flat::Expr::Reward(_) => self.lowering.network.number(Value::Int(1)),
            flat::Expr::Apply(function, args) => self.call(*function, args, class)?,
        })
    }

    /// Operands from left to right, each under the first operation or (`true`) the second.
    fn chain(&mut self, operands: &[(bool, flat::Expr)], operations: [Binary; 2], neutral: i64) -> Translated<Expr> {
        let start = self.lowering.network.number(Value::Int(neutral));
        let mut result = start.clone();
        for (at, (is_inverse, operand)) in operands.iter().enumerate() {
            let operand = self.value(operand, None)?;
            result = match (at, is_inverse, self.lowering.network.value_of(&operand)) {
                (0, false, _) if operands.len() > 1 => operand,
                (0, true, Some(number)) if neutral == 0 => self.lowering.network.number(Unary::Neg.apply(number)),
                _ => result.binary(operations[usize::from(*is_inverse)], operand),
            };
        }
        Ok(result)
    }

    fn call(&mut self, function: Function, args: &[flat::Expr], class: Option<ClassId>) -> Translated<Expr> {
        let unary = match function {
            Function::Identity => return self.value(&args[0], class),
            Function::If => {
                let operands = args.iter().map(|arg| self.value(arg, None)).collect::<Translated<Vec<_>>>()?;
                return Ok(choice(&operands[0], &operands[1], &operands[2]));
            }
            Function::Cost => return self.cost(args),
            Function::Weight => {
                let weight = self.value(&args[0], None)?.binary(Binary::Mul, self.lowering.network.number(ONE));
                let is_allowed = Expr::integer(0).binary(Binary::Le, weight.clone());
                return Ok(Expr::Provided(Box::new([weight, is_allowed])));
            }
            Function::Constant => Some(Unary::Constant),
            Function::Math(function) => Some(Unary::Math(function)),
            Function::Abs => Some(Unary::Abs),
            Function::Exp => Some(Unary::Exp),
            Function::Log => Some(Unary::Log),
            Function::Sqrt => Some(Unary::Sqrt),
            Function::Not => Some(Unary::Not),
            _ => None,
        };
        if let Some(operation) = unary {
            return Ok(self.value(&args[0], None)?.unary(operation));
        }
        let operation = match function {
            Function::FloorDiv => Binary::FloorDiv,
            Function::Pow => Binary::Pow,
            Function::LogAddExp => Binary::LogAddExp,
            Function::Mod => Binary::Mod,
            Function::Min | Function::And => Binary::Min,
            Function::Max => Binary::Max,
            Function::Eq => Binary::Eq,
            Function::Ne => Binary::Ne,
            Function::Lt => Binary::Lt,
            Function::Le => Binary::Le,
            _ => return Err(Stop::Misfit(Reason::ValueAsArgument)),
        };
        let class = args.iter().find_map(|arg| self.class_of_expr(arg));
        let a = self.value(&args[0], class)?;
        let b = self.value(&args[1], class)?;
        // A square is common, and a product is many times faster than a power.
        let is_square = operation == Binary::Pow && self.lowering.network.value_of(&b) == Some(Value::Int(2));
        Ok(if is_square { a.clone().binary(Binary::Mul, a) } else { a.binary(operation, b) })
    }

    /// A number as a float, where true costs nothing and false costs the second argument.
    fn cost(&mut self, args: &[flat::Expr]) -> Translated<Expr> {
        let leaf = self.value(&args[0], None)?;
        let kinds = self.lowering.network.kinds(&leaf);
        if !kinds.may_be(Kinds::TRUTH) {
            return Ok(leaf.binary(Binary::Mul, self.lowering.network.number(ONE)));
        }
        if !kinds.is_only(Kinds::TRUTH) {
            return Err(Stop::Misfit(Reason::MixedValues));
        }
        let if_false = self.value(&args[1], None)?;
        Ok(choice(&leaf, &self.lowering.network.number(Value::Float(0.0, 0)), &if_false))
    }

    /// An expression as a semiring sees it: sums and products of its own items, of rewards and of leaves.
    fn weight(&mut self, expr: &flat::Expr, level: Level) -> Translated<Expr> {
        let mut factors = Vec::new();
        let rows = self.rule.row_preds();
        let is_own = |row: Var| rows[row].is_some_and(|pred| self.lowering.source.rules[pred].level == level);
        let all = expr.factors();
        let are_own: Vec<bool> =
            all.iter().map(|factor| matches!(factor, flat::Expr::Item(row) if is_own(*row))).collect();
        for (factor, is_own) in all.iter().zip(are_own).filter(|(factor, _)| **factor != flat::Expr::TRUE) {
            factors.push(match factor {
                flat::Expr::Sum(terms) if terms.iter().all(|(subtracts, _)| !subtracts) => {
                    let terms: Vec<Expr> =
                        terms.iter().map(|(_, term)| self.weight(term, level)).collect::<Translated<_>>()?;
                    Expr::of_chain(Binary::Plus, terms).ok_or(Stop::Empty)?
                }
                flat::Expr::Reward(reward) if level == Level::Ring => self.value(reward, None)?.unary(Unary::Reward),
                _ if is_own || level == Level::Best => self.value(factor, None)?,
                _ => self.leaf(factor)?.unary(Unary::Leaf),
            });
        }
        Ok(Expr::of_chain(Binary::Times, factors).unwrap_or_else(|| self.lowering.network.constant(Constant::One)))
    }

    /// A derivation shows an item that is a factor itself, and not one whose value a variable only names.
    fn leaf(&mut self, factor: &flat::Expr) -> Translated<Expr> {
        let value = self.value(factor, None)?;
        let is_watched = |read: &Read| self.lowering.source.rules[self.lowering.network[read.array].pred].watched;
        let is_only_named =
            !matches!(factor, flat::Expr::Item(_)) && matches!(&value, Expr::Read(read) if is_watched(read));
        Ok(if is_only_named { value.clone().binary(Binary::Either, value) } else { value })
    }

    fn key(&mut self, key: Arg) -> Translated<Key> {
        let var = match key {
            Arg::Const(term) => return Ok(Key::Constant(term)),
            Arg::Var(var) => var,
        };
        let class = self.class_of(var);
        if let Some((name, parts)) = structure(self.rule, var) {
            self.definition(var)?;
            return Ok(Key::Compound(name, parts.iter().map(|&part| self.key(part)).collect::<Translated<_>>()?));
        }
        Ok(Key::Value { expr: self.value(&flat::Expr::Var(var), class)?, class })
    }
}
