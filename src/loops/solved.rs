//! The finished tables of one example, as items.

use std::sync::Arc;

use smallvec::SmallVec;

use super::arrays::Arrays;
use super::bound::Bound;
use super::data::{Input, Kinds};
use super::form::{Algebra, Argument, ArrayId, Content, Network, Origin, Part};
use super::group::{Group, Instance, Spare};
use super::walk::{Trace, Variables, Walker, as_integer};
use crate::analysis::rules::PredId;
use crate::base::grid;
use crate::base::real::Real;
use crate::circuit::Slot;
use crate::semiring::Semiring;
use crate::value::{Id, Terms, Value};

/// The memory of a failed attempt is given back if it has more cells than this.
const LARGE: i64 = 1 << 22;

/// The derivatives by a table are added up by its rows first, if the arrays have this many cells for each row.
const CELLS_FOR_A_SUM: i64 = 16;

pub type Args = SmallVec<[Id; 6]>;

pub struct Solved {
    pub group: Arc<Group>,
    pub instance: Arc<Instance>,
    /// The examples of a stack share them.
    tables: Arc<Tables>,
    /// The example's place, if it is one of a stack.
    place: Option<i64>,
    /// The derivatives, if they were found by following winners.
    pub(super) trace: Option<Trace>,
    /// The true derivatives are this times those that it holds.
    pub scale: Real,
}

/// Arrays that go back to their group when they are dropped.
struct Tables {
    group: Arc<Group>,
    bound: Arc<Bound>,
    kind: usize,
    /// It is there until this is dropped.
    arrays: Option<Box<dyn Arrays>>,
}

impl Drop for Tables {
    fn drop(&mut self) {
        if let Some(arrays) = self.arrays.take() {
            self.group.keep_spare(Spare { plan: self.bound.plan.clone(), kind: self.kind, arrays });
        }
    }
}

/// The cell of one item.
pub struct Location {
    pub array: ArrayId,
    pub args: Variables,
}

impl Solved {
    pub(super) fn new(group: Arc<Group>, instance: Arc<Instance>, kind: usize, arrays: Box<dyn Arrays>) -> Solved {
        let tables = Tables { group: group.clone(), bound: instance.bound.clone(), kind, arrays: Some(arrays) };
        Solved { group, instance, tables: Arc::new(tables), place: None, trace: None, scale: Real::ONE }
    }

    /// The values of the example at one place of this stack.
    pub fn unstacked(&self, place: usize, instance: Arc<Instance>) -> Solved {
        let tables = self.tables.clone();
        Solved { group: self.group.clone(), instance, tables, place: Some(place as i64), trace: None, scale: Real::ONE }
    }

    pub(super) fn kind(&self) -> usize {
        self.tables.kind
    }

    pub(super) fn arrays(&self) -> &dyn Arrays {
        self.tables.arrays.as_deref().unwrap_or_else(|| unreachable!("the arrays are taken only at the end"))
    }

    pub(super) fn arrays_mut(&mut self) -> &mut dyn Arrays {
        let arrays = Arc::get_mut(&mut self.tables).and_then(|tables| tables.arrays.as_deref_mut());
        arrays.unwrap_or_else(|| unreachable!("the arrays are shared only once they are finished"))
    }

    pub(super) fn forget_if_large(mut self) {
        if let Some(tables) = Arc::get_mut(&mut self.tables).filter(|tables| tables.bound.cells > LARGE) {
            tables.arrays = None;
        }
    }

    fn network(&self) -> &Network {
        &self.tables.bound.plan.network
    }

