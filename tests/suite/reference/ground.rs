//! Lists the instances of rules by trying every binding of their variables.
//!
//! The values of a stratum's own items are not known yet, so goals that need them are left for later. What is found
//! here is every item that *might* have a value.

use std::fmt;
use std::rc::Rc;

use hashbrown::HashMap;

use super::rules::{Atom, Expr, Goal, Predicate, Read, Rule, Variable};
use super::value::{apply, listed};
use super::{Fallible, Value};

/// The number of an item, in the order in which items are found.
pub type Id = usize;

/// No test needs this many items, so a program that has them counts on for ever.
const MAX_ITEMS: usize = 1_000_000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item {
    pub name: Rc<str>,
    pub args: Vec<Value>,
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.args.is_empty() {
            write!(f, "{}", self.name)
        } else {
            write!(f, "{}({})", self.name, listed(&self.args))
        }
    }
}

/// An item in which some arguments may be open.
#[derive(PartialEq, Eq, Hash)]
struct Pattern {
    name: Rc<str>,
    args: Vec<Option<Value>>,
}

/// The items so far, each filed under every pattern that it matches.
#[derive(Default)]
pub struct Items {
    pub all: Vec<Item>,
    filed: HashMap<Pattern, Vec<Id>>,
}

impl Items {
    pub fn find(&self, item: &Item) -> Option<Id> {
        let pattern = Pattern { name: item.name.clone(), args: item.args.iter().cloned().map(Some).collect() };
        self.filed.get(&pattern).map(|ids| ids[0])
    }

    pub fn find_or_add(&mut self, item: Item) -> Id {
        if let Some(id) = self.find(&item) {
            return id;
        }
        let id = self.all.len();
        assert!(id < MAX_ITEMS, "{item} is one of too many items");
        for given in 0..1 << item.args.len() {
            let args = item.args.iter().enumerate().map(|(at, arg)| (given >> at & 1 == 1).then(|| arg.clone()));
            self.filed.entry(Pattern { name: item.name.clone(), args: args.collect() }).or_default().push(id);
        }
        self.all.push(item);
        id
    }

    pub fn matching(&self, atom: &Atom, instance: &Instance) -> &[Id] {
        let args = atom.args.iter().map(|&variable| instance.variables[variable].clone()).collect();
        self.filed.get(&Pattern { name: atom.predicate.name.clone(), args }).map_or(&[], Vec::as_slice)
    }
}

/// What an item comes to.
#[derive(Clone, Default, PartialEq)]
pub struct Cell {
    pub value: Option<Value>,
    pub key: Option<Value>,
    /// Why the item, or one that it reads, has no proper value. It then has a stand-in, so that its readers fire.
    pub error: Option<String>,
}

impl Cell {
    pub fn new(value: Value, key: Option<Value>) -> Cell {
        Cell { value: Some(value), key, error: None }
    }

    pub fn failed(error: String) -> Cell {
        Cell { error: Some(error), ..Cell::new(Value::Bool(true), None) }
    }
}

/// A rule with values for its variables, and the items that it then reads.
#[derive(Clone)]
pub struct Instance {
    /// The rule's place in the program.
    pub rule: usize,
    variables: Vec<Option<Value>>,
    items: Vec<Option<Id>>,
}

impl Instance {
    pub fn item(&self, read: Read) -> Id {
        self.items[read].unwrap()
    }

    pub fn items(&self) -> impl Iterator<Item = Id> {
        self.items.iter().flatten().copied()
    }

    pub fn evaluate(&self, expression: &Expr, cells: &[Cell]) -> Fallible<Value> {
        match expression {
            Expr::Variable(variable) => Ok(self.variables[*variable].clone().unwrap()),
            Expr::Literal(value) => Ok(value.clone()),
            Expr::Item(read) => Ok(cells[self.item(*read)].value.clone().unwrap()),
            Expr::Key(read) => Ok(cells[self.item(*read)].key.clone().unwrap()),
            Expr::Call(function, args) => {
                let values: Fallible<Vec<Value>> = args.iter().map(|arg| self.evaluate(arg, cells)).collect();
                apply(function, &values?)
            }
        }
    }

    /// Whether a goal holds, where all that it needs is bound. One that binds held when it did so.
    pub fn satisfies(&self, goal: &Goal, items: &Items, cells: &[Cell]) -> Fallible<bool> {
        Ok(match goal {
            Goal::Read(_) | Goal::Same(..) | Goal::Range { .. } => true,
            Goal::Keyed(read) => cells[self.item(*read)].key.is_some(),
            Goal::Test(test) => self.evaluate(test, cells)?.truth()?,
            Goal::Absent(atom) => {
                let is_absent = |&id: &Id| matches!(cells[id].value, None | Some(Value::Bool(false)));
                items.matching(atom, self).iter().all(is_absent)
            }
        })
    }

