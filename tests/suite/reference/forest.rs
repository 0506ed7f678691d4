//! A chart as a hypergraph of derivations, which a semiring can weigh.

use super::ground::{Id, Instance};
use super::rules::{Expr, Goal};
use super::semirings::Semiring;
use super::value::apply;
use super::{Chart, Fallible, Value, Wide};

#[derive(Clone)]
enum Factor {
    Item(Id),
    Leaf(Value),
    Reward(Wide),
}

/// One way to derive an item: a product.
type Edge = Vec<Factor>;

/// One use of an item in a derivation. A derivation is a list of these, with each parent before its children.
pub struct Node {
    pub id: Id,
    pub parent: Option<usize>,
}

pub struct Forest<'a> {
    chart: &'a Chart,
    /// The edges of each item. One that is not a `+=` has a single edge, with its ordinary value as a leaf.
    edges: Vec<Vec<Edge>>,
}

impl<'a> Forest<'a> {
    pub fn new(chart: &'a Chart) -> Fallible<Forest<'a>> {
        let mut forest = Forest { chart, edges: vec![Vec::new(); chart.cells.len()] };
        for id in chart.ids() {
            if !forest.is_sum(id) {
                forest.edges[id].push(vec![Factor::Leaf(chart.value(id).clone())]);
                continue;
            }
            for instance in &chart.instances[id] {
                let rule = &chart.rules[instance.rule];
                let mut edges = forest.multiplied_out(&rule.value, instance)?;
                // An item that is a condition is used too, as the factor `true`.
                for goal in &rule.goals {
                    if let Goal::Test(item @ Expr::Item(_)) = goal {
                        edges = products(&edges, &forest.multiplied_out(item, instance)?);
                    }
                }
                forest.edges[id].extend(edges);
            }
        }
        Ok(forest)
    }

    /// Whether a semiring changes the item's value.
    pub fn is_sum(&self, id: Id) -> bool {
        self.chart.aggregator(id) == Some("+=")
    }

    /// An expression as a sum of products.
    fn multiplied_out(&self, expression: &Expr, instance: &Instance) -> Fallible<Vec<Edge>> {
        let ordinary = |expression| instance.evaluate(expression, &self.chart.cells);
        let expand = |expression| self.multiplied_out(expression, instance);
        let alone = |factor| vec![vec![factor]];
        Ok(match expression {
            Expr::Item(read) => alone(Factor::Item(instance.item(*read))),
            Expr::Call(function, args) => match (&**function, &args[..]) {
                ("+", [a, b]) => [expand(a)?, expand(b)?].concat(),
                ("*", [a, b]) => products(&expand(a)?, &expand(b)?),
                ("/", [a, b]) => {
                    let reciprocal = apply("/", &[Value::Int(1), ordinary(b)?])?;
                    products(&expand(a)?, &alone(Factor::Leaf(reciprocal)))
                }
                ("$reward", [reward]) => alone(Factor::Reward(ordinary(reward)?.number()?)),
                _ => alone(Factor::Leaf(ordinary(expression)?)),
            },
            _ => alone(Factor::Leaf(ordinary(expression)?)),
        })
    }

    /// The size of the largest finite leaf.
    pub fn largest_leaf(&self) -> Wide {
        let mut largest = Wide::ZERO;
        for factor in self.edges.iter().flatten().flatten() {
            if let Factor::Leaf(value) = factor
                && let Ok(leaf) = value.number()
                && leaf.is_finite()
            {
                largest = largest.max(leaf.abs());
            }
        }
        largest
    }

    /// The total weight of each item's derivations. It fails for just the items that use a bad leaf or cycle.
    pub fn weigh<S: Semiring>(&self, semiring: &S) -> Vec<Fallible<S::Weight>> {
        let total = |id: Id, weights: &[Fallible<S::Weight>]| {
            let mut total = semiring.zero();
            for edge in &self.edges[id] {
                total = semiring.plus(&total, &product(semiring, edge, |child| weights[child].clone())?);
            }
            Ok(total)
        };
        let mut weights = vec![Ok(semiring.zero()); self.edges.len()];
        for component in &self.chart.order {
            // What never settles is infinite or an error, and either spreads to whatever reads it.
            loop {
                let endless = component.settle(&mut weights, total);
                if endless.is_empty() {
                    break;
                }
                for id in endless {
                    weights[id] = semiring.endless();
                }
            }
        }
        weights
    }

    /// The total weight of the derivations that have exactly this tree of items, which is zero if there is none. The
    /// tree has all derived items, and may leave out the inputs.
    pub fn weigh_tree<S: Semiring>(&self, semiring: &S, tree: &[Node], has_inputs: bool) -> Fallible<S::Weight> {
        let is_shown = |id: Id| has_inputs || self.chart.aggregator(id).is_some();
        // A shown item brings its weight in its own step.
        let hidden_weight = |id: Id| match is_shown(id) {
            true => Ok(semiring.one()),
            false => product(semiring, &self.edges[id][0], |_| unreachable!("an input is a leaf")),
        };
        let mut children = vec![Vec::new(); tree.len()];
        for node in tree {
            if let Some(parent) = node.parent {
                children[parent].push(node.id);
            }
        }
        let mut weight = semiring.one();
        for (node, children) in tree.iter().zip(&mut children) {
            children.sort();
            let mut step = semiring.zero();
            for edge in self.edges[node.id].iter().filter(|edge| sorted_items(edge, is_shown) == *children) {
                step = semiring.plus(&step, &product(semiring, edge, hidden_weight)?);
            }
            weight = semiring.times(&weight, &step);
        }
        Ok(weight)
    }
}

fn products(left: &[Edge], right: &[Edge]) -> Vec<Edge> {
    let mut edges = Vec::new();
    for a in left {
        for b in right {
            edges.push([&a[..], b].concat());
        }
    }
    edges
}

fn sorted_items(edge: &Edge, is_shown: impl Fn(Id) -> bool) -> Vec<Id> {
    let mut items = Vec::new();
    for factor in edge {
        if let Factor::Item(id) = factor
            && is_shown(*id)
        {
            items.push(*id);
        }
    }
    items.sort();
    items
}

fn product<S: Semiring>(semiring: &S, edge: &Edge, item: impl Fn(Id) -> Fallible<S::Weight>) -> Fallible<S::Weight> {
    let mut product = semiring.one();
    for factor in edge {
        let weight = match factor {
            Factor::Item(id) => item(*id)?,
            Factor::Leaf(Value::Bool(true)) => semiring.one(),
            Factor::Leaf(Value::Bool(false)) => semiring.zero(),
            Factor::Leaf(value) => semiring.leaf(value.number()?)?,
            Factor::Reward(reward) => semiring.reward(*reward),
        };
        product = semiring.times(&product, &weight);
    }
    Ok(product)
}
