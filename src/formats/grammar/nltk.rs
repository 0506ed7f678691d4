//! NLTK's grammars, both as it reads them and as it prints them.
//!
//! What it prints from a treebank it cannot read: nonterminals such as `''`, `#` and `NP|<DT-NN>`, and terminals with
//! Python's escapes. So a first pass collects the left sides, and whatever has a rule is a nonterminal everywhere.

use hashbrown::HashSet;

use super::{Production, terminal};
use crate::base::error::{Diagnostic, Error, Result};
use crate::data::term::Term;
use crate::formats::cells::{Constants, number, quote};
use crate::formats::lines::Line;
use crate::formats::source::Source;

const ARROWS: [&str; 2] = ["->", "→"];
const QUOTES: [char; 2] = ['\'', '"'];

/// The productions, and the start symbol if the file names one.
pub(super) fn read(source: &Source) -> Result<(Vec<Production>, Option<Term>)> {
    let survey = Survey::new(source)?;
    let mut reader = Reader { source, survey, constants: Constants::new(), productions: Vec::new() };
    let mut lines = source.lines();
    let mut root = None;
    let mut continued = false;
    while let Some(Line { text, number }) = lines.next_filled()? {
        let text = text.trim();
        if reader.survey.is_comment(text) {
            continue;
        }
        if continued || (text.starts_with('|') && !reader.productions.is_empty()) {
            continued = reader.right_side(text, number)?;
        } else if let Some(symbol) = printed_start(text) {
            root = Some(symbol.into());
        } else if let Some(directive) = text.strip_prefix('%').filter(|rest| !rest.starts_with(" ->")) {
            match directive.split_whitespace().take_while(|word| !word.starts_with('#')).collect::<Vec<_>>()[..] {
                ["start", symbol] => root = Some(symbol.into()),
                _ => return Err(source.error(number, "the only directive is `%start SYMBOL`").into()),
            }
        } else {
            let rest = reader.start_rule(text, number)?;
            continued = reader.right_side(rest, number)?;
        }
    }
    Ok((reader.productions, root))
}

/// The left side and the right. A binarized symbol may hold an arrow, as `NP|<DT--RRB->` does.
pub(super) fn split_rule(text: &str) -> Option<(&str, &str)> {
    if let Some((lhs, rest)) = text.split_once(" ->")
        && lhs.contains('<')
        && !lhs.contains(char::is_whitespace)
    {
        return Some((lhs, rest));
    }
    let (at, arrow) = ARROWS.into_iter().filter_map(|arrow| Some((text.find(arrow)?, arrow))).min()?;
    Some((text[..at].trim(), &text[at + arrow.len()..]))
}

/// The start symbol in the line that NLTK prints above a grammar.
fn printed_start(text: &str) -> Option<&str> {
    let (_, symbol) = text.strip_prefix("Grammar with ")?.split_once(" productions (start state = ")?;
    symbol.strip_suffix(')')
}

/// A string as Python prints it, which `text` starts with, and what follows. `None` if an escape is not Python's.
fn python_string(text: &str) -> Option<(String, &str)> {
    let mut chars = text.chars();
    let mark = chars.next()?;
    let mut word = String::new();
    loop {
        match chars.next()? {
            '\\' => {}
            c if c == mark => return Some((word, chars.as_str())),
            c => {
                word.push(c);
                continue;
            }
        }
        let digits = match chars.next()? {
            'x' => 2,
            'u' => 4,
            'U' => 8,
            c @ ('\\' | '\'') => {
                word.push(c);
                continue;
            }
            _ => return None,
        };
        let (code, rest) = chars.as_str().split_at_checked(digits)?;
        word.push(char::from_u32(u32::from_str_radix(code, 16).ok()?)?);
        chars = rest.chars();
    }
}

fn is_quoted_word(token: &str) -> bool {
    token.len() > 2 && QUOTES.iter().any(|&mark| token.starts_with(mark) && token.ends_with(mark))
}

/// What the first pass finds.
struct Survey {
    nonterminals: HashSet<String>,
    /// Whether the terminals have Python's escapes. NLTK reads a backslash as itself, but prints it twice.
    has_escapes: bool,
}

