//! Runs the steps of a join.
//!
//! An error in a condition counts only if every other goal succeeds. So which errors a program has
//! does not depend on the order that the planner chose.

use smallvec::SmallVec;

use super::Run;
use super::expr::Frame;
use crate::analysis::rules::{Expr, PredId, Read, Var};
use crate::base::error::Result;
use crate::plan::join::{Lookup, Path, Step};
use crate::plan::stratum::{Compiled, Stratum};
use crate::plan::triggers::Trigger;
use crate::store::key_map::NO_ROW;
use crate::value::{Id, Value};

/// What takes the bindings that a join finds.
pub trait Sink {
    /// Whether the values may not be final. Errors are then passed over, and traced terms compared exactly.
    const IS_TENTATIVE: bool = false;

    /// `index` is the rule's position in its stratum.
    fn emit(&mut self, run: &mut Run, index: usize, rule: &Compiled, registers: &[Id]) -> Result<()>;

    /// The join has looked at a row of its own stratum.
    fn watch(&mut self, _pred: PredId, _row: u32, _is_monotone: bool) {}
}

impl Compiled {
    #[inline]
    pub(super) fn frame<'a>(&'a self, registers: &'a [Id]) -> Frame<'a> {
        Frame { registers, preds: &self.preds }
    }

    #[inline]
    pub(super) fn key_in(&self, registers: &[Id]) -> Id {
        self.key.map_or(Id::NONE, |key| registers[key])
    }
}

impl Run<'_> {
    /// Runs one of the joins of the rule at `index`, from the row `start` if it takes one.
    #[inline]
    pub(super) fn join<K: Sink>(
        &mut self,
        stratum: &Stratum,
        index: usize,
        steps: &[Step],
        start: u32,
        sink: &mut K,
    ) -> Result<()> {
        let rule = &stratum.rules[index];
        let mut registers = std::mem::take(&mut self.chart.registers);
        registers.resize(registers.len().max(rule.registers), Id::NONE);
        for &(register, id) in rule.constants.iter() {
            registers[register] = id;
        }
        let reading = self.reading();
        let result = Join { run: self, index, rule, start, sink, error: None }.go(steps, &mut registers);
        self.chart.registers = registers;
        reading.into_iter().for_each(|reading| self.charge(reading, [index].into_iter()));
        result
    }

    /// Runs a join from the terms of some variables.
    pub(super) fn join_given(
        &mut self,
        stratum: &Stratum,
        index: usize,
        steps: &[Step],
        given: impl IntoIterator<Item = (Var, Id)>,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let registers = &mut self.chart.registers;
        registers.resize(registers.len().max(stratum.rules[index].registers), Id::NONE);
        given.into_iter().for_each(|(var, id)| registers[var] = id);
        self.join(stratum, index, steps, 0, sink)
    }

    /// Runs the rules that need no row of their own stratum.
    pub(super) fn join_bases(&mut self, stratum: &Stratum, sink: &mut impl Sink) -> Result<()> {
        stratum
            .rules
            .iter()
            .enumerate()
            .filter(|(_, rule)| rule.is_base)
            .try_for_each(|(index, rule)| self.join(stratum, index, &rule.join, 0, sink))
    }

    /// Finds the bindings in which a row of the stratum takes part.
    #[inline]
    pub(super) fn join_from(&mut self, stratum: &Stratum, member: usize, row: u32, sink: &mut impl Sink) -> Result<()> {
        self.join_from_if(stratum, member, row, |_| true, sink)
    }

    /// Finds those that come from some of the triggers.
    #[inline]
    pub(super) fn join_from_if(
        &mut self,
        stratum: &Stratum,
        member: usize,
        row: u32,
        is_chosen: impl Fn(&Trigger) -> bool,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let triggers = &stratum.triggers[member];
        let matching = (!triggers.are_few()).then(|| {
            let args = self.chart.table(stratum.preds[member]).args(row);
            triggers.matching(|column| self.chart.terms.plain(args[column]))
        });
        for at in 0..matching.as_ref().map_or(triggers.all.len(), |positions| positions.len()) {
            let trigger = &triggers.all[matching.as_ref().map_or(at, |positions| positions[at])];
            if is_chosen(trigger) {
                self.join(stratum, trigger.rule, &trigger.steps, row, sink)?;
            }
        }
        Ok(())
    }

    /// The row of a binding's head, and whether it is new.
    #[inline]
    pub(super) fn head(&mut self, rule: &Compiled, registers: &[Id]) -> Result<(u32, bool)> {
        match rule.args[..] {
            [] => self.row(rule.head, &[]),
            [a] => self.row(rule.head, &[registers[a]]),
            [a, b] => self.row(rule.head, &[registers[a], registers[b]]),
            [a, b, c] => self.row(rule.head, &[registers[a], registers[b], registers[c]]),
            _ => self.row(rule.head, &rule.args.iter().map(|&arg| registers[arg]).collect::<SmallVec<[Id; 8]>>()),
        }
    }
}

