//! Combines the contributions to one item.

use smallvec::SmallVec;

use super::Run;
use super::ground::Instances;
use super::trace::{self, Traced};
use crate::analysis::rules::{Aggregator, PredId, Purpose};
use crate::base::error::{Error, Result};
use crate::circuit::{Leaf, Op, Product, Slot, Smooth};
use crate::plan::stratum::{Compiled, Stratum};
use crate::value::{self, Function, Id, Terms, Value};

pub const UNDEFINED: &str = "the result is undefined, as for 0 / 0 or the logarithm of a negative number";

/// What has been contributed to an item so far.
#[derive(Clone, Copy)]
pub struct Tally {
    pub value: Value,
    pub key: Id,
    /// Under `mean=` the number of contributions, and under `:=` the position of the rule that holds.
    pub count: u32,
}

pub enum Refusal {
    /// Another value stands.
    Conflict,
    Invalid(String),
}

impl Tally {
    pub const EMPTY: Tally = Tally { value: Value::None, key: Id::NONE, count: 0 };

    /// Adds a contribution from the rule at `order`, and tells whether it displaced the value.
    /// Under `:=`, later rules must come first.
    #[inline(always)]
    pub fn add(
        &mut self,
        aggregator: Aggregator,
        value: Value,
        key: Id,
        order: u32,
        terms: &mut Terms,
    ) -> std::result::Result<bool, Refusal> {
        let old = self.value;
        let is_first = self.value == Value::None;
        let combined = match aggregator {
            Aggregator::Sum | Aggregator::Mean => value::add(if is_first { Value::Int(0) } else { old }, value, terms),
            Aggregator::Product => value::multiply(if is_first { Value::Int(1) } else { old }, value, terms),
            Aggregator::Min | Aggregator::Max => {
                return self.compete(aggregator == Aggregator::Min, value, key, terms).map_err(Refusal::Invalid);
            }
            Aggregator::Or | Aggregator::And | Aggregator::If => match value {
                Value::Bool(b) => Ok(if is_first || b != (aggregator == Aggregator::And) { value } else { old }),
                _ => Err(format!("`{}` needs true or false, not {}", aggregator.symbol(), terms.show(value))),
            },
            Aggregator::Set | Aggregator::Bag => value::lists::join(old, value, terms),
            Aggregator::Only | Aggregator::Last if is_first => Ok(value),
            Aggregator::Last if order < self.count => return Ok(false),
            Aggregator::Only | Aggregator::Last => {
                return if old == value || Function::Eq.apply(old, value, terms) == Ok(Value::TRUE) {
                    Ok(false)
                } else {
                    Err(Refusal::Conflict)
                };
            }
        };
        self.value = combined.map_err(Refusal::Invalid)?;
        self.count = if aggregator == Aggregator::Last { order } else { self.count.wrapping_add(1) };
        Ok(true)
    }

    /// Among equal values the least key wins, and an integer beats a float, so the order of work never shows.
    #[inline(always)]
    fn compete(&mut self, is_min: bool, value: Value, key: Id, terms: &mut Terms) -> std::result::Result<bool, String> {
        let wins = self.value == Value::None || {
            let (small, large) = if is_min { (value, self.value) } else { (self.value, value) };
            match small.compare_numbers(large) {
                Some(std::cmp::Ordering::Equal) if key != self.key => {
                    self.key == Id::NONE || (key != Id::NONE && terms.export(key) < terms.export(self.key))
                }
                Some(order) => {
                    order.is_lt() || (order.is_eq() && matches!((value, self.value), (Value::Int(_), Value::Float(..))))
                }
                None => Function::Lt.apply(small, large, terms)? == Value::TRUE,
            }
        };
        if wins {
            (self.value, self.key) = (value, key);
        }
        Ok(wins)
    }

    pub fn finish(self, aggregator: Aggregator, terms: &mut Terms) -> Value {
        match aggregator {
            Aggregator::Set | Aggregator::Bag => value::lists::sorted(self.value, aggregator == Aggregator::Set, terms),
            Aggregator::Mean if self.count > 0 => {
                value::divide(self.value, Value::Int(self.count.into()), terms).unwrap_or(self.value)
            }
            Aggregator::If if self.value == Value::Bool(false) => Value::None,
            _ => self.value,
        }
    }
}

/// An item's value, with where it came from.
#[derive(Clone, Copy)]
pub struct Aggregate {
    pub value: Value,
    pub key: Id,
    pub slot: Slot,
    /// The last instance that displaced the value.
    pub winner: u32,
}

