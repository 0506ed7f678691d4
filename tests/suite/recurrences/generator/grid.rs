//! Recurrences on grids of one, two or three axes.
//!
//! In every step, the first axis that moves at all moves onward. So no item depends on itself, whatever the later axes
//! do.

use super::axis::{Form, Index};
use super::data::{Column, Content};
use super::draft::{Draft, Place};
use super::{Algebra, Cycles, Generator, Numbers, State};

const VARIABLES: [&str; 3] = ["I", "J", "K"];

/// What a step does on one axis.
#[derive(Clone, Copy, PartialEq)]
enum Motion {
    Stay,
    /// This far in the axis's own direction, or against it if negative.
    By(i64),
    /// Onward to any other position, for `jump(J - I)`.
    Jump,
    /// To any position near this one, on either side.
    Wander,
    /// Up by a number from a table.
    Shift,
    /// Up by a number from a table, and around a circle.
    Rotate,
}

/// The positions on one axis of the cell that a step reads, and of its head.
struct Link {
    from: Index,
    to: Index,
}

impl Generator {
    pub(super) fn grid(&mut self) {
        let lengths = self.grid_lengths();
        let dimensions = lengths.len();
        let is_formula = self.algebra == Algebra::Only || (self.joiner().is_some() && self.dice.percent(12));
        let has_amount = !is_formula && self.dice.percent(25);
        let all_backward = self.dice.percent(12);
        for (axis, lengths) in lengths.into_iter().enumerate() {
            let is_amount = has_amount && axis == dimensions - 1;
            let is_backward = !is_amount && (all_backward || self.dice.percent(4));
            self.add_axis(lengths, is_amount, is_backward);
        }
        let is_large = self.recipe.has_long_fronts && dimensions > 1;
        self.choose_states(dimensions, !is_formula && !is_large);
        if is_formula {
            self.formulas();
        } else {
            self.separate_rules();
        }
        if self.recipe.cycles != Cycles::None {
            let cell: Vec<Index> = VARIABLES[..dimensions].iter().map(Index::of).collect();
            self.add_cycle(&cell);
        }
        self.add_goal(dimensions, |generator, draft| {
            (0..dimensions).map(|axis| generator.finish_line(draft, axis)).collect()
        });
    }

    /// The least and greatest length of each axis.
    fn grid_lengths(&mut self) -> Vec<[i64; 2]> {
        let choices: &[&[[i64; 2]]] = if self.algebra == Algebra::Product {
            // The exponent of a product of products doubles with each step.
            &[&[[0, 8]], &[[1, 4], [1, 4]], &[[1, 2], [1, 2], [1, 2]]]
        } else if self.recipe.has_long_fronts {
            &[
                &[[129, 300]],
                &[[2, 5], [129, 270]],
                &[[2, 5], [63, 70]],
                &[[129, 200], [2, 5]],
                &[[64, 70], [64, 70]],
                &[[129, 133], [129, 133]],
                &[[12, 15], [12, 15], [12, 15]],
                &[[1, 3], [1, 3], [129, 140]],
            ]
        } else {
            &[
                &[[0, 12]],
                &[[3, 20]],
                &[[0, 6], [0, 6]],
                &[[2, 7], [2, 7]],
                &[[2, 7], [2, 7]],
                &[[1, 4], [7, 19]],
                &[[7, 11], [7, 11]],
                &[[1, 4], [1, 4], [1, 4]],
            ]
        };
        self.dice.one_of(choices).to_vec()
    }

    fn separate_rules(&mut self) {
        let states = self.states.clone();
        self.add_base(&states[0]);
        if self.dice.percent(25) {
            let state = self.any_state();
            self.add_base(&state);
        }
        // Every state is reached from an earlier one, and every axis has a step of its own.
        for (number, head) in states.iter().enumerate().skip(1) {
            let source = self.dice.one_of(&states[..number]);
            let leader = self.dice.below(self.axes.len() + 1);
            self.add_move(head, &source, leader);
        }
        let extra_steps = self.dice.below(if self.recipe.has_long_fronts { 2 } else { 3 });
        for step in 0..self.axes.len() + extra_steps {
            let head = if self.dice.percent(50) { states[0].clone() } else { self.any_state() };
            let source = if self.dice.percent(50) { head.clone() } else { self.any_state() };
            self.add_move(&head, &source, step % self.axes.len());
        }
    }