struct Join<'a, 'r, K> {
    run: &'a mut Run<'r>,
    index: usize,
    rule: &'a Compiled,
    start: u32,
    sink: &'a mut K,
    /// What went wrong on the way to the current binding, and how it is helped.
    error: Option<Box<(String, &'static str)>>,
}

/// How a step that succeeds at most once turned out.
enum Outcome {
    Pass,
    Fail,
    Error(String, &'static str),
}

impl From<bool> for Outcome {
    #[inline]
    fn from(passes: bool) -> Outcome {
        if passes { Outcome::Pass } else { Outcome::Fail }
    }
}

impl<K: Sink> Join<'_, '_, K> {
    fn go(&mut self, mut steps: &[Step], registers: &mut [Id]) -> Result<()> {
        while let [step, rest @ ..] = steps {
            let outcome = match step {
                Step::Each(lookup) if lookup.path == Path::Primary => {
                    let row = self.find(lookup, registers);
                    if row == NO_ROW { Outcome::Fail } else { self.accept(lookup, row, registers) }
                }
                Step::Each(lookup) => return self.each(lookup, rest, registers),
                Step::Start(lookup) => self.accept(lookup, self.start, registers),
                Step::Offset { to, from, by, otherwise } => {
                    match registers[*from].as_small().and_then(|n| Id::small(n.saturating_add(*by))) {
                        Some(id) => {
                            registers[*to] = id;
                            Outcome::Pass
                        }
                        None => self.once(otherwise, registers),
                    }
                }
                Step::Same(a, b) if registers[*a] == registers[*b] && !self.rule.traced => Outcome::Pass,
                Step::Range { to, low, high, is_check } => {
                    return self.range(*to, [low, high], *is_check, rest, registers);
                }
                Step::Member { to, list } => return self.member(*to, list, rest, registers),
                _ => self.once(step, registers),
            };
            match outcome {
                Outcome::Pass => steps = rest,
                Outcome::Fail => return Ok(()),
                Outcome::Error(message, help) => return self.despite(message, help, rest, registers),
            }
        }
        self.run.chart.bindings += 1;
        match &self.error {
            None => self.sink.emit(self.run, self.index, self.rule, registers),
            Some(_) if K::IS_TENTATIVE => Ok(()),
            Some(error) if error.1.is_empty() => Err(self.run.plan.fail(self.rule.span, &error.0)),
            Some(error) => Err(self.run.plan.error(self.rule.span, &error.0).help(error.1).into()),
        }
    }

    /// Goes on after an error, to see whether it matters.
    #[cold]
    fn despite(&mut self, message: String, help: &'static str, rest: &[Step], registers: &mut [Id]) -> Result<()> {
        if self.error.is_some() {
            return self.go(rest, registers);
        }
        self.error = Some(Box::new((message, help)));
        let result = self.go(rest, registers);
        self.error = None;
        result
    }

    /// The row whose arguments are all in the key.
    #[inline(always)]
    fn find(&mut self, lookup: &Lookup, registers: &[Id]) -> u32 {
        let chart = &mut *self.run.chart;
        let row = chart.table(lookup.pred).find(|at: usize| registers[lookup.key[at]]);
        if row != NO_ROW || chart.unlisted.is_empty() {
            return row;
        }
        chart.fetch(lookup.pred, lookup.key.iter().map(|&var| registers[var]).collect())
    }

