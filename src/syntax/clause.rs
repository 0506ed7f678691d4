//! Rules and declarations.

use pest::Parser;

use super::ast::{self, Aggregator, Declaration, Expr, ExprKind, Infix, SemiringName, Span};
use super::expression::{Pair, Reader, Reading, part};
use super::grammar::{Grammar, Rule};
use super::mistake::{Mistake, diagnose};
use super::{Sources, nearest, scan};
use crate::base::error::Result;
use crate::data::facts::Signature;
use crate::data::term::Term;

/// Past this many mistakes, a file is probably not a program at all.
const MAX_MISTAKES: usize = 30;

const KEYWORDS: [&str; 15] = [
    "import",
    "input",
    "output",
    "corpus",
    "param",
    "distribution",
    "maximize",
    "minimize",
    "backchain",
    "sampled",
    "normalized",
    "semiring",
    "transparent",
    "prior",
    "builtin",
];

pub enum Clause {
    Rule(ast::Rule),
    Declaration(Declaration, Span),
    /// A path, and the name of the module if it is imported as one.
    Import(String, Option<String>, Span),
    Wrong(Mistake),
}

/// The clauses of one file, in order.
pub fn clauses(text: &str, file: u32) -> Vec<Clause> {
    let (mut all, mut mistakes) = (Vec::new(), 0);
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
    query.map_err(|mistake| mistake.diagnostic(&sources).into())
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
    let mut parts = tree.into_inner();
    let keyword = part(&mut parts);
    let (word, span) = (keyword.as_str(), reader.span(&keyword));
    if !KEYWORDS.contains(&word) {
        let help = match nearest(word, KEYWORDS.into_iter()) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None => format!("the declarations are {}", KEYWORDS.join(", ")),
        };
        return Err(Mistake::new(format!("`{word}` is not a declaration"), span).help(help));
    }
    if parts.peek().is_none() {
        return Err(misdeclared(word, span));
    }
    for subject in parts {
        all.push(declaration(reader, word, subject)?);
    }
    Ok(())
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
            Rule::aggregator => rule.aggregator = aggregator(pair.as_str()),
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

fn aggregator(symbol: &str) -> Aggregator {
    use Aggregator::*;
    [Sum, Product, Max, Min, Mean, Set, Bag, Or, And, Only, Last]
        .into_iter()
        .find(|a| a.symbol() == symbol)
        .unwrap_or(If)
}

fn declaration(reader: Reader, keyword: &str, subject: Pair) -> Reading<Clause> {
    let mut parts = subject.into_inner();
    let written = part(&mut parts);
    let text = written.as_str();
    let subject = reader.expression(written)?;
    let span = subject.span;
    let mut combine = None;
    let mut given = Vec::new();
    let mut module = None;
    match parts.next() {
        Some(pair) if pair.as_rule() == Rule::aggregator && keyword == "input" => {
            combine = Some(aggregator(pair.as_str()));
        }
        Some(pair) if pair.as_rule() == Rule::given && keyword == "distribution" => {
            given = reader.terms(part(&mut parts))?;
        }
        Some(pair) if pair.as_rule() == Rule::alias && keyword == "import" => {
            let name = part(&mut parts);
            if name.as_str().contains([':', '$']) {
                let help = "for example, `:- import \"std:ngram\" as news.`";
                return Err(Mistake::new("a module's name is one plain word", reader.span(&name)).help(help));
            }
            module = Some(name.as_str().to_string());
        }
        Some(pair) => return Err(misdeclared(keyword, reader.span(&pair))),
        None => {}
    }
    let named = || signature(&subject, text).ok_or_else(|| misdeclared(keyword, span));
    let declaration = match (keyword, &subject.kind) {
        ("import", ExprKind::Const(path)) if text.starts_with(['"', '\'']) => {
            return Ok(Clause::Import(path.spelling(), module, span));
        }
        ("import", _) => return Err(misdeclared(keyword, span)),
        ("maximize", _) => return Ok(Clause::Declaration(Declaration::Maximize(subject), reader.clause)),
        ("minimize", _) => return Ok(Clause::Declaration(Declaration::Minimize(subject), reader.clause)),
        ("prior", _) => return Ok(Clause::Declaration(Declaration::Prior(subject), reader.clause)),
        ("transparent", _) => Declaration::Transparent(named()?),
        ("builtin", _) => Declaration::Builtin(named()?),
        ("semiring", _) => Declaration::Semiring(semiring(text.trim(), span)?),
        ("input", _) => Declaration::Input(named()?, combine),
        ("output", _) => Declaration::Output(named()?),
        ("corpus", _) => Declaration::Corpus(named()?),
        ("param", _) => Declaration::Param(named()?),
        ("normalized", _) => Declaration::Normalized(named()?),
        ("backchain", _) => Declaration::Backchain(named()?),
        ("sampled", _) => Declaration::Sampled(named()?),
        (_, ExprKind::Call(name, args)) => {
            Declaration::Distribution(Signature::new(name, args.len()), positions(args, &given)?)
        }
        _ if given.is_empty() => Declaration::Distribution(named()?, Vec::new()),
        _ => return Err(misdeclared(keyword, span)),
    };
    Ok(Clause::Declaration(declaration, span))
}

