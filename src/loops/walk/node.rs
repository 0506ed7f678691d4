//! A rule, compiled for listing the instances of one item.

use smallvec::SmallVec;

use crate::loops::data::{ClassId, Kinds};
use crate::loops::form::{Affine, ArrayId, Constant, Expr, Key, Network, Read, Rule, Symbol};
use crate::loops::geometry::{Polyhedron, Quantity};
use crate::loops::numbers::{Binary, Unary};
use crate::value::{Id, Value};

/// A linear function of a walk's variables. The item's arguments come first among those, and then one for each step.
#[derive(Clone)]
pub struct Line {
    constant: Quantity,
    slopes: SmallVec<[(usize, i64); 3]>,
}

impl Line {
    /// A variable that is not yet among `variables` counts as zero.
    #[inline]
    pub fn value(&self, variables: &[i64], sizes: &[i64]) -> i64 {
        let term = |&(at, slope): &(usize, i64)| variables.get(at).map_or(0, |x| x.wrapping_mul(slope));
        self.slopes.iter().map(term).fold(self.constant.value(sizes), i64::wrapping_add)
    }

    pub fn slope(&self, variable: usize) -> i64 {
        self.slopes.iter().find(|(at, _)| *at == variable).map_or(0, |(_, slope)| *slope)
    }
}

#[derive(Clone)]
pub struct Cell {
    pub array: ArrayId,
    pub args: Vec<Line>,
    /// It may be outside its array's bounds.
    pub is_checked: bool,
    pub is_integer: bool,
}

#[derive(Clone)]
pub enum Node {
    Constant(Value),
    /// The one of the question's semiring.
    One,
    Number(Line),
    Cell(Cell),
    Unary(Unary, Box<Node>),
    Binary(Binary, Box<[Node; 2]>),
    Truth(Box<Node>),
}

#[derive(Clone)]
pub enum KeyNode {
    Constant(Id),
    Value(Node, Option<ClassId>),
    Compound(Id, Vec<KeyNode>),
}

/// Gives the next variable its values. They are those that keep its `bounds` from being negative.
#[derive(Clone)]
pub struct Step {
    /// The one value of an index. Any other variable is looped over.
    pub index: Option<Node>,
    pub bounds: Vec<Line>,
}

/// What an instance passes on to a cell that it reads, for each unit of its own derivative.
#[derive(Clone)]
pub struct Slope {
    pub to: Cell,
    pub amount: Node,
}

#[derive(Clone)]
pub struct Walk {
    /// The bounds on the item's own arguments.
    pub conditions: Vec<Line>,
    pub steps: Vec<Step>,
    pub guards: Vec<Node>,
    pub value: Node,
    /// The value as the question's semiring sees it.
    pub weight: Node,
    pub key: Option<KeyNode>,
    pub slopes: Vec<Slope>,
    /// The quantities that it needs of a binding.
    pub quantities: Vec<Quantity>,
}

struct Compiler<'a> {
    network: &'a Network,
    variables: Vec<Symbol>,
    quantities: Vec<Quantity>,
}