    /// A rule without recursion: for the first cell, for a border, or for every cell.
    fn add_base(&mut self, state: &State) {
        let mut draft = Draft::default();
        let chance_of_range = self.dice.one_of(&[0, 0, 50, 50, 100]);
        let mut cell = Vec::new();
        for (axis, variable) in VARIABLES.iter().enumerate().take(self.axes.len()) {
            let mut index = Index::of(variable);
            if !self.dice.percent(chance_of_range) {
                index = self.start(&mut draft, axis);
            } else if self.axes[axis].form != Form::Amount && !self.axes[axis].is_backward && self.dice.percent(40) {
                self.read(&mut draft, axis, &index, "_");
                index = index.plus(self.dice.between(0, 1));
            } else {
                self.range(&mut draft, axis, &index);
            }
            draft.places.push(Place { axis, index: index.clone() });
            cell.push(index);
        }
        let labels = self.relate_labels(&mut draft, &[state]);
        if chance_of_range > 0 {
            self.decorate(&mut draft);
        }
        self.add_step(&state.item(labels[0], &cell), draft);
    }

    /// A step in which `leader` is the first axis that moves. If there is no such axis, it stays in its cell.
    fn add_move(&mut self, head: &State, source: &State, leader: usize) {
        let mut draft = Draft::default();
        let pushes = self.dice.percent(50);
        let mut links = Vec::new();
        for axis in 0..self.axes.len() {
            let motion = if axis < leader { Motion::Stay } else { self.motion(axis, axis == leader) };
            let link = self.link(&mut draft, axis, motion, pushes, axis == leader);
            draft.places.push(Place { axis, index: link.to.clone() });
            links.push(link);
        }
        let to: Vec<Index> = links.iter().map(|link| link.to.clone()).collect();
        let mut from: Vec<Index> = links.into_iter().map(|link| link.from).collect();
        let labels = self.relate_labels(&mut draft, &[head, source]);
        let read = source.item(labels[1], &from);
        draft.sources.push(read.clone());
        draft.origins = from.clone();
        self.decorate(&mut draft);

        from[0] = from[0].plus(if self.axes[0].is_backward { 1 } else { -1 });
        let earlier = source.item(labels[1], &from);
        let mut reads_earlier = self.test_values(&mut draft, &read, &earlier);
        if !self.algebra.multiplies() && self.is_short() && self.dice.percent(4) {
            draft.sources.push(earlier);
            reads_earlier = true;
        }
        if reads_earlier {
            // That is a step on the first axis too, and without a bound the recursion would be one on demand.
            self.bound(&mut draft, 0, &to[0], !self.axes[0].is_backward);
        }
        self.add_step(&head.item(labels[0], &to), draft);
    }

    /// Whether a value that doubles with each step stays exact.
    fn is_short(&self) -> bool {
        !self.recipe.has_long_fronts && self.recipe.cycles == Cycles::None && !matches!(self.numbers, Numbers::Near(_))
    }

    fn motion(&mut self, axis: usize, is_leader: bool) -> Motion {
        use Motion::{By, Jump, Rotate, Shift, Stay, Wander};
        let is_amount = self.axes[axis].form == Form::Amount;
        // Under `:=`, a rule that sums over a position would give two values.
        let may_sum = self.algebra != Algebra::Last || self.dice.percent(10);
        let motion = self.dice.one_of(match (is_amount, is_leader) {
            (true, true) => &[Shift, Shift, Shift, By(1)][..],
            (true, false) => &[Stay, Stay, Shift, Shift, Shift, Rotate],
            (false, true) => &[By(1), By(1), By(1), By(1), By(1), By(1), By(2), Jump],
            (false, false) => {
                &[Stay, Stay, Stay, Stay, Stay, By(1), By(1), By(1), By(1), By(2), By(-1), Wander, Rotate]
            }
        });
        if matches!(motion, Jump | Wander) && !may_sum { By(1) } else { motion }
    }