    pub fn walker(&self) -> Walker<'_> {
        Walker { bound: &self.tables.bound, arrays: self.arrays() }
    }

    fn parts(&self, pred: PredId) -> &[Part] {
        self.network().parts.get(&pred).map_or(&[], Vec::as_slice)
    }

    /// Visits each cell within the bounds of the first array, with the values that all have there.
    fn each_of<const N: usize>(&self, arrays: [ArrayId; N], mut visit: impl FnMut(&[i64], [Value; N])) {
        let bound = &self.tables.bound;
        let mut lines: [Vec<Value>; N] = std::array::from_fn(|_| Vec::new());
        let arity = self.network()[arrays[0]].arity();
        self.network().shape(arrays[0]).each_line(arity, &bound.sizes, |args, line| {
            let line = self.place.map_or(line, |place| place..place + 1);
            if let Some(last) = args.last_mut() {
                *last = line.start;
            }
            for (array, values) in arrays.iter().zip(&mut lines) {
                let placement = &bound.placements[array.0];
                let step = placement.strides.last().copied().unwrap_or(0);
                self.arrays().line(*array, placement.address(args), step, line.end - line.start, values);
            }
            for (at, x) in line.enumerate() {
                let values: [Value; N] = std::array::from_fn(|which| lines[which][at]);
                if !values.iter().any(|value| matches!(value, Value::None)) {
                    if let Some(last) = args.last_mut() {
                        *last = x;
                    }
                    visit(args, values);
                }
            }
        });
    }

    /// Visits each cell that has a value.
    pub(super) fn each_cell(&self, array: ArrayId, mut visit: impl FnMut(&[i64], Value)) {
        self.each_of([array], |args, [value]| visit(args, value));
    }

    /// The item's value that a cell's stands for.
    #[inline]
    fn value(&self, array: ArrayId, held: Value, terms: &Terms) -> Value {
        let array = &self.network()[array];
        let value = match held {
            _ if array.is_ring => return held.real().map_or(held, Value::from),
            _ if array.kinds.is_only(Kinds::TRUTH) => return Value::Bool(held.real().is_some_and(|x| !x.is_zero())),
            _ if array.kinds.is_only(Kinds::INTEGER) && !self.arrays().knows_integers() => as_integer(held),
            _ => held,
        };
        match value {
            Value::Int(_) => {
                self.instance.codes.value(&self.group.codings, self.group.classes.of_value(array.pred), value, terms)
            }
            _ => value,
        }
    }

    fn term(&self, class: usize, code: i64) -> Id {
        self.instance.codes.term(&self.group.codings, class, code)
    }

    /// Writes the terms of the item in a part's cell. `classes` are those of the predicate's arguments.
    #[inline]
    fn decode(&self, part: &Part, classes: &[usize], cell: &[i64], into: &mut Args) {
        into.clear();
        for (arg, &class) in part.args.iter().zip(classes) {
            into.push(self.term(
                class,
                match *arg {
                    Argument::Fixed(code) => code,
                    Argument::Column { column, plus } => cell[column] + plus,
                },
            ));
        }
    }

    fn classes(&self, pred: PredId) -> SmallVec<[usize; 6]> {
        (0..self.group.outline.rules[pred].arity).map(|column| self.group.classes.of_column(pred, column)).collect()
    }

    /// Visits each item of one of the kept predicates.
    pub fn each_item(&self, pred: PredId, terms: &Terms, mut visit: impl FnMut(&[Id], Value)) {
        let classes = self.classes(pred);
        let mut args = Args::new();
        for part in self.parts(pred) {
            self.each_cell(part.array, |cell, held| {
                self.decode(part, &classes, cell, &mut args);
                visit(&args, self.value(part.array, held, terms));
            });
        }
    }

    /// The cell of an item, if it has a value.
    pub fn locate(&self, pred: PredId, args: &[Id]) -> Option<Location> {
        let code = |(column, &term): (usize, &Id)| {
            self.instance.codes.find(&self.group.codings, self.group.classes.of_column(pred, column), term)
        };
        let codes: Variables = args.iter().enumerate().map(code).collect::<Option<_>>()?;
        self.parts(pred).iter().find_map(|part| {
            let mut cell = Variables::new();
            for (arg, &code) in part.args.iter().zip(&codes) {
                match *arg {
                    Argument::Column { column, .. } if column == cell.len() => cell.push(code),
                    Argument::Column { column, plus } if cell[column] + plus == code => {}
                    Argument::Fixed(fixed) if fixed == code => {}
                    _ => return None,
                }
            }
            cell.extend(self.place);
            let location = Location { array: part.array, args: cell };
            let is_within = self.network().shape(part.array).contains(&location.args, &self.tables.bound.sizes);
            (is_within && self.held(&location) != Value::None).then_some(location)
        })
    }

    fn address(&self, at: &Location) -> i64 {
        self.tables.bound.placements[at.array.0].address(&at.args)
    }

    fn held(&self, at: &Location) -> Value {
        self.arrays().get(at.array, self.address(at))
    }

    pub fn value_at(&self, at: &Location, terms: &Terms) -> Value {
        self.value(at.array, self.held(at), terms)
    }

    /// The value of a predicate without arguments. That of a stack is the sum over its examples, if each has one.
    pub fn number(&self, pred: PredId) -> Option<Real> {
        let bound = &self.tables.bound;
        let examples = bound.plan.last_place.map_or(1, |last| bound.sizes[last.index()] + 1);
        let mut numbers = SmallVec::<[Real; 1]>::new();
        self.each_cell(self.parts(pred).first()?.array, |_, value| numbers.extend(value.real()));
        (numbers.len() as i64 == examples).then(|| numbers.into_iter().fold(Real::ZERO, |sum, number| sum + number))
    }

    /// The value of an item under the question's semiring.
    pub fn element_at<S: Semiring>(&self, at: &Location) -> Option<S::Value> {
        self.arrays().element::<S>(at.array, self.address(at)).or_else(|| Algebra::element::<S>(self.held(at).real()?))
    }

    /// An item's back-pointer, if its predicate is one of the keyed ones.
    pub fn key_at(&self, at: &Location, terms: &mut Terms) -> Id {
        let decode = |class, value, terms: &Terms| self.instance.codes.value(&self.group.codings, class, value, terms);
        self.walker().key(at.array, &at.args, terms, &decode)
    }

    pub fn has_keys(&self, pred: PredId) -> bool {
        self.group.outline.wishes.keyed.contains(&pred)
    }

    /// About how many items a predicate has, and how many terms in each argument.
    pub fn measure(&self, pred: PredId) -> (usize, Vec<usize>) {
        let bound = &self.tables.bound;
        let mut distinct = vec![1; self.group.outline.rules[pred].arity];
        for part in self.parts(pred) {
            for (count, arg) in distinct.iter_mut().zip(&part.args) {
                *count = match *arg {
                    Argument::Fixed(_) => self.parts(pred).len(),
                    Argument::Column { column, .. } => {
                        let [low, high] =
                            self.network().shape(part.array).range(column).map(|end| end.value(&bound.sizes));
                        (*count).max((high - low + 1).max(1) as usize)
                    }
                };
            }
        }
        (self.parts(pred).iter().map(|part| bound.placements[part.array.0].len as usize).sum(), distinct)
    }

    fn input(&self, input: usize) -> &Input {
        if self.group.usages[input].is_local { &self.instance.inputs[input] } else { &self.group.shared.inputs[input] }
    }

    /// Where a circuit holds a row of an input.
    pub fn slot(&self, input: usize, row: usize) -> Slot {
        self.input(input).slots.get(row).copied().unwrap_or(Slot::NONE)
    }

    /// The predicate of a cell and the arguments of its item, unless it is a helper's or `is_wanted` refuses.
    pub fn item_of(&self, array: ArrayId, cell: &[i64], is_wanted: impl Fn(PredId) -> bool) -> Option<(PredId, Args)> {
        let pred = Some(self.network()[array].pred).filter(|&pred| is_wanted(pred))?;
        let classes = self.classes(pred);
        let mut args = Args::new();
        let Origin::Input { input, .. } = self.network()[array].origin else {
            self.decode(self.parts(pred).iter().find(|part| part.array == array)?, &classes, cell, &mut args);
            return Some((pred, args));
        };
        let form = &self.input(input).profile.form;
        let mut codes = Variables::from_elem(0, classes.len());
        for (&column, &code) in form.key.iter().zip(cell) {
            codes[column] = code;
        }
        if let Some(column) = form.function {
            let is_function = |other: &ArrayId| matches!(self.network()[*other].origin, Origin::Input { input: own, content: Content::Function, .. } if own == input);
            let function = Location { array: self.network().ids().find(is_function)?, args: cell.into() };
            codes[column] = as_integer(self.held(&function)).int()?;
        }
        if let Some(column) = form.follower {
            codes[column] = codes[column - 1] + 1;
        }
        Some((pred, classes.iter().zip(codes).map(|(&class, code)| self.term(class, code)).collect()))
    }

    /// Visits each cell of an array that has a derivative, with that and with its value in `other`.
    fn each_derivative(&self, array: ArrayId, other: ArrayId, mut visit: impl FnMut(&[i64], Real, Value)) {
        if let Some(trace) = &self.trace {
            for (args, derivative) in &trace.adjoints[array.0] {
                visit(args, *derivative, self.held(&Location { array: other, args: args.clone() }));
            }
        } else if let Some(&Some(adjoint)) =
            self.tables.bound.plan.reverse.as_ref().and_then(|reverse| reverse.adjoint_of.get(array.0))
        {
            self.each_of([adjoint, other], |args, [derivative, value]| {
                visit(args, derivative.real().unwrap_or_default(), value)
            });
        }
    }

    /// Visits each item of a kept predicate that takes part, with its value and its derivative.
    pub fn each_item_derivative(&self, pred: PredId, terms: &Terms, mut visit: impl FnMut(&[Id], Value, Real)) {
        let classes = self.classes(pred);
        let mut args = Args::new();
        for part in self.parts(pred) {
            self.each_derivative(part.array, part.array, |cell, derivative, held| {
                self.decode(part, &classes, cell, &mut args);
                visit(&args, self.value(part.array, held, terms), derivative);
            });
        }
    }

    /// Visits the derivatives by the slots of all inputs. A slot may come several times.
    pub fn each_slot_derivative(&self, mut visit: impl FnMut(Slot, Real)) {
        for input in 0..self.group.usages.len() {
            let slots = &self.input(input).slots;
            let mut give = |row: usize, derivative: Real| {
                if slots[row] != Slot::NONE && !derivative.is_zero() {
                    visit(slots[row], derivative);
                }
            };
            if slots.is_empty() {
                continue;
            }
            if slots.len() as i64 * CELLS_FOR_A_SUM > self.tables.bound.cells {
                self.each_row_derivative(input, give);
                continue;
            }
            let mut sums = vec![Real::ZERO; slots.len()];
            self.each_row_derivative(input, |row, derivative| sums[row] += derivative);
            for (row, sum) in sums.into_iter().enumerate() {
                give(row, sum);
            }
        }
    }

    /// Visits the derivatives by the cells of an input that is a tensor, each with its position.
    fn each_cell_derivative(&self, array: ArrayId, shape: &[usize], mut visit: impl FnMut(usize, Real)) {
        let mut give = |args: &[i64], derivative: Real| {
            if !derivative.is_zero()
                && let Some(row) = grid::position(shape, args)
            {
                visit(row, derivative);
            }
        };
        if let Some(trace) = &self.trace {
            for (args, derivative) in &trace.adjoints[array.0] {
                give(args, *derivative);
            }
        } else if let Some(&Some(adjoint)) =
            self.tables.bound.plan.reverse.as_ref().and_then(|reverse| reverse.adjoint_of.get(array.0))
        {
            self.each_cell(adjoint, |args, derivative| give(args, derivative.real().unwrap_or_default()));
        }
    }

    fn each_row_derivative(&self, input: usize, mut visit: impl FnMut(usize, Real)) {
        let plan = &self.tables.bound.plan;
        let is_table = |array: &ArrayId| matches!(plan.network[*array].origin, Origin::Input { input: own, content: Content::Values, .. } if own == input);
        let extracts = plan.extracts.iter().filter(|extract| extract.input == input).map(|extract| extract.values);
        for array in plan.network.ids().find(is_table).into_iter().chain(extracts) {
            let Some(rows) = plan.rows_of(array) else { continue };
            if !self.input(input).shape.is_empty() {
                return self.each_cell_derivative(array, &self.input(input).shape, visit);
            }
            self.each_derivative(array, rows, |_, derivative, row| {
                if let Some(row) = as_integer(row).int() {
                    visit(row as usize, derivative);
                }
            });
        }
    }
}
