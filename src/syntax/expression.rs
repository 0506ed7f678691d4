//! Expressions: a Pratt parser over the grammar's flat list of operands and operators.
//!
//! From loosest to tightest: `is`; the comparisons and `in`; `+ -`; `* / //`; the sign `-`; `**`;
//! and `& ? !`. A run of operators of one precedence becomes one node, so only brackets, signs and
//! powers make a tree deep, and those are capped.

use std::iter::Peekable;
use std::sync::Arc;

use pest::iterators;

use super::MAX_DEPTH;
use super::ast::{Expr, ExprKind, Infix, Prefix, Span};
use super::grammar::Rule;
use super::mistake::Mistake;
use crate::base::real::Real;
use crate::data::term::Term;

pub type Pair<'a> = iterators::Pair<'a, Rule>;
pub type Reading<T> = Result<T, Mistake>;
type Tokens<'a> = Peekable<iterators::Pairs<'a, Rule>>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Is,
    Comparison,
    Sum,
    Product,
    Power,
    Operand,
}

fn operator(text: &str) -> (Infix, Precedence) {
    match text {
        "**" => (Infix::Pow, Precedence::Power),
        "*" => (Infix::Mul, Precedence::Product),
        "/" => (Infix::Div, Precedence::Product),
        "//" => (Infix::FloorDiv, Precedence::Product),
        "+" => (Infix::Add, Precedence::Sum),
        "-" => (Infix::Sub, Precedence::Sum),
        "==" => (Infix::Eq, Precedence::Comparison),
        "!=" => (Infix::Ne, Precedence::Comparison),
        "<" => (Infix::Lt, Precedence::Comparison),
        "<=" => (Infix::Le, Precedence::Comparison),
        ">" => (Infix::Gt, Precedence::Comparison),
        ">=" => (Infix::Ge, Precedence::Comparison),
        "in" => (Infix::In, Precedence::Comparison),
        _ => (Infix::Is, Precedence::Is),
    }
}

/// What the right operand of an operator may hold without brackets.
fn right_of(precedence: Precedence) -> Precedence {
    match precedence {
        Precedence::Is => Precedence::Comparison,
        Precedence::Comparison => Precedence::Sum,
        Precedence::Sum => Precedence::Product,
        _ => Precedence::Power,
    }
}

/// The next part of a tree, which the grammar guarantees.
pub fn part<'a>(parts: &mut impl Iterator<Item = Pair<'a>>) -> Pair<'a> {
    parts.next().expect("the grammar requires this part")
}

/// Turns the grammar's trees for one clause into expressions.
#[derive(Clone, Copy)]
pub struct Reader {
    /// Where the clause stands in its file.
    pub clause: Span,
    depth: usize,
}

impl Reader {
    pub fn new(clause: Span) -> Reader {
        Reader { clause, depth: 0 }
    }

    pub fn span(self, pair: &Pair) -> Span {
        let start = pair.as_span().start() as u32;
        let end = pair.as_span().end() as u32;
        Span { file: self.clause.file, start: self.clause.start + start, end: self.clause.start + end }
    }

    pub fn expression(self, pair: Pair) -> Reading<Expr> {
        self.climb(&mut pair.into_inner().peekable(), Precedence::Is)
    }

    pub fn terms(self, pair: Pair) -> Reading<Vec<Expr>> {
        pair.into_inner().filter(|part| part.as_rule() != Rule::and).map(|term| self.expression(term)).collect()
    }

    /// A name and its arguments. Unlike in a body, a bare quoted name is a predicate here.
    pub fn head(self, pair: Pair) -> Reading<Expr> {
        let mut parts = pair.into_inner();
        let name = part(&mut parts);
        let mut span = self.span(&name);
        let mut args = Vec::new();
        if let Some(arguments) = parts.next() {
            span.end = self.span(&arguments).end;
            args = self.deeper(span)?.terms(part(&mut arguments.into_inner()))?;
        }
        let name: Arc<str> = match name.as_rule() {
            Rule::quoted => self.unquote(&name)?.into(),
            _ => name.as_str().into(),
        };
        Ok(Expr { kind: ExprKind::Call(name, args), span })
    }

    fn deeper(self, span: Span) -> Reading<Reader> {
        if self.depth < MAX_DEPTH { Ok(Reader { depth: self.depth + 1, ..self }) } else { Err(Mistake::too_deep(span)) }
    }

    /// Reads operands for as long as the operators between them bind at least as tightly as `least`.
    fn climb(self, tokens: &mut Tokens, least: Precedence) -> Reading<Expr> {
        let mut left = self.operand(tokens)?;
        while let Some(precedence) = tokens.peek().map(|token| operator(token.as_str()).1).filter(|&p| p >= least) {
            let mut span = left.span;
            let mut rest = Vec::new();
            while let Some(token) = tokens.next_if(|token| operator(token.as_str()).1 == precedence) {
                if precedence <= Precedence::Comparison && !rest.is_empty() {
                    return Err(Mistake::new("comparisons do not chain", self.span(&token))
                        .help("write each on its own, as in `A < B, B < C`"));
                }
                let reader = if precedence == Precedence::Power { self.deeper(self.span(&token))? } else { self };
                let right = reader.climb(tokens, right_of(precedence))?;
                span.end = right.span.end;
                rest.push((operator(token.as_str()).0, right));
            }
            left = Expr { kind: ExprKind::Infix(Box::new(left), rest), span };
        }
        Ok(left)
    }

