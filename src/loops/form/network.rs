//! The arrays of a plan, and the rules that connect them.

use hashbrown::HashMap;

use super::expr::{Affine, ArrayId, ConstantId, Expr, Read, Symbol};
use super::rule::Rule;
use crate::analysis::rules::PredId;
use crate::base::graph::{self, Lists};
use crate::loops::data::{Bounds, Kinds};
use crate::loops::geometry::{Linear, Quantity, Sizes};
use crate::loops::numbers::{Binary, Combine};
use crate::value::Value;

/// An index that nothing else bounds is taken to be within this. No array reaches so far.
const FAR: i64 = 1 << 38;

/// What of a table an array holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Content {
    Values,
    /// The codes of the argument that is a function of the others.
    Function,
    /// The number of each cell's row.
    Rows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The plan's numbers. This is the first array.
    Constants,
    /// One of the group's tables.
    Input { input: usize, content: Content, is_full: bool, is_all_true: bool },
    /// Items of a predicate.
    Items,
    /// Partial results for a predicate.
    Helper,
    /// The derivatives by the cells of another array.
    Adjoint(ArrayId),
}

/// `direction · x + slack ≥ 0`
#[derive(Clone, Debug)]
pub struct Face {
    pub direction: Vec<i64>,
    pub slack: Quantity,
}

/// The points outside of which an array has no values. Its first faces are the lower and the upper bound of each
/// argument in turn.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    pub faces: Vec<Face>,
}

pub fn unit(arity: usize, column: usize, sign: i64) -> Vec<i64> {
    (0..arity).map(|other| if other == column { sign } else { 0 }).collect()
}

impl Shape {
    pub fn of_ranges(ranges: &[[Quantity; 2]]) -> Shape {
        let mut faces = Vec::new();
        for (column, [low, high]) in ranges.iter().enumerate() {
            faces.push(Face { direction: unit(ranges.len(), column, 1), slack: -low });
            faces.push(Face { direction: unit(ranges.len(), column, -1), slack: high.clone() });
        }
        Shape { faces }
    }

    /// The functions that are not negative where these arguments are within it.
    pub fn constraints(&self, args: &[Affine]) -> impl Iterator<Item = Affine> {
        self.faces.iter().map(|face| Linear::weighted(&face.direction, args) + &Affine::of_sizes(&face.slack))
    }

    /// The least and the greatest value of an argument.
    pub fn range(&self, column: usize) -> [Quantity; 2] {
        [-&self.faces[2 * column].slack, self.faces[2 * column + 1].slack.clone()]
    }
}

#[derive(Clone, Debug)]
pub struct Array {
    /// The predicate that it holds or serves.
    pub pred: PredId,
    pub origin: Origin,
    /// For each argument, whether it is a position, along which a recursion can step.
    pub positions: Vec<bool>,
    pub combine: Combine,
    /// Under [`Combine::Last`], a later one wins.
    pub rules: Vec<Rule>,
    pub kinds: Kinds,
    /// The array whose shape it has. That is mostly itself.
    pub shape_of: ArrayId,
    pub shape: Shape,
    /// The least and the greatest of its values, if they are used as indexes.
    pub values: Option<[Quantity; 2]>,
    /// The least and the greatest amount by which a value exceeds its first argument, if that is known.
    pub steps: Option<Bounds>,
    /// About what share of its cells have a value, if it is an input.
    pub density: f64,
    pub is_traced: bool,
    /// Its values are those of a semiring, and so are never integers.
    pub is_ring: bool,
    /// Its last argument is the place of an example in a [stack](Network::stack).
    pub is_stacked: bool,
}

impl Array {
    pub fn arity(&self) -> usize {
        self.positions.len()
    }

    pub fn is_input(&self) -> bool {
        matches!(self.origin, Origin::Input { .. } | Origin::Constants)
    }

    /// Whether every cell within its bounds has a value.
    pub fn is_full(&self) -> bool {
        matches!(self.origin, Origin::Input { is_full: true, .. })
    }
}

/// How an argument of a predicate follows from those of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Argument {
    Fixed(i64),
    /// This argument of the array, plus a constant.
    Column {
        column: usize,
        plus: i64,
    },
}

/// Some items of a predicate. One whose heads all have constants in an argument has a part for each.
#[derive(Clone, Debug)]
pub struct Part {
    pub array: ArrayId,
    pub args: Vec<Argument>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Constant {
    Number(Value),
    /// The zero of a semiring that is not arithmetic on floats.
    Zero,
    One,
}

#[derive(Clone, Default)]
pub struct Network {
    pub arrays: Vec<Array>,
    pub parts: HashMap<PredId, Vec<Part>>,
    pub constants: Vec<Constant>,
    pub sizes: Sizes,
    /// Quantities that the plan has taken not to be negative.
    pub assumptions: Vec<Quantity>,
}

impl std::ops::Index<ArrayId> for Network {
    type Output = Array;

    fn index(&self, id: ArrayId) -> &Array {
        &self.arrays[id.0]
    }
}

impl std::ops::IndexMut<ArrayId> for Network {
    fn index_mut(&mut self, id: ArrayId) -> &mut Array {
        &mut self.arrays[id.0]
    }
}

impl Network {
    pub const CONSTANTS: ArrayId = ArrayId(0);
    /// The integer 0.
    pub const ZERO: ConstantId = ConstantId(0);

    pub fn new(sizes: Sizes) -> Network {
        let mut network = Network { sizes, ..Network::default() };
        network.add(PredId(0), Origin::Constants, Vec::new(), Combine::Same);
        network.number(Value::Int(0));
        network
    }

