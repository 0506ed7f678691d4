//! A derivation as a tree.

use super::sheet::{BLUE, GREY, Picture, check_size, label};
use super::svg::width;
use crate::base::error::Result;
use crate::data::facts::Facts;
use crate::data::results::Derivation;
use crate::data::rounding::Rounded;
use crate::data::term::Term;
use crate::formats::phrases::{Bracket, brackets, span};

const MAX_NODES: usize = 5000;
const ROW: f64 = 46.0;
const GAP: f64 = 16.0;

/// A node comes after its parent, and after its siblings to the left.
struct Node {
    label: String,
    parent: Option<usize>,
    is_word: bool,
}

pub fn draw(derivation: &Derivation, example: &Facts) -> Result<Picture> {
    let item = label(&derivation.item.clone().into());
    let Some(value) = &derivation.value else { return Ok(Picture::new(format!("{item} has no derivation"))) };
    let nodes = parse_tree(derivation, example).unwrap_or_else(|| derivation_tree(derivation));
    check_size(nodes.len(), MAX_NODES, "nodes")?;
    let mut picture = Picture::new(format!("{item} = {}", Rounded(value, 4)));
    let (xs, across) = spread(&nodes);
    let mut rows = vec![0; nodes.len()];
    for (at, node) in nodes.iter().enumerate() {
        rows[at] = node.parent.map_or(0, |parent| rows[parent] + 1);
    }
    let last = rows.iter().copied().max().unwrap_or(0);
    let baseline = |at: usize| 12.0 + ROW * f64::from(if nodes[at].is_word { last } else { rows[at] });
    for (at, node) in nodes.iter().enumerate() {
        if let Some(parent) = node.parent {
            // A word stands on the last row, straight below where it would have been.
            let elbow = (xs[at], ROW * f64::from(rows[at]) - 3.0);
            let pen = format!(r#"stroke="{GREY}""#);
            picture.line((xs[parent], baseline(parent) + 6.0), elbow, &pen);
            if node.is_word && rows[at] < last {
                picture.line(elbow, (xs[at], baseline(at) - 15.0), &format!(r#"{pen} stroke-dasharray="2 3""#));
            }
        }
        let style = if node.is_word { r#"font-style="italic""#.into() } else { format!(r#"fill="{BLUE}""#) };
        picture.text((xs[at], baseline(at)), &node.label, &style);
    }
    picture.size = (across, 18.0 + ROW * f64::from(last));
    Ok(picture)
}

fn parse_tree(derivation: &Derivation, example: &Facts) -> Option<Vec<Node>> {
    let mut phrases = derivation.uses.iter().map(|used| &used.item).filter(|item| *item.name != *"word").peekable();
    let name = &phrases.peek()?.name.clone();
    if !phrases.all(|item| item.name == *name && span(&item.args).is_some()) {
        return None;
    }
    let mut nodes: Vec<Node> = Vec::new();
    let mut open: Option<usize> = None;
    for bracket in brackets(example, derivation)? {
        match bracket {
            Bracket::Open(name) => {
                let label = label(name.unwrap_or(&derivation.item.clone().into()));
                nodes.push(Node { label, parent: open, is_word: false });
                open = Some(nodes.len() - 1);
            }
            Bracket::Word(word) => nodes.push(Node { label: label(word), parent: open, is_word: true }),
            Bracket::Close => open = nodes[open?].parent,
        }
    }
    Some(nodes)
}

fn derivation_tree(derivation: &Derivation) -> Vec<Node> {
    let node = |item, parent| Node { label: label(&Term::from(item)), parent, is_word: false };
    let added = usize::from(derivation.uses.first().is_none_or(|first| first.item != derivation.item));
    let root = (added == 1).then(|| node(derivation.item.clone(), None));
    let uses = derivation.uses.iter().enumerate().map(|(at, used)| {
        node(used.item.clone(), used.parent.map(|parent| parent + added).or((at + added > 0).then_some(0)))
    });
    root.into_iter().chain(uses).collect()
}

/// Where each node's middle is, and the width of all. A subtree has a column to itself.
fn spread(nodes: &[Node]) -> (Vec<f64>, f64) {
    let own = |at: usize| width(&nodes[at].label) + GAP;
    let mut below = vec![0.0; nodes.len()];
    for (at, node) in nodes.iter().enumerate().rev() {
        let column = own(at).max(below[at]);
        node.parent.into_iter().for_each(|parent| below[parent] += column);
    }
    let mut lefts = vec![0.0; nodes.len()];
    let mut free = vec![0.0; nodes.len()];
    for (at, node) in nodes.iter().enumerate() {
        let column = own(at).max(below[at]);
        if let Some(parent) = node.parent {
            lefts[at] = free[parent];
            free[parent] += column;
        }
        free[at] = lefts[at] + (column - below[at]) / 2.0;
    }
    // A parent stands midway between its outer children, as far as its column lets it.
    let mut xs = vec![0.0; nodes.len()];
    let mut outer = vec![None::<(f64, f64)>; nodes.len()];
    for (at, node) in nodes.iter().enumerate().rev() {
        let least = lefts[at] + own(at) / 2.0;
        let slack = (below[at] - own(at)).max(0.0);
        xs[at] = outer[at].map_or(least, |(left, right)| (left + right) / 2.0).clamp(least, least + slack);
        if let Some(parent) = node.parent {
            outer[parent] = Some((xs[at], outer[parent].map_or(xs[at], |(_, right)| right)));
        }
    }
    (xs, own(0).max(below[0]))
}