    #[inline(always)]
    fn first(&self, lookup: &Lookup, registers: &[Id]) -> u32 {
        let table = self.run.chart.table(lookup.pred);
        let key = |at: usize| registers[lookup.key[at]];
        match lookup.path {
            Path::Primary => table.find(key),
            Path::Index(index) => table.first(index, key),
            Path::All => {
                if table.len() > 0 {
                    0
                } else {
                    NO_ROW
                }
            }
        }
    }

    #[inline(always)]
    fn next(&self, lookup: &Lookup, row: u32) -> u32 {
        let table = self.run.chart.table(lookup.pred);
        match lookup.path {
            Path::Index(index) => table.next(index, row),
            Path::All if row + 1 < table.len() => row + 1,
            _ => NO_ROW,
        }
    }

    fn each(&mut self, lookup: &Lookup, rest: &[Step], registers: &mut [Id]) -> Result<()> {
        let mut row = self.first(lookup, registers);
        while row != NO_ROW {
            self.run.plan.monitor.cancel.check()?;
            match self.accept(lookup, row, registers) {
                Outcome::Pass => self.go(rest, registers)?,
                Outcome::Fail => {}
                Outcome::Error(message, help) => self.despite(message, help, rest, registers)?,
            }
            row = self.next(lookup, row);
        }
        Ok(())
    }

    #[inline(always)]
    fn accept(&mut self, lookup: &Lookup, row: u32, registers: &mut [Id]) -> Outcome {
        let table = self.run.chart.table(lookup.pred);
        if !(table.is_live(row) || lookup.read.is_optional())
            || lookup.unless.is_some_and(|other| registers[other].0 == row)
        {
            return Outcome::Fail;
        }
        let args = table.args(row);
        for &(column, to) in lookup.binds.iter() {
            registers[to] = args[column];
        }
        registers[lookup.row] = Id(row);
        match lookup.read {
            Read::Holds => match table.values[row as usize] {
                Value::Bool(holds) => holds.into(),
                _ => self.not_a_condition(lookup.pred, row),
            },
            Read::Key => (table.key(row) != Id::NONE).into(),
            _ => Outcome::Pass,
        }
    }

    #[cold]
    fn not_a_condition(&self, pred: PredId, row: u32) -> Outcome {
        let chart = &self.run.chart;
        let table = self.run.chart.table(pred);
        let item = chart.name(self.run.plan, pred, table.args(row));
        let value = chart.terms.show(table.values[row as usize]);
        Outcome::Error(
            format!("the condition {item} is {value}, neither true nor false"),
            "to ask whether an item has a value, write `?item`",
        )
    }

    /// A value that decides which bindings there are.
    fn decisive(&mut self, expr: &Expr, registers: &[Id]) -> std::result::Result<Value, String> {
        if self.rule.traced {
            self.run.decide(expr, self.rule.frame(registers));
        }
        self.run.chart.eval(expr, self.rule.frame(registers))
    }

