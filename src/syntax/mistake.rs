//! What to tell a user whose clause the grammar refuses.
//!
//! The grammar says only how far it got, and whether it wanted an operand, an operator or an
//! aggregator there. The rest comes from the text: the token found, the one before it, and the open
//! bracket. Most mistakes are the habits of Prolog, Python or a word processor.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::ast::Span;
use super::grammar::Rule;
use super::{MAX_DEPTH, Sources, scan};
use crate::base::error::Diagnostic;

const AGGREGATORS: &str = "the aggregators are += *= max= min= mean= set= bag= |= &= :- = :=";
const TYPOGRAPHIC_QUOTES: [char; 9] = ['“', '”', '„', '‘', '’', '‚', '«', '»', '`'];

/// A diagnostic whose place is still a span.
#[derive(Debug)]
pub struct Mistake {
    message: String,
    span: Span,
    help: Option<String>,
    /// Where the next clause starts, if that is before the next period.
    pub resume: Option<u32>,
}

impl Mistake {
    pub fn new(message: impl Into<String>, span: Span) -> Mistake {
        Mistake { message: message.into(), span, help: None, resume: None }
    }

    pub fn too_deep(span: Span) -> Mistake {
        Mistake::new(format!("this nests deeper than the limit of {MAX_DEPTH} levels"), span)
            .help("give the inner part a rule of its own")
    }

    pub fn not_one_item(span: Span) -> Mistake {
        Mistake::new("a query is one item", span).help("for example, `goal` or `edge(a, X)`")
    }

    pub fn help(self, help: impl Into<String>) -> Mistake {
        Mistake { help: Some(help.into()), ..self }
    }

    pub fn diagnostic(self, sources: &Sources) -> Diagnostic {
        Diagnostic { help: self.help, ..Diagnostic::error(self.message).at(sources.place(self.span)) }
    }
}

/// The point at which the grammar stopped.
struct Stop<'a> {
    clause: Span,
    /// The clause up to the end of the last token that was read.
    before: &'a str,
    /// Where `rest` starts in the clause.
    at: usize,
    rest: &'a str,
    token: &'a str,
    on_a_new_line: bool,
}

/// Explains why `text`, which stands at `clause`, is not a `goal`.
pub fn diagnose(goal: Rule, text: &str, clause: Span, error: &Error<Rule>) -> Mistake {
    let ErrorVariant::ParsingError { positives: wanted, .. } = &error.variant else {
        return Mistake::new("this nests too deeply for the stack that is left", clause);
    };
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
    let rest = scan::skip_blanks(&text[at..]);
    let before = &text[..scan::code_length(&text[..at])];
    let at = text.len() - rest.len();
    let on_a_new_line = text[before.len()..at].contains(['\n', '\r']);
    let stop = Stop { clause, before, at, rest, token: token(rest), on_a_new_line };
    if let Some(mistake) = stop.bad_token() {
        mistake
    } else if goal == Rule::pattern && scan::open_bracket(before).is_none() {
        Mistake::not_one_item(stop.here(String::new()).span)
    } else if before.is_empty() {
        stop.wants_head()
    } else if wanted.contains(&Rule::infix) || wanted.contains(&Rule::period) {
        stop.missing_period().unwrap_or_else(|| match wanted.contains(&Rule::aggregator) && !text.starts_with(":-") {
            true => stop.wants_aggregator(),
            false => stop.wants_operator(),
        })
    } else {
        stop.wants_operand()
    }
}

/// The word, quoted constant or run of operator signs that opens `text`.
fn token(text: &str) -> &str {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let in_operator = |c: char| "+-*/=<>!&|:\\~^".contains(c);
    let length = match text.chars().next() {
        None => 0,
        Some('"' | '\'') => scan::quoted_length(text.as_bytes()).unwrap_or(1),
        Some(c) if in_word(c) => text.find(|c| !in_word(c)).unwrap_or(text.len()),
        Some(c) if in_operator(c) => text.find(|c| !in_operator(c)).unwrap_or(text.len()),
        Some(c) => c.len_utf8(),
    };
    &text[..length]
}

