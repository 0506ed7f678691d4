//! Large sums that stand together and do not read each other, such as the spans of one width.
//!
//! They can go to different threads, and those that multiply one matrix become a matrix product.
//! Neither changes a bit.

use std::ops::Range;

use super::scaled::{Drift, Reading, Scale, Scaled, Scratch, Summing, View, settle};
use super::{Circuit, Kernel, Node, NodeId, Op, Product, Slot};
use crate::kernel::{Cpu, Lanes, MaxProduct, SumProduct};

/// A product with fewer multiplications starts no wave.
const LARGE: usize = 256;
/// Fewer multiplications than this are not worth a second thread.
const SHAREABLE: usize = 1 << 19;
/// The nodes in a batch: enough for a kernel's tile, and few enough for the cache.
const BATCH: usize = 8;
/// A reverse pass also writes the matrix's derivative once for each batch, so it takes more.
const REVERSE_BATCH: usize = 32;

/// Nodes that multiply one matrix by vectors that lie evenly apart, none of which is among them.
pub(super) struct Batch {
    pub nodes: Range<usize>,
    /// The product's id, and the matrix's side in it.
    pub id: u32,
    pub side: usize,
    pub matrix: NodeId,
    /// The first of the vectors, and the slots from one to the next.
    pub vector: NodeId,
    pub gap: usize,
}

impl Circuit {
    /// The wave that starts these nodes. It has at least the first.
    #[inline]
    pub(super) fn wave(&self, nodes: Range<usize>) -> &[Node] {
        let first = self.base + nodes.start as NodeId;
        let nodes = &self.nodes[nodes];
        let belongs = |node: &&Node| {
            let products = if node.op == Op::Sum && !node.cyclic { &self.products[node.parts()] } else { &[] };
            products.first().is_some_and(|product| self.pairs(product.kernel) >= LARGE)
                && products.iter().all(|product| product.a < first && product.b < first)
        };
        &nodes[..nodes.iter().take_while(belongs).count().max(1)]
    }

    /// If a node is just a vector times a matrix: the product's id, and the matrix's side and node.
    fn matrix(&self, node: &Node) -> Option<(u32, usize, NodeId)> {
        let [product] = (node.op == Op::Sum).then(|| &self.products[node.parts()])? else { return None };
        let Kernel::Dense(id) = product.kernel else { return None };
        let side = (0..2).find(|&side| self.dense[id as usize].forward.gains_by_repeating(side))?;
        Some((id, side, [product.a, product.b][side]))
    }

    /// The batch whose last node is this one, if there are enough for a kernel's tile.
    #[inline]
    pub(super) fn batch_up_to(&self, last: usize) -> Option<Batch> {
        // Most nodes fail this first test.
        let product = |at: usize| self.products.get(self.nodes[at].first as usize);
        let previous = product(last.checked_sub(1)?)?;
        let own = product(last)?;
        if previous.kernel != own.kernel || self.pairs(own.kernel) < LARGE {
            return None;
        }
        let shape @ (id, side, matrix) = self.matrix(&self.nodes[last])?;
        let vector = |product: &Product| [product.b, product.a][side];
        let place = |product: &Product| (self.locate(Slot::of(vector(product))), self.node(vector(product)).active);
        let ((position, is_below), is_active) = place(own);
        let gap = position.checked_sub(place(previous).0.0).filter(|&gap| gap > 0)?;
        let belongs = |&(at, behind): &(usize, usize)| {
            self.matrix(&self.nodes[at]) == Some(shape)
                && vector(own) < self.base + at as NodeId
                && product(at).map(place) == Some(((position.wrapping_sub(behind * gap), is_below), is_active))
        };
        let (first, behind) = (0..=last).rev().zip(0..REVERSE_BATCH).take_while(belongs).last()?;
        let vector = vector(product(first)?);
        (behind + 1 >= BATCH / 2).then_some(Batch { nodes: first..last + 1, id, side, matrix, vector, gap })
    }
}

