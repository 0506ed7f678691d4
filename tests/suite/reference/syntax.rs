//! Reads the text of a program into trees, without knowing what any name means.

use regex::Regex;

use super::Value;

/// A comment, a quoted constant, a numeral, a name, an aggregator, or any other operator.
const TOKEN: &str =
    concat!(r#"%.*|"[^"]*"|\d+(\.\d+)?(e[-+]?\d+)?"#, r"|(min|max|mean)=\s|[$\w]+", r"|[-+*|&:=!<>]=|:-|\*\*|//|\S",);
const AGGREGATORS: [&str; 9] = ["+=", "*=", "min=", "max=", "mean=", "|=", "&=", "=", ":="];
/// The operators that group to the left, from the loosest to the tightest.
const LEVELS: [&[&str]; 4] = [&["is"], &["==", "!=", "<", "<=", ">", ">=", "in"], &["+", "-"], &["*", "/", "//"]];

#[derive(Clone, Debug)]
pub enum Tree {
    Variable(String),
    Literal(Value),
    /// An item, a constant, a function, an operator, or a list, whose name is `[]`.
    Call(String, Vec<Tree>),
}

#[derive(Debug)]
pub struct Clause {
    pub head: Tree,
    /// As it is written. That of a bare fact is `:-`.
    pub aggregator: String,
    pub value: Tree,
    pub conditions: Vec<Tree>,
    pub key: Option<Tree>,
}

pub fn parse(text: &str) -> Vec<Clause> {
    thread_local!(static PATTERN: Regex = Regex::new(TOKEN).unwrap());
    let mut tokens: Vec<&str> = PATTERN.with(|pattern| pattern.find_iter(text).map(|at| at.as_str().trim()).collect());
    tokens.retain(|token| !token.starts_with('%'));
    let mut clauses = Vec::new();
    for sentence in tokens.split(|&token| token == ".") {
        let is_declaration = sentence.first() == Some(&":-");
        if !sentence.is_empty() && !is_declaration {
            clauses.push(Parser { rest: sentence }.clause());
        }
    }
    clauses
}

struct Parser<'a> {
    rest: &'a [&'a str],
}

impl<'a> Parser<'a> {
    fn next(&mut self) -> &'a str {
        self.rest.split_off_first().expect("a clause ends too soon")
    }

    /// Takes the next token if it is one of these.
    fn take(&mut self, choices: &[&str]) -> Option<&'a str> {
        if choices.contains(self.rest.first()?) { Some(self.next()) } else { None }
    }

    fn clause(&mut self) -> Clause {
        let mut clause = Clause {
            head: self.operand(),
            aggregator: ":-".into(),
            value: Tree::Literal(Value::Bool(true)),
            conditions: Vec::new(),
            key: None,
        };
        if self.take(&[":-"]).is_some() {
            clause.conditions = self.expressions();
        } else if let Some(aggregator) = self.take(&AGGREGATORS) {
            clause.aggregator = aggregator.into();
            clause.conditions = self.expressions();
            clause.value = clause.conditions.pop().unwrap();
        }
        if self.take(&["for", "whenever"]).is_some() {
            clause.conditions.extend(self.expressions());
        }
        if self.take(&["with_key"]).is_some() {
            clause.key = Some(self.expression(0));
        }
        assert!(self.rest.is_empty(), "the reference cannot read {:?}", self.rest);
        clause
    }

    fn expressions(&mut self) -> Vec<Tree> {
        let mut trees = vec![self.expression(0)];
        while self.take(&[","]).is_some() {
            trees.push(self.expression(0));
        }
        trees
    }

    fn expression(&mut self, level: usize) -> Tree {
        let Some(operators) = LEVELS.get(level) else { return self.signed() };
        let mut tree = self.expression(level + 1);
        while let Some(operator) = self.take(operators) {
            tree = Tree::Call(operator.into(), vec![tree, self.expression(level + 1)]);
        }
        tree
    }

    fn signed(&mut self) -> Tree {
        if let Some(sign) = self.take(&["-", "?", "!"]) {
            return Tree::Call(sign.into(), vec![self.signed()]);
        }
        let base = self.operand();
        match self.take(&["**"]) {
            Some(operator) => Tree::Call(operator.into(), vec![base, self.signed()]),
            None => base,
        }
    }

    /// What stands before a closing bracket, which is taken too.
    fn bracketed(&mut self, closing: &str) -> Vec<Tree> {
        if self.take(&[closing]).is_some() {
            return Vec::new();
        }
        let trees = self.expressions();
        assert_eq!(self.next(), closing);
        trees
    }

    fn operand(&mut self) -> Tree {
        let token = self.next();
        match token.chars().next().unwrap() {
            '(' => self.bracketed(")").remove(0),
            '[' => Tree::Call("[]".into(), self.bracketed("]")),
            '"' => Tree::Literal(Value::Constant(token.trim_matches('"').into())),
            '0'..='9' => Tree::Literal(numeral(token)),
            'A'..='Z' | '_' => Tree::Variable(token.into()),
            _ if token == "inf" => Tree::Literal(numeral(token)),
            _ if token == "true" || token == "false" => Tree::Literal(Value::Bool(token == "true")),
            _ if self.take(&["("]).is_some() => Tree::Call(token.into(), self.bracketed(")")),
            _ => Tree::Call(token.into(), Vec::new()),
        }
    }
}

fn numeral(token: &str) -> Value {
    match token.parse() {
        Ok(integer) => Value::Int(integer),
        Err(_) => Value::Float(token.parse::<f64>().unwrap().into()),
    }
}
