//! Declarations.

use super::ast::{self, Aggregator, Beam, Declaration, Expr, ExprKind, Infix, SemiringName, Span};
use super::expression::{Pair, Reader, Reading, part};
use super::grammar::Rule;
use super::mistake::Mistake;
use super::nearest;
use crate::data::facts::Signature;
use crate::data::term::Term;

const KEYWORDS: [&str; 17] = [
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
    "beam",
    "heuristic",
];

pub enum Clause {
    Rule(ast::Rule),
    Declaration(Declaration, Span),
    /// A path, and the name of the module if it is imported as one.
    Import(String, Option<String>, Span),
    Wrong(Mistake),
}

/// Adds a clause for each subject of a declaration.
pub fn declarations(reader: Reader, tree: Pair, all: &mut Vec<Clause>) -> Reading<()> {
    let mut parts = tree.into_inner();
    let keyword = part(&mut parts);
    let word = keyword.as_str();
    let span = reader.span(&keyword);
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
        Some(pair) if pair.as_rule() == Rule::aggregator && keyword == "input" && parts.peek().is_none() => {
            combine = Some(Aggregator::of_symbol(pair.as_str()));
        }
        Some(pair) if pair.as_str() == "=" && keyword == "heuristic" => return heuristic(reader, subject, parts),
        Some(pair) if pair.as_rule() == Rule::pruning && keyword == "beam" => return beam(reader, &subject, pair),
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
        ("import" | "beam" | "heuristic", _) => return Err(misdeclared(keyword, span)),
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
            Declaration::Distribution(Signature::new(name, args.len()), positions(keyword, args, &given)?)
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

/// `item = estimate for conditions`, where `parts` follow the `=`.
fn heuristic<'a>(reader: Reader, head: Expr, mut parts: impl Iterator<Item = Pair<'a>>) -> Reading<Clause> {
    let (ExprKind::Call(..), Some(estimate)) = (&head.kind, parts.next()) else {
        return Err(misdeclared("heuristic", head.span));
    };
    let conditions = match parts.next() {
        Some(conditions) => reader.terms(part(&mut conditions.into_inner().skip(1)))?,
        None => Vec::new(),
    };
    let span = head.span;
    let value = Some(reader.expression(estimate)?);
    let rule = ast::Rule { head, aggregator: Aggregator::Only, value, conditions, key: None, span: reader.clause };
    Ok(Clause::Declaration(Declaration::Heuristic(rule.signature(), Box::new(rule)), span))
}

/// `item per Variables keep N within X`.
fn beam(reader: Reader, item: &Expr, pruning: Pair) -> Reading<Clause> {
    let ExprKind::Call(name, args) = &item.kind else { return Err(misdeclared("beam", item.span)) };
    let mut shared = Vec::new();
    let mut beam = Beam { per: Vec::new(), keep: None, within: None, span: reader.clause };
    for pair in pruning.into_inner() {
        match pair.as_rule() {
            Rule::terms => shared = reader.terms(pair)?,
            Rule::limit => add_limit(reader, pair, &mut beam)?,
            _ => {}
        }
    }
    if beam.keep.is_none() && beam.within.is_none() {
        return Err(Mistake::new("a beam needs `keep` or `within`", item.span).help(usage("beam")));
    }
    beam.per = positions("beam", args, &shared)?;
    Ok(Clause::Declaration(Declaration::Beam(Signature::new(name, args.len()), beam), item.span))
}

fn add_limit(reader: Reader, limit: Pair, beam: &mut Beam) -> Reading<()> {
    let mut parts = limit.into_inner();
    let keyword = part(&mut parts);
    let amount = reader.expression(part(&mut parts))?;
    let number = if let ExprKind::Const(term) = &amount.kind { term.to_f64() } else { None };
    let wrong = |message: &str| Mistake::new(message, amount.span).help(usage("beam"));
    let was_given = if keyword.as_rule() == Rule::keep {
        let count = number.filter(|count| *count >= 1.0 && count.fract() == 0.0);
        beam.keep.replace(count.ok_or_else(|| wrong("`keep` takes a whole number, at least 1"))? as usize).is_some()
    } else {
        let margin = number.filter(|margin| *margin >= 0.0);
        beam.within.replace(margin.ok_or_else(|| wrong("`within` takes a number that is not negative"))?).is_some()
    };
    if was_given { Err(wrong(&format!("`{}` is given twice", keyword.as_str()))) } else { Ok(()) }
}

/// Where each of the `given` variables stands among the arguments of a distribution or a beam, in rising order.
fn positions(keyword: &str, args: &[Expr], given: &[Expr]) -> Reading<Vec<usize>> {
    let mut names = hashbrown::HashMap::new();
    for (position, arg) in args.iter().enumerate() {
        match &arg.kind {
            ExprKind::Var(name) if &**name == "_" || names.insert(&**name, position).is_none() => {}
            _ => {
                return Err(Mistake::new(
                    format!("the arguments of a {keyword} must be different variables"),
                    arg.span,
                )
                .help(usage(keyword)));
            }
        }
    }
    let position = |arg: &Expr| {
        let found = if let ExprKind::Var(name) = &arg.kind { names.get(&**name) } else { None };
        found.copied().ok_or_else(|| {
            let subject = if keyword == "beam" { "what follows `per`" } else { "what is given" };
            Mistake::new(format!("{subject} must be one of the {keyword}'s variables"), arg.span).help(usage(keyword))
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
        "beam" => "phrase(X, I, K) per I, K keep 20",
        "heuristic" => "dist(X, Y) = abs(X) + abs(Y)",
        _ => "name/2",
    };
    format!("for example, `:- {keyword} {example}.`")
}
