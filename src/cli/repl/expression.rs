//! Queries that are more than an item, such as `dist(V) * 2?` or `$under(entropy, goal)?`.
//!
//! The expression becomes the body of one more rule, whose head has its variables.

use std::ops::Range;

use chartwell::Term;

use super::entry::{characters, head_name, is_letter, is_variable};

const ANSWER: &str = "$answer";

pub struct Expression<'a> {
    text: &'a str,
    /// Where each variable stands in the text, and its position in the head.
    variables: Vec<(Range<usize>, usize)>,
    names: Vec<String>,
}

/// Whether a query has the form of one item: a name, with nothing after it but its arguments.
pub fn is_one_call(query: &str) -> bool {
    let query = query.trim();
    let rest = query[head_name(query).len()..].trim_start();
    let mut depth = 0;
    let mut outside = 0;
    for (_, c, _) in characters(rest).filter(|&(_, _, is_quoted)| !is_quoted) {
        outside += usize::from(depth == 0);
        depth += i32::from(c == '(') - i32::from(c == ')');
    }
    rest.is_empty() || (rest.starts_with('(') && outside == 1)
}

impl<'a> Expression<'a> {
    pub fn new(text: &'a str) -> Expression<'a> {
        let text = text.trim();
        let mut words: Vec<Range<usize>> = Vec::new();
        for (at, c, _) in characters(text).filter(|&(_, c, is_quoted)| !is_quoted && (is_letter(c) || c == '\'')) {
            match words.last_mut().filter(|word| word.end == at) {
                Some(word) => word.end += c.len_utf8(),
                None => words.push(at..at + c.len_utf8()),
            }
        }
        let mut expression = Expression { text, variables: Vec::new(), names: Vec::new() };
        // The exponent of `1.E3` is no variable.
        let is_exponent = |word: &Range<usize>| text[..word.start].ends_with('.');
        for word in words.into_iter().filter(|word| is_variable(&text[word.clone()]) && !is_exponent(word)) {
            let name = match &text[word.clone()] {
                "_" => format!("_{}_", word.start),
                name => name.to_string(),
            };
            let position = expression.names.iter().position(|known| *known == name).unwrap_or(expression.names.len());
            expression.names.extend((position == expression.names.len()).then_some(name));
            expression.variables.push((word, position));
        }
        expression
    }

    /// The pattern that asks for all its values.
    pub fn pattern(&self) -> String {
        if self.names.is_empty() { ANSWER.into() } else { format!("{ANSWER}({})", self.names.join(", ")) }
    }

    /// The rule that computes it. The expression has a line of its own, which is all that a message shows. Inside
    /// the function, a misspelled name is an error, where alone it would be a constant.
    pub fn rule(&self) -> String {
        format!("{} = $constant(\n{}\n).", self.pattern(), self.replaced(|position| self.names[position].clone()))
    }

    /// The expression with the terms of one answer in place of its variables.
    pub fn instance(&self, args: &[Term]) -> String {
        self.replaced(|position| args[position].to_string()).replace('\n', " ")
    }

    fn replaced(&self, replacement: impl Fn(usize) -> String) -> String {
        let mut text = self.text.to_string();
        for (word, position) in self.variables.iter().rev() {
            text.replace_range(word.clone(), &replacement(*position));
        }
        text
    }
}