impl Survey {
    fn new(source: &Source) -> Result<Survey> {
        let mut survey = Survey { nonterminals: HashSet::new(), has_escapes: false };
        let mut sides_with_hash = Vec::new();
        let mut first_backslash = None;
        let mut has_heading = false;
        let mut may_be_printed = true;
        let mut lines = source.lines();
        while let Some(line) = lines.next_filled()? {
            let text = line.text.trim();
            has_heading |= printed_start(text).is_some();
            let Some((lhs, rhs)) = split_rule(text).filter(|(lhs, _)| *lhs == "#" || !lhs.starts_with('#')) else {
                may_be_printed &= has_heading;
                continue;
            };
            if !is_quoted_word(lhs) {
                survey.nonterminals.insert(lhs.to_string());
            }
            if lhs != "#" && rhs.split_whitespace().any(|token| token == "#") {
                sides_with_hash.push(rhs.to_string());
            }
            for token in rhs.split_whitespace() {
                if token.contains('\\') {
                    first_backslash.get_or_insert(line.number);
                    may_be_printed &=
                        is_quoted_word(token) && python_string(token).is_some_and(|(_, rest)| rest.is_empty());
                }
                may_be_printed &= token != "|";
            }
        }
        // Unless a rule uses it, `#` starts a comment, even one like `# -> is read "rewrites as"`.
        if !sides_with_hash.iter().any(|rhs| survey.is_right_side(rhs)) {
            survey.nonterminals.remove("#");
        }
        survey.has_escapes = may_be_printed && first_backslash.is_some();
        if let Some(line) = first_backslash.filter(|_| may_be_printed && !has_heading) {
            let note = Diagnostic::note("a backslash in a word was read as an escape, as NLTK prints it");
            source.note(
                note.at(source.place(line)).help("a comment line, such as `# typed`, makes each stand for itself"),
            );
        }
        Ok(survey)
    }

    /// Whether `text` has nothing but known symbols, words, bars and weights.
    fn is_right_side(&self, text: &str) -> bool {
        let is_weight = |token: &str| token.starts_with('[') && token.ends_with(']');
        let fits =
            |token| self.nonterminals.contains(token) || is_quoted_word(token) || is_weight(token) || token == "|";
        text.split_whitespace().all(fits)
    }

    fn is_comment(&self, line: &str) -> bool {
        let is_rule = |rhs| self.nonterminals.contains("#") && self.is_right_side(rhs);
        line.starts_with('#') && !line.strip_prefix("# ->").is_some_and(is_rule)
    }

    /// The length of the symbol with a rule that `text` starts with.
    fn known_symbol(&self, text: &str) -> Option<usize> {
        let whole = text.find(|c: char| c.is_whitespace() || c == '[').unwrap_or(text.len());
        let before_bar = text[..whole].find('|').unwrap_or(whole);
        let length =
            [whole, before_bar].into_iter().find(|&end| end > 0 && self.nonterminals.contains(&text[..end]))?;
        (!text.starts_with('#') || self.is_right_side(text)).then_some(length)
    }
}

struct Reader<'a> {
    source: &'a Source,
    survey: Survey,
    constants: Constants,
    productions: Vec<Production>,
}