    /// Words a motion, with what keeps it on the axis and what it costs.
    fn link(&mut self, draft: &mut Draft, axis: usize, motion: Motion, pushes: bool, is_leader: bool) -> Link {
        let here = Index::of(VARIABLES[axis]);
        let has_data = self.axes[axis].form != Form::Amount;
        match motion {
            Motion::Stay => {
                if has_data && self.dice.percent(15) {
                    let at = here.plus(self.dice.between(-1, 0));
                    self.read(draft, axis, &at, "_");
                }
                Link { from: here.clone(), to: here }
            }
            Motion::By(distance) => {
                let step = if self.axes[axis].is_backward { -distance } else { distance };
                self.fixed_step(draft, axis, step, pushes)
            }
            Motion::Jump | Motion::Wander => self.jump(draft, axis, motion == Motion::Jump),
            Motion::Shift => {
                let shift = self.shift(draft, axis, is_leader);
                let link = match pushes {
                    true => Link { to: shift.added_to(&here), from: here },
                    false => Link { from: here.minus(&shift), to: here },
                };
                self.bound(draft, axis, &link.to, true);
                link
            }
            Motion::Rotate => {
                let shift = self.shift(draft, axis, false);
                let turned = Index::of(format!("mod({}, {})", shift.added_to(&here), self.dice.between(2, 7)));
                if pushes {
                    return Link { from: here, to: turned };
                }
                self.range(draft, axis, &here);
                Link { from: turned, to: here }
            }
        }
    }

    fn fixed_step(&mut self, draft: &mut Draft, axis: usize, step: i64, pushes: bool) -> Link {
        let here = Index::of(VARIABLES[axis]);
        if self.axes[axis].is_sentence() && step.abs() == 1 && self.dice.percent(40) {
            let before = Index::of(format!("{here}0"));
            let (low, high) = if step == 1 { (&before, &here) } else { (&here, &before) };
            self.read(draft, axis, low, &high.to_string());
            return Link { from: before, to: here };
        }
        let link = match pushes {
            true => Link { to: here.plus(step), from: here },
            false => Link { from: here.plus(-step), to: here },
        };
        if self.axes[axis].form != Form::Amount && self.dice.percent(75) {
            // Most rules read the letter that they pass. Some read the one at the new cell, and never reach the end.
            let passes = step > 0 && self.dice.percent(90);
            self.read(draft, axis, &link.to.plus(-i64::from(passes)), "_");
        } else if !pushes && self.dice.percent(40) {
            self.range(draft, axis, &link.to);
        } else {
            self.bound(draft, axis, &link.to, step > 0);
        }
        link
    }

    fn jump(&mut self, draft: &mut Draft, axis: usize, is_onward: bool) -> Link {
        let to = Index::of(VARIABLES[axis]);
        let from = Index::of(format!("{to}0"));
        if self.axes[axis].form != Form::Amount && self.dice.percent(50) {
            self.read(draft, axis, &to, "_");
        } else {
            self.range(draft, axis, &to);
        }
        let (low, high) = if self.axes[axis].is_backward { (&to, &from) } else { (&from, &to) };
        let distance = high.minus(low);
        let is_crowded = self.recipe.has_long_fronts && self.axes.len() > 1;
        if !is_onward {
            draft.costs.push(self.table("wander", Content::Weight, &[(Column::Between(-2, 2), &distance)]));
        } else if is_crowded || self.dice.percent(50) {
            draft.costs.push(self.table("jump", Content::Weight, &[(Column::Between(1, 4), &distance)]));
        } else {
            draft.require(format!("{low} < {high}"));
            let ends = [low, high].map(|index| Place { axis, index: index.clone() });
            if self.dice.percent(50) {
                draft.costs.push(self.by_place("cell", Content::Weight, &ends));
            }
        }
        Link { from, to }
    }