impl Stop<'_> {
    fn mistake(&self, message: impl Into<String>, at: usize, length: usize) -> Mistake {
        let start = self.clause.start + at as u32;
        Mistake::new(message, Span { start, end: start + length as u32, ..self.clause })
    }

    fn here(&self, message: impl Into<String>) -> Mistake {
        self.mistake(message, if self.rest.is_empty() { self.before.len() } else { self.at }, self.token.len())
    }

    fn expected(&self, what: &str, help: Option<&str>) -> Mistake {
        let found = match self.token.chars().next() {
            None => "the end".to_string(),
            Some(c) if c.is_control() || !(c.is_ascii() || c.is_alphanumeric()) => format!("U+{:04X}", u32::from(c)),
            Some(_) => format!("`{}`", self.token.chars().take(40).filter(|c| !c.is_control()).collect::<String>()),
        };
        Mistake { help: help.map(String::from), ..self.here(format!("expected {what}, but found {found}")) }
    }

    /// A token that is wrong wherever it stands.
    fn bad_token(&self) -> Option<Mistake> {
        let first = self.token.chars().next()?;
        let (message, help) = match first {
            '"' | '\'' if self.token.len() == 1 => (
                "this quote is not closed on its line",
                "inside quotes, write \\n for a new line and \\ before a quote",
            ),
            _ if TYPOGRAPHIC_QUOTES.contains(&first) => ("this is not a plain quote", "use \" or ' around a constant"),
            '−' | '–' | '—' => ("this dash is not a minus sign", "use -"),
            '0'..='9' if self.token.contains(char::is_alphabetic) && self.token.parse::<f64>().is_err() => {
                ("this is neither a number nor a name", "put a constant in quotes, and `*` between factors")
            }
            '#' => ("`#` does not start a comment", "use %"),
            '/' if self.token.starts_with("/*") || self.before.is_empty() => ("this is not a comment", "use %"),
            _ => return None,
        };
        let mut mistake = self.here(message).help(help);
        if matches!(first, '#' | '/') && self.before.is_empty() {
            mistake.resume = self.rest.find(['\n', '\r']).map(|line| self.clause.start + line as u32);
        }
        Some(mistake)
    }

    fn missing_period(&self) -> Option<Mistake> {
        let starts_clause = self.token.starts_with(|c: char| c.is_lowercase() || c == '$') || self.token == ":-";
        let ended = self.rest.is_empty() || (self.on_a_new_line && starts_clause && self.habit().is_none());
        (ended && scan::open_bracket(self.before).is_none()).then(|| Mistake {
            resume: Some(self.clause.start + self.at as u32),
            ..self.mistake("this clause does not end", self.before.len(), 0).help("add a period")
        })
    }

    fn wants_head(&self) -> Mistake {
        let help = match self.token.chars().next() {
            Some(c) if c.is_uppercase() || c == '_' => "this is a variable; a name starts with a small letter",
            Some('?') => "ask for an item with -q, or with `:- output name/arity.`",
            _ => "a rule starts with an item, as in `total += weight(X).`",
        };
        self.expected("a rule or a declaration", Some(help))
    }

    fn wants_aggregator(&self) -> Mistake {
        let help = match self.token {
            "max" | "min" | "mean" => "write `max=`, `min=` and `mean=` without a space",
            "set" | "bag" => "write `set=` and `bag=` without a space",
            "::" => "write `module::name` without spaces",
            "model" if self.before == "chartwell" => "this is a model, not a program; give it with --model",
            "-=" => "add the negative, as in `total += -cost.`",
            "<-" | "<=" | "if" => "write `head :- conditions.`",
            "==" | "is" => "give an item its value with `=`",
            "," => "a rule has one head; end each fact with a period",
            _ => self.habit().filter(|_| self.token == ".").unwrap_or(AGGREGATORS),
        };
        self.expected("an aggregator or a period", Some(help))
    }

    fn wants_operator(&self) -> Mistake {
        let Some(open) = scan::open_bracket(self.before) else {
            return match self.token {
                ")" | "]" => self.here("this bracket closes nothing"),
                _ => self.expected("an operator, `for` or a period", self.habit()),
            };
        };
        let (what, closer) = if self.before[open..].starts_with('(') { ("`)`", ')') } else { ("`]`", ']') };
        if matches!(self.rest, "" | ".") {
            self.mistake("this bracket is never closed", open, 1).help(format!("add {closer}"))
        } else if self.token == "," {
            self.expected(what, Some("for a tuple, write a compound such as `pair(A, B)`, or a list"))
        } else {
            self.expected(&format!("an operator, a comma or {what}"), self.habit())
        }
    }

    fn wants_operand(&self) -> Mistake {
        let help = match self.token {
            ")" if self.before.ends_with('(') => Some("a name without arguments has no brackets"),
            ")" | "]" | "." if self.before.ends_with(',') => Some("remove the comma before it"),
            "\\+" | "~" => Some("negation is `!item`"),
            _ => None,
        };
        self.expected(if self.before == ":-" { "a declaration" } else { "an expression" }, help)
    }

    /// The spelling here of what another language writes as this token.
    fn habit(&self) -> Option<&'static str> {
        Some(match self.token {
            "=" => "compare with `==`, or bind with `Pattern is expression`; is a period missing before this rule?",
            "+=" | "*=" | ":=" | ":-" | "|=" | "&=" => "is a period missing before this rule?",
            "=<" => "write `<=`",
            "=>" => "write `>=`",
            "=:=" => "write `==`",
            "\\=" | "\\==" | "=\\=" | "/=" | "~=" => "write `!=`",
            "^" => "a power is `**`",
            "mod" => "write `mod(A, B)`",
            "&&" | "&" | "and" => "separate conditions with a comma or `&`, and without brackets around them",
            ";" | "||" | "or" => "write one rule for each alternative",
            "if" | "when" | "where" => "conditions follow `for` or `whenever`",
            "." => "put a space after the period that ends a clause, and quotes around a constant that has one",
            ":" if self.before.starts_with(":-") => "put the name in quotes, as in `:- import \"std:parse\".`",
            _ if self.before.strip_suffix("not").is_some_and(|s| !s.ends_with(char::is_alphanumeric)) => {
                "negation is `!item`"
            }
            _ => return None,
        })
    }
}
