//! The tables of a semiring as a forest of derivations, whose vertices are made as they are asked for.

use std::cell::RefCell;

use hashbrown::HashMap;

use super::node::{Cell, Node};
use super::walker::{Instance, Variables, Walker};
use crate::derive;
use crate::loops::form::{Algebra, ArrayId, Origin};
use crate::loops::numbers::{Binary, Combine, Unary};
use crate::semiring::Semiring;

/// The vertices of the forest below come first, and this forest's own from here on.
const FIRST_OWN: u32 = 1 << 31;
const ONE: u32 = FIRST_OWN;

enum Vertex<'a> {
    /// An item of the semiring that the loops computed.
    Item(ArrayId, Variables),
    /// A number, and the cell that it is if it is a whole item.
    Leaf(Option<(ArrayId, Variables)>),
    /// A sum or a product within an instance.
    Part(&'a Node, Variables),
}

/// The item that a vertex stands for, if it is one.
pub enum Shown {
    Cell(ArrayId, Variables),
    Below(u32),
}

pub struct Forest<'a, S: Semiring> {
    walker: Walker<'a>,
    /// The forest of the items that the joins computed.
    below: &'a dyn derive::Forest<Value = S::Value>,
    /// The vertex there of an input's row.
    vertex_below: &'a dyn Fn(usize, usize) -> u32,
    /// Whether only the best derivation is wanted, so that an item needs only its best instance.
    wants_only_best: bool,
    vertices: RefCell<Vec<(Vertex<'a>, S::Value)>>,
    items: RefCell<HashMap<(ArrayId, i64), u32>>,
}

impl<'a, S: Semiring> Forest<'a, S> {
    pub fn new(
        walker: Walker<'a>,
        below: &'a dyn derive::Forest<Value = S::Value>,
        vertex_below: &'a dyn Fn(usize, usize) -> u32,
        wants_only_best: bool,
    ) -> Self {
        let vertices = RefCell::new(vec![(Vertex::Leaf(None), S::one())]);
        Forest { walker, below, vertex_below, wants_only_best, vertices, items: RefCell::default() }
    }

    fn add(&self, vertex: Vertex<'a>, value: S::Value) -> u32 {
        let mut vertices = self.vertices.borrow_mut();
        vertices.push((vertex, value));
        FIRST_OWN + vertices.len() as u32 - 1
    }

    fn element(&self, array: ArrayId, address: i64) -> S::Value {
        let arrays = self.walker.arrays;
        let number = || arrays.get(array, address).real().and_then(Algebra::element::<S>);
        arrays.element::<S>(array, address).or_else(number).unwrap_or_else(S::zero)
    }

    /// The vertex of an item of the semiring.
    pub fn item(&self, array: ArrayId, args: Variables) -> u32 {
        let bound = self.walker.bound;
        let address = bound.placements[array.0].address(&args);
        if let (Origin::Input { input, .. }, Some(rows)) = (bound.plan.network[array].origin, bound.plan.rows_of(array))
        {
            let row = self.walker.arrays.get(rows, bound.placements[rows.0].address(&args));
            return (self.vertex_below)(input, row.real().unwrap_or_default().to_f64() as usize);
        }
        // One derivation seldom meets an item twice, so remembering would not pay.
        let make = || self.add(Vertex::Item(array, args), self.element(array, address));
        if self.wants_only_best {
            make()
        } else {
            *self.items.borrow_mut().entry((array, address)).or_insert_with(make)
        }
    }

    fn weight(&self, node: &Node, variables: &[i64]) -> S::Value {
        let number = |node: &Node| self.walker.evaluate(node, variables).real();
        match node {
            Node::Binary(Binary::Times, operands) => {
                S::times(&self.weight(&operands[0], variables), &self.weight(&operands[1], variables))
            }
            Node::Binary(_, operands) => {
                S::plus(&self.weight(&operands[0], variables), &self.weight(&operands[1], variables))
            }
            Node::Cell(cell) => self.element(cell.array, self.walker.address(cell, variables)),
            Node::Truth(truth) if number(truth).is_none_or(|x| x.is_zero()) => S::zero(),
            Node::Unary(Unary::Leaf, leaf) => number(leaf).and_then(S::leaf).unwrap_or_else(S::zero),
            Node::Unary(Unary::Reward, reward) => number(reward).map_or_else(S::zero, S::reward),
            _ => S::one(),
        }
    }

