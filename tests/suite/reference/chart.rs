//! The ordinary value of every item.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use super::ground::{Cell, Id, Instance, Item, Items, ground};
use super::order::{Component, components};
use super::rules::{Expr, Goal, Predicate, Rule};
use super::syntax::parse;
use super::value::apply;
use super::{Fallible, Value};

/// An input item and its value.
#[derive(Clone, Debug)]
pub struct Fact {
    pub item: Item,
    pub value: Value,
}

pub struct Chart {
    pub(super) rules: Vec<Rule>,
    items: Items,
    pub(super) cells: Vec<Cell>,
    /// For each item, the instances that contribute to it. An input has none.
    pub(super) instances: Vec<Vec<Instance>>,
    /// All items, each after those that it reads.
    pub(super) order: Vec<Component>,
}

impl Chart {
    /// Computes all items. `inputs` has the name and arity of each predicate that comes from outside, even if it has no
    /// facts. An error in a value is kept with its item; one in an argument or a condition leaves no chart.
    pub fn new(program: &str, inputs: &[(&str, usize)], facts: &[Fact]) -> Fallible<Chart> {
        let clauses = parse(program);
        let mut defined: BTreeSet<Predicate> = clauses.iter().map(|clause| Predicate::of(&clause.head)).collect();
        defined.extend(inputs.iter().map(|&(name, arity)| Predicate { name: name.into(), arity }));
        let rules: Vec<Rule> = clauses.iter().map(|clause| Rule::new(clause, &defined)).collect();
        let strata = strata(&rules, &Vec::from_iter(defined));
        let mut chart =
            Chart { rules, items: Items::default(), cells: Vec::new(), instances: Vec::new(), order: Vec::new() };
        for fact in facts {
            let id = chart.items.find_or_add(fact.item.clone());
            assert_eq!(id, chart.cells.len(), "{} is given twice", fact.item);
            chart.cells.push(Cell::new(fact.value.clone(), None));
            chart.instances.push(Vec::new());
            chart.order.push(Component { members: vec![id], is_cycle: false });
        }
        for stratum in strata {
            chart.add_stratum(&stratum)?;
        }
        Ok(chart)
    }

    /// The items that have a value.
    pub fn ids(&self) -> impl Iterator<Item = Id> {
        (0..self.cells.len()).filter(|&id| self.cells[id].value.is_some())
    }

    /// The number of an item, if it has a value.
    pub fn find(&self, item: &Item) -> Option<Id> {
        self.items.find(item).filter(|&id| self.cells[id].value.is_some())
    }

    pub fn item(&self, id: Id) -> &Item {
        &self.items.all[id]
    }

    pub fn value(&self, id: Id) -> &Value {
        self.cells[id].value.as_ref().unwrap()
    }

    /// Fails if the item, or any that it is derived from, is an error.
    pub fn check(&self, id: Id) -> Fallible<()> {
        self.cells[id].error.clone().map_or(Ok(()), Err)
    }

    /// How many contributions there are in all.
    pub fn size(&self) -> usize {
        self.instances.iter().map(Vec::len).sum()
    }

    /// That of a derived item that has a value.
    pub(super) fn aggregator(&self, id: Id) -> Option<&str> {
        self.instances[id].first().map(|instance| self.rules[instance.rule].aggregator.as_str())
    }

    fn add_stratum(&mut self, stratum: &[Predicate]) -> Fallible<()> {
        let first = self.cells.len();
        let found = ground(&self.rules, stratum, &mut self.items, &self.cells)?;
        let end = self.items.all.len();
        let mut depends_on = vec![Vec::new(); end];
        self.instances.resize(end, Vec::new());
        for (head, instance) in found {
            let read = instance.items().chain(self.negated(&instance));
            depends_on[head].extend(read.filter(|&id| id >= first));
            self.instances[head].push(instance);
        }

        let mut cells = std::mem::take(&mut self.cells);
        cells.resize(end, Cell::default());
        for component in components(first..end, &depends_on) {
            let outcome = self.settle(&component, &mut cells);
            for &id in &component.members {
                match &outcome {
                    Ok(()) => self.instances[id] = self.contributing(id, &cells)?.into_iter().cloned().collect(),
                    Err(error) => cells[id] = Cell::failed(error.clone()),
                }
            }
            self.order.push(component);
        }
        self.cells = cells;
        Ok(())
    }

    fn settle(&self, component: &Component, cells: &mut [Cell]) -> Fallible<()> {
        if component.is_cycle {
            self.check_monotone(&component.members)?;
        }
        let endless = component.settle(cells, |id, cells| self.aggregate(id, cells).unwrap_or_else(Cell::failed));
        if let Some(&id) = endless.first() {
            return Err(format!("the cycle through {} never settles", self.item(id)));
        }
        component.members.iter().find_map(|&id| cells[id].error.clone()).map_or(Ok(()), Err)
    }

    /// The items whose absence an instance asks for.
    fn negated(&self, instance: &Instance) -> Vec<Id> {
        self.rules[instance.rule].negated().flat_map(|atom| self.items.matching(atom, instance)).copied().collect()
    }