    /// Gives a variable a value, unless it has another.
    fn bind(&mut self, variable: Variable, value: &Value) -> bool {
        self.variables[variable].get_or_insert_with(|| value.clone()) == value
    }

    /// How many of the variables and items in an expression are not bound yet.
    fn unknowns(&self, expression: &Expr) -> usize {
        match expression {
            Expr::Variable(variable) => usize::from(self.variables[*variable].is_none()),
            Expr::Literal(_) => 0,
            Expr::Item(read) | Expr::Key(read) => usize::from(self.items[*read].is_none()),
            Expr::Call(_, args) => args.iter().map(|arg| self.unknowns(arg)).sum(),
        }
    }

    /// Whether the only unknown of an expression is a variable that is merely added or subtracted.
    fn is_offset(&self, expression: &Expr) -> bool {
        let has_the_form = match expression {
            Expr::Variable(_) => true,
            Expr::Call(function, args) => {
                ["+", "-", "is"].contains(&&**function) && args.iter().any(|arg| self.is_offset(arg))
            }
            _ => false,
        };
        has_the_form && self.unknowns(expression) == 1
    }

    /// Binds the variable of an offset so that the offset comes to `target`.
    fn solve(&mut self, offset: &Expr, target: Value, cells: &[Cell]) -> Fallible<()> {
        let (function, args) = match offset {
            Expr::Variable(variable) => {
                self.variables[*variable] = Some(target);
                return Ok(());
            }
            Expr::Call(function, args) => (&**function, &args[..]),
            _ => unreachable!(),
        };
        match (function, args) {
            ("is", [a]) => self.solve(a, target, cells),
            ("-", [a]) => self.solve(a, apply("-", &[target])?, cells),
            ("+", [a, b]) if self.is_offset(a) => {
                self.solve(a, apply("-", &[target, self.evaluate(b, cells)?])?, cells)
            }
            ("-", [a, b]) if self.is_offset(a) => {
                self.solve(a, apply("+", &[target, self.evaluate(b, cells)?])?, cells)
            }
            ("+", [a, b]) => self.solve(b, apply("-", &[target, self.evaluate(a, cells)?])?, cells),
            ("-", [a, b]) => self.solve(b, apply("-", &[self.evaluate(a, cells)?, target])?, cells),
            _ => unreachable!(),
        }
    }
}

/// Finds the items of a stratum, and returns each instance of its rules with its head. `cells` has the lower strata.
pub fn ground(
    rules: &[Rule],
    stratum: &[Predicate],
    items: &mut Items,
    cells: &[Cell],
) -> Fallible<Vec<(Id, Instance)>> {
    let own_rules: Vec<usize> = (0..rules.len()).filter(|&at| stratum.contains(&rules[at].head.predicate)).collect();
    let mut instances = Vec::new();
    // Rules without recursion go first. Then each item in turn gives the instances in which it is the newest.
    let mut newest = None;
    loop {
        for &number in &own_rules {
            let rule = &rules[number];
            let search = Search { rule, number, stratum, items, cells };
            for instance in search.instances(newest)? {
                let args = rule.head.args.iter().map(|&at| instance.variables[at].clone().expect("a head is open"));
                let head = items.find_or_add(Item { name: rule.head.predicate.name.clone(), args: args.collect() });
                instances.push((head, instance));
            }
        }
        let next = newest.map_or(cells.len(), |id| id + 1);
        if next == items.all.len() {
            return Ok(instances);
        }
        newest = Some(next);
    }
}

/// A search for the instances of one rule.
struct Search<'a> {
    rule: &'a Rule,
    number: usize,
    stratum: &'a [Predicate],
    items: &'a Items,
    cells: &'a [Cell],
}

