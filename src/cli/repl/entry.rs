//! What can be typed, and where one entry ends.

use chartwell::Diagnostic;

use super::super::Done;

/// Each command with its operand, and what it does.
pub const COMMANDS: [(&str, &str, &str); 15] = [
    (":set", "ITEM = VALUE", "give a fact a value, in place of the one it has"),
    (":retract", "ITEM | RULE | N", "remove a fact, or a rule by its text or its number"),
    (":rules", "[NAME]", "list the rules with their numbers"),
    (":load", "FILE | NAME=FILE", "read a program or a table, in place of what it gave before"),
    (":sentence", "WORDS", "give word/3 and length/1"),
    (":semiring", "[NAME]", "switch the semiring, or show it"),
    (":explain", "ITEM", "show where a value comes from, or why there is none"),
    (":best", "[ITEM][; PATTERN...]", "show the best derivation, and its items that match"),
    (":grad", "[ITEM]; PATTERN...", "differentiate an item, by default goal, by those that match"),
    (":watch", "[PATTERN; ...]", "choose the items whose changes are shown; by default, the outputs"),
    (":changes", "", "list all that the last change changed"),
    (":undo", "", "take back the last change"),
    (":save", "FILE", "write the rules and the facts as one program"),
    (":help", "", "show this"),
    (":quit", "", "leave, as Ctrl-D does"),
];