impl Scaled {
    pub fn compute_wave(
        &mut self,
        circuit: &Circuit,
        wave: &[Node],
        below: &Scaled,
        reading: Reading,
        cpu: Cpu,
    ) -> Result<(), Drift> {
        self.reach(circuit, &wave[wave.len() - 1]);
        let (earlier, out) = self.mantissas.split_at_mut(wave[0].start as usize);
        let summing = Summing { circuit, view: View { below, mantissas: earlier, scales: &self.scales }, cpu };
        let products = wave.iter().flat_map(|node| &circuit.products[node.parts()]);
        let work =
            if rayon::current_num_threads() > 1 { products.map(|each| circuit.pairs(each.kernel)).sum() } else { 0 };
        let scales = match reading.best {
            true => summing.wave::<MaxProduct>(wave, work, out, &mut self.scratch)?,
            false => summing.wave::<SumProduct>(wave, work, out, &mut self.scratch)?,
        };
        self.scales.extend(scales);
        Ok(())
    }
}

impl Summing<'_> {
    /// `out` starts with the first node's slots. The `work` is about how many multiplications there are to share.
    fn wave<L: Lanes>(
        &self,
        wave: &[Node],
        work: usize,
        out: &mut [f64],
        scratch: &mut Scratch,
    ) -> Result<Vec<Scale>, Drift> {
        let circuit = self.circuit;
        let first = wave[0].start as usize;
        if wave.len() > BATCH && work >= SHAREABLE {
            let (left, right) = wave.split_at((wave.len() / 2).next_multiple_of(BATCH / 2));
            let (out, rest) = out.split_at_mut(right[0].start as usize - first);
            let halves = rayon::join(
                || self.wave::<L>(left, work / 2, out, scratch),
                || self.wave::<L>(right, work / 2, rest, &mut Scratch::default()),
            );
            return Ok([halves.0?, halves.1?].concat());
        }
        let mut scales = Vec::with_capacity(wave.len());
        let alike = wave.chunk_by(|a, b| circuit.matrix(a).is_some_and(|matrix| Some(matrix) == circuit.matrix(b)));
        for batch in alike.flat_map(|nodes| nodes.chunks(BATCH)) {
            let node = &batch[0];
            let out = &mut out[batch[0].start as usize - first..];
            match circuit.matrix(node).filter(|_| batch.len() > 1) {
                Some((id, side, _)) => self.batch::<L>(batch, (id, side), out, scratch, &mut scales)?,
                None => scales.push(self.sum::<L>(
                    node,
                    &circuit.products[node.parts()],
                    &mut out[..node.len as usize],
                    scratch,
                )?),
            }
        }
        Ok(scales)
    }

    fn batch<L: Lanes>(
        &self,
        nodes: &[Node],
        (id, side): (u32, usize),
        out: &mut [f64],
        [vectors, _]: &mut Scratch,
        scales: &mut Vec<Scale>,
    ) -> Result<(), Drift> {
        let dense = &self.circuit.dense[id as usize];
        let product = |node: &Node| &self.circuit.products[node.first as usize];
        let mut operands = [&[][..]; 2];
        let mut strides = dense.sizes;
        let vector = |node: &Node| self.circuit.locate(Slot::of([product(node).b, product(node).a][side]));
        let first = vector(&nodes[0]);
        let gap = vector(&nodes[1]).0.saturating_sub(vector(&nodes[0]).0);
        // The vectors mostly lie evenly apart already, as the nodes of one wave do.
        let is_even = gap > 0 && nodes.iter().zip(0..).all(|(node, at)| vector(node) == (first.0 + at * gap, first.1));
        vectors.clear();
        for (at, node) in nodes.iter().enumerate() {
            let own = self.operands(product(node), self.exponent(product(node)))?.0;
            operands = if at == 0 { own } else { operands };
            vectors.extend(if is_even { &[] } else { &own[1 - side][..dense.sizes[1 - side]] });
        }
        if is_even {
            strides[1 - side] = gap;
        } else {
            operands[1 - side] = vectors;
        }
        (strides[side], strides[2]) = (0, (nodes[1].start - nodes[0].start) as usize);
        dense.forward.run_many::<L>(self.cpu, nodes.len(), strides, operands, out);
        for (node, out) in nodes.iter().zip(out.chunks_mut(strides[2])) {
            scales.push(settle(node, &mut out[..node.len as usize], self.exponent(product(node)), self.cpu)?);
        }
        Ok(())
    }
}
