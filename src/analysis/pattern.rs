//! Patterns that pick items out of a finished chart.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Signature;
use crate::data::term::Term;
use crate::syntax::ast::{self, ExprKind, Prefix};
use crate::value::{Id, Terms};

#[derive(Clone, Debug)]
pub struct Pattern {
    pub signature: Signature,
    args: Vec<Part>,
}

#[derive(Clone, Debug)]
enum Part {
    Var(Arc<str>),
    Const(Id),
    Compound(Id, Vec<Part>),
}

impl Pattern {
    pub(super) fn new(signature: Signature, written: &ast::Expr, terms: &mut Terms) -> Result<Pattern> {
        let args = if let ExprKind::Call(_, args) = &written.kind { &args[..] } else { &[] };
        let args = args.iter().map(|arg| part(arg, terms)).collect::<Option<_>>();
        let computes = || {
            Diagnostic::error(format!("the pattern for {signature} computes something"))
                .help("use variables and constants")
        };
        Ok(Pattern { args: args.ok_or_else(computes)?, signature })
    }

    /// Whether it has only variables, and none twice.
    pub fn matches_all(&self) -> bool {
        let name = |part: &Part| if let Part::Var(name) = part { Some(name.clone()) } else { None };
        let Some(mut names) = self.args.iter().map(name).collect::<Option<Vec<_>>>() else { return false };
        names.retain(|name| &**name != "_");
        names.iter().enumerate().all(|(at, name)| !names[..at].contains(name))
    }

    pub fn matches(&self, args: &[Id], terms: &Terms) -> bool {
        all_match(&self.args, args, terms, &mut SmallVec::new())
    }
}

fn part(written: &ast::Expr, terms: &mut Terms) -> Option<Part> {
    Some(match &written.kind {
        ExprKind::Var(name) => Part::Var(name.clone()),
        ExprKind::Const(term) => Part::Const(terms.import(term)),
        ExprKind::Call(name, args) if args.is_empty() => Part::Const(terms.import(&Term::from(&**name))),
        ExprKind::Call(name, args) => {
            Part::Compound(terms.name(name), args.iter().map(|arg| part(arg, terms)).collect::<Option<_>>()?)
        }
        ExprKind::List(items, tail) => {
            let tail = tail.as_ref().map_or(Some(Part::Const(Id::NIL)), |tail| part(tail, terms))?;
            items.iter().try_rfold(tail, |tail, head| Some(Part::Compound(Id::CONS, vec![part(head, terms)?, tail])))?
        }
        ExprKind::Prefix(Prefix::Quote, quoted) => part(quoted, terms)?,
        ExprKind::Prefix(..) | ExprKind::Infix(..) => return None,
    })
}

fn all_match<'a>(parts: &'a [Part], ids: &[Id], terms: &Terms, seen: &mut SmallVec<[(&'a str, Id); 8]>) -> bool {
    parts.len() == ids.len()
        && parts.iter().zip(ids).all(|(part, &id)| match part {
            Part::Const(wanted) => *wanted == terms.plain(id),
            Part::Compound(name, parts) => terms.parts(id, *name).is_some_and(|ids| all_match(parts, ids, terms, seen)),
            Part::Var(name) => {
                seen.push((name, terms.plain(id)));
                &**name == "_" || seen.iter().all(|&(other, bound)| *other != **name || bound == terms.plain(id))
            }
        })
}
