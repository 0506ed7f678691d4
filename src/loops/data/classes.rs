//! Which arguments and values are compared with each other, and so must be coded alike.
//!
//! In `match(I + 1, J + 1) max= score(A, B) for query(I, A), word(B, J, _)`, the second argument of `query` is in one
//! class with the first of `score`. Nothing is computed from `A`, so any numbering of its terms will do. The class of
//! `I` is *numeric*: its terms must be integers, and stand for themselves.

use hashbrown::HashMap;

use crate::analysis::rules::{Aggregator, Arg, Expr, Goal, PredId, Read, Rule, Rules, Var};
use crate::value::{Function, Id, Value};

pub type ClassId = usize;

#[derive(Clone, Debug, Default)]
pub struct Class {
    /// The rules compute with its terms.
    pub is_numeric: bool,
    /// Some of its terms are arguments, and not only values.
    pub is_argument: bool,
    /// It is used in `==`, which finds `3` equal to `3.0`.
    pub is_compared: bool,
    /// The terms that the rules mention.
    pub constants: Vec<Id>,
}

/// A place that holds terms.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place {
    Column(PredId, usize),
    Value(PredId),
    /// A variable of the rule at this position among its predicate's.
    Variable(PredId, usize, Var),
}

/// One side of an equation.
#[derive(Clone, Copy)]
enum Side {
    Place(Place),
    Constant(Option<Id>),
    Computed,
}

/// A union-find structure over places.
#[derive(Default)]
pub struct Classes {
    places: HashMap<Place, ClassId>,
    parents: Vec<ClassId>,
    /// Only that of a root is up to date.
    pub classes: Vec<Class>,
}

/// The id of a constant, if it has one without being interned.
pub fn id_of(value: Value) -> Option<Id> {
    match value {
        Value::Term(id) => Some(id),
        Value::Int(n) => Id::small(n),
        Value::Bool(holds) => Some(if holds { Id::TRUE } else { Id::FALSE }),
        _ => None,
    }
}

impl Classes {
    pub fn new(rules: &Rules, preds: &[PredId], inputs: &[PredId]) -> Classes {
        let mut classes = Classes::default();
        for &pred in preds.iter().chain(inputs) {
            classes.class(Place::Value(pred));
            for column in 0..rules[pred].arity {
                classes.class(Place::Column(pred, column)).is_argument = true;
            }
        }
        for &pred in preds {
            for (position, rule) in rules[pred].rules.iter().enumerate() {
                let mut reading = Reading { classes: &mut classes, pred, position, rows: rule.row_preds() };
                reading.rule(rule, rules[pred].aggregator);
            }
        }
        classes.renumber();
        classes
    }

    pub fn of_column(&self, pred: PredId, column: usize) -> ClassId {
        self.places[&Place::Column(pred, column)]
    }

    pub fn of_value(&self, pred: PredId) -> ClassId {
        self.places[&Place::Value(pred)]
    }

    pub fn of_variable(&self, pred: PredId, position: usize, var: Var) -> Option<ClassId> {
        self.places.get(&Place::Variable(pred, position, var)).copied()
    }

    fn root(&mut self, place: Place) -> ClassId {
        let next = self.parents.len();
        let mut class = *self.places.entry(place).or_insert(next);
        if class == next {
            self.parents.push(next);
            self.classes.push(Class::default());
        }
        while self.parents[class] != class {
            self.parents[class] = self.parents[self.parents[class]];
            class = self.parents[class];
        }
        class
    }

    fn class(&mut self, place: Place) -> &mut Class {
        let root = self.root(place);
        &mut self.classes[root]
    }

    fn unite(&mut self, a: Side, b: Side) {
        match (a, b) {
            (Side::Place(a), Side::Place(b)) => {
                let kept = self.root(a);
                let gone = self.root(b);
                if kept != gone {
                    self.parents[gone] = kept;
                    let other = std::mem::take(&mut self.classes[gone]);
                    let class = &mut self.classes[kept];
                    class.is_numeric |= other.is_numeric;
                    class.is_argument |= other.is_argument;
                    class.is_compared |= other.is_compared;
                    class.constants.extend(other.constants);
                }
            }
            (Side::Place(place), other) | (other, Side::Place(place)) => {
                let class = self.class(place);
                match other {
                    Side::Constant(id) => class.constants.extend(id),
                    _ => class.is_numeric = true,
                }
            }
            _ => {}
        }
    }

