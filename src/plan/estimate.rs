//! How large things will be, and the order of goals that follows from it.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;

use crate::analysis::binding::{Bound, Readiness};
use crate::analysis::rules::{Arg, Atom, Expr, Goal, PredId, Rule, Rules};
use crate::value::{Function, Id, Value};

/// The size assumed for what cannot be measured, such as the length of an example.
const GUESS: f64 = 40.0;

/// A rule with more goals than this is ordered in one greedy pass.
const MAX_SEARCH: usize = 24;

/// The share of bindings assumed to pass `!item`, which mostly picks out exceptions.
const MISSING: f64 = 0.05;

/// A table with more rows than this leaves the cache, so listing it again for each binding costs more.
const CACHED_ROWS: f64 = 4096.0;

/// A column is skewed if two rows agree in it so many times more often than they would by even chances.
const SKEWED: f64 = 4.0;

/// So many rules take next to no time to estimate.
const FEW_RULES: usize = 64;

/// What kinds of value a table holds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Numbers {
    pub has_text: bool,
    /// The share of its values that are floats.
    pub floats: f64,
    pub has_negative: bool,
}

/// The tables that have been evaluated so far.
pub trait Measure {
    /// `None` if the predicate has not been evaluated.
    fn rows(&self, pred: PredId) -> Option<usize>;
    /// The distinct terms in one column, as they first occur.
    fn column(&self, pred: PredId, column: usize) -> Vec<Id>;
    fn distinct(&self, pred: PredId, column: usize) -> usize;
    /// The chance that two rows have the same term in a column.
    fn coincidence(&self, pred: PredId, column: usize) -> f64;
    fn numbers(&self, pred: PredId) -> Numbers;
}

#[derive(Clone, Debug)]
pub struct Size {
    pub rows: f64,
    /// The distinct terms in each column.
    pub distinct: Vec<f64>,
}

/// Goals in order, with what running them takes.
pub struct Course {
    pub order: Vec<usize>,
    /// The bindings that are tried along the way.
    pub cost: f64,
    /// Those that come out.
    pub rows: f64,
    /// The distinct terms of each variable, or 0 if it is not bound.
    pub distinct: Vec<f64>,
}

type Known = Rc<RefCell<HashMap<PredId, Size>>>;

pub struct Estimates<'a> {
    rules: &'a Rules,
    measure: &'a dyn Measure,
    known: Known,
}

/// Gives estimates while rules are being rewritten. A few rules are estimated afresh after each change. Of many, that
/// would take quadratic time, so their first estimates are kept.
pub struct Sizes(Option<Known>);

impl Sizes {
    pub fn for_rewriting(rules: &Rules, preds: &[PredId]) -> Sizes {
        let count: usize = preds.iter().map(|&pred| rules[pred].rules.len()).sum();
        Sizes((count > FEW_RULES).then(Known::default))
    }

    pub fn estimates<'a>(&self, rules: &'a Rules, measure: &'a dyn Measure) -> Estimates<'a> {
        Estimates { rules, measure, known: self.0.clone().unwrap_or_default() }
    }

    /// Forgets a predicate that was only tried out.
    pub fn forget(&self, pred: PredId) {
        if let Some(known) = &self.0 {
            known.borrow_mut().remove(&pred);
        }
    }
}

impl<'a> Estimates<'a> {
    pub fn new(rules: &'a Rules, measure: &'a dyn Measure) -> Self {
        Estimates { rules, measure, known: Known::default() }
    }

    pub fn size(&self, pred: PredId) -> Size {
        if let Some(size) = self.known.borrow().get(&pred) {
            return size.clone();
        }
        let arity = self.rules[pred].arity;
        let size = match self.measure.rows(pred).filter(|&rows| rows > 0) {
            Some(rows) => Size {
                rows: rows as f64,
                distinct: (0..arity).map(|column| self.measure.distinct(pred, column) as f64).collect(),
            },
            None if self.measure.rows(pred).is_none() && !self.rules[pred].rules.is_empty() => {
                self.derive_below(pred);
                return self.size(pred);
            }
            None if arity == 1 && self.rules[pred].local => Size { rows: 2.0, distinct: vec![GUESS] },
            // An example's tables are taken to be sparse, and an empty shared one to be dense once it is given.
            None => Size {
                rows: GUESS.powi(if self.rules[pred].local { arity.min(1) } else { arity } as i32),
                distinct: vec![GUESS; arity],
            },
        };
        self.known.borrow_mut().insert(pred, size.clone());
        size
    }