    pub fn add(&mut self, pred: PredId, origin: Origin, positions: Vec<bool>, combine: Combine) -> ArrayId {
        let id = ArrayId(self.arrays.len());
        self.arrays.push(Array {
            pred,
            origin,
            positions,
            combine,
            rules: Vec::new(),
            kinds: Kinds::NONE,
            shape_of: id,
            shape: Shape::default(),
            values: None,
            steps: None,
            density: 1.0,
            is_traced: false,
            is_ring: false,
            is_stacked: false,
        });
        id
    }

    /// An array without rules that is otherwise like another, and has its shape.
    pub fn add_like(&mut self, model: ArrayId, origin: Origin) -> ArrayId {
        let rules = std::mem::take(&mut self[model].rules);
        self.arrays.push(Array { origin, ..self[model].clone() });
        self[model].rules = rules;
        ArrayId(self.arrays.len() - 1)
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = ArrayId> + use<> {
        (0..self.arrays.len()).map(ArrayId)
    }

    /// The array that numbers the rows of an input, if there is one.
    pub fn row_numbers(&self, input: usize) -> Option<ArrayId> {
        self.ids().find(|&array| matches!(self[array].origin, Origin::Input { input: own, content: Content::Rows, .. } if own == input))
    }

    pub fn shape(&self, array: ArrayId) -> &Shape {
        &self[self[array].shape_of].shape
    }

    pub fn constant(&mut self, constant: Constant) -> Expr {
        let known = self.constants.iter().position(|other| *other == constant);
        Expr::Constant(ConstantId(known.unwrap_or_else(|| {
            self.constants.push(constant);
            self.constants.len() - 1
        })))
    }

    pub fn number(&mut self, value: Value) -> Expr {
        self.constant(Constant::Number(value))
    }

    pub fn value_of(&self, expr: &Expr) -> Option<Value> {
        match expr {
            Expr::Number(number) => number.as_constant().map(Value::Int),
            Expr::Constant(id) => match self.constants[id.0] {
                Constant::Number(value) => Some(value),
                Constant::Zero | Constant::One => None,
            },
            _ => None,
        }
    }

    /// The functions that are not negative where a cell is within its array's bounds.
    pub fn within(&self, read: &Read) -> impl Iterator<Item = Affine> {
        self.shape(read.array).constraints(&read.args)
    }

    /// The functions that are not negative at a rule's instances. The bounds of its head are not among them.
    pub fn domain(&self, rule: &Rule) -> Vec<Affine> {
        let mut domain = rule.constraints.clone();
        for read in rule.needs() {
            domain.extend(self.within(read));
        }
        for symbol in rule.symbols() {
            domain.extend(self.facts_about(&symbol));
        }
        domain
    }

    /// The same, with the bounds of its head.
    pub fn whole_domain(&self, rule: &Rule) -> Vec<Affine> {
        self.domain(rule).into_iter().chain(self.within(&rule.head)).collect()
    }

    /// The linear bounds that an index has by its definition. It always has a lower and an upper one.
    pub fn facts_about(&self, symbol: &Symbol) -> Vec<Affine> {
        let Symbol::Index(expr) = symbol else { return Vec::new() };
        let index = Affine::of(symbol.clone());
        let between = |low: Affine, high: Affine| vec![index.clone() - &low, high - &index];
        match &**expr {
            Expr::Read(read) => {
                if let Some([low, high]) = &self[read.array].values {
                    let mut facts = between(Affine::of_sizes(low), Affine::of_sizes(high));
                    if let Some(Bounds { low, high }) = self[read.array].steps {
                        facts.extend(between(read.args[0].clone() + low, read.args[0].clone() + high));
                    }
                    return facts;
                }
            }
            Expr::Binary(operation, operands) => match (operation, &operands[..]) {
                (Binary::Mod, [_, Expr::Number(divisor)]) if divisor.as_quantity().is_some() => {
                    return between(0.into(), divisor.clone() + -1);
                }
                (Binary::FloorDiv, [Expr::Number(dividend), Expr::Number(divisor)]) => {
                    if let Some(divisor @ 1..) = divisor.as_constant() {
                        let rest = dividend.clone() - &(&index * divisor);
                        return vec![-&rest + (divisor - 1), rest, index + FAR];
                    }
                }
                _ => {}
            },
            _ => {}
        }
        between((-FAR).into(), FAR.into())
    }

    /// The arrays that an array's rules read.
    pub fn sources(&self, array: ArrayId) -> Vec<ArrayId> {
        let mut sources: Vec<ArrayId> = self[array].rules.iter().flat_map(Rule::reads).map(|read| read.array).collect();
        sources.sort_unstable();
        sources.dedup();
        sources
    }

    /// The sets of computed arrays that depend on each other, each after those that it reads.
    pub fn components(&self) -> Vec<Vec<ArrayId>> {
        let sources = |id: ArrayId| self.sources(id).into_iter().map(move |source| (id.0 as u32, source.0 as u32));
        let edges: Vec<(u32, u32)> = self.ids().flat_map(sources).collect();
        let graph = Lists::new(self.arrays.len(), edges.iter().copied());
        let mut components = Vec::new();
        for members in graph::components(self.arrays.len(), &graph.starts, &graph.members).iter() {
            let mut members: Vec<ArrayId> = members.iter().map(|&at| ArrayId(at as usize)).collect();
            members.sort_unstable();
            if !self[members[0]].is_input() {
                components.push(members);
            }
        }
        components
    }

    pub fn is_recursive(&self, component: &[ArrayId]) -> bool {
        component.len() > 1 || self.sources(component[0]).contains(&component[0])
    }

    /// Whether a gradient flows into an expression.
    pub fn is_traced(&self, expr: &Expr) -> bool {
        expr.has(|part| matches!(part, Expr::Read(read) if self[read.array].is_traced))
    }
}