    /// Keeps only the roots, and points every place at its own.
    fn renumber(&mut self) {
        let roots: Vec<ClassId> = (0..self.parents.len()).filter(|&class| self.parents[class] == class).collect();
        let places: Vec<Place> = self.places.keys().copied().collect();
        let numbered: Vec<(Place, ClassId)> = places
            .into_iter()
            .map(|place| {
                let root = self.root(place);
                (place, roots.partition_point(|&other| other < root))
            })
            .collect();
        self.places = numbered.into_iter().collect();
        self.classes = roots.into_iter().map(|root| std::mem::take(&mut self.classes[root])).collect();
    }
}

/// Notes what one rule says of the classes.
struct Reading<'a> {
    classes: &'a mut Classes,
    pred: PredId,
    position: usize,
    rows: Vec<Option<PredId>>,
}

impl Reading<'_> {
    fn rule(&mut self, rule: &Rule, aggregator: Aggregator) {
        self.arguments(self.pred, &rule.args);
        for goal in &rule.goals {
            match goal {
                Goal::Atom(atom) => {
                    self.arguments(atom.pred, &atom.args);
                    if matches!(atom.read, Read::Holds | Read::AnyTrue) {
                        self.classes.unite(Side::Place(Place::Value(atom.pred)), Side::Computed);
                    }
                }
                Goal::Is(target, expr) => {
                    let side = self.side(expr);
                    self.classes.unite(self.argument(*target), side);
                }
                Goal::Range(target, ..) => {
                    self.classes.unite(self.argument(*target), Side::Computed);
                    for bound in goal.exprs() {
                        self.compute_with(bound);
                    }
                }
                Goal::Test(expr) => self.compute_with(expr),
                Goal::Struct(..) | Goal::Member(..) => {}
            }
        }
        let value = Side::Place(Place::Value(self.pred));
        if matches!(aggregator, Aggregator::Only | Aggregator::Last) {
            let side = self.side(&rule.value);
            self.classes.unite(value, side);
        } else {
            self.compute_with(&rule.value);
            self.classes.unite(value, Side::Computed);
        }
    }

    fn arguments(&mut self, pred: PredId, args: &[Arg]) {
        for (column, &arg) in args.iter().enumerate() {
            self.classes.unite(Side::Place(Place::Column(pred, column)), self.argument(arg));
        }
    }

    fn argument(&self, arg: Arg) -> Side {
        match arg {
            Arg::Var(var) => Side::Place(Place::Variable(self.pred, self.position, var)),
            Arg::Const(id) => Side::Constant(Some(id)),
        }
    }

    fn compute_with(&mut self, expr: &Expr) {
        let side = self.side(expr);
        self.classes.unite(side, Side::Computed);
    }

    fn side(&mut self, expr: &Expr) -> Side {
        match expr {
            Expr::Const(value) => return Side::Constant(id_of(*value)),
            Expr::Var(var) => return self.argument(Arg::Var(*var)),
            Expr::Item(row) => return self.rows[*row].map_or(Side::Computed, |pred| Side::Place(Place::Value(pred))),
            Expr::Apply(Function::Identity | Function::Plain, args) => return self.side(&args[0]),
            Expr::Apply(Function::Eq | Function::Ne, args) => {
                let sides = [self.side(&args[0]), self.side(&args[1])];
                self.classes.unite(sides[0], sides[1]);
                for side in sides {
                    if let Side::Place(place) = side {
                        self.classes.class(place).is_compared = true;
                    }
                }
            }
            Expr::Apply(_, args) => {
                for arg in args {
                    self.compute_with(arg);
                }
            }
            Expr::Sum(parts) | Expr::Product(parts) => {
                for (_, part) in parts {
                    self.compute_with(part);
                }
            }
            Expr::Reward(part) => self.compute_with(part),
            Expr::Key(_) | Expr::Found(_) => {}
        }
        Side::Computed
    }
}