    /// Fails if an item on a cycle depends on itself in any way but by sums, products, minima, maxima and truths.
    fn check_monotone(&self, cycle: &[Id]) -> Fallible<()> {
        for &id in cycle {
            for instance in &self.instances[id] {
                let rule = &self.rules[instance.rule];
                let mut suspects = Vec::new();
                unsafe_parts(&rule.value, &rule.aggregator, &mut suspects);
                for goal in &rule.goals {
                    if let Goal::Test(test @ Expr::Call(..)) = goal {
                        suspects.push(test);
                    }
                }
                let read = suspects.into_iter().flat_map(Expr::reads).map(|read| instance.item(read));
                if read.chain(self.negated(instance)).any(|other| cycle.contains(&other)) {
                    return Err(format!("{} depends on itself", self.item(id)));
                }
            }
        }
        Ok(())
    }

    /// The instances of an item that fire, and under `:=` are not overridden.
    fn contributing(&self, id: Id, cells: &[Cell]) -> Fallible<Vec<&Instance>> {
        let mut firing = Vec::new();
        for instance in &self.instances[id] {
            let mut fires = instance.items().all(|read| cells[read].value.is_some());
            for goal in &self.rules[instance.rule].goals {
                fires = fires && instance.satisfies(goal, &self.items, cells)?;
            }
            if fires {
                firing.push(instance);
            }
        }
        if let Some(last) = firing.iter().map(|instance| instance.rule).max()
            && self.rules[last].aggregator == ":="
        {
            firing.retain(|instance| instance.rule == last);
        }
        Ok(firing)
    }

    fn aggregate(&self, id: Id, cells: &[Cell]) -> Fallible<Cell> {
        let locate = |message| format!("in {}, {message}", self.item(id));
        let mut contributions = Vec::new();
        for instance in self.contributing(id, cells)? {
            if let Some(error) = instance.items().find_map(|read| cells[read].error.clone()) {
                return Err(error);
            }
            let rule = &self.rules[instance.rule];
            let value = instance.evaluate(&rule.value, cells).map_err(locate)?;
            let key = rule.key.as_ref().map(|key| instance.evaluate(key, cells)).transpose()?;
            contributions.push(Contribution { value, key });
        }
        if contributions.is_empty() {
            return Ok(Cell::default());
        }
        combine(self.aggregator(id).unwrap(), contributions).map_err(locate)
    }
}

/// The groups of predicates that depend on each other, lowest first.
fn strata(rules: &[Rule], predicates: &[Predicate]) -> Vec<Vec<Predicate>> {
    let number = |predicate: &Predicate| predicates.binary_search(predicate).expect("an undefined predicate is read");
    let mut depends_on = vec![Vec::new(); predicates.len()];
    for rule in rules {
        for atom in rule.reads.iter().chain(rule.negated()) {
            depends_on[number(&rule.head.predicate)].push(number(&atom.predicate));
        }
    }
    let named = |component: Component| component.members.iter().map(|&at| predicates[at].clone()).collect();
    components(0..predicates.len(), &depends_on).into_iter().map(named).collect()
}

/// Gathers the parts of a rule's value through which no cycle may pass.
fn unsafe_parts<'a>(value: &'a Expr, aggregator: &str, parts: &mut Vec<&'a Expr>) {
    if ["=", ":=", "*=", "mean="].contains(&aggregator) {
        return parts.push(value);
    }
    let Expr::Call(function, args) = value else { return };
    for (at, arg) in args.iter().enumerate() {
        let is_safe = match &**function {
            "+" | "*" | "is" => true,
            "min" | "max" => aggregator != "+=",
            "-" => aggregator == "+=" || (at == 0 && args.len() == 2),
            "/" => at == 0,
            _ => false,
        };
        if is_safe { unsafe_parts(arg, aggregator, parts) } else { parts.push(arg) }
    }
}

struct Contribution {
    value: Value,
    key: Option<Value>,
}

fn combine(aggregator: &str, contributions: Vec<Contribution>) -> Fallible<Cell> {
    let values: Vec<Value> = contributions.iter().map(|contribution| contribution.value.clone()).collect();
    let fold = |operator, start| values.iter().try_fold(Value::Int(start), |a, b| apply(operator, &[a, b.clone()]));
    let truths = || values.iter().map(Value::truth).collect::<Fallible<Vec<bool>>>();
    let value = match aggregator {
        "min=" => return winner(Ordering::Less, contributions),
        "max=" => return winner(Ordering::Greater, contributions),
        "+=" => fold("+", 0)?,
        "*=" => fold("*", 1)?,
        "mean=" => apply("/", &[fold("+", 0)?, Value::Int(values.len() as i64)])?,
        "|=" | ":-" => Value::Bool(truths()?.contains(&true)),
        "&=" => Value::Bool(!truths()?.contains(&false)),
        _ => match values.iter().find(|value| !value.equals(&values[0])) {
            Some(other) => return Err(format!("there are two values, {} and {other}", values[0])),
            None => values[0].clone(),
        },
    };
    Ok(Cell::new(value, None))
}

/// Among tied values the least key wins, any key beats none, and then an integer beats a float.
fn winner(better: Ordering, mut contributions: Vec<Contribution>) -> Fallible<Cell> {
    contributions.sort_by_key(|one| (one.key.is_none(), one.key.clone(), !matches!(one.value, Value::Int(_))));
    let mut best = &contributions[0];
    for contribution in &contributions {
        if contribution.value.compare(&best.value)? == better {
            best = contribution;
        }
    }
    Ok(Cell::new(best.value.clone(), best.key.clone()))
}