pub enum Entry<'a> {
    Clauses(&'a str),
    Query(&'a str),
    Set(&'a str),
    Retract(&'a str),
    Rules(&'a str),
    Load(&'a str),
    Sentence(&'a str),
    Semiring(&'a str),
    Explain(&'a str),
    Best(&'a str),
    Grad(&'a str),
    Watch(&'a str),
    Changes,
    Undo,
    Save(&'a str),
    Help,
    Quit,
}

impl<'a> Entry<'a> {
    pub fn parse(text: &'a str) -> Result<Entry<'a>, Diagnostic> {
        if !is_command(text) {
            return Ok(code(text).strip_suffix('?').map_or(Entry::Clauses(text), Entry::Query));
        }
        let text = text.trim();
        let (word, rest) = text.split_at(text.find(|c: char| c.is_whitespace() || c == ';').unwrap_or(text.len()));
        let meant: Vec<_> = COMMANDS.iter().filter(|command| command.0.starts_with(word)).collect();
        let &[&(name, operand, _)] = &meant[..] else {
            let names = Vec::from_iter(meant.iter().map(|command| command.0)).join(" or ");
            let help = if meant.is_empty() { ":help lists them".into() } else { format!("did you mean {names}?") };
            return Err(Diagnostic::error(format!("`{word}` is not a command")).help(help));
        };
        let uncommented = code(rest).trim_start();
        let rest = rest.trim();
        if uncommented.is_empty() != operand.is_empty() && !operand.starts_with('[') {
            return Err(Diagnostic::error(format!("the form is `{}`", format!("{name} {operand}").trim_end())));
        }
        let bare = uncommented.trim_end_matches(['.', '?']);
        Ok(match name {
            ":set" => Entry::Set(bare),
            ":retract" => Entry::Retract(bare),
            ":rules" => Entry::Rules(bare),
            ":load" => Entry::Load(rest),
            ":sentence" => Entry::Sentence(rest),
            ":semiring" => Entry::Semiring(bare),
            ":explain" => Entry::Explain(bare),
            ":best" => Entry::Best(bare),
            ":grad" => Entry::Grad(bare),
            ":undo" => Entry::Undo,
            ":save" => Entry::Save(rest),
            ":watch" => Entry::Watch(bare),
            ":changes" => Entry::Changes,
            ":help" => Entry::Help,
            _ => Entry::Quit,
        })
    }
}

fn is_command(text: &str) -> bool {
    text.trim_start().strip_prefix(':').is_some_and(|rest| !rest.starts_with('-'))
}

/// The characters of `text` that are in no comment, each with its position and whether it is in quotes.
pub fn characters(text: &str) -> impl Iterator<Item = (usize, char, bool)> {
    // What ends the comment or the quotation that is open. No quotation goes on past its line.
    let mut closer = None;
    let mut is_escaped = false;
    text.char_indices().filter_map(move |(at, c)| {
        let open = closer;
        closer = match (open, c) {
            (_, '\n') => None,
            (None, '%') => Some('\n'),
            (None, '\'') if ends_in_variable(&text[..at]) => None,
            (None, '"' | '\'') => Some(c),
            _ => open.filter(|&closer| c != closer || is_escaped),
        };
        is_escaped = c == '\\' && !is_escaped;
        (closer != Some('\n')).then_some((at, c, open.or(closer).is_some_and(|closer| closer != '\n')))
    })
}

/// Whether an apostrophe after this text is a prime, as in `S'`.
fn ends_in_variable(text: &str) -> bool {
    let text = text.trim_end_matches('\'');
    is_variable(&text[text.trim_end_matches(is_letter).len()..])
}

pub fn is_letter(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

pub fn is_variable(word: &str) -> bool {
    word.starts_with(|c: char| c.is_uppercase() || c == '_')
}

/// The parts of a command's operand, between its semicolons. The first is there even if it is empty.
pub fn pieces(text: &str) -> Vec<&str> {
    let cuts = characters(text).filter(|&(_, c, is_quoted)| c == ';' && !is_quoted).map(|(at, ..)| at);
    let mut pieces = Vec::new();
    let mut start = 0;
    for end in cuts.chain([text.len()]) {
        let piece = text[start..end].trim();
        pieces.extend((pieces.is_empty() || !piece.is_empty()).then_some(piece));
        start = end + 1;
    }
    pieces
}

/// The name that a rule or a query starts with, as it is written.
pub fn head_name(text: &str) -> &str {
    let is_in_name = |&(at, c, is_quoted): &(usize, char, bool)| {
        is_quoted || is_letter(c) || c == '$' || text[at..].starts_with("::") || (c == ':' && text[..at].ends_with(':'))
    };
    let end = characters(text).find(|character| !is_in_name(character));
    &text[..end.map_or(text.len(), |(at, ..)| at)]
}

/// `text` without the spaces and comments that close it.
fn code(text: &str) -> &str {
    let last = characters(text).filter(|(_, c, _)| !c.is_whitespace()).last();
    &text[..last.map_or(0, |(at, c, _)| at + c.len_utf8())]
}

/// Takes lines until they make an entry: a command, or what ends in `.` or `?`. A blank line ends anything.
/// `line` is told whether it continues an entry.
pub fn gather(mut line: impl FnMut(bool) -> Done<Option<String>>) -> Done<Option<String>> {
    let mut text = String::new();
    while let Some(next) = line(!text.is_empty())? {
        let next = next.trim_start_matches('\u{feff}');
        if text.is_empty() && code(next).is_empty() {
            continue;
        }
        text = if text.is_empty() { next.into() } else { format!("{text}\n{next}") };
        if next.trim().is_empty() || is_command(&text) || code(&text).ends_with(['.', '?']) {
            break;
        }
    }
    Ok(Some(text).filter(|text| !text.is_empty()))
}

#[cfg(test)]
#[test]
fn comments_and_quotes_do_not_end_an_entry() {
    let mut lines =
        ["% a.", "f(\"%\\\"\") += % b.", " 1. % c", "", ":- input", "g/0.", ":set x = 1", "g?", "h"].into_iter();
    let entries: Vec<String> =
        std::iter::from_fn(|| gather(|_| Ok(lines.next().map(String::from))).ok().flatten()).collect();
    assert_eq!(entries, ["f(\"%\\\"\") += % b.\n 1. % c", ":- input\ng/0.", ":set x = 1", "g?", "h"]);
}
