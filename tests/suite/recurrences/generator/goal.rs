//! The rules that stand on a recursion: its `goal`, the readers of its keys, and the cycles that some tests add.

use super::axis::Index;
use super::data::{Column, Content};
use super::draft::Draft;
use super::{Algebra, Cycles, Generator, Keys};

impl Generator {
    /// Reduces a table to `goal`: its last cell, which `last_cell` finds; a row through that; or all of it.
    pub(super) fn add_goal(&mut self, positions: usize, last_cell: impl Fn(&mut Generator, &mut Draft) -> Vec<Index>) {
        self.define("goal", 0);
        let aggregator = match self.algebra {
            Algebra::SumProduct => "+=",
            Algebra::Truth => self.dice.one_of(&["+=", "|=", "&="]),
            Algebra::MinPlus | Algebra::MaxPlus if self.dice.percent(70) => self.algebra.aggregator(),
            _ => self.dice.one_of(&["min=", "max=", "max=", "+=", "mean="]),
        };
        for number in 0..self.dice.one_of(&[1, 1, 2]) {
            let state = if number == 0 { self.states[0].clone() } else { self.any_state() };
            let mut draft = Draft::default();
            let chance_of_open = self.dice.one_of(&[0, 50, 50, 100, 100]);
            let mut cell = vec![Index::of("_"); positions];
            if chance_of_open < 100 {
                cell = last_cell(self, &mut draft);
            }
            for index in &mut cell {
                if self.dice.percent(chance_of_open) {
                    *index = Index::of("_");
                }
            }
            draft.sources.push(state.item("T", &cell));
            if state.has_label && self.algebra != Algebra::Truth && self.dice.percent(50) {
                draft.costs.push(self.table("stop", Content::Weight, &[(Column::Label, &"T")]));
            }
            let value = self.term(self.algebra, &mut draft);
            self.add_rule(&format!("goal {aggregator}"), &value, draft, None);
        }
        if self.keys != Keys::None {
            self.read_keys(positions);
        }
    }

    fn has_keys(&self, name: &str) -> bool {
        self.rules.iter().any(|rule| rule.starts_with(&format!("{name}(")) && rule.contains("with_key"))
    }

    /// Copies each key into an item, and perhaps follows the keys back along the first position.
    fn read_keys(&mut self, positions: usize) {
        let mut cell = ["I", "J", "K"][..positions].to_vec();
        for state in self.states.clone() {
            if !self.has_keys(state.name) {
                continue;
            }
            let name = format!("key_of_{}", state.name);
            let item = state.item("T", &cell);
            let args = &item[state.name.len()..];
            self.define(&name, state.order.len());
            self.rules.push(format!("{name}{args} = $key({item})."));
        }
        if self.keys == Keys::Positions && self.dice.percent(50) {
            let item = self.states[0].item("_", &cell);
            let here = cell.join(", ");
            let key = format!("$key({item})");
            cell[0] = &key;
            self.define("trail", positions);
            self.rules.push(format!("trail({here}) :- ?{item}, mod(I, 4) == 3."));
            self.rules.push(format!("trail({}) :- trail({here}).", cell.join(", ")));
        }
    }

    /// Makes the items of one state depend on themselves within a cell, through their labels if they have any.
    pub(super) fn add_cycle(&mut self, cell: &[Index]) {
        let state = self.any_state();
        let source = state.item("S", cell);
        let mut draft = Draft::default();
        // Leaks are so small that a sum over them converges quickly.
        let content = if self.algebra.multiplies() { Content::Leak } else { Content::Weight };
        let labels: &[(Column, &dyn ToString)] = &[(Column::Label, &"S"), (Column::Label, &"T")];
        let cost = self.table("turn", content, if state.has_label { labels } else { &[] });
        if self.recipe.cycles == Cycles::Forbidden && self.algebra == Algebra::Truth {
            draft.guards.push(source.clone());
            draft.require(format!("!{}", state.item("T", cell)));
        } else if self.recipe.cycles == Cycles::Forbidden {
            draft.sources.push(format!("-{source}"));
        } else {
            draft.sources.push(source);
        }
        if self.algebra == Algebra::SumProduct && self.dice.percent(10) {
            draft.costs.push("64".into());
        }
        draft.costs.push(cost);
        self.add_step(&state.item("T", cell), draft);
    }
}