    fn operand(self, tokens: &mut Tokens) -> Reading<Expr> {
        let token = part(tokens);
        let span = self.span(&token);
        let kind = match token.as_rule() {
            Rule::prefix => return self.prefixed(token.as_str(), span, tokens),
            Rule::call => return self.call(token),
            Rule::number => number(token.as_str(), span)?,
            Rule::variable => ExprKind::Var(token.as_str().into()),
            Rule::list => self.deeper(span)?.list(token)?,
            _ => self.deeper(span)?.expression(part(&mut token.into_inner()))?.kind,
        };
        Ok(Expr { kind, span })
    }

    fn prefixed(self, sign: &str, span: Span, tokens: &mut Tokens) -> Reading<Expr> {
        let next = tokens.peek().map(|token| (token.as_rule(), token.as_str()));
        let (prefix, reach) = match sign {
            "-" => (Prefix::Minus, Precedence::Power),
            "&" => (Prefix::Quote, Precedence::Operand),
            "?" => (Prefix::Has, Precedence::Operand),
            _ => (Prefix::Not, Precedence::Operand),
        };
        // A sign and the bracket that it stands before are one level, so that `&f(&g(x))` has two.
        let reader = if matches!(next, Some((Rule::prefix, _))) { self.deeper(span)? } else { self };
        let operand = reader.climb(tokens, reach)?;
        let span = Span { end: operand.span.end, ..span };
        let kind = match (prefix, &operand.kind, next) {
            // The digits are read with their sign, since -2⁶³ is an integer and 2⁶³ is not.
            (Prefix::Minus, ExprKind::Const(_), Some((Rule::number, digits))) => {
                number(&format!("-{}", digits.trim_start_matches('+')), span)?
            }
            (Prefix::Minus, ExprKind::Const(Term::Real(x)), _) => ExprKind::Const(Term::Real(-*x)),
            _ => ExprKind::Prefix(prefix, Box::new(operand)),
        };
        Ok(Expr { kind, span })
    }

    fn call(self, pair: Pair) -> Reading<Expr> {
        let quoted = pair.as_str().starts_with(['"', '\'']);
        let mut call = self.head(pair)?;
        if let ExprKind::Call(name, args) = &call.kind
            && args.is_empty()
            && let Some(constant) = if quoted { Some(Term::from(&**name)) } else { literal(name) }
        {
            call.kind = ExprKind::Const(constant);
        }
        Ok(call)
    }

    fn list(self, pair: Pair) -> Reading<ExprKind> {
        let mut parts = pair.into_inner();
        let items = parts.next().map_or(Ok(Vec::new()), |items| self.terms(items))?;
        let tail = parts.next().map(|tail| self.expression(tail)).transpose()?;
        Ok(ExprKind::List(items, tail.map(Box::new)))
    }

    /// An unknown escape keeps its backslash, so that a regular expression can say `"\d+"`.
    pub fn unquote(self, pair: &Pair) -> Reading<String> {
        let mut rest = &pair.as_str()[1..pair.as_str().len() - 1];
        let mut text = String::with_capacity(rest.len());
        while let Some((plain, escape)) = rest.split_once('\\') {
            text.push_str(plain);
            let (c, length) = match escape.as_bytes() {
                [b'n', ..] => ('\n', 1),
                [b't', ..] => ('\t', 1),
                [b'r', ..] => ('\r', 1),
                [same @ (b'\\' | b'"' | b'\''), ..] => (char::from(*same), 1),
                [b'u', b'{', ..] => code_point(escape).ok_or_else(|| {
                    Mistake::new("a `\\u{...}` here is not a character", self.span(pair))
                        .help("give a code point in hexadecimal, as in `\\u{e9}`")
                })?,
                _ => ('\\', 0),
            };
            text.push(c);
            rest = &escape[length..];
        }
        Ok(text + rest)
    }
}

/// The value of a bare name that is not a name.
pub fn literal(name: &str) -> Option<Term> {
    match name {
        "true" => Some(true.into()),
        "false" => Some(false.into()),
        "inf" => Some(Real::INFINITY.into()),
        _ => None,
    }
}

fn number(text: &str, span: Span) -> Reading<ExprKind> {
    Term::number(text).map(ExprKind::Const).ok_or_else(|| Mistake::new("this is not a number", span))
}

/// The character that `u{...}` names, and the escape's length.
fn code_point(escape: &str) -> Option<(char, usize)> {
    let end = escape.find('}')?;
    Some((char::from_u32(u32::from_str_radix(&escape[2..end], 16).ok()?)?, end + 1))
}