impl Run<'_> {
    /// Adds a rule's contribution to the tally of `row`.
    #[inline(always)]
    pub(super) fn contribute(
        &mut self,
        tally: &mut Tally,
        rule: &Compiled,
        row: u32,
        value: Value,
        key: Id,
    ) -> Result<bool> {
        let added = tally.add(rule.aggregator, value, key, rule.order, &mut self.chart.terms);
        match added {
            Ok(wins) if !value.is_nan() && !tally.value.is_nan() => Ok(wins),
            // A helper may hold values that the rule it came from never uses.
            Ok(wins) if self.plan.rules[rule.head].purpose == Purpose::Helper => Ok(wins),
            _ => Err(self.refuse(added.err(), rule, row, tally.value, value)),
        }
    }

    #[cold]
    fn refuse(&self, refusal: Option<Refusal>, rule: &Compiled, row: u32, old: Value, new: Value) -> Error {
        let terms = &self.chart.terms;
        let item = self.chart.name(self.plan, rule.head, self.chart.table(rule.head).args(row));
        match refusal {
            Some(Refusal::Invalid(message)) if !new.is_nan() => {
                self.plan.fail(rule.span, format!("{message}, in {item}"))
            }
            Some(Refusal::Conflict) if !new.is_nan() => {
                let error = self
                    .plan
                    .error(rule.span, format!("{item} has two values, {} and {}", terms.show(new), terms.show(old)));
                error.help("to combine them, use an aggregator such as `+=` or `max=`").into()
            }
            _ => self.plan.fail(rule.span, format!("in {item}, {UNDEFINED}")),
        }
    }

    /// Evaluates and combines the instances of one row, and records how if it is `traced`.
    pub(super) fn aggregate(
        &mut self,
        stratum: &Stratum,
        instances: &Instances,
        starts: &[u32],
        traced: bool,
    ) -> Result<Aggregate> {
        let mut tally = Tally::EMPTY;
        let mut winner = (0, 0);
        let mut parts = SmallVec::<[(bool, Traced); 4]>::new();
        let mut registers = std::mem::take(&mut self.chart.registers);
        let mut head = None;
        for start in instances.decisive(stratum, starts) {
            let (rule, row) = instances.restore(stratum, start, &mut registers);
            let frame = rule.frame(&registers);
            let part = if traced {
                self.trace(&rule.value, frame)
            } else {
                self.chart.eval(&rule.value, frame).map(|value| Traced::new(value, Slot::NONE))
            };
            let part = part.map_err(|message| self.plan.fail(rule.span, message))?;
            if self.contribute(&mut tally, rule, row, part.value, rule.key_in(&registers))? {
                winner = (start, parts.len());
            }
            parts.extend(traced.then_some((false, part)));
            head = Some(rule);
        }
        self.chart.registers = registers;
        let value = head.map_or(Value::None, |rule| tally.finish(rule.aggregator, &mut self.chart.terms));
        let slot = head
            .filter(|_| traced)
            .map_or(Slot::NONE, |rule| self.record(rule.head, value, tally.key, &parts, winner.1));
        Ok(Aggregate { value, key: tally.key, slot, winner: winner.0 })
    }

    fn record(&mut self, pred: PredId, value: Value, key: Id, parts: &[(bool, Traced)], winner: usize) -> Slot {
        let pred = &self.plan.rules[pred];
        let circuit = &mut self.chart.real;
        let total = match pred.aggregator {
            Aggregator::Sum => trace::sum(circuit, value, parts),
            Aggregator::Mean => {
                let sum = trace::sum(circuit, value, parts);
                let share = Value::from(crate::base::real::Real::from(1.0 / parts.len() as f64));
                Traced { value, ..trace::product(circuit, value, sum, Traced::new(share, Slot::NONE)) }
            }
            Aggregator::Product => parts[1..].iter().fold(parts[0].1, |a, &(_, b)| {
                trace::product(circuit, value::multiply(a.value, b.value, &self.chart.terms).unwrap_or(value), a, b)
            }),
            Aggregator::Min | Aggregator::Max if key == Id::NONE => {
                // The winner goes first, since a tie goes to the first.
                let function = if pred.aggregator == Aggregator::Min { Smooth::Min } else { Smooth::Max };
                let others = parts.iter().enumerate().filter(|(at, _)| *at != winner).map(|(_, part)| part.1);
                others.fold(parts[winner].1, |a, b| trace::apply(circuit, function, value, a, b))
            }
            // The elements keep their own slots, but their order depends on the weights.
            Aggregator::Set | Aggregator::Bag => {
                self.chart.is_fragile |= matches!(value, Value::Term(list) if list.is_traced());
                Traced::new(value, Slot::NONE)
            }
            _ => {
                self.chart.is_fragile |= parts.iter().any(|part| part.1.slots.is_some())
                    && parts.iter().any(|part| part.1.slots != parts[winner].1.slots);
                parts[winner].1
            }
        };
        let (Some(number), true) = (value.real(), pred.watched) else { return total.traced_slot(circuit) };
        let node = match total.slots {
            Some([a, b]) => circuit.push(Op::Sum, 1, &[Product::of(a, b)]),
            None => circuit.leaves([Leaf::Number(number)], true),
        };
        circuit.activate(node);
        Slot::of(node)
    }

    pub(super) fn store(&mut self, pred: PredId, row: u32, aggregate: Aggregate) {
        let table = self.chart.table_mut(pred);
        table.values[row as usize] = aggregate.value;
        table.set_key(row, aggregate.key);
        table.set_slot(row, aggregate.slot);
        if aggregate.value == Value::None { table.retract(row) } else { table.publish(row) }
    }
}
