//! Flattens a clause into goals, whose arguments are all variables.
//!
//! `f(N) += f(N - 1) * w(g(N))` has the goals `f(A)`, `A = N - 1`, `g(N)`, `w(B)` and `B = g(N)`.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::Value;
use super::syntax::{Clause, Tree};
use super::value::is_function;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Predicate {
    pub name: Rc<str>,
    pub arity: usize,
}

impl Predicate {
    /// That of a head, or of any other call.
    pub fn of(tree: &Tree) -> Predicate {
        let Tree::Call(name, args) = tree else { panic!("{tree:?} is not an item") };
        Predicate { name: name.as_str().into(), arity: args.len() }
    }
}

/// The number of a variable in its rule.
pub type Variable = usize;
/// The number of an atom among those that its rule reads.
pub type Read = usize;

#[derive(Clone, Debug)]
pub enum Expr {
    Variable(Variable),
    Literal(Value),
    /// The value of an item that the rule reads.
    Item(Read),
    /// The key of an item that the rule reads.
    Key(Read),
    Call(Rc<str>, Vec<Expr>),
}

impl Expr {
    /// The atoms whose values or keys it uses.
    pub fn reads(&self) -> Vec<Read> {
        match self {
            Expr::Variable(_) | Expr::Literal(_) => Vec::new(),
            Expr::Item(read) | Expr::Key(read) => vec![*read],
            Expr::Call(_, args) => args.iter().flat_map(Expr::reads).collect(),
        }
    }
}

pub struct Atom {
    pub predicate: Predicate,
    pub args: Vec<Variable>,
}

pub enum Goal {
    /// The item has a value.
    Read(Read),
    /// The item has a key.
    Keyed(Read),
    /// The variable is the expression's value.
    Same(Variable, Expr),
    Range {
        variable: Variable,
        low: Expr,
        high: Expr,
    },
    Test(Expr),
    /// Every item that matches is false or has no value. Variables that nothing binds match anything.
    Absent(Atom),
}

pub struct Rule {
    pub head: Atom,
    pub aggregator: String,
    pub value: Expr,
    pub key: Option<Expr>,
    pub reads: Vec<Atom>,
    pub goals: Vec<Goal>,
    pub variables: usize,
}

impl Rule {
    /// `defined` has the predicates of all heads and inputs. Any other name is a function or a constant.
    pub fn new(clause: &Clause, defined: &BTreeSet<Predicate>) -> Rule {
        let mut flat = Flattener {
            defined,
            definitions: BTreeMap::new(),
            names: BTreeMap::new(),
            reads: Vec::new(),
            goals: Vec::new(),
            variables: 0,
        };
        for condition in &clause.conditions {
            if let Tree::Call(name, args) = condition
                && let ("is", [Tree::Variable(variable), definition]) = (name.as_str(), &args[..])
            {
                flat.definitions.insert(variable, definition);
            }
        }
        for condition in &clause.conditions {
            flat.condition(condition);
        }
        Rule {
            head: flat.atom(&clause.head),
            aggregator: clause.aggregator.clone(),
            value: flat.expression(&clause.value),
            key: clause.key.as_ref().map(|key| flat.expression(key)),
            reads: flat.reads,
            goals: flat.goals,
            variables: flat.variables,
        }
    }

    pub fn negated(&self) -> impl Iterator<Item = &Atom> {
        self.goals.iter().filter_map(|goal| if let Goal::Absent(atom) = goal { Some(atom) } else { None })
    }
}

struct Flattener<'a> {
    defined: &'a BTreeSet<Predicate>,
    /// The right side of each `Variable is …`. It stands in for the variable, so that gradients flow through it.
    definitions: BTreeMap<&'a str, &'a Tree>,
    names: BTreeMap<String, Expr>,
    reads: Vec<Atom>,
    goals: Vec<Goal>,
    variables: usize,
}

impl Flattener<'_> {
    fn fresh(&mut self) -> Variable {
        self.variables += 1;
        self.variables - 1
    }

    fn named(&mut self, name: &str) -> Expr {
        if let Some(meaning) = self.names.get(name) {
            return meaning.clone();
        }
        let meaning = match self.definitions.get(name) {
            Some(definition) => Expr::Call("is".into(), vec![self.expression(definition)]),
            None => Expr::Variable(self.fresh()),
        };
        if name != "_" {
            self.names.insert(name.into(), meaning.clone());
        }
        meaning
    }

    /// A variable that holds the tree's value.
    fn variable(&mut self, tree: &Tree) -> Variable {
        match self.expression(tree) {
            Expr::Variable(variable) => variable,
            expression => {
                let variable = self.fresh();
                self.goals.push(Goal::Same(variable, expression));
                variable
            }
        }
    }

    fn atom(&mut self, tree: &Tree) -> Atom {
        let Tree::Call(_, args) = tree else { panic!("{tree:?} is not an item") };
        Atom { predicate: Predicate::of(tree), args: args.iter().map(|arg| self.variable(arg)).collect() }
    }

    fn read(&mut self, tree: &Tree) -> Read {
        let atom = self.atom(tree);
        let read = self.reads.len();
        self.reads.push(atom);
        self.goals.push(Goal::Read(read));
        read
    }

    fn expression(&mut self, tree: &Tree) -> Expr {
        match tree {
            Tree::Variable(name) => self.named(name),
            Tree::Literal(value) => Expr::Literal(value.clone()),
            Tree::Call(..) if self.defined.contains(&Predicate::of(tree)) => Expr::Item(self.read(tree)),
            Tree::Call(name, args) if name == "$key" => {
                let read = self.read(&args[0]);
                self.goals.push(Goal::Keyed(read));
                Expr::Key(read)
            }
            Tree::Call(name, args) if is_function(name, args.len()) => {
                Expr::Call(name.as_str().into(), args.iter().map(|arg| self.expression(arg)).collect())
            }
            Tree::Call(name, args) if args.is_empty() => Expr::Literal(Value::Constant(name.as_str().into())),
            Tree::Call(name, args) => panic!("nothing defines {name}/{}", args.len()),
        }
    }

    fn condition(&mut self, tree: &Tree) {
        let Tree::Call(name, args) = tree else { panic!("{tree:?} is not a condition") };
        let goal = match (name.as_str(), &args[..]) {
            ("?", [item]) => {
                self.read(item);
                return;
            }
            ("is", [variable @ Tree::Variable(_), _]) => {
                self.expression(variable);
                return;
            }
            ("!", [item]) => Goal::Absent(self.atom(item)),
            ("in", [element, Tree::Call(range, ends)]) if range == "range" => Goal::Range {
                variable: self.variable(element),
                low: self.expression(&ends[0]),
                high: self.expression(&ends[1]),
            },
            _ => Goal::Test(self.expression(tree)),
        };
        self.goals.push(goal);
    }
}