impl Reader<'_> {
    /// Reads as far as the arrow, and returns the rest.
    fn start_rule<'t>(&mut self, text: &'t str, line: u32) -> Result<&'t str> {
        match split_rule(text) {
            Some((lhs, _)) if lhs.contains('[') => Err(self.has_features(lhs, line)),
            Some((lhs, rest)) if !lhs.is_empty() && !lhs.contains(char::is_whitespace) => {
                self.productions.push(Production { lhs: self.constants.get(lhs), rhs: Vec::new(), weight: None, line });
                Ok(rest)
            }
            _ => {
                let error = self.source.error(line, format!("{} is not a context-free rule", quote(text)));
                Err(error.help("write S -> NP 'word' [0.5], or a weight, a tab, S, a tab and the right side").into())
            }
        }
    }

    fn has_features(&self, text: &str, line: u32) -> Error {
        let error = self.source.error(line, format!("this is a feature grammar, since it has {}", quote(text)));
        error.help("only context-free grammars are read; spell the features into the symbols, as in NP_pl").into()
    }

    /// Adds to the last production, and returns whether a backslash continues the line.
    fn right_side(&mut self, mut rest: &str, line: u32) -> Result<bool> {
        let source = self.source;
        loop {
            rest = rest.trim_start();
            let Some(first) = rest.chars().next() else { return Ok(false) };
            let Some(mut last) = self.productions.pop() else { return Ok(false) };
            let known = self.survey.known_symbol(rest).filter(|_| last.weight.is_none());
            let after = match (first, known) {
                (_, Some(length)) => {
                    last.rhs.push(self.constants.get(&rest[..length]));
                    Ok(&rest[length..])
                }
                ('#', _) => Ok(""),
                ('\\', _) if rest.len() == 1 => {
                    self.productions.push(last);
                    return Ok(true);
                }
                ('|', _) => {
                    let alternative = Production { lhs: last.lhs.clone(), rhs: Vec::new(), weight: None, line };
                    self.productions.push(std::mem::replace(&mut last, alternative));
                    Ok(&rest[1..])
                }
                _ if last.weight.is_some() => {
                    Err(source.error(line, format!("{} follows the rule's weight", quote(rest))).into())
                }
                ('[', _) => self.weight(rest, line, &mut last),
                ('\'' | '"', _) => self.word(rest, line, &mut last),
                ('‘' | '’' | '“' | '”', _) => {
                    Err(source.error(line, format!("{first} is a typographic quote")).help("use ' or \"").into())
                }
                _ => self.symbol(rest, line, &mut last),
            };
            self.productions.push(last);
            rest = after?;
        }
    }

    /// What stands between the first character of `text` and `close`, and what follows.
    fn enclosed<'t>(&self, text: &'t str, close: char, line: u32) -> Result<(&'t str, &'t str)> {
        let unclosed = || self.source.error(line, format!("the {} in {} is never closed", &text[..1], quote(text)));
        Ok(text[1..].split_once(close).ok_or_else(unclosed)?)
    }

    fn weight<'t>(&self, text: &'t str, line: u32, production: &mut Production) -> Result<&'t str> {
        let (weight, after) = self.enclosed(text, ']', line)?;
        let weight = weight.trim();
        if Term::number(weight).is_none() && (weight.contains('=') || weight.starts_with(['+', '-', '?'])) {
            return Err(self.has_features(&text[..text.len() - after.len()], line));
        }
        production.weight = Some(number(self.source, line, weight, "weight")?);
        Ok(after)
    }

    fn word<'t>(&mut self, text: &'t str, line: u32, production: &mut Production) -> Result<&'t str> {
        let (word, after) = match self.survey.has_escapes.then(|| python_string(text)).flatten() {
            Some(unescaped) => unescaped,
            None => {
                let (word, after) = self.enclosed(text, char::from(text.as_bytes()[0]), line)?;
                (word.to_string(), after)
            }
        };
        // People write '' for the empty string, and no corpus has an empty token.
        if !word.is_empty() {
            production.rhs.push(terminal(self.constants.get(&word)));
        }
        Ok(after)
    }

    /// A symbol that has no rule, or has something else right after it.
    fn symbol<'t>(&mut self, text: &'t str, line: u32, production: &mut Production) -> Result<&'t str> {
        let ends = |&(at, c): &(usize, char)| match c {
            '\'' => text[at + 1..].contains('\''),
            _ => c.is_whitespace() || matches!(c, '|' | '[' | '"'),
        };
        let (symbol, after) = text.split_at(text.char_indices().find(ends).map_or(text.len(), |(at, _)| at));
        if ARROWS.contains(&symbol) {
            return Err(self.source.error(line, "this line has a second arrow").help("write one rule a line").into());
        }
        let continued = symbol.strip_suffix('\\').filter(|_| after.is_empty());
        production.rhs.push(self.constants.get(continued.unwrap_or(symbol)));
        Ok(if continued.is_some() { "\\" } else { after })
    }
}