    /// Estimates `pred`, and first all that it needs. A recursion is taken to fill its columns' ranges.
    fn derive_below(&self, pred: PredId) {
        let is_open = |pred: PredId| {
            self.measure.rows(pred).is_none()
                && !self.rules[pred].rules.is_empty()
                && !self.known.borrow().contains_key(&pred)
        };
        let mut open = vec![pred];
        let mut seen = hashbrown::HashSet::<PredId>::from([pred]);
        let mut next = 0;
        while let Some(&reader) = open.get(next) {
            open.extend(self.rules[reader].reads().filter(|&read| is_open(read) && seen.insert(read)));
            next += 1;
        }
        for component in self.rules.components(&open) {
            let is_recursive = self.rules.is_recursive(&component);
            // Infinity stands for a column that nothing is known of yet.
            let unknown =
                |&pred: &PredId| (pred, Size { rows: 1.0, distinct: vec![f64::INFINITY; self.rules[pred].arity] });
            self.known.borrow_mut().extend(component.iter().map(unknown));
            for round in (0..if is_recursive { 3 } else { 1 }).rev() {
                for &pred in &component {
                    let mut size = self.of_rules(&self.rules[pred].rules, self.rules[pred].arity);
                    for count in size.distinct.iter_mut().filter(|count| **count == 0.0) {
                        *count = if round == 0 { GUESS } else { f64::INFINITY };
                    }
                    let cells = size.distinct.iter().filter(|count| count.is_finite()).product::<f64>().min(1e15);
                    size.rows = if is_recursive { cells } else { size.rows.min(cells) };
                    for count in size.distinct.iter_mut().filter(|count| count.is_finite()) {
                        *count = count.min(size.rows.max(1.0));
                    }
                    self.known.borrow_mut().insert(pred, size);
                }
            }
        }
    }

    fn of_rules(&self, rules: &[Rule], arity: usize) -> Size {
        let mut size = Size { rows: 0.0, distinct: vec![0.0; arity] };
        let mut constants = vec![0.0; arity];
        for rule in rules {
            let course = self.course(rule, &rule.goals, Bound::new(rule), &|_, _| false);
            size.rows += course.rows;
            for (column, arg) in rule.args.iter().enumerate() {
                match arg.var().map(|var| course.distinct[var]) {
                    Some(count) if count.is_finite() => size.distinct[column] = size.distinct[column].max(count),
                    Some(_) => {}
                    None => constants[column] += 1.0,
                }
            }
        }
        for column in (0..arity).filter(|&column| rules.iter().all(|rule| rule.args[column].var().is_none())) {
            size.distinct[column] = constants[column];
        }
        size
    }

    /// Orders `goals` greedily: first whatever cannot multiply the bindings, then what multiplies them
    /// least. Goals that are `late` wait for as long as anything else can run.
    /// The first choice decides most, so each one is tried.
    pub fn course(&self, rule: &Rule, goals: &[Goal], bound: Bound, late: &dyn Fn(&Goal, &Bound) -> bool) -> Course {
        let choices = if goals.len() <= MAX_SEARCH {
            goals.iter().filter(|goal| bound.readiness(goal) == Readiness::Lists).count()
        } else {
            0
        };
        let others = (1..choices).map(|choice| self.greedy(rule, goals, bound.clone(), late, choice));
        others.fold(self.greedy(rule, goals, bound.clone(), late, 0), |best, other| {
            if other.cost < 0.8 * best.cost { other } else { best }
        })
    }