fn semiring(name: &str, span: Span) -> Reading<SemiringName> {
    SemiringName::parse(name).ok_or_else(|| Mistake::new("there is no such semiring", span).help(SemiringName::help()))
}

/// `name/arity`, which the grammar has read as a division in `text`.
fn signature(subject: &Expr, text: &str) -> Option<Signature> {
    /// More arguments than any table has columns.
    const MAX_ARITY: usize = 1 << 16;
    let ExprKind::Infix(name, rest) = &subject.kind else { return None };
    let [(Infix::Div, Expr { kind: ExprKind::Const(Term::Int(arity)), .. })] = &rest[..] else { return None };
    let arity = usize::try_from(*arity).ok().filter(|&arity| arity <= MAX_ARITY)?;
    match &name.kind {
        ExprKind::Call(name, args) if args.is_empty() => Some(Signature::new(name, arity)),
        ExprKind::Const(name) if !text.starts_with(|c: char| c.is_ascii_digit()) => {
            Some(Signature::new(&name.spelling(), arity))
        }
        _ => None,
    }
}

/// Where each of the `given` variables stands among a distribution's arguments, in rising order.
fn positions(args: &[Expr], given: &[Expr]) -> Reading<Vec<usize>> {
    let mut names = hashbrown::HashMap::new();
    for (position, arg) in args.iter().enumerate() {
        match &arg.kind {
            ExprKind::Var(name) if &**name == "_" || names.insert(&**name, position).is_none() => {}
            _ => {
                return Err(Mistake::new("the arguments of a distribution must be different variables", arg.span)
                    .help(usage("distribution")));
            }
        }
    }
    let position = |arg: &Expr| {
        let found = if let ExprKind::Var(name) = &arg.kind { names.get(&**name) } else { None };
        found.copied().ok_or_else(|| {
            Mistake::new("what is given must be one of the distribution's variables", arg.span)
                .help(usage("distribution"))
        })
    };
    let mut positions = given.iter().map(position).collect::<Reading<Vec<usize>>>()?;
    positions.sort_unstable();
    positions.dedup();
    Ok(positions)
}

fn misdeclared(keyword: &str, span: Span) -> Mistake {
    Mistake::new(format!("this is not the form of `:- {keyword}`"), span).help(usage(keyword))
}

fn usage(keyword: &str) -> String {
    let example = match keyword {
        "import" => "\"file.dyna\"",
        "input" => "edge/2.` or `:- input edge/2 min=",
        "distribution" => "emit(T, W) given T",
        "maximize" | "minimize" => "log(goal)",
        "prior" => "-mean ** 2",
        "semiring" => "tropical",
        _ => "name/2",
    };
    format!("for example, `:- {keyword} {example}.`")
}