    /// A distance from a table: one for each position of the first axis, or any of a set.
    fn shift(&mut self, draft: &mut Draft, axis: usize, must_move: bool) -> Index {
        let most = self.dice.one_of(if self.recipe.has_long_fronts { &[2, 9, 70] } else { &[2, 2, 5] });
        if axis == 0 || (self.algebra != Algebra::Last && self.dice.percent(15)) {
            draft.require(self.table("coins", Content::Rare, &[(Column::Between(1, 6), &"Coin")]));
            return Index::of("Coin");
        }
        let (name, least) = if must_move { ("coin", 1) } else { ("weight", 0) };
        let shift = self.table(name, Content::Between(least, most), &[(Column::Cell(0), &draft.places[0].index)]);
        if self.dice.percent(20) {
            let variable = format!("Shift{axis}");
            draft.require(format!("{variable} is {shift}"));
            return Index::of(variable);
        }
        Index::of(shift)
    }

    /// The operation that joins the cases of a formula, if the algebra has one.
    fn joiner(&self) -> Option<&'static str> {
        match self.algebra {
            Algebra::SumProduct => Some("+"),
            Algebra::MinPlus | Algebra::Only => Some("min"),
            Algebra::MaxPlus | Algebra::MaxProduct | Algebra::MaxMin | Algebra::Last => Some("max"),
            Algebra::Product | Algebra::Truth => None,
        }
    }

    /// For each state, a rule for each border and one for all other cells, as a textbook would have it.
    fn formulas(&mut self) {
        for state in self.states.clone() {
            for border in 0..self.axes.len() {
                self.add_border(&state, border);
            }
            self.add_formula(&state);
        }
    }

    /// The cells that are at the start of one axis, and of none before it.
    fn add_border(&mut self, state: &State, border: usize) {
        let mut draft = Draft::default();
        let mut cell = Vec::new();
        for (axis, variable) in VARIABLES.iter().enumerate().take(self.axes.len()) {
            let start = self.start(&mut draft, axis);
            let index = if axis == border { start.clone() } else { Index::of(variable) };
            if axis != border {
                self.range(&mut draft, axis, &index);
                draft.costs.push(format!("(mod({index}, 4) + 1)"));
            }
            if axis < border {
                draft.require(format!("{index} != {start}"));
            }
            cell.push(index);
        }
        self.add_step(&state.item("", &cell), draft);
    }

    fn add_formula(&mut self, state: &State) {
        let mut draft = Draft::default();
        let dimensions = self.axes.len();
        let cell: Vec<Index> = VARIABLES[..dimensions].iter().map(Index::of).collect();
        let back: Vec<i64> = self.axes.iter().map(|axis| if axis.is_backward { 1 } else { -1 }).collect();
        for (axis, index) in cell.iter().enumerate() {
            self.read(&mut draft, axis, &index.plus(back[axis].min(0)), "_");
            draft.places.push(Place { axis, index: index.clone() });
        }
        let common = std::mem::take(&mut draft.costs);
        // The first case steps back on every axis, and each other one on a single axis.
        let mut cases = Vec::new();
        for case in 0..=dimensions {
            let stepped = |axis: usize| cell[axis].plus(if case == 0 || case == axis + 1 { back[axis] } else { 0 });
            let source = self.any_state();
            draft.sources.push(source.item("", &(0..dimensions).map(stepped).collect::<Vec<_>>()));
            self.decorate(&mut draft);
            cases.push(self.term(self.algebra, &mut draft));
        }
        let formula = match self.joiner().unwrap() {
            "+" => format!("({})", cases.join(" + ")),
            function => cases.into_iter().reduce(|a, b| format!("{function}({a}, {b})")).unwrap(),
        };
        draft.sources.push(formula);
        draft.costs = common;
        self.add_step(&state.item("", &cell), draft);
    }
}
