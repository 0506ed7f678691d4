//! The functions on text. They count characters, and take a number or a truth value by its spelling.

use std::borrow::Cow;
use std::cell::RefCell;

use hashbrown::HashMap;
use regex::Regex;

use super::{Entry, Function, Terms, Value};
use crate::data::term::Term;

/// Text that grows with each item would fill memory long before the limit on items.
const MAX_TEXT: usize = 1 << 16;
/// How many regular expressions a thread keeps compiled.
const MAX_COMPILED: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Text {
    Lower,
    Upper,
    Prefix,
    Suffix,
    Substring,
    Concat,
    Strlen,
    Matches,
    Replace,
    Split,
    Chars,
    Number,
}

impl Text {
    pub fn apply(self, args: &[Value], terms: &mut Terms) -> Result<Value, String> {
        let name = || Function::Text(self).symbol();
        let text = spelling(args[0], terms)?;
        let other = |at: usize| spelling(args[at], terms);
        let count = |at: usize| {
            let count = args[at].int().and_then(|n| usize::try_from(n).ok());
            count.ok_or_else(|| format!("{} needs a number of characters, not {}", name(), terms.show(args[at])))
        };
        let between = |from: usize, to: usize| {
            let part: String = text.chars().take(to).skip(from).collect();
            Term::from(part.as_str())
        };
        let bounded = |made: &str| match made.len() {
            ..=MAX_TEXT => Ok(Term::from(made)),
            _ => Err(format!("{} makes a text of more than 64 KB", name())),
        };
        let result = match self {
            Text::Lower => Term::from(text.to_lowercase().as_str()),
            Text::Upper => Term::from(text.to_uppercase().as_str()),
            Text::Prefix => between(0, count(1)?),
            Text::Suffix => between(text.chars().count().saturating_sub(count(1)?), usize::MAX),
            Text::Substring => between(count(1)?, count(2)?),
            Text::Concat => bounded(&format!("{text}{}", other(1)?))?,
            Text::Strlen => Term::Int(text.chars().count() as i64),
            Text::Matches => Term::Bool(with_regex(&other(1)?, |regex| regex.is_match(&text))?),
            Text::Replace => {
                let replacement = other(2)?;
                let replaced = with_regex(&other(1)?, |regex| regex.replace_all(&text, &*replacement))?;
                if replaced.len() > text.len() { bounded(&replaced)? } else { Term::from(&*replaced) }
            }
            Text::Split => Term::List(with_regex(&other(1)?, |regex| regex.split(&text).map(Term::from).collect())?),
            Text::Chars => Term::List(text.chars().map(|c| Term::from(&*c.encode_utf8(&mut [0; 4]))).collect()),
            Text::Number => {
                Term::number(text.trim()).ok_or_else(|| format!("{} is not a numeral", terms.show(args[0])))?
            }
        };
        Ok(terms.import_value(&result))
    }
}

fn spelling(value: Value, terms: &Terms) -> Result<Cow<'_, str>, String> {
    match value {
        Value::Term(id) => match terms.entry(id) {
            Some(Entry::Text(text)) => Ok(Cow::Borrowed(text)),
            _ => Err(format!("{} is not text", terms.show(value))),
        },
        _ => Ok(terms.export_value(value).map_or(String::new(), |term| term.to_string()).into()),
    }
}

fn with_regex<T>(pattern: &str, work: impl FnOnce(&Regex) -> T) -> Result<T, String> {
    thread_local!(static COMPILED: RefCell<HashMap<String, Regex>> = RefCell::default());
    COMPILED.with_borrow_mut(|compiled| {
        if !compiled.contains_key(pattern) {
            if compiled.len() >= MAX_COMPILED {
                compiled.clear();
            }
            let regex =
                Regex::new(pattern).map_err(|error| format!("{pattern:?} is not a regular expression: {error}"))?;
            compiled.insert(pattern.into(), regex);
        }
        Ok(work(&compiled[pattern]))
    })
}