impl Walk {
    /// `weight` is the rule's value before the semiring was written as arithmetic.
    pub fn new(network: &mut Network, rule: &Rule, weight: &Expr) -> Walk {
        let arity = rule.head.args.len();
        let with_weight = Rule { value: weight.clone(), ..rule.clone() };
        let [rule, with_weight] =
            [rule, &with_weight].map(|rule| if rule.is_pulled() { rule.clone() } else { rule.pulled().0 });
        let symbols = stepped(&rule, arity);
        let constraints = network.domain(&rule);
        let mut domain = Polyhedron::new(&constraints, &mut network.sizes);
        let mut bounds = Vec::new();
        for symbol in symbols.iter().rev() {
            bounds.push(domain.bounds_on(symbol));
            domain.eliminate(symbol, &mut network.sizes);
        }

        let variables = (0..arity).map(Symbol::Variable).chain(symbols.iter().cloned()).collect();
        let mut compiler = Compiler { network, variables, quantities: Vec::new() };
        let mut steps = Vec::new();
        for (symbol, bounds) in symbols.iter().zip(bounds.iter().rev()) {
            let index = if let Symbol::Index(expr) = symbol { Some(compiler.node(expr, true)) } else { None };
            steps.push(Step { index, bounds: bounds.iter().map(|bound| compiler.line(bound)).collect() });
        }
        let flows = network.flows(&rule, Expr::integer(1));
        let real_guards = rule.guards.iter().filter(|guard| !network.is_only_for_bounds(guard));
        Walk {
            conditions: domain.constraints().map(|condition| compiler.line(&condition)).collect(),
            steps,
            guards: real_guards.map(|guard| compiler.node(guard, false)).collect(),
            value: compiler.node(&rule.value, false),
            weight: compiler.node(&with_weight.value, false),
            key: rule.key.as_ref().map(|key| compiler.key(key)),
            slopes: flows
                .iter()
                .map(|flow| Slope { to: compiler.cell(&flow.to, false), amount: compiler.node(&flow.amount, false) })
                .collect(),
            quantities: compiler.quantities,
        }
    }
}

/// The summed variables, with each index as early as it can be computed.
fn stepped(rule: &Rule, arity: usize) -> Vec<Symbol> {
    let mut indexes: Vec<Symbol> = rule.symbols().into_iter().filter(Symbol::is_index).collect();
    let mut symbols = Vec::new();
    for next in arity..=rule.variable_count().max(arity) {
        let is_unknown = |symbol: &Symbol| matches!(symbol, Symbol::Variable(number) if *number >= next);
        symbols.extend(indexes.extract_if(.., |index| !index.mentions(&is_unknown)));
        symbols.extend((next < rule.variable_count()).then_some(Symbol::Variable(next)));
    }
    symbols
}

impl Compiler<'_> {
    fn line(&mut self, function: &Affine) -> Line {
        let mut line = Line { constant: function.constant.into(), slopes: SmallVec::new() };
        for (symbol, coefficient) in function.terms() {
            match symbol {
                Symbol::Size(size) => line.constant.add_term(*size, *coefficient),
                _ => line
                    .slopes
                    .extend(self.variables.iter().position(|other| other == symbol).map(|at| (at, *coefficient))),
            }
        }
        self.quantities.push(line.constant.clone());
        line
    }

    fn cell(&mut self, read: &Read, is_checked: bool) -> Cell {
        let array = &self.network[read.array];
        let is_integer = array.kinds.is_only(Kinds::INTEGER | Kinds::TRUTH) && !array.is_ring;
        Cell { array: read.array, args: read.args.iter().map(|arg| self.line(arg)).collect(), is_checked, is_integer }
    }

    fn node(&mut self, expr: &Expr, is_checked: bool) -> Node {
        match expr {
            Expr::Constant(id) => match self.network.constants[id.0] {
                Constant::Number(value) => Node::Constant(value.int().map_or(value, Value::Int)),
                Constant::Zero | Constant::One => Node::One,
            },
            Expr::Number(number) => Node::Number(self.line(number)),
            Expr::Read(read) => Node::Cell(self.cell(read, is_checked)),
            Expr::Probe(read) => Node::Cell(self.cell(read, true)),
            Expr::Unary(operation, operand) => Node::Unary(*operation, Box::new(self.node(operand, is_checked))),
            Expr::Binary(operation, operands) => {
                Node::Binary(*operation, Box::new(operands.each_ref().map(|operand| self.node(operand, is_checked))))
            }
            Expr::Truth(operand) => Node::Truth(Box::new(self.node(operand, is_checked))),
            Expr::Provided(operands) => self.node(&operands[0], is_checked),
        }
    }

    fn key(&mut self, key: &Key) -> KeyNode {
        match key {
            Key::Constant(term) => KeyNode::Constant(*term),
            Key::Value { expr, class } => KeyNode::Value(self.node(expr, false), *class),
            Key::Compound(name, parts) => KeyNode::Compound(*name, parts.iter().map(|part| self.key(part)).collect()),
        }
    }
}