    fn once(&mut self, step: &Step, registers: &mut [Id]) -> Outcome {
        let chart = &mut *self.run.chart;
        match step {
            Step::Optional(lookup) => {
                if lookup.path == Path::Primary {
                    self.find(lookup, registers);
                }
                let mut rows = std::iter::successors(Some(self.first(lookup, registers)), |&row| {
                    (row != NO_ROW).then(|| self.next(lookup, row))
                });
                let table = self.run.chart.table(lookup.pred);
                let counts = |row: u32| {
                    table.is_live(row) && (lookup.read == Read::Any || table.values[row as usize] != Value::Bool(false))
                };
                registers[lookup.row] = Id(rows.find(|&row| row == NO_ROW || counts(row)).unwrap_or(NO_ROW));
            }
            Step::Watch { lookup, is_monotone } => {
                let row =
                    if lookup.path == Path::Primary { self.first(lookup, registers) } else { registers[lookup.row].0 };
                (row != NO_ROW).then(|| self.sink.watch(lookup.pred, row, *is_monotone));
            }
            Step::Copy { to, from } => registers[*to] = registers[*from],
            Step::Same(a, b) => {
                let a = registers[*a];
                let b = registers[*b];
                if K::IS_TENTATIVE && a.is_traced() && b.is_traced() {
                    return (a == b).into();
                }
                chart.is_fragile |= a != b && (a.is_traced() || b.is_traced());
                return (chart.terms.plain(a) == chart.terms.plain(b) || a == Id::NONE || b == Id::NONE).into();
            }
            Step::Bind { to, expr, goal } => {
                let rule = self.rule;
                let frame = self.rule.frame(registers);
                let term = if rule.traced {
                    self.run.trace_term((rule.head, rule.order, *goal), expr, frame)
                } else {
                    chart.eval(expr, frame).map(|value| chart.terms.id(value))
                };
                let term = term.and_then(|id| {
                    if self.run.chart.terms.value(id).is_nan() {
                        Err(super::aggregate::UNDEFINED.into())
                    } else {
                        Ok(id)
                    }
                });
                registers[*to] = term.clone().unwrap_or(Id::NONE);
                return term.map_or_else(|message| Outcome::Error(message, ""), |_| Outcome::Pass);
            }
            Step::Solve { to, formula, expr, target } => {
                let Ok(value) = self.decisive(formula, registers) else { return Outcome::Fail };
                registers[*to] = self.run.chart.terms.id(value);
                let again = self.run.chart.eval(expr, self.rule.frame(registers));
                let terms = &mut self.run.chart.terms;
                return again.is_ok_and(|value| terms.id(value) == terms.plain(registers[*target])).into();
            }
            Step::Test(expr) => {
                return match self.decisive(expr, registers) {
                    Ok(Value::Bool(holds)) => holds.into(),
                    Ok(other) => Outcome::Error(
                        format!("a condition is {}, neither true nor false", self.run.chart.terms.show(other)),
                        "compare it with something",
                    ),
                    Err(message) => Outcome::Error(message, ""),
                };
            }
            Step::Build { to, name, parts } => {
                registers[*to] = chart.terms.compound(*name, parts.iter().map(|&part| registers[part]))
            }
            Step::Split { from, name, parts } => {
                match chart.terms.parts(registers[*from], *name).filter(|found| found.len() == parts.len()) {
                    Some(found) => parts.iter().zip(found).for_each(|(&to, &id)| registers[to] = id),
                    None => return Outcome::Fail,
                }
            }
            Step::Start(_) | Step::Each(_) | Step::Offset { .. } | Step::Range { .. } | Step::Member { .. } => {
                return Outcome::Fail;
            }
        }
        Outcome::Pass
    }

    fn range(
        &mut self,
        to: Var,
        bounds: [&Expr; 2],
        is_check: bool,
        rest: &[Step],
        registers: &mut [Id],
    ) -> Result<()> {
        let bounds = bounds.map(|bound| {
            let value = self.decisive(bound, registers)?;
            let whole = value.real().map(|x| x.to_f64()).filter(|x| x.fract() == 0.0).map(|x| x as i64);
            value
                .int()
                .or(whole)
                .ok_or_else(|| format!("a range needs whole numbers, not {}", self.run.chart.terms.show(value)))
        });
        let mut range = match bounds {
            [Ok(low), Ok(high)] => low..high,
            [Err(message), _] | [_, Err(message)] => {
                registers[to] = if is_check { registers[to] } else { Id::NONE };
                return self.despite(message, "", rest, registers);
            }
        };
        if is_check {
            self.run.chart.is_fragile |= registers[to].is_traced();
            let is_within = matches!(self.run.chart.terms.value(registers[to]), Value::Int(n) if range.contains(&n));
            return if is_within { self.go(rest, registers) } else { Ok(()) };
        }
        range.try_for_each(|n| {
            self.run.plan.monitor.cancel.check()?;
            registers[to] = self.run.chart.terms.id(Value::Int(n));
            self.go(rest, registers)
        })
    }

    /// A term that is twice in the list is still one binding.
    fn member(&mut self, to: Var, list: &Expr, rest: &[Step], registers: &mut [Id]) -> Result<()> {
        let elements =
            self.run.chart.eval(list, self.rule.frame(registers)).and_then(|list| self.run.chart.terms.elements(list));
        let mut seen = hashbrown::HashSet::new();
        match elements {
            Ok(elements) => elements.into_iter().try_for_each(|element| {
                registers[to] = element;
                self.run.chart.is_fragile |= element.is_traced();
                if seen.insert(self.run.chart.terms.plain(element)) { self.go(rest, registers) } else { Ok(()) }
            }),
            Err(message) => {
                registers[to] = Id::NONE;
                self.despite(message, "", rest, registers)
            }
        }
    }
}