    /// The item that a leaf is, through any helper that only copies it.
    fn source(&self, cell: &Cell, variables: &[i64]) -> Option<(ArrayId, Variables)> {
        let args = self.walker.args(cell, variables);
        if self.walker.bound.plan.network[cell.array].origin != Origin::Helper {
            return Some((cell.array, args));
        }
        let Instance { walk, variables } = self.walker.winners(cell.array, &args).pop()?;
        if let Node::Cell(copied) = &walk.value { self.source(copied, &variables) } else { None }
    }

    fn vertex(&self, node: &'a Node, variables: &Variables) -> u32 {
        let vertex = match node {
            Node::Cell(cell) => return self.item(cell.array, self.walker.args(cell, variables)),
            Node::Binary(..) => Vertex::Part(node, variables.clone()),
            Node::Truth(leaf) | Node::Unary(Unary::Leaf, leaf) => match &**leaf {
                Node::Cell(cell) => Vertex::Leaf(self.source(cell, variables)),
                _ => Vertex::Leaf(None),
            },
            _ => Vertex::Leaf(None),
        };
        self.add(vertex, self.weight(node, variables))
    }

    /// Visits the products that an expression is the sum of.
    fn products(&self, node: &'a Node, variables: &Variables, visit: &mut dyn FnMut(u32, u32)) {
        match node {
            Node::Binary(Binary::Plus, terms) => {
                for term in terms.iter() {
                    self.products(term, variables, visit);
                }
            }
            _ if self.weight(node, variables) == S::zero() => {}
            Node::Binary(_, factors) => visit(self.vertex(&factors[0], variables), self.vertex(&factors[1], variables)),
            _ => visit(self.vertex(node, variables), ONE),
        }
    }

    pub fn shown(&self, vertex: u32) -> Option<Shown> {
        let Some(own) = vertex.checked_sub(FIRST_OWN) else { return Some(Shown::Below(vertex)) };
        match &self.vertices.borrow()[own as usize].0 {
            Vertex::Item(array, args) | Vertex::Leaf(Some((array, args))) => Some(Shown::Cell(*array, args.clone())),
            _ => None,
        }
    }
}

impl<S: Semiring> derive::Forest for Forest<'_, S> {
    type Value = S::Value;

    fn edges(&self, vertex: u32, visit: &mut dyn FnMut(u32, u32)) {
        let Some(own) = vertex.checked_sub(FIRST_OWN) else { return self.below.edges(vertex, visit) };
        let vertices = self.vertices.borrow();
        let (array, args) = match &vertices[own as usize].0 {
            Vertex::Leaf(_) => return,
            Vertex::Item(array, args) => (*array, args.clone()),
            Vertex::Part(node, variables) => {
                let node: &Node = node;
                let variables = variables.clone();
                drop(vertices);
                return self.products(node, &variables, visit);
            }
        };
        drop(vertices);
        if self.wants_only_best && self.walker.bound.plan.network[array].combine != Combine::Plus {
            for Instance { walk, variables } in self.walker.winners(array, &args).into_iter().take(1) {
                self.products(&walk.weight, &variables, visit);
            }
        } else {
            self.walker.each_instance(array, &args, |walk, variables, _| self.products(&walk.weight, variables, visit));
        }
    }

    fn is_leaf(&self, vertex: u32) -> bool {
        match vertex.checked_sub(FIRST_OWN) {
            Some(own) => matches!(self.vertices.borrow()[own as usize].0, Vertex::Leaf(_)),
            None => self.below.is_leaf(vertex),
        }
    }

    fn value(&self, vertex: u32) -> S::Value {
        match vertex.checked_sub(FIRST_OWN) {
            Some(own) => self.vertices.borrow()[own as usize].1.clone(),
            None => self.below.value(vertex),
        }
    }
}