impl Search<'_> {
    fn is_own(&self, read: Read) -> bool {
        self.stratum.contains(&self.rule.reads[read].predicate)
    }

    /// Whether a goal needs a value of the stratum itself.
    fn must_wait(&self, goal: &Goal) -> bool {
        match goal {
            Goal::Read(_) | Goal::Same(..) | Goal::Range { .. } => false,
            Goal::Keyed(read) => self.is_own(*read),
            Goal::Test(test) => test.reads().into_iter().any(|read| self.is_own(read)),
            Goal::Absent(atom) => self.stratum.contains(&atom.predicate),
        }
    }

    /// The instances in which `newest` is the newest of the stratum's items; without it, those that read none.
    fn instances(&self, newest: Option<Id>) -> Fallible<Vec<Instance>> {
        let reads = 0..self.rule.reads.len();
        let blank =
            Instance { rule: self.number, variables: vec![None; self.rule.variables], items: vec![None; reads.len()] };
        let Some(newest) = newest else {
            return if reads.into_iter().any(|read| self.is_own(read)) { Ok(Vec::new()) } else { self.complete(blank) };
        };
        let mut found = Vec::new();
        for read in reads {
            let Some(start) = self.reading(&blank, read, newest) else { continue };
            for instance in self.complete(start)? {
                // An instance that reads the item twice counts for the first time only.
                let first_read = instance.items().position(|id| id == newest);
                if instance.items().max() == Some(newest) && first_read == Some(read) {
                    found.push(instance);
                }
            }
        }
        Ok(found)
    }

    /// The instance with an item for one of its atoms, if that fits.
    fn reading(&self, instance: &Instance, read: Read, id: Id) -> Option<Instance> {
        let atom = &self.rule.reads[read];
        let item = &self.items.all[id];
        let has_no_value = self.cells.get(id).is_some_and(|cell| cell.value.is_none());
        if item.name != atom.predicate.name || item.args.len() != atom.args.len() || has_no_value {
            return None;
        }
        let mut instance = instance.clone();
        instance.items[read] = Some(id);
        let fits = atom.args.iter().zip(&item.args).all(|(&variable, arg)| instance.bind(variable, arg));
        fits.then_some(instance)
    }

    /// Every way to satisfy the goals that need not wait. At each step, all partial instances have the same unknowns.
    fn complete(&self, start: Instance) -> Fallible<Vec<Instance>> {
        let mut goals: Vec<&Goal> = self.rule.goals.iter().filter(|goal| !self.must_wait(goal)).collect();
        let mut partial = vec![start];
        while !goals.is_empty() && !partial.is_empty() {
            let ready = (0..goals.len()).filter_map(|at| Some((self.breadth(goals[at], &partial[0])?, at)));
            let (_, narrowest) = ready.min().expect("nothing binds a variable");
            let goal = goals.remove(narrowest);
            for instance in std::mem::take(&mut partial) {
                self.extend(instance, goal, &mut partial)?;
            }
        }
        Ok(partial)
    }

    /// A guess at how many ways there are to satisfy a goal, if it can be tried yet. It only saves time, but a negation
    /// must come last.
    fn breadth(&self, goal: &Goal, instance: &Instance) -> Option<usize> {
        const RANGE: usize = 50;
        let is_bound = |variable: &Variable| instance.variables[*variable].is_some();
        let is_known = |expression: &Expr| instance.unknowns(expression) == 0;
        match goal {
            Goal::Read(read) if instance.items[*read].is_some() => Some(0),
            Goal::Read(read) => Some(self.items.matching(&self.rule.reads[*read], instance).len()),
            Goal::Keyed(read) => instance.items[*read].map(|_| 0),
            Goal::Same(variable, value) => {
                (is_known(value) || is_bound(variable) && instance.is_offset(value)).then_some(0)
            }
            Goal::Range { variable, low, high } => {
                (is_known(low) && is_known(high)).then_some(if is_bound(variable) { 0 } else { RANGE })
            }
            Goal::Test(test) => is_known(test).then_some(0),
            Goal::Absent(_) => Some(usize::MAX),
        }
    }

    /// Adds to `found` each way to satisfy one more goal.
    fn extend(&self, mut instance: Instance, goal: &Goal, found: &mut Vec<Instance>) -> Fallible<()> {
        match goal {
            Goal::Read(read) if instance.items[*read].is_none() => {
                for &id in self.items.matching(&self.rule.reads[*read], &instance) {
                    found.extend(self.reading(&instance, *read, id));
                }
            }
            Goal::Same(variable, value) => {
                let known = instance.variables[*variable].clone();
                if instance.unknowns(value) > 0 {
                    instance.solve(value, known.unwrap(), self.cells)?;
                }
                let value = instance.evaluate(value, self.cells)?;
                if instance.bind(*variable, &value) {
                    found.push(instance);
                }
            }
            Goal::Range { variable, low, high } => {
                let end =
                    |end| instance.evaluate(end, self.cells)?.integer().ok_or("a range needs integers".to_string());
                for n in end(low)?..end(high)? {
                    if instance.variables[*variable].as_ref().is_none_or(|known| *known == Value::Int(n)) {
                        let mut next = instance.clone();
                        next.variables[*variable] = Some(Value::Int(n));
                        found.push(next);
                    }
                }
            }
            _ => {
                if instance.satisfies(goal, self.items, self.cells)? {
                    found.push(instance);
                }
            }
        }
        Ok(())
    }
}