    /// At the first choice, takes the goal of rank `choice` rather than the best.
    fn greedy(
        &self,
        rule: &Rule,
        goals: &[Goal],
        mut bound: Bound,
        late: &dyn Fn(&Goal, &Bound) -> bool,
        mut choice: usize,
    ) -> Course {
        let distinct = (0..rule.vars.len()).map(|var| if bound.knows(var) { 1.0 } else { 0.0 }).collect();
        let mut course = Course { order: Vec::new(), cost: 0.0, rows: 1.0, distinct };
        let mut waiting: Vec<usize> = (0..goals.len()).collect();
        while !waiting.is_empty() {
            let before = waiting.len();
            waiting.retain(|&at| {
                let runs = !late(&goals[at], &bound) && bound.readiness(&goals[at]) == Readiness::Once;
                if runs {
                    self.take(&mut course, &mut bound, goals, at);
                }
                !runs
            });
            if waiting.len() < before {
                continue;
            }
            let ready = waiting.iter().enumerate().filter(|&(_, &at)| bound.readiness(&goals[at]) != Readiness::Waits);
            let ranked = ready.map(|(position, &at)| {
                let is_apart = goals[at]
                    .atom()
                    .is_some_and(|atom| !course.order.is_empty() && !atom.args.iter().any(|&arg| bound.has(arg)));
                let fanout = self.fanout(&goals[at], &course.distinct);
                (
                    late(&goals[at], &bound),
                    ordered_float::OrderedFloat(if is_apart { fanout * 2.0 } else { fanout }),
                    position,
                )
            });
            let mut ranked: Vec<_> = ranked.collect();
            ranked.sort_unstable();
            let Some(&(.., position)) =
                ranked.get(std::mem::take(&mut choice)).filter(|other| !other.0).or(ranked.first())
            else {
                break;
            };
            self.take(&mut course, &mut bound, goals, waiting.remove(position));
        }
        course
    }

    fn take(&self, course: &mut Course, bound: &mut Bound, goals: &[Goal], at: usize) {
        let goal = &goals[at];
        let fanout = self.fanout(goal, &course.distinct);
        let is_listed_again =
            course.rows > 1.0 && goal.atom().is_some_and(|atom| !atom.args.iter().any(|&arg| bound.has(arg)));
        course.cost += course.rows * fanout.max(1.0) * if is_listed_again && fanout > CACHED_ROWS { 1.5 } else { 1.0 };
        course.rows = (course.rows * fanout).min(1e30);
        match goal {
            Goal::Atom(atom) if atom.read.is_optional() => {}
            Goal::Atom(atom) => {
                for (arg, count) in atom.args.iter().zip(self.size(atom.pred).distinct) {
                    let Arg::Var(var) = *arg else { continue };
                    course.distinct[var] = if bound.knows(var) { course.distinct[var].min(count) } else { count };
                }
            }
            _ => {
                let known = goal.vars().into_iter().map(|var| course.distinct[var]).filter(|&count| count > 0.0);
                let count = known.product::<f64>().min(course.rows.max(GUESS)) * fanout.max(1.0);
                for var in goal.vars().into_iter().filter(|&var| !bound.knows(var)) {
                    course.distinct[var] = count;
                }
            }
        }
        bound.run(goal);
        course.order.push(at);
    }

    /// By how much a goal multiplies the bindings.
    fn fanout(&self, goal: &Goal, distinct: &[f64]) -> f64 {
        let count = |arg: &Arg| arg.var().map_or(1.0, |var| distinct[var]);
        match goal {
            Goal::Atom(atom) if !atom.read.is_optional() => self.matches(atom, count),
            Goal::Range(target, Expr::Const(Value::Int(low)), Expr::Const(Value::Int(high)))
                if count(target) == 0.0 =>
            {
                high.abs_diff(*low) as f64
            }
            Goal::Range(target, ..) | Goal::Member(target, _) if count(target) == 0.0 => GUESS,
            Goal::Test(Expr::Apply(Function::Not, operand)) if matches!(operand[0], Expr::Found(_)) => MISSING,
            _ => 1.0,
        }
    }

    /// The rows that match one binding, where `count` gives the distinct terms of a bound argument.
    fn matches(&self, atom: &Atom, count: impl Fn(&Arg) -> f64) -> f64 {
        let size = self.size(atom.pred);
        let is_measured = self.measure.rows(atom.pred).is_some();
        let mut rows = size.rows;
        let mut is_entered = false;
        for (column, (arg, &own)) in atom.args.iter().zip(&size.distinct).enumerate() {
            let count = count(arg);
            // A join that starts from an item meets a hub, such as a back-off state, more often than other terms.
            let is_given = arg.var().is_some() && count == 1.0;
            let chance = if is_given && is_measured { self.measure.coincidence(atom.pred, column) } else { 0.0 };
            if chance * own > SKEWED {
                rows *= chance;
            } else if count > 0.0 && own.is_finite() {
                rows /= own.max(if count.is_finite() { count } else { 1.0 }).max(1.0);
            }
            is_entered |= is_given;
        }
        // The size of what is yet to be derived is a bound, and a large table seldom comes near it.
        if is_entered && !is_measured { rows.min((rows * GUESS).sqrt()) } else { rows }
    }
}
