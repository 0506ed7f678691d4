//! Bracketed trees, on one line or many, and several to a line.

use super::{Builder, push_span, spans};
use crate::base::error::{Diagnostic, Error, Result};
use crate::data::facts::{Facts, Relation, Signature};
use crate::data::term::Term;
use crate::formats::cells::{Constants, quote};
use crate::formats::lines::Lines;

/// The tag of a trace or another element that is not pronounced.
const EMPTY_ELEMENT: &str = "-NONE-";

/// A tree without its empty elements, and without the phrases that held nothing else.
#[derive(Default)]
pub(crate) struct Tree {
    /// Each word, and its tag if it stands alone in a bracket.
    pub words: Vec<(Term, Option<Term>)>,
    /// The label, start and end of each labelled bracket that is not a tag, inner ones first.
    pub brackets: Vec<(Term, usize, usize)>,
    /// Every bracket, in the order in which they open.
    pub nodes: Vec<Node>,
    pub line: u32,
}

pub(crate) struct Node {
    /// `None` if the bracket has no label or no words, and so is not part of the tree.
    label: Option<Term>,
    start: usize,
    end: usize,
    parent: Option<usize>,
}

/// `tree_node(Id, Label, I, K)` and `tree_child(Parent, N, Id)`.
pub(super) fn shape_signatures() -> [Signature; 2] {
    [Signature::new("tree_node", 4), Signature::new("tree_child", 3)]
}

/// A bracket that is not closed yet.
struct Open {
    label: Option<Term>,
    /// Its position among the nodes.
    node: usize,
    /// Whether a bracket has opened inside it.
    nests: bool,
}

#[derive(Default)]
pub(crate) struct Reader {
    /// Where the rest of the current line starts, if there is a rest.
    resume: Option<usize>,
    /// Whether the lines of a bad tree are being passed over.
    recovering: bool,
    /// Whether a line of this file has gone on with a tree from the left margin.
    unindented: bool,
    /// Whether an example has had a word with a tag.
    has_tags: bool,
    open: Vec<Open>,
}

impl Reader {
    pub(super) fn example(&mut self, lines: &mut Lines, builder: &mut Builder) -> Result<Option<Facts>> {
        let Some(tree) = self.next(lines, &mut builder.constants)? else { return Ok(None) };
        self.has_tags |= tree.words.iter().any(|(_, tag)| tag.is_some());
        if !self.has_tags && tree.seems_to_have_lemmas() {
            let message = "each leaf of this tree was read as a phrase of several words, without tags";
            let warning =
                Diagnostic::warning(message).help("if a leaf holds a word and its lemma, leave the lemma out");
            lines.source.note(warning.at(lines.source.place(tree.line)));
        }
        let [nodes, children] = tree.shape();
        let length = tree.words.len();
        let mut words = spans(&builder.word, length);
        let mut tags = spans(&"tag".into(), length);
        for (i, (word, tag)) in tree.words.into_iter().enumerate() {
            push_span(&mut words, word, i, i + 1);
            tag.into_iter().for_each(|tag| push_span(&mut tags, tag, i, i + 1));
        }
        let mut brackets = spans(&"bracket".into(), tree.brackets.len());
        tree.brackets.into_iter().for_each(|(label, start, end)| push_span(&mut brackets, label, start, end));
        Ok(Some(builder.finish(vec![words, tags, brackets, nodes, children], length, lines.source, tree.line)))
    }

    /// The next tree. After an error, reading goes on at the next line that starts with a bracket.
    pub fn next(&mut self, lines: &mut Lines, constants: &mut Constants) -> Result<Option<Tree>> {
        self.open.clear();
        let tree = self.parse(lines, constants);
        self.recovering = tree.is_err() && self.resume.is_none();
        tree
    }

