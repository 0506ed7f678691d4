//! The sum of several examples' circuits as one, in which equal nodes stand once.
//!
//! A part that depends on the example only through its length, such as the trellis of all strings, is then
//! computed once for them all.

use hashbrown::HashMap;

use super::{Circuit, Kernel, Leaf, Node, NodeId, Op, Product, Slot};
use crate::base::real::Real;

/// Comparing nodes pays only where a product has this many multiplications on average.
const HEAVY: usize = 1024;

/// A product's operands as the merged circuit numbers them, and its kernel or else its triples.
type Part<'a> = (NodeId, NodeId, Result<Kernel, &'a [[u32; 3]]>);

#[derive(PartialEq, Eq, Hash)]
enum Shape<'a> {
    Leaves(Vec<(std::mem::Discriminant<Leaf>, u64, i32)>),
    Products(Vec<Part<'a>>),
}

impl Circuit {
    /// The sum of the circuits' roots, which they must own. `None` if that has a cycle, or would save less than half.
    pub fn merge(parts: &[(&Circuit, Slot)]) -> Option<(Circuit, Slot)> {
        let first = parts.first()?.0;
        let circuits = || parts.iter().map(|part| part.0);
        let before: usize = circuits().map(|circuit| circuit.multiplications(0)).sum();
        if before < HEAVY * circuits().map(Circuit::product_count).sum::<usize>()
            || circuits().any(|circuit| !circuit.cycles.is_empty())
        {
            return None;
        }
        let mut merged = Circuit::above(first.below.clone()?, first.dense.clone());
        let mut known = HashMap::new();
        let mut roots = Vec::new();
        for &(circuit, root) in parts {
            let mut moved: Vec<NodeId> = Vec::with_capacity(circuit.nodes.len());
            for node in &circuit.nodes {
                let key = (node.op, node.len, node.active, circuit.shape(node, &moved));
                moved.push(*known.entry(key).or_insert_with_key(|key| merged.copy(circuit, node, &key.3)));
            }
            roots.push(Product::of(Slot { node: moved[(root.node - circuit.base) as usize], ..root }, Slot::ONE));
        }
        let root = Slot::of(merged.push(Op::Sum, 1, &roots));
        (2 * merged.multiplications(0) < before).then_some((merged, root))
    }

    fn shape(&self, node: &Node, moved: &[NodeId]) -> Shape<'_> {
        if node.op == Op::Leaf {
            let bits = |leaf: &Leaf| {
                let x = if let Leaf::Number(x) | Leaf::Reward(x) = leaf { *x } else { Real::ZERO };
                (std::mem::discriminant(leaf), x.mantissa.to_bits(), x.steps)
            };
            return Shape::Leaves(self.leaves[node.parts()].iter().map(bits).collect());
        }
        let operand = |id: NodeId| id.checked_sub(self.base).map_or(id, |own| moved[own as usize]);
        let kernel = |kernel| match kernel {
            Kernel::Sparse(from, to) => Err(&self.triples[from as usize..to as usize]),
            _ => Ok(kernel),
        };
        let products = self.products[node.parts()].iter();
        Shape::Products(
            products.map(|product| (operand(product.a), operand(product.b), kernel(product.kernel))).collect(),
        )
    }

    fn copy(&mut self, from: &Circuit, node: &Node, shape: &Shape) -> NodeId {
        let Shape::Products(products) = shape else {
            return self.leaves(from.leaves[node.parts()].iter().copied(), node.active);
        };
        let product = |&(a, b, kernel): &Part| {
            let start = self.triples.len() as u32;
            self.triples.extend_from_slice(kernel.err().unwrap_or_default());
            Product { a, b, kernel: kernel.unwrap_or(Kernel::Sparse(start, self.triples.len() as u32)) }
        };
        let products: Vec<Product> = products.iter().map(product).collect();
        self.push(node.op, node.len, &products)
    }
}
