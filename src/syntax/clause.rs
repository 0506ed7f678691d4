//! Clauses, and the rules among them.

use pest::Parser;

use super::ast::{self, Aggregator, Expr, Span};
pub use super::declaration::Clause;
use super::declaration::declarations;
use super::expression::{Pair, Reader, Reading, part};
use super::grammar::{Grammar, Rule};
use super::mistake::{Mistake, diagnose};
use super::{Sources, scan};
use crate::base::error::Result;

/// Past this many mistakes, a file is probably not a program at all.
const MAX_MISTAKES: usize = 30;

/// The clauses of one file, in order.
pub fn clauses(text: &str, file: u32) -> Vec<Clause> {
    let mut all = Vec::new();
    let mut mistakes = 0;
    let mut rest = scan::skip_blanks(text);
    while !rest.is_empty() {
        let start = text.len() - rest.len();
        let (mut span, tree) = tree(Rule::clause, rest, Span { file, start: start as u32, end: 0 });
        if let Err(mistake) = tree.and_then(|tree| clause(Reader::new(span), tree, &mut all)) {
            mistakes += 1;
            if mistakes > MAX_MISTAKES {
                all.push(Clause::Wrong(Mistake::new("too many mistakes; the rest of the file is not read", span)));
                break;
            }
            span.end = mistake.resume.unwrap_or(span.end);
            all.push(Clause::Wrong(mistake));
        }
        rest = scan::skip_blanks(&text[span.end as usize..]);
    }
    all
}

pub fn count_rules(text: &str) -> usize {
    clauses(text, 0).iter().filter(|clause| matches!(clause, Clause::Rule(_))).count()
}

/// The span of the whole clause that `part` is in.
pub fn clause_around(sources: &Sources, part: Span) -> Span {
    let Some((_, text)) = sources.files().nth(part.file as usize) else { return part };
    let mut end = 0;
    loop {
        let start = text.len() - scan::skip_blanks(&text[end..]).len();
        end = start + scan::extent(&text[start..]).length;
        if end > part.start as usize || end == text.len() {
            return Span { file: part.file, start: start as u32, end: end as u32 };
        }
    }
}

/// An item whose arguments may hold variables, as `-q`, `--show` and `--wrt` take. It is always a call.
pub fn parse_query(text: &str) -> Result<Expr> {
    let mut sources = Sources::default();
    let whole = sources.add("<query>", text.to_string());
    let (span, tree) = tree(Rule::pattern, text, whole);
    let query = tree.and_then(|tree| match scan::skip_blanks(&text[span.end as usize..]) {
        "" => Reader::new(span).head(tree),
        rest => Err(Mistake::not_one_item(Span { start: whole.end - rest.len() as u32, ..whole })),
    });
    query.map_err(|mistake| mistake.diagnostic(&sources).of_kind(crate::ErrorKind::Program).into())
}

/// The span and the tree of the clause that opens `text`, which stands at `from`.
fn tree(goal: Rule, text: &str, from: Span) -> (Span, Reading<Pair<'_>>) {
    let extent = scan::extent(text);
    let span = Span { end: from.start + extent.length as u32, ..from };
    if let Some(at) = extent.too_deep {
        let start = span.start + at as u32;
        return (span, Err(Mistake::too_deep(Span { start, end: start + 1, ..span })));
    }
    let text = &text[..extent.length];
    let tree = Grammar::parse(goal, text).map(|mut pairs| part(&mut pairs));
    (span, tree.map_err(|error| diagnose(goal, text, span, &error)))
}

fn clause(reader: Reader, tree: Pair, all: &mut Vec<Clause>) -> Reading<()> {
    if tree.as_rule() == Rule::rule {
        all.push(Clause::Rule(rule(reader, tree)?));
        return Ok(());
    }
    declarations(reader, tree, all)
}

fn rule(reader: Reader, tree: Pair) -> Reading<ast::Rule> {
    let mut parts = tree.into_inner();
    let head = reader.head(part(&mut parts))?;
    let mut rule = ast::Rule {
        head,
        aggregator: Aggregator::If,
        value: None,
        conditions: Vec::new(),
        key: None,
        span: reader.clause,
    };
    for pair in parts {
        match pair.as_rule() {
            Rule::aggregator => rule.aggregator = Aggregator::of_symbol(pair.as_str()),
            Rule::conjuncts => {
                check_value_is_apart(reader, &pair, rule.aggregator)?;
                rule.conditions = reader.terms(pair)?;
                rule.value = rule.conditions.pop_if(|_| rule.aggregator != Aggregator::If);
                rule.conditions.shrink_to_fit();
            }
            Rule::conditions => rule.conditions.extend(reader.terms(part(&mut pair.into_inner().skip(1)))?),
            _ if matches!(rule.aggregator, Aggregator::Min | Aggregator::Max) => {
                rule.key = Some(reader.expression(part(&mut pair.into_inner().skip(1)))?);
            }
            _ => {
                let message = format!("a `{}` rule has no winner to keep a key for", rule.aggregator.symbol());
                let keyword = reader.span(&part(&mut pair.into_inner()));
                return Err(Mistake::new(message, keyword).help("`with_key` goes with `min=` or `max=`"));
            }
        }
    }
    Ok(rule)
}

/// In `ok = a & b`, the value would be `b` alone. Only under `|=` does that come to the same.
fn check_value_is_apart(reader: Reader, conjuncts: &Pair, aggregator: Aggregator) -> Reading<()> {
    let before_last = conjuncts.clone().into_inner().rev().nth(1);
    match before_last.filter(|pair| pair.as_rule() == Rule::and) {
        Some(and) if !matches!(aggregator, Aggregator::If | Aggregator::Or) => {
            Err(Mistake::new("`&` stands between conditions, and has no value", reader.span(&and))
                .help("put a comma before the rule's value, or put the conditions after `for`"))
        }
        _ => Ok(()),
    }
}