    fn parse(&mut self, lines: &mut Lines, constants: &mut Constants) -> Result<Option<Tree>> {
        let source = lines.source;
        let unclosed =
            |tree: &Tree| Error::from(source.error(tree.line, "this tree is never closed").help("a `)` is missing"));
        let mut tree = Tree::default();
        let mut after_close = false;
        loop {
            let mut at = match self.resume.take() {
                Some(at) => at,
                None if lines.next_filled()?.is_some() => 0,
                None if self.open.is_empty() => return Ok(None),
                None => return Err(unclosed(&tree)),
            };
            let line = lines.current();
            if at == 0 && line.text.starts_with('(') {
                self.recovering = false;
                if after_close && self.starts_like_the_root(line.text) {
                    self.resume = Some(0);
                    return Err(unclosed(&tree));
                }
                self.unindented |= !self.open.is_empty();
            } else if self.recovering || (self.open.is_empty() && is_comment(&line.text[at..])) {
                continue;
            }
            while let Some(token) = next_token(line.text, &mut at) {
                after_close = token == ")";
                match (token, self.open.last_mut()) {
                    ("(", parent) => {
                        match parent {
                            Some(parent) => parent.nests = true,
                            None => tree.line = line.number,
                        }
                        if self.open.len() == source.options.max_depth {
                            let message = format!("this tree is nested deeper than the limit of {}", self.open.len());
                            return Err(source.error(tree.line, message).help("raise it with --max-depth").into());
                        }
                        let start = tree.words.len();
                        let parent = self.open.last().map(|parent| parent.node);
                        self.open.push(Open { label: None, node: tree.nodes.len(), nests: false });
                        tree.nodes.push(Node { label: None, start, end: start, parent });
                    }
                    (_, None) => {
                        return Err(source.error(line.number, format!("{} is outside any tree", quote(token))).into());
                    }
                    (")", _) => {
                        self.open.pop().into_iter().for_each(|bracket| tree.close(bracket));
                        if self.open.is_empty() {
                            self.resume = Some(at);
                            return Ok(Some(tree));
                        }
                    }
                    (_, Some(Open { label: label @ None, nests: false, .. })) => *label = Some(constants.get(token)),
                    (_, Some(Open { label: Some(Term::Text(tag)), .. })) if **tag == *EMPTY_ELEMENT => {}
                    _ => tree.words.push((constants.get(token), None)),
                }
            }
        }
    }

    /// After a tree: whether the rest of its line is empty, or starts another.
    pub(super) fn ends_cleanly(&self, lines: &Lines) -> bool {
        let rest = lines.current().text[self.resume.unwrap_or(0)..].trim_start();
        rest.is_empty() || rest.starts_with('(')
    }

    /// In a file that indents, such a line is the next tree, and so the open one has lost a bracket.
    fn starts_like_the_root(&self, text: &str) -> bool {
        let label = next_token(text, &mut 1).filter(|token| *token != "(").map(Term::from);
        !self.unindented && self.open.first().is_some_and(|root| root.label == label)
    }
}

impl Tree {
    /// Whether the words come in leaves of one size, which is not one, as in `(S (N dogs dog) (V bark bark))`.
    fn seems_to_have_lemmas(&self) -> bool {
        let [(_, start, end), _, ..] = self.brackets[..] else { return false };
        let size = end - start;
        let leaves = self.brackets.iter().filter(|(_, start, end)| end - start == size && start % size == 0);
        let mut starts: Vec<usize> = leaves.map(|(_, start, _)| *start).collect();
        starts.dedup();
        size > 1 && starts.len() * size == self.words.len()
    }

    /// The rows of `tree_node` and of `tree_child`. The children of a bracket without a label go to its parent.
    fn shape(&self) -> [Relation; 2] {
        let [mut nodes, mut children] =
            shape_signatures().map(|signature| Relation { is_distinct: true, ..Relation::new(signature) });
        let number = |n: usize| Term::Int(n as i64);
        // For each bracket, the id of the nearest node at or above it.
        let mut nearest: Vec<Option<usize>> = Vec::with_capacity(self.nodes.len());
        let mut child_counts = Vec::new();
        for node in &self.nodes {
            let parent = node.parent.and_then(|parent| nearest[parent]);
            let Some(label) = &node.label else {
                nearest.push(parent);
                continue;
            };
            let id = child_counts.len();
            nearest.push(Some(id));
            child_counts.push(0);
            nodes.args.extend([number(id), label.clone(), number(node.start), number(node.end)]);
            nodes.values.push(Term::Bool(true));
            if let Some(parent) = parent {
                children.args.extend([parent, child_counts[parent], id].map(number));
                children.values.push(Term::Bool(true));
                child_counts[parent] += 1;
            }
        }
        [nodes, children]
    }

    fn close(&mut self, Open { label, node, nests }: Open) {
        let node = &mut self.nodes[node];
        let start = node.start;
        node.end = self.words.len();
        node.label = label.clone().filter(|_| node.end > start);
        match &mut self.words[start..] {
            [] => {}
            [(_, tag)] if !nests => *tag = label,
            _ => self.brackets.extend(label.map(|label| (label, start, self.words.len()))),
        }
    }
}

/// The Treebank's files open with a notice in a frame of `*x*`.
pub(super) fn is_comment(text: &str) -> bool {
    text.starts_with("*x*") || text.trim_start().starts_with('#')
}

fn next_token<'t>(text: &'t str, at: &mut usize) -> Option<&'t str> {
    let rest = text[*at..].trim_ascii_start();
    let end = rest.bytes().position(|b| b.is_ascii_whitespace() || b == b'(' || b == b')');
    let token = rest.get(..end.unwrap_or(rest.len()).max(1))?;
    *at = text.len() - rest.len() + token.len();
    Some(token)
}
